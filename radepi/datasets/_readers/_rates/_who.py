"""The raw files of the WHO Mortality Database, read as WHO's documentation describes them."""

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
_ALL_AGES, _BY_AGE, _UNKNOWN_AGE = 1, list(range(2, 26)), 26
_ICD10 = ("103", "104", "10M")
_ICD9 = ("09A", "09B", "09N")  # the first and the last are shorter lists in the same codes
_CONDENSED = "101"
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
    codes = ["List", "Cause"] if stem == "Deaths" else []
    sheet = read_sheet(DataSheet, source, names=["Country"], text=["Admin1", "SubDiv", *codes], containing=country)
    notes += sheet.notes
    sheet.input.read_as(None, f"WHO's {'deaths' if stem == 'Deaths' else 'populations'} by year, sex and age")
    mine = sheet.numbers(sheet.column("Country")) == int(country)
    part = ~(sheet.labels(sheet.column("Admin1")).isna() & sheet.labels(sheet.column("SubDiv")).isna())
    left_out["rows for parts of the country"] += int((mine & part).sum())
    sheet = replace(sheet, cells=sheet.cells[mine & ~part])
    columns = {name.lower(): sheet.numbers(sheet.column(name)) for name in ("Year", "Sex")}
    columns |= {name.lower(): np.asarray(sheet.labels(sheet.column(name)), str) for name in codes}
    numbers = {number: sheet.amounts(sheet.column(f"{stem}{number}"), blank=True) for number in range(1, 27)}
    frame = pd.DataFrame(columns).join(pd.DataFrame(numbers))
    return frame.assign(place=[f"{sheet.source}, line {line}" for line in sheet.cells.index])


def _refuse_repeats(rows: pd.DataFrame, keys: list[str]) -> None:
    repeated = rows.duplicated(keys)
    if repeated.any():
        row = rows[repeated].iloc[0]
        raise InputError(
            f"{row['place']}: year {row['year']:g} stands twice for the same {listing(keys[1:])}. Give each file once."
        )


def _bands(deaths: Array, people: Array) -> pd.DataFrame | None:
    """Deaths and people in the bands that all rows share. A wider band leaves its later columns blank."""
    shared = np.flatnonzero(~np.isnan(deaths).any(axis=0) & ~np.isnan(people))
    if len(shared) < 2 or shared[0] != 0:
        return None
    cases, years = np.add.reduceat(np.nansum(deaths, axis=0), shared), np.add.reduceat(np.nan_to_num(people), shared)
    # Some countries count deaths to 95+ and people only to 85+, and write 0 for the rest.
    while len(shared) > 2 and not years[-1] and cases[(years > 0).nonzero()[0].max(initial=0) + 1 :].any():
        shared = shared[:-1]
        cases, years = (np.append(each[:-2], each[-2:].sum()) for each in (cases, years))
    ends = {"age_from": _STARTS[shared], "age_to": np.append(_STARTS[shared[1:]], np.inf)}
    return pd.DataFrame({**ends, "rate": cases / np.where(years > 0, years, np.nan), "person_years": years})


@recorded
def read_who(
    deaths: Source | Sequence[Source], population: Source, *, country: str | int, cause: str | Sequence[str] = "solid"
) -> ReferenceRates:
    """Death rates by year, sex and age for one country, stitched across the ICD-7 to ICD-10 files.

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
    """
    return _rates_of(_read(deaths, population, country), cause)


