"""Finding the grid of a matrix in a file or a wide data frame. Its cells may be rates or counts."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from radepi._core import LIMITS, InputError, check_limit, input_of, level_text, note
from radepi._files import (
    DATE_LIKE,
    MISSING,
    TOTALS,
    Delimited,
    Row,
    Source,
    clean,
    is_band,
    is_number,
    key,
    not_a_band,
    note_skipped,
    open_delimited,
)
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._sheets._grid_axes import column_axis, label_number, question_closed_ends, row_axis
from radepi.datasets._sheets._grid_contents import Grid
from radepi.datasets._sheets._words import ALIASES

_MOST_TITLE_LINES = 60  # a rule of thumb for how far down a file its header can be
_MOSTLY = 0.7  # of a header's labels must be distinct ages; the others are then reported as faults, one by one
_NOT_AGES = (*ALIASES["dose"], *ALIASES["year"], "time_since_exposure")  # numbers that could pass for ages
_TOTALS = (*TOTALS, "all")  # pandas calls its margins All


def read_grid(source: Source, name: str = "the data frame", *, stated: Collection[str] = ()) -> Grid:
    """Return the grid of a file or a wide data frame. `name` is what messages call a data frame.

    `stated` has ``ages`` or ``exposure_ages`` if the user gave those as an argument, so that they need no questioning.
    """
    if isinstance(source, pd.DataFrame):
        sheet = _frame_sheet(source, name, stated)
    else:
        sheet = _file_sheet(open_delimited(DataSheet, source))
    sheet.input = input_of(source)

    totals = [label for label in sheet.cells.columns if _is_total(label)]
    if totals:
        sheet.cells = sheet.cells.drop(columns=totals)
        sheet.notes.append(note("lines-skipped", f'Skipped the column "{totals[0]}" of {sheet.name}, a total.'))

    question_closed_ends(sheet)
    columns = column_axis(sheet)
    rows = row_axis(sheet, centres_stated="ages" in stated)
    return Grid(sheet, rows, columns)


def _is_age(cell: str) -> bool:
    return is_number(cell) or is_band(cell)


def _is_total(label: object) -> bool:
    return key(label) in _TOTALS


# Data frames


def label_text(label: object) -> str:
    """Return a label of a data frame as a file would have it. An interval or a pair of numbers is a band."""
    if isinstance(label, pd.Interval):
        if label.closed == "right":
            return f"({level_text(label.left)},{level_text(label.right)}]"
        label = (label.left, label.right)
    if isinstance(label, tuple | list | np.ndarray) and len(label) == 2:
        return f"[{level_text(label[0])},{level_text(label[1])})"
    return clean(level_text(label))


def are_positions(labels: Iterable[object]) -> bool:
    """Return whether these are the 0, 1, 2 and so on that pandas gives to rows and columns without labels."""
    texts = [label_text(label) for label in labels]
    return texts == [str(position) for position in range(len(texts))]


def is_wide(frame: pd.DataFrame) -> bool:
    """Return whether a data frame is a matrix: all its columns, but perhaps a first one of attained ages, are ages."""
    labels = [label_text(label) for label in frame.columns.get_level_values(-1) if not _is_total(label)]
    return len(labels) > 1 and all(_is_age(label) for label in labels[1:])


def with_ages_in_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a wide data frame whose attained ages, if they were in its first column, are in its index."""
    if not is_wide(frame):
        return frame
    first_label = label_text(frame.columns.get_level_values(-1)[0])
    if _is_age(first_label):
        return frame
    return frame.set_index(frame.columns[0])


def check_axes(frame: pd.DataFrame, name: str) -> None:
    """Refuse a data frame whose index or columns say, by their names, that they are not the two ages."""
    is_transposed = key(frame.index.name) in ALIASES["exposure_age"] or key(frame.columns.name) in ALIASES["age"]
    if is_transposed:
        raise InputError(f"{name} has its attained ages in the columns, and they belong in the rows. Transpose it.")
    _check_axis(frame.index, name, "index", "attained age")
    _check_axis(frame.columns, name, "columns", "age at exposure")


