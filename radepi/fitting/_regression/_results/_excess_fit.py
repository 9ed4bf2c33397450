"""The result of a Poisson regression."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    InputError,
    Note,
    Table,
    argument,
    as_part,
    named,
    note,
    one_thread,
    recorded,
    show,
    with_code,
    within,
)
from radepi.datasets import PersonYearTable, Rows, dose_groups
from radepi.fitting._chi_square import ChiSquare
from radepi.fitting._deviance import excess_scatter, sparse_note, underdispersed
from radepi.fitting._glm import NotAvailable, fit_glm
from radepi.fitting._regression._designs._design import Specification
from radepi.fitting._regression._designs._grouped import GroupedDesign, grouped_design
from radepi.fitting._regression._dose_error._methods import allow_for_errors
from radepi.fitting._regression._results._by_dose import plotted_exposure
from radepi.fitting._regression._results._design_effect import design_effect
from radepi.fitting._regression._results._estimation import Estimation, Solved, maximum_notes
from radepi.fitting._regression._results._fit import RegressionFit
from radepi.fitting._regression._results._lack_of_fit import lack_of_fit
from radepi.fitting._regression._results._prediction import Inference, poisson_rates
from radepi.fitting._regression._results._solve import checked_maximum, combination_notes, fingerprint
from radepi.models import Estimate, column_in_words

if TYPE_CHECKING:
    from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper


class _Fitted(NamedTuple):
    """_Fitted has each row's expected cases, and the part of them that is background."""

    expected: Array
    background: Array


