"""Cox's partial likelihood. The sums over risk sets are cumulative sums, so the time is linear in the rows.

With r a row's rate, each case contributes r / S, where

    S = (sum of r over the risk set) - share x (sum of r over the set's cases).

For Breslow's method the share is 0. For Efron's, it is j / k for the j-th of k tied cases, counted from 0.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from radepi._core import Array
from radepi.fitting._regression._likelihoods._likelihood import (
    BLOCK,
    NEAR_EDGE,
    Likelihood,
    Point,
    finite_point,
    tempering,
)

_RANGE = 1e6  # of the rates that can share a cumulative sum; it costs 6 of a float's 16 digits
_LAST_LANE = 60  # _RANGE ** -60 is below the smallest float


class _Draws(NamedTuple):
    """_Draws has an entry for each case: its set, and the share of that set's cases that is taken out of its S."""

    sets: Array
    shares: Array


class _Sums(NamedTuple):
    """_Sums lays out the running sums over risk sets. A row steps up at its first set, and down after its last.

    A large rate that has left would swamp the small ones that remain. So rates of very different sizes go in separate
    `lanes`, each `width` long, and a lane counts only in the sets where it is `occupied`.
    """

    width: int
    lanes: Array | None = None
    occupied: Array | None = None

    def shifted(self, sets: Array, span: slice) -> Array:
        """Return the position of each row's set within that row's lane."""
        positions = sets[span].astype(np.intp)
        if self.lanes is None:
            return positions
        return np.asarray(positions + self.width * self.lanes[span])

    def zeros(self, count: int) -> Array:
        """Return empty steps for this many sums."""
        lane_count = 1 if self.occupied is None else len(self.occupied)
        return np.zeros((count, self.width * lane_count))

    def totals(self, steps: Array) -> Array:
        """Return each sum in each risk set."""
        running = np.cumsum(steps.reshape(len(steps), -1, self.width), axis=2)
        if self.occupied is None:
            return running[:, 0]
        return np.asarray((running * self.occupied).sum(axis=1))

    def cumulative(self, hazards: Array) -> Array:
        """Return the sum of the hazards before each set, in each lane."""
        by_lane = hazards[None] if self.occupied is None else hazards * self.occupied
        return np.pad(np.cumsum(by_lane[:, :-1], axis=1), ((0, 0), (1, 0))).ravel()


class _State(NamedTuple):
    """A _State holds each row's r and each case's S, at one value of the parameters."""

    rates: Array
    margin: float
    sums: _Sums
    denominators: Array


def _add(steps: Array, first: Array, end: Array, values: Iterable[Array]) -> None:
    """Add each row's values to the steps where it enters the risk sets, and take them off where it leaves."""
    for total, value in zip(steps, values, strict=True):
        total += np.bincount(first, value, len(total))
        total -= np.bincount(end, value, len(total))


