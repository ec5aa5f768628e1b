"""The tables that describe one outcome: its firms, their mixes and regrets, and its markets."""

from collections.abc import Iterable, Sequence

from locdsl.game.result import Markets, Outcome, site_probabilities
from locdsl.report.blocks import Block, Figures, Heading, Paragraph, Table, table
from locdsl.report.names import Names
from locdsl.report.text import MISSING, number, numbers, percent
from locdsl.wording import counted


def outcome_blocks(names: Names, outcome: Outcome) -> list[Block]:
    mixed = any(firm.mix for firm in outcome.firms.values())
    return [_firms(names, outcome, "Always open" if mixed else "Sites"), Paragraph(_totals(outcome, mixed))]


def mix_blocks(names: Names, outcome: Outcome) -> list[Block]:
    blocks: list[Block] = [Heading("The sites in play"), _sites_in_play(names, outcome)]
    if (combinations := _combinations(names, outcome)).rows:
        blocks += [Paragraph("They open in these combinations:"), combinations]
    return blocks


def regret_table(names: Names, outcome: Outcome) -> Table:
    moves = []
    for firm in outcome.firms.values():
        present, best = firm.sites or (), firm.best_response
        if firm.regret is None:
            moves.append("not known: time ran out")
        elif best is None or best == present:
            moves.append("stay")
        else:
            closed = [site for site in present if site not in best]
            opened = [site for site in best if site not in present]
            changes = {"close": closed, "open": opened}
            moves.append(" and ".join(f"{verb} {names.sites(ids)}" for verb, ids in changes.items() if ids))
    firms = outcome.firms.values()
    best_profits = [None if firm.regret is None else firm.profit + firm.regret for firm in firms]
    return table(
        {
            "Firm": list(outcome.firms),
            "Regret": Figures(numbers([firm.regret for firm in firms])),
            "Best profit": Figures(numbers(best_profits)),
            "Best response": moves,
        }
    )


def market_table(names: Names, markets: Markets, limit: int | None = None) -> Table:
    """The markets that buy most, largest first."""
    order = sorted(range(len(markets.market)), key=lambda market: -markets.quantity[market])[:limit]
    figures = market_figures(markets)
    return table(
        {
            "Market": [names.market[markets.market[market]] for market in order],
            "Supplier": [markets.supplier[market] or MISSING for market in order],
            "From": [names.site.get(markets.site[market] or "", MISSING) for market in order],
        }
        | {title: Figures(numbers([column[market] for market in order])) for title, column in figures.items()}
    )


def market_figures(markets: Markets) -> dict[str, Sequence[float | None]]:
    return {
        "Quantity": markets.quantity,
        "Price": markets.price,
        "Cost": markets.cost,
        "Rival's cost": markets.rival_cost,
    }


def _firms(names: Names, outcome: Outcome, sites_title: str) -> Table:
    firms = outcome.firms.values()
    columns: dict[str, list[str]] = {
        "Firm": list(outcome.firms),
        "Profit": Figures(numbers([firm.profit for firm in firms])),
    }
    if any(opening := [firm.operating_profit - firm.profit for firm in firms]):
        columns["Opening cost"] = Figures(numbers(opening))
    columns["Quantity"] = Figures(numbers([firm.quantity for firm in firms]))
    columns["Share"] = Figures(percent(firm.share) for firm in firms)
    columns[sites_title] = [
        names.sites((site for site, p in site_probabilities(firm).items() if p == 1), existing_of=name)
        for name, firm in outcome.firms.items()
    ]
    return table(columns)


def _sites_in_play(names: Names, outcome: Outcome) -> Table:
    rows = [
        (name, percent(probability), names.site[site])
        for name, firm in outcome.firms.items()
        for site, probability in site_probabilities(firm).items()
        if probability != 1
    ]
    return Table(("Firm", "Probability", "Site"), _grouped(rows), numeric=(1,))


def _combinations(names: Names, outcome: Outcome) -> Table:
    """Of the firms whose choice is more than one site out of several."""
    rows = []
    for name, firm in outcome.firms.items():
        chances = site_probabilities(firm)
        plays = sorted(firm.plays, key=lambda play: -play.probability)
        in_play = [[site for site in play.sites if chances[site] != 1] for play in plays]
        if plays[1:] and any(len(sites) != 1 for sites in in_play):
            rows += [
                (name, percent(play.probability), names.sites(sites))
                for play, sites in zip(plays, in_play, strict=True)
            ]
    return Table(("Firm", "Probability", "Sites"), _grouped(rows), numeric=(1,))


def _grouped(rows: Iterable[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Name each firm only in its first row."""
    grouped, last = [], None
    for firm, *cells in rows:
        grouped.append(("" if firm == last else firm, *cells))
        last = firm
    return grouped


def _totals(outcome: Outcome, mixed: bool) -> str:
    sentences = ["Figures are expected values."] if mixed else []
    sentences += [f"Social cost {number(outcome.social_cost)}."]
    if markets := outcome.markets:
        sales = [
            (price, amount) for price, amount in zip(markets.price, markets.quantity, strict=True) if amount
        ]
        served = f"Sales in {len(sales):,} of {counted(len(markets.market), 'market')}"
        if sales:
            total = sum(amount for _, amount in sales)
            mean = sum((price or 0) * (amount / total) for price, amount in sales)
            served += f", at a mean price of {number(mean)}"
        sentences.append(served + ".")
        if 1 - sum(firm.share for firm in outcome.firms.values()) > 1e-9 and sales:
            sentences.append("The shares leave out what is sold at cost where firms tie.")
    return " ".join(sentences)
