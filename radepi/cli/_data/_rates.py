"""Define the command `radepi rates`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Argument, Option

from radepi import datasets
from radepi._core import InputError, Note, Table, choose, listing, no_effect, table_file
from radepi.cli import _options as o, _parse
from radepi.cli._command import Outcome
from radepi.cli._given import is_given, unused
from radepi.cli._reading import Reading
from radepi.datasets import BOMBINGS, ReferenceRates, as_asked
from radepi.models import same_cause


@dataclass(frozen=True)
class _MainFiles:
    """A _MainFiles holds the files of national rates, with the options that say how to read them.

    They are either one file of rates, or WHO's files of deaths with `who_population` and `country`. The fields are the
    command's arguments of the same names.
    """

    files: list[str]
    who_population: str | None
    country: str | None
    rates_file: o.RatesFile
    reading: Reading

    def one_cause(self, to: str, who_cause: str | None, cause: str | None, measure: str | None) -> ReferenceRates:
        """Return the rates of the one cause that is asked for."""
        if self.who_population and self.country:
            unused("WHO's files hold deaths by code; see --who-cause", "measure", *o.names_of(o.RatesFile))
            usual_cause = "all_causes" if to == "population" else "solid"
            return self._of_who(self.who_population, self.country, who_cause or cause or usual_cause, cause)
        has_who_option = any((self.who_population, self.country, who_cause))
        if len(self.files) != 1 or has_who_option:
            raise InputError("give one file of rates; or WHO's files with both --who-population and --country.")
        return self.rates_file.rates(self.files[0], self.reading, main=True, cause=cause, measure=measure)

    def _of_who(self, population: str, country: str, wanted: str, stated_cause: str | None) -> ReferenceRates:
        """Return WHO's rates of the `wanted` cause, which is a name or a list of codes such as 104:C16."""
        deaths = [self.reading.file(name) for name in self.files]
        name_or_codes = _parse.names(wanted) if ":" in wanted else wanted
        national = datasets.read_who(deaths, self.reading.file(population), country=country, cause=name_or_codes)
        return replace(national, provenance=as_asked(national.provenance, stated_cause, None))

    def every_cause(self, to: str, year: float | None) -> dict[str, ReferenceRates]:
        """Return the death rates of each cause in the files. Those of all causes are among them."""
        of_one_cause = ("who_cause", "cause", "measure", "rate_column", "site", "less", "match", "century")
        unused("--all-sites takes every cause", *of_one_cause)
        if to != "population":
            raise InputError("--all-sites makes a population. Add --to population.")
        reading = self.reading
        if self.who_population and self.country and year:
            unused("WHO's files hold deaths", "per")
            deaths = [reading.file(name) for name in self.files]
            return datasets.read_who_sites(deaths, reading.file(self.who_population), country=self.country, year=year)
        if len(self.files) > 1 or self.who_population or self.country:
            raise InputError("give one file of rates; or WHO's files with --who-population, --country and --year.")
        path = self.files[0]
        by_cause = datasets.read_sites(
            reading.file(path), per=self.rates_file.per, male_code=reading.men(path), measure="mortality"
        )
        if "all_causes" not in by_cause:
            raise InputError(
                f"{path} has no rates of all causes. Give those as the main file, and this with --mortality."
            )
        return by_cause


def _sites(items: list[str], measure: str, per: float | None, reading: Reading) -> dict[str, ReferenceRates]:
    """Return the rates of each cause that --mortality or --incidence gives.

    A file alone gives all its sites. CAUSE=FILE gives one, in place of any that the former has.
    """
    whole_files = [item for item in items if "=" not in item or Path(item).is_file()]
    pairs = [item for item in items if item not in whole_files]
    by_cause = _sites_of_files(whole_files, measure, per, reading)
    for name, path in _parse.pairs(pairs, f"--{measure}").items():
        by_cause = {cause: rates for cause, rates in by_cause.items() if not same_cause(cause, name)}
        # The file of one cause does not take the --per of the main file.
        site_per = per if is_given("site_per") else None
        by_cause[name] = o.RatesFile(site_per).rates(path, reading)
    return by_cause


def _sites_of_files(paths: list[str], measure: str, per: float | None, reading: Reading) -> dict[str, ReferenceRates]:
    """Return the rates of every site in some files, and refuse a site that two of them have."""
    by_cause: dict[str, ReferenceRates] = {}
    for path in paths:
        sites = datasets.read_sites(
            reading.file(path), per=per, male_code=reading.men(path, main=False), measure=measure
        )
        repeated = [cause for cause in sites if cause in by_cause]
        if repeated:
            raise InputError(f"{path} and an earlier file both have {listing(repeated)}. Give each site once.")
        by_cause |= sites
    return by_cause


def _warn_of_other_outputs(to: str, *, has_site_files: bool) -> None:
    """Warn of the options that belong to another kind of output."""
    if to != "population":
        unused("it goes with --to population", "mortality", "incidence")
    if to != "population" or not has_site_files:
        unused("it goes with --mortality or --incidence", "site_per")
    if to == "matrix":
        unused("a matrix pools the --years", "year")
    else:
        unused("it goes with --to matrix", "years", "ages", "exposure_year")


def _matrix_outcome(
    national: ReferenceRates, sex: str | None, years: str | None, ages: str, exposure_year: float, out: Path | None
) -> Outcome:
    """Return the rates as a matrix of birth cohorts, with its file if one is asked for."""
    if not (sex and years):
        raise InputError("a matrix needs --sex and --years.")
    matrix = datasets.cohort_matrix(
        national,
        sex=sex,
        years=_parse.span(years, "--years"),
        ages=_parse.span(ages, "--ages"),
        exposure_year=exposure_year,
    )
    return Outcome(matrix, matrix.file(out) if out else {})


def _rows_outcome(national: ReferenceRates, frame: pd.DataFrame, notes: tuple[Note, ...], out: Path | None) -> Outcome:
    """Return rows of rates to print. If they go to a file, only the first few are printed."""
    title = f"{national.provenance.subject}: {len(frame):,} rows"
    if out:
        return Outcome(Table(f"{title}, of which the first", frame.head(5), notes), table_file(out, frame))
    return Outcome(Table(title, frame, notes))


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
    main_files = _MainFiles(files, who_population, country, rates_file, reading)
    if all_sites:
        main_causes = main_files.every_cause(to, year)
        national = main_causes.pop("all_causes")
    else:
        main_causes = {}
        national = main_files.one_cause(to, who_cause, cause, measure)
    _warn_of_other_outputs(to, has_site_files=bool(mortality or incidence))

    if to == "matrix":
        return _matrix_outcome(national, sex, years, ages, exposure_year, out)
    if to == "rates":
        if not national.dated:
            unused(f"{national.provenance} is of no stated year", "year")
        selected = national.select(sex=sex, year=year)
        return _rows_outcome(national, selected.to_file_frame(), national.provenance.notes, out)

    per = site_per or rates_file.per
    death_rates = _sites(mortality or [], "mortality", per, reading)
    incidence_rates = _sites(incidence or [], "incidence", per, reading)
    if death_rates.pop("all_causes", None):
        no_effect("The rate of all causes in --mortality", "that of the main file is used")
    national = national.select(sex=sex)
    population = datasets.to_population(
        national, year=year, mortality=main_causes | death_rates, incidence=incidence_rates
    )
    return _rows_outcome(national, population.to_file_frame(), population.notes, out)
