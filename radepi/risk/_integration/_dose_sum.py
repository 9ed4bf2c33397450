"""This module gives one model's excess at each age, summed over the doses to its site.

The sum has four routes, and `DoseSum._summed` picks one. Where each dose acts on its own,

    excess(t) = sum over the doses i of scale_i onset(t - t0_i) f(d_i, t0_i, t),

which is taken dose by dose or as a matrix product. Where the model acts on the total dose D(t) so far, the excess is
f(D(t), t). That is taken at once, or as the sum of what each dose adds to it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from radepi._core import Array
from radepi.models import ExcessModel, PersonVariables, Window
from radepi.risk._integration._matrix_product import Plan, make_plan, marked_span, product
from radepi.risk._matching._assumptions import CalculationRules
from radepi.risk._matching._sites import Site
from radepi.risk._scenario._doses import Doses
from radepi.risk._scenario._timing import Acting, Timing

_SMALL_FRACTION = 1e-9  # Gy: chronic exposure is the limit of small fractions
_FEW_DOSES = 4  # without draws, so many are quicker to take one by one
_Values = Mapping[str, Array | float]


class Draws(NamedTuple):
    """Draws hold values that replace the point estimates. The last axis of every array runs over the draws.

    Attributes
    ----------
    parameters
        For each model that is drawn, a row for each of its parameters.
    factors
        The other uncertain quantities, such as ``dose`` or ``lung.ddref``, by their keys.
    chosen
        For each member of an average, the draws in which it is the model.
    doses
        A row for each dose, with a factor on it.
    reductions
        A store for the values of 1 / DDREF, which many sites share. None means that nothing is stored.
    """

    parameters: Mapping[ExcessModel, Array]
    factors: Mapping[str, Array]
    chosen: Mapping[ExcessModel, Array] = {}
    doses: Array | None = None
    reductions: dict[object, Array] | None = None

    def part(self, which: slice) -> Draws:
        """Return some of the draws, with an empty store of reductions."""

        def cut(arrays: Mapping[Any, Array]) -> dict[Any, Array]:
            return {name: values[..., which] for name, values in arrays.items()}

        doses = None if self.doses is None else self.doses[:, which]
        return Draws(cut(self.parameters), cut(self.factors), cut(self.chosen), doses, {})

    def of(self, site: Site, quantity: str) -> Array | None:
        """Return the draws of one of a site's quantities, or None if it is not drawn."""
        return self.factors.get(site.drawn.get(quantity, ""))


# With nothing drawn, every quantity has its point estimate.
POINT = Draws({}, {})


class _Inputs(NamedTuple):
    """_Inputs are the numbers of one sum, once the draws have replaced the point estimates.

    `sizes` are the doses, and `scales` multiply their excesses; both have a row for each dose. `latency` is None
    unless it is drawn.
    """

    parameters: _Values
    sizes: Array
    scales: Array
    latency: Array | None


