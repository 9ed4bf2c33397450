"""Telling the records of a text table from its remarks, footers and totals."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, level_text, listing, note
from radepi._files import _labels
from radepi._files._header import Header, is_value
from radepi._files._sheet import Sheet

_RULE = re.compile(r"-{3,}|_{3,}|(foot)?notes?:?|special values?:?|available flags:?|©.*")
_LONGEST_FOOTER = 400  # rows; a rule of thumb, which keeps the search short in a long file


def note_skipped(sheet: Sheet, lines: Sequence[int], what: str) -> None:
    """Note in the sheet that these lines were skipped, if there are any."""
    if len(lines):
        sheet.notes.append(
            note("lines-skipped", f"Skipped {len(lines)} line(s) of {sheet.name} {what}: {listing(lines, 6)}.")
        )


def _is_numbered_note(text: str) -> bool:
    """Return whether a text opens with a footnote's number, and is no age such as "5 years"."""
    marked = re.match(r"\(?(\d{1,2}[).]? |[¹²³⁴-⁹]+⁾?) *[^\W\d]", text)
    return bool(marked) and not (_labels.is_band(text) or _labels.is_worded_age(text))


def _is_like_record(filled: list[str], width: int, *, published: bool) -> bool:
    """Return whether a row's `filled` cells may be a record. A published footer can have a few cells of words."""
    if len(filled) < 2:
        return False
    return not published or len(filled) >= width or any(map(is_value, filled[1:]))


def _is_footnote(filled: list[str]) -> bool:
    """Return whether a published row has one cell, which opens with a number as its mark or has five words or more."""
    return len(filled) == 1 and (_is_numbered_note(filled[0]) or filled[0].count(" ") > 3)


def _footer_start(cells: pd.DataFrame, widths: Array, width: int, *, published: bool) -> int | None:
    """Return the highest row with a rule or a remark that has nothing like a record below it."""
    start = None
    rows_from_end = cells.tail(_LONGEST_FOOTER).to_numpy(object)[::-1]
    for back, row in enumerate(rows_from_end, 1):
        values = ["" if pd.isna(cell) else _labels.clean(cell) for cell in row]
        filled = list(filter(None, values))
        if not filled:
            continue
        if _is_like_record(filled, width, published=published):
            break
        is_footnote = published and _is_footnote(filled)
        if is_footnote or _RULE.fullmatch(filled[0].casefold()) or _is_remark(values, widths[-back], width):
            start = len(cells) - back
    return start


def _without_footer(sheet: Sheet, cells: pd.DataFrame, widths: Array, width: int) -> tuple[pd.DataFrame, Array]:
    """Return the rows above the footer, and their widths. The footer's text is kept in the sheet."""
    if width < 2 or cells.empty:  # in a single column, a remark cannot be told from a record
        return cells, widths
    start = _footer_start(cells, widths, width, published=sheet.PUBLISHED)
    if not start:
        return cells, widths
    footer = cells.iloc[start:].dropna(how="all")
    note_skipped(sheet, list(footer.index), "with a remark or a footer")
    sheet.footer = " ".join(footer.stack().dropna().astype(str))
    return cells.iloc[:start], widths[:start]


def _without_flags(cells: pd.DataFrame, widths: Array, width: int) -> tuple[pd.DataFrame, Array]:
    """Drop the letters after the last column, under no heading, which say how final each number is."""
    if cells.shape[1] != width + 1:
        return cells, widths
    if all(re.fullmatch(r"[a-z()]{1,2}", str(flag)) for flag in cells[width].dropna().unique()):
        return cells.iloc[:, :width], np.minimum(widths, width)
    return cells, widths


def _without_sections(sheet: Sheet, cells: pd.DataFrame, widths: Array, width: int) -> tuple[pd.DataFrame, Array]:
    """Move to the sheet each year, or word such as "Males", that stands alone and holds for the rows below it."""
    if width < 2:
        return cells, widths
    alone = np.flatnonzero((cells.notna().sum(axis=1) == 1).to_numpy())
    words = [_labels.clean(level_text(cells.iloc[row].dropna().iloc[0])) for row in alone]
    is_section = np.array([bool(_labels.period_of(word)) or _labels.key(word) in sheet.WORDS for word in words], bool)
    if not is_section.any():
        return cells, widths
    sections = pd.Series(words, cells.index[alone], object)[is_section]
    sheet.sections = sections
    kept = ~cells.index.isin(sections.index)
    return cells[kept], widths[kept]


