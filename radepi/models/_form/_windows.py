"""Windows of exposure: the part of a dose that was received so long ago, or at such ages. Their names say which."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from radepi._core import Array, InputError, Range
from radepi.models._vocabulary import OLDEST_AGE

_YEARS = r"(\d{1,3}(?:p\d+)?)"  # a column's name cannot hold a decimal point, so p stands for it
_SPAN = rf"{_YEARS}(?:_(?:{_YEARS}|inf))?"
_NAME = re.compile(rf"(.+?)(?:_ages_{_SPAN})?(?:_since_{_SPAN})?")
_ALWAYS = (0.0, np.inf)


def _years(text: str | None) -> float | None:
    """Return the number that a part of a name spells, or None if the part was left out."""
    if text is None:
        return None
    return float(text.replace("p", "."))


def _span(name: str, start: float | None, end: float | None) -> Range | None:
    """Return the range between two numbers of a name. Without a start there is none, and without an end it is open."""
    if start is None:
        return None
    if end is None:
        return start, np.inf
    if start >= end:
        raise InputError(f'the window "{name}" ends before it starts. Put the lower number first.')
    return start, end


class Window(NamedTuple):
    """A Window is the part of a `column`'s exposure that was received at some `ages`, and some years `since`.

    ``wlm_since_5_15`` is what of ``wlm`` came 5 to 15 years ago, and ``wlm_ages_20_35`` what came at those ages.
    A range includes its start and excludes its end, which may be left out. ``2p5`` is 2.5.
    """

    column: str
    ages: Range = _ALWAYS
    since: Range | None = None

    @classmethod
    def named(cls, name: str) -> Window:
        """Return the window that a name spells. Any other name is the whole of its own column."""
        match = _NAME.fullmatch(name)
        if not match:
            return cls(name)
        column, *texts = match.groups()
        numbers = [_years(text) for text in texts]
        # A number that no age reaches is a part of the column's name.
        if any(number is not None and number > OLDEST_AGE for number in numbers):
            return cls(name)
        first_age, last_age, least_since, most_since = numbers
        ages = _span(name, first_age, last_age)
        since = _span(name, least_since, most_since)
        return cls(column, ages or _ALWAYS, since)

    @property
    def is_whole(self) -> bool:
        """Return whether the window takes all of the exposure."""
        return self == Window(self.column)

    def delays(self, lag: float) -> Range:
        """Return the years since exposure between which a dose counts. A window that states them takes no lag."""
        return self.since or (lag, np.inf)

    def holds(self, exposure_age: Array, age: Array) -> Array:
        """Return whether a dose at one age is in the window at another."""
        first_age, last_age = self.ages
        least_since, most_since = self.delays(-np.inf)
        years_since = age - exposure_age
        at_these_ages = (exposure_age >= first_age) & (exposure_age < last_age)
        return np.asarray(at_these_ages & (years_since >= least_since) & (years_since < most_since))
