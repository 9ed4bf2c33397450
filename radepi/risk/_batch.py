"""Lifetime risk for many people at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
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
    as_names,
    as_notes,
    confidence,
    each_warning_once,
    listing,
    named,
    no_effect,
    note,
    quietly,
    recorded,
    warn,
    whole,
    without_code,
)
from radepi.datasets import OF_A_DOSE, Population, Source, is_by_id, median_doses, needs_reading, read_people
from radepi.models import OLDEST_AGE, SEXES
from radepi.risk._batch_measures import MAIN_MEASURES, batch_measures, subgroups
from radepi.risk._display import UNITS_SHOWN, in_unit, mean_first, unit_of_measure
from radepi.risk._group import GroupCases, GroupRisk, group_cases
from radepi.risk._lifetime import lifetime_risk
from radepi.risk._lifetime_result import LifetimeRisk
from radepi.risk._matching._assumptions import AssumptionOptions, CalculationRules, RiskModel
from radepi.risk._matching._match import MatchedModels, described, match_models, models_in_words
from radepi.risk._matching._sites import Site, covariates_of, dose_unit_of, endpoint_of, make_sites
from radepi.risk._projection import issued
from radepi.risk._scenario._doses import ASKED_AGES, asked_ages
from radepi.risk._scenario._exposure import HIGHEST_DOSE, Distribution, Exposure
from radepi.risk._scenario._factors import Uncertain, dose_median
from radepi.risk._scenario._people import People

_MOST_DRAWN = 10_000  # people; each takes a calculation of their own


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
    """Return a row of lifetime risks for each person, and the expected cases in their whole group.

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

    Returns
    -------
    GroupRisk
        Its frame has the measures of each person, with a column for the LAR of each site. Its `group` has their sums.

    References
    ----------
    The measures, and their sources, are those of `lifetime_risk`.

    Examples
    --------
    >>> people = pd.DataFrame({"sex": "male", "exposure_age": 30, "dose": [1, 0.1]})
    >>> rows = batch_risk("icrp103-solid-mortality-ear", "icrp-asian", people, max_age=110)
    >>> rows.to_frame()["lar"].round(5).tolist()
    [0.08441, 0.00844]
    """
    given, rows, unit = _read(people, model, assumptions)
    everyone = People.of(rows)
    sexes = [sex for sex in SEXES if (rows["sex"] == sex).any()]
    with quietly():  # one of the warnings is replaced below, where people have their own covariates
        matched = match_models(model, population, sexes, assumptions, uncertain or {}, everyone.labels)
    notes = matched.notes
    personal = [name for name in covariates_of(matched.sites) if name in rows]
    notes[:] = issued(without_code(notes, "covariates-held") if personal else notes)
    notes += rows.attrs.get("notes", ())
    if personal:
        notes += _personal_covariate_notes(personal, matched.sites, matched.rules)

    ages = {"present_age": present_age, "diagnosis_age": diagnosis_age, "rads_age": rads_age}
    asked = _asked_ages(everyone, ages, notes)
    at_medians = replace(everyone, factor=dose_median(matched.factors.get("dose")))
    columns = pd.DataFrame(batch_measures(at_medians, matched, asked, assumptions))

    whole(named("the number of draws", "group_draws", flag="draws"), group_draws)
    level = confidence(level)
    whole(named("the number of draws", "draws"), draws)
    if draws and len(columns) > _MOST_DRAWN:
        notes.append(no_effect(argument("draws"), f"intervals are given for up to {_MOST_DRAWN:,} people"))
    elif draws:
        call: dict[str, Any] = {"model": model, "uncertain": uncertain, "draws": draws, "seed": seed, "level": level}
        call |= assumptions
        # The matched population has its rising rates already.
        call |= {"population": matched.population, "open_band": "constant"}
        with_risk = np.flatnonzero(columns["lar"].notna())
        sites = {sex: _selection_for(sex, model, matched.rules) for sex in sexes}
        columns = columns.join(_intervals(everyone, with_risk, personal, asked, unit, sites, call))
        text = f"The limits are those of {100 * level:g}% intervals, from {draws:,} draws (seed {seed}) a person."
        notes.append(note("draws", text))
    elif uncertain or "distribution" in rows:
        text = "The estimates are at the medians of the distributions."
        notes.append(warn("no-intervals-asked", text, f"Each person's interval needs {argument('draws')}."))

    group = partial(_group, at_medians, matched, columns, group_draws, seed, level)
    return _result(_opening_columns(everyone, given), columns, matched, group)


def _read(people: Source, model: RiskModel, assumptions: AssumptionOptions) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """Return the people as they were given, their checked rows, and the unit of their doses."""
    # These options are enough to tell which columns the models need, and in what unit.
    rules = CalculationRules(
        dose_column=assumptions.get("dose_column"),
        covariates=assumptions.get("covariates") or {},
        cause=assumptions.get("cause"),
    )
    sites = make_sites(model, (), rules)
    unit = dose_unit_of(sites)
    covariates = covariates_of(sites)
    read = partial(read_people, covariates=covariates, exposure=None if unit == "Gy" else "dose")
    given = people if isinstance(people, pd.DataFrame) else read(people)
    was_read = "has" in given.attrs  # read_people leaves this mark
    rows = read(given) if not was_read and needs_reading(given, covariates) else given
    _check(rows, HIGHEST_DOSE if unit == "Gy" else np.inf)
    return given, rows, unit


def _check(rows: pd.DataFrame, highest_dose: float) -> None:
    """Refuse people without a sex, an age at exposure and a dose, and name the first whose value is bad."""
    for column, most in (("sex", None), ("exposure_age", OLDEST_AGE), ("dose", highest_dose)):
        if column not in rows or rows.empty:
            raise InputError(
                f'the people need a column "{column}" and at least one row. Read them with datasets.read_people.'
            )
        values = rows[column]
        if most is None:
            is_good = values.isin(SEXES)
            wanted = "male or female"
        else:
            is_good = pd.to_numeric(values, errors="coerce").between(0, most)
            wanted = f"a number from 0 to {most:g}"
        if not is_good.all():
            row = int((~is_good).to_numpy().argmax())
            raise InputError(f'person {row + 1}: "{values.iloc[row]}" in "{column}" is not {wanted}. Correct it.')


def _personal_covariate_notes(
    personal: Sequence[str], sites: Sequence[Site], rules: CalculationRules
) -> Iterator[Note]:
    """Warn of what is held for life, where each person has their own value of the `personal` covariates."""
    needed = covariates_of(sites)
    held = [f"each person's {name}" for name in personal]
    for name, value in rules.covariates.items():
        if name in needed and name not in personal:
            held.append(f"{name} = {value}")
    text = f"Held for life: {listing(held)}. That is wrong for one that changes with age or time."
    yield warn("covariates-held", text)
    for name in personal:
        if name in rules.covariates:
            yield no_effect(f'The covariate "{name}"', "each person has their own")


def _asked_ages(people: People, given: Mapping[str, float | None], notes: list[Note]) -> dict[str, Array]:
    """Return each person's age for each view that is asked for. A column overrules an argument."""
    asked = asked_ages(given, len(people.first_rows))
    for name in ASKED_AGES:
        if name not in people.rows:
            continue
        if name in asked:
            notes.append(no_effect(argument(name), "each person has their own"))
        asked[name] = people.first_rows[name].to_numpy(float)
    return asked


