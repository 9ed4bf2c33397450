"""The profile deviance of the excess parameters at many points at once, and the contours traced on it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from radepi._core import Array
from radepi.fitting._algebra import inverse, scaled_eigen
from radepi.fitting._regression._likelihoods._poisson import Poisson
from radepi.fitting._regression._search._maximum import Maximum
from radepi.fitting._regression._search._rivals import threshold_probes
from radepi.fitting._regression._search._runaway import Runaway
from radepi.fitting._regression._search._solver import Solution, maximise
from radepi.fitting._trace import Chart, TermChart, joined, trace
from radepi.models import EAR_UNIT, RADII, Contours, Rays

_VALUES = 60_000  # rows times points at a time, so that the working arrays stay in the processor's cache
_THRESHOLDS = 24
_MANY_ROWS = 10_000
_STRONG = 50  # about the chi-square of the excess, above which its likelihood is close to normal


@dataclass(frozen=True, eq=False)
class _Surface:
    """Of a Poisson likelihood. The baseline is refitted by steps that all use its information at the maximum."""

    maximum: Maximum
    model: Poisson
    scale: float

    @cached_property
    def _hits(self) -> Array:
        return np.flatnonzero(self.maximum.model.cases > 0)

    @cached_property
    def _terms(self) -> Array:
        baseline = self.maximum.model.baseline
        return np.asarray(baseline[self.maximum.free[: len(baseline)]])

    @cached_property
    def _terms_at_hits(self) -> Array:
        return self._terms[:, self._hits]

    @cached_property
    def _inverse(self) -> Array:
        free = np.flatnonzero(self.maximum.free[: len(self.maximum.model.baseline)])
        return inverse(self.maximum.solution.point.expected[np.ix_(free, free)]) if free.size else np.empty((0, 0))

    @cached_property
    def _background(self) -> Array:
        return self.maximum.model.fitted(self.maximum.theta)[1][None]

    @cached_property
    def _background_sums(self) -> Array:
        return np.asarray(self._background @ self._terms.T)

    @cached_property
    def _least(self) -> float:
        return float(self._deviances(self.maximum.theta[None, len(self.maximum.model.baseline) :], np.inf)[0])

    def _at(self, excess: Array, shifts: Array | None) -> tuple[Array, Array]:
        """The deviance but for a constant, and the score of the baseline, with its coefficients shifted."""
        model, hits = self.model, self._hits
        cases = model.cases[hits]
        background = self._background if shifts is None else self._background * np.exp(shifts @ self._terms)
        means = background + (excess if model.additive else excess * background)
        allowed = means.min(axis=1) > 0
        if model.strata is not None:
            totals = np.add.reduceat(model.cases, model.strata) / np.add.reduceat(means, model.strata, axis=1)
            means *= np.repeat(totals, np.diff(model.strata, append=len(model.cases)), axis=1)
        seen = means[:, hits]
        deviances = np.where(allowed, 2 * (means.sum(axis=1) - np.log(seen) @ cases), np.inf)
        if not model.additive:
            return deviances, self._terms_at_hits @ cases - means @ self._terms.T
        sums = self._background_sums if shifts is None else background @ self._terms.T
        return deviances, (cases * background[:, hits] / seen) @ self._terms_at_hits.T - sums

    def _deviances(self, points: Array, least: float) -> Array:
        model = self.model
        excess = model.excesses(points)
        if model.additive:
            excess *= EAR_UNIT * model.person_years
        deviances, scores = self._at(excess, None)
        shifts, lengths = np.zeros(scores.shape), np.ones((len(points), 1))
        for _ in range(40):
            steps = scores @ self._inverse
            gains = np.where(np.isfinite(deviances), (steps * scores).sum(axis=1), 0)
            # The next step would lower the deviance by the gain, to within about this much.
            doubts = gains * np.where(shifts.any(axis=1), 0.5, 2 * np.sqrt(gains / model.cases.sum()))
            rough = np.flatnonzero(doubts > 0.015 * np.maximum(np.abs(deviances - gains - least), self.scale))
            if not rough.size:
                return np.asarray(deviances - gains)
            trial = shifts[rough] + (lengths * steps)[rough]
            new, new_scores = self._at(excess[rough], trial)
            better = new < deviances[rough]
            kept = rough[better]
            deviances[kept], scores[kept], shifts[kept] = new[better], new_scores[better], trial[better]
            lengths[rough] = np.where(better[:, None], np.minimum(1.5 * lengths[rough], 1), lengths[rough] / 3)
            # Against a rate of 0 the score does not vanish, and there is no more to gain.
            scores[lengths[:, 0] < 0.01] = 0
        return deviances

    def rise(self, points: Array) -> Array:
        size = max(1, _VALUES // len(self.maximum.model.cases))
        parts = [self._deviances(points[start : start + size], self._least) for start in range(0, len(points), size)]
        return np.asarray((np.concatenate(parts) - self._least) / self.scale)


def _solved_rise(maximum: Maximum, scale: float, tolerance: float, points: Array) -> Array:
    """By the solver, for any likelihood. It starts where the covariance expects the baseline."""
    model, size, covariance = maximum.model, len(maximum.model.baseline), maximum.covariance
    free, thetas = (
        maximum.free & model.of("baseline"),
        np.hstack([np.tile(maximum.theta[:size], (len(points), 1)), points]),
    )
    if not free.any():
        return np.asarray(
            (np.array([model.deviance(theta) for theta in thetas]) - maximum.solution.point.deviance) / scale
        )
    if isinstance(maximum, Runaway):  # a baseline that has gone to 0 comes back as an EAR falls
        thetas[:, :size] = np.where(free, model.flat_start(), maximum.theta)[:size]
    elif covariance is not None and model.conditioned:
        shifts = (points - maximum.theta[size:]) @ np.linalg.pinv(covariance[size:, size:]) @ covariance[size:, :size]
        thetas[:, :size] += np.clip(np.nan_to_num(shifts), -model.units[:size], model.units[:size])
    found = (maximise(model, theta, free, tolerance) for theta in thetas)
    deviances = np.array([each.point.deviance - each.gain if each else np.inf for each in found])
    return np.asarray((deviances - maximum.solution.point.deviance) / scale)


def _charts(maximum: Maximum, theta: Array) -> Iterator[TermChart]:
    model, size, free = maximum.model, len(maximum.model.baseline), maximum.free
    means, background = model.fitted(theta)
    weights = (means - background) ** 2 / np.maximum(means, 1e-300)
    for arrays, slots in zip(model.terms, model.slots, strict=True):
        dose, modifiers, products = ([i - size for i in range(model.size)[slot] if free[i]] for slot in slots)
        own = weights
        if len(model.terms) > 1:
            term = theta[slots.linear] @ arrays.linear * np.exp(theta[slots.exp] @ arrays.exp)
            own = (background * term) ** 2 / np.maximum(means, 1e-300)
        # A coefficient that is held cannot follow the modifiers.
        if dose and own.any() and not theta[slots.linear][~free[slots.linear]].any():
            yield TermChart(dose, modifiers, arrays.exp[free[slots.exp]], own, products).thinned()


def _chart(maximum: Maximum, theta: Array) -> Chart:
    model, size = maximum.model, len(maximum.model.baseline)
    chart = Chart(theta[size:], list(_charts(maximum, theta)))
    if model.additive or not model.form or maximum.free[size:].sum() < 2:
        return chart
    means = model.fitted(theta)[0]
    slopes = (model.slopes(theta, model.rates(theta, span), span).of_log_rate @ means[span] for span in model.spans())
    return replace(
        chart, shares=np.sum(list(slopes), axis=0)[size:] / means.sum(), added=model.form.combine != "multiplicative"
    )


def _covariance(maximum: Maximum, solution: Solution, free: Array, scale: float) -> Array:
    """Only the rays' first guess rests on it, so where the information is void any modest step will do."""
    model, size = maximum.model, len(maximum.model.baseline)
    information = solution.point.expected[np.ix_(free, free)]
    covariance = np.diag(free * (model.units / 10) ** 2)
    if free.any() and not solution.at_edge and scaled_eigen(information)[0][0] > 1e-10:
        covariance[np.ix_(free, free)] = scale * inverse(information)
    return covariance[size:, size:]


