"""A workbook's sheet as text."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from functools import cache
from itertools import zip_longest
from pathlib import Path
from typing import IO, Any

from radepi._core import InputError, Note, argument, check_limit, listing, note, warn
from radepi._files._file import File, Text, only
from radepi._files._labels import period_of
from radepi._files._numbers import is_number, stored_number

_RAISED_RUN = re.compile(rb'(vertAlign val="superscript"[^>]*>(?:<[^>]*>|\s){0,20}?<(?:\w+:)?t(?: [^>]*)?>)([^<]*)')
_PERCENT_STYLE = re.compile(rb'numFmtId="(9|10)"|formatCode="[^"]*%')
_RAISED = str.maketrans("0123456789)", "⁰¹²³⁴⁵⁶⁷⁸⁹⁾", "( ,")


def _as_mark(run: re.Match[bytes]) -> bytes:
    text = run[2].decode(errors="replace")
    if re.fullmatch("st|nd|rd|th|e|er", text):
        return run[0]
    return run[1] + (text.translate(_RAISED) if re.fullmatch(r"[\d(), ]+", text) else "*").encode()


def _with_marks(archive: zipfile.ZipFile, raised: Collection[str]) -> IO[bytes]:
    """A raised part of a cell is a footnote's mark, and must not join the number before it."""
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            content = archive.read(name)
            copy.writestr(name, _RAISED_RUN.sub(_as_mark, content) if name in raised else content)
    return buffer


def _cell_text(value: object) -> str:
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float):
        return stored_number(value)
    return "" if value is None else str(value)


def _is_record(row: Sequence[object]) -> bool:
    """A sheet of prose has no row with two numbers in it."""
    return sum(isinstance(value, int | float | date) or is_number(str(value)) for value in row) > 1


def workbook_text(stream: IO[bytes], archive: zipfile.ZipFile, file: File) -> Text:
    import openpyxl

    size = sum(info.file_size for info in archive.infolist())
    check_limit("bytes in a workbook, unpacked", size, "Save the sheet as CSV.", str(file))
    raised, results = [], []
    for name in (name for name in archive.namelist() if re.match("xl/(worksheets/|shared)", name)):
        with _damage(file):
            content = archive.read(name)
        if b'"superscript"' in content:
            raised.append(name)
        if match := re.search(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>|</c>)', content):
            raise InputError(
                f"{file}, cell {match[1].decode()}: a formula without a stored value. "
                "Open the workbook in a spreadsheet and save it again."
            )
        results += re.findall(rb'<c r="(\w+)"[^>]*><f[^>]*>[^<]*</f><v>([^<]*)</v>', content)
    doubts = _check_formulas(results, archive, file)
    with _damage(file), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of styles and extensions, which hold no data
        book = openpyxl.load_workbook(
            _with_marks(archive, raised) if raised else stream, read_only=True, data_only=True
        )
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers declare too few rows
        text, chosen = _sheet_text([each.title for each in book.worksheets], lambda name: book[name].values, file)
        if "xl/styles.xml" in archive.namelist() and _PERCENT_STYLE.search(archive.read("xl/styles.xml")):
            text.percent_cells = _percent_cells(book[chosen])
    text.notes += doubts
    return text


def _percent_cells(sheet: Any) -> set[tuple[int, int]]:
    """A per cent sign in quotes is only printed. Without them, the cell shows 100 times what it stores."""
    return {
        (row, column)
        for row, cells in enumerate(sheet.iter_rows())
        for column, cell in enumerate(cells)
        if isinstance(cell.value, int | float) and "%" in re.sub(r'"[^"]*"|[\\_].', "", cell.number_format or "")
    }


def _check_formulas(results: Sequence[tuple[bytes, bytes]], archive: zipfile.ZipFile, file: File) -> list[Note]:
    """Some writers store 0 for a formula, and ask the spreadsheet to work everything out when it is opened."""
    zeros = [cell.decode() for cell, value in results if value == b"0"]
    if not zeros or not re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")):
        return []
    remedy = "Open the workbook in a spreadsheet and save it again."
    if len(zeros) == len(results):
        raise InputError(f"{file}, cell {zeros[0]}: its formulas were never worked out, and all store 0. {remedy}")
    text = f"The formulas in {listing(zeros, 3)} of {Path(file.path).name} store 0, and may never have been worked out."
    return [warn("unit-doubtful", text, remedy)]


