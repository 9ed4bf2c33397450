"""A user's own estimator of the three-parameter function, as a fit like any other."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from radepi._core import (
    Array,
    ConvergenceError,
    InputError,
    Progress,
    quietly,
    recorded,
    replicate_count,
    run_replicates,
    warn,
)
from radepi.datasets import MatrixOptions, PersonYearTable, RateMatrix, Source, as_matrix
from radepi.fitting._power_law._criteria import matrix_deviance
from radepi.fitting._power_law._power_law_fit import PowerLawFit, kind_of
from radepi.fitting._power_law._simulation._bootstrap import with_replicates
from radepi.fitting._power_law._simulation._resample import resampler
from radepi.models import PowerLaw


@recorded
def fit_own(
    estimator: Callable[[RateMatrix], Sequence[float]],
    data: RateMatrix | PersonYearTable | Source,
    *,
    group: str | None = None,
    method: str | None = None,
    replicates: int = 0,
    seed: int = 0,
    progress: Progress | None = None,
    **reading: Unpack[MatrixOptions],
) -> PowerLawFit:
    """Fit A exp(a t0) t^b by your own function, for `compare`, `study`, `lifetime_risk` and `save_model`.

    The model gets its kind, sex, endpoint and ages from the data.

    Parameters
    ----------
    estimator
        Takes a `RateMatrix` and returns A, a and b. Where it has no estimate it returns NaN, or raises `InputError` or
        `ConvergenceError`.
    data, group, **reading
        As for `fit_gfm`.
    method
        Its name in tables and in the model file. Default: the name of the function.
    replicates
        For percentile intervals: how many matrices to redraw, as `bootstrap_gfm` does. 0 gives no intervals.
    seed
        That of the draws.
    progress
        As for `bootstrap_gfm`.

    Returns
    -------
    PowerLawFit
        Your estimates with Gubin's two criteria, and with percentile intervals if there are replicates.

    Examples
    --------
    >>> from radepi import datasets
    >>> def flat(matrix):
    ...     return matrix.cells().rate.mean(), 0, 0
    >>> fit_own(flat, datasets.load_matrix("japan-male")).model.b
    0.0
    """
    matrix = as_matrix(data, group, reading)
    name = str(method or getattr(estimator, "__name__", "own method"))
    model = _estimated_curve(estimator, name, matrix)
    counts = {"cells_given": int(matrix.observed.sum())}
    fit = PowerLawFit(model, name, matrix, counts, deviance=matrix_deviance(matrix, model, None))
    if not replicates:
        return fit
    return _bootstrap(estimator, fit, replicate_count(replicates, bootstrap=True), seed, progress)


def _estimated_curve(estimator: Callable[[RateMatrix], Sequence[float]], name: str, matrix: RateMatrix) -> PowerLaw:
    """Run the estimator on a matrix, and return its curve unless that cannot be right."""
    provenance = replace(matrix.model_provenance(), method=name)
    A, a, b = _three_numbers(estimator(matrix), name)
    if not np.isfinite([A, a, b]).all():
        raise ConvergenceError(f"{matrix.provenance}: {name} gives no finite estimate. Use more data or wider bands.")
    # A regression on the logs gives log A, which is negative for any real rate. Only an excess can truly be so.
    if A <= 0:
        if matrix.group != "radiogenic":
            raise ConvergenceError(f"{name} gives A = {A:.4g}, but a {matrix.group} rate is positive. Is that log A?")
        provenance = provenance.noting(warn("negative-level", f"The A of {name} is not positive.", "Is it log A?"))
    return PowerLaw(A, a, b, kind_of(matrix), matrix.sex, provenance=provenance)


def _three_numbers(returned: Sequence[float], name: str) -> list[float]:
    """Return what an estimator returned as A, a and b. Anything else is a fault in the estimator's code."""
    try:
        A, a, b = (float(number) for number in returned)
    except (TypeError, ValueError):
        raise TypeError(f'the estimator "{name}" returned {repr(returned)[:60]}; it must return A, a and b') from None
    return [A, a, b]


def _bootstrap(
    estimator: Callable[[RateMatrix], Sequence[float]],
    fit: PowerLawFit,
    replicates: int,
    seed: int,
    progress: Progress | None,
) -> PowerLawFit:
    """Return the fit with the percentiles of the estimator over redrawn matrices."""
    scheme = resampler(fit.matrix)

    def estimate(matrix: RateMatrix) -> list[float]:
        try:
            return _three_numbers(estimator(matrix), fit.method)
        except (InputError, ConvergenceError):
            return [np.nan, np.nan, np.nan]  # which is counted as a failed replicate

    @quietly()
    def estimate_chunk(rng: np.random.Generator, size: int) -> Array:
        return np.array([estimate(matrix) for matrix in scheme.matrices(rng, size)])

    estimates = run_replicates(
        estimate_chunk, replicates, seed=seed, chunk=scheme.chunk, what="bootstrap", progress=progress
    )
    text = f"{replicates} replicates, seed {seed}. The intervals leave out any bias of {fit.method}."
    return with_replicates(fit, estimates, scheme, [warn("bias-left-out", text)])
