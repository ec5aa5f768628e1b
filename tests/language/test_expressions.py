import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.language.models import costs, game, inline, refusal


def alphas(expression, **parts):
    return game(demand=f"demand linear(alpha = {expression}, beta = 1)", **parts).demand.alpha.tolist()


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 + 2 * 3", 7),
        ("(1 + 2) * 3", 9),
        ("10 - 4 - 3", 3),
        ("24 / 4 / 2", 3),
        ("2 ^ 3 ^ 2", 512),
        ("-2 ^ 2", -4),
        ("2 ^ -1", 0.5),
        ("2 * -3 + +1", -5),
        ("1e3 + .5 + 2.", 1002.5),
        ("min(3, 1, 2) + max(3, 7)", 8),
        ("abs(-2) + sqrt(9) + exp(0) + log(1)", 6),
        ("floor(-1.5) + 10 * ceil(1.2)", 18),
        ("round(2.5) + 10 * round(-0.5)", -7),
        ("round(1.256, 2)", 1.26),
        ("if(1 < 2 and not 2 <= 1, 5, 6)", 5),
        ("if(1 == 1 or 1 == 2 and 1 == 3, 5, 6)", 5),
        ("3 * (2 >= 2) + (1 != 1)", 3),
        ("if(2 in [1, 2.0] and 3 not in [], 1, 0)", 1),
        ('if("a" < "b", "say ""yes""", "no")', 'say "yes"'),
        ("if(0 > 0, 1 / 0, 4)", 4),
        ("min(inf, 3)", 3),
    ],
)
def test_values(expression, expected):
    assert game(more=f"param p = {expression}").params == {"p": expected}


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("people", [90, 40, 0]),
        ("market.people + `x`", [90, 43, 6]),
        ("PEOPLE", [90, 40, 0]),
        ("if(people > 0, 360 / people, 1)", [4, 9, 1]),
        ("people > 0 and 360 / people > 5", [0, 1, 0]),
        ("people == 0 or log(people) > 4", [1, 0, 1]),
        ('region != "coast"', [0, 0, 1]),
        ('town in [Ash, "Cherry"]', [1, 0, 1]),
        ("x not in [3.0, 6]", [1, 0, 0]),
        ("x == y", [1, 0, 0]),
        ('if(x > 0, town, region) == "coast"', [1, 0, 0]),
    ],
)
def test_columns(expression, expected):
    assert alphas(expression) == expected


def test_ids_are_compared_as_text_and_quantities_as_numbers():
    markets = "markets " + inline("id, x, zone, other", [("01", 0, "1.0", 1), ("1", 1, 2, "2.00")])
    assert alphas("id in [01]", markets=markets) == [1, 0]
    assert alphas("zone in [1]", markets=markets) == [1, 0]
    assert alphas("zone == other", markets=markets) == [1, 1]
    assert alphas("id == other", markets=markets) == [0, 0]


def test_a_word_in_a_list_may_be_a_param():
    assert alphas("town in [home]", more='param home = "Beech"') == [0, 1, 0]
    assert alphas('town in ["Ash"]', more='param Ash = "Beech"') == [1, 0, 0]


def test_a_guard_does_not_hide_a_fault_in_the_rows_that_it_lets_through():
    assert "division by zero for market `Cherry`" in refusal(
        demand="demand linear(alpha = if(x > 0, min(1 / people, 5), 1), beta = 1)"
    )


def test_blanks_count_only_where_they_are_used():
    markets = "markets " + inline("id, x, size, kind", [("a", 0, 5, "port"), ("b", 1, "", "")])
    assert alphas('if(size == "", 7, size)', markets=markets) == [5, 7]
    assert alphas('kind != "" and kind == "port"', markets=markets) == [1, 0]
    assert "the cell is blank" in refusal(markets=markets + " where size > 1")


def test_transport_reads_only_the_sites_that_the_firm_can_use():
    markets = "markets " + inline("id, x, toll", [("a", 0, 5), ("b", 2, "closed")])
    firms = 'firm A { facilities 1 sites where id == "a" transport site.toll + distance }'
    built = pickle.loads(pickle.dumps(game(markets=markets, firms=firms)))
    assert built.delivered_cost(0, [0]).tolist() == [[5], [7]]
    assert "`closed` is not a number" in refusal(markets=markets, firms=firms.replace("==", "!="))


@pytest.mark.parametrize(
    ("transport", "expected"),
    [
        ("4", [[4, 4, 4]] * 3),
        ("site.x + 10 * market.x", [[0, 3, 6], [30, 33, 36], [60, 63, 66]]),
        ("if(site.region == market.region, 1, 2) * distance", [[0, 3, 12], [3, 0, 6], [12, 6, 0]]),
        ("if(distance > 3, inf, distance)", [[0, 3, math.inf], [3, 0, 3], [math.inf, 3, 0]]),
        ("if(distance > 0, 6 / distance, 0)", [[0, 2, 1], [2, 0, 2], [1, 2, 0]]),
    ],
)
def test_transport(transport, expected):
    built = game(firms=f"firm A {{ facilities 1 transport {transport} }}")
    assert costs(built).tolist() == expected
    assert built.transport[0](np.ones((1, 2)), np.array([2]), np.array([0, 1])).shape == (1, 2)


def test_the_formula_has_one_spelling():
    def formula(transport):
        return (
            game(firms=f"firm A {{ facilities 1 transport {transport} }}", more="param t = 1/4")
            .transport[0]
            .formula
        )

    assert formula("((t))*distance+2.0") == "0.25 * distance + 2"
    assert formula("t*(distance+site.`x`)") == "0.25 * (distance + site.x)"
    assert formula("if(not site.town in [Beech, Ash], 1, 2)") == 'if(not site.town in ["Ash", "Beech"], 1, 2)'


def _pair(template, function):
    return lambda pair: (
        template.format(pair[0][0], pair[1][0]),
        lambda *row: function(pair[0][1](*row), pair[1][1](*row)),
    )


_LEAVES = st.sampled_from(
    [
        ("distance", lambda site, market: abs(site - market)),
        ("site.x", lambda site, market: site),
        ("market.x", lambda site, market: market),
        ("2", lambda site, market: 2.0),
        ("0.5", lambda site, market: 0.5),
    ]
)
_FORMS = {
    "({} + {})": lambda a, b: a + b,
    "({} - {})": lambda a, b: a - b,
    "({} * -{})": lambda a, b: a * -b,
    "({} / (1 + abs({})))": lambda a, b: a / (1 + abs(b)),
    "min({}, {})": min,
    "if({0} < {1} or {0} == 3, {1}, 1)": lambda a, b: b if a < b or a == 3 else 1,
}
_TREES = st.recursive(
    _LEAVES,
    lambda inner: st.one_of([st.tuples(inner, inner).map(_pair(*form)) for form in _FORMS.items()]),
    max_leaves=8,
)


@settings(max_examples=60)
@given(_TREES)
def test_transport_and_its_formula_agree_with_plain_arithmetic(tree):
    source, function = tree
    expected = [[abs(function(site, market)) for site in (0.0, 3.0, 6.0)] for market in (0.0, 3.0, 6.0)]
    built = game(firms=f"firm A {{ facilities 1 transport abs({source}) }}")
    again = game(firms=f"firm A {{ facilities 1 transport {built.transport[0].formula} }}")
    assert costs(built).tolist() == costs(again).tolist() == expected
