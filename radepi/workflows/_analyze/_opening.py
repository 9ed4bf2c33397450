"""The sentences that open a report. They are for a reader who knows neither the methods nor Gubin's notation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from radepi._core import with_code
from radepi.models import limits_text
from radepi.risk import RISK_FACTOR
from radepi.workflows._analyze._coverage import Marks
from radepi.workflows._analyze._findings import JOINT, RISK_AGE, Findings, Panel, is_rejected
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
    ratio_name,
    risk_bias_text,
    risk_row,
    risk_text,
)

_LEVEL = "95% interval "
_GLOBAL_FIT = "Gubin's global fit, a simpler method that averages over pairs of cells,"


def opening(marks: Marks) -> list[str]:
    """Return the finding of an analysis. `marks` collects the intervals that need a footnote."""
    sentences = []
    for paragraph in paragraphs(marks):
        sentences += paragraph
    return sentences


def paragraphs(marks: Marks) -> list[list[str]]:
    """Return the same sentences in paragraphs: the main result, what else the data show, and the methods."""
    findings = marks.findings
    radiogenic = findings.of_group("radiogenic")
    with_risks = [panel for panel in radiogenic if _leading_risks(findings, panel) is not None]
    if not with_risks:
        return [_rates(marks, radiogenic or findings.panels) + _observed_and_expected(findings)]
    return [
        _lifetime_risk(marks, with_risks),
        [_age_at_exposure(marks, with_risks), *_observed_and_expected(findings)],
        _methods(findings, with_risks),
    ]


def _leading_risks(findings: Findings, panel: Panel) -> pd.Series | None:
    return risk_row(findings, panel, findings.leading(panel))


def _cases(findings: Findings) -> str:
    return "deaths" if findings.provenance.measure == "mortality" else "cases"


def _people(panel: Panel) -> str:
    return WHO[panel.matrix.sex] if panel.matrix.sex else "people"


def _interval_label(panel: Panel, panels: Sequence[Panel]) -> str:
    """Return what opens the brackets of a panel's interval. Only the first says what they hold."""
    return _LEVEL if panel is panels[0] else ""


def _lifetime_risk(marks: Marks, panels: Sequence[Panel]) -> list[str]:
    """Return the paragraph on the lifetime risk of each sex, with any doubts and with ICRP's figures."""
    findings = marks.findings
    amounts = []
    for panel in panels:
        risk = risk_text(marks, panel, findings.leading(panel), label=_interval_label(panel, panels))
        amounts.append(f"{risk} {_cases(findings)} among 100,000 {_people(panel)}")
    dose = f"a dose of {findings.settings.dose:g} Gy at age {RISK_AGE}"
    return [
        f"This report estimates how many {_cases(findings)} radiation adds to those that would occur anyway.",
        f"Over a lifetime, {dose} adds about {', and '.join(amounts)}.",
        *_doubts(findings, panels),
        *_icrp_risk(marks, panels),
    ]


def _doubts(findings: Findings, panels: Sequence[Panel]) -> list[str]:
    """Return the sentences that keep a reader from taking a weak result for more than it is."""
    sentences = []
    uncertain = [WHO[panel.matrix.sex] for panel in panels if _reaches_zero(findings, panel)]
    if uncertain:
        whose = f" for {joined(uncertain)}" if len(panels) > 1 else ""
        sentences.append(f"The interval{whose} reaches 0, so these data alone do not show that there is an excess.")
    if any(_is_negative(findings, panel) for panel in panels):
        sentences.append("A negative number means that the exposed had lower rates than the unexposed.")
    if any(_is_on_the_edge(findings, panel) for panel in panels):
        sentences.append("The fit lies on the edge where a rate reaches 0, so it has no interval and is not reliable.")
    return sentences


def _reaches_zero(findings: Findings, panel: Panel) -> bool:
    """Return whether the interval of the leading LAR holds 0. The global fit has no interval."""
    row = _leading_risks(findings, panel)
    if findings.leading(panel) == "gfm" or row is None:
        return False
    margin = NEARLY_ZERO * abs(row["lar"])
    return bool(row.get("lar_low", np.nan) <= margin and row.get("lar_high", np.nan) >= -margin)


def _is_negative(findings: Findings, panel: Panel) -> bool:
    row = _leading_risks(findings, panel)
    return row is not None and bool(row["lar"] < 0)


def _is_on_the_edge(findings: Findings, panel: Panel) -> bool:
    fit = findings.fit_of(panel, findings.leading(panel))
    return fit is not None and bool(with_code(fit.notes, "on-the-edge"))


