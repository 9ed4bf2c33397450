"""Monte Carlo maximum likelihood: the mean, over realisations, of the whole cohort's likelihood.

With D the deviance of each of n realisations, s its score, and w its share of the sum of exp(-D / 2):

    deviance             = -2 log(sum of exp(-D / 2) / n)
    score S              = sum of w s
    observed information = sum of w (its own information) - sum of w (s - S) (s - S)'
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from radepi._core import Array, ConvergenceError
from radepi.fitting._algebra import inverse, scaled_eigen
from radepi.fitting._regression._dose_error._realisations import Fits, RealisationLikelihoods, weights_of
from radepi.fitting._regression._likelihoods._likelihood import Likelihood, Point, finite_point, lowest_distinct
from radepi.fitting._regression._likelihoods._rates import Edges
from radepi.fitting._regression._search._maximum import Maximum
from radepi.fitting._regression._search._solver import Solution, maximise

# Of deviance. A realisation whose own best is this far behind has under 1e-4 of the likelihood at any limit.
_HOPELESS = 34.0
# The rest of these are rules of thumb, which trade the time of more climbs against the risk of a missed maximum.
_IN_REACH = 8.0  # of deviance: a start that is further behind the best is not tried
_MOST_STARTS = 8  # at each step towards a limit
_MOST_TRIED = 2000  # of the best realisations, as starts; the cost is this times the number of all
_COSTLY = 5e6  # rows times realisations, past which few starts are tried
_KEPT_VALUES = 100_000_000  # of the members' arrays; past this each is built again at every step


@dataclass(frozen=True, eq=False, kw_only=True)
class Mixture(Likelihood):
    """A Mixture is the mean of the likelihoods of its `members`. Its own arrays are those of the mean dose.

    `count` is of all realisations, the hopeless ones included.
    """

    members: RealisationLikelihoods
    count: int

    @cached_property
    def _kept(self) -> dict[int, Likelihood]:
        return {}

    def _member(self, index: int) -> Likelihood:
        return self._kept.get(index) or self.members.likelihood(index)

    def _likelihoods(self) -> Iterator[Likelihood]:
        """Yield each member's likelihood, and keep as many as there is room for."""
        size = self.baseline.size + sum(part.size for term in self.terms for part in term)
        for index in range(len(self.members)):
            member = self._member(index)
            if index * size < _KEPT_VALUES:
                self._kept[index] = member
            yield member

    def _mean(self, deviances: Array) -> float:
        """Return the deviance of the mean likelihood. The least deviance is taken out first, against underflow."""
        least = deviances.min()
        return float(least - 2 * np.log(np.exp((least - deviances) / 2).sum() / self.count))

    def at(self, theta: Array) -> Point | None:
        """Return the deviance and its derivatives, or None if a rate is not positive in any one of the members."""
        points = []
        for member in self._likelihoods():
            point = member.at(theta)
            if point is None:
                return None
            points.append(point)
        deviances = np.array([point.deviance for point in points])
        scores = np.array([point.score for point in points])
        weights = weights_of(deviances)
        score = weights @ scores
        scatter = ((scores - score).T * weights) @ (scores - score)
        observed = np.tensordot(weights, [point.observed for point in points], 1) - scatter
        expected = np.tensordot(weights, [point.expected for point in points], 1)
        tempered = np.tensordot(weights, [point.tempered for point in points], 1)
        margin = min(point.margin for point in points)
        return finite_point(self._mean(deviances), score, observed, expected, tempered, margin)

    def deviances(self, theta: Array) -> Array:
        """Return the deviance of each member."""
        return np.array([member.deviance(theta) for member in self._likelihoods()])

    def deviance(self, theta: Array) -> float:
        deviances = self.deviances(theta)
        return self._mean(deviances) if np.isfinite(deviances).all() else np.inf

    def fitted(self, theta: Array) -> tuple[Array, Array]:
        return self.members.design.likelihood.fitted(theta)

    def lowest_factors(self, theta: Array, under: float) -> tuple[Array, Array]:
        """Return the lowest factors of all members. A key is the member's key x the number of members + the member."""
        keys, values = [], []
        for index, member in enumerate(self._likelihoods()):
            member_keys, member_values = member.lowest_factors(theta, under)
            keys.append(member_keys * len(self.members) + index)
            values.append(member_values)
        return lowest_distinct(np.concatenate(keys), np.concatenate(values))

    def edges(self, theta: Array, keys: Array) -> Edges:
        member_keys, indices = np.divmod(keys, len(self.members))
        parts = []
        for key, index in zip(member_keys, indices, strict=True):
            parts.append(self._member(index).edges(theta, np.array([key])))

        def curvature(multipliers: Array) -> Array:
            return np.asarray(sum(part.curvature(multipliers[[at]]) for at, part in enumerate(parts)))

        values = np.concatenate([part.values for part in parts])
        slopes = np.concatenate([part.slopes for part in parts])
        rows = np.concatenate([part.rows for part in parts])
        return Edges(values, slopes, rows, curvature)

    @property
    def conditioned(self) -> bool:
        return self.members.design.likelihood.conditioned

    @property
    def is_large(self) -> bool:
        return len(self.cases) * len(self.members) > 100_000

    @cached_property
    def units(self) -> Array:
        return self.members.design.likelihood.units


