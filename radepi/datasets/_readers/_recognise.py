"""Looking into a file to choose its reader."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields

from radepi._core import InputError, quietly
from radepi._files import HEAD_LINES, File, OpenFile, key, open_delimited, read_sheet
from radepi.datasets._readers._drafting._asked import Asked
from radepi.datasets._readers._drafting._counts import counts_both
from radepi.datasets._readers._drafting._draft import survey
from radepi.datasets._readers._layouts._layout import Layout
from radepi.datasets._readers._layouts._parse import read_layout
from radepi.datasets._readers._layouts._shipped import shipped_layout
from radepi.datasets._readers._office import is_layout, read_cells
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._sheets._grid import matrix_header
from radepi.datasets._sheets._words import ALIASES


def open_file(file: File, names: Sequence[str] = ()) -> OpenFile:
    """`names` are columns that the caller expects, which help to guess the encoding."""
    if isinstance(file, OpenFile):
        return file
    given = {each.name: getattr(file, each.name) for each in fields(File)}
    plain = File(file.path) if is_layout(file) else file  # the sheet of a layout is that of the file that it names
    return OpenFile(**given, delimited=open_delimited(DataSheet, plain, names=names))


def holds_matrix(file: OpenFile) -> bool:
    return not is_layout(file) and matrix_header(file.delimited, file.delimited.rows(HEAD_LINES)) is not None


def _names_in(layout: Layout) -> set[str]:
    return {*layout.quantities, *layout.fact_names, *(["cases and deaths"] if "measure" in layout.fact_names else [])}


def _contents(file: File, others: Sequence[str] = ()) -> set[str]:
    """Return the names of all that an office's table has: its columns, its quantities and its facts."""
    with quietly(), suppress(InputError):  # its reader will say what is wrong
        if is_layout(file):
            return _names_in(read_layout(file.path))
        asked = Asked(columns=file.columns or {}, others=others)
        cells = read_cells(file, asked)
        if not file.columns and (shipped := shipped_layout(cells)):
            return {*_names_in(shipped.layout), *map(key, cells.texts[0])}
        labels, found, _ = survey(cells, asked, {})
        names = {*map(key, (*labels.page.cells.columns, *found.names)), *labels.roles}
        names |= {name for series in found.series for name in series.labels}
        names |= {"cases and deaths"} if counts_both(labels.page, found.names) else set()
        names |= {"race"} if any(name.startswith(("race_", "single_race_")) for name in names) else set()
        for role in ("cases", "population", "person_years", "rate", "qx", "nqx", "mx"):
            with suppress(InputError):
                names |= {role} if found.find(role) else set()
        return names
    return set()


def column_test(file: File) -> Callable[[str], bool]:
    """`has_column` for one file, which is read once."""
    names = _contents(file)
    return lambda role: key(role) in names


def has_cases_and_deaths(file: File) -> bool:
    return "cases and deaths" in _contents(file)


def has_column(file: File, role: str) -> bool:
    return column_test(file)(role)


def has_named_column(file: File, name: str) -> bool:
    """As the file has it, or as its layout does."""
    with quietly(), suppress(InputError):
        if not is_layout(file) and key(name) in map(key, read_sheet(DataSheet, file, names=[name]).cells.columns):
            return True
    return key(name) in _contents(file, [name])


def endpoint_column(file: File, endpoint: str) -> str | None:
    """In a file of rates, the column that is named as a table's column of cases is."""
    is_general = key(endpoint) in ALIASES["cases"]
    return None if is_general or is_layout(file) or key(endpoint) not in _contents(file, [endpoint]) else endpoint
