"""The `join` clause: each row takes the columns of the one row of another table that has the same key."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from locdsl.errors import Diagnostic, InputError, input_error
from locdsl.game.model import Indices, Mask, TableSummary
from locdsl.language.data.clauses import options_by_name, written
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.evaluation import texts
from locdsl.language.expressions.rows import Rows, row_word
from locdsl.language.expressions.scope import Scope
from locdsl.language.ids import Respelling, near_miss, respellings
from locdsl.language.parsing import syntax
from locdsl.tables.combined import NO_MATCH, JoinedTable
from locdsl.tables.source import Allowed, Check
from locdsl.tables.table import Table
from locdsl.wording import code, counted, listed

# Between the parts of a key. It is a control character, so the parts cannot run together.
_SEPARATOR = "\x1f"

_MOST_LOST_ZEROS = 2
_MOST_PADDINGS = 64

_ONLY_MATCHES, _KEEP_UNMATCHED = "only matches", "keep unmatched"


def joined_columns(clause: syntax.Join, left: Table, right: Table, matches: Indices | None = None) -> Table:
    """The joined table. With no `matches`, it has the right columns but none of their cells."""
    prefix = options_by_name(clause.options).get("prefix")
    shared = (
        left.find(name)
        for pair in clause.pairs
        for name in pair.left.names
        if name.casefold() in map(str.casefold, pair.right.names)
    )
    return JoinedTable(
        left,
        right,
        np.full(len(left), NO_MATCH) if matches is None else matches,
        frozenset(filter(None, shared)),
        written(prefix.values[0]) if prefix else "",
        clause.place,
    )


def join(clause: syntax.Join, left: Rows, right: Rows, scope: Scope, allowed: Allowed) -> Rows:
    """`scope` reads the `left` rows, and receives the notes."""
    options = options_by_name(clause.options)
    if _ONLY_MATCHES in options and _KEEP_UNMATCHED in options:
        cause = f"`{_ONLY_MATCHES}` and `{_KEEP_UNMATCHED}` contradict each other"
        raise input_error(cause, "keep only one of them", options[_KEEP_UNMATCHED].place)
    errors = ErrorList()
    ours = errors.attempt(_keys, [pair.left for pair in clause.pairs], scope, len(left))
    right_scope = scope.over("joined row", right)
    theirs = errors.attempt(_keys, [pair.right for pair in clause.pairs], right_scope, len(right))
    if ours is None or theirs is None:
        raise errors.error()

    matching = _Matching(clause, left.table, right.table, ours, theirs)
    matches = matching.matches()
    table = joined_columns(clause, left.table, right.table, matches)
    matched = matches != NO_MATCH
    if not matched.all():
        unmatched = np.flatnonzero(~matched).tolist()
        if Check.SIMILAR_IDS not in allowed:
            matching.refuse_respellings(unmatched)
            matching.refuse_unpadded_pieces(unmatched, scope, right_scope)
        if not matched.any() or not {_ONLY_MATCHES, _KEEP_UNMATCHED} & options.keys():
            raise matching.no_match(unmatched)
        if _ONLY_MATCHES in options:
            cause = f"{matching.describe(unmatched)}; such rows were left out"
            scope.notes.append(Diagnostic(cause, place=clause.place, severity="note"))
            table = table.take(matched)
    key = tuple(_as_written(pair.right) for pair in clause.pairs)
    summary = TableSummary("join", right.table.name, key, len(right), len(np.unique(matches[matched])))
    return replace(left, table=table, summaries=(*left.summaries, summary))


def _keys(expressions: Sequence[syntax.Expression], scope: Scope, count: int) -> list[str]:
    """Each row's key as one text, or "" if any part of it is blank."""
    parts: list[list[str]] = [
        _key_part(one, scope, np.ones(count, dtype=bool)).tolist() for one in expressions
    ]
    if len(parts) == 1:
        return parts[0]
    return [_SEPARATOR.join(key) if all(key) else "" for key in zip(*parts, strict=True)]


def _key_part(expression: syntax.Expression, scope: Scope, everywhere: Mask) -> NDArray[Any]:
    """Blank where a piece of a `concat` is, since a town's code would then be that of its region."""
    part = texts(expression, scope, everywhere)
    if isinstance(expression, syntax.Call) and expression.function.text == "concat":
        for piece in (one for one in expression.arguments if one.names):
            part = np.where(texts(piece, scope, everywhere) == "", "", part)
    return part


def _paddings(expression: syntax.Expression, scope: Scope, count: int) -> Iterator[tuple[str, list[str]]]:
    """The likely ways to pad the digits in a `concat`: how each is written, and the keys that it gives."""
    if not (isinstance(expression, syntax.Call) and expression.function.text == "concat"):
        return
    ways = []
    for piece in expression.arguments:
        cells = texts(piece, scope, np.ones(count, dtype=bool)).tolist()
        longest, name = max(map(len, cells)), _as_written(piece)
        is_code = piece.names and "".join(cells).isdigit()
        widths = range(longest, longest + _MOST_LOST_ZEROS + 1) if is_code else ()
        ways.append(
            [(name, cells), *((f"pad({name}, {n})", [cell.zfill(n) for cell in cells]) for n in widths)]
        )
    for way in islice(product(*ways), _MOST_PADDINGS):
        names, columns = zip(*way, strict=True)
        yield f"concat({', '.join(names)})", list(map("".join, zip(*columns, strict=True)))


