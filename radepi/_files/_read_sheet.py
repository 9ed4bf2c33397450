"""The one reader of tabular files: header, title and note rows, and a check that no row has slipped."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, check_limit, listing, note
from radepi._files import _labels
from radepi._files._containers import read_text
from radepi._files._file import HEAD_LINES, File
from radepi._files._layout import Layout, Row, find_layout
from radepi._files._numbers import is_number
from radepi._files._sheet import Sheet

Source: TypeAlias = str | Path | File | pd.DataFrame
_Kind = TypeVar("_Kind", bound=Sheet)


@dataclass(frozen=True, kw_only=True)
class OpenFile(File):
    """A file that was read to see what it holds. Readers take it as any file, without reading it again."""

    layout: Layout


def open_layout(
    kind: type[Sheet], source: str | Path | File, *, containing: str | None = None, names: Sequence[str] = ()
) -> Layout:
    if isinstance(source, OpenFile):
        return source.layout
    if not isinstance(source, str | Path | File):
        raise InputError(f"a file name is needed, not a {type(source).__name__}.")
    file = source if isinstance(source, File) else File(source)
    words = {*kind.WORDS, *kind.usual_names(), *re.findall(r"[^\W\d_]+", " ".join(names).casefold())}
    return find_layout(file, read_text(file, containing=containing, words=words))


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
        return kind("the data frame", source.set_axis(_unique(map(str, source.columns)), axis=1), row_word="row")
    expected = [name for name in (*names, *text) if name]
    layout = open_layout(kind, source, containing=containing, names=expected)
    head = layout.rows(HEAD_LINES)
    position = _header_position(head, kind.usual_names() | set(map(_labels.key, expected)))
    if position is None:
        first = next((i for i, (_, cells) in enumerate(head) if sum(map(is_number, cells)) > 1), 0)
        header = [""] * max((_extent(cells) for _, cells in head[first : first + 1]), default=0)
    else:
        first, header = position + 1, head[position][1][: _extent(head[position][1])]
    columns = _unique(name or f"column {index}" for index, name in enumerate(header, 1))
    sheet = kind(str(layout.file), pd.DataFrame(), notes=layout.text.notes, has_header=position is not None)
    sheet.decimal, sheet.delimiter = layout.file.decimal, layout.delimiter
    above = head[: first if position is None else position]
    sheet.title = "\n".join(" ".join(filter(None, cells)) for _, cells in above)
    note_skipped(sheet, [line for line, _ in above], "above the header")
    if first < len(head) - 1 and _is_units_row(head[first][1]):
        sheet.units = dict(zip(columns, head[first][1], strict=False))
        first += 1
    if first >= len(head):
        raise InputError(f"{sheet.source}: no rows of data were found below the header. Check the file.")
    as_text = {index for index, name in enumerate(columns) if _labels.key(name) in map(_labels.key, text)}
    cells, widths = _parse(layout, head[first][0], len(columns), as_text)
    sheet.cells = _data_rows(sheet, cells, widths, header).set_axis(columns, axis=1)
    return sheet


def read_by_position(kind: type[_Kind], layout: Layout, skip: int) -> tuple[_Kind, list[str]]:
    """Every line after the first `skip` is a record. Also the cells of the last line that is skipped."""
    where, lines = str(layout.file), layout.text.content.count(b"\n") + 1
    if skip >= lines:
        raise InputError(f"{where}: skipping {skip:,} of its {lines:,} lines leaves no record. Skip fewer.")
    cells, widths = _parse(layout, skip + 1, 0, set())
    used = cells.notna().to_numpy().any(axis=1)
    cells, widths = cells[used], widths[used]
    usual = int(np.bincount(widths, minlength=1).argmax())
    if (odd := np.flatnonzero(widths != usual)).size:
        raise InputError(
            f"{where}, line {cells.index[odd[0]]}: {widths[odd[0]]} fields, where the other records have {usual}. "
            "Give each record one line with every field, and skip any lines above them."
        )
    sheet = kind(where, cells.iloc[:, :usual], notes=layout.text.notes, has_header=False)
    sheet.decimal, sheet.delimiter = layout.file.decimal, layout.delimiter
    above = [cells for line, cells in layout.rows(skip) if line <= skip]
    return sheet, above[-1][: _extent(above[-1])] if above else []


def _unique(names: Iterable[str]) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return unique


def _extent(cells: list[str]) -> int:
    return max((index for index, cell in enumerate(cells, 1) if cell), default=0)


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_labels.DATE_LIKE.search(cell))


def _is_units_row(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.casefold() not in _labels.MISSING]
    return not any(_is_value(cell) or _labels.is_band(cell) for cell in filled)


def _header_position(head: list[Row], known: set[str]) -> int | None:
    """The row with the most known column names; failing that, the first full row of words."""
    usual = np.median([sum(map(bool, cells)) for _, cells in head] or [0])
    width = np.median([len(cells) for _, cells in head] or [0])
    scores = {}
    for position, (_, cells) in enumerate(head[:60]):
        filled = [cell for cell in cells if cell]
        values = sum(map(_is_value, filled))
        matches = len({_labels.key(cell) for cell in filled} & known)
        if len(filled) >= usual / 2 and (values == 0 or matches >= 2):
            scores[position] = (len(filled) <= width + 1, matches, len(set(filled)), -position)
    return max(scores, key=lambda position: scores[position], default=None)


def note_skipped(sheet: Sheet, lines: Sequence[int], what: str) -> None:
    if len(lines):
        sheet.notes.append(
            note("lines-skipped", f"Skipped {len(lines)} line(s) of {sheet.name} {what}: {listing(lines, 6)}.")
        )


def _parse(layout: Layout, first_line: int, width: int, as_text: set[int]) -> tuple[pd.DataFrame, Array]:
    """The records from `first_line` on, and how many fields each had: pandas pads short ones silently."""
    content, mark = layout.text.content, layout.delimiter.encode()
    stream = io.BytesIO(content)
    start = sum(len(stream.readline()) for _ in range(first_line - 1))
    if content.find(b'"', start) < 0:
        widths = np.fromiter((line.count(mark) + 1 for line in stream), np.int64)
        lines = np.arange(first_line, first_line + len(widths))
    else:
        records = ((line, len(cells)) for line, cells in layout.raw_rows() if line >= first_line)
        lines, widths = np.fromiter(records, np.dtype((np.int64, 2))).T
    width = max(width, int(widths.max()))
    check_limit("columns in a file", width, "Check the delimiter.", str(layout.file))
    # Where a comma may be a decimal mark, a dot may be a thousands separator, so no column is left to pandas.
    comma = rb'"[-+ \d.]*\d,[\d.,]+ *"' if mark == b"," else rb"\d,\d"
    all_text = mark == b";" or layout.file.decimal == "," or re.compile(comma).search(content, start) is not None
    stream.seek(start)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            cells = pd.read_csv(
                stream,
                sep=layout.delimiter,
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
        raise InputError(f"{layout.file}, line {lines[-1]}: a quotation mark is never closed. Remove it.")
    original = layout.text.lines
    return cells.set_axis(lines if original is None else np.take(original, lines - 1)), widths


def _is_remark(cells: list[str], width: int, expected: int) -> bool:
    """A line of prose: it opens with words, and is alone in its row or is too short to be a record."""
    filled = [cell for cell in cells if cell]
    if not cells[0] or _is_value(cells[0].split()[0]) or _labels.is_band(cells[0]):
        return False
    marked = cells[0][0] in "#*†※" or bool(re.match(r"(?i)(notes?|sources?|примечание|источник|注|出典)\b", cells[0]))
    return (marked and (width != expected or len(filled) == 1)) or (len(filled) == 1 and " " in cells[0])


def _data_rows(sheet: Sheet, cells: pd.DataFrame, widths: Array, header: list[str]) -> pd.DataFrame:
    """Drop empty rows, remarks, repeats of the header and a closing total; refuse a row of the wrong width."""
    texts = [name for name in cells.columns if not pd.api.types.is_numeric_dtype(cells[name])]
    filled = cells.notna().to_numpy()
    count = filled.sum(axis=1)
    usual = max(len(header), int(np.bincount(widths[count > 0], minlength=1).argmax()))
    misfit = ((widths != usual) & (widths != len(header))) | filled[:, len(header) :].any(axis=1)
    odd = misfit | (count == 1)
    if 0 in texts:
        odd |= (cells[0] == header[0]).to_numpy(bool, na_value=False)
    keep = count > 0
    skipped = []

    def row_at(row: int) -> list[str]:
        return ["" if pd.isna(cell) else _labels.clean(cell) for cell in cells.iloc[row]]

    for row in np.flatnonzero(odd & keep).tolist():
        values = row_at(row)
        if not any(values):
            keep[row] = False
        elif values[: len(header)] == header or (len(header) > 1 and _is_remark(values, widths[row], usual)):
            keep[row] = False
            skipped.append(cells.index[row])
        elif misfit[row]:
            raise InputError(
                f"{sheet.source}, line {cells.index[row]}: {widths[row]} fields, but the header has {len(header)}. "
                "Give every row each column, and quote any value that holds the delimiter."
            )
    note_skipped(sheet, skipped, "with a remark or a repeated header")
    if keep.sum() > 1:
        last = int(np.flatnonzero(keep)[-1])
        column, word = next((i, cell) for i, cell in enumerate([*row_at(last), "end"]) if cell)
        if _labels.key(word) in _labels.TOTALS and (cells[column] == cells[column].iloc[last]).sum() == 1:
            keep[last] = False
            note_skipped(sheet, [cells.index[last]], "with a total")
            sheet.total = dict(zip(header, row_at(last), strict=False))
    if not keep.any():
        raise InputError(f"{sheet.source}: no rows of data were found below the header. Check the file.")
    cells = cells.iloc[:, : len(header)]
    return cells if keep.all() else cells[keep]
