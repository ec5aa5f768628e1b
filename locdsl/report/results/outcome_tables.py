"""The tables that describe one outcome: its totals, firms, plants and markets."""

import math
from collections.abc import Sequence

from locdsl.game.result import Markets, Outcome, Plant, site_probabilities
from locdsl.report.blocks import Block, Caution, Figures, KeyFigure, KeyFigures, Note, Table, table
from locdsl.report.names import Names
from locdsl.report.text import MISSING, number, numbers, percent
from locdsl.wording import counted, listed

_MOST_SITES_LISTED, _MOST_SELLERS_LISTED = 4, 4


def is_mixed(outcome: Outcome) -> bool:
    return any(firm.mix for firm in outcome.firms.values())


def key_figures(outcome: Outcome) -> KeyFigures:
    """Welfare and its parts, the mean price, concentration and social cost."""
    profit = math.fsum(firm.profit for firm in outcome.firms.values())
    welfare, surplus, profits = numbers([outcome.welfare, outcome.consumer_surplus, profit])
    figures = [
        KeyFigure("Welfare", welfare, "consumer surplus plus profits"),
        KeyFigure("Consumer surplus", surplus, "what buyers would pay, less what they do pay"),
    ]
    if outcome.welfare is None:
        figures = [KeyFigure("Welfare", "infinite", "consumer surplus has no limit with this demand")]
    figures.append(KeyFigure("Profits", profits, "of all firms, after opening costs"))
    if markets := outcome.markets:
        figures.append(_mean_price(markets))
    if outcome.hhi is not None:
        figures.append(KeyFigure("HHI", f"{outcome.hhi:,.0f}", "concentration of total sales, up to 10,000"))
    meaning = "cost of meeting demand if prices equalled the least cost"
    return KeyFigures([*figures, KeyFigure("Social cost", number(outcome.social_cost), meaning)])


def firm_blocks(names: Names, outcome: Outcome) -> list[Block]:
    """The table of firms, and what a reader must know to read it."""
    firms = outcome.firms.values()
    columns: dict[str, list[str]] = {
        "Firm": list(outcome.firms),
        "Profit": Figures(numbers([firm.profit for firm in firms])),
    }
    if any(opening := [firm.operating_profit - firm.profit for firm in firms]):
        columns["Opening cost"] = Figures(numbers(opening))
    columns["Quantity"] = Figures(numbers([firm.quantity for firm in firms]))
    columns["Share"] = Figures(percent(firm.share) for firm in firms)
    certain = {
        name: [site for site, chance in site_probabilities(firm).items() if chance == 1]
        for name, firm in outcome.firms.items()
    }
    counts = [len(sites) + len(names.existing.get(name, ())) for name, sites in certain.items()]
    if not names.movers and max(counts) > _MOST_SITES_LISTED:
        columns["Plants"] = Figures(f"{count:,}" for count in counts)
    elif any(counts) or not is_mixed(outcome):
        title = "Always open" if is_mixed(outcome) else "Sites"
        columns[title] = [names.sites(sites, existing_of=name) for name, sites in certain.items()]

    notes = ["All figures are expected values."] if is_mixed(outcome) else []
    if 1 - sum(firm.share for firm in firms) > 1e-9 and outcome.markets and any(outcome.markets.quantity):
        notes.append("Where firms tie, a market buys at cost, and those sales count in no firm's share.")
        notes.append("The HHI then understates concentration.")
    return [table(columns), Note(" ".join(notes))] if notes else [table(columns)]


def plants(outcome: Outcome) -> list[tuple[str, Plant]]:
    """Every plant with its firm's name, by falling quantity."""
    found = [(name, plant) for name, firm in outcome.firms.items() for plant in firm.plants or ()]
    return sorted(found, key=lambda each: -each[1].quantity)


def plant_table(names: Names, shown: Sequence[tuple[str, Plant]]) -> Table:
    rows = [plant for _, plant in shown]
    columns: dict[str, list[str]] = {
        "Plant": [names.site[plant.site] for plant in rows],
        "Firm": [firm for firm, _ in shown],
        "Quantity": Figures(numbers([plant.quantity for plant in rows])),
        "Revenue": Figures(numbers([plant.revenue for plant in rows])),
        "Operating profit": Figures(numbers([plant.operating_profit for plant in rows])),
        "Markets": Figures(f"{plant.markets:,}" for plant in rows),
    }
    if any(plant.capacity is not None for plant in rows):
        columns["Utilisation"] = Figures(map(utilisation, rows))
    return table(columns)


