"""Telling a statistical package's file by its first bytes, and reading it."""

import re
import warnings
from functools import partial
from pathlib import Path
from typing import IO

from radepi._core import InputError, argument, check_limit, no_effect
from radepi._files._file import File, Text
from radepi._files._packages._column import Column, as_table
from radepi._files._packages._parquet import parquet_columns
from radepi._files._packages._r import r_columns
from radepi._files._packages._readstat import readstat_columns

_MAGIC = {
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]|A\n[23]\n\d{6}\n",
    "Parquet": rb"PAR1[^\t\n\r -~]",
}
_TEXT_ROWS = 2000  # enough for any matrix


def package_of(start: bytes) -> str | None:
    return next((kind for kind, magic in _MAGIC.items() if re.match(magic, start)), None)


def _check_size(rows: int, columns: int, file: File) -> None:
    check_limit("columns in a file", columns, "Drop the columns that are not needed.", str(file))
    check_limit(
        "values in a file", rows * columns, "Split the file, or drop the columns that are not needed.", str(file)
    )


def _columns(kind: str, stream: IO[bytes], file: File) -> dict[str, Column]:
    check_size = partial(_check_size, file=file)
    if kind == "R":
        return r_columns(stream, file, check_size)
    if file.sheet is not None:
        no_effect(argument("sheet", of="File"), f"{file} holds one table")
    if kind == "Parquet":
        return parquet_columns(stream, file, check_size)
    return readstat_columns(kind, stream, file.encoding, check_size)


def package_text(kind: str, stream: IO[bytes], file: File) -> Text:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="rdata")  # of encodings that a file does not state
            columns = _columns(kind, stream, file)
    except InputError:
        raise
    except Exception as error:  # the libraries raise many unrelated types
        remedy = f"Save it again; if its text is not UTF-8, give {argument('encoding', of='File')}."
        if kind == "R":  # the parser stops at some objects that are no data, such as base R's own functions
            remedy += " If it holds functions or fitted models, save the data frame alone, with saveRDS()."
        raise InputError(f"{file}: cannot be read as a file of {kind} ({str(error)[:200]}). {remedy}") from None
    rows = max((len(column.values) for column in columns.values()), default=0)
    _check_size(rows, len(columns), file)
    if not rows:
        raise InputError(f"{file}: holds no rows. Export it again.")
    table = as_table(columns, Path(file.path).name)
    head = table.frame.head(_TEXT_ROWS).to_csv(sep="\t", index=False, lineterminator="\n", float_format="%.15e")
    return Text(head.encode(), kind=f"a file of {kind}", table=table)
