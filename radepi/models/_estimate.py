"""An estimate with its uncertainty: how its interval is made, written and tabulated."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from statistics import NormalDist
from typing import Any, Self

import numpy as np
import pandas as pd

from radepi._core import Array, Range, confidence, show, within

_LARGEST_EXPONENT = 700  # exp overflows a little above this, at 709.8


@dataclass(frozen=True, repr=False)
class Estimate:
    """An Estimate holds a number, its standard error and its interval.

    Each limit has a status. ``found``: the limit is the number given. ``edge``: the interval reaches the edge of the
    values allowed, and the number is that edge. ``unbounded``: the data set no limit. ``failed``: the search for it
    did not converge. ``none``: no interval was computed, and `method` says why.

    Parameters
    ----------
    estimate
        The number itself.
    se
        Its standard error, where it has one.
    low, high
        The limits of its interval.
    low_status, high_status
        The status of each.
    method
        How the interval was found.
    level
        The confidence level; None without an interval.
    gaps
        If the confidence set is in pieces, the ranges between the two limits that it excludes, each as (from, to).
    """

    estimate: float
    se: float | None = None
    low: float | None = None
    high: float | None = None
    low_status: str = "none"
    high_status: str = "none"
    method: str = "no interval"
    level: float | None = None
    gaps: tuple[Range, ...] = field(default=(), kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON has them.

        Returns
        -------
        dict
            Each field by its name. `gaps` is there only if the confidence set has any.
        """
        fields = {name: value for name, value in asdict(self).items() if name != "gaps"}
        if self.gaps:
            fields["gaps"] = [list(gap) for gap in self.gaps]
        return fields

    def scaled(self, factor: float) -> Self:
        """Return the same estimate in another unit.

        Parameters
        ----------
        factor
            A positive number that multiplies the estimate, its standard error and its limits.

        Returns
        -------
        Estimate
            A copy with the new numbers, and with the same statuses, method and level.
        """
        within("the factor", factor, 0, strict=True)
        return replace(
            self,
            estimate=self.estimate * factor,
            se=_times(self.se, factor),
            low=_times(self.low, factor),
            high=_times(self.high, factor),
            gaps=tuple((start * factor, end * factor) for start, end in self.gaps),
        )

    def exp(self) -> Self:
        """Return an estimate on the log scale as one on the natural scale.

        Returns
        -------
        Estimate
            The exponentials of the estimate and of its limits, with the standard error by the delta method.
        """
        estimate = float(np.exp(self.estimate))
        se = self.se
        if se:
            se = se * estimate  # se(exp x) = se(x) exp x
        gaps = tuple((float(np.exp(start)), float(np.exp(end))) for start, end in self.gaps)
        return replace(self, estimate=estimate, se=se, low=_exp_limit(self.low), high=_exp_limit(self.high), gaps=gaps)

    def __float__(self) -> float:
        return self.estimate

    def __format__(self, spec: str) -> str:
        """Return the estimate and its limits, each in the format given. A width alone is that of the whole text.

        >>> f"{Estimate(0.4216, 0.05, 0.3178, 0.5312, 'found', 'found', 'profile', 0.95):.2f}"
        '0.42 (0.32, 0.53)'
        """
        is_for_numbers = re.search("[eEfFgGn%]$|[.,_]", spec)  # it has a type, a precision or a thousands separator
        if not is_for_numbers:
            return format(repr(self), spec)
        return _with_limits(self, lambda number: format(number, spec))

    def __repr__(self) -> str:
        return _with_limits(self, show)


def _times(number: float | None, factor: float) -> float | None:
    return None if number is None else number * factor


def _exp_limit(limit: float | None) -> float | None:
    if limit is None:
        return None
    return float(np.exp(min(limit, _LARGEST_EXPONENT)))


@dataclass(frozen=True, repr=False)
class DrawnEstimate(Estimate):
    """A DrawnEstimate also holds the `mean` of its Monte Carlo draws, which is None if some are without bound."""

    mean: float | None = None

    def scaled(self, factor: float) -> Self:
        return replace(super().scaled(factor), mean=_times(self.mean, factor))


@dataclass(frozen=True)
class Limits:
    """Limits are the cell of a printed table that shows the interval `of` an estimate.

    The cell keeps its numbers, since a table for a paper rounds them in its own way.
    """

    of: Estimate

    def __repr__(self) -> str:
        return limits_text(self.of)


def _with_limits(value: Estimate, written: Callable[[float], str]) -> str:
    """Return an estimate as text, with its limits in brackets if it has an interval."""
    text = written(value.estimate)
    if value.level is None:
        return text
    return f"{text} ({limits_text(value, written)})"


