"""The solver steps in coordinates of its own, so that its path does not depend on how a model is written.

A term is T = (b x) exp(g z) (1 + u v). If its dose coefficients b are free, then other centres for z and v give the
same model. The solver uses this in two ways:

- A step in g keeps the excess as it is at the centre of z, and not at z = 0, which may lie far outside the data.
- A step in b and u is straight in b and b u, the slopes in which the term is linear. So b can cross 0, as u passes
  through infinity.

In the code, the positions of b, g and u are called `linear`, `exp` and `times`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from radepi._core import Array
from radepi.fitting._regression._likelihoods._likelihood import Likelihood

LARGEST_LOG = 300.0  # of a dose coefficient, whose square must still be a finite number
_LARGEST_EXPONENT = 600  # exp() overflows a little above 700
_FAR = 2.0  # half-widths of a modifier's range: a zero further than this from its middle is far outside the data


class FreeTerm(NamedTuple):
    """A FreeTerm holds the positions of the free b, g and u of a term whose size is free."""

    linear: Array
    exp: Array
    times: Array


def free_terms(model: Likelihood, free: Array, theta: Array) -> list[FreeTerm]:
    """Return the terms that can be made larger or smaller: no dose coefficient of theirs is held, except at 0."""
    positions = np.arange(model.size)
    terms = []
    for slots in model.slots:
        is_free = free[slots.linear]
        if is_free.any() and not theta[slots.linear][~is_free].any():
            linear, exp, times = (positions[slot][free[slot]] for slot in slots)
            terms.append(FreeTerm(linear, exp, times))
    return terms


def all_but(free: Array, index: int) -> Array:
    """Return the marks of the free parameters, with the one at `index` held too."""
    return np.asarray(free & (np.arange(len(free)) != index))


def with_value(theta: Array, where: int | Array, value: float) -> Array:
    """Return a copy of the parameters in which the one at `where` has this value."""
    changed = theta.copy()
    changed[where] = value
    return changed


def steepness(model: Likelihood, theta: Array) -> float:
    """Return the log of the factor by which the modifiers raise the excess, from the middle of the data to a corner.

    It is the sum of |g| x (half the range of z) over all log-linear modifiers.
    """
    _, half_widths = model.ranges
    return float(np.abs(theta * half_widths) @ model.of("exp"))


def scales_at(model: Likelihood, terms: list[FreeTerm], theta: Array) -> Array:
    """Return, for each parameter, a change that is large at this point: it alters some rates by a factor of about e."""
    middles, half_widths = model.ranges
    scales = model.units.copy()
    for slots in model.slots:
        g = theta[slots.exp]
        u = theta[slots.times]
        # The largest values that g z and |1 + u v| take in the data. The second is kept from 0, as it will divide.
        log_growth = g @ middles[slots.exp] + np.abs(g) @ half_widths[slots.exp]
        product = max(abs(1 + u @ middles[slots.times]) + np.abs(u) @ half_widths[slots.times], 1e-6)
        # The more the modifiers multiply b, the less it need change. A large b must change by about its own size.
        scales[slots.linear] *= np.exp(-min(max(log_growth, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)) / product
        scales[slots.linear] += np.abs(theta[slots.linear])
        scales[slots.times] *= product
    for term in terms:
        # Where b is free, a step in g turns about the centre of z. So only the spread of z counts.
        varying = term.exp[half_widths[term.exp] > 0]
        scales[varying] = 1 / half_widths[varying]
    return scales


class _Bend(NamedTuple):
    """A _Bend says how a straight step is bent for one `term`. `centres` are those of z.

    A step p in b is split into a change of size, s b with s = `along` @ p, and a change of shape, p - s b. The size
    multiplies b by 1 + s, and divides the step in u by as much. So b u changes in a straight line, as b does.
    """

    term: FreeTerm
    centres: Array
    along: Array


def _centres(model: Likelihood, term: FreeTerm, b: Array, information: Array | None) -> Array:
    """Return the mean of each z, weighted by the information on the term's size; without that, its mid-range."""
    middles, half_widths = model.ranges
    centres: Array = middles[term.exp]
    if information is None or not term.exp.size:
        return centres
    # dT/dg = z T, and b @ dT/db = T. So the weighted mean of z is b' I(b, g) / b' I(b, b) b.
    with_size = b @ information[term.linear]
    of_size = with_size[term.linear] @ b
    if of_size > 0:
        offsets = with_size[term.exp] / of_size - centres
        # The centre stays within the range of z. These two calls are quicker than np.clip.
        centres = centres + np.minimum(np.maximum(offsets, -half_widths[term.exp]), half_widths[term.exp])
    return centres


