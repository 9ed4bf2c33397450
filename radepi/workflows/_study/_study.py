"""A simulation study of the fitting methods: which lies nearer the truth, and whose intervals hold it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from radepi._core import (
    Array,
    Checkpoint,
    InputError,
    Note,
    Progress,
    argument,
    as_names,
    check_limit,
    choose,
    idle_jobs,
    listing,
    named,
    no_effect,
    replicate_count,
    run_replicates,
    warn,
    within,
)
from radepi.datasets import BASELINE, EXCESS
from radepi.fitting import checked_shape
from radepi.models import SEXES, PowerLaw
from radepi.workflows._study._own_methods import Estimator, check_methods, deep_identity, source_identity
from radepi.workflows._study._performance import Study
from radepi.workflows._study._trial import FIRST_AGE, TRUTHS, Scenario, Series, Trial, nearest_edge

METHODS = ("gfm", "poisson", "weighted", "ear")
_RADIOGENIC_ONLY = ("ear", "two-group", "two-group-both")
_CHUNK = 5


def _scenarios(factors: Sequence[Sequence[Any]], grid: bool) -> list[Scenario]:
    if not all(len(levels) for levels in factors):
        raise InputError("a study needs at least one size, age limit, band width and truth.")
    first = [levels[0] for levels in factors]
    singly = [(*first[:i], level, *first[i + 1 :]) for i, levels in enumerate(factors) for level in levels]
    return [
        Scenario(
            within(named("the cohort size", "sizes"), size, 1e-3, 1e3),
            within(named("the age limit", "age_limits"), limit, FIRST_AGE + 10, 130),
            within(named("the band width", "band_widths"), width, 5, 35),
            choose("truth", truth, TRUTHS),
        )
        for size, limit, width, truth in dict.fromkeys(product(*factors) if grid else singly)
    ]


def _settings(trial: Trial, seed: int) -> dict[str, Any]:
    """What a checkpoint's replicates depend on."""
    laws = (*(trial.baseline[sex] for sex in SEXES), trial.excess)
    settings = {
        "seed": seed,
        "chunk": _CHUNK,
        "scenarios": trial.scenarios,
        "series": trial.series,
        "own_methods": {name: source_identity(function) for name, function in trial.own.items()},
        "truth": [[float(f"{value:.12g}") for value in (law.A, law.a, law.b)] for law in laws],
    }
    # Absent from older checkpoints, which all had a power law, counts and normal draws.
    settings["baseline_shape"] = None if trial.shape == "power-law" else trial.shape
    settings["rates_only"] = trial.rates_only or None
    settings["risk_intervals"] = "profile"
    if trial.own:
        settings["code_of_own_methods"] = {name: deep_identity(function) for name, function in trial.own.items()}
    return settings


def _resumed(trial: Trial, saved: Checkpoint, notes: list[Note]) -> Trial:
    absent = saved.open()
    if "code_of_own_methods" in absent:
        text = "The checkpoint is too old to show whether the functions that your methods call have been edited."
        notes.append(warn("checkpoint-unchecked", text))
    if "risk_intervals" not in absent:
        return trial
    text = (
        "The checkpoint's intervals of lifetime risk are from normal draws, as in the first release, and so are "
        "those of any replicates added to it. For intervals that follow the likelihood, use a new folder."
    )
    notes.append(warn("checkpoint-older-method", text))
    return replace(trial, normal_draws=True)


def _never_fitted(trial: Trial, results: Array) -> Iterator[Note]:
    for (i, scenario), (j, series) in product(enumerate(trial.scenarios), enumerate(trial.series)):
        if np.isnan(results[:, i, j]).all():
            text = f"No cohort gave a {series.group} fit by {series.method} for {series.sex}s ({scenario})."
            yield warn("replicates-failed", f"{text} {trial.why_it_fails(scenario, series)}")


