"""A synthetic cohort of radiation workers, with a dose for each year of work and known risks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import Array, check_limit, generator, named, recorded, whole

_END = 2020.0  # of follow-up
_SLOPE = 0.085  # of every cause's log rate, by year of age


class _Cause(NamedTuple):
    """A _Cause holds the true rate of one cause of death, for men.

    `code` is from ICD-10. `rate_at_70` is that of an unexposed non-smoker, per person-year. `err_per_gy` acts on the
    dose up to `lag` years earlier. `smokers` is the relative risk of smoking.
    """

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


_FEMALE_SHARE = 0.25
_SMOKER_SHARE = 0.4
_MEDIAN_YEARLY_DOSE = 0.008  # Gy
_HIGHEST_YEARLY_DOSE = 0.25  # Gy
_ALIVE = -1  # in place of the number of a cause


class Workers(NamedTuple):
    """Workers holds two data frames for `read_cohort`. `simulate_workers` returns it.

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


class _Staff(NamedTuple):
    """A _Staff holds what is fixed for each worker: three decimal years, two traits, and the mean yearly dose in Gy."""

    born: Array
    hired: Array
    retired: Array
    female: Array
    smoker: Array
    usual_dose: Array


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

    Returns
    -------
    Workers
        It holds a row for each person, and a row for each person's dose in each year of work.
    """
    people = whole(named("the number of people", "people"), people, 10)
    rng = generator(seed)
    check_limit("people in a simulated cohort", people, "Ask for fewer.")
    staff = _hire(rng, people)
    left, died_of, doses = _follow(rng, staff)
    codes = np.array([cause.code for cause in _CAUSES] + [""])  # _ALIVE picks the last
    columns = {
        "id": np.arange(1, people + 1),
        "sex": np.where(staff.female, "female", "male"),
        "smoker": staff.smoker.astype(int),
        "born": staff.born,
        "hired": staff.hired,
        "left": left,
        "icd": codes[died_of],
        "synthetic": 1,
    }
    return Workers(pd.DataFrame(columns), doses)


def _hire(rng: np.random.Generator, people: int) -> _Staff:
    """Draw workers who start at ages 18 to 40 and stay for 3 to 30 years."""
    hired = rng.uniform(1950, 1985, people)
    born = hired - rng.uniform(18, 40, people)
    retired = hired + rng.uniform(3, 30, people)
    female = rng.random(people) < _FEMALE_SHARE
    smoker = rng.random(people) < _SMOKER_SHARE
    usual_dose = rng.lognormal(np.log(_MEDIAN_YEARLY_DOSE), 1, people)
    return _Staff(born, hired, retired, female, smoker, usual_dose)


def _yearly_doses(rng: np.random.Generator, usual_doses: Array) -> Array:
    """Draw one year's doses in Gy, to the nearest 0.01 mGy."""
    # The factor has the mean exp(-0.125 + 0.5^2 / 2) = 1.
    factors = rng.lognormal(-0.125, 0.5, len(usual_doses))
    return np.asarray(np.minimum(usual_doses * factors, _HIGHEST_YEARLY_DOSE).round(5))


def _rates_at_70(totals_by_lag: list[Array], smoker: Array) -> Array:
    """Return the rates that men of 70 would have with these doses, with a row for each cause."""
    rates = []
    for cause in _CAUSES:
        relative_risk = 1 + cause.err_per_gy * totals_by_lag[cause.lag]
        rates.append(cause.rate_at_70 * relative_risk * cause.smokers**smoker)
    return np.array(rates)


def _follow(rng: np.random.Generator, staff: _Staff) -> tuple[Array, Array, pd.DataFrame]:
    """Return the year in which each worker left follow-up, the number of the cause of death, and the dose records."""
    people = len(staff.born)
    left = np.full(people, _END)
    died_of = np.full(people, _ALIVE)
    # Item k is each worker's total dose as it stood k years ago.
    totals_by_lag = [np.zeros(people)] * max(cause.lag + 1 for cause in _CAUSES)
    records = []
    # Each dose falls at mid-year, so from one mid-year to the next only the age changes.
    for year in range(1949, int(_END)):
        mid_year = year + 0.5
        alive = died_of == _ALIVE
        working = np.flatnonzero((staff.hired < mid_year) & (mid_year < staff.retired) & alive)
        doses = np.zeros(people)
        doses[working] = _yearly_doses(rng, staff.usual_dose[working])
        totals_by_lag = [totals_by_lag[0] + doses, *totals_by_lag[:-1]]
        records.append(pd.DataFrame({"id": working + 1, "year": year, "dose_mgy": (1000 * doses[working]).round(2)}))

        rates = _rates_at_70(totals_by_lag, staff.smoker)
        start_age = np.maximum(staff.hired, mid_year) - staff.born
        death = staff.born + _age_at_death(rng, start_age, rates.sum(axis=0) * _WOMEN**staff.female)
        dying = np.flatnonzero(alive & (death < min(mid_year + 1, _END)))
        left[dying] = death[dying]
        died_of[dying] = _cause_of_death(rng, rates[:, dying])
    return left, died_of, pd.concat(records).sort_values(["id", "year"], ignore_index=True)


def _cause_of_death(rng: np.random.Generator, rates: Array) -> Array:
    """Draw the number of a cause for each column of rates, with chances in proportion to them."""
    cumulative_shares = np.cumsum(rates, axis=0) / rates.sum(axis=0)
    return np.asarray((cumulative_shares[:-1] < rng.random(rates.shape[1])).sum(axis=0))


def _age_at_death(rng: np.random.Generator, ages: Array, rates_at_70: Array) -> Array:
    """Draw the ages at death of people who are alive at these ages, by inverting Gompertz's survival."""
    # The hazard from age t to T sums to r (exp(s (T - 70)) - exp(s (t - 70))) / s, for the rate r at 70 and the slope
    # s. Death comes at the T where that sum reaches an exponential draw.
    reached = np.exp(_SLOPE * (ages - 70)) + _SLOPE * rng.exponential(size=len(ages)) / rates_at_70
    return np.asarray(70 + np.log(reached) / _SLOPE)
