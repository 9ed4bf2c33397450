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
    import pyreadstat

    read = getattr(pyreadstat, READERS[kind])
    _, about = read(stream, metadataonly=True, encoding=encoding)
    check_size(about.number_rows or 0, len(about.column_names))
    stream.seek(0)
    keeps_missing = {} if kind == "SAS transport" else {"user_missing": True}
    frame, about = read(stream, encoding=encoding, disable_datetime_conversion=True, **keeps_missing)
    return {str(name): _column(kind, str(name), values, about) for name, values in frame.items()}


def _column(kind: str, name: str, values: pd.Series, about: Any) -> Column:
    stored_as = about.readstat_variable_types[name]
    missing_codes = pd.Series(None, values.index, object)
    if stored_as != "string" and not pd.api.types.is_numeric_dtype(values):
        # Stata and SAS have further missing values, from .a to .z, which come as their letters.
        is_letter = values.map(lambda value: isinstance(value, str)).to_numpy(bool)
        missing_codes[is_letter] = "." + values[is_letter].astype(str)
        values = values.astype(object).mask(is_letter).astype(float)
    for declared in about.missing_ranges.get(name, ()):  # SPSS's own
        is_missing = values.between(declared["lo"], declared["hi"]).to_numpy(bool)
        missing_codes[is_missing], values = values[is_missing], values.mask(is_missing)
    if stored_as == "float":
        values = values.astype(np.float32)
    values = plain_numbers(values)
    shown_as = str(about.original_variable_types.get(name) or "")
    for formats, seconds, epoch in _CLOCKS[kind.split()[0]] if stored_as != "string" else ():
        if re.fullmatch(formats, shown_as if kind == "Stata" else shown_as.upper()):
            values = dates(values.to_numpy(), seconds, epoch)
            break
    labels = about.variable_value_labels.get(name, {})
    labels = {
        f".{code}" if isinstance(code, str) and stored_as != "string" else code: text for code, text in labels.items()
    }
    return Column(values, labels, missing_codes, about.column_names_to_labels.get(name) or "")
