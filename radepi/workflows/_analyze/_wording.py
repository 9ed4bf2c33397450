"""How an analysis writes its numbers, its methods and its footnotes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from radepi.fitting import ExcessFit, GlobalFitBias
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
# The fit's age at exposure is in decades, and its rate is per 10,000 person-years.
OF_AN_EAR_FIT = {"a": ("exposure_age", 0.1), "b": ("age", 1.0), "rate_30_70": ("dose", EAR_UNIT)}
NEARLY_ZERO = 1e-3  # a limit of a risk under this share of its estimate is 0, but for the error of its search
_QUANTITIES = {
    "a": "effect of age at exposure (a) on the {rate}",
    "b": "power of age (b) in the {rate}",
    "rate_30_70": "{rate} at age 70",
    "lifetime_risk": "lifetime risk",
}


def digits(number: float) -> str:
    """Return three significant digits, without an exponent for thousands."""
    rounded = float(f"{number:.3g}")
    if 100 <= abs(rounded) < 1e7:
        return f"{rounded:,.0f}"
    return f"{rounded:#.3g}"  # the # keeps the last zeros, as in 1.20


def per_cent(change: float) -> str:
    """Return a relative change with its sign, as in +13%."""
    if change > 10:  # its digits would mean nothing
        return "more than +1,000%"
    return f"{round(change, 2) + 0.0:+.0%}"  # adding 0 turns -0.0 into 0.0


def ratio_name(findings: Findings) -> str:
    """Return what observed over expected cases is called: the standardised incidence or mortality ratio."""
    return "SIR" if findings.provenance.measure == "incidence" else "SMR"


def brief(value: Estimate, label: str = "") -> str:
    """Return an estimate with its interval. The `label` opens the brackets."""
    if value.level is None:
        return digits(value.estimate)
    limits = limits_text(value, digits, between=" to ", failed="[not found]", no_bounds="unbounded")
    return f"{digits(value.estimate)} ({label}{limits})"


def joined(parts: Sequence[str]) -> str:
    """Return the parts with "and" between them, each only once."""
    return " and ".join(dict.fromkeys(parts))


def for_each(panels: Sequence[Panel], texts: Sequence[str]) -> str:
    """Return "x for men and y for women"; or x alone, if it holds for both."""
    if len(set(texts)) == 1 and len(panels) > 1:
        return texts[0]
    return joined([f"{text} for {WHO[panel.matrix.sex]}" for panel, text in zip(panels, texts, strict=True)])


def parameter(findings: Findings, panel: Panel, method: str, name: str) -> Estimate:
    """Return a, b or f(30, 70) of one of a panel's curves, with its likelihood interval if it has one."""
    fit = findings.fit_of(panel, method)
    value = getattr(panel.curves[method], name)
    if fit is None or method in ("gfm", "err"):  # an ERR's curve is a product of two fits
        return Estimate(value)
    if not isinstance(fit, ExcessFit):
        return fit.interval(name)
    if name == "rate_30_70" and "sex" in fit.parameters:  # the fit's own is the mean of the sexes
        return Estimate(value)
    name_in_fit, factor = OF_AN_EAR_FIT[name]
    return fit.interval(name_in_fit).scaled(factor)


def _bias_text(bias: GlobalFitBias, name: str) -> str | None:
    """Return the global fit's bias in a or b; or that of its median rate, relative to the truth if that is positive."""
    row = bias.to_frame().set_index("parameter").loc[name]
    if name != "rate_30_70":
        return f"{row['bias']:+.2g}"
    if row["truth"] > 0:
        return per_cent(row["median"] / row["truth"] - 1)
    return None


def parameter_text(marks: Marks, panel: Panel, method: str, name: str, factor: float = 1.0, label: str = "") -> str:
    """Return a parameter with its interval and any mark. The global fit has its bias in place of an interval."""
    value = parameter(marks.findings, panel, method, name).scaled(factor)
    text = brief(value, label)
    if method == "gfm" and panel.bias:
        bias = _bias_text(panel.bias, name)
        if bias:
            text += f" (bias {bias})"
    elif value.level:
        text += marks.of(panel, method, name)
    return text


def risk_row(findings: Findings, panel: Panel, method: str) -> pd.Series | None:
    """Return the lifetime risks of one curve at the report's age at exposure; None if it has none."""
    risks = findings.risks
    if risks.empty:
        return None
    is_of_curve = (risks["model"] == method) & (risks["sex"] == panel.sex_label)
    rows = risks[is_of_curve & (risks["exposure_age"] == RISK_AGE)]
    return rows.iloc[0] if len(rows) else None


def risk_bias_text(panel: Panel) -> str:
    """Return the bias of the global fit's LAR at the report's age at exposure, which the panel must have."""
    return per_cent(panel.risk_bias[RISK_AGE] - 1)


def risk_text(
    marks: Marks, panel: Panel, method: str, measure: str = "lar", factor: float = RISK_FACTOR, label: str = ""
) -> str:
    """Return one measure of lifetime risk with its interval and any mark, or for the global fit with its bias."""
    row = risk_row(marks.findings, panel, method)
    if row is None or pd.isna(row.get(measure)):
        return "-"
    value = factor * row[measure]
    if method == "gfm":
        if measure == "lar" and RISK_AGE in panel.risk_bias:
            return f"{digits(value)} (bias {risk_bias_text(panel)})"
        return digits(value)

    low = factor * row.get(f"{measure}_low", np.nan)
    high = factor * row.get(f"{measure}_high", np.nan)
    if np.isnan(low) or np.isnan(high):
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
    entries = "; ".join(dict.fromkeys(_coverage_in_words(low) for low in marks.marked))
    return [
        f"{MARK} In simulated cohorts of the Life Span Study's size, 95% intervals of this kind held the true value "
        f"less often than they should: {entries}."
    ]


def _coverage_in_words(low: Shortfall) -> str:
    rate = "added rate" if low.group == "radiogenic" else f"{low.group} rate"
    text = f"{low.coverage:g}% for the {_QUANTITIES[low.quantity].format(rate=rate)}"
    if low.method not in (JOINT, "ear"):  # those are fitted to both sexes at once
        text += f" of {WHO[low.sex]}"
    text += f" by {METHODS[low.method]}"
    if low.over_misfit:
        text += ", where the true baseline was no power law"
    return text
