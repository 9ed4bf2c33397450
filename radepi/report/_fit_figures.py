"""Figures of rate matrices and the curves fitted to them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from radepi._core import Array, InputError, Table, listing, with_code
from radepi.datasets import RateMatrix, Source, as_matrix
from radepi.fitting import (
    PowerLawFit,
    as_power_law,
    cell_variance,
    grid_rates,
    labelled,
    standard_deviations,
)
from radepi.models import ModelLike, PowerLaw
from radepi.report._canvas import (
    INK,
    Labels,
    Margins,
    canvas,
    display_name,
    legend,
    line_styles,
    log_scale,
    relabelled,
    rows_for,
    styled,
    subject_of,
    zero_line,
)

_PANELS_IN_A_ROW = 5
_MOST_PANELS = 15


def curves_for(
    matrix: RateMatrix, curves: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike]
) -> dict[str, PowerLaw]:
    """Return each fit or model as a power law for the matrix's group and sex, by its label."""
    by_name = labelled(curves)
    labels_repeat = len(dict(by_name)) < len(by_name)
    if labels_repeat:
        raise InputError("two curves have one label. Give a mapping from labels to curves.")
    baseline = cell_variance(matrix).baseline
    return {name: as_power_law(curve, matrix, baseline) for name, curve in by_name}


def cell_errors(matrix: RateMatrix) -> Array:
    """Return the standard deviation of each rate: the matrix's own, or else one from modelled person-years."""
    if matrix.sd is not None:
        return matrix.sd
    return standard_deviations(matrix, cell_variance(matrix))


def columns_to_show(matrix: RateMatrix, most: int) -> NDArray[np.intp]:
    """Return the columns of a matrix that have data, or `most` of them spread evenly if there are more."""
    filled = np.flatnonzero(matrix.observed.any(axis=0))
    places = np.linspace(0, len(filled) - 1, most).round().astype(int)
    return np.take(filled, np.unique(places))


def _fits_title(matrix: RateMatrix, shown_count: int) -> str:
    title = f"Rates of {subject_of(matrix.provenance)}: {matrix.label}. Bars: ±1 SD"
    if matrix.sd is None:
        title += ", from modelled person-years"
    filled_count = matrix.observed.any(axis=0).sum()
    if shown_count < filled_count:
        title += f". {shown_count} of {filled_count} exposure ages"
    return title


def _draw_exposure_age(axis: Axes, matrix: RateMatrix, sd: Array, laws: Mapping[str, PowerLaw], column: int) -> None:
    """Draw one column of a matrix, and the curves at its age at exposure. Rates are shown per 1,000."""
    rows = np.isfinite(matrix.rates[:, column])
    ages = matrix.ages[rows]
    rates = 1000 * matrix.rates[rows, column]
    errors = 1000 * sd[rows, column]
    exposure_age = matrix.exposure_ages[column]
    axis.set_title(f"exposed at {exposure_age:.3g}")

    span = np.linspace(max(ages[0] - 2.5, 1), ages[-1] + 2.5, 40)  # half a usual band beyond the points
    for name, style in line_styles(list(laws)).items():
        axis.plot(span, 1000 * laws[name].rate(exposure_age, span), **style)

    if matrix.group == "radiogenic":  # an excess may be negative, so its scale is linear
        axis.errorbar(ages, rates, errors, fmt="o", color=INK, elinewidth=0.7, label="data")
        zero_line(axis)
        return

    has_cases = rates > 0
    axis.errorbar(
        ages[has_cases], rates[has_cases], errors[has_cases], fmt="o", color=INK, elinewidth=0.7, label="data"
    )
    # A log scale has no 0, so a cell without a case is marked below the matrix's lowest rate.
    floor = 1000 * np.min(matrix.rates[matrix.rates > 0], initial=1) / 3
    empty_ages = ages[~has_cases]
    label = "no case" if len(empty_ages) else None
    axis.plot(empty_ages, np.full(len(empty_ages), floor), "v", color=INK, fillstyle="none", label=label)
    log_scale(axis, "y")
    axis.set_ylim(floor / 2, 3000 * np.nanmax(matrix.rates) + floor)


