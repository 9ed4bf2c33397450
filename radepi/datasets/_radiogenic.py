"""Gubin's radiogenic matrix: (exposed - baseline) / mean dose, cell by cell."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from radepi._core import Array, InputError, Note, argument, note, warn, within
from radepi.datasets._matrix import RateMatrix
from radepi.datasets._matrix_checks import GROUPS, check_same_people
from radepi.models import Provenance


def difference_per_gray(baseline: RateMatrix, exposed: RateMatrix, mean_dose: float | None = None) -> RateMatrix:
    """Return the radiogenic matrix of two groups. Without a `mean_dose`, the exposed group's own is used."""
    if baseline.group != "baseline" or exposed.group == "radiogenic":
        raise InputError(
            f"a radiogenic matrix is made from the unexposed and then the exposed, and these are: {baseline.group} "
            f"and {exposed.group}. Check their order."
        )
    notes = check_same_people(exposed, baseline)
    exposed = replace(exposed, group="exposed", mean_dose=_mean_dose(exposed, mean_dose))
    who = f"{exposed.sex}s" if exposed.sex else "group"
    notes.append(note("mean-dose", f"Mean dose of the exposed {who}: {exposed.mean_dose:.4g} Gy."))
    if baseline.has_counts != exposed.has_counts:
        text = f"Only one of {baseline.provenance} and {exposed.provenance} has counts, so the rates alone are used."
        notes.append(warn("no-effect", text))
        baseline, exposed = baseline.without_counts(), exposed.without_counts()

    baseline, exposed = _widened(baseline, exposed), _widened(exposed, baseline)
    rates = (exposed.rates - baseline.rates) / exposed.mean_dose
    if np.isnan(rates).all():
        raise InputError(f"{exposed.provenance}: no cell has person-years in both dose groups. Use wider bands.")
    # Two groups of one table cannot have been swapped.
    if baseline.provenance.source != exposed.provenance.source and _has_fewer_cases(exposed, baseline):
        text = f"The exposed, {exposed.provenance}, have clearly lower rates than the unexposed, {baseline.provenance}."
        notes.append(warn("negative-level", text, "Check that the two are not swapped."))
    for group, other in ((baseline, exposed), (exposed, baseline)):
        if (alone := group.observed & ~other.observed).any():
            text = f"Left out of the difference, observed in the {group.group} group only: {group.amount(alone)}."
            notes.append(note("left-out", f"{text} A Poisson fit still uses them." if group.has_counts else text))
    return replace(
        exposed,
        rates=rates,
        group="radiogenic",
        cases=None,
        person_years=None,
        baseline=baseline,
        exposed=exposed if exposed.has_counts else None,
        provenance=_joint_provenance(baseline.provenance, exposed.provenance, notes),
        _judged=rates,  # the rates of each group have been judged already
    )


def _has_fewer_cases(exposed: RateMatrix, baseline: RateMatrix) -> bool:
    """Whether the exposed's rates are below the baseline's by over two standard errors, over all the cells."""
    shared = exposed.observed & baseline.observed
    differences = (exposed.rates - baseline.rates)[shared]
    if exposed.sd is None or baseline.sd is None:  # the sign test
        return bool(np.sign(differences).sum() < -2 * np.sqrt(np.count_nonzero(differences)))
    # Weighted by the exposed's person-years, the differences add up to observed less expected cases.
    years, errors = exposed.counts()[1][shared], np.hypot(exposed.sd, baseline.sd)[shared]
    return bool(years @ differences < -2 * np.linalg.norm(years * errors))


def _mean_dose(exposed: RateMatrix, given: float | None) -> float:
    if given is None:
        if exposed.mean_dose is None:
            raise InputError(f"the excess is per Gy. Give the exposed group's mean dose with {argument('mean_dose')}.")
        return exposed.mean_dose
    given = within("the mean dose", given)
    if exposed.mean_dose is not None and abs(given / exposed.mean_dose - 1) > 0.01:
        raise InputError(
            f"{exposed.provenance} has a mean dose of {exposed.mean_dose:.4g} Gy, not {given:g}. "
            f"Drop {argument('mean_dose')}."
        )
    return given


def _joint_provenance(baseline: Provenance, exposed: Provenance, notes: list[Note]) -> Provenance:
    source = exposed.source if exposed.source == baseline.source else f"{exposed.source} less {baseline.source}"
    return replace(
        exposed,
        source=source,
        cause=exposed.cause or baseline.cause,
        measure=exposed.measure or baseline.measure,
        synthetic=exposed.synthetic or baseline.synthetic,
        acknowledgement=exposed.acknowledgement or baseline.acknowledgement,
        notes=(*exposed.notes, *baseline.notes, *notes),
    )


def _widened(matrix: RateMatrix, other: RateMatrix) -> RateMatrix:
    """Return the matrix with an empty row or column wherever only the other has one."""
    ages, age_bands, rows = _union(matrix.ages, matrix.age_bands, other.ages, other.age_bands)
    exposure_ages, exposure_age_bands, columns = _union(
        matrix.exposure_ages, matrix.exposure_age_bands, other.exposure_ages, other.exposure_age_bands
    )
    if (len(ages), len(exposure_ages)) == matrix.rates.shape:
        return matrix

    def placed(values: Array) -> Array:
        grid = np.full((len(ages), len(exposure_ages)), np.nan)
        grid[np.ix_(rows, columns)] = values
        return grid

    rates = placed(matrix.rates)
    return replace(
        matrix,
        rates=rates,
        ages=ages,
        exposure_ages=exposure_ages,
        age_bands=age_bands,
        exposure_age_bands=exposure_age_bands,
        cases=None if matrix.cases is None else placed(matrix.cases),
        person_years=None if matrix.person_years is None else placed(matrix.person_years),
        _judged=rates,
    )


def _union(centres: Array, bands: Array, other_centres: Array, other_bands: Array) -> tuple[Array, Array, Array]:
    """Return the centres and the bands of both axes, and where those of the first lie among them."""
    before, after = other_centres < centres[0] - 1e-6, other_centres > centres[-1] + 1e-6
    all_centres = np.concatenate([other_centres[before], centres, other_centres[after]])
    all_bands = np.empty((0, 2))
    if bands.size and other_bands.size:
        all_bands = np.concatenate([other_bands[before], bands, other_bands[after]])
    return all_centres, all_bands, before.sum() + np.arange(len(centres))


def with_implied_groups(matrices: Sequence[RateMatrix]) -> list[RateMatrix]:
    """Return the matrices, and for each sex those that follow from them: a radiogenic matrix with counts holds its
    baseline, and a baseline with an exposed group of known dose makes a radiogenic matrix.
    """
    by_label = {(matrix.group, matrix.sex): matrix for matrix in matrices}
    if not 0 < len(matrices) == len(by_label):
        raise InputError(
            "give at least one matrix, and at most one for each group and sex. Mark an exposed group by its "
            f"{argument('mean_dose')}, or join it to its baseline with radiogenic_matrix."
        )
    for (group, sex), matrix in list(by_label.items()):
        if group == "radiogenic" and matrix.baseline and matrix.has_counts:
            by_label.setdefault(("baseline", sex), matrix.baseline)
        elif group == "exposed" and matrix.mean_dose and ("baseline", sex) in by_label:
            by_label.setdefault(("radiogenic", sex), difference_per_gray(by_label["baseline", sex], matrix))
    return sorted(by_label.values(), key=lambda matrix: GROUPS.index(matrix.group))
