"""The columns that a user renames, and the rows that they keep."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from radepi._core import InputError, argument, listing, note
from radepi._files._file import File
from radepi._files._labels import key
from radepi._files._sheet import Sheet


def rename(sheet: Sheet, names: dict[str, str]) -> None:
    """From old names to new. What the old header said of a column's unit stays with it."""
    sheet.units |= {old: sheet.unit_text(old) for old in names}
    sheet.cells = sheet.cells.rename(columns=names)
    mappings: list[dict[str, Any]] = [
        sheet.units,
        sheet.headings,
        sheet.codes,
        sheet.labelled,
        sheet.descriptions,
        sheet.total,
        sheet.value_labels,
        sheet.orders,
        sheet.problems,
    ]
    for mapping in mappings:
        mapping.update({names[old]: mapping.pop(old) for old in list(mapping) if old in names})


def choose_columns(sheet: Sheet, columns: Mapping[str, str]) -> None:
    names = {sheet.column(name, column): name for name, column in columns.items()}
    sheet.roles = {role: own for role, own in sheet.roles.items() if own not in names and role not in map(key, columns)}
    if len(names) < len(columns):
        raise InputError(f"{sheet.source}: one column is given two names. Give it one.")
    rivals = {each for name in names.values() for each in (key(name), *sheet.USUAL_NAMES.get(key(name), ()))}
    aside = {column: f"own {column}" for column in sheet.cells.columns if key(column) in rivals and column not in names}
    rename(sheet, names | aside)
    if names:
        pairs = listing(f'"{column}" as {name}' for column, name in names.items())
        sheet.notes.append(
            note("columns-recognised", f"By {argument('columns', flag='column')}, {sheet.name} has {pairs}.")
        )


def keep_rows(sheet: Sheet, file: File) -> None:
    for name, label in (file.rows or {}).items():
        codes, texts = sheet.distinct(column := sheet.find(key(name)) or sheet.column(name, name))
        if not (kept := np.array([text.casefold() == label.casefold() for text in texts])[codes]).any():
            raise InputError(f'{sheet.source}: "{column}" is never "{label}". Choose from: {listing(texts[:-1], 40)}.')
        text = f'the {kept.sum():,} of {len(kept):,} rows of {sheet.name} where "{column}" is "{label}"'
        sheet.notes.append(note("left-out", f"Kept: {text}.", f"That is what {argument('rows')} asks."))
        sheet.cells, sheet.total = sheet.cells[kept], {}
        sheet.selection += (f"{column} is {label}",)
