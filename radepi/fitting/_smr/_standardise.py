"""Standardise rates for age, directly and indirectly."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import special

from radepi._core import (
    Array,
    InputError,
    Note,
    Result,
    argument,
    band_label,
    confidence,
    either,
    listing,
    no_effect,
    note,
    recorded,
    warn,
)
from radepi.datasets import (
    STANDARDS,
    PersonYearTable,
    RateMatrix,
    ReferenceRates,
    Source,
    TableOptions,
    as_one_cohort,
    as_table,
    is_grouping,
    load_standard,
    match_rates,
    read_rates,
    refuse_reader_options,
)
from radepi.fitting._smr._smr import smr
from radepi.models import SEXES, Estimate, bounded, check_endpoints, estimates_display, estimates_frame

_INSTANT = 1e-9  # years


@dataclass(frozen=True, repr=False)
class Standardised(Result):
    """A Standardised holds the measures that `standardise` returns. Its rates are per person-year.

    Parameters
    ----------
    direct_rate
        The directly standardised rate.
    cmf, smr, indirect_rate
        These need the standard's own rates, and the last two also the study's counts. Otherwise they are None.
    notes
        What was left out or assumed.
    subject
        What was standardised.
    """

    direct_rate: Estimate
    cmf: Estimate | None
    smr: Estimate | None
    indirect_rate: Estimate | None
    notes: tuple[Note, ...]
    subject: str = "Rates"

    def entries(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("direct_rate", "cmf", "smr", "indirect_rate")}

    def to_frame(self) -> pd.DataFrame:
        return estimates_frame(self.entries(), "measure")

    def to_display(self) -> pd.DataFrame:
        shown = self.entries()
        for name in ("direct_rate", "indirect_rate"):
            if shown[name] is not None:
                shown[name] = shown[name].scaled(1e5)
        return estimates_display(shown, "measure")

    @property
    def title(self) -> str:
        return f"{self.subject} standardised for age (rates shown per 100,000 person-years; stored per person-year)"


def _gamma_interval(cases: Array, weights: Array, level: float) -> Estimate:
    """Return a weighted sum of Poisson counts with Fay and Feuer's interval (Stat Med 16:791-801, 1997)."""
    rate = float(weights @ cases)  # y = sum(w d)
    variance = float(weights**2 @ cases)  # v = sum(w^2 d)
    tail = (1 - confidence(level)) / 2

    # The lower limit is a quantile of the gamma distribution with mean y and variance v.
    low = 0.0
    if rate:
        low = variance / rate * special.gammaincinv(rate**2 / variance, tail)

    # The upper limit is the same, once one more case is put in the band with the largest weight.
    largest_weight = weights.max()
    upper_mean = rate + largest_weight
    upper_variance = variance + largest_weight**2
    high = upper_variance / upper_mean * special.gammainccinv(upper_mean**2 / upper_variance, tail)
    return bounded(rate, np.sqrt(variance), low, high, "gamma", level)


def _standard_rows(standard: ReferenceRates, year: float | None, sex: str | None) -> pd.DataFrame:
    """Return the standard's bands of age for one year and sex, each with its population."""
    rows = standard.of_year(year, sex)
    if rows.empty:
        raise InputError(
            f"{standard.provenance}: it is by sex, with no rows for {sex or 'both sexes'}. Select one sex that it has."
        )
    if rows["person_years"].isna().any() or not rows["person_years"].sum():
        raise InputError(
            f'{standard.provenance}: a standard needs the size of each age band. Add a column "population".'
        )
    return rows


def as_study(
    study: PersonYearTable | RateMatrix | ReferenceRates | Source, reading: Mapping[str, Any]
) -> PersonYearTable | ReferenceRates:
    """Return the study as a table or as rates, after the selections in `reading`."""
    if not isinstance(study, ReferenceRates):
        return as_table(as_one_cohort(study, reading))
    refuse_reader_options({name: value for name, value in reading.items() if name != "sex" and value is not None})
    return study.select(sex=reading.get("sex"))


def as_standard(standard: ReferenceRates | Source | None) -> ReferenceRates | None:
    """Return the standard itself, the bundled one of this name, or the one in a file."""
    if standard is None or isinstance(standard, ReferenceRates):
        return standard
    if isinstance(standard, str) and standard in STANDARDS:
        return load_standard(standard)
    return read_rates(standard)


