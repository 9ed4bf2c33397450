"""Figures that set many small panels along one axis, which is quicker to draw and easier to compare across."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from radepi._core import Array, Range
from radepi.datasets import RateMatrix
from radepi.fitting import grid_rates
from radepi.models import PowerLaw
from radepi.report._canvas import INK, Margins, canvas, legend, line_styles, log_scale, rows_for, styled, zero_line
from radepi.report._fit_figures import cell_errors, columns_to_show
from radepi.risk import PER_100000, RISK_FACTOR

_SHORT_NAMES = {"two-group": "two dose groups", "both-sexes": "both sexes"}
_MOST_WITH_FULL_NAMES = 6  # panels in a strip; over more, the full names would run into one another
_GAP = 0.12  # of a panel's width
_SEXES = {"male": "men", "female": "women", "both": "both sexes"}
_EXPOSURE_AGES = (0, 72)  # the span of a panel of risks
_CELL_PANELS_IN_A_STRIP = 7


def _label_step(panel_count: int) -> int:
    """Return n such that the ticks of every nth panel have room for their labels."""
    if panel_count < 5:
        return 1
    if panel_count < 7:
        return 2
    return 3


def _strip(axis: Axes, titles: Sequence[str], span: Range, ticks: Sequence[float], slots: int) -> Array:
    """Lay out panels that each cover the `span`, with room for `slots` of them. Return what each adds to its x."""
    start, end = span
    width = (end - start) * (1 + _GAP)
    offsets = width * np.arange(len(titles))
    axis.set_xlim(start - width * _GAP / 4, start + width * (slots - _GAP / 2))

    labelled = offsets[:: _label_step(len(titles))]
    tick_labels = [f"{tick:g}" for tick in ticks]
    axis.set_xticks(np.add.outer(labelled, ticks).ravel(), tick_labels * len(labelled))
    axis.locator_params("y", nbins=4)

    # With this transform, a height is a share of the frame, whatever the data turn out to be.
    by_frame = axis.get_xaxis_transform()
    edges = offsets[1:] + start - width * _GAP / 2
    axis.vlines(edges, 0, 1, transform=by_frame, color="#cccccc", linewidth=0.8)
    for offset, title in zip(offsets, titles, strict=True):
        axis.text(offset + np.mean(span), 1.02, title, transform=by_frame, ha="center", va="bottom")
    return offsets


def _risk_frame(risks: pd.DataFrame, fitted: Sequence[str], leading: Mapping[str, str]) -> Range:
    """Return the bottom and the top of the panels, per 100,000.

    One weak fit or very wide band must not flatten every curve. So only the leading fits, the published models and
    the global fit set the top.
    """
    models = risks["model"]
    sets_frame = models.isin(leading.values()) | ~models.isin(fitted) | (models == "gfm")
    largest = risks.loc[sets_frame, "lar"].abs().max() or 1e-12  # a frame must have some height
    top = 1.5 * RISK_FACTOR * largest
    bottom = min(-0.08 * top, 1.1 * RISK_FACTOR * risks["lar"].min())
    return max(bottom, -top), top


def _panel_titles(fitted: Sequence[str], styles: Mapping[str, Mapping[str, Any]]) -> list[str]:
    if len(fitted) > _MOST_WITH_FULL_NAMES:
        return [_SHORT_NAMES.get(name, styles[name]["label"]) for name in fitted]
    return [styles[name]["label"] for name in fitted]


def _draw_risk_with_band(axis: Axes, offset: float, risks: pd.DataFrame, top: float, **line: Any) -> None:
    """Draw one model's risks in the panel at `offset`. A limit without bound is cut well outside the frame."""
    ages = offset + risks["exposure_age"]
    low = np.clip(RISK_FACTOR * risks["lar_low"].astype(float), -2 * top, 2 * top)
    high = np.clip(RISK_FACTOR * risks["lar_high"].astype(float), -2 * top, 2 * top)
    axis.fill_between(ages, low, high, color=line["color"], alpha=0.2, linewidth=0)
    axis.plot(ages, RISK_FACTOR * risks["lar"], **line)


def _write_remark(axis: Axes, offset: float, risks: pd.DataFrame, top: float, remark: str | None) -> None:
    """Write a remark in the corner of a panel. Without one, a panel that has no band says so."""
    if remark is None and risks["lar_low"].isna().all():
        remark = "no interval"
    if remark:
        axis.text(offset + 70, 0.97 * top, remark, ha="right", va="top", color="#555555", fontsize=8)


