"""How much wider the intervals must be where modelled person-years misjudge the sizes of the birth cohorts."""

from dataclasses import replace

import numpy as np

from radepi._core import Array
from radepi.fitting._deviance import pearson_squares
from radepi.fitting._regression._likelihoods._poisson import Poisson
from radepi.fitting._regression._search._maximum import Maximum

_ENOUGH_ROWS = 20  # for each term of the scatter's model; a rule of thumb


def _scatter(squares: Array, design: Array) -> Array:
    """Return the mean of the squared residuals, by a gamma regression with a log link."""
    least_squares = np.linalg.pinv(design)
    means = np.full(len(squares), squares.mean())
    # Fisher's scoring. With this link its weights are all 1, and its working residual is y / mean - 1.
    for _ in range(50):
        step = design @ (least_squares @ (squares / means - 1))
        means *= np.exp(np.clip(step, -1, 1) / 2)  # clipped and halved, so that it cannot overshoot
    return means


def design_effect(model: Poisson, maximum: Maximum, exposure_ages: Array, sexes: Array) -> float:
    """Return the largest ratio of an excess parameter's sandwich variance to its quasi-Poisson one, and at least 1.

    Each sex's scatter is taken to be log-quadratic in the age at exposure. In the LSS few were old when exposed, so
    equal cohorts overrate those cells, whose noise would then pass for information.
    """
    powers = np.vander((exposure_ages - 30) / 10, 3)
    design = np.hstack([powers * (sexes == sex)[:, None] for sex in np.unique(sexes)])
    if maximum.covariance is None or len(design) < _ENOUGH_ROWS * design.shape[1]:
        return 1.0
    squares = pearson_squares(model.cases, model.fitted(maximum.theta)[0])
    # With the person-years scaled by the scatter, the expected information is the variance M of the score.
    uneven = replace(model, person_years=model.person_years * _scatter(squares, design) / squares.mean())
    point = uneven.at(maximum.theta)
    if point is None:
        return 1.0
    covariance = maximum.covariance
    excess = slice(len(model.baseline), None)
    # The sandwich is V M V.
    ratios = np.diag(covariance @ point.expected @ covariance)[excess] / np.diag(covariance)[excess]
    return max(float(ratios.max()), 1.0)
