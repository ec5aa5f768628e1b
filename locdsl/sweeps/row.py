"""The columns of a sweep's table, and a solved case as the cells of its row. docs/sweeps.md describes each.

A firm's sites are in one cell: `12; 40`, or for a mix, `0.25: 12; 40 | 0.75: 12; 41`.
"""

import json
import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from locdsl.comparison.changes import Totals
from locdsl.comparison.result import Comparison
from locdsl.game.figures import Unit, figures, values
from locdsl.game.model import Game
from locdsl.game.result import FirmOutcome, Markets, Outcome, Play, Result, Survey
from locdsl.sweeps.runner import Row, cells_as_text

_FIRM_FIGURES = ("profit", "quantity", "share", "regret")

_FIRST = ("status", "pure_exists", "complete", "equilibria", "rounds", "seconds", "social_cost")
_SINCE_FORMAT_2 = (
    *("consumer_surplus", "welfare", "hhi", "mean_price", "lowest_price", "highest_price"),
    *("equilibria_found", "survey_complete", "min_welfare", "max_welfare"),
    *("nearest_pure_regret", "leader_optimal"),
)
_FIRM_SINCE_FORMAT_2 = ("labels", "min_profit", "max_profit")

_TRUTH_VALUES = ("pure_exists", "complete", "survey_complete", "leader_optimal")
_COUNTS = ("equilibria", "rounds", "equilibria_found")
_TEXTS = ("status", "verdict", "warnings", "error")

CHANGES = {
    key: figure
    for key, figure in figures(Totals).items()
    if key != "markets" and not key.endswith(("_before", "_after"))
}
"""Where scenarios are an axis, the figures of `compare` that a row has."""

_OTHER_EQUILIBRIUM = (
    "The changes are those of the equilibrium that the firms reach from their base sites, as in `compare`. "
    "The other columns describe another equilibrium of the scenario."
)
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[;|:]|[^;|:" ][^;|:"]*')

_Cells = dict[str, object]


def _row_figures(kind: type) -> list[str]:
    """The keys of the figures of an outcome, or of a firm, that a row has if its game has them."""
    return [key for key, figure in figures(kind).items() if figure.shown or key in _FIRM_FIGURES]


def result_columns(found: Collection[str], verified: bool, version: int = 2) -> list[str]:
    """The columns for rows that have the cells `found`.

    Those of format 2 follow those of format 1, which keep their positions up to the last few. Any other
    figure comes after both, and only if some row has it.
    """
    firms = firms_in(found)
    columns = [*_FIRST, *(f"{name}_{firm}" for firm in firms for name in ("sites", *_FIRM_FIGURES))]
    if version > 1:
        columns += [*_SINCE_FORMAT_2, *(f"{name}_{firm}" for firm in firms for name in _FIRM_SINCE_FORMAT_2)]
        others = [
            *CHANGES,
            *_row_figures(Outcome),
            *(f"{key}_{firm}" for firm in firms for key in _row_figures(FirmOutcome)),
        ]
        columns += [name for name in others if name in found or f"result_{name}" in found]
        columns += [name for title in found if (name := title.removeprefix("result_")).startswith("fitted_")]
    return [*dict.fromkeys(columns), *["verdict"] * verified, "warnings", "error"]


def header(inputs: Sequence[str], found: Collection[str], verified: bool) -> list[str]:
    """The titles of the inputs and then of the results, with no title twice.

    An input gives way to a column of format 1, and a later column gives way to an input. So the titles that a
    script has come to rely on never change.
    """
    released = {*result_columns(found, verified, version=1), "stamp"}
    titles: list[str] = []
    for title in inputs:
        while title in released or title in titles:
            title = f"input_{title}"
        titles.append(title)
    for title in result_columns(found, verified):
        while title in titles:
            title = f"result_{title}"
        titles.append(title)
    return titles


def firms_in(found: Iterable[str]) -> list[str]:
    """The firms that have result columns, in the order in which they first appear."""
    names = (column.removeprefix("sites_") for column in found if column.startswith("sites_"))
    return list(dict.fromkeys(names))


def kind(column: str) -> type:
    """Whether a result column holds `bool`, `int`, `str` or `float` values."""
    if column in _TRUTH_VALUES:
        return bool
    if column in _COUNTS or (column in CHANGES and CHANGES[column].unit == Unit.COUNT):
        return int
    return str if column in _TEXTS or column.startswith(("sites_", "labels_")) else float