@dataclass(frozen=True, eq=False)
class DoseSum:
    """A DoseSum adds up the excess that one model gives for all the doses to its site.

    `ages` are the attained ages, as (pieces, nodes, people). Where each dose is conditioned on survival to its own
    age, `survivors` gives the factor on a dose at any age. Otherwise it is None.
    """

    site: Site
    model: ExcessModel
    doses: Doses
    ages: Array
    sex: str
    rules: CalculationRules
    survivors: Callable[[Array], Array] | None

    @cached_property
    def timing(self) -> Timing:
        """Return when a dose acts under this model."""
        return self.site.timing_of(self.model)

    @cached_property
    def _acts_on_total(self) -> bool:
        return self.model.dose_form.acts_on_total(self.doses.chronic.any())

    def evaluations(self) -> int:
        """Return about how many values of the excess one draw needs, which is a measure of its work."""
        if self._acts_on_total and not self.timing.sigmoid:
            return int(self.ages.size)
        any_age = np.zeros((1, 1, 1))  # the number of parts does not depend on the attained age
        fixed_parts = sum(part.is_fixed for part in self.timing.acting(self.doses, any_age))
        return int(self.ages.size) * fixed_parts

    def excess(self, draws: Draws, share: Array | float) -> Array:
        """Return the ERR or the EAR after the DDREF, times the model's `share`."""
        inputs = self._inputs(draws, share)
        total = self._summed(inputs, draws)
        cap = self.model.provenance.highest_err
        if cap is None:
            return total
        # The cap is on the ERR of all the doses together, before the DDREF, the survival and the model's share.
        unscaled = inputs._replace(scales=np.ones_like(inputs.scales))
        err = replace(self, survivors=None)._summed(unscaled, draws)  # noqa: SLF001
        return np.asarray(total * (cap / np.maximum(err, cap)))

    def _inputs(self, draws: Draws, share: Array | float) -> _Inputs:
        """Return the parameters, the doses and their scales, where scale = share / DDREF."""
        parameters: _Values = self.model.parameters
        if self.model in draws.parameters:
            parameters = dict(zip(parameters, draws.parameters[self.model], strict=True))
        sizes = self.doses.doses * draws.factors.get("dose", 1.0)
        if draws.doses is not None:
            sizes = sizes * draws.doses[self.doses.rows]
        scales = self._shared_reduction(draws, sizes) * share
        return _Inputs(parameters, sizes, scales, draws.of(self.site, "latency"))

    def _shared_reduction(self, draws: Draws, sizes: Array) -> Array:
        """Return `_reduction`, worked out once for all the models that have the same doses and the same DDREF."""
        if draws.reductions is None:
            return self._reduction(draws, sizes)
        drawn = self.site.drawn
        key = (self.doses.rows.tobytes(), self.site.ddref, drawn.get("ddref"), drawn.get("ddref_limit"))
        if key not in draws.reductions:
            draws.reductions[key] = self._reduction(draws, sizes)
        return draws.reductions[key]

    def _reduction(self, draws: Draws, sizes: Array) -> Array:
        """Return 1 / DDREF for each dose. With a limit, RadRAT's logistic takes that of an acute dose to 1."""
        drawn_ddref = draws.of(self.site, "ddref")
        ddref = self.site.ddref if drawn_ddref is None else drawn_ddref
        full_reduction = np.ones((len(sizes), 1)) / ddref
        if self.rules.ddref_limit is None:
            return full_reduction
        drawn_limit = draws.of(self.site, "ddref_limit")
        limit = self.rules.ddref_limit if drawn_limit is None else drawn_limit
        # Below the limit L, 1/DDREF = 1 - (1 - 1/D) / (1 + exp((d - L/2) / s)), with s = L / (2 ln 500).
        # The exponent is then -ln 500 (1 - 2 d/L).
        over_limit = sizes / limit
        acute = np.where(over_limit < 1, 1 - (1 - full_reduction) * expit(np.log(500) * (1 - 2 * over_limit)), 1)
        return np.where(self.doses.chronic, full_reduction, acute)

    # The choice of a route

    def _summed(self, inputs: _Inputs, draws: Draws) -> Array:
        """Pick the route, and return the sum over the doses."""
        if self._acts_on_total:
            if self._total_dose_is_enough(inputs, draws):
                return self._at_total_dose(inputs, draws)
            return self._by_increments(inputs)

        inputs = self._in_small_fractions(inputs)
        columns = _count_columns(inputs, draws)
        is_worth_a_plan = columns > 1 or len(inputs.sizes) > _FEW_DOSES
        if self.doses.count == 1 and is_worth_a_plan and self._plan:
            return self._as_product(self._plan, inputs, columns)
        return self._dose_by_dose(inputs, columns)

    def _total_dose_is_enough(self, inputs: _Inputs, draws: Draws) -> bool:
        """Return whether the excess follows from the total dose alone, with one scale for all the doses."""
        scales_differ = self.survivors or self.rules.ddref_limit
        course_is_drawn = draws.doses is not None or inputs.latency is not None
        if scales_differ or course_is_drawn:
            return False
        # A gradual onset scales the excess. Only in a linear model is that the same as scaling the dose.
        return not self.timing.sigmoid or self.model.dose_form.linearity == "linear"

    # The two routes for a model that acts on the total dose

    def _at_total_dose(self, inputs: _Inputs, draws: Draws) -> Array:
        """Return scale f(D(t), t), with D(t) the dose so far in each of the model's windows."""
        factor = draws.factors.get("dose", 1.0)
        totals = {window: received * factor for window, received in self._received.items()}
        return _weighted(self._of_total(inputs.parameters, totals), inputs.scales[0])

    def _by_increments(self, inputs: _Inputs) -> Array:
        """Return the sum of weight_i (f(D_i, t) - f(D_i-1, t)), with D_i the total of the first i doses.

        What each dose adds to the excess is delayed or reduced. If the model curves, that is no smaller dose.
        """
        totals = {window: np.zeros(self.ages.shape) for window in self.model.dose_form.windows.values()}
        before = excess = np.zeros(self.ages.shape)
        for parts in self._increments():
            for window, (row, exposure_age, share) in parts.items():
                # The share already allows for the window's times since exposure, which leaves its ages.
                of_ages = window._replace(since=None)
                totals[window] = totals[window] + inputs.sizes[row] * share * of_ages.holds(exposure_age, self.ages)
            row, exposure_age = _row_and_age(list(parts.values()))
            weight = (
                inputs.scales[row]
                * self._alive(exposure_age)
                * self.timing.onset(self.ages - exposure_age, inputs.latency)
            )
            after = self._of_total(inputs.parameters, totals)
            excess = excess + _weighted(after - before, weight)
            before = after
        return excess

    @cached_property
    def _received(self) -> dict[Window, Array]:
        """Return the dose that counts at each age, for each of the model's windows."""
        windows = self.model.dose_form.windows.values()
        return {window: self.timing.received(self.doses, self.ages, window) for window in windows}

    def _of_total(self, parameters: _Values, totals: Mapping[Window, Array]) -> Array:
        """Return f(D, t) for these total doses. The age at exposure is that of the first dose above 0."""
        first_age = np.where(self.doses.doses > 0, self.doses.ages, self.doses.ages.max(axis=0)).min(axis=0)
        return self.model.dose_form.excess(
            parameters, totals.__getitem__, first_age, _from_age_one(self.ages), self.sex, self.rules.covariates
        )

    def _increments(self) -> Iterator[dict[Window, Acting]]:
        """Yield each dose or part of one, in order of age, as it counts in each window."""
        windows = list(self.model.dose_form.windows.values())
        by_window = [self.timing.acting(self.doses, self.ages, window.since) for window in windows]
        for parts in zip(*by_window, strict=True):
            yield dict(zip(windows, parts, strict=True))

    # The two routes for doses that each act on their own

    def _in_small_fractions(self, inputs: _Inputs) -> _Inputs:
        """Return the inputs with a chronic dose d as d/e fractions of a tiny size e, so a quadratic term drops out."""
        chronic = self.doses.chronic
        if not chronic.any():
            return inputs
        scales = inputs.scales * np.where(chronic, inputs.sizes / _SMALL_FRACTION, 1)
        sizes = np.where(chronic, _SMALL_FRACTION, inputs.sizes)
        return inputs._replace(sizes=sizes, scales=scales)

    def _dose_by_dose(self, inputs: _Inputs, columns: int) -> Array:
        """Return the sum with one evaluation of the model for each dose. This serves for any form of model."""
        total = np.zeros((*self.ages.shape[:2], columns))
        self._add_parts(total, self.timing.acting(self.doses, self.ages), inputs)
        return total

    def _as_product(self, plan: Plan, inputs: _Inputs, columns: int) -> Array:
        """Return the sum as a matrix product, which is the quick way for one person with many doses or draws."""
        # With the coefficients of age at 0, the model gives the level of each dose's excess, at whatever age.
        without_age = {**inputs.parameters, **dict.fromkeys([*plan.common_names, *plan.by_dose_names], 0.0)}
        levels = self._evaluate(without_age, inputs.sizes[plan.rows], plan.exposure_ages[:, None], plan.ages[-1:])
        levels = np.broadcast_to(_weighted(levels, inputs.scales[plan.rows]), (len(plan.rows), columns))

        total = product(plan, levels, inputs.parameters, self.timing, inputs.latency)
        total = total.reshape(*self.ages.shape[:2], columns)
        self._add_parts(total, plan.moving, inputs)
        return total

    def _add_parts(self, total: Array, parts: Iterable[Acting], inputs: _Inputs) -> None:
        """Add the excess of each part of a dose to the `total`, in the pieces of age in which it acts."""
        for part in parts:
            pieces = marked_span(np.asarray(part.share.any(axis=(1, 2))))
            ages = self.ages[pieces]
            exposure_age = part.exposure_age if part.is_fixed else part.exposure_age[pieces]
            weight = (
                part.share[pieces] * self._alive(exposure_age) * self.timing.onset(ages - exposure_age, inputs.latency)
            )
            excess = self._evaluate(inputs.parameters, inputs.sizes[part.row], exposure_age, ages)
            total[pieces] += _weighted(excess, weight * inputs.scales[part.row])

    @cached_property
    def _plan(self) -> Plan | None:
        """Return the plan of the matrix product, or None unless age enters the excess by a log-linear part alone."""
        items = self.model.dose_form.age_items()
        if items is None or type(self.model) is not ExcessModel:  # a subclass has an excess of its own
            return None
        parts = list(self.timing.acting(self.doses, self.ages))
        ages = self.ages.reshape(-1, 1)

        def variables(exposure_ages: Array) -> PersonVariables:
            # No item of age holds a dose, so none is given.
            return PersonVariables(
                lambda _: None, exposure_ages, _from_age_one(ages), self.sex, self.rules.covariates, self.model.levels
            )

        return make_plan(items, parts, ages, variables, self._alive)

    def _alive(self, exposure_age: Array) -> Array | float:
        """Return the factor that conditions a dose on survival to its own age, or 1."""
        return self.survivors(exposure_age) if self.survivors else 1.0

    def _evaluate(self, parameters: _Values, dose: Array, exposure_age: Array, age: Array) -> Array:
        """Return f(d, t0, t) for a dose that acts on its own."""
        return self.model.evaluate(parameters, dose, exposure_age, _from_age_one(age), self.sex, self.rules.covariates)


