"""What an SMR's expected cases come from: reference rates, a matrix, or a baseline model."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from radepi._core import Array, InputError, Note, argument, choose, no_effect, warn
from radepi.datasets import (
    MATRICES,
    PersonYearTable,
    RateMatrix,
    ReferenceRates,
    Source,
    holds_ages_by_ages,
    load_matrix,
    match_cells,
    match_rates,
    published_model,
    read_matrix,
    read_rates,
    resolve_model,
)
from radepi.models import SEXES, Fit, ModelLike, PowerLaw, check_endpoints, read_model

BaselineModels: TypeAlias = PowerLaw | Fit | Mapping[str, ModelLike] | Mapping[str | None, ModelLike]
Reference: TypeAlias = ReferenceRates | RateMatrix | BaselineModels


class Expectation(NamedTuple):
    """The rows that can be compared, the reference rate of each, and what the reference is called."""

    table: PersonYearTable
    rates: Array
    notes: list[Note]
    against: str


def named_reference(name: str | Path) -> RateMatrix | PowerLaw | None:
    """Return the bundled matrix, the published model or the model file of this name; None for any other name."""
    if Path(name).suffix.casefold() == ".json":
        return _baseline_law(read_model(name))
    if Path(name).exists():
        return None
    if name in MATRICES:
        return load_matrix(name)
    return _baseline_law(str(name)) if published_model(str(name)) else None


def as_reference(reference: Reference | Source, cohort: PersonYearTable | RateMatrix) -> Reference:
    """Look up a name, or read a file or a data frame: beside a table as rates, and beside a matrix as what it holds."""
    if not isinstance(reference, Source):
        return reference
    if isinstance(reference, str | Path) and (named := named_reference(reference)) is not None:
        return named
    if isinstance(cohort, RateMatrix) and holds_ages_by_ages(reference):
        return read_matrix(reference)
    return read_rates(reference)


def expectation(table: PersonYearTable, reference: Reference, *, carry: bool, year: float | None) -> Expectation:
    """Give each row of the table its reference rate."""
    if isinstance(reference, ReferenceRates):
        table, rates, notes = match_rates(table, reference, carry=carry, year=year)
        return Expectation(table, rates, [*reference.provenance.notes, *notes], str(reference.provenance))
    expected = _of_matrix(table, reference) if isinstance(reference, RateMatrix) else _of_models(table, reference)
    for name, given in (("carry", carry), ("reference_year", year)):
        if given:
            expected.notes.append(no_effect(argument(name), "it goes with reference rates by age and year"))
    return expected


def _of_matrix(table: PersonYearTable, reference: RateMatrix) -> Expectation:
    table, rates, notes = match_cells(table, reference)
    basis = f"rest on {reference.counts()[0].sum():,.0f} cases" if reference.has_counts else "may rest on few cases"
    text = (
        f"E is taken as known, though the reference rates {basis}. The intervals and tests leave that uncertainty out, "
        "so they are too narrow unless the reference is much larger than the cohort."
    )
    own_notes = [each.about("Reference") for each in reference.notes if each not in table.notes]
    return Expectation(table, rates, [*own_notes, *notes, warn("fitted-reference", text)], str(reference.provenance))


def _baseline_law(item: ModelLike) -> PowerLaw:
    model = resolve_model(item)
    if not isinstance(model, PowerLaw) or model.kind != "baseline":
        raise InputError(
            f"{model.provenance} is an excess model, and expected cases need a baseline model. Give a fit to the "
            "baseline group."
        )
    return model


def _laws_by_sex(models: BaselineModels) -> dict[str | None, PowerLaw]:
    if not isinstance(models, Mapping):
        law = _baseline_law(models)
        return {law.sex: law}
    laws = {sex and choose("sex", sex, SEXES): _baseline_law(item) for sex, item in models.items()}
    for sex, law in laws.items():
        if sex and law.sex not in (None, sex):
            raise InputError(f"the model given for {sex}s, {law.provenance}, is for {law.sex}s. Check which is which.")
    return laws


def _of_models(table: PersonYearTable, models: BaselineModels) -> Expectation:
    laws = _laws_by_sex(models)
    notes = [each for law in laws.values() for each in check_endpoints(table.provenance, law.provenance)]
    table = table.require("age", "exposure_age")
    if None not in laws and not table.has("sex"):
        raise InputError(
            f"the baseline is for {' and '.join(f'{sex}s' for sex in laws)}, and {table.provenance} does not state its "
            f'sex. Give a table a column "sex", or a matrix {argument("sex")}.'
        )
    if None not in laws:
        table = table.require("sex")
    elif len(laws) == 1 and table.pools_sexes:
        notes.append(warn("same-rates-for-both-sexes", "The baseline model is the same for men and for women."))

    rates = np.full(len(table), np.nan)
    for sex, law in laws.items():
        rows = np.ones(len(table), bool) if sex is None else (table.column("sex") == sex).to_numpy()
        rates[rows] = law.rate(table.values("exposure_age")[rows], table.values("age")[rows])
        notes += _extrapolation(law, table, rows)
    if np.isnan(rates).any():
        raise InputError(
            f"{table.locate(np.isnan(rates))}: no baseline model for this row's sex. Give one for each sex."
        )
    text = "E is taken as known, though it comes from a fitted baseline. The intervals and tests leave its error out."
    return Expectation(table, rates, [*notes, warn("fitted-reference", text)], "the fitted baseline")


def _extrapolation(law: PowerLaw, table: PersonYearTable, rows: Array) -> list[Note]:
    """Warn if many of the cases that a baseline expects lie outside the ages that it was fitted to."""
    if law.provenance.ages is None or not rows.any():
        return []
    (youngest, oldest), ages = law.provenance.ages, table.values("age")[rows]
    expected = law.rate(table.values("exposure_age")[rows], ages) * table.values("person_years")[rows]
    share = expected[(ages < youngest) | (ages > oldest)].sum() / expected.sum()
    if share < 0.05:  # a few rows' means always lie just outside those of another group
        return []
    text = f"{share:.0%} of E comes from outside the ages {youngest:.3g} to {oldest:.3g}, to which it was fitted."
    return [warn("beyond-fitted-ages", text)]
