"""The sentences that open a report. They are for a reader who knows neither the methods nor Gubin's notation."""

from collections.abc import Sequence

import numpy as np

from radepi._core import with_code
from radepi.fitting import REJECTED
from radepi.models import limits_text
from radepi.risk import RISK_FACTOR
from radepi.workflows._analyze._coverage import Marks
from radepi.workflows._analyze._findings import JOINT, RISK_AGE, Findings, Panel
from radepi.workflows._analyze._wording import (
    METHODS,
    NEARLY_ZERO,
    WHO,
    brief,
    digits,
    for_each,
    joined,
    parameter,
    parameter_text,
    per_cent,
    ratio_name,
    risk_row,
    risk_text,
)

_LEVEL = "95% interval "
_GLOBAL_FIT = "Gubin's global fit, a simpler method that averages over pairs of cells,"


def opening(marks: Marks) -> list[str]:
    """Return the finding of an analysis. `marks` collects the intervals that need a footnote."""
    return [sentence for paragraph in paragraphs(marks) for sentence in paragraph]


def paragraphs(marks: Marks) -> list[list[str]]:
    """Return the same sentences in paragraphs: the main result, what else the data show, and the methods."""
    findings = marks.findings
    with_risks = [
        panel
        for panel in findings.of_group("radiogenic")
        if risk_row(findings, panel, findings.leading(panel)) is not None
    ]
    if not with_risks:
        panels = findings.of_group("radiogenic") or findings.panels
        return [[*_rates(marks, panels), *_observed_and_expected(findings)]]
    return [
        _lifetime_risk(marks, with_risks),
        [*_age_at_exposure(marks, with_risks), *_observed_and_expected(findings)],
        _methods(marks, with_risks),
    ]


def _cases(findings: Findings) -> str:
    return "deaths" if findings.provenance.measure == "mortality" else "cases"


def _people(panel: Panel) -> str:
    return WHO[panel.matrix.sex] if panel.matrix.sex else "people"


def _lifetime_risk(marks: Marks, panels: Sequence[Panel]) -> list[str]:
    findings, amounts = marks.findings, []
    for panel in panels:
        risk = risk_text(marks, panel, findings.leading(panel), label=_LEVEL if panel is panels[0] else "")
        amounts.append(f"{risk} {_cases(findings)} among 100,000 {_people(panel)}")
    dose = f"a dose of {findings.settings.dose:g} Gy at age {RISK_AGE}"
    sentences = [
        f"This report estimates how many {_cases(findings)} radiation adds to those that would occur anyway.",
        f"Over a lifetime, {dose} adds about {', and '.join(amounts)}.",
    ]
    if uncertain := [panel for panel in panels if _reaches_zero(findings, panel)]:
        whose = "" if len(panels) == 1 else f" for {joined([WHO[panel.matrix.sex] for panel in uncertain])}"
        sentences.append(f"The interval{whose} reaches 0, so these data alone do not show that there is an excess.")
    rows = [risk_row(findings, panel, findings.leading(panel)) for panel in panels]
    if any(row is not None and row["lar"] < 0 for row in rows):
        sentences.append("A negative number means that the exposed had lower rates than the unexposed.")
    fits = (findings.fit_of(panel, findings.leading(panel)) for panel in panels)
    if any(fit and with_code(fit.notes, "on-the-edge") for fit in fits):
        sentences.append("The fit lies on the edge where a rate reaches 0, so it has no interval and is not reliable.")
    icrp = next((name for name in panels[0].curves if name.startswith("icrp103")), None)
    if icrp and all(risk_row(findings, panel, icrp) is not None for panel in panels):
        sentences.append(
            "The model of the International Commission on Radiological Protection (ICRP) gives "
            f"{' and '.join(risk_text(marks, panel, icrp) for panel in panels)}."
        )
    return sentences


def _reaches_zero(findings: Findings, panel: Panel) -> bool:
    method = findings.leading(panel)
    row = risk_row(findings, panel, method)
    if method == "gfm" or row is None:
        return False
    margin = NEARLY_ZERO * abs(row["lar"])
    return bool(row.get("lar_low", np.nan) <= margin and row.get("lar_high", np.nan) >= -margin)


