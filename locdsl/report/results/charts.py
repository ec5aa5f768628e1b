"""The charts of a result's page."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from locdsl.game.result import Outcome
from locdsl.report.blocks import Chart
from locdsl.report.charts import Json, chart, plain
from locdsl.report.maps.colours import FirmStyle
from locdsl.report.names import Names
from locdsl.report.palette import CATEGORIES, INK
from locdsl.report.results.survey import site_uses
from locdsl.report.text import number

_MOST_SITES, _MOST_FIRMS_LISTED, _LONGEST_TICK = 15, 6, 20
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross")

Styles = Mapping[str, FirmStyle]


class Choice(NamedTuple):
    """An outcome that the reader can pick."""

    title: str
    outcome: Outcome
    scene: int | None
    """Its position among the map's scenes. None if the page has no room for its map."""
    is_reported: bool = False


def profit_chart(names: Names, styles: Styles, choices: Sequence[Choice]) -> Chart:
    """One firm's profit against the other's, or with any other number of firms, a row of points for each."""
    firms = [name for name in styles if name in names.movers]
    firms = list(styles) if len(styles) == 2 else firms
    profits = {name: [choice.outcome.firms[name].profit for choice in choices] for name in firms}
    hover = [_hover(choice, firms) for choice in choices]

    def points(x: Sequence[float], y: Sequence[object], colour: str) -> Json:
        marker = {
            "color": colour,
            "symbol": ["star" if choice.is_reported else "circle" for choice in choices],
            "size": [17 if choice.is_reported else 10 for choice in choices],
            "opacity": 0.7,
            "line": {"color": "white", "width": 0.7},
        }
        return {
            "type": "scatter",
            "mode": "markers",
            "x": x,
            "y": y,
            "marker": marker,
            "selected": {"marker": {"color": INK, "opacity": 1, "size": 17}},
            "unselected": {"marker": {"opacity": 0.7}},
            "customdata": [choice.scene for choice in choices],
            "hovertext": hover,
            "hoverinfo": "text",
        }

    if len(firms) == 2:
        trace = points(profits[firms[0]], profits[firms[1]], CATEGORIES[0])
        figure = chart([trace], *(f"Profit of {name}" for name in firms), showlegend=False)
        return Chart(figure, height=340, picks_scene=True)
    traces = [
        points(profits[name], [row] * len(choices), styles[name].colour) for row, name in enumerate(firms)
    ]
    figure = chart(traces, "Profit", "", showlegend=False, yaxis=_rows(firms))
    return Chart(figure, height=80 + 40 * len(firms), picks_scene=True)


def site_use_chart(names: Names, styles: Styles, outcomes: Sequence[Outcome]) -> Chart:
    """The most used sites, with a bar for the number of equilibria in which each firm opens there."""
    uses, totals = site_uses(outcomes), Counter[str]()
    for (_, site), count in uses.items():
        totals[site] += count
    sites = [site for site, _ in totals.most_common(_MOST_SITES)]
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": plain(name),
            "x": counts,
            "y": list(range(len(sites))),
            "marker": {"color": styles[name].colour, "line": {"color": "white", "width": 1}},
            "hovertext": [
                plain(f"{name} opens at {names.site[site]} in {count:,} of {len(outcomes):,} equilibria")
                for site, count in zip(sites, counts, strict=True)
            ],
            "hoverinfo": "text",
        }
        for name in names.movers
        if any(counts := [uses[name, site] for site in sites])
    ]
    figure = chart(
        traces,
        f"Equilibria, out of {len(outcomes):,}",
        "",
        barmode="stack",
        showlegend=True,
        xaxis={
            "range": (0, max(len(outcomes), *totals.values())),
            **({"dtick": 1} if len(outcomes) < 9 else {}),
        },
        yaxis=_rows([names.site[site] for site in sites]) | {"showgrid": False},
    )
    figure["layout"]["legend"] |= {"traceorder": "normal"}
    return Chart(figure, height=100 + 24 * len(sites))


def rounds_chart(styles: Styles, rounds: Sequence[Mapping[str, float]]) -> Chart | None:
    """The profits that change during the best-response procedure, if any does."""
    series = {name: [profits[name] for profits in rounds] for name in styles}
    traces = [
        {
            "type": "scatter",
            "mode": "lines+markers",
            "name": plain(name),
            "y": profits,
            "line": {"color": styles[name].colour},
            "marker": {"symbol": _SYMBOLS[position % len(_SYMBOLS)], "size": 8},
            "hovertemplate": "%{y:,.6~g}",
        }
        for position, (name, profits) in enumerate(series.items())
        if len(set(profits)) > 1
    ]
    across = {"dtick": 1 + len(rounds) // 20, "zeroline": False}
    figure = chart(
        traces, "Round (0 is the start)", "Profit", xaxis=across, hovermode="x unified", showlegend=True
    )
    return Chart(figure, height=300) if traces else None


def _rows(titles: Sequence[str]) -> Json:
    """An axis with a row for each title, from the top down."""
    short = [title if len(title) <= _LONGEST_TICK else title[: _LONGEST_TICK - 1] + "…" for title in titles]
    return {
        "tickvals": list(range(len(titles))),
        "ticktext": list(map(plain, short)),
        "ticklabelstandoff": 6,
        "range": (len(titles) - 0.5, -0.5),
        "zeroline": False,
    }


def _hover(choice: Choice, firms: Sequence[str]) -> str:
    outcome = choice.outcome
    lines = [f"{name} earns {number(outcome.firms[name].profit)}" for name in firms[:_MOST_FIRMS_LISTED]]
    if outcome.welfare is not None:
        lines.append(f"Welfare {number(outcome.welfare)}")
    if choice.scene is None:
        lines.append("This page has no map of it")
    return "<br>".join([f"<b>{plain(choice.title)}</b>", *map(plain, lines)])
