"""Lifetime risk for many people at once."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    InputError,
    Note,
    argument,
    as_notes,
    confidence,
    each_warning_once,
    issue,
    listing,
    named,
    no_effect,
    note,
    quietly,
    recorded,
    warn,
    whole,
)
from radepi.datasets import OF_A_DOSE, Population, Source, is_by_id, median_doses, needs_reading, read_people
from radepi.models import OLDEST_AGE, SEXES
from radepi.risk._batch_measures import MAIN_MEASURES, batch_measures, subgroups
from radepi.risk._display import UNITS_SHOWN, in_unit, mean_first, unit_of_measure
from radepi.risk._group import GroupCases, GroupRisk, group_cases
from radepi.risk._lifetime import lifetime_risk
from radepi.risk._matching._assumptions import AssumptionOptions, CalculationRules, RiskModel
from radepi.risk._matching._match import described, match_models, models_in_words
from radepi.risk._matching._sites import Site, covariates_of, dose_unit_of, endpoint_of, make_sites
from radepi.risk._scenario._doses import ASKED_AGES, asked_ages
from radepi.risk._scenario._exposure import HIGHEST_DOSE, Distribution, Exposure
from radepi.risk._scenario._factors import Uncertain, dose_median
from radepi.risk._scenario._people import People

_MOST_DRAWN = 10_000  # people; each takes a calculation of their own


def _check(people: pd.DataFrame, highest: float) -> None:
    for column, most in (("sex", None), ("exposure_age", OLDEST_AGE), ("dose", highest)):
        if column not in people or people.empty:
            raise InputError(
                f'the people need a column "{column}" and at least one row. Read them with datasets.read_people.'
            )
        values = people[column]
        good = values.isin(SEXES) if most is None else pd.to_numeric(values, errors="coerce").between(0, most)
        if not good.all():
            row = int((~good).to_numpy().argmax())
            wanted = "male or female" if most is None else f"a number from 0 to {most:g}"
            raise InputError(f'person {row + 1}: "{values.iloc[row]}" in "{column}" is not {wanted}. Correct it.')


def _own_covariates(own: Sequence[str], sites: Sequence[Site], rules: CalculationRules) -> Iterator[Note]:
    needed = covariates_of(sites)
    others = (f"{name} = {value}" for name, value in rules.covariates.items() if name in needed and name not in own)
    held = listing([*(f"each person's {name}" for name in own), *others])
    yield warn("covariates-held", f"Held for life: {held}. That is wrong for one that changes with age or time.")
    for name in (name for name in own if name in rules.covariates):
        yield no_effect(f'The covariate "{name}"', "each person has their own")


def _asked(people: People, given: Mapping[str, float | None], notes: list[Note]) -> dict[str, Array]:
    asked = asked_ages(given, len(people.first_rows))
    for name in (name for name in ASKED_AGES if name in people.rows):
        if name in asked:
            notes.append(no_effect(argument(name), "each person has their own"))
        asked[name] = people.first_rows[name].to_numpy(float)
    return asked


def _intervals(
    people: People, who: Array, covariates: Sequence[str], asked: Mapping[str, Array], call: dict[str, Any]
) -> pd.DataFrame:
    """Each person has the same draws of the models, and so errs with the others."""
    found = {}
    for index in who:
        rows = people.rows.iloc[people.rows_of(np.array([index]))[0]]
        rows.attrs["has"] = ()
        own = {view: ages[index] for view, ages in asked.items() if not np.isnan(ages[index])}
        own["covariates"] = {**call.get("covariates", {}), **rows.iloc[0][list(covariates)]}
        with quietly():
            result = lifetime_risk(
                sex=rows["sex"].iloc[0],
                exposure=Exposure.from_rows(rows, call["unit"]),
                **{name: value for name, value in {**call, **own}.items() if name != "unit"},
            )
        drawn = {name: getattr(result, name) for name in MAIN_MEASURES if getattr(result, name)}
        found[index] = {
            f"{name}_{part}": getattr(value, part, None)
            for name, value in drawn.items()
            for part in ("mean", "low", "high")
        }
    return pd.DataFrame.from_dict(found, orient="index", dtype=float).reindex(range(len(people.first_rows)))


def _persons(people: People, given: pd.DataFrame) -> pd.DataFrame:
    """The columns that open the result: a row's own, or what is common to a person's rows."""
    if not is_by_id(people.rows):
        return given
    of_doses = [name for name in people.rows if name in OF_A_DOSE and (name != "organ" or len(people.labels) > 1)]
    frame = people.first_rows.drop(columns=of_doses).reset_index(drop=True)
    frame = frame.assign(exposure_age=people.first_ages, doses=np.bincount(people.person))
    return (
        frame.assign(dose=np.bincount(people.person, median_doses(people.rows))) if len(people.labels) == 1 else frame
    )


@recorded
@each_warning_once()
def batch_risk(
    model: RiskModel,
    population: Population | Source,
    people: Source,
    *,
    present_age: float | None = None,
    diagnosis_age: float | None = None,
    rads_age: float | None = None,
    uncertain: Mapping[str, Distribution] | None = None,
    draws: int = 0,
    seed: int = 0,
    level: float = 0.95,
    group_draws: int = 2000,
    **assumptions: Unpack[AssumptionOptions],
) -> GroupRisk:
    """A row of lifetime risks for each person, with a column for the LAR of each site; and the cases in their `group`.

    Parameters
    ----------
    model, population
        As for `lifetime_risk`.
    people
        A file for `read_people`, what that returned, or a data frame with at least the columns ``sex``,
        ``exposure_age`` and ``dose`` in Gy. With organs or calendar years, the rows of one ``id`` are one person. A
        column that a model depends on gives each person's own value, and so does ``present_age`` or ``diagnosis_age``.
    present_age, diagnosis_age, rads_age, uncertain, seed, level
        As for `lifetime_risk`.
    draws
        Above 0, each of up to 10,000 people gets the mean and the limits of their LAR. That is far slower.
    group_draws
        The draws for the interval of the expected cases in the whole group; 0 gives none.
    **assumptions
        Any of the other parameters of `lifetime_risk`, such as `latency`, `ddref` and `sites`.

    Examples
    --------
    >>> people = pd.DataFrame({"sex": "male", "exposure_age": 30, "dose": [1, 0.1]})
    >>> rows = batch_risk("icrp103-solid-mortality-ear", "icrp-asian", people, max_age=110)
    >>> rows.to_frame()["lar"].round(5).tolist()
    [0.08441, 0.00844]
    """
    plain = CalculationRules(
        dose_column=assumptions.get("dose_column"),
        covariates=assumptions.get("covariates") or {},
        cause=assumptions.get("cause"),
    )
    every = make_sites(model, (), plain)
    unit = dose_unit_of(every)
    read = partial(read_people, covariates=covariates_of(every), exposure=None if unit == "Gy" else "dose")
    given = people if isinstance(people, pd.DataFrame) else read(people)
    is_unread = "has" not in given.attrs and needs_reading(given, covariates_of(every))
    people = read(given) if is_unread else given
    _check(people, HIGHEST_DOSE if unit == "Gy" else np.inf)
    everyone, sexes = People.of(people), [sex for sex in SEXES if (people["sex"] == sex).any()]
    with quietly():
        assumed = match_models(model, population, sexes, assumptions, uncertain or {}, everyone.labels)
    rules, sites, population, factors, notes = assumed
    own = [name for name in covariates_of(sites) if name in people]
    notes[:] = [
        issue(each) if each.level == "warning" else each for each in notes if not own or each.code != "covariates-held"
    ]
    notes += [*people.attrs.get("notes", ()), *(_own_covariates(own, sites, rules) if own else ())]
    asked = _asked(everyone, {"present_age": present_age, "diagnosis_age": diagnosis_age, "rads_age": rads_age}, notes)
    at_medians = replace(everyone, factor=dose_median(factors.get("dose")))
    columns = pd.DataFrame(batch_measures(at_medians, assumed, asked, assumptions))
    whole(named("the number of draws", "group_draws", flag="draws"), group_draws)
    level = confidence(level)

    @quietly()  # the warnings of these settings have been given
    def group() -> GroupCases:
        members = list(subgroups(at_medians, assumed._replace(notes=[]), {}))
        by_site = [f"lar_{site.label}" for site in sites] if len(sites) > 1 else ["lar"]
        lars, baselines = columns[by_site].to_numpy().T, columns["baseline"].to_numpy()
        return group_cases(at_medians, members, lars, baselines, Uncertain(factors), group_draws, seed, level)

    if whole(named("the number of draws", "draws"), draws) and len(columns) > _MOST_DRAWN:
        notes.append(no_effect(argument("draws"), f"intervals are given for up to {_MOST_DRAWN:,} people"))
    elif draws:
        call: dict[str, Any] = {
            "model": model,
            "population": population,
            "uncertain": uncertain,
            "draws": draws,
            "seed": seed,
            "level": level,
        }
        call |= {**assumptions, "unit": unit, "open_band": "constant", "sites": None}
        columns = columns.join(_intervals(everyone, np.flatnonzero(columns["lar"].notna()), own, asked, call))
        notes.append(
            note(
                "draws",
                f"The limits are those of {100 * level:g}% intervals, from {draws:,} draws (seed {seed}) a person.",
            )
        )
    elif uncertain or "distribution" in people:
        text = "The estimates are at the medians of the distributions."
        notes.append(warn("no-intervals-asked", text, f"Each person's interval needs {argument('draws')}."))
    frame = _persons(everyone, given).assign(**{name: values.to_numpy() for name, values in columns.items()})
    reports_mean = bool(sites[0].family and sites[0].family.reports_mean)
    for name in MAIN_MEASURES if reports_mean else ():
        frame = mean_first(frame, f"{name}_mean", name)
    names = models_in_words(sites) if sites[0].family else " + ".join(site.name for site in sites)
    title = f"Lifetime risk ({endpoint_of(sites)}) by {names} in {population.name}; {described(sites, rules)}"
    return GroupRisk(title, frame, as_notes(notes), _shown(frame, list(columns)), (UNITS_SHOWN,), group, reports_mean)


def _shown(frame: pd.DataFrame, measures: Sequence[str]) -> pd.DataFrame:
    scaled = frame.assign(**{name: in_unit(frame[name], unit_of_measure(name)) for name in measures})
    return scaled.drop(columns=[name for name in measures if frame[name].isna().all()])
