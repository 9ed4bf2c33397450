"""Showing how a file is understood."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from radepi._core import (
    InputError,
    Note,
    Result,
    Table,
    argument,
    as_notes,
    as_part,
    listing,
    note,
    quietly,
    recorded,
    show,
    write_files,
)
from radepi._files import Cells, File, SeveralParts, Source, is_number, read_sheet
from radepi.datasets._groups import is_grouping
from radepi.datasets._readers._as_data import is_matrix
from radepi.datasets._readers._drafting._asked import Asked
from radepi.datasets._readers._drafting._blank import blank_layout
from radepi.datasets._readers._drafting._page import page_of
from radepi.datasets._readers._layouts._layout import Layout
from radepi.datasets._readers._layouts._marked import block_lines, marked_cells, roles_of_columns
from radepi.datasets._readers._layouts._write import layout_text
from radepi.datasets._readers._office import Plan, Refusal, is_layout, plan_for, read_cells
from radepi.datasets._readers._rates._read_population import read_population
from radepi.datasets._readers._rates._read_rates import read_rates
from radepi.datasets._readers._read_matrix import read_matrix
from radepi.datasets._readers._read_table import read_table
from radepi.datasets._readers._recognise import open_file
from radepi.datasets._sheets._data_sheet import DataSheet

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs or spaces", "|": "bars"}
_ABOUT_COLUMNS = ["column", "read_as", "holds", "blanks", "values"]


@dataclass(frozen=True, repr=False, eq=False)
class Inspection(Result):
    """What `inspect_file` returns. `to_frame` has a row for each column.

    Parameters
    ----------
    title
        The file, its kind and its size.
    readers
        For each kind of data, what the file gives without any option, or why it gives none.
    notes
        What was skipped, reshaped or assumed.
    """

    title: str
    readers: dict[str, str]
    notes: tuple[Note, ...]
    _columns: pd.DataFrame
    _cells: tuple[Table, ...] = ()
    _layout: Layout | None = None
    _remarks: tuple[str, ...] = ()

    @property
    @as_part
    def cells(self) -> tuple[Table, ...]:
        """For each file, some of its cells under their letters and numbers, with what each is read as."""
        return self._cells

    @property
    def layout(self) -> str:
        """The layout by which the file is read as an office's table, as the text of its TOML file."""
        return self._layout_in(Path())

    def _layout_in(self, folder: Path) -> str:
        """A layout names its file relative to its own folder."""
        if self._layout is None:
            raise InputError("this is a layout already. Edit it, or draft one from its file.")
        own = dict(self._layout.file)
        if "file" in own:
            with suppress(ValueError):  # on Windows, they may be on different drives
                own["file"] = os.path.relpath(own["file"], folder)
            own["file"] = Path(own["file"]).as_posix()
        return layout_text(replace(self._layout, file=own), self._remarks)

    def layout_file(self, path: str | Path) -> dict[Path, str | bytes]:
        """What `save_layout` would write, by its path.

        Parameters
        ----------
        path
            As for `save_layout`.
        """
        if not is_layout(path):
            raise InputError(f"{path}: a layout is a TOML file. End its name in .toml.")
        return {Path(path): self._layout_in(Path(path).parent)}

    def save_layout(self, path: str | Path, *, force: bool = False) -> None:
        """Write the `layout` as a commented draft, to check, to correct and to give in place of the file.

        Parameters
        ----------
        path
            Its name ends in ``.toml``.
        force
            Replace an existing file.
        """
        write_files(self.layout_file(path), force=force)

    def to_frame(self) -> pd.DataFrame:
        return self._columns.copy()

    def entries(self) -> dict[str, Any]:
        layout = None if self._layout is None else self.layout
        cells = [table.to_frame() for table in self._cells]
        return {"columns": self._columns, "readers": self.readers, "cells": cells, "layout": layout}

    @property
    def footer(self) -> list[str]:
        return [f"As {kind}: {outcome}" for kind, outcome in self.readers.items()]

    def __repr__(self) -> str:
        return "\n\n".join([*map(repr, self._cells), super().__repr__()])

    def _repr_html_(self) -> str:
        return "".join([*(table._repr_html_() for table in self._cells), super()._repr_html_()])


