"""A comparison in words and blocks: short for a terminal or a notebook, and in full for a page."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from locdsl.comparison.changes import Effect, SiteChange, SmallestRemedy, Totals
from locdsl.comparison.result import Comparison, ScenarioComparison
from locdsl.comparison.sites import can_move, purchases, running_sites
from locdsl.game.figures import Unit, Units
from locdsl.game.model import Game
from locdsl.game.result import Outcome
from locdsl.report.blocks import Block, Caution, Heading, Items, Note, Paragraph
from locdsl.report.calibration import fit_blocks
from locdsl.report.comparison import tables, uncertainty
from locdsl.report.comparison.records import PlantPair, all_places, opened_stores, plant_pairs
from locdsl.report.names import Names
from locdsl.report.results.tables import (
    SHADOW_COST,
    capacity_warning,
    enforces_capacities,
    offers_sentence,
    plants,
)
from locdsl.report.retail import comparison as retail
from locdsl.report.retail.openings import source_blocks
from locdsl.report.text import change, growth, number, percent
from locdsl.wording import counted, figure, listed

ROWS_SHOWN = 10
CENTRAL = Heading("At the central values of the params")
_FEW_ROWS = 5


def headline(comparison: Comparison) -> str:
    names = list(comparison.scenarios)
    subject = counted(len(names), "scenario") if names[1:] else f"Scenario {names[0]}"
    base = f"the scenario {comparison.game.scenario}" if comparison.game.scenario else "the base case"
    return f"{subject} against {base}" + ("" if comparison.decided else ": undecided")


def summary(comparison: Comparison) -> list[Block]:
    """What the terminal and a notebook show."""
    names = Names(all_places(comparison))
    blocks = [Heading(headline(comparison)), *introduction(comparison)]
    for name, scenario in comparison.scenarios.items() if comparison.base else ():
        if len(comparison.scenarios) > 1:
            blocks.append(Heading(f"Scenario {name}"))
        blocks += [*findings(comparison, names, scenario), *details(comparison, names, scenario, short=True)]
    return blocks


def introduction(comparison: Comparison) -> list[Block]:
    game = comparison.game
    if comparison.base is None:
        lead = "With no equilibrium in the base case, there is nothing to compare the scenarios with."
        return [Paragraph(" ".join([*comparison.notes, lead])), *fit_blocks(game.calibration)]
    names = Names(game)
    facts = [f"Firms compete on {game.competition.value} in {counted(len(game.market_ids), 'market')}."]
    facts += ["Buyers choose among the plants by a logit model."] * names.has_logit_choice
    if not any(map(can_move, [game, *(scenario.game for scenario in comparison.scenarios.values())])):
        facts.append(names.term("No firm can move its plants."))
    if game.leader is not None:
        facts.append(f"{game.firms[game.leader].name} chooses its sites first.")
    facts += ["Capacities are enforced."] * game.capacities_enforced + offers_sentence(comparison.base)
    blocks: list[Block] = [Paragraph(" ".join([*facts, *comparison.notes]))]
    blocks += fit_blocks(game.calibration)
    blocks += _over_capacity(names, comparison.base, "In the base case")
    blocks += map(Caution, comparison.draw_warnings)
    if len(comparison.scenarios) > 1:
        totals = {name: each.effect.totals for name, each in comparison.scenarios.items() if each.effect}
        if totals and not game.has_prices:
            legend = "These are changes from the base case, for all firms together."
            blocks += [retail.totals_table("Scenario", totals, names), Note(legend)]
        elif (overview := tables.overview(comparison, names.units)).rows:
            legend = "These are changes from the base case. The last two columns count markets."
            blocks += [overview, Note(legend)]
        if missing := [name for name, scenario in comparison.scenarios.items() if not scenario.effect]:
            blocks.append(Paragraph(f"There is no equilibrium to report for {listed(missing)}."))
    return blocks


def findings(comparison: Comparison, names: Names, scenario: ScenarioComparison) -> list[Block]:
    """A scenario in a paragraph, and the notes that qualify it."""
    parts = [*_what_changes(comparison, names, scenario), *_on_buyers(scenario, names.units)]
    if scenario.effect:
        on_markets = _on_prices if names.has_prices else retail.on_sales
        parts += [*on_markets(names, scenario.effect), *_on_concentration(scenario.effect.totals)]
        parts += _on_capacities(comparison.base, scenario.effect.outcome) if comparison.base else ()
    elif scenario.sites_fixed:
        parts.append("The figures below are with sites fixed, which need not be an equilibrium.")
    blocks: list[Block] = [Paragraph(" ".join(parts))] if parts else []
    if drawn := scenario.uncertainty:
        lead = uncertainty.lead(drawn, names.units)
        blocks = [Paragraph(lead), Paragraph(" ".join(["At the central values of the params:", *parts]))]
    if scenario.break_even and (found := [*uncertainty.break_even_sentences(scenario.break_even)]):
        blocks.append(Paragraph(" ".join(["Break-even:", *found])))
    if comparison.base and (moves := _on_sites(names, comparison.base, scenario)):
        blocks.append(Items(moves))
    return [
        *retail.merger_blocks(comparison, names, scenario, _FEW_ROWS),
        *blocks,
        *map(Paragraph, scenario.notes),
        *map(Caution, scenario.doubts),
        *_over_capacity(names, scenario.outcome, "In this scenario"),
    ]


def details(
    comparison: Comparison, names: Names, scenario: ScenarioComparison, *, short: bool, wide: bool = False
) -> list[Block]:
    """A scenario's tables. If `short`, long ones are cut. If `wide`, those of markets name the suppliers."""
    blocks: list[Block] = []
    if drawn := scenario.uncertainty:
        blocks += uncertainty.details(drawn, names, _FEW_ROWS if short else ROWS_SHOWN, with_charts=not short)
        blocks.append(CENTRAL)
    if comparison.base and (effect := scenario.effect or scenario.sites_fixed):
        fixed = scenario.sites_fixed if has_moves(scenario) else None
        if fixed and not (names.has_prices or any(firm.profit_change for firm in fixed.firms.values())):
            fixed = None
        blocks.append(tables.before_and_after(comparison.base, effect, fixed, names.units))
        blocks += _firms(effect, short, names)
        blocks += source_blocks(names, opened_stores(scenario))
        on_plants = _plants if names.has_prices else retail.store_blocks
        blocks += on_plants(names, plant_pairs(comparison.base, effect), _FEW_ROWS if short else ROWS_SHOWN)
        blocks += _markets(names, effect, _FEW_ROWS if short else ROWS_SHOWN, wide)
        if comparison.by:
            blocks += _regions(comparison.by, effect, short, names)
    if scenario.remedies:
        blocks += _remedies(comparison, names, scenario, _FEW_ROWS if short else ROWS_SHOWN)
    if scenario.smallest_remedy:
        blocks.append(Paragraph(_on_smallest_remedy(names, scenario.smallest_remedy)))
    return blocks


