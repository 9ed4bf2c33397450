"""This module holds doses over time, and says how much of them counts at an age.

Let D(t) be all that a person has received by age t. With a lag L, the dose that counts at age t is D(t - L). A window
counts what came between two ages, D(until) - D(after). D is stored at its *knots*, the ages at which it steps or bends.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, check_limit
from radepi.datasets._time._lexis import EARLIEST_AGE, INSTANT, TICK_BITS, ages_of_keys, runs, ticks
from radepi.models import Window

_BLOCK = 200_000  # records at a time, to keep the working arrays small
# A window of ages includes its first age and excludes its last. `by_age` reaches one instant past the age that it is
# given, so it is asked for an age this much before such an edge.
_BEFORE_EDGE = 3 * INSTANT


def _keys(owners: Array, ages: Array) -> Array:
    """Return one integer for each owner and age, which sorts by owner and then by age."""
    return np.asarray(owners.astype(np.int64) << TICK_BITS | ticks(ages))


def _running(values: Array, keys: Array) -> Array:
    """Return the running total of each owner's values. The `keys` are in order.

    One total over everyone would lose digits, and could put a dose just under the edge of its category.
    """
    totals = np.empty(len(values))
    # Each block starts at an owner's first knot, so that no owner is divided.
    first_keys = (keys[::_BLOCK] >> TICK_BITS) << TICK_BITS
    edges = np.unique([*np.searchsorted(keys, first_keys), len(keys)])
    for low, high in pairwise(edges):
        owners = keys[low:high] >> TICK_BITS
        totals[low:high] = pd.Series(values[low:high]).groupby(owners, sort=False).cumsum().to_numpy()
    return totals


@dataclass(frozen=True, eq=False)
class History:
    """A History holds one column of doses, as each owner's running total over age.

    Parameters
    ----------
    keys
        The owner and the age of each knot, in order of owner and then of age.
    totals
        The running total at each knot.
    slopes
        The dose per year from each knot on, if the doses accrue over periods.
    of_rows
        Whether an owner is one row of the cohort, and not a person.
    row_totals
        The totals in the cohort's rows, if the history was made from a running total.
    is_dated
        Whether the ages say when the doses came. If not, the history takes no lag.
    """

    keys: Array
    totals: Array
    slopes: Array | None = None
    of_rows: bool = False
    row_totals: Array | None = None
    is_dated: bool = True

    def by_age(self, owners: Array, ages: Array) -> Array:
        """Return D(t): all that each owner received up to and at an age."""
        last_knot = np.searchsorted(self.keys, _keys(owners, ages + INSTANT), side="right") - 1
        knot_keys = self.keys[last_knot]
        total = self.totals[last_knot]
        if self.slopes is not None:
            # D(t) = D(knot) + slope * (t - knot)
            years_since_knot = np.maximum(np.maximum(ages, EARLIEST_AGE) - ages_of_keys(knot_keys), 0)
            total += self.slopes[last_knot] * years_since_knot
        # Before an owner's first knot, the search finds a knot of someone else, or none.
        has_begun = (last_knot >= 0) & (knot_keys >> TICK_BITS == owners)
        return np.where(has_begun, total, 0.0)

    def received(self, window: Window, lag: float, owners: Array, ages: Array, most: Array | float = np.inf) -> Array:
        """Return the dose that counts at these ages: D(until) - D(after).

        D(until) is held to `most`, since at a row's exit the next row's dose has not begun.
        """
        shortest_delay, longest_delay = window.delays(lag)
        first_age, last_age = window.ages
        until = np.minimum(ages - shortest_delay, last_age - _BEFORE_EDGE)
        total: Array = np.minimum(self.by_age(owners, until), most)
        leaves_out_early_doses = first_age or longest_delay < np.inf
        if leaves_out_early_doses:
            # A window that starts at age 0 also takes what came before birth.
            before_first_age = first_age - _BEFORE_EDGE if first_age else -np.inf
            after = np.maximum(ages - longest_delay, before_first_age)
            total = np.maximum(total - self.by_age(owners, np.minimum(after, until)), 0)
        return total

    def changes(self, window: Window, lag: float, owners: Array, start: Array, stop: Array) -> tuple[Array, Array]:
        """Return where `received` steps or bends between `start` and `stop`: the stretch's position, and the age."""
        first_age, last_age = window.ages
        # A dose that accrues also bends where it passes an edge of the window's ages.
        edges = []
        if self.slopes is not None:
            edges = [edge for edge in window.ages if 0 < edge < np.inf]
        positions = []
        ages = []
        # A knot is felt when it enters the window, and again when it leaves: at its age plus each finite delay.
        for delay in window.delays(lag):
            if delay == np.inf:
                continue
            low = np.maximum(start - delay, first_age or EARLIEST_AGE)
            high = np.minimum(stop - delay, last_age)
            first_knot = np.searchsorted(self.keys, _keys(owners, low - 2 * INSTANT))
            end_knot = np.searchsorted(self.keys, _keys(owners, high + 2 * INSTANT), side="right")
            which, knots = runs(first_knot, np.maximum(end_knot, first_knot))
            positions.append(which)
            ages.append(ages_of_keys(self.keys[knots]) + delay)
            for edge in edges:
                positions.append(np.arange(len(owners)))
                ages.append(np.full(len(owners), edge + delay))
        return np.concatenate(positions), np.concatenate(ages)


