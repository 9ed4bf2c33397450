"""Tracing the contours of a likelihood, along rays from its maximum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from radepi._core import Array
from radepi.models import RADII, Rays, ray_directions, square_root

_SOLVED = (6, 12)  # the radii at which every ray is searched; a nearly straight one is interpolated between
_STEPS = (3, 6, 9, 12)  # where the rise is cheap, shorter steps keep a ray from leaping over a ridge
_SAMPLE = 1000


@dataclass(frozen=True, eq=False)
class TermChart:
    """Coordinates in which the ridge of a likelihood is nearly straight, for the parameters of one term.

    The data fix the excess where they are dense, so a dose coefficient falls exponentially as a modifier steepens.
    Each is therefore stepped as the size of the whole fitted excess, and each of the `products`, such as the term for
    sex, as its product with that. `terms` are the log-linear modifiers in each row, and `weights` each row's share of
    the information on the excess.
    """

    dose: Sequence[int]
    modifiers: Sequence[int]
    terms: Array
    weights: Array
    products: Sequence[int] = ()

    def thinned(self) -> "TermChart":
        """On a sample of the rows. Any chart gives true contours, so it need not be exact."""
        if len(self.weights) <= _SAMPLE:
            return self
        odds = np.cumsum(np.sqrt(self.weights))
        rows = np.searchsorted(odds, (np.arange(_SAMPLE) + 0.5) / _SAMPLE * odds[-1])
        return replace(self, terms=self.terms[:, rows], weights=np.sqrt(self.weights[rows]))

    def growth(self, centre: Array, steps: Array) -> Array:
        """The change in the dose coefficients that would alter the size of the excess as these steps do."""
        tilts = steps[:, self.modifiers] @ (self.terms @ self.weights) / self.weights.sum()
        return np.asarray(steps[:, self.dose] + np.outer(tilts, centre[self.dose]))

    def bend(self, centre: Array, steps: Array, points: Array, stretch: Array) -> None:
        weights, tilts = self.weights / self.weights.sum(), steps[:, self.modifiers]
        size = centre[self.dose] + self.growth(centre, steps) * stretch[:, None]
        norm = np.sqrt(np.exp(np.minimum(2 * tilts @ self.terms, 600)) @ weights) if self.modifiers else np.ones(1)
        points[:, self.dose] = size / np.maximum(norm[:, None], 1e-100)
        if self.products and len(self.dose) == 1:
            points[:, self.products] = centre[self.products] + steps[:, self.products] * centre[self.dose] / size


@dataclass(frozen=True, eq=False)
class Chart:
    """A large ERR is barely told from a larger one over a lower baseline, so its ridge reaches far out.

    `shares` are the slopes of the log mean rate by each parameter. The steps are then those of the excess's share of
    the cases: of each term's own, or with `added` of all together.
    """

    centre: Array
    terms: Sequence[TermChart]
    shares: Array | None = None
    added: bool = True

    def __call__(self, steps: Array) -> Array:
        """The parameters for each row of steps, which agree with centre + steps to first order."""
        points: Array = self.centre + steps
        shares = np.zeros(len(self.centre)) if self.shares is None else self.shares
        taken = [term.growth(self.centre, steps) @ shares[term.dose] for term in self.terms]
        for term, own in zip(self.terms, taken, strict=True):
            term.bend(self.centre, steps, points, 1 / np.maximum(1 - (sum(taken) if self.added else own), 1e-4))
        return points


def _search(
    root: Callable[[Array, Array], Array], start: Array, guess: Array, end: Array, goal: float, tolerance: float
) -> Array:
    """On each ray, the first distance at which `root` meets the goal. `start` holds a distance and its lower root."""
    (inner, inner_root), found = start.copy(), np.minimum(guess, end)
    outer, outer_root = np.full((2, len(found)), np.inf)
    active = np.flatnonzero(inner < end)
    for step in range(40):
        if not active.size:
            return found
        at, height = found[active], root(active, found[active])
        slope = (height - inner_root[active]) / (at - inner[active])
        secant = np.where(slope > 0, at + (goal - height) / slope, np.inf)
        under = height < goal
        inner[active[under]], inner_root[active[under]] = at[under], height[under]
        outer[active[~under]], outer_root[active[~under]] = at[~under], height[~under]
        low, high = inner[active], outer[active]
        share = (goal - inner_root[active]) / (outer_root[active] - inner_root[active])
        # Halving every third step keeps false position from creeping along a steep wall.
        between = low + (high - low) * (np.where(share > 0, share, 0.5) if step % 3 < 2 else 0.5)
        close, at_edge = np.abs(height - goal) < tolerance, high - low < tolerance / 20 * low
        onward = np.where(np.isfinite(high), between, np.minimum(secant, 2 * at))
        final = np.where(close, np.clip(secant, (1 - tolerance) * at, (1 + tolerance) * at), low)
        found[active] = np.minimum(np.where(close | at_edge, final, onward), end[active])
        active = active[~(close | at_edge | (low >= end[active]))]
    found[active] = inner[active]
    return found


def trace(
    rise: Callable[[Array], Array],
    chart: Chart,
    covariance: Array,
    reach: Array,
    depth: float | None = None,
    *,
    costly: bool = False,
    sparse: bool = False,
) -> Rays:
    """The contours about the chart's centre: the estimate, or a lower maximum at the radius `depth`.

    `rise` gives the scaled deviance above its least for each row of parameters, and is infinite where they are not
    allowed. A parameter without variance is held. No ray takes a parameter further than its `reach`. A `costly`
    likelihood that is close to normal gets fewer rays and steps, and a `sparse` trace only those to each parameter's
    own limits.
    """
    free, first = np.diag(covariance) > 0, depth or 0.0
    density = 0 if sparse else 3 if costly or depth is not None else 6
    axes = square_root(covariance[np.ix_(free, free)])
    directions = ray_directions(axes, density) if free.any() else np.zeros((1, 0))
    steps = np.zeros((len(directions), len(free)))
    steps[:, free] = directions @ axes.T
    # Measured from a lower maximum, the contours are nearer.
    goals, tolerance = np.sqrt(np.maximum(RADII**2 - first**2, 0)), 0.03 if free.sum() > 1 else 1e-4
    distances, everyone = np.zeros((len(RADII), len(steps))), np.arange(len(steps))

    def solve(level: int, inner: int, rays: Array, guess: Array) -> None:
        def root(which: Array, at: Array) -> Array:
            rises = rise(chart(at[:, None] * steps[rays[which]]))
            return np.sqrt(np.maximum(np.nan_to_num(rises, nan=np.inf, posinf=np.inf) - first**2, 0))

        start = np.array([distances[inner, rays], np.full(len(rays), goals[inner])])
        guess = np.maximum(guess, 1.001 * start[0])
        distances[level, rays] = _search(root, start, guess, end[rays], goals[level], tolerance)

    with np.errstate(all="ignore"):
        end = np.minimum((reach / np.abs(steps)).min(axis=1), 1e4 * free.any())
        solved = [
            level
            for level in (range(len(RADII)) if depth is not None else _SOLVED if costly else _STEPS)
            if goals[level]
        ]
        for count, level in enumerate(solved):
            stretch = _stretch(goals[level], goals[solved[:count]], distances[solved[:count]])
            solve(level, solved[count - 1] if count else 0, everyone, goals[level] * stretch)
        stretches = distances[solved] / goals[solved, None]
        bent = everyone[(np.abs(np.diff(np.log(stretches), axis=0)) > (8 if costly else 5) * tolerance).any(axis=0)]
        for level in (each for each in range(len(RADII)) if goals[each] and each not in solved):
            pair = solved[max(int(np.searchsorted(solved, level)) - 1, 0) :][:2]
            outer = distances[min(each for each in solved if each > level)]
            guess = goals[level] * _stretch(goals[level], goals[pair], distances[pair])
            distances[level] = np.clip(guess, distances[level - 1], outer)
            solve(level, level - 1, bent, distances[level, bent])
            distances[level] = np.minimum(distances[level], outer)
        points = chart((distances.T[..., None] * steps[:, None]).reshape(-1, len(free)))
    points = points.reshape(len(steps), len(RADII), -1)
    return Rays(RADII, np.full(len(steps), first), directions * (depth is None), points)


def _stretch(goal: float, goals: Array, distances: Array) -> Array:
    """A guess at distance / radius, on the line through its last two values."""
    ratios = distances / goals[:, None]
    if len(goals) < 2:
        return ratios[0] if len(goals) else np.ones(distances.shape[1])
    line = ratios[-1] + (ratios[-1] - ratios[-2]) * (goal - goals[-1]) / (goals[-1] - goals[-2])
    return np.asarray(np.clip(line, 0.6 * ratios[-2:].min(axis=0), 1.5 * ratios[-2:].max(axis=0)))


def joined(main: Rays, others: Sequence[Rays]) -> Rays:
    depths, points = (
        np.concatenate([getattr(each, name) for each in (main, *others)]) for name in ("depths", "points")
    )
    return Rays(RADII, depths, np.pad(main.directions, ((0, len(depths) - len(main.depths)), (0, 0))), points)
