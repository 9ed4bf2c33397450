"""A column for each organ, as dosimetry programs write their doses."""

from __future__ import annotations

import re
from collections.abc import Collection

import pandas as pd

from radepi._core import warn
from radepi._files import key
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.models import dose_unit, is_organ

_OF_A_DOSE = ("dose", "doses", "absorbed", "equivalent", "organ", "mean", "to", "the", "in")
# These are doses in mGy or mSv, but not to an organ.
_NO_ORGAN = re.compile(r"effective|^e$|ctdi|ssde|dlp|kerma|^(dose_)?(sd|se|low|high|min|max)$|^hp_?\d")


def _organ_in(column: str) -> str:
    """Return a column's name without the words for a dose and its unit: "Lung dose mGy" gives "lung"."""
    return "_".join(word for word in key(column).split("_") if word not in _OF_A_DOSE and not dose_unit(word))


def organ_columns(sheet: DataSheet, free: Collection[str], plain: str | None) -> dict[str, str]:
    """Return the organ of each column that holds an organ's doses. `plain` is a column that is called only dose.

    Beside such a column, a bare "lung" may well mark a disease. It counts only with a unit, or with the word dose.
    """
    known, others, doubtful = {}, {}, []
    for column in (name for name in free if name != plain):
        organ, is_numeric = _organ_in(column), pd.api.types.is_numeric_dtype(sheet.cells[column])
        stated = sheet.stated_dose_unit(column)
        is_dose = bool(stated and stated.unit) or "dose" in key(column).split("_")
        if is_organ(organ) and (is_dose or (is_numeric and plain is None)):
            known[column] = organ
        elif is_organ(organ) and is_numeric:
            doubtful.append(column)
        elif organ and is_dose and not _NO_ORGAN.search(organ):
            others[column] = organ  # such as the lens, which has no model: the calculation will say so
    for column in doubtful:
        text = f'The column "{column}" is not used. If it holds the dose to that organ, call it "{column} dose".'
        sheet.notes.append(warn("doses-doubtful", text))
    return known | others if known else {}
