"""A table as LaTeX that compiles in any document, without a package.

LaTeX alone neither fits a table to the line nor breaks it between pages. Both are done here by counting characters,
so the sizes below are rules of thumb for the standard class "article".
"""

from __future__ import annotations

from typing import NamedTuple

from radepi.report._paper._latex_text import latex_text, with_macros, without_other_scripts
from radepi.report._paper._printed import Printed

_LINES_ON_A_PAGE = 40  # with room to spare
_LINE = 68  # characters across the text
_SMALL_LINE = 88  # the same in the type of a footnote
_WIDEST_IN_SMALL_TYPE = 90  # characters; a wider table gets a still smaller type
_GAP = 2.5  # characters between two columns
_LONGEST_CELL = 36  # characters; a column of longer words is wrapped
_NARROWEST_WRAPPED = 24  # characters


class _Columns(NamedTuple):
    """The Columns of a table say how it fills the line.

    A column that `is_wrapped` is `wrapped_width` characters wide, and the whole table is `width` characters wide.
    """

    is_wrapped: list[bool]
    wrapped_width: float
    width: float


def _heading_lines(heading: str, table: Printed) -> list[str]:
    """Return the lines of a heading. In a table that is too wide, one of several words takes two."""
    breaks = []
    for place, character in enumerate(heading):
        is_in_brackets = heading[:place].count("(") != heading[:place].count(")")
        if character == " " and not is_in_brackets:
            breaks.append(place)
    if not breaks:
        return [heading]
    width = sum(table.lengths()) + _GAP * len(table.rows[0])
    if width <= _LINE:
        return [heading]
    middle = min(breaks, key=lambda place: abs(2 * place - len(heading)))
    return [heading[:middle], heading[middle + 1 :]]


def _header(table: Printed) -> str:
    """Return the row of headings."""
    cells = []
    for heading, is_numeric in zip(table.rows[0], table.is_numeric, strict=True):
        lines = [latex_text(line) for line in _heading_lines(heading, table)]
        if len(lines) == 1:
            cells.append(lines[0])
        else:
            side = "r" if is_numeric else "l"
            cells.append(f"\\shortstack[{side}]{{{lines[0]}\\\\{lines[1]}}}")
    return _row(cells)


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _measure_columns(table: Printed) -> _Columns:
    """Return which columns are wrapped, and the widths. The wrapped ones share what the others leave of the line."""
    is_wrapped = []
    unwrapped_length = 0
    for (heading, *cells), is_numeric in zip(zip(*table.rows, strict=True), table.is_numeric, strict=True):
        length = max(len(text) for text in _heading_lines(heading, table) + cells)
        wraps = length > _LONGEST_CELL and not is_numeric
        is_wrapped.append(wraps)
        if not wraps:
            unwrapped_length += length
    taken = unwrapped_length + _GAP * len(is_wrapped)
    wrapped_count = sum(is_wrapped)
    wrapped_width = max((_LINE - taken) / max(wrapped_count, 1), _NARROWEST_WRAPPED)
    return _Columns(is_wrapped, wrapped_width, taken + wrapped_width * wrapped_count)


def _specification(table: Printed, columns: _Columns) -> str:
    """Return the argument of "tabular" that aligns each column."""
    share = columns.wrapped_width / max(columns.width, _LINE)
    sides = []
    for is_wrapped, is_numeric in zip(columns.is_wrapped, table.is_numeric, strict=True):
        if is_wrapped:
            sides.append(f"p{{{share:.2f}\\linewidth}}")
        elif is_numeric:
            sides.append("r")
        else:
            sides.append("l")
    return "".join(sides)


def _shrinking(columns: _Columns) -> list[str]:
    """Return the commands that make a wide table fit the line."""
    if columns.width <= _LINE:
        return []
    size = r"\scriptsize" if columns.width > _WIDEST_IN_SMALL_TYPE else r"\footnotesize"
    return [size + r"\setlength{\tabcolsep}{3pt}"]


def _height(row: list[str], columns: _Columns) -> int:
    """Return the lines that a row takes."""
    height = 1
    for cell, is_wrapped in zip(row, columns.is_wrapped, strict=True):
        if is_wrapped:
            height = max(height, int(len(cell) // columns.wrapped_width) + 1)
    return height


def _pages(table: Printed, columns: _Columns) -> list[list[list[str]]]:
    """Return the rows of each page. The first page has room for the caption too, and the last for the footnotes."""
    body = table.rows[1:]
    footnote_lines = sum(len(line) // _SMALL_LINE + 1 for line in table.lines)
    pages: list[list[list[str]]] = [[]]
    used = len(table.caption) // _LINE + 1
    for number, row in enumerate(body, 1):
        height = _height(row, columns)
        needed = height
        if number == len(body):
            needed += footnote_lines
        if pages[-1] and used + needed > _LINES_ON_A_PAGE:
            pages.append([])
            used = 1  # the line that says "continued"
        pages[-1].append(row)
        used += height
    return pages


def _caption(table: Printed) -> str:
    # The short caption is for the list of tables, to which the macros for other scripts must not be written.
    short = latex_text(without_other_scripts(table.title))
    return f"\\caption[{{{short}}}]{{{latex_text(table.caption)}}}"


def _tabular(table: Printed, columns: _Columns, rows: list[list[str]]) -> list[str]:
    """Return the lines that set these rows under the table's headings."""
    lines = [rf"\begin{{tabular}}{{{_specification(table, columns)}}}", r"\hline", _header(table), r"\hline"]
    for row in rows:
        lines.append(_row([latex_text(cell) for cell in row]))
    return [*lines, r"\hline", r"\end{tabular}"]


def latex(table: Printed) -> str:
    """Return a table as a float. A long one is continued in further floats, each on a page of its own."""
    columns = _measure_columns(table)
    pages = _pages(table, columns)
    is_long = len(pages) > 1
    lines = []
    for number, rows in enumerate(pages, 1):
        lines.append(r"\begin{table}[p]" if is_long else r"\begin{table}")
        if number == 1:
            lines.append(_caption(table))
        else:
            lines.append(r"\centering\tablename~\thetable\ (continued)\par\smallskip")
        lines.append(r"\centering")
        lines += _shrinking(columns)
        if rows:
            lines += _tabular(table, columns, rows)
        lines.append(r"\par\smallskip\raggedright")
        if number == len(pages):
            lines += [rf"\par{{\footnotesize {latex_text(footnote)}\par}}" for footnote in table.lines]
        lines.append(r"\end{table}")
        if is_long:
            lines.append(r"\clearpage")
    return with_macros("\n".join(lines) + "\n")