def _selection_for(sex: str, model: RiskModel, rules: CalculationRules) -> list[str] | None:
    """Return those of the selected sites that one sex has a model of. None stands for all, as none were selected."""
    if not rules.sites:
        return None
    sites = make_sites(model, (sex,), rules)
    return [name for name in as_names(rules.sites) if any(site.is_within(name) for site in sites)]


def _intervals(
    people: People,
    who: Array,
    personal: Sequence[str],
    asked: Mapping[str, Array],
    unit: str,
    sites: Mapping[str, list[str] | None],
    call: Mapping[str, Any],
) -> pd.DataFrame:
    """Return the mean and the limits of the main measures of the people `who`, from a calculation for each.

    `call` has the arguments of `lifetime_risk` that they all share. With one seed, each person has the same draws of
    the models, and so errs with the others.
    """
    limits = {}
    for index in who:
        rows = people.rows.iloc[people.rows_of(np.array([index]))[0]]
        rows.attrs["has"] = ()
        sex = rows["sex"].iloc[0]
        if sites[sex] == []:  # this sex has none of the selected sites, and so no risk to draw
            continue
        arguments = {**call, "sites": sites[sex]}
        for view, ages in asked.items():
            if not np.isnan(ages[index]):
                arguments[view] = ages[index]
        arguments["covariates"] = {**call.get("covariates", {}), **rows.iloc[0][list(personal)]}
        with quietly():
            result = lifetime_risk(sex=sex, exposure=Exposure.from_rows(rows, unit), **arguments)
        limits[index] = _limits_of(result)
    return pd.DataFrame.from_dict(limits, orient="index", dtype=float).reindex(range(len(people.first_rows)))


