"""The lifetime risks of an analysis."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from radepi import fitting, risk
from radepi._core import ConvergenceError, Note, Start, in_background, listing, warn, with_code, without_code
from radepi.fitting import BASELINE_SHAPES, ExcessFit, PowerLawFit
from radepi.models import SEXES, Estimate, Model, limits_of
from radepi.risk import DOUBTS_OF_A_FIT, LifetimeRisk, as_model, serving_cause
from radepi.workflows._analyze._findings import RISK_AGE, RISK_DRAWS, Findings, Panel, attempt

# Ages at exposure: those of the figure, and the fewer of the tables on bias and on the baseline's shape.
_RISK_AGES = (5, 10, 20, RISK_AGE, 40, 50, 60, 70)
TABLE_AGES = (10, RISK_AGE, 50)
_MEASURES = ("baseline", "lar", "reid", "elr", "lle", "years_lost")
# These notes must say which model and sex they are about.
_OF_ONE_MODEL = ("weak-fit", "beyond-fitted-ages", "negative-rate", "estimate-outside-interval")
_EXTRAPOLATED = "beyond-fitted-exposure-ages"
# The report says these once, or has no use for them.
_ROUTINE = (
    "draws",
    "profile-limits",
    "no-intervals",
    "negative-draws",
    "baseline-model-unused",
    "modelled-person-years",
    "bias-left-out",
)
Risk = Callable[..., LifetimeRisk]


def _risk_for(findings: Findings, panel: Panel) -> Risk:
    """Return `lifetime_risk` with the analysis's population, dose and seed, and a panel's sex, filled in."""
    settings = findings.settings
    origin = findings.provenance
    sex = panel.matrix.sex
    # The fitted baseline stands in only where the population has nothing to offer.
    has_rates = serving_cause(settings.population.members[0], sex or SEXES[0], origin.measure, origin.cause)
    baseline = None if has_rates else findings.baseline_of(sex)
    return partial(
        risk.lifetime_risk,
        population=settings.population,
        baseline=baseline,
        sex=panel.sex_label,
        dose=settings.dose,
        seed=settings.seed,
    )


def _numbers(result: LifetimeRisk) -> dict[str, float]:
    """Return each measure and its limits, by their columns. One that the result lacks is NaN."""
    numbers: dict[str, float] = {}
    for name in _MEASURES:
        measure = getattr(result, name) or Estimate(np.nan)
        low, high = limits_of(measure)
        numbers |= {name: measure.estimate, f"{name}_low": low, f"{name}_high": high}
    return numbers


class _ByAge(NamedTuple):
    """ByAge holds one model's risks at each age at exposure, and the notes that the report takes from them."""

    numbers: dict[float, dict[str, float]]
    has_intervals: dict[float, bool]
    notes: tuple[Note, ...]
    extrapolated: list[float]  # the ages that lie far outside those that the model was fitted to


class _Pending(NamedTuple):
    """Pending risks are those of one curve that `result` works out or waits for. `interval` is their kind of limits."""

    interval: str
    result: Callable[[], _ByAge]


def _by_age(risk_of: Risk, model: Model, ages: Sequence[float], draws: int) -> _ByAge:
    results = {age: risk_of(model, exposure_age=age, draws=draws) for age in ages}
    return _ByAge(
        numbers={age: _numbers(result) for age, result in results.items()},
        has_intervals={age: result.lar.level is not None for age, result in results.items()},
        notes=results[RISK_AGE].notes,
        extrapolated=[age for age, result in results.items() if with_code(result.notes, _EXTRAPOLATED)],
    )


def _start_curve(findings: Findings, panel: Panel, name: str, start: Start[_ByAge]) -> _Pending:
    """Return the pending risks of one curve.

    A likelihood's contours have to be traced in this process, which has the data. Any spare one takes the other curves.
    """
    model = as_model(findings.fit_of(panel, name) or name)
    work = partial(_by_age, _risk_for(findings, panel), model, _RISK_AGES, RISK_DRAWS)
    if getattr(model, "contours", None):
        return _Pending("profile", work)
    return _Pending("scatter" if name == "gfm" else "normal", start(work))


def _risks_of_curves(findings: Findings, panels: Sequence[Panel]) -> dict[tuple[str, str], tuple[str, _ByAge]]:
    """Return the kind of interval and the risks of each curve that has any, by its panel's label and its own name."""
    pending = {}
    with in_background(0) as start:  # in the workers of the analysis, if it has any
        for panel in panels:
            for name in panel.curves:
                pending[panel.label, name] = _start_curve(findings, panel, name, start)
    # This process does its own part first, and only then waits.
    in_order = sorted(pending, key=lambda curve: pending[curve].interval != "profile")
    finished = {}
    for label, name in in_order:
        interval, result = pending[label, name]
        with attempt(findings, f"lifetime risk under {name} for {label}"):
            finished[label, name] = interval, result()
    return finished


