"""Matching the rows of a person-year table to the cells of a reference matrix, on both ages."""

from typing import NamedTuple

import numpy as np

from radepi._core import Array, InputError, Note, argument, listing, warn
from radepi.datasets._matrix import RateMatrix
from radepi.datasets._table import PersonYearTable
from radepi.models import check_endpoints

_NO_CELL = -1
_ROUNDING = 1e-6  # years


class MatchedCells(NamedTuple):
    """The rows that have a reference rate, that rate for each, and notes.

    `variance` is that of the expected cases in all those rows together. It is None if the reference has no counts.
    """

    table: PersonYearTable
    rates: Array
    variance: float | None
    notes: list[Note]


def match_cells(table: PersonYearTable, reference: RateMatrix) -> MatchedCells:
    """Give each row the rate of its cell. A row without one is left out, and counted."""
    if reference.group == "radiogenic":
        raise InputError(f"{reference.provenance} holds excess rates, and expected cases need a baseline. Give one.")
    table = table.require("age", "exposure_age")
    notes = [*check_endpoints(table.provenance, reference.provenance), *_sex_notes(table, reference)]
    rows = _places(table, "age", reference.ages, reference.age_bands, reference)
    columns = _places(table, "exposure_age", reference.exposure_ages, reference.exposure_age_bands, reference)
    rates = np.where((rows == _NO_CELL) | (columns == _NO_CELL), np.nan, reference.rates[rows, columns])
    has_rate = np.isfinite(rates)
    if not has_rate.all():
        table = table.keep(has_rate, f"no rate in {reference.provenance}")
        text = f"{(~has_rate).sum():,} cell(s) have no rate in {reference.provenance}, so the SMR is of the others."
        notes.append(warn("cells-unmatched", text))
    if not reference.has_counts:
        return MatchedCells(table, rates[has_rate], None, notes)

    # E = sum over the cells of the cohort's person-years x cases / person-years of the reference, whose cases are
    # Poisson counts. So var E = sum of (the cohort's person-years / the reference's)^2 x cases.
    cohort_years = np.zeros(reference.rates.shape)
    np.add.at(cohort_years, (rows[has_rate], columns[has_rate]), table.values("person_years"))
    used = cohort_years > 0
    cases, years = (counts[used] for counts in reference.counts())
    variance = float(np.sum((cohort_years[used] / years) ** 2 * cases))
    return MatchedCells(table, rates[has_rate], variance, notes)


def _sex_notes(table: PersonYearTable, reference: RateMatrix) -> list[Note]:
    if reference.sex is None and table.has("sex"):
        text = f"{reference.provenance} does not tell the sexes apart, so its rates are taken to hold for either."
        return [warn("same-rates-for-both-sexes", text)]
    if reference.sex != table.sex and reference.sex is not None:
        cohort = f"{table.sex}s" if table.sex else "both sexes"
        raise InputError(
            f"{reference.provenance} is of {reference.sex}s, but {table.provenance} of {cohort}. Give a cohort and a "
            f"reference of the same sex, and state it with {argument('sex')}."
        )
    return []


def _places(table: PersonYearTable, quantity: str, centres: Array, bands: Array, reference: RateMatrix) -> Array:
    """Return the row or the column of the matrix that holds each of the table's rows, if one does."""
    low = high = means = table.position(quantity)
    if own := table.bands(quantity):
        # An open band goes by its mean, as it does where a table is pooled into a matrix.
        low, high = (np.where(np.isinf(own.high), means, end) for end in own)
    if bands.size:
        places = np.maximum(np.searchsorted(bands[:, 0], means, side="right") - 1, 0)
        starts, ends = bands[places].T
        inside = (starts - _ROUNDING <= low) & (high <= ends + _ROUNDING) & (means < ends)
        touching = (bands[:, 0] < high[:, None] - _ROUNDING) & (bands[:, 1] > low[:, None] + _ROUNDING)
        astray = ~inside & touching.any(axis=1)
        its_own = listing(f"{start:g} to {end:g}" for start, end in bands)
    else:
        # With central ages alone, nothing tells where one column ends. So a row must stand at one of them.
        places = np.abs(means[:, None] - centres).argmin(axis=1)
        distances = np.abs(np.array([means, (low + high) / 2]) - centres[places])
        inside = distances.min(axis=0) < _ROUNDING
        astray = ~inside & (high >= centres[0]) & (low <= centres[-1])
        its_own = listing(f"{centre:g}" for centre in centres)
    if astray.any():
        raise InputError(
            f"{table.locate(astray)}: its {quantity.replace('_', ' ')} does not lie in one band of "
            f"{reference.provenance}, which has {its_own}. Give both the same bands, written as in 20-29."
        )
    return np.where(inside, places, _NO_CELL)
