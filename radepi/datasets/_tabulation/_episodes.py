"""A cohort's follow-up, cut wherever a dose steps, bends or crosses into another group."""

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


class Episodes(NamedTuple):
    """`doses` are those of each episode's middle. Those that accrue also have `slopes`, by year of age.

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
        """A dose as `split` takes it."""
        if name not in self.slopes:
            return self.doses[name]
        return np.array([self.doses[name] - self.slopes[name] * (self.start + self.stop) / 2, self.slopes[name]])


def _along(cohort: Cohort, name: str, pieces: Pieces, share: float) -> Array:
    return np.asarray(cohort.at(name, pieces.row, pieces.start + share * (pieces.stop - pieces.start)), float)


def _slopes(cohort: Cohort, name: str, pieces: Pieces) -> Array:
    return np.asarray(
        (_along(cohort, name, pieces, 0.75) - _along(cohort, name, pieces, 0.25)) * 2 / (pieces.stop - pieces.start)
    )


def _cut_at_breaks(cohort: Cohort, name: str, pieces: Pieces, breaks: Array) -> Pieces:
    middle, slopes = _along(cohort, name, pieces, 0.5), _slopes(cohort, name, pieces)
    half = np.abs(slopes) * (pieces.stop - pieces.start) / 2
    first = np.searchsorted(breaks, middle - half, side="right")
    which, crossed = runs(first, np.maximum(np.searchsorted(breaks, middle + half), first))
    return cut(
        pieces, which, (pieces.start + pieces.stop)[which] / 2 + (breaks[crossed] - middle[which]) / slopes[which]
    )


def _cut_where_it_turns(cohort: Cohort, comparison: Expression, pieces: Pieces) -> Pieces:
    if not any(cohort.follows_clock(name) or cohort.accrues(name) for name in comparison.names):
        return pieces  # within a piece it does not

    # A floor has no sign that turns, but its parity does.
    switch = next(comparison.switches()) if comparison.kind == "floor" else comparison

    def holds(which: Array, ages: Array) -> Array:
        return switch.evaluate(partial(cohort.at, rows=pieces.row[which], ages=ages)) > 0

    inset = np.minimum(1e-6, (pieces.stop - pieces.start) / 4)
    parts = _PARTS_OF_A_FLOOR if comparison.kind == "floor" else _PARTS
    return cut(pieces, *crossings(holds, pieces.start + inset, pieces.stop - inset, parts))


def _middles(cohort: Cohort, names: Iterable[str], pieces: Pieces) -> Rows:
    columns = {key(name): cohort.at(name, pieces.row, (pieces.start + pieces.stop) / 2) for name in names}
    return cohort.with_rows(pd.DataFrame(columns, index=cohort.index.take(pieces.row)))


def person_years_by(cohort: Cohort, exposure: str, breaks: Sequence[float]) -> tuple[Array, Array]:
    """Return the person-years under the first break and from each break to the next, and the mean exposure in them."""
    episodes, _ = make_episodes(cohort, {exposure: np.array(breaks)}, [], [])
    doses, years = episodes.doses[exposure], episodes.stop - episodes.start
    groups = np.searchsorted(breaks, doses * (1 + 1e-13), side="right")
    person_years = np.bincount(groups, years, len(breaks) + 1)
    return person_years, np.bincount(groups, years * doses, len(breaks) + 1) / person_years


def make_episodes(
    cohort: Cohort, breaks: Mapping[str, Array], apart: Sequence[Expression], notes: list[Note]
) -> tuple[Episodes, list[LeftOut]]:
    """For the doses that have `breaks`, and the time for which the cohort's condition holds.

    No episode straddles any of the comparisons that are to be kept `apart`.
    """
    rows, times, condition = np.arange(len(cohort)), cohort.follow_up, cohort.condition
    comparisons = list(dict.fromkeys([*apart, *(condition.comparisons() if condition else ())]))
    names = [*breaks, *(name for each in comparisons for name in each.names)]
    pieces = cut(Pieces(rows, times.entry, times.exit), *cohort.changes(names, rows))
    accruing = list(filter(cohort.accrues, breaks))
    for name in accruing:
        pieces = _cut_at_breaks(cohort, name, pieces, breaks[name])
    for comparison in comparisons:
        pieces = _cut_where_it_turns(cohort, comparison, pieces)
    final, left_out = np.diff(pieces.row, append=-1) != 0, []
    if condition:
        middles = _middles(cohort, condition.names, pieces)
        kept = decided(middles, condition)
        notes += middles.cut_notes(condition)
        if not kept.any():
            raise InputError(f"{cohort.provenance}: no time is left where {condition}. Widen the selection.")
        cases, years = (
            cohort.values("cases")[pieces.row[final & ~kept]].sum(),
            (pieces.stop - pieces.start)[~kept].sum(),
        )
        left_out.append(
            LeftOut(f"the time when not ({condition})", len(np.unique(pieces.row[~kept])), float(cases), float(years))
        )
        pieces, final = Pieces(*(each[kept] for each in pieces)), final[kept]
    doses = {name: _along(cohort, name, pieces, 0.5) for name in breaks}
    sides = [step.evaluate(_middles(cohort, step.names, pieces).variable) for step in apart]
    return Episodes(*pieces, final, doses, {name: _slopes(cohort, name, pieces) for name in accruing}, sides), left_out
