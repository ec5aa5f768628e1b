"""The files that a comparison can be written to, by extension."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from locdsl.errors import Diagnostic
from locdsl.files import whole_file
from locdsl.report import formats, plain_files
from locdsl.wording import code, listed

if TYPE_CHECKING:
    from locdsl.comparison.result import Comparison


def check_path(path: Path) -> None:
    """Raise `InputError` if a comparison cannot be written to this path."""
    formats.check_path(path, _WRITERS)


def write(comparison: Comparison, path: Path) -> list[Diagnostic]:
    """Write the file whole, and return notes on what it lacks."""
    suffix = path.suffix.lower()
    with whole_file(path) as draft:
        _WRITERS[suffix](comparison, draft)
    notes = formats.coast_notes(path, comparison.game)
    if suffix in formats.FIGURES and len(comparison.scenarios) > 1:
        from locdsl.report.comparison.scenes import mapped

        cause = f"a figure shows one scenario, and {path} shows {code(mapped(comparison)[0])}"
        notes.append(Diagnostic(cause, "to draw another, name it with --scenario", severity="note"))
    missing = [code(name) for name, scenario in comparison.scenarios.items() if not scenario.effect]
    if suffix in (".csv", ".geojson", ".xlsx") and missing:
        cause = f"{path} has no figures for {listed(missing)}, because no equilibrium was found"
        notes.append(Diagnostic(cause, severity="note"))
    return notes


def _write_json(comparison: Comparison, path: Path) -> None:
    plain_files.write_json(comparison.to_dict(), path)


def _write_html(comparison: Comparison, path: Path) -> None:
    from locdsl.report.comparison.web_page import write_html

    write_html(comparison, path)


def _write_figure(comparison: Comparison, path: Path) -> None:
    from locdsl.report.comparison.scenes import figure_scene
    from locdsl.report.maps.figure import write_figure

    write_figure(figure_scene(comparison), path)


def _write_csv(comparison: Comparison, path: Path) -> None:
    from locdsl.report.comparison import records
    from locdsl.report.comparison.places import all_places

    (header, rows), places = records.markets(comparison), all_places(comparison)
    if "market_point" in places.arrays:
        point = dict(zip(places.market_ids, places.arrays["market_point"].tolist(), strict=True))
        header += [
            f"{axis}_coordinate" if axis in header else axis for axis in places.arrays["axis"].tolist()
        ]
        rows = [[*row, *point[row[1]]] for row in rows]
    plain_files.write_csv(header, rows, path)


def _write_geojson(comparison: Comparison, path: Path) -> None:
    plain_files.write_geojson(_points(comparison), path)


def _points(comparison: Comparison) -> Iterator[tuple[list[float], dict[str, object]]]:
    from locdsl.report.comparison import records
    from locdsl.report.comparison.places import all_places
    from locdsl.report.maps.geometry import given_points

    places = all_places(comparison)
    for kind, (header, rows) in (
        ("market", records.markets(comparison)),
        ("site", records.sites(comparison)),
    ):
        point = dict(zip(places.arrays[kind].tolist(), given_points(places, kind).tolist(), strict=True))
        for row in rows:
            yield point[row[header.index(kind)]], {"kind": kind, **dict(zip(header, row, strict=True))}


def _write_workbook(comparison: Comparison, path: Path) -> None:
    from locdsl.report.comparison import records
    from locdsl.report.workbook import Sheet, write_workbook

    sheets = [Sheet(name.capitalize(), *make(comparison)) for name, make in records.TABLES.items()]
    write_workbook(
        [*(sheet for sheet in sheets if sheet.rows), Sheet("About", *records.about(comparison))], path
    )


# Each writer imports what it needs, so that a run pays only for the formats it asks for.
_WRITERS: Mapping[str, Callable[[Comparison, Path], None]] = {
    ".json": _write_json,
    ".html": _write_html,
    **dict.fromkeys(formats.FIGURES, _write_figure),
    ".csv": _write_csv,
    ".geojson": _write_geojson,
    ".xlsx": _write_workbook,
}
