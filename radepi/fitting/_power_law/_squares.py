"""The weighted sum of squares of a power law about some rates, and the search for its minima.

S(theta) = sum over the cells of ((f - rate) / sd)^2, with f = theta[0] exp(theta[1] (t0 - 30) + theta[2] log(t / 70)).

So `theta` holds f(30, 70), which is called the level, and then the slopes a and b. The exponential is the shape.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from radepi._core import Array
from radepi.fitting._algebra import inverse
from radepi.fitting._trace import Chart, TermChart, joined, trace
from radepi.models import Rays

REACH = (np.inf, 1.0, 30.0)  # for each of theta; beyond these, a curve is a spike through one corner of the matrix

_LEVEL = 0  # its place in theta
_SPREAD = np.sinh(np.linspace(-3, 3, 21)) / np.sinh(3)  # from -1 to 1, and closer together near 0
_COARSE_A = REACH[1] * _SPREAD
_COARSE_B = REACH[2] * _SPREAD
_SAME_SLOPES = 1e-3 * np.array(REACH[1:])  # a rule of thumb: two minima that are closer than this are one


def _capped_exp(exponent: Array) -> Array:
    """Return the exponential, with a cap that keeps even its square finite."""
    return np.asarray(np.exp(np.minimum(exponent, 200)))


class Squares(NamedTuple):
    """Squares is the sum of squares for some cells: their `rates`, their `centred_ages` as `ages`, and their `sd`."""

    rates: Array
    ages: Array
    sd: Array

    def shape(self, theta: Array) -> Array:
        """Return f / f(30, 70) in each cell."""
        return _capped_exp(theta[1:] @ self.ages)

    def curve(self, theta: Array) -> Array:
        """Return f in each cell."""
        curve: Array = theta[_LEVEL] * self.shape(theta)
        return curve

    def residuals(self, theta: Array) -> Array:
        """Return (f - rate) / sd in each cell."""
        residuals: Array = (self.curve(theta) - self.rates) / self.sd
        return residuals

    def total(self, theta: Array) -> float:
        """Return the sum of squares."""
        return float(np.sum(self.residuals(theta) ** 2))

    def jacobian(self, theta: Array) -> Array:
        """Return the slopes of the residuals by theta, with a row for each cell."""
        # The slope of f by the level is the shape. Those by a and b are level x centred age x shape.
        factors = np.vstack([np.ones(len(self.rates)), theta[_LEVEL] * self.ages])
        jacobian: Array = (factors * self.shape(theta) / self.sd).T
        return jacobian

    def information(self, theta: Array) -> Array:
        """Return J'J, whose inverse is the covariance of theta if the `sd` are right."""
        information: Array = self.jacobian(theta).T @ self.jacobian(theta)
        return information

    def with_best_level(self, theta: Array) -> Array:
        """Return theta with the level that fits best for its slopes."""
        # f is linear in the level. With x = shape / sd and y = rate / sd, the best is x.y / x.x.
        x = self.shape(theta) / self.sd
        y = self.rates / self.sd
        return np.array([x @ y / (x @ x), *theta[1:]])

    def minimise(self, start: Array, held: int | None = None) -> Array:
        """Return the minimum that Levenberg and Marquardt's method reaches from a start. One parameter may be held."""
        from scipy.optimize import leastsq

        if held != _LEVEL:
            start = self.with_best_level(start)
        is_free = np.arange(len(start)) != held

        def whole_theta(free_values: Array) -> Array:
            theta = start.copy()
            theta[is_free] = free_values
            return theta

        def residuals(free_values: Array) -> Array:
            return self.residuals(whole_theta(free_values))

        def jacobian(free_values: Array) -> Array:
            return self.jacobian(whole_theta(free_values))[:, is_free]

        # With full_output, SciPy does not warn when it stops early. The callers judge the result themselves.
        with np.errstate(all="ignore"):
            solution, *_ = leastsq(
                residuals, start[is_free], Dfun=jacobian, ftol=1e-14, xtol=1e-13, maxfev=500, full_output=True
            )
        return whole_theta(solution)

    def least_with(self, held: int, value: float, estimate: Array) -> float:
        """Return the least sum with one parameter held at a value, which is a point of that parameter's profile."""
        from_estimate = estimate.copy()
        from_estimate[held] = value
        # Weak data have several local minima, so a second search starts from the best of a coarse grid.
        starts = (from_estimate, self._best_on_grid(held, value))
        return min(self.total(self.minimise(start, held)) for start in starts)

    def _best_on_grid(self, held: int, value: float) -> Array:
        """Return the best of a coarse grid of curves with one parameter held at a value."""
        values_of_a = np.array([value]) if held == 1 else _COARSE_A
        values_of_b = np.array([value]) if held == 2 else _COARSE_B
        slopes = np.array(np.meshgrid(values_of_a, values_of_b)).reshape(2, -1)

        # With x and y as in `with_best_level`, S = level (level x.x - 2 x.y) + y.y, and y.y is the same for all.
        x = _capped_exp(slopes.T @ self.ages) / self.sd
        xx = np.einsum("ij,ij->i", x, x)
        xy = x @ (self.rates / self.sd)
        levels = np.full(len(xx), value) if held == _LEVEL else xy / xx
        best = np.argmin(levels * (levels * xx - 2 * xy))
        return np.array([levels[best], *slopes[:, best]])

    def other_minima(self, theta: Array, within: float) -> list[Array]:
        """Return the other minima that a coarse grid leads to, whose sums are less than `within` above theta's."""
        highest_sum = self.total(theta) + within
        minima = [theta]
        for a, b in self._valleys():
            candidate = self.minimise(np.array([1, a, b]))
            is_new = all((np.abs(candidate - known)[1:] > _SAME_SLOPES).any() for known in minima)
            is_within_reach = (np.abs(candidate) < REACH).all()
            if is_new and is_within_reach and self.total(candidate) < highest_sum:
                minima.append(candidate)
        return minima[1:]

    def _valleys(self) -> Array:
        """Return a row of a and b for each inner point of a coarse grid that no neighbour fits better than."""
        from scipy.ndimage import minimum_filter

        slopes = np.array(np.meshgrid(_COARSE_A, _COARSE_B))
        # With x and y as in `with_best_level`, the sum at the best level is y.y - (x.y)^2 / x.x.
        x = _capped_exp(np.tensordot(slopes, self.ages, (0, 0))) / self.sd
        sums = -((x @ (self.rates / self.sd)) ** 2) / (x**2).sum(axis=-1)
        # Minus infinity beyond the grid rules out the points on its border.
        is_valley = sums == minimum_filter(sums, 3, mode="constant", cval=-np.inf)
        return slopes[:, is_valley].T

    def rays(self, theta: Array, other_minima: Sequence[Array], scale: float) -> Rays:
        """Return the contours of the sum of squares over `scale`, about theta and about the other minima."""

        def rise(points: Array) -> Array:
            curves = points[:, :1] * _capped_exp(points[:, 1:] @ self.ages)
            sums = (((curves - self.rates) / self.sd) ** 2).sum(axis=1)
            return np.asarray(sums - self.total(theta)) / scale

        def rays_from(centre: Array, depth: float | None) -> Rays:
            weights = (self.shape(centre) / self.sd) ** 2  # each cell's information on the level
            chart = Chart(centre, [TermChart([_LEVEL], [1, 2], self.ages, weights)])
            covariance = scale * inverse(self.information(centre))
            return trace(rise, chart, covariance, np.array(REACH), depth)

        main = rays_from(theta, None)
        others = []
        for minimum in other_minima:
            height = max(rise(minimum[None])[0], 1e-9)  # another minimum can lie below the estimate
            others.append(rays_from(minimum, np.sqrt(height)))
        return joined(main, others)
