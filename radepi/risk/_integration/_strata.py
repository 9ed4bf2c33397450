"""This module gives the weights by which a risk is averaged over populations, sexes and ages at exposure."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from radepi._core import Array, InputError, Note, argument, choose, note
from radepi.datasets import Population
from radepi.models import SEXES
from radepi.risk._matching._assumptions import CalculationRules
from radepi.risk._matching._rates import PopulationRates, make_setting
from radepi.risk._matching._sites import Site
from radepi.risk._scenario._doses import DoseSchedule


class Stratum(NamedTuple):
    """A Stratum is one sex of one population, with a weight for each age at exposure."""

    setting: PopulationRates
    weights: Array


def make_strata(
    population: Population,
    sexes: Sequence[str],
    sites: Sequence[Site],
    assumptions: CalculationRules,
    scenario: DoseSchedule,
    weights: str | None,
    notes: list[Note],
) -> list[Stratum]:
    """Return a stratum for each sex of each member of the population. All their weights together sum to 1."""
    first_ages = scenario.doses.ages.min(axis=0)
    present_ages = scenario.doses.asked.get("present_age", first_ages)
    youngest = min(first_ages.min(), present_ages.min())
    strata = []
    for member in population.members:
        settings = [make_setting(member, sex, sites, assumptions, youngest, notes) for sex in sexes]
        for setting, share in _of_one_member(settings, first_ages, scenario.widths, weights, notes):
            strata.append(Stratum(setting, share / len(population.members)))
    return strata


def _of_one_member(
    settings: Sequence[PopulationRates], ages: Array, widths: Array, weights: str | None, notes: list[Note]
) -> list[Stratum]:
    """Return one population's sexes, with the share of each sex and age at exposure. The shares sum to 1."""
    population = settings[0].population
    if weights is None and len(ages) > 1:
        has_age_distribution = any(population.age_distribution(sex) for sex in SEXES)
        weights = "population" if has_age_distribution else "life-table"
    shares = np.ones((len(settings), len(ages)))  # at a single age the sexes count equally
    if weights is not None:
        for share, setting in zip(shares, settings, strict=True):
            share[:] = _people_at(ages, population, setting.sex, weights)
        if not shares.any():
            raise InputError(
                f"{population.name} has nobody at these ages. Use {argument('weights', 'life-table')}, or other ages."
            )
        notes.append(note("weights", f"Ages and sexes are weighted by the {weights.replace('-', ' ')}."))
        peopled = np.asarray(shares.any(axis=0))
        if not peopled[-1]:
            oldest = ages[peopled].max() + 0.5  # the ages are mid-years
            notes.append(note("nobody-at-age", f"{population.name} has nobody above age {oldest:g}."))
    shares *= widths
    return [Stratum(setting, share / shares.sum()) for setting, share in zip(settings, shares, strict=True)]


def _people_at(ages: Array, population: Population, sex: str, weights: str) -> Array:
    """Return numbers in proportion to the people at these ages: the life table's survivors, or the population's."""
    if choose("weighting", weights, ("population", "life-table")) == "life-table":
        return np.asarray(np.exp(-population.hazard(sex, ages.min()).cumulative(ages)))
    people = population.age_distribution(sex)
    if not people:
        raise InputError(f"{population.name} has no age distribution. Use {argument('weights', 'life-table')}.")
    return people.at(ages)
