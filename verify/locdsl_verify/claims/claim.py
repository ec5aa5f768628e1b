"""A result as it was stated. Its shape is checked here, and none of its content."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from locdsl.errors import input_error, suggestion
from locdsl.game.result import FORMAT, Result, SiteIds, Status
from locdsl_verify.claims import document
from locdsl_verify.claims.document import Field, Origin

Source = Result | Mapping[str, Any] | str | PathLike[str]
Plays = tuple[tuple[SiteIds, float], ...]
Cell = float | str | None

_CURE = "correct it, or write it again with `locdsl solve MODEL --out FILE.json`"
_FIRM_FIGURES = ("profit", "operating_profit", "quantity", "share", "regret")
_MARKET_NAMES = ("supplier", "site")
_MARKET_FIGURES = ("price", "quantity", "cost", "rival_cost")
_PRICES = ("price_of_anarchy", "price_of_stability")


@dataclass(frozen=True)
class FirmClaim:
    plays: Plays
    figures: Mapping[str, float]
    best_response: SiteIds | None


@dataclass(frozen=True)
class OutcomeClaim:
    firms: Mapping[str, FirmClaim]
    social_cost: float | None
    markets: tuple[tuple[str, Mapping[str, Cell]], ...]

    @property
    def plays(self) -> dict[str, Plays]:
        return {name: firm.plays for name, firm in self.firms.items()}


class Claim:
    def __init__(self, source: Source) -> None:
        root = _root(source)
        root.require_format(FORMAT)
        if "proofs" in root.mapping():
            raise root.damaged("is a certificate", "give it to `--certificate`, and the result to `--result`")
        self.unknown: dict[str, None] = {}
        """Fields that no result has, and so cannot be checked."""
        self._allow(root, "format", *Result.__dataclass_fields__)

        self.status = root["status"].text()
        if self.status not in get_args(Status):
            raise root["status"].damaged(f"is `{self.status}`", suggestion(self.status, get_args(Status)))
        self.equilibria = [self._outcome(item) for item in _elements(root, "equilibria")]
        if bool(self.equilibria) != (self.status in ("pure", "mixed")):
            amount = "lists" if self.equilibria else "lists no"
            raise root.damaged(f"has the status `{self.status}`, and {amount} `equilibria`")

        self.fingerprint = field.text() if (field := root.get("fingerprint")) else None
        self.params = {
            name: value.value if isinstance(value.value, str) else value.number()
            for name, value in _entries(root, "params")
        }
        self.tolerance = field.number() if (field := root.get("tolerance")) else None
        if self.tolerance is not None and not 0 <= self.tolerance < 1:
            raise root["tolerance"].damaged(f"is {self.tolerance:g}", "give a share of profit below 1")
        self.pure_exists = field.flag() if (field := root.get("pure_exists")) else None
        self.complete = field.flag() if (field := root.get("complete")) else False
        self.preferred = {name: rank.whole_number() for name, rank in _entries(root, "preferred")}
        self.prices = _figures(root, _PRICES)
        self.least_regret = self._outcome(field) if (field := root.get("least_regret")) else None
        self.cycle = [
            {name: ((read_ids(sites), 1.0),) for name, sites in profile.entries()}
            for profile in _elements(root, "cycle")
        ]

    def _outcome(self, outcome: Field) -> OutcomeClaim:
        self._allow(outcome, "firms", "social_cost", "markets")
        return OutcomeClaim(
            {name: self._firm(firm) for name, firm in outcome["firms"].entries()},
            _figures(outcome, ("social_cost",)).get("social_cost"),
            tuple((row["market"].text(), self._market(row)) for row in _elements(outcome, "markets")),
        )

    def _firm(self, firm: Field) -> FirmClaim:
        self._allow(firm, "sites", "mix", "best_response", *_FIRM_FIGURES)
        sites, mix, response = firm.get("sites"), firm.get("mix"), firm.get("best_response")
        if sites and not mix:
            plays: Plays = ((read_ids(sites), 1.0),)
        elif mix and not sites:
            plays = read_plays(mix)
        else:
            raise firm.damaged("must have either `sites` or `mix`")
        return FirmClaim(plays, _figures(firm, _FIRM_FIGURES), read_ids(response) if response else None)

    def _market(self, row: Field) -> dict[str, Cell]:
        """A null is a claim too: that there is no supplier, price or finite cost."""
        self._allow(row, "market", *_MARKET_NAMES, *_MARKET_FIGURES)
        return {
            name: None if cell.value is None else cell.text() if name in _MARKET_NAMES else cell.number()
            for name, cell in row.entries()
            if name in _MARKET_NAMES + _MARKET_FIGURES
        }

    def _allow(self, field: Field, *known: str) -> None:
        self.unknown |= {str(key): None for key in field.mapping() if key not in known}


def read_ids(sites: Field) -> SiteIds:
    return tuple(site.text() for site in sites.elements())


def read_plays(mix: Field) -> Plays:
    return tuple((read_ids(play["sites"]), play["probability"].number()) for play in mix.elements())


def _root(source: Source) -> Field:
    if isinstance(source, str | PathLike):
        return document.read(Path(source), "result", _CURE)
    if not isinstance(source, Result | Mapping):
        fix = "pass what `solve` returned, a dict, or the path of a JSON file"
        raise input_error(f"a value of type `{type(source).__name__}` is no result", fix)
    return Field(
        source.to_dict() if isinstance(source, Result) else source, "", Origin("result", "result", _CURE)
    )


def _elements(parent: Field, key: str) -> list[Field]:
    return field.elements() if (field := parent.get(key)) else []


def _entries(parent: Field, key: str) -> list[tuple[str, Field]]:
    return list(field.entries()) if (field := parent.get(key)) else []


def _figures(parent: Field, names: tuple[str, ...]) -> dict[str, float]:
    return {name: field.number() for name in names if (field := parent.get(name))}
