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

_DRAWS = 4000


@dataclass(frozen=True, eq=False, kw_only=True)
class Averaged(Maximum):
    """No maximum at all, but the mixture of the fits' normal distributions. Its `theta` is their mean."""

    weights: Array
    thetas: Array
    covariances: Array

    @cached_property
    def covariance(self) -> Array:
        gaps = self.thetas - self.theta
        return np.asarray(np.tensordot(self.weights, self.covariances, 1) + (gaps.T * self.weights) @ gaps)

    def interval(self, index: int, level: float, scale: float = 1.0) -> Estimate:
        from scipy.optimize import brentq

        if not self.free[index]:
            return Estimate(float(self.theta[index]), method="held fixed")
        centres, errors = self.thetas[:, index], np.sqrt(self.covariances[:, index, index])
        reach = (centres - 9 * errors).min(), (centres + 9 * errors).max()
        low, high = (
            brentq(
                lambda at, share=share: self.weights @ ndtr((at - centres) / errors) - share,
                *reach,
                xtol=1e-12 * errors.min(),
            )
            for share in ((1 - level) / 2, (1 + level) / 2)
        )
        return bounded(self.theta[index], np.sqrt(self.covariance[index, index]), low, high, "model average", level)

    def draws(self) -> Array:
        """A row for each, from realisations in proportion to their weights."""
        rng = np.random.default_rng(0)
        picks = np.searchsorted(np.cumsum(self.weights), (np.arange(_DRAWS) + 0.5) / _DRAWS)
        found = self.thetas[picks]
        for pick in np.unique(picks):
            own = picks == pick
            found[own] += rng.standard_normal((own.sum(), len(self.theta))) @ square_root(self.covariances[pick]).T
        return np.asarray(found)


def averaged(calibrated: Maximum, fits: Fits, notes: list[Note]) -> tuple[Averaged, Array]:
    """With the weights. All the fits have as many parameters, so the AIC differs as the deviance does."""
    regular, free = fits.regular, calibrated.free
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
    deviances, thetas, information = (each[regular] for each in fits)
    weights, covariances, block = weights_of(deviances), np.zeros(information.shape), np.ix_(free, free)
    for covariance, own in zip(covariances, information, strict=True):
        covariance[block] = inverse(own[block]) if free.any() else 0
    point = calibrated.solution.point._replace(deviance=float(weights @ deviances), margin=1.0)
    solution = calibrated.solution._replace(theta=np.where(free, weights @ thetas, calibrated.theta), point=point)
    return Averaged(
        calibrated.model, calibrated.names, free, solution, weights=weights, thetas=thetas, covariances=covariances
    ), weights
