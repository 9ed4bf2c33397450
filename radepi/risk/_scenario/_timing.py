"""This module says when a dose acts, given a latency, a gradual onset and a plateau."""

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

# Cuts about a sigmoid's midpoint, in its widths. They are closest where it is steepest.
_SIGMOID_CUTS = (-8, -4, -2, 0, 2, 4, 8)


class Acting(NamedTuple):
    """Acting is a part of the dose in one `row`, which came at one `exposure_age`.

    `share` is how much of the dose this part is, at the attained ages at which it acts, and 0 at the others. It does
    not allow for a gradual onset.
    """

    row: int
    exposure_age: Array
    share: Array

    @property
    def is_fixed(self) -> bool:
        """Return whether its age at exposure is the same at every attained age."""
        return self.exposure_age.ndim == 1


@dataclass(frozen=True)
class Timing:
    """A Timing says over which years after it a dose gives an excess.

    Attributes
    ----------
    latency
        The years until the excess starts, or until it is half way up if the onset is gradual.
    sigmoid
        The width in years of a gradual onset, or 0 for a step.
    plateau
        The years for which the excess lasts from the end of the latency, or None for life.
    earliest
        The years before which there is no excess at all.
    latency_given
        Whether the latency was asked for. Otherwise a window of time since exposure opens at its own time, as in a fit.
    """

    latency: float = 5.0
    sigmoid: float = 0.0
    plateau: float | None = None
    earliest: float = 0.0
    latency_given: bool = False

    def __post_init__(self) -> None:
        within(named("the latency", "latency"), self.latency, 0, OLDEST_AGE)
        within(named("the width of the sigmoid", "sigmoid"), self.sigmoid, 0, 20)
        within(named("the earliest onset", "earliest"), self.earliest, 0, OLDEST_AGE)
        if self.plateau is not None:
            within(named("the plateau", "plateau"), self.plateau, 0, 200)

    @property
    def start(self) -> float:
        """Return the years after which there is any excess."""
        if self.sigmoid:  # a sigmoid is above 0 before its midpoint too
            return self.earliest
        return max(self.latency, self.earliest)

    @property
    def _end(self) -> float:
        """Return the years after which there is no more excess."""
        if self.plateau is None:
            return np.inf
        return self.latency + self.plateau

    def cuts(self, doses: Doses, steps: Sequence[float], *, annual: bool) -> Array:
        """Return the ages at which the excess jumps or bends. `steps` are the models' own, in years since exposure."""
        delays = [self.start, *steps]
        if self.plateau is not None:
            delays.append(self._end)
        # The other cuts only help the quadrature, and would change the terms of an annual sum.
        if not annual:
            if self.sigmoid:
                delays += [self.latency + self.sigmoid * widths for widths in _SIGMOID_CUTS]
            # Powers of the time since exposure are steep at first, and are held flat for a year.
            if self.sigmoid or self.latency < 2:
                delays += [0, 1, 2]
        is_protracted = doses.years.any(axis=1)
        starts_and_ends = np.vstack([doses.ages, (doses.ages + doses.years)[is_protracted]])
        return np.vstack([starts_and_ends + delay for delay in delays])

    def onset(self, years: Array, latency: Array | None = None) -> Array | float:
        """Return the share of its excess that a dose has reached after so long. `latency` has draws of the midpoint."""
        if not self.sigmoid:
            return 1.0  # a step is already in the shares that `acting` gives
        midpoint = self.latency if latency is None else latency
        share: Array = expit((years - midpoint) / self.sigmoid)  # 1 / (1 + exp(-(t - t0 - L) / width))
        return share

    def received(self, doses: Doses, age: Array, window: Window) -> Array:
        """Return the sum of the doses that count in a window, at these attained ages."""
        # Keep the part of each dose that came within the window's ages at exposure.
        first, last = window.ages
        start = np.clip(doses.ages, first, last)
        end = np.clip(doses.ages + doses.years, first, last)
        is_protracted = doses.years > 0
        starts_inside = (doses.ages >= first) & (doses.ages < last)
        amounts = doses.doses * np.where(
            is_protracted, (end - start) / np.where(is_protracted, doses.years, 1), starts_inside
        )
        inside = replace(doses, ages=start, years=end - start)

        total = np.zeros(age.shape)
        for part in self.acting(inside, age, window.since):
            total = total + amounts[part.row] * part.share * self.onset(age - part.exposure_age)
        return total

    def acting(self, doses: Doses, age: Array, since: Range | None = None) -> Iterator[Acting]:
        """Yield the parts of the doses, with their shares at these attained ages. `since` is a window's years.

        An acute dose is one part. A protracted dose becomes quadrature nodes over the ages at exposure.
        """
        opens = self.start
        closes = self._end
        if since:
            opens = max(since[0], opens if self.latency_given else 0.0)
            closes = min(since[1], closes)
        for row, (start, years) in enumerate(zip(doses.ages, doses.years, strict=True)):
            if years.any():
                yield from self._protracted(row, start, years, age - closes, age - opens)
            else:
                yield Acting(row, start, (age - start > opens) & (age - start < closes))

    def _protracted(self, row: int, start: Array, years: Array, oldest: Array, newest: Array) -> Iterator[Acting]:
        """Yield the parts of a protracted dose, of which what came between the ages `oldest` and `newest` acts.

        The dose is cut into stretches of age, and each node of a stretch gives two parts. The first stands still, and
        serves while all of the stretch acts. The second moves with attained age, and serves while only some does.
        """
        step = 1 if self.sigmoid else 5  # years; a sigmoid changes faster than a model's term for age at exposure
        end = start + years
        rule = gauss(3)
        for edges in pairwise(np.arange(start.min() // step * step, end.max() + step, step)):
            low = np.clip(edges[0], start, end)
            high = np.clip(edges[1], start, end)
            all_acts = (oldest <= low) & (newest >= high)
            # The ages from `begin` to `begin + length` are those of the stretch that act.
            begin = np.clip(oldest, low, high)
            length = np.maximum(np.clip(newest, low, high) - begin, 0)
            share = length / np.where(years > 0, years, 1)
            for node, weight in zip(rule.nodes, rule.weights, strict=True):
                yield Acting(row, low + node * (high - low), weight * share * all_acts)
                yield Acting(row, begin + node * length, weight * share * ~all_acts)
