"""One person's doses: when, how much, to which organ, and how well they are known."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, Numbers, Recorded, check_limit, listing, named, recorded, within
from radepi.datasets import dose_factors, median_doses, read_history
from radepi.models import OLDEST_AGE, WHOLE_BODY, organ_name

HIGHEST_DOSE = 50.0


class Distribution(Protocol):
    """Anything that draws as a frozen ``scipy.stats`` distribution does, such as a `Spread`."""

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        """Random values.

        Parameters
        ----------
        size
            How many.
        random_state
            The generator to draw them from.
        """


def checked_dose(dose: float, what: str = "the dose", unit: str | None = None) -> float:
    if within(what, dose, 0) > HIGHEST_DOSE and unit in (None, "Gy"):
        raise InputError(f"{what} is {dose:g} Gy, far beyond any risk model. Is it in mGy? Give it in Gy.")
    return float(dose)


@dataclass(frozen=True)
class Exposure(Recorded):
    """Several doses, or a protracted one.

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
        if not 0 < len(self.ages) == len(self.doses) == len(self.years):
            raise InputError("an exposure needs at least one dose, and one age for each dose.")
        check_limit("doses in a history", len(self.ages), "Add up the doses of each year.")
        for age, dose, years in zip(self.ages, self.doses, self.years, strict=True):
            within("the age at exposure", age, 0, OLDEST_AGE)
            within("the length of the exposure", years, 0, OLDEST_AGE)
            checked_dose(dose, unit=self.unit)
        for name, default in {"organs": WHOLE_BODY, "is_chronic": False, "factors": None, "shared": None}.items():
            object.__setattr__(self, name, _for_each(name, getattr(self, name), len(self.ages), default))
        if not all(isinstance(organ, str) and organ.strip() for organ in self.organs):
            raise InputError('a dose has no organ. Name it, or write "whole body".')
        if not all(each in (True, False) for each in self.is_chronic):
            raise InputError(
                f"whether the doses are chronic is given as {listing(self.is_chronic)}. Give True or False."
            )
        if any(label is not None and factor is None for label, factor in zip(self.shared, self.factors, strict=True)):
            raise InputError("a dose is marked as shared, but has no distribution. Give it one, or drop the mark.")
        for total in self.by_organ().values():
            checked_dose(total, "the total dose", self.unit)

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
        """Doses, each with its own age at exposure and latency. One value of an option serves every dose.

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
        """
        # A column of a data frame carries the marks of its frame.
        given = {"organs": organs, "chronic": chronic, "factors": factors, "years": False}
        if lost := [
            name
            for name in getattr(doses, "attrs", {}).get("has", ())
            if given[name] is False or not np.size(np.asarray(given[name], object))
        ]:
            raise InputError(
                f"these doses were read with their {listing(lost)}, which would be lost. Use Exposure.from_rows."
            )
        when, amounts = (tuple(np.atleast_1d(np.asarray(values, float)).tolist()) for values in (ages, doses))
        own: list[Any] = [organs, chronic, factors, shared]
        return cls(when, amounts, (0.0,) * len(when), unit, *own)

    @classmethod
    @recorded
    def from_rows(cls, rows: pd.DataFrame, unit: str | None = None) -> Self:
        """A whole history, with its organs, durations and distributions.

        Parameters
        ----------
        rows
            What `read_history` returned, or a data frame that it can read.
        unit
            That of a model whose exposure is not in Gy.

        Examples
        --------
        >>> print(Exposure.from_rows(pd.DataFrame({"age": 10, "organ": ["lung", "breast"], "dose (mGy)": [12, 9]})))
        0.009 to 0.012 Gy to 2 organs at age 10
        """
        if "has" not in rows.attrs:
            rows = read_history(rows, exposure=None if unit in (None, "Gy") else "dose")
        ages, years = (tuple(map(float, rows.get(name, np.zeros(len(rows))))) for name in ("exposure_age", "duration"))
        organs, chronic, shared = (tuple(rows.get(name, ())) for name in ("organ", "chronic", "shared"))
        labels = tuple(None if pd.isna(label) else label for label in shared)
        doses, notes = tuple(median_doses(rows).tolist()), tuple(rows.attrs.get("notes", ()))
        return cls(ages, doses, years, unit, organs, chronic, dose_factors(rows), labels, notes)

    @classmethod
    @recorded
    def chronic(cls, dose_rate: float | Mapping[str, float], start: float, end: float, unit: str | None = None) -> Self:
        """A constant dose rate.

        Parameters
        ----------
        dose_rate
            In Gy a year; or each organ's own.
        start, end
            The ages between which it is received.
        unit
            That of a model whose exposure is not in Gy.
        """
        years = (
            within("the age at which the exposure ends", end, within("the age at exposure", start, 0), strict=True)
            - start
        )
        rates = dose_rate if isinstance(dose_rate, Mapping) else {WHOLE_BODY: dose_rate}
        doses = tuple(within(named("the dose rate", "dose_rate"), rate, 0) * years for rate in rates.values())
        return cls((start,) * len(doses), doses, (years,) * len(doses), unit, tuple(rates))

    def by_organ(self) -> dict[str, float]:
        """The total of the doses as given. An organ goes by the name of its cancer."""
        totals: dict[str, float] = {}
        for organ, dose in zip(map(organ_name, self.organs), self.doses, strict=True):
            totals[organ] = totals.get(organ, 0.0) + dose
        return totals

    def __str__(self) -> str:
        first, last, totals = min(self.ages), max(np.add(self.ages, self.years)), self.by_organ()
        amount = " to ".join(dict.fromkeys(f"{each(totals.values()):g}" for each in (min, max)))
        where = (
            f" to {len(totals)} organs"
            if len(totals) > 1
            else ""
            if WHOLE_BODY in totals
            else f" to the {self.organs[0]}"
        )
        rate = "" if not any(self.is_chronic) else ", chronic," if all(self.is_chronic) else ", partly chronic,"
        when = f"at age {first:g}" if first == last else f"from age {first:g} to {last:g}"
        return f"{amount} {self.unit or 'Gy'}{where}{rate} {when}"


def _for_each(name: str, given: Any, count: int, default: object) -> tuple[Any, ...]:
    values = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,) * count
    if len(values) not in (0, count):
        raise InputError(f"there are {count} doses, but {len(values)} values of {name}. Give one for each.")
    return values or (default,) * count
