"""Results as tables of text, ready for any format."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import pandas as pd

from radepi._core import (
    Note,
    Record,
    Result,
    as_notes,
    check_limit,
    no_effect,
    printable,
    record_of,
    with_code,
    without_code,
)
from radepi.fitting import RegressionFit
from radepi.models import Estimate, estimates_frame
from radepi.report._paper._cells import as_text, is_numeric, paper_table
from radepi.report._paper._footnotes import caption_notes, footnotes
from radepi.report._paper._layout import layout_of
from radepi.report._paper._numbers import checked_digits

_One: TypeAlias = Result | pd.DataFrame | Estimate
Tables: TypeAlias = _One | Sequence[_One] | Mapping[str, _One]

# A condition is typed in the signs of a program, and printed in those of mathematics.
_SIGNS = {"==": "=", "<=": "≤", ">=": "≥", "!=": "≠"}


@dataclass(frozen=True, eq=False)
class Printed:
    """A Printed table holds all the text of one table, in no particular format.

    The caption is the `title`, which is set in bold, and then its `further` sentences. `cells` are the table itself,
    and `lines` stand under it. `numbers` are the result's own, unrounded.
    """

    title: str
    further: str
    cells: pd.DataFrame
    lines: list[str]
    numbers: pd.DataFrame

    @property
    def caption(self) -> str:
        return f"{self.title} {self.further}".strip()

    @cached_property
    def rows(self) -> list[list[str]]:
        """Return the headings, and then the cells of each row."""
        return [list(self.cells), *self.cells.to_numpy().tolist()]

    @cached_property
    def is_numeric(self) -> list[bool]:
        """Return for each column whether it holds numbers."""
        return [is_numeric(column) for _, column in self.cells.items()]

    def lengths(self, *, wrapped: bool = False) -> list[int]:
        """Return the characters that each column needs. A `wrapped` heading may break between its words."""
        lengths = []
        for heading, *cells in zip(*self.rows, strict=True):
            heading_lines = heading.split() if wrapped else [heading]
            lengths.append(max((len(text) for text in heading_lines + cells), default=0))
        return lengths


def _check_size(table: pd.DataFrame) -> None:
    check_limit("cells in a table for a paper", table.size, "Write it as CSV.")


def _bare_table(source: pd.DataFrame | Estimate, digits: int | None) -> Printed:
    """Return the table of a data frame or an estimate, neither of which has a caption."""
    cells = paper_table(source, digits=digits)
    _check_size(cells)  # an estimate and its limits count as one cell
    numbers = source
    if isinstance(source, Estimate):
        numbers = estimates_frame({"": source}, "name").drop(columns="name")
    return Printed("", "", cells, [], numbers)


def _result_table(result: Result, digits: int | None) -> Printed:
    """Return the table of a result, with its caption and the lines of its footer."""
    _check_size(result.to_display())  # before the layout, which would be slow for a whole data set
    layout = layout_of(result)
    numbers = result.to_frame()
    # The numbers hold every row that is printed, and a fit prints its baseline's too.
    if isinstance(result, RegressionFit) and len(numbers) < len(layout.frame):
        numbers = result.summary().to_frame()
    # The first sentence is the title.
    title, *further = re.split(r"(?<=\.) (?=[A-Z])", layout.caption, maxsplit=1)
    decimals = layout.digits if digits is None else checked_digits(digits)
    cells = as_text(layout.frame, decimals, layout.headings)
    return Printed(title, "".join(further), cells, layout.lines, numbers)


def _tables_of(result: _One, digits: int | None) -> list[Printed]:
    """Return a table for each section of a result, or one for the whole if it has no sections."""
    tables = []
    for section in getattr(result, "sections", None) or [result]:
        if isinstance(section, Result):
            tables.append(_result_table(section, digits))
        else:
            tables.append(_bare_table(section, digits))
    return tables


def _as_list(results: Tables) -> list[_One]:
    if isinstance(results, Mapping):
        return list(results.values())
    if isinstance(results, Sequence) and not isinstance(results, str):
        return list(results)
    return [results]


def _titles(results: Tables, title: str | None) -> dict[int, str]:
    """Return the titles that the user gave, by the place of the result. `title` is that of the first."""
    if isinstance(results, Mapping):
        if title is not None:
            no_effect("title=", "each table has its own")
        return {place: str(name) for place, name in enumerate(results)}
    return {} if title is None else {0: title}


def record_for(results: Tables) -> Record:
    """Return the record for a file that holds these results."""
    return record_of(_as_list(results))


def _notes_of(result: _One) -> Sequence[Note]:
    if isinstance(result, pd.DataFrame):
        notes: Sequence[Note] = result.attrs.get("notes", ())
        return notes
    return getattr(result, "notes", ())


def _notes_for(results: Sequence[_One], place: int, further_notes: Sequence[Note]) -> Sequence[Note]:
    """Return the notes of the result at one place. Those of `further_notes` that no result has go with the first."""
    result = results[place]
    notes = list(_notes_of(result))
    if place == 0:
        for note in further_notes:
            if not any(note in _notes_of(other) for other in results):
                notes.append(note)
    if hasattr(result, "meanings"):  # these name the quantity of the dose
        return without_code(as_notes(notes), "dose-quantity")
    return as_notes(notes)


def _with_title(table: Printed, title: str) -> Printed:
    """Return the table under the user's title. Its own caption follows, since that has the scale and the units."""
    if table.caption and title[-1:] not in ".:?":
        title += "."
    return replace(table, title=title, further=table.caption)


def _typeset_text(words: str) -> str:
    for typed, sign in _SIGNS.items():
        words = words.replace(f" {typed} ", f" {sign} ")
    return printable(words)


def _typeset(table: Printed) -> Printed:
    lines = [_typeset_text(line) for line in table.lines]
    return replace(table, title=_typeset_text(table.title), further=_typeset_text(table.further), lines=lines)


def printed(results: Tables, digits: int | None, title: str | None, notes: Sequence[Note] = ()) -> list[Printed]:
    """Return the tables of the results, each with its notes in its caption and under it."""
    titles = _titles(results, title)
    given = _as_list(results)
    tables: list[Printed] = []
    credited: set[Note] = set()
    for place, result in enumerate(given):
        sections = _tables_of(result, digits)
        result_notes = _notes_for(given, place, notes)  # only now, since making a table can add to them
        if place in titles:
            sections[0] = _with_title(sections[0], titles[place])

        # Whose the data are is said once in a file.
        sentences = caption_notes([note for note in result_notes if note not in credited])
        credited.update(with_code(result_notes, "about-data", "acknowledgement"))
        further = " ".join([sections[0].further, *sentences]).strip()
        sections[0] = replace(sections[0], further=further)
        sections[-1] = replace(sections[-1], lines=sections[-1].lines + footnotes(result_notes))
        tables += sections
    return [_typeset(table) for table in tables]
