"""Checks a claim that a game has no pure equilibrium beyond some listed ones."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import combinations, islice

from locdsl.game.model import Profile, as_mixed
from locdsl_verify import limits
from locdsl_verify.arithmetic.choices import is_feasible
from locdsl_verify.claims.tolerances import Tolerances
from locdsl_verify.limits import UndecidedError
from locdsl_verify.proofs import census, completeness
from locdsl_verify.proofs.methods import Examiner
from locdsl_verify.report import RefutedError
from locdsl_verify.wording import figure

_SUSPECTS_TRIED = 8


class Absence:
    """The search for a pure equilibrium that is not in `listed`. It runs once, however many claims need it.

    `hints` are pure profiles that the result names. In a large game a few of them are tried first, also with
    two firms' sites exchanged, since they can refute the claim where a proof would take too long.
    """

    def __init__(
        self, examiner: Examiner, tolerances: Tolerances, listed: Container[Profile], hints: Iterable[Profile]
    ) -> None:
        self._examiner, self._tolerances = examiner, tolerances
        self._listed, self._hints = listed, list(hints)
        self._tolerance = tolerances.pure

    def counterexample(self) -> Profile | None:
        """None is a proof. Raises `UndecidedError`, or `RefutedError` if a stored certificate fails."""
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome

    @property
    def proved(self) -> str:
        """Completes "in every other profile, …"."""
        return f"some firm can gain more than {figure(self._tolerance)} of its operating profit"

    @cached_property
    def _outcome(self) -> Profile | UndecidedError | RefutedError | None:
        usual, *tighter = self._tolerances.for_absence()
        outcome = self._attempt(usual)
        if outcome is not None and tighter and (outcome := self._attempt(tighter[0])) is None:
            self._tolerances.record_tighter()
        return outcome

    def _attempt(self, tolerance: float) -> Profile | UndecidedError | RefutedError | None:
        self._tolerance = tolerance
        examiner = replace(self._examiner, tolerance=tolerance)
        try:
            return self._search(examiner)
        except (RefutedError, UndecidedError) as error:
            return error

    def _search(self, examiner: Examiner) -> Profile | None:
        steps, stored = census.size(examiner.accounts.game), examiner.stored
        if steps > limits.QUICK_STEPS and not (stored and stored.scan):
            for profile in islice(self._suspects(), _SUSPECTS_TRIED):
                if is_equilibrium(examiner, profile):
                    return profile
        prefers_proof = steps > limits.QUICK_STEPS or examiner.method == "certificate"
        if stored.scan if stored else prefers_proof:
            try:
                return completeness.unlisted_equilibrium(examiner, self._listed)
            except UndecidedError:
                # Enumeration knows each best response, so it can settle profiles nearer to the tolerance.
                if steps > limits.CENSUS_STEPS:
                    raise
        everything, tolerance = census.Census(examiner.accounts), examiner.tolerance
        others = (profile for profile in everything.candidates(tolerance) if profile not in self._listed)
        return next((profile for profile in others if everything.is_equilibrium(profile, tolerance)), None)

    def _suspects(self) -> Iterator[Profile]:
        firms, suspects = self._examiner.accounts.game.firms, dict.fromkeys(self._hints)
        for profile in self._hints:
            for one, other in combinations(range(len(firms)), 2):
                if is_feasible(firms[one], profile[other]) and is_feasible(firms[other], profile[one]):
                    exchanged = list(profile)
                    exchanged[one], exchanged[other] = profile[other], profile[one]
                    suspects[tuple(exchanged)] = None
        return (each for each in suspects if each not in self._listed)


def is_equilibrium(examiner: Examiner, profile: Profile) -> bool:
    examiner, mixed = replace(examiner, draft=None), as_mixed(profile)
    findings = (examiner.examine(firm, mixed, needs_stored_proof=False) for firm in range(len(profile)))
    return all(finding.verdict == "verified" for finding in findings)
