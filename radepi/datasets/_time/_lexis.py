"""Splitting follow-up at the breaks of several time scales, and summing it into cells."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from radepi._core import Array, check_limit

# Times closer than this (a thirtieth of a second) are the same time, whatever rounding did to them.
INSTANT = 1e-9
_CHUNK = 16_384  # episodes at a time, so that the working arrays stay in the processor's cache


TICK_BITS = 40  # an owner and a time share one integer, which sorts far faster than the pair


class Pieces(NamedTuple):
    """Stretches of follow-up, in order of their `row` and then of time."""

    row: Array
    start: Array
    stop: Array


def ticks(ages: Array) -> Array:
    """Ages from -2 to 253 as whole numbers, a quarter of an `INSTANT` apart."""
    return np.rint((np.clip(ages, -2, 253) + 2) * 2.0**32).astype(np.int64)


def cut(pieces: Pieces, which: Array, at: Array) -> Pieces:
    """Cut piece number `which` at `at`, for each pair. Times are ages, or whole numbers that count risk sets."""
    inside = (at > pieces.start[which]) & (at < pieces.stop[which])
    if not inside.any():
        return pieces
    source, start = np.append(np.arange(len(pieces.row)), which[inside]), np.append(pieces.start, at[inside])
    order = np.argsort(source << TICK_BITS | (ticks(start) if start.dtype == float else start), kind="stable")
    source, start = source[order], start[order]
    stop = np.where(np.append(source[1:] == source[:-1], False), np.roll(start, -1), pieces.stop[source])
    keep = stop - start > 2 * INSTANT
    return Pieces(pieces.row[source[keep]], start[keep], stop[keep])


def runs(first: Array, end: Array) -> tuple[Array, Array]:
    """For each range of whole numbers, its position once for each number in it; and those numbers."""
    counts = end - first
    which = np.repeat(np.arange(len(first)), counts)
    return which, np.arange(len(which)) + (first - np.cumsum(counts) + counts)[which]


class Scale(NamedTuple):
    """A time scale that reads age + `offset` for each episode."""

    offset: Array
    breaks: Array


class Tabulation(NamedTuple):
    """Cells with time at risk. Band 0 of a scale lies below its first break, and the last one above its last."""

    group: Array
    bands: list[Array]
    person_years: Array
    means: dict[str, Array]
    first_cell: Array
    last_cell: Array


def split(start: Array, stop: Array, group: Array, scales: Sequence[Scale], values: Mapping[str, Array]) -> Tabulation:
    """Episodes run from age `start` to `stop`. The means are of age and of `values`, weighted by person-years.

    An episode that ends on a break ends in the band below it. A value with two rows is the first plus the second times
    age.
    """
    shape = (int(group.max()) + 1, *(len(scale.breaks) + 1 for scale in scales))
    check_limit("cells in a tabulation", float(np.prod(shape, dtype=float)), "Use fewer breaks or covariates.")
    sums = np.zeros((2 + len(values), int(np.prod(shape))))
    first, last = np.empty(len(start), np.intp), np.empty(len(start), np.intp)
    for begin in range(0, len(start), _CHUNK):
        part = slice(begin, begin + _CHUNK)
        chunk = [Scale(scale.offset[part], scale.breaks) for scale in scales]
        first[part], last[part] = _walk(
            start[part], stop[part], group[part], chunk, [v[..., part] for v in values.values()], sums
        )
    cells = np.flatnonzero(sums[0])
    years, *moments = sums[:, cells]
    groups, *bands = np.unravel_index(cells, shape)
    means = {name: moment / years for name, moment in zip(("age", *values), moments, strict=True)}
    return Tabulation(groups, bands, years, means, np.searchsorted(cells, first), np.searchsorted(cells, last))


def _walk(
    now: Array, stop: Array, group: Array, scales: list[Scale], values: list[Array], sums: Array
) -> tuple[Array, Array]:
    """Move everyone to their next break on any scale, until all have left. Returns each one's first and last cell."""
    uppers = [np.append(scale.breaks, np.inf) for scale in scales]
    offsets = [scale.offset for scale in scales]
    bands = [np.searchsorted(scale.breaks, now + scale.offset + INSTANT, side="right") for scale in scales]
    who, last, first = np.arange(len(now)), np.empty(len(now), np.intp), None
    while True:
        cell = group
        for band, upper in zip(bands, uppers, strict=True):
            cell = cell * len(upper) + band
        first = cell if first is None else first
        crossings = [upper[band] - offset for upper, band, offset in zip(uppers, bands, offsets, strict=True)]
        end = crossings[0]
        for crossing in crossings[1:]:
            end = np.minimum(end, crossing)
        going = end < stop - INSTANT
        end = np.where(going, end, stop)
        years = end - now
        middle = (now + end) / 2
        means = (value if value.ndim == 1 else value[0] + value[1] * middle for value in values)
        for total, value in zip(sums, (None, middle, *means), strict=True):
            np.add.at(total, cell, years if value is None else years * value)
        now = end
        for band, crossing in zip(bands, crossings, strict=True):
            band += going & (crossing <= end + INSTANT)
        # Those who have left add nothing, so they are dropped only when that is worth the copying.
        if np.count_nonzero(going) < 0.7 * len(now):
            last[who] = cell
            keep = np.flatnonzero(going)
            if not keep.size:
                return first, last
            who, now, stop, group = who[keep], now[keep], stop[keep], group[keep]
            bands, offsets, values = (
                [each.take(keep, axis=-1) for each in arrays] for arrays in (bands, offsets, values)
            )
