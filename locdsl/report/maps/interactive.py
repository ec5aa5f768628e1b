"""The scenes of a map as data for templates/map.js, which draws them."""

import math
from collections.abc import Sequence

import numpy as np

from locdsl.game.model import Floats
from locdsl.report.charts import Json
from locdsl.report.maps import marks
from locdsl.report.maps.base import BaseMap, Layer
from locdsl.report.maps.scene import Categories, Group, Scale, Scene
from locdsl.report.palette import GREY, INK, NEUTRAL, text_colour
from locdsl.report.text import one_line


def map_data(scenes: Sequence[Scene]) -> Json:
    """The base map once, and what each scene adds to it. The script escapes the text."""
    base, bar = scenes[0].base, scenes[0].base.distance
    return {
        "layers": [_layer(base, layer) for layer in base.layers],
        "background": base.background,
        "axes": list(map(one_line, base.axes)),
        "distance": bar and {"size": bar.size, "label": one_line(bar.label), "hasInsets": bar.has_insets},
        "view": base.view,
        "pixel": max(base.view.width / marks.WIDTH, base.view.height / marks.HEIGHT),
        "isSparse": base.is_sparse,
        "colours": {"ink": INK, "grey": GREY, "others": NEUTRAL},
        "markets": {**_points(base, base.markets), "names": base.market_names},
        "edgeLabels": [label._asdict() for label in base.edge_labels],
        "scenes": [_scene(scene) for scene in scenes],
    }


def _coordinates(base: BaseMap, points: Floats) -> list[float]:
    """Flattened, and as exact as the closest view can show."""
    exact: list[float] = points.round(7 - math.floor(math.log10(base.view.extent))).ravel().tolist()
    return exact


def _layer(base: BaseMap, layer: Layer) -> Json:
    return layer._asdict() | {"shapes": [_coordinates(base, shape) for shape in layer.shapes]}


def _points(base: BaseMap, points: Floats) -> Json:
    return {"x": _coordinates(base, points[:, 0]), "y": _coordinates(base, points[:, 1])}


def _scene(scene: Scene) -> Json:
    drawn, key = marks.arrange(scene), marks.legend_quantity(scene)
    return {
        "title": one_line(scene.title),
        "caption": one_line(scene.caption),
        "diameters": drawn.diameters.round(1).tolist(),
        "opacity": drawn.opacity,
        "colourings": [_colouring(scene, colouring) for colouring in scene.colourings],
        "hover": [(one_line(title), list(map(one_line, texts))) for title, texts in scene.hover.items()],
        "pins": [_pin(scene.base, pin) for pin in drawn.pins],
        "lines": [_layer(scene.base, layer) for layer in scene.lines],
        "leaderLines": _layer(scene.base, Layer(drawn.leader_lines, INK, 0.8)),
        "unusedSites": _points(scene.base, drawn.unused_sites),
        "labels": [label._asdict() for label in drawn.labels],
        "kinds": [
            {
                "name": one_line(each.kind),
                "hollow": each.hollow,
                "isFull": each.is_full,
                "isBadge": bool(each.owner.code),
            }
            for each in marks.legend_facilities(scene)
        ],
        "sizeKey": key and {"name": scene.size_key(key[0]), "diameter": key[1]},
    }


def group_data(group: Group) -> Json:
    return {**group._asdict(), "name": one_line(group.name), "ink": text_colour(group.colour)}


def _colouring(scene: Scene, colouring: Categories | Scale) -> Json:
    data: Json = {
        "title": one_line(colouring.title),
        "legend": [group_data(group) for group in marks.legend_groups(scene, colouring)],
    }
    if isinstance(colouring, Scale):
        values = [float(f"{value:.6g}") if np.isfinite(value) else None for value in colouring.values]
        return data | {
            "heading": one_line(colouring.heading),
            "values": values,
            "colours": colouring.colours,
            "ends": colouring.ends,
            "ticks": colouring.ticks,
        }
    data |= {"groups": [group_data(group) for group in colouring.groups], "member": colouring.member.tolist()}
    if colouring.shares is not None:
        percents = np.rint(100 * colouring.shares.T).astype(int).tolist()
        data["leastPie"] = marks.least_pie(colouring)
        data["shares"] = [[slice_ for slice_ in enumerate(row) if slice_[1]] for row in percents]
    return data


def _pin(base: BaseMap, pin: marks.Pin) -> Json:
    facility = pin.facility
    (beneath,) = (base.markets == base.sites[facility.site]).all(axis=1).nonzero()
    return {
        "x": pin.x,
        "y": pin.y,
        "size": round(pin.size, 1),
        "angle": pin.angle,
        "standoff": pin.standoff,
        "owner": group_data(facility.owner),
        "hollow": facility.hollow,
        "isFull": facility.is_full,
        "site": facility.site,
        "name": base.site_names[facility.site],
        "kind": one_line(facility.kind.partition(",")[0]),
        "remark": one_line(facility.remark),
        "market": int(beneath[0]) if len(beneath) else None,
    }