def _add_notes(findings: Findings, panel: Panel, name: str, risks: _ByAge) -> None:
    """Keep those notes on one curve's risks that the report does not make elsewhere."""
    if name != "gfm":
        for note in without_code(risks.notes, _EXTRAPOLATED, *_ROUTINE, *DOUBTS_OF_A_FIT):
            if note.code in _OF_ONE_MODEL:
                note = note.about(f"{name}, {panel.sex_label}")
            findings.risk_notes.append(note)
    if risks.extrapolated:
        text = f"The risks after exposure at {listing(risks.extrapolated)} lie far outside the ages that were fitted."
        findings.risk_notes.append(warn(_EXTRAPOLATED, text))


def _rows(findings: Findings, panel: Panel, name: str, interval: str, risks: _ByAge) -> list[dict[str, Any]]:
    """Return a row of one curve's risks for each age at exposure."""
    rows = []
    for age, numbers in risks.numbers.items():
        row: dict[str, Any] = {"model": name, "sex": panel.sex_label, "dose": findings.settings.dose}
        row["exposure_age"] = age
        row |= numbers
        row["interval"] = interval if risks.has_intervals[age] else None
        rows.append(row)
    return rows


def _add_risk_bias(panel: Panel, risk_of: Risk) -> None:
    """Set the median LAR of the simulated global fits against that of their truth, at each of the tables' ages."""
    if not panel.bias:
        return
    for age in TABLE_AGES:
        # An interval of no width is the median, which a few wild global fits cannot drag as they do the mean.
        lar = risk_of(panel.bias.simulated, exposure_age=age, draws=RISK_DRAWS, level=1e-9).lar
        if lar.estimate > 0 and lar.low is not None:
            panel.risk_bias[age] = lar.low / lar.estimate


def _fits_by_shape(findings: Findings, panel: Panel) -> Mapping[str, ExcessFit | PowerLawFit]:
    """Return a panel's leading model under each shape of the baseline."""
    led_by_own_matrix = findings.leading(panel) == "poisson" and not findings.of_table
    if not led_by_own_matrix:
        return findings.shapes.fits  # choosing the shape has made them
    fits = {}
    for shape in BASELINE_SHAPES:
        with suppress(ConvergenceError):
            fits[shape] = fitting.fit_poisson(panel.matrix, baseline_shape=shape)
    return fits


def _rows_by_shape(findings: Findings, panel: Panel) -> list[dict[str, Any]]:
    """Return the parameters and the risks of a panel's leading model, in a row for each shape of the baseline."""
    risk_of = _risk_for(findings, panel)
    sex = panel.matrix.sex
    rows = []
    for shape, fit in _fits_by_shape(findings, panel).items():
        law = fit.model.to_power_law(sex) if isinstance(fit, ExcessFit) else fit.model
        if law.sex not in (None, sex):
            continue
        row = {"baseline_shape": shape, "sex": panel.sex_label, "rate_30_70": law.rate_30_70, "a": law.a, "b": law.b}
        for age in TABLE_AGES:
            row[f"lar_at_{age}"] = risk_of(fit, exposure_age=age, draws=0).lar.estimate
        rows.append(row)
    return rows


def add_risks(findings: Findings) -> None:
    """Add the lifetime risks of every radiogenic curve, the bias of the global fit's, and those under each shape."""
    panels = findings.of_group("radiogenic")
    finished = _risks_of_curves(findings, panels)
    rows = []
    rows_by_shape = []
    for panel in panels:
        for name in panel.curves:
            if (panel.label, name) in finished:
                interval, risks = finished[panel.label, name]
                _add_notes(findings, panel, name, risks)
                rows += _rows(findings, panel, name, interval, risks)
        with attempt(findings, f"bias of the global fit's lifetime risk for {panel.label}"):
            _add_risk_bias(panel, _risk_for(findings, panel))
        with attempt(findings, f"comparison of the baseline's shapes for {panel.label}"):
            rows_by_shape += _rows_by_shape(findings, panel)
    findings.risks = pd.DataFrame(rows).dropna(axis=1, how="all").infer_objects()
    findings.shapes.risks = pd.DataFrame(rows_by_shape)
