"""Give bands of age and period the rates of other bands."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from radepi._core import Array

_MISSING, _OVERLAP, _UNWEIGHTED = 1, 2, 3


class _Matched(NamedTuple):
    """For each band asked for: its rate, its weight when pooled further, a fault code, and how it was found."""

    rate: Array
    size: Array
    fault: Array
    carried: Array
    pooled: Array


def _match(bands: Array, low: Array, high: Array, source: _Matched, carry: bool) -> _Matched:
    """Give each band the rate of the reference band around it, or the pooled rate of those inside it."""
    known = source.fault != _MISSING
    low, high, source = low[known], high[known], _Matched(*(values[known] for values in source))
    result = _nothing_matched(len(bands))
    if not known.any():
        result.fault[:] = _MISSING
        return result
    reach_low, reach_high = low, high
    if carry:
        middles = (high[:-1] + low[1:]) / 2
        reach_low, reach_high = np.append(-np.inf, middles), np.append(middles, np.inf)
    for index, (start, end) in enumerate(bands):
        touching = (low < end - 1e-9) & (high > start + 1e-9)
        covered = touching.any() and low[touching][0] <= start + 1e-9 and high[touching][-1] >= end - 1e-9
        covered = covered and bool((low[touching][1:] == high[touching][:-1]).all())
        if not covered and not carry:
            result.fault[index] = _MISSING
            continue
        if not touching.any():
            touching = np.arange(len(low)) == np.argmin(np.maximum(low - end, start - high))
        result.carried[index] = not covered or source.carried[touching].any()
        result.pooled[index] = touching.sum() > 1 or source.pooled[touching].any()
        result.fault[index] = source.fault[touching].max()
        weights = source.size[touching]
        result.size[index] = weights.sum()
        if touching.sum() == 1:
            result.rate[index] = source.rate[touching][0]
            continue
        if low[touching][0] < start - 1e-9 or high[touching][-1] > end + 1e-9:
            result.fault[index] = _OVERLAP
        if not weights.sum() > 0 or not covered:
            weights = np.minimum(reach_high[touching], end) - np.maximum(reach_low[touching], start)
        if np.isinf(weights).any():
            result.fault[index] = _UNWEIGHTED
        else:
            result.rate[index] = np.average(source.rate[touching], weights=weights)
    return result


def _distinct(bands: Array) -> tuple[Array, Array]:
    codes, pairs = pd.MultiIndex.from_arrays(list(bands.T)).factorize()
    return np.array(list(pairs), float), codes


def _for_one_sex(rows: pd.DataFrame, ages: Array, years: Array, carry: bool) -> _Matched:
    (age_bands, age_code), (year_bands, year_code) = _distinct(ages), _distinct(years)
    periods, by_period = [], []
    for period, group in rows.groupby(["year_from", "year_to"]):
        low, high, rate, size = (group[name].to_numpy(float) for name in ("age_from", "age_to", "rate", "person_years"))
        none = np.zeros(len(rate), bool)
        periods.append(period)
        by_period.append(
            _match(age_bands, low, high, _Matched(rate, size, np.isnan(rate) * _MISSING, none, none), carry)
        )
    grid = [np.array(values) for values in zip(*by_period, strict=True)]
    low, high = np.array(periods).T
    by_age = [_match(year_bands, low, high, _Matched(*(v[:, i] for v in grid)), carry) for i in range(len(age_bands))]
    return _Matched(*(np.array(values)[age_code, year_code] for values in zip(*by_age, strict=True)))


def _nothing_matched(size: int) -> _Matched:
    return _Matched(*(np.zeros(size, kind) for kind in (float, float, int, bool, bool)))
