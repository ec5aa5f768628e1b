"""The base map and the marks on it, before any library draws them."""

import math
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path as Polygon
from scipy.spatial.distance import pdist

import locdsl
from locdsl.api.saving import report_of
from locdsl.report import palette
from locdsl.report.maps import coast, marks
from locdsl.report.maps.base import base_map
from locdsl.report.maps.geometry import Box, Projection
from locdsl.report.maps.scene import Scale

MAINLAND = [(lon, lat) for lon in range(-122, -70, 3) for lat in range(30, 49, 2)]
ALASKA = [(-150, 61), (-148, 65), (-134, 58), (-162, 60), (179, 52)]
HAWAII = [(-158, 21.4), (-155.5, 19.6)]

# How readers who lack each kind of cone see linear RGB (Viénot, Brettel and Mollon, 1999).
PROTANOPIA = [[0.11238, 0.88762, 0], [0.11238, 0.88762, 0], [0.00401, -0.00401, 1]]
DEUTERANOPIA = [[0.29275, 0.70725, 0], [0.29275, 0.70725, 0], [-0.02234, 0.02234, 1]]


def game_on(points, firms="firm A { facilities 1 }", demand="linear(alpha = 900, beta = 1)", **columns):
    towns = pd.DataFrame(points, columns=["lon", "lat"]).assign(**columns)
    towns.insert(0, "id", [f"t{number}" for number in range(len(towns))])
    text = f'markets from "towns.csv" distance haversine(lat, lon) demand {demand} '
    return locdsl.loads(text + firms, tables={"markets": towns})


def test_distances_on_a_map_are_close_to_those_on_the_globe():
    game = game_on(MAINLAND[::7])
    drawn, true = pdist(base_map(game).markets), game.data.distance.values
    assert drawn * 6371 * math.pi / 180 == pytest.approx(true[np.triu_indices(len(true), 1)], rel=0.015)


def test_alaska_and_hawaii_do_not_shrink_the_mainland():
    base = base_map(game_on(MAINLAND + ALASKA + HAWAII))
    mainland, alaska, hawaii = np.split(base.markets, [len(MAINLAND), -len(HAWAII)])
    assert Box.around(mainland).width > 0.9 * base.view.width
    assert base.view.holds(base.markets).all()
    for inset in (alaska, hawaii):
        assert Box.around(inset).holds(base.markets).sum() == len(inset)


def test_places_all_over_the_world_get_no_insets():
    points = np.random.default_rng(0).uniform((-170, -50), (170, 60), (60, 2))
    assert pdist(base_map(game_on(points)).markets[:, 1:]) == pytest.approx(pdist(points[:, 1:]))


def test_a_map_over_the_date_line_stays_in_one_piece():
    suva, apia = base_map(game_on([(178, -18), (-172, -14)])).markets
    assert 9 < apia[0] - suva[0] < 10


def outlines_around(longitude, latitude):
    projection, view = Projection(longitude, latitude), Box(-8, 8, -6, 6)
    return projection, coast.outlines(projection, view, view)


@pytest.mark.parametrize(
    ("land", "sea"),
    [
        pytest.param((-3.7, 40.4), (-5, 45), id="Madrid, Biscay"),
        pytest.param((187.6, -13.6), (183, -12), id="Samoa, over the date line"),
    ],
)
def test_land_lies_where_it_should(land, sea):
    projection, found = outlines_around(*sea)
    shapes = [Polygon(points) for points in found.land]
    assert [
        any(shape.contains_point(at) for shape in shapes) for at in projection(np.array([land, sea]))
    ] == [True, False]


def test_no_shore_cuts_across_a_corner_of_the_frame():
    frame = Box(-3, 3, -1, 1)
    canaries = coast.outlines(Projection(-15.7, 28.3), frame, frame)
    assert max(np.abs(np.diff(shape, axis=0)).min(axis=1).max() for shape in canaries.shores) < 0.5


def test_no_shore_runs_along_the_180th_meridian():
    _, found = outlines_around(180, -17)

    def edges_on_it(shapes):
        return sum(((abs(shape[:-1, 0]) < 1e-3) & (abs(shape[1:, 0]) < 1e-3)).sum() for shape in shapes)

    assert edges_on_it(found.land) > 0
    assert edges_on_it(found.shores) == 0


def test_of_many_firms_the_largest_have_a_colour_each_and_all_have_numbers():
    # With equal costs, each firm sells only at home, and sells more where people are more.
    firms, points = "abcdefghijklmnopqrstuv", [(-100 + 3 * (n % 8), 40 + 0.01 * (n // 8)) for n in range(22)]
    lines = "firms from candidates by owner { production 1 }"
    game = game_on(
        points, lines, "inelastic(alpha = people, max_price = 9)", owner=[*firms], people=range(1, 23)
    )
    scene = report_of(game, locdsl.solve(game)).figure()
    legend = marks.legend_groups(scene, scene.colourings[0])
    assert [group.name for group in legend] == [*firms[14:], "Other firms", *firms[:14]]
    assert [group.colour for group in legend] == [*palette.CATEGORIES, *[palette.NEUTRAL] * 15]
    assert len({group.code for group in legend}) == 23

    badges = marks.arrange(scene).pins
    apart = pdist([(pin.x, pin.y) for pin in badges]) * marks.WIDTH / scene.base.view.width
    assert apart.min() > badges[0].size


def seen(colour, eye):
    linear = (np.array([int(colour[at : at + 2], 16) for at in (1, 3, 5)]) / 255) ** 2.2
    return 255 * np.clip(eye @ linear, 0, 1) ** (1 / 2.2)


@pytest.mark.parametrize("eye", [np.eye(3), PROTANOPIA, DEUTERANOPIA], ids=["usual", "protan", "deutan"])
def test_colours_stay_apart_for_colour_blind_readers(eye):
    for colours in (palette.CATEGORIES, palette.SEQUENTIAL, palette.DIVERGING):
        pairs = combinations([*colours, palette.LAND], 2)
        assert min(math.dist(seen(one, eye), seen(other, eye)) for one, other in pairs) > 40


@pytest.mark.parametrize(
    ("values", "diverging", "ticks"),
    [
        ([1.1, 2.1, np.nan], False, ["1.2", "1.4", "1.6", "1.8", "2.0"]),
        ([0, 0, 49], True, ["-40", "-20", "0", "+20", "+40"]),
        ([0, 0], True, ["-1.0", "-0.5", "0.0", "+0.5", "+1.0"]),
    ],
)
def test_a_scale_has_round_ticks(values, diverging, ticks):
    assert [tick.text for tick in Scale("", np.array(values, float), diverging).ticks] == ticks
