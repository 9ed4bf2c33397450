"""A checked maximum of the likelihood, with its covariance and profile intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radepi._core import Array, ConvergenceError, InputError, Range, listing
from radepi.fitting._profile import SearchFailed, across_gaps, profile_interval
from radepi.fitting._regression._likelihoods._poisson import Likelihood
from radepi.fitting._regression._search._rivals import all_maxima, best_threshold, threshold_probes
from radepi.fitting._regression._search._solver import Solution, inverse, maximise, scaled_eigen, threshold_grid
from radepi.models import Estimate, normal_quantile

_NEAR = 1e-4  # of deviance: within this of a maximum, the quadratic approximation gives the rest to about 1e-7
_TYPICAL_EAR_POWER = 3.0  # of attained age: an absolute excess grows with age much as the baseline does


def aliased(information: Array, spread: Array) -> Array:
    """Which parameters add nothing to those before them. `spread` is their information before any adjustment."""
    scale = 1 / np.sqrt(np.where(spread > 0, spread, 1))
    rest = information * scale * scale[:, None]
    flags = np.zeros(len(rest), bool)
    for index in range(len(rest)):
        flags[index] = rest[index, index] < 2e-12
        if not flags[index]:
            rest = rest - np.outer(rest[index], rest[index]) / rest[index, index]
    return flags


def flat_start(model: Likelihood) -> Array:
    """No excess, and the crude rate everywhere."""
    theta = np.zeros(model.size)
    if len(model.baseline) and model.strata is None:
        exposure = model.person_years.sum() if model.reference is None else model.person_years @ model.reference
        fit = inverse(model.baseline @ model.baseline.T) @ model.baseline.sum(axis=1)
        theta[model.parts["baseline"]] = fit * np.log(model.cases.sum() / exposure)
    return theta


def unidentified(model: Likelihood, free: Array) -> Array:
    """The free parameters that the design leaves undetermined, whatever the counts."""
    theta = flat_start(model)
    theta[model.parts["dose"]] = model.units[model.parts["dose"]]
    smooth = free.copy()
    smooth[model.parts["threshold"]] = False
    flags = np.zeros(model.size, bool)
    if point := model.at(theta):
        information = point.expected[np.ix_(smooth, smooth)]
        # With strata, a term that is constant within them keeps only rounding error, which must not be scaled up.
        floor = 0 if model.strata is None else 1e-2 * model.cases.sum() / model.units[smooth] ** 2
        flags[smooth] = aliased(information, np.maximum(np.diag(information), floor))
    return flags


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
        free, threshold = self.free.copy(), self.model.parts["threshold"]
        if free[threshold].any():
            singular = scaled_eigen(self.solution.point.expected[np.ix_(free, free)])[0][0] < 1e-10
            free[threshold] = self.theta[threshold] > 0 and not singular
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
        is_threshold = index == model.parts["threshold"].start and model.response == "threshold"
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
                    start[model.parts["threshold"]] = np.maximum(start[model.parts["threshold"]], 0)
                    solution = maximise(model, start, others, _NEAR * min(scale, 1))
                    found += [solution] if solution else []
                    if solution and solution.status == "converged" and not solution.at_edge:
                        break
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
        return across_gaps(rise, interval, probes, unit=unit, reach=reach)

    def reach(self, index: int, se: float | None) -> float:
        """How far from the estimate a limit is looked for."""
        model, unit = self.model, float(self.model.units[index])
        if index in range(model.size)[model.parts["dose"]] or index == model.parts["sex"].start:
            return 1e6 * (unit + abs(float(self.theta[index])))
        return max(40 * unit, 20 * se) if se and index < len(model.baseline) else 40 * unit


def _staged(model: Likelihood, theta: Array, free: Array) -> Array:
    """Fit the baseline, and then the dose response. At first the baseline needs none of the excess's arithmetic."""
    size = len(model.baseline)
    if 0 < size < model.size and not theta[model.parts["dose"]].any():
        alone = Likelihood(model.cases, model.person_years, model.baseline, model.reference, model.strata)
        if rough := maximise(alone, theta[:size], free[:size], 1.0):
            theta = np.append(rough.theta, theta[size:])
    elif 0 < size < model.size and (rough := maximise(model, theta, free & (np.arange(model.size) < size), 1e-2)):
        theta = rough.theta
    end = model.parts["dose"].stop
    rough = maximise(model, theta, free & (np.arange(model.size) < end), 1.0) if size < end < model.size else None
    return rough.theta if rough else theta


def find_maximum(model: Likelihood, names: Sequence[str], fixed: Mapping[str, float], where: str) -> Maximum:
    """Raises rather than return a false maximum."""
    if not model.cases.any():
        raise InputError(f"{where}: the selected rows have no cases. Widen the selection or choose another endpoint.")
    free = np.array([name not in fixed for name in names], bool)
    if (flags := unidentified(model, free)).any():
        raise InputError(
            f"{where}: {listing(np.array(names)[flags])} cannot be identified: too few distinct values, or the same "
            "information as the strata or other terms. Widen the selection, drop the term or hold it fixed."
        )
    theta = flat_start(model)
    if model.additive and "age" in names[len(model.baseline) :]:
        theta[names.index("age")] = _TYPICAL_EAR_POWER
    theta[~free] = [fixed[name] for name in names if name in fixed]
    solution = maximise(model, _staged(model, theta, free), free)
    if solution is None:
        raise InputError(f"{where}: the values held fixed make a rate negative. Choose values nearer 0.")
    solution, *rivals = all_maxima(model, names, free, solution)
    if solution.status == "converged" and free[model.parts["threshold"]].any():
        solution = best_threshold(model, free, solution)
    if solution.status != "converged":
        drift = np.abs(solution.drift)
        culprits = listing(np.array(names)[drift > 0.2 * drift.max()])
        for name, term in zip(names[model.parts["modifiers"]], model.modifiers, strict=True):
            if name not in fixed and np.abs(term).min() > 3 * np.ptp(term):
                raise ConvergenceError(
                    f'{where}: the fit did not converge. The dose coefficient is that at "{name}" = 0, far outside the '
                    f"data. Subtract about {term.mean():.4g} from that column."
                )
        if solution.status == "diverging":
            raise ConvergenceError(
                f"{where}: {culprits} has no finite estimate: the likelihood keeps rising as it runs off. A group may "
                "have no cases, or there is too little excess to modify. Merge groups, drop the term or hold it fixed."
            )
        raise ConvergenceError(
            f"{where}: the fit did not converge; {culprits} kept changing. Drop a term or hold it fixed."
        )
    smooth = free.copy()
    smooth[model.parts["threshold"]] = False
    information = solution.point.expected[np.ix_(smooth, smooth)]
    spread = np.maximum(np.diag(information), 1e-6 / model.units[smooth] ** 2)
    if not solution.at_edge and (flags := aliased(information, spread)).any():
        raise ConvergenceError(
            f"{where}: {listing(np.array(names)[smooth][flags])} cannot be identified at the maximum, as happens when "
            "there is no excess to modify. Drop the term or hold it fixed."
        )
    return Maximum(model, names, free, solution, [each for each in rivals if each.status == "converged"])
