"""This module draws what is uncertain besides the models' parameters: doses, the DDREF, transfer and latency.

A distribution has a key that ends in its quantity. ``ddref`` is for all sites, ``lung.ddref`` is for one, and a key
that starts with ``published.`` belongs to a family of published models.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from radepi._core import Array, InputError, choose, within
from radepi.models import Spread
from radepi.risk._scenario._exposure import Distribution

# The quantities to which a user may give a distribution, and the range in which its values must stay.
_ALLOWED = {"dose": (0.0, 1e3), "ddref": (1e-3, 1e3), "err_weight": (0.0, 1.0)}
# The quantities that are reported under another's name as a source of uncertainty.
_SOURCES = {"ddref_limit": "ddref", "rate_ratio": "err_weight"}
PARAMETERS = "parameters"


def _source(key: str) -> str:
    """Return the source of uncertainty under which a key is reported."""
    quantity = key.rpartition(".")[2]
    return _SOURCES.get(quantity, quantity)


def _sample(name: str, distribution: Distribution, size: int, rng: np.random.Generator) -> Array:
    """Return random values from a distribution, and refuse anything that is none."""
    if not hasattr(distribution, "rvs"):
        raise InputError(f"what is given for {name} is not a distribution. Give one such as scipy.stats.uniform().")
    return np.asarray(distribution.rvs(size=size, random_state=rng), float)


def factor_values(key: str, distribution: Distribution, size: int, rng: np.random.Generator) -> Array:
    """Return draws of one uncertain quantity. Those from a user's distribution are checked."""
    if key.startswith("published.") and isinstance(distribution, Spread):
        return distribution.ppf((rng.permutation(size) + 0.5) / size)  # even quantiles halve the error of a mean
    quantity = key.rpartition(".")[2]
    if key.endswith(".dose"):
        # The whole key is then refused below, since one organ's dose has its distribution in the `Exposure`.
        quantity = key
    low, high = _ALLOWED[choose("uncertain quantity", quantity, _ALLOWED)]
    values = _sample(key, distribution, size, rng)
    if not ((values >= low) & (values <= high)).all():
        raise InputError(
            f"the distribution of {key} gives values outside {low:g} to {high:g}. Choose one that stays inside."
        )
    return values


def median(name: str, distribution: Distribution) -> float:
    """Return a distribution's median: exact where it knows its own, and otherwise that of a fixed sample."""
    exact_median = getattr(distribution, "median", None)
    if exact_median:
        value = exact_median()
    else:
        sample = _sample(name, distribution, 100_001, np.random.default_rng(0))
        value = np.median(sample)
    return float(f"{value:.12g}")  # without rounding error, so that a median of 1 is exactly 1


def medians(uncertain: Mapping[str, Distribution]) -> dict[str, float]:
    """Return the median of each distribution, by its key."""
    # A few draws refuse a wrong key or range, even where no interval is asked for.
    for key, distribution in uncertain.items():
        factor_values(key, distribution, 11, np.random.default_rng(0))
    return {key: median(key, distribution) for key, distribution in uncertain.items()}


def dose_median(distribution: Distribution | None) -> float:
    """Return the median of a factor on the dose, which must be above 0. It is 1 if there is no such factor."""
    if distribution is None:
        return 1.0
    return within("the median of a factor on the dose", median("a dose", distribution), 0, strict=True)


@dataclass(frozen=True)
class Uncertain:
    """Uncertain says what is drawn in one calculation.

    Attributes
    ----------
    factors
        The distributions of the uncertain quantities, by their keys.
    of_doses, shared
        The `factors` and the `shared` labels of an `Exposure`.
    parameters
        Whether the models' parameters are drawn too.
    """

    factors: Mapping[str, Distribution]
    of_doses: Sequence[Distribution | None] = ()
    shared: Sequence[str | None] = ()
    parameters: bool = True

    @property
    def sources(self) -> list[str]:
        """Return the sources of uncertainty besides the parameters."""
        sources = {_source(key) for key in self.factors}
        if any(self.of_doses):
            sources.add("dose")
        return sorted(sources)

    def only(self, source: str) -> Uncertain:
        """Return a copy in which nothing but this source is drawn."""
        factors = {key: distribution for key, distribution in self.factors.items() if _source(key) == source}
        of_doses = self.of_doses if source == "dose" else ()
        return replace(self, factors=factors, of_doses=of_doses, parameters=source == PARAMETERS)

    def draw(self, size: int, rng: np.random.Generator) -> tuple[dict[str, Array], Array | None]:
        """Return the factors by their keys, and a row of factors for each dose if any dose has a distribution.

        The doses that these multiply are already at their medians, so each factor on a dose is divided by its median.
        """
        # The keys are sorted, so that the draws do not depend on the order in which they were given.
        factors = {key: factor_values(key, self.factors[key], size, rng) for key in sorted(self.factors)}
        if "dose" in factors:
            factors["dose"] /= dose_median(self.factors["dose"])
        if not any(self.of_doses):
            return factors, None
        return factors, self._draw_doses(size, rng)

    def _draw_doses(self, size: int, rng: np.random.Generator) -> Array:
        """Return a row of factors for each dose. Those with one label have the same rank in each draw."""
        rows = np.ones((len(self.of_doses), size))
        ranks = {}
        for row, (distribution, label) in enumerate(zip(self.of_doses, self.shared, strict=True)):
            if distribution and label is None:
                rows[row] = _sample("a dose", distribution, size, rng)
            elif distribution:
                if label not in ranks:
                    ranks[label] = rng.permutation(size)
                rows[row] = np.sort(_sample("a dose", distribution, size, rng))[ranks[label]]
            rows[row] /= dose_median(distribution)
        return np.maximum(rows, 0)  # a normal distribution reaches below 0
