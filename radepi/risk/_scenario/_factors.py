"""What is uncertain besides the models' parameters: doses, the DDREF, the transfer and the latency."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from radepi._core import Array, InputError, choose, within
from radepi.models import Spread
from radepi.risk._scenario._exposure import Distribution

_ALLOWED = {"dose": (0.0, 1e3), "ddref": (1e-3, 1e3), "err_weight": (0.0, 1.0)}
_SOURCES = {"ddref_limit": "ddref", "rate_ratio": "err_weight"}
PARAMETERS = "parameters"


def _source(key: str) -> str:
    return _SOURCES.get(quantity := key.rpartition(".")[2], quantity)


def _sample(name: str, distribution: Distribution, size: int, rng: np.random.Generator) -> Array:
    if not hasattr(distribution, "rvs"):
        raise InputError(f"what is given for {name} is not a distribution. Give one such as scipy.stats.uniform().")
    return np.asarray(distribution.rvs(size=size, random_state=rng), float)


def factor_values(key: str, distribution: Distribution, size: int, rng: np.random.Generator) -> Array:
    """A user's are checked. ``lung.ddref`` is one site's; a dose has its own distribution in its `Exposure`."""
    if key.startswith("published.") and isinstance(distribution, Spread):
        return distribution.ppf((rng.permutation(size) + 0.5) / size)  # even quantiles halve the error of a mean
    quantity = key if key.endswith(".dose") else key.rpartition(".")[2]
    (low, high), values = (
        _ALLOWED[choose("uncertain quantity", quantity, _ALLOWED)],
        _sample(key, distribution, size, rng),
    )
    if not ((values >= low) & (values <= high)).all():
        raise InputError(
            f"the distribution of {key} gives values outside {low:g} to {high:g}. Choose one that stays inside."
        )
    return values


def median(name: str, distribution: Distribution) -> float:
    """Exact where a distribution knows its own, and otherwise that of a fixed sample."""
    exact = getattr(distribution, "median", None)
    found = exact() if exact else np.median(_sample(name, distribution, 100_001, np.random.default_rng(0)))
    return float(f"{found:.12g}")


def medians(uncertain: Mapping[str, Distribution]) -> dict[str, float]:
    for key, distribution in uncertain.items():
        factor_values(key, distribution, 11, np.random.default_rng(0))
    return {key: median(key, distribution) for key, distribution in uncertain.items()}


def dose_median(distribution: Distribution | None) -> float:
    if distribution is None:
        return 1.0
    return within("the median of a factor on the dose", median("a dose", distribution), 0, strict=True)


@dataclass(frozen=True)
class Uncertain:
    """`of_doses` and `shared` are an `Exposure`'s. The doses that the draws multiply are at their medians."""

    factors: Mapping[str, Distribution]
    of_doses: Sequence[Distribution | None] = ()
    shared: Sequence[str | None] = ()
    parameters: bool = True

    @property
    def sources(self) -> list[str]:
        """Besides the parameters."""
        return sorted({*map(_source, self.factors), *("dose" for each in self.of_doses if each)})

    def only(self, source: str) -> Uncertain:
        factors = {key: each for key, each in self.factors.items() if _source(key) == source}
        return replace(
            self, factors=factors, of_doses=self.of_doses if source == "dose" else (), parameters=source == PARAMETERS
        )

    def draw(self, size: int, rng: np.random.Generator) -> tuple[dict[str, Array], Array | None]:
        """The factors by their names, and a row for each dose."""
        factors = {key: factor_values(key, self.factors[key], size, rng) for key in sorted(self.factors)}
        if "dose" in factors:
            factors["dose"] /= dose_median(self.factors["dose"])
        if not any(self.of_doses):
            return factors, None
        rows, ranks = np.ones((len(self.of_doses), size)), {}
        for row, (distribution, label) in enumerate(zip(self.of_doses, self.shared, strict=True)):
            if distribution and label is None:
                rows[row] = _sample("a dose", distribution, size, rng)
            elif distribution:
                if label not in ranks:
                    ranks[label] = rng.permutation(size)
                rows[row] = np.sort(_sample("a dose", distribution, size, rng))[ranks[label]]
            rows[row] /= dose_median(distribution)
        return factors, np.maximum(rows, 0)  # a normal distribution reaches below 0
