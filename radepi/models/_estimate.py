"""A number with its uncertainty."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from statistics import NormalDist
from typing import Any, Self

import numpy as np
import pandas as pd

from radepi._core import Array, Range, confidence, show, within


@dataclass(frozen=True, repr=False)
class Estimate:
    """An estimate, its standard error and its interval.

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
        """The fields, as JSON has them. `gaps` is there only if the confidence set has any."""
        fields = {name: value for name, value in asdict(self).items() if name != "gaps"}
        return fields | ({"gaps": [list(gap) for gap in self.gaps]} if self.gaps else {})

    def scaled(self, factor: float) -> Self:
        """The same estimate in another unit.

        Parameters
        ----------
        factor
            A positive number that multiplies the estimate, its standard error and its limits.
        """
        within("the factor", factor, 0, strict=True)
        se, low, high = (None if number is None else number * factor for number in (self.se, self.low, self.high))
        gaps = tuple((start * factor, end * factor) for start, end in self.gaps)
        return replace(self, estimate=self.estimate * factor, se=se, low=low, high=high, gaps=gaps)

    def exp(self) -> Self:
        """From the log scale; the standard error by the delta method."""
        estimate = float(np.exp(self.estimate))
        low, high = (None if limit is None else float(np.exp(min(limit, 700))) for limit in (self.low, self.high))
        gaps = tuple((float(np.exp(start)), float(np.exp(end))) for start, end in self.gaps)
        return replace(self, estimate=estimate, se=self.se and self.se * estimate, low=low, high=high, gaps=gaps)

    def __float__(self) -> float:
        return self.estimate

    def __format__(self, spec: str) -> str:
        """The format is that of each number.

        >>> f"{Estimate(0.4216, 0.05, 0.3178, 0.5312, 'found', 'found', 'profile', 0.95):.2f}"
        '0.42 (0.32, 0.53)'
        """
        if not re.search("[eEfFgGn%]$|[.,_]", spec):  # a width alone is that of the whole
            return format(repr(self), spec)
        text = format(self.estimate, spec)
        return text if self.level is None else f"{text} ({limits_text(self, lambda number: format(number, spec))})"

    def __repr__(self) -> str:
        return show(self.estimate) if self.level is None else f"{show(self.estimate)} ({limits_text(self)})"


@dataclass(frozen=True, repr=False)
class DrawnEstimate(Estimate):
    """With the `mean` of its draws, which is None if some are without bound."""

    mean: float | None = None

    def scaled(self, factor: float) -> Self:
        return replace(super().scaled(factor), mean=None if self.mean is None else self.mean * factor)


@dataclass(frozen=True)
class Limits:
    """A cell of a printed table. It keeps its numbers, which a table for a paper rounds in its own way."""

    of: Estimate

    def __repr__(self) -> str:
        return limits_text(self.of)


def limits_text(
    value: Estimate,
    written: Callable[[float], str] = show,
    *,
    between: str = ", ",
    failed: str = "failed",
    no_bounds: str | None = None,
    with_gaps: bool = True,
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
    with_gaps
        Whether a confidence set in pieces is written piece by piece. Otherwise only its outer limits are.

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
    if value.gaps and with_gaps:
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
    return NormalDist().inv_cdf((1 + confidence(level)) / 2)


def bounded(estimate: float, se: float | None, low: float, high: float, method: str, level: float) -> Estimate:
    """An estimate whose limits have a closed form; an infinite one is unbounded."""
    limits = [float(limit) if np.isfinite(limit) else None for limit in (low, high)]
    status = ["unbounded" if limit is None else "found" for limit in limits]
    error = None if se is None else float(se)
    return Estimate(float(estimate), error, limits[0], limits[1], status[0], status[1], method, level)


def wald(estimate: float, se: float, level: float) -> Estimate:
    half = normal_quantile(level) * se
    return bounded(estimate, se, estimate - half, estimate + half, "wald", level)


def percentile(estimate: float, sample: Array, method: str, level: float) -> Estimate:
    tail = (1 - confidence(level)) / 2
    position = np.array([tail, 1 - tail]) * (len(sample) - 1)
    below = np.minimum(position.astype(int), len(sample) - 2)
    ordered = np.partition(sample, [*below, *(below + 1)])  # only these four places need to be in order
    with np.errstate(over="ignore", invalid="ignore"):
        low, high = ordered[below] + (position - below) * (ordered[below + 1] - ordered[below])
        return bounded(estimate, float(sample.std(ddof=1)), low, high, method, level)


def estimates_frame(estimates: Mapping[str, Estimate | None], label: str) -> pd.DataFrame:
    rows = [{label: name, **(value.to_dict() if value else {})} for name, value in estimates.items()]
    has_gaps = any(value and value.gaps for value in estimates.values())
    columns = [label, *(name for name in Estimate.__annotations__ if name != "gaps" or has_gaps)]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(("estimate", "se", "low", "high"), float))


def estimates_display(estimates: Mapping[str, Estimate | None], label: str) -> pd.DataFrame:
    level = next((value.level for value in estimates.values() if value and value.level), None)
    rows = [
        (name, value.estimate, value.se, Limits(value), value.method) if value else (name, *[None] * 4)
        for name, value in estimates.items()
    ]
    interval = f"{100 * level:g}% interval" if level else "interval"
    return pd.DataFrame(rows, columns=[label, "estimate", "se", interval, "method"])


def limits_of(value: Estimate) -> Range:
    """As numbers: infinite where there is no bound, and NaN where none was found."""

    def limit(number: float | None, status: str, sign: int) -> float:
        return sign * np.inf if status == "unbounded" else np.nan if number is None else number

    return limit(value.low, value.low_status, -1), limit(value.high, value.high_status, 1)
