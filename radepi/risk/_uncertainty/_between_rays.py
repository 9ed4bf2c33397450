"""This module finds the extreme of a risk on a contour, which lies between the rays that were traced.

A ray's point on a contour is a smooth function of its direction. That is interpolated by cubic radial basis functions
with a linear part, which alone is exact for a normal likelihood.
"""

from collections.abc import Callable, Sequence

import numpy as np

from radepi._core import Array

_NEIGHBOURS = 12  # rays for each parameter
_TRIED = 12  # directions for each parameter, in each round
_SPREADS = (0.6, 0.3, 0.12)  # of those directions about the best so far, as shares of the gap between rays


class Search:
    """A Search looks for the direction of the greatest gain, and starts at the best ray.

    `gains` are those of the rays themselves: how far each takes the risk towards the limit. `mixture` has the weights,
    of either sign, that interpolate the rays' points in the best direction so far.
    """

    def __init__(self, directions: Array, gains: Array) -> None:
        usable = np.flatnonzero(directions.any(axis=1))  # a ray from a lower maximum has no direction
        best = usable[gains[usable].argmax()]
        self._size = directions.shape[1]
        self._direction = directions[best]
        self._gain = gains[best]
        self.mixture = (np.arange(len(directions)) == best).astype(float)

        # With k parameters, the gap between rays is taken as the distance to the k-th nearest.
        distances = np.linalg.norm(directions[usable] - self._direction, axis=1)
        self._gap = np.sort(distances)[min(self._size, len(usable) - 1)]
        self._near = usable[np.argsort(distances)[: _NEIGHBOURS * self._size]]
        self._known = directions[self._near]
        self._solution = self._solve()

    def _solve(self) -> Array:
        """Return the matrix that takes values on the near rays to the coefficients of their interpolant.

        The interpolant is s(u) = sum of c_j |u - u_j|^3 + a + b'u. It passes through the value at each known direction
        u_j, under the side conditions sum of c_j = 0 and sum of c_j u_j = 0.
        """
        at_known = self._basis(self._known)
        linear_part = at_known[:, len(self._near) :]
        side_conditions = np.hstack([linear_part.T, np.zeros((self._size + 1, self._size + 1))])
        system = np.vstack([at_known, side_conditions])
        # The ridge is for rays that all but coincide, as those to the limits of two correlated parameters do.
        return np.linalg.inv(system + 1e-9 * np.eye(len(system)))[:, : len(self._near)]

    def _basis(self, directions: Array) -> Array:
        """Return a row for each direction u, with |u - u_j|^3 for each known direction, then 1, then u."""
        distances = np.sqrt(np.maximum(2 - 2 * directions @ self._known.T, 0))  # between unit vectors
        return np.hstack([distances**3, np.ones((len(directions), 1)), directions])

    def propose(self, steps: Array) -> Array:
        """Return the mixtures for these steps from the best direction, which are in gaps between rays."""
        tried = self._direction + steps * self._gap
        self._tried = tried / np.linalg.norm(tried, axis=1, keepdims=True)
        self._mixtures = np.zeros((len(tried), len(self.mixture)))
        self._mixtures[:, self._near] = self._basis(self._tried) @ self._solution
        return self._mixtures

    def accept(self, gains: Array) -> None:
        """Move to the best of the directions that were last proposed, if it is better."""
        best = np.nan_to_num(gains, nan=-np.inf).argmax()
        if gains[best] > self._gain:
            self._direction = self._tried[best]
            self.mixture = self._mixtures[best]
            self._gain = gains[best]


def best_mixtures(searches: Sequence[Search], size: int, gains_of: Callable[[Array], Array]) -> Array:
    """Run the searches side by side, and return the best mixture of each.

    `size` is the number of parameters. `gains_of` takes mixtures as (searches, directions, rays).
    """
    rng = np.random.default_rng(0)  # profile limits must not depend on the user's seed
    for spread in _SPREADS:
        # A step is about `spread` long, and is tried both ways.
        steps = rng.standard_normal((_TRIED * size // 2, size)) * spread / np.sqrt(size)
        both_ways = np.vstack([steps, -steps])
        proposed = np.array([search.propose(both_ways) for search in searches])
        for search, gains in zip(searches, gains_of(proposed), strict=True):
            search.accept(gains)
    return np.array([search.mixture for search in searches])
