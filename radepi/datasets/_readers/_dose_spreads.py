"""The columns that give each dose a distribution."""

from __future__ import annotations

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, listing, no_effect, warn
from radepi._files import key
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.models import Spread, quantiles

_FIXED = "fixed"
# For each kind, the columns that hold its values. The dose is the median, the mean or the mode.
_VALUES = {
    "lognormal": ("dose", "dose_gsd"),
    "normal": ("dose", "dose_sd"),
    **dict.fromkeys(("uniform", "log-uniform"), ("dose_low", "dose_high")),
    **dict.fromkeys(("triangular", "log-triangular"), ("dose_low", "dose", "dose_high")),
}
# The roles of the columns that give a distribution its width, and their shorter names.
_SHORT_NAMES = {"dose_gsd": ("gsd",), "dose_sd": ("sd",), "dose_low": ("low", "min"), "dose_high": ("high", "max")}
# The kind of distribution, by its name without hyphens.
_KINDS = {kind.replace("-", ""): kind for kind in _VALUES} | dict.fromkeys(("fixed", "constant", "none"), _FIXED)
# In the column "shared", these words say that a dose's error is its own. Any other word names a shared error.
_INDEPENDENT = ("no", "n", "false", "0", "independent", "unshared")
SPREAD_COLUMNS = ("distribution", *_SHORT_NAMES, "shared")


def spread_columns(sheet: DataSheet) -> dict[str, str]:
    """Return the sheet's columns about the distributions of its doses, by role."""
    columns = {
        "distribution": sheet.first_of(["distribution", "dose_distribution"]),
        "shared": sheet.find("shared"),
    }
    for role, short_names in _SHORT_NAMES.items():
        names = [role, *(f"dose_{name}" for name in short_names)]
        # A bare "sd" or "low" could be about anything, so it counts only beside a column of distributions.
        if columns["distribution"] or role == "dose_gsd":
            names += short_names
        columns[role] = sheet.first_of(names)
    return {role: column for role, column in columns.items() if column}


def read_spreads(
    sheet: DataSheet, dose_column: str, doses: Array, gray: Array, years: Array | None
) -> dict[str, Array]:
    """Return the doses, and the columns of their distributions if they have any.

    `gray` is the unit of each row's dose, in Gy, and `years` the length of each exposure.
    """
    columns = spread_columns(sheet) | {"dose": dose_column}
    values = {"dose": doses}
    for role in _SHORT_NAMES:
        if role in columns:
            values[role] = _spread_values(sheet, role, columns[role], gray, years)
        else:
            values[role] = np.full(len(doses), np.nan)

    kinds = _kinds(sheet, columns, values)
    _check_filled(sheet, columns, kinds, values)
    _check_possible(sheet, columns, kinds, values)

    # A distribution without any width is that one dose. So is a lognormal one whose median is 0.
    has_no_width = (values["dose_gsd"] == 1) | (values["dose_sd"] == 0) | (values["dose_low"] == values["dose_high"])
    doses = np.where(np.isnan(doses) & has_no_width, values["dose_low"], doses)
    kinds[has_no_width | ((doses == 0) & (kinds == "lognormal"))] = _FIXED
    if (kinds == _FIXED).all():
        if "shared" in columns:
            sheet.notes.append(no_effect(f'The column "{columns["shared"]}"', "no dose has a distribution"))
        return {"dose": doses}

    shared = _shared_errors(sheet, columns.get("shared"), kinds)
    spreads = values | {"dose": doses, "distribution": kinds, "shared": shared}
    # A uniform distribution needs only its ends, so its dose may be blank.
    spreads["dose"] = np.where(np.isnan(doses), median_doses(pd.DataFrame(spreads)), doses)
    return spreads


def _spread_values(sheet: DataSheet, role: str, column: str, gray: Array, years: Array | None) -> Array:
    """Return a column of SDs or of ends in Gy. It is in the unit of the dose, unless it states its own."""
    if role == "dose_gsd":  # a factor, which has no unit
        return sheet.amounts(column, blank=True)

    header = sheet.unit_text(column)
    if "%" in header:
        raise InputError(f'{sheet.source}: "{header}" is a percentage. Give it in the unit of the dose.')
    values = sheet.amounts(column, blank=True)
    if sheet.stated_dose_unit(column):
        gray = sheet.gray_of(column, None, years)
    return np.asarray(values * gray)


