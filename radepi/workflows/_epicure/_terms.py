"""A script's model in the terms of the library, where a product-linear part always starts with 1."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from radepi._core import InputError
from radepi.workflows._epicure._model import PARTS, Model, Parameter
from radepi.workflows._epicure._remarks import Remarks


class Slot(NamedTuple):
    """A Slot is a parameter of the library. One without a `number` is not the script's, and is always fixed."""

    name: str
    parameter: Parameter
    number: int | None = None


@dataclass
class Terms:
    """Terms holds a model's slots: those of the `baseline`, and in `parts` those of each term's three parts."""

    scale: str = "err"
    combine: str = "additive"
    baseline: list[Slot] = field(default_factory=list)
    parts: dict[str, dict[str, list[Slot]]] = field(default_factory=dict)

    @property
    def slots(self) -> list[Slot]:
        """Return every slot, with the baseline's first."""
        slots = list(self.baseline)
        for term in self.parts.values():
            for part in term.values():
                slots += part
        return slots

    def add(self, term: str, part: str, parameters: Mapping[int, Parameter]) -> None:
        """Add a script's parameters, given by their numbers, to one part of a term."""
        slots = self.parts.setdefault(term, {name: [] for name in PARTS})[part]
        slots += (_slot(number, parameter) for number, parameter in parameters.items())

    def add_constant(self, term: str, part: str, value: float) -> None:
        """Add a fixed number, which the script does not have, to one part of a term."""
        self.add(term, part, {})
        self.parts[term][part].append(Slot(f"the constant {value:g} in {term} {part}", _constant(value)))

    def add_sum(self, term: str, part: str, parameters: Mapping[int, Parameter], *, has_own_one: bool) -> None:
        """Add a sum to which the library adds 1. If the script's sum is not to have that 1, it is taken off again."""
        self.add(term, part, parameters)
        if parameters and not has_own_one:
            self.add_constant(term, part, -1.0)


def _slot(number: int, parameter: Parameter) -> Slot:
    return Slot(f"{parameter.name} (no. {number})", parameter, number)


def _lacks_constant(parameters: Mapping[int, Parameter]) -> bool:
    """Return whether a product-linear part does not name %con. It is then 1 plus its items."""
    return all(parameter.factors for parameter in parameters.values())


def _constant(value: float) -> Parameter:
    return Parameter(-1, "", value=value, fixed=True)


def _combination(model: Model, factors: int, others: int) -> str:
    """Return how the library is to combine the terms.

    `factors` counts term 0's linear and product-linear parts, which multiply everything; `others` the other terms.
    """
    others_multiply = model.form == "mult" or (others == 1 and model.form != "add")
    if factors and others and not others_multiply:
        raise InputError(
            f'a linear or product-linear part of term 0 is not supported beside these terms under "{model.form}". The '
            'nearest equivalent is a term of its own, without %con, under "mult".'
        )
    if factors + others < 2:
        return "additive"
    if factors or model.form == "mult":
        return "multiplicative"
    if model.form == "gmix":
        return "mixture"
    return "additive"


def _scale(model: Model, *, has_excess: bool) -> str:
    """Return "ear" if the excess is added to the baseline, and "err" otherwise."""
    if model.form != "add" or not has_excess:
        return "err"
    if model.strata or model.is_cox:
        remedy = '"rrisk"' if model.is_cox else '"nostrata", with the variables of the strata in "logl 0"'
        raise InputError(f'"add" needs a baseline with parameters of its own. The nearest equivalent is {remedy}.')
    return "ear"


def _subterm(numbered: Mapping[int, Parameter], term: int, part: str) -> dict[int, Parameter]:
    return {number: parameter for number, parameter in numbered.items() if parameter.subterm == (term, part)}


def _add_excess_term(terms: Terms, numbered: Mapping[int, Parameter], term: int) -> None:
    """Add the term linear * exp(log-linear) * product-linear. A linear part that is absent counts as 1."""
    name = f"t{term}"
    linear, loglinear, plinear = (_subterm(numbered, term, part) for part in PARTS)
    terms.add(name, "linear", linear)
    if not linear:
        terms.add_constant(name, "linear", 1.0)
    terms.add(name, "loglinear", loglinear)
    terms.add_sum(name, "plinear", plinear, has_own_one=_lacks_constant(plinear))


def library_terms(model: Model, remarks: Remarks) -> Terms:
    """Return the script's model as the baseline and the terms that the library fits."""
    numbered = model.numbered()
    excess_terms = sorted({parameter.term for parameter in numbered.values()} - {0})
    factors = [part for part in ("linear", "plinear") if _subterm(numbered, 0, part)]
    combine = _combination(model, len(factors), len(excess_terms))
    terms = Terms(_scale(model, has_excess=bool(excess_terms)), combine)
    terms.baseline = [_slot(number, parameter) for number, parameter in _subterm(numbered, 0, "loglinear").items()]

    product_linear = [_subterm(numbered, term, "plinear") for term in (0, *excess_terms)]
    if any(part and _lacks_constant(part) for part in product_linear):
        remarks.inferred("A product-linear part that does not name %con is taken as 1 plus its items.")

    # The library's baseline is log-linear, so each of term 0's sums becomes a term that multiplies the rate.
    for part in factors:
        parameters = _subterm(numbered, 0, part)
        terms.add_sum(f"t0{part}", "linear", parameters, has_own_one=part == "plinear" and _lacks_constant(parameters))
    for term in excess_terms:
        _add_excess_term(terms, numbered, term)
    return terms