def other_workbook_text(stream: IO[bytes], archive: zipfile.ZipFile | None, file: File) -> Text:
    """Excel's older and binary formats, Strict Open XML, and OpenDocument."""
    from python_calamine import CalamineWorkbook

    size = sum(info.file_size for info in archive.infolist()) if archive else stream.seek(0, io.SEEK_END)
    check_limit("bytes in a workbook, unpacked", size, "Save the sheet as CSV.", str(file))
    if archive and "content.xml" in archive.namelist():
        _check_repeats(archive.read("content.xml"), file)
    stream.seek(0)
    with _damage(file):
        book = CalamineWorkbook.from_filelike(stream)
        cells = cache(lambda name: book.get_sheet_by_name(name).to_python(skip_empty_area=False))
        text = _sheet_text(book.sheet_names, cells, file, hides_marks=True)[0]
    text.percent_cells = None
    return text


def _texts_among_numbers(rows: Sequence[Sequence[object]]) -> list[str]:
    """A number with a raised mark is stored as text, and these formats are read without their styles."""
    found = []
    for column in zip_longest(*rows):
        texts = [
            f'"{value}" in row {row}'
            for row, value in enumerate(column, 1)
            if isinstance(value, str) and is_number(value) and not period_of(value)
        ]
        if len(texts) <= sum(isinstance(value, int | float) for value in column):
            found += texts
    return found


def _check_repeats(content: bytes, file: File) -> None:
    """In OpenDocument a few bytes can repeat a row or a cell without end. Only those before a value are laid out."""
    for table in content.split(b"<table:table ")[1:]:
        rows = table[: table.rfind(b"office:value-type")].split(b"<table:table-row")
        filled = (row[: row.rfind(b"office:value-type")] for row in rows if b"office:value-type" in row)
        width = max((_repeats(b"columns", row) for row in (*filled, rows[-1])), default=0)
        height = len(rows) + sum(_repeats(b"rows", row) for row in rows)
        check_limit("values in a file", height * (width + 1), "Save the sheet as CSV.", str(file))


def _repeats(what: bytes, part: bytes) -> int:
    return sum(map(int, re.findall(rb'number-%s-repeated="(\d{1,18})' % what, part)))


@contextmanager
def _damage(file: File) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # the libraries raise many unrelated types, and Rust's panic is no Exception
        raise InputError(f"{file}: the workbook is damaged or encrypted ({error}). Save it again, or as CSV.") from None


def _sheet_text(
    names: list[str], cells: Callable[[str], Iterable[Sequence[object]]], file: File, *, hides_marks: bool = False
) -> tuple[Text, str]:
    """Return the sheet as text, and its name."""
    tables = [] if file.sheet else [name for name in names if any(map(_is_record, cells(name)))]
    chosen, output = only("sheet", tables or names, file), io.StringIO()
    rows = [[_cell_text(value).replace("\n", " ") for value in row] for row in cells(chosen)]
    width = max(map(len, rows), default=0)
    check_limit("values in a file", width * len(rows), "Save the sheet as CSV.", str(file))
    csv.writer(output, delimiter="\t", lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    notes = []
    if len(names) > 1:
        text = f'Read the sheet "{chosen}" of {Path(file.path).name}; {argument("sheet", of="File")} names another.'
        notes.append(note("sheet", text))
    if hides_marks and (texts := _texts_among_numbers(list(cells(chosen)))):
        text = f"{Path(file.path).name} holds {listing(texts, 3)} as text among numbers."
        notes.append(warn("footnote-marks", text, "If a last digit is a raised footnote mark, remove it."))
    return Text(output.getvalue().encode(), notes, kind="a workbook"), chosen
