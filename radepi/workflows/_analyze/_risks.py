"""The lifetime risks of an analysis."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from radepi import fitting, risk
from radepi._core import ConvergenceError, Note, Start, in_background, listing, warn, with_code, without_code
from radepi.fitting import BASELINE_SHAPES, ExcessFit
from radepi.models import SEXES, Estimate, Model, limits_of
from radepi.risk import DOUBTS_OF_A_FIT, LifetimeRisk, as_model, serving_cause
from radepi.workflows._analyze._findings import RISK_AGE, RISK_DRAWS, Findings, Panel, attempt

_RISK_AGES = (5, 10, 20, RISK_AGE, 40, 50, 60, 70)
TABLE_AGES = (10, RISK_AGE, 50)
_MEASURES = ("baseline", "lar", "reid", "elr", "lle", "years_lost")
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
    settings, origin, sex = findings.settings, findings.provenance, panel.matrix.sex
    # The fitted baseline stands in only where the population has nothing to offer.
    has_rates = serving_cause(settings.population.members[0], sex or SEXES[0], origin.measure, origin.cause)
    scenario: dict[str, Any] = {"sex": sex or "both", "dose": settings.dose, "seed": settings.seed}
    baseline = None if has_rates else findings.baseline_of(sex)
    return partial(risk.lifetime_risk, population=settings.population, baseline=baseline, **scenario)


def _numbers(result: LifetimeRisk) -> dict[str, float]:
    numbers: dict[str, float] = {}
    for name in _MEASURES:
        found = getattr(result, name) or Estimate(np.nan)
        low, high = limits_of(found)
        numbers |= {name: found.estimate, f"{name}_low": low, f"{name}_high": high}
    return numbers


class _ByAge(NamedTuple):
    """One model's risks at each of the ages at exposure, with the notes that the report takes from them."""

    numbers: dict[float, dict[str, float]]
    has_intervals: dict[float, bool]
    notes: tuple[Note, ...]
    extrapolated: list[float]  # the ages that lie far outside those that the model was fitted to


def _by_age(risk_of: Risk, model: Model, ages: Sequence[float], draws: int) -> _ByAge:
    results = {age: risk_of(model, exposure_age=age, draws=draws) for age in ages}
    return _ByAge(
        {age: _numbers(result) for age, result in results.items()},
        {age: result.lar.level is not None for age, result in results.items()},
        results[RISK_AGE].notes,
        [age for age, result in results.items() if with_code(result.notes, _EXTRAPOLATED)],
    )


def _started(findings: Findings, panel: Panel, name: str, start: Start[_ByAge]) -> tuple[str, Callable[[], _ByAge]]:
    """Return the kind of a curve's intervals, and a function that gives its risks.

    A likelihood's contours have to be traced in this process, which has the data. Any spare one takes the other curves.
    """
    model = as_model(findings.fit_of(panel, name) or name)
    work = partial(_by_age, _risk_for(findings, panel), model, _RISK_AGES, RISK_DRAWS)
    if getattr(model, "contours", None):
        return "profile", work
    return "scatter" if name == "gfm" else "normal", start(work)


def _rows(findings: Findings, panel: Panel, name: str, kind: str, risks: _ByAge) -> list[dict[str, Any]]:
    sex = panel.matrix.sex or "both"
    if name != "gfm":
        findings.risk_notes += [
            each.about(f"{name}, {sex}") if each.code in _OF_ONE_MODEL else each
            for each in without_code(risks.notes, _EXTRAPOLATED, *_ROUTINE, *DOUBTS_OF_A_FIT)
        ]
    if risks.extrapolated:
        text = f"The risks after exposure at {listing(risks.extrapolated)} lie far outside the ages that were fitted."
        findings.risk_notes.append(warn(_EXTRAPOLATED, text))
    about = {"model": name, "sex": sex, "dose": findings.settings.dose}
    return [
        {**about, "exposure_age": age, **numbers, "interval": kind if risks.has_intervals[age] else None}
        for age, numbers in risks.numbers.items()
    ]


def _risk_bias(panel: Panel, risk_of: Risk) -> None:
    for age in TABLE_AGES if panel.bias else ():
        # An interval of no width is the median, which a few wild global fits cannot drag as they do the mean.
        found = risk_of(panel.bias and panel.bias.simulated, exposure_age=age, draws=RISK_DRAWS, level=1e-9).lar
        if found.estimate > 0 and found.low is not None:
            panel.risk_bias[age] = found.low / found.estimate


def _by_shape(findings: Findings, panel: Panel) -> Iterator[dict[str, Any]]:
    risk_of, sex = _risk_for(findings, panel), panel.matrix.sex
    fits = findings.shapes.fits
    if findings.leading(panel) == "poisson" and not findings.of_table:
        fits = {}
        for shape in BASELINE_SHAPES:
            with suppress(ConvergenceError):
                fits[shape] = fitting.fit_poisson(panel.matrix, baseline_shape=shape)
    for shape, fit in fits.items():
        law = fit.model.to_power_law(sex) if isinstance(fit, ExcessFit) else fit.model
        if law.sex in (None, sex):
            risks = {f"lar_at_{age}": risk_of(fit, exposure_age=age, draws=0).lar.estimate for age in TABLE_AGES}
            yield {
                "baseline_shape": shape,
                "sex": sex or "both",
                **{name: getattr(law, name) for name in ("rate_30_70", "a", "b")},
                **risks,
            }


def add_risks(findings: Findings) -> None:
    rows: list[dict[str, Any]] = []
    by_shape: list[dict[str, Any]] = []
    panels = findings.of_group("radiogenic")
    with in_background(0) as start:  # in the workers of the analysis, if it has any
        pending = {
            (panel.label, name): _started(findings, panel, name, start) for panel in panels for name in panel.curves
        }
    # This process does its own part first, and only then waits.
    finished = {}
    for (label, name), (kind, risks) in sorted(pending.items(), key=lambda item: item[1][0] != "profile"):
        with attempt(findings, f"lifetime risk under {name} for {label}"):
            finished[label, name] = kind, risks()
    for panel in panels:
        for name in panel.curves:
            if (panel.label, name) in finished:
                rows += _rows(findings, panel, name, *finished[panel.label, name])
        with attempt(findings, f"bias of the global fit's lifetime risk for {panel.label}"):
            _risk_bias(panel, _risk_for(findings, panel))
        with attempt(findings, f"comparison of the baseline's shapes for {panel.label}"):
            by_shape += list(_by_shape(findings, panel))
    findings.risks = pd.DataFrame(rows).dropna(axis=1, how="all").infer_objects()
    findings.shapes.risks = pd.DataFrame(by_shape)
