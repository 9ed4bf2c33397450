"""Figures that set many small panels along one axis, which is quicker to draw and easier to compare across."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radepi._core import Array, Range
from radepi.datasets import RateMatrix
from radepi.fitting import grid_rates
from radepi.models import PowerLaw
from radepi.report._canvas import INK, canvas, legend, line_styles, log_scale, styled
from radepi.report._fit_figures import cell_errors
from radepi.risk import PER_100000, RISK_FACTOR

_SHORT = {"two-group": "two dose groups", "both-sexes": "both sexes"}
_GAP = 0.12  # of a panel's width
_SEXES = {"male": "men", "female": "women", "both": "both sexes"}


def _strip(axis: Axes, titles: Sequence[str], span: Range, ticks: Sequence[float], slots: int) -> Array:
    """Lay out panels that each cover the `span`, and return what each adds to its x."""
    width = (span[1] - span[0]) * (1 + _GAP)
    offsets = width * np.arange(len(titles))
    axis.set_xlim(span[0] - width * _GAP / 4, span[0] + width * (slots - _GAP / 2))
    labelled = offsets[:: 1 if len(titles) < 5 else 2 if len(titles) < 7 else 3]
    axis.set_xticks(np.add.outer(labelled, ticks).ravel(), [f"{tick:g}" for tick in ticks] * len(labelled))
    axis.locator_params("y", nbins=4)
    edges = offsets[1:] + span[0] - width * _GAP / 2
    axis.vlines(edges, 0, 1, transform=axis.get_xaxis_transform(), color="#cccccc", linewidth=0.8)
    for offset, title in zip(offsets, titles, strict=True):
        axis.text(offset + np.mean(span), 1.02, title, transform=axis.get_xaxis_transform(), ha="center", va="bottom")
    return offsets


@styled
def draw_risk_by_method(
    title: str,
    risks: pd.DataFrame,
    fitted: Sequence[str],
    leading: Mapping[str, str],
    remarks: Mapping[tuple[str, str], str],
) -> Figure:
    """A panel for each of the `fitted` models, with its band, over the leading one and the published ones.

    `risks` has the columns model, sex, exposure_age, lar, lar_low and lar_high. `remarks` are written in the panels,
    by model and sex.
    """
    sexes, styles = list(risks["sex"].unique()), line_styles(list(risks["model"].unique()))
    figure, axes = canvas(title, len(sexes), 1, (10, 1.2 + 1.65 * len(sexes)), margins=(0.9, 0.8, 0.1, 0.55, 0, 0.45))
    # One very wide band must not flatten every curve.
    framing = risks["model"].isin(leading.values()) | ~risks["model"].isin(fitted) | (risks["model"] == "gfm")
    top = 1.5 * RISK_FACTOR * (risks.loc[framing, "lar"].abs().max() or 1e-12)
    titles = [_SHORT.get(name, styles[name]["label"]) if len(fitted) > 6 else styles[name]["label"] for name in fitted]
    for axis, sex in zip(axes, sexes, strict=True):
        rows = dict(list(risks[risks["sex"] == sex].groupby("model", sort=False)))
        offsets = _strip(axis, titles, (0, 72), (10, 30, 50, 70), len(fitted))
        for offset, name in zip(offsets, fitted, strict=True):
            for other in (each for each in rows if each not in fitted):
                axis.plot(
                    offset + rows[other]["exposure_age"], RISK_FACTOR * rows[other]["lar"], linewidth=1, **styles[other]
                )
            if name not in rows:
                axis.text(offset + 36, top / 2, "no fit", ha="center", color="#777777")
                continue
            ages, colour = offset + rows[name]["exposure_age"], styles[name]["color"]
            low, high = (
                np.clip(RISK_FACTOR * rows[name][end].astype(float), -2 * top, 2 * top)
                for end in ("lar_low", "lar_high")
            )
            axis.fill_between(ages, low, high, color=colour, alpha=0.2, linewidth=0)
            axis.plot(
                ages, RISK_FACTOR * rows[name]["lar"], color=colour, linewidth=2.4 if name == leading.get(sex) else 1.6
            )
            if remark := remarks.get((name, sex), "no interval" if low.isna().all() else ""):
                axis.text(offset + 70, 0.97 * top, remark, ha="right", va="top", color="#555555", fontsize=8)
        axis.axhline(0, color="#bbbbbb", linewidth=0.6, zorder=0)
        axis.set(
            ylabel=f"{_SEXES[sex]}\nLAR {PER_100000}",
            ylim=(max(min(-0.08 * top, 1.1 * RISK_FACTOR * risks["lar"].min()), -top), top),
        )
    axes[-1].set_xlabel("age at exposure")
    legend(figure)
    return figure


@styled
def draw_cells(matrix: RateMatrix, laws: Mapping[str, PowerLaw]) -> Figure:
    """Every cell with its standard deviation, and the curves through each age at exposure."""
    sd, styles, radiogenic = cell_errors(matrix), line_styles(list(laws)), matrix.group == "radiogenic"
    filled = np.flatnonzero(matrix.observed.any(axis=0))
    shown = filled[np.unique(np.linspace(0, len(filled) - 1, 14).round().astype(int))]
    rows = np.array_split(shown, -(-len(shown) // 7))
    title = f"{matrix.label.capitalize()}, by age at exposure. Bars: ±1 SD"
    figure, axes = canvas(title, len(rows), 1, (10, 1.4 + 1.6 * len(rows)), margins=(0.75, 0.95, 0.1, 0.55, 0, 0.5))
    span = (float(matrix.age_bands.min()), float(matrix.age_bands.max()))
    ticks = [age for age in (30, 55, 80) if span[0] <= age <= span[1]] or [round(np.mean(span))]
    for axis, columns in zip(axes, rows, strict=True):
        offsets = _strip(axis, [f"at {matrix.exposure_ages[each]:.3g}" for each in columns], span, ticks, len(rows[0]))
        rates, errors = 1000 * matrix.rates[:, columns], 1000 * sd[:, columns]
        ages = np.where(np.isfinite(rates), matrix.ages[:, None] + offsets, np.nan)
        for name, law in laws.items():
            axis.plot(_joined(ages), _joined(1000 * grid_rates(matrix, law)[:, columns]), **styles[name])
        drawn = np.isfinite(rates) if radiogenic else rates > 0
        axis.errorbar(
            ages[drawn], rates[drawn], errors[drawn], fmt="o", color=INK, elinewidth=0.6, markersize=2.5, label="data"
        )
        if radiogenic:
            axis.axhline(0, color="#bbbbbb", linewidth=0.6, zorder=0)
        elif drawn.any():
            log_scale(axis, "y", minor=False)
            axis.set_ylim(rates[drawn].min() / 3, rates[drawn].max() * 3)
        axis.set_ylabel("per 1,000 PY-Gy" if radiogenic else "per 1,000 PY")
    axes[-1].set_xlabel("attained age")
    legend(figure, 6)
    return figure


def _joined(columns: Array) -> Array:
    """One line with a break after each column."""
    return np.vstack([columns, np.full(columns.shape[1], np.nan)]).ravel("F")
