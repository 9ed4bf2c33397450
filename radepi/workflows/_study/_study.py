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
    InputError,
    Note,
    Progress,
    Range,
    argument,
    as_names,
    as_notes,
    check_limit,
    choose,
    each_warning_once,
    idle_jobs,
    listing,
    named,
    no_effect,
    note,
    recorded,
    replicate_count,
    run_replicates,
    warn,
    within,
)
from radepi.datasets import DOSE_CUTS, PersonYearTable, RateMatrix, Source, as_several, unused_cuts
from radepi.fitting import checked_shape
from radepi.workflows._study._checkpoint import CHUNK, open_checkpoint
from radepi.workflows._study._choose_truth import TrueModels, choose_truth
from radepi.workflows._study._design import (
    BOTH,
    LSS_AGES,
    Design,
    design_of_matrices,
    design_of_table,
    life_span_study,
    nearest_edge,
    sex_in_words,
)
from radepi.workflows._study._own_methods import Estimator, check_methods
from radepi.workflows._study._performance import Study
from radepi.workflows._study._trial import Series, StudyCondition, Trial
from radepi.workflows._study._truth import VARIANTS, covariates_of

METHODS = ("gfm", "poisson", "weighted", "ear")
# These fit an excess over a baseline, so they have nothing to give for the baseline group.
_RADIOGENIC_ONLY = ("ear", "two-group", "two-group-both")


@recorded
@each_warning_once()
def study(
    *,
    replicates: int = 200,
    seed: int = 0,
    methods: Sequence[str] = METHODS,
    own_methods: Mapping[str, Estimator] | None = None,
    groups: Sequence[str] = ("baseline", "radiogenic"),
    sizes: Sequence[float] = (1,),
    age_limits: Sequence[float] | None = None,
    band_widths: Sequence[float] = (5,),
    truths: Sequence[str] = ("power-law",),
    grid: bool = False,
    baseline: TrueModels | None = None,
    excess: TrueModels | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: str | Path | None = None,
    progress: Progress | None = None,
    baseline_shape: str = "power-law",
    rates_only: bool = False,
    design: PersonYearTable | RateMatrix | Sequence[RateMatrix] | Source | None = None,
    sex: str | None = None,
    ages: Range | None = None,
    where: str | None = None,
    person_years_matrix: Source | None = None,
    dose_cuts: Range = DOSE_CUTS,
) -> Study:
    """Simulate cohorts from a known truth, fit each by every method, and measure bias, error and coverage.

    The cohorts have the person-years of the `design`. A method's bias depends on those, so give your own cohort.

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
        Cohort sizes, as multiples of the design.
    age_limits
        Upper limits of attained age. Default: all the ages of your design, or 90 for the Life Span Study.
    band_widths
        Widths of the bands of age at exposure, for a design that is a table.
    truths
        ``power-law``, for the `baseline` and the `excess` as they are; ``levelling``, for the same rates stopped at age
        75; or ``report-14``, for RERF's own baseline.
    grid
        Take every combination of the values instead.
    baseline, excess
        The truth: each a fit, a model or a published name, or a mapping with one for each sex. The excess may be an
        ERR. Default: the Poisson fits to your design's own cases; without a design, those of `simulate_cohort`.
    jobs
        Processes on this machine.
    scheduler
        The address of a Dask scheduler to run on instead.
    checkpoint
        A folder for finished chunks, from which the same call resumes.
    progress
        Called with the replicates done and their total. Default: in a terminal or a notebook, a long run shows itself.
    baseline_shape
        The baseline that the Poisson and EAR fits of the excess assume: ``power-law`` or ``quadratic``.
    rates_only
        Give the methods matrices without their counts, like Gubin's. ``ear`` and your own methods still get the table.
    design
        Your cohort, with one sex or both: a table, a matrix, a list with a matrix for each sex, or a file or a data
        frame. A radiogenic matrix brings both its groups. Default: a simulated Life Span Study, from age 20.
    sex, ages, where, person_years_matrix
        How to read and select the design, as for `fit_poisson`.
    dose_cuts
        For a design that is a table, as for `to_matrix`.

    Returns
    -------
    Study
        It has a row for each scenario, group, method, sex and quantity.

    References
    ----------
    Gubin, A. T. Radiation Hygiene 11(3):56-73, 2018, for the global fit.

    Gasparini, A. "Introduction to rsimsum", a vignette of the R package rsimsum, for the bias and its Monte Carlo
    standard error.
    """
    replicate_count(replicates)
    own_methods = own_methods or {}
    methods = as_names(methods)
    truths = as_names(truths)
    notes = [*check_methods(own_methods, methods, band_widths), *idle_jobs(jobs, scheduler)]
    reading = {"sex": sex, "ages": ages, "where": where, "person_years_matrix": person_years_matrix}
    cohort = _design(design, reading, dose_cuts, checked_shape(baseline_shape), notes)
    series = _series(cohort, as_names(groups), methods, list(own_methods), notes)
    scenarios = _scenarios(cohort, sizes, age_limits, band_widths, truths, grid, notes)
    check_limit("fits in a study", replicates * len(series) * len(scenarios), "Ask for fewer replicates or scenarios.")

    needs_excess = any(fitted.group == "radiogenic" for fitted in series)
    truth = choose_truth(
        cohort, baseline, excess, needs_excess=needs_excess, baseline_shape=baseline_shape, notes=notes
    )
    has_covariates = any(covariates_of(model) for model in truth.excess.values())
    if not own_methods and not has_covariates:
        # Every chunk is sent to a worker with the design, so leave out the columns that nothing will read.
        truth = replace(truth, design=replace(cohort, rows=cohort.rows.narrowed()))
    trial = Trial(scenarios, series, dict(own_methods), truth, baseline_shape, rates_only or cohort.is_modelled)
    notes += _idle_options(trial, has_baseline=baseline is not None, fits_excess=cohort.is_own and excess is None)
    if rates_only and cohort.is_modelled:
        notes.append(no_effect(argument("rates_only", True), "the design has no counts to withhold"))
    notes += _check_scenarios(trial)

    saved = None
    if checkpoint is not None:
        saved, trial = open_checkpoint(checkpoint, trial, seed, notes)
    results = run_replicates(
        trial,
        int(replicates),
        seed=seed,
        chunk=CHUNK,
        what="cohorts",
        jobs=jobs,
        scheduler=scheduler,
        checkpoint=saved,
        progress=progress,
    )
    return Study(trial, results, seed, as_notes([*notes, *_never_fitted(trial, results)]))


