"""Firms from a table, capacities and scenarios. Each must equal the same game written out by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest

import locdsl
from locdsl.language.model import Model
from tests.language.models import TOWNS, game, refusal, text

PLANTS = f"""{TOWNS}
candidates {{
  plant, x, owner, cost, size, state
  p1,    0, North,    1,   10, open
  p2,    2, Coast,    2,   20, open
  p3,    5, North,    3,   30, idle
  p4,    7, "Big Co", 4,   40, open
  lot,   4,      ,    5,   50,
}}
param t = 0.5
param twice = 2 * t"""
GROUP = "firms from candidates by owner allow unknown_owners { production cost transport t * distance }"


def written(**firms):
    """Each firm's value is its existing sites, and then its other lines."""
    blocks = []
    for name, (sites, *lines) in firms.items():
        lines = {"facilities": "0", "production": "cost", "transport": "t * distance"} | dict(lines)
        body = " ".join(f"{word} {value}" for word, value in lines.items())
        blocks.append(f'firm "{name.replace("_", " ")}" {{ existing [{sites}] {body} }}')
    return game(markets=PLANTS, firms="\n".join(blocks))


def changed(lines, params=None, firms=GROUP):
    model = text(markets=PLANTS, firms=firms, more=f"scenario s {{\n{lines}\n}}")
    return locdsl.loads(model, params, scenario="s")


def test_firms_come_from_a_column_in_alphabetical_order():
    built = game(markets=PLANTS, firms=GROUP)
    assert built.fingerprint == written(Big_Co=["p4"], Coast=["p2"], North=["p1, p3"]).fingerprint
    assert built.notes == ()


def test_a_firm_block_overrides_single_lines_and_keeps_its_turn():
    firms = f"firm Z {{ facilities 1 }} {GROUP} firm Coast {{ facilities 1 }} firm North {{ existing [p3] }}"
    entrant = ["", ("facilities", 1), ("production", 0), ("transport", "distance")]
    by_hand = written(Z=entrant, Big_Co=["p4"], Coast=["p2", ("facilities", 1)], North=["p3"])
    assert game(markets=PLANTS, firms=firms).fingerprint == by_hand.fingerprint


def test_existing_where_picks_sites_and_narrows_a_group():
    firm = 'firm A { facilities 0 production cost transport t * distance existing where owner == "North" }'
    assert game(markets=PLANTS, firms=firm).fingerprint == written(A=["p1, p3"]).fingerprint
    narrowed = game(markets=PLANTS, firms=GROUP.replace("{", '{ existing where state == "open" and x < 7'))
    assert narrowed.fingerprint == written(Coast=["p2"], North=["p1"]).fingerprint


@pytest.mark.parametrize("lines", ["production cost", "transport site.cost * distance"])
def test_a_firm_that_opens_nothing_needs_no_costs_at_other_sites(lines):
    plants = PLANTS.replace("   5,   50", ",")
    assert len(game(markets=plants, firms=f"firms from candidates by owner {{ {lines} }}").firms) == 3
    assert "blank" in refusal(markets=plants, firms=f"firm A {{ facilities 1 {lines} }}")


def test_capacity_is_recorded_and_changes_no_payoff():
    plain = game(markets=PLANTS, firms=GROUP)
    built = game(markets=PLANTS, firms=GROUP + " firm North { capacity size }")
    assert "capacity" not in plain.arrays
    assert built.fingerprint == plain.fingerprint
    assert built.data["capacity"].sel(firm="North").values.tolist() == [10, np.inf, 30, np.inf, np.inf]
    assert np.isinf(built.data["capacity"].sel(firm="Coast")).all()


@pytest.mark.parametrize(
    ("lines", "firms"),
    [
        ("", {"Big_Co": ["p4"], "Coast": ["p2"], "North": ["p1, p3"]}),
        ("merge North, Coast", {"Big_Co": ["p4"], "North": ["p1, p2, p3"]}),
        ('merge Coast, North merge "Big Co", Coast', {"Big_Co": ["p1, p2, p3, p4"]}),
        ("close [p1, p2]", {"Big_Co": ["p4"], "Coast": [""], "North": ["p3"]}),
        ("transfer [p1, p4] to Coast", {"Big_Co": [""], "Coast": ["p1, p2, p4"], "North": ["p3"]}),
        (
            "merge North, Coast transfer [p2, p3] to New close [p3]",
            {"Big_Co": ["p4"], "North": ["p1"], "New": ["p2"]},
        ),
    ],
)
def test_a_scenario_is_the_game_written_out(lines, firms):
    built = changed(lines)
    assert built.fingerprint == written(**firms).fingerprint
    assert (built.scenario, built.scenarios, built.notes) == ("s", {}, ())


