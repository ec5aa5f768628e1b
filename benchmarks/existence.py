"""`--pure` on the published cases in which best responses cycle."""

from collections.abc import Iterator

import harness
from games import published_cases, published_game

import locdsl


def main() -> None:
    parser = harness.arguments(__doc__)
    parser.add_argument("--cap", type=float, default=600, help="the time limit of each case, in seconds")
    options = parser.parse_args()
    harness.warm_up()

    def rows() -> Iterator[tuple[object, ...]]:
        for number, case in published_cases(options.data).items():
            game = published_game(options.data, case)
            if locdsl.solve(game, method="best-response").cycle:
                result = locdsl.solve(game, pure=True, time_limit=options.cap)
                harness.verify(game, result)
                facilities = f"{case['f1']} and {case['f2']}"
                yield number, case["n"], facilities, result.status, f"{result.seconds:.1f}", result.steps[-1]

    harness.print_table(("case", "sites", "facilities", "status", "seconds", "last step"), rows())


if __name__ == "__main__":
    main()
