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
    return is_organ(_organ_in(column))


def has_dose_unit(sheet: DataSheet, column: str) -> bool:
    stated = sheet.stated_dose_unit(column)
    return bool(stated and stated.unit)


def _is_called_a_dose(sheet: DataSheet, column: str) -> bool:
    return has_dose_unit(sheet, column) or bool({"dose", "doses"} & set(_words(column)))


def may_be_further_dose(sheet: DataSheet, column: str) -> bool:
    """Return whether an unused column seems to hold a dose that the risk leaves out."""
    return _is_called_a_dose(sheet, column) and not _NO_ORGAN.search(_organ_in(column))


def plain_dose_column(sheet: DataSheet) -> str | None:
    """Return the column that is called only dose, with or without a unit."""
    return next((name for name in sheet.cells if "dose" in _words(name)[:1] and not _organ_in(name)), None)


def organ_columns(sheet: DataSheet, free: Collection[str], plain: str | None) -> dict[str, str]:
    """Return the organ of each column that holds an organ's doses. `plain` is the `plain_dose_column`.

    A bare "lung" may as well mark a disease. It counts only if no column is called a dose or has a unit of dose, and
    if it holds other numbers than 0 and 1.
    """
    organs = {column: _organ_in(column) for column in free if column != plain}
    called = [column for column in organs if _is_called_a_dose(sheet, column)]
    known = {column: organs[column] for column in called if is_organ(organs[column])}
    bare_may_count = not (plain or known)
    for column, organ in organs.items():
        values = sheet.cells[column]
        if column in called or not (is_organ(organ) and pd.api.types.is_numeric_dtype(values)):
            continue
        if bare_may_count and not values.dropna().isin((0, 1)).all():
            known[column] = organ
        else:
            text = f'The column "{column}" is not used.'
            sheet.notes.append(
                warn(
                    "doses-doubtful",
                    text,
                    f'If it holds the dose to that organ, call it "{column} dose". Add its unit, unless that is Gy.',
                )
            )

    # An organ without a model, such as the lens, is kept too: the calculation will say that it is left out.
    others = [column for column in called if has_dose_unit(sheet, column) and may_be_further_dose(sheet, column)]
    return known | {column: organs[column] for column in others if organs[column]} if known else {}
