"""This module finds the profile limits of a function of the parameters, such as the excess in a new row.

The function f is not held at a value, as a parameter would be. The solver instead minimises

    deviance + stiffness x (f - target)^2,

and the target is moved until the deviance alone has risen by the chi-square quantile. The limit is f at that point.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from radepi._core import Array
from radepi.fitting._profile import SearchFailed, profile_interval
from radepi.fitting._regression._likelihoods._likelihood import Likelihood, Point, finite_point
from radepi.fitting._regression._likelihoods._rates import Edges
from radepi.fitting._regression._search._maximum import Maximum, guessed_covariance
from radepi.fitting._regression._search._solver import Solution, maximise
from radepi.models import Estimate

Function = Callable[[Array], tuple[float, Array, Array]]  # a value, with its first and second derivatives
_STIFFNESS = 4.0  # of the spring, against the likelihood's own curvature
_TOLERANCE = 1e-9  # of deviance, in each fit
_REACH = 1e4  # first steps: a limit that needs a target further away is called unbounded


@dataclass(frozen=True, eq=False, kw_only=True)
class _Pulled(Likelihood):
    """A _Pulled is the likelihood `inner` with a spring that pulls a `function` towards a `target`.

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
        """Return the inner likelihood with the spring's penalty, or None where a rate would not be positive."""
        point = self.inner.at(theta)
        if point is None:
            return None
        # The spring takes k (f - target)^2 / 2 from the log-likelihood. That has the first derivatives
        # k (f - target) f', and the second derivatives k f' f' + k (f - target) f''.
        value, slope, curvature = self.function(theta)
        pull = self.stiffness * (value - self.target)
        spring = self.stiffness * np.outer(slope, slope)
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


class _Spring:
    """A _Spring finds where a likelihood balances the pull towards each target.

    `estimate` is the function's value at the maximum, and `spread` its standard error. `balances` keeps the fits.
    """

    def __init__(self, maximum: Maximum, function: Function, estimate: float, spread: float) -> None:
        self.maximum = maximum
        self.function = function
        self.estimate = estimate
        self.spread = spread
        self.balances: dict[float, Solution] = {estimate: maximum.solution}

    def balance(self, target: float) -> Solution:
        """Return the fit under the pull towards a target. It starts from that for the nearest target so far."""
        if target not in self.balances:
            model = self.maximum.model
            shared = {field.name: getattr(model, field.name) for field in fields(Likelihood)}
            stiffness = _STIFFNESS / self.spread**2
            pulled = _Pulled(**shared, inner=model, function=self.function, target=target, stiffness=stiffness)
            nearest = min(self.balances, key=lambda known: abs(known - target))
            try:
                solution = maximise(pulled, self.balances[nearest].theta, self.maximum.free, _TOLERANCE)
            except np.linalg.LinAlgError:  # the spring has overflowed, as it can with a modifier far from 0
                raise SearchFailed from None
            if solution is None or solution.status == "stalled":
                raise SearchFailed
            self.balances[target] = solution
        return self.balances[target]

    def limit(self, target: float | None, status: str, farthest_target: float) -> tuple[float | None, str]:
        """Return the function's limit and its status, from those of the target on the same side."""
        farthest = self.balances[farthest_target]
        reached = self.function(farthest.theta)[0]
        # On the edge the function stays behind, however far the target goes. The edge is then its limit.
        has_stayed_behind = abs(reached - self.estimate) < abs(farthest_target - self.estimate) / 10
        if status == "unbounded" and farthest.at_edge and has_stayed_behind:
            return reached, "edge"
        if target is None:
            return None, status
        try:
            return self.function(self.balance(target).theta)[0], status
        except SearchFailed:
            return None, "failed"


def derived_interval(maximum: Maximum, function: Function, level: float, scale: float) -> Estimate:
    """Return a function of the parameters with its profile limits. `scale` is the dispersion."""
    model = maximum.model
    estimate, slope, _ = function(maximum.theta)
    if not slope[maximum.free].any():  # it depends on nothing that was estimated
        return Estimate(estimate, 0.0, estimate, estimate, "found", "found", "profile", level)

    covariance = maximum.covariance
    if covariance is None:
        covariance = guessed_covariance(model, maximum.free)
    spread = float(np.sqrt(slope @ covariance @ slope))  # the standard error, by the delta method
    spring = _Spring(maximum, function, estimate, spread)

    def rise(target: float) -> float:
        return (model.deviance(spring.balance(target).theta) - maximum.solution.point.deviance) / scale

    # Under a normal likelihood the function goes k / (1 + k) of the way to its target, with k = _STIFFNESS. So this
    # step of the target moves it by one standard error.
    step = spread * np.sqrt(scale) * (1 + 1 / _STIFFNESS)
    targets = profile_interval(rise, estimate, step, level, unit=step, reach=_REACH * step)
    low, low_status = spring.limit(targets.low, targets.low_status, min(spring.balances))
    high, high_status = spring.limit(targets.high, targets.high_status, max(spring.balances))
    return Estimate(estimate, None, low, high, low_status, high_status, "profile", level)
