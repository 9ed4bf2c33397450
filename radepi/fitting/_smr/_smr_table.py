"""SMRs of a person-year table, overall and by group, with tests across the groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Note, Result, argument, no_effect, note, show, show_p, warn
from radepi.datasets import (
    PersonYearTable,
    ReferenceRates,
    Source,
    group_columns,
    group_notes,
    match_rates,
    read_rates,
    read_table,
    sum_by,
)
from radepi.fitting._chi_square import ChiSquare, chi_square
from radepi.fitting._smr._smr import SMR, smr
from radepi.models import PowerLaw, check_endpoints

Reference: TypeAlias = ReferenceRates | PowerLaw | Mapping[str, PowerLaw] | Mapping[str | None, PowerLaw]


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
    """

    overall: SMR
    groups: tuple[SMR | None, ...]
    heterogeneity: ChiSquare | None
    trend: ChiSquare | None
    notes: tuple[Note, ...]
    subject: str
    _sums: pd.DataFrame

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
        return {**self.overall.entries(), "groups": groups, **tests}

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


def _model_rates(
    table: PersonYearTable, models: PowerLaw | Mapping[Any, PowerLaw]
) -> tuple[PersonYearTable, Array, list[Note]]:
    laws = dict(models) if isinstance(models, Mapping) else {getattr(models, "sex", None): models}
    if not all(isinstance(law, PowerLaw) for law in laws.values()):
        raise InputError("the reference must be rates, or baseline models. Of a fit, give its .model.")
    notes = [each for law in laws.values() for each in check_endpoints(table.provenance, law.provenance)]
    table = table.require("age", "exposure_age")
    if None not in laws:
        table = table.require("sex")
    rates = np.full(len(table), np.nan)
    for sex, law in laws.items():
        if law.kind != "baseline":
            raise InputError(f"{law.provenance} is an excess model, and expected cases need a baseline model.")
        mine = slice(None) if sex is None else (table.column("sex") == sex).to_numpy()
        rates[mine] = law.rate(table.values("exposure_age")[mine], table.values("age")[mine])
    if np.isnan(rates).any():
        raise InputError(
            f"{table.locate(np.isnan(rates))}: no baseline model for this row's sex. Give one for each sex."
        )
    text = "Expected cases come from a fitted baseline, whose own uncertainty the intervals and tests leave out."
    return table, rates, [*notes, warn("fitted-reference", text)]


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


def smr_table(
    table: PersonYearTable | Source,
    reference: Reference | Source,
    *,
    by: Sequence[str] = (),
    dose_breaks: Sequence[float] = (),
    carry: bool = False,
    reference_year: float | None = None,
    trend_factor: float = 1.0,
    method: str = "exact",
    level: float = 0.95,
) -> SMRTable:
    """SMRs with E = sum of person-years x the reference rate, matched on age, sex and period.

    Bands that nest are aligned, and bands that overlap are refused.

    Parameters
    ----------
    table
        The cohort's cases and person-years: a table, or a file or data frame that `read_table` can read as it is.
    reference
        Reference rates, likewise; or a baseline model, or one for each sex.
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

    Examples
    --------
    >>> from radepi import datasets
    >>> table = datasets.read_table(pd.DataFrame({"age": ["50-54"], "cases": [12], "person_years": [5000]}))
    >>> rates = datasets.read_rates(pd.DataFrame({"age": ["50-54"], "rate": [200]}), per=100_000)
    >>> smr_table(table, rates).overall.smr.estimate
    1.2
    """
    table = table if isinstance(table, PersonYearTable) else read_table(table)
    if isinstance(reference, Source):
        reference = read_rates(reference)
    by = group_columns(table, by, dose_breaks)
    table = table.require(*by, except_unexposed=True)
    if isinstance(reference, ReferenceRates):
        table, rates, notes = match_rates(table, reference, carry=carry, year=reference_year)
        notes, against = [*reference.provenance.notes, *notes], str(reference.provenance)
    else:
        (table, rates, notes), against = _model_rates(table, reference), "the fitted baseline"
        for name in (name for name, given in (("carry", carry), ("reference_year", reference_year)) if given):
            notes.append(no_effect(argument(name), "the reference is a model, and has no bands or years"))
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
    if (overall.smr.low or 0) > 50 or (overall.smr.high or 1) < 0.02:
        notes.append(
            warn(
                "unit-doubtful",
                f"An SMR of {show(overall.smr.estimate)} is extreme. Is the unit of the reference rates right? Say "
                f"with {argument('per', of='read_rates')}.",
            )
        )
    if None in groups:
        notes.append(
            note(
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
        overall, groups, *_tests(sums, by), provenance.notes, f"{provenance.subject} against {against}", sums
    )
