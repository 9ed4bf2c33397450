"""What a table's columns say of its endpoint and its doses, as radepi writes them or as a user might."""

import re

import numpy as np

from radepi._core import Array, InputError, argument, choose, listing, note, warn
from radepi._files import MISSING, key
from radepi.datasets._sheets._data_sheet import DataSheet, labels_in
from radepi.datasets._sheets._rerf import CAUSE_NAMES
from radepi.datasets._sheets._words import ALIASES
from radepi.models import (
    MEASURES,
    codes_of,
    dose_unit,
    dose_unit_in_description,
    known_cause,
    other_cause,
    same_cause,
    usual_name,
    usual_spelling,
)

OF_DOSES = "all doses"  # in place of a column's name, among the units
# These columns describe the whole table, and are no covariates.
DESCRIBING_COLUMNS = ("endpoint", "endpoint_codes", "measure", "dose_unit", "dose_quantity", "dose_lag", "dose_timing")


def measure_of(sheet: DataSheet, given: str | None) -> str | None:
    """Return ``mortality`` or ``incidence``, as the user or the file says. The two must agree."""
    stated = {label.casefold() for label in sheet.distinct_labels("measure")} & set(MEASURES)
    if len(stated) > 1:
        sheet.refuse_several("measure", "which cannot stand in one table. Keep the rows of one.")
    if given is not None and stated - {choose("measure", given, MEASURES)}:
        raise InputError(f"{sheet.source} says that it is of {stated.pop()}. Drop {argument('measure')}.")
    return given or next(iter(stated), None)


def endpoint_rows(sheet: DataSheet, cause: str | None) -> tuple[Array | None, str | None]:
    """Return a mask of the rows of the cause that is wanted, and the file's label for it.

    A long table repeats its person-years for each cause, so one cause, or a sum such as "lung+liver", must be chosen.
    The mask is None if the table has only one cause.
    """
    column = cause_column(sheet, cause)
    if not column:
        return None, None
    labels = labels_in(sheet, column)
    if len(set(map(usual_name, labels))) == 1:
        return None, labels[0]

    # A label of the file may itself hold a plus sign.
    is_one_label = any(same_cause(label, cause) for label in labels)
    parts = [cause] if is_one_label else (cause or "").split("+")

    wanted_labels = []
    first_spellings = []
    for part in parts:
        spellings = [label for label in labels if same_cause(label, part)]
        if not spellings:
            raise InputError(
                f'{sheet.source}: "{column}" holds several causes, whose person-years would be added up. Choose with '
                f"{argument('cause')} from: {listing(labels, 40)}."
            )
        wanted_labels += spellings
        first_spellings.append(spellings[0])
    return np.asarray(sheet.labels(column).isin(wanted_labels)), "+".join(first_spellings)


def cause_column(sheet: DataSheet, cause: str | None) -> str | None:
    """Return the column that names each row's cause, if there is one.

    A "site" may be that of a plant. So any column but "endpoint" must hold a known cause, or the one that is asked for.
    """
    asked = {key(part) for part in (cause or "").split("+")}
    for column in sheet.cells.columns:
        if key(column) not in ("endpoint", "cause", "site", "cause_of_death"):
            continue
        labels = labels_in(sheet, column)
        if labels and key(column) == "endpoint":
            return str(column)
        if any(known_cause(label) or key(label) in asked for label in labels):
            return str(column)
    return None


def cause_of(sheet: DataSheet, column: str, stated: str | None, given: str | None) -> str | None:
    """Return the cause that the cases in `column` are of: the one `given`, or else what the file says.

    A column such as "lung" names its own cause. For a general one, such as "deaths", the file's cause is `stated`.
    """
    cause_in_file = stated if _is_general_name(sheet, column) else key(column)
    if given and other_cause(cause_in_file, given):
        text = f'"{column}" in {sheet.name} counts {cause_in_file}, and is taken as {given} because that was asked for.'
        sheet.notes.append(warn("endpoint-differs", text, f"To count another column, give {argument('cases')}."))

    cause = given or cause_in_file
    if not cause:
        return None
    plain_name = "+".join(key(part) for part in cause.split("+"))
    if plain_name in ALIASES["cases"]:
        return None
    if plain_name == "nonleuk":
        sheet.notes.append(note("cause-assumed", "All cancers but leukaemia are treated as solid cancer."))
    return CAUSE_NAMES.get(plain_name, plain_name)


def _is_general_name(sheet: DataSheet, column: str) -> bool:
    """Return whether a column of cases has a name that tells no cause, such as "deaths" or "Number of tumours"."""
    if key(column) in ALIASES["cases"]:
        return True
    core = re.sub("^((number|average|mean|annual|of)_)+|_per_year$", "", key(column))
    is_one_word = "_" not in core
    return is_one_word and column == sheet.roles.get("cases")


def codes_for(sheet: DataSheet, column: str) -> str | None:
    """Return the ICD codes that the file states for the cases in this column."""
    codes = sheet.only_label("endpoint_codes")
    if key(column) in ALIASES["cases"]:
        return codes
    return codes_of(codes, column)


def lag_of(sheet: DataSheet) -> float | None:
    """Return the years by which the file says that its doses are lagged."""
    if sheet.only_label("dose_lag") is None:
        return None
    # All rows have the same lag, or a blank.
    return float(np.nanmax(sheet.amounts(sheet.column("dose_lag"), blank=True)))


def is_cumulative(sheet: DataSheet) -> bool:
    """Return whether the file says that its doses build up with time."""
    return sheet.only_label("dose_timing") == "cumulative"


def units_of(sheet: DataSheet) -> dict[str, str]:
    """Return the unit of each column that states one. Those that radepi knows, such as age, have units of its own."""
    units = {}
    for column in sheet.cells.columns:
        unit = _stated_unit(sheet, column)
        if unit and unit.casefold() not in MISSING and key(column) not in ALIASES:
            units[key(column)] = unit.strip("()[] ")

    # The column of units is not kept, and realisations of the dose may yet need it.
    units_of_rows = {label.casefold() for label in sheet.distinct_labels("dose_unit") if dose_unit(label)}
    if units_of_rows - {"gy"}:
        units[OF_DOSES] = ", ".join(sorted(units_of_rows))
    return units


def _stated_unit(sheet: DataSheet, column: str) -> str | None:
    """Return a column's unit from a row of units, from brackets in its header, or from a package's description."""
    unit = sheet.units.get(column)
    in_brackets = re.search(r"(?<=.)[(\[]([^()\[\]]+)[)\]]", column)
    if not unit and in_brackets:
        unit = in_brackets[1]

    described = dose_unit_in_description(sheet.descriptions.get(column, ""))
    if described and described.unit and not dose_unit(unit or ""):
        return usual_spelling(described.text)
    return unit


def column_of_cause(sheet: DataSheet, cause: str | None, usual: str | None) -> str | None:
    """Return the column that counts the cause asked for, in a file known to have one for each: RERF's, or a tabulation.

    `usual` is the default of RERF's layout. In other files a column named for an organ may hold its dose.
    """
    tabulated_causes = "+".join(sheet.distinct_labels("endpoint")).split("+")
    if cause is None or same_cause(usual, cause):
        return None
    has_column_for_each = usual or any(same_cause(name, cause) for name in tabulated_causes)
    if not has_column_for_each:
        return None
    return next((column for column in sheet.cells.columns if same_cause(column, cause)), None)
