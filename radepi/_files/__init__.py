"""From bytes to a sheet of typed columns: containers, encodings, headers, numbers, dates. It knows no epidemiology."""

from radepi._files._choice import rename
from radepi._files._containers import read_text
from radepi._files._dates import YEARS, label_years, order_of, read_years
from radepi._files._delimited import Delimited, Row, find_delimiter
from radepi._files._file import HEAD_LINES, File, Text
from radepi._files._labels import (
    DATE_LIKE,
    MISSING,
    TOTALS,
    as_written,
    clean,
    is_all_of,
    is_band,
    is_total,
    is_worded_age,
    key,
    not_a_band,
    parse_bands,
    period_of,
)
from radepi._files._marks import is_withheld, multiple_in, without_mark
from radepi._files._numbers import is_number, parse_number
from radepi._files._read_sheet import OpenFile, Source, open_delimited, read_by_position, read_sheet
from radepi._files._records import note_skipped
from radepi._files._sheet import Sheet, missing_column

__all__ = [
    "DATE_LIKE",
    "HEAD_LINES",
    "MISSING",
    "TOTALS",
    "YEARS",
    "Delimited",
    "File",
    "OpenFile",
    "Row",
    "Sheet",
    "Source",
    "Text",
    "as_written",
    "clean",
    "find_delimiter",
    "is_all_of",
    "is_band",
    "is_number",
    "is_total",
    "is_withheld",
    "is_worded_age",
    "key",
    "label_years",
    "missing_column",
    "multiple_in",
    "not_a_band",
    "note_skipped",
    "open_delimited",
    "order_of",
    "parse_bands",
    "parse_number",
    "period_of",
    "read_by_position",
    "read_sheet",
    "read_text",
    "read_years",
    "rename",
    "without_mark",
]
