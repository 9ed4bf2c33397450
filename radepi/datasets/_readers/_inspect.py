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
from radepi._files import Cells, SeveralParts, Source, is_number, read_sheet
from radepi.datasets._groups import is_grouping
from radepi.datasets._readers._as_data import is_matrix
from radepi.datasets._readers._drafting._asked import Asked
from radepi.datasets._readers._drafting._blank import blank_layout
from radepi.datasets._readers._drafting._page import page_of
from radepi.datasets._readers._layouts._layout import Layout
from radepi.datasets._readers._layouts._marked import block_lines, marked_cells, roles_of_columns
from radepi.datasets._readers._layouts._write import layout_text
from radepi.datasets._readers._office import A_DRAFT, Plan, Refusal, as_file, is_layout, plan_for, read_cells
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
    """An Inspection shows how a file is understood. `inspect_file` returns one; `to_frame` has a row for each column.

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
    _layout: Layout | None = None  # None if the file is a layout itself
    _remarks: tuple[str, ...] = ()  # the comments at the head of a saved layout

    @property
    @as_part
    def cells(self) -> tuple[Table, ...]:
        """A table for each file shows some of its cells under their letters and numbers, and what each is read as."""
        return self._cells

    @property
    def layout(self) -> str:
        """The layout by which the file is read as an office's table, as the text of its TOML file."""
        return self._layout_in(Path())

    def _layout_in(self, folder: Path) -> str:
        """Return the text of the layout for saving in a folder. It names its file relative to that folder."""
        if self._layout is None:
            raise InputError("this is a layout already. Edit it, or draft one from its file.")
        file_entries = dict(self._layout.file)
        if "file" in file_entries:
            path = file_entries["file"]
            with suppress(ValueError):  # on Windows, they may be on different drives
                path = os.path.relpath(path, folder)
            file_entries["file"] = Path(path).as_posix()
        return layout_text(replace(self._layout, file=file_entries), self._remarks)

    def layout_file(self, path: str | Path) -> dict[Path, str | bytes]:
        """Return what `save_layout` would write, without writing it.

        Parameters
        ----------
        path
            As for `save_layout`.

        Returns
        -------
        dict
            The text of the layout, by its path.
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
        parts = [repr(table) for table in self._cells]
        parts.append(super().__repr__())
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [table._repr_html_() for table in self._cells]
        parts.append(super()._repr_html_())
        return "".join(parts)


@dataclass(frozen=True, repr=False, eq=False)
class CellTable(Table):
    """A CellTable shows some of a file's cells, with lines under it that say what each block is read as."""

    _lines: tuple[str, ...] = ()

    @property
    def footer(self) -> list[str]:
        return list(self._lines)


@recorded
def inspect_file(source: Source, *, male_code: str | int | None = None) -> Inspection:
    """Show how a file is understood: its cells, what each is read as, and what each reader makes of it.

    It never fails on a file that opens. For an office's table, `Inspection.save_layout` writes what it shows.

    Parameters
    ----------
    source
        A file, a data frame or a layout.
    male_code
        The code for men, where sex is a number.

    Returns
    -------
    Inspection
        The file's columns and cells, the outcome of each reader, and a draft of its layout.
    """
    notes: list[Note] = []
    with quietly():
        source = _opened(source, notes)
        cells, plan, is_understood = _cells_and_plan(source, male_code)
        readers = _readers_for(source, male_code)

        columns = pd.DataFrame(columns=_ABOUT_COLUMNS)
        with suppress(InputError):  # the cells are shown all the same
            columns = _columns_of_office(cells, plan.layout) if is_understood else _columns_of_records(source, notes)
        outcomes = {kind: _outcome(reader, source, notes) for kind, reader in readers.items()}
        tables = tuple(_cell_tables(plan, is_understood=is_understood))

    title = _title(cells)
    if is_layout(source):
        title = f"{Path(plan.layout.name).name}: a layout of {title}"
        return Inspection(title, outcomes, as_notes(notes), columns, tables)
    layout = replace(plan.layout, file=_file_entries(source, cells))
    remarks = tuple(_remarks(plan, cells.name))
    return Inspection(title, outcomes, as_notes([*plan.notes, *notes]), columns, tables, layout, remarks)


def _opened(source: Source, notes: list[Note]) -> Source:
    """Return the source with its text read. Of a workbook or an archive with several tables, take the first."""
    if isinstance(source, pd.DataFrame) or is_layout(source):
        return source
    file = as_file(source)
    try:
        return open_file(file)
    except SeveralParts as error:
        text = f"{Path(file.path).name} holds {listing(error.names, 60)}. The first is shown"
        notes.append(note("sheet", f"{text}; {argument('sheet', of='File')} names another."))
        # A workbook within an archive has parts of its own, so this may happen again.
        first_part = "/".join(name for name in (file.sheet, error.names[0]) if name)
        return _opened(replace(file, sheet=first_part), notes)


def _cells_and_plan(source: Source, male_code: str | int | None) -> tuple[Cells, Plan, bool]:
    """Return a source's cells, how they are read as an office's table, and whether they can be.

    They are tried as rates, and then as a population. If they are neither, the plan is a blank draft to fill in.
    """
    if is_layout(source):
        plan = plan_for(source, Asked())
        return plan.cells_of(plan.layout.blocks[0]), plan, True

    cells = read_cells(source, Asked())
    errors = []
    for asked in (Asked("rates", male_code=male_code), Asked("population", male_code=male_code)):
        try:
            return cells, plan_for(source, asked, cells), True
        except InputError as error:
            errors.append(str(error))
    return cells, Plan(blank_layout(cells), lambda _: cells, A_DRAFT, doubt=errors[0]), False


