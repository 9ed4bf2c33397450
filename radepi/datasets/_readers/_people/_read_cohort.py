"""This module reads individual records into a cohort."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, argument, as_names, choose, no_effect, note, recorded
from radepi._files import Source, key, order_of, read_sheet
from radepi.datasets._causes._definition import Causes
from radepi.datasets._causes._revision import Revision
from radepi.datasets._cohorts._cohort import AsRead, Cohort
from radepi.datasets._cohorts._times import FollowUp, read_follow_up
from radepi.datasets._readers._as_data import as_read
from radepi.datasets._readers._columns import covariate
from radepi.datasets._readers._meaning import DESCRIBING_COLUMNS, units_of
from radepi.datasets._readers._people._read_doses import Doses, add_history, single_doses
from radepi.datasets._readers._people._records import Events, read_events, read_persons
from radepi.datasets._realised import REALISED_ROW
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._sheets._rerf import CAUSE_NAMES
from radepi.models import Provenance, origin_notes

_DATES_TO_SEE = 5000  # of each column; so many nearly always show the order of the day and the month


@dataclass(frozen=True)
class Records:
    """Records hold the arguments of `read_cohort` that describe the files.

    `annual_doses` is a history of year and dose alone.
    """

    exit: str
    event: str | Sequence[str]
    entry: str | None = None
    birth: str | None = None
    causes: Causes | None = None
    exposure: str | None = None
    dose: str | None = None
    dose_unit: str | None = None
    dose_history: Source | Sequence[Source] | None = None
    id: str | None = None
    sex_column: str | None = None
    male_code: str | int | None = None
    date_order: str | None = None
    icd_revision: Revision | None = None
    measure: str | None = None
    drop_missing: bool = False
    annual_doses: Source | None = None
    timing: Mapping[str, str] | None = None

    @property
    def histories(self) -> list[Source]:
        """Return the files of `dose_history`, as a list."""
        if self.dose_history is None:
            return []
        if isinstance(self.dose_history, Source):
            return [self.dose_history]
        return list(self.dose_history)

    @property
    def has_history(self) -> bool:
        """Return whether any file of doses is given, which the people's ids must link to."""
        return self.annual_doses is not None or bool(self.histories)


