"""The results of an analysis in the methods' own terms: as sentences, and as the table that is printed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from radepi.fitting import BASELINE_SHAPES
from radepi.models import normal_quantile
from radepi.risk import PER_100000
from radepi.workflows._analyze._coverage import Marks, shortfall
from radepi.workflows._analyze._findings import RISK_AGE, Findings, Panel, Shapes, is_rejected
from radepi.workflows._analyze._risks import TABLE_AGES
from radepi.workflows._analyze._wording import (
    METHODS,
    WHO,
    brief,
    digits,
    for_each,
    joined,
    parameter_text,
    per_cent,
    risk_row,
    risk_text,
)


def details(marks: Marks) -> list[str]:
    """Return a sentence for each fit and test. `marks` collects the intervals that need a footnote."""
    findings = marks.findings
    lines = []
    for group in dict.fromkeys(panel.matrix.group for panel in findings.panels):
        panels = findings.of_group(group)
        lines += [_panel_sentence(marks, panel) for panel in panels]
        lines += _sex_gap(findings, panels)
    radiogenic = findings.of_group("radiogenic")
    if radiogenic:
        lines.append(_slope_sentence(marks, radiogenic))
    for scale, fit in findings.excess.items():
        unit = "per Gy" if scale == "err" else "per 10,000 person-year-Gy"
        excess = brief(fit.parameters["dose"])
        lines.append(f"From all dose groups, the {scale.upper()} at age 70 after exposure at 30 is {excess} {unit}.")
    test = findings.sex_test
    if test:
        verdict = "is rejected" if is_rejected(test) else "fits as well as one for each"
        lines.append(f"In the two dose groups, one excess for both sexes {verdict} ({test.brief}).")
    return lines + shape_sentence(findings.shapes)


def _panel_sentence(marks: Marks, panel: Panel) -> str:
    """Return the rate and the power of age by a panel's preferred fit, and then by the global fit."""
    matrix = panel.matrix
    method = panel.preferred.method
    unit = "person-year-Gy" if panel.is_radiogenic else "person-years"
    method_in_words = METHODS[method]
    if method == "poisson" and not matrix.has_counts:
        method_in_words = "quasi-Poisson regression"
    rate = parameter_text(marks, panel, method, "rate_30_70", 1e4)
    b = parameter_text(marks, panel, method, "b")
    sentence = (
        f"{matrix.group.capitalize()}, {WHO[matrix.sex]}: by {method_in_words} the rate at age 70 after exposure at 30 "
        f"is {rate} per 10,000 {unit}, and b is {b}."
    )
    if "gfm" in panel.fits and method != "gfm":
        law = panel.curves["gfm"]
        sentence += f" The global fit gives {digits(1e4 * law.rate_30_70)} and {digits(law.b)}."
    return sentence


def _has_sound_error(findings: Findings, panel: Panel) -> bool:
    """Return whether the standard error of a panel's b can be trusted not to be too small."""
    method = panel.preferred.method
    return method != "gfm" and shortfall(findings, panel, method, "b") is None


def _sex_gap(findings: Findings, panels: list[Panel]) -> list[str]:
    """Return the sentence on whether the men's and the women's b differ, if Wald's test of that is sound."""
    if len(panels) != 2 or {panel.matrix.sex for panel in panels} != {"male", "female"}:
        return []
    first, second = (panel.preferred.parameters["b"] for panel in panels)
    # A test from standard errors that are too small would find a gap too often.
    if not all(_has_sound_error(findings, panel) for panel in panels) or not first.se or not second.se:
        return []
    gap = abs(first.estimate - second.estimate)
    error = float(np.hypot(first.se, second.se))  # the fits are independent: var(b1 - b2) = var b1 + var b2
    is_significant = gap > normal_quantile(0.95) * error
    verdict = "more than chance explains" if is_significant else "which chance can explain"
    return [
        f"The sexes differ in the {panels[0].matrix.group} b by {gap:.2g} (standard error {error:.2g}), "
        f"{verdict} at the 5% level."
    ]


