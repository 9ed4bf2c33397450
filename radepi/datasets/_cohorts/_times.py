"""This module reads each person's times of birth, entry, exit and exposure."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from radepi._core import Array, InputError, argument, note, warn
from radepi._files import YEARS, read_years
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._time._lexis import INSTANT
from radepi.models import OLDEST_AGE

_MANY = 30  # a rule of thumb: among so many people, births that are all whole numbers cannot be chance
_MOSTLY = 0.9  # a rule of thumb: a column holds exact times if more than this share of them have a fraction


class FollowUp(NamedTuple):
    """A FollowUp holds each row's year of birth, and its ages at entry, exit and exposure.

    The births are NaN where people are given by ages alone. The exposure is NaN for the unexposed, and None if the
    file has no such column.
    """

    birth: Array
    entry: Array
    exit: Array
    exposure: Array | None

    @property
    def is_dated(self) -> bool:
        """Return whether the births are known, and so the calendar years."""
        return not np.isnan(self.birth[0])

    def take(self, rows: Array) -> "FollowUp":
        """Return the times of these rows."""
        exposure = None if self.exposure is None else self.exposure[rows]
        return FollowUp(self.birth[rows], self.entry[rows], self.exit[rows], exposure)

    @property
    def at_risk(self) -> Array:
        """Mark the rows that have some time at risk, beyond what rounding could do to their two ends."""
        at_risk: Array = self.exit - self.entry > 2 * INSTANT
        return at_risk


class _Times(NamedTuple):
    """_Times hold the columns of times as they were read, by name.

    `years` has each as decimal years. Those in `dated` were written as dates, and those in `as_ages` are ages. The
    others are calendar years.
    """

    years: Mapping[str, Array]
    dated: Collection[str]
    as_ages: Sequence[str]


def read_follow_up(
    sheet: DataSheet, birth: str | None, entry: str | None, exit: str, exposure: str | None, order: str | None
) -> FollowUp:
    """Read the columns of times, and return them as ages. Without an `entry`, everyone enters at 0.

    `order` is that of the day and the month in a date.
    """
    if birth:
        birth = sheet.column("birth", birth)
    if entry:
        entry = sheet.column("entry", entry)
    exit = sheet.column("exit", exit)
    exposure = sheet.find("exposure_age", exposure)
    follow_up = [entry, exit] if entry else [exit]
    after_birth = [*follow_up, exposure] if exposure else follow_up

    columns = [birth, *after_birth] if birth else after_birth
    years, dated = read_years(sheet, columns, order, may_be_blank=set(after_birth) - set(follow_up))
    as_ages = [name for name in after_birth if name not in dated and _are_ages(years[name])]
    read = _Times(years, dated, as_ages)
    _record_roles(sheet, {"birth": birth, "entry": entry, "exit": exit, "exposure": exposure}, read)
    if not birth:
        _require_ages(sheet, after_birth, read)
    _check_calendar_years(sheet, read)
    for name in as_ages:
        sheet.notes.append(note("read-as-ages", f'The numbers in "{name}" are read as ages.'))

    born = np.full(len(years[exit]), np.nan)
    if birth:
        born = _birth(sheet, birth, read, follow_up)
    ages = {name: _ages_in(sheet, name, read, birth, born) for name in dict.fromkeys(after_birth)}
    entry_ages = _entry_ages(sheet, ages, entry, exit)
    times = FollowUp(born, entry_ages, ages[exit], ages[exposure] if exposure else None)
    if not times.at_risk.any():
        raise InputError(f"{sheet.source}: everyone leaves on the day of entry. Check the entry and exit columns.")
    return times


def _record_roles(sheet: DataSheet, columns: Mapping[str, str | None], read: _Times) -> None:
    """Tell the record what the column of each role was taken for."""
    for role, column in columns.items():
        if column in read.dated:
            kind = "dates"
        elif column and np.nanmax(read.years[column], initial=0) > OLDEST_AGE:
            kind = "calendar years"
        else:
            kind = "ages"
        sheet.read_as(column, role, kind)


def _require_ages(sheet: DataSheet, columns: Sequence[str], read: _Times) -> None:
    """Raise an error unless all these columns hold ages, as they must where no birth is given."""
    for name in columns:
        if name not in read.as_ages:
            raise InputError(
                f'{sheet.source}: "{name}" does not hold ages in years. For dates or years, name the column '
                f"of birth with {argument('birth')}; turn days or months into years."
            )


def _check_calendar_years(sheet: DataSheet, read: _Times) -> None:
    """Refuse a number that is no plausible year, in the columns that are not ages."""
    problem = "is not a date or a year; it may be a spreadsheet's serial number. Save dates as in 1950-05-31."
    for name, years in read.years.items():
        if name not in read.as_ages:
            sheet.refuse((years < YEARS[0]) | (years > YEARS[1]), name, problem)


def _ages_in(sheet: DataSheet, column: str, read: _Times, birth: str | None, born: Array) -> Array:
    """Return a column of times as ages, which must be possible. `birth` is the column that `born` came from."""
    values = read.years[column]
    is_ages = column in read.as_ages
    ages = values if is_ages else values - born
    problem = f"is not an age from 0 to {OLDEST_AGE:g} years. Correct it."
    if birth:
        problem = f'is before birth in "{birth}" or over {OLDEST_AGE:g} years after it. Correct one of them.'
    sheet.refuse((ages < 0) | (ages > OLDEST_AGE), column, problem)
    if read.dated and column not in read.dated and _all_whole(values):
        day = "the birthday" if is_ages else "1 January"
        text = f'"{column}" holds whole years beside full dates, and each is read as {day}.'
        sheet.notes.append(warn("whole-years", text, "If they were cut from dates, add 0.5 to them."))
    return ages


def _entry_ages(sheet: DataSheet, ages: Mapping[str, Array], entry: str | None, exit: str) -> Array:
    """Return the ages at entry, which are 0 if no column has them. An exit before its entry is an error."""
    if entry:
        entry_ages = ages[entry]
    else:
        entry_ages = np.zeros(len(ages[exit]))
        advice = f'If "{exit}" holds ages and people entered later, give {argument("entry")}.'
        sheet.notes.append(warn("no-entry", "Everyone is taken to be at risk from 0.", advice))
    sheet.refuse(ages[exit] < entry_ages - INSTANT, exit, f'is before the entry in "{entry}". Correct one of them.')
    return entry_ages


def _are_ages(values: Array) -> bool:
    """Return whether numbers are ages, and not calendar years. The median decides, so a few slips do not."""
    known = values[~np.isnan(values)]
    return bool(known.size and np.median(known) <= OLDEST_AGE)


def _all_whole(values: Array) -> bool:
    """Return whether no number has a fraction. Blanks are passed over."""
    first = values[:1000]  # which settles it at once for a large file of exact times
    return not (first - np.floor(first) > 0).any() and not (values - np.floor(values) > 0).any()


def _birth(sheet: DataSheet, column: str, read: _Times, follow_up: Sequence[str]) -> Array:
    """Return the births as decimal years. `follow_up` names the columns of entry and exit.

    Years of birth that were cut from dates stand for mid-year, or else everyone would be half a year too old.
    """
    born = read.years[column]
    if column in read.dated or not _all_whole(born):
        return born
    many_births = len(born) >= _MANY and np.ptp(born) > 0
    beside_exact_times = many_births and any(np.mean(read.years[name] % 1 > 0) > _MOSTLY for name in follow_up)
    if not (read.dated or beside_exact_times):
        return born
    text = f'"{column}" holds whole years beside exact times, so each birth is put at mid-year.'
    sheet.notes.append(warn("whole-years", text, "For 1 January, write the births as dates."))
    # Someone who entered or was exposed in the year of birth was born by then.
    later_dates = [years for name, years in read.years.items() if name != column and name not in read.as_ages]
    earliest = np.fmin.reduce(later_dates, initial=np.inf)
    middle: Array = np.clip(earliest, born, born + 0.5)
    return middle
