"""One group of one sex by every method: the fits, the curves to set beside them, and how far each can be trusted."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from radepi import fitting
from radepi._core import InputError, Table
from radepi.datasets import PersonYearTable, RateMatrix, published_models, site_name
from radepi.fitting import TWO_GROUP, Selection, as_power_law
from radepi.workflows._analyze._findings import JOINT, AnalysisOptions, Findings, Panel, attempt, check_maximum

_AGE_LIMITS = (75, 80, 85, 90, 95, 100, 105)  # for the sweep


def _published(matrix: RateMatrix) -> list[str]:
    """Return the published models of a matrix's endpoint. One that is not stated is taken as solid cancer mortality."""
    cause = matrix.provenance.cause or "solid"
    measure = matrix.provenance.measure or "mortality"
    if matrix.group == "baseline":
        names = [f"{author}-{cause}-{measure}-baseline-{matrix.sex}" for author in ("icrp103", "preston2003")]
    elif measure == "incidence":
        names = [f"{site_name(cause)}-ear"]
    else:
        names = [f"{author}-{cause}-mortality-ear" for author in ("icrp103", "lss14")]
    return [name for name in names if name in published_models()]


def _add_fits(findings: Findings, panel: Panel, selection: Selection) -> None:
    """Fit the panel by each method that applies."""
    settings = findings.settings
    findings.notes += [note.about(panel.label) for note in selection.absent_methods()]
    for method in selection.methods:
        with attempt(findings, f"{method} fit for {panel.label}"):
            # A model that is saved over a rejected power law must carry the warning with it.
            fit = selection.fit(method, tested=findings.shapes.misfits)
            if method == "gfm":
                with attempt(findings, f"bootstrap for {panel.label}"):  # if it fails, the plain fit is kept
                    fit = fitting.bootstrap_gfm(panel.matrix, replicates=settings.replicates, seed=settings.seed)
            check_maximum(fit)
            panel.curves[method] = fit.model
            panel.fits[method] = fit


def _add_other_curves(findings: Findings, panel: Panel) -> None:
    """Add the curves of the fits that several panels share, and then those of the published models."""
    matrix = panel.matrix
    if panel.is_radiogenic:
        if findings.joint:
            panel.curves[JOINT] = findings.joint.model
        for scale, excess in findings.excess.items():
            with attempt(findings, f"{scale.upper()} curve for {panel.label}"):
                panel.curves[scale] = as_power_law(excess, matrix, findings.baseline_of(matrix.sex))
    for name in _published(matrix):
        with suppress(InputError):  # not every published model is a power law, or holds for both sexes pooled
            panel.curves[name] = as_power_law(name, matrix, None)


def _add_bias(findings: Findings, panel: Panel, selection: Selection) -> None:
    """Simulate the bias of the global fit, with a Poisson fit as the truth."""
    truth = panel.fits.get("poisson") or panel.fits.get(TWO_GROUP)
    if "gfm" not in panel.fits or truth is None:
        return
    with attempt(findings, f"bias of the global fit for {panel.label}"):
        if isinstance(selection.data, PersonYearTable):
            # The global fit sees the matrix, so the truth is the Poisson fit to that, and not to the table's rows.
            truth = panel.fits.get(TWO_GROUP) or fitting.fit_poisson(panel.matrix, baseline_shape=selection.shape)
        panel.bias = fitting.gfm_bias(truth, replicates=findings.settings.replicates, seed=findings.settings.seed)


def add_panel(findings: Findings, selection: Selection) -> Panel | None:
    """Add the panel of one group and sex to the findings, and return it. There is none if every method fails."""
    panel = Panel(selection.matrix)
    _add_fits(findings, panel, selection)
    if not panel.fits:
        return None
    _add_other_curves(findings, panel)
    panel.comparison = fitting.compare(panel.matrix, panel.curves, baseline_shape=selection.shape)
    _add_bias(findings, panel, selection)
    findings.panels.append(panel)
    return panel


def refits(selection: Selection, settings: AnalysisOptions) -> tuple[Table, Table | None]:
    """Return the sweep over age limits and, for a table, the cross-validation."""
    data = selection.data
    first_age, last_age = settings.ages
    widths = [settings.band_width]
    if isinstance(data, PersonYearTable) and not selection.matrix.keeps_own_bands:
        widths.append(2 * settings.band_width)
    usual_limits = [limit for limit in _AGE_LIMITS if limit > first_age]
    limits = {last_age, *usual_limits} - {np.inf}
    options: dict[str, Any] = {
        "group": selection.group,
        "dose_cuts": settings.dose_cuts,
        "baseline_shape": selection.shape,
        # A table's rows say more than its two groups, whose weak likelihood takes long to search.
        "methods": [name for name in selection.methods if name != TWO_GROUP],
    }
    sweep = fitting.sweep(data, age_limits=sorted(limits), band_widths=widths, first_age=first_age, **options)
    if isinstance(data, RateMatrix):
        return sweep, None
    return sweep, fitting.cross_validate(data, ages=settings.ages, seed=settings.seed, **options)


def shaped(selection: Selection, findings: Findings) -> Selection:
    """Return the selection with the chosen shape of the baseline, which only a fit of the excess needs."""
    if selection.group != "radiogenic":
        return selection
    return replace(selection, shape=findings.shapes.chosen)
