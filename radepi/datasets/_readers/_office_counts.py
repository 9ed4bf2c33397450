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

_MOST_LABELS = 500  # a rule of thumb: a column with more distinct texts holds no categories


def counts_sheet(office: OfficeTable, measure: str | None) -> DataSheet:
    """Return an office's table as a tidy sheet, with the usual names for its columns."""
    if not {"cases", "person_years"} <= set(office.frame):
        raise InputError(f"{office.layout.name}: a table needs both cases and their population, each in a block.")
    rows, stated_measure = measure_rows(office, office.frame, measure if "measure" in office.frame else None)

    label_columns = [name for name in ("sex", "site", *office.groups) if name in rows]
    cells = rows[label_columns].replace("", None)
    if "sex" in cells and (cells["sex"] == "both").all():
        cells = cells.drop(columns="sex")

    cells["age"] = _band_labels(rows["age_from"], rows["age_to"], are_periods=False)
    if "year_from" in rows:
        cells["year"] = _band_labels(rows["year_from"], rows["year_to"], are_periods=True)
    cells = cells.assign(cases=rows["cases"].to_numpy(), person_years=rows["person_years"].to_numpy())
    if stated_measure:
        cells = cells.assign(measure=stated_measure)
    return DataSheet(office.source, cells, notes=list(office.notes), decimal=None, row_word=office.row_word)


def _band_labels(low: pd.Series, high: pd.Series, *, are_periods: bool) -> np.ndarray:
    """Return bands as a table writes them. Means stay numbers, and so do single calendar years."""
    are_means = ((high == low) | low.isna()).all()
    are_single_years = are_periods and (high == low + 1).all()
    if are_means or are_single_years:
        return np.asarray(low)
    return np.array([None if np.isnan(start) else f"[{start:g},{end:g})" for start, end in zip(low, high, strict=True)])


def check_people_once(sheet: DataSheet, size: str, known: Collection[str | None], *, of_an_office: bool) -> None:
    """Refuse, or warn of, rows that repeat one population under several labels, as they cannot be added.

    `size` is the column of people or person-years, and `known` are the columns of sex, ages, year and dose.
    """
    known_columns = [name for name in known if name]
    remedy = f"Keep the rows of one with {argument('rows', of='File')}."
    for column in sheet.cells.columns:
        if column in (*known_columns, size):
            continue
        labels = _categories(sheet.cells[column], may_be_codes=of_an_office and column == "site")
        if not labels:
            continue

        words = set(map(key, labels))
        if words >= set(MEASURES) or words >= {"cases", "deaths"}:
            raise InputError(f'{sheet.source}: "{column}" holds {listing(labels)}, which cannot be added. {remedy}')
        if of_an_office and known_columns:
            labels_per_population = sheet.cells.groupby([*known_columns, size])[column].nunique()
            if (labels_per_population > 1).all():
                text = f'{sheet.name} repeats its population for each "{column}", so a sum counts people twice.'
                sheet.notes.append(warn("totals-doubtful", text, remedy))


def _categories(values: pd.Series, *, may_be_codes: bool) -> list[str]:
    """Return the labels of a column of text that parts the rows into categories, and none for any other column."""
    if pd.api.types.is_numeric_dtype(values):
        return []
    labels = [str(label) for label in values.dropna().unique()]
    if not 1 < len(labels) < _MOST_LABELS:
        return []
    if not may_be_codes and any(map(is_number, labels)):
        return []
    return labels
