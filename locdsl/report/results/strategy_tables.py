"""The tables that describe what firms do or would do: mixes, regrets and cycles."""

from collections.abc import Iterable, Mapping, Sequence

from locdsl.game.result import FirmOutcome, Outcome, SiteIds, site_probabilities
from locdsl.report.blocks import Block, Figures, Heading, Note, Paragraph, Table, table
from locdsl.report.names import Names
from locdsl.report.text import numbers, percent, percent_at_most

_STEPS_SHOWN = 20


def mix_blocks(names: Names, outcome: Outcome) -> list[Block]:
    """The probability of each site that is not always open, and of each combination of them."""
    rows = [
        (name, percent(probability), names.site[site])
        for name, firm in outcome.firms.items()
        for site, probability in site_probabilities(firm).items()
        if probability != 1
    ]
    blocks: list[Block] = [
        Heading("Sites that open with some probability"),
        Table(("Firm", "Probability", "Site"), _grouped(rows), numeric=(1,)),
    ]
    if (combinations := _combinations(names, outcome)).rows:
        blocks += [Paragraph("They open in these combinations:"), combinations]
    return blocks


def regret_blocks(names: Names, outcome: Outcome) -> list[Block]:
    """What each firm that can move would gain by its best response, or a bound on that gain."""
    firms = {name: firm for name, firm in outcome.firms.items() if name in names.movers}
    columns: dict[str, list[str]] = {"Firm": list(firms)}
    if any(firm.regret is not None for firm in firms.values()):
        best = [None if firm.regret is None else firm.profit + firm.regret for firm in firms.values()]
        columns["Regret"] = Figures(numbers([firm.regret for firm in firms.values()]))
        columns["Best profit"] = Figures(numbers(best))
    if any(map(_has_only_a_bound, firms.values())):
        bounds = [firm.regret_bound if _has_only_a_bound(firm) else None for firm in firms.values()]
        columns["Regret at most"] = Figures(numbers(bounds))
    columns["Best response"] = [_move(names, firm) for firm in firms.values()]
    meaning = "A firm's regret is what it would gain by its best response, if the other firms stay in place."
    return [table(columns), Note(meaning)] if firms else []


def gap_sentence(names: Names, outcome: Outcome) -> str:
    """How close each firm is proved to be to its best profit, with the other firms in place."""
    gaps = {name: _relative_gap(outcome.firms[name]) for name in names.movers}
    known = [gap for gap in gaps.values() if gap is not None]
    if not known or len(known) < len(gaps):
        return "These sites are not proved to be an equilibrium."
    whose = (
        f"The profit of {names.movers[0]}"
        if len(gaps) == 1
        else "With its rivals in place, each firm's profit"
    )
    return (
        f"{whose} is proved to be within {percent_at_most(max(known))} of the best. "
        "These sites are not proved to be an equilibrium."
    )


def cycle_blocks(names: Names, cycle: Sequence[Mapping[str, SiteIds]]) -> list[Block]:
    """The sites that change at each step of a cycle of best responses."""
    kept = {
        name: [site for site in sites if all(site in step[name] for step in cycle)]
        for name, sites in cycle[0].items()
        if name in names.movers
    }
    shown = cycle[:_STEPS_SHOWN]
    steps = {"Step": Figures(str(step) for step in range(1, len(shown) + 1))}
    moves = {
        f"Firm {name}": [names.sites(site for site in step[name] if site not in sites) for step in shown]
        for name, sites in kept.items()
    }
    blocks: list[Block] = [Heading("Best responses repeat in a cycle"), table(steps | moves)]
    notes = [f"These are the first of {len(cycle):,} steps."] if cycle[_STEPS_SHOWN:] else []
    notes += [
        f"{name} also keeps {names.sites(sites)} at every step." for name, sites in kept.items() if sites
    ]
    return [*blocks, Paragraph(" ".join(notes))] if notes else blocks


def _has_only_a_bound(firm: FirmOutcome) -> bool:
    return firm.regret is None and firm.regret_bound is not None


def _relative_gap(firm: FirmOutcome) -> float | None:
    """A bound on the share of its best profit that the firm misses. It has a meaning only for a profit."""
    bound = firm.regret_bound if firm.regret is None else firm.regret
    if bound is None or (bound > 0 and firm.profit <= 0):
        return None
    return bound / (firm.profit + bound) if bound > 0 else 0.0


def _move(names: Names, firm: FirmOutcome) -> str:
    present, best = firm.sites or (), firm.best_response
    if firm.regret is None:
        gap = _relative_gap(firm)
        return "not known" + ("" if gap is None else f"; profit is within {percent_at_most(gap)} of the best")
    if best is None or best == present:
        return "stay"
    changes = {
        "close": [site for site in present if site not in best],
        "open": [site for site in best if site not in present],
    }
    return " and ".join(f"{verb} {names.sites(ids)}" for verb, ids in changes.items() if ids)


def _combinations(names: Names, outcome: Outcome) -> Table:
    """Of the firms whose choice is more than one site out of several."""
    rows = []
    for name, firm in outcome.firms.items():
        chances = site_probabilities(firm)
        plays = sorted(firm.plays, key=lambda play: -play.probability)
        varying = [[site for site in play.sites if chances[site] != 1] for play in plays]
        if plays[1:] and any(len(sites) != 1 for sites in varying):
            rows += [
                (name, percent(play.probability), names.sites(sites))
                for play, sites in zip(plays, varying, strict=True)
            ]
    return Table(("Firm", "Probability", "Sites"), _grouped(rows), numeric=(1,))


def _grouped(rows: Iterable[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Name each firm only in its first row."""
    grouped, last = [], None
    for firm, *cells in rows:
        grouped.append(("" if firm == last else firm, *cells))
        last = firm
    return grouped
