"""How far a curve lies from the data. The equations are those of Gubin, Radiation Hygiene 11(3):56-73, 2018."""

import numpy as np

from radepi._core import Array
from radepi.datasets import RateMatrix
from radepi.fitting._deviance import unit_deviances
from radepi.models import PowerLaw


def rms_absolute(matrix: RateMatrix, model: PowerLaw) -> float:
    """Return Gubin's criterion Delta, over the cells with a non-zero rate."""
    cells = matrix.cells(nonzero=True)
    fitted = model.rate(cells.exposure_age, cells.age)
    return _root_mean_square(fitted - cells.rate)  # eq. 8


def rms_relative(matrix: RateMatrix, model: PowerLaw) -> float:
    """Return Gubin's criterion delta, over the cells with a non-zero rate."""
    cells = matrix.cells(nonzero=True)
    with np.errstate(divide="ignore", over="ignore"):  # a curve that reaches 0 is infinitely far off
        fitted = model.rate(cells.exposure_age, cells.age)
        return _root_mean_square(1 - cells.rate / fitted)  # eq. 9


def _root_mean_square(values: Array) -> float:
    if not values.size:
        return np.nan
    return float(np.sqrt(np.mean(values**2)))


def grid_rates(matrix: RateMatrix, model: PowerLaw) -> Array:
    """Return the curve at the central ages of every cell of the matrix, observed or not."""
    return model.rate(matrix.exposure_ages, matrix.ages[:, None])


def matrix_deviance(matrix: RateMatrix, model: PowerLaw, baseline: Array | None) -> float | None:
    """Return the Poisson deviance of a curve on the counts of a matrix, or None without counts.

    A radiogenic curve is judged on the exposed group's counts, which needs `baseline` rates for the same cells.
    """
    rates = grid_rates(matrix, model)
    if matrix.group != "radiogenic":
        return _deviance(matrix, rates)
    if baseline is None or matrix.exposed is None or matrix.mean_dose is None:
        return None
    return _deviance(matrix.exposed, baseline + matrix.mean_dose * rates)


def _deviance(group: RateMatrix, rates: Array) -> float | None:
    """Return the deviance of some rates on the counts of one group, or None if it has none."""
    if group.cases is None or group.person_years is None:
        return None
    observed = group.person_years > 0
    expected = rates * group.person_years
    return float(unit_deviances(group.cases[observed], expected[observed]).sum())
