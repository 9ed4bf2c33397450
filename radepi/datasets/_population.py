"""A population: its death rates by age and sex, any cause-specific rates, and its age distribution."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, Numbers, Result, as_notes, as_part, choose, either, recorded, warn
from radepi.models import MEASURES, OLDEST_AGE, SEXES, same_cause

_DEATHS = ("mortality", "all_causes")


class Schedule(NamedTuple):
    """Values by age that are constant from each start to the next. The last band is open.

    Parameters
    ----------
    starts
        The age at which each band starts.
    values
        The value in each band.
    """

    starts: Array
    values: Array

    def at(self, age: Numbers) -> Array:
        """The value at each age. Below the first start it is that of the first band.

        Parameters
        ----------
        age
            One age or many.
        """
        values: Array = self.values[np.maximum(np.searchsorted(self.starts, age, side="right") - 1, 0)]
        return values

    def smooth_at(self, age: Numbers) -> Array:
        """The value at each age, log-linear between the middles of the bands. It is linear beside a value of 0.

        The open last band counts as wide as the one before it. Beyond the outer middles, the value is constant.

        Parameters
        ----------
        age
            One age or many.
        """
        # A band that was cut in two is still one band.
        is_new = np.append(True, np.diff(self.values) != 0) | (self.values == 0)
        starts, values = self.starts[is_new], self.values[is_new]
        if len(starts) == 1:
            return self.at(age)
        widths = np.diff(starts)
        middles = starts + np.append(widths, widths[-1]) / 2
        younger = np.clip(np.searchsorted(middles, age, side="right") - 1, 0, len(middles) - 2)
        share = np.clip((np.asarray(age) - middles[younger]) / np.diff(middles)[younger], 0, 1)
        before, after = values[younger], values[younger + 1]
        linear, log_linear = (1 - share) * before + share * after, before ** (1 - share) * after**share
        return np.asarray(np.where((before > 0) & (after > 0), log_linear, linear))

    def cumulative(self, age: Numbers) -> Array:
        """The integral from the first start: for a hazard, minus the log of the survival.

        Parameters
        ----------
        age
            One age or many, at which the integral ends.
        """
        totals = np.concatenate([[0], np.cumsum(np.diff(self.starts) * self.values[:-1])])
        band = np.maximum(np.searchsorted(self.starts, age, side="right") - 1, 0)
        cumulative: Array = totals[band] + (np.asarray(age) - self.starts[band]) * self.values[band]
        return cumulative

    def plus(self, other: Schedule, factor: float = 1.0) -> Schedule:
        """The sum of two schedules, on the bands of both.

        Parameters
        ----------
        other
            The schedule to add.
        factor
            What to multiply it by first; -1 subtracts it.
        """
        starts = np.union1d(self.starts, other.starts)
        return Schedule(starts, self.at(starts) + factor * other.at(starts))


def _unit_remedy() -> str:
    return either("Give them per person-year; a reader of files takes per=.", "Say with --per.")


def schedule(ages: Numbers, rates: Numbers, what: str) -> Schedule:
    starts, values = np.array(ages, float), np.array(rates, float)
    if starts.ndim != 1 or starts.shape != values.shape or not starts.size or not (np.diff(starts) > 0).all():
        raise InputError(f"{what}: give one rate for each age, and let the ages increase.")
    if not ((values >= 0) & (values <= 20)).all() or (values[starts < 85] > 1).any():
        raise InputError(
            f"{what}: the rates run from {values.min():g} to {values.max():g} per person-year. "
            f"Are they per 1,000 or per 100,000? {_unit_remedy()}"
        )
    starts.flags.writeable = values.flags.writeable = False  # bundled populations are shared
    return Schedule(starts, values)


def _years_left(deaths: Schedule, age: float) -> float:
    starts = np.concatenate([[age], deaths.starts[deaths.starts > age]])
    rates, widths = deaths.at(starts), np.diff(starts, append=np.inf)
    alive = np.exp(deaths.cumulative(age) - deaths.cumulative(starts))
    lived = np.divide(-np.expm1(-rates * widths), rates, out=widths.copy(), where=rates > 0)
    return float(alive @ lived)


def _rising(deaths: Schedule) -> Schedule:
    """Gompertz's law in single years, from the start of the open band to 120."""
    from scipy.optimize import brentq

    opens, rate = deaths.starts[-1], deaths.values[-1]
    ages = np.arange(opens, 120.5)
    if len(ages) < 2:
        return deaths
    centres, closed = (deaths.starts[:-1] + deaths.starts[1:]) / 2, deaths.values[:-1]
    recent = (centres >= opens - 20) & (closed > 0)
    slope = np.polyfit(centres[recent], np.log(closed[recent]), 1)[0] if recent.sum() > 1 else 0.1
    shape = np.exp(np.clip(slope, 0.05, 0.15) * (ages - opens))
    level = brentq(
        lambda each: _years_left(Schedule(ages, each * shape), opens) - 1 / rate, 1e-9 * rate, rate, xtol=1e-14
    )
    return Schedule(np.append(deaths.starts[:-1], ages), np.append(closed, level * shape))


