"""Files that count both cases and deaths, or the same people more than once."""

from collections.abc import Collection

import pandas as pd

from radepi._core import InputError, argument, listing, note, warn
from radepi._files import is_number, key
from radepi.datasets._readers._data_sheet import DataSheet
from radepi.datasets._readers._offices._roles import counted_measure, quantity_role
from radepi.models import MEASURES


def choose_counts(sheet: DataSheet, measure: str | None) -> None:
    """Where one column is of new cases and another of deaths, the measure says which is meant."""
    if sheet.find("endpoint"):  # radepi's own table, whose other columns are causes
        return
    rivals: dict[str | None, list[str]] = {}
    for name in sheet.cells.columns:
        if quantity_role(name) == "cases" and not name.startswith("own "):  # which was set aside by option
            rivals.setdefault(counted_measure(name), []).append(name)
    if any(len(rivals.get(each, ())) != 1 for each in MEASURES):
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
