"""Monte Carlo maximum likelihood: the mean, over realisations, of the whole cohort's likelihood."""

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
_IN_REACH, _MOST_STARTS = 8.0, 8
_KEPT_VALUES = 100_000_000  # of the members' arrays; past this each is built again at every step


@dataclass(frozen=True, eq=False, kw_only=True)
class Mixture(Likelihood):
    """Its own arrays are those of the mean dose. `count` is of all realisations, the hopeless ones included."""

    members: RealisationLikelihoods
    count: int

    @cached_property
    def _kept(self) -> dict[int, Likelihood]:
        return {}

    def _each(self) -> Iterator[Likelihood]:
        size = self.baseline.size + sum(part.size for term in self.terms for part in term)
        for index in range(len(self.members)):
            member = self._kept.get(index) or self.members.likelihood(index)
            if index * size < _KEPT_VALUES:
                self._kept[index] = member
            yield member

    def _mean(self, deviances: Array) -> float:
        return float(deviances.min() - 2 * np.log(np.exp((deviances.min() - deviances) / 2).sum() / self.count))

    def at(self, theta: Array) -> Point | None:
        """Every realisation that counts must keep its rates positive."""
        points = []
        for member in self._each():
            if (point := member.at(theta)) is None:
                return None
            points.append(point)
        deviances, scores, observed, expected, tempered, margins = map(np.array, zip(*points, strict=True))
        weights = weights_of(deviances)
        score = weights @ scores
        information = np.tensordot(weights, observed, 1) - ((scores - score).T * weights) @ (scores - score)
        expected, tempered = np.tensordot(weights, expected, 1), np.tensordot(weights, tempered, 1)
        return finite_point(self._mean(deviances), score, information, expected, tempered, margins.min())

    def deviances(self, theta: Array) -> Array:
        return np.array([member.deviance(theta) for member in self._each()])

    def deviance(self, theta: Array) -> float:
        return self._mean(found) if np.isfinite(found := self.deviances(theta)).all() else np.inf

    def fitted(self, theta: Array) -> tuple[Array, Array]:
        return self.members.design.likelihood.fitted(theta)

    def lowest_factors(self, theta: Array, under: float) -> tuple[Array, Array]:
        """Here a key is a realisation's own key x the number of realisations + the realisation."""
        keys, values = [], []
        for index, member in enumerate(self._each()):
            own_keys, own_values = member.lowest_factors(theta, under)
            keys.append(own_keys * len(self.members) + index)
            values.append(own_values)
        return lowest_distinct(np.concatenate(keys), np.concatenate(values))

    def edges(self, theta: Array, keys: Array) -> Edges:
        parts = []
        for key, index in zip(*np.divmod(keys, len(self.members)), strict=True):
            member = self._kept.get(index) or self.members.likelihood(index)
            parts.append(member.edges(theta, np.array([key])))

        def curvature(multipliers: Array) -> Array:
            return np.asarray(sum(part.curvature(multipliers[[at]]) for at, part in enumerate(parts)))

        values, slopes, rows = (np.concatenate(each) for each in zip(*(part[:3] for part in parts), strict=True))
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
    fits: Fits

    def _further_starts(self, index: int, value: float, found: Sequence[Solution]) -> list[Array]:
        """The realisations that would fit best there, by their normal approximations, can each make a maximum."""
        deviances, thetas, information = (each[self.fits.regular] for each in self.fits)
        others = np.flatnonzero(self.free & (np.arange(len(self.free)) != index))
        if not others.size or not deviances.size:
            return []
        shifts, block = value - thetas[:, index], information[:, others][:, :, others]
        slopes = -np.linalg.solve(block, information[:, others, index, None])[..., 0]
        curvatures = information[:, index, index] + (slopes * information[:, others, index]).sum(axis=1)
        heights, starts = deviances + curvatures * shifts**2, thetas.copy()
        starts[:, index], starts[:, others] = value, thetas[:, others] + slopes * shifts[:, None]
        known = [each.theta for each in found]
        for member in np.argsort(heights)[:_MOST_STARTS]:
            gaps = (np.reshape(known, (-1, len(self.free))) - starts[member])[:, others]
            apart = (np.einsum("ki,ij,kj->k", gaps, block[member], gaps) > 1).all()
            known += [starts[member]] if apart and heights[member] < heights.min() + _IN_REACH else []
        return known[len(found) :]

    @cached_property
    def covariance(self) -> Array | None:
        """From the observed information, which alone holds the scatter between realisations."""
        block, point = np.ix_(self.free, self.free), self.solution.point
        if self.solution.at_edge or (self.free.any() and scaled_eigen(point.observed[block])[0][0] <= 0):
            return None
        covariance = np.zeros(point.observed.shape)
        covariance[block] = inverse(point.observed[block]) if self.free.any() else 0
        return covariance


