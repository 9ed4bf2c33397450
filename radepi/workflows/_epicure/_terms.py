"""A script's model in the terms of the library, where a product-linear part always starts with 1."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from radepi._core import InputError
from radepi.workflows._epicure._model import PARTS, Model, Parameter
from radepi.workflows._epicure._remarks import Remarks


class Slot(NamedTuple):
    """A parameter of the library. One without a `number` is not the script's, and is always fixed."""

    name: str
    parameter: Parameter
    number: int | None = None


@dataclass
class Terms:
    """`parts` has each term's linear, log-linear and product-linear slots."""

    scale: str = "err"
    combine: str = "additive"
    baseline: list[Slot] = field(default_factory=list)
    parts: dict[str, dict[str, list[Slot]]] = field(default_factory=dict)

    @property
    def slots(self) -> list[Slot]:
        return [*self.baseline, *(slot for term in self.parts.values() for part in term.values() for slot in part)]

    def add(self, term: str, part: str, own: Mapping[int, Parameter]) -> None:
        slots = self.parts.setdefault(term, {each: [] for each in PARTS})[part]
        slots += (_slot(number, parameter) for number, parameter in own.items())

    def add_constant(self, term: str, part: str, value: float) -> None:
        self.add(term, part, {})
        self.parts[term][part].append(Slot(f"the constant {value:g} in {term} {part}", _constant(value)))

    def add_sum(self, term: str, part: str, own: Mapping[int, Parameter], *, has_own_one: bool) -> None:
        """Add a sum to which the library adds 1. If the script's sum is not to have that 1, it is taken off again."""
        self.add(term, part, own)
        if own and not has_own_one:
            self.add_constant(term, part, -1.0)


def _slot(number: int, parameter: Parameter) -> Slot:
    return Slot(f"{parameter.name} (no. {number})", parameter, number)


def _lacks_constant(own: Mapping[int, Parameter]) -> bool:
    """Return whether a product-linear part does not name %con. It is then 1 plus its items."""
    return all(each.factors for each in own.values())


def _constant(value: float) -> Parameter:
    return Parameter(-1, "", value=value, fixed=True)


def _combination(model: Model, factors: int, others: int) -> str:
    """`factors` counts term 0's linear and product-linear parts, which multiply everything."""
    if factors and others and (model.form == "add" or (others > 1 and model.form != "mult")):
        raise InputError(
            f'a linear or product-linear part of term 0 is not supported beside these terms under "{model.form}". The '
            'nearest equivalent is a term of its own, without %con, under "mult".'
        )
    if factors + others < 2:
        return "additive"
    return "multiplicative" if factors else {"mult": "multiplicative", "gmix": "mixture"}.get(model.form, "additive")


def library_terms(model: Model, remarks: Remarks) -> Terms:
    numbered = model.numbered()

    def of(term: int, part: str) -> dict[int, Parameter]:
        return {number: each for number, each in numbered.items() if (each.term, each.part) == (term, part)}

    others = sorted({each.term for each in numbered.values()} - {0})
    factors = [part for part in ("linear", "plinear") if of(0, part)]
    found = Terms("ear" if model.form == "add" and others else "err", _combination(model, len(factors), len(others)))
    if found.scale == "ear" and (model.strata or model.is_cox):
        remedy = '"rrisk"' if model.is_cox else '"nostrata", with the variables of the strata in "logl 0"'
        raise InputError(f'"add" needs a baseline with parameters of its own. The nearest equivalent is {remedy}.')
    found.baseline = [_slot(number, each) for number, each in of(0, "loglinear").items()]
    if any(of(term, "plinear") and _lacks_constant(of(term, "plinear")) for term in (0, *others)):
        remarks.inferred("A product-linear part that does not name %con is taken as 1 plus its items.")
    for part in factors:
        own = of(0, part)
        found.add_sum(f"t0{part}", "linear", own, has_own_one=part == "plinear" and _lacks_constant(own))
    for term in others:
        name = f"t{term}"
        found.add(name, "linear", of(term, "linear"))
        if not of(term, "linear"):
            found.add_constant(name, "linear", 1.0)
        found.add(name, "loglinear", of(term, "loglinear"))
        found.add_sum(name, "plinear", of(term, "plinear"), has_own_one=_lacks_constant(of(term, "plinear")))
    return found
