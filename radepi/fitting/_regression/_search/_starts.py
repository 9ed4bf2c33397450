"""Where the climbs start. No start depends on the centre, the unit or the order of anything in the model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from radepi._core import Array
from radepi.fitting._algebra import inverse
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._coordinates import free_terms, scales_at
from radepi.fitting._regression._search._solver import Solution, maximise

_TILTS = (-8, -2.5, 2.5, 8)  # each multiplies the excess by e to this power, from the middle of a modifier to its end
_ERRS = (-0.9, 5, 300)  # at the highest dose
_EARS = (-0.9, 5, 0.5)  # at the highest dose, as multiples of the crude rate
_STRONG = 25.0  # the chi-square of an excess that is five standard errors from 0
_MANY_CASES = 100
_OWN_SHARE = 0.3  # of the information on a dose coefficient, that the baseline must leave it
_SHARP_ENOUGH = 0.3  # the least ratio of the observed to the expected curvature, in any direction
_ROUGH = 1e-2  # of deviance: a start need only come near


def staged(model: Likelihood, theta: Array, free: Array) -> Array:
    """Fit the baseline, and then the dose response. These are the smallest fits that are nested in the model."""
    size = len(model.baseline)
    if 0 < size < model.size and not theta[model.of("linear")].any():
        # Without an excess, none of its arithmetic is needed.
        if rough := maximise(replace(model, form=None, terms=()), theta[:size], free[:size], 1.0):
            theta = np.append(rough.theta, theta[size:])
    elif 0 < size < model.size:
        theta = _roughly(model, theta, free & model.of("baseline"))
    first = model.of("baseline", "linear")
    return theta if first.all() else _roughly(model, theta, free & first, 1.0)


def _roughly(model: Likelihood, theta: Array, free: Array, tolerance: float = _ROUGH) -> Array:
    rough = maximise(model, theta, free, tolerance, -np.inf)
    return rough.theta if rough else theta


def afresh(model: Likelihood, theta: Array, free: Array) -> Array:
    """Return a start that takes nothing from `theta` but the values that are held."""
    return staged(model, np.where(free, model.flat_start(), theta), free)


def _share_left_by_baseline(model: Likelihood, free: Array, information: Array) -> float:
    """Return the least share of the information on the dose coefficients that is left once the baseline is fitted.

    It is near 0 where a covariate follows the dose. The baseline can then take the excess's place.
    """
    baseline, linear = free & model.of("baseline"), free & model.of("linear")
    own, between = information[np.ix_(linear, linear)], information[np.ix_(baseline, linear)]
    of_baseline, level = information[np.ix_(baseline, baseline)], model.level[free[: len(model.baseline)]]
    beside_baseline = own - between.T @ inverse(of_baseline) @ between if baseline.any() else own
    beside_level = own
    if level.any():
        beside_level = own - np.outer(level @ between, level @ between) / (level @ of_baseline @ level)
    return float(np.linalg.eigvals(inverse(beside_level) @ beside_baseline).real.min(initial=1))


def _modifier_follows_dose(model: Likelihood) -> bool:
    """Return whether a log-linear modifier is much like its term's dose, as in a linear-exponential dose response."""
    for arrays in (each for each in model.terms if len(each.exp)):
        dosed = np.flatnonzero(arrays.linear[0])
        sample = dosed[:: max(len(dosed) // 2000, 1)]
        with np.errstate(all="ignore"):
            correlations = np.corrcoef(arrays.linear[0, sample], arrays.exp[:, sample])[0, 1:]
        if (np.abs(correlations) > 0.5).any():
            return True
    return False


def seems_single_peaked(model: Likelihood, free: Array, found: Solution) -> bool:
    """Return whether the data are so informative that one peak may be assumed. This is a rule of thumb.

    That takes many cases, a peak with about the expected curvature, and a baseline that cannot stand in for the dose.
    A log-linear modifier must be of an excess that is strong and linear: such a model is all but log-linear.
    """
    linear, is_modified = free & model.of("linear"), (free & model.of("exp")).any()
    if not (free & ~model.of("baseline")).any():
        return not model.additive or not model.terms
    if found.status != "converged" or found.at_edge or model.case_count < _MANY_CASES or free[model.of("mixing")].any():
        return False
    information, block = found.point.expected, np.ix_(free, free)
    if np.linalg.eigvals(inverse(information[block]) @ found.point.observed[block]).real.min() < _SHARP_ENOUGH:
        return False
    if linear.any() and _share_left_by_baseline(model, free, information) < _OWN_SHARE:
        return False
    has_one_slope = model.of("linear").sum() == 1
    if not is_modified:
        return bool(has_one_slope or not free[model.of("times")].any())
    if not has_one_slope or _modifier_follows_dose(model):
        return False
    if not linear.any():
        return True
    # With the modifiers held, the strength does not depend on the centre at which the coefficient is stated.
    first = free & model.of("baseline", "linear")
    variance = inverse(information[np.ix_(first, first)])[-1, -1]
    return bool(found.theta[linear][0] ** 2 > _STRONG * variance)


def _neutral(model: Likelihood, free: Array, theta: Array) -> Array:
    """Return `theta` with no excess, and with no effect of a modifier."""
    return np.where(free & model.of("linear", "exp", "times"), 0, theta)


def _by_size(model: Likelihood, free: Array, theta: Array) -> Iterator[Array]:
    """Yield starts with the excess first and the baseline fitted to what is left: for each slope, and for all."""
    linear, neutral = free & model.of("linear"), _neutral(model, free, np.where(free, model.flat_start(), theta))
    scales = scales_at(model, [], neutral)
    choices = [linear] if linear.any() else []
    if 1 < linear.sum() <= 4 and not model.is_large:
        choices += [np.arange(model.size) == index for index in np.flatnonzero(linear)]
    sizes = _EARS if model.additive else _ERRS
    for chosen in choices:
        for size in sizes[-1:] if model.is_large else sizes:
            start = np.where(chosen, size * scales / (chosen.sum() if size < 0 else 1), neutral)
            yield _roughly(model, start, free & model.of("baseline"))


def tilted_starts(model: Likelihood, free: Array, theta: Array) -> Iterator[Array]:
    """Yield starts with each log-linear modifier far to either side, and with a mixture at each of its ends."""
    neutral = _neutral(model, free, theta)
    scales = scales_at(model, free_terms(model, free, theta), neutral)
    held = [
        (index, tilt * scales[index])
        for index, _, values in model.modifiers()
        for tilt in (_TILTS[1:3] if np.isin(values, (0, 1)).all() else _TILTS)
    ]
    held += [(model.size - 1, end) for end in (0, 1) if model.of("mixing").any()]
    for index, value in held:
        if free[index]:
            start = neutral.copy()
            start[index] = value
            yield _roughly(model, start, free & model.of("baseline", "linear"))


def _in_one_group(model: Likelihood, free: Array, theta: Array) -> Iterator[Array]:
    """Yield tilted starts with no excess in one of two groups, such as the sexes.

    The other group alone may have its cases at one end of a modifier. With both groups, no climb leads there.
    """
    if model.is_large or not (free & model.of("exp")).any():
        return
    for arrays, slots in zip(model.terms, model.slots, strict=True):
        for index, values in zip(range(model.size)[slots.times], arrays.times, strict=True):
            ends = np.array([values.min(), values.max()])
            if not (free[index] and np.isin(values, ends).all()):
                continue
            for end in ends[ends != 0]:
                is_this = np.arange(model.size) == index
                held = np.where(is_this, -1 / end, theta)  # the factor 1 + coefficient * value is 0 at this end
                yield from tilted_starts(model, free & ~is_this, held)


def other_starts(model: Likelihood, free: Array, theta: Array) -> Iterator[Array]:
    """Yield starts that are far apart. `theta` has the values that are held, and a baseline that fits."""
    yield from _by_size(model, free, theta)
    yield from tilted_starts(model, free, theta)
    yield from _in_one_group(model, free, theta)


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
    for index in np.flatnonzero(droppable):
        others = free & (np.arange(model.size) != index)
        without = theta.copy()
        without[index] = 0
        yield _roughly(model, afresh(model, without, others), others, 1e-4)
