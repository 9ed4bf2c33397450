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


class Point(NamedTuple):
    """The deviance, and the derivatives of the log-likelihood. `margin` is the lowest rate over its baseline."""

    deviance: float
    score: Array
    observed: Array
    expected: Array
    margin: float


def finite_point(deviance: float, score: Array, observed: Array, expected: Array, margin: float) -> Point | None:
    finite = np.isfinite(deviance) and np.isfinite(observed).all() and np.isfinite(expected).all()
    return Point(float(deviance), score, observed, expected, float(margin)) if finite else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Likelihood(RateModel, ABC):
    cases: Array

    @abstractmethod
    def at(self, theta: Array, barrier: float = 0.0) -> Point | None:
        """None where a rate would not be positive. `barrier` lends each empty row that fraction of a case."""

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

    def flat_start(self) -> Array:
        """No excess, and the crude rate everywhere."""
        return np.where(self.of("mixing"), 0.5, 0.0)

    def spans(self) -> Iterable[slice]:
        return (slice(first, first + BLOCK) for first in range(0, len(self.cases), BLOCK))

    def worst_row(self, theta: Array) -> tuple[float, Array]:
        """The lowest rate over its baseline, and its gradient."""
        worst, gradient = np.inf, np.zeros(self.size)
        for span in self.spans():
            lowest, own = self.lowest(theta, span)
            if not lowest >= worst:
                worst, gradient = lowest, own
        return worst, gradient
