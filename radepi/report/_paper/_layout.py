"""A result as a journal prints it: a caption, a table with words for its names, and the lines under it."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import singledispatch

import numpy as np
import pandas as pd

from radepi._core import Result, band_label, show, with_code
from radepi.fitting import EstimateTable, PowerLawFit, RegressionFit, SMRTable
from radepi.models import Estimate, Provenance, cause_in_words, column_in_words, is_cancer, sentence
from radepi.report._paper._cells import HEADINGS, with_estimates
from radepi.report._paper._footnotes import for_the_reader
from radepi.report._paper._numbers import usual_decimals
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
_LATER_AGES = {
    "present_age": "The future risk is from age",
    "diagnosis_age": "The diagnosis is at age",
    "rads_age": "The decrease of survival is to age",
}
_HEADINGS = HEADINGS | {
    "a": "a",
    "b": "b",
    "rate_30_70": "f(30, 70)",
    "df": "df",
    "se": "SE",
    "delta_aic": "ΔAIC",
    "z": "z",
    "rms_absolute": "RMS error",
    "rms_relative": "Relative RMS error",
    "lle": "LLE",
}
# Numbers that describe a row, and are not its results.
_DESCRIPTIVE = ("lag", "df", "reference_dose", "year")
_ALWAYS_IN_WORDS = ("method", "per", "unit")  # even in a table of one row


@dataclass(frozen=True)
class Layout:
    """A Layout holds what a journal prints of a result, before its numbers are rounded.

    `frame` has each estimate with its limits as one `Estimate`, and `headings` are the words for its columns. The
    `caption` stands above it and the `lines` under it. A table whose estimates are all of one quantity has the `digits`
    that they share.
    """

    caption: str
    frame: pd.DataFrame
    lines: list[str]
    headings: dict[str, str]
    digits: int | None = None


def _spelled_out(words: str) -> str:
    """Return the words with an opening "ERR" or "EAR" in full."""
    for short, full in _SCALES.items():
        if words.startswith(short):
            return full + words.removeprefix(short)
    return words


def _what_was_counted(origin: Provenance) -> str:
    """Return what was counted, in whom. The name of a file means nothing to the reader of a paper."""
    words = "deaths" if origin.measure == "mortality" else "cases"
    cause = ""
    if with_code(origin.notes, "cause-assumed"):
        # The one cause that is ever assumed is solid cancer, for Report 10's cancers other than leukaemia.
        cause = cause_in_words("nonleuk")
    elif origin.cause:
        cause = " or ".join(cause_in_words(part) for part in origin.cause.split("+"))
    if cause:
        words += f" ({cause})"
    words += origin.where
    if origin.lag:
        words += f", with the doses lagged by {origin.lag:g} years"
    return words


def _without_files(title: str) -> str:
    """Return a title without the names of files.

    A `Table` has its title as text alone, with no provenance, so the names have to be found by their form.
    """
    # A subject, such as "lss14.csv [lung mortality]", keeps only what is in its brackets.
    title = re.sub(r"(^|: )[^:\[\]]+ \[([^\]]*)\]", r"\1\2", title, count=1)
    # The reference of an SMR is a file if its name ends as in ".csv".
    title = re.sub(r" against [^,;:]+\.[a-zA-Z]\w{1,7}\b", " against the reference rates", title)
    title = title.replace("unnamed endpoint", "all cases")
    return sentence(_spelled_out(title))


def _with_meanings(frame: pd.DataFrame, meanings: dict[str, str], *, with_names: bool = False) -> pd.DataFrame:
    """Return the table with each parameter's meaning, which has its unit, in place of its name or after it."""
    if with_names:
        words = {name: f"{name}: {meaning}" for name, meaning in meanings.items()}
    else:
        words = {name: sentence(meaning) for name, meaning in meanings.items()}
    frame = frame.assign(parameter=frame["parameter"].map(words))
    return frame.drop(columns=["meaning", "per"], errors="ignore")


