"""Writing tables to Word, Excel, LaTeX and Markdown. A user's text stays text in each."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from radepi._core import (
    Note,
    Result,
    as_notes,
    check_limit,
    choose,
    no_effect,
    printable,
    with_code,
    without_code,
    workbook,
    write_files,
)
from radepi.fitting import RegressionFit
from radepi.models import Estimate, estimates_frame
from radepi.report._paper._cells import is_numeric, paper_table

_One: TypeAlias = Result | pd.DataFrame | Estimate
Tables: TypeAlias = _One | Sequence[_One] | Mapping[str, _One]
# How a file was read is no part of a paper. Every other note may say what a number means.
_OF_READING = ("sheet", "encoding", "layout", "lines-skipped", "columns-recognised", "reshaped", "dose-converted")
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {"[": "{[}", "]": "{]}", "*": "{*}", "`": r"\`{}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": "$<$", ">": "$>$", "∞": r"$\infty$", "±": r"$\pm$", "×": r"$\times$", '"': "''"}
_LATEX |= {"≤": r"$\leq$", "≥": r"$\geq$"}


class _Printed(NamedTuple):
    """`numbers` are the result's own, unrounded."""

    title: str
    cells: pd.DataFrame
    lines: list[str]
    numbers: pd.DataFrame


def _parts(result: _One) -> tuple[str, list[str], pd.DataFrame, Sequence[Note]]:
    """Its title, the lines under it, its numbers and its notes."""
    if isinstance(result, Estimate):
        return "", [], estimates_frame({"": result}, "name").drop(columns="name"), ()
    if isinstance(result, pd.DataFrame):
        return "", [], result, result.attrs.get("notes", ())
    # The numbers hold every row that is printed, and a fit prints its baseline's too.
    numbers = result.to_frame()
    if isinstance(result, RegressionFit) and len(numbers) < len(result.to_display()):
        numbers = result.summary().to_frame()
    return result.title, list(result.footer), numbers, result.notes


def _titled(results: Tables, title: str | None) -> list[tuple[str | None, _One]]:
    if isinstance(results, Mapping):
        if title is not None:
            no_effect("title=", "each table has its own")
        return [(str(name), each) for name, each in results.items()]
    given = results if isinstance(results, Sequence) and not isinstance(results, str) else [results]
    return [(None if index else title, each) for index, each in enumerate(given)]


def _remarks(notes: Sequence[Note]) -> list[str]:
    """The marks that must go wherever the numbers go; the notes, as one paragraph; and the warnings."""
    marks = with_code(notes, "synthetic", "acknowledgement")
    plain = [each for each in without_code(notes, *_OF_READING) if each.level == "note" and each not in marks]
    warnings = (f"Warning: {each}" for each in notes if each.level == "warning")
    return [*marks, *([f"Notes: {' '.join(plain)}"] if plain else []), *warnings]


def _printed(results: Tables, digits: int | None, title: str | None, notes: Sequence[Note] = ()) -> list[_Printed]:
    """Each result has its own notes under it. Those of `notes` that none has stand under the first."""
    found: list[_Printed] = []
    given = _titled(results, title)
    owned = {each for _, result in given for each in getattr(result, "notes", ()) if isinstance(result, Result)}
    for index, (heading, result) in enumerate(given):
        for position, part in enumerate(getattr(result, "sections", None) or [result]):
            cells = paper_table(part, digits=digits)
            check_limit("cells in a table for a paper", cells.size, "Write it as CSV.")
            own, lines, numbers, _ = _parts(part)
            if heading is not None and not position:
                # The result's own title holds its scale and its units.
                own, lines = heading, [f"{own}.", *lines] if own else lines
            found.append(_Printed(printable(own), cells, lines, numbers))
        remarks = [*_parts(result)[3], *(each for each in notes if not index and each not in owned)]
        found[-1].lines.extend(_remarks(as_notes(remarks)))
    return [each._replace(lines=list(map(printable, each.lines))) for each in found]


def _rows(cells: pd.DataFrame) -> list[list[str]]:
    return [list(cells), *cells.to_numpy().tolist()]


def _lengths(cells: pd.DataFrame, *, wrapped: bool = False) -> list[int]:
    """The characters that each column needs. A `wrapped` heading may break between its words."""
    header, *body = _rows(cells)
    return [
        max(map(len, [*(name.split() if wrapped else [name]), *(row[index] for row in body)]), default=0)
        for index, name in enumerate(header)
    ]


