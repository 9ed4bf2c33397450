"""Writing files: all of them or none, never over an input, and over older results only on request."""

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
_FORMULA = re.compile(r"\s*[=+\-@]")


def _inert(value: object) -> object:
    """Keep a spreadsheet from running a label as a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if _FORMULA.match(text) else text


def csv_text(frame: pd.DataFrame, delimiter: str = ",") -> str:
    labels = [name for name in frame.columns if not pd.api.types.is_numeric_dtype(frame[name])]
    safe = frame.copy(deep=False)
    for name in labels:
        safe[name] = frame[name].astype(object).map(_inert)
    # Quoting every label stops one with a semicolon from splitting where that is the list separator.
    risky = any(";" in text for name in labels for text in safe[name].map(str).unique())
    return str(
        safe.rename(columns=_inert).to_csv(index=False, sep=delimiter, lineterminator="\n", quoting=2 if risky else 0)
    )


def workbook(sheets: Mapping[str, Iterable[Iterable[object]]], widths: Iterable[int] = ()) -> bytes:
    """The rows of each sheet. `widths` are those of their columns, in characters."""
    import openpyxl

    book, buffer = openpyxl.Workbook(write_only=True), io.BytesIO()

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
    book.save(buffer)
    return buffer.getvalue()


def table_file(path: Path, frame: pd.DataFrame, preamble: str | None = None) -> dict[Path, str | bytes]:
    """A table in the format that the file's name promises: a workbook, tabs, packed, or else CSV."""
    suffix = path.suffix.casefold()
    if suffix == ".xlsx":
        if len(frame) > 1_048_000:
            raise InputError(f"{len(frame):,} rows are more than a workbook holds. Write a .csv file.")
        heading = [[preamble], frame.columns] if preamble else [frame.columns]
        content = workbook({"table": [*heading, *frame.astype(object).itertuples(index=False)]})
        step = current_step()
        return {path: stamped_office_file(content, step.record()) if step else content}
    text = csv_text(frame, "\t" if ".tsv" in map(str.casefold, path.suffixes) else ",")
    text = f"{preamble}\n{text}" if preamble else text
    if suffix in _OTHER_FORMATS:
        warn("no-effect", f"{path.name} holds CSV text, whatever its name says. Name it .csv, .tsv, .csv.gz or .xlsx.")
    return {path: gzip.compress(text.encode(errors="replace"), mtime=0) if suffix == ".gz" else text}


def _beside(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.part"


def _cannot_write(path: Path, error: OSError) -> InputError:
    # On Windows, a file that Word or Excel has open can be neither written nor renamed.
    may_be_open = isinstance(error, PermissionError) and path.is_file()
    remedy = "If another program has it open, close it there; or choose" if may_be_open else "Choose"
    return InputError(f"cannot write {path}: {error.strerror}. {remedy} another place.")


def check_writable(path: Path, *, folder: bool = False) -> None:
    """Before the work, so that none of it is lost. Nothing is left behind."""
    place = path if folder else path.parent
    try:
        nearest = next(each for each in (place, *place.absolute().parents) if os.path.lexists(each))
        # On Windows, tempfile takes a refusal for a name that is in use, and tries again without end.
        trial = _beside(nearest)
        trial.open("xb").close()
        trial.unlink()
        if path.is_file() and os.access(path, os.W_OK):
            path.open("r+b").close()
    except OSError as error:
        raise _cannot_write(path, error) from None


def json_text(data: Any) -> str:
    return json.dumps(plain(data), indent=2, allow_nan=False) + "\n"


def check_targets(paths: Iterable[Path], *, force: bool, inputs: Iterable[str | Path] = ()) -> None:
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
    path.parent.mkdir(parents=True, exist_ok=True)
    with temporary.open("wb") as stream:
        stream.write(content.encode(errors="replace") if isinstance(content, str) else content)
        stream.flush()
        os.fsync(stream.fileno())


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
        for path in filter(os.path.lexists, files if len(files) > 1 else ()):
            older[path] = path.replace(_beside(path.parent))
        for path, temporary in staged.items():
            placed.append(temporary.replace(path))
    except BaseException as error:  # an interruption too
        for new in placed if len(files) > 1 else ():
            new.unlink()
        for original, aside in older.items():
            aside.replace(original)
        raise _cannot_write(path, error) if isinstance(error, OSError) else error from None
    finally:
        for temporary in staged.values():
            with suppress(OSError):  # it is in place now, or was never made
                temporary.unlink()
    for aside in older.values():
        with suppress(OSError):
            aside.unlink()
