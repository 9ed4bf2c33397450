"""Define the command `radepi cox`."""

from dataclasses import replace
from functools import partial
from typing import Annotated

from typer import Option

from radepi import fitting
from radepi.cli import _parse
from radepi.cli._command import Outcome
from radepi.cli._given import unused
from radepi.cli._reading import Reading
from radepi.cli._records import Lags, People, RecordsFile
from radepi.cli._regression._dose_errors import DoseErrors
from radepi.cli._regression._shared import Asked, By, DoseBreaks, Form, category_breaks
from radepi.fitting import variables_of


def cox(
    people: People,
    *,
    records: RecordsFile,
    lag: Lags = None,
    form: Form,
    strata: Annotated[
        str | None, Option(help="Columns, or expressions such as floor(birth_year/5) or floor(year/10).")
    ] = None,
    ties: Annotated[str, Option(help="efron or breslow.")] = "efron",
    time_step: Annotated[
        float | None,
        Option(help="Years between updates of what changes smoothly; 0 is exact. Default: exact if affordable."),
    ] = None,
    errors: DoseErrors,
    asked: Asked,
    by: By = None,
    dose_breaks: DoseBreaks = None,
    reading: Reading,
) -> Outcome:
    """Fit an ERR model to individual records by Cox regression on age. Several causes or lags give a table."""
    options = form.keywords() | errors.keywords()
    fit = partial(fitting.fit_cox, strata=_parse.expressions(strata), ties=ties, time_step=time_step, **options)
    cohort = errors.read(lambda **later: replace(records, **later).cohort(people, reading), records.dose_unit)
    cohort = errors.given_to(cohort, reading, records.dose_unit, records.where, records.id)
    words = " ".join(filter(None, [*(form.term or ()), form.baseline, strata, records.where, *asked.columns]))
    may_be_dated = set(variables_of(form.terms or {})) & set(cohort.untimed_columns) or records.timing
    if records.dose_history and not (cohort.has_single_dose or may_be_dated) and "exposure" not in words.casefold():
        unused("the history dates the doses, and nothing uses the age at exposure or the time since", "exposure")
    groups = _parse.names(by)
    return asked.of_cohort(cohort, fit, lag, category_breaks(dose_breaks, asked, groups), reading, groups)
