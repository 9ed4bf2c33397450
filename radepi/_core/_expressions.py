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

# Numbers this close, relative to their size, compare as equal. It is some hundreds of rounding errors of a float.
_ROUNDING = 1e-13


def _product(first: Array, second: Array) -> Array:
    """Return a product in which 0 times anything is 0, so that d * log(d) is 0 without a dose."""
    result: Array = first * second
    if not np.isnan(result).any():
        return result
    return np.where((first == 0) | (second == 0), 0.0, result)


def _known(truth: Array, *operands: Array) -> Array:
    """Return `truth`, but NaN where one of the operands is blank."""
    return np.where(reduce(np.logical_or, map(np.isnan, operands)), np.nan, truth)


def _both(first: Array, second: Array) -> Array:
    """Return "and". It is false if one side is, even where the other is blank."""
    return np.where((first == 0) | (second == 0), 0.0, _known(np.ones(()), first, second))


def _not(value: Array) -> Array:
    return _known(value == 0, value)


def _either(first: Array, second: Array) -> Array:
    """Return "or", by De Morgan's law. It is true if one side is, even where the other is blank."""
    return _not(_both(_not(first), _not(second)))


def _choice(test: Array, yes: Array, no: Array) -> Array:
    return _known(np.where(test != 0, yes, no), test)


