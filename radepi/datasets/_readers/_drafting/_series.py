"""The series of numbers on a page: what each column's headings, or an indicator beside it, say of its numbers."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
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
    """The numbers in one `column`, or in those of its rows that have a label in an `indicator` column.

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
        own = {role: label for role, label in {**self.labels, **labels}.items() if label}
        return replace(self, name=self.name if name is None else name, labels=own)


def _sex_of(label: str) -> str | None:
    """M(x) and T(x) are a life table's functions."""
    label = re.sub(r"(?i)^sexe? (?=\w\w)", "", label)
    return SEX_OF_WORD.get(key(label) if len(key(label)) > 1 else label.casefold())


def _from_headings(page: Page, column: str, lacking: Collection[str]) -> Series:
    """`lacking` are the facts that no column has, and that the headings may therefore give."""
    name = as_written(column)
    headings = [*page.headings.get(column, ()), name]
    sexes = [sex for heading in headings if "sex" in lacking and (sex := _sex_of(heading))]
    sex = next((each for each in sexes if each != "both"), next(iter(sexes), None))
    period = next(filter(period_of, headings), None) if "year" in lacking else None
    if (sex and _sex_of(name) == sex) or (period and period_of(name)):
        rest = [each for each in headings if key(each) not in (*SEX_OF_WORD, *_OF_A_LEVEL) and not period_of(each)]
        name = next((each for each in reversed(rest) if quantity_role(each)), "")
    above = [
        heading
        for heading in headings[:-1]
        if not (_sex_of(heading) in ("male", "female") or period_of(heading) or heading in (name, as_written(column)))
    ]
    unit = " ".join([*page.headings.get(column, ())[:-1], name, page.units.get(column, "")]).strip()
    return Series(column, name, unit, above=" ".join(above)).labelled(sex=sex, year=period)


def _sex_within(name: str) -> tuple[str | None, str]:
    """Return the sex in a name such as "Male deaths" or rate_f, and the rest of the name."""
    for word in sorted(re.finditer(r"[^\W_]+", name), key=lambda word: SEX_OF_WORD.get(word[0].casefold()) == "both"):
        if sex := SEX_OF_WORD.get(word[0].casefold()):
            rest = re.sub(r"\(\s*\)|(?i:\bsexes\b)", "", f"{name[: word.start()]} {name[word.end() :]}")
            return sex, " ".join(rest.strip(" _-:,.").split())
    return None, name


def _with_sexes_in_names(series: list[Series]) -> list[Series]:
    """A letter alone is a sex only beside that of the other sex. So is a word within a name."""
    headed = {each.labels.get("sex") for each in series} & {"male", "female"}
    if len(headed) == 2 or any(each.labels.get("sex") in headed and len(each.column) > 1 for each in series):
        return series
    names = [each.name or as_written(each.column) if "sex" in each.labels else each.name for each in series]
    within = list(map(_sex_within, names))
    paired = {rest for sex, rest in within if sex == "male" and ("female", rest) in within}
    return [
        each.labelled(rest, sex=sex) if rest in paired else each.labelled(name, sex=None)
        for each, name, (sex, rest) in zip(series, names, within, strict=True)
    ]


def _with_periods_in_names(series: list[Series]) -> list[Series]:
    """As in "Deaths 2018" beside "Deaths 2019". One period above all the columns is no more than a title."""
    if not any("year" in each.labels for each in series):
        dated = []
        for each in series:
            found = _NAME_AND_PERIOD.fullmatch(each.name)
            name = (found[1] or found[4]).strip(" _,") if found else ""
            dated.append(each.labelled(name, year=found[2] or found[3]) if found and quantity_role(name) else each)
        return dated if len({each.labels.get("year") for each in dated} - {None}) > 1 else series
    is_a_columns_name = any("year" in each.labels and period_of(as_written(each.column)) for each in series)
    if is_a_columns_name or len({each.labels.get("year") for each in series} - {None}) > 1:
        return series
    return [each.labelled(year=None) for each in series]


def _with_ages_in_names(page: Page, series: list[Series]) -> list[Series]:
    names = [as_written(each.column) for each in series]
    by_age = []
    for each, name, band in zip(series, names, parse_bands(names), strict=True):
        if band is None and (DATE_LIKE.search(name) or (name[0].isdigit() and key(name) not in TOTALS)):
            raise InputError(f'{page.source}: "{name}" in the header {not_a_band(name)}')
        by_age.append(each.labelled(name, sex=None, year=None) if band is None else each.labelled("", age=name))
    return by_age


def _with_groups(series: list[Series]) -> list[Series]:
    """Where the same columns stand under several headings, such as Urban and Rural, those name groups."""
    if any(each.labels for each in series):
        candidates = [each for each in series if each.labels]
    else:
        candidates = [each for each in series if each.above] if any("#" in each.column for each in series) else []
    kinds = [(each.name, *each.labels.values()) for each in candidates]
    headings_repeat = len(set(kinds)) < len(kinds)
    if not (headings_repeat and all(each.above for each in candidates)):
        return series
    return [each.labelled(group=each.above) if each in candidates else each for each in series]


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
    labels = {key(label) for name in rows if _SCALES.fullmatch(key(name)) for label in rows[name].dropna().unique()}
    labels = {{"0": "units", "3": "thousands", "6": "millions"}.get(label, label) for label in labels}
    if len(labels) > 1 or labels - {"units", "thousands", "millions"}:
        raise InputError(f"{source}: one quantity is given in the multiples {listing(sorted(labels))}.")
    return next(iter(labels - {"units"}), "")


def _by_indicator(page: Page, series: list[Series], indicator: str) -> list[Series]:
    """One column names the quantity and another holds its value, as in WHO's and Eurostat's tables."""
    value = next((name for name in _VALUES for each in series if key(each.name) == name), None)
    valued = [each for each in series if key(each.name) == value or (each.labels and not each.name)]
    if not valued:
        return series
    found = []
    for label, rows in page.cells.groupby(indicator, sort=False):
        if quantity_role(str(label)):
            scale = _scale_of(rows, page.source)
            for each in valued:
                unit = f"{label} {scale or page.units.get(each.column, '')}".strip()
                found.append(replace(each, name=str(label), unit=unit, indicator=(indicator, str(label))))
    return [*found, *(each for each in series if each not in valued and each.column != indicator)]


def series_of(page: Page, label_columns: Collection[str], lacking: Collection[str]) -> list[Series]:
    """Return a series for each column that is not among the `label_columns`, or for each indicator in it."""
    columns = [name for name in page.cells.columns if as_written(name) not in label_columns]
    series = [_from_headings(page, name, lacking) for name in columns]
    if "age" in lacking and sum(is_band(as_written(name)) for name in columns) > 1:
        series = _with_ages_in_names(page, series)
    else:
        series = _with_sexes_in_names(series) if "sex" in lacking else series
        series = _with_periods_in_names(series) if "year" in lacking else series
    series = _with_groups(series)
    indicator = indicator_column(page)
    return series if indicator is None else _by_indicator(page, series, indicator)
