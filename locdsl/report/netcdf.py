"""A game or a dataset as NetCDF, in the classic form that every reader knows."""

from pathlib import Path

import numpy as np
import xarray as xr

from locdsl.errors import input_error
from locdsl.game.model import Family, Game
from locdsl.report.frames import attributes
from locdsl.report.provenance import provenance

FORMAT = 1
_LARGEST_VARIABLE = 2**31 - 4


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
    leader = None if game.leader is None else game.firms[game.leader].name
    rules = {"competition": game.competition.value, "leader": leader}
    data.attrs |= attributes({"format": FORMAT, **provenance(game), **rules})
    if game.edges:
        for name, ends in zip(("tail", "head", "length"), zip(*game.edges, strict=True), strict=True):
            data[f"edge_{name}"] = "edge", np.array(ends)
    write_dataset(data, path)


def write_dataset(data: xr.Dataset, path: Path) -> None:
    # The classic form takes a dimension of length 0 for the one that may grow.
    data = data.drop_dims([name for name, size in data.sizes.items() if not size])
    for name, variable in data.variables.items():
        if variable.nbytes > _LARGEST_VARIABLE:
            raise input_error(
                f"`{name}` is larger than 2 GB, the limit for a NetCDF variable", "use fewer markets or sites"
            )
    data.to_netcdf(path, engine="scipy")
