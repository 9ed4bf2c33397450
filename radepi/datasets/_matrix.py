"""Gubin's rate matrix: bands of attained age by ages at exposure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from radepi._core import (
    Array,
    InputError,
    Note,
    Range,
    Result,
    argument,
    band_label,
    either,
    no_effect,
    note,
    printable,
    recorded,
    table_file,
    warn,
    write_files,
)
from radepi._files import Source
from radepi.datasets import _matrix_checks as checks
from radepi.datasets._bands import Bands, checked_range, cut_by, describe_cut, range_in_words
from radepi.datasets._table import PersonYearTable
from radepi.models import SEXES, Provenance

Counts: TypeAlias = Array | Sequence[Sequence[float]] | Source
AgeLabels: TypeAlias = Array | Sequence[float] | Sequence[str] | Sequence[Range]


def _no_bands() -> Array:
    return np.empty((0, 2))


class Cells(NamedTuple):
    """Cells of a matrix, row by row.

    Parameters
    ----------
    exposure_age, age
        Each cell's central ages.
    rate
        Its rate.
    """

    exposure_age: Array
    age: Array
    rate: Array


@dataclass(frozen=True, repr=False, eq=False)
class RateMatrix(Result):
    """Rates per person-year (radiogenic: per Gy as well), by attained age and age at exposure.

    If you have cases and person-years, make the matrix with `from_counts`.

    Parameters
    ----------
    rates
        A row for each of `ages` and a column for each of `exposure_ages`. NaN is a cell that was not observed, which
        differs from 0.
    ages, exposure_ages
        Central ages, increasing.
    group
        ``baseline``, ``exposed`` or ``radiogenic``.
    sex
        ``male``, ``female``, or None for both.
    age_bands
        Each row's lower and upper end. Default: half the smallest gap either side of its age.
    cases, person_years
        The counts behind the rates. If one is given, the other is worked out from it and the rates.
    baseline, exposed
        The matrices whose difference over `mean_dose` a radiogenic matrix is. They hold its counts.
    mean_dose
        That of the exposed group, in Gy.
    provenance
        The source, the endpoint and the notes.
    keeps_own_bands
        Whether the columns are the source table's own bands of age at exposure, which were too wide to pool as asked.
    exposure_age_bands
        Each column's lower and upper end, if they are known.
    """

    rates: Array
    ages: Array
    exposure_ages: Array
    group: str = "baseline"
    sex: str | None = None
    age_bands: Array = field(default_factory=_no_bands)
    cases: Array | None = None
    person_years: Array | None = None
    baseline: RateMatrix | None = None
    exposed: RateMatrix | None = None
    mean_dose: float | None = None
    provenance: Provenance = field(default_factory=Provenance)
    keeps_own_bands: bool = False
    exposure_age_bands: Array = field(default_factory=_no_bands)
    # The rates that were found plausible. A copy that keeps them is not judged again, so each doubt is raised once.
    _judged: Array | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        is_judged = self.rates is self._judged
        for name in ("rates", "ages", "exposure_ages", "age_bands", "exposure_age_bands", "cases", "person_years"):
            self._store(name, getattr(self, name))
        checks.check_layout(self)
        checks.check_counts(self)
        checks.check_mean_dose(self)
        checks.check_baseline(self)
        if not self.age_bands.size:
            half = np.diff(self.ages).min() / 2 if self.ages.size > 1 else 0.5
            self._store("age_bands", np.column_stack([self.ages - half, self.ages + half]))
        notes = self._complete_counts()
        if not is_judged:
            notes += checks.doubts(self)
        if notes:
            object.__setattr__(self, "provenance", self.provenance.noting(*notes))
        object.__setattr__(self, "_judged", self.rates)

    def _store(self, name: str, values: Array | None) -> None:
        """Keep a copy that cannot be changed."""
        if values is not None:
            try:
                values = np.array(values, dtype=float)
            except (TypeError, ValueError):
                raise InputError(
                    f"{self.provenance}: {name} must be numbers. RateMatrix.from_counts and read_matrix take bands too."
                ) from None
            values.flags.writeable = False
        object.__setattr__(self, name, values)

    def _complete_counts(self) -> list[Note]:
        """Leave the matrix with both kinds of counts or with neither, and with 0 in the cells without a rate."""
        cases, years, notes = self.cases, self.person_years, []
        if unused := self._counts_without_a_rate():
            notes.append(note("left-out", f"Left out, without a rate: {unused}."))
        if cases is not None and years is None:
            if self.group == "radiogenic" or not ((cases > 0) & (self.rates > 0))[self.observed].all():
                why = "the person-years are cases / rates, which needs cases and a positive rate in every cell"
                self._store("cases", None)
                return [no_effect(argument("cases"), f"{why}. Give {argument('person_years')} too")]
            years = cases / self.rates
            notes.append(note("counts-derived", "The person-years are the cases over the rates."))
        if years is None:
            return notes
        if cases is None and self.group != "radiogenic":
            cases = self.rates * years
            notes.append(note("counts-derived", "The cases are the rates times the person-years."))
        self._store("person_years", np.where(self.observed, years, 0))
        self._store("cases", None if cases is None else np.where(self.observed, cases, 0))
        return notes

    def _counts_without_a_rate(self) -> str | None:
        """Return in words the counts in the cells whose rate is NaN, if there are any."""
        counts = {"cases": self.cases, "person-years": self.person_years}
        lost = {name: np.nansum(grid[~self.observed]) for name, grid in counts.items() if grid is not None}
        return ", ".join(f"{total:,.10g} {name}" for name, total in lost.items()) if any(lost.values()) else None

    @staticmethod
    @recorded
    def from_counts(
        cases: Counts,
        person_years: Counts,
        *,
        ages: AgeLabels | None = None,
        exposure_ages: AgeLabels | None = None,
        sex: str | None = None,
        group: str | None = None,
        mean_dose: float | None = None,
        cause: str | None = None,
        measure: str | None = None,
        name: str | None = None,
    ) -> RateMatrix:
        """Make a matrix from the cases and the person-years in each cell.

        Parameters
        ----------
        cases, person_years
            Two arrays, wide data frames or files, with a row for each attained age and a column for each age at
            exposure. A cell that was not observed has NaN or 0 for its person-years. Cases are whole numbers.
        ages, exposure_ages
            The central age of each row and of each column, or its band, as in ``"50-59"`` or ``(50, 60)``. Data frames
            need neither if their index and their columns hold these.
        sex
            ``male``, ``female`` or ``both``.
        group
            ``baseline`` or ``exposed``. Default: exposed if there is a mean dose, and otherwise baseline.
        mean_dose
            That of an exposed group, in Gy.
        cause, measure
            What was counted, such as ``solid`` and ``mortality``. Lifetime risk needs to know.
        name
            What titles and messages call the matrix.

        Returns
        -------
        RateMatrix
            The rates, which are cases / person-years, with the counts behind them.

        Examples
        --------
        >>> deaths, years = [[10, 12], [30, 44]], [[5000, 4000], [3000, 4000]]
        >>> RateMatrix.from_counts(deaths, years, ages=["50-59", "60-69"], exposure_ages=[10, 30], sex="male").rates
        array([[0.002, 0.003],
               [0.01 , 0.011]])
        """
        # The readers make matrices, so they cannot be imported before this class exists.
        from radepi.datasets._sheets._read_counts import read_counts

        return read_counts(
            cases,
            person_years,
            ages=ages,
            exposure_ages=exposure_ages,
            sex=sex,
            group=group,
            mean_dose=mean_dose,
            cause=cause,
            measure=measure,
            name=name,
        )

    def refuse(self, cells: Array, problem: str) -> None:
        """Raise an `InputError` that names the first of some cells, if there is one.

        Parameters
        ----------
        cells
            True or false for each cell.
        problem
            What is wrong with such a cell, and the remedy.
        """
        if cells.any():
            row, column = np.argwhere(cells)[0]
            cell = f"age {self.ages[row]:g} after exposure at {self.exposure_ages[column]:g}"
            raise InputError(f"{self.provenance}: the cell for {cell} {problem}")

    @recorded
    def select(self, *, ages: Range | None = None, exposure_ages: Range | None = None) -> Self:
        """The bands that lie within ranges, which include their lower end and exclude their upper.

        Parameters
        ----------
        ages
            Attained ages: ``(20, 90)`` keeps 20-24 to 85-89.
        exposure_ages
            Ages at exposure. A column whose band is not known goes by its central age.
        """
        notes: list[Note] = []
        rows, columns = np.ones(len(self.ages), bool), np.ones(len(self.exposure_ages), bool)
        kept = self.observed
        if ages is not None:
            ages = checked_range("ages", ages, "ages")
            rows = _within("age", ages, self.ages, self.age_bands, np.asarray(kept.any(axis=1)), notes)
            kept = self._keep(kept, rows[:, None], "age", ages, notes)
        if exposure_ages is not None:
            exposure_ages = checked_range("ages at exposure", exposure_ages, "exposure_ages")
            filled = np.asarray(kept.any(axis=0))
            columns = _within("exposure age", exposure_ages, self.exposure_ages, self.exposure_age_bands, filled, notes)
            kept = self._keep(kept, columns, "exposure age", exposure_ages, notes)

        origin = self.provenance.noting(*notes)
        for quantity, limits in (("age", ages), ("exposure_age", exposure_ages)):
            origin = origin if limits is None else origin.selecting(range_in_words(quantity, limits))
        cells = np.ix_(rows, columns)
        rates, baseline = self.rates[cells], self.baseline
        # A baseline on other cells can serve only for the weighted fit's variances, and is then kept whole.
        if baseline and np.array_equal(baseline.ages, self.ages):
            baseline = baseline.select(ages=ages, exposure_ages=exposure_ages)
        return replace(
            self,
            rates=rates,
            ages=self.ages[rows],
            exposure_ages=self.exposure_ages[columns],
            age_bands=self.age_bands[rows],
            exposure_age_bands=self.exposure_age_bands[columns] if self.exposure_age_bands.size else _no_bands(),
            cases=None if self.cases is None else self.cases[cells],
            person_years=None if self.person_years is None else self.person_years[cells],
            baseline=baseline,
            exposed=self.exposed and self.exposed.select(ages=ages, exposure_ages=exposure_ages),
            provenance=origin,
            _judged=rates,
        )

    def _keep(self, cells: Array, wanted: Array, quantity: str, limits: Range, notes: list[Note]) -> Array:
        """Return those of the cells that are wanted, and add a note that counts the others."""
        span, kept, gone = f"{limits[0]:g} to {limits[1]:g}", cells & wanted, cells & ~wanted
        if not kept.any():
            raise InputError(f"{self.provenance}: no observed band lies within {quantity}s {span}. Widen the range.")
        if gone.any():
            notes.append(note("left-out", f"Left out, {quantity} outside {span}: {self.amount(gone)}."))
        return np.asarray(kept)

    def amount(self, cells: Array) -> str:
        """In words, how many cells these are, and how many cases and person-years they hold.

        Parameters
        ----------
        cells
            True or false for each cell.
        """
        if not self.has_counts:
            return f"{cells.sum()} cells"
        cases = sum(group.counts()[0][cells].sum() for group in self._counted_groups())
        years = sum(group.counts()[1][cells].sum() for group in self._counted_groups())
        return f"{cells.sum()} cells, {cases:,.0f} cases, {years:,.1f} person-years"

    def _counted_groups(self) -> list[RateMatrix]:
        if self.group != "radiogenic":
            return [self]
        return [self.baseline, self.exposed] if self.baseline and self.exposed and self.mean_dose else []

    @property
    def has_counts(self) -> bool:
        """Whether the cases and the person-years are known: for a radiogenic matrix, those of both its groups."""
        groups = self._counted_groups()
        return bool(groups) and all(group.cases is not None for group in groups)

    def counts(self) -> tuple[Array, Array]:
        """The cases and the person-years of a baseline or an exposed group. A matrix without them is an error."""
        if self.cases is None or self.person_years is None:
            remedy = either("Make it with RateMatrix.from_counts", "Give the cases, with --person-years-matrix")
            raise InputError(f"{self.provenance} holds rates only, and cases and person-years are needed. {remedy}.")
        return self.cases, self.person_years

    @recorded
    def to_table(self) -> PersonYearTable:
        """The counts as a table, with a row for each cell. A radiogenic matrix gives both its groups, by dose."""
        frames = []
        for group in self._counted_groups() or [self]:
            cases, years = group.counts()
            row, column = np.nonzero(group.observed)
            frame = pd.DataFrame({"age": group.ages[row], "exposure_age": group.exposure_ages[column]})
            frame[["age_from", "age_to"]] = group.age_bands[row]
            if group.exposure_age_bands.size:
                frame[["exposure_age_from", "exposure_age_to"]] = group.exposure_age_bands[column]
            if self.group == "radiogenic":
                frame["dose"] = self.mean_dose if group is self.exposed else 0.0
            frames.append(frame.assign(cases=cases[row, column], person_years=years[row, column]))
        frame = pd.concat(frames, ignore_index=True)
        if self.sex:
            frame["sex"] = pd.Categorical([self.sex] * len(frame), SEXES)
        return PersonYearTable(frame, self.provenance, _place=f"{self.provenance}, cell")

    @recorded
    def refilled(self, table: PersonYearTable) -> Self:
        """The same cells with other counts, as resampling and simulation need.

        Parameters
        ----------
        table
            The rows of `to_table`, in their order, with new cases or person-years.
        """
        if self.baseline and self.exposed:
            is_exposed = table.values("dose") > 0
            baseline = self.baseline.refilled(table.part(~is_exposed))
            exposed = self.exposed.refilled(table.part(is_exposed))
            rates = (exposed.rates - baseline.rates) / self.mean_dose
            return replace(self, rates=rates, baseline=baseline, exposed=exposed, _judged=rates)
        cases, years = np.zeros((2, *self.rates.shape))
        cases[self.observed], years[self.observed] = table.values("cases"), table.values("person_years")
        rates = cases / np.where(self.observed, years, np.nan)
        return replace(self, rates=rates, cases=cases, person_years=years, _judged=rates)

    @recorded
    def without_counts(self) -> Self:
        """The rates alone, as a paper would print them. A radiogenic matrix keeps its baseline and mean dose."""
        baseline = self.baseline and self.baseline.without_counts()
        return replace(self, cases=None, person_years=None, exposed=None, baseline=baseline)

    @property
    def label(self) -> str:
        """The group and the sex, as in "baseline, male"."""
        return f"{self.group}, {self.sex or 'both sexes'}"

    @property
    def observed(self) -> Array:
        """Which cells have a rate."""
        observed: Array = np.isfinite(self.rates)
        return observed

    def cells(self, *, nonzero: bool = False) -> Cells:
        """The observed cells, as flat arrays of ages and rates.

        Parameters
        ----------
        nonzero
            Leave out the cells with a rate of 0, as the global fit does.
        """
        chosen = self.observed & (self.rates != 0) if nonzero else self.observed
        row, column = np.nonzero(chosen)
        return Cells(self.exposure_ages[column], self.ages[row], self.rates[chosen])

    @property
    def sd(self) -> Array | None:
        """Poisson standard deviations, sqrt(cases) / person-years; None without counts."""
        if self.exposed and self.baseline and self.mean_dose:
            first, second = self.exposed.sd, self.baseline.sd
            return None if first is None or second is None else np.hypot(first, second) / self.mean_dose
        if self.cases is None or self.person_years is None:
            return None
        sd: Array = np.sqrt(self.cases) / np.where(self.person_years > 0, self.person_years, np.nan)
        return sd

    def to_frame(self) -> pd.DataFrame:
        """One row for each observed cell."""
        observed, (starts, ends) = self.observed, self.age_bands.T
        row, column = np.nonzero(observed)
        columns = {"age_from": starts[row], "age_to": ends[row], "age": self.ages[row]}
        columns["exposure_age"] = self.exposure_ages[column]
        grids = {"rate": self.rates, "sd": self.sd, "cases": self.cases, "person_years": self.person_years}
        return pd.DataFrame(columns | {name: grid[observed] for name, grid in grids.items() if grid is not None})

    @recorded
    def save(self, path: str | Path, *, force: bool = False) -> None:
        """Write the rates as a table that `read_matrix` reads back.

        Counts are not kept, and a band of age at exposure is written as its centre.

        Parameters
        ----------
        path
            A CSV file, or a workbook if its name ends in ``.xlsx``.
        force
            Replace it if it exists.
        """
        write_files(self.file(path), force=force)

    def file(self, path: str | Path) -> dict[Path, str | bytes]:
        """What `save` would write, by its path.

        Parameters
        ----------
        path
            As for `save`.
        """
        origin = self.provenance
        facts = {"cause": origin.cause, "measure": origin.measure, "dose": origin.dose_quantity, "lag": origin.lag}
        facts["mean_dose"] = f"{self.mean_dose:.9f}" if self.mean_dose else None
        known = "".join(f" {name}={str(value).replace(' ', '_')}" for name, value in facts.items() if value)
        # One field without a comma or a quotation mark, so that no label starts a cell of its own.
        line = printable(f"# {self._what()}{known} source={origin}").translate(dict.fromkeys(map(ord, ',;"'), " "))
        return table_file(Path(path), self.to_display(), line)

    def _what(self) -> str:
        unit = "person-year-Gy" if self.group == "radiogenic" else "person-years"
        return f"{self.group} rates per 1000 {unit} ({self.sex or 'both sexes'})"

    @property
    def title(self) -> str:
        return f"{self.provenance.subject}: {self._what()}, by attained age and age at exposure"

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.provenance.notes

    def to_display(self) -> pd.DataFrame:
        frame = pd.DataFrame(1000 * self.rates, columns=[f"{age:.10g}" for age in self.exposure_ages])
        centred = np.allclose(self.age_bands.mean(axis=1), self.ages) and (np.diff(self.age_bands) > 1).all()
        frame.insert(0, "age", [band_label(*band) for band in self.age_bands] if centred else self.ages)
        return frame

    def model_provenance(self) -> Provenance:
        """The provenance for a model fitted to this matrix: its own, with the ages that the observed cells span."""
        (row, column), (starts, ends) = np.nonzero(self.observed), self.age_bands.T
        ages = float(starts[row.min()]), float(ends[row.max()])
        exposure_ages = float(self.exposure_ages[column.min()]), float(self.exposure_ages[column.max()])
        return replace(self.provenance, ages=ages, exposure_ages=exposure_ages)


def _within(quantity: str, limits: Range, centres: Array, bands: Array, filled: Array, notes: list[Note]) -> Array:
    """Return which rows or columns lie within the limits, and add a warning where a limit cuts a `filled` one."""
    low, high = limits
    if not bands.size:
        return np.asarray((centres >= low) & (centres < high))
    edges = Bands(*bands.T)
    for limit in limits:
        if (cut_by(edges, limit) & filled).any():
            what, nearest = describe_cut(quantity, edges, limit)
            notes.append(warn("inexact-cut", f"{what}, which is left out whole. The cut is exact at {nearest}."))
    return np.asarray((edges.low >= low) & (edges.high <= high))
