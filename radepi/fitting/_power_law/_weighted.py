"""The three-parameter function by weighted least squares, which can use negative cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from radepi._core import Array, ConvergenceError, InputError, listing, recorded, warn
from radepi.datasets import Cells, MatrixOptions, PersonYearTable, RateMatrix, Source, as_matrix
from radepi.fitting._algebra import aliased, inverse
from radepi.fitting._power_law._criteria import grid_rates, matrix_deviance
from radepi.fitting._power_law._power_law_fit import (
    CENTRED,
    PowerLawFit,
    kind_of,
    residual_frame,
    wald_for_a_level,
    without_scale,
)
from radepi.fitting._power_law._variance import Variance, cell_variance
from radepi.fitting._profile import profile_interval
from radepi.fitting._trace import Chart, TermChart, joined, trace
from radepi.models import Contours, Estimate, PowerLaw, Rays, centred_ages

_REACH = (np.inf, 1.0, 30.0)  # beyond these, a curve is a spike through one corner of the matrix
_PLAUSIBLE = 5.99  # the 95% point of chi-square for the two slopes
_SPREAD = np.sinh(np.linspace(-3, 3, 21)) / np.sinh(3)  # from -1 to 1, and closer together near 0


class _Squares(NamedTuple):
    """`theta` is the level at (30, 70), and then the slopes a and b of the centred `ages`."""

    rates: Array
    ages: Array
    sd: Array

    def shape(self, theta: Array) -> Array:
        shape: Array = np.exp(np.minimum(theta[1:] @ self.ages, 200))
        return shape

    def curve(self, theta: Array) -> Array:
        curve: Array = theta[0] * self.shape(theta)
        return curve

    def residuals(self, theta: Array) -> Array:
        residuals: Array = (self.curve(theta) - self.rates) / self.sd
        return residuals

    def jacobian(self, theta: Array) -> Array:
        jacobian: Array = (np.vstack([np.ones(len(self.rates)), theta[0] * self.ages]) * self.shape(theta) / self.sd).T
        return jacobian

    def information(self, theta: Array) -> Array:
        information: Array = self.jacobian(theta).T @ self.jacobian(theta)
        return information

    def total(self, theta: Array) -> float:
        return float(np.sum(self.residuals(theta) ** 2))

    def rays(self, theta: Array, others: Sequence[Array], scale: float) -> Rays:
        """The contours of the sum of squares about its least, and about its `others` minima."""

        def rise(points: Array) -> Array:
            curves = points[:, :1] * np.exp(np.minimum(points[:, 1:] @ self.ages, 200))
            return np.asarray((((curves - self.rates) / self.sd) ** 2).sum(axis=1) - self.total(theta)) / scale

        def about(centre: Array, depth: float | None = None) -> Rays:
            chart = Chart(centre, [TermChart([0], [1, 2], self.ages, (self.shape(centre) / self.sd) ** 2)])
            return trace(rise, chart, scale * inverse(self.information(centre)), np.array(_REACH), depth)

        return joined(about(theta), [about(each, np.sqrt(max(rise(each[None])[0], 1e-9))) for each in others])

    def with_best_level(self, theta: Array) -> Array:
        shape = self.shape(theta) / self.sd
        return np.array([shape @ (self.rates / self.sd) / (shape @ shape), *theta[1:]])

    def best_on_grid(self, held: int, value: float) -> Array:
        """The best of a coarse grid of curves with one parameter held. Weak data have several local minima."""
        slopes = [np.array([value]) if held == index else _REACH[index] * _SPREAD for index in (1, 2)]
        grid = np.array(np.meshgrid(*slopes)).reshape(2, -1)
        shapes = np.exp(np.minimum(grid.T @ self.ages, 200)) / self.sd
        squares, products = np.einsum("ij,ij->i", shapes, shapes), shapes @ (self.rates / self.sd)
        levels = np.full(len(squares), value) if held == 0 else products / squares
        best = np.argmin(levels * (levels * squares - 2 * products))
        return np.array([levels[best], *grid[:, best]])

    def other_minima(self, theta: Array, within: float) -> list[Array]:
        """Those that the valleys of a coarse grid lead to, with sums less than `within` above that at `theta`."""
        from scipy.ndimage import minimum_filter

        grid = np.array(np.meshgrid(*(_REACH[index] * _SPREAD for index in (1, 2))))
        shapes = np.exp(np.minimum(np.tensordot(grid, self.ages, (0, 0)), 200)) / self.sd
        sums = -((shapes @ (self.rates / self.sd)) ** 2) / (shapes**2).sum(axis=-1)
        valleys = (sums == minimum_filter(sums, 3, mode="constant", cval=-np.inf)).nonzero()
        found = [theta]
        for slopes in grid[:, *valleys].T:
            other = self.minimise(np.array([1, *slopes]))
            is_new = all((np.abs(other - each)[1:] > 1e-3 * np.array(_REACH[1:])).any() for each in found)
            if is_new and (np.abs(other) < _REACH).all() and self.total(other) < self.total(theta) + within:
                found.append(other)
        return found[1:]

    def minimise(self, start: Array, held: int | None = None) -> Array:
        from scipy.optimize import leastsq

        free = np.arange(3) != held

        def whole(values: Array) -> Array:
            theta = start.copy()
            theta[free] = values
            return theta

        start = start if held == 0 else self.with_best_level(start)
        options = {"ftol": 1e-14, "xtol": 1e-13, "maxfev": 500, "full_output": True}
        with np.errstate(all="ignore"):
            found = leastsq(
                lambda x: self.residuals(whole(x)),
                start[free],
                Dfun=lambda x: self.jacobian(whole(x))[:, free],
                **options,
            )
        return whole(found[0])


@dataclass(frozen=True, eq=False)
class _Inference:
    """`scale` multiplies the variances; it is None if nothing is left to estimate it from."""

    cells: Cells
    model: PowerLaw
    squares: _Squares
    theta: Array
    scale: float | None

    def interval(self, name: str, level: float) -> Estimate:
        squares, theta, scale = self.squares, self.theta, self.scale
        if self.model.covariance is None or scale is None or scale < 1e-12:
            return without_scale(self.model, name)
        if name == "A":
            return wald_for_a_level(self.model, level)
        index = CENTRED.index(name)
        se = float(np.sqrt(self.model.covariance[index, index]))

        def rise(value: float) -> float:
            starts = np.where(np.arange(3) == index, value, theta), squares.best_on_grid(index, value)
            least = min(squares.total(squares.minimise(start, index)) for start in starts)
            return (least - squares.total(theta)) / scale

        return profile_interval(rise, float(theta[index]), se, level, unit=se, reach=min(_REACH[index], 1e3 * se))

    def residuals(self) -> pd.DataFrame:
        pearson = -self.squares.residuals(self.theta) / np.sqrt(self.scale or 1)
        return residual_frame(*self.cells, self.model).assign(pearson=pearson)


def _check_identified(matrix: RateMatrix) -> None:
    cells = matrix.cells()
    design = np.vstack([np.ones(len(cells.rate)), centred_ages(cells.exposure_age, cells.age)])
    if (flags := aliased(design @ design.T, (design**2).sum(axis=1))).any() or not cells.rate.any():
        names = listing(np.array(CENTRED)[flags]) or "a and b"
        raise InputError(f"{matrix.provenance}: too few non-zero cells to identify {names}. Widen the selection.")


def _solve(matrix: RateMatrix, variance: Variance) -> tuple[_Squares, Array]:
    """Fit, and update the variances from the fit, until they settle."""
    cells, observed = matrix.cells(), matrix.observed
    variance = variance._replace(fixed=variance.fixed[observed], slope=variance.slope[observed])
    first = variance.at_first(matrix.group, variance.baseline.rate(cells.exposure_age, cells.age))
    squares = _Squares(cells.rate, centred_ages(cells.exposure_age, cells.age), np.sqrt(first))
    starts = (np.array([1, a, b]) for a in (-0.08, -0.04, 0, 0.04) for b in (-2, 0, 2, 4, 6, 8))
    theta = min(map(squares.with_best_level, starts), key=squares.total)
    for _ in range(100):
        theta = squares.minimise(theta)
        sd = np.sqrt(variance.given(squares.curve(theta)))
        settled = np.allclose(sd, squares.sd, rtol=1e-6, atol=0)
        if settled or (np.abs(theta) > _REACH).any():
            break
        squares = squares._replace(sd=np.sqrt(sd * squares.sd))  # half steps, as whole ones can oscillate
    information = squares.information(theta)
    if not settled or (np.abs(theta) > _REACH).any() or aliased(information, np.diag(information)).any():
        raise ConvergenceError(
            f"{matrix.provenance}: the weighted fit has no finite estimate of a and b: the cells show too little "
            "excess to give it a shape. Use more data or a narrower range of ages."
        )
    return squares, theta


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

    Examples
    --------
    >>> from radepi import datasets
    >>> fit_weighted(datasets.load_matrix("lss-radiogenic-female").select(ages=(20, 90))).counts["cells_lost"]
    0
    """
    matrix = as_matrix(data, group, reading)
    _check_identified(matrix)
    cells, variance = matrix.cells(), cell_variance(matrix)
    squares, theta = _solve(matrix, variance)
    spare = len(cells.rate) - len(CENTRED)
    dispersion = squares.total(theta) / spare if spare else None
    scale = dispersion if variance.modelled else 1.0
    notes = list(variance.notes)
    others = squares.other_minima(theta, _PLAUSIBLE * (scale or 0)) if matrix.group == "radiogenic" else []
    for other in others:
        fits = "better" if squares.total(other) < squares.total(theta) else "nearly as well"
        text = (
            f"Under these weights, a = {other[1]:.3g} with b = {other[2]:.3g} is a separate minimum that fits {fits}."
        )
        notes.append(warn("several-maxima", f"{text} The parameters' intervals may leave it out."))
    provenance = replace(
        matrix.model_provenance().noting(*notes),
        method="weighted least squares, modelled person-years" if variance.modelled else "weighted least squares",
        modelled_person_years=variance.modelled,
    )
    covariance = None if scale is None else scale * inverse(squares.information(theta))
    contours = None
    if matrix.group == "radiogenic" and scale and scale > 1e-12:
        contours = Contours(theta, covariance, partial(squares.rays, theta, others, scale))
    model = PowerLaw.from_centre(
        *theta.tolist(),
        kind=kind_of(matrix),
        sex=matrix.sex,
        covariance=covariance,
        provenance=provenance,
        contours=contours,
    )
    inference = _Inference(cells, model, squares, theta, scale)
    return PowerLawFit(
        model,
        "weighted",
        matrix,
        {"cells_used": len(cells.rate), "cells_lost": 0},
        inference.interval,
        matrix_deviance(matrix, model, grid_rates(matrix, variance.baseline)),
        dispersion=None if variance.modelled else dispersion,
        _residuals=inference.residuals,
    )
