"""A file's rows of doses as people, and blocks of those people as arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from radepi._core import LIMITS, Array, check_limit
from radepi.datasets import is_by_id, median_doses
from radepi.models import WHOLE_BODY, organ_name
from radepi.risk._scenario._doses import Doses

_MOST_CELLS = 2_000_000  # doses times people in one block


@dataclass(frozen=True, eq=False)
class People:
    """`person` numbers the person of each row, from 0 and in order of appearance. `factor` multiplies all doses."""

    rows: pd.DataFrame
    person: Array
    factor: float = 1.0

    @classmethod
    def of(cls, rows: pd.DataFrame) -> People:
        return cls(rows, pd.factorize(rows["id"])[0] if is_by_id(rows) else np.arange(len(rows)))

    @cached_property
    def first_rows(self) -> pd.DataFrame:
        """What is said of each person, as against each dose."""
        return self.rows.iloc[np.unique(self.person, return_index=True)[1]]

    @cached_property
    def first_ages(self) -> Array:
        return np.asarray(pd.Series(self._column("exposure_age")).groupby(self.person).min())

    @cached_property
    def labels(self) -> list[str]:
        """The organs, as they were spelled."""
        return list(pd.unique(self.rows["organ"])) if "organ" in self.rows else [WHOLE_BODY]

    @cached_property
    def _organs(self) -> tuple[Array, Array]:
        """A code for each row's, and their names."""
        names, codes = np.unique(list(map(organ_name, self.labels)), return_inverse=True)
        spelled = pd.factorize(self.rows["organ"])[0] if "organ" in self.rows else np.zeros(len(self.rows), int)
        return codes[spelled], names

    def _column(self, name: str) -> Array:
        return np.asarray(self.rows[name], float) if name in self.rows else np.zeros(len(self.rows))

    def have(self, organs: Sequence[str]) -> Array:
        """Whether each person has a row for any of these."""
        codes, names = self._organs
        return np.bincount(self.person, np.isin(names, organs)[codes]) > 0

    @cached_property
    def _values(self) -> tuple[Array, ...]:
        years = self._column("duration")
        return (
            self._column("exposure_age"),
            self.factor * median_doses(self.rows),
            years,
            (self._column("chronic") > 0) | (years > 0),
        )

    @cached_property
    def _slots(self) -> Array:
        """Each dose's row in a block: by its organ, whether it is protracted, and its place by age among such doses."""
        ages, _, years, _ = self._values
        kinds = 2 * self._organs[0] + (years > 0)
        order, places = np.lexsort([ages, kinds, self.person]), np.zeros(len(ages), int)
        new = np.append(True, (np.diff(self.person[order]) != 0) | (np.diff(kinds[order]) != 0))
        places[order] = np.arange(len(ages)) - np.flatnonzero(new)[np.cumsum(new) - 1]
        check_limit("doses in a history", np.bincount(self.person).max(), "Add up the doses of each year.")
        return np.asarray(kinds * LIMITS["doses in a history"] + places)

    @cached_property
    def _by_person(self) -> tuple[Array, Array]:
        """The rows in order of people, and where each person's start."""
        return np.argsort(self.person, kind="stable"), np.append(0, np.cumsum(np.bincount(self.person)))

    def rows_of(self, people: Array) -> tuple[Array, Array]:
        """Their rows, and for each its person's place among them."""
        order, starts = self._by_person
        counts = starts[people + 1] - starts[people]
        columns = np.repeat(np.arange(len(people)), counts)
        return order[np.arange(counts.sum()) + (starts[people] - np.cumsum(counts) + counts)[columns]], columns

    def blocks(self, people: Array) -> Iterator[tuple[Array, Doses]]:
        """People with about as many doses go together; in order of age, so that neighbours share a grid."""
        sizes = np.ceil(np.log2(np.diff(self._by_person[1])[people]))
        for size in np.unique(sizes):
            alike = people[sizes == size]
            alike = alike[np.argsort(self.first_ages[alike], kind="stable")]
            step = max(1, _MOST_CELLS // len(np.unique(self._slots[self.rows_of(alike)[0]])))
            for start in range(0, len(alike), step):
                yield alike[start : start + step], self.doses_of(alike[start : start + step])

    def doses_of(self, people: Array) -> Doses:
        """Someone who lacks a row has a dose of 0 in it, at their first age."""
        rows, columns = self.rows_of(people)
        slots, places = np.unique(self._slots[rows], return_inverse=True)
        ages, doses, years, chronic = (np.zeros((len(slots), len(people)), each.dtype) for each in self._values)
        ages[:] = self.first_ages[people]
        for array, values in zip((ages, doses, years, chronic), self._values, strict=True):
            array[places, columns] = values[rows]
        organs = self._organs[1][slots // LIMITS["doses in a history"] // 2]
        return Doses(ages, doses, years, chronic, organs, np.arange(len(slots)))
