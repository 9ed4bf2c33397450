"""The one reader of offices' tables. It carries out a layout, and guesses nothing."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, argument, as_notes, listing, note
from radepi._files import Cells, column_letters
from radepi.datasets._readers._layouts._bands import Banding
from radepi.datasets._readers._layouts._blocks import BlockReader
from radepi.datasets._readers._layouts._join import joined
from radepi.datasets._readers._layouts._layout import BANDED, PROBABILITIES, QUANTITIES, USUAL_FACTS, Block, Layout

_MOST_DEATHS = 20  # per person-year; only the very old have a rate over 1
_VERY_OLD = 95


@dataclass(frozen=True, eq=False)
class OfficeTable:
    """An OfficeTable has a row for each age, sex, period and group, and a column for each quantity.

    Rates are per person-year, and counts are plain. The bands are in ``age_from``, ``age_to``, ``year_from`` and
    ``year_to``. The index has the line on which each row's first number stands in `source`.
    """

    frame: pd.DataFrame
    layout: Layout
    source: str
    row_word: str
    notes: tuple[Note, ...]

    @property
    def groups(self) -> list[str]:
        """Return the names of the facts that are groups, such as race."""
        return [name for name in self.layout.fact_names if name not in USUAL_FACTS]

    def refuse(self, rows: pd.DataFrame, is_bad: Array, problem: str) -> None:
        """Stop at the first marked row of a part of the frame."""
        if is_bad.any():
            raise InputError(f"{self.source}, {self.row_word} {rows.index[is_bad.argmax()]}: {problem}")


def carry_out(layout: Layout, cells_of: Callable[[Block], Cells], chosen_labels: Mapping[str, str]) -> OfficeTable:
    """Read a layout's blocks, and join them. `chosen_labels` are those that the user chose, by their facts."""
    cells = [cells_of(block) for block in layout.blocks]
    notes = [remark for block_cells in cells for remark in block_cells.notes]
    parts: dict[str, list[pd.DataFrame]] = {}
    for number, (block, block_cells) in enumerate(zip(layout.blocks, cells, strict=True)):
        where = f"{layout.name}, block {number + 1}"
        frame = BlockReader(block, block_cells, where, chosen_labels, notes).read()
        parts.setdefault(block.quantity, []).append(frame.assign(block=number, line=block_cells.lines[frame["row"]]))
    quantities = {}
    for quantity in QUANTITIES:  # in this order, since the first that is measured leads the join
        if quantity not in parts:
            continue
        frame = pd.concat(parts[quantity], ignore_index=True)
        if frame.empty:
            raise _never_chosen(layout, cells, chosen_labels)
        quantities[quantity] = _with_bands(layout, quantity, frame, cells, notes)
    notes += [note("left-out", f'Kept: the {name} "{label}".') for name, label in chosen_labels.items()]
    frame = joined(quantities, layout, cells[0].name, notes)
    office = OfficeTable(frame, layout, cells[0].source, cells[0].row_word, as_notes(notes))
    _check_cases(office)
    return office


def _never_chosen(layout: Layout, cells: Sequence[Cells], chosen_labels: Mapping[str, str]) -> InputError:
    """Return the error for chosen labels that no row has. The blocks are read again to list those that occur."""
    frames = [
        BlockReader(block, block_cells, layout.name, {}, []).read()
        for block, block_cells in zip(layout.blocks, cells, strict=True)
    ]
    labels = pd.concat(frames)
    choices = "; ".join(f"{name}: {listing(labels[name].dropna().unique(), 40)}" for name in chosen_labels)
    return InputError(f"{layout.name}: no row has {listing(chosen_labels.values())}. Choose from {choices}.")


def _with_bands(
    layout: Layout, quantity: str, frame: pd.DataFrame, cells: Sequence[Cells], notes: list[Note]
) -> pd.DataFrame:
    """Return the cells of one quantity, each of which must be of other people than the rest."""
    first, *others = (block for block in layout.blocks if block.quantity == quantity)
    for block in others:
        _check_same_facts(first, block, layout.name)

    def place(row: pd.Series) -> str:
        return cells[int(row["block"])].place(row["row"], row["column"])

    banding = Banding(quantity, cells[frame["block"].iloc[0]].name, place, notes)
    keys = [name for name in first.facts if name not in BANDED]
    if "year" in first.facts:
        frame = banding.with_years(frame, first.facts["year"].means)
        keys += ["year_from", "year_to"]
    is_open = np.array([block.facts["age"].open for block in layout.blocks])
    frame = banding.with_ages(frame.assign(ends_open=is_open[frame["block"]]), first.facts["age"].means, keys)
    keys += ["age_from", "age_to"]
    if not layout.repeats and frame.duplicated(keys).any():
        raise _duplicate_error(frame, keys, list(first.facts), cells)
    _check_size(quantity, frame, layout, place)
    return frame


