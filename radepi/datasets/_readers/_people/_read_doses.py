"""This module reads a cohort's doses: one for each person, or files of each person's history."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, argument, listing, no_effect, note, warn
from radepi._files import Source, key, read_sheet
from radepi.datasets._cohorts._dating import history_of_column, is_running_total, unexposed_notes
from radepi.datasets._cohorts._times import FollowUp
from radepi.datasets._readers._meaning import DESCRIBING_COLUMNS, units_of
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._time._history import History, make_histories
from radepi.models import OLDEST_AGE

# The columns that can say when a dose was received. The first way that a file has is used.
_WAYS_OF_DATING = (
    ("from_age", "to_age"),
    ("age_from", "age_to"),
    ("from_year", "to_year"),
    ("year_from", "year_to"),
    ("age",),
    ("exposure_age",),
    ("year",),
)
_MANY_RISES = 10  # a rule of thumb: so many rises and no fall are unlikely in doses that are not running totals


@dataclass
class Doses:
    """Doses hold all that is read of a cohort's doses.

    `histories` are the dated doses, by name, and `fixed` is a dose that has no date. `units` are those of the columns.

    `problems` say why a column of a history cannot be used. `unknown` has the people for whom a column has a blank,
    and the error that it is to use theirs.
    """

    histories: dict[str, History] = field(default_factory=dict)
    fixed: Array | None = None
    units: dict[str, str] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    unknown: dict[str, tuple[Array, str]] = field(default_factory=dict)


class _Dating(NamedTuple):
    """A _Dating says when each dose of a file came: at the age `start`, or evenly from there to `stop`.

    `columns` are all the file's columns of times, with those that were used first.
    """

    columns: list[str]
    start: Array
    stop: Array | None


def _rows_of(people: DataSheet, people_id: str, doses: DataSheet, doses_id: str) -> Array:
    """Return, for each dose, a row of its person. A dose of nobody is an error."""
    people_ids = people.cells[people_id]
    dose_ids = doses.cells[doses_id]
    if pd.api.types.is_integer_dtype(people_ids) and pd.api.types.is_integer_dtype(dose_ids):
        first_rows = np.flatnonzero(~people_ids.duplicated())
        matches = pd.Index(people_ids.iloc[first_rows]).get_indexer(dose_ids)
    else:
        people_index, people_texts = _id_texts(people, people_id)
        dose_index, dose_texts = _id_texts(doses, doses_id)
        distinct_ids = pd.Series(np.array(people_texts, object)[people_index]).drop_duplicates()
        first_rows = distinct_ids.index.to_numpy()
        matches = pd.Index(distinct_ids).get_indexer(dose_texts).astype(np.int32)[dose_index]
    doses.refuse(matches < 0, doses_id, f"is nobody in {people.source}. Correct the id or remove the row.")
    return np.asarray(first_rows.astype(np.int32)[matches])


def _id_texts(sheet: DataSheet, column: str) -> tuple[Array, list[str]]:
    """Return the position of each row's id, and the distinct ids as texts."""
    index, texts = sheet.distinct(column)
    # A spreadsheet or a data frame may have written one file's ids as 17.0.
    return index, [text.removesuffix(".0") for text in texts]


def _periods(doses: DataSheet, start: str, end: str, rows: Array, births: Array | None) -> tuple[Array, Array]:
    """Return the ages at which each period starts and ends. With `births`, the two columns hold calendar years."""
    first = doses.numbers(start)
    last = doses.numbers(end)
    doses.refuse(last < first, end, f'is before "{start}". Correct one of them.')
    # Periods such as 1950-1954 and 1955-1959 name their last whole year. These are the signs of that.
    gaps = (first[1:] - last[:-1])[rows[1:] == rows[:-1]]
    mostly_a_year_apart = (gaps == 1).sum() > (gaps == 0).sum()
    some_have_no_length = (first == last).any()
    calendar_years_never_meet = births is not None and gaps.all()
    may_name_last_year = mostly_a_year_apart or some_have_no_length or calendar_years_never_meet
    if may_name_last_year and not (np.append(first, last) % 1).any():
        text = f'Each period in {doses.name} ends where the year in "{end}" starts.'
        doses.notes.append(warn("whole-years", text, "If it names the period's last whole year, add 1 to it."))
    if births is None:
        return first, last
    return first - births[rows], last - births[rows]


