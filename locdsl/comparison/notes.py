"""The sentences that tell a reader how far a comparison can be relied on."""

from collections.abc import Iterator, Mapping, Sequence

from locdsl import spellings
from locdsl.comparison.changes import Effect, Remedy, SmallestRemedy
from locdsl.game.model import Game
from locdsl.game.result import Outcome, Result, Survey
from locdsl.markets.allocation import MarketUnion
from locdsl.markets.model import MarketModel
from locdsl.wording import code, counted, listed

_SAME_START = "Every scenario starts from the sites of this one."

NO_FIXED_SITES = (
    "There are no figures with sites fixed. In this scenario the firms cannot keep their base sites, "
    "or those sites would leave some price with no upper limit."
)
FIXED_PRICES = (
    "The model holds prices fixed, so a small change in sales or profit does not mean that the merger is "
    "harmless. Judge it by diversion and GUPPI, which `locdsl screen` gives for every store."
)
MIXED = "This equilibrium is mixed, so its figures are expected values."
NOT_CONVERGED = "The prices and quantities did not converge, so there is no answer to report."
UNPROVED_LEADER = (
    "The leader's sites are not proved best in both cases, so part of the change may come from the search "
    "and not from the scenario. The figures with sites fixed do not have this weakness."
)


def out_of_time(limit: float | None) -> str:
    return f"No equilibrium was found, and none is ruled out. The time limit of {limit:g} s was reached."


def on_search(result: Result) -> Iterator[str]:
    if result.status == "none":
        yield "It is proved that there is no pure equilibrium."
    elif result.status == "undecided":
        yield " ".join(["No equilibrium was found, and none is ruled out.", *result.steps[-1:]])
    elif result.status == "leader" and not result.leader_optimal:
        yield f"The sites of the leader, {result.leader}, are the best found. They are not proved best."


def on_base(game: Game, result: Result) -> Iterator[str]:
    yield from on_search(result)
    movers = sum(bool(firm.facilities and len(firm.allowed)) for firm in game.firms)
    if result.status == "mixed":
        yield "The base equilibrium is mixed, so its figures are expected values."
    if result.survey and result.status == "pure":
        yield _on_survey(result.survey, result.select, "prices" if game.has_prices else "sales")
    elif result.status in ("pure", "mixed") and movers > 1:
        yield f"The base case may have other equilibria, from which the changes would differ. {_SAME_START}"


def _on_survey(survey: Survey, select: str | None, terms: str) -> str:
    found = counted(survey.found, "pure equilibrium", "pure equilibria")
    if survey.complete:
        known = f"The base case has exactly {found}, not counting those with the same {terms} and profits."
    else:
        starts = counted(survey.starts, "further start")
        known = f"A sample from {starts} has {found} of the base case, which may have other equilibria."
    if select:
        aim = "welfare" if select == "welfare" else f"profit for {select.partition(':')[2]}"
        known += f" Of these, the comparison uses the one with the highest {aim}."
    if survey.found > 1 or not survey.complete:
        known += f" From another, the changes would differ. {_SAME_START}"
    return known


def on_scenario(result: Result) -> Iterator[str]:
    yield from on_search(result)
    if result.status in ("pure", "mixed") and result.cycle:
        yield (
            "Best responses from the base sites went round in a cycle, so this equilibrium comes from a "
            "wider search. Part of the change may come from the choice among equilibria."
        )


def on_acquired(base: Outcome, acquirers: Mapping[str, str]) -> Iterator[str]:
    builders = [
        name for name, firm in base.firms.items() if name in acquirers and any(p.sites for p in firm.plays)
    ]
    if builders:
        yield (
            f"A merger takes over existing sites only, so the new sites of {listed(builders)} count as "
            "closed, even with sites fixed. To keep them, declare them as `existing`."
        )


def on_remedies(ranking: Sequence[Remedy] | None, purchases: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """`purchases` has the plants that the scenario's own lines sell, by buyer."""
    if ranking is not None and not ranking:
        yield "The merged firm has no existing plant to sell, so there is no remedy to rank."
    elif sold := [site for sites in purchases.values() for site in sites]:
        yield (
            f"The scenario already sells {listed(sold)}, and each remedy comes on top of that. Harm left is "
            "a share of the loss in this scenario, and not of the loss from the merger alone."
        )


def on_smallest_remedy(found: SmallestRemedy | None) -> Iterator[str]:
    if found and not found.proved:
        yield (
            "The remedy given as the smallest is only the smallest found. A smaller one may be enough."
            if found.remedy
            else "No sale was found that keeps every price within the limit, and none is ruled out."
        )


def on_demand(base: Game, market: MarketModel) -> Iterator[str]:
    markets = MarketUnion(base, market.game)
    added, removed = (len(markets.ids) - len(each.market_ids) for each in (base, market.game))
    if added:
        yield f"The scenario adds {counted(added, 'market')}, whose whole surplus counts as a gain."
    if removed:
        yield f"The scenario removes {counted(removed, 'market')}, whose whole surplus counts as a loss."
    if shifted := int((~market.same_demand(base, markets)).sum()) - added - removed:
        yield (
            f"The scenario changes demand in {counted(shifted, 'market')}. The change in consumer surplus "
            "includes that shift, as well as the change in prices."
        )


def on_infinite_change(game: Game, effect: Effect | None) -> Iterator[str]:
    if effect and game.has_prices and effect.totals.consumer_surplus_change is None:
        count = effect.markets.consumer_surplus_change.count(None)
        yield (
            f"The change in consumer surplus is infinite or undefined in {counted(count, 'market')}. Their "
            "buyers would pay any price, and their demand changes or their supply starts or stops. "
            "A `max_price`, or more elastic demand, makes it finite."
        )


def on_regions(game: Game, by: str | None) -> Iterator[str]:
    for names in spellings.groups(game.market_columns[by], firms=False) if by else ():
        yield (
            f"{listed(map(code, names))} count as different regions, but their names differ only in "
            f"{spellings.differences(names)}. If they are one region, spell them alike; "
            "a `with` clause in `markets` can rename them."
        )
