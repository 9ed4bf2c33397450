"""A file with the answers that its content cannot give, and its text."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from radepi._core import InputError, Note, argument, choose, issue, listing

HEAD_LINES = 200


def sheet_in_name(path: str | Path) -> str | None:
    """What follows the # in ``book.xlsx#P1``, unless that is a file's own name."""
    name = str(path)
    if os.path.exists(name):  # noqa: PTH110 (never raises)
        return None
    marks = (index for index, each in enumerate(name) if each == "#" and os.path.isfile(name[:index]))  # noqa: PTH113
    return next((name[index + 1 :] for index in marks), None)


@dataclass(frozen=True)
class File:
    """A path, with answers to what its content cannot settle. Every reader takes one in place of a path.

    Parameters
    ----------
    path
        The file. It may end in ``#SHEET``.
    encoding
        A Python codec name, if the guess is wrong.
    decimal
        The decimal mark, ``"."`` or ``","``, where 1,234 could have either.
    sheet
        The sheet of a workbook, the member of a zip archive, or the table of an R workspace. For a workbook among
        other files in an archive, ``tables.xlsx/2019``.
    columns
        For each name that radepi or another file has for a column, this file's own: ``{"age": "Alter"}``.
    rows
        Keep only the rows that have this label in this column: ``{"race": "White"}``.
    """

    path: str | Path
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    columns: Mapping[str, str] | None = field(default=None, hash=False)
    rows: Mapping[str, str] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if (sheet := sheet_in_name(self.path)) is not None:
            if self.sheet not in (None, sheet):
                raise InputError(f"{self.path} names a sheet, and so does {argument('sheet', of='File')}. Drop one.")
            object.__setattr__(self, "path", str(self.path)[: -len(sheet) - 1])
            object.__setattr__(self, "sheet", sheet)
        if self.decimal is not None:
            choose("decimal mark", self.decimal, (".", ","))

    def __str__(self) -> str:
        return str(self.path)


@dataclass
class Typed:
    """Columns that have types, with what their file declares about each, by its name.

    One whose values all have `labels` holds those, and its `codes` are kept apart. `raw` has the codes of a column in
    which some were made blank. A column that has one of the `problems` is blank, and is an error if it is used.
    """

    frame: pd.DataFrame
    codes: dict[str, pd.Series] = field(default_factory=dict)
    raw: dict[str, pd.Series] = field(default_factory=dict)
    labels: dict[str, dict[str, str]] = field(default_factory=dict)
    orders: dict[str, tuple[str, ...]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    remarks: dict[str, list[Note]] = field(default_factory=dict)

    def notes(self, but: Collection[str] = ()) -> list[Note]:
        """Return the remarks on all the columns `but` these, and issue those that are warnings."""
        remarks = (remark for name, own in self.remarks.items() if name not in but for remark in own)
        return [issue(remark) if remark.level == "warning" else remark for remark in remarks]


@dataclass
class Text:
    """UTF-8 with Unix line ends. `lines` holds the original line numbers if some lines were filtered out.

    A statistical package's file has a `table`, and then the content is only its first rows. A workbook has
    the rows and columns of its `percent_cells`, which store 0.01 and show 1%; or None, if its format hides them.
    """

    content: bytes
    notes: list[Note] = field(default_factory=list)
    lines: list[int] | None = None
    kind: str = "text"
    table: Typed | None = None
    percent_cells: set[tuple[int, int]] | None = field(default_factory=set)


class SeveralParts(InputError):
    """A file holds several sheets, files or tables, with these `names`, and none was chosen."""

    names: list[str]


def only(what: str, names: list[str], file: File) -> str:
    if file.sheet is not None:
        return choose(f"{what} in {file}", file.sheet, names)
    if len(names) != 1:
        error = (SeveralParts if names else InputError)(
            f"{file}: holds {len(names)} {what}s ({listing(names)}). Name one with {argument('sheet', of='File')}."
        )
        error.names = names  # type: ignore[attr-defined]
        raise error
    return names[0]