def result_row(game: Game, result: Result, compared: Comparison | None = None) -> Row:
    """The figures of a result, the changes of the one scenario `compared`, and all their warnings."""
    cells, warnings = _result_cells(game, result), list(result.warnings)
    if compared:
        (scenario,) = compared.scenarios.values()
        warnings += [text for text in compared.warnings if not text.endswith(result.warnings)]
        if effect := scenario.effect:
            cells = {key: value for key, value in values(effect.totals).items() if key in CHANGES} | cells
            if result.equilibria and _plays(effect.outcome) != _plays(result.equilibria[0]):
                warnings.append(_OTHER_EQUILIBRIUM)
    return cells_as_text(cells | {"warnings": " | ".join(warnings)})


def no_changes(game: Game) -> Row:
    """The changes in the base case's own row. Without prices there is no surplus to change."""
    lacking = () if game.has_prices else ("consumer_surplus_change", "consumer_loss")
    return {key: "" if key in lacking else "0" for key, figure in CHANGES.items() if not figure.optional}


def write_sites(firm: FirmOutcome, labels: Mapping[str, str] | None = None) -> str:
    """By id, or by label if `labels` are given. A name with any of `; : | "` is a JSON string."""

    def listed(sites: Sequence[str]) -> str:
        names = (labels[site] if labels else site for site in sites)
        return "; ".join(
            json.dumps(name, ensure_ascii=False) if re.search('[;|:"]|^$', name) else name for name in names
        )

    if firm.mix:
        return " | ".join(f"{play.probability}: {listed(play.sites)}" for play in firm.mix)
    return listed(firm.sites or ())


def read_sites(cell: str) -> list[Play]:
    """The plays that `write_sites` wrote. A pure choice is one play of probability 1."""
    plays: list[Play] = []
    names: list[str] = []
    probability = 1.0
    for token in [*_TOKEN.findall(cell), "|"]:
        if token == ":":
            probability = float(names.pop())
        elif token == "|":
            plays.append(Play(tuple(names), probability))
            names = []
        elif token != ";":
            names.append(json.loads(token) if token.startswith('"') else token.strip())
    return plays


def _plays(outcome: Outcome) -> dict[str, set[frozenset[str]]]:
    return {name: {frozenset(play.sites) for play in firm.plays} for name, firm in outcome.firms.items()}


def _result_cells(game: Game, result: Result) -> _Cells:
    cells: _Cells = {
        "status": result.status,
        "pure_exists": result.pure_exists,
        "complete": result.complete,
        "equilibria": len(result.equilibria),
        "rounds": result.rounds,
        "seconds": round(result.seconds, 3),
        "nearest_pure_regret": result.nearest_pure.relative_regret if result.nearest_pure else None,
        "leader_optimal": result.leader_optimal,
        **{f"sites_{firm.name}": None for firm in game.firms},
    }
    if game.calibration:
        cells |= {f"fitted_{name}": value for name, value in game.calibration.fitted.items()}
    if result.equilibria:
        cells |= _outcome_cells(game, result.equilibria[0])
    if result.survey:
        cells |= _survey_cells(result.survey)
    return cells


def _outcome_cells(game: Game, outcome: Outcome) -> _Cells:
    cells = _figures(outcome)
    labels = dict(zip(game.site_ids, game.arrays["site_label"].tolist(), strict=True))
    for name, firm in outcome.firms.items():
        cells |= {f"sites_{name}": write_sites(firm), f"labels_{name}": write_sites(firm, labels)}
        cells |= {f"{key}_{name}": value for key, value in _figures(firm).items()}
    return cells | (_price_cells(outcome.markets) if outcome.markets else {})


def _figures(record: Outcome | FirmOutcome) -> _Cells:
    return {key: value for key, value in values(record).items() if key in _row_figures(type(record))}


def _price_cells(markets: Markets) -> _Cells:
    prices = [price for price in markets.price if price is not None]
    return {"lowest_price": min(prices, default=None), "highest_price": max(prices, default=None)}


def _survey_cells(survey: Survey) -> _Cells:
    cells: _Cells = {"equilibria_found": survey.found, "survey_complete": survey.complete}
    ranges = {f"profit_{firm}": ends for firm, ends in survey.profit_range.items()}
    if survey.welfare_range:
        ranges["welfare"] = survey.welfare_range
    for name, (least, greatest) in ranges.items():
        cells |= {f"min_{name}": least, f"max_{name}": greatest}
    return cells
