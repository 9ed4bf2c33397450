"""From a person-year table to baseline, exposed and radiogenic matrices, by Gubin's rules."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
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
from radepi.datasets._bands import band_centres, checked_range, cut_notes, question_dose_breaks
from radepi.datasets._matrix import RateMatrix
from radepi.datasets._matrix_checks import GROUPS
from radepi.datasets._radiogenic import difference_per_gray
from radepi.datasets._readers._as_data import DataOptions, TableReading, as_data, as_table
from radepi.datasets._table import PersonYearTable
from radepi.models import OLDEST_AGE

DOSE_CUTS = (0.005, 3.0)
LAST_EXPOSURE_AGE = 70.0


class MatrixOptions(DataOptions, total=False):
    """What a function that takes a matrix accepts besides: how to read and select its data, and to pool a table."""

    band_width: float
    dose_cuts: Range


class _Axis(NamedTuple):
    codes: Array
    centres: Array
    bands: Array
    notes: tuple[Note, ...]
    own_bands: bool


def _axis(table: PersonYearTable, column: str, width: float) -> _Axis:
    """Bands of the width asked for, or the table's own where they are too wide to fit into those."""
    values = table.values(column)
    low = np.floor(table.position(column) / width) * width
    high = low + width
    what = column.replace("_", " ")
    notes, own_bands = [], False
    if own := table.bands(column):
        own_low, own_high = own
        if (np.isfinite(own_high) & ((own_low < low - 1e-9) | (own_high > high + 1e-9))).any():
            low, high, own_bands = own_low, own_high, True
            notes.append(
                note(
                    "own-bands", f"The table's own bands of {what} are kept: they do not fit into {width:g}-year bands."
                )
            )
        elif np.isinf(own_high).any():
            notes.append(note("open-band", f"Rows in the open band of {what} are placed by their mean."))
    starts, first, codes = np.unique(low, return_index=True, return_inverse=True)
    centres = band_centres(starts, high[first])
    # Class marks say more exactly than the centre where a band's rows lie.
    if (values == values[first][codes]).all() and values[first].min() > (0 if column == "age" else -1):
        centres = values[first]
    return _Axis(codes, centres, np.column_stack([starts, high[first]]), tuple(notes), own_bands)


def dose_range(group: str, dose_cuts: Range) -> Range:
    low, high = checked_range("dose cut points", dose_cuts, "dose_cuts")
    within(named("the lower dose cut point", "dose_cuts"), low, 0, strict=True)
    return {"baseline": (0.0, low), "exposed": (low, high), "radiogenic": (0.0, high)}[choose("group", group, GROUPS)]


def in_dose_group(table: PersonYearTable, group: str, dose_cuts: Range) -> PersonYearTable:
    notes = question_dose_breaks(dose_cuts, np.nanmax(table.values("dose"))) if dose_cuts != DOSE_CUTS else []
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
    """
    dose_range(group, dose_cuts)
    table = as_table(table, reading)
    table = table.require("age", "exposure_age").select(exposure_ages=(0, last_exposure_age), by_mean=True)
    if table.has("dose") or group != "baseline":
        table = in_dose_group(table, group, dose_cuts)
    exposed = np.zeros(len(table), bool) if group == "baseline" else table.position("dose") >= dose_cuts[0]
    mean_dose = None
    if group != "baseline":
        if not exposed.any() or (group == "radiogenic" and exposed.all()):
            raise InputError(
                f"{table.provenance}: a radiogenic matrix needs rows both under and over {dose_cuts[0]:g} Gy. "
                f"Check the dose unit, or change {argument('dose_cuts')}."
            )
        mean_dose = float(np.average(table.values("dose")[exposed], weights=table.values("person_years")[exposed]))
    if ages is not None:
        table = table.select(ages=ages)
        exposed = np.zeros(len(table), bool) if group == "baseline" else table.position("dose") >= dose_cuts[0]
    rows = _axis(table, "age", within(named("the width of the age bands", "age_width"), age_width, 0.01, OLDEST_AGE))
    columns = _axis(table, "exposure_age", within(named("the band width", "band_width"), band_width, 0.01, OLDEST_AGE))
    shape = (len(rows.centres), len(columns.centres))
    check_limit("cells in a matrix", shape[0] * shape[1], "Use wider bands.", str(table.provenance))
    cell = rows.codes * shape[1] + columns.codes
    provenance = replace(table.provenance, doses=table.model_provenance().doses).noting(
        *rows.notes, *columns.notes, *pooled_sexes(table)
    )

    def pooled(name: str, mask: Array) -> RateMatrix:
        cases, years = (
            np.bincount(cell[mask], table.values(column)[mask], shape[0] * shape[1]).reshape(shape)
            for column in ("cases", "person_years")
        )
        rates = cases / np.where(years > 0, years, np.nan)
        return RateMatrix(
            rates,
            rows.centres,
            columns.centres,
            name,
            table.sex,
            age_bands=rows.bands,
            exposure_age_bands=columns.bands,
            cases=cases,
            person_years=years,
            mean_dose=mean_dose if name == "exposed" else None,
            provenance=provenance,
            keeps_own_bands=columns.own_bands,
        )

    if group != "radiogenic":
        return pooled(group, np.ones(len(table), bool))
    return difference_per_gray(pooled("baseline", ~exposed), pooled("exposed", exposed))


def as_matrix(
    source: RateMatrix | PersonYearTable | Source, group: str | None = None, options: Mapping[str, Any] | None = None
) -> RateMatrix:
    """Return the matrix that the source is or holds, or that its table is pooled into. See `MatrixOptions`."""
    reading = dict(options or {})
    # These are left for the pooling, since the mean dose is taken over all ages.
    pooling = {name: reading.pop(name) for name in ("ages", "band_width", "dose_cuts") if name in reading}
    data = as_data(source, group, reading)
    if isinstance(data, RateMatrix):
        refuse_pooling(data, [pooling.get("band_width", 5)])
        matrix = data if pooling.get("ages") is None else data.select(ages=pooling["ages"])
    else:
        matrix = to_matrix(data, group or "baseline", **pooling)
    if notes := unused_cuts(data, pooling.get("dose_cuts", DOSE_CUTS)):
        return replace(matrix, provenance=matrix.provenance.noting(*notes))
    return matrix


def refuse_pooling(matrix: RateMatrix, band_widths: Sequence[float]) -> None:
    if set(band_widths) != {5}:
        raise InputError(
            f"{matrix.provenance}: other band widths pool cases and person-years. Give the person-year table."
        )


def unused_cuts(data: RateMatrix | PersonYearTable, dose_cuts: Range) -> list[Note]:
    if tuple(dose_cuts) == DOSE_CUTS or (isinstance(data, PersonYearTable) and data.has("dose")):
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

    Examples
    --------
    >>> layout = {"ages": [65], "exposure_ages": [30], "sex": "male"}
    >>> unexposed, exposed = (RateMatrix.from_counts([[deaths]], [[10_000]], **layout) for deaths in (50, 60))
    >>> radiogenic_matrix(unexposed, exposed, mean_dose=0.5).rates.round(6)
    array([[0.002]])
    """
    groups = []
    for source in (unexposed, exposed):
        data = as_data(source)
        if not isinstance(data, RateMatrix):
            raise InputError(f'{data.provenance} is a table. Pool it with to_matrix(table, "radiogenic").')
        groups.append(data)
    return difference_per_gray(groups[0], groups[1], mean_dose)


def pooled_sexes(table: PersonYearTable) -> list[Note]:
    return [warn("sexes-pooled", "The sexes are pooled.", "Select one to fit it alone.")] if table.pools_sexes else []
