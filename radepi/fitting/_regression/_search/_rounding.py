"""This module finds the end of a ridge that no climb can reach, because the arithmetic runs out of digits first.

Steep modifiers can make a term 1e15 times as large in some rows as in others. If the data want a small excess in one
of those rows, the term's other parts must cancel to 15 digits, as in 1 + u v with u = -1 + 1e-15. The derivatives
are then noise, and the climb stops at a place that depends on the order of the rows.
"""

import numpy as np

from radepi._core import Array
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._coordinates import Coordinates, free_terms
from radepi.fitting._regression._search._solver import Solution, maximise

_NOISY = 1e-3  # a rounding error of this share of a rate spoils the derivatives
_RUNGS = 20  # a ridge is cut into this many even steps, from modifiers without effect to where the climb stopped
_CLEAR_RUNGS = range(16, 7, -1)  # a rule of thumb: below the noise, and still steep enough to be on the ridge
_APART = 3  # rungs between the fits that are compared
_MOST_LEFT = 0.05  # of deviance: an extrapolation that promises more than this is not trusted


def _is_noisy(model: Likelihood, theta: Array) -> bool:
    """Return whether the rounding of some term is a noticeable share of the larger of that term and the baseline."""
    for arrays, slots in zip(model.terms, model.slots, strict=True):
        b = theta[slots.linear]
        u = theta[slots.times]
        growth = np.exp(theta[slots.exp] @ arrays.exp)
        term = (b @ arrays.linear) * growth * (1 + u @ arrays.times)  # T = (b x) exp(g z) (1 + u v)
        # The rounding error of a sum is in proportion to the size that it would have if nothing cancelled.
        uncancelled = (np.abs(b) @ np.abs(arrays.linear)) * growth * (1 + np.abs(u) @ np.abs(arrays.times))
        if (np.finfo(float).eps * uncancelled > _NOISY * np.maximum(np.abs(term), model.typical_excess)).any():
            return True
    return False


def _three_fits_below(model: Likelihood, free: Array, climb: Solution) -> list[Solution] | None:
    """Walk back down the ridge with the modifiers held. Return three evenly spaced fits, the steepest first."""
    modifiers = free & model.of("exp")
    terms = free_terms(model, free, climb.theta)
    latest = climb
    fits: dict[int, Solution] = {}
    for rung in range(_RUNGS - 1, min(_CLEAR_RUNGS) - 1, -1):
        step = np.where(modifiers, climb.theta * rung / _RUNGS - latest.theta, 0)
        start = Coordinates.about(model, terms, latest.theta, latest.point.tempered).moved(step)
        fit = maximise(model, start, free & ~modifiers)
        if fit is None:  # rounding has put the start outside the values allowed
            continue
        latest = fit
        if rung in _CLEAR_RUNGS:
            fits[rung] = fit
        wanted_rungs = (rung + 2 * _APART, rung + _APART, rung)
        if all(wanted in fits for wanted in wanted_rungs):
            return [fits[wanted] for wanted in wanted_rungs]
    return None


def past_rounding(model: Likelihood, free: Array, climb: Solution) -> Solution:
    """Return the climb as one that runs off, with the deviance that it tends to, if rounding stopped it on a ridge.

    Any other climb is returned as it is.
    """
    if not (free & model.of("exp")).any() or not _is_noisy(model, climb.theta):
        return climb
    fits = _three_fits_below(model, free, climb)
    if fits is None:
        return climb

    # Along a ridge the deviance is D + c r^k at rung k, with r < 1. Three rungs give D (Aitken's extrapolation).
    steepest, middle, mildest = (fit.point.deviance for fit in fits)
    first_fall = mildest - middle
    second_fall = middle - steepest
    is_levelling_off = 0 < second_fall < first_fall
    if not is_levelling_off:
        return climb
    bound = steepest - second_fall**2 / (first_fall - second_fall)
    if not 0 < climb.point.deviance - bound < _MOST_LEFT:
        return climb

    # Those parameters run off that are still changing by a large share of themselves.
    earlier = fits[0].theta
    drift = (climb.theta - earlier) / (model.units + np.abs(climb.theta))
    # Only the largest drifts count as running off, and a slope grows far faster than its modifier. So cap them.
    drift = np.clip(drift, -1 / _RUNGS, 1 / _RUNGS)
    return Solution(climb.theta, climb.point._replace(deviance=bound), "diverging", drift)
