"""Matched sets of cases and controls: read from a file, or drawn from a cohort."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, argument, as_names, check_limit, listing, named, note, recorded, warn, whole
from radepi._files import Source, key, read_sheet
from radepi.datasets._cohorts._cohort import Cohort
from radepi.datasets._cohorts._risk_sets import RiskSets, risk_sets
from radepi.datasets._cohorts._strata import stratify
from radepi.datasets._cohorts._timing import with_timing
from radepi.datasets._readers._as_data import as_read
from radepi.datasets._readers._columns import read_columns
from radepi.datasets._readers._meaning import is_cumulative, lag_of, measure_of, units_of
from radepi.datasets._readers._people._read_cohort import CohortColumns, as_cohort
from radepi.datasets._readers._people._records import read_flags
from radepi.datasets._realised import REALISED_ROW
from radepi.datasets._rows import Rows
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.models import Provenance, Window, endpoint_notes, known_cause, origin_notes


@dataclass(frozen=True, repr=False, eq=False)
class MatchedSets(Rows):
    """A row for each member of a ``set``, with 1 in ``cases`` for a case; made by `read_sets` or `sample_sets`.

    Parameters
    ----------
    provenance
        The source, the endpoint, the lag and the notes.
    left_out
        Every row that was dropped, by reason.
    """

    @property
    def title(self) -> str:
        sets, cases = self.column("set").nunique(), self.values("cases").sum()
        return f"{self.provenance.subject}: {sets:,} sets, {cases:,.0f} cases, {len(self) - cases:,.0f} controls"

    def to_file_frame(self) -> pd.DataFrame:
        return super().to_file_frame().rename(columns={} if self.has("case") else {"cases": "case"})


@recorded
def read_sets(
    source: Source,
    *,
    set: str = "set",
    case: str = "case",
    age: str | None = None,
    exposure_age: str | None = None,
    dose: str | None = None,
    dose_unit: str | None = None,
    sex_column: str | None = None,
    male_code: str | int | None = None,
    cause: str | None = None,
    measure: str | None = None,
    drop_missing: bool = False,
    where: str | None = None,
) -> MatchedSets:
    """Read a matched case-control study, for `fit_matched`.

    Parameters
    ----------
    source
        A file or a data frame with a row for each member of each set.
    set
        The column that says which set a row is in.
    case
        The column that is 1 for a case and 0 for a control.
    age, exposure_age, dose, dose_unit, sex_column, male_code, cause, measure, drop_missing, where
        As for `read_table`.
    """
    sheet = read_sheet(DataSheet, source, names=[case, age, exposure_age, dose, sex_column], text=[set])
    case = (
        "cases" if case == "case" and not sheet.find("case") and "cases" in sheet.cells else case
    )  # as to_frame has it
    set, case, sheet.renamable = sheet.column("set", set), sheet.column("case", case), True
    labels = sheet.labels(set)
    sheet.read_as(set, "set")
    sheet.read_as(case, "case")
    sheet.refuse(np.asarray(labels.isna()), set, "where a set is needed. Fill it in or remove the row.")
    columns = {"set": labels, "cases": read_flags(sheet, case, may_be_codes=False).astype(np.int64)}
    by_name = {"sex": sex_column, "age": age, "exposure_age": exposure_age, "year": None, "dose": dose}
    problems = read_columns(sheet, columns, by_name, dose_unit, male_code)
    if (ids := sheet.find("id")) and (
        again := pd.DataFrame({"set": labels, "id": sheet.labels(ids)}).dropna().duplicated()
    ).any():
        text = f'{again.sum():,} row(s) of {sheet.name} repeat a value of "{ids}" within a set, and each counts.'
        sheet.notes.append(warn("ids-repeated", text))
    if drop_missing:
        text = "Any row with a blank in a column that is used is left out, and counted."
        sheet.notes.append(note("left-out", text, f"That is what {argument('drop_missing', True)} asks."))
    synthetic = "synthetic" in columns and bool(np.any(np.asarray(columns["synthetic"]) == 1))
    stated = Provenance(sheet.name, cause=sheet.only_label("endpoint") or known_cause(case))
    sheet.notes += endpoint_notes(stated, Provenance("the cause that was given", cause=cause and key(cause)))
    provenance = replace(
        stated,
        cause=key(cause) if cause else stated.cause,
        measure=measure_of(sheet, measure),
        synthetic=synthetic,
        notes=(*origin_notes(synthetic), *sheet.notes),
        codes=sheet.only_label("endpoint_codes"),
        dose_quantity=sheet.only_label("dose_quantity"),
        lag=lag_of(sheet),
        cumulative=is_cumulative(sheet),
        selection=sheet.selection,
    )
    frame = pd.DataFrame(columns, index=sheet.cells.index, copy=False)
    place = f"{sheet.source}, {sheet.row_word}"
    sets = MatchedSets(frame, provenance, (), problems, place, drop_missing, _units=units_of(sheet))
    return sets if where is None else sets.where(where)


def _draw(sets: RiskSets, controls: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The rows of each case's set, the case first, and their number. One sweep keeps all who are at risk."""
    cases = np.flatnonzero(sets.rows.column("cases"))
    cases = cases[np.argsort(sets.end[cases], kind="stable")]
    entering, leaving = np.argsort(sets.first, kind="stable"), np.argsort(sets.end, kind="stable")
    bounds = (
        np.searchsorted(ends[order], sets.end[cases]) for ends, order in ((sets.first, entering), (sets.end, leaving))
    )
    present: list[int] = []
    place, entered, left, members = {}, 0, 0, []
    for case, to_enter, to_leave in zip(cases.tolist(), *bounds, strict=True):
        for row in entering[entered:to_enter].tolist():
            place[row] = len(present)
            present.append(row)
        for row in leaving[left:to_leave].tolist():
            position, last = place.pop(row), present.pop()
            if last != row:
                present[position], place[last] = last, position
        entered, left = to_enter, to_leave
        drawn = rng.choice(len(present) - 1, min(controls, len(present) - 1), replace=False)
        members.append([case, *sorted(present[at + (at >= place[case])] for at in drawn.tolist())])
    return np.concatenate(members), np.array(list(map(len, members)))