def _over_capacity(names: Names, outcome: Outcome | None, where: str) -> list[Block]:
    warning = outcome and capacity_warning(names, outcome)
    return [Caution(f"{where}: {warning}")] if warning else []


def _firms(effect: Effect, short: bool, names: Names) -> list[Block]:
    # What the arithmetic leaves of a profit that does not change would be shown with all its digits.
    firms = {
        name: firm
        if tables.difference(firm.profit_before, firm.profit_after)
        else replace(firm, profit_change=0)
        for name, firm in effect.firms.items()
    }
    if len(firms) <= ROWS_SHOWN:
        return [tables.firm_table(firms, names)]
    order = sorted(firms, key=lambda name: (not firms[name].acquired, -abs(firms[name].profit_change)))
    changed = [name for name in order if firms[name].profit_change or firms[name].acquired]
    shown = changed[:ROWS_SHOWN] if short else order
    blocks: list[Block] = [tables.firm_table({name: firms[name] for name in shown}, names)] if shown else []
    return blocks + _left_out(len(firms), len(shown), len(changed), "firm", "Profit")


def _plants(names: Names, pairs: Sequence[PlantPair], most: int) -> list[Block]:
    """Only where plants have capacities or shadow costs. Elsewhere, the firms' table says enough."""
    every = [plant for pair in pairs for plant in (pair.before, pair.after) if plant]
    has_shadow_costs = any(plant.shadow_cost is not None for plant in every)
    if not has_shadow_costs and all(plant.capacity is None for plant in every):
        return []
    shown = sorted(pairs, key=lambda pair: -abs(pair.change("operating_profit")))[:most]
    lead = [Paragraph("The plants whose operating profit changes most:")] * (len(pairs) > most)
    return [*lead, tables.plant_table(names, shown), *[Note(SHADOW_COST)] * has_shadow_costs]


