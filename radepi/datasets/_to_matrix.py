"""From a person-year table to baseline, exposed and radiogenic matrices, by Gubin's rules."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from radepi._core import (
    Array,
    InputError,
    Note,
    Range,
    argument,
    check_limit,
    choose,
    named,
    no_effect,
    note,
    recorded,
    warn,
    within,
)
from radepi._files import Source
from radepi.datasets._bands import band_centres, checked_range, cut_notes, dose_unit_notes
from radepi.datasets._matrix import RateMatrix
from radepi.datasets._matrix_checks import GROUPS
from radepi.datasets._radiogenic import difference_per_gray
from radepi.datasets._readers._as_data import DataOptions, TableReading, as_data, as_table
from radepi.datasets._table import PersonYearTable
from radepi.models import OLDEST_AGE, Provenance

# Gubin's choices for the LSS.
DOSE_CUTS = (0.005, 3.0)  # Gy; the baseline group lies under the first, and the exposed group up to the second
LAST_EXPOSURE_AGE = 70.0  # exposure at this age or later is left out
_BAND_WIDTH = 5  # years

_NARROWEST_BAND = 0.01  # years
_ROUNDING = 1e-9  # years, by which a table's band may stick out of the band that it is pooled into


class MatrixOptions(DataOptions, total=False):
    """MatrixOptions are the further arguments of a function that takes a matrix.

    They say how to read and select its data, and how to pool a table. `to_matrix` explains the two for pooling.
    """

    band_width: float
    dose_cuts: Range


class _PooledAxis(NamedTuple):
    """A _PooledAxis is the rows or the columns of the matrix that a table is pooled into.

    `positions` has the band of each row of the table, as an index into `centres` and `bands`. `keeps_table_bands` is
    true if the table's bands were too wide to pool as asked.
    """

    positions: Array
    centres: Array
    bands: Array
    notes: tuple[Note, ...]
    keeps_table_bands: bool


def _pooled_axis(table: PersonYearTable, column: str, width: float) -> _PooledAxis:
    """Return bands of the width asked for, or those of the table where they are too wide to fit into these."""
    values = table.values(column)
    low = np.floor(table.position(column) / width) * width
    high = low + width

    quantity = column.replace("_", " ")
    notes = []
    keeps_table_bands = False
    table_bands = table.bands(column)
    if table_bands:
        table_low, table_high = table_bands
        sticks_out = (table_low < low - _ROUNDING) | (table_high > high + _ROUNDING)
        if (np.isfinite(table_high) & sticks_out).any():
            low, high = table_bands
            keeps_table_bands = True
            text = f"The table's own bands of {quantity} are kept: they do not fit into {width:g}-year bands."
            notes.append(note("own-bands", text))
        elif np.isinf(table_high).any():
            notes.append(note("open-band", f"Rows in the open band of {quantity} are placed by their mean."))

    starts, first_rows, positions = np.unique(low, return_index=True, return_inverse=True)
    ends = high[first_rows]
    centres = band_centres(starts, ends)
    # If all the rows of each band have one value, that class mark says more exactly than the centre where they lie.
    class_marks = values[first_rows]
    lower_bound = 0 if column == "age" else -1  # an age at exposure may be 0, but an attained age may not
    if (values == class_marks[positions]).all() and class_marks.min() > lower_bound:
        centres = class_marks
    return _PooledAxis(positions, centres, np.column_stack([starts, ends]), tuple(notes), keeps_table_bands)


@dataclass(frozen=True, eq=False)
class _Pooling:
    """A _Pooling knows the cell of a matrix that each row of a table falls in, and what that matrix's source is."""

    table: PersonYearTable
    rows: _PooledAxis
    columns: _PooledAxis
    provenance: Provenance

    @classmethod
    def of(cls, table: PersonYearTable, age_width: float, band_width: float) -> _Pooling:
        """Lay bands of these widths, of attained age and of age at exposure, over a table."""
        age_width = within(named("the width of the age bands", "age_width"), age_width, _NARROWEST_BAND, OLDEST_AGE)
        rows = _pooled_axis(table, "age", age_width)
        band_width = within(named("the band width", "band_width"), band_width, _NARROWEST_BAND, OLDEST_AGE)
        columns = _pooled_axis(table, "exposure_age", band_width)
        cell_count = len(rows.centres) * len(columns.centres)
        check_limit("cells in a matrix", cell_count, "Use wider bands.", str(table.provenance))

        provenance = replace(table.provenance, doses=table.model_provenance().doses)
        return cls(table, rows, columns, provenance.noting(*rows.notes, *columns.notes, *pooled_sexes(table)))

    def matrix(self, group: str, chosen: Array, mean_dose: float | None = None) -> RateMatrix:
        """Return the matrix of the chosen rows: in each cell, the sum of their cases over that of their years."""
        cases = self._sums("cases", chosen)
        years = self._sums("person_years", chosen)
        return RateMatrix(
            cases / np.where(years > 0, years, np.nan),
            self.rows.centres,
            self.columns.centres,
            group,
            self.table.sex,
            age_bands=self.rows.bands,
            exposure_age_bands=self.columns.bands,
            cases=cases,
            person_years=years,
            mean_dose=mean_dose,
            provenance=self.provenance,
            keeps_own_bands=self.columns.keeps_table_bands,
        )

    def _sums(self, column: str, chosen: Array) -> Array:
        """Return the sum of a column over the chosen rows in each cell."""
        height = len(self.rows.centres)
        width = len(self.columns.centres)
        cells = self.rows.positions * width + self.columns.positions  # numbered row by row
        return np.bincount(cells[chosen], self.table.values(column)[chosen], height * width).reshape(height, width)


