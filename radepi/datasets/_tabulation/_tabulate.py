"""From individual records to a person-year table."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from radepi._core import InputError, argument, named, no_effect, note, within
from radepi._files import Source, key, read_sheet
from radepi.datasets._bands import BANDS, question_dose_breaks
from radepi.datasets._causes._definition import Causes
from radepi.datasets._causes._revision import Revision
from radepi.datasets._cohorts import _records
from radepi.datasets._cohorts._doses import make_episodes
from radepi.datasets._cohorts._records import Events
from radepi.datasets._cohorts._times import FollowUp, read_follow_up
from radepi.datasets._groups import spelling_notes
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.datasets._readers._read_table import covariate
from radepi.datasets._readers._rerf import CAUSE_NAMES
from radepi.datasets._rows import LeftOut
from radepi.datasets._table import PersonYearTable
from radepi.datasets._tabulation._cells import Axes, Breaks, add_dose, add_exposure, sum_cells, time_axes
from radepi.models import OLDEST_AGE, Provenance, origin_notes

_RESERVED = {"person_years", "cases", *BANDS, *(end for ends in BANDS.values() for end in ends)}


def tabulate(
    source: Source,
    *,
    birth: str,
    entry: str,
    exit: str,
    event: str | Sequence[str],
    age_breaks: Breaks,
    causes: Causes | None = None,
    period_breaks: Breaks | None = None,
    exposure: str | None = None,
    exposure_age_breaks: Breaks | None = None,
    since_exposure_breaks: Breaks | None = None,
    by: Sequence[str] = (),
    dose: str | None = None,
    dose_unit: str | None = None,
    dose_breaks: Breaks | None = None,
    annual_doses: Source | None = None,
    lag: float = 0.0,
    id: str | None = None,
    sex_column: str | None = None,
    male_code: str | int | None = None,
    date_order: str | None = None,
    icd_revision: Revision | None = None,
    measure: str | None = None,
) -> PersonYearTable:
    """Tabulate person-years and events, with person-year-weighted mean ages and dose in each cell.

    An event on a break belongs to the band that ends there. People with no time at risk, and time outside the
    breaks, are left out and counted in the table's `left_out`.

    Parameters
    ----------
    source
        A file or a data frame with a row for each person.
    birth
        The column of birth: dates or decimal years.
    entry, exit
        The columns of the start and the end of follow-up: dates, decimal years or ages.
    event
        One or more 0/1 columns, or one column of codes that `causes` sorts.
    age_breaks
        The edges of the bands of attained age, as in ``range(0, 101, 5)``.
    causes
        The codes or ranges of codes of each cause, as in ``{"lung": [162, "C33-C34"]}``; or the names of
        `named_causes`, as in ``["solid", "leukaemia_without_cll"]``.
    period_breaks
        The edges of the calendar periods.
    exposure
        The column of (first) exposure: dates, decimal years or ages. Default: ``exposure_age``, if there is one.
        Time before it has a dose of 0, as have people for whom it is blank.
    exposure_age_breaks
        The edges of the bands of age at exposure. Default: every five years.
    since_exposure_breaks
        The edges of the bands of years since exposure.
    by
        Columns of fixed covariates.
    dose
        The column of each person's dose. Default: ``dose``, if there is one.
    dose_unit
        Gy, cGy or mGy (or Sv, mSv), unless the header states it.
    dose_breaks
        The edges of the dose groups, in Gy. Default: 0, 0.005, 0.1, 0.2, 0.5, 1, 2, 3 and infinity.
    annual_doses
        A second file or data frame, with ``id``, ``year`` and ``dose``. The doses are accumulated.
    lag
        Years before a dose counts. It becomes the default latency of a lifetime risk.
    id
        The column of ids, which must then be unique.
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

    Examples
    --------
    >>> people = pd.DataFrame({"born": [1950.0], "in": [1998.0], "out": [2005.0], "died": [1]})
    >>> table = tabulate(people, birth="born", entry="in", exit="out", event="died", age_breaks=range(0, 101, 5))
    >>> table.to_frame()[["age_from", "person_years", "cases"]].values.tolist()
    [[45.0, 2.0, 0.0], [50.0, 5.0, 1.0]]
    """
    # Codes must not be read as numbers, which would lose their leading zeros.
    by = [by] if isinstance(by, str) else by
    codes = ([event] if isinstance(event, str) else list(event)) if causes else []
    if annual_doses is not None:
        codes += ["id", id or "id"]
    sheet = read_sheet(DataSheet, source, names=[birth, entry, exit, exposure, dose, id, *by], text=codes)
    times = read_follow_up(sheet, birth, entry, exit, exposure, date_order)
    _records.check_ids(sheet, id or (None if annual_doses is None else sheet.column("id")), times.birth)
    events = _records.read_events(sheet, event, causes, icd_revision, times)
    fixed = _covariates(sheet, by, sex_column, male_code)
    _refuse_taken_names(fixed, events)

    lag = within(named("the lag", "lag"), lag, 0, OLDEST_AGE)
    episodes = make_episodes(sheet, id, dose, dose_unit, annual_doses, lag, times)
    axes = time_axes(times, episodes.person, age_breaks, period_breaks)
    add_exposure(axes, times, episodes, exposure_age_breaks, since_exposure_breaks)
    add_dose(axes, episodes.dose, dose_breaks)
    if dose_breaks is not None:
        sheet.notes += question_dose_breaks(axes.steady["dose"], axes.values["dose"].max())
    origin = _provenance(sheet, events, measure, lag)
    table = _as_table(sum_cells(episodes, *axes, fixed, events.flags), origin, events, times)
    return _within_breaks(table, axes, events)


def _refuse_taken_names(fixed: Collection[str], events: Events) -> None:
    if taken := (_RESERVED & {*fixed, *events.causes}) | (set(fixed) & set(events.flags)):
        raise InputError(
            f'"{min(taken)}" is a column of the table that is made. Give the covariate or cause another name.'
        )


def _provenance(sheet: DataSheet, events: Events, measure: str | None, lag: float) -> Provenance:
    synthetic = bool(sheet.find("synthetic"))
    return Provenance(
        sheet.name,
        cause="+".join(CAUSE_NAMES.get(name, name) for name in events.causes) or None,
        measure=measure,
        synthetic=synthetic,
        notes=(*origin_notes(synthetic), *sheet.notes),
        codes=events.codes,
        lag=lag or None,
    )


def _as_table(frame: pd.DataFrame, origin: Provenance, events: Events, times: FollowUp) -> PersonYearTable:
    left_out = []
    if (gone := ~times.at_risk).any():
        cases = float(events.flags["cases"][gone].sum())
        left_out.append(LeftOut("people who leave on the day of entry", int(gone.sum()), cases, 0.0))
    origin = origin.noting(*(note("left-out", str(each)) for each in left_out))
    return PersonYearTable(frame.assign(synthetic=1) if origin.synthetic else frame, origin, tuple(left_out))


def _within_breaks(table: PersonYearTable, axes: Axes, events: Events) -> PersonYearTable:
    for name, breaks in ({name: scale.breaks for name, scale in axes.scales.items()} | axes.steady).items():
        low, high = map(table.values, BANDS[name])
        reason = f"{name.replace('_', ' ')} outside the breaks, {breaks[0]:g} to {breaks[-1]:g}"
        table = table.keep(((low >= breaks[0]) & (high <= breaks[-1])) | np.isnan(low), reason)
    provenance = table.provenance
    for name in events.causes:
        if lost := events.flags[name].sum() - table.values(name).sum():
            provenance = provenance.noting(note("left-out", f"Left out in all: {lost:,.0f} of the cases of {name}."))
    return replace(table, _frame=table.to_frame().reset_index(drop=True), provenance=provenance)


def _covariates(
    sheet: DataSheet, by: Sequence[str], sex_column: str | None, male_code: str | int | None
) -> dict[str, Any]:
    fixed = {}
    sex = sheet.find("sex", sex_column)
    if sex is None and male_code is not None:
        sheet.notes.append(no_effect(argument("male_code"), f"{sheet.name} has no column of sex"))
    for column in (*filter(None, [sex]), *(sheet.column("covariate", name) for name in by)):
        values = sheet.sexes(column, male_code) if column == sex else covariate(sheet, column)
        sheet.refuse(np.asarray(pd.isna(values)), column, "where a value is needed. Fill it in or remove the row.")
        sheet.notes += spelling_notes(key(column), pd.Series(values))
        fixed["sex" if column == sex else key(column)] = values
    return fixed
