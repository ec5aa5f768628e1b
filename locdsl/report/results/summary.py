"""A result or an evaluated outcome as blocks of text. No Game is needed, so `print(result)` uses them too."""

from collections.abc import Sequence
from dataclasses import dataclass

from locdsl.game.result import Outcome, Result
from locdsl.report.blocks import Block, Heading, Items, Note, Paragraph
from locdsl.report.names import Names
from locdsl.report.results import outcome_tables as tables
from locdsl.report.results.strategy_tables import cycle_blocks, gap_sentence, mix_blocks, regret_blocks
from locdsl.report.results.survey import ranking_blocks, survey_blocks
from locdsl.report.results.verdict import MARKET_STUDY, explanation, fixed_sites, headline
from locdsl.report.text import number, percent_at_most
from locdsl.wording import listed

_ALL_ROWS, _FIRST_ROWS = 15, 10


@dataclass(frozen=True)
class Summary:
    """The parts of a report, in reading order. A page puts its map after `lead`."""

    headline: str
    lead: Sequence[Block]
    body: Sequence[Block]
    outcome: Outcome | None
    """The outcome whose plants, markets and map are shown."""
    closing: Sequence[Block] = ()
    """What follows the tables of plants and markets."""


def summarise_result(names: Names, result: Result) -> Summary:
    """What `solve` found."""
    lead: list[Block] = [Paragraph(explanation(result, names)), *survey_blocks(result)]
    body: list[Block] = []
    outcome = result.equilibria[0] if result.equilibria else result.best_found
    if result.equilibria[1:]:
        lead += [*ranking_blocks(names, result), Heading("Equilibrium 1")]
    if outcome and not result.equilibria:
        lead += [Heading("The best sites found"), Paragraph(gap_sentence(names, outcome))]
    if outcome:
        lead += [tables.key_figures(outcome), *tables.capacity_blocks(names, outcome)]
        body += tables.firm_blocks(names, outcome)
    if result.price_of_anarchy is not None or result.price_of_stability is not None:
        body.append(Paragraph(_prices_of_anarchy(result)))
    if outcome and result.status == "mixed":
        body += mix_blocks(names, outcome)
    if not result.equilibria:
        body += _without_equilibrium(names, result)
    closing: list[Block] = []
    if plan := result.nearest_pure:
        closing += [Heading("The nearest pure plan"), Paragraph(_nearness(plan)), *_unstable(names, plan)]
    title = headline(result, names)
    return Summary(
        title, lead, body, outcome, closing if title == MARKET_STUDY else closing + _method(result)
    )


def is_equilibrium(outcome: Outcome) -> bool | None:
    """Of an evaluated outcome. None means that time ran out before it was known."""
    if _would_move(outcome):
        return False
    return True if all(firm.regret is not None for firm in outcome.firms.values()) else None


def summarise_evaluation(names: Names, outcome: Outcome, leader: str | None = None) -> Summary:
    """What `evaluate` found."""
    if not names.movers:
        is_cournot = outcome.markets and outcome.markets.quantities is not None
        title, text = MARKET_STUDY, fixed_sites("quantity" if is_cournot else "price")
    elif movers := _would_move(outcome):
        title, text = "Not an equilibrium", f"{listed(movers)} would gain by moving."
    elif is_equilibrium(outcome):
        title, text = "Pure equilibrium", "No firm gains by changing its sites."
    else:
        title, text = "Undecided", "Time ran out before every best response was known."
    if leader and names.movers:
        text += f" This check ignores that {leader} leads: each firm takes the others' sites as given."
    lead = [Paragraph(text), tables.key_figures(outcome), *tables.capacity_blocks(names, outcome)]
    return Summary(title, lead, _unstable(names, outcome), outcome)


def summarise_outcome(names: Names, outcome: Outcome) -> Summary:
    """An outcome on its own. It gets no verdict, since it may come from a leader's game or from a list."""
    body = tables.firm_blocks(names, outcome)
    if tables.is_mixed(outcome):
        body += mix_blocks(names, outcome)
    if any(firm.best_response is not None for firm in outcome.firms.values()):
        body += regret_blocks(names, outcome)
    return Summary(
        "Outcome", [tables.key_figures(outcome), *tables.capacity_blocks(names, outcome)], body, outcome
    )


def short_blocks(
    names: Names, summary: Summary, *, scenario: str | None = None, with_markets: bool = False
) -> list[Block]:
    """The whole summary for a terminal or a notebook, where long tables are cut short."""
    title = f"{summary.headline} (scenario {scenario})" if scenario else summary.headline
    blocks = [Heading(title), *summary.lead, *summary.body]
    if not (outcome := summary.outcome):
        return [*blocks, *summary.closing]
    plants = tables.plants(outcome)
    # With one plant each, the table of firms has said nearly all, and a mix has its own table of sites.
    has_several = not tables.is_mixed(outcome) and len(plants) > len({firm for firm, _ in plants})
    if has_several or any(p.capacity is not None for _, p in plants):
        shown = plants if len(plants) <= _ALL_ROWS else plants[:_FIRST_ROWS]
        blocks += [_heading("plants", len(shown), len(plants)), tables.plant_table(names, shown)]
    if (markets := outcome.markets) and (with_markets or not names.movers or markets.quantities):
        count = len(markets.market)
        limit = count if count <= _ALL_ROWS else _FIRST_ROWS
        blocks += [_heading("markets", limit, count), tables.market_table(names, markets, limit)]
    return [*blocks, *summary.closing]


def _heading(things: str, shown: int, count: int) -> Heading:
    return Heading(things.capitalize() if shown == count else f"The {shown} largest of {count:,} {things}")


def _would_move(outcome: Outcome) -> list[str]:
    return [name for name, firm in outcome.firms.items() if firm.best_response not in (None, firm.sites)]


def _unstable(names: Names, outcome: Outcome) -> list[Block]:
    return [*tables.firm_blocks(names, outcome), *regret_blocks(names, outcome)]


def _nearness(plan: Outcome) -> str:
    return (
        f"At these sites no firm can gain more than {percent_at_most(plan.relative_regret or 0)} of its "
        "operating profit by moving. No plan found is more stable, but this is not an equilibrium."
    )


def _without_equilibrium(names: Names, result: Result) -> list[Block]:
    blocks = regret_blocks(names, result.best_found) if result.best_found else []
    if result.cycle:
        blocks += cycle_blocks(names, result.cycle)
    if result.reached and not result.best_found:
        places = [f"{name}: {names.sites(sites)}" for name, sites in result.reached.items()]
        blocks += [Heading("Where the firms were when the search stopped"), Items(places)]
    if closest := result.least_regret:
        blocks += [Heading("The most stable sites found, which are not an equilibrium")]
        blocks += _unstable(names, closest)
    return blocks


def _prices_of_anarchy(result: Result) -> str:
    prices = {"anarchy": (result.price_of_anarchy, "worst"), "stability": (result.price_of_stability, "best")}
    return " ".join(
        f"The price of {name} is {number(price)}: the social cost of the {which} equilibrium, divided by the "
        "least possible."
        for name, (price, which) in prices.items()
        if price is not None
    )


def _method(result: Result) -> list[Block]:
    blocks: list[Block] = [Heading("What was done"), Items(result.steps)] if result.steps else []
    if result.status == "none":
        blocks.append(Paragraph("To look for a mixed equilibrium, solve again without --pure or --all."))
    return [*blocks, Note(f"Tolerance {result.tolerance:g}, seed {result.seed}, {result.seconds:.2f} s.")]
