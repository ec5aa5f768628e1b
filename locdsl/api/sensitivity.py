"""What `compare` does at other values of the params: draws, and the search for a break-even value."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, is_dataclass, replace
from functools import partial
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

from locdsl.calibration.fit import fit, last_allocation
from locdsl.comparison import sites
from locdsl.comparison.break_even import break_even
from locdsl.comparison.changes import Effect
from locdsl.comparison.remedies import NO_REMEDIES
from locdsl.comparison.result import Comparison
from locdsl.errors import InputError, Place, input_error, suggestion
from locdsl.files import check_writable
from locdsl.game.model import Game
from locdsl.game.result import Outcome
from locdsl.response.clock import Clock
from locdsl.sweeps.cases import MAX_CASES
from locdsl.sweeps.draws import Draws
from locdsl.sweeps.runner import Runner
from locdsl.wording import code

PRICE_RISE = 0.05


@dataclass(frozen=True)
class Again:
    """The same comparison at other values of some params.

    It always starts from the central case, and never from the last one that it saw. So an answer does not
    depend on which process computes it, and the base case keeps its sites unless a firm gains by moving.
    """

    game: Game
    base: Outcome
    compare: Callable[..., Comparison]
    time_limit: float | None

    def __call__(self, params: Mapping[str, object], **options: object) -> Comparison:
        clock = Clock(self.time_limit)
        game = fit(self.game.rebuild(params), earlier=self.game, clock=clock)
        if sites.can_move(game):
            kept, must_change = sites.likeliest_sites(game, self.base)
            start = {firm: own for firm, own in enumerate(kept) if firm not in must_change}
            game = replace(game, start={**game.start, **start})
        return self.compare(game, clock, start=last_allocation(game), **options)


def checked_draws(
    game: Game,
    count: int | None,
    seed: int,
    price_rise: float | None,
    file: str | PathLike[str] | None,
    jobs: int | None,
    scheduler: str | None,
    progress: Callable[[str], None],
) -> Draws | None:
    """The draws that were asked for, or `InputError` before any work is done."""
    if count is None:
        given = {
            "price-rise": price_rise,
            "draws-file": file,
            "jobs": jobs,
            "scheduler": scheduler,
        }
        if option := next((name for name, value in given.items() if value is not None), None):
            raise input_error(f"`--{option}` is for draws, and none were asked for", "add `--draws 256`")
        return None
    if not isinstance(count, Integral) or isinstance(count, bool) or not 0 < count <= MAX_CASES:
        fix = f"give a whole number up to {MAX_CASES:,}, best a power of 2 such as 256"
        raise input_error(f"the number of draws is {count!r}", fix)
    if not game.uncertain:
        fix = "add a line such as `uncertain freight uniform(0.1, 0.3)`, and do not `--set` that param"
        raise input_error("there is no uncertain param to draw", fix)
    price_rise = PRICE_RISE if price_rise is None else price_rise
    if not isinstance(price_rise, Real) or not 0 <= price_rise <= 1:
        raise input_error(
            f"the rise in price is {price_rise!r}", "give a fraction up to 1, such as 0.05 for 5%"
        )
    if path := None if file is None else Path(file):
        if path.suffix.lower() != ".csv":
            raise input_error("the draws are saved as CSV", "end the file's name in .csv", Place(str(path)))
        check_writable(path)
    jobs = 1 if jobs is None and not scheduler else jobs
    runner = Runner(jobs, scheduler, lambda done, total: progress(f"{done:,} of {total:,} draws"))
    return Draws(int(count), seed, float(price_rise), path, runner)


def changed_options(options: Any) -> dict[str, object]:
    """Only what differs from the defaults identifies a stored file, so that a new option leaves it valid."""
    defaults = asdict(type(options)())
    return {name: value for name, value in asdict(options).items() if value != defaults[name]}


def identity(central: Comparison, options: Mapping[str, Any]) -> object:
    """All that a draw depends on besides its params. The fingerprints cover tables that Python passed in."""
    game = central.game
    given = {
        name: changed_options(value) if is_dataclass(value) else value
        for name, value in options.items()
        if value
    }
    fingerprints = [game.fingerprint, *(each.game.fingerprint for each in central.scenarios.values())]
    return [game.origin.digest if game.origin else None, dict(game.params), fingerprints, given]


def check_break_even(game: Game, param: str) -> None:
    if param not in game.params:
        raise input_error(f"the model has no param {code(str(param))}", suggestion(str(param), game.params))
    if isinstance(game.params[param], str):
        raise input_error(f"the param {code(param)} is text, so it has no break-even value", "name a number")
    if any(unknown.name == param for unknown in game.unknowns):
        cause = f"the param {code(param)} is fitted, so it is not free to break even"
        raise input_error(cause, f"fix it with `--set {param}=…`; the search starts from that value")


def with_break_even(
    central: Comparison, again: Again, param: str, progress: Callable[[str], None]
) -> Comparison:
    """The comparison with each scenario's break-even values of `param`."""

    def effect_at(name: str, value: float) -> Effect | None:
        progress(f"{name}: break-even, {param} = {value:.6g}")
        try:
            return again({param: value}, names=[name], remedies=NO_REMEDIES).scenarios[name].effect
        except InputError:
            return None

    start = float(central.game.params[param])
    scenarios = {
        name: replace(scenario, break_even=break_even(param, start, partial(effect_at, name)))
        for name, scenario in central.scenarios.items()
    }
    return replace(central, scenarios=scenarios)
