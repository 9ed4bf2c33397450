"""The variance of each cell of a matrix, from fitted rates and person-years.

A rate from a Poisson count has the variance rate / person-years. Fitted rates are used and not observed ones, since a
cell that is low by chance would otherwise get more weight.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from radepi._core import Array, Note, quietly, warn
from radepi.datasets import RateMatrix, load_matrix
from radepi.fitting._power_law._criteria import grid_rates
from radepi.fitting._power_law._log_linear import Observations, fit_one_group
from radepi.fitting._power_law._person_years import person_years
from radepi.fitting._power_law._power_law_fit import CENTRED
from radepi.models import PowerLaw

_STAND_IN_AGES = (20, 90)  # those of Gubin's own fits to the LSS baseline
_LEAST_DISPERSION = 1e-9  # keeps the variances positive where the rates have no scatter


class Variance(NamedTuple):
    """A Variance gives each cell's variance as `fixed` + `slope` x its fitted rate, on the grid of a matrix.

    `baseline` is the fitted curve that it rests on. If it is `modelled`, it holds only up to a constant factor, and
    the `notes` say what was assumed.
    """

    fixed: Array
    slope: Array
    baseline: PowerLaw
    modelled: bool
    notes: tuple[Note, ...]

    def given(self, fitted: Array) -> Array:
        """Return the variances for these fitted rates. A negative excess counts as 0, so that they stay positive."""
        variance: Array = self.fixed + self.slope * np.maximum(fitted, 0)
        return variance

    def at_first(self, group: str, baseline_rates: Array) -> Array:
        """Return the variances before any curve is fitted. An excess is taken as 0, and other rates as the baseline."""
        if group == "radiogenic":
            return self.given(np.zeros(baseline_rates.shape))
        return self.given(baseline_rates)


def cell_variance(matrix: RateMatrix) -> Variance:
    """Return the variance of the cells of a matrix, by whichever route its counts allow."""
    if matrix.group != "radiogenic":
        return _of_one_group(matrix)
    if matrix.baseline and matrix.exposed and matrix.mean_dose and matrix.exposed.person_years is not None:
        return _of_counted_difference(matrix, matrix.baseline, matrix.exposed, matrix.mean_dose)
    return _of_difference_without_counts(matrix)


def _of_one_group(matrix: RateMatrix) -> Variance:
    """Return variance = rate / person-years."""
    years, notes = person_years(matrix)
    is_modelled = matrix.person_years is None
    return Variance(np.zeros(years.shape), _reciprocal(years), _poisson_curve(matrix), is_modelled, notes)


def _of_counted_difference(matrix: RateMatrix, unexposed: RateMatrix, exposed: RateMatrix, dose: float) -> Variance:
    """Return the variance of (exposed - unexposed) / dose, where the person-years of both groups are known.

    With the baseline f0, the excess f, the dose d, and the person-years n0 and n1, it is
    (f0 / n0 + (f0 + d f) / n1) / d^2 = f0 (1 / n0 + 1 / n1) / d^2 + f / (n1 d).
    """
    baseline = _poisson_curve(unexposed)
    n0, _ = person_years(unexposed)
    n1, _ = person_years(exposed)
    fixed = grid_rates(matrix, baseline) * (_reciprocal(n0) + _reciprocal(n1)) / dose**2
    return Variance(fixed, _reciprocal(n1) / dose, baseline, False, ())


def _of_difference_without_counts(matrix: RateMatrix) -> Variance:
    """Return variances in proportion to baseline / person-years. The smaller part from the excess is left out."""
    years, notes = person_years(matrix)
    unexposed = matrix.baseline
    if unexposed is None:
        unexposed = load_matrix(f"lss-baseline-{matrix.sex or 'male'}").select(ages=_STAND_IN_AGES)
        text = f"No baseline matrix was given, so {unexposed.provenance} is a STAND-IN for the shape of the variances."
        notes += (warn("stand-in", text),)
    baseline = _poisson_curve(replace(unexposed, sex=unexposed.sex or matrix.sex))
    fixed = grid_rates(matrix, baseline) * _reciprocal(years)
    return Variance(fixed, np.zeros(years.shape), baseline, True, notes)


@quietly()  # this fit serves only to smooth the rates
def _poisson_curve(group: RateMatrix) -> PowerLaw:
    """Return the power law that fits the matrix of one group by Poisson likelihood."""
    return fit_one_group(Observations.of_matrix(group), group, overdispersed=False, repeated=True).model


def _reciprocal(years: Array) -> Array:
    """Return 1 / person-years, with NaN where there are none."""
    reciprocal: Array = 1 / np.where(years > 0, years, np.nan)
    return reciprocal


def standard_deviations(matrix: RateMatrix, variance: Variance) -> Array:
    """Return each cell's SD given the fitted baseline. Without counts, they are scaled to the scatter of the cells."""
    baseline_rates = grid_rates(matrix, variance.baseline)
    variances = variance.at_first(matrix.group, baseline_rates)
    if variance.modelled:
        variances = variances * _dispersion(matrix, baseline_rates, variances)
    return np.sqrt(variances)


def _dispersion(matrix: RateMatrix, baseline_rates: Array, variances: Array) -> float:
    """Return the factor by which the cells scatter more than these variances say.

    The scatter is taken about a multiple of the baseline. That is cruder than the weighted fit, but it always exists.
    """
    observed = matrix.observed
    # By weighted least squares, the multiple is sum(f0 rate / variance) / sum(f0^2 / variance).
    weights = (baseline_rates / variances)[observed]
    fitted = baseline_rates * (weights @ matrix.rates[observed]) / (weights @ baseline_rates[observed])
    chi_square = np.sum(((matrix.rates - fitted) ** 2 / variances)[observed])
    df_resid = max(observed.sum() - len(CENTRED), 1)
    return float(max(chi_square / df_resid, _LEAST_DISPERSION))