def _markets(names: Names, effect: Effect, most: int, wide: bool) -> list[Block]:
    rows, amounts = tables.by_surplus(effect.markets), effect.markets.consumer_surplus_change
    shown = {"lose": [row for row in rows[:most] if (amounts[row] or 0) < 0]}
    if (effect.totals.consumer_surplus_change or 0) > 0:
        shown["gain"] = [row for row in rows[::-1][:most] if (amounts[row] or 0) > 0]
    blocks: list[Block] = []
    for verb, own in shown.items():
        if own:
            blocks += [
                Paragraph(f"The markets that {verb} most:"),
                tables.market_table(names, effect, own, with_suppliers=wide),
            ]
    return blocks


def _regions(by: str, effect: Effect, short: bool, names: Names) -> list[Block]:
    regions = effect.regions or {}

    def size(totals: Totals) -> float:
        amount = totals.consumer_surplus_change if effect.outcome.has_prices else totals.profit_change
        return float("inf") if amount is None else abs(amount)

    order = sorted(regions, key=lambda name: -size(regions[name]))
    changed = [name for name in order if size(regions[name])]
    shown = changed[: 2 * ROWS_SHOWN] if short and len(order) > 2 * ROWS_SHOWN else order
    blocks: list[Block] = [Paragraph(f"Changes by {by}:")]
    if rows := {name: regions[name] for name in shown}:
        has_prices = names.has_prices
        blocks.append(
            tables.region_table(by, rows, names.units) if has_prices else retail.totals_table(by, rows, names)
        )
    if any(firm.profit != firm.operating_profit for firm in effect.outcome.firms.values()):
        total = "welfare" if names.has_prices else "profit"
        blocks.append(Note(f"Opening costs belong to no market, so the regions' {total} leaves them out."))
    return blocks + _left_out(
        len(regions),
        len(shown),
        len(changed),
        "region",
        "Consumer surplus" if effect.outcome.has_prices else "Profit",
    )


def _remedies(comparison: Comparison, names: Names, scenario: ScenarioComparison, most: int) -> list[Block]:
    """The best few, and the best of each size, since a smaller sale is an easier one."""
    remedies = scenario.remedies or ()
    ranked = dict(enumerate(remedies, start=1))
    best_of_size = {len(remedy.sites): rank for rank, remedy in reversed(ranked.items())}
    shown = {rank: ranked[rank] for rank in ranked if rank <= most or rank in best_of_size.values()}
    lead = f"Remedies: the best of {counted(len(remedies), 'possible sale')} of plants"
    lead += " to a new firm" * all(remedy.buyer is None for remedy in remedies)
    lead += ", by consumer loss" * (comparison.rank_by == "loss")
    lead += ", and the best of each size." if len(best_of_size) > 1 else "."
    if undecided := sum(not remedy.decided for remedy in remedies):
        lead += f" For {undecided:,} of them no equilibrium was found, so a better remedy may be among those."
    return [Paragraph(lead), tables.remedy_table(names, scenario, shown, comparison.rank_by)]


def _on_smallest_remedy(names: Names, found: SmallestRemedy) -> str:
    aim, remedy = f"keeps every price rise within {percent(found.price_limit)}", found.remedy
    if remedy is None:
        return f"It is proved that no sale {aim}." if found.proved else f"No sale was found that {aim}."
    if not remedy.sites:
        return f"The scenario {aim}, with no further sale."
    plants = listed([names.site[site] for site in remedy.sites], limit=len(remedy.sites))
    return (
        f"The smallest sale {'' if found.proved else 'found '}that {aim} has "
        f"{counted(len(remedy.sites), 'plant')}: {plants}, to {remedy.buyer or 'a new firm'}. "
        f"The largest rise is then {percent(remedy.largest_price_rise or 0.0)}, and the consumer loss is "
        f"{number(remedy.consumer_loss, Unit.MONEY, names.units)}."
        f"{' It is proved that no smaller sale is enough.' * found.proved}"
    )


