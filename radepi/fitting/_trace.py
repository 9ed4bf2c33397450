"""Tracing the contours of a likelihood, along rays from its maximum.

The contour of radius r is where the scaled deviance has risen by r^2. If the likelihood were normal, each ray would
meet it at the distance r, in standard errors. The *stretch* of a ray is the true distance over r. The numbers that
steer the search are rules of thumb: they decide how many points are tried, not where a contour lies.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from radepi._core import Array
from radepi.models import RADII, Rays, ray_directions, square_root

# The contours, as indices into RADII, at which every ray is searched. A nearly straight ray is interpolated between.
_FEW_CONTOURS = (6, 12)
_MORE_CONTOURS = (3, 6, 9, 12)  # where the rise is cheap, shorter steps keep a ray from leaping over a ridge

_CHART_ROWS = 1000
_LONGEST_RAY = 1e4  # standard errors
_MOST_STEPS = 40  # in the search for one contour


@dataclass(frozen=True, eq=False)
class TermChart:
    """A TermChart gives the parameters of one term coordinates in which the likelihood's ridge is nearly straight.

    The data fix the excess where they are dense, so a dose coefficient falls exponentially as a modifier steepens.
    Each is therefore stepped as the size of the whole fitted excess, and each of the `products`, such as the term for
    sex, as its product with that.

    `dose`, `modifiers` and `products` are indices of parameters. `terms` are the log-linear modifiers in each row of
    the data, and `weights` each row's share of the information on the excess.
    """

    dose: Sequence[int]
    modifiers: Sequence[int]
    terms: Array
    weights: Array
    products: Sequence[int] = ()

    def thinned(self) -> "TermChart":
        """Return the chart on a sample of the rows. Any chart gives true contours, so it need not be exact."""
        if len(self.weights) <= _CHART_ROWS:
            return self
        # Rows are taken at even intervals, each with a chance in proportion to the root of its weight. The other root
        # is then left as its weight in the sample.
        cumulative = np.cumsum(np.sqrt(self.weights))
        quantiles = (np.arange(_CHART_ROWS) + 0.5) / _CHART_ROWS
        rows = np.searchsorted(cumulative, quantiles * cumulative[-1])
        return replace(self, terms=self.terms[:, rows], weights=np.sqrt(self.weights[rows]))

    def growth(self, centre: Array, steps: Array) -> Array:
        """Return the change in the dose coefficients that would alter the size of the excess as these steps do."""
        # To first order, the modifiers multiply the excess by 1 + their steps x the weighted means of their terms.
        relative_change = steps[:, self.modifiers] @ (self.terms @ self.weights) / self.weights.sum()
        return np.asarray(steps[:, self.dose] + np.outer(relative_change, centre[self.dose]))

    def bend(self, centre: Array, steps: Array, points: Array, magnification: Array) -> None:
        """Set this term's dose coefficients and products in `points`, for each row of steps."""
        size = centre[self.dose] + self.growth(centre, steps) * magnification[:, None]
        points[:, self.dose] = size / self._modifier_factor(steps)[:, None]
        if self.products and len(self.dose) == 1:
            points[:, self.products] = centre[self.products] + steps[:, self.products] * centre[self.dose] / size

    def _modifier_factor(self, steps: Array) -> Array:
        """Return the weighted root mean square of the factor by which the modifiers' steps multiply the excess."""
        if not self.modifiers:
            return np.ones(1)
        weights = self.weights / self.weights.sum()
        # The two bounds keep the exponential, and the division by the result, from overflowing.
        squared_factors = np.exp(np.minimum(2 * steps[:, self.modifiers] @ self.terms, 600))
        return np.asarray(np.maximum(np.sqrt(squared_factors @ weights), 1e-100))