@dataclass(frozen=True, eq=False, kw_only=True)
class MixtureMaximum(Maximum):
    """A MixtureMaximum is the maximum of a `Mixture`. It keeps the members' own `fits`, as starts for its limits."""

    fits: Fits

    def _further_starts(self, index: int, value: float, solutions: Sequence[Solution]) -> list[Array]:
        """Return starts, apart from the `solutions`, for the profile with one parameter held at this value.

        The realisations that would fit best there, by their normal approximations, can each make a maximum.
        """
        deviances, thetas, information = self.fits.part(self.fits.regular)
        others = np.flatnonzero(self.free & (np.arange(len(self.free)) != index))
        if not others.size or not deviances.size:
            return []
        # With I the information, a shift h in the parameter p moves the others o by -h I_oo^-1 I_op,
        # and raises the deviance by h^2 (I_pp - I_po I_oo^-1 I_op).
        shifts = value - thetas[:, index]
        of_others = information[:, others][:, :, others]
        slopes = -np.linalg.solve(of_others, information[:, others, index, None])[..., 0]
        curvatures = information[:, index, index] + (slopes * information[:, others, index]).sum(axis=1)
        heights = deviances + curvatures * shifts**2
        starts = thetas.copy()
        starts[:, index] = value
        starts[:, others] = thetas[:, others] + slopes * shifts[:, None]

        known = [solution.theta for solution in solutions]
        for member in np.argsort(heights)[:_MOST_STARTS]:
            gaps = (np.reshape(known, (-1, len(self.free))) - starts[member])[:, others]
            if _are_apart(gaps, of_others[member]) and heights[member] < heights.min() + _IN_REACH:
                known.append(starts[member])
        return known[len(solutions) :]

    @cached_property
    def covariance(self) -> Array | None:
        """Return the inverse of the observed information, which alone holds the scatter between realisations."""
        if self.solution.at_edge:
            return None
        observed = self.solution.point.observed
        covariance = np.zeros(observed.shape)
        if not self.free.any():
            return covariance
        block = np.ix_(self.free, self.free)
        least_eigenvalue = scaled_eigen(observed[block])[0][0]
        if least_eigenvalue <= 0:
            return None
        covariance[block] = inverse(observed[block])
        return covariance


def _are_apart(gaps: Array, information: Array) -> bool:
    """Return whether every gap is more than one standard error long: gap' I gap > 1."""
    return bool((np.einsum("ki,ij,kj->k", gaps, information, gaps) > 1).all())


def _normal_deviance(fits: Fits, theta: Array, free: Array) -> float:
    """Return the deviance of the mixture, but for a constant, if each realisation's likelihood were normal."""
    gaps = (fits.thetas - theta) * free
    return float(-2 * logsumexp(-(fits.deviances + np.einsum("ki,kij,kj->k", gaps, fits.information, gaps)) / 2))


def _starts(fits: Fits, free: Array, linear: Array, most: int) -> list[Array]:
    """Return fits at which the mixture seems high: the `most` best that are apart, and the outermost in `linear`."""
    if not fits.regular.any():
        return [fits.thetas[fits.deviances.argmin()]]
    fits = fits.part(fits.regular)
    tried = np.argsort(fits.deviances)[:_MOST_TRIED]
    heights = np.array([_normal_deviance(fits, fits.thetas[index], free) for index in tried])
    near = fits.thetas[tried[heights < heights.min() + _IN_REACH]]

    outermost = []
    for index in np.flatnonzero(free & linear):
        outermost += [near[near[:, index].argmin()], near[near[:, index].argmax()]]
    apart: list[Array] = []
    for index in tried[np.argsort(heights)][: len(near)]:
        gaps = (np.reshape(apart, (-1, len(free))) - fits.thetas[index]) * free
        if len(apart) < most and _are_apart(gaps, fits.information[index]):
            apart.append(fits.thetas[index])
    return list(np.unique([*apart, *outermost], axis=0))


def _climbs(model: Mixture, starts: Sequence[Array], free: Array) -> list[Solution]:
    """Return the distinct ends of the climbs from these starts, the highest first."""
    solutions: list[Solution] = []
    for start in starts:
        solution = maximise(model, start, free, 1e-11)
        if solution and not any(_is_same(solution, earlier, model) for earlier in solutions):
            solutions.append(solution)
    return sorted(solutions, key=lambda solution: solution.point.deviance)


def mixture_maximum(
    calibrated: Maximum, members: RealisationLikelihoods, fits: Fits, known: Sequence[Array]
) -> tuple[MixtureMaximum, Array]:
    """Return the maximum of the mean likelihood, and each realisation's share of the likelihood there."""
    # The bound widens with the number of realisations, since many small shares add up.
    kept = np.flatnonzero(fits.deviances < fits.deviances.min() + _HOPELESS + 4 * np.log(len(members)))
    fits = fits.part(kept)
    on_mean_dose = {field.name: getattr(calibrated.model, field.name) for field in fields(Likelihood)}
    model = Mixture(**on_mean_dose, members=members.part(kept.tolist()), count=len(members))

    free = calibrated.free
    of_dose = model.of("linear") if model.terms else free
    is_costly = len(model.cases) * len(kept) > _COSTLY
    starts = _starts(fits, free, of_dose, 3 if is_costly else 20)
    starts += known
    starts += [rival.theta for rival in calibrated.rivals]

    solutions = _climbs(model, starts, free)
    if not solutions or solutions[0].status != "converged":
        raise ConvergenceError(
            "the mean of the realisations' likelihoods has no finite maximum. Drop a term or hold it fixed."
        )
    best = solutions[0]
    rivals = [solution for solution in solutions[1:] if solution.status == "converged"]
    maximum = MixtureMaximum(
        model, calibrated.names, free, best, rivals, fits=fits, seems_single_peaked=calibrated.seems_single_peaked
    )
    return maximum, weights_of(model.deviances(best.theta))


def _is_same(first: Solution, second: Solution, model: Likelihood) -> bool:
    """Return whether two climbs ended within a thousandth of each other, and so at one maximum."""
    return bool((np.abs(first.theta - second.theta) < 1e-3 * (model.units + np.abs(first.theta))).all())
