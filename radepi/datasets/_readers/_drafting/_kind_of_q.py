"""In bands wider than a year, a q may be the chance of dying within one year, or within the whole band.

The two differ fivefold, and go by the same name.
"""

import numpy as np
import pandas as pd

from radepi._core import Array


def wide_bands(table: pd.DataFrame) -> Array:
    """Mark the bands that are wider than a year, except for open bands and the last."""
    widths = (table["age_to"] - table["age_from"]).to_numpy()
    return np.asarray((widths > 1) & np.isfinite(widths) & (table["age_from"] < table["age_from"].max()))


def is_of_whole_band(table: pd.DataFrame) -> tuple[bool, bool] | None:
    """Return whether q is of the whole band, and whether the table proves it. None if even its size cannot tell.

    `table` has the ``qx``, and any ``rate`` and ``survivors`` of the same life table.
    """
    low = table["age_from"].to_numpy()
    widths = (table["age_to"] - table["age_from"]).to_numpy()
    is_wide = wide_bands(table)
    with np.errstate(divide="ignore", invalid="ignore"):
        hazards = -np.log1p(-table["qx"].to_numpy())  # q = 1 - exp(-hazard)
        rates = table["rate"].to_numpy() if "rate" in table else _from_survivors(table, low, widths)
    is_known = is_wide & (rates > 0)
    if is_known.any():
        # The hazard is the rate for one year, or the width times the rate. The root of the width lies between them.
        ratios = hazards[is_known] / rates[is_known] / np.sqrt(widths[is_known])
        return bool(np.median(ratios) > 1), True
    if np.isinf(hazards).any():  # only the whole of an open band is certain to be died in
        return True, True

    # Only the size is left. It decides if just one of the two readings gives human death rates at old ages.
    is_old = is_wide & (low >= 60)
    if not is_old.any():
        return None
    middle_ages = (low + widths / 2)[is_old]
    fits_band = _are_human(hazards[is_old] / widths[is_old], middle_ages)
    fits_year = _are_human(hazards[is_old], middle_ages)
    if fits_band == fits_year:
        return None
    return fits_band, False


def _from_survivors(table: pd.DataFrame, low: Array, widths: Array) -> Array:
    """Return the death rates log(l(x) / l(x + n)) / n, with NaN where no next band gives l(x + n)."""
    if "survivors" not in table:
        return np.full(len(table), np.nan)
    alive = table["survivors"].to_numpy()
    following = np.where(np.roll(low, -1) == low + widths, np.roll(alive, -1), np.nan)
    return np.asarray(np.log(alive / following) / widths)


def _are_human(rates: Array, ages: Array) -> bool:
    """Return whether rates lie within wide bounds around those of the old, from 1900's to the lowest known."""
    # Each bound is a Gompertz curve, a * exp(b * (age - 82.5)). They are rules of thumb.
    lowest = 0.025 * np.exp(0.13 * (ages - 82.5))
    highest = 0.28 * np.exp(0.07 * (ages - 82.5))
    return bool(((rates > lowest) | (ages > 90)).all() and (rates < highest).all())
