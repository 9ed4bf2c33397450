"""Figures of fitted dose responses, and of the estimates for several causes."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radepi._core import Array, InputError, Range, listing, printable
from radepi.fitting import EstimateTable, RegressionFit
from radepi.models import Estimate, cause_in_words, dose_in_words, limits_of, sentence
from radepi.report._canvas import (
    BLUE,
    INK,
    PALETTE,
    Margins,
    Panel,
    canvas,
    legend,
    marked,
    panel,
    reference_line,
    relabelled,
    rows_for,
    styled,
    subject_of,
    zero_line,
)
from radepi.report._paper._layout import layout_of
from radepi.report._paper._numbers import estimate_text, number_text, usual_decimals

Fits = RegressionFit | Sequence[RegressionFit] | Mapping[str, RegressionFit] | EstimateTable
_MOST_IN_A_PANEL = 4
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "osD^"
_NOT_IN_LEGEND = "_"  # Matplotlib leaves out a label that starts with this
_LAST_DOSE = 1.08  # times the highest category's mean dose, so that the curve passes that point


def _by_cause_and_lag(table: EstimateTable) -> dict[str, RegressionFit]:
    """Return the fits of a table by their causes, and by their lags too if those differ."""
    lags_differ = len({lag for _, lag in table.fits}) > 1
    fits = {}
    for (cause, lag), fit in table.fits.items():
        label = cause_in_words(cause)
        if lags_differ:
            label += f", lag {lag:g}"
        fits[label] = fit
    return fits


def _distinct_labels(fits: Sequence[RegressionFit]) -> list[str]:
    """Return what tells the fits apart: their causes, or else their models, or else their places in the list."""
    causes = [cause_in_words(fit.provenance.cause or "") for fit in fits]
    models = [fit.description for fit in fits]
    for labels in (causes, models):
        if len(set(labels)) == len(fits):
            return labels
    return [f"fit {number}" for number in range(1, len(fits) + 1)]


def _check_fits(fits: Sequence[object]) -> None:
    if not fits or not all(isinstance(fit, RegressionFit) for fit in fits):
        raise InputError("a dose response is drawn from what fit_excess, fit_cox or fit_matched returned. Give that.")


def _by_label(fits: Fits) -> dict[str, RegressionFit]:
    """Return the fits by their labels, however they were given."""
    if isinstance(fits, EstimateTable):
        return _by_cause_and_lag(fits)
    if isinstance(fits, Mapping):
        _check_fits(list(fits.values()))
        return {str(label): fit for label, fit in fits.items()}
    listed = list(fits) if isinstance(fits, Sequence) else [fits]
    _check_fits(listed)
    return dict(zip(_distinct_labels(listed), listed, strict=True))


def _dose_label(fit: RegressionFit, exposure: str | None) -> str:
    """Return the words for a fit's axis of dose, with the quantity of the dose if that is known."""
    column = str(fit.dose_response(0, exposure=exposure).index.name)
    label = fit.exposure_label(exposure)
    quantity = fit.provenance.dose_quantity
    if quantity and column == "dose":
        label = label.replace("dose", dose_in_words(quantity), 1)
    return printable(label)


def _held_values(fits: Sequence[RegressionFit], exposure: str | None) -> str:
    """Return the words for the values at which the curves hold their modifiers."""
    # A fit without modifiers holds for anyone, but those with modifiers may hold for different people.
    distinct = {tuple(fit.dose_response_holds(exposure)) for fit in fits} - {()}
    if not distinct:
        return ""
    if len(distinct) > 1:
        return "each at the centres of its modifiers"
    return ", ".join(distinct.pop())


