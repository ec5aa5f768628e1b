"""The tables that summarise a sweep: its cases, their groups, and the sites that persist."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

from locdsl.game.figures import Unit, Units
from locdsl.report.blocks import Table
from locdsl.report.text import MISSING, precise, titled
from locdsl.sweeps.row import read_sites
from locdsl.sweeps.table import Cell, SweepTable
from locdsl.wording import listed

_MOST_GROUPS = 12
_STATUSES = {
    "pure": "Pure",
    "mixed": "Mixed",
    "leader": "With a leader",
    "none": "No pure",
    "undecided": "Undecided",
    "error": "Failed",
}


class Summary(NamedTuple):
    """A table of plain values, which each format lays out in its own way."""

    title: str
    note: str
    columns: dict[str, list[Cell]]

    def as_text(self, most_rows: int | None = None) -> Table:
        columns = [cells[:most_rows] for cells in self.columns.values()]
        numeric = [i for i, cells in enumerate(columns) if not any(isinstance(cell, str) for cell in cells)]
        texts: list[Sequence[str]] = [
            [precise(None if cell is None else float(cell)) for cell in cells]
            if position in numeric
            else [MISSING if cell is None else str(cell) for cell in cells]
            for position, cells in enumerate(columns)
        ]
        return Table(list(self.columns), list(zip(*texts, strict=True)), numeric)


class SiteUse(NamedTuple):
    """For each case, the probability that a firm opens a site, or None if the case has no outcome."""

    firm: str
    site: str
    label: str
    by_case: list[float | None]

    @property
    def share(self) -> float:
        return mean(self.by_case) or 0.0


def mean(cells: Iterable[Cell]) -> float | None:
    """Of the cells that have a value."""
    values = [float(cell) for cell in cells if cell is not None]
    return fmean(values) if values else None


def groups(table: SweepTable, by: Sequence[str]) -> dict[tuple[str, ...], list[int]]:
    """The positions of the cases, by their values in some columns. Numbers rise, and text keeps its order."""
    found = defaultdict(list)
    columns = [table.input_column(name) for name in by]
    for position in range(len(table.keys)):
        found[tuple(column[position] for column in columns)].append(position)
    ranks = [table.ranks(name) for name in by]
    return dict(sorted(found.items(), key=lambda item: [r[v] for r, v in zip(ranks, item[0], strict=True)]))


def main_changes(units: Units) -> dict[str, str]:
    """The titles of the changes from the base case, by column."""
    return {
        "consumer_surplus_change": titled("Change in consumer surplus", Unit.MONEY, units),
        "profit_change": titled("Change in total profit", Unit.MONEY, units),
        "welfare_change": titled("Change in welfare", Unit.MONEY, units),
        "hhi_change": "Change in HHI",
    }


def _main_figures(table: SweepTable) -> dict[str, str]:
    units = table.units
    profits = {f"profit_{firm}": titled(f"Profit of {firm}", Unit.MONEY, units) for firm in table.firms}
    totals = {
        "mean_price": titled("Price", Unit.PRICE, units),
        "welfare": titled("Welfare", Unit.MONEY, units),
    }
    return main_changes(units) | profits | totals


def case_summary(table: SweepTable) -> Summary:
    """A row for each case, with the few columns that fit a page."""
    results = {"status": "Status", "equilibria_found": "Equilibria found", **_main_figures(table)}
    results |= {"verdict": "Verdict"}
    columns: dict[str, list[Cell]] = {name: list(table.input_column(name)) for name in table.cases.axes}
    columns |= _with_values({title: table.result_column(name) for name, title in results.items()})
    note = "Figures are those of the reported equilibrium. Price is the mean over markets, by quantity sold."
    return Summary("Cases", note, columns)


def group_summaries(table: SweepTable, by: Sequence[str]) -> list[Summary]:
    """One table for the columns asked for. With none, one for each param whose few values repeat."""
    if by:
        return [_grouped(table, by)]
    counts = {name: len(set(table.input_column(name))) for name in table.cases.axes}
    most = min(_MOST_GROUPS, len(table.keys) - 1)
    return [_grouped(table, [name]) for name, count in counts.items() if 1 < count <= most]


def site_uses(table: SweepTable) -> list[SiteUse]:
    """Every new site that some case opens, by firm and then with the most persistent first."""
    uses: list[SiteUse] = []
    for firm in table.firms:
        by_site: dict[str, SiteUse] = {}
        labels: dict[str, str] = {}
        blank = [0.0 if row.get(f"profit_{firm}") else None for row in table.rows]
        for position, row in enumerate(table.rows):
            plays = read_sites(row.get(f"sites_{firm}", ""))
            for play, named in zip(plays, read_sites(row.get(f"labels_{firm}", "")), strict=False):
                labels |= zip(play.sites, named.sites, strict=False)
            for play in plays:
                for site in play.sites:
                    if site not in by_site:
                        by_site[site] = SiteUse(firm, site, site, list(blank))
                    chances = by_site[site].by_case
                    chances[position] = (chances[position] or 0.0) + play.probability
        named_uses = (use._replace(label=labels.get(site, site)) for site, use in by_site.items())
        uses += sorted(named_uses, key=lambda use: -use.share)
    return uses


def site_summary(uses: Sequence[SiteUse]) -> Summary:
    """A row for each firm's site."""
    columns: dict[str, list[Cell]] = {
        "Firm": [use.firm for use in uses],
        "Site": [use.label for use in uses],
        "Id": [use.site for use in uses],
        "Open in % of cases": [round(100 * use.share, 1) for use in uses],
    }
    note = "New sites in each case's reported equilibrium. A site in a mix counts by its probability."
    return Summary("Sites that persist", note, columns)


def _grouped(table: SweepTable, by: Sequence[str]) -> Summary:
    members, statuses = groups(table, by), table.result_column("status")
    columns: dict[str, list[Cell]] = {name: [key[i] for key in members] for i, name in enumerate(by)}
    columns["Cases"] = [len(positions) for positions in members.values()]
    for status, title in _STATUSES.items():
        if status in statuses:
            columns[title] = [sum(statuses[p] == status for p in positions) for positions in members.values()]
    figures = {"rounds": "Rounds", "seconds": "Seconds", **_main_figures(table)}
    means: dict[str, list[Cell]] = {}
    for name, title in figures.items():
        cells = table.summary_column(name)
        means[title] = [mean(cells[p] for p in positions) for positions in members.values()]
    for title in ("Rounds", "Seconds"):
        means[title] = [None if cell is None else round(float(cell), 2) for cell in means.get(title, ())]
    note = "The counts are numbers of cases. Every other figure is a mean over the cases that have it."
    note += " Changes are means over the scenarios, without the base case." * table.has_scenarios
    return Summary(f"By {listed(by)}", note, columns | _with_values(means))


def _with_values(columns: dict[str, list[Cell]]) -> dict[str, list[Cell]]:
    return {title: cells for title, cells in columns.items() if any(cell is not None for cell in cells)}
