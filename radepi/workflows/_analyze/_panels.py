"""One group of one sex by every method: the fits, the curves to set beside them, and how far each can be trusted."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from radepi import fitting
from radepi._core import InputError, Table
from radepi.datasets import PersonYearTable, RateMatrix, published_models, site_name
from radepi.fitting import TWO_GROUP, Selection, as_power_law
from radepi.workflows._analyze._findings import JOINT, AnalysisOptions, Findings, Panel, attempt

_AGE_LIMITS = (75, 80, 85, 90, 95, 100, 105)  # for the sweep


def _published(matrix: RateMatrix) -> list[str]:
    cause, measure = matrix.provenance.cause or "solid", matrix.provenance.measure or "mortality"
    if matrix.group == "baseline":
        names = [f"{author}-{cause}-{measure}-baseline-{matrix.sex}" for author in ("icrp103", "preston2003")]
    elif measure == "incidence":
        names = [f"{site_name(cause)}-ear"]
    else:
        names = [f"{who}-{cause}-mortality-ear" for who in ("icrp103", "lss14")]
    return [name for name in names if name in published_models()]


def _fit(findings: Findings, panel: Panel, selection: Selection) -> None:
    settings = findings.settings
    findings.notes += [each.about(panel.label) for each in selection.absent_methods()]
    for method in selection.methods:
        with attempt(findings, f"{method} fit for {panel.label}"):
            # A model that is saved over a rejected power law must carry the warning with it.
            fit = selection.fit(method, tested=findings.shapes.misfits)
            if method == "gfm":
                with attempt(findings, f"bootstrap for {panel.label}"):
                    fit = fitting.bootstrap_gfm(panel.matrix, replicates=settings.replicates, seed=settings.seed)
            fit.parameters  # noqa: B018 (a profile can still show that the fit is no maximum)
            panel.fits[method], panel.curves[method] = fit, fit.model


def _add_curves(findings: Findings, panel: Panel) -> None:
    matrix = panel.matrix
    if matrix.group == "radiogenic" and findings.joint:
        panel.curves[JOINT] = findings.joint.model
    for scale, excess in findings.excess.items() if matrix.group == "radiogenic" else ():
        with attempt(findings, f"{scale.upper()} curve for {panel.label}"):
            panel.curves[scale] = as_power_law(excess, matrix, findings.baseline_of(matrix.sex))
    for name in _published(matrix):
        with suppress(InputError):  # not every published model is a power law, or holds for both sexes pooled
            panel.curves[name] = as_power_law(name, matrix, None)


def _judge(findings: Findings, panel: Panel, selection: Selection) -> None:
    settings, data, shape = findings.settings, selection.data, selection.shape
    panel.comparison = fitting.compare(panel.matrix, panel.curves, baseline_shape=shape)
    if "gfm" in panel.fits and (truth := panel.fits.get("poisson") or panel.fits.get(TWO_GROUP)):
        with attempt(findings, f"bias of the global fit for {panel.label}"):
            # The global fit sees the matrix, so the truth is the Poisson fit to that.
            if isinstance(data, PersonYearTable):
                truth = panel.fits.get(TWO_GROUP) or fitting.fit_poisson(panel.matrix, baseline_shape=shape)
            panel.bias = fitting.gfm_bias(truth, replicates=settings.replicates, seed=settings.seed)


def refits(selection: Selection, settings: AnalysisOptions) -> tuple[Table, Table | None]:
    """The sweep over age limits and, for a table, the cross-validation."""
    data, widths = selection.data, [settings.band_width]
    if isinstance(data, PersonYearTable) and not selection.matrix.keeps_own_bands:
        widths.append(2 * settings.band_width)
    limits = sorted({settings.ages[1], *(limit for limit in _AGE_LIMITS if limit > settings.ages[0])} - {np.inf})
    options: dict[str, Any] = {
        "group": selection.group,
        "dose_cuts": settings.dose_cuts,
        "baseline_shape": selection.shape,
    }
    # A table's rows say more than its two groups, whose weak likelihood takes long to search.
    options["methods"] = [name for name in selection.methods if name != TWO_GROUP]
    sweep = fitting.sweep(data, age_limits=limits, band_widths=widths, first_age=settings.ages[0], **options)
    if isinstance(data, RateMatrix):
        return sweep, None
    return sweep, fitting.cross_validate(data, ages=settings.ages, seed=settings.seed, **options)


def shaped(selection: Selection, findings: Findings) -> Selection:
    return replace(selection, shape=findings.shapes.chosen) if selection.group == "radiogenic" else selection


def add_panel(findings: Findings, selection: Selection) -> Panel | None:
    panel = Panel(selection.matrix)
    _fit(findings, panel, selection)
    if not panel.fits:
        return None
    _add_curves(findings, panel)
    _judge(findings, panel, selection)
    findings.panels.append(panel)
    return panel