def _shared_labels(fits: Sequence[RegressionFit], exposure: str | None) -> tuple[str, str]:
    """Return the labels of the axes of dose and of excess, or refuse fits that cannot share those axes."""
    doses = {_dose_label(fit, exposure) for fit in fits}
    held = _held_values(fits, exposure)
    scales = {"ERR" if fit.model.scale == "err" else "EAR per 10,000 person-years" for fit in fits}
    exposures = {fit.exposure_label(exposure) for fit in fits}
    levels = {f"{100 * fit.level:g}% bands" for fit in fits}
    for must_agree in (scales, exposures, levels):
        if len(must_agree) > 1:
            names = listing(sorted(must_agree))
            raise InputError(f"{names} cannot share an axis. Draw those fits on axes of their own.")
    # Doses to different organs share an axis that names none.
    dose = doses.pop() if len(doses) == 1 else printable(exposures.pop())
    return dose, "\n".join([scales.pop(), *textwrap.wrap(held, 44)])


def _categories(fit: RegressionFit, breaks: Sequence[float], exposure: str | None) -> tuple[pd.DataFrame, pd.Series]:
    """Return each category's estimate and limits by its mean dose; and the lowest category, which lies on the curve."""
    groups = fit.by_dose(breaks, exposure=exposure).to_frame().set_index("mean_dose")
    points = groups[["estimate", "low", "high"]].fillna({"low": -np.inf, "high": np.inf})
    anchor = fit.dose_response(groups["reference_dose"].iloc[0], exposure=exposure).mean(axis=1)
    if fit.model.scale == "err":
        # An ERR against the lowest category becomes (1 + anchor) (1 + ERR) - 1 = ERR + anchor (1 + ERR).
        return points + anchor.item() * (1 + points), anchor
    return points + anchor.item(), anchor


class _Intervals(NamedTuple):
    """The Intervals of one fit wait to be drawn until the frame is known, since it cuts those without a bound.

    The band runs from `low` to `high` over the `doses`, with a column for each group that has its own curve. The bars
    of the categories stand at `places`, and `points` has their estimates and limits.
    """

    doses: Array
    low: pd.DataFrame
    high: pd.DataFrame
    colour: str
    places: Array
    points: pd.DataFrame
    point_colour: str


def _draw_curves(axis: Axes, curves: pd.DataFrame, colour: str, fit_label: str | None) -> None:
    """Draw a line for each group of one fit. The fit has a label only if it shares the panel."""
    for (group, curve), dashes in zip(curves.items(), cycle(_DASHES)):
        words = []
        if fit_label is not None:
            words.append(fit_label)
        if len(curves.columns) > 1:
            words.append(str(group))
        axis.plot(curve, color=colour, linestyle=dashes, label=printable(", ".join(words) or "fit"))


def _draw_estimates(
    axis: Axes, fits: Mapping[str, RegressionFit], label: str, breaks: Sequence[float], exposure: str | None
) -> _Intervals:
    """Draw the curves and the categories of the fit that has this label, and return its intervals."""
    fit = fits[label]
    number = list(fits).index(label)
    is_alone = len(fits) == 1
    colour = PALETTE[number % len(PALETTE)]
    points, anchor = _categories(fit, breaks, exposure)
    doses = np.linspace(0, _LAST_DOSE * points.index.max(), 200)
    curves = fit.dose_response(doses, exposure=exposure)
    _draw_curves(axis, curves, colour, None if is_alone else label)
    low, high = fit.dose_response_limits(doses, exposure=exposure)

    if is_alone:
        whose = ", all groups" if len(curves.columns) > 1 else ""
        point_colour = INK
        anchor_label = "lowest category"
        points_label = f"dose categories{whose}, {100 * fit.level:g}% interval"
    else:
        point_colour = colour
        anchor_label = points_label = _NOT_IN_LEGEND
    # The points of several fits are set a little apart, so that their bars do not hide one another.
    places = points.index.to_numpy() + 0.008 * doses[-1] * (number - (len(fits) - 1) / 2)
    marker = _MARKERS[number % len(_MARKERS)]
    axis.plot(anchor, marker, color=point_colour, markerfacecolor="white", label=anchor_label)
    axis.plot(places, points["estimate"], marker, color=point_colour, label=points_label)
    return _Intervals(doses, low, high, colour, places, points, point_colour)