def utilisation(plant: Plant) -> str:
    if plant.utilisation is None:
        return MISSING if plant.capacity is None else "no capacity"
    return ">100%" if _is_over(plant) and plant.utilisation < 1.005 else f"{plant.utilisation:,.0%}"


def capacity_blocks(names: Names, outcome: Outcome) -> list[Block]:
    """A warning if a plant sells more than it can make, or else a note if any plant has a capacity."""
    limited = [(firm, plant) for firm, plant in plants(outcome) if plant.capacity is not None]
    over = [(firm, plant) for firm, plant in limited if _is_over(plant)]
    over.sort(key=lambda each: -(each[1].utilisation or math.inf))
    sell, on_average = "sell" if over[1:] else "sells", " on average" * is_mixed(outcome)
    if over:
        examples = listed((f"{firm} at {names.site[p.site]} ({utilisation(p)})" for firm, p in over), limit=3)
        return [
            Caution(
                f"Capacity is not enforced, and {counted(len(over), 'plant')} {sell} more{on_average} than "
                f"{'they' if over[1:] else 'it'} can make: {examples}. The prices and profits here assume "
                "that every plant can supply any quantity."
            )
        ]
    fit = f"Capacity is not enforced. Here, no plant sells more{on_average} than it can make."
    return [Note(fit)] if limited else []


def market_table(names: Names, markets: Markets, limit: int | None = None) -> Table:
    """The markets that buy most, largest first. With a `limit`, it has fewer columns too, for a terminal."""
    order = sorted(range(len(markets.market)), key=lambda market: -markets.quantity[market])[:limit]
    columns: dict[str, list[str]] = {"Market": [names.market[markets.market[market]] for market in order]}
    if markets.quantities is None:
        columns["Supplier"] = [markets.supplier[market] or MISSING for market in order]
    if markets.quantities is None and limit is None:
        columns["From"] = [names.site[site] if (site := markets.site[at]) else MISSING for at in order]
    for title, column in market_figures(markets).items():
        columns[title] = Figures(numbers([column[market] for market in order]))
    if markets.quantities is not None:
        most = 2 if limit and len(markets.quantities) > _MOST_SELLERS_LISTED else _MOST_SELLERS_LISTED
        columns["Sellers"] = [sellers(markets, market, most) or MISSING for market in order]
    elif any(markets.runner_up):
        columns["Runner-up"] = [markets.runner_up[market] or MISSING for market in order]
    return table(columns)


def market_figures(markets: Markets) -> dict[str, Sequence[float | None]]:
    """The numbers that are shown of each market, by title."""
    figures: dict[str, Sequence[float | None]] = {"Quantity": markets.quantity, "Price": markets.price}
    if markets.quantities is None:
        return figures | {"Cost": markets.cost, "Rival's cost": markets.rival_cost}
    return figures | {"Least cost": markets.cost}


def sellers(markets: Markets, market: int, most: int = _MOST_SELLERS_LISTED) -> str:
    """A market's split under quantity competition, as in `A 60.0% and B 40.0%`."""
    sales = [
        (amounts[market], name) for name, amounts in (markets.quantities or {}).items() if amounts[market]
    ]
    sales.sort(key=lambda sale: -sale[0])
    shares = (f"{name} {percent(amount / markets.quantity[market])}" for amount, name in sales)
    return listed(shares, limit=most)


def _is_over(plant: Plant) -> bool:
    return plant.capacity is not None and plant.quantity > plant.capacity * (1 + 1e-9)


def _mean_price(markets: Markets) -> KeyFigure:
    sales = [(price, amount) for price, amount in zip(markets.price, markets.quantity, strict=True) if amount]
    total = sum(amount for _, amount in sales)
    mean = sum((price or 0) * (amount / total) for price, amount in sales) if sales else None
    served = f"with sales in {len(sales):,} of {counted(len(markets.market), 'market')}"
    return KeyFigure("Mean price", number(mean), served)