def _ages_in_years(doses: DataSheet, column: str, births: Array) -> Array:
    """Return the age at each dose from its calendar year. If all the years are whole, each dose falls at mid-year."""
    years = doses.numbers(column)
    ages: Array = years - births
    share_whole = float(np.mean(years == np.floor(years)))
    if share_whole == 1:
        ages += 0.5
    elif share_whole >= 0.5:  # too many to be exact dates by chance
        text = f'"{column}" in {doses.name} has decimal years, so its whole ones are read as 1 January.'
        doses.notes.append(warn("whole-years", text, "If they stand for the whole year, add 0.5 to them."))
    return ages


def _ways_of_dating(doses: DataSheet, *, annual: bool) -> list[list[str]]:
    """Return the columns of each way in which a file dates its doses. All but the first way get a warning."""
    if annual:
        return [[doses.column("year")]]
    ways = []
    for roles in _WAYS_OF_DATING:
        if any(map(doses.find, roles)):
            ways.append([doses.column(role) for role in roles])
    if not ways:
        raise InputError(
            f"{doses.source}: nothing says when the doses were received. Give a column year or age, or from_age and "
            f"to_age; the columns are {listing(doses.cells.columns, 60)}."
        )
    for unused in ways[1:]:
        doses.notes.append(no_effect(f"The column {listing(unused)}", f"the doses are dated by {listing(ways[0])}"))
    return ways


def _dating(doses: DataSheet, rows: Array, times: FollowUp, *, annual: bool) -> _Dating:
    """Return when each dose was received, as ages. `rows` has a row of each dose's person."""
    ways = _ways_of_dating(doses, annual=annual)
    columns = ways[0]
    is_calendar = columns[0] in map(doses.find, ("year", "from_year", "year_from"))
    if is_calendar and not times.is_dated:
        raise InputError(f"{doses.source} has calendar years, which need each birth. Name it with {argument('birth')}.")
    stop = None
    if len(columns) == 2:
        start, stop = _periods(doses, columns[0], columns[1], rows, times.birth if is_calendar else None)
    elif is_calendar:
        start = _ages_in_years(doses, columns[0], times.birth[rows])
    else:
        start = doses.numbers(columns[0])
    _check_within_life(doses, columns[0], start, is_calendar)
    if stop is not None:
        _check_within_life(doses, columns[1], stop, is_calendar)
    return _Dating(list(chain.from_iterable(ways)), start, stop)


def _check_within_life(doses: DataSheet, column: str, ages: Array, is_calendar: bool) -> None:
    """Refuse impossible ages. A year before birth is allowed: the middle of the year of birth may come before it."""
    what = "a year" if is_calendar else "an age"
    doses.refuse((ages < -1) | (ages > OLDEST_AGE), column, f"is not {what} in this person's life. Correct it.")


def _durations(doses: DataSheet, dating: _Dating) -> Array | None:
    """Return the years that each row covers, which turn a dose rate into a dose. None if the file does not say."""
    if dating.stop is not None:
        return np.asarray(dating.stop - dating.start)
    if dating.columns[0] == doses.find("year"):
        return np.ones(len(dating.start))
    return None


def _question_repeats(doses: DataSheet, history: History, person: Array, dating: _Dating) -> None:
    """Refuse a year that stands twice for one person, and warn of any other time that does."""
    knots_are_distinct = (history.keys[1:] > history.keys[:-1]).all()
    if knots_are_distinct:  # which is much quicker to see
        return
    stop = 0 if dating.stop is None else dating.stop
    repeated = pd.DataFrame({"person": person, "start": dating.start, "stop": stop}).duplicated().to_numpy()
    if not repeated.any():
        return
    column = dating.columns[0]
    if column == doses.find("year"):
        doses.refuse(repeated, column, "stands twice for this person. Add the doses up.")
    text = (
        f"{repeated.sum():,} row(s) of {doses.name} repeat a person and a time, first on {doses.row_word} "
        f"{doses.cells.index[repeated.argmax()]}. Their doses are added up."
    )
    doses.notes.append(warn("doses-doubtful", text))


