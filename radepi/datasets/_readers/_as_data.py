"""The door for data: a file, a data frame or an object is read and selected here, as the shell's options would."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from inspect import signature
from typing import Any, TypedDict, TypeVar, cast

import numpy as np
import pandas as pd

from radepi._core import InputError, Range, argument, choose, offered, quietly
from radepi._files import Source
from radepi.datasets._matrix import RateMatrix
from radepi.datasets._rates import ReferenceRates
from radepi.datasets._readers._office import as_file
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
    """TableReading lists the arguments of `read_table`, and the selections that apply to any data, except ``ages``."""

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
    """DataReading adds the arguments of `read_matrix` to those of `TableReading`."""

    per: float
    baseline: RateMatrix | Source
    mean_dose: float
    person_years_matrix: Source


class TableOptions(TableReading, total=False):
    """TableOptions are the options of a function that takes a table, and has no argument ``ages`` of its own."""

    ages: Range | None


class DataOptions(DataReading, TableOptions, total=False):
    """DataOptions are the options of a function that takes a table or a matrix, and has no ``ages`` of its own."""


def refuse_reader_options(options: Mapping[str, object]) -> None:
    """Refuse any argument of a reader, as it could have no effect on data that have been read already."""
    if options:
        raise InputError(
            f"{min(options)}= is no argument for data that have been read already. Give it to their reader."
        )


def as_read(data: _Rows, options: Mapping[str, Any]) -> _Rows:
    """Return rows that have been read already. Of their reader's arguments, only ``where`` can still apply."""
    refuse_reader_options({name: value for name, value in options.items() if name != "where"})
    if options.get("where"):
        return data.where(options["where"])
    return data


def as_data(source: Data | Source, group: str | None = None, options: Mapping[str, Any] | None = None) -> Data:
    """Return the table or the matrix that the source is or holds, after any selections among the `options`."""
    # The selections are taken out of the options. What remains is for the reader.
    reading = _given(options)
    sex = reading.pop("sex", None)
    ranges = _take_out(reading, _RANGES)

    if isinstance(source, Source):
        data = _read(source, group, sex, reading)
        # The reader has applied the condition. The group only said what the source held.
        where = group = None
    elif isinstance(source, Data):
        data = source
        where = reading.pop("where", None)
        refuse_reader_options(reading)
    else:
        raise _not_data(source)

    if isinstance(data, RateMatrix):
        return _selected_cells(data, group, sex, where, ranges)
    if where is not None:
        data = data.where(where)
    return data.select(sex=None if sex == "both" else sex, **ranges)


def as_several(
    source: Data | Sequence[RateMatrix] | Source, options: Mapping[str, Any], group: str | None = None
) -> PersonYearTable | list[RateMatrix]:
    """Return one table, or a list of matrices, like `as_data`. The options apply to each matrix of a list."""
    if not isinstance(source, list | tuple):
        data = as_data(cast(Data, source), group, options)
        return data if isinstance(data, PersonYearTable) else [data]

    selected = [as_data(item, group, options) for item in _without_other_sex(source, options.get("sex"))]
    matrices = [data for data in selected if isinstance(data, RateMatrix)]
    if not matrices or len(matrices) < len(selected):
        raise InputError("a list must hold matrices, such as one for each sex. Give those, or one table.")
    return matrices


def as_counts(source: Data | Source, options: Mapping[str, Any] | None = None) -> Data:
    """Return data that hold cases and person-years, like `as_data`.

    An office's table can look like a matrix, with ages down its side and years across. So a file is taken for a matrix
    only if its person-years are given beside it.
    """
    reading = _given(options)
    if not isinstance(source, Source) or "person_years_matrix" in reading:
        return as_data(source, None, reading)

    selections = _take_out(reading, ("sex", *_RANGES))
    _check_options(reading, read_table, "a person-year table")
    try:
        table = read_table(source, **reading)
    except InputError:
        if holds_ages_by_ages(source):
            raise _matrix_without_counts(source) from None
        raise
    return as_data(table, None, selections)


def as_one_cohort(source: Data | Source, options: Mapping[str, Any]) -> Data:
    """Return counts that are to be added up, like `as_counts`. The two groups of a radiogenic matrix must not be."""
    data = as_counts(source, options)
    if isinstance(data, RateMatrix) and data.group == "radiogenic":
        raise InputError(f"{data.provenance} is the difference of two groups. Give the matrix of one of them.")
    return data


def holds_ages_by_ages(source: Source) -> bool:
    """Return whether both the rows and the columns of a file or a data frame are labelled with ages."""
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
    """Return whether a file or a data frame is laid out as a matrix."""
    if isinstance(source, pd.DataFrame):
        return is_wide(source)
    return holds_matrix(open_file(as_file(source)))


def _given(options: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return a copy of the options, without those that are None."""
    return {name: value for name, value in (options or {}).items() if value is not None}


def _take_out(options: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Remove the options with these names, and return them."""
    return {name: options.pop(name) for name in names if name in options}


def _without_other_sex(items: Sequence[Any], sex: str | None) -> list[Any]:
    """Return the items without the matrices of another sex, if there is a matrix of the sex that was asked for.

    If there is none, all stay, and the error that follows names the sex that a matrix has.
    """
    has_that_sex = any(isinstance(item, RateMatrix) and item.sex == sex for item in items)
    if not (sex and has_that_sex):
        return list(items)
    return [item for item in items if not isinstance(item, RateMatrix) or item.sex in (sex, None)]


def _not_data(source: object) -> InputError:
    """Return the error for an object that is neither data nor a source of them."""
    remedy = "Give one"
    if isinstance(source, np.ndarray | list) and not any(isinstance(item, Data) for item in source):
        remedy = "Make a matrix of arrays with RateMatrix.from_counts"
    return InputError(
        f"a RateMatrix or a PersonYearTable is needed, or its file or data frame, and not a "
        f"{type(source).__name__}. {remedy}."
    )


def _matrix_without_counts(source: Source) -> InputError:
    """Return the error for a matrix that was given alone where cases and person-years are needed."""
    name = "the data frame" if isinstance(source, pd.DataFrame) else source
    remedy = "Give a person-year table"
    if offered("person_years_matrix"):
        remedy = f"If it holds cases, {how_to_give_person_years()}"
    return InputError(f"{name} is a matrix, and cases and person-years are needed. {remedy}.")


def _read(source: Source, group: str | None, sex: str | None, reading: Mapping[str, Any]) -> Data:
    """Read a source as a matrix if it is laid out as one, and otherwise as a person-year table."""
    if not isinstance(source, pd.DataFrame):
        # It is opened once. The columns that are asked for help to guess its encoding.
        names = [str(name) for role, name in reading.items() if role in ("cases", "person_years", "age", "dose")]
        source = open_file(as_file(source), names)
    if is_matrix(source):
        _check_options(reading, read_matrix, "a matrix")
        return read_matrix(source, group=group, sex=sex, **reading)
    _check_options(reading, read_table, "a person-year table")
    return read_table(source, **reading)


def _check_options(given: Mapping[str, Any], reader: Callable[..., object], kind: str) -> None:
    """Refuse an option that the reader does not take, and offer those that it does."""
    for name in given:
        after_the_source = list(signature(reader).parameters)[1:]
        choose(f"argument for {kind}", name, [*after_the_source, *_RANGES])


def _selected_cells(
    matrix: RateMatrix, group: str | None, sex: str | None, where: str | None, ranges: Mapping[str, Range]
) -> RateMatrix:
    """Return the cells in the ranges of age. A matrix has one group and one sex, so those can only be checked."""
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
