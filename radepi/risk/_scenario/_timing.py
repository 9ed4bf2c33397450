"""When a dose acts: latency, a gradual onset and a plateau."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from radepi._core import Array, Range, named, within
from radepi.models import OLDEST_AGE, Window
from radepi.risk._quadrature import gauss
from radepi.risk._scenario._doses import Doses


class Acting(NamedTuple):
    """The share of the dose in one `row` that came at this age and acts, before any gradual onset."""

    row: int
    exposure_age: Array
    share: Array

    @property
    def is_fixed(self) -> bool:
        """Whether its age at exposure is the same at every attained age."""
        return self.exposure_age.ndim == 1


@dataclass(frozen=True)
class Timing:
    latency: float = 5.0
    sigmoid: float = 0.0
    plateau: float | None = None
    earliest: float = 0.0
    latency_given: bool = False  # otherwise a window of time since exposure opens at its own time, as in a fit

    def __post_init__(self) -> None:
        within(named("the latency", "latency"), self.latency, 0, OLDEST_AGE)
        within(named("the width of the sigmoid", "sigmoid"), self.sigmoid, 0, 20)
        within(named("the earliest onset", "earliest"), self.earliest, 0, OLDEST_AGE)
        if self.plateau is not None:
            within(named("the plateau", "plateau"), self.plateau, 0, 200)

    @property
    def start(self) -> float:
        """The years after which there is any excess."""
        return self.earliest if self.sigmoid else max(self.latency, self.earliest)

    def cuts(self, doses: Doses, steps: Sequence[float], *, annual: bool) -> Array:
        """The ages at which the excess jumps or bends. `steps` are the models' own, in years since exposure."""
        delays = [self.start, *steps, *([] if self.plateau is None else [self.latency + self.plateau])]
        if self.sigmoid and not annual:
            delays += [self.latency + self.sigmoid * step for step in (-8, -4, -2, 0, 2, 4, 8)]
        # Powers of the time since exposure are steep at first, and are held flat for a year.
        if (self.sigmoid or self.latency < 2) and not annual:
            delays += [0, 1, 2]
        ends = np.vstack([doses.ages, (doses.ages + doses.years)[doses.years.any(axis=1)]])
        return np.vstack([ends + delay for delay in delays])

    def onset(self, years: Array, latency: Array | None = None) -> Array | float:
        """The share of its excess that a dose has reached after so long, where the onset is gradual."""
        return expit((years - (self.latency if latency is None else latency)) / self.sigmoid) if self.sigmoid else 1.0

    def received(self, doses: Doses, age: Array, window: Window) -> Array:
        """The sum of the doses that count at these ages."""
        first, last = window.ages
        start, end = np.clip(doses.ages, first, last), np.clip(doses.ages + doses.years, first, last)
        acute = (doses.ages >= first) & (doses.ages < last)
        amounts = doses.doses * np.where(
            doses.years > 0, (end - start) / np.where(doses.years > 0, doses.years, 1), acute
        )
        acting = self.acting(replace(doses, ages=start, years=end - start), age, window.since)
        return sum(
            (amounts[each.row] * each.share * self.onset(age - each.exposure_age) for each in acting),
            np.zeros(age.shape),
        )

    def acting(self, doses: Doses, age: Array, since: Range | None = None) -> Iterator[Acting]:
        """A protracted dose becomes quadrature nodes over the ages at exposure. `since` is a window's years."""
        onset, end = self.start, np.inf if self.plateau is None else self.latency + self.plateau
        if since:
            onset, end = max(since[0], onset * self.latency_given), min(since[1], end)
        for row, (start, years) in enumerate(zip(doses.ages, doses.years, strict=True)):
            if years.any():
                yield from self._protracted(row, start, years, age - end, age - onset)
            else:
                yield Acting(row, start, (age - start > onset) & (age - start < end))

    def _protracted(self, row: int, start: Array, years: Array, oldest: Array, newest: Array) -> Iterator[Acting]:
        """What came between the ages `oldest` and `newest` acts. The nodes stand still while all of a stretch does."""
        step, end = 1 if self.sigmoid else 5, start + years
        for edges in pairwise(np.arange(start.min() // step * step, end.max() + step, step)):
            low, high = (np.clip(edge, start, end) for edge in edges)
            begin, whole = np.clip(oldest, low, high), (oldest <= low) & (newest >= high)
            length = np.maximum(np.clip(newest, low, high) - begin, 0)
            share = length / np.where(years > 0, years, 1)
            for node, weight in zip(gauss(3).nodes, gauss(3).weights, strict=True):
                yield Acting(row, low + node * (high - low), weight * share * whole)
                yield Acting(row, begin + node * length, weight * share * ~whole)
