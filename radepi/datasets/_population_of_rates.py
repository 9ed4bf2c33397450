"""One year of national rates as a population."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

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


def longest_life(population: Population) -> float:
    """The mean age at death of the longer-lived sex."""
    firsts = {sex: own["all_causes"].starts[0] for sex in SEXES if "all_causes" in (own := population.cause_rates(sex))}
    return max((age + population.life_expectancy(sex, age) for sex, age in firsts.items() if age < 70), default=0.0)


def closed_end_notes(source: str, start: float, end: float) -> list[Note]:
    if end >= 100:
        return []
    text = f"The rates of {source} end with ages {band_label(start, end)}, and that rate is used for all later ages."
    remedy = "Add the rate of those older; or, if that band has no end, give its age open = true in a layout."
    return [warn("open-band-assumed", f"{text} People then live too long.", remedy)]


def checked_population(population: Population) -> Population:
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
    notes = [each for rates in sources.values() for each in rates.notes]
    if year is not None and not dated:
        notes.append(no_effect(argument("year"), "the rates are of no stated year"))
    name = f"{all_causes.provenance} {year:g}" if year is not None and dated else str(all_causes.provenance)
    population, people = Population(name), {}
    for (measure, cause), rates in sources.items():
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
            if cause == "all_causes" and rows["person_years"].notna().all():
                people[sex] = age_distribution(
                    *(rows[c].to_numpy(float) for c in ("age_from", "age_to", "person_years"))
                )
    if all_causes.provenance.cause is None and (years := longest_life(population)) > LONGEST_LIFE:
        raise InputError(
            f"{all_causes.provenance}: at these rates people live {years:.0f} years on average, so they are not those "
            "of all causes. Give the death rates from all causes first, and those of one cause with "
            f"{argument('mortality')}."
        )
    population = checked_population(replace(population, _people=people))
    notes += [*_other_people(list(sources.values()), year), *question_rare_causes(population)]
    return replace(population, notes=as_notes(notes))


def _other_people(sources: Sequence[ReferenceRates], year: float | None) -> Iterator[Note]:
    """The rates of a population should all be of one time and of one group."""
    facts: dict[str, dict[str, str]] = {}
    for rates in sources:
        rows = rates.to_frame()
        if rates.dated and year is None:
            facts.setdefault("years", {})[band_label(*rows.loc[0, ["year_from", "year_to"]])] = str(rates.provenance)
        for column in (name for name in rates.groups if rows[name].nunique() == 1):
            facts.setdefault(column, {})[key(rows.loc[0, column])] = str(rates.provenance)
    for what, found in facts.items():
        if len(found) > 1:
            each = listing(f"{value} in {source}" for value, source in found.items())
            yield warn(
                "groups-pooled", f"The rates differ in their {what} ({each}), and are taken as one population's."
            )


def age_distribution(starts: Array, ends: Array, people: Array) -> Schedule:
    """People per year of age. An open band is taken to be five years wide."""
    widths = np.where(np.isinf(ends), 5, ends - starts)
    return Schedule(np.append(starts, starts[-1] + widths[-1]), np.append(people / widths, 0))


def _without_empty_end(rows: pd.DataFrame, origin: Provenance, sex: str, cause: str, notes: list[Note]) -> pd.DataFrame:
    """At the highest ages nobody may be left: a missing or zero rate there is not an open band."""
    starts, ends, values = (rows[column].to_numpy(float) for column in ("age_from", "age_to", "rate"))
    usable = np.flatnonzero(values > 0 if cause == "all_causes" else np.isfinite(values))
    count = int(usable[-1]) + 1 if usable.size else 0
    gaps = np.isnan(values[:count]) | np.append(False, starts[1:count] != ends[: max(count - 1, 0)])[:count]
    if not count or gaps.any():
        age = starts[gaps.argmax()] if count else starts[0]
        raise InputError(f"{origin}: no {sex} rate at or just below age {age:g}. Choose another year.")
    if count < len(starts):
        text = f"The {sex} {cause} rate at {starts[count - 1]:g} is carried on over {len(starts) - count} empty bands."
        notes.append(warn("rates-carried", text))
    else:
        notes += closed_end_notes(str(origin), starts[-1], ends[-1])
    return rows.iloc[:count]
