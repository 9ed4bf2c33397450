"""This module decides whether a value of one parameter is inside its profile-likelihood confidence set.

That takes fits in which the parameter is held and all the others are free. `_walk` uses them to find an end of the
set, and `_pieces` puts the ends together.

The "rise" at a value is (the deviance of that fit - the least deviance) / dispersion. The value is inside the
confidence set if its rise is under the chi-square quantile, the "cut". The other parameters can have several maxima at
one value. Each is called a "branch", as it is followed from value to value.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from radepi._core import Array, ConvergenceError
from radepi.fitting._profile import SearchFailed
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._coordinates import (
    FreeTerm,
    all_but,
    free_terms,
    scales_at,
    steepness,
    with_value,
)
from radepi.fitting._regression._search._solver import Solution, maximise, threshold_grid
from radepi.fitting._regression._search._starts import afresh, tilted_starts
from radepi.models import normal_quantile

STEEP = 10.0  # the log of a factor by which modifiers raise the excess within the data; past it, a few rows have it all
_NEAR = 1e-4  # of deviance: within this of a maximum, the quadratic approximation gives the rest to about 1e-7
_CLEARLY = 2e-3  # of deviance: a difference that is no error of the solver
_WELL_INSIDE = 0.7  # of the cut: a fit that has risen by less need not be finished
_NO_DRIFT = 1e-3  # of a parameter's scale: a climb whose next step is shorter has as good as ended
_LONG_STEP = 2  # of a modifier's scale


class HigherMaximum(ConvergenceError):
    """The search for a limit met a higher likelihood than the fit's, at `theta`."""

    theta: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Profile:
    """A Profile makes the fits in which the parameter at `index` is held.

    `highest` is the maximum, with its `covariance` if it has one, and `others` are the likelihood's lower maxima and
    ridges. `level` is the confidence level, and `scale` the dispersion. A limit that is further away than `reach` is
    called unbounded.

    `runs_off` gives the direction in which a solution takes this parameter: -1, 0 or 1. `further_starts` gives the
    caller's own starts at a value of this parameter. With `seems_single_peaked`, no other branch is looked for.
    `is_far` says that this is a dose coefficient at a modifier's zero, far outside the data. With `may_move`, a higher
    maximum raises `HigherMaximum`; without, the limit fails.
    """

    model: Likelihood
    names: Sequence[str]
    free: Array
    index: int
    highest: Solution
    others: Sequence[Solution]
    covariance: Array | None
    level: float
    scale: float
    reach: float
    runs_off: Callable[[Solution], int]
    further_starts: Callable[[float, Sequence[Solution]], list[Array]]
    seems_single_peaked: bool = False
    is_far: bool = False
    may_move: bool = True

    @cached_property
    def _refitted(self) -> Array:
        """Return the marks of the parameters that are fitted again at each value."""
        return all_but(self.free, self.index)

    @property
    def _tolerance(self) -> float:
        """Return the tolerance of a fit. A dispersion under 1 magnifies its error in the rise."""
        return _NEAR * min(self.scale, 1)

    @cached_property
    def cut(self) -> float:
        """Return the rise at a limit, which is the quantile of chi-square on one degree of freedom."""
        return normal_quantile(self.level) ** 2

    @property
    def role(self) -> str:
        """Return the part of the model that this parameter is in, such as linear, exp or times."""
        return str(self.model.roles[self.index])

    @cached_property
    def modified_term(self) -> FreeTerm | None:
        """Return the term that this parameter modifies, if its size is free."""
        for term in free_terms(self.model, self.free, self.highest.theta):
            if self.index in term.exp or self.index in term.times:
                return term
        return None

    @cached_property
    def unit(self) -> float:
        """Return a change in this parameter that alters some rates by a factor of about e."""
        if self.role == "exp" and self.modified_term:
            # The dose coefficient takes up the modifier's centre, so only its spread counts.
            _, half_widths = self.model.ranges
            return float(1 / half_widths[self.index])
        return float(self.model.units[self.index])

    @property
    def origin(self) -> float:
        """Return the value from which the reach is measured: the estimate, or 0 if that has run off."""
        if self.runs_off(self.highest):
            return 0.0
        return self.value_in(self.highest)

    @cached_property
    def se(self) -> float | None:
        """Return the standard error, if there is one."""
        variance = 0.0 if self.covariance is None else self.covariance[self.index, self.index]
        if variance > 0:
            return float(np.sqrt(self.scale * variance))
        return None

    @cached_property
    def slopes(self) -> Array | None:
        """Return how the other estimates change with this one: their covariance with it, over its variance."""
        if self.covariance is None or not self.se:
            return None
        return np.asarray(self.covariance[self.index] / self.covariance[self.index, self.index])

    def value_in(self, solution: Solution) -> float:
        """Return this parameter's value in a fit."""
        return float(solution.theta[self.index])

    def rise(self, solution: Solution) -> float:
        """Return the rise of a fit. What its next step would gain counts as gained, so that it can stop early."""
        return (solution.point.deviance - solution.gain - self.highest.point.deviance) / self.scale

    def is_inside(self, solution: Solution) -> bool:
        """Return whether a fit is clearly inside the confidence set."""
        return self.rise(solution) < self.cut - _CLEARLY

    def is_long_step(self, theta: Array, value: float) -> bool:
        """Return whether this modifier moves so far that the old dose coefficients are no guide to the new."""
        if self.modified_term is None:
            return False
        scale = scales_at(self.model, [self.modified_term], theta)[self.index]
        return bool(abs(value - theta[self.index]) > _LONG_STEP * scale)

    def without_modified_term(self, theta: Array) -> Array:
        """Return the parameters with 0 for the dose coefficients of the term that this one modifies."""
        if self.modified_term is None:
            return theta.copy()
        return with_value(theta, self.modified_term.linear, 0)

    @cached_property
    def rise_without_term(self) -> float:
        """Return the rise when this modifier's term is 0. No value of the modifier has a greater one."""
        is_known_to_be_strong = self.seems_single_peaked and self.role == "exp"
        if self.modified_term is None or is_known_to_be_strong:
            return inf
        is_in_term = np.isin(np.arange(self.model.size), np.concatenate(self.modified_term))
        refitted = self.free & ~is_in_term & ~self.model.of("threshold")
        null = maximise(self.model, np.where(is_in_term, 0, self.highest.theta), refitted, self._tolerance)
        return self.rise(null) if null else inf

    def slope_has_crossed_zero(self, seed: Solution, solution: Solution) -> bool:
        """Return whether this modifier's one slope has changed its sign, so that the walk has leapt over a gap."""
        term = self.modified_term
        if term is None:
            return False
        # With a second slope or another factor 1 + u v, the term need not vanish where this slope does.
        has_other_products = bool(set(term.times) - {self.index})
        if len(term.linear) > 1 or has_other_products:
            return False
        if max(steepness(self.model, seed.theta), steepness(self.model, solution.theta)) > STEEP:
            return False  # the slope then passes 0 while the excess does not
        slope = term.linear[0]
        signs_differ = bool(np.sign(seed.theta[slope]) * solution.theta[slope] < 0)
        return signs_differ and self.rise_without_term < inf

    def _climb(self, value: float, start: Array, worst: float = inf) -> Solution | None:
        """Return the end of one climb with this parameter held at a value, or None if none can start."""
        start = np.where(self._refitted, start, self.highest.theta)
        start[self.index] = value
        is_threshold = self.model.of("threshold")
        start[is_threshold] = np.maximum(start[is_threshold], 0)  # an extrapolated start can lie under 0
        # Any fit that is well inside the set shows that the value is. It need not be the best.
        enough = self.highest.point.deviance + _WELL_INSIDE * self.scale * self.cut
        solution = maximise(self.model, start, self._refitted, self._tolerance, worst, enough)
        if solution and self.rise(solution) < -_CLEARLY:
            raise self._error_for_higher(solution, value)
        return solution

    def _error_for_higher(self, solution: Solution, value: float) -> Exception:
        """Return the error to raise for a fit that is better than the maximum."""
        if not self.may_move:
            return SearchFailed()
        name = self.names[self.index]
        estimate = self.value_in(self.highest)
        error = HigherMaximum(f"the likelihood is higher at {name} = {value:.4g} than at {estimate:.4g}.")
        error.theta = solution.theta
        return error

    def _fits_from(self, value: float, starts: Iterable[Array]) -> list[Solution]:
        """Return the ends of the climbs from these starts, leaving out those that cannot start."""
        climbs = (self._climb(value, start) for start in starts)
        return [climb for climb in climbs if climb]

    def fit_inside(self, value: float, start: Array, worst: float = inf) -> Solution | None:
        """Return the fit at a value from one start, if it is inside the set. `worst` is that of `maximise`."""
        solution = self._climb(value, start, worst)
        if solution and self.is_inside(solution):
            return solution
        return None

    def best_at(self, value: float, start: Array) -> Solution | None:
        """Fit the other parameters with this one held. Return None if the value is not allowed."""
        if self.role == "threshold" and not 0 <= value <= threshold_grid(self.model)[-1]:
            return None
        fits = self._fits_from(value, [start])
        # A ridge is too flat to climb back from. So before a value is put outside the set, one climb starts afresh.
        is_decided = any(fit.is_at_peak or self.rise(fit) < self.cut for fit in fits)
        if not is_decided:
            held = np.where(self._refitted, 0, self.highest.theta)
            held[self.index] = value
            fits += self._fits_from(value, [afresh(self.model, held, self._refitted)])
        fits += self._fits_from(value, self.further_starts(value, fits))
        best = min(fits, key=self.rise, default=None)
        if best and self._may_be_wrongly_outside(best):
            raise SearchFailed
        return best

    def _may_be_wrongly_outside(self, fit: Solution) -> bool:
        """Return whether a fit is unfinished and seems to be just past the limit. Such a fit overstates the rise."""
        if fit.status != "stalled":
            return False
        is_just_outside = self.cut < self.rise(fit) < 2 * self.cut
        has_stopped_moving = np.abs(fit.drift).max() < _NO_DRIFT
        return is_just_outside and not has_stopped_moving

    def _starts_of_other_branches(self, value: float, nearby: Solution) -> Iterator[Array]:
        """Yield starts that may lead to another branch than that of the `nearby` fit, the cheapest first."""
        others_inside = [other.theta for other in self.others if self.is_inside(other)]
        if others_inside:
            yield from others_inside
            yield self.highest.theta  # the walk may have come from one of the others
        if self.modified_term:
            yield self.without_modified_term(nearby.theta)
        if self.role == "linear" and not self.model.is_large:
            # With one slope held, a steep modifier can make that slope count for nothing, or for a few rows only.
            smooth = self._refitted & ~self.model.of("threshold")
            yield from tilted_starts(self.model, smooth, with_value(nearby.theta, self.index, value))

    def other_branch(self, value: float, nearby: Solution) -> Solution | None:
        """Return another maximum of the other parameters at a limit, if there is one that puts it inside the set."""
        if self.seems_single_peaked:
            return None
        deviance_at_limit = self.highest.point.deviance + self.scale * self.cut
        for start in self._starts_of_other_branches(value, nearby):
            solution = self.fit_inside(value, start, worst=deviance_at_limit)
            if solution:
                return solution
        return None

    @cached_property
    def keeps_its_sign(self) -> bool:
        """Return whether this is a slope that can come very near 0, as its modifiers steepen, but cannot reach it."""
        if self.is_far:
            return True
        if self.seems_single_peaked or self.role != "linear":
            return False
        terms = free_terms(self.model, self.free, self.highest.theta)
        if not any(self.index in term.linear and term.exp.size for term in terms):
            return False
        return self._zero_is_outside(terms)

    def _zero_is_outside(self, terms: Sequence[FreeTerm]) -> bool:
        """Return whether the data are known to reject 0 for this slope."""
        try:
            at_zero = self._climb(0.0, self.highest.theta)
        except SearchFailed:
            return False
        if at_zero is None:
            return True
        if self.is_inside(at_zero):
            return False
        # If it is its term's only slope, then at 0 no modifier matters, and there is no other branch.
        is_alone = any(term.linear.tolist() == [self.index] for term in terms)
        return is_alone or self.other_branch(0.0, at_zero) is None
