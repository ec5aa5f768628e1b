"""Choosing sites as a sparse MILP: one firm's best response, or all firms' least social cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import highspy
import linopy
import numpy as np
import pandas as pd
import xarray as xr

from locdsl.game.choices import first_affordable, is_affordable
from locdsl.game.model import Firm, Floats, Indices, Mask, Profile, Sites
from locdsl.response import highs
from locdsl.response.clock import Clock, SolverError
from locdsl.response.task import Incumbent, Response, Task, with_budget_rounded


@dataclass(frozen=True)
class Offer:
    """What one firm can gain: an entry for each market and site that would gain anything.

    `firm.allowed` are the sites on offer, and `forced` are those of them that must open.
    """

    firm: Firm
    market: Indices
    site: Indices
    gain: Floats
    forced: Sites = ()
    opening: Floats | None = None
    """Opening costs for the objective, where they differ from the firm's."""

    @property
    def charges(self) -> Floats:
        return (self.firm.opening if self.opening is None else self.opening)[self.firm.allowed]

    def free_of_charge(self) -> Offer:
        """Opening costs then count against the budget alone."""
        return replace(self, opening=np.zeros(len(self.firm.opening)))


def offer_from(firm: Firm, blocks: Iterable[tuple[slice, Floats]]) -> Offer:
    """From market × allowed site blocks of gains."""
    entries = []
    for markets, gain in blocks:
        rows, columns = np.nonzero(gain > 0)
        entries.append((rows + markets.start, firm.allowed[columns], gain[rows, columns]))
    market, site, gain = (np.concatenate(column) for column in zip(*entries, strict=True))
    return Offer(firm, market, site, gain)


def plain_offer(task: Task) -> Offer:
    existing = task.existing_profit[:, None]
    return offer_from(task.firm, ((rows, profit - existing[rows]) for rows, profit in task.profit_blocks()))


def best_response(task: Task) -> Response:
    def report(profile: Profile, gap: float) -> None:
        task.report(Incumbent(task.playing(profile[0]), gap))

    gap = task.gap * task.staying.earnings.operating
    (sites,) = choose_sites([plain_offer(task)], task.clock, gap, on_stop=report)
    return task.playing(sites)


def plain_model(task: Task) -> linopy.Model:
    """The best response in the game's own units, less what the existing sites would earn alone."""
    with highs.strict_arithmetic():
        model = linopy.Model()
        add_choice(model, [plain_offer(task)])
    return model


def choose_sites(
    offers: Sequence[Offer],
    clock: Clock,
    gap: float,
    start: Sequence[Sites] = (),
    nodes: int = highspy.kHighsIInf,
    on_stop: Callable[[Profile, float], None] = lambda profile, gap: None,
) -> Profile:
    """Each firm's sites, within `gap` of the most for the markets' best gains less opening costs.

    Before a limit raises its error, `on_stop` gets the best feasible sites found, and the gap that remains.
    """
    offers = [_presolved(offer) for offer in offers]
    largest = max(max(offer.gain.max(initial=0), np.abs(offer.charges).max(initial=0)) for offer in offers)
    if largest == 0:
        return tuple(_cheapest(offer) for offer in offers)
    unit = largest / highs.OBJECTIVE_SCALE

    def chosen(values: Floats) -> Profile:
        masks = (values[is_open.labels.values] > 0.5 for is_open in opens)
        return tuple(tuple(o.firm.allowed[mask].tolist()) for o, mask in zip(offers, masks, strict=True))

    def over_budget(profile: Profile) -> list[int]:
        """HiGHS lets a budget be passed by a millionth."""
        return [i for i, offer in enumerate(offers) if not is_affordable(offer.firm, profile[i])]

    def stopped(values: Floats, remaining: float) -> None:
        if not over_budget(profile := chosen(values)):
            on_stop(profile, remaining * unit)

    with highs.strict_arithmetic():
        model = linopy.Model()
        opens = add_choice(model, offers, unit)
        hint = {
            int(label): float(site in sites)
            for offer, is_open, sites in zip(offers, opens, start, strict=False)
            for site, label in zip(offer.firm.allowed, is_open.labels.values, strict=True)
        }
        while True:
            values = highs.optimise(model, clock, gap=gap / unit, start=hint, nodes=nodes, on_stop=stopped)
            if values is None:
                raise SolverError("HiGHS found no feasible choice of sites")
            if not (firms := over_budget(profile := chosen(values))):
                return profile
            for firm in firms:
                is_chosen = np.isin(offers[firm].firm.allowed, profile[firm])
                model.add_constraints(differs_from(opens[firm], is_chosen) >= 1)


