"""A script's fit as a model in dose, ages and sex, by tracing its variables back to the fields of the file."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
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
from radepi.models import EAR_UNIT, SEXES, ExcessModel, Provenance, Term, expand, origin_notes
from radepi.workflows._epicure._fit import Fitted
from radepi.workflows._epicure._model import PARTS, Parameter
from radepi.workflows._epicure._terms import Slot
from radepi.workflows._epicure._tracing import Tracer, leaves, multiple, tidied
from radepi.workflows._epicure._workspace import Recipe, Variable

_ROLES = {"dose": "dose", "age": "age", "exposure_age": "exposure_age", "sex_column": "sex"}
_OF_THE_ROLES = ("unit-doubtful", "sex-codes", "doses-doubtful", "endpoint-differs")
_PLAIN_YEARS = ("pyr", "py", "person_years", "pyears")


@dataclass(frozen=True)
class Meanings:
    """What the user says of a script's variables. `of_table` are arguments of `read_table`."""

    of_table: Mapping[str, Any]
    per: float | None = None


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

    def _sources(self, slots: Iterable[Slot]) -> list[str]:
        names, seen = (name for slot in _counted(list(slots)) for name in slot.parameter.variables), set[Recipe]()
        return [leaf for name in names for leaf in leaves(self.variables[name].recipe, seen)]

    def _table(self) -> tuple[PersonYearTable, pd.DataFrame, dict[str, str]]:
        """The fit's records as any other command would read them; as the file has them; and the column of each role."""
        frame, options = self.fields.frame.loc[self.fitted.lines], dict(self.meanings.of_table)
        rows = np.isin(self.lines, self.fitted.lines)
        for role in (role for role in _ROLES if options.get(role)):
            options[role] = name = choose("variable", options[role].casefold(), self.variables)
            frame = frame if name in frame else frame.assign(**{name: self.variables[name].values[rows]})
        excess = self._sources(slot for slot in self.fitted.terms.slots if slot not in self.fitted.terms.baseline)
        doses = [name for name in excess if name == "dose" or is_rerf_dose(name, list(frame))]
        options["dose"] = options.get("dose") or next(iter(doses), None)
        frame = frame.assign(**{self.cases: self.fitted.records.cases, "script_time": 1.0})
        # A Cox model's records have no single attained age, so theirs would be some other.
        usual = {
            "age": [] if self.fitted.is_cox else ["age"],
            "exposure_age": ["exposure_age", "agex"],
            "sex_column": ["sex"],
        }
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
        tree = Tracer({}).trace(self.variables[name := self.pyr or "pyr"].recipe)
        if not (tree and len(tree.names) == 1 and (factor := multiple(tree, tree.names[0]))):
            raise InputError(f'an EAR needs the unit of "{name}". Make it a multiple of one field of the file.')
        # A script that multiplies its person-years suggests that the file has them in thousands.
        if not self.meanings.per and (tree.names[0] not in _PLAIN_YEARS or factor > 1):
            raise InputError(
                f'an EAR needs the unit of "{tree.names[0]}" in {self.fields.source}. Give the person-years in one, as '
                f"in {argument('per', 1)}."
            )
        return (self.meanings.per or 1) / factor

    def _item(self, parameter: Parameter, tracer: Tracer) -> Expression:
        found = Expression("number", leaf=1.0)
        for index, (name, level) in enumerate(parameter.factors):
            variable = self.variables[name]
            tree = tracer.trace(variable.recipe) or Expression.name(f"{name}_in_script")
            tree = tree if level is None else tree.apply("==", level)
            found = found * tree if index else tree
        return tidied(found)

    def _in_files_words(self, text: str) -> str:
        text = text.replace("the data frame, row", f"{self.fields.source}, line").replace("the data frame=", "")
        return text.replace("the data frame", self.fields.source)

    def _check_background(self, roles: Mapping[str, str]) -> None:
        if "dose" in roles:
            of_dose = set(leaves(self.variables[roles["dose"]].recipe, set())) | {roles["dose"]}
            if found := of_dose.intersection(self._sources(self.fitted.terms.baseline)):
                raise InputError(
                    f'the log-linear part of term 0 depends on "{min(found)}", and a model has no place for that '
                    "effect of the dose. Move it into a term of its own."
                )

    def _provenance(self, table: PersonYearTable, roles: Mapping[str, str], names: set[str]) -> Provenance:
        """`names` are the variables of the model."""
        used = " ".join(f'Its {role} is "{name}".' for role, name in roles.items() if role in names)
        notes = [*origin_notes(self.fields.synthetic), note("script", f"{self.subject}. {used}".strip())]
        if others := sorted(names - set(roles)):
            text = f"{listing(others)} are not known as dose, age or sex, so lifetime risk may ask for their values."
            notes.append(warn("script-covariates", text, f"If one is, say so, as in {argument('age', others[0])}."))
        if self.fitted.terms.scale == "ear":
            years, cases = self.fitted.records.time.sum() * self._per(), self.fitted.records.cases.sum()
            text = f"The EAR takes the fit to have {years:,.0f} person-years and {cases:,.0f} cases."
            usual = 1e-7 < cases / years < 0.2
            notes.append(note("script", text) if usual else warn("unit-doubtful", text, f"Check {argument('per')}."))
        doubts = (each for each in table.warnings if each.code in _OF_THE_ROLES)
        notes += [Note(self._in_files_words(each), each.code, each.level) for each in doubts]
        origin = table.model_provenance()
        return replace(
            origin,
            source=self.fields.source,
            method=f"{'Cox' if self.fitted.is_cox else 'Poisson'} regression, {self.fitted.terms.scale.upper()}",
            synthetic=self.fields.synthetic,
            acknowledgement=None if self.fields.synthetic else origin.acknowledgement,
            notes=(*notes, *self.fitted.fit.notes),
        )

    def _in_model(self, kept: Mapping[str, Sequence[Sequence[Slot]]], combine: str) -> tuple[list[int], Array, Array]:
        """Return, for each parameter of the model, its place in the fit, and the factor and the shift that convert it.

        The model's EAR is per 10,000 person-years, whatever the script's unit.
        """
        per_unit = 1 / (EAR_UNIT * self._per()) if self.fitted.terms.scale == "ear" else 1.0
        rows = []
        for name, term in kept.items():
            for part, slots in zip(PARTS, term, strict=True):
                whole = self.fitted.terms.parts[name][part]
                rows += [(slot.name, per_unit if part == "linear" else 1.0, _shift(slot, whole)) for slot in slots]
        names, factors, shifts = zip(*rows, *([("mixing", 1.0, 0.0)] if combine == "mixture" else []), strict=True)
        return list(map(self.fitted.fit.excess_names.index, names)), np.array(factors), np.array(shifts)

    def _excess_terms(self) -> dict[str, list[list[Slot]]]:
        """Return the slots that the model needs, by term and part. A term without a linear part adds no excess."""
        kept = {}
        for name, term in self.fitted.terms.parts.items():
            if _counted(term["linear"]):
                kept[name] = [_counted(term[part]) for part in PARTS]
        if not kept:
            raise InputError("it has no term of excess risk.")
        return kept

    def _traced_terms(
        self, kept: Mapping[str, Sequence[Sequence[Slot]]], tracer: Tracer
    ) -> tuple[dict[str, Term], set[str]]:
        """Return the terms written in dose, ages and sex, and the names of the variables that they use."""
        terms = {}
        names: set[str] = set()
        for name, term in kept.items():
            parts = []
            for slots in term:
                trees = [self._item(slot.parameter, tracer) for slot in slots]
                parts.append([_text(tree) for tree in trees])
                for tree in trees:
                    names.update(tree.names)
            terms[name] = Term(*parts)
        return terms, names

    def model(self) -> ExcessModel:
        """Return the fit's excess as a model that other commands can use, or raise the reason why there is none."""
        kept = self._excess_terms()
        try:
            with quietly():
                estimates, covariance, contours = self.fitted.fit.excess()
                table, frame, roles = self._table()
        except (ConvergenceError, InputError) as error:
            raise InputError(self._in_files_words(str(error))) from None
        self._check_background(roles)

        terms, names = self._traced_terms(kept, Tracer(self._known(table, frame, roles)))
        levels = {"sex": SEXES} if "sex" in names else {}
        combine = self.fitted.terms.combine if len(kept) > 1 else "additive"
        places, factors, shifts = self._in_model(kept, combine)
        parameter_names = list(expand(terms, combine, levels).roles)
        if len(places) != len(parameter_names):
            raise InputError("two variables of one sub-term are the same function of the file's fields. Drop one.")

        # The model's parameters are factor * beta + shift, so cov(i, j) is multiplied by factor_i * factor_j.
        def converted(points: Array) -> Array:
            return np.asarray(points[..., places] * factors + shifts)

        if covariance is not None:
            covariance = covariance[np.ix_(places, places)] * np.outer(factors, factors)
        return ExcessModel(
            self.fitted.terms.scale,
            dict(zip(parameter_names, converted(estimates).tolist(), strict=True)),
            sex=table.sex if "sex" in roles else None,
            levels=levels,
            covariance=covariance,
            provenance=self._provenance(table, roles, names),
            contours=contours.converted(converted, covariance) if contours else None,
            terms=terms,
            combine=combine,
            ranges=_fitted_ranges(table, names),
        )


def _fitted_ranges(table: PersonYearTable, names: set[str]) -> dict[str, tuple[float, float]]:
    """Return the range of the doses in the fit, if the model depends on the dose."""
    if "dose" not in names:
        return {}
    span = table.span("dose")
    return {"dose": span} if span else {}


def _shift(slot: Slot, part: Sequence[Slot]) -> float:
    """Return what a script's %con gains in a model, where it is joined to the -1 that the fit has beside it."""
    is_constant = slot.number is not None and not slot.parameter.factors
    return -1.0 if is_constant and any(each.number is None and each.parameter.value == -1 for each in part) else 0.0


def _counted(part: Sequence[Slot]) -> list[Slot]:
    """Return the slots that a model needs. One that is fixed at 0 is not there, and two constants are one."""
    is_joined = any(_shift(slot, part) for slot in part)
    own = (slot for slot in part if slot.number is not None or not is_joined)
    return [slot for slot in own if not slot.parameter.fixed or (slot.parameter.value or 0) + _shift(slot, part)]


def _text(tree: Expression) -> str:
    return str(tree) if tree.kind in ("name", "number") else f"({tree})"
