"""Fits and published parameters side by side."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from radepi._core import (
    ConvergenceError,
    InputError,
    Note,
    Range,
    Table,
    as_notes,
    each_warning_once,
    issue,
    quietly,
    recorded,
    warn,
    with_code,
    without_code,
)
from radepi.datasets import (
    DOSE_CUTS,
    DataReading,
    PersonYearTable,
    RateMatrix,
    Source,
    as_data,
    resolve_model,
    unused_cuts,
)
from radepi.fitting._power_law import _criteria
from radepi.fitting._power_law._comparison._methods import Selection
from radepi.fitting._power_law._log_linear import quadratic_rates
from radepi.fitting._power_law._poisson import unused_shape
from radepi.fitting._power_law._power_law_fit import PowerLawFit, kind_of
from radepi.fitting._power_law._variance import cell_variance, standard_deviations
from radepi.fitting._regression._designs._baseline import checked_shape
from radepi.models import ExcessModel, ModelLike, PowerLaw, endpoint_notes

_OF_ONE_FIT = ("baseline-misfit", "several-maxima")  # a comparison names the fit that these are about


def as_power_law(candidate: ModelLike, matrix: RateMatrix, baseline: PowerLaw | None) -> PowerLaw:
    """The candidate as a curve for this matrix. An ERR times a power-law baseline is a power law again."""
    model = resolve_model(candidate)
    if isinstance(model, ExcessModel):
        model = model.to_power_law(matrix.sex)
    if not isinstance(model, PowerLaw):
        raise InputError(f"a {type(model).__name__} is not of the form A exp(a t0) t^b, so it cannot be compared.")
    if model.kind == "err" and matrix.group == "radiogenic" and baseline:
        model = PowerLaw(
            model.A * baseline.A,
            model.a + baseline.a,
            model.b + baseline.b,
            "ear",
            model.sex,
            provenance=model.provenance,
        )
    if model.kind != kind_of(matrix) or (model.sex and matrix.sex and model.sex != matrix.sex):
        raise InputError(
            f"{model.provenance} ({model.kind}, {model.sex or 'both sexes'}) does not describe {matrix.provenance} "
            f"({matrix.label}). Compare like with like."
        )
    return model


def curve_row(matrix: RateMatrix, model: PowerLaw) -> dict[str, Any]:
    criteria = {
        "rms_absolute": _criteria.rms_absolute(matrix, model),
        "rms_relative": _criteria.rms_relative(matrix, model),
    }
    return {"A": model.A, "a": model.a, "b": model.b, "rate_30_70": model.rate_30_70, **criteria}


def labelled(candidates: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike]) -> list[tuple[str, ModelLike]]:
    """Without a mapping, a fit goes by its method and a model by its source."""
    if not candidates:
        raise InputError("there is nothing to compare. Give at least one fit, model or name.")
    if isinstance(candidates, Mapping):
        return list(candidates.items())
    items = list(candidates) if isinstance(candidates, Iterable) and not isinstance(candidates, str) else [candidates]
    return [
        (item.method if isinstance(item, PowerLawFit) else resolve_model(item).provenance.source, item)
        for item in items
    ]


def fits_by_every_method(selection: Selection) -> tuple[dict[str, PowerLawFit], list[Note]]:
    """Return the fit of each method that applies, and their warnings. A method that does not converge is left out."""
    fits, notes = {}, selection.absent_methods()
    for method in selection.methods:
        try:
            with quietly():
                fits[method] = selection.fit(method)
        except ConvergenceError as error:
            notes.append(warn("part-failed", f"No {method} fit:", str(error)))
    if not fits:
        selection.fit("gfm")  # for its error
    for fit in fits.values():
        notes += [
            issue(each) for each in without_code(fit.warnings, *_OF_ONE_FIT) if each not in selection.matrix.notes
        ]
    return fits, notes


@recorded
@each_warning_once()
def compare(
    matrix: RateMatrix | PersonYearTable | Source,
    candidates: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike] | None = None,
    *,
    baseline_shape: str = "power-law",
    group: str | None = None,
    ages: Range | None = None,
    band_width: float = 5,
    dose_cuts: Range = DOSE_CUTS,
    **reading: Unpack[DataReading],
) -> Table:
    """Fits, models and published names on the same cells and criteria.

    Gubin's two criteria use the non-zero cells. ``chi_square`` uses all cells, with one set of variances for every
    candidate; without counts they are scaled to the cells' scatter. ``deviance`` needs counts.

    Parameters
    ----------
    matrix
        The cells to judge on: a matrix, or a table, which is first pooled into one; or a file or a data frame.
    candidates
        Fits, models or published names that are of the form A exp(a t0) t^b. A mapping gives each its label.
        Default: a fit by each method that applies.
    baseline_shape
        That of the one baseline on which every radiogenic curve gets its ``deviance``; as for `fit_poisson`.
    group, ages, band_width, dose_cuts, **reading
        As for `fit_gfm`.

    Examples
    --------
    >>> from radepi import datasets, fitting
    >>> matrix = datasets.load_matrix("lss-radiogenic-male").select(ages=(20, 90))
    >>> compare(matrix, [fitting.fit_gfm(matrix), "icrp103-solid-mortality-ear"]).to_frame()["b"].round(2).tolist()
    [3.67, 3.63]
    """
    data = as_data(matrix, group, reading)
    group = data.group if isinstance(data, RateMatrix) else group or "baseline"
    selection = Selection(data, group, ages, band_width, dose_cuts, checked_shape(baseline_shape))
    notes = unused_cuts(data, dose_cuts)
    if candidates is None:
        candidates, of_fits = fits_by_every_method(selection)
        notes += of_fits
    return side_by_side(selection.matrix, labelled(candidates), baseline_shape, notes)


def side_by_side(
    matrix: RateMatrix, by_name: Sequence[tuple[str, ModelLike]], baseline_shape: str, remarks: Sequence[Note]
) -> Table:
    """Return the table of `compare`, with the caller's `remarks` among its notes."""
    variance, observed = cell_variance(matrix), matrix.observed
    variances = standard_deviations(matrix, variance) ** 2
    rows, notes = [], [*matrix.provenance.notes, *variance.notes, *unused_shape(matrix.group, baseline_shape)]
    notes += remarks
    baseline = _criteria.grid_rates(matrix, variance.baseline)
    if baseline_shape == "quadratic" and matrix.baseline and matrix.has_counts:
        baseline = quadratic_rates(matrix.baseline, matrix)
    for name, candidate in by_name:
        model = as_power_law(candidate, matrix, variance.baseline if matrix.baseline else None)
        notes += endpoint_notes(matrix.provenance, model.provenance)
        notes += [each.about(name) for each in with_code(model.notes, *_OF_ONE_FIT)]
        squares = float(np.sum(((matrix.rates - _criteria.grid_rates(matrix, model)) ** 2 / variances)[observed]))
        deviance = _criteria.matrix_deviance(matrix, model, baseline)
        rows.append(
            {
                "model": name,
                **curve_row(matrix, model),
                "chi_square": squares,
                "deviance": np.nan if deviance is None else deviance,
            }
        )
    frame = pd.DataFrame(rows)
    title = (
        f"{matrix.provenance.subject}, {matrix.label}: {observed.sum()} cells, "
        f"{len(matrix.cells(nonzero=True).rate)} non-zero"
    )
    return Table(title, frame, as_notes(notes))
