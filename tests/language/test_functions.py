"""The text functions, `sum` and `mean`, and text comparisons on columns with blank cells."""

import pickle

import pytest

from tests.language.models import costs, game, refusal

CODES = """markets {
  id, x, state, county, flag, size
  a,  0,     1,    001,     ,    2
  b,  1,    28,    079,  yes,    6
  c,  3,    28,      5,   no,
}"""


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ('concat(state, county) == "28079"', "b"),
        ('concat(pad(state, 2), "-", pad(county, 3)) in ["01-001", "28-005"]', "ac"),
        ('pad(state, 1) == "28"', "bc"),
        ("left(county, 1 + 1) in [07, 5]", "bc"),
        ('concat(x + 1, x / 2) == "20.5"', "b"),
        ('concat(id) == left("cat", 1)', "c"),
        ('pad(size, 3) == ""', "c"),
        ('flag == "yes"', "b"),
        ('"yes" != flag', "ac"),
        ("flag in [yes, no]", "bc"),
        ("flag not in [yes]", "ac"),
        ('left(flag, 1) == "n"', "c"),
        ("x > mean(x)", "c"),
        ('size != "" where size > mean(size)', "b"),
        ("x < sum(state == 28) top 1 by x / sum(1)", "b"),
        ("x == 0 or (x < 0 and sum(size) > 0)", "a"),
    ],
)
def test_the_rows_that_a_condition_keeps(condition, kept):
    assert "".join(game(markets=f"{CODES} where {condition}").market_ids) == kept


@pytest.mark.parametrize("condition", ['flag < "x"', "flag == id", "x < sum(size)"])
def test_a_blank_is_still_refused_where_it_has_no_meaning(condition):
    assert "blank" in refusal(markets=f"{CODES} where {condition}")


def test_a_sum_in_demand_covers_all_markets_whatever_the_statement_covers():
    demand = """demand linear(alpha = people / sum(people), beta = mean(x)) where town == "Ash"
                demand linear(alpha = 1, beta = 1)"""
    curves = game(demand=demand).demand
    assert (curves.alpha[0], curves.beta[0]) == (90 / 130, 3)
    assert game(demand="demand linear(alpha = people, beta = sum(alpha))").demand.beta[0] == 130
    assert "only some" in refusal(demand=demand.replace("mean(x)", "mean(alpha)"))


def test_a_sum_does_not_depend_on_the_order_of_rows():
    def total(*values):
        rows = "\n".join(f"{value}, 0" for value in values)
        demand = "demand linear(alpha = sum(id), beta = 1)"
        return game(markets=f"markets {{\nid, x\n{rows}\n}}", demand=demand).demand.alpha[0]

    assert total(0.1, 0.2, 0.3) == total(0.3, 0.2, 0.1) == 0.6


def test_sums_and_text_in_a_firms_costs_survive_pickling():
    firm = """firm A { facilities 1 production mean(x)
                       transport sum(market.people) + (left(site.town, 1) == "B") + mean(site.x) }"""
    built = pickle.loads(pickle.dumps(game(firms=firm, more="candidates from markets where x > 0")))
    assert costs(built).tolist() == [[140, 139]] * 3


def test_the_fingerprint_ignores_unused_cells_of_a_column_with_blanks():
    firm = 'firm A { facilities 1 sites where x == 1 transport distance + (site.flag == "yes") }'
    first, second = (game(markets=CODES.replace(" no", word), firms=firm) for word in ("no", "maybe"))
    assert first.fingerprint == second.fingerprint
    assert costs(first)[:, 1].tolist() == [2, 1, 3]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("facilities sum(1)", "there is none here"),
        ("facilities 1 transport mean(distance)", "either the markets or the sites"),
        ("facilities 1 transport sum(site.x * market.x)", "either the markets or the sites"),
        ("facilities 1 production sum(x, y)", "use `+`"),
        ("facilities 1 production sum(1 / x)", "division by zero for site `Ash`"),
        ("facilities 1 production sum(1e308)", "too large"),
        ("facilities 1 production pad(x, 2)", "a number is needed"),
        ('facilities 1 sites where pad(x, 1.5) == "1"', "not a valid number of characters"),
    ],
)
def test_misuse(line, message):
    assert message in refusal(firms=f"firm A {{ {line} }}")
