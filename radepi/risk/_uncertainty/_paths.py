"""This module finds paths through a likelihood's contours, along which a lifetime risk is at its extremes.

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
_SIDES = np.array([-1, 1])  # low and high
_STEP = 0.25  # between the radii along a path
_LAST = 3.75  # the radii go up to this, which is about the largest of the `deviates`
MOST_CASES = 5  # a person; past this LAR the other measures cannot be integrated
_LAR, _LLE, _YEARS_LOST = range(3)  # the measures that have paths, in their order in arrays


class Path(NamedTuple):
    """A Path says where one measure is extreme. Each array has a row for each side and a column for each radius.

    Attributes
    ----------
    rays
        The number of the ray that is extreme.
    held
        Where a ray turns back, the radius at which the path stays. Otherwise NaN.
    unbounded
        Whether the risk has run off.
    """

    rays: Array
    held: Array
    unbounded: Array


@dataclass(frozen=True, eq=False)
class Paths:
    """Paths hold one model's path for each measure, along its `rays` and at the `radii`.

    The REID and the ELR follow the LAR. Life lost weighs the ages differently, so it has paths of its own.
    `from_lower_maxima` says that a limit of the LAR is on a ray from a lower maximum, and `is_rough` that one owes much
    to interpolation.
    """

    model: ExcessModel
    rays: Rays
    radii: Array
    lar: Path
    lle: Path
    years_lost: Path
    from_lower_maxima: bool
    is_rough: bool

    def parameters(self, path: Path, deviates: Array) -> tuple[Array, Array]:
        """Return a column of parameters for each deviate, and -1 or 1 where the risk has no bound on that side."""
        side = (deviates > 0).astype(int)
        midpoints = (self.radii[1:] + self.radii[:-1]) / 2
        nearest = np.searchsorted(midpoints, np.abs(deviates))
        held = path.held[side, nearest]
        radii = np.where(np.isnan(held), np.abs(deviates), held)
        points = _points(self.model, self.rays, path.rays[side, nearest], radii)
        return points, np.sign(deviates) * path.unbounded[side, nearest]


def _product_pairs(model: ExcessModel) -> list[tuple[int, int]]:
    """Return the places of each modifier u and dose coefficient b that enter as b (1 + u v), as the term for sex does.

    Such a u is infinite where b passes 0, but the product b u is smooth. So it is the product that is interpolated.
    """
    names = list(model.parameters)
    return [(names.index(modifier), names.index(dose)) for modifier, dose in model.dose_form.products]


def _points(model: ExcessModel, rays: Rays, which: Array, radii: Array) -> Array:
    """Return a column of parameters for each of these rays at its radius, interpolated between the stored contours."""
    inner, outer, shares = rays.around(which, radii)
    points = inner + shares[:, None] * (outer - inner)
    for modifier, dose in _product_pairs(model):
        products = inner[:, modifier] * inner[:, dose] * (1 - shares) + outer[:, modifier] * outer[:, dose] * shares
        np.divide(products, points[:, dose], out=points[:, modifier], where=points[:, dose] != 0)
    return np.ascontiguousarray(points.T)


def _mixed(model: ExcessModel, points: Array, mixtures: Array) -> Array:
    """Return weighted sums of the rays' points, which are (rays, radii, parameters)."""
    mixed = np.tensordot(mixtures, points, axes=1)
    for modifier, dose in _product_pairs(model):
        products = mixtures @ (points[..., modifier] * points[..., dose])
        np.divide(products, mixed[..., dose], out=mixed[..., modifier], where=mixed[..., dose] != 0)
    return np.asarray(mixed)


@dataclass(frozen=True, eq=False)
class _Changes:
    """_Changes work out how the measures move from their estimates. `measure` is that of `find_paths`.

    The first axis of each result runs over the LAR, the life lost and the years lost.
    """

    model: ExcessModel
    measure: Callable[[Array], Measures]

    def at(self, points: Array) -> Array:
        """Return the changes for each column of parameters."""
        estimate = list(self.model.parameters.values())
        measures = self.measure(np.column_stack([estimate, points]))
        with np.errstate(all="ignore"):
            lar = np.nan_to_num(measures.lar, nan=np.inf)  # a LAR that cannot be worked out has run off
            values = np.array([lar, measures.lle, measures.lle / measures.reid])
            return np.asarray(values[:, 1:] - np.nan_to_num(values[:, :1]))

    def on(self, rays: Rays, which: Array, radii: Array) -> Array:
        """Return the changes at these radii of these rays. They are NaN on a ray that has not yet begun."""
        which, radii = np.broadcast_arrays(which, radii)
        points = _points(self.model, rays, which.ravel(), radii.ravel())
        moved = self.at(points).reshape(3, *which.shape)
        return np.where(rays.depths[which] <= radii, moved, np.nan)