@dataclass(frozen=True, eq=False)
class Chart:
    """A Chart turns straight steps from a `centre` into points that follow the ridge of a likelihood.

    A large ERR is barely told from a larger one over a lower baseline, so its ridge reaches far out. `shares` are the
    slopes of the log mean rate by each parameter. With them, the steps are those of the excess's share of the cases:
    of each of the `terms` by itself, or with `added` of all together.
    """

    centre: Array
    terms: Sequence[TermChart]
    shares: Array | None = None
    added: bool = True

    def __call__(self, steps: Array) -> Array:
        """Return the parameters for each row of steps. They agree with centre + steps to first order."""
        points: Array = self.centre + steps
        shares = np.zeros(len(self.centre)) if self.shares is None else self.shares
        gains = [term.growth(self.centre, steps) @ shares[term.dose] for term in self.terms]
        for term, term_gain in zip(self.terms, gains, strict=True):
            gain = sum(gains) if self.added else term_gain
            # As the excess takes the last of the baseline's cases, the gain nears 1 and the ERR grows without bound.
            term.bend(self.centre, steps, points, 1 / np.maximum(1 - gain, 1e-4))
        return points


class _Brackets:
    """_Brackets holds, for each ray, the nearest distances known to lie inside and outside a contour.

    With each goes the root of the rise there. Until a ray has passed the contour, its outer end is infinite.
    """

    def __init__(self, inner: Array, inner_root: float) -> None:
        self.inner = inner.copy()
        self.inner_root = np.full(len(inner), inner_root)
        self.outer = np.full(len(inner), np.inf)
        self.outer_root = np.full(len(inner), np.inf)

    def secant(self, rays: Array, distances: Array, roots: Array, goal: float) -> Array:
        """Return where the line from the inner end through a new point meets the goal; infinity if it does not rise."""
        slope = (roots - self.inner_root[rays]) / (distances - self.inner[rays])
        return np.where(slope > 0, distances + (goal - roots) / slope, np.inf)

    def narrow(self, rays: Array, distances: Array, roots: Array, goal: float) -> None:
        """Make each new point the inner or the outer end of its ray's bracket."""
        inside = roots < goal
        self.inner[rays[inside]] = distances[inside]
        self.inner_root[rays[inside]] = roots[inside]
        self.outer[rays[~inside]] = distances[~inside]
        self.outer_root[rays[~inside]] = roots[~inside]

    def between(self, rays: Array, goal: float, *, halve: bool) -> Array:
        """Return the next point within each bracket: by false position, or else its middle."""
        low = self.inner[rays]
        width = self.outer[rays] - low
        if halve:
            return np.asarray(low + width * 0.5)
        share = (goal - self.inner_root[rays]) / (self.outer_root[rays] - self.inner_root[rays])
        return np.asarray(low + width * np.where(share > 0, share, 0.5))  # the share is 0 if the outer root is infinite


def _search(
    root: Callable[[Array, Array], Array], brackets: _Brackets, guess: Array, end: Array, goal: float, tolerance: float
) -> Array:
    """Return the first distance on each ray at which `root` meets the goal, or else the ray's `end`.

    All the rays are searched at once. `root` takes the indices of some rays, and a distance on each.
    """
    distances: Array = np.minimum(guess, end)
    active = np.flatnonzero(brackets.inner < end)
    for step in range(_MOST_STEPS):
        if not active.size:
            return distances
        tried = distances[active]
        roots = root(active, distances[active])
        secant = brackets.secant(active, tried, roots, goal)
        brackets.narrow(active, tried, roots, goal)
        low = brackets.inner[active]
        high = brackets.outer[active]

        # A ray is done if it has met the goal, or if its bracket has closed on a wall of values that are not allowed.
        has_met_goal = np.abs(roots - goal) < tolerance
        is_at_wall = high - low < tolerance / 20 * low
        is_done = has_met_goal | is_at_wall
        polished = np.clip(secant, (1 - tolerance) * tried, (1 + tolerance) * tried)
        final = np.where(has_met_goal, polished, low)

        # The others go on within their bracket or, until they have one, at most twice as far out.
        # Halving every third step keeps false position from creeping along a steep wall.
        between = brackets.between(active, goal, halve=step % 3 == 2)
        onward = np.where(np.isfinite(high), between, np.minimum(secant, 2 * tried))

        distances[active] = np.minimum(np.where(is_done, final, onward), end[active])
        active = active[~(is_done | (low >= end[active]))]
    distances[active] = brackets.inner[active]  # the furthest that is known to be inside
    return distances


