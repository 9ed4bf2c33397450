"""A walk goes along the profile likelihood, from a fit inside the confidence set to the end of that piece of the set.

It follows one branch until the rise meets the cut. If another branch is still inside the set there, it goes on along
that one. `_confidence` says what these words mean.
"""

from collections.abc import Callable
from functools import cache
from math import asinh, exp, inf, log, sinh, sqrt
from typing import NamedTuple

import numpy as np

from radepi._core import Array
from radepi.fitting._profile import Jump, SearchFailed, limit_from
from radepi.fitting._regression._search._confidence import STEEP, Profile
from radepi.fitting._regression._search._coordinates import LARGEST_LOG, steepness
from radepi.fitting._regression._search._solver import Solution

_MOST_LEGS = 16  # a new leg starts at each change of branch, and at each closer look at a jump
_COARSE = 0.02  # of the distance walked: how closely a jump is located before the walk starts again from there
_SHORTEST_STEP = 1e-3  # of the first step: a jump that steps as short as this still meet is real
_AS_GOOD_AS_ZERO = 1e-5  # an ERR at the highest dose
_NEAR_ZERO = 1e-3  # of the estimate, or of the parameter's unit
_STEEPEST_WITH_PRODUCT = 25.0  # as STEEP is measured. Past this, 1 + u v would have to cancel more digits than it has.


class End(NamedTuple):
    """An End is one end of a piece of the set. `status` is found, edge, unbounded or failed.

    If the search failed, `value` is as far as it came.
    """

    value: float
    status: str


class _Axis(NamedTuple):
    """An _Axis is the scale on which a walk is made. It turns a value into a `position`, and that back into a `value`.

    It is the value itself, or else a scale on which long distances are short.
    """

    position: Callable[[float], float]
    value: Callable[[float], float]


_STRAIGHT = _Axis(float, float)


def _stretched(width: float) -> _Axis:
    """Return an axis that is straight within about `width` of 0, and logarithmic beyond."""
    return _Axis(lambda value: asinh(value / width), lambda position: width * sinh(position))


def _logarithmic(sign: float) -> _Axis:
    """Return an axis for the values of one sign, on which 0 is infinitely far away. It rises with the value."""
    return _Axis(lambda value: sign * log(abs(value)), lambda position: sign * exp(sign * position))


class _Branch:
    """A _Branch is one maximum of the other parameters, which is followed from a `seed` as this one moves.

    `start` is the seed's position on the axis, and `fits` holds the fit at each position so far.
    """

    def __init__(self, profile: Profile, seed: Solution, axis: _Axis) -> None:
        self.profile = profile
        self.seed = seed
        self.axis = axis
        self.start = axis.position(profile.value_in(seed))
        self.fits = {self.start: seed}
        self.root_of_rise = cache(self._root_of_rise)

    def _root_of_rise(self, position: float) -> float:
        """Return the square root of the rise in deviance. It is nearly straight in the position, as a z score is."""
        solution = self.profile.best_at(self.axis.value(position), self._start_at(position))
        if solution is None:
            return inf
        if self.profile.slope_has_crossed_zero(self.seed, solution):
            # On the way here the term was 0, so the walk has passed a rise that is as high as that.
            return sqrt(self.profile.rise_without_term)
        self.fits[position] = solution
        return sqrt(max(self.profile.rise(solution), 0))

    def nearest(self, position: float) -> Solution:
        """Return the fit so far that is nearest to a position."""
        return self.fits[min(self.fits, key=lambda known: abs(known - position))]

    def _start_at(self, position: float) -> Array:
        """Return the best guess of the other parameters at a position, from the fits that are nearest to it."""
        profile = self.profile
        nearest, *further = sorted(self.fits, key=lambda known: abs(known - position))
        fit = self.fits[nearest]
        shift = position - nearest
        if profile.is_long_step(fit.theta, self.axis.value(position)):
            return profile.without_modified_term(fit.theta)
        if fit.is_at_peak and further and self.fits[further[0]].is_at_peak:
            # Follow the straight line through the two nearest fits.
            second = further[0]
            return np.asarray(fit.theta + shift * (self.fits[second].theta - fit.theta) / (second - nearest))
        if fit is profile.highest and profile.slopes is not None:
            # Follow the tangent at the maximum. The axis's own slope is found by a difference.
            value_per_position = (self.axis.value(nearest + 1e-6) - self.axis.value(nearest)) / 1e-6
            return np.asarray(fit.theta + shift * value_per_position * profile.slopes)
        return fit.theta


