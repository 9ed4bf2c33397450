"""Hold a population: its death rates by age and sex, any cause-specific rates, and its age distribution."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, Numbers, Result, as_notes, as_part, choose, either, recorded, warn
from radepi.models import MEASURES, OLDEST_AGE, SEXES, same_cause

_DEATHS = ("mortality", "all_causes")  # the measure and the cause of the rates that give survival

# Rules of thumb that tell rates per person-year from rates in another unit, such as per 1,000.
_HIGHEST_RATE = 20  # at any age
_OLD_AGE = 85  # a band that starts below this has no rate above 1
_LOWEST_LAST_RATE = 1e-3  # of death in the open band, where people live for 1 / rate years
_LEAST_SHARE_OF_ALL_CANCER = 1e-3  # of all deaths, at the age where the share is highest
_LEAST_SHARE_OF_ONE_CAUSE = 3e-5  # the same for any other cause, which may be rare

# Gompertz's law, rate = level * exp(slope * age), in the open last band. The slopes are per year, and rules of thumb.
_YEARS_FOR_SLOPE = 20  # the slope is fitted to so many years before that band
_USUAL_SLOPE = 0.1  # where too few bands lie in those years; the rate doubles in 7 years
_SLOPE_LIMITS = (0.05, 0.15)  # the rate doubles in 14 years at most, and in 4.6 at least


class Schedule(NamedTuple):
    """A Schedule holds values by age that are constant from each start to the next. The last band is open.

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
        """Return the value at each age. Below the first start it is that of the first band.

        Parameters
        ----------
        age
            One age or many.

        Returns
        -------
        numpy.ndarray
            The value of the band that holds each age.
        """
        values: Array = self.values[_band_of(self.starts, age)]
        return values

    def smooth_at(self, age: Numbers) -> Array:
        """Return the value at each age, log-linear between the middles of the bands. It is linear beside a 0.

        The open last band counts as wide as the one before it. Beyond the outer middles, the value is constant.

        Parameters
        ----------
        age
            One age or many.

        Returns
        -------
        numpy.ndarray
            The interpolated value at each age.
        """
        # A band that was cut in two is still one band.
        is_new = np.append(True, np.diff(self.values) != 0) | (self.values == 0)
        starts = self.starts[is_new]
        values = self.values[is_new]
        if len(starts) == 1:
            return self.at(age)
        widths = np.diff(starts)
        middles = starts + np.append(widths, widths[-1]) / 2
        # Each age lies a share of the way from the middle of a younger band to the middle of the next.
        younger = np.clip(np.searchsorted(middles, age, side="right") - 1, 0, len(middles) - 2)
        share = np.clip((np.asarray(age) - middles[younger]) / np.diff(middles)[younger], 0, 1)
        before = values[younger]
        after = values[younger + 1]
        linear = (1 - share) * before + share * after
        log_linear = before ** (1 - share) * after**share
        return np.asarray(np.where((before > 0) & (after > 0), log_linear, linear))

    def cumulative(self, age: Numbers) -> Array:
        """Return the integral from the first start. For a hazard, that is minus the log of the survival.

        Parameters
        ----------
        age
            One age or many, at which the integral ends.

        Returns
        -------
        numpy.ndarray
            The integral up to each age.
        """
        # H(age) = (sum of width * value over the earlier bands) + (age - start) * value in the band of that age.
        totals = np.concatenate([[0], np.cumsum(np.diff(self.starts) * self.values[:-1])])
        band = _band_of(self.starts, age)
        cumulative: Array = totals[band] + (np.asarray(age) - self.starts[band]) * self.values[band]
        return cumulative

    def plus(self, other: Schedule, factor: float = 1.0) -> Schedule:
        """Return the sum of two schedules.

        Parameters
        ----------
        other
            The schedule to add.
        factor
            What to multiply it by first; -1 subtracts it.

        Returns
        -------
        Schedule
            The sum, with a band starting wherever either schedule starts one.
        """
        starts = np.union1d(self.starts, other.starts)
        return Schedule(starts, self.at(starts) + factor * other.at(starts))


def _band_of(starts: Array, age: Numbers) -> Array:
    """Return the index of the band that holds each age. Ages below the first start get the first band."""
    band: Array = np.maximum(np.searchsorted(starts, age, side="right") - 1, 0)
    return band


def _unit_remedy() -> str:
    """Return the advice for rates in a wrong unit, for Python or for the command line."""
    return either("Give them per person-year; a reader of files takes per=.", "Say with --per.")


