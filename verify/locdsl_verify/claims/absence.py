"""Checks a claim that a game has no pure equilibrium beyond some listed ones."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import combinations

from locdsl.game.model import Profile, as_mixed
from locdsl_verify.arithmetic.choices import is_feasible
from locdsl_verify.claims.tolerances import Tolerances
from locdsl_verify.limits import UndecidedError
from locdsl_verify.proofs.census import Census
from locdsl_verify.proofs.methods import Examiner
from locdsl_verify.report import RefutedError
from locdsl_verify.wording import figure


class Absence:
    """The search for a pure equilibrium that is not in `listed`. It runs once, however many claims need it.

    `hints` are pure profiles that the result names. Where the game is too large for a proof, one of them may
    still refute the claim, and so may one in which two firms have exchanged their sites.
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
        except RefutedError as error:
            return error
        except UndecidedError as error:
            found = (each for each in self._suspects() if is_equilibrium(examiner, each))
            return next(found, error)

    def _search(self, examiner: Examiner) -> Profile | None:
        census, tolerance = Census(examiner.accounts), examiner.tolerance
        others = (profile for profile in census.candidates(tolerance) if profile not in self._listed)
        return next((profile for profile in others if census.is_equilibrium(profile, tolerance)), None)

    def _suspects(self) -> Iterator[Profile]:
        accounts = self._examiner.accounts
        firms, suspects = accounts.game.firms, dict.fromkeys(self._hints)
        for profile in self._hints:
            for one, other in combinations(range(len(firms)), 2):
                if is_feasible(firms[one], profile[other]) and is_feasible(firms[other], profile[one]):
                    exchanged = list(profile)
                    exchanged[one], exchanged[other] = profile[other], profile[one]
                    suspects[tuple(exchanged)] = None
        return (each for each in suspects if accounts.deadline.left != 0 and each not in self._listed)


def is_equilibrium(examiner: Examiner, profile: Profile) -> bool:
    examiner, mixed = replace(examiner, draft=None), as_mixed(profile)
    findings = (examiner.examine(firm, mixed, needs_stored_proof=False) for firm in range(len(profile)))
    return all(finding.verdict == "verified" for finding in findings)
