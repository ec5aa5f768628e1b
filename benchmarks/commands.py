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
RUNS = 9


def main() -> None:
    parser = harness.arguments(__doc__, needs_data=False)
    parser.add_argument("models", nargs="+", type=Path)
    options = parser.parse_args()

    def rows() -> Iterator[tuple[object, ...]]:
        yield "python -c 'import xarray'", timed(sys.executable, "-c", "import xarray")
        yield "locdsl --help", timed(LOCDSL, "--help")
        for model in options.models:
            with tempfile.TemporaryDirectory() as folder:
                result, proof = Path(folder, "result.json"), Path(folder, "certificate.json")
                yield f"locdsl solve {model.name}", timed(LOCDSL, "solve", model)
                timed(LOCDSL, "solve", model, "--out", result, runs=1)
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
