"""Cutting follow-up wherever a person's dose steps."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, argument, no_effect, note, warn
from radepi._files import Source, read_sheet
from radepi.datasets._cohorts._lexis import INSTANT
from radepi.datasets._cohorts._times import FollowUp
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.models import OLDEST_AGE


class Episodes(NamedTuple):
    """Stretches of follow-up with one dose each. `final` marks the one in which a person leaves."""

    person: Array
    start: Array
    stop: Array
    dose: Array | None
    final: Array


class Steps(NamedTuple):
    """Each dose that anyone received: whose, at what age, and how much."""

    person: Array
    age: Array
    dose: Array


def dose_episodes(steps: Steps, lag: float, times: FollowUp) -> Episodes:
    """Cut each follow-up where the lagged cumulative dose steps."""
    everyone = np.arange(len(times.entry))
    at = np.clip(steps.age + lag, times.entry[steps.person], times.exit[steps.person])
    # Everyone starts with a step of no dose, ahead of the doses from before entry.
    person = np.concatenate([everyone, steps.person])
    start, dose = np.concatenate([times.entry, at]), np.concatenate([np.zeros(len(everyone)), steps.dose])
    order = np.lexsort((start, person))
    person, start = person[order], start[order]
    total = pd.Series(dose[order]).groupby(person).cumsum().to_numpy()
    stop = np.where(np.append(person[1:] == person[:-1], False), np.roll(start, -1), times.exit[person])
    keep = stop - start > 2 * INSTANT
    person = person[keep]
    return Episodes(person, start[keep], stop[keep], total[keep], np.diff(person, append=-1) != 0)


def _whole_follow_up(times: FollowUp, doses: Array | None) -> Episodes:
    person = np.flatnonzero(times.at_risk)
    own = None if doses is None else doses[person]
    return Episodes(person, times.entry[person], times.exit[person], own, np.ones(len(person), bool))


def _annual_steps(sheet: DataSheet, id_column: str, source: Source, unit: str | None, birth: Array) -> Steps:
    """A whole year's dose falls at mid-year."""
    doses = read_sheet(DataSheet, source, text=[id_column, "id"])
    own_id = doses.find(id_column) or doses.column("id")
    ids = pd.Index(np.asarray(sheet.labels(id_column), object))
    person = ids.get_indexer(np.asarray(doses.labels(own_id), object))
    doses.refuse(person < 0, own_id, f"is nobody in {sheet.source}. Correct the id or remove the row.")
    doses.refuse_several("organ", "whose doses cannot be added up. Keep the rows of one organ.")
    year_column = doses.column("year")
    year, dose = doses.numbers(year_column), doses.doses(doses.column("dose"), unit)
    repeated = pd.DataFrame({"person": person, "year": year}).duplicated().to_numpy()
    doses.refuse(repeated, year_column, "stands twice for this person. Add the doses up.")
    age = (year + 0.5 if (year % 1 == 0).all() else year) - birth[person]
    doses.refuse((age < -1) | (age > OLDEST_AGE), year_column, "is not a year in this person's life. Correct it.")
    _question_running_totals(doses, Steps(person, age, dose))
    sheet.notes.extend(doses.notes)
    if without := len(birth) - len(np.unique(person)):
        sheet.notes.append(
            warn("doses-absent", f"{without:,} people have no row in {doses.name} and keep a dose of 0.")
        )
    return Steps(person, age, dose)


def _question_running_totals(doses: DataSheet, steps: Steps) -> None:
    order = np.lexsort((steps.age, steps.person))
    changes = np.diff(steps.dose[order])[np.diff(steps.person[order]) == 0]
    if (changes > 0).sum() >= 10 and (changes >= 0).all():
        text = f"Nobody's dose in {doses.name} ever falls from one year to the next, and they are added up."
        doses.notes.append(warn("doses-doubtful", f"{text} If they are running totals, give each year's own dose."))


def _single_doses(sheet: DataSheet, column: str, unit: str | None, times: FollowUp) -> Array:
    undated = np.zeros(len(times.entry), bool) if times.exposure is None else np.isnan(times.exposure)
    doses = sheet.doses(column, unit, blank=True)
    sheet.refuse(np.isnan(doses) & ~undated, column, "where a number is needed. Fill it in or remove the row.")
    sheet.refuse(undated & (doses > 0), column, "has no date of exposure. Give the date, or a dose of 0.")
    sheet.question_low_doses(doses, column)
    if blank := int(np.isnan(doses).sum()):
        text = f"{blank:,} people have neither a dose nor a date of exposure, and are taken as unexposed."
        sheet.notes.append(warn("doses-absent", text))
    return np.nan_to_num(doses)


def _years_before(times: FollowUp, onset: Array) -> float:
    """Person-years before an age; none for those who have no such age."""
    return float(np.nansum(np.clip(onset, times.entry, times.exit) - times.entry))


def make_episodes(
    sheet: DataSheet,
    id: str | None,
    dose: str | None,
    unit: str | None,
    annual: Source | None,
    lag: float,
    times: FollowUp,
) -> Episodes:
    if annual is not None:
        if dose:
            raise InputError("both a dose column and annual doses are given. Use one of them.")
        if unused := sheet.find("dose"):
            sheet.notes.append(no_effect(f'The column "{unused}"', "the annual doses are used"))
        return dose_episodes(_annual_steps(sheet, sheet.column("id", id), annual, unit, times.birth), lag, times)
    column = sheet.find("dose", dose)
    if lag and (column is None or times.exposure is None):
        raise InputError(
            f"a lag needs to know when a dose was received. Give {argument('annual_doses')}, or a dose with "
            f"{argument('exposure')}."
        )
    if column is None:
        return _without_doses(sheet, unit, times)
    doses = _single_doses(sheet, column, unit, times)
    if times.exposure is None:
        text = (
            f'Each dose in "{column}" counts from entry. If it came later, give its date with {argument("exposure")}.'
        )
        sheet.notes.append(note("dose-timing", text))
        return _whole_follow_up(times, doses)
    if not (before := _years_before(times, times.exposure + lag)):
        return _whole_follow_up(times, doses)
    until = f"the exposure and its lag of {lag:g} years" if lag else "the exposure"
    sheet.notes.append(note("dose-timing", f"{before:,.1f} person-years before {until} have a dose of 0."))
    dated = np.flatnonzero(~np.isnan(times.exposure))
    return dose_episodes(Steps(dated, times.exposure[dated], doses[dated]), lag, times)


def _without_doses(sheet: DataSheet, unit: str | None, times: FollowUp) -> Episodes:
    if unit is not None:
        sheet.notes.append(no_effect(argument("dose_unit"), f"{sheet.name} has no column of dose"))
    if times.exposure is not None and (np.isnan(times.exposure).any() or _years_before(times, times.exposure) > 0):
        text = "Some follow-up is unexposed, and without a dose the table cannot tell it from the rest."
        sheet.notes.append(
            warn("doses-absent", f"{text} Add a column dose, of 1 for the exposed and 0 for the others.")
        )
    return _whole_follow_up(times, None)
