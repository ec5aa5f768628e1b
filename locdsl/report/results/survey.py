"""How the equilibria of a game differ, in words and tables."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from locdsl.game.figures import Unit, Units
from locdsl.game.result import Outcome, Result, Survey
from locdsl.report.blocks import Block, Figures, Paragraph, Table, column, table
from locdsl.report.names import Names
from locdsl.report.text import SAME_FIGURE, count, number
from locdsl.wording import counted

_MOST_FIRMS_IN_A_SENTENCE = 3
_ROWS_SHOWN = 20


def survey_blocks(result: Result, units: Units) -> list[Block]:
    """How many equilibria were found, and the range of profits and welfare."""
    if not (survey := result.survey) or not survey.found or not result.equilibria:
        return []
    if result.leader:
        return [Paragraph(_value_of_leading(result.leader, result.equilibria[0], survey, units))]
    sentences = [_count(result, survey)]
    ranges = {name: ends for name, ends in survey.profit_range.items() if _differ(*ends)}
    is_long = len(ranges) > _MOST_FIRMS_IN_A_SENTENCE
    spans = [] if is_long else [f"{name} earns {_span(*ends, units)}" for name, ends in ranges.items()]
    if survey.welfare_range and _differ(*survey.welfare_range):
        spans.append(f"welfare ranges {_span(*survey.welfare_range, units)}")
    if spans:
        sentences.append(f"Across them, {'; '.join(spans)}.")
    if result.select:
        aim = "welfare" if result.select == "welfare" else f"profit for {result.select.partition(':')[2]}"
        sentences.append(f"The one reported here has the highest {aim}{'' if survey.complete else ' found'}.")
    blocks: list[Block] = [Paragraph(" ".join(sentences))]
    return [*blocks, _range_table(result.equilibria[0], ranges, units)] if is_long else blocks


def ranking_blocks(names: Names, result: Result) -> list[Block]:
    """The list that `--all` makes, and which equilibrium each firm prefers."""
    preferred = result.preferred or {}
    shown = sorted({*range(min(len(result.equilibria), _ROWS_SHOWN)), *preferred.values()})
    outcomes = [result.equilibria[position] for position in shown]
    amounts = (
        {"Social cost": [each.social_cost or 0.0 for each in outcomes]} if outcomes[0].has_prices else {}
    )
    if all(outcome.welfare is not None for outcome in outcomes):
        amounts = {"Welfare": [outcome.welfare or 0.0 for outcome in outcomes]} | amounts
    totals: dict[str, list[str]] = {"Rank": Figures(count(position + 1) for position in shown)}
    for name, each in amounts.items():
        totals |= column(name, Unit.MONEY, each, names.units)
    for name, each in list(amounts.items())[:1]:
        if any(_look_alike(*pair, names.units) for pair in pairwise(each)):
            gaps = [amount - each[0] if _differ(amount, each[0]) else 0.0 for amount in each]
            totals |= column(f"{name} against rank 1", Unit.MONEY, gaps, names.units, is_change=True)
    profits = [firm.profit for outcome in outcomes for firm in outcome.firms.values()]
    ((title, cells),) = column("Profit", Unit.MONEY, profits, names.units).items()
    rows: list[tuple[str, ...]] = []
    for outcome, *lead in zip(outcomes, *totals.values(), strict=True):
        for name, firm in outcome.firms.items():
            rows.append((*lead, name, cells[len(rows)], names.sites(firm.sites or (), existing_of=name)))
            lead[:] = [""] * len(lead)
    numeric = (*range(len(totals)), len(totals) + 1)
    blocks: list[Block] = [Table((*totals, "Firm", title, "Sites"), rows, numeric, is_grouped=True)]
    if hidden := len(result.equilibria) - len(shown):
        blocks.append(Paragraph(f"The JSON result lists the other {hidden:,}."))
    if preferred:
        blocks.append(Paragraph(" ".join(_preference(result, *each) for each in preferred.items())))
    return blocks


def sample_sentence(result: Result) -> str:
    """What the summary says of other equilibria, unless it is proved that there are none."""
    if not (survey := result.survey) or not survey.found or not result.equilibria or result.leader:
        return ""
    return "" if survey.complete and survey.found == 1 else _count(result, survey)


def site_uses(outcomes: Sequence[Outcome]) -> Counter[tuple[str, str]]:
    """For each firm and new site, the number of outcomes in which the firm opens it."""
    return Counter(
        (name, site)
        for outcome in outcomes
        for name, firm in outcome.firms.items()
        for site in firm.sites or ()
    )


def _count(result: Result, survey: Survey) -> str:
    terms = "sales" if result.competition == "attraction" else "prices"
    if survey.complete and survey.found == 1:
        return f"It is proved that every pure equilibrium has these {terms} and profits."
    if survey.complete:
        return f"There are exactly {survey.found:,} pure equilibria that differ in {terms} or profits."
    search = counted(survey.starts, "further start") if survey.starts else "the search"
    if survey.found == 1:
        return f"No different equilibrium came from {search}. This is a sample, so others may exist."
    return (
        f"There are at least {survey.found:,} equilibria. This is a sample from {search}, so more may exist."
    )


def _value_of_leading(leader: str, outcome: Outcome, survey: Survey, units: Units) -> str:
    (least, most), profit = survey.profit_range[leader], outcome.firms[leader].profit
    found = counted(survey.found, "pure equilibrium", "pure equilibria")
    where = f"in the game's {found}" if survey.complete else f"in a sample of {found}"
    gains = [profit - other if _differ(profit, other) else 0.0 for other in (most, least)]
    return (
        f"{leader} earns {number(profit, Unit.MONEY, units)}. If the firms chose at the same time, it would "
        f"earn {_span(least, most, units)} {where}. "
        f"So the value of leading is {_span(min(gains), max(gains), units)}."
    )


def _differ(one: float, other: float) -> bool:
    return not math.isclose(one, other, rel_tol=SAME_FIGURE)


def _look_alike(one: float, other: float, units: Units) -> bool:
    """Whether two sums differ only in digits that are not shown."""
    return _differ(one, other) and number(one, Unit.MONEY, units) == number(other, Unit.MONEY, units)


def _span(least: float, most: float, units: Units) -> str:
    low, high, gap = (number(amount, Unit.MONEY, units) for amount in (least, most, most - least))
    if not _differ(least, most):
        return low
    return f"from {low} to {gap} more" if low == high else f"from {low} to {high}"


def _range_table(outcome: Outcome, ranges: dict[str, tuple[float, float]], units: Units) -> Table:
    profits = {
        "Least profit": [least for least, _ in ranges.values()],
        "Reported": [outcome.firms[name].profit for name in ranges],
        "Greatest profit": [most for _, most in ranges.values()],
    }
    columns, every = {"Firm": list(ranges)}, [profit for each in profits.values() for profit in each]
    for name, each in profits.items():
        columns |= column(name, Unit.MONEY, each, units, beside=every)
    return table(columns)


def _preference(result: Result, firm: str, best: int) -> str:
    profits = [outcome.firms[firm].profit for outcome in result.equilibria]
    ties = sum(math.isclose(profit, profits[best], rel_tol=result.tolerance) for profit in profits) - 1
    if ties == len(profits) - 1:
        return f"{firm} earns the same in each."
    equals = f", and earns as much in {counted(ties, 'other')}" if ties else ""
    return f"{firm} prefers equilibrium {best + 1}{equals}."
