"""The tables of a comparison, for people to read."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from locdsl.comparison.changes import Effect, FirmChange, MarketChanges, RankBy, Remedy, Totals
from locdsl.comparison.remedies import harm
from locdsl.comparison.result import Comparison, ScenarioComparison
from locdsl.game.figures import Unit, Units, columns_of, figures, values
from locdsl.game.result import Outcome, Plant
from locdsl.report.blocks import Figures, Table, column, figure_columns, table
from locdsl.report.comparison.records import PlantPair
from locdsl.report.names import Names
from locdsl.report.text import MISSING, SAME_FIGURE, Cell, Notation, count, growth, percent

RELATIVE = Cell("In %", "Relative change")


class _Row(NamedTuple):
    """A figure's levels in two outcomes, if it has any, and its change."""

    unit: Unit
    levels: Sequence[float | None]
    change: float | None


def overview(comparison: Comparison, units: Units) -> Table:
    """A row for each scenario that has an equilibrium: sums of money first, and counts of markets last."""
    totals = {name: each.effect.totals for name, each in comparison.scenarios.items() if each.effect}
    found = columns_of(Totals, list(totals.values()))
    if not any(
        _hides_a_loss(each.consumer_loss or 0, -(each.consumer_surplus_change or 0))
        for each in totals.values()
    ):
        del found["consumer_loss"]

    def of(*kinds: Unit) -> dict[str, list[str]]:
        return figure_columns(
            Totals, {key: found[key] for key in found if figures(Totals)[key].unit in kinds}, units
        )

    prices = Figures(growth(mean_price_growth(row)) for row in totals.values())
    others = of(*set(Unit) - {Unit.MONEY, Unit.COUNT})
    return table(
        {"Scenario": list(totals), **of(Unit.MONEY), "Mean price": prices, **others, **of(Unit.COUNT)}
    )


def before_and_after(base: Outcome, effect: Effect, sites_fixed: Effect | None, units: Units) -> Table:
    fixed = _rows(base, sites_fixed) if sites_fixed else {}
    rows = []
    for label, (unit, levels, amount) in _rows(base, effect).items():
        absent = "infinite" if unit is Unit.MONEY else MISSING
        amounts = [amount, *([fixed[label].change if label in fixed else None] if fixed else [])]
        notation = Notation.of(unit, [*levels, *amounts], units)
        texts = [absent if level is None else notation.level(level) for level in levels] or ["", ""]
        first, *rest = map(notation.change, amounts)
        relative = growth(_relative(amount, levels[0])) if levels and unit is not Unit.SHARE else ""
        rows.append([notation.title(label), *texts, first, relative, *rest])
    header = ["", "Before", "After", "Change", RELATIVE, *["Change with sites fixed"] * bool(fixed)]
    return Table(header, rows, numeric=range(1, len(header)))


def firm_table(firms: Mapping[str, FirmChange], names: Names) -> Table:
    owners = [" + ".join([name, *firm.acquired]) for name, firm in firms.items()]
    return table(
        names.terms(
            {
                "Firm": owners,
                **figure_columns(FirmChange, columns_of(FirmChange, list(firms.values())), names.units),
            }
        )
    )


def plant_table(names: Names, pairs: Sequence[PlantPair]) -> Table:
    """Each plant's output before and after and, where it has them, its utilisation and shadow cost."""
    columns = {
        "Plant": [names.site[pair.site] for pair in pairs],
        "Firm after": [pair.firm_after or f"{pair.firm_before} (closed)" for pair in pairs],
    }
    for key, label in {"quantity": "Output", "utilisation": "", "shadow_cost": ""}.items():
        figure, levels = figures(Plant)[key], [pair.levels(key) for pair in pairs]
        every = [level for both in levels for level in both]
        for when, cells in zip(("before", "after"), zip(*levels, strict=True), strict=True):
            if any(level is not None for level in every):
                columns |= column(
                    f"{label or figure.label} {when}", figure.unit, cells, names.units, beside=every
                )
    return table(names.terms(columns))


def by_surplus(markets: MarketChanges) -> list[int]:
    """The rows of the markets whose consumer surplus changes, from the largest loss to the largest gain."""
    amounts = {row: amount for row, amount in enumerate(markets.consumer_surplus_change) if amount}
    return sorted(amounts, key=lambda row: (amounts[row], markets.market[row]))


def market_table(names: Names, effect: Effect, rows: Sequence[int], *, with_suppliers: bool) -> Table:
    markets = effect.markets
    found = {key: [cells[row] for row in rows] for key, cells in values(markets).items()}
    columns = {"Market": [names.market[markets.market[row]] for row in rows]}
    if names.has_prices:
        columns |= figure_columns(MarketChanges, found, names.units)
    else:
        every = [*found["quantity_before"], *found["quantity_after"]]
        for when in ("before", "after"):
            columns |= column(
                f"Sales {when}", Unit.MONEY, found[f"quantity_{when}"], names.units, beside=every
            )
    for when in ("before", "after") * with_suppliers:
        columns[f"{supplier_title(effect)} {when}"] = [firm or MISSING for firm in found[f"supplier_{when}"]]
    return table(columns)


def supplier_title(effect: Effect) -> str:
    markets = effect.outcome.markets
    return "Largest seller" if markets and markets.quantities is not None else "Supplier"