def _check_same_facts(first: Block, other: Block, source: str) -> None:
    """Refuse two blocks of one quantity unless the same things are known of both."""
    only_one = f"{source}: of the blocks {first.cells} and {other.cells}, only one has"
    unshared = first.facts.keys() ^ other.facts.keys()
    if unshared:
        raise InputError(f"{only_one} {listing(sorted(unshared))}. State it for both.")
    if any(fact.means != first.facts[name].means for name, fact in other.facts.items()):
        raise InputError(f"{only_one} means.")


def _duplicate_error(
    frame: pd.DataFrame, keys: Sequence[str], facts: Sequence[str], cells: Sequence[Cells]
) -> InputError:
    """Return the error for the first cell that is of the same people as an earlier one."""
    later = frame[frame.duplicated(keys)].iloc[0]
    # Blanks are filled in, since NaN is not equal to NaN.
    is_alike = (frame[keys].fillna(-1) == later[keys].fillna(-1)).all(axis=1)
    earlier = frame[is_alike].iloc[0]
    later_cells = cells[later["block"]]
    hint = ""
    if later_cells is cells[earlier["block"]] and earlier["row"] != later["row"]:
        hint = _how_rows_differ(later_cells, earlier, later)
    whose = listing(f"{name} {later[name]}" for name in facts if later[name])
    return InputError(
        f"{later_cells.place(later['row'], later['column'])}: {whose} repeats or overlaps another row, in cell "
        f"{column_letters(earlier['column'])}{earlier['row'] + 1}.{hint} Keep the rows of one, or state what tells "
        "them apart."
    )


def _how_rows_differ(cells: Cells, earlier: pd.Series, later: pd.Series) -> str:
    """Return a sentence on the labels, to the left of the number, that differ between two rows, if any do."""
    texts = cells.texts[[earlier["row"], later["row"]]]
    differing = [column for column in np.flatnonzero(texts[0] != texts[1]).tolist() if column < later["column"]]
    if not differing:
        return ""
    pairs = (f'{column_letters(column)} ("{texts[0, column]}", "{texts[1, column]}")' for column in differing)
    return f" Their rows differ in {listing(pairs, 3)}."


def _check_size(quantity: str, frame: pd.DataFrame, layout: Layout, place: Callable[[pd.Series], str]) -> None:
    """Refuse a rate or a probability that is too large to be one, as it is when its unit is wrong."""
    values = frame["value"].to_numpy()
    if quantity == "rate":
        is_bad = (values > _MOST_DEATHS) | ((values > 1) & (frame["age_from"].to_numpy() < _VERY_OLD))
    elif quantity in PROBABILITIES:
        is_bad = values > 1
    else:
        return
    if not is_bad.any():
        return
    row = frame.iloc[is_bad.argmax()]
    per = layout.blocks[row["block"]].per or 1
    if quantity == "rate":
        problem = f"cannot be a rate per {per:,.0f} person-year(s)"
    else:
        problem = f"is not a probability per {per:,.0f}"
    remedy = f"Is it per 1,000 or per 100,000? Say so with {argument('per')}, or with per in a layout."
    raise InputError(f'{place(row)}: "{row["value"] * per:g}" {problem}. {remedy}')


def _check_cases(office: OfficeTable) -> None:
    """Refuse cases that are too many for their person-years, by the same bounds as for rates."""
    frame = office.frame
    if {"cases", "person_years"} <= set(frame):
        cases = frame["cases"]
        years = frame["person_years"]
        too_many = (cases > _MOST_DEATHS * years) | ((cases > years) & (frame["age_from"] < _VERY_OLD))
        problem = "the population is less than the cases. Is it in thousands?"
        office.refuse(frame, (too_many & (years > 0)).to_numpy(), problem)
