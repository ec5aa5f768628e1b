"""The games that the benchmarks time. docs/performance.md says what the folder `data` holds."""

import csv
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import locdsl

SPAIN = Path(__file__).with_name("spain.loc")
CASE_PARAMS = ("family", "n", "f1", "f2", "pc1", "pc2", "t")


def published_cases(data: Path) -> dict[int, dict[str, str]]:
    with (data / "published-cases.csv").open(encoding="utf-8") as file:
        return {int(row["case"]): row for row in csv.DictReader(file)}


def spanish_game(data: Path, **params: float | str) -> locdsl.Game:
    return locdsl.load(SPAIN, params=params, tables={"markets": _towns(data)})


def published_game(data: Path, case: dict[str, str]) -> locdsl.Game:
    return spanish_game(data, **{name: case[name] for name in CASE_PARAMS})


def p_median_game(data: Path, number: int) -> locdsl.Game:
    (nodes, _, medians), *edges = np.loadtxt(data / "pmed" / f"pmed{number}.txt", dtype=int).tolist()
    # In these files the last of repeated edges counts, where the language takes the shortest.
    lengths = {(min(a, b), max(a, b)): length for a, b, length in edges}
    model = f"""
        markets from "nodes"
        distance network(a, b, length) from "edges"
        demand inelastic(alpha = 1, max_price = 1000)
        firm Planner {{ facilities {medians} }}
    """
    tables = {
        "markets": pd.DataFrame({"id": range(1, nodes + 1)}),
        "distance": pd.DataFrame(
            [(*ends, length) for ends, length in lengths.items()], columns=["a", "b", "length"]
        ),
    }
    return locdsl.loads(model, tables=tables)


def p_median_optima(data: Path) -> dict[int, int]:
    _, *rows = (
        line.split() for line in (data / "pmed" / "pmedopt.txt").read_text().splitlines() if line.strip()
    )
    return {int(name.removeprefix("pmed")): int(value) for name, value in rows}


def generated_game(
    markets: int, sites: int, facilities: tuple[int, int] = (17, 12), seed: int = 0
) -> locdsl.Game:
    """Towns of log-normal size, scattered evenly over a square of 1,000 km, with linear demand."""
    random = np.random.default_rng(seed)

    def scatter(count: int) -> pd.DataFrame:
        return pd.DataFrame(
            {"id": range(count), **dict(zip("xy", random.uniform(0, 1000, (2, count)), strict=True))}
        )

    model = f"""
        markets from "markets"
        candidates from "sites"
        distance euclidean(x, y)
        demand linear(alpha = size, beta = size / 1000)
        firm A {{ facilities {facilities[0]}  production 58  transport 0.3 * distance }}
        firm B {{ facilities {facilities[1]}  production 64  transport 0.3 * distance }}
    """
    candidates, towns = scatter(sites), scatter(markets).assign(size=random.lognormal(0, 1, markets))
    return locdsl.loads(model, tables={"markets": towns, "candidates": candidates})


@cache
def _towns(data: Path) -> pd.DataFrame:
    return pd.read_csv(data / "spain-2015.csv", dtype={"ine_code": str}, keep_default_na=False)
