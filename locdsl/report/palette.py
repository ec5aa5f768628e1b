"""The colours of every page and figure.

No meaning rests on red against green, and every colour is dark enough for a white background. The
categories are Okabe and Ito's colours, without their yellow and with a lighter pink, and two of Paul Tol's.
"""

from collections.abc import Sequence

CATEGORIES = ("#0072B2", "#E69F00", "#009E73", "#E58FB0", "#56B4E9", "#D55E00", "#332288", "#882255")
SEQUENTIAL = ("#D0BCE8", "#B08CD6", "#8C58BC", "#642E92", "#2D1152")
"""From low to high. It darkens all the way, so it also prints in grey. No firm of the first six is purple."""
DIVERGING = ("#14508F", "#5BA0CD", "#D3D6DA", "#EE8559", "#A3121F")
"""From a fall, through no change, to a rise."""
RISK = (DIVERGING[2], *SEQUENTIAL[1:4])
"""From none to much. It shares pages with changes, so it has no red or blue."""

INK, GREY, NEUTRAL, GRID = "#1F2328", "#5F6873", "#9AA0A6", "#EAEDF0"
LAND, WATER, OUTLINE, FAINT_OUTLINE = "#FFFFFF", "#E9F0F5", "#B4BCC4", "#D9DEE3"


def category_colour(position: int, colours: Sequence[str] = CATEGORIES) -> str:
    """The colour of the series at this position. No colour is used twice, so the last ones are neutral."""
    return colours[position] if position < len(colours) else NEUTRAL


def text_colour(background: str) -> str:
    """Black or white, whichever has more contrast with a `#RRGGBB` colour."""
    red, green, blue = ((int(background[at : at + 2], 16) / 255) ** 2.2 for at in (1, 3, 5))
    return "#000000" if 0.2126 * red + 0.7152 * green + 0.0722 * blue > 0.18 else "#FFFFFF"
