"""A checked maximum of the likelihood, with its covariance and profile intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from radepi._core import Array, ConvergenceError, InputError, Range, UnidentifiedError, listing
from radepi.fitting._profile import SearchFailed, across_gaps, profile_interval
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._algebra import aliased, inverse, scaled_eigen
from radepi.fitting._regression._search._identify import normalisation, unidentified
from radepi.fitting._regression._search._rivals import all_maxima, best_threshold, threshold_probes
from radepi.fitting._regression._search._solver import Solution, maximise, threshold_grid
from radepi.models import Estimate, normal_quantile

_NEAR = 1e-4  # of deviance: within this of a maximum, the quadratic approximation gives the rest to about 1e-7
_TYPICAL_EAR_POWER = 3.0  # of attained age: an absolute excess grows with age much as the baseline does


def _agree(found: Sequence[Solution]) -> bool:
    return len(found) > 1 and abs(found[-1].point.deviance - found[-2].point.deviance) < _NEAR


@dataclass(frozen=True, eq=False)
class Maximum:
    model: Likelihood
    names: Sequence[str]
    free: Array
    solution: Solution
    rivals: Sequence[Solution] = ()  # lower maxima
    is_local: bool = False  # a higher one is known, and was set aside

    @property
    def theta(self) -> Array:
        return self.solution.theta

    @cached_property
    def covariance(self) -> Array | None:
        """The inverse of the expected information, with zeros for what is fixed. None on the edge, where it is void."""
        if self.solution.at_edge:
            return None
        free, threshold = self.free.copy(), self.model.of("threshold")
        if free[threshold].any():
            singular = scaled_eigen(self.solution.point.expected[np.ix_(free, free)])[0][0] < 1e-10
            free[threshold] = (self.theta[threshold] > 0) & (not singular)
        covariance = np.zeros((len(free), len(free)))
        covariance[np.ix_(free, free)] = inverse(self.solution.point.expected[np.ix_(free, free)])
        return covariance

    def interval(self, index: int, level: float, scale: float = 1.0) -> Estimate:
        return self.confidence_set(index, level, scale)[0]

    def confidence_set(self, index: int, level: float, scale: float = 1.0) -> tuple[Estimate, list[Range]]:
        """The profile interval of one parameter, and any gaps in it. `scale` is the dispersion."""
        estimate, model = float(self.theta[index]), self.model
        if not self.free[index]:
            return Estimate(estimate, method="held fixed"), []
        others = self.free & (np.arange(model.size) != index)
        variance = 0.0 if self.covariance is None else self.covariance[index, index]
        se = float(np.sqrt(scale * variance)) if variance > 0 else None
        slope = self.covariance[index] / variance if self.covariance is not None and se else np.zeros(model.size)
        solved, cut = {estimate: self.theta}, scale * normal_quantile(level) ** 2
        rivals = [each.theta for each in self.rivals if each.point.deviance < self.solution.point.deviance + cut]
        confirmed: set[float] = set()
        is_threshold = model.of("threshold")[index]
        last_threshold = threshold_grid(model)[-1] if is_threshold else np.inf

        def rise(value: float) -> float:
            if is_threshold and not 0 <= value <= last_threshold:
                return np.inf
            nearest, *rest = sorted(solved, key=lambda known: abs(known - value))
            trend = (solved[rest[0]] - solved[nearest]) / (rest[0] - nearest) if rest else slope
            found = []
            near = (solved[nearest] + trend * (value - nearest) * others, solved[nearest], self.theta)
            for starts in (near, *([each] for each in ([self.theta, *rivals] if rivals else ()))):
                for guess in starts:
                    start = np.where(np.arange(model.size) == index, value, guess)
                    start[model.of("threshold")] = np.maximum(start[model.of("threshold")], 0)
                    solution = maximise(model, start, others, _NEAR * min(scale, 1))
                    found += [solution] if solution else []
                    # The edge can have several maxima. In large data, one that has been confirmed is followed.
                    trusted = model.is_large and (nearest in confirmed or _agree(found))
                    if solution and solution.status == "converged" and (trusted or not solution.at_edge):
                        confirmed.update([value] if trusted else [])
                        break
            for start in self._further_starts(index, value, found):
                found += filter(None, [maximise(model, start, others, _NEAR * min(scale, 1))])
            if not found:
                return np.inf
            best = min(found, key=lambda each: each.point.deviance)
            change = (best.point.deviance - best.gain - self.solution.point.deviance) / scale
            if change < -1e-2 and self.is_local:
                raise SearchFailed
            if change < -1e-2:
                raise ConvergenceError(
                    f"the likelihood has more than one maximum: it is higher at {self.names[index]} = {value:.4g} "
                    f"than at {estimate:.4g}. The data do not determine this model; drop a modifier or hold it fixed."
                )
            # An unfinished fit overstates the rise, which matters only if it seems to be past the limit.
            if (
                best.status in ("stalled", "blocked")
                and normal_quantile(level) ** 2 < change < 2 * normal_quantile(level) ** 2
            ):
                raise SearchFailed
            solved[value] = best.theta
            return change

        unit, reach = float(model.units[index]) / 10, self.reach(index, se)
        interval = profile_interval(rise, estimate, se, level, unit=unit, reach=reach)
        probes = threshold_probes(model).tolist() if is_threshold else [float(each[index]) for each in rivals]
        if branches := self._other_branches(index, interval, solved):
            rivals += branches
            solved = {estimate: self.theta}
            interval = profile_interval(rise, estimate, se, level, unit=unit, reach=reach)
        return across_gaps(rise, interval, probes, unit=unit, reach=reach)

    def _further_starts(self, index: int, value: float, found: Sequence[Solution]) -> list[Array]:
        """Where else the other parameters may have a maximum, with this one held."""
        return []

    def _other_branches(self, index: int, interval: Estimate, solved: Mapping[float, Array]) -> list[Array]:
        """Near a slope of 0 a modifier is hardly determined, and may fit better on the far side of its estimate."""
        model, found = self.model, []
        others = self.free & (np.arange(model.size) != index)
        for end in (interval.low, interval.high) if model.of("linear")[index] and not model.is_large else ():
            if end is None or not abs(end) < abs(self.theta[index]) / 2:
                continue
            there = solved[min(solved, key=lambda known: abs(known - end))]
            for modifier in np.flatnonzero(others & model.of("exp")):
                start = there.copy()
                start[modifier] = 3 * self.theta[modifier] - 2 * there[modifier]
                other = maximise(model, start, others, _NEAR)
                if other and other.status == "converged" and other.point.deviance < model.deviance(there) - 1e-2:
                    found.append(other.theta)
        return found

    def reach(self, index: int, se: float | None) -> float:
        """How far from the estimate a limit is looked for."""
        model, unit = self.model, float(self.model.units[index])
        if model.of("linear", "times")[index]:
            return 1e6 * (unit + abs(float(self.theta[index])))
        return max(40 * unit, 20 * se) if se and index < len(model.baseline) else 40 * unit


def staged(model: Likelihood, theta: Array, free: Array) -> Array:
    """Fit the baseline, and then the dose response. At first the baseline needs none of the excess's arithmetic."""
    size = len(model.baseline)
    if 0 < size < model.size and not theta[model.of("linear")].any():
        if rough := maximise(replace(model, form=None, terms=()), theta[:size], free[:size], 1.0):
            theta = np.append(rough.theta, theta[size:])
    elif 0 < size < model.size and (rough := maximise(model, theta, free & model.of("baseline"), 1e-2)):
        theta = rough.theta
    first = model.of("baseline", "linear")
    rough = None if first.all() else maximise(model, theta, free & first, 1.0)
    return rough.theta if rough else theta


