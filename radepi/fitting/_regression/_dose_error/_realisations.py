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
from radepi.fitting._regression._search._solver import maximise

_BLOCK = 25  # realisations that go to a worker together


@dataclass(frozen=True, eq=False)
class RealisationLikelihoods:
    """Each is built when it is asked for, so that only the doses themselves are kept. `design` is on the mean dose."""

    design: Design[Rows, Likelihood]
    realised: Realised

    @classmethod
    def of(cls, design: Design[Rows, Likelihood], realised: Realised) -> RealisationLikelihoods:
        # A worker needs neither the other columns nor the other realisations.
        table = design.table
        needed = dict.fromkeys([*design.columns, *(name for name in table.columns if name.endswith(("_from", "_to")))])
        slim = Rows(table.to_frame(list(needed)), table.provenance)
        return cls(replace(design, table=slim, realised=None), realised)

    def __len__(self) -> int:
        return len(self.realised.realisations)

    def part(self, which: Sequence[int]) -> RealisationLikelihoods:
        return replace(self, realised=replace(self.realised, realisations=self.realised.realisations.part(which)))

    def likelihood(self, index: int) -> Likelihood:
        design, values = self.design, self.realised.values(index)
        table, model = design.table.with_values(values), design.likelihood
        if model.form:
            model = replace(model, terms=term_arrays(model.form, table, design.levels, design.rows))
        if design.formula and values.keys() & design.formula.columns.values():
            terms, _ = design.formula.terms(table, [])
            own = {name: terms[name][design.rows] for name in design.baseline_names}
            baseline = stacked(table, own, design.rows, len(model.cases))
            centre = baseline.mean(axis=1, keepdims=True) if model.conditioned else 0
            model = replace(model, baseline=baseline - centre)
        return model


class Fits(NamedTuple):
    """A row for each realisation. Where it has no ordinary maximum, its `information` is NaN."""

    deviances: Array
    thetas: Array
    information: Array

    @property
    def regular(self) -> Array:
        return np.asarray(np.isfinite(self.information).all(axis=(1, 2)))


def _fit_block(members: RealisationLikelihoods, start: Array, free: Array, _: np.random.Generator, size: int) -> Array:
    """The deviance, the parameters and the observed information of each."""
    found = np.full((size, 1 + len(start) + len(start) ** 2), np.nan)
    for index, row in enumerate(found):
        if (solution := maximise(members.likelihood(index), start, free, 1e-11)) is None:
            row[0] = np.inf
            continue
        row[0], row[1 : 1 + len(start)] = solution.point.deviance, solution.theta
        positive = not free.any() or scaled_eigen(solution.point.observed[np.ix_(free, free)])[0][0] > 1e-12
        if solution.status == "converged" and not solution.at_edge and positive:
            row[1 + len(start) :] = solution.point.observed.ravel()
    return found


def fit_members(members: RealisationLikelihoods, start: Array, free: Array, spec: Specification) -> Fits:
    blocks = [range(first, min(first + _BLOCK, len(members))) for first in range(0, len(members), _BLOCK)]
    tasks = [partial(_fit_block, members.part(block), start, free) for block in blocks]
    found = run_replicates(
        tasks, len(members), seed=0, chunk=_BLOCK, what="realisations", jobs=spec.jobs, scheduler=spec.scheduler
    )
    size = len(start)
    return Fits(found[:, 0], found[:, 1 : 1 + size], found[:, 1 + size :].reshape(len(found), size, size))


def weights_of(deviances: Array) -> Array:
    """In proportion to the likelihoods."""
    weights = np.exp((deviances.min() - deviances) / 2)
    return np.asarray(weights / weights.sum())
