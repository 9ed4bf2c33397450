"""radepi poisson"""

from functools import partial
from typing import Annotated

from typer import Option

from radepi import fitting
from radepi._files import key
from radepi.cli import _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._reading import Reading
from radepi.cli._records import Cells, Lags, People, RecordsFile
from radepi.cli._regression._shared import Asked, Form, Scale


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
    cohort = records.cohort(people, reading)
    model_options = form.keywords()
    by = _parse.names(cells.by)
    covariates = [name for name in by if key(name) != "dose"]  # every table has groups of dose
    fit = partial(
        fitting.fit_tabulated,
        model=model,
        strata=None if strata is None else _parse.expressions(strata),
        overdispersed=overdispersed,
        heterogeneity=asked.heterogeneity,
        **model_options,
        **(cells.keywords() | {"by": covariates}),
    )
    shown_by = ["dose"] if len(covariates) < len(by) else []
    return asked.of_cohort(cohort, fit, lag, (), reading, shown_by)
