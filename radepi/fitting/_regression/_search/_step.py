"""One step of the solver goes to the top of a quadratic model of the likelihood, with every rate kept positive.

This is sequential quadratic programming. Each factor that is near 0 is replaced by its tangent plane, and the step
may not cross that plane. With the score s and a curvature H, the step y solves

    maximise s'y - y'Hy / 2, subject to N y >= -room,

where each row of N holds the derivatives of one factor. Fisher scoring takes the expected information for H, and
Newton's method the observed one.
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
_CONVEX = -1e-6  # times the expected curvature: under this the likelihood really bends upwards, and is not just flat


class Step(NamedTuple):
    """A Step is a planned `change` of the parameters, in the solver's coordinates.

    `gain` is the fall in deviance that it promises. `is_active` marks the edges that it runs into or along.
    `is_concave` is False where the likelihood was seen to bend upwards in some direction.
    """

    change: Array
    gain: float
    is_active: Array
    is_concave: bool = True


class _Top(NamedTuple):
    """A _Top is the `position` of the top of a quadratic model, with a Lagrange multiplier for each edge."""

    position: Array
    multipliers: Array
    is_concave: bool = True


def shortest_within(normals: Array, needed: Array) -> tuple[Array, Array] | None:
    """Return the shortest x with normals @ x >= needed, and its Lagrange multipliers. None if there is no such x.

    This is least-distance programming, which turns the problem into one of non-negative least squares. Let E be the
    transposed normals with `needed` as a last row, and f = (0, ..., 0, 1). Find the w >= 0 for which the residual
    r = E w - f is shortest. Then x = -r[:-1] / r[-1], and r = 0 means that the constraints contradict one another.
    """
    from scipy.optimize import nnls

    if not (needed > 0).any():  # x = 0 meets them all
        return np.zeros(normals.shape[1]), np.zeros(len(needed))

    # Each normal gets the length 1, and the farthest plane the distance 1. The two bounds keep the numbers finite.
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
    is_feasible = -residual[-1] > 1e-13  # more than rounding error, and not NaN
    if not is_feasible:
        return None
    factor = farthest / -residual[-1]
    return factor * residual[:-1], factor * weights / lengths


def _top_within(score: Array, normals: Array, needed: Array) -> _Top:
    """Maximise score @ y - y @ y / 2 with normals @ y >= needed.

    Without constraints the top is y = score. With them it is the nearest point to that which they allow.
    """
    if len(needed):
        shortest = shortest_within(normals, needed - normals @ score)
        if shortest is not None:
            shift, multipliers = shortest
            return _Top(score + shift, multipliers)
    return _Top(score, np.zeros(len(needed)))


def _whitening(point: Point, jacobian: Array) -> Array:
    """Return axes along which the information is the identity. They span all that the data can determine.

    The expected information of a row grows without bound as its rate nears 0. The "tempered" one caps that.
    """
    information = jacobian.T @ point.tempered @ jacobian
    # Far along a ridge the true information is less than the rounding error of the line above. So about that error is
    # added to the diagonal.
    information.flat[:: len(information) + 1] += 1e-13 * np.abs(point.tempered.diagonal()) @ jacobian**2
    values, vectors, scale = scaled_eigen(information)
    is_determined = np.abs(values) > 1e-15  # the diagonal is 1, so anything smaller is rounding error
    return np.asarray(scale[:, None] * vectors[:, is_determined] / np.sqrt(np.abs(values[is_determined])))


def _lagrangian(point: Point, edges: Edges | None, multipliers: Array) -> tuple[Array, Array]:
    """Return the observed information and the score of the Lagrangian, log L + sum of multiplier x factor."""
    if edges is None or not multipliers.any():
        return point.observed, point.score
    observed = point.observed - edges.curvature(multipliers)
    score = point.score + multipliers @ edges.slopes
    return observed, score


def _newton_or_scoring(
    scoring: _Top, curvature: Array, score: Array, normals: Array, room: Array, least_curvature: float
) -> _Top:
    """Return the top by Newton's method where that can be trusted, and otherwise the one by Fisher `scoring`.

    All is in whitened axes, so each eigenvalue of `curvature` is a ratio of the observed curvature to the expected.
    """
    if not np.isfinite(curvature).all():
        return scoring
    values, vectors = np.linalg.eigh(curvature)  # the least comes first
    is_far = score @ scoring.position > _FAR_GAIN
    if is_far and values[-1] < _MUCH_SHARPER:
        return scoring

    pulled_score = score
    if values[0] < least_curvature and scoring.multipliers.any():
        # The likelihood need be concave only along the active edges. A spring across them makes it so everywhere.
        # It takes stiffness x (distance from the edge)^2 / 2 from the model, which changes nothing on the edge.
        is_active = scoring.multipliers > 0
        lengths = np.linalg.norm(normals[is_active], axis=1)
        across = normals[is_active] / lengths[:, None]
        stiffness = 10 * (1 + abs(values[0]))
        values, vectors = np.linalg.eigh(curvature + stiffness * across.T @ across)
        pulled_score = score - stiffness * (room[is_active] / lengths) @ across

    # With root @ root.T as the inverse of H, and y = root @ x, the model in x has the identity for its curvature.
    # A negative curvature counts by its size, so that the step still leads uphill.
    floor = 1.0 if is_far else least_curvature
    root = vectors / np.sqrt(np.maximum(np.abs(values), floor))
    newton = _top_within(pulled_score @ root, normals @ root, -room)
    leads_downhill = score @ root @ newton.position <= 0
    if leads_downhill:
        return scoring
    return _Top(root @ newton.position, newton.multipliers, is_concave=bool(values[0] > _CONVEX))


def best_step(
    point: Point, coordinates: Coordinates, free: Array, edges: Edges | None, room: Array, least_curvature: float
) -> Step:
    """Return the step to take from a point. Each of the `edges` may fall by its `room`.

    The observed curvature counts as at least `least_curvature` times the expected. That keeps a step short where the
    likelihood is flat.
    """
    # State the problem in axes along which the expected information is the identity.
    jacobian = coordinates.jacobian()[:, free]
    axes = _whitening(point, jacobian)
    to_parameters = jacobian @ axes
    score = point.score @ to_parameters
    normals = np.empty((0, len(score))) if edges is None else edges.slopes @ to_parameters

    # Fisher scoring. It also says which edges are active, and how hard the likelihood presses on each.
    top = _top_within(score, normals, -room)

    if len(score):
        # Newton's method uses the curvature of the Lagrangian, since an edge that bends makes the path bend too.
        observed, gradient = _lagrangian(point, edges, top.multipliers)
        curvature = to_parameters.T @ observed @ to_parameters
        if coordinates.bends:  # the chain rule's second term
            curvature -= axes.T @ coordinates.curvature(gradient)[free][:, free] @ axes
        top = _newton_or_scoring(top, curvature, score, normals, room, least_curvature)

    change = np.zeros(len(free))
    change[free] = axes @ top.position
    # At the top of the model, log L has risen by s'y / 2. So the deviance has fallen by s'y.
    return Step(change, float(score @ top.position), top.multipliers > 0, top.is_concave)
