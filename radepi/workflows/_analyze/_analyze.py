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
from radepi.workflows._analyze._findings import AnalysisOptions, Findings, Panel, Shapes, attempt, check_maximum
from radepi.workflows._analyze._panels import add_panel, refits, shaped
from radepi.workflows._analyze._risks import add_risks
from radepi.workflows._analyze._shapes import choose_shape

_MODIFIERS = ("exposure_age", "age")
_MANY_ROWS = 20_000  # for fewer, starting another process takes longer than the work
_Refits = tuple[Table, Table | None]  # a sweep, and a cross-validation


def spare_workers(source: object, jobs: int) -> int:
    """Return the number of processes to start beside this one."""
    if isinstance(source, PersonYearTable) and len(source) > _MANY_ROWS:
        return max(jobs - 1, 0)
    return 0


def _load_figures() -> Any:
    import_module("radepi.report")


def _steps(progress: Progress, total: int) -> Callable[[], None]:
    """Return a function to call as each of the `total` parts is done."""
    done = count(1)
    return lambda: progress(next(done), total)


def _with_two_groups(selections: Sequence[Selection]) -> list[Selection]:
    """Return the radiogenic selections that have both dose groups behind them, as a Poisson fit needs."""
    return [selection for selection in selections if selection.group == "radiogenic" and "poisson" in selection.methods]


def _fit_joint(findings: Findings, selections: Sequence[Selection]) -> None:
    """Fit one excess to both sexes, if each has its two dose groups."""
    radiogenic = _with_two_groups(selections)
    if len(radiogenic) != 2 or not all(selection.data.sex for selection in radiogenic):
        return
    with attempt(findings, "fit of one excess to both sexes"):
        shape = findings.shapes.chosen
        fit = findings.shapes.fits.get(shape)  # for matrices, choosing the shape has made this very fit
        if not isinstance(fit, PowerLawFit):
            fit = fitting.fit_poisson([selection.matrix for selection in radiogenic], baseline_shape=shape)
        check_maximum(fit)
        findings.joint = fit


def _fit_excess(findings: Findings, table: PersonYearTable) -> None:
    """Choose the baseline's shape, and fit an ERR and an EAR to all the dose groups of a table."""
    modifiers = [*_MODIFIERS, "sex"] if table.pools_sexes else _MODIFIERS
    strata = [name for name in table.usual_strata if table.has(name)]

    def fit(scale: str, shape: str) -> ExcessFit:
        if scale == "err" and strata:
            return fitting.fit_excess(table, model=scale, modifiers=modifiers, strata=strata)
        return fitting.fit_excess(table, model=scale, modifiers=modifiers, baseline_shape=shape)

    without_modifiers = partial(fitting.fit_excess, table, model="err")
    shapes = choose_shape(findings.settings.baseline_shape, partial(fit, "ear"), without_modifiers)
    findings.shapes = shapes
    for scale in ("err", "ear"):
        with attempt(findings, f"{scale.upper()} fit"):
            excess = shapes.fits.get(shapes.chosen)  # choosing the shape has made the EAR fit, unless it failed
            if scale == "err" or not isinstance(excess, ExcessFit):
                excess = fit(scale, shapes.chosen)
            check_maximum(excess)
            findings.excess[scale] = excess


def _add_smr(findings: Findings, table: PersonYearTable, *, has_doses: bool) -> None:
    """Compare each dose group, or else each sex, with the fitted baseline."""
    baselines = {panel.matrix.sex: panel.preferred.model for panel in findings.of_group("baseline")}
    if not baselines:
        return
    with attempt(findings, "SMRs"):
        rows = table.select(exposure_ages=(0, LAST_EXPOSURE_AGE), by_mean=True)
        if has_doses:
            findings.smr = fitting.smr_table(rows, baselines, by=["dose"], dose_breaks=dose_groups(rows))
        else:
            findings.smr = fitting.smr_table(rows, baselines, by=["sex"] if table.pools_sexes else [])