def _icrp_risk(marks: Marks, panels: Sequence[Panel]) -> list[str]:
    """Return the sentence on ICRP's model, if that gives a risk for every panel."""
    model = next((name for name in panels[0].curves if name.startswith("icrp103")), None)
    if model is None or any(risk_row(marks.findings, panel, model) is None for panel in panels):
        return []
    risks = " and ".join(risk_text(marks, panel, model) for panel in panels)
    return [f"The model of the International Commission on Radiological Protection (ICRP) gives {risks}."]


def _age_at_exposure(marks: Marks, panels: Sequence[Panel]) -> str:
    """Return the sentence on how the excess changes with the age at exposure."""
    factors = []
    for panel in panels:
        method = marks.findings.leading(panel)
        slope = parameter(marks.findings, panel, method, "a")
        per_decade = slope.scaled(10).exp()  # f is in proportion to exp(a t0)
        text = brief(per_decade)
        if slope.level:
            text += marks.of(panel, method, "a")
        factors.append(text)
    factor = for_each(panels, factors) if len(panels) > 1 else factors[0]
    return f"If the exposure comes ten years later in life, the added rate at any given age is multiplied by {factor}."


def _observed_and_expected(findings: Findings) -> list[str]:
    """Return the sentences on the SMR of the exposed of each sex, if there are any."""
    name = ratio_name(findings)
    ratio = f"a standardised ratio ({name})"
    sentences = []
    wider_intervals = []
    for sex, table in findings.exposed_smrs.items():
        total = table.overall
        exposed = f"exposed {WHO[sex]}" if sex else "exposed"
        sentences.append(
            f"The {exposed} had {total.observed:,} {_cases(findings)}, where {total.expected:,.1f} were expected at "
            f"the rates of the unexposed: {ratio} of {brief(total.smr)}."
        )
        ratio = f"an {name}"  # it is spelled out only once
        if table.with_reference_error:
            wider_intervals.append(limits_text(table.with_reference_error, digits, between=" to "))
    # They are listed without their sexes, so there must be one for each.
    if sentences and len(wider_intervals) == len(sentences):
        sentences.append(f"Allowing for chance among the unexposed too, that is {' and '.join(wider_intervals)}.")
    return sentences


def _methods(findings: Findings, panels: Sequence[Panel]) -> list[str]:
    """Return the paragraph on where the lifetime risks come from."""
    leading = [findings.leading(panel) for panel in panels]
    sentence = f"The lifetime risks come from {joined([METHODS[name] for name in leading])}"
    has_one_fit_for_both = "ear" in leading or JOINT in leading
    if findings.sex_test and not has_one_fit_for_both:
        sentence += " for each sex, as they differ"
    sentences = [f"{sentence}."]
    if "gfm" not in leading:
        sentences += _global_fit_risk(findings, panels)
    return sentences


def _global_fit_risk(findings: Findings, panels: Sequence[Panel]) -> list[str]:
    """Return the sentences on the global fit's risk and its bias, if it gives a risk for every panel."""
    risks = []
    for panel in panels:
        row = risk_row(findings, panel, "gfm")
        if row is None:
            return []
        risks.append(digits(RISK_FACTOR * row["lar"]))
    text = f"{_GLOBAL_FIT} gives {' and '.join(risks)}. It has no valid interval"
    if all(RISK_AGE in panel.risk_bias for panel in panels):
        biases = " and ".join(risk_bias_text(panel) for panel in panels)
        text += f", and its bias in simulated data like these is {biases}"
    return [f"{text}."]


def _rate_sentences(marks: Marks, panel: Panel, label: str) -> str:
    """Return the words on one panel's rate and its power of age."""
    method = panel.preferred.method
    rate = parameter_text(marks, panel, method, "rate_30_70", 1e4, label)
    power = parameter_text(marks, panel, method, "b")
    unit = "per 10,000 person-years"
    if panel.is_radiogenic:
        unit += " for each Gy"
    return (
        f"In {_people(panel)} who were 30 at the time of the exposure, the {panel.matrix.group} rate at age 70 is "
        f"{rate} {unit}. It is in proportion to age to the power {power}."
    )


def _rates(marks: Marks, panels: Sequence[Panel]) -> list[str]:
    """Return the opening of an analysis that has no lifetime risk."""
    sentences = [f"This report shows how the rate of {_cases(marks.findings)} changes with age."]
    sentences += [_rate_sentences(marks, panel, _interval_label(panel, panels)) for panel in panels]
    if any(is_rejected(panel.preferred.lack_of_fit) for panel in panels):
        sentences.append("The rates do not follow a power of age closely, so take these figures as a rough summary.")
    methods = [panel.preferred.method for panel in panels]
    sentences.append(f"These figures come from {joined([METHODS[method] for method in methods])}.")
    if "gfm" not in methods and all("gfm" in panel.fits for panel in panels):
        powers = " and ".join(parameter_text(marks, panel, "gfm", "b") for panel in panels)
        sentences.append(f"{_GLOBAL_FIT} puts the power at {powers}.")
    return sentences
