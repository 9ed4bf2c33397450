"""Frequentist model averaging: a fit to each realisation, weighted by its AIC."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from radepi._core import Array, ConvergenceError, Note, argument, warn
from radepi.fitting._algebra import inverse
from radepi.fitting._regression._dose_error._realisations import Fits, weights_of
from radepi.fitting._regression._search._maximum import Maximum
from radepi.models import Estimate, bounded, square_root

_DRAWS = 4000  # a rule of thumb: 100 of them lie beyond each 95% limit
_REACH = 9  # standard errors, beyond which a normal distribution has under 1e-18 of its mass


@dataclass(frozen=True, eq=False, kw_only=True)
class Averaged(Maximum):
    """An Averaged is no maximum at all, but the mixture of the fits' normal distributions.

    `weights`, `thetas` and `covariances` have an entry for each fit. Its own `theta` is their weighted mean.
    """

    weights: Array
    thetas: Array
    covariances: Array

    @cached_property
    def covariance(self) -> Array:
        """Return the mean of the covariances within the fits, plus the covariance between them."""
        gaps = self.thetas - self.theta
        return np.asarray(np.tensordot(self.weights, self.covariances, 1) + (gaps.T * self.weights) @ gaps)

    def interval(self, index: int, level: float, scale: float = 1.0) -> Estimate:
        """Return one parameter, with the quantiles of the mixture as its limits."""
        if not self.free[index]:
            return Estimate(float(self.theta[index]), method="held fixed")
        low = self._quantile(index, (1 - level) / 2)
        high = self._quantile(index, (1 + level) / 2)
        return bounded(self.theta[index], np.sqrt(self.covariance[index, index]), low, high, "model average", level)

    def _quantile(self, index: int, share: float) -> float:
        """Return the x at which the sum of weight x Phi((x - estimate) / standard error) equals this share."""
        from scipy.optimize import brentq

        centres = self.thetas[:, index]
        errors = np.sqrt(self.covariances[:, index, index])

        def surplus(x: float) -> float:
            return float(self.weights @ ndtr((x - centres) / errors) - share)

        lowest = (centres - _REACH * errors).min()
        highest = (centres + _REACH * errors).max()
        return float(brentq(surplus, lowest, highest, xtol=1e-12 * errors.min()))

    def draws(self) -> Array:
        """Return a row for each draw from the mixture. They are the same at every call."""
        rng = np.random.default_rng(0)
        # Evenly spaced shares give each fit draws in proportion to its weight, without noise.
        picks = np.searchsorted(np.cumsum(self.weights), (np.arange(_DRAWS) + 0.5) / _DRAWS)
        draws = self.thetas[picks]
        for pick in np.unique(picks):
            of_fit = picks == pick
            normals = rng.standard_normal((of_fit.sum(), len(self.theta)))
            draws[of_fit] += normals @ square_root(self.covariances[pick]).T
        return np.asarray(draws)


def averaged(calibrated: Maximum, fits: Fits, notes: list[Note]) -> tuple[Averaged, Array]:
    """Return the weighted average of the fits, and the weights."""
    # All the fits have as many parameters, so the AIC differs as the deviance does.
    deviances, thetas, information = _regular_fits(fits, notes)
    weights = weights_of(deviances)
    free = calibrated.free
    block = np.ix_(free, free)
    covariances = np.zeros(information.shape)
    if free.any():
        for covariance, observed in zip(covariances, information, strict=True):
            covariance[block] = inverse(observed[block])
    point = calibrated.solution.point._replace(deviance=float(weights @ deviances), margin=1.0)
    solution = calibrated.solution._replace(theta=np.where(free, weights @ thetas, calibrated.theta), point=point)
    average = Averaged(
        calibrated.model, calibrated.names, free, solution, weights=weights, thetas=thetas, covariances=covariances
    )
    return average, weights


def _regular_fits(fits: Fits, notes: list[Note]) -> Fits:
    """Return the fits that have an ordinary maximum. Raise an error if the others have most of the weight."""
    regular = fits.regular
    lost = weights_of(fits.deviances)[~regular].sum()
    if lost > 0.5:
        raise ConvergenceError(
            "the realisations that fit best have no ordinary maximum, so there are no normal distributions to mix. Use "
            f"{argument('dose_error', 'mcml')}."
        )
    if not regular.all():
        text = (
            f"{(~regular).sum():,} realisations, with {lost:.1%} of the weight, have no ordinary maximum and are "
            "left out."
        )
        notes.append(warn("replicates-failed", text))
    return fits.part(regular)
