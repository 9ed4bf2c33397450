"""One exposure's dose response: as it was fitted, and in categories."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise
from typing import cast

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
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
    Parts,
    Term,
    Window,
    column_key,
    expand,
    exposures_of,
    factors_of,
)

_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)  # of the cases, below each break
_CENTRE = {"exposure_age": 30.0, "age": 70.0, "time_since_exposure": 40.0}


def exposures_in(design: Design[Rows, Likelihood]) -> list[str]:
    """Return the exposures in the linear parts of the terms. Each window of a dose is one."""
    terms = design.likelihood.form.terms if design.likelihood.form else ()
    wholes = {name for term in terms for name in exposures_of(term, design.levels)}
    return list(
        dict.fromkeys(
            name
            for term in terms
            for item in term.linear
            for name in item.quantities
            if Window.named(name).column in wholes
        )
    )


def plotted_exposure(design: Design[Rows, Likelihood], asked: str | None) -> str:
    if not (found := exposures_in(design)):
        raise InputError("the fit has no dose in the linear part of a term, so it has no dose response to show.")
    return choose("exposure", column_key(asked), found) if asked else "dose" if "dose" in found else found[0]


@dataclass(frozen=True)
class _Group:
    """People who share a dose response: the `doses` of one column, and the values that they are taken at."""

    column: str
    doses: Array
    held: Mapping[str, Value]

    def value(self, column: str) -> Value:
        return self.doses if column == self.column else self.held.get(column, _CENTRE.get(column, 0.0))

    def is_level(self, column: str, level: str) -> bool:
        return level_text(np.asarray(self.held[column]).item()) == level


def _groups(design: Design[Rows, Likelihood], form: Form, column: str) -> Iterator[tuple[str, Mapping[str, Value]]]:
    """Each combination that occurs of the categories and the conditions in a form, with a row of it."""
    table, items = design.table, form.items.values()
    tests = list(
        dict.fromkeys(
            node
            for item in items
            if item.expression
            for node in item.expression.comparisons()
            if column not in node.names and np.isfinite((node.limit() or [0])[-1])
        )
    )
    factors = list(dict.fromkeys(name for item in items for name, _ in item.levels))
    keys = [
        *(pd.factorize(table.column(name), sort=True)[0] for name in factors),
        *(node.evaluate(table.variable) for node in tests),
    ]
    if not keys:
        yield "excess", {}
        return
    dosed = np.flatnonzero(np.isfinite(keys).all(axis=0))
    for row in dosed[np.unique(np.array(keys)[:, dosed], axis=1, return_index=True)[1]]:
        held = {
            name: cast(Array, table.variable(name))[row : row + 1]
            for name in (*factors, *(name for node in tests for name in node.names))
        }
        levels = (f"{name} {level_text(np.asarray(held[name]).item())}" for name in factors)
        yield (
            ", ".join([*levels, *(str(node) for node in tests if node.evaluate(held.__getitem__))]) or "otherwise",
            held,
        )


def curves(design: Design[Rows, Likelihood], column: str) -> dict[str, Curve]:
    """Return the excess as a function of the parameters and of this exposure, for each group that has its own."""
    form = cast(Form, design.likelihood.form)
    kept = (
        Parts(name, *(tuple(item for item in part if column in item.quantities) for part in parts))
        for name, *parts in form.terms
    )
    alone = replace(form, terms=tuple(term for term in kept if term.linear))

    def curve(held: Mapping[str, Value], values: Mapping[str, Array | float], doses: Array) -> Array:
        return alone.excess(values, _Group(column, doses, held))

    return {label: partial(curve, held) for label, held in _groups(design, alone, column)}


@dataclass(frozen=True, eq=False)
class DoseGroups:
    design: Design[Rows, Likelihood]
    column: str
    breaks: tuple[float, ...]

    @classmethod
    def of(cls, design: Design[Rows, Likelihood], column: str, breaks: Sequence[float]) -> DoseGroups:
        values, edges = (
            design.table.values(column),
            list(dict.fromkeys(float(f"{each:.10g}") for each in breaks if each not in (0, np.inf))),
        )
        edges = [edge for edge in edges if not np.isclose(edge, values.min(), rtol=1e-9, atol=0)]
        if not edges:
            found = case_quantiles(design.table, np.where(values > values.min(), values, np.nan), _SHARES)
            edges = [float(f"{each:.2g}") for each in found]
            if all(map(design.table.has, band_columns(column))):  # a table's own bands cannot be parted
                starts = np.unique(design.table.values(band_columns(column)[0]))
                edges = starts[np.searchsorted(starts, found, side="right") - 1].tolist()
            edges = sorted({edge for edge in edges if values.min() < edge <= values.max()})
        groups = cls(design, column, tuple(edges))
        if not edges or (np.diff(edges) <= 0).any() or len(np.unique(groups.group)) <= len(edges):
            raise InputError(
                f'"{column}" runs from {values.min():.4g} to {values.max():.4g}, and the breaks {edges} leave a '
                "category empty. Give increasing ones within that range."
            )
        return groups

    @property
    def group(self) -> Array:
        return np.searchsorted(self.breaks, self.design.table.values(self.column) * (1 + 1e-13), side="right")

    @property
    def _terms(self) -> Mapping[str, Term]:
        return self.design.terms

    def _without(self, items: Sequence[str]) -> list[str]:
        return [
            item
            for item in items
            if not any(self.column in map(column_key, tree.names) for _, tree in factors_of(item))
        ]

    def _others(self, item: str) -> set[str]:
        numeric = amounts_in(item) - {self.column}
        return {name for name in numeric if not isinstance(self.design.table.variable(name), pd.Categorical)}

    def _rest(self, items: Sequence[str]) -> Iterator[str]:
        """What the categories do not replace. The curve has other exposures at 0, so their part must be kept."""
        yield from self._without(items)
        for item in (item for item in items if not self._without([item]) and self._others(item) - _CENTRE.keys()):
            trees = [tree for _, tree in factors_of(item)]
            if any(tree.kind in EXPANDING for tree in trees):
                continue
            tree, table = reduce(lambda first, second: first * second, trees).renamed(column_key), self.design.table
            others = self._others(item) - _CENTRE.keys()
            if any(
                isinstance(table.variable(name), pd.Categorical) and name in amounts_in(item) for name in tree.names
            ):
                continue
            if not tree.given(dict.fromkeys(others, 0.0)).evaluate(table.variable).any():
                yield item
            elif np.ptp((own := tree.given({self.column: 0.0})).evaluate(table.variable)):
                yield f"({own})"

    def notes(self) -> list[Note]:
        """Of what the curve holds at one value, while the categories pool all."""
        items = [item for term in self._terms.values() for item in term.linear if not self._without([item])]
        kept = set(self._rest(items))
        pooled = {name for item in items for name in self._others(item) if name in _CENTRE or not kept}
        at = listing(f"{name} = {_CENTRE.get(name, 0):g}" for name in sorted(pooled))
        return (
            [warn("groups-pooled", f"The fitted dose response is that at {at}, but the categories pool all.")]
            if at
            else []
        )

    @property
    def _target(self) -> str:
        """The first term that has the exposure, or else a new one."""
        dosed = (name for name, term in self._terms.items() if len(self._without(term.linear)) < len(term.linear))
        return next(dosed, "dose-categories")

    @property
    def names(self) -> list[str]:
        return [
            f"{self._target}.`{self.column}`[{low:.10g},{high:.10g})" for low, high in pairwise((*self.breaks, np.inf))
        ]

    def _in_categories(self, spec: Specification, *, with_modifiers: bool) -> Specification:
        """Return the model with categories in place of all that its terms make of the exposure."""
        categories = f"cut(`{self.column}`,{','.join(f'{each:.10g}' for each in self.breaks)})"
        terms = {self._target: Term(categories)}
        for name, term in self._terms.items():
            rest = list(dict.fromkeys(self._rest(term.linear)))
            if name == self._target:
                modifiers = (self._without(part) if with_modifiers else () for part in (term.exp, term.times))
                terms[name] = Term([categories, *rest], *modifiers)
            elif rest:
                terms[name] = replace(term, linear=rest)
        # Categories that moved with each realisation would have no place on the axis.
        return replace(spec.with_terms(terms), dose_error=method_named(spec.dose_error).on_mean_dose.name)

    def model(self, spec: Specification, maximum: Maximum) -> tuple[Specification, dict[str, float]]:
        """Return the model in categories, and the parameters to hold: the modifiers keep their fitted values."""
        spec = self._in_categories(spec, with_modifiers=True)
        form = expand(spec.terms, spec.combine, self.design.levels)
        modifiers = [item.name for term in form.terms if term.name == self._target for item in (*term.exp, *term.times)]
        fitted = values_by_term(self.design, maximum)
        held = {name: fitted[name] for name in (*modifiers, "mixing") if name in form.roles}
        return spec, held_again(self.design, maximum, spec) | held

    def relative_model(self, spec: Specification, maximum: Maximum) -> tuple[Specification, dict[str, float]]:
        """Return the ERR model in categories without modifiers, and the parameters to hold.

        Any part of the baseline that depends on the exposure is held at 0, since the categories take its place.
        """
        is_ear, is_new = spec.scale == "ear", self._target not in self._terms
        spec = replace(self._in_categories(spec, with_modifiers=False), scale="err")
        if is_new and len(spec.terms) == 2:
            spec = replace(spec, combine="multiplicative")
        held = held_again(self.design, maximum, replace(spec, terms={}) if is_ear else spec)
        is_of_dose = np.nan_to_num(baseline_changes(self.design, self.column), nan=1).any(axis=1)
        return spec, held | dict.fromkeys(np.array(self.design.baseline_names, str)[is_of_dose].tolist(), 0.0)

    def totals(self, maximum: Maximum) -> pd.DataFrame:
        """Of each category but the lowest, whose mean dose is in `reference_dose`.

        Risk sets have no person-years, so their means are weighted by the expected background cases.
        """
        table, group = self.design.table, self.group
        sums = {name: np.bincount(group, table.values(name)) for name in ("cases", "person_years") if table.has(name)}
        weights = table.values("person_years") if "person_years" in sums else np.zeros(len(table))
        if "person_years" not in sums:
            weights[self.design.rows] = maximum.fitted[1]
        means = np.bincount(group, weights * table.values(self.column)) / np.bincount(group, weights)
        ends = {"dose_from": [0, *self.breaks], "dose_to": [*self.breaks, np.inf], "mean_dose": means}
        return pd.DataFrame({**ends, **sums, "reference_dose": means[0]}).iloc[1:].reset_index(drop=True)
