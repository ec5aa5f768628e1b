"""A result or an evaluated outcome in words and blocks: what it establishes, and what qualifies it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from locdsl.game.calibration import Calibration
from locdsl.game.model import Floats, Game, MixedProfile
from locdsl.game.result import Outcome, Result
from locdsl.report.blocks import Block, Heading, Items, Note, Paragraph
from locdsl.report.calibration import fit_blocks
from locdsl.report.names import Names
from locdsl.report.protocol import model_warnings
from locdsl.report.results import tables
from locdsl.report.results.survey import ranking_blocks, sample_sentence, survey_blocks
from locdsl.report.results.tables import cycle_blocks, gap_sentence, mix_blocks, regret_blocks
from locdsl.report.retail import openings
from locdsl.report.text import percent_at_most, precise
from locdsl.wording import listed

_ALL_ROWS, _FIRST_ROWS = 15, 10
MARKET_STUDY = "Market study"


@dataclass(frozen=True)
class Summary:
    """The parts of a report, in reading order. A page puts its map after `lead`."""

    headline: str
    lead: Sequence[Block]
    body: Sequence[Block]
    outcome: Outcome | None
    """The outcome whose plants, markets and map are shown."""
    closing: Sequence[Block] = ()
    """What follows the tables of plants and markets."""
    doubts: Sequence[str] = ()
    """The sentences of `lead` that qualify the answer."""


@dataclass
class Contents:
    """A summary with its game: all that maps and files are made from."""

    game: Game
    names: Names
    summary: Summary
    result: Result | None
    """None where the summary is about one outcome."""
    describe: Callable[[MixedProfile], Outcome]
    """The whole outcome of a profile. Those in a list of equilibria have no markets."""
    chances_of_least_cost: Callable[[MixedProfile], Floats]
    """Firm × market."""

    @property
    def outcome(self) -> Outcome | None:
        """The first equilibrium, the best sites found, or the profile that was evaluated."""
        return self.summary.outcome


def summarise_result(names: Names, result: Result) -> Summary:
    """What `solve` found."""
    lead: list[Block] = [
        Paragraph(" ".join(explanation(result, names)).strip()),
        *survey_blocks(result, names.units),
    ]
    body: list[Block] = []
    outcome = result.equilibria[0] if result.equilibria else result.best_found
    if result.equilibria[1:]:
        lead += [*ranking_blocks(names, result), Heading("Equilibrium 1")]
    if outcome and not result.equilibria:
        lead += [Heading("The best sites found"), Paragraph(gap_sentence(names, outcome))]
    if outcome:
        lead += [tables.key_figures(outcome, names.units), *tables.capacity_blocks(names, outcome)]
        body += tables.firm_blocks(names, outcome)
    if result.price_of_anarchy is not None or result.price_of_stability is not None:
        body.append(Paragraph(_prices_of_anarchy(result)))
    if outcome and result.status == "mixed":
        body += mix_blocks(names, outcome)
    if not result.equilibria:
        body += _without_equilibrium(names, result)
    closing: list[Block] = []
    if plan := result.nearest_pure:
        closing += [Heading("The nearest pure plan"), Paragraph(_nearness(plan)), *_unstable(names, plan)]
    title = headline(result, names)
    return Summary(
        title,
        lead,
        body,
        outcome,
        closing if title == MARKET_STUDY else closing + _method(result),
        _doubts(names, result),
    )


def is_equilibrium(outcome: Outcome) -> bool | None:
    """Of an evaluated outcome. None means that some best response is not known."""
    if _would_move(outcome):
        return False
    return True if all(firm.regret is not None for firm in outcome.firms.values()) else None


def summarise_evaluation(game: Game, names: Names, outcome: Outcome) -> Summary:
    """What `evaluate` found."""
    doubts = []
    if not names.movers:
        title, text = MARKET_STUDY, fixed_sites(game.competition.value)
    elif is_equilibrium(outcome):
        title, text = "Pure equilibrium", "No firm gains by changing its sites."
    elif movers := _would_move(outcome):
        title, text = "Not an equilibrium", f"{listed(movers)} would gain by moving."
        doubts.append(text)
    else:
        title, text = (
            "Undecided",
            "Not every best response is known: time ran out, or a firm has too many choices.",
        )
        doubts.append(text)
    if game.leader is not None and names.movers:
        leader = game.firms[game.leader].name
        doubts.append(f"This check ignores that {leader} leads: each firm takes the others' sites as given.")
        text += f" {doubts[-1]}"
    lead = [
        Paragraph(text),
        tables.key_figures(outcome, names.units),
        *tables.capacity_blocks(names, outcome),
    ]
    return Summary(title, lead, _unstable(names, outcome), outcome, doubts=doubts)


def warnings_of(game: Game, result: Result) -> tuple[str, ...]:
    """Whatever qualifies a result: the model's own warnings, what is not proved, and its outcome's."""
    names, outcome = Names(game), result.equilibria[0] if result.equilibria else result.best_found
    return (*model_warnings(game), *_doubts(names, result), *outcome_warnings(names, outcome))


def outcome_warnings(names: Names, outcome: Outcome | None) -> list[str]:
    """What a reader must know of an outcome's figures."""
    if outcome is None:
        return []
    found = [tables.capacity_warning(names, outcome), tables.EXPECTED_VALUES * tables.is_mixed(outcome)]
    return [text for text in found if text]


