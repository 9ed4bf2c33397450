"""A likelihood that keeps rising as parameters run off, and the limits that it still sets."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radepi._core import Array, Range
from radepi.fitting._profile import Rise, SearchFailed, one_sided, profile_interval
from radepi.fitting._regression._search._maximum import Maximum, first_guess, no_finite_maximum, running_off, staged
from radepi.fitting._regression._search._solver import maximise
from radepi.models import Estimate, normal_quantile


@dataclass(frozen=True, eq=False)
class Runaway(Maximum):
    """Its solution is a point so far out that the likelihood has all but reached its bound."""

    @cached_property
    def signs(self) -> Array:
        """-1 or 1 for each parameter that runs off, and otherwise 0."""
        return np.asarray(np.sign(self.solution.drift) * running_off(self.solution), int)

    @cached_property
    def rest(self) -> Maximum | None:
        """If only the baseline runs off, as for a group without cases, the others have an ordinary maximum.

        Not so for an EAR, whose baseline comes back as the excess falls.
        """
        if self.model.additive:
            return None
        free, solution = self.free.copy(), self.solution
        while solution.status == "diverging" and self.model.of("baseline")[running_off(solution)].all():
            free[np.abs(solution.drift).argmax()] = False
            solution = maximise(self.model, solution.theta, free) or solution._replace(status="stalled")
        return Maximum(self.model, self.names, free, solution) if solution.status == "converged" else None

    @cached_property
    def covariance(self) -> Array | None:
        return self.rest.covariance if self.rest else None

    def account(self, level: float | None, scale: float) -> str:
        """For an error. With a `level`, it gives the limits of the dose coefficients that run off."""
        text, limits = no_finite_maximum(self.names, self.solution), []
        for index in np.flatnonzero((self.signs != 0) & self.model.of("linear")).tolist() if level else ():
            found = self.interval(index, level or 0.95, scale)
            side, limit = ("lower", found.low) if self.signs[index] > 0 else ("upper", found.high)
            limits += (
                [f" The {side} {level:.0%} limit of {self.names[index]} is {limit:.6g}."] if limit is not None else []
            )
        return text + "".join(limits)

    def _rise(self, index: int, scale: float) -> Rise:
        model, own = self.model, np.arange(self.model.size) == index
        others, solved = self.free & ~own, {float(self.theta[index]): self.theta}

        def rise(value: float) -> float:
            # Far out the likelihood is too flat to climb back from, so one climb starts afresh.
            fresh = staged(model, np.where(own, value, np.where(self.free, first_guess(model), self.theta)), others)
            near = np.where(own, value, solved[min(solved, key=lambda known: abs(known - value))])
            found = [each for start in (fresh, near) if (each := maximise(model, start, others, 1e-9))]
            if not found:
                return np.inf
            best = min(found, key=lambda each: each.point.deviance)
            change = (best.point.deviance - self.solution.point.deviance) / scale
            if change < -1e-2:
                raise SearchFailed
            solved[value] = best.theta
            return change

        return rise

    def confidence_set(self, index: int, level: float, scale: float = 1.0) -> tuple[Estimate, list[Range]]:
        sign, unit, far = int(self.signs[index]), float(self.model.units[index]), float(self.theta[index])
        if not self.free[index]:
            return Estimate(far, method="held fixed"), []
        if self.rest and self.rest.free[index] and not sign:
            return self.rest.confidence_set(index, level, scale)
        rise, reach = self._rise(index, scale), self.reach(index, None)
        if not sign:
            return profile_interval(rise, far, None, level, unit=(unit + abs(far)) / 10, reach=reach), []
        inside = sign * unit
        with suppress(SearchFailed):
            while abs(inside) < abs(far) and rise(inside) > normal_quantile(level) ** 2 / 2:
                inside *= 2
        inside = inside if abs(inside) < abs(far) else far
        return one_sided(rise, inside, sign, level, step=abs(inside) / 2, reach=reach + abs(inside)), []


def marked(maximum: Maximum) -> Maximum:
    """As a `Runaway`, if it is one."""
    if maximum.solution.status != "diverging":
        return maximum
    return Runaway(maximum.model, maximum.names, maximum.free, maximum.solution)
