"""Time and peak memory of very large games, each loaded and solved in a process of its own."""

import multiprocessing
import resource
import time
from collections.abc import Callable, Iterator
from functools import partial

import harness
from games import generated_game, spanish_game

import locdsl


def main() -> None:
    parser = harness.arguments(__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="how many generated games of each size")
    parser.add_argument("--huge", action="store_true", help="add a game of 35,000 × 35,000")
    parser.add_argument("--cap", type=float, default=180, help="the time limit of each solve, in seconds")
    options = parser.parse_args()
    harness.warm_up()
    games = {
        "all of Spain, 8,119 × 8,119": partial(spanish_game, options.data, towns=8119, islands=1, n=8119)
    }
    for markets in (10_000, 30_000, 100_000):
        for seed in range(options.seeds):
            games[f"{markets:,} × 1,000, seed {seed}"] = partial(generated_game, markets, 1000, seed=seed)
    if options.huge:
        games["35,000 × 35,000, 20 facilities each"] = partial(generated_game, 35_000, 35_000, (20, 20))

    def rows() -> Iterator[tuple[object, ...]]:
        for name, load in games.items():
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                yield name, *pool.apply(measure, (load, options.cap))

    harness.print_table(("game", "load and solve, s", "rounds", "peak, GB", "verify, s"), rows())


def measure(load: Callable[[], locdsl.Game], cap: float) -> tuple[object, ...]:
    started = time.perf_counter()
    game = load()
    result = locdsl.solve(game, method="best-response", time_limit=cap)
    solved, peak = time.perf_counter(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    if not (result.equilibria or result.cycle):
        return f"unfinished. {' '.join(result.steps)}", result.rounds, f"{peak / 1e9:.2f}", ""
    harness.verify(game, result)
    return (
        f"{solved - started:.1f}",
        result.rounds,
        f"{peak / 1e9:.2f}",
        f"{time.perf_counter() - solved:.1f}",
    )


if __name__ == "__main__":
    main()
