"""Make a population of one year of national rates, and check that it is plausible."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    InputError,
    Note,
    argument,
    as_notes,
    band_label,
    each_warning_once,
    listing,
    no_effect,
    warn,
)
from radepi._files import key
from radepi.datasets._population import Population, Schedule, question_rare_causes
from radepi.datasets._rates import ReferenceRates
from radepi.models import MEASURES, OLDEST_AGE, SEXES, Provenance, check_endpoints

LONGEST_LIFE = 95.0  # years of life expectancy at birth, which no people has come near
_LATEST_FIRST_AGE = 70  # a rule of thumb: rates that start this late describe survivors, who die old in any people
_END_OF_LIFE = 100  # a rule of thumb: so few live past this age that a last band which ends here may count as open
_OPEN_BAND_WIDTH = 5  # years over which the people of an open band are spread; the usual width of a band


def longest_life(population: Population) -> float:
    """Return the mean age at death of the longer-lived sex, or 0 if the rates do not tell it."""
    mean_ages = []
    for sex in SEXES:
        deaths = population.cause_rates(sex).get("all_causes")
        if deaths is None:
            continue
        first_age = deaths.starts[0]
        if first_age < _LATEST_FIRST_AGE:
            mean_ages.append(first_age + population.life_expectancy(sex, first_age))
    return max(mean_ages, default=0.0)


def closed_end_notes(source: str, start: float, end: float) -> list[Note]:
    """Warn if the last age band, from `start` to `end`, ends too early to be taken as open."""
    if end >= _END_OF_LIFE:
        return []
    text = f"The rates of {source} end with ages {band_label(start, end)}, and that rate is used for all later ages."
    remedy = "Add the rate of those older; or, if that band has no end, give its age open = true in a layout."
    return [warn("open-band-assumed", f"{text} People then live too long.", remedy)]


def checked_population(population: Population) -> Population:
    """Return the population, unless it has no rates, or has a cause of death without the rates of all causes."""
    for sex in SEXES:
        if population.cause_rates(sex, "mortality"):
            population.hazard(sex, OLDEST_AGE)  # a cause of death without all causes is an error
    if not any(population.cause_rates(sex, measure) for sex in SEXES for measure in MEASURES):
        raise InputError(f"{population.name}: no rates were found. Check the file.")
    return population


@each_warning_once()
def population_of_rates(
    all_causes: ReferenceRates, single_causes: Mapping[tuple[str, str], ReferenceRates], year: float | None
) -> Population:
    """Return the population that has these rates in one year. The `single_causes` go by their measure and cause."""
    sources = {("mortality", "all_causes"): all_causes, **single_causes}
    dated = any(rates.dated for rates in sources.values())
    notes: list[Note] = []
    for rates in sources.values():
        notes += rates.notes
    name = str(all_causes.provenance)
    if year is not None:
        if dated:
            name = f"{name} {year:g}"
        else:
            notes.append(no_effect(argument("year"), "the rates are of no stated year"))

    population = Population(name)
    for (measure, cause), rates in sources.items():
        population = _with_cause(population, rates, measure, cause, year, notes)
    if all_causes.provenance.cause is None:
        _check_is_of_all_causes(population, all_causes.provenance)
    people = _age_distributions(sources, year)
    population = checked_population(replace(population, _people=people))
    notes += _mixed_sources_notes(list(sources.values()), year)
    notes += question_rare_causes(population)
    return replace(population, notes=as_notes(notes))


def _with_cause(
    population: Population, rates: ReferenceRates, measure: str, cause: str, year: float | None, notes: list[Note]
) -> Population:
    """Return the population with one year's rates of a cause, for each sex that they cover. Add to the `notes`."""
    wanted = Provenance("the population needs rates", cause=cause, measure=measure)
    notes += check_endpoints(rates.provenance, wanted, "Give the rates of that endpoint.")
    for sex in SEXES:
        rows = rates.of_year(year, sex)
        if rows.empty:
            continue
        if (rows["sex"] == "both").all():
            text = f"{rates.provenance} does not tell the sexes apart; both get the same rates."
            notes.append(warn("same-rates-for-both-sexes", text))
        used = _without_empty_end(rows, rates.provenance, sex, cause, notes)
        population = population.with_rates(cause, used["age_from"], used["rate"], measure=measure, sex=sex)
    return population


