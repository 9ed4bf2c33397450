"""The figure of a cohort's SMRs."""

from __future__ import annotations

from typing import Unpack

import numpy as np
from matplotlib.figure import Figure

from radepi._core import printable, show
from radepi.datasets import BANDS
from radepi.fitting import SMR, SMRTable
from radepi.report._canvas import BLUE, INK, Panel, panel, reference_line, relabelled, styled, synthetic_mark

# Beyond these, a figure could no longer be read.
_MOST_GROUPS = 60
_LONGEST_LABEL = 60  # characters


def _group_label(columns: dict[str, object]) -> str:
    """Return the words for a group from its row of labels: first its bands, and then its other values."""
    parts = []
    not_shown = {"person_years", "mean_dose"}
    for quantity, (low, high) in BANDS.items():
        if low in columns and high in columns:
            to_end = "+" if columns[high] == np.inf else f" to {show(columns[high])}"
            parts.append(f"{quantity.replace('_', ' ')} {show(columns[low])}{to_end}")
            not_shown |= {low, high}
    parts += [f"{name} {show(value)}" for name, value in columns.items() if name not in not_shown]
    return printable(", ".join(parts))[:_LONGEST_LABEL]


def _rows(result: SMRTable) -> list[tuple[str, SMR]]:
    """Return the label and the SMR of each row that is drawn: the groups that have an SMR, and then the whole."""
    rows = []
    if len(result.groups) > 1:
        for columns, group in zip(result.labels.to_dict("records"), result.groups, strict=True):
            if group:
                rows.append((_group_label(columns), group))
    return [*rows[:_MOST_GROUPS], ("all", result.overall)]


@styled
def plot_smr(result: SMRTable, **look: Unpack[Panel]) -> Figure:
    """Draw a forest plot of each group's SMR and of the whole table's.

    Parameters
    ----------
    result
        What `smr_table` returned.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``, and ``ax``, Matplotlib's axes to draw on.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.
    """
    rows = _rows(result)
    title = "Observed over expected cases"
    if len(result.groups) > _MOST_GROUPS:
        title += f" (first {_MOST_GROUPS} groups)"
    figure, axis = panel(title + synthetic_mark(result.notes), (8, 1.4 + 0.3 * len(rows)), look)
    for height, (_, group) in enumerate(rows):
        marker = "D" if group is result.overall else "s"
        axis.hlines(height, group.smr.low or 0, group.smr.high or 0, color=INK, linewidth=1)
        axis.plot(group.smr.estimate, height, marker, color=BLUE, markersize=5)
    reference_line(axis, 1)

    heights = range(len(rows))
    level = result.overall.smr.level or 0
    axis.set_yticks(heights, [label for label, _ in rows])
    axis.set(xlabel=f"observed / expected, {100 * level:g}% interval", ylim=(len(rows) - 0.5, -0.5))
    numbers = axis.secondary_yaxis("right")
    numbers.set_yticks(heights, [f"{group.observed} / {show(group.expected)} = {group.smr!r}" for _, group in rows])
    numbers.tick_params(length=0)
    return relabelled(figure, look, single=True)
