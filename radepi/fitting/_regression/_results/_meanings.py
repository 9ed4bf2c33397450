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

from radepi._core import Expression
from radepi.fitting._regression._results._model import per_unit
from radepi.models import AGES, Form, Item, Parts, Provenance, column_in_words, short_names, unit_of

_CATEGORY = re.compile(r"\[(-?[\d.e+-]+|-inf),([\d.e+-]+|inf)\)")  # as at the end of dose[0.1,0.5)
_TRIALS = np.array([7.0, 43.0, 71.0, 1961.0])  # any values will do to tell a straight line from a curve


class _Scale(NamedTuple):
    """An item is (x - centre) / step of one column x; or, without a step, it is log(x / centre)."""

    column: str
    centre: float
    step: float | None


def _scale_of(item: Item) -> _Scale | None:
    if item.expression is None or len(item.quantities) != 1 or any(item.expression.switches()):
        return None
    with np.errstate(all="ignore"):
        values = item.expression.evaluate(lambda _: _TRIALS)
    for is_log, x in ((False, _TRIALS), (True, np.log(_TRIALS))):
        slope = (values[1] - values[0]) / (x[1] - x[0])
        if slope > 0 and np.allclose(values, values[0] + slope * (x - x[0])):
            root = float(x[0] - values[0] / slope)
            if not is_log:
                return _Scale(item.quantities[0], round(root, 6) + 0.0, float(f"{1 / slope:.9g}"))
            if np.isclose(slope, 1):
                return _Scale(item.quantities[0], float(f"{np.exp(root):.9g}"), None)
    return None


def _of_levels(levels: Sequence[tuple[str, str]]) -> str:
    words = (f"{level}s" if column == "sex" else f"{column_in_words(column)} {level}" for column, level in levels)
    return " and ".join(words)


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
            words = words.replace("dose", "kerma" if quantity == "kerma" else f"{quantity} dose", 1)
        return words

    def _reference(self, item: Item, others: Sequence[Item]) -> list[tuple[str, str]]:
        """Return the levels of an item's columns that have no coefficient among the others."""
        taken = {pair for other in others for pair in other.levels}
        untaken = ((column, level) for column, _ in item.levels for level in self.levels.get(column, ()))
        return [pair for pair in untaken if pair not in taken]

    def _centres(self, term: Parts) -> Iterator[str]:
        """Yield where the modifiers of a term are 0, as clauses."""
        modifiers, short = (*term.exp, *term.times), short_names(self.form)
        centres = {scale.column: scale.centre for scale in map(_scale_of, modifiers) if scale}
        in_words = {column_in_words(column): centre for column, centre in centres.items()}
        if any(item.contrast for item in modifiers):
            yield "mean of the sexes"
        if references := dict.fromkeys(
            pair for item in modifiers if not item.contrast for pair in self._reference(item, modifiers)
        ):
            yield f"for {_of_levels(list(references))}"
        ages = {"attained age": "at age {:g}", "age at exposure": "after exposure at {:g}"}
        if words := [text.format(in_words[name]) for name, text in ages.items() if name in in_words]:
            yield " ".join(words)
        yield from (f"at {name} {centre:g}" for name, centre in in_words.items() if name not in ages)
        for item in (item for item in modifiers if item.expression and not _scale_of(item)):
            if short.get(item.name) == "time_since_exposure":
                yield "40 years after exposure"
            elif item.expression and not self._is_0_at(item.expression, centres):
                yield f"without the factor of {item.expression}"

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
        bounds = _CATEGORY.search(item.name)
        if bounds and not amounts:
            unit = unit_of(item.quantities[0], self.units)
            span = f"{bounds[1]} or more" if bounds[2] == "inf" else f"{bounds[1]} to {bounds[2]}"
            return f"at {self._exposure(item.quantities[0])} {span}" + (f" ({unit})" if unit else "")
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
            words += f" for {_of_levels(list(references))}" if references else " where no further one applies"
        return ", ".join([words, *self._centres(term)])

    def _step(self, scale: _Scale) -> str:
        name = self._exposure(scale.column)
        if name in map(column_in_words, AGES):
            years = {1.0: "year", 10.0: "decade"}.get(scale.step or 0, f"{scale.step:g} years")
            return f"{years} of {name}"
        unit = unit_of(scale.column, self.units)
        size = "" if scale.step == 1 else f"{scale.step:g} "
        return f"{size}{unit or ('units' if size else 'unit')} of {name}"

    def _modifier(self, item: Item, others: Sequence[Item], *, is_log: bool) -> str:
        excess, scale = f"the {self._excess}", _scale_of(item)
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
        if is_log and short_names(self.form).get(item.name) == "time_since_exposure":
            return f"power of time since exposure in {excess}"
        if is_log and scale and scale.step is None:
            return f"{'further ' * bool(item.levels)}power of {self._exposure(scale.column)} in {excess}{of_group}"
        if is_log and (knot := re.fullmatch(r"age_over_(\d+)", item.name)):
            return f"further power of attained age in {excess}, above {knot[1]}"
        change = f"change in the log of {excess}" if is_log else f"relative change in {excess}"
        if item.expression.is_condition:
            return f"{change} where {item.expression}{of_group}"
        step = self._step(scale) if scale and scale.step else f"unit of {item.expression}"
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


def baseline_meaning(name: str, *, of_rates: bool, has_reference: bool) -> str:
    """A Poisson fit is `of_rates`. A Cox or a matched fit has only ratios of them."""
    if name == "Intercept":
        level = "log of the SMR of the unexposed" if has_reference else "log of the baseline rate per person-year"
        return f"{level}, where the baseline's other terms are 0"
    ratio = "log rate ratio" if of_rates else "log hazard ratio"
    if category := re.fullmatch(r"(?:C\()?(\w+)\)?\[(?:T\.)?([^\[\]]*)\]", name):
        return f"{ratio} for {_of_levels([(category[1], category[2])])}, in the baseline"
    return f"{ratio} per unit of {name}, in the baseline"
