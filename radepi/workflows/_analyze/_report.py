"""The sections of an analysis's report, and their order."""

import numpy as np
import pandas as pd

from radepi import report
from radepi._core import ConvergenceError, InputError, Note, Record, Start, in_background, with_code, without_code
from radepi.fitting import ExcessFit, GlobalFitBias, SMRTable
from radepi.models import origin_notes
from radepi.report import Section, display_name, p_text, render
from radepi.risk import PER_100000, RISK_FACTOR
from radepi.workflows._analyze._coverage import Marks
from radepi.workflows._analyze._findings import RISK_AGE, RISK_DRAWS, Findings, Panel
from radepi.workflows._analyze._opening import paragraphs
from radepi.workflows._analyze._report_figures import add_opening_figures, figure_sections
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

# The section on what was left out does not repeat these notes of the fits.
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
_SYMBOLS = {"dose": "β", "exposure_age": "γ", "age": "η", "sex": "σ"}  # of the ERR and EAR fits' parameters
_DAYS_IN_A_YEAR = 365.25


def _add_footnote(section: Section, marks: Marks) -> None:
    for text in footnote(marks):
        section.text(text, "small")


def _opening(findings: Findings, start: Start[bytes]) -> Section:
    """Return the section with the finding in plain words, and its figure."""
    section = Section("Finding")
    marks = Marks(findings)
    for paragraph in paragraphs(marks):
        section.text(" ".join(paragraph), "lead")
    add_opening_figures(section, marks, start)
    _add_footnote(section, marks)
    return section


def _results(findings: Findings) -> Section:
    """Return the section with a sentence for each fit and test."""
    section = Section("Results")
    marks = Marks(findings)
    section.text(
        "Each rate is fitted by f(t0, t) = A exp(a t0) t^b, where t0 is the age at exposure and t the attained age. "
        "The baseline is the rate of the unexposed, and the radiogenic rate is what each Gy adds to it. Brackets are "
        "95% intervals."
    )
    section.items(details(marks))
    _add_footnote(section, marks)
    return section


def _comparison_table(marks: Marks, panel: Panel) -> pd.DataFrame:
    """Return the parameters of each of a panel's curves, and how near it lies to the rates."""
    if not panel.comparison:
        return pd.DataFrame()
    held_out = {}
    if panel.cross_validation:
        held_out = panel.cross_validation.to_frame().set_index("method")["deviance"]
    rows = []
    for row in panel.comparison.to_frame().to_dict("records"):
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
                "held out": round(held_out.get(method, np.nan), 1),
            }
        )
    return pd.DataFrame(rows).dropna(axis=1, how="all")


def _comparison(findings: Findings) -> Section:
    """Return the section with a table of the curves for each panel."""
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
    """Return the section on the shape of the baseline, with the leading model under each shape."""
    section = Section("Shape of the baseline")
    for sentence in shape_sentence(findings.shapes):
        section.text(f"{sentence} The quadratic has, for each sex, all terms up to the second degree in t0 and log t.")
    risks = findings.shapes.risks
    if risks.empty:
        return section
    columns = {
        "baseline": risks["baseline_shape"],
        "sex": risks["sex"],
        "f(30, 70) × 10⁴": (1e4 * risks["rate_30_70"]).map(digits),
        "a": risks["a"].map(digits),
        "b": risks["b"].map(digits),
    }
    for age in TABLE_AGES:
        columns[f"LAR at {age}"] = (RISK_FACTOR * risks[f"lar_at_{age}"]).map(digits)
    fit = "The EAR fit" if findings.excess else "The Poisson fit"
    section.table(f"{fit} under each shape; LAR {PER_100000} from {findings.settings.dose:g} Gy", pd.DataFrame(columns))
    return section


def _bias_row(panel: Panel, bias: GlobalFitBias) -> dict[str, str]:
    """Return the bias of one panel's global fit: as a difference for a and b, and in per cent for the rest."""
    simulated = bias.to_frame().set_index("parameter")
    row = {"matrix": panel.label}
    for name in ("a", "b"):
        row[f"true {name}"] = digits(simulated.loc[name, "truth"])
        row[f"bias of {name}"] = f"{simulated.loc[name, 'bias']:+.2g} ± {simulated.loc[name, 'bias_mcse']:.1g}"
    ratios = {}
    truth, median = simulated.loc["rate_30_70", ["truth", "median"]]
    if truth > 0:
        ratios["f(30, 70)"] = median / truth
    for age, ratio in panel.risk_bias.items():
        ratios[f"LAR at {age}"] = ratio
    return row | {name: per_cent(ratio - 1) for name, ratio in ratios.items() if np.isfinite(ratio)}


def _bias(findings: Findings) -> Section:
    """Return the section on the simulated bias of the global fit."""
    section = Section("Bias of the global fit")
    rows = [_bias_row(panel, panel.bias) for panel in findings.panels if panel.bias]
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


