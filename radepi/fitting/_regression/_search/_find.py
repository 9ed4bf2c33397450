"""The search for the highest maximum of a likelihood, and the checks of what it finds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from radepi._core import Array, ConvergenceError, InputError, UnidentifiedError, listing
from radepi.fitting._algebra import aliased
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._coordinates import Centring, free_terms, scales_at
from radepi.fitting._regression._search._identify import normalisation, unidentified
from radepi.fitting._regression._search._maximum import Maximum, directions
from radepi.fitting._regression._search._rivals import best_threshold, followed_to_its_end, with_climbs
from radepi.fitting._regression._search._rounding import past_rounding
from radepi.fitting._regression._search._runaway import Runaway
from radepi.fitting._regression._search._solver import Solution, maximise
from radepi.fitting._regression._search._starts import afresh, nested_starts, other_starts, seems_single_peaked

_NO_EXCESS = 1e-3  # an ERR in the row where it is largest
_HUGE = 1e4  # likewise
_NO_LOSS = 1e-9  # of deviance


def find_maximum(
    model: Likelihood,
    names: Sequence[str],
    fixed: Mapping[str, float],
    where: str,
    *,
    start: Mapping[str, float] | None = None,
    known: Sequence[Array] = (),
) -> Maximum:
    """Return the highest maximum that any start leads to; a `Runaway` if the likelihood rises higher without one.

    `where` names the data in messages. `start` has a user's starting values, and `known` are points to climb from too.
    """
    if not model.case_count:
        raise InputError(f"{where}: the selected rows have no cases. Widen the selection or choose another endpoint.")
    free = np.array([name not in fixed for name in names], bool)
    theta = np.array([fixed.get(name, value) for name, value in zip(names, model.flat_start(), strict=True)], float)
    _check_identified(model, names, free, theta, where)
    given = list(known)
    if start:
        values = np.where(free, [start.get(name, value) for name, value in zip(names, theta, strict=True)], theta)
        rough = maximise(model, values, free & model.of("baseline"), 1.0)
        given += [rough.theta] if rough else []
    if (centring := Centring.of(model, free, theta)) is None:
        return _highest(model, names, free, theta, given, where)
    centred = _highest(centring.model, names, free, theta, list(map(centring.inward, given)), where)
    return _as_written(model, centring, centred)


def finite_maximum(model: Likelihood, names: Sequence[str], where: str) -> Maximum:
    """Return the highest maximum, or raise a `ConvergenceError` if there is none."""
    maximum = find_maximum(model, names, {}, where)
    if isinstance(maximum, Runaway):
        raise ConvergenceError(f"{where}: {maximum.account()}")
    return maximum


def _check_identified(model: Likelihood, names: Sequence[str], free: Array, theta: Array, where: str) -> None:
    held = {index: float(theta[index]) for index in np.flatnonzero(~free).tolist()}
    if (flags := unidentified(model, free, held)).any():
        error = UnidentifiedError(
            f"{where}: {listing(np.array(names)[flags])} cannot be identified: too few distinct values, or the same "
            "information as the strata or other terms. Widen the selection, drop the term or hold it fixed."
        )
        error.remedy = tuple((names[index], value) for index, value in normalisation(model, free, held).items())
        raise error


def _highest(
    model: Likelihood, names: Sequence[str], free: Array, theta: Array, given: Sequence[Array], where: str
) -> Maximum:
    first_start = afresh(model, theta, free)
    first = maximise(model, first_start, free)
    solutions = with_climbs(model, free, [first] if first else [], given)
    if not solutions:
        raise InputError(f"{where}: the values held fixed make a rate negative. Choose values nearer 0.")
    smooth = free & ~model.of("threshold")
    has_one_peak = len(solutions) == 1 and seems_single_peaked(model, smooth, solutions[0])
    if not has_one_peak:
        held = np.where(smooth, first_start, solutions[0].theta)
        solutions = with_climbs(model, free, solutions, other_starts(model, smooth, held))
        solutions = with_climbs(model, free, solutions, nested_starts(model, smooth, held))

    best, *lower = solutions
    best = followed_to_its_end(model, free, best)
    best = past_rounding(model, smooth, best)
    best = _past_a_plateau(model, smooth, best)
    rivals = [each for each in lower if each.status == "converged" and not _undetermined(model, smooth, each).any()]
    ridges = [each for each in lower if each.status == "diverging"]
    if best.status == "stalled":
        culprits = listing(np.array(names)[directions(best) != 0])
        raise ConvergenceError(
            f"{where}: the fit did not converge; {culprits} kept changing. Drop a term or hold it fixed."
        )
    if best.status == "diverging":
        return Runaway(model, names, free, best, rivals, ridges=ridges, seems_single_peaked=has_one_peak)
    if free[model.of("threshold")].any():
        best = best_threshold(model, free, best)
    undetermined = _undetermined(model, smooth, best)
    if (idle := undetermined & _modifiers_of_nothing(model, best.theta)).any():
        raise ConvergenceError(
            f"{where}: {listing(np.array(names)[idle])} cannot be identified at the maximum, as happens when there is "
            "no excess to modify. Drop the term or hold it fixed."
        )
    is_flat = bool(undetermined.any())
    return Maximum(model, names, free, best, rivals, ridges=ridges, seems_single_peaked=has_one_peak, is_flat=is_flat)


def _past_a_plateau(model: Likelihood, smooth: Array, climb: Solution) -> Solution:
    """Return the climb as one that runs off, if it stopped at a huge slope where the likelihood had grown flat."""
    is_huge = smooth & model.of("linear") & (np.abs(climb.theta) > _HUGE * model.units)
    if climb.status != "converged" or not (is_huge & _undetermined(model, smooth, climb)).any():
        return climb
    tenfold = np.where(is_huge, 10 * climb.theta, climb.theta)
    if model.deviance(tenfold) > climb.point.deviance + _NO_LOSS:
        return climb
    return climb._replace(status="diverging", drift=np.sign(climb.theta) * is_huge, gain=0.0)


def _modifiers_of_nothing(model: Likelihood, theta: Array) -> Array:
    """Mark the modifiers of each term that is 0 at this point, and a mixture's or a threshold's own parameter."""
    marks = model.of("mixing", "threshold").copy()
    is_zero = np.abs(theta) < _NO_EXCESS * scales_at(model, [], theta)
    for slots in model.slots:
        marks[slots.exp] = marks[slots.times] = is_zero[slots.linear].all()
    return np.asarray(marks)


def _undetermined(model: Likelihood, smooth: Array, best: Solution) -> Array:
    """Return the parameters that, at this maximum, add no information to those before them."""
    flags = np.zeros(model.size, bool)
    if not best.at_edge:
        information = best.point.expected[np.ix_(smooth, smooth)]
        scales = scales_at(model, free_terms(model, smooth, best.theta), best.theta)
        flags[smooth] = aliased(information, np.maximum(np.diag(information), 1e-6 / scales[smooth] ** 2))
    return flags


def _as_written(model: Likelihood, centring: Centring, centred: Maximum) -> Maximum:
    """Turn the maximum of the centred model into that of the model as it was written.

    A dose coefficient at a modifier's own 0 can be too large or too small for any number. It is then `unstated`.
    """

    def outward(solutions: Sequence[Solution]) -> list[Solution]:
        converted = ((each, centring.outward(each.theta)) for each in solutions)
        points = ((each, theta, model.at(theta)) for each, theta in converted if theta is not None)
        return [each._replace(theta=theta, point=point) for each, theta, point in points if point]

    best, rivals = outward([centred.solution]), outward(centred.rivals)
    if not best or (isinstance(centred, Runaway) and not centred.rest):
        return replace(centred, unstated=np.flatnonzero(centring.rescaled).tolist())
    return replace(centred, model=model, solution=best[0], rivals=rivals, ridges=(), centred=(centring, centred))
