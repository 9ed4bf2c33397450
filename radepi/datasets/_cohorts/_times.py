"""Each person's times of birth, entry, exit and exposure."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from radepi._core import Array, InputError, argument, note, warn
from radepi._files import YEARS, read_years
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._time._lexis import INSTANT
from radepi.models import OLDEST_AGE

_MANY = 30  # people, before births that are all whole numbers cannot be chance


class FollowUp(NamedTuple):
    """Each row's year of birth, and ages at entry, exit and exposure.

    The births are NaN where people are given by ages alone, and the exposure is for the unexposed.
    """

    birth: Array
    entry: Array
    exit: Array
    exposure: Array | None

    @property
    def is_dated(self) -> bool:
        return not np.isnan(self.birth[0])

    def take(self, rows: Array) -> "FollowUp":
        return FollowUp(*(None if each is None else each[rows] for each in self))  # type: ignore[arg-type]

    @property
    def at_risk(self) -> Array:
        at_risk: Array = self.exit - self.entry > 2 * INSTANT
        return at_risk


def read_follow_up(
    sheet: DataSheet, birth: str | None, entry: str | None, exit: str, exposure: str | None, order: str | None
) -> FollowUp:
    """Without an `entry`, everyone enters at 0."""
    birth, entry, exit = (
        birth and sheet.column("birth", birth),
        entry and sheet.column("entry", entry),
        sheet.column("exit", exit),
    )
    exposure = sheet.find("exposure_age", exposure)
    follow_up = [entry, exit] if entry else [exit]
    others = [*follow_up, exposure] if exposure else follow_up
    years, dated = read_years(
        sheet, [birth, *others] if birth else others, order, may_be_blank={*others} - {*follow_up}
    )
    for role, column in {"birth": birth, "entry": entry, "exit": exit, "exposure": exposure}.items():
        is_calendar = bool(column) and np.nanmax(years[str(column)], initial=0) > OLDEST_AGE
        sheet.read_as(column, role, "dates" if column in dated else "calendar years" if is_calendar else "ages")
    as_ages = [name for name in others if name not in dated and _are_ages(years[name])]
    if not birth and (calendar := [name for name in others if name not in as_ages]):
        raise InputError(
            f'{sheet.source}: "{calendar[0]}" does not hold ages in years. For dates or years, name the column '
            f"of birth with {argument('birth')}; turn days or months into years."
        )
    for name in years.keys() - as_ages:
        problem = "is not a date or a year; it may be a spreadsheet's serial number. Save dates as in 1950-05-31."
        sheet.refuse((years[name] < YEARS[0]) | (years[name] > YEARS[1]), name, problem)
    sheet.notes.extend(note("read-as-ages", f'The numbers in "{name}" are read as ages.') for name in as_ages)
    born = _birth(sheet, birth, years, dated, as_ages, follow_up) if birth else np.full(len(years[exit]), np.nan)
    ages = {name: years[name] if name in as_ages else years[name] - born for name in others}
    for name, values in ages.items():
        problem = f'is before birth in "{birth}" or over {OLDEST_AGE:g} years after it. Correct one of them.'
        problem = problem if birth else f"is not an age from 0 to {OLDEST_AGE:g} years. Correct it."
        sheet.refuse((values < 0) | (values > OLDEST_AGE), name, problem)
        if dated and name not in dated and _all_whole(years[name]):
            day = "the birthday" if name in as_ages else "1 January"
            text = f'"{name}" holds whole years beside full dates, and each is read as {day}.'
            sheet.notes.append(warn("whole-years", text, "If they were cut from dates, add 0.5 to them."))
    if not entry:
        text = "Everyone is taken to be at risk from 0."
        sheet.notes.append(
            warn("no-entry", text, f'''If "{exit}" holds ages and people entered later, give {argument("entry")}.''')
        )
    start = ages[entry] if entry else np.zeros(len(born))
    sheet.refuse(ages[exit] < start - INSTANT, exit, f'is before the entry in "{entry}". Correct one of them.')
    times = FollowUp(born, start, ages[exit], ages[exposure] if exposure else None)
    if not times.at_risk.any():
        raise InputError(f"{sheet.source}: everyone leaves on the day of entry. Check the entry and exit columns.")
    return times


def _are_ages(values: Array) -> bool:
    known = values[~np.isnan(values)]
    return bool(known.size and np.median(known) <= OLDEST_AGE)


def _all_whole(values: Array) -> bool:
    first = values[:1000]  # which settles it at once for a large file of exact times
    return not (first - np.floor(first) > 0).any() and not (values - np.floor(values) > 0).any()


def _birth(
    sheet: DataSheet,
    column: str,
    years: Mapping[str, Array],
    dated: Collection[str],
    as_ages: Collection[str],
    follow_up: Sequence[str],
) -> Array:
    """Years of birth that were cut from dates stand for mid-year, or else everyone would be half a year too old."""
    born = years[column]
    if column in dated or not _all_whole(born):
        return born
    exact = len(born) >= _MANY and np.ptp(born) > 0 and any(np.mean(years[name] % 1 > 0) > 0.9 for name in follow_up)
    if not (dated or exact):
        return born
    text = f'"{column}" holds whole years beside exact times, so each birth is put at mid-year.'
    sheet.notes.append(warn("whole-years", text, "For 1 January, write the births as dates."))
    # Someone who entered or was exposed in the year of birth was born by then.
    earliest = np.fmin.reduce(
        [values for name, values in years.items() if name != column and name not in as_ages], initial=np.inf
    )
    middle: Array = np.clip(earliest, born, born + 0.5)
    return middle
