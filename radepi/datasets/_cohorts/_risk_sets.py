"""Who is at risk at each age at which there is a case, and with what values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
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

_PEOPLE, _ROWS = 4000, 100_000  # at a time
_AFFORDABLE = 3_000_000  # rows, past which what changes smoothly is updated in steps
_STEPS = (1 / 12, 0.25, 0.5, 1.0)


class RiskSets(NamedTuple):
    """Stretches of follow-up over which the variables are constant, in `rows` that have the cohort's own lines.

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
    """`searchsorted`, which is several times faster in order."""
    order, places = np.argsort(sought), np.empty(len(sought), np.intp)
    places[order] = np.searchsorted(values, sought[order])
    return places


@dataclass(frozen=True, eq=False)
class _Clock:
    """The sets: one for each stratum and age at which there is a case."""

    cohort: Cohort
    strata: Array

    @cached_property
    def _times(self) -> Array:
        times = np.sort(self.cohort.follow_up.exit[self.cohort.values("cases") > 0])
        return np.asarray(times[np.diff(times, prepend=-1) > INSTANT])

    def _key(self, rows: Array, ages: Array) -> Array:
        return np.asarray(self.strata[rows] * (len(self._times) + 1) + _places(self._times, ages))

    @cached_property
    def keys(self) -> Array:
        cases = np.flatnonzero(self.cohort.values("cases"))
        return np.unique(self._key(cases, self.cohort.follow_up.exit[cases] + INSTANT) - 1)

    @cached_property
    def ages(self) -> Array:
        return np.asarray(self._times[self.keys % (len(self._times) + 1)])

    @cached_property
    def _stratified(self) -> bool:
        return bool(self.strata.any())

    def before(self, rows: Array, ages: Array) -> Array:
        """The number of the first set, in each row's stratum, that is not before an age."""
        return _places(self.keys, self._key(rows, ages)) if self._stratified else _places(self._times, ages)

    def cells(self, step: float) -> Array:
        """For each set, the number of the step of age that it falls in. With no step each set has its own."""
        if not step:
            return np.arange(len(self.keys))
        places = np.array([self.keys // (len(self._times) + 1), np.floor(self.ages / step + INSTANT)])
        return np.append(0, np.cumsum(np.diff(places).any(axis=0)))


class _Block(NamedTuple):
    pieces: Pieces
    smooth: Array


def _blocks(
    clock: _Clock, strata: Strata, names: Sequence[str], follows_clock: Callable[[Lookup], Array | bool]
) -> Iterator[_Block]:
    """Follow-up in units of sets, cut where a dose steps or bends. `smooth` marks what still changes within a piece."""
    cohort, times = clock.cohort, clock.cohort.follow_up
    accruing, timed = list(filter(cohort.accrues, names)), any(map(cohort.follows_clock, names))
    size = _PEOPLE if strata.changing or any(map(cohort.changes_with_time, names)) else _ROWS
    for rows in np.split(np.arange(len(cohort)), range(size, len(cohort), size)):
        first, end = (clock.before(rows, ages[rows] + INSTANT) for ages in (times.entry, times.exit))
        pieces = Pieces(rows[first < end], first[first < end], end[first < end])
        which, ages = cohort.changes(names, pieces.row)
        pieces = cut(pieces, which, clock.before(pieces.row[which], ages - INSTANT))
        pieces = strata.cut_at_changes(pieces, clock.ages)
        smooth = np.zeros(len(pieces.row), bool)
        start = clock.ages[pieces.start]
        for name in accruing:
            now, soon = (np.asarray(cohort.at(name, pieces.row, start + shift)) for shift in (0, 1e-6))
            smooth |= np.abs(soon - now) > 1e-13 * now
        if timed:
            smooth |= follows_clock(partial(cohort.at, rows=pieces.row, ages=start))
        yield _Block(Pieces(*(each.astype(np.int32) for each in pieces)), smooth)


def _row_count(blocks: Sequence[_Block], cells: Array) -> int:
    return sum(
        len(smooth) + int((cells[own.stop[smooth] - 1] - cells[own.start[smooth]]).sum()) for own, smooth in blocks
    )


def _step(clock: _Clock, blocks: Sequence[_Block], asked: float | None, notes: list[Note]) -> float:
    if not any(block.smooth.any() for block in blocks):
        if asked is not None:
            notes.append(no_effect(argument("time_step"), "nothing in the model changes smoothly with age"))
        return 0.0
    step = asked
    if step is None:
        budget = max(_AFFORDABLE, 2 * sum(len(block.smooth) for block in blocks))
        step = next((each for each in (0, *_STEPS) if _row_count(blocks, clock.cells(each)) <= budget), _STEPS[-1])
    check_limit("rows in risk sets", _row_count(blocks, clock.cells(step)), f"Give a longer {argument('time_step')}.")
    if step:
        text = f"What changes smoothly with age is updated every {step:.3g} years, and not at each case."
        notes.append(warn("time-step", text, f"{argument('time_step', 0)} is exact, and slower."))
    return step


def _expanded(block: _Block, cells: Array) -> Iterator[Pieces]:
    """With a piece for each cell where something changes smoothly."""
    if not block.smooth.any():
        yield block.pieces
        return
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    first = cells[block.pieces.start] + 1
    end = np.where(block.smooth, cells[block.pieces.stop - 1] + 1, first)
    edges = np.flatnonzero(np.diff(np.cumsum(end - first + 1) // _ROWS)) + 1
    for part in map(slice, [0, *edges], [*edges, None]):
        which, inner = runs(first[part], end[part])
        yield cut(Pieces(*(each[part].astype(np.intp) for each in block.pieces)), which, starts[inner])


def _taken_at(clock: _Clock, cells: Array, name: str, first: Array) -> Array:
    """All who share a cell are taken at one age, so that the case is not made to differ from the others."""
    cohort = clock.cohort
    if not (cohort.follows_clock(name) or cohort.accrues(name)):
        return np.asarray(clock.ages[first])
    ages = np.bincount(cells, clock.ages) / np.bincount(cells)
    if cohort.accrues(name):  # nobody has a dose after their death, so none from later in the cell may count
        ages = np.minimum(ages, clock.ages[np.flatnonzero(np.diff(cells, prepend=-1))] + cohort.delay(name))
    return np.asarray(ages[cells[first]])


def risk_sets(
    strata: Strata,
    names: Sequence[str],
    time_step: float | None = None,
    follows_clock: Callable[[Lookup], Array | bool] = lambda _: True,
) -> RiskSets:
    """Return the risk sets of the strata's cohort. `follows_clock` says in which rows the age, if used, matters."""
    cohort = strata.cohort
    if not cohort.values("cases").any():
        raise InputError(f"{cohort.provenance}: the selected people have no cases. Widen the selection.")
    of_conditions = list(map(key, cohort.condition.names if cohort.condition else ()))
    names, clock = list(dict.fromkeys([*map(key, names), *of_conditions])), _Clock(cohort, strata.codes)
    timed = list(filter(cohort.changes_with_time, names))
    notes: list[Note] = []
    always = any(map(cohort.follows_clock, of_conditions))
    blocks = list(_blocks(clock, strata, names, (lambda _: True) if always else follows_clock))
    cells = clock.cells(_step(clock, blocks, time_step, notes))
    count = _row_count(blocks, cells)
    source, first, end = np.empty((3, count), np.int32)
    columns: dict[str, Value] = {name: np.empty(count) for name in timed}
    done = 0
    for pieces in (pieces for block in blocks for pieces in _expanded(block, cells)):
        part = slice(done, done := done + len(pieces.row))
        source[part], first[part], end[part] = pieces
        for name in timed:
            columns[name][part] = cohort.at(name, pieces.row, _taken_at(clock, cells, name, pieces.start))  # type: ignore[index]
    del blocks
    columns |= {name: cohort.column(name).array.take(source) for name in names if name not in timed}
    cases = np.append(source[1:] != source[:-1], True) & (cohort.values("cases") > 0)[source]
    frame = pd.DataFrame({**columns, "cases": cases}, index=cohort.index.take(source), copy=False)
    if idle := len(cohort) - 1 - np.count_nonzero(source[1:] != source[:-1]):
        notes.append(
            note("left-out", f"{idle:,} of {len(cohort):,} rows are at risk when no case occurs, and add nothing.")
        )
    sets = RiskSets(cohort.with_rows(frame), source, first, end, clock.ages, notes, partial(_taken_at, clock, cells))
    sets = _where(cohort, cohort.condition, sets) if cohort.condition else sets
    return _divided(strata, sets) if strata.changing else sets


def _divided(strata: Strata, sets: RiskSets) -> RiskSets:
    """Divide each set by the strata that change with time. Only the parts that have a case remain."""
    cases, count = sets.rows.column("cases").to_numpy(), len(sets.ages) + 1
    offsets = strata.changing_codes(sets.source, sets.ages[sets.first]) * count
    keys = np.unique((offsets + sets.end - 1)[cases])
    first, end = np.searchsorted(keys, offsets + sets.first), np.searchsorted(keys, offsets + sets.end)
    kept, undivided = first < end, keys % count

    def taken_at(name: str, first: Array) -> Array:
        return sets.taken_at(name, undivided[first])

    rows = strata.cohort.with_rows(sets.rows.to_display()[kept])
    return RiskSets(rows, sets.source[kept], first[kept], end[kept], sets.ages[undivided], sets.notes, taken_at)


def _where(cohort: Cohort, condition: Expression, sets: RiskSets) -> RiskSets:
    rows = sets.rows
    kept, cases, spans = decided(rows, condition), rows.column("cases").to_numpy(), sets.end - sets.first
    if not cases[kept].any():
        raise InputError(f"{cohort.provenance}: no case is left where {condition}. Widen the selection.")
    gone = f"{cases[~kept].sum():,} cases, and {spans[~kept].sum():,} of {spans.sum():,} places in risk sets"
    notes = [
        *sets.notes,
        note("left-out", f"Left out, the time when not ({condition}): {gone}."),
        *rows.cut_notes(condition),
    ]
    rows = cohort.with_rows(rows.to_display()[kept])
    return RiskSets(rows, sets.source[kept], sets.first[kept], sets.end[kept], sets.ages, notes, sets.taken_at)