@styled
def draw_risk_by_method(
    title: str,
    risks: pd.DataFrame,
    fitted: Sequence[str],
    leading: Mapping[str, str],
    remarks: Mapping[tuple[str, str], str],
) -> Figure:
    """Draw a strip for each sex, in which each `fitted` model has a panel with its band and the published models.

    `risks` has the columns model, sex, exposure_age, lar, lar_low and lar_high. `leading` names the model of each sex
    whose line is heavier. `remarks` are written in the panels, by model and sex.
    """
    sexes = list(risks["sex"].unique())
    styles = line_styles(list(risks["model"].unique()))
    margins = Margins(left=0.9, bottom=0.8, right=0.1, top=0.55, down=0.45)
    figure, axes = canvas(title, len(sexes), 1, (10, 1.2 + 1.65 * len(sexes)), margins)
    bottom, top = _risk_frame(risks, fitted, leading)
    titles = _panel_titles(fitted, styles)
    for axis, sex in zip(axes, sexes, strict=True):
        by_model = dict(list(risks[risks["sex"] == sex].groupby("model", sort=False)))
        published = {name: rows for name, rows in by_model.items() if name not in fitted}
        offsets = _strip(axis, titles, _EXPOSURE_AGES, (10, 30, 50, 70), len(fitted))
        for offset, name in zip(offsets, fitted, strict=True):
            for model, rows in published.items():
                axis.plot(offset + rows["exposure_age"], RISK_FACTOR * rows["lar"], linewidth=1, **styles[model])
            if name not in by_model:
                axis.text(offset + np.mean(_EXPOSURE_AGES), top / 2, "no fit", ha="center", color="#777777")
                continue
            width = 2.4 if name == leading.get(sex) else 1.6
            _draw_risk_with_band(axis, offset, by_model[name], top, color=styles[name]["color"], linewidth=width)
            _write_remark(axis, offset, by_model[name], top, remarks.get((name, sex)))
        zero_line(axis)
        axis.set(ylabel=f"{_SEXES[sex]}\nLAR {PER_100000}", ylim=(bottom, top))
    axes[-1].set_xlabel("age at exposure")
    legend(figure)
    return figure


def _as_one_line(columns: Array) -> Array:
    """Return the columns end to end, with a NaN after each, at which Matplotlib breaks a line."""
    return np.vstack([columns, np.full(columns.shape[1], np.nan)]).ravel("F")


def _cell_strip(axis: Axes, matrix: RateMatrix, columns: NDArray[np.intp], slots: int) -> Array:
    """Lay out a panel for each of these columns of a matrix, and return what each adds to its ages."""
    youngest = float(matrix.age_bands.min())
    oldest = float(matrix.age_bands.max())
    ticks = [age for age in (30, 55, 80) if youngest <= age <= oldest]
    if not ticks:
        ticks = [round((youngest + oldest) / 2)]
    titles = [f"at {matrix.exposure_ages[column]:.3g}" for column in columns]
    return _strip(axis, titles, (youngest, oldest), ticks, slots)


@styled
def draw_cells(matrix: RateMatrix, laws: Mapping[str, PowerLaw]) -> Figure:
    """Draw every cell with its standard deviation, and the curves through each age at exposure."""
    sd = cell_errors(matrix)
    styles = line_styles(list(laws))
    is_radiogenic = matrix.group == "radiogenic"
    shown = columns_to_show(matrix, 2 * _CELL_PANELS_IN_A_STRIP)
    strips = np.array_split(shown, rows_for(len(shown), _CELL_PANELS_IN_A_STRIP))
    title = f"{matrix.label.capitalize()}, by age at exposure. Bars: ±1 SD"
    margins = Margins(left=0.75, bottom=0.95, right=0.1, top=0.55, down=0.5)
    figure, axes = canvas(title, len(strips), 1, (10, 1.4 + 1.6 * len(strips)), margins)
    for axis, columns in zip(axes, strips, strict=True):
        offsets = _cell_strip(axis, matrix, columns, len(strips[0]))
        rates = 1000 * matrix.rates[:, columns]
        errors = 1000 * sd[:, columns]
        ages = np.where(np.isfinite(rates), matrix.ages[:, None] + offsets, np.nan)
        for name, law in laws.items():
            fitted = 1000 * grid_rates(matrix, law)[:, columns]
            axis.plot(_as_one_line(ages), _as_one_line(fitted), **styles[name])

        # An excess may be negative, so its scale is linear. Other rates have a log scale, which has no 0.
        drawn = np.isfinite(rates) if is_radiogenic else rates > 0
        axis.errorbar(
            ages[drawn], rates[drawn], errors[drawn], fmt="o", color=INK, elinewidth=0.6, markersize=2.5, label="data"
        )
        if is_radiogenic:
            zero_line(axis)
        elif drawn.any():
            log_scale(axis, "y", minor=False)
            axis.set_ylim(rates[drawn].min() / 3, rates[drawn].max() * 3)
        axis.set_ylabel("per 1,000 PY-Gy" if is_radiogenic else "per 1,000 PY")
    axes[-1].set_xlabel("attained age")
    legend(figure, 6)
    return figure
