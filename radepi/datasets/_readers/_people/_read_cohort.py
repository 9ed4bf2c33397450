"""Reading individual records."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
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
from radepi.datasets._readers._meaning import MEANING, units_of
from radepi.datasets._readers._people._read_doses import Doses, add_history, single_doses
from radepi.datasets._readers._people._records import Events, read_events, read_persons
from radepi.datasets._realised import REALISED_ROW
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.datasets._sheets._rerf import CAUSE_NAMES
from radepi.models import Provenance, origin_notes


@dataclass(frozen=True)
class Records:
    """The arguments of `read_cohort` that describe the files. `annual_doses` is a history of year and dose alone."""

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
        given = () if self.dose_history is None else self.dose_history
        return [given] if isinstance(given, Source) else list(given)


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

    Examples
    --------
    >>> people = pd.DataFrame({"id": [1, 2], "in": [20, 30], "out": [60, 55], "lung": [0, 1]})
    >>> radon = pd.DataFrame({"id": [1, 2], "from_age": [20, 30], "to_age": [30, 50], "wlm": [100, 400]})
    >>> cohort = read_cohort(people, entry="in", exit="out", event="lung", dose_history=radon, lag=5)
    >>> cohort.at("wlm", np.array([0, 1]), np.array([40, 40])).tolist()
    [100.0, 100.0]
    """
    given = locals()
    records = Records(**{each.name: given[each.name] for each in fields(Records) if each.name in given})
    cohort = read_records(source, records).with_lag(lag)
    return cohort if where is None else cohort.where(where)


def read_records(source: Source, given: Records, only: Collection[str] | None = None) -> Cohort:
    """`only` are the other columns that are needed, if not all are."""
    # Codes must not be read as numbers, which would lose their leading zeros.
    has_history = given.annual_doses is not None or bool(given.histories)
    codes = [*(as_names(given.event) if given.causes else ()), *(("id", given.id or "id") if has_history else ())]
    names = [
        given.birth,
        given.entry,
        given.exit,
        given.exposure,
        given.dose,
        given.id,
        *as_names(given.event),
        *(only or ()),
        *(given.timing or ()),
    ]
    sheet = read_sheet(DataSheet, source, names=names, text=codes)
    times = read_follow_up(sheet, given.birth, given.entry, given.exit, given.exposure, given.date_order)
    events = read_events(sheet, given.event, given.causes, given.icd_revision, times)
    id_column = sheet.column("id", given.id) if has_history else given.id
    person = read_persons(sheet, id_column, times, events)
    doses = _doses(sheet, given, id_column, person, times)
    for name in sheet.labelled.keys() - {id_column}:  # once sorted, the causes are a category like any other
        sheet.codes[name], sheet.cells = sheet.cells[name], sheet.cells.assign(**{name: sheet.labelled[name]})
    columns, problems = _columns(sheet, given, times, doses, only)
    columns |= {"person_years": np.where(times.at_risk, times.exit - times.entry, 0), **events.flags}
    if given.drop_missing:
        text = "Anyone with a blank in a column that is used is left out, and counted."
        sheet.notes.append(note("left-out", text, f"That is what {argument('drop_missing', True)} asks."))
    frame = pd.DataFrame(columns, index=sheet.cells.index, copy=False)
    is_summed = has_history or any(history.row_totals is not None for history in doses.histories.values())
    cohort = Cohort(
        frame,
        _provenance(sheet, given, events, is_summed),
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
        _settled=_no_exposures(given),
        _timed_by_user=frozenset(map(key, given.timing or ())),
        _is_exposure_named=given.exposure is not None,
        _dose_source=key(given.dose or sheet.find("dose") or "dose"),
        _date_order=given.date_order or _order_of_dates(sheet, given),
        cases_read={name: int(events.flags[name].sum()) for name in events.causes},
    )
    return _with_stated_timing(cohort.keep(times.at_risk, "people who leave on the day of entry"), given.timing or {})


def _with_stated_timing(cohort: Cohort, timing: Mapping[str, str]) -> Cohort:
    for name, start in timing.items():
        is_dated = choose(f"timing of {name}", start, ("exposure", "entry")) == "exposure"
        if key(name) not in cohort.doses:
            column = cohort.column_name(name)
            cohort = cohort.with_dated(column) if is_dated else cohort
        elif not is_dated:
            raise InputError(f'"{name}" has dates, so it cannot count from entry. Drop its {argument("timing")}.')
    return cohort


