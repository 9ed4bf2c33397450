"""A result's table as a journal prints it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from radepi._core import InputError, Result, named, printable, whole
from radepi.models import Estimate, Limits, limits_text

HEADINGS = {"p_value": "p", "smr": "SMR", "cmf": "CMF", "lar": "LAR", "reid": "REID", "elr": "ELR", "aic": "AIC"}
HEADINGS |= {
    name: name.capitalize().replace("_", "-")
    for name in (
        "estimate",
        "parameter",
        "person_years",
        "observed",
        "expected",
        "cases",
        "cause",
        "lag",
        "measure",
        "method",
        "mean",
        "baseline",
        "sex",
        "excess",
        "rate",
        "per",
        "unit",
    )
}
HEADINGS |= {
    "mean_dose": "Mean dose",
    "relative_risk": "Relative risk",
    "excess_rate": "Excess per person-year",
    "direct_rate_per_100000": "Rate per 100,000",
}
_COUNTS = ("observed", "cases", "df", "count", "number", "term", "lag", "year", "failed")


def _decimals(*numbers: float | None) -> int:
    """Enough for the largest to have three digits, or two below 1."""
    size = max((abs(each) for each in numbers if each is not None and math.isfinite(each)), default=0)
    return 2 if not size else max(0, 2 - math.floor(math.log10(size)) - (size < 1))


def number_text(value: float, decimals: int) -> str:
    """What is not 0 never prints as 0."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "∞" if value > 0 else "-∞"
    if value and round(value, decimals) == 0:
        decimals = -math.floor(math.log10(abs(value)))
    if decimals > 7 or abs(value) >= 1e12:
        return f"{value:.2e}"
    return format(value + 0.0, f"{',' if abs(value) >= 1e4 else ''}.{decimals}f")


def _natural_decimals(value: Estimate) -> int:
    """An estimate near 0 goes by the width of its interval, and limits that would be equal get more."""
    known = [each for each in (value.low, value.high) if each is not None]
    width = known[1] - known[0] if len(known) > 1 else 0
    decimals = _decimals(value.estimate if abs(value.estimate) > 0.1 * max(map(abs, known), default=0) else width)
    return max(decimals, _decimals(width) - 1) if width > 0 else decimals


def usual_decimals(values: Iterable[object]) -> int | None:
    """Return the decimals that most of a column's estimates need."""
    needed = [_natural_decimals(each) for each in values if isinstance(each, Estimate) and math.isfinite(each.estimate)]
    return min(int(np.median(needed)), 7) if needed else None


def _shared_decimals(value: Estimate, digits: int) -> int:
    """Where the estimate needs more than was asked for, lest it print as 0, its limits get them too."""
    size = abs(value.estimate) or max((abs(each) for each in (value.low, value.high) if each), default=0)
    return max(digits, 1 - math.floor(math.log10(size))) if size and round(size, digits) == 0 else digits


def estimate_text(value: Estimate, digits: int | None) -> str:
    decimals = (
        _natural_decimals(value)
        if digits is None
        else min(_shared_decimals(value, digits), max(digits, _natural_decimals(value)))
    )

    def written(number: float) -> str:
        # A very small estimate has an exponent, and then so have its limits.
        is_tiny = 0 < abs(value.estimate) < 1e-5 and math.isfinite(number)
        return f"{number:.2e}" if is_tiny else number_text(number, decimals)

    return (
        written(value.estimate) if value.level is None else f"{written(value.estimate)} ({limits_text(value, written)})"
    )


def p_text(value: float) -> str:
    """
    >>> [p_text(p) for p in (0.0, 0.0004, 0.0312, 0.04996, 0.27, 0.999)]
    ['<0.001', '<0.001', '0.031', '0.04996', '0.27', '>0.99']
    """
    if math.isnan(value):
        return "-"
    if value < 0.001 or value > 0.99:
        return "<0.001" if value < 0.001 else ">0.99"
    decimals = 3 if value < 0.1 else 2
    while value != 0.05 and round(value, decimals) == 0.05:  # rounding must not hide which side it is on
        decimals += 1
    return f"{value:.{decimals}f}"


def _limit(value: Any, status: Any) -> tuple[float | None, str]:
    if pd.isna(value) or np.isinf(value):
        return None, status if isinstance(status, str) else "-" if pd.isna(value) else "unbounded"
    return float(value), status if isinstance(status, str) else "found"


def _estimate(row: Mapping[Any, Any], name: str, ends: tuple[str, str], level: float) -> Estimate | None:
    if pd.isna(row[name]):
        return None
    low, low_status = _limit(row[ends[0]], row.get("low_status"))
    high, high_status = _limit(row[ends[1]], row.get("high_status"))
    gaps = tuple(map(tuple, row["gaps"])) if name == "estimate" and isinstance(row.get("gaps"), list) else ()
    own = None if {low_status, high_status} <= {"-", "none"} else row.get("level") or level
    return Estimate(float(row[name]), None, low, high, low_status, high_status, level=own, gaps=gaps)


