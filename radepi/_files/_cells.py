"""A file's cells as a spreadsheet would show them, before anything is taken for a header or a record."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, check_limit, level_text
from radepi._files._delimited import Delimited
from radepi._files._labels import clean
from radepi._files._marks import without_mark
from radepi._files._numbers import decimal_marks, stored_number


def column_letters(column: int) -> str:
    """Return the letters of a column, counted from 0.

    >>> column_letters(0), column_letters(27)
    ('A', 'AB')
    """
    before, last = divmod(column, 26)
    return (column_letters(before - 1) if before else "") + chr(ord("A") + last)


def column_number(letters: str) -> int | None:
    """Return the column with these letters, counted from 0. None if they are not the letters of a column."""
    if not re.fullmatch(r"[A-Za-z]{1,3}", letters):
        return None
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


@dataclass(eq=False)
class Cells:
    """`texts` has a trimmed text for each row and column, both counted from 0. A blank is "".

    `lines` has the number or the name by which a message calls each row, and `widths` how many fields each had.
    Data frames and statistical packages' files have `names`, which stand in their first row.
    """

    source: str
    texts: Array
    lines: Array
    widths: Array
    kind: str
    notes: list[Note] = field(default_factory=list)
    delimiter: str | None = None
    decimal: str | None = None
    has_names: bool = False
    units: dict[str, str] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)
    percent_cells: set[tuple[int, int]] | None = field(default_factory=set)

    @property
    def name(self) -> str:
        return Path(self.source).name

    @property
    def row_word(self) -> str:
        return "row" if self.has_names else "line"

    def place(self, row: int, column: int) -> str:
        return f"{self.source}, {self.row_word} {self.lines[row]} (cell {column_letters(column)}{row + 1})"

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that any cell proves to be in use."""
        return decimal_marks(map(without_mark, pd.unique(self.texts.ravel())))


def cells_of_text(delimited: Delimited) -> Cells:
    file, text = delimited.file, delimited.text
    if table := text.table:
        cells = cells_of_frame(table.frame, str(file))
        cells.kind, cells.notes = text.kind, table.notes()
        cells.units, cells.descriptions = table.units, table.descriptions
        return cells
    lines, rows = zip(*delimited.raw_rows(), strict=True)
    widths = np.array(list(map(len, rows)))
    width = max(int(widths.max()), 1)
    check_limit("columns in a file", width, "Check the delimiter.", str(file))
    check_limit("values in a file", len(rows) * width, "Split the file.", str(file))
    texts, trimmed = np.full((len(rows), width), "", object), cache(clean)
    for index, row in enumerate(rows):
        texts[index, : len(row)] = list(map(trimmed, row))
    cells = Cells(str(file), texts, np.array(lines), widths, text.kind, list(text.notes), delimited.delimiter)
    cells.decimal, cells.percent_cells = file.decimal, text.percent_cells
    return cells


def cells_of_frame(frame: pd.DataFrame, source: str = "the data frame") -> Cells:
    if frame.empty:
        raise InputError("the data frame has no rows. Check the selection.")
    texts = np.full((len(frame) + 1, frame.shape[1]), "", object)
    for index, (name, values) in enumerate(frame.items()):
        codes, distinct = pd.factorize(values)
        written = [stored_number(each) if isinstance(each, float) else clean(level_text(each)) for each in distinct]
        texts[:, index] = [clean(name), *np.array([*written, ""], object)[codes]]
    lines = np.empty(len(texts), object)
    lines[0], lines[1:] = "of names", frame.index.to_flat_index().to_numpy(object)
    return Cells(source, texts, lines, np.full(len(texts), frame.shape[1]), "a data frame", has_names=True)
