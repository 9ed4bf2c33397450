"""The likelihood of each realisation, and its own maximum."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from radepi._core import Array, run_replicates
from radepi.datasets import Rows
from radepi.fitting._algebra import scaled_eigen
from radepi.fitting._regression._designs._design import Design, Realised, Specification, stacked
from radepi.fitting._regression._designs._excess import term_arrays
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._search._solver import Solution, maximise

_BLOCK = 25  # realisations that go to a worker together
_SINGULAR = 1e-12  # an information whose least scaled eigenvalue is under this cannot be inverted


@dataclass(frozen=True, eq=False)
class RealisationLikelihoods:
    """RealisationLikelihoods gives the likelihood of each realisation. `design` is that on the mean dose.

    Each is built when it is asked for, so that only the doses themselves are kept.
    """

    design: Design[Rows, Likelihood]
    realised: Realised

    @classmethod
    def of(cls, design: Design[Rows, Likelihood], realised: Realised) -> RealisationLikelihoods:
        """Return them with a slim design. A worker needs neither the other columns nor the other realisations."""
        table = design.table
        band_ends = [name for name in table.columns if name.endswith(("_from", "_to"))]
        needed = list(dict.fromkeys([*design.columns, *band_ends]))
        slim = Rows(table.to_frame(needed), table.provenance)
        return cls(replace(design, table=slim, realised=None), realised)

    def __len__(self) -> int:
        return len(self.realised.realisations)

    def part(self, which: Sequence[int]) -> RealisationLikelihoods:
        """Return those of some of the realisations."""
        return replace(self, realised=replace(self.realised, realisations=self.realised.realisations.part(which)))

    def likelihood(self, index: int) -> Likelihood:
        """Return the likelihood with one realisation's doses, in the excess and in the baseline."""
        design = self.design
        doses = self.realised.values(index)
        table = design.table.with_values(doses)
        model = design.likelihood
        if model.form:
            model = replace(model, terms=term_arrays(model.form, table, design.levels, design.rows))
        if design.formula and doses.keys() & design.formula.columns.values():
            terms, _ = design.formula.terms(table, [])
            kept = {name: terms[name][design.rows] for name in design.baseline_names}
            baseline = stacked(table, kept, design.rows, len(model.cases))
            # Strata or sets take up any constant, and centring keeps the rates from overflowing.
            centre = baseline.mean(axis=1, keepdims=True) if model.conditioned else 0
            model = replace(model, baseline=baseline - centre)
        return model


class Fits(NamedTuple):
    """Fits has a row for each realisation's own fit. Without an ordinary maximum, its `information` is NaN."""

    deviances: Array
    thetas: Array
    information: Array

    @property
    def regular(self) -> Array:
        """Return a mask of the fits that have an ordinary maximum."""
        return np.asarray(np.isfinite(self.information).all(axis=(1, 2)))

    def part(self, which: Array) -> Fits:
        """Return some of the fits, by a mask or by their positions."""
        return Fits(self.deviances[which], self.thetas[which], self.information[which])


def _is_ordinary(solution: Solution, free: Array) -> bool:
    """Return whether a climb ended at a maximum that has a normal approximation."""
    is_curved = not free.any() or scaled_eigen(solution.point.observed[np.ix_(free, free)])[0][0] > _SINGULAR
    return bool(solution.status == "converged" and not solution.at_edge and is_curved)


def _fit_block(members: RealisationLikelihoods, start: Array, free: Array, _: np.random.Generator, size: int) -> Array:
    """Return a row for each realisation: its deviance, its parameters, and its observed information laid flat."""
    count = len(start)
    rows = np.full((size, 1 + count + count**2), np.nan)
    for index, row in enumerate(rows):
        solution = maximise(members.likelihood(index), start, free, 1e-11)
        if solution is None:
            row[0] = np.inf
            continue
        row[0] = solution.point.deviance
        row[1 : 1 + count] = solution.theta
        if _is_ordinary(solution, free):
            row[1 + count :] = solution.point.observed.ravel()
    return rows


def fit_members(members: RealisationLikelihoods, start: Array, free: Array, spec: Specification) -> Fits:
    """Return the fit to each realisation, from as many workers as the specification asks for."""
    blocks = [range(first, min(first + _BLOCK, len(members))) for first in range(0, len(members), _BLOCK)]
    tasks = [partial(_fit_block, members.part(block), start, free) for block in blocks]
    rows = run_replicates(
        tasks, len(members), seed=0, chunk=_BLOCK, what="realisations", jobs=spec.jobs, scheduler=spec.scheduler
    )
    size = len(start)
    return Fits(rows[:, 0], rows[:, 1 : 1 + size], rows[:, 1 + size :].reshape(len(rows), size, size))


def weights_of(deviances: Array) -> Array:
    """Return weights in proportion to the likelihoods, exp(-deviance / 2), that sum to 1."""
    weights = np.exp((deviances.min() - deviances) / 2)
    return np.asarray(weights / weights.sum())
