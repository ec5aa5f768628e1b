"""Resolves a model's `expect` lines, for the verifier to check."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from locdsl.errors import Diagnostic, input_error
from locdsl.game import model
from locdsl.language.building.profile import SiteIndex, firm_position, whole_profile
from locdsl.language.error_list import ErrorList
from locdsl.language.expressions.evaluation import amount, number, whole_number
from locdsl.language.expressions.scope import Scope
from locdsl.language.parsing import syntax
from locdsl.wording import counted


def expectations(
    claims: Sequence[syntax.Expect],
    firms: Mapping[str, model.Firm | None],
    index: SiteIndex,
    scope: Scope,
    unfit_claims: str,
) -> tuple[model.Expectation, ...]:
    errors = ErrorList()
    found = [errors.attempt(_expectation, claim, firms, index, scope) for claim in claims]
    if unfit_claims == "refuse":
        errors.stop_if_any()
    elif unfit_claims == "note" and (unfit := errors.error().diagnostics):
        lines = counted(found.count(None), "`expect` line does", "`expect` lines do")
        cause = f"{lines} not fit the params or tables given, and will not be checked: {unfit[0].cause}"
        scope.notes.append(Diagnostic(cause, place=unfit[0].place, severity="note"))
    return tuple(filter(None, found))


def _expectation(
    claim: syntax.Expect, firms: Mapping[str, model.Firm | None], index: SiteIndex, scope: Scope
) -> model.Expectation:
    match claim:
        case syntax.ExpectEquilibria(count=count):
            return model.ExpectEquilibria(claim.place, whole_number(count, scope, "the number of equilibria"))
        case syntax.ExpectEquilibrium(profile=profile, holds=holds):
            return model.ExpectEquilibrium(claim.place, whole_profile(profile, firms, index), holds)
        case syntax.ExpectValue():
            value = number(claim.value, scope)
            within = amount(claim.within, scope, "`within`") if claim.within else None
            if math.isinf(value) or within == math.inf:
                raise input_error("an `expect` line needs finite numbers", "replace `inf`", claim.place)
            firm = firm_position(claim.firm, firms) if claim.firm else None
            at = whole_profile(claim.profile, firms, index) if claim.profile else None
            return model.ExpectValue(claim.place, value, within, firm, at, measure=claim.measure)
