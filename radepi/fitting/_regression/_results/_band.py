"""Pointwise confidence limits of a fitted dose response, by the profile likelihood."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from radepi._core import Array
from radepi.fitting._regression._dose_error._fma import Averaged
from radepi.fitting._regression._search._derived import derived_interval
from radepi.fitting._regression._search._maximum import Maximum
from radepi.models import Contours, Estimate, ExcessModel, limits_of, normal_quantile

# It takes each parameter's value, or a column of values, and gives the excess at a row of doses.
Curve = Callable[[Mapping[str, Array | float], Array], Array]
_KNOTS = 9  # doses at which limits are searched for; between them, they are interpolated


def points_on_contour(contours: Contours, estimates: Array, level: float) -> Array:
    """Return the estimates and the edge of their confidence region, a point to a row.

    They serve where there is a threshold. The likelihood has a kink there, which stops a search, but the rays cross it.
    """
    rays, radius = contours.rays, normal_quantile(level)
    begun = np.flatnonzero(rays.depths <= radius)
    inner, outer, shares = rays.around(begun, np.full(len(begun), radius))
    return np.vstack([estimates, inner + shares[:, None] * (outer - inner)])


@dataclass(frozen=True, eq=False)
class Band:
    """A Band finds the limits of a fit's dose response. `interval` gives the profile limits of one parameter."""

    maximum: Maximum
    model: ExcessModel
    level: float
    dispersion: float
    interval: Callable[[str], Estimate]

    @property
    def _of_excess(self) -> slice:
        """Return the place of the parameters of the excess, which come after those of the baseline."""
        return slice(len(self.maximum.theta) - len(self.model.parameters), None)

    @property
    def _estimates(self) -> Array:
        return self.maximum.theta[self._of_excess]

    def _fitted(self, curve: Curve, doses: Array) -> Array:
        """Return the fitted excess at each dose."""
        return np.asarray(self._excess_at(curve, self._estimates[None], doses)[0])

    def _excess_at(self, curve: Curve, points: Array, doses: Array) -> Array:
        """Return the excess for each row of parameters, at each dose."""
        values = dict(zip(self.model.parameters, points.T[..., None], strict=True))
        return np.broadcast_to(curve(values, doses), (len(points), len(doses)))

    def limits(self, curve: Curve, doses: Array) -> Array:
        """Return the lower limits and the upper, by the route that suits the fit."""
        if isinstance(self.maximum, Averaged):
            excesses = self._excess_at(curve, self.maximum.draws()[:, self._of_excess], doses)
            return np.asarray(np.quantile(excesses, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0))
        estimates_threshold = self.maximum.free[self.maximum.model.of("threshold")].any()
        if estimates_threshold and self.model.contours:
            points = points_on_contour(self.model.contours, self._estimates, self.level)
            excesses = self._excess_at(curve, points, doses)
            return np.array([excesses.min(axis=0), excesses.max(axis=0)])
        return self._by_profile(curve, doses)

    def _by_profile(self, curve: Curve, doses: Array) -> Array:
        """Return the profile limits. A search is needed only at doses where the excess has several parameters."""
        # Move each parameter a little, to see which of them the excess depends on at each dose.
        fitted = self._fitted(curve, doses)
        moved = self._excess_at(curve, self._estimates + np.diag(1e-3 * (1 + np.abs(self._estimates))), doses)
        depends = (moved != fitted) & self.maximum.free[self._of_excess, None]
        counts = depends.sum(axis=0)

        limits = np.array([fitted, fitted])
        for index, alone in enumerate(depends & (counts == 1)):
            if alone.any():
                limits[:, alone] = self._by_one_parameter(curve, index, doses[alone])
        several = counts > 1
        if several.any():
            limits[:, several] = self._by_search(curve, doses[several])
        return limits

    def _by_one_parameter(self, curve: Curve, index: int, doses: Array) -> Array:
        """Return the excess at the limits of its only parameter, with which it rises or falls steadily."""
        points = np.tile(self._estimates, (2, 1))
        points[:, index] = limits_of(self.interval(list(self.model.parameters)[index]))
        ends = self._excess_at(curve, points, doses)
        # The second comparison decides where the upper limit is NaN.
        is_falling = (ends[0] > ends[1]) | (ends[0] > self._fitted(curve, doses))
        return np.where(is_falling, ends[::-1], ends)

    def _search_at(self, curve: Curve, dose: float) -> tuple[float, float]:
        """Return the profile limits of the excess at one dose."""
        excess = partial(self._with_derivatives, curve, dose)
        return limits_of(derived_interval(self.maximum, excess, self.level, self.dispersion))

    def _by_search(self, curve: Curve, doses: Array) -> Array:
        """Return the limits from a search at a few of the doses, and by interpolation between those."""
        from scipy.interpolate import PchipInterpolator

        distinct = np.unique(doses)
        places = np.linspace(0, len(distinct) - 1, _KNOTS).round().astype(int)
        knots = distinct[np.unique(places)]
        knot_limits = np.array([self._search_at(curve, knot) for knot in knots])
        if len(knots) == len(distinct):
            return np.asarray(knot_limits[np.searchsorted(knots, doses)].T)

        # A limit's distance from the curve is nearly a multiple of the standard error, which is known at every dose.
        errors = self._standard_errors(curve, doses)
        multiples = (knot_limits.T - self._fitted(curve, knots)) / self._standard_errors(curve, knots)
        limits = np.empty((2, len(doses)))
        for side, at_knots in enumerate(multiples):
            is_smooth = np.isfinite(at_knots).all()
            between = PchipInterpolator(knots, at_knots)(doses) if is_smooth else np.interp(doses, knots, at_knots)
            limits[side] = self._fitted(curve, doses) + between * errors
        return limits

    @property
    def _steps(self) -> Array:
        """Return the steps for the differences, which are small against the size of each parameter."""
        return np.asarray(1e-4 * self.maximum.model.units[self._of_excess])

    def _slopes(self, curve: Curve, points: Array, doses: Array) -> Array:
        """Return the derivatives by central differences, as (points, parameters, doses)."""
        shifts = np.diag(self._steps)
        count = len(shifts)
        up = self._excess_at(curve, (points[:, None] + shifts).reshape(-1, count), doses)
        down = self._excess_at(curve, (points[:, None] - shifts).reshape(-1, count), doses)
        return np.asarray((up - down).reshape(len(points), count, -1) / (2 * self._steps[:, None]))

    def _standard_errors(self, curve: Curve, doses: Array) -> Array:
        """Return the delta method's errors. On the edge there is no covariance, and any smooth scale will do."""
        slopes = self._slopes(curve, self._estimates[None], doses)[0]
        covariance = np.diag(self._steps**2) if self.model.covariance is None else self.model.covariance
        return np.asarray(np.sqrt(np.einsum("id,ij,jd->d", slopes, covariance, slopes)))

    def _with_derivatives(self, curve: Curve, dose: float, theta: Array) -> tuple[float, Array, Array]:
        """Return the excess at one dose, with its first and second derivatives by all the parameters."""
        point = theta[self._of_excess]
        doses = np.array([dose])
        excess = float(self._excess_at(curve, point[None], doses)[0, 0])

        slope = np.zeros(len(theta))
        slope[self._of_excess] = self._slopes(curve, point[None], doses)[0, :, 0]

        shifts = np.diag(self._steps)
        up = self._slopes(curve, point + shifts, doses)[..., 0]
        down = self._slopes(curve, point - shifts, doses)[..., 0]
        curvature = np.zeros((len(theta), len(theta)))
        curvature[self._of_excess, self._of_excess] = (up - down) / (2 * self._steps[:, None])
        return excess, slope, (curvature + curvature.T) / 2
