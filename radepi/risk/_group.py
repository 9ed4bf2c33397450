"""The expected cases in a whole group of people, with an interval in which they all share the models' errors."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from radepi._core import Array, InputError, Note, ShownTable, either, note, quietly, show
from radepi.models import DrawnEstimate, Estimate, limits_text
from radepi.risk._display import as_reported
from radepi.risk._integration._calculation import LIFETIME
from radepi.risk._integration._strata import Stratum
from radepi.risk._matching._rates import PopulationRates
from radepi.risk._projection import Projection
from radepi.risk._scenario._factors import Uncertain
from radepi.risk._scenario._people import People

# Drawing everyone would take hours. So many people stand for a large group, or more where it has many sites.
_REPRESENTATIVES = 60
_FEWEST_FOR_A_SITE = 8
# Of the notes from the draws, the group keeps those with these codes. The people's own result has the others.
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
    """GroupCases holds the sums of the risks over a group of people.

    Parameters
    ----------
    people
        How many have a risk.
    baseline
        The cases that are expected without the exposure, or None if the population lacks the rates.
    excess
        Those that are expected from it, which is the sum of the LARs. The interval counts the models' uncertainty,
        and not who happens to fall ill.
    remarks
        How the interval was made, or why there is none.
    """

    people: int
    baseline: float | None
    excess: Estimate
    remarks: tuple[str, ...]


class Subgroup(NamedTuple):
    """A Subgroup is the `people` who share one sex, population and covariates.

    `share` is the weight of that population in a composite.
    """

    setting: PopulationRates
    people: Array
    share: float


def representatives(lars: Array, order: Array, count: int) -> tuple[Array, Array]:
    """Return up to `count` of the people in `order`, and how many each stands for.

    They are taken at even steps through the cumulated risks. So each stands for the same part of the expected cases,
    and their weighted risks add up to those of all.
    """
    order = order[np.abs(lars[order]) > 0]
    if len(order) <= count:
        return order, np.ones(len(order))
    cumulated = np.cumsum(np.abs(lars[order]))
    step = cumulated[-1] / count
    picked = np.searchsorted(cumulated, (np.arange(count) + 0.5) * step)
    places, times_picked = np.unique(picked, return_counts=True)
    return order[places], times_picked * step / np.abs(lars[order[places]])


def _of_one_site(setting: PopulationRates, index: int) -> PopulationRates:
    """Return the setting in which no other site takes a dose. They are all kept, so that the draws stay the same."""
    sites = [site if number == index else replace(site, organs=()) for number, site in enumerate(setting.sites)]
    return replace(setting, sites=sites)


class _Representatives(NamedTuple):
    """_Representatives are the `people` who stand for a subgroup's cases at one site, each for `weights` people."""

    setting: PopulationRates
    people: Array
    weights: Array

    @property
    def stand_for_others(self) -> bool:
        return bool(np.ptp(self.weights) > 0 or self.weights.max() > 1)


