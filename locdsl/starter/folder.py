"""New files in a folder: all of them or none, and never in the place of a user's own."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from locdsl.errors import Place, input_error


def fill(folder: Path, contents: Mapping[str, bytes]) -> None:
    place = Place(str(folder))
    if taken := [name for name in contents if os.path.lexists(folder / name)]:
        names = ", ".join(f"`{name}`" for name in taken)
        raise input_error(
            f"the folder already has {names}, so nothing was written", "name a new folder", place
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as undo:
            for name, content in contents.items():
                with (folder / name).open("xb") as stream:
                    undo.callback((folder / name).unlink)
                    stream.write(content)
            undo.pop_all()
    except OSError as error:
        raise input_error(f"cannot write the folder: {error.strerror}", "name another one", place) from None