def _age_at_exposure(marks: Marks, panels: Sequence[Panel]) -> list[str]:
    factors = []
    for panel in panels:
        method = marks.findings.leading(panel)
        slope = parameter(marks.findings, panel, method, "a")
        per_decade = slope.scaled(10).exp()  # f is in proportion to exp(a t0)
        factors.append(brief(per_decade) + (marks.of(panel, method, "a") if slope.level else ""))
    return [
        "If the exposure comes ten years later in life, the added rate at any given age is multiplied by "
        f"{for_each(panels, factors) if len(panels) > 1 else factors[0]}."
    ]


def _observed_and_expected(findings: Findings) -> list[str]:
    sentences: list[str] = []
    for sex, table in findings.exposed_smrs.items():
        total, exposed = table.overall, f"exposed {WHO[sex]}" if sex else "exposed"
        name = ratio_name(findings)
        ratio = f"a standardised ratio ({name}) of" if not sentences else f"an {name} of"
        sentences.append(
            f"The {exposed} had {total.observed:,} {_cases(findings)}, where {total.expected:,.1f} were expected at "
            f"the rates of the unexposed: {ratio} {brief(total.smr)}."
        )
    wider = [table.with_reference_error for table in findings.exposed_smrs.values()]
    if wider and all(wider):
        spans = " and ".join(limits_text(ratio, digits, between=" to ") for ratio in wider if ratio)
        sentences.append(f"Allowing for chance among the unexposed too, that is {spans}.")
    return sentences


def _methods(marks: Marks, panels: Sequence[Panel]) -> list[str]:
    findings = marks.findings
    leading = [findings.leading(panel) for panel in panels]
    sentence = f"The lifetime risks come from {joined([METHODS[name] for name in leading])}"
    if findings.joint and findings.joint.sex_test and not {"ear", JOINT} & set(leading):
        sentence += " for each sex, as they differ"
    rows = [risk_row(findings, panel, "gfm") for panel in panels]
    if "gfm" in leading or any(row is None for row in rows):
        return [f"{sentence}."]
    risks = " and ".join(digits(RISK_FACTOR * row["lar"]) for row in rows if row is not None)
    of_global_fit = f"{_GLOBAL_FIT} gives {risks}. It has no valid interval"
    if all(RISK_AGE in panel.risk_bias for panel in panels):
        biases = " and ".join(per_cent(panel.risk_bias[RISK_AGE] - 1) for panel in panels)
        of_global_fit += f", and its bias in simulated data like these is {biases}"
    return [f"{sentence}.", f"{of_global_fit}."]


def _rates(marks: Marks, panels: Sequence[Panel]) -> list[str]:
    """Return the opening of an analysis that has no lifetime risk."""
    findings = marks.findings
    sentences = [f"This report shows how the rate of {_cases(findings)} changes with age."]
    for panel in panels:
        method, group = panel.preferred.method, panel.matrix.group
        rate = parameter_text(marks, panel, method, "rate_30_70", 1e4, _LEVEL if panel is panels[0] else "")
        unit = "per 10,000 person-years" + (" for each Gy" if group == "radiogenic" else "")
        sentences.append(
            f"In {_people(panel)} who were 30 at the time of the exposure, the {group} rate at age 70 is {rate} "
            f"{unit}. It is in proportion to age to the power {parameter_text(marks, panel, method, 'b')}."
        )
    tests = [panel.preferred.lack_of_fit for panel in panels]
    if any(test and test.p_value < REJECTED for test in tests):
        sentences.append("The rates do not follow a power of age closely, so take these figures as a rough summary.")
    sentences.append(f"These figures come from {joined([METHODS[panel.preferred.method] for panel in panels])}.")
    if all("gfm" in panel.fits and panel.preferred.method != "gfm" for panel in panels):
        powers = " and ".join(parameter_text(marks, panel, "gfm", "b") for panel in panels)
        sentences.append(f"{_GLOBAL_FIT} puts the power at {powers}.")
    return sentences