def _markdown(table: _Printed) -> str:
    def text(words: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|~$&#@^!])", r"\\\1", words)

    header, *body = ("| " + " | ".join(map(text, row)) + " |" for row in _rows(table.cells))
    rule = "|" + "".join("--:|" if is_numeric(column) else ":--|" for _, column in table.cells.items())
    grid = ["\n".join([header, rule, *body])] if body else []
    lines = (re.sub(r"^(\d+)([.)])|^([-+=])", r"\1\\\2\3", text(line)) for line in table.lines)
    return "\n\n".join([*([f"**{text(table.title)}**"] if table.title else []), *grid, *lines]) + "\n"


def _latex(table: _Printed) -> str:
    def text(words: str) -> str:
        escaped = re.sub(r"(?<![^\s(])''(?=\S)", "``", "".join(_LATEX.get(each, each) for each in words))
        return re.sub(r"(?<![\w}-])-(?=\d|\$)", "$-$", escaped).replace("--", "-{}-")

    header, *body = (" & ".join(map(text, row)) + r" \\" for row in _rows(table.cells))
    sides = "".join("r" if is_numeric(column) else "l" for _, column in table.cells.items())
    grid = (
        [rf"\begin{{tabular}}{{{sides}}}", r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}"]
        if body
        else []
    )
    # The width of an article's text holds about 75 characters, and a gap between columns takes 2.5.
    width = sum(_lengths(table.cells)) + 2.5 * table.cells.shape[1]
    size = r"\scriptsize" if width > 105 else r"\footnotesize"
    grid = [
        r"\centering",
        *([size + r"\setlength{\tabcolsep}{3pt}"] if width > 75 else []),
        *grid,
        r"\par\smallskip\raggedright",
    ]
    lines = [rf"\par{{\footnotesize {text(line)}\par}}" for line in table.lines]
    return "\n".join([r"\begin{table}", rf"\caption{{{text(table.title)}}}", *grid, *lines, r"\end{table}", ""])


def _word(tables: Sequence[_Printed]) -> bytes:
    import docx
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Inches, Pt

    document, buffer = docx.Document(), io.BytesIO()
    document.core_properties.author = document.core_properties.comments = ""
    for section in document.sections:
        section.left_margin = section.right_margin = Inches(0.9)
    document.styles["Normal"].font.name = "Times New Roman"
    for table in tables:
        document.add_paragraph().add_run(table.title).bold = True
        if not table.cells.empty:
            rows = _rows(table.cells)
            grid = document.add_table(0, len(rows[0]), style="Table Grid")
            # No number may break, even in a wide font that stands in for Times. Margins take 0.16 inches.
            lengths = _lengths(table.cells, wrapped=True)
            size = next((each for each in (9, 8, 7) if sum(0.16 + (n + 1) * each / 112 for n in lengths) <= 6.7), 6)
            widths = [Inches(0.16 + (length + 1) * size / 112) for length in lengths]
            sides = [
                WD_ALIGN_PARAGRAPH.RIGHT if is_numeric(each) else WD_ALIGN_PARAGRAPH.LEFT
                for _, each in table.cells.items()
            ]
            for column, width in zip(grid.columns, widths, strict=True):
                column.width = width
            for number, row in enumerate(rows):
                for cell, words, side in zip(grid.add_row().cells, row, sides, strict=True):
                    run = cell.paragraphs[0].add_run(words)
                    run.bold, run.font.size, cell.paragraphs[0].alignment = not number, Pt(size), side
        for line in table.lines:
            (paragraph := document.add_paragraph()).add_run(line).font.size = Pt(8)
            paragraph.paragraph_format.space_before = paragraph.paragraph_format.space_after = Pt(3)
    document.save(buffer)
    return buffer.getvalue()


def _excel(tables: Sequence[_Printed]) -> bytes:
    """A sheet as it is printed, and another with the numbers behind it."""
    printed = [
        row for each in tables for row in ([each.title], *_rows(each.cells), *([line] for line in each.lines), [])
    ]
    numbers = [
        row
        for each in tables
        for row in ([each.title], list(map(str, each.numbers)), *each.numbers.astype(object).to_numpy().tolist(), [])
    ]
    widths = zip_longest(*(_lengths(each.cells) for each in tables), fillvalue=0)
    return workbook({"table": printed, "numbers": numbers}, [max(11, min(max(each) + 2, 60)) for each in widths])


def table_text(results: Tables, kind: str = "markdown", *, digits: int | None = None, title: str | None = None) -> str:
    """The `paper_table` of each result with its title, and below it the notes and the warnings.

    Parameters
    ----------
    results
        A result, a data frame or an `Estimate`; or several; or several by their titles.
    kind
        ``markdown`` or ``latex``. The LaTeX needs no package.
    digits
        As for `paper_table`.
    title
        For the first result. Its own, which gives the scale, then stands under it.
    """
    write = {"markdown": _markdown, "latex": _latex}[choose("kind of text", kind, ("markdown", "latex"))]
    return "\n".join(map(write, _printed(results, digits, title)))


def table_content(
    results: Tables, path: Path, *, digits: int | None, title: str | None = None, notes: Sequence[Note] = ()
) -> str | bytes:
    kind = choose("kind of file for a table", path.suffix.casefold(), (".docx", ".xlsx", ".tex", ".md"))
    tables = _printed(results, digits, title, notes)
    if kind in (".docx", ".xlsx"):
        return _word(tables) if kind == ".docx" else _excel(tables)
    return "\n".join(map(_latex if kind == ".tex" else _markdown, tables))


def save_table(
    results: Tables, path: str | Path, *, digits: int | None = None, title: str | None = None, force: bool = False
) -> None:
    """Write what `table_text` gives to Word, Excel, LaTeX or Markdown.

    Parameters
    ----------
    results, digits, title
        As for `table_text`.
    path
        It ends in ``.docx``, ``.xlsx``, ``.tex`` or ``.md``. A workbook has the unrounded numbers on a second sheet.
    force
        Replace an existing file.
    """
    write_files({Path(path): table_content(results, Path(path), digits=digits, title=title)}, force=force)