def _axis_for(profile: Profile, seed: Solution) -> _Axis:
    """Return the axis for a walk from this seed."""
    value = profile.value_in(seed)
    if profile.keeps_its_sign and value:
        return _logarithmic(np.sign(value))
    # Without a standard error, the limit of a slope may lie at any order of magnitude.
    has_standard_error = seed is profile.highest and profile.se
    if profile.role in ("linear", "times") and not has_standard_error:
        return _stretched(profile.unit)
    return _STRAIGHT


def _first_step(profile: Profile, seed: Solution, axis: _Axis) -> float:
    """Return the length of a walk's first step, on its axis."""
    if seed is profile.highest and profile.se:
        to_wald_limit = sqrt(profile.cut) * profile.se
        if axis is _STRAIGHT:
            return to_wald_limit
        # On the log scale it is a relative change. A far slope is exp(g x a large number), so it may change hugely.
        longest = 30 if profile.is_far else 1
        return min(to_wald_limit / abs(profile.value_in(seed)), longest)
    if axis is not _STRAIGHT:
        return 0.5  # a factor of about 1.6
    if profile.role == "threshold" and seed is not profile.highest:
        return profile.unit / 80  # around a probe of a threshold, a piece can be as narrow as the space between probes
    return profile.unit / 4


def _farthest_value(profile: Profile, value: float, sign: int) -> float:
    """Return the value at which a walk from `value` is called unbounded, if no other piece lies that way."""
    if profile.is_far:
        return sign * exp(LARGEST_LOG)
    # `distance` is the value times the sign, so that more is further on either side.
    distance = max(sign * profile.origin + profile.reach, sign * value)
    term = profile.modified_term
    if profile.role == "exp" and term and term.times.size:
        # A seed that is already steeper than that may still double.
        distance = min(distance, max(_STEEPEST_WITH_PRODUCT * profile.unit, 2 * sign * value))
    return sign * distance


def _goal(profile: Profile, seed: Solution, sign: int, last: End) -> tuple[float, End]:
    """Return how far a walk towards `last` must go, and the end of the piece if it gets there."""
    value = profile.value_in(seed)
    goal = _farthest_value(profile, value, sign) if np.isinf(last.value) else last.value
    if profile.keeps_its_sign and value and value * goal <= 0:
        # The walk cannot pass 0. It stops just short, and 0 is then the end.
        smallest = exp(-LARGEST_LOG) if profile.is_far else _AS_GOOD_AS_ZERO * profile.unit
        return float(np.copysign(smallest, value)), End(0.0, "found")
    return goal, last


