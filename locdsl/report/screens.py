"""The report of `screen`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from locdsl.comparison.screens import Catchment, PlantScreen, Screens, Thresholds
from locdsl.errors import Diagnostic, input_error, suggestion
from locdsl.game.figures import Unit, columns_of, figures, values
from locdsl.game.model import Floats
from locdsl.report.blocks import (
    Block,
    Caution,
    Heading,
    KeyFigure,
    KeyFigures,
    Map,
    Note,
    Paragraph,
    Section,
    Table,
    figure_columns,
    table,
)
from locdsl.report.calibration import fit_blocks
from locdsl.report.names import Names
from locdsl.report.palette import CATEGORIES, FAINT_OUTLINE, category_colour
from locdsl.report.protocol import Caveat, Provenance, Report, model_warnings, params_line, provenance
from locdsl.report.results.tables import capacity_warning
from locdsl.report.spreadsheets import Sheet
from locdsl.report.text import MISSING, number, percent
from locdsl.report.writers import DOCUMENTS, FIGURES, coast_notes
from locdsl.version import VERSION
from locdsl.wording import code, counted, listed

if TYPE_CHECKING:
    import pandas as pd

    from locdsl.report.maps.base import BaseMap
    from locdsl.report.maps.scene import Facility, Scene

FORMAT = 1
_SHOWN = 12
_MOST_NAMED = 10
# With more plants than this, the rivals' markers would hide the markets.
_MOST_MARKED = 300
_DELTAS, _REDS = (500, 1000, 2000), ("#F6C16B", "#EE8559", "#CB3D2E", "#7A0C18")
# The colours that are least like those.
_COLOURS = [CATEGORIES[position] for position in (0, 2, 6, 4)] + ["#999933", "#AA4499", "#44DDCC"]


class ScreensReport(Report):
    FORMATS = (".json", ".html", *FIGURES, *DOCUMENTS, ".csv", ".xlsx")

    def __init__(self, screens: Screens) -> None:
        self._screens, self._game, self._names = screens, screens.game, Names(screens.game)
        self._plant = self._names.term("plant")
        self._has_guppi = any(plant.guppi is not None for plant in screens.plants)
        self.title = f"Screens for the merger of {'; and of '.join(map(listed, screens.parties))}"
        self.provenance, self.decided = Provenance.of(screens.game), screens.decided

    def warnings(self) -> list[Caveat]:
        return [Caveat(text) for text in (*model_warnings(self._game), *self._doubts())]

    def blocks(self) -> list[Block]:
        screens = self._screens
        blocks = [Heading(self.title), *fit_blocks(self._game.calibration), *self._findings()]
        if screens.plants:
            blocks += self._both(self._catchment_blocks(_SHOWN), self._plant_blocks(_SHOWN))
        return [*blocks, *map(Caution, self._doubts())]

    def page(self) -> list[Block]:
        from locdsl.report.maps.geometry import can_be_drawn

        screens, fit = self._screens, fit_blocks(self._game.calibration)
        if not screens.plants:
            return [*fit, *self._findings()]
        blocks = [self._key_figures(), *fit, *self._findings()]
        if can_be_drawn(self._game):
            blocks += [Heading("The flagged catchments"), Map(self._scenes())]
        catchments, plants = self._catchment_blocks(_SHOWN), self._plant_blocks(_SHOWN)
        if len(screens.catchments) > _SHOWN:
            catchments.append(Section("All catchments", [self._catchment_table(screens.catchments)]))
        if len(screens.plants) > _SHOWN:
            plants.append(Section(f"All {self._plant}s", self._plant_blocks(len(screens.plants))[1:]))
        return [*blocks, *self._both(catchments, plants)]

    def printed(self) -> list[Block]:
        """With every row, which is what an annex is for."""
        from locdsl.report.maps.geometry import can_be_drawn

        screens, blocks = self._screens, [*fit_blocks(self._game.calibration), *self._findings()]
        if not screens.plants:
            return blocks
        blocks += [Map([self.figure()])] if can_be_drawn(self._game) else []
        tables = self._catchment_blocks(len(screens.catchments)), self._plant_blocks(len(screens.plants))
        return [*blocks, *self._both(*tables)]

    def figure(self, colour_by: str = "supplier", scenario: str | None = None) -> Scene:
        if not self._screens.plants:
            raise input_error("there is no catchment to draw", "write an .html page, which says why")
        scene = self._scenes()[0]
        title = f"{self.title}: flagged {scene.title[0].lower()}{scene.title[1:]}"
        return replace(scene, title=title, warnings=[str(warning) for warning in self.warnings()])

    def document(self) -> dict[str, Any]:
        screens = self._screens
        return {
            "format": FORMAT,
            **provenance(self._game),
            "scenario": screens.scenario,
            "base_scenario": self._game.scenario,
            "status": screens.status,
            "decided": screens.decided,
            "parties": [list(group) for group in screens.parties],
            "catchment": screens.catchment,
            "thresholds": screens.thresholds._asdict(),
            "warnings": [str(warning) for warning in self.warnings()],
            "catchments": [_record(each) for each in screens.catchments],
            "plants": [
                _record(each) | {"diversion_by_firm": each.diversion_by_firm} for each in screens.plants
            ],
        }

    def main_table(self) -> Sheet:
        """The catchments, each with the figures of its plant."""
        plants = {(each.site, each.firm): each for each in self._screens.plants}
        _, header, rows = self._sheet("Catchments", Catchment, self._screens.catchments)
        more = (plants[each.site, each.firm] for each in self._screens.catchments)
        rows = [[*row, plant.diversion, plant.guppi] for row, plant in zip(rows, more, strict=True)]
        return Sheet("Catchments", [*header, "diversion", "guppi"], rows)

    def tables(self) -> list[Sheet]:
        screens, game = self._screens, self._game
        about = [
            *(("model", game.name), ("params", params_line(game)), ("scenario", screens.scenario)),
            *[("base scenario", game.scenario)] * bool(game.scenario),
            *(("fingerprint", game.fingerprint), ("version", VERSION), ("base status", screens.status)),
            ("catchments", self._reach()),
            *((f"max {name}", limit) for name, limit in screens.thresholds._asdict().items()),
        ]
        return [*self._sheets().values(), Sheet("About", ["item", "value"], about)]

    def frame(self, name: str) -> pd.DataFrame:
        import pandas as pd

        if name not in (sheets := self._sheets()):
            raise input_error(f"screens have no table {code(str(name))}", suggestion(str(name), sheets))
        return pd.DataFrame(list(sheets[name].rows), columns=list(sheets[name].header))

    def omissions(self, path: Path) -> list[Diagnostic]:
        return coast_notes(path, self._game)

    def _sheets(self) -> dict[str, Sheet]:
        rows = [
            [plant.site, self._names.site[plant.site], plant.firm, firm, share]
            for plant in self._screens.plants
            for firm, share in (plant.diversion_by_firm or {}).items()
            if share
        ]
        return {
            "catchments": self.main_table(),
            "plants": self._sheet("Plants", PlantScreen, self._screens.plants),
            "diversion": Sheet("Diversion", ["site", "label", "firm", "to", "diversion"], rows),
        }

    def _sheet(self, title: str, kind: type, records: Sequence[Catchment | PlantScreen]) -> Sheet:
        rows = [
            [each.site, self._names.site[each.site], each.firm, *values(each).values(), each.flagged]
            for each in records
        ]
        return Sheet(title, ["site", "label", "firm", *figures(kind), "flagged"], rows)

    def _doubts(self) -> Iterator[str]:
        screens, site = self._screens, self._names.site
        yield from screens.notes
        if screens.base and (text := capacity_warning(self._names, screens.base)):
            yield text
        if idle := [site[each.site] for each in screens.plants if not each.quantity]:
            radius = " Such a one gets the median radius of all others." * (screens.catchment is not None)
            yield f"There is no diversion from a {self._plant} that sells nothing: {listed(idle)}.{radius}"
        if stuck := [site[each.site] for each in screens.plants if each.quantity and each.diversion is None]:
            cause = "some price would have no limit. A `max_price` gives it one"
            cause = cause if screens.decided else "no equilibrium of the markets was found"
            yield f"There is no diversion from {listed(stuck)}. If such a plant closed, {cause}."

    def _both(self, catchments: list[Block], plants: list[Block]) -> list[Block]:
        """Stores are judged by diversion first."""
        return [*catchments, *plants] if self._game.has_prices else [*plants, *catchments]

    def _findings(self) -> list[Block]:
        screens, limits = self._screens, self._screens.thresholds
        if screens.base is None:
            return [Paragraph("There are no screens, because no equilibrium before the merger was found.")]
        if not screens.plants:
            return [Paragraph(f"The parties have no {self._plant} before the merger, so none is screened.")]
        flagged = {(each.site, each.firm) for each in screens.catchments if each.flagged}
        total = counted(len(screens.plants), self._plant)
        source = " (US Merger Guidelines, 2023)" * (limits[:3] == Thresholds()[:3])
        catchments = Paragraph(
            f"A catchment is flagged at {len(flagged):,} of the parties' {total}: its HHI delta is above "
            f"{limits.delta:,g}, with an HHI above {limits.hhi:,g} or a share above "
            f"{100 * limits.share:g}%{source}."
        )
        pressed = sum(each.flagged for each in screens.plants)
        plants = Paragraph(f"The GUPPI is above {100 * limits.guppi:g}% at {pressed:,} of the {total}.")
        base = [Paragraph(f"The case before the merger is the scenario {self._game.scenario}.")]
        return [*base * bool(self._game.scenario), *self._both([catchments], [plants] * self._has_guppi)]

    def _key_figures(self) -> KeyFigures:
        catchments, plants, site = self._screens.catchments, self._screens.plants, self._names.site
        flagged = sum(each.flagged for each in catchments)
        cards = [KeyFigure("Flagged catchments", f"{flagged:,}", f"Of {len(catchments):,}")]
        highest: list[tuple[str, Sequence[Catchment | PlantScreen], str, Unit]] = [
            ("HHI delta", catchments, "hhi_delta", Unit.POINTS),
            ("diversion", plants, "diversion", Unit.SHARE),
            ("GUPPI", plants, "guppi", Unit.SHARE),
        ]
        for name, records, key, unit in highest:
            if known := [(value, each.site) for each in records if (value := getattr(each, key)) is not None]:
                value, where = max(known, key=lambda pair: pair[0])
                cards.append(KeyFigure(f"Highest {name}", number(value, unit), f"At {site[where]}"))
        return KeyFigures(cards)

    def _reach(self, radii: Sequence[float] = ()) -> str:
        if (share := self._screens.catchment) is not None:
            return f"that hold {100 * share:g}% of a {self._plant}'s sales"
        distances = listed((f"{radius:,g}" for radius in radii or self._screens.radii), limit=8)
        return f"within {distances} {self._game.units.distance}".rstrip()

    def _catchment_blocks(self, most: int) -> list[Block]:
        catchments = self._screens.catchments
        note = (
            "* is flagged. Share is the parties' share of sales before the merger, HHI is with their shares "
            "added, and Delta is its rise. Firms counts all that sell there."
        )
        if "capacity" in self._game.arrays:
            note += " Capacity is the parties' share of it, and Spare is what the rivals have unused."
        if not self._game.has_prices:
            note += " Spending outside the model's firms is not in the shares."
        heading = Heading(f"Catchments {self._reach()}{_cut(most, len(catchments))}")
        return [heading, self._catchment_table(catchments[:most]), Note(note)]

    def _plant_blocks(self, most: int) -> list[Block]:
        plants = self._screens.plants
        heading = Heading(f"Diversion{' and GUPPI' * self._has_guppi}{_cut(most, len(plants))}")
        return [heading, *diversion_blocks(self._names, plants[:most], self._screens.parties)]

    def _catchment_table(self, catchments: Sequence[Catchment]) -> Table:
        columns = _known(Catchment, catchments)
        if len(self._screens.radii) == 1:
            del columns["radius"]
        names = self._names
        return table(_identities(names, catchments) | figure_columns(Catchment, columns, names.units))

    def _scenes(self) -> list[Scene]:
        """All catchments, and then those of each radius if there are several."""
        from locdsl.report.maps.base import base_map

        base, radii = base_map(self._game), self._screens.radii
        return [self._scene(base, some) for some in [radii, *([radius] for radius in radii if radii[1:])]]

    def _scene(self, base: BaseMap, radii: Sequence[float]) -> Scene:
        from locdsl.report.maps.scene import Categories, Group, Scene

        screens = self._screens
        markets = screens.base.markets if screens.base else None
        assert markets is not None
        flagged = [
            each for each in screens.catchments if each.flagged and (not radii or each.radius in radii)
        ]
        delta: Floats = np.zeros(len(self._game.market_ids))
        remarks = np.full(len(delta), "", dtype=object)
        for each in reversed(flagged):
            delta[each.members] = each.hhi_delta
            remarks[each.members] = (
                f"{self._names.site[each.site]}: share {number(each.sales_share, Unit.SHARE)}, "
                f"HHI delta {number(each.hhi_delta, Unit.POINTS)}"
            )
        steps = [step for step in _DELTAS if step > screens.thresholds.delta]
        names = [
            f"Delta {low:,g} to {high:,g}"
            for low, high in pairwise([screens.thresholds.delta, *steps, 10_000])
        ]
        bands = [Group("Not flagged", FAINT_OUTLINE), *map(Group, names, _REDS[-len(names) :])]
        band = np.where(delta > 0, 1 + np.searchsorted(steps, delta), 0)
        return Scene(
            base,
            f"Catchments {self._reach(radii)}",
            quantities=np.array(markets.quantity) * (delta > 0),
            marks_unused_sites=False,
            colourings=[
                Categories("Highest HHI delta among a market's flagged catchments", bands, band, is_risk=True)
            ],
            facilities=list(self._facilities(flagged)),
            hover={"Flagged catchment": remarks.tolist()},
            caption="Each circle is a market. In a flagged catchment it is coloured, and sized by its sales.",
            size_title=self._names.term("Quantity"),
            units=self._names.units,
        )

    def _facilities(self, flagged: Sequence[Catchment]) -> Iterator[Facility]:
        """The later ones are drawn on top."""
        from locdsl.report.maps.scene import OTHER_FIRMS, Facility, Group

        screens, position, kind = self._screens, self._game.site_positions, self._plant.capitalize()
        assert screens.base is not None
        kinds = {True: kind, False: f"A party's {self._plant} with no flagged catchment"}
        parties = [firm for group in screens.parties for firm in group]
        groups = {firm: Group(firm, category_colour(at, _COLOURS)) for at, firm in enumerate(parties)}
        plants = {(each.firm, each.site): each for each in screens.plants}
        marked = dict.fromkeys((each.firm, each.site) for each in flagged)
        firms = screens.base.firms.items()
        rivals = [(name, p.site) for name, firm in firms if name not in groups for p in firm.plants or ()]
        for name, site in rivals if len(rivals) + len(plants) <= _MOST_MARKED else ():
            yield Facility(position[site], OTHER_FIRMS, kinds[True], remark=name, is_named=False)
        for rank, (firm, site) in reversed(list(enumerate(marked | plants))):
            plant, is_flagged = plants[firm, site], (firm, site) in marked
            remark = f"{firm}. Diversion {number(plant.diversion, Unit.SHARE)}"
            remark += f", GUPPI {number(plant.guppi, Unit.SHARE)}" * self._has_guppi
            yield Facility(
                position[site],
                groups[firm],
                kinds[is_flagged],
                hollow=not is_flagged,
                remark=remark,
                is_named=is_flagged and rank < _MOST_NAMED,
            )


def diversion_blocks(
    names: Names, plants: Sequence[PlantScreen], parties: Sequence[Sequence[str]]
) -> list[Block]:
    """A table of the parties' plants, and what its columns mean."""
    groups = {firm: group for group in parties for firm in group}

    def closest_rival(plant: PlantScreen) -> str:
        gains = (plant.diversion_by_firm or {}).items()
        rivals = sorted((-share, firm) for firm, share in gains if firm not in groups[plant.firm])
        return f"{rivals[0][1]} ({percent(-rivals[0][0])})" if rivals and rivals[0][0] < 0 else MISSING

    known = _known(PlantScreen, plants)
    columns = _identities(names, plants) | figure_columns(PlantScreen, known, names.units)
    note = (
        "If a plant closes, diversion is the share of its sales that goes to the other parties, and its "
        "firm's other plants recapture some. "
    ) + (
        "Prices stay fixed. GUPPI is the profit on the diverted sales, over its revenue. * is flagged."
        if names.has_logit_choice or not names.has_prices
        else "The markets clear again. A GUPPI exists only under logit choice and attraction."
    )
    return [table(columns | {"Closest rival": list(map(closest_rival, plants))}), Note(names.term(note))]


def _identities(names: Names, records: Sequence[Catchment | PlantScreen]) -> dict[str, list[str]]:
    return {
        names.term("Plant"): [names.site[each.site] + " *" * each.flagged for each in records],
        "Firm": [each.firm for each in records],
    }


def _record(screened: Catchment | PlantScreen) -> dict[str, Any]:
    return {"site": screened.site, "firm": screened.firm, **values(screened), "flagged": screened.flagged}


def _known(kind: type, records: Sequence[object]) -> dict[str, list[Any]]:
    """The columns of figures, without those that are empty."""
    columns = columns_of(kind, records).items()
    return {key: cells for key, cells in columns if any(cell is not None for cell in cells)}


def _cut(most: int, count: int) -> str:
    return f": the first {most} of {count:,}" * (count > most)
