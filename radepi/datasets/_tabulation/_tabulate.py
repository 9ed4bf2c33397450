"""This module makes a person-year table from individual records."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from radepi._core import Array, Expression, InputError, Note, argument, as_names, listing, note, recorded, warn
from radepi._files import Source, key
from radepi.datasets._bands import BANDS, band_columns, dose_unit_notes
from radepi.datasets._causes._definition import Causes
from radepi.datasets._causes._revision import Revision
from radepi.datasets._cohorts._cohort import Cohort, units_in
from radepi.datasets._cohorts._times import FollowUp
from radepi.datasets._cohorts._timing import with_timing
from radepi.datasets._conditions import parse_condition, parse_steps
from radepi.datasets._groups import spelling_notes
from radepi.datasets._readers._people._read_cohort import Records, read_records
from radepi.datasets._rows import MANY_LOST, LeftOut
from radepi.datasets._table import PersonYearTable
from radepi.datasets._tabulation._cells import Axes, Breaks, add_exposure, checked_breaks, sum_cells, time_axes
from radepi.datasets._tabulation._episodes import make_episodes
from radepi.models import Window, unit_of

_DOSE_BREAKS = (0, 0.005, 0.1, 0.2, 0.5, 1, 2, 3, np.inf)  # in Gy
# The quintiles, with a group for the all but unexposed and one for the highest doses.
_QUANTILES = (0.01, 0.2, 0.4, 0.6, 0.8, 0.95)
# The columns that a tabulation makes itself.
_RESERVED = {"person_years", "cases", *BANDS, *chain.from_iterable(BANDS.values())}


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

    Returns
    -------
    PersonYearTable
        A row for each cell with time at risk: its covariates, bands, means, person-years and cases of each cause.

    References
    ----------
    T. M. Therneau, the R package survival, help page of ``pyears``, which also divides follow-up among the cells of
    several time scales.

    Examples
    --------
    >>> import pandas as pd
    >>> people = pd.DataFrame({"born": [1950.0], "in": [1998.0], "out": [2005.0], "died": [1]})
    >>> table = tabulate(people, birth="born", entry="in", exit="out", event="died", age_breaks=range(0, 101, 5))
    >>> table.to_frame()[["age_from", "person_years", "cases"]].values.tolist()
    [[45.0, 2.0, 0.0], [50.0, 5.0, 1.0]]
    """
    reading = _reading_options(locals())
    by = as_names(by)
    breaks = {key(name): edges for name, edges in (breaks or {}).items()}
    steps = _steps_of(apart)
    cohort = _as_cohort(source, reading, [*by, *breaks, *_variables_of(steps, where)])
    if lag:
        cohort = cohort.with_lag(lag)
    if where is not None:
        cohort = cohort.where(where)
    cohort = with_timing(cohort, copied=list(breaks))
    cohort, fixed, notes = _covariates(cohort, by, breaks)
    dose_edges = _dose_breaks(cohort, dose_breaks, breaks, notes)
    _refuse_taken_names(fixed, cohort.causes, dose_edges)

    # First the follow-up is cut where the doses change, and then those episodes are split along the time scales.
    episodes, time_left_out = make_episodes(cohort, dose_edges, steps, notes)
    notes += [note("left-out", str(loss)) for loss in time_left_out]
    axes = time_axes(cohort.follow_up, episodes.row, age_breaks, period_breaks)
    add_exposure(axes, cohort.follow_up, episodes, exposure_age_breaks, since_exposure_breaks)
    for name, edges in dose_edges.items():
        axes.steady[name] = edges
        axes.values[name] = episodes.line(name)
    if dose_breaks is not None:
        notes += dose_unit_notes(dose_edges["dose"], episodes.doses["dose"].max())
    notes += cohort.timing_notes(dose_edges)
    if not dose_edges:
        notes += _without_doses(cohort.follow_up)
    events = {name: cohort.values(name) > 0 for name in ("cases", *cohort.causes)}
    frame, sides = sum_cells(episodes, axes, fixed, events)

    table = _as_table(frame, cohort, [*dose_edges, *fixed], notes, time_left_out)
    table = replace(table, _exact=_decided_by_means(table, steps, sides))
    return _within_breaks(table, axes, cohort)


