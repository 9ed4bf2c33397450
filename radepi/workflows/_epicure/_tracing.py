"""Tracing a script's variables back to the fields of its file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from radepi._core import Expression
from radepi.workflows._epicure._workspace import UNTRACED, Recipe

_MOST_NODES = 200  # past this a variable stays a covariate under its own name
_MOST_DEPTH = 40  # likewise, for variables made from one another; both limits are rules of thumb


def leaves(recipe: Recipe, seen: set[Recipe]) -> Iterator[str]:
    """Yield the fields that a variable is made from, except through recipes that are already in `seen`."""
    waiting = [recipe]
    while waiting:
        current = waiting.pop()
        if current in seen:
            continue
        seen.add(current)
        waiting += current.parts.values()
        if current.expression is None:
            yield current.name


def multiple(tree: Expression, name: str) -> float | None:
    """Return the k for which this is k times the name, if its form shows that."""
    if tree == Expression.name(name):
        return 1.0
    if tree.kind not in ("*", "/"):
        return None
    operand, number = tree.operands
    if tree.kind == "*" and operand.kind == "number":  # k * x is read as x * k
        operand, number = number, operand
    if number.kind != "number" or not number.leaf:
        return None
    inner = multiple(operand, name)
    if not inner:
        return None
    if tree.kind == "*":
        return float(inner * number.leaf)
    return float(inner / number.leaf)


def tidied(tree: Expression) -> Expression:
    """Return the tree with each multiple of the dose as one factor: mGy divided by 1,000 is the dose again."""
    factor = multiple(tree, "dose")
    if factor is None:
        return Expression(tree.kind, tuple(tidied(operand) for operand in tree.operands), tree.leaf)
    if np.isclose(factor, 1, rtol=1e-13):
        return Expression.name("dose")
    return Expression.name("dose") * factor


class Tracer:
    """A Tracer writes a script's variables in terms of the file's fields.

    `known` has the expression of each field, or of each variable that the user has named.
    """

    def __init__(self, known: Mapping[str | Recipe, Expression]) -> None:
        self._known = known
        self._traced: dict[Recipe, Expression | None] = {}

    def _trace(self, recipe: Recipe, depth: int) -> Expression | None:
        if recipe in self._known or recipe.expression is None:
            return self._known.get(recipe) or self._known.get(recipe.name, Expression.name(recipe.name))
        if depth > _MOST_DEPTH or recipe.expression == UNTRACED:
            return None
        parts = {name: self.trace(part, depth + 1) for name, part in recipe.parts.items()}
        if not all(parts.values()):
            return None

        def filled(node: Expression) -> Expression:
            traced = parts[node.leaf] if node.kind == "name" else None
            return traced or Expression(node.kind, tuple(filled(operand) for operand in node.operands), node.leaf)

        tree = filled(recipe.expression)
        size = sum(1 for _ in tree.nodes())
        return tree if size <= _MOST_NODES else None

    def trace(self, recipe: Recipe, depth: int = 0) -> Expression | None:
        """Return a variable's expression in the known names; None if it cannot be traced or is too large."""
        if recipe not in self._traced:
            self._traced[recipe] = self._trace(recipe, depth)
        return self._traced[recipe]
