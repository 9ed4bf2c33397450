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
_LONGEST_FOOTER = 400


def note_skipped(sheet: Sheet, lines: Sequence[int], what: str) -> None:
    if len(lines):
        sheet.notes.append(
            note("lines-skipped", f"Skipped {len(lines)} line(s) of {sheet.name} {what}: {listing(lines, 6)}.")
        )


def _is_numbered_note(text: str) -> bool:
    marked = re.match(r"\(?(\d{1,2}[).]? |[¹²³⁴-⁹]+⁾?) *[^\W\d]", text)
    return bool(marked) and not (_labels.is_band(text) or _labels.is_worded_age(text))


def _without_footer(sheet: Sheet, cells: pd.DataFrame, widths: Array, width: int) -> tuple[pd.DataFrame, Array]:
    """It runs from a rule or a remark to the end, and holds nothing like a record."""
    tail, start = cells.tail(_LONGEST_FOOTER), None
    for back, row in enumerate(tail.to_numpy(object)[::-1] if width > 1 and not cells.empty else (), 1):
        values = ["" if pd.isna(cell) else _labels.clean(cell) for cell in row]
        filled = [cell for cell in values if cell]
        if len(filled) > 1 and (not sheet.PUBLISHED or any(map(is_value, filled[1:])) or len(filled) >= width):
            break
        numbered = sheet.PUBLISHED and len(filled) == 1 and (_is_numbered_note(filled[0]) or filled[0].count(" ") > 3)
        if filled and (numbered or _RULE.fullmatch(filled[0].casefold()) or _is_remark(values, widths[-back], width)):
            start = len(cells) - back
    if not start:
        return cells, widths
    footer = cells.iloc[start:].dropna(how="all")
    note_skipped(sheet, list(footer.index), "with a remark or a footer")
    sheet.footer = " ".join(footer.stack().dropna().astype(str))
    return cells.iloc[:start], widths[:start]


def _without_flags(cells: pd.DataFrame, widths: Array, width: int) -> tuple[pd.DataFrame, Array]:
    """A letter after the last column, under no heading, says how final its number is."""
    if cells.shape[1] == width + 1 and all(
        re.fullmatch(r"[a-z()]{1,2}", str(each)) for each in cells[width].dropna().unique()
    ):
        return cells.iloc[:, :width], np.minimum(widths, width)
    return cells, widths


def _without_sections(sheet: Sheet, cells: pd.DataFrame, widths: Array, width: int) -> tuple[pd.DataFrame, Array]:
    """A year, or a word such as "Males", that stands alone in its row holds for the rows below it."""
    alone = np.flatnonzero((cells.notna().sum(axis=1) == 1).to_numpy()) if width > 1 else np.empty(0, int)
    words = pd.Series(
        [_labels.clean(level_text(cells.iloc[row].dropna().iloc[0])) for row in alone], cells.index[alone], object
    )
    words = words[np.array([bool(_labels.period_of(word)) or _labels.key(word) in sheet.WORDS for word in words], bool)]
    if words.empty:
        return cells, widths
    sheet.sections, kept = words, ~cells.index.isin(words.index)
    return cells[kept], widths[kept]


def _is_remark(cells: list[str], width: int, expected: int) -> bool:
    """A line of prose: it opens with words, and is alone in its row or is too short to be a record."""
    filled = [cell for cell in cells if cell]
    if not cells[0] or is_value(cells[0].split()[0]) or _labels.is_band(cells[0]):
        return False
    marked = (
        cells[0][0] in "#*†※"
        or cells[0].endswith(" :")
        or bool(re.match(r"(?i)(notes?|sources?|примечание|источник|注|出典)\b", cells[0]))
    )
    return (marked and (width != expected or len(filled) == 1)) or (len(filled) == 1 and " " in cells[0])


def data_rows(sheet: Sheet, cells: pd.DataFrame, widths: Array, found: Header) -> pd.DataFrame:
    """Drop empty rows, remarks, repeats of the header and a closing total; refuse a row of the wrong width."""
    header = found.names
    cells, widths = _without_footer(sheet, cells, widths, len(header))
    if sheet.PUBLISHED:
        cells, widths = _without_flags(cells, widths, len(header))
        cells, widths = _without_sections(sheet, cells, widths, len(header))
    texts = [name for name in cells.columns if not pd.api.types.is_numeric_dtype(cells[name])]
    filled = cells.notna().to_numpy()
    count = filled.sum(axis=1)
    usual = max(len(header), int(np.bincount(widths[count > 0], minlength=1).argmax()))
    misfit = ((widths != usual) & (widths != len(header))) | filled[:, len(header) :].any(axis=1)
    odd = misfit | (count == 1)
    if 0 in texts:
        odd |= (cells[0] == (found.cells or [""])[0]).to_numpy(bool, na_value=False)
    keep = count > 0
    skipped = []

    def row_at(row: int) -> list[str]:
        return ["" if pd.isna(cell) else _labels.clean(level_text(cell)) for cell in cells.iloc[row]]

    def is_prose(row: int, values: list[str]) -> bool:
        indented = sheet.PUBLISHED and count[row] == 1 and not values[0] and "".join(values)[0].isalpha()
        return len(header) > 1 and (indented or _is_remark(values, widths[row], usual))

    for row in np.flatnonzero(odd & keep).tolist():
        values = row_at(row)
        if not any(values):
            keep[row] = False
        elif values[: len(found.cells)] == found.cells or is_prose(row, values):
            keep[row] = False
            skipped.append(cells.index[row])
            if values[: len(found.cells)] != found.cells:
                sheet.remarks[cells.index[row]] = " ".join(filter(None, values))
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
