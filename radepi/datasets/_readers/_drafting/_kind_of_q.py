"""In bands wider than a year, a q may be the chance of dying within one year, or within the whole band.

The two differ fivefold, and go by the same name.
"""

import numpy as np
import pandas as pd

from radepi._core import Array


def wide_bands(table: pd.DataFrame) -> Array:
    widths = (table["age_to"] - table["age_from"]).to_numpy()
    return np.asarray((widths > 1) & np.isfinite(widths) & (table["age_from"] < table["age_from"].max()))


def is_of_whole_band(table: pd.DataFrame) -> tuple[bool, bool] | None:
    """Return whether q is of the whole band, and whether the table proves it. None if even its size cannot tell.

    `table` has the ``qx``, and any ``rate`` and ``survivors`` of the same life table.
    """
    low, widths = table["age_from"].to_numpy(), (table["age_to"] - table["age_from"]).to_numpy()
    is_wide = wide_bands(table)
    with np.errstate(divide="ignore", invalid="ignore"):
        hazards = -np.log1p(-table["qx"].to_numpy())
        rates = table["rate"].to_numpy() if "rate" in table else _from_survivors(table, low, widths)
    if (is_known := is_wide & (rates > 0)).any():
        # The hazard is the rate for one year, or the width times the rate. The root of the width lies between them.
        return bool(np.median(hazards[is_known] / rates[is_known] / np.sqrt(widths[is_known])) > 1), True
    if np.isinf(hazards).any():  # only the whole of an open band is certain to be died in
        return True, True
    is_old = is_wide & (low >= 60)
    ages = (low + widths / 2)[is_old]
    of_band, of_year = (is_old.any() and _are_human(hazards[is_old] / years, ages) for years in (widths[is_old], 1))
    return None if of_band == of_year else (bool(of_band), False)


def _from_survivors(table: pd.DataFrame, low: Array, widths: Array) -> Array:
    if "survivors" not in table:
        return np.full(len(table), np.nan)
    alive = table["survivors"].to_numpy()
    following = np.where(np.roll(low, -1) == low + widths, np.roll(alive, -1), np.nan)
    return np.asarray(np.log(alive / following) / widths)


def _are_human(rates: Array, ages: Array) -> bool:
    """Whether they lie within wide bounds around the death rates of the old, from those of 1900 to the lowest known."""
    lowest, highest = 0.025 * np.exp(0.13 * (ages - 82.5)), 0.28 * np.exp(0.07 * (ages - 82.5))
    return bool(((rates > lowest) | (ages > 90)).all() and (rates < highest).all())
