"""SMRs of a person-year table, overall and by group, with tests across the groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from radepi._core import Array, Note, Result, argument, note, recorded, show, warn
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
from radepi.fitting._smr._smr import SMR, p_text, smr
from radepi.models import Estimate, wald

# A rule of thumb. An SMR that is surely over 50, or under 1/50, more likely comes from rates in another unit.
_HIGHEST_LIKELY_SMR = 50
_LOWEST_LIKELY_SMR = 0.02
_METHOD_IN_WORDS = {"exact": "exact", "mid-p": "mid-P", "byar": "Byar's", "normal": "normal"}


@dataclass(frozen=True, repr=False, eq=False)
class SMRTable(Result):
    """An SMRTable holds a cohort's SMR, that of each of its groups, and tests across them. `smr_table` returns one.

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
    measure
        ``mortality`` or ``incidence``, if that is known. A paper calls the ratios of incidence SIRs.
    """

    overall: SMR
    groups: tuple[SMR | None, ...]
    heterogeneity: ChiSquare | None
    trend: ChiSquare | None
    notes: tuple[Note, ...]
    subject: str
    _sums: pd.DataFrame
    with_reference_error: Estimate | None = None
    measure: str | None = None

    @property
    def labels(self) -> pd.DataFrame:
        """Return what each group is: the columns that it was grouped by, its mean dose, and its person-years."""
        return self._sums.drop(columns=["cases", "expected"])

    def to_frame(self) -> pd.DataFrame:
        """Return each group's labels, counts, SMR and excess rate.

        Returns
        -------
        pandas.DataFrame
            It has a row for each group. One with no expected case has only its labels and its counts.
        """
        rows = []
        for group in self.groups:
            if group is None:
                rows.append(pd.Series({"expected": 0.0}))
            else:
                rows.append(group.to_frame().iloc[0])
        frame = pd.DataFrame(rows).reset_index(drop=True)
        # A group without an SMR may still have cases.
        frame = frame.assign(observed=self._sums["cases"].astype(int))
        return pd.concat([self.labels, frame], axis=1)

    def to_display(self) -> pd.DataFrame:
        """Return the table that is printed.

        Returns
        -------
        pandas.DataFrame
            It is `to_frame` with the confidence level, and without the limits of the excess rate.
        """
        frame = self.to_frame().drop(columns=["excess_rate_low", "excess_rate_high"])
        return frame.assign(level=self.overall.smr.level)

    def entries(self) -> dict[str, Any]:
        """Return what is written as JSON.

        Returns
        -------
        dict
            It holds the entries of the overall SMR, those of each group, and the tests.
        """
        groups = []
        for labels, group in zip(self.labels.to_dict("records"), self.groups, strict=True):
            if group is None:
                groups.append({**labels, "smr": None})
            else:
                groups.append({**labels, **group.entries()})
        entries = {**self.overall.entries(), "groups": groups}
        for name, test in (("heterogeneity", self.heterogeneity), ("trend", self.trend)):
            entries[name] = test.entries() if test else None
        entries["with_reference_error"] = self.with_reference_error
        return entries

    @property
    def footer(self) -> list[str]:
        """Return a line for each test across the groups."""
        return [
            f"{test.name}: chi-square {show(test.statistic)} on {test.df} df, {p_text(test.p_value)}."
            for test in (self.heterogeneity, self.trend)
            if test
        ]

    @property
    def title(self) -> str:
        """Return what was compared, with the overall counts and SMR."""
        total = self.overall
        return f"{self.subject}: {total.observed} observed, {show(total.expected)} expected, SMR {total.smr!r}"


def _tests(sums: pd.DataFrame, by: Sequence[str]) -> tuple[ChiSquare | None, ChiSquare | None]:
    """Return Breslow and Day's score tests of heterogeneity and of trend, conditional on the total number of cases."""
    sums = sums[sums["expected"] > 0]
    observed = sums["cases"].to_numpy()
    if len(sums) < 2 or not observed.any():
        return None, None
    # If all groups have one SMR, group k expects E*_k = E_k (sum of O) / (sum of E).
    fitted = sums["expected"].to_numpy() * observed.sum() / sums["expected"].sum()
    # The sum of (O_k - E*_k)^2 / E*_k, on K - 1 degrees of freedom
    heterogeneity = chi_square("Heterogeneity", np.sum((observed - fitted) ** 2 / fitted), len(sums) - 1)
    if len(by) > 1:  # groups by several columns have no one order
        return heterogeneity, None
    return heterogeneity, _trend_test(sums, observed, fitted)


