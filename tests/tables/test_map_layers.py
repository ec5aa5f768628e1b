import json
import pickle
import sys

import geopandas
import pytest
from shapely import LineString, MultiPolygon, Point, Polygon, box

from locdsl.language.model import Model
from locdsl.tables.read import read_table
from locdsl.tables.source import Frame, ReadOptions, read_file
from tests.tables.reading import refusal, table, write, zipped

# The false origin of UTM zone 30 is on the equator, at 3 degrees west.
UTM = geopandas.GeoDataFrame(
    {"name": ["Jaén"], "w": [12]}, geometry=[box(499_990, -10, 500_010, 10)], crs=32630
)
HORSESHOE = Polygon([(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)])


def read(path, **options):
    return read_table(read_file(path), ReadOptions(**options))


def position(layer, row=0):
    return [layer.take([row]).numbers(axis).item() for axis in ("lon", "lat")]


def geojson(shapes, crs=None, **properties):
    features = [{"properties": properties, "geometry": shape.__geo_interface__} for shape in shapes]
    return json.dumps({"features": features} | ({"crs": {"properties": {"name": crs}}} if crs else {}))


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "fgb", "geojson", "zip"])
def test_a_projected_layer_of_polygons(tmp_path, suffix):
    UTM.to_file(tmp_path / f"t.{suffix.replace('zip', 'shp')}")
    if suffix == "zip":
        (tmp_path / "t.zip").write_bytes(
            zipped({f"gis/{p.name.upper()}": p.read_bytes() for p in tmp_path.iterdir()})
        )
    layer = read(tmp_path / f"t.{suffix}")
    assert (layer.text(0), layer.numbers("w").item()) == (["Jaén"], 12)
    assert position(layer) == pytest.approx([-3, 0], abs=1e-9)
    assert layer.numbers("x").item() == 500_000


def test_a_polygon_that_crosses_180_degrees():
    island = Polygon([(178, -17), (-179, -17), (-179, -16), (178, -16)])
    assert position(table(geojson([island], w=1), "t.geojson")) == pytest.approx([179.5, -16.5])


def test_a_projected_shapefile_with_no_prj_has_x_and_y(tmp_path):
    UTM.set_geometry([Point(500_000, 4_000_000)]).to_file(tmp_path / "t.shp")
    (tmp_path / "t.prj").unlink(missing_ok=True)
    assert read(tmp_path / "t.shp").numbers("y").item() == 4_000_000


def test_the_side_files_of_a_shapefile(tmp_path):
    UTM.to_file(tmp_path / "t.shp")
    path = write(tmp_path, 'markets from "t.shp"')
    bundle = pickle.dumps(Model.read(path).bundle())
    assert tmp_path / "t.dbf" in Model.read(path).files
    (tmp_path / "t.prj").unlink()
    (tmp_path / "t.cpg").unlink()
    assert Model.read(path).digest != pickle.loads(bundle).digest
    assert read(tmp_path / "t.shp").text("name") == ["Jaén"]
    assert position(read(tmp_path / "t.shp", crs="EPSG:32630")) == pytest.approx([-3, 0], abs=1e-9)
    assert "is not known" in refusal(read, tmp_path / "t.shp", crs="EPSG:1")
    (tmp_path / "t.dbf").unlink()
    assert "its `.dbf` cannot be found" in refusal(read, tmp_path / "t.shp")
    assert pickle.loads(bundle).build().market_ids == ("Jaén",)


def test_a_layer_of_a_geopackage_is_chosen(tmp_path):
    for name, people in ("old", 1), ("new", 2):
        UTM.assign(w=people).to_file(tmp_path / "t.gpkg", layer=name)
    assert '`layer "new"`' in str(read(tmp_path / "t.gpkg").notes[0])
    assert read(tmp_path / "t.gpkg", layer="NEW").numbers("w").item() == 2
    assert "damaged" in refusal(table, (tmp_path / "t.gpkg").read_bytes()[:3000])


def test_a_polygon_is_represented_by_a_point_inside_it():
    shapes = [box(1, 50, 2, 51), HORSESHOE, MultiPolygon([box(0, 0, 1, 1), box(10, 10, 14, 14)])]
    for layer in table(geojson(shapes)), read_table(Frame("t", geopandas.GeoDataFrame(geometry=shapes))):
        assert [position(layer, 0), position(layer, 2)] == [[1.5, 50.5], [12, 12]]
        assert HORSESHOE.contains(Point(position(layer, 1)))
    assert position(table(geojson(shapes, lat=7, lon=8))) == [8, 7]


def test_a_line_is_an_error_only_if_its_position_is_used():
    roads = table(geojson([LineString([(4e5, 5e6), (5e5, 5e6)])], "EPSG:25832", km=3))
    assert roads.numbers("km").item() == 3
    assert "is a LineString" in refusal(roads.numbers, "lat")


@pytest.mark.parametrize("has_extra", [True, False])
@pytest.mark.parametrize("code", [4674, 4283, 7844, 4230])
def test_degrees_are_used_as_they_are_with_or_without_the_extra(monkeypatch, has_extra, code):
    content = geojson([Point(-48, -15)], f"urn:ogc:def:crs:EPSG::{code}")
    if not has_extra:
        monkeypatch.setitem(sys.modules, "pyproj", None)
    assert position(table(content)) == [-48, -15]


def test_grads_from_paris_are_converted():
    assert position(table(geojson([Point(0, 50)], "EPSG:4807"))) == pytest.approx([2.337, 45], abs=2e-3)


def test_what_needs_the_extra_says_so(monkeypatch):
    contents = (
        geojson([Point(5e5, 4e6)], "EPSG:25830"),
        geojson([Point(0, 50)], "EPSG:4807"),
        geojson([HORSESHOE]),
    )
    for module in "pyproj", "pyogrio.raw", "shapely.geometry":
        monkeypatch.setitem(sys.modules, module, None)
    assert all("locdsl[gis]" in refusal(table(content).numbers, "lat") for content in contents)
    assert "locdsl[gis]" in refusal(table, b"SQLite format 3\0")
