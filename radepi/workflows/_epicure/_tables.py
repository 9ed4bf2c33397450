"""What a script prints: fits, tests, bounds and sums."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from radepi._core import ConvergenceError, InputError, Note, Result, Table, as_part, warn, with_code
from radepi.models import ExcessModel, normal_quantile
from radepi.workflows._epicure._fit import Fitted
from radepi.workflows._epicure._model import INTERCEPT, Parameter
from radepi.workflows._epicure._terms import Slot
from radepi.workflows._epicure._workspace import Workspace

_COLUMNS = ["number", "name", "term", "part", "estimate", "se", "z", "p_value", "status"]
_PARTS = {"linear": "linear", "loglinear": "log-linear", "plinear": "product-linear"}


@dataclass(frozen=True, repr=False, eq=False)
class ScriptFit(Result):
    """A ScriptFit is one ``fit`` of a script. `to_frame` has its parameters, in the units of the script's variables.

    Parameters
    ----------
    title, notes
        As for any result.
    line
        Where it stands in the script.
    deviance
        For a Cox model, -2 log-likelihood. None if the fit failed.
    """

    title: str
    line: int
    deviance: float | None
    _frame: pd.DataFrame
    _statistics: dict[str, Any]
    _model: Callable[[], ExcessModel]
    notes: tuple[Note, ...] = ()

    @cached_property
    @as_part
    def model(self) -> ExcessModel:
        """Return its excess, for `save_model` and `lifetime_risk`. An `InputError` says why there is none."""
        return self._model()

    def to_frame(self) -> pd.DataFrame:
        return self._frame.copy()

    def entries(self) -> dict[str, Any]:
        return {
            "line": self.line,
            "deviance": self.deviance,
            **self._statistics,
            "parameters": self._frame,
            "meanings": self.meanings,
        }

    @property
    def meanings(self) -> dict[int, str]:
        """Return what each parameter is, by its number. A script states no units, so they are its variables'."""
        return {
            number: f"coefficient of {name} in the {part} part of term {term}"
            for number, name, term, part in self._frame[_COLUMNS[:4]].itertuples(index=False)
        }

    @property
    def footer(self) -> list[str]:
        if self.deviance is None:
            return ["No estimate."]
        statistics = self._statistics
        text = f"Deviance {self.deviance:.3f}"
        if statistics["df"] is not None:
            text += f" on {statistics['df']:,} df, Pearson's chi-square {statistics['pearson']:.3f}"
        text += f"; {statistics['records']:,} records, {statistics['cases']:,.0f} cases"
        text += f", {statistics['free_parameters']} free parameters"
        if statistics["strata"]:
            text += f", {statistics['strata']:,} strata"
        return [f"{text}."]


def _row(fitted: Fitted, slot: Slot) -> list[Any]:
    """Return a parameter's row of `_COLUMNS`. A free parameter has Wald's z, and a fixed one the score's."""
    fit = fitted.fit
    parameter = slot.parameter
    estimate = fitted.estimate(slot)
    se = z = None
    if parameter.fixed:
        z = fit.score_statistic(slot.name)
        # As in Epicure, a fixed parameter that could not be freed is aliased.
        status = "aliased" if z is None and fit.covariance is not None else "fixed"
    elif slot.name in fitted.aliased:
        status = "aliased"
    elif not np.isfinite(estimate):
        status = "no finite estimate"
    elif fit.covariance is None and not fit.is_finite:
        status = "no finite maximum"
        estimate = np.nan  # the search stopped at an arbitrary point on its way out
    else:
        status = "free"
        se = fit.standard_error(slot.name)
        z = estimate / se if se else se
    p_value = None if z is None else 2 * float(ndtr(-abs(z)))  # 2 Phi(-|z|)
    return [slot.number, parameter.name, parameter.term, _PARTS[parameter.part], estimate, se, z, p_value, status]


