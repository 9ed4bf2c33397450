"""Cells pooled along one age, where the error bars are short enough to tell the curves apart."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radepi._core import Array, Range, each_warning_once
from radepi.datasets import RateMatrix, Source, as_matrix
from radepi.fitting import cell_variance, grid_rates, standard_deviations
from radepi.models import ModelLike, PowerLaw
from radepi.report._canvas import (
    INK,
    Labels,
    Margins,
    canvas,
    legend,
    line_styles,
    relabelled,
    styled,
    subject_of,
    zero_line,
)
from radepi.report._fit_figures import curves_for

_GROUPS = 7  # points in a panel; fewer have shorter bars, and more show the shape better
# The two axes of a matrix.
_ATTAINED_AGE = 0
_EXPOSURE_AGE = 1
_AGE_NAMES = {_ATTAINED_AGE: "attained age", _EXPOSURE_AGE: "age at exposure"}


def _pooled(matrix: RateMatrix, reference: PowerLaw, grids: Sequence[Array], along: int) -> tuple[Array, Array, Array]:
    """Return the mean age of each group of rows or columns, each grid's level there, and its standard error.

    A level is the multiple c of the reference curve's shape g that fits the group's cells y by weighted least squares:

        c = sum(g y / var) / sum(g^2 / var),    se(c) = 1 / sqrt(sum(g^2 / var)).
    """
    observed = matrix.observed
    across = 1 - along
    sd = standard_deviations(matrix, cell_variance(matrix))
    shape = grid_rates(matrix, replace(reference, A=1.0))
    weights = np.where(observed, shape / sd**2, 0)  # g / var
    filled = np.flatnonzero(observed.any(axis=across))
    groups = np.array_split(filled, min(_GROUPS, len(filled)))

    def weighted_sums(grid: Array) -> Array:
        by_age = np.where(observed, weights * grid, 0).sum(axis=across)
        return np.array([by_age[group].sum() for group in groups])

    information = weighted_sums(shape)  # sum(g^2 / var)
    levels = np.array([weighted_sums(grid) for grid in grids]) / information
    ages = matrix.ages if along == _ATTAINED_AGE else matrix.exposure_ages
    mean_ages = np.array([ages[group].mean() for group in groups])
    return mean_ages, levels, 1 / np.sqrt(information)


def _frame(curves: Array, data: Array, errors: Array, *, is_radiogenic: bool) -> Range:
    """Return the lowest and the highest value that a panel shows: every curve, and the data's bars as room allows."""
    lowest_curve = np.min(curves)
    highest_curve = np.max(curves)
    room = np.inf
    if is_radiogenic and len(curves) > 1:  # the bars of an excess are so long that they would squeeze the curves
        room = 0.6 * (highest_curve - lowest_curve)
    lowest_bar = max((data - errors).min(), lowest_curve - room)
    highest_bar = min((data + errors).max(), highest_curve + room)
    return min(lowest_curve, lowest_bar), max(highest_curve, highest_bar)


def _draw_points(axis: Axes, ages: Array, data: Array, errors: Array, frame: Range) -> None:
    """Draw the pooled data. A point beyond the frame is a triangle at its edge."""
    low, high = frame
    inside = (data >= low) & (data <= high)
    axis.errorbar(
        ages[inside], data[inside], errors[inside], fmt="o", color=INK, elinewidth=0.8, label="pooled data, ±1 SE"
    )
    for beyond, edge, marker in ((data < low, low, "v"), (data > high, high, "^")):
        axis.plot(ages[beyond], np.full(beyond.sum(), edge), marker, color=INK, fillstyle="none", markersize=5)
    # The last term gives a frame of one value some height.
    margin = 0.04 * (high - low)
    axis.set_ylim(low - margin - 1e-12, high + margin + 1e-12)


def _draw_along(axis: Axes, matrix: RateMatrix, laws: Mapping[str, PowerLaw], along: int) -> None:
    """Draw the cells and the curves against one of the two ages, pooled over the other."""
    reference = next(iter(laws.values()))
    is_radiogenic = matrix.group == "radiogenic"
    styles = list(line_styles(list(laws)).values())
    fitted = [grid_rates(matrix, law) for law in laws.values()]
    ages, levels, errors = _pooled(matrix, reference, [matrix.rates, *fitted], along)

    unit: Array | float
    if is_radiogenic and along == _EXPOSURE_AGE:
        unit = replace(reference, A=1e4).rate(ages, 70)
        ylabel = "per 10,000 PY-Gy at age 70"
    else:
        # Along attained age the rates span orders of magnitude, and only their ratios can be told apart.
        unit = 1 / reference.A
        ylabel = f"ratio to {styles[0]['label']}"
    data = levels[0] * unit
    curves = levels[1:] * unit
    errors = errors * np.abs(unit)

    for curve, style in zip(curves, styles, strict=True):
        axis.plot(ages, curve, **style)
    _draw_points(axis, ages, data, errors, _frame(curves, data, errors, is_radiogenic=is_radiogenic))
    if is_radiogenic:
        zero_line(axis)
    axis.locator_params(nbins=5)
    axis.set(xlabel=_AGE_NAMES[along], ylabel=ylabel, title=matrix.label)


@styled
def draw_pooled(title: str, panels: Sequence[tuple[RateMatrix, Mapping[str, PowerLaw]]]) -> Figure:
    """Draw a row for each matrix and its curves: by age at exposure on the left, and by attained age on the right."""
    size = (10, 1.3 + 2.6 * len(panels))
    margins = Margins(left=0.75, bottom=1.0, right=0.15, top=0.6, across=0.8, down=0.75)
    figure, axes = canvas(title, 2 * len(panels), 2, size, margins)
    for (matrix, laws), left, right in zip(panels, axes[::2], axes[1::2], strict=True):
        _draw_along(left, matrix, laws, _EXPOSURE_AGE)
        _draw_along(right, matrix, laws, _ATTAINED_AGE)
    legend(figure, 6)
    return figure


def plot_pooled(
    matrix: RateMatrix | Source,
    curves: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike],
    **look: Unpack[Labels],
) -> Figure:
    """Draw the cells and the curves, pooled alike by age at exposure and by attained age.

    The first curve gives the shape along the other age. Radiogenic rates by age at exposure are shown at age 70, and
    all others as ratios to that curve.

    Parameters
    ----------
    matrix
        The rates, or their file or wide data frame.
    curves
        Fits, models or published names. A mapping gives each its label.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which shows in a notebook and has ``savefig``.
    """
    matrix = as_matrix(matrix)
    title = f"Rates of {subject_of(matrix.provenance)}, pooled"
    with each_warning_once():
        laws = curves_for(matrix, curves)
        return relabelled(draw_pooled(title, [(matrix, laws)]), look)
