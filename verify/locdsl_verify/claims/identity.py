"""Checks that a result is about the game at hand, and says which option would make it so."""

import shlex

from locdsl.errors import suggestion
from locdsl.game.model import Game
from locdsl_verify.claims.agreement import agrees
from locdsl_verify.claims.claim import Claim
from locdsl_verify.report import RefutedError


def is_stated(game: Game, claim: Claim) -> bool:
    """Whether there is anything to check."""
    has_leader = game.leader is not None or claim.status == "leader" or claim.leader_optimal
    return bool(claim.fingerprint is not None or claim.params or claim.labels or has_leader)


def same_game(game: Game, claim: Claim) -> str:
    """Raises `RefutedError` if the result is of another game."""
    if (scenario := claim.labels.get("scenario", game.scenario)) != game.scenario:
        raise RefutedError(_other_scenario(game, scenario))
    if unknown := [name for name in claim.params if name not in game.params]:
        raise RefutedError(f"it sets the param `{unknown[0]}`, which the model does not have")
    if settings := [
        shlex.quote(f"{name}={value if isinstance(value, str) else repr(value).removesuffix('.0')}")
        for name, value in claim.params.items()
        if not _is_same(value, game.params[name])
    ]:
        raise RefutedError(f"it was solved with other params: use `--set {' --set '.join(settings)}`")
    if (rule := claim.labels.get("competition")) not in (None, game.competition):
        raise RefutedError(
            f"it is for `competition {rule}`, but the model has `competition {game.competition}`"
        )
    _check_leader(game, claim)
    if claim.fingerprint is None:
        return "what it says about the model matches"
    if claim.fingerprint != game.fingerprint:
        raise RefutedError("the fingerprints differ: it is of another game, or the model or its data changed")
    return "the fingerprints match"


def _other_scenario(game: Game, scenario: str | None) -> str:
    if scenario is None:
        return "it is a result of the model without a scenario: leave out `--scenario`"
    if game.scenario is None and scenario not in game.scenarios:
        hint = f"; {suggestion(scenario, game.scenarios)}" if game.scenarios else ""
        return f"it is a result of the scenario `{scenario}`, which the model does not have{hint}"
    return f"it is a result of the scenario `{scenario}`: use `--scenario {shlex.quote(scenario)}`"


def _check_leader(game: Game, claim: Claim) -> None:
    leader = None if game.leader is None else game.firms[game.leader].name
    stated = claim.labels.get("leader", leader)
    if leader is None and (stated is not None or claim.status == "leader" or claim.leader_optimal):
        raise RefutedError("it is for a game with a leader, but the model has no `leader` line")
    if leader is not None and (stated is None or claim.status not in ("leader", "undecided")):
        raise RefutedError(f"it is for a game with no leader, but in the model {leader} moves first")
    if stated != leader:
        raise RefutedError(f"its leader is {stated}, but in the model {leader} moves first")


def _is_same(stated: float | str, true: float | str) -> bool:
    return stated == true if isinstance(stated, str) or isinstance(true, str) else agrees(stated, true)
