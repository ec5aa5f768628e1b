"""The tables of one outcome: its totals, firms, plants and markets, and the firms' mixes and regrets."""

import math
from collections.abc import Iterable, Mapping, Sequence

from locdsl.game.figures import Unit, Units, columns_of, figures, values
from locdsl.game.result import FirmOutcome, Markets, Outcome, Plant, SiteIds, site_probabilities
from locdsl.report.blocks import (
    Block,
    Caution,
    Figures,
    Heading,
    KeyFigure,
    KeyFigures,
    Note,
    Paragraph,
    Table,
    column,
    figure_columns,
    table,
)
from locdsl.report.names import Names
from locdsl.report.text import MISSING, count, number, percent, percent_at_most
from locdsl.wording import counted, listed

EXPECTED_VALUES = "All figures are expected values."
OFFERS = (
    "Each firm offers its cost, with its shadow cost, in the markets that it does not win, and offers are "
    "binding: a full plant would honour one by giving up its least profitable sale."
)
SHADOW_COST = (
    "A plant's shadow cost is what its last unit costs beyond its basic production cost. For a full plant "
    "whose cost does not rise, it is what one more unit of capacity would be worth."
)

_MOST_SITES_LISTED, _MOST_SELLERS_LISTED = 4, 4
_STEPS_SHOWN = 20
# Under logit choice, every firm sells a trace in every market.
_LEAST_SHARE_LISTED = 0.0005


def is_mixed(outcome: Outcome) -> bool:
    return any(firm.mix for firm in outcome.firms.values())


def key_figures(outcome: Outcome, units: Units) -> KeyFigures:
    """Welfare and its parts, and then the outcome's other figures, with the social cost last."""
    defined, found = figures(Outcome), values(outcome)
    texts = {
        key: number(value, defined[key].unit, units)
        for key, value in found.items()
        if key in ("welfare", "consumer_surplus") or (value is not None and defined[key].is_shown([value]))
    }
    profits = number(math.fsum(firm.profit for firm in outcome.firms.values()), Unit.MONEY, units)
    cards = {key: KeyFigure(defined[key].label, text, defined[key].meaning) for key, text in texts.items()}
    if not outcome.has_prices:
        del cards["welfare"], cards["consumer_surplus"]
        if distance := cards.get("mean_distance"):
            cards["mean_distance"] = distance._replace(meaning="from market to store, weighted by sales")
        sales = number(math.fsum(firm.quantity for firm in outcome.firms.values()), Unit.MONEY, units)
        earned = KeyFigure("Profits", profits, "of all firms, after opening costs")
        return KeyFigures([KeyFigure("Sales", sales, "of all firms"), earned, *cards.values()])
    first, last = [cards.pop("welfare"), cards.pop("consumer_surplus")], cards.pop("social_cost")
    if outcome.welfare is None:
        first = [
            first[0]._replace(value="infinite", meaning="consumer surplus has no limit with this demand")
        ]
    first.append(KeyFigure("Profits", profits, "of all firms, after opening costs"))
    if "tax_revenue" in cards:
        first[0] = first[0]._replace(meaning=f"{first[0].meaning} and taxes") if outcome.welfare else first[0]
        first.append(cards.pop("tax_revenue"))
    if markets := outcome.markets:
        served = (
            f"with sales in {sum(map(bool, markets.quantity)):,} of {counted(len(markets.market), 'market')}"
        )
        cards.pop("mean_price", None)
        first.append(KeyFigure(defined["mean_price"].label, texts.get("mean_price", MISSING), served))
    return KeyFigures([*first, *cards.values(), last])


def firm_blocks(names: Names, outcome: Outcome) -> list[Block]:
    """The table of firms, and what a reader must know to read it."""
    firms = list(outcome.firms.values())
    profit, *others = figure_columns(FirmOutcome, columns_of(FirmOutcome, firms), names.units).items()
    columns = dict([("Firm", list(outcome.firms)), profit])
    if any(opening := [firm.operating_profit - firm.profit for firm in firms]):
        columns |= column("Opening cost", Unit.MONEY, opening, names.units)
    columns.update(others)
    certain = {
        name: [site for site, chance in site_probabilities(firm).items() if chance == 1]
        for name, firm in outcome.firms.items()
    }
    counts = [len(sites) + len(names.existing.get(name, ())) for name, sites in certain.items()]
    if not names.movers and max(counts) > _MOST_SITES_LISTED:
        columns["Plants"] = Figures(map(count, counts))
    elif any(counts) or not is_mixed(outcome):
        title = "Always open" if is_mixed(outcome) else "Sites"
        columns[title] = [names.sites(sites, existing_of=name) for name, sites in certain.items()]
    return [table(names.terms(columns)), *[Note(EXPECTED_VALUES)] * is_mixed(outcome)]


