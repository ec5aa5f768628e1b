"""Internal: output files that are written whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from locdsl.errors import Place, input_error


def check_writable(path: Path) -> None:
    """Fail now for a path that could not be written after a long run."""
    place = Place(str(path))
    try:
        if path.is_dir():
            raise input_error("the output path is a folder", "name a file inside it", place)
        if not path.parent.is_dir():
            raise input_error(f"there is no folder `{path.parent}`", "create it, or write elsewhere", place)
        draft = _draft_of(path)
        draft.touch()
        draft.unlink()
    except OSError as error:
        raise input_error(f"cannot write here: {error.strerror}", "choose another path", place) from None


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a draft to write, which takes the place of `path` only if the block ends well."""
    check_writable(path)
    draft = _draft_of(path)
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        cause = f"cannot write the file: {error.strerror or error}"
        raise input_error(cause, "free some space, or choose another path", Place(str(path))) from None
    finally:
        draft.unlink(missing_ok=True)


def _draft_of(path: Path) -> Path:
    # The extension stays last, because libraries pick a format by it.
    return path.with_name(f".{path.stem}.{os.getpid()}.draft{path.suffix}")
