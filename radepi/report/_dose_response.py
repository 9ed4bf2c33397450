"""Figures of fitted dose responses, and of the estimates for several causes."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radepi._core import Array, InputError, listing, printable
from radepi.fitting import EstimateTable, RegressionFit
from radepi.models import Estimate, cause_in_words, dose_in_words, limits_of, sentence
from radepi.report._canvas import INK, PALETTE, Panel, canvas, legend, panel, relabelled, styled, subject_of
from radepi.report._paper._cells import estimate_text, number_text, usual_decimals
from radepi.report._paper._layout import layout_of

Fits = RegressionFit | Sequence[RegressionFit] | Mapping[str, RegressionFit] | EstimateTable
_MOST_IN_A_PANEL = 4
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "osD^"


def _by_label(fits: Fits) -> dict[str, RegressionFit]:
    """Without labels of their own, fits go by what tells them apart: their causes, or else their models."""
    if isinstance(fits, EstimateTable):
        has_lags = len({lag for _, lag in fits.fits}) > 1
        return {
            cause_in_words(cause) + (f", lag {lag:g}" if has_lags else ""): fit
            for (cause, lag), fit in fits.fits.items()
        }
    given = list(fits.values()) if isinstance(fits, Mapping) else list(fits) if isinstance(fits, Sequence) else [fits]
    if not given or not all(isinstance(fit, RegressionFit) for fit in given):
        raise InputError("a dose response is drawn from what fit_excess, fit_cox or fit_matched returned. Give that.")
    if isinstance(fits, Mapping):
        return {str(label): fit for label, fit in fits.items()}
    for labels in ([cause_in_words(fit.provenance.cause or "") for fit in given], [fit.description for fit in given]):
        if len(set(labels)) == len(given):
            return dict(zip(labels, given, strict=True))
    return {f"fit {number}": fit for number, fit in enumerate(given, 1)}


def _axis_labels(fit: RegressionFit, exposure: str | None) -> tuple[str, str, list[str]]:
    """Return the words for the dose and for the excess, and the values at which the curve holds its modifiers."""
    model, column = fit.model, str(fit.dose_response(0, exposure=exposure).index.name)
    centres = fit.dose_response_holds(exposure)
    dose, quantity = fit.exposure_label(exposure), fit.provenance.dose_quantity
    if quantity and column == "dose":
        dose = dose.replace("dose", dose_in_words(quantity), 1)
    return printable(dose), "ERR" if model.scale == "err" else "EAR per 10,000 person-years", centres


def _shared_labels(fits: Mapping[str, RegressionFit], exposure: str | None) -> tuple[str, str]:
    doses, excesses, centres = zip(*(_axis_labels(fit, exposure) for fit in fits.values()), strict=True)
    plain = {fit.exposure_label(exposure) for fit in fits.values()}
    levels = {f"{100 * fit.level:g}% bands" for fit in fits.values()}
    for what in (set(excesses), plain, levels):
        if len(what) > 1:
            raise InputError(f"{listing(sorted(what))} cannot share an axis. Draw those fits on axes of their own.")
    # A fit without modifiers holds for anyone, but those with modifiers may hold for different people.
    distinct = {tuple(own) for own in centres if own}
    held = "each at the centres of its modifiers" if len(distinct) > 1 else ", ".join(next(iter(distinct), ()))
    return doses[0] if len(set(doses)) == 1 else printable(plain.pop()), "\n".join(
        [excesses[0], *textwrap.wrap(held, 44)]
    )


def _categories(fit: RegressionFit, breaks: Sequence[float], exposure: str | None) -> tuple[pd.DataFrame, pd.Series]:
    """Return each category's estimate and limits by its mean dose; and the lowest category, which lies on the curve."""
    groups = fit.by_dose(breaks, exposure=exposure).to_frame().set_index("mean_dose")
    points = groups[["estimate", "low", "high"]].fillna({"low": -np.inf, "high": np.inf})
    anchor = fit.dose_response(groups["reference_dose"].iloc[0], exposure=exposure).mean(axis=1)
    # An ERR against the lowest category becomes (1 + anchor) (1 + ERR) - 1, and an EAR becomes anchor + EAR.
    return points + anchor.item() * (1 + points if fit.model.scale == "err" else 1), anchor


