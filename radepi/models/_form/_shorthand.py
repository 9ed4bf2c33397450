"""The dose-response shapes and effect modifiers, defined once for fitting and for prediction."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from radepi._core import Array, InputError, choose
from radepi.models._power_law import REFERENCE_AGE, REFERENCE_EXPOSURE_AGE

EAR_UNIT = 1e-4  # EAR coefficients are per 10,000 person-years
_SHAPES = {
    "linear": ("dose",),
    "linear-quadratic": ("dose", "dose_squared"),
    "quadratic": ("dose_squared",),
    "threshold": ("dose",),
    "categories": (),
}
_KNOT = re.compile(r"age_over_([1-9]\d{0,2})")
_LEVEL = re.compile(r"(.+?)\[(.*)\]", re.DOTALL)


def dose_names(response: str, breaks: Sequence[float] = ()) -> tuple[str, ...]:
    """Names of the coefficients that multiply the dose terms."""
    if choose("dose response", response, _SHAPES) != "categories":
        return _SHAPES[response]
    if not breaks or breaks[0] <= 0 or any(low >= high for low, high in pairwise(breaks)):
        raise InputError(f"the dose breaks are {list(breaks)}. Give increasing doses above 0, in Gy.")
    return tuple(f"dose[{low:g},{high:g})" for low, high in pairwise((*breaks, np.inf)))


def response_names(response: str, breaks: Sequence[float] = ()) -> tuple[str, ...]:
    """Names of all the parameters of a dose response."""
    names = dose_names(response, breaks)
    return (*names, "threshold") if response == "threshold" else names


def dose_terms(response: str, dose: Array, breaks: Sequence[float], threshold: Array | float) -> list[Array]:
    if response == "categories":
        return [((dose >= low) & (dose < high)).astype(float) for low, high in pairwise((*breaks, np.inf))]
    if response == "threshold":
        return [np.maximum(dose - threshold, 0)]
    return [dose if name == "dose" else dose**2 for name in _SHAPES[response]]


def knot(name: str) -> float | None:
    match = _KNOT.fullmatch(name)
    return float(match[1]) if match else None


def age_columns(name: str) -> tuple[str, ...]:
    """The ages that a modifier is made from; none for a covariate."""
    if name == "time_since_exposure":
        return ("exposure_age", "age")
    if name in ("exposure_age", "age"):
        return (name,)
    return ("age",) if knot(name) else ()


def age_term(name: str, exposure_age: Array, age: Array) -> Array:
    term: Array
    if name == "exposure_age":
        term = (exposure_age - REFERENCE_EXPOSURE_AGE) / 10
    elif name == "time_since_exposure":
        term = np.log(time_since(exposure_age, age) / (REFERENCE_AGE - REFERENCE_EXPOSURE_AGE))
    elif start := knot(name):
        term = np.log(np.maximum(age / start, 1))
    else:
        term = np.log(age / REFERENCE_AGE)
    return term


def time_since(exposure_age: Array, age: Array) -> Array:
    """Years since exposure, held at 1 in the first year so that its negative powers stay finite."""
    years: Array = np.maximum(age - exposure_age, 1.0)
    return years


def split_level(name: str) -> tuple[str, str | None]:
    """``city[2]`` is the indicator of level 2 of the column city."""
    match = _LEVEL.fullmatch(name)
    return (match[1], match[2]) if match else (name, None)


def follows_age(column: str) -> bool:
    """Whether a scenario settles the level of this categorical modifier, by the ages."""
    return column.removesuffix("_from") in ("age", "exposure_age", "time_since_exposure")


def level_edges(column: str, levels: Sequence[str]) -> Array:
    """Where each level after the first starts: at itself if it starts a band, or else midway from the one before."""
    values = np.array(levels, float)
    edges: Array = values[1:] if column.endswith("_from") else (values[1:] + values[:-1]) / 2
    return edges


def level_term(column: str, level: str, levels: Sequence[str], exposure_age: Array, age: Array) -> Array:
    """The first and the last level run on without end."""
    ages = {"age": age, "exposure_age": exposure_age}.get(column.removesuffix("_from"))
    found = np.searchsorted(level_edges(column, levels), age - exposure_age if ages is None else ages, side="right")
    return np.asarray(found == levels.index(level), float)
