import math
from itertools import permutations

import pytest

import locdsl
from locdsl.game.model import ExpectEquilibria, ExpectEquilibrium, ExpectValue, Family
from locdsl.language.building.profile import resolve_profile
from tests.language.models import TOWNS, costs, game, inline, refusal, text

RIVALS = """
firm Old { existing [Ash] facilities 0 production 2 }
firm New {
  sites where region == "coast" or people == 0
  existing [Beech]
  facilities at most 5
  production x / 3
  transport 2 * distance
  opening 10 + x
  budget 20
}"""


def test_a_firm():
    built = game(firms=RIVALS)
    old, new = built.firms
    assert (old.name, old.facilities, old.existing.tolist()) == ("Old", 0, [0])
    assert (new.facilities, new.at_most, new.allowed.tolist(), new.existing.tolist()) == (
        2,
        True,
        [0, 2],
        [1],
    )
    assert new.opening.tolist() == [10, 0, 16]
    assert built.data["budget"].values.tolist() == [math.inf, 20]
    assert costs(built, 1).tolist() == [[0, 7, 14], [6, 1, 8], [12, 7, 2]]


def test_an_existing_site_need_not_pass_the_filter():
    (firm,) = game(firms='firm A { existing [Cherry] sites where region == "coast" facilities 2 }').firms
    assert (firm.allowed.tolist(), firm.existing.tolist()) == ([0, 1], [2])


def test_opening_costs_fit_a_budget_as_they_do_on_paper():
    markets = "markets " + inline("id, x, rent", [("a", 0, 0.1), ("b", 1, 0.2)])
    built = game(markets=markets, firms="firm A { facilities 2 opening rent budget 0.3 }")
    assert resolve_profile(built, {"A": ["b", "a"]}) == ((0, 1),)


def test_each_market_takes_the_first_demand_that_it_matches():
    demand = game(
        demand="""demand inelastic(max_price = 50, alpha = max_price + people) where town == "Beech"
        demand quadratic(alpha = people, beta = alpha / 10) where region == "coast"
        demand exponential(alpha = people, beta = alpha / 10)"""
    ).demand
    assert demand.family.tolist() == [Family.QUADRATIC, Family.INELASTIC, Family.EXPONENTIAL]
    assert demand.alpha.tolist() == [90, 90, 0]
    assert demand.beta.tolist() == [9, 0, 0]
    assert demand.max_price.tolist() == [math.inf, 50, math.inf]


def test_an_earlier_argument_hides_the_column_of_its_name():
    markets = "markets " + inline("id, x, alpha", [("a", 0, 4)])
    built = game(markets=markets, demand="demand linear(alpha = 2 * alpha, beta = alpha + market.alpha)")
    assert (built.demand.alpha[0], built.demand.beta[0]) == (8, 12)


@pytest.mark.parametrize(
    ("clauses", "ids"),
    [
        ("", ("a", "b", "c", "d")),
        ("top 3 by size", ("d", "a", "c")),
        ("top 99 by -size", ("b", "a", "c", "d")),
        ('where kind == "port" top 2 by size', ("a", "c")),
        ('top 2 by size where kind == "port"', ("a",)),
        ("top 4 by x top 2 by size == 5", ("a", "c")),
        ("key kind, x", ("port/0", "port/1", "port/2", "hill/3")),
        ("where size > 1 key row", ("1", "3", "4")),
        ("key kind where x > 1", ("port", "hill")),
    ],
)
def test_clauses_apply_in_order(clauses, ids):
    rows = [("a", 0, 5, "port"), ("b", 1, 1, "port"), ("c", 2, 5, "port"), ("d", 3, 9, "hill")]
    built = game(markets=f"markets {inline('id, x, size, kind', rows)} {clauses}")
    assert built.market_ids == built.site_ids == ids


def test_candidates_from_markets_keep_their_ids_and_labels():
    built = game(markets=TOWNS + " key y label town", more="candidates from markets top 2 by market.x")
    assert built.site_ids == ("8", "4")
    assert built.data["site_label"].values.tolist() == ["Cherry", "Beech"]


def test_ids_stay_as_they_are_typed():
    ids = ["01001", "NA", "1.50", "28/079", "Málaga", '"Mill, ""Row"" #1}"']
    built = game(
        markets="markets " + inline("id, x  # the header", [(one, 0) for one in ids]),
        firms=f"firm A {{ facilities 0 existing [{', '.join(ids)},] }}",
    )
    assert built.site_ids == (*ids[:-1], 'Mill, "Row" #1}')
    assert len(built.firms[0].existing) == len(ids)


