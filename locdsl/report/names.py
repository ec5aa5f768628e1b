"""Sites and markets by the names that people know."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TypeVar

from locdsl.game.labels import labels_of
from locdsl.game.model import Game
from locdsl.game.result import Labels
from locdsl.report.text import Cell

Cells = TypeVar("Cells")

_MOST_EXISTING_NAMED = 3
_RETAIL_WORDS = {"plant": "store", "facility": "store", "quantity": "sales", "output": "sales"}
_RETAIL_WORDS |= {word.title(): retail.title() for word, retail in _RETAIL_WORDS.items()}
_TRADE_WORD = re.compile("|".join(_RETAIL_WORDS))


class Names:
    """A label stands for its id, and carries the id too where two places share it."""

    def __init__(self, source: Game | Labels) -> None:
        labels = labels_of(source) if isinstance(source, Game) else source
        self.site, self._market_labels = _NamesById(labels.site), labels.market
        self.existing, self.movers = labels.existing, labels.movers
        self.units, self.has_logit_choice = labels.units, labels.has_logit_choice
        self.has_prices = labels.has_prices

    @cached_property
    def market(self) -> Mapping[str, str]:
        return _NamesById(self._market_labels)

    def term(self, text: str) -> str:
        """A report's own words, which become a retailer's under attraction. Not for the user's text."""
        if isinstance(text, Cell):
            return Cell(self.term(str(text)), self.term(str(text.value)))
        return text if self.has_prices else _TRADE_WORD.sub(lambda word: _RETAIL_WORDS[word[0]], text)

    def terms(self, columns: Mapping[str, Cells]) -> dict[str, Cells]:
        return {self.term(title): cells for title, cells in columns.items()}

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


class _NamesById(dict[str, str]):
    def __init__(self, labels: Mapping[str, str]) -> None:
        uses = Counter(labels.values())
        super().__init__(
            (key, key if not label else label if uses[label] == 1 else f"{label} ({key})")
            for key, label in labels.items()
        )

    def __missing__(self, key: str) -> str:
        # An outcome in a list of equilibria carries no labels.
        return key
