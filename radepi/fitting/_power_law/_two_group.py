"""A radiogenic matrix as the two groups behind it, whose rates are baseline and baseline + mean dose x radiogenic."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, argument, either, listing, note, quietly, warn, without_code
from radepi.datasets import PersonYearTable, RateMatrix, radiogenic_matrix
from radepi.fitting._power_law._person_years import person_years
from radepi.fitting._power_law._power_law_fit import PowerLawFit
from radepi.fitting._power_law._radiogenic import fit_radiogenic
from radepi.fitting._regression._designs._design import Specification
from radepi.fitting._regression._results._excess_fit import fit_specification
from radepi.models import SEXES, Provenance, Shorthand, check_endpoints, dose_notes

_EXPOSED_YEARS = 1.25  # for each of the baseline group's, as in the LSS; the fit hardly depends on it
_ROUNDING = 0.1  # of the baseline rate: as far under 0 as rates printed to two digits can put the exposed group's
_LEAST_DISPERSION = 1e-4  # keeps the counts finite where the rates have no scatter


def fit_two_groups(
    matrices: Sequence[RateMatrix], spec: Specification, overdispersed: bool, notes: Sequence[Note]
) -> PowerLawFit:
    """Fit one radiogenic matrix, or one for each sex with one excess between them. The fit gets the `notes` too."""
    notes = list(notes)
    is_modelled = not matrices[0].has_counts
    provenance = matrices[0].provenance
    if len(matrices) > 1:
        notes += _check_pair_of_sexes(matrices)
        provenance = _joint_provenance(*matrices)

    rows_by_sex = []
    for matrix in matrices:
        rows, notes_on_rows = _rows_of_both_groups(matrix)
        rows_by_sex.append(rows.assign(sex=matrix.sex))
        notes += notes_on_rows
    notes += _notes_on_method(matrices)
    table = _as_table(rows_by_sex, replace(provenance, modelled_person_years=is_modelled).noting(*notes))

    # Gubin's criteria need a single matrix, so the sexes are summed for them.
    matrix = matrices[0]
    if len(matrices) > 1:
        matrix = _pooled(matrices, table)
        if is_modelled:
            matrix = matrix.without_counts()
        matrix = replace(matrix, provenance=provenance)

    # The model spans the matrix's bands and the doses that were pooled, not their means.
    spanned = matrix.model_provenance()
    spans = {"ages": spanned.ages, "exposure_ages": spanned.exposure_ages, "doses": spanned.doses}
    # A cell counts once, though it has a row for each group.
    cell_count = sum(len(rows[["age", "exposure_age"]].drop_duplicates()) for rows in rows_by_sex)
    pool = partial(_pooled, matrices)
    return fit_radiogenic(table, matrix, pool, spec, overdispersed, spans=spans, cell_count=cell_count)


def missing_part(matrix: RateMatrix) -> str | None:
    """Return what a radiogenic matrix lacks for a Poisson fit, with the remedy; None if it lacks nothing."""
    parts = []
    options = []
    if matrix.baseline is None:
        parts.append("its baseline")
        options.append(argument("baseline", of="read_matrix", flag="baseline_matrix"))
    if matrix.mean_dose is None:
        parts.append("the exposed group's mean dose")
        options.append(argument("mean_dose", of="read_matrix"))
    if not parts:
        return None
    return (
        f"a radiogenic matrix holds differences of rates, so a Poisson fit needs {' and '.join(parts)}. Give "
        f"{' and '.join(options)}, or use {either('fit_weighted', '--method weighted')}."
    )


def _notes_on_method(matrices: Sequence[RateMatrix]) -> list[Note]:
    """Return a note of the mean doses that are used, and a warning where the method is known to be weak."""
    if len(matrices) > 1:
        doses = [f"{matrix.mean_dose:.4g} Gy ({matrix.sex})" for matrix in matrices]
    else:
        doses = [f"{matrices[0].mean_dose:.4g} Gy"]
    text = f"The baseline and the exposed group are fitted together, at a mean dose of {listing(doses)}."
    notes = [note("two-groups", text)]
    if len(matrices) == 1 and not matrices[0].has_counts:
        text = (
            "Without counts, one sex gives a weak fit: in simulated LSS-sized cohorts some of its intervals covered "
            "under 90%."
        )
        notes.append(warn("rough-limits", text, "Fit both sexes together if you can."))
    return notes


def _as_table(rows_by_sex: list[pd.DataFrame], provenance: Provenance) -> PersonYearTable:
    """Return the rows as one table, which has a column for sex unless they are of both sexes together."""
    frame = pd.concat(rows_by_sex, ignore_index=True)
    if frame["sex"].isna().all():
        return PersonYearTable(frame.drop(columns="sex"), provenance)
    return PersonYearTable(frame.assign(sex=pd.Categorical(frame["sex"], SEXES)), provenance)


# From a matrix to the rows of its two groups


def _rows_of_both_groups(matrix: RateMatrix) -> tuple[pd.DataFrame, list[Note]]:
    """Return a row of ages, dose, cases and person-years for each cell of each group, and notes on them."""
    if matrix.baseline is None or matrix.mean_dose is None:
        raise InputError(f"{matrix.provenance}: {missing_part(matrix)}")
    if matrix.has_counts:
        return matrix.to_table().to_frame(["age", "exposure_age", "dose", "cases", "person_years"]), []
    return _modelled_rows(matrix, matrix.baseline, matrix.mean_dose)


def _modelled_rows(matrix: RateMatrix, baseline: RateMatrix, dose: float) -> tuple[pd.DataFrame, list[Note]]:
    """Return the rows of a matrix without counts. Their "cases" are the rates times modelled person-years."""
    years, notes_on_years = person_years(matrix)
    notes = list(notes_on_years)
    baseline_rates = _baseline_rates(matrix, baseline)
    unmatched = int((matrix.observed & np.isnan(baseline_rates)).sum())
    if unmatched:
        notes.append(warn("left-out", f"Left out of {matrix.provenance}, without a baseline rate: {unmatched} cells."))
    exposed_rates, notes_on_exposed = _exposed_rates(matrix, baseline_rates, dose)
    notes += notes_on_exposed

    unexposed = _rows(matrix, 0.0, baseline_rates * years, years)
    exposed = _rows(matrix, dose, exposed_rates * _EXPOSED_YEARS * years, _EXPOSED_YEARS * years)
    rows = pd.concat([unexposed, exposed], ignore_index=True)
    return _scaled_to_scatter(rows, matrix.provenance), notes


def _rows(matrix: RateMatrix, dose: float, cases: Array, years: Array) -> pd.DataFrame:
    """Return a row for each cell in which one group has person-years and a known count, which may be 0."""
    row, column = np.nonzero(np.isfinite(cases) & (years > 0))
    return pd.DataFrame(
        {
            "age": matrix.ages[row],
            "exposure_age": matrix.exposure_ages[column],
            "dose": dose,
            "cases": cases[row, column],
            "person_years": years[row, column],
        }
    )


def _baseline_rates(matrix: RateMatrix, baseline: RateMatrix) -> Array:
    """Return the baseline's rates on the cells of the radiogenic matrix, with NaN where it has none."""
    # The ages are rounded so that they can be matched as labels.
    labelled = pd.DataFrame(baseline.rates, baseline.ages.round(6), baseline.exposure_ages.round(6))
    rates: Array = labelled.reindex(index=matrix.ages.round(6), columns=matrix.exposure_ages.round(6)).to_numpy()
    matched = np.isfinite(rates[matrix.observed]).sum()
    if 2 * matched < matrix.observed.sum():
        raise InputError(
            f"{baseline.provenance} has no rate for most cells of {matrix.provenance}. Give the baseline that it was "
            "made from, with the same bands."
        )
    return rates


