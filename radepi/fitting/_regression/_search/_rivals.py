"""The search for other maxima of a likelihood, which the climb from one start cannot see."""

from collections.abc import Iterator, Sequence

import numpy as np

from radepi._core import Array, Note, warn
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._algebra import inverse
from radepi.fitting._regression._search._solver import Solution, maximise, threshold_grid
from radepi.models import AGES

_SHIFTS = (-8, -3, 3, 8)  # each multiplies the excess by e to this power, where the modifier is at its extreme
_STRONG = 5.0  # standard errors from 0
_PROBES = 60
_IN_REACH = 8.0  # of deviance


def threshold_probes(model: Likelihood) -> Array:
    """Closer together than the solver's grid: evenly in dose, and evenly among the doses that occur."""
    doses, spread = np.unique(model.dose)[:-1], np.linspace(0, 1, _PROBES)
    probes: Array = np.unique([*np.quantile(doses, spread), *(spread * threshold_grid(model)[-1])])
    return probes


def _is_plain(model: Likelihood, free: Array, found: Solution) -> bool:
    """A strong linear excess that only the ages modify is all but a log-linear model, which has one maximum."""
    dose, linear = len(model.baseline), model.of("linear", "threshold").sum() == 1
    by_age = all(not item.levels and set(item.columns) <= set(AGES) for _, item, _ in model.modifiers())
    if not linear or not by_age or found.status != "converged" or found.at_edge:
        return False
    if not free[dose]:
        return True
    # With the modifiers held, the strength does not depend on the ages at which the coefficient is stated.
    first = free & (np.arange(model.size) <= dose)
    variance = inverse(found.point.expected[np.ix_(first, first)])[-1, -1]
    return bool(found.theta[dose] ** 2 > _STRONG**2 * variance)


def _starts(model: Likelihood, free: Array, found: Solution) -> Iterator[tuple[int, Array]]:
    """Each modifier that is a quantity, far to either side; and a mixture from each of its ends."""
    shifts = [
        (index, shift)
        for index, _, values in model.modifiers()
        if not np.isin(values, (0, 1)).all()
        for shift in _SHIFTS
    ]
    ends = [(model.size - 1, 0), (model.size - 1, 1)] if model.of("mixing").any() else []
    for index, shift in (*shifts, *ends):
        if free[index]:
            start = np.where(free & model.of("linear", "exp", "times"), 0, found.theta)
            start[index] = shift * model.units[index]
            yield index, start


def _same(model: Likelihood, first: Solution, second: Solution) -> bool:
    return bool((np.abs(first.theta - second.theta) < 1e-2 * (model.units + np.abs(first.theta))).all())


def all_maxima(model: Likelihood, free: Array, found: Solution) -> list[Solution]:
    """`found` and the other finite maxima that other starts lead to, the highest first."""
    maxima, smooth = [found], free.copy()
    smooth[model.of("threshold")] = False
    if not free[model.of("exp", "mixing")].any() or _is_plain(model, smooth, found):
        return maxima
    held = smooth & model.of("baseline", "linear")
    for index, start in _starts(model, smooth, found):
        # This first step need only come near, and a maximum on the edge matters only if it is within reach of the best.
        rough = maximise(model, start, held, 1e-2, -np.inf)
        near = rough and maximise(model, rough.theta, smooth, 1e-6, found.point.deviance + _IN_REACH)
        if not near or near.status != "converged" or any(_same(model, near, each) for each in maxima):
            continue
        exact = maximise(model, near.theta, free)
        finite = exact and exact.status == "converged" and abs(exact.theta[index]) < 40 * model.units[index]
        if exact and finite and not any(_same(model, exact, each) for each in maxima):
            maxima.append(exact)
    # A climb that ran off stays the answer unless a finite maximum is higher.
    return sorted(maxima, key=lambda each: round(each.point.deviance, 7))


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
    minimize_scalar(deviance, bounds=(probes[max(best - 1, 0)], probes[min(best + 1, len(probes) - 1)]))
    deviance(min(tried, key=lambda each: each.point.deviance).theta[where][0], 1e-13)
    return min(tried, key=lambda each: each.point.deviance)


def describe(solution: Solution, excess: Sequence[str]) -> str:
    values = zip(excess, solution.theta[-len(excess) :], strict=True)
    return f"deviance {solution.point.deviance:.3f} at {', '.join(f'{name} {value:.4g}' for name, value in values)}"


def rival_notes(highest: Solution, rivals: Sequence[Solution], excess: Sequence[str]) -> list[Note]:
    if not rivals:
        return []
    lower = "; ".join(describe(each, excess) for each in rivals)
    text = f"The likelihood has several maxima. The highest is given: {describe(highest, excess)}. Lower: {lower}."
    return [warn("several-maxima", text)]