def _slope_sentence(marks: Marks, panels: Sequence[Panel]) -> str:
    """Return the sentence on the slope a by each panel's leading fit, and then by the global fit."""
    leading = [marks.findings.leading(panel) for panel in panels]
    slopes = [parameter_text(marks, panel, method, "a") for panel, method in zip(panels, leading, strict=True)]
    sentence = f"The slope a of the excess on age at exposure is {for_each(panels, slopes)}"
    if "gfm" not in leading and all("gfm" in panel.fits for panel in panels):
        of_global_fit = " and ".join(parameter_text(marks, panel, "gfm", "a") for panel in panels)
        sentence += f"; the global fit gives {of_global_fit}"
    return f"{sentence}."


def shape_sentence(shapes: Shapes) -> list[str]:
    """Return the sentence on the shape of the baseline under the excess, if one was tested."""
    test = shapes.lack_of_fit
    if test is None:
        return []
    uses_quadratic = shapes.chosen == "quadratic"
    verdict = "does not fit" if shapes.power_law_rejected else "fits"
    link = "so" if uses_quadratic == shapes.power_law_rejected else "but as asked"
    used = "a quadratic" if uses_quadratic else "it"
    return [f"A power law {verdict} the baseline ({test.brief}), {link} {used} is used{_effect_of_shape(shapes)}."]


def _effect_of_shape(shapes: Shapes) -> str:
    """Return a clause on how the other shape would change the risk, or nothing if that is not known."""
    if shapes.risks.empty or shapes.risks["baseline_shape"].nunique() < 2:
        return ""
    age = TABLE_AGES[-1]
    other = next(shape for shape in BASELINE_SHAPES if shape != shapes.chosen)
    risks = shapes.risks.pivot(index="sex", columns="baseline_shape", values=f"lar_at_{age}")
    risks = risks.sort_index(ascending=False)  # men first
    positive = risks[(risks > 0).all(axis=1)]  # a ratio of other risks would mislead
    if positive.empty:
        return ""
    ratios = positive[other] / positive[shapes.chosen]
    changes = {sex: per_cent(ratio - 1) for sex, ratio in ratios.items()}
    holds_for_all = len(set(changes.values())) == 1 and len(changes) == len(risks)
    if holds_for_all:
        amount = next(iter(changes.values()))
    else:
        amount = joined([f"{change} for {WHO[sex]}" for sex, change in changes.items()])
    name = "the power law" if other == "power-law" else "a quadratic"
    return f"; {name} would change the risk after exposure at {age} by {amount}"


def summary_table(marks: Marks) -> pd.DataFrame:
    """Return each method's lifetime risk at one age; without an excess, each fit's parameters."""
    if marks.findings.risks.empty:
        return _parameter_summary(marks)
    return _risk_summary(marks)


def _parameter_summary(marks: Marks) -> pd.DataFrame:
    """Return a row of parameters for each curve of each panel."""
    rows = []
    for panel in marks.findings.panels:
        for method in panel.distinct_curves:
            row = {
                "matrix": panel.label,
                "model": method,
                "f(30, 70) per 10,000": parameter_text(marks, panel, method, "rate_30_70", 1e4),
                "a": parameter_text(marks, panel, method, "a"),
                "b": parameter_text(marks, panel, method, "b"),
            }
            rows.append(row)
    return pd.DataFrame(rows)


def _risk_summary(marks: Marks) -> pd.DataFrame:
    """Return the LAR in a row for each method, and a column for each sex that has any."""
    findings = marks.findings
    methods = list(findings.risks["model"].unique())
    columns = {f"LAR {PER_100000} from {findings.settings.dose:g} Gy at {RISK_AGE}": methods}
    for panel in findings.of_group("radiogenic"):
        if any(risk_row(findings, panel, method) is not None for method in methods):
            columns[WHO[panel.matrix.sex]] = [risk_text(marks, panel, method) for method in methods]
    return pd.DataFrame(columns)
