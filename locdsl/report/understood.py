"""What `check` understood of a model."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

from locdsl.errors import Diagnostic
from locdsl.game.model import Family, Floats, Game
from locdsl.report.blocks import Block, Figures, Heading, Items, table
from locdsl.report.data_summary import data_blocks, data_document
from locdsl.report.names import Names
from locdsl.report.provenance import game_title, params_line, provenance
from locdsl.report.text import MISSING, number
from locdsl.wording import counted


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
        }
    return {
        "status": "ok",
        **provenance(game),
        "markets": len(game.market_ids),
        "sites": len(game.site_ids),
        "distance": game.metric,
        "demand": dict(Counter(Family(code).name.lower() for code in game.demand.family.tolist())),
        **data_document(game),
        "competition": game.competition.value,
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
    if game.expectations:
        facts.append(f"{counted(len(game.expectations), 'claim')} for `locdsl verify` to check")

    rows = firms.values()
    columns = {
        "Firm": list(firms),
        "Facilities": Figures(f"{'at most ' * firm['at_most']}{firm['facilities']}" for firm in rows),
        "Candidates": Figures(f"{firm['candidates']:,}" for firm in rows),
        "Production": Figures(_span(firm["production"]) for firm in rows),
    }
    if any(any(firm["opening"] or ()) for firm in rows):
        columns["Opening"] = Figures(_span(firm["opening"]) for firm in rows)
    if any(firm["budget"] is not None for firm in rows):
        columns["Budget"] = Figures(number(firm["budget"]) for firm in rows)
    columns["Transport"] = [firm["transport"] for firm in rows]
    heading = Heading(f"No errors in {game_title(game)}")
    return [heading, *data_blocks(game, document), Items(facts), table(columns)]


def _extremes(values: Floats) -> list[float] | None:
    return [float(values.min()), float(values.max())] if len(values) else None


def _span(extremes: list[float] | None) -> str:
    return " to ".join(dict.fromkeys(map(number, extremes))) if extremes else MISSING


def _first_few(names: list[str]) -> str:
    return ", ".join(names if len(names) <= 6 else [*names[:5], "..."])
