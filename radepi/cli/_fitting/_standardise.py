"""radepi standardise"""

from contextlib import suppress
from dataclasses import replace
from typing import Annotated

from typer import Argument, Option

from radepi import datasets, fitting
from radepi._core import InputError, quietly, with_code
from radepi.cli import _load, _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._given import unused
from radepi.cli._reading import Reading
from radepi.datasets import STANDARDS, PersonYearTable, ReferenceRates, column_test, has_column


def _has_sites(standard: str | None, reading: Reading) -> bool:
    return standard is not None and standard not in STANDARDS and has_column(reading.file(standard), "site")


def standardise(
    source: Annotated[str, Argument(help="A person-year table, or rates by age.", show_default=False)],
    *,
    standard: Annotated[
        str | None, Option(help="segi-1960, who-2000, europe-1976, europe-2013; or a file, whose rates give the CMF.")
    ] = None,
    by: Annotated[str | None, Option(help="Columns to give a rate for each of, such as sex,year.")] = None,
    sex: o.Sex = None,
    ages: o.Ages = None,
    year: o.Year = None,
    level: o.Level = 0.95,
    columns: o.Columns,
    rates_file: o.RatesFile,
    reading: Reading,
) -> Outcome:
    """Standardise for age: the direct rate, the CMF and the indirect rate."""
    has = column_test(reading.file(source))
    counted = columns.cases or (has("cases") and (has("population") or has("person_years") or not has("rate")))
    counted = counted and (columns.cases or not _combines_sites(source, rates_file, reading))
    picks_rows = bool(counted and rates_file.site and not columns.cause and has("site"))
    if picks_rows:
        columns = replace(columns, cause=rates_file.site)
        rates_file = replace(rates_file, site=rates_file.site if _has_sites(standard, reading) else None)
    study: PersonYearTable | ReferenceRates
    if counted:
        study = columns.table(source, reading).select(sex=sex, ages=_parse.optional_span(ages, "--ages"))
        columns.warn_unless_used("age", "sex", *_parse.names(by))
    else:
        study = rates_file.rates(source, reading, main=True, cause=columns.cause, measure=columns.measure)
        study = study.select(sex=sex)
        of_table = [name for name in o.names_of(o.Columns) if name not in ("cause", "measure")]
        unused(f"{source} holds rates and no counts", "level", "ages", *of_table)
    weights: ReferenceRates | None = None
    if standard and _load.is_bundled("standard", standard, STANDARDS):
        weights = datasets.load_standard(standard)
        idle = [name for name in o.names_of(o.RatesFile) if counted and not (picks_rows and name == "site")]
        unused(f"{source} is read as counts, and {standard} is bundled", *idle)
    elif standard and not counted:
        rates_file = replace(rates_file, match=None, century=None)
        # What picks the study's rates applies to the standard only if that has the column too.
        has = column_test(reading.file(standard))
        if rates_file.site and not has("site"):
            rates_file = replace(rates_file, site=None, less=None)
        if rates_file.rate_column and not has(rates_file.rate_column):
            rates_file = replace(rates_file, rate_column=None)
        if not has(rates_file.rate_column or "rate"):
            rates_file = replace(rates_file, per=None)
    if standard and weights is None:
        weights = rates_file.rates(standard, reading, columns.cases, beside=study.provenance.measure)
    if by:
        return Outcome(fitting.standardise_by(study, weights, by=_parse.names(by), year=year, level=level))
    return Outcome(fitting.standardise(study, weights, year=year, level=level))


def _combines_sites(source: str, rates_file: o.RatesFile, reading: Reading) -> bool:
    """Sites share their population, so they are added or subtracted as rates, and not as rows of counts."""
    if rates_file.less or "+" in (rates_file.site or ""):
        return True
    with quietly(), suppress(InputError):  # "all" may also be the file's own label
        if rates_file.site == "all":
            return bool(with_code(rates_file.rates(source, reading, main=True).notes, "sites-summed"))
    return False
