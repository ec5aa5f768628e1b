"""The law that makes nodes enough as sites on a network with concave costs.

It needs a profit that is convex in the firm's own cost, as it is under price competition. Under quantity
competition the profit bends the other way wherever a rival starts to sell, so the law is not claimed there.
"""

from random import Random

import numpy as np

from locdsl.game.distances import block
from locdsl.game.model import Competition, Edge, Floats, Game, as_mixed
from locdsl_verify.arithmetic.accounts import Accounts
from locdsl_verify.report import require
from locdsl_verify.wording import figure

_TRIALS = 50
_ROUNDING = 1e-9


def has_concave_edges(game: Game) -> bool:
    return bool(_edges_by_firm(game))


def nodes_suffice(game: Game, random: Random) -> str:
    """A facility inside an edge earns no more than at the better end, wherever all the others are."""
    accounts, edges = Accounts(game), _edges_by_firm(game)
    for _ in range(_TRIALS):
        firm = random.choice(list(edges))
        edge, part = random.choice(edges[firm]), random.random()
        others = []
        for index, player in enumerate(game.firms):
            count = min(player.facilities - (index == firm), len(player.allowed))
            others.append(tuple(sorted(random.sample(player.allowed.tolist(), count))))
        rival = accounts.rivals(firm, as_mixed(tuple(others))).costs
        ends = np.array([game.site_positions[edge.tail], game.site_positions[edge.head]])
        costs = np.vstack([_cost_inside(game, firm, edge, part), accounts.cost(firm, ends)])
        costs = np.minimum(costs, accounts.least_cost(firm, others[firm]))
        inside, *at_ends = accounts.curves.profit(costs, rival, 0).sum(axis=1)
        # A point that ties with a rival on paper may undercut it by rounding.
        noise = _ROUNDING * (inside + accounts.curves.spending(costs[0]).sum())
        require(
            inside <= max(at_ends) + noise,
            f"{game.firms[firm].name} earns {figure(inside)} at {part:.0%} of the way from {edge.tail} "
            f"to {edge.head}, and {figure(max(at_ends))} at the better end",
        )
    return f"it holds at {_TRIALS} random points"


def _cost_inside(game: Game, firm: int, edge: Edge, part: float) -> Floats:
    """The production cost changes evenly along the edge."""
    ends, shares = (
        [game.site_positions[edge.tail], game.site_positions[edge.head]],
        np.array([part, 1 - part]),
    )
    distance = (block(game.distances, slice(None), np.array(ends)) + shares * edge.length).min(
        axis=1, keepdims=True
    )
    production = game.arrays["production"][firm, ends] @ shares[::-1]
    cost: Floats = np.where(np.isinf(distance), np.inf, _transport(game, firm, distance) + production)[:, 0]
    return cost


def _edges_by_firm(game: Game) -> dict[int, list[Edge]]:
    """The edges between two sites of a firm, for the firms whose transport cost is rising and concave."""
    if game.metric != "network" or game.competition != Competition.PRICE:
        return {}
    found = {}
    for index, firm in enumerate(game.firms):
        allowed = {game.site_ids[site] for site in firm.allowed}
        edges = [edge for edge in game.edges if edge.tail in allowed and edge.head in allowed]
        if edges and firm.facilities and _is_concave(game, index, max(edge.length for edge in edges)):
            found[index] = edges
    return found


def _is_concave(game: Game, firm: int, longest_edge: float) -> bool:
    if any(name.startswith("site.") for name in game.transport[firm].columns):
        return False
    distance = np.asarray(game.distances)
    grid = np.linspace(0, distance.max(where=np.isfinite(distance), initial=0) + longest_edge, 201)
    cost = _transport(game, firm, np.tile(grid, (len(game.market_ids), 1)))
    if not np.isfinite(cost).all():
        return False
    noise = 1e-12 * np.abs(cost).max()
    return bool((np.diff(cost) >= -noise).all() and (np.diff(cost, 2) <= noise).all())


def _transport(game: Game, firm: int, distance: Floats) -> Floats:
    """For a rule that reads no site column, so that any site will do."""
    markets, sites = np.arange(len(distance)), np.zeros(distance.shape[1], dtype=np.intp)
    with np.errstate(all="ignore"):
        return np.broadcast_to(game.transport[firm](distance, markets, sites), distance.shape)
