"""The columns that a user renames, and the rows that they keep."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from radepi._core import InputError, argument, listing, note
from radepi._files._file import File
from radepi._files._labels import key
from radepi._files._sheet import Sheet


def rename(sheet: Sheet, names: dict[str, str]) -> None:
    """Rename columns, from old names to new. What the old header said of a column's unit stays with it."""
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


def _rivals_renamed(sheet: Sheet, names: Mapping[str, str]) -> dict[str, str]:
    """Return other names for the columns that could be taken for those that get the new `names`."""
    rivals = set()
    for name in names.values():
        rivals.add(key(name))
        rivals.update(sheet.USUAL_NAMES.get(key(name), ()))
    return {column: f"own {column}" for column in sheet.cells.columns if key(column) in rivals and column not in names}


def choose_columns(sheet: Sheet, columns: Mapping[str, str]) -> None:
    """Give columns the user's names. `columns` has the file's name for each."""
    names = {sheet.column(name, column): name for name, column in columns.items()}
    chosen_roles = set(map(key, columns))
    sheet.roles = {
        role: column for role, column in sheet.roles.items() if column not in names and role not in chosen_roles
    }
    if len(names) < len(columns):
        raise InputError(f"{sheet.source}: one column is given two names. Give it one.")
    aside = _rivals_renamed(sheet, names)
    rename(sheet, names | aside)
    if names:
        pairs = listing(f'"{column}" as {name}' for column, name in names.items())
        sheet.notes.append(
            note("columns-recognised", f"By {argument('columns', flag='column')}, {sheet.name} has {pairs}.")
        )


def keep_rows(sheet: Sheet, file: File) -> None:
    """Keep only the rows that have the labels which the `file` asks for."""
    for name, label in (file.rows or {}).items():
        column = sheet.find(key(name)) or sheet.column(name, name)
        codes, texts = sheet.distinct(column)
        kept = np.array([text.casefold() == label.casefold() for text in texts])[codes]
        if not kept.any():
            raise InputError(f'{sheet.source}: "{column}" is never "{label}". Choose from: {listing(texts[:-1], 40)}.')
        text = f'the {kept.sum():,} of {len(kept):,} rows of {sheet.name} where "{column}" is "{label}"'
        sheet.notes.append(note("left-out", f"Kept: {text}.", f"That is what {argument('rows')} asks."))
        sheet.cells = sheet.cells[kept]
        sheet.total = {}  # it was that of all the rows
        sheet.selection += (f"{column} is {label}",)
