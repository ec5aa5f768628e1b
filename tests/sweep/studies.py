"""A model whose profits have a closed form, and ways to sweep it."""

import csv
import os
import time

from tests.cli.runner import run

# A stands in the one market and B is `gap` away, so A sells at B's cost: (10 - t * gap) * t * gap.
MODEL = """\
param t = 1
param base = "far"
markets from "towns.csv" where people > 0
candidates from "towns.csv"
distance euclidean(x)
demand linear(alpha = people, beta = 1)
firm A { facilities 1  sites where id == "home"  transport t * distance }
firm B { facilities 1  sites where id == base  transport t * distance }
"""
TOWNS = "id,x,people\nhome,0,10\nnear,1,0\nfar,2,0\n"

# Two plants that merge. B is 2 away from the one market, and the monopoly price there is 5.
MERGER = """\
param t = 1
param rule = "price"
markets { id, x \n home, 0 }
candidates { id, name, x \n 1, =Home, 0 \n 2, Far & wide, 2 } label name
distance euclidean(x)
demand linear(alpha = 10, beta = 1)
competition rule
firm A { facilities 0  existing [1]  transport t * distance }
firm B { facilities 0  existing [2]  transport t * distance }
scenario merger { merge A, B }
scenario sale { transfer [2] to Buyer }
"""
# The price before the merger is 2 t, so the fit gives half of what was seen.
FITTED = MERGER + "param seen = 2  calibrate t between 0.1 and 1.5  observe mean_price = seen\n"


def profit(t, gap=2):
    return (10 - t * gap) * t * gap


def harm(t):
    """What buyers lose in MERGER, as the price goes from 2 t to 5."""
    return ((10 - 2 * t) ** 2 - 25) / 2


def fatal(case):
    """A measure that ends its process."""
    if case.params["dies"]:
        # By now Dask has queued a healthy case behind this one.
        time.sleep(0.2)
        os._exit(1)
    return {"status": "alive"}


def now_and_then_slow(case):
    time.sleep(1.1 * (case.params["n"] == 3))
    return {"status": str(case.params["n"])}


def write_study(folder):
    (folder / "model.loc").write_bytes(MODEL.encode())
    (folder / "towns.csv").write_bytes(TOWNS.encode())


def sweep(folder, *arguments):
    return run("sweep", folder / "model.loc", "--out", folder / "out.csv", *arguments)


def saved(folder):
    with (folder / "out.csv").open(newline="", encoding="utf-8-sig") as stream:
        return list(csv.DictReader(stream))


def column(folder, name):
    return [row[name] for row in saved(folder)]


def profits(folder):
    return [float(cell) for cell in column(folder, "profit_A")]
