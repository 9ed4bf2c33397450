"""The baseline of solid-cancer mortality in RERF's Report 14 EAR model (Ozasa et al., Radiat Res 177:229-243, 2012).

The coefficients are those in RERF's log of that fit, for the log of the rate per 10,000 person-years.
"""

import numpy as np

from radepi._core import Array

_HIROSHIMA = 58_494 / 86_611  # of the subjects
# The intercepts of Hiroshima and of Nagasaki.
_CITIES = {"male": (5.531, 5.537), "female": (1.967, 2.030)}
# Quadratic splines: in age at exposure with knots at 30 and 50, and in log age with knots at 40 and 70.
_EXPOSURE_AGE = {"male": (-0.08612, -0.06323, 0.08884, -0.1963), "female": (0.1925, 0.005572, -0.05754, -0.07116)}
_AGE = {"male": (7.889, 1.249, -2.448, -5.624), "female": (-2.584, -4.664, 6.003, -1.540)}
_PRODUCT = -0.0218  # of age at exposure, in decades, and log age


def report14_baseline(sex: str, exposure_age: Array, age: Array) -> Array:
    """Return the baseline rate per person-year, averaged over the two cities."""
    # rate = 1e-4 * mean over cities of exp(intercept) * exp(spline(e) + spline(log t) + c * e * log(t / 70)),
    # where t is the attained age and e = (age at exposure - 30) / 10.
    decades = (exposure_age - 30) / 10
    log_age = np.log(age / 70)
    exposure_terms = [decades, decades**2, np.maximum(decades, 0) ** 2, np.maximum(decades - 2, 0) ** 2]
    age_terms = [log_age, log_age**2, np.maximum(np.log(age / 40), 0) ** 2, np.maximum(log_age, 0) ** 2]
    coefficients = _EXPOSURE_AGE[sex] + _AGE[sex]
    terms = exposure_terms + age_terms
    splines = sum(coefficient * term for coefficient, term in zip(coefficients, terms, strict=True))
    level = np.exp(_CITIES[sex]) @ (_HIROSHIMA, 1 - _HIROSHIMA)
    return np.asarray(1e-4 * level * np.exp(splines + _PRODUCT * decades * log_age))
