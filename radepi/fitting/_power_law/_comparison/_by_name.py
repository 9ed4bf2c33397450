"""Fit the power law by a method that is given by its name, pooling a table first if that method needs a matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

from radepi._core import InputError, Range, argument, choose, either, recorded
from radepi.datasets import DOSE_CUTS, DataReading, PersonYearTable, RateMatrix, Source, as_several, to_matrix
from radepi.fitting._power_law._comparison._methods import (
    METHOD_NAMES,
    METHODS,
    POISSON_METHODS,
    TWO_GROUP,
    check_two_groups,
)
from radepi.fitting._power_law._poisson import fit_poisson
from radepi.fitting._power_law._power_law_fit import PowerLawFit
from radepi.fitting._power_law._simulation._bootstrap import bootstrap_gfm
from radepi.models import SEXES

_USUAL_BAND_WIDTH = 5  # years of age at exposure, as in Gubin's matrices


def check_method(method: str, *, simulates: bool, overdispersed: bool, has_two_matrices: bool) -> None:
    """Refuse an unknown method, and what does not go with a known one."""
    is_poisson = choose("method", method, METHOD_NAMES) in POISSON_METHODS
    if (simulates and method != "gfm") or (overdispersed and not is_poisson):
        simulations = either("bootstrap= goes", "--bootstrap and --bias go")
        raise InputError(
            f"{simulations} with {argument('method', 'gfm')}, and {argument('overdispersed')} with "
            f"{argument('method', 'poisson')}."
        )
    if has_two_matrices and not is_poisson:
        raise InputError(
            f"one excess for both sexes is a Poisson fit. Give {argument('method', 'poisson')}, or one matrix."
        )


@recorded
def fit_power_law(
    data: RateMatrix | PersonYearTable | Sequence[RateMatrix] | Source,
    *,
    method: str,
    group: str | None = None,
    ages: Range | None = None,
    band_width: float = _USUAL_BAND_WIDTH,
    dose_cuts: Range = DOSE_CUTS,
    baseline_shape: str = "power-law",
    overdispersed: bool = False,
    bootstrap: int = 0,
    seed: int = 0,
    **reading: Unpack[DataReading],
) -> PowerLawFit:
    """Fit A exp(a t0) t^b to one group, by the method that you name.

    The method ``poisson`` fits a table row by row. The others fit a matrix, so a table is pooled for them first.

    Parameters
    ----------
    data
        A table or a matrix, or its file or data frame. For a Poisson fit, also a radiogenic matrix for each sex.
    method
        ``gfm`` (`fit_gfm`), ``poisson`` (`fit_poisson`) or ``weighted`` (`fit_weighted`). ``two-group`` is the
        Poisson fit to a table's radiogenic matrix.
    group
        ``baseline``, ``exposed`` or ``radiogenic``. The default is a matrix's own group. For a table it is the
        baseline, except with ``two-group``.
    ages
        The range of attained ages to use.
    band_width
        The years in each band of age at exposure, where a table is pooled.
    dose_cuts, baseline_shape, overdispersed
        As for `fit_poisson`.
    bootstrap
        The number of replicates for the intervals of the global fit. With 0 it has none.
    seed
        The seed of those replicates.
    **reading
        The selections ``sex``, ``exposure_ages``, ``doses`` and ``where``. For a file or a data frame, also any
        arguments of `read_matrix` or of `read_table`.

    Returns
    -------
    PowerLawFit
        The parameters, with intervals if the method gives them, and the `model` for lifetime risk.
    """
    has_two_matrices = isinstance(data, list | tuple) and len(data) > 1
    check_method(method, simulates=bool(bootstrap), overdispersed=overdispersed, has_two_matrices=has_two_matrices)
    # With a baseline beside it, the file may hold the exposed, and its reader must be left to find that out.
    if method == TWO_GROUP and isinstance(data, PersonYearTable | Source) and "baseline" not in reading:
        group = group or "radiogenic"
    selected = as_several(data, reading, group)

    if isinstance(selected, PersonYearTable) and method == "poisson":
        _refuse_pooling(band_width)
        table = selected.select(ages=ages) if ages else selected
        return fit_poisson(
            table, group=group, overdispersed=overdispersed, dose_cuts=dose_cuts, baseline_shape=baseline_shape
        )

    if isinstance(selected, PersonYearTable):
        matrices = _pooled(selected, method, group or "baseline", ages, band_width, dose_cuts)
        dose_cuts = DOSE_CUTS  # the given ones have been used, and a matrix has no doses to cut
    else:
        _refuse_pooling(band_width)
        matrices = [matrix.select(ages=ages) if ages else matrix for matrix in selected]

    if method == TWO_GROUP:
        check_two_groups(matrices[0])
    if method in POISSON_METHODS:
        return fit_poisson(matrices, overdispersed=overdispersed, dose_cuts=dose_cuts, baseline_shape=baseline_shape)
    if bootstrap:
        return bootstrap_gfm(matrices[0], replicates=bootstrap, seed=seed)
    return METHODS[method](matrices[0])


def _refuse_pooling(band_width: float) -> None:
    """Refuse a width of bands for data that are not going to be pooled."""
    if band_width != _USUAL_BAND_WIDTH:
        raise InputError(
            f"{argument('band_width')} pools a table's counts for the methods that take a matrix. Drop it here."
        )


def _pooled(
    table: PersonYearTable, method: str, group: str, ages: Range | None, band_width: float, dose_cuts: Range
) -> list[RateMatrix]:
    """Return the table as one matrix, or as a matrix for each sex if a two-group fit has both."""
    tables = [table]
    if method in POISSON_METHODS and table.pools_sexes:
        # The sexes share the excess, and each keeps its own baseline.
        tables = [table.select(sex=sex) for sex in SEXES]
    return [to_matrix(rows, group=group, ages=ages, band_width=band_width, dose_cuts=dose_cuts) for rows in tables]
