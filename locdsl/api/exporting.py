"""Writing a game, or one firm's problem, for other programs."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from locdsl.api.solving import best_response_model, first_profile
from locdsl.errors import input_error, suggestion
from locdsl.files import whole_file
from locdsl.game.model import Game
from locdsl.game.outcome import site_ids
from locdsl.language.building.profile import resolve_profile
from locdsl.report import netcdf
from locdsl.report.exports import gambit, program
from locdsl.report.names import Names
from locdsl.response import highs


def export_game(game: Game, path: Path) -> None:
    write = gambit.write_nfg if path.suffix.lower() == ".nfg" else netcdf.write_game
    with whole_file(path) as draft:
        write(game, draft)


def export_best_response(game: Game, name: str | None, at: Mapping[str, Sequence[str]], path: Path) -> None:
    names = [firm.name for firm in game.firms]
    if name is not None and name not in names:
        raise input_error(f"there is no firm `{name}`", suggestion(name, names))
    firm = 0 if name is None else names.index(name)
    if not game.firms[firm].facilities or not len(game.firms[firm].allowed):
        raise input_error(f"firm `{names[firm]}` has no sites to choose", "name another firm with --firm")
    start = {other: site_ids(game, sites) for other, sites in zip(names, first_profile(game), strict=True)}
    profile = resolve_profile(game, {**start, **Names(game).site_ids(at)})
    model = best_response_model(game, firm, profile)
    with whole_file(path) as draft:
        program.write_program(model, highs.load(model), game, firm, profile, draft)