def _exposed_rates(matrix: RateMatrix, baseline_rates: Array, dose: float) -> tuple[Array, list[Note]]:
    """Return the rates of the exposed, baseline + dose x radiogenic, and notes on any that are doubtful."""
    rates = baseline_rates + dose * matrix.rates
    is_impossible = rates < -_ROUNDING * baseline_rates
    if is_impossible.any():
        row, column = np.argwhere(is_impossible)[0]
        raise InputError(
            f"{matrix.provenance}: baseline + {dose:g} Gy x radiogenic is a negative rate in {is_impossible.sum()} "
            f"cell(s), as at age {matrix.ages[row]:g} after exposure at {matrix.exposure_ages[column]:g}. Check that "
            "the mean dose is in Gy, and that the baseline is this matrix's own and in the same unit."
        )
    notes = _doubts_of_dose(matrix, baseline_rates, dose)
    under_zero = int((rates < 0).sum())
    if under_zero:
        text = (
            f"In {under_zero} cell(s) of {matrix.provenance} the exposed group's rate is under 0 by rounding, and is "
            "taken as 0."
        )
        notes.append(note("two-groups", text))
    return np.asarray(np.maximum(rates, 0)), notes


def _doubts_of_dose(matrix: RateMatrix, baseline_rates: Array, dose: float) -> list[Note]:
    """Return a warning if the negative cells point to another mean dose than the one given.

    A cell without exposed cases holds -baseline / dose, so -baseline / radiogenic is the dose there. In any other
    negative cell that ratio is higher.
    """
    is_negative = (matrix.rates < 0) & (baseline_rates > 0)
    ratios = np.sort(-baseline_rates[is_negative] / matrix.rates[is_negative])
    # Rules of thumb: three ratios within 1% of each other are no accident, and 3% is more than rounding.
    lowest_three_agree = len(ratios) > 2 and ratios[2] < 1.01 * ratios[0]
    if not lowest_three_agree or abs(ratios[0] / dose - 1) <= 0.03:
        return []
    text = (
        f"The cells of {matrix.provenance} without exposed cases point to a mean dose of {ratios[0]:.3g} Gy, "
        f"not {dose:g}."
    )
    return [warn("doses-doubtful", text)]


