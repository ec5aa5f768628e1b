"""The figures by which a user can see that a table was misread: row counts, totals, ranges and extent."""

import math
from typing import Any

import numpy as np

from locdsl.game.distances import PointDistances, block
from locdsl.game.model import Game, Indices
from locdsl.report.blocks import Block, Figures, Items, table
from locdsl.report.names import Names
from locdsl.report.text import MISSING, number, percent
from locdsl.wording import counted

_MOST_PAIRS_COMPUTED = 20_000_000


def data_document(game: Game) -> dict[str, Any]:
    """Demand is measured as the user gave it: by the observed quantity, or else by `alpha`."""
    size = np.where(np.isnan(game.observed_quantity), game.demand.alpha, game.observed_quantity)
    with np.errstate(over="ignore"):
        total = float(size.sum())
    largest = int(size.argmax())
    return {
        "tables": [summary._asdict() | {"key": list(summary.key)} for summary in game.tables],
        "total_demand": total if math.isfinite(total) else None,
        "largest_market": {"market": game.market_ids[largest], "demand": float(size[largest])},
        "distance_range": _distance_range(game),
        "bounding_box": _bounding_box(game),
    }


def data_blocks(game: Game, document: dict[str, Any]) -> list[Block]:
    total, largest = document["total_demand"], document["largest_market"]
    share = f", or {percent(largest['demand'] / total)} of the total" if total else ""
    is_observed = ~np.isnan(game.observed_quantity)
    measure = "the observed quantity" if is_observed.any() else "alpha"
    if is_observed.any() and not is_observed.all():
        measure += ", or else of alpha,"
    facts = [
        f"Total demand: {number(total)} (the sum of {measure} over all markets)",
        f"Largest market: {Names(game).market[largest['market']]}, with {number(largest['demand'])}{share}",
        f"Distances: {_distance_line(game, document['distance_range'])}",
    ]
    if box := document["bounding_box"]:
        spans = (f"{axis} from {number(low)} to {number(high)}" for axis, (low, high) in box.items())
        facts.append(f"Bounding box: {', '.join(spans)}")
    if not game.tables:
        return [Items(facts)]
    columns = {
        "Table": [one.role for one in game.tables],
        "Source": [one.name for one in game.tables],
        "Key": [", ".join(one.key) or MISSING for one in game.tables],
        "Rows read": Figures(f"{one.rows_read:,}" for one in game.tables),
        "Rows used": Figures(f"{one.rows_used:,}" for one in game.tables),
    }
    return [table(columns), Items(facts)]


def _distance_range(game: Game) -> dict[str, Any]:
    markets, sites = _markets_to_measure(game), np.arange(len(game.site_ids))
    least, greatest, unreachable = math.inf, -math.inf, 0
    for run in game.market_blocks(len(sites)):
        distances = block(game.distances, run if markets is None else markets[run], sites)
        finite = distances[distances < math.inf]
        unreachable += distances.size - finite.size
        least, greatest = finite.min(initial=least), finite.max(initial=greatest)
    return {
        "least": float(least) if least < math.inf else None,
        "greatest": float(greatest) if least < math.inf else None,
        "unreachable_pairs": unreachable,
        "markets_measured": len(game.market_ids if markets is None else markets),
    }


def _markets_to_measure(game: Game) -> Indices | None:
    """None for all. Of very many points, an even sample and the outermost ones, where mistakes show."""
    distances, count = game.distances, max(1, _MOST_PAIRS_COMPUTED // len(game.site_ids) // 2)
    if not isinstance(distances, PointDistances) or len(distances) <= 2 * count:
        return None
    points = distances.market_points
    outermost = np.argsort(np.square(points - points.mean(axis=1, keepdims=True)).sum(axis=0))[-count:]
    return np.union1d(outermost, np.linspace(0, len(distances) - 1, count, dtype=np.intp))


def _distance_line(game: Game, found: dict[str, Any]) -> str:
    if found["least"] is None:
        return f"{game.metric}; no site can reach any market"
    unit = " km" if game.metric == "haversine" else ""
    line = f"{game.metric}, from {number(found['least'])} to {number(found['greatest'])}{unit}"
    if found["markets_measured"] < len(game.market_ids):
        line += f" (for a sample of {found['markets_measured']:,} markets, with the outermost ones)"
    if unreachable := found["unreachable_pairs"]:
        line += f"; {counted(unreachable, 'pair is', 'pairs are')} unreachable"
    return line


def _bounding_box(game: Game) -> dict[str, list[float]] | None:
    if "axis" not in game.arrays:
        return None
    points = np.vstack([game.arrays["market_point"], game.arrays["site_point"]])
    ends = np.stack([points.min(axis=0), points.max(axis=0)], axis=1)
    return dict(zip(game.arrays["axis"].tolist(), ends.tolist(), strict=True))
