"""A sheet of rates, counts or a life table, as a statistical office publishes it."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, listing, note, warn
from radepi._files import is_total, key, rename
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.datasets._readers._offices._ages import tidy_ages
from radepi.datasets._readers._offices._label_columns import drop_prefixes, fill_down, split_joined
from radepi.datasets._readers._offices._multiples import find_multiples
from radepi.datasets._readers._offices._periods import years_per_person
from radepi.datasets._readers._offices._reshape import spread, unfold, unstack, with_sections
from radepi.datasets._readers._offices._roles import UNKNOWN_AGE, find_roles, has_usual_name
from radepi.datasets._readers._rates._hmd import is_hmd
from radepi.datasets._readers._totals import check_closing_total
from radepi.datasets._readers._words import sex_in_prose, stated_per


@dataclass
class PublishedSheet(DataSheet):
    PUBLISHED = True

    multiples: dict[str, float] = field(default_factory=dict)

    def amounts(self, column: str, *, blank: bool = False) -> Array:
        return super().amounts(column, blank=blank) * self.multiples.get(column, 1)

    def sizes(self, column: str, *, blank: bool = False) -> Array:
        """As person-years."""
        people = self.amounts(column, blank=blank) if column in self.multiples else super().sizes(column, blank=blank)
        if not (cases := self._columns("cases").get("cases")):
            return people
        factor, notes = years_per_person(self, column, cases)
        self.notes += [each for each in notes if each not in self.notes]
        return people * factor

    def sex_in_title(self) -> str | None:
        """Or in the query that a footer repeats, or in the headers of all the numbers."""
        query = re.findall(r"\b(?:Gender|Sex): (\w+(?:; \w+)*)", self.footer)
        headers = {
            sex_in_prose(name.replace("_", " ")) for name in self._columns("cases", "population", "rate", "qx").values()
        }
        return super().sex_in_title() or sex_in_prose(" ".join(query)) or (headers.pop() if len(headers) == 1 else None)

    def tidied(self, names: Collection[str | None]) -> Self:
        if is_hmd(self):
            return self
        split_joined(self)
        drop_prefixes(self)
        self.roles, cells = find_roles(self), self.cells
        unfold(self)
        with suppress(InputError):  # two columns of age are an error where one is needed
            if age := self.find("age"):
                fill_down(self, age)
        cells = self._renew_roles(cells)
        with_sections(self, sexes=not self._has("sex"), periods=not self._has("year"))
        unstack(self, names, sexes=not self._has("sex"), periods=not self._has("year"))
        spread(self)
        races = [
            name
            for name in self.cells.columns
            if re.match(r"(single_)?race_", key(name)) and key(name)[-5:].strip("_") != "code"
        ]
        if len(races) == 1 and key(races[0]) not in map(key, filter(None, names)) and not self._has("race"):
            rename(self, {races[0]: "race"})
        self._renew_roles(cells)
        if own := {role: name for role, name in self.roles.items() if key(name) != role and "_per_" not in key(name)}:
            found = listing(f'"{name}" as {role}' for role, name in own.items())
            self.notes.append(note("columns-recognised", f"Read in {self.name}: {found}."))
        self._check_closing_total()
        self._leave_out_totals()
        columns = self._columns("cases", "population", "person_years", "rate", "qx", "nqx", "mx")
        if age := self.find("age"):
            tidy_ages(self, age, list(columns.values()))
        sized = {role: columns[role] for role in ("cases", "population") if role in columns}
        # "Deaths (per 1,000)" is a rate.
        self.multiples = find_multiples(
            self, {role: name for role, name in sized.items() if role == "population" or not stated_per(name)}
        )
        return self

    def _renew_roles(self, before: pd.DataFrame) -> pd.DataFrame:
        if self.cells is not before:
            self.roles = {}
            self.roles = find_roles(self)
        return self.cells

    def _columns(self, *roles: str) -> dict[str, str]:
        found = {}
        for role in roles:
            with suppress(InputError):  # of two, none
                found[role] = self.column(role)
        return found

    def _has(self, role: str) -> bool:
        return role in self.roles or has_usual_name(self, role)

    def _marked(self, column: str | None, test: Callable[[str], object]) -> Array:
        if column is None or pd.api.types.is_numeric_dtype(self.cells[column]):
            return np.zeros(len(self.cells), bool)
        return self.marked(column, test)

    def _check_closing_total(self) -> None:
        """Before any rows of unknown age go, since it holds those too."""
        if not self.total:
            return
        with suppress(InputError):  # counts that cannot be read are an error where they are used
            column = self.column("cases")
            totals = np.any([self._marked(name, is_total) for name in self.cells.columns], axis=0)
            check_closing_total(self, column, self.amounts(column, blank=True)[~totals], whole=True)
        self.total = {}

    def _leave_out_totals(self) -> None:
        """Those over age or over the years, which are checked first; and the rows of unknown age."""
        age, year = self.find("age"), self.find("year")
        # CDC writes "Total" in a column of notes, and leaves blank whatever is summed over.
        noted = self._marked(self.find("notes"), is_total)
        over_age, over_years = (
            self._marked(name, is_total) | (noted & self.cells[name].isna().to_numpy() if name else False)
            for name in (age, year)
        )
        if noted.any() and (sex := self.find("sex")):
            self.cells = self.cells.assign(
                **{sex: self.cells[sex].mask(noted & self.cells[sex].isna().to_numpy(), "both")}
            )
        unknown = self._marked(age, lambda text: UNKNOWN_AGE.fullmatch(key(text)))
        if (totals := over_age | over_years | noted).all() or not (totals | unknown).any():
            return
        cases = np.zeros(len(totals))
        with suppress(InputError):  # counts that cannot be read are an error where they are used
            cases = self.amounts(self.column("cases"), blank=True)
        if totals.any():
            self.notes.append(
                note("left-out", f"Left out, totals over age or time: {totals.sum():,} rows of {self.name}.")
            )
        if unknown.any():
            text = (
                f"Left out, age unknown: {unknown.sum():,} rows of {self.name}, {np.nansum(cases[unknown]):,.0f} cases."
            )
            self.notes.append(note("left-out", text))
        self._check_totals(cases, over_age & ~over_years, ~totals)
        self.cells = self.cells[~(totals | unknown)]

    def _check_totals(self, cases: Array, totals: Array, parts: Array) -> None:
        """Each total over age against the rows that are like it in all else, if they can be told."""
        keys = [name for role in ("sex", "year", "site", "race") if (name := self.find(role))]
        frame = self.cells[keys].astype(str).assign(cases=cases, all=1).reset_index(drop=True)
        stated, summed = (frame[rows].groupby([*keys, "all"])["cases"] for rows in (totals, parts))
        gaps = (stated.sum()[stated.size() == 1] - summed.sum()).dropna()
        if (gaps.abs() > 0.5).any():
            text = (
                f"The totals over age in {self.name} differ from the sums of their rows, by up to "
                f"{gaps.abs().max():,.0f}"
            )
            self.notes.append(warn("totals-differ", f"{text} cases. Are some ages missing or suppressed?"))
