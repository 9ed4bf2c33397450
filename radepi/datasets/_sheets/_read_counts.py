"""Reading a grid of cases and a grid of person-years as the fields of a rate matrix."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias, TypedDict

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, Range, argument, as_notes, choose, listing, quietly, warn
from radepi._files import File, Source
from radepi.datasets._sheets._grid import are_positions, check_axes, label_text, read_grid, with_ages_in_index
from radepi.datasets._sheets._grid_axes import Axis, age_labels
from radepi.datasets._sheets._grid_contents import Grid
from radepi.models import Provenance, denominators_in, multiple_in

Counts: TypeAlias = Array | Sequence[Sequence[float]] | Source
AgeLabels: TypeAlias = Array | Sequence[float] | Sequence[str] | Sequence[Range]

# What messages call the two grids when they are not files.
_CASES = "the cases"
_PERSON_YEARS = "the person-years"


class MatrixFields(TypedDict):
    """MatrixFields are the arguments from which a `RateMatrix` with counts is made. That class explains each."""

    rates: Array
    ages: Array
    exposure_ages: Array
    group: str
    sex: str | None
    age_bands: Array
    exposure_age_bands: Array
    cases: Array
    person_years: Array
    mean_dose: float | None
    provenance: Provenance


def read_counts(
    cases: Counts,
    person_years: Counts,
    *,
    ages: AgeLabels | None,
    exposure_ages: AgeLabels | None,
    sex: str | None,
    group: str | None,
    mean_dose: float | None,
    cause: str | None,
    measure: str | None,
    name: str | None,
) -> MatrixFields:
    """Return the fields of the matrix that `RateMatrix.from_counts` makes. That method explains the arguments."""
    case_source, year_source = _labelled_sources(cases, person_years, ages, exposure_ages)
    stated = [axis for axis, labels in (("ages", ages), ("exposure_ages", exposure_ages)) if labels is not None]
    case_grid = read_grid(case_source, _CASES, stated=stated)
    year_grid = read_grid(year_source, _PERSON_YEARS, stated=stated)
    _check_title(case_grid)
    _check_title(year_grid)
    _check_same_cells(case_grid, year_grid)
    counts, years = _paired_counts(case_grid, year_grid)

    # Either title may state the sex, and the second must then agree with the first.
    sex = case_grid.sex(sex)
    sex = year_grid.sex(sex)
    mean_dose = case_grid.mean_dose(mean_dose)
    group = _group_of_counts(case_grid, group, mean_dose)
    if name is None:
        name = case_grid.sheet.name
        if isinstance(case_source, pd.DataFrame):
            name = f"the matrix of {np.nansum(counts):,.0f} cases"
    provenance = case_grid.provenance(name, sex, cause, measure)
    notes = as_notes([*provenance.notes, *year_grid.sheet.notes])

    return MatrixFields(
        rates=counts / np.where(years > 0, years, np.nan),
        ages=case_grid.rows.centres,
        exposure_ages=case_grid.columns.centres,
        group=group,
        sex=None if sex == "both" else sex,
        age_bands=case_grid.rows.bands,
        exposure_age_bands=case_grid.columns.bands,
        cases=counts,
        person_years=years,
        mean_dose=mean_dose,
        provenance=replace(provenance, notes=notes),
    )


def _group_of_counts(case_grid: Grid, group: str | None, mean_dose: float | None) -> str:
    """Return the group that was given; failing that, the one that a mean dose or the title implies."""
    if group is None and mean_dose is not None:
        return "exposed"
    if group is None:
        group = case_grid.group(None) or "baseline"
    choose("group", group, ("baseline", "exposed", "radiogenic"))
    if group == "radiogenic":
        raise InputError(
            "counts are of one group, and a radiogenic matrix is the difference of two. Make a matrix of each group, "
            "and give both to radiogenic_matrix."
        )
    return group


def _paired_counts(case_grid: Grid, year_grid: Grid) -> tuple[Array, Array]:
    """Return the cases and the person-years, once each cell has either both or neither."""
    cases = case_grid.values(lambda column: case_grid.sheet.counts(column, blank=True))
    years = year_grid.values(lambda column: year_grid.sheet.amounts(column, blank=True))
    for grid, quantity in ((case_grid, "cases"), (year_grid, "person-years")):
        grid.sheet.input.read_as(None, f"a matrix of {quantity} by attained age (rows) and age at exposure")

    observed = years > 0
    year_sheet = year_grid.sheet.name
    case_grid.refuse((cases > 0) & ~observed, f"has cases, but no person-years in {year_sheet}. Correct one.")
    # Leaving such a cell out would raise the fitted rates, and taking it as 0 would be a guess.
    case_grid.refuse(np.isnan(cases) & observed, f"has person-years in {year_sheet}. Write 0 there if it has no case.")
    return cases, years


def _check_title(grid: Grid) -> None:
    """Refuse a grid whose title says that it holds rates, and warn if it may be in thousands or the like."""
    sheet = grid.sheet
    title = sheet.title.casefold()
    if denominators_in(title):
        raise InputError(f"{sheet.source}: its title says that it holds rates. Give plain counts.")
    multiple = multiple_in(title)
    if multiple:
        text = f"The title of {sheet.name} may say that it is in units of {multiple.factor:,.0f}."
        sheet.notes.append(warn("unit-doubtful", f"{text} Its numbers are taken as they stand."))


def _check_same_cells(case_grid: Grid, year_grid: Grid) -> None:
    """Refuse two grids whose rows or columns differ."""
    axes = {
        "attained ages": (case_grid.rows, year_grid.rows),
        "ages at exposure": (case_grid.columns, year_grid.columns),
    }
    for quantity, (case_axis, year_axis) in axes.items():
        case_labels = age_labels(case_axis.centres, case_axis.bands)
        year_labels = age_labels(year_axis.centres, year_axis.bands)
        if case_labels != year_labels:
            raise InputError(
                f"the {quantity} are {listing(case_labels, 30)} in {case_grid.sheet.source}, but "
                f"{listing(year_labels, 30)} in {year_grid.sheet.source}. Give both the same rows and columns."
            )


def _labelled_sources(
    cases: Counts, person_years: Counts, ages: AgeLabels | None, exposure_ages: AgeLabels | None
) -> tuple[Source, Source]:
    """Return the two as files, or as data frames that have their ages in the index and the columns."""
    case_source = _as_source(cases, _CASES)
    year_source = _as_source(person_years, _PERSON_YEARS)
    if isinstance(case_source, pd.DataFrame) and isinstance(year_source, pd.DataFrame):
        case_source, year_source = _labelled_along(0, case_source, year_source, ages, "ages")
        return _labelled_along(1, case_source, year_source, exposure_ages, "exposure_ages")
    if ages is not None or exposure_ages is not None:
        raise InputError(f"a file has its own ages. Drop {argument('ages')} and {argument('exposure_ages')}.")
    return case_source, year_source


def _as_source(counts: Counts, name: str) -> Source:
    """Return a file as it is, and anything else as a data frame."""
    if isinstance(counts, pd.DataFrame):
        frame = with_ages_in_index(counts)
        check_axes(frame, name)  # now, since labels that are given as an argument will replace those of the frame
        return frame
    if isinstance(counts, Source | File):
        return counts
    with suppress(TypeError, ValueError):
        # A masked cell is one that was not observed.
        values: Array = np.ma.filled(np.ma.asarray(counts, dtype=float), np.nan)
        if values.ndim == 2:
            return pd.DataFrame(values)
    raise InputError(f"{name} must be a table of numbers, with a row for each age and a column for each exposure age.")


def _labelled_along(
    axis: int, cases: pd.DataFrame, years: pd.DataFrame, given: AgeLabels | None, option: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the rows (axis 0) or the columns of both frames their ages. `option` is the argument that states them."""
    lines = ("rows", "columns")[axis]
    frame_labels = [frame.axes[axis] for frame in (cases, years) if not are_positions(frame.axes[axis])]
    both_are_labelled = len(frame_labels) == 2

    if given is None:
        if both_are_labelled:
            return cases, years  # they are matched by their labels, in whatever order
        if not frame_labels:
            raise InputError(f"the {lines} have no ages. Give {argument(option)}, with the centre or the band of each.")
        labels = frame_labels[0]
    else:
        if both_are_labelled and not frame_labels[0].equals(frame_labels[1]):
            raise InputError(
                f"the {lines} of the cases and of the person-years are labelled differently. Make them alike."
            )
        labels = pd.Index([label_text(label) for label in given])

    if not cases.shape[axis] == years.shape[axis] == len(labels):
        raise InputError(
            f"the cases have {cases.shape[axis]} {lines} and the person-years {years.shape[axis]}, for {len(labels)} "
            f"{option.replace('_', ' ')}. Rows are attained ages, and columns are ages at exposure."
        )
    if given is not None and frame_labels:
        _check_agreement(frame_labels[0], labels, option)
    return cases.set_axis(labels, axis=axis), years.set_axis(labels, axis=axis)


