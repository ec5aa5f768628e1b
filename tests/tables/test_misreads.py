"""Data that once gave a wrong game with no message. Each check must also be quiet on clean data."""

import numpy as np
import pandas as pd
import pytest

import locdsl
from locdsl.language.data.plausibility import sum_rows
from tests.tables.reading import distances, load, refusal, table, warnings, write

STATES = {
    "North": [1250, 8310, 977],
    "Capital": [6012],
    "South": [4471, 2093],
    "West": [731, 15204, 3318, 902],
}


def towns(rows):
    return "town,x,w\n" + "".join(f"{name},{x},{value}\n" for x, (name, value) in enumerate(rows))


def census(nation, below):
    rows = []
    for state, parts in STATES.items():
        group = [(state, sum(parts)), *((f"{state} {i}", part) for i, part in enumerate(parts))]
        rows += group
    rows = [("Nation", sum(map(sum, STATES.values())))] * nation + rows
    return rows[::-1] if below else rows


@pytest.mark.parametrize(
    ("rows", "name"),
    [
        ([("Ruritania", 218), ("a", 125), ("b", 83), ("c", 10)], "Ruritania"),
        ([("a", 125), ("Ruritania", 218), ("b", 83), ("c", 10)], "Ruritania"),
        ([("a", 12.5), ("b", 8.3), ("c", 1.0), ("All", 21.9)], "All"),
        ([("a", 5), ("b", 3), ("c", 1), ("d", 2), ("Total (with islands)", 14)], "Total (with islands)"),
        ([("a", 1), ("b", 2), ("North subtotal", 3), ("c", 1), ("d", 1)], "North subtotal"),
    ],
)
def test_a_total_gets_a_warning(tmp_path, rows, name):
    assert f"the market `{name}`" in warnings(load(tmp_path, a_csv=towns(rows)))
    assert not load(tmp_path, 'markets from "a.csv" allow totals').notes
    assert not load(tmp_path, f'markets from "a.csv" where town != "{name}"').notes


@pytest.mark.parametrize("nation", [True, False])
@pytest.mark.parametrize("below", [True, False])
def test_subtotals_are_found_before_or_after_their_parts(nation, below):
    names, values = zip(*census(nation, below), strict=True)
    found = {name for name, is_sum in zip(names, sum_rows(np.array(values, float)), strict=True) if is_sum}
    # Of a state with one county, either row may be called the subtotal.
    assert found - {"Capital", "Capital 0"} == {"North", "South", "West", *["Nation"] * nation}


def test_a_total_that_top_keeps_is_found_but_a_model_of_the_subtotals_is_fine(tmp_path):
    assert "Nation" in warnings(load(tmp_path, 'markets from "a.csv" top 4 by w', a_csv=towns(census(1, 0))))
    assert not load(tmp_path, 'markets from "a.csv" where town in [North, South, West]').notes


@pytest.mark.parametrize("by_size", [False, True])
@pytest.mark.parametrize(
    "kind", ["rounded", "estimated", "territory", "regions", "nation and regions", "all"]
)
def test_the_totals_of_a_census_file(kind, by_size):
    states = np.random.default_rng(1).integers(500_000, 9_000_000, 40).astype(float)
    nation, regions = states.sum(), states.reshape(10, 4).sum(axis=0)
    totals = {
        "rounded": [round(nation, -3)],
        "estimated": [round(nation * 1.0005)],
        "territory": [nation],
        "regions": regions,
    }.get(kind, [nation, *regions])
    values = np.array([*totals, *states, *[3_200_001] * (kind in ("territory", "all"))])
    values = np.sort(values)[::-1] if by_size else values
    assert sorted(values[sum_rows(values)]) == sorted(totals)


def test_doubtful_points_are_questioned_in_demand_and_nowhere_else(tmp_path):
    text = "id,x,w\na,7.125,2.975\nb,101.375,10.313\nc,250,856\n"
    game = load(tmp_path, a_csv=text)
    assert "means 2975" in warnings(game)
    assert distances(game)[0] == [0, 94.25, 242.875]
    for clause in "allow thousands", 'decimal "."':
        assert not load(tmp_path, f'markets from "a.csv" {clause}').notes


