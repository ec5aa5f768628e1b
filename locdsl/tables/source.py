"""What a table is read from, and how."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from locdsl.errors import InputError, Place, input_error, suggestion

MAX_FILE_BYTES = 200_000_000
MAX_CELLS = 30_000_000
MAX_COLUMNS = 50_000


@dataclass(frozen=True)
class ReadOptions:
    """The clauses that may follow `from "path"`. What is None is worked out from the file."""

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: int | None = None


@dataclass(frozen=True)
class File:
    """A file's bytes, and the name that messages give it."""

    name: str
    content: bytes


@dataclass(frozen=True, eq=False)
class Frame:
    """A pandas DataFrame or a GeoDataFrame, and the name that messages give it."""

    name: str
    frame: Any


def read_file(path: Path, place: Place | None = None) -> File:
    """`place` is where the path was written, if in a model."""
    try:
        if path.is_dir():
            raise input_error(f"`{path}` is a folder", "name a file inside it", place)
        size = path.stat().st_size
        if size <= MAX_FILE_BYTES:
            with path.open("rb") as stream:
                # A pipe or a device has no size, and may have no end.
                content = stream.read(size or MAX_FILE_BYTES + 1)
            if len(content) <= MAX_FILE_BYTES:
                return File(str(path), content)
    except FileNotFoundError:
        beside = sorted(other.name for other in path.parent.glob("*") if other.is_file())
        fix = suggestion(path.name, beside) if beside else "check the path"
        raise input_error(f"there is no file `{path}`", fix, place) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise input_error(
            f"cannot read `{path}`: {reason}", "check the path and its permissions", place
        ) from None
    raise too_large(f"`{path}` is over the limit of {MAX_FILE_BYTES // 10**6} MB", place)


def check_size(name: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise too_large(f"the table is over the limit of {MAX_COLUMNS:,} columns", Place(name))
    if rows * columns > MAX_CELLS:
        raise too_large(f"the table is over the limit of {MAX_CELLS:,} cells", Place(name))


def too_large(cause: str, place: Place | None) -> InputError:
    return input_error(cause, "save only the rows and columns that the model uses", place)
