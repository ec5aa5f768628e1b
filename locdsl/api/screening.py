"""`screen`: the screens of a merger."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from numbers import Real
from typing import Any

from locdsl.api.comparing import Search, scenario_names, search_options
from locdsl.api.loading import require_game
from locdsl.calibration.fit import fit
from locdsl.comparison import sites, study
from locdsl.comparison.screens import Screening, Screens, Thresholds, merging_firms
from locdsl.equilibrium.options import EngineOption
from locdsl.errors import input_error
from locdsl.game.model import Game
from locdsl.report.screens import ScreensReport
from locdsl.response.clock import Clock
from locdsl.wording import code, listed

_USUAL_CATCHMENT = 0.8


def screen(
    game: Game,
    scenario: str | None = None,
    *,
    radius: float | Iterable[float] | None = None,
    catchment: float | None = None,
    base: str | None = None,
    max_hhi: float | None = None,
    max_delta: float | None = None,
    max_share: float | None = None,
    max_guppi: float | None = None,
    select: str | None = None,
    starts: int | None = None,
    pure: bool = False,
    engine: EngineOption = "auto",
    seed: int = 0,
    tolerance: float | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Screens:
    """Screen a merger: shares and concentration around each of the parties' plants, diversion and GUPPI.

    Parameters
    ----------
    game
        The model, from `load` or `loads` with no `scenario`.
    scenario
        The name of a scenario with a `merge` line. It may be left out if there is only one.
    radius
        One distance or several. A plant's catchment is the markets within it.
    catchment
        In place of a radius: the share of a plant's sales that its catchment holds. The default is 0.8.
    base
        A scenario that describes the case before the merger, in place of the model as it is written.
    max_hhi, max_delta, max_share
        A catchment is flagged if its HHI delta is above `max_delta`, and either its HHI after the merger or
        the parties' share is above its limit. The defaults, 1800, 100 and 0.3, are those of the US Merger
        Guidelines of 2023.
    max_guppi
        A plant is flagged if its GUPPI is above this. The default is 0.05.
    select, starts, pure, engine, seed, tolerance, time_limit
        For the search for the equilibrium before the merger, as in `compare`.
    progress
        A function that is called with a line of text at each step.

    Returns
    -------
    Screens
        `catchments` and `plants` have those of most concern first. It prints as a summary, and `save` and
        `plot` accept it.

    Raises
    ------
    InputError
        If the scenario has no merger, or an option is not valid.

    Examples
    --------
    >>> import locdsl
    >>> screens = locdsl.screen(locdsl.load("models/cement/merger.loc"), "merger", radius=150)
    >>> screens.catchments[0].flagged, screens.catchments[0].sales_share
    (True, 1.0)
    """
    require_game(game)
    name = _merger(game, scenario, base)
    radii, share = _catchments(radius, catchment)
    thresholds = _thresholds(hhi=max_hhi, delta=max_delta, share=max_share, guppi=max_guppi)
    options = search_options(game, select, starts, pure, engine, seed, tolerance, time_limit)
    tell = progress or (lambda _: None)
    clock = Clock(time_limit)
    game = fit(game, progress=tell, clock=clock)
    before = game if base is None else replace(game.scenarios[base].build(), shortcuts=game.shortcuts)
    acquirers = sites.final_acquirers(game.scenarios[name].mergers)
    if not (parties := merging_firms(before, acquirers)):
        cause = f"the base case does not have two of the firms that merge in {code(name)}"
        raise input_error(cause, "screens need the parties' sales before the merger, so choose another base")
    remarks = tuple(_on_other_changes(before, game.scenarios[name].build(), acquirers))
    status, state, notes, _ = study.solve_base(game, before, Search(options, clock), tell)
    found = Screens(before, status, None, name, parties, radii, share, thresholds, notes=notes + remarks)
    if state is None:
        found = replace(found, decided=status != "undecided")
    else:
        tell("catchments and diversion")
        screening = Screening(state, parties, thresholds)
        catchments, (plants, converged) = screening.catchments(radii, share), screening.plants()
        found = replace(found, base=state.outcome, catchments=catchments, plants=plants, decided=converged)
    return replace(found, warnings=tuple(map(str, ScreensReport(found).warnings())))


def _merger(game: Game, scenario: str | None, base: str | None) -> str:
    names = scenario_names(game, None if scenario is None else str(scenario), base)
    mergers = [name for name in names if game.scenarios[name].mergers]
    if not mergers:
        where = "the model has no scenario with a" if scenario is None else f"{code(names[0])} has no"
        fix = "name or add a scenario such as `scenario merger { merge A, B }`"
        raise input_error(f"screens are for mergers, and {where} `merge` line", fix)
    if mergers[1:]:
        cause = f"the model has several scenarios with a merger: {listed(map(code, mergers))}"
        raise input_error(cause, f"name one, as in `--scenario {mergers[0]}`")
    return mergers[0]


def _catchments(radius: Any, share: object) -> tuple[tuple[float, ...], float | None]:
    if radius is None:
        share = _USUAL_CATCHMENT if share is None else share
        if not (isinstance(share, Real) and 0 < float(share) <= 1):
            fix = "give a fraction up to 1, such as 0.8 for 80%"
            raise input_error(f"the share of sales in a catchment is {share!r}", fix)
        return (), float(share)
    if share is not None:
        raise input_error("a catchment has either a radius or a share of sales", "give only one of them")
    radii: list[Any] = (
        list(radius) if isinstance(radius, Iterable) and not isinstance(radius, str) else [radius]
    )
    if not radii or not all(isinstance(each, Real) and 0 <= float(each) < math.inf for each in radii):
        raise input_error(f"cannot use {radius!r} as radii", "give distances of 0 or more, such as 150")
    return tuple(sorted(set(map(float, radii)))), None


def _thresholds(**limits: float | None) -> Thresholds:
    given = {name: value for name, value in limits.items() if value is not None}
    for name, value in given.items():
        most, example = (1, "a fraction up to 1") if name in ("share", "guppi") else (10_000, "0 to 10000")
        if not (isinstance(value, Real) and 0 <= value <= most):
            fix = f"give {example}, such as {getattr(Thresholds(), name):g}"
            raise input_error(f"the threshold `max-{name}` is {value!r}", fix)
    return Thresholds(**{name: float(value) for name, value in given.items()})


def _on_other_changes(base: Game, merged: Game, acquirers: dict[str, str]) -> Iterator[str]:
    if sold := [site for plants in sites.purchases(base, merged, acquirers).values() for site in plants]:
        yield (
            f"The scenario also sells {listed(sold)}. The screens are those of the whole merger, before any "
            "sale. To screen what is left, put the sale in a scenario of its own, and give that as the base."
        )
