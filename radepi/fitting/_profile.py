"""The one search for profile-likelihood limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

from radepi._core import Range
from radepi.models import Estimate, normal_quantile

Rise = Callable[[float], float]


class SearchFailed(Exception):
    """The other parameters could not be fitted at some value of this one."""


def _limit(root: Rise, estimate: float, step: float, target: float, reach: float) -> tuple[float | None, str]:
    """Walk from the estimate in the direction of `step` until the signed root of the rise meets `target`."""
    from scipy.optimize import brentq

    inside, distance = 0.0, min(1.0, reach / abs(step))

    tried: dict[float, float] = {}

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
    found = brentq(lambda at: 0.0 if abs(miss(at)) < 1e-4 else min(miss(at), 1e3), inside, distance, xtol=1e-9)
    if abs(miss(found)) < 1e-3:
        # A last secant step, from the nearest other point, needs no further fit.
        other = min(tried.keys() - {found}, key=lambda at: abs(at - found), default=0.0)
        slope = (miss(found) - miss(other)) / (found - other)
        return estimate + (found - (miss(found) / slope if 0 < slope < math.inf else 0)) * step, "found"
    # A profile can jump where a dose coefficient changes sign, as its modifiers lose their meaning. Nowhere else.
    if abs(estimate + found * step) < 1e-6 * abs(step):
        return 0.0, "found"
    raise SearchFailed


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
            limits.append(_limit(root, estimate, sign * (target * se if se else unit), target, reach))
        except SearchFailed:
            limits.append((None, "failed"))
    (low, low_status), (high, high_status) = limits
    return Estimate(estimate, se, low, high, low_status, high_status, "profile", level)


def across_gaps(
    rise: Rise, interval: Estimate, probes: Sequence[float], *, unit: float, reach: float
) -> tuple[Estimate, list[Range]]:
    """The outermost limits of a confidence set that may be in pieces, and the gaps between the pieces.

    `probes` are the values at which another piece is looked for.
    """
    target, gaps = normal_quantile(interval.level or 0.95), []
    root = cache(lambda value: math.sqrt(max(rise(value), 0.0)))
    ends = {-1: (interval.low, interval.low_status), 1: (interval.high, interval.high_status)}
    for sign in ends:
        for probe in sorted(probes, reverse=sign < 0):
            limit, status = ends[sign]
            try:
                if limit is None or status != "found" or sign * (probe - limit) <= 0 or root(probe) >= target:
                    continue
                step = min(unit, abs(probe - limit)) / 8
                start, _ = _limit(root, probe, -sign * step, target, abs(probe - limit) * (1 - 1e-3))
                ends[sign] = _limit(root, probe, sign * step, target, reach)
            except SearchFailed:
                ends[sign], start = (None, "failed"), None
            if start is not None:
                gaps.append((min(limit or 0.0, start), max(limit or 0.0, start)))
    (low, low_status), (high, high_status) = ends.values()
    return replace(interval, low=low, high=high, low_status=low_status, high_status=high_status), sorted(gaps)


def one_sided(rise: Rise, inside: float, sign: int, level: float, *, step: float, reach: float) -> Estimate:
    """For a parameter that runs off towards `sign` x infinity: its other limit, looked for from a value `inside`."""
    root = cache(lambda value: math.sqrt(max(rise(value), 0.0)))
    try:
        limit = _limit(root, inside, -sign * step, normal_quantile(level), reach)
    except SearchFailed:
        limit = None, "failed"
    (low, low_status), (high, high_status) = [limit, (None, "unbounded")][::sign]
    return Estimate(sign * math.inf, None, low, high, low_status, high_status, "profile, no finite maximum", level)
