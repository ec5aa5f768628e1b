"""Fits the base case at its existing sites and its `start`, by least squares on relative errors.

Where each site has a shift of its own, the shifts are found anew for each trial of the params. So the search
itself has only the params as unknowns, as in Berry, Levinsohn and Pakes (Econometrica 63, 1995).
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from locdsl.calibration import doubts, targets
from locdsl.calibration.least_squares import LeastSquares, Point
from locdsl.errors import InputError, input_error
from locdsl.game.calibration import Calibration
from locdsl.game.choices import choices, count_choices
from locdsl.game.model import Floats, Game, Mask, Profile
from locdsl.game.row_order import in_id_order
from locdsl.markets import inversion
from locdsl.markets.allocation import Allocation
from locdsl.markets.model import market_model
from locdsl.response.clock import Clock, OutOfTimeError
from locdsl.wording import code, counted, listed

Progress = Callable[[str], None]

# The last digits are noise, which should not reach a fingerprint.
_DIGITS = 10
_AT_LIMIT = 1e-5
# Further starts take several times the work of the first. They follow only one that took less than this.
_WORK = 3000

_FITTED: WeakKeyDictionary[Game, Game] = WeakKeyDictionary()


class _WarmStart(NamedTuple):
    problem: str
    """A digest of the fitted base case and its targets."""
    allocation: Allocation
    scale: Floats
    slopes: Floats | None
    """None unless the fit met every target, and the targets determine every param."""


def fit(
    game: Game, earlier: Game | None = None, progress: Progress | None = None, clock: Clock | None = None
) -> Game:
    """The game at its fitted values, with its `calibration`. Its scenarios inherit both.

    A game that is fitted already, or has no targets, is returned as it is. `earlier` is a fitted game of the
    same model, from whose values the fit starts. The answer depends on these two games alone, unless
    the `clock` stops the fit.
    """
    if game.calibration or not game.is_observed:
        return game
    if earlier is None and game in _FITTED:
        return _FITTED[game]
    base = game.base_case()
    if not (base.unknowns or base.calibrates_by_site) and _without_start(base):
        return game
    found = calibration_of(base, earlier.calibration if earlier else None, progress, clock or Clock())
    fitted = at_values(game, found)
    return fitted if earlier or found.is_out_of_time else _FITTED.setdefault(game, fitted)


def last_allocation(game: Game) -> Allocation | None:
    """Where the game's fit ended, for a solve of its markets to start from."""
    warm = game.calibration.warm_start if game.calibration else None
    return warm.allocation if isinstance(warm, _WarmStart) else None


def at_values(game: Game, calibration: Calibration | None) -> Game:
    """The game as a fit left it. Only what the model lets a fit choose is taken over."""
    if calibration is None or calibration is game.calibration or not game.is_observed:
        return game
    free = {unknown.name for unknown in game.unknowns}
    params = {name: value for name, value in calibration.fitted.items() if name in free}
    return game.rebuild(params, calibration.site_shifts if game.calibrates_by_site else None, calibration)


def calibration_of(
    base: Game, earlier: Calibration | None, progress: Progress | None, clock: Clock
) -> Calibration:
    """Raises `InputError` if the sites are not known, or the markets have no answer where the fit starts."""
    if missing := _without_start(base):
        cause = (
            f"the targets are compared at given sites, but {listed(map(code, missing))} "
            f"must choose sites and {'has' if len(missing) == 1 else 'have'} no `start`"
        )
        fix = f"list the observed sites as `existing`, or in a line such as `start ({missing[0]} = […])`"
        raise input_error(cause, fix, base.targets[0].place)
    warm = earlier.warm_start if earlier else None
    if not (earlier and isinstance(warm, _WarmStart)):
        return _Fit(base, None, progress, clock).run(widely=True)
    resumed = at_values(base, earlier)
    if _problem(resumed) == warm.problem:
        return earlier
    return _Fit(resumed, warm, progress, clock).run(widely=not earlier.missed)


