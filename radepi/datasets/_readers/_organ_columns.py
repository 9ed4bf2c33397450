"""A column for each organ, as dosimetry programs write their doses."""

from __future__ import annotations

import re
from collections.abc import Collection

import pandas as pd

from radepi._core import warn
from radepi._files import key
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.models import dose_unit, is_organ

_WORDS_FOR_A_DOSE = ("dose", "doses", "d", "absorbed", "equivalent", "organ", "mean", "to", "the", "in", "per", "year")
# These are in mGy or mSv too, but are no organ's dose.
_NO_ORGAN = re.compile(r"effective|^e$|ctdi|ssde|dlp|kerma|(^|_)(sd|se|low|high|min|max|rate)$|^hp_?\d")


def _words(column: str) -> list[str]:
    """Return the words of a name, which may be joined as in RedBoneMarrow."""
    return key(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})", " ", column)).split("_")


def _organ_in(column: str) -> str:
    """Return a column's name without the words for a dose and its unit: "Lung dose mGy" gives "lung"."""
    return "_".join(word for word in _words(column) if word not in _WORDS_FOR_A_DOSE and not dose_unit(word))


def names_an_organ(column: str) -> bool:
    """Return whether a column is named for an organ, with or without words for a dose and its unit."""
    return is_organ(_organ_in(column))


def has_dose_unit(sheet: DataSheet, column: str) -> bool:
    """Return whether the file states a unit of dose for this column."""
    stated = sheet.stated_dose_unit(column)
    return bool(stated and stated.unit)


def _is_called_a_dose(sheet: DataSheet, column: str) -> bool:
    """Return whether a column has a unit of dose, or the word "dose" in its name."""
    return has_dose_unit(sheet, column) or bool({"dose", "doses"} & set(_words(column)))


def may_be_further_dose(sheet: DataSheet, column: str) -> bool:
    """Return whether an unused column seems to hold a dose that the risk leaves out."""
    return _is_called_a_dose(sheet, column) and not _NO_ORGAN.search(_organ_in(column))


def plain_dose_column(sheet: DataSheet) -> str | None:
    """Return the column that is called only dose, with or without a unit."""
    for column in sheet.cells:
        if _words(column)[0] == "dose" and not _organ_in(column):
            return str(column)
    return None


def organ_columns(sheet: DataSheet, free: Collection[str], plain: str | None) -> dict[str, str]:
    """Return the organ of each column that holds an organ's doses. `plain` is the `plain_dose_column`.

    A bare "lung" may as well mark a disease. It counts only if no column is called a dose or has a unit of dose, and
    if it holds other numbers than 0 and 1.
    """
    candidates = [column for column in free if column != plain]
    dose_columns = [column for column in candidates if _is_called_a_dose(sheet, column)]
    organs = {column: _organ_in(column) for column in dose_columns if names_an_organ(column)}

    bare_names_count = not (plain or organs)
    for column in candidates:
        if column in dose_columns or not _is_numeric_organ(sheet, column):
            continue
        if bare_names_count and not sheet.cells[column].dropna().isin((0, 1)).all():
            organs[column] = _organ_in(column)
        else:
            advice = f'If it holds the dose to that organ, call it "{column} dose". Add its unit, unless that is Gy.'
            sheet.notes.append(warn("doses-doubtful", f'The column "{column}" is not used.', advice))

    if not organs:
        return {}
    return organs | _further_organs(sheet, dose_columns)


def _is_numeric_organ(sheet: DataSheet, column: str) -> bool:
    """Return whether a column is named for an organ and holds numbers."""
    return names_an_organ(column) and bool(pd.api.types.is_numeric_dtype(sheet.cells[column]))


def _further_organs(sheet: DataSheet, dose_columns: Collection[str]) -> dict[str, str]:
    """Return the organ of each column that has a unit of dose, whether or not radepi knows that organ.

    An organ without a model, such as the lens, is kept so that the calculation can say that it is left out.
    """
    organs = {}
    for column in dose_columns:
        organ = _organ_in(column)
        if organ and has_dose_unit(sheet, column) and may_be_further_dose(sheet, column):
            organs[column] = organ
    return organs
