"""How an analysis writes its numbers, its methods and its footnotes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from radepi.fitting import ExcessFit
from radepi.models import EAR_UNIT, Estimate, bounded, limits_text
from radepi.risk import RISK_FACTOR
from radepi.workflows._analyze._coverage import MARK, Marks, Shortfall
from radepi.workflows._analyze._findings import JOINT, RISK_AGE, Findings, Panel

METHODS = {
    "gfm": "the global fit",
    "poisson": "Poisson regression",
    "weighted": "the weighted fit",
    "two-group": "Poisson regression on two dose groups",
    JOINT: "Poisson regression with one excess for both sexes",
    "ear": "Poisson regression on all doses",
}
WHO = {"male": "men", "female": "women", None: "both sexes", "both": "both sexes"}
# The parameter of an EAR fit that stands for each of a power law's, and the factor that turns it into that.
OF_AN_EAR_FIT = {"a": ("exposure_age", 0.1), "b": ("age", 1.0), "rate_30_70": ("dose", EAR_UNIT)}
NEARLY_ZERO = 1e-3  # a limit of a risk under this share of its estimate is 0, but for the error of its search
_QUANTITIES = {
    "a": "effect of age at exposure (a) on the {rate}",
    "b": "power of age (b) in the {rate}",
    "rate_30_70": "{rate} at age 70",
    "lifetime_risk": "lifetime risk",
}


def digits(number: float) -> str:
    """Write three significant digits, without an exponent for thousands."""
    rounded = float(f"{number:.3g}")
    return f"{rounded:,.0f}" if 100 <= abs(rounded) < 1e7 else f"{rounded:#.3g}"


def per_cent(change: float) -> str:
    """Write a relative change with its sign, as in +13%."""
    if change > 10:  # its digits would mean nothing
        return "more than +1,000%"
    return f"{round(change, 2) + 0.0:+.0%}"


def ratio_name(findings: Findings) -> str:
    """Return what observed over expected cases is called: the standardised incidence or mortality ratio."""
    return "SIR" if findings.provenance.measure == "incidence" else "SMR"


def brief(value: Estimate, label: str = "") -> str:
    """Write the estimate with its interval. The `label` opens the brackets."""
    if value.level is None:
        return digits(value.estimate)
    limits = limits_text(value, digits, between=" to ", failed="[not found]", no_bounds="unbounded", with_gaps=False)
    return f"{digits(value.estimate)} ({label}{limits})"


def joined(parts: Sequence[str]) -> str:
    return " and ".join(dict.fromkeys(parts))


def for_each(panels: Sequence[Panel], texts: Sequence[str]) -> str:
    """Write "x for men and y for women"; or x alone, if it holds for both."""
    if len(set(texts)) == 1 and len(panels) > 1:
        return texts[0]
    return joined([f"{text} for {WHO[panel.matrix.sex]}" for panel, text in zip(panels, texts, strict=True)])


def parameter(findings: Findings, panel: Panel, method: str, name: str) -> Estimate:
    """Return a, b or f(30, 70) of one of a panel's curves, with its likelihood interval if it has one."""
    fit, value = findings.fit_of(panel, method), getattr(panel.curves[method], name)
    if fit is None or method in ("gfm", "err"):  # an ERR's curve is a product of two fits
        return Estimate(value)
    if not isinstance(fit, ExcessFit):
        return fit.interval(name)
    if name == "rate_30_70" and "sex" in fit.parameters:  # the fit's own is the mean of the sexes
        return Estimate(value)
    own, factor = OF_AN_EAR_FIT[name]
    return fit.interval(own).scaled(factor)


def parameter_text(marks: Marks, panel: Panel, method: str, name: str, factor: float = 1.0, label: str = "") -> str:
    """Write a parameter with its interval and any mark. The global fit has its bias in place of an interval."""
    value = parameter(marks.findings, panel, method, name).scaled(factor)
    if method == "gfm" and panel.bias:
        row = panel.bias.to_frame().set_index("parameter").loc[name]
        if name != "rate_30_70":
            return f"{brief(value)} (bias {row['bias']:+.2g})"
        if row["truth"] > 0:
            return f"{brief(value)} (bias {per_cent(row['median'] / row['truth'] - 1)})"
    return brief(value, label) + (marks.of(panel, method, name) if value.level else "")


def risk_row(findings: Findings, panel: Panel, method: str) -> pd.Series | None:
    """Return the lifetime risks of one curve at the report's age at exposure; None if it has none."""
    risks = findings.risks
    if risks.empty:
        return None
    is_wanted = (risks["model"] == method) & (risks["sex"] == (panel.matrix.sex or "both"))
    rows = risks[is_wanted & (risks["exposure_age"] == RISK_AGE)]
    return rows.iloc[0] if len(rows) else None


def risk_text(
    marks: Marks, panel: Panel, method: str, measure: str = "lar", factor: float = RISK_FACTOR, label: str = ""
) -> str:
    """Write one measure of lifetime risk with its interval and any mark, or for the global fit with its bias."""
    row = risk_row(marks.findings, panel, method)
    if row is None or pd.isna(row.get(measure)):
        return "-"
    value, low, high = (factor * row.get(measure + end, np.nan) for end in ("", "_low", "_high"))
    if method == "gfm":
        ratio = panel.risk_bias.get(RISK_AGE) if measure == "lar" else None
        return digits(value) + ("" if ratio is None else f" (bias {per_cent(ratio - 1)})")
    if np.isnan([low, high]).any():
        return digits(value)

    def written(limit: float) -> str:
        is_nearly_zero = abs(limit) < NEARLY_ZERO * abs(value)
        return "0" if is_nearly_zero else digits(limit)

    limits = limits_text(bounded(value, None, low, high, "as tabulated", 0.95), written, between=" to ")
    return f"{digits(value)} ({label}{limits}){marks.of(panel, method, 'lifetime_risk')}"


def footnote(marks: Marks) -> list[str]:
    """Return the sentence that gives the coverage of each marked interval; none if there is no mark."""
    if not marks.marked:
        return []
    entries = "; ".join(dict.fromkeys(map(_coverage_in_words, marks.marked)))
    return [
        f"{MARK} In simulated cohorts of the Life Span Study's size, 95% intervals of this kind held the true value "
        f"less often than they should: {entries}."
    ]


def _coverage_in_words(low: Shortfall) -> str:
    rate = "added rate" if low.group == "radiogenic" else f"{low.group} rate"
    text = f"{low.coverage:g}% for the {_QUANTITIES[low.quantity].format(rate=rate)}"
    if low.method not in (JOINT, "ear"):
        text += f" of {WHO[low.sex]}"
    text += f" by {METHODS[low.method]}"
    return f"{text}, where the true baseline was no power law" if low.over_misfit else text
