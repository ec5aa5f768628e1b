"""The page of a result: the summary, the map, the other equilibria, and every plant and market."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from locdsl.game.result import Outcome, Result
from locdsl.report.blocks import Block, Heading, Map, Note, Section
from locdsl.report.maps.colours import firm_styles
from locdsl.report.maps.geometry import can_be_drawn
from locdsl.report.maps.scene import Scale, Scene
from locdsl.report.page import Page, write_page
from locdsl.report.provenance import game_title, params_line
from locdsl.report.results import outcome_tables as tables
from locdsl.report.results.charts import Choice, Styles, profit_chart, rounds_chart, site_use_chart
from locdsl.report.results.contents import ResultReport
from locdsl.report.results.scenes import Scenes, outcome_title
from locdsl.report.results.survey import site_uses
from locdsl.report.text import number

# Each further scene adds about 30 bytes to the page for each market and unused site.
_MOST_SCENES, _FEWEST_SCENES, _PLACES_IN_ALL_SCENES = 200, 6, 100_000
_ROWS_UNFOLDED, _FIRMS_IN_MENU = 30, 3


def write_html(report: ResultReport, path: Path) -> None:
    game, summary, styles = report.game, report.summary, firm_styles(report.game)
    choices = _choices(report)
    blocks = list(summary.lead)
    if can_be_drawn(game):
        blocks += [Heading("Map"), Map(_scenes(report, choices))]
    if report.result and choices[1:]:
        blocks += _equilibria(report, report.result, styles, choices)
    if report.outcome:
        blocks.append(Heading("Firms in the reported outcome" if choices[1:] else "Firms"))
    blocks += [*summary.body, *_long_tables(report), *summary.closing]
    if report.result and (chart := rounds_chart(styles, report.result.profit_by_round)):
        blocks += [Heading("Profit after each round of best responses"), chart]
    footer = [f"game {game.fingerprint[:23]}"]
    write_page(Page(summary.headline, game_title(game), blocks, params_line(game), footer, styles), path)


def _listed(result: Result) -> tuple[Outcome, ...]:
    """The pure equilibria that the page compares."""
    if result.equilibria[1:] or not result.survey:
        return result.equilibria if result.status == "pure" else ()
    return result.survey.equilibria


def _choices(report: ResultReport) -> list[Choice]:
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
    return [
        Choice(title, outcome, scenes.get(position), is_reported=not position)
        for position, (title, outcome) in enumerate(zip(titles, outcomes, strict=True))
    ]


def _sites(outcome: Outcome) -> list[object]:
    return [firm.plays for firm in outcome.firms.values()]


def _mapped(report: ResultReport, outcomes: Sequence[Outcome]) -> list[int]:
    """The outcomes whose maps the page has room for: the reported one, then the extremes, then the rest."""
    places = len({*report.game.market_ids, *report.game.site_ids})
    room = min(_MOST_SCENES, max(_FEWEST_SCENES, _PLACES_IN_ALL_SCENES // places))
    measures = [[outcome.firms[name].profit for outcome in outcomes] for name in report.names.movers]
    measures.append([outcome.welfare or 0.0 for outcome in outcomes])
    extremes = [values.index(end(values)) for values in measures for end in (max, min)]
    return sorted(list(dict.fromkeys([0, *extremes, *range(len(outcomes))]))[:room])


def _scenes(report: ResultReport, choices: Sequence[Choice]) -> list[Scene]:
    maker, result = Scenes(report), report.result
    if not result or not choices[1:]:
        scenes = [maker.of(report.outcome, outcome_title(report))]
    else:
        scenes = [_chosen_scene(report, maker, choice) for choice in choices if choice.scene is not None]
    if result and result.nearest_pure:
        scenes.append(maker.of(result.nearest_pure, "The nearest pure plan, not an equilibrium"))
    scenes = _on_one_price_scale(scenes)
    if result and len(listed := _listed(result)) > 1:
        scenes.append(maker.of_site_uses(listed, "How often each site is used"))
    return scenes


def _chosen_scene(report: ResultReport, maker: Scenes, choice: Choice) -> Scene:
    names, firms = report.names, choice.outcome.firms
    profits = ", ".join(f"{name} {number(firms[name].profit)}" for name in names.movers[:_FIRMS_IN_MENU])
    title = f"{choice.title}{' (reported)' * choice.is_reported}: {profits}"
    scene = maker.of(choice.outcome, title, brief=not choice.is_reported)
    plans = "; ".join(f"{name} at {names.sites(firms[name].sites or ())}" for name in names.movers)
    return replace(scene, caption=f"{choice.title}: {plans}. {scene.caption}")


def _on_one_price_scale(scenes: Sequence[Scene]) -> list[Scene]:
    ends = [
        end for scene in scenes for each in scene.colourings if isinstance(each, Scale) for end in each.ends
    ]
    return [
        replace(
            scene,
            colourings=[
                replace(each, limits=(min(ends), max(ends))) if isinstance(each, Scale) else each
                for each in scene.colourings
            ],
        )
        for scene in scenes
    ]


def _equilibria(
    report: ResultReport, result: Result, styles: Styles, choices: Sequence[Choice]
) -> list[Block]:
    listed, names = _listed(result), report.names
    is_complete = result.complete or (result.survey and result.survey.complete)
    title = "The equilibria" if is_complete else "The equilibria found, a sample"
    guide = "Each point is an equilibrium, and the star is the one reported."
    if result.leader:
        title = "Leading, against moving at the same time"
        guide = f"The star is the outcome when {result.leader} leads. The other points are pure equilibria."
    if can_be_drawn(report.game):
        guide += " Click a point to see it on the map."
    blocks: list[Block] = [Heading(title), Note(guide), profit_chart(names, styles, choices)]
    if listed[1:] and site_uses(listed):
        meaning = "The most used sites. A count of equilibria does not say which one the firms will reach."
        blocks += [
            Heading("How often each site is used"),
            Note(meaning),
            site_use_chart(names, styles, listed),
        ]
    return blocks


def _long_tables(report: ResultReport) -> list[Block]:
    if not (outcome := report.outcome):
        return []
    found = {}
    if plants := tables.plants(outcome):
        found["Plants"] = tables.plant_table(report.names, plants)
    if outcome.markets:
        found["Markets"] = tables.market_table(report.names, outcome.markets)
    return [
        Section(
            f"{title} ({len(table.rows):,}){', in expectation' * tables.is_mixed(outcome)}",
            [table],
            is_open=len(table.rows) <= _ROWS_UNFOLDED or not can_be_drawn(report.game),
        )
        for title, table in found.items()
    ]
