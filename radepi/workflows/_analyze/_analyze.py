"""The full analysis: every method that applies, for both sexes, through to lifetime risk."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from itertools import count
from typing import Any, cast

from radepi import datasets, fitting
from radepi._core import (
    InputError,
    Progress,
    Range,
    Start,
    Table,
    argument,
    in_background,
    issue,
    named,
    no_effect,
    quietly,
    recorded,
    replicate_count,
    showing_progress,
    warn,
    whole,
)
from radepi.datasets import (
    DOSE_CUTS,
    LAST_EXPOSURE_AGE,
    PersonYearTable,
    Population,
    RateMatrix,
    Source,
    as_several,
    dose_groups,
    dose_range,
    with_implied_groups,
)
from radepi.fitting import ExcessFit, PowerLawFit, Selection, checked_shape
from radepi.models import SEXES, check_endpoints
from radepi.risk import as_population, checked_dose
from radepi.workflows._analyze._analysis import Analysis
from radepi.workflows._analyze._findings import AnalysisOptions, Findings, attempt
from radepi.workflows._analyze._panels import add_panel, refits, shaped
from radepi.workflows._analyze._risks import add_risks
from radepi.workflows._analyze._shapes import choose_shape

_MODIFIERS = ("exposure_age", "age")
_MANY_ROWS = 20_000  # for fewer, starting another process takes longer than the work


def spare_workers(source: object, jobs: int) -> int:
    large = isinstance(source, PersonYearTable) and len(source) > _MANY_ROWS
    return max(jobs - 1, 0) if large else 0


def _load_figures() -> Any:
    import_module("radepi.report")


def _steps(progress: Progress, total: int) -> Callable[[], None]:
    done = count(1)
    return lambda: progress(next(done), total)


def _fit_joint(findings: Findings, selections: Sequence[Selection]) -> None:
    radiogenic = [each for each in selections if each.group == "radiogenic" and "poisson" in each.methods]
    if len(radiogenic) == 2 and all(each.data.sex for each in radiogenic):
        with attempt(findings, "fit of one excess to both sexes"):
            shape = findings.shapes.chosen
            fit = findings.shapes.fits.get(shape)  # for matrices, choosing the shape has made this very fit
            if not isinstance(fit, PowerLawFit):
                fit = fitting.fit_poisson([each.matrix for each in radiogenic], baseline_shape=shape)
            fit.parameters  # noqa: B018 (a profile can still show that the fit is no maximum)
            findings.joint = fit


def _fit_excess(findings: Findings, table: PersonYearTable) -> None:
    modifiers = [*_MODIFIERS, "sex"] if table.pools_sexes else _MODIFIERS
    strata = [name for name in table.usual_strata if table.has(name)]

    def fit(scale: str, shape: str) -> ExcessFit:
        own: dict[str, Any] = {"strata": strata} if scale == "err" and strata else {"baseline_shape": shape}
        return fitting.fit_excess(table, model=scale, modifiers=modifiers, **own)

    no_excess = partial(fitting.fit_excess, table, model="err")
    findings.shapes = shapes = choose_shape(findings.settings.baseline_shape, partial(fit, "ear"), no_excess)
    for scale in ("err", "ear"):
        with attempt(findings, f"{scale.upper()} fit"):
            known = shapes.fits.get(shapes.chosen) if scale == "ear" else None
            found = known if isinstance(known, ExcessFit) else fit(scale, shapes.chosen)
            found.parameters  # noqa: B018 (as above)
            findings.excess[scale] = found


def _add_smr(findings: Findings, table: PersonYearTable, *, dosed: bool) -> None:
    if baselines := {panel.matrix.sex: panel.preferred.model for panel in findings.of_group("baseline")}:
        with attempt(findings, "SMRs"):
            rows = table.select(exposure_ages=(0, LAST_EXPOSURE_AGE), by_mean=True)
            if dosed:
                findings.smr = fitting.smr_table(rows, baselines, by=["dose"], dose_breaks=dose_groups(rows))
            else:
                findings.smr = fitting.smr_table(rows, baselines, by=["sex"] if table.pools_sexes else [])


def _add_exposed_smrs(findings: Findings, selections: Sequence[Selection]) -> None:
    """Compare the exposed of each sex with its baseline group, cell by cell, where both have counts."""
    groups: dict[tuple[str, str | None], RateMatrix] = {}
    for selection in selections:
        with suppress(InputError):  # its panel has the reason
            matrix = selection.matrix
            parts = (matrix.baseline, matrix.exposed) if matrix.group == "radiogenic" else (matrix,)
            groups |= {(part.group, matrix.sex): part for part in parts if part and matrix.has_counts}
    for (group, sex), exposed in groups.items():
        if group == "exposed" and ("baseline", sex) in groups:
            with attempt(findings, "SMR of the exposed"):
                findings.exposed_smrs[sex] = fitting.smr_table(exposed, groups["baseline", sex])


def _analyse_table(table: PersonYearTable, settings: AnalysisOptions, progress: Progress) -> Findings:
    table = table.require("age", "exposure_age", *(name for name in ("sex", "dose") if table.has(name)))
    findings, selected = Findings(table.provenance, settings, of_table=True), table.select(ages=settings.ages)
    dosed = table.has("dose") and selected.column("dose").nunique() > 1
    by_sex = {sex: table.select(sex=sex).narrowed() for sex in (SEXES if table.pools_sexes else [None])}
    selections = {
        f"{group} analysis" + (f" for {sex}s" if sex else ""): Selection(rows, group, *settings.selection)
        for group in (("baseline", "radiogenic") if dosed else ("baseline",))
        for sex, rows in by_sex.items()
    }
    step, panels = _steps(progress, len(selections) + 2), {}
    start: Start[tuple[Table, Table | None]]
    with in_background(spare_workers(table, settings.jobs)) as start:
        # The refits take as long as all the rest, and those of the baseline need not wait for its shape.
        early = {
            name: start(partial(refits, each, settings))
            for name, each in selections.items()
            if each.group == "baseline"
        }
        if dosed:
            _fit_excess(findings, selected)
        selections = {name: shaped(each, findings) for name, each in selections.items()}
        refitted = {
            name: early.get(name) or start(partial(refits, each, settings)) for name, each in selections.items()
        }
        start(_load_figures)  # in case the same worker is to draw the report
        _fit_joint(findings, list(selections.values()))
        for name, selection in selections.items():
            with attempt(findings, name):
                if panel := add_panel(findings, selection):
                    panels[name] = panel
                    step()
        _add_smr(findings, selected, dosed=dosed)
        _add_exposed_smrs(findings, list(selections.values()))
        _finish(findings, step)
        for name, panel in panels.items():
            with attempt(findings, f"sweep or cross-validation in the {name}"):
                panel.sweep, panel.cross_validation = refitted[name]()
    step()
    return findings


def _analyse_matrices(
    matrices: Sequence[RateMatrix], name: str | None, settings: AnalysisOptions, progress: Progress
) -> Findings:
    origin = matrices[0].provenance
    source = name or " + ".join(dict.fromkeys(matrix.provenance.source for matrix in matrices))
    matrices = with_implied_groups(matrices)
    findings = Findings(replace(origin, source=source), settings)
    findings.notes += [each for matrix in matrices for each in check_endpoints(origin, matrix.provenance)]
    selections = [Selection(matrix, matrix.group, *settings.selection) for matrix in matrices]
    dosed = [each.matrix for each in selections if each.group == "radiogenic" and "poisson" in each.methods]
    if dosed:
        dosed = dosed if {matrix.sex for matrix in dosed} == set(SEXES) else dosed[:1]
        findings.shapes = choose_shape(
            settings.baseline_shape,
            lambda shape: fitting.fit_poisson(dosed, baseline_shape=shape),
            lambda: fitting.fit_poisson(cast(RateMatrix, dosed[0].baseline)),
        )
        _fit_joint(findings, selections)
    step = _steps(progress, len(selections) + 1)
    for selection in (shaped(each, findings) for each in selections):
        if panel := add_panel(findings, selection):
            panel.sweep, _ = refits(selection, settings)
            step()
    _add_exposed_smrs(findings, selections)
    if {"baseline", "exposed"} == {matrix.group for matrix in matrices}:
        text = "There is no excess per Gy and no lifetime risk, for want of the exposed group's mean dose."
        findings.notes.append(warn("part-failed", text, f"Give {argument('mean_dose')}."))
    _finish(findings, step)
    return findings


def _finish(findings: Findings, step: Callable[[], None]) -> None:
    if not findings.panels:
        raise InputError(findings.failures[-1].reason)
    shapes = findings.shapes
    if findings.provenance.cause is None:
        text = "The endpoint is not named, so the published solid-cancer models are for reference only."
        findings.notes.append(warn("endpoint-unstated", text, f"Name it with {argument('cause', of='read_table')}."))
    if findings.settings.baseline_shape and not (shapes.fits or shapes.lack_of_fit):
        findings.notes.append(no_effect(argument("baseline_shape"), "no excess is fitted over a baseline"))
    if shapes.lack_of_fit and shapes.misfits:
        text = (
            f"The power-law baseline that was asked for does not fit ({shapes.lack_of_fit.brief}), so the excess "
            "may be biased."
        )
        findings.notes.append(warn("baseline-misfit", text, f"Drop {argument('baseline_shape')}."))
    add_risks(findings)
    step()


@recorded
def analyze(
    source: PersonYearTable | RateMatrix | Sequence[RateMatrix] | Source | None = None,
    *,
    ages: Range = (20, 90),
    band_width: float = 5,
    dose_cuts: Range = DOSE_CUTS,
    population: Population | Source = "icrp-composite",
    dose: float = 0.1,
    replicates: int = 2000,
    seed: int = 0,
    baseline_shape: str | None = None,
    jobs: int = 2,
    progress: Progress | None = None,
    sex: str | None = None,
    where: str | None = None,
    person_years_matrix: Source | None = None,
) -> Analysis:
    """Fit baseline and radiogenic rates for each sex by every method that applies, and give their lifetime risks.

    A method that fails is listed with its reason, and the others still run.

    Parameters
    ----------
    source
        A table, a matrix, or a matrix for each group and sex; or a file or a data frame. Counts of the exposed and the
        unexposed also get an SMR, and a table with doses ERR and EAR fits. Default: Gubin's four LSS matrices.
    ages
        The range of attained ages.
    band_width, dose_cuts
        For a table, as for `to_matrix`.
    population
        That of the lifetime risks, or the name of a bundled one.
    dose
        That of the lifetime risks, in Gy.
    replicates
        Those of the global fit's bootstrap, and of the simulation of its bias.
    seed
        That of those, the cross-validation and the draws.
    baseline_shape
        That under the excess: ``power-law`` or ``quadratic``. Default: a power law, unless it is rejected at 5%.
    jobs
        Processes for a table of over 20,000 rows. The result is the same for any number, but for rounding.
    progress
        Called with the parts done and their total. Default: in a terminal or a notebook, a long run shows itself.
    sex, where, person_years_matrix
        How to read and select the source, as for `fit_poisson`.
    """
    dose_range("baseline", dose_cuts)
    replicate_count(replicates)
    settings = AnalysisOptions(
        ages,
        band_width,
        dose_cuts,
        as_population(population),
        checked_dose(dose, named("the dose", "dose", flag="risk_dose")),
        replicates,
        whole(named("the seed", "seed"), seed),
        baseline_shape and checked_shape(baseline_shape),
        whole(named("the number of jobs", "jobs"), jobs, 1),
    )
    name = None
    if source is None:
        source, name = (
            [datasets.load_matrix(f"lss-{g}-{sex}") for g in ("baseline", "radiogenic") for sex in SEXES],
            "Gubin's LSS matrices",
        )
    data = as_several(source, {"sex": sex, "where": where, "person_years_matrix": person_years_matrix})
    # Hundreds of fits would repeat their warnings, so each is issued once, below.
    with showing_progress("analysis", progress) as advance, quietly():
        if isinstance(data, PersonYearTable):
            findings = _analyse_table(data, settings, advance)
        else:
            findings = _analyse_matrices(data, name, settings, advance)
    analysis = Analysis(findings)
    for warning in analysis.warnings:
        issue(warning)
    return analysis
