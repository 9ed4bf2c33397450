"""The profile-likelihood confidence set of one parameter. It may be in several pieces.

Each piece holds a maximum of the likelihood, or runs off with a ridge. So the search walks both ways from each of
those that is high enough, and joins what it finds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import chain, pairwise
from math import asinh, exp, inf, log, sinh, sqrt
from typing import NamedTuple

import numpy as np

from radepi._core import Array, ConvergenceError
from radepi.fitting._profile import Jump, SearchFailed, limit_from
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._coordinates import FreeTerm, free_terms, scales_at, steepness
from radepi.fitting._regression._search._rivals import threshold_probes
from radepi.fitting._regression._search._solver import Solution, maximise, threshold_grid
from radepi.fitting._regression._search._starts import afresh, tilted_starts
from radepi.models import Estimate, normal_quantile

_NEAR = 1e-4  # of deviance: within this of a maximum, the quadratic approximation gives the rest to about 1e-7
_CLEARLY = 2e-3  # of deviance: a difference that is no error of the solver
_LARGEST_LOG = 300.0
_AS_GOOD_AS_ZERO = 1e-5  # an ERR at the highest dose
_NEAR_ZERO = 1e-3  # of the estimate
_NO_GAP = 1e-2  # of a parameter's unit: two walks that end so near one another have met
_STEEPEST_WITH_PRODUCT = 25.0  # as _STEEP. Past this, 1 + u v would have to cancel more digits than there are.
_COARSE = 0.02  # of the distance walked: how closely a jump is located before the walk starts again from there
_MOST_WALKS = 16
_STEEP = 10.0  # the log of a factor by which modifiers raise the excess within the data


class HigherMaximum(ConvergenceError):
    """The search for a limit met a higher likelihood than the fit's, at `theta`."""

    theta: Array


class _Axis(NamedTuple):
    """The scale on which the search walks: the value itself, or else one on which long distances are short."""

    position: Callable[[float], float]
    value: Callable[[float], float]


_STRAIGHT = _Axis(float, float)


def _stretched(width: float) -> _Axis:
    return _Axis(lambda value: asinh(value / width), lambda position: width * sinh(position))


def _logarithmic(sign: float) -> _Axis:
    return _Axis(lambda value: sign * log(abs(value)), lambda position: sign * exp(sign * position))


class _End(NamedTuple):
    """An end of a piece. If the search failed, `value` is as far as it came."""

    value: float
    status: str


class _Piece(NamedTuple):
    low: _End
    high: _End

    def holds(self, value: float) -> bool:
        return self.low.value <= value <= self.high.value


class _Branch:
    """One maximum of the other parameters, which is followed as this one moves."""

    def __init__(self, profile: Profile, seed: Solution, axis: _Axis) -> None:
        self.profile, self.seed, self.axis = profile, seed, axis
        self.start = axis.position(float(seed.theta[profile.index]))
        self.solved = {self.start: seed}
        self.root_of_rise = cache(self._root_of_rise)

    def _root_of_rise(self, position: float) -> float:
        """Return the square root of the rise in deviance. It is nearly straight in the position, as a z score is."""
        solution = self.profile.best_at(self.axis.value(position), self._starts(position))
        if solution is None:
            return inf
        if self.profile.slope_has_crossed_zero(self.seed, solution):
            return sqrt(self.profile.rise_without_term)
        self.solved[position] = solution
        return sqrt(max(self.profile.rise(solution), 0))

    def nearest(self, position: float) -> Solution:
        return self.solved[min(self.solved, key=lambda known: abs(known - position))]

    def _starts(self, position: float) -> Iterator[Array]:
        """Yield starts, the likeliest first."""
        profile, (nearest, *rest) = self.profile, sorted(self.solved, key=lambda known: abs(known - position))
        solution, shift = self.solved[nearest], position - nearest
        if profile.is_long_step(solution.theta, self.axis.value(position)):
            yield profile.without_own_term(solution.theta)
        elif solution.is_settled and rest and self.solved[rest[0]].is_settled:
            yield solution.theta + shift * (self.solved[rest[0]].theta - solution.theta) / (rest[0] - nearest)
        elif solution is profile.highest and profile.slopes is not None:
            per_position = (self.axis.value(nearest + 1e-6) - self.axis.value(nearest)) / 1e-6
            yield solution.theta + shift * per_position * profile.slopes
        else:
            yield solution.theta