def _contents(sheet: DataSheet, column: str) -> tuple[str, int, str]:
    """Its kind, its blanks, and its range or its first labels."""
    values = sheet.cells[column]
    if column in sheet.problems:
        return "not converted", 0, sheet.problems[column]
    if pd.api.types.is_datetime64_any_dtype(values):
        return "dates", int(values.isna().sum()), f"{values.min()!s:.10} to {values.max()!s:.10}"
    labels = pd.Series(sheet.labels(column))
    if sheet.holds_bands(column):
        with suppress(InputError):
            low, high = map(pd.Series, sheet.bands(column, blank=True))
            return "bands", int(low.isna().sum()), f"{labels.nunique()} from {show(low.min())} to {show(high.max())}"
    if column not in sheet.codes:
        with suppress(InputError):
            numbers = pd.Series(sheet.numbers(column, blank=True, infinite=True))
            return "numbers", int(numbers.isna().sum()), f"{show(numbers.min())} to {show(numbers.max())}"
    distinct = [str(each) for each in labels.dropna().unique()]
    odd = [each for each in distinct if not is_number(each)]
    if len(odd) < len(distinct) / 2:
        return "numbers, but for", int(labels.isna().sum()), listing((each[:30] for each in odd), 4)
    kind = "value labels" if column in sheet.codes else "labels"
    return kind, int(labels.isna().sum()), listing((each[:30] for each in distinct), 4)


def _about_columns(sheet: DataSheet, roles: dict[str, str]) -> pd.DataFrame:
    rows: Iterator[tuple[Any, ...]] = ((name, roles.get(name, ""), *_contents(sheet, name)) for name in sheet.cells)
    columns = pd.DataFrame(rows, columns=_ABOUT_COLUMNS)
    if sheet.descriptions:
        columns["description"] = columns["column"].map(sheet.descriptions).fillna("")
    return columns


def _columns_of_records(source: Source, notes: list[Note]) -> pd.DataFrame:
    """Return the columns of a file that is no office's table, such as one of individual records."""
    sheet = read_sheet(DataSheet, source)
    roles = {name: "group" for name in sheet.cells.columns if is_grouping(name)}
    for role in DataSheet.USUAL_NAMES:
        with suppress(InputError):  # two columns could be it
            roles[sheet.find(role) or ""] = role
    columns = _about_columns(sheet, roles)
    notes += sheet.notes
    return columns


def _columns_of_office(cells: Cells, layout: Layout) -> pd.DataFrame:
    page, roles = page_of(cells, ()), roles_of_columns(layout.blocks)
    return _about_columns(page, {name: roles.get(page.position(name), "") for name in page.cells})


def _outcome(read: Callable[[], Result], notes: list[Note]) -> str:
    try:
        result = read()
    except InputError as error:
        return f"not as it is. {error.problem if isinstance(error, Refusal) else error}"
    notes += result.notes
    return f"{result.title}."


def _opened(source: Source, notes: list[Note]) -> Source:
    """Of a workbook or an archive with several tables, show the first."""
    if isinstance(source, pd.DataFrame) or is_layout(source):
        return source
    file = source if isinstance(source, File) else File(source)
    try:
        return open_file(file)
    except SeveralParts as error:
        text = f"{Path(file.path).name} holds {listing(error.names, 60)}. The first is shown"
        notes.append(note("sheet", f"{text}; {argument('sheet', of='File')} names another."))
        return _opened(replace(file, sheet="/".join(filter(None, [file.sheet, error.names[0]]))), notes)


