"""A result's table as a journal prints it: each estimate shares a cell with its limits, and each cell is text."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from radepi._core import InputError, Result, printable
from radepi.models import Estimate, Limits
from radepi.report._paper._numbers import checked_digits, decimals_for, estimate_text, number_text

HEADINGS = {
    "aic": "AIC",
    "baseline": "Baseline",
    "cases": "Cases",
    "cause": "Cause",
    "cmf": "CMF",
    "direct_rate_per_100000": "Rate per 100,000",
    "elr": "ELR",
    "estimate": "Estimate",
    "excess": "Excess",
    "excess_rate": "Excess per person-year",
    "expected": "Expected",
    "lag": "Lag",
    "lar": "LAR",
    "mean": "Mean",
    "mean_dose": "Mean dose",
    "measure": "Measure",
    "method": "Method",
    "observed": "Observed",
    "p_value": "p",
    "parameter": "Parameter",
    "per": "Per",
    "person_years": "Person-years",
    "rate": "Rate",
    "reid": "REID",
    "relative_risk": "Relative risk",
    "sex": "Sex",
    "smr": "SMR",
    "unit": "Unit",
}
# Columns that count or name something, and so are never rounded.
_EXACT = ("observed", "cases", "df", "count", "number", "term", "lag", "year", "failed")
# The limits of a column x are usually x_low and x_high. These columns have theirs under other names.
_OTHER_LIMITS = {"estimate": ("low", "high"), "smr": ("low", "high"), "exp_estimate": ("exp_low", "exp_high")}
# Columns that a table no longer needs once its estimates hold their intervals.
_ABOUT_INTERVALS = ("se", "low_status", "high_status", "gaps", "level")
_BLANK = "-"  # the status of a limit whose cell is empty, in a table without statuses


def _limit_and_status(cell: Any, status: Any) -> tuple[float | None, str]:
    """Return the limit in a cell, and its status. In a table without statuses, the number implies one."""
    limit = None
    if pd.isna(cell):
        implied = _BLANK
    elif np.isinf(cell):
        implied = "unbounded"
    else:
        limit = float(cell)
        implied = "found"
    return limit, status if isinstance(status, str) else implied


def _estimate_in(row: Mapping[Any, Any], name: str, ends: tuple[str, str], table_level: float) -> Estimate | None:
    """Return the number in a row's column `name`, with the limits in its columns `ends`."""
    if pd.isna(row[name]):
        return None
    low, low_status = _limit_and_status(row[ends[0]], row.get("low_status"))
    high, high_status = _limit_and_status(row[ends[1]], row.get("high_status"))
    gaps = []
    if name == "estimate" and isinstance(row.get("gaps"), list):
        gaps = [tuple(gap) for gap in row["gaps"]]
    level = row.get("level") or table_level
    if {low_status, high_status} <= {_BLANK, "none"}:
        level = None
    return Estimate(float(row[name]), None, low, high, low_status, high_status, level=level, gaps=tuple(gaps))


def _take_printed_limits(frame: pd.DataFrame) -> list[str]:
    """Put the estimates that a column of `Limits` holds into the column "estimate". Return the columns used up."""
    used = []
    for name in list(frame):
        if any(isinstance(cell, Limits) for cell in frame[name]):
            estimates = [cell.of if isinstance(cell, Limits) else None for cell in frame[name]]
            frame["estimate"] = pd.Series(estimates, frame.index, object)
            used.append(name)
    return used


def _take_numeric_limits(frame: pd.DataFrame, level: float) -> list[str]:
    """Turn each column that has two columns of limits into one of estimates. Return the columns used up."""
    ends_of = {str(name): (f"{name}_low", f"{name}_high") for name in frame}
    for name, ends in _OTHER_LIMITS.items():
        if ends[0] in frame:
            ends_of[name] = ends
    used: list[str] = []
    for name, ends in ends_of.items():
        if {name, *ends} <= set(frame):
            estimates = [_estimate_in(row, name, ends, level) for row in frame.to_dict("records")]
            frame[name] = pd.Series(estimates, frame.index, object)
            used += ends
    return used


def _has_estimates(column: pd.Series) -> bool:
    return any(isinstance(cell, Estimate) for cell in column)


