"""Matrices and edges in the shapes that routing tools write."""

from math import inf

import pytest

from locdsl.language.model import Model
from tests.tables.reading import distances, load, refusal, warnings, write

TOWNS = "id,w\nA,1\nB,2\nC,4\n"
FULL = [[0, 10, 30], [10, 0, 20], [30, 20, 0]]
LONG, WIDE = 'distance matrix(a, b, km) from "m.csv" ', 'distance matrix from "m.csv" '
ONCE = "a,b,km\nA,B,10\nC,A,30\nB,C,20\n"


@pytest.fixture
def game(tmp_path):
    return lambda statement, links, towns=TOWNS: load(tmp_path, statement, a_csv=towns, m_csv=links)


def triangle(filler, diagonal=0):
    return f",A,B,C\nA,{diagonal},{filler},{filler}\nB,10,{diagonal},{filler}\nC,30,20,{diagonal}\n"


@pytest.mark.parametrize(
    ("statement", "links"),
    [
        (LONG + "symmetric diagonal 0", ONCE),
        (LONG + "symmetric diagonal 0", ONCE + "B,A,10\nA,A,NA\n"),
        (LONG + "reverse back diagonal 0", "a,b,km,back\nA,B,10,10\nC,A,30,30\nB,C,20,20\n"),
        *((WIDE + "symmetric", triangle(filler)) for filler in ("", "NA", "0", "inf")),
        (WIDE + "diagonal 0 symmetric", triangle("", "-")),
        (WIDE + "symmetric diagonal 0", ",A,B\nB,10\nC,30,20\n"),
        (WIDE, '"A" "B" "C"\n"A" 0 10 30\n"B" 10 0 20\n"C" 30 20 0\n'),
        (WIDE, "A\tB\tC\nA\t0\t10\t30\nB\t10\t0\t20\nC\t30\t20\t0\n"),
    ],
)
def test_each_shape_gives_the_full_matrix(game, statement, links):
    built = game(statement, links)
    assert (distances(built), built.notes) == (FULL, ())


def test_symmetric_reads_pairs_whose_origin_is_no_site(game):
    assert (
        distances(game(LONG + 'symmetric diagonal 0\ncandidates from markets where id == "C"', ONCE))
        == FULL[2:]
    )


def test_a_triangle_of_zeros_does_not_fill_in_a_missing_route(game):
    assert distances(game(WIDE + "symmetric unreachable blank", triangle(0).replace("30", "NA")))[0] == [
        0,
        10,
        inf,
    ]
    assert distances(game(WIDE + "symmetric", triangle("").replace("30", "0")))[0] == [0, 10, 0]


def test_the_diagonal_may_use_columns_and_params(tmp_path):
    model = Model.read(
        write(tmp_path, LONG + "symmetric diagonal k * w\nparam k = 1", a_csv=TOWNS, m_csv=ONCE)
    )
    assert [distances(model.build({"k": k}))[2][2] for k in (1, 2)] == [4, 8]


@pytest.mark.parametrize(
    ("cell", "clause"),
    [
        ("", "blank"),
        ("NA", "blank"),
        ("#N/A", "blank"),
        ("-1", "negative"),
        ("99999", "99999"),
        ("Shut", "0.5, shut"),
    ],
)
def test_what_means_unreachable(game, cell, clause):
    links = f",A,B,C\nA,0,10,{cell}\nB,10,0,20\nC,{cell},20,0\n"
    assert distances(game(f"{WIDE}unreachable {clause}", links))[0] == [0, 10, inf]
    network = f'distance network(a, b, km) from "m.csv" unreachable {clause}'
    assert distances(game(network, f"a,b,km\nA,B,10\nB,C,50\nA,C,{cell}\n"))[0] == [0, 10, 60]


@pytest.mark.parametrize(
    ("statement", "links", "words"),
    [
        (WIDE, triangle(""), "add `symmetric`"),
        (WIDE, ",A,B,C\nA,,1,1\nB,1,,1\nC,1,1,\n", "fix: add `diagonal 0`"),
        (WIDE, ",A,B,C\nA,0,NA,1\nB,NA,0,1\nC,1,1,0\n", "fix: add `unreachable blank`"),
        (WIDE + "unreachable shut", triangle("").replace("30", "shut"), "is blank"),
        (LONG + "symmetric", ONCE + "B,A,11\n", "is 11, but the opposite direction gives 10"),
        (LONG + "diagonal -1", ONCE, "negative"),
        (LONG, ONCE + "b,A,10\n", "by letter case: `b` for `B`"),
        (LONG + "symmetric symmetric", ONCE, "twice"),
        (LONG + "allow one_ways", ONCE, "did you mean `one_way`?"),
        (WIDE + "reverse B", triangle(1), "a row for each pair"),
        ('distance network(a, b, km) from "m.csv" diagonal 0', ONCE, "only to a matrix"),
        ('distance network(a, b, km) from "m.csv" reverse km', ONCE, "must be directed"),
    ],
)
def test_errors_name_the_fix(game, statement, links, words):
    assert words in refusal(game, statement, links)


@pytest.mark.parametrize(
    ("statement", "links", "clause", "override"),
    [
        (LONG, ONCE + "A,A,0\nB,B,0\nC,C,0\n", "symmetric", "allow one_way"),
        (WIDE, triangle(0), "symmetric", "allow one_way"),
        (LONG + "symmetric ", ONCE, "diagonal 0", "diagonal inf"),
        (
            'distance directed network(a, b, km) from "m.csv" ',
            "a,b,km,reverse_cost\nA,B,1,2\nB,C,1,2\n",
            "reverse reverse_cost",
            "allow one_way",
        ),
    ],
)
def test_a_shape_gets_a_warning_until_a_clause_explains_it(game, statement, links, clause, override):
    assert f"add `{clause}`" in warnings(game(statement, links))
    assert warnings(game(statement + clause, links)) == warnings(game(statement + override, links)) == ""


def test_a_negative_cost_closes_one_direction(game):
    edges = "a,b,cost,back\nA,B,5,6\nB,C,4,-4\nA,C,-1,20\n"
    built = game('distance directed network(a, b, cost) from "m.csv" reverse back', edges)
    assert distances(built) == [[0, 5, 9], [6, 0, 4], [20, 25, 0]]


def test_a_transposed_matrix_may_be_allowed(game):
    statement, links = "candidates { id\nP }\n" + WIDE, "town,P\nA,1\nB,2\nC,3\n"
    assert "allow transposed" in refusal(game, statement, links)
    assert distances(game(statement + "allow transposed", links)) == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("one", "other", "how"),
    [
        ("7", "7.0", "trailing zeros"),
        ("7", "007", "leading zeros"),
        ("Mill", "MILL", "letter case"),
        ("Old Mill", "Old  Mill", "spacing"),
        ("100000", "1e+05", "scientific notation"),
    ],
)
@pytest.mark.parametrize("is_market", [True, False])
def test_one_node_in_two_spellings(game, one, other, how, is_market):
    statement, edges = 'distance network(a, b, km) from "m.csv" ', f"a,b,km\nA,{one},1\n{other},B,1\nA,B,9\n"
    towns = "id,w\nA,1\nB,1\n" + f"{one},1\n" * is_market
    assert f"differ only by {how}" in refusal(game, statement, edges, towns)
    assert distances(game(statement + "allow similar_ids", edges, towns))[0][1] == 9


def test_markets_with_similar_ids_are_known_to_differ(game):
    built = game('distance network(a, b, km) from "m.csv"', "a,b,km\nx,X,3\n", "id,w\nx,1\nX,1\n")
    assert distances(built) == [[0, 3], [3, 0]]