@dataclass(frozen=True, repr=False, eq=False)
class ExcessFit(RegressionFit):
    """An ExcessFit is what `fit_excess` returns: a Poisson regression. Intervals are computed when asked for."""

    _design: GroupedDesign
    _overdispersed: bool

    @property
    @as_part
    def lack_of_fit(self) -> ChiSquare | None:
        """Return the test of a power-law baseline against a quadratic one. None for any other baseline."""
        return self._estimation.solved.lack_of_fit

    @property
    def null_deviance(self) -> float:
        """Return the deviance of one rate for all person-years."""
        return self._design.likelihood.null_deviance(self._column("cases"), self._column("person_years"))

    @property
    def dispersion(self) -> float | None:
        """Return Pearson's chi-square over its degrees of freedom, in the strata that have cases."""
        expected, _ = self._maximum.fitted
        return self._design.likelihood.dispersion(expected, int(self._maximum.free.sum()))

    @property
    def _has_likelihood(self) -> bool:
        return not self._overdispersed and super()._has_likelihood

    @property
    def nobs(self) -> int:
        return len(self._design.table)

    @property
    def df_resid(self) -> int:
        return self.nobs - self.parameter_count

    @cached_property
    def glm(self) -> GLMResultsWrapper:
        """Return statsmodels' own results for a log-linear fit without strata. For others, an `InputError` says why."""
        obstacle = self._why_no_glm()
        if obstacle:
            raise NotAvailable(f"{obstacle} Use the fit's own bse, pvalues, llf and residuals().")
        likelihood = self._design.likelihood
        maximum = self._maximum
        index = self._design.table.index
        terms = pd.DataFrame(likelihood.baseline.T, index, list(maximum.names))
        # Reference rates and the terms that are held are known parts of the log rate, as the person-years are.
        offset = np.log(likelihood.person_years) + maximum.theta[~maximum.free] @ likelihood.baseline[~maximum.free]
        if likelihood.reference is not None:
            offset = offset + np.log(likelihood.reference)
        cases = pd.Series(likelihood.cases, index, name="cases")
        start = maximum.theta[maximum.free]
        return fit_glm(cases, terms.loc[:, maximum.free], offset, start, overdispersed=self._overdispersed)

    def _why_no_glm(self) -> str | None:
        """Return why the fit is not a Poisson GLM, or None if it is one."""
        likelihood = self._design.likelihood
        if self._design.excess_names:
            return f"an {self._spec.scale.upper()} model is no GLM: its log rate is not linear in the parameters."
        if self._spec.strata:
            return "the strata of this fit are profiled out, and a GLM would need a column for each."
        if not self._dose_error_method.is_one_fit:
            return "this fit averages over realisations of the dose, so it is not one GLM."
        if not (self.is_finite and self._maximum.free.any()):
            return "this fit has no finite estimates for a GLM to find."
        if likelihood.reference is not None and not likelihood.reference.all():
            return "a reference rate of 0 has no logarithm, so the GLM has no offset."
        return None

    def interval(self, name: str, level: float | None = None, *, method: str = "profile") -> Estimate:
        if name == "smr" and self._has_smr:
            return self.interval("Intercept", level, method=method).exp()
        return super().interval(name, level, method=method)

    @property
    def parameters(self) -> Mapping[str, Estimate]:
        estimates = dict(super().parameters)
        if self._has_smr:
            estimates["smr"] = self.interval("smr", self._level)
        return estimates

    def expected_cases(self) -> pd.Series:
        """Return the fitted number of cases in each row.

        Returns
        -------
        pandas.Series
            A value for each row of the table.
        """
        return pd.Series(self._fitted.expected, self._design.table.index, name="expected_cases")

    def background_cases(self) -> pd.Series:
        """Return the fitted cases that would have come without the excess.

        Returns
        -------
        pandas.Series
            A value for each row of the table.
        """
        return pd.Series(self._fitted.background, self._design.table.index, name="background_cases")

    def fitted_rates(self) -> pd.Series:
        """Return the fitted rate per person-year in each row.

        Returns
        -------
        pandas.Series
            A value for each row of the table.
        """
        return (self.expected_cases() / self._column("person_years")).rename("fitted_rate")

    def residuals(self) -> pd.DataFrame:
        """Return each row's observed and expected cases, with Pearson and deviance residuals.

        Returns
        -------
        pandas.DataFrame
            The model's columns, with ``cases``, ``expected_cases``, ``pearson`` and ``deviance``.
        """
        cases = self._column("cases")
        expected = self._fitted.expected
        residuals = self._design.likelihood.residuals(cases, expected, self._scale)
        frame = self._design.table.to_frame(self._design.columns)
        return frame.assign(cases=cases, expected_cases=expected, **residuals)

    @recorded
    def by_dose(self, breaks: Sequence[float] = (), *, exposure: str | None = None) -> Table:
        is_dose = plotted_exposure(self._design, exposure) == "dose"
        breaks = tuple(breaks)
        if is_dose and not breaks:
            breaks = dose_groups(self._design.table)
        return super().by_dose(breaks, exposure=exposure)

    def _refit(self, spec: Specification, fixed: Mapping[str, float]) -> ExcessFit:
        return fit_specification(self._design.table, spec, fixed, self._overdispersed)

    def _held_at(self, fixed: Mapping[str, float]) -> ExcessFit:
        return self._refit(self._spec, fixed)

    @property
    def _fingerprint(self) -> str:
        label = self._design.likelihood.fingerprint_label
        return fingerprint(label, self._column("cases"), self._column("person_years"))

    def _predicted_rates(self, inference: Inference, new: Rows, notes: list[Note]) -> pd.DataFrame:
        return poisson_rates(inference, self._design, self._spec, new, notes)

    def _statistics(self) -> dict[str, float | None]:
        return {
            "deviance": self.deviance,
            "null_deviance": self.null_deviance,
            "dispersion": self.dispersion,
            "aic": self.aic,
            "parameter_count": self.parameter_count,
        }

    def entries(self) -> dict[str, Any]:
        entries = super().entries()
        expected, background = self._fitted
        return {
            **entries,
            **self._statistics(),
            "lack_of_fit": self.lack_of_fit.entries() if self.lack_of_fit else None,
            "rows": len(expected),
            "background_cases": background.sum(),
            "excess_cases": (expected - background).sum(),
        }

    @property
    def footer(self) -> list[str]:
        statistics = []
        for name, value in self._statistics().items():
            if value is not None:
                shown = f"{value:.3f}" if name == "deviance" else show(value)
                statistics.append(f"{name.replace('_', ' ')} {shown}")
        size = f"{len(self._design.table):,} rows, {self._column('cases').sum():,.0f} cases"
        lines = [f"{size}; {', '.join(statistics)}."]
        test = self.lack_of_fit
        if test:
            lines.append(f"{test.name}: {test.brief}.")
        return lines + self._of_realisations

    def _column(self, name: str) -> Array:
        return self._design.table.values(name)

    @property
    def _has_smr(self) -> bool:
        """Return whether the baseline is the reference rates times an SMR, which is exp(Intercept)."""
        return self._spec.reference is not None and "Intercept" in self._maximum.names

    @property
    def _scale(self) -> float:
        if not self._overdispersed:
            return 1.0
        return self._estimation.remembered("scale", self._estimated_scale)

    def _estimated_scale(self) -> float:
        """Return the dispersion, times the design effect if the person-years are modelled."""
        if not self.dispersion or self.dispersion < 1e-12:  # a perfect fit, to within rounding
            raise InputError(
                f"the fit leaves no scatter to estimate the dispersion from. Drop {argument('overdispersed', True)}."
            )
        table = self._design.table
        if not table.provenance.modelled_person_years:
            return self.dispersion
        sexes = table.column("sex").cat.codes.to_numpy() if table.has("sex") else np.zeros(len(table))
        return self.dispersion * design_effect(
            self._design.likelihood, self._maximum, table.values("exposure_age"), sexes
        )

    @property
    def _fitted(self) -> _Fitted:
        """Return the fitted cases in the table's own order. A stratum without a case has none."""
        fitted = np.zeros((2, len(self._design.table)))
        fitted[:, self._design.rows] = self._maximum.fitted
        return _Fitted(*fitted)


