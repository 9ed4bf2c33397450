"""The door to the likelihoods and their search for a caller that has its design in arrays, as a script does.

The parameters have the caller's own names, so every message is in its words.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import Array, Note
from radepi.fitting._deviance import pearson_squares
from radepi.fitting._regression._likelihoods._cox import Cox
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._likelihoods._poisson import Poisson
from radepi.fitting._regression._likelihoods._rates import TermArrays
from radepi.fitting._regression._results._estimation import Estimation, Solved, maximum_notes
from radepi.fitting._regression._search._find import find_maximum
from radepi.fitting._regression._search._runaway import Runaway
from radepi.fitting._regression._search._surface import excess_contours
from radepi.models import EAR_UNIT, Contours, Estimate, Form, Item, TermItems

Columns = Mapping[str, Array]
_WHERE = "the selected records"


class Records(NamedTuple):
    """Records holds the cases and the follow-up of each record.

    Without an `entry`, `time` is the person-years of a Poisson model. With one, it is the exit time of a Cox model.
    `strata` numbers each record's stratum, from 0.
    """

    cases: Array
    time: Array
    entry: Array | None = None
    strata: Array | None = None


@dataclass(frozen=True, eq=False)
class ArrayFit:
    """An ArrayFit is what `fit_arrays` returns. `_rows` are the records that the likelihood has, in its order."""

    _estimation: Estimation
    _records: Records
    _rows: Array

    def _index(self, name: str) -> int:
        return list(self._estimation.maximum.names).index(name)

    @property
    def estimates(self) -> dict[str, float]:
        maximum = self._estimation.maximum
        return dict(zip(maximum.names, maximum.estimates.tolist(), strict=True))

    @property
    def excess_names(self) -> list[str]:
        maximum = self._estimation.maximum
        return list(maximum.names[len(maximum.model.baseline) :])

    @property
    def deviance(self) -> float:
        return max(self._estimation.maximum.solution.point.deviance, 0.0)

    @property
    def is_finite(self) -> bool:
        return not isinstance(self._estimation.maximum, Runaway)

    @property
    def notes(self) -> tuple[Note, ...]:
        return (*self._estimation.solved.notes, *self._estimation.remarks)

    @property
    def covariance(self) -> pd.DataFrame | None:
        """Return the covariance of all parameters. None on the edge, or without a finite maximum."""
        maximum = self._estimation.maximum
        if maximum.covariance is None:
            return None
        return pd.DataFrame(maximum.covariance, maximum.names, maximum.names)

    def standard_error(self, name: str) -> float | None:
        """Return a parameter's standard error, or None if it has none, as when it is held."""
        covariance = self._estimation.maximum.covariance
        index = self._index(name)
        if covariance is None or not covariance[index, index]:
            return None
        return float(np.sqrt(covariance[index, index]))

    def score_statistic(self, name: str) -> float | None:
        """Return Rao's z for a parameter that is held. None if the data could not estimate it."""
        return self._estimation.maximum.score_statistic(self._index(name))

    def interval(self, name: str, level: float) -> Estimate:
        """Return one parameter with its profile limits."""
        return self._estimation.interval(self._index(name), level)

    def fitted_cases(self) -> Array:
        """Return a row of each record's expected cases, and a row of the part of them that is background."""
        fitted = np.zeros((2, len(self._records.cases)))
        fitted[:, self._rows] = self._estimation.maximum.fitted
        return fitted

    @property
    def pearson(self) -> float:
        """Return Pearson's chi-square."""
        return float(pearson_squares(self._records.cases[self._rows], self._estimation.maximum.fitted[0]).sum())

    def excess(self) -> tuple[Array, Array | None, Contours | None]:
        """Return the estimates of the excess, their covariance and their contours. They must be finite."""
        maximum = self._estimation.finite(_WHERE)
        of_excess = slice(len(maximum.model.baseline), None)
        covariance = None if maximum.covariance is None else maximum.covariance[of_excess, of_excess]
        return maximum.theta[of_excess], covariance, excess_contours(maximum, 1.0)


def _poisson_rows(records: Records) -> tuple[Array, Callable[..., Likelihood]]:
    """Return the records of the strata that have a case, in order of stratum; and a maker of their likelihood."""
    rows = np.arange(len(records.cases))
    starts = None
    if records.strata is not None:
        has_case = np.bincount(records.strata, records.cases) > 0
        rows = np.argsort(records.strata, kind="stable")
        rows = rows[has_case[records.strata[rows]]]
        starts = np.flatnonzero(np.diff(records.strata[rows], prepend=-1))
    return rows, partial(Poisson, cases=records.cases[rows], person_years=records.time[rows], strata=starts)


def _cox_rows(records: Records, entry: Array) -> tuple[Array, Callable[..., Likelihood]]:
    """Return the records that are in a risk set, and a maker of their likelihood."""
    # Only the order of the times counts, so each stratum can have a stretch of ranks to itself.
    times, ranks = np.unique([entry, records.time], return_inverse=True)
    strata = 0 if records.strata is None else records.strata
    entries, exits = ranks.reshape(2, -1) + len(times) * strata
    # There is a set for each stratum and time of a case. A record is in those after its entry, up to its exit.
    sets = np.unique(exits[records.cases > 0])
    first = np.searchsorted(sets, entries, side="right")
    end = np.searchsorted(sets, exits, side="right")
    rows = np.flatnonzero(first < end)
    return rows, partial(Cox, cases=records.cases[rows] > 0, first=first[rows], end=end[rows], efron=False)


def fit_arrays(
    records: Records,
    baseline: Columns,
    terms: Mapping[str, Sequence[Columns]],
    scale: str,
    combine: str,
    fixed: Mapping[str, float],
    start: Mapping[str, float],
) -> ArrayFit:
    """Fit a Poisson model, or a Cox model with Breslow's ties. An EAR is per unit of the records' person-years.

    Each of the `terms` has its linear, its log-linear and its product-linear items, by the names of their parameters.
    """
    if records.entry is None:
        rows, make_likelihood = _poisson_rows(records)
    else:
        rows, make_likelihood = _cox_rows(records, records.entry)

    def stacked(columns: Columns) -> Array:
        return np.array([values[rows] for values in columns.values()]).reshape(len(columns), len(rows))

    parts = []
    arrays = []
    for name, term in terms.items():
        items = [tuple(Item(parameter) for parameter in part) for part in term]
        parts.append(TermItems(name, *items))
        linear, exp, times = (stacked(part) for part in term)
        if scale == "ear":  # the likelihood's own EAR is per 10,000 person-years
            linear = linear / EAR_UNIT
        arrays.append(TermArrays(linear, exp, times))
    design = stacked(baseline)
    if records.entry is not None:  # only differences within a set count
        design = design - design.mean(axis=1, keepdims=True)
    form = Form(tuple(parts), combine) if parts else None
    model = make_likelihood(baseline=design, form=form, terms=arrays, additive=scale == "ear")
    names = list(baseline)
    if form:
        names += form.roles

    def solve(known: Sequence[Array]) -> Solved:
        maximum = find_maximum(model, names, fixed, _WHERE, start=start, known=known)
        return Solved(maximum, maximum_notes(maximum))

    return ArrayFit(Estimation(solve), records, rows)
