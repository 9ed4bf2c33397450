"""A script's records: their variables, what makes and changes them, and which are selected."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from radepi._core import Array, Expression, InputError, argument, check_limit, choose, note, warn
from radepi.datasets import Fields
from radepi.workflows._epicure._arguments import Assign, Categories, Choice
from radepi.workflows._epicure._remarks import Remarks

_SINGLE = float(np.finfo(np.float32).eps)
UNTRACED = Expression("untraced")
_MISSING = Expression("number", leaf=0.0) / 0.0


@dataclass(frozen=True, eq=False)
class Recipe:
    """How a variable was made, from the variables as they then were. A field of the file has no `expression`."""

    name: str
    expression: Expression | None = None
    parts: dict[str, Recipe] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Variable:
    """`label` is the spelling that it first had. `levels` are those of a categorical variable."""

    label: str
    values: Array
    recipe: Recipe
    levels: range | None = None


class Workspace:
    def __init__(self, fields: Fields, labels: Iterable[str], remarks: Remarks, drop_missing: bool) -> None:
        self.fields, self.remarks, self.drop_missing = fields, remarks, drop_missing
        self.lines: Array = fields.frame.index.to_numpy()
        spelt = {label.casefold(): label for label in labels}
        self.variables = {
            str(name): Variable(spelt.get(str(name), str(name)), values.to_numpy(), Recipe(str(name)))
            for name, values in fields.frame.items()
        }
        self._selection: tuple[Expression, Array] | None = None

    def __getitem__(self, name: str) -> Variable:
        if (name := name.casefold()) in self.variables:
            return self.variables[name]
        if name in self.fields.problems:
            raise InputError(self.fields.problems[name])
        if name in ("%bk", "%ex"):
            raise InputError(f'there is no "{name}". It comes from "excess @" with a Poisson fit, and from no Cox fit.')
        return self.variables[choose("variable", name, self.variables)]

    def place(self, bad: Array) -> str:
        more = f" and {bad.sum() - 1:,} more" if bad.sum() > 1 else ""
        return f"line {self.lines[bad.argmax()]} of {self.fields.source}{more}"

    def store(self, label: str, values: Array, expression: Expression | None = None) -> None:
        name = label.casefold()
        size = len(self.lines) * (len(self.variables) + 1)
        check_limit("values in a script's variables", size, "Make fewer variables, or use their names again.")
        parts = {each: self[each].recipe for each in expression.names} if expression else {}
        recipe = Recipe(name, expression or UNTRACED, parts)
        known = self.variables.get(name)
        self.variables[name] = (
            replace(known, values=values, recipe=recipe) if known else Variable(label, values, recipe)
        )

    def _evaluate(self, expression: Expression, rows: Array | bool = True) -> Array:
        def value(node: Expression) -> Array:
            return np.broadcast_to(node.evaluate(lambda name: self[name].values), self.lines.shape)

        for first, second in (map(value, node.operands) for node in expression.comparisons()):
            with np.errstate(all="ignore"):
                exact = (first == second) & (first.astype(np.float32) == first)
                if (rows & ~exact & (np.abs(first - second) < _SINGLE * np.abs(second))).any():
                    self.remarks.inferred(
                        "Some values that are compared are equal to seven digits. They are compared in double "
                        "precision here, while Epicure stores single precision."
                    )
        found = value(expression)
        return np.where(np.isfinite(found), found, np.nan)

    def transform(self, statements: Sequence[Assign | Choice]) -> None:
        kept = np.ones(len(self.lines), bool)
        self._run(statements, np.ones(len(kept)), None, kept)
        if kept.all():
            return
        if not kept.any():
            raise InputError("every record is deleted. Check the condition.")
        self.remarks.add(note("left-out", f"{(~kept).sum():,} of {len(kept):,} records are deleted."))
        self.lines = self.lines[kept]
        self.variables = {name: replace(each, values=each.values[kept]) for name, each in self.variables.items()}
        self._selection = self._selection and (self._selection[0], self._selection[1][kept])

    def _run(self, statements: Sequence[Assign | Choice], holds: Array, test: Recipe | None, kept: Array) -> None:
        """`holds` is 1 where the statements apply, and NaN where a blank leaves that open. `test` is its recipe."""
        for each in statements:
            if isinstance(each, Choice):
                self._choose(each, holds, test, kept)
            elif each.name and each.value:
                self._assign(each.name, each.value, holds, test, kept)
            else:
                if (open_ := np.isnan(holds) & kept).any():
                    self.remarks.inferred(f"A blank leaves it open whether to delete {self.place(open_)}; it is kept.")
                kept &= holds != 1

    def _choose(self, choice: Choice, holds: Array, test: Recipe | None, kept: Array) -> None:
        outer, own = Expression.name("outer"), Expression.name("own")
        for condition, statements in choice.branches:
            if condition is None:
                self._run(statements, holds, test, kept)
                continue
            values = {"outer": holds, "own": self._evaluate(condition, kept & (holds == 1))}
            parts = {"own": Recipe("", condition, {name: self[name].recipe for name in condition.names})}
            parts |= {"outer": test} if test else {}
            taken, passed = (
                (
                    outer.apply("and", each).evaluate(values.__getitem__),
                    Recipe("", outer.apply("and", each) if test else each, parts),
                )
                for each in (own, own.apply("not"))
            )
            self._run(statements, *taken, kept)
            holds, test = passed

    def _assign(self, label: str, expression: Expression, holds: Array, test: Recipe | None, kept: Array) -> None:
        if label.startswith("%"):
            raise InputError(f'"{label}" is a name of the system. Choose another.')
        name, values = label.casefold(), self._evaluate(expression, kept & (holds == 1))
        before = self.variables.get(name)
        values = np.where(holds == 1, values, np.where(holds == 0, before.values if before else np.nan, np.nan))
        self.store(label, values, expression)
        if test:
            parts = {"test": test, "new": replace(self[name].recipe, name="")}
            parts["old"] = before.recipe if before else Recipe("", _MISSING)
            choice = Expression("ifelse", tuple(map(Expression.name, parts)))
            self.variables[name] = replace(self[name], recipe=Recipe(name, choice, parts))

    def span(self, name: str) -> range:
        """From the lowest code to the highest, those that no record has included."""
        values = self[name].values
        if (odd := np.abs(values - np.round(values)) > 0).any() or np.isnan(values).all():
            raise InputError(
                f'"{name}" is {values[odd.argmax()]:g} on {self.place(odd)}, where a whole number is needed. Group it '
                'with "categ".'
            )
        return range(int(np.nanmin(values)), int(np.nanmax(values)) + 1)

    def set_levels(self, names: Sequence[str]) -> None:
        for name in names:
            self.variables[name.casefold()] = replace(self[name], levels=self.span(name))

    def categorise(self, given: Categories) -> None:
        source, cuts, label = self[given.variable], np.array(given.cuts), given.name or given.variable
        quantity, first = Expression.name(given.variable.casefold()), float(given.open_below)
        levels = range(1, len(cuts) + given.open_below + given.open_above)
        # A hair is added, as in any comparison, so that 0.1 + 0.2 is on the cut 0.3.
        codes = np.searchsorted(cuts - 1e-13 * np.abs(cuts), source.values, side="right") + first
        outside = (codes < 1) | (codes > levels[-1])
        nearest = cuts[np.abs(np.searchsorted((cuts[1:] + cuts[:-1]) / 2, source.values))]
        if (on_cut := np.abs(source.values - nearest) <= _SINGLE * np.abs(nearest)).any():
            self.remarks.inferred(f'{on_cut.sum():,} values of "{source.label}" lie on a cut, and go above it.')
        if (lost := outside & ~np.isnan(source.values)).any():
            self.remarks.inferred(f'{lost.sum():,} values of "{source.label}" lie outside the cuts, and get no level.')
        if not given.name:
            self.remarks.inferred(f'Without "as", "{source.label}" is replaced by its categories.')
        steps = reduce(Expression.__add__, (quantity.apply(">=", cut) for cut in given.cuts)) + first
        closed = given.open_below and given.open_above and len(cuts) < 30
        self.store(label, np.where(outside | np.isnan(source.values), np.nan, codes), steps if closed else None)
        self.variables[label.casefold()] = replace(self[label], levels=levels)

    def select(self, condition: Expression | None) -> None:
        self._selection = (condition, self._evaluate(condition)) if condition else None

    def selected(self, needed: Iterable[str] = ()) -> Array:
        """Those of the selected records that have each of the `needed` variables."""
        holds = np.ones(len(self.lines))
        if self._selection:
            condition, then = self._selection
            holds = condition.evaluate(lambda name: self[name].values)
            if not np.array_equal(holds, then, equal_nan=True):
                self.remarks.inferred('A variable has changed since "select", which goes by its new values.')
        rows = np.asarray(holds != 0)
        for label, values in (
            ("the selection", holds),
            *((f'"{self[name].label}"', self[name].values) for name in needed),
        ):
            if not (blank := rows & np.isnan(values)).any():
                continue
            if not self.drop_missing:
                raise InputError(
                    f"{label} is missing or has no finite value on {self.place(blank)}. Correct that, or leave such "
                    f"records out, as Epicure does, with {argument('drop_missing', True)}."
                )
            self.remarks.add(warn("rows-differ", f"{blank.sum():,} records are left out, as {label} is missing."))
            rows = rows & ~blank
        if not rows.any():
            raise InputError('no record is selected. Check "select".')
        return rows

    @property
    def selection(self) -> str | None:
        return self._selection and str(self._selection[0])
