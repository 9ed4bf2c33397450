"""The files of an Epicure script: its own text, and records whose fields it names by their position."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd

from radepi._core import InputError, Note, argument, check_limit, input_of, listing, note, warn
from radepi._files import Delimited, File, Text, is_number, open_delimited, read_by_position, read_text
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.models import origin_notes


@dataclass(frozen=True, eq=False)
class Fields:
    """Fields holds the records that a script reads.

    Parameters
    ----------
    source
        The name of their file.
    frame
        A column of numbers for each field, indexed by line.
    problems
        The error of each field that holds no numbers, for whoever uses that field.
    notes
        What was assumed or left out.
    synthetic
        Whether the file marks its records as simulated.
    """

    source: str
    frame: pd.DataFrame
    problems: dict[str, str]
    notes: list[Note]
    synthetic: bool


def script_text(path: str | Path) -> str:
    """Return the text of a script, and enter it in the record."""
    text = read_text(File(path)).content.decode()
    check_limit("characters in a script", len(text), "Split it.", str(path))
    input_of(path).read_as(None, "an Epicure script")
    return text


def data_file(name: str, folders: Sequence[Path]) -> Path:
    """Return the file that a script names. It must lie in one of the folders, as a script may be someone else's."""
    given = PureWindowsPath(name)  # which understands both kinds of slash
    if given.anchor or ".." in given.parts:
        raise InputError(
            f'"{name}" lies outside the folder of the script. Write "{given.name}" alone, and give its folder in '
            f"{argument('data')}."
        )

    for folder in folders:
        path = _in_any_case(folder, given.parts)
        if path is None or not path.is_file():
            continue
        if not any(path.resolve().is_relative_to(allowed.resolve()) for allowed in folders):
            raise InputError(
                f'"{name}" is a link that leads out of its folder. Give that folder in {argument("data")}.'
            )
        return path
    raise InputError(f'there is no file "{name}" in {listing(folders)}. Give its folder in {argument("data")}.')


def _in_any_case(folder: Path, parts: Sequence[str]) -> Path | None:
    """Return the path below a folder that has these parts in any case of letters, as scripts come from Windows."""
    path = folder
    for part in parts:
        try:
            matches = sorted(entry for entry in path.iterdir() if entry.name.casefold() == part.casefold())
        except (OSError, ValueError):
            return None
        if not matches:
            return None
        # The exact spelling is preferred.
        path = next((entry for entry in matches if entry.name == part), matches[0])
    return path


def read_fields(
    path: Path, names: Sequence[str] | None, skip: int, encoding: str | None, decimal: str | None
) -> Fields:
    """Return the records of a file. Without `names`, the first line after those skipped has them."""
    fields = _fields(open_delimited(DataSheet, File(path, encoding, decimal)), names, skip)
    input_of(path).read_as(None, f"records with the fields {listing(fields.frame, 8)}")
    return fields


def inline_fields(script: str, first_line: int, text: str, names: Sequence[str]) -> Fields:
    """Return records that stand in the script itself, set off by commas or spaces."""
    lines = [re.sub(r"\s*,\s*|\s+", "\t", line.strip()) for line in text.split("\n")]
    line_numbers = list(range(first_line, first_line + len(lines)))
    content = "\n".join(lines).rstrip("\n").encode()
    return _fields(Delimited(File(script), Text(content, lines=line_numbers), "\t"), names, 0)


