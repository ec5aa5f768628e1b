"""Checks what a result says of the whole game: which pure equilibria there are, and how they compare."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

from locdsl.game.model import MixedProfile, Profile, as_mixed
from locdsl_verify.arithmetic.trade import Trade
from locdsl_verify.claims import theory
from locdsl_verify.claims.absence import Absence, is_equilibrium
from locdsl_verify.claims.agreement import agrees, wrong
from locdsl_verify.claims.claim import Claim
from locdsl_verify.claims.feasibility import as_pure
from locdsl_verify.claims.tolerances import Tolerances
from locdsl_verify.proofs.census import Census
from locdsl_verify.proofs.methods import Examiner
from locdsl_verify.report import Check, RefutedError, checked, require
from locdsl_verify.wording import figure, profile_text


class Listing:
    """`profiles` are those of `equilibria`, `surveyed` those of the survey, and `hints` any others named."""

    def __init__(
        self,
        examiner: Examiner,
        tolerances: Tolerances,
        claim: Claim,
        profiles: Sequence[MixedProfile],
        surveyed: Sequence[Profile],
        hints: Sequence[Profile],
    ) -> None:
        self._examiner, self._accounts, self._tolerances = examiner, examiner.accounts, tolerances
        self._claim, self._profiles, self._surveyed = claim, profiles, surveyed
        self._pure = dict.fromkeys(pure for each in profiles if (pure := as_pure(each)) is not None)
        self._absence = Absence(examiner, tolerances, self._pure, [*self._pure, *hints])

    def checks(self) -> Iterator[Check]:
        claim = self._claim
        if len(self._profiles) > 1:
            yield checked("the list", self._is_orderly)
        if claim.pure_exists is False or claim.status == "none":
            yield checked("`pure_exists: false`", self._has_none, is_essential=claim.status == "none")
        if claim.pure_exists and claim.status != "pure":
            yield checked("`pure_exists: true`", self._has_one, is_essential=False)
        if claim.complete and claim.status != "none":
            yield checked("`complete: true`", self._is_complete, is_essential=False)
        if claim.preferred:
            yield checked("`preferred`", self._has_right_preferences)
        if claim.efficiency_ratios:
            yield checked("the prices of anarchy and stability", self._has_right_ratios, is_essential=False)

    def _is_orderly(self) -> str:
        require(len(set(self._profiles)) == len(self._profiles), "an equilibrium is listed twice")
        # Only `--all` promises an order, and it always says which equilibria the firms prefer.
        if not self._claim.preferred:
            return "no equilibrium is listed twice"
        skipped = int(self._claim.select is not None)
        for number, (cost, following) in enumerate(pairwise(self._social_costs[skipped:]), 1 + skipped):
            if cost > following and not agrees(cost, following):
                raise RefutedError(f"equilibrium {number} has a higher social cost than the next")
        return "no equilibrium is listed twice, and they are in order of social cost"

    def _has_none(self) -> str:
        require(not (self._pure or self._surveyed), "the result itself lists a pure equilibrium")
        if self._theorem:
            raise RefutedError(self._theorem)
        if (example := self._absence.counterexample()) is not None:
            raise RefutedError(f"{self._text(example)} is an equilibrium")
        return f"in every profile, {self._absence.proved}"

    def _has_one(self) -> str:
        require(self._claim.status != "none", "the status is `none`")
        if self._theorem:
            return self._theorem
        examiner = replace(self._examiner, tolerance=self._tolerances.for_equilibrium())
        named = (each for each in (*self._pure, *self._surveyed) if is_equilibrium(examiner, each))
        if (example := next(named, None)) is None:
            # Here a looser tolerance makes the claim weaker, so the usual one may not replace a tighter one.
            exact = replace(self._tolerances, is_given=True)
            example = Absence(replace(examiner, stored=None, draft=None), exact, (), ()).counterexample()
        if example is None:
            raise RefutedError("in every profile, some firm can gain")
        return f"{self._text(example)} is a pure equilibrium"

    def _is_complete(self) -> str:
        if not self._pure and self._theorem:
            raise RefutedError(f"no pure equilibrium is listed, but {self._theorem}")
        example = next((profile for profile in self._surveyed if profile not in self._pure), None)
        if (example := example or self._absence.counterexample()) is not None:
            raise RefutedError(f"the equilibrium {self._text(example)} is not listed")
        return f"in every other profile, {self._absence.proved}"

    def _has_right_preferences(self) -> str:
        firms = [firm.name for firm in self._accounts.game.firms]
        trades = (Trade(self._accounts, profile) for profile in self._profiles)
        table = [[trade.profit(firm) for firm in range(len(firms))] for trade in trades]
        for name, rank in self._claim.preferred.items():
            require(name in firms, f"the game has no firm `{name}`")
            require(rank in range(len(table)), f"there is no equilibrium at position {rank}")
            profits = [row[firms.index(name)] for row in table]
            stated, best = profits[rank], max(profits)
            if not agrees(stated.value, best.value, stated.noise + best.noise):
                raise RefutedError(
                    f"{name} earns {figure(best.value)} at position {profits.index(best)}, "
                    f"and only {figure(stated.value)} at position {rank}"
                )
        return "no listed equilibrium pays a firm more than the one named for it"

    def _has_right_ratios(self) -> str:
        costs = [self._accounts.social_cost(as_mixed(profile)) for profile in self._pure]
        if not (costs and min(costs) > 0):
            raise RefutedError("they are defined only with a pure equilibrium, and a social cost above 0")
        # With inelastic demand, a complete list holds a profile of least social cost.
        is_inelastic = theory.is_inelastic(self._accounts)
        if is_inelastic:
            self._compare_ratios(costs, min(costs))
        for name, stated in self._claim.efficiency_ratios.items():
            bound = max(costs) / min(costs) if name == "price_of_anarchy" else 1.0
            if stated < bound and not agrees(stated, bound):
                raise RefutedError(
                    wrong(f"the {name.replace('_', ' ')}", stated, f"at least {figure(bound)}")
                )
        if stability := self._claim.efficiency_ratios.get("price_of_stability"):
            self._compare_ratios(costs, min(costs) / stability)
        self._is_complete()
        least = min(costs) if is_inelastic else Census(self._accounts).least_social_cost()[0]
        require(least > 0, "they are not defined, because the least social cost is 0")
        self._compare_ratios(costs, least)
        return f"they are right for the least social cost of any profile, {figure(least)}"

    def _compare_ratios(self, costs: Sequence[float], least: float) -> None:
        truth = {"price_of_anarchy": max(costs) / least, "price_of_stability": min(costs) / least}
        for name, stated in self._claim.efficiency_ratios.items():
            require(agrees(stated, truth[name]), wrong(f"the {name.replace('_', ' ')}", stated, truth[name]))

    def _text(self, profile: Profile) -> str:
        return profile_text(self._accounts.game, profile)

    @cached_property
    def _theorem(self) -> str | None:
        return theory.reason_for_existence(self._accounts)

    @cached_property
    def _social_costs(self) -> list[float]:
        return [self._accounts.social_cost(profile) for profile in self._profiles]
