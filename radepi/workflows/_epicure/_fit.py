"""Fitting a script's model to its selected records."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from radepi._core import Array, ConvergenceError, InputError, UnidentifiedError, check_limit, listing, note, warn
from radepi.fitting import ArrayFit, Records, fit_arrays
from radepi.workflows._epicure._model import PARTS, Model, Parameter
from radepi.workflows._epicure._terms import Slot, Terms, library_terms
from radepi.workflows._epicure._workspace import Workspace


@dataclass(frozen=True, eq=False)
class Fitted:
    """A Fitted holds a script's fit, with the records and the terms from which it was made.

    `lines` are those of the records in the fit. `aliased` names the slots that the data could not estimate.
    `strata` is the number of strata.
    """

    fit: ArrayFit
    terms: Terms
    aliased: frozenset[str]
    lines: Array
    records: Records
    strata: int

    @property
    def estimated(self) -> list[Slot]:
        return [slot for slot in self.terms.slots if not slot.parameter.fixed and slot.name not in self.aliased]

    def estimate(self, slot: Slot) -> float:
        return self.fit.estimates[slot.name]

    def slot(self, number: float) -> Slot:
        return next(slot for slot in self.terms.slots if slot.number == number)

    @property
    def is_cox(self) -> bool:
        return self.records.entry is not None


def _role(model: Model, data: Workspace, role: str) -> str:
    """Return the variable that has a role. As in Epicure, one that has the name of its role needs no command."""
    name: str | None = getattr(model, role)
    if name is None and role not in data.variables:
        alternative = ', or "exit V @" for a Cox model' if role == "pyr" else ""
        raise InputError(f'the fit needs "{role} V @" first{alternative}.')
    return name or role


def _refuse(data: Workspace, name: str, bad: Array, problem: str) -> None:
    """Raise an error that shows the first of the `bad` records, if there is one."""
    if bad.any():
        raise InputError(f'"{name}" is {data[name].values[bad][0]:g} on {data.place(bad)}, {problem}. Correct it.')


def _at_risk(model: Model, data: Workspace, rows: Array, cases: str) -> tuple[Array, Records]:
    """Return which records have some time at risk, and their cases and times."""
    counts = data[cases].values
    if model.exit:
        _refuse(data, cases, rows & ~np.isin(counts, (0, 1)), "where an event is 0 or 1")
        exit_ = data[model.exit].values
        entry = data[model.entry].values if model.entry else np.full(len(rows), -np.inf)
        _refuse(data, model.exit, rows & (exit_ < entry), "which is before the entry")
        kept = rows & (exit_ > entry)
        records = Records(counts[kept], exit_[kept], entry[kept])
    else:
        pyr = _role(model, data, "pyr")
        years = data[pyr].values
        _refuse(data, cases, rows & ((counts < 0) | (counts != np.round(counts))), "which is no count of cases")
        _refuse(data, pyr, rows & ((years < 0) | ((years == 0) & (counts > 0))), "which cannot be its person-years")
        kept = rows & (years > 0)
        records = Records(counts[kept], years[kept])
    lost = rows & ~kept
    if lost.any():
        text = f"{lost.sum():,} records, with {counts[lost].sum():,.0f} cases, have no time at risk and are left out."
        data.remarks.add(note("left-out", text))
    if not counts[kept].any():
        raise ConvergenceError(f'the selected records have no case of "{cases}".')
    return kept, records


def _check_variables(model: Model, data: Workspace, rows: Array) -> None:
    """Check that the variables still suit the formulas, since a script may change them after it gives those."""
    parameters = list(model.numbered().values())
    levels: dict[str, list[int]] = {}
    continuous = []
    for parameter in parameters:
        for name, level in parameter.factors:
            if level is None:
                continuous.append(name)
            else:
                levels.setdefault(name, []).append(level)

    for name, known in levels.items():
        problem = (
            f'outside the levels {min(known)} to {max(known)} that it had in the formula; give "levels" and that again'
        )
        _refuse(data, name, rows & ~np.isin(data[name].values, known), problem)
    for name in dict.fromkeys(continuous):
        if data[name].levels:
            data.remarks.inferred(
                f'"{name}" got its levels after its formula, where it stays a number. Give that again.'
            )
    for name in model.strata:
        data.span(name)
    _warn_of_negative_doses(parameters, data, rows)


def _warn_of_negative_doses(parameters: Sequence[Parameter], data: Workspace, rows: Array) -> None:
    """Warn of negative values in a variable that stands alone in the linear part of an excess term, as doses do."""
    for parameter in parameters:
        acts_as_dose = parameter.term != 0 and parameter.part == "linear" and len(parameter.factors) == 1
        if acts_as_dose and (parameter.values(data, rows) < 0).any():
            text = f'"{parameter.name}" is negative in places.'
            data.remarks.add(warn("doses-doubtful", text, "If that marks an unknown dose, delete those records."))


def _idle(terms: Terms) -> set[str]:
    """Return the names of the free modifiers of terms that are fixed at 0, where they can have no effect."""
    idle: set[str] = set()
    for term in terms.parts.values():
        is_zero = all(slot.parameter.fixed and slot.parameter.value == 0 for slot in term["linear"])
        if is_zero:
            modifiers = term["loglinear"] + term["plinear"]
            idle.update(slot.name for slot in modifiers if not slot.parameter.fixed)
    return idle


def _starts(terms: Terms, columns: Mapping[str, Array]) -> dict[str, float]:
    """Return the script's starting values. A sum that would start at 0 starts at about 1 instead."""
    starts: dict[str, float] = {}
    for term in terms.parts.values():
        for part in term.values():
            if _would_start_at_zero(part):
                starts |= _starts_near_one(part, columns)
    for slot in terms.slots:
        if slot.parameter.value is not None and not slot.parameter.fixed:
            starts[slot.name] = slot.parameter.value
    return starts