def first_guess(model: Likelihood) -> Array:
    theta = model.flat_start()
    for index, item, _ in model.modifiers() if model.additive else ():
        if item.columns == ("age",) and item.expression and item.expression.kind == "log":
            theta[index] = _TYPICAL_EAR_POWER * (item.expression.operands[0].kind == "/")
    return theta


def _or_further_out(model: Likelihood, free: Array, found: Solution) -> Solution:
    """In sparse data the likelihood can dip, and then rise higher as the ERR grows without end."""
    linear = free & model.of("linear")
    if model.additive or not linear.any() or free[model.of("exp", "threshold")].any() or model.case_count > 200:
        return found
    for scale in (30, 1e4):
        start = np.where(linear, scale * model.units, found.theta)
        if model.deviance(start) < found.point.deviance - 1e-3:
            return maximise(model, start, free) or found
    return found


def running_off(solution: Solution) -> Array:
    drift = np.abs(solution.drift)
    return np.asarray(drift > 0.2 * drift.max())


def no_finite_maximum(names: Sequence[str], solution: Solution) -> str:
    return (
        f"{listing(np.array(names)[running_off(solution)])} has no finite estimate: the likelihood keeps rising as it "
        "runs off. A group may have no cases, or there is too little excess to modify. Merge groups, drop the term or "
        "hold it fixed."
    )


