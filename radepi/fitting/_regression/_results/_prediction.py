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
_ROUNDING = 1e-6  # a rate at the edge may come out this far below 0, relative to its baseline
# An unbounded parameter is taken at _HUGE, since infinity times a dose of 0 is NaN. An excess past _ENDLESS is then
# read as infinite.
_HUGE, _ENDLESS = 1e200, 1e100
_RUNS_OFF = 0.1  # a rule of thumb: a log rate that moves more than this along the drift runs off with it


def _excess_in(model: RateModel, row: int, theta: Array) -> tuple[float, Array, Array]:
    """Return one row's excess, with its first and second derivatives by the parameters."""
    span = slice(row, row + 1)
    with np.errstate(all="ignore"):
        rates = model.rates(theta, span)
        slopes = model.slopes(theta, rates, span)
        curvature = model.curvature(theta, rates, slopes, rates.relative, span)
    return float(rates.relative[0] - 1), slopes.of_log_rate[:, 0] * rates.relative, curvature


@dataclass(frozen=True, eq=False)
class Inference:
    """An Inference carries a fit's estimates over to new rows.

    `scale` is the dispersion, `level` the confidence level, and `interval` gives the profile limits of one parameter.
    """

    design: Design[Rows, Likelihood]
    maximum: Maximum
    scale: float
    level: float
    interval: Callable[[str, float], Estimate]
    drift: Array  # the direction in which terms of the baseline run off, if they do

    def _model(self, new: Rows, baseline: Array | None = None) -> RateModel:
        """Return the model of the new rows. Without a `baseline`, its relative rate is 1 + excess on either scale."""
        fitted = self.design.likelihood
        form = fitted.form
        terms = term_arrays(form, new, self.design.levels, _ALL) if form else []
        if baseline is None:
            return RateModel(baseline=np.zeros((len(fitted.baseline), len(new))), form=form, terms=terms)
        return RateModel(baseline=baseline, form=form, terms=terms, additive=fitted.additive)

    def _check(self, new: Rows, form: Form) -> Iterator[Note]:
        """Raise an error if the new rows do not suit the excess, and yield warnings if they lie beyond the data."""
        levels = self.design.levels
        names = [self._column_for(new, name) for name in form.columns]
        sources = [column for name in names for column in new.sources(name)]
        new.require(*sources, except_unexposed=True)
        for name, known in levels.items():
            if new.has(name):
                _check_levels(new, name, known)
        for name in names:
            if name not in levels:
                _check_unit(new, self.design.table, name)
                yield from _range_notes(new, self.design.table, name)

    def _column_for(self, new: Rows, name: str) -> str:
        """Return the column of the new rows that gives this one. An age will do in place of its band's start."""
        if not new.has(name) and follows_age(name, self.design.levels):
            return name.removesuffix("_from")
        return name

    def _errors(self, slopes: Array) -> Array:
        """Return each row's standard error by the delta method: the root of dispersion x g' V g, with g its slopes."""
        covariance = self.maximum.covariance
        if covariance is None:
            return np.full(slopes.shape[1], np.nan)
        return np.asarray(np.sqrt(np.maximum(self.scale * (slopes * (covariance @ slopes)).sum(axis=0), 0)))

    def _by_one_parameter(self, model: RateModel, index: int, notes: list[Note]) -> Array:
        """Return the excess at the limits of its only parameter, with which it rises or falls steadily."""
        estimate = self.interval(self.maximum.names[index], self.level)
        points = np.tile(self.maximum.theta, (2, 1))
        points[:, index] = limits_of(estimate)
        unbounded = np.isinf(points[:, index])
        points[unbounded, index] = np.sign(points[unbounded, index]) * _HUGE
        ends = model.excesses(points[:, len(model.baseline) :])
        ends = np.where(np.abs(ends) > _ENDLESS, np.sign(ends) * np.inf, ends)
        rising = _excess_slopes(model, self.maximum.theta)[index] >= 0
        notes += _edge_notes([estimate])
        return np.where(rising, ends, ends[::-1])

    def _by_search(self, model: RateModel, notes: list[Note]) -> Array:
        """Return the limits of the excess from a search for each distinct row."""
        items = np.vstack([part for term in model.terms for part in term])
        _, rows, inverse = np.unique(items, axis=1, return_index=True, return_inverse=True)
        remedy = f"Use {argument('method', 'wald', flag='predict_method')}."
        check_limit("rows in a prediction with profile limits", len(rows), remedy)
        estimates = [
            derived_interval(self.maximum, partial(_excess_in, model, row), self.level, self.scale) for row in rows
        ]
        notes += _edge_notes(estimates)
        limits = np.array([limits_of(estimate) for estimate in estimates])
        return limits[inverse.ravel()].T

    def _profile(self, model: RateModel, notes: list[Note]) -> Array:
        """Return the lower and the upper limits of the excess, by the route that suits the fit."""
        of_excess = slice(len(model.baseline), None)
        free = np.flatnonzero(self.maximum.free & ~model.of("baseline"))
        if len(free) == 1 and model.of("linear")[free[0]]:
            return self._by_one_parameter(model, int(free[0]), notes)
        if isinstance(self.maximum, Averaged):
            excesses = model.excesses(self.maximum.draws()[:, of_excess])
            return np.asarray(np.quantile(excesses, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0))
        estimates_threshold = self.maximum.free[model.of("threshold")].any()
        contours = excess_contours(self.maximum, self.scale) if estimates_threshold else None
        if contours:
            excesses = model.excesses(points_on_contour(contours, self.maximum.theta[of_excess], self.level))
            return np.array([excesses.min(axis=0), excesses.max(axis=0)])
        return self._by_search(model, notes)

    def excess(self, new: Rows, method: str, notes: list[Note]) -> pd.DataFrame:
        """Return the excess in each new row, with its standard error and its limits."""
        form = self.design.likelihood.form
        if form is None:
            return pd.DataFrame(index=new.index)
        notes += self._check(new, form)
        model = self._model(new)
        theta = self.maximum.theta
        is_ear = self.design.likelihood.additive
        with np.errstate(all="ignore"):
            excess = model.excesses(theta[None, len(model.baseline) :])[0]
            if not is_ear:
                _refuse_negative_rates(new, ~(excess > -1 - _ROUNDING))
            errors = self._errors(_excess_slopes(model, theta))
            if method == "profile":
                low, high = self._profile(model, notes)
            else:
                half_width = normal_quantile(self.level) * errors
                low, high = excess - half_width, excess + half_width
        columns = {"excess": excess, "excess_se": errors, "excess_low": low, "excess_high": high}
        what = "the EAR per person-year" if is_ear else "the ERR"
        limits = f"{100 * self.level:g}% {method.replace('wald', 'Wald')} limits"
        notes.append(note("prediction", f"The excess is {what}, with {limits}."))
        return pd.DataFrame(columns, index=new.index) * (EAR_UNIT if is_ear else 1)

    def baseline(self, new: Rows, terms: Mapping[str, Array]) -> Array:
        """Return a row for each term of the baseline that the fit kept."""
        return stacked(new, {name: terms[name] for name in self.design.baseline_names}, _ALL, len(new))

    def log_rates(self, new: Rows, baseline: Array, reference: Array | None = None) -> tuple[Array, Array]:
        """Return the log rate in each new row, and its derivatives by the parameters."""
        model = replace(self._model(new, baseline), reference=reference)
        theta = self.maximum.theta
        with np.errstate(all="ignore"):
            rates = model.rates(theta, _ALL)
            _refuse_negative_rates(new, rates.relative < -_ROUNDING)
            return np.log(rates.background * rates.relative), model.slopes(theta, rates, _ALL).of_log_rate

    def with_limits(
        self, name: str, index: pd.Index, logs: Array, slopes: Array, variance: Array | float = 0.0
    ) -> pd.DataFrame:
        """Return exp(logs) with its Wald limits. `variance` is what does not come from the parameters."""
        half_width = normal_quantile(self.level) * np.sqrt(self._errors(slopes) ** 2 + self.scale * variance)
        # A group without cases has a rate of 0, and no such limits.
        shifts = self.drift @ slopes
        runs_off = np.abs(shifts) > _RUNS_OFF
        logs = np.where(runs_off, np.copysign(np.inf, shifts), logs)
        half_width = np.where(runs_off, np.nan, half_width)
        with np.errstate(all="ignore"):
            columns = {
                name: np.exp(logs),
                f"{name}_low": np.exp(logs - half_width),
                f"{name}_high": np.exp(logs + half_width),
            }
        return pd.DataFrame(columns, index=index)


