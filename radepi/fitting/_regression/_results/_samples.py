"""The two kinds of individual data behind a `RiskSetFit`: a cohort, and matched sets."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from radepi._core import Array, listing
from radepi.datasets import Cohort, MatchedSets, Rows, person_years_by
from radepi.fitting._regression._designs._design import Design, Specification
from radepi.fitting._regression._designs._individual import IndividualDesign, cox_design, matched_design
from radepi.fitting._regression._likelihoods._cox import Cox
from radepi.fitting._regression._results._by_dose import DoseGroups
from radepi.fitting._regression._results._solve import fingerprint
from radepi.models import Provenance


@dataclass(frozen=True, eq=False)
class Sample(ABC):
    """A Sample holds the `data` that a fit used and their `design`, and answers all that depends on their kind."""

    data: Cohort | MatchedSets
    design: IndividualDesign
    spec: Specification

    @property
    @abstractmethod
    def size(self) -> int:
        """Return the number of observations."""

    @property
    @abstractmethod
    def set_count(self) -> int:
        """Return the number of sets that have a case."""

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """Return a text that is the same for any model of the same sets."""

    @property
    @abstractmethod
    def baseline_words(self) -> str:
        """Return the part of the baseline that the likelihood leaves unspecified, in words."""

    @property
    @abstractmethod
    def size_words(self) -> str:
        """Return the size of the data, as a footer gives it."""

    def provenance(self) -> Provenance:
        """Return the source of the data, with the method of the fit."""
        return replace(self.design.table.model_provenance(), method=f"{self.design.likelihood.method_name}, ERR")

    def probe(self) -> Rows:
        """Return rows that any other fit to the same data has too."""
        return self.design.table

    def with_columns(self, names: Sequence[str]) -> Rows:
        """Return the rows that were fitted, with these columns among theirs."""
        return self.design.table

    def with_person_years(self, sums: pd.DataFrame, groups: DoseGroups) -> pd.DataFrame:
        """Return the sums by dose with their person-years, if the data have any."""
        return sums

    def entries(self) -> dict[str, Any]:
        """Return the keys of the JSON that only this kind of data has."""
        return {}


class _MatchedSample(Sample):
    """A _MatchedSample is a case-control study, with a row for each member of each set."""

    @property
    def size(self) -> int:
        return len(self.data)

    @cached_property
    def set_count(self) -> int:
        return int(self.design.table.column("set").nunique())

    @property
    def fingerprint(self) -> str:
        # Two samples from one cohort have the same shape, so something must tell their members apart.
        table = self.design.table
        names = ["set", "cases", "id"] if "id" in table.columns else sorted(table.columns)
        columns = [np.asarray(table.variable(name)) for name in names]
        return fingerprint("matched", *columns)

    @property
    def baseline_words(self) -> str:
        return "each set's own"

    @property
    def size_words(self) -> str:
        return f"{len(self.data):,} rows in {self.set_count:,} sets, {self.design.likelihood.case_count:,.0f} cases"


class _Sets(NamedTuple):
    """_Sets has the number of members, the number of cases and the age of each risk set that has a case."""

    members: Array
    cases: Array
    ages: Array


@dataclass(frozen=True, eq=False)
class _CohortSample(Sample):
    """A _CohortSample is a cohort, whose design has a row for each stretch of someone's follow-up."""

    data: Cohort
    design: Design[Rows, Cox]
    set_ages: Array
    source_rows: Array  # for each stretch of follow-up, its row in the cohort

    @cached_property
    def _sets(self) -> _Sets:
        members, cases = self.design.likelihood.set_sizes()
        ages = np.asarray(self.set_ages)[: len(cases)]
        has_case = cases > 0
        return _Sets(members[has_case], cases[has_case], ages[has_case])

    @property
    def size(self) -> int:
        return self.data.people

    @property
    def set_count(self) -> int:
        return len(self._sets.cases)

    @property
    def fingerprint(self) -> str:
        return fingerprint(self.design.likelihood.fingerprint_label, *self._sets)

    @property
    def baseline_words(self) -> str:
        if self.spec.strata:
            return f"any function of age in each stratum of {listing(self.spec.strata)}"
        return "any function of age"

    @property
    def size_words(self) -> str:
        likelihood = self.design.likelihood
        ties = "no ties"
        if likelihood.tied_cases:
            ties = f"{likelihood.tied_cases:,} tied, by {self.spec.ties.title()}'s method"
        return f"{self.data.people:,} people, {likelihood.case_count:,.0f} cases ({ties})"

    def provenance(self) -> Provenance:
        # If everyone enters at 0 and there are no dates, the time scale is the time in the study, and not age.
        follow_up = self.data.follow_up
        ages = None
        if follow_up.entry.any() or follow_up.is_dated:
            ages = (float(self.set_ages.min()), float(self.set_ages.max()))
        return replace(super().provenance(), ages=ages)

    def probe(self) -> Rows:
        # How follow-up is cut into stretches depends on the model, so take the cohort's own rows, at exit.
        cohort = self.data
        names = [*self.design.columns, "cases"]
        if "sex" in cohort.columns:
            names.append("sex")
        rows = np.arange(len(cohort))
        at_exit = {name: cohort.at(name, rows, cohort.follow_up.exit) for name in names}
        return cohort.with_rows(pd.DataFrame(at_exit, index=cohort.index))

    def with_columns(self, names: Sequence[str]) -> Rows:
        columns = [self.data.column(name) for name in names]
        by_stretch = {str(column.name): column.array.take(self.source_rows) for column in columns}
        return self.design.table.with_values(by_stretch)

    def with_person_years(self, sums: pd.DataFrame, groups: DoseGroups) -> pd.DataFrame:
        years, mean_doses = person_years_by(self.data, groups.column, groups.breaks)
        sums["mean_dose"] = mean_doses
        sums.insert(sums.columns.get_loc("cases") + 1, "person_years", years)
        return sums

    def entries(self) -> dict[str, Any]:
        return {"people": self.data.people, "ties": self.spec.ties}


def sample_of(data: Cohort | MatchedSets, spec: Specification) -> Sample:
    """Return the data that a model can use, with their design."""
    if isinstance(data, Cohort):
        design, cohort, sets = cox_design(data, spec)
        return _CohortSample(cohort, cast("Design[Rows, Cox]", design), spec, sets.ages, sets.source)
    design = matched_design(data, spec)
    return _MatchedSample(cast(MatchedSets, design.table), design, spec)
