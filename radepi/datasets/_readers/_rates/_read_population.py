"""Read a user's own population, or make one from national rates."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import pandas as pd

from radepi._core import (
    InputError,
    Note,
    argument,
    as_notes,
    band_label,
    each_warning_once,
    listing,
    no_effect,
    offered,
    recorded,
    warn,
)
from radepi._files import Source, key
from radepi.datasets._groups import is_grouping
from radepi.datasets._population import Population, Schedule, question_rare_causes
from radepi.datasets._population_of_rates import (
    LONGEST_LIFE,
    age_distribution,
    checked_population,
    closed_end_notes,
    longest_life,
    population_of_rates,
)
from radepi.datasets._readers._drafting._asked import Asked
from radepi.datasets._readers._layouts._carry_out import OfficeTable
from radepi.datasets._readers._office import office_table
from radepi.datasets._readers._rates._life_table import has_probabilities, rates_of_probabilities
from radepi.datasets._readers._rates._read_rates import is_last_band, rates_in, with_rates
from radepi.datasets._readers._rates._whose import complete_rows
from radepi.models import SEXES, known_cause

_ALL_DEATHS = ("mortality", "all_causes")
_LIFE_TOLERANCE = 0.5  # years; a rule of thumb that tells a misread table from the effect of constant rates in bands


@recorded
@each_warning_once()
def read_population(
    source: Source, *, per: float | None = None, year: float | None = None, male_code: str | int | None = None
) -> Population:
    """Read a population file, or one year of a Human Mortality Database file.

    Parameters
    ----------
    source
        A layout, a national life table or a table of deaths; or a file or a data frame with ``sex``, ``age``, either
        ``all_causes`` or death probabilities ``qx``, any number of ``CAUSE_mortality`` and ``CAUSE_incidence``, and
        optionally ``population``.
    per
        The person-years that the rates refer to, unless a header or a title states it.
    year
        The year to take from a file that holds several.
    male_code
        The code for men, where sex is a number.

    Returns
    -------
    Population
        The death rates of each sex, with any rates of single causes and any age distribution that the file has.
    """
    with office_table(source, Asked("population", per, male_code=male_code, measure="mortality")) as office:
        rows = complete_rows(office)
        names_each_endpoint = "site" in rows and ("measure" in rows or office.layout.measure is not None)
        if has_probabilities(rows) or names_each_endpoint:
            return _with_every_cause(office, rows, year)
        sites = rows["site"].unique() if "site" in rows else ()
        all_causes = next((label for label in sites if known_cause(label) == "all_causes"), None)
        return population_of_rates(rates_in(office, all_causes, (), "mortality"), {}, year)


def _with_every_cause(office: OfficeTable, rows: pd.DataFrame, year: float | None) -> Population:
    """Return the population of a life table, or of a file that names the measure and the cause of all its rates."""
    name = Path(office.layout.name).name
    notes = list(office.notes)
    _check_one_group(office, rows)
    rows = _of_one_year(office, rows, year, notes)
    causes = _by_endpoint(office, rows, notes)
    if _ALL_DEATHS not in causes:
        raise InputError(f"{office.layout.name}: has no death rates from all causes, which a population needs.")

    population = Population(name)
    people = {}
    for sex in SEXES:
        for (measure, cause), cause_rows in causes.items():
            bands = _bands_of(office, cause_rows, sex, notes)
            lacks_rate = bands["rate"].isna().to_numpy()
            if lacks_rate.all():
                continue  # the cause is not given for this sex
            office.refuse(bands, lacks_rate, f"no {measure} rate for {cause}. Fill it in; 0 means none.")
            population = population.with_rates(cause, bands["age_from"], bands["rate"], measure=measure, sex=sex)
            if (measure, cause) == _ALL_DEATHS:
                notes += closed_end_notes(name, *bands[["age_from", "age_to"]].iloc[-1])
                if "person_years" in bands:
                    people[sex] = _people_in(office, bands)
    population = checked_population(replace(population, _people=people))

    years = longest_life(population)
    if years > LONGEST_LIFE:
        text = f"People in {name} live {years:.0f} years on average."
        notes.append(warn("unit-doubtful", text, "Are the rates of all causes, in that unit?"))
    notes += _life_expectancy_notes(population, causes[_ALL_DEATHS])
    notes += question_rare_causes(population)
    return replace(population, notes=as_notes(notes))


def _people_in(office: OfficeTable, bands: pd.DataFrame) -> Schedule:
    """Return the age distribution of one sex, and refuse a band whose size is blank."""
    office.refuse(bands, bands["person_years"].isna().to_numpy(), "no population. Fill it in.")
    starts, ends, people = bands[["age_from", "age_to", "person_years"]].to_numpy().T
    return age_distribution(starts, ends, people)


def _check_one_group(office: OfficeTable, rows: pd.DataFrame) -> None:
    """Refuse rows of several groups. The error names a usual group, such as race or region, before any other."""
    for name in sorted(office.groups, key=lambda name: not is_grouping(name)):
        if rows[name].nunique() > 1:
            raise InputError(
                f'{office.layout.name}: "{name}" holds {listing(rows[name].unique())}, and a population is one '
                f"of them. Keep the rows of one, with {argument('rows', of='File')}."
            )


def _of_one_year(office: OfficeTable, rows: pd.DataFrame, year: float | None, notes: list[Note]) -> pd.DataFrame:
    """Return the rows of the period that holds the year. With no year, they must all be of one period."""
    if "year" not in office.layout.fact_names:
        if year is not None:
            notes.append(no_effect(argument("year"), f"{office.layout.name} has no column of years"))
        return rows
    starts = rows["year_from"]
    ends = rows["year_to"]
    if year is None:
        is_chosen = starts == starts.iloc[0]
        if is_chosen.all():
            return rows[is_chosen]
        problem = "holds several years"
    else:
        is_chosen = (starts <= year) & (year < ends)
        if is_chosen.any():
            return rows[is_chosen]
        problem = f"has no rates for {year:g}"
    periods = listing(band_label(*period) for period in sorted(set(zip(starts, ends, strict=True))))
    remedy = f"Choose with {argument('year')}" if offered("year") else "Keep the rows of one"
    raise InputError(f"{office.layout.name}: {problem}. {remedy} from {periods}.")


def _by_endpoint(office: OfficeTable, rows: pd.DataFrame, notes: list[Note]) -> dict[tuple[str, str], pd.DataFrame]:
    """Return the rows of each measure and cause, with their rates. A life table's q goes before its own m."""
    defaults = {"measure": office.layout.measure or "mortality", "site": office.layout.cause or "all_causes"}
    rows = rows.assign(**{name: value for name, value in defaults.items() if name not in rows})
    causes = {}
    for (measure, site), site_rows in rows.groupby(["measure", "site"], sort=False):
        label = str(site)
        cause = _cause_of(label)
        if (str(measure), cause) in causes:
            raise InputError(f'{office.layout.name}: has the {measure} of {cause} twice, once as "{label}". Keep one.')
        if has_probabilities(site_rows):
            rates = site_rows.assign(rate=rates_of_probabilities(office, site_rows, is_last_band(site_rows, ()), notes))
        else:
            rates = with_rates(office, site_rows, (), notes)
        causes[str(measure), cause] = rates
    return causes