def _check_causes_of_death(name: str, schedules: Mapping[tuple[str, str, str], Schedule]) -> None:
    for (sex, measure, cause), rates in schedules.items():
        if measure == "mortality" and (deaths := schedules.get((sex, *_DEATHS))):
            # Bands may differ, so compare where one band of the cause is not far wider than the other's.
            ages = rates.starts[rates.values > 2 * np.maximum(deaths.at(rates.starts), deaths.at(rates.starts + 4.9))]
            if ages.size:
                raise InputError(
                    f"{name}: at age {ages[0]:g} more {sex}s die of {cause} than of all causes. Are both in the same "
                    "unit?"
                )


@dataclass(frozen=True, repr=False, eq=False)
class Population(Result):
    """Rates per person-year, constant within age bands, the last of which is open.

    Made by `load_population`, `read_population` or `Population.from_rates`. A composite population has parts, and
    its risks are the mean of theirs.

    Parameters
    ----------
    name
        What results call it.
    notes
        What every result in this population must say.
    """

    name: str
    _rates: Mapping[tuple[str, str, str], Schedule] = field(default_factory=dict)
    _people: Mapping[str, Schedule] = field(default_factory=dict)  # per year of age
    _parts: tuple[Population, ...] = ()
    notes: tuple[Note, ...] = ()
    _caveats: Mapping[tuple[str, str], Note] = field(default_factory=dict)  # by measure and cause

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", as_notes(self.notes))

    @classmethod
    @recorded
    def from_rates(cls, ages: Numbers, rates: Numbers, *, name: str = "population") -> Self:
        """A population with these all-cause death rates for both sexes.

        Parameters
        ----------
        ages
            The starts of the bands.
        rates
            Deaths per person-year in each.
        name
            What results call it.
        """
        return cls(name).with_rates("all_causes", ages, rates)

    @recorded
    def with_rates(
        self,
        cause: str,
        ages: Numbers,
        rates: Numbers,
        *,
        measure: str = "mortality",
        sex: str | None = None,
        note: str | None = None,
    ) -> Self:
        """A copy with the rates of one cause added or replaced.

        Parameters
        ----------
        cause
            ``all_causes``, or a cause as models name it, such as ``solid`` or ``lung``.
        ages
            The starts of the bands.
        rates
            Cases per person-year in each.
        measure
            ``mortality`` or ``incidence``.
        sex
            ``male`` or ``female``. Default: both get these rates.
        note
            A remark that goes into every result.
        """
        notes = as_notes((*self.notes, note)) if note else self.notes
        if self._parts:
            parts = tuple(part.with_rates(cause, ages, rates, measure=measure, sex=sex) for part in self._parts)
            return replace(self, _parts=parts, notes=notes)
        added = schedule(ages, rates, f"{self.name}, {cause}")
        choose("measure", measure, MEASURES)
        if (measure, cause) == _DEATHS and added.values[-1] < 1e-3:
            raise InputError(
                f"{self.name}: the death rate in the open last band is {added.values[-1]:g} per person-year, so "
                f"people would live for over 1,000 years. Is the unit right? {_unit_remedy()}"
            )
        sexes = [choose("sex", sex, SEXES)] if sex else SEXES
        rates_by_key = {**self._rates, **{(each, measure, cause): added for each in sexes}}
        _check_causes_of_death(self.name, rates_by_key)
        caveats = {key: each for key, each in self._caveats.items() if key != (measure, cause) or sex}
        return replace(self, _rates=rates_by_key, notes=notes, _caveats=caveats)

    @recorded
    def with_causes_of(self, other: Population) -> Self:
        """A copy that takes from another population the rates of each cause that it lacks, as a stand-in.

        Parameters
        ----------
        other
            One with rates of cancer, such as ``load_population("us-2000-2005")``.
        """
        self._refuse_composite()
        if len(other.members) > 1:
            raise InputError(f"{other.name} is a mean of several populations, and has no rates. Take one of them.")
        lent = {
            (sex, measure, cause): rates
            for sex in SEXES
            for measure in MEASURES
            for cause, rates in other.cause_rates(sex, measure).items()
            if (sex, *_DEATHS) in self._rates
            and not any(same_cause(cause, own) or cause == own for own in self.cause_rates(sex, measure))
        }
        if not lent:
            raise InputError(f"{other.name} has no rates that {self.name} lacks. Choose one with rates of cancer.")
        _check_causes_of_death(f"{self.name} with the causes of {other.name}", rates := {**self._rates, **lent})
        caveats = {name[1:]: each for name in lent for each in other.caveats(name[2], name[1])}
        text = f"Survival is that of {self.name}. The rates of cancer that it lacks are a STAND-IN, from {other.name}."
        notes = (*self.notes, *other.notes, warn("stand-in", text))
        return replace(self, _rates=rates, notes=notes, _caveats={**self._caveats, **caveats})

    @recorded
    def with_rising_hazard(self) -> Self:
        """A copy in which the death rate goes on rising through the open last band, and is not constant there.

        It rises as steeply as in the twenty years before, from the level that keeps the band's life expectancy.
        """
        rates = {name: _rising(each) if name[1:] == _DEATHS else each for name, each in self._rates.items()}
        return replace(self, _rates=rates, _parts=tuple(part.with_rising_hazard() for part in self._parts))

    def life_expectancy(self, sex: str, age: float = 0.0) -> float:
        """Mean years left at an age.

        Parameters
        ----------
        sex
            ``male`` or ``female``.
        age
            The age at which people are known to be alive.

        Examples
        --------
        >>> round(Population.from_rates([0, 10], [0.01, 0.2]).life_expectancy("male"), 6)
        14.040445
        """
        if self._parts:
            return float(np.mean([part.life_expectancy(sex, age) for part in self._parts]))
        return _years_left(self.hazard(sex, age), age)

    def to_frame(self) -> pd.DataFrame:
        frames = [
            pd.DataFrame(
                {
                    "population": self.name,
                    "sex": sex,
                    "measure": measure,
                    "cause": cause,
                    "age_from": starts,
                    "rate": rates,
                }
            )
            for (sex, measure, cause), (starts, rates) in self._rates.items()
        ]
        return pd.concat([*frames, *(part.to_frame() for part in self._parts)], ignore_index=True)

    @property
    def title(self) -> str:
        return f"Population {self.name}: rates per person-year"

    def to_file_frame(self) -> pd.DataFrame:
        """The population in the layout that `read_population` reads."""
        frames = []
        for sex in dict.fromkeys(sex for sex, _, _ in self._rates):
            own = {
                cause if (measure, cause) == _DEATHS else f"{cause}_{measure}": rates
                for (s, measure, cause), rates in self._rates.items()
                if s == sex
            }
            starts = np.unique(np.concatenate([rates.starts for rates in own.values()]))
            starts = starts[starts >= max(rates.starts[0] for rates in own.values())]
            columns = {f"{name}_per_100000": 1e5 * rates.at(starts) for name, rates in own.items()}
            if people := self._people.get(sex):
                columns["population"] = np.diff(people.cumulative(np.append(starts, people.starts[-1] + 100)))
            frames.append(
                pd.DataFrame({"sex": sex, "age_from": starts, "age_to": np.append(starts[1:], np.inf), **columns})
            )
        return pd.concat(frames, ignore_index=True)

    @property
    @as_part
    def members(self) -> tuple[Population, ...]:
        """The parts of a composite population, which alone have rates; otherwise only this population."""
        return self._parts or (self,)

    def hazard(self, sex: str, from_age: float = 0.0) -> Schedule:
        """The all-cause death rates.

        Parameters
        ----------
        sex
            ``male`` or ``female``.
        from_age
            The youngest age that is needed. Rates that start later are an error.
        """
        self._refuse_composite()
        deaths = self._rates.get((choose("sex", sex, SEXES), *_DEATHS))
        if deaths is None:
            raise InputError(f"{self.name} has no all-cause death rates for {sex}s. Add them, or choose the other sex.")
        if from_age < deaths.starts[0]:
            raise InputError(
                f"{self.name} has no death rates below age {deaths.starts[0]:g}. Add them, or start later."
            )
        return deaths

    def cause_rates(self, sex: str, measure: str = "mortality") -> dict[str, Schedule]:
        """The rates of each cause that the population has.

        Parameters
        ----------
        sex
            ``male`` or ``female``.
        measure
            ``mortality`` or ``incidence``.
        """
        self._refuse_composite()
        wanted = choose("sex", sex, SEXES), choose("measure", measure, MEASURES)
        return {cause: rates for (s, m, cause), rates in self._rates.items() if (s, m) == wanted}

    def caveats(self, cause: str, measure: str = "mortality") -> list[Note]:
        """What a result that rests on these rates must say of them.

        Parameters
        ----------
        cause
            As `cause_rates` names it.
        measure
            ``mortality`` or ``incidence``.
        """
        return [self._caveats[measure, cause]] if (measure, cause) in self._caveats else []

    def age_distribution(self, sex: str) -> Schedule | None:
        """People per year of age; None if that is not known.

        Parameters
        ----------
        sex
            ``male`` or ``female``.
        """
        self._refuse_composite()
        return self._people.get(choose("sex", sex, SEXES))

    def _refuse_composite(self) -> None:
        if self._parts:
            raise InputError(f"{self.name} is a mean of several populations. Ask each of its members.")


def question_rare_causes(population: Population) -> list[Note]:
    """Rates that are too small by a factor of 1,000 or more, as a second unit in one file makes them."""
    frame, notes = population.to_frame(), []
    for (sex, measure, cause), rows in frame[frame["cause"] != "all_causes"].groupby(["sex", "measure", "cause"]):
        deaths = population.hazard(sex, OLDEST_AGE).at(rows["age_from"].to_numpy())
        share = (rows["rate"] / np.where(deaths > 0, deaths, np.inf)).max()
        if 0 < share < (1e-3 if cause in ("solid", "all_cancer") else 3e-5):
            text = f"In {population.name}, {cause} {measure} is never more than {share:.1g} of all {sex} deaths."
            notes.append(warn("unit-doubtful", text, "Are both in the unit that was stated?"))
    return notes