@recorded
def sample_sets(
    cohort: Cohort | Source,
    *,
    controls: int = 5,
    match: Sequence[str] = (),
    windows: Sequence[str] = (),
    seed: int = 0,
    **reading: Unpack[CohortColumns],
) -> MatchedSets:
    """Draw a nested case-control study: for each case, controls from all others who are at risk at that age.

    A control may be drawn for several cases, and may be a case later. Each member has the doses and covariates of the
    case's age, with the cohort's lag.

    Parameters
    ----------
    cohort
        What `read_cohort` returned, or its file or data frame.
    controls
        For each case. Where fewer are at risk, all are taken.
    match
        Columns, or expressions such as ``floor(birth_year/5)``, in which a control must equal its case at that age.
    windows
        Windows of a dose to add as columns, such as ``dose_since_5_15``.
    seed
        That of the draws.
    **reading
        ``where``; and for a file or a data frame, any arguments of `read_cohort`.
    """
    cohort = as_cohort(cohort, reading)
    controls = whole(named("the number of controls", "controls"), controls, 1)
    cohort = with_timing(cohort, copied=[*cohort.untimed_columns, *map(key, as_names(windows))])
    strata, notes = stratify(cohort.require(*cohort.doses), as_names(match))
    cohort = strata.cohort
    if taken := [name for name in ("set", "case", "age", "year") if cohort.has(name) and name not in cohort.causes]:
        notes.append(
            warn("term-doubtful", f"The file's own {listing(taken)} is left out of the sets.", "To keep it, rename it.")
        )
    check_limit("rows in risk sets", cohort.values("cases").sum() * min(controls, len(cohort)), "Draw fewer controls.")
    sets = risk_sets(strata, [])
    rows, sizes = _draw(sets, controls, np.random.default_rng(whole(named("the seed", "seed"), seed)))
    starts = np.cumsum(sizes) - sizes
    source, ages = sets.source[rows], np.repeat(sets.ages[sets.end[rows[starts]] - 1], sizes)
    own = {"set": np.repeat(np.arange(1, len(sizes) + 1), sizes), "cases": np.isin(np.arange(len(rows)), starts) * 1}
    # What is known only at the exit must not pass for a covariate.
    fixed = [
        name for name in cohort.columns if name not in (*own, *taken, "person_years", REALISED_ROW, *cohort.causes)
    ]
    notes += [cohort.realisations.left_behind("the sets")] if cohort.realisations else []
    timed = [
        *(["year"] if cohort.follow_up.is_dated and "year" not in taken else []),
        *cohort.doses,
        *map(key, as_names(windows)),
    ]
    columns = {**own, "age": ages, **{name: cohort.column(name).array.take(source) for name in fixed}}
    columns |= {name: cohort.at(name, source, ages) for name in timed}
    notes += [*sets.notes, *cohort.timing_notes(timed)]
    matched = f", matched on {listing(['age', *as_names(match)])}"
    notes.append(note("sampled", f"{controls} control(s) for each case, drawn with seed {seed}{matched}."))
    if short := int((sizes <= controls).sum()):
        notes.append(
            note("sampled", f"{short:,} set(s) have fewer, and {(sizes == 1).sum():,} none: no more were at risk.")
        )
    frame = pd.DataFrame(columns)
    units = {name: unit for name in frame if (unit := cohort.units.get(Window.named(name).column))}
    return MatchedSets(frame, cohort.provenance.noting(*notes), cohort.left_out, _place="the sets, row", _units=units)


class SetColumns(TypedDict, total=False):
    """The arguments of `read_sets`, for a function that takes their file or data frame."""

    set: str
    case: str
    age: str
    exposure_age: str
    dose: str
    dose_unit: str
    sex_column: str
    male_code: str | int
    cause: str
    measure: str
    drop_missing: bool
    where: str


def as_sets(source: MatchedSets | Source, options: Mapping[str, Any]) -> MatchedSets:
    """Return the matched sets themselves, or read them."""
    if isinstance(source, Source):
        return read_sets(source, **options)
    if not isinstance(source, MatchedSets):
        raise InputError(f"matched sets are needed, and not a {type(source).__name__}. Read them with read_sets.")
    return as_read(source, options)
