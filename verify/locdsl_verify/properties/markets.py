"""Laws of competition in one market, checked by numerical search with the textbook form of each curve.

The curves are written a second time here on purpose: the search shares no formula with what it tests.
"""

from collections.abc import Callable, Iterator
from random import Random
from typing import Any, NamedTuple

import numpy as np

from locdsl.game.model import Family, Floats, Game, Profile, as_mixed
from locdsl_verify.arithmetic.accounts import Accounts, Position
from locdsl_verify.arithmetic.choices import every_choice
from locdsl_verify.arithmetic.rounding import AGREEMENT, NEGLIGIBLE
from locdsl_verify.claims.agreement import agrees
from locdsl_verify.report import require
from locdsl_verify.solver import Solver
from locdsl_verify.wording import figure

_ROUNDING = 1e-12
# A smaller quantity has too few digits to be turned back into a price.
_SMALLEST_QUANTITY = 1e-280


class _TextbookCurve(NamedTuple):
    quantity: Callable[[Floats], Floats]
    price: Callable[[Floats], Floats]


def prices_are_best(game: Game, solver: Solver, random: Random) -> None:
    for row, market, _ in _solved_markets(game, solver):
        if market["supplier"] is None:
            continue
        cost, rival = market["cost"], np.inf if market["rival_cost"] is None else market["rival_cost"]
        best = _best_profit_below(_curve(game, row), cost, min(rival, game.demand.max_price[row], 1e100))
        own = Accounts(game).curves.profit(np.array([cost]), np.array([[rival]]), 0, slice(row, row + 1))[0]
        # A search over prices cannot resolve a margin more finely than the price itself.
        noise = 1e-6 * best + _ROUNDING * market["price"] * market["quantity"]
        for whose, profit in (("solver", (market["price"] - cost) * market["quantity"]), ("verifier", own)):
            require(
                agrees(profit, best, noise),
                f"in market {market['market']} the {whose}'s price earns {figure(profit)}, "
                f"but a search finds {figure(best)}",
            )


def quantities_are_best(game: Game, solver: Solver, random: Random) -> None:
    accounts = Accounts(game)
    for row, market, profile in _solved_markets(game, solver):
        if (total := market["quantity"]) < _SMALLEST_QUANTITY:
            continue
        for index, firm in enumerate(game.firms):
            costs, sold = accounts.least_cost(index, profile[index]), market["quantities"][firm.name]
            rivals = sum(each for name, each in market["quantities"].items() if name != firm.name)
            best = _best_profit_against(_curve(game, row), costs[row], rivals, total)
            own = Position(accounts, index, as_mixed(profile)).profits(costs, 0)[row]
            noise = 1e-6 * best + AGREEMENT * market["price"] * total
            for whose, profit in (
                ("solver", sold and sold * (market["price"] - costs[row])),
                ("verifier", own),
            ):
                require(
                    agrees(profit, best, noise),
                    f"in market {market['market']} the {whose} has {firm.name} earn {figure(profit)}, "
                    f"but a search finds {figure(best)}",
                )


def profit_falls_with_cost(game: Game, solver: Solver, random: Random) -> None:
    accounts = Accounts(game)
    profile = as_mixed(tuple(random.choice(every_choice(firm)) for firm in game.firms))
    for index, firm in enumerate(game.firms):
        offered = np.vstack([accounts.offers(index), accounts.least_cost(index, ())])
        costs = np.sort(np.vstack([offered * factor for factor in (1, 1 + 1e-9, 1.01, 1.3, 2, 10)]), axis=0)
        position = Position(accounts, index, profile)
        rises = position.profits(costs[1:], -1) > position.profits(costs[:-1], 1) + NEGLIGIBLE
        market = game.market_ids[int(rises.any(axis=0).argmax())]
        require(not rises.any(), f"in market {market} a higher cost earns {firm.name} more")


def _solved_markets(game: Game, solver: Solver) -> Iterator[tuple[int, dict[str, Any], Profile]]:
    for outcome in solver.solve(game, method="best-response").equilibria:
        sites = (outcome.firms[firm.name].sites or () for firm in game.firms)
        profile = tuple(tuple(game.site_positions[site] for site in each) for each in sites)
        for row, market in enumerate(outcome.markets.to_records() if outcome.markets else ()):
            yield row, market, profile


def _curve(game: Game, market: int) -> _TextbookCurve:
    family, alpha, beta, max_price, midpoint = (column[market] for column in game.demand)
    return {
        Family.INELASTIC: _TextbookCurve(lambda p: 0 * p + alpha, lambda q: 0 * q + max_price),
        Family.LINEAR: _TextbookCurve(lambda p: alpha - beta * p, lambda q: (alpha - q) / beta),
        Family.QUADRATIC: _TextbookCurve(
            lambda p: alpha - beta * p**2, lambda q: np.sqrt((alpha - q) / beta)
        ),
        Family.EXPONENTIAL: _TextbookCurve(
            lambda p: alpha * np.exp(-beta * p), lambda q: (np.log(alpha) - np.log(q)) / beta
        ),
        Family.HYPERBOLIC: _TextbookCurve(lambda p: alpha * p**-beta, lambda q: (alpha / q) ** (1 / beta)),
        Family.LOGIT: _TextbookCurve(
            lambda p: alpha / (1 + np.exp(beta * (p - midpoint))),
            lambda q: midpoint + (np.log(alpha - q) - np.log(q)) / beta,
        ),
    }[Family(family)]


def _best_profit_below(curve: _TextbookCurve, cost: float, cap: float) -> float:
    """The most that any price up to `cap` earns."""
    return _maximum(
        lambda margin: margin * curve.quantity(cost + margin), min(cap - cost, 1e-100), cap - cost
    )


def _best_profit_against(curve: _TextbookCurve, cost: float, rivals: float, total: float) -> float:
    """The most that any quantity earns when the rivals ship `rivals`."""
    return _maximum(lambda own: own * (curve.price(rivals + own) - cost), 1e-12 * total, 1e6 * total)


def _maximum(profit: Callable[[Floats], Floats], low: float, high: float) -> float:
    """The peak of a profit between two positive bounds, or 0, by finer and finer grids."""
    if high <= 0:
        return 0.0
    for _ in range(6):
        grid = np.geomspace(low, high, 1000)
        with np.errstate(all="ignore"):
            profits = np.fmax(profit(grid), 0.0)
        peak = int(profits.argmax())
        low, high = grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)]
    return float(profits[peak])
