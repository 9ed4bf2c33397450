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
from radepi.models import Estimate, Item, Term, column_key, estimates_display, estimates_frame, factors_of, numbers_in


@dataclass(frozen=True, repr=False, eq=False)
class Heterogeneity(Result):
    """What `RegressionFit.heterogeneity` returns. `to_frame` has a row for each level and dose coefficient.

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

    def _beside_keys(self, estimates: pd.DataFrame) -> pd.DataFrame:
        return pd.concat([self._keys, estimates.drop(columns="row")], axis=1)

    def to_frame(self) -> pd.DataFrame:
        return self._beside_keys(estimates_frame({str(row): each for row, each in enumerate(self._estimates)}, "row"))

    def to_display(self) -> pd.DataFrame:
        return self._beside_keys(estimates_display({str(row): each for row, each in enumerate(self._estimates)}, "row"))

    def entries(self) -> dict[str, Any]:
        return {"statistic": self.statistic, "df": self.df, "p_value": self.p_value, "rows": self.to_frame()}

    @property
    def footer(self) -> list[str]:
        return [f"Test that they are equal: {ChiSquare('', self.statistic, self.df, self.p_value).brief}."]


class Levels(NamedTuple):
    """`indicators` are 1 in the rows of each level, by its label.

    `column` is the one that has a single value in each level. It is None if the levels are ranges of a quantity.
    """

    indicators: dict[str, Expression]
    column: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return next(iter(self.indicators.values())).names


def _is_level(column: str, level: str) -> Expression:
    return Expression.name(column).apply("==", float(level) if is_finite_text(level) else level)


def _column_with(count: int, data: Rows, tree: Expression) -> str | None:
    """Return the expression's only column, if that has just this many values. So ``city == 1`` is as ``city``."""
    names = set(tree.names)
    if len(names) != 1 or not data.has(name := names.pop()):
        return None
    return name if data.column(name).nunique() == count else None


def levels_of(data: Rows, text: str) -> Levels:
    """Return the levels of a column, of ``cut(x, ...)`` or of a condition."""
    is_column = "(" not in text and not set("<>=") & set(text) and data.has(column_key(text))
    tree = (Expression.name(text) if is_column else parse_expression(text, ("cut",))).renamed(column_key)
    if tree.kind == "cut":
        value, ranges = tree.operands[0], list(pairwise([-np.inf, *numbers_in(text, tree, 1), np.inf]))
        indicators = {f"under {ranges[0][1]:g}": value.apply("<", ranges[0][1])}
        indicators |= {
            f"[{low:g},{high:g})": value.apply("<", low).apply("not") * value.apply("<", high)
            for low, high in ranges[1:-1]
        }
        indicators[f"{ranges[-1][0]:g}+"] = value.apply("<", ranges[-1][0]).apply("not")
        return Levels(indicators, _column_with(len(indicators), data, tree))
    if tree.is_condition:
        return Levels({"no": tree.apply("not"), "yes": tree}, _column_with(2, data, tree))
    remedy = f'Give categories, as in "cut({text}, 1, 2)", or a condition, as in "{text} >= 1".'
    if tree.kind != "name" or (isinstance(data, Cohort) and data.changes_with_time(tree.leaf)):
        raise InputError(f'"{text}" is no column of categories. {remedy}')
    column = grouping_column(data, tree.leaf)
    labels = list(map(level_text, pd.factorize(data.column(column), sort=True)[1].tolist()))
    check_limit("parameters", len(labels), remedy)
    if len(labels) < 2:
        raise InputError(f'"{text}" has only one level in these rows. Widen the selection, or choose another column.')
    return Levels({label: _is_level(column, label) for label in labels}, column)


def _expression_of(item: Item) -> Expression:
    factors = [*filter(None, [item.expression]), *(_is_level(*pair) for pair in item.levels)]
    return reduce(mul, factors)