def _compared(kind: str, first: Array, second: Array) -> Array:
    """Return a comparison in which ten doses of 0.01 reach 0.1, though their sum in binary falls short of it."""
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
    "or": _either,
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
    """An Expression is a tree of operators and functions, whose leaves are numbers, labels and names.

    `kind` is ``number``, ``label`` or ``name`` for a leaf, whose content is in `leaf`. Otherwise it is the operator or
    the function that is applied to the `operands`.

    Conditions give 1 or 0. A blank is NaN, and makes unknown whatever depends on it.

    >>> float((Expression.name("age") / 70).apply("log").evaluate({"age": 70.0}.__getitem__))
    0.0
    """

    kind: str
    operands: tuple[Expression, ...] = ()
    leaf: Any = None

    @classmethod
    def name(cls, name: str) -> Expression:
        """Return the expression that is just this name."""
        return cls("name", leaf=name)

    def apply(self, kind: str, *others: Expression | float | str) -> Expression:
        """Return an operator or a function applied to this expression and the `others`."""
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
        """Yield this expression and all its parts, from the top down."""
        yield self
        for operand in self.operands:
            yield from operand.nodes()

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Return the names that it uses, each once, in order."""
        return tuple(dict.fromkeys(node.leaf for node in self.nodes() if node.kind == "name"))

    def renamed(self, rename: Callable[[str], str]) -> Expression:
        """Return the expression with every name passed through `rename`."""
        if self.kind == "name":
            return Expression.name(rename(self.leaf))
        return Expression(self.kind, tuple(operand.renamed(rename) for operand in self.operands), self.leaf)

    def given(self, values: Mapping[str, float]) -> Expression:
        """Return the expression with these names replaced by numbers."""
        if self.kind == "name" and self.leaf in values:
            return _as_expression(values[self.leaf])
        return Expression(self.kind, tuple(operand.given(values) for operand in self.operands), self.leaf)

    def conditions(self) -> Iterator[Expression]:
        """Yield the parts that must all hold."""
        if self.kind != "and":
            yield self
            return
        for operand in self.operands:
            yield from operand.conditions()

    @property
    def is_condition(self) -> bool:
        """Return whether its value is true or false."""
        return self.kind in (*COMPARISONS, "and", "or", "not", "missing")

    def comparisons(self) -> Iterator[Expression]:
        """Yield the comparisons within it."""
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
        """Return the name, the sign and the number, if this compares a bare name with a number."""
        if self.kind not in COMPARISONS:
            return None
        left, right = self.operands
        if left.kind == "name" and right.kind == "number":
            return left.leaf, self.kind, right.leaf
        if left.kind == "number" and right.kind == "name":
            mirrored = self.kind.translate(str.maketrans("<>", "><"))  # 20 < age is age > 20
            return right.leaf, mirrored, left.leaf
        return None

    def __str__(self) -> str:
        """Return a text that parses to the same tree."""
        if self.kind in ("number", "label", "name"):
            return _leaf_text(self.kind, self.leaf)
        if self.kind not in (*_OPERATORS, *COMPARISONS):
            return f"{self.kind}({', '.join(map(str, self.operands))})"
        parts = [_operand_text(operand) for operand in self.operands]
        if len(parts) > 1:
            return f" {self.kind} ".join(parts)
        if self.kind == "not":
            return f"not {parts[0]}"
        return f"-{parts[0]}"

    def switches(self) -> Iterator[Expression]:
        """Yield expressions that change sign where this one jumps or bends."""
        for node in self.nodes():
            if node.kind in (*COMPARISONS, "min", "max"):
                yield from (node.operands[0] - other for other in node.operands[1:])
            elif node.kind == "abs":
                yield node.operands[0]
            elif node.kind == "floor":  # the parity of its value
                yield node - (node / 2).apply("floor") * 2 - 0.5

    def evaluate(self, lookup: Lookup) -> Array:
        """Return its value. `lookup` gives that of a name: numbers, or labels, which can only be compared."""
        with np.errstate(all="ignore"):
            return self._numbers(lookup)

    def _numbers(self, lookup: Lookup) -> Array:
        """Return its value as numbers, and refuse labels."""
        value = self._value(lookup)
        if isinstance(value, str | pd.Categorical):
            example = value if isinstance(value, str) else next(iter(value.categories), "")
            raise InputError(
                f'"{self.leaf}" is a label or holds labels, where a number is needed. Compare labels, as in '
                f"{self.leaf if self.kind == 'name' else 'column'} == '{example}'."
            )
        return np.asarray(value, float)

    def _value(self, lookup: Lookup) -> Value:
        """Return its value, which for a leaf can be labels."""
        if not self.operands:
            return lookup(self.leaf) if self.kind == "name" else self.leaf
        if self.kind in ("==", "!=", "missing"):
            values = [operand._value(lookup) for operand in self.operands]  # noqa: SLF001 (of its own class)
            if any(isinstance(value, str | pd.Categorical) for value in values):
                return self._of_labels(values)
            numbers = [np.asarray(value, float) for value in values]
        else:
            numbers = [operand._numbers(lookup) for operand in self.operands]  # noqa: SLF001
        if self.kind in COMPARISONS:
            return _compared(self.kind, *numbers)
        if self.kind in _OPERATORS:
            return _OPERATORS[self.kind](*numbers)
        function, _, _ = FUNCTIONS[self.kind]
        return function(*numbers)

    def _of_labels(self, values: list[Value]) -> Array:
        """Return the value of ``==``, ``!=`` or ``missing`` where an operand holds labels."""
        if self.kind == "missing":
            return np.asarray(pd.isna(values[0]))
        node, other = self.operands
        held, label = values
        if other.kind == "name" and node.kind != "name":  # 'male' == sex is sex == 'male'
            node, other = other, node
            held, label = label, held
        equal = _equal_labels(node, held, other, label)
        if self.kind == "==":
            return np.asarray(equal)
        return np.asarray(1 - equal)


def _equal_labels(node: Expression, held: Value, other: Expression, label: Value) -> Array:
    """Return 1 where the labels `held` by `node` equal the `label` of `other`, 0 where not, and NaN for a blank."""
    if not isinstance(held, str | pd.Categorical):
        raise InputError(f'"{node.leaf}" holds numbers, and is compared with a label. Numbers take no quotes.')
    if isinstance(held, str):
        choices = [held]
        is_possible = isinstance(label, str)
    elif isinstance(label, pd.Categorical):
        return np.where(held.isna() | label.isna(), np.nan, np.asarray(held, object) == np.asarray(label, object))
    else:
        choices = held.categories
        if other.kind == "number":  # city == 1 also finds the label "1"
            label = f"{label:g}"
        is_possible = isinstance(label, str) and label in choices
    if not is_possible:
        # It would never be true, and nobody means that.
        known = listing(f"'{choice}'" for choice in choices)
        raise InputError(f'"{node.leaf}" is never {other.leaf!r}. It holds {known}.')
    return np.where(pd.isna(held), np.nan, held == label)


def _leaf_text(kind: str, leaf: Any) -> str:
    """Return a number, a label or a name as it is typed."""
    if kind == "number":
        return repr(leaf).removesuffix(".0")
    if kind == "label":
        return f'"{leaf}"' if "'" in leaf else repr(leaf)
    if leaf.isidentifier() and leaf.casefold() not in KEYWORDS:
        return str(leaf)
    return f"`{leaf}`"


def _operand_text(operand: Expression) -> str:
    """Return an operand's text, in brackets unless no operator could bind a part of it."""
    is_unsigned_number = operand.kind == "number" and operand.leaf >= 0
    if is_unsigned_number or operand.kind in ("name", "label", *FUNCTIONS):
        return str(operand)
    return f"({operand})"


def _as_expression(value: Expression | float | str) -> Expression:
    if isinstance(value, Expression):
        return value
    if isinstance(value, str):
        return Expression("label", leaf=value)
    return Expression("number", leaf=float(value))
