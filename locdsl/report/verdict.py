"""What a Result has established, in words."""

from locdsl.game.result import Result


def headline(result: Result) -> str:
    found = len(result.equilibria)
    if result.status == "pure" and result.complete:
        return "The only pure equilibrium" if found == 1 else f"All {found:,} pure equilibria"
    if result.status == "pure":
        return "Pure equilibrium" if found == 1 else f"{found:,} pure equilibria"
    return {"mixed": "Mixed equilibrium", "none": "No pure equilibrium", "undecided": "Undecided"}[
        result.status
    ]


def explanation(result: Result) -> str:
    match result.status:
        case "pure" if len(result.equilibria) > 1:
            meaning = "In each, no firm gains by changing its sites."
            return meaning if result.complete else f"{meaning} The list is cut short: there may be more."
        case "pure" if result.preferred is not None and not result.complete:
            return "No firm gains by changing its sites. The search was cut short: there may be others."
        case "pure":
            return "No firm gains by changing its sites."
        case "mixed":
            meaning = "Each firm draws its sites by chance, and none gains by changing the odds."
            if result.pure_exists is False:
                return f"{meaning} A pure equilibrium is ruled out: it is proved that there is none."
            return f"{meaning} A pure equilibrium was not found, but is not ruled out."
        case "leader":
            return f"{result.leader} chooses its sites first, and its rival plays a best response."
        case "none":
            return "It is proved that wherever the firms locate, one of them gains by changing its sites."
        case "undecided" if result.pure_exists is False:
            return "It is proved that there is no pure equilibrium. No mixed one was found."
        case "undecided":
            return "No equilibrium was found, and none is ruled out."
