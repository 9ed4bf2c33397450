"""This module cuts a cohort's follow-up wherever a dose steps, bends or crosses into another group."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import Array, Expression, InputError, Note, crossings
from radepi._files import key
from radepi.datasets._cohorts._cohort import Cohort
from radepi.datasets._conditions import decided
from radepi.datasets._rows import LeftOut, Rows
from radepi.datasets._time._lexis import Pieces, cut, runs

_PARTS = 24  # of a piece, in each of which a comparison may turn once
_PARTS_OF_A_FLOOR = 130  # so that a step each year is seen, over a whole life
_INSET = 1e-6  # years: a search stays so far inside a piece, since at its very ends a dose may have stepped
_ROUNDING = 1e-13  # relative: a dose that is this little under a break is on it


class Episodes(NamedTuple):
    """Episodes are stretches of a cohort's `row`, from age `start` to `stop`, in which each dose is linear in age.

    `doses` are those of each episode's middle. Those that accrue also have `slopes`, by year of age.
    `final` marks the episode in which a row ends. `sides` are the values of some comparisons and floors in each.
    """

    row: Array
    start: Array
    stop: Array
    final: Array
    doses: dict[str, Array]
    slopes: dict[str, Array]
    sides: list[Array]

    def line(self, name: str) -> Array:
        """Return a dose as `split` takes it: a constant, or the intercept and the slope of its line over age."""
        if name not in self.slopes:
            return self.doses[name]
        # intercept = dose at the middle - slope * age at the middle
        intercept = self.doses[name] - self.slopes[name] * (self.start + self.stop) / 2
        return np.array([intercept, self.slopes[name]])


def _along(cohort: Cohort, name: str, pieces: Pieces, share: float) -> Array:
    """Return a variable's value at a share of the way through each piece."""
    ages = pieces.start + share * (pieces.stop - pieces.start)
    return np.asarray(cohort.at(name, pieces.row, ages), float)


def _slopes(cohort: Cohort, name: str, pieces: Pieces) -> Array:
    """Return the rise of a dose per year in each piece, taken over its middle half, clear of steps at the ends."""
    rise = _along(cohort, name, pieces, 0.75) - _along(cohort, name, pieces, 0.25)
    return np.asarray(rise * 2 / (pieces.stop - pieces.start))


def _cut_at_breaks(cohort: Cohort, name: str, pieces: Pieces, breaks: Array) -> Pieces:
    """Cut pieces, in which a dose is linear in age, wherever it crosses one of its breaks."""
    middle_dose = _along(cohort, name, pieces, 0.5)
    slopes = _slopes(cohort, name, pieces)
    half_range = np.abs(slopes) * (pieces.stop - pieces.start) / 2
    first = np.searchsorted(breaks, middle_dose - half_range, side="right")
    end = np.searchsorted(breaks, middle_dose + half_range)
    which, crossed = runs(first, np.maximum(end, first))
    # age at the break = middle age + (break - middle dose) / slope
    middle_age = (pieces.start + pieces.stop)[which] / 2
    return cut(pieces, which, middle_age + (breaks[crossed] - middle_dose[which]) / slopes[which])


def _cut_where_it_turns(cohort: Cohort, comparison: Expression, pieces: Pieces) -> Pieces:
    """Cut pieces wherever a comparison turns from true to false or back, or a floor steps."""
    varies_within_pieces = any(cohort.follows_clock(name) or cohort.accrues(name) for name in comparison.names)
    if not varies_within_pieces:
        return pieces
    switch = comparison
    parts = _PARTS
    if comparison.kind == "floor":  # a floor has no sign that turns, but its parity does
        switch = next(comparison.switches())
        parts = _PARTS_OF_A_FLOOR

    def holds(which: Array, ages: Array) -> Array:
        return switch.evaluate(partial(cohort.at, rows=pieces.row[which], ages=ages)) > 0

    inset = np.minimum(_INSET, (pieces.stop - pieces.start) / 4)
    which, ages = crossings(holds, pieces.start + inset, pieces.stop - inset, parts)
    return cut(pieces, which, ages)