def add_choice(model: linopy.Model, offers: Sequence[Offer], unit: float = 1.0) -> list[linopy.Variable]:
    """Write the MILP into `model`, with its objective in `unit`s. Returns each firm's `open` variables."""
    opens, terms, served = [], [], []
    for number, offer in enumerate(offers):
        suffix = f"_{number}" if len(offers) > 1 else ""
        is_open = add_sites(model, offer.firm, suffix, offer.forced)
        opens.append(is_open)
        terms.append(weighted(is_open, -offer.charges / unit))
        if not len(offer.gain):
            continue
        pair = pd.RangeIndex(len(offer.gain), name=f"pair{suffix}")
        serve = model.add_variables(lower=0, upper=1, coords=[pair], name=f"serve{suffix}")
        position = xr.DataArray(offer.firm.allowed.searchsorted(offer.site), coords=[pair])
        model.add_constraints(
            serve - is_open.isel({is_open.dims[0]: position}) <= 0, name=f"serve_from_open{suffix}"
        )
        terms.append(weighted(serve, offer.gain / unit))
        served.append(serve.groupby(xr.DataArray(offer.market, coords=[pair], name="market")).sum())
    if served:
        model.add_constraints(linopy.merge(served, join="outer") <= 1, name="serve_once")
    model.add_objective(sum(terms[1:], terms[0]), sense="max")
    return opens


def add_sites(model: linopy.Model, firm: Firm, suffix: str, forced: Sites = ()) -> linopy.Variable:
    """A firm's binary `open` variables, held to its number of facilities and its budget."""
    site = pd.Index(firm.allowed, name=f"site{suffix}")
    is_open = model.add_variables(binary=True, coords=[site], name=f"open{suffix}")
    if not len(site):
        return is_open
    model.add_constraints(
        is_open.sum(), "<=" if firm.at_most else "=", firm.facilities, f"facilities{suffix}"
    )
    if forced:
        model.add_constraints(is_open.loc[list(forced)].sum() == len(forced), name=f"forced{suffix}")
    costs = firm.opening[firm.allowed]
    if math.fsum(costs) > firm.spending_limit:
        # As shares of the budget, capped: HiGHS refuses coefficients from 1e15.
        fits = (costs <= firm.spending_limit) & (costs > 0)
        share = np.divide(costs, firm.spending_limit, out=2.0 * (costs > 0), where=fits)
        model.add_constraints(weighted(is_open, share) <= 1, name=f"budget{suffix}")
    return is_open


def differs_from(is_open: linopy.Variable, chosen: Mask) -> linopy.LinearExpression:
    """The number of sites at which a choice differs from `chosen`."""
    return weighted(is_open, np.where(chosen, -1.0, 1.0)) + int(chosen.sum())


def weighted(variables: linopy.Variable, weights: Floats) -> linopy.LinearExpression:
    return (variables * xr.DataArray(weights, variables.coords, variables.dims)).sum()


def _presolved(offer: Offer) -> Offer:
    """An offer with the same best choices, in which no opening cost dwarfs the gains that decide them."""
    offer = replace(offer, firm=(firm := with_budget_rounded(offer.firm)))
    if firm.facilities == 0:
        return _narrowed(offer, np.zeros(len(firm.allowed), dtype=np.bool_))
    costs = firm.opening[firm.allowed]
    if not offer.charges.any():
        return offer
    alone = np.bincount(offer.site, offer.gain, minlength=len(firm.opening))
    is_forced = np.isin(firm.allowed, offer.forced)
    free = firm.facilities - len(offer.forced)
    usual = 0.0 if firm.at_most or free == 0 else np.sort(costs[~is_forced])[free - 1]
    # A site that costs more above the usual than it gains alone loses to a cheaper one, or to none.
    worthwhile = (costs - usual <= alone[firm.allowed]) & (costs <= firm.spending_limit) & (free > 0)
    offer = _narrowed(offer, worthwhile | is_forced)
    # One that saves more than any site gains always opens, and still does with its saving cut to that.
    enough = 2 * alone[offer.firm.allowed].max(initial=0) or np.inf
    opening = np.maximum(firm.opening - usual, -enough)
    opening[list(offer.forced)] = 0
    return replace(offer, opening=opening)


def _narrowed(offer: Offer, keep: Mask) -> Offer:
    firm = replace(offer.firm, allowed=offer.firm.allowed[keep])
    kept = np.isin(offer.site, firm.allowed)
    return replace(offer, firm=firm, market=offer.market[kept], site=offer.site[kept], gain=offer.gain[kept])


def _cheapest(offer: Offer) -> Sites:
    others = np.setdiff1d(offer.firm.allowed, offer.forced).tolist()
    return offer.forced if offer.firm.at_most else first_affordable(offer.firm, [*offer.forced, *others])
