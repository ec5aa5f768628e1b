"""Small games whose answers are published or can be worked out by hand."""

import csv
from dataclasses import replace
from pathlib import Path

import locdsl
from tests.cli.runner import run

ROOT = Path(__file__).parents[2]
SPAIN = ROOT / "models/spain/duopoly.loc"

# Figure 1 of Pelegrín, Fernández and García. Its equilibria are (1, 4), (2, 3) and their mirror images.
RING = """
param size = 3
markets {
  node
  1
  2
  3
  4
}
distance network(one, other, length) {
  one, other, length
  1, 2, 1.0
  2, 3, 1.1
  3, 4, 1.2
  1, 4, 1.3
}
demand linear(alpha = size, beta = 1)
firm A { facilities 1 }
firm B { facilities 1 }
"""
RING_AT_2_3 = RING + "start (A = [2], B = [3])"

# The row firm earns LINE_PAYOFFS, by brute force. No pure profile is stable.
LINE = """
markets {
  name, km, people
  Left, 0, 7
  Centre, 4, 6
  Right, 7, 7
}
distance euclidean(km)
demand linear(alpha = 7 * people, beta = people)
firm A { facilities 1 }
firm B { facilities 1 }
"""
LINE_PAYOFFS = [[0, 85.75, 85.75], [101.5, 0, 87.75], [103.75, 84, 0]]

# Owner keeps Home, and sells there at 10 less the cost 1. Against Rival at Far, whose cost is 2 + distance:
#   Home: min(10, 12) - 1 = 9. Mid: 6 - 1 = 5 from Mid, and 6 - 7 < 0 from Home. Far: 2 - 1 = 1 from Far.
# So opening Mid earns 9 + 5 - 3 = 11, Far earns 9 + 1 + (6 - 5) - 3 = 8, and opening nothing earns 9.
EXPANSION = """
markets {
  town, x, y
  Home, 0, 0
  Mid, 6, 0
  Far, 10, 0
}
distance euclidean(x, y)
demand inelastic(alpha = 1, max_price = 10)
firm Owner { existing [Home] facilities at most 1 production 1 opening 3 }
firm Rival { facilities 1 production 2 sites where x > 8 }
"""

# With demand 12 - p and costs 2 and 3, the Cournot price is 17/3, and the firms sell 11/3 and 8/3.
# Under price competition, Big sells 9 at the price 3.
FIXED = """
param rule = "price"
markets {
  id, name, lat, lon
  m1, Port, 40, -4
} label name
distance haversine(lat, lon)
demand linear(alpha = 12, beta = 1)
competition rule
firm Big { facilities 0 existing [m1] production 2 capacity 4 }
firm Small { facilities 0 existing [m1] production 3 }
scenario merger { merge Big, Small }
"""
COURNOT = FIXED.replace('"price"', '"quantity"')

NO_COORDINATES = """
markets {
  town, people
  Upper, 2
  Lower, 1
}
distance matrix {
  site, Upper, Lower
  Upper, 0, 4
  Lower, 4, 0
}
demand inelastic(alpha = people, max_price = 10)
firm Sole { facilities 1 }
"""

AWKWARD_NAMES = (
    "</script><script>window.hacked = 1</script>",
    "=1+1",
    'O\'Hara "the $x^$ Great", Jr',
    "[bold]Málaga[/red] &amp; <a href='x'>back\\",
)
# Each town is far from the others and buys more than the one before, so one firm opens at the last three.
AWKWARD = """
markets from "towns.csv"
distance haversine(lat, lon)
demand inelastic(alpha = people, max_price = 1000)
firm Sole { facilities 3 }
"""


def unfinished(game):
    """The result of RING_AT_2_3 as if time had run out, with regrets of at most 0.001 and 0."""
    result = locdsl.solve(game, starts=0)
    (outcome,) = result.equilibria
    bounds = {"A": 0.001, "B": 0.0}
    firms = {
        name: replace(firm, regret=None, regret_bound=bounds[name]) for name, firm in outcome.firms.items()
    }
    return replace(result, status="undecided", equilibria=(), best_found=replace(outcome, firms=firms))


def model_file(folder, text, names=AWKWARD_NAMES):
    with (folder / "towns.csv").open("w", encoding="utf-8", newline="") as stream:
        towns = [(name, 40 + rank, -4 + rank % 2, 10**rank) for rank, name in enumerate(names)]
        csv.writer(stream).writerows([("name", "lat", "lon", "people"), *towns])
    path = folder / "game.loc"
    path.write_text(text, encoding="utf-8")
    return path


def written(folder, text, name, *options, command="solve", code=0):
    """The file that a command writes for a model."""
    outcome = run(command, model_file(folder, text), "--out", folder / name, *options)
    assert outcome.code == code, outcome.stderr
    return folder / name
