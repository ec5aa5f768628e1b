"""A game or an answer as NetCDF, in the classic form that every reader knows."""

from pathlib import Path

import numpy as np
import xarray as xr

from locdsl.errors import input_error
from locdsl.game.model import Family, Game
from locdsl.report.answer import Answer, provenance
from locdsl.report.frames import attributes, outcome_dataset

FORMAT = 1
_LARGEST_VARIABLE = 2**31 - 4


def write_answer(answer: Answer, path: Path) -> None:
    data = outcome_dataset(answer.outcomes, answer.document)
    if answer.outcomes:
        known = answer.game.data
        places = known[[name for name in known.data_vars if str(name).endswith(("_label", "_point"))]]
        data.update(places.sel(site=data["site"].values))
    _write(data, path)


def write_game(game: Game, path: Path) -> None:
    data = game.data.copy()
    data["transport"] = "firm", [rule.formula for rule in game.transport]
    for rule in game.transport:
        for name, column in rule.columns.items():
            data[name.replace("/", "_").encode("ascii", "backslashreplace").decode()] = (
                name.split(".")[0],
                column,
            )
    data["family"].attrs = {
        "flag_values": np.array(list(Family), np.int8),
        "flag_meanings": " ".join(family.name.lower() for family in Family),
    }
    data.attrs |= attributes({"format": FORMAT, **provenance(game)})
    if game.edges:
        for name, ends in zip(("tail", "head", "length"), zip(*game.edges, strict=True), strict=True):
            data[f"edge_{name}"] = "edge", np.array(ends)
    _write(data, path)


def _write(data: xr.Dataset, path: Path) -> None:
    # The classic form takes a dimension of length 0 for the one that may grow.
    data = data.drop_dims([name for name, size in data.sizes.items() if not size])
    for name, variable in data.variables.items():
        if variable.nbytes > _LARGEST_VARIABLE:
            raise input_error(
                f"`{name}` takes more than the 2 GB that a NetCDF variable can", "keep fewer sites"
            )
    data.to_netcdf(path, engine="scipy")