@dataclass(frozen=True, eq=False)
class Split:
    """A fit's model, with the coefficients of one `exposure` split by `levels`."""

    design: Design[Rows, Likelihood]
    spec: Specification
    maximum: Maximum
    exposure: str
    levels: Levels

    @cached_property
    def _of_terms(self) -> dict[str, list[Item]]:
        """The linear items that hold the exposure, by their term."""
        form = self.design.likelihood.form
        found = {
            term.name: [item for item in term.linear if self.exposure in item.quantities]
            for term in (form.terms if form else ())
        }
        return {name: items for name, items in found.items() if items}

    @property
    def is_in_terms(self) -> bool:
        return bool(self._of_terms)

    @cached_property
    def items(self) -> list[Item]:
        """What is split. A log-linear model has the exposure in its baseline, where it must stand alone."""
        items = [item for own in self._of_terms.values() for item in own]
        if not items:
            is_of_dose = baseline_changes(self.design, self.exposure).any(axis=1)
            names = np.array(self.design.baseline_names, str)[is_of_dose].tolist()
            if list(map(column_key, names)) != [self.exposure]:
                raise InputError(
                    f'the model has no single slope on "{self.exposure}" to compare between levels. Put it in a term, '
                    f"with {argument('terms', flag='term')}."
                )
            items = [Item(names[0], Expression.name(self.exposure))]
        is_free = dict(zip(self.maximum.names, self.maximum.free, strict=True))
        if self.design.likelihood.has_threshold or not all(is_free[item.name] for item in items):
            raise InputError("a threshold, or a dose coefficient that is held, cannot differ by level. Drop it.")
        if any(self.levels.column in item.columns for item in items):
            raise InputError(f'the dose coefficients differ by "{self.levels.column}" already. Give one for all.')
        return items

    def _products(self, items: Sequence[Item], *, as_differences: bool) -> list[Expression]:
        """Return each item in each level. As differences, the first level's items are those of everyone."""
        products = [_expression_of(item) * indicator for indicator in self.levels.indicators.values() for item in items]
        return [*map(_expression_of, items), *products[len(items) :]] if as_differences else products

    def _modifiers(self, items: Sequence[str]) -> list[str]:
        """Return those that the levels do not replace."""

        def is_replaced(item: str) -> bool:
            names = {column_key(name) for _, tree in factors_of(item) for name in tree.names}
            return names == {self.levels.column}

        return [item for item in items if not is_replaced(item)]

    def model(self, *, as_differences: bool) -> tuple[Specification, dict[str, float]]:
        """Return the model, and the parameters to hold."""
        terms, form = dict(self.design.terms), self.design.likelihood.form
        items = self.items
        for parts in (each for each in (form.terms if form else ()) if each.name in self._of_terms):
            own, term = self._of_terms[parts.name], terms[parts.name]
            others = [item for item in parts.linear if item not in own]
            linear = [*self._products(own, as_differences=as_differences), *map(_expression_of, others)]
            terms[parts.name] = Term([f"({each})" for each in linear], *map(self._modifiers, (term.exp, term.times)))
        spec = self.spec.with_terms(terms)
        held = held_again(self.design, self.maximum, spec)
        if not self.is_in_terms:
            # The slope that all share is held at 0, and those of the levels follow it in the formula.
            products = self._products(items, as_differences=as_differences)
            spec = replace(spec, baseline=" + ".join([str(spec.baseline), *(f"I({each})" for each in products)]))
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
        form, blocks = split.likelihood.form, []
        for term in (each for each in (form.terms if form else ()) if each.name in self._of_terms):
            size = len(self._of_terms[term.name])
            blocks.append(np.reshape([item.name for item in term.linear[: count * size]], (count, size)))
        return list(np.hstack(blocks).ravel().tolist())

    def notes(self, split: Design[Rows, Likelihood], used: Sequence[str]) -> list[Note]:
        """Warn if the levels may differ without the exposure, which would then pass for a difference in its effect."""
        notes = []
        if self.is_in_terms and any(term.exp or term.times for term in split.terms.values()):
            notes.append(note("legend", "The levels share the other modifiers."))
        if {name.removesuffix("_from") for name in self.levels.names} <= {*used, *map(column_key, self.spec.strata)}:
            return notes
        indicators = [each.evaluate(split.table.variable)[split.rows] for each in self.levels.indicators.values()]
        baseline = np.vstack([split.likelihood.baseline, np.nan_to_num(indicators[1:])])
        wider = replace(split.likelihood, baseline=baseline, form=None, terms=())
        if not unidentified(wider, np.ones(wider.size, bool))[1 - len(indicators) :].all():
            text = (
                f"The baseline does not allow for {listing(self.levels.names)}, so a difference between the "
                "levels' own rates can pass for one in their dose coefficients."
            )
            notes.append(warn("baseline-incomplete", text, "Add it to the baseline or the strata."))
        return notes

    def result(
        self,
        title: str,
        split: Design[Rows, Likelihood],
        estimates: Sequence[Estimate],
        test: ChiSquare,
        notes: tuple[Note, ...],
    ) -> Heterogeneity:
        cases = split.table.values("cases")
        keys = [
            (label, item.name, np.nansum(cases * indicator.evaluate(split.table.variable)))
            for label, indicator in self.levels.indicators.items()
            for item in self.items
        ]
        frame = pd.DataFrame(keys, columns=["group", "parameter", "cases"])
        return Heterogeneity(title, test.statistic, test.df, test.p_value, notes, frame, estimates)
