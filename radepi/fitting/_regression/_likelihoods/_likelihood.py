"""What the solver and the results ask of a likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from radepi._core import Array
from radepi.datasets import Rows
from radepi.fitting._regression._likelihoods._rates import RateModel

BLOCK = 12_000  # rows at a time, so that time and memory grow in step with the data
NEAR_EDGE = 0.05  # of the baseline: a rate under this is near 0
_LOWEST_FACTORS = 8  # a rule of thumb: a step seldom meets more edges than this at once
_LARGE = 100_000  # rows; a rule of thumb for when each evaluation is costly


class Point(NamedTuple):
    """A Point holds the deviance and the derivatives of the log-likelihood at one value of the parameters.

    The `score` is the first derivative, and the `observed` information is minus the second. `margin` is the lowest
    rate over its baseline.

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
    """Return these as a point, or None if the arithmetic has overflowed."""
    is_finite = np.isfinite(deviance) and np.isfinite(observed).all() and np.isfinite(expected).all()
    if not is_finite:
        return None
    return Point(float(deviance), score, observed, expected, tempered, float(margin))


def tempering(lowest: Array) -> Array:
    """Return each row's weight in the tempered information."""
    return np.minimum(lowest / NEAR_EDGE, 1)


def lowest_distinct(keys: Array, values: Array) -> tuple[Array, Array]:
    """Return a few keys with the lowest values, and those values. Rows that are alike give only one."""
    firsts = np.unique(values, return_index=True)[1][:_LOWEST_FACTORS]
    return keys[firsts], values[firsts]


@dataclass(frozen=True, eq=False, kw_only=True)
class Likelihood(RateModel, ABC):
    """A Likelihood joins a model of the rates to the `cases` that were seen in each row.

    The solver needs `at` and `fitted`. The results ask the likelihood for all else that depends on its kind, and never
    test its type: its names, `log_likelihood`, `gives_rates`, `compares_across_lags` and `has_rows_of`.
    """

    method_name: ClassVar[str]  # as it stands in the middle of a sentence
    gives_rates: ClassVar[bool] = False  # whether it estimates the rates themselves, and not only their ratios
    compares_across_lags: ClassVar[bool] = True  # whether a change of lag leaves the same cases among the same others

    cases: Array

    @abstractmethod
    def at(self, theta: Array) -> Point | None:
        """Return the deviance and its derivatives, or None where a rate would not be positive."""

    @abstractmethod
    def fitted(self, theta: Array) -> tuple[Array, Array]:
        """Return each row's expected cases, and the part of them that is background."""

    def deviance(self, theta: Array) -> float:
        """Return the deviance, which is infinite where a rate would not be positive."""
        point = self.at(theta)
        return point.deviance if point else np.inf

    def log_likelihood(self, deviance: float, table: Rows) -> float:
        """Return the log-likelihood of a fit with this deviance. The `table` has all the rows of the data."""
        # deviance = 2 (perfect log-likelihood - log-likelihood), and a perfect fit picks out the cases for certain.
        return -deviance / 2

    def has_rows_of(self, other: "Likelihood") -> bool:
        """Return whether both have the same rows in the same order, so that their baselines compare by value."""
        return False

    @cached_property
    def case_count(self) -> float:
        """Return the number of cases."""
        return float(self.cases.sum())

    @property
    def is_large(self) -> bool:
        """Return whether a search must be sparing of evaluations."""
        return len(self.cases) > _LARGE

    @property
    def conditioned(self) -> bool:
        """Return whether strata or sets take up the level of the rates."""
        return True

    @cached_property
    def level(self) -> Array:
        """Return the change in the baseline's coefficients that adds 1 to every log rate. Strata leave none."""
        return np.zeros(len(self.baseline))

    def flat_start(self) -> Array:
        """Return the parameters with no excess and the crude rate everywhere. A mixture starts half way."""
        return np.where(self.of("mixing"), 0.5, 0.0)

    def spans(self) -> Iterable[slice]:
        """Return the blocks of rows that are worked on at one time."""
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
