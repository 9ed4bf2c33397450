"""A workbook's sheet as text."""

from __future__ import annotations

import csv
import io
import re
import zipfile
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import IO

from radepi._core import InputError, argument, check_limit, note
from radepi._files._file import File, Text, only
from radepi._files._numbers import is_number


def _cell_text(value: object) -> str:
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    # A stored number is never a text with a thousands separator, so it must not look like one.
    if isinstance(value, float) and re.fullmatch(r"-?\d{1,3}\.\d{3}", repr(value)):
        return f"{value}0"
    return "" if value is None else str(value)


def _is_record(row: Sequence[object]) -> bool:
    """A sheet of prose has no row with two numbers in it."""
    return sum(isinstance(value, int | float | date) or is_number(str(value)) for value in row) > 1


def workbook_text(stream: IO[bytes], archive: zipfile.ZipFile, file: File) -> Text:
    import openpyxl

    size = sum(info.file_size for info in archive.infolist())
    check_limit("bytes in a workbook, unpacked", size, "Save the sheet as CSV.", str(file))
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and (
            match := re.search(
                rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>|</c>)', archive.read(name)
            )
        ):
            raise InputError(
                f"{file}, cell {match[1].decode()}: a formula without a stored value. "
                "Open the workbook in a spreadsheet and save it again."
            )
    output = io.StringIO()
    try:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers declare too few rows
        tables = [sheet.title for sheet in book.worksheets if any(map(_is_record, sheet.iter_rows(values_only=True)))]
        chosen = only("sheet", book.sheetnames if file.sheet or not tables else tables, file)
        cells = book[chosen].iter_rows(values_only=True)
        rows = [[_cell_text(value).replace("\n", " ") for value in row] for row in cells]
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many unrelated types on damaged XML
        raise InputError(f"{file}: the workbook is damaged ({error}). Save it again, or as CSV.") from None
    width = max(map(len, rows), default=0)
    csv.writer(output, delimiter="\t", lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    notes = []
    if len(book.sheetnames) > 1:
        text = f'Read the sheet "{chosen}" of {Path(file.path).name}; {argument("sheet", of="File")} names another.'
        notes.append(note("sheet", text))
    return Text(output.getvalue().encode(), notes)
