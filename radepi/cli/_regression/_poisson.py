"""radepi poisson"""

import math
import re
from collections.abc import Sequence
from typing import Annotated, Any

from typer import Option

from radepi import datasets, fitting
from radepi._core import InputError, listing, warn
from radepi._files import key
from radepi.cli import _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._reading import Reading
from radepi.cli._records import Cells, Lags, People, RecordsFile
from radepi.cli._regression._shared import Asked, Form, Scale
from radepi.datasets import BANDS, Cohort
from radepi.fitting import (
    ExcessFit,
    baseline_variables,
    comparisons_of,
    only_compared,
    variables_of,
    with_timed_exposures,
)
from radepi.models import Term

_MOST_LEVELS = 50


def poisson(
    people: People,
    *,
    records: RecordsFile,
    cells: Cells,
    lag: Lags = None,
    model: Scale = "err",
    form: Form,
    strata: Annotated[
        str | None, Option(help="Default, for an ERR without --baseline: sex, age, year and the columns in --by.")
    ] = None,
    overdispersed: o.Overdispersed = False,
    asked: Asked,
    reading: Reading,
) -> Outcome:
    """Tabulate individual records and fit them, as tabulate and excess do. Several causes or lags give a table.

    With dose among the columns in --by, it also gives the cases and the relative risks by dose.
    """
    cohort, options, by = records.cohort(people, reading), form.keywords(), _parse.names(cells.by)
    covariates = [name for name in by if key(name) != "dose"]
    groups = _parse.expressions(strata)
    for name in groups:
        if re.search(r"[()<>=]", name) and not cohort.has(key(name)):
            raise InputError(
                f'the strata of a table are its columns, and "{name}" is an expression. Make it a factor of the '
                "baseline, as in --baseline 'factor(floor((year - hired)/10))'."
            )
    if strata is None and model == "err" and not form.baseline:
        groups = [*(["sex"] if cohort.has("sex") else []), "age", *(["year"] if cells.period_breaks else [])]
        groups += [name for name in covariates if key(name) not in variables_of(form.terms or {})]

    def fit(own: Cohort) -> ExcessFit:
        has_dose = own.has("dose") or "dose" in own.doses
        terms = {"dose": Term("dose")} if form.terms is None and has_dose else form.terms or {}
        own = with_timed_exposures(own, terms, form.baseline, [*groups, asked.heterogeneity or ""])
        layout = _layout(own, cells.keywords() | {"by": covariates}, form, groups, asked.heterogeneity)
        table = datasets.tabulate(own, **layout)
        used = {*variables_of(terms), *baseline_variables(own, form.baseline), *map(key, groups), *layout["breaks"]}
        if idle := [name for name in own.doses if name not in {"dose", *used} and table.has(name)]:
            text = f"The model does not use {listing(idle)}, but its groups divide the cells, which moves the estimate."
            table = table.noting(warn("doses-doubtful", text, f"To pool them, give --breaks {idle[0]}=0,inf."))
        return fitting.fit_excess(table, model=model, strata=groups, overdispersed=overdispersed, **options)

    return asked.of_cohort(cohort, fit, lag, (), reading, ["dose"] if len(covariates) < len(by) else [])


def _layout(
    cohort: Cohort, given: dict[str, Any], form: Form, strata: Sequence[str], heterogeneity: str | None
) -> dict[str, Any]:
    """Return the arguments of `tabulate`, with a band for each dose of the model and a column for each covariate."""
    terms = {**(form.terms or {}), **({"levels": Term([heterogeneity])} if heterogeneity else {})}
    used = [*variables_of(terms), *baseline_variables(cohort, form.baseline)]
    apart = [str(each) for each in comparisons_of(terms, form.baseline) if set(each.names) <= set(used)]
    if "year" in used and cohort.follows_clock("year") and given["period_breaks"] is None:
        raise InputError("the model uses the calendar year. Give --period-breaks.")
    doses = [name for name in used if cohort.changes_with_time(name) and not cohort.follows_clock(name)]
    breaks = dict.fromkeys(name for name in doses if name != "dose") | given["breaks"]
    # A quantity that is only compared, as in hired >= 1958, needs no more than the cuts in `apart`.
    for name in only_compared(terms, form.baseline):
        if cohort.has(name) and name not in BANDS and cohort.column(name).nunique() > _MOST_LEVELS:
            breaks.setdefault(name, (-math.inf, math.inf))
    taken = {*BANDS, *map(key, breaks)}
    fixed = [name for name in dict.fromkeys(map(key, (*strata, *used))) if cohort.has(name) and name not in taken]
    for name in (name for name in fixed if name not in map(key, (*given["by"], *strata))):
        if cohort.column(name).nunique() > _MOST_LEVELS:
            raise InputError(f'"{name}" has too many values to tabulate by. Group it, with --breaks {name}=EDGES.')
    return given | {"apart": apart, "breaks": breaks, "by": [*given["by"], *fixed]}