@recorded
@each_warning_once()
def read_who_sites(
    deaths: Source | Sequence[Source], population: Source, *, country: str | int, year: float
) -> dict[str, ReferenceRates]:
    """One year's death rates from all causes and from each of the `named_causes`, for `to_population`.

    Before ICD-10, only all causes and solid cancer can be told.

    Parameters
    ----------
    deaths, population, country
        As for `read_who`.
    year
        The calendar year.
    """
    files = _read(deaths, population, country)
    if (rows := files.rows[files.rows["year"] == year]).empty:
        years = listing(sorted(files.rows["year"].astype(int).unique()), 80)
        raise InputError(f"{files.names}: no deaths in {year:g}. Choose {argument('year')} from {years}.")
    causes = [name for name in NAMED_CAUSES if name in _CAUSES or _ranges_of(name)]
    coded = [name for name in causes if name == "all_causes" or _lists(name) & set(rows["list"])]
    found = {name: _rates_of(files._replace(rows=rows), name) for name in coded}
    if lacking := [name for name in causes if name not in coded]:
        remark = note("left-out", f"Left out, as {year:g} is not in ICD-10: {listing(lacking, 50)}.")
        found["all_causes"] = replace(found["all_causes"], provenance=found["all_causes"].provenance.noting(remark))
    return found


class _Files(NamedTuple):
    """One country's rows."""

    names: str
    country: str | int
    rows: pd.DataFrame
    people: pd.DataFrame
    left_out: Counter[str]
    notes: list[Note]


def _source_name(source: Source) -> str:
    return "the data frame" if isinstance(source, pd.DataFrame) else str(source)


def _read(deaths: Source | Sequence[Source], population: Source, country: str | int) -> _Files:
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
    for found, where in ((rows, names), (people, _source_name(population))):
        if found.empty:
            raise InputError(f'{where}: no national rows for country "{country}". Give WHO\'s four-digit code.')
    _refuse_repeats(rows, ["year", "sex", "list", "cause"])
    _refuse_repeats(people, ["year", "sex"])
    return _Files(names, country, rows, people, left_out, notes)


def _rates_of(files: _Files, cause: str | Sequence[str]) -> ReferenceRates:
    names, country, rows, people, left_out, of_reading = files
    rows, books = rows.assign(wanted=_wanted(rows, cause)), _Books(left_out.copy())
    frames = [books.rates(group, people, _lists(cause)) for _, group in rows.groupby(["year", "sex"])]
    notes = books.notes(cause)
    if not any(frame is not None for frame in frames):
        raise InputError(f"{names}: no year has both deaths and a population. {' '.join(notes)} {books.remedy()}")
    name = _name_of(cause)
    provenance = Provenance(
        f"WHO Mortality Database, country {country}",
        cause=name,
        measure="mortality",
        codes=None if name else ",".join(as_names(cause)),
        notes=(*of_reading, *notes, note("acknowledgement", _CREDIT)),
    )
    return ReferenceRates(pd.concat(frames, ignore_index=True), provenance)


@dataclass
class _Books:
    """What became of each year's deaths."""

    left_out: Counter[str]
    without_people: set[int] = field(default_factory=set)
    unbalanced: set[int] = field(default_factory=set)
    without_deaths: set[int] = field(default_factory=set)
    lists: set[str] = field(default_factory=set)

    def rates(self, rows: pd.DataFrame, people: pd.DataFrame, known: Collection[str]) -> pd.DataFrame | None:
        """For one year and sex; None if they are left out."""
        year, sex, lists = rows["year"].iloc[0], rows["sex"].iloc[0], sorted(set(rows["list"]) & set(known))
        if not lists:
            self.left_out[
                f"years of one sex in a list without codes for this cause ({listing(rows['list'].unique())})"
            ] += 1
            return None
        self.left_out["second codings of a year, in an older list"] += len(lists) - 1
        rows = rows[rows["list"] == lists[-1]]
        own, every = rows[rows["wanted"]], rows[rows["cause"] == _CAUSES["all_causes"].get(lists[-1])]
        if sex not in _SEXES:
            self.left_out["deaths of unknown sex"] += int(own[_ALL_AGES].sum())
            return None
        # WHO has no row for a cause that nobody died of. The row for all causes then gives the bands.
        deaths = 0 * every[_BY_AGE].to_numpy() if own.empty else own[_BY_AGE].to_numpy()
        size = people[(people["year"] == year) & (people["sex"] == sex)]
        if size.empty:
            self.without_people.add(int(year))
        elif not len(deaths) or (bands := _bands(deaths, size[_BY_AGE].to_numpy()[0])) is None:
            self.left_out[f"years of one sex without deaths or people by age ({lists[-1]})"] += 1
        else:
            self.left_out["deaths of unknown age"] += int(own[_UNKNOWN_AGE].sum())
            if own.empty:
                self.without_deaths.add(int(year))
            if own[_ALL_AGES].sum() != np.nansum(own[[*_BY_AGE, _UNKNOWN_AGE]].to_numpy()):
                self.unbalanced.add(int(year))
            self.lists.add(lists[-1])
            return bands.assign(sex=_SEXES[sex], year_from=year, year_to=year + 1)
        return None

    def notes(self, cause: str | Sequence[str]) -> list[Note]:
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
        return "Give a pop file that has those years." if self.without_people else "Check the cause."


