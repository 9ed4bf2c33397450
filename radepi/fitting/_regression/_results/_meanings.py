"""What each parameter of a regression is, in words.

A term is (sum of b x) exp(sum of g z) (1 + sum of u v). So each b is the excess per unit of its x where every z and v
is 0, and the words must say where that is. They come from what an item computes, and not from how it was written.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from radepi._core import Array, Expression
from radepi.fitting._regression._results._model import per_unit
from radepi.models import AGES, Form, Item, Parts, Provenance, Window, column_in_words, dose_in_words, unit_of

_CATEGORY = re.compile(r"\[(-?[\d.e+-]+|-inf),([\d.e+-]+|inf)\)")  # as at the end of dose[0.1,0.5)
_TRIALS = np.array([7.0, 43.0, 71.0, 1961.0])  # any values will do to tell a straight line from a curve


class _Centring(NamedTuple):
    """An item is (x - centre) / step of one column x; or, without a step, it is log(x / centre)."""

    column: str
    centre: float
    step: float | None


def _along_one_column(item: Item) -> tuple[str, Array] | None:
    """Return the one quantity that an item is a smooth function of, and the item's values at the trials of that."""
    tree = item.expression
    if tree is None or any(tree.comparisons()):
        return None
    with np.errstate(all="ignore"):
        if len(item.quantities) == 1:
            return None if any(tree.switches()) else (item.quantities[0], tree.evaluate(lambda _: _TRIALS))
        if set(item.quantities) == {"age", "exposure_age"}:
            early, late = (
                tree.evaluate({"exposure_age": np.array([start]), "age": start + _TRIALS}.__getitem__)
                for start in (5.0, 40.0)
            )
            return ("time_since_exposure", early) if np.allclose(early, late) else None
    return None


def _centring_of(item: Item) -> _Centring | None:
    if (along := _along_one_column(item)) is None:
        return None
    column, values = along
    for is_log, x in ((False, _TRIALS), (True, np.log(_TRIALS))):
        slope = (values[1] - values[0]) / (x[1] - x[0])
        if slope and np.allclose(values, values[0] + slope * (x - x[0])):
            root = float(x[0] - values[0] / slope)
            if not is_log:
                return _Centring(column, round(root, 6) + 0.0, float(f"{1 / slope:.9g}"))
            if np.isclose(slope, 1):
                return _Centring(column, float(f"{np.exp(root):.9g}"), None)
    return None


def _single_centres(modifiers: Sequence[Item]) -> dict[str, float]:
    """Return the centre of each column. One with two centres has no value at which all its items are 0."""
    centres: dict[str, set[float]] = {}
    for centring in filter(None, map(_centring_of, modifiers)):
        centres.setdefault(centring.column, set()).add(centring.centre)
    return {column: min(values) for column, values in centres.items() if len(values) == 1}


def _of_levels(levels: Sequence[tuple[str, str]]) -> str:
    words = (f"{level}s" if column == "sex" else f"{column_in_words(column)} {level}" for column, level in levels)
    return " and ".join(words)


def _category_of(item: Item) -> tuple[str, str] | None:
    """Return the start and the words of the range, if the item is one category of a quantity."""
    bounds = _CATEGORY.search(item.name)
    if not (bounds and item.expression and all(each.is_condition for each in _factors(item.expression))):
        return None
    return bounds[1], f"{bounds[1]} or more" if bounds[2] == "inf" else f"{bounds[1]} to {bounds[2]}"


def _overlap(first: Item, second: Item) -> bool:
    """Return whether two items are windows of one exposure that have some doses in common."""
    if len(first.quantities) != 1 or len(second.quantities) != 1 or first.quantities == second.quantities:
        return False
    one, other = Window.named(first.quantities[0]), Window.named(second.quantities[0])
    spans = (one.ages, other.ages), (one.delays(0), other.delays(0))
    return one.column == other.column and all(max(a[0], b[0]) < min(a[1], b[1]) for a, b in spans)


def _adds_to(item: Item, other: Item) -> bool:
    bends = other.expression is not None and any(other.expression.switches())
    is_plain = item.expression is not None and item.expression.kind == "name"
    has_more = set(item.quantities) < set(other.quantities)
    return has_more or (is_plain and bends and item.quantities == other.quantities) or _overlap(item, other)


def _factors(expression: Expression) -> Iterator[Expression]:
    if expression.kind == "*":
        for operand in expression.operands:
            yield from _factors(operand)
    else:
        yield expression