def dose_range(group: str, dose_cuts: Range) -> Range:
    """Return the doses in Gy that a group's rows have. A radiogenic matrix needs the rows of both other groups."""
    low, high = checked_range("dose cut points", dose_cuts, "dose_cuts")
    within(named("the lower dose cut point", "dose_cuts"), low, 0, strict=True)
    ranges = {"baseline": (0.0, low), "exposed": (low, high), "radiogenic": (0.0, high)}
    return ranges[choose("group", group, GROUPS)]


def in_dose_group(table: PersonYearTable, group: str, dose_cuts: Range) -> PersonYearTable:
    """Return the rows of a group, with warnings of cut points that seem to be in mGy or that split a band of dose."""
    notes = []
    if dose_cuts != DOSE_CUTS:
        notes += dose_unit_notes(dose_cuts, np.nanmax(table.values("dose")))
    table = table.noting(*notes).select(doses=dose_range(group, dose_cuts))
    return table.noting(*cut_notes("dose", table.bands("dose"), dose_cuts[:1]))


@recorded
def to_matrix(
    table: PersonYearTable | Source,
    group: str = "baseline",
    *,
    ages: Range | None = None,
    band_width: float = 5,
    age_width: float = 5,
    dose_cuts: Range = DOSE_CUTS,
    last_exposure_age: float = LAST_EXPOSURE_AGE,
    **reading: Unpack[TableReading],
) -> RateMatrix:
    """Pool cases and person-years into cells of attained age by age at exposure.

    Radiogenic = (exposed - baseline) / d, with d the exposed group's person-year-weighted mean dose over all ages.

    Parameters
    ----------
    table
        A table, a data frame or a file. Gubin takes one sex at a time.
    group
        ``baseline``, ``exposed`` or ``radiogenic``.
    ages
        The range of attained ages.
    band_width
        Years in each band of age at exposure. Wider bands pool the counts.
    age_width
        Years in each band of attained age.
    dose_cuts
        In Gy: the baseline group lies under the first, and the exposed group up to the second.
    last_exposure_age
        Exposure at this age or later is left out.
    **reading
        The selections ``sex``, ``exposure_ages``, ``doses`` and ``where``; and any arguments of `read_table`.

    Returns
    -------
    RateMatrix
        The group's rates, with the counts behind them.

    References
    ----------
    Gubin, A. T. (2018). Radiation Hygiene 11(3):56-73, doi:10.21514/1998-426X-2018-11-3-56-73 (in Russian).
    """
    dose_range(group, dose_cuts)  # refuses a wrong group or wrong cut points before a file is read
    table = as_table(table, reading)
    table = table.require("age", "exposure_age").select(exposure_ages=(0, last_exposure_age), by_mean=True)
    if table.has("dose") or group != "baseline":
        table = in_dose_group(table, group, dose_cuts)

    # The mean dose is over all attained ages, so it is taken before any are left out.
    mean_dose = None
    if group != "baseline":
        mean_dose = _mean_dose_of_exposed(table, group, dose_cuts)
    if ages is not None:
        table = table.select(ages=ages)

    pooling = _Pooling.of(table, age_width, band_width)
    if group != "radiogenic":
        return pooling.matrix(group, np.ones(len(table), bool), mean_dose)
    is_exposed = _is_exposed(table, dose_cuts)
    baseline = pooling.matrix("baseline", ~is_exposed)
    exposed = pooling.matrix("exposed", is_exposed, mean_dose)
    return difference_per_gray(baseline, exposed)


