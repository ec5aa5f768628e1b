"""OR-Library's 40 p-median graphs as one-firm games; with --spopt, against spopt's MILP in HiGHS."""

import multiprocessing
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection
from statistics import geometric_mean

import harness
import numpy as np
from games import p_median_game, p_median_optima

import locdsl


def main() -> None:
    parser = harness.arguments(__doc__)
    parser.add_argument("--spopt", type=int, default=0, metavar="N", help="time spopt on the first N")
    parser.add_argument("--cap", type=float, default=120, help="seconds after which spopt is stopped")
    options = parser.parse_args()
    harness.warm_up()
    times, ratios = [], []

    def rows() -> Iterator[tuple[object, ...]]:
        for number, optimum in p_median_optima(options.data).items():
            game = p_median_game(options.data, number)
            result = locdsl.solve(game)
            harness.verify(game, result)
            if result.equilibria[0].social_cost != optimum:
                raise SystemExit(f"pmed{number}: {result.equilibria[0].social_cost} is not {optimum}")
            times.append(result.seconds)
            comparison = "", ""
            if number <= options.spopt and (seconds := time_spopt(game, optimum, options.cap)):
                ratios.append(seconds / result.seconds)
                comparison = f"{seconds:.1f}", f"{ratios[-1]:.0f}"
            yield number, len(game.site_ids), game.firms[0].facilities, f"{result.seconds:.3f}", *comparison

    harness.print_table(("pmed", "nodes", "p", "seconds", "spopt, s", "ratio"), rows())
    print(f"{len(times)} published optima, proved, in {sum(times):.1f} s; slowest {max(times):.2f} s")
    if ratios:
        print(f"spopt ended {len(ratios)}: ratio {geometric_mean(ratios):.0f}×, least {min(ratios):.0f}×")


def time_spopt(game: locdsl.Game, optimum: int, cap: float) -> float | None:
    """From the distance matrix to the answer, in a process of its own so that it can be stopped."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(
        target=_run_spopt, args=(game.data["distance"].values, game.firms[0].facilities, theirs)
    )
    process.start()
    try:
        ours.recv()
        seconds, cost = ours.recv() if ours.poll(cap) else (None, optimum)
    finally:
        process.kill()
    if round(cost) != optimum:
        print(f"spopt answered {cost}, not {optimum}")
    return seconds


def _run_spopt(distance: np.ndarray, medians: int, pipe: Connection) -> None:
    import pulp
    from spopt.locate import PMedian

    pipe.send("imported")
    started = time.perf_counter()
    model = PMedian.from_cost_matrix(distance, np.ones(len(distance)), p_facilities=medians)
    model.solve(pulp.HiGHS(msg=False), results=False)
    pipe.send((time.perf_counter() - started, model.problem.objective.value()))


if __name__ == "__main__":
    main()
