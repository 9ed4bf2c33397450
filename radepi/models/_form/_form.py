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
# The two parameters that multiply no item
MIXING = "mixing"
THRESHOLD = "threshold"
Values = Mapping[str, Array | float]
Number = Array | float


class Variables(Protocol):
    """Variables give the columns that a form is evaluated on: those of rows of data, or of a scenario."""

    def value(self, column: str) -> Value:
        """Return the numbers or the labels in a column."""

    def is_level(self, column: str, level: str) -> Number:
        """Return where a column has this level."""


class Item(NamedTuple):
    """An Item is what one coefficient multiplies: an `expression`, times the indicators of its `levels`.

    `name` is the coefficient's. Each of the `levels` is a pair of a column and a level. The indicator of a `contrast`
    is -1 or 1 in place of 0 or 1.
    """

    name: str
    expression: Expression | None = None
    levels: tuple[tuple[str, str], ...] = ()
    contrast: bool = False

    @property
    def quantities(self) -> tuple[str, ...]:
        """Return the columns that the expression reads."""
        return self.expression.names if self.expression else ()

    @property
    def columns(self) -> tuple[str, ...]:
        """Return every column that the item depends on."""
        of_levels = tuple(column for column, _ in self.levels)
        return self.quantities + of_levels

    def on(self, variables: Variables) -> Array:
        """Return the value of the item for these rows, or in this scenario."""
        value = self.expression.evaluate(variables.value) if self.expression else np.ones(())
        at_other_levels = -1.0 if self.contrast else 0.0
        for column, level in self.levels:
            value = np.where(variables.is_level(column, level), value, at_other_levels)
        return value


class TermItems(NamedTuple):
    """A TermItems holds the items of one term: those of its `linear`, its log-linear and its product-linear part."""

    name: str
    linear: tuple[Item, ...]
    exp: tuple[Item, ...] = ()
    times: tuple[Item, ...] = ()

    @property
    def items(self) -> tuple[Item, ...]:
        """Return the items of all three parts."""
        return (*self.linear, *self.exp, *self.times)


def columns_of(items: Iterable[Item]) -> list[str]:
    """Return the columns that these items depend on, each once and in order."""
    return list(dict.fromkeys(column for item in items for column in item.columns))


class TermValue(NamedTuple):
    """A TermValue holds the three factors of T = (sum of b x) exp(sum of g z) (1 + sum of u v).

    They are `linear`, `growth` and `product`, in that order. A factor that the term lacks is None.
    """

    linear: Array
    growth: Number | None
    product: Number | None

    @classmethod
    def of(cls, linear: Array, log_linear: Number | None, product_linear: Number | None) -> TermValue:
        """Return the factors that the three sums give."""
        growth = None if log_linear is None else np.exp(log_linear)
        product = None if product_linear is None else 1 + product_linear
        return cls(linear, growth, product)

    @property
    def total(self) -> Array:
        """Return T, the product of the factors."""
        total = self.linear
        if self.product is not None:
            total = total * self.product
        if self.growth is not None:
            total = total * self.growth
        return total


def above_threshold(dose: Array, threshold: Number) -> Array:
    """Return the part of a dose that lies above a threshold."""
    return np.maximum(dose - threshold, 0)


def combined(terms: Sequence[Array], combine: str, mixing: Number = 0.0) -> Array:
    """Return the excess that the terms make together. It is never a difference from 1, so a small one is exact."""
    if combine == "additive":
        return _sum(terms)
    if combine == "multiplicative":
        # (1 + excess) (1 + T) - 1, a term at a time
        return reduce(lambda excess, term: excess + term + excess * term, terms)
    # A mixture has 1 + excess = (product of (1 + T))^mixing (1 + sum of T)^(1 - mixing).
    log_multiplicative = sum(np.log1p(term) for term in terms)
    log_additive = np.log1p(sum(terms))
    return np.asarray(np.expm1(mixing * log_multiplicative + (1 - mixing) * log_additive))


