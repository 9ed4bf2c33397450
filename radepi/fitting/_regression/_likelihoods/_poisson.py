"""The Poisson likelihood of baseline and excess together, with analytic first and second derivatives.

The parameters are, in order: the baseline's coefficients, the dose coefficients, a threshold if there is one,
the log-linear modifiers, and sex.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from radepi._core import Array
from radepi.models import EAR_UNIT, dose_names, dose_terms

_BLOCK = 12_000  # rows at a time, so that time and memory grow in step with the table


class Point(NamedTuple):
    """The deviance, and the derivatives of the log-likelihood. `margin` is the lowest rate over its baseline."""

    deviance: float
    score: Array
    observed: Array
    expected: Array
    margin: float


class _Rows(NamedTuple):
    span: slice
    starts: Array
    sizes: Array
    stratum_cases: Array
    hits: Array


class _Rates(NamedTuple):
    """`relative` is the rate over the baseline, and `slopes` are the derivatives of the log rate."""

    background: Array
    relative: Array
    slopes: Array
    sex_slopes: Array | None


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Rows must be sorted by stratum, and each stratum must have a case. Covariates have a row for each term."""

    cases: Array
    person_years: Array
    baseline: Array
    reference: Array | None = None
    strata: Array | None = None  # the first row of each stratum
    additive: bool = False
    dose: Array = field(default_factory=lambda: np.empty(0))
    response: str | None = None
    breaks: Sequence[float] = ()
    modifiers: Array = field(default_factory=lambda: np.empty((0, 0)))
    sex: Array | None = None

    @cached_property
    def parts(self) -> dict[str, slice]:
        sizes = {
            "baseline": len(self.baseline),
            "dose": len(dose_names(self.response, self.breaks)) if self.response else 0,
            "threshold": int(self.response == "threshold"),
            "modifiers": len(self.modifiers),
            "sex": int(self.sex is not None),
        }
        ends = np.cumsum([0, *sizes.values()]).tolist()
        return {name: slice(*pair) for name, pair in zip(sizes, pairwise(ends), strict=True)}

    @property
    def size(self) -> int:
        return int(self.parts["sex"].stop)

    @cached_property
    def units(self) -> Array:
        """For each parameter, a change that alters the rates by about a factor of e at most."""
        units = np.ones(self.size)
        for name, terms in (("baseline", self.baseline), ("modifiers", self.modifiers)):
            units[self.parts[name]] = [1 / (max(term.max(), -term.min()) or 1) for term in terms]
        if self.response:
            rate = self.cases.sum() / self.person_years.sum() / EAR_UNIT if self.additive else 1.0
            terms = np.array([term.max() for term in dose_terms(self.response, self.dose, self.breaks, 0.0)])
            units[self.parts["dose"]] = rate / np.where(terms > 0, terms, 1)
            units[self.parts["threshold"]] = self.dose.max()
        return units

    @cached_property
    def _blocks(self) -> list[_Rows]:
        count = len(self.cases)
        firsts = np.arange(0, count, _BLOCK)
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

    def _rates(self, theta: Array, span: slice) -> _Rates:
        parts, years = self.parts, self.person_years[span]
        baseline = self.baseline[:, span]
        rate: Array | float = np.exp(theta[parts["baseline"]] @ baseline) if len(baseline) else 1.0
        if self.reference is not None:
            rate = rate * self.reference[span]
        if self.response is None:
            return _Rates(years * rate, np.ones(len(years)), baseline, None)
        slopes = np.empty((self.size, len(years)))
        threshold = theta[parts["threshold"]].sum()
        terms = dose_terms(self.response, self.dose[span], self.breaks, threshold)
        weight: Array | float = EAR_UNIT / rate if self.additive else 1.0
        if len(self.modifiers):
            weight = weight * np.exp(theta[parts["modifiers"]] @ self.modifiers[:, span])
        by_sex: Array | float = 1.0 if self.sex is None else 1 + theta[-1] * self.sex[span]
        response = sum(beta * term for beta, term in zip(theta[parts["dose"]], terms, strict=True))
        relative = 1 + response * weight * by_sex
        weight = weight / relative
        sexed = weight * by_sex
        for slope, term in zip(slopes[parts["dose"]], terms, strict=True):
            np.multiply(term, sexed, out=slope)
        if self.response == "threshold":
            slopes[parts["threshold"]] = -theta[parts["dose"]] * (terms[0] > 0) * sexed
        if len(self.modifiers):
            np.multiply(self.modifiers[:, span], response * sexed, out=slopes[parts["modifiers"]])
        sex_slopes = None
        if self.sex is not None:
            weight = weight * self.sex[span]
            slopes[-1] = response * weight
            sex_slopes = np.array([term * weight for term in terms])
        slopes[parts["baseline"]] = baseline / relative if self.additive else baseline
        return _Rates(years * rate, relative, slopes, sex_slopes)

    def _curvature(self, rates: _Rates, residual: Array, span: slice) -> Array:
        """The sum over rows of residual x (second derivative of the mean) / mean."""
        parts, curvature = self.parts, np.zeros((self.size, self.size))
        base, modifiers = parts["baseline"], parts["modifiers"]
        if len(self.baseline):
            reach = base if self.additive else slice(None)
            curvature[base, reach] = (self.baseline[:, span] * residual) @ rates.slopes[reach].T
            curvature[reach, base] = curvature[base, reach].T
        if len(self.modifiers):
            excess = slice(base.stop, None)
            curvature[modifiers, excess] = (self.modifiers[:, span] * residual) @ rates.slopes[excess].T
            curvature[excess, modifiers] = curvature[modifiers, excess].T
        if rates.sex_slopes is not None:
            curvature[-1, parts["dose"]] = curvature[parts["dose"], -1] = rates.sex_slopes @ residual
        return curvature

    @staticmethod
    def _means(rates: _Rates, rows: _Rows, stratum_cases: Array) -> Array:
        means: Array = rates.background * rates.relative
        if rows.starts.size:
            # Each stratum's own level has a closed form: its fitted cases equal its observed ones.
            means *= np.repeat(stratum_cases / np.add.reduceat(means, rows.starts), rows.sizes)
        return means

    def at(self, theta: Array, barrier: float = 0.0) -> Point | None:
        """None where a rate would not be positive. `barrier` lends each empty row that fraction of a case."""
        deviance, margin, score = 0.0, np.inf, np.zeros(self.size)
        observed, expected = np.zeros((self.size, self.size)), np.zeros((self.size, self.size))
        with np.errstate(all="ignore"):
            for rows in self._blocks:
                rates = self._rates(theta, rows.span)
                lowest = rates.relative.min()
                if not lowest > 0:
                    return None
                margin = min(margin, lowest)
                cases, hits, totals = self.cases[rows.span], rows.hits, rows.stratum_cases
                if barrier:
                    cases, hits = np.where(cases > 0, cases, barrier), np.arange(len(cases))
                    totals = np.add.reduceat(cases, rows.starts) if rows.starts.size else totals
                means = self._means(rates, rows, totals)
                residual, seen, seen_slopes = cases - means, cases[hits], rates.slopes[:, hits]
                deviance += 2 * (seen @ np.log(seen / means[hits]) - residual.sum())
                score += rates.slopes @ residual
                weighted = rates.slopes * (np.maximum(means, barrier) if barrier else means)
                expected += weighted @ rates.slopes.T
                observed += (seen_slopes * seen) @ seen_slopes.T - self._curvature(rates, residual, rows.span)
                if rows.starts.size:
                    sums = np.add.reduceat(rates.slopes * means if barrier else weighted, rows.starts, axis=1)
                    profiled = (sums / totals) @ sums.T
                    observed, expected = observed - profiled, expected - profiled
        finite = np.isfinite(deviance) and np.isfinite(observed).all() and np.isfinite(expected).all()
        return Point(float(deviance), score, observed, expected, float(margin)) if finite else None

    def _all_rates(self, theta: Array) -> Iterator[tuple[_Rows, _Rates]]:
        for rows in self._blocks:
            with np.errstate(all="ignore"):
                rates = self._rates(theta, rows.span)
            yield rows, rates

    def fitted(self, theta: Array) -> tuple[Array, Array]:
        """Each row's expected cases, and the part of them that is background."""
        means, background = np.empty(len(self.cases)), np.empty(len(self.cases))
        for rows, rates in self._all_rates(theta):
            means[rows.span] = self._means(rates, rows, rows.stratum_cases)
            background[rows.span] = means[rows.span] / rates.relative
        return means, background

    def excesses(self, points: Array) -> Array:
        """For each row of excess parameters, every row's ERR; for an EAR model, its excess cases."""
        theta = np.pad(points, ((0, 0), (len(self.baseline), 0)))
        parts = {name: theta[:, part] for name, part in self.parts.items()}
        threshold = np.maximum(parts["threshold"], 0) if parts["threshold"].size else 0.0
        terms = dose_terms(self.response or "linear", self.dose, self.breaks, threshold)
        excess: Array = parts["dose"][:, :1] * terms[0]
        for beta, term in zip(parts["dose"].T[1:], terms[1:], strict=True):
            excess += beta[:, None] * term
        if len(self.modifiers):
            excess *= np.exp(parts["modifiers"] @ self.modifiers)
        if self.sex is not None:
            excess *= 1 + parts["sex"] * self.sex
        if self.additive:
            excess *= self._ear_years
        return excess

    @cached_property
    def _ear_years(self) -> Array:
        return EAR_UNIT * self.person_years

    def worst_row(self, theta: Array) -> tuple[float, Array]:
        """The lowest rate over its baseline, and its gradient."""
        worst, gradient = np.inf, np.zeros(self.size)
        for rows, rates in self._all_rates(theta):
            row = int(np.argmin(rates.relative))
            if not rates.relative[row] >= worst:
                worst, gradient = float(rates.relative[row]), rates.slopes[:, row].copy()
                gradient[self.parts["baseline"]] -= self.baseline[:, rows.span.start + row]
        with np.errstate(invalid="ignore"):
            return worst, gradient * worst
