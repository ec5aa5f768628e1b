import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import locdsl
from locdsl import limits
from tests.language.models import costs, game, inline, refusal

DEPTH = limits.EXPRESSION_DEPTH


def transport(expression):
    return {"firms": f"firm A {{ facilities 1 transport {expression} }}"}


def test_a_sum_of_two_thousand_terms():
    built = pickle.loads(pickle.dumps(game(**transport(" + ".join(["distance"] * 2000)))))
    assert costs(built)[0].tolist() == [0, 6000, 12000]
    assert built.transport[0].formula.count("+") == 1999


def test_a_chain_of_two_thousand_params():
    more = " ".join(f"param p{i} = p{i + 1} + 1" for i in range(2000)) + " param p2000 = 0"
    assert game(more=more).params["p0"] == 2000


def test_an_inline_table_of_ten_thousand_rows():
    markets = "markets " + inline("id, x", [(i, i) for i in range(10_000)])
    assert costs(game(markets=markets, more="candidates from markets top 1 by x"))[0, 0] == 9999


@pytest.mark.parametrize(
    ("opening", "closing"),
    [("(", ")"), ("abs(", ")"), ("if(distance < 0, 1, ", ")"), ("1 ^ ", ""), ("+ ", "")],
)
def test_nesting(opening, closing):
    def nested(depth):
        return transport(opening * depth + "1" + closing * depth)

    built = pickle.loads(pickle.dumps(game(**nested(DEPTH))))
    assert costs(built)[0].tolist() == [1, 1, 1]
    assert "1" in built.transport[0].formula
    for depth in (DEPTH + 5, 10_000):
        assert f"nested more than {DEPTH} levels" in refusal(**nested(depth))


def test_a_game_that_is_too_large_is_refused_before_it_is_allocated():
    markets = pd.DataFrame({"id": np.arange(100_000), "x": 0.0})
    assert "over the limit of 2,500,000,000 pairs" in refusal(tables={"markets": markets})
    network = "distance network(a, b, km) " + inline("a, b, km", [(0, 1, 1)])
    assert "30,000 sites need 7.2 GB" in refusal(tables={"markets": markets[:30_000]}, distance=network)


def test_the_limit_is_above_the_games_that_users_bring():
    assert max(8119**2, 100_000 * 1000) < limits.MARKET_SITE_PAIRS


def test_a_failed_allocation_is_an_input_error(monkeypatch):
    def empty(shape, *args, real=np.empty, **kwargs):
        if shape == (3, 3):
            raise MemoryError
        return real(shape, *args, **kwargs)

    monkeypatch.setattr(np, "empty", empty)
    assert "more memory than is free" in refusal()


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MODEL_BYTES", 100, "the model is over the limit"),
        ("MODEL_TOKENS", 20, "more than 20 words and symbols"),
        ("INLINE_CELLS", 10, "over the limit of 10 cells"),
        ("FIRMS", 1, "2 firms, over the limit of 1"),
        ("FIRM_PLACE_PAIRS", 5, "2 firms × 3 places"),
    ],
)
def test_other_limits(monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    assert message in refusal(firms="firm A { facilities 1 } firm B { facilities 1 }")


def test_faults_are_capped():
    with pytest.raises(locdsl.InputError) as caught:
        game(more=" ".join(f"param p{i} = q{i}" for i in range(50)))
    *shown, last = caught.value.diagnostics
    assert (len(shown), last.cause) == (20, "30 more messages not shown")


def test_the_manual_states_each_limit():
    page = (Path(__file__).parents[2] / "docs/limits.md").read_text(encoding="utf-8")
    stated = {
        int(figure.replace(",", "")) * (10**6 if unit else 1)
        for figure, unit in re.findall(r"\| ([\d,]+)( MB)? \|", page)
    }
    assert {value for name, value in vars(limits).items() if name.isupper()} <= stated
