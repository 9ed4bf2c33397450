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
from radepi.fitting._power_law._power_law_fit import CENTRED, PowerLawFit, residual_frame, without_scale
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
_NO_SCATTER = 1e-12  # a dispersion under this is rounding: the rates lie exactly on the curve


@dataclass(frozen=True, eq=False)
class Observations:
    """The cells of a matrix or the rows of a table, with what the likelihood needs of each."""

    exposure_age: Array
    age: Array
    cases: Array
    person_years: Array
    provenance: Provenance
    index: pd.Index | None = None  # the rows' lines in their file

    @classmethod
    def of_table(cls, table: PersonYearTable) -> Observations:
        """Take each row at its own mean ages."""
        age = table.values("age")
        if not (age > 0).all():
            raise InputError(f"{table.locate(age <= 0)}: an age of 0 has no logarithm. Give the mean age of the row.")
        provenance = table.model_provenance().noting(*pooled_sexes(table))
        cases, years = table.values("cases"), table.values("person_years")
        return cls(table.values("exposure_age"), age, cases, years, provenance, table.index)

    @classmethod
    def of_matrix(cls, matrix: RateMatrix) -> Observations:
        """Take each cell at its central ages. Without counts, its rate is weighted by modelled person-years."""
        years, notes = person_years(matrix)
        cells, years = matrix.cells(), years[matrix.observed]
        cases = cells.rate * years if matrix.cases is None else matrix.cases[matrix.observed]
        provenance = replace(matrix.model_provenance().noting(*notes), modelled_person_years=not matrix.has_counts)
        return cls(cells.exposure_age, cells.age, cases, years, provenance)

    @cached_property
    def terms(self) -> Array:
        """A row for each of the constant, t0 - 30 and log(t / 70)."""
        return np.vstack([np.ones(len(self.age)), centred_ages(self.exposure_age, self.age)])

    def maximum(self, terms: Array, names: Sequence[str]) -> Maximum:
        """Maximise the likelihood of these terms by our own solver, which raises if there is no finite maximum."""
        likelihood = Poisson(cases=self.cases, person_years=self.person_years, baseline=terms)
        return finite_maximum(likelihood, names, str(self.provenance))

    def glm(self, start: Array, overdispersed: bool) -> GLMResultsWrapper:
        """Fit the same likelihood by statsmodels."""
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
    modelled = rows.provenance.modelled_person_years
    is_quasi = overdispersed or modelled
    maximum = rows.maximum(rows.terms, CENTRED)
    if repeated:
        glm, estimates, covariance = None, maximum.theta, inverse(maximum.solution.point.expected)
    else:
        glm = rows.glm(maximum.theta, is_quasi)
        estimates, covariance = glm.params.to_numpy(), np.asarray(glm.normalized_cov_params)
    expected = rows.person_years * np.exp(estimates @ rows.terms)

    # Pearson's dispersion. A quasi-Poisson fit multiplies its variances by it, and has none if no cell is to spare.
    df_resid = len(rows.age) - len(CENTRED)
    dispersion = float(pearson_squares(rows.cases, expected).sum()) / df_resid if df_resid else None
    scale = dispersion if is_quasi else 1.0

    # From the log of f(30, 70) to f(30, 70), by the delta method.
    log_rate, a, b = estimates
    jacobian = np.array([np.exp(log_rate), 1, 1])
    model = PowerLaw.from_centre(
        np.exp(log_rate),
        a,
        b,
        sex=matrix.sex,
        covariance=None if scale is None else scale * covariance * np.outer(jacobian, jacobian),
        provenance=_provenance(rows, dispersion, overdispersed),
    )
    inference = _Inference(rows, model, maximum, expected, scale, matrix, is_quasi, glm)
    counts = {"cells_used": len(rows.age), "cells_lost": 0}
    fit = PowerLawFit(
        model, "poisson", matrix, counts, inference.interval, _residuals=inference.residuals, _poisson=inference
    )
    if modelled:
        return fit  # no cases were counted, so a deviance would have no meaning
    deviance = float(unit_deviances(rows.cases, expected).sum())
    return replace(
        fit,
        deviance=deviance,
        null_deviance=null_deviance(rows.cases, rows.person_years),
        dispersion=dispersion,
        aic=None if overdispersed else aic(rows.cases, deviance, len(CENTRED)),
    )


