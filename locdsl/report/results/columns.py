"""A result as tables of plain values, for data frames and data files.

Released columns keep their names and their order, so a new column goes at the end.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from locdsl.game.result import MARKET_COLUMNS, Outcome, Plant, site_probabilities

Columns = dict[str, Sequence[Any]]
Labels = Mapping[str, str]

RELEASED_MARKET_COLUMNS = ("market", "supplier", "site", "price", "quantity", "cost", "rival_cost")
FIRM_FIGURES = ("profit", "operating_profit", "regret", "quantity", "share")
TOTALS = ("social_cost", "consumer_surplus", "welfare", "hhi")
PLANT_FIGURES = tuple(each.name for each in fields(Plant) if each.name not in ("site", "existing"))


def market_columns(outcome: Outcome | None, market_ids: Sequence[str], site_labels: Labels) -> Columns:
    """A row for each market. With no outcome, only the ids are filled in."""
    markets = outcome.markets if outcome else None
    columns: Columns = dict.fromkeys(MARKET_COLUMNS, [None] * len(market_ids))
    columns |= markets.columns if markets else {"market": market_ids}
    columns["site_label"] = [site_labels.get(site) for site in columns["site"]]
    sales = markets.quantities if markets and markets.quantities else {}
    return columns | {f"quantity_{firm}": amounts for firm, amounts in sales.items()}


def firm_columns(outcome: Outcome | None, site_labels: Labels) -> Columns:
    """A row for each firm. Under a mix, `sites` lists all that the firm may open."""
    firms = outcome.firms if outcome else {}
    columns: Columns = {"firm": list(firms)}
    columns |= {
        name: [getattr(firm, name) for firm in firms.values()] for name in (*FIRM_FIGURES, "regret_bound")
    }
    return columns | _site_columns([list(site_probabilities(firm)) for firm in firms.values()], site_labels)


def plant_columns(outcome: Outcome | None, site_labels: Labels) -> Columns:
    """A row for each site that a firm runs or may run."""
    rows = [
        (name, plant, site_probabilities(firm).get(plant.site, 1.0))
        for name, firm in (outcome.firms.items() if outcome else ())
        for plant in firm.plants or ()
    ]
    columns: Columns = {
        "firm": [name for name, _, _ in rows],
        "site": [plant.site for _, plant, _ in rows],
        "label": [site_labels.get(plant.site) for _, plant, _ in rows],
        "existing": [plant.existing for _, plant, _ in rows],
        "probability": [chance for _, _, chance in rows],
    }
    return columns | {name: [getattr(plant, name) for _, plant, _ in rows] for name in PLANT_FIGURES}


def equilibrium_columns(outcomes: Sequence[Outcome], site_labels: Labels) -> Columns:
    """A row for each firm in each equilibrium."""
    rows = [
        (number, outcome, name, firm)
        for number, outcome in enumerate(outcomes, start=1)
        for name, firm in outcome.firms.items()
    ]
    columns: Columns = {
        "equilibrium": [number for number, *_ in rows],
        "firm": [name for _, _, name, _ in rows],
        "profit": [firm.profit for *_, firm in rows],
    }
    columns |= _site_columns([list(site_probabilities(firm)) for *_, firm in rows], site_labels)
    return columns | {name: [getattr(outcome, name) for _, outcome, *_ in rows] for name in TOTALS}


def _site_columns(choices: Sequence[Sequence[str]], site_labels: Labels) -> Columns:
    return {
        "sites": ["; ".join(sites) for sites in choices],
        "site_labels": ["; ".join(site_labels.get(site) or site for site in sites) for sites in choices],
    }
