"""The sections of an analysis's report."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from radepi import report
from radepi._core import ConvergenceError, InputError, Record, Start, Table, in_background, with_code, without_code
from radepi.models import PowerLaw, origin_notes
from radepi.report import Section, display_name, draw_cells, draw_pooled, draw_risk_by_method, drawn, p_text, render
from radepi.risk import PER_100000, RISK_FACTOR
from radepi.workflows._analyze._coverage import MARK, Marks, shortfall
from radepi.workflows._analyze._findings import RISK_AGE, RISK_DRAWS, Findings, Panel
from radepi.workflows._analyze._opening import paragraphs
from radepi.workflows._analyze._risks import TABLE_AGES
from radepi.workflows._analyze._statement import details, shape_sentence
from radepi.workflows._analyze._wording import (
    OF_AN_EAR_FIT,
    WHO,
    brief,
    digits,
    footnote,
    parameter_text,
    per_cent,
    ratio_name,
    risk_row,
    risk_text,
)

_SAID_ELSEWHERE = (
    "estimate-outside-interval",
    "left-out",
    "other-sex",
    "baseline",
    "mean-dose",
    "global-fit-biased",
    "bias-left-out",
    "bootstrap",
    "baseline-misfit",
)


def _add_footnote(section: Section, marks: Marks) -> None:
    for text in footnote(marks):
        section.text(text, "small")


def _opening(findings: Findings, start: Start[bytes]) -> Section:
    """The finding in plain words, and one figure."""
    section, marks = Section("Finding"), Marks(findings)
    for paragraph in paragraphs(marks):
        section.text(" ".join(paragraph), "lead")
    if findings.risks.empty:
        for panel in findings.panels:
            section.figure(_cells_caption(panel), draw_cells(panel.matrix, _bare_curves(panel)))
    else:
        section.later(
            "The lifetime attributable risk (LAR) is the number that the dose adds. Each panel shows one method, and "
            "its band is the 95% profile-likelihood interval; a band that reaches the frame goes on beyond it. The "
            "global fit has its simulated bias in place of a band.",
            start(_risk_figure(marks)),
        )
    _add_footnote(section, marks)
    return section


def _risk_figure(marks: Marks) -> Callable[[], bytes]:
    """Return the work of drawing the figure, which needs none of the fits."""
    findings = marks.findings
    settings, panels, risks = findings.settings, findings.of_group("radiogenic"), findings.risks.copy()
    fitted = [name for panel in panels for name in panel.curves if findings.fit_of(panel, name)]
    shown = [name for name in dict.fromkeys([*map(findings.leading, panels), *fitted]) if name in set(risks["model"])]
    leading = {panel.matrix.sex or "both": findings.leading(panel) for panel in panels}
    risks = risks.reindex(columns=["model", "sex", "exposure_age", "lar", "lar_low", "lar_high"])
    risks.loc[risks["model"] == "gfm", ["lar_low", "lar_high"]] = np.nan  # its scatter is no interval

    remarks = {}
    for panel in panels:
        sex = panel.matrix.sex or "both"
        for name in shown:
            if (low := shortfall(findings, panel, name, "lifetime_risk")) and marks.of(panel, name, "lifetime_risk"):
                remarks[name, sex] = f"covers {low.coverage:g}%{MARK}"
        if RISK_AGE in panel.risk_bias:
            remarks["gfm", sex] = f"bias {per_cent(panel.risk_bias[RISK_AGE] - 1)} at {RISK_AGE}"
    title = f"Lifetime attributable risk from {settings.dose:g} Gy in {settings.population.name}, by method"
    title += " (SYNTHETIC)" if findings.provenance.synthetic else ""
    return partial(drawn, draw_risk_by_method, title, risks, shown, leading, remarks)


def _results(findings: Findings) -> Section:
    section, marks = Section("Results"), Marks(findings)
    section.text(
        "Each rate is fitted by f(t0, t) = A exp(a t0) t^b, where t0 is the age at exposure and t the attained age. "
        "The baseline is the rate of the unexposed, and the radiogenic rate is what each Gy adds to it. Brackets are "
        "95% intervals."
    )
    section.items(details(marks))
    _add_footnote(section, marks)
    return section


def _comparison_table(marks: Marks, panel: Panel) -> pd.DataFrame:
    rows = []
    scores = panel.cross_validation.to_frame().set_index("method")["deviance"] if panel.cross_validation else {}
    for row in panel.comparison.to_frame().to_dict("records") if panel.comparison else []:
        method = row["model"]
        if method in panel.repeated:
            continue
        rows.append(
            {
                "model": "ERR × baseline" if method == "err" else display_name(method),
                "A": digits(row["A"]),
                "a": parameter_text(marks, panel, method, "a"),
                "b": parameter_text(marks, panel, method, "b"),
                "f(30, 70) × 10⁴": parameter_text(marks, panel, method, "rate_30_70", 1e4),
                "Δ": digits(row["rms_absolute"]),
                "δ": digits(row["rms_relative"]),
                "χ²": round(row["chi_square"], 1),
                "deviance": round(row["deviance"], 1),
                "held out": round(scores.get(method, float("nan")), 1),
            }
        )
    return pd.DataFrame(rows).dropna(axis=1, how="all")


def _comparison(findings: Findings) -> Section:
    section = Section("Methods compared")
    section.text(
        "Every row of a table is judged on the same cells. Δ and δ are Gubin's absolute and relative deviations over "
        "the non-zero cells, and χ² weights all cells by their variance. Lower is closer to these data, which is not "
        "the same as closer to the truth."
    )
    for panel in findings.panels:
        marks = Marks(findings)
        section.table(panel.label.capitalize(), _comparison_table(marks, panel))
        _add_footnote(section, marks)
    legend = "Brackets are 95% profile intervals, or the global fit's simulated bias."
    if any(panel.repeated for panel in findings.panels):
        legend += " On a baseline matrix the weighted fit is the Poisson fit, and is not listed again."
    if findings.excess:
        legend += ' The intervals of the ERR and EAR fits\' own parameters are under "Dose response".'
    if any(panel.cross_validation for panel in findings.panels):
        legend += ' "Held out" is the ten-fold cross-validated deviance.'
    section.text(legend, "small")
    return section


def _shapes(findings: Findings) -> Section:
    section, risks = Section("Shape of the baseline"), findings.shapes.risks
    for sentence in shape_sentence(findings.shapes):
        section.text(f"{sentence} The quadratic has, for each sex, all terms up to the second degree in t0 and log t.")
    if not risks.empty:
        columns = {"f(30, 70) × 10⁴": ("rate_30_70", 1e4), "a": ("a", 1), "b": ("b", 1)}
        columns |= {f"LAR at {age}": (f"lar_at_{age}", RISK_FACTOR) for age in TABLE_AGES}
        numbers = {label: (factor * risks[name]).map(digits) for label, (name, factor) in columns.items()}
        what = "The EAR fit" if findings.excess else "The Poisson fit"
        section.table(
            f"{what} under each shape; LAR {PER_100000} from {findings.settings.dose:g} Gy",
            pd.DataFrame({"baseline": risks["baseline_shape"], "sex": risks["sex"], **numbers}),
        )
    return section


def _bias(findings: Findings) -> Section:
    section, rows = Section("Bias of the global fit"), []
    for panel in (each for each in findings.panels if each.bias):
        found = panel.bias.to_frame().set_index("parameter") if panel.bias else pd.DataFrame()
        row = {"matrix": panel.label}
        for name in ("a", "b"):
            row |= {
                f"true {name}": digits(found.loc[name, "truth"]),
                f"bias of {name}": f"{found.loc[name, 'bias']:+.2g} ± {found.loc[name, 'bias_mcse']:.1g}",
            }
        truth, median = found.loc["rate_30_70", ["truth", "median"]]
        ratios = {"f(30, 70)": median / truth if truth > 0 else np.nan} | {
            f"LAR at {age}": ratio for age, ratio in panel.risk_bias.items()
        }
        rows.append(row | {name: per_cent(ratio - 1) for name, ratio in ratios.items() if np.isfinite(ratio)})
    if rows:
        section.text(
            "The global fit has no valid interval: its bootstrap shows only its scatter. Instead, the Poisson "
            f"fit to each matrix was taken as the truth, and {findings.settings.replicates:,} synthetic matrices "
            "were drawn from it and given the global fit."
        )
        section.table(
            "Mean bias ± its Monte Carlo error; for f(30, 70) and the LAR, the median against the truth",
            pd.DataFrame(rows),
        )
    return section


def _bare_curves(panel: Panel) -> dict[str, PowerLaw]:
    """Without what only intervals need, which would be slow to send to a worker."""
    return {name: replace(law, covariance=None, replicates=None) for name, law in panel.distinct_curves.items()}


def _cells_caption(panel: Panel) -> str:
    remark = "" if panel.matrix.group == "radiogenic" else " Cells without a case are not drawn."
    return f"{panel.label.capitalize()}: the rate in each cell, and the curves that were fitted to them.{remark}"


def _curves(findings: Findings, start: Start[bytes]) -> list[Section]:
    curves, residuals, sweeps = Section("Data and curves"), Section("Residuals"), Section("Age limit")
    for group in dict.fromkeys(panel.matrix.group for panel in reversed(findings.panels)):
        panels = [(panel.matrix, _bare_curves(panel)) for panel in findings.of_group(group)]
        curves.later(
            "Cells and curves are pooled alike, by inverse variance, along the shape of the first curve in the "
            "legend. A triangle is a point beyond the frame.",
            start(partial(drawn, draw_pooled, f"{findings.provenance}: {group} rates, pooled", panels)),
        )
    if not findings.risks.empty:  # or else they open the report
        for panel in findings.panels:
            curves.later(_cells_caption(panel), start(partial(drawn, draw_cells, panel.matrix, _bare_curves(panel))))
    figure = report.plot_residuals([panel.preferred for panel in findings.panels])
    residuals.figure(
        "Red cells lie above the fit and blue ones below. A patch of one colour is structure that the function misses.",
        figure,
    )
    distinct = {
        panel.label: Table("", panel.sweep.to_frame().query(f"method not in {list(panel.repeated)}"), panel.sweep.notes)
        for panel in findings.panels
        if panel.sweep
    }
    sweeps.later(
        "Each method refitted up to each age limit. A gap is a fit that failed; sweep.csv gives the reason.",
        start(partial(drawn, report.plot_sweep, distinct)),
    )
    return [curves, residuals, sweeps]


def _dose_response(findings: Findings) -> Section:
    section = Section("Dose response")
    if findings.excess:
        section.text(
            "excess = β d exp(γ (t0 − 30)/10) (t/70)^η (1 + σ s), with s = −1 for men and +1 for women, fitted "
            "to all dose groups together with the background."
        )
        symbols = {"dose": "β", "exposure_age": "γ", "age": "η", "sex": "σ"}
        rows, marks = [], Marks(findings)
        for scale, fit in findings.excess.items():
            cells = {name: brief(value) for name, value in fit.parameters.items()}
            for panel in findings.of_group("radiogenic")[:1]:  # a fit to both sexes has one coverage
                for quantity, (name, _) in OF_AN_EAR_FIT.items():
                    cells[name] += marks.of(panel, scale, quantity)
            share = fit.attributable().to_frame().iloc[0]
            numbers = {
                "deviance": round(fit.deviance, 1),
                "excess cases": round(share["excess"], 1),
                "attributable": f"{share['attributable_fraction']:.1%}",
            }
            rows.append(
                {
                    "model": scale.upper(),
                    **{symbols[name]: cell for name, cell in cells.items()},
                    **numbers,
                }
            )
        section.table("β is per Gy (EAR: per 10,000 person-year-Gy), with 95% profile intervals", pd.DataFrame(rows))
        _add_footnote(section, marks)
    for scale, fit in findings.excess.items():
        try:
            section.figure(" ".join(with_code(fit.notes, "baseline")), report.plot_dose_response(fit))
        except (InputError, ConvergenceError) as error:
            section.text(f"No {scale.upper()} by dose category: {error}")
    return section


def _smr(findings: Findings) -> Section:
    name = ratio_name(findings)
    section, rows = Section(name), []
    for sex, table in findings.exposed_smrs.items():
        total = table.overall
        counts = {"observed": f"{total.observed:,}", "expected": f"{total.expected:,.1f}"}
        row = {"exposed group": WHO[sex], **counts, name: brief(total.smr), "p": p_text(total.p_value)}
        rows.append(row | {"with the error of E": brief(wider) if (wider := table.with_reference_error) else "-"})
    if rows:
        section.text(
            f"The standardised {findings.provenance.measure or 'mortality'} ratio ({name}) is the number of cases "
            "among the exposed, over the number E that they would have had at the rates of the baseline group, cell by "
            "cell. Its usual, exact interval and its p-value take E as known. But E comes from counts too, and the "
            "last column allows for that."
        )
        section.table("The exposed against the baseline group, with 95% intervals", pd.DataFrame(rows))
        remarks = (each for table in findings.exposed_smrs.values() for each in table.warnings)
        section.items(with_code(remarks, "cells-unmatched"))
    if findings.smr:
        section.figure(
            "Observed cases against those expected from the fitted baseline, with exact intervals. The baseline was "
            "fitted to the unexposed rows, whose ratio is therefore 1 by construction, and its own uncertainty is "
            "left out.",
            report.plot_smr(findings.smr),
        )
        section.items(findings.smr.footer)
    return section


def _risk(findings: Findings) -> Section:
    section, risks, settings = Section("Lifetime risk"), findings.risks, findings.settings
    if risks.empty:
        section.text("Lifetime risk needs a radiogenic fit, and this source gives none.")
        return section
    of_incidence, marks = findings.provenance.measure == "incidence", Marks(findings)
    columns = {
        "LAR": ("lar", RISK_FACTOR),
        "REIC" if of_incidence else "REID": ("reid", RISK_FACTOR),
        "ELR": ("elr", RISK_FACTOR),
        "cancer-free days lost" if of_incidence else "days of life lost": ("lle", 365.25),
        "baseline": ("baseline", RISK_FACTOR),
    }
    rows = [
        {
            "model": display_name(method),
            "sex": panel.matrix.sex or "both",
            **{name: risk_text(marks, panel, method, *measure) for name, measure in columns.items()},
        }
        for panel in findings.of_group("radiogenic")
        for method in panel.curves
        if risk_row(findings, panel, method) is not None
    ]
    caption = f"{settings.dose:g} Gy at age {RISK_AGE}: risks {PER_100000}, with 95% intervals"
    section.table(caption, pd.DataFrame(rows))
    _add_footnote(section, marks)
    induced = (
        "REIC, the risk of exposure-induced cancer" if of_incidence else "REID, the risk of exposure-induced death"
    )
    section.text(
        f"LAR is the lifetime attributable risk. {induced}, also allows for the deaths that the dose itself causes. "
        "ELR, the excess lifetime risk, leaves out those who would have had the same disease later. The baseline is "
        "the risk without the dose.",
        "small",
    )
    section.text(
        "Intervals count no uncertainty but that of the parameters. Those of the fits follow their likelihood, and "
        f"those of a published model are from {RISK_DRAWS:,} normal draws. A negative excess is cut off at a rate "
        "of 0.",
        "small",
    )
    section.items(findings.risk_notes)
    return section


def _settings(findings: Findings) -> Section:
    section, settings, origin = Section("Settings"), findings.settings, findings.provenance
    rows = {
        "source": str(origin),
        "endpoint": f"{origin.cause or 'not named'}, {origin.measure or 'taken as mortality'}",
        "attained ages": "{:g} to {:g}".format(*settings.ages),
        "bands of age at exposure": f"{settings.band_width:g} years"
        if findings.of_table and not findings.panels[0].matrix.keeps_own_bands
        else "those of the source",
        "dose groups": "baseline under {:g} Gy; exposed up to {:g} Gy".format(*settings.dose_cuts)
        if findings.excess or findings.smr
        else "those of the source",
        "baseline under the excess": findings.shapes.chosen if findings.shapes.fits else "none fitted",
        "simulations of the global fit": f"{settings.replicates:,}",
        "lifetime risk": f"{settings.population.name}; latency 5 years; DDREF 1; to the end of life",
        "seed": str(settings.seed),
    }
    section.table("", pd.DataFrame(rows.items(), columns=["setting", "value"]))
    return section


def _left_out(findings: Findings) -> Section:
    section, general = Section("Left out"), findings.provenance.notes
    section.items([*(failure.note for failure in findings.failures), *general, *findings.notes])
    rows, lines, shared = [], [], []
    for panel in findings.panels:
        if gfm := panel.fits.get("gfm"):
            rows.append(
                {"matrix": panel.label, **{name.replace("_", " "): count for name, count in gfm.counts.items()}}
            )
        own = [each for each in without_code(panel.matrix.notes, "other-sex") if each not in general]
        if own:
            lines.append(f"{panel.label.capitalize()}. {' '.join(own)}")
        for fit in panel.fits.values():
            shared += [each for each in without_code(fit.notes, *_SAID_ELSEWHERE) if each not in (*general, *own)]
    for scale, excess in findings.excess.items():
        own = [each for each in without_code(excess.notes, "baseline") if each not in general]
        lines.append(f"{scale.upper()} fit. {' '.join(own)}")
    section.items(lines)
    if rows:
        section.table(
            "What the global fit used and lost: cells with a rate of 0, and pairs without a positive ratio",
            pd.DataFrame(rows),
        )
    section.items(shared)
    return section


def report_html(findings: Findings, record: Record) -> str:
    with in_background(0) as start:  # in the workers of the analysis, if the caller has kept them
        opening, curves = _opening(findings, start), _curves(findings, start)
    credit = Section("Acknowledgement")
    if findings.provenance.acknowledgement:
        credit.text("RERF requires this statement in any work that uses its data:")
        credit.text(findings.provenance.acknowledgement, "quote")
    banners: list[str] = [*origin_notes(findings.provenance.synthetic)]
    if any(not panel.matrix.has_counts for panel in findings.panels):
        banners.append("The source has rates without counts, so weights and intervals rest on modelled person-years.")
    banners += with_code(findings.notes, "baseline-misfit")
    if findings.failures:
        banners.append(f'{len(findings.failures)} part(s) of the analysis gave no result; see "Left out".')
    sections = [
        opening,
        _results(findings),
        _risk(findings),
        _smr(findings),
        _shapes(findings),
        _comparison(findings),
        _bias(findings),
        *curves,
        _dose_response(findings),
        _settings(findings),
        _left_out(findings),
        credit,
    ]
    return render(f"Radiation risk analysis of {findings.provenance.subject}", banners, sections, record)