def _shown(key: str) -> str:
    return key.replace(_SEPARATOR, "/")


def _as_written(expression: syntax.Expression) -> str:
    if isinstance(expression, syntax.Reference):
        return expression.name
    place = expression.place
    return (place.source or "")[(place.column or 1) - 1 :][: place.width]


@dataclass(frozen=True)
class _Matching:
    """The keys of both tables, row by row."""

    clause: syntax.Join
    left: Table
    right: Table
    ours: list[str]
    theirs: list[str]

    def matches(self) -> Indices:
        """For each left row, the right row with its key. A blank key matches nothing."""
        positions = {key: index for index, key in enumerate(self.theirs) if key}
        if len(positions) < len(self.theirs):
            counts = Counter(self.theirs)
            if repeated := [key for key in dict.fromkeys(self.ours) if counts[key] > 1 and key]:
                raise self._several_matches(repeated)
        return np.array([positions.get(key, NO_MATCH) for key in self.ours], dtype=np.intp)

    def describe(self, unmatched: list[int]) -> str:
        keys = dict.fromkeys(self.ours[index] for index in unmatched)
        shown = listed(code(_shown(key)) if key else "a blank key" for key in keys)
        have = "has" if len(unmatched) == 1 else "have"
        rows = f"{len(unmatched):,} of {counted(len(self.ours), 'row')}"
        return f"{rows} {have} no match in {self.right.name}: {shown}"

    def refuse_respellings(self, unmatched: list[int]) -> None:
        """Even where rows may go unmatched, lost zeros would drop whole regions unnoticed."""
        found = respellings((_shown(self.ours[index]) for index in unmatched), self._unused())
        if not found:
            return
        examples = listed((f"{code(one.other)} for {code(one.own)}" for one in found), limit=3)
        cause = f"{self.describe(unmatched)}; that table writes {examples}, which differ by {found[0].how}"
        fix = f"{self._padding(found[0])}; if these are different places, add `allow {Check.SIMILAR_IDS}`"
        raise input_error(cause, fix, self.clause.place)

    def refuse_unpadded_pieces(self, unmatched: list[int], *scopes: Scope) -> None:
        """A piece of a `concat` that has lost leading zeros leaves them out of the middle of the key."""
        keys, shared = (self.ours, self.theirs), set(self.ours) & set(self.theirs)
        found = []
        for side, (at, pair) in product((0, 1), enumerate(self.clause.pairs)):
            wanted = set(keys[1 - side]) - shared - {""}
            loose = [
                (row, key.split(_SEPARATOR))
                for row, key in enumerate(keys[side])
                if key and key not in shared
            ]
            for text, padded in _paddings((pair.left, pair.right)[side], scopes[side], len(keys[side])):
                mended = (_SEPARATOR.join([*key[:at], padded[row], *key[at + 1 :]]) for row, key in loose)
                if count := len(wanted.intersection(mended)):
                    found.append((-count, len(text), text))
        if found:
            cause = f"{self.describe(unmatched)}; a part of the key has lost leading zeros"
            fix = f"restore them with `{min(found)[2]}`; "
            fix += f"if these are different places, add `allow {Check.SIMILAR_IDS}`"
            raise input_error(cause, fix, self.clause.place)

    def no_match(self, unmatched: list[int]) -> InputError:
        first, unused = _shown(self.ours[unmatched[0]]), self._unused()
        fix = f"correct the keys, or add `{_ONLY_MATCHES}` to the join to leave these rows out"
        if len(unmatched) == len(self.ours):
            fix = f"check the columns after `on`: that table has {listed(map(code, unused), limit=3)}"
        widths = {len(key) for key in unused}
        if first.isdigit() and len(widths) == 1 and len(first) < (width := widths.pop()):
            fix += f"; the keys there have {width} characters, so these may have lost leading zeros, "
            fix += "which `pad(column, n)` restores"
        elif close := near_miss(first, unused):
            fix = f"is {code(close)} meant for {code(first)}? If not, {fix}"
        return input_error(self.describe(unmatched), fix, self.clause.place)

    def _unused(self) -> list[str]:
        used = set(self.ours)
        return [_shown(key) for key in dict.fromkeys(self.theirs) if key not in used and key]

    def _padding(self, respelling: Respelling) -> str:
        if respelling.how == "leading zeros":
            parts = zip(
                self.clause.pairs, respelling.own.split("/"), respelling.other.split("/"), strict=False
            )
            for pair, own, other in parts:
                width = max(len(own), len(other))
                if own != other and own.zfill(width) == other.zfill(width):
                    sides, short = [_as_written(pair.left), _as_written(pair.right)], len(other) < len(own)
                    sides[short] = f"pad({sides[short]}, {width})"
                    return f"restore the zeros with `{' = '.join(sides)}`"
        return "write the keys in the same way in both tables"

    def _several_matches(self, repeated: list[str]) -> InputError:
        def rows_of(key: str) -> str:
            numbers = self.right.rows[[other == key for other in self.theirs]]
            return f"{code(_shown(key))} ({row_word(self.right)}s {listed(map(str, numbers))})"

        shown = listed([*map(rows_of, repeated[:5]), *[""] * (len(repeated) - 5)])
        cause = (
            f"{counted(len(repeated), 'key has', 'keys have')} several matches in {self.right.name}: {shown}"
        )
        fix = "match on more columns, as in `on code, year`, or choose rows with a `where` before `on`"
        return input_error(cause, fix, self.clause.place)
