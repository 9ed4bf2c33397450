"""Direct and indirect standardisation for age."""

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


@dataclass(frozen=True, repr=False)
class Standardised(Result):
    """What `standardise` returns. Rates are per person-year.

    Parameters
    ----------
    direct_rate
        The directly standardised rate.
    cmf, smr, indirect_rate
        These need the standard's own rates, and are otherwise None.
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
        shown = {name: value and value.scaled(1e5 if "rate" in name else 1) for name, value in self.entries().items()}
        return estimates_display(shown, "measure")

    @property
    def title(self) -> str:
        return f"{self.subject} standardised for age (rates shown per 100,000 person-years; stored per person-year)"


def _gamma_interval(cases: Array, weights: Array, level: float) -> Estimate:
    """Fay and Feuer's interval for a weighted sum of Poisson counts (Stat Med 16:791-801, 1997)."""
    rate, variance = float(weights @ cases), float(weights**2 @ cases)
    largest, tail = weights.max(), (1 - confidence(level)) / 2
    low = variance / rate * special.gammaincinv(rate**2 / variance, tail) if rate else 0.0
    mean, spread = rate + largest, variance + largest**2
    return bounded(
        rate, np.sqrt(variance), low, spread / mean * special.gammainccinv(mean**2 / spread, tail), "gamma", level
    )


def _standard_rows(standard: ReferenceRates, year: float | None, sex: str | None) -> pd.DataFrame:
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
    if not isinstance(study, ReferenceRates):
        return as_table(as_one_cohort(study, reading))
    refuse_reader_options({name: value for name, value in reading.items() if name != "sex" and value is not None})
    return study.select(sex=reading.get("sex"))


def as_standard(standard: ReferenceRates | Source | None) -> ReferenceRates | None:
    if standard is None or isinstance(standard, ReferenceRates):
        return standard
    return load_standard(standard) if isinstance(standard, str) and standard in STANDARDS else read_rates(standard)


@recorded
def standardise(
    study: PersonYearTable | RateMatrix | ReferenceRates | Source,
    standard: ReferenceRates | Source | None = None,
    *,
    year: float | None = None,
    level: float = 0.95,
    **reading: Unpack[TableOptions],
) -> Standardised:
    """Direct rate = sum of N p / sum of N, with N the `standard`'s population and p the `study`'s rate by age.

    CMF is the direct rate over the standard's crude rate, and the indirect rate is the SMR times that crude rate.
    Bands of the standard outside the study's ages are left out, and those that are finer than the study's are pooled.

    Parameters
    ----------
    study
        A table, a matrix with counts, or a file or data frame; or rates by age, which get no interval.
    standard
        A population by age, with any rates of its own; or a name for `load_standard`.
        Default: the population that the study's rates hold.
    year
        The year to take where either has several. Of a table, the period that holds it.
    level
        The confidence level.
    **reading
        ``sex``. For a table, also ``ages`` and the other selections, and any arguments of `read_table`.
    """
    study, standard = as_study(study, reading), as_standard(standard)
    weights = standard or study
    if not isinstance(weights, ReferenceRates):
        raise InputError(f"a person-year table needs a standard population. Give {argument('standard')}.")
    if isinstance(study, PersonYearTable):
        study = _one_population(study.require("age"), year)
    notes = [*study.provenance.notes, *(standard.provenance.notes if standard else ())]
    if standard and standard.to_frame()["rate"].notna().any():
        notes += check_endpoints(study.provenance, standard.provenance)
    dated = study.has("year") if isinstance(study, PersonYearTable) else study.dated
    if year is not None and not (dated or weights.dated):
        notes.append(no_effect(argument("year"), "neither the study nor the standard is of stated years"))
    if isinstance(study, PersonYearTable):
        rows, position = _standard_rows(weights, year, study.sex), study.position("age")
        rows, youngest, oldest = _pooled(rows, study, notes), position.min(), position.max()
    else:
        sexes = set(study.to_frame()["sex"])
        if sexes == set(SEXES):
            raise InputError(
                f"{study.provenance} has rates for each sex. Choose one with {argument('sex', of='select')}."
            )
        sex = None if "both" in sexes else sexes.pop()
        rows, own = _standard_rows(weights, year, sex), study.of_year(year, sex)
        youngest, oldest = own["age_from"].min(), own["age_to"].max() - 1e-9
    rows = _overlapping(rows, youngest, oldest, weights, notes)
    share, rates = (rows["person_years"] / rows["person_years"].sum()).to_numpy(), rows["rate"].to_numpy()
    crude = float(share @ rates) if standard else np.nan
    ratio = None
    if isinstance(study, PersonYearTable):
        cases, years = _by_band(study, rows, weights)
        direct = _gamma_interval(cases, share / years, level)
        ratio = smr(cases.sum(), years @ rates, level=level).smr if crude > 0 else None
    else:
        cells = rows[["age_from", "age_to", "person_years"]].assign(age=rows["age_from"])
        if sex:
            cells = cells.assign(sex=pd.Categorical([sex] * len(cells), SEXES))
        bands = PersonYearTable(cells, _place="the standard, band")
        _, own_rates, matching = match_rates(bands, study, year=year if dated else None, year_given_as="year")
        direct, notes = Estimate(float(share @ own_rates), method="none: no counts"), notes + matching
    if not crude > 0:
        notes.append(
            note("no-standard-rates", "The standard has no rates of its own, so there is no CMF, SMR or indirect rate.")
        )
    return Standardised(
        direct,
        direct.scaled(1 / crude) if crude > 0 else None,
        ratio,
        ratio and ratio.scaled(crude),
        tuple(notes),
        study.provenance.subject,
    )