def region_table(by: str, regions: Mapping[str, Totals], units: Units) -> Table:
    rows = regions.values()
    deltas = column("HHI delta", Unit.POINTS, [row.hhi_delta for row in rows], units, is_change=True)
    rises = [(row.markets_with_higher_price, row.markets) for row in rows]
    figures = table(
        {
            "": [name or "(blank)" for name in regions],
            **_changes("Consumer surplus", [row.consumer_surplus_change for row in rows], units),
            **_changes("Welfare", [row.welfare_change for row in rows], units),
            "Mean price": Figures(growth(mean_price_growth(row)) for row in rows),
            **(deltas if any(row.hhi_delta for row in rows) else {}),
            **column("HHI after", Unit.POINTS, [row.hhi_after for row in rows], units),
            **column("HHI change", Unit.POINTS, [row.hhi_change for row in rows], units, is_change=True),
            "Prices up": Figures(Cell(f"{some:,} of {every:,}", some) for some, every in rises),
        }
    )
    return Table([by, *figures.header[1:]], figures.rows, figures.numeric)


def remedy_table(
    names: Names, scenario: ScenarioComparison, ranked: Mapping[int, Remedy], rank_by: RankBy
) -> Table:
    rows, units = ranked.values(), names.units
    changes = [remedy.consumer_surplus_change for remedy in rows]
    ((title, amounts),) = _changes("Change in consumer surplus", changes, units).items()
    columns: dict[str, Sequence[str]] = {
        "Rank": Figures(map(count, ranked)),
        title: Figures(
            text if remedy.decided else "undecided" for remedy, text in zip(rows, amounts, strict=True)
        ),
    }
    if rank_by == "loss" or any(_hides_a_loss(harm(each, "loss"), harm(each, "net")) for each in rows):
        columns |= column("Consumer loss", Unit.MONEY, [remedy.consumer_loss for remedy in rows], units)
    before = scenario.consumer_loss if rank_by == "loss" else -(scenario.consumer_surplus_change or 0)
    if before and before > 0:
        columns["Harm left"] = Figures(_harm_left(harm(remedy, rank_by), before) for remedy in rows)
    if any(r.consumer_surplus_change_with_sites_fixed not in (None, r.consumer_surplus_change) for r in rows):
        fixed = [remedy.consumer_surplus_change_with_sites_fixed for remedy in rows]
        columns |= _changes("With sites fixed", fixed, units)
    if len({remedy.seller for remedy in scenario.remedies or ()}) > 1:
        columns["Seller"] = [remedy.seller for remedy in rows]
    if any(remedy.buyer for remedy in scenario.remedies or ()):
        columns["Buyer"] = [remedy.buyer or "a new firm" for remedy in rows]
    return table(columns | {"Plants to sell": [names.sites(remedy.sites) for remedy in rows]})


def mean_price_growth(totals: Totals) -> float | None:
    return _relative(_difference(totals.mean_price_before, totals.mean_price_after), totals.mean_price_before)


def _hides_a_loss(loss: float, net_loss: float) -> bool:
    """Whether the consumer loss and the net loss differ in their first three digits."""
    return loss > 1.001 * max(0.0, net_loss)


def _harm_left(left: float, before: float) -> str:
    if left == math.inf:
        return MISSING
    return percent(left / before) if left > 0 else Cell("none", 0)


def _rows(base: Outcome, effect: Effect) -> dict[str, _Row]:
    """By label: the usual figures, then any other of an outcome, then any other of a change."""
    after, totals, changes = effect.outcome, effect.totals, values(effect.totals)
    profits = [math.fsum(firm.profit for firm in outcome.firms.values()) for outcome in (base, after)]
    prices = totals.mean_price_before, totals.mean_price_after
    quantities = totals.quantity_before, totals.quantity_after
    rows = {
        "Consumer surplus": _Row(
            Unit.MONEY, (base.consumer_surplus, after.consumer_surplus), totals.consumer_surplus_change
        ),
        "Total profit": _Row(Unit.MONEY, profits, totals.profit_change),
        "Welfare": _Row(Unit.MONEY, (base.welfare, after.welfare), totals.welfare_change),
        "Mean price": _Row(Unit.PRICE, prices, _difference(*prices)),
        "Quantity": _Row(Unit.QUANTITY, quantities, _difference(*quantities)),
        "HHI": _Row(Unit.POINTS, (totals.hhi_before, totals.hhi_after), totals.hhi_change),
    }
    for key, levels in columns_of(Outcome, [base, after]).items():
        # Social cost ignores prices, so its change would mislead.
        if (figure := figures(Outcome)[key]).is_shown(levels) and key != "social_cost":
            rows.setdefault(
                figure.label, _Row(figure.unit, levels, changes.get(f"{key}_change", _difference(*levels)))
            )
    for key, amount in changes.items():
        # The sentences above the table give the consumer loss, which is no change from a level.
        is_elsewhere = key in ("hhi_change", "consumer_loss") or figures(Totals)[key].unit is Unit.COUNT
        if (figure := figures(Totals)[key]).is_shown([amount]) and not is_elsewhere:
            rows.setdefault(figure.label, _Row(figure.unit, (), amount))
    if not after.has_prices:
        del rows["Consumer surplus"], rows["Welfare"], rows["Mean price"]
        return {"Sales": rows.pop("Quantity"), **rows}
    return rows


def _changes(name: str, amounts: Sequence[float | None], units: Units) -> dict[str, list[str]]:
    return column(name, Unit.MONEY, amounts, units, is_change=True)


def _relative(difference: float | None, before: float | None) -> float | None:
    return None if difference is None or not before else difference / abs(before)


def difference(before: float, after: float) -> float:
    """`after` less `before`, or 0 where they differ only by rounding."""
    return 0.0 if abs(after - before) <= SAME_FIGURE * abs(before) else after - before


def _difference(before: float | None, after: float | None) -> float | None:
    return None if before is None or after is None else difference(before, after)
