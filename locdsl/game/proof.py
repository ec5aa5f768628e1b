"""What a prover hands to the certificate checker. None of it is trusted."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from locdsl.game.model import Floats, Game, MixedProfile, Sites


class Multipliers(NamedTuple):
    """A price on each market and one on the budget, all at least 0, in the game's own units.

    With P[k, j] the firm's expected profit in market k from site j, and E[k] that from its existing sites:

        level[k] = max(markets[k], E[k])
        worth[j] = sum over k of max(P[k, j] - level[k], 0) - (1 + budget) * opening[j]
        bound    = sum(level) + budget * spending_limit + the worth of the sites fixed open
                   + the largest worths of free sites, as many as may still open

    Under `at most`, only positive worths count, and no more of them than the budget could pay for.
    """

    markets: Floats
    budget: float = 0.0


class Split(NamedTuple):
    """Followed by the subtree in which `site` is open, then by the one in which it is closed."""

    site: int


class Leaf(NamedTuple):
    """Closed by the multipliers at this position; with None, because no feasible choice is left."""

    multipliers: int | None


@dataclass(frozen=True)
class Proof:
    """A tree in preorder. Leaves share multipliers: one bound often rules out hundreds of sites."""

    multipliers: tuple[Multipliers, ...]
    tree: tuple[Split | Leaf, ...]


class Prover(Protocol):
    def __call__(
        self, game: Game, firm: int, profile: MixedProfile, tolerance: float, time_limit: float | None
    ) -> Proof | Sites | None:
        """A proof that the firm cannot gain, or a better choice, or None if time ran out."""
