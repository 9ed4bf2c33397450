"""Give bands of age and period the rates of reference bands, which may be wider or finer."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import Array

# The faults of a band; 0 is none. A band that is pooled from others takes the highest of their codes.
MISSING = 1  # no reference band covers it
OVERLAP = 2  # it meets several reference bands, and one of them reaches outside it
UNWEIGHTED = 3  # it is open, and nothing says how to weight the reference bands in it

_ROUNDING = 1e-9  # years; edges that are as close as this count as the same edge


class Matched(NamedTuple):
    """A Matched holds the rates of some bands, and how each was found. Each field has one value for each band.

    Parameters
    ----------
    rate
        The rate per person-year.
    person_years
        The size of the population behind the rate, or NaN. It is the weight when bands are pooled further.
    fault
        0, or one of `MISSING`, `OVERLAP` and `UNWEIGHTED`.
    carried
        Whether some of the band lies outside the reference bands, and took the rate of the nearest.
    pooled
        Whether the rate is a mean of several reference bands.
    """

    rate: Array
    person_years: Array
    fault: Array
    carried: Array
    pooled: Array

    def subset(self, chosen: Array | tuple[slice, int] | tuple[Array, Array]) -> "Matched":
        """Return the bands that a NumPy index chooses."""
        return Matched(*(values[chosen] for values in self))


def nothing_matched(size: int) -> Matched:
    """Return a result for `size` bands that is still to be filled in."""
    return Matched(
        rate=np.zeros(size),
        person_years=np.zeros(size),
        fault=np.zeros(size, int),
        carried=np.zeros(size, bool),
        pooled=np.zeros(size, bool),
    )


def match_ages_and_years(rates: pd.DataFrame, ages: Array, years: Array, carry: bool) -> Matched:
    """Return the rate of each cell, from the reference rates of one sex and one group.

    `ages` and `years` have a row for each cell, with the two ends of its band. Ages are matched first, within each
    reference period, as the periods may have different age bands. Then the periods are matched, for each age band.
    """
    # A table has many rows but few distinct bands, so only those are matched.
    age_bands, age_index = _distinct(ages)
    year_bands, year_index = _distinct(years)

    periods = []
    by_period = []
    for period, rows in rates.groupby(["year_from", "year_to"]):
        periods.append(period)
        by_period.append(_match_ages(age_bands, rows, carry))
    period_by_age = _stack(by_period)

    period_starts, period_ends = np.array(periods).T
    by_age = []
    for column in range(len(age_bands)):
        of_one_age = period_by_age.subset((slice(None), column))
        by_age.append(_match(year_bands, period_starts, period_ends, of_one_age, carry))
    return _stack(by_age).subset((age_index, year_index))


def _distinct(bands: Array) -> tuple[Array, Array]:
    """Return the distinct bands, and the position among them of each band that was given."""
    positions, pairs = pd.MultiIndex.from_arrays(list(bands.T)).factorize()
    return np.array(list(pairs), float), positions


def _stack(results: list[Matched]) -> Matched:
    """Return one result whose fields have a row for each of these results."""
    return Matched(*(np.array(values) for values in zip(*results, strict=True)))


def _match_ages(age_bands: Array, rows: pd.DataFrame, carry: bool) -> Matched:
    """Return the rate of each age band, from the reference rows of one period."""
    rate = rows["rate"].to_numpy(float)
    reference = Matched(
        rate=rate,
        person_years=rows["person_years"].to_numpy(float),
        fault=np.isnan(rate) * MISSING,
        carried=np.zeros(len(rate), bool),
        pooled=np.zeros(len(rate), bool),
    )
    return _match(age_bands, rows["age_from"].to_numpy(float), rows["age_to"].to_numpy(float), reference, carry)


def _match(bands: Array, low: Array, high: Array, reference: Matched, carry: bool) -> Matched:
    """Give each band the rate of the reference band around it, or the pooled rate of those inside it.

    `low` and `high` are the ends of the reference bands, in rising order. The pooled rate is
    sum(w_i * rate_i) / sum(w_i). The weight w_i is the person-years of reference band i. Where those are not known, or
    the reference covers only a part of the band, it is the length of the band that reference band i serves.
    """
    result = nothing_matched(len(bands))
    known = reference.fault != MISSING
    if not known.any():
        result.fault[:] = MISSING
        return result
    low = low[known]
    high = high[known]
    reference = reference.subset(known)
    reach_low, reach_high = _reach(low, high, carry)

    for index, (start, end) in enumerate(bands):
        used = (low < end - _ROUNDING) & (high > start + _ROUNDING)
        covered = _covers(low[used], high[used], start, end)
        if not covered and not carry:
            result.fault[index] = MISSING
            continue
        if not used.any():
            distances = np.maximum(low - end, start - high)
            used = np.arange(len(low)) == np.argmin(distances)

        weights = reference.person_years[used]
        result.person_years[index] = weights.sum()
        result.fault[index] = reference.fault[used].max()
        result.carried[index] = not covered or reference.carried[used].any()
        result.pooled[index] = used.sum() > 1 or reference.pooled[used].any()
        if used.sum() == 1:
            result.rate[index] = reference.rate[used][0]
            continue

        reaches_outside = low[used][0] < start - _ROUNDING or high[used][-1] > end + _ROUNDING
        if reaches_outside:
            result.fault[index] = OVERLAP
        has_population = weights.sum() > 0  # false for NaN too
        if not (has_population and covered):
            weights = np.minimum(reach_high[used], end) - np.maximum(reach_low[used], start)
        if np.isinf(weights).any():
            result.fault[index] = UNWEIGHTED
        else:
            result.rate[index] = np.average(reference.rate[used], weights=weights)
    return result


def _reach(low: Array, high: Array, carry: bool) -> tuple[Array, Array]:
    """Return the two ends of the stretch that each reference band serves."""
    if not carry:
        return low, high
    # Each point takes the nearest band, so two neighbours share a gap at its middle, and the outer bands have no end.
    middles = (high[:-1] + low[1:]) / 2
    return np.append(-np.inf, middles), np.append(middles, np.inf)


def _covers(low: Array, high: Array, start: float, end: float) -> bool:
    """Return whether the bands from `low` to `high` hold all of `start` to `end`, with no gap."""
    if not low.size:
        return False
    reach_both_ends = low[0] <= start + _ROUNDING and high[-1] >= end - _ROUNDING
    return bool(reach_both_ends and (low[1:] == high[:-1]).all())
