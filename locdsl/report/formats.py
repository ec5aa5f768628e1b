"""The files that a result can be written to, by extension."""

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
    from locdsl.report.results.contents import ResultReport

FIGURES = (".png", ".svg", ".pdf")
_INSTALL_PLOT = 'run `pip install matplotlib "basemap-data<3"`'

# Named, not imported, so that a run pays only for the formats it asks for.
_WRITERS = {
    ".json": ("data_files", "write_json"),
    ".html": ("web_page", "write_html"),
    **dict.fromkeys(FIGURES, ("scenes", "write_map")),
    ".csv": ("data_files", "write_csv"),
    ".geojson": ("data_files", "write_geojson"),
    ".xlsx": ("data_files", "write_xlsx"),
    ".nc": ("data_files", "write_netcdf"),
}


def extension(path: Path, known: Collection[str]) -> str:
    """The extension of a path that can be written, in a format that is known."""
    check_writable(path)
    if (suffix := path.suffix.lower()) not in known:
        cause = f"cannot write the format `{path.suffix}`" if suffix else "the output path has no extension"
        raise input_error(cause, f"end the name in one of {', '.join(known)}", Place(str(path)))
    return suffix


def check_path(path: Path, known: Collection[str] = _WRITERS.keys()) -> None:
    """Raise `InputError` if the path cannot be written, or its format needs a package that is missing."""
    if extension(path, known) in FIGURES:
        check_matplotlib(Place(str(path)))


def check_matplotlib(place: Place | None = None) -> None:
    if not find_spec("matplotlib"):
        fix = f"{_INSTALL_PLOT}, or write an .html page instead"
        raise input_error("figures need Matplotlib, which is not installed", fix, place)


def check_drawable(game: Game, place: Place | None = None) -> None:
    from locdsl.report.maps.geometry import can_be_drawn

    if not can_be_drawn(game):
        fix = "give the markets and sites `lat` and `lon` columns, or write an .html page, which has tables"
        raise input_error("cannot draw a map, because this game has no coordinates", fix, place)


def check_game(path: Path, game: Game) -> None:
    """Raise `InputError` if the game lacks the coordinates that the path's format needs."""
    from locdsl.report.maps.geometry import is_on_globe

    suffix, place = path.suffix.lower(), Place(str(path))
    if suffix in FIGURES:
        check_drawable(game, place)
    if suffix == ".geojson" and not is_on_globe(game):
        fix = "use `distance haversine(lat, lon)`, or write a .csv file, which can hold any coordinates"
        raise input_error("GeoJSON needs latitudes and longitudes, and this game has none", fix, place)


def coast_notes(path: Path, game: Game) -> list[Diagnostic]:
    """A note if the file has a map that lacks its coastlines."""
    from locdsl.report.maps import coast
    from locdsl.report.maps.geometry import is_on_globe

    if path.suffix.lower() in (".html", *FIGURES) and is_on_globe(game) and not coast.is_installed():
        return [Diagnostic(f"the map in {path} has no coastlines", _INSTALL_PLOT, severity="note")]
    return []


def write(report: ResultReport, path: Path) -> list[Diagnostic]:
    """Write the file whole, and return notes on what it lacks."""
    suffix = path.suffix.lower()
    module, function = _WRITERS[suffix]
    with whole_file(path) as draft:
        getattr(import_module(f"locdsl.report.results.{module}"), function)(report, draft)

    notes = coast_notes(path, report.game)
    if suffix in (".csv", ".geojson", ".xlsx", *FIGURES) and report.result and not report.result.equilibria:
        shown = "the best sites found" if report.outcome else "only the markets"
        notes.append(Diagnostic(f"no equilibrium was found, so {path} shows {shown}", severity="note"))
    return notes
