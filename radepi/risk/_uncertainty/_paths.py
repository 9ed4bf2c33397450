"""Paths through a likelihood's contours along which a lifetime risk is at its extremes.

The profile limits of a risk are its least and greatest values on a contour. A draw takes a standard normal deviate as
the radius, and the extreme point at that radius as the parameters. So the percentiles of such draws are the profile
limits, and the draws can still meet an uncertain dose, DDREF or transfer weight.

A contour's radius is the square root of the rise in the deviance. A ray is a line of points, one on each contour, that
leads away from a maximum. Its depth is the radius at which it starts, which is 0 unless that is a lower maximum. A gain
is a change of the risk from its estimate, with its sign reversed on the low side, so that both limits are maxima.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from radepi._core import Array
from radepi.models import ExcessModel, Rays
from radepi.risk._integration._integrator import Measures
from radepi.risk._uncertainty._between_rays import Search, best_mixtures

_FAR = 100  # standard errors from the estimate, past which a risk counts as without bound
_SIDES = np.array([-1, 1])
_STEP, _LAST = 0.25, 3.75  # of the radii along a path
MOST_CASES = 5  # a person; past this LAR the other measures cannot be integrated


class Path(NamedTuple):
    """For each side (low, high) and each of the `radii`: the ray that is extreme, and whether the risk has run off.

    Where a ray turns back, the path stays at the radius `held`, which is otherwise NaN.
    """

    rays: Array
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
    is_rough: bool

    def parameters(self, path: Path, deviates: Array) -> tuple[Array, Array]:
        """A column of parameters for each deviate, and -1 or 1 where the risk has no bound on that side."""
        at = (deviates > 0).astype(int), np.searchsorted((self.radii[1:] + self.radii[:-1]) / 2, np.abs(deviates))
        radii = np.where(np.isnan(path.held[at]), np.abs(deviates), path.held[at])
        return _points(self.model, self.rays, path.rays[at], radii), np.sign(deviates) * path.unbounded[at]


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


def _mixed(model: ExcessModel, points: Array, mixtures: Array) -> Array:
    """Return weighted sums of the rays' points, which are (rays, radii, parameters)."""
    mixed, names = np.tensordot(mixtures, points, axes=1), list(model.parameters)
    for pair in model.dose_form.products:  # as in `_points`
        sex, dose = map(names.index, pair)
        products = mixtures @ (points[..., sex] * points[..., dose])
        np.divide(products, mixed[..., dose], out=mixed[..., sex], where=mixed[..., dose] != 0)
    return np.asarray(mixed)


def _with_rays_between(
    model: ExcessModel, rays: Rays, changes: Callable[[Array], Array], scan: Array, radius: float
) -> Rays:
    """Add a ray towards each limit of each measure. `scan` has the measures' changes on the contour of this radius."""
    if rays.directions.shape[1] < 2:
        return rays
    every = np.arange(len(rays.depths))
    on_contour = _points(model, rays, every, np.full(len(every), radius)).T[:, None]

    # Where some ray has run off, the contour is no smooth surface.
    is_bounded = np.isfinite(scan[:, rays.directions.any(axis=1)]).all(axis=1)
    goals = [(measure, side) for measure in np.flatnonzero(is_bounded) for side in _SIDES]
    if not goals:
        return rays

    def gains(mixtures: Array) -> Array:
        points = _mixed(model, on_contour, mixtures.reshape(-1, len(every)))[:, 0]
        moved = changes(np.ascontiguousarray(points.T)).reshape(len(scan), len(goals), -1)
        return np.array([side * moved[measure, number] for number, (measure, side) in enumerate(goals)])

    searches = [Search(rays.directions, side * scan[measure]) for measure, side in goals]
    added = _mixed(model, rays.points, best_mixtures(searches, rays.directions.shape[1], gains))
    directions = np.pad(rays.directions, ((0, len(added)), (0, 0)))
    return Rays(rays.radii, np.pad(rays.depths, (0, len(added))), directions, np.concatenate([rays.points, added]))


def _outward(candidates: Array, radii: Array, gains: Array, unbounded: Array) -> Path:
    """`gains` are by side, candidate and radius. The greatest on a contour cannot fall as the contour grows."""
    best, steps = gains.max(axis=1), np.arange(len(radii))
    last = np.maximum.accumulate(np.where(best >= np.maximum.accumulate(best, axis=1), steps, 0), axis=1)
    chosen, sides = np.take_along_axis(gains.argmax(axis=1), last, axis=1), np.arange(2)[:, None]
    # A draw moves along its ray only where that stays near the extreme on the way to the next radii.
    before, after = (gains[sides, chosen, np.clip(steps + each, 0, steps[-1])] for each in (-1, 1))
    smooth = (last == steps) & (after >= best) & (before >= 0.9 * best[:, np.maximum(steps - 1, 0)])
    rays = candidates[sides, chosen]
    return Path(rays, np.where(smooth, np.nan, radii[last]), unbounded)


