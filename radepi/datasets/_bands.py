"""Bands of age, period and dose, and what happens where a limit falls inside one."""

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


def band_columns(quantity: str) -> tuple[str, str]:
    """Of any quantity that has bands."""
    return f"{quantity}_from", f"{quantity}_to"


class Bands(NamedTuple):
    """The ends of each row's band, which includes the lower and excludes the upper.

    Parameters
    ----------
    low, high
        A value for each row.
    """

    low: Array
    high: Array


def checked_range(what: str, bounds: Range, name: str) -> Range:
    """`name` is the argument that gave the range."""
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
    """An open band is taken to be five years wide."""
    return np.where(np.isinf(high), low + 2.5, (low + high) / 2)


def cut_by(bands: Bands, limit: float) -> Array:
    """The rows whose band holds the limit, other than at an end."""
    cut: Array = (bands.low < limit - 1e-9) & (bands.high > limit + 1e-9)
    return cut


def describe_cut(quantity: str, bands: Bands, limit: float) -> tuple[str, str]:
    """What is cut, and the nearest edges."""
    cut = cut_by(bands, limit)
    low, high = bands.low[cut].min(), bands.high[cut].max()
    what = f"{limit:g} falls inside the band of {quantity.replace('_', ' ')} from {low:g}"
    return (f"{what} up", f"{low:g}") if np.isinf(high) else (f"{what} to {high:g}", f"{low:g} or {high:g}")


def cut_notes(quantity: str, bands: Bands | None, limits: Iterable[float]) -> list[Note]:
    """A warning for each limit at which rows are placed by their mean, for want of an edge."""
    notes = []
    for limit in limits if bands else ():
        if bands and (rows := int(cut_by(bands, limit).sum())):
            what, edges = describe_cut(quantity, bands, limit)
            text = f"{what}, so the cut is not exact: {rows:,} rows go by their mean. It is exact at {edges}."
            notes.append(warn("inexact-cut", text))
    return notes


def question_dose_breaks(breaks: Sequence[float] | Array, highest: float) -> list[Note]:
    """Breaks are in Gy whatever the file's unit, which is easy to miss."""
    edges = np.array([each for each in breaks if 0 < each < np.inf])
    beyond = edges[edges > highest]
    if highest > 0 and beyond.size and (beyond.size == edges.size or (beyond.size > 1 and beyond.max() >= 10)):
        text = f"Dose limits are in Gy, and no dose reaches {beyond.min():g}: the highest is {highest:.3g} Gy."
        return [warn("unit-doubtful", text, "If they are in mGy, divide them by 1,000.")]
    return []


def are_measurements(values: Array, *, in_years: bool) -> bool:
    """Whether numbers are means or readings, which make no groups, and not codes or class marks."""
    distinct = np.unique(values[np.isfinite(values)])
    if distinct.size < 2 or (4 * distinct % 1 == 0).all():
        return False
    return bool(np.diff(distinct).min() < 1) if in_years else distinct.size > max(20, values.size / 10)


def range_in_words(quantity: str, limits: Range) -> str:
    """Return a selection by a range, as a title has it.

    >>> range_in_words("age", (20, 90)), range_in_words("dose", (0.005, float("inf")))
    ('20 <= age < 90', 'dose >= 0.005 Gy')
    """
    (low, high), name = limits, quantity.replace("_", " ")
    words = f"{name} >= {low:g}" if high == np.inf else f"{low:g} <= {name} < {high:g}"
    return f"{words} Gy" if quantity == "dose" else words
