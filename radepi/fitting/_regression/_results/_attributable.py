"""The table of a cohort paper: observed cases, fitted background and excess cases, and relative risks, by group."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, argument, note
from radepi.datasets import PersonYearTable, Rows, group_notes, sum_by
from radepi.fitting._regression._designs._design import Design
from radepi.fitting._regression._designs._excess import term_arrays
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._results._by_dose import DoseGroups, exposures_in, plotted_exposure
from radepi.fitting._regression._results._related import baseline_changes
from radepi.fitting._regression._search._maximum import Maximum
from radepi.models import Estimate, column_key, limits_of


def attributed_exposure(design: Design[Rows, Likelihood], asked: str | None, *, is_needed: bool) -> str | None:
    """Return the column that ``dose`` stands for. It may be in a term, or only in the baseline."""
    in_terms = exposures_in(design)
    wanted = column_key(asked or "dose")
    if wanted in in_terms or wanted in design.table.columns:
        return wanted
    if in_terms:
        return plotted_exposure(design, asked)
    if is_needed:
        raise InputError(
            f'the model has no exposure "{wanted}". Put it in a term or in the baseline, or name another with '
            f"{argument('exposure', flag='dose_column')}."
        )
    return None


def _without_exposure(design: Design[Rows, Likelihood], maximum: Maximum, exposure: str) -> Array:
    """Return the cases that each of the likelihood's rows would have had without this one exposure."""
    model = design.likelihood
    unexposed = design.table.with_values({exposure: np.zeros(len(design.table))})
    terms = term_arrays(model.form, unexposed, design.levels, design.rows) if model.form else ()
    without = replace(model, baseline=model.baseline + baseline_changes(design, exposure), terms=terms)
    with np.errstate(all="ignore"):
        rates = without.rates(maximum.theta, slice(None))
        fitted = model.rates(maximum.theta, slice(None))
        # The fitted background cases carry the person-years and the level of each stratum.
        return np.asarray(maximum.fitted[1] * rates.relative * rates.background / fitted.background)


def _fitted_cases(design: Design[Rows, Likelihood], maximum: Maximum, exposure: str | None) -> dict[str, Array]:
    """Return the columns to sum: the background, and the excess of all the terms together.

    If the model has other exposures too, a third column has the cases that would disappear without this exposure.
    """
    expected, background = maximum.fitted
    columns = {"background": background, "excess": expected - background}
    has_others = exposures_in(design) != [exposure] or len(design.terms) > 1
    in_baseline = design.formula is not None and exposure in design.formula.columns.values()
    if exposure and (has_others or in_baseline) and not maximum.unstated:
        without = _without_exposure(design, maximum, exposure)
        if design.terms:
            columns[f"excess_of_{exposure}"] = expected - without
        else:
            columns = {"background": without, "excess": expected - without}
    in_every_row = np.zeros((len(columns), len(design.table)))
    in_every_row[:, design.rows] = list(columns.values())
    return dict(zip(columns, in_every_row, strict=True))


def case_sums(
    design: Design[Rows, Likelihood],
    maximum: Maximum,
    rows: Rows,
    by: Sequence[str],
    exposure: str | None,
    breaks: Sequence[float],
) -> tuple[pd.DataFrame, list[Note]]:
    """Sum the cases over groups. `rows` are those of the design, with the columns to group by."""
    fitted = _fitted_cases(design, maximum, exposure)
    by_dose = "dose" in map(column_key, by)
    notes: list[Note] = []
    if isinstance(rows, PersonYearTable) and (exposure == "dose" or not by_dose):
        sums = sum_by(rows, by, breaks, fitted)
        notes = group_notes(rows, by, breaks)
    else:
        # The rows are dressed as a table whose dose is the exposure. Risk sets have no person-years, so their mean
        # doses are weighted by the fitted background cases.
        is_table = isinstance(rows, PersonYearTable)
        weights = rows.values("person_years") if is_table else fitted["background"]
        frame = rows.to_frame().drop(columns=["dose_from", "dose_to"], errors="ignore").assign(person_years=weights)
        if by_dose and exposure:
            frame["dose"] = rows.values(exposure)
            breaks = DoseGroups.of(design, exposure, breaks).breaks
        sums = sum_by(PersonYearTable(frame, rows.provenance), by, breaks, fitted)
        if not is_table:
            sums = sums.drop(columns="person_years")
    fraction = sums["excess"] / (sums["background"] + sums["excess"])
    sums.insert(sums.columns.get_loc("excess") + 1, "attributable_fraction", fraction)
    return sums, notes


def with_relative_risks(sums: pd.DataFrame, errs: Sequence[Estimate], notes: list[Note]) -> pd.DataFrame:
    """Add 1 + ERR for each category but the lowest, which has 1."""
    lowest = (0, np.nan, np.nan)
    others = [(err.estimate, *limits_of(err)) for err in errs]
    risks = 1 + np.array([lowest, *others])
    risks[risks < 1e-6] = 0  # the edge, to within the solver's floor
    text = (
        f"Relative risks are against the lowest category, with {100 * (errs[0].level or 0):g}% profile limits. They "
        "come from a fit with the same baseline and other exposures, and without modifiers."
    )
    notes.append(note("legend", text))
    table = sums.assign(relative_risk=risks[:, 0], relative_risk_low=risks[:, 1], relative_risk_high=risks[:, 2])
    table.attrs["level"] = errs[0].level
    return table
