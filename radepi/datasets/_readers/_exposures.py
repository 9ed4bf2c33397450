"""Reading who got what dose when: one person's history, or a file of people."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, argument, as_names, either, listing, no_effect, recorded, warn
from radepi._files import File, Source, is_number, key, read_sheet
from radepi.datasets._readers._dose_file import NAMES, holds_numbers
from radepi.datasets._readers._dose_rows import OF_A_DOSE, OF_A_PERSON, DoseRows, has_several_organs
from radepi.datasets._readers._organ_columns import names_an_organ
from radepi.datasets._sheets._data_sheet import DataSheet, ids_of
from radepi.datasets._sheets._words import ALIASES, SEX_OF_WORD
from radepi.models import OLDEST_AGE, SEXES

# A column with one of these names says more than the size of a dose and the age at it.
_TELLING_NAMES = {
    *OF_A_DOSE,
    *OF_A_PERSON,
    *ALIASES["organ"],
    *ALIASES["dose_unit"],
    *NAMES["end_age"],
    *NAMES["rate"],
    *NAMES["present_age"],
    *NAMES["diagnosis_age"],
    *NAMES["present_year"],
    "site",
    "gsd",
    "dose_distribution",
    "end_year",
} - {"dose", "exposure_year"}


def is_by_id(rows: pd.DataFrame) -> bool:
    """Return whether the rows of one id are one person. Without organs or dates, each row is a person of its own."""
    return "id" in rows and ("organ" in rows or {"exposure_year", "birth_year"} <= set(rows))


def needs_reading(frame: pd.DataFrame, covariates: Sequence[str]) -> bool:
    """Return whether a user's own data frame says more of its doses than their size and age."""
    if _has_untidy_values(frame, covariates) or _has_doses_elsewhere(frame, covariates):
        return True
    names = {key(name) for name in frame.columns}
    has_dates_for_ages = "exposure_age" not in names and not names.isdisjoint(NAMES["birth_year"])
    return has_dates_for_ages or not names.isdisjoint(_TELLING_NAMES)


def _has_untidy_values(frame: pd.DataFrame, covariates: Sequence[str]) -> bool:
    """Return whether a frame has other words for the sexes, text where numbers are expected, or repeated ids."""
    if "sex" in frame and not frame["sex"].isin(SEXES).all():
        return True
    may_hold_text = ("id", "sex", *covariates)
    if not all(holds_numbers(frame[name]) for name in frame.columns if name not in may_hold_text):
        return True
    return "id" in frame and bool(frame["id"].duplicated().any())


def _has_doses_elsewhere(frame: pd.DataFrame, covariates: Sequence[str]) -> bool:
    """Return whether a frame may hold doses in other columns than ``dose``."""
    unknown_columns = set(map(str, frame.columns)) - {"id", "sex", "exposure_age", "dose", *covariates}
    if not unknown_columns:
        return False
    return "dose" not in frame or any(names_an_organ(str(name)) for name in frame.columns if name not in covariates)


def _not_used(sheet: DataSheet, columns: Sequence[str]) -> Note:
    """Return the warning of unused columns. Any may say something of a dose, under a name that radepi does not know."""
    return warn("left-out", f"Columns not used in {sheet.name}: {listing(columns, 40)}.")


def _names_dose(source: Source) -> bool:
    """Return whether the user said which column holds the dose."""
    return isinstance(source, File) and "dose" in map(key, source.columns or ())


