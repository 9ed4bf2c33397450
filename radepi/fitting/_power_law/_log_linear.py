"""The power law of one group as a Poisson GLM:

log E[cases] = log(person-years) + log f(30, 70) + a (t0 - 30) + b log(t / 70).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, quietly
from radepi.datasets import PersonYearTable, RateMatrix, pooled_sexes
from radepi.fitting._algebra import aliased, inverse
from radepi.fitting._chi_square import ChiSquare
from radepi.fitting._deviance import aic, null_deviance, pearson_squares, sparse_note, underdispersed, unit_deviances
from radepi.fitting._glm import fit_glm
from radepi.fitting._power_law._criteria import grid_rates
from radepi.fitting._power_law._person_years import person_years
from radepi.fitting._power_law._power_law_fit import CENTRED, NO_SCATTER, PowerLawFit, residual_frame, without_scale
from radepi.fitting._regression._designs._baseline import second_degree
from radepi.fitting._regression._designs._design import Specification
from radepi.fitting._regression._likelihoods._poisson import Poisson
from radepi.fitting._regression._results._excess_fit import ExcessFit, fit_specification
from radepi.fitting._regression._results._lack_of_fit import added_terms, against_wider
from radepi.fitting._regression._search._find import finite_maximum
from radepi.fitting._regression._search._maximum import Maximum
from radepi.models import Estimate, PowerLaw, Provenance, centred_ages

if TYPE_CHECKING:
    from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper

_GLM_PARAMETERS = ("log_rate_30_70", "a", "b")


@dataclass(frozen=True, eq=False)
class Observations:
    """Observations are the cells of a matrix or the rows of a table, with what the likelihood needs of each.

    The four arrays have one value for each. `index` has the lines of a table's rows in their file.
    """

    exposure_age: Array
    age: Array
    cases: Array
    person_years: Array
    provenance: Provenance
    index: pd.Index | None = None

    @classmethod
    def of_table(cls, table: PersonYearTable) -> Observations:
        """Take each row at its mean ages."""
        age = table.values("age")
        if not (age > 0).all():
            raise InputError(f"{table.locate(age <= 0)}: an age of 0 has no logarithm. Give the mean age of the row.")
        provenance = table.model_provenance().noting(*pooled_sexes(table))
        cases = table.values("cases")
        years = table.values("person_years")
        return cls(table.values("exposure_age"), age, cases, years, provenance, table.index)

    @classmethod
    def of_matrix(cls, matrix: RateMatrix) -> Observations:
        """Take each cell at its central ages. Without counts, its rate is weighted by modelled person-years."""
        cells = matrix.cells()
        years, notes = person_years(matrix)
        years = years[matrix.observed]
        # Poisson's estimating equations stay unbiased under any fixed weights, so rate x weight can stand for cases.
        cases = cells.rate * years if matrix.cases is None else matrix.cases[matrix.observed]
        provenance = replace(matrix.model_provenance().noting(*notes), modelled_person_years=not matrix.has_counts)
        return cls(cells.exposure_age, cells.age, cases, years, provenance)

    @cached_property
    def terms(self) -> Array:
        """Return a row for each of the constant, t0 - 30 and log(t / 70)."""
        return np.vstack([np.ones(len(self.age)), centred_ages(self.exposure_age, self.age)])

    def maximum(self, terms: Array, names: Sequence[str]) -> Maximum:
        """Maximise the likelihood of these terms by our own solver, which raises if there is no finite maximum."""
        likelihood = Poisson(cases=self.cases, person_years=self.person_years, baseline=terms)
        return finite_maximum(likelihood, names, str(self.provenance))

    def glm(self, start: Array, overdispersed: bool) -> GLMResultsWrapper:
        """Fit the same likelihood by statsmodels, with labels that make its own summary readable."""
        index = self.index
        if index is None:
            index = pd.MultiIndex.from_arrays([self.age, self.exposure_age], names=["age", "exposure_age"])
        response = "rate x MODELLED person-years" if self.provenance.modelled_person_years else "cases"
        cases = pd.Series(self.cases, index, name=response)
        terms = pd.DataFrame(self.terms.T, index, list(_GLM_PARAMETERS))
        return fit_glm(cases, terms, np.log(self.person_years), start, overdispersed=overdispersed)


def fit_one_group(rows: Observations, matrix: RateMatrix, *, overdispersed: bool, repeated: bool) -> PowerLawFit:
    """Fit a baseline or an exposed group. `matrix` is that on which Gubin's criteria are judged.

    statsmodels gives the estimates, unless the fit is `repeated` in a loop. Our solver then does: it is several times
    quicker, and a test holds the two equal.
    """
    is_modelled = rows.provenance.modelled_person_years
    is_quasi = overdispersed or is_modelled  # modelled person-years are known only up to a factor

    # Our solver runs in either case, since only it can tell when there is no finite maximum.
    maximum = rows.maximum(rows.terms, CENTRED)
    if repeated:
        glm = None
        estimates = maximum.theta
        poisson_covariance = inverse(maximum.solution.point.expected)
    else:
        glm = rows.glm(maximum.theta, is_quasi)
        estimates = glm.params.to_numpy()
        poisson_covariance = np.asarray(glm.normalized_cov_params)
    expected = rows.person_years * np.exp(estimates @ rows.terms)

    # A quasi-Poisson fit multiplies its variances by the dispersion, and has none if that cannot be estimated.
    dispersion = _dispersion(rows.cases, expected)
    scale = dispersion if is_quasi else 1.0
    covariance = None if scale is None else scale * poisson_covariance
    model = _power_law(estimates, covariance, matrix.sex, _provenance(rows, dispersion, overdispersed))

    inference = _GlmInference(rows, model, maximum, expected, scale, matrix, is_quasi, glm)
    counts = {"cells_used": len(rows.age), "cells_lost": 0}
    fit = PowerLawFit(
        model, "poisson", matrix, counts, inference.interval, _residuals=inference.residuals, _poisson=inference
    )
    if is_modelled:
        return fit  # no cases were counted, so a deviance would have no meaning
    deviance = float(unit_deviances(rows.cases, expected).sum())
    return replace(
        fit,
        deviance=deviance,
        null_deviance=null_deviance(rows.cases, rows.person_years),
        dispersion=dispersion,
        aic=None if overdispersed else aic(rows.cases, deviance, len(CENTRED)),  # quasi-Poisson has no likelihood
    )


def _dispersion(cases: Array, expected: Array) -> float | None:
    """Return Pearson's chi-square over the residual degrees of freedom, or None if there are none."""
    df_resid = len(cases) - len(CENTRED)
    if not df_resid:
        return None
    return float(pearson_squares(cases, expected).sum()) / df_resid


