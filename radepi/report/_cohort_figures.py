"""The figure of a cohort's SMRs."""

from __future__ import annotations

from typing import Unpack

import numpy as np
from matplotlib.figure import Figure

from radepi._core import printable, show
from radepi.datasets import BANDS
from radepi.fitting import SMRTable
from radepi.report._canvas import (
    INK,
    Panel,
    panel,
    relabelled,
    styled,
)
from radepi.report._risk_figures import synthetic_mark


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
