"""The model that a script has built so far, and the numbers of its parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from radepi._core import Array, InputError, check_limit, listing
from radepi.workflows._epicure._arguments import Item
from radepi.workflows._epicure._remarks import Remarks
from radepi.workflows._epicure._workspace import Workspace

PARTS = ("linear", "loglinear", "plinear")
# The sub-term that holds the baseline's constant.
_BASELINE = (0, "loglinear")
# The groups of parameters, in the order in which they are numbered within a sub-term.
_CONSTANT, _SINGLE, _TWO_CATEGORICAL, _TWO_CONTINUOUS, _MIXED = range(5)


@dataclass(frozen=True)
class Parameter:
    """A Parameter is one coefficient of a script's model, in one `part` of one `term`.

    Each of its `factors` is a variable, with a level if that is categorical. A constant has none. `value` is the
    value at which it is held if it is `fixed`, and otherwise its starting value.
    """

    term: int
    part: str
    factors: tuple[tuple[str, int | None], ...] = ()
    name: str = field(default="%CON", compare=False)
    value: float | None = field(default=None, compare=False)
    fixed: bool = field(default=False, compare=False)

    @property
    def group(self) -> int:
        """Return the group that decides its place in the numbering of its sub-term."""
        if not self.factors:
            return _CONSTANT
        if len(self.factors) != 2:
            return _SINGLE
        if self.is_level:
            return _TWO_CATEGORICAL
        if all(level is None for _, level in self.factors):
            return _TWO_CONTINUOUS
        return _MIXED

    @property
    def subterm(self) -> tuple[int, str]:
        """Return the number of its term, and its part of that term."""
        return self.term, self.part

    @property
    def is_level(self) -> bool:
        """Return whether it is the parameter of a level, or of a combination of levels."""
        return bool(self.factors) and all(level is not None for _, level in self.factors)

    @property
    def variables(self) -> list[str]:
        """Return the names of its variables, sorted so that ``a*b`` and ``b*a`` compare equal."""
        return sorted(name for name, _ in self.factors)

    def values(self, data: Workspace, rows: Array) -> Array:
        """Return its column of the design matrix: the product of its variables and of its levels' indicators."""
        column = np.ones(rows.sum())
        for name, level in self.factors:
            factor = data[name].values[rows]
            if level is not None:
                factor = factor == level
            column = column * factor
        return column


INTERCEPT = Parameter(0, "loglinear")


def _is_constant(name: str) -> bool:
    return name.casefold().startswith("%con")


def _names_constant(items: Sequence[Item]) -> bool:
    """Return whether a formula mentions %con."""
    return any(_is_constant(name) for item in items for name in item.factors)


def _label(name: str, level: int | None, data: Workspace) -> str:
    if level is None:
        return data[name].label
    return f"{data[name].label}_{level}"


def _expanded(term: int, part: str, item: Item, data: Workspace) -> Iterator[Parameter]:
    """Yield the parameters of one item of a formula: one for each combination of its variables' levels."""
    names = [name.casefold() for name in item.factors if not _is_constant(name)]
    levels = [data[name].levels or [None] for name in names]
    size = math.prod(span.stop - span.start for span in levels if isinstance(span, range))
    check_limit("parameters", size, f"Use fewer levels in {listing(names)}.")
    for combination in product(*levels):
        factors = tuple(zip(names, combination, strict=True))
        label = " * ".join(_label(name, level, data) for name, level in factors)
        yield Parameter(term, part, factors, label or "%CON", item.value, fixed=item.setting == "=")


def _edited(current: list[Parameter], item: Item, new: list[Parameter]) -> list[Parameter]:
    """Return a sub-term's parameters after one item of a formula, whose parameters are `new`, is added or removed."""
    first = new[0]
    same = [parameter for parameter in current if parameter.variables == first.variables]
    kept = [parameter for parameter in current if parameter not in same]
    if item.sign == "-":
        if not same and new != [INTERCEPT]:
            raise InputError(
                f'"{"*".join(item.factors)}" is not in {first.part} term {first.term}, so it cannot be removed.'
            )
        return kept
    if not same:
        return current + new
    if not item.setting:
        return current
    # An item that is given again with a value keeps its place, and so its number.
    place = current.index(same[0])
    return kept[:place] + new + kept[place:]


