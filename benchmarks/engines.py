"""The procedure with `--engine auto` against `--engine milp`, on every seventh published case."""

from collections.abc import Iterator
from statistics import geometric_mean, median

import harness
from games import published_cases, published_game

import locdsl


def main() -> None:
    parser = harness.arguments(__doc__)
    parser.add_argument("--cap", type=float, default=60, help="seconds after which the MILP side is stopped")
    options = parser.parse_args()
    harness.warm_up("milp")
    ratios = []

    def rows() -> Iterator[tuple[object, ...]]:
        for number, case in list(published_cases(options.data).items())[::7]:
            games = [published_game(options.data, case) for _ in range(4)]
            fast = [locdsl.solve(game, method="best-response") for game in games[:3]]
            slow = locdsl.solve(games[3], method="best-response", engine="milp", time_limit=options.cap)
            is_capped = not (slow.equilibria or slow.cycle)
            for result in fast[:1] if is_capped else (fast[0], slow):
                harness.verify(games[0], result)
            seconds, slow_seconds = median(result.seconds for result in fast), min(slow.seconds, options.cap)
            ratios.append(slow_seconds / seconds)
            figures = f"{seconds:.4f}", f"{slow_seconds:.1f}", f"{'>' * is_capped}{ratios[-1]:.0f}"
            yield number, case["family"], case["n"], *figures

    harness.print_table(("case", "family", "sites", "auto, s", "milp, s", "ratio"), rows())
    print(f"{len(ratios)} cases: geometric mean {geometric_mean(ratios):.0f}×, least {min(ratios):.0f}×")


if __name__ == "__main__":
    main()
