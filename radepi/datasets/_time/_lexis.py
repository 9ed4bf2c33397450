"""This module splits follow-up at the breaks of several time scales, and sums it into cells."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from radepi._core import Array, check_limit

# Times closer than this (a thirtieth of a second) are the same time, whatever rounding did to them.
INSTANT = 1e-9
_CHUNK = 16_384  # episodes at a time, so that the working arrays stay in the processor's cache
_WORTH_DROPPING = 0.7  # a rule of thumb: finished episodes are dropped once fewer than this share go on

# An owner and a time share one integer, which sorts far faster than the pair. The time is a count of ticks in the
# lower bits: 8 bits for the years, and 32 for the part of a year.
TICK_BITS = 40
_TICKS_PER_YEAR = 2.0**32
EARLIEST_AGE = -2  # tick 0; it is below 0 because a dose can come before birth
_LATEST_AGE = 253  # the last whole year that fits in the 8 bits


class Pieces(NamedTuple):
    """Pieces are stretches of follow-up from `start` to `stop`, in order of their `row` and then of time."""

    row: Array
    start: Array
    stop: Array

    def take(self, which: Array | slice) -> "Pieces":
        """Return some of the pieces."""
        return Pieces(self.row[which], self.start[which], self.stop[which])

    def as_type(self, integer: type) -> "Pieces":
        """Return pieces that are counted in risk sets, with another type of integer."""
        return Pieces(self.row.astype(integer), self.start.astype(integer), self.stop.astype(integer))


def ticks(ages: Array) -> Array:
    """Return ages as whole numbers of ticks, which are about a quarter of an `INSTANT` apart."""
    return np.rint((np.clip(ages, EARLIEST_AGE, _LATEST_AGE) - EARLIEST_AGE) * _TICKS_PER_YEAR).astype(np.int64)


def ages_of_keys(keys: Array) -> Array:
    """Return the ages whose `ticks` are in the lower bits of these integers."""
    return np.asarray((keys & (2**TICK_BITS - 1)) / _TICKS_PER_YEAR + EARLIEST_AGE)


def cut(pieces: Pieces, which: Array, at: Array) -> Pieces:
    """Cut piece number `which` at `at`, for each pair. Times are ages, or whole numbers that count risk sets."""
    inside = (at > pieces.start[which]) & (at < pieces.stop[which])
    if not inside.any():
        return pieces
    # A new piece starts at each old start and at each cut. `source` is the old piece that it is a part of.
    source = np.append(np.arange(len(pieces.row)), which[inside])
    start = np.append(pieces.start, at[inside])
    order = np.argsort(source << TICK_BITS | _whole_times(start), kind="stable")
    source = source[order]
    start = start[order]
    # It stops where the next part of the same piece starts, or else where the old piece stopped.
    has_next_part = np.append(source[1:] == source[:-1], False)
    stop = np.where(has_next_part, np.roll(start, -1), pieces.stop[source])
    has_length = stop - start > 2 * INSTANT  # two cuts at one time leave an empty piece between them
    return Pieces(pieces.row[source[has_length]], start[has_length], stop[has_length])


def _whole_times(times: Array) -> Array:
    """Return times as whole numbers in the same order: the ticks of ages, or the numbers of risk sets as they are."""
    return ticks(times) if times.dtype == float else times


def runs(first: Array, end: Array) -> tuple[Array, Array]:
    """Return all the whole numbers in the ranges from `first` to before `end`, each with the position of its range.

    >>> which, numbers = runs(np.array([3, 7]), np.array([5, 8]))
    >>> which.tolist(), numbers.tolist()
    ([0, 0, 1], [3, 4, 7])
    """
    counts = end - first
    which = np.repeat(np.arange(len(first)), counts)
    numbers_before = np.cumsum(counts) - counts
    return which, np.arange(len(which)) + (first - numbers_before)[which]


class Scale(NamedTuple):
    """A Scale is a time scale that reads age + `offset` for each episode, with the `breaks` between its bands."""

    offset: Array
    breaks: Array


class Tabulation(NamedTuple):
    """A Tabulation holds the cells that have time at risk.

    Each cell has a `group`, a band on each scale, its `person_years` and its `means`. Band 0 of a scale lies below its
    first break, and the last one above its last. `first_cell` and `last_cell` say where each episode starts and ends.
    """

    group: Array
    bands: list[Array]
    person_years: Array
    means: dict[str, Array]
    first_cell: Array
    last_cell: Array


def split(start: Array, stop: Array, group: Array, scales: Sequence[Scale], values: Mapping[str, Array]) -> Tabulation:
    """Return the person-years of episodes, which run from age `start` to `stop`, by group and by band of each scale.

    The means are of age and of `values`: mean = sum(years * value) / sum(years), over the stretches in a cell.

    An episode that ends on a break ends in the band below it. A value with two rows is the first plus the second times
    age.
    """
    shape = (int(group.max()) + 1, *(len(scale.breaks) + 1 for scale in scales))
    check_limit("cells in a tabulation", float(np.prod(shape, dtype=float)), "Use fewer breaks or covariates.")
    # The rows of `sums` are the years, years * age, and years * each value. It has a column for every possible cell.
    sums = np.zeros((2 + len(values), int(np.prod(shape))))
    first = np.empty(len(start), np.intp)
    last = np.empty(len(start), np.intp)
    for begin in range(0, len(start), _CHUNK):
        part = slice(begin, begin + _CHUNK)
        part_scales = [Scale(scale.offset[part], scale.breaks) for scale in scales]
        part_values = [value[..., part] for value in values.values()]
        first[part], last[part] = _walk(start[part], stop[part], group[part], part_scales, part_values, sums)
    cells = np.flatnonzero(sums[0])
    years, *moments = sums[:, cells]
    groups, *bands = np.unravel_index(cells, shape)
    means = {name: moment / years for name, moment in zip(("age", *values), moments, strict=True)}
    return Tabulation(groups, bands, years, means, np.searchsorted(cells, first), np.searchsorted(cells, last))


def _walk(
    now: Array, stop: Array, group: Array, scales: list[Scale], values: list[Array], sums: Array
) -> tuple[Array, Array]:
    """Move each episode to its next break on any scale until all have ended, and add each stretch to the `sums`.

    Return each episode's first and last cell.
    """
    upper_ends = [np.append(scale.breaks, np.inf) for scale in scales]
    offsets = [scale.offset for scale in scales]
    # An episode that starts on a break starts in the band above it.
    bands = [np.searchsorted(scale.breaks, now + scale.offset + INSTANT, side="right") for scale in scales]
    episodes = np.arange(len(now))
    first_cell = cell = _cell_numbers(group, bands, upper_ends)
    last_cell = np.empty(len(now), np.intp)
    while True:
        # On each scale, the band ends at the age: upper end - offset. The stretch ends at the first of those ages.
        crossings = [upper[band] - offset for upper, band, offset in zip(upper_ends, bands, offsets, strict=True)]
        end = reduce(np.minimum, crossings)
        goes_on = end < stop - INSTANT
        end = np.where(goes_on, end, stop)
        _add_stretches(sums, cell, now, end, values)
        now = end
        for band, crossing in zip(bands, crossings, strict=True):
            band += goes_on & (crossing <= end + INSTANT)
        # Episodes that have ended add nothing, so they are dropped only when that is worth the copying.
        if np.count_nonzero(goes_on) < _WORTH_DROPPING * len(now):
            last_cell[episodes] = cell
            kept = np.flatnonzero(goes_on)
            if not kept.size:
                return first_cell, last_cell
            episodes, now, stop, group = _taken([episodes, now, stop, group], kept)
            bands = _taken(bands, kept)
            offsets = _taken(offsets, kept)
            values = _taken(values, kept)
        cell = _cell_numbers(group, bands, upper_ends)


def _cell_numbers(group: Array, bands: Sequence[Array], upper_ends: Sequence[Array]) -> Array:
    """Return the position of each episode's cell in the flattened table of groups by bands."""
    cell = group
    for band, upper in zip(bands, upper_ends, strict=True):
        cell = cell * len(upper) + band
    return cell


def _add_stretches(sums: Array, cell: Array, start: Array, stop: Array, values: Sequence[Array]) -> None:
    """Add the years of some stretches to their cells, and the integrals over them of the age and of each value."""
    years = stop - start
    middle = (start + stop) / 2
    np.add.at(sums[0], cell, years)
    # The integral of what is linear in age is the years times its value at the middle.
    np.add.at(sums[1], cell, years * middle)
    for total, value in zip(sums[2:], values, strict=True):
        at_middle = value if value.ndim == 1 else value[0] + value[1] * middle
        np.add.at(total, cell, years * at_middle)


def _taken(arrays: Sequence[Array], episodes: Array) -> list[Array]:
    """Return the part of each array that belongs to these episodes."""
    return [array.take(episodes, axis=-1) for array in arrays]
