"""Best responses and regrets for all firms of one game, by whichever engine suits it."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from locdsl.game.model import Game, MixedProfile, Sites
from locdsl.game.payoff import Earnings, Payoffs
from locdsl.response.clock import Clock
from locdsl.response.enumeration import Enumeration, is_small
from locdsl.response.task import Engine, Response, RulesOut, Task

EngineName = Literal["auto", "milp", "lagrangian"]

_GAP_SHARE = 0.1
_FINEST_GAP = 1e-14
_REMEMBERED = 100_000


class Regret(NamedTuple):
    present: Earnings
    best: Response
    is_content: bool

    @property
    def amount(self) -> float:
        return max(0.0, self.best.earnings.gain_over(self.present))


class Responder:
    def __init__(self, game: Game, engine: EngineName, clock: Clock) -> None:
        self.game, self.clock = game, clock
        self.payoffs = Payoffs(game)
        self.is_small = engine != "lagrangian" and is_small(game)
        self._is_plain = engine == "milp"
        self._engines: dict[int, Engine] = {}
        self._regrets: dict[tuple[int, MixedProfile, float], Regret] = {}

    def regret(self, firm: int, profile: MixedProfile, tolerance: float) -> Regret:
        """Exact: `is_content` says whether the firm's regret is within the tolerance."""
        key = (firm, profile, tolerance)
        if key not in self._regrets:
            if len(self._regrets) > _REMEMBERED:
                self._regrets.clear()
            present, best, _ = self._regrets[key] = self._exact_regret(firm, profile, tolerance)
            # Having moved there, the firm is content, if the gap was fine enough for its new profit.
            if _GAP_SHARE * present.operating <= best.earnings.operating / 2:
                moved = (*profile[:firm], ((best.sites, 1.0),), *profile[firm + 1 :])
                self._regrets.setdefault((firm, moved, tolerance), Regret(best.earnings, best, True))
        return self._regrets[key]

    def local_regret(self, firm: int, profile: MixedProfile, tolerance: float) -> Regret:
        """Cheap: a firm that is not content has a real gain, but one that is may have missed it."""
        if (known := self._regrets.get((firm, profile, tolerance))) is not None:
            return known
        tasks = [self.task(firm, profile, sites, tolerance) for sites, _ in profile[firm]]
        present = self._present(tasks[0], profile)
        for task in tasks:
            best = self._engine(firm).local_response(task) if self._can_choose(firm) else task.staying
            if best.earnings.beats(present, tolerance):
                return Regret(present, best, False)
        return Regret(present, best, True)

    def best_responses(
        self, firm: int, profile: MixedProfile, tolerance: float, rules_out: RulesOut
    ) -> Iterator[Sites]:
        """Every choice with which the firm would be content, but for those ruled out, and perhaps others."""
        ((present, _),) = profile[firm]
        if self._can_choose(firm):
            yield from self._engine(firm).near_best(
                self.task(firm, profile, present, tolerance), tolerance, rules_out
            )
        else:
            yield present

    def task(self, firm: int, profile: MixedProfile, present: Sites, tolerance: float) -> Task:
        self.clock.check()
        rivals = self.payoffs.rivals(firm, profile)
        return Task(self.payoffs, firm, rivals, present, max(_GAP_SHARE * tolerance, _FINEST_GAP), self.clock)

    def _exact_regret(self, firm: int, profile: MixedProfile, tolerance: float) -> Regret:
        likeliest, _ = max(profile[firm], key=lambda play: play[1])
        task = self.task(firm, profile, likeliest, tolerance)
        present, best = self._present(task, profile), self._best(task)
        is_content = not best.earnings.beats(present, tolerance)
        if is_content and best.earnings.beats(present, tolerance - task.gap):
            # So near the tolerance that the gap could hide the verdict.
            best = self._best(self.task(firm, profile, best.sites, 0.0))
            is_content = not best.earnings.beats(present, tolerance)
        return Regret(present, best, is_content)

    def _best(self, task: Task) -> Response:
        if not self._can_choose(task.index):
            return task.staying
        if self._is_plain:
            from locdsl.response import milp

            best = milp.best_response(task)
        else:
            best = self._engine(task.index).best_response(task)
        return best if best.earnings.gain_over(task.staying.earnings) > 0 else task.staying

    def _present(self, task: Task, profile: MixedProfile) -> Earnings:
        mix = profile[task.index]
        return (
            task.staying.earnings
            if len(mix) == 1
            else self.payoffs.mixed_earnings(task.index, mix, task.rivals)
        )

    def _can_choose(self, firm: int) -> bool:
        return bool(self.game.firms[firm].facilities and len(self.game.firms[firm].allowed))

    def _engine(self, firm: int) -> Engine:
        if firm not in self._engines:
            if self.is_small:
                self._engines[firm] = Enumeration(self.game.firms[firm])
            else:
                from locdsl.response.lagrangian import Lagrangian
                from locdsl.response.ranking import Ranking

                self._engines[firm] = Lagrangian(Ranking(self.game, firm, self.clock))
        return self._engines[firm]
