"""An office's cases and population, as the sheet of a person-year table."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd

from radepi._core import InputError, argument, listing, warn
from radepi._files import is_number, key
from radepi.datasets._readers._layouts._carry_out import OfficeTable
from radepi.datasets._readers._rates._whose import measure_rows
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.models import MEASURES


def _labels(low: pd.Series, high: pd.Series, *, years: bool) -> np.ndarray:
    """Write bands as a table has them. Means stay numbers, and so do single years."""
    if ((high == low) | low.isna()).all() or (years and (high == low + 1).all()):
        return np.asarray(low)
    return np.array([None if np.isnan(start) else f"[{start:g},{end:g})" for start, end in zip(low, high, strict=True)])


def counts_sheet(office: OfficeTable, measure: str | None) -> DataSheet:
    if not {"cases", "person_years"} <= set(office.frame):
        raise InputError(f"{office.layout.name}: a table needs both cases and their population, each in a block.")
    rows, own_measure = measure_rows(office, office.frame, measure if "measure" in office.frame else None)
    cells = rows[[name for name in ("sex", "site", *office.groups) if name in rows]].replace("", None)
    if "sex" in cells and (cells["sex"] == "both").all():
        cells = cells.drop(columns="sex")
    for name in ("age", "year") if "year_from" in rows else ("age",):
        cells[name] = _labels(rows[f"{name}_from"], rows[f"{name}_to"], years=name == "year")
    cells = cells.assign(cases=rows["cases"].to_numpy(), person_years=rows["person_years"].to_numpy())
    cells = cells.assign(measure=own_measure) if own_measure else cells
    return DataSheet(office.source, cells, notes=list(office.notes), decimal=None, row_word=office.row_word)


def check_people_once(sheet: DataSheet, size: str, known: Collection[str | None], *, of_an_office: bool) -> None:
    """Rows that repeat one population under several labels are of the same people, and cannot be added."""
    keys = [name for name in known if name]
    for name in sheet.cells.columns:
        if name in (*keys, size) or pd.api.types.is_numeric_dtype(sheet.cells[name]):
            continue
        labels = [str(each) for each in sheet.cells[name].dropna().unique()]
        is_of_sites = of_an_office and name == "site"
        if not 1 < len(labels) < 500 or (any(map(is_number, labels)) and not is_of_sites):
            continue
        remedy, words = f"Keep the rows of one with {argument('rows', of='File')}.", set(map(key, labels))
        if words >= set(MEASURES) or words >= {"cases", "deaths"}:
            raise InputError(f'{sheet.source}: "{name}" holds {listing(labels)}, which cannot be added. {remedy}')
        if of_an_office and keys and (sheet.cells.groupby([*keys, size])[name].nunique() > 1).all():
            text = f'{sheet.name} repeats its population for each "{name}", so a sum counts people twice.'
            sheet.notes.append(warn("totals-doubtful", text, remedy))
