"""Solves the base case, then each scenario from the base equilibrium, and measures what changed.

A location game often has many equilibria. Starting from the base sites means that a firm moves only if the
scenario gives it a reason to, so a difference does not come from the choice among equilibria. Every search
runs on the game in the order of its ids, so no difference comes from the order of the rows either.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple, Protocol

from locdsl.comparison import notes, sites
from locdsl.comparison.changes import SiteChange
from locdsl.comparison.effect import State, effect
from locdsl.comparison.remedies import (
    NO_REMEDIES,
    Counterparties,
    Divestiture,
    RemedyOptions,
    every_sale,
    possible_counterparties,
    ranked,
)
from locdsl.comparison.result import Comparison, ScenarioComparison
from locdsl.comparison.screens import Screening, Thresholds, merging_firms
from locdsl.comparison.smallest_remedy import smallest_remedy
from locdsl.game.choices import first_affordable
from locdsl.game.model import Game, MixedProfile, Profile, Scenario, Sites, as_mixed, is_pure
from locdsl.game.result import Outcome, Result, Status
from locdsl.game.row_order import in_id_order
from locdsl.markets.allocation import Allocation
from locdsl.markets.model import MarketModel, market_model

Progress = Callable[[str], None]

_SHARE_FOR_BUILDING = 0.25


class Equilibria(Protocol):
    """The search for equilibria, under one time limit for the whole comparison."""

    @property
    def time_limit(self) -> float | None: ...

    @property
    def elapsed(self) -> float: ...

    @property
    def is_out_of_time(self) -> bool: ...

    def solve(self, game: Game, progress: Progress) -> Result:
        """One equilibrium, from the game's `start`."""

    def allocate(self, market: MarketModel, start: Allocation | None) -> Allocation | None:
        """The markets of a game in which no firm has a choice, or None if the engine gave no answer."""

    def confirm(self, game: Game, profile: MixedProfile) -> Outcome | None:
        """The outcome of a mixed profile, if it is an equilibrium."""

    def best_response(self, game: Game, firm: int, profile: Profile) -> Sites:
        """The firm's best sites against the others, or its present ones if time runs out."""


class Solution(NamedTuple):
    status: Status
    state: State | None
    notes: tuple[str, ...] = ()
    is_proved: bool = True
    """False if a leader's sites are only the best that were found."""


def compare(
    game: Game,
    names: Sequence[str],
    search: Equilibria,
    progress: Progress,
    *,
    base: str | None = None,
    by: str | None = None,
    remedies: RemedyOptions = NO_REMEDIES,
    start: Allocation | None = None,
) -> Comparison:
    """Compare the scenarios named with `game`, or with its scenario `base`. Its markets begin at `start`."""

    @cache
    def prepared(name: str) -> tuple[Game, list[Counterparties] | None]:
        built = replace(game.scenarios[name].build(), shortcuts=game.shortcuts)
        sellers = sites.final_acquirers(game.scenarios[name].mergers).values()
        has_remedies = remedies and sellers and name != base
        return built, possible_counterparties(built, sellers, remedies) if has_remedies else None

    # Built first, so that an error in the last scenario does not come after a long search.
    base_game, ready = game if base is None else prepared(base)[0], []
    for name in names:
        prepared(name)
        ready.append(name)
        if search.time_limit is not None and search.elapsed > _SHARE_FOR_BUILDING * search.time_limit:
            break
    found = solve_base(game, base_game, search, progress, start)
    study, scenarios = _Study(found, search) if found.state else None, {}
    for name in names:
        acquirers = sites.acquirers_since(base_game, game.scenarios[name].mergers)
        if name not in ready and (study is None or search.is_out_of_time):
            late = (notes.out_of_time(search.time_limit),) if study else ()
            scenarios[name] = ScenarioComparison(
                base_game, "undecided", acquirers, notes=late, is_built=False
            )
        elif study is None:
            scenarios[name] = ScenarioComparison(prepared(name)[0], "undecided", acquirers)
        else:
            (built, pairs), tell = prepared(name), _within(name, progress)
            scenarios[name] = study.scenario(built, acquirers, by, tell)
            if pairs is not None:
                scenarios[name] = study.with_remedies(
                    scenarios[name], game.scenarios[name], pairs, remedies, tell
                )
    outcome, remarks = (
        found.state.outcome if found.state else None,
        (*found.notes, *notes.on_regions(game, by)),
    )
    return Comparison(base_game, found.status, outcome, scenarios, by, remarks, rank_by=remedies.rank_by)


