"""What the columns of labels say of each row: its age, its sex, its year, its site and its groups."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations

import pandas as pd

from radepi._core import InputError, argument, band_label, named, no_effect, note, warn, whole
from radepi._files import as_written, is_number, key
from radepi.datasets._bands import BANDS
from radepi.datasets._groups import is_grouping
from radepi.datasets._readers._drafting._asked import Asked
from radepi.datasets._readers._drafting._names import find_labels, is_known_in_full, words_of
from radepi.datasets._readers._drafting._page import Page, fill_down
from radepi.datasets._readers._layouts._labels import ends_are_inclusive
from radepi.datasets._readers._layouts._layout import QUANTITIES, Fact
from radepi.datasets._sheets._plain_words import guessed
from radepi.datasets._sheets._words import ALIASES, SEX_OF_WORD
from radepi.models import MEASURES

_MOST_TRIED = 20  # columns, in the search for those that tell rows apart
_MOST_CODES = 30  # of bands of age
_RESERVED = {
    *QUANTITIES,
    "per",
    "times",
    "keep",
    "cells",
    "quantity",
    "row",
    "column",
    "line",
    "block",
    "value",
    "years",
}
_RESERVED |= {name for role in ("cases", "person_years", "population", "age", "sex", "year") for name in ALIASES[role]}


@dataclass
class LabelColumns:
    """A LabelColumns holds the columns of a page that say whose each row is.

    `roles` has those of age, year, sex, site and measure. `ends` has those that end bands. In those that are
    `filled_down`, a label holds for the blanks below it.
    """

    page: Page
    asked: Asked
    roles: dict[str, str] = field(default_factory=dict)
    ends: dict[str, str] = field(default_factory=dict)
    filled_down: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        page = self.page
        page.roles = find_labels(page)
        for role in ("age", "year", "sex", "site"):
            self._find_role(role)
        measures = {label.casefold() for label in page.distinct_labels("measure")}
        if measures and measures <= set(MEASURES) and self.asked.use != "table":
            self.roles["measure"] = page.column("measure")
        if "age" in self.roles:
            self.filled_down = fill_down(page, self.roles["age"])

    def _find_role(self, role: str) -> None:
        """Record a role's column. A pair with the starts and the ends of bands goes before a column of labels."""
        start = end = None
        if role in BANDS:
            start, end = (self._first(name) for name in BANDS[role])
        if start and end:
            self.roles[role] = self.page.roles[role] = start
            self.ends[role] = end
        elif column := self._first(role) or start:
            self.roles[role] = self.page.roles[role] = column

    def _first(self, role: str) -> str | None:
        """Of a column that stands in each half of a table, return the first."""
        halves = [name for name in self.page.cells.columns if "#" not in name]
        return replace(self.page, cells=self.page.cells[halves]).find(role)

    @property
    def columns(self) -> set[str]:
        return {*self.roles.values(), *self.ends.values()}

    @property
    def lacking(self) -> set[str]:
        return {"age", "year", "sex"} - self.roles.keys()

    def report(self) -> None:
        """Say how the columns were recognised. One of sex is known by its labels, whatever it is called."""
        page = self.page
        remedy = f"{argument('columns', of='File', flag='column')} states it."
        for role, name in self.roles.items():
            if key(name) in (*ALIASES.get(role, (role,)), f"{role}_from"):
                continue
            if role in ("sex", "site") or is_known_in_full(name):
                page.notes.append(note("columns-recognised", f'In {page.name}, "{name}" holds the {role}.'))
            elif re.fullmatch(r"column \d+", name):
                text = (
                    f"From its labels, radepi guesses that {name} of {page.name}, which has no name, holds the {role}."
                )
                page.notes.append(warn("guessed", f"{text} A layout states it."))
            else:
                page.notes.append(guessed(f'"{name}" holds the {role}', name, page.name, remedy))
        if self.asked.male_code is not None and "sex" not in self.roles:
            page.notes.append(no_effect(argument("male_code"), f"{page.name} has no column of sex"))
        if self.asked.century is not None and "year" not in self.roles:
            page.column("year")  # raises the error for a missing column

    def plain_fact(self, name: str) -> Fact:
        """Return a column as a fact. A blank is missing, unless the column has each label once, above its rows."""
        has_blanks = self.page.cells[name].isna().any() and "#" not in name
        return replace(self.page.fact(name), fill_blanks=name in self.filled_down or not has_blanks)

    def facts(self, size: str | None) -> dict[str, Fact]:
        """Return a fact for each role. `size` is the population's column, which tells IARC's age groups from ages."""
        facts = {role: self.plain_fact(name) for role, name in self.roles.items()}
        for role, end in self.ends.items():
            facts[role] = replace(facts[role], until=self.page.position(end), inclusive=self._inclusive(role))
        if "sex" in facts:
            facts["sex"] = replace(facts["sex"], labels=self._sexes())
        if "age" in facts and "age" not in self.ends:
            self.page.check_years(self.roles["age"])
            facts["age"] = replace(facts["age"], labels=self._age_groups(size))
            if not facts["age"].labels:
                self._check_not_codes()
        if "year" in facts and self.asked.century is not None:
            century = whole(named("the century", "century"), self.asked.century, 1700)
            facts["year"] = replace(facts["year"], century=century)
        for role in facts.keys() & {"age", "year"} - self.ends.keys():
            # In a person-year table a bare number is a mean, and so it is in any file that is read as one.
            is_bare = not (facts[role].labels or self.page.holds_bands(self.roles[role]))
            facts[role] = replace(facts[role], means=is_bare and self.asked.use == "table")
        return facts

    def _inclusive(self, role: str) -> bool | None:
        """Return None if the layout's reader can tell from adjoining bands. Lone ones exclude their ends."""
        columns = (
            self.page.cells[name].astype(str).str.replace(",", ".") for name in (self.roles[role], self.ends[role])
        )
        starts, ends = (pd.to_numeric(column, errors="coerce").to_numpy(float) for column in columns)
        return False if ends_are_inclusive(starts, ends) is None else None

    def _check_not_codes(self) -> None:
        """Refuse low numbers under a heading such as "Age recode". Nothing says for which bands they stand."""
        name = self.roles["age"]
        numbers = pd.to_numeric(self.page.cells[name], errors="coerce")
        is_called_a_code = {"recode", "code", "id"} & set(words_of(name))
        if is_called_a_code and numbers.notna().mean() > 0.5 and numbers.max() <= _MOST_CODES:
            raise InputError(f'{self.page.source}: "{name}" holds codes, and not ages. Translate them with labels.')

    def _sexes(self) -> dict[str, str] | None:
        """Return the meaning of each label, unless all are words that a layout knows."""
        column = self.roles["sex"]
        labels = self.page.cells[column]
        sexes = pd.Series(self.page.sexes(column, self.asked.male_code, both=True), labels.index, object)
        meanings = dict(zip(labels[sexes.notna()], sexes.dropna(), strict=True))
        return None if all(SEX_OF_WORD.get(key(label)) == sex for label, sex in meanings.items()) else meanings

    def _age_groups(self, size: str | None) -> dict[str, str] | None:
        """Return the band of each code, if the ages are IARC's numbered groups."""
        with suppress(InputError):  # ages that are no numbers are an error of the layout's reader, with their cell
            if self.page.age_groups(self.roles["age"], size) is not None:
                bands = {str(number + 1): band_label(5 * number, 5 * number + 5) for number in range(17)}
                return bands | {"18": "85+", "19": "unknown"}
        return None

    def groups(self, free: Sequence[str], rows: pd.DataFrame, known: Collection[str]) -> dict[str, str]:
        """Return the columns that say whose a row is: those asked for, the usual ones, and any that the rows need.

        `free` are the columns that hold no quantity. `known` are the columns of `rows` that tell them apart already.
        """
        columns = [self.page.column(name, name) for name in self.asked.match]
        columns += [name for name in free if is_grouping(name) or _is_of_race(name)]
        # An office's code of a group only repeats its name.
        codes = {f"{name} Code" for name in columns}
        columns = [name for name in dict.fromkeys(columns) if name not in codes]
        columns += self._telling_apart(free, rows, [*known, *columns])
        race = self._race_column(columns)
        return {"race" if name == race else _group_name(name): name for name in columns}

    def _telling_apart(self, free: Sequence[str], rows: pd.DataFrame, known: list[str]) -> list[str]:
        """Return the first column of words, or else the first pair, with which no two rows are alike any more."""
        if not known or not rows.duplicated(known).any():
            return []
        of_words = [name for name in free if name not in known and not any(map(is_number, self.page.distinct(name)[1]))]
        for count in (1, 2):
            for names in combinations(of_words[:_MOST_TRIED], count):
                if not rows.duplicated([*known, *names]).any():
                    return list(names)
        return []

    def _race_column(self, columns: Sequence[str]) -> str | None:
        """Return the one column, such as "Single Race 6", that is to be called plain race.

        It keeps its name if the user asked for it by that, or if another column is called race.
        """
        races = [name for name in columns if _is_of_race(name) and not key(name).endswith("code")]
        if len(races) != 1:
            return None
        asked_for = {key(name) for name in (*self.asked.match, *self.asked.others)}
        if key(races[0]) in asked_for or "race" in map(key, columns):
            return None
        return races[0]

    def covariates(self, free: Sequence[str]) -> dict[str, str]:
        """Return all the other columns, for a table that may be selected or fitted by any of them."""
        kept = (name for name in free if key(name) not in _RESERVED and self.page.cells[name].notna().any())
        return {self.page.unit_header(name): name for name in kept if as_written(name) == name}


def _is_of_race(column: str) -> bool:
    return key(column).startswith(("race_", "single_race_"))


def _group_name(column: str) -> str:
    return f"own_{key(column)}" if key(column) in _RESERVED else key(column)