class _Fit:
    """One fit. It works on the game in the order of its ids, so that the order of rows changes no digit."""

    def __init__(self, game: Game, warm: _WarmStart | None, progress: Progress | None, clock: Clock) -> None:
        self._game, self._warm, self._clock = game, warm, clock
        self._progress = progress or (lambda _: None)
        self._unknowns = sorted(game.unknowns)
        self._names = [unknown.name for unknown in self._unknowns]
        self._last, self._allocations = warm.allocation if warm else None, 0
        self._start = np.array([game.params[name] for name in self._names], dtype=np.float64)
        low, high = (np.array([getattr(each, end) for each in self._unknowns]) for end in ("low", "high"))
        width = np.where(np.isfinite(high - low), high - low, 10.0)
        scale = warm.scale if warm else np.where(self._start == 0, width / 10, np.abs(self._start))
        self._search = LeastSquares(self._trial, low, high, scale)

    def run(self, *, widely: bool) -> Calibration:
        if (point := self._point(self._start, self._game)) is None:
            cause = "the markets' equilibrium was not found at the values from which the fit starts"
            raise input_error(cause, "declare other values for the params", self._game.targets[0].place)
        self._best, self._count = point, len(point.residuals)
        try:
            return self._from(point, widely)
        except OutOfTimeError:
            return replace(self._record(self._best.values, [doubts.OUT_OF_TIME], None), is_out_of_time=True)

    def _from(self, point: Point, widely: bool) -> Calibration:
        search, slopes = self._search, self._warm.slopes if self._warm else None
        if slopes is not None and len(slopes) == self._count and (met := search.by_secants(point, slopes)):
            return self._record(met.values, self._at_limits(met.values), slopes)
        if not self._names:
            return self._record(point.values, [], None)
        self._close_open_limits()
        work = market_model(self._game).work
        point = search.minimise(point, widely=lambda: widely and self._allocations * work < _WORK)
        slopes = search.slopes(point, within=1e-3)
        undetermined = doubts.on_params(
            self._among(search.flat(point)), self._among(search.confounded(point)), self._game
        )
        values = self._snapped(point.values)
        found = [*self._at_limits(values), *undetermined, *[doubts.RAN_OUT] * search.ran_out]
        return self._record(values, found, None if undetermined or point.worst > _AT_LIMIT else slopes)

    def _record(self, values: Floats, warnings: list[str], slopes: Floats | None) -> Calibration:
        game, by_site = self._game, self._game.calibrates_by_site
        if self._accepts(rounded := np.array([_rounded(value) for value in values.tolist()])):
            values = rounded
        params = dict(zip(self._names, values.tolist(), strict=True))
        if (self._warm or by_site) and not _is_at(self._latest.game, params):
            self._point(values)
        shifts = inversion.site_shifts(self._latest.game) if by_site else {}
        shifts = {site: _rounded(shift) for site, shift in shifts.items()}
        fitted = game.rebuild(params, shifts if by_site else None)
        if not self._warm and (params or by_site):
            # The markets can have several equilibria. `solve` finds the one from no earlier allocation.
            self._last = None
            if not self._allocate(in_id_order(fitted)).converged:
                warnings.append(doubts.NOT_CONVERGED)
        found = tuple(targets.fitted_targets(self._latest))
        full = inversion.full_sites(self._latest.game) if by_site else ()
        return Calibration(
            {unknown.name: params[unknown.name] for unknown in game.unknowns},
            found,
            by_site,
            shifts,
            full,
            (*doubts.on_targets(found), *warnings, *doubts.on_full_sites(full)),
            self._allocations,
            _WarmStart(_problem(fitted), self._latest.as_start(), self._search.scale, slopes),
        )

    @property
    def _latest(self) -> Allocation:
        assert self._last
        return self._last

    def _trial(self, values: Floats) -> Point | None:
        self._clock.check()
        try:
            point = self._point(values)
        except InputError:
            return None
        if point is None or len(point.residuals) != self._count:
            return None
        self._best = min(self._best, point, key=lambda each: each.cost)
        return point

    def _point(self, values: Floats, built: Game | None = None) -> Point | None:
        game = in_id_order(built or self._built(values))
        if game.calibrates_by_site:
            allocation = inversion.match_outputs(game, self._allocate, self._last)
            self._last = allocation if allocation.converged else self._last
        else:
            allocation = self._allocate(game)
        if not allocation.converged:
            return None
        errors = targets.errors(allocation)
        if game.calibrates_by_site:
            # What is left of the inversion's errors would pass for slopes.
            is_output = np.concatenate(
                [np.full(np.isfinite(each.observed).sum(), each.kind == "output") for each in game.targets]
            )
            errors.relative[is_output & (np.abs(errors.relative) < inversion.MATCHED)] = 0.0
        return Point(values, errors)

    def _allocate(self, game: Game) -> Allocation:
        self._allocations += 1
        self._progress(f"fitting: {counted(self._allocations, 'trial')}")
        allocation = market_model(game).allocate(_sites(game), self._last)
        if allocation.converged or self._last is None:
            self._last = allocation
        return allocation

    def _built(self, values: Floats) -> Game:
        return self._game.rebuild(dict(zip(self._names, values.tolist(), strict=True)))

    def _accepts(self, values: Floats) -> bool:
        try:
            self._built(values)
        except InputError:
            return False
        return True

    def _close_open_limits(self) -> None:
        """Most params must not be negative. The search slides along a limit only if it knows of it."""
        search = self._search
        for column in np.flatnonzero((search.low < 0) & (self._start >= 0) & (search.high > 0)).tolist():
            if not self._accepts(_with(self._start, column, -_AT_LIMIT * search.scale[column])):
                search.low[column] = 0.0

    def _snapped(self, values: Floats) -> Floats:
        """SciPy stays strictly inside the limits."""
        search, near = self._search, 1e-7 * self._search.size(values)
        for limit in (search.low, search.high):
            moved = np.where(np.abs(values - limit) <= near, limit, values)
            if (moved != values).any() and self._accepts(moved):
                values = moved
        return values

    def _at_limits(self, values: Floats) -> list[str]:
        return [text for column in range(len(values)) for text in self._at_limit(values, column)]

    def _at_limit(self, values: Floats, column: int) -> Iterator[str]:
        (name, *limits), value = self._unknowns[column], float(values[column])
        near = _AT_LIMIT * self._search.size(values)[column]
        for limit, sign in zip(limits, (-1, 1), strict=True):
            if abs(value - limit) <= near:
                yield doubts.at_limit(name, limit, is_upper=sign > 0)
            elif not self._accepts(_with(values, column, value + sign * near)):
                yield doubts.at_edge(name, value, is_upper=sign > 0)

    def _among(self, is_chosen: Mask) -> list[str]:
        return [name for name, chosen in zip(self._names, is_chosen, strict=True) if chosen]


def _without_start(game: Game) -> list[str]:
    return [
        firm.name
        for position, firm in enumerate(game.firms)
        if position not in game.start and count_choices(firm) > 1
    ]


def _sites(game: Game) -> Profile:
    """A firm with no `start` has only one choice."""
    return tuple(
        game.start[position] if position in game.start else next(choices(firm))
        for position, firm in enumerate(game.firms)
    )


def _problem(game: Game) -> str:
    digest = hashlib.sha256(repr((game.fingerprint, game.unknowns, game.start)).encode())
    for target in game.targets:
        digest.update(target.name.encode() + np.array([target.observed, target.weight]).tobytes())
    return digest.hexdigest()


def _is_at(game: Game, params: dict[str, float]) -> bool:
    return all(_rounded(float(game.params[name])) == _rounded(value) for name, value in params.items())


def _with(values: Floats, column: int, value: float) -> Floats:
    return np.where(np.arange(len(values)) == column, value, values)


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")
