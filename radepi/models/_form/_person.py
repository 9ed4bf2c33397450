"""One person's doses, ages and covariates, as the variables of a form."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    Expression,
    InputError,
    Value,
    choose,
    crossings,
    either,
    is_finite_text,
    level_text,
    offered,
    within,
)
from radepi.models._form._expand import Levels, column_key
from radepi.models._form._form import Form
from radepi.models._power_law import REFERENCE_EXPOSURE_AGE
from radepi.models._vocabulary import OLDEST_AGE, SEXES

Covariates = Mapping[str, float | str]
AGES = ("age", "exposure_age", "time_since_exposure")
_SEXES = {sex: pd.Categorical([sex], SEXES) for sex in SEXES}


def follows_age(column: str, levels: Levels) -> bool:
    """Whether the ages settle this column, or which of its categories a person is in."""
    return column in AGES or (column in levels and column.removesuffix("_from") in AGES)


def level_edges(column: str, levels: Sequence[str]) -> Array:
    """Where each level after the first starts: at itself if it starts a band, or else midway from the one before."""
    values = np.array(levels, float)
    edges: Array = values[1:] if column.endswith("_from") else (values[1:] + values[:-1]) / 2
    return edges


def given_as(column: str, covariates: Covariates) -> str | None:
    return column if column in covariates else next((name for name in covariates if column_key(name) == column), None)


@dataclass(frozen=True)
class PersonVariables:
    """`dose` gives the value of a column that is the dose or a window of it, and None for any other."""

    dose: Callable[[str], Array | None]
    exposure_age: Array
    age: Array
    sex: str
    covariates: Covariates
    levels: Levels

    def value(self, column: str) -> Value:
        if (dose := self.dose(column)) is not None:
            return dose
        if column == "time_since_exposure":  # before the exposure there is no excess, and its log must stay finite
            return np.maximum(self.age - self.exposure_age, 1e-6)
        if column in AGES:
            return self.age if column == "age" else self.exposure_age
        if column == "sex":
            return _SEXES[self.sex]
        if not all(map(is_finite_text, self.levels.get(column, ()))):
            return pd.Categorical([self._level(column)], self.levels[column])
        return within(f'covariate "{column}"', self._held(column))

    def is_level(self, column: str, level: str) -> Array | float:
        if column in self.levels and follows_age(column, self.levels):
            # The first and the last level run on without end.
            ages = np.asarray(self.value(column.removesuffix("_from")))
            found = np.searchsorted(level_edges(column, self.levels[column]), ages, side="right")
            return np.asarray(found == self.levels[column].index(level))
        return self._level(column) == level

    def _level(self, column: str) -> str:
        value = self.sex if column == "sex" else level_text(self._held(column))
        return choose(f"level of {column}", value, self.levels.get(column, [value]))

    def _held(self, column: str) -> float | str:
        if name := given_as(column, self.covariates):
            return self.covariates[name]
        given = either(f'covariates={{"{column}": VALUE}}', f"--covariate {column}=VALUE")
        remedy = f"Give its value with {given}" if offered("covariate") else "Use a model without that modifier"
        raise InputError(f'the model depends on "{column}". {remedy}.')


def _roots(switch: Expression, quantity: str) -> list[float]:
    start = REFERENCE_EXPOSURE_AGE if quantity == "time_since_exposure" else 0.0

    def positive(_: Array, years: Array) -> Array:
        ages = {"age": start + years, "exposure_age": np.array(start), quantity: years}
        return switch.evaluate(ages.__getitem__) > 0

    edges = np.arange(1e-3, OLDEST_AGE, 0.125)
    return list(crossings(positive, edges[:-1], edges[1:], 1)[1].round(9).tolist())


def switches_of(form: Form) -> set[Expression]:
    return {switch for item in form.items.values() if item.expression for switch in item.expression.switches()}


def jumps(form: Form, quantity: str) -> Iterator[float]:
    """The values of one of the `AGES` at which an item jumps or bends."""
    made_of = [{quantity}, {"age", "exposure_age"}] if quantity == "time_since_exposure" else [{quantity}]
    for switch in switches_of(form):
        if set(switch.names) in made_of and not any(node.kind == "label" for node in switch.nodes()):
            yield from _roots(switch, quantity)
