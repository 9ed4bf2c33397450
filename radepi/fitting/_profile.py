"""The one search for profile-likelihood limits.

The *rise* at a value of a parameter is the scaled deviance there, with the other parameters refitted, less its least.
A limit is where the square root of the rise meets a normal quantile. The search follows that root, since it is nearly
linear in the parameter.
"""

import math
from collections.abc import Callable
from functools import cache

from radepi.models import Estimate, normal_quantile

Rise = Callable[[float], float]

# How far the root of the rise may be from its target. All three are rules of thumb.
_EXACT = 1e-4  # the search stops
_ACCEPTABLE = 1e-3  # the point counts as the limit
_NEAR = 0.1  # the profile seems to have no jump, so a closer search is worth its fits

_FINEST = 1e-9  # of the distance walked; two points that are closer than this are not told apart


class SearchFailed(Exception):
    """SearchFailed means that the other parameters could not be fitted at some value of this one."""


class Jump(SearchFailed):
    """A Jump means that the profile leaps across the level, between the values `inside` and `outside`."""

    inside: float
    outside: float


class _Walk:
    """A _Walk goes from an estimate in one direction, and remembers each point that it tried.

    A *distance* is counted in steps from the estimate. The *miss* at a distance is the root of the rise there less its
    target: negative inside the interval, and infinite where the value is not allowed.
    """

    def __init__(self, root: Rise, estimate: float, step: float, target: float) -> None:
        self.root = root
        self.estimate = estimate
        self.step = step
        self.target = target
        self.misses = {0.0: -target}

    def value(self, distance: float) -> float:
        """Return the value of the parameter at a distance."""
        return self.estimate + distance * self.step

    def miss(self, distance: float) -> float:
        """Compute the miss at a distance, remember it, and return it."""
        root = self.root(self.value(distance)) if distance else 0.0
        self.misses[distance] = root - self.target
        return self.misses[distance]

    def step_out(self, reach: float) -> tuple[float, float] | None:
        """Return a distance inside the interval and one outside it, or None if it goes on as far as `reach`."""
        furthest = reach / abs(self.step)
        inside = 0.0
        distance = min(1.0, furthest)
        while self.miss(distance) < 0:
            if distance * abs(self.step) >= reach:
                return None
            inside = distance
            distance = self._next_distance(inside, furthest)
            if distance == inside:
                return None
        return inside, distance

    def _next_distance(self, inside: float, furthest: float) -> float:
        """Return the distance to try after one that proved to be inside the interval."""
        root = max(self.misses[inside] + self.target, 1e-9)
        # The root is nearly linear, so aim 2% past where it would cross, but at most three times as far out.
        growth = min(1.02 * self.target / root, 3)
        # Far out it may be levelling off just under the target, where such steps would only creep.
        least_growth = 1.2 if inside > 3 else 1
        return min(inside * max(growth, least_growth), furthest)

    def bracket(self) -> tuple[float, float]:
        """Return the two distances tried that enclose the first crossing of the target."""
        outside = min(distance for distance, miss in self.misses.items() if miss >= 0)
        inside = max(distance for distance in self.misses if distance < outside)
        return inside, outside

    def crossing(self, tolerance: float, most_steps: int) -> float:
        """Return the distance at which the miss changes sign, by Brent's method."""
        from scipy.optimize import brentq

        def rounded_miss(distance: float) -> float:
            if abs(self.miss(distance)) < _EXACT:
                return 0.0  # which ends the search
            return min(self.miss(distance), 1e3)  # Brent's method cannot interpolate an infinite miss

        inside, outside = self.bracket()
        return float(brentq(rounded_miss, inside, outside, xtol=tolerance, maxiter=most_steps, disp=False))

    def polished(self, distance: float) -> float:
        """Return a distance after one secant step from the nearest other point tried, which needs no new fit."""
        other = min(self.misses.keys() - {distance}, key=lambda tried: abs(tried - distance), default=0.0)
        slope = (self.miss(distance) - self.miss(other)) / (distance - other)
        if 0 < slope < math.inf:
            return distance - self.miss(distance) / slope
        return distance

    def edge(self, distance: float) -> float:
        """Return the value at the edge of those allowed, without the digits that are under 1e-7 of a step."""
        digits = 7 - math.ceil(math.log10(abs(self.step)))
        return round(self.value(distance), digits) + 0.0  # adding 0 turns -0.0 into 0.0


def limit_from(
    root: Rise, estimate: float, step: float, target: float, reach: float, resolution: float = _FINEST
) -> tuple[float | None, str]:
    """Walk from the estimate in the direction of `step` until the root of the rise meets `target`.

    Return the limit and its status: ``found``; ``edge``, if the allowed values end first; or ``unbounded``, with no
    limit, if the target is not met within `reach`. Raise `Jump` if the root passes the target within `resolution` of
    the distance walked, without meeting it.
    """
    walk = _Walk(root, estimate, step, target)
    bracket = walk.step_out(reach)
    if bracket is None:
        return None, "unbounded"

    # An infinite miss lies beyond the values that keep every rate positive. Bisect back to a finite one, if any is.
    inside, outside = bracket
    while math.isinf(walk.misses[outside]):
        if outside - inside < _FINEST * max(outside, 1):
            return walk.edge(inside), "edge"
        middle = (inside + outside) / 2
        if walk.miss(middle) < 0:
            inside = middle
        else:
            outside = middle

    distance = walk.crossing(resolution * outside, most_steps=100)
    if _EXACT <= abs(walk.miss(distance)) < _NEAR:
        distance = walk.crossing(_FINEST * outside, most_steps=6)
    if abs(walk.miss(distance)) < _ACCEPTABLE:
        return walk.value(walk.polished(distance)), "found"

    # A profile can rightly jump where a dose coefficient changes sign, as its modifiers lose their meaning there.
    if abs(walk.value(distance)) < 1e-6 * abs(step):
        return 0.0, "found"
    inside, outside = walk.bracket()
    jump = Jump()
    jump.inside = walk.value(inside)
    jump.outside = walk.value(outside)
    raise jump


def profile_interval(
    rise: Rise, estimate: float, se: float | None, level: float, *, unit: float, reach: float
) -> Estimate:
    """Return an estimate with the values at which the scaled deviance has risen by the chi-square quantile.

    `rise` is infinite where a value is not allowed. `unit` is the first step if there is no standard error, and a
    limit further than `reach` from the estimate counts as unbounded.
    """
    target = normal_quantile(level)  # the root of the chi-square quantile on one degree of freedom
    first_step = target * se if se else unit  # to Wald's limit

    @cache
    def root(value: float) -> float:
        return math.sqrt(max(rise(value), 0.0))

    def limit(step: float) -> tuple[float | None, str]:
        try:
            return limit_from(root, estimate, step, target, reach)
        except SearchFailed:
            return None, "failed"

    low, low_status = limit(-first_step)
    high, high_status = limit(first_step)
    return Estimate(estimate, se, low, high, low_status, high_status, "profile", level)
