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

_A_DRAFT = "a draft"


@dataclass(frozen=True)
class Plan:
    """A layout with all that is needed to carry it out. `origin` says where it came from, in words.

    `chosen_labels` are those that the user chose, by the names of their facts. `doubt` is what is left to fill in.
    """

    layout: Layout
    cells_of: Callable[[Block], Cells]
    origin: str
    notes: list[Note] = field(default_factory=list)
    chosen_labels: Mapping[str, str] = field(default_factory=dict)
    doubt: str | None = None

    def carried_out(self) -> OfficeTable:
        if self.doubt:
            raise InputError(self.doubt)
        if unknown := [name for name in self.chosen_labels if name not in self.layout.fact_names]:
            facts = listing(self.layout.fact_names)
            raise InputError(f'{self.layout.name}: has no "{unknown[0]}" to choose rows by. It has {facts}.')
        office = carry_out(self.layout, self.cells_of, self.chosen_labels)
        notes = list(self.notes)
        if self.origin != _A_DRAFT:  # a draft has given its own reasons, and has been made from the file's own words
            notes += self._rows_left_out()
            notes += [each for block in self.layout.blocks for each in unit_doubts(block, self.cells_of(block))]
            office = _with_one_cause(office, notes)
        return replace(office, notes=as_notes([*notes, *office.notes]))

    def _rows_left_out(self) -> Iterator[Note]:
        blocks = self.layout.blocks
        for cells in dict.fromkeys(self.cells_of(block) for block in blocks if block.keep):
            if count := rows_not_kept([block for block in blocks if self.cells_of(block) is cells], cells):
                yield note("left-out", f"Left out, by the layout's keep: {count:,} rows of {cells.name}.")


def _with_one_cause(office: OfficeTable, notes: list[Note]) -> OfficeTable:
    """A layout's `cause` names its only site. It cannot be that of several."""
    cause, frame = office.layout.cause, office.frame
    if not cause or "site" not in frame:
        return office
    sites = list(frame["site"].unique())
    if len(sites) > 1:
        notes.append(
            no_effect(f'cause = "{cause}"', "the layout has several sites, and a site that is chosen is the cause")
        )
        return office
    if known_cause(cause) and known_cause(sites[0]) not in (None, known_cause(cause)):
        raise InputError(f'{office.layout.name}: is of "{cause}", but its site is "{sites[0]}". State one.')
    return replace(office, frame=frame.drop(columns="site"))


def is_layout(source: object) -> bool:
    path = source.path if isinstance(source, File) else source
    return isinstance(path, str | Path) and Path(path).suffix.casefold() == ".toml"


def _as_file(source: str | Path | File) -> File:
    return source if isinstance(source, File) else File(source)


def read_cells(source: Source, asked: Asked) -> Cells:
    if isinstance(source, pd.DataFrame):
        return cells_of_frame(source)
    names = [name for name in (asked.rate_column, *asked.match, *asked.others, *asked.columns.values()) if name]
    return cells_of_text(open_delimited(DataSheet, source, names=names))


def _file_of(block: Block, layout: Layout, given: File) -> File:
    """Return the file of a block. One that names a file of its own takes no sheet or encoding from the layout."""
    stated = {**({} if "file" in block.file else layout.file), **block.file}
    stated = {name: value for name in OF_A_FILE[1:] if (value := getattr(given, name)) is not None} | stated
    if "file" not in stated:
        raise InputError(f'{layout.name}: names no file. Put file = "NAME" above its first block.')
    return File(Path(given.path).parent / stated.pop("file"), **stated)  # type: ignore[arg-type]


def files_in_layout(path: str | Path) -> list[Path]:
    """Return the files that a layout reads, if the path is one. They are inputs, which no output may replace."""
    with suppress(InputError):  # its reader will say what is wrong
        if is_layout(path):
            layout = read_layout(path)
            return [Path(_file_of(block, layout, File(path)).path) for block in layout.blocks]
    return []