@recorded
def read_history(
    source: Source,
    *,
    dose_unit: str | None = None,
    exposure: str | None = None,
    birth_year: float | None = None,
    date_order: str | None = None,
) -> pd.DataFrame:
    """Read one person's doses, in Gy, for `Exposure.from_rows`.

    Parameters
    ----------
    source
        A file or a data frame with a row for each dose: ``exposure_age`` (or ``age``, or ``year``, or dates of
        birth and exposure) and ``dose``. It can have an ``organ``, or a column of doses for each organ; a ``rate``
        that is acute or chronic, a ``duration``, and a ``distribution``.
    dose_unit
        Gy, cGy or mGy (or Sv, mSv), unless the header states it.
    exposure
        For a model whose exposure is not in Gy, its name. That column, or else ``dose``, is then read as it stands.
    birth_year
        For a file with calendar years, unless it has this column.
    date_order
        ``dmy`` or ``mdy``, where 01/02/2003 could be either.

    Returns
    -------
    pandas.DataFrame
        A row for each dose, with ``exposure_age``, ``dose`` and whatever else the file says of it.
    """
    sheet = read_sheet(DataSheet, source)
    remedy = f"Keep that person's rows, or use {either('read_people', '--people')}."
    sheet.refuse_several("id", f"and a history is one person's. {remedy}")
    rows = DoseRows(sheet, date_order=date_order, has_one_dose=_names_dose(source))
    for column in (rows.find("sex"), rows.find("birth_year")):
        if column:
            sheet.refuse_several(key(column), "and a history is one person's. Keep that person's rows.")

    frame = rows.frame(("exposure_age", "from_age", "age"), birth_year, dose_unit, exposure)
    _question_unused_in_history(rows)
    sexes = {SEX_OF_WORD.get(key(label)) for label in sheet.distinct_labels("sex")}
    if len(sexes) == 1:
        frame.attrs["sex"] = sexes.pop()
    return rows.finished(frame)


def _question_unused_in_history(rows: DoseRows) -> None:
    """Warn of each column of a history that has no effect."""
    sheet = rows.sheet
    for role in (*OF_A_PERSON, "present_year", "diagnosis_year"):
        if column := rows.find(role):
            option = "diagnosis_age" if "diagnosis" in key(column) else "present_age"
            why = f"for one person, give {argument(option, of='lifetime_risk')}"
            sheet.notes.append(no_effect(f'The column "{column}"', why))

    unread = [name for name in rows.unread() if key(name) != "id"]
    of_numbers = [name for name in unread if holds_numbers(sheet.cells[name]) and key(name) != "age"]
    if of_numbers:
        why = 'radepi does not know that name. How long a dose lasts is its "duration"'
        sheet.notes.append(no_effect(f"The column {listing(of_numbers)}", why))
    others = [name for name in unread if name not in of_numbers]
    if others:
        sheet.notes.append(_not_used(sheet, others))


@recorded
def read_people(
    source: Source,
    *,
    dose_unit: str | None = None,
    male_code: str | int | None = None,
    covariates: Sequence[str] = (),
    exposure: str | None = None,
    birth_year: float | None = None,
    date_order: str | None = None,
) -> pd.DataFrame:
    """Read people and their doses, in Gy, for `batch_risk`.

    Parameters
    ----------
    source
        A file or a data frame with ``sex`` and the columns of `read_history`, and optionally ``id``, ``present_age``
        and ``diagnosis_age``. With organs or calendar years the rows of one id are one person; otherwise each row is.
    dose_unit
        Gy, cGy or mGy (or Sv, mSv), unless the header states it.
    male_code
        The code for men, where sex is a number.
    covariates
        Other columns to keep, where the file has them: those that a model depends on.
    exposure, birth_year, date_order
        As for `read_history`.

    Returns
    -------
    pandas.DataFrame
        A row for each dose, with the columns of `read_history` and those that describe the person.
    """
    sheet = read_sheet(DataSheet, source, text=["id"])
    covariate_columns = {}
    for name in as_names(covariates):
        if column := sheet.find(name):
            covariate_columns[name] = column
    rows = DoseRows(sheet, set(covariate_columns.values()), date_order, has_one_dose=_names_dose(source))
    frame = rows.frame(("exposure_age", "from_age"), birth_year, dose_unit, exposure)
    person_columns = _add_person(rows, frame, male_code, covariate_columns)
    _add_ids(rows, frame)

    unread = [name for name in rows.unread() if name != person_columns["sex"]]
    if unread:
        sheet.notes.append(_not_used(sheet, unread))
    if is_by_id(frame):
        _check_rows_agree(sheet, frame, person_columns)
    else:
        _check_row_for_each_person(sheet, frame)
    return rows.finished(frame)