def _reading_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of `tabulate`'s arguments that were given and that say how to read the records."""
    options = {}
    for field in fields(Records):
        value = arguments.get(field.name)
        if value is not None and value is not False:  # a code of 0 counts as given
            options[field.name] = value
    return options


def _steps_of(apart: Sequence[str]) -> list[Expression]:
    """Return the comparisons and floors that no cell may straddle, once each."""
    steps = []
    for text in as_names(apart):
        steps += parse_steps(text)
    return list(dict.fromkeys(steps))


def _variables_of(steps: Sequence[Expression], where: str | None) -> list[str]:
    """Return the variables that the steps and the selection use."""
    names: list[str] = []
    for step in steps:
        names += step.names
    if where:
        names += parse_condition(where).names
    return names


def _as_table(
    frame: pd.DataFrame, cohort: Cohort, variables: Sequence[str], notes: Sequence[Note], left_out: Sequence[LeftOut]
) -> PersonYearTable:
    """Return the cells as a table, with the cohort's provenance and the units of its `variables`."""
    if cohort.realisations:
        notes = [*notes, cohort.realisations.warn_left_behind("the table")]
    provenance = cohort.provenance.noting(*notes)
    if provenance.synthetic:
        frame = frame.assign(synthetic=1)
    return PersonYearTable(frame, provenance, (*cohort.left_out, *left_out), _units=units_in(cohort, variables))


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
    """Return the cohort itself, or read it. Of a file's other columns, only the given `columns` are read."""
    if isinstance(source, Cohort):
        if reading:
            raise InputError(f"the cohort has been read already. Give {argument(min(reading))} to read_cohort.")
        return source
    for name in ("entry", "exit", "event"):
        if name not in reading:
            raise InputError(f"the records need {argument(name)}. Name its column.")
    return read_records(source, Records(**reading), columns)


def _has_dose(cohort: Cohort) -> bool:
    """Return whether the cohort has ``dose``, as a fixed column or as a history."""
    return cohort.has("dose") or "dose" in cohort.doses


def _covariates(
    cohort: Cohort, by: Sequence[str], breaks: Collection[str]
) -> tuple[Cohort, dict[str, Any], list[Note]]:
    """Return the cohort with no blank in what the table needs, the columns of its covariates, and their notes."""
    if cohort.has("sex"):  # a table always keeps the sexes apart
        by = ["sex", *by]
    names = list(dict.fromkeys(map(cohort.column_name, by)))
    doses = list(breaks or cohort.doses)
    if _has_dose(cohort):
        doses.append("dose")
    cohort = cohort.require(*names, *doses)
    columns = {}
    notes = []
    for name in names:
        column = cohort.column(name)
        notes += spelling_notes(name, column)
        columns[name] = column.array if column.dtype == "category" else column.to_numpy()
    return cohort, columns, notes


def _quintiles(cohort: Cohort, name: str, notes: list[Note]) -> list[float]:
    """Return default breaks for an exposure: quantiles of the positive doses that people leave with, to two digits."""
    last_rows = cohort.last_rows  # each person counts once, however many rows they have
    final_doses = np.asarray(cohort.at(name, last_rows, cohort.follow_up.exit[last_rows]))
    distinct_edges = {0.0, np.inf}
    if final_doses.any():
        for quantile in np.quantile(final_doses[final_doses > 0], _QUANTILES):
            distinct_edges.add(float(f"{quantile:.2g}"))
    edges = sorted(distinct_edges)
    text = f"{name} is grouped at {listing(f'{edge:g}' for edge in edges[1:-1])}; {argument('breaks')} changes that."
    notes.append(note("own-bands", text))
    return edges