def test_numbers_side_by_side_in_the_default_layout_of_r(tmp_path):
    text = '"id" "x" "w"\n"1" "101" 5 600\n"2" "102" 4 700\n"3" "103" 9 250\n'
    game = load(tmp_path, 'markets from "a.txt" key id', a_txt=text)
    assert (game.demand.alpha.tolist(), distances(game)[0]) == ([600, 700, 250], [0, 1, 4])


def test_zeros_inside_the_id_of_a_junction(tmp_path):
    edges = 'distance network(a, b, km) from "e.csv"'
    files = {"a_csv": "id,w\nA,1\nB,1\n", "e_csv": "a,b,km\nA,J01,1\nJ1,B,2\nA,B,30\n"}
    assert "J01" in refusal(load, tmp_path, edges, **files)


def test_a_missing_owner_is_not_taken_for_a_firm_in_silence(tmp_path):
    model = "firm B { facilities 0 }\nfirms from candidates by owner { %s }"
    assert "`NA` counts as a firm" in warnings(
        load(tmp_path, model % "", a_csv="id,x,w,owner\na,0,1,NA\nb,1,1,Z\n")
    )
    game = load(tmp_path, model % 'existing where owner != "NA"')
    assert ([firm.name for firm in game.firms], game.notes) == (["B", "Z"], ())


def test_chance_sums_are_rarely_called_totals():
    rng = np.random.default_rng(0)
    columns = [
        np.ceil(rng.lognormal(scale, 1.5, size))
        for size in (5, 12, 100, 2000)
        for scale in (0, 3, 8)
        for _ in range(25)
    ]
    columns += [
        np.array(values, float) for values in ([1, 2, 3], [100, 200, 300, 600], [7] * 50, [2, 1, 1] * 9)
    ]
    assert sum(sum_rows(column).any() for column in columns) <= 1


def test_an_exact_total_and_footnotes_may_be_kept(tmp_path):
    assert len(load(tmp_path, a_csv=towns([("a", 1), ("b", 2), ("Total", 3)])).market_ids) == 2
    assert len(load(tmp_path, 'markets from "a.csv" allow totals').market_ids) == 3
    assert len(table("id,x\na,1\nb,2\n\nNew Town,\n", allowed=frozenset({"footnotes"}))) == 3


@pytest.mark.parametrize("corner", ["", "Unnamed: 0", "X"])
@pytest.mark.parametrize("ids", ["3 1 2", "Ash Elm Oak"])
def test_row_numbers_as_the_key(tmp_path, corner, ids):
    text = f"{corner},place,pos,w\n" + "".join(f"{i},{one},{i}.5,9\n" for i, one in enumerate(ids.split()))
    distance = "\ndistance euclidean(pos)"
    assert "add `key place`" in warnings(load(tmp_path, distance, a_csv=text))
    for clause in "key place", "key row", "allow row_numbers":
        assert not load(tmp_path, f'markets from "a.csv" {clause}{distance}').notes


def test_row_numbers_are_fine_if_nothing_else_is_an_id(tmp_path):
    assert not load(tmp_path, a_csv=",x,w,rent\n0,1,5,7\n1,2,6,8\n").notes


@pytest.mark.parametrize("error", ["#N/A", "#REF!", "#DIV/0!", "#¡VALOR!", "Err:502"])
def test_an_error_value_is_not_text(tmp_path, error):
    statement, text = 'markets from "a.csv" where zone == "N"', f"id,x,w,zone\na,1,1,N\nb,2,1,{error}\n"
    assert "row 3, column `zone`" in refusal(load, tmp_path, statement, a_csv=text)
    assert load(tmp_path, statement + " allow error_values").market_ids == ("a",)
    assert load(tmp_path, f'markets from "a.csv" where zone != "{error}"').market_ids == ("a",)


def test_allow_also_applies_to_a_table_from_python(tmp_path):
    path = write(tmp_path, 'markets from "a.csv" allow error_values', a_csv="id,x,w\n#N/A,1,1\n")
    for given in tmp_path / "a.csv", pd.DataFrame({"id": ["#N/A"], "x": [1], "w": [1]}):
        assert locdsl.load(path, tables={"markets": given}).market_ids == ("#N/A",)