def _question_running_totals(doses: DataSheet, column: str, person: Array, start: Array, values: Array) -> None:
    """Warn of a column that never falls within a person: it may hold running totals, which must not be added up."""
    for part in (slice(10_000), slice(None)):  # the first rows nearly always settle it
        order = np.lexsort((start[part], person[part]))
        same_person = np.diff(person[part][order]) == 0
        changes = np.diff(values[part][order])[same_person]
        if (changes < 0).any():
            return
    if (changes > 0).sum() >= _MANY_RISES:
        text = f"Nobody's {key(column)} in {doses.name} ever falls from one row to the next, and they are added up."
        doses.notes.append(warn("doses-doubtful", text, "If they are running totals, give each row's own dose."))


def _refuse_rate(doses: DataSheet, column: str, years: Array | None) -> None:
    """Refuse a column of dose rates, unless each row covers exactly the rate's unit of time.

    A column that keeps its own unit is added up as it stands, which is right for a rate only then.
    """
    stated = doses.stated_dose_unit(column)
    if stated and stated.unit and stated.unit.years and not np.all(years == stated.unit.years):
        raise InputError(f'{doses.source}: "{column}" is a dose rate. Give each row\'s dose, or call the column dose.')


def _amounts(
    doses: DataSheet, columns: Sequence[str], unit: str | None, owners: Array, years: Array | None, collected: Doses
) -> dict[str, Array]:
    """Return each column of doses by name, with 0 for a blank. Blanks and unreadable columns are noted in `collected`.

    The column of ``dose`` is converted to Gy. If the file has another name for it, it is also kept under that name
    and in its own unit.
    """
    dose_column = doses.find("dose")
    amounts = {}
    read_from = {}
    for column in columns:
        name = key(column)
        if column == dose_column:
            amounts["dose"] = doses.doses(column, unit, blank=True, years=years)
            read_from["dose"] = column
        if name == "dose":
            continue
        try:
            _refuse_rate(doses, column, years)
            amounts[name] = doses.amounts(column, blank=True)
            read_from[name] = column
            if column != dose_column:
                doses.read_as(column, "an exposure", units_of(doses).get(name))
        except InputError as error:  # it is raised only if an analysis asks for this column
            collected.problems[name] = str(error)
    for name, values in amounts.items():
        blank = np.isnan(values)
        if blank.any():
            problem = f'{doses.place(int(blank.argmax()))}: a blank in "{read_from[name]}" where a number is needed.'
            remedy = f"Write 0 if there was no dose, or leave such people out with {argument('drop_missing', True)}."
            collected.unknown[name] = (np.unique(owners[blank]), f"{problem} {remedy}")
            amounts[name] = np.nan_to_num(values)
    return amounts


def _id_column(doses: DataSheet, people_id: str) -> str:
    """Return a history's column of ids: the one that is named as in the people's file, or else id."""
    if key(people_id) in map(key, doses.cells.columns):
        return str(doses.find("id", people_id))
    return doses.column("id")


def _dose_columns(doses: DataSheet, id_column: str, dating: _Dating) -> list[str]:
    """Return the columns of a history that have no other role."""
    other_roles = {id_column, *dating.columns}
    other_columns = {doses.find(role) for role in ("id", "organ", "dose_unit", "synthetic", *DESCRIBING_COLUMNS)}
    return [column for column in doses.cells.columns if column not in other_roles | other_columns]