def _times_of(given: Records) -> list[str]:
    return [name for name in (given.birth, given.entry, given.exit, given.exposure) if name]


def _no_exposures(given: Records) -> frozenset[str]:
    """Return the columns that have another role, and those that the user says count from entry."""
    roles = [*_times_of(given), *as_names(given.event), given.id]
    made = ("id", "cases", "person_years", "exposure_age", "birth_year", "synthetic", REALISED_ROW)
    from_entry = (name for name, timing in (given.timing or {}).items() if timing == "entry")
    return frozenset([*made, *(key(name) for name in roles if name), *map(key, from_entry)])


def _order_of_dates(sheet: DataSheet, given: Records) -> str | None:
    """Return the order that the dates of the follow-up settle, which the file's other dates then have too."""
    columns = [sheet.column(name, name) for name in _times_of(given)]
    written = (name for name in columns if sheet.cells[name].dtype.kind == "O")
    return order_of(text for name in written for text in sheet.distinct(name)[1][:5000])


def _doses(sheet: DataSheet, given: Records, id_column: str | None, person: Array, times: FollowUp) -> Doses:
    doses = Doses()
    for source in (*given.histories, *([] if given.annual_doses is None else [given.annual_doses])):
        add_history(
            doses, sheet, str(id_column), person, times, source, given.dose_unit, annual=source is given.annual_doses
        )
    if "dose" in doses.histories and given.dose:
        raise InputError("both a dose column and annual doses are given. Use one of them.")
    for column in sheet.cells.columns:
        if key(column) in doses.histories or ("dose" in doses.histories and column == sheet.find("dose")):
            sheet.notes.append(no_effect(f'The column "{column}"', "the doses of the history are used"))
    if "dose" in doses.histories:
        return doses
    if column := sheet.find("dose", given.dose):
        single = single_doses(sheet, column, given.dose_unit, person, times, blank=given.drop_missing)
        return replace(doses, histories=doses.histories | single.histories, fixed=single.fixed)
    if given.dose_unit is not None:
        sheet.notes.append(no_effect(argument("dose_unit"), f"{sheet.name} has no column of dose"))
    return doses


def _columns(
    sheet: DataSheet, given: Records, times: FollowUp, doses: Doses, only: Collection[str] | None
) -> tuple[dict[str, Any], dict[str, str]]:
    """Those that are fixed within a row; and for each that cannot be read, why."""
    columns: dict[str, Any] = {}
    problems, sex = dict(doses.problems), sheet.find("sex", given.sex_column)
    if sex is None and given.male_code is not None:
        sheet.notes.append(no_effect(argument("male_code"), f"{sheet.name} has no column of sex"))
    if id_column := sheet.find("id", given.id):
        columns["id"] = sheet.cells[id_column].array
    own = {"exposure_age": times.exposure, "dose": doses.fixed}
    columns |= {name: values for name, values in own.items() if values is not None}
    if times.is_dated:
        columns["birth_year"] = times.birth
    # The exit's column may be called age, and must not hide the age at each time.
    taken = {"id", *own, *doses.histories, *MEANING, *({"age", "year"} & {key(given.exit), key(given.entry or "")})}
    wanted = None if only is None else set(map(key, [*only, *(given.timing or ())]))
    for column in sheet.cells.columns:
        name = "sex" if column == sex else key(column)
        if column == sex or (name not in (*taken, "sex") and (wanted is None or name in wanted)):
            try:
                columns[name] = sheet.sexes(column, given.male_code) if column == sex else covariate(sheet, column)
            except InputError as error:
                problems[name] = str(error)
    return columns, problems


def _provenance(sheet: DataSheet, given: Records, events: Events, cumulative: bool) -> Provenance:
    synthetic = bool(sheet.find("synthetic"))
    return Provenance(
        sheet.name,
        cause="+".join(CAUSE_NAMES.get(name, name) for name in events.causes) or None,
        measure=given.measure,
        synthetic=synthetic,
        notes=(*origin_notes(synthetic), *sheet.notes),
        codes=events.codes,
        cumulative=cumulative,
        selection=sheet.selection,
    )


class CohortColumns(TypedDict, total=False):
    """The arguments of `read_cohort`, for a function that takes a cohort's file or data frame."""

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
