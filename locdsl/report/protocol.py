"""What the writers need of a report, and which game a report is about."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from locdsl.report.blocks import Block, Caution, Heading, Map, Note, Paragraph, flattened
from locdsl.report.text import precise
from locdsl.version import VERSION
from locdsl.wording import counted, listed

if TYPE_CHECKING:
    import xarray as xr

    from locdsl.errors import Diagnostic
    from locdsl.game.calibration import Calibration
    from locdsl.game.model import Game
    from locdsl.report.maps.scene import Group, Scene
    from locdsl.report.spreadsheets import Sheet

FITTED_DIGITS = 7

Point = tuple[Sequence[float], Mapping[str, object]]
"""A longitude and a latitude, with the properties of that place."""


class Caveat(NamedTuple):
    """A warning: a sentence or two that qualify an answer, with the case that they are about."""

    text: str
    where: str = ""

    def __str__(self) -> str:
        return f"{self.where}: {self.text}" if self.where else self.text


class Provenance(NamedTuple):
    """What a report is about, for its head and its foot."""

    subject: str
    context: str = ""
    fingerprint: str = ""
    game: Game | None = None

    @staticmethod
    def of(game: Game) -> Provenance:
        return Provenance(game_title(game), params_line(game, in_full=False), game.fingerprint, game)

    @property
    def fitted(self) -> str:
        return fitted_line(self.game.calibration) if self.game else ""


class Report(ABC):
    """An answer, in the parts from which `writers` makes each kind of file.

    A report lists its `FORMATS`, and defines the parts that those need. The writers add its warnings to
    every file, and escape all text. Parts are methods, so that a run pays only for those that it asks for.
    """

    FORMATS: ClassVar[Sequence[str]]

    title: str
    provenance: Provenance
    decided: bool = True

    @abstractmethod
    def warnings(self) -> Sequence[Caveat]:
        """Whatever qualifies the answer."""

    @abstractmethod
    def blocks(self) -> Sequence[Block]:
        """The summary in text and short tables, for the terminal."""

    def page(self) -> Sequence[Block]:
        """The whole report, with its maps and charts, for an .html file."""
        return self.blocks()

    def printed(self) -> Sequence[Block]:
        """For a .md, .tex or .docx file. The writer adds the assumptions, and leaves out charts."""
        from locdsl.report.maps.geometry import can_be_drawn

        blocks, game = list(self.blocks()), self.provenance.game
        if ".png" in self.FORMATS and game and can_be_drawn(game):
            blocks += [Heading("Map"), Map([self.figure()])]
        return blocks

    def with_warnings(self, blocks: Sequence[Block]) -> list[Block]:
        """The blocks, after each warning that they do not give in its place."""
        said = " ".join(
            each.text for each in flattened(blocks) if isinstance(each, Paragraph | Note | Caution)
        )
        return [*(Caution(str(warning)) for warning in self.warnings() if warning.text not in said), *blocks]

    def swatches(self) -> Iterable[Group]:
        """Each firm's colour and code on the page's maps, for its columns titled Firm."""
        return ()

    def document(self) -> dict[str, Any]:
        """For `--json` and a .json file."""
        raise NotImplementedError

    def tables(self) -> Sequence[Sheet]:
        """Every table of data, for a workbook."""
        raise NotImplementedError

    def main_table(self) -> Sheet:
        """For a .csv file."""
        raise NotImplementedError

    def layer(self) -> tuple[Iterable[Point], Mapping[str, object]]:
        """For a .geojson file: its points, and further members of the collection."""
        raise NotImplementedError

    def dataset(self) -> xr.Dataset:
        """For a .nc file."""
        raise NotImplementedError

    def figure(self, colour_by: str = "supplier", scenario: str | None = None) -> Scene:
        """One map, with a title that can stand alone and the warnings that concern it."""
        raise NotImplementedError

    def lone_figure(self, colour_by: str = "supplier", scenario: str | None = None) -> Scene:
        """The `figure` for a file of its own, where no text around it says what was fitted."""
        return replace(self.figure(colour_by, scenario), footnote=self.provenance.fitted)

    def omissions(self, path: Path) -> list[Diagnostic]:
        """Notes on what a file of this format lacks."""
        return []


def provenance(game: Game) -> dict[str, Any]:
    """The keys that identify a game in a JSON document."""
    return {
        "model": game.name,
        "params": dict(game.params),
        **({"calibration": game.calibration.to_dict()} if game.calibration else {}),
        "scenario": game.scenario,
        "fingerprint": game.fingerprint,
        "version": VERSION,
    }


def model_warnings(game: Game) -> list[str]:
    """Those of the model and of its fit, each on one line. Reports are passed on, so they name no folder."""
    notes = (note for note in game.notes if note.severity == "warning")
    lines = (replace(n, place=n.place and replace(n.place, file=PurePath(n.place.file).name)) for n in notes)
    return [*(note.one_line for note in lines), *(game.calibration.warnings if game.calibration else ())]


def params_line(game: Game, *, in_full: bool = True) -> str:
    """The params, as in `freight = 0.19, cost = 31.7 (fitted), rule = "price"`."""
    found = game.calibration

    def text(name: str, value: float | str) -> str:
        if isinstance(value, str):
            return f'"{value}"'
        if not found or found.fitted.get(name) != value:
            return f"{value:.15g}"
        return f"{f'{value:.15g}' if in_full else precise(value, FITTED_DIGITS)} (fitted)"

    parts = [f"{name} = {text(name, value)}" for name, value in game.params.items()]
    return ", ".join([*parts, *([f"{found.by_site} by site (fitted)"] if found and found.by_site else [])])


def fitted_line(calibration: Calibration | None) -> str:
    """A sentence that says which values were fitted, or nothing if none were."""
    if calibration is None:
        return ""
    parts = [f"{name} = {precise(value, FITTED_DIGITS)}" for name, value in calibration.fitted.items()]
    if calibration.by_site:
        parts.append(f"the {calibration.by_site} of {counted(len(calibration.site_shifts), 'site')}")
    targets = counted(len(calibration.targets), "target")
    return f"Fitted to {targets}: {listed(parts, limit=len(parts))}." if parts else ""


def game_title(game: Game) -> str:
    """The model's name, with the scenario's if there is one."""
    return f"{game.name}, scenario {game.scenario}" if game.scenario else game.name