@recorded
def read_cohort(
    source: Source,
    *,
    entry: str | None,
    exit: str,
    event: str | Sequence[str],
    birth: str | None = None,
    causes: Causes | None = None,
    exposure: str | None = None,
    dose: str | None = None,
    dose_unit: str | None = None,
    dose_history: Source | Sequence[Source] | None = None,
    lag: float = 0.0,
    id: str | None = None,
    sex_column: str | None = None,
    male_code: str | int | None = None,
    date_order: str | None = None,
    icd_revision: Revision | None = None,
    measure: str | None = None,
    drop_missing: bool = False,
    where: str | None = None,
    timing: Mapping[str, str] | None = None,
) -> Cohort:
    """Read people, their events and their doses, for `fit_cox`, `tabulate` and `sample_sets`.

    Parameters
    ----------
    source
        A file or a data frame with a row for each person. For covariates that change, give a person several rows that
        follow one another, with one id and any event in the last.
    entry, exit
        The columns of the start and the end of follow-up: ages, or with `birth` also dates or decimal years. With None
        for `entry`, everyone enters at 0.
    event
        One or more 0/1 columns, or one column of codes that `causes` sorts.
    birth
        The column of birth: dates or decimal years.
    causes
        The codes or ranges of codes of each cause, as in ``{"lung": [162, "C33-C34"]}``; or the names of
        `named_causes`, as in ``["solid", "leukaemia_without_cll"]``. Beside a 0/1 column, one name says what it counts.
    exposure
        The column of (first) exposure: dates, decimal years or ages. Default: ``exposure_age``, if there is one.
        Time before it has a `dose` of 0, as have people for whom it is blank.
    dose
        The column of each person's dose. Default: ``dose``, if there is one.
    dose_unit
        That of ``dose``, here or in a history: Gy, cGy or mGy (or Sv, mSv), unless the header states it.
    dose_history
        One or more files or data frames with ``id``, a time (``year``, ``age``, or ``from_age`` and ``to_age``) and any
        number of dose columns. Each is summed over time under its own name. A whole year's dose falls at mid-year, and
        a period's accrues evenly.
    lag
        Years before a dose counts. It becomes the default latency of a lifetime risk.
    id
        The column of ids. Default: ``id``, if there is one.
    sex_column
        The column of sex. Default: ``sex``, if there is one.
    male_code
        The code for men, where sex is a number.
    date_order
        ``dmy`` or ``mdy``, where 01/02/2003 could be either.
    icd_revision
        That of the codes: 7 to 10, a column that holds it, or the year in which each came into use, as in
        ``{9: 1979, 10: 1999}``.
    measure
        ``mortality`` or ``incidence``.
    drop_missing
        Leave out, and count, rows with a blank in a column that an analysis needs. Otherwise that is an error.
    where
        A condition that selects people or time; see `Cohort.where`.
    timing
        When other columns count: from the ``exposure`` and its lag, as `dose` does, or from ``entry``. Default: a
        model's only exposure, and any in a unit of dose, count from the exposure.

    Returns
    -------
    Cohort
        The rows that have time at risk, with their times as ages, their events and their doses.

    Examples
    --------
    >>> people = pd.DataFrame({"id": [1, 2], "in": [20, 30], "out": [60, 55], "lung": [0, 1]})
    >>> radon = pd.DataFrame({"id": [1, 2], "from_age": [20, 30], "to_age": [30, 50], "wlm": [100, 400]})
    >>> cohort = read_cohort(people, entry="in", exit="out", event="lung", dose_history=radon, lag=5)
    >>> cohort.at("wlm", np.array([0, 1]), np.array([40, 40])).tolist()
    [100.0, 100.0]
    """
    arguments = locals()
    records = Records(**{field.name: arguments[field.name] for field in fields(Records) if field.name in arguments})
    cohort = read_records(source, records).with_lag(lag)
    return cohort if where is None else cohort.where(where)


def read_records(source: Source, given: Records, only: Collection[str] | None = None) -> Cohort:
    """Return the cohort in a file. `only` are the other columns that are needed, if not all are."""
    sheet = _read_people(source, given, only or ())
    times = read_follow_up(sheet, given.birth, given.entry, given.exit, given.exposure, given.date_order)
    events = read_events(sheet, given.event, given.causes, given.icd_revision, times)
    id_column = sheet.column("id", given.id) if given.has_history else given.id
    person = read_persons(sheet, id_column, times, events)
    doses = _doses(sheet, given, id_column, person, times)
    _show_labels(sheet, id_column)
    columns, problems = _columns(sheet, given, times, doses, only)
    columns["person_years"] = np.where(times.at_risk, times.exit - times.entry, 0)
    columns |= events.flags
    if given.drop_missing:
        text = "Anyone with a blank in a column that is used is left out, and counted."
        sheet.notes.append(note("left-out", text, f"That is what {argument('drop_missing', True)} asks."))
    frame = pd.DataFrame(columns, index=sheet.cells.index, copy=False)
    timing = given.timing or {}
    cohort = Cohort(
        frame,
        _provenance(sheet, given, events, doses),
        _problems=problems,
        _place=f"{sheet.source}, {sheet.row_word}",
        _drop_missing=given.drop_missing,
        _units=units_of(sheet) | doses.units,
        _times=times,
        _person=person,
        _row=np.arange(len(person)),
        _histories=doses.histories,
        _unknown=doses.unknown,
        _as_read=AsRead(frame, person, times),
        _no_exposures=_no_exposures(given),
        _timed_by_user=frozenset(map(key, timing)),
        _is_exposure_named=given.exposure is not None,
        _dose_source=key(given.dose or sheet.find("dose") or "dose"),
        _date_order=given.date_order or _order_of_dates(sheet, given),
        cases_read={name: int(events.flags[name].sum()) for name in events.causes},
    )
    cohort = cohort.keep(times.at_risk, "people who leave on the day of entry")
    return _with_stated_timing(cohort, timing)


