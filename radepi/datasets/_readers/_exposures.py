"""Reading who got what dose when: one person's history, or a file of people."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from radepi._core import InputError, Note, argument, as_names, either, listing, no_effect, recorded, warn
from radepi._files import File, Source, is_number, key, read_sheet
from radepi.datasets._readers._dose_rows import NAMES, OF_A_DOSE, OF_A_PERSON, DoseRows, holds_numbers
from radepi.datasets._readers._organ_columns import names_an_organ
from radepi.datasets._sheets._data_sheet import DataSheet, ids_of
from radepi.datasets._sheets._words import ALIASES, SEX_OF_WORD
from radepi.models import OLDEST_AGE, SEXES, organ_name


def is_by_id(rows: pd.DataFrame) -> bool:
    """Whether the rows of one id are one person. In a plain file, each row has always been a person of its own."""
    return "id" in rows and ("organ" in rows or {"exposure_year", "birth_year"} <= set(rows))


def needs_reading(frame: pd.DataFrame, covariates: Sequence[str]) -> bool:
    """Whether a user's own data frame says more of its doses than their size and age."""
    names = {key(name) for name in frame.columns}
    marks = {*OF_A_DOSE, *ALIASES["organ"], *OF_A_PERSON, "site", "gsd", "dose_distribution"} - {
        "dose",
        "exposure_year",
    }
    marks |= {
        name for role in ("end_age", "rate", "present_age", "diagnosis_age", "present_year") for name in NAMES[role]
    }
    marks |= {*ALIASES["dose_unit"], "end_year"}
    if "sex" in frame and not frame["sex"].isin(SEXES).all():
        return True
    texts = (name for name in frame.columns if name not in ("id", "sex", *covariates))
    if not all(holds_numbers(frame[name]) for name in texts) or ("id" in frame and frame["id"].duplicated().any()):
        return True
    if set(map(str, frame.columns)) - {"id", "sex", "exposure_age", "dose", *covariates} and (
        "dose" not in frame or any(names_an_organ(str(name)) for name in frame.columns if name not in covariates)
    ):
        return True
    return bool(names & marks) or ("exposure_age" not in names and bool(names & set(NAMES["birth_year"])))


def _not_used(sheet: DataSheet, columns: Sequence[str]) -> Note:
    """Any of them may say something of a dose, under a name that radepi does not know."""
    return warn("left-out", f"Columns not used in {sheet.name}: {listing(columns, 40)}.")


def _names_dose(source: Source) -> bool:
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
    """One person's doses in Gy, for `Exposure.from_rows`.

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
    """
    sheet = read_sheet(DataSheet, source)
    sheet.refuse_several(
        "id", f"and a history is one person's. Keep that person's rows, or use {either('read_people', '--people')}."
    )
    rows = DoseRows(sheet, set(), date_order, _names_dose(source))
    for column in filter(None, (rows.find("sex"), rows.find("birth_year"))):
        sheet.refuse_several(key(column), "and a history is one person's. Keep that person's rows.")
    frame = rows.frame(("exposure_age", "from_age", "age"), birth_year, dose_unit, exposure)
    for column in filter(None, map(rows.find, (*OF_A_PERSON, "present_year", "diagnosis_year"))):
        name = "diagnosis_age" if "diagnosis" in key(column) else "present_age"
        sheet.notes.append(
            no_effect(f'The column "{column}"', f"for one person, give {argument(name, of='lifetime_risk')}")
        )
    if unread := [
        name for name in rows.unread() if holds_numbers(sheet.cells[name]) and key(name) not in ("id", "age")
    ]:
        why = 'radepi does not know that name. How long a dose lasts is its "duration"'
        sheet.notes.append(no_effect(f"The column {listing(unread)}", why))
    if others := [name for name in rows.unread() if name not in unread and key(name) != "id"]:
        sheet.notes.append(_not_used(sheet, others))
    if sheet.find("sex") and len(sexes := {SEX_OF_WORD.get(key(each)) for each in sheet.distinct_labels("sex")}) == 1:
        frame.attrs["sex"] = sexes.pop()
    return rows.marked(frame)


