"""The excess and the rate in new rows, with their limits."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, argument, check_limit, level_text, listing, note, warn
from radepi.datasets import PersonYearTable, Rows, band_columns
from radepi.fitting._regression._designs._baseline import default_columns, shape_terms
from radepi.fitting._regression._designs._design import Design, Specification, stacked
from radepi.fitting._regression._designs._excess import term_arrays
from radepi.fitting._regression._designs._grouped import GroupedDesign, reference_rates
from radepi.fitting._regression._dose_error._fma import Averaged
from radepi.fitting._regression._likelihoods._likelihood import Likelihood
from radepi.fitting._regression._likelihoods._poisson import Poisson
from radepi.fitting._regression._likelihoods._rates import RateModel
from radepi.fitting._regression._results._band import points_on_contour
from radepi.fitting._regression._search._derived import derived_interval
from radepi.fitting._regression._search._maximum import Maximum
from radepi.fitting._regression._search._surface import excess_contours
from radepi.models import AGES, EAR_UNIT, Estimate, Form, follows_age, limits_of, normal_quantile, unit_of

_ALL = slice(None)


def _excess_in(model: RateModel, row: int, theta: Array) -> tuple[float, Array, Array]:
    span = slice(row, row + 1)
    with np.errstate(all="ignore"):
        rates = model.rates(theta, span)
        slopes = model.slopes(theta, rates, span)
        curvature = model.curvature(theta, rates, slopes, rates.relative, span)
    return float(rates.relative[0] - 1), slopes.of_log_rate[:, 0] * rates.relative, curvature


@dataclass(frozen=True, eq=False)
class Inference:
    design: Design[Rows, Likelihood]
    maximum: Maximum
    scale: float
    level: float
    interval: Callable[[str, float], Estimate]
    drift: Array  # the direction in which terms of the baseline run off, if they do

    def _model(self, new: Rows, baseline: Array | None = None) -> RateModel:
        form, fitted = self.design.likelihood.form, self.design.likelihood
        terms = term_arrays(form, new, self.design.levels, _ALL) if form else []
        if baseline is None:
            return RateModel(baseline=np.zeros((len(fitted.baseline), len(new))), form=form, terms=terms)
        return RateModel(baseline=baseline, form=form, terms=terms, additive=fitted.additive)

    def _check(self, new: Rows, form: Form) -> Iterator[Note]:
        levels = self.design.levels
        names = [
            name if new.has(name) or not follows_age(name, levels) else name.removesuffix("_from")
            for name in form.columns
        ]
        new.require(*(column for name in names for column in new.sources(name)), except_unexposed=True)
        for name in (name for name in levels if new.has(name)):
            if (
                unknown := ~new.column(name).astype(object).map(level_text).isin(levels[name]).to_numpy()
                & ~new.unexposed_blanks(name)
            ).any():
                raise InputError(
                    f'{new.locate(unknown)}: the fit has no such "{name}". It has {listing(levels[name])}.'
                )
        for name in (name for name in names if name not in levels):
            unit, own = unit_of(name, new.units), unit_of(name, self.design.table.units)
            if unit and own and unit.casefold() != own.casefold():
                raise InputError(f'{new.provenance}: "{name}" is in {unit}, but was fitted in {own}. Convert it.')
            fitted, asked = self.design.table.span(name), new.span(name)
            if (
                fitted
                and asked
                and (
                    asked[1] > fitted[1] + np.ptp(fitted) / 10
                    or asked[0] < min(fitted[0] - np.ptp(fitted) / 10, 0 if name not in AGES else np.inf)
                )
            ):
                yield warn(
                    "beyond-fitted-range",
                    f'"{name}" was fitted from {fitted[0]:.4g} to {fitted[1]:.4g}, and is used beyond.',
                )

    def _errors(self, slopes: Array) -> Array:
        covariance = self.maximum.covariance
        if covariance is None:
            return np.full(slopes.shape[1], np.nan)
        return np.asarray(np.sqrt(np.maximum(self.scale * (slopes * (covariance @ slopes)).sum(axis=0), 0)))

    def _by_one_parameter(self, model: RateModel, index: int, notes: list[Note]) -> Array:
        """The excess rises or falls with it, so its limits are those of the parameter."""
        found = self.interval(self.maximum.names[index], self.level)
        points = np.tile(self.maximum.theta, (2, 1))
        points[:, index] = limits_of(found)
        unbounded = np.isinf(points[:, index])
        points[unbounded, index] = np.sign(points[unbounded, index]) * 1e200
        ends = model.excesses(points[:, len(model.baseline) :])
        ends = np.where(np.abs(ends) > 1e100, np.sign(ends) * np.inf, ends)
        rising = _excess_slopes(model, self.maximum.theta)[index] >= 0
        notes += _edge_notes([found])
        return np.where(rising, ends, ends[::-1])

    def _profile(self, model: RateModel, notes: list[Note]) -> Array:
        free = np.flatnonzero(self.maximum.free & ~model.of("baseline"))
        if len(free) == 1 and model.of("linear")[free[0]]:
            return self._by_one_parameter(model, int(free[0]), notes)
        if isinstance(self.maximum, Averaged):
            excesses = model.excesses(self.maximum.draws()[:, len(model.baseline) :])
            return np.asarray(np.quantile(excesses, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0))
        if self.maximum.free[model.of("threshold")].any() and (contours := excess_contours(self.maximum, self.scale)):
            estimates = self.maximum.theta[len(model.baseline) :]
            excesses = model.excesses(points_on_contour(contours, estimates, self.level))
            return np.array([excesses.min(axis=0), excesses.max(axis=0)])
        items = np.vstack([part for term in model.terms for part in term])
        _, rows, inverse = np.unique(items, axis=1, return_index=True, return_inverse=True)
        check_limit(
            "rows in a prediction with profile limits",
            len(rows),
            f"Use {argument('method', 'wald', flag='predict_method')}.",
        )
        found = [
            derived_interval(self.maximum, partial(_excess_in, model, row), self.level, self.scale) for row in rows
        ]
        notes += _edge_notes(found)
        return np.array(list(map(limits_of, found)))[inverse.ravel()].T

    def excess(self, new: Rows, method: str, notes: list[Note]) -> pd.DataFrame:
        if (form := self.design.likelihood.form) is None:
            return pd.DataFrame(index=new.index)
        notes += self._check(new, form)
        model, theta, additive = self._model(new), self.maximum.theta, self.design.likelihood.additive
        with np.errstate(all="ignore"):
            excess = model.excesses(theta[None, len(model.baseline) :])[0]
            if not additive and (impossible := ~(excess > -1 - 1e-6)).any():
                raise InputError(
                    f"{new.locate(impossible)}: the fitted rate is negative there. Stay within the fitted doses."
                )
            errors = self._errors(_excess_slopes(model, theta))
            half = normal_quantile(self.level) * errors
            low, high = self._profile(model, notes) if method == "profile" else (excess - half, excess + half)
        columns = {"excess": excess, "excess_se": errors, "excess_low": low, "excess_high": high}
        what = "the EAR per person-year" if additive else "the ERR"
        limits = f"{100 * self.level:g}% {method.replace('wald', 'Wald')} limits"
        notes.append(note("prediction", f"The excess is {what}, with {limits}."))
        return pd.DataFrame(columns, index=new.index) * (EAR_UNIT if additive else 1)

    def baseline(self, new: Rows, terms: Mapping[str, Array]) -> Array:
        return stacked(new, {name: terms[name] for name in self.design.baseline_names}, _ALL, len(new))

    def log_rates(self, new: Rows, baseline: Array, reference: Array | None = None) -> tuple[Array, Array]:
        """With their derivatives."""
        model, theta = replace(self._model(new, baseline), reference=reference), self.maximum.theta
        with np.errstate(all="ignore"):
            rates = model.rates(theta, _ALL)
            if (impossible := rates.relative < -1e-6).any():
                raise InputError(
                    f"{new.locate(impossible)}: the fitted rate is negative there. Stay within the fitted doses."
                )
            return np.log(rates.background * rates.relative), model.slopes(theta, rates, _ALL).of_log_rate

    def with_limits(
        self, name: str, index: pd.Index, logs: Array, slopes: Array, variance: Array | float = 0.0
    ) -> pd.DataFrame:
        """`variance` is what does not come from the parameters."""
        half = normal_quantile(self.level) * np.sqrt(self._errors(slopes) ** 2 + self.scale * variance)
        # A group without cases has a rate of 0, and no such limits.
        shifts = self.drift @ slopes
        logs, half = (
            np.where(np.abs(shifts) > 0.1, value, own)
            for value, own in ((np.copysign(np.inf, shifts), logs), (np.nan, half))
        )
        with np.errstate(all="ignore"):
            return pd.DataFrame(
                {name: np.exp(logs), f"{name}_low": np.exp(logs - half), f"{name}_high": np.exp(logs + half)},
                index=index,
            )


def _excess_slopes(model: RateModel, theta: Array) -> Array:
    rates = model.rates(theta, _ALL)
    return np.asarray(model.slopes(theta, rates, _ALL).of_log_rate * rates.relative)


def _edge_notes(found: Sequence[Estimate]) -> list[Note]:
    statuses, notes = {status for each in found for status in (each.low_status, each.high_status)}, []
    if "edge" in statuses:
        notes.append(
            warn("on-the-edge", "A limit is the edge at which a fitted rate reaches 0; the data set none before it.")
        )
    if "failed" in statuses:
        notes.append(warn("rough-limits", "The search for a limit failed, and that limit is blank."))
    return notes


def lacks(new: Rows, columns: Sequence[str], what: str, notes: list[Note]) -> bool:
    """Whether the new rows lack columns of the baseline, which only the rate needs."""
    if absent := [name for name in columns if not new.has(name)]:
        notes.append(note("prediction", f"No {what} is given, for want of {listing(absent)}."))
    else:
        new.require(*columns)
    return bool(absent)


def strata_of(new: Rows, fitted: Rows, strata: Sequence[str]) -> Array:
    """For each new row, a fitted row of its stratum."""
    own, asked = {}, {}
    for name in map(fitted.column_name, strata):
        groups = fitted.categories(name)
        own[name] = groups.astype(object).map(level_text).to_numpy()
        values = new.column(name if new.has(name) else str(groups.name))
        if groups.name != name and new.has(name):  # its bands
            ends = fitted.to_frame(band_columns(name)).drop_duplicates().sort_values(str(groups.name)).to_numpy(float)
            band = np.searchsorted(ends[:, 0], values, side="right") - 1
            values = pd.Series(np.where((band >= 0) & (values < ends[band, 1]), ends[band, 0], np.nan))
        asked[name] = values.astype(object).map(level_text).to_numpy()
    known = pd.DataFrame(own).drop_duplicates()
    found = pd.MultiIndex.from_frame(known).get_indexer(pd.MultiIndex.from_frame(pd.DataFrame(asked)))
    if (found < 0).any():
        raise InputError(
            f"{new.locate(found < 0)}: the fit has no such stratum of {listing(strata)}, so it has no rate. "
            "Correct the "
            "row, or leave those columns out for the excess alone."
        )
    return np.asarray(known.index[found])


def _formula_terms(design: Design[Rows, Likelihood], new: Rows) -> dict[str, Array]:
    if design.formula is None:
        return {}
    design.formula.check_row_by_row(design.table)
    return design.formula.terms(new, [])[0]


def _stratum_levels(inference: Inference, model: Poisson, starts: Array) -> tuple[Array, Array, Array]:
    """Each stratum's log level, its derivatives and its cases."""
    theta = inference.maximum.theta
    rates = model.rates(theta, _ALL)
    weights = model.person_years * rates.background * rates.relative
    totals, cases = np.add.reduceat(weights, starts), np.add.reduceat(model.cases, starts)
    slopes = np.add.reduceat(model.slopes(theta, rates, _ALL).of_log_rate * weights, starts, axis=1)
    return np.log(cases / totals), -slopes / totals, cases


