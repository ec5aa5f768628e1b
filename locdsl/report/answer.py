"""What `solve` and `evaluate` have to say, ready for the terminal, the page and the files."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from locdsl.game.model import Game
from locdsl.game.result import FORMAT, Markets, Outcome, Result, SiteIds
from locdsl.report.blocks import Block, Figures, Heading, Items, Paragraph, Table, table
from locdsl.report.names import Names
from locdsl.report.outcome_tables import market_table, mix_blocks, outcome_blocks, regret_table
from locdsl.report.text import number, numbers
from locdsl.report.verdict import explanation, headline
from locdsl.version import VERSION
from locdsl.wording import counted

_ROWS_SHOWN = 20
_MARKETS_SHOWN = 10


@dataclass(frozen=True)
class Answer:
    game: Game
    decided: bool
    headline: str
    summary: Sequence[Block]
    details: Sequence[Block]
    """On the page, these follow the map."""
    outcomes: Sequence[Outcome]
    """The equilibria, or the profile that was asked about. Maps and market tables show the first."""
    document: dict[str, Any]
    profit_by_round: Sequence[Mapping[str, float]] = ()

    @property
    def markets(self) -> Markets | None:
        return self.outcomes[0].markets if self.outcomes else None

    @property
    def caption(self) -> str:
        """What the map shows."""
        return f"Equilibrium 1 of {len(self.outcomes):,}" if self.outcomes[1:] else self.headline

    @property
    def blocks(self) -> list[Block]:
        return [Heading(self.headline), *self.summary, *self.details]


def solved(game: Game, result: Result) -> Answer:
    names = Names(game)
    summary: list[Block] = [Paragraph(explanation(result))]
    details: list[Block] = []
    if result.equilibria[1:]:
        summary += [*_ranking(names, result), Heading("Equilibrium 1")]
    if result.equilibria:
        summary += outcome_blocks(names, result.equilibria[0])
    if result.status == "mixed":
        details += mix_blocks(names, result.equilibria[0])
    if result.price_of_anarchy is not None or result.price_of_stability is not None:
        summary.append(Paragraph(_prices_of_anarchy(result)))
    if result.cycle and not result.equilibria:
        summary += [Heading("Best responses go round in a cycle"), *_cycle(names, result.cycle)]
    if result.reached:
        places = [f"{name}: {names.sites(sites)}" for name, sites in result.reached.items()]
        summary += [Heading("Where the firms stood when the search stopped"), Items(places)]
    if (closest := result.least_regret) and not result.equilibria:
        summary += [Heading("The profile of least regret, which is no equilibrium")]
        summary += [*outcome_blocks(names, closest), regret_table(names, closest)]
    if result.steps:
        details += [Heading("What was done"), Items(result.steps)]
    if result.status == "none" and len(game.firms) == 2:
        details.append(Paragraph("A run without --pure or --all finds a mixed equilibrium."))
    details.append(Paragraph(f"Tolerance {result.tolerance:g}, seed {result.seed}, {result.seconds:.2f} s."))
    return Answer(
        game=game,
        decided=result.status != "undecided",
        headline=headline(result),
        summary=summary,
        details=details,
        outcomes=result.equilibria,
        document=result.to_dict(),
        profit_by_round=result.profit_by_round,
    )


def evaluated(game: Game, outcome: Outcome) -> Answer:
    movers = [name for name, firm in outcome.firms.items() if firm.best_response not in (None, firm.sites)]
    decided = all(firm.regret is not None for firm in outcome.firms.values())
    stable: bool | None
    if movers:
        stable, title, text = False, "Not an equilibrium", f"{' and '.join(movers)} would gain by moving."
    elif not decided:
        stable, title, text = None, "Undecided", "Time ran out before every best response was known."
    else:
        stable, title, text = True, "Pure equilibrium", "No firm gains by changing its sites."
    names = Names(game)
    summary = [Paragraph(text), *outcome_blocks(names, outcome), regret_table(names, outcome)]
    document = {"format": FORMAT, "equilibrium": stable, **provenance(game), **outcome.to_dict()}
    details: list[Block] = []
    if outcome.markets:
        details += [
            Heading("The markets that buy most"),
            market_table(names, outcome.markets, _MARKETS_SHOWN),
        ]
    return Answer(game, decided, title, summary, details, [outcome], document)


def provenance(game: Game) -> dict[str, Any]:
    return {
        "model": game.name,
        "params": dict(game.params),
        "fingerprint": game.fingerprint,
        "version": VERSION,
    }


def _ranking(names: Names, result: Result) -> list[Block]:
    preferred = result.preferred or {}
    shown = sorted({*range(min(len(result.equilibria), _ROWS_SHOWN)), *preferred.values()})
    outcomes = [result.equilibria[position] for position in shown]
    costs = numbers([outcome.social_cost for outcome in outcomes])
    profits = iter(numbers([firm.profit for outcome in outcomes for firm in outcome.firms.values()]))
    rows = []
    for position, outcome, cost in zip(shown, outcomes, costs, strict=True):
        lead = str(position + 1), cost
        for name, firm in outcome.firms.items():
            rows.append((*lead, name, next(profits), names.sites(firm.sites or (), existing_of=name)))
            lead = "", ""
    blocks: list[Block] = [Table(("Rank", "Social cost", "Firm", "Profit", "Sites"), rows, numeric=(0, 1, 3))]
    if hidden := len(result.equilibria) - len(shown):
        blocks.append(Paragraph(f"And {hidden:,} more, which the JSON result lists."))
    if preferred:
        blocks.append(Paragraph(" ".join(_taste(result, name, best) for name, best in preferred.items())))
    return blocks


def _taste(result: Result, firm: str, best: int) -> str:
    profits = [outcome.firms[firm].profit for outcome in result.equilibria]
    ties = sum(math.isclose(profit, profits[best], rel_tol=result.tolerance) for profit in profits) - 1
    if ties == len(profits) - 1:
        return f"{firm} earns the same in each."
    equals = f", level with {counted(ties, 'other')}" if ties else ""
    return f"{firm} prefers equilibrium {best + 1}{equals}."


def _prices_of_anarchy(result: Result) -> str:
    prices = {"anarchy": (result.price_of_anarchy, "worst"), "stability": (result.price_of_stability, "best")}
    return " ".join(
        f"Price of {name} {number(price)}: the {which} equilibrium's social cost over the least possible."
        for name, (price, which) in prices.items()
        if price is not None
    )


def _cycle(names: Names, cycle: Sequence[Mapping[str, SiteIds]]) -> list[Block]:
    kept = {
        name: [s for s in sites if all(s in step[name] for step in cycle)] for name, sites in cycle[0].items()
    }
    shown = cycle[:_ROWS_SHOWN]
    steps = {"Step": Figures(str(step) for step in range(1, len(shown) + 1))}
    moves = {
        f"Firm {name}": [names.sites(site for site in step[name] if site not in sites) for step in shown]
        for name, sites in kept.items()
    }
    blocks: list[Block] = [table(steps | moves)]
    notes = [f"These are the first of {len(cycle):,} steps."] if cycle[_ROWS_SHOWN:] else []
    notes += [f"{name} also keeps {names.sites(sites)} throughout." for name, sites in kept.items() if sites]
    return [*blocks, Paragraph(" ".join(notes))] if notes else blocks
