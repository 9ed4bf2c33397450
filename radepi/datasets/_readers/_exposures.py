"""Reading who got what dose when: one person's history, or a file of people."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, as_names, either, listing, no_effect, note, warn
from radepi._files import Source, is_number, key, read_sheet
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.datasets._readers._words import SEX_OF_WORD, stated_dose_unit


def _own_amounts(sheet: DataSheet, exposure: str, dose_unit: str | None) -> Array:
    column = sheet.find(exposure) or sheet.column("dose")
    if dose_unit or stated_dose_unit(sheet.unit_text(column)) or sheet.find("dose_unit"):
        raise InputError(
            f"{sheet.source}: the model takes {exposure} in its own unit, not in Gy. Give that, with no unit."
        )
    return sheet.amounts(column)


def _doses(sheet: DataSheet, age_column: str, dose_unit: str | None, exposure: str | None) -> pd.DataFrame:
    sheet.refuse_several(
        "organ", "but every model would get the sum of their doses. Give each organ's rows alone, with its own model."
    )
    if organ := sheet.only_label("organ"):
        text = f"The doses in {sheet.name} are to the {organ}, and every model given gets them."
        sheet.notes.append(warn("dose-differs", text))
    for column in sheet.cells.columns:
        if key(column) in ("years", "duration", "dose_rate", "from_age", "to_age", "end_age"):
            sheet.notes.append(no_effect(f'The column "{column}"', "each row is one acute dose"))
    if not exposure and (
        others := [
            c
            for c in sheet.cells.columns
            if "dose" in key(c).split("_") and c not in (sheet.column("dose"), sheet.find("dose_unit"))
        ]
    ):
        sheet.notes.append(
            no_effect(f"The column {listing(others)}", f'the doses are those in "{sheet.column("dose")}"')
        )
    ages = sheet.check_ages(sheet.numbers(age_column), age_column)
    doses = _own_amounts(sheet, exposure, dose_unit) if exposure else sheet.doses(sheet.column("dose"), dose_unit)
    frame = pd.DataFrame({"exposure_age": ages, "dose": doses})
    frame.attrs["notes"] = sheet.notes
    if sheet.find("sex") and len(sexes := {SEX_OF_WORD.get(key(each)) for each in sheet.distinct_labels("sex")}) == 1:
        frame.attrs["sex"] = sexes.pop()
    return frame


def read_history(source: Source, *, dose_unit: str | None = None, exposure: str | None = None) -> pd.DataFrame:
    """One person's doses in Gy, for `Exposure.history`.

    Parameters
    ----------
    source
        A file or a data frame with a row for each dose: ``exposure_age`` (or ``age``) and ``dose``.
    dose_unit
        Gy, cGy or mGy (or Sv, mSv), unless the header states it.
    exposure
        For a model whose exposure is not in Gy, its name. That column, or else ``dose``, is then read as it stands.
    """
    sheet = read_sheet(DataSheet, source)
    sheet.refuse_several(
        "id", f"and a history is one person's. Keep that person's rows, or use {either('read_people', '--people')}."
    )
    sheet.refuse_several("sex", "and a history is one person's. Keep that person's rows.")
    ages = sheet.find("exposure_age") or sheet.find("age") or sheet.column("exposure_age")
    frame = _doses(sheet, ages, dose_unit, exposure)
    doses = (exposure and sheet.find(exposure)) or sheet.column("dose")
    numeric = (name for name in sheet.cells.columns if pd.api.types.is_numeric_dtype(sheet.cells[name]))
    told = {"years", "duration", "from_age", "to_age", "end_age", "id", "sex", "year", "age"}
    if unread := [
        name for name in numeric if name not in (ages, doses) and key(name) not in told and "dose" not in key(name)
    ]:
        sheet.notes.append(no_effect(f"The column {listing(unread)}", f'a history has one exposure, here "{doses}"'))
    return frame


def read_people(
    source: Source,
    *,
    dose_unit: str | None = None,
    male_code: str | int | None = None,
    covariates: Sequence[str] = (),
    exposure: str | None = None,
) -> pd.DataFrame:
    """People and their doses in Gy, for `batch_risk`.

    Parameters
    ----------
    source
        A file or a data frame with a row for each person: ``sex``, ``exposure_age``, ``dose`` and optionally ``id``.
    dose_unit
        Gy, cGy or mGy (or Sv, mSv), unless the header states it.
    male_code
        The code for men, where sex is a number.
    covariates
        Other columns to keep, where the file has them: those that a model depends on.
    exposure
        As for `read_history`.
    """
    sheet = read_sheet(DataSheet, source, text=["id"])
    frame = _doses(sheet, sheet.column("exposure_age"), dose_unit, exposure)
    column = sheet.column("sex")
    sexes = sheet.sexes(column, male_code)
    sheet.refuse(np.asarray(sexes.isna()), column, "where the sex is needed. Fill it in.")
    frame.insert(0, "sex", sexes)
    for name in as_names(covariates):
        if own := sheet.find(name):
            labels = sheet.labels(own)
            sheet.refuse(np.asarray(labels.isna()), own, "where a model needs a value. Fill it in.")
            frame[name] = sheet.numbers(own) if all(map(is_number, sheet.distinct_labels(name))) else np.asarray(labels)
    read = {sheet.find(name) for name in (*frame.columns, "id", "dose_unit", "organ", exposure or "dose")}
    if unread := [name for name in sheet.cells.columns if name not in read]:
        sheet.notes.append(note("left-out", f"These columns of {sheet.name} are not used: {listing(unread)}."))
    if id_column := sheet.find("id"):
        frame.insert(0, "id", np.asarray(sheet.labels(id_column), object))
        if again := int(frame["id"].dropna().duplicated().sum()):
            text = f"{again:,} rows of {sheet.name} repeat an id. Each row counts as a person of its own."
            sheet.notes.append(warn("ids-repeated", text))
    frame.attrs["notes"] = sheet.notes
    return frame
