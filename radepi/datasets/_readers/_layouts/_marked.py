"""Some of a file's cells, under their letters and beside their numbers, with what a layout reads each as."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from radepi._core import listing
from radepi._files import Cells, column_letters
from radepi.datasets._readers._layouts._labels import kept_rows
from radepi.datasets._readers._layouts._layout import Block, Fact

# These limits only keep the view small enough to read.
_FIRST_ROWS = 5  # of the numbers
_LAST_ROWS = 2
_ABOVE = 12  # lines above the numbers
_MOST_COLUMNS = 14
_WIDEST_TEXT = 18
_MOST_BLOCKS = 12
_GAP = "..."


def roles_of_columns(blocks: Sequence[Block]) -> dict[int, str]:
    """Return what the blocks read each column as. Columns that they do not use are left out."""
    roles: dict[int, list[str]] = {}
    for block in blocks:
        for column in range(block.cells.first_column, block.cells.last_column + 1):
            roles.setdefault(column, []).append(block.quantity)
        for name, fact in block.facts.items():
            for place in (fact.column, fact.until):
                if place is not None:
                    roles.setdefault(place, []).append(name)
    for block in blocks:
        for column in block.keep:
            roles.setdefault(column, ["keep"])
    return {column: ", ".join(dict.fromkeys(names)) for column, names in roles.items()}


def _roles_of_rows(cells: Cells, blocks: Sequence[Block]) -> np.ndarray:
    """Return what each row is read as: "numbers", the name of a fact, or nothing."""
    roles = np.full(len(cells.texts), "", object)
    for block in blocks:
        rows = block.cells.rows
        has_numbers = (cells.texts[rows, block.cells.columns] != "").any(axis=1)
        is_kept = has_numbers & kept_rows(block, cells)[rows]
        roles[rows] = np.where(is_kept, "numbers", roles[rows])
    for block in blocks:
        for name, fact in block.facts.items():
            if fact.row is not None and fact.row < len(roles):
                roles[fact.row] = name
    return roles


def _with_gaps(shown: Sequence[int], count: int) -> list[int | None]:
    """Put None wherever some are skipped."""
    spaced: list[int | None] = []
    for before, place in zip([-1, *shown], shown, strict=False):
        if place > before + 1:
            spaced.append(None)
        spaced.append(place)
    if shown[-1] < count - 1:
        spaced.append(None)
    return spaced


def _shown_rows(roles: np.ndarray) -> list[int]:
    """Return the rows to show: the top of the file, the rows of labels, and both ends of the numbers."""
    count = len(roles)
    numbers = np.flatnonzero(roles == "numbers")
    if not numbers.size:
        return [row for row in range(count) if row < _ABOVE + _FIRST_ROWS or row >= count - _FIRST_ROWS]
    first = numbers[0]
    last = numbers[-1]
    top = range(first if first <= _ABOVE else 2)
    labels = np.flatnonzero((roles != "") & (roles != "numbers"))
    just_above = range(max(first - 2, 0), first)
    just_below = range(last, min(last + 3, count))
    return sorted({*top, *labels, *just_above, *numbers[:_FIRST_ROWS], *numbers[-_LAST_ROWS:], *just_below})


def _shown_columns(count: int, roles: dict[int, str]) -> list[int]:
    """Of a wide table, show each column at which the role changes, and then the first ones."""
    is_new = [roles.get(column) != roles.get(column - 1) for column in range(count + 1)]
    telling = [column for column in range(count) if column in roles and (is_new[column] or is_new[column + 1])]
    most = _MOST_COLUMNS if roles else 2 * _MOST_COLUMNS
    return sorted(list(dict.fromkeys([*telling, count - 1, *range(count)]))[:most])


def marked_cells(cells: Cells, blocks: Sequence[Block]) -> pd.DataFrame:
    """Return some of a file's cells, with what the blocks read each row and column as."""
    height, width = cells.texts.shape
    of_columns = roles_of_columns(blocks)
    of_rows = _roles_of_rows(cells, blocks)
    rows = _with_gaps(_shown_rows(of_rows), height)
    columns = _shown_columns(width, of_columns)

    def shortened(text: str) -> str:
        return text if len(text) <= _WIDEST_TEXT else f"{text[: _WIDEST_TEXT - len(_GAP)]}{_GAP}"

    table = {"row": [_GAP if row is None else str(row + 1) for row in rows]}
    if blocks:
        table["read as"] = ["" if row is None else of_rows[row] for row in rows]
    for column in columns:
        heading = column_letters(column)
        if column in of_columns:
            heading += f": {shortened(of_columns[column])}"
        table[heading] = ["" if row is None else shortened(cells.texts[row, column]) for row in rows]
    return pd.DataFrame(table)


def _source(fact: Fact) -> str:
    """Return the words that say where a fact comes from."""
    if fact.constant is not None:
        return fact.constant
    if starts := fact.across or fact.down:
        return f"in {len(starts)} bands from {starts[0]:g} to {starts[-1]:g}"
    if fact.row is not None:
        return f"from row {fact.row + 1}"
    return f"from column {column_letters(fact.column or 0)}"


def _unit(block: Block) -> str:
    """Return the words that follow a block's quantity, as in " per 1,000"."""
    unit = ""
    if block.per:
        unit = f" per {block.per:,.0f}"
    elif block.quantity == "rate":
        unit = " per ?"
    if block.times != 1:
        unit += f" times {block.times:g}"
    return unit


def block_lines(blocks: Sequence[Block]) -> Iterator[str]:
    """Yield a sentence on each block."""
    for block in blocks[:_MOST_BLOCKS]:
        parts = [f"{name} {_source(fact)}" for name, fact in block.facts.items()]
        for column, wanted in block.keep.items():
            parts.append(f"only where {column_letters(column)} is {listing(label or 'blank' for label in wanted)}")
        yield f"{block.cells} holds {block.quantity}{_unit(block)}; {'; '.join(parts)}."
    if len(blocks) > _MOST_BLOCKS:
        yield f"There are {len(blocks) - _MOST_BLOCKS} more blocks."