def _baseline_text(spec: Specification, design: GroupedDesign) -> str:
    """Return the note that says what the baseline is made of."""
    parts = []
    if spec.strata:
        columns = [column_in_words(name) for name in spec.strata]
        if tuple(spec.strata) == design.table.usual_strata == ("index",):  # Report 10's
            columns = ["city", "sex", "age at exposure", "calendar period"]
        parts.append(f"{design.strata:,} strata of {', '.join(columns)}")
    if spec.reference:
        parts.append(f"the rates of {spec.reference.provenance}")
    if spec.baseline or not parts:
        parts.append(f"log rate ~ {spec.baseline or ' + '.join(design.baseline_names)}")
    return f"Baseline: {'; '.join(parts)}."


@one_thread()
def fit_specification(
    table: PersonYearTable, spec: Specification, fixed: Mapping[str, float], overdispersed: bool
) -> ExcessFit:
    """Return the Poisson regression of a model whose arguments have been checked."""
    spec = replace(spec, held=tuple(fixed))
    design = grouped_design(table, spec)
    fixed = dict(fixed)
    if spec.reference is not None and "smr" in fixed:
        smr = within(named("the fixed SMR", "fixed", flag="fix"), fixed.pop("smr"), 0, strict=True)
        fixed["Intercept"] = float(np.log(smr))

    def solve(known: Sequence[Array]) -> Solved:
        maximum = checked_maximum(design, spec, fixed, known)
        maximum, test, of_misfit = lack_of_fit(design, maximum, spec, overdispersed)
        maximum, effective, of_errors = allow_for_errors(design, spec, maximum, known)
        return Solved(maximum, [*of_misfit, *of_errors, *maximum_notes(maximum)], test, effective)

    estimation = Estimation(solve)
    notes = [note("baseline", _baseline_text(spec, design)), *design.notes, *sparse_note(design.likelihood.cases)]
    notes += combination_notes(spec)
    if overdispersed:
        notes.append(note("overdispersed", "Variances and profile limits are scaled by the dispersion."))
    method = f"{design.likelihood.method_name}, {spec.scale.upper()}"
    origin = replace(design.table.model_provenance(), method=method).noting(*notes)
    fit = ExcessFit(design, estimation, spec, origin, overdispersed)

    # The notes on the scatter need the finished fit.
    if overdispersed:
        return replace(fit, _origin=origin.noting(*underdispersed(fit.dispersion)))
    scatter_is_explained = origin.modelled_person_years or with_code(fit.notes, "baseline-misfit")
    if scatter_is_explained:
        return fit
    doubts = excess_scatter(fit.deviance, fit.df_resid, lambda: fit.dispersion)
    return replace(fit, _origin=origin.noting(*doubts)) if doubts else fit
