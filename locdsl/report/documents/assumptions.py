"""A model's assumptions in words, for a reader who does not have its file."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from locdsl.game.figures import Unit, Units
from locdsl.game.labels import labels_of
from locdsl.game.model import Choice, Competition, Game
from locdsl.report.blocks import Block, Heading, Items, Note, Paragraph
from locdsl.report.check import understood_document
from locdsl.report.protocol import game_title, params_line
from locdsl.report.results.tables import OFFERS
from locdsl.report.text import number
from locdsl.version import VERSION
from locdsl.wording import counted, listed, rounded

Facts = Mapping[str, Any]

_MOST_GROUPS = 4
_OBSERVED_AT = {"price": "market", "output": "site"}

_DISTANCES = {
    "haversine": "along the Earth's surface, in kilometres",
    "euclidean": "in straight lines",
    "manhattan": "along a rectangular grid",
    "network": "along the shortest paths of a network",
    "directed network": "along the shortest paths of a network with one-way links",
    "matrix": "as a table gives them",
}
_CHOICES = {
    Choice.PROPORTIONAL: "among all sites in proportion to their attraction (the Huff model)",
    Choice.PARTIALLY_BINARY: "among the firms in proportion to the attraction of each firm's best site",
    Choice.BINARY: "by giving all of it to the most attractive site",
}
_FORMULAS = {
    "transport": "the cost of delivering a unit",
    "tax": "the tax on a unit",
    "appeal": "a plant's appeal, in money,",
    "attraction": "a site's attraction",
    "utility": "the logarithm of a site's attraction",
}


def assumption_blocks(game: Game) -> list[Block]:
    """The last sections of a document: what the model assumes, and what identifies it."""
    facts, units = understood_document(game), labels_of(game).units
    lines = [*_markets(game, facts, units), *_competition(game, facts, units), *_costs(game, facts, units)]
    record = [f"Model: {game_title(game)}"]
    record += [f"Params: {params_line(game, in_full=False)}"] * bool(game.params)
    # A document is passed on, so it names no folder.
    record += [
        f"Table of {role}: {PurePath(name).name}, {used:,} of {counted(read, 'row')}"
        for role, name, _, read, used in game.tables
    ]
    record += [f"Fingerprint: {game.fingerprint}", f"Computed by locdsl {VERSION}"]
    meaning = (
        "The fingerprint is a digest of all that profits depend on. Equal fingerprints mean the same game."
    )
    return [
        Heading("Assumptions"),
        Paragraph("The figures follow from these assumptions, and hold only as far as they do:"),
        Items([*lines, *_sites(game, facts, units), *_targets(game)]),
        Heading("Model and fingerprint"),
        Items(record),
        Note(meaning),
    ]


def _markets(game: Game, facts: Facts, units: Units) -> Iterator[str]:
    plants = counted(sum(len(firm.existing) for firm in game.firms), "existing site")
    yield (
        f"The model has {counted(facts['markets'], 'market')}, and {counted(len(game.firms), 'firm')} with "
        f"{plants}. Distances are measured {_DISTANCES[game.metric]}."
    )
    if not game.has_prices:
        yield f"The markets spend {number(facts['total_demand'], Unit.MONEY, units)} in all."
        return
    families = facts["demand"]
    kinds = listed((f"{name} in {counted(count, 'market')}" for name, count in families.items()), limit=9)
    yield (
        f"Demand is {kinds if len(families) > 1 else next(iter(families))}. What a market buys depends only "
        "on the delivered prices there, and buyers cannot resell to another market."
    )


def _competition(game: Game, facts: Facts, units: Units) -> Iterator[str]:
    if not game.has_prices:
        yield (
            f"Prices are fixed. Customers divide their spending {_CHOICES[game.choice]}. All other ways to "
            f"spend have an attraction of {_span(facts['outside'], Unit.MONEY, Units())}."
        )
    elif game.competition == Competition.QUANTITY:
        yield (
            "Firms compete on quantity (Cournot). Each chooses what to deliver to each market, given what "
            "the others deliver, and the price is the one at which the market buys the total."
        )
    elif "dispersion" in facts:
        dispersion = _span(facts["dispersion"], Unit.PRICE, units)
        yield (
            "Firms compete on delivered price (Bertrand), with a price for each plant and market. Buyers "
            f"choose among plants by a logit model with a dispersion of {dispersion}, so a plant that is not "
            "the cheapest still sells."
        )
    else:
        yield (
            "Firms compete on delivered price (Bertrand). Each market buys from the firm of lowest cost, at "
            "the next firm's cost, or at the monopoly price if that is lower."
        )
    if takers := [name for name, firm in facts["firms"].items() if "price_taker" in firm]:
        yield f"These firms are price takers, and sell at their marginal cost: {_all(takers)}."
    if game.capacities_enforced:
        yield "No plant sells more than its capacity." + f" {OFFERS}" * labels_of(game).has_offers
    elif game.has_prices:
        yield "Every plant can supply any quantity." + " Capacities are only reported." * (
            "capacities" in facts
        )
    yield "Firms do not coordinate."


def _costs(game: Game, facts: Facts, units: Units) -> Iterator[str]:
    def rising(parts: Facts) -> str:
        slope, power = (_span(parts[key], Unit.MONEY, Units()) for key in ("slope", "power"))
        above = _span(parts["above"], Unit.QUANTITY, units)
        return f"{slope} times its output above {above}" + f", to the power {power}" * (power != "1")

    firms = facts["firms"]
    if game.has_prices:
        yield from _by_firm(firms, "production", "the cost of making a unit", _spans(Unit.PRICE, units))
    yield from _by_firm(firms, "rising_cost", "the rise in a plant's marginal cost", rising)
    for key, subject in _FORMULAS.items():
        if game.has_prices or key != "transport":
            yield from _by_firm(firms, key, subject, str)
    yield from _by_firm(firms, "margin", "the profit on each unit spent", _spans(Unit.MONEY, Units()))
    yield from _by_firm(firms, "capacity", "a plant's capacity", _spans(Unit.QUANTITY, units))


def _sites(game: Game, facts: Facts, units: Units) -> Iterator[str]:
    if not (movers := labels_of(game).movers):
        yield "No firm can open, close or move a site."
    for name in movers:
        firm = facts["firms"][name]
        count = "at most " * firm["at_most"] + counted(firm["facilities"], "new site")
        text = f"{name} opens {count}, among {counted(firm['candidates'], 'candidate')}"
        if any(firm["opening"] or ()):
            text += f", at a cost of {_span(firm['opening'], Unit.MONEY, units)} each"
        if firm["budget"] is not None:
            budget = number(firm["budget"], Unit.MONEY, Units() if "counting" in firm else units)
            text += f", within a budget of {budget}"
        yield text + (f", and at most one in each of {firm['groups']:,} groups." if "groups" in firm else ".")
    if game.leader is not None:
        yield f"{facts['leader']} chooses its sites first, and foresees the response."
    elif movers[1:]:
        yield "The firms choose their sites at the same time, and foresee the competition that follows."


def _targets(game: Game) -> Iterator[str]:
    found = game.calibration
    if not (found and (found.fitted or found.by_site)):
        return
    targets = [target for target in found.targets if target.weight]
    parts = [f"{each.name} = {rounded(each.observed)}" for each in targets if each.kind not in _OBSERVED_AT]
    for kind, place in _OBSERVED_AT.items():
        if count := sum(target.kind == kind for target in targets):
            parts.append(f"the {kind} of {counted(count, place)}")
    yield f"The model is fitted to these observations: {_all(parts)}."


def _by_firm(
    firms: Mapping[str, Facts], key: str, subject: str, write: Callable[[Any], str]
) -> Iterator[str]:
    """One sentence for all the firms that have this fact. Many different amounts become one range."""
    known = {name: firm[key] for name, firm in firms.items() if firm.get(key) is not None}
    groups = defaultdict(list)
    for name, value in known.items():
        groups[write(value)].append(name)
    if len(groups) > _MOST_GROUPS and all(isinstance(value, list) for value in known.values()):
        ends = [end for value in known.values() for end in value]
        groups = defaultdict(list, {write([min(ends), max(ends)]): list(known)})
    if not groups:
        return
    *others, (text, names) = sorted(groups.items(), key=lambda group: (len(group[1]), group[0]))
    parts = [f"{each} for {_all(own)}" for each, own in others]
    if len(known) == len(firms) and (names[1:] or not others):
        parts.append(text + " for all other firms" * bool(others))
    else:
        parts.append(f"{text} for {_all(names)}")
    yield f"{subject[0].upper()}{subject[1:]} is {'; '.join(parts)}."


def _all(names: Sequence[str]) -> str:
    return listed(names, limit=len(names))


def _spans(unit: Unit, units: Units) -> Callable[[Sequence[float]], str]:
    return lambda ends: _span(ends, unit, units)


def _span(ends: Sequence[float], unit: Unit, units: Units) -> str:
    return " to ".join(dict.fromkeys(number(end, unit, units) for end in ends))
