"""The three-parameter function by Poisson maximum likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from radepi._core import Note, Range, argument, no_effect, quietly, recorded
from radepi.datasets import (
    DOSE_CUTS,
    DataOptions,
    PersonYearTable,
    RateMatrix,
    Source,
    as_several,
    in_dose_group,
    to_matrix,
    unused_cuts,
)
from radepi.fitting._power_law._log_linear import Observations, fit_one_group
from radepi.fitting._power_law._power_law_fit import PowerLawFit
from radepi.fitting._power_law._radiogenic import ear_specification, fit_radiogenic
from radepi.fitting._power_law._two_group import fit_two_groups
from radepi.fitting._regression._designs._baseline import checked_shape
from radepi.fitting._regression._designs._design import Specification


@recorded
def fit_poisson(
    data: RateMatrix | PersonYearTable | Sequence[RateMatrix] | Source,
    *,
    group: str | None = None,
    overdispersed: bool = False,
    dose_cuts: Range = DOSE_CUTS,
    baseline_shape: str = "power-law",
    **reading: Unpack[DataOptions],
) -> PowerLawFit:
    """Fit A exp(a t0) t^b by Poisson likelihood, with profile intervals.

    For a baseline or an exposed group this is a GLM with a log link and the offset log(person-years). statsmodels fits
    it, and the fit's ``glm`` is statsmodels' own results.

    A radiogenic matrix with its baseline and mean dose gives back the exposed group's rates, and the two groups are
    fitted together. The baseline's shape can decide the answer, so a power law is tested, in ``lack_of_fit``.

    Parameters
    ----------
    data
        A table is fitted row by row, at each row's own mean ages. A matrix is fitted at its centres; if it has rates
        only, by quasi-Poisson with modelled person-years. A radiogenic matrix for each sex, like a table of both, gets
        one excess over a baseline for each, and ``sex_test`` tests that.
    group
        The rows of a table with doses: ``baseline`` (the default), ``exposed`` or ``radiogenic``. For the last, the
        baseline and a linear excess absolute rate are fitted together.
    overdispersed
        Scale the variances by Pearson's dispersion.
    dose_cuts
        In Gy: the baseline group lies under the first, and the exposed group up to the second.
    baseline_shape
        That of the baseline under a radiogenic fit: ``power-law``, or ``quadratic`` in t0 and log t.
    **reading
        The selections ``sex``, ``ages``, ``exposure_ages``, ``doses`` and ``where``. For a file or a data frame,
        also any arguments of `read_matrix` or of `read_table`.

    Returns
    -------
    PowerLawFit
        The parameters with their intervals, standard errors and p-values, and the `model` for lifetime risk.

    References
    ----------
    McCullagh, P. and Nelder, J. A. (1989). Generalized Linear Models, as described in R's help page for ``glm``.

    Gubin, A. T. (2018). Radiation Hygiene 11(3):56-73, doi:10.21514/1998-426X-2018-11-3-56-73 (in Russian).
    It gives the function and the dose groups.

    Examples
    --------
    >>> from radepi import datasets
    >>> round(fit_poisson(datasets.load_matrix("lss-baseline-male").select(ages=(20, 90))).model.b, 1)
    5.2
    >>> both = [datasets.load_matrix(f"lss-radiogenic-{sex}").select(ages=(20, 90)) for sex in ("male", "female")]
    >>> round(fit_poisson(both, baseline_shape="quadratic").model.a, 2)
    -0.03
    """
    spec = ear_specification(checked_shape(baseline_shape))
    return poisson_fit(as_several(data, reading, group), group, spec, overdispersed, dose_cuts)


def poisson_fit(
    data: RateMatrix | PersonYearTable | Sequence[RateMatrix],
    group: str | None,
    spec: Specification,
    overdispersed: bool = False,
    dose_cuts: Range = DOSE_CUTS,
    *,
    matrix: RateMatrix | None = None,
    repeated: bool = False,
) -> PowerLawFit:
    """Carry out `fit_poisson` on data that have been read and selected.

    `matrix` is that on which a table's fit is judged, if the caller has one already. `repeated` is as for
    `fit_one_group`.
    """
    if isinstance(data, RateMatrix):
        return _fit_matrices([data], spec, overdispersed, dose_cuts, repeated)
    if not isinstance(data, PersonYearTable):
        return _fit_matrices(data, spec, overdispersed, dose_cuts, repeated)

    group = group or "baseline"
    table = _rows_of_group(data, group, spec.shape, dose_cuts)
    # Gubin's limit on the age at exposure is lifted, so that the matrix holds every row that is fitted.
    pool = partial(to_matrix, group=group, dose_cuts=dose_cuts, last_exposure_age=np.inf)
    if matrix is None:
        with quietly():  # the matrix serves only to judge the fit
            matrix = pool(table)
    if group == "radiogenic":
        return fit_radiogenic(table, matrix, pool, spec, overdispersed)
    return fit_one_group(Observations.of_table(table), matrix, overdispersed=overdispersed, repeated=repeated)


def _rows_of_group(table: PersonYearTable, group: str, shape: str, dose_cuts: Range) -> PersonYearTable:
    """Return the rows to fit, with a warning of each option that has no effect on them."""
    rows = table.require("age", "exposure_age")
    rows = rows.noting(*unused_cuts(table, dose_cuts), *unused_shape(group, shape))
    if group == "baseline" and not rows.has("dose"):
        return rows  # a table without doses is all baseline
    return in_dose_group(rows, group, dose_cuts)


def _fit_matrices(
    matrices: Sequence[RateMatrix], spec: Specification, overdispersed: bool, dose_cuts: Range, repeated: bool
) -> PowerLawFit:
    """Fit the matrix of one group as a GLM, or radiogenic matrices as the two groups behind them."""
    matrix = matrices[0]
    notes = [*unused_cuts(matrix, dose_cuts), *unused_shape(matrix.group, spec.shape)]
    if overdispersed and not matrix.has_counts:
        notes.append(no_effect(argument("overdispersed", True), "without counts the scale is always estimated"))
    if matrix.group == "radiogenic" or len(matrices) > 1:
        return fit_two_groups(matrices, spec, overdispersed, notes)

    rows = Observations.of_matrix(matrix)
    rows = replace(rows, provenance=rows.provenance.noting(*notes))
    return fit_one_group(rows, matrix, overdispersed=overdispersed, repeated=repeated)


def unused_shape(group: str, shape: str) -> list[Note]:
    """Return a warning if a shape of baseline was asked for in a fit that has no separate baseline."""
    if checked_shape(shape) == "power-law" or group == "radiogenic":
        return []
    why = f"it shapes the baseline under a radiogenic fit, and this is a {group} one"
    return [no_effect(argument("baseline_shape"), why)]
