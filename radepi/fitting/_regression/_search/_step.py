"""One step of the solver: the top of a quadratic model of the likelihood, with every rate kept positive.

This is sequential quadratic programming. Each factor that is near 0 is replaced by its tangent plane, and the step
may not cross that plane.
"""

from typing import NamedTuple

import numpy as np

from radepi._core import Array
from radepi.fitting._algebra import scaled_eigen
from radepi.fitting._regression._likelihoods._likelihood import Point
from radepi.fitting._regression._likelihoods._rates import Edges
from radepi.fitting._regression._search._coordinates import Coordinates

_FAR_GAIN = 4.0  # of deviance: with more than this to gain, Fisher scoring is safer than Newton's method
_MUCH_SHARPER = 10.0  # times the expected curvature, past which Fisher scoring overshoots


class Step(NamedTuple):
    """`gain` is the fall in deviance that it promises. `is_active` marks the edges that it runs into or along."""

    change: Array
    gain: float
    is_active: Array
    is_concave: bool = True


def shortest_within(normals: Array, needed: Array) -> tuple[Array, Array] | None:
    """Return the shortest x with normals @ x >= needed, and its Lagrange multipliers. None if there is no such x.

    This is least-distance programming, which turns the problem into one of non-negative least squares.
    """
    from scipy.optimize import nnls

    if not (needed > 0).any():
        return np.zeros(normals.shape[1]), np.zeros(len(needed))
    lengths = np.maximum(np.linalg.norm(normals, axis=1), 1e-150)
    distances = needed / lengths
    farthest = distances.max()
    system = np.vstack([normals.T / lengths, np.maximum(distances / farthest, -1e9)])
    target = np.zeros(len(system))
    target[-1] = 1
    try:
        weights = nnls(system, target, maxiter=30 * len(needed))[0]
    except (RuntimeError, ValueError):  # it did not converge, or a derivative has overflowed
        return None
    residual = system @ weights - target
    if not -residual[-1] > 1e-13:
        return None
    factor = farthest / -residual[-1]
    return factor * residual[:-1], factor * weights / lengths


def _top_within(score: Array, normals: Array, needed: Array) -> tuple[Array, Array]:
    """Maximise score @ y - y @ y / 2 with normals @ y >= needed. Return y and the Lagrange multipliers."""
    shift = shortest_within(normals, needed - normals @ score) if len(needed) else None
    if shift is None:
        return score, np.zeros(len(needed))
    return score + shift[0], shift[1]


def _whitening(point: Point, jacobian: Array) -> Array:
    """Return axes along which the information is the identity. They span all that the data can determine.

    The expected information of a row grows without bound as its rate nears 0. The "tempered" one caps that.
    """
    information = jacobian.T @ point.tempered @ jacobian
    # Far along a ridge the true information is less than the rounding error of the line above.
    information.flat[:: len(information) + 1] += 1e-13 * np.abs(point.tempered.diagonal()) @ jacobian**2
    values, vectors, scale = scaled_eigen(information)
    is_determined = np.abs(values) > 1e-15
    return np.asarray(scale[:, None] * vectors[:, is_determined] / np.sqrt(np.abs(values[is_determined])))


def best_step(
    point: Point, coordinates: Coordinates, free: Array, edges: Edges | None, room: Array, least_curvature: float
) -> Step:
    """Return the step. Each of the `edges` may fall by its `room`.

    The observed curvature counts as at least `least_curvature` times the expected. That keeps a step short where the
    likelihood is flat.
    """
    jacobian = coordinates.jacobian()[:, free]
    axes = _whitening(point, jacobian)
    to_parameters = jacobian @ axes
    score = point.score @ to_parameters
    normals = np.empty((0, len(score))) if edges is None else edges.slopes @ to_parameters

    def as_step(top: Array, multipliers: Array, is_concave: bool = True) -> Step:
        change = np.zeros(len(free))
        change[free] = axes @ top
        return Step(change, float(score @ top), multipliers > 0, is_concave)

    # Fisher scoring. It also says which edges are active, and how hard the likelihood presses on each.
    scoring, multipliers = _top_within(score, normals, -room)
    if not len(score):
        return as_step(scoring, multipliers)

    # Newton's method uses the curvature of the Lagrangian, since an edge that bends makes the path bend too.
    observed, gradient = point.observed, point.score
    if edges is not None and multipliers.any():
        observed, gradient = observed - edges.curvature(multipliers), gradient + multipliers @ edges.slopes
    curvature = to_parameters.T @ observed @ to_parameters
    if coordinates.bends:
        curvature -= axes.T @ coordinates.curvature(gradient)[free][:, free] @ axes
    if not np.isfinite(curvature).all():
        return as_step(scoring, multipliers)
    values, vectors = np.linalg.eigh(curvature)
    is_far = score @ scoring > _FAR_GAIN
    if is_far and values[-1] < _MUCH_SHARPER:
        return as_step(scoring, multipliers)

    pulled = score
    if values[0] < least_curvature and multipliers.any():
        # The likelihood need be concave only along the active edges. A spring across them makes it so everywhere.
        is_active = multipliers > 0
        lengths = np.linalg.norm(normals[is_active], axis=1)
        across, stiffness = normals[is_active] / lengths[:, None], 10 * (1 + abs(values[0]))
        values, vectors = np.linalg.eigh(curvature + stiffness * across.T @ across)
        pulled = score - stiffness * (room[is_active] / lengths) @ across
    root = vectors / np.sqrt(np.maximum(np.abs(values), 1.0 if is_far else least_curvature))
    newton, newton_multipliers = _top_within(pulled @ root, normals @ root, -room)
    if score @ root @ newton <= 0:
        return as_step(scoring, multipliers)
    return as_step(root @ newton, newton_multipliers, bool(values[0] > -1e-6))
