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
from radepi.models import AGES, Form, Item, Provenance, TermItems, Window, column_in_words, dose_in_words, unit_of

_CATEGORY = re.compile(r"\[(-?[\d.e+-]+|-inf),([\d.e+-]+|inf)\)")  # as at the end of dose[0.1,0.5)
_TRIALS = np.array([7.0, 43.0, 71.0, 1961.0])  # any values will do to tell a straight line from a curve


class _Centring(NamedTuple):
    """A _Centring says that an item is (x - centre) / step of one column x; or, without a step, log(x / centre)."""

    column: str
    centre: float
    step: float | None


def _along_one_column(item: Item) -> tuple[str, Array] | None:
    """Return the one quantity that an item is a smooth function of, and the item's values at the trials of that."""
    tree = item.expression
    if tree is None or any(tree.comparisons()):
        return None

    def after_exposure_at(age: float) -> Array:
        ages = {"exposure_age": np.array([age]), "age": age + _TRIALS}
        return tree.evaluate(ages.__getitem__)

    with np.errstate(all="ignore"):
        if len(item.quantities) == 1 and not any(tree.switches()):
            return item.quantities[0], tree.evaluate(lambda _: _TRIALS)
        if set(item.quantities) == {"age", "exposure_age"}:
            # It depends only on the difference of the two ages if it is the same after an early and a late exposure.
            early = after_exposure_at(5.0)
            if np.allclose(early, after_exposure_at(40.0)):
                return "time_since_exposure", early
    return None


def _line_through(x: Array, values: Array) -> tuple[float, float] | None:
    """Return the slope and the root for which values = slope (x - root), or None if there is no such line."""
    slope = (values[1] - values[0]) / (x[1] - x[0])
    if not (slope and np.allclose(values, values[0] + slope * (x - x[0]))):
        return None
    return slope, float(x[0] - values[0] / slope)


def _centring_of(item: Item) -> _Centring | None:
    """Return how an item is centred, or None if it is neither a straight line in a column nor the log of one."""
    along = _along_one_column(item)
    if along is None:
        return None
    column, values = along
    # Rounding gives back the numbers that the user wrote, and adding 0.0 turns -0 into 0.
    if line := _line_through(_TRIALS, values):
        slope, root = line
        return _Centring(column, round(root, 6) + 0.0, float(f"{1 / slope:.9g}"))
    if line := _line_through(np.log(_TRIALS), values):
        slope, root = line
        if np.isclose(slope, 1):
            return _Centring(column, float(f"{np.exp(root):.9g}"), None)
    return None


def _single_centres(modifiers: Sequence[Item]) -> dict[str, float]:
    """Return the centre of each column. One with two centres has no value at which all its items are 0."""
    centres: dict[str, set[float]] = {}
    for centring in filter(None, map(_centring_of, modifiers)):
        centres.setdefault(centring.column, set()).add(centring.centre)
    return {column: min(values) for column, values in centres.items() if len(values) == 1}


def _clauses_of_centres(centres: Mapping[str, float]) -> Iterator[str]:
    """Yield each column's centre as a clause. The two ages share the first."""
    in_words = {column_in_words(column): centre for column, centre in centres.items()}
    ages = []
    if "attained age" in in_words:
        ages.append(f"at age {in_words.pop('attained age'):g}")
    if "age at exposure" in in_words:
        ages.append(f"after exposure at {in_words.pop('age at exposure'):g}")
    if ages:
        yield " ".join(ages)
    for name, centre in in_words.items():
        if name == "time since exposure":
            yield f"{centre:g} years after exposure"
        elif name == "dose":
            yield f"as the dose falls to {centre:g}"
        else:
            yield f"at {name} {centre:g}"


def _clauses_of_ranges(modifiers: Sequence[Item]) -> Iterator[str]:
    """Yield the lowest category of each quantity that is cut into categories. It has no item of its own."""
    first_breaks: dict[str, str] = {}
    for item in modifiers:
        if category := _category_of(item):
            first_breaks.setdefault(column_in_words(item.quantities[0]), category.start)
    for name, start in first_breaks.items():
        yield f"at {name} under {start}"


def _clauses_of_others(modifiers: Sequence[Item], centres: Mapping[str, float]) -> Iterator[str]:
    """Yield a clause for each modifier that neither a centre nor a lowest category makes 0."""
    for item in modifiers:
        tree = item.expression
        if _category_of(item) or not tree:
            continue
        centring = _centring_of(item)
        is_centred = centring is not None and centring.column in centres
        if is_centred or _is_0_at(tree, centres):
            continue
        yield f"except where {tree}" if tree.is_condition else f"before the factor of {tree}"