def _idle_options(asked: Asked, why: str) -> list[Note]:
    given = {name: getattr(asked, name) for name in ("per", "rate_column", "male_code", "century")}
    given["columns"] = asked.columns or None
    flags = {"columns": "column"}
    return [no_effect(argument(name, flag=flags.get(name)), why) for name, value in given.items() if value is not None]


def _plan_of_layout(file: File, asked: Asked) -> Plan:
    layout = read_layout(file.path)
    cells = cache(lambda own: read_cells(own, Asked()))
    notes = _idle_options(asked, f"{Path(file.path).name} is a layout, which states that itself")
    for name in OF_A_FILE[1:]:
        files = [_file_of(block, layout, file) for block in layout.blocks]
        if getattr(file, name) not in (None, *(getattr(each, name) for each in files)):
            notes.append(no_effect(argument(name, of="File"), f"{Path(file.path).name} states its own"))
    only = {key(name): label for name, label in (file.rows or {}).items()}
    return Plan(layout, lambda block: cells(_file_of(block, layout, file)), "its own layout", notes, only)


def _plan_of_publisher(cells: Cells, asked: Asked, rows: Mapping[str, str]) -> Plan | None:
    """A user who names the columns has the last word, so a publisher's layout is not used then."""
    if asked.columns or asked.rate_column or (shipped := shipped_layout(cells)) is None:
        return None
    layout, only = shipped.layout, {}
    notes = [note("layout", f"{cells.name} is read as a file from {shipped.publisher}. {shipped.remark}".strip())]
    notes += _idle_options(asked, f"the layout of {shipped.publisher} is known")
    headings = {key(name): place for place, name in enumerate(cells.texts[shipped.header_row])}
    for name, label in rows.items():
        facts = layout.blocks[0].facts
        is_group = key(name) in facts and facts[key(name)].labels is None
        column = headings.get(key(name), facts[key(name)].column if is_group else None)
        # The layout translates the file's words for a sex or a measure, so ours are chosen only after that.
        is_our_word = key(name) in facts and label.casefold() in ("male", "female", "both", *MEASURES)
        if column is None or is_our_word:
            only[key(name)] = label
            continue
        blocks = tuple(replace(block, keep={**block.keep, column: (label,)}) for block in layout.blocks)
        layout = replace(layout, blocks=blocks)
        text = f'the rows of {cells.name} that have "{label}" in column {column_letters(column)}'
        notes.append(note("left-out", f"Kept: {text}."))
    return Plan(layout, lambda _: cells, f"the layout of {shipped.publisher}", notes, only, shipped.doubt)


def plan_for(source: Source, asked: Asked, cells: Cells | None = None) -> Plan:
    """Return how a source is to be read. `cells` are its own, if they have been read already."""
    file = None if isinstance(source, pd.DataFrame) else _as_file(source)
    asked = replace(asked, columns={**((file and file.columns) or {}), **asked.columns})
    if file and is_layout(file):
        return _plan_of_layout(file, asked)
    own, rows = cells or read_cells(source, asked), (file and file.rows) or {}
    if plan := _plan_of_publisher(own, asked, rows):
        return plan
    draft = draft_layout(own, asked, rows)
    return Plan(draft.layout, lambda _: own, _A_DRAFT, draft.notes, draft.chosen_labels, draft.doubt)


class Refusal(InputError):
    """The refusal of an office's table: its `problem`, and then the way to a layout."""

    problem: str


def refusal(problem: object, source: Source) -> Refusal:
    error = Refusal(f"{problem} {_how_to_inspect(source)}")
    error.problem = str(problem)
    return error


def _how_to_inspect(source: Source) -> str:
    if isinstance(source, pd.DataFrame):
        return "inspect_file() shows how it is read, and drafts a layout that says what it holds."
    path = _as_file(source).path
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
    unit = f"per {block.per:,.0f}" if block.per else f"in {block.times:,.0f}s" if block.times != 1 else None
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
            own = plan.cells_of(block)
            _tell_record(input_of(source if isinstance(source, pd.DataFrame) else own.source), block)
    except InputError as error:
        raise refusal(error, source) from None
