"""`solve --pure`, then `verify --strict`, on the published cases that have no pure equilibrium.

The target for the check is five times the search's time, or 30 s if that is longer. All seven cases take some
minutes; `--cases 78 128 144 156` takes under one.
"""

import resource
import time
from collections.abc import Iterator

import harness
from games import published_cases, published_game

import locdsl

CASES = (78, 128, 144, 156, 162, 166, 170)


def main() -> None:
    parser = harness.arguments(__doc__)
    parser.add_argument("--cases", type=int, nargs="+", default=CASES, help="the numbers of the cases")
    options = parser.parse_args()
    harness.warm_up()
    cases = published_cases(options.data)

    def rows() -> Iterator[tuple[object, ...]]:
        for number in options.cases:
            game = published_game(options.data, cases[number])
            result = locdsl.solve(game, pure=True)
            start = time.perf_counter()
            report = locdsl.verify(game, result, strict=True)
            seconds, allowed = time.perf_counter() - start, max(30.0, 5 * result.seconds)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
            times = (f"{each:.1f}" for each in (result.seconds, seconds, seconds / result.seconds, allowed))
            yield number, result.status, report.verdict, *times, f"{peak:.2f}"

    header = ("case", "status", "verdict", "search, s", "verify, s", "ratio", "target, s", "peak so far, GB")
    harness.print_table(header, rows())


if __name__ == "__main__":
    main()
