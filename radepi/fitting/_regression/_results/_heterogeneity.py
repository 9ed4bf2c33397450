"""A dose coefficient for each level of a column, and the test that they are equal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from operator import mul
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from radepi._core import (
    Expression,
    InputError,
    Note,
    Result,
    argument,
    check_limit,
    is_finite_text,
    level_text,
    listing,
    note,
    parse_expression,
    warn,
)
from radepi.datasets import Cohort, Rows
from radepi.fitting._chi_square import ChiSquare
from radepi.fitting._regression._designs._design import Design, Specification
from radepi.fitting._regression._designs._formula import grouping_column
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._results._related import baseline_changes, held_again
from radepi.fitting._regression._search._identify import unidentified
from radepi.fitting._regression._search._maximum import Maximum
from radepi.models import (
    Estimate,
    Item,
    Term,
    TermItems,
    column_key,
    estimates_display,
    estimates_frame,
    factors_of,
    numbers_in,
)


@dataclass(frozen=True, repr=False, eq=False)
class Heterogeneity(Result):
    """A Heterogeneity is what `RegressionFit.heterogeneity` returns: a row for each level and dose coefficient.

    Parameters
    ----------
    title, notes
        As for any result.
    statistic, df, p_value
        The likelihood-ratio test that the levels share their dose coefficients.
    """

    title: str
    statistic: float
    df: int
    p_value: float
    notes: tuple[Note, ...]
    _keys: pd.DataFrame
    _estimates: Sequence[Estimate]

    @property
    def _by_row(self) -> dict[str, Estimate]:
        return {str(row): estimate for row, estimate in enumerate(self._estimates)}

    def _beside_keys(self, estimates: pd.DataFrame) -> pd.DataFrame:
        return pd.concat([self._keys, estimates.drop(columns="row")], axis=1)

    def to_frame(self) -> pd.DataFrame:
        return self._beside_keys(estimates_frame(self._by_row, "row"))

    def to_display(self) -> pd.DataFrame:
        return self._beside_keys(estimates_display(self._by_row, "row"))

    def entries(self) -> dict[str, Any]:
        return {"statistic": self.statistic, "df": self.df, "p_value": self.p_value, "rows": self.to_frame()}

    @property
    def footer(self) -> list[str]:
        return [f"Test that they are equal: {ChiSquare('', self.statistic, self.df, self.p_value).brief}."]


class Levels(NamedTuple):
    """Levels part the rows into groups. The `indicators` are 1 in the rows of each level, by its label.

    `column` is the one that has a single value in each level. It is None if the levels are ranges of a quantity.
    """

    indicators: dict[str, Expression]
    column: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """Return the columns that the levels are made from."""
        return next(iter(self.indicators.values())).names


def _is_level(column: str, level: str) -> Expression:
    """Return the condition that a column has this level."""
    return Expression.name(column).apply("==", float(level) if is_finite_text(level) else level)


def _column_with(count: int, data: Rows, tree: Expression) -> str | None:
    """Return the expression's only column, if that has just this many values. So ``city == 1`` is as ``city``."""
    names = set(tree.names)
    if len(names) != 1:
        return None
    name = names.pop()
    if data.has(name) and data.column(name).nunique() == count:
        return name
    return None


def levels_of(data: Rows, text: str) -> Levels:
    """Return the levels of a column, of ``cut(x, ...)`` or of a condition."""
    is_column = not set("(<>=") & set(text) and data.has(column_key(text))
    tree = Expression.name(text) if is_column else parse_expression(text, ("cut",))
    tree = tree.renamed(column_key)
    if tree.kind == "cut":
        indicators = _ranges(tree.operands[0], [-np.inf, *numbers_in(text, tree, 1), np.inf])
    elif tree.is_condition:
        indicators = {"no": tree.apply("not"), "yes": tree}
    else:
        return _levels_of_column(data, text, tree)
    return Levels(indicators, _column_with(len(indicators), data, tree))


