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
_SHORT_NAMES = {"dose_gsd": ("gsd",), "dose_sd": ("sd",), "dose_low": ("low", "min"), "dose_high": ("high", "max")}
_KINDS = {kind.replace("-", ""): kind for kind in _VALUES} | dict.fromkeys(("fixed", "constant", "none"), _FIXED)
_INDEPENDENT = ("no", "n", "false", "0", "independent", "unshared")
SPREAD_COLUMNS = ("distribution", *_SHORT_NAMES, "shared")


def spread_columns(sheet: DataSheet) -> dict[str, str]:
    """Those that the sheet has, by role. A bare ``sd`` or ``low`` counts only beside a column of distributions."""
    found = {
        "distribution": sheet.find("distribution") or sheet.find("dose_distribution"),
        "shared": sheet.find("shared"),
    }
    for role, short in _SHORT_NAMES.items():
        names = [
            role,
            *(f"dose_{name}" for name in short),
            *(short if found["distribution"] or role == "dose_gsd" else ()),
        ]
        found[role] = next(filter(None, map(sheet.find, names)), None)
    return {role: column for role, column in found.items() if column}


def _kinds(sheet: DataSheet, columns: dict[str, str], values: dict[str, Array]) -> Array:
    kinds = np.full(len(sheet.cells), "", object)
    if column := columns.get("distribution"):
        codes, texts = sheet.distinct(column)
        kinds = np.array([_KINDS.get(key(text).replace("_", ""), "?") if text else "" for text in texts], object)[codes]
        sheet.refuse(kinds == "?", column, f"is not one of {listing([*_VALUES, _FIXED])}. Correct it.")
    for role, kind in (("dose_gsd", "lognormal"), ("dose_sd", "normal")):
        kinds[(kinds == "") & ~np.isnan(values[role])] = kind
    kinds[kinds == ""] = _FIXED
    return kinds


def _check(sheet: DataSheet, columns: dict[str, str], kinds: Array, values: dict[str, Array]) -> None:
    for role, own in values.items():
        needs = np.isin(kinds, [kind for kind, roles in _VALUES.items() if role in roles])
        if role not in columns:
            sheet.refuse(needs, columns.get("distribution", ""), f'needs a column "{role}". Add it.')
        elif role == "dose":
            sheet.refuse(
                np.isnan(own) & (needs | (kinds == _FIXED)), columns[role], "where a dose is needed. Fill it in."
            )
        else:
            sheet.refuse(
                needs & np.isnan(own), columns[role], "where the row's distribution needs a number. Fill it in."
            )
            problem = 'is not a value of the row\'s distribution. Name that in "distribution", or leave this blank.'
            sheet.refuse(~needs & ~np.isnan(own), columns[role], problem)
    dose, gsd, sd, low, high = (values[role] for role in ("dose", *_SHORT_NAMES))
    for bad, role, problem in (
        (gsd < 1, "dose_gsd", "is not a geometric SD, which is a factor of 1 or more."),
        ((dose == 0) & (sd > 0), "dose_sd", "is about a dose of 0. Give a uniform distribution from 0."),
        (low > high, "dose_low", "is above the upper end."),
        ((dose < low) | (dose > high), "dose", "is not between the two ends."),
        ((low == 0) & np.isin(kinds, ["log-uniform", "log-triangular"]), "dose_low", "has no logarithm."),
    ):
        sheet.refuse(bad, columns.get(role, ""), f"{problem} Correct it.")


def read_spreads(
    sheet: DataSheet, dose_column: str, doses: Array, gray: Array, years: Array | None
) -> dict[str, Array]:
    """The doses, and the columns of their distributions if they have any. `gray` is the unit of each row, in Gy."""
    columns = spread_columns(sheet) | {"dose": dose_column}
    values = {"dose": doses} | {role: np.full(len(doses), np.nan) for role in _SHORT_NAMES}
    for role in values.keys() & columns.keys() - {"dose"}:
        if role != "dose_gsd" and "%" in sheet.unit_text(columns[role]):
            raise InputError(
                f'{sheet.source}: "{sheet.unit_text(columns[role])}" is a percentage. Give it in the unit of the dose.'
            )
        values[role] = sheet.amounts(columns[role], blank=True) * (
            1
            if role == "dose_gsd"
            else sheet.gray_of(columns[role], None, years)
            if sheet.stated_dose_unit(columns[role])
            else gray
        )
    kinds = _kinds(sheet, columns, values)
    _check(sheet, columns, kinds, values)
    # A distribution without any width is that one dose.
    narrow = (values["dose_gsd"] == 1) | (values["dose_sd"] == 0) | (values["dose_low"] == values["dose_high"])
    doses = np.where(np.isnan(doses) & narrow, values["dose_low"], doses)
    kinds[narrow | ((doses == 0) & (kinds == "lognormal"))] = _FIXED
    found = {**values, "dose": doses, "distribution": kinds, "shared": np.full(len(doses), None, object)}
    if (kinds == _FIXED).all():
        if "shared" in columns:
            sheet.notes.append(no_effect(f'The column "{columns["shared"]}"', "no dose has a distribution"))
        return {"dose": doses}
    if column := columns.get("shared"):
        codes, texts = sheet.distinct(column)
        labels = np.array([None if key(text) in ("", *_INDEPENDENT) else key(text) for text in texts], object)
        found["shared"] = np.where(kinds == _FIXED, None, labels[codes])  # type: ignore[call-overload]
    elif (kinds != _FIXED).sum() > 1:
        text = "The errors of the doses are taken as independent, which narrows the interval if they have one cause."
        sheet.notes.append(warn("doses-independent", text, 'Say which it is in a column "shared".'))
    return found | {"dose": np.where(np.isnan(doses), median_doses(pd.DataFrame(found)), doses)}


def median_doses(rows: pd.DataFrame) -> Array:
    """Of rows as `read_history` and `read_people` give them."""
    doses = np.array(rows["dose"], float)
    for kind in set(pd.unique(rows["distribution"]) if "distribution" in rows else ()) - {
        _FIXED,
        "lognormal",
        "normal",
    }:
        own = np.asarray(rows["distribution"] == kind)
        doses[own] = quantiles(kind, 0.5, *(rows[name].to_numpy(float)[own] for name in _VALUES[kind]))
    return doses


def dose_factors(rows: pd.DataFrame) -> tuple[Spread | None, ...]:
    """Each dose's distribution over its median."""
    return tuple(
        None
        if (kind := row["distribution"]) == _FIXED
        else Spread(kind, tuple(row[name] for name in _VALUES[kind])).over_median()
        for row in (rows.to_dict("records") if "distribution" in rows else ())
    )