def _check_axis(labels: pd.Index, name: str, axis: str, wanted: str) -> None:
    """Refuse an index or columns that hold more than the `wanted` age, or something else."""
    if labels.nlevels > 1:
        raise InputError(
            f"{name} has {labels.nlevels} levels of labels in its {axis}, such as {labels[0]}. Keep the {wanted} "
            'alone, by selecting one value of the rest, as with .loc["male"] or ["cases"].'
        )
    if key(labels.name) in _NOT_AGES:
        raise InputError(f'{name} has "{labels.name}" in its {axis}, where the {wanted} belongs. Pivot on that.')


def _frame_sheet(frame: pd.DataFrame, name: str, stated: Collection[str]) -> DataSheet:
    """Return a wide data frame as the sheet that a file of it would give."""
    frame = with_ages_in_index(frame)
    check_axes(frame, name)
    if frame.empty:
        raise InputError(f"{name} has no cells. Check the selection.")
    check_limit("cells in a matrix", frame.size, "Use wider bands.", name)
    if are_positions(frame.index):
        raise InputError(f"{name} has 0, 1, 2 and so on for its index. Put the attained ages there.")
    if are_positions(frame.columns) and "exposure_ages" not in stated:
        raise InputError(f"{name} has 0, 1, 2 and so on for its columns. Put the ages at exposure there.")

    ages = [label_text(label) for label in frame.index]
    exposure_ages = [label_text(label) for label in frame.columns]
    if "age" in exposure_ages:  # a long table; any other label that is no age is refused with those of a file
        raise InputError(f'{name}: "age" in the header {not_a_band("age")}')
    if _has_repeats(exposure_ages):
        raise InputError(f"{name} has an age at exposure twice. Give each one column.")

    cells = frame.set_axis(ages, axis=0).set_axis(exposure_ages, axis=1)
    cells.insert(0, "age", ages)
    is_total = np.array([_is_total(age) for age in ages])
    sheet = DataSheet(name, cells[~is_total], row_word="row")
    if is_total.any():
        sheet.notes.append(note("lines-skipped", f'Skipped the row "{ages[is_total.argmax()]}" of {name}, a total.'))
    return sheet


def _has_repeats(labels: list[str]) -> bool:
    return len(set(labels)) < len(labels)


# Files


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell]


def matrix_header(delimited: Delimited, rows: list[Row]) -> int | None:
    """Return the position among the rows of a matrix's header, or None if the file is some other table."""
    lines = [cells for _, cells in _without_margin(rows[:_MOST_TITLE_LINES])]
    for position, cells in enumerate(lines):
        labels = _exposure_labels(cells, delimited.aligned)
        if labels:
            # RERF's Report 10 also opens with a row of numbers, but many of them repeat.
            numbers = [label_number(label) for label in labels if is_number(label)]
            are_distinct = len(set(numbers)) >= _MOSTLY * len(numbers)
            return position if are_distinct else None
        data_have_begun = sum(is_number(cell) for cell in cells) > 1
        if data_have_begun or _heads_a_table(cells, lines[position + 1 :]):
            return None
    return None


def _without_margin(rows: list[Row]) -> list[Row]:
    """Return the rows without the empty columns to the left of the table. A title may stand in that margin."""
    indents = []
    for _, cells in rows:
        filled = _filled(cells)
        if len(filled) > 2:  # a row of the table; a title fills fewer cells
            indents.append(cells.index(filled[0]))
    margin = min(indents, default=0)

    trimmed = []
    for line, cells in rows:
        if any(cells[:margin]):
            trimmed.append((line, cells))
        else:
            trimmed.append((line, cells[margin:]))
    return trimmed


def _exposure_labels(cells: list[str], aligned: bool) -> list[str]:
    """Return the cells after the corner if this row is a header of ages at exposure, and otherwise none.

    A file is `aligned` if spaces delimit its cells.
    """
    corner_width = 1
    if aligned:  # the corner can then be any number of words, or none
        corner_width = next((position for position, cell in enumerate(cells) if _is_age(cell)), 0)
    labels = cells[corner_width:]
    candidates = [label for label in _filled(labels) if not _is_total(label)]
    if not _are_mostly_ages(candidates) or _starts_a_row_of_data(cells[0], corner_width):
        return []
    # Without a corner, a band that is followed by plain numbers is an attained age with its rates.
    if aligned and is_band(cells[0]) and not all(is_band(label) for label in candidates):
        return []
    return labels


def _are_mostly_ages(labels: list[str]) -> bool:
    """Return whether two or more of the labels, and most of them, are ages."""
    # A spreadsheet turns a band such as 5-9 into a date. It counts here, so that it is reported as a fault later.
    ages = sum(_is_age(label) or bool(DATE_LIKE.search(label)) for label in labels)
    return ages >= 2 and ages >= _MOSTLY * len(labels)


