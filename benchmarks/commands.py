"""Whole commands, from the start of the process to its end, with warm caches."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import harness

LOCDSL = Path(sys.executable).with_name("locdsl")
RUNS = 5


def main() -> None:
    parser = harness.arguments(__doc__, needs_data=False)
    parser.add_argument("models", nargs="+", type=Path)
    parser.add_argument("--milp", action="store_true", help="also time the procedure under each engine")
    options = parser.parse_args()

    def rows() -> Iterator[tuple[object, ...]]:
        yield "python -c 'import xarray'", timed(sys.executable, "-c", "import xarray")
        yield "locdsl --help", timed(LOCDSL, "--help")
        for model in options.models:
            with tempfile.TemporaryDirectory() as folder:
                result, proof = Path(folder, "result.json"), Path(folder, "certificate.json")
                yield f"locdsl solve {model.name}", timed(LOCDSL, "solve", model)
                yield "… with --starts 0", timed(LOCDSL, "solve", model, "--starts", 0, "--out", result)
                if options.milp:
                    procedure = LOCDSL, "solve", model, "--method", "best-response"
                    yield "… the procedure", timed(*procedure)
                    yield (
                        "… the procedure with --engine milp, one run",
                        timed(*procedure, "--engine", "milp", runs=1),
                    )
                checking = LOCDSL, "verify", model, "--result", result
                yield "… verify, finding a certificate", timed(*checking, "--method", "certificate")
                yield "… verify, rechecking a stored one", timed(*checking, "--certificate", proof)

    harness.print_table(("command", f"median of {RUNS}, s"), rows())


def timed(*command: object, runs: int = RUNS) -> str:
    """The first run warms the caches, and is left out."""
    times = []
    for _ in range(runs + 1):
        started = time.perf_counter()
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
        times.append(time.perf_counter() - started)
    return f"{median(times[1:]):.2f}"


if __name__ == "__main__":
    main()
