"""The one definition of an excess. Fitting, prediction and lifetime risk all evaluate it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple, Protocol

import numpy as np

from radepi._core import Array, Expression, Value

COMBINATIONS = ("additive", "multiplicative", "mixture")
EAR_UNIT = 1e-4  # EAR coefficients are per 10,000 person-years
MIXING, THRESHOLD = "mixing", "threshold"
Values = Mapping[str, Array | float]
Number = Array | float


class Variables(Protocol):
    """Rows of data, or a scenario."""

    def value(self, column: str) -> Value: ...
    def is_level(self, column: str, level: str) -> Number: ...


class Item(NamedTuple):
    """What one coefficient multiplies: an expression, times the indicators of (column, level) pairs.

    A `contrast` is -1 or 1 in place of 0 or 1.
    """

    name: str
    expression: Expression | None = None
    levels: tuple[tuple[str, str], ...] = ()
    contrast: bool = False

    @property
    def quantities(self) -> tuple[str, ...]:
        return self.expression.names if self.expression else ()

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.quantities, *(column for column, _ in self.levels))

    def on(self, variables: Variables) -> Array:
        value = self.expression.evaluate(variables.value) if self.expression else np.ones(())
        for column, level in self.levels:
            value = np.where(variables.is_level(column, level), value, -1.0 if self.contrast else 0.0)
        return value


class Parts(NamedTuple):
    """The items of one term."""

    name: str
    linear: tuple[Item, ...]
    exp: tuple[Item, ...] = ()
    times: tuple[Item, ...] = ()

    @property
    def items(self) -> tuple[Item, ...]:
        return (*self.linear, *self.exp, *self.times)


def columns_of(items: Iterable[Item]) -> list[str]:
    return list(dict.fromkeys(column for item in items for column in item.columns))


class TermValue(NamedTuple):
    """T = (sum of b x) exp(sum of g z) (1 + sum of u v). A part that the term lacks is None."""

    linear: Array
    growth: Number | None
    product: Number | None

    @classmethod
    def of(cls, linear: Array, log_linear: Number | None, product_linear: Number | None) -> TermValue:
        growth = None if log_linear is None else np.exp(log_linear)
        return cls(linear, growth, None if product_linear is None else 1 + product_linear)

    @property
    def total(self) -> Array:
        scaled = self.linear if self.product is None else self.linear * self.product
        return scaled if self.growth is None else scaled * self.growth


def above_threshold(dose: Array, threshold: Number) -> Array:
    return np.maximum(dose - threshold, 0)


def combined(terms: Sequence[Array], combine: str, mixing: Number = 0.0) -> Array:
    """The excess that the terms make together. It is never taken as a difference from 1, so a small one is exact."""
    if combine == "additive":
        return sum(terms[1:], terms[0])
    if combine == "multiplicative":
        return reduce(lambda excess, term: excess + term + excess * term, terms)
    logs = mixing * sum(map(np.log1p, terms)) + (1 - mixing) * np.log1p(sum(terms))
    return np.asarray(np.expm1(logs))


def lowest_factor(terms: Sequence[Array], combine: str) -> Array:
    """The least of the factors that must be positive: two negative ones do not make a rate."""
    factors = [] if combine == "multiplicative" else [sum(terms[1:], terms[0])]
    return 1 + reduce(np.minimum, factors if combine == "additive" else [*factors, *terms])


@dataclass(frozen=True)
class Form:
    """Terms and how they combine. With a `threshold`, the first term's one dose counts above an estimated level."""

    terms: tuple[Parts, ...]
    combine: str = "additive"
    threshold: bool = False

    @cached_property
    def roles(self) -> dict[str, str]:
        """Each parameter in order, as ``linear``, ``threshold``, ``exp``, ``times`` or ``mixing``."""
        roles: dict[str, str] = {}
        for term in self.terms:
            roles |= {item.name: "linear" for item in term.linear} | ({THRESHOLD: THRESHOLD} if self.threshold else {})
            roles |= {item.name: "exp" for item in term.exp} | {item.name: "times" for item in term.times}
        return roles | ({MIXING: MIXING} if self.combine == "mixture" else {})

    @cached_property
    def items(self) -> dict[str, Item]:
        return {item.name: item for term in self.terms for item in term.items}

    @cached_property
    def columns(self) -> list[str]:
        return columns_of(self.items.values())

    def excess(self, values: Values, variables: Variables) -> Array:
        """The ERR, or the EAR in its own unit. Each value may be an array that broadcasts against the variables."""
        with np.errstate(all="ignore"):
            terms = [self.term(parts, values, variables) for parts in self.terms]
            excess = combined(terms, self.combine, values.get(MIXING, 0.0))
            if self.combine == "multiplicative" and len(terms) > 1:
                return np.where(lowest_factor(terms, self.combine) < 0, -1.0, excess)
            return excess

    def term(self, parts: Parts, values: Values, variables: Variables) -> Array:
        doses = [item.on(variables) for item in parts.linear]
        if self.threshold:
            doses = [above_threshold(doses[0], np.maximum(values[THRESHOLD], 0))]
        linear = _sum([values[item.name] * dose for item, dose in zip(parts.linear, doses, strict=True)])
        logs, products = (
            [values[item.name] * where_needed(item.on(variables), doses) for item in items]
            for items in (parts.exp, parts.times)
        )
        # What varies with age and with the draws is large, so the rest is multiplied out first.
        largest = max(map(np.size, logs), default=0)
        small, large = ([each for each in logs if (np.size(each) == largest) == big] for big in (False, True))
        rest = TermValue.of(linear, _sum(small) if small else None, _sum(products) if products else None).total
        return TermValue.of(rest, _sum(large) if large else None, None).total


def _sum(parts: Sequence[Array]) -> Array:
    return sum(parts[1:], parts[0])


def where_needed(modifier: Array, doses: Sequence[Array]) -> Array:
    """The unexposed have no excess, so a modifier that they lack, such as the log of their dose, can be anything."""
    if np.isfinite(modifier).all():
        return modifier
    return np.where(reduce(np.logical_or, (dose != 0 for dose in doses)), modifier, 0.0)
