"""The result of a Cox or a conditional logistic regression."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, listing, note
from radepi.datasets import Cohort, MatchedSets, Rows, person_years_by
from radepi.fitting._regression._designs._design import Specification
from radepi.fitting._regression._designs._individual import IndividualDesign, cox_design, matched_design
from radepi.fitting._regression._dose_error._methods import allow_for_errors
from radepi.fitting._regression._likelihoods._cox import Cox
from radepi.fitting._regression._results._by_dose import DoseGroups
from radepi.fitting._regression._results._estimation import Estimation, Solved, maximum_notes
from radepi.fitting._regression._results._fit import RegressionFit
from radepi.fitting._regression._results._prediction import Inference, hazard_ratios
from radepi.fitting._regression._results._solve import checked_maximum, combination_notes, fingerprint
from radepi.models import Estimate, Provenance


@dataclass(frozen=True, repr=False, eq=False)
class RiskSetFit(RegressionFit):
    """What `fit_cox` and `fit_matched` return. Intervals are computed when asked for."""

    _data: Cohort | MatchedSets
    _set_ages: Array | None = None
    _source_rows: Array | None = None  # for each stretch of follow-up, its row in the cohort

    @property
    def log_likelihood(self) -> float | None:
        return None if self.dose_error == "fma" else -self.deviance / 2

    @property
    def nobs(self) -> int:
        return self._data.people if isinstance(self._data, Cohort) else len(self._data)

    @property
    def df_resid(self) -> None:
        return None

    @cached_property
    def _sets(self) -> dict[str, Array]:
        """The ``members`` and the ``cases`` of each set that has a case."""
        model = self._design.likelihood
        if isinstance(model, Cox):
            members, cases = model.set_sizes()
            return {
                "members": members[cases > 0],
                "cases": cases[cases > 0],
                "ages": np.asarray(self._set_ages)[: len(cases)][cases > 0],
            }
        groups = pd.factorize(self._design.table.column("set"))[0]
        return {"members": np.bincount(groups), "cases": np.bincount(groups, self._design.table.values("cases"))}

    @property
    def _tied(self) -> int:
        return int(self._sets["cases"][self._sets["cases"] > 1].sum())

    @property
    def _fingerprint(self) -> str:
        if isinstance(self._data, Cohort):
            return fingerprint(f"cox {self._spec.ties}" if self._tied else "cox", *self._sets.values())
        # Two samples from one cohort have the same shape, so something must tell their members apart.
        table = self._design.table
        names = ["set", "cases", "id"] if "id" in table.columns else sorted(table.columns)
        return fingerprint("matched", *(np.asarray(table.variable(name)) for name in names))

    @cached_property
    def _probe(self) -> Rows:
        if not isinstance(cohort := self._data, Cohort):
            return self._design.table
        rows, ages = np.arange(len(cohort)), cohort.follow_up.exit
        names = [*self.columns, "cases", *(["sex"] if "sex" in cohort.columns else [])]
        return cohort.with_rows(pd.DataFrame({name: cohort.at(name, rows, ages) for name in names}, index=cohort.index))

    def _refit(self, spec: Specification, fixed: Mapping[str, float]) -> RiskSetFit:
        return fit_risk_sets(self._data, spec, fixed)

    def _held_at(self, fixed: Mapping[str, float]) -> RiskSetFit:
        return replace(self, _estimation=_estimation(self._design, self._spec, fixed))

    @property
    def _source(self) -> Rows:
        return self._data

    def _with_columns(self, names: Sequence[str]) -> Rows:
        if self._source_rows is None:
            return self._design.table
        columns = (self._data.column(name) for name in names)
        return self._design.table.with_values({str(each.name): each.array.take(self._source_rows) for each in columns})

    def _with_person_years(self, sums: pd.DataFrame, groups: DoseGroups) -> pd.DataFrame:
        if isinstance(self._data, Cohort):
            years, sums["mean_dose"] = person_years_by(self._data, groups.column, groups.breaks)
            sums.insert(sums.columns.get_loc("cases") + 1, "person_years", years)
        return sums

    def _predicted_rates(self, inference: Inference, new: Rows, notes: list[Note]) -> pd.DataFrame:
        return hazard_ratios(inference, new, notes)

    def _shown(self) -> Mapping[str, Estimate]:
        return {**self.parameters, **self.baseline_parameters}

    def entries(self) -> dict[str, Any]:
        own: dict[str, Any] = {"rows": len(self._data), "sets": len(self._sets["cases"]), "lag": self._provenance.lag}
        if isinstance(self._data, Cohort):
            own |= {"people": self._data.people, "ties": self._spec.ties}
        return super().entries() | own

    @property
    def footer(self) -> list[str]:
        size = f"{len(self._data):,} rows in {len(self._sets['cases']):,} sets, {self.cases:,.0f} cases"
        if isinstance(self._data, Cohort):
            ties = f"{self._tied:,} tied, by {self._spec.ties.title()}'s method" if self._tied else "no ties"
            size = f"{self._data.people:,} people, {self.cases:,.0f} cases ({ties})"
        fitted = "" if self.aic is None else f"log-likelihood {self.log_likelihood:.3f}, aic {self.aic:.2f}, "
        return [f"{size}; {fitted}parameter count {self.parameter_count}.", *self._of_realisations]

    @property
    def description(self) -> str:
        method = "Cox" if isinstance(self._data, Cohort) else "Conditional logistic"
        return f"{method} regression, {super().description if self._design.likelihood.form else 'log hazard ratios'}"


def _cohort_provenance(cohort: Cohort, rows: Rows, ages: Array) -> Provenance:
    origin = rows.model_provenance()
    on_age = cohort.follow_up.entry.any() or cohort.follow_up.is_dated
    return replace(
        origin, method="Cox regression, ERR", ages=(float(ages.min()), float(ages.max())) if on_age else None
    )


def fit_risk_sets(data: Cohort | MatchedSets, spec: Specification, fixed: Mapping[str, float]) -> RiskSetFit:
    spec = replace(spec, held=tuple(fixed))
    ages = source = None
    if isinstance(data, Cohort):
        design, data, sets = cox_design(data, spec)
        ages, source = sets.ages, sets.source
        origin = _cohort_provenance(data, design.table, ages)
        parts = [f"any function of age{f' in each stratum of {listing(spec.strata)}' if spec.strata else ''}"]
    else:
        design = matched_design(data, spec)
        data = cast(MatchedSets, design.table)
        origin = replace(data.model_provenance(), method="conditional logistic regression, ERR")
        parts = ["each set's own"]
    if not design.names:
        raise InputError(f"{origin}: nothing in the baseline formula differs within a set, so there is nothing to fit.")
    estimation = _estimation(design, spec, fixed)
    parts += [f"log rate ~ {spec.baseline}"] if spec.baseline else []
    notes = [note("baseline", f"Baseline: {'; '.join(parts)}."), *design.notes, *combination_notes(spec)]
    return RiskSetFit(design, estimation, spec, origin.noting(*notes), data, ages, source)


def _estimation(design: IndividualDesign, spec: Specification, fixed: Mapping[str, float]) -> Estimation:
    def solve(known: Sequence[Array]) -> Solved:
        calibrated = checked_maximum(design, spec, fixed, known)
        maximum, effective, of_errors = allow_for_errors(design, spec, calibrated, known)
        return Solved(maximum, [*maximum_notes(maximum), *of_errors], effective=effective)

    return Estimation(solve)
