"""Which column of a model a scenario's dose stands for, and in what unit."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from radepi._core import Expression, InputError, argument, choose, is_finite_text, listing, offered
from radepi.models._form._expand import Levels, column_key
from radepi.models._form._form import Form, Parts, columns_of
from radepi.models._form._person import AGES, Covariates, given_as
from radepi.models._form._windows import Window
from radepi.models._units import dose_unit
from radepi.models._vocabulary import GRAY

_UNITS = {unit.casefold(): unit for unit in ("Gy", "cGy", "mGy", "Sv", "mSv", "WLM", "ml", "Bq", "kBq")}
_NO_EXPOSURES = (*AGES, "sex", "year", "birth_year")


def unit_of(column: str, stated: Mapping[str, str]) -> str | None:
    """Gy for ``dose``; else the unit that was stated, or one that the name holds, as ``gamma_mgy`` does."""
    whole = Window.named(column).column
    if whole == "dose":
        return "Gy"
    words = whole.split("_")
    in_name = _UNITS.get(words[-1]) if "per" not in words and not any(map(str.isdigit, words[-2:-1])) else None
    return stated.get(column) or stated.get(whole) or in_name


def is_unit_of_exposure(unit: str | None) -> bool:
    """Return whether a unit is one that doses and intakes are measured in."""
    return unit is not None and (unit.casefold() in _UNITS or dose_unit(unit) is not None)


def gray_in(unit: str | None) -> float | None:
    """Return the size in Gy of a term's unit. A model in any other unit takes its doses in that unit."""
    return GRAY.get(unit.casefold()) if unit else None


def exposures_of(term: Parts, levels: Levels, *, anywhere: bool = False) -> list[str]:
    """The quantities in a term's linear part, or `anywhere` in it, with each window as its whole."""
    items = term.items if anywhere else term.linear
    names = (name for item in items for name in item.quantities if name not in _NO_EXPOSURES)
    numeric = (name for name in names if all(map(is_finite_text, levels.get(name, ()))))
    return list(dict.fromkeys(Window.named(name).column for name in numeric))


def uses(term: Parts, column: str) -> bool:
    return any(Window.named(name).column == column for name in columns_of(term.items))


def dose_column(form: Form, levels: Levels, asked: str | None, covariates: Covariates) -> str:
    """The one that was asked for; else ``dose``; else the only exposure that is not held at a value."""
    linear, possible = (
        list(dict.fromkeys(name for term in form.terms for name in exposures_of(term, levels, anywhere=anywhere)))
        for anywhere in (False, True)
    )
    if not possible:
        raise InputError("no term of the model has a dose. Fit one that has.")
    if asked is not None or "dose" in possible:
        return choose("exposure", column_key(asked or "dose"), possible)
    exposures = linear or possible
    free = [
        whole
        for whole in exposures
        if not any(given_as(name, covariates) for name in form.columns if Window.named(name).column == whole)
    ]
    if len(exposures) == 1 or len(free) == 1:
        return (free or exposures)[0]
    remedy = f"Say which the dose is with {argument('dose_column')}" if offered("dose_column") else "Use a model of one"
    raise InputError(f"the model has several exposures: {listing(exposures)}. {remedy}.")


def is_proportional(tree: Expression, doses: Collection[str]) -> bool:
    """Whether an item is the dose, or windows of it, times what does not depend on the dose."""
    dosed = [each for each in tree.operands if set(each.names) & set(doses)]
    if tree.kind in ("+", "-", "negative"):
        return all(is_proportional(each, doses) for each in tree.operands)
    if tree.kind == "*" or (tree.kind == "/" and tree.operands[1] not in dosed):
        return len(dosed) == 1 and is_proportional(dosed[0], doses)
    return tree.kind == "name" and tree.leaf in doses


def vanishes_without(tree: Expression, doses: Collection[str]) -> bool:
    """Return whether an item is sure to be 0 when these doses are."""
    if not set(tree.names) & set(doses):
        return False
    if set(tree.names) <= set(doses):
        return bool(tree.evaluate(lambda _: 0.0) == 0)
    parts = [vanishes_without(each, doses) for each in tree.operands]
    return {"*": any(parts), "/": any(parts[:1]), "+": all(parts), "-": all(parts)}.get(tree.kind, False)