def _unconverged(model: Likelihood, names: Sequence[str], free: Array, solution: Solution, finite: bool) -> str | None:
    for index, _, values in model.modifiers():
        if free[index] and np.abs(values).min() > 3 * np.ptp(values):
            return (
                f'the fit did not converge. The dose coefficient is that at "{names[index]}" = 0, far outside the '
                f"data. Subtract about {values.mean():.4g} from that column."
            )
    if solution.status == "diverging":
        return no_finite_maximum(names, solution) if finite else None
    culprits = listing(np.array(names)[running_off(solution)])
    return f"the fit did not converge; {culprits} kept changing. Drop a term or hold it fixed."


def _or_from(model: Likelihood, free: Array, found: Solution | None, start: Array) -> list[Solution]:
    """`found` and where a given start leads, the better first. A maximum is better than a climb that stuck."""
    rough = maximise(model, start, free & model.of("baseline"), 1.0)
    other = rough and maximise(model, rough.theta, free, worst=found.point.deviance if found else np.inf)
    if not (found and other) or (
        found.status == "converged" and abs(found.point.deviance - other.point.deviance) < _NEAR
    ):
        return [each for each in (found or other,) if each]
    return sorted((found, other), key=lambda each: (each.status in ("stalled", "blocked"), each.point.deviance))


def find_maximum(
    model: Likelihood,
    names: Sequence[str],
    fixed: Mapping[str, float],
    where: str,
    *,
    finite: bool = True,
    start: Mapping[str, float] | None = None,
) -> Maximum:
    """Raises rather than return a false maximum. Unless it must be `finite`, a climb that runs off is returned."""
    if not model.case_count:
        raise InputError(f"{where}: the selected rows have no cases. Widen the selection or choose another endpoint.")
    free = np.array([name not in fixed for name in names], bool)
    held = {index: fixed[name] for index, name in enumerate(names) if name in fixed}
    if (flags := unidentified(model, free, held)).any():
        error = UnidentifiedError(
            f"{where}: {listing(np.array(names)[flags])} cannot be identified: too few distinct values, or the same "
            "information as the strata or other terms. Widen the selection, drop the term or hold it fixed."
        )
        error.remedy = tuple((names[index], value) for index, value in normalisation(model, free, held).items())
        raise error
    theta = first_guess(model)
    theta[~free] = [fixed[name] for name in names if name in fixed]
    solution = maximise(model, staged(model, theta, free), free)
    lower: list[Solution] = []
    if start:
        given = np.where(free, [start.get(name, value) for name, value in zip(names, theta, strict=True)], theta)
        both = _or_from(model, free, solution, given)
        solution, lower = next(iter(both), None), both[1:]
    if solution is None:
        raise InputError(f"{where}: the values held fixed make a rate negative. Choose values nearer 0.")
    solution, *rivals = all_maxima(model, free, _or_further_out(model, free, solution))
    rivals += [
        each
        for each in lower
        if all(abs(each.point.deviance - known.point.deviance) > _NEAR for known in (solution, *rivals))
    ]
    if solution.status == "converged" and free[model.of("threshold")].any():
        solution = best_threshold(model, free, solution)
    if solution.status != "converged":
        if problem := _unconverged(model, names, free, solution, finite):
            raise ConvergenceError(f"{where}: {problem}")
        return Maximum(model, names, free, solution)
    smooth = free.copy()
    smooth[model.of("threshold")] = False
    information = solution.point.expected[np.ix_(smooth, smooth)]
    spread = np.maximum(np.diag(information), 1e-6 / model.units[smooth] ** 2)
    if not solution.at_edge and (flags := aliased(information, spread)).any():
        raise ConvergenceError(
            f"{where}: {listing(np.array(names)[smooth][flags])} cannot be identified at the maximum, as happens when "
            "there is no excess to modify. Drop the term or hold it fixed."
        )
    return Maximum(model, names, free, solution, [each for each in rivals if each.status == "converged"])
