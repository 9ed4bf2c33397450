"""radepi rates"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from radepi import datasets
from radepi._core import InputError, Result, Table, choose, listing, no_effect, table_file
from radepi.cli import _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._given import is_given, unused
from radepi.cli._reading import Reading
from radepi.datasets import BOMBINGS, ReferenceRates, as_asked
from radepi.models import same_cause


def _sites(items: list[str] | None, measure: str, per: float | None, reading: Reading) -> dict[str, ReferenceRates]:
    """A file alone gives all its sites, and CAUSE=FILE gives one, in place of any that the former has."""
    whole = [item for item in items or () if "=" not in item or Path(item).is_file()]
    found: dict[str, ReferenceRates] = {}
    for path in whole:
        own = datasets.read_sites(reading.file(path), per=per, male_code=reading.men(path, main=False), measure=measure)
        if twice := [cause for cause in own if cause in found]:
            raise InputError(f"{path} and an earlier file both have {listing(twice)}. Give each site once.")
        found |= own
    for name, path in _parse.pairs([item for item in items or () if item not in whole], f"--{measure}").items():
        found = {cause: rates for cause, rates in found.items() if not same_cause(cause, name)}
        found[name] = o.RatesFile(per if is_given("site_per") else None).rates(path, reading)
    return found


def _all_sites(
    files: list[str],
    who_population: str | None,
    country: str | None,
    year: float | None,
    per: float | None,
    reading: Reading,
) -> dict[str, ReferenceRates]:
    if who_population and country and year:
        unused("WHO's files hold deaths", "per")
        deaths = [reading.file(name) for name in files]
        return datasets.read_who_sites(deaths, reading.file(who_population), country=country, year=year)
    if len(files) > 1 or who_population or country:
        raise InputError("give one file of rates; or WHO's files with --who-population, --country and --year.")
    found = datasets.read_sites(reading.file(files[0]), per=per, male_code=reading.men(files[0]), measure="mortality")
    if "all_causes" not in found:
        raise InputError(
            f"{files[0]} has no rates of all causes. Give those as the main file, and this with --mortality."
        )
    return found


def rates(
    files: Annotated[list[str], Argument(help="One file of rates, or WHO's files of deaths.", show_default=False)],
    *,
    to: Annotated[str, Option(help="rates (for smr), population (for risk) or matrix (for fit).")] = "rates",
    who_population: Annotated[str | None, Option(help="WHO's pop file.")] = None,
    country: Annotated[str | None, Option(help="WHO's code of the country; Japan is 3160.")] = None,
    who_cause: Annotated[
        str | None,
        Option(help="A named cause, or codes as in 09B:B091,104:C16. Default: solid; all_causes for a population."),
    ] = None,
    year: o.Year = None,
    mortality: Annotated[
        list[str] | None, Option(help="For a population: a file of death rates by site; or CAUSE=FILE for one cause.")
    ] = None,
    incidence: Annotated[list[str] | None, Option(help="As --mortality.")] = None,
    site_per: Annotated[float | None, Option(help="--per for the files of --mortality and --incidence.")] = None,
    all_sites: Annotated[
        bool, Option("--all-sites", help="For a population: take every cause of death in the main files.")
    ] = False,
    cause: Annotated[str | None, Option(help="What the rates are of, if the file does not say.")] = None,
    measure: Annotated[str | None, Option(help="mortality or incidence, if the file does not say.")] = None,
    sex: Annotated[str | None, Option(help="male or female. Default: all rows.")] = None,
    years: Annotated[str | None, Option(help="For a matrix: the years to pool in fives, as in 1960:2010.")] = None,
    ages: Annotated[str, Option(help="For a matrix: attained ages.")] = "0:85",
    exposure_year: Annotated[
        float, Option(help="For a matrix: the year in which ages at exposure are reckoned.")
    ] = BOMBINGS,
    out: Annotated[Path | None, Option(help="Write a CSV file that the other commands read as it is.")] = None,
    rates_file: o.RatesFile,
    reading: Reading,
) -> Outcome:
    """Turn national rates (WHO, Human Mortality Database, wide tables) into rates, a population or a matrix."""
    choose("kind of output", to, ("rates", "population", "matrix"))
    own: dict[str, ReferenceRates] = {}
    if all_sites:
        unused(
            "--all-sites takes every cause",
            "who_cause",
            "cause",
            "measure",
            "rate_column",
            "site",
            "less",
            "match",
            "century",
        )
        if to != "population":
            raise InputError("--all-sites makes a population. Add --to population.")
        own = _all_sites(files, who_population, country, year, rates_file.per, reading)
        national = own.pop("all_causes")
    elif who_population and country:
        unused("WHO's files hold deaths by code; see --who-cause", "measure", *o.names_of(o.RatesFile))
        codes = who_cause or cause or ("all_causes" if to == "population" else "solid")
        deaths = [reading.file(name) for name in files]
        national = datasets.read_who(
            deaths, reading.file(who_population), country=country, cause=_parse.names(codes) if ":" in codes else codes
        )
        national = replace(national, provenance=as_asked(national.provenance, cause, None))
    elif len(files) == 1 and not (who_population or country or who_cause):
        national = rates_file.rates(files[0], reading, main=True, cause=cause, measure=measure)
    else:
        raise InputError("give one file of rates; or WHO's files with both --who-population and --country.")
    result: Result
    if to != "population":
        unused("it goes with --to population", "mortality", "incidence")
    if to != "population" or not (mortality or incidence):
        unused("it goes with --mortality or --incidence", "site_per")
    if to != "matrix":
        unused("it goes with --to matrix", "years", "ages", "exposure_year")
    if to == "matrix":
        unused("a matrix pools the --years", "year")
        if not (sex and years):
            raise InputError("a matrix needs --sex and --years.")
        result = datasets.cohort_matrix(
            national,
            sex=sex,
            years=_parse.span(years, "--years"),
            ages=_parse.span(ages, "--ages"),
            exposure_year=exposure_year,
        )
        return Outcome(result, result.file(out) if out else {})
    if to == "population":
        deaths_from, cases_of = (
            _sites(items, name, site_per or rates_file.per, reading)
            for items, name in ((mortality, "mortality"), (incidence, "incidence"))
        )
        if deaths_from.pop("all_causes", None):
            no_effect("The rate of all causes in --mortality", "that of the main file is used")
        deaths_from = own | deaths_from
        national = national.select(sex=sex)
        population = datasets.to_population(national, year=year, mortality=deaths_from, incidence=cases_of)
        frame, notes = population.to_file_frame(), population.notes
    else:
        if not national.dated:
            unused(f"{national.provenance} is of no stated year", "year")
        frame, notes = national.select(sex=sex, year=year).to_file_frame(), national.provenance.notes
    title = f"{national.provenance.subject}: {len(frame):,} rows"
    if out:
        return Outcome(Table(f"{title}, of which the first", frame.head(5), notes), table_file(out, frame))
    return Outcome(Table(title, frame, notes))
