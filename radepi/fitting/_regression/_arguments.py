"""The arguments that the three regressions share."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from radepi._core import InputError, Note, argument, as_names, choose, named, no_effect, warn, within
from radepi.datasets import Rows
from radepi.fitting._regression._designs._design import Specification
from radepi.fitting._regression._designs._excess import variables_of
from radepi.fitting._regression._results._fit import RegressionFit
from radepi.models import COMBINATIONS, Shorthand, Terms, Window, age_columns, checked_terms, column_key, unit_of

_Fit = TypeVar("_Fit", bound=RegressionFit)
_Data = TypeVar("_Data", bound=Rows)


def held_values(fixed: Mapping[str, float] | None) -> dict[str, float]:
    """Return the values at which parameters are held, after checking that each is a finite number."""
    return {
        name: within(named(f'the fixed value of "{name}"', "fixed", flag="fix"), value)
        for name, value in (fixed or {}).items()
    }


def starting_values(start: Mapping[str, float] | None) -> dict[str, float]:
    """Return the user's starting values, after checking that each is a finite number."""
    return {name: within(f'the starting value of "{name}"', value) for name, value in (start or {}).items()}


def check_started(fit: _Fit, start: Mapping[str, float] | None) -> _Fit:
    """Return the fit, after a warning for each starting value that names none of its parameters."""
    for name in set(start or ()) - set(fit.params.index):
        no_effect(f'The starting value of "{name}"', "the fit has no such parameter")
    return fit


def _units(data: Rows, spec: Specification, units: Mapping[str, str], notes: list[Note]) -> dict[str, str]:
    """Return the units that the user stated, by column. Refuse one that contradicts the data."""
    variables = variables_of(spec.terms)
    used = {*variables, *(Window.named(name).column for name in variables)}
    stated = {column_key(name): str(unit) for name, unit in units.items()}
    for name, unit in stated.items():
        if name == "dose":
            raise InputError(f'"dose" is in Gy. If the file has another unit, read it with {argument("dose_unit")}.')
        in_data = unit_of(name, data.units)
        if in_data and in_data.casefold() != unit.casefold():
            raise InputError(
                f'{data.provenance} gives "{name}" in {in_data}, not in {unit}. A unit converts nothing; drop it.'
            )
        if name not in used:
            notes.append(no_effect(f'The unit of "{name}"', "no term uses that column"))
    return stated


def _check_namesake(table: Rows, modifier: str, notes: list[Note]) -> None:
    """Make sure that a modifier that is made from the ages does not pass for a column of the same name."""
    if modifier in ("age", "exposure_age") or not table.has(modifier):
        return
    if modifier != "time_since_exposure":
        raise InputError(
            f'{table.provenance}: "{modifier}" is both a column and the name of a spline in log age. Rename the column.'
        )
    gaps = np.abs(table.values(modifier) - table.values("age") + table.values("exposure_age"))
    if (gaps > 1).any():  # ages in whole years can account for up to one year
        text = f'The time since exposure is age - exposure_age, not the column "{modifier}", which differs from it by '
        notes.append(warn("no-effect", f"{text}up to {np.nanmax(gaps):.1f} years. To use the column, rename it."))


def _as_categories(table: Rows, column: str, given: str, notes: list[Note]) -> str | None:
    """Return the modifier for the categories of a column, or None if it has only one."""
    if table.categories(column).nunique() > 1:
        return f"C({column})"
    notes.append(no_effect(f'The modifier "{given}"', "it has only one category in these rows"))
    return None


def _checked_modifier(table: Rows, given: str, notes: list[Note]) -> str | None:
    """Return one modifier as the table spells it, or None if it can have no effect."""
    if categories := re.fullmatch(r"C\((.+)\)", given):
        return _as_categories(table, table.column_name(categories[1]), given, notes)
    name = given.strip().casefold()
    if name == "sex":
        return name
    if age_columns(name):
        _check_namesake(table, name, notes)
        return name
    column = table.column_name(name)
    if isinstance(table.variable(column), pd.Categorical):
        return _as_categories(table, column, given, notes)
    if column in ("dose", "dose_squared", "threshold"):
        raise InputError(
            f'"{given}" is a part of the dose response and cannot be a modifier. Write a term, with '
            f"{argument('terms', flag='term')}."
        )
    return column


def checked_modifiers(table: _Data, modifiers: Sequence[str]) -> tuple[_Data, tuple[str, ...]]:
    """Return the table with any notes on the shorthand's modifiers, and each of those as the table spells it."""
    notes: list[Note] = []
    checked = [_checked_modifier(table, given, notes) for given in as_names(modifiers)]
    return table.noting(*notes), tuple(dict.fromkeys(name for name in checked if name is not None))


def with_terms(
    data: _Data, spec: Specification, terms: Terms | Shorthand, combine: str, units: Mapping[str, str] | None
) -> tuple[_Data, Specification]:
    """Give the model its excess. An empty mapping of terms leaves it without one."""
    notes: list[Note] = []
    spec = spec.with_shorthand(terms) if isinstance(terms, Shorthand) else replace(spec, terms=checked_terms(terms))
    if choose("combination", combine, COMBINATIONS) != "additive":
        if spec.scale == "ear":
            raise InputError(f"the terms of an EAR model can only be added. Drop {argument('combine')}.")
        if len(spec.terms) > 1:
            spec = replace(spec, combine=combine)
        else:
            notes.append(no_effect(argument("combine"), "there are not two terms to combine"))
    spec = replace(spec, units=_units(data, spec, units or {}, notes))
    return data.noting(*notes), spec
