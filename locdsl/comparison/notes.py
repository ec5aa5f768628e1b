"""The sentences that tell a reader how far a comparison can be relied on."""

from collections.abc import Iterator, Mapping

from locdsl.comparison.changes import Effect
from locdsl.comparison.surplus import SurplusChange
from locdsl.game.model import Game
from locdsl.game.result import Outcome, Result
from locdsl.wording import counted, listed

NO_FIXED_SITES = (
    "There are no figures with sites fixed. In this scenario the firms cannot keep their base sites, "
    "or those sites would leave some price with no upper limit."
)
NOTHING_TO_SELL = "The merged firm has no existing plant to sell, so there is no remedy to rank."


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
    if result.status in ("pure", "mixed") and movers > 1:
        yield (
            "The base case may have other equilibria, from which the changes would differ. "
            "Every scenario starts from the sites of this one."
        )


def on_scenario(result: Result) -> Iterator[str]:
    yield from on_search(result)
    if result.status in ("pure", "mixed") and result.cycle:
        yield (
            "Best responses from the base sites went round in a cycle, so this equilibrium comes from a "
            "wider search. Part of the change may come from the choice among equilibria."
        )


def on_mix(effect: Effect | None) -> Iterator[str]:
    if effect and any(firm.mix for firm in effect.outcome.firms.values()):
        yield "This equilibrium is mixed, so its figures are expected values."


def on_acquired(base: Outcome, acquirers: Mapping[str, str]) -> Iterator[str]:
    builders = [
        name for name, firm in base.firms.items() if name in acquirers and any(p.sites for p in firm.plays)
    ]
    if builders:
        yield (
            f"A merger takes over existing sites only, so the new sites of {listed(builders)} count as "
            "closed, even with sites fixed. To keep them, declare them as `existing`."
        )


def on_demand(base: Game, game: Game, change: SurplusChange) -> Iterator[str]:
    added, removed = (len(change.markets) - len(each.market_ids) for each in (base, game))
    if added:
        yield f"The scenario adds {counted(added, 'market')}, whose whole surplus counts as a gain."
    if removed:
        yield f"The scenario removes {counted(removed, 'market')}, whose whole surplus counts as a loss."
    if shifted := int((~change.same_demand).sum()) - added - removed:
        yield (
            f"The scenario changes demand in {counted(shifted, 'market')}. The change in consumer surplus "
            "includes that shift, as well as the change in prices."
        )


def on_infinite_change(effect: Effect | None) -> Iterator[str]:
    if effect and (count := effect.markets.consumer_surplus_change.count(None)):
        yield (
            f"The change in consumer surplus is infinite or undefined in {counted(count, 'market')}. Their "
            "buyers would pay any price, and their demand changes or their supply starts or stops. "
            "A `max_price`, or more elastic demand, makes it finite."
        )
