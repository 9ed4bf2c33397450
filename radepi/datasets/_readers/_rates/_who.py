"""Read the raw files of the WHO Mortality Database, as WHO's documentation describes them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, argument, as_names, each_warning_once, listing, note, recorded, warn
from radepi._files import Source, read_sheet
from radepi.datasets._causes._icd import LETTERED, Stretch, readings, share_within, stretches
from radepi.datasets._causes._named import NAMED_CAUSES
from radepi.datasets._rates import ReferenceRates
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.models import Provenance

# The first age in each of the columns numbered 2 to 25.
_STARTS = np.array([0, 1, 2, 3, 4, *range(5, 100, 5)], float)
# The numbers of the columns Deaths1 to Deaths26, and Pop1 to Pop26.
_ALL_AGES = 1
_BY_AGE = list(range(2, 26))
_UNKNOWN_AGE = 26
# WHO's names for its lists of causes.
_ICD10 = ("103", "104", "10M")
_ICD9 = ("09A", "09B", "09N")  # the first and the last are shorter lists in the same codes
_CONDENSED = "101"
# The two causes that every list can give, with a pattern for their codes in each.
_CAUSES = {
    "solid": {
        "07A": r"A0(4[4-9]|5[0-7])",
        "08A": r"A0(4[5-9]|5[0-8])",
        **dict.fromkeys(_ICD9, r"B(0[89]|1[0-3])"),
        _CONDENSED: r"10(2[7-9]|3\d|4[0-2]|46)",
        **dict.fromkeys(_ICD10, r"C([0-7]\d|80|97)\d?"),
    },
    "all_causes": {
        "07A": "A000",
        "08A": "A000",
        **dict.fromkeys(_ICD9, "B00"),
        _CONDENSED: "1000",
        **dict.fromkeys(_ICD10, "AAA"),
    },
}
_CREDIT = (
    "WHO asks that a publication name the WHO Mortality Database as the source of the data, and credit the analyses "
    "and conclusions to its own authors and not to WHO, which only provides the data."
)
_SEXES = {1: "male", 2: "female"}


def _national_rows(source: Source, country: str, stem: str, left_out: Counter[str], notes: list[Note]) -> pd.DataFrame:
    """Return the rows of a file for a whole country. `stem` is ``Deaths`` or ``Pop``, as its counts are headed."""
    if stem == "Deaths":
        codes = ["List", "Cause"]
        content = "deaths"
    else:
        codes = []
        content = "populations"
    sheet = read_sheet(DataSheet, source, names=["Country"], text=["Admin1", "SubDiv", *codes], containing=country)
    notes += sheet.notes
    sheet.input.read_as(None, f"WHO's {content} by year, sex and age")
    in_country = sheet.numbers(sheet.column("Country")) == int(country)
    is_national = sheet.labels(sheet.column("Admin1")).isna() & sheet.labels(sheet.column("SubDiv")).isna()
    left_out["rows for parts of the country"] += int((in_country & ~is_national).sum())
    sheet = replace(sheet, cells=sheet.cells[in_country & is_national])
    columns = {name.lower(): sheet.numbers(sheet.column(name)) for name in ("Year", "Sex")}
    columns |= {name.lower(): np.asarray(sheet.labels(sheet.column(name)), str) for name in codes}
    numbers = {number: sheet.amounts(sheet.column(f"{stem}{number}"), blank=True) for number in range(1, 27)}
    frame = pd.DataFrame(columns).join(pd.DataFrame(numbers))
    return frame.assign(place=[f"{sheet.source}, line {line}" for line in sheet.cells.index])


def _refuse_repeats(rows: pd.DataFrame, keys: list[str]) -> None:
    """Refuse rows that are alike in all the `keys`, of which the first is the year."""
    repeated = rows.duplicated(keys)
    if repeated.any():
        row = rows[repeated].iloc[0]
        raise InputError(
            f"{row['place']}: year {row['year']:g} stands twice for the same {listing(keys[1:])}. Give each file once."
        )


def _bands(deaths: Array, people: Array) -> pd.DataFrame | None:
    """Return the rate and the people in the age bands that all rows share; None if they are not given by age.

    `deaths` has a row for each code. A wider band leaves its later columns blank, so the shared bands start at the
    columns that no row leaves blank.
    """
    shared = np.flatnonzero(~np.isnan(deaths).any(axis=0) & ~np.isnan(people))
    if len(shared) < 2 or shared[0] != 0:
        return None
    cases = np.add.reduceat(np.nansum(deaths, axis=0), shared)
    years = np.add.reduceat(np.nan_to_num(people), shared)
    # Some countries count deaths to 95+ and people only to 85+, and write 0 for the rest.
    while len(shared) > 2 and _deaths_outlast_people(cases, years):
        shared = shared[:-1]
        cases = _last_two_joined(cases)
        years = _last_two_joined(years)
    ends = {"age_from": _STARTS[shared], "age_to": np.append(_STARTS[shared[1:]], np.inf)}
    return pd.DataFrame({**ends, "rate": cases / np.where(years > 0, years, np.nan), "person_years": years})


def _deaths_outlast_people(cases: Array, years: Array) -> bool:
    """Return whether there are deaths in the bands after the last that has people."""
    if years[-1]:
        return False
    last_with_people = np.flatnonzero(years > 0).max(initial=0)
    return bool(cases[last_with_people + 1 :].any())


def _last_two_joined(counts: Array) -> Array:
    return np.append(counts[:-2], counts[-2:].sum())


@recorded
def read_who(
    deaths: Source | Sequence[Source], population: Source, *, country: str | int, cause: str | Sequence[str] = "solid"
) -> ReferenceRates:
    """Return death rates by year, sex and age for one country, stitched across the ICD-7 to ICD-10 files.

    Parameters
    ----------
    deaths
        One or more of WHO's raw files of deaths, zipped or not.
    population
        WHO's ``pop`` file.
    country
        WHO's code; Japan is 3160.
    cause
        ``solid``, ``all_causes``, another of the `named_causes` (in ICD-10 only), or codes such as
        ``["09B:B091", "104:C16"]``, where an ICD-10 code takes in its fourth digits and can be a range.

    Returns
    -------
    ReferenceRates
        Deaths per person-year with the population behind each rate, and notes on what was left out.
    """
    return _rates_of(_read(deaths, population, country), cause)


@recorded
@each_warning_once()
def read_who_sites(
    deaths: Source | Sequence[Source], population: Source, *, country: str | int, year: float
) -> dict[str, ReferenceRates]:
    """Return one year's death rates from all causes and from each of the `named_causes`, for `to_population`.

    Before ICD-10, only all causes and solid cancer can be told.

    Parameters
    ----------
    deaths, population, country
        As for `read_who`.
    year
        The calendar year.

    Returns
    -------
    dict of str to ReferenceRates
        The rates under the name of each cause, with ``all_causes`` among them.
    """
    files = _read(deaths, population, country)
    rows = files.rows[files.rows["year"] == year]
    if rows.empty:
        years = listing(sorted(files.rows["year"].astype(int).unique()), 80)
        raise InputError(f"{files.names}: no deaths in {year:g}. Choose {argument('year')} from {years}.")
    causes = [name for name in NAMED_CAUSES if name in _CAUSES or _ranges_of(name)]
    coded = [name for name in causes if name == "all_causes" or _lists(name) & set(rows["list"])]
    rates = {name: _rates_of(files._replace(rows=rows), name) for name in coded}
    lacking = [name for name in causes if name not in coded]
    if lacking:
        remark = note("left-out", f"Left out, as {year:g} is not in ICD-10: {listing(lacking, 50)}.")
        all_causes = rates["all_causes"]
        rates["all_causes"] = replace(all_causes, provenance=all_causes.provenance.noting(remark))
    return rates


class _Files(NamedTuple):
    """A _Files holds one country's `rows` of deaths and its `people`.

    `names` lists the files of deaths, for messages. `left_out` counts by reason what reading has left out, and `notes`
    are those of reading.
    """

    names: str
    country: str | int
    rows: pd.DataFrame
    people: pd.DataFrame
    left_out: Counter[str]
    notes: list[Note]


def _source_name(source: Source) -> str:
    return "the data frame" if isinstance(source, pd.DataFrame) else str(source)


def _read(deaths: Source | Sequence[Source], population: Source, country: str | int) -> _Files:
    """Return one country's checked rows from the files of deaths and the file of populations."""
    if not re.fullmatch(r"[0-9]{1,6}", str(country)):
        raise InputError(f'{argument("country")} is "{country}". Give the four-digit code of WHO; Japan is 3160.')
    left_out: Counter[str] = Counter()
    files = [deaths] if isinstance(deaths, Source) else list(deaths)
    names = listing(map(_source_name, files))
    notes: list[Note] = []
    rows = pd.concat(
        [_national_rows(file, str(country), "Deaths", left_out, notes) for file in files], ignore_index=True
    )
    people = _national_rows(population, str(country), "Pop", left_out, notes)
    for national_rows, where in ((rows, names), (people, _source_name(population))):
        if national_rows.empty:
            raise InputError(f'{where}: no national rows for country "{country}". Give WHO\'s four-digit code.')
    _refuse_repeats(rows, ["year", "sex", "list", "cause"])
    _refuse_repeats(people, ["year", "sex"])
    return _Files(names, country, rows, people, left_out, notes)