def of_year(study: PersonYearTable, year: float | None) -> PersonYearTable:
    if year is None or not study.has("year"):
        return study
    study = study.require("year")
    starts = np.floor(study.values("year"))
    low, high = study.bands("year") or (starts, starts + 1)
    if not (mine := (low <= year) & (year < high)).any():
        periods = listing(band_label(*ends) for ends in np.unique([low, high], axis=1).T)
        raise InputError(f"{study.provenance} has no rows for {year:g}. Choose {argument('year')} from {periods}.")
    return study.keep(mine, f"not in {year:g}")


def _one_population(study: PersonYearTable, year: float | None) -> PersonYearTable:
    """The rows of one year, with a warning of whatever else is pooled."""
    study = of_year(study, year)
    groups = [name for name in study.columns if is_grouping(name) or (name == "year" and year is None)]
    if pooled := [name for name in groups if study.column(name).nunique() > 1]:
        remedy = f"Choose a year with {argument('year')}" if pooled == ["year"] else "For one, give its rows alone"
        remedy += f", or have a rate for each with {either('standardise_by', '--by')}"
        study = study.noting(warn("groups-pooled", f"The rate pools every {listing(pooled)}.", f"{remedy}."))
    return study


def _pooled(rows: pd.DataFrame, study: PersonYearTable, notes: list[Note]) -> pd.DataFrame:
    """The standard's bands, joined wherever one of the study's is made of several of them."""
    low, high = rows["age_from"].to_numpy(), rows["age_to"].to_numpy()
    joined = np.zeros(len(rows), bool)
    bands = np.unique(study.bands("age") or np.empty((2, 0)), axis=1).T
    if (overlap := bands[1:, 0] < bands[:-1, 1]).any():
        pair = listing(band_label(*ends) for ends in bands[overlap.argmax() :][:2])
        text = f"The ages {pair} of {study.provenance} overlap. Their rows are pooled, and must be of different people."
        notes.append(warn("totals-doubtful", text))
    for start, end in bands:
        if start in low and (end in high or end > high[-1] or start >= low[-1]):
            joined |= (start < low) & (low < end)
    if not joined.any():
        return rows
    groups = rows.assign(cases=rows["rate"] * rows["person_years"]).groupby(np.cumsum(~joined))
    found = groups.agg({"age_from": "min", "age_to": "max", "person_years": "sum"})
    notes.append(
        note("standard-pooled", f"The standard's {len(rows)} bands are pooled into {len(found)}, to fit the study's.")
    )
    return found.assign(rate=groups["cases"].agg(lambda cases: cases.sum(skipna=False)) / found["person_years"])


def _overlapping(
    rows: pd.DataFrame, youngest: float, oldest: float, standard: ReferenceRates, notes: list[Note]
) -> pd.DataFrame:
    inside = (rows["age_to"] > youngest) & (rows["age_from"] <= oldest)
    if not inside.any():
        raise InputError(f"{standard.provenance} has none of the study's ages. Choose another standard.")
    if not inside.all():
        text = f"Left out, outside the study's ages: {(~inside).sum()} bands of the standard."
        notes.append(warn("truncated-rates", f"{text} The rates are truncated rates."))
    return rows[inside]


def _by_band(study: PersonYearTable, rows: pd.DataFrame, standard: ReferenceRates) -> tuple[Array, Array]:
    low, high, position = rows["age_from"].to_numpy(), rows["age_to"].to_numpy(), study.position("age")
    band = np.maximum(np.searchsorted(low, position, side="right") - 1, 0)
    start, end = study.bands("age") or (position, position + 1e-9)
    if (astray := (start < low[band]) | (end > high[band])).any():
        raise InputError(
            f"{study.locate(astray)}: its ages do not lie inside one band of {standard.provenance}. Use the "
            f"standard's bands, or leave such ages out with {argument('ages', of='select')}."
        )
    cases, years = (np.bincount(band, study.values(name), len(low)) for name in ("cases", "person_years"))
    if (years == 0).any():
        empty = listing(band_label(*ends) for ends in zip(low[years == 0], high[years == 0], strict=True))
        raise InputError(
            f"{study.provenance}: no person-years at ages {empty}, so no direct rate. Use a standard with wider bands."
        )
    return cases, years
