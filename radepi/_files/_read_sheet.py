"""The one reader of tabular files: header, title and note rows, and a check that no row has slipped."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, check_limit, input_of, level_text
from radepi._files import _labels
from radepi._files._choice import choose_columns, keep_rows
from radepi._files._containers import read_text
from radepi._files._delimited import Delimited, Row, find_delimiter
from radepi._files._file import HEAD_LINES, File, Typed
from radepi._files._header import Header, extent, find_header
from radepi._files._records import data_rows, note_skipped
from radepi._files._sheet import Sheet

Source: TypeAlias = str | Path | File | pd.DataFrame
_Kind = TypeVar("_Kind", bound=Sheet)


@dataclass(frozen=True, kw_only=True)
class OpenFile(File):
    """A file that was read to see what it holds. Readers take it as any file, without reading it again."""

    delimited: Delimited


def open_delimited(
    kind: type[Sheet], source: str | Path | File, *, containing: str | None = None, names: Sequence[str] = ()
) -> Delimited:
    if isinstance(source, OpenFile):
        return source.delimited
    if not isinstance(source, str | Path | File):
        raise InputError(f"a file name is needed, not a {type(source).__name__}.")
    file = source if isinstance(source, File) else File(source)
    words = {*kind.WORDS, *kind.usual_names(), *re.findall(r"[^\W\d_]+", " ".join(names).casefold())}
    return find_delimiter(file, read_text(file, containing=containing, words=words))


def read_sheet(
    kind: type[_Kind],
    source: Source,
    *,
    names: Sequence[str | None] = (),
    text: Sequence[str] = (),
    containing: str | None = None,
) -> _Kind:
    """`names` are columns that the caller expects; those in `text` are codes, never to be read as numbers."""
    if isinstance(source, pd.DataFrame):
        if source.empty:
            raise InputError("the data frame has no rows. Check the selection.")
        cells = source.set_axis(unique_names(map(str, source.columns)), axis=1)
        return kind("the data frame", cells, row_word="row", input=input_of(source))
    expected = [name for name in (*names, *text) if name]
    file = source if isinstance(source, File) else File(source)
    own = file.columns or {}
    delimited = open_delimited(kind, source, containing=containing, names=[*expected, *own.values()])
    codes = set(map(_labels.key, text))
    codes |= {_labels.key(column) for name, column in own.items() if _labels.key(name) in codes}
    if table := delimited.text.table:
        sheet = _typed_sheet(kind, table, str(file), codes)
    else:
        known = kind.usual_names() | set(map(_labels.key, [*expected, *own.values()]))
        sheet = _text_sheet(kind, delimited, known, codes)
    sheet.input = input_of(file)
    choose_columns(sheet, own)
    keep_rows(sheet, file)
    return sheet


def _typed_sheet(kind: type[_Kind], table: Typed, source: str, codes: set[str]) -> _Kind:
    """A label never erases a code: the columns named in `codes`, and those of causes, keep all theirs."""
    coded = [name for name in table.frame if _labels.key(name) in codes]
    whole = [
        name for name in table.raw if name in coded or (_labels.key(name) in kind.OF_CODES and name not in table.codes)
    ]
    cells = table.frame.assign(**{name: table.codes[name] for name in coded if name in table.codes})
    cells = cells.assign(**{name: table.raw[name].infer_objects() for name in whole})
    sheet = kind(source, cells, "", dict(table.units), table.notes(but=[*coded, *whole]), ".", row_word="row")
    sheet.codes = {name: own for name, own in table.codes.items() if name not in coded}
    sheet.labelled = {
        name: cells[name].map(level_text).map(table.labels[name]) for name in coded if name in table.codes
    }
    sheet.value_labels, sheet.orders = dict(table.labels), dict(table.orders)
    sheet.descriptions, sheet.problems = dict(table.descriptions), dict(table.problems)
    return sheet


def _text_sheet(kind: type[_Kind], delimited: Delimited, known: set[str], codes: set[str]) -> _Kind:
    head = delimited.rows(HEAD_LINES)
    header = find_header(head, known, published=False)
    sheet = kind(str(delimited.file), pd.DataFrame(), notes=list(delimited.text.notes), has_header=header.found)
    sheet.decimal, sheet.delimiter = delimited.file.decimal, delimited.delimiter
    sheet.title = "\n".join(" ".join(filter(None, cells)) for _, cells in head[: header.first + header.spanning])
    note_skipped(sheet, [line for line, _ in head[: header.first]], "above the header")
    if header.end >= len(head):
        raise InputError(f"{sheet.source}: no rows of data were found below the header. Check the file.")
    if _has_row_names(delimited, header, head):
        header.names = header.cells = ["row", *header.names]
    columns = unique_names(name or f"column {index}" for index, name in enumerate(header.names, 1))
    sheet.units = {name: unit for name, unit in zip(columns, header.units, strict=False) if unit}
    sheet.headings = dict(zip(columns, header.labels, strict=False))
    as_text = {index for index, name in enumerate(columns) if _labels.key(name) in codes}
    cells, widths = _parse(delimited, head[header.end][0], len(columns), as_text)
    sheet.cells = data_rows(sheet, cells, widths, header).set_axis(columns, axis=1)
    return sheet


def _has_row_names(delimited: Delimited, header: Header, head: list[Row]) -> bool:
    """R's write.table puts each row's name, in quotes, under no heading."""
    rows = [cells for _, cells in head[header.end :]]
    if (
        not header.found
        or len(head[header.first][1]) != len(header.names)
        or {len(header.names) + 1} != set(map(len, rows))
    ):
        return False
    line = delimited.text.content.split(b"\n", head[header.end][0])[head[header.end][0] - 1]
    return line.startswith(b'"') and len({cells[0] for cells in rows}) == len(rows) and all(cells[-1] for cells in rows)


def read_by_position(kind: type[_Kind], delimited: Delimited, skip: int) -> tuple[_Kind, list[str]]:
    """Every line after the first `skip` is a record. Also the cells of the last line that is skipped."""
    if table := delimited.text.table:  # its names are no line to skip
        sheet = kind(str(delimited.file), table.frame.assign(**table.codes), notes=table.notes(), row_word="row")
        return replace(sheet, cells=sheet.cells.set_axis(range(table.frame.shape[1]), axis=1)), list(table.frame)
    where, lines = str(delimited.file), delimited.text.content.count(b"\n") + 1
    if skip >= lines:
        raise InputError(f"{where}: skipping {skip:,} of its {lines:,} lines leaves no record. Skip fewer.")
    cells, widths = _parse(delimited, skip + 1, 0, set())
    used = cells.notna().to_numpy().any(axis=1)
    cells, widths = cells[used], widths[used]
    usual = int(np.bincount(widths, minlength=1).argmax())
    if (odd := np.flatnonzero(widths != usual)).size:
        raise InputError(
            f"{where}, line {cells.index[odd[0]]}: {widths[odd[0]]} fields, where the other records have {usual}. "
            "Give each record one line with every field, and skip any lines above them."
        )
    sheet = kind(where, cells.iloc[:, :usual], notes=delimited.text.notes, has_header=False)
    sheet.decimal, sheet.delimiter = delimited.file.decimal, delimited.delimiter
    above = [cells for line, cells in delimited.rows(skip) if line <= skip]
    return sheet, above[-1][: extent(above[-1])] if above else []


def unique_names(names: Iterable[str]) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return unique


def _parse(delimited: Delimited, first_line: int, width: int, as_text: set[int]) -> tuple[pd.DataFrame, Array]:
    """The records from `first_line` on, and how many fields each had: pandas pads short ones silently."""
    content, mark = delimited.text.content, delimited.delimiter.encode()
    stream = io.BytesIO(content)
    start = sum(len(stream.readline()) for _ in range(first_line - 1))
    if content.find(b'"', start) < 0:
        widths = np.fromiter((line.count(mark) + 1 for line in stream), np.int64)
        lines = np.arange(first_line, first_line + len(widths))
    else:
        records = ((line, len(cells)) for line, cells in delimited.raw_rows() if line >= first_line)
        lines, widths = np.fromiter(records, np.dtype((np.int64, 2))).T
    width = max(width, int(widths.max()))
    check_limit("columns in a file", width, "Check the delimiter.", str(delimited.file))
    # Where a comma may be a decimal mark, a dot may be a thousands separator, so no column is left to pandas.
    comma = rb'"[-+ \d.]*\d,[\d.,]+ *"' if mark == b"," else rb"\d,\d"
    all_text = mark == b";" or delimited.file.decimal == "," or re.compile(comma).search(content, start) is not None
    stream.seek(start)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            cells = pd.read_csv(
                stream,
                sep=delimited.delimiter,
                names=range(width),
                dtype=object if all_text else dict.fromkeys(as_text, object),
                skip_blank_lines=False,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=[""],
                index_col=False,
            )
    except (ValueError, OverflowError):
        cells = pd.DataFrame()
    if len(cells) != len(lines):
        raise InputError(f"{delimited.file}, line {lines[-1]}: a quotation mark is never closed. Remove it.")
    original = delimited.text.lines
    return cells.set_axis(lines if original is None else np.take(original, lines - 1)), widths