@dataclass(frozen=True, eq=False)
class Profile:
    """The profile of the parameter at `index`. `scale` is the dispersion.

    `others` are the likelihood's lower maxima and ridges. `runs_off` gives the direction in which one of those takes
    this parameter: -1, 0 or 1. A limit that is further away than `reach` is called unbounded. `further_starts` gives
    the caller's own starts at a value of this parameter. `is_far` says that it is a dose coefficient at a modifier's
    zero, far outside the data. With `may_move`, a higher maximum raises `HigherMaximum`; without, the limit fails.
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
    def _rest(self) -> Array:
        return np.asarray(self.free & (np.arange(self.model.size) != self.index))

    @cached_property
    def _cut(self) -> float:
        return normal_quantile(self.level) ** 2

    @property
    def _role(self) -> str:
        return str(self.model.roles[self.index])

    @cached_property
    def _term(self) -> FreeTerm | None:
        """The term that this parameter modifies, if its size is free."""
        terms = free_terms(self.model, self.free, self.highest.theta)
        return next((term for term in terms if self.index in (*term.exp, *term.times)), None)

    @cached_property
    def _unit(self) -> float:
        halves = self.model.ranges[1] if self._role == "exp" and self._term else None
        return float(self.model.units[self.index] if halves is None else 1 / halves[self.index])

    @cached_property
    def se(self) -> float | None:
        variance = 0.0 if self.covariance is None else self.covariance[self.index, self.index]
        return float(np.sqrt(self.scale * variance)) if variance > 0 else None

    @cached_property
    def slopes(self) -> Array | None:
        """How the other estimates change with this one, by the covariance."""
        if self.covariance is None or not self.se:
            return None
        return np.asarray(self.covariance[self.index] / self.covariance[self.index, self.index])

    def is_long_step(self, theta: Array, value: float) -> bool:
        """Return whether this modifier moves so far that the old dose coefficients are no guide to the new."""
        if self._term is None:
            return False
        return bool(abs(value - theta[self.index]) > 2 * scales_at(self.model, [self._term], theta)[self.index])

    def without_own_term(self, theta: Array) -> Array:
        return np.where(np.isin(np.arange(len(theta)), self._term.linear if self._term else ()), 0, theta)

    @cached_property
    def rise_without_term(self) -> float:
        """The rise when this modifier's term is 0. No value of the modifier has a greater one."""
        if self._term is None or (self.seems_single_peaked and self._role == "exp"):
            return inf
        is_own = np.isin(np.arange(self.model.size), np.concatenate(self._term))
        rest = self.free & ~is_own & ~self.model.of("threshold")
        null = maximise(self.model, np.where(is_own, 0, self.highest.theta), rest, _NEAR * min(self.scale, 1))
        return self.rise(null) if null else inf

    def slope_has_crossed_zero(self, seed: Solution, solution: Solution) -> bool:
        """Return whether this modifier's one slope has changed its sign, so that the walk has leapt over a gap."""
        if self._term is None or len(self._term.linear) > 1 or set(self._term.times) - {self.index}:
            return False
        if max(steepness(self.model, each.theta) for each in (seed, solution)) > _STEEP:
            return False  # the slope then passes 0 while the excess does not
        slope = self._term.linear[0]
        return bool(np.sign(seed.theta[slope]) * solution.theta[slope] < 0) and self.rise_without_term < inf

    def rise(self, solution: Solution) -> float:
        return (solution.point.deviance - solution.gain - self.highest.point.deviance) / self.scale

    def _climb(self, value: float, start: Array, worst: float = inf) -> Solution | None:
        start = np.where(self._rest, start, self.highest.theta)
        start[self.index] = value
        start[self.model.of("threshold")] = np.maximum(start[self.model.of("threshold")], 0)
        # Any fit that is well inside the set shows that the value is. It need not be the best.
        enough = self.highest.point.deviance + 0.7 * self.scale * self._cut
        solution = maximise(self.model, start, self._rest, _NEAR * min(self.scale, 1), worst, enough)
        if solution and self.rise(solution) < -_CLEARLY:
            if not self.may_move:
                raise SearchFailed
            name, estimate = self.names[self.index], self.highest.theta[self.index]
            error = HigherMaximum(f"the likelihood is higher at {name} = {value:.4g} than at {estimate:.4g}.")
            error.theta = solution.theta
            raise error
        return solution

    def best_at(self, value: float, starts: Iterable[Array]) -> Solution | None:
        """Fit the other parameters with this one held. Return None if the value is not allowed."""
        if self._role == "threshold" and not 0 <= value <= threshold_grid(self.model)[-1]:
            return None
        found = [each for start in starts if (each := self._climb(value, start))]
        # A ridge is too flat to climb back from. So before a value is put outside the set, one climb starts afresh.
        if not any(each.is_settled or self.rise(each) < self._cut for each in found):
            held = np.where(self._rest, 0, self.highest.theta)
            held[self.index] = value
            found += filter(None, [self._climb(value, afresh(self.model, held, self._rest))])
        found += filter(None, [self._climb(value, start) for start in self.further_starts(value, found)])
        best = min(found, key=self.rise, default=None)
        # An unfinished fit overstates the rise, which matters only if it seems to be just past the limit.
        if (
            best
            and best.status == "stalled"
            and self._cut < self.rise(best) < 2 * self._cut
            and not self._is_flat(best)
        ):
            raise SearchFailed
        return best

    @staticmethod
    def _is_flat(solution: Solution) -> bool:
        return bool(np.abs(solution.drift).max() < 1e-3)

    def _inside(self, solutions: Iterable[Solution | None]) -> list[Solution]:
        return [each for each in solutions if each and self.rise(each) < self._cut - _CLEARLY]

    def _other_branch(self, value: float, there: Solution) -> Solution | None:
        """Return another maximum of the other parameters at a limit, if there is one that puts it inside the set."""
        if self.seems_single_peaked:
            return None
        known = [each.theta for each in self._inside(self.others)]
        if known:
            known.append(self.highest.theta)
        if self._term:
            known.append(self.without_own_term(there.theta))
        starts: Iterable[Array] = known
        if self._role == "linear" and not self.model.is_large:
            # With one slope held, a steep modifier can make that slope count for nothing, or for a few rows only.
            held = there.theta.copy()
            held[self.index] = value
            starts = chain(known, tilted_starts(self.model, self._rest & ~self.model.of("threshold"), held))
        worst = self.highest.point.deviance + self.scale * self._cut
        climbs = (self._climb(value, start, worst) for start in starts)
        return next((each for each in climbs if self._inside([each])), None)

    @cached_property
    def _keeps_its_sign(self) -> bool:
        """Whether this is a slope that can come very near 0, as its modifiers steepen, but that cannot reach it."""
        if self.is_far or self.seems_single_peaked or self._role != "linear":
            return self.is_far
        terms = free_terms(self.model, self.free, self.highest.theta)
        if not any(self.index in term.linear and term.exp.size for term in terms):
            return False
        try:
            at_zero = self._climb(0.0, self.highest.theta)
        except SearchFailed:
            return False
        if self._inside([at_zero]):
            return False
        is_alone = any(term.linear.tolist() == [self.index] for term in terms)  # then at 0 no modifier matters
        return is_alone or at_zero is None or self._other_branch(0.0, at_zero) is None

    def _axis(self, seed: Solution) -> _Axis:
        value = float(seed.theta[self.index])
        if self._keeps_its_sign and value:
            return _logarithmic(np.sign(value))
        if self._role in ("linear", "times") and not (seed is self.highest and self.se):
            return _stretched(self._unit)
        return _STRAIGHT

    def _first_step(self, seed: Solution, axis: _Axis) -> float:
        value = float(seed.theta[self.index])
        if seed is self.highest and self.se:
            step = sqrt(self._cut) * self.se
            return step if axis is _STRAIGHT else min(step / abs(value), 30 if self.is_far else 1)
        if axis is _STRAIGHT:  # around a probe of a threshold, a piece can be as narrow as the space between probes
            return self._unit / (80 if self._role == "threshold" and seed is not self.highest else 4)
        return 0.5

    def _goal(self, seed: Solution, sign: int, last: _End) -> tuple[float, _End]:
        """Return how far a walk towards `last` must go, and the end of the piece if it gets there."""
        value, goal = float(seed.theta[self.index]), last.value
        if np.isinf(goal):
            goal = sign * (exp(_LARGEST_LOG) if self.is_far else max(sign * self._origin + self.reach, sign * value))
        if np.isinf(last.value) and self._role == "exp" and self._term and self._term.times.size:
            goal = sign * min(sign * goal, max(_STEEPEST_WITH_PRODUCT * self._unit, 2 * sign * value))
        smallest = exp(-_LARGEST_LOG) if self.is_far else _AS_GOOD_AS_ZERO * self._unit
        if self._keeps_its_sign and value * goal <= 0 and value:
            return float(np.copysign(smallest, value)), _End(0.0, "found")
        return goal, last

    def _end(self, seed: Solution, sign: int, last: _End) -> _End:
        """Walk from a seed to the end of its piece. If the walk comes to `last`, return that."""
        axis, (goal, last) = self._axis(seed), self._goal(seed, sign, last)
        step = first_step = self._first_step(seed, axis)
        for _ in range(_MOST_WALKS):
            branch = _Branch(self, seed, axis)
            distance = sign * (axis.position(goal) - branch.start)
            if distance <= 0 or self.runs_off(seed) == sign:
                return last
            try:
                position, status = limit_from(
                    branch.root_of_rise, branch.start, sign * step, sqrt(self._cut), distance, _COARSE
                )
            except Jump as jump:
                # The solver may have slipped off the branch. Only a jump that stays under ever shorter steps is real.
                seed, position, status = branch.nearest(jump.inside), jump.inside, "found"
                step = 4 * _COARSE * max(abs(position - branch.start), step)
                beyond = axis.value(jump.outside)
                retried = self._inside([self._climb(beyond, seed.theta)])
                if other := retried[0] if retried else self._other_branch(beyond, seed):
                    seed, step = other, first_step / 2
                    continue
                if step > 1e-3 * first_step:
                    continue
                # On a steep ridge the arithmetic runs out of digits, and the branch is lost though it goes on. Only
                # where a slope comes to 0 does such a ridge really end.
                is_at_zero = abs(axis.value(position)) < _NEAR_ZERO * self._unit
                if steepness(self.model, seed.theta) > _STEEP and not is_at_zero:
                    break
            except SearchFailed:
                # Such a slope cannot pass 0. If it has all but come there, 0 is the safe end of its piece.
                inside = [abs(each.theta[self.index]) for each in self._inside(branch.solved.values())]
                is_near_zero = min(inside, default=inf) < _NEAR_ZERO * abs(self.highest.theta[self.index])
                if self._keeps_its_sign and last.value == 0 and is_near_zero:
                    return last
                break
            if position is None:
                return last
            if status != "found":
                return self._rounded(axis.value(position), status)
            try:
                other = self._other_branch(axis.value(position), branch.nearest(position))
            except SearchFailed:  # a maximum that was set aside lies there, so this is no limit
                break
            if other is None:
                return self._rounded(axis.value(position), status)
            seed, step = other, first_step / 2
        return _End(float(seed.theta[self.index]), "failed")

    def _rounded(self, value: float, status: str) -> _End:
        """An edge or a jump is found by halving, so its last digits are noise."""
        may_be_zero = status == "edge" or (self._role == "linear" and not self.is_far)
        if may_be_zero and abs(value) < _AS_GOOD_AS_ZERO * self._unit:
            return _End(0.0, status)
        return _End(float(f"{value:.7g}") if status == "edge" else value, status)

    @property
    def _origin(self) -> float:
        """Where the reach is measured from."""
        return 0.0 if self.runs_off(self.highest) else float(self.highest.theta[self.index])

    def _with_piece(self, pieces: list[_Piece], seed: Solution) -> list[_Piece]:
        """Return the pieces in order, with that of a seed joined to them."""
        value = float(seed.theta[self.index])
        if any(piece.holds(value) for piece in pieces):
            return pieces
        below = [piece for piece in pieces if piece.high.value < value]
        above = pieces[len(below) :]
        low = self._end(seed, -1, below[-1].high if below else _End(-inf, "unbounded"))
        high = self._end(seed, 1, above[0].low if above else _End(inf, "unbounded"))
        # Two pieces are joined where they meet. They are also joined if no end was found between them, since only a
        # value that is known to be rejected may be left out of the set.
        rounding = _NO_GAP * min(self._unit, abs(value))
        if below and (low.value <= below[-1].high.value + rounding or "failed" in (low.status, below[-1].high.status)):
            low = below.pop().low
        if above and (high.value >= above[0].low.value - rounding or "failed" in (high.status, above[0].low.status)):
            high = above.pop(0).high
        return [*below, _Piece(low, high), *above]

    def _probes(self, pieces: Sequence[_Piece]) -> Iterator[tuple[float, Array]]:
        """Yield values at which another piece may lie though no maximum was seen there, each with a start."""
        theta, (low, high) = self.highest.theta, (pieces[0].low.value, pieces[-1].high.value)
        if self._role == "threshold":
            yield from ((probe, theta) for probe in threshold_probes(self.model).tolist())
        elif self._role == "times" and self._term and np.isinf(low) != np.isinf(high):
            # This is a ratio of two slopes. As the one below crosses 0, it passes from infinity to minus infinity.
            yield (self.reach if np.isinf(low) else -self.reach) + self._origin, self.without_own_term(theta)
        elif self.is_far and 0 in (low, high):
            start = np.where(self.model.of("exp"), 0, theta)
            yield -np.sign(theta[self.index]) * 1e-6 * self._unit, start

    def confidence_set(self, estimate: float) -> Estimate:
        if self.rise_without_term < self._cut:  # the data allow no excess, so the modifier can be anything
            return Estimate(estimate, self.se, None, None, "unbounded", "unbounded", "profile", self.level)
        pieces: list[_Piece] = []
        for seed in (self.highest, *self._inside(self.others)):
            pieces = self._with_piece(pieces, seed)
        for value, start in list(self._probes(pieces)):
            if not any(piece.holds(value) for piece in pieces):
                with suppress(SearchFailed):  # the probe has met a maximum that was set aside
                    for seed in self._inside([self._climb(value, start)]):
                        pieces = self._with_piece(pieces, seed)
        low, high = pieces[0].low, pieces[-1].high
        limits = [end.value if end.status in ("found", "edge") else None for end in (low, high)]
        gaps = [(left.high.value, right.low.value) for left, right in pairwise(pieces)]
        return Estimate(
            estimate, self.se, limits[0], limits[1], low.status, high.status, "profile", self.level, gaps=tuple(gaps)
        )
