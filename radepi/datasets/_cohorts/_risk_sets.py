"""This module finds who is at risk at each age at which there is a case, and with what values.

A row is in the risk set at age t if entry < t <= exit. The sets are numbered in order of stratum and then of age, so
each row is in a run of consecutive sets. It is stored once for each stretch of that run in which nothing changes.

What changes smoothly, such as the age, differs from set to set. It is updated once in each *cell*, which is one set
or, to save memory, all the sets of a stratum in one step of age.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    Expression,
    InputError,
    Lookup,
    Note,
    Value,
    argument,
    check_limit,
    no_effect,
    note,
    warn,
)
from radepi._files import key
from radepi.datasets._cohorts._cohort import Cohort
from radepi.datasets._cohorts._strata import Strata
from radepi.datasets._conditions import decided
from radepi.datasets._rows import Rows
from radepi.datasets._time._lexis import INSTANT, Pieces, cut, runs

# The work is done in blocks, to keep its arrays small. Rows that will be cut into many pieces need smaller blocks.
_PEOPLE = 4000
_ROWS = 100_000
_AFFORDABLE = 3_000_000  # rows, past which what changes smoothly is updated in steps
_STEPS = (1 / 12, 0.25, 0.5, 1.0)  # in years; the shortest that is affordable is used
# A dose is accruing if it is higher a moment later, by more than rounding could make it.
_MOMENT = 1e-6  # years
_ROUNDING = 1e-13  # relative


class RiskSets(NamedTuple):
    """RiskSets hold stretches of follow-up over which the variables are constant, as `rows` with the cohort's lines.

    Each is in the sets from `first` to before `end`, and comes from the cohort's row at the position `source`.
    The sets are in order of stratum and then of their `ages`. `taken_at` gives the age at which a variable was taken,
    for stretches that begin in given sets.
    """

    rows: Rows
    source: Array
    first: Array
    end: Array
    ages: Array
    notes: list[Note]
    taken_at: Callable[[str, Array], Array]


def _places(values: Array, sought: Array) -> Array:
    """Return what `searchsorted` does. The search is made in order, which is several times faster."""
    order = np.argsort(sought)
    places = np.empty(len(sought), np.intp)
    places[order] = np.searchsorted(values, sought[order])
    return places


def _cell_starts(cells: Array) -> Array:
    """Return the first set of each cell."""
    return np.flatnonzero(np.diff(cells, prepend=-1))


@dataclass(frozen=True, eq=False)
class _Clock:
    """A _Clock numbers the sets: one for each stratum and age at which there is a case.

    `strata` has the number of each row's stratum. A set's key is stratum * stride + the rank of its age.
    """

    cohort: Cohort
    strata: Array

    @cached_property
    def _case_ages(self) -> Array:
        """Return the distinct ages of the cases, in order. Ages within an instant of each other are tied."""
        ages = np.sort(self.cohort.follow_up.exit[self.cohort.values("cases") > 0])
        return np.asarray(ages[np.diff(ages, prepend=-1) > INSTANT])

    @property
    def _stride(self) -> int:
        """Return the number of ranks in a stratum: one for each age of a case, and one for all later ages."""
        return len(self._case_ages) + 1

    def _key(self, rows: Array, ages: Array) -> Array:
        """Return the key, in each row's stratum, of the first age of a case that is not before the given age."""
        return np.asarray(self.strata[rows] * self._stride + _places(self._case_ages, ages))

    @cached_property
    def keys(self) -> Array:
        """Return the key of each set, in order."""
        cases = np.flatnonzero(self.cohort.values("cases"))
        next_keys = self._key(cases, self.cohort.follow_up.exit[cases] + INSTANT)
        return np.unique(next_keys - 1)

    @cached_property
    def ages(self) -> Array:
        """Return the age of each set."""
        return np.asarray(self._case_ages[self.keys % self._stride])

    @cached_property
    def _stratified(self) -> bool:
        return bool(self.strata.any())

    def before(self, rows: Array, ages: Array) -> Array:
        """Return the number of the first set, in each row's stratum, that is not before an age."""
        if self._stratified:
            return _places(self.keys, self._key(rows, ages))
        return _places(self._case_ages, ages)

    def cells(self, step: float) -> Array:
        """Return the number of each set's cell, for steps of so many years. With no step, each set is a cell."""
        if not step:
            return np.arange(len(self.keys))
        stratum = self.keys // self._stride
        step_of_age = np.floor(self.ages / step + INSTANT)
        starts_cell = (np.diff(stratum) != 0) | (np.diff(step_of_age) != 0)
        return np.append(0, np.cumsum(starts_cell))


