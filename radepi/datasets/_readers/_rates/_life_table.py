"""Death rates from a life table's probabilities.

In bands wider than a year, q may be the chance of dying within one year or within the whole band. The two differ
fivefold, and go by the same name.
"""

import re

import numpy as np

from radepi._core import Array, InputError, warn
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.datasets._readers._words import stated_per

_NAMES = {"qx": None, "nqx": "band", "5qx": "band", "1qx": "year"}


def q_column(sheet: DataSheet) -> str | None:
    return next((column for name in _NAMES if (column := sheet.find(name))), None)


def _per(sheet: DataSheet, column: str) -> float:
    header = sheet.unit_text(column)
    if times := re.search(
        r"(?<![\d.])(10{0,2}(?:[ ,.]?000))\s*[x×*·]?\s*n?[qm]_?\(?x|[x×*] ?(10{0,2}(?:[ ,.]?000))", header
    ):
        return float(re.sub(r"\D", "", times[1] or times[2]))  # as in 1000qx
    return min(stated_per(header), default=100 if re.search(r"(?i)%|per ?cent", header) else 1)


def death_rates(sheet: DataSheet, low: Array, high: Array, last: Array) -> Array | None:
    """A life table's own, or else those of its probabilities. None if it is no life table."""
    if (own := _mx(sheet)) is not None:
        return own
    return hazard(sheet, column, low, high, last) if (column := q_column(sheet)) else None


def hazard(sheet: DataSheet, column: str, low: Array, high: Array, last: Array) -> Array:
    """`last` marks the last band of each sex, which is open."""
    q = sheet.amounts(column) / _per(sheet, column)
    sheet.refuse(
        q > 1, column, "is not a probability. If it is per 1,000, say so in its header, or divide it by 1,000."
    )
    sheet.refuse((q == 1) & ~last & (low < 100), column, "leaves nobody for the bands after it. Correct it.")
    widths = np.where(np.isinf(high), 1, high - low)
    with np.errstate(divide="ignore"):
        rates: Array = -np.log1p(-q)
    if (widths > 1).any() and _of_whole_bands(sheet, column, rates, low, widths, last):
        rates = rates / widths
    if (certain := q == 1).any():
        rates = np.where(certain, _open_rate(sheet, column, rates, low, certain), rates)
    return rates


def _of_whole_bands(sheet: DataSheet, column: str, minus_log: Array, low: Array, widths: Array, last: Array) -> bool:
    if kind := next(kind for name, kind in _NAMES.items() if sheet.find(name) == column):
        return kind == "band"
    wide = (widths > 1) & ~last
    if (rates := _stated_rates(sheet, low, widths)) is not None and (known := wide & (rates > 0)).any():
        return bool(np.median(minus_log[known] / rates[known] / np.sqrt(widths[known])) > 1)
    if np.isinf(minus_log).any():  # only the whole of an open band is certain to be died in
        return True
    old = wide & (low >= 60)
    fits = [old.any() and _human(minus_log[old] / years, (low + widths / 2)[old]) for years in (widths[old], 1)]
    if sum(fits) != 1:
        raise InputError(
            f'{sheet.source}: "{column}" could be the chance of dying within one year, or within the whole band. Name '
            'the column "1qx" for the first, or "nqx" for the second.'
        )
    meaning, name = ("the whole band", "nqx") if fits[0] else ("one year", "1qx")
    text = f'By its size, "{column}" is read as the chance of dying within {meaning}. Name it "{name}" to confirm that.'
    sheet.notes.append(warn("kind-of-q", text))
    return bool(fits[0])


def _human(rates: Array, ages: Array) -> bool:
    """Within wide bounds around the death rates of the old, from those of 1900 to the lowest known."""
    return bool(
        ((rates > 0.025 * np.exp(0.13 * (ages - 82.5))) | (ages > 90)).all()
        and (rates < 0.28 * np.exp(0.07 * (ages - 82.5))).all()
    )


def _mx(sheet: DataSheet) -> Array | None:
    if (column := sheet.find("mx") or sheet.find("nmx")) is None:
        return None
    rates = sheet.amounts(column, blank=True) / _per(sheet, column)
    problem = 'is too high for a rate per person-year. Name the column with its unit, as in "all_causes_per_100000".'
    sheet.refuse(rates > 7, column, problem)
    return rates


def _stated_rates(sheet: DataSheet, low: Array, widths: Array) -> Array | None:
    """From the table's own death rates, or from the fall in its survivors."""
    if (stated := _mx(sheet)) is not None:
        return stated
    # Lx, the years lived, differs from lx only in case.
    if column := sheet.roles.get("lx"):
        alive = sheet.amounts(column, blank=True)
        following = np.where(np.roll(low, -1) == low + widths, np.roll(alive, -1), np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            rates: Array = np.log(alive / following) / widths
        return rates
    return None


def _open_rate(sheet: DataSheet, column: str, rates: Array, low: Array, certain: Array) -> Array:
    """All die in the open band, so its q of 1 says nothing of how fast."""
    found = np.full(len(low), np.nan)
    if (own := _mx(sheet)) is not None:
        found = np.where(own > 0, own, found)
    if years_left := sheet.find("ex"):  # where the two differ, as WHO's do, this keeps the table's expectation of life
        left = sheet.amounts(years_left, blank=True)
        found = np.where(left > 0, 1 / np.where(left > 0, left, 1), found)
    # So few reach 100 that any high rate will do there.
    found = np.where(np.isnan(found) & (low >= 100), max(rates[~certain].max(initial=0), 0.5), found)
    problem = 'closes the table without a death rate for its last band. Add the column "ex" or "mx".'
    sheet.refuse(certain & np.isnan(found), column, problem)
    return found