def with_estimates(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the table with each estimate and its limits as one column of `Estimate`."""
    level = frame.attrs.get("level", math.nan)
    unlabelled = frame.index.name is None and pd.api.types.is_integer_dtype(frame.index)
    frame, gone = frame.reset_index(drop=unlabelled).rename(columns=str), ["se", "low_status", "high_status", "gaps"]
    for name in list(frame):
        if any(isinstance(each, Limits) for each in frame[name]):
            frame["estimate"] = pd.Series(
                [each.of if isinstance(each, Limits) else None for each in frame[name]], frame.index, object
            )
            gone.append(name)
    pairs = {str(name): (f"{name}_low", f"{name}_high") for name in frame}
    pairs |= {
        name: (f"{start}low", f"{start}high")
        for name, start in (("estimate", ""), ("smr", ""), ("exp_estimate", "exp_"))
        if f"{start}low" in frame
    }
    for name, ends in pairs.items():
        if {name, *ends} <= set(frame):
            frame[name] = pd.Series(
                [_estimate(row, name, ends, level) for row in frame.to_dict("records")], frame.index, object
            )
            gone += ends
    if not any(isinstance(each, Estimate) for name in frame for each in frame[name]):
        return frame
    return frame.drop(columns=[*gone, "level"], errors="ignore")


def _column(name: str, values: pd.Series, digits: int | None) -> list[str]:
    numbers = [each for each in values if isinstance(each, float | np.floating) and np.isfinite(each)]
    exact = name in _COUNTS or name.endswith(("_from", "_to")) or all(float(each).is_integer() for each in numbers)

    def text(value: Any) -> str:
        if isinstance(value, Estimate):
            return estimate_text(value, digits)
        if not isinstance(value, float | np.floating):
            return "-" if value is None or value is pd.NA else printable(value)
        value = float(value)
        if name == "p_value":
            return p_text(value)
        if exact and np.isfinite(value):
            return f"{value:.12g}"
        return number_text(
            value, 0 if name == "person_years" and value >= 100 else _decimals(value) if digits is None else digits
        )

    return list(map(text, values))


def _heading(words: str, values: pd.Series) -> str:
    levels = {each.level for each in values if isinstance(each, Estimate) and each.level}
    level = next(iter(levels)) if len(levels) == 1 else math.nan
    interval = "" if not levels else " (CI)" if math.isnan(level) else f" ({100 * level:g}% CI)"
    return printable(words) + interval


def as_text(frame: pd.DataFrame, digits: int | None, headings: Mapping[str, str]) -> pd.DataFrame:
    """Return the cells of a table that has been through `with_estimates`."""
    columns = [
        pd.Series(_column(name, values, digits), name=_heading(headings.get(name, name), values), dtype=object)
        for name, values in frame.items()
    ]
    return pd.concat(columns, axis=1) if columns else pd.DataFrame()


def checked_digits(digits: int | None) -> int | None:
    if digits is not None and whole(named("the number of digits", "digits"), digits) > 7:
        raise InputError(f"{named('the number of digits', 'digits')} is {digits}. Give 0 to 7.")
    return digits


def paper_table(result: Result | pd.DataFrame | Estimate, *, digits: int | None = None) -> pd.DataFrame:
    """A result's table as text, with estimates as "0.42 (0.32, 0.53)" and p-values that are never 0.

    It keeps every column and name of the result. `table_text` and `save_table` also put those into words.

    Parameters
    ----------
    result
        Any result, an `Estimate`, or a data frame such as that of `predict`.
    digits
        Decimal places. Default: three significant digits, or two below 1. A number too small for them gets more.

    Examples
    --------
    >>> from radepi import fitting
    >>> paper_table(fitting.smr(6, 4.5)).iloc[0, 1]
    '1.33 (0.49, 2.90)'
    """
    if isinstance(result, Estimate):
        return paper_table(pd.DataFrame({"estimate": pd.Series([result], dtype=object)}), digits=digits)
    if not isinstance(result, Result | pd.DataFrame):
        raise InputError(f"a {type(result).__name__} has no table. Give a result or a data frame.")
    frame = result if isinstance(result, pd.DataFrame) else result.to_display()
    return as_text(with_estimates(frame), checked_digits(digits), HEADINGS)


def is_numeric(cells: pd.Series) -> bool:
    return all(re.match(r"[-<>]? ?(\d|∞|$)", cell) for cell in cells)