class _Block(NamedTuple):
    """A _Block holds some rows' follow-up in units of sets. `smooth` marks the pieces in which something changes."""

    pieces: Pieces
    smooth: Array


def _blocks(
    clock: _Clock, strata: Strata, names: Sequence[str], follows_clock: Callable[[Lookup], Array | bool]
) -> Iterator[_Block]:
    """Yield the follow-up in blocks of rows, cut where a dose steps or bends and where the stratum changes."""
    cohort = clock.cohort
    accruing = list(filter(cohort.accrues, names))
    uses_clock = any(map(cohort.follows_clock, names))
    will_be_cut = strata.changing or any(map(cohort.changes_with_time, names))
    size = _PEOPLE if will_be_cut else _ROWS
    for rows in np.split(np.arange(len(cohort)), range(size, len(cohort), size)):
        pieces = strata.cut_at_changes(_pieces_between_doses(clock, rows, names), clock.ages)
        start_ages = clock.ages[pieces.start]
        smooth = np.zeros(len(pieces.row), bool)
        for name in accruing:
            now = np.asarray(cohort.at(name, pieces.row, start_ages))
            soon = np.asarray(cohort.at(name, pieces.row, start_ages + _MOMENT))
            smooth |= np.abs(soon - now) > _ROUNDING * now
        if uses_clock:
            smooth |= follows_clock(partial(cohort.at, rows=pieces.row, ages=start_ages))
        # All blocks are held at once, and short integers halve their memory.
        yield _Block(pieces.as_type(np.int32), smooth)


def _pieces_between_doses(clock: _Clock, rows: Array, names: Sequence[str]) -> Pieces:
    """Return the runs of sets that these rows are in, cut where one of the named doses steps or bends."""
    times = clock.cohort.follow_up
    # A row is in the sets with entry < age <= exit.
    first = clock.before(rows, times.entry[rows] + INSTANT)
    end = clock.before(rows, times.exit[rows] + INSTANT)
    pieces = Pieces(rows, first, end).take(first < end)
    which, ages = clock.cohort.changes(names, pieces.row)
    # A dose that starts to count at the very age of a set counts in that set.
    return cut(pieces, which, clock.before(pieces.row[which], ages - INSTANT))


def _row_count(blocks: Sequence[_Block], cells: Array) -> int:
    """Return the number of rows in the risk sets: one for each piece, and one more for each further smooth cell."""
    count = 0
    for pieces, smooth in blocks:
        further_cells = cells[pieces.stop[smooth] - 1] - cells[pieces.start[smooth]]
        count += len(smooth) + int(further_cells.sum())
    return count


def _affordable_step(clock: _Clock, blocks: Sequence[_Block]) -> float:
    """Return the shortest step that keeps the rows within the budget, or else the longest. A step of 0 is exact."""
    # A cohort that is large even without updates may double.
    budget = max(_AFFORDABLE, 2 * sum(len(block.smooth) for block in blocks))
    for step in (0, *_STEPS):
        if _row_count(blocks, clock.cells(step)) <= budget:
            return step
    return _STEPS[-1]


