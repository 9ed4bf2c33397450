"""The variance of each cell of a matrix, from fitted rates and person-years."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from radepi._core import Array, Note, quietly, warn
from radepi.datasets import RateMatrix, load_matrix
from radepi.fitting._power_law._criteria import grid_rates
from radepi.fitting._power_law._log_linear import Observations, fit_one_group
from radepi.fitting._power_law._person_years import person_years
from radepi.models import PowerLaw


class Variance(NamedTuple):
    """`fixed` + `slope` x the fitted rate, on the matrix's grid. If `modelled`, only up to a constant factor."""

    fixed: Array
    slope: Array
    baseline: PowerLaw
    modelled: bool
    notes: tuple[Note, ...]

    def given(self, fitted: Array) -> Array:
        variance: Array = self.fixed + self.slope * np.maximum(fitted, 0)
        return variance

    def at_first(self, group: str, baseline_rates: Array) -> Array:
        """Before any curve is fitted: a radiogenic rate is taken as 0, and any other as the fitted baseline."""
        return self.given(np.zeros(baseline_rates.shape) if group == "radiogenic" else baseline_rates)


def _shape_of(baseline: RateMatrix) -> PowerLaw:
    with quietly():
        return fit_one_group(Observations.of_matrix(baseline), baseline, overdispersed=False, repeated=True).model


def cell_variance(matrix: RateMatrix) -> Variance:
    if matrix.group != "radiogenic":
        (years, notes), baseline = person_years(matrix), _shape_of(matrix)
        return Variance(np.zeros(years.shape), _reciprocal(years), baseline, matrix.person_years is None, notes)
    if matrix.baseline and matrix.exposed and matrix.mean_dose and matrix.exposed.person_years is not None:
        baseline = _shape_of(matrix.baseline)
        unexposed, exposed = (_reciprocal(person_years(part)[0]) for part in (matrix.baseline, matrix.exposed))
        fixed = grid_rates(matrix, baseline) * (unexposed + exposed) / matrix.mean_dose**2
        return Variance(fixed, exposed / matrix.mean_dose, baseline, False, ())
    source = matrix.baseline
    years, notes = person_years(matrix)
    if source is None:
        source = load_matrix(f"lss-baseline-{matrix.sex or 'male'}").select(ages=(20, 90))
        notes += (
            warn(
                "stand-in",
                f"No baseline matrix was given, so {source.provenance} is a STAND-IN for the shape of the variances.",
            ),
        )
    baseline = _shape_of(replace(source, sex=source.sex or matrix.sex))
    return Variance(grid_rates(matrix, baseline) * _reciprocal(years), np.zeros(years.shape), baseline, True, notes)


def standard_deviations(matrix: RateMatrix, variance: Variance) -> Array:
    """Each cell's SD given the fitted baseline. Without counts, they are scaled to the cells' own scatter."""
    observed, fitted = matrix.observed, grid_rates(matrix, variance.baseline)
    variances = variance.at_first(matrix.group, fitted)
    if variance.modelled:
        # The scatter is taken about a multiple of the baseline: cruder than the weighted fit, but it always exists.
        weights = (fitted / variances)[observed]
        fitted = fitted * (weights @ matrix.rates[observed]) / (weights @ fitted[observed])
        squares = np.sum(((matrix.rates - fitted) ** 2 / variances)[observed])
        variances = variances * max(squares / max(observed.sum() - 3, 1), 1e-9)
    return np.sqrt(variances)


def _reciprocal(years: Array) -> Array:
    reciprocal: Array = 1 / np.where(years > 0, years, np.nan)
    return reciprocal
