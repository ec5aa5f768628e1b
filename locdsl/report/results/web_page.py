"""The page of a result: the summary, the map, the charts of other equilibria, and every plant and market."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from locdsl.game.figures import Unit
from locdsl.game.result import Outcome, Result, profile_of
from locdsl.report.blocks import Block, Chart, Chosen, Heading, KeyFigures, Map, Menu, Note, Option, Section
from locdsl.report.charts import Json, chart, plain
from locdsl.report.maps.geometry import can_be_drawn
from locdsl.report.maps.scene import OTHER_FIRMS, Group, Scene, firm_groups, on_one_scale
from locdsl.report.names import Names
from locdsl.report.palette import GREY, INK
from locdsl.report.results import tables
from locdsl.report.results.scenes import Scenes, outcome_title
from locdsl.report.results.summary import Contents
from locdsl.report.results.survey import site_uses
from locdsl.report.retail import openings
from locdsl.report.text import SAME_FIGURE, number, titled
from locdsl.wording import listed as in_words

# Each further scene adds about 100 bytes to the page for each market and unused site.
_MOST_SCENES, _FEWEST_SCENES, _PLACES_IN_ALL_SCENES = 200, 6, 100_000
_ROWS_UNFOLDED, _FIRMS_IN_MENU = 30, 3
_MOST_SITES, _MOST_FIRMS_LISTED, _LONGEST_TICK = 15, 6, 20
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross")

Styles = Mapping[str, Group]


class Choice(NamedTuple):
    """An outcome that the reader can pick."""

    key: str
    title: str
    outcome: Outcome
    scene: int | None
    """Its position among the map's scenes. None if the page has no room for its map and markets."""
    is_reported: bool = False


def page_blocks(report: Contents) -> list[Block]:
    summary, result, styles = report.summary, report.result, firm_groups(report.game, report.outcome)
    choices = _choices(report)
    if result and choices[1:]:
        blocks = _with_menu(report, result, styles, choices)
    else:
        blocks = list(summary.lead)
        if can_be_drawn(report.game):
            blocks += [Heading("Map"), Map(_scenes(report, choices))]
        blocks += [Heading("Firms")] if report.outcome else []
        blocks += [*summary.body, *_openings(report), *_long_tables(report, report.outcome)]
    blocks += summary.closing
    if result and (chart := _rounds_chart(report.names, styles, result.profit_by_round)):
        blocks += [Heading("Profit after each round of best responses"), chart]
    return blocks


def _with_menu(report: Contents, result: Result, styles: Styles, choices: Sequence[Choice]) -> list[Block]:
    """A page on which the key figures, the map and the tables follow the reader's choice of outcome."""
    lead, names, (reported, *others) = report.summary.lead, report.names, choices
    split = next(at for at, block in enumerate(lead) if isinstance(block, KeyFigures))
    scenes = _scenes(report, choices) if can_be_drawn(report.game) else []
    common = range(sum(choice.scene is not None for choice in choices), len(scenes))
    blocks = [block for block in lead[:split] if block != Heading(reported.title)]
    blocks += [_menu(names, result, choices, common), Chosen(reported.key, lead[split:])]
    for choice in others:
        figures = tables.key_figures(choice.outcome, names.units)
        # An outcome in a list has no labels, and so does not say whether capacities are enforced.
        outcome = replace(choice.outcome, labels=reported.outcome.labels)
        blocks.append(Chosen(choice.key, [figures, *tables.capacity_blocks(names, outcome)]))
    blocks += [Heading("Map"), Map(scenes, follows_menu=True)] if scenes else []
    blocks += _equilibria(report, result, styles, choices)
    for choice in choices:
        own: list[Block] = [Heading(f"Firms · {choice.title}")]
        if choice.is_reported:
            own += [*report.summary.body, *_openings(report)]
        else:
            own += tables.firm_blocks(names, choice.outcome)
        own += _long_tables(report, choice.outcome, f" · {choice.title}")
        own += [Note(_no_room(choice))] if choice.scene is None else []
        blocks.append(Chosen(choice.key, own))
    return blocks


def _menu(names: Names, result: Result, choices: Sequence[Choice], common: Sequence[int]) -> Menu:
    """From the first firm's highest profit down. Every outcome that has a map offers the `common` scenes."""
    movers = names.movers
    best = {name: max(choice.outcome.firms[name].profit for choice in choices) for name in movers}
    words = "best for" if _is_complete(result) else "best found for"

    def is_best(choice: Choice, name: str) -> bool:
        return math.isclose(choice.outcome.firms[name].profit, best[name], rel_tol=SAME_FIGURE)

    keen = [name for name in movers if not all(is_best(choice, name) for choice in choices)]

    def option(choice: Choice) -> Option:
        firms = [name for name in keen if is_best(choice, name)]
        title = _title(names, choice) + (f" ({words} {in_words(firms)})" if firms else "")
        if choice.scene is None:
            return Option(choice.key, f"{title} (no map)", reason=_no_room(choice))
        return Option(choice.key, title, [choice.scene, *common])

    ranked = sorted(choices, key=lambda choice: [-choice.outcome.firms[name].profit for name in movers])
    label = f"{'Outcome' if result.leader else 'Equilibrium'}, by the profit of {movers[0]}"
    return Menu("equilibrium", label, list(map(option, ranked)), choices[0].key)


