"""One case solved, as the cells of its row."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

from locdsl.api.solving import solve
from locdsl.equilibrium.options import SolveOptions
from locdsl.errors import InputError
from locdsl.game.result import FirmOutcome, Result
from locdsl.language.model import Model
from locdsl.sweep.cases import Value, diagnostic_cell, error_cell

Answer = dict[str, str]

_FIGURES = ("profit", "quantity", "share", "regret")


@dataclass(frozen=True)
class Method:
    """How each case is solved: the options of `solve`, and whether its answer is then verified."""

    options: SolveOptions
    verify: bool

    def columns(self, firms: Sequence[str]) -> list[str]:
        return [
            *("status", "pure_exists", "complete", "equilibria", "rounds", "seconds", "social_cost"),
            *(f"{figure}_{firm}" for firm in firms for figure in ("sites", *_FIGURES)),
            *["verdict"] * self.verify,
            *("warnings", "error"),
        ]


def answer(model: Model, params: Mapping[str, Value], method: Method) -> Answer:
    try:
        game = model.build(params)
        result = solve(game, **asdict(method.options))
        cells = _cells(result)
        cells["warnings"] = " | ".join(
            diagnostic_cell(note) for note in game.notes if note.severity == "warning"
        )
        if method.verify:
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


def failed(error: str) -> Answer:
    return {"status": "error", "error": error}


def _cells(result: Result) -> dict[str, object]:
    cells: dict[str, object] = {
        "status": result.status,
        "pure_exists": result.pure_exists,
        "complete": result.complete,
        "equilibria": len(result.equilibria),
        "rounds": result.rounds,
        "seconds": round(result.seconds, 3),
    }
    for outcome in result.equilibria[:1]:
        cells["social_cost"] = outcome.social_cost
        for name, firm in outcome.firms.items():
            cells[f"sites_{name}"] = _choice(firm)
            cells |= {f"{figure}_{name}": getattr(firm, figure) for figure in _FIGURES}
    return cells


def _choice(firm: FirmOutcome) -> str:
    if firm.mix:
        return " | ".join(f"{play.probability}: {_sites(play.sites)}" for play in firm.mix)
    return _sites(firm.sites or ())


def _sites(ids: Sequence[str]) -> str:
    return "; ".join(
        json.dumps(site, ensure_ascii=False) if re.search('[;|:"]', site) else site for site in ids
    )


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value)
