"""A result as a journal prints it: a caption, a table with words for its names, and the lines under it."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import singledispatch

import numpy as np
import pandas as pd

from radepi._core import Result, band_label, show, with_code
from radepi.fitting import EstimateTable, PowerLawFit, RegressionFit, SMRTable
from radepi.models import Estimate, Provenance, cause_in_words, column_in_words, is_cancer, sentence
from radepi.report._paper._cells import HEADINGS, usual_decimals, with_estimates
from radepi.report._paper._footnotes import for_the_reader
from radepi.risk import LifetimeRisk

_SCALES = {"ERR": "Excess relative risk (ERR)", "EAR": "Excess absolute risk (EAR)"}
_INTERVALS = {
    "profile": "Confidence intervals (CI) are from the profile likelihood.",
    "wald": "Confidence intervals (CI) are Wald's.",
    "exact": "Confidence intervals (CI) are exact.",
    "monte carlo": "The intervals are percentiles of Monte Carlo draws.",
}
_MEASURES = {
    "baseline": "baseline risk",
    "lar": "lifetime attributable risk (LAR)",
    "reid": "risk of exposure-induced death",
    "reic": "risk of exposure-induced cancer",
    "elr": "excess lifetime risk",
    "lle": "loss of life expectancy",
    "years_lost": "life lost for each induced death",
    "cancer_free_years_lost": "loss of cancer-free life",
    "cancer_free_years_per_case": "cancer-free life lost for each induced case",
    "future_lar": "future LAR",
    "future_baseline": "future baseline risk",
    "assigned_share": "assigned share",
    "rads": "radiation-attributed decrease of survival",
}
_HEADINGS = {"a": "a", "b": "b", "rate_30_70": "f(30, 70)", "df": "df", "se": "SE", "delta_aic": "ΔAIC", "z": "z"}
_HEADINGS |= {"rms_absolute": "RMS error", "rms_relative": "Relative RMS error", "lle": "LLE"}
# Numbers that describe a row, and are not its results.
_DESCRIPTIVE = ("lag", "df", "reference_dose", "year")
_ALWAYS_IN_WORDS = ("method", "per", "unit")  # even in a table of one row


@dataclass(frozen=True)
class Layout:
    """`frame` has each estimate with its limits as one `Estimate`. `headings` are the words for its columns."""

    caption: str
    frame: pd.DataFrame
    lines: list[str]
    headings: dict[str, str]
    digits: int | None = None  # for a table whose estimates are all of one quantity


def _spelled_out(words: str) -> str:
    return next((full + words[len(short) :] for short, full in _SCALES.items() if words.startswith(short)), words)


def _of(origin: Provenance) -> str:
    """Return what was counted, in whom. The name of a file means nothing to the reader of a paper."""
    cause = " or ".join(map(cause_in_words, origin.cause.split("+"))) if origin.cause else ""
    # The one cause that is ever assumed is solid cancer, for Report 10's cancers other than leukaemia.
    cause = cause_in_words("nonleuk") if with_code(origin.notes, "cause-assumed") else cause
    counted = {"mortality": "deaths", "incidence": "cases"}.get(origin.measure or "", "cases")
    lag = f", with the doses lagged by {origin.lag:g} years" if origin.lag else ""
    return f"{counted}{f' ({cause})' if cause else ''}{origin.where}{lag}"


def _without_files(title: str) -> str:
    """Return a title that has a subject, such as "lss14.csv [lung mortality]", with only what is in the brackets."""
    title = re.sub(r"(^|: )[^:\[\]]+ \[([^\]]*)\]", r"\1\2", title, count=1)
    title = re.sub(r" against [^,;:]+\.[a-zA-Z]\w{1,7}\b", " against the reference rates", title)
    return sentence(_spelled_out(title.replace("unnamed endpoint", "all cases")))


@singledispatch
def _own_layout(result: Result) -> Layout:
    lines = list(map(for_the_reader, result.footer))
    caption = _without_files(result.title)
    if with_code(result.notes, "cause-assumed"):
        caption = caption.replace("solid cancer mortality", f"deaths ({cause_in_words('nonleuk')})")
    return Layout(caption, with_estimates(result.to_display()), lines, {})


def _with_meanings(frame: pd.DataFrame, meanings: dict[str, str], *, with_names: bool = False) -> pd.DataFrame:
    """Return the table with each parameter's meaning, which has its unit, in place of its name."""
    words = {name: f"{name}: {text}" if with_names else sentence(text) for name, text in meanings.items()}
    return frame.assign(parameter=frame["parameter"].map(words)).drop(columns=["meaning", "per"], errors="ignore")


