"""The usual dose responses and effect modifiers, by their short names. They stand for one term.

This is the only place that knows those names. A fit turns them into a term at once, and gives its parameters the short
names again. Nothing else asks which way a model was written.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from radepi._core import Array, Expression, InputError, choose
from radepi.models._form._form import THRESHOLD, Form, Item, TermItems
from radepi.models._form._term import Term
from radepi.models._power_law import REFERENCE_AGE, REFERENCE_EXPOSURE_AGE

TERM = "excess"  # the name of the term
# The dose coefficients of each response. Those of categories are named after their breaks.
_SHAPES = {
    "linear": ("dose",),
    "linear-quadratic": ("dose", "dose_squared"),
    "quadratic": ("dose_squared",),
    "threshold": ("dose",),
    "categories": (),
}
_KNOT = re.compile(r"age_over_([1-9]\d{0,2})")
_LEVEL = re.compile(r"(.+?)\[(.*)\]", re.DOTALL)  # city[2] is the indicator of level 2 of the column city
_DOSE = Expression.name("dose")
_EXPOSURE_AGE = Expression.name("exposure_age")
_AGE = Expression.name("age")
_YEARS_SINCE = (_AGE - _EXPOSURE_AGE).apply("max", 1)  # as in time_since
# Each is 0 at the reference ages, so the dose coefficients hold at age 70 after exposure at 30.
_OF_AGES = {
    "exposure_age": (_EXPOSURE_AGE - REFERENCE_EXPOSURE_AGE) / 10,
    "age": (_AGE / REFERENCE_AGE).apply("log"),
    "time_since_exposure": (_YEARS_SINCE / (REFERENCE_AGE - REFERENCE_EXPOSURE_AGE)).apply("log"),
}


def dose_names(response: str, breaks: Sequence[float] = ()) -> tuple[str, ...]:
    """Return the names of the coefficients that multiply the dose terms."""
    if choose("dose response", response, _SHAPES) != "categories":
        return _SHAPES[response]
    if not breaks or breaks[0] <= 0 or any(low >= high for low, high in pairwise(breaks)):
        raise InputError(f"the dose breaks are {list(breaks)}. Give increasing doses above 0, in Gy.")
    return tuple(f"dose[{low:g},{high:g})" for low, high in pairwise((*breaks, np.inf)))


def response_names(response: str, breaks: Sequence[float] = ()) -> tuple[str, ...]:
    """Return the names of all the parameters of a dose response."""
    names = dose_names(response, breaks)
    if response == "threshold":
        return (*names, THRESHOLD)
    return names


def _dose_items(response: str, breaks: Sequence[float]) -> tuple[Item, ...]:
    """Return what each dose coefficient multiplies: the dose, its square, or the indicator of a category."""
    names = dose_names(response, breaks)
    if response == "categories":
        shapes = [_DOSE.apply(">=", low) * _DOSE.apply("<", high) for low, high in pairwise((*breaks, np.inf))]
    else:
        shapes = [_DOSE if name == "dose" else _DOSE**2 for name in names]
    return tuple(Item(name, shape) for name, shape in zip(names, shapes, strict=True))


def knot(name: str) -> float | None:
    """Return the age in a modifier such as ``age_over_50``, or None for any other name."""
    match = _KNOT.fullmatch(name)
    return float(match[1]) if match else None


def age_columns(name: str) -> tuple[str, ...]:
    """Return the ages that a modifier is made from. A covariate has none."""
    if name == "time_since_exposure":
        return ("exposure_age", "age")
    if name in ("exposure_age", "age"):
        return (name,)
    if knot(name):
        return ("age",)
    return ()


def _modifier(name: str) -> Item:
    """Return the item of the log-linear part that a modifier's name stands for."""
    if name in _OF_AGES:
        return Item(name, _OF_AGES[name])
    start = knot(name)
    if start:
        # Its coefficient is a further power of age, above the knot.
        return Item(name, (_AGE / start).apply("max", 1).apply("log"))
    match = _LEVEL.fullmatch(name)
    if match:
        column, level = match.groups()
        return Item(name, levels=((column, level),))
    return Item(name, Expression.name(name))


@lru_cache(maxsize=256)
def shorthand_form(response: str, breaks: tuple[float, ...], modifiers: tuple[str, ...]) -> Form:
    """Return the form of a dose response. `modifiers` are the names of all the other parameters."""
    log_linear = tuple(_modifier(name) for name in modifiers if name != "sex")
    by_sex: tuple[Item, ...] = ()
    if "sex" in modifiers:
        # The factor 1 + sigma s, with s = -1 for men and 1 for women, leaves the dose coefficients at their mean.
        by_sex = (Item("sex", levels=(("sex", "female"),), contrast=True),)
    term = TermItems(TERM, _dose_items(response, breaks), log_linear, by_sex)
    return Form((term,), threshold=response == "threshold")


@dataclass(frozen=True)
class Shorthand:
    """A Shorthand holds a dose `response` and its `modifiers`, as a user names them.

    `breaks` are the doses at which categories start. A modifier in ``C()`` is taken as categories.
    """

    response: str = "linear"
    breaks: tuple[float, ...] = ()
    modifiers: tuple[str, ...] = ()

    def terms(self) -> dict[str, Term]:
        """Return the term that it stands for. A threshold is a property of the form, which `named` gives it."""
        linear = [str(item.expression) for item in _dose_items(self.response, self.breaks)]
        if self.response == "categories":
            linear = [f"cut(dose,{','.join(map(repr, self.breaks))})"]
        log_linear = [self._item(name) for name in self.modifiers if name != "sex"]
        by_sex = ["sex"] if "sex" in self.modifiers else []
        return {TERM: Term(linear, log_linear, by_sex)}

    @staticmethod
    def _item(modifier: str) -> str:
        """Return a modifier as a user would write it in a term."""
        if modifier.startswith("C("):
            column = modifier[2:-1]
            return f"C({Expression.name(column)})"
        return str(_modifier(modifier).expression or Expression.name(modifier))

    def named(self, form: Form) -> Form:
        """Return the form of `terms`, with the short names for its parameters."""
        (term,) = form.terms
        of_ages = {_modifier(name).expression: name for name in self.modifiers if age_columns(name)}

        def name_of(item: Item) -> str:
            if item.levels:
                column, level = item.levels[0]
                return f"{column}[{level}]"
            return of_ages.get(item.expression) or item.columns[0]

        pairs = zip(term.linear, dose_names(self.response, self.breaks), strict=True)
        linear = tuple(item._replace(name=name) for item, name in pairs)
        log_linear = tuple(item._replace(name=name_of(item)) for item in term.exp)
        by_sex = tuple(item._replace(name="sex") for item in term.times)
        return replace(
            form, terms=(TermItems(TERM, linear, log_linear, by_sex),), threshold=self.response == "threshold"
        )


def short_names(form: Form) -> dict[str, str]:
    """Return the short name of each parameter that has one, however its model was written."""
    by_part = {
        "linear": {_DOSE: "dose", _DOSE**2: "dose_squared"},
        "exp": {expression: name for name, expression in _OF_AGES.items()},
    }
    names = {name: "sex" for name, item in form.items.items() if item.contrast}
    for name, item in form.items.items():
        if not item.expression or item.levels:
            continue
        usual_items = by_part.get(form.roles[name], {})
        if item.expression in usual_items:
            names[name] = usual_items[item.expression]
    return names


def time_since(exposure_age: Array, age: Array) -> Array:
    """Return the years since exposure, held at 1 in the first year so that their negative powers stay finite."""
    years: Array = np.maximum(age - exposure_age, 1.0)
    return years
