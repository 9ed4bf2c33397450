"""The door for data: a file, a data frame or an object is read and selected here, as the shell's options would."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from inspect import signature
from typing import Any, TypedDict, TypeVar, cast

import numpy as np
import pandas as pd

from radepi._core import InputError, Range, argument, choose, offered, quietly
from radepi._files import File, Source
from radepi.datasets._matrix import RateMatrix
from radepi.datasets._rates import ReferenceRates
from radepi.datasets._readers._rates._read_rates import read_rates
from radepi.datasets._readers._read_matrix import how_to_give_person_years, read_matrix
from radepi.datasets._readers._read_table import read_table
from radepi.datasets._readers._recognise import holds_matrix, open_file
from radepi.datasets._rows import Rows
from radepi.datasets._sheets._grid import is_wide, read_grid
from radepi.datasets._table import PersonYearTable

Data = PersonYearTable | RateMatrix
_Rows = TypeVar("_Rows", bound=Rows)
_RANGES = ("ages", "exposure_ages", "doses")


class TableReading(TypedDict, total=False):
    """The selections, which apply to any data, and the arguments of `read_table`; but for ``ages``."""

    sex: str | None
    exposure_ages: Range | None
    doses: Range | None
    where: str | None
    cases: str
    person_years: str
    age: str
    exposure_age: str
    dose: str
    dose_unit: str
    sex_column: str
    male_code: str | int
    cause: str
    measure: str
    drop_missing: bool


class DataReading(TableReading, total=False):
    """The same, and the arguments of `read_matrix`."""

    per: float
    baseline: RateMatrix | Source
    mean_dose: float
    person_years_matrix: Source


class TableOptions(TableReading, total=False):
    """For a function that takes a table, and has no argument ``ages`` of its own."""

    ages: Range | None


class DataOptions(DataReading, TableOptions, total=False):
    """For one that takes a matrix too."""


def refuse_reader_options(options: Mapping[str, object]) -> None:
    if options:
        raise InputError(
            f"{min(options)}= is no argument for data that have been read already. Give it to their reader."
        )


def as_read(data: _Rows, options: Mapping[str, Any]) -> _Rows:
    """Return rows that have been read already. Of their reader's arguments, only ``where`` can still apply."""
    refuse_reader_options({name: value for name, value in options.items() if name != "where"})
    return data.where(options["where"]) if options.get("where") else data


def as_data(source: Data | Source, group: str | None = None, options: Mapping[str, Any] | None = None) -> Data:
    """Return the table or the matrix that the source is or holds, after any selections among the `options`."""
    reading = {name: value for name, value in (options or {}).items() if value is not None}
    sex = reading.pop("sex", None)
    ranges = {name: reading.pop(name) for name in _RANGES if name in reading}
    if isinstance(source, Source):
        data, where = _read(source, group, sex, reading), None
        group = None  # it said what the source held, and the reader has dealt with it
    elif isinstance(source, Data):
        data, where = source, reading.pop("where", None)
        refuse_reader_options(reading)
    else:
        holds_numbers = isinstance(source, np.ndarray | list) and not any(isinstance(item, Data) for item in source)
        remedy = "Make a matrix of arrays with RateMatrix.from_counts" if holds_numbers else ""
        raise InputError(
            f"a RateMatrix or a PersonYearTable is needed, or its file or data frame, and not a "
            f"{type(source).__name__}. {remedy or 'Give one'}."
        )
    if isinstance(data, RateMatrix):
        return _selected_cells(data, group, sex, where, ranges)
    data = data if where is None else data.where(where)
    return data.select(sex=None if sex == "both" else sex, **ranges)


def as_several(
    source: Data | Sequence[RateMatrix] | Source, options: Mapping[str, Any], group: str | None = None
) -> PersonYearTable | list[RateMatrix]:
    """Return one table, or a list of matrices, like `as_data`. The options apply to each matrix of a list."""
    if not isinstance(source, list | tuple):
        data = as_data(cast(Data, source), group, options)
        return data if isinstance(data, PersonYearTable) else [data]
    items = list(source)
    sex = options.get("sex")
    if sex and any(isinstance(item, RateMatrix) and item.sex == sex for item in items):
        items = [item for item in items if not isinstance(item, RateMatrix) or item.sex in (sex, None)]
    selected = [as_data(item, group, options) for item in items]
    matrices = [data for data in selected if isinstance(data, RateMatrix)]
    if not matrices or len(matrices) < len(selected):
        raise InputError("a list must hold matrices, such as one for each sex. Give those, or one table.")
    return matrices


