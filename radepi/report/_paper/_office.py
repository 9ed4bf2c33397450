"""Tables as a Word document or as a workbook."""

from __future__ import annotations

import io
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import radepi
from radepi._core import workbook
from radepi.report._paper._printed import Printed

_TEXT_WIDTH = 6.7  # inches
_CELL_MARGINS = 0.16  # inches
_WRAPPED = 20  # characters, to which a column of longer words may be narrowed
_PAGE_MARGIN = 0.9  # inches; two of these and the text fill the 8.5 inches of the page
_TYPE_SIZES = (10, 9, 8, 7, 6)  # points, from the usual size to the last resort
_POINTS_PER_INCH_OF_TEXT = 122  # a character is taken to be 72 / 122 = 0.59 of its size wide, as in a wide font
_SHEET_WIDTHS = (11, 60)  # characters in the narrowest and in the widest column of a workbook


def _inches(lengths: Sequence[int], points: int) -> list[float]:
    """Return the width of columns that hold these numbers of characters, and one to spare."""
    return [_CELL_MARGINS + (length + 1) * points / _POINTS_PER_INCH_OF_TEXT for length in lengths]


def _largest_type(lengths: Sequence[int]) -> int:
    """Return the largest size of type in which the columns fit the page, or else the smallest size."""
    for points in _TYPE_SIZES:
        if sum(_inches(lengths, points)) <= _TEXT_WIDTH:
            return points
    return _TYPE_SIZES[-1]


def _type_and_widths(table: Printed) -> tuple[int, list[float]]:
    """Return the size of the type, and the inches of each column. No number may break, even in a wide font."""
    usual_size = _TYPE_SIZES[0]
    widths = _inches(table.lengths(), usual_size)
    if sum(widths) <= _TEXT_WIDTH:
        return usual_size, widths

    # The table is too wide. So headings break, columns of words are narrowed, and the type shrinks if it must.
    wanted = table.lengths(wrapped=True)
    least = []
    for length, is_numeric in zip(wanted, table.is_numeric, strict=True):
        least.append(length if is_numeric else min(length, _WRAPPED))
    size = _largest_type(least)
    widths = _inches(least, size)

    # The columns that were narrowed share what is left of the line, in proportion to what they lost.
    lost = [full - narrowed for full, narrowed in zip(wanted, least, strict=True)]
    spare = max(_TEXT_WIDTH - sum(widths), 0) / max(sum(lost), 1)
    return size, [width + spare * characters for width, characters in zip(widths, lost, strict=True)]


def _add_rules(cell: Any, *sides: str) -> None:
    """Draw a line along these sides of a cell. python-docx has no borders, so this writes Word's own XML."""
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    lines = "".join(f'<w:{side} w:val="single" w:sz="6" w:color="000000"/>' for side in sides)
    cell._tc.get_or_add_tcPr().append(parse_xml(f"<w:tcBorders {nsdecls('w')}>{lines}</w:tcBorders>"))  # noqa: SLF001


def _set_spacing(paragraph: Any, points: int) -> None:
    from docx.shared import Pt

    paragraph.paragraph_format.space_before = Pt(points)
    paragraph.paragraph_format.space_after = Pt(points)


def _add_row(grid: Any, texts: Sequence[str], is_numeric: Sequence[bool], size: int, *, bold: bool) -> Any:
    """Add a row with its numbers set to the right, and return it."""
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    row = grid.add_row()
    for cell, words, is_number in zip(row.cells, texts, is_numeric, strict=True):
        paragraph = cell.paragraphs[0]
        run = paragraph.add_run(words)
        run.bold = bold
        run.font.size = Pt(size)
        paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if is_number else WD_ALIGN_PARAGRAPH.LEFT
        _set_spacing(paragraph, 2)
    return row


def _add_grid(document: Any, table: Printed) -> None:
    """Add a table as journals set it: with rules above and below it and under its headings, which each page repeats."""
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
    from docx.oxml import OxmlElement
    from docx.shared import Inches

    size, widths = _type_and_widths(table)
    grid = document.add_table(0, len(widths))
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Inches(width)

    headings, *body = table.rows
    header = _add_row(grid, headings, table.is_numeric, size, bold=True)
    header._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))  # noqa: SLF001 (python-docx has no other way)
    for cell in header.cells:
        _add_rules(cell, "top", "bottom")
        cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM

    rows = [_add_row(grid, texts, table.is_numeric, size, bold=False) for texts in body]
    for cell in rows[-1].cells:
        _add_rules(cell, "bottom")


def _new_document() -> Any:
    """Return an empty document that names no author, with the page and the type of a manuscript."""
    import docx
    from docx.shared import Inches, Pt

    document = docx.Document()
    properties = document.core_properties
    properties.author = ""
    properties.last_modified_by = ""
    properties.comments = f"Made by radepi {radepi.__version__}. To see how, give this file to: radepi inspect"
    for section in document.sections:
        section.left_margin = Inches(_PAGE_MARGIN)
        section.right_margin = Inches(_PAGE_MARGIN)
    normal = document.styles["Normal"]
    normal.font.name = "Times New Roman"
    normal.font.size = Pt(10)
    normal.paragraph_format.line_spacing = 1
    return document


def _add_caption(document: Any, table: Printed, *, is_first: bool) -> None:
    from docx.shared import Pt

    caption = document.add_paragraph()
    caption.add_run(table.title).bold = True
    caption.add_run(f" {table.further}" if table.further else "")
    caption.paragraph_format.keep_with_next = True
    caption.paragraph_format.space_before = Pt(0 if is_first else 24)


def word(tables: Sequence[Printed]) -> bytes:
    """Return a Word document with each table, its caption and its footnotes."""
    from docx.shared import Pt

    document = _new_document()
    for place, table in enumerate(tables):
        _add_caption(document, table, is_first=place == 0)
        if not table.cells.empty:
            _add_grid(document, table)
        for line in table.lines:
            footnote = document.add_paragraph()
            footnote.add_run(line).font.size = Pt(8)
            _set_spacing(footnote, 3)
    buffer = io.BytesIO()
    document.save(buffer)
    return buffer.getvalue()


def excel(tables: Sequence[Printed]) -> bytes:
    """Return a workbook with a sheet of the tables as they are printed, and another with the numbers behind them."""
    printed: list[list[Any]] = []
    numbers: list[list[Any]] = []
    for table in tables:
        printed.append([table.caption])
        printed += table.rows
        printed += [[line] for line in table.lines]
        printed.append([])

        numbers.append([table.title])
        numbers.append([str(name) for name in table.numbers])
        numbers += table.numbers.astype(object).to_numpy().tolist()
        numbers.append([])

    # The tables stand one under another, so a column must suit the widest of them.
    narrowest, widest = _SHEET_WIDTHS
    lengths_by_table = [table.lengths() for table in tables]
    widths = []
    for lengths in zip_longest(*lengths_by_table, fillvalue=0):
        widths.append(max(narrowest, min(max(lengths) + 2, widest)))
    return workbook({"table": printed, "numbers": numbers}, widths)