def _check_levels(new: Rows, name: str, known: Sequence[str]) -> None:
    """Refuse a level that the fit has not seen. A blank does no harm in a row without an exposure."""
    is_known = new.column(name).astype(object).map(level_text).isin(known).to_numpy()
    unknown = ~is_known & ~new.unexposed_blanks(name)
    if unknown.any():
        raise InputError(f'{new.locate(unknown)}: the fit has no such "{name}". It has {listing(known)}.')


def _check_unit(new: Rows, fitted: Rows, name: str) -> None:
    unit = unit_of(name, new.units)
    fitted_unit = unit_of(name, fitted.units)
    if unit and fitted_unit and unit.casefold() != fitted_unit.casefold():
        raise InputError(f'{new.provenance}: "{name}" is in {unit}, but was fitted in {fitted_unit}. Convert it.')


def _range_notes(new: Rows, fitted: Rows, name: str) -> Iterator[Note]:
    """Yield a warning if a quantity lies beyond its fitted range by more than a tenth of that, as a rule of thumb."""
    span = fitted.span(name)
    asked = new.span(name)
    if not span or not asked:
        return
    margin = np.ptp(span) / 10
    lowest = span[0] - margin
    if name not in AGES:  # an exposure may always fall to 0
        lowest = min(lowest, 0)
    if asked[0] < lowest or asked[1] > span[1] + margin:
        text = f'"{name}" was fitted from {span[0]:.4g} to {span[1]:.4g}, and is used beyond.'
        yield warn("beyond-fitted-range", text)


