"""This module sets up the axes of a tabulation, and makes the sums in its cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, argument, check_limit, either, named
from radepi.datasets._bands import BANDS, band_columns
from radepi.datasets._cohorts._times import FollowUp
from radepi.datasets._tabulation._episodes import Episodes
from radepi.datasets._time._lexis import INSTANT, Scale, Tabulation, split

Breaks: TypeAlias = Sequence[float] | Array
_NEVER = -1e6  # years since an exposure that has not happened; it is below any break
_ROUNDING = 1e-12  # relative: a value that is this little under a break is on it


class Axes(NamedTuple):
    """Axes say how follow-up is divided into cells.

    `scales` advance with age. `values` are what each cell gets a mean of. `steady` holds the breaks of those values
    that stay in one band throughout an episode.
    """

    scales: dict[str, Scale]
    steady: dict[str, Array]
    values: dict[str, Array]


def time_axes(times: FollowUp, rows: Array, age_breaks: Breaks, period_breaks: Breaks | None) -> Axes:
    """Return the axes of age and calendar period, for episodes that come from these `rows` of a cohort."""
    age = Scale(np.zeros(len(rows)), checked_breaks("age_breaks", age_breaks))
    axes = Axes(scales={"age": age}, steady={}, values={})
    if period_breaks is None:  # there is then no year: a mean over all periods would pass for the period of a cell
        return axes
    if not times.is_dated:
        raise InputError(f"calendar periods need each birth. Name its column with {argument('birth')}.")
    # The year is birth + age. The cells get the mean birth here, and `sum_cells` adds the mean age.
    births = times.birth[rows]
    axes.values["year"] = births
    axes.scales["year"] = Scale(births, checked_breaks("period_breaks", period_breaks))
    return axes


def _exposure_ages(exposure: Array, episodes: Episodes) -> Array:
    """Return each episode's age at exposure, which is NaN for the unexposed.

    Where some are never exposed, those not yet exposed must look the same: a later exposure shows survival.
    """
    ages: Array = exposure[episodes.row]
    if not np.isnan(exposure).any() or not episodes.doses:
        return ages
    dose = episodes.doses["dose"] if "dose" in episodes.doses else sum(episodes.doses.values())
    not_yet_exposed = (dose == 0) & (episodes.start < ages - INSTANT)
    return np.where(not_yet_exposed, np.nan, ages)


def add_exposure(
    axes: Axes, times: FollowUp, episodes: Episodes, age_breaks: Breaks | None, since_breaks: Breaks | None
) -> None:
    """Add the axis of age at exposure if the exposure is known, and that of time since it if it has breaks."""
    if times.exposure is None:
        if age_breaks is not None or since_breaks is not None:
            raise InputError(
                "bands of age at exposure or time since exposure need the date or age of exposure. Give "
                f"{argument('exposure')}."
            )
        return
    if age_breaks is None:
        age_breaks = range(0, 136, 5)  # five-year bands that hold any age
    exposure_ages = _exposure_ages(times.exposure, episodes)
    axes.values["exposure_age"] = exposure_ages
    axes.steady["exposure_age"] = checked_breaks("exposure_age_breaks", age_breaks)
    if since_breaks is not None:
        # The time since exposure is age - age at exposure.
        offset = np.nan_to_num(-exposure_ages, nan=_NEVER)
        axes.scales["time_since_exposure"] = Scale(offset, checked_breaks("since_exposure_breaks", since_breaks))


def checked_breaks(name: str, breaks: Breaks) -> Array:
    """Return breaks as an array of two or more increasing numbers. `name` is the argument that gave them."""
    values = np.array(breaks, float)
    check_limit("breaks on one scale", values.size, "Use wider bands.")
    if values.ndim != 1 or values.size < 2 or not (values[1:] > values[:-1]).all():
        raise InputError(
            f"{named('the breaks', name)} are {values.tolist()}. Give two or more increasing numbers, as in "
            f"{either('range(0, 101, 5)', '0:100:5')}."
        )
    return values


def sum_cells(
    episodes: Episodes, axes: Axes, fixed: Mapping[str, Any], events: Mapping[str, Array]
) -> tuple[pd.DataFrame, list[Array]]:
    """Return the cells, and the value in each cell of each of the episodes' `sides`.

    `fixed` has the covariates of the cohort's rows, and `events` marks the rows that end with each cause.
    """
    steady_bands = _steady_bands(episodes, axes)
    group = _groups(episodes, fixed, steady_bands)
    cells = split(episodes.start, episodes.stop, group, list(axes.scales.values()), axes.values)
    # All episodes of a group agree in what defines it, so any one of them can speak for a cell.
    episode_of_group = np.empty(group.max() + 1, np.intp)
    episode_of_group[group] = np.arange(len(group))
    example = episode_of_group[cells.group]

    columns = {name: column[episodes.row[example]] for name, column in fixed.items()}
    for (name, scale), band in zip(axes.scales.items(), cells.bands, strict=True):
        columns |= _band_ends(name, scale.breaks, band)
    for name, breaks in axes.steady.items():
        columns |= _band_ends(name, breaks, steady_bands[name][example])
    columns |= _means(cells, axes)
    if "exposure_age" in axes.values:
        _blank_bands_of_unexposed(columns)
    columns["person_years"] = cells.person_years
    for name, flags in events.items():
        # An event falls in the last cell of its row's last episode.
        ends_with_event = episodes.final & flags[episodes.row]
        columns[name] = np.bincount(cells.last_cell[ends_with_event], minlength=len(example))
    return pd.DataFrame(columns), [side[example] for side in episodes.sides]


def _steady_bands(episodes: Episodes, axes: Axes) -> dict[str, Array]:
    """Return each episode's band on each steady axis, by its value at its middle."""
    middles = {**axes.values, **episodes.doses}
    bands = {}
    for name, breaks in axes.steady.items():
        values = middles[name]
        bands[name] = np.searchsorted(breaks, values + _ROUNDING * np.abs(values), side="right")
    if "exposure_age" in bands:  # NaN sorts last, and must not join those beyond the last break
        band_of_unexposed = len(axes.steady["exposure_age"]) + 1
        is_unexposed = np.isnan(axes.values["exposure_age"])
        bands["exposure_age"] = np.where(is_unexposed, band_of_unexposed, bands["exposure_age"])
    return bands


