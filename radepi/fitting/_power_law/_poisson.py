"""The three-parameter function by Poisson maximum likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, Range, argument, no_effect, quietly
from radepi.datasets import (
    DOSE_CUTS,
    DataOptions,
    PersonYearTable,
    RateMatrix,
    Source,
    as_data,
    in_dose_group,
    pooled_sexes,
    to_matrix,
)
from radepi.fitting._chi_square import ChiSquare
from radepi.fitting._deviance import aic, null_deviance, pearson_squares, sparse_note, underdispersed, unit_deviances
from radepi.fitting._power_law._criteria import grid_rates
from radepi.fitting._power_law._person_years import person_years
from radepi.fitting._power_law._power_law_fit import (
    CENTRED,
    PowerLawFit,
    as_matrix,
    residual_frame,
    without_scale,
)
from radepi.fitting._power_law._radiogenic import ear_specification, fit_radiogenic
from radepi.fitting._power_law._two_group import fit_two_groups, has_counts
from radepi.fitting._regression._designs._baseline import checked_shape, second_degree
from radepi.fitting._regression._designs._design import Specification
from radepi.fitting._regression._likelihoods._poisson import Poisson
from radepi.fitting._regression._results._lack_of_fit import added_terms, against_wider
from radepi.fitting._regression._search._algebra import aliased, inverse
from radepi.fitting._regression._search._maximum import Maximum, find_maximum
from radepi.models import Estimate, PowerLaw, Provenance, centred_ages


class _Rows(NamedTuple):
    exposure_age: Array
    age: Array
    cases: Array
    person_years: Array
    provenance: Provenance

    def maximum(self, terms: Array, names: Sequence[str]) -> Maximum:
        likelihood = Poisson(cases=self.cases, person_years=self.person_years, baseline=terms)
        return find_maximum(likelihood, names, {}, str(self.provenance))


def fit_poisson(
    data: RateMatrix | PersonYearTable | Sequence[RateMatrix] | Source,
    *,
    group: str | None = None,
    overdispersed: bool = False,
    dose_cuts: Range = DOSE_CUTS,
    baseline_shape: str = "power-law",
    **reading: Unpack[DataOptions],
) -> PowerLawFit:
    """Fit A exp(a t0) t^b by Poisson likelihood, with profile intervals.

    A radiogenic matrix with its baseline and mean dose gives back the exposed group's rates, and the two groups are
    fitted together. The baseline's shape can decide the answer, so a power law is tested, in ``lack_of_fit``.

    Parameters
    ----------
    data
        A table is fitted row by row, at each row's own mean ages. A matrix is fitted at its centres; if it has rates
        only, by quasi-Poisson with modelled person-years. A radiogenic matrix for each sex, like a table of both, gets
        one excess over a baseline for each, and ``sex_test`` tests that.
    group
        The rows of a table with doses: ``baseline`` (the default), ``exposed`` or ``radiogenic``. For the last, the
        baseline and a linear excess absolute rate are fitted together.
    overdispersed
        Scale the variances by Pearson's dispersion.
    dose_cuts
        In Gy: the baseline group lies under the first, and the exposed group up to the second.
    baseline_shape
        That of the baseline under a radiogenic fit: ``power-law``, or ``quadratic`` in t0 and log t.
    **reading
        As for `fit_gfm`.

    Examples
    --------
    >>> from radepi import datasets
    >>> round(fit_poisson(datasets.load_matrix("lss-baseline-male").select(ages=(20, 90))).model.b, 1)
    5.2
    >>> both = [datasets.load_matrix(f"lss-radiogenic-{sex}").select(ages=(20, 90)) for sex in ("male", "female")]
    >>> round(fit_poisson(both, baseline_shape="quadratic").model.a, 2)
    -0.03
    """
    data = as_data(data, group, reading)
    return poisson_fit(data, group, ear_specification(checked_shape(baseline_shape)), overdispersed, dose_cuts)


def poisson_fit(
    data: RateMatrix | PersonYearTable | Sequence[RateMatrix],
    group: str | None,
    spec: Specification,
    overdispersed: bool = False,
    dose_cuts: Range = DOSE_CUTS,
    matrix: RateMatrix | None = None,
) -> PowerLawFit:
    """`matrix` is that on which a table's fit is judged, if the caller has one already."""
    if not isinstance(data, PersonYearTable):
        given = data if isinstance(data, list | tuple) and data else [data]
        return _fit_matrices([as_matrix(each, group) for each in given], spec, overdispersed, dose_cuts)
    group, table = group or "baseline", data.require("age", "exposure_age")
    table = table.noting(*unused_cuts(data, dose_cuts), *unused_shape(group, spec.shape))
    if table.has("dose") or group != "baseline":
        table = in_dose_group(table, group, dose_cuts)
    pool = partial(to_matrix, group=group, dose_cuts=dose_cuts, last_exposure_age=np.inf)
    with quietly():  # the matrix serves only to judge the fit
        matrix = matrix or pool(table)
    if group == "radiogenic":
        return fit_radiogenic(table, matrix, pool, spec, overdispersed, {})
    return _fit_rows(_table_rows(table), matrix, overdispersed)