def _own_ages(rows: DoseRows, frame: pd.DataFrame, columns: dict[str, str]) -> None:
    """A blank is someone for whom that measure is not asked."""
    sheet, born = rows.sheet, rows.find("birth_year")
    for name in OF_A_PERSON:
        if column := rows.find(name):
            frame[name], columns[name] = sheet.check_ages(sheet.numbers(column, blank=True), column), column
        elif (born or "birth_year" in frame) and (column := rows.find(name.replace("age", "year"))):
            ages = rows.years(column, blank=True) - (rows.years(born) if born else frame["birth_year"].to_numpy())
            sheet.refuse((ages < 0) | (ages > OLDEST_AGE), column, "is before birth, or past any life. Correct it.")
            frame[name], columns[name] = ages, column


def _question_ids(rows: DoseRows) -> None:
    for column in rows.unread():
        if key(column).endswith("id") and rows.sheet.cells[column].duplicated().any():
            text = f"Each row of {rows.sheet.name} counts as a person of its own."
            rows.sheet.notes.append(warn("ids-repeated", text, f'If "{column}" tells the people apart, call it "id".'))


def _check_people(sheet: DataSheet, frame: pd.DataFrame, columns: dict[str, str]) -> None:
    """`columns` are the file's own for what is said of a person."""
    if not is_by_id(frame):
        if "organ" in frame and len({organ_name(each) for each in pd.unique(frame["organ"])}) > 1:
            raise InputError(f'{sheet.source}: has doses to several organs, but not whose they are. Add a column "id".')
        if again := int(frame["id"].dropna().duplicated().sum()) if "id" in frame else 0:
            text = f"{again:,} rows of {sheet.name} repeat an id. Each row counts as a person of its own."
            sheet.notes.append(
                warn("ids-repeated", text, 'To add up their doses, give "whole body" in a column "organ".')
            )
        return
    if frame["id"].isna().any():
        sheet.refuse(
            frame["id"].isna().to_numpy(), sheet.column("id"), "where an id is needed. Fill it in on every row."
        )
    person = pd.factorize(frame["id"])[0]
    first = np.unique(person, return_index=True)[1][person]
    for name, column in columns.items():
        codes = pd.factorize(frame[name])[0]
        sheet.refuse(codes != codes[first], column, "is not what an earlier row of that id has. Make them agree.")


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
    """People and their doses in Gy, for `batch_risk`.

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
    """
    sheet = read_sheet(DataSheet, source, text=["id"])
    rows = DoseRows(
        sheet, {own for name in as_names(covariates) if (own := sheet.find(name))}, date_order, _names_dose(source)
    )
    frame, columns = (
        rows.frame(("exposure_age", "from_age"), birth_year, dose_unit, exposure),
        {"sex": sheet.column("sex")},
    )
    sexes = sheet.sexes(columns["sex"], male_code)
    sheet.refuse(np.asarray(sexes.isna()), columns["sex"], "where the sex is needed. Fill it in.")
    frame.insert(0, "sex", sexes)
    for name in as_names(covariates):
        if own := sheet.find(name):
            labels, columns[name] = sheet.labels(own), own
            sheet.refuse(np.asarray(labels.isna()), own, "where a model needs a value. Fill it in.")
            frame[name] = sheet.numbers(own) if all(map(is_number, sheet.distinct_labels(name))) else np.asarray(labels)
    _own_ages(rows, frame, columns)
    if "birth_year" in frame and (born := rows.find("birth_year")):
        columns["birth_year"] = born
    if id_column := rows.find("id"):
        frame.insert(0, "id", ids_of(sheet, id_column))
        sheet.read_as(id_column, "id")
    else:
        _question_ids(rows)
        if rows.by_organ:  # each row is a person
            frame.insert(0, "id", np.arange(1, len(frame) + 1))
    if unread := [name for name in rows.unread() if name != columns["sex"]]:
        sheet.notes.append(_not_used(sheet, unread))
    _check_people(sheet, frame, columns)
    return rows.marked(frame)
