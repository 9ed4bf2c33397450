"""Averaging over populations, sexes and ages at exposure."""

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
    """Each sex of each member of the population. All their weights together sum to 1."""
    strata, first_ages = [], scenario.doses.ages.min(axis=0)
    youngest = min(ages.min() for ages in (first_ages, scenario.doses.asked.get("present_age", first_ages)))
    for member in population.members:
        settings = [make_setting(member, sex, sites, assumptions, youngest, notes) for sex in sexes]
        for setting, share in _of_one_member(settings, first_ages, scenario.widths, weights, notes):
            strata.append(Stratum(setting, share / len(population.members)))
    return strata


def _of_one_member(
    settings: Sequence[PopulationRates], ages: Array, widths: Array, weights: str | None, notes: list[Note]
) -> list[Stratum]:
    """One population's sexes, with the share of each sex and age at exposure."""
    population = settings[0].population
    if weights is None and len(ages) > 1:
        weights = "population" if any(population.age_distribution(sex) for sex in SEXES) else "life-table"
    shares = np.ones((len(settings), len(ages)))
    if weights is not None:
        for share, setting in zip(shares, settings, strict=True):
            if choose("weighting", weights, ("population", "life-table")) == "life-table":
                share[:] = np.exp(-population.hazard(setting.sex, ages.min()).cumulative(ages))
            elif people := population.age_distribution(setting.sex):
                share[:] = people.at(ages)
            else:
                raise InputError(f"{population.name} has no age distribution. Use {argument('weights', 'life-table')}.")
        if not shares.any():
            raise InputError(
                f"{population.name} has nobody at these ages. Use {argument('weights', 'life-table')}, or other ages."
            )
        notes.append(note("weights", f"Ages and sexes are weighted by the {weights.replace('-', ' ')}."))
        peopled = np.asarray(shares.any(axis=0))
        if not peopled[-1]:
            notes.append(
                note("nobody-at-age", f"{population.name} has nobody above age {ages[peopled].max() + 0.5:g}.")
            )
    shares *= widths
    return [Stratum(setting, share / shares.sum()) for setting, share in zip(settings, shares, strict=True)]
