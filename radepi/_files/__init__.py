"""From bytes to a sheet of typed columns: containers, encodings, headers, numbers, dates. It knows no epidemiology."""

from radepi._files._containers import read_text
from radepi._files._dates import YEARS, read_years
from radepi._files._file import HEAD_LINES, File, Text
from radepi._files._labels import (
    DATE_LIKE,
    MISSING,
    TOTALS,
    clean,
    is_all_of,
    is_band,
    is_total,
    key,
    not_a_band,
    parse_bands,
)
from radepi._files._layout import Layout, Row, find_layout
from radepi._files._numbers import is_number, parse_number
from radepi._files._read_sheet import OpenFile, Source, note_skipped, open_layout, read_by_position, read_sheet
from radepi._files._sheet import Sheet, missing_column

__all__ = [
    "DATE_LIKE",
    "HEAD_LINES",
    "MISSING",
    "TOTALS",
    "YEARS",
    "File",
    "Layout",
    "OpenFile",
    "Row",
    "Sheet",
    "Source",
    "Text",
    "clean",
    "find_layout",
    "is_all_of",
    "is_band",
    "is_number",
    "is_total",
    "key",
    "missing_column",
    "not_a_band",
    "note_skipped",
    "open_layout",
    "parse_bands",
    "parse_number",
    "read_by_position",
    "read_sheet",
    "read_text",
    "read_years",
]
