"""This module is the one lifetime integrator.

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
_STEEP = 1.0  # the integral of a rate over one piece, above which the polynomial through the nodes is not trusted
_LONGEST_PIECE = 5  # years, except in the far tail


class Measures(NamedTuple):
    """Measures hold an array for each measure of lifetime risk, as `integrate` defines them.

    `lle` belongs to all sites together, so in an array by site each holds the same.
    """

    baseline: Array
    lar: Array
    reid: Array
    elr: Array
    lle: Array

    @classmethod
    def by_site(cls, stacked: Array) -> "Measures":
        """Return views of an array of (sites, measures, ...). Writing to them fills that array."""
        return cls(*np.moveaxis(stacked, 1, 0))

    def of_all_sites(self) -> "Measures":
        """Return the sums over the sites. The life lost is already that of all sites."""
        sums = Measures(*(values.sum(axis=0) for values in self))
        return sums._replace(lle=self.lle[0])

    def bounded_by(self, size: float) -> Array:
        """Return the columns in which every site's LAR, REID and life lost are within this size."""
        # The baseline and the ELR are left out, since they may be NaN for lack of rates.
        return np.asarray((np.abs([self.lar, self.reid, self.lle]) < size).all(axis=(0, 1)))


# A piece counts with its value at its start: just after it, so that a dose whose latency ends there acts.
AT_START = Rule(np.array([1e-9]), np.ones(1), np.array([[0.0], [1.0]]))


@dataclass(frozen=True, eq=False)
class Grid:
    """A Grid holds the pieces of age over which rates are integrated, and the survival without exposure.

    Attributes
    ----------
    edges
        The ends of the pieces, with a column for each person. It starts where that person is known to be alive.
    rule
        The quadrature within each piece.
    hazard
        The rate at which people leave without exposure.
    mortal
        Whether totals are weighted by survival.
    """

    edges: Array
    rule: Rule
    hazard: Schedule
    mortal: bool = True

    @cached_property
    def lengths(self) -> Array:
        """Return the years in each piece."""
        return np.diff(self.edges, axis=0)[:, None]

    @cached_property
    def middles(self) -> Array:
        """Return the mean of each piece's nodes, where rates that are constant within it are looked up."""
        middles: Array = self.edges[:-1, None] + self.lengths * self.rule.nodes.mean()
        return middles

    @cached_property
    def ages(self) -> Array:
        """Return the age at each node."""
        ages: Array = self.edges[:-1, None] + self.lengths * self.rule.nodes[:, None]
        return ages

    @cached_property
    def hazards(self) -> Array:
        """Return the hazard within each piece."""
        return self.hazard.at(self.middles)

    @cached_property
    def years(self) -> Array:
        """Return the years lived without exposure, as each node's share."""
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
        to_nodes = within[:, :-1]
        to_ends = within[:, -1]
        # A rate that explodes within a piece defeats the polynomial, which can then even bring the dead back.
        for piece in np.flatnonzero(to_ends.min(axis=-1) < -_STEEP).tolist():
            whole = to_ends[piece]
            to_nodes[piece] = np.where(whole < -_STEEP, np.clip(to_nodes[piece], whole, 0), to_nodes[piece])
        # Add all the earlier pieces. This loop is several times faster than np.cumsum down the rows.
        for piece in range(1, len(to_ends)):
            to_nodes[piece] += to_ends[piece - 1]
            to_ends[piece] += to_ends[piece - 1]
        return to_nodes

    def total(self, values: Array, factor: Array | float = 1.0) -> Array:
        """Return the integral of factor x values x survival without exposure, for each column."""
        weights = self.years * factor
        values = np.broadcast_to(values, np.broadcast_shapes(values.shape, weights.shape))
        if weights.shape[-1] == 1:  # the draws of one person share their weights, so one product serves all
            total: Array = weights.ravel() @ values.reshape(weights.size, -1)
            return total
        return np.asarray(np.einsum("pkn,pkn->n", weights, values))


