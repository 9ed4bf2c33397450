"""This module turns a measure and its draws into an estimate with its interval."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from radepi._core import Array
from radepi.models import DrawnEstimate, Estimate, percentile
from radepi.risk._integration._calculation import LIFETIME
from radepi.risk._integration._integrator import Measures
from radepi.risk._uncertainty._monte_carlo import Sample

_ONE_SE = 0.6827  # the share of a normal distribution within one standard error of its mean


def _assigned_share(rate: Array, excess: Array) -> Array:
    """Return x / (m + x), from the baseline and excess rates at diagnosis. It tends to 1 as x grows without bound."""
    return np.where(excess == np.inf, 1, excess / (rate + excess))


def _rads(_baseline: Array, integral: Array) -> Array:
    """Return RADS = 1 - exp(-int x), from the integral of the excess rate."""
    return np.asarray(-np.expm1(-integral))


# What each view gives, from its baseline and its LAR.
_OF_VIEW: dict[str, dict[str, Callable[[Array, Array], Array]]] = {
    "present_age": {"future_baseline": lambda baseline, _: baseline, "future_lar": lambda _, lar: lar},
    "diagnosis_age": {"assigned_share": _assigned_share},
    "rads_age": {"rads": _rads},
}
ASKED_MEASURES = tuple(name for measures in _OF_VIEW.values() for name in measures)
# These need the survival with the excess, and so are not linear in it.
NOT_FIRST_ORDER = ("reid", "elr", "lle", "years_lost")


def values_of(view: str, measures: Measures) -> dict[str, Array]:
    """Return the measures that a view gives, by their names. One that does not exist is NaN."""
    with np.errstate(all="ignore"):
        if view == LIFETIME:
            years_lost = measures.lle / np.where(measures.reid != 0, measures.reid, np.nan)  # LLE / REID
            return {**measures._asdict(), "years_lost": years_lost}
        formulas = _OF_VIEW[view]
        return {name: np.asarray(formula(measures.baseline, measures.lar)) for name, formula in formulas.items()}


def summed(measures: Measures, sites: Sequence[int]) -> Measures:
    """Return the measures of these sites together."""
    with np.errstate(invalid="ignore"):  # in one draw, sites can be infinite with opposite signs
        return Measures(*(values[list(sites)] for values in measures)).of_all_sites()


def drawn_estimate(value: float, drawn: Array, sample: Sample, level: float) -> DrawnEstimate:
    """Return the value with the percentile interval of its draws, and with their mean if that is finite."""
    method = "profile" if sample.exact else "monte carlo"
    estimate = percentile(value, drawn, method, level)
    if sample.profiled:
        # The tails of a likelihood can be endless, so the standard error is half the width of the 68% interval.
        inner = percentile(value, drawn, method, _ONE_SE)
        if inner.low is None or inner.high is None:
            estimate = replace(estimate, se=None)
        else:
            estimate = replace(estimate, se=(inner.high - inner.low) / 2)
    return DrawnEstimate(**vars(estimate), mean=_mean(drawn, are_quantiles=sample.exact))


def _mean(drawn: Array, *, are_quantiles: bool) -> float | None:
    """Return the mean of the draws, or None if it is not finite."""
    with np.errstate(invalid="ignore", over="ignore"):
        if are_quantiles:
            # The first and the last of even quantiles each stand for half a step.
            ends = (drawn.min() + drawn.max()) / 2
            mean = (drawn.sum() - ends) / (len(drawn) - 1)
        else:
            mean = drawn.mean()
    return float(mean) if np.isfinite(mean) else None


class Computed(NamedTuple):
    """Computed holds one view's measures by site: the `point` estimates, and any draws for intervals at the `level`."""

    view: str
    point: Measures
    sample: Sample | None
    level: float

    def estimates(self, sites: Sequence[int]) -> dict[str, Any]:
        """Return each measure of these sites together, or None where it cannot be given."""
        drawn = self._drawn(sites)
        estimates: dict[str, Estimate | None] = {}
        for name, value in values_of(self.view, summed(self.point, sites)).items():
            is_baseline = name.endswith("baseline")  # nothing about the baseline is drawn
            if not np.isfinite(value):
                estimates[name] = None
            elif self.sample is None or is_baseline or drawn[name].size < 2:
                estimates[name] = Estimate(float(value))
            else:
                estimates[name] = drawn_estimate(float(value), drawn[name], self.sample, self.level)
        return estimates

    def _drawn(self, sites: Sequence[int]) -> dict[str, Array]:
        """Return the draws of each measure of these sites together."""
        if self.sample is None:
            return {}
        drawn = values_of(self.view, summed(self.sample.measures, sites))
        if self.view == LIFETIME:
            # A draw without any excess has no case to lose years. Profiled draws may leave out a minority of such.
            finite = np.isfinite(self.sample.years_lost)
            enough = finite.all() or (self.sample.profiled and finite.mean() > 0.5)
            drawn["years_lost"] = self.sample.years_lost[finite] if enough else np.zeros(0)
        return drawn
