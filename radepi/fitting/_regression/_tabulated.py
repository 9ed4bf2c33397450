"""Poisson regression on individual records: make the person-year table that a model needs, and fit the model to it."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Unpack

from radepi._core import InputError, argument, as_names, either, listing, recorded, warn
from radepi.datasets import BANDS, Breaks, Cohort, CohortColumns, PersonYearTable, Source, as_cohort, key, tabulate
from radepi.fitting._regression._designs._excess import comparisons_of, only_compared, variables_of
from radepi.fitting._regression._designs._individual import baseline_variables, with_timed_exposures
from radepi.fitting._regression._excess import fit_excess
from radepi.fitting._regression._results._excess_fit import ExcessFit
from radepi.models import Term, Terms, checked_terms

# A column with more values than this is a measurement. Tabulating by it would give nearly every person their own cells.
_MOST_LEVELS = 50


@recorded
def fit_tabulated(
    cohort: Cohort | Source,
    *,
    age_breaks: Breaks,
    period_breaks: Breaks | None = None,
    exposure_age_breaks: Breaks | None = None,
    since_exposure_breaks: Breaks | None = None,
    dose_breaks: Breaks | None = None,
    breaks: Mapping[str, Breaks | None] | None = None,
    by: Sequence[str] = (),
    model: str = "err",
    strata: Sequence[str] | None = None,
    baseline: str | None = None,
    terms: Terms | None = None,
    combine: str = "additive",
    fixed: Mapping[str, float] | None = None,
    units: Mapping[str, str] | None = None,
    overdispersed: bool = False,
    heterogeneity: str | None = None,
    **reading: Unpack[CohortColumns],
) -> ExcessFit:
    """Tabulate individual records as a model needs them, and fit it by Poisson regression.

    This is `tabulate` followed by `fit_excess`. The table gets a column for each covariate of the model and groups for
    each exposure, and its cells are cut at each comparison in the model.

    Parameters
    ----------
    cohort
        What `read_cohort` returned, or its file or data frame.
    age_breaks, period_breaks, exposure_age_breaks, since_exposure_breaks, dose_breaks, breaks, by
        As for `tabulate`. An exposure of the model that has no breaks is grouped at its quintiles.
    strata
        Columns of the table. For an ERR without a `baseline`, the default is sex if it is known, age, year if there
        are `period_breaks`, and those columns of `by` that are in no term.
    model, baseline, terms, combine, fixed, units, overdispersed
        As for `fit_excess`.
    heterogeneity
        A column or a condition that you will give to the fit's `heterogeneity`. The table then keeps its levels apart.
    **reading
        ``where``; and for a file or a data frame, any arguments of `read_cohort`.

    Returns
    -------
    ExcessFit
        The fit to the table, as `fit_excess` returns it.
    """
    cohort = as_cohort(cohort, reading)
    covariates = as_names(by)
    stated_terms = {} if terms is None else checked_terms(terms)
    strata_columns = as_names(strata or ())
    if strata is None and model == "err" and not baseline:
        strata_columns = _default_strata(cohort, covariates, stated_terms, has_periods=period_breaks is not None)
    _refuse_expressions(cohort, strata_columns)

    model_terms = stated_terms
    if terms is None and (cohort.has("dose") or "dose" in cohort.doses):
        model_terms = {"dose": Term("dose")}
    cohort = with_timed_exposures(cohort, model_terms, baseline, [*strata_columns, heterogeneity or ""])

    # The table must serve the test of heterogeneity as it would serve one more term.
    table_terms = dict(stated_terms)
    if heterogeneity:
        table_terms["levels"] = Term([heterogeneity])
    variables = [*variables_of(table_terms), *baseline_variables(cohort, baseline)]
    if "year" in variables and cohort.follows_clock("year") and period_breaks is None:
        raise InputError(f"the model uses the calendar year. Give {argument('period_breaks')}.")

    groups = _groups(cohort, variables, only_compared(table_terms, baseline), breaks or {})
    # No cell may straddle a comparison. One that names anything but the model's variables cannot be cut at.
    comparisons = comparisons_of(table_terms, baseline)
    table = tabulate(
        cohort,
        age_breaks=age_breaks,
        period_breaks=period_breaks,
        exposure_age_breaks=exposure_age_breaks,
        since_exposure_breaks=since_exposure_breaks,
        dose_breaks=dose_breaks,
        breaks=groups,
        by=[*covariates, *_fixed_columns(cohort, variables, strata_columns, covariates, groups)],
        apart=[str(comparison) for comparison in comparisons if set(comparison.names) <= set(variables)],
    )
    table = _warned_of_idle_exposures(table, cohort, {*variables, *map(key, strata_columns), *groups})
    return fit_excess(
        table,
        model=model,
        strata=strata_columns,
        baseline=baseline,
        terms=terms,
        combine=combine,
        fixed=fixed,
        units=units,
        overdispersed=overdispersed,
    )


def _default_strata(
    cohort: Cohort, covariates: Sequence[str], terms: Mapping[str, Term], *, has_periods: bool
) -> list[str]:
    """Return sex, age and period, as far as the table has them, and each covariate that is in no term."""
    strata = []
    if cohort.has("sex"):
        strata.append("sex")
    strata.append("age")
    if has_periods:
        strata.append("year")
    in_terms = variables_of(terms)
    return strata + [name for name in covariates if key(name) not in in_terms]


def _refuse_expressions(cohort: Cohort, strata: Sequence[str]) -> None:
    """Refuse a stratum that is written as those of a Cox regression may be."""
    example = "factor(floor((year - hired)/10))"
    for name in strata:
        if re.search(r"[()<>=]", name) and not cohort.has(key(name)):
            remedy = either(f"baseline='{example}'", f"--baseline '{example}'")
            raise InputError(
                f'the strata of a table are its columns, and "{name}" is an expression. Make it a factor of the '
                f"baseline, as in {remedy}."
            )


def _is_measurement(cohort: Cohort, name: str) -> bool:
    return bool(cohort.column(name).nunique() > _MOST_LEVELS)


def _groups(
    cohort: Cohort, variables: Sequence[str], compared: Sequence[str], stated: Mapping[str, Breaks | None]
) -> dict[str, Breaks | None]:
    """Return the breaks of each quantity that is to be grouped, besides the dose. None stands for quintiles."""
    groups: dict[str, Breaks | None] = {}
    for name in variables:
        is_exposure = cohort.changes_with_time(name) and not cohort.follows_clock(name)
        if is_exposure and name != "dose":
            groups[name] = None
    groups |= stated
    # A fixed measurement that is only compared, as in hired >= 1958, is cut at its comparisons. So one group is enough.
    for name in compared:
        if cohort.has(name) and name not in BANDS and _is_measurement(cohort, name):
            groups.setdefault(name, (-math.inf, math.inf))
    return groups


def _fixed_columns(
    cohort: Cohort, variables: Sequence[str], strata: Sequence[str], covariates: Sequence[str], grouped: Collection[str]
) -> list[str]:
    """Return the columns of the strata and of the model that go into the table as they are."""
    banded = {*BANDS, *map(key, grouped)}
    named_by_user = {*map(key, covariates), *map(key, strata)}
    columns = []
    for name in dict.fromkeys(map(key, [*strata, *variables])):
        if not cohort.has(name) or name in banded:
            continue
        if name not in named_by_user and _is_measurement(cohort, name):
            remedy = either(f'breaks={{"{name}": EDGES}}', f"--breaks {name}=EDGES")
            raise InputError(f'"{name}" has too many values to tabulate by. Group it, with {remedy}.')
        columns.append(name)
    return columns


def _warned_of_idle_exposures(table: PersonYearTable, cohort: Cohort, used: Collection[str]) -> PersonYearTable:
    """Return the table, with a warning if it is divided by an exposure that the model does not use."""
    idle = [name for name in cohort.doses if name != "dose" and name not in used and table.has(name)]
    if not idle:
        return table
    text = f"The model does not use {listing(idle)}, but its groups divide the cells, which moves the estimate."
    remedy = either(f'breaks={{"{idle[0]}": [0, math.inf]}}', f"--breaks {idle[0]}=0,inf")
    return table.noting(warn("doses-doubtful", text, f"To pool them, give {remedy}."))
