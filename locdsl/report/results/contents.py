"""All that `solve` or `evaluate` reports, from which each output takes what it needs."""

from dataclasses import dataclass
from typing import Any

from locdsl.game.model import Game
from locdsl.game.result import FORMAT, Outcome, Result
from locdsl.report.blocks import Block, Heading
from locdsl.report.names import Names
from locdsl.report.provenance import provenance
from locdsl.report.results.summary import (
    Summary,
    is_equilibrium,
    short_blocks,
    summarise_evaluation,
    summarise_result,
)


@dataclass(frozen=True)
class ResultReport:
    game: Game
    names: Names
    summary: Summary
    decided: bool
    result: Result | None = None
    """None for `evaluate`."""

    @property
    def outcome(self) -> Outcome | None:
        """The first equilibrium, the best sites found, or the profile that was evaluated."""
        return self.summary.outcome

    @property
    def document(self) -> dict[str, Any]:
        """What `--json` prints."""
        if self.result:
            return self.result.to_dict()
        assert self.outcome
        verdict = {"format": FORMAT, "equilibrium": is_equilibrium(self.outcome)}
        return verdict | provenance(self.game) | self.outcome.to_dict()

    @property
    def blocks(self) -> list[Block]:
        """What the terminal shows."""
        _, *blocks = short_blocks(self.names, self.summary, with_markets=not self.result)
        scenario = f" (scenario {self.game.scenario})" if self.game.scenario else ""
        return [Heading(self.summary.headline + scenario), *blocks]


def solved(game: Game, result: Result) -> ResultReport:
    """The report of `solve`."""
    names = Names(game)
    return ResultReport(game, names, summarise_result(names, result), result.status != "undecided", result)


def evaluated(game: Game, outcome: Outcome) -> ResultReport:
    """The report of `evaluate`."""
    names, leader = Names(game), None if game.leader is None else game.firms[game.leader].name
    decided = all(firm.regret is not None for firm in outcome.firms.values())
    return ResultReport(game, names, summarise_evaluation(names, outcome, leader), decided)
