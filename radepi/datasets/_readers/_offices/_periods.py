"""The person-years behind the cases of several years, where a population may be their sum or that of one."""

import re

import numpy as np

from radepi._core import Array, Note, warn
from radepi._files import key
from radepi.datasets._readers._columns import band_ends
from radepi.datasets._readers._data_sheet import DataSheet

_ANNUAL = re.compile(
    r"(?i)mean|average|annual|mid.?(year|period)|per (year|annum)|moyen|mittlere|durchschnitt|media\b|gemiddeld"
)
ANNUAL_CASES = re.compile(r"(?i)(average|mean|annual) (annual )?(number|deaths|cases)|(deaths|cases) (per|a|each) year")
_SPAN = re.compile(r"\b((?:19|20)\d\d) ?(?:[-–/]|to|bis|à) ?((?:19|20)\d\d|\d\d)\b(?![-/]\d)")


def _years(first: str, last: str) -> int:
    """2018/19 is a financial year."""
    years = (int(last) - int(first)) % 100 + 1
    return 1 if years == 2 and len(last) == 2 else years


def _lengths(sheet: DataSheet, cases: str) -> Array:
    """Of each row's period: from its column, or from the one span that the headings, the title or the footer name."""
    if year := sheet.find("year"):
        codes, texts = sheet.distinct(year)
        return np.array([_years(*found.groups()) if (found := _SPAN.search(text)) else 1 for text in texts])[codes]
    if ends := band_ends(sheet, "year"):
        return np.where(np.isfinite(ends[1] - ends[0]), ends[1] - ends[0], 1)
    totals = " ".join(re.findall(r"[^.;]*\b(?:totals?|sum|summed|combined)\b[^.;]*", sheet.footer))
    texts = [" ".join([*sheet.headings.get(cases, ()), sheet.unit_text(cases)]), sheet.title, totals]
    spans = next(filter(None, (set(_SPAN.findall(text)) for text in texts)), set())
    return np.array([_years(*spans.pop()) if len(spans) == 1 else 1])


def years_per_person(sheet: DataSheet, size: str, cases: str) -> tuple[Array, list[Note]]:
    """What to multiply `size` by, so that it is of the same time as the `cases`."""
    lengths, one = _lengths(sheet, cases), np.ones(1)
    is_time = bool(re.search(r"person_?y|(?<![a-z])pyr?s?\b|expos", key(size)))
    yearly_cases = bool(_ANNUAL.search(cases) or ANNUAL_CASES.search(sheet.title))
    if (part := sheet.find("month") or sheet.find("quarter") or sheet.find("week")) and not is_time:
        text = f'{sheet.name} is by "{part}", but each row\'s "{size}" is taken as a year at risk.'
        return one, [warn("annual-population", f"{text} Give the person-years, or whole years.")]
    if not (lengths > 1).any() or is_time != yearly_cases:
        return one, []
    subject = f'"{size}" in {sheet.name}'
    if is_time:
        factor, text = 1 / lengths, f'{subject} is divided by the years of each period, since "{cases}" is of one.'
    elif _ANNUAL.search(size):
        text = f"{subject} is multiplied by the years of each period (up to {lengths.max():g}), since"
        factor, text = lengths, f'{text} "{cases}" is of them all. If not, head it person-years.'
    else:
        text = f'{subject} is taken as summed over the years of each period, as "{cases}" is.'
        factor, text = one, f'{text} If it is of one year, head it "mean population".'
    return factor, [warn("annual-population", text)]
