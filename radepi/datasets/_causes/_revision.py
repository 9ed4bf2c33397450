"""This module finds the revision of the ICD that a code is in: from a column, its date, or the codes around it."""

import re
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from radepi._core import Array, InputError, argument, either, named, within
from radepi._files import Sheet, key

Revision: TypeAlias = int | str | Mapping[int, float]
UNKNOWN = 0
_FIRST_ICD10 = 1993  # no country coded in ICD-10 before this year
_LAST_ICD9 = 2016  # nor in ICD-9 from this year on
_MANY = 20  # a rule of thumb: with so many lettered codes and none in numbers, a file is taken to be in ICD-10


def revision_remedy() -> str:
    """Return the advice on how to state the revision."""
    return either(
        "Give icd_revision= as the revision, as a column that holds it, or as the year in which each came into use: "
        "{9: 1979, 10: 1999}.",
        "Give --icd-revision as the revision, as a column that holds it, or as the year in which each came into use: "
        "9:1979,10:1999.",
    )


def stated_revisions(sheet: Sheet, revision: Revision | None, years: Array, coded: Array) -> Array:
    """Return each person's revision as the user or the file states it, or `UNKNOWN`.

    `years` are those of exit, and `coded` marks the people who have a code.
    """
    if isinstance(revision, Mapping):
        return _revisions_by_year(sheet, revision, years, coded)
    if revision is None or (isinstance(revision, str) and _number(revision) is None):
        return _revisions_in_column(sheet, revision, coded)
    return np.full(len(years), _checked(revision))


def _revisions_by_year(sheet: Sheet, first_years: Mapping[int, float], years: Array, coded: Array) -> Array:
    """Return the revision that was in use in each year of exit."""
    timeline = sorted(
        (within("the first year of a revision", year), _checked(revision)) for revision, year in first_years.items()
    )
    starts, revisions = np.array(timeline).reshape(-1, 2).T
    # A date that is counted in days can lie a day before its New Year.
    period = np.searchsorted(starts, years + 1 / 365, side="right")
    too_early = coded & (period == 0)
    if too_early.any():
        raise InputError(
            f"{sheet.place(int(too_early.argmax()))}: an exit in {int(years[too_early][0])}, before any revision in "
            f"{argument('icd_revision')}. Add the revision that was then in use."
        )
    return np.append(UNKNOWN, revisions).astype(int)[period]


def _revisions_in_column(sheet: Sheet, name: str | None, coded: Array) -> Array:
    """Return the revisions in the named column, or else in one with a usual name, if the file has one."""
    column = sheet.find("icd_revision", name)
    if column is None:
        return np.full(len(coded), UNKNOWN)
    index, texts = sheet.distinct(column)
    revisions: Array = np.array([_number(text) or UNKNOWN for text in texts])[index]
    unreadable = coded & (revisions == UNKNOWN)
    if name is None and key(column) == "revision" and unreadable.any():  # it is the revision of something else
        return np.full(len(coded), UNKNOWN)
    sheet.refuse(unreadable, column, "is not 7, 8, 9 or 10. Give each code its revision.")
    return revisions


def _number(text: str) -> int | None:
    """Return the revision that a text such as 9, 09 or ICD-10 names, or None."""
    match = re.fullmatch(r"(?:ICD[- ]?)?0?(7|8|9|10)(?:\.0)?", text.strip(), re.IGNORECASE)
    return int(match[1]) if match else None


def _checked(revision: object) -> int:
    """Return the number of a revision that the user gave. Any but 7 to 10 is an error."""
    number = _number(str(revision))
    if number is None:
        raise InputError(f"{named('the revision', 'icd_revision')} is {revision}. Give 7, 8, 9 or 10.")
    return number


def inferred_revisions(years: Array, in_numbers: Array, in_letters: Array) -> Array:
    """Return 9, 10 or `UNKNOWN` for each year, which is the revision of a code that both have, such as E888.

    The dates of the codes that are plainly in one revision decide: those `in_numbers`, and those `in_letters`.
    """
    last_in_numbers = years[in_numbers].max(initial=-np.inf)
    first_in_letters = years[in_letters].min(initial=np.inf)
    if in_numbers.any() and not in_letters.any():  # nothing shows that the file ever changed to ICD-10
        is_icd9 = years < _LAST_ICD9
    else:
        is_icd9 = (years < first_in_letters) & ((years <= last_in_numbers) | (years < _FIRST_ICD10))
    # A few lettered codes alone do not show that the file has changed to ICD-10.
    has_changed = in_numbers.any() or in_letters.sum() >= _MANY
    is_after_change = (years >= first_in_letters) & has_changed
    is_icd10 = (years > last_in_numbers) & (is_after_change | (years >= _LAST_ICD9))
    return np.select([is_icd9, is_icd10], [9, 10], UNKNOWN)
