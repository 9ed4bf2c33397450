"""Figures of lifetime risk, of detriment, and of a study of methods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radepi._core import Note, Range, Result, Table, each_warning_once, with_code
from radepi.datasets import Population, Source
from radepi.models import limits_of
from radepi.report._canvas import (
    Labels,
    Panel,
    canvas,
    display_name,
    legend,
    line_styles,
    log_scale,
    panel,
    population_in_words,
    relabelled,
    styled,
)
from radepi.risk import PER_100000, RISK_FACTOR, LifetimeRisk, RiskModel, RiskOptions, as_population, lifetime_risk


def synthetic_mark(notes: Sequence[Note]) -> str:
    return " (model from SYNTHETIC data)" if with_code(notes, "synthetic") else ""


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
    """LAR, REID and ELR against dose.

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
    """
    look = Panel(ax=ax, title=title, xlabel=xlabel, ylabel=ylabel)
    options["draws"] = 0
    doses = np.linspace(0, highest, 16)
    results = [
        lifetime_risk(model, population, sex=sex, dose=dose, exposure_age=exposure_age, **options) for dose in doses
    ]
    figure, axis = panel(
        f"Lifetime risk ({results[0].endpoint}): {population_in_words(as_population(population).name)}, "
        f"{sex}{synthetic_mark(results[0].notes)}",
        (6, 4),
        look,
    )
    for name, colour in (("lar", "#0072B2"), ("reid", "#D55E00"), ("elr", "#009E73")):
        if getattr(results[0], name):
            label = "REIC" if (name, results[0].measure) == ("reid", "incidence") else name.upper()
            axis.plot(
                doses, [RISK_FACTOR * getattr(result, name).estimate for result in results], color=colour, label=label
            )
    axis.set(xlabel=f"dose ({results[0].dose_unit}) at age {exposure_age}", ylabel=f"lifetime risk {PER_100000}")
    legend(figure, 4, look.get("ax"))
    return relabelled(figure, look, single=True)


def _survival_label(result: LifetimeRisk) -> str:
    if result.measure != "incidence":
        return "survival"
    return (
        "cancer-free survival"
        if result.assumptions["survival"] == "cancer-free"
        else "alive, without an induced cancer"
    )


@styled
def plot_survival(result: LifetimeRisk, **look: Unpack[Labels]) -> Figure:
    """Survival without and with the exposure, and the gap between them, whose area is the loss of life expectancy.

    Parameters
    ----------
    result
        What `lifetime_risk` returned for one age at exposure.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``.
    """
    curves = result.curves().groupby("age")[["survival", "survival_exposed"]].mean().loc[:110]
    figure, (left, right) = canvas(result.caption + synthetic_mark(result.notes), 2, 2, (9, 3.9))
    left.plot(curves.index, curves["survival"], color="#0072B2", label="without exposure")
    left.plot(curves.index, curves["survival_exposed"], "--", color="#D55E00", label="with exposure")
    left.set(xlabel="age", ylabel=_survival_label(result))
    right.fill_between(
        curves.index, 100 * (curves["survival"] - curves["survival_exposed"]), color="#D55E00", alpha=0.5, linewidth=0
    )
    right.set(xlabel="age", ylabel="difference (percentage points)")
    legend(figure)
    return relabelled(figure, look)


@styled
def draw_risk_by_age(title: str, risks: pd.DataFrame, own: Axes | None = None) -> Figure:
    """`risks` has the columns model, sex, exposure_age, lar, lar_low and lar_high."""
    sexes, styles = list(risks["sex"].unique()), line_styles(list(risks["model"].unique()))
    if own:
        figure, axes = panel(f"{title}, {sexes[0]}", (0, 0), {"ax": own})[0], [own]
    else:
        figure, axes = canvas(title, len(sexes), 2, (3 + 3.3 * len(sexes), 4.4), sharey=True)
    for axis, sex in zip(axes, sexes, strict=True):
        for index, (name, style) in enumerate(styles.items()):
            rows = risks[(risks["sex"] == sex) & (risks["model"] == name)]
            ages = rows["exposure_age"] + 0.5 * (index - (len(styles) - 1) / 2)
            axis.plot(ages, RISK_FACTOR * rows["lar"], marker="o", **style)
            axis.vlines(
                ages,
                RISK_FACTOR * rows["lar_low"],
                RISK_FACTOR * rows["lar_high"],
                color=style["color"],
                linewidth=0.8,
                alpha=0.6,
            )
        axis.axhline(0, color="#bbbbbb", linewidth=0.6, zorder=0)
        axis.set(title="" if own else "both sexes" if sex == "both" else sex, xlabel="age at exposure")
    # One very wide interval must not flatten every curve.
    low, high = axes[0].get_ylim()
    reach = 1.6 * RISK_FACTOR * risks["lar"].abs().max() or 1.0
    axes[0].set(
        ylabel=f"LAR {PER_100000}, with 95% intervals",
        ylim=(max(low, min(-0.15 * reach, 1.1 * RISK_FACTOR * risks["lar"].min())), min(high, reach)),
    )
    legend(figure, 4 if len(sexes) > 1 else 2, own)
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
    """LAR by age at exposure, with 95% intervals for the models that have them.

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
    """
    look = Panel(ax=ax, title=title, xlabel=xlabel, ylabel=ylabel)
    options.setdefault("draws", 2000)
    options["level"] = 0.95
    rows, endpoints, units = [], [], []
    notes: list[Note] = []
    for name, model in models.items():
        for age in ages:
            result = lifetime_risk(model, population, sex=sex, dose=dose, exposure_age=age, **options)
            low, high = np.clip(limits_of(result.lar), -9, 9)  # a bar without a bound runs out of the frame
            rows.append((name, sex, age, result.lar.estimate, low, high))
            notes += result.notes
            endpoints.append(result.endpoint)
            units.append(result.dose_unit)
    frame = pd.DataFrame(rows, columns=["model", "sex", "exposure_age", "lar", "lar_low", "lar_high"]).astype(
        {"lar_low": float, "lar_high": float}
    )
    title = (
        f"Lifetime risk ({'; '.join(dict.fromkeys(endpoints))}) from {dose:g} {' or '.join(dict.fromkeys(units))} "
        f"in {population_in_words(as_population(population).name)}"
    )
    return relabelled(draw_risk_by_age(title + synthetic_mark(notes), frame, ax), look, single=True)


@styled
def plot_sensitivity(sensitivity: Table, **look: Unpack[Panel]) -> Figure:
    """Total detriment under each change, as a ratio to the reference.

    Parameters
    ----------
    sensitivity
        What `detriment_sensitivity` returned.
    **look
        Any of ``title``, ``xlabel`` and ``ylabel``, and ``ax``, Matplotlib's axes to draw on.
    """
    frame = sensitivity.to_frame()
    rows = frame.iloc[1:].sort_values("ratio")
    figure, axis = panel(
        f"Total detriment, one change at a time (reference {frame['detriment'].iloc[0]:.0f} per 10,000 per Sv)",
        (7, 5.5),
        look,
    )
    bars = axis.barh(rows["change"], rows["ratio"] - 1, left=1, color=np.where(rows["ratio"] > 1, "#D55E00", "#0072B2"))
    axis.bar_label(bars, [f"{value:.0f}" for value in rows["detriment"]], padding=3)
    axis.axvline(1, color="#222222", linewidth=0.7)
    log_scale(axis, "x")
    axis.set_xticks([0.5, 0.7, 1, 1.5, 2, 3])
    axis.set(
        xlabel="ratio to the reference", xlim=(0.8 * min(rows["ratio"].min(), 1), 1.2 * max(rows["ratio"].max(), 1))
    )
    return relabelled(figure, look, single=True)


@styled
def plot_study(study: Result, group: str = "radiogenic", quantity: str = "b", **look: Unpack[Labels]) -> Figure:
    """Bias, RMSE and coverage of one quantity in each scenario of a study, with two Monte Carlo errors either side.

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
    """
    frame = study.to_frame()
    frame = frame[(frame["group"] == group) & (frame["quantity"] == quantity)].dropna(subset=["truth"])
    unit = f", {PER_100000}" if quantity == "lifetime_risk" else ""
    if unit:
        frame = frame.assign(**{name: RISK_FACTOR * frame[name] for name in ("bias", "bias_mcse", "rmse", "rmse_mcse")})
    scenarios, styles = list(frame["scenario"].unique()), line_styles(list(frame["method"].unique()))
    sexes = "" if frame["sex"].nunique() < 2 else "Circles: men; squares: women. "
    title = f"SYNTHETIC cohorts: {group} {quantity}. {sexes}Bars: 2 Monte Carlo errors"
    figure, axes = canvas(title, 3, 3, (10, 1.8 + 0.62 * len(scenarios)), sharey=True)
    for axis, (measure, ideal) in zip(axes, {"bias": 0, "rmse": 0, "coverage": 0.95}.items(), strict=True):
        series = list(frame.groupby(["method", "sex"], sort=False))
        for index, ((method, sex), rows) in enumerate(series):
            height = rows["scenario"].map(scenarios.index) + 0.75 * ((index + 0.5) / len(series) - 0.5)
            label = display_name(method) if sex != "female" or not sexes else None
            axis.errorbar(
                rows[measure],
                height,
                xerr=2 * rows[f"{measure}_mcse"],
                fmt="s" if sex == "female" else "o",
                color=styles[method]["color"],
                elinewidth=0.8,
                label=label,
            )
        axis.axvline(ideal, color="#999999", linewidth=0.7, zorder=0)
        for boundary in range(1, len(scenarios)):
            axis.axhline(boundary - 0.5, color="#e5e5e5", linewidth=0.7, zorder=0)
        axis.set_xlabel(
            {"bias": f"bias{unit}", "rmse": f"RMSE{unit}", "coverage": "coverage of 95% intervals"}[measure]
        )
    axes[0].set_yticks(range(len(scenarios)), [name.replace(", bands", ",\nbands") for name in scenarios])
    axes[0].set_ylim(max(len(scenarios), 1) - 0.5, -0.5)
    legend(figure)
    return relabelled(figure, look)