def plants(outcome: Outcome) -> list[tuple[str, Plant]]:
    """Every plant with its firm's name, by falling quantity."""
    found = [(name, plant) for name, firm in outcome.firms.items() for plant in firm.plants or ()]
    return sorted(found, key=lambda each: -each[1].quantity)


def plant_blocks(names: Names, outcome: Outcome, shown: Sequence[tuple[str, Plant]]) -> list[Block]:
    """The table of plants, and what a shadow cost is if it has any."""
    rows = [plant for _, plant in shown]
    columns = {"Plant": [names.site[plant.site] for plant in rows], "Firm": [firm for firm, _ in shown]}
    found = columns_of(Plant, rows)
    if not names.has_prices:
        sales, total = found.pop("quantity"), math.fsum(firm.quantity for firm in outcome.firms.values())
        shares = [amount / total if total else None for amount in sales]
        columns |= column("Sales", Unit.MONEY, sales, names.units)
        columns |= column("Share", Unit.SHARE, shares, names.units)
        del found["revenue"], found["markets"]
    columns |= figure_columns(Plant, found, names.units)
    if any(plant.capacity == 0 for plant in rows):
        columns[figures(Plant)["utilisation"].label] = Figures(map(utilisation, rows))
    if names.has_logit_choice:
        del columns[figures(Plant)["markets"].label]
    has_shadow_costs = any(plant.shadow_cost is not None for plant in rows)
    return [table(names.terms(columns)), *[Note(SHADOW_COST)] * has_shadow_costs]


def utilisation(plant: Plant) -> str:
    return "no capacity" if plant.capacity == 0 else number(plant.utilisation, Unit.RATIO)


def enforces_capacities(outcome: Outcome) -> bool:
    return bool(outcome.labels and outcome.labels.capacities_enforced)


def capacity_warning(names: Names, outcome: Outcome) -> str | None:
    """A warning if a plant sells more than it can make or, where none can, if a firm is pivotal."""
    if enforces_capacities(outcome):
        return _pivotal_warning(outcome)
    over = [(firm, plant) for firm, plant in plants(outcome) if _is_over(plant)]
    if not over:
        return None
    over.sort(key=lambda each: -(each[1].utilisation or math.inf))
    sell, they = ("sell", "they") if over[1:] else ("sells", "it")
    examples = listed((f"{firm} at {names.site[p.site]} ({utilisation(p)})" for firm, p in over), limit=3)
    advice = " To hold each plant to its capacity, add `capacities enforced` to the model."
    return (
        f"Capacity is not enforced, and {counted(len(over), 'plant')} {sell} more{_on_average(outcome)} than "
        f"{they} can make: {examples}. The prices and profits here assume that every plant can supply any "
        f"quantity.{advice * outcome.has_prices}"
    )


def _pivotal_warning(outcome: Outcome) -> str | None:
    if not (firms := sorted(outcome.pivotal or (), key=lambda name: (-outcome.firms[name].quantity, name))):
        return None
    are, it, its = ("are", "each", "their") if firms[1:] else ("is", "it", "its")
    where = " at some of the sites that the firms may draw" * is_mixed(outcome)
    return (
        f"{listed(firms, limit=len(firms))} {are} pivotal{where}: {it} sells more than the spare capacity of "
        f"the rivals whose offers set its prices. The model may therefore understate {its} prices."
    )


def capacity_blocks(names: Names, outcome: Outcome) -> list[Block]:
    """How many plants are full, what is assumed about offers, and the warning about capacity."""
    warning = capacity_warning(names, outcome)
    blocks: list[Block] = [Caution(warning)] if warning else []
    if not any(plant.capacity is not None for _, plant in plants(outcome)):
        return blocks
    if enforces_capacities(outcome):
        limited = [plant for _, plant in plants(outcome) if plant.capacity]
        full = sum(plant.is_full for plant in limited)
        some = f"{full:,} of the {counted(len(limited), 'plant')} with a capacity"
        text = f"Capacities are enforced, and {some} {'is' if full == 1 else 'are'} "
        text += "always full." if is_mixed(outcome) else "full."
        return [Paragraph(" ".join([text, *offers_sentence(outcome)])), *blocks]
    fit = f"Capacity is not enforced. Here, no plant sells more{_on_average(outcome)} than it can make."
    return blocks or [Note(fit)]