def _from_age_one(ages: Array) -> Array:
    """Return the ages at which a model is evaluated. It is held below age 1, as a power of age may explode at 0."""
    return np.maximum(ages, 1)


def _weighted(excess: Array, weight: Array) -> Array:
    """Return excess times weight, and 0 where the weight is 0. There the excess may be anything, even infinite."""
    term: Array = excess * weight
    if np.isfinite(term.sum()):  # the usual case needs no mask
        return term
    return np.where(weight != 0, term, 0)


def _count_columns(inputs: _Inputs, draws: Draws) -> int:
    """Return the number of people or of draws, which is the width of the widest input."""
    widths = [inputs.sizes.shape[1], inputs.scales.shape[1]]
    widths += [np.size(values) for values in inputs.parameters.values()]
    widths += [np.size(values) for values in draws.factors.values()]
    return int(max(widths))


def _row_and_age(by_window: list[Acting]) -> tuple[int, Array]:
    """Return the row and the age at exposure of one part of a dose, given how it counts in each window."""
    first = by_window[0]
    if first.is_fixed:
        return first.row, first.exposure_age
    # Each window has nodes of its own, so their ages are averaged by their shares.
    shares = sum(part.share for part in by_window)
    weighted_ages = sum(part.share * part.exposure_age for part in by_window)
    return first.row, np.where(shares > 0, weighted_ages / shares, first.exposure_age)
