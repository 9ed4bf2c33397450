"""The figures of an analysis's report. Most are handed to `start`, so that another process can draw them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from radepi import report
from radepi._core import (
    Start,
    Table,
)
from radepi.models import PowerLaw
from radepi.report import Section, draw_cells, draw_pooled, draw_risk_by_method, drawn
from radepi.workflows._analyze._coverage import Marks, shortfall
from radepi.workflows._analyze._findings import RISK_AGE, Findings, Panel
from radepi.workflows._analyze._wording import (
    risk_bias_text,
)


def _bare_curves(panel: Panel) -> dict[str, PowerLaw]:
    """Return a panel's curves without what only intervals need, which would be slow to send to a worker."""
    return {name: replace(law, covariance=None, replicates=None) for name, law in panel.distinct_curves.items()}


def _cells_caption(panel: Panel) -> str:
    caption = f"{panel.label.capitalize()}: the rate in each cell, and the curves that were fitted to them."
    if not panel.is_radiogenic:
        caption += " Cells without a case are not drawn."
    return caption


def _methods_with_risks(findings: Findings, panels: list[Panel]) -> list[str]:
    """Return the fitted curves that have lifetime risks, with the leading ones first."""
    names = [findings.leading(panel) for panel in panels]
    for panel in panels:
        names += [name for name in panel.curves if findings.fit_of(panel, name)]
    with_risks = set(findings.risks["model"])
    return [name for name in dict.fromkeys(names) if name in with_risks]


def _risk_remarks(marks: Marks, panels: list[Panel], methods: list[str]) -> dict[tuple[str, str], str]:
    """Return what is written in the figure, by method and sex: a low coverage, or the global fit's bias."""
    remarks = {}
    for panel in panels:
        for method in methods:
            low = shortfall(marks.findings, panel, method, "lifetime_risk")
            if low:
                mark = marks.of(panel, method, "lifetime_risk")
                remarks[method, panel.sex_label] = f"covers {low.coverage:g}%{mark}"
        if RISK_AGE in panel.risk_bias:
            remarks["gfm", panel.sex_label] = f"bias {risk_bias_text(panel)} at {RISK_AGE}"
    return remarks


def _risk_figure(marks: Marks) -> Callable[[], bytes]:
    """Return the work of drawing the lifetime risk by each method, which needs none of the fits."""
    findings = marks.findings
    settings = findings.settings
    panels = findings.of_group("radiogenic")
    methods = _methods_with_risks(findings, panels)
    leading = {panel.sex_label: findings.leading(panel) for panel in panels}
    risks = findings.risks.reindex(columns=["model", "sex", "exposure_age", "lar", "lar_low", "lar_high"]).copy()
    risks.loc[risks["model"] == "gfm", ["lar_low", "lar_high"]] = np.nan  # its scatter is no interval
    title = f"Lifetime attributable risk from {settings.dose:g} Gy in {settings.population.name}, by method"
    if findings.provenance.synthetic:
        title += " (SYNTHETIC)"
    return partial(drawn, draw_risk_by_method, title, risks, methods, leading, _risk_remarks(marks, panels, methods))


def add_opening_figures(section: Section, marks: Marks, start: Start[bytes]) -> None:
    """Add the figure of the lifetime risks to a section. Without any risks, add the rates of each panel."""
    if marks.findings.risks.empty:
        for panel in marks.findings.panels:
            section.figure(_cells_caption(panel), draw_cells(panel.matrix, _bare_curves(panel)))
        return
    section.later(
        "The lifetime attributable risk (LAR) is the number that the dose adds. Each panel shows one method, and "
        "its band is the 95% profile-likelihood interval; a band that reaches the frame goes on beyond it. The "
        "global fit has its simulated bias in place of a band.",
        start(_risk_figure(marks)),
    )


def _data_and_curves(findings: Findings, start: Start[bytes]) -> Section:
    """Return the section with the pooled rates of each group, the radiogenic first, and then with every cell."""
    section = Section("Data and curves")
    for group in dict.fromkeys(panel.matrix.group for panel in reversed(findings.panels)):
        panels = [(panel.matrix, _bare_curves(panel)) for panel in findings.of_group(group)]
        section.later(
            "Cells and curves are pooled alike, by inverse variance, along the shape of the first curve in the "
            "legend. A triangle is a point beyond the frame.",
            start(partial(drawn, draw_pooled, f"{findings.provenance}: {group} rates, pooled", panels)),
        )
    if not findings.risks.empty:  # or else they open the report
        for panel in findings.panels:
            section.later(_cells_caption(panel), start(partial(drawn, draw_cells, panel.matrix, _bare_curves(panel))))
    return section


def _residuals(findings: Findings) -> Section:
    section = Section("Residuals")
    section.figure(
        "Red cells lie above the fit and blue ones below. A patch of one colour is structure that the function misses.",
        report.plot_residuals([panel.preferred for panel in findings.panels]),
    )
    return section


def _age_limit(findings: Findings, start: Start[bytes]) -> Section:
    """Return the section with each panel's sweep, in which no method repeats another."""
    sweeps = {}
    for panel in findings.panels:
        if panel.sweep:
            frame = panel.sweep.to_frame()
            sweeps[panel.label] = Table("", frame[~frame["method"].isin(panel.repeated)], panel.sweep.notes)
    section = Section("Age limit")
    section.later(
        "Each method refitted up to each age limit. A gap is a fit that failed; sweep.csv gives the reason.",
        start(partial(drawn, report.plot_sweep, sweeps)),
    )
    return section


def figure_sections(findings: Findings, start: Start[bytes]) -> list[Section]:
    """Return the sections that hold only figures."""
    return [_data_and_curves(findings, start), _residuals(findings), _age_limit(findings, start)]