def _check_names(doses: DataSheet, amounts: Mapping[str, Array], collected: Doses) -> None:
    """Raise an error if a history has no column of doses, or has one that an earlier history has too."""
    if not amounts:
        # A column that could not be read is the likelier reason.
        raise InputError(next(iter(collected.problems.values()), f"{doses.source}: no column of doses. Add one."))
    twice = amounts.keys() & collected.histories.keys()
    if twice:
        raise InputError(f'two dose histories have a column "{min(twice)}". Rename one, or put them in one file.')


def _question_absent_people(people: DataSheet, doses: DataSheet, person: Array, owners: Array) -> None:
    """Warn of the people who have no row in a history."""
    is_person = np.bincount(person) > 0  # the people's numbers may have gaps
    has_no_dose = np.bincount(owners, minlength=person.max() + 1) == 0
    absent = int((is_person & has_no_dose).sum())
    if absent:
        text = f"{absent:,} people have no row in {doses.name} and keep a dose of 0."
        people.notes.append(warn("doses-absent", text))


def add_history(
    collected: Doses,
    people: DataSheet,
    id_column: str,
    person: Array,
    times: FollowUp,
    source: Source,
    unit: str | None,
    *,
    annual: bool,
) -> None:
    """Read one file of dose histories, and add its columns to the doses that are `collected` for the `people`.

    An `annual` file has the columns year and dose, and no others are read.
    """
    doses = read_sheet(DataSheet, source, text=[id_column, "id"])
    doses_id = _id_column(doses, id_column)
    rows = _rows_of(people, id_column, doses, doses_id)
    doses.refuse_several("organ", "whose doses cannot be added up. Keep the rows of one organ, or give each a column.")
    dating = _dating(doses, rows, times, annual=annual)
    owners = person.astype(np.int32)[rows]
    columns = [doses.column("dose")] if annual else _dose_columns(doses, doses_id, dating)
    doses.read_as(doses_id, "id")
    for column in dating.columns:
        doses.read_as(column, "the time of each dose")

    amounts = _amounts(doses, columns, unit, owners, _durations(doses, dating), collected)
    if annual:
        amounts = {"dose": amounts["dose"]}
    _check_names(doses, amounts, collected)
    histories = make_histories(owners, dating.start, dating.stop, amounts)

    any_history = next(iter(histories.values()))  # they share their knots
    _question_repeats(doses, any_history, owners, dating)
    for name, values in amounts.items():
        _question_running_totals(doses, name, owners, dating.start, values)
    people.notes.extend(doses.notes)
    _question_absent_people(people, doses, person, owners)
    collected.histories |= histories
    collected.units |= units_of(doses)


def single_doses(
    sheet: DataSheet, column: str, unit: str | None, person: Array, times: FollowUp, *, blank: bool
) -> Doses:
    """Return the doses in a column of the people's own file: as a history if anything dates them, or else as fixed.

    With `blank`, a dose that has no date may be missing.
    """
    doses = sheet.doses(column, unit, blank=True)
    # Where there are dates of exposure, those who have none are the unexposed, and need no dose.
    may_be_blank = np.full(len(doses), blank) if times.exposure is None else np.isnan(times.exposure)
    sheet.refuse(np.isnan(doses) & ~may_be_blank, column, "where a number is needed. Fill it in or remove the row.")
    sheet.question_low_doses(doses, column)
    if is_running_total(doses, person, times):
        text = f"\"{column}\" rises between a person's rows, so each rise is taken as a dose at that row's entry."
        sheet.notes.append(note("dose-timing", text))
    elif times.exposure is None:
        text = f'Each dose in "{column}" counts from entry.'
        sheet.notes.append(note("dose-timing", text, f"If it came later, give its date with {argument('exposure')}."))
        return Doses(fixed=doses)
    else:
        undated = np.isnan(times.exposure) & (doses > 0)
        sheet.refuse(undated, column, "has no date of exposure. Give the date, or a dose of 0.")
    sheet.notes += unexposed_notes("dose", int(np.isnan(doses).sum()))
    return Doses({"dose": history_of_column(np.nan_to_num(doses), person, times)})
