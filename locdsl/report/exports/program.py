"""One firm's best response as a .lp or .mps file, with names that a reader can follow."""

from __future__ import annotations

import errno
import json
import re
import tempfile
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import highspy

from locdsl.errors import input_error
from locdsl.game.model import Game, Profile, as_mixed
from locdsl.game.payoff import Payoffs

if TYPE_CHECKING:
    import linopy

_INFINITE = 1e20
# HiGHS always writes these headings, and GLPK takes the second for a variable.
_EMPTY_SECTIONS = ("gen\n", "semi\n")
_COMMENT_MARKS = {".lp": "\\", ".mps": "*"}
# Some readers stop at 255 characters a line.
_LONGEST_NAME, _LONGEST_COMMENT = 40, 200


def write_program(
    model: linopy.Model, loaded: highspy.Highs, game: Game, firm: int, profile: Profile, path: Path
) -> None:
    """`loaded` holds `model`, whose objective is the gain over what the firm's existing sites earn."""
    if abs(model.matrices.c).max() >= _INFINITE:
        cause = f"a profit or cost reaches {_INFINITE:g}, which MILP solvers read as infinite"
        raise input_error(cause, "state the model in larger units")
    payoffs = Payoffs(game)
    loaded.changeObjectiveOffset(
        payoffs.earnings(firm, (), payoffs.rivals(firm, as_mixed(profile))).operating
    )
    for name, variable in model.variables.items():
        for number, label in enumerate(variable.labels.values.ravel().tolist()):
            is_site = name == "open"
            loaded.passColName(
                label, _open(game, game.firms[firm].allowed[number]) if is_site else f"{name}_{number}"
            )
    rows = {label: row for row, label in enumerate(model.matrices.clabels.tolist())}
    for name, constraint in model.constraints.items():
        for number, label in enumerate(constraint.labels.values.ravel().tolist()):
            if label in rows:
                loaded.passRowName(rows[label], f"{name}_{number}")

    suffix = path.suffix.lower()
    with tempfile.TemporaryDirectory() as folder, path.open("w", encoding="ascii", newline="\n") as stream:
        body = Path(folder, f"program{suffix}")
        loaded.writeModel(str(body))
        # HiGHS does not notice a full disk.
        if not body.exists() or not body.read_bytes().rstrip().lower().endswith((b"end", b"endata")):
            raise OSError(errno.EIO, "HiGHS did not write the whole program")
        for line in _preamble(game, firm, profile):
            stream.write(f"{_COMMENT_MARKS[suffix]} {line[:_LONGEST_COMMENT]}\n")
        with body.open(encoding="ascii") as written:
            stream.writelines(line for line in written if line not in _EMPTY_SECTIONS)


def _open(game: Game, site: int) -> str:
    plain = unicodedata.normalize("NFKD", game.site_ids[site]).encode("ascii", "ignore").decode()
    return f"open_{site}_{re.sub(r'[^A-Za-z0-9]', '_', plain)}"[:_LONGEST_NAME]


def _preamble(game: Game, firm: int, profile: Profile) -> Iterator[str]:
    yield f"The best response of firm {json.dumps(game.firms[firm].name)}. The objective is its profit."
    for rival, sites in enumerate(profile):
        for site in sites if rival != firm else ():
            yield f"Rival {json.dumps(game.firms[rival].name)} opens {json.dumps(game.site_ids[site])}"
    for site in game.firms[firm].allowed.tolist():
        yield f"{_open(game, site)} is site {json.dumps(game.site_ids[site])}"
