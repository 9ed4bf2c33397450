"""Redrawing a matrix, for the bootstrap."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from radepi._core import Array, Note, note
from radepi.datasets import RateMatrix, radiogenic_matrix
from radepi.fitting._power_law._criteria import grid_rates
from radepi.fitting._power_law._variance import cell_variance, standard_deviations

# Takes a generator and a number of replicates, and returns a row of rates for each, with a column for each cell.
Draw = Callable[[np.random.Generator, int], Array]

# Enough to share out NumPy's overhead, while the arrays stay small. The random streams depend on this number.
_CELLS_IN_A_CHUNK = 60_000


@dataclass(frozen=True, eq=False)
class Resampler:
    """A Resampler redraws the cells of a `matrix` that are in the `mask`. The other observed cells stay 0.

    `draw` gives the rates of the matrix. For a radiogenic matrix with counts it gives those of the exposed instead, and
    `draw_baseline` gives those of the unexposed. The `notes` say how the draws are made.
    """

    matrix: RateMatrix
    mask: Array
    notes: tuple[Note, ...]
    draw: Draw
    draw_baseline: Draw | None = None

    @property
    def chunk(self) -> int:
        """Return how many replicates to draw at once."""
        return max(1, _CELLS_IN_A_CHUNK // self.mask.size)

    def rates(self, rng: np.random.Generator, size: int) -> Array:
        """Return a stack of redrawn grids of rates, with 0 for what was not observed."""
        drawn = self.draw(rng, size)
        if self.draw_baseline:
            drawn = (drawn - self.draw_baseline(rng, size)) / self.matrix.mean_dose
        rates = np.zeros((size, *self.mask.shape))
        rates[:, self.mask] = drawn
        return rates

    def matrices(self, rng: np.random.Generator, size: int) -> Iterator[RateMatrix]:
        """Yield the same draws as whole matrices, with any counts to match."""
        matrix = self.matrix
        drawn = self.draw(rng, size)
        if self.draw_baseline and matrix.exposed and matrix.baseline:
            for exposed_rates, baseline_rates in zip(drawn, self.draw_baseline(rng, size), strict=True):
                baseline = self._with_rates(matrix.baseline, baseline_rates)
                exposed = self._with_rates(matrix.exposed, exposed_rates)
                yield radiogenic_matrix(baseline, exposed)
        else:
            for rates in drawn:
                yield self._with_rates(matrix, rates)

    def _with_rates(self, matrix: RateMatrix, drawn: Array) -> RateMatrix:
        """Return a matrix with drawn rates in the cells of the mask, and with the cases that would give them."""
        rates = matrix.rates.copy()
        rates[self.mask] = drawn
        if matrix.person_years is None:
            return replace(matrix, rates=rates)
        cases = np.round(np.nan_to_num(rates) * matrix.person_years)
        return replace(matrix, rates=rates, cases=cases)


def resampler(matrix: RateMatrix) -> Resampler:
    """Return the way to redraw a matrix: from its counts if it has them, and otherwise from its scatter."""
    groups = [matrix.exposed, matrix.baseline] if matrix.group == "radiogenic" else [matrix]
    rates_and_years = []
    for group in groups:
        if group is None or group.person_years is None:
            return _from_scatter(matrix)
        rates_and_years.append((group.rates, group.person_years))
    return _from_counts(matrix, rates_and_years)


def _from_counts(matrix: RateMatrix, rates_and_years: list[tuple[Array, Array]]) -> Resampler:
    """Redraw the counts of one group, or of the exposed and then the unexposed."""
    has_cases = np.any([rates > 0 for rates, _ in rates_and_years], axis=0)  # a count of 0 is always redrawn as 0
    mask = matrix.observed & has_cases
    draws = [_poisson(rates[mask], years[mask]) for rates, years in rates_and_years]
    text = "Bootstrap: each count is redrawn from a Poisson distribution around itself."
    return Resampler(matrix, mask, (note("bootstrap", text),), *draws)


def _from_scatter(matrix: RateMatrix) -> Resampler:
    """Redraw the non-zero rates of a matrix without counts, so that they scatter as its cells do."""
    mask = matrix.observed & (matrix.rates != 0)
    rates = matrix.rates[mask]
    variance = cell_variance(matrix)
    sd = standard_deviations(matrix, variance)[mask]
    if matrix.group == "radiogenic":
        text = "Bootstrap without counts: each non-zero cell gets normal noise, with variances scaled to the scatter."
        draw = _normal(rates, sd)
    else:
        text = "Bootstrap without counts: each rate is redrawn as Poisson, with person-years scaled to the scatter."
        # A Poisson rate has sd^2 = rate / person-years, so these person-years give the fitted rates those SDs.
        years = grid_rates(matrix, variance.baseline)[mask] / sd**2
        draw = _poisson(rates, years)
    return Resampler(matrix, mask, (note("bootstrap", text), *variance.notes), draw)


def _poisson(rates: Array, years: Array) -> Draw:
    """Return the draw of Poisson counts with the means rates x years, as rates again."""
    return lambda rng, size: rng.poisson(rates * years, (size, len(rates))) / years


def _normal(rates: Array, sd: Array) -> Draw:
    return lambda rng, size: rng.normal(rates, sd, (size, len(sd)))
