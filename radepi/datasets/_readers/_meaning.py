"""What a table's columns say of its endpoint and its doses, as radepi writes them or as a user might."""

import re

import numpy as np

from radepi._core import Array, InputError, argument, choose, listing, note, warn
from radepi._files import MISSING, key
from radepi.datasets._sheets._data_sheet import DataSheet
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
MEANING = ("endpoint", "endpoint_codes", "measure", "dose_unit", "dose_quantity", "dose_lag", "dose_timing")


def measure_of(sheet: DataSheet, given: str | None) -> str | None:
    stated = {label.casefold() for label in sheet.distinct_labels("measure")} & set(MEASURES)
    if len(stated) > 1:
        sheet.refuse_several("measure", "which cannot stand in one table. Keep the rows of one.")
    if given is not None and stated - {choose("measure", given, MEASURES)}:
        raise InputError(f"{sheet.source} says that it is of {stated.pop()}. Drop {argument('measure')}.")
    return given or next(iter(stated), None)


def endpoint_rows(sheet: DataSheet, cause: str | None) -> tuple[Array | None, str | None]:
    """In a long table, whose person-years stand once for each cause: the rows of the one wanted, and its label."""
    if not (column := cause_column(sheet, cause)):
        return None, None
    labels = sheet.labels(column).remove_unused_categories()
    names = [str(label) for label in labels.categories]
    if len(set(map(usual_name, names))) == 1:
        return None, names[0]
    parts = [cause] if any(same_cause(name, cause) for name in names) else (cause or "").split("+")
    wanted = [[name for name in names if same_cause(name, part)] for part in parts]
    if not all(wanted):
        raise InputError(
            f'{sheet.source}: "{column}" holds several causes, whose person-years would be added up. Choose with '
            f"{argument('cause')} from: {listing(names, 40)}."
        )
    return np.asarray(labels.isin([name for own in wanted for name in own])), "+".join(own[0] for own in wanted)


def cause_column(sheet: DataSheet, cause: str | None) -> str | None:
    """A site may be that of a plant, unless it names a known cause or the one that is asked for."""
    asked = {key(part) for part in (cause or "").split("+")}
    for column in sheet.cells.columns:
        if key(column) in ("endpoint", "cause", "site", "cause_of_death"):
            names = [str(label) for label in sheet.labels(column).remove_unused_categories().categories]
            if names and (key(column) == "endpoint" or any(known_cause(name) or key(name) in asked for name in names)):
                return str(column)
    return None


def cause_of(sheet: DataSheet, column: str, stated: str | None, given: str | None) -> str | None:
    """`column` is that of the cases, and `stated` what the file says of its general column of cases."""
    offices_word = column == sheet.roles.get("cases") and "_" not in re.sub(
        "^((number|average|mean|annual|of)_)+|_per_year$", "", key(column)
    )
    own = stated if offices_word or key(column) in ALIASES["cases"] else key(column)
    if given and other_cause(own, given):
        text = f'"{column}" in {sheet.name} counts {own}, and is taken as {given} because that was asked for.'
        sheet.notes.append(warn("endpoint-differs", text, f"To count another column, give {argument('cases')}."))
    name = given or own
    plain = "+".join(key(part) for part in name.split("+")) if name else None
    if plain == "nonleuk":
        sheet.notes.append(note("cause-assumed", "All cancers but leukaemia are treated as solid cancer."))
    return None if plain is None or plain in ALIASES["cases"] else CAUSE_NAMES.get(plain, plain)


def codes_for(sheet: DataSheet, column: str) -> str | None:
    codes = sheet.only_label("endpoint_codes")
    return codes if key(column) in ALIASES["cases"] else codes_of(codes, column)


def lag_of(sheet: DataSheet) -> float | None:
    text = sheet.only_label("dose_lag")
    return None if text is None else float(np.nanmax(sheet.amounts(sheet.column("dose_lag"), blank=True)))


def is_cumulative(sheet: DataSheet) -> bool:
    return sheet.only_label("dose_timing") == "cumulative"


def units_of(sheet: DataSheet) -> dict[str, str]:
    """From brackets in the header, or a row of units. The quantities that radepi knows have units of its own."""
    found = {}
    for column in sheet.cells.columns:
        bracketed = re.search(r"(?<=.)[(\[]([^()\[\]]+)[)\]]", column)
        unit = sheet.units.get(column) or (bracketed and bracketed[1])
        described = dose_unit_in_description(sheet.descriptions.get(column, ""))
        if described and described.unit and not dose_unit(unit or ""):
            unit = usual_spelling(described.text)
        if unit and unit.casefold() not in MISSING and key(column) not in ALIASES:
            found[key(column)] = unit.strip("()[] ")
    # The column of units is not kept, and realisations of the dose may yet need it.
    if (by_row := {label.casefold() for label in sheet.distinct_labels("dose_unit") if dose_unit(label)}) - {"gy"}:
        found[OF_DOSES] = ", ".join(sorted(map(str, by_row)))
    return found


def column_of_cause(sheet: DataSheet, cause: str | None, usual: str | None) -> str | None:
    """The column that counts the cause asked for, in a file known to have one for each: RERF's, or a tabulation.

    `usual` is the default of RERF's layout. In other files a column named for an organ may hold its dose.
    """
    stated = "+".join(sheet.distinct_labels("endpoint")).split("+")
    if cause is None or same_cause(usual, cause) or not (usual or any(same_cause(each, cause) for each in stated)):
        return None
    return next((name for name in sheet.cells.columns if same_cause(name, cause)), None)
