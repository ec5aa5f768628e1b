"""Capacities and logit choice on a real industry: whole commands, larger copies, an entrant, and pyblp.

The model must have a scenario, linear demand and the params `rule`, `limits` and `dispersion`, as
us-cement-plants.loc has. The last part needs pyblp. Install it in an environment of its own, because it
brings a package called `tests`, which hides this project's.
"""

import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from threading import Timer

import harness
import numpy as np
import pandas as pd
from commands import LOCDSL

import locdsl
from locdsl.game.model import Family, as_mixed
from locdsl.markets.allocation import Plants
from locdsl.markets.capacities.equilibrium import equilibrium
from locdsl.markets.capacities.model import Capacities

RULES = {"price": "rule=price", "quantity": "rule=quantity", "logit": "dispersion=8"}
PARTS = ("compare", "verify", "remedies", "pairs", "entrant", "markets", "plants", "pyblp")

COPY = """
param rule = "price"
param dispersion = 0
markets from "markets.csv"
candidates from "sites.csv"
distance haversine(lat, lon)
demand linear(alpha = a, beta = b)
competition rule
choice logit(dispersion = dispersion)
capacities enforced
"""
LINES = "production cost transport 0.19 * distance capacity most"


def main() -> None:
    parser = harness.arguments(__doc__, needs_data=False)
    parser.add_argument("model", type=Path, help="us-cement-plants.loc")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--rules", nargs="+", choices=RULES, default=list(RULES))
    parser.add_argument("--limit", type=float, default=300, help="stop each command after so many seconds")
    options = parser.parse_args()
    game = locdsl.load(options.model)

    def rows(folder: Path) -> Iterator[tuple[object, ...]]:
        for part, rule in product(options.parts, options.rules):
            for work, target, *command in commands(part, options.model, game, folder):
                yield work, rule, *run(options.limit, *command, "--set", RULES[rule]), target

    with tempfile.TemporaryDirectory() as folder:
        harness.print_table(("work", "rule", "s", "CPU s", "GB", "target"), rows(Path(folder)))
    if "pyblp" in options.parts:
        print(beside_pyblp(options.model) if find_spec("pyblp") else "pyblp is not installed.")


def commands(part: str, model: Path, game: locdsl.Game, folder: Path) -> Iterator[tuple[object, ...]]:
    """The name, the target and the arguments of each row of one part."""
    match part:
        case "compare":
            yield "compare", "5 s, 0.4 GB", "compare", model
        case "verify":
            (folder / "result.json").unlink(missing_ok=True)
            yield "solve --out", "", "solve", model, "--out", folder / "result.json"
            if (folder / "result.json").exists():
                yield "verify", "3 s", "verify", model, "--result", folder / "result.json"
        case "remedies":
            yield "compare --remedies 1", "15 s", "compare", model, "--remedies", 1
        case "pairs":
            yield "compare --remedies 2", "180 s", "compare", model, "--remedies", 2
        case "entrant":
            yield "an entrant's best of 200 sites", "60 s", "solve", write_copy(game, folder, entry_sites=200)
        case "markets":
            yield "compare, a plain copy", "", "compare", write_copy(game, folder)
            yield "10 times the markets", "12 times as long", "compare", write_copy(game, folder, markets=10)
        case "plants":
            copy = write_copy(game, folder, markets=10, plants=10)
            yield "10 times the markets and plants", "120 s, 2 GB", "compare", copy


def run(limit: float, *arguments: object) -> tuple[str, str, str]:
    """The seconds, CPU seconds and peak memory of one command. One that is stopped has lower bounds."""
    began = time.perf_counter()
    with subprocess.Popen([LOCDSL, *map(str, arguments)], stdout=subprocess.DEVNULL) as process:
        timer = Timer(limit, os.kill, (process.pid, signal.SIGKILL))
        timer.start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        finally:
            timer.cancel()
    seconds = time.perf_counter() - began
    if status and seconds < limit:
        raise SystemExit(f"this command failed: {arguments}")
    over, busy = "over " * bool(status), usage.ru_utime + usage.ru_stime
    return f"{over}{seconds:.1f}", f"{over}{busy:.1f}", f"{over}{usage.ru_maxrss / 2**20:.2f}"