def fit_table(title: str, line: int, fitted: Fitted | None, model: Callable[[], ExcessModel]) -> ScriptFit:
    """Return the table of a fit's parameters; an empty one if the fit failed."""
    if fitted is None:
        return ScriptFit(title, line, None, pd.DataFrame(columns=_COLUMNS), {}, model)
    rows = sorted(_row(fitted, slot) for slot in fitted.terms.slots if slot.number)
    fit = fitted.fit
    free = len(fitted.estimated)
    statistics: dict[str, Any] = {
        "records": len(fitted.lines),
        "cases": float(fitted.records.cases.sum()),
        "free_parameters": free,
        "strata": fitted.strata,
    }
    statistics |= {"df": None, "pearson": None}
    if not fitted.is_cox:
        statistics["df"] = len(fitted.lines) - free - fitted.strata
        statistics["pearson"] = fit.pearson
    frame = pd.DataFrame(rows, columns=_COLUMNS).astype({"se": float, "z": float, "p_value": float})
    return ScriptFit(title, line, fit.deviance, frame, statistics, model)


def _held_values(fitted: Fitted) -> set[tuple[Parameter, float]]:
    """Return the script's parameters, other than constants, that are fixed at a value other than 0."""
    held = {}
    for slot in fitted.terms.slots:
        parameter = slot.parameter
        if parameter.fixed and parameter.value and parameter.term >= 0 and parameter.factors:
            held[parameter] = parameter.value
    return set(held.items())


def _is_within(small: Fitted, large: Fitted) -> bool:
    """Return whether one model is nested in the other, as far as their parameters show."""
    has_excess = any(slot.parameter.term > 0 for slot in small.estimated)
    if has_excess and small.terms.scale != large.terms.scale:
        return False
    if small.strata not in (0, large.strata):
        return False

    free = {slot.parameter for slot in large.terms.slots if not slot.parameter.fixed}
    if large.strata:  # they include a constant
        free.add(INTERCEPT)
    # The large model must be free in all that the small one estimates, and in all that the two hold differently.
    estimated = {slot.parameter for slot in small.estimated}
    held_differently = {parameter for parameter, _ in _held_values(small) ^ _held_values(large)}
    return (estimated | held_differently) <= free


def _size(fitted: Fitted) -> int:
    """Return the number of estimated parameters, with one for each stratum."""
    return len(fitted.estimated) + fitted.strata


def ratio_test(line: int, null: Fitted, latest: Fitted) -> Table:
    """Return the likelihood-ratio test between the fit that ``null`` stored and the latest one."""
    pairs: tuple[Any, ...] = ((null.lines, latest.lines), *zip(null.records[:3], latest.records[:3], strict=True))
    if not all(np.array_equal(*pair) for pair in pairs) or (null.is_cox and null.strata != latest.strata):
        raise ConvergenceError('the fit and the one stored by "null" are of different records, cases or times at risk.')
    small, large = sorted((null, latest), key=_size)
    # If the models are nested, the fall in deviance is chi-square on the difference in their sizes.
    df = _size(large) - _size(small)
    statistic = small.fit.deviance - large.fit.deviance
    notes = []
    # Two equal maxima may differ by the error of the search, so a statistic just under 0 counts as 0.
    valid = df > 0 and statistic > -1e-6
    if not valid or not _is_within(small, large):
        text = (
            "The parameters of one fit are not among those of the other. The test holds only if the models are nested."
        )
        notes.append(warn("not-nested", text))
    p_value = float(chdtrc(df, max(statistic, 0))) if valid else np.nan
    row = {"line": line, "statistic": statistic, "df": df, "p_value": p_value}
    return Table("Likelihood-ratio test", pd.DataFrame([row]), tuple(notes))


def _estimated(fitted: Fitted, number: float) -> Slot:
    """Return the slot of the parameter that has this number, unless that is aliased."""
    slot = fitted.slot(number)
    if slot.name in fitted.aliased:
        raise ConvergenceError(f"parameter {number:g}, {slot.parameter.name}, is aliased, so it has no estimate.")
    return slot


