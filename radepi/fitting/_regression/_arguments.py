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
    return {
        name: within(named(f'the fixed value of "{name}"', "fixed", flag="fix"), value)
        for name, value in (fixed or {}).items()
    }


def starting_values(start: Mapping[str, float] | None) -> dict[str, float]:
    return {name: within(f'the starting value of "{name}"', value) for name, value in (start or {}).items()}


def check_started(fit: _Fit, start: Mapping[str, float] | None) -> _Fit:
    for name in set(start or ()) - set(fit.params.index):
        no_effect(f'The starting value of "{name}"', "the fit has no such parameter")
    return fit


def _units(data: Rows, spec: Specification, units: Mapping[str, str], notes: list[Note]) -> dict[str, str]:
    used = {each for name in variables_of(spec.terms) for each in (name, Window.named(name).column)}
    found = {column_key(name): str(unit) for name, unit in units.items()}
    for name, unit in found.items():
        if name == "dose":
            raise InputError(f'"dose" is in Gy. If the file has another unit, read it with {argument("dose_unit")}.')
        if (own := unit_of(name, data.units)) and own.casefold() != unit.casefold():
            raise InputError(
                f'{data.provenance} gives "{name}" in {own}, not in {unit}. A unit converts nothing; drop it.'
            )
        if name not in used:
            notes.append(no_effect(f'The unit of "{name}"', "no term uses that column"))
    return found


def _is_made_from_ages(table: Rows, modifier: str, notes: list[Note]) -> bool:
    """Such a modifier must not pass for a column of the same name."""
    if modifier in ("age", "exposure_age") or not age_columns(modifier) or not table.has(modifier):
        return bool(age_columns(modifier))
    if modifier != "time_since_exposure":
        raise InputError(
            f'{table.provenance}: "{modifier}" is both a column and the name of a spline in log age. Rename the column.'
        )
    gaps = np.abs(table.values(modifier) - table.values("age") + table.values("exposure_age"))
    if (gaps > 1).any():
        text = f'The time since exposure is age - exposure_age, not the column "{modifier}", which differs from it by '
        notes.append(warn("no-effect", f"{text}up to {np.nanmax(gaps):.1f} years. To use the column, rename it."))
    return True


def checked_modifiers(table: _Data, modifiers: Sequence[str]) -> tuple[_Data, tuple[str, ...]]:
    """Return the table with any notes on the shorthand's modifiers, and each of those as the table spells it."""
    checked, notes = [], list[Note]()
    for given in as_names(modifiers):
        as_categories = re.fullmatch(r"C\((.+)\)", given)
        name = as_categories[1] if as_categories else given.strip().casefold()
        if not as_categories and (name == "sex" or _is_made_from_ages(table, name, notes)):
            checked.append(name)
            continue
        column = table.column_name(name)
        if as_categories or isinstance(table.variable(column), pd.Categorical):
            if table.categories(column).nunique() > 1:
                checked.append(f"C({column})")
            else:
                notes.append(no_effect(f'The modifier "{given}"', "it has only one category in these rows"))
        elif column in ("dose", "dose_squared", "threshold"):
            raise InputError(
                f'"{given}" is a part of the dose response and cannot be a modifier. Write a term, with '
                f"{argument('terms', flag='term')}."
            )
        else:
            checked.append(column)
    return table.noting(*notes), tuple(dict.fromkeys(checked))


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