def lowest_factor(terms: Sequence[Array], combine: str) -> Array:
    """Return the least of the factors that must be positive: two negative ones do not make a rate."""
    if combine == "additive":
        excesses = [_sum(terms)]
    elif combine == "multiplicative":
        excesses = list(terms)
    else:
        excesses = [_sum(terms), *terms]
    return 1 + reduce(np.minimum, excesses)


@dataclass(frozen=True)
class Form:
    """A Form holds `terms`, and says how they `combine`.

    With a `threshold`, the first term's one dose counts only above an estimated level.
    """

    terms: tuple[TermItems, ...]
    combine: str = "additive"
    threshold: bool = False

    @cached_property
    def roles(self) -> dict[str, str]:
        """Return the role of each parameter, in order: ``linear``, ``threshold``, ``exp``, ``times`` or ``mixing``."""
        roles: dict[str, str] = {}
        for term in self.terms:
            roles |= {item.name: "linear" for item in term.linear}
            if self.threshold:
                roles[THRESHOLD] = THRESHOLD
            roles |= {item.name: "exp" for item in term.exp}
            roles |= {item.name: "times" for item in term.times}
        if self.combine == "mixture":
            roles[MIXING] = MIXING
        return roles

    @cached_property
    def items(self) -> dict[str, Item]:
        """Return every item, under the name of its coefficient."""
        return {item.name: item for term in self.terms for item in term.items}

    @cached_property
    def columns(self) -> list[str]:
        """Return the columns that the form depends on."""
        return columns_of(self.items.values())

    def excess(self, values: Values, variables: Variables) -> Array:
        """Return the ERR, or the EAR in its own unit. A value may be an array that broadcasts against the variables."""
        with np.errstate(all="ignore"):
            terms = [self.term(parts, values, variables) for parts in self.terms]
            excess = combined(terms, self.combine, values.get(MIXING, 0.0))
            if self.combine == "multiplicative" and len(terms) > 1:
                # Two negative factors would multiply to a rate that looks valid. An ERR of -1 is a rate of 0.
                return np.where(lowest_factor(terms, self.combine) < 0, -1.0, excess)
            return excess

    def term(self, parts: TermItems, values: Values, variables: Variables) -> Array:
        """Return the value of one term, T = (sum of b x) exp(sum of g z) (1 + sum of u v)."""
        doses = [item.on(variables) for item in parts.linear]
        if self.threshold:
            doses = [above_threshold(doses[0], np.maximum(values[THRESHOLD], 0))]
        linear = _sum([values[item.name] * dose for item, dose in zip(parts.linear, doses, strict=True)])
        logs = [values[item.name] * where_needed(item.on(variables), doses) for item in parts.exp]
        products = [values[item.name] * where_needed(item.on(variables), doses) for item in parts.times]

        # What varies with age and with the draws is large, so everything else is multiplied out first.
        largest_size = max((np.size(log) for log in logs), default=0)
        small_logs = [log for log in logs if np.size(log) < largest_size]
        large_logs = [log for log in logs if np.size(log) == largest_size]
        small_factors = TermValue.of(linear, _sum_if_any(small_logs), _sum_if_any(products)).total
        return TermValue.of(small_factors, _sum_if_any(large_logs), None).total


def _sum(parts: Sequence[Array]) -> Array:
    """Return the sum of arrays. It starts from the first, and not from 0, which saves a copy."""
    return sum(parts[1:], parts[0])


def _sum_if_any(parts: Sequence[Array]) -> Array | None:
    """Return the sum of arrays, or None if there are none."""
    return _sum(parts) if parts else None


def where_needed(modifier: Array, doses: Sequence[Array]) -> Array:
    """Return a modifier, with 0 for the unexposed if it is not finite everywhere.

    The unexposed have no excess, so a modifier that they lack, such as the log of their dose, can be anything.
    """
    if np.isfinite(modifier).all():
        return modifier
    is_exposed = reduce(np.logical_or, (dose != 0 for dose in doses))
    return np.where(is_exposed, modifier, 0.0)