def _draw_fits(axis: Axes, fits: Mapping[str, RegressionFit], breaks: Sequence[float], exposure: str | None) -> None:
    is_alone = len(fits) == 1
    bands: list[tuple[Array, pd.DataFrame, pd.DataFrame, str]] = []
    bars: list[tuple[Array, pd.DataFrame, str]] = []
    for number, (label, fit) in enumerate(fits.items()):
        colour, (points, anchor) = PALETTE[number % len(PALETTE)], _categories(fit, breaks, exposure)
        doses = np.linspace(0, 1.08 * points.index.max(), 200)
        curves = fit.dose_response(doses, exposure=exposure)
        has_groups, level = len(curves.columns) > 1, fit.level
        for (group, curve), dashes in zip(curves.items(), cycle(_DASHES)):
            words = [*([] if is_alone else [label]), *([str(group)] if has_groups else [])]
            axis.plot(curve, color=colour, linestyle=dashes, label=printable(", ".join(words) or "fit"))
        bands.append((doses, *fit.dose_response_limits(doses, exposure=exposure), colour))

        # The points of several fits are set a little apart, so that their bars do not hide one another.
        places = points.index.to_numpy() + 0.008 * doses[-1] * (number - (len(fits) - 1) / 2)
        ink, marker = INK if is_alone else colour, _MARKERS[number % len(_MARKERS)]
        of_points = f"dose categories{', all groups' * has_groups}, {100 * level:g}% interval"
        axis.plot(anchor, marker, color=ink, markerfacecolor="white", label="lowest category" if is_alone else "_")
        axis.plot(places, points["estimate"], marker, color=ink, label=of_points if is_alone else "_")
        bars.append((places, points, ink))

    # A limit without bound runs out of the frame, which the finite ones set.
    frames = [*(limits for _, *ends, _ in bands for limits in ends), *(points for _, points, _ in bars)]
    values = np.concatenate([frame.to_numpy().ravel() for frame in frames])
    axis.update_datalim(
        [(0, value) for value in (values[np.isfinite(values)].min(), values[np.isfinite(values)].max())]
    )
    axis.autoscale_view()
    bottom, top = axis.set_ylim(axis.get_ylim())
    for doses, low, high, colour in bands:
        for number, group in enumerate(low):
            label = f"{100 * level:g}% band" if is_alone and not number else "_"
            ends = low[group].clip(bottom, top), high[group].clip(bottom, top)
            axis.fill_between(doses, *ends, color=colour, alpha=0.16, linewidth=0, label=label)
    for places, points, ink in bars:
        styles = np.where(np.isfinite(points).all(axis=1), "-", ":").tolist()
        ends = points["low"].clip(bottom, top), points["high"].clip(bottom, top)
        axis.vlines(places, *ends, color=ink, linewidth=0.8, linestyles=styles)
    axis.axhline(0, color="#bbbbbb", linewidth=0.6, zorder=0)


def _title(fits: Mapping[str, RegressionFit]) -> str:
    subjects = {subject_of(fit.provenance) for fit in fits.values()}
    if len(fits) == 1:
        return f"Dose response of {subjects.pop()}"
    level = next(iter(fits.values())).level
    is_synthetic = any(fit.provenance.synthetic for fit in fits.values())
    of = f" of {subjects.pop()}" if len(subjects) == 1 else " (SYNTHETIC)" * is_synthetic
    return f"Dose response{of}, with {100 * level:g}% bands and intervals"