def _fix_frame(axis: Axes, intervals: Sequence[_Intervals]) -> Range:
    """Make the frame hold every finite limit, and return its bottom and top. A limit without bound runs out of it."""
    tables = []
    for of_fit in intervals:
        tables += [of_fit.low, of_fit.high, of_fit.points]
    values = np.concatenate([table.to_numpy().ravel() for table in tables])
    finite = values[np.isfinite(values)]
    axis.update_datalim([(0, finite.min()), (0, finite.max())])
    axis.autoscale_view()
    return axis.set_ylim(axis.get_ylim())


def _draw_bands(axis: Axes, intervals: _Intervals, frame: Range, label: str) -> None:
    for group in intervals.low:
        low = intervals.low[group].clip(*frame)
        high = intervals.high[group].clip(*frame)
        axis.fill_between(intervals.doses, low, high, color=intervals.colour, alpha=0.16, linewidth=0, label=label)
        label = _NOT_IN_LEGEND  # one entry serves all the groups


def _draw_bars(axis: Axes, intervals: _Intervals, frame: Range) -> None:
    """Draw the interval of each category. It is dotted if it lacks a limit."""
    points = intervals.points
    styles = np.where(np.isfinite(points).all(axis=1), "-", ":").tolist()
    low = points["low"].clip(*frame)
    high = points["high"].clip(*frame)
    axis.vlines(intervals.places, low, high, color=intervals.point_colour, linewidth=0.8, linestyles=styles)


def _draw_fits(axis: Axes, fits: Mapping[str, RegressionFit], breaks: Sequence[float], exposure: str | None) -> None:
    """Draw the fits in one panel."""
    intervals = [_draw_estimates(axis, fits, label, breaks, exposure) for label in fits]
    frame = _fix_frame(axis, intervals)
    band_label = f"{_level_of(fits)} band" if len(fits) == 1 else _NOT_IN_LEGEND
    for of_fit in intervals:
        _draw_bands(axis, of_fit, frame, band_label)
    for of_fit in intervals:
        _draw_bars(axis, of_fit, frame)
    zero_line(axis)


def _level_of(fits: Mapping[str, RegressionFit]) -> str:
    """Return the confidence level that the fits share, as in "95%"."""
    first = next(iter(fits.values()))
    return f"{100 * first.level:g}%"


def _title(fits: Mapping[str, RegressionFit]) -> str:
    """Return the title of a dose response. It names the subject if the fits share one."""
    subjects = {subject_of(fit.provenance) for fit in fits.values()}
    if len(subjects) == 1:
        title = f"Dose response of {subjects.pop()}"
    else:
        title = marked("Dose response", synthetic=any(fit.provenance.synthetic for fit in fits.values()))
    if len(fits) > 1:  # the legend then has no entries for the intervals
        title += f", with {_level_of(fits)} bands and intervals"
    return title


@styled
def plot_dose_response(
    fit: Fits, breaks: Sequence[float] = (), *, exposure: str | None = None, **look: Unpack[Panel]
) -> Figure:
    """Draw the fitted dose response with its band, and the estimate in each dose category with its interval.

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

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.
    """
    fits = _by_label(fit)
    dose_label, excess_label = _shared_labels(list(fits.values()), exposure)
    needs_panels = len(fits) > _MOST_IN_A_PANEL and look.get("ax") is None
    if needs_panels:
        figure, axes = canvas(_title(fits), len(fits), 3, (7.5, 0.8 + 2 * rows_for(len(fits), 3)))
        for axis, label in zip(axes, fits, strict=True):
            _draw_fits(axis, {label: fits[label]}, breaks, exposure)
            axis.set_title(printable(label), loc="left")
        figure.supxlabel(dose_label, fontsize=9)
        figure.supylabel(excess_label, fontsize=9)
        return relabelled(figure, look, single=True)

    curve_count = sum(len(fits[label].dose_response(0, exposure=exposure).columns) for label in fits)
    below = 0.85 + 0.2 * rows_for(curve_count, 2)  # inches, with room for each row of the legend
    figure, axis = panel(_title(fits), (6, 3.15 + below), look, Margins(left=1.0, bottom=below, right=0.15, top=0.5))
    _draw_fits(axis, fits, breaks, exposure)
    axis.set(xlabel=dose_label, ylabel=excess_label)
    # Matplotlib's own choice does not see the bars of the intervals, which are longest at high doses.
    is_mostly_positive = sum(axis.get_ylim()) > 0
    legend(figure, 2, look.get("ax"), "upper left" if is_mostly_positive else "lower left")
    return relabelled(figure, look, single=True)