def _left_out(count: int, shown: int, changed: int, noun: str, measure: str) -> list[Block]:
    if shown == count:
        return []
    if changed > shown:
        return [
            Note(f"Not shown: {counted(count - shown, noun)} with smaller changes. A page lists them all.")
        ]
    return [Note(f"{measure} does not change for the other {counted(count - shown, noun)}.")]


def _what_changes(comparison: Comparison, names: Names, scenario: ScenarioComparison) -> Iterator[str]:
    """The mergers, the sales of plants and the new values of params."""
    base, game, acquirers = comparison.game, scenario.game, scenario.acquirers
    for name in (firm.name for firm in game.firms):
        if acquired := [firm.name for firm in base.firms if acquirers.get(firm.name) == name]:
            yield f"{name} takes over {listed(acquired)}."
            yield from _cost_change(base, game, name, [name, *acquired], names.units)
    for name, sites in purchases(base, game, acquirers).items():
        yield f"{name} buys {listed([names.site[site] for site in sites])}."
    for name, value in game.params.items():
        if (old := base.params.get(name, value)) != value:
            yield f"The param {name} goes from {_value(old)} to {_value(value)}."


def _cost_change(base: Game, game: Game, merged: str, parties: Sequence[str], units: Units) -> Iterator[str]:
    """How production costs change at the plants that a merged firm keeps, as they do with a `saving`."""
    if not game.has_prices:
        return
    before, after = _plant_costs(base, parties), _plant_costs(game, [merged])
    changes = [after[site] - before[site] for site in after if site in before]
    if not any(changes):
        return
    low, high = min(changes), max(changes)
    if low < 0 < high:
        verb, amounts = "changes", [change(end, Unit.PRICE, units) for end in (low, high)]
    else:
        verb = "falls" if low < 0 else "rises"
        amounts = [number(end, Unit.PRICE, units) for end in sorted(map(abs, (low, high)))]
    yield f"The production cost at its plants {verb} by {' to '.join(dict.fromkeys(amounts))}."


def _plant_costs(game: Game, owners: Sequence[str]) -> dict[str, float]:
    """By the site's id. Where several of these firms run one site, the lowest counts, as in a merger."""
    costs: dict[str, float] = {}
    for firm, production in zip(game.firms, game.arrays["production"], strict=True):
        for site in firm.existing if firm.name in owners else ():
            name, cost = game.site_ids[site], float(production[site])
            costs[name] = min(cost, costs.get(name, cost))
    return costs


def _on_buyers(scenario: ScenarioComparison, units: Units) -> Iterator[str]:
    effect, fixed = scenario.effect, scenario.sites_fixed
    if not scenario.game.has_prices:
        if not scenario.diversion:
            yield "The model holds prices fixed, so it does not measure what customers gain or lose."
    elif fixed and (effect is None or has_moves(scenario)):
        yield f"With sites fixed, consumer surplus {_movement(fixed, units)}."
        if effect:
            yield f"After the firms move, it {_movement(effect, units)}."
            yield from _on_loss(effect, units)
    elif effect:
        yield f"Consumer surplus {_movement(effect, units)}."
        yield from _on_loss(effect, units)
        if fixed:
            yield "No firm gains by moving in response."


def _on_loss(effect: Effect, units: Units) -> Iterator[str]:
    """Where gains offset losses, the net change hides how much the losers lose."""
    amounts, loss = effect.markets.consumer_surplus_change, effect.totals.consumer_loss
    net = effect.totals.consumer_surplus_change
    if loss and (text := number(loss, Unit.MONEY, units)) != number(net and -net, Unit.MONEY, units):
        losers = counted(sum((amount or 0) < 0 for amount in amounts), "market")
        yield f"That is a net figure: the consumer loss, in the {losers} where it falls, is {text}."


def _on_concentration(totals: Totals) -> Iterator[str]:
    if totals.hhi_delta:
        delta, moved = (change(amount, Unit.POINTS) for amount in (totals.hhi_delta, totals.hhi_change))
        yield (
            f"The HHI delta, from the shares before the merger, is {delta}. "
            f"With the new shares, the HHI change is {moved}."
        )