def profile_bounds(line: int, fitted: Fitted, number: int, level: float) -> Table:
    """Return the profile-likelihood bounds of a parameter; for a log-linear one, their exponentials too."""
    slot = _estimated(fitted, number)
    if slot.parameter.fixed:
        raise InputError(f"parameter {number} is {slot.parameter.name}, which is fixed and has no bounds. Free it.")
    known = fitted.fit.notes
    interval = fitted.fit.interval(slot.name, level)
    ends = {"estimate": interval.estimate, "low": interval.low, "high": interval.high}
    row: dict[str, Any] = {"line": line, "number": number, "name": slot.parameter.name, "level": level, **ends}
    row |= {"low_status": interval.low_status, "high_status": interval.high_status}
    if slot.parameter.part == "loglinear":
        with np.errstate(over="ignore"):
            row |= {f"exp_{name}": None if value is None else float(np.exp(value)) for name, value in ends.items()}
    if interval.gaps:
        row["gaps"] = [list(gap) for gap in interval.gaps]
    notes = [note for note in with_code(fitted.fit.notes, "confidence-gap", "fit-moved") if note not in known]
    if "failed" in (interval.low_status, interval.high_status):
        text = "The search for a bound failed, as it can where another parameter runs off. Fix or drop a modifier."
        notes.append(warn("part-failed", text))
    title = f"Profile-likelihood bounds of a two-sided {100 * level:g}% interval"
    return Table(title, pd.DataFrame([row]), tuple(notes))


def _combination_in_words(weights: Sequence[float], slots: Sequence[Slot]) -> str:
    """Return a text such as "dose - 2 age". A weight of 1 is not written."""
    words = []
    for weight, slot in zip(weights, slots, strict=True):
        words.append("-" if weight < 0 else "+")
        if abs(weight) != 1:
            words.append(f"{abs(weight):g}")
        words.append(slot.parameter.name)
    return " ".join(words).removeprefix("+ ")


def combination(line: int, fitted: Fitted, weights: Sequence[tuple[float, float]]) -> Table:
    """Return a linear combination with Wald's interval. `weights` pairs each weight with its parameter's number."""
    slots = [_estimated(fitted, number) for _, number in weights]
    w = np.array([weight for weight, _ in weights])
    if fitted.fit.covariance is None:
        raise ConvergenceError("the fit has no ordinary maximum, and so no covariance.")
    names = [slot.name for slot in slots]
    covariance = fitted.fit.covariance.loc[names, names].to_numpy()

    # The estimate is w' beta, and its variance is w' V w, which rounding can take just under 0.
    estimate = float(w @ [fitted.estimate(slot) for slot in slots])
    se = float(np.sqrt(max(w @ covariance @ w, 0)))
    margin = normal_quantile(0.95) * se
    row = {"line": line, "name": _combination_in_words(w.tolist(), slots), "estimate": estimate, "se": se}
    row |= {"level": 0.95, "low": estimate - margin, "high": estimate + margin}
    return Table("Linear combination, with Wald's 95% interval", pd.DataFrame([row]))


def _summary(values: pd.Series, keys: list[pd.Series]) -> pd.DataFrame:
    """Return the sum, count, mean and extremes of the values in each group. Without keys, all are one group."""
    groups = values.groupby(keys or np.zeros(len(values)))
    summary = groups.agg(["count", "mean", "min", "max"]).assign(sum=groups.sum(min_count=1))
    return summary[["sum", "count", "mean", "min", "max"]].reset_index(drop=not keys)


def sums(line: int, data: Workspace, names: Sequence[str], by: Sequence[str]) -> Table:
    """Return the sums of variables over the selected records, for each combination of the levels of `by`."""
    rows = data.selected(by)
    for name in by:
        data.span(name)  # this refuses a variable that is not in whole numbers
    keys = [
        pd.Series(data[name].values[rows], name=f"by_{data[name].label}")
        for name in dict.fromkeys(map(str.casefold, by))
    ]

    notes = []
    parts = []
    for name in names:
        variable = data[name]
        values = pd.Series(variable.values[rows])
        blank = values.isna().sum()
        if blank:
            text = f'The sum of "{variable.label}" leaves out {blank:,} records that lack it.'
            notes.append(warn("rows-differ", text))
        summary = _summary(values, keys)
        labels = pd.DataFrame({"line": line, "variable": variable.label}, summary.index)
        parts.append(pd.concat([labels, summary], axis=1))

    title = "Sums"
    if by:
        title += f" by {', '.join(by)}"
    if data.selection:
        title += f", where {data.selection}"
    return Table(title, pd.concat(parts, ignore_index=True), tuple(notes))
