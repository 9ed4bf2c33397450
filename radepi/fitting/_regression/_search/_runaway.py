"""A likelihood may keep rising as parameters run off. This module gives the limits that it still sets."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from radepi._core import Array, listing
from radepi.fitting._regression._search._maximum import Maximum, directions
from radepi.fitting._regression._search._solver import maximise
from radepi.models import Estimate

_VANISHING = 1e-6  # an ERR at the highest dose: a slope under this is on its way to 0, as its modifiers run off


@dataclass(frozen=True, eq=False)
class Runaway(Maximum):
    """A Runaway stands in for the maximum where the likelihood has no finite one.

    Its solution is a point so far out that the likelihood has all but reached its bound.
    """

    @cached_property
    def signs(self) -> Array:
        """Return -1 or 1 for each parameter that runs off, and otherwise 0."""
        signs = directions(self.solution)
        signs[list(self.unstated)] = 0
        return signs

    @cached_property
    def estimates(self) -> Array:
        """Return the values that the climb tends to."""
        is_vanishing = self.model.of("linear") & self.free & (np.abs(self.theta) < _VANISHING * self.model.units)
        finite_values = np.where(is_vanishing, 0, self.theta)
        estimates = np.where(self.signs != 0, np.copysign(np.inf, self.signs), finite_values)
        estimates[list(self.unstated)] = np.nan
        return estimates

    @cached_property
    def finite_part(self) -> Maximum | None:
        """Return the ordinary maximum of the other parameters, if only the baseline runs off. Otherwise None.

        The baseline does so for a group without cases.
        """
        free = self.free.copy()
        solution = self.solution
        # Hold the parameter that runs off fastest where it is, and climb again, until none runs off.
        while solution.status == "diverging" and self.model.of("baseline")[directions(solution) != 0].all():
            free[np.abs(solution.drift).argmax()] = False
            further = maximise(self.model, solution.theta, free)
            if further is None:
                return None
            solution = further
        if solution.status != "converged":
            return None
        return Maximum(
            self.model, self.names, free, solution, seems_single_peaked=self.seems_single_peaked, unstated=self.unstated
        )

    @cached_property
    def covariance(self) -> Array | None:
        """Return the covariance of the parameters that have an ordinary maximum, if any have."""
        return self.finite_part.covariance if self.finite_part else None

    def account(self, limits: Mapping[int, Estimate] | None = None) -> str:
        """Return the words of an error, with the `limits` of any dose coefficients that run off."""
        sentences = [
            f"{listing(np.array(self.names)[self.signs != 0])} has no finite estimate: the likelihood keeps rising as "
            "it runs off. A group may have no cases, or there is too little excess to modify. Merge groups, drop the "
            "term or hold it fixed."
        ]
        for index, estimate in (limits or {}).items():
            if self.signs[index] > 0:
                side, limit = "lower", estimate.low
            else:
                side, limit = "upper", estimate.high
            if limit is not None:
                sentences.append(f"The {side} {estimate.level:.0%} limit of {self.names[index]} is {limit:.6g}.")
        return " ".join(sentences)

    def interval(self, index: int, level: float, scale: float = 1.0) -> Estimate:
        """Return one parameter with its confidence set, in which the deviance is measured from its bound."""
        runs_off = self.signs[index] != 0
        # A baseline that has run off can be left there. Not so for an EAR, where it comes back as the excess falls.
        if self.finite_part and self.finite_part.free[index] and not runs_off and not self.model.additive:
            return self.finite_part.interval(index, level, scale)
        estimate = super().interval(index, level, scale)
        if runs_off:
            return replace(estimate, se=None, method="profile, no finite maximum")
        return estimate

    def reach(self, index: int, se: float = 0.0) -> float:
        """Return how far a limit is looked for. A parameter that has run off must also come all the way back."""
        if self.signs[index]:
            way_back: float = abs(self.theta[index])
            return super().reach(index) + way_back
        return super().reach(index, se)