def as_counts(source: Data | Source, options: Mapping[str, Any] | None = None) -> Data:
    """Return data that hold cases and person-years, like `as_data`.

    An office's table can look like a matrix, with ages down its side and years across. So a file is taken for a matrix
    only if its person-years are given beside it.
    """
    reading = {name: value for name, value in (options or {}).items() if value is not None}
    if not isinstance(source, Source) or "person_years_matrix" in reading:
        return as_data(source, None, reading)
    selections = {name: reading.pop(name) for name in ("sex", *_RANGES) if name in reading}
    _check_options(reading, read_table, "a person-year table")
    try:
        table = read_table(source, **reading)
    except InputError:
        if not holds_ages_by_ages(source):
            raise
        name = "the data frame" if isinstance(source, pd.DataFrame) else source
        remedy = "Give a person-year table"
        if offered("person_years_matrix"):
            remedy = f"If it holds cases, {how_to_give_person_years()}"
        raise InputError(f"{name} is a matrix, and cases and person-years are needed. {remedy}.") from None
    return as_data(table, None, selections)


def as_one_cohort(source: Data | Source, options: Mapping[str, Any]) -> Data:
    """Return counts that are to be added up, like `as_counts`. The two groups of a radiogenic matrix must not be."""
    data = as_counts(source, options)
    if isinstance(data, RateMatrix) and data.group == "radiogenic":
        raise InputError(f"{data.provenance} is the difference of two groups. Give the matrix of one of them.")
    return data


def holds_ages_by_ages(source: Source) -> bool:
    """Whether both the rows and the columns of a file or a data frame are labelled with ages."""
    with suppress(InputError), quietly():
        read_grid(source)
        return True
    return False


def as_table(source: Data | Source, options: Mapping[str, Any] | None = None) -> PersonYearTable:
    """Return the source as a person-year table. A matrix must have counts, and gives a row for each cell."""
    data = as_counts(source, options)
    return data.to_table() if isinstance(data, RateMatrix) else data


def as_rates(source: ReferenceRates | Source) -> ReferenceRates:
    """Return rates as they are, and read a file or a data frame of them."""
    return source if isinstance(source, ReferenceRates) else read_rates(source)


def is_matrix(source: Source) -> bool:
    """Whether a file or a data frame is laid out as a matrix."""
    if isinstance(source, pd.DataFrame):
        return is_wide(source)
    return holds_matrix(open_file(source if isinstance(source, File) else File(source)))


def _read(source: Source, group: str | None, sex: str | None, reading: Mapping[str, Any]) -> Data:
    if not isinstance(source, pd.DataFrame):
        # It is opened once. The columns that are asked for help to guess its encoding.
        names = [value for name, value in reading.items() if name in ("cases", "person_years", "age", "dose")]
        source = open_file(source if isinstance(source, File) else File(source), [str(name) for name in names])
    if is_matrix(source):
        _check_options(reading, read_matrix, "a matrix")
        return read_matrix(source, group=group, sex=sex, **reading)
    _check_options(reading, read_table, "a person-year table")
    return read_table(source, **reading)


def _check_options(given: Mapping[str, Any], read: Callable[..., object], kind: str) -> None:
    for name in given:
        choose(f"argument for {kind}", name, [*list(signature(read).parameters)[1:], *_RANGES])


def _selected_cells(
    matrix: RateMatrix, group: str | None, sex: str | None, where: str | None, ranges: Mapping[str, Range]
) -> RateMatrix:
    origin = matrix.provenance
    if group not in (None, matrix.group):
        raise InputError(f"{origin} is a {matrix.group} matrix, not a {group} one. Drop {argument('group')}.")
    if sex not in (None, matrix.sex or "both"):
        raise InputError(
            f"{origin} is a {matrix.sex or 'both-sexes'} matrix, not a {sex} one. Choose another matrix, or state its "
            "sex where it is made."
        )
    if where is not None or "doses" in ranges:
        name = "doses" if where is None else "where"
        raise InputError(f"{argument(name)} selects rows of a person-year table, and {origin} is a matrix. Drop it.")
    return matrix.select(**ranges) if ranges else matrix
