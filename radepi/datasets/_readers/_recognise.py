"""Looking into a file to choose its reader."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields

from radepi._core import InputError, quietly
from radepi._files import HEAD_LINES, File, OpenFile, key, open_delimited, read_sheet
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.datasets._readers._grid import matrix_header
from radepi.datasets._readers._offices._counts import counts_both
from radepi.datasets._readers._offices._published import PublishedSheet
from radepi.datasets._readers._words import ALIASES


def open_file(file: File, names: Sequence[str] = ()) -> OpenFile:
    """`names` are columns that the caller expects, which help to guess the encoding."""
    if isinstance(file, OpenFile):
        return file
    given = {each.name: getattr(file, each.name) for each in fields(File)}
    return OpenFile(**given, delimited=open_delimited(DataSheet, file, names=names))


def holds_matrix(file: OpenFile) -> bool:
    return matrix_header(file.delimited, file.delimited.rows(HEAD_LINES)) is not None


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
