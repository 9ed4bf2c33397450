"""This module holds the person-year table: cases and person-years in cells of age, dose and anything else."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import numpy as np

from radepi._core import Array, InputError, Note, Range, choose, quietly, recorded
from radepi.datasets._bands import (
    BANDS,
    HIGH_IN_GRAY,
    Bands,
    checked_range,
    cut_notes,
    describe_cut,
    dose_unit_notes,
    is_cut_by,
    range_in_words,
)
from radepi.datasets._rows import Rows
from radepi.models import SEXES, codes_of, known_cause

_Table = TypeVar("_Table", bound="PersonYearTable")


@dataclass(frozen=True, repr=False, eq=False)
class PersonYearTable(Rows):
    """A PersonYearTable holds rows of ``cases`` and ``person_years``.

    It is made by `read_table`, `tabulate` or `simulate_cohort`.

    Ages are in years and ``dose`` in Gy. A table never changes: each method that drops rows returns a new one.

    Parameters
    ----------
    provenance
        The source, the endpoint and the notes.
    left_out
        Every row that was dropped, by reason.
    usual_strata
        The columns that the file's publisher stratifies on.
    original_columns
        The file's own names for the columns that also stand as ``cases``, ``person_years`` or ``dose``.
    """

    usual_strata: tuple[str, ...] = ()
    original_columns: tuple[str, ...] = ()
    # What its reader has to say of a column of cases, so that it is said of any other that takes their place.
    _endpoint_notes: Callable[[str], list[Note]] | None = field(default=None, kw_only=True)

    @property
    def title(self) -> str:
        cases = self._frame["cases"].sum()
        years = self._frame["person_years"].sum()
        return f"{self.provenance.subject}: {len(self):,} rows, {cases:,.0f} cases, {years:,.1f} person-years"

    @recorded
    def select(
        self,
        *,
        sex: str | None = None,
        ages: Range | None = None,
        exposure_ages: Range | None = None,
        doses: Range | None = None,
        by_mean: bool = False,
    ) -> Self:
        """Return the rows of one sex and within ranges, which include their lower end and exclude their upper.

        Parameters
        ----------
        sex
            ``male`` or ``female``.
        ages
            Attained ages: ``(20, 90)`` keeps the bands 20-24 to 85-89.
        exposure_ages
            Ages at exposure.
        doses
            Doses in Gy.
        by_mean
            Where a limit of age falls inside a band, place the band's rows by their mean and warn, rather than refuse.
            That is always done for dose and for an open band.

        Returns
        -------
        PersonYearTable
            Those rows. The others are counted in `left_out`.
        """
        table = self
        if sex is not None:
            table = table.require("sex")
            is_of_sex = table.column("sex") == choose("sex", sex, SEXES)
            table = table.keep(is_of_sex.to_numpy(), f"not {sex}", code="other-sex")
            table = replace(table, provenance=table.provenance.selecting(f"sex is {sex}"))
        for column, bounds in (("age", ages), ("exposure_age", exposure_ages), ("dose", doses)):
            if bounds is not None:
                table = self._within(table, column, checked_range(column, bounds, f"{column}s"), by_mean)
        return table

    @staticmethod
    def _within(table: _Table, column: str, bounds: Range, by_mean: bool) -> _Table:
        """Return the rows whose mean of a banded quantity is within the bounds."""
        table = table.require(column, except_unexposed=True)
        low, high = bounds
        bands = table.bands(column)
        means = table.position(column)
        is_dose = column == "dose"
        if bands and not is_dose and not by_mean:
            _refuse_cut_bands(table, column, bands, bounds)
        table = table.noting(*cut_notes(column, bands, bounds))
        if is_dose and HIGH_IN_GRAY <= high < np.inf:
            table = table.noting(*dose_unit_notes([high], means.max()))
        unit = " Gy" if is_dose else ""
        reason = f"{column.replace('_', ' ')} outside {low:g} to {high:g}{unit}"
        is_inside = (means >= low) & (means < high)
        # The unexposed are the comparison for every age at exposure.
        table = table.keep(is_inside | table.unexposed_blanks(column), reason)
        return replace(table, provenance=table.provenance.selecting(range_in_words(column, bounds)))

    @recorded
    def narrowed(self) -> Self:
        """Return a table with fewer columns, which is quicker to select from.

        Returns
        -------
        PersonYearTable
            Only the cases, person-years, sex, ages and dose, with their bands.
        """
        wanted = ["cases", "person_years", "sex"]
        for quantity in ("age", "exposure_age", "dose"):
            wanted += [quantity, *BANDS[quantity]]
        columns = [name for name in wanted if name in self._frame]
        return replace(self, _frame=self._frame[columns].copy(), usual_strata=(), original_columns=())

    @recorded
    def with_endpoint(self, column: str) -> Self:
        """Return the same rows, with another of their columns as the cases.

        Parameters
        ----------
        column
            A column of counts, such as one of the causes that `tabulate` was given.

        Returns
        -------
        PersonYearTable
            The table, whose provenance names the new endpoint.
        """
        name = self.column_name(column)
        # What goes with a row where this column is blank is counted in the new cases, and not in the old.
        table = replace(self, _frame=self._frame.assign(cases=self.values(name))).require(name)
        provenance = replace(
            table.provenance, cause=known_cause(name) or name, codes=codes_of(table.provenance.codes, name)
        )
        if self._endpoint_notes and self.original_columns:
            with quietly():
                outdated = self._endpoint_notes(self.original_columns[0])
            kept = tuple(remark for remark in provenance.notes if remark not in outdated)
            provenance = replace(provenance, notes=kept).noting(*self._endpoint_notes(name))
        # The file's own column of the cases is now this one.
        table = replace(table, provenance=provenance, original_columns=(name, *table.original_columns[1:]))
        return table.with_counts(table.values(name))

    @recorded
    def with_counts(self, cases: Array, person_years: Array | None = None) -> Self:
        """Return the same rows with other counts, as resampling and simulation need.

        Parameters
        ----------
        cases
            A whole number for each row.
        person_years
            A positive number for each row. Default: the table's own.

        Returns
        -------
        PersonYearTable
            The table with those counts.
        """
        cases = np.asarray(cases, float)
        years = self.values("person_years") if person_years is None else np.asarray(person_years, float)
        if not (cases.shape == years.shape == (len(self),) and np.isfinite([cases, years]).all()):
            raise InputError(f"the table has {len(self):,} rows. Give finite cases and person-years for each.")
        changed = {"cases": cases, "person_years": years}
        # The file's own columns of the same numbers change with them.
        originals = zip(self.original_columns, (cases, years), strict=False)
        changed |= {name: values for name, values in originals if name in self._frame}
        impossible = (cases < 0) | (cases != np.round(cases)) | (years <= 0)
        if impossible.any():
            raise InputError(f"{self.locate(impossible)}: give a whole number of cases, and person-years above 0.")
        return replace(self, _frame=self._frame.assign(**changed))


def _refuse_cut_bands(table: PersonYearTable, column: str, bands: Bands, bounds: Range) -> None:
    """Raise an error if a limit falls inside a closed band. An open band has no upper edge to offer instead."""
    for limit in bounds:
        if (is_cut_by(bands, limit) & np.isfinite(bands.high)).any():
            what, edges = describe_cut(column, bands, limit)
            raise InputError(
                f"{table.provenance}: {what}, whose cases cannot be parted. Use {edges}, or tabulate with a break "
                f"at {limit:g}."
            )
