"""This module holds a cohort: people at risk between two ages, with doses that change over time."""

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

# The variables that advance by one in each year of follow-up.
_CLOCK = ("age", "year", "time_since_exposure")


class _Exposure(NamedTuple):
    """An _Exposure is a variable that is summed over time: a history of doses, and the window of it that counts."""

    history: History
    window: Window


def _all_of(conditions: Sequence[Expression]) -> Expression:
    """Return the condition that holds where all of these do."""
    return reduce(lambda first, second: first.apply("and", second), conditions)


def _names_in(conditions: Iterable[Expression]) -> list[str]:
    """Return the variables that these conditions use, in their order."""
    names: list[str] = []
    for condition in conditions:
        names += condition.names
    return names


class AsRead(NamedTuple):
    """AsRead holds all the rows of the file, with the number of each row's person and its times.

    A history is made from them, since a row that is left out still has its dose.
    """

    frame: pd.DataFrame
    person: Array
    times: FollowUp


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Cohort(Rows):
    """A Cohort holds a row for each person, or for each stretch of a person's follow-up. `read_cohort` makes it.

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
    _person: Array  # the number of each row's person
    _row: Array  # each row's position among the rows that were read
    _histories: Mapping[str, History] = field(default_factory=dict)
    _unknown: Mapping[str, tuple[Array, str]] = field(default_factory=dict)  # people with a blank dose, and an error
    _condition: Expression | None = None  # the part of a selection that changes with time
    _as_read: AsRead | None = None
    _no_exposures: frozenset[str] = frozenset()  # columns with another role, or that the user said count from entry
    _dose_source: str = "dose"  # the file's own name of that column, under which it has the file's own unit
    _selected_by: frozenset[str] = frozenset()  # columns by whose whole values rows were kept or dropped
    _timed_by_user: frozenset[str] = frozenset()  # columns whose timing was stated
    _is_exposure_named: bool = False  # whether the user named the column of the date of exposure
    cases_read: Mapping[str, int] = field(default_factory=dict)

    @property
    def causes(self) -> tuple[str, ...]:
        """Return the columns that each count one cause. ``cases`` is any of them."""
        return tuple(self.cases_read)

    @property
    def title(self) -> str:
        cases = self.values("cases").sum()
        years = self.values("person_years").sum()
        return f"{self.provenance.subject}: {self.people:,} people, {cases:,.0f} cases, {years:,.1f} person-years"

    @property
    def people(self) -> int:
        """Return the number of people."""
        return int(np.count_nonzero(np.bincount(self._person)))

    @property
    def last_rows(self) -> Array:
        """Return the position of the row in which each person's follow-up ends."""
        exits = pd.Series(self._times.exit)
        return np.asarray(exits.groupby(self._person).idxmax(), np.intp)

    @property
    def follow_up(self) -> FollowUp:
        """Return each row's year of ``birth``, and its ages at ``entry``, ``exit`` and ``exposure``."""
        return self._times

    @property
    def doses(self) -> list[str]:
        """Return the names of the doses that are summed over time."""
        return list(self._histories)

    @property
    def has_single_dose(self) -> bool:
        """Return whether ``dose`` is one dose for each person, which counts from the exposure."""
        return any(history.of_rows for history in self._histories.values())

    @property
    def condition(self) -> Expression | None:
        """Return what was given to `where` and changes with time. It applies when the follow-up is split."""
        return self._condition

    @recorded
    def require(self, *columns: str, except_unexposed: bool = False) -> Self:
        cohort = self
        # A blank anywhere in a person's history leaves all their later totals unknown, so the whole person goes.
        dose_columns = [Window.named(key(name)).column for name in columns if self._history(key(name))]
        for name in dict.fromkeys(dose_columns):
            if name in self._unknown and self._drop_missing:
                people_with_blank, _ = self._unknown[name]
                cohort = cohort.keep(~np.isin(cohort._person, people_with_blank), f'"{name}" blank at some time')
        fixed = [name for name in columns if not self.changes_with_time(name)]
        return super(Cohort, cohort).require(*fixed, except_unexposed=except_unexposed)

    @recorded
    def keep(self, rows: Array, reason: str, *, code: str = "left-out") -> Self:
        kept = super().keep(rows, reason, code=code)
        if kept is self:
            return self
        positions = np.flatnonzero(rows)
        return replace(
            kept, _times=self._times.take(positions), _person=self._person[positions], _row=self._row[positions]
        )

    @recorded
    def where(self, condition: str) -> Self:
        """Return the people, or the part of their follow-up, for which a condition holds.

        Parameters
        ----------
        condition
            An expression, as in ``sex == "male" and dose < 0.5``. With a dose that changes over time, a person counts
            for as long as it holds.

        Returns
        -------
        Cohort
            The rows that pass the fixed parts of the condition. Parts that change with time are kept in `condition`.
        """
        parts = list(parse_condition(condition).conditions())
        names = list(dict.fromkeys(map(key, _names_in(parts))))
        cohort = self.noting(*self.name_notes(names))._selecting(condition)  # noqa: SLF001
        cohort = cohort._with_doses_dated(names)  # noqa: SLF001
        timed = [part for part in parts if any(map(cohort.changes_with_time, part.names))]
        fixed = [part for part in parts if part not in timed]
        if fixed:
            fixed_condition = _all_of(fixed)
            text = str(fixed_condition) if timed else condition
            cohort = cohort.satisfying(fixed_condition, text)
            cohort = replace(cohort, _selected_by=self._selected_by | set(map(key, _names_in(fixed))))
        if timed:
            cohort = cohort._with_timed_conditions(timed)  # noqa: SLF001
        return cohort

    def _with_doses_dated(self, names: Iterable[str]) -> Self:
        """Return the cohort with a history for each of these columns that is a dose and can be dated.

        Nobody may be kept or dropped because of a dose that has not been received yet.
        """
        cohort = self
        for name in names:
            if name in cohort.untimed_columns and cohort.is_dose(name) and cohort.why_undated(name) is None:
                cohort = cohort.with_dated(name)
        return cohort

    def _with_timed_conditions(self, conditions: Sequence[Expression]) -> Self:
        """Return the cohort with these conditions added to those that apply when the follow-up is split."""
        doses = [
            name for name in _names_in(conditions) if not self.follows_clock(name) and self.changes_with_time(name)
        ]
        cohort = self.require(*doses)
        if self._condition:
            conditions = [self._condition, *conditions]
        return replace(cohort, _condition=_all_of(conditions))

    @property
    def _condition_names(self) -> list[str]:
        """Return the variables of `condition`."""
        return list(self._condition.names) if self._condition else []

    def name_notes(self, names: Iterable[str]) -> list[Note]:
        """Return warnings of the file's own columns that would pass for a time that advances.

        Parameters
        ----------
        names
            The variables of an analysis.

        Returns
        -------
        list of Note
            A warning for each such column among the names.
        """
        notes = []
        for name in dict.fromkeys(map(key, names)):
            if name in _CLOCK and self.has(name):
                text = f'"{name}" is the file\'s own column, and does not advance with follow-up.'
                notes.append(warn("term-doubtful", text, "For one that does, rename it."))
        return notes

    @recorded
    def with_lag(self, lag: float) -> Self:
        """Return the same cohort, with each dose counting only this long after it was received.

        Parameters
        ----------
        lag
            In years. It becomes the default latency of a lifetime risk.

        Returns
        -------
        Cohort
            The cohort, whose provenance has the lag.
        """
        # Where a person has several rows, a running total over them can date the doses.
        has_dates = self._histories or self._times.exposure is not None or self.people < len(self)
        checked_lag = within(named("the lag", "lag"), lag, 0, OLDEST_AGE)
        if checked_lag and not has_dates:
            raise InputError(
                f"a lag needs to know when a dose was received. Give {argument('dose_history')} or "
                f"{argument('exposure')}."
            )
        return replace(self, provenance=replace(self.provenance, lag=float(lag) or None))

    def history(self, name: str) -> History:
        """Return one of the `doses`, as running totals. A blank in it is an error.

        Parameters
        ----------
        name
            Its column.

        Returns
        -------
        History
            The total that each person had received at each age.
        """
        if name in self._unknown:
            raise InputError(
                f'{self.provenance}: the dose history has a blank in "{name}". Write 0 if there was no dose.'
            )
        return self._histories[choose("dose", name, self._histories)]

    @recorded
    def with_dose(self, dose: Array | History, instead_of: Sequence[str] = ()) -> Self:
        """Return the same people with another ``dose``.

        Parameters
        ----------
        dose
            A `history`; or a dose in Gy for each row, which counts from the exposure if that is known.
        instead_of
            Other histories to drop.

        Returns
        -------
        Cohort
            The cohort with that dose.
        """
        others = {name: history for name, history in self._histories.items() if name not in ("dose", *instead_of)}
        if isinstance(dose, History):
            return replace(self, _histories=others | {"dose": dose})
        exposure = self._times.exposure
        if exposure is None:
            cohort = replace(self.with_values({"dose": dose}), _histories=others)
            advice = f"If it came later, give its date with {argument('exposure')}."
            return cohort.noting(note("dose-timing", "Each dose counts from entry.", advice))
        undated = np.isnan(exposure) & (dose > 0)
        if undated.any():
            raise InputError(
                f"{self.locate(undated)}: there is a dose, but no date of exposure. Give it, or doses of 0."
            )
        varies = bool(changes_between_rows(dose, self._person, self._times).any())
        history = history_of_rows(dose, self._times, self._row, varies=varies)
        return replace(self, _histories=others | {"dose": history})

    @property
    def untimed_columns(self) -> list[str]:
        """Return the columns that could be exposures, and for which nothing says yet when they count."""
        return [name for name in self.columns if name not in (*self._no_exposures, *self._histories, *self.causes)]

    def _read_values(self, name: str) -> tuple[Array, Array, FollowUp]:
        """Return a column in all the rows of the file, with their people and times. The never exposed may be blank."""
        frame, person, times = self._as_read or AsRead(self._frame, self._person, self._times)
        values = frame[name].to_numpy(float, copy=True) if name in frame else np.zeros(len(frame))
        values[self._row] = self.values(name)  # the rows that remain may have been given other values since
        if times.exposure is not None:
            values[np.isnan(values) & np.isnan(times.exposure)] = 0
        return values, person, times

    def is_dose(self, name: str) -> bool:
        """Return whether a variable is known to be an exposure.

        Parameters
        ----------
        name
            A column, or one of the other variables.

        Returns
        -------
        bool
            True if it has dates, or was read as the dose, or has a unit of dose.
        """
        if self._history(key(name)) is not None or key(name) == self._dose_source:
            return True
        is_numeric = self.has(key(name)) and pd.api.types.is_numeric_dtype(self.column(key(name)))
        return is_numeric and is_unit_of_exposure(unit_of(key(name), self.units))

    def is_running_total(self, name: str) -> bool:
        """Return whether a column is a running total over each person's rows.

        Parameters
        ----------
        name
            A column of amounts.

        Returns
        -------
        bool
            True if it rises between some person's rows, and is never blank and never falls.
        """
        return is_running_total(*self._read_values(name))

    def why_undated(self, name: str) -> str | None:
        """Return the reason why a column cannot be made a history.

        Parameters
        ----------
        name
            A column of amounts.

        Returns
        -------
        str or None
            The reason, as a part of a sentence. None if it can be made one.
        """
        if (self.values(name) < 0).any():
            return "it is negative in places"
        if self.is_running_total(name):
            return None
        if self._times.exposure is None:
            return "nothing says when it was received"
        undated = np.isnan(self._times.exposure) & (self.values(name) > 0)
        if undated.any():
            return f"{self.locate(undated)} has some of it but no date of exposure"
        return None

    @recorded
    def with_dated(self, name: str) -> Self:
        """Return the same cohort, with a column as a history.

        It counts from the exposure, or is a running total over a person's rows.

        Parameters
        ----------
        name
            A column of amounts.

        Returns
        -------
        Cohort
            The cohort, in which the name is one of the `doses` and no longer a column.
        """
        reason = self.why_undated(name)
        if reason:
            raise InputError(f'{self.provenance}: "{name}" cannot count from the exposure: {reason}. Correct that.')
        values, person, times = self._read_values(name)
        taken_as_unexposed = np.isnan(self.values(name)) & (values[self._row] == 0)
        notes = unexposed_notes(name, int(taken_as_unexposed.sum()))
        if name in self._selected_by:
            text = f"The selection went by each person's whole {name}, even before it was received."
            notes.append(warn("doses-doubtful", text, f"To follow time, give {stating(name, 'exposure')}."))
        cohort = self.with_values({name: values[self._row]}).require(name)
        cohort = cohort.noting_running_total(name).noting(*notes)
        # Any blank that is still there is in a row that was left out.
        history = history_of_column(np.nan_to_num(values), person, times)
        frame = cohort.to_display().drop(columns=name)
        return replace(cohort, _frame=frame, _histories={**self._histories, name: history})

    @recorded
    def noting_running_total(self, name: str) -> Self:
        """Return the same cohort, which tells its models that their dose is a sum if this column is a running total.

        Parameters
        ----------
        name
            A column of amounts.

        Returns
        -------
        Cohort
            The cohort, whose provenance is marked as cumulative in that case.
        """
        if not self.is_running_total(name):
            return self
        return replace(self, provenance=replace(self.provenance, cumulative=True))

    @recorded
    def with_endpoint(self, cause: str) -> Self:
        """Return the same people, with one cause as the cases. The others end follow-up, as any exit does.

        Parameters
        ----------
        cause
            One of `causes`.

        Returns
        -------
        Cohort
            The cohort, whose provenance names the new endpoint.
        """
        name = choose("cause", key(cause), self.causes)
        origin = replace(
            self.provenance, cause=CAUSE_NAMES.get(name, name), codes=codes_of(self.provenance.codes, name)
        )
        return replace(self, _frame=self._frame.assign(cases=self._frame[name]), provenance=origin)

    @recorded
    def with_rows(self, frame: pd.DataFrame) -> Rows:
        """Return other rows that are made from these.

        Parameters
        ----------
        frame
            Indexed by the lines that the rows come from.

        Returns
        -------
        Rows
            The frame's rows, with the cohort's provenance and units.
        """
        return Rows(
            frame, self.provenance, self.left_out, _place=self._place, _units=self._units, _date_order=self._date_order
        )

    def _history(self, name: str) -> _Exposure | None:
        """Return the history and the window that a variable stands for, or None if it is no dose over time."""
        if name in self._histories:
            return _Exposure(self._histories[name], Window(name))
        window = Window.named(name)
        # A column of the file keeps its name, even if that reads like a window.
        if window.column in self._histories and not self.has(name):
            return _Exposure(self._histories[window.column], window)
        return None

    def _exposures(self, names: Iterable[str]) -> dict[str, _Exposure]:
        """Return those of the variables that are doses over time, by name."""
        exposures = {}
        for name in map(key, names):
            exposure = self._history(name)
            if exposure is not None:
                exposures[name] = exposure
        return exposures

    def changes_with_time(self, name: str) -> bool:
        """Return whether a variable changes within a row.

        Parameters
        ----------
        name
            A column, or one of the other variables.

        Returns
        -------
        bool
            True for a time that advances, a dose over time, or a window of one.
        """
        return self.follows_clock(name) or self._history(key(name)) is not None

    def follows_clock(self, name: str) -> bool:
        """Return whether a variable is the age, the year or the time since exposure.

        Parameters
        ----------
        name
            A column, or one of the other variables.

        Returns
        -------
        bool
            True for those, unless the file has a column of that name.
        """
        return key(name) in _CLOCK and not self.has(key(name))

    def accrues(self, name: str) -> bool:
        """Return whether a variable is a dose that is received evenly over periods.

        Parameters
        ----------
        name
            A column, or one of the other variables.

        Returns
        -------
        bool
            False for a dose that comes in steps, and for any other variable.
        """
        exposure = self._history(key(name))
        return exposure is not None and exposure.history.slopes is not None

    def column_name(self, column: str) -> str:
        dose_column = Window.named(key(column)).column
        if not self.has(key(column)) and dose_column in self._problems:  # a window of a dose that could not be read
            raise InputError(self._problems[dose_column])
        if self.changes_with_time(column):
            raise InputError(f'"{column}" changes during follow-up, so it cannot be used here. Use a fixed column.')
        if not self.has(column) and not self.has(key(column)):
            remedy = "Check the name"
            if key(column) == "exposure_age":
                remedy = (
                    f"Name the column of exposure with {argument('exposure')}, or use a window such as dose_ages_0_20"
                )
            elif dose_column != key(column):
                remedy = f"A window needs to know when a dose was received; give {argument('dose_history')}"
            raise InputError(missing_column(str(self.provenance), column, [*self.columns, *self.doses], remedy))
        return super().column_name(column)

    def unexposed_blanks(self, column: str) -> Array:
        if column == "exposure_age":
            return np.asarray(np.isnan(self.values(column)))
        return np.zeros(len(self), bool)

    def at(self, name: str, rows: Array, ages: Array) -> Value:
        """Return a variable's values at given ages.

        Parameters
        ----------
        name
            A column, or one of the other variables.
        rows, ages
            The position of a row, and an age, for each value.

        Returns
        -------
        numpy.ndarray or pandas.Categorical
            A value for each pair of a row and an age. A dose has the cohort's lag.
        """
        exposure = self._history(key(name))
        if exposure is not None:
            return self._dose_at(exposure, rows, ages)
        if self.follows_clock(name):
            return self._clock_at(key(name), rows, ages)
        return self.variable(name)[rows]  # type: ignore[index]

    def _dose_at(self, exposure: _Exposure, rows: Array, ages: Array) -> Array:
        """Return the dose that counts in these rows at these ages."""
        history, window = exposure
        if window.column in self._unknown:
            people_with_blank, problem = self._unknown[window.column]
            if np.isin(self._person[rows], people_with_blank).any():
                raise InputError(problem)
        lag = self.provenance.lag or 0
        needs_dates = lag or not window.is_whole
        if needs_dates and not history.is_dated:
            raise InputError(
                f'{self.provenance}: "{window.column}" changes between a person\'s rows, but not as a running '
                f"total, so it can take no lag and has no windows. Give the doses in {argument('dose_history')}."
            )
        # At a row's exit the next row's dose has not begun, so a running total is held to the row's value.
        most = np.inf if history.row_totals is None else history.row_totals[self._row[rows]]
        return history.received(window, lag, self._owners(history)[rows], ages, most)

    def _clock_at(self, name: str, rows: Array, ages: Array) -> Array:
        """Return the age, the time since exposure or the calendar year in these rows at these ages."""
        if name == "age":
            return ages
        if name == "time_since_exposure":
            return np.asarray(ages - self.values("exposure_age")[rows])
        if not self._times.is_dated:
            raise InputError(f"the calendar year needs each birth. Name its column with {argument('birth')}.")
        return np.asarray(ages + self._times.birth[rows])

    def receiver(self, name: str, rows: Array, ages: Array) -> Callable[[History], Array]:
        """Return `at` for a dose or a window of it, as a function of any history with the same knots.

        Parameters
        ----------
        name, rows, ages
            As for `at`.

        Returns
        -------
        callable
            A function that takes a history, such as one realisation, and gives the dose for each row and age.
        """
        window = Window.named(key(name))
        owners = self._owners(self._histories[window.column])[rows]
        return partial(History.received, window=window, lag=self.provenance.lag or 0, owners=owners, ages=ages)

    def _owners(self, history: History) -> Array:
        """Return the number under which a history keeps each row's doses: that of the row, or of its person."""
        return self._row if history.of_rows else self._person

    def changes(self, names: Iterable[str], rows: Array) -> tuple[Array, Array]:
        """Return where doses step or bend during follow-up.

        Parameters
        ----------
        names
            The variables. Those that are not doses over time are passed over.
        rows
            The positions of some rows.

        Returns
        -------
        tuple of numpy.ndarray
            For each change, the position of its row in `rows`, and the age.
        """
        # The columns of one file share their knots, so one of them serves for all that have the same window.
        distinct = {}
        for name in names:
            exposure = self._history(key(name))
            if exposure is not None:
                window_limits = exposure.window[1:]  # all but the name of the column
                distinct[id(exposure.history.keys), window_limits] = exposure
        lag = self.provenance.lag or 0
        entries = self._times.entry[rows]
        exits = self._times.exit[rows]
        positions: list[Array] = [np.empty(0, np.intp)]
        ages: list[Array] = [np.empty(0)]
        for history, window in distinct.values():
            which, at = history.changes(window, lag, self._owners(history)[rows], entries, exits)
            positions.append(which)
            ages.append(at)
        return np.concatenate(positions), np.concatenate(ages)

    def delay(self, name: str) -> float:
        """Return the time after which a dose starts to count in a variable.

        Parameters
        ----------
        name
            A dose, or a window of one.

        Returns
        -------
        float
            The lag, or the start of the variable's window, in years.
        """
        return Window.named(key(name)).delays(self.provenance.lag or 0)[0]

    def undated_notes(self, exposures: Iterable[str]) -> list[Note]:
        """Return a warning of the exposures that count from entry, though the cohort has a lag or a later exposure.

        Parameters
        ----------
        exposures
            The variables that an analysis takes as doses.

        Returns
        -------
        list of Note
            One warning, or none.
        """
        times = self._times
        exposed_after_entry = times.exposure is not None and (times.exposure > times.entry + INSTANT).any()
        timing_matters = exposed_after_entry or self.provenance.lag
        undated = [name for name in exposures if name in self.untimed_columns]
        if not (undated and timing_matters):
            return []
        text = f"{listing(undated)} counts from entry and takes no lag."
        advice = (
            f"If it came with the exposure, give {stating(undated[0], 'exposure')}; if not, "
            f"{stating(undated[0], 'entry')}."
        )
        return [warn("doses-doubtful", text, advice)]

    def unused_timing_notes(self, names: Iterable[str]) -> list[Note]:
        """Return warnings of a timing, or a date of exposure, that was given but that none of these variables needs.

        Parameters
        ----------
        names
            All the variables of a model.

        Returns
        -------
        list of Note
            A warning for each of the two that has no effect.
        """
        used = {*map(key, names), *self._condition_names, *self._selected_by}
        columns = {name if self.has(name) else Window.named(name).column for name in used}
        notes = []
        unused = sorted(self._timed_by_user - columns)
        if unused:
            notes.append(no_effect(argument("timing"), f"the model does not use {listing(unused)}"))
        histories = [self._histories[name] for name in columns & self._histories.keys()]
        # A history that was made from a column of the cohort takes its dates from the exposure.
        any_from_column = any(history.of_rows or history.row_totals is not None for history in histories)
        needs_exposure = any_from_column or used & {"exposure_age", "time_since_exposure"}
        if self._is_exposure_named and histories and not needs_exposure:
            notes.append(no_effect(argument("exposure"), "the model's doses have their own dates"))
        return notes

    def timing_notes(self, names: Iterable[str]) -> list[Note]:
        """Return notes that say when the doses among these variables count.

        Parameters
        ----------
        names
            The variables of an analysis.

        Returns
        -------
        list of Note
            The notes, with warnings where the lag does not apply as a user may expect.
        """
        names = [*names, *self._condition_names]
        notes = self.name_notes(names)
        exposures = self._exposures(names)
        notes += self._first_row_notes([exposure.history for exposure in exposures.values()])
        notes += self._counting_notes(exposures)
        notes += self._window_notes(exposures)
        return notes

    def _first_row_notes(self, histories: Sequence[History]) -> list[Note]:
        """Warn where a lag meets running totals that do not start from 0."""
        totals = [history.row_totals for history in histories if history.row_totals is not None]
        if not (totals and self.provenance.lag) or self._times.exposure is not None:
            return []
        person = self._person if self._as_read is None else self._as_read.person
        # A running total never falls, so its lowest value is that of the person's first row.
        first_totals = pd.DataFrame(np.transpose(totals)).groupby(person).min()
        if not first_totals.loc[np.unique(self._person)].to_numpy().any():
            return []
        text = "The dose in a person's first row is taken as received at entry."
        return [warn("doses-doubtful", text, f"If it came earlier, give {argument('exposure')}.")]

    def _counting_notes(self, exposures: Mapping[str, _Exposure]) -> list[Note]:
        """Say how much time comes before a single dose counts, or else which doses are summed with the lag."""
        lag = self.provenance.lag or 0
        times = self._times
        single = [name for name, exposure in exposures.items() if exposure.history.of_rows]
        if times.exposure is not None and single:
            counts_from = np.clip(times.exposure + lag, times.entry, times.exit)
            years_before = float(np.nansum(counts_from - times.entry))
            if not years_before:
                return []
            until = f"the exposure and its lag of {lag:g} years" if lag else "the exposure"
            text = f"{years_before:,.1f} person-years before {until} have a {listing(single)} of 0."
            return [note("dose-timing", text)]
        lagged = [name for name, exposure in exposures.items() if not exposure.window.since]
        if not lagged:
            return []
        return [note("dose-timing", f"Summed over time, with a lag of {lag:g} years: {listing(lagged)}.")]

    def _window_notes(self, exposures: Mapping[str, _Exposure]) -> list[Note]:
        """Warn of a lag that applies to nothing, or of windows of time since exposure that begin within it."""
        lag = self.provenance.lag or 0
        windows = {name: exposure.window for name, exposure in exposures.items()}
        if lag and all(window.since for window in windows.values()):
            reason = "windows state their own times" if windows else "no dated dose is used"
            return [no_effect(argument("lag"), reason)]
        early = [name for name, window in windows.items() if window.since and window.since[0] < lag]
        if not early:
            return []
        return [warn("dose-differs", f"A window takes no lag, so {listing(early)} counts doses from within it.")]


def units_in(cohort: Cohort, variables: Iterable[str]) -> dict[str, str]:
    """Return the unit of each of these variables that has one. A window has the unit of its dose."""
    units = {}
    for name in variables:
        unit = cohort.units.get(Window.named(name).column)
        if unit:
            units[name] = unit
    return units
