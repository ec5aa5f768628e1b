"""Finds the multipliers and the tree for a certificate. The checker trusts none of it."""

import math
from collections.abc import Callable
from functools import partial

from locdsl.game.choices import is_affordable
from locdsl.game.model import Floats, Game, Indices, MixedProfile, Sites
from locdsl.game.payoff import Earnings, Payoffs
from locdsl.game.proof import Leaf, Multipliers, Proof, Split
from locdsl.response.branching import Goal, Trail, Tree
from locdsl.response.clock import Clock, OutOfTimeError
from locdsl.response.lagrangian import is_whole_numbered
from locdsl.response.node import Node
from locdsl.response.ranking import Ranking
from locdsl.response.task import Task

# The rest of the tolerance is room for the checker's outward rounding.
_AIM = 0.9


def prove(
    game: Game, firm: int, profile: MixedProfile, tolerance: float, time_limit: float | None
) -> Proof | Sites | None:
    clock, payoffs = Clock(time_limit), Payoffs(game)
    likeliest, _ = max(profile[firm], key=lambda play: play[1])
    task = Task(payoffs, firm, payoffs.rivals(firm, profile), likeliest, tolerance, clock)
    present = payoffs.mixed_earnings(firm, profile[firm], task.rivals)
    is_pure = all(len(mix) == 1 for mix in profile)
    try:
        ranking = Ranking(game, firm, clock)
        while True:
            root = Node.root(task.firm, *ranking.lists(task))
            rounds_down = is_pure and ranking.is_whole and is_whole_numbered(root)
            claim, recorder = _Claim(task, present, tolerance, rounds_down), Recorder()
            try:
                for leaf in Tree(root.warm_started(likeliest), claim, clock, recorder).leaves():
                    claim.test(leaf.sites, leaf.earnings)
            except _BeatenError as beaten:
                short = ranking.short_markets(task, beaten.sites)
                if not len(short) or task.playing(beaten.sites).earnings.beats(present, tolerance):
                    return beaten.sites
                ranking.deepen(short, clock)
            else:
                return Proof(tuple(recorder.multipliers), tuple(recorder.tree))
    except OutOfTimeError:
        return None


class _BeatenError(Exception):
    def __init__(self, sites: Sites) -> None:
        self.sites = sites


class _Claim(Goal):
    """That no choice beats the present one by the tolerance."""

    def __init__(self, task: Task, present: Earnings, tolerance: float, rounds_down: bool) -> None:
        self._task, self._present, self._tolerance = task, present, tolerance
        self._chances = 0
        margin = _AIM * tolerance * present.operating
        if rounds_down:
            margin = math.floor(margin) + 0.99
        self.target = Earnings(present.operating + margin, present.opening)

    def consider(self, node: Node, places: Indices) -> None:
        self._chances += 1
        if self._chances.bit_count() == 1:
            self.test(*node.improved(places)[0])

    def test(self, sites: Sites, earnings: Earnings) -> None:
        if earnings.beats(self._present, self._tolerance) and is_affordable(self._task.firm, sites):
            raise _BeatenError(sites)


class Recorder(Trail):
    def __init__(self) -> None:
        self.tree: list[Split | Leaf] = []
        self.multipliers: list[Multipliers] = []
        self._latest: Floats | None = None

    def fix(self, node: Node, closing: Indices, multipliers: Floats | None) -> None:
        for site in node.free[closing].tolist():
            self.split(site)
            self.leaf(node, multipliers)()

    def split(self, site: int) -> None:
        self.tree.append(Split(site))

    def leaf(self, node: Node, multipliers: Floats | None) -> Callable[[], None]:
        if multipliers is not None and multipliers is not self._latest:
            self._latest = multipliers
            self.multipliers.append(node.certified(multipliers))
        return partial(self.tree.append, Leaf(None if multipliers is None else len(self.multipliers) - 1))
