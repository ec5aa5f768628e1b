"""`compare`: a model against its scenarios."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from os import PathLike

from locdsl.api import sensitivity
from locdsl.api.loading import require_game
from locdsl.calibration.fit import fit
from locdsl.comparison import study
from locdsl.comparison.changes import RankBy
from locdsl.comparison.remedies import RemedyOptions
from locdsl.comparison.result import Comparison
from locdsl.equilibrium import results
from locdsl.equilibrium.options import EngineOption, SolveOptions
from locdsl.errors import input_error, suggestion
from locdsl.game.model import Game, MixedProfile, Profile, Sites, as_mixed
from locdsl.game.result import Outcome, Result
from locdsl.markets.allocation import Allocation
from locdsl.markets.model import MarketModel
from locdsl.report.comparison.report import ComparisonReport
from locdsl.response.clock import Clock, OutOfTimeError, SolverError
from locdsl.response.responder import Responder
from locdsl.wording import code


def compare(
    game: Game,
    scenario: str | Sequence[str] | None = None,
    *,
    base: str | None = None,
    by: str | None = None,
    remedies: int = 0,
    buyers: str | Sequence[str] = "new",
    rank_by: RankBy = "net",
    smallest_remedy: float | None = None,
    select: str | None = None,
    starts: int | None = None,
    pure: bool = False,
    engine: EngineOption = "auto",
    seed: int = 0,
    tolerance: float | None = None,
    time_limit: float | None = None,
    break_even: str | None = None,
    draws: int | None = None,
    price_rise: float | None = None,
    draws_file: str | PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Comparison:
    """Compare a model with its scenarios: prices, profits, consumer surplus, welfare and concentration.

    Where firms can choose sites, each scenario starts from the base equilibrium, and its changes are given
    both with the sites fixed and after the firms have moved.

    Parameters
    ----------
    game
        The base case, from `load` or `loads` with no `scenario`.
    scenario
        The name of a scenario, or several names. By default, all the scenarios of the model.
    base
        A scenario to compare the others with, in place of the model as it is written.
    by
        A column of the markets' table. The changes are also summed for each of its values.
    remedies
        For each scenario with a merger, rank the sales of up to this many plants.
    buyers
        Who may buy them: `"new"` for a new firm, `"rivals"` for each other firm, or a firm's name. Give
        several as a list, or with commas between them.
    rank_by
        `"net"` ranks by the change in consumer surplus, and `"loss"` by the loss in the markets that lose.
    smallest_remedy
        A share, such as 0.05. Find the fewest plants whose sale leaves no market's price up by more.
    select
        `"welfare"` or `"profit:FIRM"`, to choose the base equilibrium as `solve` does.
    starts
        How many further starts look for other equilibria of the base case. By default there are none,
        unless `select` is given.
    pure, engine, seed, tolerance
        As for `solve`.
    time_limit
        Seconds for the fit and the comparison. What is not solved by then is undecided. Each draw, and
        each step of the search for a break-even value, has this limit to itself.
    break_even
        A param. Each scenario gets its values at which buyers lose nothing in total, and in every market.
    draws
        Repeat the comparison for this many draws of the model's `uncertain` params, which `seed` determines.
        Each scenario gets the ranges of its changes as `uncertainty`.
    price_rise
        The draws give the chance that each market's price rises by more than this share. The default is 0.05.
    draws_file
        A .csv file that saves each draw, so that the same call resumes after a stop.
    jobs, scheduler
        Where the draws run, as for `sweep`. By default they run in this process.
    progress
        A function that is called with a line of text at each step.

    Returns
    -------
    Comparison
        It prints as a summary, and `save` and `plot` accept it.

    Raises
    ------
    InputError
        If the model has no such scenario or column, or a scenario or an option is not valid.

    Examples
    --------
    >>> import locdsl
    >>> comparison = locdsl.compare(locdsl.load("models/cement/merger.loc"), "merger", remedies=1)
    >>> merger = comparison.scenarios["merger"]
    >>> round(merger.consumer_surplus_change), merger.remedies[0].sites
    (-77376031, ('Montauban',))
    """
    require_game(game)
    names = scenario_names(game, scenario, base)
    if by is not None and by not in game.market_columns:
        cause = f"the markets have no column {code(str(by))} to sum by"
        raise input_error(cause, suggestion(str(by), game.market_columns))
    if not isinstance(remedies, Integral) or remedies < 0:
        cause = f"the number of plants to sell is {remedies!r}"
        raise input_error(cause, "give `remedies` a whole number, such as 2")
    if smallest_remedy is not None and not (isinstance(smallest_remedy, Real) and 0 <= smallest_remedy <= 1):
        cause = f"the limit on the rise in price is {smallest_remedy!r}"
        raise input_error(cause, "give a fraction up to 1, such as 0.05 for 5%")
    sales = RemedyOptions(int(remedies), _buyers(game, buyers), rank_by, smallest_remedy)
    if (sales or break_even is not None) and not game.has_prices:
        cause = "remedies and break-even values rest on consumer surplus, and attraction has no such figure"
        raise input_error(cause, "judge a merger by its diversion and GUPPI, which `locdsl screen` gives")
    if sales and not any(game.scenarios[name].mergers for name in names):
        cause = "remedies are for mergers, and no scenario in this comparison has a `merge` line"
        raise input_error(cause, "leave out `--remedies`, or compare a scenario that has a merger")
    options = search_options(game, select, starts, pure, engine, seed, tolerance, time_limit)
    tell = progress or (lambda _: None)
    planned = sensitivity.checked_draws(game, draws, seed, price_rise, draws_file, jobs, scheduler, tell)
    if break_even is not None:
        sensitivity.check_break_even(game, break_even)
    once = partial(_compare_once, names=names, base=base, remedies=sales, options=options)
    clock = Clock(time_limit)
    found = once(fit(game, progress=tell, clock=clock), clock, by=by, progress=tell)
    if found.base is None:
        return found
    again = sensitivity.Again(found.game.base_case(), found.base, once, time_limit)
    if break_even is not None:
        found = sensitivity.with_break_even(found, again, break_even, tell)
    if planned:
        found = planned.add_to(found, again, sensitivity.identity(found, once.keywords))
    return _with_warnings(found)


def _compare_once(
    game: Game,
    clock: Clock,
    *,
    names: Sequence[str],
    base: str | None,
    remedies: RemedyOptions,
    options: SolveOptions,
    by: str | None = None,
    progress: study.Progress = lambda _: None,
    start: Allocation | None = None,
) -> Comparison:
    found = study.compare(
        game, names, Search(options, clock), progress, base=base, by=by, remedies=remedies, start=start
    )
    found = replace(found, remedies=remedies.most, buyers=remedies.buyers, tolerance=options.tolerance)
    return _with_warnings(found)


def _with_warnings(found: Comparison) -> Comparison:
    return replace(found, warnings=tuple(map(str, ComparisonReport(found).warnings())))


def scenario_names(game: Game, wanted: str | Sequence[str] | None, base: str | None) -> list[str]:
    """Those wanted, or all, without the base. `InputError` if the model lacks one."""
    if game.scenario is not None:
        cause = f"this game is the scenario {code(game.scenario)}, and a comparison starts from the base case"
        raise input_error(
            cause, "load the model with no `scenario`, and pass the scenario's name with the game"
        )
    if not game.scenarios:
        fix = "add one to the model, such as `scenario merger { merge A, B }`"
        raise input_error("the model has no scenario to compare it with", fix)
    names = list(dict.fromkeys([wanted] if isinstance(wanted, str) else wanted or game.scenarios))
    for name in names if base is None else [base, *names]:
        if name not in game.scenarios:
            cause = f"the model has no scenario {code(str(name))}"
            raise input_error(cause, suggestion(str(name), game.scenarios))
    if names == [base]:
        raise input_error(
            f"there is nothing to compare {code(str(base))} with but itself", "name another scenario"
        )
    return [name for name in names if name != base]


def search_options(
    game: Game,
    select: str | None,
    starts: int | None,
    pure: bool,
    engine: EngineOption,
    seed: int,
    tolerance: float | None,
    time_limit: float | None,
) -> SolveOptions:
    """Checked against the game. Unlike `solve`, it makes no further starts unless it must select."""
    starts = 0 if starts is None and select is None else starts
    options = SolveOptions(
        engine=engine,
        pure=pure,
        seed=seed,
        tolerance=tolerance,
        time_limit=time_limit,
        starts=starts,
        select=select,
    )
    options.check_against(game)
    return options


def _buyers(game: Game, given: str | Sequence[str]) -> tuple[str, ...]:
    """Commas separate buyers, except within the name of a firm."""
    names = sorted((firm.name for firm in game.firms if "," in firm.name), key=len, reverse=True)
    pattern = rf"\s*({'|'.join([*map(re.escape, names), '[^,]+?'])})\s*(?:,|$)"
    texts = [given] if isinstance(given, str) else given
    return tuple(word for text in texts for word in re.findall(pattern, str(text))) or ("new",)


class Search:
    """Gives each search the time that the fit and the earlier searches have left."""

    def __init__(self, options: SolveOptions, clock: Clock) -> None:
        self._options, self._clock, self.time_limit = options, clock, options.time_limit

    @property
    def elapsed(self) -> float:
        return self._clock.elapsed

    @property
    def is_out_of_time(self) -> bool:
        return self._clock.left == 0

    def solve(self, game: Game, progress: study.Progress) -> Result:
        options = replace(self._options, time_limit=self._clock.left)
        if game.scenario is not None:
            options = replace(options, select=None, starts=0)
        result = results.solve(game, options, progress)
        if result.status == "undecided" and self.is_out_of_time:
            # The search itself knows only its share of the limit.
            return replace(result, steps=(f"The time limit of {self._options.time_limit:g} s was reached.",))
        return result

    def allocate(self, market: MarketModel, start: Allocation | None) -> Allocation | None:
        game, engine = market.game, self._options.engine
        if engine != "auto":
            market = Responder(game, engine, Clock(self._clock.left), market).payoffs.market
        try:
            return market.allocate(((),) * len(game.firms), start)
        except (OutOfTimeError, SolverError):
            return None

    def confirm(self, game: Game, profile: MixedProfile) -> Outcome | None:
        tolerance = self._options.mixed_tolerance
        options = replace(self._options, time_limit=self._clock.left, tolerance=tolerance)
        outcome = results.evaluate(game, profile, options)
        is_content = all(f.regret is not None and f.best_response is None for f in outcome.firms.values())
        return outcome if is_content else None

    def best_response(self, game: Game, firm: int, profile: Profile) -> Sites:
        responder = Responder(game, self._options.engine, Clock(self._clock.left))
        tolerance = self._options.suited_to(responder.payoffs.market).pure_tolerance
        try:
            return responder.regret(firm, as_mixed(profile), tolerance).best.sites
        except (OutOfTimeError, SolverError):
            return profile[firm]