def _trend_test(sums: pd.DataFrame, observed: Array, fitted: Array) -> ChiSquare | None:
    """Return the test of a trend in the groups' mean doses, or else in their labels. None if those are not numbers."""
    column = "mean_dose" if "mean_dose" in sums else sums.columns[0]
    scores = sums[column]
    if not pd.api.types.is_numeric_dtype(scores) or not np.isfinite(scores).all():
        return None
    # With x centred so that the sum of x_k E*_k is 0, the statistic is (sum of x_k O_k)^2 / (sum of x_k^2 E*_k).
    x = scores.to_numpy(float) - np.average(scores, weights=fitted)
    statistic = (x @ observed) ** 2 / (x**2 @ fitted)
    return chi_square(f"Trend in {column.replace('_', ' ')}", statistic, 1)


def _with_reference_error(overall: SMR, variance: float, level: float) -> Estimate | None:
    """Return the SMR with a normal interval for its log that counts the variance of E. None without cases."""
    if not overall.observed:
        return None
    # var log(O / E) = 1 / O + var E / E^2
    se_of_log = np.sqrt(1 / overall.observed + variance / overall.expected**2)
    return wald(np.log(overall.smr.estimate), se_of_log, level).exp()


def _reference_error_warning(with_reference_error: Estimate | None) -> Note:
    """Return the warning that E comes from counts, with the wider interval if there is one."""
    text = "E is taken as known in the intervals and tests, though it comes from counts, so they are too narrow."
    if with_reference_error:
        text += f" With its chance error, the overall SMR is {with_reference_error!r}."
    return warn("fitted-reference", text)


def _unit_doubts(overall: Estimate) -> list[Note]:
    """Return a warning if the whole interval of the SMR is so far from 1 that the rates' unit may be wrong."""
    surely_high = (overall.low or 0) > _HIGHEST_LIKELY_SMR
    surely_low = (overall.high or 1) < _LOWEST_LIKELY_SMR
    if not (surely_high or surely_low):
        return []
    advice = f"Is the unit of the reference rates right? Say with {argument('per', of='read_rates')}."
    return [warn("unit-doubtful", f"An SMR of {show(overall.estimate)} is extreme.", advice)]


def _notes_on_smrs(overall: SMR, groups: Sequence[SMR | None], method: str) -> list[Note]:
    """Return the doubts about these SMRs, the notes that each carries, and the legend of their table."""
    notes = _unit_doubts(overall.smr)
    if None in groups:
        text = f"{groups.count(None)} group(s) have no expected case, so no SMR, and are left out of the tests."
        notes.append(warn("left-out", text))
    for result in (overall, *groups):
        if result is not None:
            notes += result.notes
    words = _METHOD_IN_WORDS[method.casefold()]
    text = f"Intervals are {words}. P-values are exact and two-sided. The excess rate is (O - E) per person-year."
    notes.append(note("legend", text))
    return notes


def _as_table(cohort: PersonYearTable | RateMatrix, reference: Reference) -> PersonYearTable:
    """Return the cohort as a table. Two matrices are compared first, while both still know their bands."""
    if not isinstance(cohort, RateMatrix):
        return cohort
    if isinstance(reference, RateMatrix):
        check_same_bands(cohort, reference)
    return cohort.to_table()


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
    """Return a cohort's SMRs, overall and by group.

    E is the sum over the cells of person-years x the reference rate, and is taken as known.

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

    References
    ----------
    The help page of the Stata command ``smrby``, Stata Technical Bulletin 29, sg29.1, describes such a table, with
    its chi-square test of unequal SMRs and its score test of trend.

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
    cohort = _as_table(cohort, reference)
    by = group_columns(cohort, by, dose_breaks)
    cohort = cohort.require(*by, except_unexposed=True)

    matched = expectation(cohort, reference, carry=carry, year=reference_year)
    notes = [*matched.notes, *group_notes(matched.table, by, dose_breaks)]
    expected = matched.rates * matched.table.values("person_years")
    sums = sum_by(matched.table, by, dose_breaks, {"expected": expected})

    def smr_of(row: pd.Series) -> SMR:
        return smr(
            row["cases"],
            row["expected"],
            method=method,
            level=level,
            trend_factor=trend_factor,
            person_years=row["person_years"],
        )

    totals = sums[["cases", "expected", "person_years"]]
    overall = smr_of(totals.sum())
    groups = tuple(smr_of(row) if row["expected"] > 0 else None for _, row in totals.iterrows())

    with_reference_error = None
    if matched.variance is not None:
        # The trend factor multiplies E, so its square multiplies the variance of E.
        with_reference_error = _with_reference_error(overall, matched.variance * trend_factor**2, level)
        notes.append(_reference_error_warning(with_reference_error))
    notes += _notes_on_smrs(overall, groups, method)

    provenance = matched.table.provenance.noting(*notes)
    heterogeneity, trend = _tests(sums, by)
    subject = f"{provenance.subject} against {matched.against}"
    return SMRTable(
        overall,
        groups,
        heterogeneity,
        trend,
        provenance.notes,
        subject,
        sums,
        with_reference_error,
        measure=provenance.measure,
    )
