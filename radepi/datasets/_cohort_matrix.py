"""Gubin's conversion of rates by calendar period into rates by birth cohort."""

from __future__ import annotations

import numpy as np
import pandas as pd

from radepi._core import InputError, Range, choose, either, named, note, quietly, recorded, warn, within
from radepi._files import Source
from radepi.datasets._align import match_rates
from radepi.datasets._bands import checked_range
from radepi.datasets._matrix import RateMatrix
from radepi.datasets._rates import ReferenceRates
from radepi.datasets._readers._as_data import as_rates
from radepi.datasets._table import PersonYearTable
from radepi.models import SEXES

_WIDTH = 5
BOMBINGS = 1945.6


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
    """
    rates, starts = as_rates(rates), {}
    for what, bounds in (("years", years), ("ages", ages)):
        low, high = checked_range(what, bounds, what)
        if within(f"the span of the {what}", high - low, _WIDTH, 500) % _WIDTH:
            raise InputError(
                f"the {what} {low:g} to {high:g} are not whole five-year bands. Give a range like "
                f"{either('(1960, 2010)', '1960:2010')}."
            )
        starts[what] = np.arange(low, high, _WIDTH)
    year, age = (grid.ravel() for grid in np.meshgrid(starts["years"], starts["ages"]))
    exposure_age = np.round(within(named("the year of exposure", "exposure_year"), exposure_year) - (year - age), 6)
    used = (exposure_age >= 0) & (age + _WIDTH / 2 > exposure_age)
    if not used.any():
        raise InputError(f"nobody in these years and ages was alive in {exposure_year:g}. Change the year of exposure.")
    year, age, exposure_age = year[used], age[used], exposure_age[used]
    cells = {
        "age": age,
        "age_from": age,
        "age_to": age + _WIDTH,
        "year": year,
        "year_from": year,
        "year_to": year + _WIDTH,
    }
    sexes = pd.Categorical([choose("sex", sex, SEXES)] * len(age), SEXES)
    frame = pd.DataFrame({**cells, "sex": sexes, "person_years": 1.0})
    with quietly():  # pooling the years is the very purpose here
        _, values, _ = match_rates(PersonYearTable(frame, _place="the cohort matrix, cell"), rates)
    (rows, row), (columns, column) = (np.unique(labels, return_inverse=True) for labels in (age, exposure_age))
    grid = np.full((len(rows), len(columns)), np.nan)
    grid[row, column] = values
    periods = f"five-year periods, {years[0]:g} to {years[1]:g}"
    notes = [note("birth-cohorts", f"Birth cohorts from {periods}, with ages at exposure as of {exposure_year:g}.")]
    if rates.to_frame()["person_years"].notna().all():
        notes.append(note("years-pooled", "Years are pooled by their populations."))
    else:
        notes.append(warn("equal-weights", "Years are pooled with equal weights: no populations are known."))
    if not used.all():
        notes.append(
            note("left-out", f"Left out, born after the exposure or observed before it: {(~used).sum()} cells.")
        )
    provenance = rates.provenance.noting(*notes)
    bands = np.column_stack([rows, rows + _WIDTH])
    return RateMatrix(grid, rows + _WIDTH / 2, columns, sex=sex, age_bands=bands, provenance=provenance)
