"""What the benchmarks share: arguments, warming up, verifying, and printing."""

import argparse
import os
import platform
from collections.abc import Iterable, Sequence
from pathlib import Path

from games import generated_game

import locdsl


def arguments(description: str | None, *, needs_data: bool = True) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    if needs_data:
        parser.add_argument("data", type=Path, help="the folder of outside data")
    return parser


def warm_up(*engines: str) -> None:
    """Load the libraries and the compiled kernels, so that no timing includes them."""
    print(f"locdsl {locdsl.__version__}, Python {platform.python_version()}, {os.cpu_count()} cores\n")
    locdsl.solve(generated_game(3000, 800))
    for engine in engines:
        locdsl.solve(generated_game(60, 40), engine=engine)


def verify(game: locdsl.Game, result: locdsl.Result) -> None:
    """Stop unless the verifier proves the equilibrium, or refutes each profile of the cycle."""
    if result.equilibria:
        report = locdsl.verify(game, result)
        if not report.ok:
            raise SystemExit(str(report))
        return
    if not result.cycle:
        raise SystemExit(" ".join(result.steps))
    for profile in result.cycle:
        firms = {name: {"sites": list(sites)} for name, sites in profile.items()}
        report = locdsl.verify(game, {"format": 1, "status": "pure", "equilibria": [{"firms": firms}]})
        if report.verdict != "refuted":
            raise SystemExit(f"a profile of the cycle is not refuted:\n{report}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, a row as soon as it is known."""
    print("|", " | ".join(header), "|")
    print("|" + "---|" * len(header))
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()
