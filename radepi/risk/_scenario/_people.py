"""This module groups a file's rows of doses into people, and turns blocks of those people into arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import LIMITS, Array, check_limit
from radepi.datasets import is_by_id, median_doses
from radepi.models import WHOLE_BODY, organ_name
from radepi.risk._scenario._doses import Doses

_MOST_CELLS = 2_000_000  # doses times people in one block


class _Columns(NamedTuple):
    """_Columns hold a value for each row of a file. Their meanings are those in `Doses`."""

    ages: Array
    doses: Array
    years: Array
    chronic: Array


@dataclass(frozen=True, eq=False)
class People:
    """People are those whose doses a file lists, with one of its `rows` for each dose.

    `person` numbers the person of each row, from 0 and in order of appearance. `factor` multiplies all doses.
    """

    rows: pd.DataFrame
    person: Array
    factor: float = 1.0

    @classmethod
    def of(cls, rows: pd.DataFrame) -> People:
        """Return the people of these rows. Without ids, each row is a person."""
        if is_by_id(rows):
            return cls(rows, pd.factorize(rows["id"])[0])
        return cls(rows, np.arange(len(rows)))

    @cached_property
    def first_rows(self) -> pd.DataFrame:
        """Return each person's first row, which has what is said of the person as against each dose."""
        _, firsts = np.unique(self.person, return_index=True)
        return self.rows.iloc[firsts]

    @cached_property
    def first_ages(self) -> Array:
        """Return each person's age at the first dose."""
        return np.asarray(pd.Series(self._column("exposure_age")).groupby(self.person).min())

    @cached_property
    def labels(self) -> list[str]:
        """Return the organs, as they were spelled."""
        if "organ" not in self.rows:
            return [WHOLE_BODY]
        return list(pd.unique(self.rows["organ"]))

    @cached_property
    def _organs(self) -> tuple[Array, Array]:
        """Return a code for each row's organ, and the codes' names. Several spellings can have one code."""
        names, code_of_label = np.unique([organ_name(label) for label in self.labels], return_inverse=True)
        if "organ" in self.rows:
            label_of_row, _ = pd.factorize(self.rows["organ"])
        else:
            label_of_row = np.zeros(len(self.rows), int)
        return code_of_label[label_of_row], names

    def _column(self, name: str) -> Array:
        """Return a column as numbers, or zeros if the file lacks it."""
        if name not in self.rows:
            return np.zeros(len(self.rows))
        return np.asarray(self.rows[name], float)

    def have(self, organs: Sequence[str]) -> Array:
        """Return whether each person has a row for any of these organs."""
        codes, names = self._organs
        return np.bincount(self.person, np.isin(names, organs)[codes]) > 0

    @cached_property
    def _columns(self) -> _Columns:
        years = self._column("duration")
        return _Columns(
            ages=self._column("exposure_age"),
            doses=self.factor * median_doses(self.rows),
            years=years,
            chronic=(self._column("chronic") > 0) | (years > 0),
        )

    @cached_property
    def _slots(self) -> Array:
        """Return a number for each dose. Doses of different people that have one number share a row in a block.

        slot = kind x the longest history allowed + place. The kind is 2 x the organ's code, plus 1 if the dose is
        protracted. The place counts the person's earlier doses of that kind.
        """
        ages = self._columns.ages
        organ_codes, _ = self._organs
        kinds = 2 * organ_codes + (self._columns.years > 0)
        # In this order each person's doses of one kind form a run, and a place is the distance from the run's start.
        order = np.lexsort([ages, kinds, self.person])
        starts_run = np.append(True, (np.diff(self.person[order]) != 0) | (np.diff(kinds[order]) != 0))
        places = np.zeros(len(ages), int)
        places[order] = np.arange(len(ages)) - np.flatnonzero(starts_run)[np.cumsum(starts_run) - 1]
        check_limit("doses in a history", np.bincount(self.person).max(), "Add up the doses of each year.")
        return np.asarray(kinds * LIMITS["doses in a history"] + places)

    @cached_property
    def _by_person(self) -> tuple[Array, Array]:
        """Return the rows in order of people, and where each person's start in that order."""
        order = np.argsort(self.person, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(self.person)))
        return order, starts

    def rows_of(self, people: Array) -> tuple[Array, Array]:
        """Return these people's rows, and for each row its person's place among them."""
        order, starts = self._by_person
        counts = starts[people + 1] - starts[people]
        columns = np.repeat(np.arange(len(people)), counts)
        # A person's shift is where their rows start in `order`, less where they start in the result.
        shifts = starts[people] - np.cumsum(counts) + counts
        return order[np.arange(counts.sum()) + shifts[columns]], columns

    def blocks(self, people: Array) -> Iterator[tuple[Array, Doses]]:
        """Yield these people a block at a time, with the block's doses."""
        _, starts = self._by_person
        # People whose numbers of doses are within a factor of 2 go together, so that few cells are empty.
        sizes = np.ceil(np.log2(np.diff(starts)[people]))
        for size in np.unique(sizes):
            alike = people[sizes == size]
            alike = alike[np.argsort(self.first_ages[alike], kind="stable")]  # so that neighbours share a grid
            slot_count = len(np.unique(self._slots[self.rows_of(alike)[0]]))
            step = max(1, _MOST_CELLS // slot_count)
            for start in range(0, len(alike), step):
                block = alike[start : start + step]
                yield block, self.doses_of(block)

    def doses_of(self, people: Array) -> Doses:
        """Return these people's doses. Someone who lacks a row has a dose of 0 in it, at their first age."""
        rows, columns = self.rows_of(people)
        slots, places = np.unique(self._slots[rows], return_inverse=True)

        shape = (len(slots), len(people))
        ages, doses, years, chronic = (np.zeros(shape, values.dtype) for values in self._columns)
        ages[:] = self.first_ages[people]
        for array, values in zip((ages, doses, years, chronic), self._columns, strict=True):
            array[places, columns] = values[rows]

        _, organ_names = self._organs
        organ_codes = slots // LIMITS["doses in a history"] // 2  # this undoes the numbering of `_slots`
        return Doses(ages, doses, years, chronic, organ_names[organ_codes], np.arange(len(slots)))
