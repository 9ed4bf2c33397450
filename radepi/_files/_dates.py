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
    """Days since 1970; NaN if the text is no date."""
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
    """Settled by the option, by any day over 12 in any of the columns, or by the dots of 01.02.2003."""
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
    found = [match for text in texts if (match := _YEAR_LAST.fullmatch(_CLOCK.sub("", text)))]
    days_first, months_first = (sum(int(match[group]) > 12 for match in found) for group in ("first", "second"))
    if not (days_first or months_first):
        return None
    return "dmy" if days_first >= months_first else "mdy"


def label_years(labels: Sequence[str], order: str | None, column: str) -> Array | None:
    """Return these labels as decimal years, or None unless all are dates. `order` is the user's, or the file's."""
    if not len(labels) or all(np.isnan(_day(_CLOCK.sub("", labels[0]), first)) for first in (True, False)):
        return None
    texts, order = [_CLOCK.sub("", text) for text in labels], order or order_of(labels)
    days = [_day(text, order != "mdy") for text in texts]
    if np.isnan(days).any():
        return None
    if order is None and (unclear := [text for text in texts if _is_unclear(_YEAR_LAST.fullmatch(text))]):
        raise InputError(
            f'{unclear[0]} in "{column}" could be day/month or month/day. Write the dates as in 1950-05-31.'
        )
    return np.array([decimal_year(date.fromordinal(int(day) + _EPOCH)) for day in days])


def _is_unclear(match: re.Match[str] | None) -> bool:
    return bool(match and match["mark"] != "." and int(match["first"]) != int(match["second"]))


def _holds_dates(sheet: Sheet, column: str) -> bool:
    series = sheet.cells[column]
    if pd.api.types.is_numeric_dtype(series):
        return bool(series.between(1e4 * YEARS[0], 1e4 * YEARS[1]).any())
    texts = [text for text in sheet.distinct(column)[1][:1000] if text.casefold() not in MISSING]
    return 2 * sum(not is_number(text) or bool(re.fullmatch(r"\d{8}", text)) for text in texts) > len(texts)


def read_years(
    sheet: Sheet, columns: Sequence[str], order: str | None, *, may_be_blank: Collection[str] = ()
) -> tuple[dict[str, Array], list[str]]:
    """Each column's dates as decimal years, or its numbers as they stand; and the columns that hold dates."""
    years: dict[str, Array] = {}
    written, dated = {}, []
    for name in columns:
        series = sheet.cells[name]
        if pd.api.types.is_datetime64_any_dtype(series):
            blank = series.isna().to_numpy()
            if name not in may_be_blank:
                sheet.refuse(blank, name, "where a date is needed. Fill it in or remove the row.")
            days = series.dt.tz_localize(None).to_numpy().astype("datetime64[D]").astype(float)
            years[name] = np.where(blank, np.nan, 1970 + days / DAYS_A_YEAR)
            odd = (years[name] < YEARS[0]) | (years[name] > YEARS[1])
            sheet.refuse(
                odd, name, f"is no date from {YEARS[0]} to {YEARS[1]}. The file's dates are damaged; export it again."
            )
            dated.append(name)
        elif _holds_dates(sheet, name):
            codes, texts = sheet.distinct(name)
            written[name] = codes, [_CLOCK.sub("", text) for text in texts]
        else:
            years[name] = sheet.numbers(name, blank=name in may_be_blank)
    day_first = _day_first(sheet, written, order)
    for name, (codes, texts) in written.items():
        days = np.array([_day(text, day_first) for text in texts])[codes]
        blank = np.array([name in may_be_blank and text.casefold() in MISSING for text in texts])[codes]
        sheet.refuse(np.isnan(days) & ~blank, name, "is not a date with a four-digit year. Write it as in 1950-05-31.")
        years[name] = 1970 + days / DAYS_A_YEAR
    if order is not None and not any(_YEAR_LAST.fullmatch(text) for _, texts in written.values() for text in texts):
        sheet.notes.append(no_effect(argument("date_order"), "no date has its year last"))
    return years, [*dated, *written]
