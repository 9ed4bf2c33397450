"""The expected cases in a whole group of people, with an interval in which they all share the models' errors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from radepi._core import Array, InputError, Note, ShownTable, quietly, show
from radepi.models import DrawnEstimate, Estimate, limits_text
from radepi.risk._integration._calculation import LIFETIME
from radepi.risk._integration._strata import Stratum
from radepi.risk._matching._rates import Setting
from radepi.risk._projection import Projection
from radepi.risk._scenario._people import People
from radepi.risk._uncertainty._factors import Uncertain

_MOST_DRAWN = 30  # people; a larger group is represented by so many
_NOTES_ON_INTERVALS = (
    "draws",
    "profile-limits",
    "no-intervals",
    "rough-limits",
    "weak-fit",
    "models-held-fixed",
    "bias-left-out",
    "replicates-failed",
)


class GroupCases(NamedTuple):
    """The sums over a group of people. `excess` is that of their LARs, and `baseline` is None without rates.

    Parameters
    ----------
    people
        How many have a risk.
    baseline
        The cases that are expected without the exposure.
    excess
        Those that are expected from it. The interval counts the models' uncertainty, and not who happens to fall ill.
    remarks
        How the interval was made, or why there is none.
    """

    people: int
    baseline: float | None
    excess: Estimate
    remarks: tuple[str, ...]


class Members(NamedTuple):
    """The `people` who share one sex, population and covariates; and that population's `share` in a composite."""

    setting: Setting
    people: Array
    share: float


def representatives(lars: Array, order: Array) -> tuple[Array, Array]:
    """Return some people, and how many each stands for.

    They are taken at even steps through the cumulated risks, in an `order` that puts similar people together. So each
    stands for the same part of the expected cases, and their weighted risks add up to the group's.
    """
    order = order[np.abs(lars[order]) > 0]
    if len(order) <= _MOST_DRAWN:
        return order, np.ones(len(order))
    cumulated = np.cumsum(np.abs(lars[order]))
    step = cumulated[-1] / _MOST_DRAWN
    places, times = np.unique(np.searchsorted(cumulated, (np.arange(_MOST_DRAWN) + 0.5) * step), return_counts=True)
    return order[places], times * step / np.abs(lars[order[places]])


def group_cases(
    people: People,
    members: Sequence[Members],
    lars: Array,
    baselines: Array,
    uncertain: Uncertain,
    draws: int,
    seed: int,
    level: float,
) -> GroupCases:
    """`lars` and `baselines` are each person's own, and NaN for someone without a dose to any site."""
    has_risk, total = ~np.isnan(lars), float(np.nansum(lars))
    baseline = float(baselines[has_risk].sum())
    point = GroupCases(int(has_risk.sum()), None if np.isnan(baseline) else baseline, Estimate(total), ())
    kinds = np.zeros(len(lars), int)
    for number, each in enumerate(members):
        kinds[each.people] = number
    chosen, weights = representatives(np.nan_to_num(lars), np.lexsort([lars, people.first_ages, kinds]))
    if not (draws and chosen.size):
        return point

    # The draws are of the mean risk of a person, which is what the checks on a risk's size expect.
    size = weights.sum()
    strata = [Stratum(each.setting, np.isin(chosen, each.people) * weights * each.share / size) for each in members]
    strata = [stratum for stratum in strata if stratum.weights.any()]
    projection = Projection(strata, people.doses_of(chosen), uncertain, draws, seed, level)
    notes: list[Note] = []
    try:
        with quietly():
            mean_risk = projection.computed(LIFETIME, notes).estimates(range(len(projection.sites)))["lar"]
    except InputError as error:  # each person's own estimate stands all the same
        return point._replace(remarks=(f"The group has no interval: {error}",))
    kept = (each for each in notes if each.code in _NOTES_ON_INTERVALS)
    remarks = [f"For the group: {each}" for each in dict.fromkeys(kept)]
    if mean_risk.level and len(chosen) < np.count_nonzero(np.nan_to_num(lars)):
        remarks.append(f"The group's interval is from {len(chosen)} people, who were chosen to stand for all.")
    if mean_risk.level and "distribution" in people.rows:
        remarks.append("The group's interval leaves out the errors of each person's own doses.")
    return point._replace(excess=replace(mean_risk.scaled(size), estimate=total), remarks=tuple(remarks))


@dataclass(frozen=True, repr=False, eq=False)
class GroupRisk(ShownTable):
    """What `batch_risk` returns: a row for each person, and the expected cases in the whole `group`.

    Parameters
    ----------
    title
        What the table holds.
    notes
        What was left out or assumed.
    """

    _group: Callable[[], GroupCases] | None = None

    @cached_property
    def group(self) -> GroupCases:
        """The expected cases among all the people. They are worked out when they are first asked for."""
        assert self._group
        return self._group()

    def entries(self) -> dict[str, Any]:
        return {**super().entries(), "group": self.group._asdict()}

    @property
    def footer(self) -> list[str]:
        people, baseline, excess, remarks = self.group
        whom = "for this person" if people == 1 else f"among these {people:,} people"
        text = f"Expected {whom}: {show(excess.estimate)} excess cases"
        if excess.level is not None:
            mean = (
                f"; mean {show(excess.mean)}" if isinstance(excess, DrawnEstimate) and excess.mean is not None else ""
            )
            text += f" ({100 * excess.level:g}% interval {limits_text(excess).replace(', ', ' to ')}{mean})"
        text += "." if baseline is None else f", on top of {show(baseline)} without the exposure."
        return [*super().footer, text, *remarks]
