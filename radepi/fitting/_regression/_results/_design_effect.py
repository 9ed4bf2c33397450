"""How much wider the intervals must be where modelled person-years misjudge the sizes of the birth cohorts."""

from dataclasses import replace

import numpy as np

from radepi._core import Array
from radepi.fitting._deviance import pearson_squares
from radepi.fitting._regression._likelihoods._poisson import Poisson
from radepi.fitting._regression._search._maximum import Maximum

_ENOUGH_ROWS = 20  # for each term of the scatter's model


def _scatter(squares: Array, design: Array) -> Array:
    """The mean of the squared residuals, by a gamma regression with a log link."""
    solve, means = np.linalg.pinv(design), np.full(len(squares), squares.mean())
    for _ in range(50):
        means *= np.exp(np.clip(design @ (solve @ (squares / means - 1)), -1, 1) / 2)
    return means


def design_effect(model: Poisson, maximum: Maximum, exposure_ages: Array, sexes: Array) -> float:
    """The largest ratio of an excess parameter's sandwich variance to its quasi-Poisson one, and at least 1.

    Each sex's scatter is taken to be log-quadratic in the age at exposure. In the LSS few were old when exposed, so
    equal cohorts overrate those cells, whose noise would then pass for information.
    """
    powers = np.vander((exposure_ages - 30) / 10, 3)
    design = np.hstack([powers * (sexes == sex)[:, None] for sex in np.unique(sexes)])
    if maximum.covariance is None or len(design) < _ENOUGH_ROWS * design.shape[1]:
        return 1.0
    squares = pearson_squares(model.cases, model.fitted(maximum.theta)[0])
    uneven = replace(model, person_years=model.person_years * _scatter(squares, design) / squares.mean())
    point = uneven.at(maximum.theta)
    if point is None:
        return 1.0
    covariance, excess = maximum.covariance, slice(len(model.baseline), None)
    ratios = np.diag(covariance @ point.expected @ covariance)[excess] / np.diag(covariance)[excess]
    return max(float(ratios.max()), 1.0)
