"""The one lifetime integrator.

Age is cut wherever a rate or the excess jumps, and each piece is integrated by Gauss-Legendre quadrature. Arrays
have the shape (pieces, nodes, columns); a column is a person, or a Monte Carlo draw for one person.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from radepi._core import Array
from radepi.datasets import Schedule
from radepi.risk._quadrature import Rule, gauss

# Cuts of the open last band, in units of its mean survival; e^-24 of those who reach it are left at the end.
_TAIL = np.array([0.5, 1, 2, 3, 5, 8, 12, 17, 24])
_STEEP = 1.0  # the integral of a rate over one piece


class Measures(NamedTuple):
    """An array for each measure. `lle` belongs to all sites together, so in an array by site each holds the same."""

    baseline: Array
    lar: Array
    reid: Array
    elr: Array
    lle: Array

    @classmethod
    def by_site(cls, stacked: Array) -> "Measures":
        """Views of an array of (sites, measures, ...)."""
        return cls(*np.moveaxis(stacked, 1, 0))

    def of_all_sites(self) -> "Measures":
        return Measures(*(values.sum(axis=0) for values in self))._replace(lle=self.lle[0])

    def bounded_by(self, size: float) -> Array:
        """The columns in which every site's excess is finite. The baseline and the ELR may be NaN for lack of rates."""
        return np.asarray((np.abs([self.lar, self.reid, self.lle]) < size).all(axis=(0, 1)))


# A piece counts with its value at its start: just after it, so that a dose whose latency ends there acts.
AT_START = Rule(np.array([1e-9]), np.ones(1), np.array([[0.0], [1.0]]))


@dataclass(frozen=True, eq=False)
class Grid:
    """`edges` has a column for each person, and starts at the age at which that person is known to be alive.

    Unless people are `mortal`, totals are not weighted by survival.
    """

    edges: Array
    rule: Rule
    hazard: Schedule
    mortal: bool = True

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.edges, axis=0)[:, None]

    @cached_property
    def middles(self) -> Array:
        """The mean of each piece's nodes, where rates that are constant within it are looked up."""
        middles: Array = self.edges[:-1, None] + self.lengths * self.rule.nodes.mean()
        return middles

    @cached_property
    def ages(self) -> Array:
        ages: Array = self.edges[:-1, None] + self.lengths * self.rule.nodes[:, None]
        return ages

    @cached_property
    def hazards(self) -> Array:
        return self.hazard.at(self.middles)

    @cached_property
    def years(self) -> Array:
        """The years lived without exposure, as each node's share."""
        alive = np.exp(self.log_surviving(self.hazards)) if self.mortal else 1.0
        lived: Array = alive * self.lengths * self.rule.weights[:, None]
        return lived

    def log_surviving(self, rate: Array) -> Array:
        """Return minus the integral of a rate from the first age to each node."""
        rate = np.broadcast_to(rate, np.broadcast_shapes(rate.shape, self.ages.shape))
        # Within each piece: to each of its nodes, and in the last row to its end.
        if self.lengths.shape[-1] == 1:  # the draws of one person share their lengths, which saves a pass over them
            within: Array = (-self.lengths * self.rule.partial) @ rate
        else:
            within = -self.lengths * (self.rule.partial @ rate)
        to_nodes, to_ends = within[:, :-1], within[:, -1]
        # A rate that explodes within a piece defeats the polynomial, which can then even bring the dead back.
        for piece in np.flatnonzero(to_ends.min(axis=-1) < -_STEEP).tolist():
            whole = to_ends[piece]
            to_nodes[piece] = np.where(whole < -_STEEP, np.clip(to_nodes[piece], whole, 0), to_nodes[piece])
        for piece in range(1, len(to_ends)):  # this is several times faster than np.cumsum down the rows
            to_nodes[piece] += to_ends[piece - 1]
            to_ends[piece] += to_ends[piece - 1]
        return to_nodes

    def total(self, values: Array, factor: Array | float = 1.0) -> Array:
        """The integral of factor x values x survival without exposure, for each column."""
        weights = self.years * factor
        values = np.broadcast_to(values, np.broadcast_shapes(values.shape, weights.shape))
        if weights.shape[-1] == 1:
            total: Array = weights.ravel() @ values.reshape(weights.size, -1)
            return total
        return np.asarray(np.einsum("pkn,pkn->n", weights, values))


def make_grid(
    start: Array,
    end: Array | float | None,
    hazard: Schedule,
    common: Sequence[float] | Array,
    own: Array,
    *,
    annual: bool,
) -> Grid:
    """Cut at the hazard's bands, at the `common` ages, and at each person's `own` (one column a person)."""
    last = max(hazard.starts[-1], own.max(initial=0), start.max(), max(common, default=0))
    # Short bands need fewer nodes each, provided that next to nobody outlives them.
    outliving = np.exp(hazard.cumulative(start.max()) - hazard.cumulative(hazard.starts[-1]))
    fine = np.diff(hazard.starts).max(initial=0) <= 1 and outliving < 1e-3
    cuts = [hazard.starts, common, np.arange(0, last, 5), last + np.append(0, _TAIL) / hazard.values[-1]]
    if not fine:
        cuts.append(np.arange(0, min(last, 150) + 30, 5))
    shared = np.unique(np.concatenate(cuts))
    end = np.maximum(shared[-1] if end is None else end, start)
    if annual:
        shared = np.unique(np.concatenate([hazard.starts, common, np.arange(end.max())]))
    shared = np.append(shared[(shared > start.min()) & (shared < end.max())], end.max())
    # The organs of one exposure all give the same cuts.
    distinct = list({row.tobytes(): row for row in own}.values())
    edges = np.vstack([start, np.broadcast_to(shared[:, None], (len(shared), len(start))), *distinct])
    edges = np.sort(np.clip(edges, start, end), axis=0)
    kept = np.append(True, (np.diff(edges, axis=0) > 0).any(axis=1))
    return Grid(edges[kept] if kept[1:].any() else edges[:2], AT_START if annual else gauss(2 if fine else 4), hazard)


def attributable(grid: Grid, causes: Sequence[Array | None], lars: Sequence[Array]) -> Array:
    """The `Measures` where only the baseline and the LAR have a meaning. The others are 0."""
    stacked = np.zeros((len(lars), len(Measures._fields), max(map(np.size, lars))))
    found = Measures.by_site(stacked)
    for site, (cause, lar) in enumerate(zip(causes, lars, strict=True)):
        found.baseline[site], found.lar[site] = np.nan if cause is None else grid.total(cause), lar
    return stacked


def integrate(grid: Grid, causes: Sequence[Array | None], excesses: Sequence[Array]) -> Array:
    """The `Measures` for each site and column: (sites, measures, columns). Survival carries every site's excess.

    With S and S' the survival without and with the excess x, and m the cause's rate: B = int m S, LAR = int x S,
    REID = int x S', ELR = int (m + x) S' - B and LLE = int (S - S'). B and ELR are NaN without m.
    """
    spared = np.exp(grid.log_surviving(sum(excesses[1:], excesses[0])))  # S' / S
    stacked = np.full((len(excesses), len(Measures._fields), spared.shape[-1]), np.nan)
    found = Measures.by_site(stacked)
    for site, excess in enumerate(excesses):
        found.lar[site], found.reid[site] = grid.total(excess), grid.total(excess * spared)
    lost = np.subtract(1, spared, out=spared)
    found.lle[:] = grid.total(lost)
    for site, cause in enumerate(causes):
        if cause is not None:
            found.baseline[site], found.elr[site] = grid.total(cause), found.reid[site] - grid.total(lost, cause)
    return stacked
