"""This module searches for the highest maximum of a likelihood, and checks what it finds."""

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
from radepi.fitting._regression._search._starts import (
    VERY_ROUGH,
    afresh,
    nested_starts,
    other_starts,
    seems_single_peaked,
)

_NO_EXCESS = 1e-3  # an ERR in the row where it is largest: under this, the term leaves nothing to modify
_HUGE = 1e4  # a slope times the highest dose: above this, 1 + ERR is all but the ERR, and the likelihood can be flat
_NO_LOSS = 1e-9  # of deviance: a smaller rise is rounding error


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
    theta = _with_named_values(model.flat_start(), names, fixed)
    _check_identified(model, names, free, theta, where)

    given_starts = list(known)
    if start:
        # A user seldom gives the baseline, so it is first fitted to the excess that was given.
        users_start = np.where(free, _with_named_values(theta, names, start), theta)
        with_baseline = maximise(model, users_start, free & model.of("baseline"), VERY_ROUGH)
        if with_baseline:
            given_starts.append(with_baseline.theta)

    centring = Centring.of(model, free, theta)
    if centring is None:
        return _highest(model, names, free, theta, given_starts, where)
    centred_starts = [centring.inward(given) for given in given_starts]
    centred = _highest(centring.model, names, free, theta, centred_starts, where)
    return _as_written(model, centring, centred)


def finite_maximum(model: Likelihood, names: Sequence[str], where: str) -> Maximum:
    """Return the highest maximum, or raise a `ConvergenceError` if there is none."""
    maximum = find_maximum(model, names, {}, where)
    if isinstance(maximum, Runaway):
        raise ConvergenceError(f"{where}: {maximum.account()}")
    return maximum


def _with_named_values(theta: Array, names: Sequence[str], values: Mapping[str, float]) -> Array:
    """Return the parameters, with these values in place of those that they name."""
    return np.array([values.get(name, default) for name, default in zip(names, theta, strict=True)], float)


def _check_identified(model: Likelihood, names: Sequence[str], free: Array, theta: Array, where: str) -> None:
    """Raise an `UnidentifiedError` if no counts could determine some parameter. Its remedy says what to hold."""
    held = {index: float(theta[index]) for index in np.flatnonzero(~free).tolist()}
    is_unidentified = unidentified(model, free, held)
    if is_unidentified.any():
        error = UnidentifiedError(
            f"{where}: {listing(np.array(names)[is_unidentified])} cannot be identified: too few distinct values, or "
            "the same information as the strata or other terms. Widen the selection, drop the term or hold it fixed."
        )
        error.remedy = tuple((names[index], value) for index, value in normalisation(model, free, held).items())
        raise error


def _climbs(
    model: Likelihood, free: Array, theta: Array, given_starts: Sequence[Array], where: str
) -> tuple[list[Solution], bool]:
    """Return the distinct ends of all the climbs, the highest first, and whether one peak was assumed."""
    first_start = afresh(model, theta, free)
    first = maximise(model, first_start, free)
    solutions = with_climbs(model, free, [first] if first else [], given_starts)
    if not solutions:
        raise InputError(f"{where}: the values held fixed make a rate negative. Choose values nearer 0.")

    smooth = free & ~model.of("threshold")
    has_one_peak = len(solutions) == 1 and seems_single_peaked(model, smooth, solutions[0])
    if not has_one_peak:
        # The further starts take the best threshold so far, as a search over it for each would cost too much.
        held = np.where(smooth, first_start, solutions[0].theta)
        solutions = with_climbs(model, free, solutions, other_starts(model, smooth, held))
        solutions = with_climbs(model, free, solutions, nested_starts(model, smooth, held))
    return solutions, has_one_peak


