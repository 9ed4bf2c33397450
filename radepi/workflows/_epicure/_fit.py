"""Fitting a script's model to its selected records."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from radepi._core import Array, ConvergenceError, InputError, Note, UnidentifiedError, check_limit, note, warn
from radepi.datasets import PersonYearTable, read_cohort, read_table
from radepi.fitting import ExcessFit, RegressionFit, fit_cox, fit_excess
from radepi.workflows._epicure._model import Model
from radepi.workflows._epicure._terms import Slot, Terms, library_terms
from radepi.workflows._epicure._workspace import Workspace

# The library's other notes are about columns and options that a script does not have.
_OF_THE_MAXIMUM = ("no-finite-maximum", "on-the-edge", "several-maxima", "confidence-gap")


@dataclass(frozen=True, eq=False)
class Fitted:
    """`lines` are those of the records in the fit. `aliased` names the slots that the data could not estimate."""

    fit: RegressionFit
    terms: Terms
    aliased: frozenset[str]
    lines: Array
    cases: Array
    time: Array
    strata: int

    @property
    def estimated(self) -> list[Slot]:
        return [slot for slot in self.terms.slots if not slot.parameter.fixed and slot.name not in self.aliased]

    def estimate(self, slot: Slot) -> float:
        return float(self.fit.params.get(slot.name, 0.0)) + slot.shift

    def slot(self, number: float) -> Slot:
        return next(slot for slot in self.terms.slots if slot.number == number)

    @property
    def notes(self) -> list[Note]:
        own = (each for each in self.fit.notes if each.code in _OF_THE_MAXIMUM)
        return [Note(in_script_words(each, self.terms), each.code, each.level) for each in own]


def in_script_words(text: str, terms: Terms) -> str:
    slots = {slot.column: slot for slot in terms.slots}

    def renamed(found: re.Match[str]) -> str:
        if not (slot := slots.get(found[1])):
            return found[0]
        value = f" {float(found[2]) + slot.shift:.4g}" if found[2] else ""
        return f"{slot.parameter.name} (no. {slot.number}){value}" if slot.number else "a constant"

    text = re.sub(r"^the data frame[^:]*: ", "", text)
    return re.sub(r"\b(?:\w+\.)*([pq]\d+)\b( -?\d+(?:\.\d+)?(?:e[-+]\d+)?)?", renamed, text)


def _role(model: Model, data: Workspace, role: str) -> str:
    """As in Epicure, a variable that has the name of its role needs no command."""
    name: str | None = getattr(model, role)
    if name is None and role not in data.variables:
        raise InputError(
            f'the fit needs "{role} V @" first' + (', or "exit V @" for a Cox model.' if role == "pyr" else ".")
        )
    return name or role


def _refuse(data: Workspace, name: str, bad: Array, problem: str) -> None:
    if bad.any():
        raise InputError(f'"{name}" is {data[name].values[bad][0]:g} on {data.place(bad)}, {problem}. Correct it.')


def _at_risk(model: Model, data: Workspace, rows: Array, cases: str) -> tuple[Array, dict[str, Array]]:
    """The records with some time at risk, and the columns that hold it."""
    counts = data[cases].values
    if model.exit:
        _refuse(data, cases, rows & ~np.isin(counts, (0, 1)), "where an event is 0 or 1")
        exit_ = data[model.exit].values
        entry = data[model.entry].values if model.entry else np.full(len(rows), -np.inf)
        _refuse(data, model.exit, rows & (exit_ < entry), "which is before the entry")
        kept = rows & (exit_ > entry)
        # Only their order counts, and the library's ages end at 130.
        times, ranks = np.unique([entry[kept], exit_[kept]], return_inverse=True)
        columns = dict(zip(("entry", "exit"), 10 + 80 * ranks.reshape(2, -1) / max(len(times), 1), strict=True))
    else:
        years = data[pyr := _role(model, data, "pyr")].values
        _refuse(data, cases, rows & ((counts < 0) | (counts != np.round(counts))), "which is no count of cases")
        _refuse(data, pyr, rows & ((years < 0) | ((years == 0) & (counts > 0))), "which cannot be its person-years")
        kept = rows & (years > 0)
        columns = {"person_years": years[kept]}
    if (lost := rows & ~kept).any():
        text = f"{lost.sum():,} records, with {counts[lost].sum():,.0f} cases, have no time at risk and are left out."
        data.remarks.add(note("left-out", text))
    if not counts[kept].any():
        raise ConvergenceError(f'the selected records have no case of "{cases}".')
    return kept, {"cases": counts[kept], **columns}


def _check_variables(model: Model, data: Workspace, rows: Array) -> None:
    numbered = model.numbered().values()
    for name in dict.fromkeys(name for each in numbered for name, level in each.factors if level is not None):
        known = [level for each in numbered for own, level in each.factors if own == name and level is not None]
        problem = (
            f'outside the levels {min(known)} to {max(known)} that it had in the formula; give "levels" and that again'
        )
        _refuse(data, name, rows & ~np.isin(data[name].values, known), problem)
    for name in dict.fromkeys(name for each in numbered for name, level in each.factors if level is None):
        if data[name].levels:
            data.remarks.inferred(
                f'"{name}" got its levels after its formula, where it stays a number. Give that again.'
            )
    for name in model.strata:
        data.span(name)
    for each in numbered:
        if each.term and each.part == "linear" and len(each.factors) == 1 and (each.values(data, rows) < 0).any():
            text = f'"{each.name}" is negative in places. If that marks an unknown dose, delete those records.'
            data.remarks.add(warn("doses-doubtful", text))


def _idle(terms: Terms) -> set[str]:
    """The modifiers of a term that is fixed at 0."""
    return {
        slot.name
        for term in terms.parts.values()
        if all(slot.parameter.fixed and slot.parameter.value == slot.shift for slot in term["linear"])
        for slot in (*term["loglinear"], *term["plinear"])
        if not slot.parameter.fixed
    }


def _starts(terms: Terms, columns: Mapping[str, Array]) -> dict[str, float]:
    """A sum without a constant would start at 0, where nothing can be estimated."""
    sums = [part for term in terms.parts.values() for part in term.values() if any(slot.shift for slot in part)]
    bare = (part for part in sums if any(slot.shift and slot.parameter.value == 0 for slot in part))
    found = {slot.name: 1 / (np.abs(columns[slot.column]).mean() or 1) for part in bare for slot in part}
    found |= {slot.name: value - slot.shift for slot in terms.slots if (value := slot.parameter.value) is not None}
    return {slot.name: found[slot.name] for slot in terms.slots if slot.name in found and not slot.parameter.fixed}


def _maximised(model: Model, terms: Terms, frame: pd.DataFrame) -> tuple[RegressionFit, set[str]]:
    start = _starts(terms, {str(name): values.to_numpy() for name, values in frame.items()})
    fixed = {slot.name: (slot.parameter.value or 0) - slot.shift for slot in terms.slots if slot.parameter.fixed}
    options: dict[str, Any] = {
        "terms": terms.terms,
        "combine": terms.combine,
        "strata": ["stratum"] * bool(model.strata),
    }
    options["baseline"] = " + ".join(["0", *(slot.column for slot in terms.baseline)]) if terms.baseline else None
    fixed |= {"mixing": model.mixing} if terms.combine == "mixture" else {}
    aliased = dict.fromkeys(_idle(terms), 0.0)
    source = read_cohort(frame, entry="entry", exit="exit", event="cases") if model.is_cox else read_table(frame)
    while True:
        options["fixed"] = fixed | aliased
        options["start"] = {name: value for name, value in start.items() if name not in aliased}
        try:
            if isinstance(source, PersonYearTable):
                fit: RegressionFit = fit_excess(source, model=terms.scale, **options)
            else:
                fit = fit_cox(source, ties="breslow", **options)
        except UnidentifiedError as error:
            if not error.remedy:
                raise
            aliased |= dict(error.remedy)
        else:
            return fit, aliased.keys() | {slot.name for slot in terms.baseline if slot.name not in fit.params}


def fit_model(model: Model, data: Workspace) -> Fitted:
    """A `ConvergenceError` is a fit that the data do not allow, and an `InputError` a fault of the script."""
    terms, cases = library_terms(model), _role(model, data, "cases")
    times = [model.entry, model.exit] if model.is_cox else [_role(model, data, "pyr")]
    used = [name for each in model.numbered().values() for name in each.variables]
    rows = data.selected(dict.fromkeys([cases, *filter(None, times), *model.strata, *used]))
    rows, columns = _at_risk(model, data, rows, cases)
    _check_variables(model, data, rows)
    check_limit("values in a script's variables", rows.sum() * len(terms.slots), "Use fewer parameters.")
    columns |= {slot.column: slot.factor * slot.parameter.values(data, rows) for slot in terms.slots}
    strata = 0
    if model.strata:
        groups = pd.DataFrame({name: data[name].values[rows] for name in model.strata})
        columns["stratum"] = groups.groupby(list(groups)).ngroup().to_numpy()
        strata = int(columns["stratum"].max()) + 1
    if terms.combine == "mixture" and model.mixing != 0.5:
        data.remarks.inferred('"gmix 1" is taken as the multiplicative model, and "gmix 0" as the additive.')
    try:
        fit, aliased = _maximised(model, terms, pd.DataFrame(columns, data.lines[rows]))
    except (ConvergenceError, InputError) as error:
        raise ConvergenceError(in_script_words(str(error), terms)) from None
    time = columns["exit" if model.is_cox else "person_years"]
    return Fitted(fit, terms, frozenset(aliased), data.lines[rows], columns["cases"], time, strata)


def background_and_excess(fitted: Fitted, data: Workspace) -> tuple[Array, Array]:
    """Each record's fitted cases. All of term 0 is background, though the library takes its sums for terms."""
    assert isinstance(fitted.fit, ExcessFit)
    rows = np.isin(data.lines, fitted.lines)
    background, excess = np.full((2, len(rows)), np.nan)
    background[rows] = fitted.fit.background_cases().to_numpy()
    for term in (term for name, term in fitted.terms.parts.items() if name.startswith("t0")):
        background[rows] *= sum(fitted.estimate(slot) * slot.parameter.values(data, rows) for slot in term["linear"])
    excess[rows] = fitted.fit.expected_cases().to_numpy() - background[rows]
    return background, excess
