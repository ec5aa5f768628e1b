"""An answer as JSON, as CSV and as GeoJSON."""

import json
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

from locdsl.game.result import Markets
from locdsl.report.answer import Answer
from locdsl.report.csv_rows import write_rows
from locdsl.report.geometry import facilities, given_points


def write_json(answer: Answer, path: Path) -> None:
    _dump(answer.document, path, indent=2)


def write_csv(answer: Answer, path: Path) -> None:
    header, rows = list(_market_columns(answer)), _market_rows(answer)
    if (points := answer.game.data.get("market_point")) is not None:
        axes = [f"{axis}_coordinate" if axis in header else axis for axis in points["axis"].values.tolist()]
        header += axes
        rows = [[*row, *point] for row, point in zip(rows, points.values.tolist(), strict=True)]
    # Without the byte-order mark, Excel reads UTF-8 as a local code page.
    with path.open("w", encoding="utf-8-sig", newline="") as stream:
        write_rows(stream, [header, *rows])


def write_geojson(answer: Answer, path: Path) -> None:
    _dump({"type": "FeatureCollection", "features": list(_features(answer))}, path, indent=None)


def _features(answer: Answer) -> Iterator[dict[str, Any]]:
    game, header = answer.game, list(_market_columns(answer))
    for row, point in zip(_market_rows(answer), given_points(game, "market").tolist(), strict=True):
        yield _feature(point, {"kind": "market", **dict(zip(header, row, strict=True))})
    points, labels = given_points(game, "site").tolist(), game.arrays["site_label"].tolist()
    for facility in facilities(game, answer.outcomes[0] if answer.outcomes else None):
        properties = {
            "kind": "existing facility" if facility.existing else "facility",
            "label": labels[facility.site],
            "supplier": game.firms[facility.firm].name,
            "site": game.site_ids[facility.site],
            "probability": facility.probability,
        }
        yield _feature(points[facility.site], properties)


def _feature(point: list[float], properties: dict[str, Any]) -> dict[str, Any]:
    longitude, latitude = point
    if abs(longitude) > 180:
        longitude = (longitude + 180) % 360 - 180
    geometry = {"type": "Point", "coordinates": [longitude, latitude]}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _market_columns(answer: Answer) -> dict[str, Any]:
    game = answer.game
    blank = {column.name: [None] * len(game.market_ids) for column in fields(Markets)[1:]}
    known = {"market": game.market_ids, "label": game.arrays["market_label"].tolist()}
    return known | (answer.markets.columns if answer.markets else blank)


def _market_rows(answer: Answer) -> list[list[Any]]:
    return [list(row) for row in zip(*_market_columns(answer).values(), strict=True)]


def _dump(document: object, path: Path, indent: int | None) -> None:
    text = json.dumps(document, indent=indent, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")