def _dose_breaks(
    cohort: Cohort, of_dose: Breaks | None, of_others: Mapping[str, Breaks | None], notes: list[Note]
) -> dict[str, Array]:
    """Return each dose that the table is to have, with its edges."""
    edges = {}
    if _has_dose(cohort):
        if of_dose is not None and "dose" in of_others:
            raise InputError(f"the dose has two sets of breaks. Drop {argument('dose_breaks')}.")
        edges["dose"] = checked_breaks("dose_breaks", _DOSE_BREAKS if of_dose is None else of_dose)
    elif of_dose is not None:
        raise InputError(f"dose breaks need a dose. Give {argument('dose')} or {argument('annual_doses')}.")
    other_exposures = _other_exposures(cohort)
    if of_others:
        notes += _unused_exposure_notes(other_exposures, of_others)
    else:
        of_others = dict.fromkeys(other_exposures)
    for name, breaks in of_others.items():
        if breaks is None:
            breaks = _quintiles(cohort, name, notes)
        edges[name] = checked_breaks("breaks", breaks)
    return edges


def _other_exposures(cohort: Cohort) -> list[str]:
    """Return the cohort's histories other than ``dose``."""
    names = []
    for name in cohort.doses:
        # A column such as dose_mgy is kept under its own name too, but it is the same dose in another unit.
        is_the_dose = name == "dose" or (name.startswith("dose_") and _has_dose(cohort) and unit_of(name, {}))
        if not is_the_dose:
            names.append(name)
    return names


def _unused_exposure_notes(exposures: Sequence[str], with_breaks: Collection[str]) -> list[Note]:
    """Return a note of the exposures that have no breaks, either whole or in a window."""
    used = {Window.named(name).column for name in with_breaks}
    unused = [name for name in exposures if name not in used]
    if not unused:
        return []
    return [note("left-out", f"Not in the table: {listing(unused)}.", f"To keep one, give {argument('breaks')}.")]


def _without_doses(times: FollowUp) -> list[Note]:
    """Return a warning if a table that has no dose mixes exposed and unexposed time."""
    if times.exposure is None or not (np.isnan(times.exposure) | (times.exposure > times.entry)).any():
        return []
    text = "Some follow-up is unexposed, and without a dose the table cannot tell it from the rest."
    return [warn("doses-absent", text, "Add a column dose, of 1 for the exposed and 0 for the others.")]


def _refuse_taken_names(fixed: Collection[str], causes: Collection[str], doses: Collection[str]) -> None:
    """Raise an error if two columns of the table would have one name."""
    names = [*fixed, *causes, *(name for name in doses if name != "dose")]
    taken = {name for name in names if name in _RESERVED or names.count(name) > 1}
    if taken:
        raise InputError(
            f'"{min(taken)}" is a column of the table that is made. Give the covariate or cause another name.'
        )


def _within_breaks(table: PersonYearTable, axes: Axes, cohort: Cohort) -> PersonYearTable:
    """Return the table without the cells outside the breaks, and with an account of the cases that it lacks."""
    cases_before = table.values("cases").sum()
    breaks_of_scales = {name: scale.breaks for name, scale in axes.scales.items()}
    for name, breaks in (breaks_of_scales | axes.steady).items():
        low, high = map(table.values, band_columns(name))
        is_inside = (low >= breaks[0]) & (high <= breaks[-1])
        is_unexposed = np.isnan(low)
        reason = f"{name.replace('_', ' ')} outside the breaks, {breaks[0]:g} to {breaks[-1]:g}"
        table = table.keep(is_inside | is_unexposed, reason)

    provenance = table.provenance
    for name, cases_read in cohort.cases_read.items():
        lost = cases_read - table.values(name).sum()
        if lost:
            provenance = provenance.noting(note("left-out", f"Left out in all: {lost:,.0f} of the cases of {name}."))
    cases_outside = cases_before - table.values("cases").sum()
    if cases_outside > MANY_LOST * cases_before:
        text = f"{cases_outside / cases_before:.0%} of the cases lie outside the breaks, and are left out."
        provenance = provenance.noting(warn("many-left-out", text))
    return replace(table, _frame=table.to_frame().reset_index(drop=True), provenance=provenance)
