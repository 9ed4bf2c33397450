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


# The model of each sex. One under None is for the rows whose sex has no model.
_LawsBySex: TypeAlias = dict[str | None, PowerLaw]

# The fitted ages at exposure are the centres of bands, which reach some years further.
_EXPOSURE_AGE_MARGIN = 5
# A rule of thumb for the share of E that may be extrapolated without a warning: a few rows' mean ages always lie just
# outside those of another group.
_TOLERATED_SHARE = 0.05


class Expectation(NamedTuple):
    """An Expectation holds a cohort's rows with the reference rate of each.

    `table` has the rows that can be compared, and `rates` their rates per person-year. `notes` say what was left out
    or assumed, and `against` is what a title calls the reference. `variance` is that of the expected cases, if the
    reference is a matrix of counts.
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
    if Path(name).exists():  # the user's file comes before a bundled item of the same name
        return None
    if name in MATRICES:
        return load_matrix(name)
    if published_model(str(name)):
        return _baseline_law(str(name))
    return None


def as_reference(reference: Reference | Source, cohort: PersonYearTable | RateMatrix) -> Reference:
    """Look up a name, or read a file or a data frame: beside a table as rates, and beside a matrix as what it holds."""
    if not isinstance(reference, Source):
        return reference
    if isinstance(reference, str | Path):
        named = named_reference(reference)
        if named is not None:
            return named
    if isinstance(cohort, RateMatrix) and holds_ages_by_ages(reference):
        return read_matrix(reference)
    return read_rates(reference)


def expectation(table: PersonYearTable, reference: Reference, *, carry: bool, year: float | None) -> Expectation:
    """Return the rows of the table with their reference rates, whatever the kind of reference."""
    if isinstance(reference, ReferenceRates):
        return _of_rates(table, reference, carry=carry, year=year)
    if isinstance(reference, RateMatrix):
        return _noting_unused(_of_matrix(table, reference), carry=carry, year=year)
    return _noting_unused(_of_models(table, reference), carry=carry, year=year)


def _noting_unused(matched: Expectation, *, carry: bool, year: float | None) -> Expectation:
    """Add a warning for each option that was given though only reference rates can use it."""
    for name, given in (("carry", carry), ("reference_year", year)):
        if given:
            matched.notes.append(no_effect(argument(name), "it goes with reference rates by age and year"))
    return matched


def _of_rates(table: PersonYearTable, reference: ReferenceRates, *, carry: bool, year: float | None) -> Expectation:
    """Give each row the rate of its age, sex and period."""
    table, rates, notes = match_rates(table, reference, carry=carry, year=year)
    return Expectation(table, rates, [*reference.provenance.notes, *notes], str(reference.provenance))


def _of_matrix(table: PersonYearTable, reference: RateMatrix) -> Expectation:
    """Give each row the rate of the matrix's cell for its attained age and age at exposure."""
    table, rates, variance, notes = match_cells(table, reference)
    if variance is None:  # with a variance, smr_table says how much the error of E matters
        text = (
            "E is taken as known, though the reference rates may rest on few cases. The intervals and tests are then "
            "too narrow."
        )
        notes.append(warn("fitted-reference", text))
    reference_notes = [remark.about("Reference") for remark in reference.notes if remark not in table.notes]
    return Expectation(table, rates, [*reference_notes, *notes], str(reference.provenance), variance)


def _baseline_law(item: ModelLike) -> PowerLaw:
    """Return the baseline model that a fit, a model or a name stands for. Anything else is refused."""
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


def _laws_by_sex(models: BaselineModels) -> _LawsBySex:
    """Return each model under the sex that it was given for, or else under the sex that it states."""
    given = models if isinstance(models, Mapping) else {None: models}
    laws: _LawsBySex = {}
    for given_sex, item in given.items():
        law = _baseline_law(item)
        if given_sex is not None and law.sex not in (None, choose("sex", given_sex, SEXES)):
            raise InputError(
                f"the model given for {given_sex}s, {law.provenance}, is for {law.sex}s. Check which is which."
            )
        sex = given_sex or law.sex
        if sex in laws and laws[sex] is not law:
            raise InputError(f"two baseline models are for {law.sex}s. Give one.")
        laws[sex] = law
    return laws


def _of_models(table: PersonYearTable, models: BaselineModels) -> Expectation:
    """Give each row the rate that the baseline model of its sex predicts at its ages."""
    laws = _laws_by_sex(models)
    notes = []
    for law in laws.values():
        notes += check_endpoints(table.provenance, law.provenance)

    table = table.require("age", "exposure_age")
    sexes = [sex for sex in laws if sex is not None]
    if sexes:
        table = _require_sex(table, sexes)
    elif table.has("sex") and (table.pools_sexes or with_code(laws[None].notes, "sexes-pooled")):
        notes.append(warn("same-rates-for-both-sexes", "The baseline model is the same for men and for women."))

    rates, extrapolations = _predicted_rates(table, laws)
    notes += extrapolations
    text = "E is taken as known, though it comes from a fitted baseline. The intervals and tests leave its error out."
    notes.append(warn("fitted-reference", text))
    return Expectation(table, rates, notes, "the fitted baseline")


def _require_sex(table: PersonYearTable, sexes: list[str]) -> PersonYearTable:
    """Return the rows whose sex is known, which models for these sexes need."""
    if not table.has("sex"):
        whom = " and ".join(f"{sex}s" for sex in sexes)
        raise InputError(
            f"the baseline is for {whom}, and {table.provenance} does not "
            f'state its sex. Give a table a column "sex", or a matrix {argument("sex")}.'
        )
    return table.require("sex")


def _predicted_rates(table: PersonYearTable, laws: _LawsBySex) -> tuple[Array, list[Note]]:
    """Return the baseline rate of each row, and warnings where a model is extrapolated."""
    rates = np.full(len(table), np.nan)
    notes = []
    # A model of no stated sex comes last, and takes the rows that are left.
    for sex in sorted(laws, key=lambda sex: sex is None):
        rows = np.isnan(rates)
        if sex is not None:
            rows = (table.column("sex") == sex).to_numpy()
        rates[rows] = laws[sex].rate(table.values("exposure_age")[rows], table.values("age")[rows])
        notes += _extrapolation(laws[sex], table, rows)
    without_model = np.isnan(rates)
    if without_model.any():
        raise InputError(f"{table.locate(without_model)}: no baseline model for this row's sex. Give one for each sex.")
    return rates, notes


def _extrapolation(law: PowerLaw, table: PersonYearTable, rows: Array) -> list[Note]:
    """Warn if many of the cases that a baseline expects lie outside the ages that it was fitted to."""
    ages = table.values("age")[rows]
    exposure_ages = table.values("exposure_age")[rows]
    expected = law.rate(exposure_ages, ages) * table.values("person_years")[rows]
    origin = law.provenance
    spans = [
        ("beyond-fitted-ages", "attained ages", ages, origin.ages, 0),
        ("beyond-fitted-exposure-ages", "ages at exposure", exposure_ages, origin.exposure_ages, _EXPOSURE_AGE_MARGIN),
    ]
    notes = []
    for code, what, values, fitted_range, margin in spans:
        if fitted_range is None:
            continue
        lowest, highest = fitted_range
        is_outside = (values < lowest - margin) | (values > highest + margin)
        outside = expected[is_outside].sum()
        if outside > _TOLERATED_SHARE * expected.sum():
            text = f"{outside / expected.sum():.0%} of E comes from outside the {what} that the baseline was fitted to"
            notes.append(warn(code, f"{text}, {lowest:.3g} to {highest:.3g}."))
    return notes