def _is_0_at(expression: Expression, centres: Mapping[str, float]) -> bool:
    if not set(expression.names) <= centres.keys():
        return False
    return bool(np.allclose(expression.evaluate(lambda name: np.array([centres[name]])), 0))


def _of_levels(levels: Sequence[tuple[str, str]]) -> str:
    """Return pairs of a column and its level in words, such as "females and city 2"."""
    words = (f"{level}s" if column == "sex" else f"{column_in_words(column)} {level}" for column, level in levels)
    return " and ".join(words)


class _Category(NamedTuple):
    """A _Category is a range of a quantity: where it starts, and the whole range in words."""

    start: str
    words: str


def _category_of(item: Item) -> _Category | None:
    """Return the range, if the item is one category of a quantity."""
    bounds = _CATEGORY.search(item.name)
    if not bounds or not item.expression or _amounts(item):
        return None
    start, end = bounds.groups()
    return _Category(start, f"{start} or more" if end == "inf" else f"{start} to {end}")


def _overlap(first: Item, second: Item) -> bool:
    """Return whether two items are windows of one exposure that have some doses in common."""
    if len(first.quantities) != 1 or len(second.quantities) != 1 or first.quantities == second.quantities:
        return False
    one = Window.named(first.quantities[0])
    other = Window.named(second.quantities[0])
    spans = (one.ages, other.ages), (one.delays(0), other.delays(0))
    return one.column == other.column and all(max(a[0], b[0]) < min(a[1], b[1]) for a, b in spans)


def _adds_to(item: Item, other: Item) -> bool:
    """Return whether `other` adds to the slope of `item`, as dose * (age - 70) or max(dose - 1, 0) does to dose."""
    bends = other.expression is not None and any(other.expression.switches())
    is_plain = item.expression is not None and item.expression.kind == "name"
    has_more = set(item.quantities) < set(other.quantities)
    return has_more or (is_plain and bends and item.quantities == other.quantities) or _overlap(item, other)


def _factors(expression: Expression) -> Iterator[Expression]:
    """Yield the factors of a product, or else the expression itself."""
    if expression.kind == "*":
        for operand in expression.operands:
            yield from _factors(operand)
    else:
        yield expression


def _conditions(item: Item) -> list[Expression]:
    """Return the factors of an item that switch it on and off."""
    if not item.expression:
        return []
    return [factor for factor in _factors(item.expression) if factor.is_condition]


def _amounts(item: Item) -> list[Expression]:
    """Return the factors of an item that measure something."""
    if not item.expression:
        return []
    return [factor for factor in _factors(item.expression) if not factor.is_condition]


def _is_for_everyone(item: Item) -> bool:
    return not item.levels and not _conditions(item)


def _with_same_amounts(item: Item, term: TermItems) -> list[Item]:
    """Return the term's other linear items that measure the same thing, in other groups."""
    amounts = set(_amounts(item))
    if not amounts:
        return []
    return [other for other in term.linear if other is not item and set(_amounts(other)) == amounts]


def _clauses_of_additions(item: Item, term: TermItems, alike: Sequence[Item]) -> Iterator[str]:
    """Yield a clause for each further item that adds to this one's slope."""
    if not _amounts(item):
        return
    for other in term.linear:
        is_further = other is not item and other not in alike
        if is_further and other.expression and _adds_to(item, other):
            yield f"before the part in {other.expression}"