def make_grid(
    start: Array,
    end: Array | float | None,
    hazard: Schedule,
    common: Sequence[float] | Array,
    personal: Array,
    *,
    annual: bool,
) -> Grid:
    """Return a grid that is cut at the hazard's bands, at the `common` ages, and at each person's own.

    `personal` has a column for each person. Without an `end`, the grid goes on until next to nobody is left. An
    `annual` grid is cut at every whole age, and takes each piece at its start.
    """
    last_cut = max(hazard.starts[-1], personal.max(initial=0), start.max(), max(common, default=0))
    is_fine = _has_fine_bands(hazard, start)
    shared = _shared_cuts(hazard, common, last_cut, is_fine=is_fine)
    end = np.maximum(shared[-1] if end is None else end, start)
    if annual:
        shared = np.unique(np.concatenate([hazard.starts, common, np.arange(end.max())]))
        rule = AT_START
    elif is_fine:
        rule = gauss(2)
    else:
        rule = gauss(4)
    return Grid(_edges(start, end, shared, personal), rule, hazard)


def _has_fine_bands(hazard: Schedule, start: Array) -> bool:
    """Return whether fewer nodes will do: no band is over a year long, and next to nobody reaches the open one."""
    outliving = np.exp(hazard.cumulative(start.max()) - hazard.cumulative(hazard.starts[-1]))
    return bool(np.diff(hazard.starts).max(initial=0) <= 1 and outliving < 1e-3)


def _shared_cuts(hazard: Schedule, common: Sequence[float] | Array, last_cut: float, *, is_fine: bool) -> Array:
    """Return the ages at which everyone's grid is cut, out to the end of the tail that follows the `last_cut`."""
    tail = last_cut + np.append(0, _TAIL) / hazard.values[-1]  # the mean survival at a constant rate is 1 / rate
    cuts = [hazard.starts, common, np.arange(0, last_cut, _LONGEST_PIECE), tail]
    if not is_fine:
        # Many may live into the tail, so as a rule of thumb its first 30 years get short pieces too.
        cuts.append(np.arange(0, min(last_cut, 150) + 30, _LONGEST_PIECE))
    return np.unique(np.concatenate(cuts))


def _edges(start: Array, end: Array, shared: Array, personal: Array) -> Array:
    """Return each person's cuts in order. All have as many, so a piece can be empty for some of them."""
    shared = np.append(shared[(shared > start.min()) & (shared < end.max())], end.max())
    # The organs of one exposure all give the same cuts.
    distinct = list({row.tobytes(): row for row in personal}.values())
    edges = np.vstack([start, np.broadcast_to(shared[:, None], (len(shared), len(start))), *distinct])
    edges = np.sort(np.clip(edges, start, end), axis=0)
    has_length = (np.diff(edges, axis=0) > 0).any(axis=1)
    if not has_length.any():  # one empty piece is kept, so that every integral is 0
        return edges[:2]
    return np.asarray(edges[np.append(True, has_length)])


def attributable(grid: Grid, causes: Sequence[Array | None], lars: Sequence[Array]) -> Array:
    """Return the `Measures`, stacked, where only the baseline and the LAR have a meaning. The others are 0."""
    columns = max(np.size(lar) for lar in lars)
    stacked = np.zeros((len(lars), len(Measures._fields), columns))
    measures = Measures.by_site(stacked)
    for site, (cause, lar) in enumerate(zip(causes, lars, strict=True)):
        measures.baseline[site] = np.nan if cause is None else grid.total(cause)
        measures.lar[site] = lar
    return stacked


def integrate(grid: Grid, causes: Sequence[Array | None], excesses: Sequence[Array]) -> Array:
    """Return the `Measures` as (sites, measures, columns). Survival carries every site's excess.

    With S and S' the survival without and with the excess x, and m the cause's rate: B = int m S, LAR = int x S,
    REID = int x S', ELR = int (m + x) S' - B and LLE = int (S - S'). B and ELR are NaN without m.
    """
    spared = np.exp(grid.log_surviving(sum(excesses[1:], excesses[0])))  # S' / S
    stacked = np.full((len(excesses), len(Measures._fields), spared.shape[-1]), np.nan)
    measures = Measures.by_site(stacked)
    for site, excess in enumerate(excesses):
        measures.lar[site] = grid.total(excess)
        measures.reid[site] = grid.total(excess * spared)
    lost = np.subtract(1, spared, out=spared)  # (S - S') / S, written over an array that is no longer needed
    measures.lle[:] = grid.total(lost)
    for site, cause in enumerate(causes):
        if cause is not None:
            measures.baseline[site] = grid.total(cause)
            measures.elr[site] = measures.reid[site] - grid.total(lost, cause)  # ELR = REID - int m (S - S')
    return stacked