def _without_empty_end(rows: pd.DataFrame, origin: Provenance, sex: str, cause: str, notes: list[Note]) -> pd.DataFrame:
    """Return the rows up to the last that has a rate, and refuse a gap before it. Add to the `notes`.

    At the highest ages nobody may be left, so a missing rate there cannot serve as that of the open band.
    """
    starts = rows["age_from"].to_numpy(float)
    ends = rows["age_to"].to_numpy(float)
    rates = rows["rate"].to_numpy(float)
    # One cause may have a rate of 0 in the open band. With all causes at 0, people would never die.
    can_be_last = rates > 0 if cause == "all_causes" else np.isfinite(rates)
    if not can_be_last.any():
        raise _no_rate(origin, sex, starts[0])
    count = int(np.flatnonzero(can_be_last)[-1]) + 1
    follows_gap = np.append(False, starts[1:count] != ends[: count - 1])
    faulty = np.isnan(rates[:count]) | follows_gap
    if faulty.any():
        raise _no_rate(origin, sex, starts[faulty.argmax()])
    if count < len(starts):
        text = f"The {sex} {cause} rate at {starts[count - 1]:g} is carried on over {len(starts) - count} empty bands."
        notes.append(warn("rates-carried", text))
    else:
        notes += closed_end_notes(str(origin), starts[-1], ends[-1])
    return rows.iloc[:count]


def _no_rate(origin: Provenance, sex: str, age: float) -> InputError:
    return InputError(f"{origin}: no {sex} rate at or just below age {age:g}. Choose another year.")


def _check_is_of_all_causes(population: Population, origin: Provenance) -> None:
    """Refuse death rates that are too low to be those of all causes."""
    years = longest_life(population)
    if years > LONGEST_LIFE:
        raise InputError(
            f"{origin}: at these rates people live {years:.0f} years on average, so they are not those "
            "of all causes. Give the death rates from all causes first, and those of one cause with "
            f"{argument('mortality')}."
        )


def _age_distributions(sources: Mapping[tuple[str, str], ReferenceRates], year: float | None) -> dict[str, Schedule]:
    """Return the people per year of age, for each sex whose rates of all causes give the size of every band."""
    people = {}
    of_all_causes = [rates for (_, cause), rates in sources.items() if cause == "all_causes"]
    for rates, sex in product(of_all_causes, SEXES):
        rows = rates.of_year(year, sex)
        if not rows.empty and rows["person_years"].notna().all():
            people[sex] = age_distribution(
                rows["age_from"].to_numpy(float), rows["age_to"].to_numpy(float), rows["person_years"].to_numpy(float)
            )
    return people


def age_distribution(starts: Array, ends: Array, people: Array) -> Schedule:
    """Return the people per year of age. An open band is taken to be five years wide, and nobody is older."""
    widths = np.where(np.isinf(ends), _OPEN_BAND_WIDTH, ends - starts)
    return Schedule(np.append(starts, starts[-1] + widths[-1]), np.append(people / widths, 0))


def _mixed_sources_notes(sources: Sequence[ReferenceRates], year: float | None) -> list[Note]:
    """Warn if the rates are not all of one time and of one group, as those of a population should be."""
    # For the years, and for each column of groups: the values that occur, each with a source that has it.
    stated: dict[str, dict[str, str]] = {}
    for rates in sources:
        rows = rates.to_frame()
        if rates.dated and year is None:
            period = band_label(*rows.loc[0, ["year_from", "year_to"]])
            stated.setdefault("years", {})[period] = str(rates.provenance)
        for column in rates.groups:
            if rows[column].nunique() == 1:
                label = key(rows.loc[0, column])
                stated.setdefault(column, {})[label] = str(rates.provenance)
    notes = []
    for what, source_of_value in stated.items():
        if len(source_of_value) > 1:
            values = listing(f"{value} in {source}" for value, source in source_of_value.items())
            text = f"The rates differ in their {what} ({values}), and are taken as one population's."
            notes.append(warn("groups-pooled", text))
    return notes
