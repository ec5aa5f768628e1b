"""Results as frames, datasets, files and notebook output."""

from io import StringIO
from xml.etree import ElementTree

import pandas as pd
import pytest

import locdsl
from tests.report.games import AWKWARD, AWKWARD_NAMES, LINE, LINE_PAYOFFS, RING, RING_AT_2_3, model_file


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
    assert "best_response" in shown_text(outcome)


def test_with_no_equilibrium_the_columns_are_there_and_empty():
    result = locdsl.solve(locdsl.loads(LINE), pure=True)
    assert result.to_frame().price.empty
    assert result.to_dataset().profit.size == 0
    assert shown_text(result).startswith("No pure equilibrium.")


def test_the_dataset_holds_the_probabilities_of_a_mix():
    data = locdsl.solve(locdsl.loads(LINE)).to_dataset().sel(rank=1)
    a, b = data.probability.reindex(site=["Left", "Centre", "Right"], fill_value=0).values
    assert a.sum() == pytest.approx(1)
    assert float(data.profit.sel(firm="A")) == pytest.approx(a @ LINE_PAYOFFS @ b)
    assert data.attrs["status"] == "mixed"


def test_a_notebook_shows_names_as_text(tmp_path):
    game = locdsl.load(model_file(tmp_path, AWKWARD.replace("facilities 3", "facilities 4")))
    assert ", ".join(AWKWARD_NAMES) in shown_text(locdsl.solve(game))
    assert "Markets: 4. Sites: 4. Distance: haversine. Demand: inelastic." in shown_text(game)


def test_save_writes_only_a_result_of_the_same_game(tmp_path):
    game = locdsl.loads(RING_AT_2_3)
    result = locdsl.solve(game)
    locdsl.save(game, result, str(tmp_path / "markets.csv"))
    assert list(pd.read_csv(tmp_path / "markets.csv").site) == [2, 2, 3, 3]
    with pytest.raises(locdsl.InputError, match="another game"):
        locdsl.save(locdsl.loads(RING, params={"size": 4}), result, tmp_path / "other.csv")
