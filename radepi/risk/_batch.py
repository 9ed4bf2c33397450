"""Lifetime risk for many people at once."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import Unpack

import numpy as np
import pandas as pd

from radepi._core import (
    InputError,
    Table,
    as_notes,
    each_warning_once,
    issue,
    listing,
    no_effect,
    note,
    quietly,
    warn,
    without_code,
)
from radepi.datasets import Population
from radepi.models import OLDEST_AGE, SEXES
from radepi.risk._integration._calculation import make_setting
from radepi.risk._integration._integrator import Measures
from radepi.risk._integration._point import point_measures
from radepi.risk._matching._assumed import settle
from radepi.risk._matching._sites import covariates_of, dose_unit_of, endpoint_of
from radepi.risk._scenario._exposure import HIGHEST_DOSE, AssumptionOptions, Doses, RiskModel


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


@each_warning_once()
def batch_risk(
    model: RiskModel, population: Population | str, people: pd.DataFrame, **assumptions: Unpack[AssumptionOptions]
) -> Table:
    """A row of point estimates of lifetime risk for each person.

    Parameters
    ----------
    model, population
        As for `lifetime_risk`.
    people
        The columns ``sex``, ``exposure_age`` and one acute ``dose`` in Gy, as `read_people` gives them. A column that
        a model depends on gives each person's own value.

    Other Parameters
    ----------------
    latency, sigmoid, plateau, ddref, max_age, err_weight, cause, measure, baseline, covariates, open_band, dose_column
        As for `lifetime_risk`.

    Examples
    --------
    >>> people = pd.DataFrame({"sex": "male", "exposure_age": 30, "dose": [1, 0.1]})
    >>> rows = batch_risk("icrp103-solid-mortality-ear", "icrp-asian", people, max_age=110)
    >>> rows.to_frame()["lar"].round(5).tolist()
    [0.08441, 0.00844]
    """
    _check(people, np.inf)
    sexes = [sex for sex in SEXES if (people["sex"] == sex).any()]
    with quietly():
        rules, sites, population, notes = settle(model, population, sexes, assumptions, {})
    if dose_unit_of(sites) == "Gy":
        _check(people, HIGHEST_DOSE)
    notes += people.attrs.get("notes", ())
    if "organ" in people and people["organ"].nunique() > 1:
        raise InputError(
            'the people have doses to several organs ("organ"). Give each organ\'s rows with its own model.'
        )
    own = [name for name in covariates_of(sites) if name in people]
    if own:
        notes = without_code(notes, "covariates-held")
        held = [
            *(f"each person's {name}" for name in own),
            *(
                f"{name} = {value}"
                for name, value in rules.covariates.items()
                if name in covariates_of(sites) and name not in own
            ),
        ]
        notes.append(
            warn(
                "covariates-held",
                f"Held for life: {listing(held)}. That is wrong for one that changes with age or time.",
            )
        )
    notes = [
        issue(each) if each.level == "warning" and each not in people.attrs.get("notes", ()) else each for each in notes
    ]
    for name in (name for name in own if name in rules.covariates):
        notes.append(no_effect(f'The covariate "{name}"', "each person has their own"))
    results = np.zeros((len(Measures._fields), len(people)))
    ages, doses = (people[name].to_numpy(float) for name in ("exposure_age", "dose"))
    groups = people.groupby(["sex", *own], observed=True, dropna=False).indices
    for member, (values, unsorted) in product(population.members, groups.items()):
        sex, *levels = values if own else [values]
        # In order of age, neighbours share a grid with few empty pieces.
        rows = unsorted[np.argsort(ages[unsorted], kind="stable")]
        theirs = replace(rules, covariates={**rules.covariates, **dict(zip(own, levels, strict=True))})
        setting = make_setting(member, sex, sites, theirs, ages[rows[0]], notes)
        by_site = point_measures(setting, Doses(ages[None, rows], doses[None, rows], np.zeros((1, len(rows)))), notes)
        results[:, rows] += np.array(Measures.by_site(by_site).of_all_sites()) / len(population.members)
        if reason := setting.missing_rates():
            notes.append(note("no-cause-rates", f"No baseline or elr: {reason}"))
    found = Measures(*results)
    frame = people.assign(**found._asdict(), years_lost=found.lle / np.where(found.reid != 0, found.reid, np.nan))
    names = " + ".join(site.name for site in sites)
    title = f"Lifetime risk ({endpoint_of(sites)}) by {names} in {population.name}; {rules}"
    return Table(title, frame, as_notes(notes))
