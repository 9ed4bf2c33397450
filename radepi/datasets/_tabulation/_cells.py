"""The axes of a tabulation, and the sums in its cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, argument, check_limit, either, named
from radepi.datasets._bands import BANDS, band_columns
from radepi.datasets._cohorts._times import FollowUp
from radepi.datasets._tabulation._episodes import Episodes
from radepi.datasets._time._lexis import INSTANT, Scale, split

Breaks: TypeAlias = Sequence[float] | Array
_NEVER = -1e6  # years since an exposure that has not happened


class Axes(NamedTuple):
    """`scales` advance with age. `steady` holds the breaks of those `values` that stay put within an episode."""

    scales: dict[str, Scale]
    steady: dict[str, Array]
    values: dict[str, Array]


def time_axes(times: FollowUp, person: Array, age_breaks: Breaks, period_breaks: Breaks | None) -> Axes:
    axes = Axes({"age": Scale(np.zeros(len(person)), checked_breaks("age_breaks", age_breaks))}, {}, {})
    if period_breaks is not None and not times.is_dated:
        raise InputError(f"calendar periods need each birth. Name its column with {argument('birth')}.")
    if period_breaks is not None:  # without them, a mean over all periods would pass for the period of a cell
        axes.values["year"] = times.birth[person]
        axes.scales["year"] = Scale(axes.values["year"], checked_breaks("period_breaks", period_breaks))
    return axes


def _exposure_ages(exposure: Array, episodes: Episodes) -> Array:
    """Where some are never exposed, those not yet exposed must look the same: a later exposure shows survival."""
    ages: Array = exposure[episodes.row]
    if not np.isnan(exposure).any() or not episodes.doses:
        return ages
    without = episodes.doses["dose"] == 0 if "dose" in episodes.doses else sum(episodes.doses.values()) == 0
    return np.where(without & (episodes.start < ages - INSTANT), np.nan, ages)


def add_exposure(axes: Axes, times: FollowUp, episodes: Episodes, ages: Breaks | None, since: Breaks | None) -> None:
    if times.exposure is None:
        if ages is not None or since is not None:
            raise InputError(
                "bands of age at exposure or time since exposure need the date or age of exposure. Give "
                f"{argument('exposure')}."
            )
        return
    axes.values["exposure_age"] = exposed_at = _exposure_ages(times.exposure, episodes)
    axes.steady["exposure_age"] = checked_breaks("exposure_age_breaks", range(0, 136, 5) if ages is None else ages)
    if since is not None:
        axes.scales["time_since_exposure"] = Scale(
            np.nan_to_num(-exposed_at, nan=_NEVER), checked_breaks("since_exposure_breaks", since)
        )


def checked_breaks(name: str, breaks: Breaks) -> Array:
    values = np.array(breaks, float)
    check_limit("breaks on one scale", values.size, "Use wider bands.")
    if values.ndim != 1 or values.size < 2 or not (values[1:] > values[:-1]).all():
        raise InputError(
            f"{named('the breaks', name)} are {values.tolist()}. Give two or more increasing numbers, as in "
            f"{either('range(0, 101, 5)', '0:100:5')}."
        )
    return values


def sum_cells(
    episodes: Episodes,
    scales: Mapping[str, Scale],
    steady: Mapping[str, Array],
    values: Mapping[str, Array],
    fixed: Mapping[str, Any],
    events: Mapping[str, Array],
) -> tuple[pd.DataFrame, list[Array]]:
    """Return the cells, and the value in each cell of each of the episodes' `sides`."""
    middles = {**values, **episodes.doses}
    bands = {
        name: np.searchsorted(breaks, middles[name] + 1e-12 * np.abs(middles[name]), side="right")
        for name, breaks in steady.items()
    }
    if "exposure_age" in bands:  # NaN sorts last, and must not join those beyond the last break
        bands["exposure_age"] = np.where(
            np.isnan(values["exposure_age"]), len(steady["exposure_age"]) + 1, bands["exposure_age"]
        )
    group = np.zeros(len(episodes.row), np.intp)
    for codes in (
        *(pd.factorize(column, sort=True)[0][episodes.row] for column in fixed.values()),
        *bands.values(),
        *(pd.factorize(side, sort=True, use_na_sentinel=False)[0] for side in episodes.sides),
    ):
        group = pd.factorize(group * (codes.max() + 1) + codes, sort=True)[0]
    cells = split(episodes.start, episodes.stop, group, list(scales.values()), values)
    example = np.empty(group.max() + 1, np.intp)
    example[group] = np.arange(len(group))
    example = example[cells.group]
    columns = {name: column[episodes.row[example]] for name, column in fixed.items()}
    located = {name: (scale.breaks, band) for (name, scale), band in zip(scales.items(), cells.bands, strict=True)}
    for name, (breaks, band) in (located | {name: (steady[name], bands[name][example]) for name in steady}).items():
        edges = np.concatenate([[-np.inf], breaks, [np.inf, np.nan]])
        columns |= dict(zip(band_columns(name), (edges[band], edges[band + 1]), strict=True))
    columns |= cells.means
    if "exposure_age" in values and (unexposed := np.isnan(columns["exposure_age"])).any():
        for end in (end for name in ("exposure_age", "time_since_exposure") for end in BANDS[name] if end in columns):
            columns[end] = np.where(unexposed, np.nan, columns[end])
    if "year" in scales:
        columns["year"] = columns["year"] + columns["age"]
    if "time_since_exposure" in scales:
        columns["time_since_exposure"] = columns["age"] - columns["exposure_age"]
    columns["person_years"] = cells.person_years
    for name, flags in events.items():
        columns[name] = np.bincount(cells.last_cell[episodes.final & flags[episodes.row]], minlength=len(example))
    return pd.DataFrame(columns), [side[example] for side in episodes.sides]
