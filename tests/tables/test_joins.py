import pickle

import pandas as pd
import pytest

import locdsl
from locdsl.language.model import Model
from tests.tables.reading import distances, load, refusal, workbook, write

PEOPLE = "region,town,w\n01,001,10\n01,002,20\n12,001,40\n"
PLACES = "code;name;x\n12001;Oak;9,5\n01001;Ash;0\n99999;Far;junk\n01002;Elm;2,5\n"
JOIN = 'markets from "a.csv" join from "b.csv" on concat(region, town) = code key code label name'
PLAIN = 'markets from "a.csv" join from "b.csv" on id '
TOWNS = "id,w\nAsh,10\nElm,20\nOak,40\n"


def test_each_row_takes_the_columns_of_its_match_with_their_own_decimal_mark(tmp_path):
    game = load(tmp_path, JOIN, a_csv=PEOPLE, b_csv=PLACES)
    assert game.market_ids == ("01001", "01002", "12001")
    assert game.arrays["market_label"].tolist() == ["Ash", "Elm", "Oak"]
    assert distances(game)[0] == [0, 2.5, 9.5]
    assert pickle.loads(pickle.dumps(game)).market_columns["name"] == ["Ash", "Elm", "Oak"]
    by_hand = load(tmp_path, a_csv="code,x,w\n01001,0,10\n01002,2.5,20\n12001,9.5,40\n")
    assert game.fingerprint == by_hand.fingerprint


def test_the_suggested_padding_works(tmp_path):
    files = {"a_csv": "code,w\n1,5\n13,6\n", "b_csv": "code,x\n01,0\n13,4\n"}
    join = 'markets from "a.csv" join from "b.csv" on %s key code'
    assert "`pad(code, 2) = code`" in refusal(load, tmp_path, join % "code", **files)
    assert distances(load(tmp_path, join % "pad(code, 2) = code"))[0] == [0, 4]
    assert "pad(" not in refusal(load, tmp_path, join % "code", a_csv="code,w\n1.0,5\n13.0,6\n")


def test_a_code_with_a_blank_piece_does_not_match_its_region(tmp_path):
    files = {"a_csv": "region,town,w\n1,,5\n1,2,6\n", "b_csv": "code,name,x\n1,North,0\n12,Elm,4\n"}
    assert "blank" in refusal(load, tmp_path, JOIN, **files)


def test_joins_and_filters_apply_in_order_with_any_format(tmp_path):
    statements = """param y = 2020
        markets from "a.csv" where id != "Oak"
          join "b.xlsx" sheet "Rents" where year == y on id = town
          join { zone, x
                 n, 1
                 s, 5 } on zone
          top 1 by x"""
    rents = [
        ["town", "year", "zone"],
        ["Ash", 2020, "n"],
        ["Elm", 2020, "s"],
        ["Ash", 2021, "s"],
        ["Elm", 2021, "n"],
    ]
    model = Model.read(write(tmp_path, statements, a_csv=TOWNS, b_xlsx=workbook(Other=[[1, 2]], Rents=rents)))
    assert [model.build({"y": year}).market_ids for year in (2020, 2021)] == [("Elm",), ("Ash",)]


def test_several_pairs_are_not_run_together(tmp_path):
    statements = 'markets from "a.csv" join from "b.csv" on p, q = r key p, q'
    game = load(tmp_path, statements, a_csv="p,q,w\n1,12,5\n11,2,7\n", b_csv="p,r,x\n11,2,3\n1,12,8\n")
    assert game.arrays["market_point"].tolist() == [[8], [3]]


def test_a_bad_cell_is_located_in_the_joined_file(tmp_path):
    assert "b.csv, row 2, column `x`" in refusal(
        load, tmp_path, JOIN, a_csv=PEOPLE, b_csv=PLACES.replace("9,5", "?")
    )


def test_rows_with_no_match(tmp_path):
    files = {"a_csv": TOWNS, "b_csv": "id,x\nOak,3\nAsh,1\nElms,2\n"}
    message = refusal(load, tmp_path, PLAIN, **files)
    assert "1 of 3 rows has no match" in message
    assert "is `Elms` meant for `Elm`?" in message
    game = load(tmp_path, PLAIN + "only matches")
    assert game.market_ids == ("Ash", "Oak")
    assert "`Elm`; such rows were left out" in game.notes[0].cause
    assert "a.csv, row 3" in refusal(load, tmp_path, PLAIN + "keep unmatched")
    assert load(tmp_path, PLAIN + 'keep unmatched where x == ""\ndistance euclidean(w)').market_ids == (
        "Elm",
    )


def test_blank_keys_match_nothing(tmp_path):
    files = {"a_csv": "id,k,w\na,,1\nb,1,2\n", "b_csv": "k,x\n,5\n,6\n1,7\n"}
    assert load(tmp_path, 'markets from "a.csv" join "b.csv" on k only matches', **files).market_ids == ("b",)


