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
    level_text,
    offered,
    within,
)
from radepi.models._form._expand import Levels, column_key, is_numeric
from radepi.models._form._form import Form
from radepi.models._power_law import REFERENCE_EXPOSURE_AGE
from radepi.models._vocabulary import OLDEST_AGE, SEXES

Covariates = Mapping[str, float | str]
AGES = ("age", "exposure_age", "time_since_exposure")
_SEXES = {sex: pd.Categorical([sex], SEXES) for sex in SEXES}


# Jumps are looked for on a grid of so many years, and then located exactly. Two that lie within one step can be missed.
SEARCH_STEP = 0.125
# Before the exposure there is no excess, but the log of the time since exposure must stay finite.
_LEAST_TIME_SINCE = 1e-6


def follows_age(column: str, levels: Levels) -> bool:
    """Return whether the ages decide this column, or which of its categories a person is in."""
    return column in AGES or (column in levels and column.removesuffix("_from") in AGES)


def level_edges(column: str, levels: Sequence[str]) -> Array:
    """Return where each level after the first starts: at itself if it starts a band, or else midway from the last."""
    values = np.array(levels, float)
    if column.endswith("_from"):
        return values[1:]
    return np.asarray((values[1:] + values[:-1]) / 2)


def given_as(column: str, covariates: Covariates) -> str | None:
    """Return the name under which the covariates give a column, however it is spelled. None if they lack it."""
    if column in covariates:
        return column
    return next((name for name in covariates if column_key(name) == column), None)


@dataclass(frozen=True)
class PersonVariables:
    """PersonVariables give the columns of a form for one person, at any number of ages.

    `dose` gives the value of a column that is the dose or a window of it, and None for any other. `covariates` hold
    the columns that are neither a dose, an age nor the sex. `levels` are the model's.
    """

    dose: Callable[[str], Array | None]
    exposure_age: Array
    age: Array
    sex: str
    covariates: Covariates
    levels: Levels

    def value(self, column: str) -> Value:
        """Return the numbers or the label that the person has in a column."""
        dose = self.dose(column)
        if dose is not None:
            return dose
        if column == "time_since_exposure":
            return np.maximum(self.age - self.exposure_age, _LEAST_TIME_SINCE)
        if column == "age":
            return self.age
        if column == "exposure_age":
            return self.exposure_age
        if column == "sex":
            return _SEXES[self.sex]
        if not is_numeric(column, self.levels):
            return pd.Categorical([self._level(column)], self.levels[column])
        return within(f'covariate "{column}"', self._held(column))

    def is_level(self, column: str, level: str) -> Array | float:
        """Return whether the person is in this category. For categories of an age, there is an answer for each age."""
        if column in self.levels and follows_age(column, self.levels):
            # The first and the last level run on without end.
            ages = np.asarray(self.value(column.removesuffix("_from")))
            band = np.searchsorted(level_edges(column, self.levels[column]), ages, side="right")
            return np.asarray(band == self.levels[column].index(level))
        return self._level(column) == level

    def _level(self, column: str) -> str:
        """Return the person's category, which must be one that the model knows."""
        value = self.sex if column == "sex" else level_text(self._held(column))
        return choose(f"level of {column}", value, self.levels.get(column, [value]))

    def _held(self, column: str) -> float | str:
        """Return the value that was given for a covariate."""
        name = given_as(column, self.covariates)
        if name:
            return self.covariates[name]
        remedy = "Use a model without that modifier"
        if offered("covariate"):
            how = either(f'covariates={{"{column}": VALUE}}', f"--covariate {column}=VALUE")
            remedy = f"Give its value with {how}"
        raise InputError(f'the model depends on "{column}". {remedy}.')


def _roots(switch: Expression, quantity: str) -> list[float]:
    """Return the values of one of the `AGES` at which a switch changes its sign."""
    # A switch may spell the time since exposure as age - exposure_age, which needs some age at exposure.
    start = REFERENCE_EXPOSURE_AGE if quantity == "time_since_exposure" else 0.0

    def positive(_: Array, years: Array) -> Array:
        ages = {"age": start + years, "exposure_age": np.array(start), quantity: years}
        return switch.evaluate(ages.__getitem__) > 0

    edges = np.arange(1e-3, OLDEST_AGE, SEARCH_STEP)  # from just above 0, where the log of an age is finite
    _, roots = crossings(positive, edges[:-1], edges[1:], 1)
    # Rounding makes a root at a round age equal to that age.
    return list(roots.round(9).tolist())


def switches_of(form: Form) -> set[Expression]:
    """Return the expressions at whose changes of sign some item jumps or bends."""
    switches: set[Expression] = set()
    for item in form.items.values():
        if item.expression:
            switches.update(item.expression.switches())
    return switches


def jumps(form: Form, quantity: str) -> Iterator[float]:
    """Yield the values of one of the `AGES` at which an item jumps or bends."""
    spellings = [{quantity}]
    if quantity == "time_since_exposure":
        spellings.append({"age", "exposure_age"})
    for switch in switches_of(form):
        is_of_quantity_alone = set(switch.names) in spellings
        if is_of_quantity_alone and not any(node.kind == "label" for node in switch.nodes()):
            yield from _roots(switch, quantity)
