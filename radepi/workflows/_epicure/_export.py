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

# For each argument of `read_table` that names a column, the name of that variable in a model.
_ROLES = {"dose": "dose", "age": "age", "exposure_age": "exposure_age", "sex_column": "sex"}
_OF_THE_ROLES = ("unit-doubtful", "sex-codes", "doses-doubtful", "endpoint-differs")
_PLAIN_YEARS = ("pyr", "py", "person_years", "pyears")


@dataclass(frozen=True)
class Meanings:
    """Meanings holds what the user says of a script's variables. `of_table` are arguments of `read_table`."""

    of_table: Mapping[str, Any]
    per: float | None = None


@dataclass(frozen=True, eq=False)
class Export:
    """An Export turns a script's fit into a model.

    `variables` are as they stood at the fit, on the records at `lines`.
    """

    fitted: Fitted
    fields: Fields
    variables: Mapping[str, Variable]
    lines: Array
    cases: str
    pyr: str | None
    meanings: Meanings
    subject: str

    def _sources(self, slots: Iterable[Slot]) -> list[str]:
        """Return the fields of the file on which these slots depend."""
        sources: list[str] = []
        seen: set[Recipe] = set()
        for slot in _counted(list(slots)):
            for name in slot.parameter.variables:
                sources += leaves(self.variables[name].recipe, seen)
        return sources

    def _with_named_variables(self) -> tuple[pd.DataFrame, dict[str, Any]]:
        """Return the fit's records, with a column for each variable that the user named, and the reading options."""
        frame = self.fields.frame.loc[self.fitted.lines]
        options = dict(self.meanings.of_table)
        rows = np.isin(self.lines, self.fitted.lines)
        for option in _ROLES:
            if not options.get(option):
                continue
            name = choose("variable", options[option].casefold(), self.variables)
            options[option] = name
            if name not in frame:
                frame = frame.assign(**{name: self.variables[name].values[rows]})
        return frame, options

    def _default_dose(self, frame: pd.DataFrame) -> str | None:
        """Return the first field of the excess that has a known name of a dose."""
        terms = self.fitted.terms
        sources = self._sources(slot for slot in terms.slots if slot not in terms.baseline)
        doses = [name for name in sources if name == "dose" or is_rerf_dose(name, list(frame))]
        return next(iter(doses), None)

    def _table(self) -> tuple[PersonYearTable, pd.DataFrame, dict[str, str]]:
        """Return the fit's records as other commands read them and as the file has them, and each role's column."""
        frame, options = self._with_named_variables()
        default_dose = self._default_dose(frame)
        options["dose"] = options.get("dose") or default_dose
        frame = frame.assign(**{self.cases: self.fitted.records.cases, "script_time": 1.0})
        # A Cox model's records have no single attained age, so theirs would be some other.
        usual = {
            "age": [] if self.fitted.is_cox else ["age"],
            "exposure_age": ["exposure_age", "agex"],
            "sex_column": ["sex"],
        }
        for option, names in usual.items():
            options[option] = options.get(option) or next((name for name in names if name in frame), None)
        table = read_table(frame, cases=self.cases, person_years="script_time", **options)
        roles = {role: options[option] for option, role in _ROLES.items() if options[option]}
        return table, frame.loc[table.index], roles

    def _known(self, table: PersonYearTable, frame: pd.DataFrame, roles: Mapping[str, str]) -> dict[Any, Expression]:
        """Return each column that has a role as an expression in the model's dose, ages or sex."""
        known: dict[Any, Expression] = {}
        for role, name in roles.items():
            in_file = frame[name].to_numpy()
            meaning = Expression.name(role)
            if role == "dose":
                # The table has the doses in Gy, so the ratio of the two sums is the file's units in one Gy.
                units_per_gray = np.nansum(in_file) / (np.nansum(table.values("dose")) or 1)
                meaning = meaning * float(f"{units_per_gray:.12g}")
            elif role == "sex":
                meaning = _code_of_sex(table, in_file)
            known[name if name in self.fields.frame else self.variables[name].recipe] = meaning
        # A field that only happens to have the name of a role must not pass for it.
        return {role: Expression.name(f"{role}_in_file") for role in _ROLES.values()} | known

    def _per(self) -> float:
        """Return the person-years that one unit of the script's stands for."""
        name = self.pyr or "pyr"
        tree = Tracer({}).trace(self.variables[name].recipe)
        factor = None
        if tree and len(tree.names) == 1:
            factor = multiple(tree, tree.names[0])
        if not tree or not factor:
            raise InputError(f'an EAR needs the unit of "{name}". Make it a multiple of one field of the file.')
        # A script that multiplies its person-years suggests that the file has them in thousands.
        if not self.meanings.per and (tree.names[0] not in _PLAIN_YEARS or factor > 1):
            raise InputError(
                f'an EAR needs the unit of "{tree.names[0]}" in {self.fields.source}. Give the person-years in one, as '
                f"in {argument('per', 1)}."
            )
        return (self.meanings.per or 1) / factor

    def _item(self, parameter: Parameter, tracer: Tracer) -> Expression:
        """Return what a parameter multiplies, as an expression in the model's variables."""
        product = Expression("number", leaf=1.0)
        for index, (name, level) in enumerate(parameter.factors):
            tree = tracer.trace(self.variables[name].recipe) or Expression.name(f"{name}_in_script")
            if level is not None:
                tree = tree.apply("==", level)
            product = product * tree if index else tree
        return tidied(product)

    def _in_files_words(self, text: str) -> str:
        text = text.replace("the data frame, row", f"{self.fields.source}, line").replace("the data frame=", "")
        return text.replace("the data frame", self.fields.source)

    def _check_background(self, roles: Mapping[str, str]) -> None:
        """Refuse a fit whose baseline depends on the dose, since the model would lose that effect."""
        if "dose" not in roles:
            return
        of_dose = set(leaves(self.variables[roles["dose"]].recipe, set())) | {roles["dose"]}
        in_baseline = of_dose.intersection(self._sources(self.fitted.terms.baseline))
        if in_baseline:
            raise InputError(
                f'the log-linear part of term 0 depends on "{min(in_baseline)}", and a model has no place for that '
                "effect of the dose. Move it into a term of its own."
            )

    def _provenance(self, table: PersonYearTable, roles: Mapping[str, str], names: set[str]) -> Provenance:
        """Return where the model came from, and what is doubtful in it. `names` are its variables."""
        used = " ".join(f'Its {role} is "{name}".' for role, name in roles.items() if role in names)
        notes = [*origin_notes(self.fields.synthetic), note("script", f"{self.subject}. {used}".strip())]
        if others := sorted(names - set(roles)):
            text = f"{listing(others)} are not known as dose, age or sex, so lifetime risk may ask for their values."
            notes.append(warn("script-covariates", text, f"If one is, say so, as in {argument('age', others[0])}."))
        if self.fitted.terms.scale == "ear":
            years = self.fitted.records.time.sum() * self._per()
            cases = self.fitted.records.cases.sum()
            text = f"The EAR takes the fit to have {years:,.0f} person-years and {cases:,.0f} cases."
            # As a rule of thumb, a crude rate outside these bounds points to a wrong unit of the person-years.
            usual = 1e-7 < cases / years < 0.2
            notes.append(note("script", text) if usual else warn("unit-doubtful", text, f"Check {argument('per')}."))
        doubts = (warning for warning in table.warnings if warning.code in _OF_THE_ROLES)
        notes += [Note(self._in_files_words(doubt), doubt.code, doubt.level) for doubt in doubts]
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
        if combine == "mixture":
            rows.append(("mixing", 1.0, 0.0))
        names, factors, shifts = zip(*rows, strict=True)
        places = [self.fitted.fit.excess_names.index(name) for name in names]
        return places, np.array(factors), np.array(shifts)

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


