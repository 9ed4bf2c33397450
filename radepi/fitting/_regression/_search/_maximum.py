"""A maximum of the likelihood gives the estimates, their covariance and their confidence sets."""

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
from radepi.fitting._regression._search._pieces import confidence_set
from radepi.fitting._regression._search._solver import Solution
from radepi.models import Estimate

SINGULAR = 1e-10  # an information matrix with a diagonal of 1 has no useful inverse if an eigenvalue is under this
_RUNS_OFF = 0.2  # of the largest drift: a parameter that moves more slowly only follows the others
_NOTHING_LEFT = 1e-7  # of a parameter's information: if the others leave it less, it only repeats them

# How far a limit is looked for. One that lies further away is called unbounded.
_REACH_OF_A_SLOPE = 1e6  # times its unit plus its size, as its profile can level off very slowly
_REACH_OF_AN_EXPONENT = 40  # scales: beside a factor of e^40, a 1 is lost in rounding
_REACH_IN_STANDARD_ERRORS = 20  # for a baseline's coefficient, which others can offset over many of its units


def directions(solution: Solution) -> Array:
    """Return -1 or 1 for each parameter that runs off with a climb that has not converged, and otherwise 0."""
    drift = np.abs(solution.drift)
    runs_off = (drift > _RUNS_OFF * drift.max(initial=0)) & (solution.status != "converged")
    return np.asarray(np.sign(solution.drift) * runs_off, int)


def guessed_covariance(model: Likelihood, free: Array) -> Array:
    """Return a covariance to guide a search where there is none: each standard error is a tenth of a unit."""
    return np.diag(free * (model.units / 10) ** 2)


@dataclass(frozen=True, eq=False)
class Maximum:
    """A Maximum is the highest `solution` that the search found for the likelihood `model`.

    `names` are those of the parameters, and `free` marks the ones that were estimated. `rivals` are lower maxima, and
    `ridges` lower climbs that ran off. With `seems_single_peaked`, no other starts were tried.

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
        """Return the parameters at which the search ended."""
        return self.solution.theta

    @property
    def estimates(self) -> Array:
        """Return the values to report."""
        estimates = self.theta.copy()
        estimates[list(self.unstated)] = np.nan
        return estimates

    @property
    def of_excess(self) -> Array:
        """Return the marks of the parameters of the excess that were estimated."""
        return np.asarray(self.free & ~self.model.of("baseline"))

    @cached_property
    def covariance(self) -> Array | None:
        """Return the inverse of the expected information, with zeros for what is fixed.

        It is None on the edge, where it is void, and where the information is singular.
        """
        if self.solution.at_edge or self.is_flat:
            return None
        free = self.free.copy()
        threshold = self.model.of("threshold")
        if free[threshold].any():
            # A threshold counts as held if it is at its bound of 0, or if it only repeats the slope.
            eigenvalues, _, _ = scaled_eigen(self.solution.point.expected[np.ix_(free, free)])
            is_singular = eigenvalues[0] < SINGULAR
            free[threshold] = (self.theta[threshold] > 0) & (not is_singular)
        covariance = np.zeros((len(free), len(free)))
        covariance[np.ix_(free, free)] = inverse(self.solution.point.expected[np.ix_(free, free)])
        return covariance

    @cached_property
    def fitted(self) -> tuple[Array, Array]:
        """Return each row's expected cases, and the part of them that is background."""
        return self.model.fitted(self.theta)

    def score_statistic(self, index: int, scale: float = 1.0) -> float | None:
        """Return Rao's z for a parameter that is held. None if the data could not estimate it."""
        if self.covariance is None:
            return None
        score = self.solution.point.score[index]
        information = self.solution.point.expected[index]
        # z = U / sqrt(I(j, j) - I(j, f) I(f, f)^-1 I(f, j)), for this parameter j and the free ones f.
        information_left = information[index] - information @ self.covariance @ information
        if information_left > _NOTHING_LEFT * information[index] > 0:
            return float(score / np.sqrt(scale * information_left))
        return None

    def interval(self, index: int, level: float, scale: float = 1.0) -> Estimate:
        """Return one parameter with its profile confidence set. `scale` is the dispersion.

        Raises `HigherMaximum` if the search meets a higher likelihood than this one.
        """
        if not self.free[index]:
            return Estimate(float(self.theta[index]), method="held fixed")
        if index in self.unstated:
            return Estimate(np.nan, method="none: centre the modifier")
        if self.centred:
            centring, centred = self.centred
            if not centring.rescaled[index]:
                return _interval_in_centred_model(centring, centred, index, level, scale)
        return confidence_set(self._profile(index, level, scale), float(self.estimates[index]))

    def _profile(self, index: int, level: float, scale: float) -> Profile:
        """Return the profile likelihood of one free parameter."""
        variance = 0.0 if self.covariance is None else self.covariance[index, index]
        se = float(np.sqrt(scale * max(variance, 0)))
        return Profile(
            model=self.model,
            names=self.names,
            free=self.free,
            index=index,
            highest=self.solution,
            others=[*self.rivals, *self.ridges],
            covariance=self.covariance,
            level=level,
            scale=scale,
            reach=self.reach(index, se),
            runs_off=lambda solution: int(directions(solution)[index]),
            further_starts=partial(self._further_starts, index),
            seems_single_peaked=self.seems_single_peaked,
            is_far=self.centred is not None,
            may_move=not self.is_local,
        )

    def _further_starts(self, index: int, value: float, fits: Sequence[Solution], /) -> list[Array]:
        """Return starts for other maxima than the `fits` so far, with this parameter held. A subclass may know some."""
        return []

    def reach(self, index: int, se: float = 0.0) -> float:
        """Return how far from the estimate a limit is looked for."""
        model = self.model
        unit = float(model.units[index])
        if model.of("linear", "times")[index]:
            return _REACH_OF_A_SLOPE * (unit + abs(float(self.theta[index])))
        if model.of("exp")[index]:
            scales = scales_at(model, free_terms(model, self.free, self.theta), self.theta)
            return _REACH_OF_AN_EXPONENT * float(scales[index])
        if model.of("baseline")[index]:
            return max(_REACH_OF_AN_EXPONENT * unit, _REACH_IN_STANDARD_ERRORS * se)
        return _REACH_OF_AN_EXPONENT * unit  # this is ample for a threshold or a mixture too


def _interval_in_centred_model(
    centring: Centring, centred: Maximum, index: int, level: float, scale: float
) -> Estimate:
    """Return the interval of a parameter that centring leaves as it is. The centred model does not overflow."""
    try:
        return centred.interval(index, level, scale)
    except HigherMaximum as higher:
        # The caller starts again from there, in the model as it was written.
        as_written = centring.outward(higher.theta)
        if as_written is not None:
            higher.theta = as_written
        raise
