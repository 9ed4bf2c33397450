"""The result of an excess-risk regression, and what can be asked of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, Result, Table, argument, choose, confidence, listing, note, show, warn
from radepi.datasets import PersonYearTable, dose_groups, group_notes, sum_by
from radepi.fitting._chi_square import ChiSquare
from radepi.fitting._deviance import aic, null_deviance, pearson_squares, sparse_note, underdispersed, unit_deviances
from radepi.fitting._regression._designs._grouped import Design, Specification, build_design
from radepi.fitting._regression._results._design_effect import design_effect
from radepi.fitting._regression._results._lack_of_fit import lack_of_fit
from radepi.fitting._regression._search._maximum import Maximum, find_maximum
from radepi.fitting._regression._search._rivals import rival_notes
from radepi.fitting._regression._search._surface import excess_rays
from radepi.models import Contours, Estimate, ExcessModel, Provenance, estimates_display, estimates_frame, wald


class _Fitted(NamedTuple):
    """Each row's expected cases, and the part of them that is background."""

    expected: Array
    background: Array


@dataclass(frozen=True, repr=False, eq=False)
class ExcessFit(Result):
    """What `fit_excess` returns: a converged fit. Intervals are computed when asked for."""

    _design: Design
    _maximum: Maximum
    _spec: Specification
    _overdispersed: bool
    _provenance: Provenance
    _lack_of_fit: ChiSquare | None = None
    _intervals: dict[tuple[str, float], Estimate] = field(default_factory=dict)
    _gaps: list[Note] = field(default_factory=list)

    @property
    def notes(self) -> tuple[Note, ...]:
        """Those of the fit, and of the intervals that have been asked for."""
        return (*self._provenance.notes, *self._gaps)

    @property
    def columns(self) -> list[str]:
        """The table's columns that the baseline and the excess are made from."""
        return list(self._design.columns)

    @property
    def lack_of_fit(self) -> ChiSquare | None:
        """The test of a power-law baseline against a quadratic one. None for any other baseline."""
        return self._lack_of_fit

    @property
    def at_edge(self) -> bool:
        """Whether a fitted rate has reached 0."""
        return self._maximum.solution.at_edge

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood by which the fit falls short of a rate for each row."""
        return max(self._maximum.solution.point.deviance, 0.0)

    @property
    def null_deviance(self) -> float:
        """The deviance of one rate for all person-years."""
        return null_deviance(self._column("cases"), self._column("person_years"))

    @property
    def parameter_count(self) -> int:
        """The parameters that were estimated, strata included."""
        return int(self._maximum.free.sum()) + self._design.strata

    @cached_property
    def dispersion(self) -> float | None:
        """Pearson's chi-square over its degrees of freedom, in the strata that have cases."""
        likelihood, expected = self._design.likelihood, self._fitted.expected[self._design.rows]
        spare = (
            len(expected) - int(self._maximum.free.sum()) - (0 if likelihood.strata is None else len(likelihood.strata))
        )
        return float(pearson_squares(likelihood.cases, expected).sum()) / spare if spare > 0 else None

    @property
    def aic(self) -> float | None:
        """-2 log-likelihood + 2 parameters, as in R. None for an overdispersed fit, which has no likelihood."""
        return None if self._overdispersed else aic(self._column("cases"), self.deviance, self.parameter_count)

    @cached_property
    def covariance(self) -> pd.DataFrame | None:
        """Of all parameters, from the expected information. None on the edge."""
        covariance, names = self._maximum.covariance, list(self._maximum.names)
        return None if covariance is None else pd.DataFrame(self._scale * covariance, index=names, columns=names)

    @cached_property
    def model(self) -> ExcessModel:
        """The excess alone, ready for `radepi.risk` and `save_model`."""
        names, spec, design = self._design.excess_names, self._spec, self._design
        if not names:
            raise InputError(
                f"the fit has no dose response, so it has no excess model. Choose another {argument('dose_response')}."
            )
        values = dict(zip(names, self._maximum.theta[-len(names) :].tolist(), strict=True))
        covariance = None if self.covariance is None else self.covariance.to_numpy()[-len(names) :, -len(names) :]
        shape = (spec.dose_response, spec.dose_breaks, design.table.sex, design.levels)
        contours, estimated = None, int(self._maximum.free[-len(names) :].sum())
        # On the edge nothing says in which directions several parameters can move.
        if estimated == 1 or (estimated and not self.at_edge):
            trace = partial(excess_rays, self._maximum, self._scale)
            contours = Contours(self._maximum.theta[-len(names) :], covariance, trace)
        return ExcessModel(spec.scale, values, *shape, covariance, provenance=self._provenance, contours=contours)

    def interval(self, name: str, level: float = 0.95, *, method: str = "profile") -> Estimate:
        """One parameter with its interval.

        Parameters
        ----------
        name
            A parameter of the excess or of the baseline. With reference rates, ``smr`` is one too.
        level
            The confidence level.
        method
            ``profile`` or ``wald``.
        """
        names, level = list(self._maximum.names), confidence(level)
        if name == "smr" and self._has_smr:
            return self.interval("Intercept", level, method=method).exp()
        index = names.index(choose("parameter", name, names))
        if choose("kind of interval", method, ("profile", "wald")) == "wald" and self._maximum.free[index]:
            value = float(self._maximum.theta[index])
            variance = 0.0 if self.covariance is None else self.covariance.iloc[index, index]
            return (
                wald(value, float(np.sqrt(variance)), level)
                if variance
                else Estimate(value, method="none: on the edge")
            )
        if (name, level) not in self._intervals:
            self._intervals[name, level], gaps = self._maximum.confidence_set(index, level, self._scale)
            if gaps:
                where = listing(f"{low:.3g} to {high:.3g}" for low, high in gaps)
                text = f"The {level:.0%} confidence set of {name} has a gap, from {where}; its outer limits are given."
                self._gaps.append(warn("confidence-gap", text))
        return self._intervals[name, level]

    @property
    def parameters(self) -> Mapping[str, Estimate]:
        """The dose coefficients and modifiers, with 95% profile intervals."""
        names = [*self._design.excess_names, "smr"] if self._has_smr else self._design.excess_names
        return {name: self.interval(name) for name in names}

    @property
    def baseline_parameters(self) -> Mapping[str, Estimate]:
        """The coefficients of the log baseline rate, with 95% Wald intervals."""
        return {name: self.interval(name, method="wald") for name in self._design.baseline_names}

    def expected_cases(self) -> pd.Series:
        """The fitted number of cases in each row."""
        return pd.Series(self._fitted.expected, self._design.table.index, name="expected_cases")

    def fitted_rates(self) -> pd.Series:
        """The fitted rate per person-year in each row."""
        return (self.expected_cases() / self._column("person_years")).rename("fitted_rate")

    def residuals(self) -> pd.DataFrame:
        """Each row's observed and expected cases, with Pearson and deviance residuals."""
        cases, expected = self._column("cases"), self._fitted.expected
        columns = {
            "cases": cases,
            "expected_cases": expected,
            "pearson": (cases - expected) / np.sqrt(self._scale * np.maximum(expected, 1e-300)),
            "deviance": np.sign(cases - expected) * np.sqrt(unit_deviances(cases, expected) / self._scale),
        }
        return self._design.table.to_frame(self._design.columns).assign(**columns)

    def attributable(self, by: Sequence[str] = (), *, dose_breaks: Sequence[float] = ()) -> Table:
        """Fitted background and excess cases, and the attributable fraction excess / (background + excess).

        Parameters
        ----------
        by
            The columns to group by. Default: one row for the whole table.
        dose_breaks
            The edges of dose groups, in Gy.
        """
        expected, background = self._fitted
        sums = sum_by(self._design.table, by, dose_breaks, {"background": background, "excess": expected - background})
        sums["attributable_fraction"] = sums["excess"] / (sums["background"] + sums["excess"])
        notes = (*self.notes, *group_notes(self._design.table, by, dose_breaks))
        return Table(f"Fitted background and excess cases: {self._provenance.subject}", sums, notes)

    def by_dose(self, breaks: Sequence[float] = ()) -> Table:
        """The excess in each dose category against the lowest, with the modifiers held at their fitted values.

        Parameters
        ----------
        breaks
            Where each category above the lowest starts, in Gy. Default: RERF's usual groups, or else quintiles.
        """
        table = self._design.table
        breaks = tuple(breaks) or dose_groups(table)
        spec = replace(self._spec, dose_response="categories", dose_breaks=breaks, tested=False)
        held = {name: value for name, value in self.model.parameters.items() if name not in self.model.dose_parameters}
        refit = fit_specification(table, spec, self._held(self._design.baseline_names) | held, self._overdispersed)
        estimates = estimates_frame({name: refit.interval(name) for name in refit.model.dose_parameters}, "category")
        groups = sum_by(table, ["dose"], breaks, {}).iloc[-len(breaks) :].reset_index(drop=True)
        frame = pd.concat([groups, estimates.drop(columns="category")], axis=1)
        title = f"{self._spec.scale.upper()} by dose category, against doses under {breaks[0]:g} Gy"
        return Table(f"{title}: {self._provenance.subject}", frame, refit.notes)

    def to_frame(self) -> pd.DataFrame:
        return estimates_frame(self.parameters or self.baseline_parameters, "parameter")

    def to_display(self) -> pd.DataFrame:
        return estimates_display(self.parameters or self.baseline_parameters, "parameter")

    def _statistics(self) -> dict[str, float | None]:
        return {
            name: getattr(self, name) for name in ("deviance", "null_deviance", "dispersion", "aic", "parameter_count")
        }

    def entries(self) -> dict[str, Any]:
        expected, background = self._fitted
        return {
            "model": self._spec.scale,
            "synthetic": self._provenance.synthetic,
            "parameters": self.parameters,
            "baseline_parameters": self.baseline_parameters,
            **self._statistics(),
            "lack_of_fit": self.lack_of_fit and self.lack_of_fit.entries(),
            "at_edge": self.at_edge,
            "rows": len(expected),
            "background_cases": background.sum(),
            "excess_cases": (expected - background).sum(),
        }

    @property
    def footer(self) -> list[str]:
        known = {name.replace("_", " "): value for name, value in self._statistics().items() if value is not None}
        summary = ", ".join(
            f"{name} {f'{value:.3f}' if name == 'deviance' else show(value)}" for name, value in known.items()
        )
        size = f"{len(self._design.table):,} rows, {self._column('cases').sum():,.0f} cases; {summary}."
        return [size, *([f"{test.name}: {test.brief}."] if (test := self.lack_of_fit) else [])]

    @property
    def title(self) -> str:
        return self.model.title if self._design.excess_names else f"Log baseline rate: {self._provenance.subject}"

    def _column(self, name: str) -> Array:
        return self._design.table.values(name)

    def _held(self, names: Sequence[str]) -> dict[str, float]:
        parameters = zip(self._maximum.names, self._maximum.theta.tolist(), self._maximum.free, strict=True)
        return {name: value for name, value, free in parameters if not free and name in names}

    @property
    def _has_smr(self) -> bool:
        return self._spec.reference is not None and "Intercept" in self._maximum.names

    @cached_property
    def _scale(self) -> float:
        if not self._overdispersed:
            return 1.0
        if not self.dispersion or self.dispersion < 1e-12:
            raise InputError(
                f"the fit leaves no scatter to estimate the dispersion from. Drop {argument('overdispersed', True)}."
            )
        table = self._design.table
        if not table.provenance.modelled_person_years:
            return self.dispersion
        sexes = table.column("sex").cat.codes.to_numpy() if table.has("sex") else np.zeros(len(table))
        return self.dispersion * design_effect(self._maximum, table.values("exposure_age"), sexes)

    @cached_property
    def _fitted(self) -> _Fitted:
        fitted = np.zeros((2, len(self._design.table)))
        fitted[:, self._design.rows] = self._design.likelihood.fitted(self._maximum.theta)
        return _Fitted(*fitted)


