"""A first view of an office's table: its title, its header and its records, each with its place among the cells."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, note, quietly
from radepi._files import HEAD_LINES, Cells, data_rows, find_header, key, note_skipped, parse_bands, unique_names
from radepi.datasets._readers._layouts._labels import without_prefixes
from radepi.datasets._readers._layouts._layout import Fact
from radepi.datasets._sheets._data_sheet import DataSheet


@dataclass
class Page(DataSheet):
    """A Page is a sheet of an office's records that knows where each stands among the file's cells, its `grid`.

    `facts` has, in the order of the columns, how a layout would name each as a source of labels.
    """

    PUBLISHED = True

    grid: Cells | None = None
    header_rows: range = range(0)
    facts: list[Fact] = field(default_factory=list)
    kept: dict[int, tuple[str, ...]] = field(default_factory=dict)  # the `keep` of every block
    unkept: list[int] = field(default_factory=list)  # the lines of the records that it leaves out

    @property
    def whole(self) -> Cells:
        assert self.grid is not None
        return self.grid

    def fact(self, name: str) -> Fact:
        return self.facts[list(self.cells.columns).index(name)]

    def position(self, name: str) -> int:
        """Return a column's place among the cells."""
        return self.fact(name).column or 0

    def rows_of(self, lines: Collection[int]) -> Array:
        """Return the rows of the file's cells that stand on these lines."""
        numbers = np.asarray(lines, int)
        return numbers if self.whole.has_names else np.searchsorted(self.whole.lines, numbers)

    def place(self, row: int) -> str:
        return f"{self.source}, {self.row_word} {self.whole.lines[self.rows_of(self.cells.index)[row]]}"

    def keep_rows(self, column: str, labels: tuple[str, ...], is_kept: Array) -> None:
        """Keep the marked records, and remember the labels by which a layout can keep them."""
        self.kept[self.position(column)] = labels
        self.unkept += self.cells.index[~is_kept].tolist()
        self.cells, self.total = self.cells[is_kept], {}

    def quiet_amounts(self, column: str) -> Array:
        """Return a column's numbers for a check. What is odd in them is for the layout's reader to report."""
        with quietly():
            return replace(self, notes=[]).amounts(column, blank=True)

    def oldest(self, column: str) -> float:
        """Return the start of the last band in a column of ages."""
        return max((band[0] for band in parse_bands(self.distinct(column)[1]) if band), default=0)

    def unit_header(self, column: str) -> str:
        return f"{column} ({self.units[column]})" if self.units.get(column) else column

    def header_row(self, name: str, label: str) -> int | None:
        """Return the row of the header that has this label above a column."""
        return next((row for row in self.header_rows if self.whole.texts[row, self.position(name)] == label), None)


def page_of(cells: Cells, expected: Collection[str]) -> Page:
    """Return the page of a file's cells. `expected` are names that will be asked for, which help to find the header."""
    page = Page(cells.source, pd.DataFrame(), grid=cells, row_word=cells.row_word)
    page.decimal, page.delimiter, page.descriptions = cells.decimal, cells.delimiter, dict(cells.descriptions)
    if cells.has_names:
        names = unique_names(cells.texts[0])
        page.cells = _frame(cells.texts[1:], np.arange(1, len(cells.texts))).set_axis(names, axis=1)
        page.header_rows, page.units = range(1), dict(cells.units)
    else:
        _find_records(page, cells, Page.usual_names() | set(map(key, expected)))
    page.facts = [Fact(column=place) for place in range(page.cells.shape[1])]
    _split_joined(page)
    for name in page.cells:
        labels = page.cells[name].fillna("").to_numpy(object)
        if (bare := without_prefixes(labels)) is not labels:
            page.cells[name] = _frame(bare[:, None], page.cells.index)[0]
    return page


def _frame(texts: Array, index: Array) -> pd.DataFrame:
    with_blanks = texts.copy()
    with_blanks[texts == ""] = None
    return pd.DataFrame(with_blanks, index, dtype=object)


def _have_row_names(rows: list[list[str]], heading_count: int) -> bool:
    """Return whether each row starts with a name of its own under no heading, as R's write.table puts it."""
    have_one_more = all(len(row) == heading_count + 1 and row[-1] for row in rows)
    return have_one_more and len({row[0] for row in rows}) == len(rows)


def _find_records(page: Page, cells: Cells, known: set[str]) -> None:
    """Find the header by the `known` names, and fill in the page's title, headings, units and records."""
    filled = np.flatnonzero((cells.texts != "").any(axis=1))[:HEAD_LINES]
    head = [(int(cells.lines[row]), list(cells.texts[row, : cells.widths[row]])) for row in filled]
    header = find_header(head, known, published=True)
    if not header.found:
        raise InputError(f"{cells.source}: no header was found, so nothing says what its numbers are.")
    if header.end >= len(head):
        raise InputError(f"{cells.source}: no rows of data were found below the header. Check the file.")
    page.title = "\n".join(" ".join(filter(None, texts)) for _, texts in head[: header.first + header.spanning])
    note_skipped(page, [line for line, _ in head[: header.first]], "above the header")
    page.header_rows = range(filled[header.first], filled[header.end - 1] + 1)
    first = filled[header.end]
    below = [texts for _, texts in head[header.end :]]
    if len(head[header.first][1]) == len(header.names) and _have_row_names(below, len(header.names)):
        header.names = header.cells = ["row", *header.names]
    names = unique_names(name or f"column {number}" for number, name in enumerate(header.names, 1))
    page.units = {name: unit for name, unit in zip(names, header.units, strict=False) if unit}
    page.headings = dict(zip(names, header.labels, strict=False))
    records = data_rows(page, _frame(cells.texts[first:], cells.lines[first:]), cells.widths[first:], header)
    page.cells = records.set_axis(names, axis=1)


def _split_joined(page: Page) -> None:
    r"""Eurostat's first column holds all the labels, under a heading such as ``sex,age,geo\TIME_PERIOD``."""
    first = str(page.cells.columns[0])
    match = re.fullmatch(r"(\w+(?:,\w+)+)\\\w+", first)
    if not match:
        return
    names = match[1].split(",")
    parts = page.cells[first].astype(str).str.split(",")
    is_broken = (parts.str.len() != len(names)).to_numpy()
    page.refuse(is_broken, first, f"does not have its {len(names)} parts. Correct it.")
    split = pd.DataFrame(parts.tolist(), page.cells.index, names, dtype=object)
    page.cells = pd.concat([split, page.cells.drop(columns=first)], axis=1)
    page.facts = [*(Fact(column=0, part=number) for number in range(1, len(names) + 1)), *page.facts[1:]]


def fill_down(page: Page, age: str) -> set[str]:
    """To the left of the ages, a label that heads some rows is written once. Return the columns that are like that."""
    cells = page.cells
    if not cells[age].notna().all():
        return set()
    filled_down = set()
    for name in cells.columns[: cells.columns.get_loc(age)]:
        is_filled = cells[name].notna()
        heads_rows = is_filled.iloc[0] and not (is_filled & is_filled.shift(-1, fill_value=True)).any()
        if heads_rows and key(name) not in ("notes", "note"):
            page.cells = page.cells.assign(**{name: cells[name].ffill()})
            page.notes.append(note("reshaped", f'In "{name}" of {page.name}, a label holds for the blanks below it.'))
            filled_down.add(name)
    return filled_down
