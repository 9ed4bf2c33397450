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
# The order within a sub-term, by which of a product's factors are categorical.
_GROUPS = {(True, True): 2, (False, False): 3, (True, False): 4, (False, True): 4}
_CONSTANT, _SINGLE = 0, 1


@dataclass(frozen=True)
class Parameter:
    """Each of its `factors` is a variable, with a level if that is categorical. A constant has none."""

    term: int
    part: str
    factors: tuple[tuple[str, int | None], ...] = ()
    name: str = field(default="%CON", compare=False)
    value: float | None = field(default=None, compare=False)
    fixed: bool = field(default=False, compare=False)

    @property
    def group(self) -> int:
        if len(self.factors) == 2:
            return _GROUPS[self.factors[0][1] is not None, self.factors[1][1] is not None]
        return _SINGLE if self.factors else _CONSTANT

    @property
    def is_level(self) -> bool:
        """Whether it is that of a level, or of a combination of levels."""
        return bool(self.factors) and all(level is not None for _, level in self.factors)

    @property
    def variables(self) -> list[str]:
        return sorted(name for name, _ in self.factors)

    def values(self, data: Workspace, rows: Array) -> Array:
        found = np.ones(rows.sum())
        for name, level in self.factors:
            found = found * (data[name].values[rows] if level is None else data[name].values[rows] == level)
        return found


INTERCEPT = Parameter(0, "loglinear")


def _expanded(term: int, part: str, item: Item, data: Workspace) -> Iterator[Parameter]:
    names = [name for name in map(str.casefold, item.factors) if name[:4] != "%con"]
    levels = [data[name].levels or [None] for name in names]
    size = math.prod(each.stop - each.start for each in levels if isinstance(each, range))
    check_limit("parameters", size, f"Use fewer levels in {listing(names)}.")
    for own in product(*levels):
        factors = tuple(zip(names, own, strict=True))
        label = " * ".join(data[name].label + ("" if level is None else f"_{level}") for name, level in factors)
        yield Parameter(term, part, factors, label or "%CON", item.value, item.setting == "=")


@dataclass
class Model:
    """`parameters` are in the order typed. `form` is ``rrisk``, ``add``, ``mult`` or ``gmix``."""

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
        """A formula that starts with a sign edits the sub-term, and any other replaces it."""
        own = [each for each in self.parameters if (each.term, each.part) == (term, part)]
        others = [each for each in self.parameters if each not in own]
        if not items or not items[0].sign:
            had, own = INTERCEPT in own, [INTERCEPT] if (term, part) == (0, "loglinear") else []
            named = any(name.casefold()[:4] == "%con" for item in items for name in item.factors)
            if own:
                expanded = (each for item in items for each in _expanded(term, part, item, data))
                self.constant_gives_way = not named and any(each.is_level for each in expanded)
            if own and not (named or self.constant_gives_way or self.strata or self.is_cox) and (items or not had):
                data.remarks.inferred("The formula does not name %con, which is kept in term 0 all the same.")
        elif (term, part) == (0, "loglinear"):
            self.constant_gives_way &= not any(name.casefold()[:4] == "%con" for item in items for name in item.factors)
        for item in items:
            new = list(_expanded(term, part, item, data))
            same = [each for each in own if each.variables == new[0].variables]
            if item.sign == "-":
                if not same and new != [INTERCEPT]:
                    raise InputError(
                        f'"{"*".join(item.factors)}" is not in {part} term {term}, so it cannot be removed.'
                    )
                own = [each for each in own if each not in same]
            elif item.setting or not same:
                at = own.index(same[0]) if same else len(own)
                own = [*own[:at], *new, *(each for each in own[at:] if each not in same)]
            check_limit("parameters", len(others) + len(own), "Use fewer.")
        self.parameters = others + own

    @property
    def _has_constant(self) -> bool:
        has_levels = any(each.is_level and (each.term, each.part) == (0, "loglinear") for each in self.parameters)
        return not (self.strata or self.is_cox or (self.constant_gives_way and has_levels))

    def numbered(self) -> dict[int, Parameter]:
        """Strata take the place, and the number, of term 0's constant. A Cox model has neither."""
        shown = [each for each in self.parameters if each != INTERCEPT or self._has_constant]
        shown.sort(key=lambda each: (each.term, PARTS.index(each.part), each.group))
        return dict(enumerate(shown, 2 if self.strata and not self.is_cox else 1))

    def parameter(self, number: float, remarks: Remarks) -> Parameter:
        numbered = self.numbered()
        if number not in numbered:
            known = listing((f"{own} {each.name}" for own, each in numbered.items()), 40) or "none"
            raise InputError(f"there is no parameter {number:g}. The model has {known}.")
        found = numbered[int(number)]
        groups = {each.group for each in numbered.values() if (each.term, each.part) == (found.term, found.part)}
        if found.group in (_SINGLE, 2) and {_SINGLE, 2} <= groups:
            remarks.inferred(
                f"Parameter {number:g} is taken to be {found.name}, with single variables numbered before products "
                "of two categorical ones."
            )
        if self.is_cox:
            remarks.inferred(f"Parameter {number:g} is taken to be {found.name}, with a Cox model's numbered from 1.")
        return found

    def update(self, parameter: Parameter, value: float | None, *, fixed: bool) -> None:
        self.parameters[self.parameters.index(parameter)] = replace(parameter, value=value, fixed=fixed)

    def set_parameters(self, first: int, last: int, value: float | None, remarks: Remarks) -> None:
        """Fix them at the value, or without one free them."""
        if last < first:
            raise InputError(f"{first}-{last} is no range of parameters. Give the lower number first.")
        for number in range(first, last + 1):
            each = self.parameter(number, remarks)
            self.update(each, each.value if value is None else value, fixed=value is not None)
