"""What the draws and the break-even search say about a scenario, in words, tables and charts."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from locdsl.comparison.break_even import BreakEven, Crossing
from locdsl.comparison.changes import Totals
from locdsl.comparison.uncertainty import Driver, Range, Uncertainty
from locdsl.game.figures import Unit, Units, figures
from locdsl.report.blocks import Block, Chart, Figures, KeyFigure, KeyFigures, Note, Paragraph, Table, table
from locdsl.report.charts import Json, chart, plain
from locdsl.report.names import Names
from locdsl.report.palette import INK, NEUTRAL
from locdsl.report.text import Cell, Notation, change, percent, precise, titled
from locdsl.wording import counted, rounded

_HARM = "consumer_surplus_change"
_LIKELY = 0.5


def lead(found: Uncertainty, units: Units) -> str:
    """The range of what buyers lose or gain, or where there are no prices, the firms."""
    draws, spread = counted(found.draws - found.failed, "draw"), found.changes[found.subject]
    if spread is None:
        return f"The draws give no range for the change in {_subject(found)}."
    low, high = spread.p5, spread.p95
    if low < 0 < high:
        verdict = f"may lose {_amounts([-low], units)} or gain {_amounts([high], units)}"
    elif low == high == 0:
        verdict = "neither lose nor gain"
    else:
        verdict = f"{'lose' if low < 0 else 'gain'} {_amounts(sorted([abs(low), abs(high)]), units)}"
    who = "buyers" if found.subject == _HARM else "the firms together"
    return f"Over {draws}, {who} {verdict} (5th to 95th percentile)."


def key_figures(found: Uncertainty, units: Units) -> KeyFigures:
    cards = []
    for key in (found.subject, "welfare_change"):
        if spread := found.changes[key]:
            notation, meaning = Notation.of(Unit.MONEY, spread, units), "The change, 5th to 95th percentile"
            ends = " to ".join(dict.fromkeys(map(notation.change, (spread.p5, spread.p95))))
            cards.append(KeyFigure(notation.title(figures(Totals)[key].label), ends, meaning))
    if found.chances:
        likely = sum(chance > _LIKELY for chance in found.chances.values())
        meaning = f"Of {len(found.chances):,}, where the price rises by {rise_text(found)} in most draws"
        cards.append(KeyFigure("Markets at risk", f"{likely:,}", meaning))
    return KeyFigures([*cards, KeyFigure("Draws", f"{found.draws:,}", f"{found.failed:,} failed")])


def details(found: Uncertainty, names: Names, most: int, *, with_charts: bool) -> list[Block]:
    """The ranges, what drives them, the markets most at risk, and the remedies that are most often best."""
    if found.failed == found.draws:
        return []
    units = names.units
    blocks: list[Block] = [Paragraph("The changes over the draws:"), _ranges(found, most, units)]
    if with_charts and (spread := found.changes[found.subject]) and found.drivers:
        blocks.append(_histogram(found, spread, units))
    if found.drivers:
        blocks += [
            Paragraph(f"What drives the change in {_subject(found)}:"),
            _drivers(found.drivers, units),
            Note(
                "A share is the part of the variance that the param explains alone. The lowest and highest "
                "are mean changes among the draws near that value of the param."
            ),
        ]
        blocks += [
            _main_effect(found, at, units) for at in range(min(most, len(found.drivers)))
        ] * with_charts
    blocks += _chances(found, names, most) if found.chances else []
    if found.remedies:
        shown = found.remedies[:most]
        columns = {"Best in": Figures(percent(remedy.share) for remedy in shown)}
        buyers = {"Buyer": [remedy.buyer or "a new firm" for remedy in shown]}
        sellers = {"Seller": [remedy.seller for remedy in shown]}
        blocks += [
            Paragraph("How often each remedy is the best, with ties shared equally:"),
            table(
                {
                    **columns,
                    **(sellers if len({remedy.seller for remedy in shown}) > 1 else {}),
                    **(buyers if any(remedy.buyer for remedy in shown) else {}),
                    "Plants to sell": [names.sites(remedy.sites) for remedy in shown],
                }
            ),
        ]
        if rest := found.remedies[most:]:
            share = percent(math.fsum(remedy.share for remedy in rest))
            blocks.append(Note(f"Not shown: {counted(len(rest), 'other')}, best in {share} together."))
    return blocks


def rise_text(found: Uncertainty) -> str:
    return f"more than {100 * found.price_rise:.6g}%"


def break_even_sentences(found: BreakEven) -> Iterator[str]:
    if found.in_total.is_constant and found.in_every_market.is_constant:
        yield f"The change for buyers is the same at every value of {found.param} that was tried."
        return
    yield from _crossing(found.param, found.in_total, "Buyers lose nothing in total", "Buyers lose in total")
    yield from _crossing(found.param, found.in_every_market, "No market loses", "Some market loses")


def _crossing(param: str, found: Crossing, no_loss: str, loss: str) -> Iterator[str]:
    if found.value is not None:
        side = "above" if found.is_safe_above else "below"
        yield f"{no_loss} at {param} = {precise(found.value)}, and just {side} it."
        if found.jumps:
            yield "The change jumps at that value, and does not pass through zero."
    elif not math.isnan(found.tried[0]):
        tried = " to ".join(rounded(end, 4) for end in found.tried)
        yield f"{no_loss if found.is_safe_above else loss} at every value of {param} tried, from {tried}."


def _amounts(ends: Sequence[float], units: Units) -> str:
    """As in `$41.3 to 66.0 million`."""
    notation = Notation.of(Unit.MONEY, ends, units)
    texts = dict.fromkeys(map(notation.level, ends))
    return notation.labelled(" to ".join(texts))


def _subject(found: Uncertainty) -> str:
    return figures(Totals)[found.subject].label.lower()


def _ranges(found: Uncertainty, most: int, units: Units) -> Table:
    def row(name: str, unit: Unit, spread: Range) -> list[str]:
        notation = Notation.of(unit, spread, units)
        if unit is Unit.COUNT:
            return [f"{name} (markets)", *map(notation.level, _in_order(spread))]
        return [notation.title(name), *map(notation.change, _in_order(spread))]

    defined = figures(Totals)
    rows = [
        row(defined[key].label, defined[key].unit, spread)
        for key, spread in found.changes.items()
        if spread
        and defined[key].shown
        and (any(spread) or key == found.subject)
        # Under attraction, welfare is profit again.
        and (key, found.subject) != ("welfare_change", "profit_change")
    ]
    firms = [(name, spread) for name, spread in found.firms.items() if spread and any(spread)]
    for name, spread in sorted(firms, key=lambda firm: -max(map(abs, firm[1])))[:most]:
        rows.append(row(f"Profit of {name}", Unit.MONEY, spread))
    rows += [
        [f"Param {name}", *map(precise, _in_order(spread))] for name, spread in found.params.items() if spread
    ]
    return Table(["", "5th percentile", "Median", "95th percentile", "Mean"], rows, range(1, 5))


def _in_order(spread: Range) -> list[float]:
    return [spread.p5, spread.p50, spread.p95, spread.mean]


def _drivers(drivers: Sequence[Driver], units: Units) -> Table:
    rows: list[list[str]] = []
    for driver in drivers:
        points = sorted(zip(driver.changes, driver.values, strict=True))
        rows.append([driver.param, percent(driver.share)])
        for amount, value in (points[0], points[-1]):
            rows[-1] += [
                Cell(change(amount, Unit.MONEY, units), amount),
                value if isinstance(value, str) else precise(value, 3),
            ]
    return Table(["Param", "Share", "Lowest", "at", "Highest", "at"], rows, range(1, 6))


def _chances(found: Uncertainty, names: Names, most: int) -> list[Block]:
    ranked = sorted(((-chance, market) for market, chance in found.chances.items() if chance))
    if not ranked:
        return [Paragraph(f"In no draw does any price rise by {rise_text(found)}.")]
    likely = sum(-chance > _LIKELY for chance, _ in ranked)
    text = (
        f"A price rise of {rise_text(found)} occurs in some draw in {len(ranked):,} of "
        f"{counted(len(found.chances), 'market')}, and in most draws in {likely:,}."
    )
    certain = sum(chance == -1 for chance, _ in ranked)
    if certain > most:
        return [Paragraph(f"{text} In {certain:,} it occurs in every draw.")]
    columns = {
        "Market": [names.market[market] for _, market in ranked[:most]],
        "Chance": Figures(percent(-chance) for chance, _ in ranked[:most]),
    }
    return [Paragraph(text), table(columns)]


def _histogram(found: Uncertainty, spread: Range, units: Units) -> Chart:
    trace = {
        "type": "histogram",
        "x": [each for each in found.samples[found.subject] if each is not None],
        "marker": {"color": NEUTRAL, "line": {"color": "white", "width": 1}},
        "hovertemplate": "%{x}: %{y} draws<extra></extra>",
    }
    marks = {"5th": spread.p5, "median": spread.p50, "95th": spread.p95}
    line = {
        "type": "line",
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "line": {"color": INK, "width": 1, "dash": "dot"},
    }
    label = {"yref": "paper", "y": 1, "yanchor": "bottom", "showarrow": False}
    return Chart(
        chart(
            [trace],
            titled(f"Change in {_subject(found)}", Unit.MONEY, units),
            "Draws",
            shapes=[line | {"x0": x, "x1": x} for x in marks.values()],
            annotations=[label | {"x": x, "text": text} for text, x in marks.items()],
            margin={"l": 8, "r": 16, "t": 28, "b": 8},
        ),
    )


def _main_effect(found: Uncertainty, position: int, units: Units) -> Chart:
    """Every draw against one param, and their mean along it."""
    driver = found.drivers[position]
    is_text = isinstance(driver.values[0], str)

    def trace(name: str, x: Sequence[object], y: Sequence[Any], **look: object) -> Json:
        hover = [plain(change(each, Unit.MONEY, units)) for each in y]
        x = [plain(str(each)) for each in x] if is_text else x
        return {"name": name, "x": x, "y": y, "hovertext": hover, "hoverinfo": "x+text+name", **look}

    draws, dot = found.sampled_params[driver.param], {"color": NEUTRAL, "size": 5, "opacity": 0.6}
    mode = "markers" if is_text else "lines+markers"
    traces = [
        trace("A draw", draws, found.samples[found.subject], mode="markers", marker=dot),
        trace("Mean", driver.values, driver.changes, mode=mode, marker={"color": INK}),
    ]
    return Chart(
        chart(
            traces,
            driver.param,
            titled(f"Change in {_subject(found)}", Unit.MONEY, units),
            xaxis={"type": "category" if is_text else "linear"},
        ),
    )
