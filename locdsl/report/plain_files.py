"""JSON, CSV and GeoJSON files, written the same way by every report."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from locdsl.report.csv_rows import write_rows


def write_json(document: object, path: Path, indent: int | None = 2) -> None:
    """Write strict JSON, which has no NaN or infinity."""
    text = json.dumps(document, indent=indent, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def write_csv(header: Sequence[str], rows: Iterable[Iterable[object]], path: Path) -> None:
    """Write a table that spreadsheets open correctly. None is an empty cell."""
    # Without the byte-order mark, Excel reads UTF-8 as a local code page.
    with path.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as stream:
        write_rows(stream, [header, *rows])


def write_geojson(
    points: Iterable[tuple[Sequence[float], Mapping[str, object]]], path: Path, **members: object
) -> None:
    """Write a layer of points, each a (longitude, latitude) with its properties.

    Further keywords become members of the collection.
    """
    features = [
        {"type": "Feature", "geometry": _point(*point), "properties": properties}
        for point, properties in points
    ]
    write_json({"type": "FeatureCollection", **members, "features": features}, path, indent=None)


def _point(longitude: float, latitude: float) -> dict[str, object]:
    if abs(longitude) > 180:
        longitude = (longitude + 180) % 360 - 180
    return {"type": "Point", "coordinates": [longitude, latitude]}
