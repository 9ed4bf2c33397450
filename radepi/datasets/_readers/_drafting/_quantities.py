"""Which of a page's series are the cases, the population, the rates or a life table's functions."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property

from radepi._core import InputError, argument, listing, no_effect, note
from radepi._files import as_written, is_number, key, missing_column, without_mark
from radepi.datasets._readers._drafting._asked import Asked
from radepi.datasets._readers._drafting._counts import chosen_counts
from radepi.datasets._readers._drafting._names import (
    is_another_quantity,
    is_derived,
    is_known_in_full,
    life_table_role,
    quantity_role,
)
from radepi.datasets._readers._drafting._page import Page
from radepi.datasets._readers._drafting._series import Series
from radepi.datasets._rows import naming_remedy
from radepi.datasets._sheets._plain_words import guessed, is_plain
from radepi.datasets._sheets._titles import title_lines
from radepi.datasets._sheets._words import ALIASES, sex_in_prose
from radepi.models import denominators_in

PROBABILITY_ROLES = ("qx", "nqx", "5qx", "1qx")
_WORDS = {"cases": "the cases", "population": "the population", "person_years": "the person-years", "rate": "the rates"}


@dataclass
class Quantities:
    """A Quantities holds the series of a page, and finds the role of each by its name.

    A role that several names could have goes to none. `given` has the name that the user gave to each role.
    """

    page: Page
    series: list[Series]
    asked: Asked

    def __post_init__(self) -> None:
        self._name_the_unnamed()
        self.given: dict[str, str] = {}
        for role, wanted in self.asked.columns.items():
            self._take(key(role), wanted)
        if self.asked.rate_column is not None:
            self._take("rate", self.asked.rate_column)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(series.name for series in self.series))

    def of(self, name: str) -> list[Series]:
        return [series for series in self.series if series.name == name]

    def _name_the_unnamed(self) -> None:
        """Name the columns that have only a sex, a year or an age: as rates, unless the title says otherwise."""
        if all(series.name for series in self.series):
            return
        role, line = self._role_in_title()
        if role != "rate" and not is_plain(line):
            self.page.notes.append(guessed(f"its numbers are {role}", line, self.page.name, "A layout states it."))
        unit = "" if role == "rate" else line
        self.series = [
            series if series.name else replace(series, name=role, unit=f"{series.unit} {unit}".strip())
            for series in self.series
        ]

    def _role_in_title(self) -> tuple[str, str]:
        """Return what the title says that unnamed numbers are, and the line that says so."""
        for line in title_lines(self.page):
            role = quantity_role(line)
            # In "per 100,000 population", the population is only the unit.
            if not role or (role == "population" and denominators_in(self.page.title)):
                continue
            if role in ("qx", "nqx", "mx", "population"):
                return role, line
            return "rate", line
        return "rate", ""

    def _take(self, role: str, wanted: str) -> None:
        """Give a role to the series that the user named. If that is one of several like it, the rest are not read."""
        chosen = self._called(wanted)
        first = chosen[0]
        if len(chosen) == 1 and first.labels and "age" not in first.labels:
            self._keep_alike(first)
        if role == "rate":
            # A life table's q is no rate, though it be named as the column of rates.
            role_by_symbol = life_table_role(first.unit)
            if role_by_symbol in PROBABILITY_ROLES:
                role = role_by_symbol
        self.given[role] = first.name

    def _called(self, wanted: str) -> list[Series]:
        """Return the series with this name or column, which must share one name. An exact match goes first."""
        chosen = [
            series
            for series in self.series
            if series.name == wanted or (series.indicator is None and series.column == wanted)
        ]
        if not chosen:
            chosen = [series for series in self.series if key(wanted) in (key(series.name), key(series.column))]
        if not chosen:
            choices = list(dict.fromkeys([*self.page.cells, *self.names]))
            raise InputError(missing_column(self.page.source, wanted, choices))
        names = dict.fromkeys(series.name for series in chosen)
        if len(names) > 1:
            raise InputError(
                f'{self.page.source}: the columns {listing(names)} could each be "{wanted}". Keep or name one.'
            )
        return chosen

    def _keep_alike(self, chosen: Series) -> None:
        """Keep the series that have the labels of the chosen one, or none. Of those labels, only a sex stays."""
        sex = sex_in_prose(chosen.column.replace("_", " "))
        alike = [series for series in self.series if series.labels in (chosen.labels, {})]
        self.series = []
        for series in alike:
            labels = {"sex": sex} if sex and series.labels else {}
            self.series.append(replace(series, labels=labels))

    def _by_usual_name(self, role: str) -> list[str]:
        """Return the names that are in full a usual name of this role."""
        usual = ALIASES.get(role, (role,))
        names = [name for name in self.names if name not in self.given.values()]
        # A standard's population is of other people than the file's cases, if another column has theirs.
        if role == "population" and len(self._candidates.get(role, ())) == 1 and self._candidates.get("cases"):
            usual = tuple(name for name in usual if name != "standard_population")
        for tier in (usual[:1], usual[1:]):  # the role's first name goes before its others
            matches = [name for name in names if key(as_written(name)) in tier]
            if matches:
                return matches
        return []

    @cached_property
    def _candidates(self) -> dict[str, list[str]]:
        """Return, for each role, the names that have one of its words and stand above numbers."""
        candidates: dict[str, list[str]] = {}
        for name in self.names:
            if name in self.given.values() or name.startswith("own "):
                continue
            first = self.of(name)[0]
            # The symbol under a heading is the more exact: Japan's "death rate" is nqx.
            role = (
                life_table_role(name) or life_table_role(self.page.units.get(first.column, "")) or quantity_role(name)
            )
            if re.search("person_?years", key(name)) and role != "rate" and "per" not in key(name).split("_"):
                role = "person_years"
            if role and self.holds_numbers(name):
                candidates.setdefault(role, []).append(name)
        return candidates

    def holds_numbers(self, name: str) -> bool:
        texts = (text for series in self.of(name) for text in self.page.distinct(series.column)[1][:500])
        return any(is_number(without_mark(text.removesuffix("%").strip())) for text in texts)

    def find(self, role: str) -> str | None:
        """Return the name that has a role: the user's, a usual one, or the only one with a word of that role."""
        if role in self.given:
            return self.given[role]
        usual = self._by_usual_name(role)
        if len(usual) > 1:
            raise InputError(
                f'{self.page.source}: the columns {listing(usual)} could each be "{role}". Keep or name one.'
            )
        guesses = self._candidates.get(role, [])
        if usual:
            return usual[0]
        return guesses[0] if len(guesses) == 1 else None

    def find_by_symbol(self, role: str) -> str | None:
        """Return the one name with a life table's symbol. Lx differs from lx only in case, which `find` ignores."""
        names = self._candidates.get(role, [])
        return names[0] if len(names) == 1 else None

    def needed(self, role: str) -> str:
        """Return the name that has a role, or raise an error that lists the columns."""
        if (name := self.find(role)) is None:
            remedy = naming_remedy(role) if role == "rate" or self.asked.use == "table" else "Check the name"
            raise InputError(missing_column(self.page.source, role, list(self.page.cells.columns), remedy))
        return name

    def report(self, role: str, name: str) -> None:
        """Say how a series that is used was recognised. If only a part of its name is known, that is a warning."""
        if name in self.given.values() or key(name) == role:
            return
        what = f'"{name}" holds {_WORDS.get(role, role)}'
        is_certain = name in self._by_usual_name(role) or is_known_in_full(name)
        is_certain |= bool(life_table_role(self.page.units.get(self.of(name)[0].column, "")))
        if is_certain:
            self.page.notes.append(note("columns-recognised", f"In {self.page.name}, {what}."))
        else:
            remedy = f"{argument('columns', of='File', flag='column')} states it."
            self.page.notes.append(guessed(what, name, self.page.name, remedy))

    @property
    def probability(self) -> tuple[str, str] | None:
        """Return the role and the name of a life table's q."""
        roles = sorted(PROBABILITY_ROLES, key=lambda role: role not in self.given)
        return next(((role, name) for role in roles if (name := self.find(role))), None)

    @property
    def size(self) -> str | None:
        """Return the name of the person-years, or else of the population. One that the user named goes first."""
        return self.given.get("population") or self.find("person_years") or self.find("population")

    @cached_property
    def rate(self) -> str | None:
        """Return the column that is called a rate; or else the only one that states a denominator; or a plain value."""
        if self.given.keys() & set(PROBABILITY_ROLES):
            return None
        if name := self.find("rate"):
            return name
        stating = self._stating_a_denominator()
        if len(stating) == 1:
            return stating[0]
        if self._candidates:
            return None
        return next((name for name in self.names if key(name) in ("value", "obs_value")), None)

    def _stating_a_denominator(self) -> list[str]:
        """Return the names whose unit is like "per 100,000", and that are not known to be something else."""
        taken = {self.find("population"), self.find("person_years")}
        if probability := self.probability:
            taken.add(probability[1])
        has_counts = self.find("population") and self.find("cases")
        stating = []
        for name in self.names:
            if not denominators_in(self.of(name)[0].unit):
                continue
            is_something_else = name in taken or is_another_quantity(name) or (has_counts and is_derived(name))
            if not is_something_else:
                stating.append(name)
        return stating

    def cases(self) -> str | None:
        """Return the name of the cases. Between new cases and deaths, the measure says which is meant."""
        if "cases" in self.given:
            return self.given["cases"]
        usual = self._by_usual_name("cases")
        return chosen_counts(self.page, self.names, self.asked.measure, next(iter(usual), None)) or self.find("cases")

    def note_unused(self, argument_name: str, why: str) -> None:
        """Note that an argument has no effect on this page, and why."""
        self.page.notes.append(no_effect(argument(argument_name), f"{self.page.name} {why}"))