def test_sites_keep_their_own_cost_and_capacity_under_the_acquirers_other_lines():
    firms = """firm A { existing [p1, p2] facilities 1 production 7 capacity 1 transport 3 * distance }
               firm B { existing [p2, p3] facilities 2 production cost capacity size }"""
    built = changed("merge A, B", firms=firms)
    assert built.arrays["production"].tolist() == [[7, 2, 3, 7, 7]]
    assert built.arrays["capacity"].tolist() == [[1, 21, 30, 1, 1]]
    assert (built.firms[0].facilities, built.firms[0].allowed.tolist()) == (1, [3, 4])
    assert built.transport[0].formula == "3 * distance"
    assert "`facilities` and `transport`" in built.notes[0].cause

    sold = changed("transfer [p2] from B to C", firms=firms)
    assert [firm.existing.tolist() for firm in sold.firms] == [[0, 1], [2], [1]]
    assert (sold.arrays["production"][2, 1], sold.transport[2].formula) == (2, "distance")
    assert [firm.existing.tolist() for firm in changed("close [p2]", firms=firms).firms] == [[0], [2]]


def test_set_applies_in_order_after_the_callers_params():
    assert changed("set t = 2").params == {"t": 2, "twice": 4}
    assert changed("set t = t + 1 set t = twice", {"t": 3}).params == {"t": 8, "twice": 16}
    assert changed("set t = 2 * t", {"t": 3}).notes == ()
    replaced = changed("set t = 2", {"t": 3})
    assert (replaced.params["t"], replaced.notes[0].severity) == (2, "warning")


def test_params_may_name_firms_and_sites():
    more = 'param other = "Coast" param site = "p1" scenario s { merge North, other close [site] }'
    scenario = game({"other": "Big Co"}, markets=PLANTS, firms=GROUP, more=more).scenarios["s"]
    assert scenario.mergers == (("North", "Big Co"),)
    assert scenario.build().fingerprint == written(Coast=["p2"], North=["p3, p4"]).fingerprint


def test_scenarios_are_lazy_survive_pickling_and_keep_params_and_tables():
    towns = pd.DataFrame({"town": ["Elm"], "x": [1], "zone": ["07"]})
    more = "scenario s { merge North, Coast } scenario wrong { merge North, Nobody }"
    base = game({"t": 3}, {"markets": towns}, markets=PLANTS, firms=GROUP, more=more)
    base = pickle.loads(pickle.dumps(base))
    built = base.scenarios["s"].build()
    assert (built.params["t"], built.market_ids, built.market_columns["zone"]) == (3, ("Elm",), ["07"])
    with pytest.raises(locdsl.InputError, match="in scenario `wrong`, there is no firm `Nobody`"):
        base.scenarios["wrong"].build()


def test_a_sale_is_a_last_transfer_by_the_merged_firm():
    firms = GROUP + ' firm "Big Co" { existing [p2, p4] }'
    scenario = game(markets=PLANTS, firms=firms, more="scenario s { merge North, Coast }").scenarios["s"]
    by_hand = written(Big_Co=["p2, p4"], North=["p3"], New=["p1, p2"])
    assert scenario.build(["p1", "p2"], "New", seller="North").fingerprint == by_hand.fingerprint


def test_start_leader_and_claims_under_a_scenario():
    firms = f"""param n = 1 {GROUP} firm North {{ facilities n }} firm Coast {{ facilities 1 }}
                start (North = [lot], Coast = [p1]) leader Coast expect equilibria 5"""
    merged = changed("merge North, Coast expect welfare = 3 at (North = [lot])", firms=firms)
    assert (merged.start, merged.leader) == ({1: (4,)}, 1)
    assert [(claim.measure, claim.profile) for claim in merged.expectations] == [("welfare", ((), (4,)))]
    larger = changed("set n = 2", firms=firms)
    assert (larger.start, larger.leader, larger.expectations) == ({1: (0,)}, 1, ())
    assert "does not fit the scenario" in larger.notes[0].cause


