"""Cox's partial likelihood. The sums over risk sets are cumulative sums, so the time is linear in the rows."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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

_RANGE = 1e6  # of the rates that can share a cumulative sum


class _Draws(NamedTuple):
    """The denominators: each one's set, and the share of that set's cases that Efron takes out of it."""

    sets: Array
    shares: Array


class _Sums(NamedTuple):
    """Sums over risk sets. In a running sum a large rate that has left would swamp the small ones that remain.

    So rates of very different sizes go in separate `lanes`, and a lane counts only where it is `occupied`.
    """

    width: int
    lanes: Array | None = None
    occupied: Array | None = None

    def shifted(self, sets: Array, span: slice) -> Array:
        own = sets[span].astype(np.intp)
        return own if self.lanes is None else own + self.width * self.lanes[span]

    def zeros(self, count: int) -> Array:
        return np.zeros((count, self.width * (1 if self.occupied is None else len(self.occupied))))

    def totals(self, steps: Array) -> Array:
        running = np.cumsum(steps.reshape(len(steps), -1, self.width), axis=2)
        return np.asarray(running[:, 0] if self.occupied is None else (running * self.occupied).sum(axis=1))

    def cumulative(self, hazards: Array) -> Array:
        """Before each set."""
        own = hazards[None] if self.occupied is None else hazards * self.occupied
        return np.pad(np.cumsum(own[:, :-1], axis=1), ((0, 0), (1, 0))).ravel()


class _State(NamedTuple):
    rates: Array
    margin: float
    sums: _Sums
    denominators: Array


def _add(steps: Array, first: Array, end: Array, values: Iterable[Array]) -> None:
    for total, value in zip(steps, values, strict=True):
        total += np.bincount(first, value, len(total))
        total -= np.bincount(end, value, len(total))


@dataclass(frozen=True, eq=False, kw_only=True)
class Cox(Likelihood):
    """A row is in the risk sets from `first` to before `end`. If it is a case, it is one of the last of them."""

    first: Array
    end: Array
    efron: bool

    @cached_property
    def _hits(self) -> Array:
        return np.flatnonzero(self.cases)

    @cached_property
    def _width(self) -> int:
        return int(self.end.max()) + 1

    @cached_property
    def _draws(self) -> _Draws:
        sets = np.sort(self.end[self._hits].astype(np.intp) - 1)
        ranks = np.arange(len(sets)) - np.searchsorted(sets, sets)
        return _Draws(sets, self.efron * ranks / np.bincount(sets)[sets])

    @cached_property
    def _extremes(self) -> Array:
        """The rows whose rate is likeliest to reach 0. A look at them spares a pass over all."""
        found = [pick(arrays.linear, axis=1) for arrays in self.terms for pick in (np.argmin, np.argmax)]
        return np.unique(np.concatenate([[0], *found]))

    def set_sizes(self) -> tuple[Array, Array]:
        """The members and the cases of each risk set."""
        steps = np.zeros((1, self._width))
        for span in self.spans():
            _add(steps, self.first[span], self.end[span], [np.ones(len(self.end[span]))])
        return np.cumsum(steps[0, :-1]), np.bincount(self._draws.sets, minlength=self._width - 1)

    def spans(self) -> Iterable[slice]:
        size = max(2 * BLOCK, 2 * self._width)  # each block also costs a pass over the sets
        return (slice(first, first + size) for first in range(0, len(self.cases), size))

    def _sums(self, rates: Array) -> _Sums:
        if rates.max() < _RANGE * rates.min():
            return _Sums(self._width)
        sizes = np.floor(np.log(rates / rates.max()) / -np.log(_RANGE)).clip(0, 60).astype(np.intp)
        sums = _Sums(self._width, sizes, np.ones((sizes.max() + 1, self._width), bool))
        counts, everyone = sums.zeros(1), slice(None)
        _add(counts, sums.shifted(self.first, everyone), sums.shifted(self.end, everyone), [np.ones(len(rates))])
        return sums._replace(occupied=np.cumsum(counts.reshape(-1, self._width), axis=1) > 0)

    def _of_cases(self, values: Array) -> Array:
        """Sums over each set's cases."""
        return np.array([np.bincount(self.end[self._hits] - 1, each, self._width) for each in values]).reshape(
            -1, self._width
        )

    def _state(self, theta: Array) -> _State | None:
        if not self.rates(theta, self._extremes).lowest.min() > 0:
            return None
        rates, margin = np.empty(len(self.cases)), np.inf
        for span in self.spans():
            own = self.rates(theta, span)
            margin = min(own.lowest.min(), margin)
            np.multiply(own.relative, own.background, out=rates[span])
        if not (margin > 0 and rates.min() > 0 and np.isfinite(rates.max())):
            return None
        sums, draws = self._sums(rates), self._draws
        steps = sums.zeros(1)
        for span in self.spans():
            _add(steps, sums.shifted(self.first, span), sums.shifted(self.end, span), [rates[span]])
        tied = self._of_cases(rates[None, self._hits])[0]
        return _State(rates, margin, sums, sums.totals(steps)[0, draws.sets] - draws.shares * tied[draws.sets])

    def _deviance(self, state: _State) -> float:
        return float(2 * (np.log(state.denominators).sum() - np.log(state.rates[self._hits]).sum()))

    def deviance(self, theta: Array) -> float:
        with np.errstate(all="ignore"):
            state = self._state(theta)
            return self._deviance(state) if state else np.inf

    def _means(self, state: _State) -> Iterable[tuple[slice, Array, Array, Array]]:
        """Each block's rows, where they enter and leave the sums, and their expected cases."""
        draws, hazards = self._draws, 1 / state.denominators
        cumulative = state.sums.cumulative(np.bincount(draws.sets, hazards, self._width))
        spared = np.bincount(draws.sets, hazards * draws.shares, self._width)
        for span in self.spans():
            first, end = state.sums.shifted(self.first, span), state.sums.shifted(self.end, span)
            exposure, hits = cumulative[end] - cumulative[first], np.flatnonzero(self.cases[span])
            exposure[hits] -= spared[self.end[span][hits] - 1]
            yield span, first, end, state.rates[span] * exposure

    def at(self, theta: Array) -> Point | None:
        score, (observed, expected, tempered) = np.zeros(self.size), np.zeros((3, self.size, self.size))
        with np.errstate(all="ignore"):
            if (state := self._state(theta)) is None:
                return None
            steps = state.sums.zeros(self.size)
            for span, first, end, means in self._means(state):
                rates = self.rates(theta, span)
                derivatives = self.slopes(theta, rates, span)
                slopes, residual = derivatives.of_log_rate, self.cases[span] - means
                _add(steps, first, end, slopes * state.rates[span])
                score += slopes @ residual
                observed -= self.curvature(theta, rates, derivatives, residual, span)
                weighted = slopes * means
                information = weighted @ slopes.T
                expected += information
                if state.margin < NEAR_EDGE:
                    information = (weighted * tempering(rates.lowest)) @ slopes.T
                tempered += information
            seen = self.slopes(theta, self.rates(theta, self._hits), self._hits).of_log_rate
            (sets, shares), tied = self._draws, self._of_cases(seen * state.rates[self._hits])
            centres = (state.sums.totals(steps)[:, sets] - shares * tied[:, sets]) / state.denominators
            profiled = centres @ centres.T
            observed += seen @ seen.T - profiled
            deviance = self._deviance(state)
        return finite_point(deviance, score, observed, expected - profiled, tempered - profiled, state.margin)

    def fitted(self, theta: Array) -> tuple[Array, Array]:
        means, background = np.zeros((2, len(self.cases)))
        with np.errstate(all="ignore"):
            state = self._state(theta)
            for span, _, _, own in self._means(state) if state else ():
                means[span], background[span] = own, own / self.rates(theta, span).relative
        return means, background