def poisson_rates(
    inference: Inference, design: GroupedDesign, spec: Specification, new: Rows, notes: list[Note]
) -> pd.DataFrame:
    table, model = design.table, design.likelihood
    default = [] if design.formula or spec.strata else default_columns(table, design.columns)
    default = [name for name in default if name != "sex" or not table.sex]
    of_strata = [
        name if new.has(name) else band_columns(name)[0] if new.has(band_columns(name)[0]) else name
        for name in map(table.column_name, spec.strata)
    ]
    of_formula = list(design.formula.columns.values()) if design.formula else []
    if lacks(new, [*default, *of_formula, *of_strata, *(["age"] if spec.reference else [])], "rate", notes):
        return pd.DataFrame(index=new.index)
    if table.sex and new.has("sex") and new.sex != table.sex:
        raise InputError(f"{new.provenance}: the fit is of {table.sex}s alone. Give rows of that sex.")
    terms = _formula_terms(design, new)
    if not design.formula and not spec.strata:
        terms = shape_terms(new, default, spec.shape, "sex" in default)
    reference = None
    if spec.reference:
        counted = PersonYearTable(new.to_frame().assign(cases=0.0, person_years=1.0), table.provenance)
        reference = reference_rates(counted, spec, notes)[1]
    logs, slopes = inference.log_rates(new, inference.baseline(new, terms), reference)
    variance: Array | float = 0.0
    if model.strata is not None:
        stratum = np.full(len(table), -1)
        stratum[design.rows] = np.repeat(np.arange(len(model.strata)), np.diff(model.strata, append=len(model.cases)))
        own = stratum[strata_of(new, table, spec.strata)]
        levels, shifts, cases = _stratum_levels(inference, model, model.strata)
        # A stratum without a case has a rate of 0, and no interval.
        logs, slopes = np.where(own < 0, -np.inf, logs + levels[own]), slopes + shifts[:, own]
        variance = np.where(own < 0, np.nan, 1 / cases[own])
    notes.append(note("prediction", "The rate is per person-year, with Wald limits on the log scale."))
    frame = inference.with_limits("rate", new.index, logs, slopes, variance)
    return frame.assign(expected_cases=frame["rate"] * new.values("person_years")) if new.has("person_years") else frame


def hazard_ratios(inference: Inference, new: Rows, notes: list[Note]) -> pd.DataFrame:
    formula = inference.design.formula
    if formula is None or lacks(new, list(formula.columns.values()), "hazard ratio", notes):
        return pd.DataFrame(index=new.index)
    logs, slopes = inference.log_rates(new, inference.baseline(new, _formula_terms(inference.design, new)))
    return inference.with_limits("hazard_ratio", new.index, logs, slopes)
