"""Checks the outcome of a game with a leader: the follower's response, the ties, and the leader's choice."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

from locdsl.game.model import MixedProfile, Profile, Sites, as_mixed
from locdsl.game.proof import TieProof, TieProving
from locdsl.wording import counted
from locdsl_verify.arithmetic.accounts import Position
from locdsl_verify.arithmetic.choices import can_move, count_choices, every_choice, is_feasible
from locdsl_verify.arithmetic.rounding import NEGLIGIBLE
from locdsl_verify.limits import UndecidedError
from locdsl_verify.proofs import enumeration, ties
from locdsl_verify.proofs.methods import Examiner, ProofMethod
from locdsl_verify.proofs.regret import replaced
from locdsl_verify.proofs.tree import FlawError
from locdsl_verify.report import Check, RefutedError, checked
from locdsl_verify.wording import figure, ids

# docs/leader.md states this limit. Work is counted in pairs of a market and a site of the follower.
MOST_WORK = 1_500_000_000
_WORK_PER_CHOICE = 200_000
_SHORT_ENUMERATION = 500_000

_OPTIMAL = "`leader_optimal: true`"
_Answer = TypeVar("_Answer")


def checks(examiner: Examiner, profile: MixedProfile, claims_optimal: bool) -> Iterator[Check]:
    """Check a pure and feasible `profile` of a game with a leader."""
    game = examiner.accounts.game
    assert game.leader is not None
    followers = [index for index, firm in enumerate(game.firms) if index != game.leader and can_move(firm)]
    if not followers:
        yield Check("the follower's response", "verified", "no firm but the leader has a choice of sites")
        if claims_optimal:
            yield replace(examiner.examine(game.leader, profile), claim=_OPTIMAL)
        return
    (follower,) = followers
    yield (response := examiner.examine(follower, profile))
    if response.verdict == "refuted":
        return
    leadership = _Leadership(examiner, game.leader, follower, tuple(mix[0][0] for mix in profile))
    yield checked("the tie-breaking", leadership.is_pessimistic)
    if claims_optimal:
        yield checked(_OPTIMAL, leadership.is_optimal, is_essential=False)


class _Leadership:
    def __init__(self, examiner: Examiner, leader: int, follower: int, profile: Profile) -> None:
        self._examiner, self._accounts, self._game = examiner, examiner.accounts, examiner.accounts.game
        self._leader, self._follower, self._profile = leader, follower, profile
        self._names = self._game.firms[leader].name, self._game.firms[follower].name
        self._judge = replace(examiner, stored=None, draft=None)
        # Over thousands of responses, certificates are quicker than all but the shortest enumerations.
        steps = enumeration.steps(self._game.firms[follower], len(self._game.market_ids))
        self._methods: list[ProofMethod] = ["certificate", "auto"] if steps > _SHORT_ENUMERATION else ["auto"]

    def is_pessimistic(self) -> str:
        stored, draft, (leader, follower) = self._examiner.stored, self._examiner.draft, self._names
        if stored:
            try:
                if self._profile not in stored.ties:
                    raise FlawError("it holds no proof for this profile")
                self._check_ties(self._profile, stored.ties[self._profile])
            except FlawError as flaw:
                if stored.tolerance != self._examiner.tolerance:
                    made_for = figure(stored.tolerance)
                    raise UndecidedError(
                        f"the certificate is for the tolerance {made_for}, and {flaw}"
                    ) from None
                raise RefutedError(f"the certificate fails: {flaw}") from None
        else:
            proof = self._prove_ties(self._profile)
            if draft:
                draft.ties[self._profile] = proof
        return f"no response of {follower} within the tolerance of its best is worse for {leader}"

    def is_optimal(self) -> str:
        firm, markets = self._game.firms[self._leader], len(self._game.market_ids)
        work = markets * len(self._game.firms[self._follower].allowed) + _WORK_PER_CHOICE
        if count_choices(firm) * work > MOST_WORK:
            raise UndecidedError(f"{firm.name} has too many choices to prove the response to each")
        commitments = every_choice(firm)
        for commitment in commitments:
            if commitment != self._profile[self._leader]:
                self._require_no_better(commitment)
        amount = counted(len(commitments), "choice")
        return f"none of the {amount} of {firm.name} guarantees it more, each with a proved response"

    def _require_no_better(self, commitment: Sites) -> None:
        """One tied response is enough to cap a guarantee, and the worst is needed only where it does not."""
        profile = replaced(self._profile, self._leader, commitment)
        for is_pessimistic in (False, True):
            profile = self._with_response(profile, _in_time(self._prover.respond(commitment, is_pessimistic)))
            if not self._may_be_better(profile):
                return self._require_tie(profile)
        self._require_tie(profile)
        try:
            self._prove_ties(profile)
        except RefutedError:
            raise UndecidedError("the prover contradicts itself about the ties") from None
        sites = ", ".join(ids(self._game, commitment)) or "no new site"
        if not self._is_surely_better(profile):
            raise UndecidedError(f"the gain from leading at {sites} is too close to the tolerance")
        position = self._position(profile)
        profit = figure(position.present(0) - position.opening)
        raise RefutedError(f"{self._names[0]} is sure of a profit of {profit} by leading at {sites}")

    def _may_be_better(self, profile: Profile) -> bool:
        """Whether the leader's profit at `profile` may pass the stated one by more than the tolerance."""
        stated, other = self._position(self._profile), self._position(profile)
        gain = other.present(1) - other.opening - stated.least_profit
        return self._passes(gain, max(other.present(-1), stated.present(-1)))

    def _is_surely_better(self, profile: Profile) -> bool:
        """Whether it does so under every tied response, once the ties at `profile` are proved."""
        stated, other = self._position(self._profile), self._position(profile)
        gain = ties.least_kept(other, self._examiner.tolerance) - stated.present(1)
        return self._passes(gain - other.opening + stated.opening, max(other.present(1), stated.present(1)))

    def _passes(self, amount: Fraction, operating: Fraction) -> bool:
        return amount > Fraction(self._examiner.tolerance) * operating + Fraction(NEGLIGIBLE)

    def _prove_ties(self, profile: Profile) -> TieProof:
        """A checked proof. Raises `RefutedError` if a tied response is worse for the leader."""
        answer = _in_time(self._prover.prove(profile))
        if isinstance(answer, TieProof):
            try:
                self._check_ties(profile, answer)
            except FlawError as flaw:
                raise UndecidedError(f"the prover's proof fails: {flaw}") from None
            return answer
        self._require_tie(worse := self._with_response(profile, answer))
        (leader, follower), now, then = self._names, self._position(profile), self._position(worse)
        loss = now.present(-1) - then.present(1)
        if not self._passes(loss, now.present(1)):
            raise UndecidedError(f"what a tied response takes from {leader} is too close to the tolerance")
        sites = ", ".join(ids(self._game, answer)) or "no new site"
        raise RefutedError(f"{follower} does as well at {sites}, where {leader} earns {figure(loss, 6)} less")

    def _check_ties(self, profile: Profile, proof: TieProof) -> None:
        ties.check(self._position(profile), self._follower, proof, self._examiner.tolerance)

    def _require_tie(self, profile: Profile) -> None:
        for method in self._methods:
            finding = replace(self._judge, method=method).examine(self._follower, as_mixed(profile))
            if finding.verdict == "verified":
                return
        raise UndecidedError(f"a response of {self._names[1]} could not be proved best: {finding.detail}")

    def _with_response(self, profile: Profile, response: Sites) -> Profile:
        if not is_feasible(self._game.firms[self._follower], response):
            raise UndecidedError("the prover offered a choice that is not feasible")
        return replaced(profile, self._follower, response)

    def _position(self, profile: Profile) -> Position:
        return Position(self._accounts, self._leader, as_mixed(profile))

    @cached_property
    def _prover(self) -> TieProving:
        return self._examiner.solver.tie_prover(
            self._game, self._examiner.tolerance, self._accounts.deadline.left
        )


def _in_time(answer: _Answer | None) -> _Answer:
    if answer is None:
        raise UndecidedError("time ran out")
    return answer
