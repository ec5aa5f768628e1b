"""A colour for each firm, and a number too where colour alone cannot tell the firms apart."""

from typing import NamedTuple

import numpy as np

from locdsl.game.model import Game
from locdsl.report.maps.geometry import given_points
from locdsl.report.palette import CATEGORIES, category_colour

_MOST_WITHOUT_CODES = 4


class FirmStyle(NamedTuple):
    colour: str
    code: str
    """The firm's number on maps and in legends. It is empty in a game of few firms."""


def firm_styles(game: Game) -> dict[str, FirmStyle]:
    """Each firm's style, by name. It depends on the game alone, so that all of its maps agree."""
    has_codes = len(game.firms) > _MOST_WITHOUT_CODES
    return {
        firm.name: FirmStyle(category_colour(colour), str(position + 1) if has_codes else "")
        for position, (firm, colour) in enumerate(zip(game.firms, _colours(game), strict=True))
    }


def _colours(game: Game) -> list[int]:
    """Where colours must repeat, they go to firms whose existing sites are far apart.

    This is greedy graph colouring: the firms with the most sites choose first, and each takes the colour
    whose holders are least close to it.
    """
    colours = list(range(len(game.firms)))
    if len(game.firms) <= len(CATEGORIES) or "site_point" not in game.arrays:
        return colours
    points = given_points(game, "site")
    plants = [points[firm.existing] for firm in game.firms]
    short = 0.02 * float(np.ptp(points, axis=0).max()) or 1.0
    holders: list[list[int]] = [[] for _ in CATEGORIES]

    def closeness(firm: int, others: list[int]) -> tuple[float, int]:
        theirs = np.concatenate([points[:0], *(plants[other] for other in others)])
        distance = np.linalg.norm(plants[firm][:, None] - theirs, axis=2)
        return float(((1 + distance / short) ** -3).sum()), len(others)

    for firm in sorted(colours, key=lambda firm: -len(plants[firm])):
        colours[firm] = min(range(len(holders)), key=lambda colour: closeness(firm, holders[colour]))
        holders[colours[firm]].append(firm)
    return colours