def find_paths(model: ExcessModel, rays: Rays, measure: Callable[[Array], Measures], radius: float) -> Paths:
    """Return the paths along which the measures are least and greatest.

    `measure` gives the totals for columns of parameters. `radius` is that of the confidence level. All rays are tried
    on a few contours, and the best of those on many.
    """
    changes = _Changes(model, measure)

    # Try every ray that was traced, on the coarse contours.
    coarse = _coarse_radii(radius)
    at_level = np.searchsorted(coarse, radius)
    traced = len(rays.depths)
    scan = changes.on(rays, np.arange(traced), coarse[:, None])  # (measures, contours, rays)
    far = _farthest_change(changes, scan[_LAR, 0, rays.depths == 0])
    run_off = np.asarray((_by_side(scan[_LAR]) > far).any(axis=-1))  # (sides, contours)
    _blank_beyond(scan, far)

    # Add rays between them, towards the extremes on the level's contour.
    rays = _with_rays_between(changes, rays, scan[:, at_level], radius)
    if len(rays.depths) > traced:
        added = changes.on(rays, np.arange(traced, len(rays.depths)), coarse[:, None])
        scan = np.concatenate([scan, added], axis=-1)
        _blank_beyond(scan, far)

    # Follow the best ray of each measure, side and coarse contour through the fine contours.
    candidates = _gains(scan[:, None]).argmax(axis=-1)  # (measures, sides, candidates)
    fine = _fine_radii(radius)
    # (measure worked out, measure for which the ray is extreme, sides, candidates, radii)
    moved = changes.on(rays, candidates[..., None], fine)

    # A risk that has run off on one contour, coarse or fine, has no bound on any further out.
    off_in_scan = (run_off[..., None] & (fine >= coarse[:, None] - 1e-6)).any(axis=1)
    off_on_path = (_by_side(moved[_LAR, _LAR]) > far).any(axis=1)
    unbounded = np.logical_or.accumulate(off_in_scan | off_on_path, axis=1)
    _blank_beyond(moved, far)

    def path_of(index: int) -> Path:
        return _outward(candidates[index], fine, _gains(moved[index, index]), unbounded)

    lar = path_of(_LAR)
    # The years lost for each case are bounded by the span of life, however many cases there are.
    years_lost = path_of(_YEARS_LOST)._replace(unbounded=np.zeros_like(unbounded))
    at_limits = lar.rays[:, np.argmin(np.abs(fine - radius))]
    # A range of thresholds has rays of its own, which have a depth without coming from a lower maximum.
    from_lower_maxima = not model.dose_form.form.threshold and bool(rays.depths[at_limits].any())
    is_rough = _is_rough(scan[_LAR, at_level], traced)
    return Paths(model, rays, fine, lar, path_of(_LLE), years_lost, from_lower_maxima, is_rough)


def _coarse_radii(radius: float) -> Array:
    """Return the level's own radius, and those of 1, 2 and 3 standard errors that are not close to it."""
    others = [other for other in (1.0, 2.0, 3.0) if abs(other - radius) > 0.3]
    return np.array(sorted([radius, *others]))


def _fine_radii(radius: float) -> Array:
    """Return evenly spaced radii above 0, of which the level's own is one."""
    first = radius % _STEP or _STEP
    radii = np.arange(first, max(_LAST, radius + _STEP), _STEP)
    return np.union1d(radii.round(9), [round(radius, 9)])  # rounded, so that the level's is there only once


def _farthest_change(changes: _Changes, innermost: Array) -> float:
    """Return the change of the LAR past which it has run off, given its changes on the innermost contour."""
    estimate = np.array(list(changes.model.parameters.values()))
    lar = float(changes.measure(estimate[:, None]).lar[0])
    # As a rule of thumb, twice the rays' median change stands for a standard error.
    typical = max(np.median(np.abs(innermost)), abs(lar) / 10)
    far = 2 * _FAR * typical
    if far == 0:  # there is no scale to judge by
        far = np.inf
    return float(min(far, MOST_CASES + abs(lar)))


def _blank_beyond(changes: Array, far: float) -> None:
    """Set the changes of every measure to NaN wherever the LAR has run off."""
    changes[:, np.abs(changes[_LAR]) > far] = np.nan


