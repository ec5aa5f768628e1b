"""Plain `solve` on the published cases in which best responses cycle, and `--pure` on two of them."""

import time
from collections.abc import Iterator

import harness
from games import published_cases, published_game

import locdsl

CYCLING = (78, 97, 100, 106, 108, 110, 113, 114, 124, 126, 127, 128, 144, 148, 152, 153, 156, 159, 162, 166)
CYCLING += (170, 171)
HARD_TO_FIND = (153, 159)


def main() -> None:
    parser = harness.arguments(__doc__)
    parser.add_argument("--cases", type=int, nargs="+", default=CYCLING)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    cases = published_cases(options.data)
    harness.warm_up()

    def rows(numbers: list[int], *, pure: bool) -> Iterator[tuple[object, ...]]:
        for number in numbers:
            game, started = published_game(options.data, cases[number]), time.process_time()
            result = locdsl.solve(game, pure=pure, seed=options.seed)
            cpu = time.process_time() - started
            harness.verify(game, result)
            regret = f"{result.nearest_pure.relative_regret:.1e}" if result.nearest_pure else ""
            yield number, result.status, regret, f"{result.seconds:.1f}", f"{cpu:.1f}"

    header = ("status", "relative regret of the nearest pure profile", "seconds", "CPU seconds")
    harness.print_table(("case", *header), rows(options.cases, pure=False))
    hard = [number for number in options.cases if number in HARD_TO_FIND]
    harness.print_table(("case, with --pure", *header), rows(hard, pure=True))


if __name__ == "__main__":
    main()
