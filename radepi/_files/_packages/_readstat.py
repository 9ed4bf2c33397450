"""The columns of Stata's, SAS's and SPSS's files. A date is a number there, and only its format says that it is one."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import IO, Any

import numpy as np
import pandas as pd

from radepi._files._packages._column import SECONDS_A_DAY, Column, dates, plain_numbers

READERS = {"Stata": "read_dta", "SPSS": "read_sav", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}
_SAS_DATE_TIMES = r"DATETIME|DATEAMPM|DT[A-Z]+|[BE]8601D[NTXZ]|IS8601D[NTZ]|MDYAMPM|NLDATM[A-Z]*|[A-Z]{3}DFDT"
_SAS_DATES = (
    r"DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|W(ORD|EEK)DAT[EX]|JUL(IAN|DAY)|MONYY|YYMON|MONNAME|MONTH|"
    r"YEAR|QTRR?|DOWNAME|WEEK(DAY|[UVW])|[BE]8601DA|IS8601DA|NLDATE[A-Z]*|[A-Z]{3}DF(D[DEN]|DWN|M[NY]|W[DK]X)|MINGUO|NENGO"
)
# For each package: a format, the seconds in one of its units, and the day from which it counts.
_CLOCKS: dict[str, list[tuple[str, float, str]]] = {
    "Stata": [(r"%-?t?d.*", SECONDS_A_DAY, "1960-01-01"), (r"%-?t[cC].*", 1e-3, "1960-01-01")],
    "SAS": [(rf"({_SAS_DATE_TIMES})[\d.]*", 1, "1960-01-01"), (rf"({_SAS_DATES})[\d.]*", SECONDS_A_DAY, "1960-01-01")],
    "SPSS": [(r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*", 1, "1582-10-14")],
}


def readstat_columns(
    kind: str, stream: IO[bytes], encoding: str | None, check_size: Callable[[int, int], None]
) -> dict[str, Column]:
    """Return a file's columns by name. Its size is checked from its metadata, before any value is read."""
    import pyreadstat

    read = getattr(pyreadstat, READERS[kind])
    _, about = read(stream, metadataonly=True, encoding=encoding)
    check_size(about.number_rows or 0, len(about.column_names))
    stream.seek(0)
    keeps_missing = {} if kind == "SAS transport" else {"user_missing": True}
    frame, about = read(stream, encoding=encoding, disable_datetime_conversion=True, **keeps_missing)
    return {str(name): _column(kind, str(name), values, about) for name, values in frame.items()}


def _apart_from_missing(name: str, values: pd.Series, about: Any, *, is_text: bool) -> tuple[pd.Series, pd.Series]:
    """Return the values, blank where the file declares them missing, and the codes that stood there."""
    missing_codes = pd.Series(None, values.index, object)
    if not is_text and not pd.api.types.is_numeric_dtype(values):
        # Stata and SAS have further missing values, from .a to .z, which come as their letters.
        is_letter = values.map(lambda value: isinstance(value, str)).to_numpy(bool)
        missing_codes[is_letter] = "." + values[is_letter].astype(str)
        values = values.astype(object).mask(is_letter).astype(float)
    for declared in about.missing_ranges.get(name, ()):  # SPSS's own
        is_missing = values.between(declared["lo"], declared["hi"]).to_numpy(bool)
        missing_codes[is_missing] = values[is_missing]
        values = values.mask(is_missing)
    return values, missing_codes


def _by_format(kind: str, values: pd.Series, shown_as: str) -> pd.Series:
    """Return numbers as dates if their format is one of the package's for dates, and otherwise as they are."""
    if kind != "Stata":  # only Stata's formats depend on their case
        shown_as = shown_as.upper()
    for formats, seconds, epoch in _CLOCKS[kind.removesuffix(" transport")]:
        if re.fullmatch(formats, shown_as):
            return dates(values.to_numpy(), seconds, epoch)
    return values


def _column(kind: str, name: str, values: pd.Series, about: Any) -> Column:
    """Return one column with what the file's metadata, `about`, declares of it."""
    stored_as = about.readstat_variable_types[name]
    is_text = stored_as == "string"
    values, missing_codes = _apart_from_missing(name, values, about, is_text=is_text)
    if stored_as == "float":
        values = values.astype(np.float32)
    values = plain_numbers(values)
    if not is_text:
        values = _by_format(kind, values, str(about.original_variable_types.get(name) or ""))
    labels = {}
    for code, text in about.variable_value_labels.get(name, {}).items():
        is_missing_letter = isinstance(code, str) and not is_text
        labels[f".{code}" if is_missing_letter else code] = text
    return Column(values, labels, missing_codes, about.column_names_to_labels.get(name) or "")
