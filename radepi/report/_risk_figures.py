"""Figures of lifetime risk, of detriment, and of a study of methods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radepi._core import Note, Range, Result, Table, each_warning_once
from radepi.datasets import Population, Source
from radepi.models import limits_of
from radepi.report._canvas import (
    BLUE,
    GREEN,
    INK,
    RED,
    Labels,
    Panel,
    canvas,
    display_name,
    legend,
    line_styles,
    log_scale,
    panel,
    population_in_words,
    reference_line,
    relabelled,
    row_dividers,
    styled,
    synthetic_mark,
    zero_line,
)
from radepi.risk import PER_100000, RISK_FACTOR, LifetimeRisk, RiskModel, RiskOptions, as_population, lifetime_risk

_MEASURE_COLOURS = {"lar": BLUE, "reid": RED, "elr": GREEN}
_FAR_OUTSIDE = 9  # as a risk, this lies beyond any frame; an infinite bar would not be drawn at all
_RISK_COLUMNS = ["model", "sex", "exposure_age", "lar", "lar_low", "lar_high"]


@styled
def plot_risk_by_dose(
    model: RiskModel,
    population: Population | Source,
    *,
    sex: str,
    exposure_age: float | Range,
    highest: float = 3.0,
    ax: Axes | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    **options: Unpack[RiskOptions],
) -> Figure:
    """Draw LAR, REID and ELR against dose.

    Parameters
    ----------
    model, population, sex, exposure_age
        As for `lifetime_risk`.
    highest
        The end of the axis of dose, in Gy or the model's own unit.
    ax
        Matplotlib's axes to draw on.
    title, xlabel, ylabel
        In place of the figure's own.
    **options
        Any other arguments of `lifetime_risk`.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.
    """
    look = Panel(ax=ax, title=title, xlabel=xlabel, ylabel=ylabel)
    options["draws"] = 0
    doses = np.linspace(0, highest, 16)
    results = [
        lifetime_risk(model, population, sex=sex, dose=dose, exposure_age=exposure_age, **options) for dose in doses
    ]
    first = results[0]
    where = population_in_words(as_population(population).name)
    heading = f"Lifetime risk ({first.endpoint}): {where}, {sex}{synthetic_mark(first.notes)}"
    figure, axis = panel(heading, (6, 4), look)
    for measure, colour in _MEASURE_COLOURS.items():
        if not getattr(first, measure):
            continue
        label = measure.upper()
        if measure == "reid" and first.measure == "incidence":
            label = "REIC"
        risks = [RISK_FACTOR * getattr(result, measure).estimate for result in results]
        axis.plot(doses, risks, color=colour, label=label)
    axis.set(xlabel=f"dose ({first.dose_unit}) at age {exposure_age}", ylabel=f"lifetime risk {PER_100000}")
    legend(figure, 4, ax)
    return relabelled(figure, look, single=True)


def _survival_label(result: LifetimeRisk) -> str:
    """Return what the curves of survival mean, which for incidence is more than being alive."""
    if result.measure != "incidence":
        return "survival"
    if result.assumptions["survival"] == "cancer-free":
        return "cancer-free survival"
    return "alive, without an induced cancer"


@styled
def plot_survival(result: LifetimeRisk, **look: Unpack[Labels]) -> Figure:
    """Draw survival without and with the exposure, and the gap, whose area is the loss of life expectancy.

    Parameters
    ----------
    result
        What `lifetime_risk` returned for one age at exposure.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which shows in a notebook and has ``savefig``.
    """
    curves = result.curves().groupby("age")[["survival", "survival_exposed"]].mean()
    curves = curves.loc[:110]  # hardly anyone is alive after that
    figure, (left, right) = canvas(result.caption + synthetic_mark(result.notes), 2, 2, (9, 3.9))
    left.plot(curves.index, curves["survival"], color=BLUE, label="without exposure")
    left.plot(curves.index, curves["survival_exposed"], "--", color=RED, label="with exposure")
    left.set(xlabel="age", ylabel=_survival_label(result))
    gap = 100 * (curves["survival"] - curves["survival_exposed"])
    right.fill_between(curves.index, gap, color=RED, alpha=0.5, linewidth=0)
    right.set(xlabel="age", ylabel="difference (percentage points)")
    legend(figure)
    return relabelled(figure, look)


@styled
def draw_risk_by_age(title: str, risks: pd.DataFrame, own: Axes | None = None) -> Figure:
    """Draw each model's LAR by age at exposure, on the caller's `own` axes if there are any.

    `risks` is of one sex, or of both together. It has the columns model, sex, exposure_age, lar, lar_low and lar_high.
    """
    sex = risks["sex"].iloc[0]
    if own:
        figure, axis = panel(f"{title}, {sex}", (0, 0), {"ax": own})
        axis.set_title("")
    else:
        figure, axis = panel(title, (6.3, 4.4), {})
        axis.set_title("both sexes" if sex == "both" else sex)

    styles = line_styles(list(risks["model"].unique()))
    for index, (name, style) in enumerate(styles.items()):
        rows = risks[risks["model"] == name]
        # The models stand half a year apart, so that their bars do not hide one another.
        ages = rows["exposure_age"] + 0.5 * (index - (len(styles) - 1) / 2)
        low = RISK_FACTOR * rows["lar_low"]
        high = RISK_FACTOR * rows["lar_high"]
        axis.plot(ages, RISK_FACTOR * rows["lar"], marker="o", **style)
        axis.vlines(ages, low, high, color=style["color"], linewidth=0.8, alpha=0.6)
    zero_line(axis)

    # One very wide interval must not flatten every curve, so the frame ends a little beyond the estimates.
    bottom, top = axis.get_ylim()
    reach = 1.6 * RISK_FACTOR * risks["lar"].abs().max() or 1.0
    depth = min(-0.15 * reach, 1.1 * RISK_FACTOR * risks["lar"].min())
    axis.set_ylim(max(bottom, depth), min(top, reach))
    axis.set(xlabel="age at exposure", ylabel=f"LAR {PER_100000}, with 95% intervals")
    legend(figure, 2, own)
    return figure


@each_warning_once()
def plot_risk_by_age(
    models: Mapping[str, RiskModel],
    population: Population | Source,
    *,
    sex: str,
    dose: float,
    ages: Sequence[float] = range(5, 75, 10),
    ax: Axes | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    **options: Unpack[RiskOptions],
) -> Figure:
    """Draw the LAR by age at exposure, with 95% intervals for the models that have them.

    Parameters
    ----------
    models
        Fits, models or published names, by their labels.
    population, sex, dose
        As for `lifetime_risk`.
    ages
        The ages at exposure.
    ax
        Matplotlib's axes to draw on.
    title, xlabel, ylabel
        In place of the figure's own.
    **options
        Any other arguments of `lifetime_risk`. There are 2,000 draws unless they say otherwise.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.
    """
    look = Panel(ax=ax, title=title, xlabel=xlabel, ylabel=ylabel)
    options.setdefault("draws", 2000)
    options["level"] = 0.95
    rows = []
    results = []
    notes: list[Note] = []
    for name, model in models.items():
        for age in ages:
            result = lifetime_risk(model, population, sex=sex, dose=dose, exposure_age=age, **options)
            low, high = np.clip(limits_of(result.lar), -_FAR_OUTSIDE, _FAR_OUTSIDE)
            rows.append((name, sex, age, result.lar.estimate, low, high))
            results.append(result)
            notes += result.notes
    risks = pd.DataFrame(rows, columns=_RISK_COLUMNS).astype({"lar_low": float, "lar_high": float})

    endpoints = "; ".join(dict.fromkeys(result.endpoint for result in results))
    units = " or ".join(dict.fromkeys(result.dose_unit for result in results))
    where = population_in_words(as_population(population).name)
    heading = f"Lifetime risk ({endpoints}) from {dose:g} {units} in {where}{synthetic_mark(notes)}"
    return relabelled(draw_risk_by_age(heading, risks, ax), look, single=True)


@styled
def plot_sensitivity(sensitivity: Table, **look: Unpack[Panel]) -> Figure:
    """Draw the total detriment under each change, as a ratio to the reference.

    Parameters
    ----------
    sensitivity
        What `detriment_sensitivity` returned.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``, and ``ax``, Matplotlib's axes to draw on.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds ``ax``.
    """
    frame = sensitivity.to_frame()
    reference = frame["detriment"].iloc[0]  # the first row has no change
    changes = frame.iloc[1:].sort_values("ratio")
    ratios = changes["ratio"]
    title = f"Total detriment, one change at a time (reference {reference:.0f} per 10,000 per Sv)"
    figure, axis = panel(title, (7, 5.5), look)
    bars = axis.barh(changes["change"], ratios - 1, left=1, color=np.where(ratios > 1, RED, BLUE))
    axis.bar_label(bars, [f"{detriment:.0f}" for detriment in changes["detriment"]], padding=3)
    axis.axvline(1, color=INK, linewidth=0.7)
    log_scale(axis, "x")
    axis.set_xticks([0.5, 0.7, 1, 1.5, 2, 3])
    axis.set(xlabel="ratio to the reference", xlim=(0.8 * min(ratios.min(), 1), 1.2 * max(ratios.max(), 1)))
    return relabelled(figure, look, single=True)


def _draw_performance(axis: Axes, frame: pd.DataFrame, measure: str, scenarios: list[str]) -> None:
    """Draw one measure of a study, with a row for each scenario and in it a point for each method and sex."""
    styles = line_styles(list(frame["method"].unique()))
    has_both_sexes = frame["sex"].nunique() > 1
    series = list(frame.groupby(["method", "sex"], sort=False))
    for index, ((method, sex), rows) in enumerate(series):
        shift = 0.75 * ((index + 0.5) / len(series) - 0.5)  # the points spread over three quarters of a row
        repeats_the_men = sex == "female" and has_both_sexes
        axis.errorbar(
            rows[measure],
            rows["scenario"].map(scenarios.index) + shift,
            xerr=2 * rows[f"{measure}_mcse"],
            fmt="s" if sex == "female" else "o",
            color=styles[method]["color"],
            elinewidth=0.8,
            label=None if repeats_the_men else display_name(method),
        )


@styled
def plot_study(study: Result, group: str = "radiogenic", quantity: str = "b", **look: Unpack[Labels]) -> Figure:
    """Draw the bias, RMSE and coverage of one quantity in each scenario, with two Monte Carlo errors either side.

    Parameters
    ----------
    study
        What `workflows.study` or `workflows.study_dose_errors` returned.
    group
        ``baseline`` or ``radiogenic``.
    quantity
        ``a``, ``b``, ``rate_30_70`` or ``lifetime_risk``; for errors in dose, ``err``.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which shows in a notebook and has ``savefig``.
    """
    frame = study.to_frame()
    is_wanted = (frame["group"] == group) & (frame["quantity"] == quantity)
    frame = frame[is_wanted].dropna(subset=["truth"])
    unit = ""
    if quantity == "lifetime_risk":
        unit = f", {PER_100000}"
        frame = frame.assign(**{name: RISK_FACTOR * frame[name] for name in ("bias", "bias_mcse", "rmse", "rmse_mcse")})
    scenarios = list(frame["scenario"].unique())

    title = f"SYNTHETIC cohorts: {group} {quantity}. "
    if frame["sex"].nunique() > 1:
        title += "Circles: men; squares: women. "
    title += "Bars: 2 Monte Carlo errors"
    figure, axes = canvas(title, 3, 3, (10, 1.8 + 0.62 * len(scenarios)), sharey=True)
    # Each measure, with its label and the value that a perfect method would have.
    measures = [("bias", f"bias{unit}", 0), ("rmse", f"RMSE{unit}", 0), ("coverage", "coverage of 95% intervals", 0.95)]
    for axis, (measure, label, ideal) in zip(axes, measures, strict=True):
        _draw_performance(axis, frame, measure, scenarios)
        reference_line(axis, ideal)
        row_dividers(axis, len(scenarios))
        axis.set_xlabel(label)
    axes[0].set_yticks(range(len(scenarios)), [name.replace(", bands", ",\nbands") for name in scenarios])
    axes[0].set_ylim(max(len(scenarios), 1) - 0.5, -0.5)
    legend(figure)
    return relabelled(figure, look)
