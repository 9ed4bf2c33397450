"""The ways in which offices abridge or adorn the labels of their rows."""

import re

import pandas as pd

from radepi._core import note
from radepi._files import key
from radepi.datasets._readers._data_sheet import DataSheet


def split_joined(sheet: DataSheet) -> None:
    r"""Eurostat's first column holds all the dimensions, under a heading such as ``sex,age,geo\TIME_PERIOD``."""
    first = str(sheet.cells.columns[0])
    if not (found := re.fullmatch(r"(\w+(?:,\w+)+)\\\w+", first)):
        return
    names, parts = found[1].split(","), sheet.cells[first].astype(str).str.split(",")
    sheet.refuse(
        (parts.str.len() != len(names)).to_numpy(), first, f"does not have its {len(names)} parts. Correct it."
    )
    own = pd.DataFrame(parts.tolist(), sheet.cells.index, names)
    sheet.cells = pd.concat([own, sheet.cells.drop(columns=first)], axis=1)


def drop_prefixes(sheet: DataSheet) -> None:
    """SDMX's code in ``M:Males``, and the words that open every label, as in "Age at time of death, 1 to 4 years"."""
    is_sdmx = key(sheet.cells.columns[0]) in ("dataflow", "structure")
    pattern = re.compile(r"[A-Z\d_-]+: ?(?=.)" if is_sdmx else r"(?i)age [a-z ]+, ")
    for name, values in sheet.cells.items():
        labels = () if pd.api.types.is_numeric_dtype(values) else values.dropna().unique()
        if len(labels) and all(isinstance(label, str) and pattern.match(label) for label in labels):
            bare = {label: pattern.sub("", label, count=1) for label in labels}
            sheet.cells = sheet.cells.assign(**{str(name): values.map(bare)})


def fill_down(sheet: DataSheet, age: str) -> None:
    """To the left of the ages, a label that heads a block of rows is written once, or in a merged cell."""
    cells = sheet.cells
    for name in cells.columns[: cells.columns.get_loc(age)] if cells[age].notna().all() else ():
        filled = cells[name].notna()
        heads_blocks = filled.iloc[0] and not (filled & filled.shift(-1, fill_value=True)).any()
        if heads_blocks and key(name) not in ("notes", "note"):
            sheet.cells = sheet.cells.assign(**{name: cells[name].ffill()})
            sheet.notes.append(note("reshaped", f'In "{name}" of {sheet.name}, a label holds for the blanks below it.'))