def _rates_of(files: _Files, cause: str | Sequence[str]) -> ReferenceRates:
    """Return the death rates of one cause, for each year and sex that has both deaths and people."""
    rows = files.rows.assign(wanted=_wanted(files.rows, cause))
    books = _Books(files.left_out.copy())
    frames = []
    for _, of_year_and_sex in rows.groupby(["year", "sex"]):
        frame = books.rates(of_year_and_sex, files.people, _lists(cause))
        if frame is not None:
            frames.append(frame)
    notes = books.notes(cause)
    if not frames:
        raise InputError(f"{files.names}: no year has both deaths and a population. {' '.join(notes)} {books.remedy()}")
    name = _name_of(cause)
    provenance = Provenance(
        f"WHO Mortality Database, country {files.country}",
        cause=name,
        measure="mortality",
        codes=None if name else ",".join(as_names(cause)),
        notes=(*files.notes, *notes, note("acknowledgement", _CREDIT)),
    )
    return ReferenceRates(pd.concat(frames, ignore_index=True), provenance)


@dataclass
class _Books:
    """A _Books records what became of each year's deaths.

    `left_out` counts by reason. `without_people` holds the years with no population, `unbalanced` those whose deaths
    by age miss their total, and `without_deaths` those with no row of the cause. `lists` are the lists that were used.
    """

    left_out: Counter[str]
    without_people: set[int] = field(default_factory=set)
    unbalanced: set[int] = field(default_factory=set)
    without_deaths: set[int] = field(default_factory=set)
    lists: set[str] = field(default_factory=set)

    def rates(self, rows: pd.DataFrame, people: pd.DataFrame, known: Collection[str]) -> pd.DataFrame | None:
        """Return the rates of one year and sex; None if they are left out. The `known` lists code the cause."""
        year = rows["year"].iloc[0]
        sex = rows["sex"].iloc[0]
        lists = sorted(set(rows["list"]) & set(known))
        if not lists:
            used = listing(rows["list"].unique())
            self.left_out[f"years of one sex in a list without codes for this cause ({used})"] += 1
            return None
        newest_list = lists[-1]
        self.left_out["second codings of a year, in an older list"] += len(lists) - 1
        rows = rows[rows["list"] == newest_list]
        of_cause = rows[rows["wanted"]]
        if sex not in _SEXES:
            self.left_out["deaths of unknown sex"] += int(of_cause[_ALL_AGES].sum())
            return None
        size = people[(people["year"] == year) & (people["sex"] == sex)]
        if size.empty:
            self.without_people.add(int(year))
            return None

        deaths = of_cause[_BY_AGE].to_numpy()
        if of_cause.empty:
            # WHO has no row for a cause that nobody died of. The row for all causes then gives the bands.
            of_all_causes = rows[rows["cause"] == _CAUSES["all_causes"].get(newest_list)]
            deaths = 0 * of_all_causes[_BY_AGE].to_numpy()
        bands = _bands(deaths, size[_BY_AGE].to_numpy()[0]) if len(deaths) else None
        if bands is None:
            self.left_out[f"years of one sex without deaths or people by age ({newest_list})"] += 1
            return None
        self._enter(of_cause, int(year), newest_list)
        return bands.assign(sex=_SEXES[sex], year_from=year, year_to=year + 1)

    def _enter(self, of_cause: pd.DataFrame, year: int, list_name: str) -> None:
        """Record the deaths of a year and sex that are used."""
        self.left_out["deaths of unknown age"] += int(of_cause[_UNKNOWN_AGE].sum())
        if of_cause.empty:
            self.without_deaths.add(year)
        if of_cause[_ALL_AGES].sum() != np.nansum(of_cause[[*_BY_AGE, _UNKNOWN_AGE]].to_numpy()):
            self.unbalanced.add(year)
        self.lists.add(list_name)

    def notes(self, cause: str | Sequence[str]) -> list[Note]:
        """Return a note for each thing that the books record."""
        notes = [
            note("left-out", f"Left out, {reason}: {count:,}.") for reason, count in self.left_out.items() if count
        ]
        if self.without_people:
            notes.append(
                note("left-out", f"Left out, without a population: {listing(sorted(self.without_people), 80)}.")
            )
        if self.without_deaths:
            text = f"A sex has no row of this cause, and so a rate of 0, in {listing(sorted(self.without_deaths), 80)}."
            notes.append(warn("no-deaths", text))
        if self.unbalanced:
            text = f"The deaths by age do not add up to Deaths1 in {listing(sorted(self.unbalanced), 80)}."
            notes.append(warn("totals-differ", text))
        if cause == "solid" and _CONDENSED in self.lists:
            text = "In WHO's list 101 solid cancer is only approximate: it holds Hodgkin's disease, C88 and C96 too."
            notes.append(warn("stand-in", text))
        return notes

    def remedy(self) -> str:
        """Return the advice for files in which no year could be used."""
        return "Give a pop file that has those years." if self.without_people else "Check the cause."


