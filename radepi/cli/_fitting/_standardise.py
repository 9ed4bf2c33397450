"""radepi standardise"""

from dataclasses import asdict
from typing import Annotated, Any

from typer import Argument, Option

from radepi import datasets, fitting
from radepi.cli import _load, _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._given import unused
from radepi.cli._reading import Reading
from radepi.datasets import STANDARDS, PersonYearTable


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
    is_file = bool(standard) and not _load.is_bundled("standard", str(standard), STANDARDS)
    table_options: dict[str, Any] = {"sex": sex, "ages": _parse.optional_span(ages, "--ages"), **asdict(columns)}
    table_options["male_code"] = reading.men(source)
    study, weights = datasets.read_study_and_standard(
        reading.file(source),
        reading.file(str(standard)) if is_file else standard or None,
        standard_male_code=reading.men(str(standard), main=False) if is_file else None,
        **rates_file.keywords(),
        **table_options,
    )
    if isinstance(study, PersonYearTable):
        columns.warn_unless_used("age", "sex", *_parse.names(by))
    else:
        unused(f"{source} holds rates and no counts", "level")
    if by:
        return Outcome(fitting.standardise_by(study, weights, by=_parse.names(by), year=year, level=level))
    return Outcome(fitting.standardise(study, weights, year=year, level=level))
