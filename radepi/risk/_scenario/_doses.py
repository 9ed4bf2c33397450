"""The doses of one scenario, or of many people, as arrays."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from radepi._core import Array, InputError, Range, argument, either, named, within
from radepi.datasets import checked_range
from radepi.models import OLDEST_AGE, WHOLE_BODY, organ_name
from radepi.risk._scenario._exposure import Exposure, checked_dose

Dose: TypeAlias = float | Mapping[str, float]
# The measures that are about one age, each by the argument that gives it.
ASKED_AGES = {
    "present_age": "the present age",
    "diagnosis_age": "the age at diagnosis",
    "rads_age": "the age of the RADS",
}


@dataclass(frozen=True, eq=False)
class Doses:
    """A row for each dose and a column for each person. A row is to one organ, and is protracted for all or for none.

    `rows` are their places in the whole exposure, and `asked` holds each person's `ASKED_AGES`.
    """

    ages: Array
    doses: Array
    years: Array
    chronic: Array
    organs: Array
    rows: Array
    asked: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, exposure: Exposure) -> Doses:
        own = exposure.ages, exposure.doses, exposure.years, exposure.is_chronic
        ages, doses, years, chronic = (np.array(values, float)[:, None] for values in own)
        organs = np.array(list(map(organ_name, exposure.organs)))
        return cls(ages, doses, years, (chronic > 0) | (years > 0), organs, np.arange(len(organs)))

    @property
    def count(self) -> int:
        """Of people."""
        return int(self.ages.shape[1])

    @property
    def at_one_age(self) -> Array:
        return np.asarray((self.ages + self.years).max(axis=0) == self.ages.min(axis=0))

    def _taken(self, rows: Array | slice, people: Array | slice) -> Doses:
        arrays = (values[rows][:, people] for values in (self.ages, self.doses, self.years, self.chronic))
        ages, doses, years, chronic = arrays
        asked = {name: values[people] for name, values in self.asked.items()}
        return Doses(ages, doses, years, chronic, self.organs[rows], self.rows[rows], asked)

    def people(self, which: Array | slice) -> Doses:
        return self._taken(slice(None), which)

    def to(self, organs: Collection[str]) -> Doses:
        return self._taken(np.isin(self.organs, list(organs)), slice(None))

    def in_order(self) -> Doses:
        """By age, for one person."""
        return self._taken(np.argsort(self.ages[:, 0], kind="stable"), slice(None))


class DoseSchedule(NamedTuple):
    """`widths` are the years of age at exposure that each column of the `doses` stands for."""

    exposure: Exposure
    doses: Doses
    widths: Array
    description: str


def organs_of(dose: Dose | None, exposure: Exposure | None) -> list[str]:
    """As they were spelled."""
    return list(dict.fromkeys(exposure.organs if exposure else dose if isinstance(dose, Mapping) else [WHOLE_BODY]))


def make_schedule(
    dose: Dose | None, exposure_age: float | Range | None, exposure: Exposure | None, unit: str = "Gy"
) -> DoseSchedule:
    """`unit` is that of the models' doses."""
    if exposure is not None and dose is None and exposure_age is None:
        if (exposure.unit or unit).casefold() != unit.casefold():
            raise InputError(f"the exposure is in {exposure.unit}, but the model takes {unit}. Give it in {unit}.")
        exposure = replace(exposure, unit=unit)
        return DoseSchedule(exposure, Doses.of(exposure), np.ones(1), str(exposure))
    if exposure is not None or dose is None or exposure_age is None:
        raise InputError(
            f"give {argument('dose')} with {argument('exposure_age')}, or else {either('exposure=', '--history')} "
            "alone."
        )
    by_organ = dose if isinstance(dose, Mapping) else {WHOLE_BODY: dose}
    amounts = [checked_dose(each, named("the dose", "dose"), unit) for each in by_organ.values()]
    what = named("the age at exposure", "exposure_age")

    def at(age: float) -> Exposure:
        return Exposure.history([within(what, age, 0, OLDEST_AGE)] * len(amounts), amounts, unit, organs=list(by_organ))

    if not isinstance(exposure_age, tuple | list):
        return make_schedule(None, None, at(exposure_age), unit)
    low, high = (
        within(what, age, 0, OLDEST_AGE) for age in checked_range("exposure ages", exposure_age, "exposure_age")
    )
    edges, first = np.unique(np.clip(np.arange(high + 1), low, high)), at(low)
    doses = Doses.of(first).people(np.zeros(len(edges) - 1, int))
    doses = replace(doses, ages=np.broadcast_to((edges[1:] + edges[:-1]) / 2, doses.ages.shape))
    description = f"{str(first).rpartition(' at age')[0]}, averaged over exposure at {low:g} to {high:g}"
    return DoseSchedule(first, doses, np.diff(edges), description)


def asked_ages(given: Mapping[str, float | None], people: int) -> dict[str, Array]:
    return {
        name: np.full(people, within(named(ASKED_AGES[name], name), age, 0, OLDEST_AGE))
        for name, age in given.items()
        if age is not None
    }
