"""A synthetic cohort of radiation workers, with a dose for each year of work and known risks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import Array, check_limit, generator, named, recorded, whole

_END = 2020.0  # of follow-up
_SLOPE = 0.085  # of every cause's log rate, by year of age


class _Cause(NamedTuple):
    code: str
    rate_at_70: float
    err_per_gy: float = 0.0
    lag: int = 0
    smokers: float = 1.0


_CAUSES = (
    _Cause("C34", 0.0008, 1.0, 10, 6.0),
    _Cause("C16", 0.0050, 1.0, 10),
    _Cause("C92", 0.0004, 4.0, 2),
    _Cause("I21", 0.0100),
    _Cause("J18", 0.0060),
)
_WOMEN = 0.6  # their rates against men's


class Workers(NamedTuple):
    """What `simulate_workers` returns: two data frames for `read_cohort`.

    Parameters
    ----------
    people
        ``id``, ``sex``, ``smoker``, the decimal years ``born``, ``hired`` and ``left``, and the cause of death,
        ``icd``.
    doses
        ``id``, ``year`` and ``dose_mgy``.
    """

    people: pd.DataFrame
    doses: pd.DataFrame


@recorded
def simulate_workers(*, seed: int = 0, people: int = 20_000) -> Workers:
    """Simulate workers who were hired from 1950 to 1985 and followed to 2020. The data are SYNTHETIC, and say so.

    The ERR per Gy is 1 for solid cancer with a lag of 10 years, 4 for leukaemia with a lag of 2, and 0 for other
    causes. Smoking multiplies the rate of lung cancer by 6, and has nothing to do with the dose.

    Parameters
    ----------
    seed
        That of the random numbers.
    people
        How many.
    """
    people, rng = whole(named("the number of people", "people"), people, 10), generator(seed)
    check_limit("people in a simulated cohort", people, "Ask for fewer.")
    hired = rng.uniform(1950, 1985, people)
    born, retired = hired - rng.uniform(18, 40, people), hired + rng.uniform(3, 30, people)
    female, smoker, usual = rng.random(people) < 0.25, rng.random(people) < 0.4, rng.lognormal(np.log(0.008), 1, people)
    left, died_of = np.full(people, _END), np.full(people, -1)
    totals, records = [np.zeros(people)] * max(cause.lag + 1 for cause in _CAUSES), []
    # Each dose falls at mid-year, so from one mid-year to the next only the age changes.
    for year in range(1949, int(_END)):
        working = np.flatnonzero((hired < year + 0.5) & (year + 0.5 < retired) & (died_of < 0))
        doses = np.zeros(people)
        doses[working] = np.minimum(usual[working] * rng.lognormal(-0.125, 0.5, len(working)), 0.25).round(5)
        totals = [totals[0] + doses, *totals[:-1]]
        records.append(pd.DataFrame({"id": working + 1, "year": year, "dose_mgy": (1000 * doses[working]).round(2)}))
        rates = np.array(
            [each.rate_at_70 * (1 + each.err_per_gy * totals[each.lag]) * each.smokers**smoker for each in _CAUSES]
        )
        start = np.maximum(hired, year + 0.5)
        death = born + _age_at_death(rng, start - born, rates.sum(axis=0) * _WOMEN**female)
        dying = np.flatnonzero((died_of < 0) & (death < min(year + 1.5, _END)))
        shares = np.cumsum(rates[:, dying], axis=0) / rates[:, dying].sum(axis=0)
        left[dying], died_of[dying] = death[dying], (shares[:-1] < rng.random(len(dying))).sum(axis=0)
    columns = {"id": np.arange(1, people + 1), "sex": np.where(female, "female", "male"), "smoker": smoker.astype(int)}
    codes = np.array([*(cause.code for cause in _CAUSES), ""])
    rows = pd.DataFrame({**columns, "born": born, "hired": hired, "left": left, "icd": codes[died_of], "synthetic": 1})
    return Workers(rows, pd.concat(records).sort_values(["id", "year"], ignore_index=True))


def _age_at_death(rng: np.random.Generator, ages: Array, rates_at_70: Array) -> Array:
    """By inverting Gompertz's survival from these ages."""
    reached = np.exp(_SLOPE * (ages - 70)) + _SLOPE * rng.exponential(size=len(ages)) / rates_at_70
    return np.asarray(70 + np.log(reached) / _SLOPE)