def _read_people(source: Source, given: Records, other_columns: Collection[str]) -> DataSheet:
    """Return the sheet of the people's file."""
    events = as_names(given.event)
    # Codes and ids must not be read as numbers, which would lose their leading zeros.
    as_text = []
    if given.causes:
        as_text += events
    if given.has_history:
        as_text += ["id", given.id or "id"]
    names = [given.birth, given.entry, given.exit, given.exposure, given.dose, given.id, *events, *other_columns]
    names += given.timing or ()
    return read_sheet(DataSheet, source, names=names, text=as_text)


def _show_labels(sheet: DataSheet, id_column: str | None) -> None:
    """Put value labels in the place of their codes. Once sorted, the causes are a category like any other."""
    for name in sheet.labelled.keys() - {id_column}:
        sheet.codes[name] = sheet.cells[name]
        sheet.cells = sheet.cells.assign(**{name: sheet.labelled[name]})


def _with_stated_timing(cohort: Cohort, timing: Mapping[str, str]) -> Cohort:
    """Return the cohort with a history for each column that the user says counts from the exposure."""
    for name, start in timing.items():
        from_exposure = choose(f"timing of {name}", start, ("exposure", "entry")) == "exposure"
        if key(name) not in cohort.doses:
            column = cohort.column_name(name)  # which must exist, whatever its timing
            if from_exposure:
                cohort = cohort.with_dated(column)
        elif not from_exposure:
            raise InputError(f'"{name}" has dates, so it cannot count from entry. Drop its {argument("timing")}.')
    return cohort


def _times_of(given: Records) -> list[str]:
    """Return the columns of times that the user named."""
    return [name for name in (given.birth, given.entry, given.exit, given.exposure) if name]


def _no_exposures(given: Records) -> frozenset[str]:
    """Return the columns that have another role, and those that the user says count from entry."""
    names = {"id", "cases", "person_years", "exposure_age", "birth_year", "synthetic", REALISED_ROW}
    for name in (*_times_of(given), *as_names(given.event), given.id):
        if name:
            names.add(key(name))
    for name, timing in (given.timing or {}).items():
        if timing == "entry":
            names.add(key(name))
    return frozenset(names)


def _order_of_dates(sheet: DataSheet, given: Records) -> str | None:
    """Return the order of day and month that the dates of the follow-up show. The file's other dates have it too."""
    columns = [sheet.column(name, name) for name in _times_of(given)]
    return order_of(_written_dates(sheet, columns))


def _written_dates(sheet: DataSheet, columns: Sequence[str]) -> Iterator[str]:
    """Yield some distinct dates from each of these columns that holds texts."""
    for column in columns:
        if sheet.cells[column].dtype.kind == "O":
            _, texts = sheet.distinct(column)
            yield from texts[:_DATES_TO_SEE]


def _doses(sheet: DataSheet, given: Records, id_column: str | None, person: Array, times: FollowUp) -> Doses:
    """Return the doses of all the histories, and those of the people's own column if no history has ``dose``."""
    doses = Doses()
    sources = given.histories
    if given.annual_doses is not None:
        sources.append(given.annual_doses)
    for source in sources:
        annual = source is given.annual_doses
        add_history(doses, sheet, str(id_column), person, times, source, given.dose_unit, annual=annual)
    _question_hidden_columns(sheet, given, doses)
    if "dose" in doses.histories:
        return doses
    column = sheet.find("dose", given.dose)
    if column:
        single = single_doses(sheet, column, given.dose_unit, person, times, blank=given.drop_missing)
        return replace(doses, histories=doses.histories | single.histories, fixed=single.fixed)
    if given.dose_unit is not None:
        sheet.notes.append(no_effect(argument("dose_unit"), f"{sheet.name} has no column of dose"))
    return doses


def _question_hidden_columns(sheet: DataSheet, given: Records, doses: Doses) -> None:
    """Warn of the people's columns that a history takes the place of. If the user named one as the dose, refuse."""
    history_has_dose = "dose" in doses.histories
    if history_has_dose and given.dose:
        raise InputError("both a dose column and annual doses are given. Use one of them.")
    for column in sheet.cells.columns:
        if key(column) in doses.histories or (history_has_dose and column == sheet.find("dose")):
            sheet.notes.append(no_effect(f'The column "{column}"', "the doses of the history are used"))


