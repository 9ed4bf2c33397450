"""The series of numbers on a page: what each column's headings, or an indicator beside it, say of its numbers."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from radepi._core import InputError, listing
from radepi._files import DATE_LIKE, TOTALS, as_written, is_band, key, not_a_band, parse_bands, period_of
from radepi.datasets._readers._drafting._names import quantity_role
from radepi.datasets._readers._drafting._page import Page
from radepi.datasets._sheets._words import SEX_OF_WORD

_INDICATORS = re.compile(
    r"indicators?(_?code|_?name)?|gho|indic_\w+|variable|element|statistics?|function|funciones|"
    r"(measure|metric)(_name)?|characteristics"
)
_VALUES = ("value", "obs_value", "numeric", "factvaluenumeric", "val", "total")
_SCALES = re.compile("scalar_factor|unit_mult")
_OF_A_LEVEL = ("sex", "gender", "geschlecht", "sexe", "sexo", "year", "years", "period", "jahr", "age")
_NAME_AND_PERIOD = re.compile(r"(.*\D)[ _,]+((?:19|20)\d\d(?:-\d+)?)|((?:19|20)\d\d(?:-\d+)?)[ _,]+(\D.*)")


@dataclass(frozen=True)
class Series:
    """A Series is the numbers in one `column`, or in those of its rows that have a label in an `indicator` column.

    `name` is what is left of its headings once their `labels` of sex, year, age and group are taken out. `unit` is
    all the text that may state its unit. `above` are the headings that are none of these, such as "Urban".
    """

    column: str
    name: str
    unit: str
    labels: Mapping[str, str] = field(default_factory=dict)
    above: str = ""
    indicator: tuple[str, str] | None = None

    def labelled(self, name: str | None = None, **labels: str | None) -> Series:
        """Return a copy with these labels, and under any new name. A label of None is taken away."""
        merged = {role: label for role, label in {**self.labels, **labels}.items() if label}
        return replace(self, name=self.name if name is None else name, labels=merged)


def _sex_of(label: str) -> str | None:
    """Return the sex that a heading is. A letter must stand alone, since M(x) and T(x) are a life table's functions."""
    label = re.sub(r"(?i)^sexe? (?=\w\w)", "", label)
    return SEX_OF_WORD.get(key(label) if len(key(label)) > 1 else label.casefold())


def _sex_in_headings(headings: list[str]) -> str | None:
    """Return the first sex that a heading is. One sex goes before "both"."""
    sexes = [sex for sex in map(_sex_of, headings) if sex]
    single_sexes = [sex for sex in sexes if sex != "both"]
    return next(iter(single_sexes or sexes), None)


def _quantity_in_headings(headings: list[str]) -> str:
    """Return the lowest heading that names a quantity, or an empty text."""
    for heading in reversed(headings):
        is_label = key(heading) in (*SEX_OF_WORD, *_OF_A_LEVEL) or period_of(heading)
        if not is_label and quantity_role(heading):
            return heading
    return ""


def _other_headings(headings: Sequence[str], names: Collection[str]) -> str:
    """Return the headings that are not one sex, a period or one of these names, as one text."""
    others = []
    for heading in headings:
        is_label = _sex_of(heading) in ("male", "female") or period_of(heading)
        if not is_label and heading not in names:
            others.append(heading)
    return " ".join(others)


def _from_headings(page: Page, column: str, lacking: Collection[str]) -> Series:
    """Return a column's series. `lacking` are the facts that no column has, which its headings may therefore give."""
    written = as_written(column)
    above = page.headings.get(column, ())
    headings = [*above, written]
    sex = _sex_in_headings(headings) if "sex" in lacking else None
    period = next(filter(period_of, headings), None) if "year" in lacking else None
    name = written
    is_named_by_label = (sex and _sex_of(written) == sex) or (period and period_of(written))
    if is_named_by_label:
        name = _quantity_in_headings(headings)
    unit = " ".join([*above[:-1], name, page.units.get(column, "")]).strip()
    series = Series(column, name, unit, above=_other_headings(above, (name, written)))
    return series.labelled(sex=sex, year=period)


def _sex_within(name: str) -> tuple[str | None, str]:
    """Return the sex in a name such as "Male deaths" or rate_f, and the rest of the name."""
    words = list(re.finditer(r"[^\W_]+", name))
    # In "Total male deaths" the sex is male, so words for both sexes are tried last.
    words.sort(key=lambda word: SEX_OF_WORD.get(word[0].casefold()) == "both")
    for word in words:
        sex = SEX_OF_WORD.get(word[0].casefold())
        if sex:
            stem = re.sub(r"\(\s*\)|(?i:\bsexes\b)", "", f"{name[: word.start()]} {name[word.end() :]}")
            return sex, " ".join(stem.strip(" _-:,.").split())
    return None, name


def _are_headed_by_sex(all_series: list[Series]) -> bool:
    """Return whether the headings give both sexes, or give one by more than a letter."""
    sexed = [series for series in all_series if series.labels.get("sex") in ("male", "female")]
    has_both = len({series.labels["sex"] for series in sexed}) == 2
    return has_both or any(len(series.column) > 1 for series in sexed)


def _with_sexes_in_names(all_series: list[Series]) -> list[Series]:
    """Return the series with the sexes that their names give, as in "Male deaths" beside "Female deaths".

    A letter alone is a sex only beside that of the other sex. So is a word within a name.
    """
    if _are_headed_by_sex(all_series):
        return all_series
    names = []
    for series in all_series:
        if "sex" in series.labels and not series.name:
            names.append(as_written(series.column))
        else:
            names.append(series.name)
    splits = [_sex_within(name) for name in names]
    paired_stems = {stem for sex, stem in splits if sex == "male" and ("female", stem) in splits}
    by_sex = []
    for series, name, (sex, stem) in zip(all_series, names, splits, strict=True):
        if stem in paired_stems:
            by_sex.append(series.labelled(stem, sex=sex))
        else:
            by_sex.append(series.labelled(name, sex=None))
    return by_sex