def _refuse_negative_rates(new: Rows, is_negative: Array) -> None:
    if is_negative.any():
        raise InputError(f"{new.locate(is_negative)}: the fitted rate is negative there. Stay within the fitted doses.")


def _excess_slopes(model: RateModel, theta: Array) -> Array:
    """Return the derivatives of the excess: those of log(1 + excess), times 1 + excess."""
    rates = model.rates(theta, _ALL)
    return np.asarray(model.slopes(theta, rates, _ALL).of_log_rate * rates.relative)


def _edge_notes(estimates: Sequence[Estimate]) -> list[Note]:
    """Return a warning for each way in which some limit is not an ordinary one."""
    statuses = {status for estimate in estimates for status in (estimate.low_status, estimate.high_status)}
    notes = []
    if "edge" in statuses:
        text = "A limit is the edge at which a fitted rate reaches 0; the data set none before it."
        notes.append(warn("on-the-edge", text))
    if "failed" in statuses:
        notes.append(warn("rough-limits", "The search for a limit failed, and that limit is blank."))
    return notes


def lacks(new: Rows, columns: Sequence[str], what: str, notes: list[Note]) -> bool:
    """Return whether the new rows lack columns of the baseline, which only the rate needs. If so, add a note."""
    if absent := [name for name in columns if not new.has(name)]:
        notes.append(note("prediction", f"No {what} is given, for want of {listing(absent)}."))
    else:
        new.require(*columns)
    return bool(absent)


def _band_starts(values: pd.Series, fitted: Rows, name: str, start_column: str) -> pd.Series:
    """Return the start of the fitted band that holds each value of a quantity, or NaN if none does."""
    ends = fitted.to_frame(band_columns(name)).drop_duplicates().sort_values(start_column).to_numpy(float)
    band = np.searchsorted(ends[:, 0], values, side="right") - 1
    is_inside = (band >= 0) & (values < ends[band, 1])
    return pd.Series(np.where(is_inside, ends[band, 0], np.nan))


def strata_of(new: Rows, fitted: Rows, strata: Sequence[str]) -> Array:
    """Return, for each new row, a fitted row of its stratum."""
    fitted_levels, new_levels = {}, {}
    for name in map(fitted.column_name, strata):
        groups = fitted.categories(name)
        fitted_levels[name] = groups.astype(object).map(level_text).to_numpy()
        values = new.column(name if new.has(name) else str(groups.name))
        is_in_bands = groups.name != name
        if is_in_bands and new.has(name):
            values = _band_starts(values, fitted, name, str(groups.name))
        new_levels[name] = values.astype(object).map(level_text).to_numpy()
    known = pd.DataFrame(fitted_levels).drop_duplicates()
    positions = pd.MultiIndex.from_frame(known).get_indexer(pd.MultiIndex.from_frame(pd.DataFrame(new_levels)))
    if (positions < 0).any():
        raise InputError(
            f"{new.locate(positions < 0)}: the fit has no such stratum of {listing(strata)}, so it has no rate. "
            "Correct the row, or leave those columns out for the excess alone."
        )
    return np.asarray(known.index[positions])


def _formula_terms(design: Design[Rows, Likelihood], new: Rows) -> dict[str, Array]:
    """Return the terms of the baseline's formula in the new rows."""
    if design.formula is None:
        return {}
    design.formula.check_row_by_row(design.table)
    return design.formula.terms(new, [])[0]


