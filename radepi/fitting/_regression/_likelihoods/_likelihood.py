"""What the solver asks of a likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from radepi._core import Array
from radepi.fitting._regression._likelihoods._rates import RateModel

BLOCK = 12_000  # rows at a time, so that time and memory grow in step with the data
NEAR_EDGE = 0.05  # of the baseline: a rate under this is near 0
_LOWEST_FACTORS = 8


class Point(NamedTuple):
    """The deviance, and the derivatives of the log-likelihood. `margin` is the lowest rate over its baseline.

    The `expected` information grows without bound as a rate nears 0, though the likelihood stays smooth. So the solver
    steers by the `tempered` information, in which no rate counts as lower than `NEAR_EDGE`.
    """

    deviance: float
    score: Array
    observed: Array
    expected: Array
    tempered: Array
    margin: float


def finite_point(
    deviance: float, score: Array, observed: Array, expected: Array, tempered: Array, margin: float
) -> Point | None:
    finite = np.isfinite(deviance) and np.isfinite(observed).all() and np.isfinite(expected).all()
    return Point(float(deviance), score, observed, expected, tempered, float(margin)) if finite else None


def tempering(lowest: Array) -> Array:
    """Return each row's weight in the tempered information."""
    return np.minimum(lowest / NEAR_EDGE, 1)


def lowest_distinct(keys: Array, values: Array) -> tuple[Array, Array]:
    """Return a few keys with the lowest values, and those values. Rows that are alike give only one."""
    firsts = np.unique(values, return_index=True)[1][:_LOWEST_FACTORS]
    return keys[firsts], values[firsts]


@dataclass(frozen=True, eq=False, kw_only=True)
class Likelihood(RateModel, ABC):
    cases: Array

    @abstractmethod
    def at(self, theta: Array) -> Point | None:
        """None where a rate would not be positive."""

    @abstractmethod
    def fitted(self, theta: Array) -> tuple[Array, Array]:
        """Each row's expected cases, and the part of them that is background."""

    def deviance(self, theta: Array) -> float:
        """Infinite where a rate would not be positive."""
        point = self.at(theta)
        return point.deviance if point else np.inf

    @cached_property
    def case_count(self) -> float:
        return float(self.cases.sum())

    @property
    def is_large(self) -> bool:
        """Whether a search must be sparing of evaluations."""
        return len(self.cases) > 100_000

    @property
    def conditioned(self) -> bool:
        """Whether strata or sets take up the level of the rates."""
        return True

    @cached_property
    def level(self) -> Array:
        """The change in the baseline's coefficients that adds 1 to every log rate. With strata there is none."""
        return np.zeros(len(self.baseline))

    def flat_start(self) -> Array:
        """No excess, and the crude rate everywhere."""
        return np.where(self.of("mixing"), 0.5, 0.0)

    def spans(self) -> Iterable[slice]:
        return (slice(first, first + BLOCK) for first in range(0, len(self.cases), BLOCK))

    def lowest_factors(self, theta: Array, under: float) -> tuple[Array, Array]:
        """Return the keys, for `edges`, of a few factors that are the lowest and `under` a limit; and their values."""
        keys, values = [], []
        for span in self.spans():
            factors = self.factors(self.rates(theta, span))
            which, rows = np.nonzero(factors < under)
            keys.append((span.start + rows) * len(factors) + which)
            values.append(factors[which, rows])
        return lowest_distinct(np.concatenate(keys), np.concatenate(values))