def _baseline_text(spec: Specification, design: Design) -> str:
    parts = []
    if spec.strata:
        parts.append(f"{design.strata:,} strata of {', '.join(spec.strata)}")
    if spec.reference:
        parts.append(f"the rates of {spec.reference.provenance}")
    if spec.baseline or not parts:
        parts.append(f"log rate ~ {spec.baseline or ' + '.join(design.baseline_names)}")
    return f"Baseline: {'; '.join(parts)}."


def fit_specification(
    table: PersonYearTable, spec: Specification, fixed: Mapping[str, float], overdispersed: bool
) -> ExcessFit:
    design = build_design(table, spec)
    names = [*design.baseline_names, *design.excess_names]
    for name in fixed:
        choose("parameter", name, names)
    maximum = find_maximum(design.likelihood, names, fixed, str(table.provenance))
    notes = [note("baseline", _baseline_text(spec, design)), *design.notes, *sparse_note(design.likelihood.cases)]
    maximum, test, misfit = lack_of_fit(design, maximum, spec, overdispersed)
    notes += [*misfit, *rival_notes(maximum.solution, maximum.rivals, design.excess_names)]
    if maximum.solution.at_edge:
        notes.append(
            warn(
                "on-the-edge",
                "The estimate lies on the edge where a fitted rate reaches 0. It has no standard error or "
                "Wald interval.",
            )
        )
    if spec.dose_response == "threshold" and "threshold" not in fixed:
        notes.append(
            warn(
                "threshold",
                "The likelihood is not smooth in the threshold and may have several maxima; its interval is "
                "approximate.",
            )
        )
    if overdispersed:
        notes.append(note("overdispersed", "Variances and profile limits are scaled by the dispersion."))
    provenance = replace(design.table.model_provenance(), method=f"Poisson regression, {spec.scale.upper()}").noting(
        *notes
    )
    fit = ExcessFit(design, maximum, spec, overdispersed, provenance, test)
    return replace(fit, _provenance=provenance.noting(*underdispersed(fit.dispersion))) if overdispersed else fit
