"""The person-years on which a study simulates its cohorts: those of the Life Span Study, or the user's own."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd

from radepi import datasets, fitting
from radepi._core import Array, InputError, Note, Range, argument, as_notes, bundled, note, quietly, with_code
from radepi.datasets import DOSE_CUTS, LAST_EXPOSURE_AGE, PersonYearTable, RateMatrix, dose_groups, with_implied_groups
from radepi.fitting import Selection
from radepi.models import SEXES, Provenance, check_endpoints

BOTH = "both"  # stands for the sex where a design does not tell men from women
LSS_AGES = (20.0, 90.0)  # the attained ages that the methods get by default in the simulated Life Span Study


def sex_in_words(sex: str) -> str:
    """Return "males", "females" or "both sexes", for a message."""
    return "both sexes" if sex == BOTH else f"{sex}s"


@dataclass(frozen=True, eq=False)
class Design:
    """A Design holds rows with person-years, ages and perhaps doses. Their cases serve only to fit the default truth.

    A design that was given as `matrices` keeps them by sex, so that the methods get the very same cells. `dose_cuts`
    divide a table into its dose groups. `is_own` is False for the simulated Life Span Study, and True for the user's.
    """

    rows: PersonYearTable
    matrices: Mapping[str, RateMatrix] = field(default_factory=dict)
    dose_cuts: Range = DOSE_CUTS
    is_own: bool = True
    is_modelled: bool = False  # whether the matrices had rates only

    @property
    def sexes(self) -> tuple[str, ...]:
        """Return the sexes that are studied apart, or `BOTH` alone if the rows do not tell them."""
        if self.rows.pools_sexes:
            return SEXES
        return (self.rows.sex or BOTH,)

    @property
    def has_doses(self) -> bool:
        """Return whether the doses vary, so that an excess can be fitted."""
        return self.rows.has("dose") and bool(np.ptp(self.rows.values("dose")) > 0)

    def is_of(self, sex: str) -> Array:
        """Return which rows are of this sex."""
        if sex == BOTH:
            return np.ones(len(self.rows), bool)
        return np.asarray(self.rows.column("sex") == sex)

    def ages(self, limit: float) -> Range | None:
        """Return the attained ages that the methods are given under an upper limit; None for all."""
        if not self.is_own:
            return LSS_AGES[0], nearest_edge(limit)
        return None if np.isinf(limit) else (0.0, limit)

    def cohort(self, cases: Array, person_years: Array) -> PersonYearTable:
        """Return the rows with simulated counts."""
        origin = replace(self.rows.provenance, source="a study's cohort", synthetic=True, notes=())
        return replace(self.rows, provenance=origin, left_out=()).with_counts(cases, person_years)

    def selection(
        self,
        cohort: PersonYearTable,
        sex: str,
        group: str,
        ages: Range | None = None,
        band_width: float = 5,
        baseline_shape: str = "power-law",
    ) -> Selection:
        """Return one group of one sex of a cohort, in the form in which the design was given."""
        rows = cohort.part(self.is_of(sex))
        if not self.matrices:
            return Selection(rows, group, ages, band_width, self.dose_cuts, baseline_shape)
        matrix = self.matrices[sex].refilled(rows)
        if group == "baseline" and matrix.baseline:
            matrix = matrix.baseline
        return Selection(matrix, group, ages, band_width, shape=baseline_shape)

    def identity(self) -> str:
        """Return a digest of all that a replicate takes from the design, for its checkpoint."""
        columns = self.rows.narrowed().to_frame().drop(columns="cases")
        # Modelled person-years come from a fit, whose last digits may differ between machines.
        float_format = "%.6g" if self.is_modelled else "%.12g"
        rows = columns.to_csv(index=False, float_format=float_format, lineterminator="\n")
        cuts = [float(cut) for cut in self.dose_cuts]
        text = f"{rows}{bool(self.matrices)}{cuts}"
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def nearest_edge(age: float) -> float:
    """Return the edge of the simulated LSS's five-year bands for a limit. A band counts if its middle is under it."""
    return float(5 * np.ceil(age / 5 - 0.5))


