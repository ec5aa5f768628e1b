"""The charts of a sweep's page: results against each param, and the sites that persist."""

from collections.abc import Iterator, Sequence

from locdsl.report.blocks import Chart
from locdsl.report.charts import Json, chart, plain
from locdsl.report.palette import CATEGORIES, GRID, SEQUENTIAL, category_colour
from locdsl.sweeps.reports.summary import SiteUse, groups, mean
from locdsl.sweeps.table import SweepTable

MOST_FIRMS = len(CATEGORIES)
MOST_CASES_DRAWN = 400

_HEIGHT = 280
_LABEL_LENGTH = 24


def charts_against(table: SweepTable, axis: str) -> Iterator[Chart]:
    """Profit, price and welfare against one param."""
    everything = range(len(table.keys))
    firms = sorted(table.firms, key=lambda firm: -(mean(table.result_column(f"profit_{firm}")) or 0))
    shown = [firm for firm in table.firms if firm in firms[:MOST_FIRMS]]
    panels = {"Profit": [(firm, f"profit_{firm}", list(everything)) for firm in shown]}
    for title, column in (("Mean price", "mean_price"), ("Welfare", "welfare")):
        panels[title] = [(name, column, positions) for name, positions in _lines(table, axis).items()]
    layout: Json = (
        {} if axis in table.numeric_inputs else {"xaxis": {"type": "category"}, "scattermode": "group"}
    )
    for title, series in panels.items():
        traces = [
            trace
            for position, (name, column, cases) in enumerate(series)
            for trace in _traces(table, axis, column, cases, name, category_colour(position))
        ]
        if traces:
            has_legend = any(name for name, _, _ in series)
            yield Chart(chart(traces, axis, title, showlegend=has_legend, **layout), _HEIGHT)


def persistence_chart(table: SweepTable, uses: Sequence[SiteUse]) -> Chart:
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


def _lines(table: SweepTable, axis: str) -> dict[str, list[int]]:
    """A line for each setting of the other params if they have few, and else one line for all cases."""
    others = [name for name in table.cases.axes if name != axis and len(set(table.input_column(name))) > 1]
    settings = groups(table, others)
    if len(settings) > len(CATEGORIES):
        return {"": list(range(len(table.keys)))}
    return {
        ", ".join(f"{name} = {value}" for name, value in zip(others, key, strict=True)): positions
        for key, positions in settings.items()
    }


def _traces(
    table: SweepTable, axis: str, column: str, cases: Sequence[int], name: str, colour: str
) -> list[Json]:
    """The mean at each value of the param, with bars over those cases and all their equilibria found."""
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
            "marker": {"color": colour, "size": 7 if is_numeric else 10},
            "line": {"color": colour},
            **({} if is_numeric else {"offsetgroup": colour}),
            "hovertemplate": "%{x}: %{y:,.6~g}<extra>%{fullData.name}</extra>",
        }
    ]


def _short(text: str) -> str:
    return text if len(text) <= _LABEL_LENGTH else text[: _LABEL_LENGTH - 1] + "…"