def _limits_of(result: LifetimeRisk) -> dict[str, float | None]:
    """Return one person's cells in columns such as ``lar_low``."""
    cells = {}
    for name in MAIN_MEASURES:
        estimate = getattr(result, name)
        if estimate:
            for part in ("mean", "low", "high"):
                cells[f"{name}_{part}"] = getattr(estimate, part, None)
    return cells


@quietly()  # the warnings of these settings have been given
def _group(
    people: People, matched: MatchedModels, columns: pd.DataFrame, draws: int, seed: int, level: float
) -> GroupCases:
    """Return the expected cases among all the people, whose own measures are the `columns`."""
    members = list(subgroups(people, matched._replace(notes=[]), {}))
    lar_columns = [f"lar_{site.label}" for site in matched.sites] if len(matched.sites) > 1 else ["lar"]
    lars = columns[lar_columns].to_numpy().T
    baselines = columns["baseline"].to_numpy()
    return group_cases(people, members, lars, baselines, Uncertain(matched.factors), draws, seed, level)


def _opening_columns(people: People, given: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that open the result: a row's own, or what is common to a person's rows."""
    if not is_by_id(people.rows):
        return given
    of_a_dose = [name for name in people.rows if name in OF_A_DOSE]
    if len(people.labels) <= 1:
        of_a_dose = [name for name in of_a_dose if name != "organ"]  # it is the same in every row
    frame = people.first_rows.drop(columns=of_a_dose).reset_index(drop=True)
    frame = frame.assign(exposure_age=people.first_ages, doses=np.bincount(people.person))
    if len(people.labels) == 1:  # doses to different organs have no sum
        frame = frame.assign(dose=np.bincount(people.person, median_doses(people.rows)))
    return frame


def _result(
    opening: pd.DataFrame, columns: pd.DataFrame, matched: MatchedModels, group: Callable[[], GroupCases]
) -> GroupRisk:
    """Return the result, whose table has the `opening` columns and then those of the measures."""
    rules, sites, population, _, notes = matched
    frame = opening.assign(**{name: values.to_numpy() for name, values in columns.items()})
    family = sites[0].family
    reports_mean = bool(family and family.reports_mean)
    if reports_mean:
        for name in MAIN_MEASURES:
            frame = mean_first(frame, f"{name}_mean", name)
    names = models_in_words(sites) if family else " + ".join(site.name for site in sites)
    title = f"Lifetime risk ({endpoint_of(sites)}) by {names} in {population.name}; {described(sites, rules)}"
    return GroupRisk(title, frame, as_notes(notes), _shown(frame, list(columns)), (UNITS_SHOWN,), group, reports_mean)


def _shown(frame: pd.DataFrame, measures: Sequence[str]) -> pd.DataFrame:
    """Return the table that is printed: in the units for reading, and without the measures that nobody has."""
    scaled = frame.assign(**{name: in_unit(frame[name], unit_of_measure(name)) for name in measures})
    return scaled.drop(columns=[name for name in measures if frame[name].isna().all()])
