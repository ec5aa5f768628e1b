"""Small models with scenarios."""

import pandas as pd

import locdsl
from tests.random_games import DEMANDS, MODELS

CEMENT = MODELS / "cement" / "merger.loc"


def on_a_line(text, **params):
    """Towns at 0, 4 and 10, of sizes 1, 2 and 3, and sites at the same places."""
    towns = pd.DataFrame(
        {"id": ["west", "mid", "east"], "x": [0, 4, 10], "size": [1, 2, 3], "side": ["left", "left", "right"]}
    )
    sites = pd.DataFrame({"id": ["w", "m", "e"], "x": [0, 4, 10]})
    lines = 'markets from "towns" key id' * ("markets from" not in text)
    lines += f'\ncandidates from "sites" key id\ndistance euclidean(x)\n{text}'
    return locdsl.loads(lines, params, {"markets": towns, "candidates": sites})


THREE_PLANTS = """
firm A { facilities 0  existing [w]  production 1 }
firm B { facilities 0  existing [m]  production 1 }
firm C { facilities 0  existing [e]  production 1 }
"""


def random_merger(random, competition, demand, *, entrant, extra=""):
    """A and B merge. Points lie on a coarse grid, so that ties are common."""

    def points(count):
        return {"id": range(count), **{axis: [random.randint(0, 6) for _ in range(count)] for axis in "xy"}}

    towns = points(10) | {
        "size": [random.choice((0, 1, 2, 5, 9)) for _ in range(10)],
        "zone": [*"ppqqqrrrrr"],
    }
    text = f"""
        param t = 1
        markets from "towns" key id  candidates from "plots" key id  distance euclidean(x, y)
        demand {DEMANDS[demand]}  competition {competition}
        firm A {{ facilities 0  existing [0, 1]  production 1  transport t * distance }}
        firm B {{ facilities 0  existing [2, 3]  production 1.5 }}
        firm C {{ facilities 0  existing [3]  production 2  transport if(distance > 5, inf, distance) }}
        firm D {{ facilities at most {int(entrant)}  production 1  opening {random.randint(0, 9)} }}
        scenario merger {{ merge A, B }}
        scenario closure {{ close [0, 2]  set t = 1.5 }}
        {extra}
    """
    return locdsl.loads(text, tables={"markets": pd.DataFrame(towns), "candidates": pd.DataFrame(points(6))})


def without_pure_equilibrium(scenarios):
    return locdsl.loads((MODELS / "counterexamples" / "no-pure-linear.loc").read_text("utf-8") + scenarios)
