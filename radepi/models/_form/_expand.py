"""From terms as they are written to an item for each coefficient: categories, splines and interactions."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from radepi._core import Expression, InputError, check_limit, choose, is_finite_text
from radepi.models._form._form import COMBINATIONS, Form, Item, TermItems
from radepi.models._form._term import Term, factors_of, split_outside_brackets
from radepi.models._units import DoseUnit, dose_unit_in_header

Levels = Mapping[str, Sequence[str]]  # the values of each column that has categories


class _Factor(NamedTuple):
    """A _Factor is one side of an interaction, with an item for each of its coefficients.

    `key` is the same for two spellings of one factor. The items of a `categorical` factor sum to 1.
    """

    key: object
    items: list[Item]
    categorical: bool = False


def is_numeric(column: str, levels: Levels) -> bool:
    """Return whether a column holds numbers: it has no levels, or all its levels are numbers."""
    return all(is_finite_text(level) for level in levels.get(column, ()))


def column_key(word: str) -> str:
    """Return a name as tables spell their columns: without case, punctuation or a unit in brackets."""
    bare = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", word) or word
    name = re.sub(r"\W+", "_", bare.casefold()).strip("_")
    if name == "dose":
        # The reader converted the column, so a limit that is written beside "dose (mGy)" would be misread.
        stated = dose_unit_in_header(word)
        if stated and stated.unit != DoseUnit(1.0):
            raise InputError(f'"{word}" has been turned into Gy. Write dose, with any limit in Gy.')
    return name


def arguments_of(text: str) -> list[str]:
    """Return the arguments of a call such as ``cut(dose, 0.1, 1)``, as they were written."""
    inside = text[text.index("(") + 1 : text.rindex(")")]
    return split_outside_brackets(inside, ",")


def numbers_in(text: str, tree: Expression, fewest: int) -> list[float]:
    """Return the finite breaks or knots that follow the first argument of a call."""
    arguments = tree.operands[1:]
    values = [argument.leaf for argument in arguments if argument.kind == "number"]
    finite = [value for value in values if np.isfinite(value)]
    all_are_numbers = len(values) == len(arguments)
    out_of_order = any(low >= high for low, high in pairwise(values))
    if not all_are_numbers or len(finite) < fewest or out_of_order:
        raise InputError(f'"{text}" needs a quantity and then {fewest} or more increasing numbers. Correct it.')
    check_limit("parameters", len(values), "Use fewer breaks or knots.")
    return finite


def _categories(column: str, word: str, levels: Levels) -> _Factor:
    """Return an indicator for each level of a column. `word` is the column as the user spelled it."""
    if column not in levels:
        raise InputError(f'the model has categories of "{column}", but not their values. Give them in its levels.')
    items = [Item(f"{word}[{level}]", levels=((column, level),)) for level in levels[column]]
    return _Factor(column, items, categorical=True)


def _cut(text: str, tree: Expression) -> _Factor:
    """Return an indicator for each band of a quantity. The first and the last band are open."""
    x = tree.operands[0]
    edges = [-np.inf, *numbers_in(text, tree, 1), np.inf]
    word = arguments_of(text)[0]
    items = []
    for low, high in pairwise(edges):
        in_band = x.apply(">=", low) * x.apply("<", high)
        items.append(Item(f"{word}[{low:.10g},{high:.10g})", in_band))
    return _Factor(tree, items, categorical=True)


def _linear_spline(text: str, tree: Expression) -> _Factor:
    """Return x, and max(x - k, 0) for each knot k. Their coefficients are the first slope and its changes."""
    x = tree.operands[0]
    word = arguments_of(text)[0]
    items = [Item(word, x)]
    for knot in numbers_in(text, tree, 1):
        items.append(Item(f"max({word}-{knot:.10g},0)", (x - knot).apply("max", 0)))
    return _Factor(tree, items)


def _natural_spline(text: str, tree: Expression) -> _Factor:
    """Return Harrell's restricted cubic basis. It is linear beyond the outer knots, and x alone below the first."""
    x = tree.operands[0]
    *earlier_knots, before_last, last = numbers_in(text, tree, 3)
    first = earlier_knots[0]

    def cube(knot: float) -> Expression:
        return (x - knot).apply("max", 0) ** 3

    basis = [x]
    for knot in earlier_knots:
        # Beyond the last knot, this cancels the x^3 and the x^2 of the knot's cube.
        straightening = (cube(before_last) * (last - knot) - cube(last) * (before_last - knot)) / (last - before_last)
        # The divisor gives each curve the unit of x.
        basis.append((cube(knot) - straightening) / (last - first) ** 2)
    return _Factor(tree, [Item(f"{text}[{number}]", curve) for number, curve in enumerate(basis, 1)])


_EXPANDERS = {"cut": _cut, "spline": _natural_spline, "linear_spline": _linear_spline}