def _step(clock: _Clock, blocks: Sequence[_Block], asked: float | None, notes: list[Note]) -> float:
    """Return the years between updates of what changes smoothly, and add any warning of that to the `notes`."""
    if not any(block.smooth.any() for block in blocks):
        if asked is not None:
            notes.append(no_effect(argument("time_step"), "nothing in the model changes smoothly with age"))
        return 0.0
    step = _affordable_step(clock, blocks) if asked is None else asked
    check_limit("rows in risk sets", _row_count(blocks, clock.cells(step)), f"Give a longer {argument('time_step')}.")
    if step:
        text = f"What changes smoothly with age is updated every {step:.3g} years, and not at each case."
        notes.append(warn("time-step", text, f"{argument('time_step', 0)} is exact, and slower."))
    return step


def _expanded(block: _Block, cells: Array) -> Iterator[Pieces]:
    """Yield a block's pieces, with those in which something changes smoothly cut at the start of each cell."""
    if not block.smooth.any():
        yield block.pieces
        return
    cell_starts = _cell_starts(cells)
    # A piece is cut at the cells from `first` to before `end`, which are none unless it is smooth.
    first = cells[block.pieces.start] + 1
    end = np.where(block.smooth, cells[block.pieces.stop - 1] + 1, first)
    # The result comes in parts of about _ROWS rows.
    rows_so_far = np.cumsum(end - first + 1)
    edges = np.flatnonzero(np.diff(rows_so_far // _ROWS)) + 1
    for low, high in pairwise([0, *edges, len(first)]):
        part = slice(low, high)
        which, inner_cells = runs(first[part], end[part])
        yield cut(block.pieces.take(part).as_type(np.intp), which, cell_starts[inner_cells])


def _taken_at(clock: _Clock, cells: Array, name: str, first: Array) -> Array:
    """Return the age at which a variable is taken, for stretches that begin in the sets `first`.

    All who share a cell are taken at one age, so that the case is not made to differ from the others.
    """
    cohort = clock.cohort
    if not (cohort.follows_clock(name) or cohort.accrues(name)):
        return np.asarray(clock.ages[first])
    cell_ages = np.bincount(cells, clock.ages) / np.bincount(cells)  # the mean age of each cell's sets
    if cohort.accrues(name):  # nobody has a dose after their death, so none from later in the cell may count
        cell_ages = np.minimum(cell_ages, clock.ages[_cell_starts(cells)] + cohort.delay(name))
    return np.asarray(cell_ages[cells[first]])


def _stretches(
    clock: _Clock, blocks: Sequence[_Block], cells: Array, timed: Sequence[str]
) -> tuple[Pieces, dict[str, Value]]:
    """Return all the stretches in units of sets, and the value in each of the variables that change with time."""
    count = _row_count(blocks, cells)
    # The arrays are filled in place, since joining their parts would take twice the memory.
    source, first, end = np.empty((3, count), np.int32)
    columns = {name: np.empty(count) for name in timed}
    filled = 0
    for block in blocks:
        for pieces in _expanded(block, cells):
            part = slice(filled, filled + len(pieces.row))
            filled = part.stop
            source[part], first[part], end[part] = pieces
            for name in timed:
                ages = _taken_at(clock, cells, name, pieces.start)
                columns[name][part] = clock.cohort.at(name, pieces.row, ages)
    return Pieces(source, first, end), dict(columns)


def _in_every_row(_: Lookup) -> bool:
    return True


def risk_sets(
    strata: Strata,
    names: Sequence[str],
    time_step: float | None = None,
    follows_clock: Callable[[Lookup], Array | bool] = _in_every_row,
) -> RiskSets:
    """Return the risk sets of the strata's cohort. `follows_clock` says in which rows the age, if used, matters."""
    cohort = strata.cohort
    if not cohort.values("cases").any():
        raise InputError(f"{cohort.provenance}: the selected people have no cases. Widen the selection.")
    condition_names = list(map(key, cohort.condition.names)) if cohort.condition else []
    names = list(dict.fromkeys([*map(key, names), *condition_names]))
    if any(map(cohort.follows_clock, condition_names)):  # a selection by time applies to everyone
        follows_clock = _in_every_row

    clock = _Clock(cohort, strata.codes)
    sets = _sets_of_fixed_strata(clock, strata, names, time_step, follows_clock)
    if cohort.condition:
        sets = _where(cohort, cohort.condition, sets)
    if strata.changing:
        sets = _divided(strata, sets)
    return sets


def _sets_of_fixed_strata(
    clock: _Clock,
    strata: Strata,
    names: Sequence[str],
    time_step: float | None,
    follows_clock: Callable[[Lookup], Array | bool],
) -> RiskSets:
    """Return the risk sets before the cohort's condition, or any stratum that changes with time, is applied."""
    cohort = clock.cohort
    timed = list(filter(cohort.changes_with_time, names))
    notes: list[Note] = []
    blocks = list(_blocks(clock, strata, names, follows_clock))
    cells = clock.cells(_step(clock, blocks, time_step, notes))
    (source, first, end), columns = _stretches(clock, blocks, cells, timed)
    del blocks  # to free their memory before the other columns are made
    for name in names:
        if name not in timed:
            columns[name] = cohort.column(name).array.take(source)

    # A row's event belongs to its last stretch.
    is_last_of_row = np.append(source[1:] != source[:-1], True)
    columns["cases"] = is_last_of_row & (cohort.values("cases") > 0)[source]
    frame = pd.DataFrame(columns, index=cohort.index.take(source), copy=False)
    rows_in_no_set = len(cohort) - np.count_nonzero(is_last_of_row)
    if rows_in_no_set:
        text = f"{rows_in_no_set:,} of {len(cohort):,} rows are at risk when no case occurs, and add nothing."
        notes.append(note("left-out", text))
    return RiskSets(cohort.with_rows(frame), source, first, end, clock.ages, notes, partial(_taken_at, clock, cells))


def _divided(strata: Strata, sets: RiskSets) -> RiskSets:
    """Divide each set by the strata that change with time. Only the parts that have a case remain."""
    cases = sets.rows.column("cases").to_numpy()
    # A new set has the key: changing stratum * stride + the number of the undivided set. A case is in its last set.
    stride = len(sets.ages) + 1
    offsets = strata.changing_codes(sets.source, sets.ages[sets.first]) * stride
    keys = np.unique((offsets + sets.end - 1)[cases])
    first = np.searchsorted(keys, offsets + sets.first)
    end = np.searchsorted(keys, offsets + sets.end)
    kept = first < end
    undivided = keys % stride

    def taken_at(name: str, first: Array) -> Array:
        return sets.taken_at(name, undivided[first])

    rows = strata.cohort.with_rows(sets.rows.to_display()[kept])
    return RiskSets(rows, sets.source[kept], first[kept], end[kept], sets.ages[undivided], sets.notes, taken_at)


def _where(cohort: Cohort, condition: Expression, sets: RiskSets) -> RiskSets:
    """Return the stretches in which a condition holds, with a note of what is left out."""
    kept = decided(sets.rows, condition)
    cases = sets.rows.column("cases").to_numpy()
    if not cases[kept].any():
        raise InputError(f"{cohort.provenance}: no case is left where {condition}. Widen the selection.")
    places = sets.end - sets.first  # the number of sets that each stretch is in
    loss = f"{cases[~kept].sum():,} cases, and {places[~kept].sum():,} of {places.sum():,} places in risk sets"
    notes = [*sets.notes, note("left-out", f"Left out, the time when not ({condition}): {loss}.")]
    notes += sets.rows.cut_notes(condition)
    rows = cohort.with_rows(sets.rows.to_display()[kept])
    return RiskSets(rows, sets.source[kept], sets.first[kept], sets.end[kept], sets.ages, notes, sets.taken_at)