def _ranges_of(name: str | Sequence[str]) -> list[Stretch]:
    """Return a named cause's ranges in ICD-10; none if it has no name, or if whole categories do not make it up.

    Some countries report no fourth digit, so a cause that needs one cannot be told.
    """
    if not isinstance(name, str) or name not in NAMED_CAUSES:
        return []
    codes = NAMED_CAUSES[name][-1]
    if "." in codes:
        return []
    ranges: list[Stretch] = []
    for item in codes.split(","):
        ranges += stretches(item)
    return ranges


def _name_of(cause: str | Sequence[str]) -> str | None:
    """Return the cause's name. Codes that are just those of a named cause get that name, to compare with a table's."""
    if isinstance(cause, str) and (cause in _CAUSES or _ranges_of(cause)):
        return cause
    asked: list[Stretch] = []
    for item in as_names(cause):
        list_name, code = item.split(":", 1)
        if list_name in _ICD10:
            asked += stretches(code)
    if not asked:
        return None
    for name in NAMED_CAUSES:
        named = _ranges_of(name)
        if _all_within(asked, named) and _all_within(named, asked):
            return name
    return None


def _all_within(inner: Sequence[Stretch], outer: Sequence[Stretch]) -> bool:
    return all(share_within(stretch, outer) == 1 for stretch in inner)


