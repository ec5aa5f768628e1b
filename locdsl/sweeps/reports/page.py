"""What a sweep's page shows."""

from collections import Counter
from collections.abc import Iterator, Sequence

from locdsl.report.blocks import Block, Caution, Heading, Note, Paragraph, Section
from locdsl.report.page import Page
from locdsl.sweeps.reports import charts
from locdsl.sweeps.reports.summary import Summary, case_summary, group_summaries, site_summary, site_uses
from locdsl.sweeps.table import SweepTable
from locdsl.wording import counted, listed

_MOST_ROWS = 1_000
_MOST_SITES_DRAWN = 40


def sweep_page(table: SweepTable, model: str, by: Sequence[str]) -> Page:
    """The page of a finished sweep, with its summaries grouped by the columns `by`."""
    axes = [axis for axis in table.cases.axes if len(set(table.input_column(axis))) > 1]
    blocks = [*_overview(table)]
    for summary in group_summaries(table, by)[: 1 if by else 0]:
        blocks += [Heading(summary.title), *_shown(summary)]
    for axis in axes:
        drawn: list[Block] = [*charts.charts_against(table, axis), Note(_how_to_read(table))]
        blocks.append(Section(f"Profit, price and welfare by {axis}", drawn, is_open=axis in axes[:2]))
    blocks += _persistence(table)
    others = [*([] if by else group_summaries(table, by)), case_summary(table)]
    blocks += [Section(summary.title, _shown(summary)) for summary in others]
    return Page(
        f"A sweep of {counted(len(table.keys), 'case')}",
        model,
        blocks,
        f"over {listed(table.cases.axes, limit=9)}",
    )


def _overview(table: SweepTable) -> Iterator[Block]:
    statuses = Counter(row["status"] for row in table.rows)
    yield Paragraph(
        "Status: " + ", ".join(f"{count:,} {name}" for name, count in statuses.most_common()) + "."
    )
    if verdicts := Counter(row["verdict"] for row in table.rows if row.get("verdict")):
        yield Paragraph("Verdict: " + ", ".join(f"{n:,} {name}" for name, n in verdicts.most_common()) + ".")
    yield from map(Caution, table.warnings())
    if missing := sum(not row.get("social_cost") for row in table.rows):
        yield Caution(
            f"{counted(missing, 'case has', 'cases have')} no equilibrium to show, and no part in the charts."
        )
    if several := [
        found for cell in table.result_column("equilibria_found") if (found := int(cell or 0)) > 1
    ]:
        yield Caution(
            f"In {counted(len(several), 'case')}, more than one equilibrium was found, and up to "
            f"{max(several):,}. The points and sites below are those of the reported one. A site that stays "
            "open from case to case may be closed in another equilibrium of the same case."
        )


def _how_to_read(table: SweepTable) -> str:
    text = (
        "A point is the mean of the cases that have that value. Its bar runs from the least to the greatest "
        "figure among those cases, and for profit and welfare, among all the equilibria found in them."
    )
    is_cut = len(table.firms) > charts.MOST_FIRMS
    return text + f" Profit is shown for the {charts.MOST_FIRMS} firms that earn most." * is_cut


def _persistence(table: SweepTable) -> Iterator[Block]:
    if not (uses := site_uses(table)):
        return
    summary = site_summary(uses)
    yield Heading(summary.title)
    if len(table.keys) > charts.MOST_CASES_DRAWN:
        yield from _shown(summary)
        return
    commonest = sorted(range(len(uses)), key=lambda position: -uses[position].share)[:_MOST_SITES_DRAWN]
    yield charts.persistence_chart(table, [uses[position] for position in sorted(commonest)])
    hidden = f" These are the {len(commonest)} most used of {len(uses):,} sites." * (
        len(uses) > len(commonest)
    )
    yield Note(f"A dark cell is a site that is open in that case.{hidden}")
    yield Section("How often each site is open", _shown(summary))


def _shown(summary: Summary) -> list[Block]:
    rows = max(map(len, summary.columns.values()))
    cut = f" These are the first {_MOST_ROWS:,} of {rows:,} rows." * (rows > _MOST_ROWS)
    return [summary.as_text(_MOST_ROWS), Note(summary.note + cut)]
