"""The checks of users' data that can be wrong, and that an `allow` clause therefore turns off."""

from enum import StrEnum, auto


class Check(StrEnum):
    """Each is named after what it looks for. docs/tables.md describes them."""

    TOTALS = auto()
    THOUSANDS = auto()
    FOOTNOTES = auto()
    ROW_NUMBERS = auto()
    ERROR_VALUES = auto()
    UNCALCULATED = auto()
    MERGED_NUMBERS = auto()
    SIMILAR_IDS = auto()
    SWAPPED = auto()
    ZERO_COORDINATES = auto()
    TRANSPOSED = auto()
    ONE_WAY = auto()


Allowed = frozenset[Check]