def study(
    *,
    replicates: int = 200,
    seed: int = 0,
    methods: Sequence[str] = METHODS,
    own_methods: Mapping[str, Estimator] | None = None,
    groups: Sequence[str] = ("baseline", "radiogenic"),
    sizes: Sequence[float] = (1,),
    age_limits: Sequence[float] = (90,),
    band_widths: Sequence[float] = (5,),
    truths: Sequence[str] = ("power-law",),
    grid: bool = False,
    baseline: Mapping[str, PowerLaw] | None = None,
    excess: PowerLaw | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: str | Path | None = None,
    progress: Progress | None = None,
    baseline_shape: str = "power-law",
    rates_only: bool = False,
) -> Study:
    """Simulate cohorts from a known truth, in which both sexes share one `excess`, and fit each by every method.

    The first of `sizes`, `age_limits`, `band_widths` and `truths` is the reference scenario, and each other value
    changes it in one respect.

    Parameters
    ----------
    replicates
        Cohorts in each scenario.
    seed
        It alone decides the result, whatever the `jobs` or the `scheduler`.
    methods
        ``gfm``, ``poisson`` and ``weighted`` fit each sex alone, and ``ear`` fits both together. ``two-group`` is the
        Poisson fit to one sex's radiogenic matrix, and ``two-group-both`` that to the two sexes' matrices.
    own_methods
        Functions of one sex's table and the group, which return a `PowerLaw` or a `PowerLawFit`, by their labels.
        One that has an argument ``band_width`` is given the scenario's.
    groups
        ``baseline``, ``radiogenic`` or both.
    sizes
        Cohort sizes, as multiples of the LSS.
    age_limits
        Upper limits of attained age.
    band_widths
        Widths of the bands of age at exposure.
    truths
        ``power-law``; ``levelling``, for rates that stop rising at 75; or ``report-14``, for RERF's own baseline.
    grid
        Take every combination of the values instead.
    baseline, excess
        The true baseline of each sex, and the true excess absolute rate. Default: those of `simulate_cohort`.
    jobs
        Processes on this machine.
    scheduler
        The address of a Dask scheduler to run on instead.
    checkpoint
        A folder for finished chunks, from which the same call resumes.
    progress
        Called after each chunk with the replicates done and their total.
    baseline_shape
        The baseline that the Poisson and EAR fits of the excess assume: ``power-law`` or ``quadratic``.
    rates_only
        Give the methods matrices without their counts, like Gubin's. ``ear`` and your own methods still get the table.
    """
    given_baseline, baseline = baseline is not None, BASELINE if baseline is None else baseline
    replicate_count(replicates)
    own, excess = own_methods or {}, excess or EXCESS.to_power_law()
    methods, groups, truths = map(as_names, (methods, groups, truths))
    notes = check_methods(own, methods, band_widths)
    for limit in (each for each in age_limits if each % 5 and FIRST_AGE + 10 <= each <= 130):
        text = (
            f"The age limit {limit:g} falls inside a five-year band; the bands up to {nearest_edge(limit):g} are used."
        )
        notes.append(warn("inexact-cut", text))
    if grid and sum(len(set(levels)) > 1 for levels in (sizes, age_limits, band_widths, truths)) < 2:
        notes.append(no_effect(argument("grid", True), "at most one of the factors has several values"))
    notes += idle_jobs(jobs, scheduler)
    if excess.kind != "ear" or any(sex not in baseline or baseline[sex].kind != "baseline" for sex in SEXES):
        raise InputError(
            "a study's truth is a baseline power law for each sex and one excess absolute rate. Check the models."
        )
    names = dict.fromkeys(
        [*(choose("method", name, dict.fromkeys(METHODS + _RADIOGENIC_ONLY)) for name in methods), *own]
    )
    series = [
        Series(choose("group", group, ("baseline", "radiogenic")), method, sex)
        for group, method, sex in product(dict.fromkeys(groups), names, SEXES)
        if group != "baseline" or method not in _RADIOGENIC_ONLY or method in own
    ]
    if not series:
        raise InputError(
            "no method applies to these groups; ear and two-group fit the radiogenic group only. Add a method or "
            "a group."
        )
    scenarios = _scenarios((sizes, age_limits, band_widths, truths), grid)
    trial = Trial(scenarios, series, dict(own), baseline, excess, checked_shape(baseline_shape), rates_only)
    if rates_only and (tabled := [name for name in names if name == "ear" or name in own]):
        notes.append(no_effect(f"For {listing(tabled)}, {argument('rates_only', True)}", "the table is fitted"))
    shaped = {each.method for each in series if each.group == "radiogenic"} & {"poisson", *_RADIOGENIC_ONLY}
    if baseline_shape != "power-law" and not shaped:
        notes.append(no_effect(argument("baseline_shape"), "no excess is fitted by a Poisson method"))
    if given_baseline and "report-14" in truths:
        notes.append(
            no_effect(f"Under report-14, {argument('baseline', flag='true_baseline')}", "that truth has its own")
        )
    check_limit(
        "fits in a study", replicates * len(series) * len(trial.scenarios), "Ask for fewer replicates or scenarios."
    )
    saved = None
    if checkpoint is not None:
        saved = Checkpoint(
            Path(checkpoint), _settings(trial, seed), added_later=("code_of_own_methods", "risk_intervals")
        )
        trial = _resumed(trial, saved, notes)
    results = run_replicates(
        trial,
        int(replicates),
        seed=seed,
        chunk=_CHUNK,
        jobs=jobs,
        scheduler=scheduler,
        checkpoint=saved,
        progress=progress,
    )
    return Study(trial, results, seed, (*notes, *_never_fitted(trial, results)))
