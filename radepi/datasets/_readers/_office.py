"""The entry point for an office's table. Its layout is the user's own, one that ships with radepi, or else a draft."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import pandas as pd

from radepi._core import Input, InputError, Note, argument, as_notes, either, input_of, listing, no_effect, note
from radepi._files import Cells, File, Source, cells_of_frame, cells_of_text, column_letters, key, open_delimited
from radepi.datasets._readers._drafting._asked import Asked
from radepi.datasets._readers._drafting._draft import draft_layout
from radepi.datasets._readers._layouts._carry_out import OfficeTable, carry_out
from radepi.datasets._readers._layouts._labels import rows_not_kept
from radepi.datasets._readers._layouts._layout import Block, Layout
from radepi.datasets._readers._layouts._parse import OF_A_FILE, read_layout
from radepi.datasets._readers._layouts._second_opinion import unit_doubts
from radepi.datasets._readers._layouts._shipped import shipped_layout
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.models import MEASURES, known_cause

A_DRAFT = "a draft"  # the origin of a layout that radepi has guessed
_HOW_SAVED = OF_A_FILE[1:]  # what a layout can say of a file besides its name, such as its sheet and its encoding


@dataclass(frozen=True)
class Plan:
    """A Plan holds a layout, with all that is needed to carry it out.

    Parameters
    ----------
    layout
        Where the numbers are, and what they mean.
    cells_of
        A function that gives the cells of a block's file.
    origin
        Where the layout came from, in words.
    notes
        What was assumed, or had no effect, in finding the layout.
    chosen_labels
        The labels whose rows the user chose, by the names of their facts.
    doubt
        What is left to fill in. A plan with a doubt can be shown, but not carried out.
    """

    layout: Layout
    cells_of: Callable[[Block], Cells]
    origin: str
    notes: list[Note] = field(default_factory=list)
    chosen_labels: Mapping[str, str] = field(default_factory=dict)
    doubt: str | None = None

    def carried_out(self) -> OfficeTable:
        """Return the table that the layout describes, with the plan's notes before its own."""
        if self.doubt:
            raise InputError(self.doubt)
        for name in self.chosen_labels:
            if name not in self.layout.fact_names:
                facts = listing(self.layout.fact_names)
                raise InputError(f'{self.layout.name}: has no "{name}" to choose rows by. It has {facts}.')

        office = carry_out(self.layout, self.cells_of, self.chosen_labels)
        notes = list(self.notes)
        if self.origin != A_DRAFT:  # a draft has given its own reasons, and has been made from the file's own words
            notes += self._rows_left_out()
            for block in self.layout.blocks:
                notes += unit_doubts(block, self.cells_of(block))
            office = _with_one_cause(office, notes)
        return replace(office, notes=as_notes([*notes, *office.notes]))

    def blocks_in(self, cells: Cells) -> list[Block]:
        """Return the blocks that lie in one file's cells."""
        return [block for block in self.layout.blocks if self.cells_of(block) is cells]

    def _rows_left_out(self) -> Iterator[Note]:
        """Yield a note for each file of which the layout keeps only some rows."""
        filtered_files = dict.fromkeys(self.cells_of(block) for block in self.layout.blocks if block.keep)
        for cells in filtered_files:
            if count := rows_not_kept(self.blocks_in(cells), cells):
                yield note("left-out", f"Left out, by the layout's keep: {count:,} rows of {cells.name}.")


def _with_one_cause(office: OfficeTable, notes: list[Note]) -> OfficeTable:
    """Return the table with the layout's `cause` in place of its only site. It cannot stand for several sites."""
    cause = office.layout.cause
    if not cause or "site" not in office.frame:
        return office

    sites = list(office.frame["site"].unique())
    if len(sites) > 1:
        why = "the layout has several sites, and a site that is chosen is the cause"
        notes.append(no_effect(f'cause = "{cause}"', why))
        return office
    if known_cause(cause) and known_cause(sites[0]) not in (None, known_cause(cause)):
        raise InputError(f'{office.layout.name}: is of "{cause}", but its site is "{sites[0]}". State one.')
    return replace(office, frame=office.frame.drop(columns="site"))


