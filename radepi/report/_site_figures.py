"""Lifetime risk by site and by model, and the sources of its uncertainty."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radepi._core import Array, Table, printable
from radepi.models import estimates_frame
from radepi.report._canvas import (
    PALETTE,
    Labels,
    Panel,
    canvas,
    legend,
    log_scale,
    panel,
    relabelled,
    styled,
)
from radepi.report._risk_figures import synthetic_mark
from radepi.risk import PER_100000, RISK_FACTOR, LifetimeRisk, RiskComparison, as_reported

_MARKERS = "osD^vPX"
_SUMS = ("total", "solid")


def _ends(rows: pd.DataFrame) -> tuple[Array, Array]:
    """Per 100,000. A limit without bound is infinite, and runs out of the frame."""
    low, high = (
        np.where(rows[f"{side}_status"] == "unbounded", sign * np.inf, RISK_FACTOR * rows[side])
        for side, sign in (("low", -1), ("high", 1))
    )
    return low, high


def _scale(axis: Axes, rows: pd.DataFrame) -> tuple[float, float]:
    """Logarithmic where the estimates span more than a factor of 20."""
    points = RISK_FACTOR * rows["estimate"].to_numpy()
    values = np.concatenate([points, *_ends(rows)])
    values, positive = values[np.isfinite(values)], points[points > 0]
    if positive.size and positive.max() > 20 * positive.min():
        log_scale(axis, "x")
        ends = max(values[values > 0].min(), positive.min() / 30) / 1.3, min(values.max(), positive.max() * 30) * 1.3
    else:
        reach = 5 * np.abs(points).max() or 1.0
        ends = 1.05 * min(0, max(values.min(), -reach)), 1.05 * min(max(values.max(), 0) or reach / 10, reach)
        axis.axvline(0, color="#bbbbbb", linewidth=0.6, zorder=0)
    axis.set_xlim(ends)
    return ends


def _forest(axis: Axes, rows: pd.DataFrame, groups: Sequence[str], label: str = "LAR") -> None:
    """`rows` are estimates, each with a ``group`` and a ``model``."""
    models, (left, right) = list(dict.fromkeys(rows["model"])), _scale(axis, rows)
    for index, model in enumerate(models):
        own, colour = rows[rows["model"] == model], PALETTE[index % len(PALETTE)]
        heights = own["group"].map(list(groups).index).to_numpy() + 0.7 * ((index + 0.5) / len(models) - 0.5)
        points = RISK_FACTOR * own["estimate"].to_numpy()
        axis.hlines(heights, *np.clip(_ends(own), left, right), color=colour, linewidth=1)
        shown = np.where(points >= left, points, np.nan)
        axis.plot(shown, heights, _MARKERS[index % len(_MARKERS)], color=colour, markersize=4.5, label=printable(model))
        for height, point in zip(heights[points < left], points[points < left], strict=True):
            axis.text(left, height, f" {point:.2g}", color=colour, va="bottom", fontsize=7)
    for boundary in range(1, len(groups)):
        axis.axhline(boundary - 0.5, color="#e5e5e5", linewidth=0.7, zorder=0)
    levels = rows["level"].dropna()
    intervals = f", with {100 * levels.iloc[0]:g}% intervals" if len(levels) else ""
    axis.set_yticks(range(len(groups)), [printable(name).replace("_", " ") for name in groups])
    axis.set(ylim=(len(groups) - 0.5, -0.5), xlabel=f"{label} {PER_100000}{intervals}")


def _shows_mean(result: LifetimeRisk) -> bool:
    return result.reports_mean and getattr(result.lar, "mean", None) is not None


def _by_size(rows: pd.DataFrame) -> list[str]:
    sizes = rows.groupby("group")["estimate"].max()
    return sorted(sizes.index, key=lambda name: (_SUMS.index(name) if name in _SUMS else len(_SUMS), -sizes[name]))


@styled
def plot_sites(result: LifetimeRisk, **look: Unpack[Panel]) -> Figure:
    """The LAR of each site and of all together, with intervals.

    Parameters
    ----------
    result
        What `lifetime_risk` returned.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``, and ``ax``, Matplotlib's axes to draw on.
    """
    lars = {"total": result.lar, **{site: own["lar"] for site, own in result.sites.items()}}
    shows_mean = _shows_mean(result)
    points = {name: lar and as_reported(lar, mean_first=shows_mean) for name, lar in lars.items()}
    rows = estimates_frame(points, "group").assign(model="")
    figure, axis = panel(result.caption + synthetic_mark(result.notes), (7, 1.7 + 0.24 * len(rows)), look)
    _forest(axis, rows, _by_size(rows), "Mean LAR" if shows_mean else "LAR")
    return relabelled(figure, look, single=True)


@styled
def plot_comparison(comparison: RiskComparison, **look: Unpack[Panel]) -> Figure:
    """Each model's LAR, site by site.

    Parameters
    ----------
    comparison
        What `compare_risks` returned.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``, and ``ax``, Matplotlib's axes to draw on.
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
    groups, count, first = _by_size(rows), len(comparison.results), next(iter(comparison.results.values()))
    endpoints = "; ".join(dict.fromkeys(each.endpoint for each in comparison.results.values()))
    title = first.caption.replace(first.endpoint, endpoints, 1)
    figure, axis = panel(
        title + synthetic_mark(comparison.notes), (7.5, 1.9 + (0.12 + 0.1 * count) * len(groups)), look
    )
    _forest(axis, rows, groups)
    legend(figure, 3, look.get("ax"))
    return relabelled(figure, look, single=True)


@styled
def plot_sources(sources: Table, **look: Unpack[Labels]) -> Figure:
    """The interval with each source of uncertainty alone, and its share of the variance.

    Parameters
    ----------
    sources
        What `LifetimeRisk.sources` returned.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``.
    """
    rows = sources.to_frame().rename(columns={"source": "group"}).assign(model="")
    figure, (left, right) = canvas(sources.title, 2, 2, (8, 1.4 + 0.35 * len(rows)), sharey=True, width_ratios=(2, 1))
    shows_mean = rows.columns.get_loc("mean") == 1  # it comes first where the models' source reports it
    rows = rows.assign(estimate=rows["mean"]) if shows_mean else rows
    _forest(left, rows, list(rows["group"]), "Mean LAR" if shows_mean else "LAR")
    shares = 100 * rows["share"].dropna()
    right.bar_label(right.barh(shares.index, shares, height=0.6, color=PALETTE[0]), fmt="%.0f", padding=3)
    right.set(xlabel="share of the variance (%)", xlim=(0, 110))
    return relabelled(figure, look)
