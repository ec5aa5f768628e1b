"""One case solved, as the cells of its row."""

import math
from dataclasses import asdict, dataclass, replace

from locdsl.api.solving import solve
from locdsl.equilibrium.options import SolveOptions
from locdsl.errors import InputError
from locdsl.game.model import Game
from locdsl.game.result import Markets, Outcome, Result, Survey
from locdsl.language.model import Model
from locdsl.sweeps.cases import Case, diagnostic_cell, error_cell
from locdsl.sweeps.columns import FIRM_FIGURES, Row
from locdsl.sweeps.sites_cell import write_sites

_Cells = dict[str, object]


@dataclass(frozen=True)
class CaseOptions:
    """How each case is solved: the options of `solve`, and whether its result is then verified."""

    solve: SolveOptions
    verify: bool


def solve_case(model: Model, case: Case, options: CaseOptions) -> Row:
    """A case that fails gives a row with its error, so that the sweep goes on."""
    try:
        game = model.build(case.params, scenario=case.scenario)
        result = solve(game, **asdict(options.solve))
        cells = _result_cells(game, result)
        warnings = (note for note in game.notes if note.severity == "warning")
        cells["warnings"] = " | ".join(map(diagnostic_cell, warnings))
        if options.verify:
            from locdsl.api.verifying import verify

            # A model's `expect` lines are claims about its own params, not about this case's.
            cells["verdict"] = verify(replace(game, expectations=()), result).verdict
    except InputError as error:
        return failed(error_cell(error))
    except MemoryError:
        return failed("out of memory")
    except Exception as error:
        return failed(f"internal error: {error!r}")
    return {column: _text(value) for column, value in cells.items()}


def failed(error: str) -> Row:
    """The row of a case that has no result."""
    return {"status": "error", "error": error}


def _result_cells(game: Game, result: Result) -> _Cells:
    cells: _Cells = {
        "status": result.status,
        "pure_exists": result.pure_exists,
        "complete": result.complete,
        "equilibria": len(result.equilibria),
        "rounds": result.rounds,
        "seconds": round(result.seconds, 3),
        "nearest_pure_regret": result.nearest_pure.relative_regret if result.nearest_pure else None,
        "leader_optimal": result.leader_optimal,
        **{f"sites_{firm.name}": None for firm in game.firms},
    }
    if result.equilibria:
        cells |= _outcome_cells(game, result.equilibria[0])
    if result.survey:
        cells |= _survey_cells(result.survey)
    return cells


def _outcome_cells(game: Game, outcome: Outcome) -> _Cells:
    cells = {name: getattr(outcome, name) for name in ("social_cost", "consumer_surplus", "welfare", "hhi")}
    labels = dict(zip(game.site_ids, game.arrays["site_label"].tolist(), strict=True))
    for name, firm in outcome.firms.items():
        cells |= {f"sites_{name}": write_sites(firm), f"labels_{name}": write_sites(firm, labels)}
        cells |= {f"{figure}_{name}": getattr(firm, figure) for figure in FIRM_FIGURES}
    return cells | (_price_cells(outcome.markets) if outcome.markets else {})


def _price_cells(markets: Markets) -> _Cells:
    sales = [(p, q) for p, q in zip(markets.price, markets.quantity, strict=True) if p is not None]
    if not sales:
        return {}
    return {
        "mean_price": math.fsum(p * q for p, q in sales) / math.fsum(q for _, q in sales),
        "lowest_price": min(sales)[0],
        "highest_price": max(sales)[0],
    }


def _survey_cells(survey: Survey) -> _Cells:
    cells: _Cells = {"equilibria_found": survey.found, "survey_complete": survey.complete}
    ranges = {f"profit_{firm}": ends for firm, ends in survey.profit_range.items()}
    if survey.welfare_range:
        ranges["welfare"] = survey.welfare_range
    for name, (least, greatest) in ranges.items():
        cells |= {f"min_{name}": least, f"max_{name}": greatest}
    return cells


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value)
