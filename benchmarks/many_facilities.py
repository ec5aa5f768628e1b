"""The TSPLIB p-median cases and the uncapacitated location problems, as one-firm games.

With --pbp, the package pbp-pmedian solves the same p-median cases, in an environment of its own.
"""

import csv
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import harness
import numpy as np
import pandas as pd

import locdsl

PBP_SCRIPT = """
import sys, time, numpy, pbp_pmedian
costs, started = numpy.load(sys.argv[1]), time.perf_counter()
value = pbp_pmedian.solve(costs, p=int(sys.argv[2]))[0]
print(time.perf_counter() - started, value)
"""
PBP_START = 3
# Profits reach 1.4e10, where the default tolerance would accept a cost that is 13 above the optimum.
TOLERANCE = 5e-11


class Case(NamedTuple):
    name: str
    file: Path
    medians: int | None
    optimum: float
    published: float | None


def main() -> None:
    parser = harness.arguments(__doc__)
    parser.add_argument("set", choices=("tsplib", "ufl"))
    parser.add_argument("--cap", type=float, default=60, help="seconds for each solve and each certificate")
    parser.add_argument("--only", nargs="+", default=[""], help="cases whose names start so: fl1400/50 u1432")
    parser.add_argument("--pbp", type=Path, metavar="PYTHON", help="a Python with pbp-pmedian[highs]")
    options = parser.parse_args()
    harness.warm_up()
    cases = [
        case for case in read_cases(options.data / options.set) if case.name.startswith(tuple(options.only))
    ]
    proved: list[tuple[float, float | None]] = []

    def rows() -> Iterator[tuple[object, ...]]:
        for case in cases:
            game = p_median_game(case.file, case.medians) if case.medians else location_game(case.file)
            result = locdsl.solve(game, method="best-response", tolerance=TOLERANCE, time_limit=options.cap)
            ours, checking = describe_gap(result, case), ""
            if result.equilibria:
                if abs(result.equilibria[0].social_cost - case.optimum) > 1e-3:
                    raise SystemExit(f"{case.name}: {result.equilibria[0].social_cost} is not {case.optimum}")
                proved.append((result.seconds, case.published))
                ours, checking = f"{result.seconds:.2f}", time_certificate(game, result, options.cap)
            theirs = time_pbp(options.pbp, game, case, options.cap) if options.pbp and case.medians else ""
            yield case.name, ours, checking, case.published or "", theirs

    harness.print_table(("case", "solve, s", "certificate, s", "published, s", "pbp-pmedian, s"), rows())
    print(f"{len(proved)} of {len(cases)} proved within {options.cap:g} s each")
    if pairs := [pair for pair in proved if pair[1]]:
        ours, published = map(geometric_mean, zip(*pairs, strict=True))
        print(f"geometric mean on {len(pairs)} of those: {ours:.2f} s, and {published:.2f} s as published")


def read_cases(folder: Path) -> Iterator[Case]:
    with (folder / "optima.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            optimum, seconds = (
                float(row["optimum"]),
                row.get("benders_seconds") or row.get("published_seconds"),
            )
            published = float(seconds) if seconds else None
            if "p" in row:
                name = row["instance"]
                yield Case(f"{name}/{row['p']}", folder / f"{name}.tsp", int(row["p"]), optimum, published)
            else:
                yield Case(row["file"], folder / row["file"], None, optimum, published)


def p_median_game(file: Path, medians: int) -> locdsl.Game:
    numbers = file.read_text().partition("NODE_COORD_SECTION")[2].replace("EOF", "").split()
    _, x, y = np.array(numbers, dtype=float).reshape(-1, 3).T
    model = f"""
        markets from "points"
        distance euclidean(x, y)
        demand inelastic(alpha = 1, max_price = 1000000)
        firm Planner {{ facilities {medians}  transport floor(distance) }}
    """
    return locdsl.loads(model, tables={"markets": pd.DataFrame({"id": range(len(x)), "x": x, "y": y})})


def location_game(file: Path) -> locdsl.Game:
    words = file.read_text().split()
    if words[0] == "FILE:":
        table = np.array(words[5:], dtype=float).reshape(int(words[2]), -1)
        rent, cost = table[:, 1], table[:, 2:]
    else:
        end = 2 + 2 * int(words[0])
        rent = np.array(words[3:end:2], dtype=float)
        cost = np.array(words[end:], dtype=float).reshape(int(words[1]), -1)[:, 1:].T
    markets = [f"m{k}" for k in range(cost.shape[1])]
    distance = pd.DataFrame(cost, columns=markets)
    distance.insert(0, "site", range(len(rent)))
    # At this price, any market is worth a site of its own, so the optimum serves them all.
    price = np.ceil((cost + rent[:, None]).min(axis=0).max()) + 1
    model = f"""
        markets from "markets"
        candidates from "sites"
        distance matrix from "distances"
        demand inelastic(alpha = 1, max_price = {price})
        firm Planner {{ facilities at most {len(rent)}  opening rent }}
    """
    sites = pd.DataFrame({"id": range(len(rent)), "rent": rent})
    tables = {"markets": pd.DataFrame({"id": markets}), "candidates": sites, "distance": distance}
    return locdsl.loads(model, tables=tables)


def describe_gap(result: locdsl.Result, case: Case) -> str:
    if result.best_found is None or (bound := result.best_found.firms["Planner"].regret_bound) is None:
        return "unfinished"
    above = result.best_found.social_cost / case.optimum - 1
    return f"unfinished: {above:.3%} above the optimum, proved within {bound / case.optimum:.3%}"


def time_certificate(game: locdsl.Game, result: locdsl.Result, cap: float) -> str:
    started = time.perf_counter()
    report = locdsl.verify(game, result, method="certificate", time_limit=cap)
    if report.verdict == "refuted":
        raise SystemExit(str(report))
    return f"{time.perf_counter() - started:.2f}" if report.ok else "unfinished"


def time_pbp(python: Path, game: locdsl.Game, case: Case, cap: float) -> str:
    with tempfile.TemporaryDirectory() as folder:
        np.save(costs := Path(folder, "costs.npy"), game.delivered_cost(0, game.firms[0].allowed))
        command = [python, "-c", PBP_SCRIPT, costs, str(case.medians)]
        try:
            run = subprocess.run(command, capture_output=True, text=True, timeout=cap + PBP_START, check=True)
        except subprocess.TimeoutExpired:
            return "unfinished"
        except subprocess.CalledProcessError:
            return "failed"
    seconds, value = map(float, run.stdout.split()[-2:])
    return f"{seconds:.2f}" + f" (answered {value:.0f})" * (round(value) != case.optimum)


if __name__ == "__main__":
    main()
