"""A file with the answers that its content cannot give, and its text."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from radepi._core import InputError, Note, argument, choose, listing

HEAD_LINES = 200


@dataclass(frozen=True)
class File:
    """A path, with answers to what its content cannot settle. Every reader takes one in place of a path.

    Parameters
    ----------
    path
        The file.
    encoding
        A Python codec name, if the guess is wrong.
    decimal
        The decimal mark, ``"."`` or ``","``, where 1,234 could have either.
    sheet
        The sheet of a workbook, or the member of a zip archive.
    """

    path: str | Path
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            choose("decimal mark", self.decimal, (".", ","))

    def __str__(self) -> str:
        return str(self.path)


@dataclass
class Text:
    """UTF-8 with Unix line ends. `lines` holds the original line numbers if some lines were filtered out."""

    content: bytes
    notes: list[Note] = field(default_factory=list)
    lines: list[int] | None = None


def only(what: str, names: list[str], file: File) -> str:
    if file.sheet is not None:
        return choose(f"{what} in {file}", file.sheet, names)
    if len(names) != 1:
        raise InputError(
            f"{file}: holds {len(names)} {what}s ({listing(names)}). Name one with {argument('sheet', of='File')}."
        )
    return names[0]
