"""This module describes bands of age, period and dose, and what happens where a limit falls inside one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from radepi._core import Array, InputError, Note, Range, either, named, warn

# Each banded quantity, with the columns that hold the ends of its band.
BANDS = {
    "age": ("age_from", "age_to"),
    "exposure_age": ("exposure_age_from", "exposure_age_to"),
    "time_since_exposure": ("time_since_exposure_from", "time_since_exposure_to"),
    "year": ("year_from", "year_to"),
    "dose": ("dose_from", "dose_to"),
}
# A rule of thumb: few people survive so many Gy, so a limit from here up may have been meant in mGy.
HIGH_IN_GRAY = 10
EDGE_TOLERANCE = 1e-9  # a number this close to an edge differs from it only by rounding


def band_columns(quantity: str) -> tuple[str, str]:
    """Return the names of the columns that hold the lower and the upper end of a quantity's bands."""
    return f"{quantity}_from", f"{quantity}_to"


class Bands(NamedTuple):
    """Bands hold the ends of each row's band, which includes the lower and excludes the upper.

    Parameters
    ----------
    low, high
        A value for each row.
    """

    low: Array
    high: Array


def checked_range(what: str, bounds: Range, name: str) -> Range:
    """Return a range as two floats, of which the first is lower. `name` is the argument that gave the range."""
    try:
        low, high = map(float, bounds)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise InputError(
            f"{named(f'the range of {what}', name)} is {bounds}. Give a lower and a higher number, as in "
            f"{either('(LOW, HIGH)', 'LOW:HIGH')}."
        )
    return low, high


def band_centres(low: Array, high: Array) -> Array:
    """Return the middle of each band. An open band is taken to be five years wide."""
    return np.where(np.isinf(high), low + 2.5, (low + high) / 2)


def is_cut_by(bands: Bands, limit: float) -> Array:
    """Return whether each row's band holds the limit, other than at an end."""
    is_cut: Array = (bands.low < limit - EDGE_TOLERANCE) & (bands.high > limit + EDGE_TOLERANCE)
    return is_cut


def describe_cut(quantity: str, bands: Bands, limit: float) -> tuple[str, str]:
    """Return the words for the band that a limit cuts, and for the nearest edges."""
    is_cut = is_cut_by(bands, limit)
    low = bands.low[is_cut].min()
    high = bands.high[is_cut].max()
    what = f"{limit:g} falls inside the band of {quantity.replace('_', ' ')} from {low:g}"
    if np.isinf(high):
        return f"{what} up", f"{low:g}"
    return f"{what} to {high:g}", f"{low:g} or {high:g}"


def cut_notes(quantity: str, bands: Bands | None, limits: Iterable[float]) -> list[Note]:
    """Return a warning for each limit at which rows are placed by their mean, because no band ends there."""
    if bands is None:
        return []
    notes = []
    for limit in limits:
        rows_cut = int(is_cut_by(bands, limit).sum())
        if rows_cut:
            what, edges = describe_cut(quantity, bands, limit)
            text = f"{what}, so the cut is not exact: {rows_cut:,} rows go by their mean. It is exact at {edges}."
            notes.append(warn("inexact-cut", text))
    return notes


def dose_unit_notes(breaks: Sequence[float] | Array, highest: float) -> list[Note]:
    """Return a warning if the breaks seem to be in mGy. They are in Gy whatever the file's unit, which is easy to miss.

    `highest` is the highest dose in the data.
    """
    edges = np.array([edge for edge in breaks if 0 < edge < np.inf])
    beyond = edges[edges > highest]
    if not (highest > 0 and beyond.size):
        return []
    # A few breaks above the highest dose are usual, as when a standard list is used for low doses.
    all_are_beyond = beyond.size == edges.size
    several_are_far_beyond = beyond.size > 1 and beyond.max() >= HIGH_IN_GRAY
    if not (all_are_beyond or several_are_far_beyond):
        return []
    text = f"Dose limits are in Gy, and no dose reaches {beyond.min():g}: the highest is {highest:.3g} Gy."
    return [warn("unit-doubtful", text, "If they are in mGy, divide them by 1,000.")]


def are_measurements(values: Array, *, in_years: bool) -> bool:
    """Return whether numbers are means or readings, which make no groups, and not codes or class marks."""
    distinct = np.unique(values[np.isfinite(values)])
    # Codes are whole numbers, and the middles of bands are multiples of a quarter, such as 22.5.
    if distinct.size < 2 or (4 * distinct % 1 == 0).all():
        return False
    # Two rules of thumb follow. Bands of time are at least a year apart; other groups are few beside the rows.
    if in_years:
        return bool(np.diff(distinct).min() < 1)
    return distinct.size > max(20, values.size / 10)


def range_in_words(quantity: str, limits: Range) -> str:
    """Return a selection by a range, as a title has it.

    >>> range_in_words("age", (20, 90)), range_in_words("dose", (0.005, float("inf")))
    ('20 <= age < 90', 'dose >= 0.005 Gy')
    """
    low, high = limits
    name = quantity.replace("_", " ")
    unit = " Gy" if quantity == "dose" else ""
    if high == np.inf:
        return f"{name} >= {low:g}{unit}"
    return f"{low:g} <= {name} < {high:g}{unit}"