def _would_start_at_zero(part: Sequence[Slot]) -> bool:
    """Return whether a fixed -1 cancels the 1 of the library's 1 + sum, and no fixed item takes its place."""
    lacks_one = any(slot.number is None and slot.parameter.value == -1 for slot in part)
    has_fixed_item = any(slot.number and slot.parameter.fixed and slot.parameter.value for slot in part)
    return lacks_one and not has_fixed_item


def _starts_near_one(part: Sequence[Slot], columns: Mapping[str, Array]) -> dict[str, float]:
    """Return the start 1 / mean|x| for a sum's free constant, or for each free item if it has no such constant."""
    free = [slot for slot in part if not slot.parameter.fixed]
    constants = [slot for slot in free if not slot.parameter.factors]
    return {slot.name: 1 / (np.abs(columns[slot.name]).mean() or 1) for slot in constants or free}


def _references_last(slots: Sequence[Slot]) -> list[Slot]:
    """Put each variable's first level after its others. Of parameters that repeat one another, the last is held."""
    first_levels: dict[str, int] = {}
    places: dict[tuple[str, ...], int] = {}  # where each item of the formula begins
    for place, slot in enumerate(slots):
        places.setdefault(tuple(slot.parameter.variables), place)
        for name, level in slot.parameter.factors:
            if level is not None:
                first_levels[name] = min(level, first_levels.get(name, level))

    def order(slot: Slot) -> tuple[int, int]:
        references = first_levels.items() & set(slot.parameter.factors)
        return places[tuple(slot.parameter.variables)], len(references)

    return sorted(slots, key=order)


def _maximised(model: Model, terms: Terms, records: Records, columns: Mapping[str, Array]) -> tuple[ArrayFit, set[str]]:
    """Return the fit, and the names of the parameters that were held because the data cannot estimate them."""

    def items(slots: Sequence[Slot]) -> dict[str, Array]:
        return {slot.name: columns[slot.name] for slot in _references_last(slots)}

    arrays = {name: [items(term[part]) for part in PARTS] for name, term in terms.parts.items()}
    fixed = {slot.name: slot.parameter.value or 0.0 for slot in terms.slots if slot.parameter.fixed}
    if terms.combine == "mixture":
        fixed["mixing"] = model.mixing
    start = _starts(terms, columns)
    aliased = dict.fromkeys(_idle(terms), 0.0)
    # Hold what the fitter cannot estimate, and try again until all the remaining parameters are identified.
    while True:
        try:
            fit = fit_arrays(records, items(terms.baseline), arrays, terms.scale, terms.combine, fixed | aliased, start)
        except UnidentifiedError as error:
            if not error.remedy:
                raise
            aliased |= dict(error.remedy)
        else:
            return fit, set(aliased)


def fit_model(model: Model, data: Workspace) -> Fitted:
    """Fit the model to the selected records.

    A `ConvergenceError` is a fit that the data do not allow, and an `InputError` a fault of the script.
    """
    terms = library_terms(model, data.remarks)
    cases = _role(model, data, "cases")
    times = [model.entry, model.exit] if model.is_cox else [_role(model, data, "pyr")]
    used = [name for parameter in model.numbered().values() for name in parameter.variables]
    rows = data.selected(dict.fromkeys([cases, *filter(None, times), *model.strata, *used]))
    rows, records = _at_risk(model, data, rows, cases)
    _check_variables(model, data, rows)
    check_limit("values in a script's variables", rows.sum() * len(terms.slots), "Use fewer parameters.")
    columns = {slot.name: slot.parameter.values(data, rows) for slot in terms.slots}
    strata = 0
    if model.strata:
        groups = pd.DataFrame({name: data[name].values[rows] for name in model.strata})
        records = records._replace(strata=groups.groupby(list(groups)).ngroup().to_numpy())
        strata = len(groups.drop_duplicates())
    if terms.combine == "mixture" and model.mixing != 0.5:
        data.remarks.inferred('"gmix 1" is taken as the multiplicative model, and "gmix 0" as the additive.')
    try:
        fit, aliased = _maximised(model, terms, records, columns)
    except InputError as error:
        raise ConvergenceError(str(error)) from None
    references = [slot.parameter.name for slot in terms.slots if slot.name in aliased and slot.parameter.is_level]
    if references:
        data.remarks.inferred(
            f"Where levels are redundant, the first is the reference. Held here: {listing(references)}."
        )
    return Fitted(fit, terms, frozenset(aliased), data.lines[rows], records, strata)


def background_and_excess(fitted: Fitted, data: Workspace) -> tuple[Array, Array]:
    """Return each record's fitted background and excess cases; NaN for a record that is not in the fit.

    All of term 0 is background, though the library takes its sums for terms.
    """
    rows = np.isin(data.lines, fitted.lines)
    background, excess = np.full((2, len(rows)), np.nan)
    expected, background[rows] = fitted.fit.fitted_cases()
    for name, term in fitted.terms.parts.items():
        if name.startswith("t0"):
            linear = sum(fitted.estimate(slot) * slot.parameter.values(data, rows) for slot in term["linear"])
            background[rows] *= 1 + linear
    excess[rows] = expected - background[rows]
    return background, excess
