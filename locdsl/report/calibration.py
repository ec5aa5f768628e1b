"""The report of `calibrate`, and what every other report says about a fit."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from locdsl.errors import input_error, suggestion
from locdsl.game.calibration import MISS, Calibration, FittedTarget
from locdsl.game.figures import Unit, Units
from locdsl.game.labels import labels_of
from locdsl.report.blocks import (
    Block,
    Caution,
    Chart,
    Figures,
    Heading,
    Note,
    Paragraph,
    Section,
    Table,
    table,
)
from locdsl.report.charts import Json, chart, plain
from locdsl.report.palette import CATEGORIES, OUTLINE
from locdsl.report.protocol import (
    FITTED_DIGITS,
    Caveat,
    Provenance,
    Report,
    fitted_line,
    model_warnings,
    provenance,
)
from locdsl.report.spreadsheets import Sheet
from locdsl.report.text import Cell, growth, precise, titled
from locdsl.report.writers import DOCUMENTS
from locdsl.wording import code, counted, rounded

if TYPE_CHECKING:
    import pandas as pd

    from locdsl.calibration.result import Fit

FORMAT = 1
_SHOWN = 12
_CHARTED = 8
_COLUMNS = {"price": "Prices", "output": "Outputs"}
_UNITS = {
    **dict.fromkeys(("mean_price", "price"), Unit.PRICE),
    **dict.fromkeys(("quantity", "output"), Unit.QUANTITY),
    "mean_distance": Unit.DISTANCE,
}


def fit_blocks(calibration: Calibration | None) -> list[Block]:
    """For the head of any report on a fitted game."""
    if calibration is None:
        return []
    line = fitted_line(calibration)
    return [*[Paragraph(line)] * bool(line), *map(Caution, calibration.warnings)]


class CalibrationReport(Report):
    FORMATS = (".json", ".html", *DOCUMENTS, ".csv", ".xlsx")

    def __init__(self, fit: Fit) -> None:
        self._game, self._found = fit.game, fit.calibration
        self._units = labels_of(fit.game).units
        self.title, self.provenance = _headline(fit.calibration), Provenance.of(fit.game)
        self.decided = not fit.calibration.is_out_of_time

    def warnings(self) -> list[Caveat]:
        return [Caveat(text) for text in model_warnings(self._game)]

    def blocks(self) -> list[Block]:
        found = self._found
        blocks = [Heading(self.title), *self._lead()]
        singles = [target for target in found.targets if target.kind not in _COLUMNS]
        if len(found.targets) <= 2 * _SHOWN:
            blocks.append(_target_table(found.targets, self._units))
        else:
            blocks += [_target_table(singles, self._units)] * bool(singles)
            for title, targets in self._columns():
                worst = sorted(targets, key=lambda each: -abs(1 if each.error is None else each.error))
                cut = f": the {_SHOWN} largest errors of {len(targets):,}" * (len(targets) > _SHOWN)
                blocks += [
                    Heading(title + cut),
                    _target_table(worst[:_SHOWN], self._units),
                    Note(_spread(targets)),
                ]
        if shifts := self._shift_table(_SHOWN):
            count = len(found.site_shifts) + len(found.full_sites)
            cut = f": the {_SHOWN} largest changes of {count:,}" * (count > _SHOWN)
            blocks += [Heading(f"{self._shift_name()} by site{cut}"), shifts]
        return blocks

    def page(self) -> list[Block]:
        blocks, found = self._lead(), self._found
        if singles := [target for target in found.targets if target.kind not in _COLUMNS]:
            blocks += [Heading("Targets"), *self._chart(singles), _target_table(singles, self._units)]
        for title, targets in self._columns():
            blocks += [Heading(title), Paragraph(_spread(targets)), *self._chart(targets)]
            blocks.append(
                Section(f"All {title.lower()}", [_target_table(targets, self._units)], len(targets) <= _SHOWN)
            )
        if shifts := self._shift_table(None):
            blocks.append(Section(f"{self._shift_name()} by site", [shifts], len(shifts.rows) <= _SHOWN))
        return blocks

    def document(self) -> dict[str, Any]:
        found, warnings = self._found.to_dict(), [str(warning) for warning in self.warnings()]
        document = {"format": FORMAT, **provenance(self._game), "warnings": warnings}
        return document | {"fitted": found["fitted"], "targets": found["targets"]}

    def main_table(self) -> Sheet:
        header = ["name", "observed", "fitted", "relative_error", "weight", "missed"]
        rows = [[t.name, t.observed, t.fitted, t.error, t.weight, t.missed] for t in self._found.targets]
        return Sheet("Targets", header, rows)

    def tables(self) -> list[Sheet]:
        return [self._params(), self.main_table(), *[self._sites()] * bool(self._found.by_site)]

    def frame(self, name: str) -> pd.DataFrame:
        import pandas as pd

        makers = {"targets": self.main_table, "params": self._params, "sites": self._sites}
        if name not in makers:
            raise input_error(f"a fit has no table {code(str(name))}", suggestion(str(name), makers))
        _, header, rows = makers[name]()
        return pd.DataFrame(list(rows), columns=list(header))

    def _lead(self) -> list[Block]:
        found, limits = self._found, {name: ends for name, *ends in self._game.unknowns}
        params = {
            "Param": list(found.fitted),
            "Fitted": Figures(precise(value, FITTED_DIGITS) for value in found.fitted.values()),
            "Limits": [_limits(*limits[name]) for name in found.fitted],
        }
        method = (
            "The figures are those of the base case, at the existing sites and those of `start`. "
            f"A target counts as met within {MISS:.1%}."
        )
        return [Paragraph(method), *map(Caution, found.warnings), *[table(params)] * bool(found.fitted)]

    def _columns(self) -> Iterator[tuple[str, list[FittedTarget]]]:
        for kind, title in _COLUMNS.items():
            if targets := [target for target in self._found.targets if target.kind == kind]:
                yield title, targets

    def _params(self) -> Sheet:
        limits = {
            name: [end if math.isfinite(end) else None for end in ends] for name, *ends in self._game.unknowns
        }
        rows = [[name, value, *limits[name]] for name, value in self._found.fitted.items()]
        return Sheet("Params", ["name", "fitted", "low", "high"], rows)

    def _sites(self) -> Sheet:
        labels, found = labels_of(self._game).site, self._found
        shifts = {**found.site_shifts, **dict.fromkeys(found.full_sites, 0.0)}
        rows = [
            [site, labels.get(site, ""), shift, site in found.full_sites] for site, shift in shifts.items()
        ]
        return Sheet("Sites", ["site", "label", "shift", "full"], rows)

    def _shift_name(self) -> str:
        return str(self._found.by_site).capitalize()

    def _shift_table(self, limit: int | None) -> Table | None:
        rows: list[Any] = sorted(self._sites().rows, key=lambda row: -abs(float(str(row[2]))))[:limit]
        if not rows:
            return None
        sites, labels, shifts, full = zip(*rows, strict=True)
        columns: dict[str, Sequence[str]] = {
            "Site": sites,
            **({"Label": labels} if set(labels) - {"", *sites} else {}),
        }
        if self._found.by_site == "appeal":
            columns["Added"] = Figures(Cell("+" * (shift > 0) + precise(shift, 4), shift) for shift in shifts)
        else:
            columns["Factor"] = Figures(precise(math.exp(min(shift, 700)), 4) for shift in shifts)
        return table(
            columns | ({"Note": ["full, so not fitted" * each for each in full]} if any(full) else {})
        )

    def _chart(self, targets: Sequence[FittedTarget]) -> list[Block]:
        """Fitted against observed. Targets of different kinds share no scale, so those get their errors."""
        if len(targets) < _CHARTED:
            return []
        known, kind = [target for target in targets if target.fitted is not None], targets[0].kind
        if kind not in _COLUMNS:
            bars: Json = {"type": "bar", "x": [plain(t.name) for t in known], "y": [t.error for t in known]}
            bars |= {"hovertext": list(map(_hover, known)), "hoverinfo": "text"}
            return [Chart(chart([bars], "", "Fitted against observed", yaxis={"tickformat": "+.1%"}))]
        values = [value for target in known for value in (target.observed, target.fitted or 0.0)]
        ends = [min(values, default=0.0), max(values, default=1.0)]
        line = {"mode": "lines", "x": ends, "y": ends, "line": {"color": OUTLINE, "width": 1}}
        traces: list[dict[str, Any]] = [line | {"name": "Equal", "hoverinfo": "skip"}]
        for missed, name, colour in ((False, "Met", CATEGORIES[0]), (True, "Missed", CATEGORIES[1])):
            if group := [target for target in known if target.missed == missed]:
                traces.append(
                    {
                        "mode": "markers",
                        "name": name,
                        "x": [target.observed for target in group],
                        "y": [target.fitted for target in group],
                        "hovertext": list(map(_hover, group)),
                        "marker": {"color": colour, "size": 8 if len(known) < 200 else 4, "opacity": 0.75},
                        "hoverinfo": "text",
                    }
                )
        return [
            Chart(
                chart(
                    traces, *(_titled(f"{side} {kind}", kind, self._units) for side in ("Observed", "Fitted"))
                ),
                height=420,
            )
        ]


def _headline(found: Calibration) -> str:
    if found.is_out_of_time:
        return "Undecided: the time limit stopped the fit"
    count, missed = len(found.targets), sum(target.missed for target in found.targets)
    subject = "The fit" if found.fitted or found.by_site else "With nothing left to fit, the model"
    if count == 1:
        return f"{subject} {'misses' if missed else 'meets'} its target"
    if missed:
        return f"{subject} misses {missed:,} of {counted(count, 'target')}"
    return f"{subject} meets {'both' if count == 2 else f'all {count:,}'} targets"


def _target_table(targets: Sequence[FittedTarget], units: Units) -> Table:
    columns = {
        "Target": [_titled(target.name, target.kind, units) for target in targets],
        "Observed": Figures(precise(target.observed) for target in targets),
        "Fitted": Figures(precise(target.fitted) for target in targets),
        "Error": Figures(Cell(_error(each.error), each.error) for each in targets),
    }
    if any(target.weight != 1 for target in targets):
        columns["Weight"] = Figures(precise(target.weight) for target in targets)
    return table(columns)


def _hover(target: FittedTarget) -> str:
    return f"{plain(target.name)}<br>observed {precise(target.observed)}<br>fitted {precise(target.fitted)}"


def _titled(name: str, kind: str, units: Units) -> str:
    return titled(name, _UNITS.get(kind, Unit.SHARE), units)


def _spread(targets: Sequence[FittedTarget]) -> str:
    errors = [abs(1.0 if target.error is None else target.error) for target in targets]
    typical = math.sqrt(math.fsum(error**2 for error in errors) / len(errors))
    met = sum(not target.missed for target in targets)
    return (
        f"Met: {met:,} of {len(targets):,}. The root mean square of the errors is "
        f"{_error(typical).lstrip('+')}, and the largest is {_error(max(errors)).lstrip('+')}."
    )


def _error(share: float | None) -> str:
    """What is left of a target that is met exactly is noise."""
    return growth(share if share is None or abs(share) >= 5e-6 else 0)


def _limits(low: float, high: float) -> str:
    if math.isinf(high):
        return "none" if math.isinf(low) else f"at least {rounded(low)}"
    return f"at most {rounded(high)}" if math.isinf(low) else f"{rounded(low)} to {rounded(high)}"