def offers_sentence(outcome: Outcome) -> list[str]:
    return [OFFERS] if outcome.labels and outcome.labels.has_offers else []


def market_table(names: Names, markets: Markets, limit: int | None = None) -> Table:
    """The markets that buy most, largest first. With a `limit`, it has fewer columns too, for a terminal."""
    order = sorted(range(len(markets.market)), key=lambda market: -markets.quantity[market])[:limit]
    columns: dict[str, list[str]] = {"Market": [names.market[markets.market[market]] for market in order]}
    if markets.quantities is None:
        columns["Supplier"] = [markets.supplier[market] or MISSING for market in order]
    if markets.quantities is None and limit is None:
        columns["From"] = [names.site[site] if (site := markets.site[at]) else MISSING for at in order]
    for key, amounts in market_figures(markets).items():
        cells = [amounts[market] for market in order]
        columns |= column(market_label(markets, key), figures(Markets)[key].unit, cells, names.units)
    if markets.quantities is not None:
        most = 2 if limit and len(markets.quantities) > _MOST_SELLERS_LISTED else _MOST_SELLERS_LISTED
        columns["Sellers"] = [sellers(markets, market, most) or MISSING for market in order]
    elif any(markets.runner_up):
        columns["Runner-up"] = [markets.runner_up[market] or MISSING for market in order]
    return table(names.terms(columns))


def market_figures(markets: Markets) -> dict[str, Sequence[float | None]]:
    """The numbers that are shown of each market, by key. The quantity, which orders the tables, is first."""
    found = {"quantity": markets.quantity, **values(markets)}
    if markets.quantities is not None:
        # Where sellers share a market, no one rival sets the price.
        del found["rival_cost"]
    if any(markets.quantity) and all(price is None for price in markets.price):
        del found["price"], found["cost"]
    defined = figures(Markets)
    return {key: found[key] for key in found if defined[key].shown and defined[key].unit is not Unit.NAME}


def market_label(markets: Markets, key: str) -> str:
    return "Least cost" if key == "cost" and markets.quantities is not None else figures(Markets)[key].label


def sellers(markets: Markets, market: int, most: int = _MOST_SELLERS_LISTED) -> str:
    """A market's split among its sellers, as in `A 60.0% and B 40.0%`."""
    least = _LEAST_SHARE_LISTED * markets.quantity[market]
    sales = [
        (each[market], name) for name, each in (markets.quantities or {}).items() if each[market] > least
    ]
    sales.sort(key=lambda sale: -sale[0])
    shares = (f"{name} {percent(amount / markets.quantity[market])}" for amount, name in sales)
    return listed(shares, limit=most)


def _is_over(plant: Plant) -> bool:
    return plant.capacity is not None and plant.quantity > plant.capacity * (1 + 1e-9)


def _on_average(outcome: Outcome) -> str:
    return " on average" * is_mixed(outcome)


def mix_blocks(names: Names, outcome: Outcome) -> list[Block]:
    """The probability of each site that is not always open, and of each combination of them."""
    rows = [
        (name, percent(probability), names.site[site])
        for name, firm in outcome.firms.items()
        for site, probability in site_probabilities(firm).items()
        if probability != 1
    ]
    blocks: list[Block] = [
        Heading("Sites that open with some probability"),
        Table(("Firm", "Probability", "Site"), _grouped(rows), numeric=(1,), is_grouped=True),
    ]
    if (combinations := _combinations(names, outcome)).rows:
        blocks += [Paragraph("They open in these combinations:"), combinations]
    return blocks


