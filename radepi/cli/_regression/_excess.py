"""Define the command `radepi excess`."""

from collections.abc import Sequence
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
from radepi.fitting import ExcessFit, RegressionFit, by_cause, fit_causes


def _several_endpoints(source: str, columns: o.Columns, by: str | None, reading: Reading) -> list[str]:
    """Return the endpoints that --cases lists, or none if it names one column, whose name may hold a comma."""
    endpoints = _parse.names(columns.cases)
    if len(endpoints) < 2 or has_column(open_file(reading.file(source), []), str(columns.cases)):
        return []
    if columns.cause or by:
        raise InputError("--cause and --by go with one endpoint. Give one column in --cases.")
    return endpoints


def _inner_breaks(dose_breaks: str | None) -> list[float]:
    """Return the edges between the dose groups, without the outer edges 0 and infinity."""
    edges = _parse.breaks(dose_breaks or "", "--dose-breaks")
    return [dose for dose in edges if dose not in (0, float("inf"))]


def _breaks_for_fit(breaks: list[float], dose_response: str, by: str | None, asked: Asked) -> Sequence[float]:
    """Return the breaks that the fit gets, and warn if --by leaves them without a use."""
    if dose_response == "categories":
        return breaks
    # With another dose response, the breaks still group the figure and the excess cases.
    if asked.plot:
        return ()
    if not by:
        return breaks  # nothing else takes them, so the fit is left to answer for them
    if "dose" not in _parse.names(by):
        unused("it goes with --dose-response categories, --by dose or --plot", "dose_breaks")
    return ()


def _selecting_columns(
    sex: str | None, ages: str | None, exposure_ages: str | None, doses: str | None, reference: str | None
) -> list[str]:
    """Return the columns by which rows are selected, or matched to the reference rates."""
    needed_by = {"sex": sex or reference, "age": ages or reference, "exposure_age": exposure_ages, "dose": doses}
    return [column for column, option in needed_by.items() if option]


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
    endpoints = _several_endpoints(source, columns, by, reading)

    def read(cases: str | None) -> PersonYearTable:
        """Return the selected rows of the table, with one endpoint as its cases."""
        of_endpoint = replace(columns, cases=cases)
        table = errors.read(lambda **changes: replace(of_endpoint, **changes).table(source, reading), columns.dose_unit)
        return errors.given_to(table, reading, columns.dose_unit, columns.where).select(
            sex=sex,
            ages=_parse.optional_span(ages, "--ages"),
            exposure_ages=_parse.optional_span(exposure_ages, "--exposure-ages"),
            doses=_parse.optional_span(doses, "--doses"),
        )

    breaks = _inner_breaks(dose_breaks)
    if not reference:
        unused("it goes with --reference", *o.names_of(o.RatesFile))
    fit_breaks = _breaks_for_fit(breaks, dose_response, by, asked)
    options = form.keywords() | errors.keywords()

    def fit(table: PersonYearTable) -> ExcessFit:
        """Return the fit to one endpoint, with the reference rates of that endpoint if any are given."""
        endpoint = table.original_columns[0] if endpoints else columns.cases
        rates = None
        if reference:
            rates = rates_file.rates(reference, reading, endpoint, beside=columns.measure)
        return fitting.fit_excess(
            table,
            model=model,
            strata=_parse.names(strata),
            baseline_shape=baseline_shape,
            modifiers=_parse.names(modifiers),
            dose_response=dose_response,
            dose_breaks=fit_breaks,
            reference=rates,
            carry=carry,
            reference_year=reference_year,
            overdispersed=overdispersed,
            **options,
        )

    def warn_of_unused_columns(result: RegressionFit) -> None:
        selecting = _selecting_columns(sex, ages, exposure_ages, doses, reference)
        columns.warn_unless_used(*result.columns, *_parse.names(by), *asked.columns, *selecting)

    if not endpoints:
        result = fit(read(columns.cases))
        warn_of_unused_columns(result)
        return asked.of_fit(result, breaks, reading, _parse.names(by))

    with quietly():  # each fit's warnings are given with the cause that they are about
        tables = [read(cases) for cases in endpoints]
    estimates = fit_causes(by_cause(tables, endpoints), fit, None, asked.level)
    first_fit = next(iter(estimates.fits.values()))
    warn_of_unused_columns(first_fit)
    return asked.of_table(estimates, breaks)