def _highest(
    model: Likelihood, names: Sequence[str], free: Array, theta: Array, given_starts: Sequence[Array], where: str
) -> Maximum:
    """Return the highest maximum, with the lower ones beside it. `theta` has the values that are held."""
    solutions, has_one_peak = _climbs(model, free, theta, given_starts, where)
    best, *lower = solutions
    smooth = free & ~model.of("threshold")

    # A climb can stop on a ridge for three reasons: too few iterations, too few digits, or too little slope.
    best = followed_to_its_end(model, free, best)
    best = past_rounding(model, smooth, best)
    best = _past_a_plateau(model, smooth, best)

    rivals = [climb for climb in lower if _is_proper_maximum(model, smooth, climb)]
    ridges = [climb for climb in lower if climb.status == "diverging"]
    if best.status == "stalled":
        culprits = listing(np.array(names)[directions(best) != 0])
        raise ConvergenceError(
            f"{where}: the fit did not converge; {culprits} kept changing. Drop a term or hold it fixed."
        )
    if best.status == "diverging":
        return Runaway(model, names, free, best, rivals, ridges=ridges, seems_single_peaked=has_one_peak)

    if free[model.of("threshold")].any():
        best = best_threshold(model, free, best)
    is_undetermined = _undetermined(model, smooth, best)
    is_idle = is_undetermined & _modifiers_of_nothing(model, best.theta)
    if is_idle.any():
        raise ConvergenceError(
            f"{where}: {listing(np.array(names)[is_idle])} cannot be identified at the maximum, as happens when there "
            "is no excess to modify. Drop the term or hold it fixed."
        )
    is_flat = bool(is_undetermined.any())
    return Maximum(model, names, free, best, rivals, ridges=ridges, seems_single_peaked=has_one_peak, is_flat=is_flat)


def _is_proper_maximum(model: Likelihood, smooth: Array, climb: Solution) -> bool:
    """Return whether a climb converged at a place where the data determine every parameter."""
    return climb.status == "converged" and not _undetermined(model, smooth, climb).any()


def _past_a_plateau(model: Likelihood, smooth: Array, climb: Solution) -> Solution:
    """Return the climb as one that runs off, if it stopped at a huge slope where the likelihood had grown flat."""
    if climb.status != "converged":
        return climb
    is_huge = smooth & model.of("linear") & (np.abs(climb.theta) > _HUGE * model.units)
    if not (is_huge & _undetermined(model, smooth, climb)).any():
        return climb
    # Beyond a real peak the likelihood falls again. On a plateau it does not.
    tenfold = np.where(is_huge, 10 * climb.theta, climb.theta)
    if model.deviance(tenfold) > climb.point.deviance + _NO_LOSS:
        return climb
    return climb._replace(status="diverging", drift=np.sign(climb.theta) * is_huge, gain=0.0)


def _modifiers_of_nothing(model: Likelihood, theta: Array) -> Array:
    """Mark the modifiers of each term that is 0 at this point, and a mixture's or a threshold's own parameter."""
    marks = model.of("mixing", "threshold").copy()
    is_zero = np.abs(theta) < _NO_EXCESS * scales_at(model, [], theta)
    for slots in model.slots:
        term_is_zero = is_zero[slots.linear].all()
        marks[slots.exp] = term_is_zero
        marks[slots.times] = term_is_zero
    return np.asarray(marks)


def _undetermined(model: Likelihood, smooth: Array, solution: Solution) -> Array:
    """Mark the parameters that, at this maximum, add no information to those before them."""
    is_undetermined = np.zeros(model.size, bool)
    if solution.at_edge:  # the information is void there
        return is_undetermined
    information = solution.point.expected[np.ix_(smooth, smooth)]
    scales = scales_at(model, free_terms(model, smooth, solution.theta), solution.theta)
    # The floor is the information of a standard error of 1,000 scales. Less is as good as none, and is not scaled up.
    floor = 1e-6 / scales[smooth] ** 2
    is_undetermined[smooth] = aliased(information, np.maximum(np.diag(information), floor))
    return is_undetermined


def _solutions_as_written(model: Likelihood, centring: Centring, solutions: Sequence[Solution]) -> list[Solution]:
    """Return the solutions of the centred model as those of the written one, but for any that overflow there."""
    converted = []
    for solution in solutions:
        theta = centring.outward(solution.theta)
        if theta is None:
            continue
        point = model.at(theta)
        if point:
            converted.append(solution._replace(theta=theta, point=point))
    return converted


def _as_written(model: Likelihood, centring: Centring, centred: Maximum) -> Maximum:
    """Turn the maximum of the centred model into that of the model as it was written.

    A dose coefficient at a modifier's own 0 can be too large or too small for any number. It is then `unstated`.
    """
    best = _solutions_as_written(model, centring, [centred.solution])
    rivals = _solutions_as_written(model, centring, centred.rivals)
    if not best or (isinstance(centred, Runaway) and not centred.finite_part):
        return replace(centred, unstated=np.flatnonzero(centring.rescaled).tolist())
    return replace(centred, model=model, solution=best[0], rivals=rivals, ridges=(), centred=(centring, centred))
