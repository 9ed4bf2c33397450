"""What must hold of a rate matrix, whether it comes from a file, a data frame, arrays or a table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from radepi._core import Array, InputError, Note, argument, check_limit, choose, either, named, warn, within
from radepi.models import OLDEST_AGE, SEXES, check_endpoints

if TYPE_CHECKING:
    from radepi.datasets._matrix import RateMatrix

GROUPS = ("baseline", "exposed", "radiogenic")
# Per person-year. Only the deaths of the very old, from all causes, reach the first; no cohort reaches the second.
_UNUSUAL_RATE, _IMPOSSIBLE_RATE = 0.3, 1.0
_HIGHEST_MEAN_DOSE = 10.0  # Gy; a higher figure is most likely in mGy


def check_layout(matrix: RateMatrix) -> None:
    """Refuse a matrix whose parts do not fit together."""
    where, shape = matrix.provenance, (matrix.ages.size, matrix.exposure_ages.size)
    choose("group", matrix.group, GROUPS)
    if matrix.sex is not None:
        choose("sex", matrix.sex, SEXES)
    if matrix.rates.shape != shape or not matrix.rates.size:
        raise InputError(f"{where}: the rates need a row for each age and a column for each exposure age.")
    check_limit("cells in a matrix", matrix.rates.size, "Use wider bands.", str(where))
    if any(counts is not None and counts.shape != shape for counts in (matrix.cases, matrix.person_years)):
        raise InputError(f"{where}: the cases and the person-years need the same shape as the rates.")
    for bands, size in zip((matrix.age_bands, matrix.exposure_age_bands), shape, strict=True):
        if bands.size and bands.shape != (size, 2):
            raise InputError(f"{where}: the bands need a lower and an upper end for each age.")

    ages_increase = (np.diff(matrix.ages) > 0).all() and (np.diff(matrix.exposure_ages) > 0).all()
    if not (matrix.ages[0] > 0 and ages_increase):
        raise InputError(f"{where}: the ages must be above 0 and increase, each standing once.")
    for age in (matrix.ages[-1], matrix.exposure_ages[0], matrix.exposure_ages[-1]):
        if not 0 <= age <= OLDEST_AGE:
            raise InputError(f"{where}: {age:g} is not an age from 0 to {OLDEST_AGE:g}. Give both ages in years.")

    if not matrix.observed.any():
        raise InputError(f"{where}: no cell holds a rate. Check the data.")
    if np.isinf(matrix.rates).any() or (matrix.group != "radiogenic" and (matrix.rates < 0).any()):
        raise InputError(f"{where}: a {matrix.group} rate is negative or infinite. Is the matrix radiogenic?")


def check_counts(matrix: RateMatrix) -> None:
    """Refuse a cell that has a rate, and counts that could not have given one."""
    if matrix.person_years is not None:
        lacks_years = ~(np.isfinite(matrix.person_years) & (matrix.person_years > 0))
        matrix.refuse(matrix.observed & lacks_years, "has a rate but no person-years. Give them, or make the rate NaN.")
    if matrix.cases is not None and matrix.group != "radiogenic":
        lacks_cases = ~(np.isfinite(matrix.cases) & (matrix.cases >= 0))
        matrix.refuse(matrix.observed & lacks_cases, "has a rate, but its cases are negative or missing. Correct it.")


def check_mean_dose(matrix: RateMatrix) -> None:
    """Refuse a mean dose that has no place, or that is not in Gy."""
    if matrix.mean_dose is None:
        return
    where, doses = matrix.provenance, matrix.provenance.doses
    if matrix.group == "baseline":
        raise InputError(f"{where} is a baseline matrix, and a mean dose goes with a radiogenic one. Check the group.")
    # The mean of a table's own doses needs no questioning: their unit was settled when they were read.
    is_of_a_table = doses is not None and matrix.mean_dose <= doses[1] * (1 + 1e-9)
    what = f"{where}: {named('the mean dose in Gy', 'mean_dose')}"
    within(what, matrix.mean_dose, 0, strict=True)
    if matrix.mean_dose >= _HIGHEST_MEAN_DOSE and not is_of_a_table:
        raise InputError(
            f"{what} is {matrix.mean_dose:g}, and must be under {_HIGHEST_MEAN_DOSE:g}. If it is in mGy, divide it by "
            "1,000."
        )


def check_baseline(matrix: RateMatrix) -> None:
    """Refuse a baseline that cannot be this radiogenic matrix's own."""
    if matrix.baseline is None:
        return
    where, baseline = matrix.provenance, matrix.baseline
    if matrix.group != "radiogenic" or baseline.group != "baseline":
        raise InputError(f"{where}: a baseline matrix can only accompany a radiogenic one. Check both groups.")
    if matrix.sex and baseline.sex not in (None, matrix.sex):
        raise InputError(f"{where} is for {matrix.sex}s and its baseline for {baseline.sex}s. Give its own.")


def are_too_high(rates: Array) -> bool:
    """Whether these cannot be rates per person-year. A few cells may be high by chance, as they hold few people."""
    sizes = np.abs(rates[np.isfinite(rates) & (rates != 0)])
    if not sizes.size:
        return False
    return bool(np.median(sizes) > _UNUSUAL_RATE or np.quantile(sizes, 0.9) > _IMPOSSIBLE_RATE)


