"""The report of `solve` and of `evaluate`."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from locdsl.errors import Diagnostic, input_error
from locdsl.game.figures import values
from locdsl.game.labels import labels_of
from locdsl.game.result import FORMAT, site_probabilities
from locdsl.report.blocks import Block
from locdsl.report.maps.geometry import given_points
from locdsl.report.protocol import Caveat, Point, Provenance, Report, fitted_line, model_warnings, provenance
from locdsl.report.results import columns
from locdsl.report.results.columns import Columns
from locdsl.report.results.summary import (
    Contents,
    is_equilibrium,
    outcome_warnings,
    short_blocks,
)
from locdsl.report.retail.openings import free_sites, new_stores, opening_columns
from locdsl.report.spreadsheets import Sheet
from locdsl.report.writers import DOCUMENTS, FIGURES, coast_notes

if TYPE_CHECKING:
    import xarray as xr

    from locdsl.report.maps.scene import Group, Scene


@dataclass
class ResultReport(Contents, Report):
    FORMATS = (".json", ".html", *FIGURES, *DOCUMENTS, ".csv", ".geojson", ".xlsx", ".nc")

    decided: bool = True

    def __post_init__(self) -> None:
        self.title, self.provenance = self.summary.headline, Provenance.of(self.game)

    def warnings(self) -> list[Caveat]:
        texts = [
            *model_warnings(self.game),
            *self.summary.doubts,
            *outcome_warnings(self.names, self.outcome),
        ]
        return [Caveat(text) for text in texts]

    def blocks(self) -> list[Block]:
        return short_blocks(
            self.names,
            self.summary,
            scenario=self.game.scenario,
            with_markets=not self.result,
            calibration=self.game.calibration,
        )

    def page(self) -> list[Block]:
        from locdsl.report.results.web_page import page_blocks

        return page_blocks(self)

    def swatches(self) -> Iterable[Group]:
        from locdsl.report.maps.scene import firm_groups

        return firm_groups(self.game, self.outcome).values()

    def figure(self, colour_by: str = "supplier", scenario: str | None = None) -> Scene:
        from locdsl.report.results.scenes import figure_scene

        if scenario is not None:
            cause = "`scenario` chooses among the scenarios of a comparison, and this is a result"
            raise input_error(cause, "load the game with `scenario=`, solve it, and plot that result")
        return replace(figure_scene(self, colour_by), warnings=[str(each) for each in self.warnings()])

    def document(self) -> dict[str, Any]:
        warnings = {"warnings": [str(warning) for warning in self.warnings()]}
        if self.result:
            return self.result.to_dict() | warnings
        assert self.outcome
        verdict = {"format": FORMAT, "equilibrium": is_equilibrium(self.outcome)}
        return verdict | provenance(self.game) | warnings | self.outcome.to_dict()

    def main_table(self) -> Sheet:
        return _sheet("Markets", _markets(self, with_coordinates=True))

    def tables(self) -> list[Sheet]:
        labels, result = labels_of(self.game).site, self.result
        summary = [(name, json.dumps(v) if isinstance(v, dict) else v) for name, v in _summary(self).items()]
        tables = {
            "Firms": columns.firm_columns(self.outcome, labels),
            "Plants": columns.plant_columns(self.outcome, labels),
            "Markets": _markets(self, with_coordinates=True),
        }
        free = [opening for own in free_sites(self.outcome).values() for opening in own]
        for title, found in (("New stores", new_stores(self.outcome)), ("Free sites", free)):
            tables |= {title: opening_columns(found, labels)} if found else {}
        if result and result.equilibria[1:]:
            tables["Equilibria"] = columns.equilibrium_columns(result.equilibria, labels)
        if result and result.survey:
            tables["Survey"] = columns.equilibrium_columns(result.survey.equilibria, labels)
        if result and result.nearest_pure:
            tables["Nearest pure plan"] = columns.firm_columns(result.nearest_pure, labels)
        return [Sheet("Summary", ("name", "value"), summary), *(_sheet(*each) for each in tables.items())]

    def layer(self) -> tuple[Iterable[Point], Mapping[str, object]]:
        _, header, rows = _sheet("Markets", _markets(self, with_coordinates=False))
        markets = [
            (point, {"kind": "market", **dict(zip(header, row, strict=True))})
            for point, row in zip(given_points(self.game, "market").tolist(), rows, strict=True)
        ]
        return [*markets, *_facilities(self)], {"summary": _summary(self)}

    def dataset(self) -> xr.Dataset:
        from locdsl.report.netcdf import add_places, outcome_dataset

        outcomes = self.result.equilibria if self.result else [self.outcome] if self.outcome else []
        data = outcome_dataset(outcomes, self.document())
        if outcomes:
            add_places(data, self.game)
        return data

    def omissions(self, path: Path) -> list[Diagnostic]:
        notes = coast_notes(path, self.game)
        has_one_outcome = path.suffix.lower() in (".csv", ".geojson", ".xlsx", *FIGURES)
        if has_one_outcome and self.result and not self.result.equilibria:
            shown = "the best sites found" if self.outcome else "only the markets"
            notes.append(Diagnostic(f"no equilibrium was found, so {path} shows {shown}", severity="note"))
        return notes


def _sheet(title: str, table: Columns) -> Sheet:
    return Sheet(title, list(table), zip(*table.values(), strict=True))


def _markets(report: ResultReport, *, with_coordinates: bool) -> Columns:
    """The released columns, which end with the coordinates, and then the newer ones."""
    game = report.game
    known = columns.market_columns(report.outcome, game.market_ids, labels_of(game).site)
    if game.scenario:
        known["scenario"] = [game.scenario] * len(game.market_ids)
    table: Columns = {"market": game.market_ids, "label": game.arrays["market_label"].tolist()}
    table |= {name: known[name] for name in columns.RELEASED_MARKET_COLUMNS}
    if with_coordinates and "market_point" in game.arrays:
        for axis, along in zip(game.arrays["axis"].tolist(), game.arrays["market_point"].T, strict=True):
            table[f"{axis}_coordinate" if axis in table or axis in known else axis] = along.tolist()
    return table | known


def _facilities(report: ResultReport) -> Iterator[Point]:
    game, outcome = report.game, report.outcome
    points, labels = given_points(game, "site").tolist(), labels_of(game).site
    keys = columns.plant_figures(outcome)
    for name, existing in report.names.existing.items():
        firm = outcome.firms[name] if outcome else None
        plants = {plant.site: plant for plant in firm.plants or ()} if firm else {}
        for site, chance in (
            dict.fromkeys(existing, 1.0) | (site_probabilities(firm) if firm else {})
        ).items():
            kind = "existing facility" if site in existing else "facility"
            properties = {
                "kind": kind,
                "label": labels[site],
                "supplier": name,
                "site": site,
                "probability": chance,
            }
            # With a prefix, so that a sum of `quantity` over the layer still counts each sale once.
            figures = {f"plant_{key}": getattr(plants.get(site), key, None) for key in keys}
            yield points[game.site_positions[site]], properties | figures


def _summary(report: ResultReport) -> dict[str, Any]:
    """The verdict, the totals and the plain values of the JSON document."""
    summary: dict[str, Any] = {"verdict": report.summary.headline}
    if outcome := report.outcome:
        summary |= values(outcome)
    document = report.document()
    summary |= {name: value for name, value in document.items() if isinstance(value, str | int | float)}
    if survey := report.result and report.result.survey:
        summary |= {"survey_found": survey.found, "survey_complete": survey.complete}
    if line := fitted_line(report.game.calibration):
        summary["fitted"] = line
    return summary | {"params": document["params"]}
