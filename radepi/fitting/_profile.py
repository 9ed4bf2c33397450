"""The one search for profile-likelihood limits."""

import math
from collections.abc import Callable
from functools import cache

from radepi.models import Estimate, normal_quantile

Rise = Callable[[float], float]


class SearchFailed(Exception):
    """The other parameters could not be fitted at some value of this one."""


class Jump(SearchFailed):
    """The profile jumps across the level. It does so between the values `inside` and `outside`."""

    inside: float
    outside: float


def limit_from(
    root: Rise, estimate: float, step: float, target: float, reach: float, resolution: float = 1e-9
) -> tuple[float | None, str]:
    """Walk from the estimate in the direction of `step` until the signed root of the rise meets `target`.

    Raises `Jump` if it passes the target within `resolution` of the distance walked, without meeting it.
    """
    from scipy.optimize import brentq

    inside, distance = 0.0, min(1.0, reach / abs(step))

    tried = {0.0: -target}

    def miss(distance: float) -> float:
        tried[distance] = (root(estimate + distance * step) if distance else 0.0) - target
        return tried[distance]

    while (height := miss(distance)) < 0:
        if distance * abs(step) >= reach:
            return None, "unbounded"
        # The root is nearly linear in the parameter, so aim a little past where it would cross.
        inside = distance
        distance = min(distance * min(1.02 * target / max(height + target, 1e-9), 3), reach / abs(step))
        distance = max(distance, min(inside * (1.2 if inside > 3 else 1), reach / abs(step)))
        if distance == inside:
            return None, "unbounded"
    while math.isinf(height):  # beyond the values that keep every rate positive
        if distance - inside < 1e-9 * max(distance, 1):
            return round(estimate + inside * step, 7 - math.ceil(math.log10(abs(step)))) + 0.0, "edge"
        middle = (inside + distance) / 2
        if (between := miss(middle)) < 0:
            inside = middle
        else:
            distance, height = middle, between

    def crossing(xtol: float, most: int) -> float:
        beyond = min(at for at, height in tried.items() if height >= 0)
        before = max(at for at in tried if at < beyond)
        rounded = lambda at: 0.0 if abs(miss(at)) < 1e-4 else min(miss(at), 1e3)  # noqa: E731
        return float(brentq(rounded, before, beyond, xtol=xtol, maxiter=most, disp=False))

    found = crossing(resolution * distance, 100)
    if 1e-4 <= abs(miss(found)) < 0.1:  # it is near, so the profile seems to have no jump
        found = crossing(1e-9 * distance, 6)
    if abs(miss(found)) < 1e-3:
        # A last secant step, from the nearest other point, needs no further fit.
        other = min(tried.keys() - {found}, key=lambda at: abs(at - found), default=0.0)
        slope = (miss(found) - miss(other)) / (found - other)
        return estimate + (found - (miss(found) / slope if 0 < slope < math.inf else 0)) * step, "found"
    # A profile can jump where a dose coefficient changes sign, as its modifiers lose their meaning. Nowhere else.
    if abs(estimate + found * step) < 1e-6 * abs(step):
        return 0.0, "found"
    jump, beyond = Jump(), min(at for at, height in tried.items() if height >= 0)
    jump.inside, jump.outside = estimate + step * max(at for at in tried if at < beyond), estimate + step * beyond
    raise jump


def profile_interval(
    rise: Rise, estimate: float, se: float | None, level: float, *, unit: float, reach: float
) -> Estimate:
    """The values at which the scaled deviance has risen by the chi-square quantile.

    `rise` is infinite where a value is not allowed. `unit` is the first step if there is no standard error, and a
    limit further than `reach` from the estimate counts as unbounded.
    """
    target = normal_quantile(level)
    root = cache(lambda value: math.sqrt(max(rise(value), 0.0)))
    limits = []
    for sign in (-1, 1):
        try:
            limits.append(limit_from(root, estimate, sign * (target * se if se else unit), target, reach))
        except SearchFailed:
            limits.append((None, "failed"))
    (low, low_status), (high, high_status) = limits
    return Estimate(estimate, se, low, high, low_status, high_status, "profile", level)