@dataclass(frozen=True)
class Wording:
    """A Wording finds the words for the excess of one fit.

    `units` has those that were stated, and `levels` the values of each categorical column, the reference first.
    """

    form: Form
    scale: str
    units: Mapping[str, str]
    levels: Mapping[str, Sequence[str]]
    origin: Provenance

    @property
    def _excess(self) -> str:
        return self.scale.upper()

    def _exposure(self, column: str) -> str:
        """Return a column in words. The dose is named by its quantity, as in "colon dose"."""
        quantity = self.origin.dose_quantity
        words = column_in_words(column)
        if quantity and words.startswith("dose"):
            words = words.replace("dose", dose_in_words(quantity), 1)
        return words

    def _reference(self, item: Item, others: Sequence[Item]) -> list[tuple[str, str]]:
        """Return the levels of an item's columns that have no coefficient among the others."""
        taken = {pair for other in others for pair in other.levels}
        pairs = [(column, level) for column, _ in item.levels for level in self.levels.get(column, ())]
        return [pair for pair in pairs if pair not in taken]

    def _references(self, items: Sequence[Item], others: Sequence[Item]) -> list[tuple[str, str]]:
        """Return the reference levels of several items, each once."""
        return list(dict.fromkeys(pair for item in items for pair in self._reference(item, others)))

    def centres(self, modifiers: Sequence[Item]) -> Iterator[str]:
        """Yield where these modifiers are all 0, as clauses."""
        if any(item.contrast for item in modifiers):
            yield "mean of the sexes"
        # An interaction of a category with an age is 0 at that age's centre, whatever the category.
        categories = [item for item in modifiers if not item.contrast and item.expression is None]
        if references := self._references(categories, modifiers):
            yield f"for {_of_levels(references)}"
        centres = _single_centres(modifiers)
        yield from _clauses_of_centres(centres)
        yield from _clauses_of_ranges(modifiers)
        yield from _clauses_of_others(modifiers, centres)

    def _amount(self, item: Item) -> str:
        """Return what a dose coefficient is per, or which category it is of."""
        if item.expression is None:
            return ""
        if category := _category_of(item):
            column = item.quantities[0]
            words = f"at {self._exposure(column)} {category.words}"
            unit = unit_of(column, self.units)
            return f"{words} ({unit})" if unit else words
        where = ""
        if conditions := _conditions(item):
            where = f" where {' and '.join(map(str, conditions))}"
        amounts = _amounts(item)
        if not amounts:
            return where.strip()
        unit = per_unit(Item(item.name, amounts[0]), self.units) if len(amounts) == 1 else ""
        if not unit or unit.startswith("unit of the item"):
            return f"per unit of {item.expression}{unit.removeprefix('unit of the item')}"
        return self._per(unit, amounts[0].names[0]) + where

    def _per(self, unit: str, column: str) -> str:
        """Return words such as "per Gy of colon dose"."""
        exposure = self._exposure(column)
        names_the_column = unit.startswith("unit of") or "units of" in unit
        if names_the_column:
            return f"per {unit.replace(column, exposure)}"
        if exposure == "dose":
            return f"per {unit}"
        return f"per {unit} of {exposure}"

    def _for_whom(self, item: Item, alike: Sequence[Item]) -> str:
        """Return the group that a dose coefficient is for, with a space before it. `alike` are those of the others."""
        if item.levels:
            return f" for {_of_levels(item.levels)}"
        if not (_is_for_everyone(item) and alike):
            return ""
        if references := self._references(alike, alike):
            return f" for {_of_levels(references)}"
        return " outside the groups that have a further one"

    def _dose_coefficient(self, term: TermItems, item: Item) -> str:
        """Return the meaning of a linear item's coefficient."""
        alike = _with_same_amounts(item, term)
        excess = "EAR per 10,000 person-years" if self.scale == "ear" else "ERR"
        words = f"{excess} {self._amount(item)}".strip()
        # Beside a coefficient for everyone, one for a group is that group's difference from the others.
        if not _is_for_everyone(item) and any(map(_is_for_everyone, alike)):
            words = f"further {words}"
        if self.form.threshold:
            words += " above the threshold"
        words += self._for_whom(item, alike)
        additions = _clauses_of_additions(item, term, alike)
        return ", ".join([words, *additions, *self.centres((*term.exp, *term.times))])

    def _step(self, centring: _Centring) -> str:
        """Return the change in a column that raises its item by 1, as in "decade of age at exposure"."""
        name = self._exposure(centring.column)
        if name in map(column_in_words, AGES):
            years = {1.0: "year", 10.0: "decade"}.get(centring.step or 0, f"{centring.step:g} years")
            return f"{years} of {name}"
        unit = unit_of(centring.column, self.units)
        if centring.step == 1:
            return f"{unit or 'unit'} of {name}"
        return f"{centring.step:g} {unit or 'units'} of {name}"

    def _modifier(self, item: Item, others: Sequence[Item], *, is_log: bool) -> str:
        """Return the meaning of a modifier's coefficient. `others` are all the items of its part of the term."""
        if item.contrast:
            return f"women's {self._excess} less men's, over their sum"
        if item.expression is None:
            return self._level_modifier(item, others, is_log=is_log)
        category = _category_of(item)
        if is_log and category:
            at = f"{column_in_words(item.quantities[0])} {category.words}"
            group = self._group(item, ())
            return f"log of the ratio of the {self._excess} at {at} to that in the lowest category{group}"
        return self._slope_modifier(item, item.expression, others, is_log=is_log)

    def _level_modifier(self, item: Item, others: Sequence[Item], *, is_log: bool) -> str:
        """Return the meaning of a modifier that is a level of a categorical column."""
        against = _of_levels(self._reference(item, others)) or "the others"
        comparison = f"the {self._excess} for {_of_levels(item.levels)}"
        if is_log:
            return f"log of the ratio of {comparison} to that for {against}"
        return f"relative excess of {comparison} over that for {against}"

    def _group(self, item: Item, alike: Sequence[Item]) -> str:
        """Return the group that a modifier is for, after a comma. `alike` are the items with its expression."""
        if item.levels:
            return f", for {_of_levels(item.levels)}"
        of_groups = [other for other in alike if other.levels]
        if of_groups:
            return f", for {_of_levels(self._reference(of_groups[0], of_groups))}"
        return ""

    def _slope_modifier(self, item: Item, tree: Expression, others: Sequence[Item], *, is_log: bool) -> str:
        """Return the meaning of a modifier that is a quantity or a condition, perhaps in one group only."""
        alike = [other for other in others if other.expression == tree]
        group = self._group(item, alike)
        # Beside a slope for everyone, one for a group is that group's difference from the others.
        is_further = bool(item.levels) and any(not other.levels for other in alike)
        further = "further " if is_further else ""
        excess = f"the {self._excess}"
        centring = _centring_of(item)

        if is_log:
            if centring and centring.step is None:  # exp(g log x) = x^g
                return f"{further}power of {self._exposure(centring.column)} in {excess}{group}"
            if knot := re.fullmatch(r"age_over_(\d+)", item.name):
                return f"further power of attained age in {excess}, above {knot[1]}"
            change = f"{further}change in the log of {excess}"
        else:
            change = f"{further}relative change in {excess}"
        if tree.is_condition:
            return f"{change} where {tree}{group}"
        if centring and (centring.step or 0) > 0:
            return f"{change} per {self._step(centring)}{group}"
        return f"{change} per unit of {tree}{group}"

    def meanings(self) -> dict[str, str]:
        """Return the meaning of each parameter of the excess, by its name."""
        words: dict[str, str] = {}
        for term in self.form.terms:
            of_term = f" (term {term.name})" if len(self.form.terms) > 1 else ""
            for item in term.linear:
                words[item.name] = self._dose_coefficient(term, item) + of_term
            for item in term.exp:
                words[item.name] = self._modifier(item, term.exp, is_log=True) + of_term
            for item in term.times:
                words[item.name] = self._modifier(item, term.times, is_log=False) + of_term
        if self.form.threshold:
            column = self.form.terms[0].linear[0].quantities[0]
            unit = unit_of(column, self.units)
            words["threshold"] = f"{self._exposure(column)} below which there is no excess ({unit})"
        words["mixing"] = "how the terms combine: 0 if they add, and 1 if they multiply"
        return {name: words[name] for name in self.form.roles}


