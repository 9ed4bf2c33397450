"""A file of doses as it is being read: the names of its columns, which of them have been used, and its dates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import Array, either, warn
from radepi._files import key, read_years
from radepi.datasets._sheets._data_sheet import DataSheet

# These limits are wide on purpose. They catch a year of two digits, or a number that is no year.
EARLIEST_YEAR = 1800
LATEST_YEAR = 2300

_LABELS_TO_LOOK_AT = 200  # enough to tell what a column holds, and quick where it holds ids
_ROLES_OF_DATES = ("birth_year", "exposure_year", "end_year", "present_year", "diagnosis_year")

# For each role, the names by which its column is known, in the order in which they are tried.
NAMES = {
    "exposure_year": (
        "exposure_date",
        "date_of_exposure",
        "scan_date",
        "date_of_scan",
        "exam_date",
        "study_date",
        "studydate",
        "exposure_year",
        "year_of_exposure",
        "year",
        "date",
    ),
    "birth_year": ("birth_date", "date_of_birth", "birthdate", "dob", "birth_year", "year_of_birth", "born"),
    "end_year": ("end_date", "end_year"),
    "diagnosis_year": ("diagnosis_date", "date_of_diagnosis", "diagnosis_year"),
    "radiation": ("radiation", "radiation_type", "type_of_radiation", "radiation_quality", "particle"),
    "end_age": ("end_age", "to_age"),
    "rate": ("rate", "exposure_rate", "dose_rate"),
    "present_year": ("present_date", "present_year", "current_year"),
    "present_age": ("present_age", "current_age"),
    "diagnosis_age": ("diagnosis_age", "age_at_diagnosis"),
}


class Calendar(NamedTuple):
    """A Calendar holds each column of years or dates as decimal `years`. `date_columns` are those of full dates."""

    years: dict[str, Array]
    date_columns: list[str]


@dataclass
class DoseFile:
    """A DoseFile finds the columns of a sheet of doses, and remembers them so that the others can be reported.

    Parameters
    ----------
    sheet
        The file's cells and notes.
    used
        The columns that have been read.
    date_order
        ``dmy`` or ``mdy``, if the user said which.
    has_read_dates
        Whether the calendar has been read, without which `date_order` has no effect.
    """

    sheet: DataSheet
    used: set[str] = field(default_factory=set)
    date_order: str | None = None
    has_read_dates: bool = False

    def find(self, role: str) -> str | None:
        """Return the column with this role, if there is one, and mark it as used."""
        column = self.sheet.first_of(NAMES.get(role, (role,)))
        if column:
            self.used.add(column)
        return column

    def unread(self) -> list[str]:
        """Return the columns that have not been used so far."""
        return [name for name in self.sheet.cells.columns if name not in self.used]

    def unread_holding(self, is_such: Callable[[str], bool]) -> list[str]:
        """Return the unread columns of text in which at least half of the labels pass a test."""
        columns = []
        for name in self.unread():
            if holds_numbers(self.sheet.cells[name]) or key(name) in ("id", "sex"):
                continue
            labels = list(self.sheet.labels(name).categories[:_LABELS_TO_LOOK_AT])
            if labels and 2 * sum(map(is_such, labels)) >= len(labels):
                columns.append(name)
        return columns

    @cached_property
    def calendar(self) -> Calendar:
        """All the columns of years and dates. They are read together, as any may show the order of day and month."""
        candidates = [self.sheet.first_of(NAMES[role]) for role in _ROLES_OF_DATES]
        columns = [column for column in candidates if column]
        self.has_read_dates = True
        years, date_columns = read_years(self.sheet, columns, self.date_order, may_be_blank=columns)
        return Calendar(years, date_columns)

    def years(self, column: str, *, blank: bool = False) -> Array:
        """Return a column of years or of dates as decimal years. `blank` lets missing values through as NaN."""
        years = self.calendar.years[column]
        if not blank:
            self.sheet.refuse(np.isnan(years), column, "where a year or a date is needed. Fill it in.")
        is_no_year = (years < EARLIEST_YEAR) | (years > LATEST_YEAR)
        self.sheet.refuse(is_no_year, column, "is not a year. Write all four digits.")

        # Beside a full date, a whole year stands for its middle.
        date_columns = self.calendar.date_columns
        holds_whole_years = column not in date_columns and not (years % 1 > 0).any()
        if date_columns and holds_whole_years:
            self.sheet.notes.append(warn("whole-years", f'Each year in "{column}" is taken as its middle.'))
            return years + 0.5
        return years


def how_to_name(role: str) -> str:
    """Return how the user says which column has a role, in Python or in the shell."""
    return either(f'File(..., columns={{"{role}": ...}})', f"--column {role}=NAME")


def holds_numbers(column: pd.Series) -> bool:
    return bool(pd.api.types.is_numeric_dtype(column))
