"""This module says where the climbs start.

No start depends on the centre, the unit or the order of anything in the model. The starts are yielded one at a time,
since each costs a fit and a caller may need only the first few.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from radepi._core import Array
from radepi.fitting._algebra import inverse
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._coordinates import all_but, free_terms, scales_at, with_value
from radepi.fitting._regression._search._solver import Solution, maximise

# Tolerances, in deviance. A start need only come near.
VERY_ROUGH = 1.0  # for a stage on the way to a start
_ROUGH = 1e-2
_NESTED_TOLERANCE = 1e-4  # a nested fit is a bound for the whole model's deviance, so it is made more closely

# Each tilt multiplies the excess by e to this power, from the middle of a modifier to its end.
_TILTS = (-8, -2.5, 2.5, 8)
_TILTS_OF_AN_INDICATOR = (-2.5, 2.5)  # these already make one group's excess 150 times the other's
# Sizes of the excess at the highest dose. A very large data set gets only the last of each.
_ERRS = (-0.9, 5, 300)
_EARS = (-0.9, 5, 0.5)  # as multiples of the crude rate
_MOST_SLOPES_ALONE = 4  # with more slopes than this, a start for each would cost too much

# What it takes to assume one peak.
_MANY_CASES = 100
_STRONG = 25.0  # the chi-square of an excess that is five standard errors from 0
_SHARE_LEFT = 0.3  # of the information on a dose coefficient, that the baseline must leave it
_SHARP_ENOUGH = 0.3  # the least ratio of the observed to the expected curvature, in any direction
_FOLLOWS_DOSE = 0.5  # a modifier's correlation with the dose, above which it bends the dose response
_CORRELATION_SAMPLE = 2000  # rows, which give a correlation to about 0.02


def _roughly(model: Likelihood, theta: Array, free: Array, tolerance: float = _ROUGH) -> Array:
    """Return the parameters after a short climb, or as they are if no climb can start there."""
    # No deviance is under this `worst`, so a slow climb is always given up.
    rough = maximise(model, theta, free, tolerance, worst=-np.inf)
    return rough.theta if rough else theta


def _with_fitted_baseline(model: Likelihood, theta: Array, free: Array) -> Array:
    """Return the parameters with the baseline fitted, and the excess as it is."""
    if theta[model.of("linear")].any():
        return _roughly(model, theta, free & model.of("baseline"))
    # Without an excess, none of its arithmetic is needed.
    size = len(model.baseline)
    rough = maximise(replace(model, form=None, terms=()), theta[:size], free[:size], VERY_ROUGH)
    if rough is None:
        return theta
    return np.append(rough.theta, theta[size:])


def _flat(model: Likelihood, theta: Array, free: Array) -> Array:
    """Return the crude rate and no excess, but for the values of `theta` that are held."""
    return np.where(free, model.flat_start(), theta)


def afresh(model: Likelihood, theta: Array, free: Array) -> Array:
    """Return a start that takes nothing from `theta` but the values that are held.

    It fits the baseline, and then the dose response. These are the smallest fits that are nested in the model.
    """
    start = _flat(model, theta, free)
    has_baseline_and_excess = 0 < len(model.baseline) < model.size
    if has_baseline_and_excess:
        start = _with_fitted_baseline(model, start, free)
    unmodified = model.of("baseline", "linear")
    if unmodified.all():  # the second stage would be the whole fit
        return start
    return _roughly(model, start, free & unmodified, VERY_ROUGH)


def _share_left_by_baseline(model: Likelihood, free: Array, information: Array) -> float:
    """Return the least share of the information on the dose coefficients that is left once the baseline is fitted.

    It is near 0 where a covariate follows the dose. The baseline can then take the excess's place.
    """
    baseline = free & model.of("baseline")
    linear = free & model.of("linear")
    of_slopes = information[np.ix_(linear, linear)]
    between = information[np.ix_(baseline, linear)]
    of_baseline = information[np.ix_(baseline, baseline)]

    # Fitting parameters a leaves the information I(b, b) - I(b, a) I(a, a)^-1 I(a, b) on the slopes b.
    beside_baseline = of_slopes
    if baseline.any():
        beside_baseline = of_slopes - between.T @ inverse(of_baseline) @ between
    # Any baseline has a level, so the share is of what is left beside the level alone.
    level = model.level[free[: len(model.baseline)]]
    beside_level = of_slopes
    if level.any():
        beside_level = of_slopes - np.outer(level @ between, level @ between) / (level @ of_baseline @ level)
    return float(np.linalg.eigvals(inverse(beside_level) @ beside_baseline).real.min(initial=1))


def _modifier_follows_dose(model: Likelihood) -> bool:
    """Return whether a log-linear modifier is much like its term's dose, as in a linear-exponential dose response."""
    for arrays in model.terms:
        if not len(arrays.exp):
            continue
        dosed = np.flatnonzero(arrays.linear[0])
        sample = dosed[:: max(len(dosed) // _CORRELATION_SAMPLE, 1)]
        with np.errstate(all="ignore"):  # a constant has no correlation
            correlations = np.corrcoef(arrays.linear[0, sample], arrays.exp[:, sample])[0, 1:]
        if (np.abs(correlations) > _FOLLOWS_DOSE).any():
            return True
    return False


def _is_well_determined(model: Likelihood, free: Array, peak: Solution) -> bool:
    """Return whether a peak has many cases and the expected curvature, and the baseline cannot mimic the dose."""
    if peak.status != "converged" or peak.at_edge or model.case_count < _MANY_CASES:
        return False
    information = peak.point.expected
    block = np.ix_(free, free)
    curvature_ratios = np.linalg.eigvals(inverse(information[block]) @ peak.point.observed[block]).real
    if curvature_ratios.min() < _SHARP_ENOUGH:
        return False
    has_free_slope = (free & model.of("linear")).any()
    baseline_mimics_dose = has_free_slope and _share_left_by_baseline(model, free, information) < _SHARE_LEFT
    return not baseline_mimics_dose


def _has_strong_slope(model: Likelihood, free: Array, peak: Solution) -> bool:
    """Return whether the model's one slope is far from 0, in standard errors. A slope that is held counts as strong."""
    linear = free & model.of("linear")
    if not linear.any():
        return True
    # With the modifiers held, the strength does not depend on the centre at which the coefficient is stated.
    unmodified = free & model.of("baseline", "linear")
    variance = inverse(peak.point.expected[np.ix_(unmodified, unmodified)])[-1, -1]  # the slope comes last
    return bool(peak.theta[linear][0] ** 2 > _STRONG * variance)


def seems_single_peaked(model: Likelihood, free: Array, peak: Solution) -> bool:
    """Return whether the data are so informative that one peak may be assumed. This is a rule of thumb.

    That takes many cases, a peak with about the expected curvature, and a baseline that cannot stand in for the dose.
    A log-linear modifier must be of an excess that is strong and linear: such a model is all but log-linear.
    """
    only_baseline_is_free = not (free & ~model.of("baseline")).any()
    if only_baseline_is_free:
        # The model is then log-linear and its likelihood concave, unless an EAR is added to the baseline.
        return not model.additive or not model.terms
    if free[model.of("mixing")].any() or not _is_well_determined(model, free, peak):
        return False
    has_one_slope = model.of("linear").sum() == 1
    if not free[model.of("exp")].any():
        return bool(has_one_slope or not free[model.of("times")].any())
    if not has_one_slope or _modifier_follows_dose(model):
        return False
    return _has_strong_slope(model, free, peak)


def _neutral(model: Likelihood, free: Array, theta: Array) -> Array:
    """Return `theta` with no excess, and with no effect of a modifier."""
    return np.where(free & model.of("linear", "exp", "times"), 0, theta)


def _sets_of_slopes(model: Likelihood, free: Array) -> list[Array]:
    """Return the marks of all the free slopes together, and then, if they are few, of each alone."""
    linear = free & model.of("linear")
    if not linear.any():
        return []
    sets = [linear]
    if 1 < linear.sum() <= _MOST_SLOPES_ALONE and not model.is_large:
        sets += [np.arange(model.size) == index for index in np.flatnonzero(linear)]
    return sets


def _starts_by_size(model: Likelihood, free: Array, theta: Array) -> Iterator[Array]:
    """Yield starts with a negative, a large or a huge excess, and with the baseline fitted to what is left."""
    neutral = _neutral(model, free, _flat(model, theta, free))
    scales = scales_at(model, [], neutral)
    sizes: tuple[float, ...] = _EARS if model.additive else _ERRS
    if model.is_large:
        sizes = sizes[-1:]
    for chosen in _sets_of_slopes(model, free):
        for size in sizes:
            slopes = size * scales
            if size < 0:  # the slopes share a negative excess, so that their sum leaves the rate positive
                slopes = slopes / chosen.sum()
            yield _roughly(model, np.where(chosen, slopes, neutral), free & model.of("baseline"))


def tilted_starts(model: Likelihood, free: Array, theta: Array) -> Iterator[Array]:
    """Yield starts with each log-linear modifier far to either side, and with a mixture at each of its ends."""
    neutral = _neutral(model, free, theta)
    scales = scales_at(model, free_terms(model, free, theta), neutral)
    settings: list[tuple[int, float]] = []
    for index, _, values in model.modifiers():
        is_indicator = np.isin(values, (0, 1)).all()
        tilts = _TILTS_OF_AN_INDICATOR if is_indicator else _TILTS
        settings += [(index, tilt * scales[index]) for tilt in tilts]
    if model.of("mixing").any():
        mixing = model.size - 1
        settings += [(mixing, 0), (mixing, 1)]
    for index, value in settings:
        if free[index]:
            yield _roughly(model, with_value(neutral, index, value), free & model.of("baseline", "linear"))


def _starts_in_one_group(model: Likelihood, free: Array, theta: Array) -> Iterator[Array]:
    """Yield tilted starts with no excess in one of two groups, such as the sexes.

    The other group alone may have its cases at one end of a modifier. With both groups, no climb leads there.
    """
    if model.is_large or not (free & model.of("exp")).any():
        return
    for arrays, slots in zip(model.terms, model.slots, strict=True):
        for index, values in zip(range(model.size)[slots.times], arrays.times, strict=True):
            ends = np.array([values.min(), values.max()])
            makes_two_groups = np.isin(values, ends).all()
            if not (free[index] and makes_two_groups):
                continue
            for end in ends[ends != 0]:
                held = with_value(theta, index, -1 / end)  # the factor 1 + coefficient * value is 0 at this end
                yield from tilted_starts(model, all_but(free, index), held)


def other_starts(model: Likelihood, free: Array, theta: Array) -> Iterator[Array]:
    """Yield starts that are far apart. `theta` has the values that are held, and a baseline that fits."""
    yield from _starts_by_size(model, free, theta)
    yield from tilted_starts(model, free, theta)
    yield from _starts_in_one_group(model, free, theta)


def nested_starts(model: Likelihood, free: Array, theta: Array) -> Iterator[Array]:
    """Yield the fits with one parameter of the excess at 0. A climb from each cannot end below it.

    `theta` has the values that are held. The first start was already the fit without any excess.
    """
    if model.is_large:
        return
    droppable = free & model.of("exp", "times")
    has_several_slopes = model.of("linear").sum() > 1
    # The slopes of one term without modifiers enter the rate linearly. `other_starts` has tried each of them alone.
    if has_several_slopes and (droppable.any() or len(model.terms) > 1):
        droppable |= free & model.of("linear")
    for index in np.flatnonzero(droppable).tolist():
        others = all_but(free, index)
        start = afresh(model, with_value(theta, index, 0), others)
        yield _roughly(model, start, others, _NESTED_TOLERANCE)
