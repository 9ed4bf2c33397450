"""The unit of each series: what a rate is per, what multiple a count is in, and for how long a population stood."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

import numpy as np

from radepi._core import InputError, note, warn
from radepi._files import key
from radepi.datasets._readers._columns import band_ends
from radepi.datasets._readers._drafting._names import quantity_role
from radepi.datasets._readers._drafting._page import Page
from radepi.datasets._readers._drafting._series import Series
from radepi.datasets._sheets._data_sheet import may_be_in_multiples
from radepi.datasets._sheets._titles import holds_counts, question_counts, rates_per, title_lines
from radepi.models import denominators_in, multiple_in

_ANNUAL = re.compile(
    r"(?i)mean|average|annual|mid.?(year|period)|per (year|annum)|moyen|mittlere|durchschnitt|media\b|gemiddeld"
)
ANNUAL_CASES = re.compile(r"(?i)(average|mean|annual) (annual )?(number|deaths|cases)|(deaths|cases) (per|a|each) year")
_SPAN = re.compile(r"\b((?:19|20)\d\d) ?(?:[-–/]|to|bis|à) ?((?:19|20)\d\d|\d\d)\b(?![-/]\d)")
_PERCENT = re.compile(r"(?i)%|per ?cent")
_TIMES_Q = re.compile(r"(?<![\d.])(10{0,2}(?:[ ,.]?000))\s*[x×*·]?\s*n?[qm]_?\(?x|[x×*] ?(10{0,2}(?:[ ,.]?000))")


def unit_labels(page: Page) -> set[str]:
    """Return what a column of units says, as SDMX has one."""
    columns = [name for name in page.cells.columns if key(name) in ("unit", "uom", "unit_measure")]
    return {label for name in columns for label in page.cells[name].dropna().unique()}


def states_per(page: Page, series: Series) -> bool:
    """Return whether a series' header, or the title, says what its rates are per."""
    return bool(denominators_in(series.unit) or denominators_in(page.title))


def per_of_rates(page: Page, series: Series, given: float | None) -> float | None:
    """Return the person-years that a series of rates is per, or None if nothing says."""
    if states_per(page, series):
        return rates_per(page, given, series.unit)
    labels = unit_labels(page)
    if len(labels) == 1 and denominators_in(min(labels)):
        return rates_per(page, given, min(labels))
    is_called_a_rate = re.search("rate_|_rate", key(series.name))
    if labels and set(map(key, labels)) <= {"nr", "number", "persons"} and not is_called_a_rate:
        raise holds_counts(page, min(labels))
    question_counts(page, given)
    return rates_per(page, given)


def per_of_life_table(series: Series) -> float:
    """Return what a life table's q or m is per. That is 1, unless its header says otherwise."""
    if times := _TIMES_Q.search(series.unit):
        return float(re.sub(r"\D", "", times[1] or times[2]))  # as in 1000qx
    default = 100 if _PERCENT.search(series.unit) else 1
    return min(denominators_in(series.unit), default=default)


def _multiples_in_prose(page: Page) -> Iterator[tuple[str | None, float, str]]:
    """Yield each multiple in the title or the footer, with the quantity that is named last before it."""
    for line in (*title_lines(page), *re.split(r"[.;] ", page.footer)):
        multiple = multiple_in(line)
        if not multiple:
            continue
        # Prose such as "some thousands of deaths" states no unit.
        if re.match(r"(?i)\w+ of (?!persons|people|inhab)", line[multiple.start :]):
            continue
        words_before = re.findall(r"\w+", line[: multiple.start])
        roles = (quantity_role(word) for word in reversed(words_before))
        yield next(filter(None, roles), None), multiple.factor, line.strip()[:80]


def multiples_of(page: Page, counts: Mapping[str, Series]) -> dict[str, float]:
    """Return what to multiply the ``cases``, the ``population`` or the ``person_years`` by."""
    factors = _multiples_by_headers(page, counts)
    if factors or not counts:
        return factors
    return _multiples_by_prose(page, counts)


def _multiples_by_headers(page: Page, counts: Mapping[str, Series]) -> dict[str, float]:
    """Return the multiples that the counts' own headers state, and refuse a header that cannot be understood."""
    factors = {}
    for role, series in counts.items():
        if role != "cases" and "cases" in counts and _PERCENT.search(series.unit):
            raise InputError(f'{page.source}: "{series.name}" is in percent, so the cases have no rate.')
        multiple = multiple_in(series.unit)
        if multiple and role != "person_years":
            factors[role] = multiple.factor
            text = f'By its header, "{series.name}" in {page.name} is in {multiple.factor:,.0f}s.'
            page.notes.append(note("multiples", text))
        elif role != "cases" and may_be_in_multiples(re.sub(r"(?:19|20)\d\d", "", series.unit)):
            raise InputError(f'{page.source}: "{series.unit}" is in multiples that cannot be told.')
    return factors