def test_a_claim_needs_no_profile_where_no_firm_moves():
    claims = "expect consumer_surplus = 1 expect profit(North) = 2 within 1 expect least social_cost = 3"
    found = game(markets=PLANTS, firms=GROUP, more=claims).expectations
    assert [(claim.measure, claim.profile) for claim in found] == [
        ("consumer_surplus", ((), (), ())),
        ("profit", ((), (), ())),
        ("social_cost", None),
    ]
    assert "are not given" in refusal(more="expect welfare = 1")


def test_an_unknown_scenario():
    with pytest.raises(locdsl.InputError, match="did you mean `merger`"):
        locdsl.loads(text(more="scenario merger {}"), scenario="merge")


def test_an_entrant_chooses_among_towns_beside_firms_from_a_table_of_plants():
    firms = f'{GROUP} firm New {{ facilities 1 sites where owner == "" and region == "coast" }}'
    built = game(markets=PLANTS + "\ncandidates from markets", firms=firms)
    assert [firm.existing.tolist() for firm in built.firms] == [[3], [1], [0, 2], []]
    assert [built.site_ids[site] for site in built.firms[-1].allowed] == ["Ash", "Beech"]


@pytest.mark.parametrize(
    ("buyer", "warns"),
    [
        ("Buzzi Unicem", True),
        ("buzzi unicém s.p.a", True),
        ("Buzzi Unicem SpA (USA)", True),
        ("Buyer", False),
    ],
)
def test_a_new_firm_whose_name_is_close_to_an_existing_one_gets_a_warning(buyer, warns):
    text = f"""
        markets {{ id, x \n a, 0 \n b, 1 }}  distance euclidean(x)  demand linear(alpha = 9, beta = 1)
        firm "Buzzi Unicem SpA" {{ facilities 0  existing [a] }}  firm B {{ facilities 0  existing [b] }}
        scenario s {{ transfer [b] to "{buyer}" }}
    """
    fixes = [note.cure for note in locdsl.loads(text, scenario="s").notes]
    assert fixes == ["did you mean `Buzzi Unicem SpA`?"] * warns


def test_a_build_does_not_depend_on_earlier_ones():
    """Firms, formulas and demand are kept between builds. Each param here is read by one kind of line."""
    model = """
        param size = 9  param by_region = 0  param oldest = 1  param own = "e"  param far = 9  param cost = 1
        param freight = 1  param levy = 0  param most = 5  param count = 1  param saved = 0  param sold = "a"
        markets {
          id, x, age, owner, region, toll
          a,  0, 1,   A,     N,      1
          b,  1, 2,   A,     S,      2
          c,  2, 1,   B,     S,      3
          d,  3, 2,   C,     N,      4
          e,  4, 0,   ,      ,       5
          f,  5, 0,   ,      ,       none
        }
        distance euclidean(x)
        demand linear(alpha = size, beta = 1)
        firms from candidates by if(by_region == 1, region, owner) {
          existing where age >= oldest
          production cost  capacity most  tax levy  transport freight * distance + site.toll
        }
        firm D { facilities count  existing [own]  sites where x < far }
        scenario merger { merge A, B saving saved }
        scenario sale { transfer [sold] from A to Buyer }
    """
    changes = {"size": 8, "by_region": 1, "oldest": 2, "own": "f", "far": 2, "cost": 2, "freight": 2}
    changes |= {"levy": 1, "most": 6, "count": 2, "saved": 0.5, "sold": "b"}

    def built(model, params, scenario):
        try:
            game = model.build(params, scenario=scenario)
        except locdsl.InputError as error:
            return str(error)
        return game.fingerprint, game.notes, game.arrays["capacity"].tolist()

    reused, seen = Model("m", model, "."), []
    for params in [{}, *({name: value} for name, value in changes.items())]:
        found = [built(reused, params, scenario) for scenario in (None, "merger", "sale")]
        assert found == [built(Model("m", model, "."), params, each) for each in (None, "merger", "sale")]
        assert not isinstance(found[0], str)
        assert found not in seen
        seen.append(found)
