"""radepi smr"""

from dataclasses import replace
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
    """Each cause has the site or the column of its own name, unless those are listed in the same order."""
    listed = {name: _parse.names(getattr(given, name)) for name in ("site", "rate_column")}
    for name, values in listed.items():
        if (
            values
            and len(values) != len(causes)
            and not (
                name == "rate_column"
                and len(values) == 1
                and (listed["site"] or has_column(reading.file(path), "site"))
            )
        ):
            raise InputError(f"--cases has {len(causes)} causes, and {as_flag(name)} {len(values)}. Give one for each.")
    found = {}
    for index, cause in enumerate(causes):
        own = {name: values[index % len(values)] if values else None for name, values in listed.items()}
        if len(listed["rate_column"]) < 2 and not own["site"]:
            column = endpoint_column(reading.file(path), cause)
            own |= {"rate_column": column} if column else {"site": cause}
        found[cause] = replace(given, site=own["site"], rate_column=own["rate_column"]).rates(path, reading)
    return found


def _cohort(
    path: str, person_years: str | None, sex: str | None, columns: o.Columns, reading: Reading
) -> PersonYearTable | RateMatrix:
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
    if not (person_years or (isinstance(cohort, RateMatrix) and holds_ages_by_ages(reading.file(name)))):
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
    factor = 1.0
    if trend:
        then, later, between, on = _parse.numbers(trend, "--trend", 4)
        factor = fitting.trend_factor(then, later, years_between=between, years_on=on)
    if table and reference and observed is None and expected is None:
        options: dict[str, Any] = {
            "by": _parse.names(by),
            "dose_breaks": _parse.breaks(dose_breaks or "", "--dose-breaks"),
        }
        options |= {
            "carry": carry,
            "reference_year": reference_year,
            "trend_factor": factor,
            "method": method,
            "level": level,
        }
        causes = _parse.names(columns.cases)
        several = len(causes) > 1 and not has_column(reading.file(table), columns.cases or "")
        own_columns = replace(columns, cases=causes[0]) if several else columns
        cells = _cohort(table, person_years_matrix, sex, own_columns, reading)
        cells = as_data(cells, None, {"ages": _parse.optional_span(ages, "--ages")})
        if several and (plot or versus or columns.cause or rates_file.less):
            raise InputError("--plot, --versus, --cause and --less go with one cause. Give one column in --cases.")
        used = ["age", "sex", *_parse.names(by), *(["dose"] if dose_breaks else [])]
        if several:
            columns.warn_unless_used(*used)
            unused("it goes with one cause", "reference_person_years")
            references = _references(causes, reference, rates_file, reading)
            return Outcome(fitting.smr_by_cause(as_table(cells), references, **options))
        against = _reference(reference, reference_person_years, cells, sex, columns, rates_file, reading)
        if isinstance(cells, PersonYearTable):
            columns.warn_unless_used(*used, *([] if isinstance(against, ReferenceRates) else ["exposure_age"]))
        result = fitting.smr_table(cells, against, **options)
        overall, outcome = result.overall, Outcome(result)
        if plot:
            from radepi import report

            outcome.files |= figure_file(plot, report.plot_smr(result))
    elif observed is not None and expected is not None and not (table or reference or by or plot or sex or ages):
        of_table = [name for name in o.names_of(o.Columns, o.RatesFile) if name != "person_years"]
        unused("it goes with a table", "dose_breaks", "carry", "reference_year", *of_table)
        unused("it goes with a matrix", "person_years_matrix", "reference_person_years")
        years = _parse.number(columns.person_years, "--person-years") if columns.person_years else None
        overall = fitting.smr(observed, expected, method=method, level=level, trend_factor=factor, person_years=years)
        outcome = Outcome(overall)
    else:
        raise InputError(
            "give either --observed with --expected, or a table with --reference and any grouping or figure."
        )
    if versus:
        other, other_expected = _parse.numbers(versus, "--versus", 2)
        whole("the observed number in --versus", other)
        within("the expected number in --versus", other_expected, 0, strict=True)
        outcome.extras["versus"] = fitting.smr_ratio(overall, fitting.smr(other, other_expected), level=level)
    return outcome
