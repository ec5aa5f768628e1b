"""`locdsl check`."""

from locdsl.cli import options
from locdsl.cli.console import say_json, show


def check(
    model: options.ModelPath, settings: options.Settings = None, as_json: options.AsJson = False
) -> None:
    """List a model's errors, or say what it means."""
    game = options.load_game(model, settings)

    from locdsl.report.understood import understood_blocks, understood_document

    if as_json:
        say_json(understood_document(game))
    else:
        show(understood_blocks(game))
