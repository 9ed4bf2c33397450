"""A script's model in the terms of the library, where a product-linear part always starts with 1."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from radepi._core import InputError
from radepi.models import EAR_UNIT, Term
from radepi.workflows._epicure._model import PARTS, Model, Parameter

_ROLES = dict(zip(PARTS, ("", "exp.", "times."), strict=True))


class Slot(NamedTuple):
    """A parameter of the library, for the column of the same name. It is the script's less `shift`."""

    column: str
    name: str
    parameter: Parameter
    number: int | None = None
    shift: float = 0.0
    factor: float = 1.0


@dataclass
class Terms:
    """`parts` has each term's linear, log-linear and product-linear slots. Slots without a number are always fixed."""

    scale: str = "err"
    combine: str = "additive"
    baseline: list[Slot] = field(default_factory=list)
    parts: dict[str, dict[str, list[Slot]]] = field(default_factory=dict)

    @property
    def slots(self) -> list[Slot]:
        return [*self.baseline, *(slot for term in self.parts.values() for part in term.values() for slot in part)]

    @property
    def terms(self) -> dict[str, Term]:
        return {
            name: Term(*([slot.column for slot in term[part]] for part in PARTS)) for name, term in self.parts.items()
        }

    def add(self, term: str, part: str, parameter: Parameter, number: int | None, shift: float = 0.0) -> None:
        column = f"q{len(self.slots)}" if number is None else f"p{number}"
        factor = 1 / EAR_UNIT if self.scale == "ear" and part == "linear" else 1.0
        slot = Slot(column, f"{term}.{_ROLES[part]}{column}", parameter, number, shift, factor)
        self.parts.setdefault(term, {each: [] for each in PARTS})[part].append(slot)

    def add_sum(self, term: str, part: str, own: Mapping[int, Parameter]) -> None:
        """A sum to which the library adds 1 of itself, so that its constant is less by that."""
        for number, each in own.items():
            self.add(term, part, each, number, 0.0 if each.factors else 1.0)
        if own and all(each.factors for each in own.values()):
            self.add(term, part, _constant(0.0), None, 1.0)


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


def library_terms(model: Model) -> Terms:
    numbered = model.numbered()

    def of(term: int, part: str) -> dict[int, Parameter]:
        return {number: each for number, each in numbered.items() if (each.term, each.part) == (term, part)}

    others = sorted({each.term for each in numbered.values()} - {0})
    factors = [part for part in ("linear", "plinear") if of(0, part)]
    found = Terms("ear" if model.form == "add" and others else "err", _combination(model, len(factors), len(others)))
    if found.scale == "ear" and (model.strata or model.is_cox):
        remedy = '"rrisk"' if model.is_cox else '"nostrata", with the variables of the strata in "logl 0"'
        raise InputError(f'"add" needs a baseline with parameters of its own. The nearest equivalent is {remedy}.')
    found.baseline = [Slot(f"p{number}", f"p{number}", each, number) for number, each in of(0, "loglinear").items()]
    if not (found.baseline or model.strata or model.is_cox):
        found.baseline = [Slot("q0", "q0", _constant(0.0))]
    for part in factors:
        found.add_sum(f"t0{part}", "linear", of(0, part))
    for term in others:
        if not of(term, "linear"):
            found.add(f"t{term}", "linear", _constant(1.0), None)
        for number, each in of(term, "linear").items():
            found.add(f"t{term}", "linear", each, number)
        for number, each in of(term, "loglinear").items():
            found.add(f"t{term}", "loglinear", each, number)
        found.add_sum(f"t{term}", "plinear", of(term, "plinear"))
    if not found.parts:  # with a term, a fit that has no finite maximum still gives what it can
        found.add("none", "linear", _constant(0.0), None)
    return found
