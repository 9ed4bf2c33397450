"""A short statement of an analysis, made from its numbers."""

import numpy as np

from radepi.models._estimate import Estimate, normal_quantile, rescaled
from radepi.workflows._findings import RISK_AGE, Findings, Panel

METHOD_NAMES = {"gfm": "the global fit", "poisson": "Poisson regression", "weighted": "the weighted fit"}
_WHO = {"male": "men", "female": "women", None: "both sexes", "both": "both sexes"}


def brief(value: Estimate) -> str:
    """Three significant digits, with the interval."""

    def limit(number: float | None, status: str, beyond: str) -> str:
        return status if number is None else f"{beyond * (status == 'edge')}{number:.3g}"

    if value.level is None:
        return f"{value.estimate:.3g}"
    return (
        f"{value.estimate:.3g} ({limit(value.low, value.low_status, '< ')} to "
        f"{limit(value.high, value.high_status, '> ')})"
    )


def _panel_sentence(panel: Panel) -> str:
    fit, radiogenic = panel.preferred, panel.matrix.group == "radiogenic"
    unit = "person-year-Gy" if radiogenic else "person-years"
    sentence = (
        f"{panel.matrix.group.capitalize()}, {_WHO[panel.matrix.sex]}: by {METHOD_NAMES[fit.method]} the "
        "rate at age 70 "
        f"after exposure at 30 is {brief(rescaled(fit.parameters['rate_30_70'], 1e4))} per 10,000 {unit}, and b is "
        f"{brief(fit.parameters['b'])}."
    )
    gfm = panel.fits.get("gfm")
    if gfm is None or gfm is fit:
        return sentence
    return f"{sentence} The global fit gives {1e4 * gfm.model.rate_30_70:.3g} and {gfm.model.b:.3g}."


def _sex_gap(panels: list[Panel]) -> list[str]:
    if len(panels) != 2 or {panel.matrix.sex for panel in panels} != {"male", "female"}:
        return []
    first, second = (panel.preferred.parameters["b"] for panel in panels)
    if not (first.se and second.se) or any(panel.preferred.method == "gfm" for panel in panels):
        return []
    gap, error = abs(first.estimate - second.estimate), float(np.hypot(first.se, second.se))
    verdict = "more than chance explains" if gap > normal_quantile(0.95) * error else "which chance can explain"
    return [
        f"The sexes differ in the {panels[0].matrix.group} b by {gap:.2g} (standard error {error:.2g}), "
        f"{verdict} at the 5% level."
    ]


def statement(findings: Findings) -> list[str]:
    lines = []
    for group in dict.fromkeys(panel.matrix.group for panel in findings.panels):
        lines += [*map(_panel_sentence, findings.of_group(group)), *_sex_gap(findings.of_group(group))]
    for scale, fit in findings.excess.items():
        unit = "per Gy" if scale == "err" else "per 10,000 person-year-Gy"
        lines.append(
            f"From all dose groups, the {scale.upper()} at age 70 after exposure at 30 is "
            f"{brief(fit.parameters['dose'])} {unit}."
        )
    return lines + _risk_sentences(findings)


def _risk_sentences(findings: Findings) -> list[str]:
    if findings.risks.empty:
        return []
    lines = []
    for sex, rows in findings.risks[findings.risks["exposure_age"] == RISK_AGE].groupby("sex", sort=False):
        own = 1e4 * rows.loc[rows["model"].isin([*METHOD_NAMES, *findings.excess]), "lar"]
        icrp = 1e4 * rows.loc[rows["model"].str.startswith("icrp103"), "lar"]
        if len(own):
            span = " to ".join(dict.fromkeys(f"{value:.3g}" for value in (own.min(), own.max())))
            against = f"; ICRP's parameters give {icrp.iloc[0]:.3g}" if len(icrp) else ""
            lines.append(
                f"For {_WHO[sex]} given {findings.settings.dose:g} Gy at {RISK_AGE}, the fits' central "
                "estimates of the "
                f"lifetime attributable risk are {span} per 10,000{against}."
            )
    return lines
