"""What a fit found, as a game, a result and a comparison record it. See docs/calibration.md."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

MISS = 1e-3
"""A target is missed if its relative error is larger than this."""


class FittedTarget(NamedTuple):
    """One observed figure beside the model's."""

    name: str
    """Such as `margin`, `share(A)`, or with the id of a market or a site, `price(Ash)`."""
    kind: str
    observed: float
    fitted: float | None
    """None if the model has no such figure, as for the price in a market that buys nothing."""
    weight: float

    @property
    def error(self) -> float | None:
        """Relative to the observed value."""
        return None if self.fitted is None else self.fitted / self.observed - 1

    @property
    def missed(self) -> bool:
        return self.error is None or abs(self.error) > MISS

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "observed": self.observed, "fitted": self.fitted, "weight": self.weight}


@dataclass(frozen=True)
class Calibration:
    """The values that were fitted in the base case, and how well they meet the targets."""

    fitted: Mapping[str, float]
    """Each fitted param, by name."""
    targets: tuple[FittedTarget, ...] = field(default=(), repr=False)
    by_site: str | None = None
    """`appeal` or `attraction`, if it was fitted for each site."""
    site_shifts: Mapping[str, float] = field(default_factory=dict, repr=False)
    """By the site's id: what is added to its appeal, or to the logarithm of its attraction."""
    full_sites: tuple[str, ...] = ()
    """The sites that were observed at their capacity, and so keep the appeal that the model gives them."""
    warnings: tuple[str, ...] = ()
    allocations: int = field(default=0, compare=False, repr=False)
    """How many times the fit solved the markets."""
    warm_start: object = field(default=None, compare=False, repr=False)
    """What a later fit of the same model can begin from. Only the fit reads it."""
    is_out_of_time: bool = field(default=False, repr=False)
    """Whether the time limit stopped the fit. A warning then says so."""

    @property
    def missed(self) -> bool:
        """Whether some target is missed."""
        return any(target.missed for target in self.targets)

    def to_dict(self) -> dict[str, Any]:
        return {
            "fitted": dict(self.fitted),
            "targets": [target.to_dict() for target in self.targets],
            "by_site": self.by_site,
            "site_shifts": dict(self.site_shifts),
            "full_sites": list(self.full_sites),
            "warnings": list(self.warnings),
        }
