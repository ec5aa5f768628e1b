"""Checks what a result says of the whole game: which pure equilibria there are, and how they compare."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

from locdsl.game.model import MixedProfile, Profile
from locdsl_verify.arithmetic.accounts import Accounts, Position
from locdsl_verify.claims.claim import Claim
from locdsl_verify.claims.figures import agrees, profit_of
from locdsl_verify.proofs.census import Census
from locdsl_verify.report import Check, RefutedError, checked
from locdsl_verify.wording import figure, profile_text


def checks(
    accounts: Accounts, claim: Claim, profiles: Sequence[MixedProfile], tolerance: float
) -> Iterator[Check]:
    listing = _Listing(accounts, claim, profiles, tolerance)
    if len(profiles) > 1:
        yield checked("the list", listing.is_orderly)
    if claim.pure_exists is False or claim.status == "none":
        yield checked("`pure_exists: false`", listing.has_none, is_essential=claim.status == "none")
    if claim.pure_exists and claim.status != "pure":
        yield checked("`pure_exists: true`", listing.has_one, is_essential=False)
    if claim.complete and claim.status != "none":
        yield checked("`complete: true`", listing.is_complete, is_essential=False)
    if claim.preferred:
        yield checked("`preferred`", listing.names_favourites)
    if claim.prices:
        yield checked("the prices of anarchy and stability", listing.has_right_prices, is_essential=False)


class _Listing:
    def __init__(
        self, accounts: Accounts, claim: Claim, profiles: Sequence[MixedProfile], tolerance: float
    ) -> None:
        self._accounts, self._claim, self._profiles, self._tolerance = accounts, claim, profiles, tolerance
        self._pure = {
            tuple(mix[0][0] for mix in profile)
            for profile in profiles
            if all(len(mix) == 1 for mix in profile)
        }

    def is_orderly(self) -> str:
        if len(set(self._profiles)) < len(self._profiles):
            raise RefutedError("an equilibrium is listed twice")
        # Only `--all` promises an order, and it always says which equilibria the firms prefer.
        if not self._claim.preferred:
            return "no equilibrium is listed twice"
        for number, (cost, following) in enumerate(pairwise(self._social_costs), 1):
            if cost > following and not agrees(cost, following):
                raise RefutedError(f"equilibrium {number} has a higher social cost than the next")
        return "no equilibrium is listed twice, and social cost rises along it"

    def has_none(self) -> str:
        if self._pure:
            raise RefutedError("the result itself lists a pure equilibrium")
        if self._unlisted is not None:
            raise RefutedError(f"{profile_text(self._accounts.game, self._unlisted)} is an equilibrium")
        return f"in every profile some firm gains over {figure(self._tolerance)} of operating profit"

    def has_one(self) -> str:
        if self._claim.status == "none":
            raise RefutedError("the status is `none`")
        if (example := next(iter(self._pure), None) or self._unlisted) is None:
            raise RefutedError("in every profile some firm gains")
        return f"{profile_text(self._accounts.game, example)} is one"

    def is_complete(self) -> str:
        if self._unlisted is not None:
            raise RefutedError(
                f"the equilibrium {profile_text(self._accounts.game, self._unlisted)} is not listed"
            )
        return f"in every other profile some firm gains over {figure(self._tolerance)} of operating profit"

    def names_favourites(self) -> str:
        firms = [firm.name for firm in self._accounts.game.firms]
        for name, rank in self._claim.preferred.items():
            if name not in firms:
                raise RefutedError(f"the game has no firm `{name}`")
            if rank not in range(len(self._profiles)):
                raise RefutedError(f"there is no equilibrium at position {rank}")
            profits = [
                profit_of(Position(self._accounts, firms.index(name), each)) for each in self._profiles
            ]
            (stated, noise), best = profits[rank], max(profits)
            if not agrees(stated, best[0], noise + best[1]):
                raise RefutedError(
                    f"{name} earns {figure(best[0])} at position {profits.index(best)}, "
                    f"and only {figure(stated)} at position {rank}"
                )
        return "no listed equilibrium pays a firm more than the one named for it"

    def has_right_prices(self) -> str:
        self.is_complete()
        least, _ = self._census.least_social_cost()
        if not (least > 0 and self._profiles):
            raise RefutedError("they need an equilibrium, and a least social cost above 0")
        truth = {"price_of_anarchy": max(self._social_costs), "price_of_stability": min(self._social_costs)}
        for name, stated in self._claim.prices.items():
            if not agrees(stated, true := truth[name] / least):
                raise RefutedError(f"the {name.replace('_', ' ')} is {figure(true)}, not {figure(stated)}")
        return f"right for the least social cost of any profile, {figure(least)}"

    @cached_property
    def _census(self) -> Census:
        return Census(self._accounts)

    @cached_property
    def _unlisted(self) -> Profile | None:
        """A pure equilibrium that the result leaves out."""
        others = (
            profile for profile in self._census.candidates(self._tolerance) if profile not in self._pure
        )
        return next(
            (profile for profile in others if self._census.is_equilibrium(profile, self._tolerance)), None
        )

    @cached_property
    def _social_costs(self) -> list[float]:
        return [self._accounts.social_cost(profile) for profile in self._profiles]
