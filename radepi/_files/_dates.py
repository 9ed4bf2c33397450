"""Dates in the spellings that people use, as decimal years."""

import re
from collections.abc import Collection, Iterable, Sequence
from datetime import date

import numpy as np
import pandas as pd

from radepi._core import DAYS_A_YEAR, Array, InputError, argument, choose, decimal_year, no_effect
from radepi._files._labels import MISSING
from radepi._files._numbers import is_number
from radepi._files._sheet import Sheet

_EPOCH = date(1970, 1, 1).toordinal()
YEARS = (1700, 2200)
_MONTHS = {
    name: number
    for names in ("jan feb mar apr may jun jul aug sep oct nov dec", "янв фев мар апр мая июн июл авг сен окт ноя дек")
    for number, name in enumerate(names.split(), 1)
} | {"май": 5}
_CLOCK = re.compile(r"[ T]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([AaPp][Mm]|Z|[-+]\d\d:?\d\d)?$| ?г\.?$")
_YEAR_FIRST = re.compile(r"(\d{4}) ?[-/.年] ?(\d\d?) ?[-/.月] ?(\d\d?)日?|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4})")
_NAMED = re.compile(r"(?:(\d\d?)[-. ]*([^\W\d]{3,9})|([^\W\d]{3,9})\.? ?(\d\d?))[-., ]*(\d{4})")


def _day(text: str, day_first: bool) -> float:
    """Return the days since 1970, or NaN if the text is no date."""
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in match.groups() if part)
    elif match := _YEAR_LAST.fullmatch(text):
        first, second, year = map(int, match.group("first", "second", "year"))
        day, month = (first, second) if day_first else (second, first)
    elif match := _NAMED.fullmatch(text):
        day_before, month_after, month_before, day_after, written_year = match.groups()
        day, year = int(day_before or day_after), int(written_year)
        month = _MONTHS.get((month_after or month_before)[:3].casefold(), 0)
    else:
        return np.nan
    try:
        return date(year, month, day).toordinal() - _EPOCH
    except ValueError:
        return np.nan


def _day_first(sheet: Sheet, columns: dict[str, tuple[Array, list[str]]], order: str | None) -> bool:
    """Return whether the day comes first: by `order`, by a day over 12 in any column, or by the dots of 01.02.2003."""
    if order is not None:
        return choose("date order", order, ("dmy", "mdy")) == "dmy"
    if order := order_of(text for _, texts in columns.values() for text in texts):
        return order == "dmy"
    for name, (codes, texts) in columns.items():
        unclear = np.array([_is_unclear(_YEAR_LAST.fullmatch(text)) for text in texts])
        remedy = f"Give {argument('date_order', 'dmy')} or {argument('date_order', 'mdy')}."
        sheet.refuse(unclear[codes], name, f"could be day/month or month/day. {remedy}")
    return True


def order_of(texts: Iterable[str]) -> str | None:
    """Return ``dmy`` or ``mdy`` if a day over 12 in these dates settles it."""
    matches = [match for text in texts if (match := _YEAR_LAST.fullmatch(_CLOCK.sub("", text)))]
    days_first = sum(int(match["first"]) > 12 for match in matches)
    months_first = sum(int(match["second"]) > 12 for match in matches)
    if not (days_first or months_first):
        return None
    return "dmy" if days_first >= months_first else "mdy"


def label_years(labels: Sequence[str], order: str | None, column: str) -> Array | None:
    """Return these labels as decimal years, or None unless all are dates. `order` is the user's, or the file's."""
    if not len(labels):
        return None
    # Most labels are no dates, and the first one shows that quickly.
    if all(np.isnan(_day(_CLOCK.sub("", labels[0]), day_first)) for day_first in (True, False)):
        return None
    texts = [_CLOCK.sub("", text) for text in labels]
    order = order or order_of(labels)
    days = [_day(text, order != "mdy") for text in texts]
    if np.isnan(days).any():
        return None
    if order is None:
        _refuse_unclear(texts, column)
    return np.array([decimal_year(date.fromordinal(int(day) + _EPOCH)) for day in days])


def _refuse_unclear(texts: Iterable[str], column: str) -> None:
    """Stop at the first date whose day and month could be in either order."""
    for text in texts:
        if _is_unclear(_YEAR_LAST.fullmatch(text)):
            raise InputError(f'{text} in "{column}" could be day/month or month/day. Write the dates as in 1950-05-31.')


def _is_unclear(match: re.Match[str] | None) -> bool:
    """Return whether a date with its year last could be two different days. With dots, the day is always first."""
    return bool(match and match["mark"] != "." and int(match["first"]) != int(match["second"]))


def _holds_dates(sheet: Sheet, column: str) -> bool:
    """Return whether a column holds numbers such as 19500531, or mostly texts that are no other numbers."""
    series = sheet.cells[column]
    if pd.api.types.is_numeric_dtype(series):
        return bool(series.between(1e4 * YEARS[0], 1e4 * YEARS[1]).any())
    texts = [text for text in sheet.distinct(column)[1][:1000] if text.casefold() not in MISSING]
    return 2 * sum(not is_number(text) or bool(re.fullmatch(r"\d{8}", text)) for text in texts) > len(texts)


def _stored_years(sheet: Sheet, column: str, *, may_be_blank: bool) -> Array:
    """Return the decimal years of a column that has the type of dates."""
    series = sheet.cells[column]
    blank = series.isna().to_numpy()
    if not may_be_blank:
        sheet.refuse(blank, column, "where a date is needed. Fill it in or remove the row.")
    days = series.dt.tz_localize(None).to_numpy().astype("datetime64[D]").astype(float)
    years = np.where(blank, np.nan, 1970 + days / DAYS_A_YEAR)
    odd = (years < YEARS[0]) | (years > YEARS[1])
    problem = f"is no date from {YEARS[0]} to {YEARS[1]}. The file's dates are damaged; export it again."
    sheet.refuse(odd, column, problem)
    return years


def read_years(
    sheet: Sheet, columns: Sequence[str], order: str | None, *, may_be_blank: Collection[str] = ()
) -> tuple[dict[str, Array], list[str]]:
    """Return each column's dates as decimal years, or its numbers as they stand; and the columns that hold dates."""
    years: dict[str, Array] = {}
    written = {}  # the columns with dates as texts, which must all have one order of day and month
    dated = []
    for name in columns:
        if pd.api.types.is_datetime64_any_dtype(sheet.cells[name]):
            years[name] = _stored_years(sheet, name, may_be_blank=name in may_be_blank)
            dated.append(name)
        elif _holds_dates(sheet, name):
            codes, texts = sheet.distinct(name)
            written[name] = codes, [_CLOCK.sub("", text) for text in texts]
        else:
            years[name] = sheet.numbers(name, blank=name in may_be_blank)
    day_first = _day_first(sheet, written, order)
    for name, (codes, texts) in written.items():
        days = np.array([_day(text, day_first) for text in texts])[codes]
        unread = np.isnan(days)
        if name in may_be_blank:
            unread &= np.array([text.casefold() not in MISSING for text in texts])[codes]
        sheet.refuse(unread, name, "is not a date with a four-digit year. Write it as in 1950-05-31.")
        years[name] = 1970 + days / DAYS_A_YEAR
    if order is not None and not any(_YEAR_LAST.fullmatch(text) for _, texts in written.values() for text in texts):
        sheet.notes.append(no_effect(argument("date_order"), "no date has its year last"))
    return years, [*dated, *written]
