"""A result as tables of plain values and as data frames. docs/outputs.md lists their columns.

Released columns keep their names and their order, so a new column goes at the end.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from locdsl.errors import input_error, suggestion
from locdsl.game.figures import Unit, columns_of, figures
from locdsl.game.result import FirmOutcome, Markets, Outcome, Plant, Result, Sales, site_probabilities
from locdsl.report.retail.openings import new_stores, opening_columns

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, Sequence[Any]]
Labels = Mapping[str, str]

RELEASED_MARKET_COLUMNS = ("market", "supplier", "site", "price", "quantity", "cost", "rival_cost")
_RELEASED_FIRM_FIGURES = ("profit", "operating_profit", "regret", "quantity", "share", "regret_bound")
_RELEASED_PLANT_FIGURES = ("quantity", "revenue", "operating_profit", "markets", "capacity", "utilisation")
_TEXT = ("market", "label", "site_label", "firm", "sites", "site_labels")


def market_columns(outcome: Outcome | None, market_ids: Sequence[str], site_labels: Labels) -> Columns:
    """A row for each market. With no outcome, only the ids are filled in."""
    usual = [key for key, figure in figures(Markets).items() if not figure.optional]
    table: Columns = {"market": market_ids, **{key: [None] * len(market_ids) for key in usual}}
    markets = outcome.markets if outcome else None
    known = markets.columns if markets else {}
    table["site_label"] = [site_labels.get(site) for site in known.get("site", table["site"])]
    sales = markets.quantities if markets and markets.quantities else {}
    return {**table, **{f"quantity_{firm}": amounts for firm, amounts in sales.items()}, **known}


def firm_columns(outcome: Outcome | None, site_labels: Labels) -> Columns:
    """A row for each firm. Under a mix, `sites` lists all that the firm may open."""
    firms = outcome.firms if outcome else {}
    return {
        "firm": list(firms),
        **{key: [None] * len(firms) for key in _RELEASED_FIRM_FIGURES},
        **_site_columns([list(site_probabilities(firm)) for firm in firms.values()], site_labels),
        **columns_of(FirmOutcome, list(firms.values())),
    }


def plant_columns(outcome: Outcome | None, site_labels: Labels) -> Columns:
    """A row for each site that a firm runs or may run."""
    rows = [
        (name, plant, site_probabilities(firm).get(plant.site, 1.0))
        for name, firm in (outcome.firms.items() if outcome else ())
        for plant in firm.plants or ()
    ]
    return {
        "firm": [name for name, _, _ in rows],
        "site": [plant.site for _, plant, _ in rows],
        "label": [site_labels.get(plant.site) for _, plant, _ in rows],
        "existing": [plant.existing for _, plant, _ in rows],
        "probability": [chance for _, _, chance in rows],
        **plant_figures(outcome),
    }


def plant_figures(outcome: Outcome | None) -> Columns:
    """Only the figures of `plant_columns`."""
    plants = [plant for firm in outcome.firms.values() for plant in firm.plants or ()] if outcome else []
    return {**{key: [None] * len(plants) for key in _RELEASED_PLANT_FIGURES}, **columns_of(Plant, plants)}


def flow_columns(outcome: Outcome | None) -> Columns:
    """A row for each plant and market with sales. Under a mix, `price` is revenue over quantity."""
    if not (outcome and outcome.markets and outcome.sales):
        return dict.fromkeys(("firm", "site", "market", "quantity", "revenue", "price"), ())
    plants, sales = plant_columns(outcome, {}), outcome.sales()
    order = np.lexsort((sales.market, sales.plant))
    plant, market, quantity, revenue = Sales._make(each[order[sales.quantity[order] > 0]] for each in sales)
    prices = revenue / quantity if outcome.has_prices else np.full(len(plant), np.nan)
    table = {key: np.array(plants[key], object)[plant] for key in ("firm", "site")}
    table["market"] = np.array(outcome.markets.market, object)[market]
    table |= {"quantity": quantity, "revenue": revenue, "price": prices}
    return {key: column.tolist() for key, column in table.items()}


def equilibrium_columns(outcomes: Sequence[Outcome], site_labels: Labels) -> Columns:
    """A row for each firm in each equilibrium."""
    rows = [
        (number, outcome, name, firm)
        for number, outcome in enumerate(outcomes, start=1)
        for name, firm in outcome.firms.items()
    ]
    return {
        "equilibrium": [number for number, *_ in rows],
        "firm": [name for _, _, name, _ in rows],
        "profit": [firm.profit for *_, firm in rows],
        **_site_columns([list(site_probabilities(firm)) for *_, firm in rows], site_labels),
        **columns_of(Outcome, [outcome for _, outcome, *_ in rows]),
    }


def _site_columns(choices: Sequence[Sequence[str]], site_labels: Labels) -> Columns:
    return {
        "sites": ["; ".join(sites) for sites in choices],
        "site_labels": ["; ".join(site_labels.get(site) or site for site in sites) for sites in choices],
    }


def result_frame(result: Result, rows: str) -> pd.DataFrame:
    """The first equilibrium's markets, firms, plants or flows, or the firms of every equilibrium found."""
    first = result.equilibria[0] if result.equilibria else None
    if rows != "equilibria":
        return outcome_frame(first, rows, also="equilibria")
    is_surveyed = result.survey and not result.leader and not result.equilibria[1:]
    outcomes = result.survey.equilibria if result.survey and is_surveyed else result.equilibria
    return _frame(equilibrium_columns(outcomes, _labels(first)[0])).set_index(["equilibrium", "firm"])


def outcome_frame(outcome: Outcome | None, rows: str, also: str | None = None) -> pd.DataFrame:
    """An outcome's markets, firms, plants or flows. `also` is another table for the error to offer."""
    site_labels, market_labels = _labels(outcome)
    match rows:
        case "markets":
            table = market_columns(outcome, (), site_labels)
            labels = [market_labels.get(market) for market in table["market"]]
            released = {name: table[name] for name in RELEASED_MARKET_COLUMNS}
            return _frame(released | {"label": labels} | table).set_index("market")
        case "firms":
            return _frame(firm_columns(outcome, site_labels)).set_index("firm")
        case "plants":
            return _frame(plant_columns(outcome, site_labels)).set_index(["firm", "site"])
        case "flows":
            return _frame(flow_columns(outcome)).set_index(["firm", "site", "market"])
        case "new_stores" | "free_sites":
            if outcome and outcome.has_prices:
                fix = "to see what a plant adds, compare the model with a scenario that opens or closes it"
                raise input_error(f"the table of `{rows}` exists only under `competition attraction`", fix)
            is_free = rows == "free_sites"
            found = (
                outcome.openings.free_sites
                if outcome and outcome.openings and is_free
                else new_stores(outcome)
            )
            return _frame(opening_columns(found, site_labels)).set_index(["firm", "site"])
    known = ["markets", "firms", "plants", "flows", *filter(None, [also])]
    raise input_error(f"there is no table of `{rows}`", suggestion(str(rows), known))


def _labels(outcome: Outcome | None) -> tuple[Labels, Labels]:
    """Of the sites, and of the markets."""
    labels = outcome.labels if outcome else None
    return (labels.site, labels.market) if labels else ({}, {})


def is_text(column: str) -> bool:
    figure = figures(Markets).get(column)
    return figure.unit is Unit.NAME if figure else column in _TEXT


def _frame(table: Columns) -> pd.DataFrame:
    import pandas as pd

    kinds = {"existing": bool, "markets": int, "equilibrium": int}
    return pd.DataFrame(table).astype({name: kinds.get(name, float) for name in table if not is_text(name)})