@pytest.mark.parametrize("option", ["", "only matches", "keep unmatched"])
def test_lost_zeros_are_an_error_even_where_rows_may_go_unmatched(tmp_path, option):
    files = {"a_csv": "id,w\n1001,1\n28079,2\n", "b_csv": "id,x\n01001,1\n28079,2\n"}
    assert "`pad(id, 5) = id`" in refusal(load, tmp_path, PLAIN + option, **files)
    assert load(tmp_path, PLAIN + "only matches allow similar_ids").market_ids == ("28079",)
    assert len(load(tmp_path, PLAIN.replace("on id", "on pad(id, 5) = id")).market_ids) == 2


def test_zeros_lost_inside_a_code_are_suspected(tmp_path):
    assert "lost leading zeros" in refusal(load, tmp_path, JOIN, a_csv="region,town,w\n1,1,5\n", b_csv=PLACES)


def test_two_matches_are_an_error_only_for_a_key_that_is_used(tmp_path):
    places = "id,x\nAsh,1\nElm,2\nOak,3\nYew,4\nYew,5\n"
    assert len(load(tmp_path, PLAIN, a_csv=TOWNS, b_csv=places).market_ids) == 3
    assert "`Elm` (rows 3 and 7)" in refusal(load, tmp_path, PLAIN, b_csv=places + "Elm,9\n")


def test_names_that_clash(tmp_path):
    places = "id,x,W\nAsh,1,10\nElm,2,20\nOak,3,{}\n"
    assert load(tmp_path, PLAIN, a_csv=TOWNS, b_csv=places.format(40)).demand.alpha.sum() == 70
    assert "both tables of this join have a column `w`" in refusal(
        load, tmp_path, PLAIN, b_csv=places.format(1)
    )
    demand = "\ndemand inelastic(alpha = w - old_w, max_price = 9)"
    assert load(tmp_path, PLAIN + 'prefix "old_"' + demand).demand.alpha.tolist() == [0, 0, 39]


def test_a_frame_may_replace_the_first_table(tmp_path):
    path = write(tmp_path, PLAIN, b_csv="id,x\nAsh,1\nElm,2\n")
    game = locdsl.load(path, tables={"markets": pd.DataFrame({"id": ["Elm"], "w": [3]})})
    assert game.arrays["market_point"].tolist() == [[2]]


def test_a_bundle_carries_the_joined_table_and_its_digest_follows_it(tmp_path):
    path = write(tmp_path, JOIN, a_csv=PEOPLE, b_csv=PLACES)
    bundle = pickle.dumps(Model.read(path).bundle())
    (tmp_path / "b.csv").write_text(PLACES.replace("9,5", "7"))
    assert Model.read(path).digest != pickle.loads(bundle).digest
    assert distances(pickle.loads(bundle).build())[0] == [0, 2.5, 9.5]


class TestSeveralCandidates:
    MARKETS = "id,x,w\nAsh,0,10\nElm,2,20\nOak,9,40\n"

    def test_plants_and_towns_are_both_sites(self, tmp_path):
        statements = """candidates from "p.csv" label owner
            candidates from markets top 1 by w
            candidates from markets where x > 1
            firm A { facilities 1 existing where owner == "A" sites where owner == ""
                     production if(cost == "", 7, cost) }"""
        game = load(tmp_path, statements, a_csv=self.MARKETS, p_csv="plant;X;owner;cost\nP;1,5;A;3\n")
        assert game.site_ids == ("P", "Oak", "Elm")
        assert game.arrays["site_label"].tolist() == ["A", "Oak", "Elm"]
        assert distances(game) == [[1.5, 0.5, 7.5], [9, 7, 0], [2, 0, 7]]
        assert game.arrays["production"].tolist() == [[3, 7, 7]]

    def test_a_column_that_one_table_lacks_is_never_zero(self, tmp_path):
        statements = (
            'candidates from "p.csv"\ncandidates from markets\nfirm A { facilities 1 production cost }'
        )
        message = refusal(load, tmp_path, statements, a_csv=self.MARKETS, p_csv="id,x,cost\nP,1,3\n")
        assert "has no column `cost`" in message
        assert "a.csv, row 2" in message

    def test_ids_must_differ(self, tmp_path):
        statements = 'candidates from "p.csv"\ncandidates from markets'
        message = refusal(load, tmp_path, statements, a_csv=self.MARKETS, p_csv="id,x\nElm,1\n")
        assert "also in the `candidates` statement on line 1: `Elm`" in message

    def test_sites_may_take_the_coordinates_of_their_market(self, tmp_path):
        statements = 'candidates from "p.csv" join markets on town = id'
        assert distances(load(tmp_path, statements, a_csv=self.MARKETS, p_csv="id,town\nP,Elm\n")) == [
            [2, 0, 7]
        ]