def _design(
    given: PersonYearTable | RateMatrix | Sequence[RateMatrix] | Source | None,
    reading: Mapping[str, object],
    dose_cuts: Range,
    baseline_shape: str,
    notes: list[Note],
) -> Design:
    """Return the design that was given, or else the simulated Life Span Study. Add its notes to `notes`."""
    if given is None:
        idle = [name for name, value in reading.items() if value is not None]
        if tuple(dose_cuts) != DOSE_CUTS:
            idle.append("dose_cuts")
        notes += [no_effect(argument(name), f"it goes with {argument('design')}") for name in idle]
        return life_span_study()
    data = as_several(given, reading)
    if isinstance(data, PersonYearTable):
        notes += unused_cuts(data, dose_cuts)
        design = design_of_table(data, dose_cuts)
    else:
        notes += unused_cuts(data[0], dose_cuts)
        design = design_of_matrices(data, baseline_shape)
    notes += design.rows.notes
    return design


def _series(
    design: Design, groups: Sequence[str], methods: Sequence[str], own_labels: Sequence[str], notes: list[Note]
) -> list[Series]:
    """Return each group, method and sex that is to be fitted."""
    groups = [choose("group", group, ("baseline", "radiogenic")) for group in dict.fromkeys(groups)]
    methods = [choose("method", name, dict.fromkeys(METHODS + _RADIOGENIC_ONLY)) for name in dict.fromkeys(methods)]
    if "radiogenic" in groups and not design.has_doses:
        groups = _groups_without_doses(design, groups, notes)
    if "radiogenic" in groups and len(design.sexes) == 1:
        methods = _methods_for_one_sex(methods, notes)

    series = []
    for group in groups:
        applicable = [name for name in methods if group == "radiogenic" or name not in _RADIOGENIC_ONLY]
        for name in dict.fromkeys([*applicable, *own_labels]):
            series += [Series(group, name, sex) for sex in design.sexes]
    if not series:
        raise InputError(
            "no method applies to these groups; ear and two-group fit the radiogenic group only. Add a method or "
            "a group."
        )
    return series


def _groups_without_doses(design: Design, groups: Sequence[str], notes: list[Note]) -> list[str]:
    """Return the groups that can be studied in a design without doses: the baseline alone."""
    if "baseline" not in groups:
        raise InputError(
            f"{design.rows.provenance} has no doses, so it has no radiogenic group. Give a table with doses, or a "
            "radiogenic matrix."
        )
    notes.append(note("design", "The design has no doses, so only the baseline group is studied."))
    remaining = list(groups)
    remaining.remove("radiogenic")
    return remaining


def _methods_for_one_sex(methods: Sequence[str], notes: list[Note]) -> list[str]:
    """Return the methods that are worth running on the radiogenic group of a single sex."""
    if "two-group-both" in methods:
        raise InputError("two-group-both fits the two sexes together, and the design has one. Use two-group.")
    remaining = list(methods)
    if "ear" in methods and "poisson" in methods:
        remaining.remove("ear")
        notes.append(note("design", "For one sex, the method ear is the method poisson, and is not run again."))
    return remaining


