"""The distributions that dosimetry and published models are stated in."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from radepi._core import Array, InputError, Numbers, choose, within

# The names of each kind's values, and whether each scales with the quantity.
KINDS = {
    "lognormal": ("median", "gsd"),
    "normal": ("mean", "sd"),
    "uniform": ("low", "high"),
    "log-uniform": ("low", "high"),
    "triangular": ("low", "mode", "high"),
    "log-triangular": ("low", "mode", "high"),
    "bernoulli": ("chance",),
}


def _in_scipy(kind: str, values: tuple[Any, ...]) -> tuple[Any, tuple[Any, ...]]:
    """The family and its arguments. A kind that starts with ``log-`` is that of the logarithm."""
    from scipy import stats

    if kind == "lognormal":
        return stats.lognorm, (np.log(values[1]), 0, values[0])
    if kind in ("normal", "bernoulli"):
        return stats.norm if kind == "normal" else stats.bernoulli, values
    low, *mode, high = map(np.log, values) if kind.startswith("log-") else values
    return (
        (stats.triang, ((mode[0] - low) / (high - low), low, high - low))
        if mode
        else (stats.uniform, (low, high - low))
    )


def quantiles(kind: str, shares: Numbers, *values: Numbers) -> Array:
    """For many distributions of one kind at once."""
    family, arguments = _in_scipy(kind, values)
    found = np.asarray(family.ppf(shares, *arguments), float)
    return np.exp(found) if kind.startswith("log-") else found


@dataclass(frozen=True)
class Spread:
    """The distribution of an uncertain dose, DDREF or weight.

    Parameters
    ----------
    kind
        ``lognormal`` (its median and geometric SD), ``normal`` (mean and SD), ``uniform`` or ``log-uniform`` (low and
        high), ``triangular`` or ``log-triangular`` (low, mode and high), or ``bernoulli`` (the chance of 1).
    values
        Those numbers, in that order.

    Examples
    --------
    >>> round(Spread("log-uniform", (0.01, 1)).median(), 6)
    0.1
    """

    kind: str
    values: tuple[float, ...]

    def __post_init__(self) -> None:
        names = KINDS[choose("distribution", self.kind, KINDS)]
        if len(self.values) != len(names):
            raise InputError(
                f"a {self.kind} distribution has {len(self.values)} number(s). Give its {', '.join(names)}."
            )
        own = {
            name: within(f"the {name} of a distribution", each) for name, each in zip(names, self.values, strict=True)
        }
        object.__setattr__(self, "values", tuple(own.values()))
        lowest = {"gsd": 1.0, "sd": 0.0, "median": 0.0} | ({"low": 0.0} if self.kind.startswith("log-") else {})
        for name in own.keys() & lowest.keys():
            words = {"gsd": "geometric SD", "sd": "SD", "low": "lower end"}.get(name, name)
            within(f"the {words} of a {self.kind} distribution", own[name], lowest[name], strict=True)
        if "chance" in own:
            within("the chance", own["chance"], 0, 1)
        if "low" in own and (own["low"] == own["high"] or any(a > b for a, b in pairwise(self.values))):
            raise InputError(f"{self} is out of order. Give the lower end, then any mode, then an upper end above it.")

    def __str__(self) -> str:
        return f"{self.kind}({', '.join(f'{each:.4g}' for each in self.values)})"

    def ppf(self, shares: Numbers) -> Array:
        """The quantiles.

        Parameters
        ----------
        shares
            From 0 to 1.
        """
        return quantiles(self.kind, shares, *self.values)

    def median(self) -> float:
        """For a Bernoulli distribution, its mean: a weight that is 0 or 1 has no better centre."""
        return self.values[0] if self.kind in ("lognormal", "normal", "bernoulli") else float(self.ppf(0.5))

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        """Random values.

        Parameters
        ----------
        size
            How many.
        random_state
            The generator to draw them from.
        """
        family, arguments = _in_scipy(self.kind, self.values)
        found = np.asarray(family.rvs(*arguments, size=size, random_state=random_state), float)
        return np.exp(found) if self.kind.startswith("log-") else found

    def over_median(self) -> Self:
        """The same distribution, as a factor on its median."""
        median = within(f"the median of {self}", self.median(), 0, strict=True)
        own = zip(KINDS[self.kind], self.values, strict=True)
        return type(self)(self.kind, tuple(each if name == "gsd" else each / median for name, each in own))
