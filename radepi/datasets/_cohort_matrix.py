"""Gubin's conversion of rates by calendar period into rates by birth cohort."""

from __future__ import annotations

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, Range, choose, either, named, note, quietly, recorded, warn, within
from radepi._files import Source
from radepi.datasets._align import match_rates
from radepi.datasets._bands import checked_range
from radepi.datasets._matrix import RateMatrix
from radepi.datasets._rates import ReferenceRates
from radepi.datasets._readers._as_data import as_rates
from radepi.datasets._table import PersonYearTable
from radepi.models import SEXES

BOMBINGS = 1945.6  # August 1945
_WIDTH = 5  # years, in each period and each band of age
_LONGEST_SPAN = 500  # years; a longer range is a slip, and would make a huge grid


@recorded
def cohort_matrix(
    rates: ReferenceRates | Source, *, sex: str, years: Range, ages: Range = (0, 85), exposure_year: float = BOMBINGS
) -> RateMatrix:
    """Pool `years` into five-year periods and read the diagonals: birth year = period centre - age centre.

    A column's age at exposure is `exposure_year` less that birth year. Cohorts born later, and cells before the
    exposure, are left out and counted.

    Parameters
    ----------
    rates
        National rates by calendar year or period, or their file or data frame.
    sex
        ``male`` or ``female``.
    years, ages
        The ranges to take, each a whole number of five-year bands.
    exposure_year
        The year in which ages at exposure are reckoned.

    Returns
    -------
    RateMatrix
        Baseline rates without counts, with a column for each birth cohort.

    References
    ----------
    Gubin, A. T. (2018). Radiation Hygiene 11(3):56-73, doi:10.21514/1998-426X-2018-11-3-56-73 (in Russian).
    """
    rates = as_rates(rates)
    # A cell is a period and a band of age, and goes by the start of each.
    year, age = np.meshgrid(_band_starts("years", years), _band_starts("ages", ages))
    birth_year = year - age  # both are equally wide, so their centres differ as their starts do
    exposure_age = within(named("the year of exposure", "exposure_year"), exposure_year) - birth_year
    exposure_age = np.round(exposure_age, 6)  # so that all the cells of a cohort have exactly one value

    is_born = exposure_age >= 0
    is_after_exposure = age + _WIDTH / 2 > exposure_age
    used = is_born & is_after_exposure
    if not used.any():
        raise InputError(f"nobody in these years and ages was alive in {exposure_year:g}. Change the year of exposure.")
    cell_rates = _period_rates(rates, sex, year[used], age[used])

    age_starts, row = np.unique(age[used], return_inverse=True)
    exposure_ages, column = np.unique(exposure_age[used], return_inverse=True)
    grid = np.full((len(age_starts), len(exposure_ages)), np.nan)
    grid[row, column] = cell_rates

    provenance = rates.provenance.noting(*_notes(rates, years, exposure_year, left_out=int((~used).sum())))
    bands = np.column_stack([age_starts, age_starts + _WIDTH])
    return RateMatrix(grid, age_starts + _WIDTH / 2, exposure_ages, sex=sex, age_bands=bands, provenance=provenance)


def _band_starts(option: str, limits: Range) -> Array:
    """Return the start of each five-year band in a range of years or of ages."""
    low, high = checked_range(option, limits, option)
    span = within(f"the span of the {option}", high - low, _WIDTH, _LONGEST_SPAN)
    if span % _WIDTH:
        raise InputError(
            f"the {option} {low:g} to {high:g} are not whole five-year bands. Give a range like "
            f"{either('(1960, 2010)', '1960:2010')}."
        )
    return np.arange(low, high, _WIDTH)


def _period_rates(rates: ReferenceRates, sex: str, year: Array, age: Array) -> Array:
    """Return the rate in each cell of five years by five years of age that starts at these years and ages."""
    cells = {
        "age": age,
        "age_from": age,
        "age_to": age + _WIDTH,
        "year": year,
        "year_from": year,
        "year_to": year + _WIDTH,
        "sex": pd.Categorical([choose("sex", sex, SEXES)] * len(age), SEXES),
        "person_years": 1.0,
    }
    with quietly():  # pooling the years is the very purpose here
        table = PersonYearTable(pd.DataFrame(cells), _place="the cohort matrix, cell")
        _, cell_rates, _ = match_rates(table, rates)
    return cell_rates


def _notes(rates: ReferenceRates, years: Range, exposure_year: float, left_out: int) -> list[Note]:
    """Return notes of how the cohorts were made, and of how many cells were left out."""
    periods = f"five-year periods, {years[0]:g} to {years[1]:g}"
    notes = [note("birth-cohorts", f"Birth cohorts from {periods}, with ages at exposure as of {exposure_year:g}.")]
    if rates.to_frame()["person_years"].notna().all():
        notes.append(note("years-pooled", "Years are pooled by their populations."))
    else:
        notes.append(warn("equal-weights", "Years are pooled with equal weights: no populations are known."))
    if left_out:
        notes.append(note("left-out", f"Left out, born after the exposure or observed before it: {left_out} cells."))
    return notes