def make_histories(
    owners: Array, start: Array, stop: Array | None, doses: Mapping[str, Array], *, of_rows: bool = False
) -> dict[str, History]:
    """Return a history for each column of doses. A dose comes at its `start`, or evenly from there to its `stop`."""
    check_limit("people with dose histories", owners.max(initial=0), "Analyse the cohort in parts.")
    keys = np.concatenate(
        [_keys(owners[at : at + _BLOCK], start[at : at + _BLOCK]) for at in range(0, len(start), _BLOCK)]
    )
    if stop is not None:
        lasting = stop - start > 2 * INSTANT
        if lasting.any():
            end_keys = _keys(owners[lasting], stop[lasting])
            return _accruing_histories(keys, end_keys, lasting, doses, of_rows)
    # Each dose is a step. A file that is in order already needs no sorting and no copies.
    is_in_order = (keys[1:] >= keys[:-1]).all()
    order = slice(None) if is_in_order else np.argsort(keys, kind="stable")
    keys = keys[order]
    return {name: History(keys, _running(values[order], keys), None, of_rows) for name, values in doses.items()}


def _accruing_histories(
    start_keys: Array, end_keys: Array, lasting: Array, doses: Mapping[str, Array], of_rows: bool
) -> dict[str, History]:
    """Return the histories of doses of which some are `lasting`. Only those have `end_keys`; the others are steps."""
    durations = ages_of_keys(end_keys) - ages_of_keys(start_keys[lasting])
    knots = np.append(start_keys, end_keys)
    order = np.argsort(knots, kind="stable")
    knots = knots[order]
    same_owner = np.diff(knots >> TICK_BITS) == 0
    years_to_next_knot = np.where(same_owner, np.diff(ages_of_keys(knots)), 0)
    histories = {}
    for name, values in doses.items():
        # The slope rises by dose / duration at the start of a period, and falls by as much at its end.
        rates = np.zeros(len(values))
        rates[lasting] = values[lasting] / durations
        slope_changes = np.append(rates, -rates[lasting])[order]
        # It is exactly 0 between periods, whatever rounding has left.
        is_in_period = np.cumsum(np.sign(slope_changes)) > 0
        slopes = np.where(is_in_period, _running(slope_changes, knots), 0)
        # D(knot) = D(previous knot) + previous slope * years between them + any step at the knot
        steps = np.append(np.where(lasting, 0, values), np.zeros(len(end_keys)))[order]
        increments = steps + np.append(0, slopes[:-1] * years_to_next_knot)
        histories[name] = History(knots, _running(increments, knots), slopes, of_rows)
    return histories


def mean_history(histories: Sequence[History], factor: float) -> History:
    """Return the mean of histories, times a factor. They must be columns of one file, and so share their knots."""
    first = histories[0]
    if not all(history.keys is first.keys for history in histories):
        raise InputError("the realisations are in several dose histories. Put them in one file.")

    def mean(values: Iterable[Array]) -> Array:
        return np.asarray(sum(values) * factor / len(histories))

    slopes = None
    if first.slopes is not None:
        slopes = mean(np.asarray(history.slopes) for history in histories)
    totals = mean(history.totals for history in histories)
    return replace(first, totals=totals, slopes=slopes)
