"""The arguments that the three regressions share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from radepi._core import InputError, Note, argument, choose, named, no_effect, within
from radepi.datasets import Rows
from radepi.fitting._regression._designs._design import Specification
from radepi.fitting._regression._designs._excess import excess_variables
from radepi.fitting._regression._results._fit import RegressionFit
from radepi.models import COMBINATIONS, Terms, Window, checked_terms, column_key, unit_of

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
    used = {each for name in excess_variables(spec) for each in (name, Window.named(name).column)}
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


def with_terms(
    data: _Data, spec: Specification, terms: Terms | None, combine: str, units: Mapping[str, str] | None
) -> tuple[_Data, Specification]:
    """`terms` replace the default dose response; an empty mapping leaves no excess at all."""
    notes: list[Note] = []
    if terms is not None:
        spec = replace(spec, terms=checked_terms(terms), dose_response="none")
    if choose("combination", combine, COMBINATIONS) != "additive":
        if spec.scale == "ear":
            raise InputError(f"the terms of an EAR model can only be added. Drop {argument('combine')}.")
        if len(spec.terms) > 1:
            spec = replace(spec, combine=combine)
        else:
            notes.append(no_effect(argument("combine"), "there are not two terms to combine"))
    spec = replace(spec, units=_units(data, spec, units or {}, notes))
    return data.noting(*notes), spec
