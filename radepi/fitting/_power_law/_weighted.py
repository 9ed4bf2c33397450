"""The three-parameter function by weighted least squares, which can use negative cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Unpack

import numpy as np
import pandas as pd

from radepi._core import Array, ConvergenceError, InputError, Note, listing, recorded, warn
from radepi.datasets import Cells, MatrixOptions, PersonYearTable, RateMatrix, Source, as_matrix
from radepi.fitting._algebra import aliased, inverse
from radepi.fitting._power_law._criteria import grid_rates, matrix_deviance
from radepi.fitting._power_law._power_law_fit import (
    CENTRED,
    NO_SCATTER,
    PowerLawFit,
    kind_of,
    residual_frame,
    wald_for_a_level,
    without_scale,
)
from radepi.fitting._power_law._squares import REACH, Squares
from radepi.fitting._power_law._variance import Variance, cell_variance
from radepi.fitting._profile import profile_interval
from radepi.models import Contours, Estimate, PowerLaw, Provenance, centred_ages

_PLAUSIBLE = 5.99  # the 95% point of chi-square for the two slopes
# The search starts from the best pair of these, which span the slopes that are usual for cancer.
_STARTS_OF_A = (-0.08, -0.04, 0, 0.04)
_STARTS_OF_B = (-2, 0, 2, 4, 6, 8)
_MOST_REWEIGHTINGS = 100


@recorded
def fit_weighted(
    data: RateMatrix | PersonYearTable | Source, *, group: str | None = None, **reading: Unpack[MatrixOptions]
) -> PowerLawFit:
    """Fit A exp(a t0) t^b by nonlinear least squares on all cells, negative and zero ones too.

    Variances come from the fitted rates and the person-years; for a radiogenic matrix, from its fitted baseline.
    Without counts the person-years are modelled and the scale is estimated. On a baseline matrix the estimates are
    those of `fit_poisson`, since both solve the same equations.

    Parameters
    ----------
    data
        A matrix, or a table, which is first pooled into one.
    group
        The matrix to make from a table: ``baseline`` (the default), ``exposed`` or ``radiogenic``.
    **reading
        As for `fit_gfm`.

    Returns
    -------
    PowerLawFit
        The curve, with intervals from the profile of the sum of squares.

    References
    ----------
    Bates, D. M. and Watts, D. G. (1988). Nonlinear Regression Analysis and Its Applications, as described in R's help
    page for ``nls``.

    Gubin, A. T. (2018). Radiation Hygiene 11(3):56-73, doi:10.21514/1998-426X-2018-11-3-56-73 (in Russian).
    It gives the function and the radiogenic matrix.

    Examples
    --------
    >>> from radepi import datasets
    >>> fit_weighted(datasets.load_matrix("lss-radiogenic-female").select(ages=(20, 90))).counts["cells_lost"]
    0
    """
    matrix = as_matrix(data, group, reading)
    _check_identified(matrix)
    cells = matrix.cells()
    variance = cell_variance(matrix)
    squares, theta = _reweighted_fit(matrix, variance)

    # Modelled variances are known only up to a factor, which the dispersion estimates.
    df_resid = len(cells.rate) - len(CENTRED)
    dispersion = squares.total(theta) / df_resid if df_resid else None
    scale = dispersion if variance.modelled else 1.0
    model = _power_law(matrix, variance, squares, theta, scale)

    inference = _LeastSquaresInference(cells, model, squares, theta, scale)
    return PowerLawFit(
        model,
        "weighted",
        matrix,
        {"cells_used": len(cells.rate), "cells_lost": 0},
        inference.interval,
        deviance=matrix_deviance(matrix, model, grid_rates(matrix, variance.baseline)),
        dispersion=None if variance.modelled else dispersion,
        _residuals=inference.residuals,
    )


def _check_identified(matrix: RateMatrix) -> None:
    """Refuse a matrix whose cells cannot tell the three parameters apart, or are all 0."""
    cells = matrix.cells()
    terms = np.vstack([np.ones(len(cells.rate)), centred_ages(cells.exposure_age, cells.age)])
    is_aliased = aliased(terms @ terms.T, (terms**2).sum(axis=1))
    if is_aliased.any() or not cells.rate.any():
        names = listing(np.array(CENTRED)[is_aliased]) or "a and b"  # a curve that is 0 everywhere has no slopes
        raise InputError(f"{matrix.provenance}: too few non-zero cells to identify {names}. Widen the selection.")


def _reweighted_fit(matrix: RateMatrix, variance: Variance) -> tuple[Squares, Array]:
    """Fit, and update the variances from the fit, until they no longer change. Return the last sum and its minimum."""
    cells = matrix.cells()
    observed = matrix.observed
    variance = variance._replace(fixed=variance.fixed[observed], slope=variance.slope[observed])
    first_variances = variance.at_first(matrix.group, variance.baseline.rate(cells.exposure_age, cells.age))
    squares = Squares(cells.rate, centred_ages(cells.exposure_age, cells.age), np.sqrt(first_variances))

    starts = [squares.with_best_level(np.array([1, a, b])) for a, b in product(_STARTS_OF_A, _STARTS_OF_B)]
    theta = min(starts, key=squares.total)
    for _ in range(_MOST_REWEIGHTINGS):
        theta = squares.minimise(theta)
        if (np.abs(theta) > REACH).any():
            break
        sd = np.sqrt(variance.given(squares.curve(theta)))
        if np.allclose(sd, squares.sd, rtol=1e-6, atol=0):
            information = squares.information(theta)
            if aliased(information, np.diag(information)).any():
                break
            return squares, theta
        squares = squares._replace(sd=np.sqrt(sd * squares.sd))  # half steps, as whole ones can oscillate
    raise ConvergenceError(
        f"{matrix.provenance}: the weighted fit has no finite estimate of a and b: the cells show too little "
        "excess to give it a shape. Use more data or a narrower range of ages."
    )


def _power_law(matrix: RateMatrix, variance: Variance, squares: Squares, theta: Array, scale: float | None) -> PowerLaw:
    """Return the curve at the minimum `theta`, with what lifetime risk needs to know of its uncertainty."""
    covariance = None
    if scale is not None:
        covariance = scale * inverse(squares.information(theta))

    # An excess is weakly determined: its sum of squares can have other minima, and contours far from ellipses.
    other_minima = []
    contours = None
    if matrix.group == "radiogenic":
        other_minima = squares.other_minima(theta, _PLAUSIBLE * (scale or 0))
        if scale and scale > NO_SCATTER:
            contours = Contours(theta, covariance, partial(squares.rays, theta, other_minima, scale))

    provenance = _provenance(matrix, variance, _warnings_of_minima(squares, theta, other_minima))
    rate_30_70, a, b = theta.tolist()
    return PowerLaw.from_centre(
        rate_30_70,
        a,
        b,
        kind=kind_of(matrix),
        sex=matrix.sex,
        covariance=covariance,
        provenance=provenance,
        contours=contours,
    )


def _warnings_of_minima(squares: Squares, theta: Array, other_minima: Sequence[Array]) -> list[Note]:
    """Return a warning for each other minimum that the data cannot rule out."""
    notes = []
    for minimum in other_minima:
        _, a, b = minimum
        how_well = "better" if squares.total(minimum) < squares.total(theta) else "nearly as well"
        text = (
            f"Under these weights, a = {a:.3g} with b = {b:.3g} is a separate minimum that fits {how_well}. The "
            "parameters' intervals may leave it out."
        )
        notes.append(warn("several-maxima", text))
    return notes


def _provenance(matrix: RateMatrix, variance: Variance, notes: Sequence[Note]) -> Provenance:
    """Return the provenance of the matrix, with the name of the method and what was assumed of the variances."""
    method = "weighted least squares"
    if variance.modelled:
        method += ", modelled person-years"
    provenance = matrix.model_provenance().noting(*variance.notes, *notes)
    return replace(provenance, method=method, modelled_person_years=variance.modelled)


@dataclass(frozen=True, eq=False)
class _LeastSquaresInference:
    """A _LeastSquaresInference computes the intervals and the residuals of a weighted fit, with its last weights.

    `theta` is the minimum of the `squares`. `scale` multiplies the variances, and is None if it cannot be estimated.
    """

    cells: Cells
    model: PowerLaw
    squares: Squares
    theta: Array
    scale: float | None

    def interval(self, name: str, level: float) -> Estimate:
        """Return a parameter with the interval from its profile. A, which theta lacks, gets Wald's."""
        scale = self.scale
        if self.model.covariance is None or scale is None or scale < NO_SCATTER:
            return without_scale(self.model, name)
        if name == "A":
            return wald_for_a_level(self.model, level)

        index = CENTRED.index(name)
        least = self.squares.total(self.theta)

        def rise(value: float) -> float:
            return (self.squares.least_with(index, value, self.theta) - least) / scale

        se = float(np.sqrt(self.model.covariance[index, index]))
        reach = min(REACH[index], 1e3 * se)  # a limit beyond a thousand standard errors counts as none
        return profile_interval(rise, float(self.theta[index]), se, level, unit=se, reach=reach)

    def residuals(self) -> pd.DataFrame:
        """Return each cell's observed and fitted rate, and their difference in standard deviations."""
        pearson = -self.squares.residuals(self.theta) / np.sqrt(self.scale or 1)  # observed less fitted
        return residual_frame(*self.cells, self.model).assign(pearson=pearson)
