"""A comparison as tables of plain values, for data frames, CSV files and workbooks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from locdsl.comparison.changes import Effect, FirmChange, MarketChanges, Remedy, Totals
from locdsl.comparison.result import Comparison, ScenarioComparison
from locdsl.comparison.screens import PlantScreen
from locdsl.comparison.uncertainty import Range, Uncertainty
from locdsl.errors import input_error, suggestion
from locdsl.game.figures import columns_of
from locdsl.game.model import Game
from locdsl.game.result import Opening, Outcome, Plant
from locdsl.report.protocol import params_line
from locdsl.report.retail.openings import opening_columns
from locdsl.version import VERSION
from locdsl.wording import code

if TYPE_CHECKING:
    import pandas as pd

_FIXED = ("price_after", "relative_price_change", "consumer_surplus_change")


class Records(NamedTuple):
    header: list[str]
    rows: list[list[Any]]


class PlantPair(NamedTuple):
    """A plant in the base case and in a scenario. One that opens or closes is missing from one of them."""

    site: str
    firm_before: str | None
    firm_after: str | None
    before: Plant | None
    after: Plant | None

    def levels(self, key: str) -> tuple[Any, Any]:
        return getattr(self.before, key, None), getattr(self.after, key, None)

    def change(self, key: str) -> float:
        before, after = self.levels(key)
        return float((after or 0) - (before or 0))


def plant_pairs(base: Outcome, effect: Effect) -> list[PlantPair]:
    """A plant is matched at its site: with the same firm's, else its acquirer's, else that of a buyer."""
    before, after = (
        {(name, plant.site): plant for name, firm in outcome.firms.items() for plant in firm.plants or ()}
        for outcome in (base, effect.outcome)
    )
    buyers = {
        site: name
        for (name, site), plant in sorted(after.items())
        if plant.existing and (name, site) not in before
    }
    pairs, acquirers = [], effect.acquirers
    for rule in range(3):
        for name, site in sorted(before):
            owner = (name, acquirers.get(name), buyers.get(site))[rule]
            if owner and (owner, site) in after:
                pairs.append(PlantPair(site, name, owner, before.pop((name, site)), after.pop((owner, site))))
    pairs += [PlantPair(site, name, None, plant, None) for (name, site), plant in before.items()]
    pairs += [PlantPair(site, None, name, None, plant) for (name, site), plant in after.items()]
    return sorted(pairs, key=lambda pair: (pair.firm_after or pair.firm_before, pair.site))


def summary(comparison: Comparison) -> Records:
    """A row for each scenario."""
    extra = _with_sites_fixed(comparison, "consumer_surplus_change", "welfare_change")
    keys = list(columns_of(Totals, [effect.totals for _, effect in _effects(comparison)]))
    rows = [
        [
            *(name, scenario.status),
            *(getattr(scenario.effect.totals, key) if scenario.effect else None for key in keys),
            *(getattr(scenario.sites_fixed.totals, key) if scenario.sites_fixed else None for key in extra),
        ]
        for name, scenario in comparison.scenarios.items()
    ]
    header = ["scenario", "status", *keys, *extra.values()]
    if found := [each.break_even.to_dict() for each in comparison.scenarios.values() if each.break_even]:
        header += [f"break_even_{key}" for key in found[0]]
        rows = [[*row, *each.values()] for row, each in zip(rows, found, strict=True)]
    return Records(header, rows)


def markets(comparison: Comparison) -> Records:
    """A row for each market of each scenario that has an equilibrium."""
    labels, extra, by = _labels(comparison, "market"), _with_sites_fixed(comparison, *_FIXED), comparison.by
    header = ["scenario", "market", "label", *["region"] * bool(by)]
    keys = list(columns_of(MarketChanges, [effect.markets for _, effect in _effects(comparison)]))
    header += [*keys, *extra.values(), *["chance_of_price_rise"] * any(_drawn(comparison))]
    rows = []
    for name, effect in _effects(comparison):
        scenario, ids = comparison.scenarios[name], effect.markets.market
        columns: list[Sequence[Any]] = [ids, [labels[market] for market in ids]]
        if by:
            region: dict[str, str] = {}
            for game in (scenario.game, comparison.game):
                region.update(zip(game.market_ids, game.market_columns[by], strict=True))
            columns.append([region[market] for market in ids])
        fixed, blank = scenario.sites_fixed, [None] * len(ids)
        columns += [getattr(effect.markets, key) or blank for key in keys]
        columns += [getattr(fixed.markets, key) if fixed else blank for key in extra]
        if scenario.uncertainty:
            columns.append([scenario.uncertainty.chances.get(market) for market in ids])
        rows += [[name, *row] for row in zip(*columns, strict=True)]
    return Records(header, rows)


def firms(comparison: Comparison) -> Records:
    rows = [
        ([name, firm, "; ".join(change.acquired)], change)
        for name, effect in _effects(comparison)
        for firm, change in effect.firms.items()
    ]
    return _with_figures(["scenario", "firm", "acquired"], FirmChange, rows)


def plants(comparison: Comparison) -> Records:
    """A row for each plant, before and after."""
    base, labels = comparison.base, _labels(comparison, "site")
    pairs = [
        (name, pair) for name, effect in _effects(comparison) if base for pair in plant_pairs(base, effect)
    ]
    keys = columns_of(Plant, [plant for _, pair in pairs for plant in (pair.before, pair.after) if plant])
    header = ["scenario", "site", "label", "firm_before", "firm_after"]
    rows = [
        [name, pair.site, labels[pair.site], pair.firm_before, pair.firm_after]
        + [level for key in keys for level in pair.levels(key)]
        for name, pair in pairs
    ]
    return Records(header + [f"{key}_{when}" for key in keys for when in ("before", "after")], rows)


def regions(comparison: Comparison) -> Records:
    rows = [
        ([name, region], totals)
        for name, effect in _effects(comparison)
        for region, totals in (effect.regions or {}).items()
    ]
    return _with_figures(["scenario", "region"], Totals, rows)


def sites(comparison: Comparison) -> Records:
    """A row for each site that a firm opens or closes."""
    labels = _labels(comparison, "site")
    rows = [
        [name, verb, change.firm, change.site, labels[change.site], change.before, change.after]
        for name, scenario in comparison.scenarios.items()
        for verb, changes in (("opened", scenario.opened), ("closed", scenario.closed))
        for change in changes
    ]
    header = ["scenario", "change", "firm", "site", "label", "probability_before", "probability_after"]
    return Records(header, rows)


def remedies(comparison: Comparison) -> Records:
    scenarios = comparison.scenarios.items()
    ranked = [
        ([name, n], each) for name, one in scenarios for n, each in enumerate(one.remedies or (), start=1)
    ]
    return _sales(comparison, ["scenario", "rank"], ranked)


def smallest_remedies(comparison: Comparison) -> Records:
    found = [
        (name, each.smallest_remedy) for name, each in comparison.scenarios.items() if each.smallest_remedy
    ]
    rows = [([name, each.price_limit, each.proved], each.remedy) for name, each in found if each.remedy]
    return _sales(comparison, ["scenario", "price_limit", "proved"], rows)


def _sales(comparison: Comparison, header: list[str], sales: Sequence[tuple[list[Any], Remedy]]) -> Records:
    labels, extra = _labels(comparison, "site"), _with_sites_fixed(comparison, "consumer_surplus_change")
    figures = [
        "decided",
        "consumer_surplus_change",
        *extra.values(),
        "buyer",
        "consumer_loss",
        "largest_price_rise",
    ]
    rows = [
        [
            *(*cells, remedy.seller, len(remedy.sites)),
            "; ".join(remedy.sites),
            "; ".join(labels[site] for site in remedy.sites),
            *(getattr(remedy, key) for key in figures),
        ]
        for cells, remedy in sales
    ]
    return Records([*header, "seller", "plants", "sites", "labels", *figures], rows)


def ranges(comparison: Comparison) -> Records:
    """A row for each total, each firm's change in profit, and each param that was drawn or fitted."""
    rows = [
        [name, kind, key, drawn.draws, drawn.failed, *(spread or [None] * len(Range._fields))]
        for name, drawn in _drawn(comparison)
        for kind, spreads in (("total", drawn.changes), ("firm", drawn.firms), ("param", drawn.params))
        for key, spread in spreads.items()
    ]
    return Records(["scenario", "kind", "name", "draws", "failed", *Range._fields], rows)