def _starts(fits: Fits, free: Array, linear: Array, most: int) -> list[Array]:
    """Where the mixture of the realisations' normal likelihoods is high: the `most` best apart, and the outermost."""
    if not (regular := np.flatnonzero(fits.regular)).size:
        return [fits.thetas[fits.deviances.argmin()]]
    deviances, thetas, information = (each[regular] for each in fits)
    tried = np.argsort(deviances)[:2000]
    heights = np.empty(len(tried))
    for place, index in enumerate(tried):
        gaps = (thetas - thetas[index]) * free
        heights[place] = -2 * logsumexp(-(deviances + np.einsum("ki,kij,kj->k", gaps, information, gaps)) / 2)
    near = thetas[tried[heights < heights.min() + _IN_REACH]]
    ends = [near[pick(near[:, index])] for index in np.flatnonzero(free & linear) for pick in (np.argmin, np.argmax)]
    apart: list[Array] = []
    for index in tried[np.argsort(heights)][: len(near)]:
        gaps = (np.reshape(apart, (-1, len(free))) - thetas[index]) * free
        if len(apart) < most and (np.einsum("ki,ij,kj->k", gaps, information[index], gaps) > 1).all():
            apart.append(thetas[index])
    return list(np.unique([*apart, *ends], axis=0))


def mixture_maximum(
    calibrated: Maximum, members: RealisationLikelihoods, fits: Fits, known: Sequence[Array]
) -> tuple[MixtureMaximum, Array]:
    """With each realisation's share of the likelihood there."""
    kept = np.flatnonzero(fits.deviances < fits.deviances.min() + _HOPELESS + 4 * np.log(len(members)))
    own = {each.name: getattr(calibrated.model, each.name) for each in fields(Likelihood)}
    model, free = Mixture(**own, members=members.part(kept.tolist()), count=len(members)), calibrated.free
    found: list[Solution] = []
    fits = Fits(*(each[kept] for each in fits))
    starts = _starts(
        fits, free, model.of("linear") if model.terms else free, 3 if len(model.cases) * len(kept) > 5e6 else 20
    )
    for start in (*starts, *known, *(each.theta for each in calibrated.rivals)):
        if (solution := maximise(model, start, free, 1e-11)) and not any(
            _is_same(solution, each, model) for each in found
        ):
            found.append(solution)
    found.sort(key=lambda each: each.point.deviance)
    if not found or found[0].status != "converged":
        raise ConvergenceError(
            "the mean of the realisations' likelihoods has no finite maximum. Drop a term or hold it fixed."
        )
    best, rivals = found[0], [each for each in found[1:] if each.status == "converged"]
    maximum = MixtureMaximum(
        model, calibrated.names, free, best, rivals, fits=fits, seems_single_peaked=calibrated.seems_single_peaked
    )
    return maximum, weights_of(model.deviances(best.theta))


def _is_same(first: Solution, second: Solution, model: Likelihood) -> bool:
    return bool((np.abs(first.theta - second.theta) < 1e-3 * (model.units + np.abs(first.theta))).all())