def regret_blocks(names: Names, outcome: Outcome) -> list[Block]:
    """What each firm that can move would gain by its best response, or a bound on that gain."""
    firms = {name: firm for name, firm in outcome.firms.items() if name in names.movers}
    columns: dict[str, list[str]] = {"Firm": list(firms)}
    if any(firm.regret is not None for firm in firms.values()):
        best = [None if firm.regret is None else firm.profit + firm.regret for firm in firms.values()]
        columns |= column("Regret", Unit.MONEY, [firm.regret for firm in firms.values()], names.units)
        columns |= column("Best profit", Unit.MONEY, best, names.units)
    if any(map(_has_only_a_bound, firms.values())):
        bounds = [firm.regret_bound if _has_only_a_bound(firm) else None for firm in firms.values()]
        columns |= column("Regret at most", Unit.MONEY, bounds, names.units)
    columns["Best response"] = [_move(names, firm) for firm in firms.values()]
    meaning = "A firm's regret is what it would gain by its best response, if the other firms stay in place."
    return [table(columns), Note(meaning)] if firms else []


def gap_sentence(names: Names, outcome: Outcome) -> str:
    """How close each firm is proved to be to its best profit, with the other firms in place."""
    gaps = {name: _relative_gap(outcome.firms[name]) for name in names.movers}
    known = [gap for gap in gaps.values() if gap is not None]
    if not known or len(known) < len(gaps):
        return "These sites are not proved to be an equilibrium."
    whose = (
        f"The profit of {names.movers[0]}"
        if len(gaps) == 1
        else "With its rivals in place, each firm's profit"
    )
    return (
        f"{whose} is proved to be within {percent_at_most(max(known))} of the best. "
        "These sites are not proved to be an equilibrium."
    )


def cycle_blocks(names: Names, cycle: Sequence[Mapping[str, SiteIds]]) -> list[Block]:
    """The sites that change at each step of a cycle of best responses."""
    kept = {
        name: [site for site in sites if all(site in step[name] for step in cycle)]
        for name, sites in cycle[0].items()
        if name in names.movers
    }
    shown = cycle[:_STEPS_SHOWN]
    steps = {"Step": Figures(map(count, range(1, len(shown) + 1)))}
    moves = {
        f"Firm {name}": [names.sites(site for site in step[name] if site not in sites) for step in shown]
        for name, sites in kept.items()
    }
    blocks: list[Block] = [Heading("Best responses repeat in a cycle"), table(steps | moves)]
    notes = [f"These are the first of {len(cycle):,} steps."] if cycle[_STEPS_SHOWN:] else []
    notes += [
        f"{name} also keeps {names.sites(sites)} at every step." for name, sites in kept.items() if sites
    ]
    return [*blocks, Paragraph(" ".join(notes))] if notes else blocks


def _has_only_a_bound(firm: FirmOutcome) -> bool:
    return firm.regret is None and firm.regret_bound is not None


def _relative_gap(firm: FirmOutcome) -> float | None:
    """A bound on the share of its best profit that the firm misses. It has a meaning only for a profit."""
    bound = firm.regret_bound if firm.regret is None else firm.regret
    if bound is None or (bound > 0 and firm.profit <= 0):
        return None
    return bound / (firm.profit + bound) if bound > 0 else 0.0


def _move(names: Names, firm: FirmOutcome) -> str:
    present = firm.sites or ()
    best = present if firm.best_response is None else firm.best_response
    changes = {
        "close": [site for site in present if site not in best],
        "open": [site for site in best if site not in present],
    }
    move = " and ".join(f"{verb} {names.sites(ids)}" for verb, ids in changes.items() if ids)
    if firm.regret is not None:
        return move or "stay"
    gap = _relative_gap(firm)
    bound = "" if gap is None else f"; profit is within {percent_at_most(gap)} of the best"
    return "not known" + f"; it pays to {move}" * bool(move) + bound


def _combinations(names: Names, outcome: Outcome) -> Table:
    """Of the firms whose choice is more than one site out of several."""
    rows = []
    for name, firm in outcome.firms.items():
        chances = site_probabilities(firm)
        plays = sorted(firm.plays, key=lambda play: -play.probability)
        varying = [[site for site in play.sites if chances[site] != 1] for play in plays]
        if plays[1:] and any(len(sites) != 1 for sites in varying):
            rows += [
                (name, percent(play.probability), names.sites(sites))
                for play, sites in zip(plays, varying, strict=True)
            ]
    return Table(("Firm", "Probability", "Sites"), _grouped(rows), numeric=(1,), is_grouped=True)


def _grouped(rows: Iterable[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Name each firm only in its first row."""
    grouped, last = [], None
    for firm, *cells in rows:
        grouped.append(("" if firm == last else firm, *cells))
        last = firm
    return grouped
