"""Reading a cohort's doses: one for each person, or files of each person's history."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, argument, listing, no_effect, note, warn
from radepi._files import Source, key, read_sheet
from radepi.datasets._cohorts._dating import history_of_column, is_running_total, unexposed_notes
from radepi.datasets._cohorts._times import FollowUp
from radepi.datasets._readers._meaning import MEANING, units_of
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._time._history import History, make_histories
from radepi.models import OLDEST_AGE


@dataclass
class Doses:
    """`fixed` is a dose that has no date. `problems` say why a column of a history cannot be used.

    `unknown` has the people for whom a column has a blank, and the error that it is to use theirs.
    """

    histories: dict[str, History] = field(default_factory=dict)
    fixed: Array | None = None
    units: dict[str, str] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    unknown: dict[str, tuple[Array, str]] = field(default_factory=dict)


def _rows_of(people: DataSheet, id_column: str, doses: DataSheet, own_id: str) -> Array:
    """For each dose, a row of its person."""
    known, labels = people.cells[id_column], doses.cells[own_id]
    if pd.api.types.is_integer_dtype(known) and pd.api.types.is_integer_dtype(labels):
        rows = np.flatnonzero(~known.duplicated())
        found = pd.Index(known.iloc[rows]).get_indexer(labels)
    else:
        (codes, texts), (own_codes, own_texts) = people.distinct(id_column), doses.distinct(own_id)
        # A spreadsheet or a data frame may have written one file's ids as 17.0.
        texts, own_texts = ([text.removesuffix(".0") for text in each] for each in (texts, own_texts))
        ids = pd.Series(np.array(texts, object)[codes]).drop_duplicates()
        rows, found = ids.index.to_numpy(), pd.Index(ids).get_indexer(own_texts).astype(np.int32)[own_codes]
    doses.refuse(found < 0, own_id, f"is nobody in {people.source}. Correct the id or remove the row.")
    return np.asarray(rows.astype(np.int32)[found])


def _periods(doses: DataSheet, start: str, end: str, rows: Array, births: Array | None) -> tuple[Array, Array]:
    first, last = doses.numbers(start), doses.numbers(end)
    doses.refuse(last < first, end, f'is before "{start}". Correct one of them.')
    gaps = (first[1:] - last[:-1])[rows[1:] == rows[:-1]]
    inclusive = (gaps == 1).sum() > (gaps == 0).sum() or (first == last).any() or (births is not None and gaps.all())
    if inclusive and not (np.append(first, last) % 1).any():
        text = f'Each period in {doses.name} ends where the year in "{end}" starts.'
        doses.notes.append(warn("whole-years", text, "If it names the period's last whole year, add 1 to it."))
    return (first, last) if births is None else (first - births[rows], last - births[rows])


def _times(doses: DataSheet, rows: Array, times: FollowUp, *, annual: bool) -> tuple[list[str], Array, Array | None]:
    """The columns that say when, and each dose's first and last age. A whole year's dose falls at mid-year."""
    ways = [["from_age", "to_age"], ["age_from", "age_to"], ["from_year", "to_year"], ["year_from", "year_to"]]
    ways += [["age"], ["exposure_age"], ["year"]]
    found = (
        [[doses.column("year")]]
        if annual
        else [[doses.column(role) for role in way] for way in ways if any(map(doses.find, way))]
    )
    if not found:
        raise InputError(
            f"{doses.source}: nothing says when the doses were received. Give a column year or age, or from_age and "
            f"to_age; the columns are {listing(doses.cells.columns, 60)}."
        )
    columns, calendar = found[0], found[0][0] in map(doses.find, ("year", "from_year", "year_from"))
    for other in found[1:]:
        doses.notes.append(no_effect(f"The column {listing(other)}", f"the doses are dated by {listing(columns)}"))
    if calendar and not times.is_dated:
        raise InputError(f"{doses.source} has calendar years, which need each birth. Name it with {argument('birth')}.")
    stop = None
    if len(columns) == 2:
        start, stop = _periods(doses, columns[0], columns[1], rows, times.birth if calendar else None)
    elif calendar:
        years = doses.numbers(columns[0])
        start = years - times.birth[rows]
        whole = float(np.mean(years == np.floor(years)))
        start += 0.5 * (whole == 1)
        if 0.5 <= whole < 1:
            text = f'"{columns[0]}" in {doses.name} has decimal years, so its whole ones are read as 1 January.'
            doses.notes.append(warn("whole-years", text, "If they stand for the whole year, add 0.5 to them."))
    else:
        start = doses.numbers(columns[0])
    for column, ages in zip(columns, [start] if stop is None else [start, stop], strict=True):
        problem = f"is not {'a year' if calendar else 'an age'} in this person's life. Correct it."
        doses.refuse((ages < -1) | (ages > OLDEST_AGE), column, problem)
    return [column for way in found for column in way], start, stop


def _question_repeats(
    doses: DataSheet, column: str, history: History, person: Array, start: Array, stop: Array | None
) -> None:
    if (history.keys[1:] > history.keys[:-1]).all():
        return
    repeated = (
        pd.DataFrame({"person": person, "start": start, "stop": 0 if stop is None else stop}).duplicated().to_numpy()
    )
    if not repeated.any():
        return
    if column == doses.find("year"):
        doses.refuse(repeated, column, "stands twice for this person. Add the doses up.")
    text = f"{repeated.sum():,} row(s) of {doses.name} repeat a person and a time, first on {doses.row_word} "
    doses.notes.append(
        warn("doses-doubtful", f"{text}{doses.cells.index[repeated.argmax()]}. Their doses are added up.")
    )


def _question_running_totals(doses: DataSheet, column: str, person: Array, start: Array, values: Array) -> None:
    for part in (slice(10_000), slice(None)):  # the first rows nearly always settle it
        order = np.lexsort((start[part], person[part]))
        changes = np.diff(values[part][order])[np.diff(person[part][order]) == 0]
        if (changes < 0).any():
            return
    if (changes > 0).sum() >= 10:
        text = f"Nobody's {key(column)} in {doses.name} ever falls from one row to the next, and they are added up."
        doses.notes.append(warn("doses-doubtful", text, "If they are running totals, give each row's own dose."))


def _refuse_rate(doses: DataSheet, column: str, years: Array | None) -> None:
    """A column that keeps its own unit is added up as it stands, which is right for a rate only over its own time."""
    stated = doses.stated_dose_unit(column)
    if stated and stated.unit and stated.unit.years and not np.all(years == stated.unit.years):
        raise InputError(f'{doses.source}: "{column}" is a dose rate. Give each row\'s dose, or call the column dose.')


def _amounts(
    doses: DataSheet, columns: Sequence[str], unit: str | None, owners: Array, years: Array | None, found: Doses
) -> dict[str, Array]:
    amounts, read_from = {}, {}
    for column in columns:
        if column == doses.find("dose"):
            amounts["dose"], read_from["dose"] = doses.doses(column, unit, blank=True, years=years), column
        if key(column) != "dose":
            try:
                _refuse_rate(doses, column, years)
                amounts[key(column)], read_from[key(column)] = doses.amounts(column, blank=True), column
                if column != doses.find("dose"):
                    doses.read_as(column, "an exposure", units_of(doses).get(key(column)))
            except InputError as error:
                found.problems[key(column)] = str(error)
    for name, values in amounts.items():
        if (blank := np.isnan(values)).any():
            problem = f'{doses.place(int(blank.argmax()))}: a blank in "{read_from[name]}" where a number is needed.'
            remedy = f"Write 0 if there was no dose, or leave such people out with {argument('drop_missing', True)}."
            found.unknown[name], amounts[name] = (
                (np.unique(owners[blank]), f"{problem} {remedy}"),
                np.nan_to_num(values),
            )
    return amounts


def add_history(
    found: Doses,
    people: DataSheet,
    id_column: str,
    person: Array,
    times: FollowUp,
    source: Source,
    unit: str | None,
    *,
    annual: bool,
) -> None:
    """An `annual` file has the columns year and dose, and no others are read."""
    doses = read_sheet(DataSheet, source, text=[id_column, "id"])
    own_id = doses.find("id", id_column) if key(id_column) in map(key, doses.cells.columns) else doses.column("id")
    rows = _rows_of(people, id_column, doses, str(own_id))
    doses.refuse_several("organ", "whose doses cannot be added up. Keep the rows of one organ, or give each a column.")
    timing, start, stop = _times(doses, rows, times, annual=annual)
    owners, others = (
        person.astype(np.int32)[rows],
        {own_id, *timing, *map(doses.find, ("id", "organ", "dose_unit", "synthetic", *MEANING))},
    )
    columns = [doses.column("dose")] if annual else [name for name in doses.cells.columns if name not in others]
    is_by_year = timing[0] == doses.find("year")
    years = stop - start if stop is not None else np.ones(len(start)) if is_by_year else None
    doses.read_as(own_id, "id")
    for column in timing:
        doses.read_as(column, "the time of each dose")
    amounts = _amounts(doses, columns, unit, owners, years, found)
    if annual:
        amounts = {"dose": amounts["dose"]}
    if not amounts:
        raise InputError(next(iter(found.problems.values()), f"{doses.source}: no column of doses. Add one."))
    if twice := amounts.keys() & found.histories.keys():
        raise InputError(f'two dose histories have a column "{min(twice)}". Rename one, or put them in one file.')
    histories = make_histories(owners, start, stop, amounts)
    _question_repeats(doses, timing[0], next(iter(histories.values())), owners, start, stop)
    for name, values in amounts.items():
        _question_running_totals(doses, name, owners, start, values)
    people.notes.extend(doses.notes)
    if without := int(((np.bincount(person) > 0) & (np.bincount(owners, minlength=person.max() + 1) == 0)).sum()):
        people.notes.append(
            warn("doses-absent", f"{without:,} people have no row in {doses.name} and keep a dose of 0.")
        )
    found.histories |= histories
    found.units |= units_of(doses)


def single_doses(
    sheet: DataSheet, column: str, unit: str | None, person: Array, times: FollowUp, *, blank: bool
) -> Doses:
    """With `blank`, a dose that has no date may be missing."""
    doses = sheet.doses(column, unit, blank=True)
    undated = np.full(len(doses), blank) if times.exposure is None else np.isnan(times.exposure)
    sheet.refuse(np.isnan(doses) & ~undated, column, "where a number is needed. Fill it in or remove the row.")
    sheet.question_low_doses(doses, column)
    if is_running_total(doses, person, times):
        text = f"\"{column}\" rises between a person's rows, so each rise is taken as a dose at that row's entry."
        sheet.notes.append(note("dose-timing", text))
    elif times.exposure is None:
        text = f'Each dose in "{column}" counts from entry.'
        sheet.notes.append(note("dose-timing", text, f"If it came later, give its date with {argument('exposure')}."))
        return Doses(fixed=doses)
    else:
        sheet.refuse(undated & (doses > 0), column, "has no date of exposure. Give the date, or a dose of 0.")
    sheet.notes += unexposed_notes("dose", int(np.isnan(doses).sum()))
    return Doses({"dose": history_of_column(np.nan_to_num(doses), person, times)})