def _along_size(model: Likelihood, term: FreeTerm, b: Array) -> Array:
    """Return the weights that give the relative change of size in a step of b, so that weights @ b = 1.

    They project the step on b, with each coefficient in its own unit. A term without u needs no such split.
    """
    if not term.times.size:
        return np.zeros(len(b))
    relative = b / model.units[term.linear]
    direction = relative / np.abs(relative).max()  # so that no square of a tiny or a huge b is taken
    along: Array = direction / model.units[term.linear] / (direction @ relative)
    return along


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Coordinates say where a step leads from the point `theta`.

    A step has an entry for each parameter, which is 0 for one that is held. `scales` are those of `scales_at`, and
    `bends` has an item for each term whose steps are not straight.
    """

    theta: Array
    scales: Array
    bends: list[_Bend]

    @classmethod
    def about(cls, model: Likelihood, terms: list[FreeTerm], theta: Array, information: Array | None) -> Coordinates:
        """Centre each modifier where the `information` on the excess lies; without that, in the middle of its range."""
        bends = []
        for term in terms:
            b = theta[term.linear]
            has_modifiers = term.exp.size or term.times.size
            if has_modifiers and b.any():
                bends.append(_Bend(term, _centres(model, term, b, information), _along_size(model, term, b)))
        return cls(theta, scales_at(model, terms, theta), bends)

    def moved(self, step: Array) -> Array:
        """Return the parameters after a step."""
        moved: Array = self.theta + step
        for (linear, exp, times), centres, along in self.bends:
            b = self.theta[linear]
            growth = along @ step[linear]  # s
            # b -> (b + p - s b) (1 + s) exp(-centres @ step in g), and u -> u + (step in u) / (1 + s).
            moved[linear] = (moved[linear] - growth * b) * (1 + growth) * np.exp(-centres @ step[exp])
            moved[times] = self.theta[times] + step[times] / (1 + growth)
        return moved

    def jacobian(self) -> Array:
        """Return the first derivatives of `moved`, at a step of 0."""
        jacobian = np.eye(len(self.theta))
        for (linear, exp, _), centres, _ in self.bends:
            jacobian[linear[:, None], exp] = -self.theta[linear, None] * centres  # db/dg = -b x centre
        return jacobian

    def curvature(self, score: Array) -> Array:
        """Return the second derivatives of score @ `moved`, at a step of 0."""
        # The terms of second order in score @ moved are step @ half @ step.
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
    """A Centring holds the same `model` with the middle m of each far modifier subtracted, as for a year of birth.

    Otherwise exp(g z) would overflow long before the search had gone far enough. As b exp(g z) = b exp(g m)
    exp(g (z - m)), only b changes. `shifts` has a row for each parameter: the log of a dose coefficient grows by that
    row @ theta when the model is centred.
    """

    model: Likelihood
    shifts: Array

    @classmethod
    def of(cls, model: Likelihood, free: Array, theta: Array) -> Centring | None:
        """Return the centring of a model, or None if no modifier needs it."""
        if not model.of("exp").any():
            return None
        middles, half_widths = model.ranges
        shifts = np.zeros((model.size, model.size))
        for term in free_terms(model, free, theta):
            far = term.exp[np.abs(middles[term.exp]) > _FAR * half_widths[term.exp]]
            shifts[term.linear[:, None], far] = middles[far]
        if not shifts.any():
            return None
        subtracted = np.where(shifts.any(axis=0), middles, 0)
        centred_terms = [
            arrays._replace(exp=arrays.exp - subtracted[slots.exp, None])
            for arrays, slots in zip(model.terms, model.slots, strict=True)
        ]
        return cls(replace(model, terms=centred_terms), shifts)

    @property
    def rescaled(self) -> Array:
        """Return the marks of the dose coefficients that have another value in the centred model."""
        return np.asarray(self.shifts.any(axis=1))

    def inward(self, theta: Array) -> Array:
        """Return the parameters of the centred model, from those of the model as it was written."""
        return np.asarray(theta * np.exp(np.clip(self.shifts @ theta, -LARGEST_LOG, LARGEST_LOG)))

    def outward(self, theta: Array) -> Array | None:
        """Return the parameters of the model as it was written, or None if no number can hold them."""
        logs = self.shifts @ theta
        if np.abs(logs).max() < LARGEST_LOG:
            return np.asarray(theta * np.exp(-logs))
        return None
