"""radepi poisson"""

from typing import Annotated

from typer import Option

from radepi import datasets, fitting
from radepi._core import InputError
from radepi._files import key
from radepi.cli import _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._reading import Reading
from radepi.cli._records import Cells, Lags, People, RecordsFile
from radepi.cli._regression._shared import Asked, Form, Scale
from radepi.datasets import BANDS, Cohort
from radepi.fitting import ExcessFit, baseline_variables, comparisons_of, variables_of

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
    """Tabulate individual records and fit them, as tabulate and excess do. Several causes or lags give a table."""
    cohort, layout, options = records.cohort(people, reading), cells.keywords(), form.keywords()
    groups, in_terms = _parse.names(strata), variables_of(form.terms or {})
    if strata is None and model == "err" and not form.baseline:
        groups = [*(["sex"] if cohort.has("sex") else []), "age", *(["year"] if cells.period_breaks else [])]
        groups += [name for name in layout["by"] if key(name) not in in_terms]
    # The table needs a band for each dose in a term, and a column for each stratum.
    used = [*in_terms, *baseline_variables(cohort, form.baseline)]
    comparisons = comparisons_of(form.terms or {}, form.baseline)
    layout["apart"] = [str(each) for each in comparisons if set(each.names) <= set(used)]
    if "year" in used and cohort.follows_clock("year") and not cells.period_breaks:
        raise InputError("the model uses the calendar year. Give --period-breaks.")
    doses = [name for name in used if cohort.changes_with_time(name) and not cohort.follows_clock(name)]
    layout["breaks"] = dict.fromkeys(name for name in doses if name != "dose") | layout["breaks"]
    taken = {*BANDS, *map(key, layout["breaks"])}
    fixed = [name for name in dict.fromkeys(map(key, (*groups, *used))) if cohort.has(name) and name not in taken]
    for name in (name for name in fixed if name not in map(key, (*layout["by"], *groups))):
        if cohort.column(name).nunique() > _MOST_LEVELS:
            raise InputError(f'"{name}" has too many values to tabulate by. Group it, with --breaks {name}=EDGES.')
    layout["by"] += fixed

    def fit(own: Cohort) -> ExcessFit:
        table = datasets.tabulate(own, **layout)
        return fitting.fit_excess(table, model=model, strata=groups, overdispersed=overdispersed, **options)

    return asked.of_cohort(cohort, fit, lag, (), reading)