def _doubts(names: Names, result: Result) -> list[str]:
    """The sentences of the summary that say what was not found, not proved or not unique."""
    if not names.movers and result.equilibria:
        return []
    meaning, doubt = explanation(result, names)
    found = [doubt, meaning * (result.status == "none"), sample_sentence(result)]
    if result.best_found and not result.equilibria:
        found.append(gap_sentence(names, result.best_found))
    return [text for text in found if text]


def summarise_outcome(names: Names, outcome: Outcome) -> Summary:
    """An outcome on its own. It gets no verdict, since it may come from a leader's game or from a list."""
    body = tables.firm_blocks(names, outcome)
    if tables.is_mixed(outcome):
        body += mix_blocks(names, outcome)
    if any(firm.best_response is not None for firm in outcome.firms.values()):
        body += regret_blocks(names, outcome)
    return Summary(
        "Outcome",
        [tables.key_figures(outcome, names.units), *tables.capacity_blocks(names, outcome)],
        body,
        outcome,
    )


def short_blocks(
    names: Names,
    summary: Summary,
    *,
    scenario: str | None = None,
    with_markets: bool = False,
    calibration: Calibration | None = None,
) -> list[Block]:
    """The whole summary for a terminal or a notebook, where long tables are cut short."""
    title = f"{summary.headline} (scenario {scenario})" if scenario else summary.headline
    blocks = [Heading(title), *summary.lead, *fit_blocks(calibration), *summary.body]
    if not (outcome := summary.outcome):
        return [*blocks, *summary.closing]
    blocks += openings.source_blocks(names, openings.new_stores(outcome))
    blocks += openings.free_site_blocks(names, outcome, short=True)
    plants = tables.plants(outcome)
    # With one plant each, the table of firms has said nearly all, and a mix has its own table of sites.
    has_several = not tables.is_mixed(outcome) and len(plants) > len({firm for firm, _ in plants})
    if has_several or any(p.capacity is not None or p.shadow_cost for _, p in plants):
        shown = plants if len(plants) <= _ALL_ROWS else plants[:_FIRST_ROWS]
        blocks += [_heading(names.term("plants"), len(shown), len(plants))]
        blocks += tables.plant_blocks(names, outcome, shown)
    if (markets := outcome.markets) and (with_markets or not names.movers or markets.quantities):
        count = len(markets.market)
        limit = count if count <= _ALL_ROWS else _FIRST_ROWS
        blocks += [_heading("markets", limit, count), tables.market_table(names, markets, limit)]
    return [*blocks, *summary.closing]


def _heading(things: str, shown: int, count: int) -> Heading:
    return Heading(things.capitalize() if shown == count else f"The {shown} largest of {count:,} {things}")


def _would_move(outcome: Outcome) -> list[str]:
    return [name for name, firm in outcome.firms.items() if firm.best_response not in (None, firm.sites)]


