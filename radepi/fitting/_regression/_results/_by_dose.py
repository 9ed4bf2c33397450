"""One exposure's dose response: as it was fitted, and in categories."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise
from operator import mul
from typing import cast

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    Expression,
    InputError,
    Note,
    Value,
    choose,
    level_text,
    listing,
    warn,
)
from radepi.datasets import Rows, band_columns
from radepi.fitting._regression._designs._design import Design, Specification
from radepi.fitting._regression._designs._excess import amounts_in, case_quantiles
from radepi.fitting._regression._dose_error._methods import method_named
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._results._band import Curve
from radepi.fitting._regression._results._related import baseline_changes, held_again, values_by_term
from radepi.fitting._regression._search._maximum import Maximum
from radepi.models import (
    EXPANDING,
    Form,
    Term,
    TermItems,
    Window,
    column_key,
    expand,
    exposures_of,
    factors_of,
)

_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)  # of the cases, below each break
# The ages at which a curve is drawn: the usual ones of the LSS, age 70 after exposure at 30.
_CENTRE = {"exposure_age": 30.0, "age": 70.0, "time_since_exposure": 40.0}


def exposures_in(design: Design[Rows, Likelihood]) -> list[str]:
    """Return the exposures in the linear parts of the terms. Each window of a dose is one."""
    wholes = {name for term in design.parts for name in exposures_of(term, design.levels)}
    items = [item for term in design.parts for item in term.linear]
    quantities = dict.fromkeys(name for item in items for name in item.quantities)
    return [name for name in quantities if Window.named(name).column in wholes]


def plotted_exposure(design: Design[Rows, Likelihood], asked: str | None) -> str:
    """Return the exposure whose dose response is shown: the one asked for, or else ``dose``, or else the first."""
    exposures = exposures_in(design)
    if not exposures:
        raise InputError("the fit has no dose in the linear part of a term, so it has no dose response to show.")
    if asked:
        return choose("exposure", column_key(asked), exposures)
    return "dose" if "dose" in exposures else exposures[0]


@dataclass(frozen=True)
class _Group:
    """A _Group is people who share a dose response: the `doses` of one `column`, with other columns `held`."""

    column: str
    doses: Array
    held: Mapping[str, Value]

    def value(self, column: str) -> Value:
        """Return a column's value in the group. An age is at its usual centre, and any other exposure at 0."""
        if column == self.column:
            return self.doses
        return self.held.get(column, _CENTRE.get(column, 0.0))

    def is_level(self, column: str, level: str) -> bool:
        return level_text(np.asarray(self.held[column]).item()) == level


def _conditions_in(form: Form, column: str) -> list[Expression]:
    """Return the distinct comparisons that part people into groups. One of the exposure itself is part of its curve."""
    trees = [item.expression for item in form.items.values() if item.expression]
    conditions = []
    for node in dict.fromkeys(node for tree in trees for node in tree.comparisons()):
        limit = node.limit()
        has_infinite_limit = limit and not np.isfinite(limit[-1])  # as the top category has; it parts nobody
        if column not in node.names and not has_infinite_limit:
            conditions.append(node)
    return conditions


def _group_label(held: Mapping[str, Array], factors: Sequence[str], conditions: Sequence[Expression]) -> str:
    """Return a group's levels, and the conditions that hold in it."""
    words = [f"{name} {level_text(np.asarray(held[name]).item())}" for name in factors]
    words += [str(node) for node in conditions if node.evaluate(held.__getitem__)]
    return ", ".join(words) or "otherwise"


def _groups(design: Design[Rows, Likelihood], form: Form, column: str) -> Iterator[tuple[str, Mapping[str, Value]]]:
    """Yield each combination that occurs of the categories and the conditions in a form, with a row of it."""
    table = design.table
    conditions = _conditions_in(form, column)
    factors = list(dict.fromkeys(name for item in form.items.values() for name, _ in item.levels))
    keys = [pd.factorize(table.column(name), sort=True)[0] for name in factors]
    keys += [node.evaluate(table.variable) for node in conditions]
    if not keys:
        yield "excess", {}
        return
    names = factors + [name for node in conditions for name in node.names]
    complete = np.flatnonzero(np.isfinite(keys).all(axis=0))  # the unexposed may have blanks
    _, firsts = np.unique(np.array(keys)[:, complete], axis=1, return_index=True)
    for row in complete[firsts]:
        held = {name: cast(Array, table.variable(name))[row : row + 1] for name in names}
        yield _group_label(held, factors, conditions), held


