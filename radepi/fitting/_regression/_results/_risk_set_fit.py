"""The result of a Cox or a conditional logistic regression."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from radepi._core import Array, InputError, Note, note
from radepi.datasets import Cohort, MatchedSets, Rows
from radepi.fitting._regression._designs._design import Specification
from radepi.fitting._regression._designs._individual import IndividualDesign
from radepi.fitting._regression._dose_error._methods import allow_for_errors
from radepi.fitting._regression._results._by_dose import DoseGroups
from radepi.fitting._regression._results._estimation import Estimation, Solved, maximum_notes
from radepi.fitting._regression._results._fit import RegressionFit
from radepi.fitting._regression._results._prediction import Inference, hazard_ratios
from radepi.fitting._regression._results._samples import Sample, sample_of
from radepi.fitting._regression._results._solve import checked_maximum, combination_notes
from radepi.models import Estimate


@dataclass(frozen=True, repr=False, eq=False)
class RiskSetFit(RegressionFit):
    """A RiskSetFit is what `fit_cox` and `fit_matched` return. Intervals are computed when asked for."""

    _sample: Sample

    @property
    def nobs(self) -> int:
        return self._sample.size

    @property
    def df_resid(self) -> None:
        return None

    @property
    def _fingerprint(self) -> str:
        return self._sample.fingerprint

    @cached_property
    def _probe(self) -> Rows:
        return self._sample.probe()

    @property
    def _source(self) -> Rows:
        return self._sample.data

    def _refit(self, spec: Specification, fixed: Mapping[str, float]) -> RiskSetFit:
        return fit_risk_sets(self._sample.data, spec, fixed)

    def _held_at(self, fixed: Mapping[str, float]) -> RiskSetFit:
        return replace(self, _estimation=_estimation(self._design, self._spec, fixed))

    def _with_columns(self, names: Sequence[str]) -> Rows:
        return self._sample.with_columns(names)

    def _with_person_years(self, sums: pd.DataFrame, groups: DoseGroups) -> pd.DataFrame:
        return self._sample.with_person_years(sums, groups)

    def _predicted_rates(self, inference: Inference, new: Rows, notes: list[Note]) -> pd.DataFrame:
        return hazard_ratios(inference, new, notes)

    def _shown(self) -> Mapping[str, Estimate]:
        return {**self.parameters, **self.baseline_parameters}

    def entries(self) -> dict[str, Any]:
        return {
            **super().entries(),
            "rows": len(self._sample.data),
            "sets": self._sample.set_count,
            "lag": self._provenance.lag,
            **self._sample.entries(),
        }

    @property
    def footer(self) -> list[str]:
        statistics = f"parameter count {self.parameter_count}"
        if self.aic is not None:
            statistics = f"log-likelihood {self.log_likelihood:.3f}, aic {self.aic:.2f}, {statistics}"
        return [f"{self._sample.size_words}; {statistics}.", *self._of_realisations]

    @property
    def description(self) -> str:
        """Return the method and the model in a few words, without the data."""
        likelihood = self._design.likelihood
        method = likelihood.method_name
        model = super().description if likelihood.form else "log hazard ratios"
        return f"{method[0].upper()}{method[1:]}, {model}"


def fit_risk_sets(data: Cohort | MatchedSets, spec: Specification, fixed: Mapping[str, float]) -> RiskSetFit:
    """Return the fit of a model, whose arguments have been checked, to a cohort or to matched sets."""
    spec = replace(spec, held=tuple(fixed))
    sample = sample_of(data, spec)
    design = sample.design
    origin = sample.provenance()
    if not design.names:
        raise InputError(f"{origin}: nothing in the baseline formula differs within a set, so there is nothing to fit.")
    estimation = _estimation(design, spec, fixed)
    baseline = sample.baseline_words
    if spec.baseline:
        baseline += f"; log rate ~ {spec.baseline}"
    notes = [note("baseline", f"Baseline: {baseline}."), *design.notes, *combination_notes(spec)]
    return RiskSetFit(design, estimation, spec, origin.noting(*notes), sample)


def _estimation(design: IndividualDesign, spec: Specification, fixed: Mapping[str, float]) -> Estimation:
    """Search for the maximum, in a way that can be repeated from further starts."""

    def solve(known: Sequence[Array]) -> Solved:
        calibrated = checked_maximum(design, spec, fixed, known)
        maximum, effective, of_errors = allow_for_errors(design, spec, calibrated, known)
        return Solved(maximum, [*maximum_notes(maximum), *of_errors], effective=effective)

    return Estimation(solve)