def _fit_matrices(
    matrices: Sequence[RateMatrix], spec: Specification, overdispersed: bool, dose_cuts: Range
) -> PowerLawFit:
    matrix = matrices[0]
    notes = [*unused_cuts(matrix, dose_cuts), *unused_shape(matrix.group, spec.shape)]
    if overdispersed and matrix.person_years is None and not has_counts(matrix):
        notes.append(no_effect(argument("overdispersed", True), "without counts the scale is always estimated"))
    if matrix.group == "radiogenic" or len(matrices) > 1:
        return fit_two_groups(matrices, spec, overdispersed, notes)
    rows = _matrix_rows(matrix)
    return _fit_rows(rows._replace(provenance=rows.provenance.noting(*notes)), matrix, overdispersed)


def unused_shape(group: str, shape: str) -> list[Note]:
    if checked_shape(shape) == "power-law" or group == "radiogenic":
        return []
    return [
        no_effect(
            argument("baseline_shape"), f"it shapes the baseline under a radiogenic fit, and this is a {group} one"
        )
    ]


def unused_cuts(data: RateMatrix | PersonYearTable, dose_cuts: Range) -> list[Note]:
    if tuple(dose_cuts) == DOSE_CUTS or (isinstance(data, PersonYearTable) and data.has("dose")):
        return []
    return [no_effect(argument("dose_cuts"), f"{data.provenance} has no doses to cut")]


def _table_rows(table: PersonYearTable) -> _Rows:
    exposure_age, age, cases, years = (table.values(name) for name in ("exposure_age", "age", "cases", "person_years"))
    if not (age > 0).all():
        raise InputError(f"{table.locate(age <= 0)}: an age of 0 has no logarithm. Give the mean age of the row.")
    return _Rows(exposure_age, age, cases, years, table.model_provenance().noting(*pooled_sexes(table)))


def _matrix_rows(matrix: RateMatrix) -> _Rows:
    years, notes = person_years(matrix)
    cells, observed = matrix.cells(), matrix.observed
    cases = cells.rate * years[observed] if matrix.cases is None else matrix.cases[observed]
    provenance = replace(matrix.model_provenance().noting(*notes), modelled_person_years=matrix.person_years is None)
    return _Rows(cells.exposure_age, cells.age, cases, years[observed], provenance)


