"""A script's fit as a model in dose, ages and sex, by tracing its variables back to the fields of the file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    ConvergenceError,
    Expression,
    InputError,
    Note,
    argument,
    choose,
    listing,
    note,
    quietly,
    warn,
)
from radepi.datasets import Fields, PersonYearTable, is_rerf_dose, read_table
from radepi.models import SEXES, ExcessModel, Term, expand, origin_notes
from radepi.workflows._epicure._fit import Fitted, in_script_words
from radepi.workflows._epicure._model import PARTS, Parameter
from radepi.workflows._epicure._terms import Slot
from radepi.workflows._epicure._workspace import UNTRACED, Recipe, Variable

_MOST_NODES = 200  # past this a variable stays a covariate under its own name
_ROLES = {"dose": "dose", "age": "age", "exposure_age": "exposure_age", "sex_column": "sex"}
_PLAIN_YEARS = ("pyr", "py", "person_years", "pyears")


@dataclass(frozen=True)
class Meanings:
    """What the user says of a script's variables. `of_table` are arguments of `read_table`."""

    of_table: Mapping[str, Any]
    per: float | None = None


def _leaves(recipe: Recipe, seen: set[Recipe]) -> Iterator[str]:
    """The fields that a variable is made from."""
    waiting = [recipe]
    while waiting:
        if (each := waiting.pop()) not in seen:
            seen.add(each)
            waiting += each.parts.values()
            yield from [each.name] if each.expression is None else ()


def _multiple(tree: Expression, name: str) -> float | None:
    """The k for which this is k times the name, if its form shows that."""
    if tree == Expression.name(name):
        return 1.0
    if tree.kind in ("*", "/"):
        first, second = tree.operands[:: -1 if tree.kind == "*" and tree.operands[0].kind == "number" else 1]
        if second.kind == "number" and second.leaf and (inner := _multiple(first, name)):
            return float(inner * second.leaf if tree.kind == "*" else inner / second.leaf)
    return None


def _tidied(tree: Expression) -> Expression:
    """A dose in mGy that the script divides by 1,000 is the dose again."""
    if (factor := _multiple(tree, "dose")) is None:
        return Expression(tree.kind, tuple(map(_tidied, tree.operands)), tree.leaf)
    return Expression.name("dose") if np.isclose(factor, 1, rtol=1e-13) else Expression.name("dose") * factor


class _Tracer:
    """`known` has the expression of each field, or of each variable that the user has named."""

    def __init__(self, known: Mapping[str | Recipe, Expression]) -> None:
        self._known, self._traced = known, dict[Recipe, Expression | None]()

    def _trace(self, recipe: Recipe, depth: int) -> Expression | None:
        if recipe in self._known or recipe.expression is None:
            return self._known.get(recipe) or self._known.get(recipe.name, Expression.name(recipe.name))
        if depth > 40 or recipe.expression == UNTRACED:
            return None
        parts = {name: self.trace(part, depth + 1) for name, part in recipe.parts.items()}

        def filled(node: Expression) -> Expression:
            own = parts[node.leaf] if node.kind == "name" else None
            return own or Expression(node.kind, tuple(map(filled, node.operands)), node.leaf)

        found = filled(recipe.expression) if all(parts.values()) else None
        return found if found and sum(1 for _ in found.nodes()) <= _MOST_NODES else None

    def trace(self, recipe: Recipe, depth: int = 0) -> Expression | None:
        if recipe not in self._traced:
            self._traced[recipe] = self._trace(recipe, depth)
        return self._traced[recipe]


