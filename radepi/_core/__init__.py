"""What every subpackage needs: errors, limits, notes, results, replicates and expressions. It knows no epidemiology."""

from radepi._core._arguments import argument, as_flag, either, in_shell, named, offered
from radepi._core._background import Start, in_background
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
from radepi._core._output import check_targets, check_writable, csv_text, json_text, table_file, write_files
from radepi._core._replicates import Checkpoint, Progress, generator, run_replicates
from radepi._core._result import Result, Table, band_label, cell_texts, is_finite_text, level_text, printable, show
from radepi._core._types import Array, Numbers, Range

__all__ = [
    "COMPARISONS",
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
    "each_warning_once",
    "either",
    "generator",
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
    "parse_expression",
    "printable",
    "quietly",
    "run_replicates",
    "show",
    "table_file",
    "warn",
    "whole",
    "with_code",
    "within",
    "without_code",
    "write_files",
]
