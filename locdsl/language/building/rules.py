"""The rules of play: how markets are contested, and who moves first."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from locdsl.errors import input_error, suggestion
from locdsl.game.competition import RULES
from locdsl.game.model import Competition
from locdsl.language.building.curve import has_max_price
from locdsl.language.building.demand import MatchedDemand, describe_markets
from locdsl.language.building.firms import FirmPlan
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.rows import Rows
from locdsl.language.expressions.scope import Scope
from locdsl.language.ids import as_typed
from locdsl.language.parsing import syntax
from locdsl.wording import code, listed

RULE_NAMES = {rule.value: rule for rule in RULES}
_TEXTBOOK_NAMES = {"bertrand": Competition.PRICE, "cournot": Competition.QUANTITY}


def competition_rule(statement: syntax.Competition | None, scope: Scope) -> Competition:
    if statement is None:
        return Competition.PRICE
    name, origin = _name_or_param(statement.rule, RULE_NAMES, scope)
    if name in RULE_NAMES:
        return RULE_NAMES[name]
    if rule := _TEXTBOOK_NAMES.get(name.casefold()):
        fix = f"write `{rule}`, which is {name.capitalize()} competition"
    else:
        fix = suggestion(name, RULE_NAMES)
    raise input_error(f"there is no competition rule {code(name)}{origin}", fix, statement.rule.place)


def check_demand_suits(rule: Competition, curves: MatchedDemand, markets: Rows) -> None:
    errors = ErrorList()
    for statement, found in curves.by_statement(RULES[rule].unsupported(curves.demand)):
        family = statement.family.text
        if has_max_price(statement):
            why = "buyers take the same quantity at any price, so the quantity sold does not set a price"
            fix = "use demand that falls with the price, such as `linear`"
        else:
            why = "its elasticity is 1 or less, so a firm that sells less never earns less revenue"
            fix = "make the elasticity greater than 1, use another family, such as `linear`"
        cause = f"{rule} competition cannot take the {family} demand of {describe_markets(markets, found)}"
        errors.add(f"{cause}: {why}", f"{fix}, or write `competition price`", statement.place)
    errors.stop_if_any()


def leader_name(statement: syntax.Leader, firms: Collection[str], scope: Scope) -> str:
    name, origin = _name_or_param(statement.firm, firms, scope)
    if name not in firms:
        cause = f"there is no firm {code(name)}{origin}"
        raise input_error(cause, suggestion(name, firms), statement.firm.place)
    return name


def leader_position(statement: syntax.Leader, name: str, plans: Sequence[FirmPlan]) -> int:
    """Several followers would play a game among themselves, which may have many equilibria or none."""
    followers = [code(plan.name) for plan in plans if plan.facilities and plan.name != name]
    if len(followers) > 1:
        cause = (
            f"a leader can have only one follower that opens sites, but {listed(followers)} can open sites; "
            "the game among several followers may have many equilibria or none, so their answer is undefined"
        )
        fix = "give all but one of them `facilities 0` and `existing` sites, or remove the `leader` statement"
        raise input_error(cause, fix, statement.place)
    return [plan.name for plan in plans].index(name)


def _name_or_param(word: syntax.Word, known: Collection[str], scope: Scope) -> tuple[str, str]:
    """A bare word that is not a known name may be a param that holds one. If so, a phrase says that."""
    if word.text in known or word.quoted or word.text not in scope.params:
        return word.text, ""
    return as_typed(scope.param(word.text)), f", which is the value of param {code(word.text)}"
