"""Each file is read back by a library that is not ours."""

import json

import netCDF4
import numpy as np
import pandas as pd
import pyogrio
import pytest
import xarray as xr

from tests.report.games import AWKWARD, AWKWARD_NAMES, EXPANSION, LINE, RING, RING_AT_2_3, written

# GDAL and NetCDF are built against an older NumPy, which is harmless.
pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")


def test_csv_has_a_row_for_each_market(tmp_path):
    rows = pd.read_csv(written(tmp_path, RING_AT_2_3, "out.csv"))
    assert list(rows) == ["market", "label", "supplier", "site", "price", "quantity", "cost", "rival_cost"]
    assert list(rows.supplier) == ["A", "A", "B", "B"]
    # The monopoly price (3 + cost) / 2, unless the rival's cost is lower.
    assert list(rows.price) == pytest.approx([2.0, 1.1, 1.1, 2.1])
    assert list(rows.rival_cost) == pytest.approx([2.1, 1.1, 1.1, 2.3])
    assert list(rows.quantity) == pytest.approx([1.0, 1.9, 1.9, 0.9])


def test_csv_keeps_names_as_text_and_carries_coordinates(tmp_path):
    rows = pd.read_csv(written(tmp_path, AWKWARD, "out.csv"))
    assert list(rows.market) == [AWKWARD_NAMES[0], "'=1+1", *AWKWARD_NAMES[2:]]
    assert (list(rows.lat), list(rows.lon)) == ([40, 41, 42, 43], [-4, -3, -4, -3])


def test_csv_holds_no_prices_when_there_is_no_equilibrium(tmp_path):
    rows = pd.read_csv(written(tmp_path, LINE, "out.csv", "--method", "best-response", code=3))
    assert list(rows.market) == ["Left", "Centre", "Right"]
    assert rows[["supplier", "price", "quantity"]].isna().all(axis=None)


def test_json_is_strict_where_a_market_has_no_rival(tmp_path):
    text = written(tmp_path, AWKWARD, "out.json").read_text("utf-8")
    (equilibrium,) = json.loads(text, parse_constant=pytest.fail)["equilibria"]
    assert equilibrium["firms"]["Sole"]["sites"] == list(AWKWARD_NAMES[1:])
    assert equilibrium["markets"][0]["rival_cost"] is None


def test_gdal_reads_the_geojson(tmp_path):
    layer = pyogrio.read_dataframe(written(tmp_path, AWKWARD, "out.geojson"))
    markets, facilities = layer[layer.kind == "market"], layer[layer.kind == "facility"]
    assert layer.crs.to_epsg() == 4326
    assert list(markets.market) == list(AWKWARD_NAMES)
    assert (list(markets.geometry.x), list(markets.geometry.y)) == ([-4, -3, -4, -3], [40, 41, 42, 43])
    assert list(markets.quantity) == [1, 10, 100, 1000]
    assert list(facilities.site) == list(AWKWARD_NAMES[1:])
    assert list(facilities.geometry.y) == [41, 42, 43]


def test_the_netcdf_library_reads_the_answer(tmp_path):
    with netCDF4.Dataset(written(tmp_path, AWKWARD, "out.nc")) as data:
        assert (data.status, data.format) == ("pure", 1)
        assert list(data["market"][:]) == list(AWKWARD_NAMES)
        assert list(data["site_label"][:]) == list(AWKWARD_NAMES[1:])
        assert list(data["market_quantity"][:]) == [1, 10, 100, 1000]


def test_netcdf_lists_every_equilibrium(tmp_path):
    data = xr.load_dataset(written(tmp_path, RING, "out.nc", "--all"), engine="netcdf4")
    assert sorted(data.profit.sel(firm="A").values) == pytest.approx([2.9, 3.02, 3.09, 3.21])
    assert sorted(data.probability.sel(firm="A").idxmax("site").values) == ["1", "2", "3", "4"]


def test_netcdf_with_no_equilibrium_still_gives_the_status(tmp_path):
    with netCDF4.Dataset(written(tmp_path, LINE, "out.nc", "--pure")) as data:
        assert (data.status, data.pure_exists, list(data.variables)) == ("none", "false", [])


def test_the_exported_game_holds_its_data(tmp_path):
    data = xr.load_dataset(written(tmp_path, EXPANSION, "game.nc", command="export"), engine="netcdf4")
    np.testing.assert_array_equal(data.distance, [[0, 6, 10], [6, 0, 4], [10, 4, 0]])
    assert data.existing.sel(firm="Owner").values.tolist() == [True, False, False]
    assert data.transport.values.tolist() == ["distance", "distance"]
    assert data.family.flag_meanings.split()[data.family.values[0]] == "inelastic"


def test_the_exported_game_holds_edges_and_the_columns_that_transport_reads(tmp_path):
    text = RING.replace("firm B { facilities 1", "firm B { facilities 1 transport distance * market.node")
    data = xr.load_dataset(written(tmp_path, text, "game.nc", command="export"), engine="netcdf4")
    assert data["market.node"].values.tolist() == [1, 2, 3, 4]
    assert sorted(data.edge_length.values) == [1.0, 1.1, 1.2, 1.3]
