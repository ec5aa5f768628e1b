"""Internal: output files that are written whole or not at all."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from locdsl.errors import InputError, Place, input_error

_FREE_SPACE = "free some disk space, or write to another disk"
# Windows reports a file that another program holds open as a lack of permission.
_IN_USE = "close the file if another program has it open, check its permissions, or choose another path"
_FIXES = {
    errno.ENOSPC: _FREE_SPACE,
    errno.EDQUOT: _FREE_SPACE,
    errno.EACCES: _IN_USE,
    errno.EPERM: _IN_USE,
    errno.EBUSY: _IN_USE,
    errno.EROFS: "write to a disk that is not read-only",
    errno.EFBIG: "write to a disk that allows larger files",
    errno.ENAMETOOLONG: "choose a shorter name",
}


def write_error(error: OSError, path: Path) -> InputError:
    """The error for a file that could not be written, with the fix that suits its cause."""
    fix = _FIXES.get(error.errno or 0, "choose another path")
    return input_error(f"cannot write the file: {error.strerror or error}", fix, Place(str(path)))


def check_writable(path: Path) -> None:
    """Raise `InputError` now for a path that could not be written after a long run."""
    place = Place(str(path))
    try:
        if path.is_dir():
            raise input_error("the output path is a folder", "name a file inside it", place)
        if not path.parent.is_dir():
            fix = "create the folder, or choose another path"
            raise input_error(f"there is no folder `{path.parent}`", fix, place)
        draft = _draft_of(path)
        draft.touch()
        draft.unlink()
    except OSError as error:
        raise write_error(error, path) from None


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a draft to write, which replaces `path` only if the block ends without an error."""
    check_writable(path)
    draft = _draft_of(path)
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        raise write_error(error, path) from None
    finally:
        draft.unlink(missing_ok=True)


def _draft_of(path: Path) -> Path:
    # The extension stays last, because libraries pick a format by it.
    return path.with_name(f".{path.stem}.{os.getpid()}.draft{path.suffix}")