def find_paths(model: ExcessModel, rays: Rays, measure: Callable[[Array], Measures], radius: float) -> Paths:
    """`measure` gives the totals for columns of parameters. `radius` is that of the confidence level.

    All rays are tried on three contours, and the best of those on many.
    """

    def changes_at(points: Array) -> Array:
        """Return those of the LAR, the life lost and the years lost, for each column of parameters."""
        found = measure(np.column_stack([list(model.parameters.values()), points]))
        with np.errstate(all="ignore"):
            values = np.array([np.nan_to_num(found.lar, nan=np.inf), found.lle, found.lle / found.reid])
            return np.asarray(values[:, 1:] - np.nan_to_num(values[:, :1]))

    def changes(rays: Rays, which: Array, radii: Array) -> Array:
        """Return them at these radii of these rays; NaN on a ray that has not yet begun."""
        which, radii = np.broadcast_arrays(which, radii)
        moved = changes_at(_points(model, rays, which.ravel(), radii.ravel())).reshape(3, *which.shape)
        return np.where(rays.depths[which] <= radii, moved, np.nan)

    # The level's own contour, and those of 1, 2 and 3 standard errors that are not close to it.
    coarse = np.array(sorted([radius, *(each for each in (1.0, 2.0, 3.0) if abs(each - radius) > 0.3)]))
    scan = changes(rays, np.arange(len(rays.depths)), coarse[:, None])  # (measures, contours, rays)
    lar = float(measure(np.array(list(model.parameters.values()))[:, None]).lar[0])
    typical = max(np.median(np.abs(scan[0, 0, rays.depths == 0])), abs(lar) / 10)
    far = min(2 * _FAR * typical or np.inf, MOST_CASES + abs(lar))
    run_off = (_SIDES[:, None, None] * scan[0] > far).any(axis=-1)
    scan[:, np.abs(scan[0]) > far] = np.nan
    traced = len(rays.depths)
    rays = _with_rays_between(model, rays, changes_at, scan[:, np.searchsorted(coarse, radius)], radius)
    if len(rays.depths) > traced:
        scan = np.concatenate([scan, changes(rays, np.arange(traced, len(rays.depths)), coarse[:, None])], axis=-1)
        scan[:, np.abs(scan[0]) > far] = np.nan
    candidates = np.nan_to_num(_SIDES[:, None, None] * scan[:, None], nan=-np.inf).argmax(axis=-1)

    fine = np.union1d(
        np.arange(radius % _STEP or _STEP, max(_LAST, radius + _STEP), _STEP).round(9), [round(radius, 9)]
    )
    # (measure worked out, measure for which the ray is extreme, sides, candidates, radii)
    moved = changes(rays, candidates[..., None], fine)
    unbounded = (run_off[..., None] & (fine >= coarse[:, None] - 1e-6)).any(axis=1)
    unbounded = np.logical_or.accumulate(unbounded | (_SIDES[:, None, None] * moved[0, 0] > far).any(axis=1), axis=1)
    moved[:, np.abs(moved[0]) > far] = np.nan
    paths = []
    for index in range(3):
        gains = np.nan_to_num(_SIDES[:, None, None] * moved[index, index], nan=-np.inf)
        paths.append(_outward(candidates[index], fine, gains, unbounded))
    at_limits = paths[0].rays[:, np.argmin(np.abs(fine - radius))]
    from_lower_maxima = not model.dose_form.form.threshold and bool(rays.depths[at_limits].any())
    years_lost = paths[2]._replace(unbounded=np.zeros_like(unbounded))
    is_rough = _is_rough(scan[0, np.searchsorted(coarse, radius)], traced)
    return Paths(model, rays, fine, paths[0], paths[1], years_lost, from_lower_maxima, is_rough)


def _is_rough(changes: Array, traced: int) -> bool:
    """Return whether a limit owes so much to the rays between the first `traced` that it may be out by over 3%.

    The two thresholds come from a comparison with direct searches, which the manual's Validation describes.
    """
    gains = np.nan_to_num(_SIDES[:, None] * changes, nan=0)
    reaches, of_traced = gains.max(axis=1), gains[:, :traced].max(axis=1)
    interpolated_share = (reaches - of_traced).max() / (reaches.sum() or 1)
    is_lopsided = reaches.max() > 2 * reaches.min()
    return bool(interpolated_share > (0.04 if is_lopsided else 0.1))


def deviates(rng: np.random.Generator, size: int) -> Array:
    """Normal quantiles in random order, so that a single model's percentiles have no Monte Carlo error."""
    from scipy.special import ndtri

    return rng.permutation(ndtri(np.clip(np.linspace(0, 1, size), 1e-4, 1 - 1e-4)) if size > 1 else np.zeros(size))
