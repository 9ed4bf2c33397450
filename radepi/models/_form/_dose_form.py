"""A form as a function of one dose, with everything else that of one person."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from radepi._core import Array, Expression, InputError, crossings
from radepi.models._form._dose_column import exposures_in, gray_in, is_proportional, uses, vanishes_without
from radepi.models._form._expand import Levels
from radepi.models._form._form import EAR_UNIT, Form, Item, TermItems, Values, columns_of
from radepi.models._form._person import (
    AGES,
    SEARCH_STEP,
    Covariates,
    PersonVariables,
    follows_age,
    jumps,
    level_edges,
    switches_of,
)
from radepi.models._form._shorthand import short_names
from radepi.models._form._windows import Window
from radepi.models._vocabulary import OLDEST_AGE


def _changes_with_age(item: Item) -> bool:
    """Return whether an item changes as a person grows older."""
    return any(name.removesuffix("_from") in ("age", "time_since_exposure") for name in item.columns)


@dataclass(frozen=True, eq=False)
class DoseForm:
    """A DoseForm is a model's `form` as a function of one dose.

    `scale` is ``err`` or ``ear``, and `levels` are the model's categories. The dose stands for `column`, whose unit is
    `stated_unit`. `cumulative` and `acute` are those of the model's `Provenance`.
    """

    form: Form
    scale: str
    levels: Levels
    column: str
    stated_unit: str | None
    cumulative: bool
    acute: bool

    @cached_property
    def short_names(self) -> dict[str, str]:
        """Return the short name of each parameter that is one of the usual ones, such as the slope on log(age/70)."""
        return short_names(self.form)

    @cached_property
    def _needs_dose(self) -> bool:
        """Return whether the acting terms are 0 without a dose."""
        items = (item for term in self._acting.terms for item in term.linear)
        return all(item.expression and vanishes_without(item.expression, self.windows) for item in items)

    @cached_property
    def _acting(self) -> Form:
        """Return the form without the terms that cancel from the excess of the dose."""
        # The other terms cancel from a difference of EARs, and from a ratio of relative risks that multiply.
        if self.scale == "err" and self.form.combine != "multiplicative":
            return self.form
        return replace(self.form, terms=tuple(term for term in self.form.terms if uses(term, self.column)))

    @property
    def exposures(self) -> list[str]:
        """Return the columns that the dose could stand for."""
        return list(dict.fromkeys([self.column, *exposures_in(self.form, self.levels)]))

    @property
    def unit(self) -> str:
        """Return the unit of the doses that the form is given."""
        if gray_in(self.stated_unit):
            return "Gy"
        return self.stated_unit or f"units of {self.column}"

    @property
    def factor(self) -> float:
        """Return the factor that turns a dose in that unit into one in the column's unit."""
        return 1 / (gray_in(self.stated_unit) or 1)

    @cached_property
    def windows(self) -> dict[str, Window]:
        """Return the whole dose, or the windows of it, by their columns."""
        windows = {name: Window.named(name) for name in self.form.columns}
        return {name: window for name, window in windows.items() if window.column == self.column}

    @property
    def covariates(self) -> list[str]:
        """Return the columns that the excess depends on, besides the dose, the sex and the ages."""
        known = ("sex", *self.windows)
        return [name for name in self._acting.columns if name not in known and not follows_age(name, self.levels)]

    @cached_property
    def _has_exposure_age(self) -> bool:
        """Return whether the excess depends on when the dose was received."""
        ages = {name.removesuffix("_from") for name in self._acting.columns}
        return not ages.isdisjoint({"exposure_age", "time_since_exposure"})

    def acts_on_total(self, has_chronic_dose: bool | np.bool_) -> bool:
        """Return whether several doses act as their sum. Otherwise each acts alone, with its own age at exposure.

        They do in a model that was fitted to summed histories. Windows imply such histories, and so does an exposure
        that is no dose in Gy, such as WLM. A model without a linear term can take a chronic dose only as a sum.
        """
        if self.acute:
            return False
        if self.cumulative:
            return True
        if self._has_exposure_age:  # a sum of doses has no one age at exposure
            return False
        has_windows = not all(window.is_whole for window in self.windows.values())
        if has_windows or not gray_in(self.stated_unit):
            return True
        return bool(has_chronic_dose) and self.linearity == "flat"

    def age_items(self) -> tuple[Item, ...] | None:
        """Return the items z that change with age, if the excess of a dose is a number times exp(sum of g z).

        Attained age must be in those z alone. The result is None for any other form.
        """
        # A dose enters and leaves a window of time since exposure as the person ages.
        if len(self._acting.terms) > 1 or any(window.since for window in self.windows.values()):
            return None
        (term,) = self._acting.terms
        of_age = tuple(item for item in term.items if _changes_with_age(item))
        for item in of_age:
            if item not in term.exp or self._is_dosed(item):
                return None
        linear_in_exposure_age = not {"exposure_age", "exposure_age_from"}.isdisjoint(columns_of(term.linear))
        if linear_in_exposure_age or not self._needs_dose:
            return None
        return of_age

    def _is_dosed(self, item: Item) -> bool:
        """Return whether an item depends on the dose."""
        return not self.windows.keys().isdisjoint(item.columns)

    @cached_property
    def _terms_stay_apart(self) -> bool:
        """Return whether the excess of the dose is in proportion to a sum of terms, with no product of two."""
        if self.form.combine == "multiplicative":
            return len(self._acting.terms) == 1
        return self.form.combine == "additive"

    @cached_property
    def linearity(self) -> str:
        """Return the shape in the dose: ``linear``; ``curved``, with a linear part; or ``flat`` at the lowest doses."""
        straight = []  # for each item of the dose, whether it adds in proportion to the dose
        for item in self.form.items.values():
            if item.expression and self._is_dosed(item):
                in_linear_part = self.form.roles[item.name] == "linear"
                straight.append(in_linear_part and is_proportional(item.expression, self.windows))
        if self.form.threshold or not any(straight):
            return "flat"
        if all(straight) and self._terms_stay_apart:
            return "linear"
        return "curved"

    @property
    def products(self) -> list[tuple[str, str]]:
        """Return each coefficient of a product-linear part that scales a single dose coefficient, with that one."""
        if self.form.threshold:
            return []
        pairs = []
        for term in self.form.terms:
            if len(term.linear) == 1:
                pairs += [(item.name, term.linear[0].name) for item in term.times]
        return pairs

    @cached_property
    def steps(self) -> dict[str, list[float]]:
        """Return, for each of the ages, the values at which the excess jumps."""
        steps = {}
        for quantity in AGES:
            edges = self._category_edges(quantity) | self._window_edges(quantity)
            edges.update(jumps(self.form, quantity))
            steps[quantity] = sorted(edges)
        return steps

    def _category_edges(self, quantity: str) -> set[float]:
        """Return the values of one of the ages at which its categories meet."""
        edges: set[float] = set()
        for column in (quantity, f"{quantity}_from"):
            if column in self.levels:
                edges.update(level_edges(column, self.levels[column]).tolist())
        return edges

    def _window_edges(self, quantity: str) -> set[float]:
        """Return the values of one of the ages at which a window of the dose opens or closes."""
        ends: list[float] = []
        for window in self.windows.values():
            if quantity == "exposure_age":
                ends += window.ages
            elif quantity == "time_since_exposure" and window.since:
                ends += window.since
        return {end for end in ends if 0 < end < np.inf}

    def _doses(self, received: Callable[[Window], Array]) -> dict[str, Array]:
        """Return the value of each of the dose's columns, in the column's unit."""
        return {name: received(window) * self.factor for name, window in self.windows.items()}

    def dose_steps(
        self, received: Callable[[Array, Window], Array], first: float, sex: str, covariates: Covariates
    ) -> list[float]:
        """Return the attained ages at which a dose that accrues from the age `first` makes the excess jump or bend."""

        def positive(switch: Expression, _: Array, ages: Array) -> Array:
            doses = self._doses(partial(received, ages))
            person = PersonVariables(doses.get, np.array(first), ages, sex, covariates, self.levels)
            return switch.evaluate(person.value) > 0

        edges = np.arange(first, OLDEST_AGE, SEARCH_STEP)
        steps = []
        for switch in switches_of(self._acting):
            if self.windows.keys() & switch.names:
                _, roots = crossings(partial(positive, switch), edges[:-1], edges[1:], 1)
                steps += roots.tolist()
        return steps

    def _of_dose_alone(self, items: tuple[Item, ...]) -> tuple[Item, ...]:
        """Return the items that depend on nothing but the dose."""
        return tuple(item for item in items if item.columns in ((), (self.column,)))

    def response(self, values: Values, dose: Array) -> Array:
        """Return the excess with every modifier at its centre, unless the modifier is of the dose alone."""
        terms = []
        for term in self.form.terms:
            if not uses(term, self.column):
                continue
            others = [name for name in columns_of(term.linear) if name != self.column]
            if others:
                raise InputError(
                    f'the dose response depends on "{others[0]}" too. Use excess(), which takes its value.'
                )
            # A modifier at its centre is 0, which is the same as leaving it out.
            parts = [self._of_dose_alone(items) for items in (term.linear, term.exp, term.times)]
            terms.append(TermItems(term.name, *parts))
        doses = dose * self.factor
        only_dose = PersonVariables(lambda _: doses, doses, doses, "", {}, {})  # no item is left to read the ages
        return replace(self.form, terms=tuple(terms)).excess(values, only_dose)

    def _per_person_year(self, values: Values) -> Values:
        """Return an EAR's parameters with the linear ones per person-year. They are far fewer to scale than ages."""
        scaled = dict(values)
        for name, value in values.items():
            if self.form.roles[name] == "linear":
                scaled[name] = value * EAR_UNIT
        return scaled

    def excess(
        self,
        values: Values,
        received: Callable[[Window], Array],
        exposure_age: Array,
        age: Array,
        sex: str,
        covariates: Covariates,
    ) -> Array:
        """Return the excess over someone who differs only in having no dose.

        `received` gives the dose that counts in a window at each age. An EAR is per person-year.
        """
        doses = self._doses(received)
        exposed = PersonVariables(doses.get, exposure_age, age, sex, covariates, self.levels)
        if self.scale == "ear":
            values = self._per_person_year(values)
        with_dose = self._acting.excess(values, exposed)
        if self._needs_dose:
            return np.asarray(with_dose)

        no_doses = dict.fromkeys(doses, np.zeros(()))
        without_dose = self._acting.excess(values, replace(exposed, dose=no_doses.get))
        with np.errstate(all="ignore"):
            gained = with_dose - without_dose
            if self.scale == "ear":
                return np.asarray(gained)
            # (1 + with) / (1 + without) - 1, which is undefined unless the unexposed person's rate is positive
            return np.asarray(gained / np.where(without_dose > -1, 1 + without_dose, np.nan))
