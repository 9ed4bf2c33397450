"""What a layout holds. Rows and columns are counted from 0 here, and as in a spreadsheet in its file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from radepi._files import column_letters

FORMAT_VERSION = 1
UNKNOWN = "?"  # what a draft has where the user must fill something in
COUNTS = ("cases", "population", "person_years")
PROBABILITIES = ("qx", "1qx")  # of dying within the whole band, and within one year of it
QUANTITIES = ("rate", *COUNTS, *PROBABILITIES, "ex")
BANDED = ("age", "year")
USUAL_FACTS = (*BANDED, "sex", "site", "measure")  # any other is a group, such as race


class Rectangle(NamedTuple):
    """A Rectangle is a range of cells, with both ends included. Without a `last_row`, it runs to the file's end."""

    first_row: int
    last_row: int | None
    first_column: int
    last_column: int

    @property
    def rows(self) -> slice:
        """Return the slice that takes its rows from a file's cells."""
        if self.last_row is None:
            return slice(self.first_row, None)
        return slice(self.first_row, self.last_row + 1)

    @property
    def columns(self) -> slice:
        """Return the slice that takes its columns from a file's cells."""
        return slice(self.first_column, self.last_column + 1)

    def __str__(self) -> str:
        last_row = "" if self.last_row is None else self.last_row + 1
        return f"{column_letters(self.first_column)}{self.first_row + 1}:{column_letters(self.last_column)}{last_row}"


@dataclass(frozen=True)
class Fact:
    """A Fact is one thing that is known about a block's numbers, such as their age or their sex.

    It has one source: a `constant`; the labels in a `column` or in a `row`; or the starts of bands, `across` the
    block's columns or `down` its rows.
    """

    constant: str | None = None
    column: int | None = None
    row: int | None = None
    across: tuple[float, ...] | None = None
    down: tuple[float, ...] | None = None
    labels: Mapping[str, str] | None = field(default=None, hash=False)  # from the file's words to ours
    keep_others: bool = False  # whether a word that `labels` lacks stands as it is, and is not left out
    part: int | None = None  # of a label that commas divide, counted from 1
    until: int | None = None  # the column that holds the end of each band
    inclusive: bool | None = None  # whether that end is the band's last whole year
    century: int | None = None  # what to add to years of two digits
    open: bool = False  # whether the last band has no end
    means: bool = False  # whether bare numbers are means, and not the starts of bands
    fill_blanks: bool = True  # whether a blank label repeats the one before it


@dataclass(frozen=True)
class Block:
    """A Block is a rectangle of numbers of one quantity, with the `facts` that say whose they are.

    Rates and probabilities are divided by `per`, and counts are multiplied by `times`. `keep` has the values that its
    rows must have in some columns. `comment` is written above the block in a draft.
    """

    cells: Rectangle
    quantity: str
    facts: Mapping[str, Fact]
    per: float | None = None
    times: float = 1.0
    keep: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    file: Mapping[str, str] = field(default_factory=dict)  # its own file, sheet, encoding and decimal mark
    comment: str = ""
    zero: tuple[str, ...] = ()  # the signs that mean 0 in this file, and not a missing number


@dataclass(frozen=True)
class Layout:
    """A Layout says where the numbers of an office's table stand, and what they are.

    `name` is what a result calls its source, and `file` says where the table is and how it was saved. `cause` and
    `measure` hold for all the blocks. With `repeats`, rows that are alike are of different people.
    """

    name: str
    blocks: tuple[Block, ...]
    file: Mapping[str, str] = field(default_factory=dict)
    cause: str | None = None
    measure: str | None = None
    repeats: bool = False

    @property
    def quantities(self) -> set[str]:
        return {block.quantity for block in self.blocks}

    @property
    def fact_names(self) -> list[str]:
        """Return the names of the facts that any block has, in the order in which they first come."""
        return list(dict.fromkeys(name for block in self.blocks for name in block.facts))