def _age_limits(design: Design, age_limits: Sequence[float] | None, notes: list[Note]) -> list[float]:
    """Return the checked upper limits of attained age, or the design's default."""
    if age_limits is None:
        return [np.inf if design.is_own else LSS_AGES[1]]
    # In the simulated Life Span Study, the lowest limit leaves two five-year bands.
    lowest = 1 if design.is_own else LSS_AGES[0] + 10
    limits = [within(named("the age limit", "age_limits"), limit, lowest, 130) for limit in age_limits]
    for limit in limits:
        if not design.is_own and limit % 5:
            edge = nearest_edge(limit)
            text = f"The age limit {limit:g} falls inside a five-year band; the bands up to {edge:g} are used."
            notes.append(warn("inexact-cut", text))
    return limits


def _scenarios(
    design: Design,
    sizes: Sequence[float],
    age_limits: Sequence[float] | None,
    band_widths: Sequence[float],
    truths: Sequence[str],
    grid: bool,
    notes: list[Note],
) -> list[StudyCondition]:
    """Return the reference scenario first, and then the others: one change at a time, or every combination."""
    limits = _age_limits(design, age_limits, notes)
    if "report-14" in truths and BOTH in design.sexes:
        raise InputError(f"RERF's baseline is for each sex, and the design has none. State it with {argument('sex')}.")

    # The levels of each factor, in the order of the fields of a `StudyCondition`.
    factors: list[Sequence[Any]] = [
        [within(named("the cohort size", "sizes"), size, 1e-3, 1e3) for size in sizes],
        limits,
        [within(named("the band width", "band_widths"), width, 5, 35) for width in band_widths],
        [choose("truth", truth, VARIANTS) for truth in truths],
    ]
    if not all(factors):
        raise InputError("a study needs at least one size, age limit, band width and truth.")
    if grid:
        return _every_combination(factors, notes)
    return _one_change_at_a_time(factors)


def _every_combination(factors: Sequence[Sequence[Any]], notes: list[Note]) -> list[StudyCondition]:
    """Return the scenarios of a full factorial design."""
    varied = sum(len(set(levels)) > 1 for levels in factors)
    if varied < 2:
        notes.append(no_effect(argument("grid", True), "at most one of the factors has several values"))
    return [StudyCondition(*levels) for levels in dict.fromkeys(product(*factors))]


def _one_change_at_a_time(factors: Sequence[Sequence[Any]]) -> list[StudyCondition]:
    """Return the scenario of each factor's first level, and those that differ from it in one factor."""
    reference = StudyCondition(*(levels[0] for levels in factors))
    scenarios = []
    for name, levels in zip(StudyCondition._fields, factors, strict=True):
        scenarios += [reference._replace(**{name: level}) for level in levels]
    return list(dict.fromkeys(scenarios))


def _idle_options(trial: Trial, *, has_baseline: bool, fits_excess: bool) -> Iterator[Note]:
    """Yield a warning for each option that changes nothing. `fits_excess` is whether the true excess was fitted."""
    methods = dict.fromkeys(series.method for series in trial.series)
    on_tables = [method for method in methods if method == "ear" or method in trial.own]
    if trial.rates_only and on_tables:
        yield no_effect(f"For {listing(on_tables)}, {argument('rates_only', True)}", "the table is fitted")
    if trial.baseline_shape != "power-law" and not _uses_baseline_shape(trial, fits_excess=fits_excess):
        yield no_effect(argument("baseline_shape"), "no excess is fitted by a Poisson method")
    if has_baseline and any(scenario.truth == "report-14" for scenario in trial.scenarios):
        yield no_effect(f"Under report-14, {argument('baseline', flag='true_baseline')}", "that truth has its own")


def _uses_baseline_shape(trial: Trial, *, fits_excess: bool) -> bool:
    """Return whether an excess is fitted by Poisson regression, either by a method or to find the truth."""
    methods_of_excess = {series.method for series in trial.series if series.group == "radiogenic"}
    if methods_of_excess and fits_excess:
        return True
    return bool(methods_of_excess & {"poisson", *_RADIOGENIC_ONLY})


def _check_scenarios(trial: Trial) -> Iterator[Note]:
    """Raise now what would make every replicate fail, and yield the warnings that each would repeat."""
    design = trial.design
    for scenario in trial.scenarios:
        trial.expected_cases(scenario)
        if not design.is_own:
            continue
        ages = design.ages(scenario.age_limit)
        for group, sex in dict.fromkeys((series.group, series.sex) for series in trial.series):
            selection = design.selection(design.rows, sex, group, ages, scenario.band_width, trial.baseline_shape)
            yield from selection.matrix.warnings


def _never_fitted(trial: Trial, results: Array) -> Iterator[Note]:
    """Yield a warning, with a likely reason, for each scenario and series in which every fit failed."""
    for (i, scenario), (j, series) in product(enumerate(trial.scenarios), enumerate(trial.series)):
        if np.isnan(results[:, i, j]).all():
            who = sex_in_words(series.sex)
            text = f"No cohort gave a {series.group} fit by {series.method} for {who} ({trial.label(scenario)})."
            yield warn("replicates-failed", f"{text} {trial.why_it_fails(scenario, series)}")