def _excess_row(marks: Marks, scale: str, fit: ExcessFit) -> dict[str, object]:
    """Return the parameters of an ERR or EAR fit by their symbols, its deviance and its excess cases."""
    cells = {name: brief(value) for name, value in fit.parameters.items()}
    radiogenic = marks.findings.of_group("radiogenic")
    if radiogenic:  # a fit to both sexes has one coverage, so any of its panels will do
        for quantity, (name, _) in OF_AN_EAR_FIT.items():
            cells[name] += marks.of(radiogenic[0], scale, quantity)
    attributable = fit.attributable().to_frame().iloc[0]
    return {
        "model": scale.upper(),
        **{_SYMBOLS[name]: cell for name, cell in cells.items()},
        "deviance": round(fit.deviance, 1),
        "excess cases": round(attributable["excess"], 1),
        "attributable": f"{attributable['attributable_fraction']:.1%}",
    }


def _dose_response(findings: Findings) -> Section:
    """Return the section on the ERR and EAR fits to all dose groups."""
    section = Section("Dose response")
    if not findings.excess:
        return section
    section.text(
        "excess = β d exp(γ (t0 − 30)/10) (t/70)^η (1 + σ s), with s = −1 for men and +1 for women, fitted "
        "to all dose groups together with the background."
    )
    marks = Marks(findings)
    rows = [_excess_row(marks, scale, fit) for scale, fit in findings.excess.items()]
    section.table("β is per Gy (EAR: per 10,000 person-year-Gy), with 95% profile intervals", pd.DataFrame(rows))
    _add_footnote(section, marks)
    for scale, fit in findings.excess.items():
        try:
            section.figure(" ".join(with_code(fit.notes, "baseline")), report.plot_dose_response(fit))
        except (InputError, ConvergenceError) as error:
            section.text(f"No {scale.upper()} by dose category: {error}")
    return section


def _exposed_row(sex: str | None, table: SMRTable, name: str) -> dict[str, str]:
    """Return the SMR of the exposed of one sex. `name` is what the ratio is called."""
    total = table.overall
    wider = table.with_reference_error
    return {
        "exposed group": WHO[sex],
        "observed": f"{total.observed:,}",
        "expected": f"{total.expected:,.1f}",
        name: brief(total.smr),
        "p": p_text(total.p_value),
        "with the error of E": brief(wider) if wider else "-",
    }


def _smr(findings: Findings) -> Section:
    """Return the section on observed and expected cases: against the baseline group, and against its fit."""
    name = ratio_name(findings)
    section = Section(name)
    rows = [_exposed_row(sex, table, name) for sex, table in findings.exposed_smrs.items()]
    if rows:
        section.text(
            f"The standardised {findings.provenance.measure or 'mortality'} ratio ({name}) is the number of cases "
            "among the exposed, over the number E that they would have had at the rates of the baseline group, cell by "
            "cell. Its usual, exact interval and its p-value take E as known. But E comes from counts too, and the "
            "last column allows for that."
        )
        section.table("The exposed against the baseline group, with 95% intervals", pd.DataFrame(rows))
        unmatched: list[Note] = []
        for table in findings.exposed_smrs.values():
            unmatched += with_code(table.warnings, "cells-unmatched")
        section.items(unmatched)
    if findings.smr:
        section.figure(
            "Observed cases against those expected from the fitted baseline, with exact intervals. The baseline was "
            "fitted to the unexposed rows, whose ratio is therefore 1 by construction, and its own uncertainty is "
            "left out.",
            report.plot_smr(findings.smr),
        )
        section.items(findings.smr.footer)
    return section


def _risk_table(marks: Marks) -> pd.DataFrame:
    """Return each measure of lifetime risk, in a row for each sex and curve."""
    findings = marks.findings
    is_incidence = findings.provenance.measure == "incidence"
    induced = "REIC" if is_incidence else "REID"
    days_lost = "cancer-free days lost" if is_incidence else "days of life lost"
    rows = []
    for panel in findings.of_group("radiogenic"):
        for method in panel.curves:
            if risk_row(findings, panel, method) is None:
                continue
            row = {
                "model": display_name(method),
                "sex": panel.sex_label,
                "LAR": risk_text(marks, panel, method, "lar"),
                induced: risk_text(marks, panel, method, "reid"),
                "ELR": risk_text(marks, panel, method, "elr"),
                days_lost: risk_text(marks, panel, method, "lle", _DAYS_IN_A_YEAR),
                "baseline": risk_text(marks, panel, method, "baseline"),
            }
            rows.append(row)
    return pd.DataFrame(rows)


