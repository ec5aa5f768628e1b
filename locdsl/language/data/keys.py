"""The ids of a table's rows, which must differ from each other."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence

from locdsl.errors import Diagnostic, input_error
from locdsl.language.expressions.rows import Rows, row_word
from locdsl.tables.checks import Check
from locdsl.tables.numerals import is_number
from locdsl.wording import code, counted, listed

_COLUMNS_SEARCHED = 20
# What R and pandas call a column of row numbers when they write it, or read it back.
_NO_NAME = re.compile(r"|Unnamed: \d+|\.\.\.1|X|field_1")
_ID_NAME = re.compile(r"(.*[\W_])?(id|code|key|fips|geoid|node|zone)([\W_].*)?", re.IGNORECASE)


def ids_of(rows: Rows) -> list[str]:
    table = rows.table
    parts = [
        map(str, table.ordinals.tolist()) if column is None else table.text(column) for column in rows.key
    ]
    return list(map("/".join, zip(*parts, strict=True)))


def key_names(rows: Rows) -> tuple[str, ...]:
    """The columns of the key. One with no header is named by its position."""
    columns = rows.table.columns
    return tuple(
        columns[part] or f"column {part + 1}" if isinstance(part, int) else part or "row" for part in rows.key
    )


def refuse_repeats(rows: Rows, ids: Sequence[str], owner: str) -> None:
    if len(set(ids)) == len(ids):
        return
    table = rows.table
    lines: dict[str, list[int]] = {one: [] for one, count in Counter(ids).items() if count > 1}
    for index, one in enumerate(ids):
        if one in lines:
            lines[one].append(index)
    word = row_word(table)
    numbered = table.rows.tolist()
    shown = (f"{code(one)} ({word}s {listed(str(numbered[i]) for i in at)})" for one, at in lines.items())
    cause = f"{counted(len(lines), f'{owner} id is', f'{owner} ids are')} repeated: {listed(shown)}"
    column = table.columns[rows.key[0]] if isinstance(rows.key[0], int) else rows.key[0]
    example = _unique_key(rows, ids, column) if len(rows.key) == 1 else None
    fix = f"name columns that tell the rows apart, as in `key {example or 'name, state'}`, "
    fix += "or number the rows with `key row`"
    raise input_error(cause, fix, table.place(next(iter(lines.values()))[1], column))


def row_number_warnings(rows: Rows, quantities: Collection[str]) -> list[Diagnostic]:
    """Warn if the default key is a column of row numbers, and another column looks like the real ids.

    `quantities` are the names that the model computes with, which are therefore not ids.
    """
    first, *others = rows.table.columns[:_COLUMNS_SEARCHED]
    used = {rows.table.find(name) for name in quantities}
    if not _NO_NAME.fullmatch(first) or first in used or not all(map(str.isdigit, rows.ids)):
        return []
    for position, header in enumerate(others):
        cells = rows.texts(header) if header and header not in used else []
        if len(set(cells) - {""}) < len(rows) or tuple(cells) == rows.ids:
            continue
        is_code = position == 0 and all(map(str.isdigit, cells))
        if is_code or _ID_NAME.fullmatch(header) or not all(map(is_number, cells)):
            cause = (
                "the first column looks like row numbers that R or pandas added, but it is used as the key"
            )
            name = header if header.isidentifier() else "…"
            fix = f"if {code(header)} holds the ids, add `key {name}`; "
            fix += f"if the numbers are the ids, add `allow {Check.ROW_NUMBERS}`"
            return [Diagnostic(cause, fix, rows.table.place(0), "warning")]
    return []


def _unique_key(rows: Rows, ids: Sequence[str], column: str | None) -> str | None:
    """The key with one more column, if one of the first few would tell the rows apart."""
    if column and column.isidentifier():
        for other in filter(str.isidentifier, rows.table.columns[:_COLUMNS_SEARCHED]):
            texts = rows.texts(other)
            if all(texts) and len(set(zip(ids, texts, strict=False))) == len(ids):
                return f"{column}, {other}"
    return None
