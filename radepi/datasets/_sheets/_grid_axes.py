"""The ages that label the rows and the columns of a matrix, as central ages or as bands."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from radepi._core import Array, InputError, warn
from radepi._files import is_number, not_a_band, parse_bands, parse_number
from radepi.datasets._bands import band_centres
from radepi.datasets._sheets._data_sheet import DataSheet
from radepi.models import OLDEST_AGE

SAME_AGE = 1e-6  # years; two ages that are closer than this differ only by rounding


class Axis(NamedTuple):
    """An Axis is the rows or the columns of a grid, by increasing age.

    `centres` are the central ages. `bands` has the two ends of each, and is empty where the source gives central ages
    alone. `order` has the place of each in the source.
    """

    centres: Array
    bands: Array
    order: Array


def age_labels(centres: Array, bands: Array) -> list[str]:
    """Return each row or column as a message names it: by its band, or else by its central age."""
    if len(bands):
        return [f"{low:g} to {high:g}" for low, high in bands]
    return [f"{age:g}" for age in centres]


def label_number(label: str) -> float:
    """Return the number in a label, which may have a decimal point or a decimal comma."""
    return parse_number(label.replace(",", "."), ".")


def question_closed_ends(sheet: DataSheet) -> None:
    """Warn of bands like (49, 59], which cut() makes in pandas and in R. For whole years they mean 50 to 60."""
    labels = list(sheet.cells.columns[1:]) + [str(age) for age in sheet.cells["age"]]
    closed = [label for label in labels if label.startswith("(") and label.endswith("]")]
    if not closed:
        return
    text = f"Bands such as {closed[0]} are taken to run between those two exact ages."
    advice = (
        "If your ages were whole years, every band is a year later than that: cut them with right=False, and write the "
        "bands as in 50-59."
    )
    sheet.notes.append(warn("numbers-as-means", text, advice))


def column_axis(sheet: DataSheet) -> Axis:
    """Return the ages at exposure, which head every column but the first."""
    labels = list(sheet.cells.columns[1:])
    if all(is_number(label) for label in labels):
        centres = np.array([label_number(label) for label in labels])
        bands = np.empty((0, 2))
        if len(labels) > 1 and centres.min() == 0:
            text = "The ages at exposure are taken as central ages, and the first is 0."
            sheet.notes.append(warn("numbers-as-means", text, "If they start bands, write them as in 0-9."))
    else:
        # A label that is no band gets NaN, and is refused below with the ages that are out of range.
        bands = np.array([band or (np.nan, np.nan) for band in parse_bands(labels)])
        centres = _centres(sheet, "age at exposure", bands)

    for label, age in zip(labels, centres, strict=True):
        if not 0 <= age <= OLDEST_AGE:
            raise InputError(f'{sheet.source}: "{label}" in the header {not_a_band(label)}')
    axis, clashes = _in_order(centres, bands)
    if clashes.any():
        raise InputError(
            f'{sheet.source}: "{labels[clashes.argmax()]}" in the header repeats or overlaps another band. Give each '
            "age at exposure one column."
        )
    return axis


def row_axis(sheet: DataSheet, *, centres_stated: bool) -> Axis:
    """Return the attained ages, which are in the first column. Centres that the user stated get no warning."""
    if sheet.holds_bands("age"):
        bands = np.column_stack(sheet.bands("age"))
        centres = _centres(sheet, "attained age", bands)
        # Each band ends as far above its centre as it starts below it. This closes an open band.
        bands[:, 1] = 2 * centres - bands[:, 0]
    else:
        centres = sheet.numbers("age")
        bands = np.empty((0, 2))
        sheet.refuse(centres == 0, "age", "cannot be a central age. If the numbers start bands, write them as in 0-4.")
        if not centres_stated:
            text = "The numbers that label the rows are taken as central ages, not as the starts of bands."
            sheet.notes.append(warn("numbers-as-means", text))

    axis, clashes = _in_order(sheet.check_ages(centres, "age"), bands)
    sheet.refuse(clashes, "age", "repeats or overlaps another band. Give each age one row.")
    return axis


def _centres(sheet: DataSheet, quantity: str, bands: Array) -> Array:
    """Return the centre of each band, and warn of the one that is assumed for an open band."""
    low, high = bands.T
    centres = band_centres(low, high)
    is_open = np.isinf(high)
    for start, centre in zip(low[is_open], centres[is_open], strict=True):
        text = f"The open band of {quantity} from {start:g} is placed at {centre:g}. For another age, close the band."
        sheet.notes.append(warn("open-band-assumed", text))
    return centres


def _in_order(centres: Array, bands: Array) -> tuple[Axis, Array]:
    """Return the axis by increasing age, and which of the source's labels repeat or overlap the one before."""
    order = np.argsort(centres, kind="stable")
    clashes = np.zeros(len(centres), bool)
    if bands.size:
        bands = bands[order]
        starts, ends = bands.T
        clashes[order[1:]] = starts[1:] < ends[:-1] - SAME_AGE
    else:
        clashes[order[1:]] = np.diff(centres[order]) == 0
    return Axis(centres[order], bands, order), clashes