def _add_person(
    rows: DoseRows, frame: pd.DataFrame, male_code: str | int | None, covariate_columns: dict[str, str]
) -> dict[str, str]:
    """Add what the file says of each person, and return the file's column for each such thing."""
    sheet = rows.sheet
    sex_column = sheet.column("sex")
    sexes = sheet.sexes(sex_column, male_code)
    sheet.refuse(np.asarray(sexes.isna()), sex_column, "where the sex is needed. Fill it in.")
    frame.insert(0, "sex", sexes)
    for name, column in covariate_columns.items():
        frame[name] = _covariate_values(sheet, name, column)

    columns = {"sex": sex_column} | covariate_columns | _add_personal_ages(rows, frame)
    birth_column = rows.find("birth_year")
    if birth_column and "birth_year" in frame:
        columns["birth_year"] = birth_column
    return columns


def _covariate_values(sheet: DataSheet, name: str, column: str) -> Array:
    """Return a covariate as numbers if all its values are numbers, and otherwise as labels. A blank is refused."""
    labels = sheet.labels(column)
    sheet.refuse(np.asarray(labels.isna()), column, "where a model needs a value. Fill it in.")
    if all(map(is_number, sheet.distinct_labels(name))):
        return sheet.numbers(column)
    return np.asarray(labels)


def _add_personal_ages(rows: DoseRows, frame: pd.DataFrame) -> dict[str, str]:
    """Add the present age and the age at diagnosis, from ages or from dates, and return the file's column for each.

    A blank is someone for whom that measure is not asked.
    """
    sheet = rows.sheet
    birth_column = rows.find("birth_year")
    is_birth_known = birth_column or "birth_year" in frame
    columns = {}
    for name in OF_A_PERSON:
        if age_column := rows.find(name):
            frame[name] = sheet.check_ages(sheet.numbers(age_column, blank=True), age_column)
            columns[name] = age_column
            continue

        date_column = rows.find(name.replace("age", "year")) if is_birth_known else None
        if date_column:
            dates = rows.years(date_column, blank=True)
            births = rows.years(birth_column) if birth_column else frame["birth_year"].to_numpy()
            ages = dates - births
            is_impossible = (ages < 0) | (ages > OLDEST_AGE)
            sheet.refuse(is_impossible, date_column, "is before birth, or past any life. Correct it.")
            frame[name] = ages
            columns[name] = date_column
    return columns


def _add_ids(rows: DoseRows, frame: pd.DataFrame) -> None:
    """Put the file's ids first in the frame. If it has none, warn of any column that may hold them."""
    sheet = rows.sheet
    if id_column := rows.find("id"):
        frame.insert(0, "id", ids_of(sheet, id_column))
        sheet.read_as(id_column, "id")
        return

    for column in rows.unread():
        if key(column).endswith("id") and sheet.cells[column].duplicated().any():
            text = f"Each row of {sheet.name} counts as a person of its own."
            sheet.notes.append(warn("ids-repeated", text, f'If "{column}" tells the people apart, call it "id".'))
    if rows.by_organ:
        # Each row is a person, whose organs must stay together once they have a row each.
        frame.insert(0, "id", np.arange(1, len(frame) + 1))


def _check_row_for_each_person(sheet: DataSheet, frame: pd.DataFrame) -> None:
    """Where each row counts as a person, refuse or warn of signs that several rows are of one."""
    if has_several_organs(frame):
        raise InputError(f'{sheet.source}: has doses to several organs, but not whose they are. Add a column "id".')
    if "id" not in frame:
        return
    repeats = int(frame["id"].dropna().duplicated().sum())
    if repeats:
        text = f"{repeats:,} rows of {sheet.name} repeat an id. Each row counts as a person of its own."
        advice = 'To add up their doses, give "whole body" in a column "organ".'
        sheet.notes.append(warn("ids-repeated", text, advice))


def _check_rows_agree(sheet: DataSheet, frame: pd.DataFrame, person_columns: dict[str, str]) -> None:
    """Refuse a row without an id, or one that says something else of its person than that person's first row does."""
    lacks_id = frame["id"].isna().to_numpy()
    if lacks_id.any():
        sheet.refuse(lacks_id, sheet.column("id"), "where an id is needed. Fill it in on every row.")

    person, _ = pd.factorize(frame["id"])
    _, first_row_of_person = np.unique(person, return_index=True)
    first_row = first_row_of_person[person]
    for name, column in person_columns.items():
        codes, _ = pd.factorize(frame[name])  # so that two blanks are equal
        sheet.refuse(codes != codes[first_row], column, "is not what an earlier row of that id has. Make them agree.")
