"""Fits and published parameters side by side."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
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

_NOTES_OF_ONE_FIT = ("baseline-misfit", "several-maxima")  # a comparison names the fit that these are about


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
    """Judge fits, models and published names on the same cells, by the same criteria.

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

    Returns
    -------
    Table
        A row for each candidate, with its parameters and the four criteria. For each criterion, lower is better.

    References
    ----------
    Gubin, A. T. (2018). Radiation Hygiene 11(3):56-73, doi:10.21514/1998-426X-2018-11-3-56-73 (in Russian).
    Its equations 8 and 9 are ``rms_absolute`` and ``rms_relative``.

    Examples
    --------
    >>> from radepi import datasets, fitting
    >>> matrix = datasets.load_matrix("lss-radiogenic-male").select(ages=(20, 90))
    >>> compare(matrix, [fitting.fit_gfm(matrix), "icrp103-solid-mortality-ear"]).to_frame()["b"].round(2).tolist()
    [3.67, 3.63]
    """
    data = as_data(matrix, group, reading)
    if isinstance(data, RateMatrix):
        group = data.group
    selection = Selection(data, group or "baseline", ages, band_width, dose_cuts, checked_shape(baseline_shape))
    notes = unused_cuts(data, dose_cuts)
    if candidates is None:
        candidates, notes_of_fits = fits_by_every_method(selection)
        notes += notes_of_fits
    return side_by_side(selection.matrix, labelled(candidates), baseline_shape, notes)


def fits_by_every_method(selection: Selection) -> tuple[dict[str, PowerLawFit], list[Note]]:
    """Return the fit of each method that applies, and their warnings. A method that does not converge is left out."""
    notes = selection.absent_methods()
    fits = {}
    for method in selection.methods:
        try:
            with quietly():
                fits[method] = selection.fit(method)
        except ConvergenceError as error:
            notes.append(warn("part-failed", f"No {method} fit:", str(error)))
    if not fits:
        selection.fit("gfm")  # with nothing to compare, the first method's error is raised again

    for fit in fits.values():
        for warning in without_code(fit.warnings, *_NOTES_OF_ONE_FIT):
            if warning not in selection.matrix.notes:
                notes.append(issue(warning))
    return fits, notes


def labelled(candidates: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike]) -> list[tuple[str, ModelLike]]:
    """Return each candidate after its label. Without a mapping, a fit goes by its method and a model by its source."""
    if not candidates:
        raise InputError("there is nothing to compare. Give at least one fit, model or name.")
    if isinstance(candidates, Mapping):
        return list(candidates.items())
    if isinstance(candidates, Iterable) and not isinstance(candidates, str):
        return [(_label(candidate), candidate) for candidate in candidates]
    return [(_label(candidates), candidates)]


def _label(candidate: ModelLike) -> str:
    if isinstance(candidate, PowerLawFit):
        return candidate.method
    return resolve_model(candidate).provenance.source


def side_by_side(
    matrix: RateMatrix, by_name: Sequence[tuple[str, ModelLike]], baseline_shape: str, remarks: Sequence[Note]
) -> Table:
    """Return the table of `compare`, with the caller's `remarks` among its notes."""
    # The variances and the baseline come from the data alone, so they favour no candidate.
    variance = cell_variance(matrix)
    variances = standard_deviations(matrix, variance) ** 2
    notes = [*matrix.provenance.notes, *variance.notes, *unused_shape(matrix.group, baseline_shape), *remarks]
    if baseline_shape == "quadratic" and matrix.baseline and matrix.has_counts:
        baseline_rates = quadratic_rates(matrix.baseline, matrix)
    else:
        baseline_rates = _criteria.grid_rates(matrix, variance.baseline)
    # A stand-in for the baseline will do for the variances, but not to turn an ERR into an excess rate.
    baseline_curve = variance.baseline if matrix.baseline else None

    rows = []
    for name, candidate in by_name:
        model = as_power_law(candidate, matrix, baseline_curve)
        notes += endpoint_notes(matrix.provenance, model.provenance)
        notes += [note.about(name) for note in with_code(model.notes, *_NOTES_OF_ONE_FIT)]
        deviance = _criteria.matrix_deviance(matrix, model, baseline_rates)
        row = {"model": name, **curve_row(matrix, model)}
        row["chi_square"] = _chi_square(matrix, model, variances)
        row["deviance"] = np.nan if deviance is None else deviance
        rows.append(row)

    nonzero = len(matrix.cells(nonzero=True).rate)
    title = f"{matrix.provenance.subject}, {matrix.label}: {matrix.observed.sum()} cells, {nonzero} non-zero"
    return Table(title, pd.DataFrame(rows), as_notes(notes))


def _chi_square(matrix: RateMatrix, model: PowerLaw, variances: Array) -> float:
    """Return the sum of (observed - fitted)^2 / variance over the observed cells."""
    squares = (matrix.rates - _criteria.grid_rates(matrix, model)) ** 2 / variances
    return float(np.sum(squares[matrix.observed]))


def curve_row(matrix: RateMatrix, model: PowerLaw) -> dict[str, Any]:
    """Return a curve's parameters and Gubin's two criteria, by the names of their columns."""
    return {
        "A": model.A,
        "a": model.a,
        "b": model.b,
        "rate_30_70": model.rate_30_70,
        "rms_absolute": _criteria.rms_absolute(matrix, model),
        "rms_relative": _criteria.rms_relative(matrix, model),
    }


def as_power_law(candidate: ModelLike, matrix: RateMatrix, baseline: PowerLaw | None) -> PowerLaw:
    """Return a candidate as a curve of the rates in this matrix. An ERR needs the `baseline` for that."""
    model = resolve_model(candidate)
    if isinstance(model, ExcessModel):
        model = model.to_power_law(matrix.sex)
    if not isinstance(model, PowerLaw):
        raise InputError(f"a {type(model).__name__} is not of the form A exp(a t0) t^b, so it cannot be compared.")
    if model.kind == "err" and matrix.group == "radiogenic" and baseline:
        model = _excess_rate(model, baseline)

    is_of_other_sex = model.sex and matrix.sex and model.sex != matrix.sex
    if model.kind != kind_of(matrix) or is_of_other_sex:
        raise InputError(
            f"{model.provenance} ({model.kind}, {model.sex or 'both sexes'}) does not describe {matrix.provenance} "
            f"({matrix.label}). Compare like with like."
        )
    return model


def _excess_rate(err: PowerLaw, baseline: PowerLaw) -> PowerLaw:
    """Return EAR = ERR x baseline. That is a power law again, in which the levels multiply and the slopes add."""
    return PowerLaw(
        err.A * baseline.A, err.a + baseline.a, err.b + baseline.b, "ear", err.sex, provenance=err.provenance
    )
