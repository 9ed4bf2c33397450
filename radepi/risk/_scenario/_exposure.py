"""Who is exposed, when and to how much; and the assumptions that turn a dose into an excess rate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple, Self, TypeAlias, TypedDict

import numpy as np
from scipy.special import expit

from radepi._core import Array, InputError, Numbers, Range, argument, check_limit, choose, either, named, within
from radepi.datasets import checked_range
from radepi.models import MEASURES, OLDEST_AGE, Covariates, ModelLike, Window
from radepi.risk._integration._integrator import gauss

HIGHEST_DOSE = 50.0
SiteModel: TypeAlias = ModelLike | Mapping[str, ModelLike]  # one model, or one for each sex
RiskModel: TypeAlias = SiteModel | Sequence[SiteModel]  # one site, or several under whole-body exposure


def checked_dose(dose: float, what: str = "the dose", unit: str | None = None) -> float:
    if within(what, dose, 0) > HIGHEST_DOSE and unit in (None, "Gy"):
        raise InputError(f"{what} is {dose:g} Gy, far beyond any risk model. Is it in mGy? Give it in Gy.")
    return float(dose)


@dataclass(frozen=True)
class Exposure:
    """Several doses, or a protracted one. Risks are for someone alive at the first.

    Parameters
    ----------
    ages
        The age at which each dose starts.
    doses
        Each dose, in Gy.
    years
        The time over which each is delivered evenly; 0 for an acute dose.
    unit
        For a model whose exposure is not in Gy: its `dose_unit`, such as ``WLM``, in which the doses then are.
    """

    ages: tuple[float, ...]
    doses: tuple[float, ...]
    years: tuple[float, ...]
    unit: str | None = None

    def __post_init__(self) -> None:
        if not 0 < len(self.ages) == len(self.doses) == len(self.years):
            raise InputError("an exposure needs at least one dose, and one age for each dose.")
        check_limit("doses in a history", len(self.ages), "Add up the doses of each year.")
        for age, dose, years in zip(self.ages, self.doses, self.years, strict=True):
            within("the age at exposure", age, 0, OLDEST_AGE)
            within("the length of the exposure", years, 0, OLDEST_AGE)
            checked_dose(dose, unit=self.unit)
        checked_dose(sum(self.doses), "the total dose", self.unit)

    @classmethod
    def history(cls, ages: Numbers, doses: Numbers, unit: str | None = None) -> Self:
        """Acute doses, each with its own age at exposure and latency.

        Parameters
        ----------
        ages
            The age at each dose.
        doses
            Each dose, in Gy.
        unit
            That of a model whose exposure is not in Gy.
        """
        when, amounts = (tuple(np.atleast_1d(np.asarray(values, float)).tolist()) for values in (ages, doses))
        return cls(when, amounts, (0.0,) * len(when), unit)

    @classmethod
    def chronic(cls, dose_rate: float, start: float, end: float, unit: str | None = None) -> Self:
        """A constant dose rate.

        Parameters
        ----------
        dose_rate
            In Gy a year.
        start, end
            The ages between which it is received.
        unit
            That of a model whose exposure is not in Gy.
        """
        years = (
            within("the age at which the exposure ends", end, within("the age at exposure", start, 0), strict=True)
            - start
        )
        return cls((start,), (within(named("the dose rate", "dose_rate"), dose_rate, 0) * years,), (years,), unit)

    def __str__(self) -> str:
        first, last = min(self.ages), max(np.add(self.ages, self.years))
        return f"{sum(self.doses):g} {self.unit or 'Gy'} " + (
            f"at age {first:g}" if first == last else f"from age {first:g} to {last:g}"
        )


class Doses(NamedTuple):
    """A row for each dose and a column for each person."""

    ages: Array
    doses: Array
    years: Array

    def people(self, which: slice) -> Doses:
        return Doses(*(values[:, which] for values in self))


class Scenario(NamedTuple):
    """`widths` are the years of age at exposure that each column of the `doses` stands for."""

    doses: Doses
    widths: Array
    description: str


def make_scenario(
    dose: float | None, exposure_age: float | Range | None, exposure: Exposure | None, unit: str = "Gy"
) -> Scenario:
    """`unit` is that of the models' doses."""
    if exposure is not None and dose is None and exposure_age is None:
        if (exposure.unit or unit).casefold() != unit.casefold():
            raise InputError(f"the exposure is in {exposure.unit}, but the model takes {unit}. Give it in {unit}.")
        exposure = replace(exposure, unit=unit)
        columns = (np.array(values, float)[:, None] for values in (exposure.ages, exposure.doses, exposure.years))
        return Scenario(Doses(*columns), np.ones(1), str(exposure))
    if exposure is not None or dose is None or exposure_age is None:
        raise InputError(
            f"give {argument('dose')} with {argument('exposure_age')}, or else {either('exposure=', '--history')} "
            "alone."
        )
    dose, what = checked_dose(dose, named("the dose", "dose"), unit), named("the age at exposure", "exposure_age")
    if not isinstance(exposure_age, tuple | list):
        return make_scenario(
            None, None, Exposure((within(what, exposure_age, 0, OLDEST_AGE),), (dose,), (0.0,), unit), unit
        )
    low, high = (
        within(what, age, 0, OLDEST_AGE) for age in checked_range("exposure ages", exposure_age, "exposure_age")
    )
    edges = np.unique(np.clip(np.arange(high + 1), low, high))
    ages = (edges[None, 1:] + edges[None, :-1]) / 2
    doses = Doses(ages, np.full(ages.shape, dose), np.zeros(ages.shape))
    return Scenario(doses, np.diff(edges), f"{dose:g} {unit}, averaged over exposure at {low:g} to {high:g}")


