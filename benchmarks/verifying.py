"""Time and peak memory of `verify --strict` on a saved result, each check in a process of its own."""

import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import harness
from games import generated_game, spanish_game

import locdsl
from locdsl.game.model import Competition


def main() -> None:
    parser = harness.arguments(__doc__)
    parser.add_argument("--size", type=int, default=10_000, help="markets and sites of the generated game")
    options = parser.parse_args()
    harness.warm_up()
    size, full_size = options.size, {"n": 1049, "f1": 17, "f2": 12}
    games = {
        "Spain, 121 sites, with the survey": (partial(spanish_game, options.data, n=121, f1=4, f2=3), None),
        "Spain, 1,049 sites, prices": (partial(spanish_game, options.data, **full_size), 0),
        "Spain, 1,049 sites, quantities": (partial(spain_in_quantities, options.data, **full_size), 0),
        f"{size:,} × {size:,}": (partial(generated_game, size, size, (20, 20)), 0),
    }

    def rows() -> Iterator[tuple[object, ...]]:
        for name, (load, starts) in games.items():
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "result.json")
                yield name, *in_new_process(solve, load, path, starts), *in_new_process(verify, load, path)

    harness.print_table(("game", "equilibria", "solve, s", "verdict", "verify, s", "peak, GB"), rows())


def spain_in_quantities(data: Path, **params: float) -> locdsl.Game:
    return replace(spanish_game(data, **params), competition=Competition.QUANTITY)


def in_new_process(function: Callable[..., tuple[object, ...]], *arguments: object) -> tuple[object, ...]:
    """A process inherits its parent's peak memory, so the parent neither solves nor verifies."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def solve(load: Callable[[], locdsl.Game], path: Path, starts: int | None) -> tuple[object, ...]:
    result = locdsl.solve(load(), starts=starts)
    path.write_text(result.to_json(), "utf-8")
    return result.survey.found if result.survey else 1, f"{result.seconds:.1f}"


def verify(load: Callable[[], locdsl.Game], result: Path) -> tuple[object, ...]:
    game, started = load(), time.perf_counter()
    verdict = locdsl.verify(game, result, strict=True).verdict
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return verdict, f"{time.perf_counter() - started:.1f}", f"{peak / 1e9:.2f}"


if __name__ == "__main__":
    main()