def _by_side(changes: Array) -> Array:
    """Return changes as gains, with the sides on the third axis from the end."""
    return np.asarray(_SIDES[:, None, None] * changes)


def _gains(changes: Array) -> Array:
    """Return the gains by side, where a change that is NaN can never be the best."""
    return np.nan_to_num(_by_side(changes), nan=-np.inf)


def _with_rays_between(changes: _Changes, rays: Rays, scan: Array, radius: float) -> Rays:
    """Add a ray towards each limit of each measure. `scan` has the measures' changes on the contour of this radius."""
    size = rays.directions.shape[1]
    if size < 2:  # the two rays of one parameter have nothing between them
        return rays
    count = len(rays.depths)
    on_contour = _points(changes.model, rays, np.arange(count), np.full(count, radius)).T[:, None]

    # Where some ray has run off, the contour is no smooth surface.
    is_bounded = np.isfinite(scan[:, rays.directions.any(axis=1)]).all(axis=1)
    goals = [(measure, side) for measure in np.flatnonzero(is_bounded) for side in _SIDES]
    if not goals:
        return rays

    def gains(mixtures: Array) -> Array:
        """Return each goal's gains in the directions that its own search proposes."""
        points = _mixed(changes.model, on_contour, mixtures.reshape(-1, count))[:, 0]
        moved = changes.at(np.ascontiguousarray(points.T)).reshape(len(scan), len(goals), -1)
        return np.array([side * moved[measure, number] for number, (measure, side) in enumerate(goals)])

    searches = [Search(rays.directions, side * scan[measure]) for measure, side in goals]
    added = _mixed(changes.model, rays.points, best_mixtures(searches, size, gains))
    # The new rays start at the estimate, so their depth is 0. They are given no direction.
    depths = np.pad(rays.depths, (0, len(added)))
    directions = np.pad(rays.directions, ((0, len(added)), (0, 0)))
    return Rays(rays.radii, depths, directions, np.concatenate([rays.points, added]))


def _outward(candidates: Array, radii: Array, gains: Array, unbounded: Array) -> Path:
    """Return the path through the best of the `candidates` at each radius. `gains` are (sides, candidates, radii)."""
    steps = np.arange(len(radii))
    sides = np.arange(2)[:, None]
    best = gains.max(axis=1)
    # The greatest gain on a contour cannot fall as the contour grows, so the path keeps to its last record.
    is_record = best >= np.maximum.accumulate(best, axis=1)
    last_record = np.maximum.accumulate(np.where(is_record, steps, 0), axis=1)
    chosen = np.take_along_axis(gains.argmax(axis=1), last_record, axis=1)

    # A draw moves along its ray only where that stays near the extreme on the way to the next radii.
    # As a rule of thumb, near is within a tenth.
    inwards = np.maximum(steps - 1, 0)
    outwards = np.minimum(steps + 1, steps[-1])
    keeps_rising = gains[sides, chosen, outwards] >= best
    was_near_best = gains[sides, chosen, inwards] >= 0.9 * best[:, inwards]
    is_smooth = (last_record == steps) & keeps_rising & was_near_best
    return Path(candidates[sides, chosen], np.where(is_smooth, np.nan, radii[last_record]), unbounded)


def _is_rough(changes: Array, traced: int) -> bool:
    """Return whether a limit owes so much to the rays between the first `traced` that it may be out by over 3%.

    The two thresholds come from a comparison with direct searches, which the manual's Validation describes.
    """
    gains = np.nan_to_num(_SIDES[:, None] * changes, nan=0)
    reaches = gains.max(axis=1)  # the two arms of the interval
    of_traced = gains[:, :traced].max(axis=1)
    interpolated_share = (reaches - of_traced).max() / (reaches.sum() or 1)
    is_lopsided = reaches.max() > 2 * reaches.min()
    tolerated_share = 0.04 if is_lopsided else 0.1
    return bool(interpolated_share > tolerated_share)


def deviates(rng: np.random.Generator, size: int) -> Array:
    """Return normal quantiles in random order, so that a single model's percentiles have no Monte Carlo error."""
    from scipy.special import ndtri

    if size <= 1:
        return rng.permutation(np.zeros(size))
    # The quantiles at 0 and 1 are infinite, so the ends are moved in, to about 3.7 standard deviations.
    probabilities = np.clip(np.linspace(0, 1, size), 1e-4, 1 - 1e-4)
    return rng.permutation(ndtri(probabilities))
