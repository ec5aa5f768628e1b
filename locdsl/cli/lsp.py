"""`locdsl lsp`."""

from importlib.util import find_spec
from typing import Annotated

import typer

from locdsl.errors import input_error

# Some editors add this flag to every server's command.
Stdio = Annotated[bool, typer.Option("--stdio", hidden=True)]


def lsp(stdio: Stdio = True) -> None:
    """Run the language server for editors, on standard input and output."""
    if find_spec("pygls") is None:
        raise input_error("the language server needs the `lsp` extra", 'run `pip install "pygls>=2"`')

    from locdsl.lsp.server import create_server

    create_server().start_io()