def solve_base(
    game: Game, base: Game, search: Equilibria, progress: Progress, start: Allocation | None = None
) -> Solution:
    """The equilibrium of `base`, which is the model as written, `game`, or one of its scenarios."""
    found = _solve_afresh(market_model(game), search, _within("base case", progress), start)
    if base.scenario is None or not found.state:
        return found
    # From the model as written, so that it is the equilibrium that any comparison gives that scenario.
    other = _Study(found, search).solve(market_model(base), _within(base.scenario, progress))
    return other._replace(notes=tuple(dict.fromkeys(found.notes + other.notes)))


def _solve_afresh(
    market: MarketModel, search: Equilibria, progress: Progress, start: Allocation | None
) -> Solution:
    if not sites.can_move(market.game):
        return _without_search(market, search, start)
    result = search.solve(in_id_order(market.game), progress)
    return _solution(market, result, tuple(notes.on_base(market.game, result)), None)


class _Study:
    """Solves games from one base case. It is the `Solver` of the remedies too."""

    def __init__(self, base: Solution, search: Equilibria) -> None:
        assert base.state is not None
        self._solution, self.base, self._search = base, base.state, search

    def scenario(
        self, game: Game, acquirers: Mapping[str, str], by: str | None, progress: Progress
    ) -> ScenarioComparison:
        base, market, was_in_time = self.base, market_model(game), not self._search.is_out_of_time
        status, state, remarks, is_proved = self.solve(market, progress)
        final = effect(base, state, acquirers, by) if state else None
        opened = closed = tuple[SiteChange, ...]()
        if final and not sites.have_same_plants(base.game, game):
            opened, closed = sites.site_changes(base.outcome, final.outcome, acquirers)
        fixed = None
        if sites.can_move(game) and was_in_time:
            if unmoved := self.with_sites_fixed(market):
                fixed = effect(base, unmoved, acquirers, by)
            else:
                remarks += (notes.NO_FIXED_SITES,)
        if (opened or closed) and not (is_proved and self._solution.is_proved):
            remarks += (notes.UNPROVED_LEADER,)
        remarks += (
            *[notes.MIXED] * bool(state and state.allocation.is_mixed),
            *notes.on_acquired(base.outcome, acquirers),
            *notes.on_demand(base.game, market),
            *notes.on_infinite_change(game, final),
        )
        compared = ScenarioComparison(game, status, acquirers, final, fixed, opened, closed, notes=remarks)
        if game.has_prices or not (parties := merging_firms(base.game, acquirers)):
            return compared
        stores, _ = Screening(base, parties, Thresholds()).plants()
        return replace(compared, diversion=stores, notes=(notes.FIXED_PRICES, *remarks))

    def with_remedies(
        self,
        compared: ScenarioComparison,
        scenario: Scenario,
        pairs: Sequence[Counterparties],
        options: RemedyOptions,
        progress: Progress,
    ) -> ScenarioComparison:
        merged = self.market(compared.game)
        sales = {(each.seller, each.buyer): Divestiture(self, scenario, merged, each) for each in pairs}
        ranking = smallest = remedied = None
        if options.most:
            ranking = ranked(every_sale([*sales.values()], options.most, progress), options.rank_by)
        best = ranking[0] if ranking else None
        if options.price_limit is not None:
            smallest = smallest_remedy([*sales.values()], options.price_limit, options.rank_by, progress)
            best = smallest.remedy
        if best and best.sites and best.consumer_surplus_change is not None:
            state, _ = self.equilibrium(sales[best.seller, best.buyer].market(best.sites))
            remedied = effect(self.base, state, compared.acquirers, None) if state else None
        remarks = notes.on_remedies(
            ranking, sites.purchases(self.base.game, compared.game, compared.acquirers)
        )
        return replace(
            compared,
            remedies=ranking,
            smallest_remedy=smallest,
            remedied=remedied,
            notes=(*compared.notes, *remarks, *notes.on_smallest_remedy(smallest)),
        )

    @property
    def is_out_of_time(self) -> bool:
        return self._search.is_out_of_time

    def market(self, game: Game) -> MarketModel:
        return market_model(game if self.base.game.shortcuts else replace(game, shortcuts=False))

    def equilibrium(self, market: MarketModel) -> tuple[State | None, bool]:
        solution = self.solve(market, lambda _: None)
        return solution.state, solution.status != "undecided"

    def solve(self, market: MarketModel, progress: Progress) -> Solution:
        base, start = self.base, self.base.allocation
        if not sites.can_move(market.game) or self._search.is_out_of_time:
            return _without_search(market, self._search, start)
        if market.game.fingerprint == base.game.fingerprint:
            return self._solution._replace(state=_state(market, base.outcome, start), notes=())
        game = in_id_order(market.game)
        # A search can start only from pure sites, and from there it might find another mix.
        profile = sites.fixed_profile(game, base.outcome)
        if profile and not is_pure(profile) and sites.is_complete(game, profile):
            progress("checking the base equilibrium")
            if outcome := self._search.confirm(game, profile):
                return Solution("mixed", _state(market, outcome, start))
        result = self._search.solve(replace(game, start=dict(enumerate(self._start(game)))), progress)
        return _solution(market, result, tuple(notes.on_scenario(result)), start)

    def _start(self, game: Game) -> Profile:
        """The base sites. Each firm that must add or drop sites first responds to those of the others.

        Otherwise its rivals would respond to sites that it never chose.
        """
        kept, must_change = sites.likeliest_sites(game, self.base.outcome)
        profile, valid = list(kept), list(kept)
        for firm in must_change:
            order = dict.fromkeys([*kept[firm], *game.firms[firm].allowed.tolist()])
            valid[firm] = first_affordable(game.firms[firm], list(order))
        for firm in must_change:
            profile[firm] = tuple(game.firms[firm].allowed.tolist())
            if not market_model(game).has_finite_prices(as_mixed(tuple(profile))):
                profile = valid.copy()
            profile[firm] = valid[firm]
            profile[firm] = valid[firm] = self._search.best_response(game, firm, tuple(profile))
        return tuple(profile)

    def with_sites_fixed(self, market: MarketModel) -> State | None:
        """At the base sites, unless they break the scenario's rules or leave some price with no cap."""
        profile = sites.fixed_profile(market.game, self.base.outcome)
        if profile is None or not (
            sites.is_complete(market.game, profile) or market.has_finite_prices(profile)
        ):
            return None
        allocation = market.expected(profile, self.base.allocation)
        return State(market, allocation) if allocation.converged else None


