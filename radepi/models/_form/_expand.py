"""From terms as they are written to an item for each coefficient: categories, splines and interactions."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from radepi._core import Expression, InputError, check_limit, choose, is_finite_text
from radepi.models._form._form import COMBINATIONS, Form, Item, Parts
from radepi.models._form._term import Term, factors_of, split_outside_brackets
from radepi.models._units import DoseUnit, dose_unit_in_header

Levels = Mapping[str, Sequence[str]]


class _Factor(NamedTuple):
    """`key` is the same for two spellings of one factor."""

    key: object
    items: list[Item]
    categorical: bool = False


def column_key(word: str) -> str:
    """As tables spell their columns: without case, punctuation or a unit in brackets."""
    bare = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", word) or word
    name = re.sub(r"\W+", "_", bare.casefold()).strip("_")
    if name == "dose" and (stated := dose_unit_in_header(word)) and stated.unit != DoseUnit(1.0):
        raise InputError(f'"{word}" has been turned into Gy. Write dose, with any limit in Gy.')
    return name


def arguments_of(text: str) -> list[str]:
    return split_outside_brackets(text[text.index("(") + 1 : text.rindex(")")], ",")


def numbers_in(text: str, tree: Expression, fewest: int) -> list[float]:
    """The breaks or knots that follow the first argument."""
    values = [each.leaf for each in tree.operands[1:] if each.kind == "number"]
    finite = [value for value in values if np.isfinite(value)]
    if len(values) < len(tree.operands) - 1 or len(finite) < fewest or any(a >= b for a, b in pairwise(values)):
        raise InputError(f'"{text}" needs a quantity and then {fewest} or more increasing numbers. Correct it.')
    check_limit("parameters", len(values), "Use fewer breaks or knots.")
    return finite


def _categories(column: str, word: str, levels: Levels) -> _Factor:
    if column not in levels:
        raise InputError(f'the model has categories of "{column}", but not their values. Give them in its levels.')
    return _Factor(column, [Item(f"{word}[{level}]", None, ((column, level),)) for level in levels[column]], True)


def _cut(text: str, tree: Expression) -> _Factor:
    value, edges = tree.operands[0], pairwise([-np.inf, *numbers_in(text, tree, 1), np.inf])
    items = [
        Item(f"{arguments_of(text)[0]}[{low:.10g},{high:.10g})", value.apply(">=", low) * value.apply("<", high))
        for low, high in edges
    ]
    return _Factor(tree, items, True)


def _linear_spline(text: str, tree: Expression) -> _Factor:
    """The slope below the first knot, and its change at each knot."""
    value, word = tree.operands[0], arguments_of(text)[0]
    bends = [Item(f"max({word}-{knot:.10g},0)", (value - knot).apply("max", 0)) for knot in numbers_in(text, tree, 1)]
    return _Factor(tree, [Item(word, value), *bends])


def _natural_spline(text: str, tree: Expression) -> _Factor:
    """Harrell's restricted cubic basis. It is linear beyond the outer knots, and below the first it is x alone."""
    value, (*inner, before_last, last) = tree.operands[0], numbers_in(text, tree, 3)

    def cube(knot: float) -> Expression:
        return (value - knot).apply("max", 0) ** 3

    def curve(knot: float) -> Expression:
        straightening = (cube(before_last) * (last - knot) - cube(last) * (before_last - knot)) / (last - before_last)
        return (cube(knot) - straightening) / (last - inner[0]) ** 2

    basis = [value, *map(curve, inner)]
    return _Factor(tree, [Item(f"{text}[{number}]", each) for number, each in enumerate(basis, 1)])


def _factor(text: str, written: Expression, levels: Levels) -> _Factor:
    tree = written.renamed(column_key)
    if tree.kind == "C":
        if [each.kind for each in tree.operands] != ["name"]:
            raise InputError(f'"{text}" is not C of one column. For categories of a quantity write cut(x, 1, 2).')
        return _categories(tree.operands[0].leaf, written.operands[0].leaf, levels)
    if tree.kind == "name" and not all(map(is_finite_text, levels.get(tree.leaf, ()))):
        return _categories(tree.leaf, written.leaf, levels)
    expanders = {"cut": _cut, "spline": _natural_spline, "linear_spline": _linear_spline}
    return expanders[tree.kind](text, tree) if tree.kind in expanders else _Factor(tree, [Item(text, tree)])


def _joined(prefix: str, items: Sequence[Item]) -> Item:
    expressions = [item.expression for item in items if item.expression]
    expression = reduce(lambda first, second: first * second, expressions) if expressions else None
    return Item(prefix + ":".join(item.name for item in items), expression, sum((item.levels for item in items), ()))


def _part(prefix: str, texts: Sequence[str], levels: Levels, *, sex_as_contrast: bool = False) -> tuple[Item, ...]:
    """As in R, a factor loses its first level where the rest of its item is in the part already, or is nothing."""
    factored = [[_factor(*each, levels) for each in factors_of(text)] for text in texts]
    spanned = {frozenset(factor.key for factor in factors) for factors in ([], *factored)}
    items: list[Item] = []
    for text, factors in zip(texts, factored, strict=True):
        if sex_as_contrast and text.casefold() == "sex":
            items.append(Item(prefix + text, None, (("sex", "female"),), contrast=True))
            continue
        keys = frozenset(factor.key for factor in factors)
        kept = [each.items[1:] if each.categorical and keys - {each.key} in spanned else each.items for each in factors]
        check_limit("parameters", float(np.prod([len(each) for each in kept], dtype=float)), "Use fewer categories.")
        cells = [_joined(prefix, each) for each in product(*kept)]
        whole = all(factor.categorical and own is factor.items for factor, own in zip(factors, kept, strict=True))
        if not cells[whole:]:
            raise InputError(f'"{text}" has only one category in these rows. Drop it, or widen the selection.')
        items += cells[whole:]
        spanned.add(frozenset(factor.key for factor in factors if not factor.categorical))
    return tuple(items)


def _renamed(items: Sequence[Item], aliases: Mapping[str, str]) -> tuple[Item, ...]:
    return tuple(
        item._replace(expression=item.expression and item.expression.renamed(lambda name: aliases.get(name, name)))
        for item in items
    )


def with_aliases(form: Form, aliases: Mapping[str, str]) -> Form:
    """Return the form with the usual names for the ages, in place of a file's own."""
    if not aliases:
        return form
    parts = tuple(Parts(name, *(_renamed(items, aliases) for items in own)) for name, *own in form.terms)
    return replace(form, terms=parts)


def expand(terms: Mapping[str, Term], combine: str, levels: Levels) -> Form:
    parts = tuple(
        Parts(
            name,
            _part(f"{name}.", term.linear, levels),
            _part(f"{name}.exp.", term.exp, levels),
            _part(f"{name}.times.", term.times, levels, sex_as_contrast=True),
        )
        for name, term in terms.items()
    )
    names = [item.name for term in parts for item in term.items]
    check_limit("parameters", len(names), "Use fewer items.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f'two items give the parameter "{twice[0]}". Remove one.')
    if choose("combination", combine, COMBINATIONS) == "mixture" and len(parts) < 2:
        raise InputError("a mixture needs two terms or more. Add one, or do not ask for a mixture.")
    return Form(parts, combine)
