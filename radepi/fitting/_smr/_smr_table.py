"""SMRs of a person-year table, overall and by group, with tests across the groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from radepi._core import Note, Result, argument, note, recorded, show, show_p, warn
from radepi.datasets import (
    DataOptions,
    PersonYearTable,
    RateMatrix,
    Source,
    as_one_cohort,
    check_same_bands,
    group_columns,
    group_notes,
    sum_by,
)
from radepi.fitting._chi_square import ChiSquare, chi_square
from radepi.fitting._smr._references import Reference, as_reference, expectation
from radepi.fitting._smr._smr import SMR, smr
from radepi.models import Estimate, wald


@dataclass(frozen=True, repr=False, eq=False)
class SMRTable(Result):
    """What `smr_table` returns.

    Parameters
    ----------
    overall
        The SMR of all rows.
    groups
        That of each row of `to_frame`; None for a group with no expected case.
    heterogeneity, trend
        Tests across the groups, if there are two or more.
    notes
        What was left out or assumed.
    subject
        What was compared with what.
    with_reference_error
        The overall SMR, with an interval that counts the chance error of E too. None unless the reference is a matrix
        of counts, and both have cases.
    """

    overall: SMR
    groups: tuple[SMR | None, ...]
    heterogeneity: ChiSquare | None
    trend: ChiSquare | None
    notes: tuple[Note, ...]
    subject: str
    _sums: pd.DataFrame
    with_reference_error: Estimate | None = None

    @property
    def labels(self) -> pd.DataFrame:
        """What each group is: the columns that it was grouped by, its mean dose, and its person-years."""
        return self._sums.drop(columns=["cases", "expected"])

    def to_frame(self) -> pd.DataFrame:
        results = [group.to_frame().iloc[0] if group else pd.Series({"expected": 0.0}) for group in self.groups]
        frame = pd.DataFrame(results).reset_index(drop=True).assign(observed=self._sums["cases"].astype(int))
        return pd.concat([self.labels, frame], axis=1)

    def to_display(self) -> pd.DataFrame:
        return (
            self.to_frame().drop(columns=["excess_rate_low", "excess_rate_high"]).assign(level=self.overall.smr.level)
        )

    def entries(self) -> dict[str, Any]:
        keys = self.labels.to_dict("records")
        groups = [
            {**key, **(group.entries() if group else {"smr": None})}
            for key, group in zip(keys, self.groups, strict=True)
        ]
        tests = {
            name: test and test.entries()
            for name, test in (("heterogeneity", self.heterogeneity), ("trend", self.trend))
        }
        return {**self.overall.entries(), "groups": groups, **tests, "with_reference_error": self.with_reference_error}

    @property
    def footer(self) -> list[str]:
        return [
            f"{t.name}: chi-square {show(t.statistic)} on {t.df} df, p = {show_p(t.p_value)}.".replace("= <", "< ")
            for t in (self.heterogeneity, self.trend)
            if t
        ]

    @property
    def title(self) -> str:
        total = self.overall
        return f"{self.subject}: {total.observed} observed, {show(total.expected)} expected, SMR {total.smr!r}"


def _tests(sums: pd.DataFrame, by: Sequence[str]) -> tuple[ChiSquare | None, ChiSquare | None]:
    """Breslow and Day's score tests, conditional on the total number of cases."""
    sums = sums[sums["expected"] > 0]
    observed = sums["cases"].to_numpy()
    if len(sums) < 2 or not observed.any():
        return None, None
    shared = sums["expected"].to_numpy() * observed.sum() / sums["expected"].sum()
    heterogeneity = chi_square("Heterogeneity", np.sum((observed - shared) ** 2 / shared), len(sums) - 1)
    name = "mean_dose" if "mean_dose" in sums else sums.columns[0]
    if len(by) > 1 or not pd.api.types.is_numeric_dtype(sums[name]) or not np.isfinite(sums[name]).all():
        return heterogeneity, None
    score = sums[name].to_numpy(float) - np.average(sums[name], weights=shared)
    return heterogeneity, chi_square(
        f"Trend in {name.replace('_', ' ')}", (score @ observed) ** 2 / (score**2 @ shared), 1
    )


def _with_reference_error(overall: SMR, variance: float, level: float) -> Estimate | None:
    """Return the SMR with a normal interval for its log: var log(O / E) = 1 / O + var E / E^2."""
    if not overall.observed:
        return None
    error = np.sqrt(1 / overall.observed + variance / overall.expected**2)
    return wald(np.log(overall.smr.estimate), error, level).exp()