def _risk(findings: Findings) -> Section:
    """Return the section with the table of lifetime risks, and what its measures mean."""
    section = Section("Lifetime risk")
    if findings.risks.empty:
        section.text("Lifetime risk needs a radiogenic fit, and this source gives none.")
        return section
    marks = Marks(findings)
    caption = f"{findings.settings.dose:g} Gy at age {RISK_AGE}: risks {PER_100000}, with 95% intervals"
    section.table(caption, _risk_table(marks))
    _add_footnote(section, marks)
    induced = "REID, the risk of exposure-induced death"
    if findings.provenance.measure == "incidence":
        induced = "REIC, the risk of exposure-induced cancer"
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
    """Return the section with the settings that the analysis used."""
    settings = findings.settings
    origin = findings.provenance
    bands = dose_groups = "those of the source"
    if findings.of_table and not findings.panels[0].matrix.keeps_own_bands:
        bands = f"{settings.band_width:g} years"
    if findings.excess or findings.smr:
        dose_groups = "baseline under {:g} Gy; exposed up to {:g} Gy".format(*settings.dose_cuts)
    rows = {
        "source": str(origin),
        "endpoint": f"{origin.cause or 'not named'}, {origin.measure or 'taken as mortality'}",
        "attained ages": "{:g} to {:g}".format(*settings.ages),
        "bands of age at exposure": bands,
        "dose groups": dose_groups,
        "baseline under the excess": findings.shapes.chosen if findings.shapes.fits else "none fitted",
        "simulations of the global fit": f"{settings.replicates:,}",
        "lifetime risk": f"{settings.population.name}; latency 5 years; DDREF 1; to the end of life",
        "seed": str(settings.seed),
    }
    section = Section("Settings")
    section.table("", pd.DataFrame(rows.items(), columns=["setting", "value"]))
    return section


def _matrix_notes(findings: Findings, panel: Panel) -> list[Note]:
    """Return the notes on a panel's matrix that are not those of the source as a whole."""
    notes = without_code(panel.matrix.notes, "other-sex")
    return [note for note in notes if note not in findings.provenance.notes]


def _lines_by_part(findings: Findings) -> list[str]:
    """Return a line with the notes of each matrix that has any, and one for each of the ERR and EAR fits."""
    lines = []
    for panel in findings.panels:
        notes = _matrix_notes(findings, panel)
        if notes:
            lines.append(f"{panel.label.capitalize()}. {' '.join(notes)}")
    for scale, fit in findings.excess.items():
        notes = [note for note in without_code(fit.notes, "baseline") if note not in findings.provenance.notes]
        lines.append(f"{scale.upper()} fit. {' '.join(notes)}")
    return lines


def _global_fit_counts(findings: Findings) -> pd.DataFrame:
    """Return the numbers of cells and pairs that each panel's global fit used and lost."""
    rows = []
    for panel in findings.panels:
        if "gfm" in panel.fits:
            counts = {name.replace("_", " "): count for name, count in panel.fits["gfm"].counts.items()}
            rows.append({"matrix": panel.label, **counts})
    return pd.DataFrame(rows)


def _fit_notes(findings: Findings) -> list[Note]:
    """Return the notes of the panels' fits that stand nowhere else in the report."""
    notes = []
    for panel in findings.panels:
        of_data = [*findings.provenance.notes, *_matrix_notes(findings, panel)]
        for fit in panel.fits.values():
            notes += [note for note in without_code(fit.notes, *_SAID_ELSEWHERE) if note not in of_data]
    return notes


def _left_out(findings: Findings) -> Section:
    """Return the section with the failures and the notes: first of the whole analysis, and then of its parts."""
    section = Section("Left out")
    failures = [failure.note for failure in findings.failures]
    section.items([*failures, *findings.provenance.notes, *findings.notes])
    section.items(_lines_by_part(findings))
    counts = _global_fit_counts(findings)
    if not counts.empty:
        caption = "What the global fit used and lost: cells with a rate of 0, and pairs without a positive ratio"
        section.table(caption, counts)
    section.items(_fit_notes(findings))
    return section


def _acknowledgement(findings: Findings) -> Section:
    section = Section("Acknowledgement")
    if findings.provenance.acknowledgement:
        section.text("RERF requires this statement in any work that uses its data:")
        section.text(findings.provenance.acknowledgement, "quote")
    return section


def _banners(findings: Findings) -> list[str]:
    """Return what a reader must know before any number."""
    banners: list[str] = [*origin_notes(findings.provenance.synthetic)]
    if any(not panel.matrix.has_counts for panel in findings.panels):
        banners.append("The source has rates without counts, so weights and intervals rest on modelled person-years.")
    banners += with_code(findings.notes, "baseline-misfit")
    if findings.failures:
        banners.append(f'{len(findings.failures)} part(s) of the analysis gave no result; see "Left out".')
    return banners


def report_html(findings: Findings, record: Record) -> str:
    """Return the report as one page of HTML. A section that has nothing to say is left out."""
    # The figures are started first, so that they are drawn while the tables are made.
    with in_background(0) as start:  # in the workers of the analysis, if the caller has kept them
        opening = _opening(findings, start)
        figures = figure_sections(findings, start)
    banners = _banners(findings)
    sections = [
        opening,
        _results(findings),
        _risk(findings),
        _smr(findings),
        _shapes(findings),
        _comparison(findings),
        _bias(findings),
        *figures,
        _dose_response(findings),
        _settings(findings),
        _left_out(findings),
        _acknowledgement(findings),
    ]
    return render(f"Radiation risk analysis of {findings.provenance.subject}", banners, sections, record)
