"""A form as a function of one dose, with everything else that of one person."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from radepi._core import Array, Expression, InputError, crossings
from radepi.models._form._dose_column import exposures_of, gray_in, is_proportional, uses, vanishes_without
from radepi.models._form._expand import Levels
from radepi.models._form._form import EAR_UNIT, Form, Item, Parts, Values, columns_of
from radepi.models._form._person import AGES, Covariates, PersonVariables, follows_age, jumps, level_edges, switches_of
from radepi.models._form._shorthand import short_names
from radepi.models._form._windows import Window
from radepi.models._vocabulary import OLDEST_AGE


def _changes_with_age(item: Item) -> bool:
    return any(name.removesuffix("_from") in ("age", "time_since_exposure") for name in item.columns)


@dataclass(frozen=True, eq=False)
class DoseForm:
    """The dose stands for `column`, whose unit is `stated_unit`. The last two are the model's `Provenance`'s."""

    form: Form
    scale: str
    levels: Levels
    column: str
    stated_unit: str | None
    cumulative: bool
    acute: bool

    @cached_property
    def short_names(self) -> dict[str, str]:
        """For each parameter that is one of the usual ones, such as the slope on log(age/70), its short name."""
        return short_names(self.form)

    @cached_property
    def _needs_dose(self) -> bool:
        """Whether the acting terms are 0 without a dose."""
        items = (item for term in self._acting.terms for item in term.linear)
        return all(item.expression and vanishes_without(item.expression, self.windows) for item in items)

    @cached_property
    def _acting(self) -> Form:
        """Without the terms that cancel from the excess of the dose."""
        if self.scale == "err" and self.form.combine != "multiplicative":
            return self.form
        return replace(self.form, terms=tuple(term for term in self.form.terms if uses(term, self.column)))

    @property
    def exposures(self) -> list[str]:
        """The columns that the dose could stand for."""
        names = (name for term in self.form.terms for name in exposures_of(term, self.levels))
        return list(dict.fromkeys([self.column, *names]))

    @property
    def unit(self) -> str:
        """That of the doses that it is given."""
        return "Gy" if gray_in(self.stated_unit) else self.stated_unit or f"units of {self.column}"

    @property
    def factor(self) -> float:
        """From that unit to the column's own."""
        return 1 / (gray_in(self.stated_unit) or 1)

    @cached_property
    def windows(self) -> dict[str, Window]:
        """The whole dose, or the windows of it, by their columns."""
        windows = {name: Window.named(name) for name in self.form.columns}
        return {name: window for name, window in windows.items() if window.column == self.column}

    @property
    def covariates(self) -> list[str]:
        settled = ("sex", *self.windows)
        return [name for name in self._acting.columns if name not in settled and not follows_age(name, self.levels)]

    @cached_property
    def _has_exposure_age(self) -> bool:
        ages = {name.removesuffix("_from") for name in self._acting.columns}
        return not ages.isdisjoint({"exposure_age", "time_since_exposure"})

    def acts_on_total(self, has_chronic_dose: bool | np.bool_) -> bool:
        """Whether several doses act as their sum. Otherwise each acts on its own, with its own age at exposure.

        They do in a model that was fitted to summed histories. Windows imply such histories, and so does an exposure
        that is no dose in Gy, such as WLM. A model without a linear term can take a chronic dose only as a sum.
        """
        if self.acute or self.cumulative:
            return not self.acute
        is_summed = not gray_in(self.stated_unit) or not all(window.is_whole for window in self.windows.values())
        return not self._has_exposure_age and (is_summed or (bool(has_chronic_dose) and self.linearity == "flat"))

    def age_items(self) -> tuple[Item, ...] | None:
        """Where the excess of a dose is a number times exp(sum of g z), with attained age in the z alone: those z.

        None for any other form.
        """
        if len(self._acting.terms) > 1 or any(window.since for window in self.windows.values()):
            return None
        (term,) = self._acting.terms
        of_age = tuple(item for item in term.items if _changes_with_age(item))
        if any(item not in term.exp or self.windows.keys() & item.columns for item in of_age):
            return None
        by_exposure_age = any({"exposure_age", "exposure_age_from"} & set(item.columns) for item in term.linear)
        return of_age if self._needs_dose and not by_exposure_age else None

    @cached_property
    def linearity(self) -> str:
        """In the dose: ``linear``; ``curved``, with a linear part; or ``flat`` at the lowest doses."""
        dosed = [item for item in self.form.items.values() if item.expression and self.windows.keys() & item.columns]
        straight = [
            self.form.roles[item.name] == "linear"
            and item.expression
            and is_proportional(item.expression, self.windows)
            for item in dosed
        ]
        if self.form.threshold or not any(straight):
            return "flat"
        apart = self.form.combine == "additive" or (
            self.form.combine == "multiplicative" and len(self._acting.terms) == 1
        )
        return "linear" if all(straight) and apart else "curved"

    @property
    def products(self) -> list[tuple[str, str]]:
        """Each coefficient of a product-linear part that scales a single dose coefficient, with that coefficient."""
        single = (term for term in self.form.terms if len(term.linear) == 1 and not self.form.threshold)
        return [(item.name, term.linear[0].name) for term in single for item in term.times]

    @cached_property
    def steps(self) -> dict[str, list[float]]:
        """For each of the ages, the values at which the excess jumps."""
        spans = {"exposure_age": [each.ages for each in self.windows.values()]}
        spans["time_since_exposure"] = [each.since for each in self.windows.values() if each.since]
        found = {}
        for age in AGES:
            columns = (name for name in (age, f"{age}_from") if name in self.levels)
            edges = {edge for name in columns for edge in level_edges(name, self.levels[name]).tolist()}
            edges |= {end for span in spans.get(age, ()) for end in span if 0 < end < np.inf}
            found[age] = sorted({*edges, *jumps(self.form, age)})
        return found

    def _doses(self, received: Callable[[Window], Array]) -> dict[str, Array]:
        return {name: received(window) * self.factor for name, window in self.windows.items()}

    def dose_steps(
        self, received: Callable[[Array, Window], Array], first: float, sex: str, covariates: Covariates
    ) -> list[float]:
        """The attained ages at which a dose that accrues from the age `first` makes the excess jump or bend."""

        def positive(switch: Expression, _: Array, ages: Array) -> Array:
            scenario = PersonVariables(
                self._doses(partial(received, ages)).get, np.array(first), ages, sex, covariates, self.levels
            )
            return switch.evaluate(scenario.value) > 0

        edges = np.arange(first, OLDEST_AGE, 0.125)
        of_dose = (switch for switch in switches_of(self._acting) if self.windows.keys() & switch.names)
        return [
            age for each in of_dose for age in crossings(partial(positive, each), edges[:-1], edges[1:], 1)[1].tolist()
        ]

    def response(self, values: Values, dose: Array) -> Array:
        """With every modifier at its centre, unless it is of the dose alone."""
        terms = [term for term in self.form.terms if uses(term, self.column)]
        if others := [name for term in terms for name in columns_of(term.linear) if name != self.column]:
            raise InputError(f'the dose response depends on "{others[0]}" too. Use excess(), which takes its value.')
        alone = (
            Parts(name, *(tuple(item for item in part if item.columns in ((), (self.column,))) for part in parts))
            for name, *parts in terms
        )
        doses = dose * self.factor
        return replace(self.form, terms=tuple(alone)).excess(
            values, PersonVariables(lambda _: doses, doses, doses, "", {}, {})
        )

    def excess(
        self,
        values: Values,
        received: Callable[[Window], Array],
        exposure_age: Array,
        age: Array,
        sex: str,
        covariates: Covariates,
    ) -> Array:
        """Against someone who differs only in having no dose. `received` gives what counts in a window at each age."""
        doses = self._doses(received)
        scenario = PersonVariables(doses.get, exposure_age, age, sex, covariates, self.levels)
        if self.scale == "ear":  # in the coefficients, which are far fewer than the ages
            values = {
                name: value * EAR_UNIT if self.form.roles[name] == "linear" else value for name, value in values.items()
            }
        excess = self._acting.excess(values, scenario)
        if self._needs_dose:
            return np.asarray(excess)
        without = self._acting.excess(values, replace(scenario, dose=dict.fromkeys(doses, np.zeros(())).get))
        with np.errstate(all="ignore"):
            gained = excess - without
            return np.asarray(gained if self.scale == "ear" else gained / np.where(without > -1, 1 + without, np.nan))