def _ranges(value: Expression, edges: Sequence[float]) -> dict[str, Expression]:
    """Return the indicator of each range between these edges, by its label. The outer two edges are infinite."""
    first, last = edges[1], edges[-2]
    indicators = {f"under {first:g}": value.apply("<", first)}
    for low, high in pairwise(edges[1:-1]):
        indicators[f"[{low:g},{high:g})"] = value.apply("<", low).apply("not") * value.apply("<", high)
    indicators[f"{last:g}+"] = value.apply("<", last).apply("not")
    return indicators


def _levels_of_column(data: Rows, text: str, tree: Expression) -> Levels:
    """Return a level for each value of a column, or raise an error if it is no column of categories."""
    remedy = f'Give categories, as in "cut({text}, 1, 2)", or a condition, as in "{text} >= 1".'
    if tree.kind != "name" or (isinstance(data, Cohort) and data.changes_with_time(tree.leaf)):
        raise InputError(f'"{text}" is no column of categories. {remedy}')
    column = grouping_column(data, tree.leaf)
    _, values = pd.factorize(data.column(column), sort=True)
    labels = [level_text(value) for value in values.tolist()]
    check_limit("parameters", len(labels), remedy)
    if len(labels) < 2:
        raise InputError(f'"{text}" has only one level in these rows. Widen the selection, or choose another column.')
    return Levels({label: _is_level(column, label) for label in labels}, column)


def _expression_of(item: Item) -> Expression:
    """Return an item as one expression: its quantity, times the indicator of each of its levels."""
    factors = [_is_level(column, level) for column, level in item.levels]
    if item.expression:
        factors.insert(0, item.expression)
    return reduce(mul, factors)