def _starts_a_row_of_data(first_cell: str, corner_width: int) -> bool:
    """Return whether a row has an attained age, or a date, where a header has its corner."""
    has_age_in_corner = corner_width > 0 and _is_age(first_cell)
    return has_age_in_corner or bool(DATE_LIKE.search(first_cell))


def _heads_a_table(cells: list[str], below: list[list[str]]) -> bool:
    """Return whether a line names a column of counts. A title such as "Deaths, men" does too, but is a short line."""
    names_of_counts = {*ALIASES["cases"], *ALIASES["person_years"]}
    if not any(key(cell) in names_of_counts for cell in cells):
        return False
    next_line = next((line for line in below if any(line)), [])
    # The first column of a table may have no name.
    return len(_filled(cells[1:])) >= len(_filled(next_line[1:]))


def _file_sheet(delimited: Delimited) -> DataSheet:
    """Return the matrix in a file as a sheet. The text above it, in its corner and among its rows is the title."""
    file = delimited.file
    rows = _without_margin(delimited.rows(LIMITS["cells in a matrix"]))
    position = matrix_header(delimited, rows)
    if position is None:
        raise InputError(f"{file}: no header of exposure ages was found. Put a row like age,2.5,7.5 above the rates.")
    header_line, header = rows[position]
    rows_below = rows[position + 1 :]
    labels = _exposure_labels(header, delimited.aligned)
    check_limit("cells in a matrix", len(rows_below) * len(_filled(labels)), "Use wider bands.", str(file))

    body, remarks_below = _body_and_remarks(delimited, rows_below, labels)
    names = ["age", *_filled(labels)]
    if not body or _has_repeats(names):
        raise InputError(f"{file}, line {header_line}: a matrix needs distinct exposure ages, with rates below them.")

    remarks = {line: " ".join(cells) for line, cells in rows[:position]}
    remarks.update(remarks_below)
    title = "\n".join([*remarks.values(), header[0]])
    frame = pd.DataFrame.from_dict(body, orient="index", columns=names, dtype=object)
    sheet = DataSheet(str(file), frame, title, {}, delimited.text.notes, file.decimal, delimited.delimiter)
    skipped = [line for line, text in remarks.items() if not text.startswith("#")]
    note_skipped(sheet, skipped, "with a title, a remark or a total")
    return sheet


def _body_and_remarks(
    delimited: Delimited, rows: list[Row], labels: list[str]
) -> tuple[dict[int, list[str]], dict[int, str]]:
    """Sort the rows under the header into those of the matrix and the others. Both are returned by line number."""
    body = {}
    remarks = {}
    for line, cells in rows:
        repeats_header = _filled(_exposure_labels(cells, delimited.aligned)) == _filled(labels)
        if _is_prose(cells):
            remarks[line] = " ".join(cells)
        elif repeats_header or _is_total(cells[0]):
            remarks[line] = ""  # skipped, but its numbers are no part of the title
        else:
            body[line] = [cells[0], *_values_under_labels(delimited, line, cells[1:], labels)]
    return body, remarks


def _is_prose(cells: list[str]) -> bool:
    """Return whether a row has neither an attained age nor any number."""
    has_age = _is_age(cells[0]) or DATE_LIKE.search(cells[0])
    return not has_age and not any(is_number(cell) for cell in cells[1:])


def _values_under_labels(delimited: Delimited, line: int, values: list[str], labels: list[str]) -> list[str]:
    """Return a row's value for each age at exposure. A value that stands under no label is an error."""
    labelled = [position for position, label in enumerate(labels) if label]
    with_label = set(labelled)
    unlabelled = [value for position, value in enumerate(values) if position not in with_label]
    has_stray_value = any(value.casefold() not in MISSING for value in unlabelled)
    # Where spaces delimit the cells, nothing tells which cells of a short row are the empty ones.
    is_ambiguous = delimited.aligned and len(values) < len(labels)
    if has_stray_value or is_ambiguous:
        raise InputError(
            f"{delimited.file}, line {line}: {len(_filled(values))} values do not match the {len(labelled)} exposure "
            "ages. Give each column one value, with a dash where nothing was observed."
        )
    padded = values + [""] * len(labels)
    return [padded[position] for position in labelled]
