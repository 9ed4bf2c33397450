"""How a table for a paper rounds a number, and an estimate with its limits."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from radepi._core import InputError, named, whole
from radepi.models import Estimate, limits_text

# These bounds are rules of thumb. They separate numbers that read well in full from those that need an exponent.
_MOST_DECIMALS = 7
_HUGE = 1e12
_TINY_ESTIMATE = 1e-5
_WITH_COMMAS = 1e4  # so a year has none


def checked_digits(digits: int | None) -> int | None:
    """Return the number of decimals that the user asked for, or refuse it."""
    if digits is None:
        return None
    name = named("the number of digits", "digits")
    if whole(name, digits) > _MOST_DECIMALS:
        raise InputError(f"{name} is {digits}. Give 0 to {_MOST_DECIMALS}.")
    return digits


def _exponent(number: float) -> int:
    """Return the power of ten of a number's first digit."""
    return math.floor(math.log10(abs(number)))


def decimals_for(number: float) -> int:
    """Return the decimals that give a number three significant digits, or two if it is below 1."""
    if not number or not math.isfinite(number):
        return 2
    significant = 2 if abs(number) < 1 else 3
    return max(0, significant - 1 - _exponent(number))


def number_text(value: float, decimals: int) -> str:
    """Return a number with these decimals, or with more if it would otherwise print as 0 without being 0."""
    if math.isnan(value):
        return "-"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value and round(value, decimals) == 0:
        decimals = -_exponent(value)
    if decimals > _MOST_DECIMALS or abs(value) >= _HUGE:
        return f"{value:.2e}"
    separator = "," if abs(value) >= _WITH_COMMAS else ""
    return format(value + 0.0, f"{separator}.{decimals}f")  # adding 0 turns -0.0 into 0.0


def _natural_decimals(value: Estimate) -> int:
    """Return the decimals that an estimate and its limits get if the user asks for none."""
    limits = [limit for limit in (value.low, value.high) if limit is not None]
    width = limits[1] - limits[0] if len(limits) == 2 else 0
    largest_limit = max((abs(limit) for limit in limits), default=0)
    # The digits of an estimate that is near 0, next to its limits, mean little. The width then decides.
    is_clear_of_zero = abs(value.estimate) > 0.1 * largest_limit
    decimals = decimals_for(value.estimate if is_clear_of_zero else width)
    if width > 0:  # the limits of a narrow interval must not print as equal
        decimals = max(decimals, decimals_for(width) - 1)
    return decimals


def usual_decimals(values: Iterable[object]) -> int | None:
    """Return the decimals that most of a column's estimates need, or None if it has no finite estimate."""
    estimates = [value for value in values if isinstance(value, Estimate) and math.isfinite(value.estimate)]
    if not estimates:
        return None
    needed = [_natural_decimals(estimate) for estimate in estimates]
    return min(int(np.median(needed)), _MOST_DECIMALS)


def _decimals_to_show(value: Estimate, digits: int) -> int:
    """Return `digits`, or enough for two significant digits of an estimate that they would round to 0."""
    size = abs(value.estimate)
    if not size:
        size = max((abs(limit) for limit in (value.low, value.high) if limit), default=0)
    if size and round(size, digits) == 0:
        return max(digits, 1 - _exponent(size))
    return digits


def estimate_text(value: Estimate, digits: int | None) -> str:
    """Return an estimate as in "0.42 (0.32, 0.53)". It and its limits have the same decimals."""
    decimals = _natural_decimals(value)
    if digits is not None:
        # It never gets fewer than were asked for, and gets more only as far as it would have had them anyway.
        decimals = min(_decimals_to_show(value, digits), max(digits, decimals))
    is_tiny = 0 < abs(value.estimate) < _TINY_ESTIMATE

    def written(number: float) -> str:
        if is_tiny and math.isfinite(number):  # its limits have an exponent too
            return f"{number:.2e}"
        return number_text(number, decimals)

    if value.level is None:
        return written(value.estimate)
    return f"{written(value.estimate)} ({limits_text(value, written)})"