def _counted_groups(selections: Sequence[Selection]) -> dict[tuple[str, str | None], RateMatrix]:
    """Return the matrices that have counts, by group and sex. A radiogenic one gives the two groups behind it."""
    groups = {}
    for selection in selections:
        with suppress(InputError):  # its panel has the reason
            matrix = selection.matrix
            if not matrix.has_counts:
                continue
            parts = (matrix.baseline, matrix.exposed) if matrix.group == "radiogenic" else (matrix,)
            for part in parts:
                if part:
                    groups[part.group, matrix.sex] = part
    return groups


def _add_exposed_smrs(findings: Findings, selections: Sequence[Selection]) -> None:
    """Compare the exposed of each sex with its baseline group, cell by cell, where both have counts."""
    groups = _counted_groups(selections)
    for (group, sex), exposed in groups.items():
        if group == "exposed" and ("baseline", sex) in groups:
            with attempt(findings, "SMR of the exposed"):
                findings.exposed_smrs[sex] = fitting.smr_table(exposed, groups["baseline", sex])


def _table_selections(table: PersonYearTable, settings: AnalysisOptions, *, has_doses: bool) -> dict[str, Selection]:
    """Return a selection for each group and sex of a table, by the words that name it if it fails."""
    groups = ("baseline", "radiogenic") if has_doses else ("baseline",)
    sexes = SEXES if table.pools_sexes else [None]
    rows_of = {sex: table.select(sex=sex).narrowed() for sex in sexes}
    selections = {}
    for group in groups:
        for sex, rows in rows_of.items():
            name = f"{group} analysis for {sex}s" if sex else f"{group} analysis"
            selections[name] = Selection(rows, group, *settings.selection)
    return selections


def _start_refits(
    selections: dict[str, Selection], group: str, settings: AnalysisOptions, start: Start[_Refits]
) -> dict[str, Callable[[], _Refits]]:
    """Start the refits of one group's selections, and return for each a function that waits for them."""
    return {
        name: start(partial(refits, selection, settings))
        for name, selection in selections.items()
        if selection.group == group
    }


def _add_panels(findings: Findings, selections: dict[str, Selection], step: Callable[[], None]) -> dict[str, Panel]:
    """Add the panel of each selection that gives one, and return those by the selections' names."""
    panels = {}
    for name, selection in selections.items():
        with attempt(findings, name):
            panel = add_panel(findings, selection)
            if panel:
                panels[name] = panel
                step()
    return panels


def _analyse_table(table: PersonYearTable, settings: AnalysisOptions, progress: Progress) -> Findings:
    """Return the findings from a person-year table."""
    optional = [name for name in ("sex", "dose") if table.has(name)]
    table = table.require("age", "exposure_age", *optional)
    findings = Findings(table.provenance, settings, of_table=True)
    within_ages = table.select(ages=settings.ages)
    has_doses = table.has("dose") and within_ages.column("dose").nunique() > 1
    selections = _table_selections(table, settings, has_doses=has_doses)
    step = _steps(progress, len(selections) + 2)  # the panels, the risks and the refits

    start: Start[_Refits]
    with in_background(spare_workers(table, settings.jobs)) as start:
        # The refits take as long as all the rest, and those of the baseline need not wait for its shape.
        refitted = _start_refits(selections, "baseline", settings, start)
        if has_doses:
            _fit_excess(findings, within_ages)
        selections = {name: shaped(selection, findings) for name, selection in selections.items()}
        refitted |= _start_refits(selections, "radiogenic", settings, start)
        start(_load_figures)  # in case the same worker is to draw the report

        _fit_joint(findings, list(selections.values()))
        panels = _add_panels(findings, selections, step)
        _add_smr(findings, within_ages, has_doses=has_doses)
        _add_exposed_smrs(findings, list(selections.values()))
        _finish(findings, step)
        for name, panel in panels.items():
            with attempt(findings, f"sweep or cross-validation in the {name}"):
                panel.sweep, panel.cross_validation = refitted[name]()
    step()
    return findings


def _shapes_of_matrices(radiogenic: list[RateMatrix], settings: AnalysisOptions) -> Shapes:
    """Choose the baseline's shape from both sexes together, or else from the first radiogenic matrix."""
    if {matrix.sex for matrix in radiogenic} != set(SEXES):
        radiogenic = radiogenic[:1]
    return choose_shape(
        settings.baseline_shape,
        lambda shape: fitting.fit_poisson(radiogenic, baseline_shape=shape),
        lambda: fitting.fit_poisson(cast(RateMatrix, radiogenic[0].baseline)),
    )


