"""radepi excess"""

from dataclasses import replace
from typing import Annotated

from typer import Option

from radepi import fitting
from radepi._core import InputError, quietly
from radepi.cli import _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._given import unused
from radepi.cli._reading import Reading
from radepi.cli._regression._dose_errors import DoseErrors
from radepi.cli._regression._shared import Asked, By, Form, Scale
from radepi.datasets import PersonYearTable, has_column, open_file
from radepi.fitting import ExcessFit, by_cause, fit_causes


def excess(
    source: o.TableFile,
    *,
    model: Scale = "err",
    form: Form,
    strata: Annotated[str | None, Option(help="Columns whose combinations each get their own baseline (ERR).")] = None,
    baseline_shape: o.BaselineShape = "power-law",
    modifiers: Annotated[
        str | None, Option(help="Any of exposure_age, age, time_since_exposure, sex, a column, C(column).")
    ] = None,
    dose_response: Annotated[
        str, Option(help="linear, linear-quadratic, quadratic, threshold, categories or none.")
    ] = "linear",
    dose_breaks: Annotated[
        str | None,
        Option(help="Edges of the dose groups in Gy, as in 0.005,0.1,1; in a figure of another exposure, in its unit."),
    ] = None,
    sex: o.Sex = None,
    ages: o.Ages = None,
    exposure_ages: Annotated[str | None, Option(help="Ages at exposure, as in 0:70.")] = None,
    doses: Annotated[str | None, Option(help="Doses in Gy, as in 0:2; the upper end is excluded.")] = None,
    reference: Annotated[str | None, Option(help="Reference rates; the baseline is these times a fitted SMR.")] = None,
    carry: o.Carry = False,
    reference_year: o.Year = None,
    overdispersed: o.Overdispersed = False,
    by: By = None,
    errors: DoseErrors,
    asked: Asked,
    columns: o.Columns,
    rates_file: o.RatesFile,
    reading: Reading,
) -> Outcome:
    """Fit an ERR or EAR model to all dose groups by Poisson regression. Several --cases give a table."""
    endpoints = _parse.names(columns.cases)
    several = len(endpoints) > 1 and not has_column(open_file(reading.file(source), []), str(columns.cases))
    if several and (columns.cause or by):
        raise InputError("--cause and --by go with one endpoint. Give one column in --cases.")

    def read(cases: str | None) -> PersonYearTable:
        own = replace(columns, cases=cases)
        table = errors.read(lambda **later: replace(own, **later).table(source, reading), columns.dose_unit)
        return errors.given_to(table, reading, columns.dose_unit, columns.where).select(
            sex=sex,
            ages=_parse.optional_span(ages, "--ages"),
            exposure_ages=_parse.optional_span(exposure_ages, "--exposure-ages"),
            doses=_parse.optional_span(doses, "--doses"),
        )

    breaks = [dose for dose in _parse.breaks(dose_breaks or "", "--dose-breaks") if 0 != dose != float("inf")]
    if not reference:
        unused("it goes with --reference", *o.names_of(o.RatesFile))
    if by and "dose" not in _parse.names(by) and not asked.plot and dose_response != "categories":
        unused("it goes with --dose-response categories, --by dose or --plot", "dose_breaks")
    options = form.keywords() | errors.keywords()

    def fit(own: PersonYearTable) -> ExcessFit:
        endpoint = own.original_columns[0] if several else columns.cases
        return fitting.fit_excess(
            own,
            model=model,
            strata=_parse.names(strata),
            baseline_shape=baseline_shape,
            modifiers=_parse.names(modifiers),
            dose_response=dose_response,
            # With another dose response, the breaks still group the figure and the excess cases.
            dose_breaks=breaks if dose_response == "categories" or not (asked.plot or by) else (),
            reference=rates_file.rates(reference, reading, endpoint, beside=columns.measure) if reference else None,
            carry=carry,
            reference_year=reference_year,
            overdispersed=overdispersed,
            **options,
        )

    each = None
    if several:
        with quietly():  # each fit's warnings are given with the cause that they are about
            tables = [read(cases) for cases in endpoints]
        each = fit_causes(by_cause(tables, endpoints), fit, None, asked.level)
    result = next(iter(each.fits.values())) if each else fit(read(columns.cases))
    selected = {"sex": sex or reference, "age": ages or reference, "exposure_age": exposure_ages, "dose": doses}
    used = [*result.columns, *_parse.names(by), *asked.columns]
    columns.warn_unless_used(*used, *(name for name, given in selected.items() if given))
    return asked.of_table(each, breaks) if each else asked.of_fit(result, breaks, reading, _parse.names(by))
