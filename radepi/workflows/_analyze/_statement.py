"""The results of an analysis in the methods' own terms: as sentences, and as the table that is printed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from radepi.fitting import BASELINE_SHAPES, REJECTED
from radepi.models import normal_quantile
from radepi.risk import PER_100000
from radepi.workflows._analyze._coverage import Marks, shortfall
from radepi.workflows._analyze._findings import RISK_AGE, Findings, Panel, Shapes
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
    findings, lines = marks.findings, []
    for group in dict.fromkeys(panel.matrix.group for panel in findings.panels):
        lines += [_panel_sentence(marks, panel) for panel in findings.of_group(group)]
        lines += _sex_gap(findings, findings.of_group(group))
    if radiogenic := findings.of_group("radiogenic"):
        lines.append(_slope_sentence(marks, radiogenic))
    for scale, fit in findings.excess.items():
        unit = "per Gy" if scale == "err" else "per 10,000 person-year-Gy"
        excess = brief(fit.parameters["dose"])
        lines.append(f"From all dose groups, the {scale.upper()} at age 70 after exposure at 30 is {excess} {unit}.")
    if findings.joint and (test := findings.joint.sex_test):
        verdict = "is rejected" if test.p_value < REJECTED else "fits as well as one for each"
        lines.append(f"In the two dose groups, one excess for both sexes {verdict} ({test.brief}).")
    return [*lines, *shape_sentence(findings.shapes)]


def _panel_sentence(marks: Marks, panel: Panel) -> str:
    matrix, method = panel.matrix, panel.preferred.method
    unit = "person-year-Gy" if matrix.group == "radiogenic" else "person-years"
    words = "quasi-Poisson regression" if method == "poisson" and not matrix.has_counts else METHODS[method]
    rate, b = parameter_text(marks, panel, method, "rate_30_70", 1e4), parameter_text(marks, panel, method, "b")
    sentence = (
        f"{matrix.group.capitalize()}, {WHO[matrix.sex]}: by {words} the rate at age 70 after exposure at 30 is {rate} "
        f"per 10,000 {unit}, and b is {b}."
    )
    if "gfm" not in panel.fits or method == "gfm":
        return sentence
    law = panel.curves["gfm"]
    return f"{sentence} The global fit gives {digits(1e4 * law.rate_30_70)} and {digits(law.b)}."


def _sex_gap(findings: Findings, panels: list[Panel]) -> list[str]:
    if len(panels) != 2 or {panel.matrix.sex for panel in panels} != {"male", "female"}:
        return []
    first, second = (panel.preferred.parameters["b"] for panel in panels)
    # A test from standard errors that are too small would find a gap too often.
    is_unsound = any(
        panel.preferred.method == "gfm" or shortfall(findings, panel, panel.preferred.method, "b") for panel in panels
    )
    if is_unsound or not (first.se and second.se):
        return []
    gap, error = abs(first.estimate - second.estimate), float(np.hypot(first.se, second.se))
    verdict = "more than chance explains" if gap > normal_quantile(0.95) * error else "which chance can explain"
    return [
        f"The sexes differ in the {panels[0].matrix.group} b by {gap:.2g} (standard error {error:.2g}), "
        f"{verdict} at the 5% level."
    ]


def _slope_sentence(marks: Marks, panels: Sequence[Panel]) -> str:
    leading = [marks.findings.leading(panel) for panel in panels]
    slopes = [parameter_text(marks, panel, method, "a") for panel, method in zip(panels, leading, strict=True)]
    sentence = f"The slope a of the excess on age at exposure is {for_each(panels, slopes)}"
    if "gfm" not in leading and all("gfm" in panel.fits for panel in panels):
        sentence += f"; the global fit gives {' and '.join(parameter_text(marks, each, 'gfm', 'a') for each in panels)}"
    return f"{sentence}."


def shape_sentence(shapes: Shapes) -> list[str]:
    """Return the sentence on the shape of the baseline under the excess, if one was tested."""
    if (test := shapes.lack_of_fit) is None:
        return []
    verdict = f"A power law {'does not fit' if shapes.power_law_rejected else 'fits'} the baseline ({test.brief})"
    is_as_tested = shapes.power_law_rejected == (shapes.chosen == "quadratic")
    used = "a quadratic" if shapes.chosen == "quadratic" else "it"
    sentence = f"{verdict}, {'so' if is_as_tested else 'but as asked'} {used} is used"
    if shapes.risks.empty or shapes.risks["baseline_shape"].nunique() < 2:
        return [f"{sentence}."]
    age, other = TABLE_AGES[-1], next(each for each in BASELINE_SHAPES if each != shapes.chosen)
    risks = shapes.risks.pivot(index="sex", columns="baseline_shape", values=f"lar_at_{age}")
    risks = risks.sort_index(ascending=False)
    changes = (risks[other] / risks[shapes.chosen] - 1)[(risks > 0).all(axis=1)]
    if len(changes):
        texts = {sex: per_cent(change) for sex, change in changes.items()}
        alike = len(set(texts.values())) == 1 and len(texts) == len(risks)
        by = joined([text if alike else f"{text} for {WHO[sex]}" for sex, text in texts.items()])
        name = "the power law" if other == "power-law" else "a quadratic"
        sentence += f"; {name} would change the risk after exposure at {age} by {by}"
    return [f"{sentence}."]


def summary_table(marks: Marks) -> pd.DataFrame:
    """Return each method's lifetime risk at one age; without an excess, each fit's parameters."""
    findings = marks.findings
    if findings.risks.empty:
        rows = [
            {
                "matrix": panel.label,
                "model": method,
                "f(30, 70) per 10,000": parameter_text(marks, panel, method, "rate_30_70", 1e4),
                "a": parameter_text(marks, panel, method, "a"),
                "b": parameter_text(marks, panel, method, "b"),
            }
            for panel in findings.panels
            for method in panel.distinct_curves
        ]
        return pd.DataFrame(rows)
    methods = list(findings.risks["model"].unique())
    table = {f"LAR {PER_100000} from {findings.settings.dose:g} Gy at {RISK_AGE}": methods}
    for panel in findings.of_group("radiogenic"):
        if any(risk_row(findings, panel, method) is not None for method in methods):
            table[WHO[panel.matrix.sex]] = [risk_text(marks, panel, method) for method in methods]
    return pd.DataFrame(table)
