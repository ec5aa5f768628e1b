"""The profile of least social cost, which is an equilibrium where all demand is inelastic."""

import numpy as np

from locdsl.errors import input_error
from locdsl.game.model import Family, Floats, Game, Profile
from locdsl.response.responder import Responder


def is_inelastic(game: Game) -> bool:
    return not len(_elastic_markets(game))


def require_inelastic(game: Game) -> None:
    for market in _elastic_markets(game)[:1]:
        family = Family(game.demand.family[market]).name.lower()
        raise input_error(
            f"the method `social-cost` needs inelastic demand, and market `{game.market_ids[market]}` "
            f"has {family} demand",
            "use the method `auto`: with elastic demand, least social cost need not be an equilibrium",
        )


def least_social_cost(responder: Responder) -> Profile:
    from locdsl.response.milp import choose_sites, offer_from

    game = responder.game
    savings: list[list[tuple[slice, Floats]]] = [[] for _ in game.firms]
    for markets in game.market_blocks(len(game.site_ids)):
        responder.clock.check()
        costs = [game.delivered_cost(index, firm.allowed, markets) for index, firm in enumerate(game.firms)]
        worst = _worst_cost(responder, markets, costs)
        for blocks, cost in zip(savings, costs, strict=True):
            blocks.append((markets, game.demand.alpha[markets, None] * np.maximum(worst[:, None] - cost, 0)))
    offers = [offer_from(firm, blocks) for firm, blocks in zip(game.firms, savings, strict=True)]
    return choose_sites(offers, responder.clock, gap=0.0)


def _worst_cost(responder: Responder, markets: slice, costs: list[Floats]) -> Floats:
    """A cost that no profile exceeds in each market. Savings are measured from it, so it takes no big M."""
    game = responder.game
    worst = game.demand.max_price[markets].copy()
    dearest = np.zeros(len(worst))
    for index, (firm, cost) in enumerate(zip(game.firms, costs, strict=True)):
        worst = np.minimum(worst, responder.payoffs.least_cost(index, ())[markets])
        if firm.facilities and not firm.at_most:
            worst = np.minimum(worst, np.partition(cost, -firm.facilities, axis=1)[:, -firm.facilities])
        dearest = np.maximum(dearest, cost.max(axis=1, where=np.isfinite(cost), initial=0))
    # With no maximum price, a valid game always reaches a market that can be reached at all.
    return np.where(np.isfinite(worst), worst, dearest)


def _elastic_markets(game: Game) -> list[int]:
    markets: list[int] = np.flatnonzero(
        (game.demand.family != Family.INELASTIC) & (game.demand.alpha > 0)
    ).tolist()
    return markets