@dataclass(frozen=True, eq=False)
class _Inference:
    """`scale` multiplies the variances; it is None if nothing is left to estimate it from."""

    rows: _Rows
    model: PowerLaw
    centred: Maximum
    expected: Array
    scale: float | None
    matrix: RateMatrix
    scaled: bool

    def lack_of_fit(self) -> ChiSquare | None:
        found = added_terms(self.centred, second_degree(*self.centred.model.baseline[1:]))
        return found and against_wider(self.centred, *found, self.scaled)

    def sex_test(self) -> None:
        return None

    def fitted_matrix(self) -> RateMatrix:
        rates = np.where(self.matrix.observed, grid_rates(self.matrix, self.model), np.nan)
        years = person_years(self.matrix)[0] / max(self.scale or 1, 1e-12)
        return replace(self.matrix, rates=rates, cases=np.nan_to_num(rates) * years, person_years=years)

    def interval(self, name: str, level: float) -> Estimate:
        if self.scale is None or self.scale < 1e-12:
            return without_scale(self.model, name)
        maximum, rows = self.centred, self.rows
        if name == "A":
            terms = np.vstack([np.ones(len(rows.age)), rows.exposure_age, np.log(rows.age)])
            maximum = rows.maximum(terms, ("A", "a", "b"))
        found = maximum.interval(maximum.names.index(name), level, self.scale)
        return replace(found if name in ("a", "b") else found.exp(), estimate=getattr(self.model, name))

    def residuals(self) -> pd.DataFrame:
        rows, expected, spread = self.rows, self.expected, np.sqrt(self.scale or 1)
        frame = residual_frame(rows.exposure_age, rows.age, rows.cases / rows.person_years, self.model)
        frame["pearson"] = (rows.cases - expected) / np.sqrt(expected) / spread
        frame["deviance"] = np.sign(rows.cases - expected) * np.sqrt(unit_deviances(rows.cases, expected)) / spread
        if rows.provenance.modelled_person_years:
            return frame
        return frame.assign(cases=rows.cases, expected_cases=expected)


def _fit_rows(rows: _Rows, matrix: RateMatrix, overdispersed: bool) -> PowerLawFit:
    count, modelled = len(rows.age), rows.provenance.modelled_person_years
    design = np.vstack([np.ones(count), centred_ages(rows.exposure_age, rows.age)])
    centred = rows.maximum(design, CENTRED)
    expected = centred.model.fitted(centred.theta)[0]
    pearson = float(pearson_squares(rows.cases, expected).sum())
    dispersion = pearson / (count - len(CENTRED)) if count > len(CENTRED) else None
    if modelled:
        scale, provenance = dispersion, replace(rows.provenance, method="quasi-Poisson, modelled person-years")
    else:
        scale, method = (dispersion, "quasi-Poisson") if overdispersed else (1.0, "Poisson maximum likelihood")
        provenance = replace(rows.provenance, method=method).noting(*sparse_note(rows.cases))
        provenance = provenance.noting(*underdispersed(dispersion if overdispersed else None))
    log_rate, a, b = centred.theta
    jacobian = np.array([np.exp(log_rate), 1, 1])
    covariance = (
        None if scale is None else scale * inverse(centred.solution.point.expected) * np.outer(jacobian, jacobian)
    )
    model = PowerLaw.from_centre(np.exp(log_rate), a, b, sex=matrix.sex, covariance=covariance, provenance=provenance)
    inference = _Inference(rows, model, centred, expected, scale, matrix, modelled or overdispersed)
    counts = {"cells_used": count, "cells_lost": 0}
    fit = PowerLawFit(
        model, "poisson", matrix, counts, inference.interval, _residuals=inference.residuals, _poisson=inference
    )
    if modelled:
        return fit
    deviance = float(unit_deviances(rows.cases, expected).sum())
    return replace(
        fit,
        deviance=deviance,
        null_deviance=null_deviance(rows.cases, rows.person_years),
        dispersion=dispersion,
        aic=None if overdispersed else aic(rows.cases, deviance, len(CENTRED)),
    )


def quadratic_rates(baseline: RateMatrix, grid: RateMatrix) -> Array:
    """The quadratic that fits a baseline matrix, on the cells of another."""

    def terms(exposure_age: Array, age: Array) -> Array:
        first, second = centred_ages(*np.broadcast_arrays(exposure_age, age))
        return np.array([np.ones(first.shape), first, second, *second_degree(first, second)])

    with quietly():
        rows = _matrix_rows(baseline)
    design = terms(rows.exposure_age, rows.age)
    kept = ~aliased(design @ design.T, (design**2).sum(axis=1))
    theta = rows.maximum(design[kept], ["the quadratic baseline"] * int(kept.sum())).theta
    return np.asarray(np.exp(np.tensordot(theta, terms(grid.exposure_ages, grid.ages[:, None])[kept], 1)))
