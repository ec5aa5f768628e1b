import csv
import gzip
import io
import json
from contextlib import suppress

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from locdsl.errors import InputError
from tests.tables.reading import table, workbook, zipped
from tests.tables.test_workbooks import ods, xls

PIECES = [
    *',,;\t| "\n\n\r\0.-e',
    "  ",
    "sep=",
    "1",
    "234",
    "1.234",
    "id",
    "é",
    "inf",
    "Total",
    "---",
    "\ufeff",
]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=40).map("".join)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "encoding": st.sampled_from(["utf-8", "utf-16", "latin-1", "idna", "utf-7", "hex", "", "\0"]),
        "separator": st.sampled_from([",", ";", "tab", "space", '"', "", "1", "\0"]),
        "decimal": st.sampled_from(".,"),
        "header": st.integers(0, 4),
        "header_end": st.integers(4, 5),
        "columns": st.sampled_from([("id",), ("id", "x", "y")]),
    },
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.just(10**400) | TEXTS | st.just("\ud800"),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["id", "lat", "type"]), inner)
    ),
    max_leaves=5,
)
BINARIES = [workbook(Data=[["id", "x"], ["a", 1.5]]), pd.DataFrame({"id": ["a"], "x": [1.5]}).to_parquet()]
BINARIES += [pack([["id", "x"], ["a", 1.5]]) for pack in (xls, ods)]
BINARIES += [gzip.compress(b"id,x\na,1.5"), zipped({"t.csv": "id,x\na,1.5"})]


def use_every_column(content, **options):
    """Anything but an InputError escapes, and fails the test."""
    with suppress(InputError):
        read = table(content, **options)
        for column in (*range(len(read.columns)), "id"):
            with suppress(InputError):
                texts = read.text(column)
                assert len(texts) == len(read)
                assert all(texts)
            with suppress(InputError):
                assert np.isfinite(read.numbers(column)).sum() == len(read)


@settings(max_examples=600)
@given(st.binary(max_size=60) | TEXTS | TEXTS.map(lambda text: text.encode("utf-16")), st.just({}) | OPTIONS)
def test_any_text_gives_a_table_or_our_error(content, options):
    use_every_column(content, **options)


@given(st.sampled_from(BINARIES), st.lists(st.tuples(st.integers(4, 10**6), st.integers(0, 255)), max_size=3))
def test_any_damage_gives_a_table_or_our_error(content, changes):
    damaged = bytearray(content)
    for position, byte in changes:
        damaged[position % len(damaged)] = byte
    use_every_column(bytes(damaged))


@given(VALUES, VALUES, VALUES)
def test_any_geojson_gives_a_table_or_our_error(properties, lon, feature):
    point = {"properties": properties, "geometry": {"type": "Point", "coordinates": [lon, 1]}}
    use_every_column(json.dumps({"features": [point, feature]}))


@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(
            st.text('ab ,;"|é', min_size=1).map(lambda name: f"x{name}x"), st.integers(-(10**10), 10**10)
        ),
        min_size=1,
    ),
    st.sampled_from(",;\t"),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ",")]),
    st.sampled_from(["utf-8", "utf-16", "utf-8-sig"]),
)
def test_what_is_written_is_read_back(rows, separator, marks, encoding):
    spell = str.maketrans(dict(zip(",.", marks, strict=True)))
    stream = io.StringIO()
    cells = [(name, f"{cents / 100:,.2f}".translate(spell)) for name, cents in rows]
    csv.writer(stream, delimiter=separator).writerows([("name", "amount"), *cells])
    read = table(stream.getvalue().encode(encoding))
    assert read.text("name") == [name for name, _ in rows]
    assert read.numbers("amount").tolist() == [cents / 100 for _, cents in rows]