@styled
def plot_dose_response(
    fit: Fits, breaks: Sequence[float] = (), *, exposure: str | None = None, **look: Unpack[Panel]
) -> Figure:
    """The fitted dose response with its confidence band, and the estimate in each dose category with its interval.

    The band joins the profile limits at each dose. The categories are estimated against the lowest. Where that has a
    dose of its own, they are moved so that it lies on the curve.

    Parameters
    ----------
    fit
        What `fit_excess`, `fit_cox` or `fit_matched` returned; several of those, by their labels or in a list; or what
        `fit_each` returned. Up to four fits share a panel, each in its own colour. With more, each has a panel.
    breaks, exposure
        As for `RegressionFit.by_dose`.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``, and ``ax``, Matplotlib's axes to draw on.
    """
    fits = _by_label(fit)
    dose, excess = _shared_labels(fits, exposure)
    if len(fits) > _MOST_IN_A_PANEL and look.get("ax") is None:
        figure, axes = canvas(_title(fits), len(fits), 3, (7.5, 0.8 + 2 * -(-len(fits) // 3)))
        for axis, (label, own) in zip(axes, fits.items(), strict=True):
            _draw_fits(axis, {label: own}, breaks, exposure)
            axis.set_title(printable(label), loc="left")
        figure.supxlabel(dose, fontsize=9)
        figure.supylabel(excess, fontsize=9)
        return relabelled(figure, look, single=True)

    curves = sum(len(own.dose_response(0, exposure=exposure).columns) for own in fits.values())
    below = 0.85 + 0.2 * ((curves + 1) // 2)  # for each row of the legend
    figure, axis = panel(_title(fits), (6, 3.15 + below), look, (1.0, below, 0.15, 0.5, 0, 0))
    _draw_fits(axis, fits, breaks, exposure)
    axis.set(xlabel=dose, ylabel=excess)
    # Matplotlib's own choice does not see the bars of the intervals, which are longest at high doses.
    legend(figure, 2, look.get("ax"), "upper left" if sum(axis.get_ylim()) > 0 else "lower left")
    return relabelled(figure, look, single=True)


def _range_shown(estimates: Sequence[Estimate]) -> tuple[float, float]:
    """One very wide interval must not squeeze the others."""
    values = np.array([(each.estimate, *limits_of(each)) for each in estimates])
    finite = np.append(values[np.isfinite(values)], 0)
    reach = max(3 * np.abs(values[:, 0][np.isfinite(values[:, 0])]).max(initial=0), np.median(np.abs(finite))) or 1
    low, high = max(finite.min(), -reach), min(finite.max(), reach)
    margin = 0.04 * (high - low) or 1
    return low - margin, high + margin


@styled
def plot_estimates(table: EstimateTable, parameter: str | None = None, **look: Unpack[Panel]) -> Figure:
    """A forest plot of one parameter for each cause and lag, with the cases and the estimates beside it.

    An arrow marks an interval that runs out of the frame.

    Parameters
    ----------
    table
        What `fit_each` returned.
    parameter
        Default: the first dose coefficient.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``, and ``ax``, Matplotlib's axes to draw on.
    """
    if not isinstance(table, EstimateTable):
        raise InputError(f"a {type(table).__name__} has no causes to compare. Give what fit_each returned.")
    name, fits = parameter or next(iter(table.meanings)), _by_label(table)
    estimates = [fit.interval(name) for fit in fits.values()]
    headings, origin = layout_of(table).headings, table.provenance
    title = f"{(origin.measure or 'cases').capitalize()} by {headings['cause'].lower()}{origin.where}"
    figure, axis = panel(title + " (SYNTHETIC)" * origin.synthetic, (7, 1.3 + 0.27 * len(fits)), look)
    left, right = axis.set_xlim(_range_shown(estimates))
    for row, estimate in enumerate(estimates):
        low, high = limits_of(estimate)
        ends = np.clip([low, *np.ravel(estimate.gaps), high], left, right)  # a confidence set may be in pieces
        axis.hlines([row] * (len(ends) // 2), ends[::2], ends[1::2], color=INK, linewidth=1)
        for is_cut, end, arrow in ((low < left, left, "<"), (high > right, right, ">")):
            if is_cut:
                axis.plot(end, row, arrow, color=INK, markersize=4, clip_on=False)
        axis.plot(estimate.estimate, row, "s", color=PALETTE[0], markersize=5)
    axis.axvline(0, color="#999999", linewidth=0.7, zorder=0)
    counted = headings["cases"].lower()
    labels = [f"{sentence(label)} ({number_text(fit.cases, 0)} {counted})" for label, fit in fits.items()]
    axis.set_yticks(range(len(fits)), list(map(printable, labels)))
    level = next(iter(fits.values())).level
    words = f"{next(iter(fits.values())).meanings[name]} ({100 * level:g}% CI)"
    axis.set(xlabel=textwrap.fill(printable(words), 60), ylim=(len(fits) - 0.5, -0.5))
    axis.tick_params(axis="y", length=0)
    numbers = axis.secondary_yaxis("right")
    numbers.set_yticks(range(len(fits)), [estimate_text(each, usual_decimals(estimates)) for each in estimates])
    numbers.tick_params(length=0, pad=8)
    axis.spines["left"].set_visible(False)
    numbers.spines["right"].set_visible(False)
    return relabelled(figure, look, single=True)
