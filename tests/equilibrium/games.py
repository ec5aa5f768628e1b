"""Small generated games, and what brute force says of their equilibria."""

import math
from random import Random

from tests.brute_force import quantity
from tests.random_games import positions, random_game

SHAPES = [(2,), (1, 1), (1, 3), (2, 2), (1, 1, 1), (1, 2, 1)]


def small_game(seed, competition="price", sites=6, shapes=SHAPES, demand=None):
    random = Random(seed)
    markets, facilities = random.randint(3, 8), random.choice(shapes)
    return random_game(
        random, sites=sites, markets=markets, facilities=facilities, competition=competition, demand=demand
    )


def profile_of(game, outcome):
    return tuple(mix[0][0] for mix in positions(game, outcome))


def count_once(truth, one, other, precision):
    """Whether two profiles have the same prices and profits."""
    for firm in range(len(one)):
        (operating, profit), (other_operating, other_profit) = (truth.earnings(firm, p) for p in (one, other))
        if abs(profit - other_profit) > precision * max(operating, other_operating):
            return False
    pairs = zip(_paid(truth, one), _paid(truth, other), strict=True)
    return all(math.isclose(*pair, rel_tol=precision) for pair in pairs)


def _paid(truth, profile):
    pairs = zip(truth.curves, truth.prices(profile), strict=True)
    return [price if quantity(curve, price) > 0 else math.inf for curve, price in pairs]
