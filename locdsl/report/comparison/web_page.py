"""A comparison in full, as a page or a document."""

from collections.abc import Sequence
from dataclasses import replace

from locdsl.comparison.changes import Totals
from locdsl.comparison.result import Comparison, ScenarioComparison
from locdsl.game.figures import Unit, Units
from locdsl.report.blocks import (
    Block,
    Chosen,
    Heading,
    KeyFigure,
    KeyFigures,
    Map,
    Menu,
    Note,
    Option,
    Section,
)
from locdsl.report.comparison import summary, tables, uncertainty
from locdsl.report.comparison.records import all_places, plant_pairs
from locdsl.report.comparison.scenes import ChangeMaps, figure_scenes, mapped
from locdsl.report.maps.geometry import can_be_drawn
from locdsl.report.names import Names
from locdsl.report.retail import comparison as retail
from locdsl.report.text import change, growth, number

_MOST_REMEDIES = 10_000


def page_blocks(comparison: Comparison) -> list[Block]:
    """Of several scenarios, the page shows one at a time."""
    names, introduction = Names(all_places(comparison)), summary.introduction(comparison)
    if not comparison.base or not comparison.scenarios:
        return introduction
    leads = {name: _lead(comparison, names, each) for name, each in comparison.scenarios.items()}
    details = {name: _details(comparison, names, each) for name, each in comparison.scenarios.items()}
    drawn = ChangeMaps(comparison).by_scenario(mapped(comparison)) if can_be_drawn(comparison.game) else {}
    owners = [name for name, own in drawn.items() for _ in own]
    scenes = [replace(scene, title=f"Scenario {scene.title}") for own in drawn.values() for scene in own]
    title = "Where prices change" if comparison.game.has_prices else "Shares and trade areas"
    has_menu, first = len(leads) > 1, next(iter(leads))
    the_map: list[Block] = [Heading(title), Map(scenes, follows_menu=has_menu)] if scenes else []
    if not has_menu:
        heading = Heading("Over the draws" if comparison.scenarios[first].uncertainty else "Before and after")
        return [*leads[first], *the_map, heading, *introduction, *details[first]]
    reason = "This scenario has no map, because no equilibrium was found."
    options = [
        Option(name, name, [at for at, owner in enumerate(owners) if owner == name], reason) for name in leads
    ]
    return [
        *introduction,
        Menu("scenario", "Scenario", options, first),
        *(Chosen(name, lead) for name, lead in leads.items()),
        *the_map,
        *(Chosen(name, [Heading(f"Scenario {name}"), *own]) for name, own in details.items() if own),
    ]


def _lead(comparison: Comparison, names: Names, scenario: ScenarioComparison) -> list[Block]:
    figures: Sequence[Block] = []
    if scenario.uncertainty:
        figures = [uncertainty.key_figures(scenario.uncertainty, names.units)]
    elif scenario.effect and names.has_prices:
        figures = [_key_figures(scenario.effect.totals, names.units)]
    elif scenario.effect:
        figures = retail.key_figures(names, scenario, scenario.effect)
    return [*figures, *summary.findings(comparison, names, scenario)]


def printed_blocks(comparison: Comparison, *, crop: bool) -> list[Block]:
    """Each scenario in turn: the findings, the tables, and last the maps, which may need a new page."""
    names, blocks = Names(all_places(comparison)), summary.introduction(comparison)
    drawn = mapped(comparison) if can_be_drawn(comparison.game) else []
    for name, scenario in comparison.scenarios.items() if comparison.base else ():
        is_alone = len(comparison.scenarios) == 1
        blocks += [Heading("Findings" if is_alone else f"Scenario {name}")]
        blocks += summary.findings(comparison, names, scenario)
        blocks += [Heading("Before and after")] * (is_alone and not scenario.uncertainty)
        details = summary.details(comparison, names, scenario, short=False)
        scenes = figure_scenes(comparison, name, crop=crop) if name in drawn else []
        if scenes and scenario.uncertainty and scenario.uncertainty.chances:
            details.insert(details.index(summary.CENTRAL), Map([scenes.pop(0)]))
        blocks += [*details, Map(scenes)]
        blocks += [Note(f"The scenario's fingerprint is {scenario.game.fingerprint}.")] * scenario.is_built
    return blocks


def _key_figures(totals: Totals, units: Units) -> KeyFigures:
    prices = f"Higher in {totals.markets_with_higher_price:,} of {totals.markets:,} markets"
    before, after = (number(hhi, Unit.POINTS) for hhi in (totals.hhi_before, totals.hhi_after))
    loss = KeyFigure(
        "Consumer loss", number(totals.consumer_loss, Unit.MONEY, units), "In the markets that lose"
    )
    delta = KeyFigure("HHI delta", change(totals.hhi_delta, Unit.POINTS), "From the shares before the merger")
    welfare = "Consumer surplus plus all profits" + " and taxes" * bool(totals.tax_revenue_change)
    return KeyFigures(
        [
            KeyFigure(
                "Consumer surplus",
                change(totals.consumer_surplus_change, Unit.MONEY, units),
                "What buyers gain or lose",
            ),
            *[loss] * bool(totals.consumer_loss),
            KeyFigure("Welfare", change(totals.welfare_change, Unit.MONEY, units), welfare),
            KeyFigure("Mean price", growth(tables.mean_price_growth(totals)), prices),
            *[delta] * bool(totals.hhi_delta),
            KeyFigure(
                "HHI change",
                change(totals.hhi_change, Unit.POINTS),
                f"Concentration goes from {before} to {after}",
            ),
        ]
    )


def _details(comparison: Comparison, names: Names, scenario: ScenarioComparison) -> list[Block]:
    """The tables, and then the long ones in full, folded away."""
    blocks = summary.details(comparison, names, scenario, short=False, wide=True)
    if len(remedies := scenario.remedies or ()) > summary.ROWS_SHOWN:
        ranked = dict(enumerate(remedies[:_MOST_REMEDIES], start=1))
        inner: list[Block] = [tables.remedy_table(names, scenario, ranked, comparison.rank_by)]
        if len(remedies) > _MOST_REMEDIES:
            inner.append(Note(f"This table stops at {_MOST_REMEDIES:,} rows. An .xlsx file has them all."))
        blocks.append(Section(f"All {len(remedies):,} remedies", inner))
    if comparison.base and (effect := scenario.effect):
        if pairs := plant_pairs(comparison.base, effect):
            title = f"Every {names.term('plant')} ({len(pairs):,})"
            blocks.append(Section(title, [tables.plant_table(names, pairs)]))
        rows = list(dict.fromkeys([*tables.by_surplus(effect.markets), *range(len(effect.markets.market))]))
        markets = tables.market_table(names, effect, rows, with_suppliers=True)
        blocks.append(Section(f"Every market ({len(rows):,})", [markets]))
    return blocks
