"""The shape of a fit's likelihood, in a form that a model can carry without the data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from radepi._core import Array, InputError
from radepi.models._uncertainty import LARGEST_ENTRY, square_root

# The usual confidence levels are among them, so that those need no interpolation.
_LEVELS = (0, 0.25, 0.5, 0.68, 0.8, 0.9, 0.95, 0.975, 0.99, 0.996, 0.999, 0.9998, 0.99997)
RADII = np.array([NormalDist().inv_cdf((1 + level) / 2) for level in _LEVELS])


# Rules of thumb for spreading directions over a sphere: the most pairs, the rounds of pushing, and the size of a push
_MOST_DIRECTIONS = 150
_PUSHES = 40
_PUSH_SIZE = 0.3


class Rays(NamedTuple):
    """Rays are paths out from the estimate, with the points at which the scaled deviance has risen by each radius².

    A ray from a lower maximum starts at the radius `depths`, and stays at its start for smaller radii. `directions`
    are unit vectors in standard errors, and zero for such rays. `points` is (rays, radii, parameters).
    """

    radii: Array
    depths: Array
    directions: Array
    points: Array

    def around(self, rays: Array, radii: Array) -> tuple[Array, Array, Array]:
        """Return the stored points on either side of each radius, and its share of the way from one to the other."""
        below = np.clip(np.searchsorted(self.radii, radii, side="right") - 1, 0, len(self.radii) - 2)
        shares = (radii - self.radii[below]) / np.diff(self.radii)[below]
        return self.points[rays, below], self.points[rays, below + 1], shares


@dataclass(frozen=True, repr=False, eq=False)
class Contours:
    """Contours say where the deviance of a fit has risen by each of several amounts.

    Lifetime risk takes its limits from them.

    Fits make them, and trace them when they are first needed. They hold only for the fit's own estimate and covariance,
    so a copy of a model with other values of either has none.
    """

    _centre: Array
    _covariance: Array | None
    _trace: Callable[[], Rays]

    @cached_property
    def rays(self) -> Rays:
        """Return the ``radii``, and each ray's ``points``: the parameters where the deviance has risen by radius²."""
        return self._trace()

    def hold_for(self, centre: Array, covariance: Array | None) -> bool:
        """Return whether these are the contours of a model.

        Parameters
        ----------
        centre, covariance
            Those of the model.

        Returns
        -------
        bool
            It is true if both are those of the fit, but for rounding.
        """
        return _same(self._centre, centre) and _same(self._covariance, covariance)

    def converted(self, convert: Callable[[Array], Array], covariance: Array | None) -> Contours:
        """Return the same contours in other parameters.

        Parameters
        ----------
        convert
            From an array with the old parameters along its last axis to one with the new.
        covariance
            That of the new parameters.

        Returns
        -------
        Contours
            They too are traced only when they are first needed.
        """

        def trace() -> Rays:
            return self.rays._replace(points=convert(self.rays.points))

        return Contours(convert(self._centre), covariance, trace)

    def __reduce__(self) -> tuple[type[Contours], tuple[object, ...]]:
        # The function that traces may be a closure, which cannot be pickled. So the rays are traced now.
        return Contours, (self._centre, self._covariance, partial(Rays, *self.rays))


def _same(first: Array | None, second: Array | None) -> bool:
    """Return whether two arrays are equal but for rounding, or both are missing."""
    if first is None or second is None:
        return first is second
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-9, atol=0)


@cache
def _spread(size: int, density: int) -> Array:
    """Return unit vectors that, with their opposites, cover the sphere evenly. They are seeded, and pushed apart."""
    count = min(density * size * (size - 1), _MOST_DIRECTIONS)
    vectors = np.random.default_rng(0).standard_normal((count, size))
    for _ in range(_PUSHES):
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        cosines = vectors @ vectors.T
        np.fill_diagonal(cosines, 0)
        # The squared sine of an angle is the same for a vector and its opposite. The nearest push hardest.
        gaps = np.maximum(1 - cosines**2, 1e-12)
        pushes = np.sign(cosines) / gaps**3
        nearest = np.sqrt(gaps.min(axis=1, keepdims=True))
        vectors -= _PUSH_SIZE * nearest * _tangent(pushes, vectors)
    unit: Array = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return unit


def _tangent(pushes: Array, vectors: Array) -> Array:
    """Return the sum of the pushes on each vector, along the sphere and relative to their size."""
    total = pushes @ vectors
    total -= (total * vectors).sum(axis=1, keepdims=True) * vectors
    return np.asarray(total / np.linalg.norm(np.abs(pushes), axis=1, keepdims=True))


def ray_directions(axes: Array, density: int = 6) -> Array:
    """Return unit vectors towards each parameter's two limits, and evenly between.

    `axes` times its transpose is the covariance. With a `density` of 0 there are none between.
    """
    half = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    if density and len(axes) > 1:
        half = np.vstack([half, _spread(len(axes), density)])
    return np.vstack([half, -half])


def normal_rays(centre: Array, covariance: Array) -> Rays:
    """Return the contours of a normal distribution, for a model that has only a covariance."""
    free = np.diag(covariance) > 0
    axes = square_root(covariance[np.ix_(free, free)])
    directions = ray_directions(axes) if free.any() else np.zeros((1, 0))
    # Each point is centre + radius x (axes @ direction). A fixed parameter stays at its centre.
    points = np.tile(centre, (len(directions), len(RADII), 1))
    points[..., free] += RADII[:, None] * (directions @ axes.T)[:, None]
    return Rays(RADII, np.zeros(len(directions)), directions, points)


def checked_rays(data: object, size: int) -> Rays:
    """Return the rays of `size` parameters that a model file holds. Damaged ones are refused."""
    if not isinstance(data, dict) or data.keys() != set(Rays._fields):
        raise InputError(f'"contours" needs the keys {", ".join(Rays._fields)}.')
    try:
        rays = Rays(**{name: np.array(values, dtype=float) for name, values in data.items()})
    except (TypeError, ValueError, OverflowError):
        raise InputError('"contours" holds something that is not a table of numbers.') from None
    if not _is_well_formed(rays, size):
        raise InputError(f'"contours" does not hold rays of {size} finite parameters at increasing radii.')
    return rays


def _is_well_formed(rays: Rays, size: int) -> bool:
    """Return whether the arrays are finite and fit together, and some ray starts at the estimate."""
    if [array.ndim for array in rays] != [1, 1, 2, 3]:
        return False
    if not all((np.abs(array) < LARGEST_ENTRY).all() for array in rays):
        return False
    count = rays.depths.size
    radii = rays.radii
    if len(rays.directions) != count or rays.points.shape != (count, len(radii), size):
        return False
    return bool(len(radii) > 1 and radii[0] == rays.depths.min() == 0 and (np.diff(radii) > 0).all())
