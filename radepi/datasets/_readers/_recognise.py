"""Looking into a file to choose its reader."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields

from radepi._core import InputError, quietly
from radepi._files import HEAD_LINES, Cells, File, OpenFile, key, open_delimited, read_sheet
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

# It stands among the names of a file's contents if the file counts both.
_CASES_AND_DEATHS = "cases and deaths"
_QUANTITIES = ("cases", "population", "person_years", "rate", "qx", "nqx", "mx")


def open_file(file: File, names: Sequence[str] = ()) -> OpenFile:
    """Return the file with its text read, so that several readers can look at it.

    `names` are columns that the caller expects, which help to guess the encoding.
    """
    if isinstance(file, OpenFile):
        return file
    options = {field.name: getattr(file, field.name) for field in fields(File)}
    if is_layout(file):
        file = File(file.path)  # the sheet of a layout is that of the file that it names
    return OpenFile(**options, delimited=open_delimited(DataSheet, file, names=names))


def holds_matrix(file: OpenFile) -> bool:
    """Return whether the first lines of a file have the header of a matrix."""
    return not is_layout(file) and matrix_header(file.delimited, file.delimited.rows(HEAD_LINES)) is not None


def _contents(file: File, others: Sequence[str] = ()) -> set[str]:
    """Return the names of all that an office's table has: its columns, its quantities and its facts."""
    with quietly(), suppress(InputError):  # its reader will say what is wrong
        if is_layout(file):
            return _names_in_layout(read_layout(file.path))
        asked = Asked(columns=file.columns or {}, others=others)
        cells = read_cells(file, asked)
        shipped = None if file.columns else shipped_layout(cells)
        if shipped:
            return _names_in_layout(shipped.layout) | {key(heading) for heading in cells.texts[0]}
        return _names_in_survey(cells, asked)
    return set()


def _names_in_layout(layout: Layout) -> set[str]:
    """Return the names of the quantities and the facts that a layout reads."""
    names = {*layout.quantities, *layout.fact_names}
    if "measure" in layout.fact_names:
        names.add(_CASES_AND_DEATHS)
    return names


def _names_in_survey(cells: Cells, asked: Asked) -> set[str]:
    """Return the names of what a draft would find in a table that has no layout yet."""
    labels, quantities, _ = survey(cells, asked, {})
    names = {key(name) for name in (*labels.page.cells.columns, *quantities.names)}
    names.update(labels.roles)
    for series in quantities.series:
        names.update(series.labels)

    if counts_both(labels.page, quantities.names):
        names.add(_CASES_AND_DEATHS)
    if any(name.startswith(("race_", "single_race_")) for name in names):
        names.add("race")
    for quantity in _QUANTITIES:
        with suppress(InputError):  # two columns could be it
            if quantities.find(quantity):
                names.add(quantity)
    return names


def column_checker(file: File) -> Callable[[str], bool]:
    """Return a function that answers `has_column` for one file, which is read only once."""
    names = _contents(file)
    return lambda role: key(role) in names


def has_cases_and_deaths(file: File) -> bool:
    """Return whether an office's table counts both new cases and deaths."""
    return _CASES_AND_DEATHS in _contents(file)


def has_column(file: File, role: str) -> bool:
    """Return whether an office's table has a column, a quantity or a fact with this role."""
    return column_checker(file)(role)


def has_named_column(file: File, name: str) -> bool:
    """Return whether a file has a column of this name, either as a plain table or as an office's."""
    if not is_layout(file):
        with quietly(), suppress(InputError):
            sheet = read_sheet(DataSheet, file, names=[name])
            if key(name) in map(key, sheet.cells.columns):
                return True
    return key(name) in _contents(file, [name])


def endpoint_column(file: File, endpoint: str) -> str | None:
    """Return the column of a file of rates that has the name of a table's column of cases, if that names a cause."""
    if key(endpoint) in ALIASES["cases"] or is_layout(file):
        return None
    return endpoint if key(endpoint) in _contents(file, [endpoint]) else None
