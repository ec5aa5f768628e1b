"""The report of `compare`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from locdsl.comparison.result import Comparison
from locdsl.errors import Diagnostic
from locdsl.report.blocks import Block
from locdsl.report.comparison import records, summary
from locdsl.report.comparison.records import all_places
from locdsl.report.maps.geometry import given_points
from locdsl.report.names import Names
from locdsl.report.protocol import Caveat, Point, Provenance, Report, model_warnings
from locdsl.report.results.tables import capacity_warning
from locdsl.report.spreadsheets import Sheet
from locdsl.report.writers import DOCUMENTS, FIGURES, coast_notes
from locdsl.wording import code, counted, listed

if TYPE_CHECKING:
    from locdsl.report.maps.scene import Scene


class ComparisonReport(Report):
    FORMATS = (".json", ".html", *FIGURES, *DOCUMENTS, ".csv", ".geojson", ".xlsx")

    def __init__(self, comparison: Comparison, *, crop: bool = False, remedy: bool = False) -> None:
        """`crop` concerns figures and documents. With `remedy`, a figure is the map after the best one."""
        self._crop, self._remedy = crop, remedy
        self._comparison, self._places = comparison, all_places(comparison)
        self.title, self.decided = summary.headline(comparison), comparison.decided

    @cached_property
    def provenance(self) -> Provenance:  # type: ignore[override]
        return Provenance.of(self._comparison.game)

    def warnings(self) -> list[Caveat]:
        return self._warnings(self._comparison.scenarios)

    def blocks(self) -> list[Block]:
        return summary.summary(self._comparison)

    def page(self) -> list[Block]:
        from locdsl.report.comparison.web_page import page_blocks

        return page_blocks(self._comparison)

    def printed(self) -> list[Block]:
        from locdsl.report.comparison.web_page import printed_blocks

        return printed_blocks(self._comparison, crop=self._crop)

    def figure(self, colour_by: str = "supplier", scenario: str | None = None) -> Scene:
        from locdsl.report.comparison.scenes import chosen_scenario, figure_scene

        name = chosen_scenario(self._comparison, scenario, remedy=self._remedy)
        scene = figure_scene(
            self._comparison, name, with_chances=colour_by != "price", crop=self._crop, remedy=self._remedy
        )
        warnings, remedied = self._warnings([name]), self._comparison.scenarios[name].remedied
        if self._remedy and remedied and (text := capacity_warning(Names(self._places), remedied.outcome)):
            warnings.append(Caveat(text, "After the remedy"))
        return replace(scene, warnings=[str(warning) for warning in warnings])

    def document(self) -> dict[str, Any]:
        return self._comparison.to_dict()

    def main_table(self) -> Sheet:
        (header, rows), arrays = records.markets(self._comparison), self._places.arrays
        if "market_point" in arrays:
            point = dict(zip(self._places.market_ids, arrays["market_point"].tolist(), strict=True))
            header += [f"{axis}_coordinate" if axis in header else axis for axis in arrays["axis"].tolist()]
            rows = [[*row, *point[row[1]]] for row in rows]
        return Sheet("Markets", header, rows)

    def tables(self) -> list[Sheet]:
        sheets = [
            Sheet(name.replace("_", " ").capitalize(), *make(self._comparison))
            for name, make in records.TABLES.items()
        ]
        return [*(sheet for sheet in sheets if sheet.rows), Sheet("About", *records.about(self._comparison))]

    def layer(self) -> tuple[Iterable[Point], Mapping[str, object]]:
        return [*self._points("market"), *self._points("site")], {}

    def omissions(self, path: Path) -> list[Diagnostic]:
        comparison, suffix = self._comparison, path.suffix.lower()
        notes = coast_notes(path, comparison.game)
        if suffix in FIGURES and len(comparison.scenarios) > 1:
            from locdsl.report.comparison.scenes import chosen_scenario

            shown = chosen_scenario(comparison, None, remedy=self._remedy)
            cause = f"a figure shows one scenario, and {path} shows {code(shown)}"
            notes.append(Diagnostic(cause, "to draw another, name it with --scenario", severity="note"))
        missing = [code(name) for name, scenario in comparison.scenarios.items() if not scenario.effect]
        if suffix in (".csv", ".geojson", ".xlsx") and missing:
            cause = f"{path} has no figures for {listed(missing)}, because no equilibrium was found"
            notes.append(Diagnostic(cause, severity="note"))
        return notes

    def _warnings(self, scenarios: Iterable[str]) -> list[Caveat]:
        """Those of the model and its base case, and those of the scenarios named."""
        comparison = self._comparison
        of_model = model_warnings(comparison.game)
        found = [Caveat(text) for text in (*of_model, *comparison.notes, *comparison.draw_warnings)]
        if comparison.base and (text := capacity_warning(Names(comparison.game), comparison.base)):
            found.append(Caveat(text, "In the base case"))
        for name in scenarios if comparison.base else ():
            scenario = comparison.scenarios[name]
            texts = [
                *(text for text in model_warnings(scenario.game) if text not in of_model),
                *scenario.notes,
                *scenario.doubts,
            ]
            outcome = scenario.outcome if "capacity" in scenario.game.arrays else None
            if outcome and (text := capacity_warning(Names(self._places), outcome)):
                texts.append(text)
            if undecided := sum(not remedy.decided for remedy in scenario.remedies or ()):
                texts.append(
                    f"No equilibrium was found for {counted(undecided, 'remedy', 'remedies')}, "
                    "so a better remedy may be among those."
                )
            found += [Caveat(text, f"In scenario {name}") for text in texts]
        return found

    def _points(self, kind: str) -> Iterator[Point]:
        header, rows = records.TABLES[f"{kind}s"](self._comparison)
        ids, points = self._places.arrays[kind].tolist(), given_points(self._places, kind).tolist()
        point = dict(zip(ids, points, strict=True))
        for row in rows:
            yield point[row[header.index(kind)]], {"kind": kind, **dict(zip(header, row, strict=True))}
