"""A maximum of the likelihood, with its covariance and its confidence sets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from radepi._core import Array
from radepi.fitting._algebra import inverse, scaled_eigen
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._confidence import HigherMaximum, Profile
from radepi.fitting._regression._search._coordinates import Centring, free_terms, scales_at
from radepi.fitting._regression._search._solver import Solution
from radepi.models import Estimate


def directions(solution: Solution) -> Array:
    """Return -1 or 1 for each parameter that runs off with a climb that has not converged, and otherwise 0."""
    drift = np.abs(solution.drift)
    runs_off = (drift > 0.2 * drift.max(initial=0)) & (solution.status != "converged")
    return np.asarray(np.sign(solution.drift) * runs_off, int)


@dataclass(frozen=True, eq=False)
class Maximum:
    """`rivals` are lower maxima, and `ridges` lower climbs that ran off.

    If a modifier lies far from 0, the search was made on the centred model, and `centred` has what it found there.
    If no number can hold a dose coefficient at that 0, this is the centred maximum, and `unstated` has its position.
    """

    model: Likelihood
    names: Sequence[str]
    free: Array
    solution: Solution
    rivals: Sequence[Solution] = ()
    ridges: Sequence[Solution] = field(default=(), kw_only=True)
    seems_single_peaked: bool = field(default=False, kw_only=True)
    is_local: bool = field(default=False, kw_only=True)  # a higher one is known, and was set aside
    centred: tuple[Centring, Maximum] | None = field(default=None, kw_only=True)
    unstated: Sequence[int] = field(default=(), kw_only=True)
    is_flat: bool = field(default=False, kw_only=True)  # the information is singular here

    @property
    def theta(self) -> Array:
        return self.solution.theta

    @property
    def estimates(self) -> Array:
        """The values to report."""
        estimates = self.theta.copy()
        estimates[list(self.unstated)] = np.nan
        return estimates

    @property
    def of_excess(self) -> Array:
        """Marks the parameters of the excess that were estimated."""
        return np.asarray(self.free & ~self.model.of("baseline"))

    @cached_property
    def covariance(self) -> Array | None:
        """The inverse of the expected information, with zeros for what is fixed. None on the edge, where it is void."""
        if self.solution.at_edge or self.is_flat:
            return None
        free, threshold = self.free.copy(), self.model.of("threshold")
        if free[threshold].any():
            singular = scaled_eigen(self.solution.point.expected[np.ix_(free, free)])[0][0] < 1e-10
            free[threshold] = (self.theta[threshold] > 0) & (not singular)
        covariance = np.zeros((len(free), len(free)))
        covariance[np.ix_(free, free)] = inverse(self.solution.point.expected[np.ix_(free, free)])
        return covariance

    @cached_property
    def fitted(self) -> tuple[Array, Array]:
        """Each row's expected cases, and the part of them that is background."""
        return self.model.fitted(self.theta)

    def score_statistic(self, index: int, scale: float = 1.0) -> float | None:
        """Return Rao's z for a parameter that is held. None if the data could not estimate it."""
        if self.covariance is None:
            return None
        score, information = self.solution.point.score[index], self.solution.point.expected[index]
        left = information[index] - information @ self.covariance @ information
        return float(score / np.sqrt(scale * left)) if left > 1e-7 * information[index] > 0 else None

    def interval(self, index: int, level: float, scale: float = 1.0) -> Estimate:
        """Return one parameter with its profile confidence set. `scale` is the dispersion.

        Raises `HigherMaximum` if the search meets a higher likelihood than this one.
        """
        if not self.free[index]:
            return Estimate(float(self.theta[index]), method="held fixed")
        if index in self.unstated:
            return Estimate(np.nan, method="none: centre the modifier")
        if self.centred and not self.centred[0].rescaled[index]:
            centring, centred = self.centred
            try:
                return centred.interval(index, level, scale)
            except HigherMaximum as higher:
                outward = centring.outward(higher.theta)
                higher.theta = higher.theta if outward is None else outward
                raise
        variance = 0.0 if self.covariance is None else self.covariance[index, index]
        profile = Profile(
            self.model,
            self.names,
            self.free,
            index,
            self.solution,
            [*self.rivals, *self.ridges],
            self.covariance,
            level,
            scale,
            self.reach(index, float(np.sqrt(scale * max(variance, 0)))),
            lambda solution: int(directions(solution)[index]),
            partial(self._further_starts, index),
            seems_single_peaked=self.seems_single_peaked,
            is_far=self.centred is not None,
            may_move=not self.is_local,
        )
        return profile.confidence_set(float(self.estimates[index]))

    def _further_starts(self, index: int, value: float, found: Sequence[Solution]) -> list[Array]:
        """Where else the other parameters may have a maximum, with this one held."""
        return []

    def reach(self, index: int, se: float = 0.0) -> float:
        """How far from the estimate a limit is looked for."""
        model, unit = self.model, float(self.model.units[index])
        if model.of("linear", "times")[index]:
            return 1e6 * (unit + abs(float(self.theta[index])))
        if model.of("exp")[index]:
            return 40 * float(scales_at(model, free_terms(model, self.free, self.theta), self.theta)[index])
        return max(40 * unit, 20 * se if index < len(model.baseline) else 0)