class _Walk:
    """A _Walk goes in the direction `sign`, in one or more legs. Each leg follows one branch.

    `seed` is the fit from which the present leg starts, and `step` that leg's first step. `last` is the end of the
    piece if the walk comes to the value `goal`. A method that returns None has set the seed for another leg.
    """

    def __init__(self, profile: Profile, seed: Solution, sign: int, last: End) -> None:
        self.profile = profile
        self.seed = seed
        self.sign = sign
        self.axis = _axis_for(profile, seed)
        self.goal, self.last = _goal(profile, seed, sign, last)
        self.first_step = _first_step(profile, seed, self.axis)
        self.step = self.first_step

    def run(self) -> End:
        """Return the end of the piece."""
        for _ in range(_MOST_LEGS):
            end = self._leg()
            if end is not None:
                return end
        return self._failure()

    def _leg(self) -> End | None:
        """Follow the seed's branch until its rise meets the cut, and return the end of the piece if that is it."""
        branch = _Branch(self.profile, self.seed, self.axis)
        distance = self.sign * (self.axis.position(self.goal) - branch.start)
        if distance <= 0 or self.profile.runs_off(self.seed) == self.sign:
            return self.last
        try:
            position, status = limit_from(
                branch.root_of_rise, branch.start, self.sign * self.step, sqrt(self.profile.cut), distance, _COARSE
            )
        except Jump as jump:
            return self._after_jump(branch, jump)
        except SearchFailed:
            return self._after_failed_fit(branch)
        if position is None:
            return self.last
        if status != "found":
            return self._rounded(self.axis.value(position), status)
        return self._limit_unless_another_branch(branch, position)

    def _after_jump(self, branch: _Branch, jump: Jump) -> End | None:
        """Look again where the rise jumps across the cut.

        The solver may have slipped off the branch. Only a jump that stays under ever shorter steps is real.
        """
        profile = self.profile
        self.seed = branch.nearest(jump.inside)
        # The next step is a few times as long as the stretch in which the jump is known to lie.
        self.step = 4 * _COARSE * max(abs(jump.inside - branch.start), self.step)
        beyond = self.axis.value(jump.outside)
        try:
            still_inside = profile.fit_inside(beyond, self.seed.theta) or profile.other_branch(beyond, self.seed)
        except SearchFailed:  # a maximum that was set aside lies there, so this is no limit
            return self._failure()
        if still_inside:
            self._go_on_from(still_inside)
            return None
        if self.step > _SHORTEST_STEP * self.first_step:
            return None
        # On a steep ridge the arithmetic runs out of digits, and the branch is lost though it goes on. Only where a
        # slope comes to 0 does such a ridge really end.
        is_at_zero = abs(self.axis.value(jump.inside)) < _NEAR_ZERO * profile.unit
        if steepness(profile.model, self.seed.theta) > STEEP and not is_at_zero:
            return self._failure()
        return self._limit_unless_another_branch(branch, jump.inside)

    def _after_failed_fit(self, branch: _Branch) -> End:
        """Return the end of a walk on which the other parameters could not be fitted at some value."""
        profile = self.profile
        # A slope that keeps its sign cannot pass 0. If it has all but come there, 0 is the safe end of its piece.
        sizes_inside = [abs(profile.value_in(fit)) for fit in branch.fits.values() if profile.is_inside(fit)]
        is_near_zero = min(sizes_inside, default=inf) < _NEAR_ZERO * abs(profile.value_in(profile.highest))
        if profile.keeps_its_sign and self.last.value == 0 and is_near_zero:
            return self.last
        return self._failure()

    def _limit_unless_another_branch(self, branch: _Branch, position: float) -> End | None:
        """Return the position where this branch leaves the set as the limit, unless another branch is inside there."""
        value = self.axis.value(position)
        try:
            other = self.profile.other_branch(value, branch.nearest(position))
        except SearchFailed:  # a maximum that was set aside lies there, so this is no limit
            return self._failure()
        if other is None:
            return self._rounded(value, "found")
        self._go_on_from(other)
        return None

    def _go_on_from(self, seed: Solution) -> None:
        """Start the next leg from a new fit. Its step is shorter than the first, as the limit is likely to be near."""
        self.seed = seed
        self.step = self.first_step / 2

    def _failure(self) -> End:
        return End(self.profile.value_in(self.seed), "failed")

    def _rounded(self, value: float, status: str) -> End:
        """Return an end without its noise. An edge or a jump is found by halving, so its last digits mean nothing."""
        profile = self.profile
        may_be_zero = status == "edge" or (profile.role == "linear" and not profile.is_far)
        if may_be_zero and abs(value) < _AS_GOOD_AS_ZERO * profile.unit:
            return End(0.0, status)
        if status == "edge":
            return End(float(f"{value:.7g}"), status)
        return End(value, status)


def end_of_piece(profile: Profile, seed: Solution, sign: int, last: End) -> End:
    """Walk from a seed, down (-1) or up (1), to the end of its piece. If the walk comes to `last`, return that."""
    return _Walk(profile, seed, sign, last).run()
