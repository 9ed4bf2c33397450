"""The search for other maxima of a likelihood, which the climb from one start cannot see."""

from collections.abc import Iterable, Sequence

import numpy as np

from radepi._core import Array, Note, warn
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._solver import Solution, distinct, maximise, threshold_grid

_PROBES = 60
_MOST_RESTARTS = 20
_IN_REACH = 8.0  # of deviance: a maximum further below the best is in no usual confidence set
_SAME_HEIGHT = 1e-4  # of deviance


def threshold_probes(model: Likelihood) -> Array:
    """Closer together than the solver's grid: evenly in dose, and evenly among the doses that occur."""
    doses, spread = np.unique(model.dose)[:-1], np.linspace(0, 1, _PROBES)
    return distinct([*np.quantile(doses, spread), *(spread * threshold_grid(model)[-1])])


def _is_same(model: Likelihood, first: Solution, second: Solution) -> bool:
    """Two climbs that run off are the same if they are as high, however far each has gone."""
    if abs(first.point.deviance - second.point.deviance) > _SAME_HEIGHT:
        return False
    if not (first.is_settled and second.is_settled):
        return True
    return bool((np.abs(first.theta - second.theta) < 5e-2 * (model.units + np.abs(first.theta))).all())


def _rank(solution: Solution) -> float:
    """The deviance. Of two that are as high, a peak goes before a ridge, and a ridge before a climb that stuck."""
    return solution.point.deviance + {"converged": 0, "diverging": 1e-6, "stalled": _SAME_HEIGHT}[solution.status]


def with_climbs(model: Likelihood, free: Array, known: Sequence[Solution], starts: Iterable[Array]) -> list[Solution]:
    """Return the `known` solutions and the new ones that these starts lead to, the highest first."""
    solutions, smooth = sorted(known, key=_rank), free & ~model.of("threshold")
    for start in starts:
        worst = solutions[0].point.deviance + _IN_REACH if solutions else np.inf
        near = maximise(model, start, smooth, 1e-6, worst)
        if near is None or (near.status == "stalled" and near.point.deviance > worst - _IN_REACH):
            continue
        if any(_is_same(model, near, each) for each in solutions if each.status != "stalled"):
            continue
        if not near.is_settled and near.point.deviance > worst:
            continue
        exact = maximise(model, near.theta, free) or near
        twins = [each for each in solutions if _is_same(model, exact, each)]
        others = [each for each in solutions if not _is_same(model, exact, each)]
        solutions = sorted([*others, min([*twins, exact], key=_rank)], key=_rank)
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
        climb, gain = further, climb.point.deviance - further.point.deviance
        if gain < _SAME_HEIGHT / 10:
            break
    has_moved_far = (np.abs(climb.theta - start.theta) > model.units).any()
    if climb.status == "stalled" and has_moved_far and start.point.deviance - climb.point.deviance < 0.1:
        return climb._replace(status="diverging")  # it has gone a long way for next to nothing
    return climb


def best_threshold(model: Likelihood, free: Array, found: Solution) -> Solution:
    """`found`, unless a threshold between the points of the solver's grid fits better."""
    from scipy.optimize import minimize_scalar

    others, where, tried = free.copy(), model.of("threshold"), [found]
    others[where] = False

    def deviance(threshold: float, tolerance: float = 1e-6) -> float:
        start = found.theta.copy()
        start[where] = threshold
        solution = maximise(model, start, others, tolerance)
        tried.extend([solution] if solution and solution.status == "converged" else [])
        return solution.point.deviance if solution is tried[-1] else 1e100

    probes = threshold_probes(model)
    deviances = [deviance(each) for each in probes]
    best = int(np.argmin(deviances))
    if deviances[best] > found.point.deviance - 1e-5:
        return found
    bounds = probes[max(best - 1, 0)], probes[min(best + 1, len(probes) - 1)]
    minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-6 * probes[-1]})
    deviance(min(tried, key=lambda each: each.point.deviance).theta[where][0], 1e-13)
    return min(tried, key=lambda each: each.point.deviance)


def describe(solution: Solution, names: Sequence[str], shown: Array) -> str:
    """Return the deviance, and the values of the parameters that are marked as `shown`."""
    values = ", ".join(f"{names[index]} {solution.theta[index]:.4g}" for index in np.flatnonzero(shown).tolist())
    return f"deviance {solution.point.deviance:.3f} at {values}"


def rival_notes(highest: Solution, rivals: Sequence[Solution], names: Sequence[str], shown: Array) -> list[Note]:
    if not rivals:
        return []
    lower = "; ".join(describe(each, names, shown) for each in rivals)
    if highest.status != "converged":
        text = (
            f"The likelihood rises towards a deviance of {highest.point.deviance:.3f}. It has a lower, finite maximum"
        )
        return [warn("several-maxima", f"{text}: {lower}.")]
    text = f"The likelihood has several maxima. The one that is given has the {describe(highest, names, shown)}."
    return [warn("several-maxima", f"{text} Lower: {lower}.")]