def _no_room(choice: Choice) -> str:
    return (
        f"{choice.title}: to keep the file small, this page leaves out its map and its markets. "
        "For a page that has them, give its sites to `locdsl evaluate` with --at and --out."
    )


def _title(names: Names, choice: Choice) -> str:
    earnings = ", ".join(f"{name} {_profit(names, choice, name)}" for name in names.movers[:_FIRMS_IN_MENU])
    return f"{choice.title}{' (reported)' * choice.is_reported}: {earnings}"


def _profit(names: Names, choice: Choice, firm: str) -> str:
    return number(choice.outcome.firms[firm].profit, Unit.MONEY, names.units)


def _is_complete(result: Result) -> bool:
    return bool(result.complete or (result.survey and result.survey.complete))


def _listed(result: Result) -> tuple[Outcome, ...]:
    """The pure equilibria that the page compares."""
    if result.equilibria[1:] or not result.survey:
        return result.equilibria if result.status == "pure" else ()
    return result.survey.equilibria


def _choices(report: Contents) -> list[Choice]:
    """The reported outcome, and then the other equilibria."""
    result, reported = report.result, report.outcome
    if not result or not reported or not result.equilibria:
        return []
    others = list(_listed(result))
    if result.leader:
        titles = [f"{result.leader} leads", *(f"Simultaneous {n + 1}" for n in range(len(others)))]
    else:
        others = [outcome for outcome in others if _sites(outcome) != _sites(reported)]
        titles = [f"Equilibrium {n + 1}" for n in range(len(others) + 1)]
    outcomes = [reported, *others]
    scenes = {position: scene for scene, position in enumerate(_mapped(report, outcomes))}
    keys = ["leader"] * bool(result.leader) + [str(n + 1) for n in range(len(outcomes))]
    for position in scenes:
        if not outcomes[position].markets:
            outcomes[position] = report.describe(profile_of(report.game, outcomes[position]))
    return [
        Choice(keys[position], title, outcome, scenes.get(position), is_reported=not position)
        for position, (title, outcome) in enumerate(zip(titles, outcomes, strict=True))
    ]


def _sites(outcome: Outcome) -> list[object]:
    return [firm.plays for firm in outcome.firms.values()]


