"""The files that an answer can be written to, by extension."""

from __future__ import annotations

from collections.abc import Collection
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from locdsl.errors import Diagnostic, Place, input_error
from locdsl.files import check_writable, whole_file

if TYPE_CHECKING:
    from locdsl.game.model import Game
    from locdsl.report.answer import Answer

_FIGURES = (".png", ".svg", ".pdf")
_INSTALL_PLOT = 'run `pip install matplotlib "basemap-data<3"`'

# Named, not imported, so that a run pays only for the formats it asks for.
_WRITERS = {
    ".json": ("data_files", "write_json"),
    ".html": ("page", "write_page"),
    **dict.fromkeys(_FIGURES, ("figure", "write_figure")),
    ".csv": ("data_files", "write_csv"),
    ".geojson": ("data_files", "write_geojson"),
    ".nc": ("netcdf", "write_answer"),
}


def extension(path: Path, known: Collection[str]) -> str:
    """The extension of a path that can be written, in a format that is known."""
    check_writable(path)
    if (suffix := path.suffix.lower()) not in known:
        cause = f"cannot write the format `{path.suffix}`" if suffix else "the output path has no extension"
        raise input_error(cause, f"end the name in one of {', '.join(known)}", Place(str(path)))
    return suffix


def check_path(path: Path) -> None:
    if extension(path, _WRITERS) in _FIGURES and not find_spec("matplotlib"):
        raise input_error(
            "figures need the `plot` extra", f"{_INSTALL_PLOT}; or write .html", Place(str(path))
        )


def check_game(path: Path, game: Game) -> None:
    from locdsl.report.geometry import can_be_drawn, is_on_globe

    suffix, place = path.suffix.lower(), Place(str(path))
    if suffix in _FIGURES and not can_be_drawn(game):
        fix = "give the markets and sites `lat` and `lon` columns, or write .html, which has the tables"
        raise input_error("this game has no coordinates to draw", fix, place)
    if suffix == ".geojson" and not is_on_globe(game):
        fix = "use `distance haversine(lat, lon)`, or write .csv, which keeps any coordinates"
        raise input_error("GeoJSON needs latitudes and longitudes, and this game has none", fix, place)


def write(answer: Answer, path: Path) -> list[Diagnostic]:
    """Write the file whole, and return notes on what it lacks."""
    from locdsl.report import coast
    from locdsl.report.geometry import is_on_globe

    suffix = path.suffix.lower()
    module, function = _WRITERS[suffix]
    with whole_file(path) as draft:
        getattr(import_module(f"locdsl.report.{module}"), function)(answer, draft)

    notes = []
    if suffix in (".html", *_FIGURES) and is_on_globe(answer.game) and not coast.is_installed():
        notes.append(Diagnostic(f"the map in {path} has no coastlines", _INSTALL_PLOT, severity="note"))
    if suffix in (".csv", ".geojson", *_FIGURES) and not answer.outcomes:
        notes.append(Diagnostic(f"with no equilibrium, {path} shows the markets alone", severity="note"))
    return notes