@recorded
def smr_table(
    table: PersonYearTable | RateMatrix | Source,
    reference: Reference | Source,
    *,
    by: Sequence[str] = (),
    dose_breaks: Sequence[float] = (),
    carry: bool = False,
    reference_year: float | None = None,
    trend_factor: float = 1.0,
    method: str = "exact",
    level: float = 0.95,
    **reading: Unpack[DataOptions],
) -> SMRTable:
    """SMRs with E = sum of person-years x the reference rate, summed over the cells. E is taken as known.

    Reference rates are matched on age, sex and period, and a matrix on attained age and age at exposure. Bands that
    nest are aligned, and bands that overlap are refused.

    Parameters
    ----------
    table
        The cohort's cases and person-years: a table, a matrix with counts, or a file or a data frame.
    reference
        Reference rates, or their file or data frame; a matrix; or a baseline fit or model, or one for each sex.
    by
        The columns to group by. The test of trend uses each group's mean dose, or the value of one numeric column.
    dose_breaks
        The edges of dose groups, in Gy.
    carry
        Give a cell without a reference rate that of the nearest band. Otherwise it is an error.
    reference_year
        Use one year's rates throughout.
    trend_factor, method, level
        As for `smr`.
    **reading
        For the cohort, as for `fit_poisson`: ``sex``, ``ages`` and the other selections, and its reader's arguments.

    Returns
    -------
    SMRTable
        The `overall` SMR with its interval, that of each group, and tests across the groups.

    Examples
    --------
    >>> from radepi import datasets
    >>> table = datasets.read_table(pd.DataFrame({"age": ["50-54"], "cases": [12], "person_years": [5000]}))
    >>> rates = datasets.read_rates(pd.DataFrame({"age": ["50-54"], "rate": [200]}), per=100_000)
    >>> smr_table(table, rates).overall.smr.estimate
    1.2
    """
    cohort = as_one_cohort(table, reading)
    reference = as_reference(reference, cohort)
    if isinstance(cohort, RateMatrix):
        if isinstance(reference, RateMatrix):
            check_same_bands(cohort, reference)
        cohort = cohort.to_table()
    by = group_columns(cohort, by, dose_breaks)
    cohort = cohort.require(*by, except_unexposed=True)
    table, rates, notes, against, variance = expectation(cohort, reference, carry=carry, year=reference_year)
    notes += group_notes(table, by, dose_breaks)
    sums = sum_by(table, by, dose_breaks, {"expected": rates * table.values("person_years")})

    def of(row: pd.Series) -> SMR:
        return smr(
            row["cases"],
            row["expected"],
            method=method,
            level=level,
            trend_factor=trend_factor,
            person_years=row["person_years"],
        )

    totals = sums[["cases", "expected", "person_years"]]
    overall = of(totals.sum())
    groups = tuple(of(row) if row["expected"] > 0 else None for _, row in totals.iterrows())
    wider = None
    if variance is not None:
        wider = _with_reference_error(overall, variance * trend_factor**2, level)
        text = "E is taken as known in the intervals and tests, though it comes from counts, so they are too narrow."
        if wider:
            text += f" With its chance error, the overall SMR is {wider!r}."
        notes.append(warn("fitted-reference", text))
    if (overall.smr.low or 0) > 50 or (overall.smr.high or 1) < 0.02:
        notes.append(
            warn(
                "unit-doubtful",
                f"An SMR of {show(overall.smr.estimate)} is extreme.",
                f"Is the unit of the reference rates right? Say with {argument('per', of='read_rates')}.",
            )
        )
    if None in groups:
        notes.append(
            warn(
                "left-out",
                f"{groups.count(None)} group(s) have no expected case, so no SMR, and are left out of the tests.",
            )
        )
    notes += [each for group in (overall, *groups) if group for each in group.notes]
    words = {"exact": "exact", "mid-p": "mid-P", "byar": "Byar's", "normal": "normal"}[method.casefold()]
    text = f"Intervals are {words}. P-values are exact and two-sided. The excess rate is (O - E) per person-year."
    notes.append(note("legend", text))
    provenance = table.provenance.noting(*notes)
    return SMRTable(
        overall, groups, *_tests(sums, by), provenance.notes, f"{provenance.subject} against {against}", sums, wider
    )