@dataclass
class Model:
    """A Model holds what a script's commands have said so far about the next fit.

    `parameters` are in the order typed. `form` is ``rrisk``, ``add``, ``mult`` or ``gmix``, and `mixing` is the
    parameter of the last. `strata`, `cases`, `pyr`, `entry` and `exit` name the variables that have those roles.
    """

    parameters: list[Parameter] = field(default_factory=lambda: [INTERCEPT])
    form: str = "rrisk"
    mixing: float = 0.0
    form_is_doubtful: bool = False
    constant_gives_way: bool = False  # to the levels of a categorical variable, since the formula did not name it
    strata: Sequence[str] = ()
    cases: str | None = None
    pyr: str | None = None
    entry: str | None = None
    exit: str | None = None

    @property
    def is_cox(self) -> bool:
        return self.exit is not None

    def set_formula(self, term: int, part: str, items: Sequence[Item], data: Workspace) -> None:
        """Apply a formula to a sub-term. One that starts with a sign edits the sub-term, and any other replaces it."""
        subterm = (term, part)
        current = [parameter for parameter in self.parameters if parameter.subterm == subterm]
        others = [parameter for parameter in self.parameters if parameter.subterm != subterm]

        replaces = not items or not items[0].sign
        if replaces and subterm == _BASELINE:
            self._decide_on_constant(items, data, had_constant=INTERCEPT in current)
            current = [INTERCEPT]
        elif replaces:
            current = []
        elif subterm == _BASELINE and _names_constant(items):
            self.constant_gives_way = False

        for item in items:
            current = _edited(current, item, list(_expanded(term, part, item, data)))
            check_limit("parameters", len(others) + len(current), "Use fewer.")
        self.parameters = others + current

    def _decide_on_constant(self, items: Sequence[Item], data: Workspace, *, had_constant: bool) -> None:
        """Decide whether the constant of a new baseline gives way to levels. Say so if it stays without being named."""
        if _names_constant(items):
            self.constant_gives_way = False
            return
        parameters = (parameter for item in items for parameter in _expanded(*_BASELINE, item, data))
        self.constant_gives_way = any(parameter.is_level for parameter in parameters)

        constant_stays = not (self.constant_gives_way or self.strata or self.is_cox)
        if constant_stays and (items or not had_constant):
            data.remarks.inferred("The formula does not name %con, which is kept in term 0 all the same.")

    @property
    def _has_constant(self) -> bool:
        """Return whether the baseline's constant is among the numbered parameters."""
        if self.strata or self.is_cox:
            return False
        has_levels = any(parameter.is_level and parameter.subterm == _BASELINE for parameter in self.parameters)
        return not (self.constant_gives_way and has_levels)

    def numbered(self) -> dict[int, Parameter]:
        """Return the parameters by the numbers that a script uses for them.

        Strata take the place, and the number, of term 0's constant. A Cox model has neither.
        """
        shown = [parameter for parameter in self.parameters if parameter != INTERCEPT or self._has_constant]
        shown.sort(key=lambda parameter: (parameter.term, PARTS.index(parameter.part), parameter.group))
        first_number = 2 if self.strata and not self.is_cox else 1
        return dict(enumerate(shown, first_number))

    def parameter(self, number: float, remarks: Remarks) -> Parameter:
        """Return the parameter that has this number, with a remark where the numbering is inferred."""
        numbered = self.numbered()
        if number not in numbered:
            known = listing((f"{place} {parameter.name}" for place, parameter in numbered.items()), 40) or "none"
            raise InputError(f"there is no parameter {number:g}. The model has {known}.")
        chosen = numbered[int(number)]

        groups = {parameter.group for parameter in numbered.values() if parameter.subterm == chosen.subterm}
        in_doubtful_order = {_SINGLE, _TWO_CATEGORICAL}
        if chosen.group in in_doubtful_order and in_doubtful_order <= groups:
            remarks.inferred(
                f"Parameter {number:g} is taken to be {chosen.name}, with single variables numbered before products "
                "of two categorical ones."
            )
        if self.is_cox:
            remarks.inferred(f"Parameter {number:g} is taken to be {chosen.name}, with a Cox model's numbered from 1.")
        return chosen

    def update(self, parameter: Parameter, value: float | None, *, fixed: bool) -> None:
        """Give a parameter a new value, as its start or as the value at which it is fixed."""
        self.parameters[self.parameters.index(parameter)] = replace(parameter, value=value, fixed=fixed)

    def set_parameters(self, first: int, last: int, value: float | None, remarks: Remarks) -> None:
        """Fix the parameters from `first` to `last` at the value. Without a value, free them."""
        if last < first:
            raise InputError(f"{first}-{last} is no range of parameters. Give the lower number first.")
        for number in range(first, last + 1):
            parameter = self.parameter(number, remarks)
            if value is None:
                self.update(parameter, parameter.value, fixed=False)
            else:
                self.update(parameter, value, fixed=True)