@_own_layout.register
def _(fit: RegressionFit) -> Layout:
    frame = _with_meanings(with_estimates(fit.to_display()), fit.meanings)
    return Layout(
        f"{_spelled_out(fit.description.removesuffix(', both sexes'))}: {_of(fit.provenance)}",
        frame,
        list(fit.footer),
        {},
    )


@_own_layout.register
def _(fit: PowerLawFit) -> Layout:
    meanings = {name.replace("rate_30_70", "f(30, 70)"): text for name, text in fit.meanings.items()}
    frame = with_estimates(fit.to_display()).replace({"parameter": {"rate_30_70": "f(30, 70)"}})
    who = f"{fit.model.sex}s" if fit.model.sex else "both sexes"
    caption = (
        f"The function f(t0, t) = A exp(a t0) t^b of age at exposure t0 and attained age t, for {who}: "
        f"{_of(fit.provenance)}. The method is {fit.provenance.method}"
    )
    return Layout(caption, _with_meanings(frame, meanings, with_names=True), list(fit.footer), {})


@_own_layout.register
def _(table: EstimateTable) -> Layout:
    frame, origin, meanings = with_estimates(table.to_display()), table.provenance, table.meanings
    causes = list(frame["cause"].unique())
    kind = "site" if all(map(is_cancer, causes)) else "cause"
    by = [name for name, column in ((kind, "cause"), ("lag", "lag")) if column in frame and frame[column].nunique() > 1]
    frame = frame.assign(cause=[sentence(cause_in_words(cause)) for cause in frame["cause"]])
    headings = {"cause": sentence(kind), "cases": "Deaths" if origin.measure == "mortality" else "Cases"}
    what = next(iter(table.fits.values())).description
    if len(meanings) == 1:  # the one parameter is then the subject of the whole table
        (what,), units = meanings.values(), frame.get("per", pd.Series([""])).dropna()
        scale = next((short for short in _SCALES if what.startswith(short)), None)
        headings |= {"estimate": f"{scale} per {units.iloc[0]}"} if scale == "ERR" and units.iloc[0] else {}
        frame = frame.drop(columns=["parameter", "per"], errors="ignore")
    else:
        frame = _with_meanings(frame, meanings)
        # What is of a whole fit stands only in its first row.
        is_further = frame.duplicated([name for name in ("cause", "lag") if name in frame])
        for name in frame.columns.intersection(["cause", "cases", "p_value", "aic"]):
            frame[name] = frame[name].astype(object).mask(is_further, "")
    counted = origin.measure or "cases"
    caption = f"{sentence(_spelled_out(what))}: {counted}{' by ' * bool(by)}{' and '.join(by)}{origin.where}"
    digits = usual_decimals(frame["estimate"]) if len(meanings) == 1 else None
    return Layout(caption, frame, [], headings, digits)


@_own_layout.register
def _(table: SMRTable) -> Layout:
    is_incidence = "incidence" in table.subject
    ratios = "incidence ratios (SIR)" if is_incidence else "mortality ratios (SMR)"
    frame = _with_bands(with_estimates(table.to_display()))
    if len(frame) > 1:
        total = table.overall.to_frame().drop(columns=["excess_rate_low", "excess_rate_high"], errors="ignore")
        total = with_estimates(total.assign(level=table.overall.smr.level))
        sums = {"person_years": frame["person_years"].sum()} if "person_years" in frame else {}
        last = dict.fromkeys(frame, "") | {frame.columns[0]: "All"} | sums
        last |= {name: total[name].iloc[0] for name in frame if name in total}
        frame = pd.concat([frame.astype(object), pd.DataFrame([last], dtype=object)], ignore_index=True)
    caption = _without_files(f"Standardised {ratios}: {table.subject}")
    return Layout(caption, frame, list(table.footer), {"smr": "SIR"} if is_incidence else {})


def _measure_in_words(label: str) -> str:
    site, _, measure = label.rpartition(": ")
    words = _MEASURES.get(measure, measure)
    return sentence(f"{cause_in_words(site)}: {'LAR' if measure == 'lar' else words}" if site else words)


