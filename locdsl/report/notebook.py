"""How a Game, a Result and an Outcome look in Jupyter."""

from collections import Counter
from collections.abc import Mapping
from html import escape

import pandas as pd

from locdsl.game.model import Family, Game
from locdsl.game.result import FirmOutcome, Outcome, Result, site_probabilities
from locdsl.report.frames import FIRM_FIGURES
from locdsl.report.verdict import explanation, headline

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
    return _card(headline(result), explanation(result), "".join(parts))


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


def _card(title: str, text: str, body: str) -> str:
    # The classes keep MathJax from reading a name with dollar signs as a formula.
    lead = f"<p><strong>{escape(title)}.</strong> {escape(text)}</p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{lead}{body}</div>'