@pytest.mark.parametrize("cells", ["12.500 8.300 950", "2.970 10.313 856", "1.200 35"])
def test_points_beside_small_whole_numbers_may_separate_thousands(cells):
    text = "id,lat,w\n" + "".join(f"t,40.41,{cell}\n" for cell in cells.split())
    assert "add `decimal" in refusal(table(text).numbers, "w")
    assert table(text, decimal=",").numbers("w").tolist() == [
        float(one.replace(".", "")) for one in cells.split()
    ]


@pytest.mark.parametrize(
    "cells", ["40.416 41 39.862", "1.250 2 0", "12.500 8.3 950", "1.125 1500", "1.500 2.250"]
)
def test_ordinary_decimals_are_not_questioned(cells):
    text = "id,w\n" + "".join(f"t,{cell}\n" for cell in cells.split())
    assert table(text).numbers("w").tolist() == list(map(float, cells.split()))


def test_the_decimal_clause_for_counts_leaves_plain_coordinates_readable(tmp_path):
    text = "id,x,w\na,40.41,12.500\nb,-3.7,950\n"
    game = load(tmp_path, 'markets from "a.csv" decimal ","', a_csv=text)
    assert (game.demand.alpha.tolist(), game.arrays["market_point"].tolist()) == (
        [12500, 950],
        [[40.41], [-3.7]],
    )


@pytest.mark.parametrize(
    ("metric", "points", "warned"),
    [
        ("haversine", "48.1,11.2 48.3,11.9 47.9,12.1", True),
        ("haversine", "5.6,-0.2 6.7,-1.6 5.1,-1.2", True),
        ("euclidean", "430000,5790000 433000,5794000 470000,5700000", True),
        ("haversine", "0,90 90,0 0,-90", False),
        ("euclidean", "100,0 0,100 100,100", False),
        ("euclidean", "10,10 11,10 10,11", False),
    ],
)
def test_a_point_at_the_origin_far_from_all_others(tmp_path, metric, points, warned):
    text = "id,p,q,w\nlost,0,0,1\n" + "".join(f"t{i},{point},1\n" for i, point in enumerate(points.split()))
    assert ("0, 0" in warnings(load(tmp_path, f"distance {metric}(p, q)", a_csv=text))) == warned
    assert not load(tmp_path, f"distance {metric}(p, q) allow zero_coordinates").notes


def test_mislabelled_coordinates(tmp_path):
    statement = "distance haversine(lon, lat)"
    message = refusal(load, tmp_path, statement, a_csv="id,lat,lon,w\na,-3,60,1\nb,-2.99,60,2\n")
    assert "at 60° N, 3° W" in message
    # At 60° N, a degree of longitude is half as long as at the equator.
    expected = pytest.approx(6371 * np.radians(0.01) / 2)
    assert distances(load(tmp_path, statement + " allow swapped"))[0][1] == expected
    assert (
        distances(load(tmp_path, statement, a_csv="id,lat,lon,w\na,-103,60,1\nb,-102.99,60,2\n"))[0][1]
        == expected
    )


def regions(rng, code="X", depth=4):
    """The codes and populations of a region and its parts, whose depth varies."""
    if depth == 0 or (depth < 3 and rng.random() < 0.2):
        return [(code, rng.integers(20_000, 900_000))]
    parts = [regions(rng, f"{code}{index}", depth - 1) for index in range(rng.integers(1 + (depth > 2), 5))]
    return [(code, sum(part[0][1] for part in parts)), *(row for part in parts for row in part)]


@pytest.mark.parametrize("order", ["before", "after", "shuffled", "rounded"])
@pytest.mark.parametrize("seed", range(4))
def test_totals_that_are_nested(seed, order):
    rng = np.random.default_rng(seed)
    rows = regions(rng)
    if order == "shuffled":
        rng.shuffle(rows)
    codes, values = zip(*(rows[::-1] if order == "after" else rows), strict=True)
    values = np.round(values, -2 * (order == "rounded")).astype(float)
    found = sum_rows(values, codes if order == "shuffled" else ())
    totals = np.array([f"{code}0" in codes for code in codes])
    assert not found[~totals].any()
    # Now and then, rounding puts a total further from the sum of its parts than is allowed for.
    assert found[totals].mean() >= (0.9 if order == "rounded" else 1)


def test_subtotals_are_found_where_each_has_a_part_that_is_listed_twice():
    parts = np.random.default_rng(0).integers(20_000, 900_000, (6, 2))
    values = np.array([[first + second, first, first, second] for first, second in parts], float).ravel()
    assert sum_rows(values)[::4].all()


