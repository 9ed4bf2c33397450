"""One model's excess at each age, summed over the doses to its site."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from radepi._core import Array
from radepi.models import ExcessModel, PersonVariables, Window
from radepi.risk._matching._assumptions import CalculationRules
from radepi.risk._matching._sites import Site
from radepi.risk._scenario._doses import Doses
from radepi.risk._scenario._timing import Acting, Timing

_SMALL_FRACTION = 1e-9  # Gy: chronic exposure is the limit of small fractions
_FEW_DOSES = 4  # without draws, so many are quicker to take one by one
_SETTLED = 16  # widths past its midpoint, where a sigmoid is within 1e-7 of 1
_Values = Mapping[str, Array | float]


class Draws(NamedTuple):
    """Values that replace the point estimates: a row for each parameter or factor and a column for each draw.

    `chosen` marks the draws in which each member of an average is the model. `doses` has a factor on each dose.
    """

    parameters: Mapping[ExcessModel, Array]
    factors: Mapping[str, Array]
    chosen: Mapping[ExcessModel, Array] = {}
    doses: Array | None = None
    reductions: dict[object, Array] | None = None  # by the DDREF, which many sites share

    def part(self, which: slice) -> Draws:
        def cut(arrays: Mapping[Any, Array]) -> dict[Any, Array]:
            return {name: values[..., which] for name, values in arrays.items()}

        doses = None if self.doses is None else self.doses[:, which]
        return Draws(cut(self.parameters), cut(self.factors), cut(self.chosen), doses, {})

    def of(self, site: Site, quantity: str) -> Array | None:
        return self.factors.get(site.drawn.get(quantity, ""))


POINT = Draws({}, {})


class _Plan(NamedTuple):
    """What no draw changes, with the ages in one row. `weights` has a column for each dose that is fixed.

    The z of the log-linear part are in `common` if they are the same for all doses, and otherwise in `own`.
    """

    rows: Array
    exposure_ages: Array
    weights: Array
    names: tuple[list[str], list[str]]
    common: Array
    own: Array
    moving: list[Acting]


def _span(marks: Array) -> slice:
    found = np.flatnonzero(marks)
    return slice(found[0], found[-1] + 1) if found.size else slice(0)


@dataclass(frozen=True, eq=False)
class DoseSum:
    """`survivors` is what a dose at each age is multiplied by, where each is conditioned on survival to its own."""

    site: Site
    model: ExcessModel
    doses: Doses
    ages: Array
    sex: str
    rules: CalculationRules
    survivors: Callable[[Array], Array] | None

    @cached_property
    def timing(self) -> Timing:
        return self.site.timing_of(self.model)

    @cached_property
    def _acts_on_total(self) -> bool:
        return self.model.dose_form.acts_on_total(self.doses.chronic.any())

    def evaluations(self) -> int:
        if self._acts_on_total and not self.timing.sigmoid:
            return int(self.ages.size)
        return int(self.ages.size) * sum(each.is_fixed for each in self.timing.acting(self.doses, np.zeros((1, 1, 1))))

    def excess(self, draws: Draws, share: Array | float) -> Array:
        """The ERR or the EAR after the DDREF, times the model's `share`."""
        values: _Values = self.model.parameters
        if self.model in draws.parameters:
            values = dict(zip(values, draws.parameters[self.model], strict=True))
        sizes = self.doses.doses * draws.factors.get("dose", 1.0)
        sizes = sizes if draws.doses is None else sizes * draws.doses[self.doses.rows]
        scales = self._shared_reduction(draws, sizes) * share
        total = self._summed(values, sizes, scales, draws)
        if (cap := self.model.provenance.highest_err) is None:
            return total
        # The cap is on the ERR of all the doses together, before the DDREF, the survival and the model's share.
        err = replace(self, survivors=None)._summed(values, sizes, np.ones_like(scales), draws)  # noqa: SLF001
        return np.asarray(total * (cap / np.maximum(err, cap)))

    def _summed(self, values: _Values, sizes: Array, scales: Array, draws: Draws) -> Array:
        """Return the sum over the doses, whose excesses are multiplied by their `scales`."""
        latency = draws.of(self.site, "latency")
        if self._acts_on_total:
            is_plain = not (self.survivors or self.rules.ddref_limit) and draws.doses is None and latency is None
            if is_plain and (not self.timing.sigmoid or self.model.dose_form.linearity == "linear"):
                factor = draws.factors.get("dose", 1.0)
                received = {window: each * factor for window, each in self._received.items()}
                return self._weighted(self._of_total(values, received), scales[0])
            return self._by_increments(values, sizes, scales, latency)
        if self.doses.chronic.any():
            scales = scales * np.where(self.doses.chronic, sizes / _SMALL_FRACTION, 1)
            sizes = np.where(self.doses.chronic, _SMALL_FRACTION, sizes)
        columns = max(sizes.shape[1], scales.shape[1], *map(np.size, (*values.values(), *draws.factors.values())))
        is_worth_a_plan = columns > 1 or len(sizes) > _FEW_DOSES
        if self.doses.count == 1 and is_worth_a_plan and self._plan:
            total, rest = self._as_product(self._plan, values, sizes, scales, latency, columns), iter(self._plan.moving)
        else:
            total, rest = np.zeros((*self.ages.shape[:2], columns)), self.timing.acting(self.doses, self.ages)
        for each in rest:
            pieces = _span(np.asarray(each.share.any(axis=(1, 2))))
            ages, exposure_age = self.ages[pieces], each.exposure_age if each.is_fixed else each.exposure_age[pieces]
            weight = each.share[pieces] * self._alive(exposure_age) * self.timing.onset(ages - exposure_age, latency)
            excess = self._evaluate(values, sizes[each.row], exposure_age, ages)
            total[pieces] += self._weighted(excess, weight * scales[each.row])
        return total

    def _shared_reduction(self, draws: Draws, sizes: Array) -> Array:
        """Work out `_reduction` once for all the models that have the same doses and the same DDREF."""
        known = {} if draws.reductions is None else draws.reductions
        key = self.doses.rows.tobytes(), self.site.ddref, *map(self.site.drawn.get, ("ddref", "ddref_limit"))
        if key not in known:
            known[key] = self._reduction(draws, sizes)
        return known[key]

    def _reduction(self, draws: Draws, sizes: Array) -> Array:
        """1 / DDREF for each dose. With a limit, RadRAT's logistic takes that of an acute dose to 1."""
        ddref, limit = (draws.of(self.site, name) for name in ("ddref", "ddref_limit"))
        whole = np.ones((len(sizes), 1)) / (self.site.ddref if ddref is None else ddref)
        if self.rules.ddref_limit is None:
            return whole
        share = sizes / (self.rules.ddref_limit if limit is None else limit)
        acute = np.where(share < 1, 1 - (1 - whole) * expit(np.log(500) * (1 - 2 * share)), 1)
        return np.where(self.doses.chronic, whole, acute)

    def _alive(self, exposure_age: Array) -> Array | float:
        return self.survivors(exposure_age) if self.survivors else 1.0

    def _evaluate(self, values: _Values, dose: Array, exposure_age: Array, age: Array) -> Array:
        return self.model.evaluate(values, dose, exposure_age, np.maximum(age, 1), self.sex, self.rules.covariates)

    def _weighted(self, excess: Array, weight: Array) -> Array:
        """Where it does not act, a term may be anything, even without bound."""
        term: Array = excess * weight
        return term if np.isfinite(term.sum()) else np.where(weight != 0, term, 0)

    @cached_property
    def _received(self) -> dict[Window, Array]:
        return {
            each: self.timing.received(self.doses, self.ages, each) for each in self.model.dose_form.windows.values()
        }

    def _of_total(self, values: _Values, totals: Mapping[Window, Array]) -> Array:
        first = np.where(self.doses.doses > 0, self.doses.ages, self.doses.ages.max(axis=0)).min(axis=0)
        person = np.maximum(self.ages, 1), self.sex, self.rules.covariates
        return self.model.dose_form.excess(values, totals.__getitem__, first, *person)

    def _increments(self) -> Iterator[dict[Window, Acting]]:
        """Each dose or part of one, in order of age, as it counts in each window."""
        windows = list(self.model.dose_form.windows.values())
        parts = zip(*(self.timing.acting(self.doses, self.ages, window.since) for window in windows), strict=True)
        return (dict(zip(windows, each, strict=True)) for each in parts)

    def _by_increments(self, values: _Values, sizes: Array, scales: Array, latency: Array | None) -> Array:
        """What each dose adds to the excess is delayed or reduced. If the model curves, that is no smaller dose."""
        totals = {each: np.zeros(self.ages.shape) for each in self.model.dose_form.windows.values()}
        before = total = np.zeros(self.ages.shape)
        for parts in self._increments():
            for window, (row, exposure_age, share) in parts.items():
                totals[window] = totals[window] + sizes[row] * share * window._replace(since=None).holds(
                    exposure_age, self.ages
                )
            row, exposure_age, _ = first = next(iter(parts.values()))
            if not first.is_fixed:  # each window has nodes of its own
                shares = sum(each.share for each in parts.values())
                ages = sum(each.share * each.exposure_age for each in parts.values())
                exposure_age = np.where(shares > 0, ages / shares, exposure_age)
            weight = scales[row] * self._alive(exposure_age) * self.timing.onset(self.ages - exposure_age, latency)
            after = self._of_total(values, totals)
            total, before = total + self._weighted(after - before, weight), after
        return total

    @cached_property
    def _plan(self) -> _Plan | None:
        """None unless age enters the excess through a log-linear part alone. A subclass has an excess of its own."""
        items = self.model.dose_form.age_items()
        if items is None or type(self.model) is not ExcessModel:
            return None
        acting = list(self.timing.acting(self.doses, self.ages))
        fixed = [each for each in acting if each.is_fixed]
        exposure_ages = np.concatenate([each.exposure_age for each in fixed])
        weights = np.column_stack([each.share.ravel() for each in fixed]) * self._alive(exposure_ages) * 1.0
        ages = np.maximum(self.ages.reshape(-1, 1), 1)
        scenario = PersonVariables(
            lambda _: None, exposure_ages, ages, self.sex, self.rules.covariates, self.model.levels
        )
        of_both = [
            item
            for item in items
            if {"exposure_age", "time_since_exposure"} & {name.removesuffix("_from") for name in item.columns}
        ]
        common = [item for item in items if item not in of_both]
        stacks = [np.zeros((*acts.shape, len(own))) for acts, own in ((weights[:, :1], common), (weights, of_both))]
        for stack, own, acts in zip(
            stacks, (common, of_both), (weights.any(axis=1, keepdims=True), weights), strict=True
        ):
            for index, item in enumerate(own):
                stack[..., index] = np.where(acts, item.on(scenario), 0)
        last = replace(scenario, age=ages[-1:])
        if not all(np.isfinite(each).all() for each in (*stacks, *(item.on(last) for item in items))):
            return None
        names = [item.name for item in common], [item.name for item in of_both]
        moving = [each for each in acting if not each.is_fixed and each.share.any()]
        rows = np.array([each.row for each in fixed])
        return _Plan(rows, exposure_ages, weights, names, stacks[0][:, 0], np.moveaxis(stacks[1], 1, 0).copy(), moving)

    def _as_product(
        self, plan: _Plan, values: _Values, sizes: Array, scales: Array, latency: Array | None, columns: int
    ) -> Array:
        """(ages x doses) @ (doses x draws), times what age does to all doses alike.

        Where a draw changes one dose's course over age, that dose is added on its own, at those ages alone.
        """
        ages = self.ages.reshape(-1, 1)
        common, own = (np.array([np.broadcast_to(values[name], columns) for name in names]) for names in plan.names)
        level = {**values, **dict.fromkeys([*plan.names[0], *plan.names[1]], 0.0)}
        levels = self._evaluate(level, sizes[plan.rows], plan.exposure_ages[:, None], ages[-1:])
        levels = np.broadcast_to(self._weighted(levels, scales[plan.rows]), (len(plan.rows), columns))
        years, weights = ages - plan.exposure_ages, plan.weights
        rising = np.zeros(years.shape, bool)
        if latency is None:
            weights = weights * self.timing.onset(years)
        else:
            rising = (weights != 0) & (years < latency.max() + _SETTLED * self.timing.sigmoid)
            times = np.unique(years[rising].round(6))
            onsets = np.asarray(self.timing.onset(times[:, None], latency))
        apart = weights != 0 if own.size else rising
        # With one dose or one modifier these are outer products, at which np.dot is several times faster than @.
        total: Array = np.dot(np.where(apart, 0, weights), levels)
        for dose in np.flatnonzero(apart.any(axis=0)):
            span = _span(apart[:, dose])
            term = weights[span, dose, None] * levels[dose]
            if own.size:
                growth = np.dot(plan.own[dose, span], own)
                term *= np.exp(growth, out=growth)
            if early := _span(rising[span, dose]).stop:
                term[:early] *= onsets[np.searchsorted(times, years[span, dose][:early].round(6))]
            total[span] += term
        if common.size:
            growth = np.dot(plan.common, common)
            total *= np.exp(growth, out=growth)
        return total.reshape(*self.ages.shape[:2], columns)
