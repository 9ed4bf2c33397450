"""Windows of exposure: the part of a dose that was received so long ago, or at such ages. Their names say which."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from radepi._core import Array, InputError, Range
from radepi.models._vocabulary import OLDEST_AGE

_YEARS = r"(\d{1,3}(?:p\d+)?)"
_SPAN = rf"{_YEARS}(?:_(?:{_YEARS}|inf))?"
_NAME = re.compile(rf"(.+?)(?:_ages_{_SPAN})?(?:_since_{_SPAN})?")
_ALWAYS = (0.0, np.inf)


class Window(NamedTuple):
    """``wlm_since_5_15`` is what of ``wlm`` came 5 to 15 years ago, and ``wlm_ages_20_35`` what came at those ages.

    A range includes its start and excludes its end, which may be left out. ``2p5`` is 2.5.
    """

    column: str
    ages: Range = _ALWAYS
    since: Range | None = None

    @classmethod
    def named(cls, name: str) -> Window:
        """Any other name is the whole of its own column."""
        match = _NAME.fullmatch(name)
        if not match:
            return cls(name)
        ends = [None if text is None else float(text.replace("p", ".")) for text in match.groups()[1:]]
        if any(end and end > OLDEST_AGE for end in ends):
            return cls(name)
        ages, since = (
            None if low is None else (low, np.inf if high is None else high) for low, high in (ends[:2], ends[2:])
        )
        if any(each and each[0] >= each[1] for each in (ages, since)):
            raise InputError(f'the window "{name}" ends before it starts. Put the lower number first.')
        return cls(match[1], ages or _ALWAYS, since)

    @property
    def is_whole(self) -> bool:
        return self == Window(self.column)

    def delays(self, lag: float) -> Range:
        """The years since exposure between which a dose counts. A window that states them takes no lag."""
        return self.since or (lag, np.inf)

    def holds(self, exposure_age: Array, age: Array) -> Array:
        """Whether a dose at one age is in the window at another."""
        (first, last), (start, end), years = self.ages, self.delays(-np.inf), age - exposure_age
        return np.asarray((exposure_age >= first) & (exposure_age < last) & (years >= start) & (years < end))