@dataclass(frozen=True, eq=False)
class Split:
    """A Split is a fit's model, with the coefficients of one `exposure` split by `levels`."""

    design: Design[Rows, Likelihood]
    spec: Specification
    maximum: Maximum
    exposure: str
    levels: Levels

    @cached_property
    def _of_terms(self) -> dict[str, list[Item]]:
        """Return the linear items that hold the exposure, by their term."""
        by_term = {}
        for term in self.design.parts:
            if items := [item for item in term.linear if self.exposure in item.quantities]:
                by_term[term.name] = items
        return by_term

    def _split_terms(self, design: Design[Rows, Likelihood]) -> list[TermItems]:
        """Return those terms of a design that hold the exposure."""
        return [term for term in design.parts if term.name in self._of_terms]

    @property
    def is_in_terms(self) -> bool:
        """Return whether the exposure is in the excess, and not only in the baseline."""
        return bool(self._of_terms)

    @cached_property
    def items(self) -> list[Item]:
        """Return what is split, or raise an error if it cannot be."""
        items = [item for of_term in self._of_terms.values() for item in of_term]
        if not items:
            items = [self._slope_in_baseline()]
        is_free = dict(zip(self.maximum.names, self.maximum.free, strict=True))
        if self.design.likelihood.has_threshold or not all(is_free[item.name] for item in items):
            raise InputError("a threshold, or a dose coefficient that is held, cannot differ by level. Drop it.")
        if any(self.levels.column in item.columns for item in items):
            raise InputError(f'the dose coefficients differ by "{self.levels.column}" already. Give one for all.')
        return items

    def _slope_in_baseline(self) -> Item:
        """Return the exposure's item in a log-linear model, where it must stand alone in the baseline."""
        is_of_dose = baseline_changes(self.design, self.exposure).any(axis=1)
        names = np.array(self.design.baseline_names, str)[is_of_dose].tolist()
        if list(map(column_key, names)) != [self.exposure]:
            raise InputError(
                f'the model has no single slope on "{self.exposure}" to compare between levels. Put it in a term, '
                f"with {argument('terms', flag='term')}."
            )
        return Item(names[0], Expression.name(self.exposure))

    def _products(self, items: Sequence[Item], *, as_differences: bool) -> list[Expression]:
        """Return each item in each level. As differences, the first level's items are those of everyone."""
        products = [_expression_of(item) * indicator for indicator in self.levels.indicators.values() for item in items]
        if as_differences:
            products[: len(items)] = [_expression_of(item) for item in items]
        return products

    def _modifiers(self, items: Sequence[str]) -> list[str]:
        """Return the modifiers that the levels do not replace."""

        def is_replaced(item: str) -> bool:
            names = {column_key(name) for _, tree in factors_of(item) for name in tree.names}
            return names == {self.levels.column}

        return [item for item in items if not is_replaced(item)]

    def model(self, *, as_differences: bool) -> tuple[Specification, dict[str, float]]:
        """Return the model, and the parameters to hold."""
        items = self.items  # this refuses what cannot be split
        terms = dict(self.design.terms)
        for parts in self._split_terms(self.design):
            to_split = self._of_terms[parts.name]
            linear = self._products(to_split, as_differences=as_differences)
            linear += [_expression_of(item) for item in parts.linear if item not in to_split]
            term = terms[parts.name]
            texts = [f"({tree})" for tree in linear]
            terms[parts.name] = Term(texts, self._modifiers(term.exp), self._modifiers(term.times))
        spec = self.spec.with_terms(terms)
        held = held_again(self.design, self.maximum, spec)
        if not self.is_in_terms:
            # The slope that all share is held at 0, and those of the levels follow it in the formula.
            slopes = [f"I({tree})" for tree in self._products(items, as_differences=as_differences)]
            spec = replace(spec, baseline=" + ".join([str(spec.baseline), *slopes]))
            held[items[0].name] = 0.0
        return spec, held

    def names(self, split: Design[Rows, Likelihood]) -> list[str]:
        """Return the parameters of the split model: all the items of the first level, then of the second, and so on."""
        count = len(self.levels.indicators)
        if not self.is_in_terms:
            names = [name for name in split.baseline_names if name not in self.design.baseline_names]
            if len(names) < count:
                raise InputError(f'a level has no "{self.exposure}" to estimate a slope from. Merge it with another.')
            return names
        blocks = []  # for each term, a row for each level
        for term in self._split_terms(split):
            size = len(self._of_terms[term.name])
            blocks.append(np.reshape([item.name for item in term.linear[: count * size]], (count, size)))
        return list(np.hstack(blocks).ravel().tolist())

    def notes(self, split: Design[Rows, Likelihood], used: Sequence[str]) -> list[Note]:
        """Warn if the levels may differ without the exposure, which would then pass for a difference in its effect."""
        notes = []
        if self.is_in_terms and any(term.exp or term.times for term in split.terms.values()):
            notes.append(note("legend", "The levels share the other modifiers."))
        columns = {name.removesuffix("_from") for name in self.levels.names}
        is_in_model = columns <= {*used, *map(column_key, self.spec.strata)}
        if not is_in_model and not self._baseline_spans_levels(split):
            text = (
                f"The baseline does not allow for {listing(self.levels.names)}, so a difference between the "
                "levels' own rates can pass for one in their dose coefficients."
            )
            notes.append(warn("baseline-incomplete", text, "Add it to the baseline or the strata."))
        return notes

    def _baseline_spans_levels(self, split: Design[Rows, Likelihood]) -> bool:
        """Return whether a term for each level but the first would add nothing to the baseline, as in matched sets."""
        indicators = [tree.evaluate(split.table.variable)[split.rows] for tree in self.levels.indicators.values()]
        baseline = np.vstack([split.likelihood.baseline, np.nan_to_num(indicators[1:])])
        wider = replace(split.likelihood, baseline=baseline, form=None, terms=())
        added = len(indicators) - 1
        return bool(unidentified(wider, np.ones(wider.size, bool))[-added:].all())

    def result(
        self,
        title: str,
        split: Design[Rows, Likelihood],
        estimates: Sequence[Estimate],
        test: ChiSquare,
        notes: tuple[Note, ...],
    ) -> Heterogeneity:
        """Return the table of the estimates, each with its level and that level's cases."""
        cases = split.table.values("cases")
        keys = [
            (label, item.name, np.nansum(cases * indicator.evaluate(split.table.variable)))
            for label, indicator in self.levels.indicators.items()
            for item in self.items
        ]
        frame = pd.DataFrame(keys, columns=["group", "parameter", "cases"])
        return Heterogeneity(title, test.statistic, test.df, test.p_value, notes, frame, estimates)
