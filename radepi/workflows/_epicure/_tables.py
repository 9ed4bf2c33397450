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
from radepi.workflows._epicure._model import INTERCEPT
from radepi.workflows._epicure._terms import Slot
from radepi.workflows._epicure._workspace import Workspace

_COLUMNS = ["number", "name", "term", "part", "estimate", "se", "z", "p_value", "status"]
_PARTS = {"linear": "linear", "loglinear": "log-linear", "plinear": "product-linear"}


@dataclass(frozen=True, repr=False, eq=False)
class ScriptFit(Result):
    """One ``fit`` of a script. `to_frame` has its numbered parameters, in the units of the script's variables.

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
        """Its excess, for `save_model` and `lifetime_risk`. An `InputError` says why there is none."""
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
        """What each parameter is, by its number. A script states no units, so they are those of its variables."""
        return {
            number: f"coefficient of {name} in the {part} part of term {term}"
            for number, name, term, part in self._frame[_COLUMNS[:4]].itertuples(index=False)
        }

    @property
    def footer(self) -> list[str]:
        if self.deviance is None:
            return ["No estimate."]
        own = self._statistics
        pearson = "" if own["df"] is None else f" on {own['df']:,} df, Pearson's chi-square {own['pearson']:.3f}"
        strata = f", {own['strata']:,} strata" if own["strata"] else ""
        sizes = f"{own['records']:,} records, {own['cases']:,.0f} cases, {own['free_parameters']} free parameters"
        return [f"Deviance {self.deviance:.3f}{pearson}; {sizes}{strata}."]


def _row(fitted: Fitted, slot: Slot) -> list[Any]:
    """A free parameter has Wald's z, and a fixed one the score's."""
    fit, each, estimate = fitted.fit, slot.parameter, fitted.estimate(slot)
    se = z = None
    if each.fixed:
        z = fit.score_statistic(slot.name)
        # As in Epicure, a fixed parameter that could not be freed is aliased.
        status = "aliased" if z is None and fit.covariance is not None else "fixed"
    elif slot.name in fitted.aliased:
        status = "aliased"
    else:
        status = "free" if np.isfinite(estimate) else "no finite estimate"
        if status == "free" and fit.covariance is None and not fit.is_finite:
            status, estimate = "no finite maximum", np.nan  # the search stopped at an arbitrary point on its way out
        elif status == "free":
            se = fit.standard_error(slot.name)
            z = se and estimate / se
    p_value = None if z is None else 2 * float(ndtr(-abs(z)))
    return [slot.number, each.name, each.term, _PARTS[each.part], estimate, se, z, p_value, status]


def fit_table(title: str, line: int, fitted: Fitted | None, model: Callable[[], ExcessModel]) -> ScriptFit:
    if fitted is None:
        return ScriptFit(title, line, None, pd.DataFrame(columns=_COLUMNS), {}, model)
    rows = sorted(_row(fitted, slot) for slot in fitted.terms.slots if slot.number)
    free, fit = len(fitted.estimated), fitted.fit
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


def _is_within(small: Fitted, large: Fitted) -> bool:
    """As far as their parameters show."""
    free = {slot.parameter for slot in large.terms.slots if not slot.parameter.fixed}
    free |= {INTERCEPT} if large.strata else set()
    held = [
        {slot.parameter: value for slot in each.terms.slots if slot.parameter.fixed and (value := slot.parameter.value)}
        for each in (small, large)
    ]
    differing = {each for each, _ in held[0].items() ^ held[1].items() if each.term >= 0 and each.factors}
    has_excess = any(slot.parameter.term > 0 for slot in small.estimated)
    same_form = not has_excess or small.terms.scale == large.terms.scale
    return (
        same_form
        and small.strata in (0, large.strata)
        and {slot.parameter for slot in small.estimated} | differing <= free
    )


def ratio_test(line: int, null: Fitted, latest: Fitted) -> Table:
    pairs: tuple[Any, ...] = ((null.lines, latest.lines), *zip(null.records[:3], latest.records[:3], strict=True))
    if not all(np.array_equal(*pair) for pair in pairs) or (null.is_cox and null.strata != latest.strata):
        raise ConvergenceError('the fit and the one stored by "null" are of different records, cases or times at risk.')
    small, large = sorted((null, latest), key=lambda each: len(each.estimated) + each.strata)
    df = len(large.estimated) + large.strata - len(small.estimated) - small.strata
    statistic, notes = small.fit.deviance - large.fit.deviance, []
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
    if (slot := fitted.slot(number)).name in fitted.aliased:
        raise ConvergenceError(f"parameter {number:g}, {slot.parameter.name}, is aliased, so it has no estimate.")
    return slot


def profile_bounds(line: int, fitted: Fitted, number: int, level: float) -> Table:
    if (slot := _estimated(fitted, number)).parameter.fixed:
        raise InputError(f"parameter {number} is {slot.parameter.name}, which is fixed and has no bounds. Free it.")
    known = fitted.fit.notes
    found = fitted.fit.interval(slot.name, level)
    ends = {"estimate": found.estimate, "low": found.low, "high": found.high}
    row: dict[str, Any] = {"line": line, "number": number, "name": slot.parameter.name, "level": level, **ends}
    row |= {"low_status": found.low_status, "high_status": found.high_status}
    if slot.parameter.part == "loglinear":
        with np.errstate(over="ignore"):
            row |= {f"exp_{name}": None if value is None else float(np.exp(value)) for name, value in ends.items()}
    if found.gaps:
        row["gaps"] = [list(gap) for gap in found.gaps]
    notes = [each for each in with_code(fitted.fit.notes, "confidence-gap", "fit-moved") if each not in known]
    if "failed" in (found.low_status, found.high_status):
        text = "The search for a bound failed, as it can where another parameter runs off. Fix or drop a modifier."
        notes.append(warn("part-failed", text))
    title = f"Profile-likelihood bounds of a two-sided {100 * level:g}% interval"
    return Table(title, pd.DataFrame([row]), tuple(notes))


def combination(line: int, fitted: Fitted, weights: Sequence[tuple[float, float]]) -> Table:
    slots, factors = [_estimated(fitted, number) for _, number in weights], np.array([each for each, _ in weights])
    if fitted.fit.covariance is None:
        raise ConvergenceError("the fit has no ordinary maximum, and so no covariance.")
    names = [slot.name for slot in slots]
    estimate = float(factors @ [fitted.estimate(slot) for slot in slots])
    se = float(np.sqrt(max(factors @ fitted.fit.covariance.loc[names, names].to_numpy() @ factors, 0)))
    words = (
        f"{'-' if factor < 0 else '+'} {f'{abs(factor):g} ' * (abs(factor) != 1)}{slot.parameter.name}"
        for factor, slot in zip(factors.tolist(), slots, strict=True)
    )
    row = {"line": line, "name": " ".join(words).removeprefix("+ "), "estimate": estimate, "se": se, "level": 0.95}
    row |= {"low": estimate - normal_quantile(0.95) * se, "high": estimate + normal_quantile(0.95) * se}
    return Table("Linear combination, with Wald's 95% interval", pd.DataFrame([row]))


def sums(line: int, data: Workspace, names: Sequence[str], by: Sequence[str]) -> Table:
    rows, notes, parts = data.selected(by), [], []
    for name in by:
        data.span(name)
    keys = [
        pd.Series(data[name].values[rows], name=f"by_{data[name].label}")
        for name in dict.fromkeys(map(str.casefold, by))
    ]
    for variable in map(data.__getitem__, names):
        values = pd.Series(variable.values[rows])
        if blank := values.isna().sum():
            notes.append(
                warn("rows-differ", f'The sum of "{variable.label}" leaves out {blank:,} records that lack it.')
            )
        groups = values.groupby(keys or np.zeros(len(values)))
        found = groups.agg(["count", "mean", "min", "max"]).assign(sum=groups.sum(min_count=1))
        found = found[["sum", "count", "mean", "min", "max"]].reset_index(drop=not keys)
        parts.append(pd.concat([pd.DataFrame({"line": line, "variable": variable.label}, found.index), found], axis=1))
    where = f", where {data.selection}" if data.selection else ""
    return Table(f"Sums{' by ' * bool(by)}{', '.join(by)}{where}", pd.concat(parts, ignore_index=True), tuple(notes))