@cache
@bundled()
def life_span_study() -> Design:
    """Return the person-years of one LSS-sized simulated cohort, by sex, five-year ages and dose group."""
    with quietly():
        cohort = datasets.simulate_cohort(seed=0).table
        table = cohort.select(exposure_ages=(0, LAST_EXPOSURE_AGE), doses=(0, DOSE_CUTS[1]))
    frame = table.to_frame()
    dose_group = np.searchsorted(dose_groups(table), frame["dose"], side="right")
    bands = [frame[name] for name in ("sex", "age_from", "age_to", "exposure_age_from", "exposure_age_to")]

    # Each pooled row has its mean ages and dose, weighted by person-years.
    means = ["age", "exposure_age", "dose"]
    weighted = frame[means].mul(frame["person_years"], axis=0).assign(person_years=frame["person_years"])
    sums = weighted.groupby([*bands, dose_group], observed=True).sum()
    pooled = sums.assign(**{name: sums[name] / sums["person_years"] for name in means})
    pooled = pooled.droplevel(-1).reset_index()  # the dose group's number is no longer needed
    rows = PersonYearTable(pooled.assign(cases=0.0), Provenance("the simulated Life Span Study", synthetic=True))
    return Design(rows, is_own=False)


def design_of_table(table: PersonYearTable, dose_cuts: Range) -> Design:
    """Take a table's rows as they are, less those that Gubin's rules leave out of every fit."""
    optional = [name for name in ("sex", "dose") if table.has(name)]
    table = table.require("age", "exposure_age", *optional)
    table = table.select(exposure_ages=(0, LAST_EXPOSURE_AGE), by_mean=True)
    if table.has("dose"):
        table = table.select(doses=datasets.dose_range("radiogenic", dose_cuts))
    return Design(table, dose_cuts=dose_cuts)


def design_of_matrices(given: Sequence[RateMatrix], baseline_shape: str) -> Design:
    """Take the cells of one matrix for each sex. A radiogenic matrix brings those of both its groups."""
    by_sex, notes = _one_for_each_sex(given)
    _check_alike(by_sex)
    first, *others = (matrix.provenance for matrix in by_sex.values())
    for other in others:
        notes += check_endpoints(first, other)
    for matrix in by_sex.values():
        notes += matrix.notes

    is_modelled = not all(matrix.has_counts for matrix in by_sex.values())
    if is_modelled:
        for sex, matrix in by_sex.items():
            by_sex[sex], modelling = _with_modelled_counts(matrix, baseline_shape)
            notes += modelling
    frame = pd.concat([matrix.to_table().to_frame() for matrix in by_sex.values()], ignore_index=True)
    # A band of age at exposure that only one sex's matrix knows cannot be used.
    frame = frame.dropna(axis=1)
    source = " + ".join(dict.fromkeys(origin.source for origin in (first, *others)))
    rows = PersonYearTable(frame, replace(first, source=source, notes=as_notes(notes)))
    return Design(rows, by_sex, is_modelled=is_modelled)


def _check_alike(by_sex: Mapping[str, RateMatrix]) -> None:
    """Check that the matrices are of one kind, and that no sex is in two of them."""
    kinds = {(matrix.group, matrix.has_counts) for matrix in by_sex.values()}
    sexes_overlap = len(by_sex) > 1 and BOTH in by_sex
    if len(kinds) > 1 or sexes_overlap:
        labels = "; ".join(matrix.label for matrix in by_sex.values())
        raise InputError(
            f"a design's matrices must be alike, with one for each sex, and these are: {labels}. Give both sexes the "
            "same groups, both with counts or both without."
        )


def _one_for_each_sex(given: Sequence[RateMatrix]) -> tuple[dict[str, RateMatrix], list[Note]]:
    """Return the matrix that stands for each sex: the radiogenic one if there is one, or else the only group."""
    matrices = with_implied_groups(given)
    notes = []
    by_sex = {}
    for sex in sorted({matrix.sex or BOTH for matrix in matrices}, reverse=True):  # men first
        groups = {matrix.group: matrix for matrix in matrices if (matrix.sex or BOTH) == sex}
        if "radiogenic" in groups:
            by_sex[sex] = groups["radiogenic"]
        elif len(groups) > 1:
            raise InputError(f"a design of two groups needs the exposed group's dose. Give it {argument('mean_dose')}.")
        elif "exposed" in groups:
            by_sex[sex] = replace(groups["exposed"], group="baseline", mean_dose=None)
            notes.append(note("design", "The design is one exposed group, which is studied under the name baseline."))
        else:
            by_sex[sex] = groups["baseline"]
    return by_sex, notes


def _with_modelled_counts(matrix: RateMatrix, baseline_shape: str) -> tuple[RateMatrix, list[Note]]:
    """Return the counts that a Poisson fit expects, on person-years that make them scatter as the rates do.

    A Poisson fit to those counts is that fit again, so the default truth is still the fit to the rates.
    """
    shape = baseline_shape if matrix.group == "radiogenic" else "power-law"
    fit = fitting.fit_poisson(matrix, baseline_shape=shape)
    return fit.fitted_matrix(), with_code(fit.notes, "modelled-person-years")
