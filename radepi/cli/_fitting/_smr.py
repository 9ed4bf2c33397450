"""Define the command `radepi smr`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from radepi import datasets, fitting
from radepi._core import InputError, as_flag, renamed, whole, within
from radepi.cli import _load, _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._given import unused
from radepi.cli._print import figure_file
from radepi.cli._reading import Reading
from radepi.datasets import (
    PersonYearTable,
    RateMatrix,
    ReferenceRates,
    as_data,
    as_table,
    endpoint_column,
    has_column,
    holds_ages_by_ages,
)
from radepi.fitting import Reference, named_reference


def _references(causes: list[str], path: str, given: o.RatesFile, reading: Reading) -> dict[str, ReferenceRates]:
    """Return the reference rates of each cause, from one file.

    Each cause has the site or the column of its own name, unless those are listed in the same order as the causes.
    """
    sites = _parse.names(given.site)
    rate_columns = _parse.names(given.rate_column)
    if sites:
        _check_one_for_each(causes, "site", sites)
    if rate_columns and len(rate_columns) != len(causes):
        # One column of rates serves all the causes if the file has rows for each site.
        one_serves_all = len(rate_columns) == 1 and (sites or has_column(reading.file(path), "site"))
        if not one_serves_all:
            _check_one_for_each(causes, "rate_column", rate_columns)

    references = {}
    for index, cause in enumerate(causes):
        site = _item_for_cause(sites, index)
        rate_column = _item_for_cause(rate_columns, index)
        goes_by_name = not site and len(rate_columns) < 2
        if goes_by_name:
            if column := endpoint_column(reading.file(path), cause):
                rate_column = column
            else:
                site = cause
        references[cause] = replace(given, site=site, rate_column=rate_column).rates(path, reading)
    return references


def _check_one_for_each(causes: list[str], option: str, values: list[str]) -> None:
    """Refuse an option that does not list one value for each cause."""
    if len(values) != len(causes):
        raise InputError(f"--cases has {len(causes)} causes, and {as_flag(option)} {len(values)}. Give one for each.")


def _item_for_cause(values: list[str], index: int) -> str | None:
    """Return the value that an option lists for a cause. A single value serves for all the causes."""
    if not values:
        return None
    return values[index % len(values)]


def _cohort(
    path: str, person_years: str | None, sex: str | None, columns: o.Columns, reading: Reading
) -> PersonYearTable | RateMatrix:
    """Return the cases and person-years that are to be compared with the reference."""
    if person_years:
        return _load.load_source(path, reading, columns, o.MatrixFile(person_years_matrix=person_years), sex=sex)
    return as_data(columns.table(path, reading), None, {"sex": sex})


def _reference(
    name: str,
    person_years: str | None,
    cohort: PersonYearTable | RateMatrix,
    sex: str | None,
    columns: o.Columns,
    rates_file: o.RatesFile,
    reading: Reading,
) -> Reference:
    """Return what --reference names. The options that say what a matrix is hold for both matrices."""
    of_rates = [option for option in o.names_of(o.RatesFile) if option != "per"]
    reference = named_reference(name)
    if reference is not None:
        unused(f"{name} is not a file of rates", "per", "reference_person_years", *of_rates)
        return reference
    is_matrix = person_years or (isinstance(cohort, RateMatrix) and holds_ages_by_ages(reading.file(name)))
    if not is_matrix:
        return rates_file.rates(name, reading, columns.cases, beside=cohort.provenance.measure)
    unused(f"{name} is a matrix", *of_rates)
    with renamed(person_years_matrix="reference_person_years"):
        return datasets.read_matrix(
            reading.file(name),
            per=rates_file.per,
            sex=sex,
            person_years_matrix=reading.file(person_years) if person_years else None,
            cause=columns.cause,
            measure=columns.measure,
        )


def _trend_factor(trend: str | None) -> float:
    """Return the factor by which --trend corrects the expected number."""
    if not trend:
        return 1.0
    rate_then, rate_later, years_between, years_on = _parse.numbers(trend, "--trend", 4)
    return fitting.trend_factor(rate_then, rate_later, years_between=years_between, years_on=years_on)


def _several_causes(path: str, columns: o.Columns, reading: Reading) -> list[str]:
    """Return the causes that --cases lists, or none if it names one column, whose name may hold a comma."""
    causes = _parse.names(columns.cases)
    if len(causes) > 1 and not has_column(reading.file(path), columns.cases or ""):
        return causes
    return []


def _used_columns(by: str | None, dose_breaks: str | None) -> list[str]:
    """Return the columns of a table that every SMR with these options uses."""
    used = ["age", "sex", *_parse.names(by)]
    if dose_breaks:
        used.append("dose")
    return used


def _warn_of_unused_columns(
    columns: o.Columns, used: list[str], cohort: PersonYearTable | RateMatrix, reference: Reference
) -> None:
    """Warn of the columns of a table that were named, and that the comparison with this reference does not use."""
    if not isinstance(cohort, PersonYearTable):
        return
    if isinstance(reference, ReferenceRates):
        columns.warn_unless_used(*used)
    else:
        columns.warn_unless_used(*used, "exposure_age")  # a model or a matrix may depend on it


def _smr_of_numbers(
    observed: float, expected: float, columns: o.Columns, *, method: str, level: float, trend_factor: float
) -> fitting.SMR:
    """Return the SMR of two numbers, and warn of the options that need a file."""
    of_table = [name for name in o.names_of(o.Columns, o.RatesFile) if name != "person_years"]
    unused("it goes with a table", "dose_breaks", "carry", "reference_year", *of_table)
    unused("it goes with a matrix", "person_years_matrix", "reference_person_years")
    years = _parse.number(columns.person_years, "--person-years") if columns.person_years else None
    return fitting.smr(observed, expected, method=method, level=level, trend_factor=trend_factor, person_years=years)


def _outcome_of_table(result: fitting.SMRTable, plot: Path | None) -> Outcome:
    """Return a table of SMRs, with its figure if one is asked for."""
    outcome = Outcome(result)
    if plot:
        from radepi import report

        outcome.files |= figure_file(plot, report.plot_smr(result))
    return outcome


def _with_ratio(outcome: Outcome, overall: fitting.SMR, versus: str | None, level: float) -> Outcome:
    """Return the outcome, with the ratio of its SMR to that of another group if --versus gives one."""
    if versus:
        observed, expected = _parse.numbers(versus, "--versus", 2)
        whole("the observed number in --versus", observed)
        within("the expected number in --versus", expected, 0, strict=True)
        outcome.extras["versus"] = fitting.smr_ratio(overall, fitting.smr(observed, expected), level=level)
    return outcome


def smr(
    table: Annotated[
        str | None, Argument(help="A person-year table or a matrix of cases, to go with --reference.")
    ] = None,
    *,
    observed: Annotated[float | None, Option(help="The observed number, in place of a table.")] = None,
    expected: Annotated[float | None, Option(help="The expected number, in place of a table.")] = None,
    reference: Annotated[
        str | None, Option(help="Reference rates by age, sex and year; a baseline model; or, for a matrix, another.")
    ] = None,
    person_years_matrix: o.PersonYearsMatrix = None,
    reference_person_years: Annotated[
        str | None, Option(help="The same for --reference, which then holds a matrix of cases.")
    ] = None,
    by: Annotated[str | None, Option(help="Columns to group by; dose gives dose groups and a test of trend.")] = None,
    dose_breaks: o.DoseBreaks = None,
    sex: o.Sex = None,
    ages: o.Ages = None,
    carry: o.Carry = False,
    reference_year: o.Year = None,
    method: Annotated[str, Option(help="The interval: exact, mid-p, byar or normal.")] = "exact",
    level: o.Level = 0.95,
    trend: Annotated[
        str | None, Option(help="Correct E for a trend: RATE_THEN,RATE_LATER,YEARS_BETWEEN,YEARS_ON.")
    ] = None,
    versus: Annotated[
        str | None, Option(help="OBSERVED,EXPECTED of another group, for the ratio of the two SMRs.")
    ] = None,
    plot: o.Plot = None,
    columns: o.Columns,
    rates_file: o.RatesFile,
    reading: Reading,
) -> Outcome:
    """Give standardised mortality ratios, from two numbers, or from a table or a matrix and its reference.

    Several columns in --cases give a table by cause. With --observed, --person-years is a number, and gives the excess
    absolute rate.
    """
    factor = _trend_factor(trend)
    asks_for_table = any((table, reference, by, plot, sex, ages))
    if observed is not None and expected is not None and not asks_for_table:
        overall = _smr_of_numbers(observed, expected, columns, method=method, level=level, trend_factor=factor)
        return _with_ratio(Outcome(overall), overall, versus, level)
    has_numbers = observed is not None or expected is not None
    if has_numbers or not (table and reference):
        raise InputError(
            "give either --observed with --expected, or a table with --reference and any grouping or figure."
        )

    options: dict[str, Any] = {
        "by": _parse.names(by),
        "dose_breaks": _parse.breaks(dose_breaks or "", "--dose-breaks"),
        "carry": carry,
        "reference_year": reference_year,
        "trend_factor": factor,
        "method": method,
        "level": level,
    }
    causes = _several_causes(table, columns, reading)
    # A table is read with the first cause as its cases, and keeps the others as columns.
    columns_to_read = replace(columns, cases=causes[0]) if causes else columns
    cohort = _cohort(table, person_years_matrix, sex, columns_to_read, reading)
    cohort = as_data(cohort, None, {"ages": _parse.optional_span(ages, "--ages")})
    used = _used_columns(by, dose_breaks)

    if causes:
        if any((plot, versus, columns.cause, rates_file.less)):
            raise InputError("--plot, --versus, --cause and --less go with one cause. Give one column in --cases.")
        columns.warn_unless_used(*used)
        unused("it goes with one cause", "reference_person_years")
        references = _references(causes, reference, rates_file, reading)
        return Outcome(fitting.smr_by_cause(as_table(cohort), references, **options))

    against = _reference(reference, reference_person_years, cohort, sex, columns, rates_file, reading)
    _warn_of_unused_columns(columns, used, cohort, against)
    result = fitting.smr_table(cohort, against, **options)
    overall = result.overall
    return _with_ratio(_outcome_of_table(result, plot), overall, versus, level)
