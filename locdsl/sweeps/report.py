"""The report of a sweep: its page with the charts, its workbook, and its tables for a paper."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence, Set
from itertools import product

from locdsl.game.figures import Unit
from locdsl.report.blocks import Block, Caution, Chart, Heading, Note, Paragraph, Section
from locdsl.report.charts import Json, chart, plain
from locdsl.report.palette import CATEGORIES, GRID, INK, SEQUENTIAL
from locdsl.report.protocol import Caveat, Provenance, Report
from locdsl.report.spreadsheets import Sheet
from locdsl.report.text import precise, titled
from locdsl.report.writers import DOCUMENTS
from locdsl.sweeps.summary import (
    SiteUse,
    Summary,
    case_summary,
    group_summaries,
    groups,
    main_changes,
    mean,
    site_summary,
    site_uses,
)
from locdsl.sweeps.table import SweepTable
from locdsl.wording import counted, listed

_MOST_ROWS = 1_000
_MOST_SITES_DRAWN = 40
_MOST_FIRMS = len(CATEGORIES)
_MOST_CASES_DRAWN = 400

_MEANS = (
    "Where a chart's title says that it is a mean, a point is the mean of several cases, and its bar runs "
    "from the least to the greatest of them."
)
# These tell apart the lines of one colour.
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross", "x", "star", "triangle-down")
_DASHES = ("solid", "dash", "dot", "dashdot")
_HEIGHT = 280
_LABEL_LENGTH = 24


class SweepReport(Report):
    """A finished sweep, with its summaries grouped by the columns `by`."""

    FORMATS = (".html", ".xlsx", *DOCUMENTS)

    def __init__(self, table: SweepTable, model: str, by: Sequence[str]) -> None:
        self._table, self._by = table, by
        self.title = f"A sweep of {counted(len(table.keys), 'case')}"
        self.provenance = Provenance(model, f"over {listed(table.cases.axes, limit=9)}")

    def warnings(self) -> list[Caveat]:
        rows, found = self._table.rows, self._table.warnings()
        if missing := sum(not (row.get("social_cost") or row.get("welfare")) for row in rows):
            cases = counted(missing, "case has", "cases have")
            found.append(f"{cases} no equilibrium to show, and no part in the charts and means.")
        for verdict in ("refuted", "undecided"):
            if count := sum(row.get("verdict") == verdict for row in rows):
                found.append(f"In {counted(count, 'case')}, the verdict of the verifier is `{verdict}`.")
        return [Caveat(text) for text in found]

    def blocks(self) -> list[Block]:
        summaries = [*group_summaries(self._table, self._by), case_summary(self._table)]
        return [Section(each.title, [each.as_text(), Note(each.note)]) for each in summaries]

    def page(self) -> list[Block]:
        table, by = self._table, self._by
        axes = [axis for axis in table.cases.axes if len(set(table.input_column(axis))) > 1]
        blocks, colours = [*_overview(table)], _Colours(zip(_leading_firms(table), CATEGORIES, strict=False))
        for summary in group_summaries(table, by)[: 1 if by else 0]:
            blocks += [Heading(summary.title), *_shown(summary)]
        for axis in axes if table.has_scenarios else ():
            panels = {title: {"": key} for key, title in main_changes(table.units).items()}
            changes = _charts_against(table, axis, panels, colours)
            if drawn := list(changes):
                note = Note(f"Each case is compared with the base case at the same params. {_MEANS}")
                is_open = (
                    axis in [each for each in axes if each != table.cases.scenario_axis or len(axes) == 1][:2]
                )
                blocks.append(Section(f"Changes from the base case by {axis}", [*drawn, note], is_open))
        for axis in axes:
            charts = _charts_against(table, axis, _levels(table), colours)
            levels: list[Block] = [*charts, Note(_how_to_read(table))]
            is_open = axis in axes[:2] and not table.has_scenarios
            blocks.append(Section(f"Profit, price and welfare by {axis}", levels, is_open))
        blocks += _persistence(table)
        others = [*([] if by else group_summaries(table, by)), case_summary(table)]
        return [*blocks, *(Section(summary.title, _shown(summary)) for summary in others)]

    def tables(self) -> list[Sheet]:
        cases = Summary("Cases", "", self._table.typed_columns())
        parts = [cases, *group_summaries(self._table, self._by), site_summary(site_uses(self._table))]
        return [Sheet(p.title, list(p.columns), zip(*p.columns.values(), strict=True)) for p in parts]


def _overview(table: SweepTable) -> Iterator[Block]:
    statuses = Counter(row["status"] for row in table.rows)
    yield Paragraph(
        "Status: " + ", ".join(f"{count:,} {name}" for name, count in statuses.most_common()) + "."
    )
    if verdicts := Counter(row["verdict"] for row in table.rows if row.get("verdict")):
        yield Paragraph("Verdict: " + ", ".join(f"{n:,} {name}" for name, n in verdicts.most_common()) + ".")
    if several := [
        found for cell in table.result_column("equilibria_found") if (found := int(cell or 0)) > 1
    ]:
        yield Caution(
            f"In {counted(len(several), 'case')}, more than one equilibrium was found, and up to "
            f"{max(several):,}. The points and sites below are those of the reported one. A site that stays "
            "open from case to case may be closed in another equilibrium of the same case."
        )


def _how_to_read(table: SweepTable) -> str:
    text = f"{_MEANS} For profit and welfare, the bars also cover all the equilibria that were found."
    is_cut = len(table.firms) > _MOST_FIRMS
    return text + f" Profit is shown for the {_MOST_FIRMS} firms that earn most." * is_cut


def _persistence(table: SweepTable) -> Iterator[Block]:
    if not (uses := site_uses(table)):
        return
    summary = site_summary(uses)
    yield Heading(summary.title)
    if len(table.keys) > _MOST_CASES_DRAWN:
        yield from _shown(summary)
        return
    commonest = sorted(range(len(uses)), key=lambda position: -uses[position].share)[:_MOST_SITES_DRAWN]
    yield _persistence_chart(table, [uses[position] for position in sorted(commonest)])
    hidden = f" These are the {len(commonest)} most used of {len(uses):,} sites." * (
        len(uses) > len(commonest)
    )
    yield Note(f"A dark cell is a site that is open in that case.{hidden}")
    yield Section("How often each site is open", _shown(summary))


def _shown(summary: Summary) -> list[Block]:
    rows = max(map(len, summary.columns.values()))
    cut = f" These are the first {_MOST_ROWS:,} of {rows:,} rows." * (rows > _MOST_ROWS)
    return [summary.as_text(_MOST_ROWS), Note(summary.note + cut)]


def _leading_firms(table: SweepTable) -> list[str]:
    firms = sorted(table.firms, key=lambda firm: -(mean(table.result_column(f"profit_{firm}")) or 0))
    return [firm for firm in table.firms if firm in firms[:_MOST_FIRMS]]


def _levels(table: SweepTable) -> dict[str, dict[str, str]]:
    return {
        titled("Profit", Unit.MONEY, table.units): {firm: f"profit_{firm}" for firm in _leading_firms(table)},
        titled("Mean price", Unit.PRICE, table.units): {"": "mean_price"},
        titled("Welfare", Unit.MONEY, table.units): {"": "welfare"},
    }


class _Colours(dict[str, str]):
    """One meaning for each colour of a page. The firms come first, and values of params get what is left."""

    def __missing__(self, name: str) -> str:
        return self.setdefault(name, CATEGORIES[len(self)]) if name and len(self) < len(CATEGORIES) else INK


def _charts_against(
    table: SweepTable, axis: str, panels: Mapping[str, Mapping[str, str]], colours: _Colours
) -> Iterator[Chart]:
    """A chart of each panel's columns. One that averages over a param says so in its title."""
    layout: Json = (
        {} if axis in table.numeric_inputs else {"xaxis": {"type": "category"}, "scattermode": "group"}
    )
    for title, columns in panels.items():
        columns_cells = [table.summary_column(column) for column in columns.values()]
        cases = {at for cells in columns_cells for at, cell in enumerate(cells) if cell is not None}
        lines, averaged = _lines(table, axis, cases, len(CATEGORIES) // max(1, len(columns)))
        traces, used = [], Counter[str]()
        for (firm, column), (setting, positions) in product(columns.items(), lines.items()):
            parts = [firm, *setting] if firm else [*setting] or [""]
            colour = colours[parts[0]]
            traces += _traces(table, axis, column, positions, ", ".join(parts), colour, used[colour])
            used[colour] += 1
        if not traces:
            continue
        figure = chart(traces, axis, title, showlegend=any(trace["name"] for trace in traces), **layout)
        if averaged:
            heading = {
                "text": f"<b>{plain(f'Mean over {listed(averaged)}')}</b>",
                "font": {"size": 13},
                "x": 0.5,
                "xanchor": "center",
            }
            figure["layout"] |= {"title": heading | {"automargin": True, "yref": "container", "y": 0.98}}
        yield Chart(figure, _HEIGHT)


def _persistence_chart(table: SweepTable, uses: Sequence[SiteUse]) -> Chart:
    """A row for each site and a column for each case, dark where the site is open."""
    axes = [axis for axis in table.cases.axes if len(set(table.input_column(axis))) > 1] or table.cases.axes
    values = list(zip(*map(table.input_column, axes), strict=True))
    cases = [", ".join(f"{a} = {v}" for a, v in zip(axes, row, strict=True)) for row in values]
    trace = {
        "type": "heatmap",
        "x": list(range(1, len(cases) + 1)),
        "z": [use.by_case for use in uses],
        "text": [[plain(f"{use.firm} at {use.label}; {case}") for case in cases] for use in uses],
        "hovertemplate": "%{text}<br>Open with probability %{z:.0%}<extra></extra>",
        "colorscale": [[0, GRID], [1, SEQUENTIAL[3]]],
        "zmin": 0,
        "zmax": 1,
        "showscale": False,
        "hoverongaps": False,
        "xgap": 2 if len(cases) <= 60 else 0,
        "ygap": 2,
    }
    rows = {
        "tickvals": list(range(len(uses))),
        "ticktext": [plain(f"{_short(use.firm)}: {_short(use.label)}") for use in uses],
        "autorange": "reversed",
        "showgrid": False,
        "zeroline": False,
    }
    columns: Json = {"showgrid": False}
    if len(cases) <= 24:
        columns |= {"tickvals": trace["x"], "ticktext": [plain(_short(", ".join(row))) for row in values]}
    title = ", ".join(axes) if "ticktext" in columns else "Case"
    # Slanted labels of cases need room below the cells.
    margin = 140 if len(cases) > 8 and "ticktext" in columns else 0
    return Chart(chart([trace], title, "", xaxis=columns, yaxis=rows), 110 + margin + 20 * len(uses))


def _lines(
    table: SweepTable, axis: str, cases: Set[int], most: int
) -> tuple[dict[tuple[str, ...], list[int]], list[str]]:
    """The cases in a line for each setting of as many other params as fit, and the params left over."""

    def split(by: Sequence[str]) -> dict[tuple[str, ...], list[int]]:
        parts = {key: [at for at in positions if at in cases] for key, positions in groups(table, by).items()}
        return {key: positions for key, positions in parts.items() if positions}

    shown: list[str] = []
    averaged: list[str] = []
    for name in sorted(table.cases.axes, key=lambda name: name != table.cases.scenario_axis):
        if len(split([axis, *shown, name])) > len(split([axis, *shown])):
            (shown if len(split([*shown, name])) <= most else averaged).append(name)
    averaged = [name for name in averaged if len(split([axis, *shown, name])) > len(split([axis, *shown]))]
    return {
        tuple(f"{name} = {value}" for name, value in zip(shown, key, strict=True)): positions
        for key, positions in split(shown).items()
    }, averaged


def _traces(
    table: SweepTable, axis: str, column: str, cases: Sequence[int], name: str, colour: str, repeat: int
) -> list[Json]:
    """The mean at each value of the param, with bars over those cases and all their equilibria found.

    `repeat` counts the chart's earlier lines of this colour.
    """
    cells, ends = (
        table.result_column(column),
        [table.result_column(f"{end}_{column}") for end in ("min", "max")],
    )
    is_numeric, wanted, points = axis in table.numeric_inputs, set(cases), []
    for (value,), positions in groups(table, [axis]).items():
        solved = [p for p in positions if p in wanted and cells[p] is not None]
        if (middle := mean(cells[p] for p in solved)) is not None:
            seen = [float(cell) for each in (cells, *ends) for p in solved if (cell := each[p]) is not None]
            points.append((plain(value), middle, middle - min(seen), max(seen) - middle))
    if not points:
        return []
    x, y, below, above = zip(*points, strict=True)
    bars = {
        "array": above,
        "arrayminus": below,
        "symmetric": False,
        "color": colour,
        "thickness": 1,
        "width": 3,
    }
    return [
        {
            "type": "scatter",
            "mode": "lines+markers" if is_numeric else "markers",
            "x": x,
            "y": y,
            "name": plain(name),
            "error_y": bars | {"visible": any(below) or any(above)},
            "marker": {"color": colour, "size": 7 if is_numeric else 10, "symbol": _SYMBOLS[repeat]},
            "line": {"color": colour, "dash": _DASHES[repeat % len(_DASHES)]},
            **({} if is_numeric else {"offsetgroup": plain(name)}),
            "text": list(map(precise, y)),
            "hovertemplate": "%{x}: %{text}<extra>%{fullData.name}</extra>",
        }
    ]


def _short(text: str) -> str:
    return text if len(text) <= _LABEL_LENGTH else text[: _LABEL_LENGTH - 1] + "…"