@styled
def plot_fits(
    matrix: RateMatrix | Source,
    curves: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike],
    **look: Unpack[Labels],
) -> Figure:
    """Draw rates with their standard deviations against fits or models, in a panel for each age at exposure.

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
    laws = curves_for(matrix, curves)
    sd = cell_errors(matrix)
    is_radiogenic = matrix.group == "radiogenic"
    shown = columns_to_show(matrix, _MOST_PANELS)
    size = (10, 1.3 + 1.65 * rows_for(len(shown), _PANELS_IN_A_ROW))
    figure, axes = canvas(_fits_title(matrix, len(shown)), len(shown), _PANELS_IN_A_ROW, size, sharey=not is_radiogenic)
    for axis, column in zip(axes, shown, strict=True):
        _draw_exposure_age(axis, matrix, sd, laws, column)
    for axis in axes[-_PANELS_IN_A_ROW:]:  # those with no panel below them
        axis.set_xlabel("attained age")
    figure.supylabel("per 1,000 person-year-Gy" if is_radiogenic else "per 1,000 person-years", fontsize=9)
    legend(figure)
    return relabelled(figure, look)


@styled
def plot_residuals(fits: PowerLawFit | Sequence[PowerLawFit], **look: Unpack[Labels]) -> Figure:
    """Draw maps of (rate - fitted rate) / SD. A patch of one colour is structure that the function misses.

    Parameters
    ----------
    fits
        One for each panel.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which shows in a notebook and has ``savefig``.
    """
    if isinstance(fits, PowerLawFit):
        fits = [fits]
    subjects = dict.fromkeys(subject_of(fit.matrix.provenance) for fit in fits)
    size = (min(10, 1.5 + 3 * len(fits)), 0.5 + 3 * rows_for(len(fits), 4))
    figure, axes = canvas(f"Residuals of {listing(subjects)}: (rate - fit) / SD", len(fits), 4, size, sharey=True)
    for axis, fit in zip(axes, fits, strict=True):
        matrix = fit.matrix
        fitted = grid_rates(matrix, fit.model)
        residuals = (matrix.rates - fitted) / standard_deviations(matrix, cell_variance(matrix))
        mesh = axis.pcolormesh(
            matrix.exposure_ages, matrix.ages, residuals, cmap="RdBu_r", vmin=-3, vmax=3, shading="nearest"
        )
        axis.set(title=f"{matrix.label}\n{display_name(fit.method)}", xlabel="age at exposure", facecolor="#dddddd")
    axes[0].set_ylabel("attained age")
    figure.colorbar(mesh, ax=axes, extend="both", label="grey: not observed")  # all the maps have one scale
    return relabelled(figure, look)


def _draw_sweep(top: Axes, bottom: Axes, frame: pd.DataFrame) -> None:
    """Draw each method's b in the top panel, and its rate in the bottom one. Bands of a further width are dotted."""
    styles = line_styles(list(frame["method"].unique()))
    widths = frame["band_width"].unique()
    for (method, width), rows in frame.groupby(["method", "band_width"], sort=False):
        style = dict(styles[method], marker="o")
        if width != widths[0]:
            style |= {"dashes": (1, 1.5), "marker": "", "label": f"{style['label']}, {width:g}-year bands"}
        top.plot(rows["age_limit"], rows["b"], **style)
        bottom.plot(rows["age_limit"], 1e4 * rows["rate_30_70"], **style)
    top.locator_params(nbins=4)
    bottom.locator_params(nbins=4)
    bottom.set_xlabel("upper age limit")


@styled
def plot_sweep(sweeps: Mapping[str, Table], **look: Unpack[Labels]) -> Figure:
    """Draw b and the rate at (30, 70) against the upper age limit.

    Parameters
    ----------
    sweeps
        What `sweep` returned, by the label of its column.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which shows in a notebook and has ``savefig``.
    """
    title = "Sensitivity to the upper age limit"
    if any(with_code(table.notes, "synthetic") for table in sweeps.values()):
        title += " (SYNTHETIC data)"
    columns = len(sweeps)
    size = (min(10, 2 + 3 * columns), 5.2)
    margins = Margins(left=0.7, bottom=1.15, right=0.15, top=0.6, across=0.5, down=0.2)
    figure, axes = canvas(title, 2 * columns, columns, size, margins, sharex=True)
    tops = axes[:columns]
    bottoms = axes[columns:]
    for top, bottom, (name, table) in zip(tops, bottoms, sweeps.items(), strict=True):
        _draw_sweep(top, bottom, table.to_frame())
        top.set_title(name)
    tops[0].set_ylabel("b")
    bottoms[0].set_ylabel("rate at (30, 70) per 10,000")
    legend(figure, 4 if columns > 1 else 2)
    return relabelled(figure, look)