def _mapped(report: Contents, outcomes: Sequence[Outcome]) -> list[int]:
    """The outcomes whose maps the page has room for: the reported one, then the extremes, then the rest."""
    places = len({*report.game.market_ids, *report.game.site_ids})
    room = min(_MOST_SCENES, max(_FEWEST_SCENES, _PLACES_IN_ALL_SCENES // places))
    measures = [[outcome.firms[name].profit for outcome in outcomes] for name in report.names.movers]
    measures.append([outcome.welfare or 0.0 for outcome in outcomes])
    extremes = [values.index(end(values)) for values in measures for end in (max, min)]
    return sorted(list(dict.fromkeys([0, *extremes, *range(len(outcomes))]))[:room])


def _scenes(report: Contents, choices: Sequence[Choice]) -> list[Scene]:
    maker, result = Scenes(report), report.result
    if not result or not choices[1:]:
        scenes = [maker.of(report.outcome, outcome_title(report))]
    else:
        scenes = [_chosen_scene(report, maker, choice) for choice in choices if choice.scene is not None]
    if result and result.nearest_pure:
        scenes.append(maker.of(result.nearest_pure, "The nearest pure plan, not an equilibrium"))
    scenes = on_one_scale(scenes)
    if result and len(listed := _listed(result)) > 1:
        scenes.append(maker.of_site_uses(listed, "How often each site is used"))
    return scenes


def _chosen_scene(report: Contents, maker: Scenes, choice: Choice) -> Scene:
    names, firms = report.names, choice.outcome.firms
    scene = maker.of(choice.outcome, _title(names, choice), brief=not choice.is_reported)
    plans = "; ".join(f"{name} at {names.sites(firms[name].sites or ())}" for name in names.movers)
    return replace(scene, caption=f"{choice.title}: {plans}. {scene.caption}")


def _equilibria(report: Contents, result: Result, styles: Styles, choices: Sequence[Choice]) -> list[Block]:
    listed, names = _listed(result), report.names
    title = "The equilibria" if _is_complete(result) else "The equilibria found, a sample"
    guide = "Each point is an equilibrium, and the star is the one reported."
    if result.leader:
        title = "Leading, against moving at the same time"
        guide = f"The star is the outcome when {result.leader} leads. The other points are pure equilibria."
    guide += " Click a point to choose it."
    blocks: list[Block] = [Heading(title), Note(guide), _profit_chart(names, styles, choices)]
    if listed[1:] and site_uses(listed):
        meaning = "The most used sites. A count of equilibria does not say which one the firms will reach."
        blocks += [
            Heading("How often each site is used"),
            Note(meaning),
            _site_use_chart(names, styles, listed),
        ]
    return blocks


def _openings(report: Contents) -> list[Block]:
    if not (outcome := report.outcome):
        return []
    blocks = openings.free_site_blocks(report.names, outcome, short=False)
    if can_be_drawn(report.game) and openings.free_sites(outcome):
        blocks.insert(1, Map(Scenes(report).of_free_sites(outcome)))
    return [*openings.source_blocks(report.names, openings.new_stores(outcome)), *blocks]


def _long_tables(report: Contents, outcome: Outcome | None, whose: str = "") -> list[Block]:
    if not outcome:
        return []
    found = {}
    if plants := tables.plants(outcome):
        found[report.names.term("Plants"), len(plants)] = tables.plant_blocks(report.names, outcome, plants)
    if outcome.markets:
        found["Markets", len(outcome.markets.market)] = [tables.market_table(report.names, outcome.markets)]
    return [
        Section(
            f"{title} ({count:,}){', in expectation' * tables.is_mixed(outcome)}{whose}",
            blocks,
            is_open=count <= _ROWS_UNFOLDED or not can_be_drawn(report.game),
        )
        for (title, count), blocks in found.items()
    ]


def _profit_chart(names: Names, styles: Styles, choices: Sequence[Choice]) -> Chart:
    """One firm's profit against the other's, or with any other number of firms, a row of points for each."""
    firms = [name for name in styles if name in names.movers]
    firms = list(styles) if len(styles) == 2 else firms
    profits = {name: [choice.outcome.firms[name].profit for choice in choices] for name in firms}
    hover = [_hover(names, choice, firms) for choice in choices]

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
            "customdata": [choice.key for choice in choices],
            "hovertext": hover,
            "hoverinfo": "text",
        }

    if len(firms) == 2:
        trace = points(profits[firms[0]], profits[firms[1]], GREY)
        figure = chart(
            [trace],
            *(titled(f"Profit of {name}", Unit.MONEY, names.units) for name in firms),
            showlegend=False,
        )
        return Chart(figure, height=340, picks_option=True)
    traces = [
        points(profits[name], [row] * len(choices), styles[name].colour) for row, name in enumerate(firms)
    ]
    figure = chart(
        traces, titled("Profit", Unit.MONEY, names.units), "", showlegend=False, yaxis=_rows(firms)
    )
    return Chart(figure, height=80 + 40 * len(firms), picks_option=True)


def _site_use_chart(names: Names, styles: Styles, outcomes: Sequence[Outcome]) -> Chart:
    """The most used sites, with a bar for the number of equilibria in which each firm opens there."""
    uses, totals = site_uses(outcomes), Counter[str]()
    for (_, site), count in uses.items():
        totals[site] += count
    sites = [site for site, _ in totals.most_common(_MOST_SITES)]
    traces = [
        {
            "type": "bar",
            "name": name,
            "orientation": "h",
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
        _with_legend(traces, styles),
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


def _rounds_chart(names: Names, styles: Styles, rounds: Sequence[Mapping[str, float]]) -> Chart | None:
    """The profits that change during the best-response procedure, if any does."""
    series = {name: [profits[name] for profits in rounds] for name in styles}
    traces = [
        {
            "type": "scatter",
            "mode": "lines+markers",
            "name": name,
            "y": profits,
            "line": {"color": styles[name].colour},
            "marker": {"symbol": _SYMBOLS[position % len(_SYMBOLS)], "size": 8},
            "hovertext": [plain(f"{name} earns {number(each, Unit.MONEY, names.units)}") for each in profits],
            "hoverinfo": "text",
        }
        for position, (name, profits) in enumerate(series.items())
        if len(set(profits)) > 1
    ]
    across = {"dtick": 1 + len(rounds) // 20, "zeroline": False}
    figure = chart(
        _with_legend(traces, styles),
        "Round (0 is the start)",
        titled("Profit", Unit.MONEY, names.units),
        xaxis=across,
        showlegend=True,
    )
    return Chart(figure, height=300) if traces else None


def _with_legend(traces: Sequence[Json], styles: Styles) -> list[Json]:
    """Traces named by their firms. As on the map, those that share the neutral colour share an entry."""
    groups = (styles[trace["name"]] for trace in traces)
    names = [plain((OTHER_FIRMS if each.colour == OTHER_FIRMS.colour else each).name) for each in groups]
    return [
        trace | {"name": name, "legendgroup": name, "showlegend": name not in names[:at]}
        for at, (trace, name) in enumerate(zip(traces, names, strict=True))
    ]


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


def _hover(names: Names, choice: Choice, firms: Sequence[str]) -> str:
    outcome = choice.outcome
    lines = [f"{name} earns {_profit(names, choice, name)}" for name in firms[:_MOST_FIRMS_LISTED]]
    if outcome.welfare is not None and outcome.has_prices:
        lines.append(f"Welfare {number(outcome.welfare, Unit.MONEY, names.units)}")
    if choice.scene is None:
        lines.append("This page has no map of it")
    return "<br>".join([f"<b>{plain(choice.title)}</b>", *map(plain, lines)])
