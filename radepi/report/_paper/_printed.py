"""Results as tables of text, ready for any format."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import pandas as pd

from radepi._core import Note, Result, as_notes, check_limit, no_effect, printable, with_code, without_code
from radepi.fitting import RegressionFit
from radepi.models import Estimate, estimates_frame
from radepi.report._paper._cells import as_text, checked_digits, is_numeric, paper_table
from radepi.report._paper._footnotes import caption_notes, footnotes
from radepi.report._paper._layout import layout_of

_One: TypeAlias = Result | pd.DataFrame | Estimate
Tables: TypeAlias = _One | Sequence[_One] | Mapping[str, _One]


@dataclass(frozen=True, eq=False)
class Printed:
    """The caption is the `title` and then its `further` sentences. `numbers` are the result's own, unrounded."""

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
        """The headings, and then the cells of each row."""
        return [list(self.cells), *self.cells.to_numpy().tolist()]

    @cached_property
    def is_numeric(self) -> list[bool]:
        return [is_numeric(column) for _, column in self.cells.items()]

    def lengths(self, *, wrapped: bool = False) -> list[int]:
        """Return the characters that each column needs. A `wrapped` heading may break between its words."""
        header, *body = self.rows
        return [
            max(map(len, [*(name.split() if wrapped else [name]), *(row[index] for row in body)]), default=0)
            for index, name in enumerate(header)
        ]


def _one_table(result: _One, digits: int | None) -> Printed:
    if not isinstance(result, Result):
        cells = paper_table(result, digits=digits)
        is_estimate = isinstance(result, Estimate)
        numbers = estimates_frame({"": result}, "name").drop(columns="name") if is_estimate else result
        return Printed("", "", cells, [], numbers)
    check_limit("cells in a table for a paper", result.to_display().size, "Write it as CSV.")
    layout, numbers = layout_of(result), result.to_frame()
    # The numbers hold every row that is printed, and a fit prints its baseline's too.
    if isinstance(result, RegressionFit) and len(numbers) < len(layout.frame):
        numbers = result.summary().to_frame()
    title, *further = re.split(r"(?<=\.) (?=[A-Z])", layout.caption, maxsplit=1)
    cells = as_text(layout.frame, layout.digits if digits is None else checked_digits(digits), layout.headings)
    return Printed(title, "".join(further), cells, layout.lines, numbers)


def titled(results: Tables, title: str | None = None) -> list[tuple[str | None, _One]]:
    if isinstance(results, Mapping):
        if title is not None:
            no_effect("title=", "each table has its own")
        return [(str(name), each) for name, each in results.items()]
    given = results if isinstance(results, Sequence) and not isinstance(results, str) else [results]
    return [(None if index else title, each) for index, each in enumerate(given)]


def _notes_of(result: _One) -> Sequence[Note]:
    return result.attrs.get("notes", ()) if isinstance(result, pd.DataFrame) else getattr(result, "notes", ())


def _typeset(words: str) -> str:
    """A condition is typed in the signs of a program."""
    for typed, sign in (("==", "="), ("<=", "≤"), (">=", "≥"), ("!=", "≠")):
        words = words.replace(f" {typed} ", f" {sign} ")
    return printable(words)


def printed(results: Tables, digits: int | None, title: str | None, notes: Sequence[Note] = ()) -> list[Printed]:
    """Each result has its own notes with it. Those of `notes` that none has stand with the first."""
    tables: list[Printed] = []
    said: set[Note] = set()
    given = titled(results, title)
    for index, (heading, result) in enumerate(given):
        parts = [_one_table(part, digits) for part in getattr(result, "sections", None) or [result]]
        unowned = (each for each in notes if not any(each in _notes_of(other) for _, other in given))
        own = as_notes([*_notes_of(result), *(() if index else unowned)])
        first = parts[0]
        if heading is not None:  # the result's own caption follows, since it has the scale and the units
            is_bare = first.caption and heading[-1:] not in ".:?"
            first = replace(first, title=f"{heading}." if is_bare else heading, further=first.caption)
        if hasattr(result, "meanings"):  # these name the quantity of the dose
            own = tuple(without_code(own, "dose-quantity"))
        # Whose the data are is said once in a file.
        about = caption_notes(each for each in own if each not in said)
        said.update(with_code(own, "about-data", "acknowledgement"))
        parts[0] = replace(first, further=" ".join([first.further, *about]).strip())
        parts[-1] = replace(parts[-1], lines=[*parts[-1].lines, *footnotes(own)])
        tables += parts
    for table in tables:
        check_limit("cells in a table for a paper", table.cells.size, "Write it as CSV.")
    return [
        replace(each, title=_typeset(each.title), further=_typeset(each.further), lines=list(map(_typeset, each.lines)))
        for each in tables
    ]