def _with_causes_in_words(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(cause=[sentence(cause_in_words(str(cause))) for cause in frame["cause"]])


@singledispatch
def _layout_by_kind(result: Result) -> Layout:
    """Return the layout that suits the kind of result. A kind that registers none keeps its title and its table."""
    lines = [for_the_reader(line) for line in result.footer]
    caption = _without_files(result.title)
    if with_code(result.notes, "cause-assumed"):
        caption = caption.replace("solid cancer mortality", f"deaths ({cause_in_words('nonleuk')})")
    return Layout(caption, with_estimates(result.to_display()), lines, {})


@_layout_by_kind.register
def _regression_layout(fit: RegressionFit) -> Layout:
    frame = _with_meanings(with_estimates(fit.to_display()), fit.meanings)
    model = _spelled_out(fit.description.removesuffix(", both sexes"))
    return Layout(f"{model}: {_what_was_counted(fit.provenance)}", frame, list(fit.footer), {})


@_layout_by_kind.register
def _power_law_layout(fit: PowerLawFit) -> Layout:
    meanings = {name.replace("rate_30_70", "f(30, 70)"): meaning for name, meaning in fit.meanings.items()}
    frame = with_estimates(fit.to_display()).replace({"parameter": {"rate_30_70": "f(30, 70)"}})
    who = f"{fit.model.sex}s" if fit.model.sex else "both sexes"
    caption = (
        f"The function f(t0, t) = A exp(a t0) t^b of age at exposure t0 and attained age t, for {who}: "
        f"{_what_was_counted(fit.provenance)}. The method is {fit.provenance.method}"
    )
    return Layout(caption, _with_meanings(frame, meanings, with_names=True), list(fit.footer), {})


def _what_varies(frame: pd.DataFrame, kind_of_cause: str) -> str:
    """Return a clause such as " by site and lag" for what differs between the fits, or nothing if they are one."""
    varying = []
    for column, word in (("cause", kind_of_cause), ("lag", "lag")):
        if column in frame and frame[column].nunique() > 1:
            varying.append(word)
    return f" by {' and '.join(varying)}" if varying else ""


def _with_each_fit_named_once(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a table of several parameters in which what is of a whole fit stands only in its first row."""
    is_further_row = frame.duplicated([name for name in ("cause", "lag") if name in frame])
    of_whole_fit = frame.columns.intersection(["cause", "cases", "p_value", "aic"])
    return frame.assign(**{name: frame[name].astype(object).mask(is_further_row, "") for name in of_whole_fit})


@_layout_by_kind.register
def _estimate_table_layout(table: EstimateTable) -> Layout:
    frame = with_estimates(table.to_display())
    origin = table.provenance
    meanings = table.meanings
    kind_of_cause = "site" if all(is_cancer(cause) for cause in frame["cause"].unique()) else "cause"
    counted = f"{origin.measure or 'cases'}{_what_varies(frame, kind_of_cause)}{origin.where}"
    headings = {"cause": sentence(kind_of_cause), "cases": "Deaths" if origin.measure == "mortality" else "Cases"}
    frame = _with_causes_in_words(frame)

    if len(meanings) == 1:  # the one parameter is then the subject of the whole table
        (subject,) = meanings.values()
        if subject.startswith("ERR") and "per" in frame:
            unit = frame["per"].dropna().iloc[0]
            if unit:
                headings["estimate"] = f"ERR per {unit}"
        frame = frame.drop(columns=["parameter", "per"], errors="ignore")
        digits = usual_decimals(frame["estimate"])
    else:
        subject = next(iter(table.fits.values())).description
        frame = _with_each_fit_named_once(_with_meanings(frame, meanings))
        digits = None
    return Layout(f"{sentence(_spelled_out(subject))}: {counted}", frame, [], headings, digits)


def _with_total(frame: pd.DataFrame, table: SMRTable) -> pd.DataFrame:
    """Return the rows of a table of SMRs with a last row for all groups together."""
    overall = table.overall.to_frame().drop(columns=["excess_rate_low", "excess_rate_high"], errors="ignore")
    overall = with_estimates(overall.assign(level=table.overall.smr.level))
    total = dict.fromkeys(frame, "")
    total[frame.columns[0]] = "All"
    if "person_years" in frame:
        total["person_years"] = frame["person_years"].sum()
    total |= {name: overall[name].iloc[0] for name in frame if name in overall}
    return pd.concat([frame.astype(object), pd.DataFrame([total], dtype=object)], ignore_index=True)


@_layout_by_kind.register
def _smr_layout(table: SMRTable) -> Layout:
    frame = _with_bands(with_estimates(table.to_display()))
    if len(frame) > 1:
        frame = _with_total(frame, table)
    headings = {}
    ratios = "mortality ratios (SMR)"
    if table.measure == "incidence":
        headings["smr"] = "SIR"
        ratios = "incidence ratios (SIR)"
    caption = _without_files(f"Standardised {ratios}: {table.subject}")
    return Layout(caption, frame, list(table.footer), headings)


def _measure_in_words(label: str) -> str:
    """Return the words for a row of lifetime risks, whose label is as "reid" or "lung: lar"."""
    site, _, measure = label.rpartition(": ")
    words = _MEASURES.get(measure, measure)
    if not site:
        return sentence(words)
    if measure == "lar":  # the row of the total has spelled it out
        words = "LAR"
    return sentence(f"{cause_in_words(site)}: {words}")


def _risk_caption(risk: LifetimeRisk) -> str:
    """Return the title of a lifetime risk. A fit goes by the name of its file there, which a paper has no use for."""
    caption = risk.title
    for model in risk.site_assumptions()["model"]:
        is_named_by_its_data = re.search(r"\.\w{2,4}\b|^the data frame", model)
        if is_named_by_its_data:
            caption = caption.replace(model, "the fitted model")
    return caption


@_layout_by_kind.register
def _risk_layout(risk: LifetimeRisk) -> Layout:
    frame = with_estimates(risk.to_display())
    frame = frame.assign(measure=frame["measure"].map(_measure_in_words))
    headings = {"mean": "Mean of the draws", "baseline": "Baseline risk"}
    if risk.reports_mean:
        headings["estimate"] = "At central values"
    else:
        frame = frame.drop(columns="mean", errors="ignore")
    lines = [f"{words} {risk.assumptions[name]:g}." for name, words in _LATER_AGES.items() if name in risk.assumptions]
    return Layout(_risk_caption(risk), frame, lines, headings)


def _mean_with_interval(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the table with the intervals moved to the mean of the draws, if that comes before the estimate.

    It comes first where the models' source reports it.
    """
    names = list(frame)
    if not {"mean", "estimate"} <= set(names) or names.index("mean") > names.index("estimate"):
        return frame
    means = []
    centres = []
    for cell, mean in zip(frame["estimate"], frame["mean"], strict=True):
        if isinstance(cell, Estimate):
            means.append(replace(cell, estimate=mean) if pd.notna(mean) else None)
            centres.append(cell.estimate)
        else:
            means.append(None)
            centres.append(cell)
    return frame.assign(mean=pd.Series(means, frame.index, object), estimate=centres)


def _band_in_words(quantity: str, low: float, high: float) -> str:
    """Return a band of ages or years as "20-29", and any other as "0.1 to < 0.5"."""
    if np.isnan(low):
        return "-"
    if "age" in quantity or "year" in quantity:
        return band_label(low, high)
    if high == np.inf:
        return f"≥ {low:g}"
    return f"{low:g} to < {high:g}"


def _with_bands(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the table with each pair of columns such as age_from and age_to as one."""
    for start in list(frame):
        quantity = start.removesuffix("_from")
        end = f"{quantity}_to"
        if not start.endswith("_from") or end not in frame:
            continue
        labels = [_band_in_words(quantity, low, high) for low, high in frame[[start, end]].to_numpy(float)]
        name = f"{quantity}_band" if quantity in frame else quantity
        frame = frame.assign(**{start: labels}).drop(columns=end).rename(columns={start: name})
    return frame


def _constant_in_words(name: str, heading: str, value: object) -> str:
    """Return the sentence that replaces a column with one value. A lag of 0 needs none."""
    if name == "method":
        return _INTERVALS.get(str(value), f"Intervals: {value}.")
    if name == "lag":
        return f"The doses are lagged by {show(value)} years." if value else ""
    if name in ("per", "unit"):
        unit = f"in {value}" if value in ("years", "%") else f"{value}"
        if name == "per":
            unit = f"per {unit}"
        return f"The estimates are {unit}."
    return f"{heading}: {show(value)}."


def _stated_values(column: pd.Series) -> pd.Series:
    """Return the cells that say something."""
    # A row without an interval has no method, and one without an estimate has no unit.
    filled = column.dropna()
    says_nothing = filled.map(lambda value: isinstance(value, str) and value in ("", "no interval"))
    return filled[~says_nothing]


def _describes_all_alike(name: str, values: pd.Series, row_count: int) -> bool:
    """Return whether a column, whose stated `values` these are, says the same of each row and holds no result."""
    is_description = name in _DESCRIPTIVE or all(isinstance(value, str) for value in values)
    is_in_several_rows = len(values) == row_count > 1
    is_in_words_anyway = name in _ALWAYS_IN_WORDS or (name == "lag" and row_count == 1)
    return is_description and (is_in_several_rows or is_in_words_anyway) and values.nunique() == 1


def _without_constants(frame: pd.DataFrame, headings: dict[str, str]) -> tuple[pd.DataFrame, list[str]]:
    """Return the table without the columns that are empty or describe every row alike, and the sentences for those."""
    dropped = []
    sentences = []
    for name, column in frame.items():
        values = _stated_values(column)
        if values.empty and len(frame):
            dropped.append(name)
        elif _describes_all_alike(name, values, len(frame)):
            dropped.append(name)
            sentences.append(_constant_in_words(name, headings[name], values.iloc[0]))
    if len(dropped) == len(frame.columns):  # no table would be left
        return frame, []
    return frame.drop(columns=dropped), [words for words in sentences if words]


def layout_of(result: Result) -> Layout:
    """Return the layout of a result: that of its kind, and then the changes that every table gets."""
    layout = _layout_by_kind(result)
    frame = _with_bands(_mean_with_interval(layout.frame))
    headings = {name: _HEADINGS.get(name) or sentence(column_in_words(name)) for name in frame.columns}
    headings |= layout.headings
    frame, constants = _without_constants(frame, headings)
    if "method" in frame:
        frame = frame.replace({"method": {"wald": "Wald", "monte carlo": "Monte Carlo"}})
    if "cause" in frame and not isinstance(result, EstimateTable):  # whose causes are in words already
        frame = _with_causes_in_words(frame)
    caption = " ".join([layout.caption.removesuffix(".") + ".", *constants])
    return replace(layout, caption=caption, frame=frame, headings=headings)
