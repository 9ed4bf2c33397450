"""The rows of a table that are not to be counted: other causes, totals and unknown ages."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, band_label, listing, note, warn, with_code
from radepi._files import key
from radepi.datasets._groups import is_grouping
from radepi.datasets._readers._meaning import cause_column, endpoint_rows
from radepi.datasets._readers._totals import check_closing_total, find_totals, summed_periods
from radepi.datasets._rows import LeftOut
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.models import usual_name


def case_counts(sheet: DataSheet, column: str, *, of_an_office: bool) -> Array:
    """Return the cases of each row.

    A cohort's are whole numbers. An office's need not be: it may share out its cases of unknown age, or estimate them.
    """
    if not of_an_office:
        return sheet.counts(column, blank=True)

    cases = sheet.amounts(column, blank=True)
    is_fractional = np.abs(cases - np.round(cases)) > 1e-6  # by more than the rounding of a float
    if not is_fractional.any():
        return np.round(cases)
    text = (
        f"Some cases in {sheet.name} are not whole numbers. Any interval takes them as counted, and not as estimated."
    )
    if not with_code(sheet.notes, "fractional-cases"):
        sheet.notes.append(warn("fractional-cases", text))
    return cases


@dataclass
class _Books:
    """The _Books take rows out of a sheet, and keep in `left_out` how many cases and person-years went, and why."""

    sheet: DataSheet
    cases_column: str
    years_column: str
    of_an_office: bool
    left_out: list[LeftOut] = field(default_factory=list)

    def counts(self) -> tuple[Array, Array]:
        """Return the cases and the person-years of the rows that are still in the sheet."""
        cases = case_counts(self.sheet, self.cases_column, of_an_office=self.of_an_office)
        return cases, self.sheet.sizes(self.years_column, blank=True)

    def drop(self, rows: Array, reason: str) -> None:
        """Take the rows of a mask out of the sheet, and count them."""
        if not rows.any():
            return
        cases, years = self.counts()
        entry = LeftOut(reason, int(rows.sum()), float(np.nansum(cases[rows])), float(np.nansum(years[rows])))
        self.left_out.append(entry)
        self.sheet.notes.append(note("left-out", str(entry)))
        self.sheet.cells = self.sheet.cells[~rows]


def leave_out_rows(
    sheet: DataSheet,
    cases_column: str,
    years_column: str,
    by_name: Mapping[str, str | None],
    cause: str | None,
    *,
    of_an_office: bool,
) -> tuple[str | None, list[LeftOut]]:
    """Take out the rows of other causes, of totals and of unknown age.

    Return the cause that the file states for the rows that stay, and the account of what was taken out. `by_name`
    gives, for each role such as age or sex, the column that the user named, or None.
    """
    books = _Books(sheet, cases_column, years_column, of_an_office)

    is_wanted, stated_cause = endpoint_rows(sheet, cause)
    if is_wanted is not None:
        causes_column = str(cause_column(sheet, cause))
        books.drop(~is_wanted, f"other causes than {stated_cause}")
        if len({usual_name(str(label)) for label in sheet.labels(causes_column)}) > 1:
            _add_causes(books, causes_column, by_name)

    _drop_totals(books, by_name)
    # A closing total is that of all causes, so it says nothing of one that was chosen.
    if sheet.total and is_wanted is None:
        cases, years = books.counts()
        check_closing_total(sheet, cases_column, cases, whole=True)
        check_closing_total(sheet, years_column, years, whole=False)

    age_column = None if sheet.find("age_from") else sheet.find("age", by_name["age"])
    if age_column and of_an_office:
        _drop_ages_without_population(books, age_column)
    elif age_column:
        with suppress(InputError):  # a column of age that cannot be read is an error only where it is needed
            _read_age_groups(books, age_column)
    return stated_cause, books.left_out


def _columns_with_roles(sheet: DataSheet, by_name: Mapping[str, str | None]) -> list[str]:
    """Return those columns of sex, ages, year and dose that the sheet has."""
    columns = [sheet.find(role, name) for role, name in by_name.items()]
    return [column for column in columns if column]


def _drop_totals(books: _Books, by_name: Mapping[str, str | None]) -> None:
    """Drop the rows that are sums of others: those with a label such as "All ages", and periods beside their years."""
    sheet = books.sheet
    has_labels = not all(map(pd.api.types.is_numeric_dtype, sheet.cells.dtypes))
    if sheet.total or has_labels:
        never_labels = _columns_with_roles(sheet, by_name)
        cases, years = books.counts()
        books.drop(find_totals(sheet, cases, years, never_labels), "totals of other rows")

    if books.of_an_office:  # its layout has dealt with the periods
        return
    period_column = sheet.find("year")
    if period_column and sheet.holds_bands(period_column):
        _, years = books.counts()
        is_summed = summed_periods(sheet, period_column, years, [books.cases_column, books.years_column])
        books.drop(is_summed, "periods that other rows hold too")


def _read_age_groups(books: _Books, column: str) -> None:
    """If the column holds IARC's numbers of age groups, write them as bands and drop the rows of unknown age."""
    starts = books.sheet.age_groups(column, books.years_column)
    if starts is None:
        return
    ends = np.where(starts == 85, np.inf, starts + 5)  # the last group is 85 and over
    labels = [None if np.isnan(start) else band_label(start, end) for start, end in zip(starts, ends, strict=True)]
    books.sheet.cells = books.sheet.cells.assign(**{column: labels})
    books.drop(np.isnan(starts), "age unknown")


def _drop_ages_without_population(books: _Books, column: str) -> None:
    """Drop the ages at which no row has a population, unless that is so at every age."""
    sheet = books.sheet
    _, years = books.counts()
    age_of_row, _ = sheet.distinct(column)
    lacks_population = pd.Series(np.isnan(years)).groupby(age_of_row).transform("all").to_numpy()
    if lacks_population.any() and not lacks_population.all():
        ages = listing(sheet.cells[column][lacks_population].unique())
        text = f"{sheet.name} has no population at {ages}; those ages are left out."
        sheet.notes.append(warn("truncated-rates", text))
        books.drop(lacks_population, "no population at that age")


def _add_causes(books: _Books, causes_column: str, by_name: Mapping[str, str | None]) -> None:
    """Merge the rows of several causes into one for each cell. They share person-years, so only cases are added."""
    sheet = books.sheet
    cell_columns = _columns_with_roles(sheet, by_name)
    cell_columns += [name for name in sheet.cells.columns if is_grouping(name) or key(name).endswith("_from")]
    cell_columns.append(books.years_column)

    rows = sheet.cells.assign(**{books.cases_column: sheet.numbers(books.cases_column, blank=True)})
    cells = rows.groupby(list(dict.fromkeys(cell_columns)), dropna=False)
    cause_count = rows[causes_column].nunique()
    lacks_a_cause = cells[causes_column].transform("nunique") != cause_count
    has_other_size = cells[causes_column].transform("size") != cause_count
    problem = "does not stand once for each of the causes. Choose one cause."
    sheet.refuse((lacks_a_cause | has_other_size).to_numpy(), books.years_column, problem)

    # A blank for one cause leaves the sum unknown.
    summed_cases = cells[books.cases_column].transform(lambda cases: cases.sum(skipna=False))
    is_first_cause = (rows[causes_column] == rows[causes_column].iloc[0]).to_numpy()
    rows = rows.assign(**{books.cases_column: summed_cases})
    sheet.cells = rows[is_first_cause].drop(columns=causes_column)
