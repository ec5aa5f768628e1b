"""GeoJSON: a row for each feature, with its properties, and `lat` and `lon` for its position."""

import json
from typing import Any

import numpy as np

from locdsl.errors import Place, input_error
from locdsl.tables.cells import Unusable, tidy
from locdsl.tables.encoding import open_text
from locdsl.tables.formats.geometry import INSTALL, Location, Position, locate, no_point, with_coordinates
from locdsl.tables.sheet import Sheet
from locdsl.tables.source import File, ReadOptions, check_size, too_large

# Parsed JSON takes up to 30 times the memory of its text.
MAX_GEOJSON_BYTES = 50_000_000
_EXPORT = "export the layer again as GeoJSON"
_DAMAGED = Unusable(
    "?", "the geometry of this feature is not valid", "repair it, or leave the row out with `where`"
)


def read_geojson(file: File, options: ReadOptions) -> Sheet:
    features, crs = _features(file, options.encoding)
    records = [_record(file.name, row, feature) for row, feature in enumerate(features, 1)]
    names = dict.fromkeys(name for record in records for name in record)
    check_size(file.name, len(records), len(names))
    columns = {name: np.fromiter((record.get(name) for record in records), object) for name in names}
    locations = [_location(feature.get("geometry")) for feature in features]
    columns = with_coordinates(file.name, columns, locations, options.crs or crs)
    rows = np.arange(1, len(records) + 1)
    return Sheet(file.name, tuple(map(tidy, columns)), list(columns.values()), rows, point_is_usual=True)


def _features(file: File, encoding: str | None) -> tuple[list[Any], str | None]:
    """The features, and the coordinate system if the file names one."""
    place = Place(file.name)
    if len(file.content) > MAX_GEOJSON_BYTES:
        raise too_large(f"the GeoJSON is over the limit of {MAX_GEOJSON_BYTES // 10**6} MB", place)
    try:
        document = json.load(open_text(file, encoding))
    except (ValueError, RecursionError) as error:
        line = getattr(error, "lineno", None)
        raise input_error("the file is not valid JSON", _EXPORT, Place(file.name, line)) from None
    match document:
        case {"features": [_, *_] as features, "crs": {"properties": {"name": str(crs)}}}:
            return list(features), crs
        case {"features": [_, *_] as features, "crs": {"properties": {"code": int(epsg)}}}:
            return list(features), f"EPSG:{epsg}"
        case {"features": [_, *_] as features}:
            return list(features), None
    raise input_error("the file is not a GeoJSON FeatureCollection with features", _EXPORT, place)


def _record(name: str, row: int, feature: Any) -> dict[str, Any]:
    if not isinstance(feature, dict):
        raise input_error("this is not a GeoJSON feature", _EXPORT, Place(name, row=row))
    properties = feature.get("properties")
    record = {"id": feature["id"]} if "id" in feature else {}
    return record | (properties if isinstance(properties, dict) else {})


def _location(geometry: Any) -> Location:
    match geometry:
        case {"type": "Point", "coordinates": [x, y, *_]} | {
            "type": "MultiPoint",
            "coordinates": [[x, y, *_]],
        }:
            try:
                return Position(float(x), float(y))
            except (TypeError, ValueError, OverflowError):
                return _DAMAGED
        case {"type": "Polygon" | "MultiPolygon" | "GeometryCollection"}:
            return _area(geometry)
        case {"type": str(kind)}:
            return _DAMAGED if kind == "Point" else no_point(kind)
    return None


def _area(geometry: dict[str, Any]) -> Location:
    try:
        from shapely.geometry import shape
    except ImportError:
        fix = f"{INSTALL}, or export the centroids of the polygons as points"
        return Unusable(geometry["type"], "finding a point inside a polygon needs the shapely library", fix)
    try:
        return locate(shape(geometry))
    except Exception:
        # Coordinates of the wrong shape fail in shapely, NumPy or GEOS, with any kind of exception.
        return _DAMAGED
