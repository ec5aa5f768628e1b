"""A comparison under attraction. Prices are fixed, so it is about sales, and a merger is about diversion."""

from collections.abc import Iterator, Sequence

from locdsl.comparison.changes import Effect, Totals
from locdsl.comparison.result import Comparison, ScenarioComparison
from locdsl.comparison.screens import Thresholds, merging_firms
from locdsl.game.figures import Unit
from locdsl.report.blocks import Block, Figures, KeyFigure, KeyFigures, Paragraph, Table, column, table
from locdsl.report.comparison.records import PlantPair
from locdsl.report.comparison.tables import RELATIVE, difference
from locdsl.report.names import Names
from locdsl.report.screens import diversion_blocks
from locdsl.report.text import change, growth, number, percent
from locdsl.wording import counted, listed

_MOST_FIRMS = 4


def merger_blocks(
    comparison: Comparison, names: Names, scenario: ScenarioComparison, most: int
) -> list[Block]:
    """What a merger's report leads with."""
    if not (known := [store for store in scenario.diversion if store.guppi is not None]):
        return []
    first, flagged = known[0], sum(store.flagged for store in known)
    lead = (
        f"The pressure to raise prices is highest at {first.firm}'s store {names.site[first.site]}: "
        f"{number(first.diversion, Unit.SHARE)} of its sales would go to the other parties, for a GUPPI of "
        f"{number(first.guppi, Unit.SHARE)}. The GUPPI is above {100 * Thresholds().guppi:g}% at "
        f"{flagged:,} of the parties' {counted(len(scenario.diversion), 'store')}."
    )
    parties = merging_firms(comparison.game, scenario.acquirers)
    return [Paragraph(lead), *diversion_blocks(names, scenario.diversion[:most], parties)]


def on_sales(names: Names, effect: Effect) -> Iterator[str]:
    """The firms whose sales change most."""
    moved = sorted(_moved(effect), key=lambda name: (-abs(effect.firms[name].quantity_change), name))
    clauses = [
        f"{name} {'gains' if firm.quantity_change > 0 else 'loses'} "
        f"{number(abs(firm.quantity_change), Unit.MONEY, names.units)}"
        + (f" ({growth(firm.quantity_change / firm.quantity_before)})" if firm.quantity_before else "")
        for name in moved[:_MOST_FIRMS]
        for firm in [effect.firms[name]]
    ]
    yield f"In sales, {listed(clauses)}." if clauses else "At these prices, no firm's sales change."


def key_figures(names: Names, scenario: ScenarioComparison, effect: Effect) -> list[KeyFigures]:
    cards = []
    if known := [store for store in scenario.diversion if store.guppi is not None]:
        closest, first = max(known, key=lambda store: store.diversion or 0.0), known[0]
        cards += [
            KeyFigure("Highest diversion", percent(closest.diversion or 0), f"At {names.site[closest.site]}"),
            KeyFigure("Highest GUPPI", percent(first.guppi or 0), f"At {names.site[first.site]}"),
            KeyFigure("HHI delta", change(effect.totals.hhi_delta, Unit.POINTS), "Over all markets"),
        ]
    for name in sorted(_moved(effect), key=lambda name: -abs(effect.firms[name].profit_change))[:_MOST_FIRMS]:
        sales, profit = (
            change(amount, Unit.MONEY, names.units)
            for amount in (effect.firms[name].quantity_change, effect.firms[name].profit_change)
        )
        cards.append(KeyFigure(f"Sales of {name}", sales, f"Profit {profit}"))
    return [KeyFigures(cards)] if cards else []


def totals_table(title: str, rows: dict[str, Totals], names: Names) -> Table:
    """A row for each scenario or region."""
    totals = rows.values()
    sales = [difference(each.quantity_before, each.quantity_after) for each in totals]
    changes: dict[str, tuple[Unit, Sequence[float | None]]] = {
        "Sales": (Unit.MONEY, sales),
        "Profit": (Unit.MONEY, [each.profit_change for each in totals]),
        "HHI change": (Unit.POINTS, [each.hhi_change for each in totals]),
    }
    if any(deltas := [each.hhi_delta for each in totals]):
        changes["HHI delta"] = Unit.POINTS, deltas
    columns = {"": [name or "(blank)" for name in rows]}
    for name, (unit, amounts) in changes.items():
        columns |= column(name, unit, amounts, names.units, is_change=True)
    found = table(columns)
    return Table([title, *found.header[1:]], found.rows, found.numeric)


def store_blocks(names: Names, pairs: Sequence[PlantPair], most: int) -> list[Block]:
    """The stores of the base case whose sales change most."""
    amounts = [(difference(*(level or 0.0 for level in pair.levels("quantity"))), pair) for pair in pairs]
    changed = sorted((each for each in amounts if each[0] and each[1].before), key=lambda each: -abs(each[0]))
    if not (shown := changed[:most]):
        return []
    before = [pair.levels("quantity")[0] for _, pair in shown]
    shares = [amount / sales if sales else None for (amount, _), sales in zip(shown, before, strict=True)]
    columns = {
        "Store": [names.site[pair.site] for _, pair in shown],
        "Firm": [pair.firm_after or f"{pair.firm_before} (closed)" for _, pair in shown],
        **column("Sales before", Unit.MONEY, before, names.units),
        **column("Change", Unit.MONEY, [amount for amount, _ in shown], names.units, is_change=True),
        RELATIVE: Figures(map(growth, shares)),
    }
    return [Paragraph("The stores whose sales change most:"), table(columns)]


def _moved(effect: Effect) -> list[str]:
    firms = effect.firms.items()
    return [name for name, firm in firms if difference(firm.quantity_before, firm.quantity_after)]
