"""From bytes to a sheet of typed columns: containers, encodings, headers, numbers, dates. It knows no epidemiology."""

from radepi._files._cells import Cells, cells_of_frame, cells_of_text, column_letters, column_number
from radepi._files._choice import choose_columns
from radepi._files._containers import read_text
from radepi._files._dates import YEARS, label_years, order_of, read_years
from radepi._files._delimited import Delimited, Row, find_delimiter
from radepi._files._file import HEAD_LINES, File, SeveralParts, Text
from radepi._files._header import find_header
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
from radepi._files._marks import is_withheld, without_mark
from radepi._files._numbers import is_number, parse_number
from radepi._files._read_sheet import OpenFile, Source, open_delimited, read_by_position, read_sheet, unique_names
from radepi._files._records import data_rows, note_skipped
from radepi._files._sheet import Sheet, missing_column

__all__ = [
    "DATE_LIKE",
    "HEAD_LINES",
    "MISSING",
    "TOTALS",
    "YEARS",
    "Cells",
    "Delimited",
    "File",
    "OpenFile",
    "Row",
    "SeveralParts",
    "Sheet",
    "Source",
    "Text",
    "as_written",
    "cells_of_frame",
    "cells_of_text",
    "choose_columns",
    "clean",
    "column_letters",
    "column_number",
    "data_rows",
    "find_delimiter",
    "find_header",
    "is_all_of",
    "is_band",
    "is_number",
    "is_total",
    "is_withheld",
    "is_worded_age",
    "key",
    "label_years",
    "missing_column",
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
    "unique_names",
    "without_mark",
]
