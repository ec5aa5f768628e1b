"""A document as Markdown and as LaTeX, in which users' text stays text."""

import re
from collections.abc import Iterable, Mapping

from locdsl.report.blocks import Caution, Heading, Items, Note, Paragraph, Table
from locdsl.report.documents.outline import CaptionedTable, Outline, Part, Picture, layout
from locdsl.report.text import one_line

_MARKDOWN_SIGNS = re.compile(r"[\\`*\[\]<>|&~$!]|(?<![^\W_])_|_(?![^\W_])|(?<!\S)#|:(?=//)")
# At the start of a line, these would begin a list or a rule.
_MARKDOWN_STARTS = re.compile(r"^(\d*)((?<=\d)[.)](?= |$)|(?<!\d)[-+=])")
_LATEX_SIGNS = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
    # After a line break or a rule, LaTeX would read these as options.
    | {"[": "{[}", "*": "{*}"}
)
_LIGATURES = re.compile(r"([-',])(?=\1)")
_ROWS_ON_A_PAGE = 40
_TYPE = {9: r"\small", 8: r"\footnotesize", 7: r"\scriptsize"}
# Only a document class defines \section, which tells whether another file includes this one.
_PREAMBLE = r"""% Compile this file alone, or \input it in a document that has
% the packages array, booktabs, graphicx and longtable.
\ifdefined\section \def\locdslend{} \else
\documentclass[a4paper]{article}
\ifdefined\Umathchar \else \usepackage[T1]{fontenc} \usepackage{lmodern} \fi
\usepackage[margin=2cm]{geometry}
\usepackage{array,booktabs,graphicx,longtable}
\setlength{\parindent}{0pt} \setlength{\parskip}{6pt}
\def\locdslend{\end{document}}
\begin{document}"""


def markdown(document: Outline, pictures: Mapping[int, str]) -> str:
    """In GitHub's dialect, for its tables. `pictures` has each picture's file, by number."""
    parts = [_markdown_part(part, pictures) for part in document.parts]
    return "\n\n".join([f"# {_markdown(document.title)}", _markdown_line(document.subject), *parts]) + "\n"


def latex(document: Outline, pictures: Mapping[int, str]) -> str:
    """A file that compiles alone, and that another document can include. `pictures` is as for `markdown`."""
    title = rf"{{\Large\bfseries {_latex(document.title)}\par}} {_latex(document.subject)}\par"
    parts = [_latex_part(part, pictures) for part in document.parts]
    return "\n\n".join(["\n".join([_PREAMBLE, title, r"\fi"]), *parts, r"\locdslend"]) + "\n"


def _markdown_part(part: Part, pictures: Mapping[int, str]) -> str:
    match part:
        case Heading(text):
            return f"## {_markdown(text)}"
        case Paragraph(text) | Note(text):
            return _markdown_line(text)
        case Caution(text):
            return f"**Warning.** {_markdown(text)}"
        case Items(lines):
            return "\n".join(f"- {_markdown_line(line)}" for line in lines)
        case Table(header, rows, numeric):
            rule = "|".join("---:" if place in numeric else "---" for place in range(len(header)))
            first, *rest = (f"| {' | '.join(map(_markdown, row))} |" for row in (header, *rows))
            return "\n".join([first, f"|{rule}|", *rest])
        case CaptionedTable(title, table, note):
            return "\n\n".join(_markdown_part(each, pictures) for each in (Heading(title), table, Note(note)))
        case Picture(number, scene):
            image = f"![{_markdown(scene.title)}]({pictures[number]})"
            return f"{image}\n\n*Figure {number}.* {_markdown(part.caption)}"


