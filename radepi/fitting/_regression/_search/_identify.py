"""Which parameters the design leaves undetermined, whatever the counts."""

from collections.abc import Mapping

import numpy as np

from radepi._core import Array
from radepi.fitting._algebra import aliased
from radepi.fitting._regression._likelihoods._likelihood import Likelihood, Point

Held = Mapping[int, float]


def _somewhere(model: Likelihood, held: Held) -> Point | None:
    """A point with an excess and with slopes, at which no two parameters act alike by chance."""
    theta, own = model.flat_start(), model.of("linear", "exp", "times")
    if model.terms:
        uneven = (0.1 + 0.2 * (np.arange(model.size) * 0.618034 % 1)) * model.units
        theta += np.where(own | model.of("baseline"), uneven, 0)
    for _ in range(8):  # an item may be negative
        theta[list(held)] = list(held.values())
        if point := model.at(theta):
            return point
        theta[model.of("linear", "times")] /= 3
    return None


def _flags(model: Likelihood, free: Array, point: Point) -> Array:
    smooth, flags = free & ~model.of("threshold"), np.zeros(model.size, bool)
    information = point.expected[np.ix_(smooth, smooth)]
    # With strata, a term that is constant within them keeps only rounding error, which must not be scaled up.
    floor = 1e-2 * model.case_count / model.units[smooth] ** 2 if model.conditioned else 0
    flags[smooth] = aliased(information, np.maximum(np.diag(information), floor))
    return flags


def _of_the_form(model: Likelihood, held: Held) -> dict[int, float]:
    """Return the held values that shape a sum: a -1 can take the 1 out of it, and a 0 in `times` can leave it out.

    Any other, such as a slope of 0 or a huge one, would only hide the other parameters.
    """
    sums, times = model.of("linear", "times"), model.of("times")
    return {
        index: value for index, value in held.items() if (sums[index] and value == -1) or (times[index] and not value)
    }


def unidentified(model: Likelihood, free: Array, held: Held | None = None) -> Array:
    """The free parameters that add nothing to those before them."""
    point = _somewhere(model, _of_the_form(model, held or {})) or _somewhere(model, {})
    return _flags(model, free, point) if point else np.zeros(model.size, bool)


def normalisation(model: Likelihood, free: Array, held: Held) -> dict[int, float]:
    """Parameters that can be held, and their values, so that the rest are determined and the model is no smaller.

    A column that repeats others is held at 0. One that only sets a scale is held at 1, since 0 would remove more.
    """
    free, known, found = free.copy(), _of_the_form(model, held), dict[int, float]()
    while (flags := unidentified(model, free, known)).any():
        last = int(flags.argmax())
        for value, index in (
            (value, int(index)) for value in (0.0, 1.0) for index in np.flatnonzero(free[: last + 1])[::-1]
        ):
            rest = free & (np.arange(model.size) != index)
            point = _somewhere(model, {**known, **found, index: value})
            if point and _flags(model, rest, point).sum() < flags.sum():
                found[index], free = value, rest
                break
        else:
            return {}
    return found
