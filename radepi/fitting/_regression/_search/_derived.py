"""Profile limits of a function of the parameters, such as the excess in a new row."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from radepi._core import Array
from radepi.fitting._profile import SearchFailed, profile_interval
from radepi.fitting._regression._likelihoods._likelihood import Likelihood, Point, finite_point
from radepi.fitting._regression._likelihoods._rates import Edges
from radepi.fitting._regression._search._maximum import Maximum
from radepi.fitting._regression._search._solver import Solution, maximise
from radepi.models import Estimate

Function = Callable[[Array], tuple[float, Array, Array]]  # a value, with its first and second derivatives
_STIFFNESS = 4.0  # of the spring, against the likelihood's own curvature


@dataclass(frozen=True, eq=False, kw_only=True)
class _Pulled(Likelihood):
    """A likelihood with a spring that pulls a function towards a target.

    Wherever the two balance, the likelihood is at its greatest for that value of the function: on its profile.
    """

    inner: Likelihood
    function: Function
    target: float
    stiffness: float

    @cached_property
    def units(self) -> Array:
        return self.inner.units

    def at(self, theta: Array) -> Point | None:
        if (point := self.inner.at(theta)) is None:
            return None
        value, slope, curvature = self.function(theta)
        pull, spring = self.stiffness * (value - self.target), self.stiffness * np.outer(slope, slope)
        return finite_point(
            point.deviance + pull * (value - self.target),
            point.score - pull * slope,
            point.observed + spring + pull * curvature,
            point.expected + spring,
            point.tempered + spring,
            point.margin,
        )

    def lowest_factors(self, theta: Array, under: float) -> tuple[Array, Array]:
        return self.inner.lowest_factors(theta, under)

    def edges(self, theta: Array, keys: Array) -> Edges:
        return self.inner.edges(theta, keys)

    def fitted(self, theta: Array) -> tuple[Array, Array]:
        return self.inner.fitted(theta)


def derived_interval(maximum: Maximum, function: Function, level: float, scale: float) -> Estimate:
    model, (estimate, slope, _) = maximum.model, function(maximum.theta)
    if not slope[maximum.free].any():
        return Estimate(estimate, 0.0, estimate, estimate, "found", "found", "profile", level)
    covariance = np.diag(maximum.free * (model.units / 10) ** 2) if maximum.covariance is None else maximum.covariance
    spread = float(np.sqrt(slope @ covariance @ slope))
    shared = {each.name: getattr(model, each.name) for each in fields(Likelihood)}
    solved: dict[float, Solution] = {estimate: maximum.solution}

    def balance(target: float) -> Solution:
        if target not in solved:
            pulled = _Pulled(**shared, inner=model, function=function, target=target, stiffness=_STIFFNESS / spread**2)
            found = maximise(
                pulled, solved[min(solved, key=lambda known: abs(known - target))].theta, maximum.free, 1e-9
            )
            if found is None or found.status == "stalled":
                raise SearchFailed
            solved[target] = found
        return solved[target]

    def rise(target: float) -> float:
        return (model.deviance(balance(target).theta) - maximum.solution.point.deviance) / scale

    step = spread * np.sqrt(scale) * (1 + 1 / _STIFFNESS)
    targets = profile_interval(rise, estimate, step, level, unit=step, reach=1e4 * step)

    def limit(target: float | None, status: str, farthest: float) -> tuple[float | None, str]:
        reached = function(solved[farthest].theta)[0]
        if (
            status == "unbounded"
            and solved[farthest].at_edge
            and abs(reached - estimate) < abs(farthest - estimate) / 10
        ):
            return reached, "edge"
        try:
            return (None if target is None else function(balance(target).theta)[0]), status
        except SearchFailed:
            return None, "failed"

    (low, low_status), (high, high_status) = (
        limit(targets.low, targets.low_status, min(solved)),
        limit(targets.high, targets.high_status, max(solved)),
    )
    return Estimate(estimate, None, low, high, low_status, high_status, "profile", level)
