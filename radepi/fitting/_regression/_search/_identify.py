"""This module finds the parameters that the design leaves undetermined, whatever the counts."""

from collections.abc import Mapping

import numpy as np

from radepi._core import Array
from radepi.fitting._algebra import aliased
from radepi.fitting._regression._likelihoods._likelihood import Likelihood, Point
from radepi.fitting._regression._search._coordinates import all_but

Held = Mapping[int, float]  # the value of each parameter that is held, by its position
_GOLDEN_RATIO = 0.618034  # the fractional parts of its multiples are well spread between 0 and 1


def _general_point(model: Likelihood, held: Held) -> Point | None:
    """Return a point with an excess and with slopes, at which no two parameters act alike by chance."""
    theta = model.flat_start()
    if model.terms:
        # Each parameter moves by another share of its unit, between 0.1 and 0.3.
        uneven = (0.1 + 0.2 * (np.arange(model.size) * _GOLDEN_RATIO % 1)) * model.units
        theta += np.where(model.of("baseline", "linear", "exp", "times"), uneven, 0)
    # An item may be negative, and then a rate may be too. So the excess shrinks until the point is allowed.
    for _ in range(8):
        theta[list(held)] = list(held.values())
        point = model.at(theta)
        if point:
            return point
        theta[model.of("linear", "times")] /= 3
    return None


def _aliased_at(model: Likelihood, free: Array, point: Point) -> Array:
    """Return the marks of the free parameters that, at this point, add no information to those before them."""
    smooth = free & ~model.of("threshold")
    information = point.expected[np.ix_(smooth, smooth)]
    # With strata, a term that is constant within them keeps only rounding error, which must not be scaled up.
    # The floor is a hundredth of the information of a term that is at its largest in every case.
    floor = 1e-2 * model.case_count / model.units[smooth] ** 2 if model.conditioned else 0
    is_aliased = np.zeros(model.size, bool)
    is_aliased[smooth] = aliased(information, np.maximum(np.diag(information), floor))
    return is_aliased


def _values_that_shape_a_sum(model: Likelihood, held: Held) -> dict[int, float]:
    """Return the held values that shape a sum: a -1 can take the 1 out of it, and a 0 in `times` can leave it out.

    Any other, such as a slope of 0 or a huge one, would only hide the other parameters.
    """
    shaping = {}
    for index, value in held.items():
        cancels_the_one = model.of("linear", "times")[index] and value == -1
        leaves_an_item_out = model.of("times")[index] and not value
        if cancels_the_one or leaves_an_item_out:
            shaping[index] = value
    return shaping


def unidentified(model: Likelihood, free: Array, held: Held | None = None) -> Array:
    """Return the marks of the free parameters that add nothing to those before them."""
    point = _general_point(model, _values_that_shape_a_sum(model, held or {}))
    if point is None:  # the held values make a rate negative there
        point = _general_point(model, {})
    if point is None:
        return np.zeros(model.size, bool)
    return _aliased_at(model, free, point)


def _one_to_hold(model: Likelihood, free: Array, held: Held, is_aliased: Array) -> tuple[int, float] | None:
    """Return a parameter and a value at which to hold it, so that fewer are aliased. None if there is none."""
    # The first aliased parameter repeats some of those before it. So it is tried first, and then those, backwards.
    first_aliased = int(is_aliased.argmax())
    candidates = np.flatnonzero(free[: first_aliased + 1])[::-1].tolist()
    for value in (0.0, 1.0):
        for index in candidates:
            point = _general_point(model, {**held, index: value})
            if point and _aliased_at(model, all_but(free, index), point).sum() < is_aliased.sum():
                return index, value
    return None


def normalisation(model: Likelihood, free: Array, held: Held) -> dict[int, float]:
    """Return parameters to hold, and their values, so that the others are determined and the model is no smaller.

    A column that repeats others is held at 0. One that only sets a scale is held at 1, since 0 would remove more.
    The result is empty if no such choice determines them all.
    """
    shaping = _values_that_shape_a_sum(model, held)
    to_hold: dict[int, float] = {}
    is_aliased = unidentified(model, free, shaping)
    while is_aliased.any():
        choice = _one_to_hold(model, free, shaping | to_hold, is_aliased)
        if choice is None:
            return {}
        index, value = choice
        to_hold[index] = value
        free = all_but(free, index)
        is_aliased = unidentified(model, free, shaping)
    return to_hold