def _within(rows: pd.DataFrame, ranges: Sequence[Stretch]) -> set[str]:
    """Return the codes in the rows that can be read as lying wholly in the ranges."""
    codes = set()
    for code in rows["cause"].unique():
        if any(share_within(reading, ranges) == 1 for reading in readings(code)):
            codes.add(code)
    return codes


def _lists_of(item: str) -> tuple[str, ...]:
    """Return the lists in which a code, written as LIST:CODE, is looked for."""
    name, _, code = item.partition(":")
    if not code:
        raise InputError(f'unknown cause "{item}". Give a named cause such as lung, or LIST:CODE as in 104:C16.')
    return _ICD9 if name == "09B" else (name,)


def _lists(cause: str | Sequence[str]) -> set[str]:
    """Return the lists that have codes for a cause."""
    if isinstance(cause, str) and cause in _CAUSES:
        return set(_CAUSES[cause])
    if _ranges_of(cause):
        return set(_ICD10)
    return {name for item in as_names(cause) for name in _lists_of(item)}


def _wanted(rows: pd.DataFrame, cause: str | Sequence[str]) -> Array:
    """Return whether each row of deaths counts towards the cause."""
    if isinstance(cause, str) and cause in _CAUSES:
        wanted = np.zeros(len(rows), bool)
        for list_name, pattern in _CAUSES[cause].items():
            wanted |= (rows["list"] == list_name) & rows["cause"].str.fullmatch(pattern)
        return wanted
    if ranges := _ranges_of(cause):
        return np.asarray(rows["list"].isin(_ICD10) & rows["cause"].isin(_within(rows, ranges)))
    return _wanted_by_code(rows, as_names(cause))


def _wanted_by_code(rows: pd.DataFrame, items: Sequence[str]) -> Array:
    """Return whether each row has one of the codes, which are written as LIST:CODE. No death counts twice."""
    wanted = np.zeros(len(rows), bool)
    for item in items:
        in_list = rows["list"].isin(_lists_of(item))
        list_name, _, code = item.partition(":")
        taken = in_list & rows["cause"].isin(_codes_taken(rows, list_name, code))
        if not taken.any():
            if in_list.any() and len(items) == 1:
                raise InputError(
                    f'no death in any year has the code "{item}". Write it as WHO\'s list {list_name} does.'
                )
            warn("no-code-matches", f'No death in any year has the code "{item}".', "Check it.")
        wanted |= taken
    # In ICD-9's lists a code of three characters is the total of the longer ones that it starts.
    is_icd9 = rows["list"].isin(_ICD9)
    totals = rows.loc[wanted & is_icd9, "cause"].unique()
    is_in_a_total = is_icd9 & (rows["cause"].str.len() > 3) & rows["cause"].str[:3].isin(totals)
    return np.asarray(wanted & ~is_in_a_total)


def _codes_taken(rows: pd.DataFrame, list_name: str, code: str) -> set[str]:
    """Return the codes that one code stands for. In ICD-10 it takes in its fourth digits, and can be a range."""
    if list_name in _ICD10:
        ranges = [stretch for stretch in stretches(code) if stretch.family == LETTERED]
        if ranges:
            return _within(rows, ranges)
    return {code}
