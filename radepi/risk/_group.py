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
_REPRESENTATIVES, _FEWEST_FOR_A_SITE = 60, 8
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


class Subgroup(NamedTuple):
    """The `people` who share one sex, population and covariates; and that population's `share` in a composite."""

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


def _represented(
    people: People, members: Sequence[Subgroup], lars: Array
) -> Iterator[tuple[PopulationRates, Array, Array]]:
    """Yield, for each site and sex, its setting, the people who stand for its cases, and how many each stands for."""
    parts = [(each, index) for each in members for index, of_site in enumerate(lars) if of_site[each.people].any()]
    count = max(_FEWEST_FOR_A_SITE, _REPRESENTATIVES // max(len(parts), 1))
    for (setting, who, share), index in parts:
        by_age = who[np.lexsort([lars[index, who], people.first_ages[who]])]
        chosen, weights = representatives(lars[index], by_age, count)
        yield _of_one_site(setting, index), chosen, weights * share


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
    """`lars` are by site and person, and NaN where that site has no dose. `baselines` are each person's total."""
    has_risk, lars = ~np.isnan(lars).all(axis=0), np.nan_to_num(lars)
    total, baseline = float(lars.sum()), float(baselines[has_risk].sum())
    point = GroupCases(int(has_risk.sum()), None if np.isnan(baseline) else baseline, DrawnEstimate(total), ())
    parts = list(_represented(people, members, lars)) if draws else []
    if not parts:
        return point

    # The draws are of the mean risk of a person, which is what the checks on a risk's size expect.
    drawn_people, strata = np.unique(np.concatenate([chosen for _, chosen, _ in parts])), []
    for setting, chosen, weights in parts:
        shares = np.zeros(len(drawn_people))
        shares[np.searchsorted(drawn_people, chosen)] = weights / point.people
        strata.append(Stratum(setting, shares))
    projection = Projection(strata, people.doses_of(drawn_people), uncertain, draws, seed, level)
    notes: list[Note] = []
    try:
        with quietly():
            mean_risk = projection.computed(LIFETIME, notes).estimates(range(len(projection.sites)))["lar"]
    except InputError as error:  # each person's own estimate stands all the same
        return point._replace(remarks=(note("no-intervals", "The group has no interval:", str(error)),))
    kept = (each for each in notes if each.code in _NOTES_ON_INTERVALS)
    remarks: list[str] = [each.about("For the group") for each in dict.fromkeys(kept)]
    if mean_risk.level and any(np.ptp(weights) > 0 or weights.max() > 1 for _, _, weights in parts):
        remarks.append("In the group's draws, some people of each sex stand for all who have a risk at a site.")
    if mean_risk.level and "distribution" in people.rows:
        common = either('uncertain={"dose": ...}', "--uncertain dose=lognormal:1,1.3")
        text = "The group's interval leaves out the errors of the individual doses."
        remarks.append(note("draws", text, f"For an error that all doses share, give {common}."))
    return point._replace(excess=replace(mean_risk.scaled(point.people), estimate=total), remarks=tuple(remarks))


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
    _reports_mean: bool = False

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
        reported = as_reported(excess, mean_first=self._reports_mean)
        text = f"Expected {whom}: {show(reported.estimate)} excess cases"
        if excess.level is not None:
            text += f" ({100 * excess.level:g}% interval {limits_text(excess).replace(', ', ' to ')})"
        text += "." if baseline is None else f", on top of {show(baseline)} without the exposure."
        if reported.estimate != excess.estimate:
            text += f" That is the mean of the draws; the central values give {show(excess.estimate)}."
        return [*super().footer, text, *remarks]