def _represented(people: People, members: Sequence[Subgroup], lars: Array) -> Iterator[_Representatives]:
    """Yield the representatives of each subgroup, for each site at which it has any risk."""
    with_risk = []
    for subgroup in members:
        for site_index, site_lars in enumerate(lars):
            if site_lars[subgroup.people].any():
                with_risk.append((subgroup, site_index))
    count = max(_FEWEST_FOR_A_SITE, _REPRESENTATIVES // max(len(with_risk), 1))
    for (setting, who, share), site_index in with_risk:
        # In this order, even steps reach people of all ages at exposure.
        by_age = who[np.lexsort([lars[site_index, who], people.first_ages[who]])]
        chosen, weights = representatives(lars[site_index], by_age, count)
        yield _Representatives(_of_one_site(setting, site_index), chosen, weights * share)


def _strata_of(parts: Sequence[_Representatives], group_size: int) -> tuple[Array, list[Stratum]]:
    """Return everyone who is drawn, and the strata whose weights turn their risks into the group's mean risk.

    The draws are of the mean risk of a person, which is what the checks on a risk's size expect.
    """
    drawn_people = np.unique(np.concatenate([part.people for part in parts]))
    strata = []
    for part in parts:
        shares = np.zeros(len(drawn_people))
        shares[np.searchsorted(drawn_people, part.people)] = part.weights / group_size
        strata.append(Stratum(part.setting, shares))
    return drawn_people, strata


def group_cases(
    people: People,
    members: Sequence[Subgroup],
    lars: Array,
    baselines: Array,
    uncertain: Uncertain,
    draws: int,
    seed: int,
    level: float,
) -> GroupCases:
    """Return the expected cases in the group. The estimate is from everyone, and the interval from representatives.

    `lars` are by site and person, and NaN where that site has no dose. `baselines` are each person's total.
    """
    has_risk = ~np.isnan(lars).all(axis=0)
    lars = np.nan_to_num(lars)
    total = float(lars.sum())  # expected cases = sum of the LARs, over people and sites
    baseline = float(baselines[has_risk].sum())
    point = GroupCases(int(has_risk.sum()), None if np.isnan(baseline) else baseline, DrawnEstimate(total), ())
    parts = list(_represented(people, members, lars)) if draws else []
    if not parts:
        return point

    drawn_people, strata = _strata_of(parts, point.people)
    projection = Projection(strata, people.doses_of(drawn_people), uncertain, draws, seed, level)
    notes: list[Note] = []
    try:
        with quietly():
            mean_risk = projection.computed(LIFETIME, notes).estimates(range(len(projection.sites)))["lar"]
    except InputError as error:  # each person's own estimate stands all the same
        return point._replace(remarks=(note("no-intervals", "The group has no interval:", str(error)),))

    on_intervals = dict.fromkeys(remark for remark in notes if remark.code in _NOTES_ON_INTERVALS)
    remarks: list[str] = [remark.about("For the group") for remark in on_intervals]
    if mean_risk.level:
        remarks += _simplifications(parts, people)
    excess = replace(mean_risk.scaled(point.people), estimate=total)
    return point._replace(excess=excess, remarks=tuple(remarks))


def _simplifications(parts: Sequence[_Representatives], people: People) -> Iterator[str]:
    """Yield what the group's interval leaves out."""
    if any(part.stand_for_others for part in parts):
        yield "In the group's draws, some people of each sex stand for all who have a risk at a site."
    if "distribution" in people.rows:
        common = either('uncertain={"dose": ...}', "--uncertain dose=lognormal:1,1.3")
        text = "The group's interval leaves out the errors of the individual doses."
        yield note("draws", text, f"For an error that all doses share, give {common}.")


@dataclass(frozen=True, repr=False, eq=False)
class GroupRisk(ShownTable):
    """A GroupRisk is the result of `batch_risk`: a row for each person, and the expected cases in the whole `group`.

    Parameters
    ----------
    title
        What the table holds.
    notes
        What was left out or assumed.
    """

    _group: Callable[[], GroupCases] | None = None
    _reports_mean: bool = False

    @cached_property
    def group(self) -> GroupCases:
        """Return the expected cases among all the people. They are worked out when they are first asked for."""
        assert self._group
        return self._group()

    def entries(self) -> dict[str, Any]:
        """Return the rows and the group's cases.

        Returns
        -------
        dict
            The result's own part of `to_dict`.
        """
        return {**super().entries(), "group": self.group._asdict()}

    @property
    def footer(self) -> list[str]:
        """Return the legend, a sentence on the group's cases, and the remarks on their interval."""
        people, baseline, excess, remarks = self.group
        whom = "for this person" if people == 1 else f"among these {people:,} people"
        reported = as_reported(excess, mean_first=self._reports_mean)
        text = f"Expected {whom}: {show(reported.estimate)} excess cases"
        if excess.level is not None:
            text += f" ({100 * excess.level:g}% interval {limits_text(excess, between=' to ')})"
        text += "." if baseline is None else f", on top of {show(baseline)} without the exposure."
        if reported.estimate != excess.estimate:
            text += f" That is the mean of the draws; the central values give {show(excess.estimate)}."
        return [*super().footer, text, *remarks]
