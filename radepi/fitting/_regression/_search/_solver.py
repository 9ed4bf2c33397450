"""Maximising the likelihood while every rate stays positive.

A "factor" is something that multiplies a row's baseline and may not be negative, such as 1 + ERR. A "key" is a number
that names one factor of one row.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from radepi._core import Array
from radepi.fitting._regression._likelihoods._likelihood import NEAR_EDGE, Likelihood, Point
from radepi.fitting._regression._likelihoods._rates import Edges
from radepi.fitting._regression._search._coordinates import Coordinates, FreeTerm, free_terms, steepness
from radepi.fitting._regression._search._edge import EDGE, FLOOR, ZERO, inside, onto_edges, room_of
from radepi.fitting._regression._search._step import Step, best_step

_ITERATIONS = 150
_PATIENCE = 12  # iterations, before a climb may be given up
_LONGEST_STEP = 8.0  # in the log of any rate
_STEEPEST = 80.0  # the log of a factor by which modifiers raise the excess; past this they have run off
_NO_GAIN = 1e-7  # of deviance
_MOVING = 1e-3  # of a parameter's scale


class Solution(NamedTuple):
    """Where a climb ended. `status` is converged, diverging, or stalled: stuck, or stopped early by its caller's wish.

    `drift` is the step that would come next, in the parameters' own scales, and `gain` the deviance that it would save.
    """

    theta: Array
    point: Point
    status: str
    drift: Array
    gain: float = 0.0

    @property
    def at_edge(self) -> bool:
        return self.point.margin < EDGE

    @property
    def is_settled(self) -> bool:
        """Whether it is at a peak. With a loose tolerance, a climb also converges on a ridge that has grown flat."""
        return self.status == "converged" and bool(np.abs(self.drift).max(initial=0) < 0.1)


class _Climb:
    """One climb from a start. `keys` name the factors that are watched, since they are near 0 or were in the way."""

    def __init__(
        self, model: Likelihood, terms: list[FreeTerm], free: Array, start: tuple[Array, Point, Array]
    ) -> None:
        self.model, self.terms, self.free = model, terms, free
        self.theta, self.point, self.keys = start
        self.least_curvature = 0.1  # of the expected; it falls while whole steps succeed, and rises when they do not
        self.edges: Edges | None = None

    def run(self, tolerance: float, worst: float, enough: float) -> Solution:
        if self.point.margin < NEAR_EDGE and not self.keys.size:
            self.keys = self.model.lowest_factors(self.theta, NEAR_EDGE)[0]
        creeping = 0
        for iteration in range(_ITERATIONS):
            coordinates = Coordinates.about(self.model, self.terms, self.theta, self.point.tempered)
            step = self._step(coordinates)
            is_moving = np.abs(step.change / coordinates.scales).max() > _MOVING
            is_loose = tolerance > 1e-10 and step.is_concave
            if step.gain < tolerance and (is_loose or not is_moving):
                return self._solution("converged", coordinates, step)
            # A maximum at infinity shows as steps that stay long while they gain nothing.
            creeping = creeping + 1 if step.gain < _NO_GAIN and is_moving else 0
            # Where the likelihood is not concave, that may also be a saddle, which takes longer to leave.
            if creeping > (3 if step.is_concave else 12) or self._is_too_steep(step):
                return self._solution("diverging", coordinates, step)
            is_hopeless = self.point.deviance - 10 * step.gain > worst  # even after ten more steps like this one
            if iteration > _PATIENCE and is_hopeless:
                return self._solution("stalled", coordinates, step)
            if iteration > _PATIENCE / 2 and self.point.deviance < enough:
                return self._solution("stalled", coordinates, step)
            if not self._advance(coordinates, step):
                # What is left to gain may be less than the rounding error.
                status = "stalled" if step.gain > 1e-6 else "diverging" if creeping else "converged"
                return self._solution(status, coordinates, step)
        return self._solution("diverging" if step.gain < 1e-3 else "stalled", coordinates, step)

    def _step(self, coordinates: Coordinates) -> Step:
        self.edges = self.model.edges(self.theta, self.keys) if self.keys.size else None
        room = np.empty(0) if self.edges is None else room_of(self.model, self.edges)
        return best_step(self.point, coordinates, self.free, self.edges, room, self.least_curvature)

    def _is_too_steep(self, step: Step) -> bool:
        now = steepness(self.model, self.theta * self.free) if self.terms else 0
        return now > _STEEPEST and steepness(self.model, self.theta * self.free + 1e-3 * step.change) > now

    def _first_length(self, step: Step) -> float:
        """Return the share of a step to try first. A long step in an exponent leaves the quadratic model far behind."""
        model, size = self.model, len(self.model.baseline)
        lengths = [1.0, 2 / max(np.abs(step.change[model.of("mixing")]).max(initial=0), 2)]
        if np.abs(step.change[:size] / model.units[:size]).sum() > _LONGEST_STEP:
            log_rates = step.change[:size] @ model.baseline
            change = np.ptp(log_rates) / 2 if model.conditioned else np.abs(log_rates).max()
            lengths.append(_LONGEST_STEP / max(change, _LONGEST_STEP))
        if model.terms:
            longest = max(_LONGEST_STEP, steepness(model, self.theta) / 3) / 2
            lengths.append(longest / max(steepness(model, step.change), longest))
        return float(min(lengths))

    def _trial(self, coordinates: Coordinates, step: Step, length: float) -> Array:
        theta = coordinates.moved(length * step.change)
        if self.edges is None or not step.is_active.any():
            return theta
        slopes = self.edges.slopes[step.is_active] @ coordinates.jacobian()
        goals = np.maximum(self.edges.values[step.is_active] + length * slopes @ step.change, FLOOR)
        return onto_edges(self.model, self.terms, self.free, theta, self.keys[step.is_active], goals)

    def _advance(self, coordinates: Coordinates, step: Step) -> bool:
        """Take as much of the step as lowers the deviance. Return False if none of it does."""
        noise = 1e-13 * (self.model.case_count + abs(self.point.deviance))
        length, cuts, replanned = self._first_length(step), 0, 0
        while cuts < 16:
            theta = self._trial(coordinates, step, length)
            point = self.model.at(theta)
            if point and point.deviance <= self.point.deviance - 1e-3 * length * step.gain + noise:
                self.least_curvature = (
                    min(10 * self.least_curvature, 1.0) if cuts else max(self.least_curvature / 10, 1e-8)
                )
                self.theta, self.point = theta, point
                self._forget_far_edges(step)
                return True
            if point is None and replanned < 10 and self._watch_edges_crossed(theta):
                replanned += 1
                step = self._step(coordinates)
                length = self._first_length(step) / 3**cuts
            else:
                length, cuts = length / 3, cuts + 1
        return False

    def _watch_edges_crossed(self, theta: Array) -> bool:
        """Add the factors that are negative there. Return whether any is new."""
        if not self.model.terms:
            return False
        count = len(self.keys)
        self.keys = np.union1d(self.keys, self.model.lowest_factors(theta, ZERO)[0])
        return len(self.keys) > count

    def _forget_far_edges(self, step: Step) -> None:
        if self.edges is not None:
            self.keys = self.keys[step.is_active | (self.edges.values < 0.5)]

    def _solution(self, status: str, coordinates: Coordinates, step: Step) -> Solution:
        drift = step.change / coordinates.scales
        if status != "converged":
            # A dose coefficient runs off if its own value does, and not if a steep modifier takes it to 0.
            linear, largest = self.model.of("linear"), np.abs(drift).max()
            own = coordinates.jacobian() @ step.change / (self.model.units + np.abs(self.theta))
            drift[linear] = np.clip(own[linear], -largest, largest)
        return Solution(self.theta, self.point, status, drift, step.gain if status == "converged" else 0.0)


def _maximise_smooth(
    model: Likelihood, start: Array, free: Array, tolerance: float, worst: float = np.inf, enough: float = -np.inf
) -> Solution | None:
    terms = free_terms(model, free, start)
    with np.errstate(all="ignore"):  # a trial that overflows is refused
        if (allowed := inside(model, terms, free, start)) is None:
            return None
        if not free.any():
            return Solution(allowed[0], allowed[1], "converged", np.zeros(len(free)))
        return _Climb(model, terms, free, allowed).run(tolerance, worst, enough)


def distinct(values: Sequence[float]) -> Array:
    """Return the values in order. Two that differ only by rounding would leave nothing between them to search."""
    ordered = np.sort(values)
    return np.asarray(ordered[np.diff(ordered, prepend=-np.inf) > 1e-9 * ordered[-1]])


def threshold_grid(model: Likelihood) -> Array:
    """Thresholds to try. The likelihood has a kink at every dose, so it is searched rather than differentiated."""
    doses = np.unique(model.dose)[:-1]
    return distinct([0, *np.quantile(doses, np.linspace(0, 1, 13)), *np.linspace(0, doses[-1], 13)])


def maximise(
    model: Likelihood,
    start: Array,
    free: Array,
    tolerance: float = 1e-13,
    worst: float = np.inf,
    enough: float = -np.inf,
) -> Solution | None:
    """The maximum over the `free` parameters; None if the others leave no way to keep all rates positive.

    A slow climb is given up once its deviance is seen to stay above `worst`, or has come under `enough`.
    """
    where = model.of("threshold")
    if not free[where].any():
        return _maximise_smooth(model, start, free, tolerance, worst, enough)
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