def _provenance(rows: Observations, dispersion: float | None, overdispersed: bool) -> Provenance:
    if rows.provenance.modelled_person_years:
        return replace(rows.provenance, method="quasi-Poisson, modelled person-years")
    provenance = rows.provenance.noting(*sparse_note(rows.cases))
    if overdispersed:
        return replace(provenance, method="quasi-Poisson").noting(*underdispersed(dispersion))
    return replace(provenance, method="Poisson maximum likelihood")


@dataclass(frozen=True, eq=False)
class _Inference:
    """What is computed only when asked for. `scale` multiplies the variances, and is None if it cannot be estimated."""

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
        columns = {"exposure_age": rows.exposure_age, "age": rows.age}
        frame = pd.DataFrame({**columns, "cases": rows.cases, "person_years": rows.person_years}, rows.index)
        # The default baseline of a table with these columns alone is the same power law.
        spec = Specification("err", tested=False)
        return fit_specification(PersonYearTable(frame, rows.provenance), spec, {}, self.is_quasi)

    def lack_of_fit(self) -> ChiSquare | None:
        quadratic = added_terms(self.maximum, second_degree(*self.rows.terms[1:]))
        return quadratic and against_wider(self.maximum, *quadratic, self.is_quasi)

    def sex_test(self) -> None:
        return None

    def fitted_matrix(self) -> RateMatrix:
        # A Poisson rate has the variance rate / person-years. So for draws to scatter `scale` times as much, as the
        # data do, the person-years are divided by it.
        rates = np.where(self.matrix.observed, grid_rates(self.matrix, self.model), np.nan)
        years = person_years(self.matrix)[0] / max(self.scale or 1, _NO_SCATTER)
        return replace(self.matrix, rates=rates, cases=np.nan_to_num(rates) * years, person_years=years)

    def interval(self, name: str, level: float) -> Estimate:
        if self.scale is None or self.scale < _NO_SCATTER:
            return without_scale(self.model, name)
        maximum, rows = self.maximum, self.rows
        if name == "A":  # log A is the constant of the same model without centring
            terms = np.vstack([np.ones(len(rows.age)), rows.exposure_age, np.log(rows.age)])
            maximum = rows.maximum(terms, ("A", "a", "b"))
        profile = maximum.interval(maximum.names.index(name), level, self.scale)
        if name in ("A", "rate_30_70"):
            profile = profile.exp()
        return replace(profile, estimate=getattr(self.model, name))

    def residuals(self) -> pd.DataFrame:
        rows, expected, spread = self.rows, self.expected, np.sqrt(self.scale or 1)
        frame = residual_frame(rows.exposure_age, rows.age, rows.cases / rows.person_years, self.model)
        frame["pearson"] = (rows.cases - expected) / np.sqrt(expected) / spread
        frame["deviance"] = np.sign(rows.cases - expected) * np.sqrt(unit_deviances(rows.cases, expected)) / spread
        if rows.provenance.modelled_person_years:
            return frame
        return frame.assign(cases=rows.cases, expected_cases=expected)


def quadratic_rates(baseline: RateMatrix, grid: RateMatrix) -> Array:
    """Return the rates of the quadratic that fits a baseline matrix, on the cells of another."""

    def terms(exposure_age: Array, age: Array) -> Array:
        first, second = centred_ages(*np.broadcast_arrays(exposure_age, age))
        return np.array([np.ones(first.shape), first, second, *second_degree(first, second)])

    with quietly():
        rows = Observations.of_matrix(baseline)
    design = terms(rows.exposure_age, rows.age)
    kept = ~aliased(design @ design.T, (design**2).sum(axis=1))
    theta = rows.maximum(design[kept], ["the quadratic baseline"] * int(kept.sum())).theta
    return np.asarray(np.exp(np.tensordot(theta, terms(grid.exposure_ages, grid.ages[:, None])[kept], 1)))
