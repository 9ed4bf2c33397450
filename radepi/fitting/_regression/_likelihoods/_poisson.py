"""The Poisson likelihood.

A row has d cases, and the model expects m = person-years x rate. With g the derivative of log m by the parameters:

    deviance             = 2 sum [d log(d / m) - (d - m)]
    score                = sum (d - m) g
    expected information = sum m g g'
    observed information = sum d g g' - sum (d - m) m'' / m

With strata, each information is less the sum over the strata of (sum m g) (sum m g)' / (sum d).
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from radepi._core import Array
from radepi.datasets import Rows
from radepi.fitting._algebra import inverse
from radepi.fitting._deviance import aic, null_deviance, pearson_squares, unit_deviances
from radepi.fitting._regression._likelihoods._likelihood import (
    BLOCK,
    NEAR_EDGE,
    Likelihood,
    Point,
    finite_point,
    tempering,
)
from radepi.fitting._regression._likelihoods._rates import Rates
from radepi.models import EAR_UNIT


class _Block(NamedTuple):
    """A _Block is a `span` of rows that holds whole strata. Its positions count from its own first row."""

    span: slice
    starts: Array  # the first row of each stratum; empty without strata
    sizes: Array  # the rows in each stratum
    stratum_cases: Array
    case_rows: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Poisson(Likelihood):
    """Poisson is the likelihood of counts of cases. Rows must be sorted by stratum, and each stratum needs a case."""

    method_name: ClassVar[str] = "Poisson regression"
    fingerprint_label: ClassVar[str] = "poisson"
    gives_rates: ClassVar[bool] = True
    compares_across_lags: ClassVar[bool] = False  # a table with another lag has other cells

    person_years: Array
    strata: Array | None = None  # the first row of each stratum

    @property
    def conditioned(self) -> bool:
        return self.strata is not None

    @property
    def typical_excess(self) -> float:
        """Return the excess that doubles the crude rate."""
        if not self.additive:
            return 1.0
        return self.case_count / float(self.person_years.sum()) / EAR_UNIT

    @cached_property
    def level(self) -> Array:
        if self.conditioned or not len(self.baseline):
            return np.zeros(len(self.baseline))
        # The least-squares solution b of X'b = 1.
        return np.asarray(inverse(self.baseline @ self.baseline.T) @ self.baseline.sum(axis=1))

    def flat_start(self) -> Array:
        theta = super().flat_start()
        if not len(self.baseline) or self.strata is not None:
            return theta
        if self.reference is None:
            crude_rate = self.case_count / self.person_years.sum()
        else:
            crude_rate = self.case_count / (self.person_years @ self.reference)
        theta[: len(self.baseline)] = self.level * np.log(crude_rate)
        return theta

    @cached_property
    def _blocks(self) -> list[_Block]:
        """Return the rows in blocks of about `BLOCK`."""
        count = len(self.cases)
        firsts = np.arange(0, count, BLOCK)
        strata = np.empty(0, int)
        if self.strata is not None:
            # A stratum's level needs all its rows, so each block moves back to the start of a stratum.
            strata = self.strata
            firsts = np.unique(strata[np.searchsorted(strata, firsts, side="right") - 1])
        blocks = []
        for first, end in pairwise([*firsts.tolist(), count]):
            starts = strata[np.searchsorted(strata, first) : np.searchsorted(strata, end)] - first
            sizes = np.diff(starts, append=end - first)
            cases = self.cases[first:end]
            stratum_cases = np.add.reduceat(cases, starts) if starts.size else np.empty(0)
            blocks.append(_Block(slice(first, end), starts, sizes, stratum_cases, np.flatnonzero(cases > 0)))
        return blocks

    def _means(self, rates: Rates, block: _Block) -> Array:
        """Return m, the expected cases of each row."""
        means: Array = self.person_years[block.span] * rates.relative
        if isinstance(rates.background, np.ndarray):
            means *= rates.background
        if block.starts.size:
            # Each stratum's own level has a closed form: its fitted cases equal its observed ones.
            means *= np.repeat(block.stratum_cases / np.add.reduceat(means, block.starts), block.sizes)
        return means

    def _profiled(self, weighted: Array, block: _Block) -> Array:
        """Return the information that the strata's own levels take up. `weighted` is m g."""
        if not block.starts.size:
            return np.zeros((self.size, self.size))
        # The sum over strata of (sum m g) (sum m g)' / (sum d).
        sums = np.add.reduceat(weighted, block.starts, axis=1)
        return np.asarray((sums / block.stratum_cases) @ sums.T)

    def at(self, theta: Array) -> Point | None:
        deviance = 0.0
        margin = np.inf
        score = np.zeros(self.size)
        observed, expected, tempered = np.zeros((3, self.size, self.size))
        with np.errstate(all="ignore"):
            for block in self._blocks:
                rates = self.rates(theta, block.span)
                lowest = rates.lowest.min()
                if not lowest > 0:  # true of NaN too
                    return None
                margin = min(margin, lowest)

                cases = self.cases[block.span]
                means = self._means(rates, block)
                residual = cases - means
                derivatives = self.slopes(theta, rates, block.span)
                slopes = derivatives.of_log_rate
                # Sums that are weighted by d need only the rows with a case.
                counts = cases[block.case_rows]
                case_slopes = slopes[:, block.case_rows]

                # 2 sum [d log(d / m) - (d - m)], and sum (d - m) g
                deviance += 2 * (counts @ np.log(counts / means[block.case_rows]) - residual.sum())
                score += slopes @ residual

                # sum m g g'
                weighted = slopes * means
                information = weighted @ slopes.T
                profiled = self._profiled(weighted, block)
                expected += information - profiled

                # sum d g g' - sum (d - m) m'' / m
                curvature = self.curvature(theta, rates, derivatives, residual, block.span)
                observed += (case_slopes * counts) @ case_slopes.T - curvature - profiled

                if lowest < NEAR_EDGE:
                    information = (weighted * tempering(rates.lowest)) @ slopes.T
                tempered += information - profiled
        return finite_point(deviance, score, observed, expected, tempered, margin)

    def fitted(self, theta: Array) -> tuple[Array, Array]:
        means = np.empty(len(self.cases))
        background = np.empty(len(self.cases))
        with np.errstate(all="ignore"):
            for block in self._blocks:
                rates = self.rates(theta, block.span)
                means[block.span] = self._means(rates, block)
                background[block.span] = means[block.span] / rates.relative
        return means, background

    def log_likelihood(self, deviance: float, table: Rows) -> float:
        # With no parameters counted, the AIC is -2 log-likelihood.
        return -aic(table.values("cases"), deviance, 0) / 2

    def has_rows_of(self, other: Likelihood) -> bool:
        # Strata put the rows in an order of their own.
        if not isinstance(other, Poisson) or self.conditioned or other.conditioned:
            return False
        return np.array_equal(self.cases, other.cases) and np.array_equal(self.person_years, other.person_years)

    def null_deviance(self, cases: Array, person_years: Array) -> float:
        """Return the deviance of one rate for all the rows of a table."""
        return null_deviance(cases, person_years)

    def dispersion(self, expected: Array, estimated: int) -> float | None:
        """Return Pearson's chi-square over its degrees of freedom, or None if there are none.

        `estimated` counts the parameters, without the strata.
        """
        strata = 0 if self.strata is None else len(self.strata)
        df = len(expected) - estimated - strata
        if df <= 0:
            return None
        return float(pearson_squares(self.cases, expected).sum()) / df

    def residuals(self, cases: Array, expected: Array, dispersion: float) -> dict[str, Array]:
        """Return each kind of residual, by its name, for the rows of a table."""
        # A stratum without a case expects none. The floor makes its residual 0, and not 0 / 0.
        variances = dispersion * np.maximum(expected, 1e-300)
        return {
            "pearson": (cases - expected) / np.sqrt(variances),
            "deviance": np.sign(cases - expected) * np.sqrt(unit_deviances(cases, expected) / dispersion),
        }
