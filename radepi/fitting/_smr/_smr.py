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


def _at_least(count: int, mean: float) -> float:
    return float(special.gammainc(count, mean)) if count else 1.0


def _exact(count: int, level: float) -> Limits:
    tail = (1 - level) / 2
    return special.gammaincinv(count, tail) if count else 0.0, special.gammainccinv(count + 1, tail)


def _mid_p(count: int, level: float) -> Limits:
    from scipy.optimize import brentq

    def where(tail: float) -> float:
        low, high = _exact(count, level)
        return float(
            brentq(lambda mean: (_at_least(count, mean) + _at_least(count + 1, mean)) / 2 - tail, low, high, xtol=1e-13)
        )

    return where((1 - level) / 2) if count else 0.0, where((1 + level) / 2)


def _byar(count: int, level: float) -> Limits:
    def limit(count: int, z: float) -> float:
        return float(count * (1 - 1 / (9 * count) + z / (3 * np.sqrt(count))) ** 3) if count else 0.0

    return max(limit(count, -normal_quantile(level)), 0), limit(count + 1, normal_quantile(level))


def _normal(count: int, level: float) -> Limits:
    half = normal_quantile(level) * np.sqrt(count)
    return max(count - half, 0), count + half


_INTERVALS: dict[str, Callable[[int, float], Limits]] = {
    "exact": _exact,
    "mid-p": _mid_p,
    "byar": _byar,
    "normal": _normal,
}


@dataclass(frozen=True, repr=False)
class SMR(Result):
    """What `smr` returns.

    Parameters
    ----------
    observed, expected
        The numbers of cases, O and E.
    smr
        O / E, with its interval.
    p_value
        Twice the smaller Poisson tail.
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
        row = {"observed": self.observed, "expected": self.expected, "smr": self.smr.estimate, "low": self.smr.low}
        row |= {"high": self.smr.high, "p_value": self.p_value}
        if rate := self.excess_rate:
            row |= {"excess_rate": rate.estimate, "excess_rate_low": rate.low, "excess_rate_high": rate.high}
        return pd.DataFrame([row])

    def to_display(self) -> pd.DataFrame:
        return estimates_display(
            {"smr": self.smr} | ({"excess_rate": self.excess_rate} if self.excess_rate else {}), "measure"
        )

    def entries(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("observed", "expected", "smr", "p_value", "excess_rate")}

    @property
    def title(self) -> str:
        p_value = f"p = {show_p(self.p_value)}".replace("= <", "< ")
        return f"{self.observed} observed, {show(self.expected)} expected; exact two-sided {p_value}"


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
    """SMR = O / E, with E taken as known.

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

    Examples
    --------
    >>> smr(6, 4.47).smr
    1.342 (0.4926, 2.922)
    """
    count, level = whole(named("the observed number", "observed"), observed), confidence(level)
    within(named("the observed number", "observed"), count, 0, 1e12)
    mean = within(named("the expected number", "expected"), expected, 1e-100) * within(
        named("the trend factor", "trend_factor", flag="trend"), trend_factor, 0, strict=True
    )
    notes = []
    if trend_factor != 1:
        notes.append(note("trend-factor", f"The expected number includes a trend factor of {trend_factor:.4g}."))
    if choose("interval method", method.casefold(), _INTERVALS) == "normal" and not count:
        method = "exact"
        notes.append(
            warn(
                "interval-replaced",
                "With no cases the normal approximation has no width, so the exact interval is given.",
            )
        )
    low, high = _INTERVALS[method.casefold()](count, level)
    p_value = min(1.0, 2 * min(_at_least(count, mean), float(special.gammaincc(count + 1, mean))))
    se = np.sqrt(count) if count else None
    excess = None
    if person_years is not None:
        years = within(named("the person-years", "person_years"), person_years, 0, strict=True)
        excess = bounded(
            (count - mean) / years, se and se / years, (low - mean) / years, (high - mean) / years, method, level
        )
    return SMR(
        count,
        mean,
        bounded(count / mean, se and se / mean, low / mean, high / mean, method, level),
        p_value,
        excess,
        tuple(notes),
    )


@dataclass(frozen=True, repr=False)
class SMRRatio(Result):
    """One SMR over another, and a test of their being equal.

    Parameters
    ----------
    ratio
        With its exact interval.
    p_value
        Twice the smaller binomial tail.
    """

    ratio: Estimate
    p_value: float

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(
            [{"ratio": self.ratio.estimate, "low": self.ratio.low, "high": self.ratio.high, "p_value": self.p_value}]
        )

    def entries(self) -> dict[str, Any]:
        return {"ratio": self.ratio, "p_value": self.p_value}

    @property
    def title(self) -> str:
        return "Ratio of two SMRs, with its exact interval"

    @property
    def notes(self) -> tuple[Note, ...]:
        return ()


@recorded
def smr_ratio(first: SMR, second: SMR, *, level: float = 0.95) -> SMRRatio:
    """One SMR over another. Given their sum, the first count is binomial; the limits are Clopper and Pearson's.

    Parameters
    ----------
    first, second
        The numerator and the denominator.
    level
        The confidence level.

    Examples
    --------
    >>> smr_ratio(smr(30, 20.0), smr(10, 10.0)).ratio
    1.5 (0.7137, 3.44)
    """
    one, two, tail = first.observed, second.observed, (1 - confidence(level)) / 2
    if not one + two:
        raise InputError("neither group has a case, so their ratio is undefined. Merge groups.")
    odds = first.expected / second.expected
    low = special.betaincinv(one, two + 1, tail) if one else 0.0
    high = 1 / special.betaincinv(two, one + 1, tail) - 1 if two else np.inf
    tails = (
        special.betainc(one, two + 1, odds / (1 + odds)) if one else 1,
        special.betainc(two, one + 1, 1 / (1 + odds)) if two else 1,
    )
    ratio = one / two / odds if two else np.inf
    se = ratio * np.sqrt(1 / one + 1 / two) if one and two else None
    return SMRRatio(
        bounded(ratio, se, low / (1 - low) / odds, high / odds, "exact", level), float(min(1, 2 * min(tails)))
    )


def trend_factor(rate_then: float, rate_later: float, *, years_between: float, years_on: float) -> float:
    """(1 + v)^years_on, with the yearly growth v = (rate_later / rate_then)^(1 / years_between) - 1.

    It corrects an expected number whose reference rates date from before the follow-up.

    Parameters
    ----------
    rate_then, rate_later
        A rate in two years, in any one unit.
    years_between
        The time between those two.
    years_on
        The time from the reference rates to the follow-up.

    Examples
    --------
    >>> round(trend_factor(79.92, 114.65, years_between=7, years_on=4), 3)
    1.229
    """
    then, later, span = (
        within("a rate or span of the trend", value, 0, strict=True) for value in (rate_then, rate_later, years_between)
    )
    power = np.log(later / then) * within("the years on", years_on) / span
    return float(np.exp(within("the log of the trend factor", power, -20, 20)))