@dataclass(frozen=True, eq=False, kw_only=True)
class Cox(Likelihood):
    """Cox is the partial likelihood of a cohort, with Efron's or Breslow's method for ties.

    A row is in the risk sets from `first` to before `end`. A case's event is in its last set, `end` - 1.
    """

    method_name: ClassVar[str] = "Cox regression"

    first: Array
    end: Array
    efron: bool

    @cached_property
    def _case_rows(self) -> Array:
        return np.flatnonzero(self.cases)

    @cached_property
    def _width(self) -> int:
        """Return the number of sets, and one more for the steps down after the last."""
        return int(self.end.max()) + 1

    @cached_property
    def _draws(self) -> _Draws:
        sets = np.sort(self.end[self._case_rows].astype(np.intp) - 1)
        ranks = np.arange(len(sets)) - np.searchsorted(sets, sets)
        # Efron's share is j / k, and Breslow's is 0.
        return _Draws(sets, self.efron * ranks / np.bincount(sets)[sets])

    @cached_property
    def _extremes(self) -> Array:
        """Return the rows whose rate is likeliest to reach 0. A look at them spares a pass over all."""
        rows = [np.array([0])]
        for arrays in self.terms:
            rows += [arrays.linear.argmin(axis=1), arrays.linear.argmax(axis=1)]
        return np.unique(np.concatenate(rows))

    def set_sizes(self) -> tuple[Array, Array]:
        """Return the number of members and the number of cases of each risk set."""
        steps = np.zeros((1, self._width))
        for span in self.spans():
            _add(steps, self.first[span], self.end[span], [np.ones(len(self.end[span]))])
        return np.cumsum(steps[0, :-1]), np.bincount(self._draws.sets, minlength=self._width - 1)

    @cached_property
    def tied_cases(self) -> int:
        """Return the number of cases that share their risk set with another."""
        cases = np.bincount(self._draws.sets)
        return int(cases[cases > 1].sum())

    @property
    def fingerprint_label(self) -> str:
        """Return the name of this likelihood in a fingerprint. Without ties, the two methods are one."""
        if not self.tied_cases:
            return "cox"
        return "cox efron" if self.efron else "cox breslow"

    def spans(self) -> Iterable[slice]:
        size = max(2 * BLOCK, 2 * self._width)  # each block also costs a pass over the sets
        return (slice(first, first + size) for first in range(0, len(self.cases), size))

    def _sums(self, rates: Array) -> _Sums:
        """Return the layout of the running sums, with a lane for each factor of `_RANGE` in the rates."""
        if rates.max() < _RANGE * rates.min():
            return _Sums(self._width)
        lanes = np.floor(np.log(rates / rates.max()) / -np.log(_RANGE)).clip(0, _LAST_LANE).astype(np.intp)
        sums = _Sums(self._width, lanes, np.ones((lanes.max() + 1, self._width), bool))
        counts = sums.zeros(1)
        everyone = slice(None)
        _add(counts, sums.shifted(self.first, everyone), sums.shifted(self.end, everyone), [np.ones(len(rates))])
        return sums._replace(occupied=np.cumsum(counts.reshape(-1, self._width), axis=1) > 0)

    def _of_cases(self, values: Array) -> Array:
        """Return the sum over each set's cases, for each row of values."""
        sets = self.end[self._case_rows] - 1
        sums = [np.bincount(sets, row, self._width) for row in values]
        return np.array(sums).reshape(-1, self._width)

    def _state(self, theta: Array) -> _State | None:
        """Return the rates and the denominators, or None if a rate is not positive and finite."""
        if not self.rates(theta, self._extremes).lowest.min() > 0:
            return None
        rates = np.empty(len(self.cases))
        margin = np.inf
        for span in self.spans():
            block = self.rates(theta, span)
            margin = min(block.lowest.min(), margin)
            np.multiply(block.relative, block.background, out=rates[span])
        if not (margin > 0 and rates.min() > 0 and np.isfinite(rates.max())):
            return None

        sums = self._sums(rates)
        steps = sums.zeros(1)
        for span in self.spans():
            _add(steps, sums.shifted(self.first, span), sums.shifted(self.end, span), [rates[span]])
        tied = self._of_cases(rates[None, self._case_rows])[0]
        sets, shares = self._draws
        denominators = sums.totals(steps)[0, sets] - shares * tied[sets]
        return _State(rates, margin, sums, denominators)

    def _deviance(self, state: _State) -> float:
        # 2 sum over the cases of (log S - log r)
        return float(2 * (np.log(state.denominators).sum() - np.log(state.rates[self._case_rows]).sum()))

    def deviance(self, theta: Array) -> float:
        with np.errstate(all="ignore"):
            state = self._state(theta)
            return self._deviance(state) if state else np.inf

    def _means(self, state: _State) -> Iterable[tuple[slice, Array, Array, Array]]:
        """Yield each block's rows, where they enter and leave the sums, and their expected cases.

        A row expects m = r x (the sum of 1 / S over the cases of the sets that it is in).
        """
        sets, shares = self._draws
        hazards = 1 / state.denominators
        cumulative = state.sums.cumulative(np.bincount(sets, hazards, self._width))
        # By Efron's method, a tied case is only partly at risk in its own set.
        spared = np.bincount(sets, hazards * shares, self._width)
        for span in self.spans():
            first = state.sums.shifted(self.first, span)
            end = state.sums.shifted(self.end, span)
            hazard = cumulative[end] - cumulative[first]
            case_rows = np.flatnonzero(self.cases[span])
            hazard[case_rows] -= spared[self.end[span][case_rows] - 1]
            yield span, first, end, state.rates[span] * hazard

    def _profiled(self, state: _State, steps: Array, case_slopes: Array) -> Array:
        """Return the information that the baseline hazard takes up. `steps` are those of r g, with g the slopes."""
        sets, shares = self._draws
        tied = self._of_cases(case_slopes * state.rates[self._case_rows])
        # The sum over the cases of c c', where c = (derivative of S) / S is the mean slope in the risk set.
        centres = (state.sums.totals(steps)[:, sets] - shares * tied[:, sets]) / state.denominators
        return np.asarray(centres @ centres.T)

    def at(self, theta: Array) -> Point | None:
        score = np.zeros(self.size)
        observed, expected, tempered = np.zeros((3, self.size, self.size))
        with np.errstate(all="ignore"):
            state = self._state(theta)
            if state is None:
                return None
            steps = state.sums.zeros(self.size)
            # With the expected cases m, the derivatives are those of a Poisson likelihood with strata.
            for span, first, end, means in self._means(state):
                rates = self.rates(theta, span)
                derivatives = self.slopes(theta, rates, span)
                slopes = derivatives.of_log_rate
                residual = self.cases[span] - means
                _add(steps, first, end, slopes * state.rates[span])
                score += slopes @ residual
                observed -= self.curvature(theta, rates, derivatives, residual, span)
                weighted = slopes * means
                information = weighted @ slopes.T
                expected += information
                if state.margin < NEAR_EDGE:
                    information = (weighted * tempering(rates.lowest)) @ slopes.T
                tempered += information
            case_slopes = self.slopes(theta, self.rates(theta, self._case_rows), self._case_rows).of_log_rate
            profiled = self._profiled(state, steps, case_slopes)
            observed += case_slopes @ case_slopes.T - profiled
            deviance = self._deviance(state)
        return finite_point(deviance, score, observed, expected - profiled, tempered - profiled, state.margin)

    def fitted(self, theta: Array) -> tuple[Array, Array]:
        means, background = np.zeros((2, len(self.cases)))
        with np.errstate(all="ignore"):
            state = self._state(theta)
            if state is None:
                return means, background
            for span, _, _, block_means in self._means(state):
                means[span] = block_means
                background[span] = block_means / self.rates(theta, span).relative
        return means, background