@recorded
def standardise(
    study: PersonYearTable | RateMatrix | ReferenceRates | Source,
    standard: ReferenceRates | Source | None = None,
    *,
    year: float | None = None,
    level: float = 0.95,
    **reading: Unpack[TableOptions],
) -> Standardised:
    """Return the rate that a study would have with the ages of a standard population, and the related ratios.

    The direct rate is sum(N p) / sum(N), with N the `standard`'s population and p the `study`'s rate by age.
    The comparative mortality figure (CMF) is the direct rate over the standard's crude rate in the same bands.
    The indirect rate is the SMR times that crude rate.
    Bands of the standard outside the study's ages are left out. For a study with counts, those that are finer than the
    study's are pooled, where their edges fit.

    Parameters
    ----------
    study
        A table, a matrix with counts, or a file or data frame; or rates by age, which get no interval.
        `read_study_and_standard` reads a file that may hold either.
    standard
        A population by age, with any rates of its own; or a name for `load_standard`.
        Default: the population that the study's rates hold.
    year
        The year to take where either has several. Of a table, the period that holds it.
    level
        The confidence level.
    **reading
        ``sex``. For a table, also ``ages`` and the other selections, and any arguments of `read_table`.

    Returns
    -------
    Standardised
        The direct rate; and, if the standard has rates of its own, the CMF.
        With counts, the SMR and the indirect rate too.
    """
    study = as_study(study, reading)
    standard = as_standard(standard)
    population = standard or study
    if not isinstance(population, ReferenceRates):
        raise InputError(f"a person-year table needs a standard population. Give {argument('standard')}.")
    if isinstance(study, PersonYearTable):
        study = _one_population(study.require("age"), year)
    notes = _notes_on_inputs(study, standard, year)

    if isinstance(study, PersonYearTable):
        bands = _bands_for_counts(study, population, year, notes)
        cases, person_years = _by_band(study, bands, population)
        # The direct rate is sum(share * cases / person_years): a weighted sum of Poisson counts.
        direct_rate = _gamma_interval(cases, _shares(bands) / person_years, level)
    else:
        bands, study_rates = _bands_and_rates(study, population, year, notes)
        direct_rate = Estimate(float(_shares(bands) @ study_rates), method="none: no counts")

    standard_rates = bands["rate"].to_numpy()
    crude_rate = float(_shares(bands) @ standard_rates)
    if not (standard and crude_rate > 0):
        text = "The standard has no rates of its own, so there is no CMF, SMR or indirect rate."
        notes.append(note("no-standard-rates", text))
        return Standardised(direct_rate, None, None, None, tuple(notes), study.provenance.subject)

    cmf = direct_rate.scaled(1 / crude_rate)
    if not isinstance(study, PersonYearTable):  # an SMR needs counts
        return Standardised(direct_rate, cmf, None, None, tuple(notes), study.provenance.subject)
    expected = person_years @ standard_rates
    ratio = smr(cases.sum(), expected, level=level).smr
    return Standardised(direct_rate, cmf, ratio, ratio.scaled(crude_rate), tuple(notes), study.provenance.subject)


def _shares(bands: pd.DataFrame) -> Array:
    """Return each band's share of the standard population, N / sum(N)."""
    return np.asarray(bands["person_years"] / bands["person_years"].sum())


def _notes_on_inputs(
    study: PersonYearTable | ReferenceRates, standard: ReferenceRates | None, year: float | None
) -> list[Note]:
    """Return the notes of both inputs, and warnings where they do not suit each other or the year."""
    notes = list(study.provenance.notes)
    is_dated = study.has("year") if isinstance(study, PersonYearTable) else study.dated
    if standard:
        notes += standard.provenance.notes
        if standard.to_frame()["rate"].notna().any():
            notes += check_endpoints(study.provenance, standard.provenance)
        is_dated = is_dated or standard.dated
    if year is not None and not is_dated:
        notes.append(no_effect(argument("year"), "neither the study nor the standard is of stated years"))
    return notes


def _bands_for_counts(
    study: PersonYearTable, standard: ReferenceRates, year: float | None, notes: list[Note]
) -> pd.DataFrame:
    """Return the standard's bands that cover the study's ages, none of them finer than the study's."""
    bands = _standard_rows(standard, year, study.sex)
    ages = study.position("age")
    bands = _pooled(bands, study, notes)
    return _overlapping(bands, ages.min(), ages.max(), standard, notes)


def _bands_and_rates(
    study: ReferenceRates, standard: ReferenceRates, year: float | None, notes: list[Note]
) -> tuple[pd.DataFrame, Array]:
    """Return the standard's bands that cover the study's ages, and the study's rate in each."""
    sexes = set(study.to_frame()["sex"])
    if sexes == set(SEXES):
        raise InputError(f"{study.provenance} has rates for each sex. Choose one with {argument('sex', of='select')}.")
    sex = None if "both" in sexes else sexes.pop()
    bands = _standard_rows(standard, year, sex)
    study_bands = study.of_year(year, sex)
    oldest = study_bands["age_to"].max() - _INSTANT  # a band does not include its upper end
    bands = _overlapping(bands, study_bands["age_from"].min(), oldest, standard, notes)

    # The standard's bands are matched to the study's rates as the cells of a cohort are to reference rates.
    cells = bands[["age_from", "age_to", "person_years"]].assign(age=bands["age_from"])
    if sex:
        cells = cells.assign(sex=pd.Categorical([sex] * len(cells), SEXES))
    table = PersonYearTable(cells, _place="the standard, band")
    _, rates, matching_notes = match_rates(table, study, year=year if study.dated else None, year_given_as="year")
    notes += matching_notes
    return bands, rates


