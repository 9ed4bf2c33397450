"""This module searches for the other maxima of a likelihood, which the climb from one start cannot see."""

from collections.abc import Iterable, Sequence

import numpy as np

from radepi._core import Array, Note, warn
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._coordinates import with_value
from radepi.fitting._regression._search._solver import (
    FULL_PRECISION,
    NO_FIT,
    Solution,
    distinct,
    maximise,
    neighbours,
    threshold_grid,
)

_PROBES = 60  # thresholds, of each of two kinds
_MOST_RESTARTS = 20  # of a climb that has run out of iterations
_SAME_PLACE = 5e-2  # of a parameter's unit plus its size: two peaks that are nearer than this are one

# Each is a difference of deviance.
SCOUTING_TOLERANCE = 1e-6  # enough to tell one maximum from another, as it is well under _SAME_HEIGHT
_SAME_HEIGHT = 1e-4
_IN_REACH = 8.0  # a maximum further below the best is in no usual confidence set; at 99% the quantile is 6.6
_NEXT_TO_NOTHING = 0.1  # as the gain of a long way, this marks a ridge
_BETTER_THRESHOLD = 1e-5  # a probe must gain this much, which is more than the error of its fit
# Of two climbs that are as high, a peak goes before a ridge, and a ridge before a climb that stuck.
_HANDICAPS = {"converged": 0, "diverging": 1e-6, "stalled": _SAME_HEIGHT}


def threshold_probes(model: Likelihood) -> Array:
    """Return thresholds that are closer than the solver's grid: evenly among the doses, and evenly in dose."""
    doses = np.unique(model.dose)[:-1]
    shares = np.linspace(0, 1, _PROBES)
    quantiles = np.quantile(doses, shares)
    evenly_spaced = shares * threshold_grid(model)[-1]
    return distinct([*quantiles, *evenly_spaced])


def _is_same(model: Likelihood, first: Solution, second: Solution) -> bool:
    """Return whether two climbs have one end. On a ridge they do if they are as high, however far each has gone."""
    if abs(first.point.deviance - second.point.deviance) > _SAME_HEIGHT:
        return False
    if not (first.is_at_peak and second.is_at_peak):
        return True
    return bool((np.abs(first.theta - second.theta) < _SAME_PLACE * (model.units + np.abs(first.theta))).all())


def _deviance(solution: Solution) -> float:
    return solution.point.deviance


def _rank(solution: Solution) -> float:
    """Return the deviance, with a small handicap that decides between climbs that are as high."""
    return solution.point.deviance + _HANDICAPS[solution.status]


def _is_worth_finishing(model: Likelihood, climb: Solution, known: Sequence[Solution], worst: float) -> bool:
    """Return whether a rough climb may lead to something new. `worst` is the highest deviance that is in reach."""
    is_below_the_best = climb.point.deviance > worst - _IN_REACH
    if climb.status == "stalled" and is_below_the_best:
        return False
    if any(_is_same(model, climb, solution) for solution in known if solution.status != "stalled"):
        return False
    # A peak is reported however low it is. A ridge matters only if a confidence set may reach it.
    is_out_of_reach = climb.point.deviance > worst
    return climb.is_at_peak or not is_out_of_reach


def _with_solution(model: Likelihood, known: Sequence[Solution], new: Solution) -> list[Solution]:
    """Return the solutions with a new one, the highest first. Of those that are the same, only the best stays."""
    twins = [solution for solution in known if _is_same(model, new, solution)]
    others = [solution for solution in known if not _is_same(model, new, solution)]
    best_twin = min([*twins, new], key=_rank)
    return sorted([*others, best_twin], key=_rank)


def with_climbs(model: Likelihood, free: Array, known: Sequence[Solution], starts: Iterable[Array]) -> list[Solution]:
    """Return the `known` solutions and the new ones that these starts lead to, the highest first."""
    solutions = sorted(known, key=_rank)
    smooth = free & ~model.of("threshold")
    for start in starts:
        # Most starts lead to a maximum that is known. So each gets a cheap climb first, with any threshold held.
        worst = solutions[0].point.deviance + _IN_REACH if solutions else np.inf
        rough = maximise(model, start, smooth, SCOUTING_TOLERANCE, worst)
        if rough and _is_worth_finishing(model, rough, solutions, worst):
            finished = maximise(model, rough.theta, free) or rough
            solutions = _with_solution(model, solutions, finished)
    return solutions


def followed_to_its_end(model: Likelihood, free: Array, climb: Solution) -> Solution:
    """Go on with a climb that ran out of iterations, as one does along a ridge that bends."""
    start = climb
    for _ in range(_MOST_RESTARTS):
        if climb.status == "converged":
            break
        further = maximise(model, climb.theta, free)
        if further is None or further.point.deviance > climb.point.deviance:
            break
        gain = climb.point.deviance - further.point.deviance
        climb = further
        if gain < _SAME_HEIGHT / 10:
            break
    has_moved_far = (np.abs(climb.theta - start.theta) > model.units).any()
    has_gained_little = start.point.deviance - climb.point.deviance < _NEXT_TO_NOTHING
    if climb.status == "stalled" and has_moved_far and has_gained_little:
        return climb._replace(status="diverging")
    return climb


def best_threshold(model: Likelihood, free: Array, on_grid: Solution) -> Solution:
    """Return the fit from the solver's grid, unless a threshold between the points of that grid fits better."""
    from scipy.optimize import minimize_scalar

    is_threshold = model.of("threshold")
    smooth = free & ~is_threshold
    fits = [on_grid]

    def deviance_at(threshold: float, tolerance: float = SCOUTING_TOLERANCE) -> float:
        """Fit the other parameters at a threshold, and keep the fit if it converges."""
        solution = maximise(model, with_value(on_grid.theta, is_threshold, threshold), smooth, tolerance)
        if solution is None or solution.status != "converged":
            return NO_FIT
        fits.append(solution)
        return solution.point.deviance

    probes = threshold_probes(model)
    deviances = [deviance_at(probe) for probe in probes]
    best = int(np.argmin(deviances))
    if deviances[best] > on_grid.point.deviance - _BETTER_THRESHOLD:
        return on_grid
    minimize_scalar(deviance_at, bounds=neighbours(probes, best), options={"xatol": 1e-6 * probes[-1]})
    refined_threshold = min(fits, key=_deviance).theta[is_threshold][0]
    deviance_at(refined_threshold, FULL_PRECISION)
    return min(fits, key=_deviance)


def describe(solution: Solution, names: Sequence[str], shown: Array) -> str:
    """Return the deviance, and the values of the parameters that are marked as `shown`."""
    values = ", ".join(f"{names[index]} {solution.theta[index]:.4g}" for index in np.flatnonzero(shown).tolist())
    return f"deviance {solution.point.deviance:.3f} at {values}"


def rival_notes(highest: Solution, rivals: Sequence[Solution], names: Sequence[str], shown: Array) -> list[Note]:
    """Return a warning that names the lower maxima, if there are any."""
    if not rivals:
        return []
    lower = "; ".join(describe(rival, names, shown) for rival in rivals)
    if highest.status != "converged":
        text = (
            f"The likelihood rises towards a deviance of {highest.point.deviance:.3f}. It has a lower, finite maximum"
        )
        return [warn("several-maxima", f"{text}: {lower}.")]
    text = f"The likelihood has several maxima. The one that is given has the {describe(highest, names, shown)}."
    return [warn("several-maxima", f"{text} Lower: {lower}.")]
