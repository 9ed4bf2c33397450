"""This module reads matched sets of cases and controls from a file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from radepi._core import InputError, argument, note, recorded, warn
from radepi._files import Source, key, read_sheet
from radepi.datasets._cohorts._matched_sets import MatchedSets
from radepi.datasets._readers._as_data import as_read
from radepi.datasets._readers._columns import read_columns
from radepi.datasets._readers._meaning import is_cumulative, lag_of, measure_of, units_of
from radepi.datasets._readers._people._records import read_flags
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.models import Provenance, endpoint_notes, known_cause, origin_notes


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

    Returns
    -------
    MatchedSets
        A row for each member, with the columns ``set`` and ``cases`` and the file's other columns.
    """
    sheet = read_sheet(DataSheet, source, names=[case, age, exposure_age, dose, sex_column], text=[set])
    if case == "case" and not sheet.find("case") and "cases" in sheet.cells:  # as to_frame has it
        case = "cases"
    set_column = sheet.column("set", set)
    case_column = sheet.column("case", case)
    sheet.renamable = True
    labels = sheet.labels(set_column)
    sheet.read_as(set_column, "set")
    sheet.read_as(case_column, "case")
    sheet.refuse(np.asarray(labels.isna()), set_column, "where a set is needed. Fill it in or remove the row.")

    columns = {"set": labels, "cases": read_flags(sheet, case_column, may_be_codes=False).astype(np.int64)}
    by_name = {"sex": sex_column, "age": age, "exposure_age": exposure_age, "year": None, "dose": dose}
    problems = read_columns(sheet, columns, by_name, dose_unit, male_code)
    _question_repeated_members(sheet, labels)
    if drop_missing:
        text = "Any row with a blank in a column that is used is left out, and counted."
        sheet.notes.append(note("left-out", text, f"That is what {argument('drop_missing', True)} asks."))
    synthetic = "synthetic" in columns and bool(np.any(np.asarray(columns["synthetic"]) == 1))
    provenance = _provenance(sheet, case_column, cause, measure, synthetic)
    sets = MatchedSets(
        pd.DataFrame(columns, index=sheet.cells.index, copy=False),
        provenance,
        _problems=problems,
        _place=f"{sheet.source}, {sheet.row_word}",
        _drop_missing=drop_missing,
        _units=units_of(sheet),
    )
    return sets if where is None else sets.where(where)


def _question_repeated_members(sheet: DataSheet, set_labels: pd.Categorical) -> None:
    """Warn if an id stands twice in one set. In several sets it may: a control can be drawn again."""
    id_column = sheet.find("id")
    if not id_column:
        return
    repeated = pd.DataFrame({"set": set_labels, "id": sheet.labels(id_column)}).dropna().duplicated()
    if repeated.any():
        text = (
            f'{repeated.sum():,} row(s) of {sheet.name} repeat a value of "{id_column}" within a set, and each counts.'
        )
        sheet.notes.append(warn("ids-repeated", text))


def _provenance(
    sheet: DataSheet, case_column: str, cause: str | None, measure: str | None, synthetic: bool
) -> Provenance:
    """Return the provenance of the sets. A `cause` that the user gave is compared with the file's, and replaces it."""
    stated = Provenance(sheet.name, cause=sheet.only_label("endpoint") or known_cause(case_column))
    given_cause = key(cause) if cause else cause
    sheet.notes += endpoint_notes(stated, Provenance("the cause that was given", cause=given_cause))
    return replace(
        stated,
        cause=given_cause if cause else stated.cause,
        measure=measure_of(sheet, measure),
        synthetic=synthetic,
        notes=(*origin_notes(synthetic), *sheet.notes),
        codes=sheet.only_label("endpoint_codes"),
        dose_quantity=sheet.only_label("dose_quantity"),
        lag=lag_of(sheet),
        cumulative=is_cumulative(sheet),
        selection=sheet.selection,
    )


class SetColumns(TypedDict, total=False):
    """SetColumns are the arguments of `read_sets`, for a function that takes the sets' file or data frame."""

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