def schedule(ages: Numbers, rates: Numbers, what: str) -> Schedule:
    """Return a checked, read-only schedule of rates per person-year. Errors call the rates `what`."""
    starts = np.array(ages, float)
    values = np.array(rates, float)
    one_rate_for_each_age = starts.ndim == 1 and starts.shape == values.shape and starts.size > 0
    if not (one_rate_for_each_age and (np.diff(starts) > 0).all()):
        raise InputError(f"{what}: give one rate for each age, and let the ages increase.")
    in_range = ((values >= 0) & (values <= _HIGHEST_RATE)).all()
    too_high_for_age = (values[starts < _OLD_AGE] > 1).any()
    if not in_range or too_high_for_age:
        raise InputError(
            f"{what}: the rates run from {values.min():g} to {values.max():g} per person-year. "
            f"Are they per 1,000 or per 100,000? {_unit_remedy()}"
        )
    # Bundled populations are shared, so nobody may change them in place.
    starts.flags.writeable = False
    values.flags.writeable = False
    return Schedule(starts, values)


def _years_left(deaths: Schedule, age: float) -> float:
    """Return the life expectancy at an age, which is exact for a death rate that is constant within bands.

    e(age) = sum over the bands i of S_i * (1 - exp(-m_i * w_i)) / m_i, where m_i is the band's death rate, w_i is its
    width, and S_i is the chance of living from `age` to its start.
    """
    starts = np.concatenate([[age], deaths.starts[deaths.starts > age]])
    rates = deaths.at(starts)
    widths = np.diff(starts, append=np.inf)
    # S_i = exp(H(age) - H(start_i)), with H the cumulative hazard.
    survival = np.exp(deaths.cumulative(age) - deaths.cumulative(starts))
    # (1 - exp(-m * w)) / m tends to w as m tends to 0, and is 1 / m in the open band.
    years_lived = np.divide(-np.expm1(-rates * widths), rates, out=widths.copy(), where=rates > 0)
    return float(survival @ years_lived)


def _with_gompertz_tail(deaths: Schedule) -> Schedule:
    """Return the death rates with Gompertz's law in single years, from the start of the open band to 120."""
    from scipy.optimize import brentq

    open_start = deaths.starts[-1]
    open_rate = deaths.values[-1]
    ages = np.arange(open_start, 120.5)
    if len(ages) < 2:
        return deaths
    # m(age) = level * exp(slope * (age - open_start))
    shape = np.exp(_gompertz_slope(deaths) * (ages - open_start))

    def years_gained(level: float) -> float:
        # At a constant rate, the life expectancy in the open band is 1 / rate.
        return float(_years_left(Schedule(ages, level * shape), open_start) - 1 / open_rate)

    # A rate that rises must start below the constant rate to give the same life expectancy.
    level = brentq(years_gained, 1e-9 * open_rate, open_rate, xtol=1e-14)
    return Schedule(np.append(deaths.starts[:-1], ages), np.append(deaths.values[:-1], level * shape))


def _gompertz_slope(deaths: Schedule) -> float:
    """Return the least-squares slope of the log death rate on age in the years before the open band, within limits."""
    middles = (deaths.starts[:-1] + deaths.starts[1:]) / 2
    rates = deaths.values[:-1]
    recent = (middles >= deaths.starts[-1] - _YEARS_FOR_SLOPE) & (rates > 0)
    if recent.sum() < 2:
        return _USUAL_SLOPE
    slope = np.polyfit(middles[recent], np.log(rates[recent]), 1)[0]
    return float(np.clip(slope, *_SLOPE_LIMITS))


def _check_causes_of_death(name: str, schedules: Mapping[tuple[str, str, str], Schedule]) -> None:
    """Refuse a cause whose death rate is far above that of all causes, as a second unit makes it."""
    for (sex, measure, cause), rates in schedules.items():
        deaths = schedules.get((sex, *_DEATHS))
        if measure != "mortality" or deaths is None:
            continue
        # The two may have different bands, so all causes are read at both ends of five years, the usual width.
        # The factor 2 is a rule of thumb: it leaves room for such differences, and a wrong unit gives 10 or more.
        all_causes = np.maximum(deaths.at(rates.starts), deaths.at(rates.starts + 4.9))
        ages = rates.starts[rates.values > 2 * all_causes]
        if ages.size:
            raise InputError(
                f"{name}: at age {ages[0]:g} more {sex}s die of {cause} than of all causes. Are both in the same unit?"
            )


