"""Rows that are totals of other rows: left out, and used as a check of the books."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from radepi._core import Array, warn
from radepi._files import clean, is_all_of, is_number, is_total, parse_bands, parse_number
from radepi.datasets._readers._layouts._bands import sums_among, tables_in
from radepi.datasets._sheets._data_sheet import DataSheet


def _marks(sheet: DataSheet) -> dict[str, Array]:
    """For each column that has a label such as "All races" beside others, the rows with it."""
    marks = {}
    for column in sheet.cells.columns:
        if not pd.api.types.is_numeric_dtype(sheet.cells[column]):
            codes, texts = sheet.distinct(column)
            if (
                2 < len(texts) < 10_000
                and (rows := np.array([is_total(text) for text in texts])[codes]).any()
                and not rows.all()
            ):
                marks[column] = rows
    return marks


def find_totals(sheet: DataSheet, cases: Array, years: Array, never_labels: Collection[str]) -> Array:
    """The rows of totals. In the columns `never_labels`, such as age and sex, "total" can be nothing else."""
    marks, totals = _marks(sheet), np.zeros(len(cases), bool)
    count = np.sum(list(marks.values()), axis=0)
    for column, rows in marks.items():
        own, parts = rows & (count == 1), count == 0
        own = own if own.any() else rows  # a grand total alone
        word = clean(sheet.cells[column].iloc[int(rows.argmax())])
        in_total, in_parts = np.nansum(years[own]), np.nansum(years[parts])
        if np.isclose(in_total, in_parts, rtol=0.02):
            totals |= rows
            _check(sheet, f'"{word}" in "{column}"', "cases", np.nansum(cases[own]), np.nansum(cases[parts]), 0)
            _check(sheet, f'"{word}" in "{column}"', "person-years", in_total, in_parts, len(years) / 2)
        elif column in never_labels or is_all_of(word):
            problem = (
                f"marks a total, whose cases would count twice, but such rows hold {in_total:,.1f} person-years and "
            )
            sheet.refuse(rows, column, f"{problem}the others {in_parts:,.1f}. Keep the totals or their parts.")
        else:
            text = f'{rows.sum()} rows have "{word}" in "{column}".'
            sheet.notes.append(warn("totals-doubtful", text, "If they are totals, remove them."))
    return totals


def summed_periods(sheet: DataSheet, column: str, years: Array, measured: Collection[str]) -> Array:
    """Return the rows of a period, such as 2010-2014, whose parts have rows of their own that are alike in all else."""
    codes, texts = sheet.distinct(column)
    bands, is_summed = parse_bands(texts), np.zeros(len(codes), bool)
    low, high = np.array([band or (np.nan, np.nan) for band in bands])[codes].T
    # Means, such as of age or dose, differ between a period and its parts.
    labels = [name for name in sheet.cells.columns if name not in (column, *measured) and _holds_labels(sheet, name)]
    tables = tables_in(sheet.cells, labels)
    for start, end in sorted(sums_among(set(filter(None, bands))), key=lambda band: band[1] - band[0]):
        is_whole = (low == start) & (high == end)
        is_part = (start <= low) & (high <= end) & ~is_whole & ~is_summed
        in_parts = np.bincount(tables, np.nan_to_num(years) * is_part)[tables]
        is_repeated = is_whole & (in_parts > 0)
        in_whole = np.bincount(tables, np.nan_to_num(years) * is_whole)[tables]
        problem = "is a period whose years have rows of their own, so its cases would count twice. Keep one of the two."
        sheet.refuse(is_repeated & ~np.isclose(in_whole, in_parts, rtol=0.02), column, problem)
        is_summed |= is_repeated
    return is_summed


def _holds_labels(sheet: DataSheet, column: str) -> bool:
    values = sheet.cells[column]
    return not pd.api.types.is_numeric_dtype(values) or bool(
        (values.dropna() % 1 == 0).all() and values.nunique() < len(values) / 2
    )


def check_closing_total(sheet: DataSheet, column: str, values: Array, *, whole: bool) -> None:
    if is_number(text := sheet.total.get(column, "")):
        stated = [parse_number(text, mark) for mark in ".,"]
        nearest = min((each for each in stated if not np.isnan(each)), key=lambda each: abs(each - np.nansum(values)))
        _check(
            sheet, "The closing total", f'in "{column}"', nearest, np.nansum(values), 0 if whole else len(values) / 2
        )


def _check(sheet: DataSheet, total: str, what: str, stated: float, summed: float, rounding: float) -> None:
    if abs(stated - summed) > min(rounding, 0.001 * stated + 0.5) + 1e-6:
        text = f"{total} of {sheet.name} has {stated:,.10g} {what}, but the rows that are used sum to {summed:,.10g}."
        sheet.notes.append(warn("totals-differ", text, "Are some missing or suppressed?"))
