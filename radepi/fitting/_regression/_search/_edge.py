"""The edge of the values allowed, where a fitted rate reaches 0: staying on it, and getting back inside it.

The solver's module says what factors and their keys are.
"""

import numpy as np

from radepi._core import Array
from radepi.fitting._regression._likelihoods._likelihood import NEAR_EDGE, Likelihood, Point
from radepi.fitting._regression._likelihoods._rates import Edges
from radepi.fitting._regression._search._coordinates import Coordinates, FreeTerm
from radepi.fitting._regression._search._step import shortest_within

# Each is a rate over its baseline.
FLOOR = 1e-10  # where the solver holds a rate that would go lower; not at 0, since it takes logarithms
ZERO = 1e-16  # to within rounding
EDGE = 1e-6  # a rate under this has reached 0
_JUST_INSIDE = 1e-4  # where a start that was outside is put
_LONGEST_CORRECTION = 4.0  # in scales of the parameters
NO_KEYS = np.empty(0, np.intp)


def room_of(model: Likelihood, edges: Edges) -> Array:
    """Return how far each factor may fall in one step. A row with a case never has a rate of 0, so it keeps a tenth."""
    has_case = model.cases[edges.rows] > 0
    return np.where(has_case, 0.9 * edges.values, np.maximum(edges.values - FLOOR, 0))


def _axes(coordinates: Coordinates, free: Array) -> Array:
    return np.asarray((coordinates.jacobian() * coordinates.scales)[:, free])


def _corrected(coordinates: Coordinates, free: Array, correction: Array) -> Array:
    step = np.zeros(len(free))
    shortening = max(np.abs(correction).max() / _LONGEST_CORRECTION, 1)
    step[free] = correction / shortening * coordinates.scales[free]
    return coordinates.moved(step)


def onto_edges(model: Likelihood, terms: list[FreeTerm], free: Array, theta: Array, keys: Array, goals: Array) -> Array:
    """Return a nearby point at which these factors have their goals. A straight step leaves an edge that bends."""
    for _ in range(8):
        edges = model.edges(theta, keys)
        misses = goals - edges.values
        if not np.isfinite(edges.slopes).all() or not (np.abs(misses) > 1e-3 * goals).any():
            break
        coordinates = Coordinates.about(model, terms, theta, None)
        slopes = edges.slopes @ _axes(coordinates, free)
        if not (np.isfinite(slopes).all() and np.isfinite(misses).all()):
            break
        theta = _corrected(coordinates, free, np.linalg.lstsq(slopes, misses, rcond=1e-10)[0])
    return theta


def inside(model: Likelihood, terms: list[FreeTerm], free: Array, theta: Array) -> tuple[Array, Point, Array] | None:
    """Move the free parameters as little as makes every rate positive. Return None if they cannot.

    With the point come the keys of the factors that were in the way.
    """
    keys, edges = NO_KEYS, None
    for _ in range(100):
        if edges is None or (edges.values > 0).all():
            if point := model.at(theta):
                return theta, point, keys
            negative = model.lowest_factors(theta, ZERO)[0] if model.terms else NO_KEYS
            if not (negative.size and free.any()):
                return None  # a rate has overflowed, or nothing can move
            keys = np.union1d(keys, negative)
            edges = model.edges(theta, keys)
        goals = np.where(model.cases[edges.rows] > 0, NEAR_EDGE, _JUST_INSIDE)
        goals = np.where(edges.values > 0, np.minimum(goals, edges.values), goals)
        coordinates = Coordinates.about(model, terms, theta, None)
        correction = shortest_within(edges.slopes @ _axes(coordinates, free), goals - edges.values)
        if correction is None:
            return None
        theta = _corrected(coordinates, free, correction[0])
        edges = model.edges(theta, keys)
    return None
