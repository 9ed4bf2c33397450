"""The solver maximises a likelihood while every rate stays positive.

A "factor" is something that multiplies a row's baseline and may not be negative, such as 1 + ERR. A "key" is a number
that names one factor of one row. A "ridge" is a path on which the likelihood keeps rising as parameters run off.

The thresholds in this package are rules of thumb, unless a derivation is given. Each says what it separates.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from radepi._core import Array
from radepi.fitting._regression._likelihoods._likelihood import NEAR_EDGE, Likelihood, Point
from radepi.fitting._regression._likelihoods._rates import Edges
from radepi.fitting._regression._search._coordinates import Coordinates, FreeTerm, free_terms, steepness, with_value
from radepi.fitting._regression._search._edge import EDGE, FLOOR, ZERO, inside, onto_edges, room_of
from radepi.fitting._regression._search._step import Step, best_step

FULL_PRECISION = 1e-13  # the tolerance of an estimate that is reported: about the rounding error of a deviance
NO_FIT = 1e100  # stands for the deviance where there is no fit, as SciPy's search needs a finite number

# When a climb ends. A gain is the fall in deviance that the next step promises.
_ITERATIONS = 150
_PATIENCE = 12  # iterations, before a slow climb may be given up
_LOOSE_TOLERANCE = 1e-10  # a caller who allows more than this wants the deviance, and not the exact place of the peak
_NO_GAIN = 1e-7  # a long step that gains less than this is creeping along a ridge
_LOST_IN_ROUNDING = 1e-6  # a step that fails though it promised more than this is stuck, and not at the top
_SMALL_GAIN = 1e-3  # a climb that gains less than this in its last iteration is on a ridge, and not just slow
_MOVING = 1e-3  # of a parameter's scale: a shorter step leaves the parameter where it is
_AT_PEAK = 0.1  # of a parameter's scale: if the next step is longer, the top is not near, however little it gains
_CREEPS_IF_CONCAVE = 3  # creeping steps in a row, after which a climb is taken to run off
_CREEPS_IF_NOT_CONCAVE = 12  # more, since the place may be a saddle, which takes longer to leave
_STEEPEST = 80.0  # the log of a factor by which modifiers raise the excess; past this they have run off

# How much of a step is taken.
_LONGEST_STEP = 8.0  # in the log of any rate
_LONGEST_MIXING_STEP = 2  # twice the way from the additive model (0) to the multiplicative one (1)
_SUFFICIENT_GAIN = 1e-3  # the share of its promise that a step must keep (Armijo's condition)
_MOST_CUTS = 16  # each cuts the step to a third, which leaves 2e-8 of it in the end
_MOST_NEW_PLANS = 10  # of one step, each after it has crossed an edge that was not watched
_FAR_FROM_EDGE = 0.5  # a factor above this need no longer be watched

_GRID_POINTS = 13  # of each of the two kinds in the grid of thresholds


class Solution(NamedTuple):
    """A Solution says where a climb ended, and why.

    `theta` holds the parameters, and `point` the deviance and its derivatives there. `status` is converged, diverging,
    or stalled: stuck, or stopped early by its caller's wish. `drift` is the step that would come next, in the
    parameters' own scales, and `gain` the deviance that it would save.
    """

    theta: Array
    point: Point
    status: str
    drift: Array
    gain: float = 0.0

    @property
    def at_edge(self) -> bool:
        """Return whether some fitted rate has reached 0."""
        return self.point.margin < EDGE

    @property
    def is_at_peak(self) -> bool:
        """Return whether it is at a peak. With a loose tolerance, a climb also converges on a ridge that is flat."""
        return self.status == "converged" and bool(np.abs(self.drift).max(initial=0) < _AT_PEAK)


class _Climb:
    """A _Climb goes uphill from one start. Each iteration plans a step, and takes as much of it as helps.

    `theta` and `point` say where it is now. `keys` name the factors that are watched, since they are near 0 or were in
    the way, and `edges` has their values and derivatives for the present step.
    """

    def __init__(
        self, model: Likelihood, terms: list[FreeTerm], free: Array, start: tuple[Array, Point, Array]
    ) -> None:
        self.model = model
        self.terms = terms
        self.free = free
        self.theta, self.point, self.keys = start
        self.least_curvature = 0.1  # of the expected; it falls while whole steps succeed, and rises when they do not
        self.edges: Edges | None = None
        self.creeping_steps = 0  # how many of the latest steps were long and gained nothing

    def run(self, tolerance: float, worst: float, enough: float) -> Solution:
        """Climb until there is a reason to stop. `maximise` explains the arguments."""
        if self.point.margin < NEAR_EDGE and not self.keys.size:
            self.keys = self.model.lowest_factors(self.theta, NEAR_EDGE)[0]
        for iteration in range(_ITERATIONS):
            coordinates = Coordinates.about(self.model, self.terms, self.theta, self.point.tempered)
            step = self._plan_step(coordinates)
            is_moving = np.abs(step.change / coordinates.scales).max() > _MOVING
            if _has_converged(step, is_moving, tolerance):
                return self._solution("converged", coordinates, step)
            self._count_creeping(step, is_moving)
            if self._is_running_off(step):
                return self._solution("diverging", coordinates, step)
            if self._may_stop_early(iteration, step, worst, enough):
                return self._solution("stalled", coordinates, step)
            if not self._advance(coordinates, step):
                return self._solution(self._status_when_stuck(step), coordinates, step)
        if step.gain < _SMALL_GAIN:
            return self._solution("diverging", coordinates, step)
        return self._solution("stalled", coordinates, step)

    def _plan_step(self, coordinates: Coordinates) -> Step:
        """Return the best step from here that crosses none of the watched edges."""
        if self.keys.size:
            self.edges = self.model.edges(self.theta, self.keys)
            room = room_of(self.model, self.edges)
        else:
            self.edges = None
            room = np.empty(0)
        return best_step(self.point, coordinates, self.free, self.edges, room, self.least_curvature)

    def _count_creeping(self, step: Step, is_moving: bool) -> None:
        """Count the steps in a row that stay long while they gain nothing. That is how a maximum at infinity shows."""
        if step.gain < _NO_GAIN and is_moving:
            self.creeping_steps += 1
        else:
            self.creeping_steps = 0

    def _is_running_off(self, step: Step) -> bool:
        """Return whether the climb has crept for too long, or its modifiers are very steep and still steepen."""
        most_creeps = _CREEPS_IF_CONCAVE if step.is_concave else _CREEPS_IF_NOT_CONCAVE
        if self.creeping_steps > most_creeps:
            return True
        if not self.terms:
            return False
        here = self.theta * self.free
        steepness_here = steepness(self.model, here)
        # A small share of the step shows its direction. The whole might carry a modifier through 0.
        return steepness_here > _STEEPEST and steepness(self.model, here + 1e-3 * step.change) > steepness_here

    def _may_stop_early(self, iteration: int, step: Step, worst: float, enough: float) -> bool:
        """Return whether the climb is slow, and its end would tell the caller nothing new."""
        is_hopeless = self.point.deviance - 10 * step.gain > worst  # even after ten more steps like this one
        if iteration > _PATIENCE and is_hopeless:
            return True
        return iteration > _PATIENCE / 2 and self.point.deviance < enough

    def _status_when_stuck(self, step: Step) -> str:
        """Return the status of a climb for which no share of the step lowers the deviance."""
        if step.gain > _LOST_IN_ROUNDING:
            return "stalled"
        # What is left to gain is less than the rounding error, so the climb is at its end.
        if self.creeping_steps:
            return "diverging"
        return "converged"

    def _first_length(self, step: Step) -> float:
        """Return the share of a step to try first. A long step in an exponent leaves the quadratic model far behind."""
        model = self.model
        mixing_change = np.abs(step.change[model.of("mixing")]).max(initial=0)
        lengths = [1.0, _LONGEST_MIXING_STEP / max(mixing_change, _LONGEST_MIXING_STEP)]

        # No log rate changes by more than this sum, so most steps need no pass over the rows.
        size = len(model.baseline)
        if np.abs(step.change[:size] / model.units[:size]).sum() > _LONGEST_STEP:
            log_rates = step.change[:size] @ model.baseline
            # Strata take up a change that all rows share, and then only its spread counts.
            change = np.ptp(log_rates) / 2 if model.conditioned else np.abs(log_rates).max()
            lengths.append(_LONGEST_STEP / max(change, _LONGEST_STEP))

        if model.terms:
            # Modifiers that are steep already may steepen by a sixth, so that a ridge takes few steps.
            longest = max(_LONGEST_STEP, steepness(model, self.theta) / 3) / 2
            lengths.append(longest / max(steepness(model, step.change), longest))
        return float(min(lengths))

    def _trial(self, coordinates: Coordinates, step: Step, length: float) -> Array:
        """Return the parameters after a share `length` of the step, put back on the edges that it follows."""
        theta = coordinates.moved(length * step.change)
        if self.edges is None or not step.is_active.any():
            return theta
        # Each active factor is to have the value that its tangent plane predicts.
        slopes = self.edges.slopes[step.is_active] @ coordinates.jacobian()
        goals = np.maximum(self.edges.values[step.is_active] + length * slopes @ step.change, FLOOR)
        return onto_edges(self.model, self.terms, self.free, theta, self.keys[step.is_active], goals)

    def _advance(self, coordinates: Coordinates, step: Step) -> bool:
        """Take as much of the step as lowers the deviance. Return False if none of it does."""
        # The deviance is a sum whose parts are about as large as the counts, and so is its rounding error.
        noise = 1e-13 * (self.model.case_count + abs(self.point.deviance))
        length = self._first_length(step)
        cuts = 0
        new_plans = 0
        while cuts < _MOST_CUTS:
            theta = self._trial(coordinates, step, length)
            point = self.model.at(theta)
            if point and point.deviance <= self.point.deviance - _SUFFICIENT_GAIN * length * step.gain + noise:
                self._adapt_least_curvature(was_cut=cuts > 0)
                self.theta = theta
                self.point = point
                self._forget_far_edges(step)
                return True
            if point is None and new_plans < _MOST_NEW_PLANS and self._watch_edges_crossed(theta):
                new_plans += 1
                step = self._plan_step(coordinates)
                length = self._first_length(step) / 3**cuts
            else:
                length /= 3
                cuts += 1
        return False

    def _adapt_least_curvature(self, was_cut: bool) -> None:
        """Allow longer steps where the likelihood is flat if this step held, and shorter ones if it was cut."""
        if was_cut:
            self.least_curvature = min(10 * self.least_curvature, 1.0)
        else:
            self.least_curvature = max(self.least_curvature / 10, 1e-8)

    def _watch_edges_crossed(self, theta: Array) -> bool:
        """Watch the factors that are negative at `theta`. Return whether any is new."""
        if not self.model.terms:
            return False
        count = len(self.keys)
        self.keys = np.union1d(self.keys, self.model.lowest_factors(theta, ZERO)[0])
        return len(self.keys) > count

    def _forget_far_edges(self, step: Step) -> None:
        """Stop watching the factors that are far from 0 and did not hinder the step."""
        if self.edges is not None:
            self.keys = self.keys[step.is_active | (self.edges.values < _FAR_FROM_EDGE)]

    def _solution(self, status: str, coordinates: Coordinates, step: Step) -> Solution:
        """Return the present place as the end of the climb. `step` is the one that would come next."""
        drift = step.change / coordinates.scales
        if status == "converged":
            return Solution(self.theta, self.point, status, drift, step.gain)
        # A dose coefficient runs off if its own value does, and not if a steep modifier takes it to 0.
        linear = self.model.of("linear")
        largest = np.abs(drift).max()
        relative_change = coordinates.jacobian() @ step.change / (self.model.units + np.abs(self.theta))
        drift[linear] = np.clip(relative_change[linear], -largest, largest)
        return Solution(self.theta, self.point, status, drift)


def _has_converged(step: Step, is_moving: bool, tolerance: float) -> bool:
    """Return whether the next step gains too little to take. If it is long, only a loose tolerance is content."""
    may_stop_while_moving = tolerance > _LOOSE_TOLERANCE and step.is_concave
    return step.gain < tolerance and (may_stop_while_moving or not is_moving)


def _maximise_smooth(
    model: Likelihood, start: Array, free: Array, tolerance: float, worst: float = np.inf, enough: float = -np.inf
) -> Solution | None:
    """Return the end of one climb, in which no threshold is free."""
    terms = free_terms(model, free, start)
    with np.errstate(all="ignore"):  # a trial that overflows is refused
        allowed_start = inside(model, terms, free, start)
        if allowed_start is None:
            return None
        if not free.any():
            theta, point, _ = allowed_start
            return Solution(theta, point, "converged", np.zeros(len(free)))
        return _Climb(model, terms, free, allowed_start).run(tolerance, worst, enough)


def distinct(values: Sequence[float]) -> Array:
    """Return the values in order. Two that differ only by rounding would leave nothing between them to search."""
    ordered = np.sort(values)
    return np.asarray(ordered[np.diff(ordered, prepend=-np.inf) > 1e-9 * ordered[-1]])


def threshold_grid(model: Likelihood) -> Array:
    """Return the thresholds to try: evenly among the doses that occur, and evenly in dose."""
    doses = np.unique(model.dose)[:-1]  # a threshold at the highest dose would leave no row with an excess
    quantiles = np.quantile(doses, np.linspace(0, 1, _GRID_POINTS))
    evenly_spaced = np.linspace(0, doses[-1], _GRID_POINTS)
    return distinct([0, *quantiles, *evenly_spaced])


def neighbours(grid: Array, position: int) -> tuple[float, float]:
    """Return the values of a grid on either side of a position. At an end of the grid, one is that end itself."""
    return grid[max(position - 1, 0)], grid[min(position + 1, len(grid) - 1)]


def _maximise_with_threshold(model: Likelihood, start: Array, free: Array, tolerance: float) -> Solution | None:
    """Return the best fit over the thresholds of a grid, and over those between the best one's neighbours.

    The likelihood has a kink at every dose, so the threshold is searched rather than differentiated.
    """
    from scipy.optimize import minimize_scalar

    is_threshold = model.of("threshold")
    smooth = free & ~is_threshold
    fits: dict[float, Solution] = {}

    def deviance_at(threshold: float, tolerance: float = 1e-8) -> float:
        """Fit the other parameters from the best fit so far. The default tolerance is enough to rank the fits."""
        best_fit = min(fits.values(), key=lambda fit: fit.point.deviance, default=None)
        theta = with_value(best_fit.theta if best_fit else start, is_threshold, threshold)
        solution = _maximise_smooth(model, theta, smooth, tolerance)
        if solution is None:
            return NO_FIT
        fits[threshold] = solution
        return solution.point.deviance

    grid = threshold_grid(model)
    best = int(np.argmin([deviance_at(threshold) for threshold in grid]))
    if not fits:
        return None
    low, high = neighbours(grid, best)
    if low < high:
        minimize_scalar(deviance_at, bounds=(low, high), method="bounded", options={"xatol": 1e-6 * grid[-1]})
    # Of thresholds that fit equally well but for rounding, the one that was tried first is kept.
    best_threshold = min(fits, key=lambda threshold: round(fits[threshold].point.deviance, 9))
    deviance_at(best_threshold, tolerance)
    return fits[best_threshold]


def maximise(
    model: Likelihood,
    start: Array,
    free: Array,
    tolerance: float = FULL_PRECISION,
    worst: float = np.inf,
    enough: float = -np.inf,
) -> Solution | None:
    """Return the maximum over the `free` parameters, or None if the others leave no way to keep all rates positive.

    A climb has converged when its next step would lower the deviance by less than `tolerance`. A slow climb is given
    up once its deviance is seen to stay above `worst`, or has come under `enough`.
    """
    if free[model.of("threshold")].any():
        return _maximise_with_threshold(model, start, free, tolerance)
    return _maximise_smooth(model, start, free, tolerance, worst, enough)
