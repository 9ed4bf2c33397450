"""Gubin's global fit method: the mean of local estimates from every pair of cells.

For f(t0, t) = A exp(a t0) t^b, with m the rate in a cell:

- Two cells at one attained age give a = log(m / m') / (t0 - t0'), which is eq. 2. Eq. 4 is the mean of these.
- Two cells at one age at exposure give b = log(m / m') / log(t / t'), which is eq. 3. Eq. 5 is the mean of these.
- Each cell then gives A = m exp(-a t0) t^-b, which is eq. 6. Eq. 7 is the mean over the non-zero cells.

The equations are those of Gubin, Radiation Hygiene 11(3):56-73, 2018.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, Unpack

import numpy as np

from radepi._core import Array, ConvergenceError, InputError, recorded, warn
from radepi.datasets import MatrixOptions, PersonYearTable, RateMatrix, Source, as_matrix
from radepi.fitting._power_law._criteria import matrix_deviance
from radepi.fitting._power_law._power_law_fit import PowerLawFit, kind_of
from radepi.models import PowerLaw


class GlobalFit(NamedTuple):
    """A GlobalFit holds the three estimates, and the numbers of pairs of cells that a and b rest on.

    Each is an array with one value for each matrix in a stack. An estimate without a usable pair is NaN.
    """

    A: Array
    a: Array
    b: Array
    pairs_a: Array
    pairs_b: Array


def global_fit(rates: Array, ages: Array, exposure_ages: Array) -> GlobalFit:
    """Return the global fit of one matrix, or of each in a stack. Unobserved cells must be given as 0."""
    is_nonzero = rates != 0
    logs = np.log(np.abs(rates) + ~is_nonzero)  # a cell of 0 gets log 1, and is in no pair
    positive = (rates > 0).astype(float)
    negative = (rates < 0).astype(float)

    # Eq. 4 pairs the cells within each row, and eq. 5 those within each column.
    a, pairs_a = _mean_slope(logs, (positive, negative), exposure_ages)
    b, pairs_b = _mean_slope(_transposed(logs), (_transposed(positive), _transposed(negative)), np.log(ages))

    # Eqs. 6 and 7. The printed eq. 7 divides by the number of cells twice; the paper's tables divide once.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        row_factors = ages ** -b[..., None]
        column_factors = np.exp(-a[..., None] * exposure_ages)
        sum_of_estimates = np.einsum("...ik,...i,...k->...", rates, row_factors, column_factors)
        A = sum_of_estimates / is_nonzero.sum(axis=(-1, -2))
    return GlobalFit(A, a, b, pairs_a, pairs_b)


def _transposed(stack: Array) -> Array:
    return np.swapaxes(stack, -1, -2)


def _mean_slope(logs: Array, signs: tuple[Array, Array], x: Array) -> tuple[Array, Array]:
    """Return the mean of (log_k - log_l) / (x_k - x_l) over the pairs of one sign in a row, and the number of pairs.

    `signs` marks the positive cells with 1, and then the negative ones. A pair's slope is
    log_k / (x_k - x_l) + log_l / (x_l - x_k). So the sum over pairs is the sum over cells of log_k x weight_k, where
    weight_k is the sum of 1 / (x_k - x_l) over the cell's partners. That is one matrix product, with no array of pairs.
    """
    gaps = x[:, None] - x
    inverse_gaps = np.divide(1, gaps, out=np.zeros_like(gaps), where=gaps != 0)  # no cell is its own partner
    # With a last column of ones, the same product counts the cells of that sign in each row.
    multipliers = np.column_stack([inverse_gaps.T, np.ones(len(x))])

    stack_shape = logs.shape[:-2]
    sum_of_slopes = np.zeros(stack_shape)
    pairs = np.zeros(stack_shape)
    for has_sign in signs:
        # The rows of all the matrices go through one product, which is quicker than a product for each.
        products = (has_sign.reshape(-1, len(x)) @ multipliers).reshape(*has_sign.shape[:-1], -1)
        weights = products[..., :-1]
        cells_in_row = products[..., -1]
        sum_of_slopes += np.einsum("...ik,...ik,...ik->...", logs, has_sign, weights)
        pairs += (cells_in_row * (cells_in_row - 1)).sum(axis=-1) / 2
    return sum_of_slopes / np.where(pairs > 0, pairs, np.nan), pairs


@recorded
def fit_gfm(
    data: RateMatrix | PersonYearTable | Source, *, group: str | None = None, **reading: Unpack[MatrixOptions]
) -> PowerLawFit:
    """Fit A exp(a t0) t^b by Gubin's global fit method.

    A pair of cells counts when its ratio is positive, so two negative cells do. Cells with a rate of 0 are lost.
    The method has no intervals of its own: see `bootstrap_gfm`.

    Parameters
    ----------
    data
        A matrix, or a table, which is first pooled into one; or a file or a data frame of either.
    group
        The matrix to make from a table: ``baseline`` (the default), ``exposed`` or ``radiogenic``.
    **reading
        The selections ``sex``, ``ages``, ``exposure_ages``, ``doses`` and ``where``. For a table, also
        ``band_width`` and ``dose_cuts``, as for `to_matrix`. For a file or a data frame, any arguments of
        `read_matrix` or of `read_table`.

    Returns
    -------
    PowerLawFit
        The curve with Gubin's two criteria. Its ``counts`` say how many cells and pairs were used and lost.

    References
    ----------
    Gubin, A. T. (2018). Radiation Hygiene 11(3):56-73, doi:10.21514/1998-426X-2018-11-3-56-73 (in Russian).
    The estimates are its equations 2 to 7, and the criteria its equations 8 and 9.

    Examples
    --------
    >>> from radepi import datasets
    >>> round(fit_gfm(datasets.load_matrix("lss-baseline-male").select(ages=(20, 90))).model.b, 2)
    5.18
    """
    matrix = as_matrix(data, group, reading)
    rates = np.where(matrix.observed, matrix.rates, 0)
    fit = global_fit(rates, matrix.ages, matrix.exposure_ages)
    _check_estimates(matrix, fit)

    provenance = replace(matrix.model_provenance(), method="global fit")
    if fit.A <= 0:
        text = "The global fit's A is not positive: the negative cells outweigh the others."
        provenance = provenance.noting(warn("negative-level", text))
    model = PowerLaw(float(fit.A), float(fit.a), float(fit.b), kind_of(matrix), matrix.sex, provenance=provenance)
    return PowerLawFit(model, "gfm", matrix, _counts(matrix, fit), deviance=matrix_deviance(matrix, model, None))


def _check_estimates(matrix: RateMatrix, fit: GlobalFit) -> None:
    """Refuse a fit that lacks a pair of cells for a or for b, or that has run wild."""
    for name, pairs, place in (("a", fit.pairs_a, "at one attained age"), ("b", fit.pairs_b, "at one exposure age")):
        if not pairs:
            raise InputError(
                f"{matrix.provenance}: too few cells to identify {name}: it needs two non-zero rates of one sign "
                f"{place}. Widen the selection or the bands."
            )
    fits_a_power_law = abs(fit.a) < 5 and abs(fit.b) < 50 and abs(fit.A) < 1e200  # the bounds that `PowerLaw` sets
    if not fits_a_power_law:
        raise ConvergenceError(
            f"{matrix.provenance}: the global fit gives a = {fit.a:.3g} and b = {fit.b:.3g}. Use wider bands."
        )


def _counts(matrix: RateMatrix, fit: GlobalFit) -> dict[str, int]:
    """Return how many of the observed cells, and of their pairs, the fit used and lost."""
    observed = matrix.observed
    zeros = int((matrix.rates == 0).sum())
    return {
        "cells_used": int(observed.sum()) - zeros,
        "cells_lost": zeros,
        "pairs_a_used": int(fit.pairs_a),
        "pairs_a_lost": _pairs_among(observed.sum(axis=1)) - int(fit.pairs_a),
        "pairs_b_used": int(fit.pairs_b),
        "pairs_b_lost": _pairs_among(observed.sum(axis=0)) - int(fit.pairs_b),
    }


def _pairs_among(sizes: Array) -> int:
    """Return the number of pairs within sets of these sizes: the sum of n (n - 1) / 2."""
    return int((sizes * (sizes - 1)).sum() // 2)
