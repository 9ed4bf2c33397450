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


def _baseline(training: Selection, held_out: RateMatrix) -> Array | None:
    if training.group != "radiogenic":
        return None
    if training.shape == "quadratic" and training.matrix.baseline:
        return quadratic_rates(training.matrix.baseline, held_out)
    return _criteria.grid_rates(held_out, replace(training, group="baseline").fit("poisson", repeated=True).model)


@quietly()
def _misfit(selection: Selection) -> list[Note]:
    if (selection.group, selection.shape) == ("radiogenic", "power-law"):
        with suppress(InputError, ConvergenceError):
            return with_code(selection.fit("poisson").notes, "baseline-misfit")
    return []


def _scores(methods: Sequence[str], training: Selection, held_out: RateMatrix) -> Array:
    scores = np.full(len(methods), np.nan)
    with suppress(InputError, ConvergenceError):
        baseline = _baseline(training, held_out)
        for index, method in enumerate(methods):
            with suppress(InputError, ConvergenceError):
                model = training.fit(method, tested=False, repeated=True).model
                scores[index] = _criteria.matrix_deviance(held_out, model, baseline)
    return scores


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
    """The deviance of each method on cases that it has not seen; lower is better.

    Each row's cases are dealt at random into `folds`, which leaves independent Poisson samples with equal shares of
    the person-years. Radiogenic curves are scored on the exposed group, over one Poisson baseline. ``difference`` is
    from the best method, with its standard error over the folds.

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
    """
    data = as_data(table, None if group == "baseline" else group, reading)
    if isinstance(data, RateMatrix) and not data.has_counts:
        raise InputError("cross-validation deals out cases, so it needs a table or counts, not a matrix of rates.")
    group = data.group if isinstance(data, RateMatrix) else group
    folds = whole(named("the number of folds", "folds"), folds, 2)
    check_limit("breaks on one scale", folds, "Use fewer folds.")
    selection = Selection(data, group, ages, dose_cuts=dose_cuts, shape=baseline_shape)
    selection.matrix  # noqa: B018 (bad input is an error here, not a failed fold)
    methods = [choose("method", name, selection.methods) for name in as_names(methods)]
    notes = (*data.notes, *unused_shape(group, baseline_shape), *map(issue, _misfit(selection)))
    if isinstance(data, RateMatrix):
        rows = selection.matrix.to_table()
    else:
        rows = data.select(ages=ages, doses=dose_range(group, dose_cuts) if data.has("dose") else None)
    cases, years = rows.values("cases").astype(int), rows.values("person_years")

    def part(own_cases: Array, share: float) -> Selection:
        """The same rows with some of their cases, and that share of their person-years."""
        table = rows.with_counts(own_cases, share * years)
        return replace(
            selection, data=selection.matrix.refilled(table) if isinstance(data, RateMatrix) else table, ages=None
        )

    dealt = generator(seed, 0).multinomial(cases, np.full(folds, 1 / folds)).T
    scores = np.empty((folds, len(methods)))
    # Each fold would repeat what a fit to the whole table says.
    with showing_progress("folds") as advance, quietly():
        for fold, held_out in enumerate(dealt):
            training = part(cases - held_out, 1 - 1 / folds)
            scores[fold] = _scores(methods, training, part(held_out, 1 / folds).matrix)
            advance(fold + 1, folds)
    failed = (~np.isfinite(scores)).sum(axis=0)
    scores[:, failed > 0] = np.nan
    best = np.argmin(np.nan_to_num(scores.sum(axis=0), nan=np.inf))
    gaps = scores - scores[:, best, None]
    columns = {
        "deviance": scores.sum(axis=0),
        "difference": gaps.sum(axis=0),
        "se": gaps.std(axis=0, ddof=1) * np.sqrt(folds),
    }
    if failed.any():
        notes += (warn("folds-failed", "A method with a failed fold, or with a negative rate in one, has no total."),)
    title = f"{data.provenance.subject}, {group}: {folds}-fold cross-validated deviance, seed {seed}"
    return Table(title, pd.DataFrame({"method": methods, **columns, "folds_failed": failed}), notes)
