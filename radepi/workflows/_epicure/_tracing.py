"""Tracing a script's variables back to the fields of its file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from radepi._core import Expression
from radepi.workflows._epicure._workspace import UNTRACED, Recipe

_MOST_NODES = 200  # past this a variable stays a covariate under its own name


def leaves(recipe: Recipe, seen: set[Recipe]) -> Iterator[str]:
    """The fields that a variable is made from."""
    waiting = [recipe]
    while waiting:
        if (each := waiting.pop()) not in seen:
            seen.add(each)
            waiting += each.parts.values()
            yield from [each.name] if each.expression is None else ()


def multiple(tree: Expression, name: str) -> float | None:
    """The k for which this is k times the name, if its form shows that."""
    if tree == Expression.name(name):
        return 1.0
    if tree.kind in ("*", "/"):
        first, second = tree.operands[:: -1 if tree.kind == "*" and tree.operands[0].kind == "number" else 1]
        if second.kind == "number" and second.leaf and (inner := multiple(first, name)):
            return float(inner * second.leaf if tree.kind == "*" else inner / second.leaf)
    return None


def tidied(tree: Expression) -> Expression:
    """A dose in mGy that the script divides by 1,000 is the dose again."""
    if (factor := multiple(tree, "dose")) is None:
        return Expression(tree.kind, tuple(map(tidied, tree.operands)), tree.leaf)
    return Expression.name("dose") if np.isclose(factor, 1, rtol=1e-13) else Expression.name("dose") * factor


class Tracer:
    """`known` has the expression of each field, or of each variable that the user has named."""

    def __init__(self, known: Mapping[str | Recipe, Expression]) -> None:
        self._known, self._traced = known, dict[Recipe, Expression | None]()

    def _trace(self, recipe: Recipe, depth: int) -> Expression | None:
        if recipe in self._known or recipe.expression is None:
            return self._known.get(recipe) or self._known.get(recipe.name, Expression.name(recipe.name))
        if depth > 40 or recipe.expression == UNTRACED:
            return None
        parts = {name: self.trace(part, depth + 1) for name, part in recipe.parts.items()}

        def filled(node: Expression) -> Expression:
            own = parts[node.leaf] if node.kind == "name" else None
            return own or Expression(node.kind, tuple(map(filled, node.operands)), node.leaf)

        found = filled(recipe.expression) if all(parts.values()) else None
        return found if found and sum(1 for _ in found.nodes()) <= _MOST_NODES else None

    def trace(self, recipe: Recipe, depth: int = 0) -> Expression | None:
        if recipe not in self._traced:
            self._traced[recipe] = self._trace(recipe, depth)
        return self._traced[recipe]