def _latex_part(part: Part, pictures: Mapping[int, str]) -> str:
    match part:
        case Heading(text):
            return rf"\section*{{{_latex(text)}}}"
        case Paragraph(text):
            return _latex(text) + r"\nopagebreak" * text.endswith(":")
        case Note(text):
            return rf"{{\small {_latex(text)}\par}}"
        case Caution(text):
            return rf"\par\textbf{{Warning.}} {_latex(text)}"
        case Items(lines):
            return "\n".join(
                [r"\begin{itemize}", *(rf"\item {_latex(line)}" for line in lines), r"\end{itemize}"]
            )
        case Table():
            return _table_in_text(part)
        case CaptionedTable():
            return _table_with_caption(part)
        case Picture(number):
            size = r"width=\linewidth,height=0.72\textheight,keepaspectratio"
            image = rf"\includegraphics[{size}]{{{pictures[number]}}}"
            caption = rf"\caption{{{_latex(part.caption)}}}"
            return "\n".join([r"\begin{figure}[!htbp]", r"\centering", image, caption, r"\end{figure}"])


def _table_in_text(table: Table) -> str:
    """It stays in its place, wraps its text to fit the line, and breaks across pages only if it must."""
    points, widths = layout(table)
    columns = "".join(
        rf">{{\ragged{'left' if place in table.numeric else 'right'}\arraybackslash}}"
        rf"p{{\dimexpr{width:.3f}\linewidth-2\tabcolsep}}"
        for place, width in enumerate(widths)
    )
    titles = (rf"\textbf{{{re.sub(r'[(].*', _unbroken, _latex(title))}}}" for title in table.header)
    head = [r"\toprule", _row(titles), r"\midrule"]
    rows = _latex_rows(table)
    start = rf"{{{_TYPE[points]}\setlength{{\tabcolsep}}{{3pt}}"
    if len(rows) > _ROWS_ON_A_PAGE // 2:
        lines = [rf"\begin{{longtable}}[l]{{{columns}}}", *head, r"\endhead", *rows, r"\bottomrule"]
        return "\n".join([start, *lines, r"\end{longtable}}"])
    lines = [rf"\noindent\begin{{tabular}}{{{columns}}}", *head, *rows, r"\bottomrule"]
    return "\n".join([start, *lines, r"\end{tabular}\par\medskip}"])


def _table_with_caption(part: CaptionedTable) -> str:
    """A float that needs only booktabs. One that is longer than a page is a `longtable`."""
    table = part.table
    columns = "".join("r" if place in table.numeric else "l" for place in range(len(table.header)))
    header, rows = _row(map(_latex, table.header)), _latex_rows(table)
    caption = rf"\caption{{{_latex(f'{part.title}. {part.note}')}}}"
    head, body = [r"\toprule", header, r"\midrule"], [*rows, r"\bottomrule"]
    if len(rows) > _ROWS_ON_A_PAGE:
        lines = [rf"\begin{{longtable}}{{{columns}}}", caption + r" \\", *head, r"\endfirsthead"]
        return "\n".join([*lines, *head, r"\endhead", *body, r"\end{longtable}"])
    lines = [r"\begin{table}", r"\centering\small", caption, rf"\begin{{tabular}}{{{columns}}}"]
    return "\n".join([*lines, *head, *body, r"\end{tabular}", r"\end{table}"])


def _latex_rows(table: Table) -> list[str]:
    def cell(place: int, text: str, room: str) -> str:
        written = _signed(text) if place in table.numeric else _latex(text)
        return written + rf"\phantom{{{_latex(room)}}}" * bool(room)

    places = range(len(table.header))
    return [_row(map(cell, places, *row)) for row in zip(table.rows, table.padding(), strict=True)]


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _unbroken(unit: re.Match[str]) -> str:
    return unit[0].replace(" ", "~")


def _signed(figure: str) -> str:
    return "$-$" + _latex(figure[1:]) if figure[:1] == "-" and figure[1:] else _latex(figure)


def _markdown(text: str) -> str:
    return _MARKDOWN_SIGNS.sub(lambda sign: "\\" + sign[0], one_line(text))


def _markdown_line(text: str) -> str:
    return _MARKDOWN_STARTS.sub(r"\1\\\2", _markdown(text))


def _latex(text: str) -> str:
    return _LIGATURES.sub(r"\1{}", one_line(text).translate(_LATEX_SIGNS))