@dataclass(frozen=True)
class Wording:
    """The words for the excess of one fit. `levels` has the values of each categorical column, the reference first."""

    form: Form
    scale: str
    units: Mapping[str, str]
    levels: Mapping[str, Sequence[str]]
    origin: Provenance

    @property
    def _excess(self) -> str:
        return self.scale.upper()

    def _exposure(self, column: str) -> str:
        quantity, words = self.origin.dose_quantity, column_in_words(column)
        if quantity and words.startswith("dose"):
            words = words.replace("dose", dose_in_words(quantity), 1)
        return words

    def _reference(self, item: Item, others: Sequence[Item]) -> list[tuple[str, str]]:
        """Return the levels of an item's columns that have no coefficient among the others."""
        taken = {pair for other in others for pair in other.levels}
        untaken = ((column, level) for column, _ in item.levels for level in self.levels.get(column, ()))
        return [pair for pair in untaken if pair not in taken]

    def centres(self, modifiers: Sequence[Item]) -> Iterator[str]:
        """Yield where these modifiers are all 0, as clauses."""
        if any(item.contrast for item in modifiers):
            yield "mean of the sexes"
        # An interaction of a category with an age is 0 at that age's centre, whatever the category.
        categories = [item for item in modifiers if not item.contrast and item.expression is None]
        if references := dict.fromkeys(pair for item in categories for pair in self._reference(item, modifiers)):
            yield f"for {_of_levels(list(references))}"

        centres = _single_centres(modifiers)
        in_words = {column_in_words(column): centre for column, centre in centres.items()}
        ages = {"attained age": "at age {:g}", "age at exposure": "after exposure at {:g}"}
        if words := [text.format(in_words[name]) for name, text in ages.items() if name in in_words]:
            yield " ".join(words)
        for name, centre in in_words.items():
            if name == "time since exposure":
                yield f"{centre:g} years after exposure"
            elif name not in ages:
                yield f"as the dose falls to {centre:g}" if name == "dose" else f"at {name} {centre:g}"

        lowest: dict[str, str] = {}
        for item in modifiers:
            if bounds := _category_of(item):
                lowest.setdefault(column_in_words(item.quantities[0]), bounds[0])
        yield from (f"at {name} under {start}" for name, start in lowest.items())
        for item in (item for item in modifiers if not _category_of(item)):
            centring = _centring_of(item)
            is_centred = centring is not None and centring.column in centres
            if item.expression and not is_centred and not self._is_0_at(item.expression, centres):
                tree = item.expression
                yield f"except where {tree}" if tree.is_condition else f"before the factor of {tree}"

    @staticmethod
    def _is_0_at(expression: Expression, centres: Mapping[str, float]) -> bool:
        if not set(expression.names) <= centres.keys():
            return False
        return bool(np.allclose(expression.evaluate(lambda name: np.array([centres[name]])), 0))

    def _amount(self, item: Item) -> str:
        """Return what a dose coefficient is per, or which category it is of."""
        if item.expression is None:
            return ""
        factors = list(_factors(item.expression))
        conditions, amounts = ([each for each in factors if each.is_condition == kind] for kind in (True, False))
        if bounds := _category_of(item):
            unit = unit_of(item.quantities[0], self.units)
            return f"at {self._exposure(item.quantities[0])} {bounds[1]}" + (f" ({unit})" if unit else "")
        where = f" where {' and '.join(map(str, conditions))}" if conditions else ""
        if not amounts:
            return where.strip()
        unit = per_unit(Item(item.name, amounts[0]), self.units) if len(amounts) == 1 else ""
        if not unit or unit.startswith("unit of the item"):
            return f"per unit of {item.expression}{unit.removeprefix('unit of the item')}"
        column = amounts[0].names[0]
        if unit.startswith("unit of") or "units of" in unit:
            return f"per {unit.replace(column, self._exposure(column))}{where}"
        is_plain_dose = self._exposure(column) == "dose"
        return f"per {unit}{'' if is_plain_dose else f' of {self._exposure(column)}'}{where}"

    def _dose_coefficient(self, term: Parts, item: Item) -> str:
        def amounts(of: Item) -> set[Expression]:
            return {each for each in _factors(of.expression) if not each.is_condition} if of.expression else set()

        def is_plain(of: Item) -> bool:
            return not of.levels and not (of.expression and any(each.is_condition for each in _factors(of.expression)))

        # Beside a coefficient for everyone, one for a group is that group's difference from the others.
        alike = [other for other in term.linear if other is not item and amounts(other) == amounts(item) != set()]
        excess = "EAR per 10,000 person-years" if self.scale == "ear" else "ERR"
        is_difference = not is_plain(item) and any(map(is_plain, alike))
        words = f"{'further ' * is_difference}{excess} {self._amount(item)}".strip()
        if self.form.threshold:
            words += " above the threshold"
        if item.levels:
            words += f" for {_of_levels(item.levels)}"
        elif is_plain(item) and alike:
            references = dict.fromkeys(pair for other in alike for pair in self._reference(other, alike))
            words += (
                f" for {_of_levels(list(references))}" if references else " outside the groups that have a further one"
            )
        # An item such as dose * (age - 70) or max(dose - 1, 0) adds to the slope, and so does a window that overlaps.
        adding = [
            other.expression
            for other in term.linear
            if other is not item and other not in alike and other.expression and _adds_to(item, other)
        ]
        shared = [f"before the part in {each}" for each in adding] if amounts(item) else []
        return ", ".join([words, *shared, *self.centres((*term.exp, *term.times))])

    def _step(self, centring: _Centring) -> str:
        name = self._exposure(centring.column)
        if name in map(column_in_words, AGES):
            years = {1.0: "year", 10.0: "decade"}.get(centring.step or 0, f"{centring.step:g} years")
            return f"{years} of {name}"
        unit = unit_of(centring.column, self.units)
        size = "" if centring.step == 1 else f"{centring.step:g} "
        return f"{size}{unit or ('units' if size else 'unit')} of {name}"

    def _modifier(self, item: Item, others: Sequence[Item], *, is_log: bool) -> str:
        excess, centring = f"the {self._excess}", _centring_of(item)
        of_group = f", for {_of_levels(item.levels)}" if item.levels else ""
        if item.contrast:
            return f"women's {self._excess} less men's, over their sum"
        if item.expression is None:
            against = _of_levels(self._reference(item, others)) or "the others"
            comparison = f"{excess} for {_of_levels(item.levels)}"
            return (
                f"log of the ratio of {comparison} to that for {against}"
                if is_log
                else f"relative excess of {comparison} over that for {against}"
            )
        if is_log and (bounds := _category_of(item)):
            name = column_in_words(item.quantities[0])
            return f"log of the ratio of {excess} at {name} {bounds[1]} to that in the lowest category{of_group}"
        alike = [other for other in others if other.levels and other.expression == item.expression]
        if alike and not item.levels:
            of_group = f", for {_of_levels(self._reference(alike[0], alike))}"
        is_further = bool(item.levels) and any(
            not other.levels and other.expression == item.expression for other in others
        )
        if is_log and centring and centring.step is None:
            return f"{'further ' * is_further}power of {self._exposure(centring.column)} in {excess}{of_group}"
        if is_log and (knot := re.fullmatch(r"age_over_(\d+)", item.name)):
            return f"further power of attained age in {excess}, above {knot[1]}"
        change = f"change in the log of {excess}" if is_log else f"relative change in {excess}"
        change = f"further {change}" if is_further else change
        if item.expression.is_condition:
            return f"{change} where {item.expression}{of_group}"
        step = self._step(centring) if centring and (centring.step or 0) > 0 else f"unit of {item.expression}"
        return f"{change} per {step}{of_group}"

    def meanings(self) -> dict[str, str]:
        words: dict[str, str] = {}
        for term in self.form.terms:
            own = {item.name: self._dose_coefficient(term, item) for item in term.linear}
            own |= {item.name: self._modifier(item, term.exp, is_log=True) for item in term.exp}
            own |= {item.name: self._modifier(item, term.times, is_log=False) for item in term.times}
            words |= (
                {name: f"{text} (term {term.name})" for name, text in own.items()} if len(self.form.terms) > 1 else own
            )
        if self.form.threshold:
            column = self.form.terms[0].linear[0].quantities[0]
            words["threshold"] = (
                f"{self._exposure(column)} below which there is no excess ({unit_of(column, self.units)})"
            )
        words["mixing"] = "how the terms combine: 0 if they add, and 1 if they multiply"
        return {name: words[name] for name in self.form.roles}


