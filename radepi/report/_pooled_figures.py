"""Cells pooled along one age, where the error bars are short enough to tell the curves apart."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radepi._core import Array, each_warning_once
from radepi.datasets import RateMatrix, Source, as_matrix
from radepi.fitting import cell_variance, grid_rates, standard_deviations
from radepi.models import ModelLike, PowerLaw
from radepi.report._canvas import (
    INK,
    Labels,
    canvas,
    legend,
    line_styles,
    relabelled,
    styled,
    subject_of,
)
from radepi.report._fit_figures import curves_for

_GROUPS = 7


def pooled(matrix: RateMatrix, reference: PowerLaw, grids: Sequence[Array], axis: int) -> tuple[Array, Array, Array]:
    """The mean age of each group of rows (`axis` 0) or columns, each grid's level there, and its standard error.

    A level is the multiple of the reference curve that fits the group's cells, by their inverse variances.
    """
    variance = cell_variance(matrix)
    shape, observed = grid_rates(matrix, replace(reference, A=1.0)), matrix.observed
    weights = np.where(observed, shape / standard_deviations(matrix, variance) ** 2, 0)
    ages, filled = (matrix.ages, matrix.exposure_ages)[axis], np.flatnonzero(observed.any(axis=1 - axis))
    groups = np.array_split(filled, min(_GROUPS, len(filled)))

    def sums(grid: Array) -> Array:
        lines = np.where(observed, weights * grid, 0).sum(axis=1 - axis)
        return np.array([lines[group].sum() for group in groups])

    information = sums(shape)
    levels = np.array([sums(grid) for grid in grids]) / information
    return np.array([ages[group].mean() for group in groups]), levels, 1 / np.sqrt(information)


def _view(axis: Axes, matrix: RateMatrix, laws: Mapping[str, PowerLaw], along: int) -> None:
    reference, radiogenic = next(iter(laws.values())), matrix.group == "radiogenic"
    grids = [matrix.rates, *(grid_rates(matrix, law) for law in laws.values())]
    ages, levels, errors = pooled(matrix, reference, grids, along)
    # Along attained age the rates span orders of magnitude, and only their ratios can be told apart.
    as_rates = radiogenic and along == 1
    unit = replace(reference, A=1e4).rate(ages, 70) if as_rates else 1 / reference.A
    (data, *curves), errors = levels * unit, errors * np.abs(unit)
    styles = list(line_styles(list(laws)).values())
    for curve, style in zip(curves, styles, strict=True):
        axis.plot(ages, curve, **style)
    # The curves set the frame. Points far beyond them are marked at its edge.
    low, high = np.min(curves), np.max(curves)
    room = 0.6 * (high - low) if radiogenic and len(curves) > 1 else np.inf
    low, high = min(low, max((data - errors).min(), low - room)), max(high, min((data + errors).max(), high + room))
    inside = (data >= low) & (data <= high)
    axis.errorbar(
        ages[inside], data[inside], errors[inside], fmt="o", color=INK, elinewidth=0.8, label="pooled data, ±1 SE"
    )
    for beyond, edge, marker in ((data < low, low, "v"), (data > high, high, "^")):
        axis.plot(ages[beyond], np.full(beyond.sum(), edge), marker, color=INK, fillstyle="none", markersize=5)
    axis.set_ylim(low - 0.04 * (high - low) - 1e-12, high + 0.04 * (high - low) + 1e-12)
    if radiogenic:
        axis.axhline(0, color="#bbbbbb", linewidth=0.6, zorder=0)
    axis.locator_params(nbins=5)
    axis.set_ylabel("per 10,000 PY-Gy at age 70" if as_rates else f"ratio to {styles[0]['label']}")
    axis.set(xlabel=("attained age", "age at exposure")[along], title=matrix.label)


@styled
def draw_pooled(title: str, panels: Sequence[tuple[RateMatrix, Mapping[str, PowerLaw]]]) -> Figure:
    size = (10, 1.3 + 2.6 * len(panels))
    figure, axes = canvas(title, 2 * len(panels), 2, size, margins=(0.75, 1.0, 0.15, 0.6, 0.8, 0.75))
    for (matrix, laws), left, right in zip(panels, axes[::2], axes[1::2], strict=True):
        _view(left, matrix, laws, 1)
        _view(right, matrix, laws, 0)
    legend(figure, 6)
    return figure


def plot_pooled(
    matrix: RateMatrix | Source,
    curves: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike],
    **look: Unpack[Labels],
) -> Figure:
    """The cells and the curves, pooled alike by age at exposure and by attained age.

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
    """
    matrix = as_matrix(matrix)
    title = f"Rates of {subject_of(matrix.provenance)}, pooled"
    with each_warning_once():
        return relabelled(draw_pooled(title, [(matrix, curves_for(matrix, curves))]), look)
