"""A cohort: people at risk between two ages, with doses that change over time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Self

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    Expression,
    InputError,
    Note,
    Value,
    argument,
    choose,
    listing,
    named,
    no_effect,
    note,
    warn,
    within,
)
from radepi._files import key, missing_column
from radepi.datasets._cohorts._history import History, make_histories
from radepi.datasets._cohorts._lexis import INSTANT
from radepi.datasets._cohorts._times import FollowUp
from radepi.datasets._conditions import parse_condition
from radepi.datasets._readers._rerf import CAUSE_NAMES
from radepi.datasets._rows import Rows
from radepi.models import OLDEST_AGE, Window, codes_of

_CLOCK = ("age", "year", "time_since_exposure")


def _all_of(conditions: Sequence[Expression]) -> Expression:
    return reduce(lambda first, second: first.apply("and", second), conditions)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Cohort(Rows):
    """What `read_cohort` returns: a row for each person, or for each stretch of a person's follow-up.

    Besides its columns it has variables that change with time: ``age``, ``year``, ``time_since_exposure``, each dose of
    its histories, and windows of those, such as ``dose_since_5_15``.

    Parameters
    ----------
    provenance
        The source, the endpoint, the lag and the notes.
    left_out
        Every row that was dropped, by reason.
    cases_read
        For each cause, its cases in the file before anything was left out.
    """

    _times: FollowUp
    _person: Array
    _row: Array  # as it was read
    _histories: Mapping[str, History] = field(default_factory=dict)
    _unknown: Mapping[str, tuple[Array, str]] = field(default_factory=dict)  # people with a blank dose, and an error
    _condition: Expression | None = None
    cases_read: Mapping[str, int] = field(default_factory=dict)

    @property
    def causes(self) -> tuple[str, ...]:
        """The columns that each count one cause. ``cases`` is any of them."""
        return tuple(self.cases_read)

    @property
    def title(self) -> str:
        cases, years = self.values("cases").sum(), self.values("person_years").sum()
        return f"{self.provenance.subject}: {self.people:,} people, {cases:,.0f} cases, {years:,.1f} person-years"

    @property
    def people(self) -> int:
        """How many there are."""
        return int(np.count_nonzero(np.bincount(self._person)))

    @property
    def follow_up(self) -> FollowUp:
        """Each row's year of ``birth``, and its ages at ``entry``, ``exit`` and ``exposure``."""
        return self._times

    @property
    def doses(self) -> list[str]:
        """The names of the doses that are summed over time."""
        return list(self._histories)

    @property
    def has_single_dose(self) -> bool:
        """Whether ``dose`` is one dose for each person, which counts from the exposure."""
        return any(history.of_rows for history in self._histories.values())

    @property
    def condition(self) -> Expression | None:
        """What was given to `where` and changes with time. It applies when the follow-up is split."""
        return self._condition

    def require(self, *columns: str, except_unexposed: bool = False) -> Self:
        cohort = self
        for name in dict.fromkeys(Window.named(key(each)).column for each in columns if self._history(key(each))):
            if name in self._unknown and self._drop_missing:
                cohort = cohort.keep(~np.isin(cohort._person, self._unknown[name][0]), f'"{name}" blank at some time')
        fixed = (name for name in columns if not self.changes_with_time(name))
        return super(Cohort, cohort).require(*fixed, except_unexposed=except_unexposed)

    def keep(self, rows: Array, reason: str, *, code: str = "left-out") -> Self:
        kept = super().keep(rows, reason, code=code)
        if kept is self:
            return self
        at = np.flatnonzero(rows)
        return replace(kept, _times=self._times.take(at), _person=self._person[at], _row=self._row[at])

    def where(self, condition: str) -> Self:
        """The people, or the part of their follow-up, for which a condition holds.

        Parameters
        ----------
        condition
            An expression, as in ``sex == "male" and dose < 0.5``. With a dose that changes over time, a person counts
            for as long as it holds.
        """
        parts = list(parse_condition(condition).conditions())
        timed = [part for part in parts if any(map(self.changes_with_time, part.names))]
        fixed, cohort = (
            [part for part in parts if part not in timed],
            self.noting(*self.name_notes(name for part in parts for name in part.names)),
        )
        if fixed:
            cohort = cohort.satisfying(_all_of(fixed), str(_all_of(fixed)) if timed else condition)
        if not timed:
            return cohort
        cohort = cohort.require(*(name for part in timed for name in part.names if self._history(key(name))))
        return replace(cohort, _condition=_all_of([self._condition, *timed] if self._condition else timed))

    def name_notes(self, names: Iterable[str]) -> list[Note]:
        """Warnings of the file's own columns that would pass for a time that advances.

        Parameters
        ----------
        names
            The variables of an analysis.
        """
        own = [name for name in dict.fromkeys(map(key, names)) if name in _CLOCK and self.has(name)]
        text = "is the file's own column, and does not advance with follow-up. For one that does, rename it."
        return [warn("term-doubtful", f'"{name}" {text}') for name in own]

    def with_lag(self, lag: float) -> Self:
        """The same cohort, with each dose counting only this long after it was received.

        Parameters
        ----------
        lag
            In years. It becomes the default latency of a lifetime risk.
        """
        if within(named("the lag", "lag"), lag, 0, OLDEST_AGE) and not self._histories:
            raise InputError(
                f"a lag needs to know when a dose was received. Give {argument('dose_history')}, or a dose in Gy with "
                f"{argument('exposure')}. For another column, give {argument('exposure')} and no lag, and write the "
                f'term as in "volume*(time_since_exposure>={lag:g})".'
            )
        return replace(self, provenance=replace(self.provenance, lag=float(lag) or None))

    def history(self, name: str) -> History:
        """One of the `doses`, as running totals. A blank in it is an error.

        Parameters
        ----------
        name
            Its column.
        """
        if name in self._unknown:
            raise InputError(
                f'{self.provenance}: the dose history has a blank in "{name}". Write 0 if there was no dose.'
            )
        return self._histories[choose("dose", name, self._histories)]

    def with_dose(self, dose: Array | History, instead_of: Sequence[str] = ()) -> Self:
        """The same people with another ``dose``.

        Parameters
        ----------
        dose
            A `history`; or a dose in Gy for each row, which counts from the exposure if that is known.
        instead_of
            Other histories to drop.
        """
        others = {name: each for name, each in self._histories.items() if name not in ("dose", *instead_of)}
        if isinstance(dose, History):
            return replace(self, _histories=others | {"dose": dose})
        if (exposure := self._times.exposure) is None:
            text = f"Each dose counts from entry. If it came later, give its date with {argument('exposure')}."
            return replace(self.with_values({"dose": dose}), _histories=others).noting(note("dose-timing", text))
        if (undated := np.isnan(exposure) & (dose > 0)).any():
            raise InputError(
                f"{self.locate(undated)}: there is a dose, but no date of exposure. Give it, or doses of 0."
            )
        own = make_histories(self._row, np.nan_to_num(exposure), None, {"dose": dose}, of_rows=True)
        return replace(self, _histories=others | own)

    def with_endpoint(self, cause: str) -> Self:
        """The same people, with one cause as the cases. The others end follow-up, as any exit does.

        Parameters
        ----------
        cause
            One of `causes`.
        """
        name = choose("cause", key(cause), self.causes)
        origin = replace(
            self.provenance, cause=CAUSE_NAMES.get(name, name), codes=codes_of(self.provenance.codes, name)
        )
        return replace(self, _frame=self._frame.assign(cases=self._frame[name]), provenance=origin)

    def with_rows(self, frame: pd.DataFrame) -> Rows:
        """Other rows that are made from these, with the same provenance and units.

        Parameters
        ----------
        frame
            Indexed by the lines that the rows come from.
        """
        return Rows(frame, self.provenance, self.left_out, _place=self._place, _units=self._units)

    def _history(self, name: str) -> tuple[History, Window] | None:
        if name in self._histories:
            return self._histories[name], Window(name)
        window = Window.named(name)
        return (
            (self._histories[window.column], window)
            if window.column in self._histories and not self.has(name)
            else None
        )

    def changes_with_time(self, name: str) -> bool:
        """Whether a variable changes within a row.

        Parameters
        ----------
        name
            A column, or one of the other variables.
        """
        return self.follows_clock(name) or self._history(key(name)) is not None

    def follows_clock(self, name: str) -> bool:
        """Whether a variable is the age, the year or the time since exposure.

        Parameters
        ----------
        name
            A column, or one of the other variables.
        """
        return key(name) in _CLOCK and not self.has(key(name))

    def accrues(self, name: str) -> bool:
        """Whether a variable is a dose that is received evenly over periods, and not in steps.

        Parameters
        ----------
        name
            A column, or one of the other variables.
        """
        found = self._history(key(name))
        return found is not None and found[0].slopes is not None

    def column_name(self, column: str) -> str:
        whole = Window.named(key(column)).column
        if not self.has(key(column)) and whole in self._problems:
            raise InputError(self._problems[whole])
        if self.changes_with_time(column):
            raise InputError(f'"{column}" changes during follow-up, so it cannot be used here. Use a fixed column.')
        if not self.has(column) and not self.has(key(column)):
            remedy = "Check the name"
            if key(column) == "exposure_age":
                remedy = (
                    f"Name the column of exposure with {argument('exposure')}, or use a window such as dose_ages_0_20"
                )
            elif whole != key(column):
                remedy = f"A window needs to know when a dose was received; give {argument('dose_history')}"
            raise InputError(missing_column(str(self.provenance), column, [*self.columns, *self.doses], remedy))
        return super().column_name(column)

    def unexposed_blanks(self, column: str) -> Array:
        return np.isnan(self.values(column)) if column == "exposure_age" else np.zeros(len(self), bool)

    def at(self, name: str, rows: Array, ages: Array) -> Value:
        """A variable's values at given ages.

        Parameters
        ----------
        name
            A column, or one of the other variables.
        rows, ages
            The position of a row, and an age, for each value.
        """
        if found := self._history(key(name)):
            history, window = found
            if window.column in self._unknown and np.isin(self._person[rows], self._unknown[window.column][0]).any():
                raise InputError(self._unknown[window.column][1])
            return history.received(window, self.provenance.lag or 0, self._owners(history)[rows], ages)
        if not self.follows_clock(name):
            return self.variable(name)[rows]  # type: ignore[index]
        if key(name) == "year" and not self._times.is_dated:
            raise InputError(f"the calendar year needs each birth. Name its column with {argument('birth')}.")
        if key(name) == "time_since_exposure":
            return np.asarray(ages - self.values("exposure_age")[rows])
        return ages if key(name) == "age" else ages + self._times.birth[rows]

    def receiver(self, name: str, rows: Array, ages: Array) -> Callable[[History], Array]:
        """`at` for a dose or a window of it, as a function of any history with the same knots.

        Parameters
        ----------
        name, rows, ages
            As for `at`.
        """
        window = Window.named(key(name))
        owners = self._owners(self._histories[window.column])[rows]
        return partial(History.received, window=window, lag=self.provenance.lag or 0, owners=owners, ages=ages)

    def _owners(self, history: History) -> Array:
        return self._row if history.of_rows else self._person

    def changes(self, names: Iterable[str], rows: Array) -> tuple[Array, Array]:
        """Where doses step or bend during follow-up: positions in `rows`, and ages.

        Parameters
        ----------
        names
            The variables. Those that are not doses over time are passed over.
        rows
            The positions of some rows.
        """
        found, span = [(np.empty(0, np.intp), np.empty(0))], (self._times.entry[rows], self._times.exit[rows])
        # The columns of one file change at the same times.
        own = {(id(each[0].keys), each[1][1:]): each for name in names if (each := self._history(key(name)))}
        for history, window in own.values():
            found.append(history.changes(window, self.provenance.lag or 0, self._owners(history)[rows], *span))
        which, ages = zip(*found, strict=True)
        return np.concatenate(which), np.concatenate(ages)

    def delay(self, name: str) -> float:
        """The years after which a dose starts to count in a variable: the lag, or the start of its window.

        Parameters
        ----------
        name
            A dose, or a window of one.
        """
        return Window.named(key(name)).delays(self.provenance.lag or 0)[0]

    def undated_notes(self, exposures: Iterable[str]) -> list[Note]:
        """A warning of fixed exposures beside a dated dose: they count before it, which is easily overlooked.

        Parameters
        ----------
        exposures
            The variables that an analysis takes as doses.
        """
        times, lag = self._times, self.provenance.lag or 0
        late = times.exposure is not None and (times.exposure + lag > times.entry + INSTANT).any()
        if not (late or lag) or not (
            fixed := [name for name in exposures if not self.changes_with_time(name) and name != "birth_year"]
        ):
            return []
        text = (
            f"{listing(fixed)} counts from entry and takes no lag. If it is a later exposure, put it in a dose history."
        )
        return [warn("doses-doubtful", text)]

    def timing_notes(self, names: Iterable[str]) -> list[Note]:
        """When the doses among these variables count.

        Parameters
        ----------
        names
            The variables of an analysis.
        """
        names = [*names, *(self._condition.names if self._condition else ())]
        lag, times, notes = self.provenance.lag or 0, self._times, self.name_notes(names)
        used = {name: found for name in map(key, names) if (found := self._history(name))}
        if times.exposure is not None and any(history.of_rows for history, _ in used.values()):
            before = float(np.nansum(np.clip(times.exposure + lag, times.entry, times.exit) - times.entry))
            until = f"the exposure and its lag of {lag:g} years" if lag else "the exposure"
            if before:
                notes.append(note("dose-timing", f"{before:,.1f} person-years before {until} have a dose of 0."))
        elif lagged := [name for name, (_, window) in used.items() if not window.since]:
            notes.append(note("dose-timing", f"Summed over time, with a lag of {lag:g} years: {listing(lagged)}."))
        if lag and all(window.since for _, window in used.values()):
            notes.append(
                no_effect(argument("lag"), "windows state their own times" if used else "no dated dose is used")
            )
        elif early := [name for name, (_, window) in used.items() if window.since and window.since[0] < lag]:
            notes.append(
                warn("dose-differs", f"A window takes no lag, so {listing(early)} counts doses from within it.")
            )
        return notes
