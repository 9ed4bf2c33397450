"""Maximising the likelihood while every rate stays positive."""

from typing import NamedTuple

import numpy as np

from radepi._core import Array
from radepi.fitting._regression._likelihoods._likelihood import Likelihood, Point
from radepi.fitting._regression._search._algebra import inverse, scaled_eigen

EDGE = 1e-6  # a rate this small a part of its baseline has reached 0
_BARRIERS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
_ITERATIONS = 150
_PATIENCE = 12  # iterations, before a climb may be given up
_EDGE_GAIN = 12.0  # of deviance: the most that a blocked climb is taken to gain along the edge


class Solution(NamedTuple):
    """`status` is converged, diverging (`drift` shows which parameters), stalled, or blocked by a rate of 0.

    `gain` is by how much one more step would lower the deviance.
    """

    theta: Array
    point: Point
    status: str
    drift: Array
    gain: float = 0.0

    @property
    def at_edge(self) -> bool:
        return self.point.margin < EDGE


def _step(point: Point, free: Array, barrier: float) -> Array:
    """Fisher scoring is the safer far from the maximum, and Newton's method the faster near it."""
    block, score = np.ix_(free, free), point.score[free]
    step = np.zeros(len(free))
    step[free] = inverse(point.expected[block]) @ score
    if barrier or step[free] @ score < 4:
        values, vectors, scale = scaled_eigen(point.observed[block])
        if values[0] > 1e-14:
            step[free] = scale * (vectors @ ((score * scale) @ vectors / values))
    return step


def _newton(
    model: Likelihood,
    theta: Array,
    point: Point,
    free: Array,
    tolerance: float,
    barrier: float = 0.0,
    worst: float = np.inf,
) -> Solution:
    noise = 1e-13 * (model.case_count + abs(point.deviance))
    log_linear, exponents = model.of("baseline", "exp", "mixing"), model.of("exp", "mixing")
    blocked = creeping = 0
    for iteration in range(_ITERATIONS):
        step = _step(point, free, barrier)
        gain = float(step @ point.score)
        drift = step / np.where(log_linear, model.units, model.units + np.abs(theta))
        moving = np.abs(drift).max() > 1e-3
        # A maximum at infinity shows as steps that stay long while they gain nothing.
        creeping = creeping + 1 if gain < 1e-7 and moving else 0
        if creeping > 3:
            return Solution(theta, point, "diverging", drift)
        if gain < tolerance and (not moving or tolerance > 1e-10):
            return Solution(theta, point, "converged", drift, 0.0 if barrier else gain)
        if iteration > _PATIENCE and point.deviance - 10 * gain > worst:
            return Solution(theta, point, "stalled", drift)
        length, hit_edge = min(1.0, 8 / max(np.abs(drift[exponents]).max(initial=0), 1e-300)), False
        while True:
            trial = model.at(theta + length * step, barrier)
            if trial and trial.deviance <= point.deviance - 1e-3 * length * gain + noise:
                break
            hit_edge |= trial is None
            length /= 3
            if length < 1e-14:
                return Solution(
                    theta, point, "blocked" if hit_edge else "converged" if gain < 1e-6 else "stalled", drift
                )
        theta, point = theta + length * step, trial
        blocked = blocked + 1 if hit_edge and point.margin < 0.05 else 0
        if blocked > 3 and not barrier:
            return Solution(theta, point, "blocked", drift)
    return Solution(theta, point, "diverging" if gain < 1e-3 else "stalled", drift)


def _feasible(model: Likelihood, theta: Array, free: Array) -> tuple[Array, Point] | None:
    """Move the free parameters until the lowest rate is positive; None if they cannot make it so."""
    for _ in range(60):
        if point := model.at(theta):
            return theta, point
        lowest, gradient = model.worst_row(theta)
        direction = np.nan_to_num(gradient, posinf=0, neginf=0) * model.units * free
        with np.errstate(over="ignore"):
            size = direction @ direction
        if not (lowest <= 0 and 1e-20 < size < np.inf):
            return None
        theta = theta + model.units * direction * (1e-3 - 1.2 * lowest) / size
    return None


def _maximise_smooth(
    model: Likelihood, start: Array, free: Array, tolerance: float, worst: float = np.inf
) -> Solution | None:
    found = _feasible(model, start, free)
    if found is None:
        return None
    theta, point = found
    if not free.any():
        return Solution(theta, point, "converged", np.zeros(len(free)))
    solution = _newton(model, theta, point, free, tolerance, worst=worst)
    if not model.terms or (solution.status != "blocked" and not solution.at_edge):
        return solution
    # The maximum may lie where a rate is 0. Approach it from inside, along a vanishing barrier.
    if solution.point.deviance > worst + _EDGE_GAIN:
        return solution._replace(status="blocked")
    # Where rows far outnumber cases, the first barriers would outweigh the data.
    barriers = [
        each for each in _BARRIERS[:-3] if 10 * each * len(model.cases) < model.case_count or not model.is_large
    ]
    for stage, barrier in enumerate([*barriers, *_BARRIERS[-3:]]):
        if stage == 1 and (point := model.at(theta) or point).deviance > worst:
            return solution._replace(point=point, status="blocked")
        inner = model.at(theta, barrier)
        if inner is None:
            return solution
        solution = _newton(model, theta, inner, free, barrier / 100, barrier)
        theta = solution.theta
    point = model.at(theta) or solution.point
    return solution._replace(point=point) if point.margin < EDGE else _newton(model, theta, point, free, tolerance)


def threshold_grid(model: Likelihood) -> Array:
    """Thresholds to try. The likelihood has a kink at every dose, so it is searched rather than differentiated."""
    doses = np.unique(model.dose)[:-1]
    grid: Array = np.unique([0, *np.quantile(doses, np.linspace(0, 1, 13)), *np.linspace(0, doses[-1], 13)])
    return grid


def maximise(
    model: Likelihood, start: Array, free: Array, tolerance: float = 1e-13, worst: float = np.inf
) -> Solution | None:
    """The maximum over the `free` parameters; None if the others leave no way to keep all rates positive.

    A slow climb, as to the edge, is given up once its deviance is seen to stay above `worst`.
    """
    where = model.of("threshold")
    if not free[where].any():
        return _maximise_smooth(model, start, free, tolerance, worst)
    from scipy.optimize import minimize_scalar

    others = free.copy()
    others[where] = False
    tried: dict[float, Solution] = {}

    def deviance(threshold: float, tolerance: float = 1e-8) -> float:
        theta = (min(tried.values(), key=lambda each: each.point.deviance).theta if tried else start).copy()
        theta[where] = threshold
        solution = _maximise_smooth(model, theta, others, tolerance)
        if solution is None:
            return 1e100
        tried[threshold] = solution
        return solution.point.deviance

    grid = threshold_grid(model)
    best = int(np.argmin([deviance(threshold) for threshold in grid]))
    if not tried:
        return None
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    if bounds[0] < bounds[1]:
        minimize_scalar(deviance, bounds=bounds, method="bounded", options={"xatol": 1e-6 * grid[-1]})
    threshold = min(tried, key=lambda each: round(tried[each].point.deviance, 9))
    deviance(threshold, tolerance)
    return tried[threshold]