def _columns(
    sheet: DataSheet, given: Records, times: FollowUp, doses: Doses, only: Collection[str] | None
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the columns that are fixed within a row; and for each that cannot be read, the reason."""
    sex_column = sheet.find("sex", given.sex_column)
    if sex_column is None and given.male_code is not None:
        sheet.notes.append(no_effect(argument("male_code"), f"{sheet.name} has no column of sex"))
    columns = _standard_columns(sheet, given, times, doses)
    covariates = _covariate_names(sheet, given, doses, only)
    problems = dict(doses.problems)
    for column in sheet.cells.columns:
        name = "sex" if column == sex_column else key(column)
        try:
            if column == sex_column:
                columns[name] = sheet.sexes(column, given.male_code)
            elif name in covariates:
                columns[name] = covariate(sheet, column)
        except InputError as error:  # it is raised only if an analysis asks for this column
            problems[name] = str(error)
    return columns, problems


def _standard_columns(sheet: DataSheet, given: Records, times: FollowUp, doses: Doses) -> dict[str, Any]:
    """Return those of the id, the age at exposure, the fixed dose and the year of birth that are known."""
    columns: dict[str, Any] = {}
    id_column = sheet.find("id", given.id)
    if id_column:
        columns["id"] = sheet.cells[id_column].array
    if times.exposure is not None:
        columns["exposure_age"] = times.exposure
    if doses.fixed is not None:
        columns["dose"] = doses.fixed
    if times.is_dated:
        columns["birth_year"] = times.birth
    return columns


def _covariate_names(sheet: DataSheet, given: Records, doses: Doses, only: Collection[str] | None) -> set[str]:
    """Return the names of the file's columns that are to be read as covariates."""
    taken = {"id", "sex", "exposure_age", "dose", *doses.histories, *DESCRIBING_COLUMNS}
    # The exit's column may be called age, and must not hide the age at each time.
    taken |= {"age", "year"} & {key(given.exit), key(given.entry or "")}
    names = set(map(key, sheet.cells.columns)) - taken
    if only is not None:
        names &= set(map(key, [*only, *(given.timing or ())]))
    return names


def _provenance(sheet: DataSheet, given: Records, events: Events, doses: Doses) -> Provenance:
    """Return the cohort's provenance, with all the notes that the reading has made."""
    has_running_total = any(history.row_totals is not None for history in doses.histories.values())
    synthetic = bool(sheet.find("synthetic"))
    return Provenance(
        sheet.name,
        cause="+".join(CAUSE_NAMES.get(name, name) for name in events.causes) or None,
        measure=given.measure,
        synthetic=synthetic,
        notes=(*origin_notes(synthetic), *sheet.notes),
        codes=events.codes,
        cumulative=given.has_history or has_running_total,
        selection=sheet.selection,
    )


class CohortColumns(TypedDict, total=False):
    """CohortColumns are the arguments of `read_cohort`, for a function that takes a cohort's file or data frame."""

    entry: str
    exit: str
    event: str | Sequence[str]
    birth: str
    causes: Causes
    exposure: str
    dose: str
    dose_unit: str
    dose_history: Source | Sequence[Source]
    lag: float
    id: str
    sex_column: str
    male_code: str | int
    date_order: str
    icd_revision: Revision
    measure: str
    drop_missing: bool
    where: str
    timing: Mapping[str, str]


def as_cohort(source: Cohort | Source, options: Mapping[str, Any]) -> Cohort:
    """Return the cohort itself, or read it. Unless the options name others, its columns are entry, exit and event."""
    if isinstance(source, Source):
        return read_cohort(source, **{"entry": "entry", "exit": "exit", "event": "event", **options})
    if not isinstance(source, Cohort):
        raise InputError(f"a cohort is needed, and not a {type(source).__name__}. Read one with read_cohort.")
    return as_read(source, options)