def _of_one_exposure(form: Form, column: str) -> Form:
    """Return the form with only the items that are made of this exposure, as if all the others were 0."""
    terms = []
    for name, *parts in form.terms:
        kept = [tuple(item for item in part if column in item.quantities) for part in parts]
        terms.append(TermItems(name, *kept))
    return replace(form, terms=tuple(term for term in terms if term.linear))


def curves(design: Design[Rows, Likelihood], column: str) -> dict[str, Curve]:
    """Return the excess as a function of the parameters and of this exposure, for each group that has its own."""
    alone = _of_one_exposure(cast(Form, design.likelihood.form), column)

    def curve(held: Mapping[str, Value], values: Mapping[str, Array | float], doses: Array) -> Array:
        return alone.excess(values, _Group(column, doses, held))

    return {label: partial(curve, held) for label, held in _groups(design, alone, column)}


def _default_breaks(table: Rows, column: str) -> list[float]:
    """Return breaks at quantiles of the exposed cases: rounded to two digits, or moved to the table's own bands."""
    values = table.values(column)
    quantiles = case_quantiles(table, np.where(values > values.min(), values, np.nan), _SHARES)
    if all(map(table.has, band_columns(column))):  # a table's own bands cannot be parted
        starts = np.unique(table.values(band_columns(column)[0]))
        edges = starts[np.searchsorted(starts, quantiles, side="right") - 1].tolist()
    else:
        edges = [float(f"{quantile:.2g}") for quantile in quantiles]
    return sorted({edge for edge in edges if values.min() < edge <= values.max()})


