"""From individual records to a person-year table."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from radepi._core import Array, Expression, InputError, Note, argument, as_names, listing, note, recorded, warn
from radepi._files import Source, key
from radepi.datasets._bands import BANDS, band_columns, question_dose_breaks
from radepi.datasets._causes._definition import Causes
from radepi.datasets._causes._revision import Revision
from radepi.datasets._cohorts._cohort import Cohort
from radepi.datasets._cohorts._times import FollowUp
from radepi.datasets._cohorts._timing import with_timing
from radepi.datasets._conditions import parse_condition, parse_steps
from radepi.datasets._groups import spelling_notes
from radepi.datasets._readers._people._read_cohort import Records, read_records
from radepi.datasets._rows import MANY_LOST
from radepi.datasets._table import PersonYearTable
from radepi.datasets._tabulation._cells import Axes, Breaks, add_exposure, checked_breaks, sum_cells, time_axes
from radepi.datasets._tabulation._episodes import make_episodes
from radepi.models import Window, unit_of

_DOSE_BREAKS = (0, 0.005, 0.1, 0.2, 0.5, 1, 2, 3, np.inf)
_RESERVED = {"person_years", "cases", *BANDS, *(end for ends in BANDS.values() for end in ends)}


@recorded
def tabulate(
    source: Source | Cohort,
    *,
    birth: str | None = None,
    entry: str | None = None,
    exit: str | None = None,
    event: str | Sequence[str] | None = None,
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
    dose_history: Source | Sequence[Source] | None = None,
    breaks: Mapping[str, Breaks | None] | None = None,
    apart: Sequence[str] = (),
    drop_missing: bool = False,
    where: str | None = None,
    timing: Mapping[str, str] | None = None,
) -> PersonYearTable:
    """Tabulate person-years and events, with person-year-weighted mean ages and doses in each cell.

    An event on a break belongs to the band that ends there. People with no time at risk, and time outside the
    breaks, are left out and counted in the table's `left_out`.

    Parameters
    ----------
    source
        What `read_cohort` returned; or a file or a data frame, which is read as there.
    age_breaks
        The edges of the bands of attained age, as in ``range(0, 101, 5)``.
    period_breaks
        The edges of the calendar periods.
    exposure_age_breaks
        The edges of the bands of age at exposure. Default: every five years.
    since_exposure_breaks
        The edges of the bands of years since exposure.
    by
        Columns of covariates.
    dose_breaks
        The edges of the groups of ``dose``, in Gy. Default: 0, 0.005, 0.1, 0.2, 0.5, 1, 2, 3 and infinity.
    breaks
        The edges of the groups of other exposures, each in its own unit: columns of a history, windows such as
        ``dose_since_5_15``, or fixed columns. None stands for quintiles, which each column of a history gets if
        there are no `breaks` at all.
    apart
        Conditions such as ``dose > 0``, or steps such as ``floor(year/5)``, that no cell may straddle, so that a model
        can use them exactly.
    annual_doses
        A `dose_history` of which only ``id``, ``year`` and ``dose`` are read.
    birth, entry, exit, event, causes, exposure, dose, dose_unit, dose_history, lag, id, sex_column, male_code
        As for `read_cohort`.
    date_order, icd_revision, measure, drop_missing, where, timing
        As for `read_cohort`.

    Examples
    --------
    >>> import pandas as pd
    >>> people = pd.DataFrame({"born": [1950.0], "in": [1998.0], "out": [2005.0], "died": [1]})
    >>> table = tabulate(people, birth="born", entry="in", exit="out", event="died", age_breaks=range(0, 101, 5))
    >>> table.to_frame()[["age_from", "person_years", "cases"]].values.tolist()
    [[45.0, 2.0, 0.0], [50.0, 5.0, 1.0]]
    """
    given = locals()
    reading = {
        each.name: given[each.name]
        for each in fields(Records)
        if given.get(each.name) is not None and given[each.name] is not False
    }
    by, breaks = as_names(by), {key(name): edges for name, edges in (breaks or {}).items()}
    exact = list(dict.fromkeys(step for text in as_names(apart) for step in parse_steps(text)))
    named = [name for each in (*exact, *([parse_condition(where)] if where else ())) for name in each.names]
    cohort = _as_cohort(source, reading, [*by, *breaks, *named])
    cohort = cohort.with_lag(lag) if lag else cohort
    cohort = with_timing(cohort if where is None else cohort.where(where), copied=list(breaks))
    cohort, fixed, notes = _covariates(cohort, by, breaks)
    grouped = _dose_breaks(cohort, dose_breaks, breaks, notes)
    _refuse_taken_names(fixed, cohort.causes, grouped)

    times, (episodes, gone) = cohort.follow_up, make_episodes(cohort, grouped, exact, notes)
    notes += [note("left-out", str(each)) for each in gone]
    axes = time_axes(times, episodes.row, age_breaks, period_breaks)
    add_exposure(axes, times, episodes, exposure_age_breaks, since_exposure_breaks)
    axes.steady.update(grouped)
    axes.values.update({name: episodes.line(name) for name in grouped})
    if dose_breaks is not None:
        notes += question_dose_breaks(grouped["dose"], episodes.doses["dose"].max())
    notes += [*cohort.timing_notes(grouped), *([] if grouped else _without_doses(times))]
    events = {name: cohort.values(name) > 0 for name in ("cases", *cohort.causes)}
    frame, sides = sum_cells(episodes, *axes, fixed, events)
    notes += [cohort.realisations.left_behind("the table")] if cohort.realisations else []
    origin = cohort.provenance.noting(*notes)
    units = {name: unit for name in (*grouped, *fixed) if (unit := cohort.units.get(Window.named(name).column))}
    frame = frame.assign(synthetic=1) if origin.synthetic else frame
    table = PersonYearTable(frame, origin, (*cohort.left_out, *gone), _units=units)
    table = replace(table, _exact=_decided_by_means(table, exact, sides))
    return _within_breaks(table, axes, cohort)


def _decided_by_means(
    table: PersonYearTable, steps: Sequence[Expression], sides: Sequence[Array]
) -> frozenset[Expression]:
    """Return the steps to which the means of every cell give the value that they have throughout that cell.

    The means can mislead where a step is not linear in them, as in age * dose > 10. A model then gets a warning.
    """
    decided = set()
    for step, side in zip(steps, sides, strict=True):
        try:
            of_means = step.evaluate(table.variable)
        except InputError:  # the table lacks one of its columns, so no model can use it
            continue
        if np.array_equal(of_means, side, equal_nan=True):
            decided.add(step)
    return frozenset(decided)


def _as_cohort(source: Source | Cohort, reading: Mapping[str, Any], columns: Sequence[str]) -> Cohort:
    if isinstance(source, Cohort):
        if reading:
            raise InputError(f"the cohort has been read already. Give {argument(min(reading))} to read_cohort.")
        return source
    if absent := [name for name in ("entry", "exit", "event") if name not in reading]:
        raise InputError(f"the records need {argument(absent[0])}. Name its column.")
    return read_records(source, Records(**reading), columns)


def _covariates(
    cohort: Cohort, by: Sequence[str], breaks: Collection[str]
) -> tuple[Cohort, dict[str, Any], list[Note]]:
    names = list(dict.fromkeys(map(cohort.column_name, ["sex", *by] if cohort.has("sex") else by)))
    doses = [*(breaks or cohort.doses), *(["dose"] if cohort.has("dose") or "dose" in cohort.doses else [])]
    cohort = cohort.require(*names, *doses)
    notes = [each for name in names for each in spelling_notes(name, cohort.column(name))]
    columns = {name: cohort.column(name) for name in names}
    return (
        cohort,
        {name: each.array if each.dtype == "category" else each.to_numpy() for name, each in columns.items()},
        notes,
    )


def _quintiles(cohort: Cohort, name: str, notes: list[Note]) -> list[float]:
    """Of the doses that people leave with, to two digits; and a group for the all but unexposed."""
    last_rows = cohort.last_rows  # each person counts once, however many rows they have
    final = np.asarray(cohort.at(name, last_rows, cohort.follow_up.exit[last_rows]))
    inner = np.quantile(final[final > 0], [0.01, 0.2, 0.4, 0.6, 0.8, 0.95]) if final.any() else []
    edges = sorted({0.0, *(float(f"{edge:.2g}") for edge in inner), np.inf})
    text = f"{name} is grouped at {listing(f'{edge:g}' for edge in edges[1:-1])}; {argument('breaks')} changes that."
    notes.append(note("own-bands", text))
    return edges


def _dose_breaks(
    cohort: Cohort, of_dose: Breaks | None, others: Mapping[str, Breaks | None], notes: list[Note]
) -> dict[str, Array]:
    """Each dose that the table is to have, with its edges."""
    grouped = {}
    if cohort.has("dose") or "dose" in cohort.doses:
        if of_dose is not None and "dose" in others:
            raise InputError(f"the dose has two sets of breaks. Drop {argument('dose_breaks')}.")
        grouped["dose"] = checked_breaks("dose_breaks", _DOSE_BREAKS if of_dose is None else of_dose)
    elif of_dose is not None:
        raise InputError(f"dose breaks need a dose. Give {argument('dose')} or {argument('annual_doses')}.")
    rest = [
        name
        for name in cohort.doses
        if name != "dose" and not (name.startswith("dose_") and "dose" in grouped and unit_of(name, {}))
    ]
    if not others:
        others = dict.fromkeys(rest)
    elif unused := [name for name in rest if name not in {Window.named(each).column for each in others}]:
        notes.append(
            note("left-out", f"Not in the table: {listing(unused)}.", f"To keep one, give {argument('breaks')}.")
        )
    return grouped | {
        name: checked_breaks("breaks", _quintiles(cohort, name, notes) if edges is None else edges)
        for name, edges in others.items()
    }


def _without_doses(times: FollowUp) -> list[Note]:
    if times.exposure is None or not (np.isnan(times.exposure) | (times.exposure > times.entry)).any():
        return []
    text = "Some follow-up is unexposed, and without a dose the table cannot tell it from the rest."
    return [warn("doses-absent", text, "Add a column dose, of 1 for the exposed and 0 for the others.")]


def _refuse_taken_names(fixed: Collection[str], causes: Collection[str], grouped: Collection[str]) -> None:
    names = [*fixed, *causes, *(name for name in grouped if name != "dose")]
    if taken := {name for name in names if name in _RESERVED or names.count(name) > 1}:
        raise InputError(
            f'"{min(taken)}" is a column of the table that is made. Give the covariate or cause another name.'
        )


def _within_breaks(table: PersonYearTable, axes: Axes, cohort: Cohort) -> PersonYearTable:
    cases_before = table.values("cases").sum()
    for name, breaks in ({name: scale.breaks for name, scale in axes.scales.items()} | axes.steady).items():
        low, high = map(table.values, band_columns(name))
        reason = f"{name.replace('_', ' ')} outside the breaks, {breaks[0]:g} to {breaks[-1]:g}"
        table = table.keep(((low >= breaks[0]) & (high <= breaks[-1])) | np.isnan(low), reason)
    provenance = table.provenance
    for name, count in cohort.cases_read.items():
        if lost := count - table.values(name).sum():
            provenance = provenance.noting(note("left-out", f"Left out in all: {lost:,.0f} of the cases of {name}."))
    outside, within = cases_before - table.values("cases").sum(), table.values("cases").sum()
    if outside > MANY_LOST * (outside + within):
        text = f"{outside / (outside + within):.0%} of the cases lie outside the breaks, and are left out."
        provenance = provenance.noting(warn("many-left-out", text))
    return replace(table, _frame=table.to_frame().reset_index(drop=True), provenance=provenance)
