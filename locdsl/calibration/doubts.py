"""The warnings of a fit. Each names the targets or the params that it is about."""

from collections.abc import Sequence

from locdsl.game.calibration import FittedTarget
from locdsl.game.model import Game
from locdsl.wording import code, counted, listed, relative, rounded

RAN_OUT = "The fit was stopped before it settled, so other values may meet the targets better."
OUT_OF_TIME = (
    "The time limit stopped the fit. Its values are only the best that it had tried, and it has not tested "
    "whether the targets determine them. Allow more time."
)
NOT_CONVERGED = "At the fitted values the markets' equilibrium was not found, so the figures are rough."

_ALL = 1000


def on_targets(targets: Sequence[FittedTarget]) -> list[str]:
    """A sentence for each `observe` line that is missed. That of a column names its largest errors."""
    found = []
    for kind in dict.fromkeys(target.kind for target in targets):
        line = [target for target in targets if target.kind == kind]
        missed = [target for target in line if target.missed]
        if kind not in ("price", "output") or len(missed) == 1:
            found += [f"The fit misses the target {code(each.name)}: {_gap(each)}." for each in missed]
        elif missed:
            missed.sort(key=lambda each: -abs(each.error or 1))
            worst = listed((f"{code(each.name)} ({_error(each)})" for each in missed), limit=5)
            found.append(f"The fit misses {len(missed):,} of the {len(line):,} `{kind}` targets: {worst}.")
    return found


def at_limit(name: str, limit: float, *, is_upper: bool) -> str:
    return (
        f"The fitted param {code(name)} is at its {'upper' if is_upper else 'lower'} limit of "
        f"{rounded(limit)}, so the limit may have set its value, and not the targets."
    )


def at_edge(name: str, value: float, *, is_upper: bool) -> str:
    return (
        f"The fitted param {code(name)} is at a limit: the model accepts no value "
        f"{'above' if is_upper else 'below'} {rounded(value)}. "
        "That may have set its value, and not the targets."
    )


def on_params(flat: Sequence[str], confounded: Sequence[str], game: Game) -> list[str]:
    """`flat` params move no target, and `confounded` ones can make up for each other."""
    found, fix = [], "Add a target, or fix a param with `--set`."
    if flat:
        names, them = listed(map(code, flat), limit=_ALL), "it" if len(flat) == 1 else "them"
        if game.calibrates_by_site:
            found.append(
                f"The targets cannot tell {names} apart from the {game.calibrates_by_site} of each site: "
                f"other values fit as well. {fix}"
            )
        else:
            found.append(
                f"The targets cannot determine {names}: a small change in {them} moves no target, "
                f"so other values fit as well. {fix}"
            )
    if confounded:
        names = listed(map(code, confounded), limit=_ALL)
        found.append(f"The targets cannot tell {names} apart: other combinations fit as well. {fix}")
    return found


def on_full_sites(sites: Sequence[str]) -> list[str]:
    if not sites:
        return []
    return [
        f"The output of a full plant does not reveal its appeal, so the appeal keeps its starting value at "
        f"{counted(len(sites), 'site')}: {listed(map(code, sites))}."
    ]


def _gap(target: FittedTarget) -> str:
    if target.fitted is None:
        return f"{rounded(target.observed)} was observed, and the model has no sales to measure it by"
    observed, fitted = rounded(target.observed), rounded(target.fitted)
    return f"{observed} was observed, and the model gives {fitted} ({_error(target)})"


def _error(target: FittedTarget) -> str:
    return "no sales" if target.error is None else relative(target.error)
