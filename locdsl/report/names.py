"""Sites and markets by the names that people know."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from locdsl.game.choices import count_choices
from locdsl.game.model import Game

_MOST_EXISTING_NAMED = 3


class Names:
    """A label stands for its id, and carries the id too where two places share it."""

    def __init__(self, game: Game | Any) -> None:
        if not isinstance(game, Game):
            self.site, self.market, self.existing = _ById(), _ById(), {}
            self.movers = game
            return
        self.site = _by_id(game.site_ids, game.arrays["site_label"].tolist())
        self.market = _by_id(game.market_ids, game.arrays["market_label"].tolist())
        self.existing = {firm.name: [game.site_ids[site] for site in firm.existing] for firm in game.firms}
        self.movers = [firm.name for firm in game.firms if count_choices(firm) > 1]

    def sites(self, ids: Iterable[str], existing_of: str | None = None) -> str:
        """A list of sites, after the existing sites of the firm `existing_of`."""
        existing = [self.site[site] for site in self.existing.get(existing_of or "", ())]
        if self.movers and len(existing) > _MOST_EXISTING_NAMED:
            existing = [f"{len(existing):,} existing sites"]
        elif self.movers:
            existing = [f"{name} (existing)" for name in existing]
        names = [*existing, *(self.site[site] for site in ids)]
        return ("; " if any("," in name for name in names) else ", ").join(names) or "(none)"

    def site_ids(self, at: Mapping[str, Iterable[str]]) -> dict[str, list[str]]:
        """Each firm's sites by id, given by id or by the name that reports show. An id comes first."""
        ids = {name: site for site, name in self.site.items() if name not in self.site}
        return {firm: [ids.get(site, site) for site in sites] for firm, sites in at.items()}


def _by_id(ids: Iterable[str], labels: list[str]) -> dict[str, str]:
    uses = Counter(labels)
    return {
        key: key if not label else label if uses[label] == 1 else f"{label} ({key})"
        for key, label in zip(ids, labels, strict=True)
    }


class _ById(dict[str, str]):
    def __missing__(self, key: str) -> str:
        return key