def _fields(delimited: Delimited, names: Sequence[str] | None, skip: int) -> Fields:
    """Return the records after the first `skip` lines, with their fields named by position."""
    # `header` is the last line before the records.
    lines_before = skip + 1 if names is None else skip
    sheet, header = read_by_position(DataSheet, delimited, lines_before)
    if names is None:
        names = _names_in_header(sheet, header)
    elif len(header) == sheet.cells.shape[1] and header and all(map(is_number, header)):
        text = f"Line {skip} of {sheet.name} is skipped, as the script asks, but it looks like a record."
        sheet.notes.append(warn("columns-doubtful", text))
    synthetic = _is_synthetic(sheet, header)

    names = _names_of_fields(sheet, names, header)
    sheet.cells = sheet.cells.iloc[:, : len(names)].set_axis(names, axis=1)
    if _starts_with_header(sheet):
        raise InputError(f'{sheet.place(0)} holds no numbers. Pass over a header with "skip {skip + 1} @".')

    columns = {}
    problems = {}
    for name in names:
        try:
            columns[name] = np.asarray(sheet.numbers(name, blank=True))
        except InputError as error:
            problems[name] = str(error)
    frame = pd.DataFrame(columns, sheet.cells.index, copy=False)
    return Fields(sheet.name, frame, problems, [*origin_notes(synthetic), *sheet.notes], synthetic)


def _names_in_header(sheet: DataSheet, header: Sequence[str]) -> list[str]:
    """Return the names in a header. Each field must have one of its own that a script can use."""
    names = [heading.casefold() for heading in header]
    if names and not names[0] and "row_name" not in names:  # as R and pandas head their row names
        names[0] = "row_name"

    remedy = "Give each field a plain name of its own."
    for name in names:
        if not re.fullmatch(r"[a-z_]\w*", name) or names.count(name) > 1:
            raise InputError(f'{sheet.source}: its header has "{name}". {remedy}')
    if len(names) != sheet.cells.shape[1]:
        raise InputError(f"{sheet.source}: its header does not name each field. {remedy}")
    return names


def _is_synthetic(sheet: DataSheet, header: Sequence[str]) -> bool:
    """Return whether a field that the header calls "synthetic" marks any record, whatever the script calls it."""
    for position, heading in enumerate(header[: sheet.cells.shape[1]]):
        if heading.casefold() == "synthetic" and (sheet.cells[position].astype(str) == "1").any():
            return True
    return False


def _starts_with_header(sheet: DataSheet) -> bool:
    """Return whether the first of several records holds no number in any of several fields."""
    records, fields = sheet.cells.shape
    return records > 1 and fields > 1 and not any(is_number(str(cell)) for cell in sheet.cells.iloc[0])


def _names_of_fields(sheet: DataSheet, names: Sequence[str], header: Sequence[str]) -> list[str]:
    """Return the name of each field that is read, with a warning where the script and the header disagree."""
    width = sheet.cells.shape[1]
    # A skipped line of another width is a title, and no header.
    headings = [heading.casefold() for heading in header] if len(header) == width else []
    if width < len(names):
        return _names_by_header(sheet, names, headings)

    moved = [name for name, heading in zip(names, headings, strict=False) if name != heading and name in headings]
    if moved:
        text = (
            f"The fields of {sheet.name} are named by their position, as in Epicure, but its header has "
            f"{listing(moved)} elsewhere. Check the names."
        )
        sheet.notes.append(warn("columns-doubtful", text))
    if width > len(names):
        text = f"{sheet.name} has {width - len(names)} more field(s) than names; the last are not read."
        header_agrees = list(names) == headings[: len(names)]
        sheet.notes.append(note("left-out", text) if header_agrees else warn("columns-doubtful", text))
    return list(names)


def _names_by_header(sheet: DataSheet, names: Sequence[str], headings: list[str]) -> list[str]:
    """Return the headings of a file that has fewer fields than the script names, if each is one of those names."""
    width = sheet.cells.shape[1]
    are_distinct = len(set(headings)) == width
    if not (headings and are_distinct and set(headings) <= set(names)):
        raise InputError(f"{sheet.source} has {width} fields, and {len(names)} are named. Correct the names.")
    absent = listing(name for name in names if name not in headings)
    text = f"{sheet.name} lacks {absent}, so the names are matched to its header. Epicure goes by position."
    sheet.notes.append(warn("columns-doubtful", text))
    return headings
