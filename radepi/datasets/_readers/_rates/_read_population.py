"""Reading a user's own population, or making one from national rates."""

from __future__ import annotations

from collections.abc import Iterator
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
from radepi.datasets._population import Population, question_rare_causes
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
    name, notes = Path(office.layout.name).name, list(office.notes)
    rows = _of_one_year(office, _of_one_group(office, rows), year, notes)
    causes = _by_endpoint(office, rows, notes)
    if _ALL_DEATHS not in causes:
        raise InputError(f"{office.layout.name}: has no death rates from all causes, which a population needs.")
    population, people = Population(name), {}
    for sex in SEXES:
        for (measure, cause), own in causes.items():
            bands = _bands_of(office, own, sex, notes)
            if bands["rate"].isna().all():
                continue
            office.refuse(
                bands, bands["rate"].isna().to_numpy(), f"no {measure} rate for {cause}. Fill it in; 0 means none."
            )
            population = population.with_rates(cause, bands["age_from"], bands["rate"], measure=measure, sex=sex)
            if (measure, cause) == _ALL_DEATHS:
                notes += closed_end_notes(name, *bands[["age_from", "age_to"]].iloc[-1])
                if "person_years" in bands:
                    office.refuse(bands, bands["person_years"].isna().to_numpy(), "no population. Fill it in.")
                    people[sex] = age_distribution(*bands[["age_from", "age_to", "person_years"]].to_numpy().T)
    population = checked_population(replace(population, _people=people))
    if (years := longest_life(population)) > LONGEST_LIFE:
        text = f"People in {name} live {years:.0f} years on average."
        notes.append(warn("unit-doubtful", text, "Are the rates of all causes, in that unit?"))
    notes += _against_its_own(population, causes[_ALL_DEATHS])
    return replace(population, notes=as_notes([*notes, *question_rare_causes(population)]))


def _of_one_group(office: OfficeTable, rows: pd.DataFrame) -> pd.DataFrame:
    for name in sorted(office.groups, key=lambda name: not is_grouping(name)):
        if rows[name].nunique() > 1:
            raise InputError(
                f'{office.layout.name}: "{name}" holds {listing(rows[name].unique())}, and a population is one '
                f"of them. Keep the rows of one, with {argument('rows', of='File')}."
            )
    return rows


def _of_one_year(office: OfficeTable, rows: pd.DataFrame, year: float | None, notes: list[Note]) -> pd.DataFrame:
    starts, ends = rows["year_from"], rows["year_to"]
    if "year" not in office.layout.fact_names:
        notes += [] if year is None else [no_effect(argument("year"), f"{office.layout.name} has no column of years")]
        return rows
    is_chosen = starts == starts.iloc[0] if year is None else (starts <= year) & (year < ends)
    if not (is_chosen.all() if year is None else is_chosen.any()):
        periods = listing(band_label(*period) for period in sorted(set(zip(starts, ends, strict=True))))
        remedy = f"Choose with {argument('year')}" if offered("year") else "Keep the rows of one"
        lack = "holds several years" if year is None else f"has no rates for {year:g}"
        raise InputError(f"{office.layout.name}: {lack}. {remedy} from {periods}.")
    return rows[is_chosen]


def _by_endpoint(office: OfficeTable, rows: pd.DataFrame, notes: list[Note]) -> dict[tuple[str, str], pd.DataFrame]:
    """Return the rows of each measure and cause, with their rates. A life table's q goes before its own m."""
    defaults = {"measure": office.layout.measure or "mortality", "site": office.layout.cause or "all_causes"}
    rows = rows.assign(**{name: value for name, value in defaults.items() if name not in rows})
    causes = {}
    for (measure, site), own in rows.groupby(["measure", "site"], sort=False):
        label = str(site)
        is_as_models_name_it = label == key(label) and known_cause(label) != "all_causes"
        cause = label if is_as_models_name_it else known_cause(label) or key(label)
        if (str(measure), cause) in causes:
            raise InputError(f'{office.layout.name}: has the {measure} of {cause} twice, once as "{label}". Keep one.')
        if has_probabilities(own):
            rates = own.assign(rate=rates_of_probabilities(office, own, is_last_band(own, ()), notes))
        else:
            rates = with_rates(office, own, (), notes)
        causes[str(measure), cause] = rates
    return causes


def _bands_of(office: OfficeTable, rows: pd.DataFrame, sex: str, notes: list[Note]) -> pd.DataFrame:
    """Return the rows of one sex, or else of both, in order of age."""
    bands = rows[rows["sex"] == sex]
    if bands.empty and not (bands := rows[rows["sex"] == "both"]).empty:
        text = f"{Path(office.layout.name).name} does not tell the sexes apart; both get the same rates."
        notes.append(warn("same-rates-for-both-sexes", text))
    bands = bands.sort_values("age_from", kind="stable")
    is_broken = (bands["age_from"] != bands["age_to"].shift()).to_numpy()[1:]
    problem = "its age does not start where the band before it ends. Give each age one row for each sex."
    office.refuse(bands.iloc[1:], is_broken, problem)
    return bands


def _against_its_own(population: Population, rows: pd.DataFrame) -> Iterator[Note]:
    """A life table's expectation of life is a check of how it was read."""
    youngest = rows["age_from"].min()
    for sex in SEXES if "ex" in rows else ():
        for stated in rows.loc[(rows["sex"] == sex) & (rows["age_from"] == youngest), "ex"]:
            if abs(stated - (found := population.life_expectancy(sex, youngest))) > 0.5:
                text = f"{population.name} gives {sex}s {stated:.2f} years of life,"
                yield warn("totals-differ", f"{text} and its rates as they are read {found:.2f}.")
