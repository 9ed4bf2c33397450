"""A cohort: people at risk between two ages, with doses that change over time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import NamedTuple, Self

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
    recorded,
    warn,
    within,
)
from radepi._files import key, missing_column
from radepi.datasets._cohorts._dating import (
    changes_between_rows,
    history_of_column,
    history_of_rows,
    is_running_total,
    stating,
    unexposed_notes,
)
from radepi.datasets._cohorts._times import FollowUp
from radepi.datasets._conditions import parse_condition
from radepi.datasets._rows import Rows
from radepi.datasets._sheets._rerf import CAUSE_NAMES
from radepi.datasets._time._history import History
from radepi.datasets._time._lexis import INSTANT
from radepi.models import OLDEST_AGE, Window, codes_of, is_unit_of_exposure, unit_of

_CLOCK = ("age", "year", "time_since_exposure")


def _all_of(conditions: Sequence[Expression]) -> Expression:
    return reduce(lambda first, second: first.apply("and", second), conditions)


class AsRead(NamedTuple):
    """All the rows of the file. A history is made from them, since a row that is left out still has its dose."""

    frame: pd.DataFrame
    person: Array
    times: FollowUp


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
    _as_read: AsRead | None = None
    _settled: frozenset[str] = frozenset()  # columns that are no exposure, or that the user said count from entry
    _dose_source: str = "dose"  # the file's own name of that column, under which it has the file's own unit
    _selected_by: frozenset[str] = frozenset()  # columns by whose whole values rows were kept or dropped
    _timed_by_user: frozenset[str] = frozenset()  # columns whose timing was stated
    _is_exposure_named: bool = False  # whether the user named the column of the date of exposure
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
    def last_rows(self) -> Array:
        """The position of the row in which each person's follow-up ends."""
        exits = pd.Series(self._times.exit)
        return np.asarray(exits.groupby(self._person).idxmax(), np.intp)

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

    @recorded
    def require(self, *columns: str, except_unexposed: bool = False) -> Self:
        cohort = self
        for name in dict.fromkeys(Window.named(key(each)).column for each in columns if self._history(key(each))):
            if name in self._unknown and self._drop_missing:
                cohort = cohort.keep(~np.isin(cohort._person, self._unknown[name][0]), f'"{name}" blank at some time')
        fixed = (name for name in columns if not self.changes_with_time(name))
        return super(Cohort, cohort).require(*fixed, except_unexposed=except_unexposed)

    @recorded
    def keep(self, rows: Array, reason: str, *, code: str = "left-out") -> Self:
        kept = super().keep(rows, reason, code=code)
        if kept is self:
            return self
        at = np.flatnonzero(rows)
        return replace(kept, _times=self._times.take(at), _person=self._person[at], _row=self._row[at])

    @recorded
    def where(self, condition: str) -> Self:
        """The people, or the part of their follow-up, for which a condition holds.

        Parameters
        ----------
        condition
            An expression, as in ``sex == "male" and dose < 0.5``. With a dose that changes over time, a person counts
            for as long as it holds.
        """
        parts = list(parse_condition(condition).conditions())
        names = list(dict.fromkeys(key(name) for part in parts for name in part.names))
        cohort = self.noting(*self.name_notes(names))._selecting(condition)  # noqa: SLF001
        # Nobody may be kept or dropped because of a dose that has not been received yet.
        for name in names:
            if name in cohort.untimed_columns and cohort.is_dose(name) and cohort.why_undated(name) is None:
                cohort = cohort.with_dated(name)
        timed = [part for part in parts if any(map(cohort.changes_with_time, part.names))]
        fixed = [part for part in parts if part not in timed]
        if fixed:
            cohort = cohort.satisfying(_all_of(fixed), str(_all_of(fixed)) if timed else condition)
            fixed_names = {key(name) for part in fixed for name in part.names}
            cohort = replace(cohort, _selected_by=self._selected_by | fixed_names)
        if not timed:
            return cohort
        cohort = cohort.require(
            *(
                name
                for part in timed
                for name in part.names
                if not cohort.follows_clock(name) and cohort.changes_with_time(name)
            )
        )
        return replace(cohort, _condition=_all_of([self._condition, *timed] if self._condition else timed))

    def name_notes(self, names: Iterable[str]) -> list[Note]:
        """Warnings of the file's own columns that would pass for a time that advances.

        Parameters
        ----------
        names
            The variables of an analysis.
        """
        own = [name for name in dict.fromkeys(map(key, names)) if name in _CLOCK and self.has(name)]
        text = "is the file's own column, and does not advance with follow-up."
        return [warn("term-doubtful", f'"{name}" {text}', "For one that does, rename it.") for name in own]

    @recorded
    def with_lag(self, lag: float) -> Self:
        """The same cohort, with each dose counting only this long after it was received.

        Parameters
        ----------
        lag
            In years. It becomes the default latency of a lifetime risk.
        """
        has_dates = self._histories or self._times.exposure is not None or self.people < len(self)
        if within(named("the lag", "lag"), lag, 0, OLDEST_AGE) and not has_dates:
            raise InputError(
                f"a lag needs to know when a dose was received. Give {argument('dose_history')} or "
                f"{argument('exposure')}."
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

    @recorded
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
            text = "Each dose counts from entry."
            return replace(self.with_values({"dose": dose}), _histories=others).noting(
                note("dose-timing", text, f"If it came later, give its date with {argument('exposure')}.")
            )
        if (undated := np.isnan(exposure) & (dose > 0)).any():
            raise InputError(
                f"{self.locate(undated)}: there is a dose, but no date of exposure. Give it, or doses of 0."
            )
        varies = bool(changes_between_rows(dose, self._person, self._times).any())
        return replace(self, _histories=others | {"dose": history_of_rows(dose, self._times, self._row, varies=varies)})

    @property
    def untimed_columns(self) -> list[str]:
        """The columns that could be exposures, and for which nothing says yet when they count."""
        return [name for name in self.columns if name not in (*self._settled, *self._histories, *self.causes)]

    def _read_values(self, name: str) -> tuple[Array, Array, FollowUp]:
        """Return a column in all the rows of the file, with their people and times. The never exposed may be blank."""
        frame, person, times = self._as_read or AsRead(self._frame, self._person, self._times)
        values = frame[name].to_numpy(float, copy=True) if name in frame else np.zeros(len(frame))
        values[self._row] = self.values(name)
        if times.exposure is not None:
            values[np.isnan(values) & np.isnan(times.exposure)] = 0
        return values, person, times

    def is_dose(self, name: str) -> bool:
        """Whether a variable is known to be an exposure: it has dates, or was read as the dose, or has a unit of dose.

        Parameters
        ----------
        name
            A column, or one of the other variables.
        """
        if self._history(key(name)) is not None or key(name) == self._dose_source:
            return True
        is_numeric = self.has(key(name)) and pd.api.types.is_numeric_dtype(self.column(key(name)))
        return is_numeric and is_unit_of_exposure(unit_of(key(name), self.units))

    def is_running_total(self, name: str) -> bool:
        """Whether a column rises between some person's rows, and is never blank and never falls.

        Parameters
        ----------
        name
            A column of amounts.
        """
        return is_running_total(*self._read_values(name))

    def why_undated(self, name: str) -> str | None:
        """Why a column cannot be made a history, or None if it can.

        Parameters
        ----------
        name
            A column of amounts.
        """
        if (self.values(name) < 0).any():
            return "it is negative in places"
        if self.is_running_total(name):
            return None
        if self._times.exposure is None:
            return "nothing says when it was received"
        if (undated := np.isnan(self._times.exposure) & (self.values(name) > 0)).any():
            return f"{self.locate(undated)} has some of it but no date of exposure"
        return None

    @recorded
    def with_dated(self, name: str) -> Self:
        """The same cohort, with a column as a history: from the exposure, or as a running total over a person's rows.

        Parameters
        ----------
        name
            A column of amounts.
        """
        if reason := self.why_undated(name):
            raise InputError(f'{self.provenance}: "{name}" cannot count from the exposure: {reason}. Correct that.')
        values, person, times = self._read_values(name)
        notes = unexposed_notes(name, int((np.isnan(self.values(name)) & (values[self._row] == 0)).sum()))
        if name in self._selected_by:
            text = f"The selection went by each person's whole {name}, even before it was received."
            notes.append(warn("doses-doubtful", text, f"To follow time, give {stating(name, 'exposure')}."))
        cohort = self.with_values({name: values[self._row]}).require(name).noting_running_total(name).noting(*notes)
        histories = {**self._histories, name: history_of_column(np.nan_to_num(values), person, times)}
        return replace(cohort, _frame=cohort.to_display().drop(columns=name), _histories=histories)

    @recorded
    def noting_running_total(self, name: str) -> Self:
        """The same cohort; but if this column is a running total, its models will know that their dose is a sum.

        Parameters
        ----------
        name
            A column of amounts.
        """
        if not self.is_running_total(name):
            return self
        return replace(self, provenance=replace(self.provenance, cumulative=True))

    @recorded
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

    @recorded
    def with_rows(self, frame: pd.DataFrame) -> Rows:
        """Other rows that are made from these, with the same provenance and units.

        Parameters
        ----------
        frame
            Indexed by the lines that the rows come from.
        """
        return Rows(
            frame, self.provenance, self.left_out, _place=self._place, _units=self._units, _date_order=self._date_order
        )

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
            lag = self.provenance.lag or 0
            if not history.is_dated and (lag or not window.is_whole):
                raise InputError(
                    f'{self.provenance}: "{window.column}" changes between a person\'s rows, but not as a running '
                    f"total, so it can take no lag and has no windows. Give the doses in {argument('dose_history')}."
                )
            most = np.inf if history.row_totals is None else history.row_totals[self._row[rows]]
            return history.received(window, lag, self._owners(history)[rows], ages, most)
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
        """A warning of the exposures that count from entry, though the cohort has a lag or a later exposure.

        Parameters
        ----------
        exposures
            The variables that an analysis takes as doses.
        """
        times, lag = self._times, self.provenance.lag or 0
        is_late = times.exposure is not None and (times.exposure > times.entry + INSTANT).any()
        undated = [name for name in exposures if name in self.untimed_columns]
        if not (undated and (is_late or lag)):
            return []
        text = f"{listing(undated)} counts from entry and takes no lag."
        return [
            warn(
                "doses-doubtful",
                text,
                (
                    f"If it came with the exposure, give {stating(undated[0], 'exposure')}; if not, "
                    f"{stating(undated[0], 'entry')}."
                ),
            )
        ]

    def unused_timing_notes(self, names: Iterable[str]) -> list[Note]:
        """Warnings of a timing, or a date of exposure, that was given but that none of these variables needs.

        Parameters
        ----------
        names
            All the variables of a model.
        """
        used = {*map(key, names), *(self._condition.names if self._condition else ()), *self._selected_by}
        columns = {name if self.has(name) else Window.named(name).column for name in used}
        idle = sorted(self._timed_by_user - columns)
        notes = [no_effect(argument("timing"), f"the model does not use {listing(idle)}")] if idle else []
        histories = [self._histories[name] for name in columns & self._histories.keys()]
        have_own_dates = histories and not any(each.of_rows or each.row_totals is not None for each in histories)
        if self._is_exposure_named and have_own_dates and not used & {"exposure_age", "time_since_exposure"}:
            notes.append(no_effect(argument("exposure"), "the model's doses have their own dates"))
        return notes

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
        notes += self._first_row_notes([history for history, _ in used.values()])
        if times.exposure is not None and (single := [name for name, (history, _) in used.items() if history.of_rows]):
            before = float(np.nansum(np.clip(times.exposure + lag, times.entry, times.exit) - times.entry))
            until = f"the exposure and its lag of {lag:g} years" if lag else "the exposure"
            if before:
                notes.append(
                    note("dose-timing", f"{before:,.1f} person-years before {until} have a {listing(single)} of 0.")
                )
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

    def _first_row_notes(self, histories: Sequence[History]) -> list[Note]:
        """Warn where a lag meets running totals that do not start from 0."""
        totals = [history.row_totals for history in histories if history.row_totals is not None]
        if not (totals and self.provenance.lag) or self._times.exposure is not None:
            return []
        person = self._person if self._as_read is None else self._as_read.person
        lowest = pd.DataFrame(np.transpose(totals)).groupby(person).min().loc[np.unique(self._person)]
        text = "The dose in a person's first row is taken as received at entry."
        return (
            [warn("doses-doubtful", text, f"If it came earlier, give {argument('exposure')}.")]
            if lowest.to_numpy().any()
            else []
        )
