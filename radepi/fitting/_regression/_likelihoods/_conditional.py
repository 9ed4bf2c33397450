"""The exact conditional likelihood of matched sets that may have several cases."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from radepi._core import Array
from radepi.fitting._regression._likelihoods._likelihood import Likelihood, Point, finite_point, tempering

_STATES = 400_000  # members times cases at a time


class _Batch(NamedTuple):
    """Sets of like size. `rows` is (members, sets), and -1 where a set has no more members."""

    rows: Array
    cases: Array


class _Subsets(NamedTuple):
    """Over all choices of the cases: the log of their total, each member's chance of being one, and a variance."""

    log_total: float
    chances: Array
    variance: Array


def _subsets(log_rates: Array, slopes: Array, cases: Array) -> _Subsets:
    """By the recursion of Gail, Lubin and Rubinstein (1981): k cases among the first i members include i, or do not.

    The variance is that of the chosen members' summed slopes, by the law of total variance over those steps.
    """
    members, sets, most = *log_rates.shape, int(cases.max())
    logs, means = np.full((sets, most + 1), -np.inf), np.zeros((sets, most + 1, slopes.shape[-1]))
    logs[:, 0] = 0
    shares, gaps = np.zeros((members, sets, most)), np.empty((members, *means[:, 1:].shape))
    for member in range(members):
        including = logs[:, :-1] + log_rates[member, :, None]
        logs[:, 1:] = np.logaddexp(logs[:, 1:], including)
        np.exp(including - logs[:, 1:], out=shares[member], where=including > -np.inf)
        gaps[member] = slopes[member, :, None] + means[:, :-1] - means[:, 1:]
        means[:, 1:] += shares[member, ..., None] * gaps[member]
    left, taken = np.eye(most + 1)[cases], np.empty(shares.shape)
    for member in reversed(range(members)):
        taken[member] = left[:, 1:] * shares[member]
        left[:, 1:] -= taken[member]
        left[:, :-1] += taken[member]
    flat = gaps.reshape(shares.size, slopes.shape[-1])
    variance = (flat.T * (taken * (1 - shares)).ravel()) @ flat
    return _Subsets(float(logs[np.arange(sets), cases].sum()), taken.sum(axis=2), variance)


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditional(Likelihood):
    """Rows must be sorted by set. `strata` holds the first row of each."""

    strata: Array

    @cached_property
    def _batches(self) -> list[_Batch]:
        sizes = np.diff(self.strata, append=len(self.cases))
        cases, kinds = np.add.reduceat(self.cases, self.strata).astype(np.intp), np.ceil(np.log2(sizes))
        batches = []
        for kind in np.unique(kinds):
            alike = np.flatnonzero(kinds == kind)
            alike = alike[np.argsort(cases[alike], kind="stable")]
            count = max(1, _STATES // (sizes[alike].max() * cases[alike].max()))
            for sets in np.split(alike, range(count, len(alike), count)):
                places = np.arange(sizes[sets].max())[:, None]
                batches.append(_Batch(np.where(places < sizes[sets], self.strata[sets] + places, -1), cases[sets]))
        return batches

    def _over_sets(self, log_rates: Array, slopes: Array) -> _Subsets:
        padded_rates, padded_slopes = np.append(log_rates, -np.inf), np.pad(slopes.T, ((0, 1), (0, 0)))
        total, chances, variance = 0.0, np.empty(len(padded_rates)), np.zeros((len(slopes), len(slopes)))
        for rows, cases in self._batches:
            own = _subsets(padded_rates[rows], padded_slopes[rows], cases)
            total, chances[rows], variance = total + own.log_total, own.chances, variance + own.variance
        return _Subsets(total, chances[:-1], variance)

    def at(self, theta: Array) -> Point | None:
        everyone = slice(None)
        with np.errstate(all="ignore"):
            rates = self.rates(theta, everyone)
            if not (margin := rates.lowest.min()) > 0:
                return None
            logs, derivatives = np.log(rates.background * rates.relative), self.slopes(theta, rates, everyone)
            slopes = derivatives.of_log_rate
            total, chances, variance = self._over_sets(logs, slopes)
            residual = self.cases - chances
            curvature = self.curvature(theta, rates, derivatives, residual, everyone)
            observed = variance + (slopes * residual) @ slopes.T - curvature
            tempered = variance - (slopes * chances * (1 - tempering(rates.lowest))) @ slopes.T
            deviance = 2 * float(total - self.cases @ logs)
        return finite_point(deviance, slopes @ residual, observed, variance, tempered, margin)

    def fitted(self, theta: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            rates = self.rates(theta, slice(None))
            chances = self._over_sets(np.log(rates.background * rates.relative), np.empty((0, len(self.cases)))).chances
        return chances, chances / rates.relative
