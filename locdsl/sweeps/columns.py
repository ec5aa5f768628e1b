"""The columns of a sweep's table. docs/sweeps.md describes each."""

from collections.abc import Iterable, Sequence

Row = dict[str, str]
"""One case's results as text, by column."""

FIRM_FIGURES = ("profit", "quantity", "share", "regret")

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


def result_columns(firms: Sequence[str], verified: bool, version: int = 2) -> list[str]:
    """The columns of format 2 follow those of format 1, which keep their positions up to the last few."""
    added = [*_SINCE_FORMAT_2, *(f"{name}_{firm}" for firm in firms for name in _FIRM_SINCE_FORMAT_2)]
    return [
        *_FIRST,
        *(f"{name}_{firm}" for firm in firms for name in ("sites", *FIRM_FIGURES)),
        *(added if version > 1 else ()),
        *["verdict"] * verified,
        *("warnings", "error"),
    ]


def header(inputs: Sequence[str], firms: Sequence[str], verified: bool, version: int = 2) -> list[str]:
    """The titles of the inputs and then of the results, with no title twice.

    An input gives way to a column of format 1, and a later column gives way to an input. So the titles that a
    script has come to rely on never change.
    """
    released = {*result_columns(firms, verified, version=1), "stamp"}
    titles: list[str] = []
    for title in inputs:
        while title in released or title in titles:
            title = f"input_{title}"
        titles.append(title)
    for title in result_columns(firms, verified, version):
        while title in titles:
            title = f"result_{title}"
        titles.append(title)
    return titles


def firms_in(rows: Iterable[Iterable[str]]) -> list[str]:
    """The firms that have result columns, in the order in which they first appear."""
    names = (column.removeprefix("sites_") for row in rows for column in row if column.startswith("sites_"))
    return list(dict.fromkeys(names))


def kind(column: str) -> type:
    """Whether a result column holds `bool`, `int`, `str` or `float` values."""
    if column in _TRUTH_VALUES:
        return bool
    if column in _COUNTS:
        return int
    return str if column in _TEXTS or column.startswith(("sites_", "labels_")) else float
