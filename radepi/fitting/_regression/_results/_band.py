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
    """`interval` gives the profile limits of one parameter."""

    maximum: Maximum
    model: ExcessModel
    level: float
    dispersion: float
    interval: Callable[[str], Estimate]

    @property
    def _of_excess(self) -> slice:
        """The parameters of the excess, which come after those of the baseline."""
        return slice(len(self.maximum.theta) - len(self.model.parameters), None)

    def _excess_at(self, curve: Curve, points: Array, doses: Array) -> Array:
        """Return the excess for each row of parameters, at each dose."""
        values = dict(zip(self.model.parameters, points.T[..., None], strict=True))
        return np.broadcast_to(curve(values, doses), (len(points), len(doses)))

    def limits(self, curve: Curve, doses: Array) -> Array:
        """Return the lower limits and the upper."""
        if isinstance(self.maximum, Averaged):
            excesses = self._excess_at(curve, self.maximum.draws()[:, self._of_excess], doses)
            return np.asarray(np.quantile(excesses, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0))
        if self.maximum.free[self.maximum.model.of("threshold")].any() and self.model.contours:
            return self._over_the_contour(curve, doses)

        # Which of the estimated parameters does the excess depend on, at each dose?
        estimates = self.maximum.theta[self._of_excess]
        fitted = self._excess_at(curve, estimates[None], doses)[0]
        moved = self._excess_at(curve, estimates + np.diag(1e-3 * (1 + np.abs(estimates))), doses)
        depends = (moved != fitted) & self.maximum.free[self._of_excess, None]

        limits = np.array([fitted, fitted])
        for index in np.flatnonzero((depends & (depends.sum(axis=0) == 1)).any(axis=1)):
            alone = depends[index] & (depends.sum(axis=0) == 1)
            limits[:, alone] = self._by_one_parameter(curve, int(index), doses[alone])
        if (several := depends.sum(axis=0) > 1).any():
            limits[:, several] = self._by_search(curve, doses[several])
        return limits

    def _by_one_parameter(self, curve: Curve, index: int, doses: Array) -> Array:
        """The excess rises or falls steadily with it, so its own limits carry over."""
        points = np.tile(self.maximum.theta[self._of_excess], (2, 1))
        points[:, index] = limits_of(self.interval(list(self.model.parameters)[index]))
        ends = self._excess_at(curve, points, doses)
        is_falling = (ends[0] > ends[1]) | (
            ends[0] > self._excess_at(curve, self.maximum.theta[None, self._of_excess], doses)[0]
        )
        return np.where(is_falling, ends[::-1], ends)

    def _over_the_contour(self, curve: Curve, doses: Array) -> Array:
        assert self.model.contours
        points = points_on_contour(self.model.contours, self.maximum.theta[self._of_excess], self.level)
        excesses = self._excess_at(curve, points, doses)
        return np.array([excesses.min(axis=0), excesses.max(axis=0)])

    def _by_search(self, curve: Curve, doses: Array) -> Array:
        from scipy.interpolate import PchipInterpolator

        distinct = np.unique(doses)
        places = np.linspace(0, len(distinct) - 1, _KNOTS).round().astype(int)
        knots = distinct[np.unique(places)]
        searches = (partial(self._with_derivatives, curve, knot) for knot in knots)
        found = np.array(
            [limits_of(derived_interval(self.maximum, each, self.level, self.dispersion)) for each in searches]
        )
        if len(knots) == len(distinct):
            return np.asarray(found[np.searchsorted(knots, doses)].T)

        # A limit's distance from the curve is nearly a multiple of the standard error, which is known at every dose.
        estimates = self.maximum.theta[None, self._of_excess]
        errors = self._standard_errors(curve, doses), self._standard_errors(curve, knots)
        multiples = (found - self._excess_at(curve, estimates, knots).T) / errors[1][:, None]
        limits = np.empty((2, len(doses)))
        for side, at_knots in enumerate(multiples.T):
            is_smooth = np.isfinite(at_knots).all()
            between = PchipInterpolator(knots, at_knots)(doses) if is_smooth else np.interp(doses, knots, at_knots)
            limits[side] = self._excess_at(curve, estimates, doses)[0] + between * errors[0]
        return limits

    @property
    def _steps(self) -> Array:
        """For the differences: small against the size of each parameter."""
        return np.asarray(1e-4 * self.maximum.model.units[self._of_excess])

    def _slopes(self, curve: Curve, points: Array, doses: Array) -> Array:
        """Return the derivatives by central differences, as (points, parameters, doses)."""
        shifts, count = np.diag(self._steps), len(self._steps)
        up, down = (
            self._excess_at(curve, (points[:, None] + sign * shifts).reshape(-1, count), doses) for sign in (1, -1)
        )
        return np.asarray((up - down).reshape(len(points), count, -1) / (2 * self._steps[:, None]))

    def _standard_errors(self, curve: Curve, doses: Array) -> Array:
        """On the edge there is no covariance. Any smooth scale will then do."""
        slopes = self._slopes(curve, self.maximum.theta[None, self._of_excess], doses)[0]
        covariance = np.diag(self._steps**2) if self.model.covariance is None else self.model.covariance
        return np.asarray(np.sqrt(np.einsum("id,ij,jd->d", slopes, covariance, slopes)))

    def _with_derivatives(self, curve: Curve, dose: float, theta: Array) -> tuple[float, Array, Array]:
        own, doses, shifts = theta[self._of_excess], np.array([dose]), np.diag(self._steps)
        slope, curvature = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        slope[self._of_excess] = self._slopes(curve, own[None], doses)[0, :, 0]
        up, down = (self._slopes(curve, own + sign * shifts, doses)[..., 0] for sign in (1, -1))
        curvature[self._of_excess, self._of_excess] = (up - down) / (2 * self._steps[:, None])
        return float(self._excess_at(curve, own[None], doses)[0, 0]), slope, (curvature + curvature.T) / 2