def is_layout(source: object) -> bool:
    """Return whether a source is a layout, which is known by its ending, .toml."""
    path = source.path if isinstance(source, File) else source
    return isinstance(path, str | Path) and Path(path).suffix.casefold() == ".toml"


def as_file(source: str | Path | File) -> File:
    """Return a File as it is, and a path as a File without any options."""
    return source if isinstance(source, File) else File(source)


def read_cells(source: Source, asked: Asked) -> Cells:
    """Return the cells of a file or a data frame. The names that the user gave help to guess a file's encoding."""
    if isinstance(source, pd.DataFrame):
        return cells_of_frame(source)
    names = [name for name in (asked.rate_column, *asked.match, *asked.others, *asked.columns.values()) if name]
    return cells_of_text(open_delimited(DataSheet, source, names=names))


def _file_of(block: Block, layout: Layout, given: File) -> File:
    """Return the file of a block. What the block says of it overrules the layout, and the layout the user's options."""
    stated = {name: getattr(given, name) for name in _HOW_SAVED if getattr(given, name) is not None}
    # A block that names a file of its own takes no sheet or encoding from the layout.
    if "file" not in block.file:
        stated.update(layout.file)
    stated.update(block.file)

    if "file" not in stated:
        raise InputError(f'{layout.name}: names no file. Put file = "NAME" above its first block.')
    path = Path(given.path).parent / stated.pop("file")
    return File(path, **stated)


def files_in_layout(path: str | Path) -> list[Path]:
    """Return the files that a layout reads, if the path is one. They are inputs, which no output may replace."""
    with suppress(InputError):  # its reader will say what is wrong
        if is_layout(path):
            layout = read_layout(path)
            return [Path(_file_of(block, layout, File(path)).path) for block in layout.blocks]
    return []


def _idle_options(asked: Asked, why: str) -> list[Note]:
    """Return a warning for each option that was given to guide a draft, where no draft is made."""
    notes = []
    for name in ("per", "rate_column", "male_code", "century"):
        if getattr(asked, name) is not None:
            notes.append(no_effect(argument(name), why))
    if asked.columns:
        notes.append(no_effect(argument("columns", flag="column"), why))
    return notes


def _plan_of_layout(file: File, asked: Asked) -> Plan:
    """Return the plan of the user's own layout."""
    layout = read_layout(file.path)
    layout_name = Path(file.path).name
    notes = _idle_options(asked, f"{layout_name} is a layout, which states that itself")

    data_files = [_file_of(block, layout, file) for block in layout.blocks]
    for option in _HOW_SAVED:
        given = getattr(file, option)
        is_used = any(getattr(data_file, option) == given for data_file in data_files)
        if given is not None and not is_used:
            notes.append(no_effect(argument(option, of="File"), f"{layout_name} states its own"))

    @cache  # several blocks may lie in one file, which is read once
    def cells_in(data_file: File) -> Cells:
        return read_cells(data_file, Asked())

    chosen_labels = {key(name): label for name, label in (file.rows or {}).items()}
    return Plan(layout, lambda block: cells_in(_file_of(block, layout, file)), "its own layout", notes, chosen_labels)


def _plan_of_publisher(cells: Cells, asked: Asked, rows: Mapping[str, str]) -> Plan | None:
    """Return the plan of a layout that ships with radepi, if one fits. `rows` are the labels that the user chose."""
    if asked.columns or asked.rate_column:  # a user who names the columns has the last word
        return None
    shipped = shipped_layout(cells)
    if shipped is None:
        return None

    notes = [note("layout", f"{cells.name} is read as a file from {shipped.publisher}. {shipped.remark}".strip())]
    notes += _idle_options(asked, f"the layout of {shipped.publisher} is known")

    layout = shipped.layout
    headings = {key(name): position for position, name in enumerate(cells.texts[shipped.header_row])}
    chosen_labels = {}
    for name, label in rows.items():
        column = _column_to_filter(layout, headings, key(name), label)
        if column is None:
            chosen_labels[key(name)] = label
            continue
        blocks = tuple(replace(block, keep={**block.keep, column: (label,)}) for block in layout.blocks)
        layout = replace(layout, blocks=blocks)
        text = f'Kept: the rows of {cells.name} that have "{label}" in column {column_letters(column)}.'
        notes.append(note("left-out", text))
    return Plan(layout, lambda _: cells, f"the layout of {shipped.publisher}", notes, chosen_labels, shipped.doubt)