def _is_exposed(table: PersonYearTable, dose_cuts: Range) -> Array:
    return np.asarray(table.position("dose") >= dose_cuts[0])


def _mean_dose_of_exposed(table: PersonYearTable, group: str, dose_cuts: Range) -> float:
    """Return the mean dose of the exposed rows, weighted by their person-years."""
    is_exposed = _is_exposed(table, dose_cuts)
    lacks_baseline = group == "radiogenic" and is_exposed.all()
    if not is_exposed.any() or lacks_baseline:
        raise InputError(
            f"{table.provenance}: a radiogenic matrix needs rows both under and over {dose_cuts[0]:g} Gy. "
            f"Check the dose unit, or change {argument('dose_cuts')}."
        )
    return float(np.average(table.values("dose")[is_exposed], weights=table.values("person_years")[is_exposed]))


def as_matrix(
    source: RateMatrix | PersonYearTable | Source, group: str | None = None, options: Mapping[str, Any] | None = None
) -> RateMatrix:
    """Return the matrix that the source is or holds, or that its table is pooled into. See `MatrixOptions`."""
    reading = dict(options or {})
    # These are left for the pooling, since the mean dose is taken over all ages.
    pooling = {name: reading.pop(name) for name in ("ages", "band_width", "dose_cuts") if name in reading}
    data = as_data(source, group, reading)

    if isinstance(data, RateMatrix):
        refuse_pooling(data, [pooling.get("band_width", _BAND_WIDTH)])
        matrix = data
        if pooling.get("ages") is not None:
            matrix = data.select(ages=pooling["ages"])
    else:
        matrix = to_matrix(data, group or "baseline", **pooling)

    notes = unused_cuts(data, pooling.get("dose_cuts", DOSE_CUTS))
    if notes:
        return replace(matrix, provenance=matrix.provenance.noting(*notes))
    return matrix


def refuse_pooling(matrix: RateMatrix, band_widths: Sequence[float]) -> None:
    """Refuse any band width but the default for data that are a matrix already."""
    if set(band_widths) != {_BAND_WIDTH}:
        raise InputError(
            f"{matrix.provenance}: other band widths pool cases and person-years. Give the person-year table."
        )


def unused_cuts(data: RateMatrix | PersonYearTable, dose_cuts: Range) -> list[Note]:
    """Return a warning if cut points were given for data that have no doses."""
    if tuple(dose_cuts) == DOSE_CUTS:
        return []
    if isinstance(data, PersonYearTable) and data.has("dose"):
        return []
    return [no_effect(argument("dose_cuts"), f"{data.provenance} has no doses to cut")]


@recorded
def radiogenic_matrix(
    unexposed: RateMatrix | Source, exposed: RateMatrix | Source, mean_dose: float | None = None
) -> RateMatrix:
    """Make the matrix of excess rates per Gy: (exposed - unexposed) / mean dose, cell by cell.

    Parameters
    ----------
    unexposed, exposed
        The matrices of the two groups, which must be of one sex and endpoint, and have the same bands. A file or a wide
        data frame is read by `read_matrix`.
    mean_dose
        The exposed group's mean dose in Gy, weighted by person-years. Default: the one that its matrix holds.

    Returns
    -------
    RateMatrix
        The differences, some of which may be negative. It keeps both groups, whose counts `fit_poisson` fits.

    References
    ----------
    Gubin, A. T. (2018). Radiation Hygiene 11(3):56-73, doi:10.21514/1998-426X-2018-11-3-56-73 (in Russian).

    Examples
    --------
    >>> layout = {"ages": [65], "exposure_ages": [30], "sex": "male"}
    >>> unexposed, exposed = (RateMatrix.from_counts([[deaths]], [[10_000]], **layout) for deaths in (50, 60))
    >>> radiogenic_matrix(unexposed, exposed, mean_dose=0.5).rates.round(6)
    array([[0.002]])
    """
    return difference_per_gray(_group_matrix(unexposed), _group_matrix(exposed), mean_dose)


def _group_matrix(source: RateMatrix | Source) -> RateMatrix:
    """Return the matrix that the source is or holds. A table is refused, since it holds both groups."""
    data = as_data(source)
    if not isinstance(data, RateMatrix):
        raise InputError(f'{data.provenance} is a table. Pool it with to_matrix(table, "radiogenic").')
    return data


def pooled_sexes(table: PersonYearTable) -> list[Note]:
    """Return a warning if the table holds both sexes, for an analysis that does not tell them apart."""
    if not table.pools_sexes:
        return []
    return [warn("sexes-pooled", "The sexes are pooled.", "Select one to fit it alone.")]