def drivers(comparison: Comparison) -> Records:
    rows = [[name, each.param, each.share] for name, drawn in _drawn(comparison) for each in drawn.drivers]
    return Records(["scenario", "param", "share"], rows)


def best_remedies(comparison: Comparison) -> Records:
    labels = _labels(comparison, "site")
    rows = [
        [
            name,
            each.seller,
            each.buyer,
            "; ".join(each.sites),
            "; ".join(labels.get(s, s) for s in each.sites),
            each.share,
        ]
        for name, drawn in _drawn(comparison)
        for each in drawn.remedies or ()
    ]
    return Records(["scenario", "seller", "buyer", "sites", "labels", "share"], rows)


def draws(comparison: Comparison) -> Records:
    """A row for each scenario and draw, also if it failed."""
    found = dict(_drawn(comparison))
    params = list(dict.fromkeys(name for drawn in found.values() for name in drawn.sampled_params))
    keys = list(dict.fromkeys(key for drawn in found.values() for key in drawn.samples))
    rows = []
    for name, drawn in found.items():
        blank = [None] * drawn.draws
        columns = [drawn.sampled_params.get(param, blank) for param in params]
        columns += [drawn.samples.get(key, blank) for key in keys]
        rows += [[name, number, *row] for number, row in enumerate(zip(*columns, strict=True), start=1)]
    titles = [f"input_{param}" if param in ("scenario", "draw", *keys) else param for param in params]
    return Records(["scenario", "draw", *titles, *keys], rows)