class AssumptionOptions(TypedDict, total=False):
    latency: float
    sigmoid: float
    plateau: float | None
    ddref: float
    max_age: float | None
    err_weight: float | None
    cause: str | None
    measure: str | None
    baseline: SiteModel | None
    covariates: Covariates
    open_band: str
    dose_column: str | None


@dataclass(frozen=True)
class Assumptions:
    latency: float = 5.0
    sigmoid: float = 0.0
    plateau: float | None = None
    ddref: float = 1.0
    max_age: float | None = None
    err_weight: float | None = None
    cause: str | None = None
    measure: str | None = None
    baseline: SiteModel | None = None
    covariates: Mapping[str, float | str] = field(default_factory=dict)
    open_band: str = "constant"
    dose_column: str | None = None
    latency_given: bool = False  # otherwise a window of time since exposure opens at its own time, as in a fit

    def __post_init__(self) -> None:
        choose("treatment of the open band", self.open_band, ("constant", "rising"))
        within(named("the latency", "latency"), self.latency, 0, OLDEST_AGE)
        within(named("the width of the sigmoid", "sigmoid"), self.sigmoid, 0, 20)
        within(named("the DDREF", "ddref"), self.ddref, 0.01, 100)
        for what, value, most in (
            (named("the plateau", "plateau"), self.plateau, 200),
            (named("the last age", "max_age"), self.max_age, 200),
            (named("the ERR weight", "err_weight"), self.err_weight, 1),
        ):
            if value is not None:
                within(what, value, 0, most)
        if self.measure is not None:
            choose("measure", self.measure, MEASURES)

    def __str__(self) -> str:
        onset = f"latency {self.latency:g} years"
        parts = [f"{onset} (sigmoid, width {self.sigmoid:g})" if self.sigmoid else onset]
        if self.plateau is not None:
            parts.append(f"plateau {self.plateau:g} years")
        end = "to the end of life" if self.max_age is None else f"to age {self.max_age:g}"
        return ", ".join([*parts, f"DDREF {self.ddref:g}", end])

    def cuts(self, doses: Doses, steps: Sequence[float] = ()) -> Array:
        """The ages at which the excess jumps or bends. `steps` are the models' own, in years since exposure."""
        delays = [self.latency + self.sigmoid * step for step in ((-8, -4, -2, 0, 2, 4, 8) if self.sigmoid else (0,))]
        if self.plateau is not None:
            delays.append(self.latency + self.plateau)
        # Powers of the time since exposure are steep at first, and are held flat for a year.
        if self.sigmoid or self.latency < 2:
            delays += [0, 1, 2]
        ends = np.vstack([doses.ages, (doses.ages + doses.years)[doses.years.any(axis=1)]])
        return np.vstack([ends + delay for delay in (*delays, *steps)])

    def received(self, doses: Doses, age: Array, window: Window) -> Array:
        """The sum of the doses that count at these ages."""
        first, last = window.ages
        start, end = np.clip(doses.ages, first, last), np.clip(doses.ages + doses.years, first, last)
        acute = (doses.ages >= first) & (doses.ages < last)
        shares = np.where(doses.years > 0, (end - start) / np.where(doses.years > 0, doses.years, 1), acute)
        own = Doses(start, doses.doses * shares, end - start)
        return sum(
            (weight if dose is None else dose * weight for dose, _, weight in self.acting(own, age, window.since)),
            np.zeros(age.shape),
        )

    def onset(self, years: Array) -> Array | float:
        """The share of its excess that a dose has reached after so long, where the onset is gradual."""
        return expit((years - self.latency) / self.sigmoid) if self.sigmoid else 1.0

    def acting(
        self, doses: Doses, age: Array, since: Range | None = None
    ) -> Iterator[tuple[Array | None, Array, Array]]:
        """For each dose acting at these ages: its size, its age at exposure, and its weight.

        A protracted dose becomes quadrature nodes over the ages at exposure. Their size is None, and their weight
        is the dose that they stand for. `since` narrows the years since exposure to a window.
        """
        onset = 0.0 if self.sigmoid else self.latency
        end = np.inf if self.plateau is None else self.latency + self.plateau
        if since:
            onset, end = max(since[0], onset * self.latency_given), min(since[1], end)

        def ramp(exposure_age: Array) -> Array | float:
            return self.onset(age - exposure_age)

        for start, dose, years in zip(*doses, strict=True):
            if not years.any():
                yield dose, start, ((age - start > onset) & (age - start < end)) * ramp(start)
                continue
            first, last, step = start[0], start[0] + years[0], 1 if self.sigmoid else 5
            for low, high in pairwise(np.unique(np.clip(np.arange(0, last + step, step), first, last))):
                begin = np.clip(age - end, low, high)
                length = np.maximum(np.clip(age - onset, low, high) - begin, 0)
                for node, weight in zip(gauss(3).nodes, gauss(3).weights, strict=True):
                    yield None, begin + node * length, dose / years * weight * length * ramp(begin + node * length)
