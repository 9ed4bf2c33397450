"""Gubin's radiogenic matrix: (exposed - baseline) / mean dose, cell by cell."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from radepi._core import Array, InputError, Note, argument, note, warn, within
from radepi.datasets._matrix import RateMatrix
from radepi.datasets._matrix_checks import GROUPS, check_same_people
from radepi.datasets._sheets._grid_axes import SAME_AGE
from radepi.datasets._sheets._grid_contents import SAME_DOSE
from radepi.models import Provenance


def difference_per_gray(baseline: RateMatrix, exposed: RateMatrix, mean_dose: float | None = None) -> RateMatrix:
    """Return the radiogenic matrix of two groups. Without a `mean_dose`, that of the exposed matrix is used."""
    if baseline.group != "baseline" or exposed.group == "radiogenic":
        raise InputError(
            f"a radiogenic matrix is made from the unexposed and then the exposed, and these are: {baseline.group} "
            f"and {exposed.group}. Check their order."
        )
    notes = check_same_people(exposed, baseline)
    exposed = replace(exposed, group="exposed", mean_dose=_mean_dose(exposed, mean_dose))
    people = f"{exposed.sex}s" if exposed.sex else "group"
    notes.append(note("mean-dose", f"Mean dose of the exposed {people}: {exposed.mean_dose:.4g} Gy."))
    if baseline.has_counts != exposed.has_counts:
        text = f"Only one of {baseline.provenance} and {exposed.provenance} has counts, so the rates alone are used."
        notes.append(warn("no-effect", text))
        baseline = baseline.without_counts()
        exposed = exposed.without_counts()

    baseline, exposed = _on_one_grid(baseline, exposed)
    rates = (exposed.rates - baseline.rates) / exposed.mean_dose
    if np.isnan(rates).all():
        raise InputError(f"{exposed.provenance}: no cell has person-years in both dose groups. Use wider bands.")
    notes += _doubts_of_order(baseline, exposed)
    notes += _cells_without_a_partner(baseline, exposed)
    notes += _cells_without_a_partner(exposed, baseline)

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


def _mean_dose(exposed: RateMatrix, given: float | None) -> float:
    """Return the mean dose that was given, which must agree with any that the matrix holds; or else that one."""
    if given is None:
        if exposed.mean_dose is None:
            raise InputError(f"the excess is per Gy. Give the exposed group's mean dose with {argument('mean_dose')}.")
        return exposed.mean_dose
    given = within("the mean dose", given)
    if exposed.mean_dose is not None and abs(given / exposed.mean_dose - 1) > SAME_DOSE:
        raise InputError(
            f"{exposed.provenance} has a mean dose of {exposed.mean_dose:.4g} Gy, not {given:g}. "
            f"Drop {argument('mean_dose')}."
        )
    return given


def _doubts_of_order(baseline: RateMatrix, exposed: RateMatrix) -> list[Note]:
    """Return a warning if the two groups seem to have been swapped."""
    are_of_one_table = baseline.provenance.source == exposed.provenance.source  # and so were not sorted by the user
    if are_of_one_table or not _has_lower_rates(exposed, baseline):
        return []
    text = f"The exposed, {exposed.provenance}, have clearly lower rates than the unexposed, {baseline.provenance}."
    return [warn("negative-level", text, "Check that the two are not swapped.")]


def _has_lower_rates(exposed: RateMatrix, baseline: RateMatrix) -> bool:
    """Return whether the exposed's rates are below the baseline's by over two standard errors, over all the cells."""
    shared = exposed.observed & baseline.observed
    differences = (exposed.rates - baseline.rates)[shared]
    if exposed.sd is None or baseline.sd is None:
        # The sign test: if the groups are alike, the sum of n signs has mean 0 and variance n.
        return bool(np.sign(differences).sum() < -2 * np.sqrt(np.count_nonzero(differences)))

    # Weighted by the exposed's person-years, the differences add up to observed less expected cases.
    _, exposed_years = exposed.counts()
    weights = exposed_years[shared]
    sd_of_differences = np.hypot(exposed.sd, baseline.sd)[shared]
    excess_cases = weights @ differences
    standard_error = np.linalg.norm(weights * sd_of_differences)
    return bool(excess_cases < -2 * standard_error)


def _cells_without_a_partner(group: RateMatrix, other: RateMatrix) -> list[Note]:
    """Return a note that counts the cells which are observed in this group and not in the other."""
    alone = group.observed & ~other.observed
    if not alone.any():
        return []
    text = f"Left out of the difference, observed in the {group.group} group only: {group.amount(alone)}."
    if group.has_counts:
        text += " A Poisson fit still uses them."
    return [note("left-out", text)]


def _joint_provenance(baseline: Provenance, exposed: Provenance, notes: list[Note]) -> Provenance:
    """Return the provenance of the difference, which knows whatever either group knows."""
    source = exposed.source
    if source != baseline.source:
        source = f"{exposed.source} less {baseline.source}"
    return replace(
        exposed,
        source=source,
        cause=exposed.cause or baseline.cause,
        measure=exposed.measure or baseline.measure,
        synthetic=exposed.synthetic or baseline.synthetic,
        acknowledgement=exposed.acknowledgement or baseline.acknowledgement,
        notes=(*exposed.notes, *baseline.notes, *notes),
    )


def _on_one_grid(first: RateMatrix, second: RateMatrix) -> tuple[RateMatrix, RateMatrix]:
    """Return both matrices with every row and column that either has."""
    return _widened(first, second), _widened(second, first)


def _widened(matrix: RateMatrix, other: RateMatrix) -> RateMatrix:
    """Return the matrix with an empty row or column wherever only the other has one."""
    ages, age_bands, rows = _union(matrix.ages, matrix.age_bands, other.ages, other.age_bands)
    exposure_ages, exposure_age_bands, columns = _union(
        matrix.exposure_ages, matrix.exposure_age_bands, other.exposure_ages, other.exposure_age_bands
    )
    shape = (len(ages), len(exposure_ages))
    if shape == matrix.rates.shape:
        return matrix

    def on_wider_grid(values: Array) -> Array:
        grid = np.full(shape, np.nan)
        grid[np.ix_(rows, columns)] = values
        return grid

    rates = on_wider_grid(matrix.rates)
    return replace(
        matrix,
        rates=rates,
        ages=ages,
        exposure_ages=exposure_ages,
        age_bands=age_bands,
        exposure_age_bands=exposure_age_bands,
        cases=None if matrix.cases is None else on_wider_grid(matrix.cases),
        person_years=None if matrix.person_years is None else on_wider_grid(matrix.person_years),
        _judged=rates,
    )


def _union(centres: Array, bands: Array, other_centres: Array, other_bands: Array) -> tuple[Array, Array, Array]:
    """Return the centres and the bands of both axes together, and where those of the first lie among them."""
    # The axes are known to agree where they overlap, so the other can add ages only at the two ends.
    before = other_centres < centres[0] - SAME_AGE
    after = other_centres > centres[-1] + SAME_AGE
    all_centres = np.concatenate([other_centres[before], centres, other_centres[after]])
    all_bands = np.empty((0, 2))
    if bands.size and other_bands.size:
        all_bands = np.concatenate([other_bands[before], bands, other_bands[after]])
    positions = before.sum() + np.arange(len(centres))
    return all_centres, all_bands, positions


def with_implied_groups(matrices: Sequence[RateMatrix]) -> list[RateMatrix]:
    """Return the matrices, and for each sex those that follow from them, in the order of `GROUPS`.

    A radiogenic matrix with counts holds its baseline. A baseline with an exposed group of known dose makes a
    radiogenic matrix.
    """
    by_label = {(matrix.group, matrix.sex): matrix for matrix in matrices}
    labels_repeat = len(by_label) < len(matrices)
    if not matrices or labels_repeat:
        raise InputError(
            "give at least one matrix, and at most one for each group and sex. Mark an exposed group by its "
            f"{argument('mean_dose')}, or join it to its baseline with radiogenic_matrix."
        )
    for matrix in matrices:
        baseline = by_label.get(("baseline", matrix.sex))
        if matrix.group == "radiogenic" and matrix.baseline and matrix.has_counts:
            by_label.setdefault(("baseline", matrix.sex), matrix.baseline)
        elif matrix.group == "exposed" and matrix.mean_dose and baseline:
            by_label.setdefault(("radiogenic", matrix.sex), difference_per_gray(baseline, matrix))
    return sorted(by_label.values(), key=lambda matrix: GROUPS.index(matrix.group))