def _check_agreement(frame_labels: pd.Index, given: pd.Index, option: str) -> None:
    """Refuse given ages that contradict the labels which they replace. Labels that are not ages contradict nothing."""
    frame_axis = _as_axis(frame_labels)
    given_axis = _as_axis(given)
    if frame_axis is None or given_axis is None or _mean_the_same_ages(frame_axis, given_axis):
        return
    in_frames = listing(label_text(label) for label in frame_labels)
    raise InputError(
        f"{argument(option)} is {listing(given)}, but the data frames have {in_frames}. "
        "Drop it, or give the band of each of those labels, in their order."
    )


def _mean_the_same_ages(frame_axis: Axis, given_axis: Axis) -> bool:
    """Return whether each given age can be about the same row or column as the frame's label in its place."""
    if not np.array_equal(frame_axis.order, given_axis.order):
        return False
    if frame_axis.bands.size:
        return _lie_within(given_axis.centres, frame_axis.bands)
    if given_axis.bands.size:  # the frame's numbers may be the starts of the bands, or their centres
        return _lie_within(frame_axis.centres, given_axis.bands)
    return np.allclose(frame_axis.centres, given_axis.centres)


def _lie_within(ages: Array, bands: Array) -> bool:
    starts, ends = bands.T
    return bool(((starts <= ages) & (ages <= ends)).all())


def _as_axis(labels: pd.Index) -> Axis | None:
    """Return the ages that the labels stand for, or None if they are not ages."""
    # They are read as the header of a grid with one dummy row, and so by the same rules as any other labels.
    with suppress(InputError), quietly():
        dummy = pd.DataFrame(0, index=["0-1"], columns=list(labels))
        return read_grid(dummy, stated=["exposure_ages"]).columns
    return None