def _multiples_by_prose(page: Page, counts: Mapping[str, Series]) -> dict[str, float]:
    """Return the multiples that the title or the footer gives to a count that it names. Each gets a warning."""
    factors = {}
    for named, factor, words in _multiples_in_prose(page):
        if named and named in counts:
            factors[named] = factor
            text = f'By "{words}", the column "{counts[named].name}" of {page.name} is multiplied by {factor:,.0f}.'
        else:
            text = f'{page.name} says "{words}", but not of which column, so none is multiplied.'
        page.notes.append(warn("unit-doubtful", f"{text} A column's own header would settle it."))
    return factors


def _years_in(first: str, last: str) -> int:
    """Return the number of years in a period, with both ends included. 2018/19 is one financial year."""
    years = (int(last) - int(first)) % 100 + 1
    return 1 if years == 2 and len(last) == 2 else years


def _years_in_label(label: str) -> int:
    span = _SPAN.search(label)
    return _years_in(*span.groups()) if span else 1


def _years_in_prose(page: Page, unit: str) -> int:
    """Return the years in the one period that the cases' unit, the title, or a footnote on totals names; or 1."""
    totals = " ".join(re.findall(r"[^.;]*\b(?:totals?|sum|summed|combined)\b[^.;]*", page.footer))
    for text in (unit, page.title, totals):
        spans = set(_SPAN.findall(text))
        if spans:
            return _years_in(*spans.pop()) if len(spans) == 1 else 1
    return 1


def _lengths(page: Page, cases: list[Series]) -> tuple[set[float], bool]:
    """Return the lengths of the periods in years, and whether labels give them, and not a title."""
    labels = [series.labels["year"] for series in cases if "year" in series.labels]
    if year := page.find("year"):
        labels = page.distinct(year)[1][:-1]
    elif ends := band_ends(page, "year"):
        widths = ends[1] - ends[0]
        return set(np.where(np.isfinite(widths), widths, 1).tolist()), True
    if labels:
        return {_years_in_label(label) for label in labels}, True
    return {_years_in_prose(page, cases[0].unit)}, False


def _are_single_years(page: Page, cases: list[Series]) -> bool:
    """Return whether the labels of the years, if there are any, are bare and cannot be the starts of periods."""
    labels = page.distinct_labels("year") or [series.labels["year"] for series in cases if "year" in series.labels]
    if not all(map(str.isdigit, labels)):
        return False
    years = sorted(set(map(int, labels)))
    return len(years) < 2 or bool(np.diff(years).min() == 1)


def time_at_risk(page: Page, size: str, cases: list[Series]) -> tuple[str, float]:
    """Return the quantity that a column of people is, beside these cases; and what to multiply it by.

    Over several years, an office's "population" may be their sum, or that of one year.
    """
    lengths, are_labelled = _lengths(page, cases)
    counted = cases[0].name
    is_time = bool(re.search(r"person_?y|(?<![a-z])pyr?s?\b|expos", key(size)))
    are_yearly_cases = bool(_ANNUAL.search(counted) or ANNUAL_CASES.search(page.title))
    subject = f'"{size}" in {page.name}'
    part = page.find("month") or page.find("quarter") or page.find("week")
    if part and not is_time:
        text = f'{page.name} is by "{part}", but each row\'s "{size}" is taken as a year at risk.'
        page.notes.append(warn("annual-population", text, "Give the person-years, or whole years."))
        return "person_years", 1
    if not is_time and _are_single_years(page, cases) and max(lengths) <= 1:
        return "population", 1
    # Person-years match the cases of a whole period, and a population matches the cases of one year.
    if max(lengths) <= 1 or is_time != are_yearly_cases:
        return "person_years", 1
    if is_time:
        if len(lengths) > 1:
            raise InputError(f'{page.source}: "{counted}" is of one year, and {subject} of periods that differ.')
        text = f'{subject} is divided by the years of each period, since "{counted}" is of one.'
        page.notes.append(warn("annual-population", text))
        return "person_years", 1 / max(lengths)
    if not _ANNUAL.search(size):
        text = f'{subject} is taken as summed over the years of each period, as "{counted}" is.'
        page.notes.append(warn("annual-population", text, 'If it is of one year, head it "mean population".'))
        return "person_years", 1
    if are_labelled:
        return "population", 1  # which a layout multiplies by the years of each period, with a warning
    text = f'{subject} is multiplied by {max(lengths):g} years, since "{counted}" is of them all.'
    page.notes.append(warn("annual-population", text, "If not, head it person-years."))
    return "person_years", max(lengths)