class _Fan:
    """A _Fan is the rays from one centre, with the distance along each to every contour that has been found.

    `steps` has the change in the parameters for a unit of distance on each ray, and `ends` the length of each. `depth`
    is the radius of the centre itself. `distances` has a row for each of `RADII` and a column for each ray.
    """

    def __init__(
        self, rise: Callable[[Array], Array], chart: Chart, steps: Array, ends: Array, depth: float, tolerance: float
    ) -> None:
        self.rise = rise
        self.chart = chart
        self.steps = steps
        self.ends = ends
        self.depth = depth
        self.tolerance = tolerance
        # Measured from a lower maximum the contours are nearer, and those above it have a goal of 0.
        self.goals = np.sqrt(np.maximum(RADII**2 - depth**2, 0))
        self.distances = np.zeros((len(RADII), len(steps)))

    def search_every_ray(self, contours: list[int]) -> None:
        """Find these contours on every ray, from the innermost outwards."""
        every_ray = np.arange(len(self.steps))
        inner = 0
        for count, contour in enumerate(contours):
            self._find(contour, inner, every_ray, self._guess(contour, contours[:count]))
            inner = contour

    def fill_between(self, searched: list[int], most_bend: float) -> None:
        """Interpolate the contours between those that were `searched`, and search for them on the rays that bend.

        A ray bends if the log of its stretch changes by more than `most_bend` from one searched contour to the next.
        """
        stretches = self.distances[searched] / self.goals[searched, None]
        bends = np.abs(np.diff(np.log(stretches), axis=0))
        bent = np.flatnonzero((bends > most_bend).any(axis=0))
        for contour, goal in enumerate(self.goals):
            if not goal or contour in searched:
                continue
            next_searched = int(np.searchsorted(searched, contour))
            first_neighbour = max(next_searched - 1, 0)
            guess = self._guess(contour, searched[first_neighbour : first_neighbour + 2])
            # Contours are nested, so this one lies between the one before it and the next that was searched.
            outer = self.distances[searched[next_searched]]
            self.distances[contour] = np.clip(guess, self.distances[contour - 1], outer)
            self._find(contour, contour - 1, bent, self.distances[contour, bent])
            self.distances[contour] = np.minimum(self.distances[contour], outer)

    def points(self) -> Array:
        """Return the parameters where each ray meets each contour: by ray, by contour and by parameter."""
        ray_count, parameter_count = self.steps.shape
        steps = self.distances.T[..., None] * self.steps[:, None]
        return self.chart(steps.reshape(-1, parameter_count)).reshape(ray_count, len(RADII), -1)

    def _guess(self, contour: int, known: list[int]) -> Array:
        """Return a guess at a contour's distance on each ray, from the contours that are `known`."""
        goal = self.goals[contour]
        return np.asarray(goal * _stretch(goal, self.goals[known], self.distances[known]))

    def _find(self, contour: int, inner: int, rays: Array, guess: Array) -> None:
        """Search some rays for a contour, starting from an `inner` one that is known."""

        def root(chosen: Array, distances: Array) -> Array:
            rises = self.rise(self.chart(distances[:, None] * self.steps[rays[chosen]]))
            rises = np.nan_to_num(rises, nan=np.inf, posinf=np.inf)
            return np.sqrt(np.maximum(rises - self.depth**2, 0))

        brackets = _Brackets(self.distances[inner, rays], self.goals[inner])
        guess = np.maximum(guess, 1.001 * brackets.inner)  # the first secant needs two distinct points
        self.distances[contour, rays] = _search(
            root, brackets, guess, self.ends[rays], self.goals[contour], self.tolerance
        )


