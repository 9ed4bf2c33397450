"""Showing how a file is understood."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from radepi._core import InputError, Note, Result, as_notes, listing, quietly, show
from radepi._files import File, Source, is_number, key, read_sheet
from radepi.datasets._groups import is_grouping
from radepi.datasets._readers._as_data import is_matrix
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.datasets._readers._offices._published import PublishedSheet
from radepi.datasets._readers._rates._read_population import read_population
from radepi.datasets._readers._rates._read_rates import read_rates
from radepi.datasets._readers._read_matrix import read_matrix
from radepi.datasets._readers._read_table import read_table
from radepi.datasets._readers._recognise import open_file

_ROLES = (*DataSheet.USUAL_NAMES, "rate", "qx", "nqx", "mx", "lx", "ex")
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs or spaces", "|": "bars"}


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

    def to_frame(self) -> pd.DataFrame:
        return self._columns.copy()

    def entries(self) -> dict[str, Any]:
        return {"columns": self._columns, "readers": self.readers}

    @property
    def footer(self) -> list[str]:
        return [f"As {kind}: {outcome}" for kind, outcome in self.readers.items()]


def _contents(sheet: DataSheet, column: str) -> tuple[str, int, str]:
    """Its kind, its blanks, and its range or its first labels."""
    values = sheet.cells[column]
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


def _columns(sheet: DataSheet) -> Iterator[tuple[Any, ...]]:
    roles = {}
    for role in _ROLES:
        with suppress(InputError):  # two columns that could be it
            roles[sheet.roles.get(role) if role == "lx" else sheet.find(role)] = role
    for name in sheet.cells.columns:
        yield name, roles.get(name, "group" if is_grouping(name) else ""), *_contents(sheet, name)


def _outcome(read: Callable[[], Result], notes: list[Note]) -> str:
    try:
        result = read()
    except InputError as error:
        return f"not as it is. {error}"
    notes += result.notes
    return f"{result.title}."


def inspect_file(source: Source, *, male_code: str | int | None = None) -> Inspection:
    """How a file is understood: what each column holds, what is skipped, and what each reader makes of it.

    Parameters
    ----------
    source
        A file or a data frame.
    male_code
        The code for men, where sex is a number.
    """
    readers: dict[str, Callable[[Any], Result]] = {
        "a person-year table": partial(read_table, male_code=male_code),
        "rates": partial(read_rates, male_code=male_code),
        "a population": partial(read_population, male_code=male_code),
    }
    kind = "a data frame"
    with quietly():
        if not isinstance(source, pd.DataFrame):
            source = open_file(source if isinstance(source, File) else File(source))
            kind = source.delimited.text.kind
            kind += f" set off by {_DELIMITERS[source.delimited.delimiter]}" if kind == "text" else ""
        readers |= {"a matrix": read_matrix} if is_matrix(source) else {}
        sheet: DataSheet | None = None
        with suppress(InputError):
            sheet = read_sheet(PublishedSheet, source)
        # Individual records are not read as an office's table is.
        if sheet is None or not any(
            key(role) in sheet.roles or sheet.find(role) for role in ("rate", "population", "qx", "nqx", "mx")
        ):
            sheet = read_sheet(DataSheet, source)
        columns = pd.DataFrame(_columns(sheet), columns=["column", "read_as", "holds", "blanks", "values"])
        if sheet.descriptions:
            columns["description"] = columns["column"].map(sheet.descriptions).fillna("")
        notes = list(sheet.notes)
        outcomes = {name: _outcome(partial(read, source), notes) for name, read in readers.items()}
    return Inspection(f"{sheet.name}: {kind}, {len(sheet.cells):,} rows", outcomes, as_notes(notes), columns)
