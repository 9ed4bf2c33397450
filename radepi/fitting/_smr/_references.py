"""What an SMR's expected cases come from: reference rates, a matrix, or a baseline model."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from radepi._core import Array, InputError, Note, argument, choose, no_effect, warn, with_code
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
    """The rows that can be compared, the reference rate of each, and what the reference is called.

    `variance` is that of the expected cases, if the reference is a matrix of counts.
    """

    table: PersonYearTable
    rates: Array
    notes: list[Note]
    against: str
    variance: float | None = None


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
    table, rates, variance, notes = match_cells(table, reference)
    if variance is None:  # or else smr_table says how much it matters
        text = (
            "E is taken as known, though the reference rates may rest on few cases. The intervals and tests are then "
            "too narrow."
        )
        notes.append(warn("fitted-reference", text))
    own_notes = [each.about("Reference") for each in reference.notes if each not in table.notes]
    return Expectation(table, rates, [*own_notes, *notes], str(reference.provenance), variance)


def _baseline_law(item: ModelLike) -> PowerLaw:
    if isinstance(item, PersonYearTable | RateMatrix):
        raise InputError(
            f"{item.provenance} cannot be the reference as it is given. Compare one sex at a time with its own matrix, "
            "which to_matrix makes from a table."
        )
    model = resolve_model(item)
    if not isinstance(model, PowerLaw) or model.kind != "baseline":
        raise InputError(
            f"{model.provenance} is an excess model, and expected cases need a baseline model. Give a fit to the "
            "baseline group."
        )
    return model


def _laws_by_sex(models: BaselineModels) -> dict[str | None, PowerLaw]:
    """Return the model of each sex. One under None is for the rows that have no model of their own."""
    laws: dict[str | None, PowerLaw] = {}
    for stated, item in (models if isinstance(models, Mapping) else {None: models}).items():
        law = _baseline_law(item)
        if stated is not None and law.sex not in (None, choose("sex", stated, SEXES)):
            raise InputError(
                f"the model given for {stated}s, {law.provenance}, is for {law.sex}s. Check which is which."
            )
        if laws.setdefault(stated or law.sex, law) is not law:
            raise InputError(f"two baseline models are for {law.sex}s. Give one.")
    return laws


def _of_models(table: PersonYearTable, models: BaselineModels) -> Expectation:
    laws = _laws_by_sex(models)
    notes = [each for law in laws.values() for each in check_endpoints(table.provenance, law.provenance)]
    table = table.require("age", "exposure_age")
    of_one_sex = [sex for sex in laws if sex is not None]
    if of_one_sex and not table.has("sex"):
        raise InputError(
            f"the baseline is for {' and '.join(f'{sex}s' for sex in of_one_sex)}, and {table.provenance} does not "
            f'state its sex. Give a table a column "sex", or a matrix {argument("sex")}.'
        )
    if of_one_sex:
        table = table.require("sex")
    elif table.has("sex") and (table.pools_sexes or with_code(laws[None].notes, "sexes-pooled")):
        notes.append(warn("same-rates-for-both-sexes", "The baseline model is the same for men and for women."))

    rates = np.full(len(table), np.nan)
    for sex in [*of_one_sex, *([None] if None in laws else [])]:
        rows = np.isnan(rates) if sex is None else (table.column("sex") == sex).to_numpy()
        rates[rows] = laws[sex].rate(table.values("exposure_age")[rows], table.values("age")[rows])
        notes += _extrapolation(laws[sex], table, rows)
    if np.isnan(rates).any():
        raise InputError(
            f"{table.locate(np.isnan(rates))}: no baseline model for this row's sex. Give one for each sex."
        )
    text = "E is taken as known, though it comes from a fitted baseline. The intervals and tests leave its error out."
    return Expectation(table, rates, [*notes, warn("fitted-reference", text)], "the fitted baseline")


def _extrapolation(law: PowerLaw, table: PersonYearTable, rows: Array) -> list[Note]:
    """Warn if many of the cases that a baseline expects lie outside the ages that it was fitted to."""
    ages, exposure_ages = table.values("age")[rows], table.values("exposure_age")[rows]
    expected = law.rate(exposure_ages, ages) * table.values("person_years")[rows]
    # The fitted ages at exposure are the centres of bands, which reach some years further.
    spans = [
        ("beyond-fitted-ages", "attained ages", ages, law.provenance.ages, 0),
        ("beyond-fitted-exposure-ages", "ages at exposure", exposure_ages, law.provenance.exposure_ages, 5),
    ]
    notes = []
    for code, what, values, fitted, margin in spans:
        if fitted is None:
            continue
        outside = expected[(values < fitted[0] - margin) | (values > fitted[1] + margin)].sum()
        if outside > 0.05 * expected.sum():  # a few rows' means always lie just outside those of another group
            text = f"{outside / expected.sum():.0%} of E comes from outside the {what} that the baseline was fitted to"
            notes.append(warn(code, f"{text}, {fitted[0]:.3g} to {fitted[1]:.3g}."))
    return notes
