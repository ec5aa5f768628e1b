"""Rechecks the figures stated for one profile."""

import math
from collections.abc import Iterator, Mapping

from locdsl.errors import suggestion
from locdsl.game.model import MixedProfile
from locdsl_verify.arithmetic.accounts import Accounts, Position
from locdsl_verify.arithmetic.profit import AGREEMENT, NEGLIGIBLE
from locdsl_verify.arithmetic.trade import Trade
from locdsl_verify.claims.claim import Cell, FirmClaim, OutcomeClaim
from locdsl_verify.claims.feasibility import feasible_sites
from locdsl_verify.report import RefutedError
from locdsl_verify.wording import figure

# A profit near 0 is a difference of two larger amounts, and has their rounding error.
_DIFFERENCE_ERROR = 1e-12


def agrees(stated: float, true: float, noise: float = 0.0) -> bool:
    return math.isfinite(true) and abs(stated - true) <= AGREEMENT * abs(true) + noise + NEGLIGIBLE


def profit_of(position: Position) -> tuple[float, float]:
    """The firm's profit, and the rounding noise in it."""
    operating = position.present(0)
    return float(operating - position.opening), _DIFFERENCE_ERROR * float(operating)


def mistakes(
    accounts: Accounts, profile: MixedProfile, claim: OutcomeClaim, tolerance: float | None
) -> Iterator[str]:
    """Each stated figure that is wrong. With no `tolerance`, the profile need not be an equilibrium."""
    trade = Trade(accounts, profile)
    for index, firm in enumerate(accounts.game.firms):
        if stated := claim.firms.get(firm.name):
            position = Position(accounts, index, profile)
            yield from _firm_mistakes(position, trade, stated)
            yield from _regret_mistakes(position, stated, tolerance)
    if claim.social_cost is not None and not agrees(claim.social_cost, true := accounts.social_cost(profile)):
        yield _wrong("the social cost", claim.social_cost, true)
    rows = {market: row for row, market in enumerate(accounts.game.market_ids)} if claim.markets else {}
    for market, cells in claim.markets:
        if market in rows:
            yield from _market_mistakes(accounts, trade, rows[market], cells)
            yield from _source_mistakes(accounts, trade, rows[market], cells)
        else:
            yield f"the game has no market `{market}`; {suggestion(market, rows)}"


def _firm_mistakes(position: Position, trade: Trade, stated: FirmClaim) -> Iterator[str]:
    sold, total, noise = trade.sold[position.index].sum(), trade.quantity.sum(), trade.noise.sum()
    truth = {
        "profit": profit_of(position),
        "operating_profit": (float(position.present(0)), 0.0),
        "quantity": (sold, noise),
        "share": (sold / total, noise / total) if total > noise else (0.0, float(total > 0)),
    }
    for name, (true, slack) in truth.items():
        if name in stated.figures and not agrees(stated.figures[name], true, slack):
            yield _wrong(f"the {name.replace('_', ' ')} of {position.firm.name}", stated.figures[name], true)


def _regret_mistakes(position: Position, stated: FirmClaim, tolerance: float | None) -> Iterator[str]:
    name, regret = position.firm.name, stated.figures.get("regret")
    noise = _DIFFERENCE_ERROR * float(position.present(0))
    if regret is not None and regret < -noise:
        yield f"the regret of {name} is stated as {figure(regret)}, and no regret is negative"
    if regret is not None and tolerance is not None and regret > position.most_regret(tolerance) + noise:
        yield f"the regret of {name} is stated as {figure(regret)}, which no equilibrium allows"
    if stated.best_response is None:
        return
    try:
        response = feasible_sites(position.accounts.game, position.firm, stated.best_response)
    except RefutedError as error:
        yield f"in its best response, {error}"
        return
    gain = float(position.gain(response, 0))
    noise += AGREEMENT * float(position.operating(response, 0))
    if gain < -noise - position.most_regret(tolerance or 0.0):
        yield f"the best response of {name} earns {figure(-gain)} less than it earns now"
    elif regret is not None and tolerance is None and not agrees(regret, gain, noise):
        yield _wrong(f"the gain of {name} from its best response", regret, gain)


def _market_mistakes(accounts: Accounts, trade: Trade, row: int, cells: Mapping[str, Cell]) -> Iterator[str]:
    game, quantity, noise = accounts.game, float(trade.quantity[row]), float(trade.noise[row])
    where = f"in market {game.market_ids[row]}"
    truth = {
        "quantity": (quantity, noise),
        "cost": (trade.cost[row], 0.0),
        "rival_cost": (trade.rival_cost[row], 0.0),
    }
    if quantity > noise:
        price = trade.revenue[row] / quantity
        truth["price"] = price, price * noise / quantity
    elif not cells.get("quantity", quantity):
        truth["price"] = math.inf, 0.0
    for name, (true, slack) in truth.items():
        stated = cells.get(name)
        is_right = agrees(stated, true, slack) if isinstance(stated, float) else math.isinf(true)
        if name in cells and not is_right:
            yield _wrong(f"the {name.replace('_', ' ')} {where}", stated, true if true < math.inf else None)


def _source_mistakes(accounts: Accounts, trade: Trade, row: int, cells: Mapping[str, Cell]) -> Iterator[str]:
    market, sources = accounts.game.market_ids[row], trade.sources(row)
    if "supplier" in cells:
        if cells["supplier"] not in dict(sources):
            yield _wrong(f"the supplier in market {market}", cells["supplier"], sources[0][0])
            return
        sources = [source for source in sources if source[0] == cells["supplier"]]
    if "site" in cells and cells["site"] not in [site for _, site in sources]:
        yield _wrong(f"the site that serves market {market}", cells["site"], sources[0][1])


def _wrong(subject: str, stated: Cell, true: Cell) -> str:
    said, real = (cell if isinstance(cell, str) else figure(cell) for cell in (stated, true))
    return f"{subject} is {real}, not {said}"