def _readers_for(source: Source, male_code: str | int | None) -> dict[str, Callable[[Any], Result]]:
    """Return the readers to try, by the kind of data that each gives."""
    readers: dict[str, Callable[[Any], Result]] = {
        "a person-year table": partial(read_table, male_code=male_code),
        "rates": partial(read_rates, male_code=male_code),
        "a population": partial(read_population, male_code=male_code),
    }
    with suppress(InputError):
        if not is_layout(source) and is_matrix(source):
            readers["a matrix"] = read_matrix
    return readers


def _outcome(reader: Callable[[Any], Result], source: Source, notes: list[Note]) -> str:
    """Return in words what a reader makes of the source, and add its notes to `notes`."""
    try:
        result = reader(source)
    except Refusal as error:
        return f"not as it is. {error.problem}"  # without its advice to inspect the file
    except InputError as error:
        return f"not as it is. {error}"
    notes += result.notes
    return f"{result.title}."


def _columns_of_records(source: Source, notes: list[Note]) -> pd.DataFrame:
    """Return the columns of a file that is no office's table, such as one of individual records."""
    sheet = read_sheet(DataSheet, source)
    roles = {name: "group" for name in sheet.cells.columns if is_grouping(name)}
    for role in DataSheet.USUAL_NAMES:
        with suppress(InputError):  # two columns could be it
            if column := sheet.find(role):
                roles[column] = role
    columns = _about_columns(sheet, roles)
    notes += sheet.notes
    return columns


def _columns_of_office(cells: Cells, layout: Layout) -> pd.DataFrame:
    """Return the columns of an office's table, with the roles that its layout gives them."""
    page = page_of(cells, ())
    role_at_position = roles_of_columns(layout.blocks)
    return _about_columns(page, {name: role_at_position.get(page.position(name), "") for name in page.cells})


def _about_columns(sheet: DataSheet, roles: dict[str, str]) -> pd.DataFrame:
    """Return a row for each column, with its role and what it holds."""
    rows = []
    for name in sheet.cells:
        kind, blanks, values = _contents(sheet, name)
        rows.append((name, roles.get(name, ""), kind, blanks, values))
    columns = pd.DataFrame(rows, columns=_ABOUT_COLUMNS)
    if sheet.descriptions:
        columns["description"] = columns["column"].map(sheet.descriptions).fillna("")
    return columns


def _contents(sheet: DataSheet, column: str) -> tuple[str, int, str]:
    """Return the kind of a column, the number of its blanks, and its range or its first labels."""
    values = sheet.cells[column]
    if column in sheet.problems:
        return "not converted", 0, sheet.problems[column]
    if pd.api.types.is_datetime64_any_dtype(values):
        # The first ten characters are the day, without its time.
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
    return _contents_of_labels(labels, are_coded=column in sheet.codes)


def _contents_of_labels(labels: pd.Series, *, are_coded: bool) -> tuple[str, int, str]:
    """Return the `_contents` of a column of text. If it is mostly numbers, show the texts that spoil it."""
    examples = [str(label) for label in labels.dropna().unique()]
    not_numbers = [label for label in examples if not is_number(label)]
    kind = "value labels" if are_coded else "labels"
    if len(not_numbers) < len(examples) / 2:
        kind = "numbers, but for"
        examples = not_numbers
    return kind, int(labels.isna().sum()), listing((label[:30] for label in examples), 4)


def _cell_tables(plan: Plan, *, is_understood: bool) -> Iterator[Table]:
    """Yield a table of cells for each of a plan's files. Those of a blank draft are not marked."""
    for cells in dict.fromkeys(map(plan.cells_of, plan.layout.blocks)):
        blocks = plan.blocks_in(cells) if is_understood else []
        title = f"The cells of {cells.name}"
        if blocks:
            title += f", and what {plan.origin} reads"
        yield CellTable(title, marked_cells(cells, blocks), (), tuple(block_lines(blocks)))


def _title(cells: Cells) -> str:
    """Return the name, the kind and the size of a file."""
    kind = cells.kind
    if kind == "text":
        kind = f"text set off by {_DELIMITERS[cells.delimiter or ',']}"
    return f"{cells.name}: {kind}, {len(cells.texts):,} rows and {cells.texts.shape[1]:,} columns"


def _file_entries(source: Source, cells: Cells) -> dict[str, str]:
    """Return what a layout says of its file: the name, and each option with which the user opened it."""
    if isinstance(source, pd.DataFrame):
        return {"file": "?"}
    entries = {"file": cells.source}
    for option in ("sheet", "encoding", "decimal"):
        if value := getattr(source, option):
            entries[option] = value
    return entries


def _remarks(plan: Plan, name: str) -> list[str]:
    """Return the comments at the head of a saved layout, which tell the user what to check."""
    remarks = [f"This is {plan.origin}, for {name}. Check each line against the file, and correct it."]
    if plan.doubt:
        remarks.append(f"It is not complete. {plan.doubt}")
    for fact, label in plan.chosen_labels.items():
        remarks.append(f'It is not limited to the {fact} "{label}". Choose that again.')
    for remark in plan.notes:
        if remark.level == "warning":
            remarks.append(f"Check: {remark}")
    return remarks
