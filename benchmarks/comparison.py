"""`locdsl compare` as a whole process, beside `locdsl solve` on the same model.

The targets are for a model of 3,109 markets, 105 plants and 22 firms, with three scenarios: 2 s for
`compare`, and 10 s with `--remedies 2`. The model must have a param `rule` for its competition rule.
"""

from collections.abc import Iterator
from pathlib import Path

import harness
from commands import LOCDSL, timed

RUNS = 3


def main() -> None:
    parser = harness.arguments(__doc__, needs_data=False)
    parser.add_argument("model", type=Path, help="a model with a merger, such as us-cement.loc")
    model = parser.parse_args().model

    def rows() -> Iterator[tuple[object, ...]]:
        for rule in ("price", "quantity"):
            commands = "solve", "compare", "compare --json", "compare --remedies 2"
            seconds = [timed(LOCDSL, *c.split(), model, "--set", f"rule={rule}", runs=RUNS) for c in commands]
            for command, taken in zip(commands, seconds, strict=True):
                yield rule, command, taken, f"{float(taken) / float(seconds[0]):.1f}"

    harness.print_table(("competition", "command", f"median of {RUNS}, s", "ratio to solve"), rows())


if __name__ == "__main__":
    main()
