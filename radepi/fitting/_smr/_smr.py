"""The standardised mortality ratio of one count, and the ratio of two."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from radepi._core import (
    InputError,
    Note,
    Result,
    choose,
    confidence,
    named,
    note,
    recorded,
    show,
    show_p,
    warn,
    whole,
    within,
)
from radepi.models import Estimate, bounded, estimates_display, normal_quantile

Limits = tuple[float, float]

# These bounds refuse only what no study can have.
_MOST_OBSERVED = 1e12
_LEAST_EXPECTED = 1e-100
_LARGEST_LOG_TREND = 20


def _at_least(count: int, mean: float) -> float:
    """Return P(X >= count) for a Poisson X with this mean."""
    if count == 0:
        return 1.0
    # A Poisson tail is an incomplete gamma function of the mean.
    return float(special.gammainc(count, mean))


def _at_most(count: int, mean: float) -> float:
    """Return P(X <= count) for a Poisson X with this mean."""
    return float(special.gammaincc(count + 1, mean))


def _exact(count: int, level: float) -> Limits:
    """Return Garwood's limits for the mean of a Poisson count O."""
    tail = (1 - level) / 2
    # The upper limit is the mean at which P(X <= O) = tail, and the lower that at which P(X >= O) = tail.
    high = special.gammainccinv(count + 1, tail)
    if count == 0:
        return 0.0, high
    return special.gammaincinv(count, tail), high


def _mid_p(count: int, level: float) -> Limits:
    """Return the mid-P limits for the mean of a Poisson count O, whose tails hold only half of P(X = O)."""
    from scipy.optimize import brentq

    def upper_tail(mean: float) -> float:
        # P(X > O) + P(X = O) / 2
        return (_at_least(count, mean) + _at_least(count + 1, mean)) / 2

    # The exact limits are wider, so they bracket both roots.
    exact_low, exact_high = _exact(count, level)

    def mean_with_tail(tail: float) -> float:
        return float(brentq(lambda mean: upper_tail(mean) - tail, exact_low, exact_high, xtol=1e-13))

    high = mean_with_tail((1 + level) / 2)
    if count == 0:
        return 0.0, high
    return mean_with_tail((1 - level) / 2), high


def _byar(count: int, level: float) -> Limits:
    """Return Byar's approximation to the exact limits for the mean of a Poisson count O."""

    def limit(n: int, z: float) -> float:
        # n (1 - 1 / (9 n) + z / (3 sqrt n))^3, with n = O for the lower limit and O + 1 for the upper
        return float(n * (1 - 1 / (9 * n) + z / (3 * np.sqrt(n))) ** 3)

    z = normal_quantile(level)
    high = limit(count + 1, z)
    if count == 0:
        return 0.0, high
    return max(limit(count, -z), 0), high


def _normal(count: int, level: float) -> Limits:
    """Return the limits O ± z sqrt(O) for the mean of a Poisson count O, which cannot be negative."""
    half_width = normal_quantile(level) * np.sqrt(count)
    return max(count - half_width, 0), count + half_width


_INTERVALS: dict[str, Callable[[int, float], Limits]] = {
    "exact": _exact,
    "mid-p": _mid_p,
    "byar": _byar,
    "normal": _normal,
}


