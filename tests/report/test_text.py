import csv
import io
import re
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from locdsl.game.figures import Unit, Units
from locdsl.report.blocks import Table, column
from locdsl.report.spreadsheets import write_rows
from locdsl.report.terminal import render
from locdsl.report.text import change, growth, number, percent, percent_at_most, printable

DOLLARS, CODES = Units("$", "t", "km"), Units("EUR", "t")
FIGURES = st.floats(-1e300, 1e300) | st.floats(-1e10, 1e10) | st.integers(-(10**8), 10**8)
MEASURES = st.sampled_from([Unit.MONEY, Unit.QUANTITY, Unit.PRICE, Unit.DISTANCE])


def read(text, title=""):
    """The number that a reader takes a figure for."""
    digits = Decimal(re.search(r"-?[\d,.]+(e[-+]\d+)?", text.replace("$", ""))[0].replace(",", ""))
    return digits.scaleb(6 * ("million" in text + title))


@given(
    st.lists(FIGURES, min_size=1, max_size=4), MEASURES, st.sampled_from([Units(), DOLLARS]), st.booleans()
)
def test_a_figure_has_one_rounding_whatever_stands_beside_it(values, unit, units, is_change):
    ((title, cells),) = column("Figure", unit, values, units, is_change=is_change).items()
    alone = [read((change if is_change else number)(value, unit, units)) for value in values]
    assert [read(cell, title) for cell in cells] == alone
    assert list(map(float, alone)) == pytest.approx(values, rel=0.00501, abs=0)
    assert [cell.value for cell in cells] == values


def test_the_points_of_a_column_stand_in_line():
    table = Table(["Profit"], [["196.0"], ["0.468"], ["120"], ["-"]], [0])
    assert render([table], 80).splitlines()[2:] == ["196.0", "  0.468", "120", "      -"]


def test_a_chance_is_never_rounded_to_certainty():
    assert [percent(p) for p in (0, 1e-6, 0.29442, 0.99999, 1)] == [
        "0.0%",
        "<0.1%",
        "29.4%",
        ">99.9%",
        "100.0%",
    ]


def test_a_bound_is_never_rounded_down():
    bounds = [percent_at_most(share) for share in (0, 0.0003, 0.00030001, 0.0204, 0.999, 1.01e-12)]
    assert bounds == ["0%", "0.03%", "0.031%", "2.1%", "100%", "1.1e-10%"]


def test_control_characters_are_spelled_out():
    assert printable("\x1b[2JÁvila\r\u202e\n") == "\\x1b[2JÁvila\\r\\u202e\n"


def test_a_narrow_terminal_cuts_no_digits():
    table = Table(
        ("Firm", "Profit", "Quantity", "Sites"), [("A", "1,626,980", "123,456", "Here, There")], (1, 2)
    )
    assert render([table], width=20).splitlines()[-1].split() == [
        "A",
        "1,626,980",
        "123,456",
        "Here,",
        "There",
    ]


def test_formulas_stay_text_and_numbers_stay_numbers():
    stream = io.StringIO(newline="")
    write_rows(stream, [["=1+1", "@SUM(A1)", " +x", "-2+3", "-2.5", -2.5, 'a "b",\nc', None]])
    stream.seek(0)
    assert list(csv.reader(stream)) == [
        ["'=1+1", "'@SUM(A1)", "' +x", "'-2+3", "-2.5", "-2.5", 'a "b",\nc', ""]
    ]


@pytest.mark.parametrize(
    ("value", "unit", "units", "level", "moved"),
    [
        (109_508_338, Unit.MONEY, DOLLARS, "$109.5 million", "+$109.5 million"),
        (-8_837_133, Unit.MONEY, DOLLARS, "-$8.84 million", "-$8.84 million"),
        (2_113_345_678, Unit.MONEY, DOLLARS, "$2,113.3 million", "+$2,113.3 million"),
        (20e6, Unit.MONEY, CODES, "20.0 million EUR", "+20.0 million EUR"),
        (393_961.2, Unit.MONEY, DOLLARS, "$394,000", "+$394,000"),
        (60.503484, Unit.MONEY, Units(), "60.50", "+60.50"),
        (103.75, Unit.MONEY, Units(), "103.75", "+103.75"),
        (1e-80, Unit.MONEY, Units(), "1e-80", "+1e-80"),
        (109_508_338, Unit.MONEY, Units(), "109,508,338", "+109,508,338"),
        (81_570_500, Unit.QUANTITY, DOLLARS, "81.6 million t", "+81.6 million t"),
        (112.98196, Unit.PRICE, DOLLARS, "$112.98/t", "+$112.98/t"),
        (4.5, Unit.PRICE, CODES, "4.50 EUR/t", "+4.50 EUR/t"),
        (0.9999191, Unit.PRICE, Units(), "0.9999", "+1.00"),
        (0.1701812, Unit.DISTANCE, DOLLARS, "0.1702 km", "+0.170 km"),
        (0.034, Unit.SHARE, DOLLARS, "3.4%", "+3.4 points"),
        (None, Unit.MONEY, DOLLARS, "-", "-"),
    ],
)
def test_a_figure_in_a_sentence(value, unit, units, level, moved):
    assert (number(value, unit, units), change(value, unit, units)) == (level, moved)


def test_a_column_has_its_unit_in_its_title_and_hides_no_small_change():
    assert column("Profit", Unit.MONEY, [196e6, 468_449, None], DOLLARS) == {
        "Profit ($ million)": ["196.0", "0.468", "-"]
    }
    assert column("Rise", Unit.PRICE, [0.9999191, -0.001, 0], CODES, is_change=True, beside=[109.66842]) == {
        "Rise (EUR/t)": ["+1.00", "-0.001", "0"]
    }
    assert [growth(3e-5), growth(-3e-5), percent(-3e-5)] == ["+0.003%", "-0.003%", "-0.003%"]
