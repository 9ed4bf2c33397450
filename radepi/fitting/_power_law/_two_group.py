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


def missing_part(matrix: RateMatrix) -> str | None:
    """What a radiogenic matrix lacks for a Poisson fit, with the remedy."""
    lacking = {
        "its baseline": (matrix.baseline, argument("baseline", of="read_matrix", flag="baseline_matrix")),
        "the exposed group's mean dose": (matrix.mean_dose, argument("mean_dose", of="read_matrix")),
    }
    absent = {what: given_by for what, (value, given_by) in lacking.items() if value is None}
    if not absent:
        return None
    return (
        f"a radiogenic matrix holds differences of rates, so a Poisson fit needs {' and '.join(absent)}. Give "
        f"{' and '.join(absent.values())}, or use {either('fit_weighted', '--method weighted')}."
    )


def _rows(matrix: RateMatrix, dose: float, cases: Array, years: Array) -> pd.DataFrame:
    row, column = np.nonzero(np.isfinite(cases) & (years > 0))
    ages = {"age": matrix.ages[row], "exposure_age": matrix.exposure_ages[column]}
    return pd.DataFrame({**ages, "dose": dose, "cases": cases[row, column], "person_years": years[row, column]})


def _baseline_rates(matrix: RateMatrix, baseline: RateMatrix) -> Array:
    """On the radiogenic matrix's own cells."""
    rates = pd.DataFrame(baseline.rates, baseline.ages.round(6), baseline.exposure_ages.round(6))
    found: Array = rates.reindex(index=matrix.ages.round(6), columns=matrix.exposure_ages.round(6)).to_numpy()
    if 2 * np.isfinite(found[matrix.observed]).sum() < matrix.observed.sum():
        raise InputError(
            f"{baseline.provenance} has no rate for most cells of {matrix.provenance}. Give the baseline that it was "
            "made from, with the same bands."
        )
    return found


def _exposed_rates(matrix: RateMatrix, baseline: Array, dose: float, notes: list[Note]) -> Array:
    exposed = baseline + dose * matrix.rates
    if (wrong := exposed < -_ROUNDING * baseline).any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"{matrix.provenance}: baseline + {dose:g} Gy x radiogenic is a negative rate in {wrong.sum()} cell(s), as "
            f"at age {matrix.ages[row]:g} after exposure at {matrix.exposure_ages[column]:g}. Check that the mean dose "
            "is in Gy, and that the baseline is this matrix's own and in the same unit."
        )
    # A cell without exposed cases holds -baseline / dose, so several of them give the dose away.
    implied = np.sort(
        -baseline[(matrix.rates < 0) & (baseline > 0)] / matrix.rates[(matrix.rates < 0) & (baseline > 0)]
    )
    if len(implied) > 2 and implied[2] < 1.01 * implied[0] and abs(implied[0] / dose - 1) > 0.03:
        text = (
            f"The cells of {matrix.provenance} without exposed cases point to a mean dose of {implied[0]:.3g} Gy, "
            f"not {dose:g}."
        )
        notes.append(warn("doses-doubtful", text))
    if below := int((exposed < 0).sum()):
        text = (
            f"In {below} cell(s) of {matrix.provenance} the exposed group's rate is under 0 by rounding, and is "
            "taken as 0."
        )
        notes.append(note("two-groups", text))
    return np.asarray(np.maximum(exposed, 0))


def _scaled_to_scatter(rows: pd.DataFrame, provenance: Provenance) -> pd.DataFrame:
    """So that the rates scatter as Poisson counts would, which weighs each sex by its size. A constant ERR will do."""
    with quietly():
        constant_err = Specification("err", shape="quadratic").with_shorthand(Shorthand())
        rough = fit_specification(PersonYearTable(rows, provenance), constant_err, {}, False)
    scale = max(rough.dispersion or 1, 1e-4)
    return rows.assign(cases=rows["cases"] / scale, person_years=rows["person_years"] / scale)


def _groups(matrix: RateMatrix, notes: list[Note]) -> pd.DataFrame:
    baseline, dose = matrix.baseline, matrix.mean_dose
    if baseline is None or dose is None:
        raise InputError(f"{matrix.provenance}: {missing_part(matrix)}")
    if matrix.has_counts:
        return matrix.to_table().to_frame(["age", "exposure_age", "dose", "cases", "person_years"])
    years, modelled = person_years(matrix)
    notes += modelled
    unexposed = _baseline_rates(matrix, baseline)
    if lonely := int((matrix.observed & np.isnan(unexposed)).sum()):
        notes.append(warn("left-out", f"Left out of {matrix.provenance}, without a baseline rate: {lonely} cells."))
    exposed_cases = _exposed_rates(matrix, unexposed, dose, notes) * _EXPOSED_YEARS * years
    parts = [(matrix, 0.0, unexposed * years, years), (matrix, dose, exposed_cases, _EXPOSED_YEARS * years)]
    return _scaled_to_scatter(pd.concat([_rows(*part) for part in parts], ignore_index=True), matrix.provenance)


