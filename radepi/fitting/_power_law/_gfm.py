"""Gubin's global fit method: the mean of local estimates from every pair of cells."""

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
    """Arrays over any leading axes of the rates. An estimate without a usable pair is NaN."""

    A: Array
    a: Array
    b: Array
    pairs_a: Array
    pairs_b: Array


def _mean_slope(logs: Array, signs: tuple[Array, Array], x: Array) -> tuple[Array, Array]:
    """The mean of (log_k - log_l) / (x_k - x_l) over pairs of one sign along the last axis (eqs. 4 and 5).

    Each log appears once for each partner, so the sum over pairs is one matrix product, with no array of pairs.
    """
    gaps = x[:, None] - x
    inverse_gaps = np.divide(1, gaps, out=np.zeros_like(gaps), where=gaps != 0)
    total, pairs = np.zeros(logs.shape[:-2]), np.zeros(logs.shape[:-2])
    for same in signs:
        partners = (same.reshape(-1, len(x)) @ np.column_stack([inverse_gaps.T, np.ones(len(x))])).reshape(
            *same.shape[:-1], -1
        )
        total += np.einsum("...ik,...ik,...ik->...", logs, same, partners[..., :-1])
        pairs += (partners[..., -1] * (partners[..., -1] - 1)).sum(axis=-1) / 2
    return total / np.where(pairs > 0, pairs, np.nan), pairs


def global_fit(rates: Array, ages: Array, exposure_ages: Array) -> GlobalFit:
    """Eqs. 2 to 7 for one matrix or a stack of them. Unobserved cells must be given as 0."""
    signs = ((rates > 0).astype(float), (rates < 0).astype(float))
    nonzero = rates != 0
    logs = np.log(np.abs(rates) + ~nonzero)
    a, pairs_a = _mean_slope(logs, signs, exposure_ages)
    logs_by_age, positive, negative = (np.swapaxes(grid, -1, -2) for grid in (logs, *signs))
    b, pairs_b = _mean_slope(logs_by_age, (positive, negative), np.log(ages))
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        row, column = ages ** -b[..., None], np.exp(-a[..., None] * exposure_ages)
        level = np.einsum("...ik,...i,...k->...", rates, row, column) / nonzero.sum(axis=(-1, -2))
    return GlobalFit(level, a, b, pairs_a, pairs_b)


@recorded
def fit_gfm(
    data: RateMatrix | PersonYearTable | Source, *, group: str | None = None, **reading: Unpack[MatrixOptions]
) -> PowerLawFit:
    """Fit A exp(a t0) t^b by the global fit method (Gubin, Radiation Hygiene 11(3):56-73, 2018, eqs. 2-9).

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

    Examples
    --------
    >>> from radepi import datasets
    >>> round(fit_gfm(datasets.load_matrix("lss-baseline-male").select(ages=(20, 90))).model.b, 2)
    5.18
    """
    matrix = as_matrix(data, group, reading)
    observed = matrix.observed
    rates = np.where(observed, matrix.rates, 0)
    fit = global_fit(rates, matrix.ages, matrix.exposure_ages)
    counts = {"cells_used": int((rates != 0).sum()), "cells_lost": int((matrix.rates == 0).sum())}
    for name, used, axis, along in (
        ("a", fit.pairs_a, 1, "at one attained age"),
        ("b", fit.pairs_b, 0, "at one exposure age"),
    ):
        if not used:
            raise InputError(
                f"{matrix.provenance}: too few cells to identify {name}: it needs two non-zero rates of one sign "
                f"{along}. Widen the selection or the bands."
            )
        sizes = observed.sum(axis=axis)
        counts |= {f"pairs_{name}_used": int(used), f"pairs_{name}_lost": int((sizes * (sizes - 1)).sum() // 2 - used)}
    if not (abs(fit.a) < 5 and abs(fit.b) < 50 and abs(fit.A) < 1e200):
        raise ConvergenceError(
            f"{matrix.provenance}: the global fit gives a = {fit.a:.3g} and b = {fit.b:.3g}. Use wider bands."
        )
    provenance = replace(matrix.model_provenance(), method="global fit")
    if fit.A <= 0:
        provenance = provenance.noting(
            warn("negative-level", "The global fit's A is not positive: the negative cells outweigh the others.")
        )
    model = PowerLaw(float(fit.A), float(fit.a), float(fit.b), kind_of(matrix), matrix.sex, provenance=provenance)
    return PowerLawFit(model, "gfm", matrix, counts, deviance=matrix_deviance(matrix, model, None))