def _kinds(sheet: DataSheet, columns: dict[str, str], values: dict[str, Array]) -> Array:
    """Return the kind of each row's distribution: as it is named, or else as its GSD or its SD implies."""
    kinds = np.full(len(sheet.cells), "", object)
    if column := columns.get("distribution"):
        text_of_row, texts = sheet.distinct(column)
        kinds_of_texts = [_KINDS.get(key(text).replace("_", ""), "?") if text else "" for text in texts]
        kinds = np.array(kinds_of_texts, object)[text_of_row]
        sheet.refuse(kinds == "?", column, f"is not one of {listing([*_VALUES, _FIXED])}. Correct it.")

    kinds[(kinds == "") & ~np.isnan(values["dose_gsd"])] = "lognormal"
    kinds[(kinds == "") & ~np.isnan(values["dose_sd"])] = "normal"
    kinds[kinds == ""] = _FIXED
    return kinds


def _check_filled(sheet: DataSheet, columns: dict[str, str], kinds: Array, values: dict[str, Array]) -> None:
    """Refuse a row that lacks a value which its distribution needs, or has one which it would ignore."""
    for role, numbers in values.items():
        is_needed = np.isin(kinds, [kind for kind, roles in _VALUES.items() if role in roles])
        is_blank = np.isnan(numbers)
        if role not in columns:
            sheet.refuse(is_needed, columns.get("distribution", ""), f'needs a column "{role}". Add it.')
        elif role == "dose":
            is_needed |= kinds == _FIXED
            sheet.refuse(is_needed & is_blank, columns[role], "where a dose is needed. Fill it in.")
        else:
            problem = "where the row's distribution needs a number. Fill it in."
            sheet.refuse(is_needed & is_blank, columns[role], problem)
            problem = 'is not a value of the row\'s distribution. Name that in "distribution", or leave this blank.'
            sheet.refuse(~is_needed & ~is_blank, columns[role], problem)


def _check_possible(sheet: DataSheet, columns: dict[str, str], kinds: Array, values: dict[str, Array]) -> None:
    """Refuse values that no distribution of their kind can have."""

    def refuse(rows: Array, role: str, problem: str) -> None:
        sheet.refuse(rows, columns.get(role, ""), f"{problem} Correct it.")

    dose = values["dose"]
    low = values["dose_low"]
    high = values["dose_high"]
    has_spread_about_zero = (dose == 0) & (values["dose_sd"] > 0)
    is_logarithmic = np.isin(kinds, ["log-uniform", "log-triangular"])

    refuse(values["dose_gsd"] < 1, "dose_gsd", "is not a geometric SD, which is a factor of 1 or more.")
    refuse(has_spread_about_zero, "dose_sd", "is about a dose of 0. Give a uniform distribution from 0.")
    refuse(low > high, "dose_low", "is above the upper end.")
    refuse((dose < low) | (dose > high), "dose", "is not between the two ends.")
    refuse((low == 0) & is_logarithmic, "dose_low", "has no logarithm.")


def _shared_errors(sheet: DataSheet, column: str | None, kinds: Array) -> Array:
    """Return the name of the error that each dose shares with others, or None if its error is its own."""
    if not column:
        if (kinds != _FIXED).sum() > 1:
            text = (
                "The errors of the doses are taken as independent, which narrows the interval if they have one cause."
            )
            sheet.notes.append(warn("doses-independent", text, 'Say which it is in a column "shared".'))
        return np.full(len(kinds), None, object)

    text_of_row, texts = sheet.distinct(column)
    names = [None if key(text) in ("", *_INDEPENDENT) else key(text) for text in texts]
    shared: Array = np.array(names, object)[text_of_row]
    shared[kinds == _FIXED] = None
    return shared


def median_doses(rows: pd.DataFrame) -> Array:
    """Return the median of each dose, for rows as `read_history` and `read_people` give them."""
    doses = np.array(rows["dose"], float)
    if "distribution" not in rows:
        return doses
    for kind in pd.unique(rows["distribution"]):
        if kind in (_FIXED, "lognormal", "normal"):  # the dose is their median already
            continue
        is_of_kind = np.asarray(rows["distribution"] == kind)
        parameters = [rows[name].to_numpy(float)[is_of_kind] for name in _VALUES[kind]]
        doses[is_of_kind] = quantiles(kind, 0.5, *parameters)
    return doses


def dose_factors(rows: pd.DataFrame) -> tuple[Spread | None, ...]:
    """Return the distribution of each dose over its median, or None for a fixed dose."""
    if "distribution" not in rows:
        return ()
    factors: list[Spread | None] = []
    for row in rows.to_dict("records"):
        kind = row["distribution"]
        if kind == _FIXED:
            factors.append(None)
        else:
            parameters = tuple(row[name] for name in _VALUES[kind])
            factors.append(Spread(kind, parameters).over_median())
    return tuple(factors)
