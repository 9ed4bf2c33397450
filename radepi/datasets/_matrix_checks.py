"""What must hold of a rate matrix, whether it comes from a file, a data frame, arrays or a table."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from radepi._core import Array, InputError, Note, argument, check_limit, choose, either, named, warn, within
from radepi.datasets._sheets._grid_axes import SAME_AGE, age_labels
from radepi.models import OLDEST_AGE, SEXES, Provenance, check_endpoints

GROUPS = ("baseline", "exposed", "radiogenic")

_UNUSUAL_RATE = 0.3  # per person-year; only the deaths of the very old, from all causes, reach it
_IMPOSSIBLE_RATE = 1.0  # per person-year; no cohort reaches it
_HIGHEST_MEAN_DOSE = 10.0  # Gy; a higher figure is most likely in mGy
_PRINTED_PRECISION = 0.05  # printed rates are rounded to two digits at worst, which moves them by up to 5%


class Matrix(Protocol):
    """A Matrix is what the checks need of a `RateMatrix`, which explains each member."""

    @property
    def rates(self) -> Array: ...
    @property
    def ages(self) -> Array: ...
    @property
    def exposure_ages(self) -> Array: ...
    @property
    def age_bands(self) -> Array: ...
    @property
    def exposure_age_bands(self) -> Array: ...
    @property
    def observed(self) -> Array: ...
    @property
    def cases(self) -> Array | None: ...
    @property
    def person_years(self) -> Array | None: ...
    @property
    def group(self) -> str: ...
    @property
    def sex(self) -> str | None: ...
    @property
    def baseline(self) -> Matrix | None: ...
    @property
    def exposed(self) -> Matrix | None: ...
    @property
    def mean_dose(self) -> float | None: ...
    @property
    def provenance(self) -> Provenance: ...
    def cells(self) -> tuple[Array, Array, Array]: ...
    def refuse(self, cells: Array, problem: str) -> None: ...


def check_layout(matrix: Matrix) -> None:
    """Refuse a matrix whose parts do not fit together."""
    choose("group", matrix.group, GROUPS)
    if matrix.sex is not None:
        choose("sex", matrix.sex, SEXES)
    _check_shapes(matrix)
    _check_ages(matrix)
    _check_rates(matrix)


def _check_shapes(matrix: Matrix) -> None:
    """Refuse rates, counts or bands that do not have a place for each age."""
    source = matrix.provenance
    shape = (matrix.ages.size, matrix.exposure_ages.size)
    if matrix.rates.shape != shape or not matrix.rates.size:
        raise InputError(f"{source}: the rates need a row for each age and a column for each exposure age.")
    check_limit("cells in a matrix", matrix.rates.size, "Use wider bands.", str(source))
    for counts in (matrix.cases, matrix.person_years):
        if counts is not None and counts.shape != shape:
            raise InputError(f"{source}: the cases and the person-years need the same shape as the rates.")
    for bands, size in zip((matrix.age_bands, matrix.exposure_age_bands), shape, strict=True):
        if bands.size and bands.shape != (size, 2):
            raise InputError(f"{source}: the bands need a lower and an upper end for each age.")


def _check_ages(matrix: Matrix) -> None:
    """Refuse ages that are out of order, or that nobody has."""
    source = matrix.provenance
    ages_increase = (np.diff(matrix.ages) > 0).all() and (np.diff(matrix.exposure_ages) > 0).all()
    if not (matrix.ages[0] > 0 and ages_increase):  # the power law takes the logarithm of attained age
        raise InputError(f"{source}: the ages must be above 0 and increase, each standing once.")
    for age in (matrix.ages[-1], matrix.exposure_ages[0], matrix.exposure_ages[-1]):
        if not 0 <= age <= OLDEST_AGE:
            raise InputError(f"{source}: {age:g} is not an age from 0 to {OLDEST_AGE:g}. Give both ages in years.")


def _check_rates(matrix: Matrix) -> None:
    """Refuse a matrix without rates, or with rates that its group cannot have."""
    source = matrix.provenance
    if not matrix.observed.any():
        raise InputError(f"{source}: no cell holds a rate. Check the data.")
    wrongly_negative = matrix.group != "radiogenic" and (matrix.rates < 0).any()
    if np.isinf(matrix.rates).any() or wrongly_negative:
        raise InputError(f"{source}: a {matrix.group} rate is negative or infinite. Is the matrix radiogenic?")


def check_counts(matrix: Matrix) -> None:
    """Refuse a cell that has a rate, and counts that could not have given one."""
    if matrix.person_years is not None:
        lacks_years = ~(np.isfinite(matrix.person_years) & (matrix.person_years > 0))
        matrix.refuse(matrix.observed & lacks_years, "has a rate but no person-years. Give them, or make the rate NaN.")
    if matrix.cases is not None and matrix.group != "radiogenic":
        lacks_cases = ~(np.isfinite(matrix.cases) & (matrix.cases >= 0))
        matrix.refuse(matrix.observed & lacks_cases, "has a rate, but its cases are negative or missing. Correct it.")


def check_mean_dose(matrix: Matrix) -> None:
    """Refuse a mean dose that has no place, or that is not in Gy."""
    if matrix.mean_dose is None:
        return
    source = matrix.provenance
    if matrix.group == "baseline":
        raise InputError(f"{source} is a baseline matrix, and a mean dose goes with a radiogenic one. Check the group.")

    # The mean of a table's own doses needs no questioning: their unit was checked when they were read.
    table_doses = source.doses
    is_of_a_table = table_doses is not None and matrix.mean_dose <= table_doses[1] * (1 + 1e-9)
    subject = f"{source}: {named('the mean dose in Gy', 'mean_dose')}"
    within(subject, matrix.mean_dose, 0, strict=True)
    if matrix.mean_dose >= _HIGHEST_MEAN_DOSE and not is_of_a_table:
        raise InputError(
            f"{subject} is {matrix.mean_dose:g}, and must be under {_HIGHEST_MEAN_DOSE:g}. If it is in mGy, divide it "
            "by 1,000."
        )


def check_baseline(matrix: Matrix) -> None:
    """Refuse a baseline that cannot belong to this radiogenic matrix."""
    baseline = matrix.baseline
    if baseline is None:
        return
    source = matrix.provenance
    if matrix.group != "radiogenic" or baseline.group != "baseline":
        raise InputError(f"{source}: a baseline matrix can only accompany a radiogenic one. Check both groups.")
    if matrix.sex and baseline.sex not in (None, matrix.sex):
        raise InputError(f"{source} is for {matrix.sex}s and its baseline for {baseline.sex}s. Give its own.")


def are_too_high(rates: Array) -> bool:
    """Return whether these cannot be rates per person-year."""
    sizes = np.abs(rates[np.isfinite(rates) & (rates != 0)])
    if not sizes.size:
        return False
    # Quantiles are judged, not the maximum: a few cells may be high by chance, as they hold few people.
    return bool(np.median(sizes) > _UNUSUAL_RATE or np.quantile(sizes, 0.9) > _IMPOSSIBLE_RATE)


def doubts(matrix: Matrix) -> list[Note]:
    """Refuse numbers that no cohort could give, and return a warning for each that is only unlikely."""
    notes = _doubts_of_size(matrix)
    notes += _doubts_of_ages(matrix)
    if matrix.baseline is not None:
        notes += check_endpoints(matrix.provenance, matrix.baseline.provenance)
    return notes


def _doubts_of_size(matrix: Matrix) -> list[Note]:
    """Look for rates or counts in the wrong unit."""
    if matrix.exposed is not None:
        return []  # a difference per Gy can be large by chance, and both of its groups have been judged
    notes = []
    if matrix.cases is not None and matrix.person_years is not None:
        observed = matrix.observed
        cases = matrix.cases[observed]
        years = matrix.person_years[observed]
        notes += _doubts_of_totals(matrix, cases.sum(), years.sum())
        discrepancies = np.abs(matrix.rates[observed] * years - cases)
        if (discrepancies <= _PRINTED_PRECISION * cases + 1e-6).all():
            return notes  # the rates agree with the counts, whose totals have just been judged
        text = "Some rates are not cases / person-years. The Poisson fit uses the counts, and the others the rates."
        notes.append(warn("unit-doubtful", text))
    if are_too_high(matrix.rates):
        raise InputError(
            f"{matrix.provenance}: the rates reach {np.nanmax(np.abs(matrix.rates)):.3g} per person-year. If they are "
            "per 1,000 or per 10,000, divide them by that. If they are counts, use RateMatrix.from_counts."
        )
    return notes


def _doubts_of_totals(matrix: Matrix, cases: float, years: float) -> list[Note]:
    """Judge the crude rate, which is all the cases over all the person-years."""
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


def _doubts_of_ages(matrix: Matrix) -> list[Note]:
    """Look for follow-up before the exposure, which suggests that the rows and the columns were swapped."""
    exposure_age, age, _ = matrix.cells()
    transpose = either("transpose the matrix, as with .T", "transpose the table")
    remedy = f"Rows are attained ages and columns ages at exposure; if yours are the other way, {transpose}."
    if (age <= exposure_age).all() and (age < exposure_age).any():
        raise InputError(f"{matrix.provenance}: no attained age comes after the age at exposure. {remedy}")

    ends_of_rows = matrix.age_bands[:, 1:]
    before_exposure = matrix.observed & (ends_of_rows <= _earliest_exposure_ages(matrix))
    if not before_exposure.any():
        return []
    text = f"{before_exposure.sum()} of the {len(age)} cells of {matrix.provenance} lie wholly before the exposure."
    return [warn("before-exposure", text, remedy)]


def _earliest_exposure_ages(matrix: Matrix) -> Array:
    """Return the youngest age at which the people of each column can have been exposed."""
    if matrix.exposure_age_bands.size:
        return matrix.exposure_age_bands[:, 0]
    # Without bands, a column is taken to begin halfway from the one before it, and the first at birth.
    midpoints = (matrix.exposure_ages[:-1] + matrix.exposure_ages[1:]) / 2
    return np.append(0, midpoints)


def check_same_people(first: Matrix, second: Matrix) -> list[Note]:
    """Refuse to compare two matrices cell by cell unless they have one sex, one endpoint and one set of bands."""
    if first.sex != second.sex:
        raise InputError(
            f"{first.provenance} is of {_people_of(first)}, but {second.provenance} of {_people_of(second)}. Give two "
            f"matrices of the same sex, and state it for each with {argument('sex')}."
        )
    check_same_bands(first, second)
    return check_endpoints(first.provenance, second.provenance)


def _people_of(matrix: Matrix) -> str:
    return f"{matrix.sex}s" if matrix.sex else "both sexes"


def check_same_bands(first: Matrix, second: Matrix) -> None:
    """Refuse two matrices whose rows or columns differ where both have some. One may reach further than the other."""
    second_axes = _axes(second)
    for quantity, first_axis in _axes(first).items():
        second_axis = second_axes[quantity]
        if not _axes_agree(*first_axis, *second_axis):
            raise InputError(
                f"{first.provenance} has the {quantity} {_axis_in_words(*first_axis)}, but {second.provenance} has "
                f"{_axis_in_words(*second_axis)}. Give both matrices the same bands."
            )


def _axes(matrix: Matrix) -> dict[str, tuple[Array, Array]]:
    """Return the central ages and the bands of the rows and of the columns, by the name that messages give them."""
    return {
        "attained ages": (matrix.ages, matrix.age_bands),
        "ages at exposure": (matrix.exposure_ages, matrix.exposure_age_bands),
    }


def _axes_agree(centres: Array, bands: Array, other_centres: Array, other_bands: Array) -> bool:
    """Return whether two axes overlap, and have the same central ages and bands where they do."""
    low = max(centres[0], other_centres[0]) - SAME_AGE
    high = min(centres[-1], other_centres[-1]) + SAME_AGE
    shared = (low < centres) & (centres < high)
    other_shared = (low < other_centres) & (other_centres < high)
    if not shared.any() or shared.sum() != other_shared.sum():
        return False
    both_have_bands = bands.size and other_bands.size
    if both_have_bands and not np.allclose(bands[shared], other_bands[other_shared]):
        return False
    return np.allclose(centres[shared], other_centres[other_shared])


def _axis_in_words(centres: Array, bands: Array) -> str:
    return ", ".join(age_labels(centres, bands))
