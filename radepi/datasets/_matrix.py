"""Gubin's rate matrix: bands of attained age by ages at exposure."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Self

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
    each_warning_once,
    either,
    no_effect,
    note,
    printable,
    recorded,
    table_file,
    warn,
    write_files,
)
from radepi.datasets import _matrix_checks as checks
from radepi.datasets._bands import Bands, checked_range, describe_cut, is_cut_by, range_in_words
from radepi.datasets._sheets._read_counts import AgeLabels, Counts, read_counts
from radepi.datasets._table import PersonYearTable
from radepi.models import SEXES, Provenance

_ARRAY_FIELDS = ("rates", "ages", "exposure_ages", "age_bands", "exposure_age_bands", "cases", "person_years")
# A title line must stay one field of a CSV file, so whatever could start or quote a field becomes a space.
_WITHOUT_CSV_MARKS = str.maketrans(',;"', "   ")


def _no_bands() -> Array:
    return np.empty((0, 2))


class Cells(NamedTuple):
    """Cells holds some cells of a matrix as flat arrays, row by row.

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
    """A RateMatrix holds rates per person-year, by attained age and age at exposure.

    The rates of a radiogenic matrix are per Gy as well. If you have cases and person-years, make the matrix with
    `from_counts`.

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
        is_judged = self.rates is self._judged  # asked first, since storing the rates replaces them with a copy
        for name in _ARRAY_FIELDS:
            self._store(name, getattr(self, name))

        checks.check_layout(self)
        checks.check_counts(self)
        checks.check_mean_dose(self)
        checks.check_baseline(self)

        if not self.age_bands.size:
            self._store("age_bands", _bands_around(self.ages))
        notes = self._complete_counts()
        if not is_judged:
            notes += checks.doubts(self)
        if notes:
            object.__setattr__(self, "provenance", self.provenance.noting(*notes))
        object.__setattr__(self, "_judged", self.rates)

    def _store(self, name: str, values: Array | None) -> None:
        """Set a field to a copy of the values that cannot be changed."""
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
        """Work out a missing kind of count from rate = cases / person-years, and return notes of what was done.

        The cells without a rate are left with counts of 0.
        """
        cases = self.cases
        years = self.person_years
        is_radiogenic = self.group == "radiogenic"  # its rates are differences, which no one count stands behind
        notes = self._notes_on_counts_without_a_rate()

        if cases is not None and years is None:
            can_divide = (cases > 0) & (self.rates > 0)
            if is_radiogenic or not can_divide[self.observed].all():
                why = "the person-years are cases / rates, which needs cases and a positive rate in every cell"
                self._store("cases", None)
                return [no_effect(argument("cases"), f"{why}. Give {argument('person_years')} too")]
            years = cases / self.rates
            notes.append(note("counts-derived", "The person-years are the cases over the rates."))
        if years is None:
            return notes
        if cases is None and not is_radiogenic:
            cases = self.rates * years
            notes.append(note("counts-derived", "The cases are the rates times the person-years."))

        self._store("person_years", np.where(self.observed, years, 0))
        if cases is not None:
            self._store("cases", np.where(self.observed, cases, 0))
        return notes

    def _notes_on_counts_without_a_rate(self) -> list[Note]:
        """Return a note of the counts in the cells whose rate is NaN, if there are any."""
        totals = {}
        for name, counts in (("cases", self.cases), ("person-years", self.person_years)):
            if counts is not None:
                totals[name] = np.nansum(counts[~self.observed])
        if not any(totals.values()):
            return []
        amounts = ", ".join(f"{total:,.10g} {name}" for name, total in totals.items())
        return [note("left-out", f"Left out, without a rate: {amounts}.")]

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
        # The two grids usually have the same labels, and would raise each doubt about them twice.
        with each_warning_once():
            fields = read_counts(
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
            return RateMatrix(**fields)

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
        """Return the bands that lie within ranges of age. A range includes its lower end and excludes its upper.

        Parameters
        ----------
        ages
            Attained ages: ``(20, 90)`` keeps 20-24 to 85-89.
        exposure_ages
            Ages at exposure. A column whose band is not known goes by its central age.

        Returns
        -------
        RateMatrix
            The rows and columns that were kept, with notes that count what was left out.
        """
        provenance = self.provenance
        rows = np.ones(len(self.ages), bool)
        columns = np.ones(len(self.exposure_ages), bool)
        kept = self.observed
        notes: list[Note] = []

        if ages is not None:
            ages = checked_range("ages", ages, "ages")
            rows = _within(ages, self.ages, self.age_bands)
            notes += _cut_warnings("age", ages, self.age_bands, np.asarray(kept.any(axis=1)))
            notes += self._count_left_out(kept, rows[:, None], "age", ages)
            kept = kept & rows[:, None]
            provenance = provenance.selecting(range_in_words("age", ages))
        if exposure_ages is not None:
            exposure_ages = checked_range("ages at exposure", exposure_ages, "exposure_ages")
            columns = _within(exposure_ages, self.exposure_ages, self.exposure_age_bands)
            notes += _cut_warnings("exposure age", exposure_ages, self.exposure_age_bands, np.asarray(kept.any(axis=0)))
            notes += self._count_left_out(kept, columns, "exposure age", exposure_ages)
            provenance = provenance.selecting(range_in_words("exposure_age", exposure_ages))

        baseline = self.baseline
        # A baseline on other cells can serve only for the weighted fit's variances, and is then kept whole.
        if baseline and np.array_equal(baseline.ages, self.ages):
            baseline = baseline.select(ages=ages, exposure_ages=exposure_ages)
        exposed = self.exposed
        if exposed:
            exposed = exposed.select(ages=ages, exposure_ages=exposure_ages)
        return self._part(rows, columns, baseline, exposed, provenance.noting(*notes))

    def _count_left_out(self, cells: Array, wanted: Array, quantity: str, limits: Range) -> list[Note]:
        """Return a note that counts those of the cells that are not wanted. It is an error if none is wanted."""
        span = f"{limits[0]:g} to {limits[1]:g}"
        if not (cells & wanted).any():
            raise InputError(f"{self.provenance}: no observed band lies within {quantity}s {span}. Widen the range.")
        left_out = cells & ~wanted
        if not left_out.any():
            return []
        return [note("left-out", f"Left out, {quantity} outside {span}: {self.amount(left_out)}.")]

    def _part(
        self,
        rows: Array,
        columns: Array,
        baseline: RateMatrix | None,
        exposed: RateMatrix | None,
        provenance: Provenance,
    ) -> Self:
        """Return the marked rows and columns as a matrix that has these groups and this provenance."""
        cells = np.ix_(rows, columns)
        rates = self.rates[cells]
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
            exposed=exposed,
            provenance=provenance,
            _judged=rates,
        )

    def amount(self, cells: Array) -> str:
        """Say in words how many cells these are, and how many cases and person-years they hold.

        Parameters
        ----------
        cells
            True or false for each cell.

        Returns
        -------
        str
            A phrase such as "3 cells, 40 cases, 9,000.0 person-years". Without counts it has the cells alone.
        """
        if not self.has_counts:
            return f"{cells.sum()} cells"
        total_cases = total_years = 0.0
        for group in self._counted_groups():
            cases, years = group.counts()
            total_cases += cases[cells].sum()
            total_years += years[cells].sum()
        return f"{cells.sum()} cells, {total_cases:,.0f} cases, {total_years:,.1f} person-years"

    def _counted_groups(self) -> list[RateMatrix]:
        """Return the matrices that would hold the counts: this one, or the two groups of a radiogenic one."""
        if self.group != "radiogenic":
            return [self]
        if self.baseline and self.exposed and self.mean_dose:
            return [self.baseline, self.exposed]
        return []

    @property
    def has_counts(self) -> bool:
        """Return whether the cases and the person-years are known: for a radiogenic matrix, those of both groups."""
        groups = self._counted_groups()
        return bool(groups) and all(group.cases is not None for group in groups)

    def counts(self) -> tuple[Array, Array]:
        """Return the counts of a baseline or an exposed group. For a matrix without them, raise an `InputError`.

        Returns
        -------
        tuple of two arrays
            The cases and the person-years, each in the shape of the rates.
        """
        if self.cases is None or self.person_years is None:
            remedy = either("Make it with RateMatrix.from_counts", "Give the cases, with --person-years-matrix")
            raise InputError(f"{self.provenance} holds rates only, and cases and person-years are needed. {remedy}.")
        return self.cases, self.person_years

    @recorded
    def to_table(self) -> PersonYearTable:
        """Return the counts as a person-year table.

        Returns
        -------
        PersonYearTable
            A row for each observed cell. A radiogenic matrix gives the rows of both its groups, told apart by dose.
        """
        # A radiogenic matrix without its groups is asked for its own counts, which raises the error with the remedy.
        groups = self._counted_groups() or [self]
        frame = pd.concat([self._rows_of(group) for group in groups], ignore_index=True)
        if self.sex:
            frame["sex"] = pd.Categorical([self.sex] * len(frame), SEXES)
        return PersonYearTable(frame, self.provenance, _place=f"{self.provenance}, cell")

    def _rows_of(self, group: RateMatrix) -> pd.DataFrame:
        """Return the rows that one of this matrix's counted groups gives to `to_table`."""
        cases, years = group.counts()
        row, column = np.nonzero(group.observed)
        frame = pd.DataFrame({"age": group.ages[row], "exposure_age": group.exposure_ages[column]})
        frame[["age_from", "age_to"]] = group.age_bands[row]
        if group.exposure_age_bands.size:
            frame[["exposure_age_from", "exposure_age_to"]] = group.exposure_age_bands[column]
        if self.group == "radiogenic":
            frame["dose"] = self.mean_dose if group is self.exposed else 0.0
        return frame.assign(cases=cases[row, column], person_years=years[row, column])

    @recorded
    def refilled(self, table: PersonYearTable) -> Self:
        """Return the same cells with other counts, as resampling and simulation need.

        Parameters
        ----------
        table
            The rows of `to_table`, in their order, with new cases or person-years.

        Returns
        -------
        RateMatrix
            The matrix with the table's counts, and the rates that follow from them.
        """
        if self.baseline and self.exposed:
            is_exposed = table.values("dose") > 0
            baseline = self.baseline.refilled(table.part(~is_exposed))
            exposed = self.exposed.refilled(table.part(is_exposed))
            rates = (exposed.rates - baseline.rates) / self.mean_dose
            return replace(self, rates=rates, baseline=baseline, exposed=exposed, _judged=rates)

        observed = self.observed
        cases = np.zeros(self.rates.shape)
        years = np.zeros(self.rates.shape)
        cases[observed] = table.values("cases")
        years[observed] = table.values("person_years")
        rates = cases / np.where(observed, years, np.nan)
        return replace(self, rates=rates, cases=cases, person_years=years, _judged=rates)

    @recorded
    def without_counts(self) -> Self:
        """Return the rates alone, as a paper would print them.

        Returns
        -------
        RateMatrix
            The matrix without cases or person-years. A radiogenic one keeps its baseline's rates and its mean dose.
        """
        baseline = self.baseline.without_counts() if self.baseline else None
        return replace(self, cases=None, person_years=None, exposed=None, baseline=baseline)

    @property
    def label(self) -> str:
        """Return the group and the sex, as in "baseline, male"."""
        return f"{self.group}, {self.sex or 'both sexes'}"

    @property
    def observed(self) -> Array:
        """Return true for each cell that has a rate, and false for the others."""
        observed: Array = np.isfinite(self.rates)
        return observed

    def cells(self, *, nonzero: bool = False) -> Cells:
        """Return the observed cells as flat arrays.

        Parameters
        ----------
        nonzero
            Leave out the cells with a rate of 0, as the global fit does.

        Returns
        -------
        Cells
            The age at exposure, the attained age and the rate of each cell, row by row.
        """
        chosen = self.observed
        if nonzero:
            chosen = chosen & (self.rates != 0)
        row, column = np.nonzero(chosen)
        return Cells(self.exposure_ages[column], self.ages[row], self.rates[chosen])

    @property
    def sd(self) -> Array | None:
        """Return the Poisson standard deviation of each rate, sqrt(cases) / person-years, or None without counts."""
        if self.exposed and self.baseline and self.mean_dose:
            exposed_sd = self.exposed.sd
            baseline_sd = self.baseline.sd
            if exposed_sd is None or baseline_sd is None:
                return None
            # The groups are independent, so the variance of their difference is the sum of their variances.
            return np.asarray(np.hypot(exposed_sd, baseline_sd) / self.mean_dose)
        if self.cases is None or self.person_years is None:
            return None
        sd: Array = np.sqrt(self.cases) / np.where(self.person_years > 0, self.person_years, np.nan)
        return sd

    def to_frame(self) -> pd.DataFrame:
        """Return the matrix in long form.

        Returns
        -------
        DataFrame
            A row for each observed cell: its ages, its rate and, where they are known, its SD and its counts.
        """
        observed = self.observed
        row, column = np.nonzero(observed)
        starts, ends = self.age_bands.T
        columns = {
            "age_from": starts[row],
            "age_to": ends[row],
            "age": self.ages[row],
            "exposure_age": self.exposure_ages[column],
        }
        grids = {"rate": self.rates, "sd": self.sd, "cases": self.cases, "person_years": self.person_years}
        for name, grid in grids.items():
            if grid is not None:
                columns[name] = grid[observed]
        return pd.DataFrame(columns)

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
        """Return what `save` would write, without writing it.

        Parameters
        ----------
        path
            As for `save`.

        Returns
        -------
        dict
            The text or the bytes of the file, by its path.
        """
        return table_file(Path(path), self.to_display(), self._title_line())

    def _title_line(self) -> str:
        """Return the first line of a saved file, from which `read_matrix` learns what the rates are."""
        provenance = self.provenance
        facts = {
            "cause": provenance.cause,
            "measure": provenance.measure,
            "dose": provenance.dose_quantity,
            "lag": provenance.lag,
            "mean_dose": f"{self.mean_dose:.9f}" if self.mean_dose else None,
        }
        line = f"# {self._description()}"
        for name, value in facts.items():
            if value:
                line += f" {name}={str(value).replace(' ', '_')}"
        return printable(f"{line} source={provenance}").translate(_WITHOUT_CSV_MARKS)

    def _description(self) -> str:
        unit = "person-year-Gy" if self.group == "radiogenic" else "person-years"
        return f"{self.group} rates per 1000 {unit} ({self.sex or 'both sexes'})"

    @property
    def title(self) -> str:
        return f"{self.provenance.subject}: {self._description()}, by attained age and age at exposure"

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.provenance.notes

    def to_display(self) -> pd.DataFrame:
        frame = pd.DataFrame(1000 * self.rates, columns=[f"{age:.10g}" for age in self.exposure_ages])
        # A band that is read back is placed at its centre, so it can label a row only if that is the row's age.
        ages_are_centres = np.allclose(self.age_bands.mean(axis=1), self.ages)
        bands_exceed_a_year = (np.diff(self.age_bands) > 1).all()
        if ages_are_centres and bands_exceed_a_year:
            frame.insert(0, "age", [band_label(*band) for band in self.age_bands])
        else:
            frame.insert(0, "age", self.ages)
        return frame

    def model_provenance(self) -> Provenance:
        """Return the provenance for a model that is fitted to this matrix.

        Returns
        -------
        Provenance
            That of the matrix, with the ranges of both ages that the observed cells span.
        """
        row, column = np.nonzero(self.observed)
        starts, ends = self.age_bands.T
        ages = (float(starts[row.min()]), float(ends[row.max()]))
        exposure_ages = (float(self.exposure_ages[column.min()]), float(self.exposure_ages[column.max()]))
        return replace(self.provenance, ages=ages, exposure_ages=exposure_ages)


def _bands_around(ages: Array) -> Array:
    """Return the widest bands of one width that are centred on the ages and do not overlap. One age gets a year."""
    half_width = np.diff(ages).min() / 2 if ages.size > 1 else 0.5
    return np.column_stack([ages - half_width, ages + half_width])


def _within(limits: Range, centres: Array, bands: Array) -> Array:
    """Return which rows or columns lie wholly within the limits. Without bands, they go by their central ages."""
    low, high = limits
    if not bands.size:
        return np.asarray((centres >= low) & (centres < high))
    starts, ends = bands.T
    return np.asarray((starts >= low) & (ends <= high))


def _cut_warnings(quantity: str, limits: Range, bands: Array, has_rates: Array) -> list[Note]:
    """Return a warning for each limit that falls inside a band that has rates."""
    if not bands.size:
        return []
    edges = Bands(*bands.T)
    notes = []
    for limit in limits:
        if (is_cut_by(edges, limit) & has_rates).any():
            cut, nearest = describe_cut(quantity, edges, limit)
            notes.append(warn("inexact-cut", f"{cut}, which is left out whole. The cut is exact at {nearest}."))
    return notes
