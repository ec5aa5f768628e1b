"""What a new process adds to a solve of Spain at 1,049 × 1,049. Run it just after an install."""

import multiprocessing
from pathlib import Path
from statistics import median

import harness
from games import spanish_game

import locdsl

RUNS = 5


def main() -> None:
    data = harness.arguments(__doc__).parse_args().data
    runs = []
    for _ in range(RUNS + 1):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            runs.append(pool.apply(solve_twice, (data,)))
    first, warm = map(median, zip(*runs[1:], strict=True))
    rows = [("the first process", runs[0][0]), ("a later process", first), ("again in that process", warm)]
    harness.print_table(("solve", "seconds"), ((name, f"{seconds:.3f}") for name, seconds in rows))


def solve_twice(data: Path) -> list[float]:
    return [locdsl.solve(spanish_game(data), method="best-response").seconds for _ in range(2)]


if __name__ == "__main__":
    main()
