"""Spain at 1,049 × 1,049 under both rules: time and memory to solve and verify, beside `--engine milp`."""

import multiprocessing
import resource
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import harness
from games import spanish_game

import locdsl
from locdsl.game.model import Competition


def main() -> None:
    parser = harness.arguments(__doc__)
    parser.add_argument("--cap", type=float, default=60, help="seconds after which the MILP side is stopped")
    options = parser.parse_args()
    harness.warm_up()

    def rows() -> Iterator[tuple[object, ...]]:
        for rule in (Competition.PRICE, Competition.QUANTITY):
            fastest = 0.0
            for engine in ("auto", "milp"):
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    seconds, checking, peak = pool.apply(measure, (options.data, rule, engine, options.cap))
                fastest, over = fastest or seconds, ">" * (not checking)
                yield rule, engine, f"{over}{seconds:.2f}", f"{over}{seconds / fastest:.0f}", checking, peak

    harness.print_table(("rule", "engine", "solve, s", "ratio", "verify, s", "peak, GB"), rows())


def measure(data: Path, rule: Competition, engine: str, cap: float) -> tuple[float, str, str]:
    """In a new process, so that the time includes loading the engine."""
    game = replace(spanish_game(data), competition=rule)
    result = locdsl.solve(game, method="best-response", engine=engine, time_limit=cap)
    checking, started = "", time.perf_counter()
    if result.equilibria or result.cycle:
        harness.verify(game, result)
        checking = f"{time.perf_counter() - started:.2f}"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return min(result.seconds, cap), checking, f"{peak / 1e9:.2f}"


if __name__ == "__main__":
    main()