def _plan(source: Source, cells: Cells, male_code: str | int | None) -> tuple[Plan, bool]:
    """Return how the file is read as rates, or else as a population; and whether it can be. If not, a draft to fill."""
    errors = []
    for asked in (Asked("rates", male_code=male_code), Asked("population", male_code=male_code)):
        try:
            return plan_for(source, asked, cells), True
        except InputError as error:
            errors.append(str(error))
    return Plan(blank_layout(cells), lambda _: cells, "a draft", doubt=errors[0]), False


def _marked(plan: Plan, *, is_understood: bool) -> Iterator[Table]:
    blocks = plan.layout.blocks
    for cells in dict.fromkeys(map(plan.cells_of, blocks)):
        own = [block for block in blocks if plan.cells_of(block) is cells and is_understood]
        title = f"The cells of {cells.name}" + (f", and what {plan.origin} reads" if own else "")
        yield CellTable(title, marked_cells(cells, own), (), tuple(block_lines(own)))


def _remarks(plan: Plan, name: str) -> list[str]:
    remarks = [f"This is {plan.origin}, for {name}. Check each line against the file, and correct it."]
    remarks += [f"It is not complete. {plan.doubt}"] if plan.doubt else []
    remarks += [
        f'It is not limited to the {fact} "{label}". Choose that again.' for fact, label in plan.chosen_labels.items()
    ]
    return remarks + [f"Check: {each}" for each in plan.notes if each.level == "warning"]


@dataclass(frozen=True, repr=False, eq=False)
class CellTable(Table):
    _lines: tuple[str, ...] = ()

    @property
    def footer(self) -> list[str]:
        return list(self._lines)


@recorded
def inspect_file(source: Source, *, male_code: str | int | None = None) -> Inspection:
    """How a file is understood: its cells, what each is read as, and what each reader makes of it.

    It never fails on a file that opens. For an office's table, `Inspection.save_layout` writes what it shows.

    Parameters
    ----------
    source
        A file, a data frame or a layout.
    male_code
        The code for men, where sex is a number.
    """
    readers: dict[str, Callable[[Any], Result]] = {
        "a person-year table": partial(read_table, male_code=male_code),
        "rates": partial(read_rates, male_code=male_code),
        "a population": partial(read_population, male_code=male_code),
    }
    notes: list[Note] = []
    with quietly():
        source = _opened(source, notes)
        if is_layout(source):
            plan, is_understood = plan_for(source, Asked()), True
            cells = plan.cells_of(plan.layout.blocks[0])
        else:
            cells = read_cells(source, Asked())
            plan, is_understood = _plan(source, cells, male_code)
            with suppress(InputError):
                readers |= {"a matrix": read_matrix} if is_matrix(source) else {}
        columns = pd.DataFrame(columns=_ABOUT_COLUMNS)
        with suppress(InputError):  # the cells are shown all the same
            columns = _columns_of_office(cells, plan.layout) if is_understood else _columns_of_records(source, notes)
        outcomes = {name: _outcome(partial(read, source), notes) for name, read in readers.items()}
        tables = tuple(_marked(plan, is_understood=is_understood))
    kind = f"text set off by {_DELIMITERS[cells.delimiter or ',']}" if cells.kind == "text" else cells.kind
    title = f"{cells.name}: {kind}, {len(cells.texts):,} rows and {cells.texts.shape[1]:,} columns"
    if is_layout(source):
        return Inspection(
            f"{Path(plan.layout.name).name}: a layout of {title}", outcomes, as_notes(notes), columns, tables
        )
    stated = (
        {}
        if isinstance(source, pd.DataFrame)
        else {name: getattr(source, name) for name in ("sheet", "encoding", "decimal")}
    )
    file = {"file": "?" if isinstance(source, pd.DataFrame) else cells.source} | {
        name: value for name, value in stated.items() if value
    }
    layout, remarks = replace(plan.layout, file=file), tuple(_remarks(plan, cells.name))
    return Inspection(title, outcomes, as_notes([*plan.notes, *notes]), columns, tables, layout, remarks)
