"""Files that count both cases and deaths, or the same people more than once."""

from collections.abc import Collection

import pandas as pd

from radepi._core import InputError, argument, listing, note, warn
from radepi._files import is_number, key
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.datasets._readers._offices._roles import counted_measure, quantity_role
from radepi.models import MEASURES


def _counts(sheet: DataSheet) -> dict[str | None, list[str]]:
    found: dict[str | None, list[str]] = {}
    for name in () if sheet.find("endpoint") else sheet.cells.columns:  # the columns of radepi's own are causes
        if quantity_role(name) == "cases" and not name.startswith("own "):  # which was set aside by option
            found.setdefault(counted_measure(name), []).append(name)
    return found


def _one_of_each(counts: dict[str | None, list[str]]) -> bool:
    return all(len(counts.get(each, ())) == 1 for each in MEASURES)


def counts_both(sheet: DataSheet) -> bool:
    return _one_of_each(_counts(sheet))


def _question_incidence(sheet: DataSheet, counts: dict[str | None, list[str]]) -> None:
    names = (key(name) for name in sheet.cells.columns if key(name) in ("measure", "measure_name"))
    labels = [label for name in names for label in sheet.distinct_labels(name)]
    said = [each for each in (*counts.get("mortality", ()), *labels) if counted_measure(each) == "mortality"]
    if said and "incidence" not in (*counts, *map(counted_measure, labels)):
        text = f'{sheet.name} has "{said[0]}", which is taken as incidence because that was asked for.'
        sheet.notes.append(warn("endpoint-differs", text))


def choose_counts(sheet: DataSheet, measure: str | None) -> None:
    """Where one column is of new cases and another of deaths, the measure says which is meant."""
    rivals = _counts(sheet)
    if not _one_of_each(rivals):
        if measure == "incidence":
            _question_incidence(sheet, rivals)
        return
    both = listing(f'"{rivals[each][0]}"' for each in MEASURES)
    if measure in MEASURES:
        sheet.roles["cases"] = rivals[measure][0]
        sheet.notes.append(
            note("columns-recognised", f'Of {both} in {sheet.name}, "{rivals[measure][0]}" is {measure}.')
        )
    elif chosen := sheet.find("cases"):
        text = f'Of {both} in {sheet.name}, "{chosen}" is counted.'
        sheet.notes.append(
            warn(
                "endpoint-chosen",
                f"{text} Name the other as cases with {argument('columns', of='File', flag='column')}.",
            )
        )


def check_people_once(sheet: DataSheet, size: str, known: Collection[str | None]) -> None:
    """Rows that repeat one population under several labels are of the same people, and cannot be added."""
    keys = [name for name in known if name]
    for name in sheet.cells.columns:
        if name in (*keys, size) or pd.api.types.is_numeric_dtype(sheet.cells[name]):
            continue
        labels = [str(each) for each in sheet.cells[name].dropna().unique()]
        if not 1 < len(labels) < 500 or any(map(is_number, labels)):
            continue
        remedy, words = f"Keep the rows of one with {argument('rows', of='File')}.", set(map(key, labels))
        if words >= set(MEASURES) or words >= {"cases", "deaths"}:
            raise InputError(f'{sheet.source}: "{name}" holds {listing(labels)}, which cannot be added. {remedy}')
        if sheet.PUBLISHED and keys and (sheet.cells.groupby([*keys, size])[name].nunique() > 1).all():
            text = f'{sheet.name} repeats its population for each "{name}", so a sum counts people twice.'
            sheet.notes.append(warn("totals-doubtful", f"{text} {remedy}"))
