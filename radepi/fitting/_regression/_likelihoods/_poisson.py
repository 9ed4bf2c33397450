"""The Poisson likelihood. With strata it is also the conditional likelihood of sets that have one case each."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from radepi._core import Array
from radepi.fitting._algebra import inverse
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


class _Rows(NamedTuple):
    span: slice
    starts: Array
    sizes: Array
    stratum_cases: Array
    hits: Array  # the rows with a case


@dataclass(frozen=True, eq=False, kw_only=True)
class Poisson(Likelihood):
    """Rows must be sorted by stratum, and each stratum must have a case."""

    person_years: Array
    strata: Array | None = None  # the first row of each stratum

    @property
    def conditioned(self) -> bool:
        return self.strata is not None

    @property
    def typical_excess(self) -> float:
        return self.case_count / float(self.person_years.sum()) / EAR_UNIT if self.additive else 1.0

    @cached_property
    def level(self) -> Array:
        if self.conditioned or not len(self.baseline):
            return np.zeros(len(self.baseline))
        return np.asarray(inverse(self.baseline @ self.baseline.T) @ self.baseline.sum(axis=1))

    def flat_start(self) -> Array:
        theta = super().flat_start()
        if len(self.baseline) and self.strata is None:
            exposure = self.person_years.sum() if self.reference is None else self.person_years @ self.reference
            theta[: len(self.baseline)] = self.level * np.log(self.case_count / exposure)
        return theta

    @cached_property
    def _blocks(self) -> list[_Rows]:
        count = len(self.cases)
        firsts = np.arange(0, count, BLOCK)
        strata = np.empty(0, int) if self.strata is None else self.strata
        if self.strata is not None:
            firsts = np.unique(strata[np.searchsorted(strata, firsts, side="right") - 1])
        blocks = []
        for first, end in pairwise([*firsts.tolist(), count]):
            starts = strata[np.searchsorted(strata, first) : np.searchsorted(strata, end)] - first
            cases = self.cases[first:end]
            totals = np.add.reduceat(cases, starts) if starts.size else np.empty(0)
            blocks.append(
                _Rows(slice(first, end), starts, np.diff(starts, append=end - first), totals, np.flatnonzero(cases > 0))
            )
        return blocks

    def _means(self, rates: Rates, rows: _Rows) -> Array:
        means: Array = self.person_years[rows.span] * rates.relative
        if isinstance(rates.background, np.ndarray):
            means *= rates.background
        if rows.starts.size:
            # Each stratum's own level has a closed form: its fitted cases equal its observed ones.
            means *= np.repeat(rows.stratum_cases / np.add.reduceat(means, rows.starts), rows.sizes)
        return means

    def at(self, theta: Array) -> Point | None:
        deviance, margin, score = 0.0, np.inf, np.zeros(self.size)
        observed, expected, tempered = np.zeros((3, self.size, self.size))
        with np.errstate(all="ignore"):
            for rows in self._blocks:
                rates = self.rates(theta, rows.span)
                lowest = rates.lowest.min()
                if not lowest > 0:
                    return None
                margin = min(margin, lowest)
                cases, means = self.cases[rows.span], self._means(rates, rows)
                derivatives = self.slopes(theta, rates, rows.span)
                slopes, residual = derivatives.of_log_rate, cases - means
                seen, seen_slopes = cases[rows.hits], slopes[:, rows.hits]
                deviance += 2 * (seen @ np.log(seen / means[rows.hits]) - residual.sum())
                score += slopes @ residual
                weighted = slopes * means
                information = weighted @ slopes.T
                # What the strata's own levels take up of the information.
                profiled = np.zeros(information.shape)
                if rows.starts.size:
                    sums = np.add.reduceat(weighted, rows.starts, axis=1)
                    profiled = (sums / rows.stratum_cases) @ sums.T
                curvature = self.curvature(theta, rates, derivatives, residual, rows.span)
                observed += (seen_slopes * seen) @ seen_slopes.T - curvature - profiled
                expected += information - profiled
                if lowest < NEAR_EDGE:
                    information = (weighted * tempering(rates.lowest)) @ slopes.T
                tempered += information - profiled
        return finite_point(deviance, score, observed, expected, tempered, margin)

    def fitted(self, theta: Array) -> tuple[Array, Array]:
        means, background = np.empty(len(self.cases)), np.empty(len(self.cases))
        with np.errstate(all="ignore"):
            for rows in self._blocks:
                rates = self.rates(theta, rows.span)
                means[rows.span] = self._means(rates, rows)
                background[rows.span] = means[rows.span] / rates.relative
        return means, background
