"""Loading a model whose markets are joined from two large CSV files, against the same data in one file."""

import random
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import harness

import locdsl

ROWS = 100_000
RUNS = 3
REST = """
candidates from markets top 10 by population
distance haversine(lat, lon)
demand linear(alpha = population, beta = alpha / 2000)
firm A { facilities 1 }
"""
MODELS = {
    "one file": 'markets from "both.csv"',
    "join on a column": 'markets from "people.csv" join from "places.csv" on code',
    "join on concat": 'markets from "people.csv" join from "places.csv" on concat(region, town) = code',
}


def main() -> None:
    harness.arguments(__doc__, needs_data=False).parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_tables(folder)

        def rows() -> Iterator[tuple[str, str, str]]:
            for title, markets in MODELS.items():
                (folder / "model.loc").write_text(markets + REST)
                wall, cpu = min(timed(folder / "model.loc") for _ in range(RUNS))
                yield title, f"{wall:.2f}", f"{cpu:.2f}"

        harness.print_table((f"{ROWS:,} rows", f"best of {RUNS}, s", "its CPU time, s"), rows())


def write_tables(folder: Path) -> None:
    rng = random.Random(0)
    codes = [f"{number:07}" for number in range(ROWS)]
    people = {code: f"{code[:4]},{code[4:]},{rng.randrange(50, 90_000)}" for code in codes}
    places = {code: f"Town {code},{rng.uniform(36, 43):.6f},{rng.uniform(-9, 3):.6f}" for code in codes}
    tables = {
        "people.csv": ["code,region,town,population", *(f"{code},{people[code]}" for code in codes)],
        "places.csv": ["code,name,lat,lon", *(f"{code},{places[code]}" for code in rng.sample(codes, ROWS))],
        "both.csv": [
            "code,region,town,population,name,lat,lon",
            *(f"{code},{people[code]},{places[code]}" for code in codes),
        ],
    }
    for name, lines in tables.items():
        (folder / name).write_text("\n".join(lines))


def timed(model: Path) -> tuple[float, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    if len(locdsl.load(model).market_ids) != ROWS:
        raise SystemExit("the join lost rows")
    return time.perf_counter() - wall, time.process_time() - cpu


if __name__ == "__main__":
    main()
