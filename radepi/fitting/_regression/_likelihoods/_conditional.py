"""The exact conditional likelihood of matched sets that may have several cases.

With r a member's rate, a set with k cases contributes

    (product of r over its cases) / (sum, over every choice of k members, of the product of their r).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from radepi._core import Array
from radepi.datasets import Rows
from radepi.fitting._regression._likelihoods._likelihood import Likelihood, Point, finite_point, tempering
from radepi.fitting._regression._likelihoods._poisson import Poisson

_STATES = 400_000  # members times cases at a time, which bounds the memory of the recursion


class _Batch(NamedTuple):
    """A _Batch holds sets of like size. `rows` is (members, sets), and -1 where a set has no more members."""

    rows: Array
    cases: Array


class _Subsets(NamedTuple):
    """_Subsets holds sums over all choices of the cases, each weighted by the product of its rates.

    `log_total` is the log of the denominators, and `chances` has each member's chance of being chosen. `variance` is
    that of the chosen members' summed slopes.
    """

    log_total: float
    chances: Array
    variance: Array


def _subsets(log_rates: Array, slopes: Array, cases: Array) -> _Subsets:
    """Return the sums for a batch of sets, by the recursion of Gail, Lubin and Rubinstein (1981).

    A choice of k cases among the first i members includes member i, or it does not. So their total is

        B(k, i) = B(k, i - 1) + r_i B(k - 1, i - 1).
    """
    members, sets = log_rates.shape
    most_cases = int(cases.max())
    parameters = slopes.shape[-1]

    # Forwards: log B(k, i), and the mean of the chosen members' summed slopes, for each set and each k.
    logs = np.full((sets, most_cases + 1), -np.inf)
    logs[:, 0] = 0
    means = np.zeros((sets, most_cases + 1, parameters))
    shares = np.zeros((members, sets, most_cases))  # of B(k, i), in the choices that include member i
    gaps = np.empty((members, sets, most_cases, parameters))  # the mean with member i, less that without
    for member in range(members):
        including = logs[:, :-1] + log_rates[member, :, None]
        logs[:, 1:] = np.logaddexp(logs[:, 1:], including)
        np.exp(including - logs[:, 1:], out=shares[member], where=including > -np.inf)
        gaps[member] = slopes[member, :, None] + means[:, :-1] - means[:, 1:]
        means[:, 1:] += shares[member, ..., None] * gaps[member]

    # Backwards: the chance that k cases are still to be chosen, and that this member is then taken.
    remaining = np.eye(most_cases + 1)[cases]
    taken = np.empty(shares.shape)
    for member in reversed(range(members)):
        taken[member] = remaining[:, 1:] * shares[member]
        remaining[:, 1:] -= taken[member]
        remaining[:, :-1] += taken[member]

    # By the law of total variance, each step adds (its chance) x share x (1 - share) x gap gap'.
    flat_gaps = gaps.reshape(shares.size, parameters)
    variance = (flat_gaps.T * (taken * (1 - shares)).ravel()) @ flat_gaps
    return _Subsets(float(logs[np.arange(sets), cases].sum()), taken.sum(axis=2), variance)


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditional(Likelihood):
    """Conditional is the likelihood of matched sets. Rows are sorted by set, and `strata` has the first row of each."""

    method_name: ClassVar[str] = "conditional logistic regression"

    strata: Array

    @cached_property
    def _batches(self) -> list[_Batch]:
        """Return the sets in batches. Their sizes are within a factor of 2, so that little of a batch is padding."""
        sizes = np.diff(self.strata, append=len(self.cases))
        cases = np.add.reduceat(self.cases, self.strata).astype(np.intp)
        size_classes = np.ceil(np.log2(sizes))
        batches = []
        for size_class in np.unique(size_classes):
            alike = np.flatnonzero(size_classes == size_class)
            alike = alike[np.argsort(cases[alike], kind="stable")]
            per_batch = max(1, _STATES // (sizes[alike].max() * cases[alike].max()))
            for sets in np.split(alike, range(per_batch, len(alike), per_batch)):
                places = np.arange(sizes[sets].max())[:, None]
                rows = np.where(places < sizes[sets], self.strata[sets] + places, -1)
                batches.append(_Batch(rows, cases[sets]))
        return batches

    def _over_sets(self, log_rates: Array, slopes: Array) -> _Subsets:
        """Return the sums for all the sets."""
        # Row -1 is the padding: a member with a rate of 0, who is never chosen.
        padded_rates = np.append(log_rates, -np.inf)
        padded_slopes = np.pad(slopes.T, ((0, 1), (0, 0)))
        log_total = 0.0
        chances = np.empty(len(padded_rates))
        variance = np.zeros((len(slopes), len(slopes)))
        for rows, cases in self._batches:
            subsets = _subsets(padded_rates[rows], padded_slopes[rows], cases)
            log_total += subsets.log_total
            chances[rows] = subsets.chances
            variance += subsets.variance
        return _Subsets(log_total, chances[:-1], variance)

    def at(self, theta: Array) -> Point | None:
        everyone = slice(None)
        with np.errstate(all="ignore"):
            rates = self.rates(theta, everyone)
            margin = rates.lowest.min()
            if not margin > 0:  # true of NaN too
                return None
            log_rates = np.log(rates.background * rates.relative)
            derivatives = self.slopes(theta, rates, everyone)
            slopes = derivatives.of_log_rate
            log_total, chances, variance = self._over_sets(log_rates, slopes)
            residual = self.cases - chances
            curvature = self.curvature(theta, rates, derivatives, residual, everyone)
            # The variance is the expected information. With g the slopes, (log r)'' = r'' / r - g g'.
            observed = variance + (slopes * residual) @ slopes.T - curvature
            tempered = variance - (slopes * chances * (1 - tempering(rates.lowest))) @ slopes.T
            deviance = 2 * float(log_total - self.cases @ log_rates)
        return finite_point(deviance, slopes @ residual, observed, variance, tempered, margin)

    def fitted(self, theta: Array) -> tuple[Array, Array]:
        no_slopes = np.empty((0, len(self.cases)))
        with np.errstate(all="ignore"):
            rates = self.rates(theta, slice(None))
            chances = self._over_sets(np.log(rates.background * rates.relative), no_slopes).chances
        return chances, chances / rates.relative


@dataclass(frozen=True, eq=False, kw_only=True)
class OneCaseSets(Poisson):
    """OneCaseSets is the conditional likelihood where each set has one case.

    That equals the Poisson likelihood with a stratum for each set and one person-year for each member, which is
    quicker to compute than the recursion.
    """

    method_name: ClassVar[str] = Conditional.method_name
    gives_rates: ClassVar[bool] = False
    compares_across_lags: ClassVar[bool] = True

    def log_likelihood(self, deviance: float, table: Rows) -> float:
        return Likelihood.log_likelihood(self, deviance, table)
