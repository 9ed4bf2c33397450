"""Making a rate matrix from a matrix of cases and a matrix of person-years."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from radepi._core import Array, InputError, argument, as_notes, choose, each_warning_once, listing, quietly, warn
from radepi._files import File, Source
from radepi.datasets._matrix import AgeLabels, Counts, RateMatrix
from radepi.datasets._sheets._grid import (
    Axis,
    Grid,
    are_positions,
    check_axes,
    label_text,
    read_grid,
    with_ages_in_index,
)
from radepi.models import denominators_in, multiple_in

_CASES, _PERSON_YEARS = "the cases", "the person-years"


@each_warning_once()
def read_counts(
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
    """Carry out `RateMatrix.from_counts`, which explains the arguments."""
    sources = _labelled(cases, person_years, ages, exposure_ages)
    stated = [axis for axis, labels in (("ages", ages), ("exposure_ages", exposure_ages)) if labels is not None]
    of_cases = read_grid(sources[0], _CASES, stated=stated)
    of_years = read_grid(sources[1], _PERSON_YEARS, stated=stated)
    _check_titles(of_cases, of_years)
    _check_same_cells(of_cases, of_years)
    counts, years = _counts(of_cases, of_years)

    sex = of_years.sex(of_cases.sex(sex))
    mean_dose = of_cases.mean_dose(mean_dose)
    if group is None:
        group = "exposed" if mean_dose is not None else of_cases.group(None) or "baseline"
    if choose("group", group, ("baseline", "exposed", "radiogenic")) == "radiogenic":
        raise InputError(
            "counts are of one group, and a radiogenic matrix is the difference of two. Make a matrix of each group, "
            "and give both to radiogenic_matrix."
        )
    if name is None:
        is_file = not isinstance(sources[0], pd.DataFrame)
        name = of_cases.sheet.name if is_file else f"the matrix of {np.nansum(counts):,.0f} cases"
    provenance = of_cases.provenance(name, sex, cause, measure)
    return RateMatrix(
        counts / np.where(years > 0, years, np.nan),
        of_cases.rows.centres,
        of_cases.columns.centres,
        group,
        None if sex == "both" else sex,
        age_bands=of_cases.rows.bands,
        exposure_age_bands=of_cases.columns.bands,
        cases=counts,
        person_years=years,
        mean_dose=mean_dose,
        provenance=replace(provenance, notes=as_notes([*provenance.notes, *of_years.sheet.notes])),
    )


def _counts(of_cases: Grid, of_years: Grid) -> tuple[Array, Array]:
    """Return the cases and the person-years, once each cell has either both or neither."""
    cases = of_cases.values(lambda column: of_cases.sheet.counts(column, blank=True))
    years = of_years.values(lambda column: of_years.sheet.amounts(column, blank=True))
    for grid, quantity in ((of_cases, "cases"), (of_years, "person-years")):
        grid.sheet.input.read_as(None, f"a matrix of {quantity} by attained age (rows) and age at exposure")
    observed = years > 0
    where = of_years.sheet.name
    of_cases.refuse((cases > 0) & ~observed, f"has cases, but no person-years in {where}. Correct one.")
    # Leaving such a cell out would raise the fitted rates, and taking it as 0 would be a guess.
    of_cases.refuse(np.isnan(cases) & observed, f"has person-years in {where}. Write 0 there if it has no case.")
    return cases, years


def _check_titles(of_cases: Grid, of_years: Grid) -> None:
    for grid in (of_cases, of_years):
        title = grid.sheet.title.casefold()
        if denominators_in(title):
            raise InputError(f"{grid.sheet.source}: its title says that it holds rates. Give plain counts.")
        if multiple := multiple_in(title):
            text = f"The title of {grid.sheet.name} may say that it is in units of {multiple.factor:,.0f}."
            grid.sheet.notes.append(warn("unit-doubtful", f"{text} Its numbers are taken as they stand."))


def _check_same_cells(of_cases: Grid, of_years: Grid) -> None:
    axes = {"attained ages": (of_cases.rows, of_years.rows), "ages at exposure": (of_cases.columns, of_years.columns)}
    for what, (first, second) in axes.items():
        if _labels(first) != _labels(second):
            raise InputError(
                f"the {what} are {listing(_labels(first), 30)} in {of_cases.sheet.source}, but "
                f"{listing(_labels(second), 30)} in {of_years.sheet.source}. Give both the same rows and columns."
            )


def _labels(axis: Axis) -> list[str]:
    return [f"{low:g} to {high:g}" for low, high in axis.bands] or [f"{age:g}" for age in axis.centres]


def _labelled(
    cases: Counts, person_years: Counts, ages: AgeLabels | None, exposure_ages: AgeLabels | None
) -> tuple[Source, Source]:
    """Return the two as files, or as data frames that have their ages in the index and the columns."""
    first, second = _as_source(cases, _CASES), _as_source(person_years, _PERSON_YEARS)
    if not (isinstance(first, pd.DataFrame) and isinstance(second, pd.DataFrame)):
        if ages is not None or exposure_ages is not None:
            raise InputError(f"a file has its own ages. Drop {argument('ages')} and {argument('exposure_ages')}.")
        return first, second
    for axis, given, name in ((0, ages, "ages"), (1, exposure_ages, "exposure_ages")):
        first, second = _labelled_along(axis, first, second, given, name)
    return first, second


def _as_source(counts: Counts, what: str) -> Source:
    if isinstance(counts, pd.DataFrame):
        frame = with_ages_in_index(counts)
        check_axes(frame, what)  # now, since labels that are given as an argument will replace the frame's own
        return frame
    if isinstance(counts, Source | File):
        return counts
    with suppress(TypeError, ValueError):
        values: Array = np.ma.filled(np.ma.asarray(counts, dtype=float), np.nan)
        if values.ndim == 2:
            return pd.DataFrame(values)
    raise InputError(f"{what} must be a table of numbers, with a row for each age and a column for each exposure age.")


def _labelled_along(
    axis: int, cases: pd.DataFrame, years: pd.DataFrame, given: AgeLabels | None, name: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the rows (axis 0) or the columns of both frames their ages. `name` is the argument that states them."""
    own = [frame.axes[axis] for frame in (cases, years) if not are_positions(frame.axes[axis])]
    if given is None and len(own) == 2:
        return cases, years  # they are matched by their labels, in whatever order
    lines = ("rows", "columns")[axis]
    if given is None and not own:
        raise InputError(f"the {lines} have no ages. Give {argument(name)}, with the centre or the band of each.")
    if len(own) == 2 and not own[0].equals(own[1]):
        raise InputError(f"the {lines} of the cases and of the person-years are labelled differently. Make them alike.")

    labels = own[0] if given is None else pd.Index([label_text(label) for label in given])
    if not cases.shape[axis] == years.shape[axis] == len(labels):
        raise InputError(
            f"the cases have {cases.shape[axis]} {lines} and the person-years {years.shape[axis]}, for {len(labels)} "
            f"{name.replace('_', ' ')}. Rows are attained ages, and columns are ages at exposure."
        )
    if given is not None and own:
        _check_agreement(own[0], labels, name)
    return cases.set_axis(labels, axis=axis), years.set_axis(labels, axis=axis)


