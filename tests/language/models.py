"""Small models for the tests of the language, built from parts that each test may replace."""

import pytest

import locdsl

TOWNS = """markets {
  town,   x, y, people, region
  Ash,    0, 0,     90, coast
  Beech,  3, 4,     40, coast
  Cherry, 6, 8,      0, inland
}"""


def text(
    markets=TOWNS,
    distance="distance euclidean(x)",
    demand="demand linear(alpha = 10, beta = 1)",
    firms="firm A { facilities 1 }",
    more="",
):
    return "\n".join([markets, distance, demand, firms, more])


def game(params=None, tables=None, **parts):
    return locdsl.loads(text(**parts), params, tables)


def refusal(params=None, tables=None, **parts):
    with pytest.raises(locdsl.InputError) as caught:
        game(params, tables, **parts)
    return str(caught.value)


def inline(header, rows):
    return "{\n" + "\n".join([header, *(", ".join(map(str, row)) for row in rows)]) + "\n}"


def costs(built, firm=0):
    return built.delivered_cost(firm, range(len(built.site_ids)))