def _groups(episodes: Episodes, fixed: Mapping[str, Any], steady_bands: Mapping[str, Array]) -> Array:
    """Number the episodes' combinations of covariates, steady bands and sides, in their sorted order."""
    factors = [pd.factorize(column, sort=True)[0][episodes.row] for column in fixed.values()]
    factors += steady_bands.values()
    factors += [pd.factorize(side, sort=True, use_na_sentinel=False)[0] for side in episodes.sides]
    group: Array = np.zeros(len(episodes.row), np.intp)
    for codes in factors:
        # Numbering afresh after each factor leaves out the combinations that nobody has.
        group, _ = pd.factorize(group * (codes.max() + 1) + codes, sort=True)
    return group


def _band_ends(name: str, breaks: Array, band: Array) -> dict[str, Array]:
    """Return the two columns with the ends of each cell's band."""
    edges = np.concatenate([[-np.inf], breaks, [np.inf, np.nan]])  # the NaN ends the band of the unexposed
    low, high = band_columns(name)
    return {low: edges[band], high: edges[band + 1]}


def _means(cells: Tabulation, axes: Axes) -> dict[str, Array]:
    """Return the columns of means. Those of the other time scales follow from the mean age."""
    means = dict(cells.means)
    if "year" in axes.scales:
        mean_birth = means["year"]
        means["year"] = mean_birth + means["age"]
    if "time_since_exposure" in axes.scales:
        means["time_since_exposure"] = means["age"] - means["exposure_age"]
    return means


def _blank_bands_of_unexposed(columns: dict[str, Any]) -> None:
    """Make the bands of age at exposure and of time since it blank, in the cells of the unexposed."""
    unexposed = np.isnan(columns["exposure_age"])
    if not unexposed.any():
        return
    for end in (*BANDS["exposure_age"], *BANDS["time_since_exposure"]):
        if end in columns:
            columns[end] = np.where(unexposed, np.nan, columns[end])
