"""What `check` understood of a model, with the figures by which a user can see that a table was misread."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from locdsl.errors import Diagnostic
from locdsl.game.distances import PointDistances, block
from locdsl.game.model import Competition, Family, Floats, Game, Indices
from locdsl.report.blocks import Block, Figures, Heading, Items, table
from locdsl.report.names import Names
from locdsl.report.protocol import game_title, params_line, provenance
from locdsl.report.text import MISSING, percent, precise
from locdsl.wording import counted

_MOST_PAIRS_COMPUTED = 20_000_000
_FORMULA_LINES = ("tax", "appeal", "attraction", "utility")


def understood_document(game: Game, more_notes: Iterable[Diagnostic] = ()) -> dict[str, Any]:
    firms = {}
    for position, firm in enumerate(game.firms):
        budget = float(game.arrays["budget"][position])
        start = game.start.get(position)
        firms[firm.name] = {
            "facilities": firm.facilities,
            "at_most": firm.at_most,
            "candidates": len(firm.allowed),
            "existing": [game.site_ids[site] for site in firm.existing],
            "production": _extremes(game.arrays["production"][position, [*firm.allowed, *firm.existing]]),
            "transport": game.transport[position].formula,
            "opening": _extremes(firm.opening[firm.allowed]),
            "budget": budget if math.isfinite(budget) else None,
            "start": None if start is None else [game.site_ids[site] for site in start],
            **_optional_lines(game, position),
        }
    families = Counter(Family(code).name.lower() for code in game.demand.family.tolist())
    return {
        "status": "ok",
        **provenance(game),
        "markets": len(game.market_ids),
        "sites": len(game.site_ids),
        "distance": game.metric,
        "demand": {"spending": len(game.market_ids)} if "size" in game.arrays else dict(families),
        **data_document(game),
        "competition": game.competition.value,
        **_optional_statements(game),
        "leader": None if game.leader is None else game.firms[game.leader].name,
        "scenarios": list(game.scenarios),
        "firms": firms,
        "expectations": len(game.expectations),
        "notes": [note.to_dict() for note in (*game.notes, *more_notes)],
    }


def understood_blocks(game: Game) -> list[Block]:
    document, names = understood_document(game), Names(game)
    firms = document["firms"]
    families = (f"{family} in {counted(markets, 'market')}" for family, markets in document["demand"].items())
    facts = [
        f"{counted(document['markets'], 'market')}: {_first_few(list(names.market.values()))}",
        f"{counted(document['sites'], 'site')}: {_first_few(list(names.site.values()))}",
        f"Demand: {', '.join(families)}",
        f"Competition: on {document['competition']}",
        *_optional_facts(document),
    ]
    if document["leader"] is not None:
        facts.append(f"Leader: {document['leader']}, which chooses its sites first")
    if game.scenarios:
        facts.append(f"Scenarios: {', '.join(game.scenarios)}")
    if game.params:
        facts.append(f"Params: {params_line(game)}")
    for name, firm in firms.items():
        if firm["existing"]:
            facts.append(f"{name} already runs {names.sites(firm['existing'])}")
        if firm["start"] is not None:
            facts.append(f"{name} starts from {names.sites(firm['start'])}")
        facts += _optional_firm_facts(name, firm)
    if game.expectations:
        facts.append(f"{counted(len(game.expectations), 'claim')} for `locdsl verify` to check")

    rows = firms.values()
    columns = {
        "Firm": list(firms),
        "Facilities": Figures(f"{'at most ' * firm['at_most']}{firm['facilities']}" for firm in rows),
        "Candidates": Figures(f"{firm['candidates']:,}" for firm in rows),
    }
    has_prices = game.has_prices
    if has_prices:
        columns["Production"] = Figures(_span(firm["production"]) for firm in rows)
    for key in ("capacity", "margin"):
        if any(key in firm for firm in rows):
            columns[key.capitalize()] = Figures(_span(firm.get(key)) for firm in rows)
    if any(any(firm["opening"] or ()) for firm in rows):
        columns["Opening"] = Figures(_span(firm["opening"]) for firm in rows)
    if any(firm["budget"] is not None for firm in rows):
        columns["Budget"] = Figures(precise(firm["budget"]) for firm in rows)
    for key in ("transport",) * has_prices + _FORMULA_LINES:
        if any(key in firm for firm in rows):
            columns[key.capitalize()] = [firm.get(key, MISSING) for firm in rows]
    heading = Heading(f"No errors in {game_title(game)}")
    return [heading, *data_blocks(game, document), Items(facts), table(columns)]


def _optional_statements(game: Game) -> dict[str, Any]:
    """The keys that only models with these statements have."""
    arrays = game.arrays
    found: dict[str, Any] = {
        key: _extremes(arrays[key]) for key in ("dispersion", "outside") if key in arrays
    }
    if "dispersion" in arrays or game.competition == Competition.ATTRACTION:
        found["choice"] = "logit" if "dispersion" in arrays else game.choice.value
    if "capacity" in arrays:
        found["capacities"] = "enforced" if game.capacities_enforced else "reported"
    found["units"] = {name: label for name, label in game.units._asdict().items() if label}
    found["calibrate"] = {
        name: [limit if math.isfinite(limit) else None for limit in limits] for name, *limits in game.unknowns
    }
    found["calibrate_by_site"] = game.calibrates_by_site
    found["targets"] = {one.name: int(np.isfinite(one.observed).sum()) for one in game.targets}
    found["uncertain"] = {
        name: f"{law}({', '.join(one if isinstance(one, str) else f'{one:.12g}' for one in arguments)})"
        for name, law, arguments in game.uncertain
    }
    return {key: value for key, value in found.items() if value}


def _optional_facts(document: dict[str, Any]) -> Iterator[str]:
    if "dispersion" in document:
        yield f"Choice: logit among plants, with a dispersion of {_span(document['dispersion'])}"
    elif "choice" in document:
        yield f"Choice: {document['choice']}, with an outside attraction of {_span(document['outside'])}"
    if "capacities" in document:
        yield "Capacities: " + document["capacities"].replace("reported", "reported, but not enforced")
    if "units" in document:
        yield f"Units: {', '.join(f'{name} in {label}' for name, label in document['units'].items())}"
    fitted = [
        name if low is high is None else f"{name} between {precise(low)} and {precise(high)}"
        for name, (low, high) in document.get("calibrate", {}).items()
    ]
    if "calibrate_by_site" in document:
        fitted.append(f"{document['calibrate_by_site']} by site")
    if fitted:
        yield f"To fit: {', '.join(fitted)}"
    if "targets" in document:
        targets = (name + f" ({count:,} values)" * (count > 1) for name, count in document["targets"].items())
        yield f"Targets: {', '.join(targets)}"
    if "uncertain" in document:
        yield f"Uncertain: {', '.join(f'{name} {law}' for name, law in document['uncertain'].items())}"


def _optional_lines(game: Game, position: int) -> dict[str, Any]:
    """The keys that only firms with these lines have."""
    arrays, firm = game.arrays, game.firms[position]
    plants = [*firm.existing, *(firm.allowed if firm.facilities else ())]
    found: dict[str, Any] = {
        line: formulas[position].formula for line, formulas in game.formulas.items() if position in formulas
    }
    if "capacity" in arrays:
        capacity = arrays["capacity"][position, plants]
        found["capacity"] = _extremes(capacity[np.isfinite(capacity)])
    if "rising_slope" in arrays and (rising := [j for j in plants if arrays["rising_slope"][position, j]]):
        names = ("slope", "above", "power")
        found["rising_cost"] = {name: _extremes(arrays[f"rising_{name}"][position, rising]) for name in names}
    if "price_taker" in arrays:
        found["price_taker"] = bool(arrays["price_taker"][position])
    if "margin" in arrays:
        found["margin"] = _extremes(arrays["margin"][position])
    if firm.group is not None and firm.facilities:
        found["groups"] = len(np.unique(firm.group[firm.allowed]))
    if not np.array_equal(firm.spending, firm.opening):
        found["counting"] = _extremes(firm.spending[firm.allowed])
    return {key: value for key, value in found.items() if value}


def _optional_firm_facts(name: str, firm: dict[str, Any]) -> Iterator[str]:
    if "price_taker" in firm:
        yield f"{name} is a price taker"
    if "rising_cost" in firm:
        parts = (f"{part} {_span(extremes)}" for part, extremes in firm["rising_cost"].items())
        yield f"{name} has a rising cost: {', '.join(parts)}"
    if "groups" in firm:
        yield f"{name} opens at most one site in each of {counted(firm['groups'], 'group')}"
    if "counting" in firm:
        yield f"{name} counts {_span(firm['counting'])} for a site against its budget"


def _extremes(values: Floats) -> list[float] | None:
    return [float(values.min()), float(values.max())] if len(values) else None


def _span(extremes: list[float] | None) -> str:
    return " to ".join(dict.fromkeys(map(precise, extremes))) if extremes else MISSING


def _first_few(names: list[str]) -> str:
    return ", ".join(names if len(names) <= 6 else [*names[:5], "..."])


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
    measure = "the observed quantity" if is_observed.any() else "size" if "size" in game.arrays else "alpha"
    if is_observed.any() and not is_observed.all():
        measure += ", or else of alpha,"
    facts = [
        f"Total demand: {precise(total)} (the sum of {measure} over all markets)",
        f"Largest market: {Names(game).market[largest['market']]}, with {precise(largest['demand'])}{share}",
        f"Distances: {_distance_line(game, document['distance_range'])}",
    ]
    if box := document["bounding_box"]:
        spans = (f"{axis} from {precise(low)} to {precise(high)}" for axis, (low, high) in box.items())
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
    line = f"{game.metric}, from {precise(found['least'])} to {precise(found['greatest'])}{unit}"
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