def _column_to_filter(layout: Layout, headings: Mapping[str, int], name: str, label: str) -> int | None:
    """Return the column in which a chosen label stands, or None if it can be chosen only once the table is read."""
    fact = layout.blocks[0].facts.get(name)
    # The layout translates the file's words for a sex or a measure, so ours are chosen only after that.
    if fact is not None and label.casefold() in ("male", "female", "both", *MEASURES):
        return None
    if name in headings:
        return headings[name]
    if fact is not None and fact.labels is None:  # the file's own words are kept
        return fact.column
    return None


def plan_for(source: Source, asked: Asked, cells: Cells | None = None) -> Plan:
    """Return how a source is to be read. `cells` are its own, if they have been read already."""
    rows: Mapping[str, str] = {}
    if not isinstance(source, pd.DataFrame):
        file = as_file(source)
        asked = replace(asked, columns={**(file.columns or {}), **asked.columns})
        if is_layout(file):
            return _plan_of_layout(file, asked)
        rows = file.rows or {}

    source_cells = cells or read_cells(source, asked)
    if plan := _plan_of_publisher(source_cells, asked, rows):
        return plan
    draft = draft_layout(source_cells, asked, rows)
    return Plan(draft.layout, lambda _: source_cells, A_DRAFT, draft.notes, draft.chosen_labels, draft.doubt)


class Refusal(InputError):
    """A Refusal is the error for an office's table. It states its `problem`, and then the way to a layout."""

    problem: str


def refusal(problem: object, source: Source) -> Refusal:
    """Return the error that states a problem of this source, and says how to inspect it."""
    error = Refusal(f"{problem} {_how_to_inspect(source)}")
    error.problem = str(problem)
    return error


def _how_to_inspect(source: Source) -> str:
    """Return the sentence that tells the user how to see what is read from this source."""
    if isinstance(source, pd.DataFrame):
        return "inspect_file() shows how it is read, and drafts a layout that says what it holds."
    path = as_file(source).path
    if is_layout(source):
        return either(
            f'inspect_file("{path}") shows the cells that it reads.',
            f"radepi inspect {path} shows the cells that it reads.",
        )
    layout = Path(path).name.partition(".")[0] + ".toml"
    command = either(f'inspect_file("{path}").save_layout("{layout}")', f"radepi inspect {path} --save-layout {layout}")
    return (
        f"To say where its numbers are and what they mean, draft a layout with {command}, and give that in its place."
    )


def _tell_record(entry: Input, block: Block) -> None:
    """Say what was read as what, by the letters and numbers that a spreadsheet shows."""
    unit = None
    if block.per:
        unit = f"per {block.per:,.0f}"
    elif block.times != 1:
        unit = f"in {block.times:,.0f}s"
    entry.read_as(f"cells {block.cells}", block.quantity.replace("_", "-"), unit)
    for name, fact in block.facts.items():
        if fact.column is not None:
            entry.read_as(f"column {column_letters(fact.column)}", name)
        elif fact.row is not None:
            entry.read_as(f"row {fact.row + 1}", name)


@contextmanager
def office_table(source: Source, asked: Asked) -> Iterator[OfficeTable]:
    """Read an office's table. Any refusal of it, here or within the block, points to inspect."""
    cells = None if is_layout(source) else read_cells(source, asked)  # a file that does not open has no cells to show
    try:
        plan = plan_for(source, asked, cells)
        yield plan.carried_out()
        for block in plan.layout.blocks:
            origin = source if isinstance(source, pd.DataFrame) else plan.cells_of(block).source
            _tell_record(input_of(origin), block)
    except InputError as error:
        raise refusal(error, source) from None
