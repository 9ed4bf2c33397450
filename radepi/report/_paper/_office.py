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


def _widths(table: Printed) -> tuple[int, list[float]]:
    """Return the size of the type, and the inches of each column. No number may break, even in a wide font."""

    def inches(lengths: Sequence[int], points: int) -> list[float]:
        return [_CELL_MARGINS + (length + 1) * points / 122 for length in lengths]

    if sum(widths := inches(table.lengths(), 10)) <= _TEXT_WIDTH:
        return 10, widths
    wanted = table.lengths(wrapped=True)
    least = [each if numeric else min(each, _WRAPPED) for each, numeric in zip(wanted, table.is_numeric, strict=True)]
    size = next((points for points in (10, 9, 8, 7) if sum(inches(least, points)) <= _TEXT_WIDTH), 6)
    # The columns that were narrowed share what is left of the line.
    widths, lacking = inches(least, size), [full - own for own, full in zip(least, wanted, strict=True)]
    spare = max(_TEXT_WIDTH - sum(widths), 0) / max(sum(lacking), 1)
    return size, [width + spare * characters for width, characters in zip(widths, lacking, strict=True)]


def _rule(cell: Any, *sides: str) -> None:
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    lines = "".join(f'<w:{side} w:val="single" w:sz="6" w:color="000000"/>' for side in sides)
    cell._tc.get_or_add_tcPr().append(parse_xml(f"<w:tcBorders {nsdecls('w')}>{lines}</w:tcBorders>"))  # noqa: SLF001


def _add_grid(document: Any, table: Printed) -> None:
    """As journals set a table: rules above and below it, and under its headings, which each page repeats."""
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.shared import Inches, Pt

    size, widths = _widths(table)
    grid = document.add_table(0, len(widths))
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Inches(width)
    for number, texts in enumerate(table.rows):
        row, is_heading, is_last = grid.add_row(), number == 0, number == len(table.rows) - 1
        if is_heading:
            row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))  # noqa: SLF001 (python-docx has no other way)
        for cell, words, is_numeric in zip(row.cells, texts, table.is_numeric, strict=True):
            paragraph = cell.paragraphs[0]
            run = paragraph.add_run(words)
            run.bold, run.font.size = is_heading, Pt(size)
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if is_numeric else WD_ALIGN_PARAGRAPH.LEFT
            paragraph.paragraph_format.space_before = paragraph.paragraph_format.space_after = Pt(2)
            if is_heading or is_last:
                _rule(cell, *(["top"] if is_heading else []), "bottom")
            if is_heading:
                cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM


def word(tables: Sequence[Printed]) -> bytes:
    import docx
    from docx.shared import Inches, Pt

    document, buffer = docx.Document(), io.BytesIO()
    properties = document.core_properties
    properties.author = properties.last_modified_by = ""
    properties.comments = f"Made by radepi {radepi.__version__}. To see how, give this file to: radepi inspect"
    for section in document.sections:
        section.left_margin = section.right_margin = Inches(0.9)
    normal = document.styles["Normal"]
    normal.font.name, normal.font.size, normal.paragraph_format.line_spacing = "Times New Roman", Pt(10), 1
    for number, table in enumerate(tables):
        caption = document.add_paragraph()
        caption.add_run(table.title).bold = True
        caption.add_run(f" {table.further}" if table.further else "")
        caption.paragraph_format.keep_with_next, caption.paragraph_format.space_before = True, Pt(24 if number else 0)
        if not table.cells.empty:
            _add_grid(document, table)
        for line in table.lines:
            (paragraph := document.add_paragraph()).add_run(line).font.size = Pt(8)
            paragraph.paragraph_format.space_before = paragraph.paragraph_format.space_after = Pt(3)
    document.save(buffer)
    return buffer.getvalue()


def excel(tables: Sequence[Printed]) -> bytes:
    """A sheet as it is printed, and another with the numbers behind it."""
    printed = [row for each in tables for row in ([each.caption], *each.rows, *([line] for line in each.lines), [])]
    numbers = [
        row
        for each in tables
        for row in ([each.title], list(map(str, each.numbers)), *each.numbers.astype(object).to_numpy().tolist(), [])
    ]
    widths = zip_longest(*(each.lengths() for each in tables), fillvalue=0)
    return workbook({"table": printed, "numbers": numbers}, [max(11, min(max(each) + 2, 60)) for each in widths])
