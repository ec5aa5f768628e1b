"""How a Game, a Result and an Outcome look in Jupyter."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from html import escape

import pandas as pd

from locdsl.game.model import Family, Game
from locdsl.game.result import FirmOutcome, Outcome, Result, site_probabilities
from locdsl.report.blocks import Block, Caution, Heading, Items, KeyFigures, Note, Paragraph, Table
from locdsl.report.results.columns import FIRM_FIGURES
from locdsl.report.text import one_line

_OUTCOMES_SHOWN = 10


def game_html(game: Game) -> str:
    families = Counter(Family(code).name.lower() for code in game.demand.family.tolist())
    facts = [
        f"Markets: {len(game.market_ids):,}. Sites: {len(game.site_ids):,}.",
        f"Distance: {game.metric}. Demand: {', '.join(families)}.",
    ]
    if game.params:
        facts.append("Params: " + ", ".join(f"{name} = {value!r}" for name, value in game.params.items()))
    firms = {
        firm.name: {
            "facilities": f"at most {firm.facilities}" if firm.at_most else firm.facilities,
            "candidates": len(firm.allowed),
            "existing": ", ".join(game.site_ids[site] for site in firm.existing),
            "transport": rule.formula,
        }
        for firm, rule in zip(game.firms, game.transport, strict=True)
    }
    return _card(f"Game {game.name}", " ".join(facts), _table(firms))


def result_html(result: Result) -> str:
    parts = [_outcome(outcome) for outcome in result.equilibria[:_OUTCOMES_SHOWN]]
    if rest := len(result.equilibria[_OUTCOMES_SHOWN:]):
        parts.append(f"<p>And {rest:,} more in <code>.equilibria</code>.</p>")
    if result.least_regret and not result.equilibria:
        parts += [
            "<p>The profile of least regret, which is no equilibrium:</p>",
            _outcome(result.least_regret),
        ]
    if not result.equilibria:
        parts += ["<ul>", *(f"<li>{escape(step)}</li>" for step in result.steps), "</ul>"]
    return _card(result.status.capitalize(), "", "".join(parts))


def outcome_html(outcome: Outcome) -> str:
    return _card("Outcome", "", _outcome(outcome))


def _outcome(outcome: Outcome) -> str:
    firms = {name: _firm(firm) for name, firm in outcome.firms.items()}
    return f"{_table(firms)}<p>Social cost: {outcome.social_cost:,.8g}</p>"


def _firm(firm: FirmOutcome) -> dict[str, object]:
    sites = (site if p == 1 else f"{site} ({p:.1%})" for site, p in site_probabilities(firm).items())
    row = {"sites": ", ".join(sites)} | {name: getattr(firm, name) for name in FIRM_FIGURES}
    return row if firm.best_response is None else row | {"best_response": ", ".join(firm.best_response)}


def _table(rows: Mapping[str, Mapping[str, object]]) -> str:
    frame = pd.DataFrame.from_dict(rows, orient="index")
    with pd.option_context("display.max_colwidth", None):
        return str(frame.to_html(border=0, na_rep="", float_format="{:,.8g}".format))


def blocks_html(blocks: Iterable[Block]) -> str:
    """Blocks as a fragment that takes the notebook's own style. Charts, maps and sections are left out."""
    # The classes keep MathJax from reading a name with dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(_block, blocks))}</div>'


def _block(block: Block) -> str:
    match block:
        case Heading(text):
            return f"<p><strong>{_plain(text)}</strong></p>"
        case Paragraph(text):
            return f"<p>{_plain(text)}</p>"
        case Note(text):
            return f"<p><small>{_plain(text)}</small></p>"
        case Caution(text):
            return f"<p><strong>Warning:</strong> {_plain(text)}</p>"
        case Items(lines):
            return f"<ul>{''.join(f'<li>{_plain(line)}</li>' for line in lines)}</ul>"
        case KeyFigures(figures):
            return f"<table>{''.join(_row('td', figure, (1,)) for figure in figures)}</table>"
        case Table(header, rows, numeric):
            body = "".join(_row("td", row, numeric) for row in rows)
            return f"<table><thead>{_row('th', header, numeric)}</thead><tbody>{body}</tbody></table>"
        case _:
            return ""


def _row(tag: str, cells: Iterable[str], numeric: Collection[int]) -> str:
    tagged = (
        f'<{tag} style="text-align: {"right" if position in numeric else "left"}">{_plain(cell)}</{tag}>'
        for position, cell in enumerate(cells)
    )
    return f"<tr>{''.join(tagged)}</tr>"


def _plain(text: str) -> str:
    return escape(one_line(text))


def _card(title: str, text: str, body: str) -> str:
    # The classes keep MathJax from reading a name with dollar signs as a formula.
    lead = f"<p><strong>{escape(title)}.</strong> {escape(text)}</p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{lead}{body}</div>'
