"""Lifetime risk for one scenario, with its uncertainty."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from radepi._core import (
    Note,
    Range,
    argument,
    as_notes,
    choose,
    confidence,
    each_warning_once,
    no_effect,
    note,
    recorded,
    warn,
)
from radepi.datasets import Population, Source
from radepi.models import SEXES, Estimate
from radepi.risk._integration._calculation import LIFETIME
from radepi.risk._integration._strata import Stratum, make_strata
from radepi.risk._lifetime_result import LifetimeRisk
from radepi.risk._matching._assumptions import AssumptionOptions, RiskModel
from radepi.risk._matching._match import match_models
from radepi.risk._matching._sites import Site, dose_unit_of, models_of
from radepi.risk._projection import Projection, asked_notes, timing_notes, without_hazard, without_one_survival
from radepi.risk._scenario._doses import Dose, DoseSchedule, asked_ages, make_schedule, organs_of
from radepi.risk._scenario._exposure import Distribution, Exposure
from radepi.risk._scenario._factors import Uncertain, dose_median
from radepi.risk._uncertainty._intervals import NOT_FIRST_ORDER

# A rule of thumb: a limit below this share of the estimate is as good as 0.
_NEGLIGIBLE_SHARE = 0.01


class RiskOptions(AssumptionOptions, total=False):
    """RiskOptions lists the arguments of `lifetime_risk` besides who is exposed, and to what."""

    weights: str | None
    uncertain: Mapping[str, Distribution] | None
    draws: int
    seed: int
    level: float
    present_age: float | None
    diagnosis_age: float | None
    rads_age: float | None


@recorded
@each_warning_once()
def lifetime_risk(
    model: RiskModel,
    population: Population | Source,
    *,
    sex: str,
    dose: Dose | None = None,
    exposure_age: float | Range | None = None,
    exposure: Exposure | None = None,
    weights: str | None = None,
    uncertain: Mapping[str, Distribution] | None = None,
    draws: int = 10_000,
    seed: int = 0,
    level: float = 0.95,
    present_age: float | None = None,
    diagnosis_age: float | None = None,
    rads_age: float | None = None,
    **assumptions: Unpack[AssumptionOptions],
) -> LifetimeRisk:
    """Return the baseline risk, LAR, REID, ELR and loss of life expectancy of someone alive at the first exposure.

    Intervals are percentiles of draws of the model and of what else is `uncertain`. A fit's draws follow its
    likelihood, and alone give the profile limits of each measure. Other models are drawn from their replicates or
    covariance.

    Parameters
    ----------
    model
        A fit, a model or a published name; a mapping from sex to any of these; or a list of them, one for each site.
        Or a `Family` or its name, such as ``beir7-incidence``; in a list, the other models replace its sites.
    population
        A population, or the name of a bundled one.
    sex
        ``male``, ``female``, or ``both`` for their average.
    dose
        One acute dose, in Gy; or, for a model of an exposure that is not in Gy, in the model's `dose_unit`. A
        mapping gives each organ its own.
    exposure_age
        The age at that dose, or a range of ages to average over.
    exposure
        A history of doses or a dose rate, in place of `dose` and `exposure_age`.
    weights
        For averages: ``population`` or ``life-table``. By default a range of ages is weighted by the population's age
        distribution if it has one, and at a single age the sexes count equally.
    uncertain
        Distributions of ``dose`` (a factor), ``ddref`` and ``err_weight``, such as those of ``scipy.stats``. The
        estimate is taken at their medians. ``lung.ddref`` is for one site. A family has distributions of its own.
    draws
        Monte Carlo draws; 0 gives no intervals.
    seed
        That of the draws.
    level
        The confidence level.
    present_age
        Adds the risk that is still to come for someone alive at this age: `future_lar` and `future_baseline`.
    diagnosis_age
        Adds the `assigned_share` of a case at this age.
    rads_age
        Adds `rads`, the radiation-attributed decrease of survival to this age.

    Returns
    -------
    LifetimeRisk
        The measures with their intervals, in total and for each site, and what was assumed.

    Other Parameters
    ----------------
    latency
        Years before the excess begins. Default: the lag that the model was fitted with, or else 5. This and the next
        four can be mappings from a site, a group such as ``solid``, or ``default``. A family's conventions replace
        all the defaults.
    sigmoid
        The logistic width of the onset, in years. Default: 0, a step.
    plateau
        Years that the excess lasts, from the end of the latency. Default: for life.
    ddref
        Divides the excess. Default: 1.
    err_weight
        The ERR's weight in a transfer. Default: the model's own.
    max_age
        The last age. Default: the end of life.
    sites
        Only these sites, or groups of them.
    survival
        For incidence: ``cancer-free`` (the default) or ``ordinary``.
    summation
        ``exact`` (the default), or ``annual`` for a sum over whole ages that includes the last.
    alive_at
        ``first-dose`` (the default), or ``each-dose`` to condition every dose on survival to its own age.
    transfer
        ``linear`` (the default) mixes the ERR's and the EAR's rates; ``geometric`` mixes their lifetime risks.
    ddref_limit
        The acute dose, in Gy, by which the DDREF has faded to 1. Default: none.
    earliest
        Years before which there is no excess at all, even under a sigmoid. Default: 0.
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

    References
    ----------
    M. Vaeth and D. A. Pierce, "Calculating Excess Lifetime Risk in Relative Risk Models". The LAR is their risk of
    untimely death.

    Thomas et al. (1991), for the REIC, the ELR and the LAR, as described in a published supplement on the detriment
    calculation of ICRP Publication 103.

    Examples
    --------
    >>> model = "icrp103-solid-mortality-ear"
    >>> result = lifetime_risk(model, "icrp-asian", sex="male", dose=1, exposure_age=30, max_age=110)
    >>> result.lar, result.reid, result.elr
    (0.08441, 0.07963, 0.06656)
    """
    choose("sex", sex, (*SEXES, "both"))
    sexes = SEXES if sex == "both" else (sex,)
    level = confidence(level)
    organs = organs_of(dose, exposure)
    rules, sites, population, factors, notes = match_models(
        model, population, sexes, assumptions, uncertain or {}, organs
    )

    schedule = make_schedule(dose, exposure_age, exposure, dose_unit_of(sites))
    schedule = _at_medians(schedule, factors.get("dose"), notes)
    ages = {"present_age": present_age, "diagnosis_age": diagnosis_age, "rads_age": rads_age}
    doses = replace(schedule.doses, asked=asked_ages(ages, schedule.doses.count))
    if weights and len(sexes) == len(schedule.widths) == 1:
        notes.append(no_effect(argument("weights"), "one sex at one age leaves nothing to average"))
    notes += schedule.exposure.notes
    notes += timing_notes(doses, rules, assumptions)
    notes += asked_notes(doses, sites)

    strata = make_strata(population, sexes, sites, rules, schedule._replace(doses=doses), weights, notes)
    what_is_drawn = Uncertain(factors, schedule.exposure.factors, schedule.exposure.shared)
    projection = Projection(strata, doses, what_is_drawn, draws, seed, level)
    who = "both sexes" if sex == "both" else sex
    return _result(projection, notes, population.name, f"{who}: {schedule.description}")


def _at_medians(schedule: DoseSchedule, common: Distribution | None, notes: list[Note]) -> DoseSchedule:
    """Return the schedule with each dose times the medians of its own factor and of the one `common` to all."""
    common_median = dose_median(common)
    if common_median != 1:
        notes.append(note("draws", f"The estimate is at {common_median:.4g} times the dose, the factor's median."))
    medians = np.array([dose_median(factor) for factor in schedule.exposure.factors])
    if not np.allclose(medians, 1):
        notes.append(note("draws", "The estimate is at each dose times the median of its own factor."))
    amounts = schedule.doses.doses * common_median * medians[:, None]
    return schedule._replace(doses=replace(schedule.doses, doses=amounts))


def _result(projection: Projection, notes: list[Note], population: str, scenario: str) -> LifetimeRisk:
    """Calculate the projection, and return its measures in total, for each site, and for solid cancer."""
    sites = projection.sites
    withheld = _withheld(projection)
    views = [projection.computed(view, notes) for view in _views(projection)]

    def estimates(site_indices: Sequence[int]) -> dict[str, Any]:
        measures: dict[str, Estimate | None] = {}
        for view in views:
            measures |= view.estimates(site_indices)
        return measures | dict.fromkeys(withheld)

    totals = estimates(range(len(sites)))
    notes += _implausible(totals["lar"])
    notes += _weakness(totals["lar"], sites)
    unavailable = _unavailable(projection.strata, totals) | withheld

    by_site = {}
    if len(sites) > 1 or sites[0].family:
        by_site = {site.label: _of_part(estimates([index])) for index, site in enumerate(sites)}
    solid = [index for index, site in enumerate(sites) if site.is_within("solid")]
    # The sum of the solid sites is worth giving only if it is neither one site nor the total.
    all_solid = _of_part(estimates(solid)) if 1 < len(solid) < len(sites) else {}
    return LifetimeRisk(
        **totals,
        unavailable=unavailable,
        sites=by_site,
        notes=as_notes(notes),
        _population=population,
        _scenario=scenario,
        _projection=projection,
        dose_unit=dose_unit_of(sites),
        all_solid=all_solid,
    )


def _views(projection: Projection) -> list[str]:
    """Return the views that can be calculated. An assigned share and RADS need the excess as a rate at each age."""
    asked = list(projection.doses.asked)
    if not projection.setting.has_hazard:
        asked = [view for view in asked if view == "present_age"]
    return [LIFETIME, *asked]


def _withheld(projection: Projection) -> dict[str, str]:
    """Return the measures that the assumptions leave without a meaning, each with the reason."""
    rules = projection.setting.assumptions
    reason = without_hazard(projection.sites, rules)
    if reason:
        names = list(NOT_FIRST_ORDER)
        if "diagnosis_age" in projection.doses.asked:
            names.append("assigned_share")
        if "rads_age" in projection.doses.asked:
            names.append("rads")
        return dict.fromkeys(names, reason)
    reason = without_one_survival(rules)
    if reason and not projection.doses.at_one_age.all():
        return dict.fromkeys(NOT_FIRST_ORDER, reason)
    return {}


def _of_part(estimates: Mapping[str, Estimate | None]) -> dict[str, Estimate | None]:
    """Return the measures of some of the sites. The loss of life is not one, as it belongs to all sites together."""
    return {name: value for name, value in estimates.items() if name not in ("lle", "years_lost")}


def _implausible(lar: Estimate) -> Iterator[Note]:
    """Warn of an LAR above 1, or outside its own interval."""
    if lar.estimate > 1:
        text = f"An LAR of {lar.estimate:.3g} is more than one case a person."
        yield warn("unit-doubtful", text, "Are the model's rates per person-year?")
    if lar.low is None or lar.high is None:
        return
    if lar.low < lar.high and not lar.low <= lar.estimate <= lar.high:
        yield warn("estimate-outside-interval", "The interval of the LAR excludes its estimate.")


def _weakness(lar: Estimate, sites: Sequence[Site]) -> Iterator[Note]:
    """Warn if the limits come from the likelihood of a fit that is too weak to determine its modifiers."""
    profiled = [model for model in models_of(sites) if model.contours]
    has_modifiers = any(len(model.parameters) > len(model.dose_parameters) for model in profiled)
    if not lar.estimate or not has_modifiers:
        return
    remedy = "Hold a modifier fixed, or drop it."
    if "unbounded" in (lar.low_status, lar.high_status):
        text = "The fit allows an excess without bound where it has few cases, so a limit is unbounded."
        yield warn("weak-fit", text, remedy)
    elif _reaches_zero(lar):
        text = (
            "The fit does not exclude a risk of about 0, so its modifiers are barely determined and the limits "
            "are rough."
        )
        yield warn("weak-fit", text, remedy)
    elif lar.estimate < 0 and any(model.scale == "ear" for model in profiled):
        yield warn("rough-limits", "Where a negative EAR brings a fitted rate near 0, the lower limit can be too high.")


def _reaches_zero(lar: Estimate) -> bool:
    """Return whether a limit is about 0, or on the other side of 0 from the estimate."""
    limits = [limit for limit in (lar.low, lar.high, lar.estimate) if limit is not None]
    return min(limit / lar.estimate for limit in limits) < _NEGLIGIBLE_SHARE


def _unavailable(strata: Sequence[Stratum], totals: Mapping[str, Estimate | None]) -> dict[str, str]:
    """Return the measures that the population's rates, or a lack of cases, leave undefined; each with the reason."""
    reasons = {}
    lack = _missing_rates(strata)
    if lack:
        reasons = {name: lack for name in ("baseline", "elr", "future_baseline", "assigned_share") if name in totals}
    elif "assigned_share" in totals and totals["assigned_share"] is None:
        reasons["assigned_share"] = "nobody has the cause at that age."
    if totals["years_lost"] is None:
        reasons["years_lost"] = "no case is induced."
    return reasons


def _missing_rates(strata: Sequence[Stratum]) -> str | None:
    for stratum in strata:
        reason = stratum.setting.missing_rates()
        if reason:
            return reason
    return None
