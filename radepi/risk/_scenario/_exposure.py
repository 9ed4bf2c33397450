"""This module describes one person's doses: when, how much, to which organ, and how well they are known."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, Numbers, Recorded, check_limit, listing, named, recorded, within
from radepi.datasets import dose_factors, median_doses, read_history
from radepi.models import OLDEST_AGE, WHOLE_BODY, organ_name

HIGHEST_DOSE = 50.0  # Gy; a rule of thumb, above which a dose was most likely given in mGy


class Distribution(Protocol):
    """A Distribution is anything that draws as a frozen ``scipy.stats`` distribution does, such as a `Spread`."""

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        """Return random values.

        Parameters
        ----------
        size
            How many.
        random_state
            The generator to draw them from.

        Returns
        -------
        numpy.ndarray
            The values, in one dimension.
        """


def checked_dose(dose: float, what: str = "the dose", unit: str | None = None) -> float:
    """Return the dose, and refuse one that is negative or, in Gy, too high to be meant."""
    if within(what, dose, 0) > HIGHEST_DOSE and unit in (None, "Gy"):
        raise InputError(f"{what} is {dose:g} Gy, far beyond any risk model. Is it in mGy? Give it in Gy.")
    return float(dose)


@dataclass(frozen=True)
class Exposure(Recorded):
    """An Exposure holds one person's doses, which may be several or protracted.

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
    organs
        The organ of each dose, such as ``lung``, ``red marrow`` or ``whole body``. Default: the whole body.
    is_chronic
        Whether each came at a low rate, though at one age. A quadratic term then drops out, as it does over `years`.
    factors
        For each dose None, or the distribution of a factor on it. The estimate is taken at its median.
    shared
        For each dose None, or a label. The factors of one label take the same quantile in a draw.
    notes
        What was left out or assumed when the doses were read. A risk keeps them.
    """

    ages: tuple[float, ...]
    doses: tuple[float, ...]
    years: tuple[float, ...]
    unit: str | None = None
    organs: tuple[str, ...] = ()
    is_chronic: tuple[bool, ...] = ()
    factors: tuple[Distribution | None, ...] = ()
    shared: tuple[str | None, ...] = ()
    notes: tuple[Note, ...] = field(default=(), compare=False, repr=False)

    def __post_init__(self) -> None:
        self._check_doses()
        # An option may be left out, or given once for all the doses. It is stored with a value for each.
        defaults = {"organs": WHOLE_BODY, "is_chronic": False, "factors": None, "shared": None}
        for name, default in defaults.items():
            object.__setattr__(self, name, _for_each(name, getattr(self, name), len(self.ages), default))
        self._check_options()
        for total in self.by_organ().values():
            checked_dose(total, "the total dose", self.unit)

    def _check_doses(self) -> None:
        """Refuse ages, doses and lengths that do not match in number, or are out of range."""
        if not 0 < len(self.ages) == len(self.doses) == len(self.years):
            raise InputError("an exposure needs at least one dose, and one age for each dose.")
        check_limit("doses in a history", len(self.ages), "Add up the doses of each year.")
        for age, dose, years in zip(self.ages, self.doses, self.years, strict=True):
            within("the age at exposure", age, 0, OLDEST_AGE)
            within("the length of the exposure", years, 0, OLDEST_AGE)
            checked_dose(dose, unit=self.unit)

    def _check_options(self) -> None:
        """Refuse an organ, a mark of a chronic dose or a shared label that makes no sense."""
        if not all(isinstance(organ, str) and organ.strip() for organ in self.organs):
            raise InputError('a dose has no organ. Name it, or write "whole body".')
        if not all(mark in (True, False) for mark in self.is_chronic):
            raise InputError(
                f"whether the doses are chronic is given as {listing(self.is_chronic)}. Give True or False."
            )
        if any(label is not None and factor is None for label, factor in zip(self.shared, self.factors, strict=True)):
            raise InputError("a dose is marked as shared, but has no distribution. Give it one, or drop the mark.")

    @classmethod
    @recorded
    def history(
        cls,
        ages: Numbers,
        doses: Numbers,
        unit: str | None = None,
        *,
        organs: str | Sequence[str] = (),
        chronic: bool | Sequence[bool] = False,
        factors: Distribution | Sequence[Distribution | None] = (),
        shared: str | Sequence[str | None] = (),
    ) -> Self:
        """Return a history of doses, each with its own age at exposure and latency.

        One value of an option serves every dose.

        Parameters
        ----------
        ages
            The age at each dose.
        doses
            Each dose, in Gy.
        unit
            That of a model whose exposure is not in Gy.
        organs, factors, shared
            As for an `Exposure`.
        chronic
            Its `is_chronic`.

        Returns
        -------
        Exposure
            The doses, each of which is received at one age.
        """
        _refuse_lost_columns(doses, {"organs": organs, "chronic": chronic, "factors": factors, "years": False})
        starts = _as_floats(ages)
        options: list[Any] = [organs, chronic, factors, shared]  # __post_init__ makes tuples of them
        return cls(starts, _as_floats(doses), (0.0,) * len(starts), unit, *options)

    @classmethod
    @recorded
    def from_rows(cls, rows: pd.DataFrame, unit: str | None = None) -> Self:
        """Return a whole history, with its organs, durations and distributions.

        Parameters
        ----------
        rows
            What `read_history` returned, or a data frame that it can read.
        unit
            That of a model whose exposure is not in Gy.

        Returns
        -------
        Exposure
            A dose for each row. One that has a distribution is at its median.

        Examples
        --------
        >>> print(Exposure.from_rows(pd.DataFrame({"age": 10, "organ": ["lung", "breast"], "dose (mGy)": [12, 9]})))
        0.009 to 0.012 Gy to 2 organs at age 10
        """
        if "has" not in rows.attrs:  # the mark that `read_history` leaves
            rows = read_history(rows, exposure=None if unit in (None, "Gy") else "dose")
        zeros = np.zeros(len(rows))
        return cls(
            ages=tuple(float(age) for age in rows.get("exposure_age", zeros)),
            years=tuple(float(years) for years in rows.get("duration", zeros)),
            doses=tuple(median_doses(rows).tolist()),
            unit=unit,
            organs=tuple(rows.get("organ", ())),
            is_chronic=tuple(rows.get("chronic", ())),
            factors=dose_factors(rows),
            shared=tuple(None if pd.isna(label) else label for label in rows.get("shared", ())),
            notes=tuple(rows.attrs.get("notes", ())),
        )

    @classmethod
    @recorded
    def chronic(cls, dose_rate: float | Mapping[str, float], start: float, end: float, unit: str | None = None) -> Self:
        """Return an exposure at a constant dose rate.

        Parameters
        ----------
        dose_rate
            In Gy a year; or each organ's own.
        start, end
            The ages between which it is received.
        unit
            That of a model whose exposure is not in Gy.

        Returns
        -------
        Exposure
            One protracted dose for each organ, which is its rate times the years.
        """
        earliest_end = within("the age at exposure", start, 0)
        years = within("the age at which the exposure ends", end, earliest_end, strict=True) - start
        rates = dose_rate if isinstance(dose_rate, Mapping) else {WHOLE_BODY: dose_rate}
        doses = tuple(within(named("the dose rate", "dose_rate"), rate, 0) * years for rate in rates.values())
        return cls((start,) * len(doses), doses, (years,) * len(doses), unit, tuple(rates))

    def by_organ(self) -> dict[str, float]:
        """Return each organ's total of the doses as given.

        Returns
        -------
        dict of str to float
            The totals, where an organ goes by the name of its cancer.
        """
        totals: dict[str, float] = {}
        for label, dose in zip(self.organs, self.doses, strict=True):
            organ = organ_name(label)
            totals[organ] = totals.get(organ, 0.0) + dose
        return totals

    def __str__(self) -> str:
        totals = self.by_organ()
        lowest = f"{min(totals.values()):g}"
        highest = f"{max(totals.values()):g}"
        amount = lowest if lowest == highest else f"{lowest} to {highest}"
        words = f"{amount} {self.unit or 'Gy'}"

        if len(totals) > 1:
            words += f" to {len(totals)} organs"
        elif WHOLE_BODY not in totals:
            words += f" to the {self.organs[0]}"

        if all(self.is_chronic):
            words += ", chronic,"
        elif any(self.is_chronic):
            words += ", partly chronic,"

        first = min(self.ages)
        last = max(np.add(self.ages, self.years))
        if first == last:
            return f"{words} at age {first:g}"
        return f"{words} from age {first:g} to {last:g}"


def _as_floats(values: Numbers) -> tuple[float, ...]:
    return tuple(np.atleast_1d(np.asarray(values, float)).tolist())


def _refuse_lost_columns(doses: Numbers, options: Mapping[str, Any]) -> None:
    """Refuse doses that were read with more columns than the `options` pass on."""
    lost = []
    # A column of a data frame carries the marks of its frame.
    for name in getattr(doses, "attrs", {}).get("has", ()):
        is_left_out = options[name] is False or not np.size(np.asarray(options[name], object))
        if is_left_out:
            lost.append(name)
    if lost:
        raise InputError(
            f"these doses were read with their {listing(lost)}, which would be lost. Use Exposure.from_rows."
        )


def _for_each(name: str, given: Any, count: int, default: object) -> tuple[Any, ...]:
    """Return an option's value for each dose. One value serves them all, and so does the default if none is given."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return (given,) * count
    values = tuple(given)
    if not values:
        return (default,) * count
    if len(values) != count:
        raise InputError(f"there are {count} doses, but {len(values)} values of {name}. Give one for each.")
    return values