def with_estimates(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the table with each estimate and its limits as one column of `Estimate`."""
    level = frame.attrs.get("level", math.nan)
    index_only_counts = frame.index.name is None and pd.api.types.is_integer_dtype(frame.index)
    frame = frame.reset_index(drop=index_only_counts).rename(columns=str)
    used = _take_printed_limits(frame)
    used += _take_numeric_limits(frame, level)
    if not any(_has_estimates(frame[name]) for name in frame):
        return frame
    return frame.drop(columns=[*_ABOUT_INTERVALS, *used], errors="ignore")


def p_text(value: float) -> str:
    """Return a p-value as journals print it, which is never as 0 or 1.

    >>> [p_text(p) for p in (0.0, 0.0004, 0.0312, 0.04996, 0.27, 0.999)]
    ['<0.001', '<0.001', '0.031', '0.04996', '0.27', '>0.99']
    """
    if math.isnan(value):
        return "-"
    if value < 0.001:
        return "<0.001"
    if value > 0.99:
        return ">0.99"
    decimals = 3 if value < 0.1 else 2
    # Rounding must not hide which side of 0.05 it is on.
    while value != 0.05 and round(value, decimals) == 0.05:
        decimals += 1
    return f"{value:.{decimals}f}"


def _is_exact(name: str, values: pd.Series) -> bool:
    """Return whether a column holds counts, the edges of bands or whole numbers, none of which is rounded."""
    if name in _EXACT or name.endswith(("_from", "_to")):
        return True
    numbers = [value for value in values if isinstance(value, float | np.floating) and np.isfinite(value)]
    return all(float(number).is_integer() for number in numbers)


def _float_text(name: str, value: float, digits: int | None, *, is_exact: bool) -> str:
    """Return a number as its column, `name`, has it."""
    if name == "p_value":
        return p_text(value)
    if is_exact and np.isfinite(value):
        return f"{value:.12g}"
    if name == "person_years" and value >= 100:  # these have three digits without any decimal
        return number_text(value, 0)
    return number_text(value, decimals_for(value) if digits is None else digits)


def _column_texts(name: str, values: pd.Series, digits: int | None) -> list[str]:
    """Return the text of each cell in a column."""
    is_exact = _is_exact(name, values)
    texts = []
    for value in values:
        if isinstance(value, Estimate):
            texts.append(estimate_text(value, digits))
        elif isinstance(value, float | np.floating):
            texts.append(_float_text(name, float(value), digits, is_exact=is_exact))
        elif value is None or value is pd.NA:
            texts.append("-")
        else:
            texts.append(printable(value))
    return texts


def _heading(words: str, values: pd.Series) -> str:
    """Return a column's heading. That of intervals says so, with their level if they share a known one."""
    heading = printable(words)
    levels = {value.level for value in values if isinstance(value, Estimate) and value.level}
    if not levels:
        return heading
    level = levels.pop() if len(levels) == 1 else math.nan
    if math.isnan(level):
        return f"{heading} (CI)"
    return f"{heading} ({100 * level:g}% CI)"


def as_text(frame: pd.DataFrame, digits: int | None, headings: Mapping[str, str]) -> pd.DataFrame:
    """Return the cells of a table that has been through `with_estimates`."""
    columns = []
    for name, values in frame.items():
        texts = _column_texts(name, values, digits)
        heading = _heading(headings.get(name, name), values)
        columns.append(pd.Series(texts, name=heading, dtype=object))
    if not columns:
        return pd.DataFrame()
    return pd.concat(columns, axis=1)


def paper_table(result: Result | pd.DataFrame | Estimate, *, digits: int | None = None) -> pd.DataFrame:
    """Return a result's table as text, with estimates as "0.42 (0.32, 0.53)" and p-values that are never 0.

    It keeps every column and name of the result. `table_text` and `save_table` also put those into words.

    Parameters
    ----------
    result
        Any result, an `Estimate`, or a data frame such as that of `predict`.
    digits
        Decimal places. Default: three significant digits, or two below 1. A number too small for them gets more.

    Returns
    -------
    pandas.DataFrame
        The table, in which every cell is a string.

    Examples
    --------
    >>> from radepi import fitting
    >>> paper_table(fitting.smr(6, 4.5)).iloc[0, 1]
    '1.33 (0.49, 2.90)'
    """
    if isinstance(result, Estimate):
        frame = pd.DataFrame({"estimate": pd.Series([result], dtype=object)})
    elif isinstance(result, pd.DataFrame):
        frame = result
    elif isinstance(result, Result):
        frame = result.to_display()
    else:
        raise InputError(f"a {type(result).__name__} has no table. Give a result or a data frame.")
    return as_text(with_estimates(frame), checked_digits(digits), HEADINGS)


def is_numeric(cells: pd.Series) -> bool:
    """Return whether each text in a column starts as a number does, or is blank. Such a column is set to the right."""
    return all(re.match(r"[-<>]? ?(\d|∞|$)", cell) for cell in cells)
