"""Resolves a model's `expect` lines, for the verifier to check."""

from __future__ import annotations

import math
from collections.abc import Mapping

from locdsl.errors import fault
from locdsl.game import model
from locdsl.language import syntax
from locdsl.language.evaluation import amount, number, whole_number
from locdsl.language.profile import SiteIndex, firm_position, whole_profile
from locdsl.language.scope import Scope


def expectation(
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
                raise fault("a claim needs finite numbers", "replace `inf`", claim.place)
            firm = firm_position(claim.firm, firms) if claim.firm else None
            at = whole_profile(claim.profile, firms, index) if claim.profile else None
            return model.ExpectValue(claim.place, value, within, firm, at)