def test_levels_in_any_order_and_a_choice_of_rows_that_counts_nobody_twice(tmp_path):
    rng = np.random.default_rng(0)
    places = rng.integers(10_000, 90_000, 24)
    levels = rng.permutation(
        [places.sum(), *places.reshape(2, 12).sum(1), *places.reshape(8, 3).sum(1), *places]
    )
    found = set(levels[sum_rows(levels.astype(float))])
    assert places.sum() in found
    assert found.isdisjoint(places)
    choice = 'markets from "a.csv" where town in [North, "South 0", "South 1", West%s]'
    assert not load(tmp_path, choice % "", a_csv=towns(census(1, 0))).notes
    assert "the market `West`" in warnings(load(tmp_path, choice % ', "West 1"'))


@pytest.mark.parametrize(
    "labels", ["Geography,Position,Estimate!!Total", "name,km,t", ",,(thousands)", ",-,t"]
)
def test_a_second_header_is_left_out(tmp_path, labels):
    game = load(tmp_path, a_csv=f"id,x,w\n{labels}\na,0,5\nb,1,7\n")
    assert (game.market_ids, game.notes[0].severity, game.notes[0].place.row) == (("a", "b"), "note", 2)
    assert "row 2" in refusal(load, tmp_path, 'markets from "a.csv" allow labels')
    assert load(tmp_path, 'markets from "a.csv" where id in [a, b] key row').market_ids == ("2", "3")


@pytest.mark.parametrize("first", ["a,unknown,unknown", "a,n/a,-", "a,3,many", "a,12 p,7 e", "a,,none given"])
def test_a_row_that_lacks_its_numbers_is_no_header(first):
    assert len(table(f"id,x,w\n{first}\nb,1,7\nc,2,8\n")) == 3


@pytest.mark.parametrize(
    "notes",
    [
        'Footnotes:\n1,Estimates\n2,"As of 1 July."\n\nHow to cite: the office',
        "[a],Figures are rounded to tens\n*,Boundaries changed in 2020.",
        "Special value\n:,not available\n\nAvailable flags:\np,provisional",
    ],
)
def test_footnotes_with_marks(notes):
    read = table(f"id,x,w\na,0,5\nb,1,7\n\n{notes}\n")
    assert (read.text("id"), read.notes[0].place.row) == (["a", "b"], 5)


@pytest.mark.parametrize("rows", ["3,Alder Cement Works Ltd.", "Southern Region\n3,Santa Cruz del Valle"])
def test_short_ids_with_names_are_no_footnotes(rows):
    assert table(f"id,name\n1,Ash\n2,Elm\n\n{rows}\n").text("id")[-1] == "3"


@pytest.mark.parametrize("on", ["concat(state, county) = code", "code = concat(state, county)"])
def test_zeros_lost_inside_a_joined_key_are_an_error_even_with_only_matches(tmp_path, on):
    pieces, whole = "x,state,county\n0,71,31\n1,71,197\n", "w,code\n5,71031\n7,71197\n"
    first, second = (pieces, whole) if on.startswith("concat") else (whole, pieces)
    model = f'markets from "a.csv" join from "b.csv" on {on} only matches'
    assert "`concat(state, pad(county, 3))`" in refusal(load, tmp_path, model, a_csv=first, b_csv=second)
    assert len(load(tmp_path, model + " allow similar_ids").market_ids) == 1
    assert len(load(tmp_path, model.replace("county", "pad(county, 3)")).market_ids) == 2


@pytest.mark.parametrize("word", ["from", "to"])
def test_a_place_whose_distances_are_all_zero(tmp_path, word):
    times = pd.DataFrame([[0, 4, 5, 6], [0, 0, 0, 0], [5, 3, 0, 2], [6, 4, 2, 0]], list("abcd"), list("abcd"))
    files = {"a_csv": "id,w\na,1\nb,1\nc,1\nd,1\n", "m_csv": (times if word == "from" else times.T).to_csv()}
    model = 'distance matrix from "m.csv"'
    assert f"every distance {word} `b` is 0" in warnings(load(tmp_path, model, **files))
    for clause in " allow zero_distances", " unreachable 0 diagonal 0":
        assert not warnings(load(tmp_path, model + clause))
