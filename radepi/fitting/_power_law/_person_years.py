"""Modelled person-years, to weight a matrix that holds rates only.

Each column is taken as a cohort of one size, which is thinned by a life table and followed as the LSS was. A cell's
person-years are then the integral of S(t) / S(t0) over the part of its band that lies in the follow-up, where S is the
chance of surviving to an age. They are averaged over the ages at exposure t0 in the column.
"""

import numpy as np

from radepi._core import Array, Note, warn
from radepi.datasets import RateMatrix, load_population
from radepi.models import SEXES

_LIFE_TABLE = "japan-1985"
_FOLLOW_UP = (5.15, 58.4)  # years after exposure: October 1950 to the end of 2003
_COHORT_SIZE = 10_000  # any size gives the same fit, since the scale is estimated
_LONE_COLUMN_WIDTH = 5  # years; a single column has no neighbour to show its width
# Both means are taken by the midpoint rule, at ten points from -0.45 to 0.45 of a band's width about its centre.
_OFFSETS = (np.arange(10) + 0.5) / 10 - 0.5


def person_years(matrix: RateMatrix) -> tuple[Array, tuple[Note, ...]]:
    """Return the person-years that a matrix holds; failing that, modelled ones and a warning that says so."""
    if matrix.person_years is not None:
        return matrix.person_years, ()

    years = _equal_cohorts(matrix, _FOLLOW_UP)
    window = f"followed from {_FOLLOW_UP[0]} to {_FOLLOW_UP[1]} years after exposure"
    if (years[matrix.observed] == 0).any():  # a rate outside the LSS's window shows that the follow-up was another
        years = _equal_cohorts(matrix, (-np.inf, np.inf))
        window = "followed through every observed band"
    text = (
        f"The matrix has rates only, so person-years were MODELLED: equal cohorts, thinned by the {_LIFE_TABLE} life "
        f"table and {window}. The scale is estimated; no counts are known."
    )
    return years, (warn("modelled-person-years", text),)


def _equal_cohorts(matrix: RateMatrix, follow_up: tuple[float, float]) -> Array:
    """Return the person-years in each cell, if every column is followed between these years after its exposure."""
    gaps = np.diff(matrix.exposure_ages)
    column_width = gaps.min() if gaps.size else _LONE_COLUMN_WIDTH
    exposed_at = np.maximum(matrix.exposure_ages[:, None] + column_width * _OFFSETS, 0)

    # The part of each band that is followed up. The axes are the row, the column and the age at exposure within it.
    band_starts, band_ends = matrix.age_bands.T
    entry_age = np.maximum(band_starts[:, None, None], exposed_at + follow_up[0])
    exit_age = np.minimum(band_ends[:, None, None], exposed_at + follow_up[1])
    years_followed = np.maximum(exit_age - entry_age, 0)
    ages = entry_age[..., None] + years_followed[..., None] * (_OFFSETS + 0.5)  # a fourth axis, through that part

    sexes = [matrix.sex] if matrix.sex else SEXES
    years_per_person = []
    for sex in sexes:
        hazard = load_population(_LIFE_TABLE).hazard(sex, 0)
        # S(t) / S(t0) = exp(H(t0) - H(t)), with H the cumulative hazard. Before the exposure everyone is alive.
        log_survival = hazard.cumulative(exposed_at)[..., None] - hazard.cumulative(ages)
        survival = np.exp(np.minimum(log_survival, 0))
        years_lived = survival.mean(axis=-1) * years_followed
        years_per_person.append(years_lived.mean(axis=-1))
    years: Array = _COHORT_SIZE * np.mean(years_per_person, axis=0)
    return years
