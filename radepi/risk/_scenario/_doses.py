"""This module holds the doses of one scenario, or of many people, as arrays."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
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
    """Doses hold arrays with a row for each dose and a column for each person.

    A row is to one organ, and is protracted for all or for none.

    Attributes
    ----------
    ages, doses, years
        The age at which each dose starts, its size, and the time over which it is delivered.
    chronic
        Whether it came at a low rate, as every protracted dose does.
    organs, rows
        Each row's organ, and its place in the whole exposure.
    asked
        Each person's `ASKED_AGES`.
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
        """Return one person's doses."""

        def column(values: Sequence[float]) -> Array:
            return np.array(values, float)[:, None]

        years = column(exposure.years)
        chronic = (column(exposure.is_chronic) > 0) | (years > 0)
        organs = np.array([organ_name(organ) for organ in exposure.organs])
        return cls(column(exposure.ages), column(exposure.doses), years, chronic, organs, np.arange(len(organs)))

    @property
    def count(self) -> int:
        """Return the number of people."""
        return int(self.ages.shape[1])

    @property
    def at_one_age(self) -> Array:
        """Return, for each person, whether all the doses came at the same moment."""
        return np.asarray((self.ages + self.years).max(axis=0) == self.ages.min(axis=0))

    def _taken(self, rows: Array | slice, people: Array | slice) -> Doses:
        """Return these rows of these people."""
        return Doses(
            ages=self.ages[rows][:, people],
            doses=self.doses[rows][:, people],
            years=self.years[rows][:, people],
            chronic=self.chronic[rows][:, people],
            organs=self.organs[rows],
            rows=self.rows[rows],
            asked={name: ages[people] for name, ages in self.asked.items()},
        )

    def people(self, which: Array | slice) -> Doses:
        """Return the doses of these people."""
        return self._taken(slice(None), which)

    def to(self, organs: Collection[str]) -> Doses:
        """Return the doses to these organs."""
        return self._taken(np.isin(self.organs, list(organs)), slice(None))

    def in_order(self) -> Doses:
        """Return one person's doses in order of age."""
        return self._taken(np.argsort(self.ages[:, 0], kind="stable"), slice(None))


class DoseSchedule(NamedTuple):
    """A DoseSchedule is an exposure as it was asked for: at one age, or averaged over a range of ages.

    The `doses` have a column for each age at exposure, and `widths` are the years that each column stands for. For a
    range, `exposure` is that at its lowest age. The `description` says it all in words.
    """

    exposure: Exposure
    doses: Doses
    widths: Array
    description: str


def organs_of(dose: Dose | None, exposure: Exposure | None) -> list[str]:
    """Return the organs that get a dose, once each and as they were spelled."""
    if exposure:
        return list(dict.fromkeys(exposure.organs))
    if isinstance(dose, Mapping):
        return list(dose)
    return [WHOLE_BODY]


def make_schedule(
    dose: Dose | None, exposure_age: float | Range | None, exposure: Exposure | None, unit: str = "Gy"
) -> DoseSchedule:
    """Return the schedule of an exposure, or of a dose at an age or a range of ages. `unit` is that of the models."""
    if exposure is not None and dose is None and exposure_age is None:
        return _of_exposure(exposure, unit)
    if exposure is not None or dose is None or exposure_age is None:
        raise InputError(
            f"give {argument('dose')} with {argument('exposure_age')}, or else {either('exposure=', '--history')} "
            "alone."
        )
    given = dose if isinstance(dose, Mapping) else {WHOLE_BODY: dose}
    by_organ = {organ: checked_dose(amount, named("the dose", "dose"), unit) for organ, amount in given.items()}
    if isinstance(exposure_age, tuple | list):
        low, high = checked_range("exposure ages", exposure_age, "exposure_age")
        return _over_ages(by_organ, _checked_age(low), _checked_age(high), unit)
    return _of_exposure(_at_age(by_organ, _checked_age(exposure_age), unit), unit)


def _checked_age(age: float) -> float:
    return within(named("the age at exposure", "exposure_age"), age, 0, OLDEST_AGE)


def _at_age(by_organ: Mapping[str, float], age: float, unit: str) -> Exposure:
    """Return the exposure in which all the organs get their doses at one age."""
    return Exposure.history([age] * len(by_organ), list(by_organ.values()), unit, organs=list(by_organ))


def _of_exposure(exposure: Exposure, unit: str) -> DoseSchedule:
    """Return the schedule of one exposure. If that names a unit, it must be the models'."""
    if (exposure.unit or unit).casefold() != unit.casefold():
        raise InputError(f"the exposure is in {exposure.unit}, but the model takes {unit}. Give it in {unit}.")
    exposure = replace(exposure, unit=unit)
    return DoseSchedule(exposure, Doses.of(exposure), np.ones(1), str(exposure))


def _over_ages(by_organ: Mapping[str, float], low: float, high: float, unit: str) -> DoseSchedule:
    """Return a schedule with a column for each year of age in the range, exposed in the middle of that year."""
    edges = np.unique(np.clip(np.arange(high + 1), low, high))  # the first and the last may be parts of a year
    middles = (edges[1:] + edges[:-1]) / 2
    first = _at_age(by_organ, low, unit)
    copies = Doses.of(first).people(np.zeros(len(middles), int))
    doses = replace(copies, ages=np.broadcast_to(middles, copies.ages.shape))
    without_age = str(first).rpartition(" at age")[0]
    description = f"{without_age}, averaged over exposure at {low:g} to {high:g}"
    return DoseSchedule(first, doses, np.diff(edges), description)


def asked_ages(given: Mapping[str, float | None], people: int) -> dict[str, Array]:
    """Return those of the `ASKED_AGES` that are given, checked and repeated for each person."""
    asked = {}
    for name, age in given.items():
        if age is not None:
            checked = within(named(ASKED_AGES[name], name), age, 0, OLDEST_AGE)
            asked[name] = np.full(people, checked)
    return asked