def _source_of(matrices: Sequence[RateMatrix]) -> str:
    return " + ".join(dict.fromkeys(matrix.provenance.source for matrix in matrices))


def _analyse_matrices(
    matrices: Sequence[RateMatrix], name: str | None, settings: AnalysisOptions, progress: Progress
) -> Findings:
    """Return the findings from matrices. They go by the `name`, or else by those of their sources."""
    origin = matrices[0].provenance
    findings = Findings(replace(origin, source=name or _source_of(matrices)), settings)
    matrices = with_implied_groups(matrices)
    for matrix in matrices:
        findings.notes += check_endpoints(origin, matrix.provenance)

    selections = [Selection(matrix, matrix.group, *settings.selection) for matrix in matrices]
    radiogenic = [selection.matrix for selection in _with_two_groups(selections)]
    if radiogenic:
        findings.shapes = _shapes_of_matrices(radiogenic, settings)
        _fit_joint(findings, selections)

    step = _steps(progress, len(selections) + 1)  # the panels and the risks
    for selection in selections:
        with_shape = shaped(selection, findings)
        panel = add_panel(findings, with_shape)
        if panel:
            panel.sweep, _ = refits(with_shape, settings)
            step()
    _add_exposed_smrs(findings, selections)
    if {matrix.group for matrix in matrices} == {"baseline", "exposed"}:
        text = "There is no excess per Gy and no lifetime risk, for want of the exposed group's mean dose."
        findings.notes.append(warn("part-failed", text, f"Give {argument('mean_dose')}."))
    _finish(findings, step)
    return findings


def _finish(findings: Findings, step: Callable[[], None]) -> None:
    """Add the warnings on the analysis as a whole, and the lifetime risks. One without any fit is an error."""
    if not findings.panels:
        raise InputError(findings.failures[-1].reason)
    shapes = findings.shapes
    if findings.provenance.cause is None:
        text = "The endpoint is not named, so the published solid-cancer models are for reference only."
        findings.notes.append(warn("endpoint-unstated", text, f"Name it with {argument('cause', of='read_table')}."))
    shape_was_used = shapes.fits or shapes.lack_of_fit
    if findings.settings.baseline_shape and not shape_was_used:
        findings.notes.append(no_effect(argument("baseline_shape"), "no excess is fitted over a baseline"))
    if shapes.lack_of_fit and shapes.misfits:
        text = (
            f"The power-law baseline that was asked for does not fit ({shapes.lack_of_fit.brief}), so the excess "
            "may be biased."
        )
        findings.notes.append(warn("baseline-misfit", text, f"Drop {argument('baseline_shape')}."))
    add_risks(findings)
    step()


def _gubins_matrices() -> list[RateMatrix]:
    matrices = []
    for group in ("baseline", "radiogenic"):
        matrices += [datasets.load_matrix(f"lss-{group}-{sex}") for sex in SEXES]
    return matrices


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

    Returns
    -------
    Analysis
        The fits, their tables and the lifetime risks. Its `save` writes them with a report.

    References
    ----------
    Gubin, A. T. (2018). Method of the global fitting of the generalized radiogenic risk models to the Japanese cohort
    data. Radiation Hygiene 11(3), 56-73 (in Russian). doi:10.21514/1998-426X-2018-11-3-56-73.
    """
    dose_range("baseline", dose_cuts)
    replicate_count(replicates)
    settings = AnalysisOptions(
        ages=ages,
        band_width=band_width,
        dose_cuts=dose_cuts,
        population=as_population(population),
        dose=checked_dose(dose, named("the dose", "dose", flag="risk_dose")),
        replicates=replicates,
        seed=whole(named("the seed", "seed"), seed),
        baseline_shape=checked_shape(baseline_shape) if baseline_shape else None,
        jobs=whole(named("the number of jobs", "jobs"), jobs, 1),
    )
    name = None
    if source is None:
        source = _gubins_matrices()
        name = "Gubin's LSS matrices"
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
