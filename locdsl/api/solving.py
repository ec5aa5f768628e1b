"""`solve` and `evaluate`, and the pieces of the solver that the verifier and the exports borrow."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from locdsl.equilibrium import answer
from locdsl.equilibrium.options import Engine, Method, SolveOptions
from locdsl.equilibrium.procedure import first_profile
from locdsl.game.model import Game, MixedProfile, Profile, Sites, as_mixed
from locdsl.game.proof import Proof
from locdsl.game.result import Outcome, Result
from locdsl.language.building.profile import resolve_profile
from locdsl.response.clock import Clock
from locdsl.response.responder import Responder

if TYPE_CHECKING:
    import linopy

__all__ = ["best_response_model", "evaluate", "first_profile", "prove", "solve"]


def solve(
    game: Game,
    *,
    method: Method = "auto",
    engine: Engine = "auto",
    pure: bool = False,
    all: bool = False,
    seed: int = 0,
    tolerance: float | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Find a Nash equilibrium. The options are those of `locdsl solve`; `progress` hears of each step."""
    options = SolveOptions(method, engine, pure, all, seed, tolerance, time_limit)
    return answer.solve(game, options, progress or (lambda _: None))


def evaluate(
    game: Game,
    at: Mapping[str, Sequence[str]],
    *,
    engine: Engine = "auto",
    tolerance: float | None = None,
    time_limit: float | None = None,
) -> Outcome:
    """Profits and prices with the firms' new sites `at` the given ids, and each firm's best response."""
    options = SolveOptions(engine=engine, tolerance=tolerance, time_limit=time_limit)
    return answer.evaluate(game, as_mixed(resolve_profile(game, at)), options)


def best_response_model(game: Game, firm: int, profile: Profile) -> linopy.Model:
    from locdsl.response.milp import plain_model

    return plain_model(Responder(game, "milp", Clock()).task(firm, as_mixed(profile), profile[firm], 0.0))


def prove(
    game: Game, firm: int, profile: MixedProfile, tolerance: float, time_limit: float | None
) -> Proof | Sites | None:
    from locdsl.response import prover

    return prover.prove(game, firm, profile, tolerance, time_limit)
