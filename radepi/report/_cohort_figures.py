"""Figures of a cohort's dose response and SMRs."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import Unpack

import numpy as np
from matplotlib.figure import Figure

from radepi._core import printable, show
from radepi.datasets import BANDS
from radepi.fitting import RegressionFit, SMRTable
from radepi.models import Window
from radepi.report._canvas import (
    INK,
    Panel,
    legend,
    line_styles,
    panel,
    relabelled,
    styled,
    subject_of,
)
from radepi.report._risk_figures import synthetic_mark


@styled
def plot_dose_response(
    fit: RegressionFit, breaks: Sequence[float] = (), *, exposure: str | None = None, **look: Unpack[Panel]
) -> Figure:
    """The fitted dose response, and the estimate in each dose category with its profile interval.

    The categories are estimated against the lowest. Where that has a dose of its own, they are moved so that it lies on
    the curve.

    Parameters
    ----------
    fit
        What `fit_excess`, `fit_cox` or `fit_matched` returned.
    breaks, exposure
        As for `RegressionFit.by_dose`.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``, and ``ax``, Matplotlib's axes to draw on.
    """
    model, groups = fit.model, fit.by_dose(breaks, exposure=exposure).to_frame()
    curves = fit.dose_response(np.linspace(0, 1.08 * groups["mean_dose"].max(), 200), exposure=exposure)
    below = 0.85 + 0.2 * ((len(curves.columns) + 1) // 3)  # for each further row of the legend
    figure, axis = panel(
        f"Dose response of {subject_of(model.provenance)}", (6, 3.15 + below), look, (0.9, below, 0.15, 0.5, 0, 0)
    )
    for (name, curve), dashes in zip(curves.items(), cycle(("-", "--", ":", "-."))):
        label = printable(name) if len(curves.columns) > 1 else "fit"
        axis.plot(curve, **line_styles([model.scale])[model.scale] | {"label": label, "linestyle": dashes})
    points = groups[["estimate", "low", "high"]].fillna({"low": -np.inf, "high": np.inf})
    anchor = fit.dose_response(groups["reference_dose"].iloc[0], exposure=exposure).mean(axis=1)
    points = points + anchor.item() * (1 + points if model.scale == "err" else 1)
    axis.plot(anchor, "o", color=INK, markerfacecolor="white", label="lowest category")
    level = groups["level"].max()
    label = f"dose categories{', all groups' if len(curves.columns) > 1 else ''}, {100 * level:g}% interval"
    axis.plot(groups["mean_dose"], points["estimate"], "o", color=INK, label=label)
    # A bar without a limit runs out of the frame.
    known = np.isfinite(points).all(axis=1)
    axis.vlines(groups["mean_dose"][known], points["low"][known], points["high"][known], color=INK, linewidth=0.8)
    if not known.all():
        rest = points[~known].clip(*axis.set_ylim(axis.get_ylim()))
        axis.vlines(groups["mean_dose"][~known], rest["low"], rest["high"], color=INK, linewidth=0.8, linestyle=":")
    axis.axhline(0, color="#bbbbbb", linewidth=0.6, zorder=0)
    where = {
        "age": "at age 70",
        "exposure_age": "exposed at 30",
        "time_since_exposure": "40 years on",
        "sex": "mean of the sexes",
    }
    label = "ERR" if model.scale == "err" else "EAR per 10,000 person-years"
    form = model.for_dose(Window.named(curves.index.name).column).dose_form
    centres = [text for name, text in where.items() if name in form.short_names.values()]
    if set(model.parameters) - {*model.dose_parameters, *form.short_names, "mixing"}:
        centres.append("other modifiers at 0")
    if len(form.exposures) > 1 or len(form.windows) > 1:
        centres.append("other exposures at 0")
    axis.set(xlabel=printable(fit.exposure_label(exposure)), ylabel=f"{label}\n{', '.join(centres)}".strip())
    # Matplotlib's own choice does not see the bars of the intervals, which are longest at high doses.
    legend(figure, 3, look.get("ax"), "upper left" if sum(axis.get_ylim()) > 0 else "lower left")
    return relabelled(figure, look, single=True)


def _group_label(key: dict[str, object]) -> str:
    parts = []
    for quantity, (low, high) in BANDS.items():
        if low in key and high in key:
            start, end = key.pop(low), key.pop(high)
            parts.append(f"{quantity.replace('_', ' ')} {show(start)}" + ("+" if end == np.inf else f" to {show(end)}"))
    parts += [f"{name} {show(value)}" for name, value in key.items() if name not in ("person_years", "mean_dose")]
    return printable(", ".join(parts))[:60]


@styled
def plot_smr(result: SMRTable, **look: Unpack[Panel]) -> Figure:
    """A forest plot of each group's SMR and of the whole table's.

    Parameters
    ----------
    result
        What `smr_table` returned.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``, and ``ax``, Matplotlib's axes to draw on.
    """
    groups = zip(result.labels.to_dict("records"), result.groups, strict=True)
    rows = [(_group_label(key), group) for key, group in groups if group and len(result.groups) > 1][:60]
    rows.append(("all", result.overall))
    title = (
        "Observed over expected cases" + " (first 60 groups)" * (len(result.groups) > 60) + synthetic_mark(result.notes)
    )
    figure, axis = panel(title, (8, 1.4 + 0.3 * len(rows)), look)
    for position, (_, row) in enumerate(rows):
        axis.hlines(position, row.smr.low or 0, row.smr.high or 0, color=INK, linewidth=1)
        axis.plot(row.smr.estimate, position, "D" if row is result.overall else "s", color="#0072B2", markersize=5)
    axis.axvline(1, color="#999999", linewidth=0.7, zorder=0)
    axis.set_yticks(range(len(rows)), [label for label, _ in rows])
    axis.set(
        xlabel=f"observed / expected, {100 * (result.overall.smr.level or 0):g}% interval", ylim=(len(rows) - 0.5, -0.5)
    )
    numbers = axis.secondary_yaxis("right")
    numbers.set_yticks(
        range(len(rows)),
        [f"{row.observed} / {show(row.expected)} = {row.smr!r}" for _, row in rows],
    )
    numbers.tick_params(length=0)
    return relabelled(figure, look, single=True)
