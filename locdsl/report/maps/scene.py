"""What a map shows, so that a page and a figure show the same.

A report fills in a `Scene`. `blocks.Map` puts scenes on a page, and `figure.draw` draws one for print.
All text is plain, and every array has one entry for each market.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from locdsl.game.figures import Unit, Units
from locdsl.game.model import Floats, Game, Indices
from locdsl.game.result import Outcome
from locdsl.report.maps.base import BaseMap, Layer
from locdsl.report.palette import CATEGORIES, DIVERGING, NEUTRAL, RISK, SEQUENTIAL
from locdsl.report.text import NO_UNITS, SAME_FIGURE, number, one_line

# With this many markets, a few extreme ones would take up most of a scale.
_MANY, _MANY_CHANGES = 200, 50
_MOST_WITHOUT_CODES = 4


class Group(NamedTuple):
    """An entry of the legend, such as a firm."""

    name: str
    colour: str
    code: str = ""
    """Such as a firm's number, in a game of many firms."""


OTHER_FIRMS = Group("Other firms", NEUTRAL)


@dataclass(frozen=True, eq=False)
class Categories:
    """Markets coloured by the group that each belongs to."""

    title: str
    groups: Sequence[Group]
    member: Indices
    """The position of each market's group."""
    shares: Floats | None = None
    """Group × market, summing to 1 or 0 in each market. The markets are then drawn as pie charts."""
    is_risk: bool = False
    """Whether the markets' sizes show where there may be harm. Labels then keep off them."""


class Tick(NamedTuple):
    value: float
    text: str


@dataclass(frozen=True, eq=False)
class Scale:
    """Markets coloured by a number. A market whose value is NaN is drawn hollow."""

    title: str
    values: Floats
    diverging: bool = False
    """Whether the values are changes. Then 0 is grey, a rise is red and a fall is blue."""
    unit: str = ""
    """Written after each number of the legend, such as `%`."""
    limits: tuple[float, float] | None = None
    """The ends of the scale, for scenes that should share one. By default they follow the values."""
    is_risk: bool = False
    """Whether the values are chances of harm. Then 0 is grey, and the rest is purple."""

    @property
    def colours(self) -> Sequence[str]:
        return RISK if self.is_risk else DIVERGING if self.diverging else SEQUENTIAL

    @property
    def heading(self) -> str:
        """The title, for the legend. It says so if the largest changes lie beyond the ends."""
        is_cut = self.diverging and (np.abs(self.values) > self.ends[1] * (1 + SAME_FIGURE)).any()
        return self.title + f" (the darkest colour is {self.ends[1]:.3g}{self.unit} or more)" * bool(is_cut)

    @property
    def ends(self) -> tuple[float, float]:
        if self.limits:
            return self.limits
        known = self.values[np.isfinite(self.values)]
        if self.diverging:
            # A round end. Of many changes it leaves out the largest tenth, which would hide the others.
            sizes = np.abs(known[known != 0]) if known.any() else np.ones(1)
            end = float(np.percentile(sizes, 90 if len(sizes) > _MANY_CHANGES else 100))
            step = 10.0 ** math.floor(math.log10(end)) / 2
            return -step * math.ceil(end / step), step * math.ceil(end / step)
        if not len(known):
            return -1.0, 1.0
        low, high = np.percentile(known, (0.5, 99.5) if len(known) > _MANY else (0, 100)).tolist()
        return (
            (low, high) if high - low > 1e-9 * abs(high) else (low - (abs(low) or 1), high + (abs(low) or 1))
        )

    @property
    def ticks(self) -> list[Tick]:
        """Round values along the scale."""
        low, high = self.ends
        power = 10 ** np.floor(np.log10((high - low) / 5))
        step = next(power * factor for factor in (1, 2, 5, 10) if (high - low) / (power * factor) <= 5.5)
        values = (np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step).tolist()
        form = f"z,.{max(0, -int(np.floor(np.log10(step))))}f" if 1e-6 <= step < 1e15 else "z.3g"
        return [Tick(at, f"{'+' * (self.diverging and at > 0)}{at:{form}}{self.unit}") for at in values]


class Facility(NamedTuple):
    """A marked site. It is an arrowhead, or a numbered badge if its owner has a code."""

    site: int
    owner: Group
    kind: str = "Facility"
    """Its entry in the legend, such as `Existing facility`."""
    hollow: bool = False
    probability: float = 1.0
    """The marker's area follows it, and the label states it if it is below 1."""
    remark: str = ""
    """Shown when the pointer is over it."""
    is_named: bool = True
    """Whether the site's name is written beside it, where there is room."""
    is_full: bool = False
    """Whether it is at its capacity. It then has a heavy black outline."""


@dataclass(frozen=True, eq=False)
class Scene:
    base: BaseMap
    title: str
    """The title of a figure, and the scene's entry in a page's menu."""
    quantities: Floats
    """A market's area follows its quantity."""
    colourings: Sequence[Categories | Scale]
    """A figure shows the first. A page has a switch."""
    facilities: Sequence[Facility] = ()
    hover: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By title, what a page says about the market under the pointer. An empty text is left out."""
    caption: str = ""
    """Under the map of a page."""
    size_title: str = "Quantity"
    """What `quantities` holds, for the legend."""
    marks_unused_sites: bool = True
    """False if `facilities` leaves out some sites that are in use."""
    sized_among: Floats | None = None
    """The quantities that set the scale of the areas, for scenes that should share one."""
    warnings: Sequence[str] = ()
    """Under the legend of a figure."""
    footnote: str = ""
    """Above the warnings of a figure."""
    subtitle: str = ""
    """Under the title of a figure."""
    lines: Sequence[Layer] = ()
    """Drawn under the markets."""
    size_unit: Unit = Unit.QUANTITY
    units: Units = NO_UNITS

    def size_key(self, quantity: float) -> str:
        """The legend's entry for a circle of this size."""
        return f"{one_line(self.size_title)} {number(quantity, self.size_unit, self.units)}"


def on_one_scale(scenes: Sequence[Scene], others: Iterable[Scale] = ()) -> list[Scene]:
    """The scenes, in which scales with the same colours have the same ends. `others` count too."""
    ends: dict[Sequence[str], list[float]] = {}
    for scale in (*others, *(each for scene in scenes for each in scene.colourings)):
        if isinstance(scale, Scale) and (scale.limits or np.nan_to_num(scale.values).any()):
            ends.setdefault(scale.colours, []).extend(scale.ends)

    def shared(each: Categories | Scale) -> Categories | Scale:
        if isinstance(each, Scale) and (found := ends.get(each.colours)):
            return replace(each, limits=(min(found), max(found)))
        return each

    return [replace(scene, colourings=list(map(shared, scene.colourings))) for scene in scenes]


def firm_groups(game: Game, outcome: Outcome | None) -> dict[str, Group]:
    """Each firm's colour and number, by name.

    Of more firms than there are colours, those that can move get one first, and then those that sell most.
    The others share the colour of `OTHER_FIRMS`, and differ only in their numbers.
    """
    sales = {name: firm.quantity for name, firm in outcome.firms.items()} if outcome else {}
    ranked = sorted(game.firms, key=lambda firm: (not firm.facilities, -sales.get(firm.name, 0), firm.name))
    chosen = {firm.name for firm in ranked[: len(CATEGORIES)]}
    colours, has_codes = iter(CATEGORIES), len(game.firms) > _MOST_WITHOUT_CODES
    return {
        firm.name: Group(firm.name, next(colours) if firm.name in chosen else NEUTRAL, str(at) * has_codes)
        for at, firm in enumerate(game.firms, start=1)
    }
