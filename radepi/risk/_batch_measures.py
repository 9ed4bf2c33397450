"""The point estimates of many people at once."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from radepi._core import (
    Array,
    Note,
    argument,
    listing,
    no_effect,
    note,
    quietly,
    warn,
)
from radepi.models import UNSTATED_ORGAN, WHOLE_BODY
from radepi.risk._group import Subgroup
from radepi.risk._integration._calculation import LIFETIME
from radepi.risk._integration._integrator import Measures
from radepi.risk._integration._point import point_measures
from radepi.risk._matching._assumptions import AssumptionOptions
from radepi.risk._matching._match import MatchedModels
from radepi.risk._matching._rates import make_setting
from radepi.risk._matching._sites import Site, covariates_of
from radepi.risk._projection import asked_notes, issued, timing_notes, without_hazard, without_one_survival
from radepi.risk._scenario._people import People
from radepi.risk._uncertainty._intervals import NOT_FIRST_ORDER, values_of

# These also get a column for each site, and an interval for each person if that is asked for.
MAIN_MEASURES = ("lar", "future_lar", "assigned_share")


def subgroups(people: People, matched: MatchedModels, asked: Mapping[str, Array]) -> Iterator[Subgroup]:
    """Yield the people who share a sex and covariates, with their rates in each part of the population."""
    rules, sites, population, _, notes = matched
    personal = [name for name in covariates_of(sites) if name in people.rows]
    groups = people.first_rows.groupby(["sex", *personal], observed=True, dropna=False).indices
    present_ages = asked.get("present_age", people.first_ages)
    share = 1 / len(population.members)
    for member, (key, group) in product(population.members, groups.items()):
        sex, *values = key if personal else [key]  # pandas gives a tuple only for several columns
        covariates = {**rules.covariates, **dict(zip(personal, values, strict=True))}
        youngest = min(people.first_ages[group].min(), present_ages[group].min())
        setting = make_setting(member, sex, sites, replace(rules, covariates=covariates), youngest, notes)
        yield Subgroup(setting, group, share)


def batch_measures(
    people: People, matched: MatchedModels, asked: Mapping[str, Array], given: AssumptionOptions
) -> dict[str, Array]:
    """Return a column for each measure of the total, and then the sites' own. What a person lacks is NaN.

    `asked` has each person's age for each view other than the lifetime, or NaN where the person has none.
    """
    sites = matched.sites
    notes = matched.notes
    by_view, at_one_age = _by_view(people, matched, asked)
    if "alive_at" in given and at_one_age.all():
        notes.append(no_effect(argument("alive_at"), "each person's doses are at one age"))
    is_dosed = _dosed(people, sites, notes)

    totals: dict[str, Array] = {}
    by_site: dict[str, Array] = {}
    for view, stacked in by_view.items():
        measures = Measures.by_site(stacked)
        is_known = is_dosed.any(axis=0) & ~np.isnan(asked.get(view, 0.0))
        totals |= _total_columns(view, measures, is_dosed, is_known)
        if len(sites) > 1:
            by_site |= _site_columns(view, measures, sites, is_dosed & is_known)
    return _without_meaningless(totals, by_site, matched, at_one_age)


def _by_view(people: People, matched: MatchedModels, asked: Mapping[str, Array]) -> tuple[dict[str, Array], Array]:
    """Return an array (sites, measures, people) for each view, and whether each person's doses are all at one age."""
    rules, sites, _, _, notes = matched
    count = len(people.first_rows)
    by_view = {view: np.zeros((len(sites), len(Measures._fields), count)) for view in (LIFETIME, *asked)}
    at_one_age = np.ones(count, bool)
    remarks: list[Note] = []
    for setting, group, share in subgroups(people, matched, asked):
        for who, doses in people.blocks(group):
            at_one_age[who] = doses.at_one_age
            ages = {view: asked[view][who] for view in asked}
            # A missing age is calculated as 0, and its result is dropped later. The notes must not take it for 0.
            filled = replace(doses, asked={view: np.nan_to_num(ages[view]) for view in ages})
            for view, totals in by_view.items():
                totals[..., who] += point_measures(setting, filled, notes, view) * share
            with quietly():
                remarks += timing_notes(doses, rules, {})
                remarks += asked_notes(replace(doses, asked=ages), sites)
        reason = setting.missing_rates()
        if reason:
            notes.append(note("no-cause-rates", f"No baseline or elr: {reason}"))
    notes += issued(remarks)
    return by_view, at_one_age


