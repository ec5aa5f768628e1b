"""A document as a Word file. It has the standard styles, so that a pasted part looks like its new home."""

from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path

import docx
from docx.document import Document
from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Pt, RGBColor
from docx.table import _Row

from locdsl.report.blocks import Caution, Heading, Items, Note, Paragraph, Table
from locdsl.report.documents.outline import CaptionedTable, Outline, Part, Picture, layout
from locdsl.report.palette import GREY, INK
from locdsl.report.text import one_line

# In centimetres, on A4 paper.
_PAPER, _MARGIN, _LINE, _TALLEST_PICTURE = (21.0, 29.7), 2.0, 17.0, 16.0
_CELL_MARGIN_TWIPS = "60"
_ROWS_KEPT_TOGETHER = 12
_LONGEST_PROPERTY = 255
_BLANKS = str.maketrans(dict.fromkeys("0123456789%", "\N{FIGURE SPACE}") | {".": "\N{PUNCTUATION SPACE}"})


def write_word(document: Outline, path: Path) -> None:
    word = docx.Document()
    _set_up(word, document)
    word.add_paragraph(document.title, "Title")
    word.add_paragraph(document.subject, "Subtitle")
    for part in document.parts:
        _add(word, part)
    word.save(str(path))


def _set_up(word: Document, document: Outline) -> None:
    page = word.sections[0]
    page.page_width, page.page_height = map(Cm, _PAPER)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(_MARGIN)
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    footer._p.append(OxmlElement("w:fldSimple", {qn("w:instr"): "PAGE"}))
    for name, points, colour in (("Normal", 10.5, INK), ("Title", 20, INK), ("Caption", 9, GREY)):
        font = word.styles[name].font
        font.size, font.color.rgb = Pt(points), RGBColor.from_string(colour[1:])
    word.styles["Caption"].font.bold = False
    word.styles["Normal"].font.name = "Calibri"
    word.styles["Normal"].paragraph_format.space_after = Pt(6)
    # The library's template names its own author and date.
    about = word.core_properties
    about.title, about.author, about.comments = document.title[:_LONGEST_PROPERTY], "", ""
    about.created = about.modified = datetime.now(UTC)


def _add(word: Document, part: Part) -> None:
    match part:
        case Heading(text):
            word.add_heading(one_line(text), 1)
        case Paragraph(text):
            word.add_paragraph(one_line(text)).paragraph_format.keep_with_next = text.endswith(":")
        case Note(text):
            word.add_paragraph(one_line(text), "Caption")
        case Caution(text):
            paragraph = word.add_paragraph()
            paragraph.add_run("Warning. ", "Strong")
            paragraph.add_run(one_line(text))
        case Items(lines):
            for line in lines:
                word.add_paragraph(one_line(line), "List Bullet")
        case Table():
            _add_table(word, part)
        case CaptionedTable(title, table, note):
            for each in (Heading(title), table, Note(note)):
                _add(word, each)
        case Picture():
            _add_picture(word, part)


def _add_table(word: Document, table: Table) -> None:
    points, shares = layout(table)
    grid = word.add_table(0, len(shares), "Light Shading")
    grid.autofit = False
    look = grid._tbl.tblPr.find(qn("w:tblLook"))
    look.attrib.update({qn("w:val"): "0620", qn("w:firstColumn"): "0", qn("w:noHBand"): "1"})
    margins = OxmlElement("w:tblCellMar")
    for side in ("w:left", "w:right"):
        margins.append(OxmlElement(side, {qn("w:w"): _CELL_MARGIN_TWIPS, qn("w:type"): "dxa"}))
    look.addprevious(margins)
    for column, share in zip(grid.columns, shares, strict=True):
        column.width = Cm(_LINE * share)
    padding = table.padding()
    for number, texts in enumerate([list(map(_with_unbroken_unit, table.header)), *table.rows]):
        row = grid.add_row()
        _mark(row, "w:cantSplit", *["w:tblHeader"] * (number == 0))
        for place, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            paragraph, is_figure = cell.paragraphs[0], place in table.numeric
            text = one_line(text) + padding[number - 1][place].translate(_BLANKS) if number else text
            if is_figure and text[:1] == "-" and text[1:]:
                text = "\N{MINUS SIGN}" + text[1:]
            paragraph.add_run(text).font.size = Pt(points)
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if is_figure else WD_ALIGN_PARAGRAPH.LEFT
            form = paragraph.paragraph_format
            form.space_before = form.space_after = Pt(1)
            form.keep_with_next = number < min(len(table.rows), _ROWS_KEPT_TOGETHER)
            if not number:
                cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
    # Word would join two tables that touch.
    gap = word.add_paragraph().paragraph_format
    gap.space_after, gap.line_spacing = Pt(0), Pt(8)


def _with_unbroken_unit(title: str) -> str:
    name, bracket, unit = one_line(title).partition(" (")
    return name + bracket + unit.replace(" ", "\N{NO-BREAK SPACE}")


def _mark(row: _Row, *properties: str) -> None:
    row._tr.get_or_add_trPr().extend(map(OxmlElement, properties))


def _add_picture(word: Document, picture: Picture) -> None:
    from locdsl.report.maps.figure import png

    paragraph = word.add_paragraph()
    paragraph.alignment, paragraph.paragraph_format.keep_with_next = WD_ALIGN_PARAGRAPH.CENTER, True
    shape = paragraph.add_run().add_picture(BytesIO(png(picture.scene)), width=Cm(_LINE))
    if (excess := shape.height / Cm(_TALLEST_PICTURE)) > 1:
        shape.width, shape.height = Cm(_LINE / excess), Cm(_TALLEST_PICTURE)
    shape._inline.docPr.set("descr", one_line(picture.scene.title))
    word.add_paragraph(f"Figure {picture.number}. {picture.caption}", "Caption")