def doubts(matrix: RateMatrix) -> list[Note]:
    """Refuse numbers that no cohort could give, and return a warning for each that is only unlikely."""
    notes = [*_doubts_of_size(matrix), *_doubts_of_ages(matrix)]
    if matrix.baseline is not None:
        notes += check_endpoints(matrix.provenance, matrix.baseline.provenance)
    return notes


def _doubts_of_size(matrix: RateMatrix) -> list[Note]:
    if matrix.exposed is not None:
        return []  # a difference per Gy can be large by chance, and both of its groups have been judged
    notes = []
    if matrix.cases is not None and matrix.person_years is not None:
        cases, years = matrix.cases[matrix.observed], matrix.person_years[matrix.observed]
        notes += _doubts_of_totals(matrix, cases.sum(), years.sum())
        # Printed rates are rounded, to two digits at worst.
        if (np.abs(matrix.rates[matrix.observed] * years - cases) <= 0.05 * cases + 1e-6).all():
            return notes
        text = "Some rates are not cases / person-years. The Poisson fit uses the counts, and the others the rates."
        notes.append(warn("unit-doubtful", text))
    if are_too_high(matrix.rates):
        raise InputError(
            f"{matrix.provenance}: the rates reach {np.nanmax(np.abs(matrix.rates)):.3g} per person-year. If they are "
            "per 1,000 or per 10,000, divide them by that. If they are counts, use RateMatrix.from_counts."
        )
    return notes


def _doubts_of_totals(matrix: RateMatrix, cases: float, years: float) -> list[Note]:
    if cases <= _UNUSUAL_RATE * years:
        return []
    text = (
        f"{matrix.provenance}: {cases:,.0f} cases in {years:,.4g} person-years are {cases / years:.3g} a year for "
        "each person."
    )
    advice = "Check that the two are not swapped, and that the person-years are not in thousands."
    if cases > _IMPOSSIBLE_RATE * years:
        raise InputError(f"{text} {advice}")
    return [warn("unit-doubtful", text, advice)]


def _doubts_of_ages(matrix: RateMatrix) -> list[Note]:
    """Follow-up comes after the exposure. Where it does not, the rows and the columns may have been swapped."""
    exposure_age, age, _ = matrix.cells()
    transpose = either("transpose the matrix, as with .T", "transpose the table")
    remedy = f"Rows are attained ages and columns ages at exposure; if yours are the other way, {transpose}."
    if (age <= exposure_age).all() and (age < exposure_age).any():
        raise InputError(f"{matrix.provenance}: no attained age comes after the age at exposure. {remedy}")

    # A column holds people who were exposed somewhat before its central age, too.
    if matrix.exposure_age_bands.size:
        earliest_exposure = matrix.exposure_age_bands[:, 0]
    else:
        earliest_exposure = np.append(0, (matrix.exposure_ages[:-1] + matrix.exposure_ages[1:]) / 2)
    before_exposure = matrix.observed & (matrix.age_bands[:, 1:] <= earliest_exposure)
    if not before_exposure.any():
        return []
    text = f"{before_exposure.sum()} of the {len(age)} cells of {matrix.provenance} lie wholly before the exposure."
    return [warn("before-exposure", text, remedy)]


def check_same_people(first: RateMatrix, second: RateMatrix) -> list[Note]:
    """For two matrices that are to be compared cell by cell: they must be of one sex, endpoint and set of bands."""
    if first.sex != second.sex:
        raise InputError(
            f"{first.provenance} is of {_who(first)}, but {second.provenance} of {_who(second)}. Give two matrices of "
            f"the same sex, and state it for each with {argument('sex')}."
        )
    check_same_bands(first, second)
    return check_endpoints(first.provenance, second.provenance)


def _who(matrix: RateMatrix) -> str:
    return f"{matrix.sex}s" if matrix.sex else "both sexes"


def check_same_bands(first: RateMatrix, second: RateMatrix) -> None:
    """One matrix may reach further than the other. Where both reach, their rows and columns must be the same."""
    axes = {
        "attained ages": [(each.ages, each.age_bands) for each in (first, second)],
        "ages at exposure": [(each.exposure_ages, each.exposure_age_bands) for each in (first, second)],
    }
    for what, (one, other) in axes.items():
        if not _agree(*one, *other):
            raise InputError(
                f"{first.provenance} has the {what} {_in_words(*one)}, but {second.provenance} has "
                f"{_in_words(*other)}. Give both matrices the same bands."
            )


def _agree(centres: Array, bands: Array, other_centres: Array, other_bands: Array) -> bool:
    low, high = max(centres[0], other_centres[0]) - 1e-6, min(centres[-1], other_centres[-1]) + 1e-6
    shared, other_shared = ((low < each) & (each < high) for each in (centres, other_centres))
    if not shared.any() or shared.sum() != other_shared.sum():
        return False
    if bands.size and other_bands.size and not np.allclose(bands[shared], other_bands[other_shared]):
        return False
    return np.allclose(centres[shared], other_centres[other_shared])


def _in_words(centres: Array, bands: Array) -> str:
    labels = [f"{low:g} to {high:g}" for low, high in bands] or [f"{age:g}" for age in centres]
    return ", ".join(labels)
