"""Doses over time, and how much of them counts at an age."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, check_limit
from radepi.datasets._time._lexis import INSTANT, TICK_BITS, runs, ticks
from radepi.models import Window

_BLOCK = 200_000  # records at a time


def _keys(owners: Array, ages: Array) -> Array:
    return np.asarray(owners.astype(np.int64) << TICK_BITS | ticks(ages))


def _ages(keys: Array) -> Array:
    return np.asarray((keys & (2**TICK_BITS - 1)) / 2.0**32 - 2)


def _running(values: Array, keys: Array) -> Array:
    """Each owner's own running total: one over everyone would lose digits, and put a dose under its category's edge."""
    totals = np.empty(len(values))
    edges = np.unique([*np.searchsorted(keys, keys[::_BLOCK] >> TICK_BITS << TICK_BITS), len(keys)])
    for span in map(slice, edges, edges[1:]):
        totals[span] = pd.Series(values[span]).groupby(keys[span] >> TICK_BITS, sort=False).cumsum().to_numpy()
    return totals


@dataclass(frozen=True, eq=False)
class History:
    """One column's running total at each knot, and the `slopes` at which it grows from there if it accrues.

    The knots are in order of their owner, who is a person or else one row of the cohort, and then of age. A
    history that was made from running totals has `row_totals`, those of the cohort's rows. One that is not `is_dated`
    takes no lag.
    """

    keys: Array
    totals: Array
    slopes: Array | None = None
    of_rows: bool = False
    row_totals: Array | None = None
    is_dated: bool = True

    def by_age(self, owners: Array, ages: Array) -> Array:
        """All that was received by these ages, and at them."""
        at = np.searchsorted(self.keys, _keys(owners, ages + INSTANT), side="right") - 1
        knots, total = self.keys[at], self.totals[at]
        if self.slopes is not None:
            total += self.slopes[at] * np.maximum(np.maximum(ages, -2) - _ages(knots), 0)
        return np.where((at >= 0) & (knots >> TICK_BITS == owners), total, 0.0)

    def received(self, window: Window, lag: float, owners: Array, ages: Array, most: Array | float = np.inf) -> Array:
        """What counts at these ages, up to `most`: at a row's exit, the next row's dose has not begun."""
        (recent, distant), (first, last) = window.delays(lag), window.ages
        until = np.minimum(ages - recent, last - 3 * INSTANT)
        total = np.minimum(self.by_age(owners, until), most)
        if first or distant < np.inf:
            after = np.maximum(ages - distant, first - 3 * INSTANT if first else -np.inf)
            total = np.maximum(total - self.by_age(owners, np.minimum(after, until)), 0)
        return total

    def changes(self, window: Window, lag: float, owners: Array, start: Array, stop: Array) -> tuple[Array, Array]:
        """Where that steps or bends between `start` and `stop`: the position of the stretch, and the age."""
        which, ages = [], []
        for delay in (each for each in window.delays(lag) if each < np.inf):
            low, high = np.maximum(start - delay, window.ages[0] or -2), np.minimum(stop - delay, window.ages[1])
            first = np.searchsorted(self.keys, _keys(owners, low - 2 * INSTANT))
            end = np.searchsorted(self.keys, _keys(owners, high + 2 * INSTANT), side="right")
            own, knots = runs(first, np.maximum(end, first))
            which.append(own)
            ages.append(_ages(self.keys[knots]) + delay)
            for edge in (each for each in window.ages if 0 < each < np.inf and self.slopes is not None):
                which.append(np.arange(len(owners)))
                ages.append(np.full(len(owners), edge + delay))
        return np.concatenate(which), np.concatenate(ages)


def make_histories(
    owners: Array, start: Array, stop: Array | None, doses: Mapping[str, Array], *, of_rows: bool = False
) -> dict[str, History]:
    """A dose is received at its `start`, or evenly from there to its `stop`."""
    check_limit("people with dose histories", owners.max(initial=0), "Analyse the cohort in parts.")
    keys = np.concatenate(
        [_keys(owners[at : at + _BLOCK], start[at : at + _BLOCK]) for at in range(0, len(start), _BLOCK)]
    )
    if stop is None or not (lasting := stop - start > 2 * INSTANT).any():
        order = slice(None) if (keys[1:] >= keys[:-1]).all() else np.argsort(keys, kind="stable")
        keys = keys[order]
        return {name: History(keys, _running(values[order], keys), None, of_rows) for name, values in doses.items()}
    ends = _keys(owners[lasting], stop[lasting])
    years, both = _ages(ends) - _ages(keys[lasting]), np.append(keys, ends)
    knots = np.argsort(both, kind="stable")
    both, histories = both[knots], {}
    gaps = np.where(np.diff(both >> TICK_BITS) == 0, np.diff(_ages(both)), 0)
    for name, values in doses.items():
        rates = np.zeros(len(values))
        rates[lasting] = values[lasting] / years
        changes = np.append(rates, -rates[lasting])[knots]
        # Exactly 0 between periods, whatever rounding has left.
        slopes = np.where(np.cumsum(np.sign(changes)) > 0, _running(changes, both), 0)
        jumps = np.append(np.where(lasting, 0, values), np.zeros(len(ends)))[knots]
        histories[name] = History(both, _running(jumps + np.append(0, slopes[:-1] * gaps), both), slopes, of_rows)
    return histories


def mean_history(histories: Sequence[History], factor: float) -> History:
    """Of the columns of one file, which share their knots; times a factor."""
    first = histories[0]
    if not all(each.keys is first.keys for each in histories):
        raise InputError("the realisations are in several dose histories. Put them in one file.")

    def mean(values: Iterable[Array]) -> Array:
        return np.asarray(sum(values) * factor / len(histories))

    slopes = None if first.slopes is None else mean(np.asarray(each.slopes) for each in histories)
    return replace(first, totals=mean(each.totals for each in histories), slopes=slopes)
