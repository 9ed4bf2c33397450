"""These are R's operators and functions of numbers, for a formula. Each takes columns or single values."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, check_limit


def widened(x: Any) -> Any:
    """Return conditions as 0 and 1, and whole numbers in 64 bits. NumPy's True + True is True, where R's is 2."""
    if isinstance(x, pd.Series | np.ndarray | np.generic) and x.dtype.kind in "biu":
        return x.astype(np.int64)
    return x


def holds_labels(x: Any) -> bool:
    """Return whether the values are text or categories."""
    dtype = x.dtype if hasattr(x, "dtype") else np.asarray(x).dtype
    return bool(dtype.kind in "OU")


def as_numeric(x: Any) -> Any:
    """Return numbers and conditions as numbers. R's codes of categories depend on an order that we may not share."""
    if holds_labels(x):
        raise InputError("it needs numbers, and has categories. Use a condition, as in as.numeric(sex == 'female').")
    if isinstance(x, list | tuple):
        return np.array(x, float)
    return widened(x)


def of_numbers(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function of one argument, which NumPy would otherwise let write into a second."""
    return lambda x: function(as_numeric(x))


def power(base: Any, exponent: Any) -> Any:
    """Return the power. Whole numbers stay whole, unless they would overflow or the exponent is negative."""
    base = as_numeric(base)
    exponent = as_numeric(exponent)
    in_floats = np.power(base * 1.0, exponent)
    # Up to 2^53 a float holds every whole number, so the two ways give one value. A NaN fails this test too.
    can_stay_whole = np.all(exponent >= 0) and np.all(np.abs(in_floats) < 2**53)
    if can_stay_whole:
        return base**exponent
    return in_floats


def both(*conditions: Any) -> Any:
    """Return R's ``&``, for which any number but 0 is true. Python's works bit by bit, so that 2 & 1 is 0."""
    return reduce(np.logical_and, map(as_numeric, conditions))


def either(*conditions: Any) -> Any:
    """Return R's ``|``."""
    return reduce(np.logical_or, map(as_numeric, conditions))


def is_element(x: Any, table: Any) -> Any:
    """Return R's ``x %in% table``."""
    wanted = np.atleast_1d(table)
    if holds_labels(x) != holds_labels(wanted):
        raise InputError("%in% compares labels with numbers. Put labels in quotes, and numbers in none.")
    is_wanted = pd.Series(x).isin(wanted)
    if np.ndim(x):
        return is_wanted
    return is_wanted.item()


def log(x: Any, base: float | None = None) -> Any:
    """Return the logarithm, which is the natural one if there is no base."""
    x = as_numeric(x)
    if base is None:
        return np.log(x)
    # These two are exact at the powers of their base, which matters inside floor().
    if base == 10:
        return np.log10(x)
    if base == 2:
        return np.log2(x)
    return np.log(x) / np.log(base)


def round_as_r(x: Any, digits: int = 0) -> Any:
    """Return the nearer of the two candidates, or in a tie the even one. NumPy rounds 0.15 to 0.2, and R to 0.1."""
    x = as_numeric(x)
    is_whole = np.asarray(x).dtype.kind == "i"
    if digits <= 0 or is_whole:
        return round(x, digits) if isinstance(x, int) else np.round(x, digits)
    scale = 10.0**digits
    steps = np.floor(x * scale)
    down = steps / scale
    up = np.ceil(x * scale) / scale
    down_is_nearer = x - down < up - x
    is_tie = x - down == up - x
    down_is_even = steps % 2 == 0
    return ifelse(down_is_nearer | (is_tie & down_is_even), down, up)


def pmax(*values: Any) -> Any:
    """Return the largest of the values in each row."""
    return reduce(np.maximum, map(as_numeric, values))


def pmin(*values: Any) -> Any:
    """Return the smallest of the values in each row."""
    return reduce(np.minimum, map(as_numeric, values))


def over_all_rows(extreme: Callable[..., Any]) -> Callable[..., Any]:
    """Return max or min, which refuses to compare a column with something else: that is a slip for pmax or pmin."""

    def checked(*values: Any) -> Any:
        if len(values) > 1 and any(map(np.ndim, values)):
            name = extreme.__name__
            raise InputError(f"{name}() gives one number for all the rows. For one in each row, write p{name}().")
        return extreme(c(*values)).item()

    return checked


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    """Return `yes` in the rows where the test holds, and `no` in the others."""
    test = as_numeric(test)
    if np.any(np.isnan(test)):
        raise InputError("its test is not a number in some rows. Correct the test.")
    chosen = np.where(test != 0, yes, no)
    if holds_labels(chosen):
        chosen = chosen.astype(str)
    if chosen.ndim:
        return pd.Series(chosen)
    return chosen.item()


def c(*values: Any) -> Array:
    """Return the values, and the items of any that are lists, as one list."""
    return np.concatenate([np.atleast_1d(value) for value in values])


def _seq_of_length(from_: float, to: float | None, by: float | None, length: int) -> Array:
    """Return so many evenly spaced numbers: as far as `to`, or else in steps of `by`, which is 1 by default."""
    check_limit("parameters", length, "Give seq() fewer steps.")
    if to is not None:
        return np.linspace(from_, to, length)
    step = 1 if by is None else by
    return from_ + np.arange(length) * step


def _seq_in_steps(from_: float, to: float, by: float | None) -> Array:
    """Return the numbers in steps of `by` that do not pass `to`. By default a step is 1, up or down."""
    if by is None:
        by = 1 if to >= from_ else -1
    if by == 0 or (to - from_) / by < 0:
        raise InputError(f"steps of {by:g} do not lead from {from_:g} to {to:g}. Correct by.")
    steps = int((to - from_) / by + 1e-10)  # R's allowance for rounding
    check_limit("parameters", steps, "Give seq() fewer steps.")
    values = from_ + np.arange(steps + 1) * by
    # With that allowance, the last value can be just past the end.
    if by > 0:
        return np.asarray(np.minimum(values, to))
    return np.asarray(np.maximum(values, to))


def seq(from_: float, to: float | None = None, by: float | None = None, length_out: int | None = None) -> Array:
    """Return evenly spaced numbers, which include `to` if a step lands on it."""
    if np.ndim(from_) or np.ndim(to):  # type: ignore[arg-type]
        raise InputError("inside a call, a:b and seq(a, b) run between two numbers. For a product write a * b.")
    if to is not None and by is not None and length_out is not None:
        raise InputError("seq() takes two of to, by and length.out. Leave one out.")
    if length_out is not None:
        return _seq_of_length(from_, to, by, length_out)
    if to is None:  # seq(5) is 1, ..., 5
        return _seq_in_steps(1, from_, by)
    return _seq_in_steps(from_, to, by)


def quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1)) -> Any:
    """Return the quantiles of the rows. NumPy's default definition is R's."""
    return np.quantile(as_numeric(x), probs)


def range_of(*values: Any) -> Any:
    """Return the least and the greatest value of a column. Of whole numbers alone, return Python's range."""
    if not any(map(np.ndim, values)):
        return range(*values)
    return np.array([c(*values).min(), c(*values).max()])
