"""What the page's map says about the place under the pointer."""

from collections import defaultdict
from collections.abc import Iterable
from html import escape
from typing import NamedTuple

from locdsl.report.answer import Answer
from locdsl.report.names import Names
from locdsl.report.outcome_tables import market_figures
from locdsl.report.scene import Scene
from locdsl.report.text import number, one_line, percent


class Hover(NamedTuple):
    """In Plotly's markup, by position. A pin hides the market under it, so it tells of that too."""

    markets: list[str]
    sites: dict[int, str]


def hover_texts(answer: Answer, drawn: Scene) -> Hover:
    game, names, where = answer.game, Names(answer.game), drawn.geometry
    markets = [
        _titled(names.market[market_id], _trade(answer, names, drawn, market))
        for market, market_id in enumerate(game.market_ids)
    ]
    lines = defaultdict(list)
    for firm, site, probability, existing in (pin.facility for pin in drawn.pins):
        odds = f", with probability {percent(probability)}" if probability < 1 else ""
        lines[site].append(f"{game.firms[firm].name} {'is already' if existing else 'opens'} here{odds}")
    sites = {}
    for site, said in lines.items():
        (beneath,) = (where.markets == where.sites[site]).all(axis=1).nonzero()
        name = names.site[game.site_ids[site]]
        if len(beneath) and name == names.market[game.market_ids[beneath[0]]]:
            sites[site] = markets[beneath[0]] = f"{markets[beneath[0]]}<br>{plain_lines(said)}"
        else:
            sites[site] = "<br>".join([_titled(name, said), *(markets[market] for market in beneath[:1])])
    return Hover(markets, sites)


def plain(text: str) -> str:
    """Plotly reads a few HTML tags in any text, links among them."""
    return escape(one_line(text), quote=False)


def plain_lines(lines: Iterable[str]) -> str:
    return "<br>".join(map(plain, lines))


def _titled(title: str, lines: list[str]) -> str:
    return "<br>".join([f"<b>{plain(title)}</b>", *map(plain, lines)])


def _trade(answer: Answer, names: Names, drawn: Scene, market: int) -> list[str]:
    if not (markets := answer.markets):
        return []
    if drawn.chances is not None:
        odds = zip(answer.game.firms, drawn.chances[:, market].tolist(), strict=True)
        source = "Cheapest: " + ", ".join(f"{firm.name} {percent(chance)}" for firm, chance in odds)
    elif site := markets.site[market]:
        source = f"Supplier: {markets.supplier[market]}, from {names.site[site]}"
    else:
        source = "The firms tie, and sell at cost" if markets.quantity[market] else "No sales"
    figures = market_figures(markets)
    return [source, *(f"{name}: {number(column[market])}" for name, column in figures.items())]