def _code_of_sex(table: PersonYearTable, in_file: Array) -> Expression:
    """Return the file's code as an expression in the sex. It is a constant if the records are of one sex."""
    male, female = (in_file[(table.column("sex") == sex).to_numpy()] for sex in SEXES)
    if len(male) and len(female):
        return Expression.name("sex").apply("==", "male").apply("ifelse", male[0], female[0])
    return Expression("number", leaf=float(in_file[0]))


def _fitted_ranges(table: PersonYearTable, names: set[str]) -> dict[str, tuple[float, float]]:
    """Return the range of the doses in the fit, if the model depends on the dose."""
    if "dose" not in names:
        return {}
    span = table.span("dose")
    return {"dose": span} if span else {}


def _shift(slot: Slot, part: Sequence[Slot]) -> float:
    """Return what a script's %con gains in a model, where it is joined to the -1 that the fit has beside it."""
    is_constant = slot.number is not None and not slot.parameter.factors
    has_minus_one = any(other.number is None and other.parameter.value == -1 for other in part)
    return -1.0 if is_constant and has_minus_one else 0.0


def _counted(part: Sequence[Slot]) -> list[Slot]:
    """Return the slots that a model needs. One that is fixed at 0 is not there, and two constants are one."""
    is_joined = any(_shift(slot, part) for slot in part)
    counted = []
    for slot in part:
        if is_joined and slot.number is None:
            continue
        value_in_model = (slot.parameter.value or 0) + _shift(slot, part)
        if not slot.parameter.fixed or value_in_model != 0:
            counted.append(slot)
    return counted


def _text(tree: Expression) -> str:
    return str(tree) if tree.kind in ("name", "number") else f"({tree})"
