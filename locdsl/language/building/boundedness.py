"""Refuses games in which some choice of sites leaves a market with no finite best price or profit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from locdsl.errors import Diagnostic
from locdsl.game.model import Family, Mask
from locdsl.language.building.demand import MatchedDemand
from locdsl.language.building.firms import FirmPlan
from locdsl.language.building.reach import openable, survey
from locdsl.language.data.distances.common import Distances
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.scope import Scope
from locdsl.wording import code, counted, listed


def check_bounded(
    plans: Sequence[FirmPlan], curves: MatchedDemand, distances: Distances, scope: Scope
) -> None:
    """Firms choose independently. So one can be alone in a market if it can reach it, and each rival can
    fail to. `scope` is that of `transport`, and takes the warning about markets that nobody can reach.
    """
    demand, markets = curves.demand, scope.tables["market"]
    hyperbolic = (demand.family == Family.HYPERBOLIC) & (demand.alpha > 0)
    inelastic = (demand.family == Family.INELASTIC) & (demand.alpha > 0) & np.isinf(demand.max_price)
    uncapped = inelastic | (hyperbolic & (demand.beta <= 1))

    errors = ErrorList()
    surveys = [
        errors.attempt(survey, plan, distances, scope, uncapped, bool(hyperbolic.any())) for plan in plans
    ]
    errors.stop_if_any()
    least = np.array([reach.least_cost for reach in surveys if reach])
    absent = np.array([reach.may_be_absent for reach in surveys if reach])
    alone = np.isfinite(least) & (absent.sum(axis=0) - absent == len(plans) - 1)

    def refuse(wrong: Mask, what: str, why: str, fix: str) -> None:
        """`wrong` is by firm and market."""
        if (found := np.flatnonzero(wrong.any(axis=0))).size:
            market = int(found[0])
            firm = code(plans[int(wrong[:, market].argmax())].name)
            where = markets.describe("market", market) + (
                f" and {found.size - 1:,} more" if found[1:].size else ""
            )
            errors.add(
                f"profit is unbounded in {where}: {what}, and firm {firm} {why}", fix, curves.place(market)
            )

    why = "has no rival" if len(plans) == 1 else "may have no rival there"
    fix = "add the most that buyers will pay, as in `inelastic(alpha = …, max_price = 1000)`"
    refuse(alone & inelastic, "demand is inelastic with no `max_price`", why, fix)
    fix = "make `beta` greater than 1, or give a rival an `existing` site that reaches the market"
    refuse(alone & uncapped & hyperbolic, "demand is hyperbolic with `beta` of 1 or less", why, fix)
    fix = "give the firm a `production` cost above 0"
    refuse(
        hyperbolic & (least == 0) & (demand.beta > 0), "demand is hyperbolic", "can deliver at cost 0", fix
    )
    with np.errstate(all="ignore"):
        overflows = hyperbolic & (least > 0) & np.isinf(demand.alpha * least**-demand.beta)
    refuse(
        overflows,
        "demand is hyperbolic",
        "can deliver at a cost so low that sales overflow",
        "use smaller units of money",
    )
    errors.stop_if_any()

    if (uncapped | hyperbolic).any():
        # A site that no choice includes may still have an unbounded profit, which a solver must not meet.
        for plan in plans:
            plan.allowed = openable(plan)
    if (unreached := np.flatnonzero(np.isinf(least).all(axis=0))).size:
        names = listed(code(markets.ids[market]) for market in unreached.tolist())
        cause = f"no site that a firm can use reaches {counted(unreached.size, 'market')}: {names}"
        fix = "such a market buys nothing; check its distances, or leave it out with `where`"
        scope.notes.append(Diagnostic(cause, fix, markets.table.place(int(unreached[0])), "warning"))