def _along_thresholds(maximum: Maximum, smooth: Array, scale: float) -> list[Solution]:
    """The likelihood has many maxima in the threshold, so it is also fitted at a range of them and at its limits."""
    model, where = maximum.model, int(maximum.model.of("threshold").argmax())
    probes, interval = threshold_probes(model), maximum.interval(where, 0.949, scale)
    limits = [limit for limit in (interval.low, interval.high) if limit is not None]
    found = []
    for threshold in np.unique([*probes[:: -(-len(probes) // _THRESHOLDS)], *limits]):
        start = maximum.theta.copy()
        start[where] = threshold
        found.append(maximise(model, start, smooth, 1e-6))
    return [each for each in found if each and each.status == "converged"]


def excess_contours(maximum: Maximum, scale: float) -> Contours | None:
    """Return the contours of the excess parameters, which are traced when they are first used."""
    own, estimated = slice(len(maximum.model.baseline), None), int(maximum.of_excess.sum())
    # On the edge, or beside a baseline of 0, nothing says in which directions several parameters can move.
    is_ordinary = not (maximum.solution.at_edge or isinstance(maximum, Runaway))
    if not estimated or (estimated > 1 and not is_ordinary):
        return None
    covariance = None if maximum.covariance is None else scale * maximum.covariance[own, own]
    return Contours(maximum.theta[own], covariance, partial(_excess_rays, maximum, scale))


def _excess_rays(maximum: Maximum, scale: float) -> Rays:
    """The contours of the excess parameters, with the baseline profiled out. `scale` is the dispersion."""
    model, size = maximum.model, len(maximum.model.baseline)
    smooth, several = maximum.free & ~model.of("threshold"), maximum.free[size:].sum() > 1
    rise: Callable[[Array], Array] = partial(_solved_rise, maximum, scale, 0.1 if several else 1e-8)
    if several and isinstance(model, Poisson):
        rise = _Surface(maximum, model, scale).rise
    reach = np.array([maximum.reach(index) for index in range(size, model.size)])

    means, background = model.fitted(maximum.theta)
    strength = float(np.sum((means - background) ** 2 / np.maximum(means, 1e-300)))
    costly = len(model.cases) > _MANY_ROWS and strength > _STRONG * scale

    def about(solution: Solution, free: Array, depth: float | None = None) -> Rays:
        return trace(
            rise,
            _chart(maximum, solution.theta),
            _covariance(maximum, solution, free, scale),
            reach,
            depth,
            costly=costly,
            sparse=not np.array_equal(free, maximum.free),
        )

    lower = list(maximum.rivals)
    if (smooth != maximum.free).any():
        lower += _along_thresholds(maximum, smooth, scale)
    depths = [np.sqrt(max(each.point.deviance - maximum.solution.point.deviance, 1e-9) / scale) for each in lower]
    others = [about(each, smooth, depth) for each, depth in zip(lower, depths, strict=True) if depth < RADII[-1]]
    return joined(about(maximum.solution, maximum.free), others)