def _range_shown(estimates: Sequence[Estimate]) -> Range:
    """Return the range of a forest plot. It holds 0, and one very wide interval does not squeeze the others."""
    values = np.array([(estimate.estimate, *limits_of(estimate)) for estimate in estimates])
    finite = np.append(values[np.isfinite(values)], 0)
    points = values[:, 0]
    largest_point = np.abs(points[np.isfinite(points)]).max(initial=0)
    # A rule of thumb: reach well past every estimate, and far enough to show half of all the numbers.
    reach = max(3 * largest_point, np.median(np.abs(finite))) or 1
    low = max(finite.min(), -reach)
    high = min(finite.max(), reach)
    margin = 0.04 * (high - low) or 1
    return low - margin, high + margin


def _draw_forest_row(axis: Axes, row: int, estimate: Estimate, left: float, right: float) -> None:
    """Draw an estimate and its interval, with an arrow at each end that the frame cuts."""
    low, high = limits_of(estimate)
    # A confidence set may be in pieces. In order, the ends then start and finish a piece by turns.
    ends = np.clip([low, *np.ravel(estimate.gaps), high], left, right)
    starts = ends[::2]
    axis.hlines([row] * len(starts), starts, ends[1::2], color=INK, linewidth=1)
    if low < left:
        axis.plot(left, row, "<", color=INK, markersize=4, clip_on=False)
    if high > right:
        axis.plot(right, row, ">", color=INK, markersize=4, clip_on=False)
    axis.plot(estimate.estimate, row, "s", color=BLUE, markersize=5)


@styled
def plot_estimates(table: EstimateTable, parameter: str | None = None, **look: Unpack[Panel]) -> Figure:
    """Draw a forest plot of one parameter for each cause and lag, with the cases and the estimates beside it.

    An arrow marks an interval that runs out of the frame.

    Parameters
    ----------
    table
        What `fit_each` returned.
    parameter
        Default: the first dose coefficient.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``, and ``ax``, Matplotlib's axes to draw on.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.
    """
    if not isinstance(table, EstimateTable):
        raise InputError(f"a {type(table).__name__} has no causes to compare. Give what fit_each returned.")
    name = parameter or next(iter(table.meanings))
    fits = _by_cause_and_lag(table)
    estimates = [fit.interval(name) for fit in fits.values()]
    headings = layout_of(table).headings  # so that the figure has the words of the table in a paper
    origin = table.provenance
    title = f"{(origin.measure or 'cases').capitalize()} by {headings['cause'].lower()}{origin.where}"
    figure, axis = panel(marked(title, synthetic=origin.synthetic), (7, 1.3 + 0.27 * len(fits)), look)

    left, right = axis.set_xlim(_range_shown(estimates))
    for row, estimate in enumerate(estimates):
        _draw_forest_row(axis, row, estimate, left, right)
    reference_line(axis, 0)

    # The causes and their cases stand on the left.
    counted = headings["cases"].lower()
    labels = [printable(f"{sentence(label)} ({number_text(fit.cases, 0)} {counted})") for label, fit in fits.items()]
    axis.set_yticks(range(len(fits)), labels)
    meaning = next(iter(fits.values())).meanings[name]
    xlabel = textwrap.fill(printable(f"{meaning} ({_level_of(fits)} CI)"), 60)
    axis.set(xlabel=xlabel, ylim=(len(fits) - 0.5, -0.5))
    axis.tick_params(axis="y", length=0)
    axis.spines["left"].set_visible(False)

    # The estimates stand on the right.
    decimals = usual_decimals(estimates)
    numbers = axis.secondary_yaxis("right")
    numbers.set_yticks(range(len(fits)), [estimate_text(estimate, decimals) for estimate in estimates])
    numbers.tick_params(length=0, pad=8)
    numbers.spines["right"].set_visible(False)
    return relabelled(figure, look, single=True)
