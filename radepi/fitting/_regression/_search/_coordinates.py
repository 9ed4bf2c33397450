"""The coordinates in which the solver steps, so that its path does not depend on how a model is written.

A term is T = (b x) exp(g z) (1 + u v). If its dose coefficients b are free, then other centres for z and v give the
same model. The solver uses this in two ways:

- A step in g keeps the excess as it is at the centre of z, and not at z = 0, which may lie far outside the data.
- A step in b and u is straight in b and b u, the slopes in which the term is linear. So b can cross 0, as u passes
  through infinity.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from radepi._core import Array
from radepi.fitting._regression._likelihoods._likelihood import Likelihood

_FAR = 2.0  # half-widths of a modifier's range: a zero further than this from its middle is far outside the data
_LARGEST_LOG = 300.0  # of a dose coefficient, whose square must still be a finite number


class FreeTerm(NamedTuple):
    """The positions of the free parameters of a term whose size is free."""

    linear: Array
    exp: Array
    times: Array


def free_terms(model: Likelihood, free: Array, theta: Array) -> list[FreeTerm]:
    """Return the terms that can be made larger or smaller: no dose coefficient of theirs is held, except at 0."""
    terms, positions = [], np.arange(model.size)
    for slots in model.slots:
        is_free = free[slots.linear]
        if is_free.any() and not theta[slots.linear][~is_free].any():
            terms.append(FreeTerm(*(positions[slot][free[slot]] for slot in slots)))
    return terms


def steepness(model: Likelihood, theta: Array) -> float:
    """Return the log of the factor by which the modifiers raise the excess, from the middle of the data to a corner."""
    return float(np.abs(theta * model.ranges[1]) @ model.of("exp"))


def scales_at(model: Likelihood, terms: list[FreeTerm], theta: Array) -> Array:
    """Return, for each parameter, a change that is large at this point: it alters some rates by a factor of about e."""
    (middles, halves), scales = model.ranges, model.units.copy()
    for slots in model.slots:
        # The largest values that the log-linear and the product-linear part take in the data.
        g, u = theta[slots.exp], theta[slots.times]
        log_growth = g @ middles[slots.exp] + np.abs(g) @ halves[slots.exp]
        product = max(abs(1 + u @ middles[slots.times]) + np.abs(u) @ halves[slots.times], 1e-6)
        scales[slots.linear] *= np.exp(-min(max(log_growth, -600), 600)) / product
        scales[slots.linear] += np.abs(theta[slots.linear])
        scales[slots.times] *= product
    for term in terms:
        varying = term.exp[halves[term.exp] > 0]
        scales[varying] = 1 / halves[varying]
    return scales


class _Bend(NamedTuple):
    """`centres` are those of z.

    A step p in b is split into a change of size, g b with g = `along` @ p, and a change of shape, p - g b. The size
    multiplies b by 1 + g, and divides the step in u by as much. So b u changes in a straight line, as b does.
    """

    term: FreeTerm
    centres: Array
    along: Array


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Those about one point. A step has an entry for each parameter, which is 0 for one that is held."""

    theta: Array
    scales: Array
    bends: list[_Bend]

    @classmethod
    def about(cls, model: Likelihood, terms: list[FreeTerm], theta: Array, information: Array | None) -> Coordinates:
        """Centre each modifier where the `information` on the excess lies; without that, in the middle of its range."""
        (middles, halves), bends = model.ranges, []
        for term in terms:
            b, centres = theta[term.linear], middles[term.exp]
            if not (term.exp.size or term.times.size) or not b.any():
                continue
            if information is not None and term.exp.size:
                with_size = b @ information[term.linear]
                if (of_size := with_size[term.linear] @ b) > 0:
                    offsets = with_size[term.exp] / of_size - centres
                    centres = centres + np.minimum(np.maximum(offsets, -halves[term.exp]), halves[term.exp])
            along = np.zeros(len(b))
            if term.times.size:
                relative = b / model.units[term.linear]
                direction = relative / np.abs(relative).max()
                along = direction / model.units[term.linear] / (direction @ relative)
            bends.append(_Bend(term, centres, along))
        return cls(theta, scales_at(model, terms, theta), bends)

    def moved(self, step: Array) -> Array:
        """Return the parameters after a step."""
        moved: Array = self.theta + step
        for (linear, exp, times), centres, along in self.bends:
            b, growth = self.theta[linear], along @ step[linear]
            moved[linear] = (moved[linear] - growth * b) * (1 + growth) * np.exp(-centres @ step[exp])
            moved[times] = self.theta[times] + step[times] / (1 + growth)
        return moved

    def jacobian(self) -> Array:
        """Return the first derivatives of `moved`, at a step of 0."""
        jacobian = np.eye(len(self.theta))
        for (linear, exp, _), centres, _ in self.bends:
            jacobian[linear[:, None], exp] = -self.theta[linear, None] * centres
        return jacobian

    def curvature(self, score: Array) -> Array:
        """Return the second derivatives of score @ `moved`, at a step of 0."""
        half = np.zeros((len(self.theta), len(self.theta)))
        for (linear, exp, times), centres, along in self.bends:
            of_size = score[linear] @ self.theta[linear]
            half[linear[:, None], exp] = -score[linear, None] * centres
            half[exp[:, None], exp] = of_size / 2 * centres[:, None] * centres
            half[linear[:, None], linear] = along[:, None] * (score[linear] - of_size * along)
            half[linear[:, None], times] = -along[:, None] * score[times]
        return half + half.T


@dataclass(frozen=True, eq=False)
class Centring:
    """The same model with the middle of each far modifier subtracted, as for a year of birth.

    Otherwise exp(g z) would overflow long before the search had gone far enough. `shifts` has a row for each parameter:
    the log of a dose coefficient grows by that row @ theta when the model is centred.
    """

    model: Likelihood
    shifts: Array

    @classmethod
    def of(cls, model: Likelihood, free: Array, theta: Array) -> Centring | None:
        """Return None if no modifier needs it."""
        if not model.of("exp").any():
            return None
        (middles, halves), shifts = model.ranges, np.zeros((model.size, model.size))
        for term in free_terms(model, free, theta):
            far = term.exp[np.abs(middles[term.exp]) > _FAR * halves[term.exp]]
            shifts[term.linear[:, None], far] = middles[far]
        if not shifts.any():
            return None
        subtracted = np.where(shifts.any(axis=0), middles, 0)
        pairs = zip(model.terms, model.slots, strict=True)
        terms = [arrays._replace(exp=arrays.exp - subtracted[slots.exp, None]) for arrays, slots in pairs]
        return cls(replace(model, terms=terms), shifts)

    @property
    def rescaled(self) -> Array:
        """Marks the dose coefficients that have another value in the centred model."""
        return np.asarray(self.shifts.any(axis=1))

    def inward(self, theta: Array) -> Array:
        return np.asarray(theta * np.exp(np.clip(self.shifts @ theta, -_LARGEST_LOG, _LARGEST_LOG)))

    def outward(self, theta: Array) -> Array | None:
        """Return the parameters of the model as it was written, or None if no number can hold them."""
        logs = self.shifts @ theta
        return np.asarray(theta * np.exp(-logs)) if np.abs(logs).max() < _LARGEST_LOG else None
