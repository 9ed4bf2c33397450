"""Lifetime risk by site and by model, and the sources of its uncertainty."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radepi._core import Array, Range, Table, printable
from radepi.models import estimates_frame
from radepi.report._canvas import (
    BLUE,
    PALETTE,
    Labels,
    Panel,
    canvas,
    legend,
    log_scale,
    panel,
    relabelled,
    row_dividers,
    styled,
    synthetic_mark,
)
from radepi.risk import PER_100000, RISK_FACTOR, LifetimeRisk, RiskComparison, as_reported

_MARKERS = "osD^vPX"
_SUMS = ("total", "solid")  # these stand first, in this order
_WIDEST_LINEAR_SPAN = 20  # a rule of thumb: where estimates differ by more, a linear scale hides the small ones


def _ends(rows: pd.DataFrame) -> tuple[Array, Array]:
    """Return the limits per 100,000. One without bound is infinite, and runs out of the frame."""
    low = np.where(rows["low_status"] == "unbounded", -np.inf, RISK_FACTOR * rows["low"])
    high = np.where(rows["high_status"] == "unbounded", np.inf, RISK_FACTOR * rows["high"])
    return low, high


def _log_range(positive_points: Array, values: Array) -> Range:
    """Return a range for all positive `values` that lie within a factor of 30 of the estimates, with a margin."""
    left = max(values[values > 0].min(), positive_points.min() / 30)
    right = min(values.max(), positive_points.max() * 30)
    return left / 1.3, right * 1.3


def _linear_range(points: Array, values: Array) -> Range:
    """Return a range for 0 and all `values` up to five times the largest estimate, with a margin."""
    reach = 5 * np.abs(points).max() or 1.0
    left = min(0, max(values.min(), -reach))
    right = max(values.max(), 0) or reach / 10  # even if all are negative, 0 is not at the edge
    return 1.05 * left, 1.05 * min(right, reach)


def _set_scale(axis: Axes, rows: pd.DataFrame) -> Range:
    """Give the axis of risk a linear or a log scale, and return its ends."""
    points = RISK_FACTOR * rows["estimate"].to_numpy()
    values = np.concatenate([points, *_ends(rows)])
    values = values[np.isfinite(values)]
    positive = points[points > 0]
    if positive.size and positive.max() > _WIDEST_LINEAR_SPAN * positive.min():
        log_scale(axis, "x")
        ends = _log_range(positive, values)
    else:
        ends = _linear_range(points, values)
        axis.axvline(0, color="#bbbbbb", linewidth=0.6, zorder=0)
    axis.set_xlim(ends)
    return ends


def _forest(axis: Axes, rows: pd.DataFrame, groups: Sequence[str], label: str = "LAR") -> None:
    """Draw a forest plot with a line for each of the `groups`. `rows` are estimates, with a group and a model each."""
    models = list(dict.fromkeys(rows["model"]))
    left, right = _set_scale(axis, rows)
    for index, model in enumerate(models):
        of_model = rows[rows["model"] == model]
        colour = PALETTE[index % len(PALETTE)]
        marker = _MARKERS[index % len(_MARKERS)]
        shift = 0.7 * ((index + 0.5) / len(models) - 0.5)  # the models spread over 0.7 of a line's height
        heights = of_model["group"].map(list(groups).index).to_numpy() + shift
        low, high = np.clip(_ends(of_model), left, right)
        axis.hlines(heights, low, high, color=colour, linewidth=1)

        # A log scale has no place for an estimate of 0 or less. That is written at the edge instead.
        points = RISK_FACTOR * of_model["estimate"].to_numpy()
        is_outside = points < left
        axis.plot(
            np.where(is_outside, np.nan, points), heights, marker, color=colour, markersize=4.5, label=printable(model)
        )
        for height, point in zip(heights[is_outside], points[is_outside], strict=True):
            axis.text(left, height, f" {point:.2g}", color=colour, va="bottom", fontsize=7)
    row_dividers(axis, len(groups))

    xlabel = f"{label} {PER_100000}"
    levels = rows["level"].dropna()
    if len(levels):
        xlabel += f", with {100 * levels.iloc[0]:g}% intervals"
    axis.set_yticks(range(len(groups)), [printable(name).replace("_", " ") for name in groups])
    axis.set(ylim=(len(groups) - 0.5, -0.5), xlabel=xlabel)


def _shows_mean(result: LifetimeRisk) -> bool:
    """Return whether the mean of the draws stands for the risk, as it does where the models' source reports that."""
    return result.reports_mean and getattr(result.lar, "mean", None) is not None


