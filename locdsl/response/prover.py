"""Finds the multipliers and the tree for a certificate. The checker trusts none of it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np

from locdsl.game.choices import is_affordable
from locdsl.game.model import Game, Indices, MixedProfile, Sites, is_pure
from locdsl.game.proof import Leaf, Multipliers, Proof, Split, Step
from locdsl.markets.payoff import Earnings, payoffs_of
from locdsl.response.branching import Goal, Log, Reason
from locdsl.response.clock import Clock, OutOfTimeError, SolverError
from locdsl.response.lagrangian import is_whole_numbered
from locdsl.response.node import Node
from locdsl.response.portfolio import Portfolio
from locdsl.response.ranking import ranking_for
from locdsl.response.task import Response, Task

# The rest of the tolerance is room for the checker's outward rounding.
_AIM = 0.9


def prove(
    game: Game, firm: int, profile: MixedProfile, tolerance: float, time_limit: float | None
) -> Proof | Sites | None:
    clock, payoffs = Clock(time_limit), payoffs_of(game)
    likeliest, _ = max(profile[firm], key=lambda play: play[1])
    task = Task(payoffs, firm, payoffs.rivals(firm, profile), likeliest, tolerance, clock)
    present = payoffs.mixed_earnings(firm, profile[firm], task.rivals)
    try:
        ranking = ranking_for(payoffs, firm, clock)
        dominated, start = ranking.dominance.dominated, ranking.dominance.reduced(likeliest)
        while True:
            root = ranking.root(task)
            rounds_down = (
                is_pure(profile) and is_whole_numbered(root) and (ranking.is_whole or _is_all_whole(task))
            )
            claim, recorder = _Claim(task, present, tolerance, rounds_down), Recorder()
            try:
                Portfolio(root.using(dominated).warm_started(start), claim, clock, recorder).run()
            except _BeatenError as beaten:
                short = ranking.short_markets(task, beaten.sites)
                if not len(short) or task.playing(beaten.sites).earnings.beats(present, tolerance):
                    return beaten.sites
                ranking.deepen(short, clock)
            else:
                return Proof(tuple(recorder.multipliers), tuple(recorder.tree), tuple(dominated.items()))
    except (OutOfTimeError, SolverError):
        return None


def _is_all_whole(task: Task) -> bool:
    """The checker rounds bounds down only if the profits that the lists leave out are whole numbers too."""
    return all((profit == np.floor(profit)).all() for _, profit in task.profit_blocks())


class _BeatenError(Exception):
    def __init__(self, sites: Sites) -> None:
        self.sites = sites


class _Claim(Goal):
    """That no choice beats the present one by the tolerance."""

    def __init__(self, task: Task, present: Earnings, tolerance: float, rounds_down: bool) -> None:
        self._task, self._present, self._tolerance = task, present, tolerance
        margin = _AIM * tolerance * present.operating
        if rounds_down:
            margin = math.floor(margin) + 0.99
        self.target = Earnings(present.operating + margin, present.opening)

    def offer(self, response: Response) -> None:
        sites, earnings = response
        if earnings.beats(self._present, self._tolerance) and is_affordable(self._task.firm, sites):
            raise _BeatenError(sites)


class Recorder(Log):
    """Writes a search down as a proof."""

    def __init__(self) -> None:
        self.tree: list[Step] = []
        self.multipliers: list[Multipliers] = []
        self._latest: Reason = None

    def fix(self, node: Node, closing: Indices, reason: Reason) -> None:
        for site in node.free[closing].tolist():
            self.split(site)
            self.leaf(node, reason)()

    def split(self, site: int) -> None:
        self.tree.append(Split(site))

    def leaf(self, node: Node, reason: Reason) -> Callable[[], None]:
        if reason is not None and reason is not self._latest:
            self._latest = reason
            self.multipliers.append(reason if isinstance(reason, Multipliers) else node.certified(reason))
        return partial(self.tree.append, Leaf(None if reason is None else len(self.multipliers) - 1))

    def extend(self, subtree: Self) -> None:
        first, self._latest = len(self.multipliers), None
        self.multipliers += subtree.multipliers
        for step in subtree.tree:
            if isinstance(step, Leaf) and step.multipliers is not None:
                step = Leaf(first + step.multipliers)
            self.tree.append(step)