def _dated_by_name(series: Series) -> Series:
    """Return the series with the period moved from its name to its labels, if the rest names a quantity."""
    match = _NAME_AND_PERIOD.fullmatch(series.name)
    if not match:
        return series
    name = (match[1] or match[4]).strip(" _,")
    if not quantity_role(name):
        return series
    return series.labelled(name, year=match[2] or match[3])


def _periods_of(all_series: list[Series]) -> set[str]:
    return {series.labels["year"] for series in all_series if "year" in series.labels}


def _with_periods_in_names(all_series: list[Series]) -> list[Series]:
    """Return the series with the periods that their names give, as in "Deaths 2018" beside "Deaths 2019"."""
    periods = _periods_of(all_series)
    if not periods:
        dated = [_dated_by_name(series) for series in all_series]
        return dated if len(_periods_of(dated)) > 1 else all_series
    is_a_columns_name = any("year" in series.labels and period_of(as_written(series.column)) for series in all_series)
    if is_a_columns_name or len(periods) > 1:
        return all_series
    # One period above all the columns is no more than a title.
    return [series.labelled(year=None) for series in all_series]


def _with_ages_in_names(page: Page, all_series: list[Series]) -> list[Series]:
    """Return the series of a table whose ages run across it. A name that looks like a damaged age is an error."""
    names = [as_written(series.column) for series in all_series]
    by_age = []
    for series, name, band in zip(all_series, names, parse_bands(names), strict=True):
        if band is not None:
            by_age.append(series.labelled("", age=name))
        elif DATE_LIKE.search(name) or (name[0].isdigit() and key(name) not in TOTALS):
            raise InputError(f'{page.source}: "{name}" in the header {not_a_band(name)}')
        else:
            by_age.append(series.labelled(name, sex=None, year=None))
    return by_age


def _with_groups(all_series: list[Series]) -> list[Series]:
    """Return the series with their groups, where the same columns stand under headings such as Urban and Rural."""
    candidates = [series for series in all_series if series.labels]
    names_repeat = any("#" in series.column for series in all_series)
    if not candidates and names_repeat:
        candidates = [series for series in all_series if series.above]
    kinds = [(series.name, *series.labels.values()) for series in candidates]
    headings_repeat = len(set(kinds)) < len(kinds)
    if not (headings_repeat and all(series.above for series in candidates)):
        return all_series
    return [series.labelled(group=series.above) if series in candidates else series for series in all_series]


def indicator_column(page: Page) -> str | None:
    """Return the column whose labels name most quantities."""
    counts = {
        name: sum(bool(quantity_role(label)) for label in page.distinct(name)[1][:200])
        for name in page.cells.columns
        if _INDICATORS.fullmatch(key(name))
    }
    return max((name for name in counts if counts[name]), key=counts.__getitem__, default=None)


def _scale_of(rows: pd.DataFrame, source: str) -> str:
    """Return what Statistics Canada's and SDMX's columns say that all these rows are in."""
    labels: set[str] = set()
    for name in rows:
        if _SCALES.fullmatch(key(name)):
            labels.update(key(label) for label in rows[name].dropna().unique())
    # SDMX gives the multiple as a power of ten.
    labels = {{"0": "units", "3": "thousands", "6": "millions"}.get(label, label) for label in labels}
    if len(labels) > 1 or labels - {"units", "thousands", "millions"}:
        raise InputError(f"{source}: one quantity is given in the multiples {listing(sorted(labels))}.")
    return next(iter(labels - {"units"}), "")


def _of_values(all_series: list[Series]) -> list[Series]:
    """Return the series that hold an indicator's values: those called so, and those that have only labels."""
    names = {key(series.name) for series in all_series}
    value = next((name for name in _VALUES if name in names), None)
    return [series for series in all_series if key(series.name) == value or (series.labels and not series.name)]


def _by_indicator(page: Page, all_series: list[Series], indicator: str) -> list[Series]:
    """Return a series for each quantity that a column of indicators names, as in WHO's and Eurostat's tables."""
    valued = _of_values(all_series)
    if not valued:
        return all_series
    indicated = []
    for label, rows in page.cells.groupby(indicator, sort=False):
        if not quantity_role(str(label)):
            continue
        scale = _scale_of(rows, page.source)
        for series in valued:
            unit = f"{label} {scale or page.units.get(series.column, '')}".strip()
            indicated.append(replace(series, name=str(label), unit=unit, indicator=(indicator, str(label))))
    others = [series for series in all_series if series not in valued and series.column != indicator]
    return indicated + others


def series_of(page: Page, label_columns: Collection[str], lacking: Collection[str]) -> list[Series]:
    """Return a series for each column that is not among the `label_columns`, or for each indicator in it."""
    columns = [name for name in page.cells.columns if as_written(name) not in label_columns]
    series = [_from_headings(page, name, lacking) for name in columns]
    if "age" in lacking and sum(is_band(as_written(name)) for name in columns) > 1:
        series = _with_ages_in_names(page, series)
    else:
        if "sex" in lacking:
            series = _with_sexes_in_names(series)
        if "year" in lacking:
            series = _with_periods_in_names(series)
    series = _with_groups(series)
    indicator = indicator_column(page)
    return series if indicator is None else _by_indicator(page, series, indicator)