def _is_remark(cells: list[str], width: int, expected: int) -> bool:
    """Return whether a row is prose: it opens with words, and is alone in its row or is too short to be a record."""
    filled = [cell for cell in cells if cell]
    if not cells[0] or is_value(cells[0].split()[0]) or _labels.is_band(cells[0]):
        return False
    marked = (
        cells[0][0] in "#*†※"
        or cells[0].endswith(" :")
        or bool(re.match(r"(?i)(notes?|sources?|примечание|источник|注|出典)\b", cells[0]))
    )
    return (marked and (width != expected or len(filled) == 1)) or (len(filled) == 1 and " " in cells[0])


def _row_texts(cells: pd.DataFrame, row: int) -> list[str]:
    """Return a row's cells as trimmed texts. A blank is empty."""
    return ["" if pd.isna(cell) else _labels.clean(level_text(cell)) for cell in cells.iloc[row]]


def _opens_like_header(cells: pd.DataFrame, header: Header) -> Array:
    """Return which rows have the header's first cell as their first, and so may repeat it."""
    if 0 not in cells.columns or pd.api.types.is_numeric_dtype(cells[0]):
        return np.zeros(len(cells), bool)
    first_name = header.cells[0] if header.cells else ""
    return np.asarray((cells[0] == first_name).to_numpy(bool, na_value=False))


def _is_indented_prose(values: list[str], filled_cells: int) -> bool:
    """Return whether a row has one cell, which opens with a letter and is not in the first column."""
    return filled_cells == 1 and not values[0] and "".join(values)[0].isalpha()


def _record_rows(sheet: Sheet, cells: pd.DataFrame, widths: Array, header: Header) -> Array:
    """Return which rows are not empty, a remark or a repeat of the header. Refuse one of the wrong width."""
    width = len(header.names)
    filled = cells.notna().to_numpy()
    count = filled.sum(axis=1)
    keep: Array = count > 0
    usual_width = max(width, int(np.bincount(widths[keep], minlength=1).argmax()))
    misfit = ((widths != usual_width) & (widths != width)) | filled[:, width:].any(axis=1)
    # Only the odd rows are looked at one by one, since a file can have millions.
    odd = misfit | (count == 1) | _opens_like_header(cells, header)
    skipped = []
    for row in np.flatnonzero(odd & keep).tolist():
        values = _row_texts(cells, row)
        line = cells.index[row]
        if not any(values):
            keep[row] = False
            continue
        is_indented = sheet.PUBLISHED and _is_indented_prose(values, count[row])
        if values[: len(header.cells)] == header.cells:
            keep[row] = False
            skipped.append(line)
        elif width > 1 and (is_indented or _is_remark(values, widths[row], usual_width)):
            keep[row] = False
            skipped.append(line)
            sheet.remarks[line] = " ".join(filter(None, values))
        elif misfit[row]:
            raise InputError(
                f"{sheet.source}, line {line}: {widths[row]} fields, but the header has {width}. "
                "Give every row each column, and quote any value that holds the delimiter."
            )
    note_skipped(sheet, skipped, "with a remark or a repeated header")
    return keep


def _is_total_row(cells: pd.DataFrame, row: int) -> bool:
    """Return whether a row opens with a word for a total, which no other row has in that column."""
    for column, text in enumerate(_row_texts(cells, row)):
        if text:
            return _labels.key(text) in _labels.TOTALS and (cells[column] == cells[column].iloc[row]).sum() == 1
    return False


def data_rows(sheet: Sheet, cells: pd.DataFrame, widths: Array, header: Header) -> pd.DataFrame:
    """Drop empty rows, remarks, repeats of the header and a closing total; refuse a row of the wrong width."""
    width = len(header.names)
    cells, widths = _without_footer(sheet, cells, widths, width)
    if sheet.PUBLISHED:
        cells, widths = _without_flags(cells, widths, width)
        cells, widths = _without_sections(sheet, cells, widths, width)
    keep = _record_rows(sheet, cells, widths, header)
    if keep.sum() > 1:
        last = int(np.flatnonzero(keep)[-1])
        if _is_total_row(cells, last):
            keep[last] = False
            note_skipped(sheet, [cells.index[last]], "with a total")
            sheet.total = dict(zip(header.names, _row_texts(cells, last), strict=False))
    if not keep.any():
        raise InputError(f"{sheet.source}: no rows of data were found below the header. Check the file.")
    cells = cells.iloc[:, :width]
    if keep.all():  # selecting would copy every column
        return cells
    return cells[keep]
