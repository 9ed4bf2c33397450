"""The distributions that dosimetry and published models are stated in."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from radepi._core import Array, InputError, Numbers, choose, within

# The names of each kind's values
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
    """Return SciPy's distribution and its arguments. For a kind that starts with ``log-``, it is that of the log."""
    from scipy import stats

    if kind == "lognormal":
        median, gsd = values
        return stats.lognorm, (np.log(gsd), 0, median)
    if kind == "normal":
        return stats.norm, values
    if kind == "bernoulli":
        return stats.bernoulli, values
    if kind.startswith("log-"):
        values = tuple(np.log(value) for value in values)
    # SciPy takes the lower end and the width, and a mode as its share of that width.
    if len(values) == 2:
        low, high = values
        return stats.uniform, (low, high - low)
    low, mode, high = values
    return stats.triang, ((mode - low) / (high - low), low, high - low)


def _from_scipy(kind: str, numbers: Numbers) -> Array:
    """Return values of the distribution that `_in_scipy` gave, as values of the quantity itself."""
    array: Array = np.asarray(numbers, float)
    if kind.startswith("log-"):
        array = np.exp(array)
    return array


def quantiles(kind: str, shares: Numbers, *values: Numbers) -> Array:
    """Return the quantiles of many distributions of one kind at once."""
    distribution, arguments = _in_scipy(kind, values)
    return _from_scipy(kind, distribution.ppf(shares, *arguments))


@dataclass(frozen=True)
class Spread:
    """A Spread is the distribution of an uncertain dose, DDREF or weight.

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
        by_name = {
            name: within(f"the {name} of a distribution", value) for name, value in zip(names, self.values, strict=True)
        }
        object.__setattr__(self, "values", tuple(by_name.values()))
        self._check_bounds(by_name)
        if "low" in by_name:
            has_no_width = by_name["low"] == by_name["high"]
            if has_no_width or any(first > second for first, second in pairwise(self.values)):
                raise InputError(
                    f"{self} is out of order. Give the lower end, then any mode, then an upper end above it."
                )

    def _check_bounds(self, by_name: dict[str, float]) -> None:
        """Refuse a value that this kind of distribution cannot have."""

        def check_above(name: str, words: str, bound: float) -> None:
            within(f"the {words} of a {self.kind} distribution", by_name[name], bound, strict=True)

        if self.kind == "lognormal":
            check_above("median", "median", 0.0)
            check_above("gsd", "geometric SD", 1.0)
        elif self.kind == "normal":
            check_above("sd", "SD", 0.0)
        elif self.kind == "bernoulli":
            within("the chance", by_name["chance"], 0, 1)
        elif self.kind.startswith("log-"):
            check_above("low", "lower end", 0.0)

    def __str__(self) -> str:
        return f"{self.kind}({', '.join(f'{value:.4g}' for value in self.values)})"

    def ppf(self, shares: Numbers) -> Array:
        """Return the quantiles.

        Parameters
        ----------
        shares
            From 0 to 1.

        Returns
        -------
        numpy.ndarray
            It holds the value below which each share of the distribution lies.
        """
        return quantiles(self.kind, shares, *self.values)

    def median(self) -> float:
        """Return the central value.

        Returns
        -------
        float
            It is the median. For a Bernoulli distribution it is the mean: a weight that is 0 or 1 has no better centre.
        """
        if self.kind in ("lognormal", "normal", "bernoulli"):
            return self.values[0]
        return float(self.ppf(0.5))

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        """Draw random values.

        Parameters
        ----------
        size
            How many.
        random_state
            The generator to draw them from.

        Returns
        -------
        numpy.ndarray
            It holds `size` independent values.
        """
        distribution, arguments = _in_scipy(self.kind, self.values)
        return _from_scipy(self.kind, distribution.rvs(*arguments, size=size, random_state=random_state))

    def over_median(self) -> Self:
        """Return the same distribution, as a factor on its median.

        Returns
        -------
        Spread
            It is of the same kind, and its median is 1.
        """
        median = within(f"the median of {self}", self.median(), 0, strict=True)
        values = []
        for name, value in zip(KINDS[self.kind], self.values, strict=True):
            # A geometric SD is a ratio already.
            values.append(value if name == "gsd" else value / median)
        return type(self)(self.kind, tuple(values))