def of_year(study: PersonYearTable, year: float | None) -> PersonYearTable:
    """Return the rows whose period holds the year. A table without periods is returned whole."""
    if year is None or not study.has("year"):
        return study
    study = study.require("year")
    whole_years = np.floor(study.values("year"))
    starts, ends = study.bands("year") or (whole_years, whole_years + 1)
    holds_year = (starts <= year) & (year < ends)
    if not holds_year.any():
        periods = listing(band_label(*period) for period in np.unique([starts, ends], axis=1).T)
        raise InputError(f"{study.provenance} has no rows for {year:g}. Choose {argument('year')} from {periods}.")
    return study.keep(holds_year, f"not in {year:g}")


def _one_population(study: PersonYearTable, year: float | None) -> PersonYearTable:
    """Return the rows of one year, with a warning of whatever else is pooled."""
    study = of_year(study, year)
    pooled = []
    for name in study.columns:
        tells_populations_apart = is_grouping(name) or (name == "year" and year is None)
        if tells_populations_apart and study.column(name).nunique() > 1:
            pooled.append(name)
    if not pooled:
        return study
    remedy = "For one, give its rows alone"
    if pooled == ["year"]:
        remedy = f"Choose a year with {argument('year')}"
    remedy += f", or have a rate for each with {either('standardise_by', '--by')}."
    return study.noting(warn("groups-pooled", f"The rate pools every {listing(pooled)}.", remedy))


def _pooled(rows: pd.DataFrame, study: PersonYearTable, notes: list[Note]) -> pd.DataFrame:
    """Return the standard's bands, joined wherever one of the study's is made of several of them."""
    study_bands = np.unique(study.bands("age") or np.empty((2, 0)), axis=1).T
    overlaps_next = study_bands[1:, 0] < study_bands[:-1, 1]
    if overlaps_next.any():
        first = overlaps_next.argmax()
        pair = listing(band_label(*band) for band in study_bands[first : first + 2])
        text = f"The ages {pair} of {study.provenance} overlap. Their rows are pooled, and must be of different people."
        notes.append(warn("totals-doubtful", text))

    starts = rows["age_from"].to_numpy()
    ends = rows["age_to"].to_numpy()
    joins_previous = np.zeros(len(rows), bool)
    for start, end in study_bands:
        ends_with_a_band = end in ends or end > ends[-1] or start >= starts[-1]
        if start in starts and ends_with_a_band:
            joins_previous |= (start < starts) & (starts < end)
    if not joins_previous.any():
        return rows

    groups = rows.assign(cases=rows["rate"] * rows["person_years"]).groupby(np.cumsum(~joins_previous))
    pooled = groups.agg({"age_from": "min", "age_to": "max", "person_years": "sum"})
    text = f"The standard's {len(rows)} bands are pooled into {len(pooled)}, to fit the study's."
    notes.append(note("standard-pooled", text))
    # A pooled rate is its cases over its population, and is unknown if that of any of its bands is.
    pooled_cases = groups["cases"].agg(lambda cases: cases.sum(skipna=False))
    return pooled.assign(rate=pooled_cases / pooled["person_years"])


def _overlapping(
    rows: pd.DataFrame, youngest: float, oldest: float, standard: ReferenceRates, notes: list[Note]
) -> pd.DataFrame:
    """Return the standard's bands that hold any of the study's ages, with a warning if others are left out."""
    inside = (rows["age_to"] > youngest) & (rows["age_from"] <= oldest)
    if not inside.any():
        raise InputError(f"{standard.provenance} has none of the study's ages. Choose another standard.")
    if not inside.all():
        text = f"Left out, outside the study's ages: {(~inside).sum()} bands of the standard."
        notes.append(warn("truncated-rates", f"{text} The rates are truncated rates."))
    return rows[inside]


def _by_band(study: PersonYearTable, rows: pd.DataFrame, standard: ReferenceRates) -> tuple[Array, Array]:
    """Return the study's cases and person-years in each of the standard's bands."""
    starts = rows["age_from"].to_numpy()
    ends = rows["age_to"].to_numpy()
    ages = study.position("age")
    band = np.maximum(np.searchsorted(starts, ages, side="right") - 1, 0)
    row_starts, row_ends = study.bands("age") or (ages, ages + _INSTANT)
    straddles = (row_starts < starts[band]) | (row_ends > ends[band])
    if straddles.any():
        raise InputError(
            f"{study.locate(straddles)}: its ages do not lie inside one band of {standard.provenance}. Use the "
            f"standard's bands, or leave such ages out with {argument('ages', of='select')}."
        )

    cases = np.bincount(band, study.values("cases"), len(starts))
    person_years = np.bincount(band, study.values("person_years"), len(starts))
    is_empty = person_years == 0
    if is_empty.any():
        empty = listing(map(band_label, starts[is_empty], ends[is_empty]))
        raise InputError(
            f"{study.provenance}: no person-years at ages {empty}, so no direct rate. Use a standard with wider bands."
        )
    return cases, person_years