@dataclass(frozen=True, repr=False, eq=False)
class Population(Result):
    """A Population holds rates per person-year that are constant within age bands, the last of which is open.

    It is made by `load_population`, `read_population` or `Population.from_rates`. A composite population has parts, and
    its risks are the mean of theirs.

    Parameters
    ----------
    name
        What results call it.
    notes
        What every result in this population must say.
    """

    name: str
    _rates: Mapping[tuple[str, str, str], Schedule] = field(default_factory=dict)  # by sex, measure and cause
    _people: Mapping[str, Schedule] = field(default_factory=dict)  # by sex; people per year of age
    _parts: tuple[Population, ...] = ()
    notes: tuple[Note, ...] = ()
    _caveats: Mapping[tuple[str, str], Note] = field(default_factory=dict)  # by measure and cause

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", as_notes(self.notes))

    @classmethod
    @recorded
    def from_rates(cls, ages: Numbers, rates: Numbers, *, name: str = "population") -> Self:
        """Return a population with these all-cause death rates for both sexes.

        Parameters
        ----------
        ages
            The starts of the bands.
        rates
            Deaths per person-year in each.
        name
            What results call it.

        Returns
        -------
        Population
            A population with no rates of single causes; `with_rates` adds them.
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
        """Return a copy with the rates of one cause added or replaced.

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

        Returns
        -------
        Population
            The copy. In a composite population, every part gets the rates.
        """
        notes = as_notes((*self.notes, note)) if note else self.notes
        if self._parts:
            parts = tuple(part.with_rates(cause, ages, rates, measure=measure, sex=sex) for part in self._parts)
            return replace(self, _parts=parts, notes=notes)
        added = schedule(ages, rates, f"{self.name}, {cause}")
        choose("measure", measure, MEASURES)
        if (measure, cause) == _DEATHS and added.values[-1] < _LOWEST_LAST_RATE:
            raise InputError(
                f"{self.name}: the death rate in the open last band is {added.values[-1]:g} per person-year, so "
                f"people would live for over 1,000 years. Is the unit right? {_unit_remedy()}"
            )
        sexes = [choose("sex", sex, SEXES)] if sex else SEXES
        rates_by_key = dict(self._rates)
        for one_sex in sexes:
            rates_by_key[one_sex, measure, cause] = added
        _check_causes_of_death(self.name, rates_by_key)
        caveats = dict(self._caveats)
        if not sex:
            # The old rates are gone for both sexes, so what had to be said of them no longer holds.
            caveats.pop((measure, cause), None)
        return replace(self, _rates=rates_by_key, notes=notes, _caveats=caveats)

    @recorded
    def with_causes_of(self, other: Population) -> Self:
        """Return a copy that takes from another population the rates of each cause that it lacks.

        Parameters
        ----------
        other
            One with rates of cancer, such as ``load_population("us-2000-2005")``.

        Returns
        -------
        Population
            The copy, with a warning that those rates are a stand-in. Its survival is unchanged.
        """
        self._refuse_composite()
        if len(other.members) > 1:
            raise InputError(f"{other.name} is a mean of several populations, and has no rates. Take one of them.")
        borrowed = self._rates_to_borrow(other)
        if not borrowed:
            raise InputError(f"{other.name} has no rates that {self.name} lacks. Choose one with rates of cancer.")
        rates = {**self._rates, **borrowed}
        _check_causes_of_death(f"{self.name} with the causes of {other.name}", rates)
        caveats = dict(self._caveats)
        for _, measure, cause in borrowed:
            for caveat in other.caveats(cause, measure):
                caveats[measure, cause] = caveat
        text = f"Survival is that of {self.name}. The rates of cancer that it lacks are a STAND-IN, from {other.name}."
        notes = (*self.notes, *other.notes, warn("stand-in", text))
        return replace(self, _rates=rates, notes=notes, _caveats=caveats)

    def _rates_to_borrow(self, other: Population) -> dict[tuple[str, str, str], Schedule]:
        """Return the other's rates of the causes that this population lacks, for each sex whose survival it has."""
        borrowed = {}
        for sex, measure in product(SEXES, MEASURES):
            offered = other.cause_rates(sex, measure)
            if (sex, *_DEATHS) not in self._rates:
                continue
            present = self.cause_rates(sex, measure)
            for cause, rates in offered.items():
                if not any(same_cause(cause, name) or cause == name for name in present):
                    borrowed[sex, measure, cause] = rates
        return borrowed

    @recorded
    def with_rising_hazard(self) -> Self:
        """Return a copy in which the death rate goes on rising through the open last band.

        It rises as steeply as in the twenty years before, from the level that keeps the band's life expectancy.

        Returns
        -------
        Population
            The copy, with death rates for single years of age from the start of that band to 120.
        """
        rates = dict(self._rates)
        for (sex, measure, cause), deaths in self._rates.items():
            if (measure, cause) == _DEATHS:
                rates[sex, measure, cause] = _with_gompertz_tail(deaths)
        parts = tuple(part.with_rising_hazard() for part in self._parts)
        return replace(self, _rates=rates, _parts=parts)

    def life_expectancy(self, sex: str, age: float = 0.0) -> float:
        """Return the mean number of years left at an age.

        Parameters
        ----------
        sex
            ``male`` or ``female``.
        age
            The age at which people are known to be alive.

        Returns
        -------
        float
            The area under the survival curve from that age. For a composite population, the mean of its parts.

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
        frames += [part.to_frame() for part in self._parts]
        return pd.concat(frames, ignore_index=True)

    @property
    def title(self) -> str:
        return f"Population {self.name}: rates per person-year"

    def to_file_frame(self) -> pd.DataFrame:
        """Return the population in the layout that `read_population` reads.

        Returns
        -------
        pandas.DataFrame
            A row for each sex and age band, and a column of rates per 100,000 person-years for each cause.
        """
        sexes = dict.fromkeys(sex for sex, _, _ in self._rates)
        return pd.concat([self._file_rows(sex) for sex in sexes], ignore_index=True)

    def _file_rows(self, sex: str) -> pd.DataFrame:
        """Return the rows of `to_file_frame` for one sex."""
        schedules = {}
        for (rates_sex, measure, cause), rates in self._rates.items():
            if rates_sex == sex:
                heading = cause if (measure, cause) == _DEATHS else f"{cause}_{measure}"
                schedules[heading] = rates
        # The causes share the rows: a band starts wherever any of them starts one, from the age that all have reached.
        starts = np.unique(np.concatenate([rates.starts for rates in schedules.values()]))
        first_age = max(rates.starts[0] for rates in schedules.values())
        starts = starts[starts >= first_age]
        columns = {f"{heading}_per_100000": 1e5 * rates.at(starts) for heading, rates in schedules.items()}
        if people := self._people.get(sex):
            # The open band ends at an age that is past everyone.
            edges = np.append(starts, people.starts[-1] + 100)
            columns["population"] = np.diff(people.cumulative(edges))
        return pd.DataFrame({"sex": sex, "age_from": starts, "age_to": np.append(starts[1:], np.inf), **columns})

    @property
    @as_part
    def members(self) -> tuple[Population, ...]:
        """Return the parts of a composite population, which alone have rates; otherwise only this population."""
        return self._parts or (self,)

    def hazard(self, sex: str, from_age: float = 0.0) -> Schedule:
        """Return the all-cause death rates.

        Parameters
        ----------
        sex
            ``male`` or ``female``.
        from_age
            The youngest age that is needed. Rates that start later are an error.

        Returns
        -------
        Schedule
            Deaths per person-year, by age.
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
        """Return the rates of each cause that the population has.

        Parameters
        ----------
        sex
            ``male`` or ``female``.
        measure
            ``mortality`` or ``incidence``.

        Returns
        -------
        dict of str to Schedule
            Cases per person-year by age, under the name of each cause.
        """
        self._refuse_composite()
        sex = choose("sex", sex, SEXES)
        measure = choose("measure", measure, MEASURES)
        by_cause = {}
        for (rates_sex, rates_measure, cause), rates in self._rates.items():
            if rates_sex == sex and rates_measure == measure:
                by_cause[cause] = rates
        return by_cause

    def caveats(self, cause: str, measure: str = "mortality") -> list[Note]:
        """Return what a result that rests on these rates must say of them.

        Parameters
        ----------
        cause
            As `cause_rates` names it.
        measure
            ``mortality`` or ``incidence``.

        Returns
        -------
        list of Note
            One note, or none.
        """
        if (measure, cause) in self._caveats:
            return [self._caveats[measure, cause]]
        return []

    def age_distribution(self, sex: str) -> Schedule | None:
        """Return the number of people per year of age.

        Parameters
        ----------
        sex
            ``male`` or ``female``.

        Returns
        -------
        Schedule or None
            The people of that sex by age; None if that is not known.
        """
        self._refuse_composite()
        return self._people.get(choose("sex", sex, SEXES))

    def _refuse_composite(self) -> None:
        """Refuse to give rates of a composite population, as only its parts have them."""
        if self._parts:
            raise InputError(f"{self.name} is a mean of several populations. Ask each of its members.")


def question_rare_causes(population: Population) -> list[Note]:
    """Warn of rates that seem too small by a factor of 1,000 or more, as a second unit in one file makes them."""
    frame = population.to_frame()
    single_causes = frame[frame["cause"] != "all_causes"]
    notes = []
    for (sex, measure, cause), rows in single_causes.groupby(["sex", "measure", "cause"]):
        deaths = population.hazard(sex, OLDEST_AGE).at(rows["age_from"].to_numpy())
        # An age with no deaths gives a share of 0, and so is never the highest.
        share = (rows["rate"] / np.where(deaths > 0, deaths, np.inf)).max()
        least_share = _LEAST_SHARE_OF_ALL_CANCER if cause in ("solid", "all_cancer") else _LEAST_SHARE_OF_ONE_CAUSE
        if 0 < share < least_share:
            text = f"In {population.name}, {cause} {measure} is never more than {share:.1g} of all {sex} deaths."
            notes.append(warn("unit-doubtful", text, "Are both in the unit that was stated?"))
    return notes
