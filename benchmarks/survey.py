"""What the survey of equilibria finds, and what it adds to the time of `solve`."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import harness
from games import spanish_game

import locdsl

MODELS = Path(__file__).parents[1] / "models"
RUNS: dict[str, dict[str, Any]] = {
    "--starts 0": {"starts": 0},
    "default": {},
    "--starts 1000": {"starts": 1000},
    "--starts 1000000 --time-limit 4": {"starts": 1_000_000, "time_limit": 4},
    "--all --time-limit 4": {"all": True, "time_limit": 4},
}


def main() -> None:
    parser = harness.arguments(__doc__)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    harness.warm_up()

    def rows(name: str, game: locdsl.Game, runs: int) -> Iterator[tuple[object, ...]]:
        for label, keywords in list(RUNS.items())[:runs]:
            started = time.process_time()
            result = locdsl.solve(game, seed=options.seed, **keywords)
            times = f"{result.seconds:.2f}", f"{time.process_time() - started:.2f}"
            if label == "default":
                harness.verify(game, result)
            if survey := result.survey:
                least, greatest = survey.profit_range["A"]
                yield name, label, survey.starts, survey.found, f"{least:,.0f} to {greatest:,.0f}", *times
            else:
                yield name, label, 0, len(result.equilibria), "", *times

    def every_row() -> Iterator[tuple[object, ...]]:
        for path in ("mainland-spain/two-firms.loc", "spain/duopoly.loc"):
            yield from rows(path, locdsl.load(MODELS / path), len(RUNS))
        yield from rows("1,049 × 1,049", spanish_game(options.data), 2)
        yield from rows("8,119 × 8,119", spanish_game(options.data, towns=8119, n=8119, islands=1), 2)

    header = ("game", "options", "starts", "equilibria", "profit of A", "seconds", "CPU seconds")
    harness.print_table(header, every_row())


if __name__ == "__main__":
    main()