def _cause_of(label: str) -> str:
    """Return the cause of a site's label. A label that is written as models name causes is kept as it is."""
    is_as_models_name_it = label == key(label) and known_cause(label) != "all_causes"
    if is_as_models_name_it:
        return label
    return known_cause(label) or key(label)


def _bands_of(office: OfficeTable, rows: pd.DataFrame, sex: str, notes: list[Note]) -> pd.DataFrame:
    """Return the rows of one sex, or else of both, in order of age."""
    bands = rows[rows["sex"] == sex]
    if bands.empty:
        bands = rows[rows["sex"] == "both"]
        if not bands.empty:
            text = f"{Path(office.layout.name).name} does not tell the sexes apart; both get the same rates."
            notes.append(warn("same-rates-for-both-sexes", text))
    bands = bands.sort_values("age_from", kind="stable")
    is_broken = (bands["age_from"] != bands["age_to"].shift()).to_numpy()[1:]
    problem = "its age does not start where the band before it ends. Give each age one row for each sex."
    office.refuse(bands.iloc[1:], is_broken, problem)
    return bands


def _life_expectancy_notes(population: Population, rows: pd.DataFrame) -> list[Note]:
    """Warn if a life table states another expectation of life than its rates give. That checks how it was read."""
    if "ex" not in rows:
        return []
    youngest = rows["age_from"].min()
    notes = []
    for sex in SEXES:
        for stated in rows.loc[(rows["sex"] == sex) & (rows["age_from"] == youngest), "ex"]:
            computed = population.life_expectancy(sex, youngest)
            if abs(stated - computed) > _LIFE_TOLERANCE:
                text = f"{population.name} gives {sex}s {stated:.2f} years of life,"
                notes.append(warn("totals-differ", f"{text} and its rates as they are read {computed:.2f}."))
    return notes
