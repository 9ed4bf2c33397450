"""This module sums the excess of one person's doses as a matrix product, for many draws at once.

It serves where attained age t enters a model through a log-linear part alone, with items z and coefficients g:

    excess(t) = exp(sum of g z(t)) sum over the doses i of weight_i(t) level_i exp(sum of g z(t0_i, t)).

The level of a dose depends on the draw but not on t, and its weight on t but not on the draw. So without items of both
ages, the sum over the doses is (ages x doses) @ (doses x draws).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from radepi._core import Array
from radepi.models import Item, PersonVariables
from radepi.risk._scenario._timing import Acting, Timing

_SETTLED = 16  # widths past its midpoint, where a sigmoid is within 1e-7 of 1
_DECIMALS = 6  # times since exposure that agree to so many decimals share one value of the onset


class Plan(NamedTuple):
    """A Plan holds the parts of the product that no draw changes.

    Its doses are the parts of doses whose age at exposure is fixed.

    Attributes
    ----------
    ages
        All the attained ages, in one column.
    rows, exposure_ages
        Each dose's row in the `Doses`, and its age at exposure.
    weights
        The share of each dose that acts, times any factor for survival, as (ages, doses).
    common_names, common
        The coefficients of the items that are the same for all doses, and those items as (ages, items).
    by_dose_names, by_dose
        The coefficients of the items that depend on the age at exposure too, and those as (doses, ages, items).
    moving
        The parts whose age at exposure changes with attained age. The product leaves them out.
    """

    ages: Array
    rows: Array
    exposure_ages: Array
    weights: Array
    common_names: list[str]
    common: Array
    by_dose_names: list[str]
    by_dose: Array
    moving: list[Acting]


def marked_span(marks: Array) -> slice:
    """Return the slice from the first true mark to the last. It is empty if none is true."""
    marked = np.flatnonzero(marks)
    if not marked.size:
        return slice(0)
    return slice(marked[0], marked[-1] + 1)


def make_plan(
    items: Sequence[Item],
    parts: Sequence[Acting],
    ages: Array,
    variables_at: Callable[[Array], PersonVariables],
    alive: Callable[[Array], Array | float],
) -> Plan | None:
    """Return the plan for a model with these `items` of age, or None if one of them is not finite where it is needed.

    `variables_at` and `alive` take ages at exposure. They give the person's variables, and the factors for survival.
    """
    fixed = [part for part in parts if part.is_fixed]
    exposure_ages = np.concatenate([part.exposure_age for part in fixed])
    weights = np.column_stack([part.share.ravel() for part in fixed]) * alive(exposure_ages)
    variables = variables_at(exposure_ages)

    common_items, by_dose_items = _split_items(items)
    common = _stacked(common_items, variables, np.asarray(weights.any(axis=1, keepdims=True)))
    by_dose = _stacked(by_dose_items, variables, weights)

    # The levels are taken at the last age with each g at 0, and 0 times an infinite z would be NaN.
    at_last_age = replace(variables, age=variables.age[-1:])
    if not _all_finite([common, by_dose]) or not _all_finite(item.on(at_last_age) for item in items):
        return None
    return Plan(
        ages=ages,
        rows=np.array([part.row for part in fixed]),
        exposure_ages=exposure_ages,
        weights=weights,
        common_names=[item.name for item in common_items],
        common=common[:, 0],
        by_dose_names=[item.name for item in by_dose_items],
        by_dose=np.moveaxis(by_dose, 1, 0).copy(),  # the copy puts each dose's values side by side in memory
        moving=[part for part in parts if not part.is_fixed and part.share.any()],
    )


def _split_items(items: Sequence[Item]) -> tuple[list[Item], list[Item]]:
    """Return the items that are the same for all doses, and those that depend on the age at exposure too."""
    common = []
    by_dose = []
    for item in items:
        variables = {name.removesuffix("_from") for name in item.columns}
        if variables & {"exposure_age", "time_since_exposure"}:
            by_dose.append(item)
        else:
            common.append(item)
    return common, by_dose


def _all_finite(arrays: Iterable[Array]) -> bool:
    return all(np.isfinite(values).all() for values in arrays)


def _stacked(items: Sequence[Item], variables: PersonVariables, acts: Array) -> Array:
    """Return the items' values along a new last axis, with 0 wherever no dose `acts`."""
    stack = np.zeros((*acts.shape, len(items)))
    for index, item in enumerate(items):
        stack[..., index] = np.where(acts, item.on(variables), 0)
    return stack


def product(
    plan: Plan, levels: Array, parameters: Mapping[str, Array | float], timing: Timing, latency: Array | None
) -> Array:
    """Return the excess as (ages, draws), from the `levels` as (doses, draws). `latency` is None unless it is drawn.

    Where a draw changes one dose's course over age, that dose is added on its own, at those ages alone.
    """
    columns = levels.shape[1]
    common_coefficients = _coefficients(parameters, plan.common_names, columns)
    by_dose_coefficients = _coefficients(parameters, plan.by_dose_names, columns)

    years = plan.ages - plan.exposure_ages
    weights = plan.weights
    rising = np.zeros(years.shape, bool)  # where the onset differs between the draws
    if latency is None:
        weights = weights * timing.onset(years)
    else:
        rising = (weights != 0) & (years < latency.max() + _SETTLED * timing.sigmoid)
        # The doses of a history share most of their times since exposure, so each time's onset is worked out once.
        times = np.unique(years[rising].round(_DECIMALS))
        onsets = np.asarray(timing.onset(times[:, None], latency))
    apart = weights != 0 if plan.by_dose_names else rising

    # With one dose or one modifier these are outer products, at which np.dot is several times faster than @.
    total: Array = np.dot(np.where(apart, 0, weights), levels)
    for dose in np.flatnonzero(apart.any(axis=0)):
        span = marked_span(apart[:, dose])
        term = weights[span, dose, None] * levels[dose]
        if plan.by_dose_names:
            growth = np.dot(plan.by_dose[dose, span], by_dose_coefficients)  # sum of g z(t0_i, t)
            term *= np.exp(growth, out=growth)
        early = marked_span(rising[span, dose]).stop
        if early:
            term[:early] *= onsets[np.searchsorted(times, years[span, dose][:early].round(_DECIMALS))]
        total[span] += term
    if plan.common_names:
        growth = np.dot(plan.common, common_coefficients)  # sum of g z(t)
        total *= np.exp(growth, out=growth)
    return total


def _coefficients(parameters: Mapping[str, Array | float], names: Sequence[str], columns: int) -> Array:
    """Return the named parameters as (parameters, draws)."""
    return np.array([np.broadcast_to(parameters[name], columns) for name in names])