def _on_capacities(base: Outcome, outcome: Outcome) -> Iterator[str]:
    if enforces_capacities(outcome):
        before, after = (sum(plant.is_full for _, plant in plants(each)) for each in (base, outcome))
        against = f", against {before:,} in the base case" * enforces_capacities(base)
        yield f"{counted(after, 'plant is', 'plants are')} full{against}."
        if not offers_sentence(base):
            yield from offers_sentence(outcome)


def _on_prices(names: Names, effect: Effect) -> Iterator[str]:
    totals, markets = effect.totals, effect.markets
    shares = {row: share for row, share in enumerate(markets.relative_price_change) if share}
    for verb, count, sign in (
        ("rises", totals.markets_with_higher_price, 1),
        ("falls", totals.markets_with_lower_price, -1),
    ):
        if count:
            sentence = f"The price {verb} in {count:,} of {counted(totals.markets, 'market')}"
            if rows := [row for row, share in shares.items() if share * sign > 0]:
                row = max(rows, key=lambda row: (abs(shares[row]), markets.market[row]))
                sentence += ", most of all in" if count > 1 else ":"
                sentence += f" {names.market[markets.market[row]]} ({growth(shares[row])})"
            yield sentence + "."
    if not any(markets.price_change) and 0 in markets.price_change:
        yield "No price rises or falls."
    for verb, count in (
        ("stop", totals.markets_that_stop_buying),
        ("start", totals.markets_that_start_buying),
    ):
        if count:
            yield f"Sales {verb} in {counted(count, 'market')}."


def _on_sites(names: Names, base: Outcome, scenario: ScenarioComparison) -> list[str]:
    """A line for each firm that opens or closes a site."""
    existing = {(name, p.site) for name, firm in base.firms.items() for p in firm.plants or () if p.existing}
    running = running_sites(scenario.outcome) if scenario.outcome else {}
    clauses, lines = defaultdict(list), []
    for verb, changes in (("closes", scenario.closed), ("opens", scenario.opened)):
        for firm, own in _by_firm(changes, scenario.acquirers).items():
            certain = []
            for each in (each for each in own if abs(each.after - each.before) == 1):
                site, was_new = names.site[each.site], (each.firm, each.site) not in existing
                if verb == "closes" and was_new and (each.firm != firm or (firm, each.site) in running):
                    lines.append(f"{each.firm}'s new site {site} closes.")
                else:
                    is_rebuilt = verb == "opens" and not was_new
                    certain.append(f"a new {names.term('plant')} at {site}" if is_rebuilt else site)
            if certain:
                clauses[firm].append(f"{verb} {listed(certain, limit=len(certain))}")
            clauses[firm] += [
                "runs "
                + f"{each.firm}'s site " * (each.firm != firm)
                + f"{names.site[each.site]} with probability {percent(each.after)}"
                + f" (was {percent(each.before)})"
                for each in own
                if abs(each.after - each.before) != 1 and percent(each.after) != percent(each.before)
            ]
    return lines + [f"{firm} {'; '.join(parts)}." for firm, parts in clauses.items() if parts]


def has_moves(scenario: ScenarioComparison) -> bool:
    """Whether the scenario's equilibrium differs from its case with sites fixed."""
    if not (scenario.effect and scenario.sites_fixed):
        return False
    moved, fixed = scenario.effect.outcome.firms, scenario.sites_fixed.outcome.firms
    return any(set(firm.plays) != set(fixed[name].plays) for name, firm in moved.items())


def _movement(effect: Effect, units: Units) -> str:
    amount = effect.totals.consumer_surplus_change
    if amount is None:
        return "changes by an infinite or undefined amount"
    size = number(abs(amount), Unit.MONEY, units)
    return f"{'falls' if amount < 0 else 'rises'} by {size}" if amount else "does not change"


def _by_firm(changes: Iterable[SiteChange], acquirers: Mapping[str, str]) -> dict[str, list[SiteChange]]:
    groups = defaultdict(list)
    for each in changes:
        groups[acquirers.get(each.firm, each.firm)].append(each)
    return groups


def _value(value: float | str) -> str:
    return f'"{value}"' if isinstance(value, str) else figure(value)