def _without_search(market: MarketModel, search: Equilibria, start: Allocation | None) -> Solution:
    """Where no firm has a choice, the only profile is the equilibrium."""
    game = market.game
    allocation = None if search.is_out_of_time else search.allocate(market, start)
    if allocation is None and search.is_out_of_time:
        return Solution("undecided", None, (notes.out_of_time(search.time_limit),))
    if allocation is None or not allocation.converged:
        return Solution("undecided", None, (notes.NOT_CONVERGED,))
    regrets = {firm.name: 0.0 for position, firm in enumerate(game.firms) if position != game.leader}
    return Solution("pure" if game.leader is None else "leader", State(market, allocation, regrets))


def _solution(
    market: MarketModel, result: Result, remarks: tuple[str, ...], start: Allocation | None
) -> Solution:
    state = _state(market, result.equilibria[0], start) if result.equilibria else None
    if state and not state.allocation.converged:
        return Solution("undecided", None, (notes.NOT_CONVERGED,))
    return Solution(result.status, state, remarks, result.status != "leader" or bool(result.leader_optimal))


def _state(market: MarketModel, found: Outcome, start: Allocation | None) -> State:
    allocation = market.expected(sites.profile_of(market.game, found), start)
    return State(market, allocation, {name: firm.regret for name, firm in found.firms.items()})


def _within(name: str, progress: Progress) -> Progress:
    progress(name)
    return lambda line: progress(f"{name}: {line}")
