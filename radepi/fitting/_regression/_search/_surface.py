"""This module gives the profile deviance of the excess parameters at many points at once, and traces its contours.

A "point" is a row of values for the parameters of the excess. At each, the baseline is fitted again.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import ceil

import numpy as np

from radepi._core import Array
from radepi.fitting._algebra import inverse, scaled_eigen
from radepi.fitting._regression._likelihoods._poisson import Poisson
from radepi.fitting._regression._search._coordinates import with_value
from radepi.fitting._regression._search._maximum import SINGULAR, Maximum, guessed_covariance
from radepi.fitting._regression._search._rivals import SCOUTING_TOLERANCE, threshold_probes
from radepi.fitting._regression._search._runaway import Runaway
from radepi.fitting._regression._search._solver import Solution, maximise
from radepi.fitting._trace import Chart, TermChart, joined, trace
from radepi.models import EAR_UNIT, RADII, Contours, Rays

_VALUES = 60_000  # rows times points at a time, so that the working arrays stay in the processor's cache
_MOST_STEPS = 40  # in the baseline, at one point
_ACCURACY = 0.015  # of the rise, or of 1 if that is more; the contours of several parameters are traced no more closely
_SHORTEST_STEP = 0.01  # of a whole step in the baseline
_THRESHOLDS = 24  # the most at which rays start, besides the threshold's own limits
_JUST_UNDER_95 = 0.949  # the threshold's limits at this level lie inside the 95% contour
_MANY_ROWS = 10_000  # with more, a strong excess gets fewer rays
_STRONG = 50  # about the chi-square of the excess, above which its likelihood is close to normal


@dataclass(frozen=True, eq=False)
class _PoissonSurface:
    """A _PoissonSurface gives the rise in a Poisson deviance for many points at once, more quickly than the solver.

    The baseline is refitted by steps that all use its information at the `maximum`. `scale` is the dispersion. In the
    arrays, each point has a row and each row of the data a column.
    """

    maximum: Maximum
    model: Poisson
    scale: float

    @cached_property
    def _case_rows(self) -> Array:
        return np.flatnonzero(self.model.cases > 0)

    @cached_property
    def _terms(self) -> Array:
        """Return the baseline's terms whose coefficients are free."""
        baseline = self.model.baseline
        return np.asarray(baseline[self.maximum.free[: len(baseline)]])

    @cached_property
    def _terms_at_cases(self) -> Array:
        return self._terms[:, self._case_rows]

    @cached_property
    def _inverse_information(self) -> Array:
        """Return the inverse of the information on the baseline, at the maximum."""
        free = np.flatnonzero(self.maximum.free[: len(self.model.baseline)])
        if not free.size:
            return np.empty((0, 0))
        return inverse(self.maximum.solution.point.expected[np.ix_(free, free)])

    @cached_property
    def _background(self) -> Array:
        """Return the background cases at the maximum, as a single row."""
        _, background = self.model.fitted(self.maximum.theta)
        return background[None]

    @cached_property
    def _background_sums(self) -> Array:
        return np.asarray(self._background @ self._terms.T)

    @cached_property
    def _least(self) -> float:
        """Return the deviance at the maximum, but for the constant that `_at` leaves out."""
        estimate = self.maximum.theta[None, len(self.model.baseline) :]
        return float(self._deviances(estimate, np.inf)[0])

    def _at(self, excess: Array, shifts: Array | None) -> tuple[Array, Array]:
        """Return the deviance but for a constant, and the score of the baseline, with its coefficients shifted."""
        model = self.model
        cases = model.cases[self._case_rows]
        background = self._background
        if shifts is not None:
            background = background * np.exp(shifts @ self._terms)
        means = background + (excess if model.additive else excess * background)
        is_allowed = means.min(axis=1) > 0
        if model.strata is not None:
            # The best level of a stratum makes its fitted cases equal to its observed ones.
            levels = np.add.reduceat(model.cases, model.strata) / np.add.reduceat(means, model.strata, axis=1)
            means *= np.repeat(levels, np.diff(model.strata, append=len(model.cases)), axis=1)

        # deviance = 2 (sum of m - sum of y log m) + a constant, with the means m and the cases y.
        means_at_cases = means[:, self._case_rows]
        deviances = np.where(is_allowed, 2 * (means.sum(axis=1) - np.log(means_at_cases) @ cases), np.inf)
        if not model.additive:
            return deviances, self._terms_at_cases @ cases - means @ self._terms.T  # score = sum of x (y - m)
        # Under an EAR the baseline moves only the background B, so score = sum of x B (y / m - 1).
        sums = self._background_sums if shifts is None else background @ self._terms.T
        return deviances, (cases * background[:, self._case_rows] / means_at_cases) @ self._terms_at_cases.T - sums

    def _deviances(self, points: Array, least: float) -> Array:
        """Return the profile deviance at each point. Each need be accurate only beside its distance from `least`."""
        model = self.model
        excess = model.excesses(points)
        if model.additive:
            excess *= EAR_UNIT * model.person_years
        deviances, scores = self._at(excess, None)
        shifts = np.zeros(scores.shape)  # of the baseline's coefficients, from those at the maximum
        lengths = np.ones((len(points), 1))  # the share of its next step that each point takes
        for _ in range(_MOST_STEPS):
            steps = scores @ self._inverse_information
            gains = np.where(np.isfinite(deviances), (steps * scores).sum(axis=1), 0)
            # The next step would lower the deviance by the gain, to within about this much.
            doubts = gains * np.where(shifts.any(axis=1), 0.5, 2 * np.sqrt(gains / model.cases.sum()))
            unfinished = np.flatnonzero(doubts > _ACCURACY * np.maximum(np.abs(deviances - gains - least), self.scale))
            if not unfinished.size:
                return np.asarray(deviances - gains)

            trial_shifts = shifts[unfinished] + (lengths * steps)[unfinished]
            trial_deviances, trial_scores = self._at(excess[unfinished], trial_shifts)
            is_better = trial_deviances < deviances[unfinished]
            improved = unfinished[is_better]
            deviances[improved] = trial_deviances[is_better]
            scores[improved] = trial_scores[is_better]
            shifts[improved] = trial_shifts[is_better]

            # A step that helped makes the next one longer, up to a whole one. A step that did not is cut.
            longer = np.minimum(1.5 * lengths[unfinished], 1)
            lengths[unfinished] = np.where(is_better[:, None], longer, lengths[unfinished] / 3)
            # Against a rate of 0 the score does not vanish, and there is no more to gain.
            scores[lengths[:, 0] < _SHORTEST_STEP] = 0
        return deviances

    def rise(self, points: Array) -> Array:
        """Return the rise in the profile deviance at each point, over the dispersion."""
        size = max(1, _VALUES // len(self.model.cases))
        parts = [self._deviances(points[start : start + size], self._least) for start in range(0, len(points), size)]
        return np.asarray((np.concatenate(parts) - self._least) / self.scale)


def _move_baselines(maximum: Maximum, free: Array, thetas: Array, points: Array) -> None:
    """Move the baseline in each row of `thetas` to where its fit at that point is best started."""
    model = maximum.model
    size = len(model.baseline)
    covariance = maximum.covariance
    if isinstance(maximum, Runaway):  # a baseline that has gone to 0 comes back as an EAR falls
        thetas[:, :size] = np.where(free, model.flat_start(), maximum.theta)[:size]
    elif covariance is not None and model.conditioned:
        # This is the regression of the baseline's estimates on those of the excess, kept within one unit.
        shifts = (points - maximum.theta[size:]) @ np.linalg.pinv(covariance[size:, size:]) @ covariance[size:, :size]
        thetas[:, :size] += np.clip(np.nan_to_num(shifts), -model.units[:size], model.units[:size])


def _solved_rise(maximum: Maximum, scale: float, tolerance: float, points: Array) -> Array:
    """Return the rise in the profile deviance at each point, by the solver. This serves any likelihood."""
    model = maximum.model
    free = maximum.free & model.of("baseline")
    baselines = np.tile(maximum.theta[: len(model.baseline)], (len(points), 1))
    thetas = np.hstack([baselines, points])
    if free.any():
        _move_baselines(maximum, free, thetas, points)
        fits = (maximise(model, theta, free, tolerance) for theta in thetas)
        deviances = np.array([fit.point.deviance - fit.gain if fit else np.inf for fit in fits])
    else:
        deviances = np.array([model.deviance(theta) for theta in thetas])
    return np.asarray((deviances - maximum.solution.point.deviance) / scale)


def _rise_function(maximum: Maximum, scale: float) -> Callable[[Array], Array]:
    """Return the function that gives the rise at many points."""
    if maximum.of_excess.sum() <= 1:
        # One parameter has only two rays, and its limits are to be exact.
        return partial(_solved_rise, maximum, scale, 1e-8)
    if isinstance(maximum.model, Poisson):
        return _PoissonSurface(maximum, maximum.model, scale).rise
    return partial(_solved_rise, maximum, scale, 0.1)  # loose, since the gain of the next step is counted too


def _information_on_size(excess_cases: Array, means: Array) -> Array:
    """Return each row's Poisson information on the log of the size of an excess: (excess cases)^2 / (all cases)."""
    return np.asarray(excess_cases**2 / np.maximum(means, 1e-300))


def _free_in_excess(maximum: Maximum, slot: slice) -> list[int]:
    """Return the positions of the free parameters of a slot, counted among those of the excess."""
    model = maximum.model
    return [index - len(model.baseline) for index in range(model.size)[slot] if maximum.free[index]]


def _term_charts(maximum: Maximum, theta: Array) -> Iterator[TermChart]:
    """Yield a chart for each term whose size is free and is not 0."""
    model = maximum.model
    free = maximum.free
    means, background = model.fitted(theta)
    for arrays, slots in zip(model.terms, model.slots, strict=True):
        if len(model.terms) > 1:
            term = theta[slots.linear] @ arrays.linear * np.exp(theta[slots.exp] @ arrays.exp)
            weights = _information_on_size(background * term, means)
        else:
            weights = _information_on_size(means - background, means)
        dose, modifiers, products = (_free_in_excess(maximum, slot) for slot in slots)
        # A coefficient that is held cannot follow the modifiers.
        has_held_slope = theta[slots.linear][~free[slots.linear]].any()
        if dose and weights.any() and not has_held_slope:
            yield TermChart(dose, modifiers, arrays.exp[free[slots.exp]], weights, products).thinned()


def _chart(maximum: Maximum, theta: Array) -> Chart:
    """Return the coordinates about `theta` in which the rays are straight."""
    model = maximum.model
    size = len(model.baseline)
    chart = Chart(theta[size:], list(_term_charts(maximum, theta)))
    if model.additive or not model.form or maximum.of_excess.sum() < 2:
        return chart
    # An ERR of several parameters steps in its share of the cases. That needs the slopes of the log of all the fitted
    # cases, which are the slopes of the log rates, averaged over those cases.
    means, _ = model.fitted(theta)
    sums = [model.slopes(theta, model.rates(theta, span), span).of_log_rate @ means[span] for span in model.spans()]
    shares = np.sum(sums, axis=0)[size:] / means.sum()
    return replace(chart, shares=shares, added=model.form.combine != "multiplicative")


def _covariance_for_rays(maximum: Maximum, solution: Solution, free: Array, scale: float) -> Array:
    """Return a covariance of the excess parameters about a solution.

    Only the rays' first guess rests on it, so where the information is void any modest step will do.
    """
    size = len(maximum.model.baseline)
    information = solution.point.expected[np.ix_(free, free)]
    covariance = guessed_covariance(maximum.model, free)
    if free.any() and not solution.at_edge:
        eigenvalues, _, _ = scaled_eigen(information)
        if eigenvalues[0] > SINGULAR:
            covariance[np.ix_(free, free)] = scale * inverse(information)
    return covariance[size:, size:]


def _fits_along_thresholds(maximum: Maximum, smooth: Array, scale: float) -> list[Solution]:
    """Return the fits at a range of thresholds and at the threshold's limits, as the likelihood has many maxima."""
    model = maximum.model
    index = int(model.of("threshold").argmax())
    probes = threshold_probes(model)
    stride = ceil(len(probes) / _THRESHOLDS)
    interval = maximum.interval(index, _JUST_UNDER_95, scale)
    limits = [limit for limit in (interval.low, interval.high) if limit is not None]
    fits = []
    for threshold in np.unique([*probes[::stride], *limits]):
        fit = maximise(model, with_value(maximum.theta, index, threshold), smooth, SCOUTING_TOLERANCE)
        if fit and fit.status == "converged":
            fits.append(fit)
    return fits


def _is_costly_and_near_normal(maximum: Maximum, scale: float) -> bool:
    """Return whether the data have many rows and a strong excess, so that fewer rays are wanted and will do."""
    means, background = maximum.model.fitted(maximum.theta)
    chi_square = float(np.sum(_information_on_size(means - background, means)))
    return len(maximum.model.cases) > _MANY_ROWS and chi_square > _STRONG * scale


def _excess_rays(maximum: Maximum, scale: float) -> Rays:
    """Return the rays to the contours, from the maximum and from each lower one that the contours enclose."""
    model = maximum.model
    rise = _rise_function(maximum, scale)
    reach = np.array([maximum.reach(index) for index in range(len(model.baseline), model.size)])
    costly = _is_costly_and_near_normal(maximum, scale)

    def rays_from(solution: Solution, free: Array, depth: float | None = None) -> Rays:
        return trace(
            rise,
            _chart(maximum, solution.theta),
            _covariance_for_rays(maximum, solution, free, scale),
            reach,
            depth,
            costly=costly,
            sparse=not np.array_equal(free, maximum.free),
        )

    smooth = maximum.free & ~model.of("threshold")
    lower_maxima = list(maximum.rivals)
    if maximum.free[model.of("threshold")].any():
        lower_maxima += _fits_along_thresholds(maximum, smooth, scale)
    lower_rays = []
    for lower in lower_maxima:
        # Its depth is the root of its rise, as a contour's radius is. Rounding must not make that rise negative.
        depth = np.sqrt(max(lower.point.deviance - maximum.solution.point.deviance, 1e-9) / scale)
        if depth < RADII[-1]:
            lower_rays.append(rays_from(lower, smooth, depth))
    return joined(rays_from(maximum.solution, maximum.free), lower_rays)


def excess_contours(maximum: Maximum, scale: float) -> Contours | None:
    """Return the contours of the excess parameters, with the baseline profiled out. `scale` is the dispersion.

    They are traced when they are first used.
    """
    estimated = int(maximum.of_excess.sum())
    # On the edge, or beside a baseline of 0, nothing says in which directions several parameters can move.
    is_ordinary = not (maximum.solution.at_edge or isinstance(maximum, Runaway))
    if not estimated or (estimated > 1 and not is_ordinary):
        return None
    excess = slice(len(maximum.model.baseline), None)
    covariance = None if maximum.covariance is None else scale * maximum.covariance[excess, excess]
    return Contours(maximum.theta[excess], covariance, partial(_excess_rays, maximum, scale))