def baseline_meanings(names: Sequence[str], *, of_rates: bool, has_level: bool, has_reference: bool) -> dict[str, str]:
    """A Poisson fit is `of_rates`; a Cox or a matched fit has only their ratios.

    A coefficient is a ratio only if an intercept or the strata give the baseline its level, as `has_level` says; and
    only if it is in no interaction. Any other is called no more than a coefficient.
    """
    ratio = "log rate ratio" if of_rates else "log hazard ratio"
    interacting = {part for name in names if ":" in name for part in (name, *name.split(":"))}
    words = {}
    for name in names:
        category = re.fullmatch(r"(?:C\()?(\w+)\)?\[(?:T\.)?([^\[\]]*)\]", name)
        if name == "Intercept":
            level = "log of the SMR of the unexposed" if has_reference else "log of the baseline rate per person-year"
            words[name] = f"{level}, where the baseline's other terms are 0"
        elif name in interacting or not has_level:
            words[name] = f"coefficient of {name} in the log of the baseline"
        elif category:
            words[name] = f"{ratio} for {_of_levels([(category[1], category[2])])}, in the baseline"
        elif level_of_expression := re.fullmatch(r"(.*\))\[T\.(.*)\]", name):  # as factor() and cut() name them
            expression, level = level_of_expression.groups()
            words[name] = f"{ratio} for level {level} of {expression}, in the baseline"
        else:
            words[name] = f"{ratio} per unit of {name}, in the baseline"
    return words
