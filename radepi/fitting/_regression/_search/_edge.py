"""The values allowed have an edge, where a fitted rate reaches 0. This module stays on it, or gets back inside it.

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

_LONGEST_CORRECTION = 4.0  # in scales of the parameters: further away, a tangent plane is no guide
_NEAR_GOAL = 1e-3  # the share of its goal by which a factor may miss it, which still leaves it positive
_CORRECTIONS_ONTO_EDGES = 8  # Newton's method needs few, as it starts near the edge
_CORRECTIONS_TO_GET_INSIDE = 100  # a start can be far outside, and each pass sees only a few of the factors
_NO_KEYS = np.empty(0, np.intp)


def room_of(model: Likelihood, edges: Edges) -> Array:
    """Return how far each factor may fall in one step. A row with a case never has a rate of 0, so it keeps a tenth."""
    has_case = model.cases[edges.rows] > 0
    return np.where(has_case, 0.9 * edges.values, np.maximum(edges.values - FLOOR, 0))


def _scaled_slopes(edges: Edges, coordinates: Coordinates, free: Array) -> Array:
    """Return the derivatives of the factors by the free coordinates, each of which is counted in its own scale."""
    return np.asarray(edges.slopes @ (coordinates.jacobian() * coordinates.scales)[:, free])


def _corrected(coordinates: Coordinates, free: Array, correction: Array) -> Array:
    """Return the parameters after a correction, which is counted in their scales. A long one is shortened."""
    step = np.zeros(len(free))
    shortening = max(np.abs(correction).max() / _LONGEST_CORRECTION, 1)
    step[free] = correction / shortening * coordinates.scales[free]
    return coordinates.moved(step)


def onto_edges(model: Likelihood, terms: list[FreeTerm], free: Array, theta: Array, keys: Array, goals: Array) -> Array:
    """Return a nearby point at which these factors have their goals. A straight step leaves an edge that bends."""
    for _ in range(_CORRECTIONS_ONTO_EDGES):
        edges = model.edges(theta, keys)
        misses = goals - edges.values
        some_goal_is_missed = (np.abs(misses) > _NEAR_GOAL * goals).any()
        if not some_goal_is_missed or not np.isfinite(edges.slopes).all():
            break
        coordinates = Coordinates.about(model, terms, theta, None)
        slopes = _scaled_slopes(edges, coordinates, free)
        if not (np.isfinite(slopes).all() and np.isfinite(misses).all()):
            break
        # The shortest correction with slopes @ correction = misses. Edges that are all but parallel count as one.
        correction = np.linalg.lstsq(slopes, misses, rcond=1e-10)[0]
        theta = _corrected(coordinates, free, correction)
    return theta


def _goals_inside(model: Likelihood, edges: Edges) -> Array:
    """Return the least value that each factor is to have. One that is positive already need not rise."""
    # The deviance of a row with a case is infinite on the edge, so such a row is put further inside.
    goals = np.where(model.cases[edges.rows] > 0, NEAR_EDGE, _JUST_INSIDE)
    return np.where(edges.values > 0, np.minimum(goals, edges.values), goals)


def inside(model: Likelihood, terms: list[FreeTerm], free: Array, theta: Array) -> tuple[Array, Point, Array] | None:
    """Move the free parameters as little as makes every rate positive. Return None if they cannot.

    Return the parameters, the likelihood there, and the keys of the factors that were in the way.
    """
    keys = _NO_KEYS
    edges = None
    for _ in range(_CORRECTIONS_TO_GET_INSIDE):
        # All the rows are looked at only once the factors that are known to be in the way are positive.
        if edges is None or (edges.values > 0).all():
            point = model.at(theta)
            if point:
                return theta, point, keys
            negative = model.lowest_factors(theta, ZERO)[0] if model.terms else _NO_KEYS
            if not (negative.size and free.any()):
                return None  # a rate has overflowed, or nothing can move
            keys = np.union1d(keys, negative)
            edges = model.edges(theta, keys)
        goals = _goals_inside(model, edges)
        coordinates = Coordinates.about(model, terms, theta, None)
        shortest = shortest_within(_scaled_slopes(edges, coordinates, free), goals - edges.values)
        if shortest is None:
            return None
        correction, _multipliers = shortest
        theta = _corrected(coordinates, free, correction)
        edges = model.edges(theta, keys)
    return None