def _scaled_to_scatter(rows: pd.DataFrame, provenance: Provenance) -> pd.DataFrame:
    """Return the rows with counts of such a size that the rates scatter as Poisson's would.

    In a fit to both sexes, this weighs each by its size. A rough fit, with a constant ERR, shows the scatter.
    """
    with quietly():
        constant_err = Specification("err", shape="quadratic").with_shorthand(Shorthand())
        rough_fit = fit_specification(PersonYearTable(rows, provenance), constant_err, {}, False)
    dispersion = max(rough_fit.dispersion or 1, _LEAST_DISPERSION)
    return rows.assign(cases=rows["cases"] / dispersion, person_years=rows["person_years"] / dispersion)


# The two sexes together


def _check_pair_of_sexes(matrices: Sequence[RateMatrix]) -> list[Note]:
    """Refuse anything but a like radiogenic matrix for each sex, and return notes on how the two differ."""
    all_are_radiogenic = all(matrix.group == "radiogenic" for matrix in matrices)
    one_for_each_sex = len(matrices) == 2 and {matrix.sex for matrix in matrices} == set(SEXES)
    if not (all_are_radiogenic and one_for_each_sex):
        if all_are_radiogenic:
            remedy = f"State the sex of each with {argument('sex', of='read_matrix')}"
        else:
            join = either("radiogenic_matrix", "--baseline-matrix")
            remedy = f"Fit a group by itself, or join the exposed to the unexposed with {join}"
        labels = "; ".join(matrix.label for matrix in matrices)
        raise InputError(
            f"one excess for both sexes needs a radiogenic matrix for each, and these are: {labels}. {remedy}."
        )

    first, second = matrices
    if first.has_counts != second.has_counts:
        raise InputError(
            "one sex's matrix has counts and the other's has none. Give both with counts, or both without."
        )
    return [*check_endpoints(first.provenance, second.provenance), *dose_notes(first.provenance, second.provenance)]


def _joint_provenance(first_matrix: RateMatrix, second_matrix: RateMatrix) -> Provenance:
    """Return the provenance of both sexes together. A note that only one of them has is marked with its sex."""
    first = first_matrix.provenance
    second = second_matrix.provenance
    notes = []
    for matrix in (first_matrix, second_matrix):
        for remark in without_code(matrix.notes, "other-sex"):  # neither sex is left out any longer
            is_shared = remark in first.notes and remark in second.notes
            notes.append(remark if is_shared else remark.about(str(matrix.sex)))

    source = first.source
    if source != second.source:
        source = f"{first.source} + {second.source}"
    return replace(
        first,
        source=source,
        notes=tuple(notes),
        cause=first.cause or second.cause,
        measure=first.measure or second.measure,
        synthetic=first.synthetic or second.synthetic,
        acknowledgement=first.acknowledgement or second.acknowledgement,
    )


def _pooled(matrices: Sequence[RateMatrix], table: PersonYearTable) -> RateMatrix:
    """Return the rows of the two groups as a radiogenic matrix on the cells of all the matrices, summed over sex."""
    ages, age_bands = _all_age_bands(matrices)
    exposure_ages = np.unique(np.concatenate([matrix.exposure_ages for matrix in matrices]))

    def group_matrix(group: str, rows: pd.DataFrame) -> RateMatrix:
        cells = (np.searchsorted(ages, rows["age"]), np.searchsorted(exposure_ages, rows["exposure_age"]))
        cases = np.zeros((len(ages), len(exposure_ages)))
        years = np.zeros((len(ages), len(exposure_ages)))
        np.add.at(cases, cells, rows["cases"])
        np.add.at(years, cells, rows["person_years"])
        mean_dose = float(np.average(rows["dose"], weights=rows["person_years"]))
        return RateMatrix(
            cases / np.where(years > 0, years, np.nan),
            ages,
            exposure_ages,
            group,
            table.sex,
            age_bands=age_bands,
            cases=cases,
            person_years=years,
            mean_dose=mean_dose or None,  # a baseline matrix takes none
            provenance=table.provenance,
        )

    frame = table.to_frame()
    unexposed = group_matrix("baseline", frame[frame["dose"] == 0])
    exposed = group_matrix("exposed", frame[frame["dose"] > 0])
    return radiogenic_matrix(unexposed, exposed)


def _all_age_bands(matrices: Sequence[RateMatrix]) -> tuple[Array, Array]:
    """Return each attained age that any of the matrices has, in order, and its band."""
    ages_with_bands = []
    for matrix in matrices:
        for age, band in zip(matrix.ages, matrix.age_bands, strict=True):
            ages_with_bands.append((age, tuple(band)))
    band_of_age = dict(sorted(ages_with_bands))
    return np.array(list(band_of_age)), np.array(list(band_of_age.values()))