def _unstable(names: Names, outcome: Outcome) -> list[Block]:
    return [*tables.firm_blocks(names, outcome), *regret_blocks(names, outcome)]


def _nearness(plan: Outcome) -> str:
    return (
        f"At these sites no firm can gain more than {percent_at_most(plan.relative_regret or 0)} of its "
        "operating profit by moving. No plan found is more stable, but this is not an equilibrium."
    )


def _without_equilibrium(names: Names, result: Result) -> list[Block]:
    blocks = regret_blocks(names, result.best_found) if result.best_found else []
    if result.cycle:
        blocks += cycle_blocks(names, result.cycle)
    if result.reached and not result.best_found:
        places = [f"{name}: {names.sites(sites)}" for name, sites in result.reached.items()]
        blocks += [Heading("Where the firms were when the search stopped"), Items(places)]
    if closest := result.least_regret:
        blocks += [Heading("The most stable sites found, which are not an equilibrium")]
        blocks += _unstable(names, closest)
    return blocks


def _prices_of_anarchy(result: Result) -> str:
    prices = {"anarchy": (result.price_of_anarchy, "worst"), "stability": (result.price_of_stability, "best")}
    return " ".join(
        f"The price of {name} is {precise(price)}: the social cost of the {which} equilibrium, divided by "
        "the least possible."
        for name, (price, which) in prices.items()
        if price is not None
    )


def _method(result: Result) -> list[Block]:
    blocks: list[Block] = [Heading("What was done"), Items(result.steps)] if result.steps else []
    if result.status == "none":
        blocks.append(Paragraph("To look for a mixed equilibrium, solve again without --pure or --all."))
    return [*blocks, Note(f"Tolerance {result.tolerance:g}, seed {result.seed}, {result.seconds:.2f} s.")]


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


def explanation(result: Result, names: Names) -> tuple[str, str]:
    """What the verdict establishes, and what it leaves open. Either may be empty."""
    match result.status:
        case "pure" | "leader" if not names.movers:
            return fixed_sites(result.competition), ""
        case "pure":
            return _pure(result)
        case "leader":
            return _leader(result, names)
        case "mixed":
            meaning = (
                "The firms choose their sites at random, and no firm gains by changing its probabilities."
            )
            if result.pure_exists is False:
                return f"{meaning} It is proved that there is no pure equilibrium.", ""
            return meaning, "No pure equilibrium was found, but one may exist."
        case "none":
            return "It is proved that wherever the firms locate, one of them gains by changing its sites.", ""
        case "undecided" if result.leader and result.best_found:
            return "", f"It is not proved how the other firms respond to the sites of {result.leader}."
        case "undecided" if result.leader:
            return "", f"The search stopped before it knew the response to any choice of {result.leader}."
        case "undecided" if result.pure_exists is False:
            return "It is proved that there is no pure equilibrium.", "No mixed equilibrium was found."
        case "undecided":
            return "", "No equilibrium was found, but one may exist."


def fixed_sites(competition: str) -> str:
    """The explanation of a game in which no firm has a choice of sites."""
    if competition == "attraction":
        return "All sites are fixed. These are the sales and profits when customers choose by attraction."
    rule = "quantity" if competition == "quantity" else "delivered price"
    return f"All sites are fixed. These are the prices, sales and profits when the firms compete on {rule}."


def _pure(result: Result) -> tuple[str, str]:
    several = len(result.equilibria) > 1
    meaning = f"{'In each of them, no' if several else 'No'} firm gains by changing its sites."
    if not result.complete and (several or result.preferred is not None):
        return meaning, "The search stopped early, so there may be more equilibria."
    return meaning, ""


def _leader(result: Result, names: Names) -> tuple[str, str]:
    leader, order = result.leader, f"{result.leader} chooses its sites first, and no other firm can move."
    if follower := next((name for name in names.movers if name != leader), None):
        order = (
            f"{leader} chooses its sites first, and {follower} then plays its best response. If {follower} "
            f"has several, the one that is worst for {leader} is assumed."
        )
    if result.leader_optimal:
        return f"{order} It is proved that no other sites earn {leader} more.", ""
    return order, f"Other sites may earn {leader} more."