def _middles(cohort: Cohort, names: Iterable[str], pieces: Pieces) -> Rows:
    """Return a row for each piece, with the values of these variables at its middle."""
    columns = {key(name): cohort.at(name, pieces.row, (pieces.start + pieces.stop) / 2) for name in names}
    return cohort.with_rows(pd.DataFrame(columns, index=cohort.index.take(pieces.row)))


def person_years_by(cohort: Cohort, exposure: str, breaks: Sequence[float]) -> tuple[Array, Array]:
    """Return the person-years under the first break and from each break to the next, and the mean exposure in them."""
    episodes, _ = make_episodes(cohort, {exposure: np.array(breaks)}, [], [])
    doses = episodes.doses[exposure]
    years = episodes.stop - episodes.start
    groups = np.searchsorted(breaks, doses * (1 + _ROUNDING), side="right")
    person_years = np.bincount(groups, years, len(breaks) + 1)
    return person_years, np.bincount(groups, years * doses, len(breaks) + 1) / person_years


def make_episodes(
    cohort: Cohort, breaks: Mapping[str, Array], apart: Sequence[Expression], notes: list[Note]
) -> tuple[Episodes, list[LeftOut]]:
    """Return the episodes in which the cohort's condition holds, and a count of the time in which it does not.

    No episode straddles the `breaks` of a dose, or a comparison that is to be kept `apart`. Warnings join the `notes`.
    """
    pieces = _pieces(cohort, breaks, apart)
    # This is marked before any time is left out, so that an event goes only if its own time does.
    final = np.diff(pieces.row, append=-1) != 0
    left_out = []
    if cohort.condition:
        kept = _where_it_holds(cohort, cohort.condition, pieces, notes)
        left_out.append(_time_left_out(cohort, pieces, final, ~kept))
        pieces = pieces.take(kept)
        final = final[kept]
    doses = {name: _along(cohort, name, pieces, 0.5) for name in breaks}
    sides = [step.evaluate(_middles(cohort, step.names, pieces).variable) for step in apart]
    slopes = {name: _slopes(cohort, name, pieces) for name in breaks if cohort.accrues(name)}
    return Episodes(pieces.row, pieces.start, pieces.stop, final, doses, slopes, sides), left_out


def _pieces(cohort: Cohort, breaks: Mapping[str, Array], apart: Sequence[Expression]) -> Pieces:
    """Return all the follow-up, cut where a dose steps, bends or crosses a break, and where a comparison turns."""
    comparisons = list(apart)
    if cohort.condition:
        comparisons += cohort.condition.comparisons()
    comparisons = list(dict.fromkeys(comparisons))
    names = list(breaks)
    for comparison in comparisons:
        names += comparison.names

    rows = np.arange(len(cohort))
    which, ages = cohort.changes(names, rows)
    pieces = cut(Pieces(rows, cohort.follow_up.entry, cohort.follow_up.exit), which, ages)
    for name in filter(cohort.accrues, breaks):
        pieces = _cut_at_breaks(cohort, name, pieces, breaks[name])
    for comparison in comparisons:
        pieces = _cut_where_it_turns(cohort, comparison, pieces)
    return pieces


def _where_it_holds(cohort: Cohort, condition: Expression, pieces: Pieces, notes: list[Note]) -> Array:
    """Mark the pieces in which a condition holds. It turns within none of them, so their middles decide."""
    middles = _middles(cohort, condition.names, pieces)
    holds = decided(middles, condition)
    notes += middles.cut_notes(condition)
    if not holds.any():
        raise InputError(f"{cohort.provenance}: no time is left where {condition}. Widen the selection.")
    return holds


def _time_left_out(cohort: Cohort, pieces: Pieces, final: Array, dropped: Array) -> LeftOut:
    """Count the rows, cases and person-years of the pieces that the cohort's condition drops."""
    rows = len(np.unique(pieces.row[dropped]))
    cases = cohort.values("cases")[pieces.row[final & dropped]].sum()
    years = (pieces.stop - pieces.start)[dropped].sum()
    return LeftOut(f"the time when not ({cohort.condition})", rows, float(cases), float(years))
