"""The one evaluator of expressions: arithmetic, comparisons and a fixed list of functions. It runs no Python."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from radepi._core._errors import InputError, listing
from radepi._core._types import Array

Value: TypeAlias = Array | float | str | pd.Categorical
Lookup: TypeAlias = Callable[[str], Value]


_ROUNDING = 1e-13


def _product(first: Array, second: Array) -> Array:
    """Nothing times anything is nothing, so that d * log(d) is 0 without a dose."""
    result: Array = first * second
    return np.where((first == 0) | (second == 0), 0.0, result) if np.isnan(result).any() else result


def _known(truth: Array, *operands: Array) -> Array:
    """1 or 0, and NaN where a blank leaves it open."""
    return np.where(reduce(np.logical_or, map(np.isnan, operands)), np.nan, truth)


def _both(first: Array, second: Array) -> Array:
    return np.where((first == 0) | (second == 0), 0.0, _known(np.ones(()), first, second))


def _not(value: Array) -> Array:
    return _known(value == 0, value)


def _choice(test: Array, yes: Array, no: Array) -> Array:
    return _known(np.where(test != 0, yes, no), test)


def _compared(kind: str, first: Array, second: Array) -> Array:
    """Ten doses of 0.01 reach 0.1, though their sum in binary falls short of it."""
    alike = np.abs(first - second) < _ROUNDING * np.abs(second)
    return _known(COMPARISONS[kind](np.where(alike, second, first), second), first, second)


COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_OPERATORS: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": _product,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "and": _both,
    "or": lambda first, second: _not(_both(_not(first), _not(second))),
    "not": _not,
}
KEYWORDS = ("and", "or", "not", "in", "inf", "true", "false")
# Each with the fewest and the most arguments that it takes.
FUNCTIONS: dict[str, tuple[Callable[..., Array], int, int]] = {
    "log": (np.log, 1, 1),
    "log10": (np.log10, 1, 1),
    "log2": (np.log2, 1, 1),
    "exp": (np.exp, 1, 1),
    "sqrt": (np.sqrt, 1, 1),
    "abs": (np.abs, 1, 1),
    "floor": (np.floor, 1, 1),
    "min": (lambda *values: reduce(np.minimum, values), 2, 20),
    "max": (lambda *values: reduce(np.maximum, values), 2, 20),
    "ifelse": (_choice, 3, 3),
    "missing": (np.isnan, 1, 1),
}


@dataclass(frozen=True)
class Expression:
    """A tree. `kind` is ``number``, ``label`` or ``name`` for a leaf, and otherwise an operator or a function.

    Conditions give 1 or 0. A blank is NaN, and makes unknown whatever depends on it.

    >>> float((Expression.name("age") / 70).apply("log").evaluate({"age": 70.0}.__getitem__))
    0.0
    """

    kind: str
    operands: tuple[Expression, ...] = ()
    leaf: Any = None

    @classmethod
    def name(cls, name: str) -> Expression:
        return cls("name", leaf=name)

    def apply(self, kind: str, *others: Expression | float | str) -> Expression:
        return Expression(kind, (self, *map(_as_expression, others)))

    def __add__(self, other: Expression | float) -> Expression:
        return self.apply("+", other)

    def __sub__(self, other: Expression | float) -> Expression:
        return self.apply("-", other)

    def __mul__(self, other: Expression | float) -> Expression:
        return self.apply("*", other)

    def __truediv__(self, other: Expression | float) -> Expression:
        return self.apply("/", other)

    def __pow__(self, other: float) -> Expression:
        return self.apply("^", other)

    def nodes(self) -> Iterator[Expression]:
        yield self
        for operand in self.operands:
            yield from operand.nodes()

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(node.leaf for node in self.nodes() if node.kind == "name"))

    def renamed(self, rename: Callable[[str], str]) -> Expression:
        if self.kind == "name":
            return Expression.name(rename(self.leaf))
        return Expression(self.kind, tuple(each.renamed(rename) for each in self.operands), self.leaf)

    def given(self, values: Mapping[str, float]) -> Expression:
        """With these names replaced by numbers."""
        if self.kind == "name" and self.leaf in values:
            return _as_expression(values[self.leaf])
        return Expression(self.kind, tuple(each.given(values) for each in self.operands), self.leaf)

    def conditions(self) -> Iterator[Expression]:
        """The parts that must all hold."""
        if self.kind != "and":
            yield self
        for operand in self.operands if self.kind == "and" else ():
            yield from operand.conditions()

    @property
    def is_condition(self) -> bool:
        return self.kind in (*COMPARISONS, "and", "or", "not", "missing")

    def comparisons(self) -> Iterator[Expression]:
        return (node for node in self.nodes() if node.kind in COMPARISONS)

    def steps(self) -> Iterator[Expression]:
        """Yield the parts that change by steps, and the comparisons that say which branch a part takes.

        Where none of these changes, a sum of times or doses with min, max and abs in it is a straight line. So its
        value at their means is its own mean.
        """
        for node in self.nodes():
            if node.kind in (*COMPARISONS, "floor"):
                yield node
            elif node.kind in ("min", "max"):
                yield from (first.apply("<", second) for first, second in combinations(node.operands, 2))
            elif node.kind == "abs":
                yield node.operands[0].apply("<", 0)

    def limit(self) -> tuple[str, str, float] | None:
        """For a comparison of a bare name with a number: the name, the sign and the number, in that order."""
        kinds = [each.kind for each in self.operands] if self.kind in COMPARISONS else []
        if kinds == ["number", "name"]:
            return self.operands[1].leaf, self.kind.translate(str.maketrans("<>", "><")), self.operands[0].leaf
        return (self.operands[0].leaf, self.kind, self.operands[1].leaf) if kinds == ["name", "number"] else None

    def __str__(self) -> str:
        """A text that parses to the same tree."""
        if self.kind in ("number", "label"):
            return (
                repr(self.leaf).removesuffix(".0")
                if self.kind == "number" or "'" not in self.leaf
                else f'"{self.leaf}"'
            )
        if self.kind == "name":
            return (
                str(self.leaf)
                if self.leaf.isidentifier() and self.leaf.casefold() not in KEYWORDS
                else f"`{self.leaf}`"
            )
        if self.kind not in (*_OPERATORS, *COMPARISONS):
            return f"{self.kind}({', '.join(map(str, self.operands))})"
        bare = ("name", "label", *FUNCTIONS)
        parts = [
            str(each) if each.kind in bare or (each.kind == "number" and each.leaf >= 0) else f"({each})"
            for each in self.operands
        ]
        return f" {self.kind} ".join(parts) if len(parts) > 1 else ("not " if self.kind == "not" else "-") + parts[0]

    def switches(self) -> Iterator[Expression]:
        """Expressions that change sign where this one jumps or bends."""
        for node in self.nodes():
            if node.kind in (*COMPARISONS, "min", "max"):
                yield from (node.operands[0] - other for other in node.operands[1:])
            elif node.kind == "abs":
                yield node.operands[0]
            elif node.kind == "floor":  # the parity of its value
                yield node - (node / 2).apply("floor") * 2 - 0.5

    def evaluate(self, lookup: Lookup) -> Array:
        """`lookup` gives the value of a name: numbers, or labels, which can only be compared."""
        with np.errstate(all="ignore"):
            return self._numbers(lookup)

    def _numbers(self, lookup: Lookup) -> Array:
        value = self._value(lookup)
        if isinstance(value, str | pd.Categorical):
            example = value if isinstance(value, str) else next(iter(value.categories), "")
            raise InputError(
                f'"{self.leaf}" is a label or holds labels, where a number is needed. Compare labels, as in '
                f"{self.leaf if self.kind == 'name' else 'column'} == '{example}'."
            )
        return np.asarray(value, float)

    def _value(self, lookup: Lookup) -> Value:
        if not self.operands:
            return lookup(self.leaf) if self.kind == "name" else self.leaf
        if self.kind in ("==", "!=", "missing"):
            values = [each._value(lookup) for each in self.operands]  # noqa: SLF001 (of its own class)
            if any(isinstance(value, str | pd.Categorical) for value in values):
                return self._of_labels(values)
            numbers = [np.asarray(value, float) for value in values]
        else:
            numbers = [each._numbers(lookup) for each in self.operands]  # noqa: SLF001
        if self.kind in COMPARISONS:
            return _compared(self.kind, *numbers)
        return (_OPERATORS.get(self.kind) or FUNCTIONS[self.kind][0])(*numbers)

    def _of_labels(self, values: list[Value]) -> Array:
        if self.kind == "missing":
            return np.asarray(pd.isna(values[0]))
        (node, held), (other, label) = sorted(
            zip(self.operands, values, strict=True), key=lambda pair: pair[0].kind != "name"
        )
        if isinstance(held, pd.Categorical) and other.kind == "number" and f"{label:g}" in held.categories:
            label = f"{label:g}"
        if not isinstance(held, str | pd.Categorical):
            raise InputError(f'"{node.leaf}" holds numbers, and is compared with a label. Numbers take no quotes.')
        if isinstance(held, pd.Categorical) and isinstance(label, pd.Categorical):
            equal = np.where(held.isna() | label.isna(), np.nan, np.asarray(held, object) == np.asarray(label, object))
        elif not isinstance(label, str) or (isinstance(held, pd.Categorical) and label not in held.categories):
            # It would never be true, and nobody means that.
            known = listing(f"'{each}'" for each in ([held] if isinstance(held, str) else held.categories))
            raise InputError(f'"{node.leaf}" is never {other.leaf!r}. It holds {known}.')
        else:
            equal = np.where(pd.isna(held), np.nan, held == label)
        return np.asarray(equal if self.kind == "==" else 1 - equal)


def _as_expression(value: Expression | float | str) -> Expression:
    if isinstance(value, Expression):
        return value
    return Expression("label", leaf=value) if isinstance(value, str) else Expression("number", leaf=float(value))