def _stretch(goal: float, goals: Array, distances: Array) -> Array:
    """Return a guess at each ray's stretch at a goal, from its distances at other goals."""
    if len(goals) == 0:
        return np.ones(distances.shape[1])  # as for a normal likelihood
    stretches: Array = distances / goals[:, None]
    if len(goals) == 1:
        return np.asarray(stretches[0])
    # Follow the line through the last two values, but not far beyond them.
    last_two = stretches[-2:]
    line = stretches[-1] + (stretches[-1] - stretches[-2]) * (goal - goals[-1]) / (goals[-1] - goals[-2])
    return np.asarray(np.clip(line, 0.6 * last_two.min(axis=0), 1.5 * last_two.max(axis=0)))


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
    """Return the contours about the chart's centre, which is the estimate or a lower maximum at the radius `depth`.

    `rise` gives the scaled deviance above its least for each row of parameters, and is infinite where they are not
    allowed. A parameter without variance is held. No ray takes a parameter further than its `reach`. A `costly`
    likelihood that is close to normal gets fewer rays and steps, and a `sparse` trace only the rays to the limits of
    each parameter.
    """
    is_estimate = depth is None
    depth = depth or 0.0
    is_free = np.diag(covariance) > 0
    density = _ray_density(is_estimate=is_estimate, costly=costly, sparse=sparse)
    directions, steps = _ray_steps(covariance, is_free, density)
    # With one free parameter there are only two rays, which can be searched closely at little cost.
    tolerance = 0.03 if is_free.sum() > 1 else 1e-4
    most_bend = (8 if costly else 5) * tolerance

    with np.errstate(all="ignore"):
        longest = _LONGEST_RAY if is_free.any() else 0.0
        ends = np.minimum((reach / np.abs(steps)).min(axis=1), longest)
        fan = _Fan(rise, chart, steps, ends, depth, tolerance)
        contours = _contours_to_search(is_estimate=is_estimate, costly=costly)
        searched = [contour for contour in contours if fan.goals[contour]]
        fan.search_every_ray(searched)
        fan.fill_between(searched, most_bend)
        points = fan.points()
    # Only the rays from the estimate keep their directions; those from a lower maximum get zeros.
    return Rays(RADII, np.full(len(steps), depth), directions * is_estimate, points)


def _ray_density(*, is_estimate: bool, costly: bool, sparse: bool) -> int:
    """Return how densely to spread the rays, as `ray_directions` takes it."""
    if sparse:
        return 0
    if costly or not is_estimate:
        return 3
    return 6


def _contours_to_search(*, is_estimate: bool, costly: bool) -> Sequence[int]:
    """Return the contours that are searched for on every ray. About a lower maximum, none is interpolated."""
    if not is_estimate:
        return range(len(RADII))
    return _FEW_CONTOURS if costly else _MORE_CONTOURS


def _ray_steps(covariance: Array, is_free: Array, density: int) -> tuple[Array, Array]:
    """Return each ray's direction, and the change in all the parameters for one standard error along it."""
    axes = square_root(covariance[np.ix_(is_free, is_free)])
    directions = np.zeros((1, 0))  # if nothing is free, one ray stays at the centre
    if is_free.any():
        directions = ray_directions(axes, density)
    steps = np.zeros((len(directions), len(is_free)))
    steps[:, is_free] = directions @ axes.T
    return directions, steps


def joined(main: Rays, others: Sequence[Rays]) -> Rays:
    """Return the rays from the estimate together with those from lower maxima, whose directions are zeros."""
    fans = [main, *others]
    depths = np.concatenate([fan.depths for fan in fans])
    points = np.concatenate([fan.points for fan in fans])
    added_rays = len(depths) - len(main.depths)
    return Rays(RADII, depths, np.pad(main.directions, ((0, added_rays), (0, 0))), points)
