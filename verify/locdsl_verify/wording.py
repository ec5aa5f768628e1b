"""Sites, profiles and amounts in the user's own names."""

from collections.abc import Iterable
from fractions import Fraction

from locdsl.game.model import Game, Mix, Profile, Sites


def ids(game: Game, sites: Iterable[int]) -> list[str]:
    return [game.site_ids[site] for site in sites]


def profile_text(game: Game, profile: Profile) -> str:
    parts = (
        f"{firm.name} = [{', '.join(ids(game, sites))}]"
        for firm, sites in zip(game.firms, profile, strict=True)
    )
    return f"({', '.join(parts)})"


def move_text(game: Game, mix: Mix, sites: Sites) -> str:
    """Completes "gains 0.65 by …"."""
    if len(mix) > 1:
        return f"leaving its mix for {', '.join(ids(game, sites)) or 'no new site'}"
    before = mix[0][0]
    closed = ", ".join(ids(game, (site for site in before if site not in sites)))
    opened = ", ".join(ids(game, (site for site in sites if site not in before)))
    if closed and opened:
        return f"moving from {closed} to {opened}"
    return f"closing {closed}" if closed else f"opening {opened}"


def figure(value: float | Fraction | None, digits: int = 12) -> str:
    """With no padding in the exponent: 1e-9."""
    return "none" if value is None else f"{float(value):.{digits}g}".replace("e-0", "e-")