def _by_size(rows: pd.DataFrame) -> list[str]:
    """Return the groups in the order of the figure: the sums, and then the sites from the largest risk down."""
    sizes = rows.groupby("group")["estimate"].max()

    def rank(name: str) -> tuple[int, float]:
        place = _SUMS.index(name) if name in _SUMS else len(_SUMS)
        return place, -sizes[name]

    return sorted(sizes.index, key=rank)


@styled
def plot_sites(result: LifetimeRisk, **look: Unpack[Panel]) -> Figure:
    """Draw the LAR of each site and of all together, with intervals.

    Parameters
    ----------
    result
        What `lifetime_risk` returned.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``, and ``ax``, Matplotlib's axes to draw on.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.
    """
    lars = {"total": result.lar} | {site: measures["lar"] for site, measures in result.sites.items()}
    shows_mean = _shows_mean(result)
    points = {name: lar and as_reported(lar, mean_first=shows_mean) for name, lar in lars.items()}
    rows = estimates_frame(points, "group").assign(model="")
    figure, axis = panel(result.caption + synthetic_mark(result.notes), (7, 1.7 + 0.24 * len(rows)), look)
    _forest(axis, rows, _by_size(rows), "Mean LAR" if shows_mean else "LAR")
    return relabelled(figure, look, single=True)


@styled
def plot_comparison(comparison: RiskComparison, **look: Unpack[Panel]) -> Figure:
    """Draw each model's LAR, site by site.

    Parameters
    ----------
    comparison
        What `compare_risks` returned.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``, and ``ax``, Matplotlib's axes to draw on.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.
    """
    rows = comparison.to_frame().rename(columns={"site": "group"})
    rows = rows[rows["measure"] == "lar"]
    is_mean = rows["model"].map({label: _shows_mean(result) for label, result in comparison.results.items()})
    rows = rows.assign(
        estimate=rows["estimate"].mask(is_mean, rows["mean"]),
        model=rows["model"].mask(is_mean, rows["model"] + " (mean)"),
    )
    if rows["group"].nunique() == 2:  # all are of one site, which is the total
        rows = rows[rows["group"] != "total"]
    groups = _by_size(rows)

    # The results share their scenario, so the first one's caption serves once it names every endpoint.
    results = list(comparison.results.values())
    endpoints = "; ".join(dict.fromkeys(result.endpoint for result in results))
    title = results[0].caption.replace(results[0].endpoint, endpoints, 1)
    size = (7.5, 1.9 + (0.12 + 0.1 * len(results)) * len(groups))
    figure, axis = panel(title + synthetic_mark(comparison.notes), size, look)
    _forest(axis, rows, groups)
    legend(figure, 3, look.get("ax"))
    return relabelled(figure, look, single=True)


@styled
def plot_sources(sources: Table, **look: Unpack[Labels]) -> Figure:
    """Draw the interval with each source of uncertainty alone, and its share of the variance.

    Parameters
    ----------
    sources
        What `LifetimeRisk.sources` returned.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which shows in a notebook and has ``savefig``.
    """
    rows = sources.to_frame().rename(columns={"source": "group"}).assign(model="")
    figure, (left, right) = canvas(sources.title, 2, 2, (8, 1.4 + 0.35 * len(rows)), sharey=True, width_ratios=(2, 1))
    shows_mean = rows.columns.get_loc("mean") == 1  # it comes first where the models' source reports it
    if shows_mean:
        rows = rows.assign(estimate=rows["mean"])
    _forest(left, rows, list(rows["group"]), "Mean LAR" if shows_mean else "LAR")
    shares = 100 * rows["share"].dropna()
    bars = right.barh(shares.index, shares, height=0.6, color=BLUE)
    right.bar_label(bars, fmt="%.0f", padding=3)
    right.set(xlabel="share of the variance (%)", xlim=(0, 110))
    return relabelled(figure, look)
