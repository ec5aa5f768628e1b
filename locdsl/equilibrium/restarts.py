"""Looking for a pure equilibrium from other starts and in other turn orders."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from locdsl.equilibrium.procedure import Procedure
from locdsl.game.choices import first_affordable
from locdsl.game.model import Firm, Profile, Sites
from locdsl.response.responder import Responder

_LOCAL_ROUNDS = 12
_EXACT_ROUNDS = 3


def restarts(
    responder: Responder, near: Sequence[Profile], tolerance: float, seed: Sequence[int]
) -> Iterator[Procedure]:
    """Runs without end. One that `is_settled` was confirmed by exact best responses."""
    random = np.random.default_rng(seed)
    firms = responder.game.firms
    while True:
        base = near[int(random.integers(len(near)))]
        kept_share = random.choice([0.0, 0.5, 0.8])
        start = tuple(
            _shaken(firm, sites, kept_share, random) for firm, sites in zip(firms, base, strict=True)
        )
        order = random.permutation(len(firms)).tolist()
        run = Procedure(start).run(partial(responder.local_regret, tolerance=tolerance), order, _LOCAL_ROUNDS)
        if run.is_settled:
            exact = partial(responder.regret, tolerance=tolerance)
            run = Procedure(run.profile).run(exact, order, _EXACT_ROUNDS)
        yield run


def _shaken(firm: Firm, sites: Sites, kept_share: float, random: np.random.Generator) -> Sites:
    kept = [site for site in sites if random.random() < kept_share]
    return first_affordable(firm, [*kept, *random.permutation(np.setdiff1d(firm.allowed, kept)).tolist()])