def _check_agreement(own: pd.Index, given: pd.Index, name: str) -> None:
    """The ages that were given replace a frame's own labels, so each must be about the same row or column."""
    own_axis, given_axis = _as_axis(own), _as_axis(given)
    if own_axis is None or given_axis is None:
        return
    agree = np.array_equal(own_axis.order, given_axis.order)
    if agree and own_axis.bands.size:
        agree = _lie_within(given_axis.centres, own_axis.bands)
    elif agree and given_axis.bands.size:  # the frame's numbers may be the starts of the bands, or their centres
        agree = _lie_within(own_axis.centres, given_axis.bands)
    elif agree:
        agree = np.allclose(own_axis.centres, given_axis.centres)
    if not agree:
        raise InputError(
            f"{argument(name)} is {listing(given)}, but the data frames have {listing(map(label_text, own))}. "
            "Drop it, or give the band of each of those labels, in their order."
        )


def _lie_within(ages: Array, bands: Array) -> bool:
    return bool(((bands[:, 0] <= ages) & (ages <= bands[:, 1])).all())


def _as_axis(labels: pd.Index) -> Axis | None:
    """Return None if the labels are not ages."""
    with suppress(InputError), quietly():
        return read_grid(pd.DataFrame(0, index=["0-1"], columns=list(labels)), stated=["exposure_ages"]).columns
    return None
