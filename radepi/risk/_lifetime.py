"""Lifetime risk for one scenario, with its uncertainty."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from radepi._core import (
    Array,
    Note,
    Range,
    argument,
    as_notes,
    choose,
    confidence,
    each_warning_once,
    no_effect,
    note,
    warn,
)
from radepi.datasets import Population
from radepi.models import SEXES, Estimate, percentile
from radepi.risk._integration._integrator import Measures
from radepi.risk._integration._point import point_measures
from radepi.risk._integration._strata import Stratum, make_strata
from radepi.risk._lifetime_result import LifetimeRisk
from radepi.risk._matching._assumed import settle
from radepi.risk._matching._sites import Site, dose_unit_of, endpoint_of
from radepi.risk._scenario._exposure import (
    AssumptionOptions,
    Assumptions,
    Doses,
    Exposure,
    RiskModel,
    Scenario,
    make_scenario,
)
from radepi.risk._uncertainty._draws import Distribution, medians
from radepi.risk._uncertainty._monte_carlo import Sample, draw_sample


class RiskOptions(AssumptionOptions, total=False):
    """The arguments of `lifetime_risk` besides who is exposed, and to what."""

    weights: str | None
    uncertain: Mapping[str, Distribution] | None
    draws: int
    seed: int
    level: float


@each_warning_once()
def lifetime_risk(
    model: RiskModel,
    population: Population | str,
    *,
    sex: str,
    dose: float | None = None,
    exposure_age: float | Range | None = None,
    exposure: Exposure | None = None,
    weights: str | None = None,
    uncertain: Mapping[str, Distribution] | None = None,
    draws: int = 10_000,
    seed: int = 0,
    level: float = 0.95,
    **assumptions: Unpack[AssumptionOptions],
) -> LifetimeRisk:
    """Baseline risk, LAR, REID, ELR and loss of life expectancy, for someone alive at the first exposure.

    Intervals are percentiles of draws of the model and of what else is `uncertain`. A fit's draws follow its
    likelihood, and alone give the profile limits of each measure. Other models are drawn from their replicates or
    covariance.

    Parameters
    ----------
    model
        A fit, a model or a published name; a mapping from sex to any of these; or a list of them, one for each site,
        for whole-body exposure.
    population
        A population, or the name of a bundled one.
    sex
        ``male``, ``female``, or ``both`` for their average.
    dose
        One acute dose, in Gy; or, for a model of an exposure that is not in Gy, in the model's `dose_unit`.
    exposure_age
        The age at that dose, or a range of ages to average over.
    exposure
        A history of doses or a dose rate, in place of `dose` and `exposure_age`.
    weights
        For averages: ``population`` or ``life-table``. By default a range of ages is weighted by the population's age
        distribution if it has one, and at a single age the sexes count equally.
    uncertain
        Distributions of ``dose`` (a factor), ``ddref`` and ``err_weight``, such as those of ``scipy.stats``. The
        estimate is taken at their medians.
    draws
        Monte Carlo draws; 0 gives no intervals.
    seed
        That of the draws.
    level
        The confidence level.

    Other Parameters
    ----------------
    latency
        Years before the excess begins. Default: the lag that the model was fitted with, or else 5.
    sigmoid
        The logistic width of the onset, in years. Default: 0, a step.
    plateau
        Years that the excess lasts, from the end of the latency. Default: for life.
    ddref
        Divides the excess. Default: 1.
    max_age
        The last age. Default: the end of life.
    err_weight
        The ERR's weight in a transfer. Default: the model's own.
    cause, measure
        The population's rates that the model acts on, and ``mortality`` or ``incidence``, if the model does not say.
    baseline
        A baseline model, or one for each sex, to stand in where the population has no rates of the cause.
    covariates
        The value of each other column that the model depends on, other exposures included.
    dose_column
        In a model of several exposures, the one that the dose stands for. Default: ``dose``, or else the one that is
        not among the `covariates`.
    open_band
        The death rate in the population's last band: ``constant`` (the default), or ``rising`` as it did before.

    Examples
    --------
    >>> model = "icrp103-solid-mortality-ear"
    >>> result = lifetime_risk(model, "icrp-asian", sex="male", dose=1, exposure_age=30, max_age=110)
    >>> result.lar, result.reid, result.elr
    (0.08441, 0.07963, 0.06656)
    """
    sexes = SEXES if choose("sex", sex, (*SEXES, "both")) == "both" else (sex,)
    level, centres = confidence(level), medians(uncertain or {})
    rules, sites, population, notes = settle(model, population, sexes, assumptions, centres)
    scenario = make_scenario(dose, exposure_age, exposure, dose_unit_of(sites))
    doses = scenario.doses._replace(doses=scenario.doses.doses * centres.get("dose", 1))
    if centres.get("dose", 1) != 1:
        notes.append(note("draws", f"The estimate is at {centres['dose']:.4g} times the dose, the factor's median."))
    if weights and len(sexes) == len(scenario.widths) == 1:
        notes.append(no_effect(argument("weights"), "one sex at one age leaves nothing to average"))

    strata = make_strata(population, sexes, sites, rules, scenario, weights, notes)
    point = _weighted_mean(strata, doses, notes)
    sample = draw_sample(sites, strata, scenario.doses, uncertain or {}, draws, seed, level, notes)

    with np.errstate(invalid="ignore"):
        totals = _estimates(
            point.of_all_sites(), sample and sample._replace(measures=sample.measures.of_all_sites()), level
        )
    notes += [*_implausible(totals["lar"]), *_weakness(totals["lar"], sites), *_lopsided(totals["lar"], sites)]
    return LifetimeRisk(
        **totals,
        unavailable=_unavailable(strata, totals),
        sites=_by_site(sites, point, sample, level),
        notes=as_notes(notes),
        _title=_title(sites, population, sex, scenario, rules),
        _strata=strata,
        _doses=doses,
        dose_unit=dose_unit_of(sites),
    )


def _weighted_mean(strata: Sequence[Stratum], doses: Doses, notes: list[Note]) -> Measures:
    parts = [point_measures(setting, doses, notes) @ share for setting, share in strata]
    return Measures.by_site(np.sum(parts, axis=0))


def _interval(value: float, drawn: Array, profiled: bool, level: float) -> Estimate:
    found = percentile(value, drawn, "monte carlo", level)
    if not profiled:
        return found
    # The tails of a likelihood can be endless, so the standard error is half the width of the 68% interval.
    inner = percentile(value, drawn, "monte carlo", 0.6827)
    return replace(found, se=None if inner.low is None or inner.high is None else (inner.high - inner.low) / 2)


def _estimates(point: Measures, sample: Sample | None, level: float) -> dict[str, Any]:
    """None for a measure that cannot be given. Nothing about the baseline is drawn, so it has no interval."""

    def estimate(value: Array, drawn: Array | None) -> Estimate | None:
        if np.isnan(value):
            return None
        if sample is None or drawn is None:
            return Estimate(float(value))
        return _interval(float(value), drawn, sample.profiled, level)

    found = {"baseline": estimate(point.baseline, None)}
    for name in ("lar", "reid", "elr", "lle"):
        found[name] = estimate(getattr(point, name), None if sample is None else getattr(sample.measures, name))
    ratios = None
    if sample is not None:  # a draw without any excess has no case to lose years
        finite = np.isfinite(sample.years_lost)
        ratios = sample.years_lost[finite] if finite.all() or (sample.profiled and finite.mean() > 0.5) else None
    return found | {"years_lost": estimate(point.lle / point.reid, ratios) if point.reid else None}


def _implausible(lar: Estimate) -> Iterator[Note]:
    if lar.estimate > 1:
        text = f"An LAR of {lar.estimate:.3g} is more than one case a person. Are the model's rates per person-year?"
        yield warn("unit-doubtful", text)
    if lar.low is not None and lar.high is not None and lar.low < lar.high and not lar.low <= lar.estimate <= lar.high:
        yield warn("estimate-outside-interval", "The interval of the LAR excludes its estimate.")


def _weakness(lar: Estimate, sites: Sequence[Site]) -> Iterator[Note]:
    models = [model for site in sites for model in site.models() if model.contours]
    if not lar.estimate or not any(len(model.parameters) > len(model.dose_parameters) for model in models):
        return
    remedy = "Hold a modifier fixed, or drop it."
    if "unbounded" in (lar.low_status, lar.high_status):
        yield warn(
            "weak-fit",
            f"The fit allows an excess without bound where it has few cases, so a limit is unbounded. {remedy}",
        )
    elif min(limit / lar.estimate for limit in (lar.low, lar.high, lar.estimate) if limit is not None) < 0.01:
        text = (
            "The fit does not exclude a risk of about 0, so its modifiers are barely determined and the limits "
            "are rough."
        )
        yield warn("weak-fit", f"{text} {remedy}")
    elif lar.estimate < 0 and any(model.scale == "ear" for model in models):
        yield warn("rough-limits", "Where a negative EAR brings a fitted rate near 0, the lower limit can be too high.")


def _lopsided(lar: Estimate, sites: Sequence[Site]) -> Iterator[Note]:
    """With more parameters the rays are further apart, and can miss the tip of a long ridge."""
    many = any(
        model.contours and model.terms and len(model.parameters) > 3 for site in sites for model in site.models()
    )
    if many and lar.low is not None and lar.high is not None and lar.high - lar.estimate > 2 * (lar.estimate - lar.low):
        yield warn(
            "rough-limits",
            "The likelihood is lopsided and has many parameters, so the upper limit may be a tenth too low.",
        )


def _by_site(
    sites: Sequence[Site], point: Measures, sample: Sample | None, level: float
) -> dict[str, dict[str, Estimate | None]]:
    found = {}
    for index, site in enumerate(sites if len(sites) > 1 else ()):
        own = _estimates(
            point.of_site(index), sample and sample._replace(measures=sample.measures.of_site(index)), level
        )
        # The loss of life belongs to all sites together.
        found[str(site.cause)] = {name: own[name] for name in ("baseline", "lar", "reid", "elr")}
    return found


def _unavailable(strata: Sequence[Stratum], totals: Mapping[str, Estimate | None]) -> dict[str, str]:
    reasons = {}
    if lack := next(filter(None, (stratum.setting.missing_rates() for stratum in strata)), None):
        reasons = {"baseline": lack, "elr": lack}
    if totals["years_lost"] is None:
        reasons["years_lost"] = "no case is induced."
    return reasons


def _title(sites: Sequence[Site], population: Population, sex: str, scenario: Scenario, rules: Assumptions) -> str:
    what = sites[0].name if len(sites) == 1 else f"{len(sites)} sites"
    return (
        f"Lifetime risk ({endpoint_of(sites)}) by {what} in {population.name}, "
        f"{'both sexes' if sex == 'both' else sex}: {scenario.description}; {rules}"
    )
