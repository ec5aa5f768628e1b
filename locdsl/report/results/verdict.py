"""What a Result has established, in words."""

from locdsl.game.result import Result
from locdsl.report.names import Names

MARKET_STUDY = "Market study"


def headline(result: Result, names: Names) -> str:
    """The verdict in a few words."""
    found = len(result.equilibria)
    match result.status:
        case "pure" | "leader" if not names.movers:
            return MARKET_STUDY
        case "pure" if result.complete:
            return "The only pure equilibrium" if found == 1 else f"All {found:,} pure equilibria"
        case "pure":
            return "Pure equilibrium" if found == 1 else f"{found:,} pure equilibria"
        case "leader":
            return f"{result.leader} leads" + (
                "" if result.leader_optimal else ": best found, not proved best"
            )
        case "mixed":
            return "Mixed equilibrium"
        case "none":
            return "No pure equilibrium"
        case "undecided":
            return "Undecided"


def explanation(result: Result, names: Names) -> str:
    """What the verdict means."""
    match result.status:
        case "pure" | "leader" if not names.movers:
            return fixed_sites(result.competition)
        case "pure":
            return _pure(result)
        case "leader":
            return _leader(result, names)
        case "mixed":
            meaning = (
                "The firms choose their sites at random, and no firm gains by changing its probabilities."
            )
            if result.pure_exists is False:
                return f"{meaning} It is proved that there is no pure equilibrium."
            return f"{meaning} No pure equilibrium was found, but one may exist."
        case "none":
            return "It is proved that wherever the firms locate, one of them gains by changing its sites."
        case "undecided" if result.leader:
            return f"The search stopped before it knew the response to any choice of {result.leader}."
        case "undecided" if result.pure_exists is False:
            return "It is proved that there is no pure equilibrium. No mixed equilibrium was found."
        case "undecided":
            return "No equilibrium was found, but one may exist."


def fixed_sites(competition: str) -> str:
    """The explanation of a game in which no firm has a choice of sites."""
    rule = "quantity" if competition == "quantity" else "delivered price"
    return f"All sites are fixed. These are the prices, sales and profits when the firms compete on {rule}."


def _pure(result: Result) -> str:
    several = len(result.equilibria) > 1
    meaning = f"{'In each of them, no' if several else 'No'} firm gains by changing its sites."
    if not result.complete and (several or result.preferred is not None):
        return f"{meaning} The search stopped early, so there may be more equilibria."
    return meaning


def _leader(result: Result, names: Names) -> str:
    leader, order = result.leader, f"{result.leader} chooses its sites first, and no other firm can move."
    if follower := next((name for name in names.movers if name != leader), None):
        order = (
            f"{leader} chooses its sites first, and {follower} then plays its best response. If {follower} "
            f"has several, the one that is worst for {leader} is assumed."
        )
    if result.leader_optimal:
        return f"{order} It is proved that no other sites earn {leader} more."
    return f"{order} Other sites may earn {leader} more."