def _dosed(people: People, sites: Sequence[Site], notes: list[Note]) -> Array:
    """Return whether each site (a row) of each person has a dose. Warn of doses that are missing or have no model."""
    sexes = people.first_rows["sex"].to_numpy()
    has_dose = np.array([people.have(site.organs) for site in sites])
    has_organ_dose = np.array([people.have(sorted(set(site.organs) - {WHOLE_BODY, UNSTATED_ORGAN})) for site in sites])
    at_risk = np.array([np.isin(sexes, list(site.parts)) for site in sites])

    lacking = _counts_by_site(sites, at_risk & ~has_dose)
    if lacking:
        text = f"People without a dose for a site: {lacking}. It is left out of their totals, the baseline included."
        notes.append(warn("model-without-dose", text))
    stray = _counts_by_site(sites, ~at_risk & has_organ_dose)
    if stray:
        text = f"People with a dose to an organ that has no model for their sex: {stray}."
        notes.append(warn("organ-without-model", text))
    # After a dose to the whole body, a site of the other sex has a risk of 0 rather than none.
    return np.asarray(has_dose & (at_risk | people.have([WHOLE_BODY])))


def _counts_by_site(sites: Sequence[Site], is_marked: Array) -> str:
    """Return how many people are marked at each site, as in "lung (3), colon (1)"."""
    counts = is_marked.sum(axis=1)
    return listing((f"{site.label} ({count:,})" for site, count in zip(sites, counts, strict=True) if count), 40)


def _total_columns(view: str, measures: Measures, is_dosed: Array, is_known: Array) -> dict[str, Array]:
    """Return each person's measures, summed over the sites at which they have a dose."""
    of_dosed_sites = Measures(*(np.where(is_dosed, values, 0) for values in measures))
    of_dosed_sites = of_dosed_sites._replace(lle=measures.lle)  # the loss of life belongs to all sites together
    totals = values_of(view, of_dosed_sites.of_all_sites())
    return {name: np.where(is_known, values, np.nan) for name, values in totals.items()}


def _site_columns(view: str, measures: Measures, sites: Sequence[Site], is_known: Array) -> dict[str, Array]:
    """Return each site's own main measures, in columns such as ``lar_lung``."""
    columns = {}
    for name, values in values_of(view, measures).items():
        if name in MAIN_MEASURES:
            for index, site in enumerate(sites):
                columns[f"{name}_{site.label}"] = np.where(is_known[index], values[index], np.nan)
    return columns


def _without_meaningless(
    totals: dict[str, Array], by_site: dict[str, Array], matched: MatchedModels, at_one_age: Array
) -> dict[str, Array]:
    """Return all the columns, with NaN for the measures that the assumptions leave without a meaning."""
    columns = totals | by_site
    reason = without_hazard(matched.sites, matched.rules)
    if reason:
        withheld = [name for name in columns if name.startswith((*NOT_FIRST_ORDER, "assigned_share", "rads"))]
        names = listing(name for name in withheld if name in totals)
        matched.notes.append(note("no-cause-rates", f"No {names}: {reason}"))
        return columns | {name: np.full(len(at_one_age), np.nan) for name in withheld}
    reason = without_one_survival(matched.rules)
    if reason and not at_one_age.all():
        text = f"No {listing(NOT_FIRST_ORDER)} for people with doses at several ages: {reason}"
        matched.notes.append(note("no-cause-rates", text))
        return columns | {name: np.where(at_one_age, columns[name], np.nan) for name in NOT_FIRST_ORDER}
    return columns