def _ranges_of(name: str | Sequence[str]) -> list[Stretch]:
    """Those of a named cause in ICD-10, if whole categories make it up: some countries report no fourth digit."""
    codes = NAMED_CAUSES[name][-1] if isinstance(name, str) and name in NAMED_CAUSES else "."
    return [] if "." in codes else [each for item in codes.split(",") for each in stretches(item)]


def _name_of(cause: str | Sequence[str]) -> str | None:
    """Codes that are just those of a named cause get its name, so that it can be compared with a table's."""
    if isinstance(cause, str) and (cause in _CAUSES or _ranges_of(cause)):
        return cause
    pairs = (item.split(":", 1) for item in as_names(cause))
    own = [each for listed, code in pairs if listed in _ICD10 for each in stretches(code)]

    def is_same(ranges: list[Stretch]) -> bool:
        return all(share_within(each, others) == 1 for some, others in ((own, ranges), (ranges, own)) for each in some)

    return next((name for name in NAMED_CAUSES if own and is_same(_ranges_of(name))), None)


def _within(rows: pd.DataFrame, ranges: Sequence[Stretch]) -> set[str]:
    return {text for text in rows["cause"].unique() if any(share_within(c, ranges) == 1 for c in readings(text))}


def _lists_of(item: str) -> tuple[str, ...]:
    name, _, code = item.partition(":")
    if not code:
        raise InputError(f'unknown cause "{item}". Give a named cause such as lung, or LIST:CODE as in 104:C16.')
    return _ICD9 if name == "09B" else (name,)


def _lists(cause: str | Sequence[str]) -> set[str]:
    if isinstance(cause, str) and cause in _CAUSES:
        return set(_CAUSES[cause])
    if _ranges_of(cause):
        return set(_ICD10)
    return {name for item in as_names(cause) for name in _lists_of(item)}


def _wanted(rows: pd.DataFrame, cause: str | Sequence[str]) -> Array:
    wanted = np.zeros(len(rows), bool)
    if isinstance(cause, str) and cause in _CAUSES:
        for name, pattern in _CAUSES[cause].items():
            wanted |= (rows["list"] == name) & rows["cause"].str.fullmatch(pattern)
        return wanted
    if ranges := _ranges_of(cause):
        return np.asarray(rows["list"].isin(_ICD10) & rows["cause"].isin(_within(rows, ranges)))
    for item in as_names(cause):
        listed, (name, _, code) = rows["list"].isin(_lists_of(item)), item.partition(":")
        codes = {code}
        if name in _ICD10 and (ranges := [each for each in stretches(code) if each.family == LETTERED]):
            codes = _within(rows, ranges)
        taken = listed & rows["cause"].isin(codes)
        if listed.any() and not taken.any() and len(as_names(cause)) == 1:
            raise InputError(f'no death in any year has the code "{item}". Write it as WHO\'s list {name} does.')
        if not taken.any():
            warn("no-code-matches", f'No death in any year has the code "{item}".', "Check it.")
        wanted |= taken
    # In ICD-9's lists a code of three characters is the total of the longer ones that it starts.
    totals = rows.loc[wanted & rows["list"].isin(_ICD9), "cause"].unique()
    return np.asarray(
        wanted & ~(rows["list"].isin(_ICD9) & (rows["cause"].str.len() > 3) & rows["cause"].str[:3].isin(totals))
    )