def _stratum_levels(inference: Inference, model: Poisson, starts: Array) -> tuple[Array, Array, Array]:
    """Return each stratum's log level, its derivatives and its cases."""
    theta = inference.maximum.theta
    rates = model.rates(theta, _ALL)
    # level = (sum of cases) / (sum of person-years x rate)
    weights = model.person_years * rates.background * rates.relative
    totals = np.add.reduceat(weights, starts)
    cases = np.add.reduceat(model.cases, starts)
    slopes = np.add.reduceat(model.slopes(theta, rates, _ALL).of_log_rate * weights, starts, axis=1)
    return np.log(cases / totals), -slopes / totals, cases


def _stratum_numbers(design: GroupedDesign, starts: Array) -> Array:
    """Return the number of each row's stratum, in the table's order. It is -1 for a stratum without a case."""
    sizes = np.diff(starts, append=len(design.likelihood.cases))
    numbers = np.full(len(design.table), -1)
    numbers[design.rows] = np.repeat(np.arange(len(starts)), sizes)
    return numbers


def _shape_columns(design: GroupedDesign, spec: Specification) -> list[str]:
    """Return the columns of the default baseline, if the fit has that one. A fit of one sex needs no column for it."""
    if design.formula or spec.strata:
        return []
    table = design.table
    return [name for name in default_columns(table, design.columns) if name != "sex" or not table.sex]


def _rate_columns(design: GroupedDesign, spec: Specification, new: Rows) -> list[str]:
    """Return the columns that the new rows need for a rate."""
    columns = _shape_columns(design, spec)
    if design.formula:
        columns += design.formula.columns.values()
    for name in map(design.table.column_name, spec.strata):
        band_start = band_columns(name)[0]
        has_only_bands = not new.has(name) and new.has(band_start)
        columns.append(band_start if has_only_bands else name)
    if spec.reference:
        columns.append("age")
    return columns


def poisson_rates(
    inference: Inference, design: GroupedDesign, spec: Specification, new: Rows, notes: list[Note]
) -> pd.DataFrame:
    """Return the rate in each new row with its limits, and the expected cases if the rows have person-years."""
    table = design.table
    if lacks(new, _rate_columns(design, spec, new), "rate", notes):
        return pd.DataFrame(index=new.index)
    if table.sex and new.has("sex") and new.sex != table.sex:
        raise InputError(f"{new.provenance}: the fit is of {table.sex}s alone. Give rows of that sex.")

    if design.formula or spec.strata:
        terms = _formula_terms(design, new)
    else:
        columns = _shape_columns(design, spec)
        terms = shape_terms(new, columns, spec.shape, "sex" in columns)
    reference = None
    if spec.reference:
        # Reference rates are matched to a table, so the rows are given counts that play no part.
        counted = PersonYearTable(new.to_frame().assign(cases=0.0, person_years=1.0), table.provenance)
        _, reference = reference_rates(counted, spec, notes)
    logs, slopes = inference.log_rates(new, inference.baseline(new, terms), reference)

    variance: Array | float = 0.0
    starts = design.likelihood.strata
    if starts is not None:
        stratum = _stratum_numbers(design, starts)[strata_of(new, table, spec.strata)]
        levels, level_slopes, cases = _stratum_levels(inference, design.likelihood, starts)
        # A stratum without a case has a rate of 0, and no interval. In any other, log(cases) has variance 1 / cases.
        has_no_case = stratum < 0
        logs = np.where(has_no_case, -np.inf, logs + levels[stratum])
        slopes = slopes + level_slopes[:, stratum]
        variance = np.where(has_no_case, np.nan, 1 / cases[stratum])

    notes.append(note("prediction", "The rate is per person-year, with Wald limits on the log scale."))
    frame = inference.with_limits("rate", new.index, logs, slopes, variance)
    if new.has("person_years"):
        frame = frame.assign(expected_cases=frame["rate"] * new.values("person_years"))
    return frame


def hazard_ratios(inference: Inference, new: Rows, notes: list[Note]) -> pd.DataFrame:
    """Return each new row's hazard against no excess and a baseline formula of 0, with its limits."""
    formula = inference.design.formula
    if formula is None or lacks(new, list(formula.columns.values()), "hazard ratio", notes):
        return pd.DataFrame(index=new.index)
    logs, slopes = inference.log_rates(new, inference.baseline(new, _formula_terms(inference.design, new)))
    return inference.with_limits("hazard_ratio", new.index, logs, slopes)
