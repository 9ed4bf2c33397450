"""A likelihood that keeps rising as parameters run off, and the limits that it still sets."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from radepi._core import Array, listing
from radepi.fitting._regression._search._maximum import Maximum, directions
from radepi.fitting._regression._search._solver import maximise
from radepi.models import Estimate


@dataclass(frozen=True, eq=False)
class Runaway(Maximum):
    """Its solution is a point so far out that the likelihood has all but reached its bound."""

    @cached_property
    def signs(self) -> Array:
        """-1 or 1 for each parameter that runs off, and otherwise 0."""
        signs = directions(self.solution)
        signs[list(self.unstated)] = 0
        return signs

    @cached_property
    def estimates(self) -> Array:
        """The values that the climb tends to."""
        is_vanishing = self.model.of("linear") & self.free & (np.abs(self.theta) < 1e-6 * self.model.units)
        estimates = np.where(self.signs != 0, np.copysign(np.inf, self.signs), np.where(is_vanishing, 0, self.theta))
        estimates[list(self.unstated)] = np.nan
        return estimates

    @cached_property
    def rest(self) -> Maximum | None:
        """If only the baseline runs off, as for a group without cases, the others have an ordinary maximum."""
        free, solution = self.free.copy(), self.solution
        while solution.status == "diverging" and self.model.of("baseline")[directions(solution) != 0].all():
            free[np.abs(solution.drift).argmax()] = False
            solution = maximise(self.model, solution.theta, free) or solution._replace(status="stalled")
        if solution.status != "converged":
            return None
        return Maximum(
            self.model, self.names, free, solution, seems_single_peaked=self.seems_single_peaked, unstated=self.unstated
        )

    @cached_property
    def covariance(self) -> Array | None:
        return self.rest.covariance if self.rest else None

    def account(self, limits: Mapping[int, Estimate] | None = None) -> str:
        """Return the words of an error, with the `limits` of any dose coefficients that run off."""
        sentences = [
            f"{listing(np.array(self.names)[self.signs != 0])} has no finite estimate: the likelihood keeps rising as "
            "it runs off. A group may have no cases, or there is too little excess to modify. Merge groups, drop the "
            "term or hold it fixed."
        ]
        for index, found in (limits or {}).items():
            side, limit = ("lower", found.low) if self.signs[index] > 0 else ("upper", found.high)
            if limit is not None:
                sentences.append(f"The {side} {found.level:.0%} limit of {self.names[index]} is {limit:.6g}.")
        return " ".join(sentences)

    def interval(self, index: int, level: float, scale: float = 1.0) -> Estimate:
        # Not so for an EAR, whose baseline comes back as the excess falls.
        if self.rest and self.rest.free[index] and not self.signs[index] and not self.model.additive:
            return self.rest.interval(index, level, scale)
        found = super().interval(index, level, scale)
        return replace(found, se=None, method="profile, no finite maximum") if self.signs[index] else found

    def reach(self, index: int, se: float = 0.0) -> float:
        return super().reach(index, se) if not self.signs[index] else super().reach(index) + abs(self.theta[index])