def _power_law(estimates: Array, covariance: Array | None, sex: str | None, provenance: Provenance) -> PowerLaw:
    """Return the curve for the estimates and the covariance of the GLM, whose first parameter is log f(30, 70)."""
    log_rate, a, b = estimates
    rate_30_70 = np.exp(log_rate)
    if covariance is not None:
        # The delta method: the slope of f(30, 70) by its log is f(30, 70), and a and b stay as they are.
        slopes = np.array([rate_30_70, 1, 1])
        covariance = covariance * np.outer(slopes, slopes)
    return PowerLaw.from_centre(rate_30_70, a, b, sex=sex, covariance=covariance, provenance=provenance)


def _provenance(rows: Observations, dispersion: float | None, overdispersed: bool) -> Provenance:
    """Return the provenance of the rows, with the name of the method and the notes on the counts."""
    if rows.provenance.modelled_person_years:
        return replace(rows.provenance, method="quasi-Poisson, modelled person-years")
    provenance = rows.provenance.noting(*sparse_note(rows.cases))
    if overdispersed:
        return replace(provenance, method="quasi-Poisson").noting(*underdispersed(dispersion))
    return replace(provenance, method="Poisson maximum likelihood")


@dataclass(frozen=True, eq=False)
class _GlmInference:
    """A _GlmInference computes the intervals, the residuals and the `PoissonDetails` of a fit to one group.

    `expected` has the fitted cases of the `rows`. `scale` multiplies the variances, and is None if it cannot be
    estimated. `fitted_glm` is None if statsmodels has not been run.
    """

    rows: Observations
    model: PowerLaw
    maximum: Maximum
    expected: Array
    scale: float | None
    matrix: RateMatrix
    is_quasi: bool
    fitted_glm: GLMResultsWrapper | None

    @property
    def nobs(self) -> int:
        return len(self.rows.age)

    @property
    def parameter_count(self) -> int:
        return len(CENTRED)

    def glm(self) -> GLMResultsWrapper:
        return self.fitted_glm or self.rows.glm(self.maximum.theta, self.is_quasi)

    def regression(self) -> ExcessFit:
        rows = self.rows
        columns = {
            "exposure_age": rows.exposure_age,
            "age": rows.age,
            "cases": rows.cases,
            "person_years": rows.person_years,
        }
        table = PersonYearTable(pd.DataFrame(columns, rows.index), rows.provenance)
        # The default baseline of a table with these columns alone is the same power law.
        return fit_specification(table, Specification("err", tested=False), {}, self.is_quasi)

    def lack_of_fit(self) -> ChiSquare | None:
        quadratic = added_terms(self.maximum, second_degree(*self.rows.terms[1:]))
        if quadratic is None:
            return None
        return against_wider(self.maximum, *quadratic, self.is_quasi)

    def sex_test(self) -> None:
        return None  # one group has no excess for the sexes to share

    def fitted_matrix(self) -> RateMatrix:
        rates = np.where(self.matrix.observed, grid_rates(self.matrix, self.model), np.nan)
        years, _ = person_years(self.matrix)
        # A Poisson rate has the variance rate / person-years. So for draws to scatter `scale` times as much, as the
        # data do, the person-years are divided by it.
        years = years / max(self.scale or 1, NO_SCATTER)
        return replace(self.matrix, rates=rates, cases=np.nan_to_num(rates) * years, person_years=years)

    def interval(self, name: str, level: float) -> Estimate:
        """Return a parameter with its profile-likelihood interval."""
        if self.scale is None or self.scale < NO_SCATTER:
            return without_scale(self.model, name)
        maximum = self._uncentred_maximum() if name == "A" else self.maximum
        profile = maximum.interval(maximum.names.index(name), level, self.scale)
        if name in ("A", "rate_30_70"):  # the GLM has their logs
            profile = profile.exp()
        return replace(profile, estimate=getattr(self.model, name))

    def _uncentred_maximum(self) -> Maximum:
        """Return the same fit as log A + a t0 + b log t, in which log A is a parameter that can be profiled."""
        rows = self.rows
        terms = np.vstack([np.ones(len(rows.age)), rows.exposure_age, np.log(rows.age)])
        return rows.maximum(terms, ("A", "a", "b"))

    def residuals(self) -> pd.DataFrame:
        """Return each row's observed and fitted rate, and its Pearson and deviance residuals over the root scale."""
        rows = self.rows
        expected = self.expected
        root_scale = np.sqrt(self.scale or 1)
        excess = rows.cases - expected
        frame = residual_frame(rows.exposure_age, rows.age, rows.cases / rows.person_years, self.model)
        frame["pearson"] = excess / np.sqrt(expected) / root_scale
        frame["deviance"] = np.sign(excess) * np.sqrt(unit_deviances(rows.cases, expected)) / root_scale
        if rows.provenance.modelled_person_years:
            return frame  # its "cases" were never counted
        return frame.assign(cases=rows.cases, expected_cases=expected)


def quadratic_rates(baseline: RateMatrix, grid: RateMatrix) -> Array:
    """Return the rates of the quadratic that fits a baseline matrix, on the cells of another."""
    with quietly():
        rows = Observations.of_matrix(baseline)
    terms = _quadratic_terms(rows.exposure_age, rows.age)
    # A matrix with few rows or columns cannot tell all six terms apart.
    kept = ~aliased(terms @ terms.T, (terms**2).sum(axis=1))
    names = ["the quadratic baseline"] * int(kept.sum())
    coefficients = rows.maximum(terms[kept], names).theta

    grid_terms = _quadratic_terms(grid.exposure_ages, grid.ages[:, None])
    return np.asarray(np.exp(np.tensordot(coefficients, grid_terms[kept], 1)))


def _quadratic_terms(exposure_age: Array, age: Array) -> Array:
    """Return the six terms of a quadratic in t0 - 30 and log(t / 70), along the first axis."""
    centred_exposure_age, log_age = centred_ages(*np.broadcast_arrays(exposure_age, age))
    constant = np.ones(log_age.shape)
    return np.array([constant, centred_exposure_age, log_age, *second_degree(centred_exposure_age, log_age)])
