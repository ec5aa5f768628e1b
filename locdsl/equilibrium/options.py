"""What a user can ask of the search."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, get_args

from locdsl.errors import input_error, suggestion
from locdsl.game.model import MIXED_TOLERANCE, PURE_TOLERANCE

Method = Literal["auto", "best-response", "social-cost"]
Engine = Literal["auto", "milp"]

FINEST_TOLERANCE = 1e-12


@dataclass(frozen=True)
class SolveOptions:
    method: Method = "auto"
    engine: Engine = "auto"
    pure: bool = False
    all: bool = False
    seed: int = 0
    tolerance: float | None = None
    time_limit: float | None = None

    def __post_init__(self) -> None:
        for name, value, known in (("method", self.method, Method), ("engine", self.engine, Engine)):
            if value not in get_args(known):
                raise input_error(f"there is no {name} `{value}`", suggestion(str(value), get_args(known)))
        if self.all and self.method != "auto":
            raise input_error(
                f"the method `{self.method}` finds one equilibrium, not all", "use the method `auto`"
            )
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise input_error(f"the seed is {self.seed!r}", "give a whole number, 0 or more")
        if self.tolerance is not None and not _is_within(self.tolerance, FINEST_TOLERANCE, 1):
            fix = f"give a share of profit from {FINEST_TOLERANCE:g}, where rounding sets in, to below 1"
            raise input_error(f"the tolerance is {self.tolerance!r}", fix)
        if self.time_limit is not None and not (
            self.time_limit == math.inf or _is_within(self.time_limit, 0)
        ):
            raise input_error(f"the time limit is {self.time_limit!r}", "give a number of seconds, 0 or more")

    @property
    def pure_tolerance(self) -> float:
        return self.tolerance or PURE_TOLERANCE

    @property
    def mixed_tolerance(self) -> float:
        return self.tolerance or MIXED_TOLERANCE


def _is_within(value: object, least: float, below: float = math.inf) -> bool:
    return isinstance(value, Real) and least <= float(value) < below
