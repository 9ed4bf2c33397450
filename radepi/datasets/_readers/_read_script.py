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
    """`frame` is indexed by line. `problems` are the errors of fields that hold no numbers, for whoever uses one."""

    source: str
    frame: pd.DataFrame
    problems: dict[str, str]
    notes: list[Note]
    synthetic: bool


def script_text(path: str | Path) -> str:
    text = read_text(File(path)).content.decode()
    check_limit("characters in a script", len(text), "Split it.", str(path))
    input_of(path).read_as(None, "an Epicure script")
    return text


def data_file(name: str, folders: Sequence[Path]) -> Path:
    """The file that a script names, which must lie in one of the folders. Scripts come from Windows: case is free."""
    given = PureWindowsPath(name)
    if not (given.anchor or ".." in given.parts):
        for folder in folders:
            path = folder
            for part in given.parts:
                alike = sorted(each for each in _listed(path) if each.name.casefold() == part.casefold())
                path = next((each for each in alike if each.name == part), alike[0] if alike else path / "\0")
            if path.name != "\0" and path.is_file():
                if any(path.resolve().is_relative_to(each.resolve()) for each in folders):
                    return path
                raise InputError(
                    f'"{name}" is a link that leads out of its folder. Give that folder in {argument("data")}.'
                )
        raise InputError(f'there is no file "{name}" in {listing(folders)}. Give its folder in {argument("data")}.')
    raise InputError(
        f'"{name}" lies outside the folder of the script. Write "{given.name}" alone, and give its folder in '
        f"{argument('data')}."
    )


def _listed(folder: Path) -> list[Path]:
    try:
        return list(folder.iterdir())
    except (OSError, ValueError):
        return []


def _named(sheet: DataSheet, names: Sequence[str], header: Sequence[str]) -> list[str]:
    """The name of each field that is read."""
    width, name = sheet.cells.shape[1], sheet.name
    header = [each.casefold() for each in header] if len(header) == width else []
    if width < len(names):
        if not header or not set(header) <= set(names) or len(set(header)) < width:
            raise InputError(f"{sheet.source} has {width} fields, and {len(names)} are named. Correct the names.")
        text = f"{name} lacks {listing(each for each in names if each not in header)}, so the names are matched to "
        sheet.notes.append(warn("columns-doubtful", f"{text}its header. Epicure goes by position."))
        return header
    if moved := [own for own, other in zip(names, header, strict=False) if own != other and own in header]:
        text = f"The fields of {name} are named by their position, as in Epicure, but its header has {listing(moved)} "
        sheet.notes.append(warn("columns-doubtful", f"{text}elsewhere. Check the names."))
    if width > len(names):
        text = f"{name} has {width - len(names)} more field(s) than names; the last are not read."
        agrees = list(names) == header[: len(names)]
        sheet.notes.append(note("left-out", text) if agrees else warn("columns-doubtful", text))
    return list(names)


def _fields(delimited: Delimited, names: Sequence[str] | None, skip: int) -> Fields:
    sheet, header = read_by_position(DataSheet, delimited, skip + (names is None))
    if names is None:
        names = [each.casefold() for each in header]
        if names and not names[0] and "row_name" not in names:  # as R and pandas head their row names
            names[0] = "row_name"
        odd = [each for each in names if not re.fullmatch(r"[a-z_]\w*", each) or names.count(each) > 1]
        if odd or len(names) != sheet.cells.shape[1]:
            problem = f'has "{odd[0]}"' if odd else "does not name each field"
            raise InputError(f"{sheet.source}: its header {problem}. Give each field a plain name of its own.")
    elif header and all(map(is_number, header)) and len(header) == sheet.cells.shape[1]:
        text = f"Line {skip} of {sheet.name} is skipped, as the script asks, but it looks like a record."
        sheet.notes.append(warn("columns-doubtful", text))
    marks = [index for index, each in enumerate(header[: sheet.cells.shape[1]]) if each.casefold() == "synthetic"]
    synthetic = any((sheet.cells[index].astype(str) == "1").any() for index in marks)
    names = _named(sheet, names, header)
    sheet.cells, columns, problems = sheet.cells.iloc[:, : len(names)].set_axis(names, axis=1), {}, {}
    if len(sheet.cells) > 1 and len(names) > 1 and not any(is_number(str(each)) for each in sheet.cells.iloc[0]):
        raise InputError(f'{sheet.place(0)} holds no numbers. Pass over a header with "skip {skip + 1} @".')
    for name in names:
        try:
            columns[name] = np.asarray(sheet.numbers(name, blank=True))
        except InputError as error:
            problems[name] = str(error)
    frame = pd.DataFrame(columns, sheet.cells.index, copy=False)
    return Fields(sheet.name, frame, problems, [*origin_notes(synthetic), *sheet.notes], synthetic)


def read_fields(
    path: Path, names: Sequence[str] | None, skip: int, encoding: str | None, decimal: str | None
) -> Fields:
    """Without `names`, the first line after those skipped has them."""
    fields = _fields(open_delimited(DataSheet, File(path, encoding, decimal)), names, skip)
    input_of(path).read_as(None, f"records with the fields {listing(fields.frame, 8)}")
    return fields


def inline_fields(script: str, first_line: int, text: str, names: Sequence[str]) -> Fields:
    """Records that stand in the script itself, set off by commas or spaces."""
    lines = [re.sub(r"\s*,\s*|\s+", "\t", line.strip()) for line in text.split("\n")]
    numbers = list(range(first_line, first_line + len(lines)))
    return _fields(Delimited(File(script), Text("\n".join(lines).rstrip("\n").encode(), lines=numbers), "\t"), names, 0)
