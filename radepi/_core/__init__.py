"""What every subpackage needs: errors, limits, notes, results, replicates and expressions. It knows no epidemiology."""

from radepi._core._arguments import argument, as_flag, either, in_shell, named, offered, renamed
from radepi._core._background import Start, in_background
from radepi._core._calendar import DAYS_A_YEAR, decimal_year
from radepi._core._crossings import crossings
from radepi._core._errors import (
    ConvergenceError,
    InputError,
    RadepiWarning,
    UnidentifiedError as UnidentifiedError,
    as_names,
    choose,
    confidence,
    listing,
    whole,
    within,
)
from radepi._core._expressions import COMPARISONS, Expression, Lookup, Value
from radepi._core._grammar import parse_expression
from radepi._core._limits import LIMITS, check_limit
from radepi._core._notes import (
    Note,
    as_notes,
    each_warning_once,
    issue,
    no_effect,
    note,
    note_entries,
    quietly,
    warn,
    with_code,
    without_code,
)
from radepi._core._output import check_targets, check_writable, csv_text, json_text, table_file, workbook, write_files
from radepi._core._progress import Progress, showing_progress
from radepi._core._record import (
    Input as Input,
    Record as Record,
    Recorded as Recorded,
    Step as Step,
    as_part as as_part,
    bundled as bundled,
    current_step as current_step,
    in_step as in_step,
    input_of as input_of,
    opened as opened,
    record_of as record_of,
    recorded as recorded,
    without_records as without_records,
)
from radepi._core._record_text import (
    inputs_in as inputs_in,
    is_record as is_record,
    reading_in_words as reading_in_words,
    record_lines as record_lines,
)
from radepi._core._replicates import Checkpoint, generator, idle_jobs, replicate_count, run_replicates
from radepi._core._result import (
    Result,
    ShownTable as ShownTable,
    Table,
    band_label,
    cell_texts,
    is_finite_text,
    level_text,
    notes_to_show as notes_to_show,
    plain as plain,
    printable,
    show,
    show_p as show_p,
)
from radepi._core._stamps import (
    as_markup_comment as as_markup_comment,
    record_in as record_in,
    stamp as stamp,
    stamped_office_file as stamped_office_file,
)
from radepi._core._threads import one_thread as one_thread
from radepi._core._typed import parse_breaks, typed_number
from radepi._core._types import Array, Numbers, Range

__all__ = [
    "COMPARISONS",
    "DAYS_A_YEAR",
    "LIMITS",
    "Array",
    "Checkpoint",
    "ConvergenceError",
    "Expression",
    "InputError",
    "Lookup",
    "Note",
    "Numbers",
    "Progress",
    "RadepiWarning",
    "Range",
    "Result",
    "Start",
    "Table",
    "Value",
    "argument",
    "as_flag",
    "as_names",
    "as_notes",
    "band_label",
    "cell_texts",
    "check_limit",
    "check_targets",
    "check_writable",
    "choose",
    "confidence",
    "crossings",
    "csv_text",
    "decimal_year",
    "each_warning_once",
    "either",
    "generator",
    "idle_jobs",
    "in_background",
    "in_shell",
    "is_finite_text",
    "issue",
    "json_text",
    "level_text",
    "listing",
    "named",
    "no_effect",
    "note",
    "note_entries",
    "offered",
    "parse_breaks",
    "parse_expression",
    "printable",
    "quietly",
    "renamed",
    "replicate_count",
    "run_replicates",
    "show",
    "showing_progress",
    "table_file",
    "typed_number",
    "warn",
    "whole",
    "with_code",
    "within",
    "without_code",
    "workbook",
    "write_files",
]