@dataclass(frozen=True, eq=False)
class Export:
    """`variables` are as they stood at the fit, on the records at `lines`."""

    fitted: Fitted
    fields: Fields
    variables: Mapping[str, Variable]
    lines: Array
    cases: str
    pyr: str | None
    meanings: Meanings
    subject: str

    def _sources(self, *parts: str) -> list[str]:
        slots = (slot for term in self.fitted.terms.parts.values() for part in parts for slot in term[part])
        names, seen = (name for slot in filter(_counts, slots) for name in slot.parameter.variables), set[Recipe]()
        return [leaf for name in names for leaf in _leaves(self.variables[name].recipe, seen)]

    def _table(self) -> tuple[PersonYearTable, pd.DataFrame, dict[str, str]]:
        """The fit's records as any other command would read them; as the file has them; and the column of each role."""
        frame, options = self.fields.frame.loc[self.fitted.lines], dict(self.meanings.of_table)
        rows = np.isin(self.lines, self.fitted.lines)
        for role in (role for role in _ROLES if options.get(role)):
            options[role] = name = choose("variable", options[role].casefold(), self.variables)
            frame = frame if name in frame else frame.assign(**{name: self.variables[name].values[rows]})
        doses = [name for name in self._sources("linear") if name == "dose" or is_rerf_dose(name, list(frame))]
        options["dose"] = options.get("dose") or next(iter(doses), None)
        frame = frame.assign(**{self.cases: self.fitted.cases, "script_time": 1.0})
        usual = {"age": ["age"], "exposure_age": ["exposure_age", "agex"], "sex_column": ["sex"]}
        for role, names in usual.items():
            options[role] = options.get(role) or next((name for name in names if name in frame), None)
        table = read_table(frame, cases=self.cases, person_years="script_time", **options)
        return (
            table,
            frame.loc[table.index],
            {role: options[option] for option, role in _ROLES.items() if options[option]},
        )

    def _known(self, table: PersonYearTable, frame: pd.DataFrame, roles: Mapping[str, str]) -> dict[Any, Expression]:
        known: dict[Any, Expression] = {}
        for role, name in roles.items():
            own, meaning = frame[name].to_numpy(), Expression.name(role)
            if role == "dose":
                meaning = meaning * float(f"{np.nansum(own) / (np.nansum(table.values('dose')) or 1):.12g}")
            elif role == "sex":
                codes = {sex: own[(table.column("sex") == sex).to_numpy()] for sex in SEXES}
                male, female = (next(iter(codes[sex]), None) for sex in SEXES)
                meaning = Expression("number", leaf=float(own[0]))
                if male is not None and female is not None:
                    meaning = Expression.name("sex").apply("==", "male").apply("ifelse", male, female)
            known[name if name in self.fields.frame else self.variables[name].recipe] = meaning
        # A field that only happens to have the name of a role must not pass for it.
        return {role: Expression.name(f"{role}_in_file") for role in _ROLES.values()} | known

    def _per(self) -> float:
        """The person-years that one unit of the script's stands for."""
        if self.fitted.terms.scale == "err" or self.meanings.per:
            return self.meanings.per or 1.0
        tree = _Tracer({}).trace(self.variables[self.pyr or "pyr"].recipe)
        if tree and (factor := next(filter(None, (_multiple(tree, name) for name in _PLAIN_YEARS)), None)):
            return 1 / factor
        raise InputError(
            f'an EAR needs the unit of "{self.pyr}". Give the person-years in one, as {argument("per", 10000)}.'
        )

    def _item(self, parameter: Parameter, tracer: _Tracer) -> Expression:
        found = Expression("number", leaf=1.0)
        for index, (name, level) in enumerate(parameter.factors):
            variable = self.variables[name]
            tree = tracer.trace(variable.recipe) or Expression.name(f"{name}_in_script")
            tree = tree if level is None else tree.apply("==", level)
            found = found * tree if index else tree
        return _tidied(found)

    def model(self) -> ExcessModel:
        terms, notes = self.fitted.terms, list[Note]()
        kept = {name: term for name, term in terms.parts.items() if any(map(_counts, term["linear"]))}
        if not kept:
            raise InputError("it has no term of excess risk.")
        with quietly():
            try:
                fitted = self.fitted.fit.model
            except ConvergenceError as error:
                raise InputError(in_script_words(str(error), terms)) from None
            table, frame, roles = self._table()
        tracer, slots, written = _Tracer(self._known(table, frame, roles)), list[Slot](), {}
        for name, term in kept.items():
            own = [list(filter(_counts, term[part])) for part in PARTS]
            slots += [slot for part in own for slot in part]
            written[name] = Term(*([_text(self._item(slot.parameter, tracer)) for slot in part] for part in own))
        names = {name for slot in slots for name in self._item(slot.parameter, tracer).names}
        levels = {"sex": SEXES} if "sex" in names else {}
        combine = terms.combine if len(kept) > 1 else "additive"
        old = [*(slot.name for slot in slots), *["mixing"] * (combine == "mixture")]
        new = list(expand(written, combine, levels).roles)
        if len(new) != len(old):
            raise InputError("two variables of one sub-term are the same function of the file's fields.")
        places = [list(fitted.parameters).index(name) for name in old]
        # The script's coefficients are per its own unit of time, and a model's per 10,000 person-years.
        per = self._per()
        scales = np.array(
            [slot.factor / per if slot.factor != 1 else 1.0 for slot in slots] + [1.0] * (len(old) - len(slots))
        )

        def converted(values: Array) -> Array:
            return np.asarray(values[..., places] * scales)

        covariance = (
            None if fitted.covariance is None else fitted.covariance[np.ix_(places, places)] * np.outer(scales, scales)
        )
        used = {role: name for role, name in roles.items() if role in names}
        notes.append(
            note(
                "script",
                f"{self.subject}. " + "".join(f'Its {role} is "{name}". ' for role, name in used.items()).strip(),
            )
        )
        if others := sorted(names - set(used)):
            text = (
                f"{listing(others)} are not known as dose, age or sex, so lifetime risk must be given them. If one is, "
            )
            notes.append(warn("script-covariates", f"{text}say so, as in {argument('age', others[0])}."))
        origin = table.model_provenance()
        origin = replace(origin, source=self.fields.source, synthetic=self.fields.synthetic, notes=())
        origin = replace(
            origin,
            method=fitted.provenance.method,
            acknowledgement=None if origin.synthetic else origin.acknowledgement,
        )
        doubts = [each for each in table.warnings if each.code in _OF_THE_ROLES]
        return ExcessModel(
            terms.scale,
            dict(zip(new, converted(np.array(list(fitted.parameters.values()))).tolist(), strict=True)),
            sex=table.sex if "sex" in roles else None,
            levels=levels,
            covariance=covariance,
            provenance=origin.noting(*origin_notes(origin.synthetic), *notes, *doubts, *self.fitted.notes),
            contours=fitted.contours and fitted.contours.converted(converted, covariance),
            terms=written,
            combine=combine,
            ranges={"dose": span} if "dose" in used and (span := table.span("dose")) else {},
        )


_OF_THE_ROLES = ("unit-doubtful", "sex-codes", "doses-doubtful", "endpoint-differs")


def _counts(slot: Slot) -> bool:
    """One that is fixed at 0 is not there."""
    return not slot.parameter.fixed or slot.parameter.value != slot.shift


def _text(tree: Expression) -> str:
    return str(tree) if tree.kind in ("name", "number") else f"({tree})"
