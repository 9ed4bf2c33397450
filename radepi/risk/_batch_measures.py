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
    issue,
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
from radepi.risk._projection import asked_notes, timing_notes, without_hazard, without_one_survival
from radepi.risk._scenario._people import People
from radepi.risk._uncertainty._intervals import NOT_FIRST_ORDER, values_of

MAIN_MEASURES = ("lar", "future_lar", "assigned_share")


def subgroups(people: People, assumed: MatchedModels, asked: Mapping[str, Array]) -> Iterator[Subgroup]:
    """Yield the people who share a sex and covariates, with their rates in each part of the population."""
    rules, sites, population, _, notes = assumed
    own = [name for name in covariates_of(sites) if name in people.rows]
    groups = people.first_rows.groupby(["sex", *own], observed=True, dropna=False).indices
    for member, (values, group) in product(population.members, groups.items()):
        sex, *levels = values if own else [values]
        theirs = replace(rules, covariates={**rules.covariates, **dict(zip(own, levels, strict=True))})
        youngest = min(ages[group].min() for ages in (people.first_ages, asked.get("present_age", people.first_ages)))
        yield Subgroup(make_setting(member, sex, sites, theirs, youngest, notes), group, 1 / len(population.members))


def _by_view(
    people: People, assumed: MatchedModels, asked: Mapping[str, Array], given: AssumptionOptions
) -> tuple[dict[str, Array], Array]:
    """For each view, (sites, measures, people). And whether each person's doses are all at one age."""
    rules, sites, _, _, notes = assumed
    count = len(people.first_rows)
    found = {view: np.zeros((len(sites), len(Measures._fields), count)) for view in (LIFETIME, *asked)}
    at_one_age, remarks = np.ones(count, bool), []
    for setting, group, share in subgroups(people, assumed, asked):
        for who, doses in people.blocks(group):
            doses = replace(doses, asked={view: np.nan_to_num(ages[who]) for view, ages in asked.items()})
            at_one_age[who] = doses.at_one_age
            for view, totals in found.items():
                totals[..., who] += point_measures(setting, doses, notes, view) * share
            with quietly():
                remarks += [
                    *timing_notes(doses, rules, {}),
                    *asked_notes(replace(doses, asked={view: ages[who] for view, ages in asked.items()}), sites),
                ]
        if reason := setting.missing_rates():
            notes.append(note("no-cause-rates", f"No baseline or elr: {reason}"))
    notes += [issue(each) if each.level == "warning" else each for each in remarks]
    if "alive_at" in given and at_one_age.all():
        notes.append(no_effect(argument("alive_at"), "each person's doses are at one age"))
    return found, at_one_age


def _dosed(people: People, sites: Sequence[Site], notes: list[Note]) -> Array:
    """(sites, people): whether that site of theirs has a dose. Those that have none are counted."""
    sexes = people.first_rows["sex"].to_numpy()
    have = np.array([people.have(site.organs) for site in sites])
    at_risk = np.array([np.isin(sexes, list(site.parts)) for site in sites])
    lacking, stray = (
        listing(
            (f"{site.label} ({count:,})" for site, count in zip(sites, marks.sum(axis=1), strict=True) if count), 40
        )
        for marks in (
            at_risk & ~have,
            ~at_risk
            & np.array([people.have(sorted(set(site.organs) - {WHOLE_BODY, UNSTATED_ORGAN})) for site in sites]),
        )
    )
    if lacking:
        text = f"People without a dose for a site: {lacking}. It is left out of their totals, the baseline included."
        notes.append(warn("model-without-dose", text))
    if stray:
        notes.append(
            warn("organ-without-model", f"People with a dose to an organ that has no model for their sex: {stray}.")
        )
    return np.asarray(have & (at_risk | people.have([WHOLE_BODY])))


def batch_measures(
    people: People, assumed: MatchedModels, asked: Mapping[str, Array], given: AssumptionOptions
) -> dict[str, Array]:
    rules, sites, _, _, notes = assumed
    (found, at_one_age), dosed = _by_view(people, assumed, asked, given), _dosed(people, sites, notes)
    totals: dict[str, Array] = {}
    by_site: dict[str, Array] = {}
    for view, stacked in found.items():
        measures = Measures.by_site(stacked)
        kept = Measures(*(np.where(dosed, each, 0) for each in measures))._replace(lle=measures.lle)
        known = dosed.any(axis=0) & ~np.isnan(asked.get(view, 0.0))
        totals |= {name: np.where(known, each, np.nan) for name, each in values_of(view, kept.of_all_sites()).items()}
        for name, values in values_of(view, measures).items() if len(sites) > 1 else ():
            if name in MAIN_MEASURES:
                by_site |= {
                    f"{name}_{site.label}": np.where(known & dosed[i], values[i], np.nan)
                    for i, site in enumerate(sites)
                }
    columns = totals | by_site
    if reason := without_hazard(sites, rules):
        withheld = [name for name in columns if name.startswith((*NOT_FIRST_ORDER, "assigned_share", "rads"))]
        notes.append(note("no-cause-rates", f"No {listing(name for name in withheld if name in totals)}: {reason}"))
        return columns | {name: np.full(len(at_one_age), np.nan) for name in withheld}
    if (reason := without_one_survival(rules)) and not at_one_age.all():
        notes.append(
            note("no-cause-rates", f"No {listing(NOT_FIRST_ORDER)} for people with doses at several ages: {reason}")
        )
        return columns | {name: np.where(at_one_age, columns[name], np.nan) for name in NOT_FIRST_ORDER}
    return columns