def test_keywords_are_not_reserved():
    built = locdsl.loads("""
        param at = 1  param most = 2  param param = 3
        markets {
          label, key, distance, demand, in, top, firm, `per head`, notes
          a, A, 0, 4, 1, 1, 7, 2, 1
          b, B, 5, 6, 1, 2, 8, 3, 1
        } key key label label where in in [1] and notes == 1 top most by top
        distance euclidean(distance)
        demand linear(alpha = demand * `per head`, beta = param) where demand > 0
        firm firm { facilities at production firm + distance transport distance + site.distance }
        start (firm = [B])""")
    assert built.market_ids == ("B", "A")
    assert built.demand.alpha.tolist() == [18, 8]
    assert costs(built).tolist() == [[18, 12], [23, 7]]


def test_statements_come_in_any_order():
    parts = [TOWNS, "distance euclidean(x) param b = a + 1", "demand linear(alpha = b, beta = 1)"]
    parts.append("firm A { facilities a } param a = 1")
    assert len({locdsl.loads(" ".join(order)).fingerprint for order in permutations(parts)}) == 1


def test_overrides():
    more = 'param a = 1 param b = 2 * a param name = "x" param cap = 5'
    assert game({"a": "1.5", "name": "007", "cap": "inf"}, more=more).params == {
        "a": 1.5,
        "b": 3,
        "name": "007",
        "cap": "inf",
    }
    assert game({"b": 7, "name": 12}, more=more).params == {"a": 1, "b": 7, "name": "12", "cap": 5}


@pytest.mark.parametrize("given", ["", "nan", math.nan, "1 + 1", None, [1], 10**400])
def test_an_override_that_is_no_number(given):
    assert "param `a` is a number" in refusal({"a": given}, more="param a = 1")


def test_start_and_claims():
    built = game(
        firms=RIVALS + " firm Third { facilities 1 }",
        more="""param home = "Cherry"
        start (Third = [home])
        expect equilibria 0
        expect not equilibrium (Third = [Ash], New = [])
        expect profit(New) = 2 * 3 within 0.5 at (New = [Cherry], Third = [Beech])
        expect social_cost = 4 at (Old = [], New = [Ash], Third = [Ash])
        expect least social_cost = 3""",
    )
    assert built.start == {2: (2,)}
    places = [claim.place for claim in built.expectations]
    assert built.expectations == (
        ExpectEquilibria(places[0], 0),
        ExpectEquilibrium(places[1], ((), (), (0,)), holds=False),
        ExpectValue(places[2], 6, 0.5, 1, ((), (2,), (1,)), "profit"),
        ExpectValue(places[3], 4, None, None, ((), (0,), (0,))),
        ExpectValue(places[4], 3, None, None, None),
    )
    assert places[0].source.strip() == "expect equilibria 0"


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({}, "the sites of firm `New` are not given"),
        ({"Nwe": []}, "did you mean `New`?"),
        ({"New": ["ash"]}, "did you mean `Ash`?"),
        ({"New": ["Ash", "Cherry"]}, "cost 26 to open, but firm `New` has a budget of 20"),
        ({"New": [], "Old": "Beech"}, "firm `Old` opens 0 new sites, not 1"),
        (["Ash"], "a profile maps each firm's name"),
    ],
)
def test_a_profile_that_does_not_fit(chosen, message):
    with pytest.raises(locdsl.InputError) as caught:
        resolve_profile(game(firms=RIVALS), chosen)
    assert message in str(caught.value)
    assert "-->" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_model_file_as_editors_save_it(tmp_path, encoding, line_end):
    model = (
        text(more="start (A = [Ash])  # the last line").replace("Ash", "Ávila").replace("firm A", "firm\xa0A")
    )
    (tmp_path / "model.loc").write_bytes(model.replace("\n", line_end).encode(encoding))
    built = locdsl.load(tmp_path / "model.loc")
    assert (built.site_ids, built.start) == (("Ávila", "Beech", "Cherry"), {0: (0,)})


def test_accents_match_in_either_normal_form():
    markets = "markets " + inline("id, x, poblacio\u0301n", [("A\u0301vila", 0, 5)])
    built = game(
        markets=markets, demand="demand linear(alpha = población, beta = 1)", more="start (A = [Ávila])"
    )
    assert (built.demand.alpha[0], built.start) == (5, {0: (0,)})


def test_the_clauses_of_from(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/towns.txt").write_bytes("a:b:c\nid:x:size\nŁódź:1,5:1.234\n".encode("cp1250"))
    markets = r'markets from "data\towns.txt" header 2 decimal "," encoding "windows-1250" separator ":"'
    model = text(markets=markets, demand="demand linear(alpha = size, beta = x)")
    (tmp_path / "model.loc").write_text(model)
    built = locdsl.load(tmp_path / "model.loc")
    assert (built.market_ids, built.demand.alpha[0], built.demand.beta[0]) == (("Łódź",), 1234, 1.5)
