"""GeoJSON: a row for each feature, with its properties, and `lat` and `lon` for its point."""

import json
from typing import Any

import numpy as np

from locdsl.errors import Place, input_error
from locdsl.tables.cells import tidy
from locdsl.tables.encoding import open_text
from locdsl.tables.sheet import Sheet
from locdsl.tables.source import File, ReadOptions, check_size, too_large

# Parsed JSON takes up to 30 times the memory of its text.
MAX_GEOJSON_BYTES = 50_000_000
_DEGREES = ("CRS84", "4326", "4258", "4269")
_EXPORT = "export the layer as GeoJSON points in EPSG:4326"


def read_geojson(file: File, options: ReadOptions) -> Sheet:
    features = _features(file, options.encoding)
    records = [_record(file.name, row, feature) for row, feature in enumerate(features, 1)]
    names = dict.fromkeys(name for record in records for name in record)
    check_size(file.name, len(records), len(names))
    cells = [np.fromiter((record.get(name) for record in records), object) for name in names]
    rows = np.arange(1, len(records) + 1)
    return Sheet(file.name, tuple(map(tidy, names)), cells, rows, point_is_usual=True)


def _features(file: File, encoding: str | None) -> list[Any]:
    place = Place(file.name)
    if len(file.content) > MAX_GEOJSON_BYTES:
        raise too_large(f"the GeoJSON is over the limit of {MAX_GEOJSON_BYTES // 10**6} MB", place)
    try:
        document = json.load(open_text(file, encoding))
    except (ValueError, RecursionError) as error:
        line = getattr(error, "lineno", None)
        raise input_error("the file is not valid JSON", _EXPORT, Place(file.name, line)) from None
    match document:
        case {"crs": {"properties": {"name": str(system)}}} if not system.endswith(_DEGREES):
            raise input_error(f"the coordinates are in `{system}`, not in degrees", _EXPORT, place)
        case {"features": [_, *_] as features}:
            return list(features)
    raise input_error("the file is not a GeoJSON FeatureCollection with features", _EXPORT, place)


def _record(name: str, row: int, feature: Any) -> dict[str, Any]:
    match feature:
        case {"geometry": {"type": "Point", "coordinates": [lon, lat, *_]}}:
            pass
        case {"geometry": {"type": "MultiPoint", "coordinates": [[lon, lat, *_]]}}:
            pass
        case {"geometry": {"type": str(shape)}}:
            # Like any other junk, this is an error only if the row's coordinates are used.
            lon = lat = shape
        case dict():
            lon = lat = None
        case _:
            raise input_error("this is not a GeoJSON feature", _EXPORT, Place(name, row=row))
    properties = feature.get("properties")
    record = {"id": feature["id"]} if "id" in feature else {}
    record.update(properties if isinstance(properties, dict) else {})
    if isinstance(lat, int | float):
        return record | {"lat": lat, "lon": lon}
    return record | {"lat": record.get("lat", lat), "lon": record.get("lon", lon)}
