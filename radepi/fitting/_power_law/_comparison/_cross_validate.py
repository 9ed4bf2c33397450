"""Scoring each method on cases that it has not seen."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    ConvergenceError,
    InputError,
    Note,
    Range,
    Table,
    as_names,
    check_limit,
    choose,
    generator,
    issue,
    named,
    quietly,
    recorded,
    showing_progress,
    warn,
    whole,
    with_code,
)
from radepi.datasets import DOSE_CUTS, DataReading, PersonYearTable, RateMatrix, Source, as_data, dose_range
from radepi.fitting._power_law import _criteria
from radepi.fitting._power_law._comparison._methods import METHODS, Selection
from radepi.fitting._power_law._log_linear import quadratic_rates
from radepi.fitting._power_law._poisson import unused_shape


@recorded
def cross_validate(
    table: PersonYearTable | RateMatrix | Source,
    *,
    group: str = "baseline",
    methods: Sequence[str] = tuple(METHODS),
    ages: Range | None = None,
    folds: int = 10,
    seed: int = 0,
    dose_cuts: Range = DOSE_CUTS,
    baseline_shape: str = "power-law",
    **reading: Unpack[DataReading],
) -> Table:
    """Score each method by its deviance on cases that it has not seen; lower is better.

    Each row's cases are dealt at random into `folds`, which leaves independent Poisson samples with equal shares of
    the person-years. Radiogenic curves are scored on the exposed group, over one Poisson baseline.

    Parameters
    ----------
    table
        A person-year table, or a matrix with counts.
    group
        ``baseline``, ``exposed`` or ``radiogenic``.
    methods
        Any of ``gfm``, ``poisson``, ``weighted`` and, for the radiogenic group, ``two-group``.
    ages
        The range of attained ages.
    folds
        How many parts to deal the cases into.
    seed
        That of the dealing.
    dose_cuts
        As for `to_matrix`.
    baseline_shape
        As for `fit_poisson`: that of the Poisson fits, and of the baseline on which all are scored.
    **reading
        As for `fit_poisson`.

    Returns
    -------
    Table
        A row for each method, with its ``deviance`` over all the folds. ``difference`` is from the best method, and
        ``se`` is its standard error over the folds.
    """
    # The default group is not passed on, so that a matrix of any group is taken as what it is.
    data = as_data(table, None if group == "baseline" else group, reading)
    if isinstance(data, RateMatrix):
        if not data.has_counts:
            raise InputError("cross-validation deals out cases, so it needs a table or counts, not a matrix of rates.")
        group = data.group
    folds = whole(named("the number of folds", "folds"), folds, 2)
    check_limit("breaks on one scale", folds, "Use fewer folds.")
    selection = Selection(data, group, ages, dose_cuts=dose_cuts, shape=baseline_shape)
    _ = selection.matrix  # made now, so that bad input is an error and not a failed fold
    methods = [choose("method", name, selection.methods) for name in as_names(methods)]

    notes = [*data.notes, *unused_shape(group, baseline_shape)]
    notes += [issue(warning) for warning in _baseline_misfit(selection)]
    summary = _summary(methods, _scores_by_fold(selection, methods, folds, seed))
    if summary["folds_failed"].any():
        notes.append(warn("folds-failed", "A method with a failed fold, or with a negative rate in one, has no total."))
    title = f"{data.provenance.subject}, {group}: {folds}-fold cross-validated deviance, seed {seed}"
    return Table(title, summary, tuple(notes))


@quietly()
def _baseline_misfit(selection: Selection) -> list[Note]:
    """Return the warning of a fit to all the data, if the power-law baseline under the scores does not fit."""
    if selection.group == "radiogenic" and selection.shape == "power-law":
        with suppress(InputError, ConvergenceError):
            return with_code(selection.fit("poisson").notes, "baseline-misfit")
    return []


def _scores_by_fold(selection: Selection, methods: Sequence[str], folds: int, seed: int) -> Array:
    """Return the deviance of each method (columns) on each fold (rows), when it is fitted to all the other folds."""
    rows = _rows_to_deal(selection)
    cases = rows.values("cases").astype(int)
    years = rows.values("person_years")
    # A Poisson count that is split at random gives independent Poisson counts, each with its share of the mean.
    share = 1 / folds
    cases_by_fold = generator(seed, 0).multinomial(cases, np.full(folds, share)).T

    scores = np.empty((folds, len(methods)))
    # The folds are quiet, since each would repeat what a fit to the whole table says.
    with showing_progress("folds") as advance, quietly():
        for fold, held_out_cases in enumerate(cases_by_fold):
            training = _with_rows(selection, rows.with_counts(cases - held_out_cases, (1 - share) * years))
            held_out = _with_rows(selection, rows.with_counts(held_out_cases, share * years))
            scores[fold] = _scores(methods, training, held_out.matrix)
            advance(fold + 1, folds)
    return scores


def _rows_to_deal(selection: Selection) -> PersonYearTable:
    """Return the selected counts as a table."""
    data = selection.data
    if isinstance(data, RateMatrix):
        return selection.matrix.to_table()
    doses = dose_range(selection.group, selection.dose_cuts) if data.has("dose") else None
    return data.select(ages=selection.ages, doses=doses)


def _with_rows(selection: Selection, rows: PersonYearTable) -> Selection:
    """Return the selection with other counts in the rows of `_rows_to_deal`, whose ages are selected already."""
    if isinstance(selection.data, RateMatrix):
        return replace(selection, data=selection.matrix.refilled(rows), ages=None)
    return replace(selection, data=rows, ages=None)


def _scores(methods: Sequence[str], training: Selection, held_out: RateMatrix) -> Array:
    """Return each method's deviance on the held-out cases, with NaN where it or the baseline has no fit."""
    scores = np.full(len(methods), np.nan)
    try:
        baseline = _baseline_rates(training, held_out)
    except (InputError, ConvergenceError):
        return scores
    for index, method in enumerate(methods):
        with suppress(InputError, ConvergenceError):
            model = training.fit(method, tested=False, repeated=True).model
            scores[index] = _criteria.matrix_deviance(held_out, model, baseline)
    return scores


def _baseline_rates(training: Selection, held_out: RateMatrix) -> Array | None:
    """Return the baseline of the training cases on the held-out cells, if the curves to be scored are radiogenic."""
    if training.group != "radiogenic":
        return None
    if training.shape == "quadratic" and training.matrix.baseline:
        return quadratic_rates(training.matrix.baseline, held_out)
    baseline_fit = replace(training, group="baseline").fit("poisson", repeated=True)
    return _criteria.grid_rates(held_out, baseline_fit.model)


def _summary(methods: Sequence[str], scores: Array) -> pd.DataFrame:
    """Return each method's total over the folds, and its difference from the best."""
    folds_failed = (~np.isfinite(scores)).sum(axis=0)
    scores = np.where(folds_failed > 0, np.nan, scores)  # a total over fewer folds would look better than it is
    totals = scores.sum(axis=0)
    best = np.argmin(np.nan_to_num(totals, nan=np.inf))
    differences = scores - scores[:, best, None]  # fold by fold, so that what the methods share cancels
    return pd.DataFrame(
        {
            "method": methods,
            "deviance": totals,
            "difference": differences.sum(axis=0),
            "se": differences.std(axis=0, ddof=1) * np.sqrt(len(scores)),  # the SE of a sum of n is SD x sqrt(n)
            "folds_failed": folds_failed,
        }
    )
