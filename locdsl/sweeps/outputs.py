"""The files that a sweep writes, checked before any case is solved."""

from collections.abc import Sequence
from pathlib import Path

from locdsl.errors import Diagnostic, Place, input_error, suggestion
from locdsl.files import whole_file
from locdsl.report.formats import extension
from locdsl.sweeps.cases import Cases
from locdsl.sweeps.reports import markup, summary
from locdsl.sweeps.table import SweepTable
from locdsl.wording import code

_REPORTS = (".html", ".xlsx", ".md", ".tex")


class Outputs:
    """`csv` is the file that the sweep resumes from. The reports are written at the end."""

    def __init__(
        self, model: str, cases: Cases, paths: Sequence[Path], by: Sequence[str], inputs: Sequence[Path]
    ) -> None:
        self._model, self._by = model, list(dict.fromkeys(by))
        suffixes = {path: extension(path, (".csv", *_REPORTS)) for path in paths}
        self._reports = {path: suffix for path, suffix in suffixes.items() if suffix in _REPORTS}
        tables = [path for path in suffixes if path not in self._reports]
        self.csv = tables[-1] if tables else None
        self.paths = [*tables[-1:], *self._reports]
        self.notes = [
            Diagnostic("only the last .csv file is written", None, Place(str(path)), "note")
            for path in tables[:-1]
        ]
        for path in self._reports:
            if path.exists() and any(map(path.samefile, inputs)):
                raise input_error("the sweep reads this file", "write under another name", Place(str(path)))
        for name in by:
            if name not in cases.columns:
                raise input_error(f"the cases have no column {code(name)}", suggestion(name, cases.columns))
        if by and not self._reports:
            fix = f"add an --out file that ends in one of {', '.join(_REPORTS)}"
            raise input_error("--by groups the summaries of a report, but no report is written", fix)

    def write_reports(self, table: SweepTable) -> None:
        for path, suffix in self._reports.items():
            with whole_file(path) as draft:
                self._write(table, suffix, draft)

    def _write(self, table: SweepTable, suffix: str, path: Path) -> None:
        if suffix == ".html":
            from locdsl.report.page import write_page
            from locdsl.sweeps.reports.page import sweep_page

            write_page(sweep_page(table, self._model, self._by), path)
            return
        grouped = summary.group_summaries(table, self._by)
        if suffix == ".xlsx":
            from locdsl.report.workbook import Sheet, write_workbook

            cases = summary.Summary("Cases", "", table.typed_columns())
            parts = [cases, *grouped, summary.site_summary(summary.site_uses(table))]
            sheets = (Sheet(p.title, list(p.columns), zip(*p.columns.values(), strict=True)) for p in parts)
            write_workbook(sheets, path)
        else:
            write = markup.markdown if suffix == ".md" else markup.latex
            path.write_text(
                write([*grouped, summary.case_summary(table)], table.warnings()), encoding="utf-8"
            )
