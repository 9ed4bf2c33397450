"""From a measure and its draws to an estimate with its interval."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from radepi._core import Array
from radepi.models import DrawnEstimate, Estimate, percentile
from radepi.risk._integration._calculation import LIFETIME
from radepi.risk._integration._integrator import Measures
from radepi.risk._uncertainty._monte_carlo import Sample

# What each view gives, from its baseline and its LAR.
_OF_VIEW: dict[str, dict[str, Callable[[Array, Array], Array]]] = {
    "present_age": {"future_baseline": lambda baseline, _: baseline, "future_lar": lambda _, lar: lar},
    "diagnosis_age": {"assigned_share": lambda rate, excess: np.where(excess == np.inf, 1, excess / (rate + excess))},
    "rads_age": {"rads": lambda _, integral: -np.expm1(-integral)},
}
ASKED_MEASURES = tuple(name for measures in _OF_VIEW.values() for name in measures)
NOT_FIRST_ORDER = ("reid", "elr", "lle", "years_lost")


def values_of(view: str, measures: Measures) -> dict[str, Array]:
    """The measures that a view gives, by their names. One that does not exist is NaN."""
    with np.errstate(all="ignore"):
        if view == LIFETIME:
            return {
                **measures._asdict(),
                "years_lost": measures.lle / np.where(measures.reid != 0, measures.reid, np.nan),
            }
        return {name: np.asarray(of(measures.baseline, measures.lar)) for name, of in _OF_VIEW[view].items()}


def summed(measures: Measures, sites: Sequence[int]) -> Measures:
    with np.errstate(invalid="ignore"):
        return Measures(*(values[list(sites)] for values in measures)).of_all_sites()


def drawn_estimate(value: float, drawn: Array, sample: Sample, level: float) -> DrawnEstimate:
    method = "profile" if sample.exact else "monte carlo"
    found = percentile(value, drawn, method, level)
    with np.errstate(invalid="ignore", over="ignore"):
        # The first and the last of even quantiles each stand for half a step.
        mean = (drawn.sum() - (drawn.min() + drawn.max()) / 2) / (len(drawn) - 1) if sample.exact else drawn.mean()
    if sample.profiled:
        # The tails of a likelihood can be endless, so the standard error is half the width of the 68% interval.
        inner = percentile(value, drawn, method, 0.6827)
        found = replace(found, se=None if inner.low is None or inner.high is None else (inner.high - inner.low) / 2)
    return DrawnEstimate(**vars(found), mean=float(mean) if np.isfinite(mean) else None)


class Computed(NamedTuple):
    """One view's measures by site, with their draws."""

    view: str
    point: Measures
    sample: Sample | None
    level: float

    def estimates(self, sites: Sequence[int]) -> dict[str, Any]:
        """Of these sites together; None where one cannot be given. Nothing about the baseline is drawn."""
        drawn = {} if self.sample is None else values_of(self.view, summed(self.sample.measures, sites))
        if self.sample and self.view == LIFETIME:  # a draw without any excess has no case to lose years
            finite = np.isfinite(self.sample.years_lost)
            enough = finite.all() or (self.sample.profiled and finite.mean() > 0.5)
            drawn["years_lost"] = self.sample.years_lost[finite] if enough else np.zeros(0)
        found: dict[str, Estimate | None] = {}
        for name, value in values_of(self.view, summed(self.point, sites)).items():
            if not np.isfinite(value):
                found[name] = None
            elif self.sample is None or name.endswith("baseline") or drawn[name].size < 2:
                found[name] = Estimate(float(value))
            else:
                found[name] = drawn_estimate(float(value), drawn[name], self.sample, self.level)
        return found