def limits_text(
    value: Estimate,
    written: Callable[[float], str] = show,
    *,
    between: str = ", ",
    failed: str = "failed",
    no_bounds: str | None = None,
) -> str:
    """Return an estimate's limits as text, or a dash if it has no interval. All intervals are written by this.

    Parameters
    ----------
    value
        The estimate.
    written
        It turns one number into text.
    between
        What stands between the two limits. The ends of each piece of a set always have "to" between them.
    failed
        What stands for a limit whose search failed.
    no_bounds
        What stands for the whole interval if neither side has a bound. Default: each limit is written as usual.

    Examples
    --------
    >>> limits_text(Estimate(0.5, None, -1.0, None, "edge", "unbounded", "profile", 0.95), between=" to ")
    '< -1 to unbounded'
    """

    def limit_text(number: float | None, status: str, beyond: str) -> str:
        if status == "failed":
            return failed
        if number is None or status not in ("found", "edge"):
            return status
        if status == "edge":
            return f"{beyond} {written(number)}"
        return written(number)

    if value.level is None:
        return "-"
    low = limit_text(value.low, value.low_status, "<")
    high = limit_text(value.high, value.high_status, ">")
    if value.gaps:
        return _pieces_text(value, low, high, written)
    if no_bounds is not None and value.low_status == value.high_status == "unbounded":
        return no_bounds
    return f"{low}{between}{high}"


def _pieces_text(value: Estimate, low: str, high: str, written: Callable[[float], str]) -> str:
    """Return a confidence set in pieces, as in "≤ -1.6 or 0.07 to 3". `low` and `high` are its outer limits."""
    # A piece ends where a gap starts, and the next piece starts where that gap ends.
    starts = [low] + [written(gap_end) for _, gap_end in value.gaps]
    ends = [written(gap_start) for gap_start, _ in value.gaps] + [high]
    pieces = [f"{start} to {end}" for start, end in zip(starts, ends, strict=True)]
    if value.low_status == "unbounded":
        pieces[0] = f"≤ {ends[0]}"
    if value.high_status == "unbounded":
        pieces[-1] = f"≥ {starts[-1]}"
    return " or ".join(pieces)


def normal_quantile(level: float) -> float:
    """Return the z for which a standard normal variable lies between -z and z with the probability `level`."""
    return NormalDist().inv_cdf((1 + confidence(level)) / 2)


def _limit_and_status(limit: float) -> tuple[float | None, str]:
    if np.isfinite(limit):
        return float(limit), "found"
    return None, "unbounded"


def bounded(estimate: float, se: float | None, low: float, high: float, method: str, level: float) -> Estimate:
    """Return an estimate whose limits are known as numbers. One that is not finite is unbounded."""
    low_limit, low_status = _limit_and_status(low)
    high_limit, high_status = _limit_and_status(high)
    error = None if se is None else float(se)
    return Estimate(float(estimate), error, low_limit, high_limit, low_status, high_status, method, level)


def wald(estimate: float, se: float, level: float) -> Estimate:
    """Return an estimate with Wald's interval, estimate ± z se."""
    half_width = normal_quantile(level) * se
    return bounded(estimate, se, estimate - half_width, estimate + half_width, "wald", level)


def percentile(estimate: float, sample: Array, method: str, level: float) -> Estimate:
    """Return an estimate whose limits are the quantiles of a sample that leave (1 - level) / 2 in each tail.

    Its standard error is the standard deviation of the sample.
    """
    tail = (1 - confidence(level)) / 2
    # In the ordered sample x[0], ..., x[n - 1], the quantile q stands at the position h = q (n - 1).
    position = np.array([tail, 1 - tail]) * (len(sample) - 1)
    below = np.minimum(position.astype(int), len(sample) - 2)
    above = below + 1
    ordered = np.partition(sample, [*below, *above])  # only these four places need to be in order
    with np.errstate(over="ignore", invalid="ignore"):  # a sample may hold infinities
        # The quantile is x[i] + (h - i) (x[i + 1] - x[i]), where i is the place below h.
        low, high = ordered[below] + (position - below) * (ordered[above] - ordered[below])
        return bounded(estimate, float(sample.std(ddof=1)), low, high, method, level)


def estimates_frame(estimates: Mapping[str, Estimate | None], label: str) -> pd.DataFrame:
    """Return a row of unrounded fields for each estimate. The names stand in the column `label`."""
    rows = []
    for name, value in estimates.items():
        row = {label: name}
        if value:
            row |= value.to_dict()
        rows.append(row)
    columns = [label, *Estimate.__annotations__]
    has_gaps = any(value and value.gaps for value in estimates.values())
    if not has_gaps:
        columns.remove("gaps")
    numbers = dict.fromkeys(("estimate", "se", "low", "high"), float)
    return pd.DataFrame(rows, columns=columns).astype(numbers)


def estimates_display(estimates: Mapping[str, Estimate | None], label: str) -> pd.DataFrame:
    """Return the table of estimates that is printed, in which the two limits share a cell."""
    rows: list[tuple[object, ...]] = []
    for name, value in estimates.items():
        if value:
            rows.append((name, value.estimate, value.se, Limits(value), value.method))
        else:
            rows.append((name, None, None, None, None))
    levels = [value.level for value in estimates.values() if value and value.level]
    interval = f"{100 * levels[0]:g}% interval" if levels else "interval"
    return pd.DataFrame(rows, columns=[label, "estimate", "se", interval, "method"])


def limits_of(value: Estimate) -> Range:
    """Return the limits as numbers: infinite where there is no bound, and NaN where none was found."""

    def as_number(limit: float | None, status: str, infinity: float) -> float:
        if status == "unbounded":
            return infinity
        return np.nan if limit is None else limit

    return as_number(value.low, value.low_status, -np.inf), as_number(value.high, value.high_status, np.inf)