@dataclass(frozen=True, repr=False)
class SMR(Result):
    """An SMR holds the ratio of observed to expected cases, with its interval and its test. `smr` returns one.

    Parameters
    ----------
    observed, expected
        The numbers of cases, O and E.
    smr
        O / E, with its interval.
    p_value
        Twice the smaller Poisson tail, and at most 1.
    excess_rate
        (O - E) per person-year, where the person-years are known.
    notes
        What was assumed.
    """

    observed: int
    expected: float
    smr: Estimate
    p_value: float
    excess_rate: Estimate | None = None
    notes: tuple[Note, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """Return the counts, the SMR and any excess rate, with their limits.

        Returns
        -------
        pandas.DataFrame
            It has one row.
        """
        row = {
            "observed": self.observed,
            "expected": self.expected,
            "smr": self.smr.estimate,
            "low": self.smr.low,
            "high": self.smr.high,
            "p_value": self.p_value,
        }
        if self.excess_rate:
            row["excess_rate"] = self.excess_rate.estimate
            row["excess_rate_low"] = self.excess_rate.low
            row["excess_rate_high"] = self.excess_rate.high
        return pd.DataFrame([row])

    def to_display(self) -> pd.DataFrame:
        """Return the table that is printed.

        Returns
        -------
        pandas.DataFrame
            It has a row for the SMR, and one for any excess rate.
        """
        estimates = {"smr": self.smr}
        if self.excess_rate:
            estimates["excess_rate"] = self.excess_rate
        return estimates_display(estimates, "measure")

    def entries(self) -> dict[str, Any]:
        """Return what is written as JSON.

        Returns
        -------
        dict
            It holds the counts, the estimates and the p-value.
        """
        return {name: getattr(self, name) for name in ("observed", "expected", "smr", "p_value", "excess_rate")}

    @property
    def title(self) -> str:
        """Return the counts and the p-value, as a line of text."""
        return f"{self.observed} observed, {show(self.expected)} expected; exact two-sided {p_text(self.p_value)}"


def p_text(p_value: float) -> str:
    """Return ``p = `` and the value, or ``p < `` and a bound if the value is too small to show."""
    return f"p = {show_p(p_value)}".replace("= <", "< ")


@recorded
def smr(
    observed: float,
    expected: float,
    *,
    method: str = "exact",
    level: float = 0.95,
    trend_factor: float = 1.0,
    person_years: float | None = None,
) -> SMR:
    """Return the standardised mortality ratio O / E, with E taken as known.

    The p-value is twice the smaller Poisson tail, so it agrees with the exact interval.

    Parameters
    ----------
    observed, expected
        The numbers of cases.
    method
        The interval: ``exact`` (Garwood), ``mid-p``, ``byar`` or ``normal``.
    level
        The confidence level.
    trend_factor
        Multiplies E first; see `trend_factor`.
    person_years
        Adds the excess absolute rate.

    Returns
    -------
    SMR
        It holds the ratio with its interval, the p-value, and any excess rate.

    References
    ----------
    F. Garwood, Biometrika 28:437-442, 1936 (the exact interval), and K. J. Rothman and J. D. Boice, Epidemiologic
    Analysis with a Programmable Calculator, NIH Publication 79-1649, 1979 (Byar's), as described in the help page
    ``PoissonCI`` of the R package DescTools.

    The documentation of ``statsmodels.stats.rates.confint_poisson``, for the mid-P and normal intervals.

    Examples
    --------
    >>> smr(6, 4.47).smr
    1.342 (0.4926, 2.922)
    """
    count = whole(named("the observed number", "observed"), observed)
    level = confidence(level)
    within(named("the observed number", "observed"), count, 0, _MOST_OBSERVED)
    uncorrected = within(named("the expected number", "expected"), expected, _LEAST_EXPECTED)
    correction = within(named("the trend factor", "trend_factor", flag="trend"), trend_factor, 0, strict=True)
    mean = uncorrected * correction

    notes = []
    if trend_factor != 1:
        notes.append(note("trend-factor", f"The expected number includes a trend factor of {trend_factor:.4g}."))
    if choose("interval method", method.casefold(), _INTERVALS) == "normal" and count == 0:
        method = "exact"
        text = "With no cases the normal approximation has no width, so the exact interval is given."
        notes.append(warn("interval-replaced", text))

    # E is a constant, so the limits of O / E and of (O - E) / person-years follow from those of O.
    low, high = _INTERVALS[method.casefold()](count, level)

    def estimate_of(subtracted: float, divisor: float) -> Estimate:
        """Return (O - subtracted) / divisor. The standard error of O is sqrt(O), and unknown without cases."""
        se = np.sqrt(count) / divisor if count else None
        value = (count - subtracted) / divisor
        return bounded(value, se, (low - subtracted) / divisor, (high - subtracted) / divisor, method, level)

    excess_rate = None
    if person_years is not None:
        years = within(named("the person-years", "person_years"), person_years, 0, strict=True)
        excess_rate = estimate_of(subtracted=mean, divisor=years)
    ratio = estimate_of(subtracted=0, divisor=mean)
    smaller_tail = min(_at_least(count, mean), _at_most(count, mean))
    p_value = min(1.0, 2 * smaller_tail)
    return SMR(count, mean, ratio, p_value, excess_rate, tuple(notes))


@dataclass(frozen=True, repr=False)
class SMRRatio(Result):
    """An SMRRatio holds one SMR over another, and a test of their being equal. `smr_ratio` returns one.

    Parameters
    ----------
    ratio
        The ratio, with its exact interval.
    p_value
        Twice the smaller binomial tail, and at most 1.
    """

    ratio: Estimate
    p_value: float

    def to_frame(self) -> pd.DataFrame:
        """Return the ratio, its limits and the p-value.

        Returns
        -------
        pandas.DataFrame
            It has one row.
        """
        row = {"ratio": self.ratio.estimate, "low": self.ratio.low, "high": self.ratio.high, "p_value": self.p_value}
        return pd.DataFrame([row])

    def entries(self) -> dict[str, Any]:
        """Return what is written as JSON.

        Returns
        -------
        dict
            It holds the ratio and the p-value.
        """
        return {"ratio": self.ratio, "p_value": self.p_value}

    @property
    def title(self) -> str:
        """Return the line above the table."""
        return "Ratio of two SMRs, with its exact interval"

    @property
    def notes(self) -> tuple[Note, ...]:
        """Return no notes: each SMR keeps those that belong to it."""
        return ()


def _odds_limits(o1: int, o2: int, level: float) -> Limits:
    """Return Clopper and Pearson's limits for the odds p / (1 - p), where O1 is binomial(O1 + O2, p)."""
    tail = (1 - level) / 2
    low = 0.0
    if o1:
        lowest_share = special.betaincinv(o1, o2 + 1, tail)
        low = lowest_share / (1 - lowest_share)
    high = np.inf
    if o2:
        # p is highest where the other group's share, 1 - p, is lowest.
        lowest_other_share = special.betaincinv(o2, o1 + 1, tail)
        high = 1 / lowest_other_share - 1
    return low, high


def _binomial_at_least(count: int, others: int, share: float) -> float:
    """Return P(X >= count), where X is binomial(count + others, share)."""
    if count == 0:
        return 1.0
    return float(special.betainc(count, others + 1, share))


@recorded
def smr_ratio(first: SMR, second: SMR, *, level: float = 0.95) -> SMRRatio:
    """Return one SMR over another. Given their sum, the first count is binomial; the limits are Clopper and Pearson's.

    Parameters
    ----------
    first, second
        The numerator and the denominator.
    level
        The confidence level.

    Returns
    -------
    SMRRatio
        It holds the ratio with its exact interval, and the p-value for a ratio of 1.

    References
    ----------
    C. J. Clopper and E. S. Pearson, Biometrika 26:404-413, 1934, as described in R's help pages ``binom.test`` and
    ``poisson.test``.

    Examples
    --------
    >>> smr_ratio(smr(30, 20.0), smr(10, 10.0)).ratio
    1.5 (0.7137, 3.44)
    """
    o1 = first.observed
    o2 = second.observed
    checked_level = confidence(level)
    if o1 + o2 == 0:
        raise InputError("neither group has a case, so their ratio is undefined. Merge groups.")

    # The odds that a case is in the first group are (SMR1 / SMR2) (E1 / E2), and so E1 / E2 if the SMRs are equal.
    null_odds = first.expected / second.expected
    low_odds, high_odds = _odds_limits(o1, o2, checked_level)
    upper_tail = _binomial_at_least(o1, o2, null_odds / (1 + null_odds))
    lower_tail = _binomial_at_least(o2, o1, 1 / (1 + null_odds))
    p_value = min(1.0, 2 * min(upper_tail, lower_tail))

    ratio = o1 / o2 / null_odds if o2 else np.inf
    se = None
    if o1 and o2:
        # The delta method, with var log(ratio) = 1 / O1 + 1 / O2
        se = ratio * np.sqrt(1 / o1 + 1 / o2)
    return SMRRatio(bounded(ratio, se, low_odds / null_odds, high_odds / null_odds, "exact", level), p_value)


def trend_factor(rate_then: float, rate_later: float, *, years_between: float, years_on: float) -> float:
    """Return the factor that corrects an expected number whose reference rates date from before the follow-up.

    It is (1 + v)^years_on, with the yearly growth v = (rate_later / rate_then)^(1 / years_between) - 1.

    Parameters
    ----------
    rate_then, rate_later
        A rate in two years, in any one unit.
    years_between
        The time between those two.
    years_on
        The time from the reference rates to the follow-up.

    Returns
    -------
    float
        The factor, which `smr` and `smr_table` take as their `trend_factor`.

    Examples
    --------
    >>> round(trend_factor(79.92, 114.65, years_between=7, years_on=4), 3)
    1.229
    """
    what = "a rate or span of the trend"
    then = within(what, rate_then, 0, strict=True)
    later = within(what, rate_later, 0, strict=True)
    span = within(what, years_between, 0, strict=True)
    # years_on log(1 + v), where log(1 + v) = log(rate_later / rate_then) / years_between
    log_factor = np.log(later / then) * within("the years on", years_on) / span
    return float(np.exp(within("the log of the trend factor", log_factor, -_LARGEST_LOG_TREND, _LARGEST_LOG_TREND)))