def baseline_meanings(names: Sequence[str], *, of_rates: bool, has_level: bool, has_reference: bool) -> dict[str, str]:
    """Return the meaning of each coefficient of the baseline.

    A Poisson fit is `of_rates`; a Cox or a matched fit has only their ratios. A coefficient is a ratio only if an
    intercept or the strata give the baseline its level, as `has_level` says; and only if it is in no interaction. Any
    other is called no more than a coefficient.
    """
    ratio = "log rate ratio" if of_rates else "log hazard ratio"
    interacting: set[str] = set()
    for name in names:
        if ":" in name:
            interacting.update([name, *name.split(":")])
    words = {}
    for name in names:
        if name == "Intercept":
            level = "log of the SMR of the unexposed" if has_reference else "log of the baseline rate per person-year"
            words[name] = f"{level}, where the baseline's other terms are 0"
        elif name in interacting or not has_level:
            words[name] = f"coefficient of {name} in the log of the baseline"
        else:
            words[name] = f"{ratio} {_ratio_of(name)}, in the baseline"
    return words


def _ratio_of(name: str) -> str:
    """Return what a term of the baseline compares, from the name that the formula gave it."""
    if category := re.fullmatch(r"(?:C\()?(\w+)\)?\[(?:T\.)?([^\[\]]*)\]", name):  # as in C(city)[T.2]
        return f"for {_of_levels([(category[1], category[2])])}"
    if level_of_expression := re.fullmatch(r"(.*\))\[T\.(.*)\]", name):  # as factor() and cut() name them
        expression, level = level_of_expression.groups()
        return f"for level {level} of {expression}"
    return f"per unit of {name}"