def _factor(text: str, written: Expression, levels: Levels) -> _Factor:
    """Return the items that one factor stands for: categories, a spline's basis, or the expression itself."""
    tree = written.renamed(column_key)
    if tree.kind == "C":
        if [operand.kind for operand in tree.operands] != ["name"]:
            raise InputError(f'"{text}" is not C of one column. For categories of a quantity write cut(x, 1, 2).')
        return _categories(tree.operands[0].leaf, written.operands[0].leaf, levels)
    if tree.kind == "name" and not is_numeric(tree.leaf, levels):
        return _categories(tree.leaf, written.leaf, levels)
    if tree.kind in _EXPANDERS:
        return _EXPANDERS[tree.kind](text, tree)
    return _Factor(tree, [Item(text, tree)])


def _joined(prefix: str, items: Sequence[Item]) -> Item:
    """Return the product of items, one from each factor of an interaction."""
    expression = None
    levels: tuple[tuple[str, str], ...] = ()
    for item in items:
        levels += item.levels
        if item.expression and expression:
            expression = expression * item.expression
        elif item.expression:
            expression = item.expression
    return Item(prefix + ":".join(item.name for item in items), expression, levels)


def _keys(factors: Iterable[_Factor]) -> frozenset[object]:
    """Return what identifies an interaction, whatever the order and the spelling of its factors."""
    return frozenset(factor.key for factor in factors)


def _interaction(prefix: str, factors: Sequence[_Factor], spanned: set[frozenset[object]]) -> list[Item]:
    """Return an item for each cell of an interaction, but for those that the `spanned` interactions make redundant."""
    keys = _keys(factors)
    items_by_factor = []
    has_every_category = True
    for factor in factors:
        # As in R, a factor loses its first level where the interaction without that factor is spanned already.
        loses_first_level = factor.categorical and keys - {factor.key} in spanned
        items_by_factor.append(factor.items[1:] if loses_first_level else factor.items)
        if loses_first_level or not factor.categorical:
            has_every_category = False
    count = float(np.prod([len(items) for items in items_by_factor], dtype=float))
    check_limit("parameters", count, "Use fewer categories.")
    cells = [_joined(prefix, items) for items in product(*items_by_factor)]
    if has_every_category:
        # The indicators of all the cells sum to the constant, so the first cell is the reference.
        return cells[1:]
    return cells


def _part(prefix: str, texts: Sequence[str], levels: Levels, *, sex_as_contrast: bool = False) -> tuple[Item, ...]:
    """Return the items of one part of a term. Their names start with `prefix`."""
    interactions = []
    for text in texts:
        interactions.append([_factor(factor_text, tree, levels) for factor_text, tree in factors_of(text)])
    # The interaction of no factors is the constant, which always counts as spanned.
    spanned = {_keys([])} | {_keys(factors) for factors in interactions}
    items: list[Item] = []
    for text, factors in zip(texts, interactions, strict=True):
        if sex_as_contrast and text.casefold() == "sex":
            items.append(Item(prefix + text, None, (("sex", "female"),), contrast=True))
            continue
        cells = _interaction(prefix, factors, spanned)
        if not cells:
            raise InputError(f'"{text}" has only one category in these rows. Drop it, or widen the selection.')
        items += cells
        # Summed over their categories, these items span the product of the numeric factors.
        spanned.add(_keys(factor for factor in factors if not factor.categorical))
    return tuple(items)


def _renamed(items: Sequence[Item], aliases: Mapping[str, str]) -> tuple[Item, ...]:
    """Return the items with other names for the columns in their expressions."""
    renamed = []
    for item in items:
        if item.expression:
            renamed.append(item._replace(expression=item.expression.renamed(lambda name: aliases.get(name, name))))
        else:
            renamed.append(item)
    return tuple(renamed)


def with_aliases(form: Form, aliases: Mapping[str, str]) -> Form:
    """Return the form with the usual names for the ages, in place of a file's own."""
    if not aliases:
        return form
    terms = tuple(
        TermItems(term.name, _renamed(term.linear, aliases), _renamed(term.exp, aliases), _renamed(term.times, aliases))
        for term in form.terms
    )
    return replace(form, terms=terms)


def expand(terms: Mapping[str, Term], combine: str, levels: Levels) -> Form:
    """Return the form of these terms, which has an item for each coefficient."""
    parts = tuple(
        TermItems(
            name,
            _part(f"{name}.", term.linear, levels),
            _part(f"{name}.exp.", term.exp, levels),
            _part(f"{name}.times.", term.times, levels, sex_as_contrast=True),
        )
        for name, term in terms.items()
    )
    names = [item.name for term in parts for item in term.items]
    check_limit("parameters", len(names), "Use fewer items.")
    repeated = [name for name in names if names.count(name) > 1]
    if repeated:
        raise InputError(f'two items give the parameter "{repeated[0]}". Remove one.')
    if choose("combination", combine, COMBINATIONS) == "mixture" and len(parts) < 2:
        raise InputError("a mixture needs two terms or more. Add one, or do not ask for a mixture.")
    return Form(parts, combine)