def _provenance(matrices: Sequence[RateMatrix], notes: list[Note]) -> Provenance:
    first, *others = (matrix.provenance for matrix in matrices)
    if not others:
        return first
    if [matrix.group for matrix in matrices] != ["radiogenic"] * 2 or {each.sex for each in matrices} != set(SEXES):
        remedy = f"State the sex of each with {argument('sex', of='read_matrix')}"
        if any(matrix.group != "radiogenic" for matrix in matrices):
            join = either("radiogenic_matrix", "--baseline-matrix")
            remedy = f"Fit a group by itself, or join the exposed to the unexposed with {join}"
        raise InputError(
            f"one excess for both sexes needs a radiogenic matrix for each, and these are: "
            f"{'; '.join(matrix.label for matrix in matrices)}. {remedy}."
        )
    if len({matrix.has_counts for matrix in matrices}) > 1:
        raise InputError(
            "one sex's matrix has counts and the other's has none. Give both with counts, or both without."
        )
    second = others[0]
    notes += [*check_endpoints(first, second), *dose_notes(first, second)]
    own = [
        each if each in first.notes and each in second.notes else each.about(str(matrix.sex))
        for matrix in matrices
        for each in without_code(matrix.notes, "other-sex")
    ]
    known = {
        name: getattr(first, name) or getattr(second, name)
        for name in ("cause", "measure", "synthetic", "acknowledgement")
    }
    source = " + ".join(dict.fromkeys((first.source, second.source)))
    return replace(first, source=source, notes=tuple(own), **known)


def _pooled(matrices: Sequence[RateMatrix], table: PersonYearTable) -> RateMatrix:
    """The rows of the two groups as a radiogenic matrix, summed over the sexes."""
    frame = table.to_frame()
    bands = dict(
        sorted((age, tuple(band)) for each in matrices for age, band in zip(each.ages, each.age_bands, strict=True))
    )
    exposure_ages = np.unique(np.concatenate([each.exposure_ages for each in matrices]))
    layout = (np.array(list(bands)), exposure_ages)

    def group(name: str, rows: pd.DataFrame) -> RateMatrix:
        cases, years = np.zeros((2, len(bands), len(exposure_ages)))
        cells = np.searchsorted(layout[0], rows["age"]), np.searchsorted(exposure_ages, rows["exposure_age"])
        np.add.at(cases, cells, rows["cases"])
        np.add.at(years, cells, rows["person_years"])
        dose = float(np.average(rows["dose"], weights=rows["person_years"])) or None
        rates, edges = cases / np.where(years > 0, years, np.nan), np.array(list(bands.values()))
        return RateMatrix(
            rates, *layout, name, table.sex, edges, cases, years, mean_dose=dose, provenance=table.provenance
        )

    return radiogenic_matrix(group("baseline", frame[frame["dose"] == 0]), group("exposed", frame[frame["dose"] > 0]))


def fit_two_groups(
    matrices: Sequence[RateMatrix], spec: Specification, overdispersed: bool, notes: list[Note]
) -> PowerLawFit:
    """One matrix, or one for each sex with one excess between them."""
    provenance, modelled = _provenance(matrices, notes), not matrices[0].has_counts
    rows = [_groups(matrix, notes).assign(sex=matrix.sex) for matrix in matrices]
    frame = pd.concat(rows, ignore_index=True)
    frame = frame.assign(sex=pd.Categorical(frame["sex"], SEXES)) if matrices[0].sex else frame.drop(columns="sex")
    doses = listing(
        f"{matrix.mean_dose:.4g} Gy" + (f" ({matrix.sex})" if len(matrices) > 1 else "") for matrix in matrices
    )
    notes.append(
        note("two-groups", f"The baseline and the exposed group are fitted together, at a mean dose of {doses}.")
    )
    if modelled and len(matrices) == 1:
        text = (
            "Without counts, one sex gives a weak fit: in simulated LSS-sized cohorts some of its "
            "intervals covered under 90%."
        )
        notes.append(warn("rough-limits", text, "Fit both sexes together if you can."))
    table = PersonYearTable(frame, replace(provenance, modelled_person_years=modelled).noting(*notes))
    matrix = matrices[0]
    if len(matrices) > 1:
        matrix = _pooled(matrices, table).without_counts() if modelled else _pooled(matrices, table)
        matrix = replace(matrix, provenance=provenance)
    cells = sum(len(each[["age", "exposure_age"]].drop_duplicates()) for each in rows)
    # The model spans the matrix's bands and the doses that were pooled, not their means.
    spans = {name: getattr(matrix.model_provenance(), name) for name in ("ages", "exposure_ages", "doses")}
    return fit_radiogenic(table, matrix, partial(_pooled, matrices), spec, overdispersed, spans, cells)
