"""Looking into a file to choose its reader."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from inspect import signature
from typing import Any, TypedDict, TypeVar

import pandas as pd

from radepi._core import InputError, choose, quietly
from radepi._files import HEAD_LINES, File, OpenFile, Source, key, open_layout, read_sheet
from radepi.datasets._matrix import RateMatrix
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.datasets._readers._offices._counts import counts_both
from radepi.datasets._readers._offices._published import PublishedSheet
from radepi.datasets._readers._read_matrix import matrix_header, read_matrix
from radepi.datasets._readers._read_table import read_table
from radepi.datasets._readers._words import ALIASES
from radepi.datasets._table import PersonYearTable

_Data = TypeVar("_Data")


def open_file(file: File, names: Sequence[str] = ()) -> OpenFile:
    """`names` are columns that the caller expects, which help to guess the encoding."""
    given = {each.name: getattr(file, each.name) for each in fields(File)}
    return OpenFile(**given, layout=open_layout(DataSheet, file, names=names))


def holds_matrix(file: OpenFile) -> bool:
    return matrix_header(file.layout, file.layout.rows(HEAD_LINES)) is not None


def column_test(file: File) -> Callable[[str], bool]:
    """`has_column` for one file, which is read once."""
    with quietly():
        sheet = read_sheet(PublishedSheet, file)
    return lambda role: sheet.find(role) is not None


def has_cases_and_deaths(file: File) -> bool:
    with quietly(), suppress(InputError):  # its reader will say what is wrong
        return counts_both(read_sheet(PublishedSheet, file))
    return False


def has_column(file: File, role: str) -> bool:
    return column_test(file)(role)


def has_named_column(file: File, name: str) -> bool:
    """As the file has it, or as an office's table has it once it is reshaped."""
    with quietly():
        with suppress(InputError):
            if key(name) in map(key, read_sheet(DataSheet, file, names=[name]).cells.columns):
                return True
        sheet = read_sheet(PublishedSheet, file, names=[name])
    return key(name) in (*map(key, sheet.cells.columns), *sheet.roles)


def endpoint_column(file: File, endpoint: str) -> str | None:
    """In a file of rates, the column that is named as a table's column of cases is."""
    if key(endpoint) in ALIASES["cases"]:
        return None
    with quietly():
        return read_sheet(PublishedSheet, file, names=[endpoint]).find(key(endpoint))


class DataOptions(TypedDict, total=False):
    """The arguments of `read_matrix` and of `read_table`."""

    per: float
    sex: str
    baseline: RateMatrix
    mean_dose: float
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
    where: str


def refuse_reader_options(options: Mapping[str, object]) -> None:
    if options:
        raise InputError(
            f"{min(options)}= is no argument for data that have been read already. Give it to their reader."
        )


def as_data(
    source: Source | _Data, group: str | None = None, options: Mapping[str, Any] | None = None
) -> PersonYearTable | RateMatrix | _Data:
    """A file or a data frame as the table or the matrix that it holds. Anything else is left as it is."""
    given = dict(options or {})
    if not isinstance(source, Source):
        refuse_reader_options(given)
        return source
    names = [value for name, value in given.items() if name in ("cases", "person_years", "age", "dose")]
    if not isinstance(source, pd.DataFrame):
        source = open_file(source if isinstance(source, File) else File(source), names)
        if holds_matrix(source):
            _check_options(given, read_matrix, "a matrix")
            return read_matrix(source, group=group, **given)
    sex = given.pop("sex", None)
    _check_options(given, read_table, "a person-year table")
    return read_table(source, **given).select(sex=sex)


def _check_options(given: Mapping[str, Any], read: Callable[..., object], kind: str) -> None:
    for name in given:
        choose(f"argument for {kind}", name, list(signature(read).parameters)[1:])
