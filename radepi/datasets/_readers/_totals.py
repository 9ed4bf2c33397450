"""Rows that are totals of other rows: left out, and used as a check of the books."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from radepi._core import Array, warn
from radepi._files import clean, is_all_of, is_number, is_total, parse_bands, parse_number
from radepi.datasets._readers._layouts._bands import sums_among, tables_in
from radepi.datasets._sheets._data_sheet import DataSheet

# A rule of thumb: rows are a total of others if their person-years agree within 2%, which allows for rounding and for
# a few suppressed cells.
_SAME_PERSON_YEARS = 0.02
_MOST_LABELS = 10_000  # a column with more distinct texts holds ids or measurements, and is not searched


def find_totals(sheet: DataSheet, cases: Array, years: Array, never_labels: Collection[str]) -> Array:
    """Return a mask of the rows that are totals of others.

    A word such as "total" may be an ordinary label, so the person-years must bear it out. But in the columns
    `never_labels`, such as age and sex, it can be nothing else, and person-years that differ are an error.
    """
    marked_rows = _rows_marked_as_totals(sheet)
    mark_count = np.sum(list(marked_rows.values()), axis=0)  # in how many columns each row is marked
    is_part = mark_count == 0
    is_a_total = np.zeros(len(cases), bool)

    for column, is_marked in marked_rows.items():
        # The rows that are totals over this column alone hold each of the parts once.
        is_margin = is_marked & (mark_count == 1)
        if not is_margin.any():
            is_margin = is_marked  # a grand total alone
        word = clean(sheet.cells[column].iloc[int(is_marked.argmax())])
        years_in_total = np.nansum(years[is_margin])
        years_in_parts = np.nansum(years[is_part])

        if np.isclose(years_in_total, years_in_parts, rtol=_SAME_PERSON_YEARS):
            is_a_total |= is_marked
            total = f'"{word}" in "{column}"'
            _compare(sheet, total, "cases", np.nansum(cases[is_margin]), np.nansum(cases[is_part]), rounding=0)
            _compare(sheet, total, "person-years", years_in_total, years_in_parts, rounding=len(years) / 2)
        elif column in never_labels or is_all_of(word):
            problem = (
                f"marks a total, whose cases would count twice, but such rows hold {years_in_total:,.1f} person-years "
                f"and the others {years_in_parts:,.1f}. Keep the totals or their parts."
            )
            sheet.refuse(is_marked, column, problem)
        else:
            text = f'{is_marked.sum()} rows have "{word}" in "{column}".'
            sheet.notes.append(warn("totals-doubtful", text, "If they are totals, remove them."))
    return is_a_total


def _rows_marked_as_totals(sheet: DataSheet) -> dict[str, Array]:
    """Return, for each column that has a label such as "All races" beside others, a mask of the rows with it."""
    marked_rows = {}
    for column in sheet.cells.columns:
        if pd.api.types.is_numeric_dtype(sheet.cells[column]):
            continue
        text_of_row, texts = sheet.distinct(column)
        # The texts always end in a blank, so a total beside one other label makes three.
        if not 2 < len(texts) < _MOST_LABELS:
            continue
        is_marked = np.array([is_total(text) for text in texts])[text_of_row]
        if is_marked.any() and not is_marked.all():
            marked_rows[column] = is_marked
    return marked_rows


def summed_periods(sheet: DataSheet, column: str, years: Array, measured: Collection[str]) -> Array:
    """Return the rows of a period, such as 2010-2014, whose parts have rows of their own that are alike in all else."""
    text_of_row, texts = sheet.distinct(column)
    periods = parse_bands(texts)
    low, high = np.array([period or (np.nan, np.nan) for period in periods])[text_of_row].T

    # Rows are alike if their labels are. Means, such as of age or dose, differ between a period and its parts.
    labels = [name for name in sheet.cells.columns if name not in (column, *measured) and _holds_labels(sheet, name)]
    group = tables_in(sheet.cells, labels)

    def years_in_group(rows: Array) -> Array:
        return np.bincount(group, np.nan_to_num(years) * rows)[group]

    is_summed = np.zeros(len(text_of_row), bool)
    long_periods = sums_among({period for period in periods if period})
    # The shortest go first, so that a period that is a sum itself does not count among the parts of a longer one.
    for start, end in sorted(long_periods, key=lambda period: period[1] - period[0]):
        is_whole = (low == start) & (high == end)
        is_part = (start <= low) & (high <= end) & ~is_whole & ~is_summed
        years_in_parts = years_in_group(is_part)
        is_repeated = is_whole & (years_in_parts > 0)
        adds_up = np.isclose(years_in_group(is_whole), years_in_parts, rtol=_SAME_PERSON_YEARS)
        problem = "is a period whose years have rows of their own, so its cases would count twice. Keep one of the two."
        sheet.refuse(is_repeated & ~adds_up, column, problem)
        is_summed |= is_repeated
    return is_summed


def _holds_labels(sheet: DataSheet, column: str) -> bool:
    """Return whether a column holds text, or whole numbers that repeat as the codes of categories do."""
    values = sheet.cells[column]
    if not pd.api.types.is_numeric_dtype(values):
        return True
    are_whole = (values.dropna() % 1 == 0).all()
    return bool(are_whole and values.nunique() < len(values) / 2)


def check_closing_total(sheet: DataSheet, column: str, values: Array, *, whole: bool) -> None:
    """Warn if a column's values do not sum to the total in the file's last row. `whole` values are not rounded."""
    text = sheet.total.get(column, "")
    if not is_number(text):
        return
    summed = np.nansum(values)

    # One cell cannot show whether 1,234 has a decimal comma, so the reading nearer to the sum is taken.
    readings = [parse_number(text, mark) for mark in ".,"]
    readings = [reading for reading in readings if not np.isnan(reading)]
    stated = min(readings, key=lambda reading: abs(reading - summed))
    rounding = 0 if whole else len(values) / 2
    _compare(sheet, "The closing total", f'in "{column}"', stated, summed, rounding)


def _compare(sheet: DataSheet, total: str, what: str, stated: float, summed: float, rounding: float) -> None:
    """Warn if a stated total differs from the sum of its parts by more than their `rounding`, half a unit a row."""
    # Rounding errors mostly cancel, so as a rule of thumb they excuse no more than 0.1% of the total and half a unit.
    allowed = min(rounding, 0.001 * stated + 0.5) + 1e-6
    if abs(stated - summed) > allowed:
        text = f"{total} of {sheet.name} has {stated:,.10g} {what}, but the rows that are used sum to {summed:,.10g}."
        sheet.notes.append(warn("totals-differ", text, "Are some missing or suppressed?"))
