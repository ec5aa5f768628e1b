"""Results as frames, datasets, files and notebook output."""

import json
from io import StringIO
from xml.etree import ElementTree

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

import locdsl
from tests.report.games import (
    AWKWARD,
    AWKWARD_NAMES,
    COURNOT,
    FIXED,
    LINE,
    LINE_PAYOFFS,
    NO_COORDINATES,
    RING,
    RING_AT_2_3,
    ROOT,
    model_file,
)


def shown_text(value):
    return " ".join(" ".join(ElementTree.parse(StringIO(value._repr_html_())).getroot().itertext()).split())


def test_the_frame_has_a_row_for_each_market():
    frame = locdsl.solve(locdsl.loads(RING_AT_2_3)).to_frame()
    profit = ((frame.price - frame.cost) * frame.quantity).groupby(frame.supplier).sum()
    assert list(frame.index) == ["1", "2", "3", "4"]
    assert profit.to_dict() == pytest.approx({"A": 3.09, "B": 2.9})


def test_an_evaluated_profile_has_a_frame_too():
    outcome = locdsl.evaluate(locdsl.loads(RING), at={"A": ["1"], "B": ["1"]})
    assert outcome.to_frame().price.tolist() == pytest.approx([0, 1, 2.1, 1.3])
    assert "close 1 and open 4" in shown_text(outcome)


def test_with_no_equilibrium_the_columns_are_there_and_empty():
    result = locdsl.solve(locdsl.loads(LINE), pure=True)
    assert result.to_frame().price.empty
    assert result.to_dataset().profit.size == 0
    assert shown_text(result).startswith("No pure equilibrium It is proved")


def test_the_dataset_holds_the_probabilities_of_a_mix():
    data = locdsl.solve(locdsl.loads(LINE)).to_dataset().sel(rank=1)
    a, b = data.probability.reindex(site=["Left", "Centre", "Right"], fill_value=0).values
    assert a.sum() == pytest.approx(1)
    assert float(data.profit.sel(firm="A")) == pytest.approx(a @ LINE_PAYOFFS @ b)
    assert data.attrs["status"] == "mixed"


def test_a_notebook_shows_names_as_text(tmp_path):
    game = locdsl.load(model_file(tmp_path, AWKWARD.replace("facilities 3", "facilities 4")))
    assert "; ".join(AWKWARD_NAMES) in shown_text(locdsl.solve(game))
    assert "Markets: 4. Sites: 4. Distance: haversine. Demand: inelastic." in shown_text(game)


def test_save_writes_only_a_result_of_the_same_game(tmp_path):
    game = locdsl.loads(RING_AT_2_3)
    result = locdsl.solve(game)
    locdsl.save(game, result, str(tmp_path / "markets.csv"))
    assert list(pd.read_csv(tmp_path / "markets.csv").site) == [2, 2, 3, 3]
    with pytest.raises(locdsl.InputError, match="another game"):
        locdsl.save(locdsl.loads(RING, params={"size": 4}), result, tmp_path / "other.csv")


def test_frames_give_labels_beside_ids():
    result = locdsl.solve(locdsl.loads(COURNOT))
    market, plant = result.to_frame().loc["m1"], result.to_frame("plants").loc["Big", "m1"]
    assert list(market.index[:6]) == ["supplier", "site", "price", "quantity", "cost", "rival_cost"]
    assert (market.label, market.site_label, plant.label) == ("Port", "Port", "Port")
    assert (market.quantity_Small, plant.utilisation) == pytest.approx((8 / 3, 11 / 12))
    assert list(result.to_frame("firms").profit) == pytest.approx([121 / 9, 64 / 9])
    with pytest.raises(locdsl.InputError, match="did you mean `plants`"):
        result.to_frame("plant")


def test_the_frame_of_equilibria_holds_the_survey():
    sites = locdsl.solve(locdsl.loads(RING)).to_frame("equilibria").sites.unstack()
    assert sorted(sites.A + sites.B) == ["14", "23", "32", "41"]


def test_plot_draws_results_and_outcomes_of_the_same_game_only():
    game = locdsl.loads(RING)
    result = locdsl.solve(game)
    figure = locdsl.plot(game, result)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.axes[0].get_title(loc="left") == "One of 4 pure equilibria"
    _, colour_bar = locdsl.plot(game, result.survey.equilibria[2], colour_by="price").axes
    assert colour_bar.get_title() == "Price"
    for other in (result, result.survey.equilibria[2]):
        with pytest.raises(locdsl.InputError, match="another game"):
            locdsl.plot(locdsl.loads(RING, params={"size": 4}), other)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (NO_COORDINATES, {}, "no coordinates"),
        (FIXED, {"colour_by": "prise"}, "did you mean `price`"),
        (FIXED, {"scenario": "merger"}, "scenarios of a comparison"),
    ],
    ids=["coordinates", "colour", "scenario"],
)
def test_plot_explains_what_it_cannot_draw(text, options, message):
    game = locdsl.loads(text)
    with pytest.raises(locdsl.InputError, match=message):
        locdsl.plot(game, locdsl.solve(game), **options)


def test_save_takes_a_comparison(tmp_path):
    game = locdsl.loads(FIXED)
    locdsl.save(game, locdsl.compare(game), tmp_path / "changes.json")
    changes = json.loads((tmp_path / "changes.json").read_text("utf-8"))["scenarios"]["merger"]
    assert changes["consumer_surplus_change"] == pytest.approx((5**2 - 9**2) / 2)


def test_the_example_notebook_runs_in_a_kernel_and_shows_its_maps():
    (path,) = ROOT.glob("examples/*.ipynb")
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": path.parent}}).execute()
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    shown = [[kind for output in cell.outputs for kind in output.get("data", ())] for cell in cells]
    maps = [
        kinds.count("image/png")
        for cell, kinds in zip(cells, shown, strict=True)
        if "locdsl.plot" in cell.source
    ]
    assert maps == [1, 1, 1]
    assert [output.text for cell in cells for output in cell.outputs if output.get("name") == "stderr"] == []


@pytest.mark.parametrize("function", ["solve", "verify", "compare"])
def test_a_path_in_place_of_a_game_gets_a_message(function):
    with pytest.raises(locdsl.InputError, match="load the model first"):
        getattr(locdsl, function)("model.loc")