@dataclass(frozen=True, eq=False)
class DoseGroups:
    """DoseGroups cuts one exposure, the `column`, into categories. Each but the lowest starts at one of `breaks`."""

    design: Design[Rows, Likelihood]
    column: str
    breaks: tuple[float, ...]

    @classmethod
    def of(cls, design: Design[Rows, Likelihood], column: str, breaks: Sequence[float]) -> DoseGroups:
        """Return the categories at these breaks, or at default ones. Raise an error if one would be empty."""
        values = design.table.values(column)
        # The names of the parameters hold ten digits. A break at either end of the range parts nothing.
        rounded = dict.fromkeys(float(f"{edge:.10g}") for edge in breaks if edge not in (0, np.inf))
        edges = [edge for edge in rounded if not np.isclose(edge, values.min(), rtol=1e-9, atol=0)]
        if not edges:
            edges = _default_breaks(design.table, column)
        groups = cls(design, column, tuple(edges))
        are_increasing = edges and not (np.diff(edges) <= 0).any()
        if not are_increasing or len(np.unique(groups.group)) <= len(edges):
            raise InputError(
                f'"{column}" runs from {values.min():.4g} to {values.max():.4g}, and the breaks {edges} leave a '
                "category empty. Give increasing ones within that range."
            )
        return groups

    @property
    def group(self) -> Array:
        """Return each row's category, from 0. A dose that rounding has put just under a break counts as at it."""
        return np.searchsorted(self.breaks, self.design.table.values(self.column) * (1 + 1e-13), side="right")

    @property
    def _terms(self) -> Mapping[str, Term]:
        return self.design.terms

    def _has_exposure(self, item: str) -> bool:
        return any(self.column in map(column_key, tree.names) for _, tree in factors_of(item))

    def _without(self, items: Sequence[str]) -> list[str]:
        """Return the items that are not made of the exposure."""
        return [item for item in items if not self._has_exposure(item)]

    def _is_categorical(self, name: str) -> bool:
        return isinstance(self.design.table.variable(name), pd.Categorical)

    def _others(self, item: str) -> set[str]:
        """Return the quantities in an item, besides the exposure."""
        return {name for name in amounts_in(item) - {self.column} if not self._is_categorical(name)}

    def _kept(self, items: Sequence[str]) -> list[str]:
        """Return what the categories do not replace. The curve has other exposures at 0, so their part must be kept."""
        parts = [self._part_of_others(item) for item in items if self._has_exposure(item)]
        return self._without(items) + [part for part in parts if part]

    def _part_of_others(self, item: str) -> str | None:
        """Return the part of an item that is due to other exposures, if it has one that can be told apart."""
        others = self._others(item) - _CENTRE.keys()
        trees = [tree for _, tree in factors_of(item)]
        if not others or any(tree.kind in EXPANDING for tree in trees):
            return None
        product = reduce(mul, trees).renamed(column_key)
        if any(self._is_categorical(name) and name in amounts_in(item) for name in product.names):
            return None
        lookup = self.design.table.variable
        # An item such as dose * smoking is 0 all along the curve, so all of it stays.
        if not product.given(dict.fromkeys(others, 0.0)).evaluate(lookup).any():
            return item
        # Of an item such as dose + 10 * neutrons, what is left without this exposure stays.
        remainder = product.given({self.column: 0.0})
        return f"({remainder})" if np.ptp(remainder.evaluate(lookup)) else None

    def notes(self) -> list[Note]:
        """Return a warning of what the curve holds at one value, while the categories pool all."""
        linear = [item for term in self._terms.values() for item in term.linear]
        items = [item for item in linear if self._has_exposure(item)]
        keeps_others = bool(self._kept(items))
        pooled = {name for item in items for name in self._others(item)}
        if keeps_others:
            pooled &= _CENTRE.keys()
        if not pooled:
            return []
        at = listing(f"{name} = {_CENTRE.get(name, 0):g}" for name in sorted(pooled))
        return [warn("groups-pooled", f"The fitted dose response is that at {at}, but the categories pool all.")]

    @property
    def _target(self) -> str:
        """Return the term that takes the categories: the first that has the exposure, or else a new one."""
        for name, term in self._terms.items():
            if any(map(self._has_exposure, term.linear)):
                return name
        return "dose-categories"

    @property
    def names(self) -> list[str]:
        """Return the name of the parameter of each category but the lowest."""
        return [
            f"{self._target}.`{self.column}`[{low:.10g},{high:.10g})" for low, high in pairwise((*self.breaks, np.inf))
        ]

    def _in_categories(self, spec: Specification, *, with_modifiers: bool) -> Specification:
        """Return the model with categories in place of all that its terms make of the exposure."""
        categories = f"cut(`{self.column}`,{','.join(f'{edge:.10g}' for edge in self.breaks)})"
        terms = {self._target: Term(categories)}
        for name, term in self._terms.items():
            kept = list(dict.fromkeys(self._kept(term.linear)))
            if name == self._target and with_modifiers:
                terms[name] = Term([categories, *kept], self._without(term.exp), self._without(term.times))
            elif name == self._target:
                terms[name] = Term([categories, *kept])
            elif kept:
                terms[name] = replace(term, linear=kept)
        # Categories that moved with each realisation would have no place on the axis.
        return replace(spec.with_terms(terms), dose_error=method_named(spec.dose_error).on_mean_dose.name)

    def model(self, spec: Specification, maximum: Maximum) -> tuple[Specification, dict[str, float]]:
        """Return the model in categories, and the parameters to hold: the modifiers keep their fitted values."""
        spec = self._in_categories(spec, with_modifiers=True)
        form = expand(spec.terms, spec.combine, self.design.levels)
        target = next(term for term in form.terms if term.name == self._target)
        modifiers = [item.name for item in (*target.exp, *target.times)]
        fitted = values_by_term(self.design, maximum)
        held = {name: fitted[name] for name in (*modifiers, "mixing") if name in form.roles}
        return spec, held_again(self.design, maximum, spec) | held

    def relative_model(self, spec: Specification, maximum: Maximum) -> tuple[Specification, dict[str, float]]:
        """Return the ERR model in categories without modifiers, and the parameters to hold.

        Any part of the baseline that depends on the exposure is held at 0, since the categories take its place.
        """
        is_ear = spec.scale == "ear"
        is_new = self._target not in self._terms
        spec = replace(self._in_categories(spec, with_modifiers=False), scale="err")
        if is_new and len(spec.terms) == 2:
            # The exposure was in the baseline, and so multiplied the other term.
            spec = replace(spec, combine="multiplicative")
        # A value that was held in an EAR means nothing in an ERR.
        held = held_again(self.design, maximum, replace(spec, terms={}) if is_ear else spec)
        is_of_dose = np.nan_to_num(baseline_changes(self.design, self.column), nan=1).any(axis=1)
        return spec, held | dict.fromkeys(np.array(self.design.baseline_names, str)[is_of_dose].tolist(), 0.0)

    def totals(self, maximum: Maximum) -> pd.DataFrame:
        """Return the sums and the mean dose of each category but the lowest, whose mean dose is `reference_dose`."""
        table = self.design.table
        group = self.group
        sums = {name: np.bincount(group, table.values(name)) for name in ("cases", "person_years") if table.has(name)}
        if "person_years" in sums:
            weights = table.values("person_years")
        else:
            # Risk sets have no person-years, so their means are weighted by the expected background cases.
            weights = np.zeros(len(table))
            weights[self.design.rows] = maximum.fitted[1]
        means = np.bincount(group, weights * table.values(self.column)) / np.bincount(group, weights)
        ends = {"dose_from": [0, *self.breaks], "dose_to": [*self.breaks, np.inf], "mean_dose": means}
        return pd.DataFrame({**ends, **sums, "reference_dose": means[0]}).iloc[1:].reset_index(drop=True)
