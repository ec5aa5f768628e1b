"""Summaries as Markdown and as LaTeX, in which users' text stays text."""

import re
from collections.abc import Callable, Iterable, Sequence

from locdsl.report.text import one_line
from locdsl.sweeps.reports.summary import Summary

_MARKDOWN_SIGNS = re.compile(r"[\\`*\[\]<>|&~$!]|(?<![^\W_])_|_(?![^\W_])")
_LATEX_SIGNS = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    # After a line break or a rule, LaTeX would read these as options.
    | {"[": "{[}", "*": "{*}"}
)
_ROWS_ON_A_PAGE = 40


def markdown(summaries: Iterable[Summary], warnings: Iterable[str]) -> str:
    """GitHub's tables, each under a heading."""
    parts = [f"**Warning.** {_markdown(warning)}" for warning in warnings]
    for summary in summaries:
        table = summary.as_text()
        rule = "|".join("---:" if place in table.numeric else "---" for place in range(len(table.header)))
        header, *rows = (f"| {_joined(' | ', _markdown, row)} |" for row in (table.header, *table.rows))
        parts += [f"## {_markdown(summary.title)}", "\n".join([header, f"|{rule}|", *rows]), summary.note]
    return "\n\n".join(parts) + "\n"


def latex(summaries: Iterable[Summary], warnings: Iterable[str]) -> str:
    """Tables to include in a document. One that is longer than a page is a `longtable`."""
    lines = [r"% Needs \usepackage{booktabs} and \usepackage{longtable}."]
    lines += [f"% Warning. {one_line(warning)}" for warning in warnings]
    for summary in summaries:
        table = summary.as_text()
        layout = "".join("r" if place in table.numeric else "l" for place in range(len(table.header)))
        header, *rows = (_joined(" & ", _latex, row) + r" \\" for row in (table.header, *table.rows))
        caption = rf"\caption{{{_latex(f'{summary.title}. {summary.note}')}}}"
        head, body = [r"\toprule", header, r"\midrule"], [*rows, r"\bottomrule"]
        if len(rows) > _ROWS_ON_A_PAGE:
            lines += ["", rf"\begin{{longtable}}{{{layout}}}", caption + r" \\", *head, r"\endfirsthead"]
            lines += [*head, r"\endhead", *body, r"\end{longtable}"]
        else:
            lines += ["", r"\begin{table}", r"\centering\small", caption, rf"\begin{{tabular}}{{{layout}}}"]
            lines += [*head, *body, r"\end{tabular}", r"\end{table}"]
    return "\n".join(lines) + "\n"


def _joined(separator: str, escape: Callable[[str], str], cells: Sequence[str]) -> str:
    return separator.join(map(escape, cells))


def _markdown(text: str) -> str:
    return _MARKDOWN_SIGNS.sub(lambda sign: "\\" + sign[0], one_line(text))


def _latex(text: str) -> str:
    return one_line(text).translate(_LATEX_SIGNS)