@_own_layout.register
def _(risk: LifetimeRisk) -> Layout:
    frame = with_estimates(risk.to_display())
    frame = frame.assign(measure=frame["measure"].map(_measure_in_words))
    frame = frame if risk.reports_mean else frame.drop(columns="mean", errors="ignore")
    ages = {"present_age": "The future risk is from age", "diagnosis_age": "The diagnosis is at age"}
    ages["rads_age"] = "The decrease of survival is to age"
    lines = [f"{words} {risk.assumptions[name]:g}." for name, words in ages.items() if name in risk.assumptions]
    headings = {"mean": "Mean of the draws", "baseline": "Baseline risk"}
    title = risk.title
    for name in risk.site_assumptions()["model"]:  # a fit goes by the name of its file
        title = title.replace(name, "the fitted model") if re.search(r"\.\w{2,4}\b|^the data frame", name) else title
    return Layout(title, frame, lines, headings | ({"estimate": "At central values"} if risk.reports_mean else {}))


def _mean_with_interval(frame: pd.DataFrame) -> pd.DataFrame:
    """Where the mean of the draws comes first, it is what the source reports, and so it takes the interval."""
    names = list(frame)
    if not {"mean", "estimate"} <= set(names) or names.index("mean") > names.index("estimate"):
        return frame
    pairs = list(zip(frame["estimate"], frame["mean"], strict=True))
    means = [
        replace(own, estimate=mean) if isinstance(own, Estimate) and pd.notna(mean) else None for own, mean in pairs
    ]
    centres = [own.estimate if isinstance(own, Estimate) else own for own, _ in pairs]
    return frame.assign(mean=pd.Series(means, frame.index, object), estimate=centres)


def _with_bands(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the table with each pair of columns such as age_from and age_to as one."""
    for start in [name for name in frame if name.endswith("_from") and f"{name[:-5]}_to" in frame]:
        name, end = start.removesuffix("_from"), f"{start[:-5]}_to"
        labels = [
            "-" if np.isnan(low) else band_label(low, high) if "age" in name or "year" in name else _range(low, high)
            for low, high in frame[[start, end]].to_numpy(float)
        ]
        frame = frame.assign(**{start: labels}).drop(columns=end)
        frame = frame.rename(columns={start: f"{name}_band" if name in frame else name})
    return frame


def _range(low: float, high: float) -> str:
    return f"≥ {low:g}" if high == np.inf else f"{low:g} to < {high:g}"


def _in_the_caption(name: str, heading: str, value: object) -> str:
    if name == "method":
        return _INTERVALS.get(str(value), f"Intervals: {value}.")
    if name == "lag":
        return f"The doses are lagged by {show(value)} years." if value else ""
    if name in ("per", "unit"):
        return f"The estimates are {'per ' * (name == 'per')}{'in ' * (value in ('years', '%'))}{value}."
    return f"{heading}: {show(value)}."


def _without_constants(frame: pd.DataFrame, headings: dict[str, str]) -> tuple[pd.DataFrame, list[str]]:
    """Return the table without the columns that describe every row alike, and a sentence for each of those."""
    sentences, constant = [], []
    for name, column in frame.items():
        # A row without an interval has no method, and one without an estimate has no unit.
        filled = column.dropna()
        values = filled[~filled.map(lambda value: isinstance(value, str) and value in ("", "no interval"))]
        is_text = all(isinstance(value, str) for value in values)
        is_alike = len(values) == len(frame) > 1 or name in _ALWAYS_IN_WORDS or (name == "lag" and len(frame) == 1)
        if values.empty and len(frame):
            constant.append(name)
        elif (is_text or name in _DESCRIPTIVE) and is_alike and values.nunique() == 1:
            constant.append(name)
            sentences.append(_in_the_caption(str(name), headings[str(name)], values.iloc[0]))
    if len(constant) == len(frame.columns):
        return frame, []
    return frame.drop(columns=constant), list(filter(None, sentences))


def _headings(names: Collection[str]) -> dict[str, str]:
    return {name: (HEADINGS | _HEADINGS).get(name) or sentence(column_in_words(name)) for name in names}


def layout_of(result: Result) -> Layout:
    own = _own_layout(result)
    frame = _with_bands(_mean_with_interval(own.frame))
    headings = _headings(frame.columns) | own.headings
    frame, constants = _without_constants(frame, headings)
    if "method" in frame:
        frame = frame.replace({"method": {"wald": "Wald", "monte carlo": "Monte Carlo"}})
    if "cause" in frame and not isinstance(result, EstimateTable):
        frame = frame.assign(cause=[sentence(cause_in_words(str(cause))) for cause in frame["cause"]])
    return Layout(" ".join([f"{own.caption.removesuffix('.')}.", *constants]), frame, own.lines, headings, own.digits)
