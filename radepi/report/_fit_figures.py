"""Figures of rate matrices and the curves fitted to them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np
from matplotlib.figure import Figure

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
    canvas,
    display_name,
    legend,
    line_styles,
    log_scale,
    relabelled,
    styled,
    subject_of,
)

_MOST_PANELS = 15


def curves_for(
    matrix: RateMatrix, curves: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike]
) -> dict[str, PowerLaw]:
    by_name = labelled(curves)
    if len(dict(by_name)) < len(by_name):
        raise InputError("two curves have one label. Give a mapping from labels to curves.")
    baseline = cell_variance(matrix).baseline
    return {name: as_power_law(curve, matrix, baseline) for name, curve in by_name}


def cell_errors(matrix: RateMatrix) -> Array:
    return standard_deviations(matrix, cell_variance(matrix)) if matrix.sd is None else matrix.sd


@styled
def plot_fits(
    matrix: RateMatrix | Source,
    curves: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike],
    **look: Unpack[Labels],
) -> Figure:
    """Rates with their standard deviations against fits or models, a panel for each age at exposure.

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
    laws, sd, radiogenic = curves_for(matrix, curves), cell_errors(matrix), matrix.group == "radiogenic"
    filled = np.flatnonzero(matrix.observed.any(axis=0))
    shown = filled[np.unique(np.linspace(0, len(filled) - 1, _MOST_PANELS).round().astype(int))]
    title = f"Rates of {subject_of(matrix.provenance)}: {matrix.label}. Bars: ±1 SD" + (
        ", from modelled person-years" if matrix.sd is None else ""
    )
    if len(shown) < len(filled):
        title += f". {len(shown)} of {len(filled)} exposure ages"
    figure, axes = canvas(title, len(shown), 5, (10, 1.3 + 1.65 * -(-len(shown) // 5)), sharey=not radiogenic)
    floor = 1000 * np.min(matrix.rates[matrix.rates > 0], initial=1) / 3
    for index, (axis, column) in enumerate(zip(axes, shown, strict=True)):
        rows = np.isfinite(matrix.rates[:, column])
        ages, rates, errors = matrix.ages[rows], 1000 * matrix.rates[rows, column], 1000 * sd[rows, column]
        span = np.linspace(max(ages[0] - 2.5, 1), ages[-1] + 2.5, 40)
        for name, style in line_styles(list(laws)).items():
            axis.plot(span, 1000 * laws[name].rate(matrix.exposure_ages[column], span), **style)
        drawn = np.ones(len(rates), bool) if radiogenic else rates > 0
        axis.errorbar(ages[drawn], rates[drawn], errors[drawn], fmt="o", color=INK, elinewidth=0.7, label="data")
        if radiogenic:
            axis.axhline(0, color="#bbbbbb", linewidth=0.6, zorder=0)
        else:
            axis.plot(
                ages[~drawn],
                np.full((~drawn).sum(), floor),
                "v",
                color=INK,
                fillstyle="none",
                label="no case" if (~drawn).any() else None,
            )
            log_scale(axis, "y")
            axis.set_ylim(floor / 2, 3000 * np.nanmax(matrix.rates) + floor)
        axis.set_title(f"exposed at {matrix.exposure_ages[column]:.3g}")
        axis.set_xlabel("attained age" if index >= len(shown) - 5 else "")
    figure.supylabel("per 1,000 person-year-Gy" if radiogenic else "per 1,000 person-years", fontsize=9)
    legend(figure)
    return relabelled(figure, look)


@styled
def plot_residuals(fits: PowerLawFit | Sequence[PowerLawFit], **look: Unpack[Labels]) -> Figure:
    """Maps of (rate - fitted rate) / SD. A patch of one colour is structure that the function misses.

    Parameters
    ----------
    fits
        One for each panel.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``.
    """
    fits = [fits] if isinstance(fits, PowerLawFit) else fits
    title = (
        f"Residuals of {listing(dict.fromkeys(subject_of(fit.matrix.provenance) for fit in fits))}: (rate - fit) / SD"
    )
    figure, axes = canvas(
        title, len(fits), 4, (min(10, 1.5 + 3 * len(fits)), 0.5 + 3 * -(-len(fits) // 4)), sharey=True
    )
    for axis, fit in zip(axes, fits, strict=True):
        matrix = fit.matrix
        residuals = (matrix.rates - grid_rates(matrix, fit.model)) / standard_deviations(matrix, cell_variance(matrix))
        mesh = axis.pcolormesh(
            matrix.exposure_ages, matrix.ages, residuals, cmap="RdBu_r", vmin=-3, vmax=3, shading="nearest"
        )
        axis.set(
            title=f"{matrix.label}\n{display_name(fit.method)}",
            xlabel="age at exposure",
            facecolor="#dddddd",
        )
    axes[0].set_ylabel("attained age")
    figure.colorbar(mesh, ax=axes, extend="both", label="grey: not observed")
    return relabelled(figure, look)


@styled
def plot_sweep(sweeps: Mapping[str, Table], **look: Unpack[Labels]) -> Figure:
    """b and the rate at (30, 70) against the upper age limit.

    Parameters
    ----------
    sweeps
        What `sweep` returned, by the label of its column.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``.
    """
    title = "Sensitivity to the upper age limit"
    if any(with_code(table.notes, "synthetic") for table in sweeps.values()):
        title += " (SYNTHETIC data)"
    size = (min(10, 2 + 3 * len(sweeps)), 5.2)
    figure, axes = canvas(title, 2 * len(sweeps), len(sweeps), size, (0.7, 1.15, 0.15, 0.6, 0.5, 0.2), sharex=True)
    for top, bottom, (name, table) in zip(axes, axes[len(sweeps) :], sweeps.items(), strict=False):
        frame = table.to_frame()
        styles, widths = line_styles(list(frame["method"].unique())), list(frame["band_width"].unique())
        for (method, width), rows in frame.groupby(["method", "band_width"], sort=False):
            style = dict(styles[method], marker="o")
            if width != widths[0]:
                style |= {"dashes": (1, 1.5), "marker": "", "label": f"{style['label']}, {width:g}-year bands"}
            top.plot(rows["age_limit"], rows["b"], **style)
            bottom.plot(rows["age_limit"], 1e4 * rows["rate_30_70"], **style)
        top.set_title(name)
        for axis in (top, bottom):
            axis.locator_params(nbins=4)
        bottom.set_xlabel("upper age limit")
    axes[0].set_ylabel("b")
    axes[len(sweeps)].set_ylabel("rate at (30, 70) per 10,000")
    legend(figure, 4 if len(sweeps) > 1 else 2)
    return relabelled(figure, look)
