"""Which column of a model a scenario's dose stands for, and in what unit."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from radepi._core import Expression, InputError, argument, choose, listing, offered
from radepi.models._form._expand import Levels, column_key, is_numeric
from radepi.models._form._form import Form, TermItems, columns_of
from radepi.models._form._person import AGES, Covariates, given_as
from radepi.models._form._windows import Window
from radepi.models._units import dose_unit
from radepi.models._vocabulary import GRAY

_UNITS = {unit.casefold(): unit for unit in ("Gy", "cGy", "mGy", "Sv", "mSv", "WLM", "ml", "Bq", "kBq")}
_NO_EXPOSURES = (*AGES, "sex", "year", "birth_year")


def _unit_in_name(column: str) -> str | None:
    """Return the unit that a column's name ends in, as ``gamma_mgy`` does."""
    words = column.split("_")
    # In dose_per_gy and dose_10_mgy the last word is only a part of the unit.
    follows_a_number = len(words) > 1 and words[-2].isdigit()
    if "per" in words or follows_a_number:
        return None
    return _UNITS.get(words[-1])


def unit_of(column: str, stated: Mapping[str, str]) -> str | None:
    """Return a column's unit: Gy for ``dose``, or else the unit that was stated, or one that the name holds."""
    whole = Window.named(column).column
    if whole == "dose":
        return "Gy"
    return stated.get(column) or stated.get(whole) or _unit_in_name(whole)


def is_unit_of_exposure(unit: str | None) -> bool:
    """Return whether a unit is one that doses and intakes are measured in."""
    return unit is not None and (unit.casefold() in _UNITS or dose_unit(unit) is not None)


def gray_in(unit: str | None) -> float | None:
    """Return the size in Gy of a term's unit. A model in any other unit takes its doses in that unit."""
    return GRAY.get(unit.casefold()) if unit else None


def exposures_of(term: TermItems, levels: Levels, *, anywhere: bool = False) -> list[str]:
    """Return the quantities in a term's linear part, or `anywhere` in it, with each window as its whole."""
    items = term.items if anywhere else term.linear
    exposures = []
    for item in items:
        for name in item.quantities:
            if name not in _NO_EXPOSURES and is_numeric(name, levels):
                exposures.append(Window.named(name).column)
    return list(dict.fromkeys(exposures))


def exposures_in(form: Form, levels: Levels, *, anywhere: bool = False) -> list[str]:
    """Return the exposures of all the terms of a form, each once."""
    exposures = []
    for term in form.terms:
        exposures += exposures_of(term, levels, anywhere=anywhere)
    return list(dict.fromkeys(exposures))


def uses(term: TermItems, column: str) -> bool:
    """Return whether a term depends on a column, or on a window of it."""
    return any(Window.named(name).column == column for name in columns_of(term.items))


def _is_held(exposure: str, form: Form, covariates: Covariates) -> bool:
    """Return whether the covariates give a value to an exposure, or to a window of it."""
    return any(given_as(name, covariates) for name in form.columns if Window.named(name).column == exposure)


def dose_column(form: Form, levels: Levels, asked: str | None, covariates: Covariates) -> str:
    """Return the column that was asked for; else ``dose``; else the only exposure that is not held at a value."""
    possible = exposures_in(form, levels, anywhere=True)
    if not possible:
        raise InputError("no term of the model has a dose. Fit one that has.")
    if asked is not None or "dose" in possible:
        return choose("exposure", column_key(asked or "dose"), possible)
    # A quantity outside the linear parts is taken for a modifier, unless those parts have none.
    exposures = exposures_in(form, levels) or possible
    free = [exposure for exposure in exposures if not _is_held(exposure, form, covariates)]
    if len(exposures) == 1:
        return exposures[0]
    if len(free) == 1:
        return free[0]
    remedy = "Use a model of one"
    if offered("dose_column"):
        remedy = f"Say which the dose is with {argument('dose_column')}"
    raise InputError(f"the model has several exposures: {listing(exposures)}. {remedy}.")


def is_proportional(tree: Expression, doses: Collection[str]) -> bool:
    """Return whether an item is the dose, or windows of it, times what does not depend on the dose."""
    if tree.kind in ("+", "-", "negative"):
        return all(is_proportional(operand, doses) for operand in tree.operands)
    dosed = [operand for operand in tree.operands if set(operand.names) & set(doses)]
    divides_by_other = tree.kind == "/" and tree.operands[1] not in dosed
    if tree.kind == "*" or divides_by_other:
        return len(dosed) == 1 and is_proportional(dosed[0], doses)
    return tree.kind == "name" and tree.leaf in doses


def vanishes_without(tree: Expression, doses: Collection[str]) -> bool:
    """Return whether an item is sure to be 0 when these doses are."""
    if not set(tree.names) & set(doses):
        return False
    if set(tree.names) <= set(doses):
        return bool(tree.evaluate(lambda _: 0.0) == 0)
    vanishing = [vanishes_without(operand, doses) for operand in tree.operands]
    if tree.kind == "*":
        return any(vanishing)
    if tree.kind == "/":
        return vanishing[0]
    if tree.kind in ("+", "-"):
        return all(vanishing)
    return False
