"""Risks as people read them: per 100,000. Frames, CSV and JSON keep the probabilities."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from radepi._core import note
from radepi.models import DrawnEstimate, Estimate, estimates_display, estimates_frame

PER_100000 = "per 100,000"
UNITS_SHOWN = note(
    "legend", "Risks are per 100,000, and shares in %.", "CSV, JSON and data frames have plain probabilities."
)
RISK_FACTOR = 1e5  # turns a probability into what every table, sentence and figure shows
_FACTORS = {PER_100000: RISK_FACTOR, "%": 100.0, "years": 1.0}
_UNITS = {"assigned_share": "%", "lle": "years", "years_lost": "years"}


def unit_of_measure(name: str) -> str:
    """Return the unit in which a measure is shown. Its name may have an ending, as in ``assigned_share_lung``."""
    for measure, unit in _UNITS.items():
        if name.startswith(measure):
            return unit
    return PER_100000


def in_unit(values: Any, unit: str) -> Any:
    """Return probabilities, shares or years in the unit in which they are shown."""
    return values * _FACTORS[unit]


def risks_frame(estimates: Mapping[str, Estimate | None], label: str) -> pd.DataFrame:
    """Return a row for each estimate, with the mean of its draws in the last column. `label` heads their names."""
    means = pd.Series([getattr(value, "mean", None) for value in estimates.values()], dtype=float)
    return estimates_frame(estimates, label).assign(mean=means)


def mean_first(frame: pd.DataFrame, mean: str = "mean", estimate: str = "estimate") -> pd.DataFrame:
    """Return the frame with the mean of the draws before the estimate, if it has any."""
    if mean not in frame or frame[mean].isna().all():
        return frame
    columns = [name for name in frame if name != mean]
    columns.insert(columns.index(estimate), mean)
    return frame[columns]


def as_reported(value: Estimate, *, mean_first: bool) -> Estimate:
    """Return the value for a place that has room for one figure: the mean of its draws, if its source reports that."""
    mean = getattr(value, "mean", None)
    if mean_first and mean is not None:
        return replace(value, estimate=mean)
    return value


def risks_display(estimates: Mapping[str, Estimate | None], label: str, units: Mapping[str, str]) -> pd.DataFrame:
    """Return the table of these estimates that is printed, with each in its own unit."""
    scaled: dict[str, Estimate | None] = {}
    for name, value in estimates.items():
        scaled[name] = None if value is None else value.scaled(_FACTORS[units[name]])
    frame = estimates_display(scaled, label)
    if any(isinstance(value, DrawnEstimate) for value in scaled.values()):
        frame.insert(2, "mean", risks_frame(scaled, label)["mean"])
    frame.insert(len(frame.columns) - 1, "unit", [units[name] for name in scaled])
    return frame
