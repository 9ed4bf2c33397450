"""Define the command `radepi matched`."""

from functools import partial
from typing import Annotated

from typer import Argument, Option

from radepi import datasets, fitting
from radepi.cli import _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._reading import Reading
from radepi.cli._regression._dose_errors import DoseErrors
from radepi.cli._regression._shared import Asked, By, DoseBreaks, Form, category_breaks


def matched(
    sets: Annotated[str, Argument(help="A row for each member of each set.", show_default=False)],
    *,
    set: Annotated[str, Option(help="The column that says which set a row is in.")] = "set",
    case: Annotated[str, Option(help="The column that is 1 for a case and 0 for a control.")] = "case",
    form: Form,
    errors: DoseErrors,
    asked: Asked,
    by: By = None,
    dose_breaks: DoseBreaks = None,
    age: Annotated[str | None, Option(help="The column of attained age.")] = None,
    exposure_age: Annotated[str | None, Option(help="The column of age at exposure.")] = None,
    dose: Annotated[str | None, Option(help="The column of dose.")] = None,
    dose_unit: o.DoseUnit = None,
    sex_column: Annotated[str | None, Option(help="The column of sex.")] = None,
    cause: Annotated[str | None, Option(help="What the cases are, for lifetime risk: solid, lung, leukaemia.")] = None,
    measure: Annotated[str | None, Option(help="mortality or incidence, for lifetime risk.")] = None,
    drop_missing: o.DropMissing = False,
    where: o.Where = None,
    reading: Reading,
) -> Outcome:
    """Fit an ERR model to matched case-control sets by conditional logistic regression."""
    read = partial(
        datasets.read_sets,
        reading.file(sets),
        set=set,
        case=case,
        age=age,
        exposure_age=exposure_age,
        dose=dose,
        sex_column=sex_column,
        male_code=reading.men(sets),
        cause=cause,
        measure=measure,
        drop_missing=drop_missing,
        dose_unit=dose_unit,
        where=where,
    )
    data = errors.read(read, dose_unit)
    fit = fitting.fit_matched(errors.given_to(data, reading, dose_unit, where), **form.keywords(), **errors.keywords())
    o.Columns(where=where).warn_unless_used(*fit.columns, *_parse.names(by), *asked.columns)
    groups = _parse.names(by)
    return asked.of_fit(fit, category_breaks(dose_breaks, asked, groups), reading, groups)