def write_copy(
    game: locdsl.Game, folder: Path, *, markets: int = 1, plants: int = 1, entry_sites: int = 0
) -> Path:
    """The game with each market and plant cut into equal parts, scattered by about 30 km.

    An entrant may build a plant of the median capacity in one of the largest markets.
    """
    random, arrays = np.random.default_rng(0), game.arrays

    def scattered(points: np.ndarray, parts: int, prefix: str) -> pd.DataFrame:
        points = points.repeat(parts, axis=0)
        points = points + random.normal(0, 0.3 * (parts > 1), points.shape)
        table = pd.DataFrame(points, columns=arrays["axis"])
        return table.assign(id=[f"{prefix}{row}" for row in table.index])

    curves = {
        "a": game.demand.alpha.repeat(markets) / markets,
        "b": game.demand.beta.repeat(markets) / markets,
    }
    scattered(arrays["market_point"], markets, "m").assign(**curves).to_csv(
        folder / "markets.csv", index=False
    )
    firm, site = np.nonzero(arrays["existing"])
    sites = scattered(arrays["site_point"][site], plants, "p").assign(
        owner=firm.repeat(plants),
        cost=arrays["production"][firm, site].repeat(plants),
        most=arrays["capacity"][firm, site].repeat(plants) / plants,
    )
    largest = arrays["market_point"][np.argsort(-game.demand.alpha)[:entry_sites]]
    new = scattered(largest, 1, "e").assign(owner=-1, cost=sites.cost.median(), most=sites.most.median())
    pd.concat([sites, new]).to_csv(folder / "sites.csv", index=False)

    names = [firm.name for firm in game.firms]
    text = [
        COPY,
        *(f"firm F{n} {{ facilities 0 existing where owner == {n} {LINES} }}" for n in range(len(names))),
    ]
    if entry_sites:
        text.append(f"firm Entrant {{ facilities 1 sites where owner < 0 {LINES} }}")
    parties = next(iter(game.scenarios.values())).mergers[0]
    text.append(f"scenario merger {{ merge {', '.join(f'F{names.index(name)}' for name in parties)} }}")
    (folder / "copy.loc").write_text("\n".join(text))
    return folder / "copy.loc"


def beside_pyblp(model: Path) -> str:
    """Plain logit demand, in which a plant's utility is (120 - price) / 8, and that of buying nothing 0."""
    import pyblp

    pyblp.options.verbose, dispersion, midpoint = False, 8.0, 120.0
    game = locdsl.load(model, {"dispersion": dispersion, "limits": "reported"})
    industry = Capacities(game).industry(Plants.of(game, as_mixed(((),) * len(game.firms))))
    (plants, markets), ones = industry.cost.shape, np.ones(len(game.market_ids))
    curves = game.demand._replace(
        family=np.full(markets, Family.LOGIT, np.int8), beta=ones / dispersion, midpoint=ones * midpoint
    )
    industry = replace(industry, demand=curves)
    seconds = []
    for _ in range(6):
        began = time.perf_counter()
        found = equilibrium(industry)
        seconds.append(time.perf_counter() - began)
    ours = float(np.median(seconds[1:]))

    products = {"market_ids": np.arange(markets).repeat(plants), "firm_ids": np.tile(industry.firm, markets)}
    simulation = pyblp.Simulation(
        pyblp.Formulation("1 + prices"),
        products,
        beta=[midpoint / dispersion, -1 / dispersion],
        xi=np.zeros(plants * markets),
    )
    began = time.perf_counter()
    # By default it also finds the derivatives of profits, which takes most of its time.
    prices = simulation.replace_endogenous(
        costs=industry.cost.T.ravel(), compute_gradients=False, compute_hessians=False
    ).product_data.prices
    theirs = time.perf_counter() - began
    difference = np.abs(prices.ravel() - (industry.cost + found.markup[industry.firm]).T.ravel()).max()
    return (
        f"pyblp {pyblp.__version__} took {theirs:.2f} s and locdsl {ours:.3f} s, "
        f"which is {theirs / ours:.0f} times as fast. Prices differ by at most {difference:.1e}."
    )


if __name__ == "__main__":
    main()
