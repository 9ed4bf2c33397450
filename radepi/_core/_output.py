"""Writing files: all of them or none, never over an input, and over older results only on request."""

import csv
import gzip
import io
import json
import math
import numbers
import os
import re
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from radepi._core._arguments import argument
from radepi._core._errors import InputError
from radepi._core._notes import warn
from radepi._core._record import current_step
from radepi._core._result import plain, printable
from radepi._core._stamps import stamped_office_file

_OTHER_FORMATS = (
    ".xls",
    ".xlsm",
    ".ods",
    ".json",
    ".parquet",
    ".dta",
    ".sav",
    ".rds",
    ".zip",
    ".html",
    ".docx",
    ".pdf",
)
_MOST_ROWS_IN_SHEET = 1_048_000  # a sheet has 1,048,576, and the headings take some
_FORMULA = re.compile(r"\s*[=+\-@]")


def _inert(value: object) -> object:
    """Keep a spreadsheet from running a label as a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if _FORMULA.match(text) else text


def csv_text(frame: pd.DataFrame, delimiter: str = ",") -> str:
    """Return a table as delimited text that is safe to open in a spreadsheet."""
    labels = [name for name in frame.columns if not pd.api.types.is_numeric_dtype(frame[name])]
    safe = frame.copy(deep=False)
    for name in labels:
        safe[name] = frame[name].astype(object).map(_inert)
    # Quoting every label stops one with a semicolon from splitting where that is the list separator.
    risky = any(";" in text for name in labels for text in safe[name].map(str).unique())
    quoting = csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL
    safe = safe.rename(columns=_inert)
    return str(safe.to_csv(index=False, sep=delimiter, lineterminator="\n", quoting=quoting))


def workbook(sheets: Mapping[str, Iterable[Iterable[object]]], widths: Iterable[int] = ()) -> bytes:
    """Return a workbook with these rows in each sheet. `widths` are those of the columns, in characters."""
    import openpyxl

    book = openpyxl.Workbook(write_only=True)

    def cell(sheet: Any, value: object) -> object:
        if value is None or value is pd.NA or value is pd.NaT or value != value:
            return None
        if isinstance(value, numbers.Real | date) and value not in (math.inf, -math.inf):
            return value
        text = openpyxl.cell.WriteOnlyCell(sheet, printable(value))
        text.data_type = "s"  # never a formula
        return text

    sizes = list(enumerate(widths, 1))
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for column, width in sizes:
            sheet.column_dimensions[openpyxl.utils.get_column_letter(column)].width = width
        for row in rows:
            sheet.append([cell(sheet, value) for value in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _table_workbook(frame: pd.DataFrame, preamble: str | None) -> bytes:
    """Return a table as a workbook, which holds the record of the open step if there is one."""
    if len(frame) > _MOST_ROWS_IN_SHEET:
        raise InputError(f"{len(frame):,} rows are more than a workbook holds. Write a .csv file.")
    rows = [frame.columns, *frame.astype(object).itertuples(index=False)]
    if preamble:
        rows.insert(0, [preamble])
    content = workbook({"table": rows})
    step = current_step()
    if step is None:
        return content
    return stamped_office_file(content, step.record())


def table_file(path: Path, frame: pd.DataFrame, preamble: str | None = None) -> dict[Path, str | bytes]:
    """Return a table in the format that the file's name promises: a workbook, tabs, packed, or else CSV."""
    suffix = path.suffix.casefold()
    if suffix == ".xlsx":
        return {path: _table_workbook(frame, preamble)}
    has_tabs = ".tsv" in map(str.casefold, path.suffixes)
    text = csv_text(frame, "\t" if has_tabs else ",")
    if preamble:
        text = f"{preamble}\n{text}"
    if suffix in _OTHER_FORMATS:
        warn("no-effect", f"{path.name} holds CSV text, whatever its name says. Name it .csv, .tsv, .csv.gz or .xlsx.")
    if suffix == ".gz":  # without the time, so that equal tables give equal files
        return {path: gzip.compress(text.encode(errors="replace"), mtime=0)}
    return {path: text}


def _beside(folder: Path) -> Path:
    """Return an unused name for a temporary file in this folder."""
    return folder / f".{uuid.uuid4().hex}.part"


def _cannot_write(path: Path, error: OSError) -> InputError:
    """Return the error for a file that the system would not write."""
    # On Windows, a file that Word or Excel has open can be neither written nor renamed.
    may_be_open = isinstance(error, PermissionError) and path.is_file()
    remedy = "If another program has it open, close it there; or choose" if may_be_open else "Choose"
    return InputError(f"cannot write {path}: {error.strerror}. {remedy} another place.")


def check_writable(path: Path, *, folder: bool = False) -> None:
    """Refuse a place that cannot be written, before the work so that none is lost. Nothing is left behind."""
    place = path if folder else path.parent
    try:
        nearest = next(ancestor for ancestor in (place, *place.absolute().parents) if os.path.lexists(ancestor))
        # On Windows, tempfile takes a refusal for a name that is in use, and tries again without end.
        trial = _beside(nearest)
        trial.open("xb").close()
        trial.unlink()
        if path.is_file() and os.access(path, os.W_OK):
            path.open("r+b").close()
    except OSError as error:
        raise _cannot_write(path, error) from None


def json_text(data: Any) -> str:
    """Return data as strict, indented JSON."""
    return json.dumps(plain(data), indent=2, allow_nan=False) + "\n"


def check_targets(paths: Iterable[Path], *, force: bool, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse to write over a folder or an input, or over any other file without `force`."""
    sources = [Path(source) for source in inputs if os.path.exists(source)]  # noqa: PTH110 (never raises)
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if not path.exists():
            continue
        if any(path.samefile(source) for source in sources):
            raise InputError(f"{path} is an input of this run and is never overwritten. Choose another name.")
        if not force:
            raise InputError(f"{path} exists. Choose another name, or replace it with {argument('force', True)}.")


def _stage(path: Path, content: str | bytes, temporary: Path) -> None:
    """Write the content for `path` to a temporary file, and see that it reaches the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with temporary.open("wb") as stream:
        stream.write(content.encode(errors="replace") if isinstance(content, str) else content)
        stream.flush()
        os.fsync(stream.fileno())


def _roll_back(placed: Iterable[Path], older: Mapping[Path, Path]) -> None:
    """Remove the new files that were `placed`, and bring back the `older` ones from where they were set aside."""
    for new in placed:
        new.unlink()
    for original, aside in older.items():
        aside.replace(original)


def write_files(files: Mapping[Path, str | bytes], *, force: bool, inputs: Iterable[str | Path] = ()) -> None:
    """Write all the files or none. If one fails, every older file is left as it was."""
    staged = {path: _beside(path.parent) for path in files}
    older: dict[Path, Path] = {}
    placed: list[Path] = []
    path = next(iter(files), Path())
    try:
        check_targets(files, force=force, inputs=inputs)
        for path, content in files.items():
            _stage(path, content, staged[path])
        # One rename is whole or nothing by itself. With several, the older files are set aside until all are in place.
        if len(files) > 1:
            for path in filter(os.path.lexists, files):
                older[path] = path.replace(_beside(path.parent))
        for path, temporary in staged.items():
            placed.append(temporary.replace(path))
    except BaseException as error:  # an interruption too
        if len(files) > 1:
            _roll_back(placed, older)
        if isinstance(error, OSError):
            raise _cannot_write(path, error) from None
        raise error from None
    finally:
        for temporary in staged.values():
            with suppress(OSError):  # it is in place now, or was never made
                temporary.unlink()
    for aside in older.values():
        with suppress(OSError):
            aside.unlink()
