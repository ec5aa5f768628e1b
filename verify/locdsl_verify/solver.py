"""What the verifier borrows from the solver, as callables. It believes none of their answers."""

from collections.abc import Callable
from dataclasses import dataclass

from locdsl.game.model import Game, MixedProfile, Sites
from locdsl.game.proof import Prover, ScanProvers, TieProvers
from locdsl.game.result import Result


@dataclass(frozen=True)
class Solver:
    solve: Callable[..., Result]
    prove: Prover
    best_response: Callable[[Game, int, MixedProfile, str, float | None], Sites | None]
    """Takes the firm, the profile, an engine and a time limit. None if time ran out."""
    engines: tuple[str, ...]
    """The first is the default."""
    scan_prover: ScanProvers
    tie_prover: TieProvers