def opened_stores(scenario: ScenarioComparison) -> tuple[Opening, ...]:
    openings = scenario.outcome and scenario.outcome.openings
    return openings.of((each.firm, each.site) for each in scenario.opened) if openings else ()


def new_stores(comparison: Comparison) -> Records:
    """Under attraction, a row for each store that a scenario opens, with the sources of its sales."""
    found = [(name, store) for name, each in comparison.scenarios.items() for store in opened_stores(each)]
    columns = opening_columns([store for _, store in found], _labels(comparison, "site"))
    rows = zip((name for name, _ in found), *columns.values(), strict=True)
    return Records(["scenario", *columns], list(map(list, rows)))


def diversion(comparison: Comparison) -> Records:
    """Under attraction, a row for each store of the parties to a merger."""
    labels = _labels(comparison, "site")
    rows = [
        ([name, store.firm, store.site, labels[store.site]], store)
        for name, scenario in comparison.scenarios.items()
        for store in scenario.diversion
    ]
    return _with_figures(["scenario", "firm", "site", "label"], PlantScreen, rows)


def about(comparison: Comparison) -> Records:
    """Which model was compared, and the notes that qualify the figures."""
    game = comparison.game
    rows = [["model", game.name], ["params", params_line(game)], ["competition", game.competition.value]]
    rows += [["fingerprint", game.fingerprint], ["version", VERSION], ["base status", comparison.status]]
    rows += [["base scenario", game.scenario]] if game.scenario else []
    rows += [["note", note] for note in comparison.notes]
    rows += [[f"note on {name}", note] for name, each in comparison.scenarios.items() for note in each.notes]
    return Records(["item", "value"], rows)


TABLES: Mapping[str, Callable[[Comparison], Records]] = {
    make.__name__: make
    for make in (
        *(summary, ranges, drivers, firms, plants, regions, sites, new_stores, diversion),
        *(remedies, smallest_remedies, best_remedies, markets, draws),
    )
}


def frame(comparison: Comparison, table: str) -> pd.DataFrame:
    import pandas as pd

    if table not in TABLES:
        raise input_error(f"a comparison has no table {code(str(table))}", suggestion(str(table), TABLES))
    header, rows = TABLES[table](comparison)
    return pd.DataFrame(rows, columns=header)


def _with_figures(header: list[str], kind: type, rows: Sequence[tuple[list[str], object]]) -> Records:
    keys = list(columns_of(kind, [record for _, record in rows]))
    return Records(
        [*header, *keys], [[*cells, *(getattr(record, key) for key in keys)] for cells, record in rows]
    )


def _effects(comparison: Comparison) -> Iterator[tuple[str, Effect]]:
    return ((name, scenario.effect) for name, scenario in comparison.scenarios.items() if scenario.effect)


def _drawn(comparison: Comparison) -> Iterator[tuple[str, Uncertainty]]:
    return ((name, each.uncertainty) for name, each in comparison.scenarios.items() if each.uncertainty)


def _labels(comparison: Comparison, dimension: str) -> dict[str, str]:
    arrays = all_places(comparison).arrays
    return dict(zip(arrays[dimension].tolist(), arrays[f"{dimension}_label"].tolist(), strict=True))


def _with_sites_fixed(comparison: Comparison, *keys: str) -> dict[str, str]:
    """The titles of further columns, by key, if some scenario has a case with sites fixed."""
    has_any = any(scenario.sites_fixed for scenario in comparison.scenarios.values())
    return {key: f"{key}_with_sites_fixed" for key in keys if has_any}


def all_places(comparison: Comparison) -> Game:
    """The base game, with the ids, labels and points of every scenario's markets and sites after its own.

    It serves to name and draw places, and cannot be solved.
    """
    games = [comparison.game, *(scenario.game for scenario in comparison.scenarios.values())]
    arrays = dict(comparison.game.arrays)
    for dimension in ("market", "site"):
        if all(np.array_equal(game.arrays[dimension], arrays[dimension]) for game in games[1:]):
            continue
        ids = np.concatenate([game.arrays[dimension] for game in games])
        first = np.sort(np.unique(ids.astype(str), return_index=True)[1])
        for name in (dimension, f"{dimension}_label", f"{dimension}_point"):
            if name in arrays:
                arrays[name] = np.concatenate([game.arrays[name] for game in games])[first]
    edges = dict.fromkeys(edge for game in games for edge in game.edges)
    return replace(comparison.game, arrays=arrays, edges=tuple({edge[:2]: edge for edge in edges}.values()))
