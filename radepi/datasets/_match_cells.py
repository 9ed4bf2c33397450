"""Matching the rows of a person-year table to the cells of a reference matrix, on both ages."""

from typing import NamedTuple

import numpy as np

from radepi._core import Array, InputError, Note, argument, listing, warn
from radepi.datasets._matrix import RateMatrix
from radepi.datasets._sheets._grid_axes import SAME_AGE, age_labels
from radepi.datasets._table import PersonYearTable
from radepi.models import check_endpoints

_NO_CELL = -1


class MatchedCells(NamedTuple):
    """MatchedCells holds the rows that have a reference rate, that rate for each, and notes.

    `variance` is that of the expected cases in all those rows together. It is None if the reference has no counts.
    """

    table: PersonYearTable
    rates: Array
    variance: float | None
    notes: list[Note]


class _RowAges(NamedTuple):
    """_RowAges holds one kind of age for each row of a table: its mean, and the two ends of its band."""

    mean: Array
    low: Array
    high: Array


class _Placing(NamedTuple):
    """A _Placing has the nearest row or column of the matrix for each row of a table.

    `inside` marks the rows that lie in that one. `overlapping` marks those that meet any part of the matrix.
    """

    nearest: Array
    inside: Array
    overlapping: Array


def match_cells(table: PersonYearTable, reference: RateMatrix) -> MatchedCells:
    """Give each row the rate of its cell. A row without one is left out, and counted."""
    if reference.group == "radiogenic":
        raise InputError(f"{reference.provenance} holds excess rates, and expected cases need a baseline. Give one.")
    table = table.require("age", "exposure_age")
    notes = [*check_endpoints(table.provenance, reference.provenance), *_sex_notes(table, reference)]

    rows = _places(table, "age", reference.ages, reference.age_bands, reference)
    columns = _places(table, "exposure_age", reference.exposure_ages, reference.exposure_age_bands, reference)
    is_outside = (rows == _NO_CELL) | (columns == _NO_CELL)
    rates = np.where(is_outside, np.nan, reference.rates[rows, columns])
    has_rate = np.isfinite(rates)
    if not has_rate.all():
        table = table.keep(has_rate, f"no rate in {reference.provenance}")
        text = f"{(~has_rate).sum():,} cell(s) have no rate in {reference.provenance}, so the SMR is of the others."
        notes.append(warn("cells-unmatched", text))

    variance = None
    if reference.has_counts:
        variance = _variance_of_expected(table, reference, rows[has_rate], columns[has_rate])
    return MatchedCells(table, rates[has_rate], variance, notes)


def _variance_of_expected(table: PersonYearTable, reference: RateMatrix, rows: Array, columns: Array) -> float:
    """Return the variance of the table's expected cases, E, that comes from chance in the reference's counts."""
    cohort_years = np.zeros(reference.rates.shape)
    np.add.at(cohort_years, (rows, columns), table.values("person_years"))
    used = cohort_years > 0
    cases, years = reference.counts()
    # E = sum over the cells of (cohort years / reference years) x reference cases, and those cases are Poisson counts.
    # So var E = sum of (cohort years / reference years)^2 x reference cases.
    return float(np.sum((cohort_years[used] / years[used]) ** 2 * cases[used]))


def _sex_notes(table: PersonYearTable, reference: RateMatrix) -> list[Note]:
    """Refuse a reference of another sex, and warn of one that serves for either sex."""
    if reference.sex is None and table.has("sex"):
        text = f"{reference.provenance} does not tell the sexes apart, so its rates are taken to hold for either."
        return [warn("same-rates-for-both-sexes", text)]
    if reference.sex not in (None, table.sex):
        cohort = f"{table.sex}s" if table.sex else "both sexes"
        raise InputError(
            f"{reference.provenance} is of {reference.sex}s, but {table.provenance} of {cohort}. Give a cohort and a "
            f"reference of the same sex, and state it with {argument('sex')}."
        )
    return []


def _places(table: PersonYearTable, quantity: str, centres: Array, bands: Array, reference: RateMatrix) -> Array:
    """Return the row or the column of the matrix that holds each of the table's rows, or `_NO_CELL`."""
    ages = _row_ages(table, quantity)
    placing = _place_in_bands(ages, bands) if bands.size else _place_at_centres(ages, centres)
    # A row wholly outside the matrix merely has no rate. One that lies across its bands would get a wrong one.
    astray = placing.overlapping & ~placing.inside
    if astray.any():
        raise InputError(
            f"{table.locate(astray)}: its {quantity.replace('_', ' ')} does not lie in one band of "
            f"{reference.provenance}, which has {listing(age_labels(centres, bands))}. Give both the same bands, "
            "written as in 20-29."
        )
    return np.where(placing.inside, placing.nearest, _NO_CELL)


def _row_ages(table: PersonYearTable, quantity: str) -> _RowAges:
    """Return each row's ages. A row without a band is a point at its mean."""
    means = table.position(quantity)
    bands = table.bands(quantity)
    if not bands:
        return _RowAges(means, means, means)
    # An open band goes by its mean, as it does where a table is pooled into a matrix.
    is_open = np.isinf(bands.high)
    return _RowAges(means, np.where(is_open, means, bands.low), np.where(is_open, means, bands.high))


def _place_in_bands(ages: _RowAges, bands: Array) -> _Placing:
    """Place each row in the last band that starts at or before its mean."""
    starts, ends = bands.T
    nearest = np.maximum(np.searchsorted(starts, ages.mean, side="right") - 1, 0)
    start = starts[nearest]
    end = ends[nearest]
    inside = (start - SAME_AGE <= ages.low) & (ages.high <= end + SAME_AGE) & (ages.mean < end)
    meets_band = (starts < ages.high[:, None] - SAME_AGE) & (ends > ages.low[:, None] + SAME_AGE)
    return _Placing(nearest, inside, meets_band.any(axis=1))


def _place_at_centres(ages: _RowAges, centres: Array) -> _Placing:
    """Place each row at the nearest central age.

    With central ages alone, nothing tells where one column ends. So a row's mean, or the middle of its band, must
    stand at one of them.
    """
    nearest = np.abs(ages.mean[:, None] - centres).argmin(axis=1)
    middles = (ages.low + ages.high) / 2
    distances = np.minimum(np.abs(ages.mean - centres[nearest]), np.abs(middles - centres[nearest]))
    overlapping = (ages.high >= centres[0]) & (ages.low <= centres[-1])
    return _Placing(nearest, distances < SAME_AGE, overlapping)
