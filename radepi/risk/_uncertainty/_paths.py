"""Paths through a likelihood's contours along which a lifetime risk is at its extremes.

The profile limits of a risk are its least and greatest values on a contour. A draw takes a standard normal deviate as
the radius, and the extreme point at that radius as the parameters. So the percentiles of such draws are the profile
limits, and the draws can still meet an uncertain dose, DDREF or transfer weight.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from radepi._core import Array
from radepi.models import ExcessModel, Rays
from radepi.risk._integration._integrator import Measures

_FAR = 100  # standard errors from the estimate, past which a risk counts as without bound
_SIDES = np.array([-1, 1])
_STEP, _LAST = 0.25, 3.75  # of the radii along a path
MOST_CASES = 5  # a person; past this LAR the other measures cannot be integrated


class Path(NamedTuple):
    """For each side (low, high) and each of the `radii`: the ray that is extreme, and whether the risk has run off.

    No ray points exactly where the measure changes fastest. The nearest falls short by the factor `aims`, and is
    followed that much further. Where a ray turns back, the path stays at the radius `held`, which is otherwise NaN.
    """

    rays: Array
    aims: Array
    held: Array
    unbounded: Array


@dataclass(frozen=True, eq=False)
class Paths:
    """The REID and the ELR follow the LAR. Life lost weighs the ages differently, so it has paths of its own."""

    model: ExcessModel
    rays: Rays
    radii: Array
    lar: Path
    lle: Path
    years_lost: Path
    from_lower_maxima: bool

    def parameters(self, path: Path, deviates: Array) -> tuple[Array, Array]:
        """A column of parameters for each deviate, and -1 or 1 where the risk has no bound on that side."""
        at = (deviates > 0).astype(int), np.searchsorted((self.radii[1:] + self.radii[:-1]) / 2, np.abs(deviates))
        radii = np.where(np.isnan(path.held[at]), np.abs(deviates), path.held[at])
        return _points(self.model, self.rays, path.rays[at], radii / path.aims[at]), np.sign(deviates) * path.unbounded[
            at
        ]


def _points(model: ExcessModel, rays: Rays, which: Array, radii: Array) -> Array:
    inner, outer, shares = rays.around(which, radii)
    points = inner + shares[:, None] * (outer - inner)
    names = list(model.parameters)
    for pair in model.dose_form.products:
        # The term for sex is infinite where the dose coefficient passes 0, but their product is smooth.
        sex, dose = map(names.index, pair)
        products = inner[:, sex] * inner[:, dose] * (1 - shares) + outer[:, sex] * outer[:, dose] * shares
        np.divide(products, points[:, dose], out=points[:, sex], where=points[:, dose] != 0)
    return np.ascontiguousarray(points.T)


def _aims(rays: Rays, changes: Array) -> Array:
    """For each ray. The `changes` of the measure on the first contour show in which direction it changes fastest."""
    main = rays.directions.any(axis=1) & np.isfinite(changes)
    if main.sum() > 2:
        cap = 6 * np.median(np.abs(changes[main]))
        gradient = np.linalg.lstsq(rays.directions[main], np.clip(changes[main], -cap, cap), rcond=None)[0]
        if gradient.any():
            aim = (rays.directions @ gradient).max() / np.linalg.norm(gradient)
            return np.where(rays.directions.any(axis=1), aim, 1.0)
    return np.ones(len(changes))


def _outward(candidates: Array, aims: Array, radii: Array, gains: Array, unbounded: Array) -> Path:
    """`gains` are by side, candidate and radius. The greatest on a contour cannot fall as the contour grows."""
    best, steps = gains.max(axis=1), np.arange(len(radii))
    last = np.maximum.accumulate(np.where(best >= np.maximum.accumulate(best, axis=1), steps, 0), axis=1)
    chosen, sides = np.take_along_axis(gains.argmax(axis=1), last, axis=1), np.arange(2)[:, None]
    # A draw moves along its ray only where that stays near the extreme on the way to the next radii.
    before, after = (gains[sides, chosen, np.clip(steps + each, 0, steps[-1])] for each in (-1, 1))
    smooth = (last == steps) & (after >= best) & (before >= 0.9 * best[:, np.maximum(steps - 1, 0)])
    rays = candidates[sides, chosen]
    return Path(rays, aims[rays], np.where(smooth, np.nan, radii[last]), unbounded)


def find_paths(model: ExcessModel, rays: Rays, measure: Callable[[Array], Measures], radius: float) -> Paths:
    """`measure` gives the totals for columns of parameters. `radius` is that of the confidence level.

    All rays are tried on three contours, and the best of those on many.
    """

    def changes(which: Array, radii: Array) -> tuple[Array, float]:
        """Those of the LAR, the life lost and the years lost, each NaN on a ray that has not yet begun; and the LAR."""
        which, radii = np.broadcast_arrays(which, radii)
        points = _points(model, rays, which.ravel(), radii.ravel())
        found = measure(np.column_stack([list(model.parameters.values()), points]))
        with np.errstate(all="ignore"):
            values = np.array([np.nan_to_num(found.lar, nan=np.inf), found.lle, found.lle / found.reid])
            moved = (values[:, 1:] - np.nan_to_num(values[:, :1])).reshape(3, *which.shape)
        return np.where(rays.depths[which] <= radii, moved, np.nan), float(found.lar[0])

    coarse = np.array(sorted([radius, *(each for each in (1.0, 2.0, 3.0) if abs(each - radius) > 0.3)]))
    scan, lar = changes(np.arange(len(rays.depths)), coarse[:, None])
    typical = max(np.median(np.abs(scan[0, 0, rays.depths == 0])), abs(lar) / 10)
    far = min(2 * _FAR * typical or np.inf, MOST_CASES + abs(lar))
    run_off = (_SIDES[:, None, None] * scan[0] > far).any(axis=-1)
    scan[:, np.abs(scan[0]) > far] = np.nan
    aims = np.array([_aims(rays, each[0]) for each in scan])
    candidates = np.nan_to_num(_SIDES[:, None, None] * scan[:, None], nan=-np.inf).argmax(axis=-1)

    fine = np.union1d(
        np.arange(radius % _STEP or _STEP, max(_LAST, radius + _STEP), _STEP).round(9), [round(radius, 9)]
    )
    own_aims = np.take_along_axis(aims[:, None], candidates, axis=-1)
    moved, _ = changes(candidates[..., None], fine / own_aims[..., None])
    unbounded = (run_off[..., None] & (fine >= coarse[:, None] - 1e-6)).any(axis=1)
    unbounded = np.logical_or.accumulate(unbounded | (_SIDES[:, None, None] * moved[0, 0] > far).any(axis=1), axis=1)
    moved[:, np.abs(moved[0]) > far] = np.nan
    paths = []
    for index in range(3):
        gains = np.nan_to_num(_SIDES[:, None, None] * moved[index, index], nan=-np.inf)
        paths.append(_outward(candidates[index], aims[index], fine, gains, unbounded))
    at_limits = paths[0].rays[:, np.argmin(np.abs(fine - radius))]
    lower = not model.dose_form.form.threshold and bool(rays.depths[at_limits].any())
    return Paths(model, rays, fine, paths[0], paths[1], paths[2]._replace(unbounded=np.zeros_like(unbounded)), lower)


def deviates(rng: np.random.Generator, size: int) -> Array:
    """Normal quantiles in random order, so that a single model's percentiles have no Monte Carlo error."""
    from scipy.special import ndtri

    return rng.permutation(ndtri(np.clip(np.linspace(0, 1, size), 1e-4, 1 - 1e-4)) if size > 1 else np.zeros(size))
