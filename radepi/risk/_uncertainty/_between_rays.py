"""The extreme of a risk on a contour lies between the rays that were traced. This finds it by interpolation.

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
    """The search for the direction of the greatest gain, which starts at the best ray.

    `gains` are those of the rays themselves: how far each takes the risk towards the limit. `mixture` has the weights,
    of either sign, that interpolate the rays' points in the best direction so far.
    """

    def __init__(self, directions: Array, gains: Array) -> None:
        usable = np.flatnonzero(directions.any(axis=1))
        best = usable[gains[usable].argmax()]
        self._size, self._direction, self._gain = directions.shape[1], directions[best], gains[best]
        self.mixture = (np.arange(len(directions)) == best).astype(float)

        distances = np.linalg.norm(directions[usable] - self._direction, axis=1)
        self._gap = np.sort(distances)[min(self._size, len(usable) - 1)]
        self._near = usable[np.argsort(distances)[: _NEIGHBOURS * self._size]]
        self._known = directions[self._near]
        at_known = self._basis(self._known)
        linear_part = at_known[:, len(self._near) :]
        side_conditions = np.hstack([linear_part.T, np.zeros((self._size + 1, self._size + 1))])
        system = np.vstack([at_known, side_conditions])
        # The ridge is for rays that all but coincide, as those to the limits of two correlated parameters do.
        self._solution = np.linalg.inv(system + 1e-9 * np.eye(len(system)))[:, : len(self._near)]

    def _basis(self, directions: Array) -> Array:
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
            self._direction, self.mixture, self._gain = self._tried[best], self._mixtures[best], gains[best]


def best_mixtures(searches: Sequence[Search], size: int, gains_of: Callable[[Array], Array]) -> Array:
    """Run the searches side by side. `gains_of` takes mixtures as (searches, directions, rays)."""
    rng = np.random.default_rng(0)
    for spread in _SPREADS:
        steps = rng.standard_normal((_TRIED * size // 2, size)) * spread / np.sqrt(size)
        gains = gains_of(np.array([search.propose(np.vstack([steps, -steps])) for search in searches]))
        for search, own in zip(searches, gains, strict=True):
            search.accept(own)
    return np.array([search.mixture for search in searches])
